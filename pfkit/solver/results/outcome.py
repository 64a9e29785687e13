"""The quantities of a solved power flow from which the result tables are made."""

from functools import cached_property

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints
from pfkit.solver.flows import flows_in, swing_outputs
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.protocol import Demand


class SolvedQuantities:
    """The voltages, outputs and flows of a finished attempt, each worked out when it is first needed.

    It keeps the attempt's state and controls, but not its LU factors. Complex powers are in MW and Mvar,
    except ``power_mismatch``. That, ``generator_p``, ``generator_q`` and the susceptances are per unit.
    """

    def __init__(self, attempt: Attempt) -> None:
        self.state, self.plants, self.shunts = attempt.state, attempt.plants, attempt.shunts
        self.devices = attempt.devices
        self.lossless = attempt.state.lossless
        self.power_mismatch = attempt.equations.power_mismatch

    def vm(self, points: Ints) -> Floats:
        nodes = self.state.nodes(points)
        return np.where(self.state.topology.live[nodes], self.state.vm[nodes], np.nan)

    def va_deg(self, points: Ints) -> Floats:
        nodes = self.state.nodes(points)
        return np.where(self.state.topology.live[nodes], np.degrees(self.state.va[nodes]), np.nan)

    @cached_property
    def generator_p(self) -> Floats:
        return swing_outputs(self.state, self.plants.swinging, self.power_mismatch.real)

    @cached_property
    def generator_q(self) -> tuple[Floats, Array]:
        """The reactive outputs, and the limit that each is at: 1 for the upper, -1 for the lower, or 0."""
        return self.plants.outputs(self.state)

    @cached_property
    def generation(self) -> Complexes:
        return self.state.in_mva(self.generator_p + 1j * self.generator_q[0])

    @cached_property
    def bare_swing_output(self) -> Complexes:
        """For each bus, what it supplies as a swing bus that has no generator."""
        state, swings = self.state, self.state.topology.swing_points
        nodes, first = sorting.unique(state.nodes(swings), return_index=True)
        bare = ~sorting.isin(nodes, state.generator_nodes[self.plants.swinging])
        output = np.zeros(len(state.net.buses), complex)
        output[state.topology.points.bus_row[swings[first[bare]]]] = state.in_mva(
            self.power_mismatch[nodes[bare]]
        )
        return output

    @cached_property
    def load(self) -> Complexes:
        return self.state.in_mva(self.state.loads.drawn(self.state.vm))

    @cached_property
    def demands(self) -> list[Demand]:
        """What the loads and the induction machines draw, in MW and Mvar."""
        state = self.state
        machines = filter(None, (family.demand(state) for family in self.devices))
        loads = Demand(state.net.loads, state.loads.points, self.load)
        return [loads, *(each._replace(drawn=state.in_mva(each.drawn)) for each in machines)]

    @cached_property
    def shunt_draw(self) -> Complexes:
        return self._drawn(self.state.shunt_points, self.state.shunt_admittance)

    @cached_property
    def switched_susceptance(self) -> Floats:
        return self.shunts.susceptances(self.state)

    @cached_property
    def switched_draw(self) -> Complexes:
        state = self.state
        return self._drawn(
            state.switched_points, state.switched_admittance.real + 1j * self.switched_susceptance
        )

    @cached_property
    def flows(self) -> tuple[Complexes, Complexes]:
        """The MW and Mvar that enter each branch at its from and to ends."""
        state = self.state
        at_from, at_to = flows_in(state, slice(None), self.generator_p, self.plants.shifted_q(state))
        return state.in_mva(at_from), state.in_mva(at_to)

    def _drawn(self, points: Ints, admittance: Complexes) -> Complexes:
        return self.state.in_mva(admittance.conj() * np.nan_to_num(self.vm(points)) ** 2)
