"""The account of a failure, which tells an engineer where to look."""

import numpy as np

from pfkit.network.lookup import sum_at
from pfkit.solver.bracing import Drift
from pfkit.solver.engine import Attempt
from pfkit.solver.protocol import VarSources
from pfkit.solver.state import State
from pfkit.solver.verdict import bus_name, bus_voltages, report_runaway
from pfkit.syntax.arrays import Ints
from pfkit.syntax.diagnostics import Code

NOT_CONVERGED = Code(
    "not-converged", "error", "No solution was found. The errors after it say where to look."
)
MISMATCH = Code(
    "largest-mismatch", "error", "A bus with one of the largest mismatches, where they were least."
)
LOWEST = Code("lowest-voltages", "error", "The lowest voltages of a case that did not converge.")
AT_LIMIT = Code("sources-at-limits", "error", "The var sources at a limit in a case that did not converge.")
RUNAWAY = Code("voltage-runaway", "error", "Where the voltages give way, in a case that did not converge.")
IMBALANCE = Code("imbalance", "error", "Generation is far from the load, in a case that did not converge.")

_LISTED = 5
_LARGE_IMBALANCE = 0.25  # As a part of the load or the generation, whichever is larger.


def explain_failure(attempt: Attempt, drift: Drift) -> None:
    """``drift`` is that of the last attempt, if it was braced."""
    state, equations = attempt.state, attempt.equations
    mismatch = np.nan_to_num(equations.mismatch[: equations.size] * state.base_mva, nan=np.inf, posinf=np.inf)
    size = np.abs(mismatch).max(axis=1)
    worst = np.argsort(-size, kind="stable")[:_LISTED]
    worst = worst[size[worst] > 0]
    rows, vm = state.topology.bus_row(worst), bus_voltages(state)
    report, buses = state.report, state.net.buses
    report.add(NOT_CONVERGED, f"no solution after {state.iterations} iterations: {attempt.failure}")
    report_runaway(state, drift, RUNAWAY, "approached in small steps")
    for row, (p, q) in zip(rows, mismatch[worst] + 0.0, strict=True):
        report.add(MISMATCH, f"{bus_name(state, row)} lacks {p:.4g} MW and {q:.4g} Mvar", buses.place(row))
    lowest: Ints = np.argsort(vm, kind="stable")[:_LISTED]
    listed = ", ".join(f"{vm[row]:.3f} pu at {bus_name(state, row)}" for row in lowest if vm[row] < np.inf)
    report.add(LOWEST, f"the lowest voltages are {listed}", buses.place(lowest[0]))
    for family in state.sources:
        _report_limits(state, family)
    _report_imbalance(state)


def _report_imbalance(state: State) -> None:
    """An island whose schedules are far from its load asks more of its swing bus than may be able to pass."""
    topology, swings = state.topology, state.topology.swing_points
    islands = topology.island[state.nodes(swings)]
    demand = state.loads.at_nodes(np.ones(topology.size))[0].real + state.node_shunts().real
    load, generation = (
        sum_at(topology.island, power * state.base_mva, topology.size)[islands]
        for power in (demand, state.generation().real)
    )
    gross = sum_at(topology.island, state.generation().real.clip(min=0) * state.base_mva, topology.size)
    worst = int(np.abs(generation - load).argmax())
    if abs(generation - load)[worst] > _LARGE_IMBALANCE * max(load[worst], gross[islands[worst]], 1.0):
        row = int(topology.points.bus_row[swings[worst]])
        message = (
            f"{generation[worst]:.0f} MW are scheduled for {load[worst]:.0f} MW of load, and the swing "
            f"{bus_name(state, row)} must make up the difference, unless distributed_slack is applied"
        )
        state.report.add(IMBALANCE, message, state.net.buses.place(row))


def _report_limits(state: State, family: VarSources) -> None:
    """Name the sources at a limit, those with the lowest voltages first."""
    at = np.flatnonzero((family.at_limit != 0) & (family.q_max > family.q_min))
    at = at[np.argsort(state.vm[state.nodes(family.points[at])], kind="stable")]
    if len(at):
        rows = state.topology.points.bus_row[family.points]
        listed = ", ".join(
            f"{bus_name(state, rows[k])} at its {'upper' if family.at_limit[k] > 0 else 'lower'} limit"
            for k in at[:_LISTED]
        )
        more = f", and {len(at) - _LISTED} more" if len(at) > _LISTED else ""
        state.report.add(
            AT_LIMIT,
            f"out of reactive range: {listed}{more}",
            family.table.place(family.rows[at[0]]),
            len(at),
        )
