"""The power flow that a harmonic study starts from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pfkit.network.lookup import finite
from pfkit.network.model import Network, add_rows
from pfkit.solver.solution import Solution
from pfkit.solver.solver import solve
from pfkit.studies.sequence.elements import reciprocal
from pfkit.studies.sequence.power_flow import branch_currents, node_voltages
from pfkit.syntax.arrays import Complexes
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek

# Stands for no impedance, in a filter without losses at its tuned frequency.
_SHORT_CIRCUIT_PU = 1e-9


@dataclass(frozen=True)
class Fundamental:
    solution: Solution  # With the filters as its last shunts.
    net: Network  # The solved state, without them.
    voltages: Complexes  # By node; 0 where dead.
    currents: Complexes  # What enters the branches, with a row for each end.


def solve_fundamental(net: Network, controls: str | Iterable[str], report: Report) -> Fundamental:
    """The filters are connected, since they supply reactive power too."""
    filtered, filters = net.copy(), net.filters
    if len(filters):
        for column in ("r_pu", "inductor_x_pu", "capacitor_x_pu"):
            negative = finite(filters, column, report, peek(filters, "in_service")) < 0
            report.rows(
                BAD_VALUE, filters, negative, f"expected a size of 0 or more, found {{{column}}}", column
            )
        y = filter_admittances(net, 1.0) * net.base_mva
        keys = {name: peek(filters, name) for name in ("bus", "id", "in_service")}
        add_rows(filtered.shunts, filters, g_mw=y.real, b_mvar=y.imag, **keys)
    solution = solve(filtered, controls=controls)
    report.diagnostics += solution.diagnostics
    solved = solution.network.copy()
    solved.shunts.remove(np.arange(len(net.shunts), len(filtered.shunts)))
    return Fundamental(solution, solved, node_voltages(solution), branch_currents(solution))


def filter_admittances(net: Network, order: float) -> Complexes:
    r, inductor, capacitor = (peek(net.filters, name) for name in ("r_pu", "inductor_x_pu", "capacitor_x_pu"))
    z = r + 1j * (inductor * order - capacitor / order)
    z[(z == 0) & (inductor != 0)] = _SHORT_CIRCUIT_PU
    return reciprocal(np.where(peek(net.filters, "in_service"), z, 0))
