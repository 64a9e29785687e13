"""Many marks as one SVG path. Marks that fall on one another are written once, which bounds a page's size."""

from __future__ import annotations

import numpy as np

from pfkit.cli.report.markup import Content, Markup, tag
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats, Ints


def picture(width: int, height: float, description: str, *content: Content, style: str = "") -> Markup:
    box = f"0 0 {width} {height:.0f}"
    return tag("svg", content, style=style, viewBox=box, role="img", aria_label=description)


def label(text: str, x: float, y: float, style: str = "") -> Markup:
    return tag("text", text, x=x, y=y, style=style)


def text_width(text: str) -> float:
    """A generous guess, in pixels, since the reader's font is not known."""
    return sum(
        12 if c in "MW@%…" or c >= "\u2e80" else 8.8 if c.isupper() else 4 if c == " " else 6.9 for c in text
    )


def segments(x0: Floats, y0: Floats, x1: Floats, y1: Floats, style: str, width: float = 1) -> Markup:
    rows = _distinct(x0, y0, x1, y1).tolist()
    return _path("".join(f"M{a} {b}l{c - a} {d - b}" for a, b, c, d in rows), style, width)


def dots(x: Floats, y: Floats, style: str, diameter: float) -> Markup:
    """A dot is a line of no length with round ends."""
    return _path("".join(f"M{a} {b}h0" for a, b in _distinct(x, y).tolist()), style, diameter)


def curve(x: Floats, y: Floats, style: str) -> Markup:
    """The curve is broken at NaN. Of the points in one pixel's width, the highest and the lowest are kept."""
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
