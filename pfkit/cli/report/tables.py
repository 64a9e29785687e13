"""Result tables, with headings and decimals that follow from the columns' names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfkit.cli.report.blocks import note, singular
from pfkit.cli.report.markup import Markup, tag
from pfkit.syntax.arrays import Array
from pfkit.syntax.table import Table, peek

MOST_ROWS = 30

# The last word of a column's name: its unit as printed, and its decimals.
_UNITS = {
    "pu": ("pu", 4),
    "deg": ("deg", 2),
    "mw": ("MW", 1),
    "mvar": ("Mvar", 1),
    "mva": ("MVA", 1),
    "kv": ("kV", None),
    "percent": ("%", 2),
    "ka": ("kA", 3),
    "a": ("A", 2),
    "v": ("V", 2),
    "ohm": ("Ω", 2),
}
_WORDS = {"vm": "voltage", "va": "angle", "thd": "THD", "rms": "RMS", "ieee519": "IEEE 519", "dc": "DC"}
_HEADINGS = {
    "v_per_km": ("Field", "V/km"),
    "x_over_r": ("X/R", ""),
    "va_pu": ("Va", "pu"),
    "case_name": ("Outage", ""),
    "table": ("Kind", ""),
    "base_loading_percent": ("Base case", "%"),
    "base_vm_pu": ("Base case", "pu"),
}


def heading(column: str) -> tuple[str, str]:
    """``p_from_mw`` is "P from" and "MW"."""
    if column in _HEADINGS:
        return _HEADINGS[column]
    words = column.split("_")
    unit = _UNITS[words.pop()][0] if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(_WORDS.get(word, word) for word in words)
    return text[:1].upper() + text[1:], unit


def cell(column: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, set | frozenset | list | tuple):
        return ", ".join(sorted(map(str, value))) or "none"
    if value is None or value != value or (isinstance(value, int) and value < 0 and column.endswith("bus")):
        return "\N{EN DASH}"
    if not isinstance(value, float):
        return singular(value) if column == "table" else str(value)
    decimals = None if "mismatch" in column else _UNITS.get(column.rpartition("_")[2], ("", None))[1]
    decimals = 2 if column == "x_over_r" else decimals
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:z.5g}" if decimals is None or abs(value) >= 1e9 else f"{value:z,.{decimals}f}"


def table_of(
    caption: str,
    table: Table,
    columns: str = "",
    *,
    flagged: Mapping[str, Array] | None = None,
    most_rows: int = MOST_ROWS,
) -> Markup:
    """The first rows of those ``columns`` that the table has; by default, of all. Nothing if it is empty.

    ``flagged`` has, by column, the rows whose value is past a limit.
    """
    if not len(table):
        return Markup()
    names = [name for name in columns.split() or table.columns if name in table and name != "row"]
    count, flagged = min(len(table), most_rows), flagged or {}
    head, body = [], []
    for name in names:
        values = peek(table, name)[:count]
        style = "text" if values.dtype.kind in "Tb" else ""
        words, unit = heading(name)
        head.append(tag("th", words, unit and tag("small", unit), style=style, scope="col"))
        flags = flagged.get(name, np.zeros(count, bool))
        body.append(
            [
                tag("td", cell(name, value), style=f"{style} past".strip() if flag else style)
                for value, flag in zip(values.tolist(), flags[:count], strict=True)
            ]
        )
    rows = (tag("tr", cells) for cells in zip(*body, strict=True))
    grid = tag("table", tag("caption", caption), tag("thead", tag("tr", head)), tag("tbody", rows))
    cut = f"The first {count} of {len(table):,} rows. The option --out writes every result as CSV."
    return tag(
        "div",
        grid,
        note(cut) if count < len(table) else None,
        style="table narrow" if len(names) <= 5 else "table",
    )
