"""The continuation power flow: the solutions as the load grows, up to the nose and a little past it.

With t the growth, the power flow equations are F(x) + t d = 0, where d is what each node draws for each unit
of growth. Their Jacobian J is singular at the nose, so t is made an unknown (Ajjarapu and Christy). Each step

1. predicts along the tangent, dx/dt = -inv(J) d, and
2. corrects by Newton's method on the plane through the prediction that is normal to the tangent:

       | J   d   | | dx |     | F + t d |
       | n'  n_t | | dt | = - |    0    |

   That takes two solutions with the factors of J. The controls are asked after the equations have converged,
   as in the outer loop, and the correction is repeated until they are satisfied. If one changes its mode on
   the way to the nose, the curve has a corner and may miss the plane. So t is held from then on.

A step is taken back and halved if it fails, or if it has passed the nose. It has passed if the determinant of
J has changed its sign, or the tangent has turned back. That finds both kinds of nose: the smooth one (a
saddle-node bifurcation), and the corner where a source reaches its reactive limit and the voltage can no
longer be held (a limit-induced bifurcation). Whatever the controls did in such a step is taken back with it.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Complexes, Floats, sum_at
from pfkit.core.diagnostics import Diagnostic, Report
from pfkit.solver.controls.voltage_control import Switching
from pfkit.solver.devices.induction_machines import InductionMachines
from pfkit.solver.equations import Unknowns
from pfkit.solver.linear.system import ACTIVE, REACTIVE, SingularError
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.protocol import Control
from pfkit.solver.state import Injection, VarSources

# The controls that act along the curve. The others move in steps or change the dispatch, so they stand still.
CONTINUOUS_CONTROLS = frozenset(
    {"q_limits", "remote_voltage", "voltage_droop", "voltage_band", "continuous_shunts"}
)

Ending = Literal["nose", "reactive_limit", "unbounded", "unfinished"]

# A step of length 1 changes no magnitude and no angle by more than this, and at most doubles a large growth.
_STEP_VM_PU, _STEP_VA_RAD, _STEP_GROWTH_PU = 0.01, 0.1, 1.0
_MOST_CORRECTION_PU = 0.06  # A voltage that ends further from its prediction may be on another curve.
_RESOLUTION = 1e-6  # The search ends when a step would add less than this part of the growth.
_LEAST_GROWTH_PU, _UNBOUNDED_PU = 1e-3, 1e6
_MOST_STEPS, _MOST_ITERATIONS, _MOST_ROUNDS = 800, 10, 30
_STEPS_PAST_NOSE = 10
LEAST_SLOPE = 1e-6  # In pu of voltage for each pu of growth. A smaller one is rounding.


class Growth(NamedTuple):
    """What each load draws and each generator supplies on top of its own, for each unit of growth."""

    loads: Complexes
    generators: Floats


class CurvePoint(NamedTuple):
    """One solution. ``at_limit`` has an array for each family of ``state.sources``."""

    growth: float
    unknowns: Unknowns
    switching: Switching
    at_limit: list[Array]
    slope: Floats  # The derivative of the unknowns by the growth, with a row for each vertex.
    determinant_sign: float


class Curve(NamedTuple):
    """The solutions in order. ``points[nose]`` has the greatest growth."""

    points: list[CurvePoint]
    nose: int
    ending: Ending
    device_warnings: list[Diagnostic]  # Those at the nose, with any change of mode that ends the curve there.


class Continuation:
    """Traces the curve from a solved attempt, whose state it changes. Growth is per unit."""

    def __init__(self, attempt: Attempt, growth: Growth) -> None:
        self._attempt, self._equations, self._state = attempt, attempt.equations, attempt.state
        state, size = attempt.state, attempt.equations.size
        self._per_unit, self._loads, self._generator_p = growth, state.loads, state.generator_p.copy()
        drawn = sum_at(state.loads.nodes, growth.loads.astype(complex), size)
        drawn -= sum_at(state.generator_nodes, growth.generators, size)
        self._drawn = np.zeros_like(attempt.equations.mismatch)
        self._drawn[:size] = drawn.view(float).reshape(size, 2)
        self._growth, self._saved = 0.0, _SavedControls(attempt)
        # If the controls acted in the latest step, the sources that they first left at their limits.
        self._next_at_limit: list[Array] | None = None

    def trace(self) -> Curve:
        """Raises ``SingularError`` if the curve has no tangent at its start."""
        with np.errstate(all="ignore"):  # A diverging correction is caught by its mismatch.
            points: list[CurvePoint] = []
            self._accept(points, self._point())
            ending = self._climb(points)
            nose = len(points) - 1
            if ending == "reactive_limit" and self._next_at_limit:
                points[nose] = points[nose]._replace(at_limit=self._next_at_limit)
            device_warnings = self._device_warnings(points[nose])
            if ending in ("nose", "reactive_limit"):
                self._descend(points)
        return Curve(points, nose, ending, device_warnings)

    def _accept(self, points: list[CurvePoint], point: CurvePoint) -> None:
        """Add the latest solution to the curve. The next steps start from its controls."""
        points.append(point)
        self._state.actuator_rounds += 1  # The controls count their moves afresh in each step.
        self._attempt.voltage_control.resume(point.switching)
        self._saved = _SavedControls(self._attempt)

    def _device_warnings(self, nose: CurvePoint) -> list[Diagnostic]:
        """What the devices warn of at the voltages of the nose, in the modes that the latest step left."""
        self._equations.restore(nose.unknowns)
        self._state.report = Report()
        for device in self._attempt.devices:
            device.finish(self._state)
        return self._state.report.diagnostics

    def _climb(self, points: list[CurvePoint]) -> Ending:
        """Add points up to the nose, and tell what ended the curve."""
        length, successes = 1.0, 0
        for _ in range(_MOST_STEPS):
            last = points[-1]
            step = length * self._full_step(last)
            found = self._step(last, step, last.slope, growth_weight=(_STEP_VM_PU / _STEP_GROWTH_PU) ** 2)
            if found and self._is_before_nose(last, found):
                self._accept(points, found)
                successes += 1
                length = min(2 * length, 1.0) if successes > 1 else length
                if found.growth > _UNBOUNDED_PU:
                    return "unbounded"
            elif step < _RESOLUTION * max(last.growth, _LEAST_GROWTH_PU):
                same_limits = map(np.array_equal, last.at_limit, self._next_at_limit or last.at_limit)
                return "nose" if all(same_limits) else "reactive_limit"
            else:
                length, successes = length / 2, 0
        return "unfinished"

    def _descend(self, points: list[CurvePoint]) -> None:
        """Add a few points of the lower half. They are for the picture, so the first failure ends them.

        At a corner only the magnitudes keep their direction, so they alone set the plane.
        """
        direction = points[-1].slope * [0, 1] if points[-1].slope[:, REACTIVE].any() else points[-1].slope
        direction[self._equations.size :] = 0
        for _ in range(_STEPS_PAST_NOSE):
            last = points[-1]
            step = np.copysign(self._full_step(last), np.vdot(last.slope, direction))
            found = self._step(last, step, direction, growth_weight=0.0)
            if not found or not 0 < found.growth < last.growth:
                return
            self._accept(points, found)

    def _full_step(self, point: CurvePoint) -> float:
        """The growth that a step of length 1 predicts."""
        slope = np.abs(point.slope[: self._equations.size]).max(axis=0)
        by_growth = 1 / max(point.growth, _STEP_GROWTH_PU)
        return float(1 / max(slope[REACTIVE] / _STEP_VM_PU, slope[ACTIVE] / _STEP_VA_RAD, by_growth))

    def _is_before_nose(self, last: CurvePoint, found: CurvePoint) -> bool:
        if found.growth <= last.growth or found.determinant_sign != last.determinant_sign:
            return False
        # The determinant alone would miss two like parts of a network that pass their noses together.
        size = self._equations.size
        if np.vdot(last.slope[:size], found.slope[:size]) >= 0:
            return True
        # The tangent may also turn at a harmless corner. For example, a plant raises its terminal voltage to
        # hold a remote bus, and that voltage starts to fall when the plant reaches its limit.
        return self._saved.mode_has_changed() and self._stays_at_limits(last, found)

    def _stays_at_limits(self, last: CurvePoint, found: CurvePoint) -> bool:
        """Whether more growth keeps the sources at the limits that they have just reached.

        At an upper limit the regulated voltage must fall, and at a lower limit it must rise.
        """
        side = np.where(found.switching.side != last.switching.side, found.switching.side, 0)
        rise = found.slope[self._attempt.voltage_control.set_points.target, REACTIVE]
        return bool((side * rise < LEAST_SLOPE).all())

    def _step(self, last: CurvePoint, step: float, normal: Floats, growth_weight: float) -> CurvePoint | None:
        """Predict a change of the growth by ``step``, and correct. None means that no solution was found.

        ``normal`` and ``growth_weight`` are n and n_t. The weight is 0 only past the nose.
        """
        equations, voltage_control = self._equations, self._attempt.voltage_control
        self._saved.restore()
        equations.restore(last.unknowns)
        equations.subtract_step(-step * last.slope)
        self._grow_to(last.growth + step)
        plane = _Plane(normal[: equations.size], growth_weight, equations.save(), self._growth)
        self._next_at_limit, stalled = None, self._stalled_machines()
        try:
            for _ in range(_MOST_ROUNDS):
                if not self._correct(plane):
                    return None
                voltage_control.measure(equations.power_mismatch.imag)
                if not self._attempt.adjust():
                    strayed = np.abs(self._state.vm - plane.through.vm).max() > _MOST_CORRECTION_PU
                    return None if strayed or voltage_control.has_hunted(last.switching) else self._point()
                # The curve has a nose just before a machine pulls out, so a step that stalls one is past it.
                if self._stalled_machines() > stalled:
                    return None
                voltage_control.measure(equations.power_mismatch.imag)
                self._next_at_limit = self._next_at_limit or self._at_limit()
                if growth_weight and self._saved.mode_has_changed():
                    plane = _Plane(np.zeros_like(plane.normal), 1.0, plane.through, self._growth)
        except SingularError:
            pass
        return None

    def _correct(self, plane: "_Plane") -> bool:
        """Solve the equations on the plane by Newton's method, and tell whether that converged."""
        equations, state, size = self._equations, self._state, self._equations.size
        for _ in range(_MOST_ITERATIONS):
            if equations.excess <= state.tolerance:
                return True
            equations.factorise()
            newton, slope = equations.system.solve(equations.mismatch) * equations.free, self._slope()
            offset = (
                np.column_stack([state.va - plane.through.va, state.vm - plane.through.vm]) - newton[:size]
            )
            distance = np.vdot(plane.normal, offset) + plane.growth_weight * (self._growth - plane.growth)
            change = -distance / (np.vdot(plane.normal, slope[:size]) + plane.growth_weight)
            step = newton - change * slope
            if not np.abs(step[:size, REACTIVE]).max() < 4 * _MOST_CORRECTION_PU:
                return False
            equations.subtract_step(step)
            self._grow_to(self._growth + float(change))
        return False

    def _grow_to(self, growth: float) -> None:
        self._growth = growth
        self._state.loads = self._loads.with_more(growth * self._per_unit.loads)
        self._state.generator_p = self._generator_p + growth * self._per_unit.generators
        self._equations.refresh()

    def _slope(self) -> Floats:
        equations = self._equations
        return -equations.system.solve(self._drawn * equations.free) * equations.free

    def _stalled_machines(self) -> int:
        families = [each for each in self._attempt.devices if isinstance(each, InductionMachines)]
        return sum(int(machines.stalled.sum()) for machines in families)

    def _at_limit(self) -> list[Array]:
        return [family.at_limit.copy() for family in self._state.sources]

    def _point(self) -> CurvePoint:
        equations = self._equations
        equations.factorise()
        return CurvePoint(
            growth=self._growth,
            unknowns=equations.save(),
            switching=self._attempt.voltage_control.switching(),
            at_limit=self._at_limit(),
            slope=self._slope(),
            determinant_sign=equations.system.determinant_sign(),
        )


class _SavedControls:
    """The attributes of an attempt's controls and devices, so that a step can be taken back.

    A power flow never undoes some of their moves, such as the stall of a motor or the blocking of a DC line.
    Arrays are restored in place, because several objects may share one.
    """

    def __init__(self, attempt: Attempt) -> None:
        parts = _parts_of([attempt.voltage_control, *attempt.controls], set())
        self._attributes = [(part, vars(part).copy()) for part in parts]
        self._arrays = [
            (part, name, value.copy())
            for part, attributes in self._attributes
            for name, value in attributes.items()
            if isinstance(value, np.ndarray) and value.flags.writeable
        ]
        self._state = state = attempt.state
        self._generator_q, self._rounds = state.generator_q.copy(), state.actuator_rounds

    def restore(self) -> None:
        for part, attributes in self._attributes:
            vars(part).clear()
            vars(part).update(attributes)
        for part, name, contents in self._arrays:
            getattr(part, name)[...] = contents
        self._state.generator_q, self._state.actuator_rounds = self._generator_q.copy(), self._rounds

    def mode_has_changed(self) -> bool:
        """Whether an array of whole numbers or flags has changed, such as the pieces of the droop curves."""
        return any(
            contents.dtype.kind in "ib" and not np.array_equal(getattr(part, name), contents)
            for part, name, contents in self._arrays
        )


def _parts_of(value: object, seen: set[int]) -> Iterator[object]:
    """The controls and devices in a value, and the objects that they are made of."""
    is_part = type(value).__module__.startswith(("pfkit.solver.controls", "pfkit.solver.devices"))
    if isinstance(value, list | tuple):
        for each in value:
            yield from _parts_of(each, seen)
    elif (is_part or isinstance(value, Control | VarSources | Injection)) and id(value) not in seen:
        seen.add(id(value))
        yield value
        yield from _parts_of(list(vars(value).values()), seen)


class _Plane(NamedTuple):
    """The plane on which a step is corrected: its normal, and the predicted solution that lies on it."""

    normal: Floats
    growth_weight: float
    through: Unknowns
    growth: float
