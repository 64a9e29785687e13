"""Reads the records of a .sub, .mon or .con file as statements in blocks, in the file's order."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from pfkit.core.diagnostics import BAD_VALUE, IGNORED, Code, PfkitError, Place, Report, fail
from pfkit.core.table import Origin, Table, extend, origin_of, peek
from pfkit.formats.psse.bus_names import BusNames
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

NOT_USED = Code(
    "not-used", "warning", "A statement of a study file is not understood, or names what the case lacks."
)

_BUS_FIELDS = ("ibus", "jbus", "kbus")
_SHOWN_CHARACTERS = 100


@dataclass
class Statement:
    """One record. A number that it does not give is None, and one that it gives as a name is that text."""

    kind: str
    fields: dict[str, Any]
    line: int
    offset: int
    source: Source
    bus_names: BusNames
    names: frozenset[str]  # Of the case's buses and subsystems, in upper case.
    inner: list[Statement] = field(default_factory=list)  # Without its END.
    is_closed: bool = False  # Whether it has an END.

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    @property
    def place(self) -> Place:
        return self.source.place(self.offset)

    @property
    def _whole_line(self) -> str:
        start = int(self.source.line_starts[self.line - 1])
        return self.source.decode(start, self.source.line_end(start))

    @property
    def text(self) -> str:
        """Its line of the file, with single blanks."""
        text = " ".join(self._whole_line.split())
        return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."

    def word(self, name: str) -> str:
        """A keyword, in lower case."""
        return str(self[name]).lower()

    def require(self, *names: str) -> None:
        """Fail unless the statement gives these fields, and has nothing after its last."""
        if self.kind == "unknown" or self.fields.get("rest"):
            self.refuse()
        if any(self[name] in (None, "") for name in names):
            fail(BAD_VALUE, f"{self.text!r} is incomplete")

    def refuse(self) -> NoReturn:
        advice = "; replace its no-break space with a blank" if "\xa0" in self._whole_line else ""
        fail(BAD_VALUE, f"{self.text!r} is not understood{advice}")

    def buses(self) -> list[int]:
        """The numbers of its three buses, with ``NO_BUS`` for those that it does not give."""
        return [self.bus(name) for name in _BUS_FIELDS]

    def bus(self, name: str) -> int:
        given = self.fields.get(name)
        if isinstance(given, str):
            return self.bus_names.number_of(given)
        if given is not None and (given < 0 or given % 1 or given >= 2**53):
            fail(BAD_VALUE, f"{given:g} is not a bus number")
        # As in a RAW file, a third bus of 0 means none.
        return NO_BUS if given is None or (name == "kbus" and not given) else int(given)

    def selection(self, prefix: str = "") -> str:
        """The text that ``select_buses`` takes for its fields ``scope`` and ``name``, or for ``to_...``."""
        self.require(f"{prefix}scope", f"{prefix}name")
        scope, name = self.word(f"{prefix}scope"), self[f"{prefix}name"]
        if scope == "all":
            return "all" if name.upper() == "BUSES" else self.refuse()
        if scope in ("system", "subsystem"):
            return f'subsystem "{name}"' if "'" in name else f"subsystem '{name}'"
        if name.replace(".", "", 1).isdecimal():
            number = name
        else:
            number = self.bus_names.number_of(name) if scope == "bus" else self.refuse()
        # ``select_buses`` takes "area 1" for a name if a bus or subsystem is so called, but not "area 1-1".
        text = f"{scope} {number}"
        return f"{text}-{number}" if text.upper() in self.names else text


def statements_of(document: Document, net: Network, report: Report) -> list[Statement]:
    """The statements outside the blocks, and the blocks with theirs."""
    source = source_of(document)
    bus_names = BusNames(*(peek(net.buses, column) for column in ("number", "name", "base_kv")))
    given = np.append(peek(net.buses, "name"), peek(net.subsystems, "name"))
    names = frozenset(np.strings.upper(np.strings.strip(given)).tolist())
    by_kind = {
        kind: [
            Statement(kind, fields, line, offset, source, bus_names, names)
            for fields, line, offset in zip(
                _fields(records), origin_of(records).line.tolist(), records.offsets.tolist(), strict=True
            )
        ]
        for kind, records in document.tables.items()
    }
    top = []
    for kind, records in document.tables.items():
        parents = zip(records.parent_kinds.tolist(), records.parent_rows.tolist(), strict=True)
        for statement, (parent_kind, parent_row) in zip(by_kind[kind], parents, strict=True):
            if not parent_kind:
                top.append(statement)
            elif kind == "end":
                by_kind[parent_kind][parent_row].is_closed = True
            else:
                by_kind[parent_kind][parent_row].inner.append(statement)
    for block in (top, *(each.inner for statements in by_kind.values() for each in statements)):
        block.sort(key=lambda statement: statement.offset)
    if not top:
        report.add(IGNORED, "the file has no statement, so it changes nothing", Place(document.path, 1, 1))
    return top


def _fields(records: Records) -> list[dict[str, Any]]:
    columns = {}
    for name in records.columns:
        columns[name] = values = records[name].tolist()
        if records[name].dtype.kind in "if":
            for row in np.flatnonzero(~records.given(name)).tolist():
                values[row] = None
            worded = np.flatnonzero(records.worded(name))
            for row, spelling in zip(worded.tolist(), records[worded].spellings(name).tolist(), strict=True):
                values[row] = spelling[1:-1] if spelling[0] in "'\"" else spelling
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def reason_for(error: PfkitError) -> str:
    return error.diagnostics[0].message


def report_not_used(statement: Statement, outcome: str, error: PfkitError, report: Report) -> None:
    report.add(NOT_USED, f"{outcome}: {reason_for(error)}", statement.place)


def require_end(block: Statement) -> None:
    if not block.is_closed:
        fail(BAD_VALUE, "it has no END, so the file may be cut short")


def add_at(table: Table, statement: Statement, count: int, **columns: Any) -> None:
    """Add rows that remember the line of one statement."""
    extend(table, columns, Origin.in_file(statement.source.path, np.full(count, statement.line)))
