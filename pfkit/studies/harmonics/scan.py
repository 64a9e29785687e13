"""``impedance_scan``: the network's impedance against frequency, and its resonances.

At each order the network is built again and factorised. A bus's driving-point impedance is its diagonal
element of Z = Y^-1, and its transfer impedances are the rest of that column. A peak of |Z| is a parallel
resonance, and a trough is a series resonance.

``impedance_matrix`` lists elements of Z at the fundamental, as PCFLO's short-circuit study does.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Complexes, Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, OVER_LIMIT, fail
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.harmonics import SCAN_BUSES
from pfkit.network.validation import check_for_study
from pfkit.solver.solution import Solution
from pfkit.studies.common import Buses, StudyResult, bus_rows, check_choice, is_number, listed
from pfkit.studies.harmonics.admittances import HarmonicGrid
from pfkit.studies.sequence import SEQUENCES, SequenceNetworks

MOST_ROWS = 10_000_000
ORDER_RANGE = (1e-3, 1e4)
# A peak or a trough must stand out from rounding.
_LEAST_CHANGE = 1e-9


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ImpedanceScan(StudyResult):
    """The result of a scan. ``docs/harmonics.md`` lists the columns of its tables."""

    sequence: str
    impedances: Table
    resonances: Table
    transfers: Table
    solution: Solution  # The power flow at the fundamental.

    def __repr__(self) -> str:
        return f"<ImpedanceScan: {len(self.impedances)} points, {len(self.resonances)} resonances>"


def impedance_scan(
    net: Network,
    buses: Buses | None = None,
    orders: float | Iterable[float] | None = None,
    *,
    sequence: str = "positive",
    transfers: bool = False,
    long_lines: bool | None = None,
    skin_effect: bool = True,
    controls: str | Iterable[str] = "file",
) -> ImpedanceScan:
    """The driving-point impedance of these buses, by number or name, at orders that need not be whole.

    Both default to the case's options, and else to every bus and to 1 to 50 in steps of 0.1. ``sequence`` is
    "positive", "negative" or "zero". ``transfers`` adds the impedances to every bus. The other options are
    those of ``harmonics``.
    """
    check_for_study(net)
    check_choice("sequence", sequence, SEQUENCES)
    rows, scanned = _scanned_rows(net, buses), _orders(net, orders)
    if len(rows) * len(scanned) * (len(net.buses) if transfers else 1) > MOST_ROWS:
        fail(OVER_LIMIT, f"the scan would have more than {MOST_ROWS:,} rows; choose fewer buses or orders")
    grid = HarmonicGrid(net, controls, long_lines, skin_effect)
    nodes, far_rows = grid.topology.bus_node, np.arange(len(net.buses) if transfers else 0)
    own = np.empty((len(rows), len(scanned)), complex)
    others = np.empty((*own.shape, len(far_rows)), complex)
    for step, order in enumerate(scanned.tolist()):
        network = grid.network(SEQUENCES.index(sequence), order)
        own[:, step] = network.driving_points(nodes[rows])
        for place, node in enumerate(nodes[rows].tolist() if transfers else ()):
            others[place, step] = network.impedances(node)[nodes]
    impedances = _impedance_table(net, rows, scanned, own)
    return ImpedanceScan(
        sequence=sequence,
        impedances=impedances,
        resonances=_resonances(impedances, np.abs(own)),
        transfers=_transfer_table(impedances, peek(net.buses, "number")[far_rows], others),
        solution=grid.fundamental.solution,
        diagnostics=grid.report.diagnostics,
    )


def _impedance_table(net: Network, rows: Ints, orders: Floats, z: Complexes) -> Table:
    numbers, base_kv = (np.repeat(peek(net.buses, name)[rows], len(orders)) for name in ("number", "base_kv"))
    columns = {"bus": numbers, "order": np.tile(orders, len(rows))} | impedance_columns(z)
    base_ohm = np.where(base_kv > 0, base_kv, np.nan) ** 2 / net.base_mva
    return Table(columns | {"z_ohm": columns["z_pu"] * base_ohm}, name="impedances")


def _transfer_table(impedances: Table, far_buses: Ints, z: Complexes) -> Table:
    keys = {
        "from_bus": np.repeat(impedances["bus"], len(far_buses)),
        "to_bus": np.tile(far_buses, len(impedances)),
        "order": np.repeat(impedances["order"], len(far_buses)),
    }
    return Table(keys | impedance_columns(z), name="transfers")


def impedance_columns(z: Complexes) -> dict[str, Array]:
    z = z.ravel()
    return {"r_pu": z.real, "x_pu": z.imag, "z_pu": np.abs(z), "angle_deg": np.angle(z, deg=True)}


def _resonances(impedances: Table, size: Floats) -> Table:
    """The scanned points at which the impedance peaks or dips. ``size`` has a row for each bus."""
    before, inner, after = size[:, :-2], size[:, 1:-1], size[:, 2:]
    peak, trough = np.zeros((2, *size.shape), bool)
    peak[:, 1:-1] = (inner > before * (1 + _LEAST_CHANGE)) & (inner >= after)
    trough[:, 1:-1] = (inner < before * (1 - _LEAST_CHANGE)) & (inner <= after)
    rows = np.flatnonzero(peak | trough)
    found = {name: impedances[name][rows] for name in ("bus", "order", "z_pu", "z_ohm")}
    return Table(
        found | {"kind": np.where(peak.ravel()[rows], "parallel", "series").astype(TEXT)}, name="resonances"
    )


def _scanned_rows(net: Network, buses: Buses | None) -> Ints:
    if buses is not None:
        return bus_rows(net, buses)
    named = [number for name in SCAN_BUSES for number in peek(net.studies, name).tolist() if number != NO_BUS]
    return bus_rows(net, dict.fromkeys(named)) if named else np.arange(len(net.buses))


def _orders(net: Network, orders: float | Iterable[float] | None) -> Floats:
    if orders is None:
        asked = net.studies[peek(net.studies, "kind") == "impedance_scan"]
        if not len(asked):
            asked.append(kind="impedance_scan")
        low, high, steps = (
            int(asked[name][0]) for name in ("lowest_order", "highest_order", "steps_per_order")
        )
        orders = np.arange(low * steps, high * steps + 1) / max(steps, 1)
    values = np.array([order if is_number(order) else np.nan for order in listed(orders)], float)
    if not len(values) or not ((values >= ORDER_RANGE[0]) & (values <= ORDER_RANGE[1])).all():
        fail(
            BAD_OPTION, f"expected one or more orders, each between {ORDER_RANGE[0]:g} and {ORDER_RANGE[1]:g}"
        )
    return sorting.unique(values)


def impedance_matrix(networks: SequenceNetworks, sequence: int, *, neighbours_only: bool) -> Table:
    """List the elements of a sequence's bus impedance matrix at the fundamental.

    Each row is the voltage at ``to_bus`` for a unit current into ``from_bus``.
    """
    topology, numbers = networks.topology, peek(networks.net.buses, "number")
    every, branches = np.arange(len(numbers)), topology.branches
    if neighbours_only:
        ends = topology.points.bus_row[[branches.from_point, branches.to_point]][:, branches.closed]
        first, second = sorting.unique(np.hstack([[every, every], ends, ends[::-1]]), axis=1)
    elif len(numbers) ** 2 > MOST_ROWS:
        fail(OVER_LIMIT, f"the whole matrix has more than {MOST_ROWS:,} elements; ask for neighbours only")
    else:
        first, second = np.repeat(every, len(every)), np.tile(every, len(every))
    network, nodes = networks.passive(sequence), topology.bus_node
    wanted = np.split(nodes[second], sorting.searchsorted(first, every[1:]))
    z = np.concatenate(
        [network.impedances(node)[at] for node, at in zip(nodes.tolist(), wanted, strict=True)]
    )
    keys = {"from_bus": numbers[first], "to_bus": numbers[second], "order": np.ones(len(z))}
    return Table(keys | impedance_columns(z), name="impedances")
