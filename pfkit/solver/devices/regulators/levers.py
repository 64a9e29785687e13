"""The two parameters of a line that a regulator can vary, per unit."""

from dataclasses import dataclass

import numpy as np

from pfkit.network.impedance import BranchParameters
from pfkit.solver.controls.branch_levers import REGULATED, BranchLevers
from pfkit.solver.controls.levers import Bounds
from pfkit.solver.devices.common import Arrays
from pfkit.solver.state import State
from pfkit.syntax.arrays import Bools, Complexes, Floats, Ints


@dataclass
class Regulators(Arrays):
    row: Ints
    branch: Ints
    at_to: Bools  # Whether the regulator's first bus is at the line's to end.
    regulated: Ints  # The point whose voltage it holds, or else that of its first end.
    by_current: Bools
    by_voltage: Bools
    low: Floats  # The range of the parameter.
    high: Floats
    band_low: Floats
    band_high: Floats


class _LineLevers(BranchLevers):
    """Flows are measured where they enter the line, at the end that the regulator names first."""

    USUAL_EFFECT: float
    LONGEST_MOVE_PU: float

    def __init__(self, state: State, regulators: Regulators, value: Floats) -> None:
        self._regulators, self.branches, ends = regulators, regulators.branch, state.topology.branches
        self.terminals = np.stack(
            [ends.from_point[self.branches], ends.to_point[self.branches], regulators.regulated], axis=1
        )
        bounds = Bounds(
            regulators.low,
            regulators.high,
            regulators.band_low,
            regulators.band_high,
            stepped=np.zeros(len(value), bool),
            usual_effect=np.full(len(value), self.USUAL_EFFECT),
            watched=np.where(regulators.by_voltage, state.nodes(regulators.regulated), -1),
            longest_move=self.LONGEST_MOVE_PU,
        )
        table, points = state.net.series_regulators, regulators.regulated
        super().__init__("series_regulators", table, regulators.row, points, value, bounds, ("pu", 1.0))

    def steps_around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        return value, value

    def gauge(self, chosen: Ints, voltage: Complexes, power: Complexes) -> Floats:
        regulators = self._regulators.take(chosen)
        end = np.arange(len(chosen)), regulators.at_to.astype(np.int64)
        return np.select(
            [regulators.by_voltage, regulators.by_current],
            [np.abs(voltage[:, REGULATED]), np.abs(power[end] / voltage[end])],
            power[end].real,
        )


class Reactances(_LineLevers):
    USUAL_EFFECT, LONGEST_MOVE_PU = -1.0, 0.05

    def __init__(self, state: State, regulators: Regulators) -> None:
        super().__init__(state, regulators, state.parameters.impedance[regulators.branch].imag)

    def needs_direction(self, off_band: Bools) -> Bools:
        """More reactance raises or lowers a flow or a voltage, according to the way that power goes."""
        return off_band

    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        parameters.impedance.imag[at] = value


class Susceptances(_LineLevers):
    USUAL_EFFECT, LONGEST_MOVE_PU = 0.05, 1.0

    def __init__(self, state: State, regulators: Regulators) -> None:
        value = end_susceptance(state.parameters, regulators.branch, regulators.at_to)
        super().__init__(state, regulators, value)

    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        at_to, shunt = self._regulators.at_to[chosen], value - parameters.charging[at] / 2
        parameters.from_shunt.imag[at[~at_to]] = shunt[~at_to]
        parameters.to_shunt.imag[at[at_to]] = shunt[at_to]


def end_susceptance(parameters: BranchParameters, branches: Ints, at_to: Bools) -> Floats:
    """All that stands at one end of each line: its shunt there, and half of its charging."""
    shunt = np.where(at_to, parameters.to_shunt[branches], parameters.from_shunt[branches])
    return np.asarray(shunt.imag + parameters.charging[branches] / 2)
