"""The diagnosis of a case that has no solution: how much of its load does solve, and where to look.

``find_load_limit`` looks for the nose of the PV curve. With a share s of the load, in each island,

    load(s) = s * load, for P and Q alike
    generation(s) = generation * min(1, s * max(1, load / generation))

and the areas' scheduled exports are scaled by s. It lowers s until there is a solution, and then raises it by
bisection. Each trial starts from the last solution, as in a continuation power flow. The result is a lower
bound on the true limit.

Near the nose the Jacobian J is almost singular. So the voltage change -inv(J) (injections still missing) is
dominated by the mode of collapse, and its most negative entry marks the weakest bus.

``explain_failure`` turns this and the last mismatches into the errors of a ``ConvergenceError``.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import Code, PfkitError, Report
from pfkit.core.table import peek
from pfkit.network.model import Network, sharing_tables
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.solver.flows import device_injections
from pfkit.solver.grid import Grid
from pfkit.solver.linear.system import SingularError
from pfkit.solver.outer_loop import Attempt, Plan
from pfkit.solver.plausibility import (
    branch_angles_deg,
    branch_name,
    bus_name,
    bus_voltages,
    has_large_angle,
    is_collapsed,
    report_runaway,
)
from pfkit.solver.pseudo_transient import PseudoTransientResult
from pfkit.solver.state import State, VarSources

_FIRST_SHARES = (0.9, 0.7, 0.4, 0.1, 0.01)  # Tried in turn, until one solves.
_RESOLUTION = 0.005  # The bisection ends when its interval is this part of the share.
# No further trial begins after this many iterations times nodes: 100 iterations on 50,000 nodes.
_MOST_WORK = 5_000_000

NOT_CONVERGED = Code(
    "not-converged", "error", "No solution was found. The errors after it say where to look."
)
MISMATCH = Code(
    "largest-mismatch", "error", "One of the largest mismatches in the iteration that came nearest."
)
LOWEST = Code("lowest-voltages", "error", "The lowest voltages of a case that did not converge.")
AT_LIMIT = Code("sources-at-limits", "error", "The var sources at a limit in a case that did not converge.")
RUNAWAY = Code("voltage-runaway", "error", "Where the voltages run away, in a case that did not converge.")
IMBALANCE = Code("imbalance", "error", "Generation is far from the load, in a case that did not converge.")
LOAD_LIMIT = Code("load-limit", "error", "The greatest load that solves, in a case that did not converge.")

_LISTED = 5
_REPORTED_ANGLE_DEG = 45.0  # A larger angle across a branch is reported as limiting the transfer.
_LARGE_IMBALANCE = 0.25  # As a part of the load or the generation, whichever is larger.


class LoadLimit(NamedTuple):
    """The greatest share of the load for which a solution was found, and that solution."""

    load_share: float
    attempt: Attempt
    voltage_slope: Floats  # How each node's magnitude changes as the injections rise to those of the case.


def find_load_limit(case: State, grid: Grid, plan: Plan) -> LoadLimit | None:
    """Find the greatest share of the load that solves, or None if no share does.

    ``case`` is a new state, with the full injections.
    """
    system, work = grid.system.twin(), 0

    def solved(share: float, near: Attempt | None) -> Attempt | None:
        nonlocal work
        try:
            state = State(_scaled(case, share), grid, case.controls, case.tolerance)
            own_plan = plan._replace(decoupled_first=False) if near else plan
            attempt = Attempt(state, system, own_plan, near.state if near else None)
            attempt.run()
        except PfkitError:  # Report the failure of the case itself, not an error of this trial.
            return None
        work += state.iterations * state.topology.size
        if attempt.failure or is_collapsed(state) or has_large_angle(state):
            system.label = None
            return None
        return attempt

    best, high = None, 1.0
    for low in _FIRST_SHARES:
        if work > _MOST_WORK or (best := solved(low, None)):
            break
        high = low
    if best is None:
        return None
    while high - low > _RESOLUTION * high and work <= _MOST_WORK:
        middle = (low + high) / 2
        if attempt := solved(middle, best):
            best, low = attempt, middle
        else:
            high = middle
    if high == 1 and (attempt := solved(1.0, best)):
        best, low = attempt, 1.0
    return LoadLimit(low, best, _voltage_slope(case, best))


def island_load(state: State) -> Floats:
    """By island, the active power that loads and shunts draw at 1 pu."""
    size = state.topology.size
    demand = state.loads.at_nodes(np.ones(size))[0].real + state.node_shunts().real
    return sum_at(state.topology.island, demand, size)


def island_generation(state: State) -> Floats:
    """By island, the scheduled active power, with that of the swing units."""
    return sum_at(state.topology.island, state.generation().real, state.topology.size)


def _scaled(case: State, share: float) -> Network:
    """The case with a share of its load.

    Generation falls in proportion. Where it is short of the load, it stays until the load has come down
    to it, since the shortfall may be all that is wrong.
    """
    if share == 1:
        return case.net
    net = sharing_tables(case.net)
    net.loads, net.generators, net.areas = net.loads.copy(), net.generators.copy(), net.areas.copy()
    for column in (part + power for part in (*LOAD_PARTS, "distributed_") for power in ("p_mw", "q_mvar")):
        net.loads[column] = peek(net.loads, column) * share
    load, generation = island_load(case), island_generation(case)
    shortfall = np.divide(load, generation, out=np.ones(len(load)), where=generation > 0).clip(min=1)
    generation_share = np.minimum(share * shortfall, 1)[case.topology.island[case.generator_nodes]]
    net.generators["p_mw"] = peek(net.generators, "p_mw") * generation_share
    net.areas["export_mw"] = peek(net.areas, "export_mw") * share
    return net


def _voltage_slope(case: State, attempt: Attempt) -> Floats:
    """The first-order change of each voltage, were the injections to rise to those of the case."""

    def net_demand(state: State) -> Complexes:
        return state.loads.at_nodes(attempt.state.vm)[0] - state.generation().real

    try:
        attempt.equations.factorise()
        return attempt.equations.response(net_demand(case) - net_demand(attempt.state))[0]
    except SingularError:
        return np.zeros(case.topology.size)


def explain_failure(attempt: Attempt, transient: PseudoTransientResult, limit: LoadLimit | None) -> None:
    """Add the errors that explain a failure to the attempt's report.

    The first error sums up the others, because a contingency study shows only that one. ``transient`` tells
    how pseudo-transient continuation ended, if it was tried.
    """
    state, report = attempt.state, attempt.state.report
    account = [f"no solution after {state.iterations} iterations: {attempt.failure}"]
    if limit and limit.load_share == 1:
        report.add(NOT_CONVERGED, f"{account[0]}; method='newton' does find one")
        limit = None
    elif limit:
        row, weakness = _weakest_place(limit)
        island = int(state.topology.island[state.topology.bus_node[row]])
        account += [
            _swing_balance(state, limit.attempt.state, island),
            f"{_percent(limit)} of the load solves",
        ]
        report.add(NOT_CONVERGED, "; ".join(filter(None, [*account, weakness])))
        _report_load_limit(state, limit, row)
    else:
        imbalance = np.abs(island_load(state) - island_generation(state))
        islands = state.topology.island[state.nodes(state.topology.swing_points)]
        account.append(_swing_balance(state, state, int(islands[imbalance[islands].argmax()])))
        report.add(NOT_CONVERGED, "; ".join(account))
    report_runaway(state, transient, RUNAWAY, "approached in small steps")
    _report_imbalance(state)
    # A failed iteration may never have left its start, so show the last solution if there is one.
    shown, when = (limit.attempt.state, f" with {_percent(limit)} of the load") if limit else (state, "")
    _report_lowest_voltages(shown, report, when)
    for family in shown.sources:
        _report_limits(shown, family, report, when)
    _report_mismatches(attempt)


def _percent(limit: LoadLimit) -> str:
    """Rounded down, so that the share that is named does solve."""
    return f"{np.floor(limit.load_share * 1000 + 1e-9) / 10:g}%"


def _swing_balance(case: State, devices_at: State, island: int) -> str:
    """What an island's swing buses must supply. DC links and other devices count as in ``devices_at``."""
    topology = case.topology
    swings = topology.swing_points[topology.island[case.nodes(topology.swing_points)] == island]
    by_devices = np.nan_to_num(device_injections(devices_at, (), devices_at.injections).real)
    by_others = case.generation().real[(topology.island == island) & ~case.swing].sum()
    by_others += by_devices[topology.island[topology.node_of_point] == island].sum()
    balance_mw = (island_load(case)[island] - by_others) * case.base_mva
    name = bus_name(case, topology.points.bus_row[swings[0]])
    others = f" and {len(swings) - 1} more" if len(swings) > 1 else ""
    verb = "supply" if balance_mw >= 0 else "absorb"
    return f"swing {name}{others} would have to {verb} {_megawatts(abs(balance_mw))} before losses"


def _megawatts(power_mw: float) -> str:
    return f"{power_mw:z.0f} MW" if 100 <= abs(power_mw) < 1e9 else f"{power_mw:z.3g} MW"


def _weakest_place(limit: LoadLimit) -> tuple[int, str]:
    """The row of the weakest bus, and a clause that describes the weakness.

    Where plants hold up all the voltages, the limit is that of the angle across a branch.
    """
    state = limit.attempt.state
    slope, angles = limit.voltage_slope[state.topology.bus_node], branch_angles_deg(state)
    row = int(slope.argmin())
    clauses = [f"the voltage gives way at {bus_name(state, row)}"] if slope[row] < 0 else []
    if angles.max(initial=0) > _REPORTED_ANGLE_DEG:
        branch = int(angles.argmax())
        if not clauses:
            row = int(state.topology.points.bus_row[state.topology.branches.from_point[branch]])
        clauses.append(f"the angle reaches {angles[branch]:.0f} degrees across {branch_name(state, branch)}")
    if not clauses:
        row = int(bus_voltages(state).argmin())
    return row, ", and ".join(clauses)


def _report_load_limit(case: State, limit: LoadLimit, row: int) -> None:
    """Report the power balance of the weakest bus's island in the last solution."""
    state, topology = limit.attempt.state, case.topology
    node = topology.bus_node[row]
    island = topology.island[node]
    on_swing = state.swing & (topology.island == island)
    swing_pu = (limit.attempt.equations.power_mismatch + state.generation()).real[on_swing].sum()
    others_pu = state.generation().real[(topology.island == island) & ~state.swing].sum()
    load, whole_load, swing, others = (
        _megawatts(power_pu * case.base_mva)
        for power_pu in (island_load(state)[island], island_load(case)[island], swing_pu, others_pu)
    )
    message = (
        f"the last solution has {load} of the {whole_load} of load, with {swing} from the swing bus and "
        f"{others} from other units; {bus_name(state, row)} is then at {state.vm[node]:.3f} pu"
    )
    case.report.add(LOAD_LIMIT, message, case.net.buses.place(row))


def _report_mismatches(attempt: Attempt) -> None:
    state, equations = attempt.state, attempt.equations
    mismatch = np.nan_to_num(equations.mismatch[: equations.size] * state.base_mva, nan=np.inf, posinf=np.inf)
    size = np.abs(mismatch).max(axis=1)
    worst = sorting.argsort(-size, kind="stable")[:_LISTED]
    worst = worst[size[worst] > 0]
    for row, (p, q) in zip(state.topology.bus_row(worst), mismatch[worst] + 0.0, strict=True):
        message = f"{bus_name(state, row)} has a mismatch of {p:.4g} MW and {q:.4g} Mvar"
        state.report.add(MISMATCH, message, state.net.buses.place(row))


def _report_lowest_voltages(state: State, report: Report, when: str) -> None:
    vm = bus_voltages(state)
    lowest: Ints = sorting.argsort(vm, kind="stable")[:_LISTED]
    listed = ", ".join(f"{vm[row]:.3f} pu at {bus_name(state, row)}" for row in lowest if vm[row] < np.inf)
    report.add(LOWEST, f"the lowest voltages{when} are {listed}", state.net.buses.place(lowest[0]))


def _report_imbalance(state: State) -> None:
    """Report the island whose scheduled generation is furthest from its load, if the gap is large."""
    topology, swings = state.topology, state.topology.swing_points
    islands = topology.island[state.nodes(swings)]
    load = island_load(state)[islands] * state.base_mva
    generation = island_generation(state)[islands] * state.base_mva
    gross = sum_at(topology.island, state.generation().real.clip(min=0) * state.base_mva, topology.size)
    worst = int(np.abs(generation - load).argmax())
    if abs(generation - load)[worst] > _LARGE_IMBALANCE * max(load[worst], gross[islands[worst]], 1.0):
        row = int(topology.points.bus_row[swings[worst]])
        message = (
            f"{generation[worst]:.0f} MW are scheduled for {load[worst]:.0f} MW of load, and the swing "
            f"{bus_name(state, row)} must make up the difference, unless distributed_slack is applied"
        )
        state.report.add(IMBALANCE, message, state.net.buses.place(row))


def _report_limits(state: State, family: VarSources, report: Report, when: str) -> None:
    """Name the sources at a limit, those with the lowest voltages first."""
    at = np.flatnonzero((family.at_limit != 0) & (family.q_max > family.q_min))
    at = at[sorting.argsort(state.vm[state.nodes(family.points[at])], kind="stable")]
    if len(at):
        rows = state.topology.points.bus_row[family.points]
        listed = ", ".join(
            f"{bus_name(state, rows[k])} at its {'upper' if family.at_limit[k] > 0 else 'lower'} limit"
            for k in at[:_LISTED]
        )
        more = f", and {len(at) - _LISTED} more" if len(at) > _LISTED else ""
        report.add(
            AT_LIMIT,
            f"out of reactive range{when}: {listed}{more}",
            family.table.place(family.rows[at[0]]),
            len(at),
        )
