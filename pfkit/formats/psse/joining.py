"""Matching the records of a companion file to the equipment that they describe, on whole columns.

The ``find`` functions give a row for each record, or -1. The ``join`` functions also name the records
that match nothing, and keep the last of several that match the same equipment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.numbering import last_rows
from pfkit.network.lookup import matching_rows
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Bools, Ints, Texts
from pfkit.syntax.codes import DUPLICATE, GUESSED, UNKNOWN_KEPT, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.records import Records
from pfkit.syntax.table import Table, peek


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
