"""Helpers that build the tables of EPC records for the printer.

The printer stops after the last field that a table gives, and prints defaults for any missing before it. So
each table gives the last field of its record, to make the records as long as those of real files.
"""

from typing import Any

import numpy as np

from pfkit.core.arrays import Array, Floats, Ints
from pfkit.core.table import Origin, Table, peek
from pfkit.formats.common.field_values import without_infinity
from pfkit.formats.epc.fields import NO_LIMIT
from pfkit.network.columns import NumberIndex, at_rows


def records(source: Table, /, **fields: Any) -> Table:
    """One record for each row of ``source``. A single value fills its field."""
    return Table(fields, _origin=Origin.unknown(len(source)))


def joined(first: Table, *more: Table) -> Table:
    return Table({field: np.concatenate([table[field] for table in (first, *more)]) for field in first})


def finite(limits: Floats) -> Floats:
    return without_infinity(limits, NO_LIMIT)


def unquoted(name: str) -> str:
    return name.replace('"', "'")


def status_fields(table: Table) -> dict[str, Array]:
    return dict.fromkeys(("st", "nst"), peek(table, "in_service").astype(np.int64))


def place_fields(table: Table) -> dict[str, Array]:
    return {field: np.nan_to_num(peek(table, f"{field}_deg")) for field in ("latitude", "longitude")}


def owner_fields(table: Table) -> dict[str, Array]:
    found = {}
    for k in range(1, 9):
        if (owner := peek(table, f"owner{k}")).any():
            found[f"o{k}"], found[f"p{k}"] = owner, peek(table, f"owner{k}_share") * (owner != 0)
    return found


class BusFields:
    """Makes the fields that refer to a bus: its number, name and kV. No bus is written as 0 with no name."""

    def __init__(self, buses: Table) -> None:
        self._buses, self._index = buses, NumberIndex(peek(buses, "number"))

    def of(self, numbers: Ints, column: str, absent: Any = 0) -> Array:
        return at_rows(peek(self._buses, column), self._index.rows(numbers), absent)

    def named(self, numbers: Ints, prefix: str = "") -> dict[str, Array]:
        return {
            f"{prefix}bus": numbers.clip(min=0),
            f"{prefix}name": self.of(numbers, "name", ""),
            f"{prefix}bkv": self.of(numbers, "base_kv"),
        }

    def ends(self, branches: Table) -> dict[str, Array]:
        return self.named(peek(branches, "from_bus"), "f_") | self.named(peek(branches, "to_bus"), "t_")

    def area_zone(self, table: Table, bus_column: str) -> dict[str, Array]:
        """The area and zone fields: the equipment's own, or else those of its bus."""
        found = {}
        for column, field in (("area", "ar"), ("zone", "z")):
            of_bus = self.of(peek(table, bus_column), column)
            own = peek(table, column) if column in table else of_bus
            found[field] = np.where(own != 0, own, of_bus)
        return found
