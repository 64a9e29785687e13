"""The moves of taps, phase shifters and shunts, from their sensitivities.

Let x be the unknowns of the power flow, f(x, u) = 0 its equations, u the positions of the actuators, and m(x,
u) what they measure. The moves du that correct the errors e of the measurements solve

    [ df/dx   df/du     ] [ dx ]   [ 0 ]
    [ dm/dx   dm/du + D ] [ du ] = [ e ]

This is (S + D) du = e, with the sensitivity matrix S = dm/du - dm/dx inv(df/dx) df/du. S is dense, so the
sparse bordered system is solved instead. One solution gives all the moves, with their effects on one another.

D is a diagonal damping: a small fraction of each actuator's typical sensitivity, which shrinks from round to
round. Transformers in parallel make S singular, and D makes them share the move.

An actuator whose move passes its limit is fixed at that limit, and the system is solved again for the others.
``Actuators.move`` then rounds the moves to steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.network.columns import at_rows
from pfkit.solver.controls.actuators import ActuatorDerivatives, Actuators
from pfkit.solver.equations import Equations
from pfkit.solver.linear.system import ACTIVE, Entries, active, reactive
from pfkit.solver.protocol import Control
from pfkit.solver.state import State

# D, as a fraction of the typical sensitivity.
_FIRST_DAMPING, _LEAST_DAMPING = 0.02, 1e-4
_LEAST_EFFECT = 1e-4  # An actuator with less than this fraction of its typical sensitivity stays where it is.
_LEAST_ROOM = 1e-12
_MOST_SOLUTIONS = 4  # Each leaves out the actuators that the one before took to a limit.


class _Request(NamedTuple):
    """The actuators of one control that take part in a round, with their errors and allowed moves."""

    chosen: Ints
    error: Floats
    low: Floats
    high: Floats


class SensitivityStep(Control):
    """An outer loop that moves the actuators of several controls together."""

    label = "taps or switched shunts"

    def __init__(self, equations: Equations, families: Sequence[Actuators]) -> None:
        self._equations, self.families = equations, [family for family in families if len(family.rows)]
        self._damping = _FIRST_DAMPING

    def adjust(self, state: State) -> bool:
        """Move the actuators that are outside their bands, and tell whether any moved."""
        for family in self.families:
            family.overruled = at_rows(self._held_nodes(state), family.bounds.measured_node, False)
            self._find_directions(state, family)
        errors = [family.errors(state) for family in self.families]
        if not any((np.abs(each) > self._margin()).any() for each in errors):
            return False
        requests = [self._request(family, each) for family, each in zip(self.families, errors, strict=True)]
        if not any((np.abs(request.error) > self._margin()).any() for request in requests):
            return False
        moves, corrected, ineffective = self._solve(state, requests)
        self._damping = max(self._damping / 3, _LEAST_DAMPING)
        cuts = np.cumsum([len(request.chosen) for request in requests])[:-1]
        for family, request, part in zip(self.families, requests, np.split(ineffective, cuts), strict=True):
            family.ineffective[request.chosen] = part
        parts = zip(self.families, requests, np.split(moves, cuts), np.split(corrected, cuts), strict=True)
        moved = [
            family.move(state, request.chosen, part, change, state.tolerance / 100)
            for family, request, part, change in parts
        ]
        state.actuator_rounds += any(moved)
        return any(moved)

    def finish(self, state: State) -> None:
        for family in self.families:
            family.finish(state, self._margin())

    def _margin(self) -> float:
        return max(self._equations.state.tolerance, self._equations.excess, 1e-9) * 10

    def _held_nodes(self, state: State) -> Bools:
        held = state.swing.copy()
        held[self._equations.voltage_control.regulated_nodes()] = True
        return held

    def _request(self, family: Actuators, errors: Floats) -> _Request:
        """Choose the actuators that are off their target and can move towards it.

        A continuous one that holds its target takes part even when it is on it, since the others will disturb
        it.
        """
        bounds = family.bounds
        low, high = family.room(errors)
        off = np.abs(errors) > self._margin()
        can_move = np.where(errors * bounds.typical_sensitivity > 0, high, -low) > _LEAST_ROOM
        holds = ~bounds.stepped & (errors != 0) & (low < -_LEAST_ROOM) & (high > _LEAST_ROOM)
        chosen: Ints = np.flatnonzero(((off & can_move) | holds) & ~family.overruled)
        chosen = family.take_turns(chosen, errors[chosen])
        return _Request(chosen, errors[chosen], low[chosen], high[chosen])

    def _find_directions(self, state: State, family: Actuators) -> None:
        """Compute the sign of the diagonal of S for the actuators whose direction the case does not give."""
        if not family.needs_direction(np.ones(len(family.rows), bool)).any():
            return
        off_band = np.abs(family.errors(state)) > self._margin()
        chosen = np.flatnonzero(family.needs_direction(off_band) & ~family.overruled)
        if not len(chosen):
            return
        border = _Border(self._equations, family.linearise(state, chosen))
        border.factorise(np.zeros(len(chosen), bool), np.zeros(len(chosen)))
        effects = np.diag([border.solve(move).change for move in np.eye(len(chosen))])
        family.set_direction(chosen, effects)

    def _solve(self, state: State, requests: Sequence[_Request]) -> tuple[Floats, Floats, Bools]:
        """Return the moves, the expected change of each measurement, and which actuators cannot help."""
        pairs = list(zip(self.families, requests, strict=True))
        _, error, low, high = (np.concatenate(arrays) for arrays in zip(*requests, strict=True))
        typical = np.concatenate(
            [family.bounds.typical_sensitivity[request.chosen] for family, request in pairs]
        )
        actuators = _joined([family.linearise(state, request.chosen) for family, request in pairs])
        border, free, moves = (
            _Border(self._equations, actuators),
            np.ones(len(error), bool),
            np.zeros(len(error)),
        )
        ineffective = np.zeros(len(error), bool)
        for _ in range(_MOST_SOLUTIONS):
            border.factorise(free, self._damping * typical)
            wanted, change = border.solve(np.where(free, error, moves))
            no_effect = (
                free
                & (np.abs(change) < _LEAST_EFFECT * np.abs(typical * wanted))
                & (np.abs(change) < np.abs(error) / 2)
            )
            ineffective |= no_effect | (free & (wanted * typical * error < 0))
            moves = np.where(no_effect, 0, np.clip(wanted, low, high))
            if not (stopped := free & (moves != wanted)).any():
                break
            free &= ~stopped
        return moves, np.where(free, error, np.sign(error) * np.abs(change)), ineffective


class _Response(NamedTuple):
    """A solution of the bordered system."""

    move: Floats  # Of each actuator.
    change: Floats  # Of what it measures.


class _Border:
    """The Jacobian with one more vertex for each actuator, whose first unknown is the move."""

    def __init__(self, equations: Equations, actuators: ActuatorDerivatives) -> None:
        self._equations, self._actuators, self._system = equations, actuators, equations.system.twin()
        self._vertex = len(equations.mismatch) + np.arange(len(actuators.direct))
        self._blocks = equations.node_blocks()
        effect = actuators.effect._replace(column=active(self._vertex)[actuators.effect.column])
        self._fixed = equations.added_entries(effect)

    def factorise(self, free: Bools, damping: Floats) -> None:
        """The equation of a ``free`` actuator sets its measurement. That of any other sets its move."""
        measurement, unknown, unused = (
            self._actuators.measurement,
            active(self._vertex),
            reactive(self._vertex),
        )
        entries = [
            self._fixed,
            Entries(unknown[measurement.row], measurement.column, measurement.value * free[measurement.row]),
            Entries.of(unknown, unknown, np.where(free, self._actuators.direct + damping, 1.0)),
            Entries.of(unused, unused, 1.0),
        ]
        self._system.factorise(self._blocks, Entries.joined(entries), self._equations.border + len(free))

    def solve(self, asked: Floats) -> _Response:
        right = np.zeros((len(self._equations.mismatch) + len(asked), 2))
        right[self._vertex, ACTIVE] = asked
        step, measurement = self._system.solve(right), self._actuators.measurement
        move = step[self._vertex, ACTIVE]
        by_voltages = np.bincount(
            measurement.row, measurement.value * step.ravel()[measurement.column], len(asked)
        )
        return _Response(move, self._actuators.direct * move + by_voltages)


def _joined(parts: Sequence[ActuatorDerivatives]) -> ActuatorDerivatives:
    """Number the actuators of several controls in one sequence."""
    offsets = np.cumsum([0, *(len(part.direct) for part in parts)])
    shifted = list(zip(parts, offsets, strict=False))
    return ActuatorDerivatives(
        Entries.joined([part.effect._replace(column=part.effect.column + n) for part, n in shifted]),
        Entries.joined([part.measurement._replace(row=part.measurement.row + n) for part, n in shifted]),
        np.concatenate([part.direct for part in parts]),
    )
