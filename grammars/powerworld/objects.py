"""Merges the rows of an auxiliary file into objects.

The first row with a key creates an object. A later row with that key, in the same file or in a later one,
changes the fields that it gives. A blank value changes nothing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfkit.lowering import BAD_VALUE, DUPLICATE, UNSUPPORTED, Table, add_rows, matching_rows

from .format import FIELD_NAMES

Array = NDArray[Any]

ENDS = ("busnumfrom", "busnumto")
KEYS = {
    **dict.fromkeys(("bus", "area", "zone", "owner", "substation", "xfcorrection"), ("number",)),
    **dict.fromkeys(("gen", "load", "shunt"), ("busnum", "id")),
    "branch": (*ENDS, "circuit"),
    "lineshunt": (*ENDS, "circuit", "id", "busnumloc"),
}
IDS = ("id", "circuit")
YES_NO = {"yes": True, "no": False, "y": True, "n": False}
CLOSED_OPEN = {"closed": True, "open": False}


class Rows:
    """The rows of one kind in all the files of a case, in order."""

    def __init__(self, documents: Sequence[Any], kind: str) -> None:
        self.parts = [document[kind] for document in documents]
        self._given: dict[str, Array] = {}
        self._values: dict[str, Array] = {}
        self.starts = [0]
        for part in self.parts:
            self.starts.append(self.starts[-1] + len(part))

    def __len__(self) -> int:
        return self.starts[-1]

    def __getitem__(self, field: str) -> Array:
        if field not in self._values:
            values = _joined([part[field] for part in self.parts])
            if field in IDS and (blank := values == "").any():
                values = np.where(blank, "1", values)
            self._values[field] = values
        return self._values[field]

    @property
    def fields(self) -> list[str]:
        """The declared fields of the kind."""
        shared = FIELD_NAMES.intersection(*(part.columns for part in self.parts))
        return [field for field in self.parts[0].columns if field in shared]

    def given(self, field: str) -> Array:
        if field not in self._given:
            self._given[field] = _joined([part.given(field) for part in self.parts])
        return self._given[field]

    def place(self, row: int, field: str | None = None) -> Any:
        part = sum(start <= row for start in self.starts) - 1
        return self.parts[part].place(row - self.starts[part], field)


def _joined(columns: list[Array]) -> Array:
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


class Objects:
    """The objects of one kind, as a table. Each field has the value of the last row that gives it.

    ``first`` is the row that creates each object, and ``object_of`` is each row's object, or -1.
    """

    def __init__(self, rows: Rows, first: Array, object_of: Array, report: Any) -> None:
        self.rows, self.first, self.object_of, self.report = rows, first, object_of, report
        self.is_merged = len(first) < np.count_nonzero(object_of >= 0)
        self._columns: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, field: str) -> Array:
        if field not in self._columns:
            merges = self.is_merged and field not in ENDS  # The first row says which end is the from bus.
            rows = np.maximum(self.row_of(field), self.first) if merges else self.first
            self._columns[field] = self._at(self.rows[field], rows)
        return self._columns[field]

    def _at(self, values: Array, rows: Array) -> Array:
        return values if len(rows) == len(values) else values[rows]

    def only(self, chosen: Array) -> "Objects":
        number = np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1)
        return Objects(self.rows, self.first[chosen], number[self.object_of], self.report)

    def row_of(self, field: str) -> Array:
        """For each object, the last row that gives the field, or -1."""
        last = np.full(len(self), -1)
        rows = np.flatnonzero(self.rows.given(field) & (self.object_of >= 0))
        np.maximum.at(last, self.object_of[rows], rows)
        return last

    def given(self, field: str) -> Array:
        return self.row_of(field) >= 0 if self.is_merged else self._at(self.rows.given(field), self.first)

    def has(self, field: str) -> bool:
        return bool(np.count_nonzero(self.rows.given(field)))

    def supersedes(self, field: str, other: str) -> Array:
        """Where a field is given after another that states the same quantity. In one row, the other wins."""
        if self.is_merged:
            return self.row_of(field) > self.row_of(other)
        return self.given(field) & ~self.given(other)

    def given_or(self, field: str, otherwise: Any) -> Array:
        return np.where(self.given(field), self[field], otherwise)

    def place(self, row: int, field: str | None = None) -> Any:
        stated = self.row_of(field)[row] if field else -1
        return self.rows.place(int(max(stated, self.first[row])), field)

    def choice(self, field: str, meanings: Mapping[str, Any], blank: Any) -> Array:
        """What the word in a field means for each object, in any case. An unknown word is an error."""
        results = np.array([blank, *meanings.values()])
        chosen = np.zeros(len(self), np.intp)
        pending = self.given(field).copy()
        # A column has few distinct words, so comparing it with each is faster than lowering its case.
        while np.count_nonzero(pending):
            word = self[field][pending.argmax()]
            alike = self[field] == word
            if word.lower() in meanings:
                chosen[alike] = 1 + list(meanings).index(word.lower())
            elif word:
                message = f"expected one of {', '.join(meanings)}, found {{{field}!r}}"
                self.report.rows(BAD_VALUE, self, alike, message, field)
            pending &= ~alike
        return np.asarray(results[chosen])

    def flag(self, field: str, blank: bool) -> Array:
        return self.choice(field, YES_NO, blank)

    def closed(self, field: str = "status") -> Array:
        return self.choice(field, CLOSED_OPEN, True)

    def stated(self, columns: Mapping[str, str]) -> dict[str, Array]:
        """The fields for these columns of the network. One that no row gives is left to its default."""
        return {column: self[field] for column, field in columns.items() if self.has(field)}

    def add_to(self, table: Table, **columns: Array) -> None:
        """Add a row for each object to a table of the network, at the line that creates the object."""
        done = 0
        for part, start in zip(self.rows.parts, self.rows.starts, strict=False):
            rows = self.first[done:][self.first[done:] < start + len(part)] - start
            if len(rows):
                own = slice(done, done + len(rows))
                add_rows(table, part[rows], **{name: values[own] for name, values in columns.items()})
            done += len(rows)


def objects_of(documents: Sequence[Any], kind: str, report: Any) -> Objects:
    """Merge the rows of one kind by their keys."""
    rows = Rows(documents, kind)
    every_row = np.arange(len(rows))
    if not len(rows):
        return Objects(rows, every_row, every_row, report)
    keyed = _keyed_rows(rows, kind, report)
    keys = [rows[field] for field in KEYS[kind]]
    if KEYS[kind][0] in ENDS:  # A branch may be named from either end.
        keys[:2] = np.minimum(keys[0], keys[1]), np.maximum(keys[0], keys[1])
    creator = _first_alike(keys if keyed.all() else [keyed.astype(np.int64), *keys])
    creates = keyed & (creator == every_row)
    if creates.all():
        return Objects(rows, every_row, every_row, report)
    _report_repeats(rows, np.flatnonzero(keyed & ~creates), creator, report)
    object_of = np.where(keyed, np.cumsum(creates)[creator] - 1, -1)
    return Objects(rows, np.flatnonzero(creates), object_of, report)


def _first_alike(keys: list[Array]) -> Array:
    """For each row, the first with the same keys. Texts are slow, so they are compared only where needed."""
    numbers = [key for key in keys if key.dtype.kind == "i"]
    if (numbers[0][1:] > numbers[0][:-1]).all():  # Most tables are sorted by their key.
        return np.arange(len(numbers[0]))
    first = matching_rows(numbers[:1], numbers[:1])
    # One column of integers is matched fastest, so each is joined to the result so far.
    for key in numbers[1:]:
        joined = matching_rows([key], [key]) + first * len(key)
        first = matching_rows([joined], [joined])
    shared = np.flatnonzero(np.bincount(first)[first] > 1)
    if len(shared) and len(numbers) < len(keys):
        texts = [
            first[shared],
            *(np.strings.upper(key[shared]) for key in keys if key.dtype.kind != "i"),
        ]
        first[shared] = shared[matching_rows(texts, texts)]
    return first


def _keyed_rows(rows: Rows, kind: str, report: Any) -> Array:
    """The rows that have their key. Any other is an error, unless it gives nothing that is lowered."""
    numbers = [field for field in KEYS[kind] if field not in IDS]
    keyed = np.logical_and.reduce([rows.given(field) for field in numbers])
    if not keyed.all():
        matters = np.logical_or.reduce([rows.given(field) for field in rows.fields])
        message = f"the row needs {' and '.join(numbers)}; an object cannot be found by its name or label"
        report.rows(UNSUPPORTED, rows, ~keyed & matters, message)
    return np.asarray(keyed)


def _report_repeats(rows: Rows, later: Array, creator: Array, report: Any) -> None:
    """Warn of a row that gives the same fields as its object's first. It may be meant as a second object."""
    for field in rows.fields if len(later) else ():
        given = rows.given(field)
        later = later[given[later] == given[creator[later]]]
        if not len(later):
            return
    message = "an earlier row has the same key, and this one replaces it; a second object needs its own key"
    report.rows(DUPLICATE, rows, later, message)
