"""The syntax tree of a file, stored by columns, and ``Records``, the table through which it is read.

There is no object for each record. From the top down:

- A ``Tree`` has the source text, and one ``Cells`` for each record kind.
- ``Cells`` holds all the records of a kind, as arrays with one row for each record.
- A ``Block`` gives the byte offsets of the tokens of consecutive fields, such as those of one line.
- A ``ReadColumn`` holds the values of one field, and whether each record gives or omits it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pfkit.core.arrays import TEXT, Array, Bools, Bytes, Ints, Texts
from pfkit.core.diagnostics import Place
from pfkit.core.table import Column, Origin, Table
from pfkit.syntax.declaration import Field, NamedTables, Style
from pfkit.syntax.layout import FieldSequence, Layout
from pfkit.syntax.source import Source
from pfkit.syntax.values import CellState, trimmed

_ONLY_A_SELECTION = "a selection of records cannot be edited; use doc[kind].set(mask, ...)"


@dataclass(eq=False)
class Block:
    """Fields that follow one another in each row: field ``k`` is the token ``first_token[row] + k``.

    A row with no more than ``k`` tokens leaves that field out. On a card, a field's columns are a token.
    """

    fields: Sequence[Field]
    token_start: Array
    token_end: Array
    first_token: Ints
    token_count: Ints
    run: FieldSequence | None = None
    card_start: Ints | None = None  # The offset of each row's card, and -1 in a row without it.
    card_end: Ints | None = None
    present: Bools | None = None  # The rows that have this part at all.
    # If the rule has optional items or names its fields: by field, the positions that are written with it.
    companions: list[list[int]] | None = None

    @property
    def on_card(self) -> bool:
        return self.card_start is not None

    def only(self, rows: Bools) -> Block:
        return replace(
            self,
            first_token=self.first_token[rows],
            token_count=self.token_count[rows],
            card_start=None if self.card_start is None else self.card_start[rows],
            card_end=None if self.card_end is None else self.card_end[rows],
            present=None if self.present is None else self.present[rows],
        )

    def spans(self, position: int) -> tuple[Bools, Ints, Ints]:
        """For each row: whether it has the token at this position, and its start and end."""
        present = self.token_count > position
        start, end = np.zeros((2, len(present)), np.int64)
        tokens = self.first_token[present] + position
        start[present], end[present] = self.token_start[tokens], self.token_end[tokens]
        return present, start, end

    def span(self, row: int, position: int) -> tuple[int, int] | None:
        if self.token_count[row] <= position:
            return None
        token = self.first_token[row] + position
        return int(self.token_start[token]), int(self.token_end[token])

    def extent(self, row: int) -> tuple[int, int] | None:
        """From a row's first token to its last."""
        first, count = self.first_token[row], self.token_count[row]
        if count and self.companions:  # The fields may be written in another order.
            own = slice(first, first + count)
            return int(self.token_start[own].min()), int(self.token_end[own].max())
        return (int(self.token_start[first]), int(self.token_end[first + count - 1])) if count else None


@dataclass(eq=False)
class ReadColumn:
    """One field in every row. Text is decoded only when it is asked for."""

    block: Block
    position: int
    states: Bytes
    load: Callable[[], Array]

    @cached_property
    def values(self) -> Array:
        return self.load()


class DeferredColumn(ReadColumn):
    """A column that no declaration knows. It is converted only when it is asked for."""

    def __init__(self, block: Block, position: int, read: Callable[[Block], list[ReadColumn]]) -> None:
        self.block, self.position, self._read = block, position, read

    @cached_property
    def _converted(self) -> ReadColumn:
        block, position = self.block, self.position
        first, count = block.first_token + position, np.ones_like(block.token_count)
        return self._read(Block([block.fields[position]], block.token_start, block.token_end, first, count))[
            0
        ]

    @cached_property
    def states(self) -> Bytes:  # type: ignore[override]
        return self._converted.states

    @cached_property
    def values(self) -> Array:
        return self._converted.values


@dataclass(eq=False)
class NamedTable:
    """One table whose heading names its columns."""

    heading: Block
    names: list[str]  # As the heading spells them, in lower case.
    block: Block  # Its rows, with the fields of the heading.
    row_start: Ints
    row_end: Ints
    start: int
    end: int
    heading_start: int


@dataclass(eq=False)
class Cells:
    """All the records of one kind."""

    layout: Layout
    start: Ints  # Each record's extent, with its inner records and whatever its last token includes.
    end: Ints
    anchor: Ints  # Where its first field starts, which gives its line.
    blocks: list[Block] = field(default_factory=list)
    columns: dict[str, ReadColumn] = field(default_factory=dict)
    parents: dict[str, Bools] = field(default_factory=dict)  # By enclosing kind, the rows directly inside it.
    parent_row: Ints | None = None
    line: Ints | None = None  # Found when first needed.
    tables: list[NamedTable] = field(default_factory=list)  # If the records are rows of named tables.

    def __len__(self) -> int:
        return len(self.start)

    @property
    def parent_kind(self) -> str | None:
        """A kind that encloses some of the records, or None if they all stand at the top."""
        return next(iter(self.parents), None)

    def table_of(self, row: int) -> tuple[NamedTable, int]:
        """The named table that holds a row, and the row's place in it."""
        for table in self.tables[:-1]:
            if row < len(table.row_start):
                return table, row
            row -= len(table.row_start)
        return self.tables[-1], row

    def only(self, rows: Bools) -> Cells:
        """A copy with only the rows of a mask. The kind must have no inner or enclosing records."""
        blocks = {block: block.only(rows) for block in self.blocks}
        columns = {
            name: ReadColumn(blocks[old.block], old.position, old.states[rows], old.values[rows].view)
            for name, old in self.columns.items()
        }
        start, end, anchor = self.start[rows], self.end[rows], self.anchor[rows]
        tables = [replace(t, block=blocks[t.block], row_start=start, row_end=end) for t in self.tables]
        return replace(
            self,
            start=start,
            end=end,
            anchor=anchor,
            blocks=[*blocks.values()],
            columns=columns,
            tables=tables,
        )


def needs_new_table(cells: Cells, named: NamedTables, fields: Iterable[str]) -> bool:
    """Whether a new row with these fields gets a table of its own, and does not join its kind's last."""
    if not cells.tables:
        return True
    return named.repeats and not set(fields) <= {field.name for field in cells.tables[-1].block.fields}


@dataclass(frozen=True, eq=False)
class Tree:
    """One parsed text. An edit makes a new tree, so columns and selections taken earlier do not change."""

    source: Source
    style: Style
    kinds: dict[str, Cells]
    foreign: dict[str, Cells]  # The kinds of other revisions, all empty.

    def cells(self, kind: str) -> Cells:
        return self.kinds[kind] if kind in self.kinds else self.foreign[kind]

    def delimiter_of(self, block: Block, row: int) -> str:
        """The style's delimiter. A separator after the row's first field takes the place of a blank one."""
        first_field = block.span(row, 0)
        if first_field and not self.style.delimiter.strip():
            last = self.source.decode(*first_field).rstrip()[-1:]
            if last and last in self.style.separators:
                return last
        return self.style.delimiter

    def with_values(self, kind: str, name: str, values: Array) -> Tree:
        cells = self.kinds[kind]
        old = cells.columns[name]
        columns = cells.columns | {name: ReadColumn(old.block, old.position, old.states, values.view)}
        return replace(self, kinds=self.kinds | {kind: replace(cells, columns=columns)})


class Records(Table):
    """The records of one kind, as a table whose read-only columns are the format's own fields.

    A field that the file leaves out holds its default. So does a field of another revision, although
    ``columns`` does not list it. A selection, ``records[mask]``, still knows where each of its rows stands
    in the file.
    """

    _rows: Ints | None = None

    def __init__(self, tree: Tree, kind: str, rows: Ints | None = None) -> None:
        self.name, self._tree, self._rows = kind, tree, rows

    @property
    def _cells(self) -> Cells:
        return self._tree.cells(self.name)

    @property
    def _schema(self) -> Mapping[str, Column]:  # type: ignore[override]
        return self._cells.layout.schema

    @property
    def _length(self) -> int:  # type: ignore[override]
        return len(self._cells if self._rows is None else self._rows)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._cells.layout.fields)

    @property
    def offsets(self) -> Ints:
        """Where each record starts in the text. It orders records of different kinds."""
        return self._selected(self._cells.anchor)

    @property
    def parent_rows(self) -> Ints:
        """For each record, the row of the record that encloses it, or -1."""
        parents = self._cells.parent_row
        return np.full(self._length, -1) if parents is None else self._selected(parents)

    @property
    def parent_kinds(self) -> Texts:
        """For each record, the kind of the record that encloses it, or ""."""
        kinds = np.full(len(self._cells), "", TEXT)
        for kind, inside in self._cells.parents.items():
            kinds[inside] = kind
        return self._selected(kinds)

    def given(self, field: str) -> Bools:
        """Whether each record writes this field, as against leaving it to its default."""
        return np.not_equal(self._states(field), CellState.ABSENT.value)

    def worded(self, field: str) -> Bools:
        """Whether each record has text in a number field that allows it. ``spellings`` gives the text."""
        return np.equal(self._states(field), CellState.WORDED.value)

    def spellings(self, field: str) -> Texts:
        """The field as each record writes it, quotes included. This is slow: select the rows first."""
        self._peek(field)
        column, source = self._cells.columns.get(field), self._tree.source
        if column is None:
            return np.full(self._length, "", TEXT)
        block, declared = column.block, column.block.fields[column.position]
        _, starts, ends = (self._selected(values).tolist() for values in block.spans(column.position))
        tokens = (source.text[start:end] for start, end in zip(starts, ends, strict=True))
        words = (trimmed(token, declared, self._tree.style, block.on_card) for token in tokens)
        return np.array([word.decode(source.encoding, "replace") for word in words], TEXT)

    def place(self, row: int, field: str | None = None) -> Place:
        """The file, line and column of a record or of one of its fields."""
        row = row if self._rows is None else int(self._rows[row])
        column, source = self._cells.columns.get(field or ""), self._tree.source
        span = column.block.span(row, column.position) if column else None
        start, end = span or (int(self._cells.anchor[row]), int(self._cells.end[row]))
        token = source.text[start : min(end, start + 200)]
        blanks = len(token) - len(token.lstrip(b" \t")) if token.strip() else 0
        return source.place(start + blanks, self.name, field)

    @property
    def _origin(self) -> Origin:  # type: ignore[override]
        cells, source = self._cells, self._tree.source
        if cells.line is None:
            cells.line = source.lines_at(cells.anchor)
        return Origin.in_file(source.path, self._selected(cells.line))

    def set(self, row: int | Array, /, **fields: Any) -> None:
        raise TypeError(_ONLY_A_SELECTION)

    def __setitem__(self, column: str, values: Any) -> None:
        raise TypeError(_ONLY_A_SELECTION)

    def append(self, **fields: Any) -> None:
        raise TypeError(_ONLY_A_SELECTION)

    def remove(self, row: int | Array, /) -> None:
        raise TypeError(_ONLY_A_SELECTION)

    def _selected(self, values: Array) -> Array:
        return values if self._rows is None else values[self._rows]

    def _states(self, field: str) -> Array:
        if field not in self._schema:
            raise self._unknown(field)
        column = self._cells.columns.get(field)
        return np.zeros(self._length, np.uint8) if column is None else self._selected(column.states)

    def _filled(self) -> Iterable[str]:
        return [*(field.name for field in self._cells.layout.inherited), *self._cells.columns]

    def _column(self, name: str) -> Array:
        return self._peek(name)

    def _peek(self, name: str) -> Array:
        values = self._values(name).view()
        values.flags.writeable = False
        return values

    def _values(self, name: str) -> Array:
        cells = self._cells
        if name in cells.columns:
            return self._selected(cells.columns[name].values)
        if cells.parents and any(field.name == name for field in cells.layout.inherited):
            return self._inherited(name, cells)
        return self._defaults(name)

    def _inherited(self, name: str, heir: Cells) -> Array:
        """A field of the nearest record around each one that states it, or else its default in ``heir``."""
        values = np.array(
            Records(self._tree, heir.layout.record.name)._take(np.zeros(len(self), int))._defaults(name)
        )
        pending = [(self._cells, np.arange(len(values)), self._selected(np.arange(len(self._cells))))]
        for cells, targets, rows in pending:
            for kind, inside in cells.parents.items():
                outer, chosen = self._tree.cells(kind), inside[rows]
                if cells.parent_row is None or not chosen.any():
                    continue
                parents = cells.parent_row[rows[chosen]]
                if name in outer.layout.declared and not outer.layout.declared[name].inherited:
                    found = Records(self._tree, kind)[name][parents]
                    if chosen.all() and len(targets) == len(values):
                        return found
                    values[targets[chosen]] = found
                else:
                    pending.append((outer, targets[chosen], parents))
        return values

    def _take(self, rows: Ints) -> Records:
        return Records(self._tree, self.name, rows if self._rows is None else self._rows[rows])
