"""Conversions and checks of field values that all formats share. They work on whole columns.

- Conventions of files: numeric codes, 0 for a blank, and a large number for no limit.
- Checks of codes and ranges, so that every format words these errors alike.
- ``refusing_overflow``, which turns a floating-point fault into an error at the number that caused it.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, Texts
from pfkit.core.diagnostics import BAD_VALUE, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

# The model's word for each code of a field. A sequence counts its codes from 0.
Meanings: TypeAlias = Mapping[int, str] | Sequence[str]

# A product of a few numbers cannot overflow if their decimal exponents are below this.
_HARMLESS_EXPONENT = 30


def or_else(values: Floats, default: Floats | float) -> Floats:
    """The values, with a default where a file leaves them at 0."""
    return np.where(values != 0, values, default)


def bus_or_none(numbers: Ints) -> Ints:
    """Files write 0 for no bus."""
    return np.where(numbers > 0, numbers, NO_BUS)


def without_infinity(limits: Floats, no_limit: float) -> Floats:
    """The limits, with the format's number for no limit in place of infinity."""
    return np.where(np.isinf(limits), np.copysign(no_limit, limits), limits)


def _by_code(meanings: Meanings) -> Mapping[int, str]:
    return meanings if isinstance(meanings, Mapping) else dict(enumerate(meanings))


def words_of(codes: Array, meanings: Meanings) -> Texts:
    """The model's word for each code. A code that is not listed gets the first word."""
    by_code, positions = _by_code(meanings), np.zeros(len(codes), np.intp)
    for position, code in enumerate(by_code):
        positions[codes == code] = position
    return np.array(list(by_code.values()), bytes).take(positions).astype(TEXT)  # Bytes are quicker to pick.


def codes_of(words: Texts, meanings: Meanings) -> Ints:
    """The first code of each word. A word that is not listed gets the first code."""
    by_code = _by_code(meanings)
    return np.select([words == word for word in by_code.values()], list(by_code), next(iter(by_code)))


def nonzero(table: Table, *columns: str) -> Bools:
    """The rows in which any of these columns is not 0."""
    return np.asarray(np.any([peek(table, column) != 0 for column in columns], axis=0))


def not_default(table: Table, column: str) -> Bools:
    """The rows in which a column of the network is neither its default nor NaN."""
    if column not in filled_columns(table):
        return np.zeros(len(table), bool)
    values = peek(table, column)
    return np.asarray((values != SCHEMA[table.name][column].default) & (values == values))


def fields_from(table: Table, /, **columns: str) -> dict[str, Array]:
    """For each ``field="column"`` argument, the field's name and the column's values."""
    return {field: peek(table, column) for field, column in columns.items()}


def pair(table: Table, real: str, imaginary: str) -> Complexes:
    """Two real columns as one complex column. A NaN or an infinity stays in its own part."""
    values = peek(table, real).astype(complex)
    values.imag = peek(table, imaginary)
    return values


def set_pair(table: Table, real: str, imaginary: str, rows: Array, values: Any) -> None:
    """Store complex values in some rows of two real columns."""
    table[real][rows], table[imaginary][rows] = np.real(values), np.imag(values)


def check_codes(records: Table, field: str, codes: Iterable[int], report: Report) -> None:
    """Report an error for each record whose field is not one of the codes."""
    allowed, values = sorted(codes), records[field]
    if len(values) and values.dtype.kind == "i":  # Usually the least and the greatest settle it.
        low, high = int(values.min()), int(values.max())
        if high - low < len(allowed) and set(allowed).issuperset(range(low, high + 1)):
            return
    message = f"expected one of {', '.join(map(str, allowed))}, found {{{field}}}"
    report.rows(BAD_VALUE, records, ~sorting.isin(values, allowed), message, field)


def check_range(records: Table, field: str, lowest: float, highest: float, report: Report) -> None:
    """Report an error for each record whose field is out of range. An omitted field (NaN) passes."""
    allowed = f"{lowest:g} or more" if highest == math.inf else f"{lowest:g} to {highest:g}"
    outside = (records[field] < lowest) | (records[field] > highest)
    report.rows(BAD_VALUE, records, outside, f"expected {allowed}, found {{{field}}}", field)


def refusing_overflow(
    tables: Callable[[], Iterable[Table]], report: Report
) -> AbstractContextManager[object]:
    """A context in which a floating-point fault is reported as an error in the input.

    The error points at the number in the tables that is furthest from 1 in magnitude. The tables are searched
    only after a fault, so a file may still use 1e99 for a limit that is never reached.
    """

    def refuse(fault: str, _flags: int) -> None:
        with np.errstate(all="ignore"):
            extremes = [found for table in tables() for found in _extremes(table)]
        if not extremes:
            warnings.warn(f"{fault} encountered", RuntimeWarning, stacklevel=2)
            return
        _, table, column, row = max(extremes, key=lambda found: found[0])
        value = peek(table, column)[row]
        message = f"{value:g} is too {'large' if abs(value) > 1 else 'small'} to compute with"
        report.fail(BAD_VALUE, message, table.place(row, column))

    return np.errstate(call=refuse, over="call", divide="call", invalid="call")


def _extremes(table: Table) -> Iterable[tuple[float, Table, str, int]]:
    """For each column with a very large or very small number: its exponent, table, column and row."""
    for column in filled_columns(table) if len(table) else ():
        if (values := peek(table, column)).dtype.kind == "f":
            exponents = np.nan_to_num(np.abs(np.log10(np.abs(values))), posinf=0)
            if exponents.max() > _HARMLESS_EXPONENT:
                yield exponents.max(), table, column, int(exponents.argmax())
