"""Reading a network's columns: checked values, and the look-up of rows by number.

Users may have put anything into a column. ``Choice`` and ``finite`` report a bad value at its row.
"""

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.schema import SCHEMA


class Choice:
    """A text column with a fixed set of values, turned into small codes so that it is quick to test.

    A value that the schema does not list is reported as an error.
    """

    def __init__(self, table: Table, column: str, report: Report) -> None:
        self._choices = SCHEMA[table.name][column].choices
        self._codes = np.zeros(len(table), np.int8)
        if column not in filled_columns(table):
            return
        values = peek(table, column)
        left = values != self._choices[0]
        for code, name in enumerate(self._choices[1:], 1):
            if left.any():
                found = np.equal(values, name, where=left, out=np.zeros(len(table), bool))
                self._codes[found] = code
                left &= ~found
        report.rows(
            BAD_VALUE, table, left, f"'{{{column}}}' is not one of {', '.join(self._choices)}", column
        )

    def among(self, *names: str) -> Bools:
        """Whether each row has one of these values."""
        found = np.zeros(len(self._codes), bool)
        for code, choice in enumerate(self._choices):
            if choice in names:
                found |= self._codes == code
        return found


def finite(table: Table, column: str, report: Report, used: Bools) -> Floats:
    """Read a column that must be finite in the ``used`` rows. The other rows give 0.

    The result may be the table's own array, so do not change it.
    """
    values = peek(table, column)
    # For a short column, count_nonzero takes a fraction of the time of all().
    if np.count_nonzero(used) < len(used):
        values = np.where(used, values, 0.0)
    if np.count_nonzero(good := np.isfinite(values)) < len(values):
        report.rows(BAD_VALUE, table, ~good, f"expected a finite number, found {{{column}}}", column)
        report.raise_errors()
    return values


def finite_pair(table: Table, real: str, imaginary: str, report: Report, used: Bools) -> Complexes:
    """Read two columns as the parts of complex numbers, with the checks of ``finite``."""
    values = np.zeros(len(table), complex)
    filled = filled_columns(table)
    if real in filled or imaginary in filled:
        values.real, values.imag = finite(table, real, report, used), finite(table, imaginary, report, used)
    return values


class NumberIndex:
    """Finds rows by number, for whole columns at once. Of equal numbers, the first row is found.

    It uses a direct look-up array if the numbers lie close together, and otherwise a binary search.
    """

    def __init__(self, numbers: Ints) -> None:
        self._lowest = int(numbers.min()) if len(numbers) else 0
        span = int(numbers.max()) - self._lowest + 1 if len(numbers) else 0
        self._dense: Array | None = None
        if span <= 16 * len(numbers) + 100_000:
            self._dense = np.full(span + 2, -1, np.int32)  # The two ends catch numbers out of range.
            self._dense[numbers[::-1] - (self._lowest - 1)] = np.arange(len(numbers), dtype=np.int32)[::-1]
        else:
            self._order = sorting.argsort(numbers, kind="stable")
            self._sorted = numbers[self._order]

    def rows(self, numbers: Ints) -> Ints:
        """The row of each number, and -1 for one that is absent."""
        if self._dense is not None:
            return self._dense.take(numbers - (self._lowest - 1), mode="clip").astype(np.int64)
        rising = sorting.argsort(numbers)  # Searches in rising order stay in the processor's cache.
        position = np.empty(len(numbers), np.int64)
        position[rising] = sorting.searchsorted(self._sorted, numbers[rising]).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[position] == numbers, self._order[position], -1)


def at_rows(values: Array, rows: Ints, absent: Any) -> Array:
    """``values[rows]``, with ``absent`` where a row is -1."""
    return np.append(values, np.array([absent], values.dtype))[rows]
