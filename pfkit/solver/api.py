"""The public entry points: ``solve`` for one power flow, and ``Solver`` for many on one network."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.diagnostics import BAD_OPTION, PfkitError, fail, suggestion
from pfkit.core.keywords import suggesting_options
from pfkit.network.model import CONTROLS, LOCKED, Network, check_network
from pfkit.solver.grid import Grid, same_case, same_structure, snapshot
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.stored_state import Departure, departures
from pfkit.solver.strategy import METHODS, Strategy

STARTS = ("auto", "stored", "flat")
_PRESETS: dict[str, Iterable[str]] = {"file": (), "locked": LOCKED, "none": ()}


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
        self._departure: list[Departure] | None = None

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
            controls=self._controls.for_network(net),
            start=self._start,
            tolerance=self._tolerance,
            method=self._method,
            most_iterations=self._most_iterations,
        )
        attempt = strategy.run()
        if attempt.failure:
            solution = Solution(attempt)
            raise ConvergenceError(solution.diagnostics, solution)
        if self._departure is None:
            self._departure = departures(strategy, attempt)
        solution = Solution(attempt)
        solution._departures = self._departure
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

    ``controls`` is "file", "locked", "none" or a set of names. They can be combined, as in
    "file,voltage_taps,-switched_shunts". ``start`` is "stored", "flat" or "auto".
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


class _ControlChoice(NamedTuple):
    """The ``controls`` option: whether it includes the file's own, and the names that it adds and removes."""

    of_file: bool
    added: frozenset[str]
    removed: frozenset[str]

    def for_network(self, net: Network) -> frozenset[str]:
        own = _known_controls(net.settings.controls) if self.of_file else frozenset()
        return (own | self.added) - self.removed


def _chosen_controls(controls: object) -> _ControlChoice:
    """Read the ``controls`` option. A list in which every name has a sign changes the file's controls."""
    given = controls.split(",") if isinstance(controls, str) else controls
    words: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    added, removed, unsigned = set[str](), set[str](), []
    for word in words:
        sign, name = ("", word) if not isinstance(word, str) else _signed(word.strip())
        _require("a control", name, CONTROLS if sign else (*_PRESETS, *CONTROLS))
        (removed if sign == "-" else added).update(_PRESETS.get(name, [name]))
        unsigned += [] if sign else [name]
    of_file = "file" in unsigned or (bool(words) and not unsigned)
    return _ControlChoice(of_file, frozenset(added), frozenset(removed))


def _signed(word: str) -> tuple[str, str]:
    return (word[0], word[1:]) if word.startswith(("+", "-")) else ("", word)


def _known_controls(names: Iterable[str]) -> frozenset[str]:
    names = list(names)
    for name in names:
        _require("a control", name, CONTROLS)
    return frozenset(names)
