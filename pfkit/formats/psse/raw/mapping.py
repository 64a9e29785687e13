"""Links between one field of a RAW record and one column of the network.

A link converts in both directions: ``lowered`` when reading, and ``emitted`` when writing. ``columns`` lists
the links of each record kind.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pfkit.core.arrays import Array
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import check_codes, codes_of, without_infinity, words_of
from pfkit.formats.psse.raw.merged_records import MergedRecords
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

Fields: TypeAlias = dict[str, Array]
NO_LIMIT = 9999.0


@dataclass(frozen=True)
class Link:
    """The field and the column hold the same value."""

    field: str
    column: str

    def check(self, records: MergedRecords, report: Report) -> None:
        """Report the values that have no meaning."""

    def lowered(self, values: Array) -> Array:
        return values

    def emitted(self, values: Array) -> Array:
        return values


class Flag(Link):
    """A status field and a boolean column. Any code but 0 is true."""

    def lowered(self, values: Array) -> Array:
        return np.not_equal(values, 0)

    def emitted(self, values: Array) -> Array:
        return values.astype(np.int64)


class OptionalBus(Link):
    """A bus number that may be absent: 0 in RAW, and ``NO_BUS`` in the network. Its sign is dropped."""

    def lowered(self, values: Array) -> Array:
        return np.where(values == 0, NO_BUS, np.abs(values))

    def emitted(self, values: Array) -> Array:
        return np.maximum(values, 0)


class Metered(Link):
    """MET and the from end's share of the losses. The losses belong to the end that is not metered."""

    def lowered(self, values: Array) -> Array:
        return (values >= 2).astype(float)

    def emitted(self, values: Array) -> Array:
        return np.where(values > 0.5, 2, 1)


class Limit(Link):
    """A limit that may be infinite. RAW has no infinity, so 9999 is written for it."""

    def emitted(self, values: Array) -> Array:
        return without_infinity(values, NO_LIMIT)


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

    def check(self, records: MergedRecords, report: Report) -> None:
        check_codes(records, self.field, self.choices, report)

    def lowered(self, values: Array) -> Array:
        if len(values) and values.min() == values.max():
            return np.broadcast_to(words_of(values[:1], self.choices), len(values))
        return words_of(values, self.choices)

    def emitted(self, values: Array) -> Array:
        return codes_of(values, self.choices)


def same(**columns: str) -> list[Link]:
    return [Link(field, column) for field, column in columns.items()]


def coded(field: str, column: str, *choices: str, first: int = 0) -> Coded:
    return Coded(field, column, dict(enumerate(choices, first)))


def lowered_columns(
    table: Table, records: MergedRecords, links: Iterable[Link], report: Report
) -> dict[str, Array]:
    """Convert the linked fields to columns. A column that would hold only its default is left out."""
    columns = {}
    for link in links:
        default = SCHEMA[table.name][link.column].default
        if records.has_field(link.field):
            link.check(records, report)
            values = link.lowered(records[link.field])
        else:
            values = np.broadcast_to(link.lowered(records[link.field][:1]), len(records))
        distinct = values[:1] if values.strides == (0,) else values
        if distinct[0] != default or (distinct != default).any():
            columns[link.column] = values
    return columns


def emitted_fields(table: Table, links: Iterable[Link]) -> Fields:
    """Convert the linked columns to fields. A column that is all default is converted only once."""
    filled, fields = set(filled_columns(table)), {}
    for link in links:
        values = peek(table, link.column)
        if link.column in filled:
            fields[link.field] = link.emitted(values)
        else:
            fields[link.field] = np.broadcast_to(link.emitted(values[:1]), len(table))
    return fields
