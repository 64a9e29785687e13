"""``harmonics``: voltage and current distortion by current injection, and its result tables.

The network is solved at each order that a source has, which gives a list of states with the fundamental
first. The total harmonic distortion of a voltage or a current X is

    THD = 100 sqrt(sum of |Xh|^2 over the orders h other than 1) / |X1|   percent

Bus voltages are compared with the limits of IEEE 519 (2014) for a point of common coupling.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Complexes, Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, MISSING_DATA, Code, fail
from pfkit.core.table import Table, concatenate, origin_of, peek
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.validation import check_for_study
from pfkit.solver.solution import Solution
from pfkit.studies.common import StudyResult
from pfkit.studies.harmonics.admittances import HarmonicGrid
from pfkit.studies.harmonics.injection import (
    SHUNT_TABLES,
    OrderState,
    find_sources,
    fundamental_state,
    solve_order,
)
from pfkit.studies.sequence.transformers import report_unshifted

HIGHEST_ORDER = 50

# The limits of IEEE 519 for buses up to each voltage: on any one order, and on the THD.
_UP_TO_KV = np.array([1.0, 69.0, 161.0, np.inf])
_ORDER_PERCENT = np.array([5.0, 3.0, 1.5, 1.0])
_TOTAL_PERCENT = np.array([8.0, 5.0, 2.5, 1.5])


# Below this fundamental current, a ratio to it shows only rounding.
_LEAST_CURRENT_PU = 1e-7


ORDERS_LEFT_OUT = Code("orders-left-out", "note", "A spectrum has orders above the highest that is studied.")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Harmonics(StudyResult):
    """The result of a harmonic solution. ``docs/harmonics.md`` lists the columns of its tables."""

    buses: Table
    branches: Table
    voltages: Table
    currents: Table
    solution: Solution  # The power flow at the fundamental.

    def __repr__(self) -> str:
        thd = np.nan_to_num(self.buses["thd_percent"])
        return (
            f"<Harmonics: highest voltage THD {thd.max():.3g} % at bus {self.buses['number'][thd.argmax()]}>"
        )


def harmonics(
    net: Network,
    *,
    highest_order: float | None = None,
    long_lines: bool | None = None,
    skin_effect: bool = True,
    controls: str | Iterable[str] = "file",
) -> Harmonics:
    """The voltage and current distortion that the network's harmonic sources cause.

    ``highest_order`` is that of the case's options, or else 50. ``long_lines`` applies the long-line
    correction to all lines or to none, in place of those that the data asks for. ``skin_effect=False`` keeps
    the resistance of lines constant. ``controls`` are those of the power flow, which is solved first.
    """
    check_for_study(net)
    if highest_order is not None and not (isinstance(highest_order, Real) and highest_order >= 1):
        fail(BAD_OPTION, f"the highest order must be a number of 1 or more, not {highest_order!r}")
    grid = HarmonicGrid(net, controls, long_lines, skin_effect)
    if highest_order is None:
        highest_order = min(peek(net.studies, "highest_order").tolist(), default=HIGHEST_ORDER)
    sources = find_sources(grid)
    orders = sorting.unique(np.concatenate([[], *(source.orders for source in sources)]))
    if not len(orders):
        grid.report.add(MISSING_DATA, "nothing in service has a harmonic spectrum, so there is no distortion")
    elif orders[-1] > highest_order:
        grid.report.add(ORDERS_LEFT_OUT, f"the orders above {highest_order:g} are left out")
    if len(orders):
        report_unshifted(net, grid.report)
    states = [
        fundamental_state(grid, sources),
        *(solve_order(grid, sources, order) for order in orders[orders <= highest_order].tolist()),
    ]
    buses, voltages = bus_tables(grid, states)
    branches, currents = branch_tables(grid, states)
    return Harmonics(
        buses=buses,
        branches=branches,
        voltages=voltages,
        currents=currents,
        solution=grid.fundamental.solution,
        diagnostics=grid.report.diagnostics,
    )


def ieee519_columns(base_kv: Floats, thd_percent: Floats, worst_percent: Floats) -> dict[str, Array]:
    """Each bus's limits under IEEE 519, and whether it meets them.

    A bus with no base voltage is "unknown", unless it meets the limits of every voltage class or of none.
    """
    known = base_kv > 0
    level = sorting.searchsorted(_UP_TO_KV, np.where(known, base_kv, 0))
    strictest = np.where(known, level, -1)
    within = (thd_percent <= _TOTAL_PERCENT[strictest]) & (worst_percent <= _ORDER_PERCENT[strictest])
    exceeded = (thd_percent > _TOTAL_PERCENT[level]) | (worst_percent > _ORDER_PERCENT[level])
    return {
        "thd_limit_percent": np.where(known, _TOTAL_PERCENT[level], np.nan),
        "order_limit_percent": np.where(known, _ORDER_PERCENT[level], np.nan),
        "ieee519": np.select([within, exceeded], ["within", "exceeded"], "unknown").astype(TEXT),
    }


def bus_tables(grid: HarmonicGrid, states: list[OrderState]) -> tuple[Table, Table]:
    """The distortion of each bus, and its voltage at each order."""
    buses, nodes = grid.net.buses, grid.topology.bus_node
    orders, live = np.array([state.order for state in states]), grid.topology.live[nodes]
    voltages = np.where(live, [state.voltages[nodes] for state in states], np.nan)
    percent = 100 * np.abs(voltages) / np.abs(voltages[0])
    harmonic = np.vstack([0 * percent[:1], percent[1:]])
    thd, worst = np.hypot.reduce(harmonic), harmonic.max(axis=0)
    columns = {name: peek(buses, name).copy() for name in ("number", "name", "base_kv")} | {
        "vm_pu": np.abs(voltages[0]),
        "thd_percent": thd,
        "worst_order": np.where(worst > 0, orders[harmonic.argmax(axis=0)], np.nan),
        "worst_percent": worst,
    }
    columns |= ieee519_columns(peek(buses, "base_kv"), thd, worst)
    drawn = np.array([state.source_currents for state in states])
    by_order = {
        "order": np.repeat(orders, len(buses)),
        "bus": np.tile(peek(buses, "number"), len(orders)),
        "vm_pu": np.abs(voltages).ravel(),
        "va_deg": np.angle(voltages, deg=True).ravel(),
        "percent": percent.ravel(),
        "source_pu": np.abs(drawn).ravel(),
        "source_deg": np.angle(drawn, deg=True).ravel(),
    }
    return Table(columns, name="buses", _origin=origin_of(buses)), Table(by_order, name="voltages")


def branch_tables(grid: HarmonicGrid, states: list[OrderState]) -> tuple[Table, Table]:
    """The distortion of the current in each branch and shunt, and that current at each order."""
    branches, positions = _branch_rows(grid)
    orders = np.array([state.order for state in states])
    at_from = np.array([state.from_currents[positions] for state in states])
    at_to = np.array([state.to_currents[positions] for state in states])
    keys = {name: np.tile(branches[name], len(orders)) for name in ("kind", "from_bus", "to_bus", "circuit")}
    by_order = {
        "order": np.repeat(orders, len(branches)),
        **keys,
        "current_pu": np.abs(at_from).ravel(),
        "angle_deg": np.angle(at_from, deg=True).ravel(),
    }
    branches["current_pu"] = np.abs(at_from[0])
    branches["rms_pu"] = _root_sum_square(at_from)
    branches["thd_percent"], branches["to_thd_percent"] = _thd_percent(at_from), _thd_percent(at_to)
    return branches, Table(by_order, name="currents")


def _root_sum_square(phasors: Complexes) -> Floats:
    total: Floats = np.hypot.reduce(np.abs(phasors), initial=0)
    return total


def _thd_percent(currents: Complexes) -> Floats:
    fundamental = np.abs(currents[0])
    return (
        100 * _root_sum_square(currents[1:]) / np.where(fundamental > _LEAST_CURRENT_PU, fundamental, np.nan)
    )


def _branch_rows(grid: HarmonicGrid) -> tuple[Table, Ints]:
    """The rows of the table ``branches``, and the index of each in an ``OrderState``'s currents."""
    net, branches = grid.net, grid.topology.branches
    parts = [
        (
            _rows(table, kind, "from_bus", peek(table, "to_bus"), "circuit", rating),
            branches.indices(table.name),
        )
        for table, kind, rating in (
            (net.lines, "line", "rate1_mva"),
            (net.transformers, "transformer", "w1_rate1_mva"),
            (net.switches, "switch", "rate1_mva"),
        )
    ]
    stars = net.transformers[branches.three_winding]
    for winding, bus in zip(WINDINGS[1:], WINDING_BUSES[1:], strict=True):
        rows = _rows(stars, "winding", bus, peek(stars, "from_bus"), "circuit", f"{winding}_rate1_mva")
        parts.append((rows, branches.indices(winding)))
    start = len(branches)
    for table in (group.table for group in grid.equipment if group.table.name in SHUNT_TABLES):
        rows = _rows(table, table.name.removesuffix("s"), "bus", np.full(len(table), NO_BUS), "id", "")
        parts.append((rows, start + np.arange(len(table))))
        start += len(table)
    return concatenate([rows for rows, _ in parts]), np.concatenate([positions for _, positions in parts])


def _rows(table: Table, kind: str, from_bus: str, to_bus: Array, circuit: str, rating: str) -> Table:
    columns = {
        "kind": np.full(len(table), kind, TEXT),
        "from_bus": peek(table, from_bus),
        "to_bus": to_bus,
        "circuit": peek(table, circuit),
        "rating_mva": peek(table, rating) if rating else np.zeros(len(table)),
    }
    return Table(columns, name="branches", _origin=origin_of(table))
