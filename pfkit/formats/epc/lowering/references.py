"""Finding the bus that a record names: by its number, or else by its name and base voltage."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import GUESSED, UNKNOWN_BUS, UNMATCHED, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import origin_of
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.validation import LEFT_OUT, leave_out
from pfkit.syntax.records import Records


class BusFinder:
    """Resolves the bus references of records to rows of the bus records, with -1 for no bus.

    A reference is three fields with one prefix, such as ``f_bus``, ``f_name`` and ``f_bkv``.
    """

    def __init__(self, buses: Records, report: Report, noun: str = "bus") -> None:
        self.records, self._report, self._noun = buses, report, noun
        self._index = NumberIndex(buses["bus"])
        self._unconnected_lines: list[int] = []  # Source lines of open equipment whose bus is missing.

    def leave_out_unconnected(self, net: Network) -> None:
        """Remove the out-of-service equipment whose bus was not found. It has had its warning."""
        for name, table in net.tables.items() if self._unconnected_lines else ():
            if (rows := sorting.isin(origin_of(table).line, self._unconnected_lines)).any():
                leave_out(net, name, rows)

    def numbers(self, rows: Ints) -> Ints:
        return at_rows(self.records["bus"], rows, NO_BUS)

    def kv(self, rows: Ints) -> Floats:
        return at_rows(self.records["bkv"], rows, 0.0)

    def scheduled_pu(self, rows: Ints) -> Floats:
        return at_rows(self.records["vs"], rows, 1.0)

    def connected(self, records: Records, prefix: str = "") -> Ints:
        """The bus to which each record connects. A record that names no bus is an error."""
        rows, unnumbered = self._numbered(records, prefix, zero_is_a_bus=True)
        message = f"the record gives neither the number nor the name of its {self._noun}"
        self._report.rows(UNKNOWN_BUS, records, unnumbered[rows[unnumbered] < 0], message, f"{prefix}bus")
        return rows

    def optional(self, records: Records, prefix: str) -> Ints:
        """A further bus to which a record may connect, such as that of a tertiary winding."""
        return self._numbered(records, prefix)[0]

    def referenced(self, records: Records, prefix: str) -> Ints:
        """A bus that a record only refers to, such as a regulated bus. A missing one is no error."""
        return self._numbered(records, prefix, connects=False)[0]

    def _numbered(
        self, records: Records, prefix: str, *, zero_is_a_bus: bool = False, connects: bool = True
    ) -> tuple[Ints, Ints]:
        """Look up each reference by its number, or by its name where it has no number.

        Returns the bus row of each record, and the indices of the records that give neither.
        """
        field, numbers = f"{prefix}bus", records[f"{prefix}bus"]
        rows = self._index.rows(numbers)
        unnumbered = numbers <= 0
        if zero_is_a_bus:
            unnumbered &= (rows < 0) | ~records.given(field)
        self._report_missing(records, (rows < 0) & ~unnumbered, f"{{{field}}}", field, connects)
        rows[unnumbered] = -1
        self._check_voltages(records, prefix, rows)
        # A number of 0 or -1 with no voltage means no bus, whatever the name field holds.
        named = unnumbered & ((records[f"{prefix}bkv"] > 0) | ~records.given(field))
        named &= records.given(f"{prefix}name")
        if named.any():
            named &= records[f"{prefix}name"] != ""
        if named.any():
            rows[named], ambiguous = self._by_name(records[named], prefix)
            subject = f"'{{{prefix}name}}' at {{{prefix}bkv:g}} kV"
            self._report_missing(records[named], rows[named] < 0, subject, f"{prefix}name", connects)
            message = f"more than one {self._noun} is {subject}; give its number"
            self._report.rows(UNKNOWN_BUS, records[named], ambiguous, message, f"{prefix}name")
        return rows, np.flatnonzero(unnumbered & ~named)

    def _report_missing(
        self, records: Records, missing: Bools, subject: str, field: str, connects: bool
    ) -> None:
        """Report references to absent buses. Only a connection that is in service is an error."""
        message = f"there is no {self._noun} {subject}"
        if not connects:
            self._report.rows(UNMATCHED, records, missing, f"{message}, so the field is ignored", field)
        elif missing.any():
            out_of_service = missing & (records["st"] <= 0)
            self._report.rows(UNKNOWN_BUS, records, missing & ~out_of_service, message, field)
            self._report.rows(UNMATCHED, records, out_of_service, message + LEFT_OUT, field)
            self._unconnected_lines += origin_of(records).line[out_of_service].tolist()

    def _by_name(self, records: Records, prefix: str) -> tuple[Ints, Bools]:
        """The bus with each name and base voltage, and whether several buses match.

        Voltages are compared to two decimals, as references give them. Without a voltage, the name must be
        unique.
        """
        names, kv = records[f"{prefix}name"], records[f"{prefix}bkv"].round(2)
        bus_names, bus_kv = self.records["name"], self.records["bkv"].round(2)
        by_both, both_repeat = _first_of([names, kv], [bus_names, bus_kv])
        by_name, name_repeats = _first_of([names], [bus_names])
        return np.where(kv > 0, by_both, by_name), np.where(kv > 0, both_repeat, name_repeats)

    def _check_voltages(self, records: Records, prefix: str, rows: Ints) -> None:
        """Warn where a reference's kV is not that of its bus: the number or a field is misplaced."""
        stated, base = records[f"{prefix}bkv"], self.kv(rows)
        differs = (stated > 0) & (base > 0) & (np.abs(stated - base) > 0.06 + 0.01 * base)
        message = (
            f"{self._noun} {{{prefix}bus}} does not have a base of {{{prefix}bkv:g}} kV; the number is "
            "followed, but check it and the places of the fields"
        )
        self._report.rows(GUESSED, records, differs, message, f"{prefix}bkv")


def _first_of(wanted: list[Array], available: list[Array]) -> tuple[Ints, Bools]:
    """The first available row that equals each wanted one, and whether others equal it too."""
    rows, codes = matching_rows(wanted, available), key_codes(available)
    return rows, at_rows(np.bincount(codes)[codes], rows, 0) > 1
