"""Gives ties a flow of their own in an optimal power flow.

The ends of a tie are one node, so the model has no expression for its flow, and can neither limit it nor
open it. Where that is needed, the ties are *separated*: each gets a very small reactance, and becomes a
branch like any other. Ties in a loop keep about the proportions of their reactances, by which they share a
flow. The solved network gets its own reactances back.
"""

import numpy as np

from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import APPROXIMATED, Report
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.solver.flows import tie_weights
from pfkit.solver.grid import Grid
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.solution import Solution

TIE_TABLES = ("lines", "switches", "node_switches")

# The largest reactance in each node. With smaller ones, the interior-point method may fail to converge.
_AC_REACTANCE_PU, _DC_REACTANCE_PU = 1e-5, 1e-6
_LEAST_SHARE = 0.1  # No tie gets less than this part of that.


def has_ties(grid: Grid) -> bool:
    branches = grid.topology.branches
    return any(branches.tie[branches.span[name]].any() for name in TIE_TABLES)


def separated(net: Network, grid: Grid, report: Report, *, is_ac: bool) -> Network:
    """A copy of the network in which no line or switch is a tie."""
    branches, twin = grid.topology.branches, net.copy()
    reactance, largest = branches.tie / tie_weights(grid.parameters.impedance), np.ones(grid.topology.size)
    np.maximum.at(largest, branches.from_node, reactance)
    most = _AC_REACTANCE_PU if is_ac else _DC_REACTANCE_PU
    reactance = most * np.maximum(reactance / largest[branches.from_node], _LEAST_SHARE)
    twin.settings.zero_impedance_pu = 0.0
    message = (
        f"so that its flow can be limited, the tie is given a reactance of at most {most:g} "
        "pu; the solved network has its own"
    )
    for name in TIE_TABLES:
        at = branches.span[name]
        if branches.tie[at].any():
            twin.tables[name]["x_pu"][branches.tie[at]] = reactance[at][branches.tie[at]]
            report.rows(APPROXIMATED, net.tables[name], branches.tie[at], message)
    return twin


def rejoin(solved: Network, net: Network, grid: Grid) -> None:
    """Give a solved copy the ties of the original network again."""
    branches = grid.topology.branches
    solved.settings.zero_impedance_pu = net.settings.zero_impedance_pu
    for name in TIE_TABLES:
        if (tie := branches.tie[branches.span[name]]).any():
            solved.tables[name]["x_pu"][tie] = peek(net.tables[name], "x_pu")[tie]


def overloaded_ties(flow: Attempt, percent: float) -> list[tuple[Table, Bools]]:
    """The tables of a power flow's result that have ties loaded above ``percent``, each with those rows."""
    branches = flow.state.topology.branches
    if not branches.tie.any():
        return []
    solution = Solution(flow)
    tables = [(getattr(solution, name), branches.tie[branches.span[name]]) for name in TIE_TABLES]
    found = [(table, tie & (table["loading_percent"] > percent)) for table, tie in tables]
    return [(table, over) for table, over in found if over.any()]
