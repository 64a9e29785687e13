"""How much of the load does solve, in a case that has no solution.

The load is reduced until there is a solution, and then raised again by bisection towards the nose of the
PV curve. Each trial starts from the last solution, as in a continuation power flow.
"""

from typing import NamedTuple

import numpy as np

from pfkit.network.lookup import sum_at
from pfkit.network.model import Network, sharing_tables
from pfkit.solver.engine import Attempt, Plan
from pfkit.solver.grid import Grid
from pfkit.solver.linear.system import SingularError
from pfkit.solver.state import State
from pfkit.solver.verdict import has_large_angle, is_collapsed
from pfkit.syntax.arrays import Complexes, Floats
from pfkit.syntax.diagnostics import PfkitError
from pfkit.syntax.table import peek

_FIRST_SHARES = (0.9, 0.7, 0.4, 0.1, 0.01)  # Tried in turn, until one solves.
_RESOLUTION = 0.005  # The bisection ends when its interval is this part of the share.
# No further trial begins after this many iterations times nodes: 100 iterations on 50,000 nodes.
_MOST_WORK = 5_000_000
_LOAD_PARTS = ("", "current_", "admittance_", "distributed_")


class LoadLimit(NamedTuple):
    """The greatest share of the load for which a solution was found, and that solution."""

    load_share: float
    attempt: Attempt
    voltage_slope: Floats  # How each node's magnitude changes as the injections rise to those of the case.


def find_load_limit(case: State, grid: Grid, plan: Plan) -> LoadLimit | None:
    """``case`` is a new state, with the full injections. The result is None if no share solves."""
    system, work = grid.system.twin(), 0

    def solved(share: float, near: Attempt | None) -> Attempt | None:
        nonlocal work
        try:
            state = State(_scaled(case, share), grid, case.controls, case.tolerance)
            own_plan = plan._replace(decoupled_first=False) if near else plan
            attempt = Attempt(state, system, own_plan, near.state if near else None)
            attempt.run()
        except PfkitError:  # The failure of the case itself is what the user must hear of.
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
    for column in (part + power for part in _LOAD_PARTS for power in ("p_mw", "q_mvar")):
        net.loads[column] = peek(net.loads, column) * share
    load, generation = island_load(case), island_generation(case)
    shortfall = np.divide(load, generation, out=np.ones(len(load)), where=generation > 0).clip(min=1)
    generation_share = np.minimum(share * shortfall, 1)[case.topology.island[case.generator_nodes]]
    net.generators["p_mw"] = peek(net.generators, "p_mw") * generation_share
    net.areas["export_mw"] = peek(net.areas, "export_mw") * share
    return net


def _voltage_slope(case: State, attempt: Attempt) -> Floats:
    """Near the nose this is the shape of the collapse, whichever injections rise."""

    def net_demand(state: State) -> Complexes:
        return state.loads.at_nodes(attempt.state.vm)[0] - state.generation().real

    try:
        attempt.equations.factorise()
        return attempt.equations.response(net_demand(case) - net_demand(attempt.state))[0]
    except SingularError:
        return np.zeros(case.topology.size)
