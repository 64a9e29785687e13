"""Harmonic voltages and currents by current injection."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pfkit.network.model import Network
from pfkit.network.validation import check_for_study
from pfkit.solver.solution import Solution
from pfkit.studies.harmonics import ieee519
from pfkit.studies.harmonics.grid import HarmonicGrid
from pfkit.studies.harmonics.injection import fundamental_state, solve_order
from pfkit.studies.harmonics.sources import find_sources
from pfkit.studies.harmonics.tables import branch_tables, bus_tables
from pfkit.studies.result import StudyResult
from pfkit.studies.sequence.connections import report_unshifted
from pfkit.syntax import sorting
from pfkit.syntax.codes import BAD_OPTION, MISSING_DATA
from pfkit.syntax.diagnostics import Code, fail
from pfkit.syntax.table import Table, peek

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
        highest_order = min(peek(net.studies, "highest_order").tolist(), default=ieee519.HIGHEST_ORDER)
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
