"""The parts that a page is made of: its sections, headline figures, notes, legends and tables.

A table's headings, units and decimals follow from the names of its columns.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from pfkit.core.arrays import Array
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.reports.markup import Content, Markup, tag

Tone = Literal["good", "warn", "bad", "plain"]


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
    "price_per_mwh": ("Price", "per MWh"),
    "price_per_mvarh": ("Price", "per Mvarh"),
    "x_over_r": ("X/R", ""),
    "va_pu": ("Va", "pu"),
    "case_name": ("Outage", ""),
    "case_description": ("Outage", ""),
    "description": ("Outage", ""),
    "table": ("Kind", ""),
    "flow_mva": ("Flow", "MW or Mvar"),
    "solved_in_ac": ("Solved in AC", ""),
    "base_loading_percent": ("Base case", "%"),
    "base_vm_pu": ("Base case", "pu"),
}


class PageSection(NamedTuple):
    """A part of the page, with a heading and a link from the top."""

    heading: str
    content: Content


class Headline(NamedTuple):
    """One of the few figures at the top of the page."""

    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class PageContent:
    """What one study puts on the page. The verdict is its answer in a sentence or two."""

    verdict: str
    tone: Tone
    headlines: Sequence[Headline]
    sections: Sequence[PageSection]


class PageInput(NamedTuple):
    """What a study's page is made from."""

    net: Network
    facts: Mapping[str, Any]
    tables: Mapping[str, Table]


def note(*content: Content) -> Markup:
    return tag("p", content, style="note")


def side_by_side(*content: Content) -> Markup:
    return tag("div", content, style="pair")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """A legend of (style, label) entries. A style names a colour, and ``dot``, ``line`` or ``limit``."""
    items = (tag("li", tag("i", style=style), label) for style, label in entries)
    return tag("ul", items, style="legend")


def counted(count: int, noun: str) -> str:
    plural = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{plural}"


def singular(table: str) -> str:
    """The noun for one row of a network's table: "bus" for "buses"."""
    return re.sub(r"(?<=ch)es$|(?<=bus)es$|s$", "", table).replace("_", " ")


def bus_label(number: int, name: str) -> str:
    """A bus's number and name.

    A name is left out if it repeats the number, and quoted if it starts with a digit.
    """
    name = name.strip()
    if re.fullmatch(rf"(bus|substation)?[ _-]*0*{number}", name, re.IGNORECASE):
        return str(number)
    return f"{number} '{name}'" if name[:1].isdigit() else f"{number} {name}".rstrip()


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def heading(column: str) -> tuple[str, str]:
    """A column's heading and unit. ``p_from_mw`` gives "P from" and "MW"."""
    if column in _HEADINGS:
        return _HEADINGS[column]
    words = column.split("_")
    unit = _UNITS[words.pop()][0] if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(_WORDS.get(word, word) for word in words)
    return text[:1].upper() + text[1:], unit


def cell(column: str, value: Any) -> str:
    """A value as text, with the decimals that suit the column's unit. A missing value is a dash."""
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
    """An HTML table of the first ``most_rows`` rows, or nothing if ``table`` is empty.

    ``columns`` is a list of names with blanks between; by default, all. Names that the table lacks are
    skipped. ``flagged`` has, by column, a mask of the rows whose value is past a limit.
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
    cut = f"The first {count} of {len(table):,} rows. The option --out, or to_csv in Python, writes them all."
    return tag(
        "div",
        grid,
        note(cut) if count < len(table) else None,
        style="table narrow" if len(names) <= 5 else "table",
    )
