"""The steps that every format's ``update`` shares.

``Counterparts`` pairs the equipment of a document with that of a solved network. ``FieldUpdates`` collects
the values that have changed, and then sets them in the document. "Stored" means as read from the document.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Floats, Ints, mask_of
from pfkit.core.diagnostics import DROPPED, UNMATCHED, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, origin_of, peek
from pfkit.network.columns import NumberIndex
from pfkit.network.identity import key_columns, occurrences
from pfkit.network.model import Network
from pfkit.syntax.document import Document


def paired_rows(
    stored: Sequence[Array],
    solved: Sequence[Array],
) -> Ints:
    """For each stored key, the solved row or -1. Equal keys pair up in their order."""
    if len(stored[0]) == len(solved[0]) and all(map(np.array_equal, stored, solved)):
        return np.arange(len(stored[0]))
    return matching_rows(*([*keys, occurrences(key_codes(keys))] for keys in (stored, solved)))


def report_unpaired(stored: Table, solved: Table, rows: Ints, report: Report) -> None:
    """Report the equipment that only the document has, and that only the solved network has."""
    report.rows(UNMATCHED, stored, rows < 0, "the network lacks it, so it is left as it was")
    added = ~mask_of(rows[rows >= 0], len(solved))
    report.rows(DROPPED, solved, added, "the document lacks it, so its state is not written")


class Match(NamedTuple):
    """Records of one kind, aligned row for row with their stored and their solved equipment."""

    kind: str
    rows: Ints
    stored: Table
    solved: Table

    def moved(self, column: str) -> Floats:
        """The solved values of a column, with NaN where they equal the stored ones."""
        values = peek(self.solved, column)
        return np.where(values != peek(self.stored, column), values, np.nan)


class Counterparts:
    """Pairs the network that a document holds with a solved network."""

    def __init__(self, document: Document, stored: Network, solved: Network, report: Report) -> None:
        self._document, self._stored, self._solved, self._report = document, stored, solved, report
        self._solved_rows: dict[str, Ints] = {}

    def match(self, name: str, kind: str, record_rows: Ints | None = None) -> Match:
        """Pair the rows of the table ``name`` with the records of a ``kind``.

        ``record_rows`` gives the record of each stored row. By default that is the record on the row's source
        line.
        """
        stored, solved = self._stored.tables[name], self._solved.tables[name]
        if name not in self._solved_rows:
            keys = ([peek(table, column) for column in key_columns(name)] for table in (stored, solved))
            self._solved_rows[name] = paired_rows(*keys)
            report_unpaired(stored, solved, self._solved_rows[name], self._report)
        if record_rows is None:
            record_rows = NumberIndex(origin_of(self._document[kind]).line).rows(origin_of(stored).line)
        both = (self._solved_rows[name] >= 0) & (record_rows >= 0)
        return Match(kind, record_rows[both], stored[both], solved[self._solved_rows[name][both]])


class FieldUpdate(NamedTuple):
    """New values for one field in some records of one kind."""

    kind: str
    field: str
    rows: Ints
    values: Floats


class FieldUpdates:
    """Collects edits and applies them together, so that an error leaves the document unchanged."""

    def __init__(self, decimals: int) -> None:
        self.pending: list[FieldUpdate] = []
        self._decimals = decimals

    def put(self, kind: str, rows: Ints, **fields: Floats) -> None:
        """Queue new values for some records. NaN leaves a field as it is."""
        for field, values in fields.items():
            if (known := np.isfinite(values)).any():
                rounded = values[known].round(self._decimals) + 0.0  # Adding 0 turns -0 into 0.
                self.pending.append(FieldUpdate(kind, field, rows[known], rounded))

    def copy(self, match: Match, **columns: str) -> None:
        """For each ``field="column"`` argument, queue the solved values that have changed."""
        self.put(match.kind, match.rows, **{field: match.moved(name) for field, name in columns.items()})

    def change(self, kind: str, field: str, values: Floats, present: Floats) -> None:
        """Queue a value for each record whose ``present`` one differs in the decimals written."""
        same = np.abs(values - present) < 10.0**-self._decimals
        self.put(kind, np.arange(len(values)), **{field: np.where(same, np.nan, values)})

    def apply(self, document: Document, report: Report) -> None:
        report.raise_errors()
        for edit in self.pending:
            document[edit.kind].set(edit.rows, **{edit.field: edit.values})
