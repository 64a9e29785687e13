"""A primal-dual interior-point method, which finds a local minimum of a ``Program``.

Each row gets a slack s that carries its bounds, and w = (x, s) is the *primal* vector. Each finite bound has
a *gap* g > 0, which is the distance of w from it, and a multiplier z > 0. With y the multipliers of the rows,
Newton's method is applied to

    grad f + J' y - (z of lower bounds) + (z of upper bounds) = 0       c(x) - s = 0       g z = mu

while the barrier parameter mu falls towards 0. Steps stop short of the bounds. If the Hessian is not positive
along the constraints, a multiple of the identity is added until it is.

There are two rules for mu. ``_PredictorCorrector`` is Mehrotra's, which is the faster. If it fails,
``_FilterSearch`` starts again: it lowers mu only when the barrier problem is nearly solved, and shortens each
step until it makes progress (Waechter and Biegler, Mathematical Programming 106, 2006).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Floats
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX
from pfkit.studies.opf.method.kkt import KktSystem
from pfkit.studies.opf.method.program import Evaluation, Functions, Program, add_at

# The objective is scaled so that its largest derivative at the start is this. The constants below refer to
# the scaled objective.
_LARGEST_DERIVATIVE = 10.0
_DUAL_TOLERANCE = 1e-5
_GAP_TOLERANCE = 1e-7  # Of the duality gap, relative to the objective.
_LEAST_OBJECTIVE = 1e-2  # A smaller objective counts as this, in that ratio.
# If the derivatives at the optimum are smaller than those at the start by this factor, the tolerances were
# too loose, and the program is solved again from there.
_RESCALE_BELOW, _MOST_RESCALINGS = 1e-3, 20

# An attempt is given up after this many short steps in a row, or when the mean multiplier passes the limit.
_SHORT_STEP, _MOST_SHORT_STEPS, _DIVERGED_MULTIPLIER = 1e-4, 12, 1e12
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-10, 1e12
_MOST_DRIFT = 1e10  # The factor by which g z may differ from mu.


@dataclass(frozen=True)
class Minimum:
    """The last point of the method. It is a minimum only if ``converged``.

    A multiplier is the fall of the objective for each unit by which a bound is raised. So it is positive at
    an upper bound, negative at a lower one, and 0 where none binds.
    """

    converged: bool
    iterations: int
    objective: float
    x: Floats
    rows: Floats
    variable_multipliers: Floats
    row_multipliers: Floats


def minimise(program: Program) -> Minimum:
    """Find a local minimum from the program's start. No lower bound may be above its upper one."""
    functions = Functions(program)
    system, iterations = KktSystem(program, functions), 0
    with np.errstate(all="ignore"):  # An attempt that overflows is caught by its errors, and given up.
        for rule in (_PredictorCorrector, _FilterSearch):
            start = program.start
            for _ in range(_MOST_RESCALINGS):
                attempt = rule(program, functions, system, start)
                found = attempt.run()
                iterations, start = iterations + found.iterations, found.x
                if not found.converged:
                    break
                if attempt.was_well_scaled():
                    return replace(found, iterations=iterations)
    return replace(found, converged=False, iterations=iterations)


class _Step(NamedTuple):
    """The changes of w, y, g and z."""

    primal: Floats
    y: Floats
    gap: Floats
    z: Floats


class _Bounds:
    """The finite bounds of the primal vector. The gap of each is ``sign * (w[index] - value)``."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.fixed = lower == upper
        below, above = (np.flatnonzero(np.isfinite(side) & ~self.fixed) for side in (lower, upper))
        self.index = np.concatenate([below, above]).astype(INDEX)
        self.sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.value = np.concatenate([lower[below], upper[above]])
        self.count = max(len(self.index), 1)

    def gathered(self, values: Floats) -> Floats:
        """For each element of the primal vector, the sum of these values over its bounds."""
        totals = np.zeros(len(self.fixed))
        add_at(self.index, values, totals)
        return totals


class _BarrierMethod(ABC):
    """One attempt. A subclass chooses mu and takes the step."""

    most_iterations: int

    def __init__(self, program: Program, functions: Functions, system: KktSystem, start: Floats) -> None:
        self.program, self.functions, self.system = program, functions, system
        self.variables, self.slacks = slice(len(start)), slice(len(start), None)
        x = _inside(start, program.lower, program.upper, margin=0.01, share=0.01)
        self.at = functions.evaluate(x)
        slacks = _inside(self.at.rows, program.row_lower, program.row_upper, margin=0.3, share=0.1)
        self.primal = np.concatenate([x, slacks])
        self.bounds = bounds = _Bounds(
            np.concatenate([program.lower, program.row_lower]),
            np.concatenate([program.upper, program.row_upper]),
        )
        # The start may be a stationary point of the objective, where its derivatives are only rounding.
        self.scale = _LARGEST_DERIVATIVE / max(self._steepest_derivative(), 1.0)
        self.mu, self._last_shift = 1.0, 0.0
        # The gaps are updated by themselves, since w - bound would lose the digits of a small one.
        self.gap = bounds.sign * (self.primal[bounds.index] - bounds.value)
        self.z = self.mu / self.gap
        self.y = -bounds.gathered(bounds.sign * self.z)[self.slacks]

    @abstractmethod
    def advance(self) -> float:
        """Take one step with the factorised system, and return its primal length."""

    def run(self) -> Minimum:
        """Iterate until the conditions of a minimum hold, or the attempt is given up."""
        iteration, short_steps = 0, 0
        while not (converged := self._measure()):
            stuck = iteration == self.most_iterations or short_steps == _MOST_SHORT_STEPS
            diverged = not (np.isfinite(self.dual_error) and self.mean_multiplier < _DIVERGED_MULTIPLIER)
            if stuck or diverged or not self._factorise():
                break
            short_steps = short_steps + 1 if self.advance() < _SHORT_STEP else 0
            iteration += 1
        return self._result(converged, iteration)

    def was_well_scaled(self) -> bool:
        steepest = self.scale * self._steepest_derivative()
        negligible = self.scale < 1 and 0 < steepest < _RESCALE_BELOW * _LARGEST_DERIVATIVE
        return not negligible

    def _steepest_derivative(self) -> float:
        gradient = self.functions.gradient(self.at, np.zeros(self.functions.row_count), 1.0)
        return _largest(gradient[~self.bounds.fixed[self.variables]])

    def _measure(self) -> bool:
        """Compute the errors of the three conditions, and tell whether all are within their tolerances."""
        bounds = self.bounds
        self.residual = self.at.rows - self.primal[self.slacks]
        self.gradient = np.concatenate([self.functions.gradient(self.at, self.y, self.scale), -self.y])
        self.mean_multiplier = (np.abs(self.y).sum() + self.z.sum()) / (len(self.y) + bounds.count)
        # Rounding errors grow with the multipliers, so large ones widen the tolerance.
        self.error_scale = max(1.0, self.mean_multiplier / 100)
        unbalanced = (self.gradient - bounds.gathered(bounds.sign * self.z)) * ~bounds.fixed
        self.dual_error = _largest(unbalanced) / self.error_scale
        self.mean_product = float(self.gap @ self.z) / bounds.count
        # A large constant in the objective must not loosen the tolerance.
        size = min(abs(self.at.objective), abs(self.at.objective - self.functions.constant_cost))
        size = max(self.scale * size, _LEAST_OBJECTIVE)
        self.least_mu = 0.1 * _GAP_TOLERANCE * size / bounds.count
        return bool(
            self.mean_product <= 10 * self.least_mu
            and self.dual_error <= _DUAL_TOLERANCE
            and (np.abs(self.residual) <= self.program.row_tolerance).all()
        )

    def _factorise(self) -> bool:
        """Factorise, with about the least shift of the diagonal that gives the right inertia."""
        hessian = self.functions.second_derivatives(self.primal[self.variables], self.y, self.scale)
        curvature, shift = self.bounds.gathered(self.z / self.gap), 0.0
        while not self.system.factorise(self.at, hessian, curvature + shift):
            if self._last_shift:
                shift = 8 * shift or max(self._last_shift / 3, _LEAST_SHIFT)
            else:
                shift = 100 * shift or _FIRST_SHIFT
            if shift > _MOST_SHIFT:
                return False
        self._last_shift = shift or self._last_shift
        return True

    def newton_step(self, products: Floats | float) -> _Step:
        """The Newton step towards g z = ``products``."""
        bounds, wanted_z = self.bounds, products / self.gap
        changes = self.system.solve(bounds.gathered(bounds.sign * wanted_z) - self.gradient, self.residual)
        gap = bounds.sign * changes.primal.take(bounds.index)
        return _Step(changes.primal, changes.multipliers, gap, wanted_z - self.z * (1 + gap / self.gap))

    def lengths(self, step: _Step, fraction: float) -> tuple[float, float]:
        """The primal and dual step lengths, at most 1, that go this fraction of the way to the boundary."""
        return _step_length(self.gap, step.gap, fraction), _step_length(self.z, step.z, fraction)

    def evaluate(self, step: _Step, length: float) -> Evaluation:
        return self.functions.evaluate(self.primal[self.variables] + length * step.primal[self.variables])

    def move(self, step: _Step, primal_length: float, dual_length: float, at: Evaluation) -> None:
        self.at = at
        self.primal += primal_length * step.primal
        self.gap += primal_length * step.gap
        self.y += primal_length * step.y
        central = self.mu / self.gap
        self.z = np.clip(self.z + dual_length * step.z, central / _MOST_DRIFT, central * _MOST_DRIFT)

    def _result(self, converged: bool, iterations: int) -> Minimum:
        bounds, program = self.bounds, self.program
        # As g z tends to 0, one of the two vanishes. A bound binds if it is the gap that does.
        binding = -bounds.gathered(bounds.sign * self.z * (self.z > self.gap))
        multipliers = np.where(bounds.fixed, -self.gradient, binding) / self.scale
        return Minimum(
            converged=converged,
            iterations=iterations,
            objective=self.at.objective,
            x=np.clip(self.primal[self.variables], program.lower, program.upper),
            rows=self.at.rows,
            variable_multipliers=multipliers[self.variables],
            row_multipliers=multipliers[self.slacks],
        )


class _PredictorCorrector(_BarrierMethod):
    """Mehrotra's rule: a trial step towards mu = 0 shows how far mu can fall."""

    most_iterations = 200

    def advance(self) -> float:
        trial = self.newton_step(0.0)
        primal, dual = self.lengths(trial, 1.0)
        reached = float((self.gap + primal * trial.gap) @ (self.z + dual * trial.z)) / self.bounds.count
        fall = min(1.0, reached / self.mean_product) ** 3 if self.mean_product else 0.0
        self.mu = max(self.least_mu, fall * self.mean_product)
        # The second-order term is trusted only as far as the trial step could go.
        step = self.newton_step(self.mu - primal * dual * trial.gap * trial.z)
        primal, dual = self.lengths(step, min(max(0.99, 1 - self.mu), 0.9995))
        self.move(step, primal, dual, self.evaluate(step, primal))
        return primal


class _Merit(NamedTuple):
    """The two things that a step may improve."""

    violation: float
    barrier_objective: float


class _FilterSearch(_BarrierMethod):
    """A falling mu, and a line search whose *filter* lists the merits that a new point must improve on."""

    most_iterations = 300
    _MOST_HALVINGS = 12

    def __init__(self, program: Program, functions: Functions, system: KktSystem, start: Floats) -> None:
        super().__init__(program, functions, system, start)
        self._filter: list[_Merit] = []
        self._first_violation = max(1.0, self._merit(self.at, self.primal, self.gap).violation)

    def advance(self) -> float:
        while self.mu > self.least_mu and self._barrier_error() <= 10 * self.mu:
            self.mu, self._filter = max(self.least_mu, min(self.mu / 5, self.mu**1.5)), []
        step = self.newton_step(self.mu)
        longest, dual = self.lengths(step, min(max(0.99, 1 - self.mu), 0.99999))
        present = self._merit(self.at, self.primal, self.gap)
        gradient = self.functions.gradient(self.at, np.zeros(len(self.y)), self.scale)
        slope = float(gradient @ step.primal[self.variables] - self.mu * (step.gap / self.gap).sum())
        for halvings in range(self._MOST_HALVINGS):
            length = longest / 2**halvings
            at = self.evaluate(step, length)
            trial = self._merit(at, self.primal + length * step.primal, self.gap + length * step.gap)
            if self._accepts(present, trial, slope, length):
                break
        else:  # In place of a restoration phase, the filter is forgotten and the whole step is taken.
            length, at, self._filter = longest, self.evaluate(step, longest), []
        self.move(step, length, dual, at)
        return float(length)

    def _barrier_error(self) -> float:
        off_centre = _largest(self.gap * self.z - self.mu) / self.error_scale
        return max(self.dual_error, _largest(self.residual), off_centre)

    def _merit(self, at: Evaluation, primal: Floats, gap: Floats) -> _Merit:
        violation = np.abs(at.rows - primal[self.slacks]).sum()
        return _Merit(float(violation), float(self.scale * at.objective - self.mu * np.log(gap).sum()))

    def _accepts(self, present: _Merit, trial: _Merit, slope: float, length: float) -> bool:
        """The tests of Waechter and Biegler's section 2.3, with their constants."""
        if not trial.violation <= 1e4 * self._first_violation:
            return False
        if not all(_improves(trial, earlier) for earlier in self._filter):
            return False
        nearly_feasible = present.violation <= 1e-4 * self._first_violation
        if nearly_feasible and slope < 0 and length * np.power(-slope, 2.3) > present.violation**1.1:
            rounding = 1e-13 * abs(present.barrier_objective)
            return trial.barrier_objective <= present.barrier_objective + 1e-8 * length * slope + rounding
        wanted = _Merit((1 - 1e-5) * present.violation, present.barrier_objective - 1e-8 * present.violation)
        if accepted := _improves(trial, wanted):
            self._filter.append(wanted)
        return accepted


def _improves(trial: _Merit, other: _Merit) -> bool:
    return trial.violation < other.violation or trial.barrier_objective < other.barrier_objective


def _inside(values: Floats, lower: Floats, upper: Floats, margin: float, share: float) -> Floats:
    """Move values inside their bounds by ``margin``, or by this share of their range if that is less."""
    distance = np.minimum(margin, share * (upper - lower))
    return np.clip(values, lower + distance, upper - distance)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


@kernel
def _step_length(values: Floats, changes: Floats, fraction: float) -> float:
    length = 1.0
    for k in range(len(values)):
        if fraction * values[k] + length * changes[k] < 0:
            length = -fraction * values[k] / changes[k]
    return length
