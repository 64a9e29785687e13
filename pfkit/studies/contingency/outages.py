"""The cases of a study, and how the outages that users give are turned into them.

A ``StudyCase`` is what differs from the base network. ``OutageResolver`` makes cases from a table and row,
from text such as "line 1 2 1; generator 5", and from the network's own table of contingencies. The text and
the table both give events, which ``network/events.py`` defines, and from there on they are treated alike.
Only a fault is treated differently. In the caller's text it is an error. In the table it marks that one case
as refused, so that the others still run.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import Array
from pfkit.core.diagnostics import (
    BAD_OPTION,
    IGNORED,
    NOWHERE,
    Code,
    PfkitError,
    Place,
    Report,
    fail,
    suggestion,
)
from pfkit.core.table import filled_columns, peek
from pfkit.network.equipment import BAD_OUTAGE as BAD_OUTAGE
from pfkit.network.equipment import KINDS, EquipmentFinder
from pfkit.network.equipment import Element as Element
from pfkit.network.equipment import inner_buses as inner_buses
from pfkit.network.events import (
    AUTOMATIC,
    CHANGES,
    GROUPS,
    Contingency,
    Event,
    automatic_from_text,
    equipment_of,
    event_from_text,
    listed_contingencies,
    report_not_run,
    text_of_change,
)
from pfkit.network.model import Network, add_rows, sharing_tables
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.selection import select_buses
from pfkit.network.topology import Topology
from pfkit.studies.contingency.changes import TABLE_OF_QUANTITY, apply_change

ALREADY_OUT = Code("already-out", "warning", "An outage names equipment that is out of service already.")
DOUBTFUL_EVENT = Code(
    "doubtful-event", "warning", "An event is applied, but may not do what its author meant."
)
OTHER_OUTAGES = Code("other-outages", "note", "The outages that were given replace the network's own.")

BRANCH_TABLES = ("lines", "transformers", "switches", "node_switches")
OWN = "contingencies"  # The item that stands for those of the network's table.

_MOST_PAIRS = 1_000_000  # Of one statement. Their names and results alone take about a gigabyte.
_PART = re.compile(r"""(?:'[^']*'|"[^"]*"|[^;])+""")


class NewStatus(NamedTuple):
    """A new status that is no plain outage: that of equipment which is closed, or of one winding."""

    element: Element
    column: str
    in_service: bool


@dataclass(frozen=True)
class StudyCase:
    """How one case differs from the base network. The fields are applied in this order."""

    outages: tuple[Element, ...] = ()
    # By table and column. A column that is longer than its table adds rows.
    columns: Mapping[tuple[str, str], Array] = field(default_factory=dict)
    switchings: tuple[NewStatus, ...] = ()
    changes: tuple[Event, ...] = ()  # Of load, generation and shunts.
    refusal: str = ""  # Why the case must not be solved.

    def rows_out(self, table: str) -> list[int]:
        return [element.row for element in self.outages if element.table == table]

    def applied_to(self, net: Network) -> Network:
        """The changed network. It shares the unchanged tables with ``net``, so it must not be edited."""
        if self.refusal:
            fail(BAD_OUTAGE, self.refusal)
        changed = self._switched(net)
        for event in self.changes:
            apply_change(changed, event)
        return changed

    def text(self, finder: EquipmentFinder) -> str:
        """The outage text of its events, such as "line 1 2 '1'; increase load 3 by 10 percent"."""
        closed = [status.element for status in self.switchings if status.column == "in_service"]
        parts = [finder.names(self.outages), *(f"close {name}" for name in finder.each_name(closed))]
        for element, column, in_service in self.switchings:
            if element not in closed:
                winding = finder.winding_name(element, WINDINGS.index(column.partition("_")[0]))
                parts.append(f"close {winding}" if in_service else winding)
        return "; ".join(filter(None, (*parts, *map(text_of_change, self.changes))))

    def joined(self, other: "StudyCase") -> "StudyCase":
        """The case in which both happen."""
        return StudyCase(
            tuple(dict.fromkeys(self.outages + other.outages)),
            {**self.columns, **other.columns},
            self.switchings + other.switchings,
            self.changes + other.changes,
            self.refusal or other.refusal,
        )

    def as_columns(self, net: Network) -> "StudyCase":
        """The same case of this network as only outages and columns, which the fast path reads."""
        if not self.switchings and not self.changes:
            return self
        plain = StudyCase(self.outages, self.columns)
        before, after, columns = plain.applied_to(net), self.applied_to(net), dict(self.columns)
        for name in self._tables():
            for column in filled_columns(getattr(after, name)):
                old, new = (peek(getattr(each, name), column) for each in (before, after))
                if not np.array_equal(old, new, equal_nan=old.dtype == float):
                    columns[name, column] = new
        return replace(plain, columns=columns)

    def _tables(self) -> set[str]:
        switched = (*self.outages, *self.columns, *(switching.element for switching in self.switchings))
        return {table for table, _ in switched} | {TABLE_OF_QUANTITY[e.equipment] for e in self.changes}

    def _switched(self, net: Network) -> Network:
        """The network before the changes, with its own copy of each table that the case edits."""
        changed = sharing_tables(net)
        for name in self._tables():
            setattr(changed, name, getattr(net, name).copy())
        for name, row in self.outages:
            column, value = ("kind", "isolated") if name == "buses" else ("in_service", False)
            getattr(changed, name)[column][row] = value
        for (name, column), values in self.columns.items():
            table = getattr(changed, name)
            if len(values) > len(table):
                add_rows(table, len(values) - len(table))
            table[column] = values
        for (name, row), column, in_service in self.switchings:
            getattr(changed, name)[column][row] = in_service
        return changed


class Outage(NamedTuple):
    """A case with its name."""

    name: str
    case: StudyCase


class Listed(NamedTuple):
    """An outage that was read from a file, with its place there for diagnostics."""

    name: str
    text: str
    place: Place


def resolved_outages(net: Network, given: Any, report: Report, default: Any = "branches") -> list[Outage]:
    """The cases that the ``outages`` argument of a study stands for.

    None means the network's own contingencies, or else ``default``. Those of the network that cannot be run
    keep their place in the list, with a ``refusal``, and are reported.
    """
    if given is None:
        given = OWN if len(net.contingencies) else default
    resolver = OutageResolver(net, report)
    found = resolver.outages(given)
    if found and len(net.contingencies) and not resolver.used_own:
        message = f"the contingencies that were read are not run; to run them too, add {OWN!r} to the outages"
        report.add(OTHER_OUTAGES, message)
    return found


@dataclass
class _Draft:
    """A case while its events are gathered. The dictionaries are ordered sets."""

    outages: dict[Element, None] = field(default_factory=dict)
    switchings: dict[NewStatus, None] = field(default_factory=dict)
    changes: list[Event] = field(default_factory=list)

    def case(self) -> StudyCase:
        return StudyCase(tuple(self.outages), switchings=tuple(self.switchings), changes=tuple(self.changes))


class OutageResolver:
    """Turns outages into cases, and reports the names that match nothing or several."""

    def __init__(self, net: Network, report: Report) -> None:
        self._net, self._report, self._finder = net, report, EquipmentFinder(net)
        self.used_own = False

    def outages(self, given: Any) -> list[Outage]:
        """Resolve the ``outages`` argument of ``contingencies``. A ``PfkitError`` lists all the bad ones."""
        if isinstance(given, Mapping):
            found = [self._outage(item, str(name)) for name, item in given.items()]
        else:
            alone = _is_element(given) or not isinstance(given, Iterable) or isinstance(given, str)
            items = [
                Listed("", i, NOWHERE) if isinstance(i, str) else i for i in ([given] if alone else given)
            ]
            skipped = {element for item in filter(_is_skip, items) for element in self._skipped(item)}
            found = [case for item in items if not _is_skip(item) for case in self._expand(item, skipped)]
        self._report.raise_errors()
        return found

    def _skipped(self, item: Listed) -> list[Element]:
        try:
            return equipment_of(event_from_text(item.text), self._net, self._finder)
        except PfkitError as error:
            return self._reject(error, item.place)

    def _reject(self, error: PfkitError, place: Place) -> list[Any]:
        self._report.add(BAD_OUTAGE, error.diagnostics[0].message, place)
        return []

    def _expand(self, item: Any, skipped: set[Element]) -> list[Outage]:
        if not isinstance(item, Listed):
            return [self._outage(item, "")]
        if item.text == OWN:
            return list(self._own(skipped))
        if (event := automatic_from_text(item.text)) is None:
            return [self._outage(item.text, item.name, item.place)]
        try:
            return self._each(event, skipped, item.place)
        except PfkitError as error:
            return self._reject(error, item.place)

    def _outage(self, item: Any, name: str, place: Place = NOWHERE) -> Outage:
        """One outage that the caller gives: text, a table and row, or a list of those."""
        draft, events = _Draft(), []
        for part in self._parts(item, place):
            if isinstance(part, Element):
                self._open(draft, [part], place)
                continue
            try:
                events.append(event_from_text(part))
            except PfkitError as error:
                self._reject(error, place)
        for _, failure in self._gather(draft, dict(enumerate(events)), lambda _: place):
            self._reject(failure, place)
        return Outage(name or draft.case().text(self._finder), draft.case())

    def _parts(self, item: Any, place: Place) -> Iterator[str | Element]:
        """Yield the text or the row of each event of one outage."""
        if isinstance(item, str):
            parts = [part.strip() for part in _PART.findall(item) if part.strip()]
            if not parts:
                self._report.add(BAD_OUTAGE, "the outage names no equipment", place)
            yield from parts
        elif _is_element(item):
            table, row = item
            if table not in KINDS:
                self._report.add(BAD_OPTION, f"{table!r} cannot have outages; {suggestion(table, KINDS)}")
            elif not 0 <= row < len(getattr(self._net, table)):
                self._report.add(BAD_OUTAGE, f"the table of {table} has no row {row}")
            else:
                yield Element(table, int(row))
        elif isinstance(item, list | tuple | set | frozenset) and item:
            for part in sorted(item, key=str) if isinstance(item, set | frozenset) else item:
                yield from self._parts(part, place)
        else:
            wanted = "text such as 'line 1 2', a pair such as ('lines', 0), or a list of those"
            self._report.add(BAD_OPTION, f"an outage is {wanted}, not {item!r}")

    def _own(self, skipped: set[Element]) -> Iterator[Outage]:
        """The contingencies of the network's table. One with a fault is refused."""
        table, self.used_own = self._net.contingencies, True
        if not len(table):
            self._report.add(BAD_OPTION, "the network has no contingencies; read a .con file with the case")
        studied, skipped = [], set(skipped)
        for contingency in listed_contingencies(self._net):
            row, event = next(iter(contingency.events.items()))
            try:
                if event.action == "skip":
                    skipped.update(equipment_of(event, self._net, self._finder))
                else:
                    studied.append(contingency)
            except PfkitError as error:
                report_not_run(table, row, error, self._report)
        for contingency in studied:
            yield from self._cases_of(contingency, skipped)

    def _cases_of(self, contingency: Contingency, skipped: set[Element]) -> list[Outage]:
        table, draft = self._net.contingencies, _Draft()
        first_row, first = next(iter(contingency.events.items()))
        if first.action in AUTOMATIC:
            try:
                return self._each(first, skipped, table.place(first_row))
            except PfkitError as error:
                failures = [(first_row, error)]
        else:
            failures = self._gather(draft, contingency.events, table.place)
        name = contingency.name or draft.case().text(self._finder) or f"row {first_row} of the contingencies"
        reasons = [
            _with_line(report_not_run(table, row, error, self._report), table.place(row))
            for row, error in failures
        ]
        return [Outage(name, StudyCase(refusal="; ".join(reasons)) if reasons else draft.case())]

    def _gather(
        self, draft: _Draft, events: Mapping[int, Event], place_of: Callable[[int], Place]
    ) -> list[tuple[int, PfkitError]]:
        """Add the events of one case to its draft, and return the key and error of each that fails.

        The switchings come first. The changes are then tried in order, on the equipment that is in service.
        """
        failures, changes = [], {}
        for key, event in events.items():
            try:
                elements = equipment_of(event, self._net, self._finder)
                if event.action in CHANGES:
                    changes[key] = event
                else:
                    self._switch(draft, event, elements, place_of(key))
            except PfkitError as error:
                failures.append((key, error))
        if changes and not failures:
            draft.changes += changes.values()
            trial = draft.case()._switched(self._net)
            may_energise = any(switching.in_service for switching in draft.switchings)
            for key, event in changes.items():
                try:
                    if doubt := apply_change(trial, event):
                        self._report.add(DOUBTFUL_EVENT, doubt, place_of(key))
                except PfkitError as error:
                    failures.append((key, error))
                if not may_energise:
                    self._report_dead_buses(event, place_of(key))
        return failures

    @cached_property
    def _dead_buses(self) -> set[int]:
        topology = Topology(self._net, Report())
        return set(peek(self._net.buses, "number")[~topology.live[topology.bus_node]].tolist())

    def _report_dead_buses(self, change: Event, place: Place) -> None:
        for bus in (int(word.text) for word in change.words):
            if bus in self._dead_buses:
                message = f"bus {bus} is dead, so the change of its {change.equipment} has no effect there"
                self._report.add(DOUBTFUL_EVENT, message, place)

    def _switch(self, draft: _Draft, event: Event, elements: list[Element], place: Place) -> None:
        if event.action == "skip":
            fail(BAD_OUTAGE, "skip must be an item of its own, and not a part of an outage")
        if event.equipment == "winding":
            self._switch_winding(draft, event, elements[0], place)
        elif event.action == "open":
            self._open(draft, elements, place)
        elif event.action == "close":
            self._close(draft, elements, place)
        for element, column, in_service in draft.switchings:
            if in_service and (element in draft.outages or (element, column, False) in draft.switchings):
                fail(BAD_OUTAGE, f"{self._finder.names([element])} is both opened and closed")

    def _open(self, draft: _Draft, elements: list[Element], place: Place) -> None:
        for element in elements:
            if element not in draft.outages and not self._finder.in_service(element.table)[element.row]:
                message = f"{self._finder.names([element])} is out of service already"
                self._report.add(ALREADY_OUT, message, place)
            draft.outages[element] = None

    def _close(self, draft: _Draft, elements: list[Element], place: Place) -> None:
        """Put equipment in service, and with a transformer all its windings."""
        closings = [
            NewStatus(element, column, True)
            for element in elements
            for column in ("in_service", *(f"{winding}_in_service" for winding in WINDINGS))
            if column in getattr(self._net, element.table)
        ]
        name = self._finder.names(elements)
        if all(map(self._is_as_stored, closings)):
            self._report.add(IGNORED, f"{name} is in service already", place)
        buses = [bus for element in elements for bus in self._finder.buses_of([element])]
        buses += [peek(self._net.transformers, "star_bus")[r] for t, r in elements if t == "transformers"]
        for bus in dict.fromkeys(buses):
            if not self._finder.in_service("buses")[peek(self._net.buses, "number") == bus].all():
                self._report.add(DOUBTFUL_EVENT, f"{name} is closed, but its bus {bus} stays isolated", place)
        draft.switchings.update(dict.fromkeys(closings))

    def _switch_winding(self, draft: _Draft, event: Event, element: Element, place: Place) -> None:
        """Open or close the winding at the first bus that the event names."""
        table, bus = self._net.transformers, int(event.words[0].text)
        winding = WINDINGS[[peek(table, end)[element.row] for end in WINDING_BUSES].index(bus)]
        switching = NewStatus(element, f"{winding}_in_service", event.action == "close")
        name = " ".join(["winding", *map(str, event.words)])
        if not peek(table, "in_service")[element.row]:
            self._report.add(ALREADY_OUT, f"the whole transformer of {name} is out of service", place)
        elif self._is_as_stored(switching):
            code, state = (IGNORED, "in") if switching.in_service else (ALREADY_OUT, "out of")
            self._report.add(code, f"{name} is {state} service already", place)
        draft.switchings[switching] = None

    def _is_as_stored(self, switching: NewStatus) -> bool:
        (table, row), column, in_service = switching
        return bool(peek(getattr(self._net, table), column)[row] == in_service)

    def _each(self, event: Event, skipped: set[Element], place: Place) -> list[Outage]:
        """The outages of an automatic statement: each item, each pair, or each set of parallel circuits."""
        equipment_of(event, self._net, self._finder)
        items = [item for item in self._finder.each_in(GROUPS[event.equipment]) if skipped.isdisjoint(item)]
        if event.selection != "all":
            items = self._within(event, items)
        if event.action == "double":
            if (pairs := comb(len(items), 2)) > _MOST_PAIRS:
                advice = f"the limit is {_MOST_PAIRS}, so choose a smaller part of the network"
                fail(BAD_OUTAGE, f"{len(items)} {event.equipment} make {pairs} pairs; {advice}")
            items = [first + second for first, second in combinations(items, 2)]
        elif event.action == "parallel":
            by_ends: dict[frozenset[int], list[list[Element]]] = {}
            for item in items:
                by_ends.setdefault(frozenset(self._finder.buses_of(item)), []).append(item)
            items = [list(chain(*circuits)) for circuits in by_ends.values() if len(circuits) > 1]
        if not items and event.selection != "all":
            message = f"there are no {event.action} {event.equipment} in service for {event.selection}"
            self._report.add(IGNORED, message, place)
        return [Outage(self._finder.names(item), StudyCase(tuple(item))) for item in items]

    def _within(self, event: Event, items: list[list[Element]]) -> list[list[Element]]:
        """The items with all their ends among the chosen buses, or the ties, which have some but not all."""
        numbers = peek(self._net.buses, "number")
        base_kv = dict(zip(numbers.tolist(), peek(self._net.buses, "base_kv").tolist(), strict=True))
        inside = set(numbers[select_buses(self._net, event.selection)].tolist())
        beyond = set(numbers[select_buses(self._net, event.to_selection or "all")].tolist()) - inside

        def is_covered(ends: Sequence[int]) -> bool:
            if event.equipment == "ties":
                return not inside.isdisjoint(ends) and not beyond.isdisjoint(ends)
            if event.by_lowest_winding and len(ends) == len(WINDINGS):
                return min(ends, key=lambda bus: base_kv.get(bus, 0.0)) in inside
            return inside.issuperset(ends)

        return [item for item in items if is_covered(self._finder.buses_of(item))]


def _with_line(reason: str, place: Place) -> str:
    return f"{reason} ({Place(os.path.basename(place.path or 'line'), place.line)})" if place.line else reason


def _is_skip(item: Any) -> bool:
    return isinstance(item, Listed) and item.text.lower().split()[:1] == ["skip"]


def _is_element(item: Any) -> bool:
    return (
        isinstance(item, tuple | list)
        and len(item) == 2
        and isinstance(item[0], str)
        and isinstance(item[1], int | np.integer)
    )
