"""Numbers so large or so small that arithmetic on them overflows. Such a number is the input's fault.

The checks of a field's value that every format makes, so that all word them alike.

What the fields of all formats have in common: codes, 0 for a blank, and a large number for no limit.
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


def or_else(values: Floats, default: Floats | float) -> Floats:
    """The values, with a default where a file leaves them at 0."""
    return np.where(values != 0, values, default)


def bus_or_none(numbers: Ints) -> Ints:
    """Files write 0 for no bus."""
    return np.where(numbers > 0, numbers, NO_BUS)


def without_infinity(limits: Floats, no_limit: float) -> Floats:
    return np.where(np.isinf(limits), np.copysign(no_limit, limits), limits)


def _by_code(meanings: Meanings) -> Mapping[int, str]:
    return meanings if isinstance(meanings, Mapping) else dict(enumerate(meanings))


def words_of(codes: Array, meanings: Meanings) -> Texts:
    """What each code means. One that is not listed means the same as the first."""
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
    """The rows in which a column of the network says something."""
    if column not in filled_columns(table):
        return np.zeros(len(table), bool)
    values = peek(table, column)
    return np.asarray((values != SCHEMA[table.name][column].default) & (values == values))


def fields_from(table: Table, /, **columns: str) -> dict[str, Array]:
    """Each field with the column that goes into it as it is."""
    return {field: peek(table, column) for field, column in columns.items()}


def pair(table: Table, real: str, imaginary: str) -> Complexes:
    """Two columns as one. A NaN or an infinity in either stays in its own part."""
    values = peek(table, real).astype(complex)
    values.imag = peek(table, imaginary)
    return values


def set_pair(table: Table, real: str, imaginary: str, rows: Array, values: Any) -> None:
    table[real][rows], table[imaginary][rows] = np.real(values), np.imag(values)


def check_codes(records: Table, field: str, codes: Iterable[int], report: Report) -> None:
    allowed = sorted(codes)
    message = f"expected one of {', '.join(map(str, allowed))}, found {{{field}}}"
    report.rows(BAD_VALUE, records, ~sorting.isin(records[field], allowed), message, field)


def check_range(records: Table, field: str, lowest: float, highest: float, report: Report) -> None:
    """The NaN of a field that is left out passes."""
    allowed = f"{lowest:g} or more" if highest == math.inf else f"{lowest:g} to {highest:g}"
    outside = (records[field] < lowest) | (records[field] > highest)
    report.rows(BAD_VALUE, records, outside, f"expected {allowed}, found {{{field}}}", field)


# No product of a few numbers with smaller exponents can overflow.
_HARMLESS_EXPONENT = 30


def refusing_overflow(
    tables: Callable[[], Iterable[Table]], report: Report
) -> AbstractContextManager[object]:
    """Within this context, a floating-point fault is an error at the most extreme number of the tables.

    Nothing is searched until there is a fault, so 1e99 may still stand for a limit that never binds.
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
    for column in filled_columns(table) if len(table) else ():
        if (values := peek(table, column)).dtype.kind == "f":
            exponents = np.nan_to_num(np.abs(np.log10(np.abs(values))), posinf=0)
            if exponents.max() > _HARMLESS_EXPONENT:
                yield exponents.max(), table, column, int(exponents.argmax())
