"""Checked access to a network's columns, which users may have filled with anything."""

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats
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
