"""The search for the positions of levers.

The levers that need to move join the Jacobian as a border, so one linear solution gives all their moves
with their effects on one another.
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

# The border is damped by a part of each lever's usual effect, so that levers in parallel share a move.
_FIRST_DAMPING, _LEAST_DAMPING = 0.02, 1e-4
_LEAST_EFFECT = 1e-4  # A lever with less than this part of its usual effect stays where it is.
_LEAST_ROOM = 1e-12
_MOST_SOLUTIONS = 4  # Each leaves out the levers that the one before took to a limit.


class _Wish(NamedTuple):
    """Some levers of one control, with their errors and their room to move."""

    chosen: Ints
    error: Floats
    low: Floats
    high: Floats


class SensitivityStep(Control):
    """Moves the levers of several controls together."""

    label = "taps or switched shunts"

    def __init__(self, equations: Equations, families: Sequence[Actuators]) -> None:
        self._equations, self.families = equations, [family for family in families if len(family.rows)]
        self._damping = _FIRST_DAMPING

    def adjust(self, state: State) -> bool:
        for family in self.families:
            family.overruled = at_rows(self._held_nodes(state), family.bounds.watched, False)
            self._find_directions(state, family)
        wishes = [self._wish(state, family) for family in self.families]
        if not any((np.abs(wish.error) > self._margin()).any() for wish in wishes):
            return False
        moves, corrected, ineffective = self._solve(state, wishes)
        self._damping = max(self._damping / 3, _LEAST_DAMPING)
        cuts = np.cumsum([len(wish.chosen) for wish in wishes])[:-1]
        for family, wish, part in zip(self.families, wishes, np.split(ineffective, cuts), strict=True):
            family.ineffective[wish.chosen] = part
        parts = zip(self.families, wishes, np.split(moves, cuts), np.split(corrected, cuts), strict=True)
        moved = [
            family.move(state, wish.chosen, part, change, state.tolerance / 100)
            for family, wish, part, change in parts
        ]
        state.lever_rounds += any(moved)
        return any(moved)

    def finish(self, state: State) -> None:
        for family in self.families:
            family.finish(state, self._margin())

    def _margin(self) -> float:
        return max(self._equations.state.tolerance, self._equations.excess, 1e-9) * 10

    def _held_nodes(self, state: State) -> Bools:
        held = state.swing.copy()
        held[self._equations.regulation.regulated_nodes()] = True
        return held

    def _wish(self, state: State, family: Actuators) -> _Wish:
        """A continuous lever that holds its target takes part even when it is on it."""
        bounds, errors = family.bounds, family.errors(state)
        low, high = family.room(errors)
        off = np.abs(errors) > self._margin()
        can_move = np.where(errors * bounds.usual_effect > 0, high, -low) > _LEAST_ROOM
        holds = ~bounds.stepped & (errors != 0) & (low < -_LEAST_ROOM) & (high > _LEAST_ROOM)
        chosen: Ints = np.flatnonzero(((off & can_move) | holds) & ~family.overruled)
        chosen = family.take_turns(chosen, errors[chosen])
        return _Wish(chosen, errors[chosen], low[chosen], high[chosen])

    def _find_directions(self, state: State, family: Actuators) -> None:
        """Which way each lever moves its own measurement, once the network has answered."""
        off_band = np.abs(family.errors(state)) > self._margin()
        chosen = np.flatnonzero(family.needs_direction(off_band) & ~family.overruled)
        if not len(chosen):
            return
        border = _Border(self._equations, family.linearise(state, chosen))
        border.factorise(np.zeros(len(chosen), bool), np.zeros(len(chosen)))
        effects = np.diag([border.solve(move).change for move in np.eye(len(chosen))])
        family.set_direction(chosen, effects)

    def _solve(self, state: State, wishes: Sequence[_Wish]) -> tuple[Floats, Floats, Bools]:
        """The moves, the change that each should bring, and which levers cannot help."""
        pairs = list(zip(self.families, wishes, strict=True))
        _, error, low, high = (np.concatenate(arrays) for arrays in zip(*wishes, strict=True))
        usual = np.concatenate([family.bounds.usual_effect[wish.chosen] for family, wish in pairs])
        levers = _joined([family.linearise(state, wish.chosen) for family, wish in pairs])
        border, free, moves = (
            _Border(self._equations, levers),
            np.ones(len(error), bool),
            np.zeros(len(error)),
        )
        ineffective = np.zeros(len(error), bool)
        for _ in range(_MOST_SOLUTIONS):
            border.factorise(free, self._damping * usual)
            wanted, change = border.solve(np.where(free, error, moves))
            futile = (
                free
                & (np.abs(change) < _LEAST_EFFECT * np.abs(usual * wanted))
                & (np.abs(change) < np.abs(error) / 2)
            )
            ineffective |= futile | (free & (wanted * usual * error < 0))
            moves = np.where(futile, 0, np.clip(wanted, low, high))
            if not (stopped := free & (moves != wanted)).any():
                break
            free &= ~stopped
        return moves, np.where(free, error, np.sign(error) * np.abs(change)), ineffective


class _Response(NamedTuple):
    move: Floats  # Of each lever.
    change: Floats  # Of what it measures.


class _Border:
    """The Jacobian with one more vertex for each lever, whose active unknown is the lever's move."""

    def __init__(self, equations: Equations, levers: ActuatorDerivatives) -> None:
        self._equations, self._levers, self._system = equations, levers, equations.system.twin()
        self._vertex = len(equations.mismatch) + np.arange(len(levers.direct))
        self._blocks = equations.node_blocks()
        effect = levers.effect._replace(column=active(self._vertex)[levers.effect.column])
        self._fixed = equations.added_entries(effect)

    def factorise(self, free: Bools, damping: Floats) -> None:
        """The equation of a free lever sets its measurement, and that of any other its move."""
        gauge, unknown, unused = self._levers.gauge, active(self._vertex), reactive(self._vertex)
        entries = [
            self._fixed,
            Entries(unknown[gauge.row], gauge.column, gauge.value * free[gauge.row]),
            Entries.of(unknown, unknown, np.where(free, self._levers.direct + damping, 1.0)),
            Entries.of(unused, unused, 1.0),
        ]
        self._system.factorise(self._blocks, Entries.joined(entries), self._equations.border + len(free))

    def solve(self, asked: Floats) -> _Response:
        right = np.zeros((len(self._equations.mismatch) + len(asked), 2))
        right[self._vertex, ACTIVE] = asked
        step, gauge = self._system.solve(right), self._levers.gauge
        move = step[self._vertex, ACTIVE]
        by_voltages = np.bincount(gauge.row, gauge.value * step.ravel()[gauge.column], len(asked))
        return _Response(move, self._levers.direct * move + by_voltages)


def _joined(parts: Sequence[ActuatorDerivatives]) -> ActuatorDerivatives:
    """Number the levers of several controls in one sequence."""
    offsets = np.cumsum([0, *(len(part.direct) for part in parts)])
    shifted = list(zip(parts, offsets, strict=False))
    return ActuatorDerivatives(
        Entries.joined([part.effect._replace(column=part.effect.column + n) for part, n in shifted]),
        Entries.joined([part.gauge._replace(row=part.gauge.row + n) for part, n in shifted]),
        np.concatenate([part.direct for part in parts]),
    )
