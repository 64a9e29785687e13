"""Distributed slack: the generators of each island share its imbalance."""

import numpy as np

from pfkit.network.lookup import sum_at
from pfkit.solver.controls.redispatch import Redispatch
from pfkit.solver.equations import Equations
from pfkit.solver.protocol import Control
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.table import peek

# Before the first iteration, generation is brought to between the load and this multiple of it.
_MOST_GENERATION = 1.1


class DistributedSlack(Control):
    """The weight is ``p_share``, or else ``p_max_mw``, or the scheduled output if that is not finite.

    The swing bus supplies what is left once all are at their limits.
    """

    label = "the distributed slack"

    def __init__(self, equations: Equations, allowed: Bools) -> None:
        self._equations, state = equations, equations.state
        table, topology = state.net.generators, state.topology
        share, p_max = peek(table, "p_share"), peek(table, "p_max_mw")
        weight = np.where(
            np.isnan(share), np.where(np.isfinite(p_max), p_max, np.abs(peek(table, "p_mw"))), share
        )
        units = np.flatnonzero(state.generator_on & allowed & (weight > 0) & np.isfinite(weight))
        self._islands, first = sorting.unique(
            topology.island[state.nodes(topology.swing_points)], return_index=True
        )
        self._swing_rows = topology.points.bus_row[topology.swing_points[first]]
        group = sorting.searchsorted(self._islands, topology.island[state.generator_nodes[units]])
        count = len(self._islands)
        self._units = Redispatch(state, "distributed_slack", units, group, count, weight[units], limited=True)
        self._units.respect_dispatch(state)

    def start(self, state: State, flat: bool) -> None:
        """A large imbalance may be more than the swing bus can pass, even for one iteration."""
        if state.injections:
            return  # DC links move power between islands.
        load = self._by_island(state, state.loads.at_nodes(state.vm)[0].real + state.node_shunts().real)
        generation = self._by_island(state, state.generation().real)
        self._units.move(
            state, np.clip(generation, load, np.maximum(load, _MOST_GENERATION * load)) - generation
        )

    def adjust(self, state: State) -> bool:
        return self._units.correct(state, self._imbalance(state), self._equations.excess)

    def finish(self, state: State) -> None:
        message = "swing bus {number} supplies a part of its island's imbalance alone"
        self._units.finish(state, self._imbalance(state), state.net.buses, self._swing_rows, message)

    def _imbalance(self, state: State) -> Floats:
        return self._by_island(state, self._equations.unmet.real * state.swing)

    def _by_island(self, state: State, values: Floats) -> Floats:
        return sum_at(state.topology.island, values, state.topology.size)[self._islands]
