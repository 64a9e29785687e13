"""Charts in inline SVG. Their colours come from the style sheet, so they suit light, dark and print.

- ``Axis`` is a scale with ticks at round values, made by ``linear``, ``logarithmic`` or ``categories``.
- ``segments``, ``dots`` and ``curve`` draw many marks, given in pixels, as one SVG path. Marks that
  coincide are written once, which limits the size of a page.
- ``Chart`` has two axes, and takes marks in their units.
- ``ranking`` is a bar chart, and ``Profile`` sets out one value at every bus.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pfkit.core import sorting
from pfkit.core.arrays import Floats, Ints
from pfkit.core.table import Table, peek
from pfkit.reports.blocks import bus_label, legend, note, shortened
from pfkit.reports.markup import Content, Markup, tag

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LARGEST = 1e30  # Larger values, as in a diverging iteration, are drawn at the edge.


FULL_WIDTH, HALF_WIDTH = 920, 448
MOST_BARS = 12
SERIES = ("blue", "amber", "green", "violet", "red", "grey")
_BAR_PITCH = 21
_MOST_NAMED, _MOST_NUMBERED = 8, 20


@dataclass(frozen=True)
class Axis:
    """A scale from ``low`` to ``high``. ``ticks`` gives the label for each marked value."""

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
    """An axis of whole decades that reaches all the positive finite values."""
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
    """An axis with the first name at 0, the next at 1, and so on."""
    return Axis(label, -0.5, len(names) - 0.5, dict(enumerate(names)))


def round_step(least: float) -> float:
    """The smallest number that is 1, 2 or 5 times a power of ten, and at least ``least``."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))


def _finite(values: Sequence[ArrayLike]) -> Floats:
    joined = np.concatenate([np.asarray(each, float).ravel() for each in values])
    return np.asarray(joined[np.isfinite(joined)].clip(-_LARGEST, _LARGEST))


def picture(width: int, height: float, description: str, *content: Content, style: str = "") -> Markup:
    box = f"0 0 {width} {height:.0f}"
    return tag("svg", content, style=style, viewBox=box, role="img", aria_label=description)


def label(text: str, x: float, y: float, style: str = "") -> Markup:
    return tag("text", text, x=x, y=y, style=style)


def text_width(text: str) -> float:
    """An estimate of a text's width in pixels. It is generous, since the reader's font is not known."""
    return sum(
        12 if c in "MW@%…" or c >= "\u2e80" else 8.8 if c.isupper() else 4 if c == " " else 6.9 for c in text
    )


def segments(x0: Floats, y0: Floats, x1: Floats, y1: Floats, style: str, width: float = 1) -> Markup:
    rows = _distinct(x0, y0, x1, y1).tolist()
    return _path("".join(f"M{a} {b}l{c - a} {d - b}" for a, b, c, d in rows), style, width)


def dots(x: Floats, y: Floats, style: str, diameter: float) -> Markup:
    """Round dots, each drawn as a line of zero length with round ends."""
    return _path("".join(f"M{a} {b}h0" for a, b in _distinct(x, y).tolist()), style, diameter)


def curve(x: Floats, y: Floats, style: str) -> Markup:
    """A line through the points, broken at NaN. Each pixel column keeps only its highest and lowest point."""
    known = np.isfinite(x) & np.isfinite(y)
    piece = np.cumsum(~known)[known]
    x, y = x[known], y[known]
    if not len(x):
        return Markup()
    column = np.cumsum((np.diff(np.rint(x), prepend=-1) != 0) | (np.diff(piece, prepend=-1) != 0))
    by_height = sorting.lexsort((y, column))
    ends = np.flatnonzero(np.diff(column, append=-1))
    kept = sorting.unique(by_height[np.concatenate([[0], ends[:-1] + 1, ends])])
    moves = np.where(np.diff(piece[kept], prepend=-1), "M", "L").tolist()
    steps = (f"{move}{a:.1f} {b:.1f}" for move, a, b in zip(moves, x[kept], y[kept], strict=True))
    return _path("".join(steps), style, 1.8)


def _path(steps: str, style: str, width: float) -> Markup:
    return tag("path", style=style, stroke_width=width, d=steps) if steps else Markup()


def _distinct(*coordinates: Floats) -> Ints:
    rows = np.column_stack(np.broadcast_arrays(*coordinates))
    return sorting.unique(np.rint(rows[np.isfinite(rows).all(axis=1)]).astype(np.int64), axis=0)


class Chart:
    """Two axes and the marks between them, which are given in the axes' units."""

    def __init__(
        self, x: Axis, y: Axis, *, width: int = FULL_WIDTH, height: int = 280, right: int = 16
    ) -> None:
        self._x, self._y, self._width, self._height = x, y, width, height
        widest = round(max(map(text_width, y.ticks.values())))
        self._left = max(widest + 32, 68) if y.label else widest + 12
        self._right, self._top, self._bottom = width - right, 10, height - 42
        self._marks: list[Markup] = []
        self._legend: dict[str, str] = {}

    def across(self, values: ArrayLike) -> Floats:
        """The x pixel of each value."""
        return self._left + self._x.fraction(values) * (self._right - self._left)

    def down(self, values: ArrayLike) -> Floats:
        """The y pixel of each value."""
        return self._bottom - self._y.fraction(values) * (self._bottom - self._top)

    def add(self, mark: Markup, style: str = "", name: str = "") -> None:
        """Add a mark. If it has a name and is not empty, it is listed in the legend."""
        self._marks.append(mark)
        if mark and name:
            self._legend[name] = style

    def curve(self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "") -> None:
        self.add(curve(self.across(x), self.down(y), colour), f"line {colour}", name)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "", diameter: float = 7) -> None:
        self.add(dots(self.across(x), self.down(y), colour, diameter), f"dot {colour}", name)

    def limits(self, first: ArrayLike, last: ArrayLike, y: ArrayLike, name: str) -> None:
        """Horizontal limit lines at ``y``, each from its ``first`` to its ``last`` x."""
        lines = segments(self.across(first), self.down(y), self.across(last), self.down(y), "limit")
        self.add(lines, "limit", name)

    def vertical_lines(self, x: ArrayLike, style: str, name: str = "") -> None:
        """Lines from top to bottom."""
        at, (bottom, top) = self.across(x), self.down([self._y.low, self._y.high])
        self.add(segments(at, bottom, at, top, style), style, name)

    def columns(self, x: Floats, y: Floats, colour: str, name: str = "", width: float = 6) -> None:
        at = self.across(x)
        marks = segments(at, self.down(0), at, self.down(y), f"{colour} flat", width)
        self.add(marks, f"dot {colour}", name)

    def figure(self, caption: str, remark: str = "") -> Markup:
        drawing = picture(self._width, self._height, caption, self._frame(), self._marks)
        return tag(
            "figure",
            tag("figcaption", caption),
            drawing,
            legend((style, name) for name, style in self._legend.items()) if self._legend else None,
            remark and note(remark),
            style="wide" if self._width == FULL_WIDTH else "",
        )

    def _frame(self) -> list[Content]:
        """The grid, the x axis, and the labels of both axes. Labels on x are thinned out to fit."""
        left, right = self.across([self._x.low, self._x.high])
        levels, middle = self.down(list(self._y.ticks)), (self._top + self._bottom) / 2
        ticks, bottom = self.across(list(self._x.ticks)), self.down(self._y.low)
        texts = list(self._x.ticks.values())
        room = np.diff(sorting.sort(ticks)).min(initial=self._width) if self._x.is_even else self._width
        every = math.ceil((max(map(text_width, texts), default=0) + 6) / room)
        turned = f"translate(13 {middle:.0f}) rotate(-90)"
        return [
            segments(left, levels, right, levels, "grid") if self._y.label else None,
            segments(left, bottom, right, bottom, "axis"),
            segments(ticks, bottom, ticks, bottom + 4, "axis"),
            [
                label(text, at, self._bottom + 18, "middle")
                for at, text in zip(ticks[::every], texts[::every], strict=True)
            ],
            [
                label(text, left - 7, at + 4, "end")
                for at, text in zip(levels, self._y.ticks.values(), strict=True)
            ],
            label(self._x.label, (left + right) / 2, self._height - 5, "middle"),
            tag("text", self._y.label, style="middle", transform=turned),
        ]


def ranking(
    caption: str,
    axis_label: str,
    names: Sequence[str],
    values: Floats,
    *,
    of: int,
    colours: Sequence[str] | None = None,
    limit: float = math.nan,
    decimals: int = 1,
    wide: bool = False,
) -> Markup:
    """A chart of labelled horizontal bars, with the first at the top and a line at any ``limit``.

    ``of`` is the number of items that these were chosen from, which a note gives if it is larger.
    """
    if not len(values):
        return Markup()
    width = FULL_WIDTH if wide else HALF_WIDTH
    x = linear(axis_label, values, 0, limit)
    y = categories("", [shortened(name, width // 20) for name in reversed(names)])
    right = round(text_width(f"{np.abs(values).max():,.{decimals}f}")) + 20
    chart = Chart(x, y, width=width, height=_BAR_PITCH * len(values) + 52, right=right)
    zero, levels = float(chart.across(0)), chart.down(np.arange(len(values))[::-1])
    line = float(chart.across(limit))
    chart.vertical_lines(limit, "limit")
    bars = zip(names, values, chart.across(values), levels, colours or ["blue"] * len(values), strict=True)
    for name, value, end, level, colour in bars:
        size = {"x": min(zero, end), "y": level - 7, "width": abs(end - zero), "height": 14}
        chart.add(tag("rect", tag("title", name), style=colour, **size))
        text, start = f"{value:z,.{decimals}f}", max(zero, end) + 5
        if start - 5 < line < start + text_width(text):
            start = line + 5
        chart.add(label(text, start, level + 4, "value"))
    return chart.figure(caption, f"The first {len(values)} of {of:,}." if of > len(values) else "")


def leading(size: Floats, count: int = MOST_BARS) -> list[int]:
    """The rows of the largest sizes, largest first. NaN is passed over."""
    known = np.flatnonzero(~np.isnan(size))
    return list(known[sorting.argsort(-size[known], kind="stable")[:count]].tolist())


class Profile:
    """The x axis for one value at every bus: by falling base voltage, then by rising value.

    Buses without a finite value are left out. ``rows`` has the others in order, and ``places`` their x.
    """

    def __init__(self, buses: Table, values: Floats) -> None:
        known, kv = np.flatnonzero(np.isfinite(values)), peek(buses, "base_kv")
        self.rows = known[sorting.lexsort((values[known], -kv[known]))]
        self.places = np.arange(len(known))
        self.diameter = float(np.clip(16 * max(len(known), 1) ** -0.25, 3, 9))
        self._buses, self._kv = buses, kv[self.rows]
        self._starts = np.flatnonzero(np.diff(self._kv, prepend=np.inf))
        self._sizes = np.diff(self._starts, append=len(known))

    def chart(self, up: Axis) -> Chart:
        """The axes, with no marks yet."""
        if 0 < len(self.rows) <= _MOST_NUMBERED:
            return Chart(self._by_bus(), up)
        chart = Chart(self._by_level(), up)
        chart.vertical_lines(self._starts[self._sizes > len(self.rows) / 100] - 0.5, "grid")
        return chart

    def _by_bus(self) -> Axis:
        numbers, names = peek(self._buses, "number")[self.rows], peek(self._buses, "name")[self.rows]
        if len(self.rows) > _MOST_NAMED:
            return categories("Bus", [str(number) for number in numbers])
        return categories("Bus", [shortened(name, 15) for name in map(bus_label, numbers, names)])

    def _by_level(self) -> Axis:
        """A tick at the middle of each voltage level that has room for one, the widest levels first."""
        ticks: dict[float, str] = {}
        for level in sorting.argsort(-self._sizes, kind="stable")[:40]:
            start = self._starts[level]
            middle = start + (self._sizes[level] - 1) / 2
            if all(abs(middle - other) > len(self.rows) / 22 for other in ticks):
                ticks[middle] = f"{self._kv[start]:g}" if self._kv[start] > 0 else "unknown"
        return Axis("Buses, grouped by base voltage (kV)", -0.5, max(len(self.rows), 1) - 0.5, ticks)
