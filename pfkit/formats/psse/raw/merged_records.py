"""The records of one kind as the lowering sees them, and the keys that identify them.

``MergedRecords`` hides where records came from: any revision of RAW or RAWX, with change files applied. It
remembers which fields each record states, and where each record stands in its file. A ``Case`` holds one such
table for each record kind.

A record's key is the set of fields that names its equipment. Keys match a change to its case, and find
repeated records.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, Self, TypeAlias

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints, Texts
from pfkit.core.diagnostics import DUPLICATE, UNMATCHED, Place, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Origin, Table, filled_columns, origin_of
from pfkit.formats.common.queries import repeated_rows
from pfkit.formats.psse.bus_names import BusNames
from pfkit.network.validation import LEFT_OUT
from pfkit.syntax.declaration import Field
from pfkit.syntax.records import Records

Case: TypeAlias = dict[str, "MergedRecords"]
CUSTOM = "custom."  # The prefix of the kind of a user-defined RAWX table.
# Undeclared fields that are not custom data. A transformer made from an old branch record keeps them.
_INTERNAL_FIELDS = {"transformer": ("bpu", "gj", "bj", "step1")}
_STATUS_FIELDS = {
    **dict.fromkeys(("load", "fixshunt", "generator", "swshunt", "indmach"), "stat"),
    **dict.fromkeys(("acline", "sysswd", "transformer"), "stat"),
    "twotermdc": "mdc",
    "vscdc": "mdc",
    "facts": "mode",
}
_CONNECTION_FIELDS = ("ibus", "jbus", "kbus", "ipr", "ipi", "ibus1", "ibus2")

PARAMETER_SETS = ("general", "gauss", "newton", "adjust", "tysl", "solver")
KEYS = {
    "bus": ("ibus",),
    "load": ("ibus", "loadid"),
    "fixshunt": ("ibus", "shntid"),
    "generator": ("ibus", "machid"),
    "swshunt": ("ibus", "shntid"),
    "indmach": ("ibus", "imid"),
    "acline": ("ibus", "jbus", "ckt"),
    "sysswd": ("ibus", "jbus", "ckt"),
    "transformer": ("ibus", "jbus", "kbus", "ckt"),
    "msline": ("ibus", "jbus", "mslid"),
    "impcor": ("itable",),
    "area": ("iarea",),
    "zone": ("izone",),
    "owner": ("iowner",),
    "iatrans": ("arfrom", "arto", "trid"),
    "ntermdcconv": ("name", "ib"),
    "ntermdcbus": ("name", "idc"),
    "ntermdclink": ("name", "idc", "jdc", "dcckt"),
    "sub": ("isub",),
    "subnode": ("isub", "inode"),
    "subswd": ("isub", "inode", "jnode", "swdid"),
    "subterm": ("type", "eqid", "ibus", "jbus", "kbus"),
    "itfelmt": ("name", "type", "inum", "jnum", "knum", "namid"),
    "rating": ("irate",),
    "swdratnam": ("irate",),
    "swdratset": ("rsetnam",),
    **dict.fromkeys(
        ("twotermdc", "vscdc", "ntermdc", "facts", "gne", "voltagedroop", "loadtype", "interface"), ("name",)
    ),
}
_AT_A_BUS = ("load", "fixshunt", "generator", "swshunt", "indmach")
BRANCH_KINDS = ("acline", "sysswd", "transformer")  # They share their circuit identifiers.
# The other kinds whose repeats are reported. A repeated bus is an error.
_FEW_RECORDS = (
    *("twotermdc", "vscdc", "ntermdc", "ntermdcconv", "ntermdcbus", "ntermdclink", "facts", "gne", "msline"),
    *("area", "zone", "owner", "iatrans", "interface", "voltagedroop"),
    *("sub", "subnode", "subswd", "swdratset"),
)
_PRIME, _LOWER_CASE = 1_000_003, 0x20  # The hash's multiplier, and the ASCII bit of lower case.
# The key fields that are a branch's ends. Their order does not matter.
_ENDS = {
    **dict.fromkeys(("acline", "sysswd", "msline"), ("ibus", "jbus")),
    "transformer": ("ibus", "jbus", "kbus"),
    "ntermdclink": ("idc", "jdc"),
    "subswd": ("inode", "jnode"),
}


@cache
def declared_fields(kind: str) -> Mapping[str, Field]:
    """The fields that a kind of RAW record has in any revision."""
    layout = folder_named("raw").grammar().layouts.get(kind)
    return layout.declared if layout else {}


class MergedRecords(Table):
    """A table of RAW records whose fields can be replaced without editing the document.

    Each row has the file position of the same row of ``source``. A field that no record states reads as RAW's
    default.
    """

    def __init__(self, kind: str, source: Table, *, from_document: bool = False) -> None:
        """With ``from_document``, the fields are read from ``source``. Otherwise it gives only positions."""
        self.name, self._length, self._schema, self._data = kind, len(source), {}, {}
        self._source = source
        self._records = source if from_document and isinstance(source, Records) else None
        self._read = dict.fromkeys(filled_columns(source) if from_document and len(source) else ())
        self._given: dict[str, Bools] = {}

    @property
    def columns(self) -> tuple[str, ...]:
        """The fields that any record may state."""
        return tuple(self._filled())

    def has_field(self, field: str) -> bool:
        return field in self._data or field in self._read

    def given(self, field: str) -> Bools:
        """Which records state the field, and do not leave it to its default."""
        if field in self._given:
            return self._given[field]
        if self._records is None or field not in self._read:
            return np.zeros(self._length, bool)
        declared = declared_fields(self.name).get(field)
        inherited = declared is not None and declared.inherited
        return np.ones(self._length, bool) if inherited else self._records.given(field)

    def put(self, field: str, values: Any, given: Bools | bool = True) -> None:
        """Replace a field's values. ``given`` says which records count as stating them."""
        self._data[field] = np.broadcast_to(_typed(values), self._length)
        self._given[field] = np.broadcast_to(given, self._length)

    def given_or(self, field: str, values: Any) -> Array:
        """The field where it is given, and these values elsewhere."""
        given = self.given(field)
        if not given.any():
            return np.broadcast_to(_typed(values), self._length)
        return self[field] if given.all() else np.where(given, self[field], values)

    def resolve_names(self, names: BusNames, report: Report) -> Bools:
        """Replace extended bus names by bus numbers.

        An unknown name is an error, except as a connection of equipment that is out of service. Such records
        get a warning, and are returned as a mask so that the caller can leave them out.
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
        taken = type(self)(self.name, self._source[rows], from_document=self._records is not None)
        for field, values in self._data.items():
            taken.put(field, values[rows], self._given[field][rows])
        return taken


def _typed(values: Any) -> Array:
    array = np.asarray(values)
    return array.astype(TEXT) if array.dtype.kind == "U" else array


def custom_fields(records: MergedRecords) -> list[str]:
    known = [*declared_fields(records.name), *_INTERNAL_FIELDS.get(records.name, ())]
    return [field for field in records.columns if field not in known]


def no_records(kind: str) -> MergedRecords:
    return MergedRecords(kind, Table(name=kind))


def stacked(first: MergedRecords, second: MergedRecords) -> MergedRecords:
    """The rows of ``first`` followed by those of ``second``, with the fields of both."""
    if not len(first) or not len(second):
        return first if len(first) else second
    origin = Origin.joined([origin_of(first), origin_of(second)])
    both = MergedRecords(first.name, Table(name=first.name, _origin=origin))
    for field in dict.fromkeys((*first.columns, *second.columns)):
        values = [_column_like(first, second, field), _column_like(second, first, field)]
        if (values[0].dtype == TEXT) != (values[1].dtype == TEXT):
            values = [column.astype(TEXT) for column in values]
        both.put(field, np.concatenate(values), np.concatenate([first.given(field), second.given(field)]))
    return both


def _column_like(records: MergedRecords, other: MergedRecords, field: str) -> Array:
    """A field's values, or blanks of the other table's type if only that table has this custom field."""
    if records.has_field(field) or field in declared_fields(records.name):
        return records[field]
    dtype = other[field].dtype
    return np.full(len(records), np.nan) if dtype.kind == "f" else np.zeros(len(records), dtype)


def key_columns(kind: str, records: Table) -> list[Array]:
    """Each record's key: its ends in descending order, then the other key fields, with text in upper case."""
    ends = _ENDS.get(kind, ())
    others = (records[field] for field in KEYS[kind] if field not in ends)
    ordered = sorting.sort([records[field] for field in ends], axis=0)[::-1] if ends else ()
    return [*ordered, *(np.strings.upper(key) if key.dtype == TEXT else key for key in others)]


def rows_in(base: MergedRecords, change: MergedRecords) -> Ints:
    """For each record of the change, the first row of the base that has its key, or -1."""
    if not len(base) or not len(change):
        return np.full(len(change), -1)
    return matching_rows(key_columns(base.name, change), key_columns(base.name, base))


def report_repeats(case: Case, report: Report) -> None:
    """Warn of records with the same key. PSS/E keeps only the last, but other programs mean both to count."""
    for kind in _AT_A_BUS:
        records, (bus, label) = case[kind], KEYS[kind]
        _report_repeats_in(kind, records[possible_repeats([records[bus]], records[label])], report)
    for kind in _FEW_RECORDS:
        _report_repeats_in(kind, case[kind], report)
    _report_repeated_branches([case[kind] for kind in BRANCH_KINDS], report)


def _report_repeats_in(kind: str, records: MergedRecords, report: Report) -> None:
    if len(records) > 1:
        fields = ", ".join(field.upper() for field in KEYS[kind])
        message = f"an earlier record has the same {fields}; both are kept, where PSS/E keeps the last"
        report.rows(DUPLICATE, records, repeated_rows(*key_columns(kind, records)), message)


def _report_repeated_branches(tables: list[MergedRecords], report: Report) -> None:
    ends = branch_ends(tables)
    circuits = np.concatenate([records["ckt"] for records in tables])
    suspects = possible_repeats(list(ends), circuits)
    if not len(suspects):
        return
    repeated = np.zeros(len(circuits), bool)
    repeated[suspects] = repeated_rows(
        *sorting.sort(ends[:, suspects], axis=0), np.strings.upper(circuits[suspects])
    )
    message = (
        "an earlier line, switching device or transformer also joins buses {ibus} and {jbus} as circuit "
        "{ckt!r}; both are kept, where PSS/E keeps the last"
    )
    for records, rows in zip(tables, split_by_kind(repeated, tables), strict=True):
        report.rows(DUPLICATE, records, rows, message)


def branch_ends(tables: list[MergedRecords]) -> Ints:
    """The three buses of the branches of several kinds, one kind after another. The third may be 0."""
    ends = []
    for records in tables:
        third = records["kbus"] if records.name == "transformer" else np.zeros_like(records["ibus"])
        ends.append([records["ibus"], records["jbus"], third])
    return np.hstack(ends)


def split_by_kind(values: Array, tables: list[MergedRecords]) -> list[Array]:
    """Split an array with a value for each record of these tables into one array for each table."""
    return np.split(values, np.cumsum([len(records) for records in tables])[:-1])


def possible_repeats(ends: list[Ints], labels: Texts) -> Ints:
    """The rows that may have the same buses and identifier as another row.

    This is a quick filter before an exact comparison. It compares hashes, which sort faster than text.
    """
    places = np.sum([end * (end * _PRIME + 1) for end in ends], axis=0)
    rows = _rows_with_repeated_value(places)
    characters = labels[rows].astype("U2").view(np.uint32).reshape(-1, 2) | _LOWER_CASE
    return rows[
        _rows_with_repeated_value((places[rows] * _PRIME + characters[:, 0]) * _PRIME + characters[:, 1])
    ]


def _rows_with_repeated_value(values: Ints) -> Ints:
    order = sorting.argsort(values, kind="stable")
    again = np.flatnonzero(np.diff(values[order]) == 0)
    shared = np.zeros(len(values), bool)
    shared[order[again]] = shared[order[again + 1]] = True
    return np.flatnonzero(shared)
