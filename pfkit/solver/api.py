"""The public entry points: ``solve`` for one power flow, and ``Solver`` for many on one network."""

from collections.abc import Iterable

import numpy as np

from pfkit.core.diagnostics import BAD_OPTION, Diagnostic, PfkitError, fail, suggestion
from pfkit.core.keywords import suggesting_options
from pfkit.network.model import CONTROLS, LOCKED, Network, check_network
from pfkit.solver.grid import Grid, same_case, same_structure, snapshot
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.stored_state import departure_warnings
from pfkit.solver.strategy import METHODS, Strategy

STARTS = ("auto", "stored", "flat")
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
        # The left-stored-state warning. It is costly, so it is kept until the network is edited.
        self._departure: list[Diagnostic] | None = None

    def solve(self) -> Solution:
        """Solve the network as it is now. Raises ``ConvergenceError`` if no solution is found."""
        # Absurd data may overflow. That shows as a mismatch, so NumPy need not warn.
        with np.errstate(all="ignore"):
            try:
                return self._best_solution()
            except ConvergenceError:
                raise
            except PfkitError:
                # The cached grid holds these errors, so build it again once the data are mended.
                self._last = None
                raise

    def _best_solution(self) -> Solution:
        """Run the strategy, and wrap its result in a ``Solution`` or a ``ConvergenceError``."""
        net, grid = self._prepare()
        strategy = Strategy(
            net=net,
            grid=grid,
            controls=_known_controls(net.settings.controls) if self._controls is None else self._controls,
            start=self._start,
            tolerance=self._tolerance,
            method=self._method,
            most_iterations=self._most_iterations,
        )
        attempt = strategy.run()
        if not attempt.failure:
            if self._departure is None:
                self._departure = departure_warnings(strategy, attempt)
            attempt.state.report.diagnostics += self._departure
        solution = Solution(attempt)
        if attempt.failure:
            raise ConvergenceError(solution.diagnostics, solution)
        return solution

    def _prepare(self) -> tuple[Network, Grid]:
        """Copy the network, and build its grid unless that of the last solution still fits."""
        earlier, grid = self._last or (None, None)
        net = snapshot(self._net, earlier)
        if earlier is None or grid is None or not same_structure(net, earlier):
            grid = Grid(net, grid)
        if earlier is None or not same_case(net, earlier):
            self._departure = None
        self._last = net, grid
        return self._last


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
    """The names that the ``controls`` option selects, or None for those of the file."""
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
