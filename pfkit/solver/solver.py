"""Solve a power flow, once or again and again."""

from collections.abc import Iterable, Iterator

import numpy as np

from pfkit.network.model import Network, check_network
from pfkit.network.settings import CONTROLS, LOCKED
from pfkit.solver.dc import DC_CONTROLS
from pfkit.solver.engine import Attempt, Plan
from pfkit.solver.failure import explain_failure
from pfkit.solver.grid import Grid, same_structure, snapshot
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.start import has_stored_state
from pfkit.solver.state import State
from pfkit.solver.verdict import is_collapsed, is_doubtful, report_idle_controls, review
from pfkit.syntax.codes import BAD_OPTION
from pfkit.syntax.diagnostics import PfkitError, fail, suggestion
from pfkit.syntax.keywords import suggesting_options

STARTS = ("auto", "stored", "flat")
# Each method, with the most iterations that it takes by default between two moves of the controls.
METHODS = {"newton": 30, "fast_decoupled": 150, "dc": 1}
# Up to this size a flat start tries Newton's method alone, as textbooks and other programs do. Where such
# a case has two solutions close together, that finds the one that they publish.
SMALL_NETWORK_NODES = 30
_PRESETS: dict[str, frozenset[str] | None] = {"file": None, "locked": LOCKED, "none": frozenset()}


class Solver:
    """Solves one network many times. The options are those of ``solve``.

    Each ``solve()`` takes the network as it is then. The topology, admittances, ordering and factor pattern
    are kept for as long as the branches stay the same. One solver serves one thread at a time.
    """

    @suggesting_options
    def __init__(
        self,
        net: Network,
        *,
        controls: str | Iterable[str] = "file",
        start: str = "auto",
        tolerance: float = 1e-8,
        method: str = "newton",
        max_iterations: int | None = None,
    ) -> None:
        check_network(net)
        _require("start", start, STARTS)
        _require("method", method, METHODS)
        if not isinstance(tolerance, int | float | np.floating) or not 0 < tolerance < float("inf"):
            fail(BAD_OPTION, f"the tolerance must be a positive number, not {tolerance!r}")
        if max_iterations is not None and (
            not isinstance(max_iterations, int | np.integer) or max_iterations < 1
        ):
            fail(BAD_OPTION, f"max_iterations must be a positive whole number, not {max_iterations!r}")
        self._net, self._start, self._tolerance, self._method = net, start, float(tolerance), method
        self._most_iterations = max_iterations or METHODS[method]
        self._controls = _chosen_controls(controls)
        self._last: tuple[Network, Grid] | None = None

    def solve(self) -> Solution:
        """Raises ``ConvergenceError`` if no solution is found."""
        with np.errstate(all="ignore"):  # Absurd data overflow, and the mismatch judges the result.
            try:
                return self._best_solution()
            except ConvergenceError:
                raise
            except PfkitError:
                self._last = None  # Its grid remembers the errors in the data, which the user will now mend.
                raise

    def _best_solution(self) -> Solution:
        attempts, (net, grid) = [], self._prepare()
        for attempt in self._attempts(net, grid):
            attempt.run()
            attempts.append(attempt)
            if not attempt.failure and not is_collapsed(attempt.state):
                break
        best = next((attempt for attempt in reversed(attempts) if not attempt.failure), None)
        last = attempts[-1]
        if self._method != "dc" and (best is None or is_doubtful(best)):
            for last in _remedies(best or attempts[0], attempts, grid):
                last.run()
                if not last.failure and not (best and (is_doubtful(last) or is_collapsed(last.state))):
                    best = last
                    if not is_doubtful(best):
                        break
        if best:
            review(best, attempts[0], last.drift)
            return Solution(best)
        nearest = min(attempts, key=lambda attempt: np.nan_to_num(attempt.equations.worst, nan=np.inf))
        explain_failure(nearest, last.drift)
        solution = Solution(nearest)
        raise ConvergenceError(solution.diagnostics, solution)

    def _attempts(self, net: Network, grid: Grid) -> Iterator[Attempt]:
        """The ways to try, in order. Each is asked for only if the ones before it have failed."""
        controls = _known_controls(net.settings.controls) if self._controls is None else self._controls
        if self._method == "dc":
            lossless = State(net, grid, controls & DC_CONTROLS, self._tolerance)
            report_idle_controls(lossless, controls)
            yield Attempt(lossless, grid.system, Plan("dc", flat=True, gently=False, most_iterations=1))
            return

        def state() -> State:
            return State(net, grid, controls, self._tolerance)

        first = state()
        flat = self._start == "flat" or (self._start == "auto" and not has_stored_state(first))
        small = grid.topology.size <= SMALL_NETWORK_NODES and self._method == "newton"
        plan = Plan(self._method, flat, False, self._most_iterations, decoupled_first=not small)
        yield (attempt := Attempt(first, grid.system, plan))
        plan = plan._replace(decoupled_first=True)
        if attempt.limits_moved or (small and flat):
            yield Attempt(state(), grid.system, plan._replace(gently=True))
        if attempt.approach_failed:  # As it does where resistance outweighs reactance.
            yield Attempt(state(), grid.system, plan._replace(decoupled_first=False))
        if self._start == "auto":
            yield Attempt(state(), grid.system, plan._replace(flat=not flat))

    def _prepare(self) -> tuple[Network, Grid]:
        earlier, grid = self._last or (None, None)
        net = snapshot(self._net, earlier)
        if earlier is None or grid is None or not same_structure(net, earlier):
            grid = Grid(net, grid)
        self._last = net, grid
        return self._last


def _remedies(model: Attempt, tried: list[Attempt], grid: Grid) -> Iterator[Attempt]:
    """Further ways from the start of one attempt, for when none has given a sound solution."""
    plan, state = model.plan._replace(gently=False), model.state

    def attempt(plan: Plan) -> Attempt:
        return Attempt(State(state.net, grid, state.controls, state.tolerance), grid.system.twin(), plan)

    # A limit that is applied before the voltages have settled may be the wrong one, and then holds itself.
    if any(each.regulation.has_restrained for each in tried):
        yield attempt(plan._replace(restraining=False))
    # Its many short steps would get round a tighter limit that the user has put on the iterations.
    if plan.method == "newton" and plan.most_iterations >= METHODS["newton"]:
        yield attempt(plan._replace(braced=True, decoupled_first=True))


def solve(
    net: Network,
    *,
    controls: str | Iterable[str] = "file",
    start: str = "auto",
    tolerance: float = 1e-8,
    method: str = "newton",
    max_iterations: int | None = None,
) -> Solution:
    """Solve the power flow of a network, which is left unchanged.

    ``controls`` is "file", "locked", "none" or a set of names. ``start`` is "stored", "flat" or "auto".
    ``tolerance`` is the largest mismatch, per unit. ``method`` is "newton", "fast_decoupled" or "dc".
    ``max_iterations`` limits the iterations between two moves of the controls.
    Raises ``ConvergenceError`` if no solution is found.
    """
    return Solver(
        net, controls=controls, start=start, tolerance=tolerance, method=method, max_iterations=max_iterations
    ).solve()


def _require(option: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        fail(BAD_OPTION, f"{option} cannot be {value!r}; {suggestion(value, choices)}")


def _chosen_controls(controls: object) -> frozenset[str] | None:
    """None stands for those of the file."""
    if isinstance(controls, str) and controls in CONTROLS:
        return frozenset([controls])
    if isinstance(controls, str) or not isinstance(controls, Iterable):
        _require("controls", controls, (*_PRESETS, *CONTROLS))
        return _PRESETS[str(controls)]
    return _known_controls(controls)


def _known_controls(names: Iterable[str]) -> frozenset[str]:
    names = list(names)
    for name in names:
        _require("a control", name, CONTROLS)
    return frozenset(names)
