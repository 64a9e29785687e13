"""Which attempts at a solution are made, in which order, and which result is returned.

1. The ordinary attempts (``_attempts``) run until one gives a plausible solution. Usually the first does.
2. If there is no solution, or reactive limits have led to a doubtful one, slower methods are tried
   (``_remedies``).
3. If there is still none, a part of the load is solved and then raised (``diagnosis.find_load_limit``). That
   either reaches the whole load or explains the failure.

"Attempts" in ``docs/solver.md`` lists the trigger of each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfkit.network.model import Network
from pfkit.solver.diagnosis import explain_failure, find_load_limit
from pfkit.solver.grid import Grid
from pfkit.solver.methods import DC_CONTROLS
from pfkit.solver.outer_loop import Attempt, Plan
from pfkit.solver.plausibility import implausibility, is_doubtful, report_idle_controls, report_warnings
from pfkit.solver.pseudo_transient import PseudoTransientResult
from pfkit.solver.start import has_stored_state
from pfkit.solver.state import State

# Each method, with the most iterations that it takes by default between two moves of the controls.
METHODS = {"newton": 30, "fast_decoupled": 150, "dc": 1}


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """The options of one call of ``solve``, and the sequence of attempts that they lead to."""

    net: Network
    grid: Grid
    controls: frozenset[str]
    start: str
    tolerance: float
    method: str
    most_iterations: int

    def run(self) -> Attempt:
        """Return the best solution or, if there is none, the failed attempt with the least mismatch.

        Its warnings or errors are added to its ``state.report``.
        """
        tried, best, least = [], None, 0
        for attempt in self._attempts():
            attempt.run()
            tried.append(attempt)
            if attempt.failure:
                continue
            signs = implausibility(attempt.state)
            if best is None or signs < least:
                best, least = attempt, signs
            if not signs:
                break
        if best is not tried[-1]:
            # The factors are those of a rejected attempt, so they must not be reused.
            self.grid.system.label = None
        transient = PseudoTransientResult(settled=False)
        if self.method != "dc" and (best is None or is_doubtful(best)):
            best, transient = self._improve(best, tried)
        limit = None
        if best is None and self.method != "dc" and self.most_iterations >= METHODS[self.method]:
            limit = find_load_limit(self._state(), self.grid, self._plain_newton(tried[0].plan.flat))
            if limit and limit.load_share == 1 and self.method == "newton":
                best = limit.attempt
        if best:
            report_warnings(best, tried[0], transient, plausible=best is tried[-1] and not least)
            return best
        nearest = min(tried, key=lambda attempt: np.nan_to_num(attempt.equations.worst, nan=np.inf))
        explain_failure(nearest, transient, limit)
        return nearest

    def from_stored(self, controls: frozenset[str]) -> Attempt:
        """Set up an attempt from the stored voltages with other controls, and with factors of its own."""
        state = State(self.net, self.grid, controls, self.tolerance)
        return Attempt(state, self.grid.system.twin(), self._plain_newton(flat=False))

    def _plain_newton(self, flat: bool) -> Plan:
        return Plan("newton", flat, worst_first=False, most_iterations=METHODS["newton"])

    def _attempts(self) -> Iterator[Attempt]:
        """Yield the ordinary attempts. The caller runs each one before it asks for the next."""
        system = self.grid.system
        if self.method == "dc":
            lossless = State(self.net, self.grid, self.controls & DC_CONTROLS, self.tolerance)
            report_idle_controls(lossless, self.controls)
            yield Attempt(lossless, system, Plan("dc", flat=True, worst_first=False, most_iterations=1))
            return
        state = self._state()
        flat = self.start == "flat" or (self.start == "auto" and not has_stored_state(state))
        plan = Plan(self.method, flat, worst_first=False, most_iterations=self.most_iterations)
        yield (first := Attempt(state, system, plan))
        if first.limits_moved:
            yield Attempt(self._state(), system, plan._replace(worst_first=True))
        if first.decoupled_start_failed:  # This happens where resistance exceeds reactance.
            yield Attempt(self._state(), system, plan._replace(decoupled_first=False))
        if self.start == "auto":
            yield Attempt(self._state(), system, plan._replace(flat=not flat))
        if self.start != "stored" and len(self.net.transformers):
            yield Attempt(
                self._state(), system, plan._replace(flat=True, no_load=True, decoupled_first=False)
            )

    def _improve(
        self, best: Attempt | None, tried: list[Attempt]
    ) -> tuple[Attempt | None, PseudoTransientResult]:
        """Try the remedies, and return the best solution so far and how the continuation ended.

        Any solution is better than none. A doubtful one is replaced only by one that is plausible and not
        doubtful.
        """
        transient = PseudoTransientResult(settled=False)
        for plan in self._remedies((best or tried[0]).plan, tried):
            attempt = Attempt(self._state(), self.grid.system.twin(), plan)
            attempt.run()
            transient = attempt.transient if plan.pseudo_transient else transient
            if attempt.failure:
                continue
            if not is_doubtful(attempt) and not (best and implausibility(attempt.state)):
                return attempt, transient
            best = best or attempt
        return best, transient

    def _remedies(self, plan: Plan, tried: list[Attempt]) -> Iterator[Plan]:
        """Yield the plans of the slower methods that apply to this case."""
        plan = plan._replace(worst_first=False)
        # A limit applied before the voltages have converged may be wrong, and yet never be released.
        if any(attempt.voltage_control.limited_within_step for attempt in tried):
            yield plan._replace(limit_within_step=False)
        # These methods take many iterations, so they are left out if the user has allowed fewer than usual.
        if self.method == "newton" and self.most_iterations >= METHODS["newton"]:
            yield plan._replace(pseudo_transient=True, decoupled_first=True)
            # Where resistance exceeds reactance, no amount of Mvar may be able to hold a set point.
            if "q_limits" in self.controls and not any(attempt.limits_moved for attempt in tried):
                yield plan._replace(restart_at_limits=True, decoupled_first=False)

    def _state(self) -> State:
        return State(self.net, self.grid, self.controls, self.tolerance)
