"""Finds equipment by the words that people use for it, such as "line 1 2 1", and gives it such names.

A branch may be named from any end. The sections of a circuit, or of a multi-section line, count as one piece
of equipment, as no breaker stands between them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import Bools, Ints
from pfkit.core.diagnostics import Code, fail
from pfkit.core.table import peek
from pfkit.network.identity import BRANCHES
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS

BAD_OUTAGE = Code("bad-outage", "error", "An outage is malformed, or does not name one piece of equipment.")


def inner_buses(net: Network) -> Ints:
    """A row for each multi-section line, with the buses between its sections, and then ``NO_BUS``."""
    columns = [column for column in net.line_groups.columns if column.startswith("via")]
    return np.array([peek(net.line_groups, column) for column in columns]).T


class Element(NamedTuple):
    """One piece of equipment: a row of one of the network's tables."""

    table: str
    row: int


class _Kind(NamedTuple):
    """How the equipment of one table is named in text."""

    word: str
    numbers: tuple[str, ...]  # The columns of its buses or nodes.
    label: str  # The column of its circuit, id or name, if it has one.


_ENDS = ("from_bus", "to_bus")
KINDS = {
    "lines": _Kind("line", _ENDS, "circuit"),
    "transformers": _Kind("transformer", (*_ENDS, "tertiary_bus"), "circuit"),
    "switches": _Kind("switch", _ENDS, "circuit"),
    "node_switches": _Kind("node_switch", ("substation", "from_node", "to_node"), "circuit"),
    "generators": _Kind("generator", ("bus",), "id"),
    "loads": _Kind("load", ("bus",), "id"),
    "shunts": _Kind("shunt", ("bus",), "id"),
    "switched_shunts": _Kind("switched_shunt", ("bus",), "id"),
    "buses": _Kind("bus", ("number",), ""),
    "dc_systems": _Kind("dc_system", (), "name"),
    "vsc_lines": _Kind("vsc_line", (), "name"),
    "facts": _Kind("facts", (), "name"),
}
# The tables in which each word looks.
TABLES_OF_WORD = {
    "branch": BRANCHES,
    **{kind.word: (name,) for name, kind in KINDS.items()},
    "dc_line": ("dc_systems", "vsc_lines"),
    "winding": ("transformers",),
}
EVERY_ID = "*"
BranchKey = tuple[int, int, int, str]  # Its three buses, with NO_BUS for none, and its circuit.
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(\S+)""")
_HYPHENATED = re.compile(r"^\d+(-\d+)+")


class Word(NamedTuple):
    """One of the words that name a piece of equipment: a bus, or a circuit, id or name."""

    text: str
    is_bare: bool  # Not in quotes.

    def __str__(self) -> str:
        return self.text if self.is_bare else f"'{self.text}'"


def words_in(text: str) -> list[Word]:
    """The words of a text such as "1-2 'A'"."""
    text = _HYPHENATED.sub(lambda buses: buses[0].replace("-", " "), text)
    return [Word("".join(m.groups("")).strip(), is_bare=bool(m[3])) for m in _WORD.finditer(text)]


def words_for(buses: Iterable[int], label: str) -> list[Word]:
    """The words for some buses and a circuit or id. ``NO_BUS`` and a blank label are left out."""
    words = [Word(str(bus), is_bare=True) for bus in buses if bus != NO_BUS]
    return [*words, Word(label.strip(), is_bare=label == EVERY_ID)] if label.strip() else words


class _MultiSection(NamedTuple):
    """A multi-section line whose sections are branches between buses of the case."""

    from_bus: int
    to_bus: int
    circuit: str
    sections: tuple[Element, ...]


class EquipmentFinder:
    """Finds and names the equipment of one network, which must not change meanwhile."""

    def __init__(self, net: Network) -> None:
        self._net = net
        self._keys, self._index = cache(self._keys_of), cache(self._index_of)
        self.in_service = cache(self._in_service)

    def find(self, kind: str, words: Sequence[Word]) -> list[Element]:
        """The rows of the one piece of equipment that the words name, or with ``*`` of all at those buses.

        ``kind`` is a key of ``TABLES_OF_WORD``. A ``PfkitError`` says if there is none, or several.
        """
        found = [Element(table, row) for table in TABLES_OF_WORD[kind] for row in self._rows(table, words)]
        if words and words[-1] == Word(EVERY_ID, is_bare=True):
            if kind in ("line", "branch"):
                lines = [line for line in self._multi_section_lines if _is_named(line, words[:-1])]
                found += [line.sections[0] for line in lines]
            if found:
                return [each for element in found for each in self._with_other_sections([element])]
        elif not found and kind in ("line", "branch"):
            lines = [line for line in self._multi_section_lines if _is_named(line, words)]
            if len(lines) == 1:
                return list(lines[0].sections)
            found = [line.sections[0] for line in lines]
        elif len(found) == 1 or _are_sections(self._net, found):
            return self._with_other_sections(found)
        text = " ".join([kind, *map(str, words)])
        choices = ", ".join(self.names(self._with_other_sections([element])) for element in found[:5])
        fail(BAD_OUTAGE, f"'{text}' could be {choices}" if found else f"the case has no {text}")

    def each_in(self, tables: Iterable[str]) -> list[list[Element]]:
        """The rows of each piece of equipment in service in these tables."""
        found: dict[object, list[Element]] = {}
        for name in tables:
            table = getattr(self._net, name)
            sections = peek(table, "section").tolist() if "section" in table else [0] * len(table)
            for row in np.flatnonzero(self.in_service(name)).tolist():
                key: object = (element := Element(name, row))
                if element in self._line_of_section:
                    key = self._line_of_section[element]
                elif sections[row] > 0:
                    from_bus, to_bus, *_, circuit = self._keys(name)[row]
                    key = min(from_bus, to_bus), max(from_bus, to_bus), circuit
                found.setdefault(key, []).append(element)
        return [self._with_other_sections(elements) for elements in found.values()]

    def buses_of(self, elements: Sequence[Element]) -> list[int]:
        """The buses at which one piece of equipment ends."""
        table, row = elements[0]
        if len(elements) > 1 and (line := self._line_of_section.get(elements[0])):
            return [line.from_bus, line.to_bus]
        if table == "node_switches":
            substation, node, *_ = self._keys(table)[row]
            return [self._bus_of_node.get((substation, node), NO_BUS)]
        if table == "dc_systems":
            converters = self._net.converters
            own = peek(converters, "system") == peek(self._net.dc_systems, "name")[row]
            return list(peek(converters, "bus")[own].tolist())
        columns = KINDS[table].numbers or _ENDS
        buses = (int(peek(getattr(self._net, table), column)[row]) for column in columns)
        return [bus for bus in buses if bus != NO_BUS]

    def metered_ends(self, branches: Sequence[Element], near: int, far: int) -> list[BranchKey]:
        """Where to measure the flow from bus ``near`` to bus ``far``, in the branches that these buses name.

        Each key begins with ``near``. A multi-section line has one key, that of the section which leads from
        ``near`` towards ``far``.
        """
        keys = []
        for branch in branches:
            buses, ends = self.buses_of([branch]), self.buses_of(self._with_other_sections([branch]))
            if near in buses and (far in buses or near in ends):
                buses.remove(near)
                second, third, *_ = *buses, NO_BUS
                circuit = peek(getattr(self._net, branch.table), "circuit")[branch.row]
                keys.append((near, second, third, circuit))
        return list(dict.fromkeys(keys))

    def names(self, elements: Iterable[Element]) -> str:
        """The text that names these rows, such as "line 1 2 '1'; generator 5 '1'"."""
        return "; ".join(self.each_name(elements))

    def each_name(self, elements: Iterable[Element]) -> list[str]:
        elements, names = list(elements), []
        for element in elements:
            line = self._line_of_section.get(element)
            if line and set(line.sections) <= set(elements):
                names.append(f"line {line.from_bus} {line.to_bus} '{line.circuit}'")
            else:
                names.append(self._name(element))
        return list(dict.fromkeys(names))

    def winding_name(self, transformer: Element, winding: int) -> str:
        """The text for the winding 0, 1 or 2 of a three-winding transformer. Its own bus comes first."""
        *buses, circuit = self._keys(transformer.table)[transformer.row]
        own = buses.pop(winding)
        return f"winding {own} {buses[0]} {buses[1]} '{circuit}'"

    def _name(self, element: Element) -> str:
        kind, (*numbers, label) = KINDS[element.table], self._keys(element.table)[element.row]
        where = [str(number) for number in numbers if number != NO_BUS]
        return " ".join([kind.word, *where, f"'{label}'"] if kind.label else [kind.word, *where])

    def _rows(self, table: str, words: Sequence[Word]) -> Iterator[int]:
        """The rows that these words match.

        The last word is tried both as a bus and as a label, since "1 2 3" may be three buses or two and a
        circuit.
        """
        for numbers, last in ((words, None), (words[:-1], words[-1])) if words else ():
            if all(word.is_bare and word.text.isdecimal() and len(word.text) < 19 for word in numbers):
                rows = self._index(table).get(_location_key(table, [int(word.text) for word in numbers]), [])
                if last is None or last == Word(EVERY_ID, is_bare=True):
                    yield from rows
                else:
                    yield from (
                        row for row in rows if last.text.upper() == self._keys(table)[row][-1].upper()
                    )

    @cached_property
    def _bus_of_node(self) -> dict[tuple[int, int], int]:
        columns = (peek(self._net.nodes, column).tolist() for column in ("substation", "node", "bus"))
        return {(substation, node): bus for substation, node, bus in zip(*columns, strict=True)}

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
        return [Element(table, row) for table in BRANCHES for row in self._index(table).get(site, [])]

    def _with_other_sections(self, elements: list[Element]) -> list[Element]:
        """Extend a section to its whole multi-section line, which has only one status."""
        line = self._line_of_section.get(elements[0])
        return list(line.sections) if line else elements

    def _in_service(self, name: str) -> Bools:
        table = getattr(self._net, name)
        return np.asarray(peek(table, "kind") != "isolated" if name == "buses" else peek(table, "in_service"))

    def _keys_of(self, name: str) -> list[tuple[Any, ...]]:
        table, kind = getattr(self._net, name), KINDS[name]
        labels = np.strings.strip(peek(table, kind.label)).tolist() if kind.label else [""] * len(table)
        return list(zip(*(peek(table, column).tolist() for column in kind.numbers), labels, strict=True))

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


def _is_named(line: _MultiSection, words: Sequence[Word]) -> bool:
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
