"""The steady-state equations of line-commutated converters, in kV, kA, ohms, MW and radians.

E (``source_kv``) is the commutating voltage, between phases on the valve side. The ``angle`` a is the
firing angle alpha at a rectifier, and the extinction angle gamma at an inverter. The DC voltage Vd and
current I are both positive. With n six-pulse bridges, the overlap mu, and s = 1 at a rectifier and -1 at
an inverter, ``Bridges`` evaluates

    Vd = n (3 sqrt(2) / pi * E cos a - 3 / pi * X I - s (2 R I + valve drop))
    cos(a + mu) = cos a - sqrt(2) X I / E
    P = (s Vd + n (2 R I + valve drop)) I
    Q = n * 3 sqrt(2) / pi * E I (2 mu + sin 2a - sin 2(a + mu)) / (4 (cos a - cos(a + mu)))

where R and X are the commutating resistance and reactance, and P and Q are drawn from the AC bus.

A capacitor-commutated converter (CCC) has a series capacitor of reactance Xcap in each phase. Its
commutation lasts mu = 2 h, and is centred on the angle m = alpha + h. The loop of the two commutating
phases holds 2 X and two capacitors, so at an angle t from the centre the incoming current is

    i = I / 2 + A cos(m + t) + B cos(w t) + C sin(w t),    w^2 = Xcap / X,  A = E / (sqrt(2) (Xcap - X)).

B and C follow from i(-h) = 0 and i(h) = I. Each capacitor's voltage swings between -Xcap I pi / 3 and
+Xcap I pi / 3. With T = w tan(w h), the voltages round the loop then give

    sin m = I (1 - (2 pi / 3 - h) T) / (2 A (T cos h - sin h)),

which ``_CapacitorBridge`` solves for h. An inverter is the mirror image in time. Its gamma, however, is
the time for which the valve is reverse-biased, and the capacitors make that longer than the AC voltage
alone would.

The CCC formulas use plain floats. A case has few such bridges, and their nested root searches would spend
all their time in NumPy's overhead.

The first set are the textbook equations of a six-pulse bridge in its first mode, with an overlap below 60
degrees. The CCC equations are derived above. The parameters are those of section 1.16 of PSS/E 35's data
formats, and the tests check the equations against waveforms that are integrated in time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import acos, asin, atan, cos, nan, pi, sin, sqrt, tan
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Bools, Floats
from pfkit.solver.devices.common import ArrayRecord, root, single_root

NO_LOAD = 3 * sqrt(2) / pi  # The DC voltage of a bridge for each volt between its phases.
_CONDUCTION = 2 * pi / 3
_LEAST_HALF_OVERLAP = 1e-9
_NEAR_RESONANCE = 1e-4  # At w = 1 the formulas are 0 / 0, though their limit is regular.
# Beyond this value of w tan(w h), the capacitors alone would have finished the commutation.
_MOST_TANGENT = 0.77
# A diverging power flow gives voltages at which the formulas fail. They then return NaN.
_OUT_OF_DOMAIN = (ArithmeticError, ValueError)

# Where the AC bus is on the valve side, Q is kept above this fraction of P. Real converters draw more.
_LEAST_TAN_PHI = 0.02
_LEAST_CURRENT_KA = 1e-6  # With capacitors, there is no commutation without a current.


class Firing(NamedTuple):
    """The angle (alpha or gamma), the overlap and the reactive power of each converter."""

    angle: Floats
    overlap: Floats
    q_mvar: Floats  # Drawn from the commutating voltage.


class CapacitorBridgeInputs(NamedTuple):
    """A capacitor-commutated bridge with its AC voltage and DC current.

    It is the key of the caches below.
    """

    x_ohm: float
    capacitor_ohm: float
    inverts: bool
    source_kv: float
    current_ka: float


@dataclass
class Bridges(ArrayRecord):
    """The converters' bridges.

    Each converter is ``count`` of them in series, and the data is that of one.
    """

    count: Floats
    sign: Floats  # 1 for a rectifier, -1 for an inverter.
    r_ohm: Floats
    x_ohm: Floats
    capacitor_ohm: Floats
    valve_drop_kv: Floats
    valve_side: Bools  # Whether its transformer is a branch of the AC network.

    def dc_voltage(self, source_kv: Floats, current_ka: Floats, angle: Floats) -> Floats:
        lossless = NO_LOAD * source_kv * np.cos(angle) - 3 / np.pi * self.x_ohm * current_ka
        if (at := self.capacitor_ohm > 0).any():
            lossless[at] = list(
                map(voltage_at, self._capacitor_inputs(at, source_kv, current_ka), angle[at].tolist())
            )
        return np.asarray(self.count * (lossless - self._drop_kv(current_ka)))

    def source_for(self, voltage_kv: Floats, current_ka: Floats, angle: Floats) -> Floats:
        """The commutating voltage that gives a DC voltage at this angle."""
        lossless = voltage_kv / self.count + self._drop_kv(current_ka)
        source_kv: Floats = (lossless + 3 / np.pi * self.x_ohm * current_ka) / (NO_LOAD * np.cos(angle))
        if (at := self.capacitor_ohm > 0).any():
            own = self.take(at)
            source_kv[at] = root(
                lambda e: own.dc_voltage(e, current_ka[at], angle[at]) - voltage_kv[at],
                source_kv[at] / 3,
                source_kv[at] * 1.5,
            )
        return source_kv

    def firing(self, source_kv: Floats, voltage_kv: Floats, current_ka: Floats, least: Floats) -> Firing:
        """The angle, overlap and Mvar at which the bridges give a DC voltage.

        The angle is at least ``least``.
        """
        lossless, no_load = voltage_kv / self.count + self._drop_kv(current_ka), NO_LOAD * source_kv
        overlap_drop = 3 / np.pi * self.x_ohm * np.maximum(current_ka, 0) / no_load
        angle = np.arccos(np.clip(lossless / no_load + overlap_drop, -1, np.cos(least)))
        half = (np.arccos(np.maximum(np.cos(angle) - 2 * overlap_drop, -1)) - angle) / 2
        # (2 mu + sin 2a - sin 2(a + mu)) / 4 (cos a - cos(a + mu)), in a form that holds for small mu.
        centre = np.maximum(angle + half, 1e-9)
        quadrature = (1 / np.sinc(half / np.pi) - np.cos(2 * centre) * np.cos(half)) / (2 * np.sin(centre))
        # PSS/E's form is 0 / 0 without a commutating reactance, and its solved cases show no Mvar there.
        q_mvar = no_load * current_ka * quadrature * (self.x_ohm > 0)
        if (at := self.capacitor_ohm > 0).any():
            inputs = self._capacitor_inputs(at, source_kv, current_ka)
            firings = map(firing_for, inputs, lossless[at].tolist(), least[at].tolist())
            angle[at], half[at], q_mvar[at] = zip(*firings, strict=True)
            q_mvar[at] *= current_ka[at] > 0
        return Firing(angle, 2 * half, self.count * q_mvar)

    def active_mw(self, voltage_kv: Floats, current_ka: Floats) -> Floats:
        """The active power that each converter draws from its AC bus."""
        loss_kv = np.where(self.valve_side, 0, 2 * self.r_ohm * current_ka) + self.valve_drop_kv
        return np.asarray((self.sign * voltage_kv + self.count * loss_kv) * current_ka)

    def valve_side_mvar(self, bus_kv: Floats, current_ka: Floats, p_mw: Floats) -> Floats:
        """The Mvar drawn from an AC bus on the valve side.

        It is sqrt(S^2 - P^2), with S = n 3 sqrt(2) / pi U I.
        """
        apparent = self.count * NO_LOAD * bus_kv * current_ka
        return np.asarray(np.sqrt(np.maximum(apparent**2 - p_mw**2, (_LEAST_TAN_PHI * p_mw) ** 2)))

    def _drop_kv(self, current_ka: Floats) -> Floats:
        """The resistive and valve voltage drop of one bridge, negative at an inverter.

        Two phases conduct at a time, which gives 2 R I. If the transformer is a branch of the AC network,
        it has only the loss of the fundamental current, which gives (3 sqrt(2) / pi)^2 R I.
        """
        phases = np.where(self.valve_side, NO_LOAD**2, 2.0)
        return np.asarray(self.sign * (phases * self.r_ohm * current_ka + self.valve_drop_kv))

    def _capacitor_inputs(
        self, at: Bools, source_kv: Floats, current_ka: Floats
    ) -> list[CapacitorBridgeInputs]:
        current_ka = np.maximum(current_ka, _LEAST_CURRENT_KA)
        columns = self.x_ohm, self.capacitor_ohm, self.sign < 0, source_kv, current_ka
        return list(map(CapacitorBridgeInputs, *(column[at].tolist() for column in columns)))


@lru_cache(maxsize=256)  # A Jacobian varies one converter at a time, and asks again for the others.
def voltage_at(inputs: CapacitorBridgeInputs, angle: float) -> float:
    """The DC voltage at an angle alpha or gamma."""
    try:
        bridge = _CapacitorBridge(inputs)
        return bridge.dc_voltage(*bridge.at_angle(angle))
    except _OUT_OF_DOMAIN:
        return nan


@lru_cache(maxsize=256)
def firing_for(
    inputs: CapacitorBridgeInputs, voltage_kv: float, least_angle: float
) -> tuple[float, float, float]:
    """The angle, the half overlap and the Mvar that give a DC voltage, or come nearest to it."""
    try:
        bridge = _CapacitorBridge(inputs)
        m, h = bridge.at_voltage(voltage_kv, least_angle)
        return bridge.angle(m, h), h, bridge.reactive_mvar(m, h)
    except _OUT_OF_DOMAIN:
        return nan, nan, nan


class _Commutation(NamedTuple):
    """The centre m of a commutation, and half of its overlap, h."""

    m: float
    h: float


class _CapacitorBridge:
    """One lossless capacitor-commutated bridge. The symbols are those of the module's docstring."""

    def __init__(self, inputs: CapacitorBridgeInputs) -> None:
        x_ohm, self.capacitor_ohm, inverts, self.source_kv, self.current_ka = inputs
        self._charging = inverts * self.capacitor_ohm * self.current_ka / (sqrt(2) * self.source_kv)
        if abs(self.capacitor_ohm / x_ohm - 1) < _NEAR_RESONANCE:
            self.capacitor_ohm = (1 + _NEAR_RESONANCE) * x_ohm
        self.w = sqrt(self.capacitor_ohm / x_ohm)
        self.a = self.source_kv / (sqrt(2) * (self.capacitor_ohm - x_ohm))

    def at_angle(self, angle: float) -> _Commutation:
        longest = min(pi / 4, atan(_MOST_TANGENT / self.w) / self.w)
        return self._commutation(lambda h: max(angle + h - self._extra_margin(angle, h), 0), longest)

    def at_voltage(self, voltage_kv: float, least_angle: float) -> _Commutation:
        limit = self.at_angle(least_angle)
        voltage_kv = min(max(voltage_kv, 0), self.dc_voltage(*limit))
        return self._commutation(lambda h: acos(min(voltage_kv / self._amplitude(h), 1)), limit.h)

    def angle(self, m: float, h: float) -> float:
        return single_root(lambda angle: angle + h - self._extra_margin(angle, h) - m, m - h, m + pi / 2)

    def dc_voltage(self, m: float, h: float) -> float:
        return cos(m) * self._amplitude(h)

    def reactive_mvar(self, m: float, h: float) -> float:
        """The fundamental power is NO_LOAD E times the integral of di/dt exp(j (m + t)) over the overlap."""
        a, w = self.a, self.w
        b = -a * cos(m) * cos(h) / cos(w * h)
        c = (self.current_ka / 2 + a * sin(m) * sin(h)) / sin(w * h)
        slow, fast = sin((1 - w) * h) / (1 - w), sin((1 + w) * h) / (1 + w)
        forced = a * (cos(2 * m) * sin(2 * h) / 2 - h)
        natural = w * (c * sin(m) * (slow + fast) - b * cos(m) * (slow - fast))
        return NO_LOAD * self.source_kv * (forced + natural)

    def _commutation(self, centre: Callable[[float], float], longest: float) -> _Commutation:
        """Find the h at which ``centre(h)`` satisfies the equation for sin m.

        ``centre`` gives the m that the control asks for.
        """
        h = single_root(lambda h: h * (sin(centre(h)) - self._sin_centre(h)), _LEAST_HALF_OVERLAP, longest)
        return _Commutation(centre(h), h)

    def _extra_margin(self, gamma: float, h: float) -> float:
        """How long the capacitors keep an inverter's valve reversed after the AC voltage has turned.

        The charge of the overlap is taken as that of a straight rise in current.
        """
        return asin(min(max(self._charging * (_CONDUCTION - h - gamma), 0), 1))

    def _sin_centre(self, h: float) -> float:
        t = self.w * tan(self.w * h)
        return self.current_ka * (1 - (_CONDUCTION - h) * t) / (2 * self.a * (t * cos(h) - sin(h)))

    def _amplitude(self, h: float) -> float:
        """Vd / cos(m): the part that comes from the source, less the part that comes from the capacitors."""
        charge = 2 * self.a * (sin(h) - cos(h) * tan(self.w * h) / self.w)
        return NO_LOAD * self.source_kv * cos(h) - 3 / pi * self.capacitor_ohm * charge * (_CONDUCTION - h)
