"""Matching the records of a companion file to the equipment that they describe, on whole columns.

The ``find`` functions give a row for each record, or -1. The ``join`` functions also name the records
that match nothing, and keep the last of several that match the same equipment.

A look at the first lines of a companion file: a change code and a revision, or a stated version.

The points of a curve or table, which follow their record some to a line.

What companion files share: the columns that they fill.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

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


def described(table: Table, columns: Sequence[Column]) -> Bools:
    """The rows in which one of these columns is not at its default."""
    return np.asarray(np.any([not_default(table, column.name) for column in columns], axis=0))


def has_data(net: Network, schema: Mapping[str, Sequence[Column]]) -> bool:
    return any(described(net.tables[name], columns).any() for name, columns in schema.items())


def forget(net: Network, schema: Mapping[str, Sequence[Column]]) -> None:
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
    """The fields in the order of their records, with the columns that tell the printer where they stand."""
    order = sorting.argsort(parent_rows, kind="stable")
    place = occurrences(parent_rows[order])
    layout = {"parent_row": parent_rows[order], "line_break": (place > 0) & (place % per_line == 0)}
    return {name: values[order] for name, values in fields.items()} | layout


_SKIPPED = rb"(?:[ \t]*+(?:(?:@!|/)[^\r\n]*+)?[\r\n])*+"
_HEADER = rb"[ \t]*\d*(?:[ \t,]+(?P<revision>\d{1,9}))?[^\r\n]*"
_OPENING = re.compile(_SKIPPED + _HEADER + _SKIPPED + rb"[ \t]*(?P<next_line>[^\r\n]*)")
_SETTINGS = re.compile(rb"[A-PR-Z]|0[ \t]*/[ \t]*END[ \t]+(?:OF[ \t]+)?SYSTEM", re.IGNORECASE)
OLDEST, WITH_SETTINGS, NEWEST = 30, 34, 36


class Opening(NamedTuple):
    stated: int  # 0 where the header has no revision.
    next_line: bytes
    place: Place

    @property
    def has_settings(self) -> bool:
        return bool(_SETTINGS.match(self.next_line))

    def known_revision(self, report: Report) -> int:
        revision = min(max(self.stated, OLDEST), NEWEST)
        if self.stated and self.stated != revision:
            report.add(GUESSED, f"revision {self.stated} is not known, and is read as {revision}", self.place)
        return revision


def opening_of(source: Source) -> Opening:
    found = _OPENING.match(source.text)
    assert found  # Every part of the pattern is optional.
    return Opening(int(found["revision"] or 0), found["next_line"], source.place(0))


def version_statement(source: Source, keyword: bytes) -> re.Match[bytes] | None:
    """A line such as GICFILEVRSN=4. The group holds its digits, if it has any."""
    return re.search(
        rb"""(?:\A|[\r\n])[ \t]*%b[ \t]*=[ \t'"]*(\d{0,9})""" % keyword, source.text, re.IGNORECASE
    )


@dataclass(frozen=True)
class Joined:
    """The records that matched, and for each its row of ``equipment``."""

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
        """Fields or arrays for the record's first, second and third bus, as rows in the equipment's order."""
        values = np.array([self.records[f] if isinstance(f, str) else f for f in fields])
        return np.take_along_axis(values, self.order[: len(fields)], axis=0)

    def set(self, **columns: Any) -> None:
        """Write values, one for each record, into the equipment's columns."""
        if len(self.rows):
            for name, values in columns.items():
                self.equipment[name][self.rows] = values


def find_labelled(numbers: Sequence[Ints], labels: Texts, held: Sequence[Ints], held_labels: Texts) -> Ints:
    """The first held row with these numbers and this label.

    Outer blanks do not count. Nor does case, where no label is spelt the same: PSS/E folds it.
    """
    if not len(labels) or not len(held_labels):
        return np.full(len(labels), -1)
    labels, held_labels = np.strings.strip(labels), np.strings.strip(held_labels)
    rows = matching_rows([*numbers, labels], [*held, held_labels])
    if (left := rows < 0).any():
        wanted = [*(column[left] for column in numbers), np.strings.upper(labels[left])]
        rows[left] = matching_rows(wanted, [*held, np.strings.upper(held_labels)])
    return rows


def find_at_bus(equipment: Table, buses: Ints, ids: Texts | None = None) -> Ints:
    """The device with this bus and id. Without ids, the first at the bus."""
    if ids is None:
        return matching_rows([buses], [peek(equipment, "bus")])
    return find_labelled([buses], ids, [peek(equipment, "bus")], peek(equipment, "id"))


def find_branches(equipment: Table, buses: Sequence[Ints], circuits: Texts) -> Ints:
    """The branch between these two or three buses, in any order. A third bus of 0 means none."""
    wanted, held = sorting.sort(_record_ends(buses), axis=0), sorting.sort(_equipment_ends(equipment), axis=0)
    return find_labelled(list(wanted), circuits, list(held), peek(equipment, "circuit"))


def join(records: Records, equipment: Table, rows: Ints, report: Report, subject: str) -> Joined:
    """Join by rows that are already found. ``subject`` names a record's equipment, as in ``bus {ibus}``."""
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
    held = _equipment_ends(equipment)[:, joined.rows]
    order = np.empty_like(held)
    np.put_along_axis(
        order, sorting.argsort(held, axis=0, kind="stable"), sorting.argsort(named, axis=0, kind="stable"), 0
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


def is_change(header: Records, code: str, report: Report) -> bool:
    """Whether the file's change code says that it changes the data before it, and does not replace it."""
    check_codes(header, code, (0, 1), report)
    return bool(header[code].any())


def _noun(equipment: Table) -> str:
    name = equipment.name.replace("_", " ")
    return name.removesuffix("es" if name.endswith("ches") else "s")


def _record_ends(buses: Sequence[Ints]) -> Ints:
    """Three rows of buses. A sign only marks a metered end."""
    ends = np.full((3, len(buses[0])), NO_BUS)
    ends[: len(buses)] = np.abs(buses)
    ends[2, ends[2] == 0] = NO_BUS
    return ends


def _equipment_ends(equipment: Table) -> Ints:
    absent = np.full(len(equipment), NO_BUS)
    return np.array([peek(equipment, name) if name in equipment else absent for name in WINDING_BUSES])
