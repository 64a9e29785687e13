"""The cases of a study, and how the outages that users give are turned into them.

A ``StudyCase`` is what differs from the base network: rows out of service, and replaced columns.
``OutageResolver`` makes cases from the name of a table, from a table and row, or from text such as "line 1 2
1; generator 5".
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, NOWHERE, Code, Place, Report, suggestion
from pfkit.core.table import peek
from pfkit.network.model import Network, sharing_tables
from pfkit.network.schema.columns import NO_BUS

BRANCH_TABLES = ("lines", "transformers", "switches", "node_switches")


def inner_buses(net: Network) -> Ints:
    """A row for each multi-section line, with the buses between its sections, and then ``NO_BUS``."""
    columns = [column for column in net.line_groups.columns if column.startswith("via")]
    return np.array([peek(net.line_groups, column) for column in columns]).T


class Element(NamedTuple):
    """One piece of equipment: a row of one of the network's tables."""

    table: str
    row: int


@dataclass(frozen=True)
class StudyCase:
    """How one case differs from the base network."""

    outages: tuple[Element, ...] = ()
    columns: Mapping[tuple[str, str], Floats] = field(default_factory=dict)  # By table and column.

    def rows_out(self, table: str) -> list[int]:
        return [element.row for element in self.outages if element.table == table]

    def applied_to(self, net: Network) -> Network:
        """The changed network. It shares the unchanged tables with ``net``, so it must not be edited."""
        changed = sharing_tables(net)
        for name in {table for table, _ in (*self.outages, *self.columns)}:
            setattr(changed, name, getattr(net, name).copy())
        for table, row in self.outages:
            getattr(changed, table)["in_service"][row] = False
        for (table, column), values in self.columns.items():
            getattr(changed, table)[column] = values
        return changed


BAD_OUTAGE = Code("bad-outage", "error", "An outage is malformed, or does not name one piece of equipment.")
ALREADY_OUT = Code("already-out", "warning", "An outage names equipment that is out of service already.")


class _Kind(NamedTuple):
    """How the equipment of one table is named in text."""

    word: str
    numbers: tuple[str, ...]  # The columns of its buses or nodes.
    label: str  # The column of its circuit or id.


_ENDS = ("from_bus", "to_bus")
_KINDS = {
    "lines": _Kind("line", _ENDS, "circuit"),
    "transformers": _Kind("transformer", (*_ENDS, "tertiary_bus"), "circuit"),
    "switches": _Kind("switch", _ENDS, "circuit"),
    "node_switches": _Kind("node_switch", ("substation", "from_node", "to_node"), "circuit"),
    "generators": _Kind("generator", ("bus",), "id"),
    "loads": _Kind("load", ("bus",), "id"),
    "shunts": _Kind("shunt", ("bus",), "id"),
    "switched_shunts": _Kind("switched_shunt", ("bus",), "id"),
}
_BRANCHES = ("lines", "transformers", "switches")
GROUPS = {"branches": _BRANCHES, **{name: (name,) for name in _KINDS}}
_WORDS = {"branch": _BRANCHES, **{kind.word: (name,) for name, kind in _KINDS.items()}}
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(\S+)""")
_HYPHENATED = re.compile(r"^\d+(-\d+)+")
_PART = re.compile(r"""(?:'[^']*'|"[^"]*"|[^;])+""")


class _Word(NamedTuple):
    """One word of an outage's text."""

    text: str
    is_bare: bool  # Not in quotes.


class _MultiSection(NamedTuple):
    """A multi-section line whose sections are branches between buses of the case."""

    from_bus: int
    to_bus: int
    circuit: str
    sections: tuple[Element, ...]


class Outage(NamedTuple):
    """A case with its name."""

    name: str
    case: StudyCase


class Listed(NamedTuple):
    """An outage that was read from a file, with its place there for diagnostics."""

    name: str
    text: str
    place: Place


class OutageResolver:
    """Finds the equipment that outages name, and reports the names that match nothing or several."""

    def __init__(self, net: Network, report: Report) -> None:
        self._net, self._report = net, report
        self._keys, self._index = cache(self._keys_of), cache(self._index_of)

    def outages(self, given: Any) -> list[Outage]:
        """Resolve the ``outages`` argument of ``contingencies``. A ``PfkitError`` lists all the bad ones."""
        if isinstance(given, Mapping):
            found = [self._outage(item, str(name)) for name, item in given.items()]
        else:
            alone = _is_element(given) or not isinstance(given, Iterable) or isinstance(given, str)
            found = [outage for item in ([given] if alone else given) for outage in self._expand(item)]
        self._report.raise_errors()
        return found

    def _expand(self, item: Any) -> Iterator[Outage]:
        if isinstance(item, Listed):
            yield self._outage(item.text, item.name, item.place)
        elif isinstance(item, str) and item in GROUPS:
            for elements in map(self._with_other_sections, self._each_in(GROUPS[item])):
                yield Outage(self._names(elements), StudyCase(tuple(elements)))
        else:
            yield self._outage(item, "")

    def _each_in(self, names: Iterable[str]) -> Iterable[list[Element]]:
        """Each row in service. The sections of a circuit go together, as no breaker stands between them."""
        found: dict[object, list[Element]] = {}
        for name in names:
            table = getattr(self._net, name)
            sections = peek(table, "section").tolist() if "section" in table else [0] * len(table)
            for row in np.flatnonzero(peek(table, "in_service")).tolist():
                key: object = (element := Element(name, row))
                if element in self._line_of_section:
                    key = self._line_of_section[element]
                elif sections[row] > 0:
                    from_bus, to_bus, *_, circuit = self._keys(name)[row]
                    key = min(from_bus, to_bus), max(from_bus, to_bus), circuit
                found.setdefault(key, []).append(element)
        return found.values()

    def _outage(self, item: Any, name: str, place: Place = NOWHERE) -> Outage:
        elements = tuple(dict.fromkeys(self._elements(item, place)))
        for element in elements:
            if not peek(getattr(self._net, element.table), "in_service")[element.row]:
                self._report.add(ALREADY_OUT, f"{self._name(element)} is out of service already", place)
        return Outage(name or self._names(elements), StudyCase(elements))

    def _elements(self, item: Any, place: Place) -> Iterator[Element]:
        """Yield the equipment of one outage, given as text, as a table and row, or as a list of those."""
        if isinstance(item, str):
            parts = [part.strip() for part in _PART.findall(item) if part.strip()]
            if not parts:
                self._report.add(BAD_OUTAGE, "the outage names no equipment", place)
            for part in parts:
                yield from self._named(part, place)
        elif _is_element(item):
            table, row = item
            if table not in _KINDS:
                self._report.add(BAD_OPTION, f"{table!r} cannot have outages; {suggestion(table, _KINDS)}")
            elif not 0 <= row < len(getattr(self._net, table)):
                self._report.add(BAD_OUTAGE, f"the table of {table} has no row {row}")
            else:
                yield Element(table, int(row))
        elif isinstance(item, list | tuple | set | frozenset) and item:
            for part in sorted(item, key=str) if isinstance(item, set | frozenset) else item:
                yield from self._elements(part, place)
        else:
            wanted = "text such as 'line 1 2', a pair such as ('lines', 0), or a list of those"
            self._report.add(BAD_OPTION, f"an outage is {wanted}, not {item!r}")

    def _named(self, text: str, place: Place) -> list[Element]:
        """The equipment that text such as "line 1 2 1" names; none, with an error, unless that is clear."""
        word, *rest = text.replace(",", " ").split(maxsplit=1) or [text]
        if word.lower() not in _WORDS:
            advice = suggestion(word, _WORDS if rest else GROUPS)
            self._report.add(BAD_OUTAGE, f"{word!r} is not a kind of equipment; {advice}", place)
            return []
        site = _HYPHENATED.sub(lambda buses: buses[0].replace("-", " "), "".join(rest))
        words = [_Word("".join(m.groups("")).strip(), is_bare=bool(m[3])) for m in _WORD.finditer(site)]
        found = [Element(table, row) for table in _WORDS[word.lower()] for row in self._rows(table, words)]
        if not found and word.lower() in ("line", "branch"):
            lines = [line for line in self._multi_section_lines if _is_named(line, words)]
            if len(lines) == 1:
                return list(lines[0].sections)
            found = [line.sections[0] for line in lines]
        elif len(found) == 1 or _are_sections(self._net, found):
            return self._with_other_sections(found)
        choices = ", ".join(self._names(self._with_other_sections([element])) for element in found[:5])
        self._report.add(
            BAD_OUTAGE, f"'{text}' could be {choices}" if found else f"the case has no {text}", place
        )
        return []

    def _rows(self, table: str, words: list[_Word]) -> Iterator[int]:
        """The rows that these words match.

        The last word is tried both as a bus and as a label, since "1 2 3" may be three buses or two and a
        circuit.
        """
        for numbers, label in ((words, None), (words[:-1], words[-1].text.upper() if words else None)):
            if all(word.is_bare and word.text.isdecimal() and len(word.text) < 19 for word in numbers):
                rows = self._index(table).get(_location_key(table, [int(word.text) for word in numbers]), [])
                yield from (row for row in rows if label in (None, self._keys(table)[row][-1].upper()))

    @cached_property
    def _multi_section_lines(self) -> list[_MultiSection]:
        """The multi-section lines that have exactly one branch between each bus and the next."""
        table, found = self._net.line_groups, []
        ends = (peek(table, column).tolist() for column in (*_ENDS, "circuit"))
        for from_bus, to_bus, circuit, inner in zip(*ends, inner_buses(self._net).tolist(), strict=True):
            buses = [from_bus, *(bus for bus in inner if bus != NO_BUS), to_bus]
            between = [self._branches_between(*pair) for pair in pairwise(buses)]
            if all(len(branches) == 1 for branches in between):
                sections = tuple(branches[0] for branches in between)
                found.append(_MultiSection(from_bus, to_bus, circuit.strip(), sections))
        return found

    @cached_property
    def _line_of_section(self) -> dict[Element, _MultiSection]:
        return {section: line for line in self._multi_section_lines for section in line.sections}

    def _branches_between(self, first: int, second: int) -> list[Element]:
        site = min(first, second), max(first, second)
        return [Element(table, row) for table in _BRANCHES for row in self._index(table).get(site, [])]

    def _with_other_sections(self, elements: list[Element]) -> list[Element]:
        """Extend a section to its whole multi-section line, which has only one status."""
        line = self._line_of_section.get(elements[0])
        return list(line.sections) if line else elements

    def _names(self, elements: Iterable[Element]) -> str:
        elements, names = list(elements), []
        for element in elements:
            line = self._line_of_section.get(element)
            if line and set(line.sections) <= set(elements):
                names.append(f"line {line.from_bus} {line.to_bus} '{line.circuit}'")
            else:
                names.append(self._name(element))
        return "; ".join(dict.fromkeys(names))

    def _name(self, element: Element) -> str:
        *numbers, label = self._keys(element.table)[element.row]
        where = " ".join(str(number) for number in numbers if number != NO_BUS)
        return f"{_KINDS[element.table].word} {where} '{label}'"

    def _keys_of(self, name: str) -> list[tuple[Any, ...]]:
        table, kind = getattr(self._net, name), _KINDS[name]
        columns = [
            *(peek(table, column) for column in kind.numbers),
            np.strings.strip(peek(table, kind.label)),
        ]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _index_of(self, name: str) -> dict[tuple[int, ...], list[int]]:
        index: dict[tuple[int, ...], list[int]] = {}
        for row, (*numbers, _) in enumerate(self._keys(name)):
            index.setdefault(
                _location_key(name, [number for number in numbers if number != NO_BUS]), []
            ).append(row)
        return index


def _location_key(table: str, numbers: list[int]) -> tuple[int, ...]:
    """The buses in sorted order, so that a branch may be named from any end. A substation stays first."""
    fixed = int(table == "node_switches")
    return (*numbers[:fixed], *sorted(numbers[fixed:]))


def _is_named(line: _MultiSection, words: list[_Word]) -> bool:
    """Whether the words give its two ends and, if there is a third, its circuit."""
    ends = sorted(word.text.lstrip("0") for word in words[:2] if word.is_bare)
    circuit = [word.text.upper() for word in words[2:]]
    return ends == sorted(map(str, (line.from_bus, line.to_bus))) and circuit in ([], [line.circuit.upper()])


def _are_sections(net: Network, found: list[Element]) -> bool:
    """Whether the rows are the sections of one circuit, which go out together."""
    if any(table not in ("lines", "transformers") for table, _ in found):
        return False
    rows = [(peek(getattr(net, t), "section")[r], peek(getattr(net, t), "circuit")[r]) for t, r in found]
    return all(section > 0 for section, _ in rows) and len({circuit for _, circuit in rows}) == 1


def _is_element(item: Any) -> bool:
    return (
        isinstance(item, tuple | list)
        and len(item) == 2
        and isinstance(item[0], str)
        and isinstance(item[1], int | np.integer)
    )
