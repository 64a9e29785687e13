"""The records of one kind as the lowering sees them: from any revision, RAW or RAWX, with changes applied."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, Self, TypeAlias

import numpy as np

from pfkit.compiler.catalogue import entry_named
from pfkit.formats.psse.bus_names import BusNames
from pfkit.network.validation import LEFT_OUT
from pfkit.syntax.arrays import TEXT, Array, Bools, Ints
from pfkit.syntax.codes import UNMATCHED
from pfkit.syntax.diagnostics import Place, Report
from pfkit.syntax.fields import Field
from pfkit.syntax.records import Records
from pfkit.syntax.table import Origin, Table, filled_columns, origin_of

Case: TypeAlias = dict[str, "Sheet"]
CUSTOM = "custom."  # Before the name of a table that is the user's own.
# The fields that are neither declared nor the user's. A transformer that was a branch has some of a branch's.
_OWN_FIELDS = {"transformer": ("bpu", "gj", "bj", "step1")}
_STATUS_FIELDS = {
    **dict.fromkeys(("load", "fixshunt", "generator", "swshunt", "indmach"), "stat"),
    **dict.fromkeys(("acline", "sysswd", "transformer"), "stat"),
    "twotermdc": "mdc",
    "vscdc": "mdc",
    "facts": "mode",
}
_CONNECTION_FIELDS = ("ibus", "jbus", "kbus", "ipr", "ipi", "ibus1", "ibus2")


@cache
def declared_fields(kind: str) -> Mapping[str, Field]:
    """The fields that a kind of RAW record has in any revision."""
    layout = entry_named("raw").grammar().layouts.get(kind)
    return layout.declared if layout else {}


class Sheet(Table):
    """Its rows stand where those of ``source`` do. A field that nothing states holds RAW's default."""

    def __init__(self, kind: str, source: Table, *, reads: bool = False) -> None:
        """With ``reads``, the source is a document's records, and its fields are the sheet's own."""
        self.name, self._length, self._schema, self._data = kind, len(source), {}, {}
        self._source = source
        self._records = source if reads and isinstance(source, Records) else None
        self._read = dict.fromkeys(filled_columns(source) if reads and len(source) else ())
        self._given: dict[str, Bools] = {}

    @property
    def columns(self) -> tuple[str, ...]:
        """The fields that any record may state."""
        return tuple(self._filled())

    def holds(self, field: str) -> bool:
        return field in self._data or field in self._read

    def given(self, field: str) -> Bools:
        if field in self._given:
            return self._given[field]
        if self._records is None or field not in self._read:
            return np.zeros(self._length, bool)
        declared = declared_fields(self.name).get(field)
        inherited = declared is not None and declared.inherited
        return np.ones(self._length, bool) if inherited else self._records.given(field)

    def put(self, field: str, values: Any, given: Bools | bool = True) -> None:
        self._data[field] = np.broadcast_to(_typed(values), self._length)
        self._given[field] = np.broadcast_to(given, self._length)

    def otherwise(self, field: str, values: Any) -> Array:
        """The field where it is given, and these values elsewhere."""
        given = self.given(field)
        if not given.any():
            return np.broadcast_to(_typed(values), self._length)
        return self[field] if given.all() else np.where(given, self[field], values)

    def resolve_names(self, names: BusNames, report: Report) -> Bools:
        """Put bus numbers in the place of extended bus names.

        Returns the out-of-service records that connect to no such bus, which get a warning for an error.
        """
        unconnected = np.zeros(self._length, bool)
        if (records := self._records) is None:
            return unconnected
        for name, field in declared_fields(self.name).items():
            if field.or_text and name in self._read and (worded := records.worded(name)).any():
                missing = self._out_of_service(name) & worded
                missing[missing] = names.lacks(records[missing], name)
                message = f"there is no bus of this name and kV{LEFT_OUT}"
                report.rows(UNMATCHED, self, missing, message, name)
                unconnected |= missing
                numbers, found = self[name].astype(np.int64), worded & ~missing
                numbers[found] = names.resolve(records[found], name, report)
                self.put(name, numbers, self.given(name))
        return unconnected

    def _out_of_service(self, bus_field: str) -> Bools:
        """The records that state a status of 0, if this field is one of their connections."""
        status = _STATUS_FIELDS.get(self.name)
        if status is None or bus_field not in _CONNECTION_FIELDS:
            return np.zeros(self._length, bool)
        return np.asarray(self.given(status) & (self[status] == 0))

    def place(self, row: int, field: str | None = None) -> Place:
        return self._source.place(
            row, field if self._records is not None and field in self._records else None
        )

    @property
    def _origin(self) -> Origin:  # type: ignore[override]
        return origin_of(self._source)

    def _filled(self) -> Iterable[str]:
        return self._read | self._data

    def _column(self, name: str) -> Array:
        return self._peek(name)

    def _peek(self, name: str) -> Array:
        if name in self._data:
            return self._data[name]
        if self._records is not None and name in self._read:
            return self._records[name]
        return np.broadcast_to(_typed(declared_fields(self.name)[name].absent_value), self._length)

    def _take(self, rows: Ints) -> Self:
        taken = type(self)(self.name, self._source[rows], reads=self._records is not None)
        for field, values in self._data.items():
            taken.put(field, values[rows], self._given[field][rows])
        return taken


def _typed(values: Any) -> Array:
    array = np.asarray(values)
    return array.astype(TEXT) if array.dtype.kind == "U" else array


def custom_fields(sheet: Sheet) -> list[str]:
    known = [*declared_fields(sheet.name), *_OWN_FIELDS.get(sheet.name, ())]
    return [field for field in sheet.columns if field not in known]


def empty_sheet(kind: str) -> Sheet:
    return Sheet(kind, Table(name=kind))


def stacked(first: Sheet, second: Sheet) -> Sheet:
    """The rows of both."""
    if not len(first) or not len(second):
        return first if len(first) else second
    origin = Origin.joined([origin_of(first), origin_of(second)])
    both = Sheet(first.name, Table(name=first.name, _origin=origin))
    for field in dict.fromkeys((*first.columns, *second.columns)):
        values = [_column_like(first, second, field), _column_like(second, first, field)]
        if (values[0].dtype == TEXT) != (values[1].dtype == TEXT):
            values = [column.astype(TEXT) for column in values]
        both.put(field, np.concatenate(values), np.concatenate([first.given(field), second.given(field)]))
    return both


def _column_like(sheet: Sheet, other: Sheet, field: str) -> Array:
    if sheet.holds(field) or field in declared_fields(sheet.name):
        return sheet[field]
    dtype = other[field].dtype
    return np.full(len(sheet), np.nan) if dtype.kind == "f" else np.zeros(len(sheet), dtype)
