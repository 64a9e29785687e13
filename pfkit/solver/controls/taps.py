"""Tap changers that hold a voltage or a reactive flow, and phase shifters that hold an active flow.

``ControlledWindings`` finds the windings of one kind of control and reads their columns. Each control is then
a ``BranchActuators``, which says what is measured and which parameter of the branch moves. ``sensitivity``
computes the moves.

    VoltageTaps      moves the ratio    measures |V - Z I| at the regulated bus
    MvarTaps         moves the ratio    measures Q through the transformer
    PhaseShifters    moves the angle    measures P through the transformer

Z is the impedance of load-drop compensation, usually zero, and I leaves the transformer towards the regulated
bus. A flow is positive from the controlled winding's bus into the transformer.
"""

import numpy as np

from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED
from pfkit.core.table import peek
from pfkit.network.admittance import BranchParameters
from pfkit.network.columns import Choice
from pfkit.network.schema.branches import WINDINGS
from pfkit.solver.controls.actuators import REGULATED, Bounds, BranchActuators
from pfkit.solver.state import State

_LEAST_RATIO_PU = 0.01
_ON_STEP = 1e-7  # A position within this fraction of a step counts as on that step.
_LEAST_SENSITIVITY = 1e-6  # Of a voltage to a ratio. Below this, its sign is rounding noise.
_LEAST_SINE = 0.01  # Below this, a connection angle is in phase with the winding.
_LEAST_SHRINK = 0.2  # An asymmetric shifter's ratio grows by no more than the inverse of this.


class ControlledWindings:
    """The live windings whose control is enabled and of one of the given kinds.

    For each, ``rows`` is its transformer, ``winding`` counts from 0, and ``own`` is the point at its
    terminal.
    """

    def __init__(self, state: State, *kinds: str) -> None:
        self._state, self._table, branches = state, state.net.transformers, state.topology.branches
        table = self._table
        branch = np.tile(branches.indices("transformers"), (3, 1))
        branch[2] = -1
        branch[:, branches.three_winding] = branches.legs()
        used = np.array([Choice(table, f"{w}_control", state.report).among(*kinds) for w in WINDINGS])
        used &= np.array([peek(table, f"{w}_control_enabled") for w in WINDINGS])
        used &= (branch >= 0) & (branches.closed & state.topology.live[branches.from_node])[branch]
        self.winding, self.rows = np.nonzero(used)
        self.branch, self._legs = branch[used], branch
        self.at_to = (self.winding == 1) & (self.branch == branch[0, self.rows])  # Which end has the tap.
        self.own = np.where(self.at_to, branches.to_point[self.branch], branches.from_point[self.branch])

    def keep(self, kept: Array) -> None:
        self.winding, self.rows, self.branch = self.winding[kept], self.rows[kept], self.branch[kept]
        self.at_to, self.own = self.at_to[kept], self.own[kept]

    def column(self, name: str) -> Array:
        """Each winding's value of a column, which is named without its prefix, such as ``w1_``."""
        values = peek(self._table, f"{WINDINGS[0]}_{name}")[self.rows]
        for number, at in self._later_windings():
            values[at] = peek(self._table, f"{WINDINGS[number]}_{name}")[self.rows[at]]
        return values

    def number(self, name: str) -> Floats:
        values = self.column(name)
        self._state.report.rows(
            BAD_VALUE, self._table, self.rows[np.isnan(values)], f"its {name} is not a number"
        )
        return values

    def interval(self, low: str, high: str, scale: float = 1.0) -> tuple[Floats, Floats]:
        """Two limits, in whichever order they are given."""
        first, second = self.number(low) * scale, self.number(high) * scale
        return np.minimum(first, second), np.maximum(first, second)

    def regulated(self) -> Ints:
        points, table = self._state.topology.points, self._table[self.rows]
        regulated = points.regulated(table, f"{WINDINGS[0]}_")
        for number, at in self._later_windings():
            regulated[at] = points.regulated(table, f"{WINDINGS[number]}_")[at]
        return regulated

    def terminals(self) -> Ints:
        """The terminal points of each one's transformer, in three rows. Two windings repeat the second."""
        branches, (first, second, third) = self._state.topology.branches, self._legs[:, self.rows]
        at_second = np.where(third >= 0, branches.from_point[second], branches.to_point[first])
        at_third = np.where(third >= 0, branches.from_point[third], at_second)
        return np.array([branches.from_point[first], at_second, at_third])

    def setting(self, at_from: Floats, at_to: Floats) -> Floats:
        """Each winding's ratio or angle, from the arrays for the two ends of all branches."""
        return np.where(self.at_to, at_to[self.branch], at_from[self.branch])

    def _later_windings(self) -> list[tuple[int, Bools]]:
        """The second and third winding, each with its mask, if it has any control. Most cases have none."""
        return [(number, at) for number in (1, 2) if (at := self.winding == number).any()]


class _Taps(BranchActuators):
    """The base of the three controls: positions in equal steps, counted from the lower limit."""

    def __init__(
        self,
        state: State,
        control: str,
        windings: ControlledWindings,
        value: Floats,
        bounds: Bounds,
        step: Floats,
        regulated: Ints,
    ) -> None:
        self._windings, self._step, self._lowest = windings, step, bounds.low.copy()
        branches = state.topology.branches
        ends = branches.from_point[windings.branch], branches.to_point[windings.branch]
        self.branches, self.terminals = windings.branch, np.stack([*ends, regulated], axis=1)
        unit = ("deg", np.degrees(1)) if control == "phase_shifters" else ("pu", 1.0)
        super().__init__(control, state.net.transformers, windings.rows, windings.own, value, bounds, unit)

    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        at_to = self._windings.at_to[chosen]
        parameters.from_ratio[at[~at_to]], parameters.to_ratio[at[at_to]] = value[~at_to], value[at_to]

    def steps_around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        lowest, step = self._lowest[chosen], self._step[chosen]
        lowest = np.where(np.isfinite(lowest), lowest, self.stored[chosen])
        count = (value - lowest) / step
        return lowest + step * np.floor(count + _ON_STEP), lowest + step * np.ceil(count - _ON_STEP)


def _ratio_range(windings: ControlledWindings) -> tuple[Floats, Floats, Floats]:
    low, high = windings.interval("ratio_min_pu", "ratio_max_pu")
    return np.maximum(low, _LEAST_RATIO_PU), high, np.abs(windings.number("ratio_step_pu"))


class VoltageTaps(_Taps):
    """Tap changers that hold a voltage, with load-drop compensation if they have an impedance for it."""

    LONGEST_MOVE_PU = 0.05

    def __init__(self, state: State) -> None:
        windings, topology = ControlledWindings(state, "voltage"), state.topology
        regulated = windings.regulated()
        reached = (regulated >= 0) & (
            topology.island[state.nodes(regulated)] == topology.island[state.nodes(windings.own)]
        )
        message = "its tap has no regulated bus in its own island, and stays where it is"
        state.report.rows(IGNORED, state.net.transformers, windings.rows[~reached], message)
        windings.keep(reached)
        regulated = regulated[reached]
        own_side, other_side = self._sides(state, windings, regulated)
        self._side_unknown = ~own_side & ~other_side
        self._compensation = windings.number("compensation_r_pu") + 1j * windings.number("compensation_x_pu")
        low, high, step = _ratio_range(windings)
        measured_node = np.where(self._compensation == 0, state.nodes(regulated), -1)
        band, effect = windings.interval("v_min_pu", "v_max_pu"), np.where(own_side, 1.0, -1.0)
        bounds = Bounds(low, high, *band, step > 0, effect, measured_node, self.LONGEST_MOVE_PU)
        ratio = windings.setting(state.parameters.from_ratio, state.parameters.to_ratio)
        super().__init__(state, "voltage_taps", windings, ratio, bounds, step, regulated)

    @staticmethod
    def _sides(state: State, windings: ControlledWindings, regulated: Ints) -> tuple[Bools, Bools]:
        """Whether the regulated bus is known to be on the tap's side, and whether on the other side.

        A terminal of the transformer settles it. For any other bus, the case may state it.
        """
        node, stated = state.nodes(regulated), windings.column("regulated_side")
        at_own = node == state.nodes(windings.own)
        at_terminal = (node == state.nodes(windings.terminals())).any(axis=0)
        return np.where(at_terminal, at_own, stated == "own"), np.where(
            at_terminal, ~at_own, stated == "other"
        )

    def needs_direction(self, off_band: Bools) -> Bools:
        """Mark the taps whose side is unknown, if they must move or their compensation depends on it."""
        return np.asarray(self._side_unknown & (off_band | (self._compensation != 0)))

    def set_direction(self, chosen: Ints, effects: Floats) -> None:
        """Take the side from the sign: a higher ratio raises the voltage on the tap's own side."""
        clear = np.abs(effects) > _LEAST_SENSITIVITY
        super().set_direction(chosen[clear], effects[clear])
        self._side_unknown[chosen[clear]] = False

    def measure(self, state: State) -> Floats:
        if self._compensation.any():
            return super().measure(state)
        return state.vm[self.bounds.measured_node]  # This spares the flows.

    def measurement(self, chosen: Ints, voltage: Complexes, power: Complexes) -> Floats:
        own_side = self.bounds.typical_sensitivity[chosen] > 0
        facing = (own_side == self._windings.at_to[chosen]).astype(np.int64)  # The end towards the bus.
        end = np.arange(len(chosen)), facing
        leaving = -np.conj(power[end] / voltage[end])
        compensated: Floats = np.abs(voltage[:, REGULATED] - self._compensation[chosen] * leaving)
        return compensated


class _FlowTaps(_Taps):
    """The base of the controls that hold a flow through their own transformer."""

    def _flow(self, chosen: Ints, power: Complexes) -> Complexes:
        """The power that enters at the winding's bus, or that leaves at the other end."""
        other = self._measured_beyond[chosen]
        end = (self._windings.at_to[chosen] != other).astype(np.int64)
        entering: Complexes = power[np.arange(len(chosen)), end]
        return np.where(other, -entering, entering)

    def _bounds(
        self,
        state: State,
        windings: ControlledWindings,
        limits: tuple[Floats, Floats, Floats],
        longest: float,
    ) -> Bounds:
        self._measured_beyond = windings.column("regulated_side") == "other"
        (low, high, step), count = limits, len(windings.rows)
        band = windings.interval("flow_min_mva", "flow_max_mva", 1 / state.base_mva)
        return Bounds(low, high, *band, step > 0, np.full(count, -1.0), np.full(count, -1), longest)


class MvarTaps(_FlowTaps):
    """Tap changers that hold a reactive flow."""

    LONGEST_MOVE_PU = 0.05

    def __init__(self, state: State) -> None:
        windings = ControlledWindings(state, "mvar")
        limits = _ratio_range(windings)
        bounds = self._bounds(state, windings, limits, self.LONGEST_MOVE_PU)
        ratio = windings.setting(state.parameters.from_ratio, state.parameters.to_ratio)
        super().__init__(state, "mvar_taps", windings, ratio, bounds, limits[2], windings.own)

    def measurement(self, chosen: Ints, voltage: Complexes, power: Complexes) -> Floats:
        return self._flow(chosen, power).imag


class PhaseShifters(_FlowTaps):
    """Phase shifters that hold an active flow.

    An asymmetric one adds a voltage at its connection angle c, so its ratio is proportional to 1 / sin(c -
    angle).
    """

    LONGEST_MOVE_RAD = np.radians(10)

    def __init__(self, state: State) -> None:
        windings, parameters, radian = (
            ControlledWindings(state, "mw", "mw_asymmetric"),
            state.parameters,
            np.radians(1),
        )
        angle = windings.setting(parameters.from_angle, parameters.to_angle)
        self._stored_ratio = windings.setting(parameters.from_ratio, parameters.to_ratio)
        self._connection = windings.number("connection_deg") * radian
        self._asymmetric = windings.column("control") == "mw_asymmetric"
        in_phase = np.abs(np.sin([self._connection, self._connection - angle])).min(axis=0) < _LEAST_SINE
        message = "its connection angle cannot shift the phase, so it is taken as symmetric"
        state.report.rows(
            GUESSED, state.net.transformers, windings.rows[self._asymmetric & in_phase], message
        )
        self._asymmetric &= ~in_phase
        low, high = windings.interval("angle_min_deg", "angle_max_deg", radian)
        step = np.abs(windings.number("angle_step_deg")) * radian
        bounds = self._bounds(state, windings, (low, high, step), self.LONGEST_MOVE_RAD)
        super().__init__(state, "phase_shifters", windings, angle, bounds, step, windings.own)

    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        at_to, skew = self._windings.at_to[chosen], self._asymmetric[chosen]
        parameters.from_angle[at[~at_to]], parameters.to_angle[at[at_to]] = value[~at_to], value[at_to]
        chosen, connection = chosen[skew], self._connection[chosen[skew]]
        shrink = np.sin(connection - value[skew]) / np.sin(connection - self.stored[chosen])
        super().set(
            parameters, at[skew], chosen, self._stored_ratio[chosen] / np.maximum(shrink, _LEAST_SHRINK)
        )

    def measurement(self, chosen: Ints, voltage: Complexes, power: Complexes) -> Floats:
        return self._flow(chosen, power).real
