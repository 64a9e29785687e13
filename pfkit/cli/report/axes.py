"""The scales of a chart, with ticks at round values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pfkit.syntax.arrays import Floats

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST = 1e30  # A diverging iteration goes further, and is then drawn at the edge.


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Mapping[float, str]
    logarithmic: bool = False
    is_even: bool = False  # The ticks are equal steps, so labels that do not fit may be skipped.

    def fraction(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies. One beyond an end is at that end, and NaN stays NaN."""
        within = np.clip(np.asarray(values, float), self.low, self.high)
        if self.logarithmic:
            return np.asarray(np.log(within / self.low) / math.log(self.high / self.low))
        return np.asarray((within - self.low) / (self.high - self.low))


def linear(label: str, *values: ArrayLike, whole: bool = False) -> Axis:
    """An axis that reaches all the finite values. With ``whole``, its ticks are whole numbers."""
    finite = _finite(values)
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if high - low <= 1e-9 * max(abs(high), 1.0):
        high = low + (abs(low) / 10 or 1.0)
    step = max(round_step((high - low) / 7), float(whole))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    decimals = max(0, -math.floor(math.log10(step)))
    ticks = {k * step: f"{k * step:z,.{decimals}f}" for k in range(first, last + 1)}
    return Axis(label, first * step, last * step, ticks, is_even=True)


def logarithmic(label: str, *values: ArrayLike) -> Axis:
    finite = _finite(values)
    powers = np.log10(finite[finite > 1 / _LARGEST]).tolist() or [0.0]
    first = math.floor(min(powers))
    last = max(math.ceil(max(powers)), first + 1)
    plain = first >= -3 and last <= 4
    ticks = {
        10.0**k: f"{10.0**k:,g}" if plain else f"10{str(k).translate(_SUPERSCRIPTS)}"
        for k in range(first, last + 1)
        if k % math.ceil((last - first) / 7) == 0
    }
    if plain and last - first <= 2:
        ticks |= {m * 10.0**k: f"{m * 10.0**k:,g}" for k in range(first, last) for m in (2, 5)}
    return Axis(label, 10.0**first, 10.0**last, ticks, logarithmic=True)


def categories(label: str, names: Sequence[str]) -> Axis:
    """The first name is at 0, the next at 1, and so on."""
    return Axis(label, -0.5, len(names) - 0.5, dict(enumerate(names)))


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, 20 and so on, in any decade, that is no less."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))


def _finite(values: Sequence[ArrayLike]) -> Floats:
    joined = np.concatenate([np.asarray(each, float).ravel() for each in values])
    return np.asarray(joined[np.isfinite(joined)].clip(-_LARGEST, _LARGEST))
