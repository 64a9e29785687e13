"""The mapping between a format's fields and the network's columns. It serves reading, writing and losses.

A format declares a list of entries for each table of the network that it holds:

- A ``Link`` joins one field to one column. ``lowered_columns`` reads through it, and ``emitted_fields``
  writes through it. A value is kept if reading undoes writing.
- A ``Computed`` entry names a column whose conversion needs other fields or records, and so is done by the
  format's own code. It may say in which rows the column is written, or what is read back.

``reduction.report_unmapped`` reports every value that no entry keeps. Names are exact, so a new column of the
network is reported as lost until a format declares it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from pfkit.core.arrays import Array, Bools
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import check_codes, codes_of, not_default, without_infinity, words_of
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

Fields: TypeAlias = dict[str, Array]
Rows: TypeAlias = Callable[[Table], Array]  # Marks some rows of a table.


@dataclass(frozen=True)
class Link:
    """The field and the column hold the same value."""

    field: str
    column: str

    def check(self, records: Table, report: Report) -> None:
        """Report the values that have no meaning."""

    def lowered(self, values: Array) -> Array:
        return values

    def emitted(self, values: Array) -> Array:
        return values

    def lost(self, table: Table) -> Bools:
        """The rows in which reading does not undo writing."""
        values = peek(table, self.column)
        written = self.emitted(values)
        return np.zeros(len(table), bool) if written is values else differs(values, self.lowered(written))


class Flag(Link):
    """A status field and a boolean column. Any code but 0 is true."""

    def lowered(self, values: Array) -> Array:
        return np.not_equal(values, 0)

    def emitted(self, values: Array) -> Array:
        return values.astype(np.int64)


class OptionalBus(Link):
    """A bus number that may be absent: 0 in the file, and ``NO_BUS`` in the network. Its sign is dropped."""

    def lowered(self, values: Array) -> Array:
        return np.where(values == 0, NO_BUS, np.abs(values))

    def emitted(self, values: Array) -> Array:
        return np.maximum(values, 0)


@dataclass(frozen=True)
class Limit(Link):
    """A limit that may be infinite. The format has no infinity, so ``no_limit`` is written for it."""

    no_limit: float = 9999.0

    def emitted(self, values: Array) -> Array:
        return without_infinity(values, self.no_limit)

    def lost(self, table: Table) -> Bools:
        return np.zeros(len(table), bool)  # The large number is the format's way to say "no limit".


class Negated(Link):
    """The field and the column have opposite signs."""

    def lowered(self, values: Array) -> Array:
        return 0.0 - values  # Unlike a sign change, this leaves no negative zeros.

    def emitted(self, values: Array) -> Array:
        return self.lowered(values)


@dataclass(frozen=True)
class Coded(Link):
    """A numeric code in the field, and a word in the column.

    A word without a code is written as the first.
    """

    choices: Mapping[int, str]

    def check(self, records: Table, report: Report) -> None:
        check_codes(records, self.field, self.choices, report)

    def lowered(self, values: Array) -> Array:
        if len(values) and values.min() == values.max():
            return np.broadcast_to(words_of(values[:1], self.choices), len(values))
        return words_of(values, self.choices)

    def emitted(self, values: Array) -> Array:
        return codes_of(values, self.choices)

    def lost(self, table: Table) -> Bools:
        rows = np.zeros(len(table), bool)
        for word in set(SCHEMA[table.name][self.column].choices) - set(self.choices.values()):
            rows |= peek(table, self.column) == word
        return rows


@dataclass(frozen=True)
class Converted(Link):
    """A link with conversions of its own. One that is not given leaves the values as they are."""

    read: Callable[[Array], Array] | None = None
    write: Callable[[Array], Array] | None = None

    def lowered(self, values: Array) -> Array:
        return self.read(values) if self.read else values

    def emitted(self, values: Array) -> Array:
        return self.write(values) if self.write else values

    def lost(self, table: Table) -> Bools:
        values = peek(table, self.column)
        return differs(values, self.lowered(self.emitted(values))) & not_default(table, self.column)


@dataclass(frozen=True)
class Computed:
    """A column that the format's own code converts, because that needs other fields or records.

    ``where`` marks the rows in which the column is written. ``read_back`` gives the values that a reader will
    find. Without either, every value is kept, or the format's own code reports the loss.
    """

    column: str
    where: Rows | None = None
    read_back: Callable[[Table], Array] | None = None

    def lost(self, table: Table) -> Bools:
        """The rows whose value is not the default, and is not written or is read back as another."""
        rows = np.zeros(len(table), bool)
        if (self.where or self.read_back) and (stated := not_default(table, self.column)).any():
            if self.where:
                rows |= stated & np.logical_not(self.where(table))
            if self.read_back:
                rows |= stated & differs(peek(table, self.column), self.read_back(table))
        return rows


Entry: TypeAlias = Link | Computed
# The entries of each table. A table of ``net.unmodelled`` that is written whole has an empty list.
CaseMapping: TypeAlias = Mapping[str, Sequence[Entry]]


def same(**columns: str) -> list[Link]:
    """A plain link for each ``field="column"`` argument."""
    return [Link(field, column) for field, column in columns.items()]


def coded(field: str, column: str, *choices: str, first: int = 0) -> Coded:
    return Coded(field, column, dict(enumerate(choices, first)))


def computed(columns: str | Iterable[str], where: Rows | None = None, prefix: str = "") -> list[Computed]:
    """An entry for each of these columns. A string lists them with blanks between."""
    names = columns.split() if isinstance(columns, str) else columns
    return [Computed(prefix + name, where) for name in names]


def only(where: Rows, entries: Iterable[Entry]) -> list[Computed]:
    """The entries of a record that is written for only some rows of a table."""

    def narrowed(entry: Entry) -> Computed:
        return Computed(entry.column, lambda table: where(table) & ~entry.lost(table))

    return [narrowed(entry) for entry in entries]


def having(column: str, *values: object) -> Rows:
    """Marks the rows in which a column has one of these values."""
    return lambda table: np.logical_or.reduce([peek(table, column) == value for value in values])


def lacking(column: str, *values: object) -> Rows:
    """Marks the rows in which a column has none of these values."""
    return lambda table: ~having(column, *values)(table)


def known(column: str) -> Rows:
    """Marks the rows in which a column is not NaN."""
    return lambda table: ~np.isnan(peek(table, column))


def tap_limits(prefix: str, *, ratio: Rows, angle: Rows, voltage: Rows, flow: Rows) -> list[Computed]:
    """The limits and the band of a tap. Formats have one pair of fields for each, whose meaning varies.

    Each argument marks the transformers for which the fields have that meaning.
    """
    return [
        *computed("ratio_max_pu ratio_min_pu ratio_step_pu", ratio, prefix),
        *computed("angle_max_deg angle_min_deg angle_step_deg", angle, prefix),
        *computed("v_max_pu v_min_pu", voltage, prefix),
        *computed("flow_max_mva flow_min_mva", flow, prefix),
    ]


def prefixed(prefix: str, links: Iterable[Link]) -> list[Link]:
    """The same links for the columns of one winding or one end."""
    return [replace(link, column=prefix + link.column) for link in links]


def joined(*mappings: CaseMapping) -> CaseMapping:
    """One mapping with the entries of several, such as those of a case file and its companions."""
    entries: dict[str, list[Entry]] = {}
    for mapping in mappings:
        for table, own in mapping.items():
            entries.setdefault(table, []).extend(own)
    return entries


def differs(values: Array, others: Array) -> Bools:
    """Where two columns differ by more than the rounding of arithmetic. NaN equals NaN."""
    if values.dtype.kind == "f":
        return ~np.isclose(values, others, rtol=1e-12, atol=0, equal_nan=True)
    return np.asarray(values != others)


def lowered_columns(
    table: Table,
    records: Table,
    entries: Iterable[Entry],
    report: Report,
    has_field: Callable[[str], bool] | None = None,
) -> dict[str, Array]:
    """Convert the linked fields to columns. A column that would hold only its default is left out.

    A field for which ``has_field`` is false is the same in all records, so it is converted only once.
    """
    columns = {}
    for link in _links(entries) if len(records) else ():
        default = SCHEMA[table.name][link.column].default
        if has_field is None or has_field(link.field):
            link.check(records, report)
            values = link.lowered(records[link.field])
        else:
            values = np.broadcast_to(link.lowered(records[link.field][:1]), len(records))
        distinct = values[:1] if values.strides == (0,) else values
        if distinct[0] != default or (distinct != default).any():
            columns[link.column] = values
    return columns


def emitted_fields(table: Table, entries: Iterable[Entry]) -> Fields:
    """Convert the linked columns to fields. A column that is all default is converted only once."""
    filled, fields = set(filled_columns(table)), {}
    for link in _links(entries):
        values = peek(table, link.column)
        if link.column in filled:
            fields[link.field] = link.emitted(values)
        else:
            fields[link.field] = np.broadcast_to(link.emitted(values[:1]), len(table))
    return fields


def _links(entries: Iterable[Entry]) -> list[Link]:
    return [entry for entry in entries if isinstance(entry, Link)]
