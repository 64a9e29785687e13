"""What the fields of all formats have in common: codes, 0 for a blank, and a large number for no limit."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, Texts
from pfkit.syntax.table import Table, filled_columns, peek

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
