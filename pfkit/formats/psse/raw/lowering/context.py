"""What every step of the lowering works with."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pfkit.formats.psse.raw.codes import FAMILY, SWING_BUS
from pfkit.formats.psse.raw.links import Link, lowered_columns
from pfkit.formats.psse.raw.sheet import Case, Sheet
from pfkit.network.model import Network, NumberIndex, add_rows, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Array, Bools, Ints
from pfkit.syntax.codes import IGNORED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, origin_of


class Context:
    def __init__(self, case: Case, net: Network, report: Report) -> None:
        self.case, self.net, self.report = case, net, report
        self._bus_index = NumberIndex(case["bus"]["ibus"])

    def add(self, table: Table, sheet: Sheet, linked: Iterable[Link], **columns: Any) -> None:
        """Add a row for each record: its linked fields, and these columns."""
        if len(sheet):
            wanted = (link for link in linked if link.column not in columns)
            add_rows(table, sheet, **lowered_columns(table, sheet, wanted, self.report), **columns)

    def of_bus(self, field: str, numbers: Ints) -> Array:
        """A field of the bus records, and 0 for a bus that the case lacks."""
        return at_rows(self.case["bus"][field], self._bus_index.rows(numbers), 0)

    def or_of_bus(self, sheet: Sheet, field: str, bus_field: str) -> Array:
        """A field whose default is that of the record's first bus."""
        if sheet.given(field).all():
            return sheet[field]
        return sheet.otherwise(field, self.of_bus(bus_field, sheet["ibus"]))

    def groups(self, sheet: Sheet) -> dict[str, Array]:
        return {field: self.or_of_bus(sheet, field, field) for field in ("area", "zone", "owner")}

    def regulated_bus(
        self, sheet: Sheet, field: str, own_field: str, node_field: str, regulates: Bools
    ) -> Ints:
        """PSS/E lets a source hold its own bus where the remote one is a swing bus or is isolated."""
        own, wanted = sheet[own_field], np.abs(sheet[field])
        remote = (wanted != 0) & (wanted != own)
        if remote.any():
            refused = self.of_bus("ide", wanted) >= SWING_BUS
            refused = remote & regulates & (refused | (self.of_bus("ide", own) == SWING_BUS))
            message = (
                f"bus {{{field}}} cannot be regulated from bus {{{own_field}}}, which holds its own voltage"
            )
            self.report.rows(IGNORED, sheet, refused, message, field)
            remote &= ~refused
        return np.where(remote, wanted, np.where(sheet[node_field] != 0, own, NO_BUS))

    def keep(self, sheet: Sheet, fields: Iterable[str] | None = None, name: str = "") -> None:
        """Hold records that the model has no place for, so that RAW and RAWX can write them again."""
        if len(sheet):
            columns = {field: sheet[field].copy() for field in fields or sheet.columns}
            kept = Table(columns, name=sheet.name, _origin=origin_of(sheet))
            self.net.unmodelled[f"{FAMILY}.{name or sheet.name}"] = kept
