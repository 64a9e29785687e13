"""Checked access to a network's columns, which users may have filled with anything."""

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.schema import SCHEMA


class Choice:
    """A text column with fixed values, compared once. A value that is not a choice is an error."""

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
        found: Bools = np.array([choice in names for choice in self._choices]).take(self._codes)
        return found


def finite(table: Table, column: str, report: Report, used: Bools) -> Floats:
    """A column for reading only, with 0 in the rows that are not used. The others must be finite."""
    values = peek(table, column)
    if not used.all():
        values = np.where(used, values, 0.0)
    if not (good := np.isfinite(values)).all():
        report.rows(BAD_VALUE, table, ~good, f"expected a finite number, found {{{column}}}", column)
        report.raise_errors()
    return values


def finite_pair(table: Table, real: str, imaginary: str, report: Report, used: Bools) -> Complexes:
    values = np.zeros(len(table), complex)
    filled = filled_columns(table)
    if real in filled or imaginary in filled:
        values.real, values.imag = finite(table, real, report, used), finite(table, imaginary, report, used)
    return values


class NumberIndex:
    """Finds rows by number, for whole columns at once. Of equal numbers, the first row is found."""

    def __init__(self, numbers: Ints) -> None:
        self._lowest = int(numbers.min()) if len(numbers) else 0
        span = int(numbers.max()) - self._lowest + 1 if len(numbers) else 0
        self._dense: Array | None = None
        if span <= 16 * len(numbers) + 100_000:
            self._dense = np.full(span + 2, -1, np.int32)  # Both ends stand for the numbers outside.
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
