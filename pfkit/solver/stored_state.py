"""The warning for a solution that is far from the stored state, although that state balances.

Files seldom say which controls their state was solved with, and the solver does not guess them. Instead, this
warning says how far the solution has moved and which control moved it. It also names a set of controls that
keeps the stored state, which it finds by solving with likely sets.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Floats
from pfkit.core.diagnostics import Code, Diagnostic, PfkitError, diagnose
from pfkit.core.table import peek
from pfkit.network.model import LOCKED
from pfkit.solver.linear.system import SingularError
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.plausibility import bus_name
from pfkit.solver.start import LEAST_START_PU, MOST_STORED_PU, has_stored_state
from pfkit.solver.state import State
from pfkit.solver.strategy import Strategy

LEFT_STORED_STATE = Code(
    "left-stored-state", "warning", "The stored state balances, but the solution is well away from it."
)

FAR_PU, FAR_DEG = 0.01, 1.0
# As fractions of those distances: how far the mismatch of a stored state may move the voltages if it is to
# count as balanced, and how near to that state a solution must be to count as keeping it.
_BALANCED, _KEPT = 0.2, 0.4
# The most sets of controls that are tried, and the same on a large network.
_MOST_TRIALS, _MOST_LARGE_TRIALS, _LARGE_NODES = 8, 3, 10_000
_LEAST_MOVE = 1e-3  # An event that changes its quantity by less only notes a limit that was already met.


class _Distance(NamedTuple):
    """The size of some changes of voltage."""

    vm_pu: Floats
    va_deg: Floats

    def relative(self) -> float:
        """The largest change, as a multiple of ``FAR_PU`` or ``FAR_DEG``."""
        return float(np.maximum(self.vm_pu.max() / FAR_PU, self.va_deg.max() / FAR_DEG))


class Departure:
    """A solution that has left a balanced stored state.

    Finding the controls that keep that state takes further solutions, so ``warning`` is worked out when it
    is first used. Until then this keeps the attempt's state, but not its LU factors.
    """

    def __init__(self, strategy: Strategy, attempt: Attempt, distance: _Distance) -> None:
        self._strategy = replace(strategy, grid=strategy.grid.without_factors())
        self._state, self._distance = attempt.state, distance
        self._suspects, self._set_point_cause = _suspects(attempt), _set_point_cause(attempt)

    @cached_property
    def warning(self) -> Diagnostic:
        state, distance = self._state, self._distance
        by_magnitude = distance.vm_pu.max() > FAR_PU
        row = int((distance.vm_pu if by_magnitude else distance.va_deg).argmax())
        message = (
            f"the stored state balances, but the solution is up to {distance.vm_pu.max():.3f} pu and "
            f"{distance.va_deg.max():.1f} degrees from it, most at {bus_name(state, row)}; {self._cause()}"
        )
        return diagnose(LEFT_STORED_STATE, message, state.net.buses.place(row))

    def _cause(self) -> str:
        """The part of the message that says what moved the solution, and which controls keep the state."""
        state, controls, suspects = self._state, self._state.controls, self._suspects
        most = _MOST_TRIALS if state.topology.size < _LARGE_NODES else _MOST_LARGE_TRIALS
        others = (each for each in dict.fromkeys(_alternatives(controls, suspects)) if each != controls)
        kept = next(
            (each for each in islice(others, most) if _keeps_stored_state(self._strategy, each)), None
        )
        if kept is None:
            causes = [self._set_point_cause, *(_with_example(state, name) for name in suspects[:2])]
            moved = f"it was moved by {' and '.join(filter(None, causes))}; " if any(causes) else ""
            return f"{moved}no other controls were found that keep the stored state"
        movers = [_with_example(state, name) for name in suspects if name not in kept]
        if lacking := kept - controls:
            movers.append(f"the lack of {_listed(lacking)}")
        return f"it was moved by {' and '.join(movers)}; controls={_as_option(kept)} keeps the stored state"


def departures(strategy: Strategy, attempt: Attempt) -> list[Departure]:
    """The solution's departure from the stored state in a list, or an empty list. Cheap tests come first."""
    state = attempt.state
    if state.lossless:
        return []
    distance = _from_stored(state)
    if distance.relative() <= 1 or not has_stored_state(state) or not _balances(strategy, attempt):
        return []
    return [Departure(strategy, attempt, distance)]


def _from_stored(state: State) -> _Distance:
    """Each bus's distance from its stored voltage. It is zero for one that is dead or has none."""
    nodes, vm, va = state.topology.bus_node, peek(state.net.buses, "vm_pu"), peek(state.net.buses, "va_deg")
    known = state.topology.live[nodes] & (vm > LEAST_START_PU) & (vm < MOST_STORED_PU) & np.isfinite(va)
    turned = np.degrees(state.va[nodes]) - va
    turned -= 360 * np.rint(turned / 360)
    return _Distance(np.where(known, np.abs(state.vm[nodes] - vm), 0), np.where(known, np.abs(turned), 0))


def _balances(strategy: Strategy, attempt: Attempt) -> bool:
    """Whether the mismatch of the stored state is too small to move the voltages.

    The mismatch itself is no guide: rounded voltages leave a large one at a short line, and a change of
    all the loads leaves only a small one at each bus.
    """
    try:
        if (stored := attempt.stored) is None:
            (probe := strategy.from_stored(attempt.state.controls)).start()
            stored = probe.stored
        assert stored is not None
        vm, va = attempt.equations.response(stored.mismatch())
    except (SingularError, PfkitError):
        return False
    buses = attempt.state.topology.bus_node
    return _Distance(np.abs(vm[buses]), np.degrees(np.abs(va[buses]))).relative() < _BALANCED


def _suspects(attempt: Attempt) -> list[str]:
    """The controls that may have moved the solution, the busiest first."""
    moves: Counter[str] = Counter()
    for batch in attempt.state.events:
        moves[batch.control] += int((np.abs(batch.after - batch.before) > _LEAST_MOVE).sum())
    # These act within the iteration, and log only their limits.
    moves["continuous_shunts"] += bool(attempt.shunts.sources)
    moves["voltage_droop"] += bool(len(attempt.plants.droop.units))
    moves["remote_voltage"] += bool(attempt.voltage_control.border)
    moves["series_regulators"] += bool(len(attempt.state.net.series_regulators))
    return [name for name, count in moves.most_common() if count and name in attempt.state.controls]


def _alternatives(controls: frozenset[str], suspects: list[str]) -> Iterator[frozenset[str]]:
    """The sets of controls that the stored state may have been solved with, the likeliest first."""
    yield controls | {"q_limits"}
    yield controls | LOCKED
    unlocked = [name for name in suspects if name not in LOCKED]
    yield from (controls - {name} for name in unlocked[:1])
    yield controls - set(unlocked)
    if "q_limits" in suspects:
        yield controls - {"q_limits"}
        yield controls - {"q_limits", *unlocked}
    yield from (controls - {name} for name in suspects)
    yield controls - set(suspects)


def _keeps_stored_state(strategy: Strategy, controls: frozenset[str]) -> bool:
    try:
        with np.errstate(all="ignore"):
            (trial := strategy.from_stored(controls)).run()
    except PfkitError:  # A control that was not asked for may have faulty data.
        return False
    return not trial.failure and _from_stored(trial.state).relative() < _KEPT


def _with_example(state: State, control: str) -> str:
    """The name of a control, with the bus of its largest move."""
    moves = [
        (size.max(), batch.bus[size.argmax()])
        for batch in state.events
        if batch.control == control
        and (size := np.broadcast_to(np.abs(batch.after - batch.before), len(batch.row))).max() > _LEAST_MOVE
    ]
    return f"{control} (most at bus {max(moves)[1]})" if moves else control


def _set_point_cause(attempt: Attempt) -> str:
    """The set point that is furthest from the stored voltage of its bus, if that is far enough to matter."""
    state = attempt.state
    nodes = attempt.voltage_control.regulated_nodes()
    rows = state.topology.bus_row(nodes)
    errors = _from_stored(state).vm_pu[rows]
    if errors.max(initial=0) < _KEPT * FAR_PU:
        return ""
    row, node = rows[errors.argmax()], nodes[errors.argmax()]
    stored_pu = peek(state.net.buses, "vm_pu")[row]
    return f"the set point of {state.vm[node]:.3f} pu at {bus_name(state, row)} (stored: {stored_pu:.3f} pu)"


def _listed(controls: Iterable[str]) -> str:
    return ", ".join(sorted(controls))


def _as_option(controls: frozenset[str]) -> str:
    """Write a set of controls as the ``controls`` option takes it."""
    if controls == LOCKED or not controls:
        return "'locked'" if controls else "'none'"
    return "{" + _listed(map(repr, controls)) + "}"
