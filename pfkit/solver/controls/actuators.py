"""Actuators: settings that the outer loop moves to keep a measured quantity within a band.

A tap, a phase angle, a bank of shunts and the reactance of a series regulator are all actuators.
``Actuators`` holds what they share: range, band, rounding to steps, the detection of hunting, events and
warnings. A subclass says what is measured and gives the derivatives, from which ``sensitivity`` computes the
moves. ``BranchActuators`` does so numerically for any parameter of a branch.

An *error* is the target less the measurement, so it is positive if the measurement must rise. Values are per
unit or radians.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import Code
from pfkit.core.table import Table
from pfkit.network.admittance import BranchParameters, two_ports
from pfkit.solver.linear.system import Entries, active, reactive
from pfkit.solver.state import State

HUNTING = Code("control-frozen", "warning", "A control kept reversing (hunting), and was frozen.")
OUT_OF_BAND = Code("target-missed", "note", "A control misses its target: it is at a limit or has no effect.")

# An actuator is frozen after more reversals or moves than these. A continuous one may reverse twice as often.
MOST_REVERSALS = 3
MOST_MOVES = 60
_NOTICEABLE = 1e-4  # Smaller errors are not reported, and smaller reversals are not counted. Per unit.
_SAME_PLACE = 1e-9

FROM, TO, REGULATED = range(3)  # The columns of ``terminals``, and of the voltages and powers there.
_DIFFERENCE = 1e-6


class ActuatorDerivatives(NamedTuple):
    """The partial derivatives for some actuators, which are numbered from 0."""

    effect: Entries  # Of the power mismatch of the nodes (rows), by each actuator (columns).
    measurement: Entries  # Of each actuator's measurement (rows), by the node unknowns (columns).
    direct: Floats  # Of each measurement by its own actuator.


@dataclass
class Bounds:
    """The range of each actuator, and the band of what it measures."""

    low: Floats
    high: Floats
    band_low: Floats
    band_high: Floats
    stepped: Bools
    typical_sensitivity: Floats  # A typical change of the measurement for a unit move, with its sign.
    measured_node: Ints  # The node whose voltage it measures without compensation, or -1.
    longest_move: float


class Actuators(ABC):
    """All the actuators of one control, as arrays.

    ``value`` is their position, and ``stored`` that of the case.

    A continuous actuator holds the edge of the band that its measurement crossed. It returns towards its
    stored position when it can, so that the result does not depend on the path. ``unit`` is the name and the
    scale factor of the values in events. Arguments named ``chosen`` are indices into the arrays.
    """

    def __init__(
        self,
        control: str,
        table: Table,
        rows: Ints,
        points: Ints,
        value: Floats,
        bounds: Bounds,
        unit: tuple[str, float],
    ) -> None:
        self.control, self.table, self.rows, self.points, self._unit = control, table, rows, points, unit
        self.value, self.stored, self.bounds = value, value.copy(), bounds
        bounds.low, bounds.high = np.minimum(bounds.low, value), np.maximum(bounds.high, value)
        self.stated_band = bounds.band_low.copy(), bounds.band_high.copy()
        _agree_on_bands(bounds)
        # From the last round: another source holds its voltage; moving it would not help.
        self.overruled, self.ineffective = np.zeros((2, len(rows)), bool)
        self.stays_below = np.zeros(len(rows), bool)  # Whether it takes the last step below its band's top.
        self._edge = np.zeros(len(rows))  # 1 while it holds the bottom of its band, -1 the top.
        self._last_move = np.zeros(len(rows))
        self._reversals, self._moves = np.zeros((2, len(rows)))

    @abstractmethod
    def measure(self, state: State) -> Floats:
        """The present value of what each one regulates."""

    @abstractmethod
    def linearise(self, state: State, chosen: Ints) -> ActuatorDerivatives:
        """The derivatives for the chosen ones at the present state."""

    @abstractmethod
    def steps_around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        """The nearest positions at or below, and at or above, these values."""

    @abstractmethod
    def apply(self, state: State) -> None:
        """Put ``value`` into the state."""

    def needs_direction(self, off_band: Bools) -> Bools:
        """Mark those whose sign of ``bounds.typical_sensitivity`` must be computed from the network."""
        return np.zeros_like(off_band)

    def set_direction(self, chosen: Ints, effects: Floats) -> None:
        """Take the signs of these computed sensitivities."""
        typical = self.bounds.typical_sensitivity
        typical[chosen] = np.copysign(typical[chosen], effects)

    def take_turns(self, chosen: Ints, errors: Floats) -> Ints:
        """Of the actuators that should move, those that do so in this round."""
        return chosen

    @property
    def frozen(self) -> Bools:
        allowed = np.where(self.bounds.stepped, MOST_REVERSALS, 2 * MOST_REVERSALS)
        return (self._reversals > allowed) | (self._moves > MOST_MOVES)

    def errors(self, state: State) -> Floats:
        """How far each measurement must move."""
        bounds, measured = self.bounds, self.measure(state)
        aim = np.clip(measured, bounds.band_low, bounds.band_high)
        aim = np.where(self._edge > 0, bounds.band_low, np.where(self._edge < 0, bounds.band_high, aim))
        return aim - measured

    def room(self, errors: Floats) -> tuple[Floats, Floats]:
        """The longest allowed moves down and up.

        One with a band of some width moves only in the direction that corrects its error, or back towards its
        stored position.
        """
        bounds = self.bounds
        low, high = bounds.low - self.value, bounds.high - self.value
        side = np.where(self._edge != 0, self._edge, np.sign(errors)) * (bounds.band_high > bounds.band_low)
        way = side * np.sign(bounds.typical_sensitivity)
        back = np.where(self._edge != 0, self.stored - self.value, 0)
        low, high = np.where(way > 0, back, low), np.where(way < 0, back, high)
        low = np.where(self.frozen & ~self.stays_below, 0, low)
        high = np.where(self.frozen, 0, high)
        return np.maximum(low, -bounds.longest_move), np.minimum(high, bounds.longest_move)

    def move(self, state: State, chosen: Ints, moves: Floats, errors: Floats, least: float) -> bool:
        """Make the moves, rounded to steps, and tell whether any was longer than ``least``.

        ``errors`` is the change of the measurement that each move is expected to bring.
        """
        bounds, value = self.bounds, self.value.copy()
        value[chosen] += moves
        at = bounds.stepped[chosen] & (moves != 0)
        value[chosen[at]] = self._rounded(chosen[at], moves[at], errors[at])
        value = np.clip(value, bounds.low, bounds.high)
        change = value - self.value
        moved = np.abs(change) > least
        if not moved.any():
            return False
        # A continuous actuator whose reversals halve each time is converging, so they are not counted.
        swings = bounds.stepped | (np.abs(change) > np.maximum(np.abs(self._last_move) / 2, _NOTICEABLE))
        self._reversals += moved & swings & (change * self._last_move < 0)
        self._moves += moved
        self._last_move[moved] = change[moved]
        holds = moved[chosen] & ~bounds.stepped[chosen] & (self._edge[chosen] == 0)
        self._edge[chosen[holds]] = np.sign(errors[holds])
        self._edge[np.abs(value - self.stored) <= least] = 0
        self._log(state, "moved", moved, value)
        self.value = np.where(moved, value, self.value)
        self.apply(state)
        return True

    def finish(self, state: State, margin: float) -> None:
        """Log and report each actuator that ends outside its band, with the reason."""
        errors = self.errors(state)
        off = (np.abs(errors) > margin) & ~(self.stays_below & (errors > 0))
        subject = f"its {self.control.replace('_', ' ').removesuffix('s')} control"
        message = f"{subject} kept moving without settling, and is frozen at its last position"
        state.report.rows(HUNTING, self.table, self.rows[off & self.frozen], message)
        self._log(state, "frozen", off & self.frozen, self.value)
        way = np.sign(errors * self.bounds.typical_sensitivity) * (off & ~self.frozen)
        at_max = (way > 0) & (self.value >= self.bounds.high - _SAME_PLACE)
        at_min = (way < 0) & (self.value <= self.bounds.low + _SAME_PLACE)
        self._log(state, "at_max", at_max, self.value)
        self._log(state, "at_min", at_min, self.value)
        # It has no effect, or no step in its band, or another source holds its voltage.
        stuck = (way != 0) & ~at_max & ~at_min & (np.abs(errors) > _NOTICEABLE)
        self._log(state, "off_band", stuck, self.value)
        overruled, ineffective = stuck & self.overruled, stuck & self.ineffective & ~self.overruled
        missed = at_max | at_min | (stuck & ~self.bounds.stepped & ~overruled & ~ineffective)
        for rows, reason in (
            (missed, ""),
            (overruled, ", because another source holds that voltage"),
            (ineffective, ", because moving it does not help; check what it regulates, and on which side"),
            (
                ~off & self._outside_stated_band(state),
                ", because another control of that bus has a different one",
            ),
        ):
            message = f"{subject} cannot reach its band{reason}"
            state.report.rows(OUT_OF_BAND, self.table, self.rows[rows], message)

    def _outside_stated_band(self, state: State) -> Bools:
        measured = self.measure(state)
        excess = measured - np.clip(measured, *self.stated_band)
        outside: Bools = np.where(self.stays_below, excess, np.abs(excess)) > _NOTICEABLE
        return outside

    def _rounded(self, chosen: Ints, moves: Floats, errors: Floats) -> Floats:
        """Round each move to the first step inside the band or, if there is none, to the nearest step."""
        bounds, now = self.bounds, self.value[chosen]
        aim = now + moves
        below, above = self.steps_around(chosen, aim)
        onward, short = np.where(moves > 0, above, below), np.where(moves > 0, below, above)
        move_per_error = np.abs(moves) / np.maximum(np.abs(errors), 1e-12)
        width = (bounds.band_high - bounds.band_low)[chosen] * move_per_error  # Of the band, as a move.
        short = np.where((width > 0) & ((short - now) * moves < 0), now, short)
        nearest = np.where(np.abs(onward - aim) - width < np.abs(aim - short), onward, short)
        return np.where(
            self.stays_below[chosen], below, np.where(np.abs(aim - short) < _SAME_PLACE, short, nearest)
        )

    def _log(self, state: State, action: str, chosen: Bools, after: Floats) -> None:
        unit, scale = self._unit
        values = self.value[chosen] * scale, after[chosen] * scale
        state.log(self.control, action, self.table, self.rows[chosen], self.points[chosen], *values, unit)


def _agree_on_bands(bounds: Bounds) -> None:
    """Give actuators that regulate one node the overlap of their bands, or else the middle of the gap."""
    at = np.flatnonzero(bounds.measured_node >= 0)
    nodes, group = sorting.unique(bounds.measured_node[at], return_inverse=True)
    low, high = np.full(len(nodes), -np.inf), np.full(len(nodes), np.inf)
    np.maximum.at(low, group, bounds.band_low[at])
    np.minimum.at(high, group, bounds.band_high[at])
    gap = low > high
    low[gap] = high[gap] = (low[gap] + high[gap]) / 2
    bounds.band_low[at], bounds.band_high[at] = low[group], high[group]


class BranchActuators(Actuators):
    """Actuators that are a parameter of a branch. A subclass supplies ``measurement`` and ``set``."""

    branches: Ints
    terminals: Ints  # The points at the two ends of each, and then any other that it measures.

    @abstractmethod
    def measurement(self, chosen: Ints, voltage: Complexes, power: Complexes) -> Floats:
        """The measurement, from the voltages at the terminals and the power that enters at the two ends."""

    @abstractmethod
    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        """Put the values of some actuators into these places of the parameters."""

    def measure(self, state: State) -> Floats:
        power = np.stack(state.flows(self.branches), axis=1)
        return self.measurement(np.arange(len(self.rows)), state.voltage(self.terminals), power)

    def apply(self, state: State) -> None:
        parameters = state.parameters.copy()
        self.set(parameters, self.branches, np.arange(len(self.rows)), self.value)
        state.set_branches(parameters)

    def linearise(self, state: State, chosen: Ints) -> ActuatorDerivatives:
        """Differentiate by central differences, on the two-port of each branch alone.

        The directions are the setting, and then the angle and the magnitude at each terminal.
        """
        voltage, nodes = state.voltage(self.terminals[chosen]), state.nodes(self.terminals[chosen])
        moves, changes, unknowns = [1.0], [np.zeros_like(voltage)], []
        for terminal, alone in enumerate(np.eye(nodes.shape[1])):
            for column_of, direction in ((active, 1j * voltage), (reactive, voltage / np.abs(voltage))):
                moves.append(0.0)
                changes.append(direction * alone)
                unknowns.append(column_of(nodes[:, terminal]))
        power_slopes, slopes = self._slopes(state, chosen, voltage, np.array(moves), np.array(changes))
        actuators = np.arange(len(chosen))
        effect = Entries.of_power(nodes[:, [FROM, TO]], actuators[:, None], power_slopes[0])
        measurement = Entries.of(actuators, np.array(unknowns), slopes[1:])
        return ActuatorDerivatives(Entries.joined(effect), measurement, slopes[0])

    def _slopes(
        self, state: State, chosen: Ints, voltage: Complexes, moves: Floats, changes: Complexes
    ) -> tuple[Complexes, Floats]:
        """The derivatives of the end powers and of the measurement, indexed [direction, actuator].

        A direction is a move of the setting with a change of the voltages. Each actuator is repeated for a
        step up and a step down in every direction, so that one evaluation serves them all.
        """
        steps, shape = (_DIFFERENCE, -_DIFFERENCE), (2, len(moves), len(chosen))
        repeated = np.tile(chosen, 2 * len(moves))
        value = np.ravel([self.value[chosen] + moves[:, None] * step for step in steps])
        v = np.reshape([voltage + changes * step for step in steps], (-1, voltage.shape[1]))
        parameters = state.parameters.take(self.branches[repeated])
        self.set(parameters, np.arange(len(repeated)), repeated, value)
        power = np.stack(two_ports(parameters).flows(v[:, FROM], v[:, TO]), axis=1)
        (power_up, power_down), (up, down) = (
            power.reshape(*shape, 2),
            self.measurement(repeated, v, power).reshape(shape),
        )
        return (power_up - power_down) / (2 * _DIFFERENCE), (up - down) / (2 * _DIFFERENCE)
