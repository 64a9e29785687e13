"""The parts that a page is put together from."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pfkit.cli.report.markup import Content, Markup, tag
from pfkit.network.model import Network
from pfkit.syntax.table import Table

Tone = Literal["good", "warn", "bad", "plain"]


class Section(NamedTuple):
    heading: str
    content: Content


class Headline(NamedTuple):
    """One of the few figures at the top of the page."""

    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Findings:
    """What one study puts on the page. The verdict is its answer in a sentence or two."""

    verdict: str
    tone: Tone
    headlines: Sequence[Headline]
    sections: Sequence[Section]


class Run(NamedTuple):
    """What a study's page is made from."""

    net: Network
    facts: Mapping[str, Any]
    tables: Mapping[str, Table]


def note(*content: Content) -> Markup:
    return tag("p", content, style="note")


def side_by_side(*content: Content) -> Markup:
    return tag("div", content, style="pair")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Each entry is a style, which has a colour and ``dot``, ``line`` or ``limit``, and its label."""
    items = (tag("li", tag("i", style=style), label) for style, label in entries)
    return tag("ul", items, style="legend")


def counted(count: int, noun: str) -> str:
    plural = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{plural}"


def singular(table: str) -> str:
    """What one row of a network's table is."""
    return re.sub(r"(?<=ch)es$|(?<=bus)es$|s$", "", table).replace("_", " ")


def bus_label(number: int, name: str) -> str:
    """A name that only repeats the number is left out. One that starts with a digit is quoted."""
    name = name.strip()
    if re.fullmatch(rf"(bus|substation)?[ _-]*0*{number}", name, re.IGNORECASE):
        return str(number)
    return f"{number} '{name}'" if name[:1].isdigit() else f"{number} {name}".rstrip()


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
