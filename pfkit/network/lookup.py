"""Whole-column look-ups and checks that the per-unit view and the solver share."""

from collections.abc import Sequence

import numpy as np

from pfkit.network.schema import SCHEMA
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns, peek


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


def key_codes(columns: Sequence[Array]) -> Ints:
    """Number the distinct rows of some columns, in sorted order."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in (column for column in columns if not (column == column[:1]).all()):
        distinct, inverse = sorting.unique(column, return_inverse=True)
        codes = sorting.unique(codes * len(distinct) + inverse, return_inverse=True)[1]
    return codes


def matching_rows(wanted: Sequence[Array], held: Sequence[Array]) -> Ints:
    """For each row of the ``wanted`` columns, the first equal row of the ``held`` ones, or -1."""
    if not len(wanted[0]):
        return np.empty(0, np.int64)
    count = len(held[0])
    codes = key_codes([np.concatenate(pair) for pair in zip(held, wanted, strict=True)])
    first = np.full(len(codes), -1)
    first[codes[:count][::-1]] = np.arange(count)[::-1]
    return first[codes[count:]]


def mask_of(indices: Ints, size: int) -> Bools:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def sum_at(indices: Ints, values: Array, size: int) -> Array:
    """The sum of the values, real or complex, at each index."""
    total = np.zeros(size, np.result_type(values, float))
    np.add.at(total, indices, values.astype(total.dtype, copy=False))
    return total
