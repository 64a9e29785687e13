"""What the companion files of a case share: sequence, OPF, GIC, harmonics, IEC and capability curve data.

A companion file adds data to equipment that the case already has. This module has:

* Matching of records to equipment, on whole columns. The ``find`` functions give a row for each record, or
  -1. The ``join`` functions also warn of records that match nothing, and keep the last of several that match
  the same equipment.
* A look at a file's first lines, to find its revision before parsing. It uses the grammar's terminals.
* Helpers for the columns that a companion file fills, and for writing the points of a curve.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Ints, Texts
from pfkit.core.diagnostics import DROPPED, DUPLICATE, GUESSED, UNKNOWN_KEPT, UNMATCHED, Place, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Column, Table, filled_columns, peek
from pfkit.formats.common.field_values import check_codes, not_default
from pfkit.formats.common.queries import last_rows, repeated_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

_MOST_FIELDS, _MOST_DIGITS = 200, 9  # Limits on what is read of a damaged line.
# The revisions of sequence and OPF files. From WITH_SETTINGS on, they open with system-wide data.
OLDEST, WITH_SETTINGS, NEWEST = 30, 34, 36


@dataclass(frozen=True)
class Joined:
    """The records that matched equipment, and for each of them its row of ``equipment``."""

    records: Records
    equipment: Table
    rows: Ints
    # For branches: ``order[w]`` tells which of a record's buses (0, 1 or 2) is the equipment's end w.
    order: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))

    @property
    def reordered(self) -> Bools:
        """Whether each record names the ends in another order than the case does."""
        differs: Bools = (self.order != np.arange(len(self.order))[:, None]).any(axis=0)
        return differs

    def by_end(self, *fields: str | Array) -> Array:
        """Reorder values given for a record's first, second and third bus to follow the equipment's ends."""
        values = np.array([self.records[f] if isinstance(f, str) else f for f in fields])
        return np.take_along_axis(values, self.order[: len(fields)], axis=0)

    def set(self, **columns: Any) -> None:
        """Write values, one for each record, into the equipment's columns."""
        if len(self.rows):
            for name, values in columns.items():
                self.equipment[name][self.rows] = values


def find_labelled(
    numbers: Sequence[Ints], labels: Texts, existing: Sequence[Ints], existing_labels: Texts
) -> Ints:
    """For each record, the first row of the equipment with the same numbers and label, or -1.

    Outer blanks are ignored. If no label matches exactly, case is ignored too, as it is in PSS/E.
    """
    if not len(labels) or not len(existing_labels):
        return np.full(len(labels), -1)
    labels, existing_labels = np.strings.strip(labels), np.strings.strip(existing_labels)
    rows = matching_rows([*numbers, labels], [*existing, existing_labels])
    if (left := rows < 0).any():
        wanted = [*(column[left] for column in numbers), np.strings.upper(labels[left])]
        rows[left] = matching_rows(wanted, [*existing, np.strings.upper(existing_labels)])
    return rows


def find_at_bus(equipment: Table, buses: Ints, ids: Texts | None = None) -> Ints:
    """The device with this bus and id. Without ids, the first at the bus."""
    if ids is None:
        return matching_rows([buses], [peek(equipment, "bus")])
    return find_labelled([buses], ids, [peek(equipment, "bus")], peek(equipment, "id"))


def find_branches(equipment: Table, buses: Sequence[Ints], circuits: Texts) -> Ints:
    """The branch between these two or three buses, in any order. A third bus of 0 means none."""
    wanted, existing = (
        sorting.sort(_record_ends(buses), axis=0),
        sorting.sort(_equipment_ends(equipment), axis=0),
    )
    return find_labelled(list(wanted), circuits, list(existing), peek(equipment, "circuit"))


def join(records: Records, equipment: Table, rows: Ints, report: Report, subject: str) -> Joined:
    """Join records to rows that are already found.

    ``subject`` is a template that names a record's equipment in messages, such as ``bus {ibus}``.
    """
    report_unmatched(records, rows < 0, report, subject)
    last = (rows >= 0) & last_rows(rows)
    message = f"a later record describes the {subject} too, and replaces this one"
    report.rows(DUPLICATE, records, (rows >= 0) & ~last, message)
    return Joined(records[last], equipment, rows[last])


def join_at_bus(
    records: Records, equipment: Table, report: Report, bus: str = "ibus", id: str | None = "id"
) -> Joined:
    """Join by the fields ``bus`` and ``id``. With ``id=None``, the first device at the bus is meant."""
    rows = find_at_bus(equipment, records[bus], None if id is None else records[id])
    label = "" if id is None else f" '{{{id}}}'"
    return join(records, equipment, rows, report, f"{_noun(equipment)}{label} at bus {{{bus}}}")


def join_branches(
    records: Records,
    equipment: Table,
    report: Report,
    buses: Sequence[str] = ("ibus", "jbus"),
    circuit: str = "ckt",
) -> Joined:
    """Join lines, switches or transformers by the fields that hold two or three buses, and the circuit."""
    rows = find_branches(equipment, [records[name] for name in buses], records[circuit])
    ends = "-".join(f"{{{name}}}" for name in buses)
    joined = join(records, equipment, rows, report, f"{_noun(equipment)} {ends} '{{{circuit}}}'")
    if "section" in equipment:
        message = f"the branch {ends} has several sections, and the record is taken to describe only one"
        report.rows(GUESSED, joined.records, peek(equipment, "section")[joined.rows] > 0, message)
    named = _record_ends([joined.records[name] for name in buses])
    existing = _equipment_ends(equipment)[:, joined.rows]
    order = np.empty_like(existing)
    np.put_along_axis(
        order,
        sorting.argsort(existing, axis=0, kind="stable"),
        sorting.argsort(named, axis=0, kind="stable"),
        0,
    )
    return Joined(joined.records, equipment, joined.rows, order)


def report_unmatched(records: Records, unmatched: Bools, report: Report, subject: str) -> None:
    """Name the first few records one by one, and count the others."""
    rows, named = np.flatnonzero(unmatched), 10
    for part in (*rows[:named, None], rows[named:]):
        report.rows(UNMATCHED, records, part, f"the case has no {subject}, so the record is ignored")


def report_unknown_lines(lines: Records, report: Report) -> None:
    report.rows(
        UNKNOWN_KEPT, lines, np.arange(len(lines)), "this line is in no known section, and has no effect"
    )


def _noun(equipment: Table) -> str:
    name = equipment.name.replace("_", " ")
    return name.removesuffix("es" if name.endswith("ches") else "s")


def _record_ends(buses: Sequence[Ints]) -> Ints:
    """The records' buses as three rows. Signs are dropped, as they only mark a metered end."""
    ends = np.full((3, len(buses[0])), NO_BUS)
    ends[: len(buses)] = np.abs(buses)
    ends[2, ends[2] == 0] = NO_BUS
    return ends


def _equipment_ends(equipment: Table) -> Ints:
    absent = np.full(len(equipment), NO_BUS)
    return np.array([peek(equipment, name) if name in equipment else absent for name in WINDING_BUSES])


def described(table: Table, columns: Sequence[Column]) -> Bools:
    """The rows in which one of these columns is not at its default."""
    return np.asarray(np.any([not_default(table, column.name) for column in columns], axis=0))


def has_data(net: Network, schema: Mapping[str, Sequence[Column]]) -> bool:
    return any(described(net.tables[name], columns).any() for name, columns in schema.items())


def reset_columns(net: Network, schema: Mapping[str, Sequence[Column]]) -> None:
    """Put the columns back to their defaults, and empty the tables that have no others."""
    for name, columns in schema.items():
        table = net.tables[name]
        if len(columns) == len(table.columns):
            table.remove(np.arange(len(table)))
        for column in (column for column in columns if column.name in filled_columns(table)):
            table[column.name] = column.default


def only_first_at_bus(shunts: Table, kept: Bools, revision: int, column: str, report: Report) -> Bools:
    """Of the ``kept`` switched shunts, those that a record without an identifier can describe."""
    later = repeated_rows(peek(shunts, "bus"))
    message = f"revision {revision} describes only the first switched shunt at bus {{bus}}"
    report.rows(DROPPED, shunts, kept & later, message, column)
    return kept & ~later


def nested_points(fields: Mapping[str, Array], parent_rows: Ints, per_line: int) -> dict[str, Array]:
    """Sort points by their enclosing record, and add the columns that put ``per_line`` on each line."""
    order = sorting.argsort(parent_rows, kind="stable")
    place = occurrences(parent_rows[order])
    layout = {"parent_row": parent_rows[order], "line_break": (place > 0) & (place % per_line == 0)}
    return {name: values[order] for name, values in fields.items()} | layout


class Opening(NamedTuple):
    """The header of a sequence or OPF file and the line after it, which together show its revision."""

    stated: int  # The header's revision, or 0 if it has none.
    fields: list[bytes]  # The fields of the line after the header, without those that are left out.
    section_end: bytes  # That line, if it ends a section.
    place: Place

    def ends_section(self, name: bytes) -> bool:
        """Whether the line after the header is a section end whose comment names this section."""
        return bool(re.search(rb"END\s+(?:OF\s+)?" + name, self.section_end, re.IGNORECASE))

    @property
    def has_settings(self) -> bool:
        """Whether system-wide data comes first. Its records start with a word, other than the closing Q."""
        initial = self.fields[0][:1].upper() if self.fields else b""
        return (initial.isalpha() and initial != b"Q") or self.ends_section(b"SYSTEM")

    def known_revision(self, report: Report) -> int:
        """The stated revision, or the nearest known one, with a warning."""
        revision = min(max(self.stated, OLDEST), NEWEST)
        if self.stated and self.stated != revision:
            report.add(GUESSED, f"revision {self.stated} is not known, and is read as {revision}", self.place)
        return revision


def opening_of(source: Source, format: str) -> Opening:
    grammar, text = folder_named(format).grammar(OLDEST), source.text
    header, header_end = _fields_at(grammar, text, _past(grammar, "_PREAMBLE", text, 0))
    next_line = _past(grammar, "_EOL", text, header_end)
    named = dict(zip(grammar.layouts["header"].fields, header, strict=False))
    return Opening(
        stated=_leading_integer(named.get("rev", b"")) or 0,
        fields=[field for field in _fields_at(grammar, text, next_line)[0] if field],
        section_end=text[next_line : _past(grammar, "SECTION_END", text, next_line)],
        place=source.place(0),
    )


class VersionStatement(NamedTuple):
    """A line such as GICFILEVRSN=4."""

    version: int | None  # None if no number follows the keyword.
    place: Place


def version_statement(source: Source, format: str, revision: int) -> VersionStatement | None:
    """The first line that starts with the ``_KEYWORD`` terminal of this revision's grammar, if any."""
    grammar, text = folder_named(format).grammar(revision), source.text
    keyword = re.search(rb"(?:\A|[\r\n])(?:%b)" % grammar.terminal("_KEYWORD").pattern, text)
    if keyword is None:
        return None
    field = text[keyword.end() : _past(grammar, "FIELD", text, keyword.end())]
    value = field.lstrip(b" \t'\"")
    return VersionStatement(_leading_integer(value), source.place(keyword.end() + len(field) - len(value)))


def _past(grammar: Grammar, terminal: str, text: bytes, offset: int) -> int:
    """The offset after a terminal if it stands here, and otherwise the same offset."""
    match = grammar.terminal(terminal).match(text, offset)
    return match.end() if match else offset


def _fields_at(grammar: Grammar, text: bytes, offset: int) -> tuple[list[bytes], int]:
    """The fields of a line without their separators, and the offset at which they end."""
    fields: list[bytes] = []
    while len(fields) < _MOST_FIELDS and (end := _past(grammar, "FIELD", text, offset)) > offset:
        fields.append(text[offset:end].strip(b" \t,"))
        offset = end
    return fields, offset


def _leading_integer(field: bytes) -> int | None:
    """The digits that a field starts with, so that release 34.7 is revision 34."""
    digits = re.match(rb"\d+", field[:_MOST_DIGITS])
    return int(digits[0]) if digits else None


def is_change(header: Records, code: str, report: Report) -> bool:
    """Whether the file's change code says that it changes the data before it, and does not replace it."""
    check_codes(header, code, (0, 1), report)
    return bool(header[code].any())
