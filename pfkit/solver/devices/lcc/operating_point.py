"""The DC operating point: the voltages and currents that the converters' controls settle on.

A circuit with k converters has k free coordinates x, from which the converters' voltages are V = to_kv x
and their currents I = to_ka x (see ``converters``). Each converter adds one equation:

    current order       I = I_set
    power order         I = P_set / V, with V taken at the end where the order is measured
    scheduled voltage   V + R_comp I = V_set
    minimum angle       V = ceiling(I), the highest DC voltage that its AC voltage allows

A converter with no order is a *leader*, and holds a scheduled voltage. Those with orders *follow* the
first leader of their pole. If the leader or a follower would need less than its minimum angle, the
minimum-angle equation of that converter replaces the leader's own, and the DC voltage falls. Newton's
method solves the k equations.

Every array has a row for each circuit and a column for each of its converters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.solver.devices.lcc.converters import Converters

_MOST_ITERATIONS = 30
_TOLERANCE = 1e-12  # As a fraction of the scheduled voltage, and in kA.
_DIFFERENCE_KA = 1e-6
# Below this fraction of the scheduled voltage a power order is given up, and the current stays finite.
_COLLAPSED = 0.1


class Mode(NamedTuple):
    """The control mode of each converter. It stays fixed while the AC network is solved."""

    switched: Bools  # Its power order has become a current order.
    reduced: Bools  # A rectifier at its minimum angle, which has given up its margin.
    pinned: Bools  # It stays at its minimum angle, whatever the scheduled voltage.


class DcOperatingPoint(NamedTuple):
    """The solved DC voltage and current of each converter."""

    coordinates: Floats  # The x that the matrices of ``CircuitResponse`` multiply.
    voltage_kv: Floats
    current_ka: Floats
    binding: Bools  # At its minimum angle, where it sets the DC voltage.
    feasible: Bools  # For each circuit, whether this is a state that it can run in.


class OperatingPointSolver:
    """Solves for the operating points of circuits that have the same number of converters."""

    def __init__(self, converters: Converters, sign: Floats, to_kv: Floats, to_ka: Floats) -> None:
        """``to_kv`` and ``to_ka`` are the circuits' responses, stacked."""
        self._converters, self._sign, self._to_kv, self._to_ka = converters, sign, to_kv, to_ka
        own = np.broadcast_to(np.arange(sign.shape[1]), sign.shape)
        same_pole = converters.polarity[:, :, None] == converters.polarity[:, None, :]
        self._same_pole: Bools = same_pole
        self._held, self.ordered = _assign_voltages(converters, same_pole)
        self._by_power = self.ordered & ~np.isnan(converters.p_set_mw)
        self._metered = np.where(converters.at_other_end & (sign.shape[1] == 2), 1 - own, own)
        # A converter with an order follows the first converter of its pole that has none.
        free = ~self.ordered[:, None, :]
        self._leader = np.where(self.ordered, np.argmax(free * (1 + same_pole), axis=2), own)
        self._follows = self._leader[:, None, :] == own[:, :, None]
        self._v_set_kv = _pick(converters.v_set_kv, self._held)
        self.scheduled_kv = _pick(self._v_set_kv, self._leader)
        self.determined = bool((self.ordered | (self._held >= 0)).all() and free.any(axis=2).all())
        self.normal = Mode(*np.zeros((3, *sign.shape), bool))
        self._start = np.zeros(sign.shape)
        if self.determined:
            self._start = self.solve(self.normal._replace(switched=self._by_power)).coordinates
            self._start = self.solve(self.normal).coordinates

    def solve(self, mode: Mode, ceiling: Callable[[Floats], Floats] | None = None) -> DcOperatingPoint:
        """Solve the converters' equations in one mode, by Newton's method.

        ``ceiling`` gives each converter's highest DC voltage at a current. Without it, angles have no
        limit.
        """
        coordinates, order = self._start, self._orders(mode)
        by_power = self._by_power & ~mode.switched
        floor_kv = np.maximum(self._converters.mode_switch_kv, _COLLAPSED * self.scheduled_kv)
        scale = np.where(self.ordered, 1.0, self.scheduled_kv)
        for _ in range(_MOST_ITERATIONS):
            voltage, current = _times(self._to_kv, coordinates), _times(self._to_ka, coordinates)
            metered_kv = _pick(voltage, self._metered)
            wanted_ka = order / np.where(by_power, np.maximum(metered_kv, floor_kv), 1)
            highest = np.full_like(voltage, np.inf) if ceiling is None else ceiling(current)
            spare_kv, tightest, at_limit = self._spare_voltage(mode, voltage, current, highest)
            error = np.where(self.ordered, current - wanted_ka, -spare_kv)
            solved = (np.abs(error) <= _TOLERANCE * scale * np.maximum(wanted_ka, 1)).all(axis=1)
            if solved.all() or not np.isfinite(error).all():
                break
            # The gradients of the three kinds of equation: an order, a schedule and an angle limit.
            by_voltage = np.where(
                by_power & (metered_kv > floor_kv), wanted_ka / np.maximum(metered_kv, floor_kv), 0
            )
            of_order = self._to_ka + by_voltage[..., None] * _pick(self._to_kv, self._metered)
            compounded = self._to_kv + self._converters.compounding_ohm[..., None] * self._to_ka
            of_voltage = _pick(compounded, self._held)
            if ceiling is not None and at_limit.any():
                further = ceiling(current + _DIFFERENCE_KA)
                fall = np.subtract(further, highest, where=highest < np.inf, out=np.zeros_like(highest))
                slope = fall / _DIFFERENCE_KA
                of_limit = _pick(self._to_kv - slope[..., None] * self._to_ka, tightest)
                of_voltage = np.where(at_limit[..., None], of_limit, of_voltage)
            jacobian = np.where(self.ordered[..., None], of_order, of_voltage)
            coordinates = coordinates - _times(np.linalg.pinv(jacobian), error)
        binding = (at_limit[..., None] & (tightest[..., None] == np.arange(voltage.shape[1]))).any(axis=1)
        runs = (voltage > _COLLAPSED * self.scheduled_kv) & (current > -1e-9)
        return DcOperatingPoint(coordinates, voltage, current, binding, np.asarray(solved & runs.all(axis=1)))

    def choose_mode(self, pinned: Bools, ceiling: Callable[[Floats], Floats]) -> Mode:
        """The mode that the full orders lead to at the present AC voltages."""
        mode, operating_point = self._with_margins(self.normal._replace(pinned=pinned), ceiling)
        low = (self._sign < 0) & (operating_point.voltage_kv < self._converters.mode_switch_kv)
        low &= self._converters.mode_switch_kv > 0
        switched = self._by_power & low.any(axis=1, keepdims=True)
        if switched.any():
            mode, _ = self._with_margins(self.normal._replace(switched=switched, pinned=pinned), ceiling)
        return mode._replace(pinned=pinned | mode.reduced)

    def _with_margins(self, mode: Mode, ceiling: Callable[[Floats], Floats]) -> tuple[Mode, DcOperatingPoint]:
        """Reduce by its margin the order of each rectifier that is at its minimum angle, and solve.

        That raises the orders of the other rectifiers, which may then reach their limits, so it is
        repeated.
        """
        able = (self._sign > 0) & (self._margins() > 0)
        while True:
            operating_point = self.solve(mode, ceiling)
            if not (more := operating_point.binding & able & ~mode.reduced).any():
                return mode, operating_point
            mode = mode._replace(reduced=mode.reduced | more)

    def _margins(self) -> Floats:
        """The margin of each converter.

        The two ends of a two-terminal line have one current, and one margin.
        """
        margin = self._converters.margin
        if margin.shape[1] == 2:
            return np.broadcast_to((margin.max(axis=1) * self.ordered.any(axis=1))[:, None], margin.shape)
        return margin * self.ordered

    def _orders(self, mode: Mode) -> Floats:
        """The order of each converter in this mode, in MW or kA.

        What a rectifier gives up by its margin is shared by participation among the rest of its pole.
        """
        converters = self._converters
        order = np.where(self._by_power, converters.p_set_mw, converters.i_set_ka)
        order = np.where(self.ordered, order / np.where(mode.switched, self.scheduled_kv, 1), 0)
        if not mode.reduced.any():
            return order
        if order.shape[1] == 2:
            return order * (1 - self._margins() * mode.reduced.any(axis=1, keepdims=True))
        per_ka = np.where(self._by_power & ~mode.switched, self.scheduled_kv, 1)
        given_up, weight = order * self._margins() * mode.reduced, converters.participation * ~mode.reduced
        share = weight / np.maximum(_times(self._same_pole, weight), 1e-12)
        taken_up = self._sign * share * _times(self._same_pole, given_up / per_ka) * per_ka
        return np.asarray(np.maximum(order - given_up + taken_up, 0))

    def _spare_voltage(
        self, mode: Mode, voltage: Floats, current: Floats, highest: Floats
    ) -> tuple[Floats, Ints, Bools]:
        """How far each leader may raise the DC voltage, before its schedule or an angle limit stops it.

        Also returns the converter that is nearest to its angle limit, and whether that limit comes first.
        """
        to_schedule = self._v_set_kv - _pick(voltage + self._converters.compounding_ohm * current, self._held)
        headroom = np.where(self._follows, (highest - voltage)[:, None, :], np.inf)
        to_limit = headroom.min(axis=2)
        pinned = (self._follows & mode.pinned[:, None, :]).any(axis=2) & (to_limit < np.inf)
        at_limit = pinned | (to_limit < to_schedule)
        return np.where(at_limit, to_limit, to_schedule), headroom.argmin(axis=2), at_limit


def _assign_voltages(converters: Converters, same_pole: Bools) -> tuple[Ints, Bools]:
    """For each converter, the converter whose voltage it holds (or -1), and whether it follows an order.

    A converter may have both a scheduled voltage and an order. The nth balancing converter of a pole
    holds the voltage of the nth such converter, which is then free to follow its order.
    """
    has_order = ~np.isnan(converters.p_set_mw) | ~np.isnan(converters.i_set_ka)
    spare = has_order & ~np.isnan(converters.v_set_kv)
    earlier = same_pole & np.tri(has_order.shape[1], k=-1, dtype=bool)
    place = _times(earlier, converters.balances.astype(int))[:, :, None]
    takes = converters.balances[:, :, None] & spare[:, None, :] & same_pole
    takes &= place == _times(earlier, spare.astype(int))[:, None, :]
    keeps = converters.holds_voltage & ~takes.any(axis=1)
    held = np.where(
        keeps, np.arange(has_order.shape[1]), np.where(takes.any(axis=2), takes.argmax(axis=2), -1)
    )
    return held, has_order & ~keeps


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _pick(values: Array, converters: Ints) -> Array:
    """For each converter, the entry of another one in the same circuit."""
    return np.asarray(values[np.arange(len(values))[:, None], converters])
