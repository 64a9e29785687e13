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
    """Gives rows of the bus records, and -1 for no bus. A reference is the three fields with one prefix."""

    def __init__(self, buses: Records, report: Report, noun: str = "bus") -> None:
        self.records, self._report, self._noun = buses, report, noun
        self._index = NumberIndex(buses["bus"])
        self._unconnected_lines: list[int] = []  # Of the open equipment whose bus is missing.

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
        """The bus that each record must have."""
        rows, unnumbered = self._numbered(records, prefix, zero_is_a_bus=True)
        message = f"the record gives neither the number nor the name of its {self._noun}"
        self._report.rows(UNKNOWN_BUS, records, unnumbered[rows[unnumbered] < 0], message, f"{prefix}bus")
        return rows

    def optional(self, records: Records, prefix: str) -> Ints:
        """A further bus that the equipment may connect to."""
        return self._numbered(records, prefix)[0]

    def pointed_at(self, records: Records, prefix: str) -> Ints:
        """A bus that is only watched, so that the case can be solved without it."""
        return self._numbered(records, prefix, connects=False)[0]

    def _numbered(
        self, records: Records, prefix: str, *, zero_is_a_bus: bool = False, connects: bool = True
    ) -> tuple[Ints, Ints]:
        """The bus of each record, and the records that name none."""
        field, numbers = f"{prefix}bus", records[f"{prefix}bus"]
        rows = self._index.rows(numbers)
        unnumbered = numbers <= 0
        if zero_is_a_bus:
            unnumbered &= (rows < 0) | ~records.given(field)
        self._report_missing(records, (rows < 0) & ~unnumbered, f"{{{field}}}", field, connects)
        rows[unnumbered] = -1
        self._check_voltages(records, prefix, rows)
        # A written 0 or -1 with no voltage is no bus, whatever stands for its name.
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
        message = f"there is no {self._noun} {subject}"
        if not connects:
            self._report.rows(UNMATCHED, records, missing, f"{message}, so the field is ignored", field)
        elif missing.any():
            out_of_service = missing & (records["st"] <= 0)
            self._report.rows(UNKNOWN_BUS, records, missing & ~out_of_service, message, field)
            self._report.rows(UNMATCHED, records, out_of_service, message + LEFT_OUT, field)
            self._unconnected_lines += origin_of(records).line[out_of_service].tolist()

    def _by_name(self, records: Records, prefix: str) -> tuple[Ints, Bools]:
        """References give the voltage to two decimals. Without a voltage, the name alone must tell."""
        names, kv = records[f"{prefix}name"], records[f"{prefix}bkv"].round(2)
        held_names, held_kv = self.records["name"], self.records["bkv"].round(2)
        by_both, both_repeat = _first_of([names, kv], [held_names, held_kv])
        by_name, name_repeats = _first_of([names], [held_names])
        return np.where(kv > 0, by_both, by_name), np.where(kv > 0, both_repeat, name_repeats)

    def _check_voltages(self, records: Records, prefix: str, rows: Ints) -> None:
        """A voltage that is not the bus's is the sign of a wrong number, or of fields out of place."""
        stated, base = records[f"{prefix}bkv"], self.kv(rows)
        differs = (stated > 0) & (base > 0) & (np.abs(stated - base) > 0.06 + 0.01 * base)
        message = (
            f"{self._noun} {{{prefix}bus}} does not have a base of {{{prefix}bkv:g}} kV; the number is "
            "followed, but check it and the places of the fields"
        )
        self._report.rows(GUESSED, records, differs, message, f"{prefix}bkv")


def _first_of(wanted: list[Array], held: list[Array]) -> tuple[Ints, Bools]:
    """The first held row that equals each wanted one, and whether others equal it too."""
    rows, codes = matching_rows(wanted, held), key_codes(held)
    return rows, at_rows(np.bincount(codes)[codes], rows, 0) > 1
