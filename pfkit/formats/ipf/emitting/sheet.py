"""What all the cards of a written deck share: the names of buses and the codes of owners."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.formats.equivalents import unique_names
from pfkit.formats.ipf.digits import as_printed
from pfkit.formats.ipf.revision import PSD_BPA
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Floats, Ints, Texts
from pfkit.syntax.codes import APPROXIMATED, ROUNDED
from pfkit.syntax.diagnostics import Report, printable
from pfkit.syntax.table import Table, filled_columns, peek

# It stands for an unknown base voltage, and gives a tap five digits.
STAND_IN_KV = 100.0


class Sheet:
    def __init__(self, net: Network, revision: str, report: Report) -> None:
        self.net, self.revision, self.report = net, revision, report
        self._index = NumberIndex(peek(net.buses, "number"))
        self.encoding = self._encoding()
        self.kv = self._base_voltages()
        unnamed = np.strings.strip(peek(net.buses, "name")) == ""
        net.buses["name"][unnamed] = net.buses["number"][unnamed].astype(TEXT)
        self.name = self.names(net.buses, "name", 8, self.kv)
        self._owners, self._owner_codes = self._owner_table()

    def rows(self, numbers: Ints) -> Ints:
        return self._index.rows(numbers)

    def bus(self, rows: Ints, name: str = "name", kv: str = "kv") -> dict[str, Array]:
        """The two fields that name each of these buses. They are blank where a row is -1."""
        return {name: at_rows(self.name, rows, ""), kv: at_rows(self.kv, rows, 0)}

    def ends(self, first: Ints, second: Ints) -> dict[str, Array]:
        return self.bus(first, "name1", "kv1") | self.bus(second, "name2", "kv2")

    def owner(self, numbers: Ints) -> Texts:
        return at_rows(self._owner_codes, self._owners.rows(numbers), "")

    def names(self, table: Table, column: str, width: int, *within: Array) -> Texts:
        return unique_names(
            table, column, width, self.report, within=within, safe=printable, encoding=self.encoding
        )

    def codes(self, listed: Table, numbers: Ints, width: int, name: str) -> Texts:
        """For each zone or owner, its name if that fits the columns, or else its number."""
        names = at_rows(peek(listed, "name"), NumberIndex(peek(listed, "number")).rows(numbers), "")
        fits = (np.strings.str_len(names) <= width) & (names != "")
        self.report.rows(
            APPROXIMATED,
            listed,
            np.strings.str_len(peek(listed, "name")) > width,
            "its number stands for its name",
            "name",
        )
        return self.names(
            Table({"code": np.where(fits, names, numbers.astype(TEXT))}, name=name), "code", width
        )

    def within(self, table: Table, values: Floats, widest: float, field: str) -> Floats:
        """Limits and ratings, cut to what their columns hold. An infinite one needs no remark."""
        cut = values.clip(-(widest // 10), widest)
        message = f"it is cut to the {widest:g} that its columns hold"
        self.report.rows(ROUNDED, table, (cut != values) & np.isfinite(values), message, field)
        return cut

    def _encoding(self) -> str:
        text = "".join(
            self.net.title + "".join(peek(t, "name").tolist()) for t in (self.net.buses, self.net.areas)
        )
        fits = {name: text.encode(name, "replace").decode(name) == text for name in ("cp1252", "gbk")}
        chinese = fits["gbk"] and not fits["cp1252"]
        return "gbk" if chinese or self.revision == PSD_BPA else "cp1252"

    def _base_voltages(self) -> Floats:
        buses = self.net.buses
        known = np.isfinite(kv := peek(buses, "base_kv")) & (kv > 0)
        message = f"a card needs a base voltage, so {STAND_IN_KV:g} kV stands for an unknown one"
        self.report.rows(APPROXIMATED, buses, ~known, message, "base_kv")
        printed = as_printed("bus", "kv", np.where(known, kv.clip(min=0.001), STAND_IN_KV))
        rounded = known & ~np.isclose(printed, kv, rtol=1e-12)
        self.report.rows(ROUNDED, buses, rounded, "{base_kv:g} is rounded to fit its 4 columns", "base_kv")
        return printed

    def _owner_table(self) -> tuple[NumberIndex, Texts]:
        used = [
            peek(table, column)
            for table in self.net.tables.values()
            for column in filled_columns(table)
            if column in ("owner", "owner1")
        ]
        numbers = sorting.setdiff1d(np.concatenate([np.zeros(1, np.int64), *used]), [0])
        return NumberIndex(numbers), self.codes(self.net.owners, numbers, 3, "owners")


def cards(count: int, /, **fields: Any) -> Table:
    """Cards in which a number that is 0 is left blank."""
    columns = {}
    for name, values in fields.items():
        array = np.broadcast_to(values, count)
        is_number = array.dtype.kind in "fi" and name != "print_order"
        columns[name] = np.where(array == 0, np.nan, array) if is_number else array
    return Table(columns)


def numbered_fields(prefix: str, matrix: Array) -> dict[str, Array]:
    """The fields prefix1, prefix2 and so on, from a matrix with a row for each card."""
    return {f"{prefix}{k}": column for k, column in enumerate(matrix.T, 1)}
