"""The events that contingencies are made of, and the two ways to state them.

An ``Event`` is a switching, a change of load or generation, or an automatic statement that stands for many
contingencies. ``event_from_text`` reads one from words such as "close line 1 2". ``listed_contingencies``
reads them from ``net.contingencies``, which a .con file fills.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pfkit.core.diagnostics import Code, PfkitError, Report, fail, suggestion
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice
from pfkit.network.equipment import (
    BAD_OUTAGE,
    KINDS,
    TABLES_OF_WORD,
    Element,
    EquipmentFinder,
    Word,
    words_for,
    words_in,
)
from pfkit.network.identity import BRANCHES
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.selection import select_buses

NOT_RUN = Code(
    "not-run", "warning", "A contingency is not understood, or names equipment that the case lacks."
)

CHANGES = ("increase", "decrease", "set", "move")
AUTOMATIC = ("single", "double", "parallel")
QUANTITIES = ("load", "generation", "shunt")
# The tables that each plural stands for.
GROUPS = {"branches": BRANCHES, "ties": BRANCHES, **{name: (name,) for name in KINDS}}

_AMOUNT = r"(?P<amount>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(?P<unit>mw|mvar|percent|%)"
_QUANTITY = rf"(?:(?P<part>active|reactive) )?(?P<equipment>{'|'.join(QUANTITIES)})"
_BUS = r"(?:bus )?(\d{1,18})"
_CHANGE_FORMS = {
    "increase": (rf"{_QUANTITY} (?:at )?{_BUS} by {_AMOUNT}", "increase load 3 by 10 percent"),
    "decrease": (rf"{_QUANTITY} (?:at )?{_BUS} by {_AMOUNT}", "decrease generation 5 by 20 mw"),
    "set": (rf"{_QUANTITY} (?:at )?{_BUS} to {_AMOUNT}", "set shunt 3 to 25 mvar"),
    "move": (rf"{_AMOUNT} {_QUANTITY} from {_BUS} to {_BUS}", "move 30 mw load from 3 to 4"),
}
_QUOTED_OR_PLAIN = r"""(?:'[^']*'|"[^"]*"|[^'"])+?"""
_EACH = re.compile(
    rf"(?:(?P<action>each|{'|'.join(AUTOMATIC)})\s+)?(?P<equipment>{'|'.join(GROUPS)})"
    rf"(?:\s+(?:in|from)\s+(?P<selection>{_QUOTED_OR_PLAIN})(?:\s+to\s+(?P<to_selection>.+?))?)?"
    r"(?P<by_lowest_winding>\s+by\s+lowest\s+winding)?",
    re.IGNORECASE,
)


class Event(NamedTuple):
    """One statement of a contingency. The fields mean what the columns of ``net.contingencies`` do."""

    action: str
    equipment: str
    words: Sequence[Word] = ()  # Its buses, and then its circuit, id or name.
    amount: float = 0.0
    unit: str = "mw"
    part: str = "both"
    selection: str = "all"
    to_selection: str = ""
    by_lowest_winding: bool = False
    fault: str = ""


def automatic_from_text(text: str) -> Event | None:
    """The event of a text such as "generators" or "double ties from area 1", or None for any other text."""
    if not (found := _EACH.fullmatch(text.strip())):
        return None
    return Event(
        (found["action"] or "each").lower().replace("each", "single"),
        found["equipment"].lower(),
        selection=found["selection"] or "all",
        to_selection=found["to_selection"] or "",
        by_lowest_winding=bool(found["by_lowest_winding"]),
    )


def event_from_text(text: str) -> Event:
    """The event of a text such as "line 1 2", "close generator 5" or "set load 3 to 0 mw"."""
    first, rest = _first_word(text)
    if first in CHANGES:
        return _change_from_text(first, rest)
    action = "open"
    if first in ("open", "close", "skip") and rest:
        action, (first, rest) = first, _first_word(rest)
    if first not in TABLES_OF_WORD:
        advice = suggestion(first, (*TABLES_OF_WORD, "close", *CHANGES) if rest else GROUPS)
        if first in (*GROUPS, *AUTOMATIC, "each"):
            advice = (
                "a text such as 'lines in area 1' stands for many outages, and must be an item of its own"
            )
        fail(BAD_OUTAGE, f"{first!r} is not a kind of equipment; {advice}")
    return Event(action, first, words_in(rest))


def _first_word(text: str) -> tuple[str, str]:
    first, *rest = text.replace(",", " ").split(maxsplit=1) or [text]
    return first.lower(), "".join(rest)


def _change_from_text(action: str, text: str) -> Event:
    pattern, example = _CHANGE_FORMS[action]
    if not (found := re.fullmatch(pattern, " ".join(text.lower().split()))):
        fail(BAD_OUTAGE, f"expected words such as {example!r}, found '{action} {text}'")
    unnamed = (k for k in range(1, found.re.groups + 1) if k not in found.re.groupindex.values())
    buses = [Word(found[k], is_bare=True) for k in unnamed]
    unit = found["unit"].replace("%", "percent")
    return Event(action, found["equipment"], buses, float(found["amount"]), unit, found["part"] or "both")


def text_of_change(event: Event) -> str:
    """The text that ``event_from_text`` reads as this change."""
    amount = f"{event.amount:.15g} {event.unit}"
    quantity = f"{event.part} {event.equipment}".removeprefix("both ")
    if event.action == "move":
        return f"move {amount} {quantity} from {event.words[0]} to {event.words[1]}"
    return f"{event.action} {quantity} {event.words[0]} {'to' if event.action == 'set' else 'by'} {amount}"


class Contingency(NamedTuple):
    """A contingency or automatic statement of ``net.contingencies``, with its events by row."""

    name: str
    events: dict[int, Event]


def listed_contingencies(net: Network) -> Iterator[Contingency]:
    """The contingencies of the network's own table, in order."""
    table, report = net.contingencies, Report()
    for column in ("action", "unit", "part"):
        Choice(table, column, report)
    report.raise_errors()
    columns = {column: peek(table, column).tolist() for column in table.columns}
    current, last_key = Contingency("", {}), None
    for row, values in enumerate(zip(*columns.values(), strict=True)):
        cells = dict(zip(columns, values, strict=True))
        stands_alone = not cells["number"] or cells["action"] in (*AUTOMATIC, "skip")
        key = row if stands_alone else (cells["number"], cells["name"])
        if key != last_key:
            if current.events:
                yield current
            current, last_key = Contingency(cells["name"], {}), key
        current.events[row] = _event_from_row(cells)
    if current.events:
        yield current


def _event_from_row(cells: dict[str, Any]) -> Event:
    words = words_for((cells["bus"], cells["to_bus"], cells["tertiary_bus"]), cells["id"])
    return Event(words=words, **{name: cells[name] for name in Event._fields if name != "words"})


def equipment_of(event: Event, net: Network, finder: EquipmentFinder) -> list[Element]:
    """The rows that an event switches, or the buses that it changes. A ``PfkitError`` says what is wrong."""
    if event.fault:
        fail(BAD_OUTAGE, event.fault)
    if event.action == "none":
        return []
    known = GROUPS if event.action in AUTOMATIC else QUANTITIES if event.action in CHANGES else TABLES_OF_WORD
    if event.equipment not in known:
        fail(
            BAD_OUTAGE,
            f"{event.action} cannot take {event.equipment!r}; {suggestion(event.equipment, known)}",
        )
    if event.action in AUTOMATIC:
        _check_automatic(event, net)
        return []
    if event.action in CHANGES:
        _check_change(event)
        return [bus for word in event.words for bus in finder.find("bus", [word])]
    elements = finder.find(event.equipment, event.words)
    if event.equipment == "winding" and peek(net.transformers, "tertiary_bus")[elements[0].row] == NO_BUS:
        fail(BAD_OUTAGE, f"{finder.names(elements)} has only two windings; name it as a transformer")
    if event.equipment == "bus" and event.action == "close":
        fail(BAD_OUTAGE, "a bus cannot be closed; close its branches")
    return elements


def _check_automatic(event: Event, net: Network) -> None:
    if event.to_selection and event.equipment != "ties":
        fail(BAD_OUTAGE, f"only ties run to another part of the network, and not {event.equipment}")
    if event.equipment == "ties" and event.selection == "all":
        fail(BAD_OUTAGE, "ties need a part of the network, as in 'ties from area 1'")
    if event.action == "parallel" and not set(GROUPS[event.equipment]) <= set(BRANCHES):
        fail(BAD_OUTAGE, f"only branches can be parallel, and not {event.equipment}")
    for selection in filter(None, (event.selection, event.to_selection)):
        select_buses(net, selection)


def _check_change(event: Event) -> None:
    buses = 2 if event.action == "move" else 1
    if len(event.words) != buses:
        fail(BAD_OUTAGE, f"{event.action} takes {'two buses' if buses == 2 else 'one bus'} and no id")
    if not math.isfinite(event.amount):
        fail(BAD_OUTAGE, f"the amount must be a finite number, not {event.amount}")
    if (event.part, event.unit) in (("active", "mvar"), ("reactive", "mw")):
        fail(BAD_OUTAGE, f"{event.part} power cannot be given in {event.unit.upper()}")


def report_not_run(table: Table, row: int, error: PfkitError, report: Report) -> str:
    """Report why the event in a row of ``net.contingencies`` fails, and return that reason."""
    name, reason = peek(table, "name")[row], error.diagnostics[0].message
    if peek(table, "action")[row] == "skip":
        outcome = "this line of SKIP has no effect"
    else:
        outcome = f"the contingency {name!r} is not run" if name else "the contingency is not run"
    report.add(NOT_RUN, f"{outcome}: {reason}", table.place(row))
    return reason


def check_contingencies(net: Network, report: Report, first_row: int = 0) -> None:
    """Warn of each event, from this row on, that is faulty or names what the network lacks."""
    finder = EquipmentFinder(net)
    for contingency in listed_contingencies(net):
        for row, event in contingency.events.items():
            try:
                if row >= first_row:
                    equipment_of(event, net, finder)
            except PfkitError as error:
                report_not_run(net.contingencies, row, error, report)
