"""Charts in inline SVG. Colours come from the style sheet, so they follow light, dark and print."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pfkit.cli.report import axes, shapes
from pfkit.cli.report.blocks import legend, note, shortened
from pfkit.cli.report.markup import Content, Markup, tag
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats

FULL_WIDTH, HALF_WIDTH = 920, 448
MOST_BARS = 12
SERIES = ("blue", "amber", "green", "violet", "red", "grey")

_BAR_PITCH = 21


class Chart:
    """Two axes and the marks between them, which are given in the axes' units."""

    def __init__(
        self, x: axes.Axis, y: axes.Axis, *, width: int = FULL_WIDTH, height: int = 280, right: int = 16
    ) -> None:
        self._x, self._y, self._width, self._height = x, y, width, height
        widest = round(max(map(shapes.text_width, y.ticks.values())))
        self._left = max(widest + 32, 68) if y.label else widest + 12
        self._right, self._top, self._bottom = width - right, 10, height - 42
        self._marks: list[Markup] = []
        self._legend: dict[str, str] = {}

    def across(self, values: ArrayLike) -> Floats:
        return self._left + self._x.fraction(values) * (self._right - self._left)

    def down(self, values: ArrayLike) -> Floats:
        return self._bottom - self._y.fraction(values) * (self._bottom - self._top)

    def add(self, mark: Markup, style: str = "", name: str = "") -> None:
        """A mark with a name is listed in the legend, unless it is empty."""
        self._marks.append(mark)
        if mark and name:
            self._legend[name] = style

    def curve(self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "") -> None:
        self.add(shapes.curve(self.across(x), self.down(y), colour), f"line {colour}", name)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "", diameter: float = 7) -> None:
        self.add(shapes.dots(self.across(x), self.down(y), colour, diameter), f"dot {colour}", name)

    def limits(self, first: ArrayLike, last: ArrayLike, y: ArrayLike, name: str) -> None:
        """Level lines, each from its first to its last x."""
        lines = shapes.segments(self.across(first), self.down(y), self.across(last), self.down(y), "limit")
        self.add(lines, "limit", name)

    def upright(self, x: ArrayLike, style: str, name: str = "") -> None:
        """Lines from top to bottom."""
        at, (bottom, top) = self.across(x), self.down([self._y.low, self._y.high])
        self.add(shapes.segments(at, bottom, at, top, style), style, name)

    def columns(self, x: Floats, y: Floats, colour: str, name: str = "", width: float = 6) -> None:
        at = self.across(x)
        marks = shapes.segments(at, self.down(0), at, self.down(y), f"{colour} flat", width)
        self.add(marks, f"dot {colour}", name)

    def figure(self, caption: str, remark: str = "") -> Markup:
        drawing = shapes.picture(self._width, self._height, caption, self._frame(), self._marks)
        return tag(
            "figure",
            tag("figcaption", caption),
            drawing,
            legend((style, name) for name, style in self._legend.items()) if self._legend else None,
            remark and note(remark),
            style="wide" if self._width == FULL_WIDTH else "",
        )

    def _frame(self) -> list[Content]:
        left, right = self.across([self._x.low, self._x.high])
        levels, middle = self.down(list(self._y.ticks)), (self._top + self._bottom) / 2
        ticks, bottom = self.across(list(self._x.ticks)), self.down(self._y.low)
        texts = list(self._x.ticks.values())
        room = np.diff(sorting.sort(ticks)).min(initial=self._width) if self._x.is_even else self._width
        every = math.ceil((max(map(shapes.text_width, texts), default=0) + 6) / room)
        turned = f"translate(13 {middle:.0f}) rotate(-90)"
        return [
            shapes.segments(left, levels, right, levels, "grid") if self._y.label else None,
            shapes.segments(left, bottom, right, bottom, "axis"),
            shapes.segments(ticks, bottom, ticks, bottom + 4, "axis"),
            [
                shapes.label(text, at, self._bottom + 18, "middle")
                for at, text in zip(ticks[::every], texts[::every], strict=True)
            ],
            [
                shapes.label(text, left - 7, at + 4, "end")
                for at, text in zip(levels, self._y.ticks.values(), strict=True)
            ],
            shapes.label(self._x.label, (left + right) / 2, self._height - 5, "middle"),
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
    """Labelled bars, with the first at the top. They are the leading ones ``of`` that many."""
    if not len(values):
        return Markup()
    width = FULL_WIDTH if wide else HALF_WIDTH
    x = axes.linear(axis_label, values, 0, limit)
    y = axes.categories("", [shortened(name, width // 20) for name in reversed(names)])
    right = round(shapes.text_width(f"{np.abs(values).max():,.{decimals}f}")) + 20
    chart = Chart(x, y, width=width, height=_BAR_PITCH * len(values) + 52, right=right)
    zero, levels = float(chart.across(0)), chart.down(np.arange(len(values))[::-1])
    line = float(chart.across(limit))
    chart.upright(limit, "limit")
    bars = zip(names, values, chart.across(values), levels, colours or ["blue"] * len(values), strict=True)
    for name, value, end, level, colour in bars:
        size = {"x": min(zero, end), "y": level - 7, "width": abs(end - zero), "height": 14}
        chart.add(tag("rect", tag("title", name), style=colour, **size))
        text, start = f"{value:z,.{decimals}f}", max(zero, end) + 5
        if start - 5 < line < start + shapes.text_width(text):
            start = line + 5
        chart.add(shapes.label(text, start, level + 4, "value"))
    return chart.figure(caption, f"The first {len(values)} of {of:,}." if of > len(values) else "")


def leading(size: Floats, count: int = MOST_BARS) -> list[int]:
    """The rows of the largest sizes, largest first. NaN is passed over."""
    known = np.flatnonzero(~np.isnan(size))
    return list(known[sorting.argsort(-size[known], kind="stable")[:count]].tolist())
