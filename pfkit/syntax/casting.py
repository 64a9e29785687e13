"""What users give a table, as arrays. NumPy alone would cut, spread or misread some of it in silence."""

from typing import Any

import numpy as np

from pfkit.syntax.arrays import TEXT, Array, Ints

_HOLDS = {"b": "True or False", "i": "whole numbers", "f": "real numbers", "T": "text"}


def cast(column: str, values: Array, dtype: np.dtype[Any]) -> Array:
    """The values in a column's type, which must hold them exactly."""
    if values.dtype == dtype:
        return values
    try:
        if not _would_be_garbled(values, dtype):
            with np.errstate(invalid="ignore"):
                converted = values.astype(dtype)
            if dtype.kind not in "ib" or values.dtype.kind == "b" or (converted == values).all():
                return converted
    except (ValueError, TypeError, OverflowError):
        pass
    raise ValueError(f"{column} holds {_HOLDS.get(dtype.kind, dtype)}")


def _would_be_garbled(values: Array, dtype: np.dtype[Any]) -> bool:
    """An imaginary part would be dropped, and None, NaN or 2.0 would become text that matches no id."""
    if values.dtype.kind == "c":
        return dtype.kind != "c"
    if dtype != TEXT or values.dtype.kind not in "fO":
        return False
    return any(value is None or isinstance(value, float) for value in values.ravel().tolist())


def refuse_other_order(values: Any, rows: Ints) -> None:
    """pandas would match a Series to these rows by its index, and a table goes by position."""
    if not hasattr(values, "iloc") or len(values) != len(rows):
        return
    if not any(np.array_equal(values.index, order) for order in (rows, np.arange(len(rows)))):
        raise ValueError(
            "the index of the Series is not the rows in their order; sort it with sort_index(), or "
            "take its values as they stand with to_numpy()"
        )


def row_indices(rows: Any, length: int) -> Ints:
    """The rows that an index, a slice, a mask or an array of indices stands for."""
    if isinstance(rows, bool | np.bool_):
        raise TypeError(f"expected a row or a mask with a value for each row, not {rows}")
    if isinstance(rows, int | np.integer):
        if not -length <= rows < length:
            raise IndexError(f"there is no row {rows}; the table has {length}")
        return np.array([int(rows) % length])
    if isinstance(rows, str | float | tuple | None):
        raise TypeError(f"expected a row, a mask or a list of rows, not {rows!r}; table.find gives a row")
    every_row = np.arange(length)
    if getattr(rows, "dtype", None) == np.bool_:
        if len(rows) != length:
            raise IndexError(f"the mask has {len(rows)} values, and the table has {length} rows")
        refuse_other_order(rows, every_row)
    indices: Ints = every_row[rows]
    return indices


def one_for_each(column: str, values: Array, rows: int) -> Array:
    """One value for all the rows, or one for each."""
    if values.ndim > 1:
        raise ValueError(f"{column} takes one value for each row, not an array of shape {values.shape}")
    if values.size not in (1, rows):
        raise ValueError(f"{column} has {values.size} values for {rows} rows")
    return np.broadcast_to(values, rows)
