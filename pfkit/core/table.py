"""``Table``: named NumPy columns of equal length. Documents, networks and results are all made of tables.

A table may have a schema, which gives each ``Column`` its type and default. It may also have an ``Origin``,
the file and line of each row, so that a diagnostic can point at the input.

The class is followed by three groups of helpers: operations on tables for pfkit's own code; checks of the
values that users assign, some of which NumPy alone would silently truncate, broadcast or misread; and the
preview that a terminal or a notebook shows.
"""

from __future__ import annotations

import csv
import html
import importlib
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Ints
from pfkit.core.diagnostics import Place, printable, suggestion
from pfkit.core.files import write_file

_KIND_DESCRIPTIONS = {"b": "True or False", "i": "whole numbers", "f": "real numbers", "T": "text"}
_MOST_ROWS, _MOST_COLUMNS = 20, 14
_DTYPES: dict[type, np.dtype[Any]] = {
    bool: np.dtype(bool),
    int: np.dtype(np.int64),
    float: np.dtype(np.float64),
    str: TEXT,
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# The columns that hold the ends of a branch. ``find`` takes their values in any order.
_ENDS = (("from_bus", "to_bus", "tertiary_bus"), ("from_node", "to_node"))
_ALWAYS_SHOWN = ("id", "circuit", "in_service")
_LOST_EDIT = (
    "this edits a selection, which is a copy, and leaves the table as it was; "
    "use table[column][mask] = ... or table.set(mask, ...)"
)


@dataclass(frozen=True)
class Column:
    """A column of a schema. Its type is that of its default."""

    name: str
    default: bool | int | float | str
    meaning: str = ""
    choices: tuple[str, ...] = ()
    refers_to: str | None = None  # The table whose ``number`` this column holds.

    @property
    def dtype(self) -> np.dtype[Any]:
        return _DTYPES[type(self.default)]


@dataclass(frozen=True)
class Origin:
    """The file and line that each row came from. Line 0 marks a row that no file holds."""

    paths: tuple[str | None, ...]
    path_index: Ints
    line: Ints

    @staticmethod
    def in_file(path: str | None, line: Ints) -> Origin:
        return Origin((path,), np.zeros(len(line), np.int32), line)

    @staticmethod
    def unknown(length: int) -> Origin:
        return Origin.in_file(None, np.zeros(length, np.int32))

    @staticmethod
    def joined(origins: Sequence[Origin]) -> Origin:
        paths = tuple(dict.fromkeys(path for origin in origins for path in origin.paths))
        indices = [np.array([paths.index(p) for p in o.paths], np.int32)[o.path_index] for o in origins]
        return Origin(paths, np.concatenate(indices), np.concatenate([o.line for o in origins]))

    def take(self, rows: Array) -> Origin:
        return Origin(self.paths, self.path_index[rows], self.line[rows])


class Table:
    """Named columns of equal length.

    ``table["p_mw"]`` is the column itself, and ``table[mask]`` a new table with some of the rows.
    A column of the schema that nobody has filled or asked for takes no memory.
    """

    _last_edit: tuple[int, int] | None = None

    def __init__(
        self,
        columns: Mapping[str, Any] | None = None,
        *,
        name: str = "",
        _schema: Mapping[str, Column] | None = None,
        _origin: Origin | None = None,
    ) -> None:
        columns = columns or {}
        lengths = (len(values) for values in columns.values() if np.ndim(values))
        self.name = name
        self._schema = _schema or {}
        self._length = len(_origin.line) if _origin else next(lengths, int(bool(columns)))
        self._origin = _origin
        self._data: dict[str, Array] = {}  # It must exist if the next line reports an unknown column.
        self._data = {key: self._as_column(key, values) for key, values in columns.items()}

    if not TYPE_CHECKING:  # Hidden, or a type checker would allow any attribute.

        def __getattr__(self, name):
            hint = f"; a column is table[{name!r}]" if not name.startswith("_") else ""
            raise AttributeError(f"a table has no attribute {name!r}{hint}")

        def __setattr__(self, name, value):
            """Refuse ``table.p_mw = 0``, which pandas allows but which would change no column here."""
            naming = name == "name" and isinstance(value, str) and not vars(self).get("_schema")
            if name[0] != "_" and not naming:
                raise AttributeError(f"a column is set as table[{name!r}] = ...")
            object.__setattr__(self, name, value)

    def __del__(self, finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        """Warn of a lost edit, such as ``table[mask]["p_mw"] = 0``, which changes only a copy.

        The temporary copy is recognised because it is freed during the same bytecode instruction that
        edited it.
        """
        if self._last_edit and not finalizing() and self._last_edit == _calling_instruction():
            warnings.warn(_LOST_EDIT, stacklevel=2)

    def __len__(self) -> int:
        return self._length

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self._schema, *(name for name in self._data if name not in self._schema))

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: Array | slice | list[int] | list[bool] | list[str]) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._column(key)
        if isinstance(key, list) and key and isinstance(key[0], str):
            columns = {name: self._peek(name) for name in key}
            return Table({k: v.copy() for k, v in columns.items()}, name=self.name, _origin=origin_of(self))
        if isinstance(key, int | np.integer):
            raise TypeError(f"use table.row({key}) for one row, or table[[{key}]] for a table of it")
        return self._take(row_indices(key, self._length))

    def __setitem__(self, column: str, values: Any) -> None:
        replaced = self._data.get(column)
        if replaced is None or values is not replaced:
            refuse_other_order(values, np.arange(self._length))
            self._data[column] = self._as_column(column, np.array(values))
            _make_read_only([] if replaced is None else [replaced])
        self._last_edit = _calling_instruction()

    def row(self, row: int) -> dict[str, Any]:
        """One row, as plain Python values."""
        return {name: self._peek(name)[[row]].tolist()[0] for name in self.columns}

    def rows(self) -> list[dict[str, Any]]:
        """All rows, as plain Python values."""
        names = self.columns
        columns = [self._peek(name).tolist() for name in names]
        return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]

    def find(self, key: int | str | None = None, /, **values: Any) -> int:
        """The one row with this number, this name, or these column values.

        If no branch has its ends in the given order, one that has them in another order is found.
        """
        if key is not None:
            by = "name" if isinstance(key, str) else "number"
            if by not in self and self.columns:
                raise KeyError(f"say which column holds {key!r}, as in find({self.columns[0]}={key!r})")
            values[by] = key
        matches = self._matching(values)
        for ends in ([end for end in group if end in values] for group in _ENDS):
            if len(ends) > 1 and not matches.any():
                for order in permutations(values[end] for end in ends):
                    matches |= self._matching(values | dict(zip(ends, order, strict=True)))
        rows = np.flatnonzero(matches)
        if len(rows) == 1:
            return int(rows[0])
        wanted = ", ".join(f"{name}={value!r}" for name, value in values.items())
        message = f"{len(rows) or 'no'} rows of {self.name or 'the table'} have {wanted}"
        if not len(rows) and isinstance(key, str):
            message += f"; {suggestion(key, dict.fromkeys(self._peek('name').tolist()))}"
        raise KeyError(message)

    def _matching(self, values: Mapping[str, Any]) -> Array:
        matches = np.ones(self._length, bool)
        for name, value in values.items():
            column = self._peek(name)
            matches &= column == (str(value).strip() if column.dtype == TEXT else value)
        return matches

    def sorted(self, column: str, /, *more: str, descending: bool = False) -> Table:
        """A new table in the order of a column, with ties settled by ``more`` columns. NaN stands last."""
        keys = []
        for values in map(self._peek, (column, *more)):
            rank = sorting.unique(values, return_inverse=True)[1]
            keys += [values != values, -rank if descending else rank]
        return self._take(sorting.lexsort(keys[::-1]))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV. NaN is blank, and text that looks like a formula stays text."""
        write_file(path, as_csv(self))

    def place(self, row: int, field: str | None = None) -> Place:
        """The file and line that a row came from."""
        origin = self._origin
        if origin is None or not origin.line[row]:
            return Place(record=self.name or None, field=field)
        path = origin.paths[origin.path_index[row]]
        return Place(path, int(origin.line[row]), 1, self.name or None, field)

    def set(self, row: int | Array, /, **fields: Any) -> None:
        """Change some fields of one row, or of the rows of a mask or index array."""
        rows = row_indices(row, self._length)
        for values in fields.values():
            refuse_other_order(values, rows)
        changes = {name: one_for_each(name, self._as_cells(name, v), len(rows)) for name, v in fields.items()}
        for name, values in changes.items():
            self._column(name)[rows] = values
        self._last_edit = _calling_instruction()

    def append(self, **fields: Any) -> None:
        """Add a row, or one for each value of the fields that are arrays. A field left out is its default."""
        if missing := [name for name in self._data if name not in self._schema and name not in fields]:
            raise KeyError(f"the column {missing[0]!r} has no default")
        cells = {name: self._as_cells(name, value) for name, value in fields.items()}
        count = next((len(values) for values in cells.values() if values.ndim), 1)
        replaced = self._data.values()
        extend(self, cells, Origin.unknown(count))
        _make_read_only(replaced)

    def remove(self, row: int | Array, /) -> None:
        """Delete a row, or the rows of a mask or index array."""
        kept = self._take(np.delete(np.arange(self._length), row_indices(row, self._length)))
        _make_read_only(self._data.values())
        self._data, self._length, self._origin = kept._data, kept._length, kept._origin

    def copy(self) -> Table:
        columns = {name: self._peek(name).copy() for name in self._filled()}
        if type(self) is not Table:
            return Table(columns, name=self.name, _schema=self._schema, _origin=origin_of(self))
        # These columns have been checked already, and the solver copies every table for each solution.
        duplicate = Table.__new__(Table)
        vars(duplicate).update(vars(self), _data=columns, _last_edit=None)
        return duplicate

    def __copy__(self) -> Table:
        return self.copy()

    def to_pandas(self) -> Any:
        """A pandas DataFrame with a copy of every column."""
        pandas = optional_module("pandas")
        columns = {name: self._peek(name) for name in self.columns}
        return pandas.DataFrame({k: v.astype(object) if v.dtype == TEXT else v for k, v in columns.items()})

    def __repr__(self) -> str:
        return self._preview().as_text()

    def _repr_html_(self) -> str:
        return self._preview().as_html()

    def _preview(self) -> Preview:
        """Build the preview. Columns that were never filled are left out."""
        shown = {*self._filled(), *_ALWAYS_SHOWN}
        columns = {name: self._peek(name) for name in self.columns if name in shown or not self._length}
        return Preview(self.name or "table", columns, self._length, len(self.columns))

    def _filled(self) -> Iterable[str]:
        return self._data.keys()

    def _column(self, name: str) -> Array:
        if name not in self._data:
            self._data[name] = self._peek(name).copy()
        return self._data[name]

    def _peek(self, name: str) -> Array:
        """A column for reading. One that was never filled is a shared, read-only array of its default."""
        return self._data[name] if name in self._data else self._defaults(name)

    def _defaults(self, name: str) -> Array:
        if name not in self._schema:
            raise self._unknown(name)
        return _repeated(self._schema[name].default, self._length)

    def _unknown(self, name: str) -> KeyError:
        return KeyError(
            f"{self.name or 'the table'} has no column {name!r}; {suggestion(name, self.columns)}"
        )

    def _take(self, rows: Ints) -> Table:
        taken = Table(name=self.name, _schema=self._schema)
        taken._length = len(rows)
        taken._origin = self._origin.take(rows) if self._origin else None
        taken._data = {name: values[rows] for name, values in self._data.items()}
        return taken

    def _as_cells(self, name: str, values: Any) -> Array:
        cells = cast(name, np.array(values), self._peek(name).dtype)
        choices = self._schema[name].choices if name in self._schema else ()
        if choices and (wrong := sorted(set(cells.ravel().tolist()) - set(choices))):
            raise ValueError(f"{name} cannot be {wrong[0]!r}; {suggestion(wrong[0], choices)}")
        return cells

    def _as_column(self, name: str, values: Any) -> Array:
        """Check and convert values to make a column. A writable array of the right type is not copied.

        The table keeps a view of it, so that ``_make_read_only`` never affects the caller's own array.
        """
        array = np.asarray(values)
        if name in self._schema:
            array = cast(name, array, self._schema[name].dtype)
            if array.ndim > 1:
                raise ValueError(f"{name} takes one value for each row, not an array of shape {array.shape}")
        elif self._schema:
            raise self._unknown(name)
        elif array.dtype.kind in "UO":
            array = array.astype(TEXT)
        if array.ndim == 0:
            array = np.broadcast_to(array, self._length)
        if len(array) != self._length:
            raise ValueError(f"{name} has {len(array)} values, and the table has {self._length} rows")
        return array.view() if array.flags.writeable and array.flags.c_contiguous else array.copy()


@lru_cache(maxsize=512, typed=True)
def _repeated(value: bool | int | float | str, length: int) -> Array:
    """A read-only column of one repeated value. It stores the value once, and tables share it."""
    return np.broadcast_to(np.array(value, _DTYPES[type(value)]), length)


def _make_read_only(columns: Iterable[Array]) -> None:
    """Lock arrays that a table has replaced, so that an edit of one raises instead of being lost."""
    for column in columns:
        column.flags.writeable = False


def _calling_instruction() -> tuple[int, int] | None:
    """Identifies the bytecode instruction that called the caller."""
    frame = sys._getframe(1).f_back
    return (id(frame.f_code), frame.f_lasti) if frame else None


def optional_module(name: str) -> ModuleType:
    """Import a package that the extra of the same name installs."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this needs {name}: run 'pip install {name}'") from error


# The functions below are for pfkit's own code, which is why they are not methods.


def peek(table: Table, column: str) -> Array:
    """A column for reading only. Unlike ``table[column]``, it never allocates a column of defaults."""
    return table._peek(column)


def filled_columns(table: Table) -> list[str]:
    """The columns that may hold something other than their default."""
    return list(table._filled())


def has_schema(table: object, schema: Mapping[str, Column]) -> bool:
    return isinstance(table, Table) and (table._schema is schema or table._schema.keys() == schema.keys())


def origin_of(table: Table) -> Origin:
    return table._origin or Origin.unknown(len(table))


def extend(table: Table, columns: Mapping[str, Any], origin: Origin) -> None:
    """Add one row for each row of ``origin``. A scalar fills its column."""
    added = Table(columns, name=table.name, _schema=table._schema, _origin=origin)
    whole = concatenate([table, added]) if len(table) else added
    table._data, table._length, table._origin = whole._data, whole._length, whole._origin


def concatenate(tables: Sequence[Table]) -> Table:
    """The rows of tables of one kind, in order, each with its origin."""
    names = dict.fromkeys(name for table in tables for name in table._filled())
    columns = {name: np.concatenate([table._peek(name) for table in tables]) for name in names}
    origin = Origin.joined([origin_of(table) for table in tables])
    return Table(columns, name=tables[0].name, _schema=tables[0]._schema, _origin=origin)


# Checks of the values and row selections that users give.


def cast(column: str, values: Array, dtype: np.dtype[Any]) -> Array:
    """Convert values to a column's type. Raise ``ValueError`` if that would lose or garble any."""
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
    raise ValueError(f"{column} holds {_KIND_DESCRIPTIONS.get(dtype.kind, dtype)}")


def _would_be_garbled(values: Array, dtype: np.dtype[Any]) -> bool:
    """Whether the conversion would drop an imaginary part, or turn None or a float into text.

    Text such as "nan" or "2.0" would match no equipment id.
    """
    if values.dtype.kind == "c":
        return dtype.kind != "c"
    if dtype != TEXT or values.dtype.kind not in "fO":
        return False
    return any(value is None or isinstance(value, float) for value in values.ravel().tolist())


def refuse_other_order(values: Any, rows: Ints) -> None:
    """Raise if ``values`` is a pandas Series whose index is not these rows in order.

    pandas would align the Series by its index, but a table assigns by position.
    """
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
    """Return one value for each row, repeating a single value. Raise if the length is wrong."""
    if values.ndim > 1:
        raise ValueError(f"{column} takes one value for each row, not an array of shape {values.shape}")
    if values.size not in (1, rows):
        raise ValueError(f"{column} has {values.size} values for {rows} rows")
    return np.broadcast_to(values, rows)


# Printing.


def as_csv(table: Table) -> bytes:
    """A table as UTF-8 CSV. If it is not ASCII it gets a byte-order mark, which Excel needs."""
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(table.columns)
    writer.writerows(zip(*(_csv_cells(peek(table, name)) for name in table.columns), strict=True))
    return content.getvalue().encode("utf-8" if content.getvalue().isascii() else "utf-8-sig")


def _csv_cells(values: Array) -> list[Any]:
    """A column's cells. NaN is blank, and text that a spreadsheet would run as a formula gets a quote."""
    if values.dtype.kind == "T":
        return [
            "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text for text in values.tolist()
        ]
    return ["" if value != value else value for value in values.tolist()]


def cell_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | complex) else printable(str(value))


@dataclass(frozen=True)
class Preview:
    """A table as it is printed: the first and last rows of its leading columns."""

    name: str
    columns: dict[str, Array]
    row_count: int
    column_count: int

    def as_text(self) -> str:
        grid = self._grid()
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(cell.rjust(w) for cell, w in zip(row, widths, strict=True)) for row in grid]
        return "\n".join([*lines, self._caption()])

    def as_html(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._grid())
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        heading = f"<tr><th>{'</th><th>'.join(head)}</th></tr>"
        caption = html.escape(self._caption())
        return f"<table><thead>{heading}</thead><tbody>{rows}</tbody></table><p>{caption}</p>"

    def _caption(self) -> str:
        shown = min(len(self.columns), _MOST_COLUMNS)
        columns = f"{shown} of {self.column_count}" if shown < self.column_count else shown
        return f"[{self.name}: {self.row_count} rows, {columns} columns]"

    def _grid(self) -> list[list[str]]:
        names = list(self.columns)[:_MOST_COLUMNS]

        def cells(start: int, stop: int) -> list[list[str]]:
            return [[str(r), *(cell_text(self.columns[n][r]) for n in names)] for r in range(start, stop)]

        heading, half, end = ["", *names], _MOST_ROWS // 2, self.row_count
        if end <= _MOST_ROWS:
            return [heading, *cells(0, end)]
        return [heading, *cells(0, half), ["..."] * len(heading), *cells(end - half, end)]
