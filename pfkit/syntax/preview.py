"""How a table prints, in a terminal and in a notebook."""

import html
from dataclasses import dataclass
from typing import Any

from pfkit.syntax.arrays import Array
from pfkit.syntax.diagnostics import printable

_MOST_ROWS, _MOST_COLUMNS = 20, 14


def cell_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | complex) else printable(str(value))


@dataclass(frozen=True)
class Preview:
    """The first and last rows of the leading ``columns``."""

    name: str
    columns: dict[str, Array]
    row_count: int
    column_count: int

    def as_text(self) -> str:
        grid = self._grid()
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(cell.rjust(w) for cell, w in zip(row, widths, strict=True)) for row in grid]
        return "\n".join([*lines, self._caption()])

    def as_html(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._grid())
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        heading = f"<tr><th>{'</th><th>'.join(head)}</th></tr>"
        caption = html.escape(self._caption())
        return f"<table><thead>{heading}</thead><tbody>{rows}</tbody></table><p>{caption}</p>"

    def _caption(self) -> str:
        shown = min(len(self.columns), _MOST_COLUMNS)
        columns = f"{shown} of {self.column_count}" if shown < self.column_count else shown
        return f"[{self.name}: {self.row_count} rows, {columns} columns]"

    def _grid(self) -> list[list[str]]:
        names = list(self.columns)[:_MOST_COLUMNS]

        def cells(start: int, stop: int) -> list[list[str]]:
            return [[str(r), *(cell_text(self.columns[n][r]) for n in names)] for r in range(start, stop)]

        heading, half, end = ["", *names], _MOST_ROWS // 2, self.row_count
        if end <= _MOST_ROWS:
            return [heading, *cells(0, end)]
        return [heading, *cells(0, half), ["..."] * len(heading), *cells(end - half, end)]
