"""Where a record kind's fields stand in the text, and what they were read as."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pfkit.syntax.arrays import Array, Bools, Bytes, Ints
from pfkit.syntax.fields import Field
from pfkit.syntax.layout import Layout, Run
from pfkit.syntax.source import Source
from pfkit.syntax.style import Style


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
    run: Run | None = None
    card_start: Ints | None = None  # The offset of each row's card, and -1 in a row without it.
    card_end: Ints | None = None
    present: Bools | None = None  # The rows that have this part at all.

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


@dataclass(eq=False)
class Cells:
    """All the records of one kind."""

    layout: Layout
    start: Ints  # Each record's extent, with its inner records and whatever its last token takes in.
    end: Ints
    anchor: Ints  # Where its first field starts, which gives its line.
    blocks: list[Block] = field(default_factory=list)
    columns: dict[str, ReadColumn] = field(default_factory=dict)
    parent_kind: str | None = None
    parent_row: Ints | None = None
    line: Ints | None = None  # Found when first needed.
    # In a table that names its fields: that list, and the table's extent.
    heading: Block | None = None
    heading_start: int = 0
    table_start: int = 0
    table_end: int = 0

    def __len__(self) -> int:
        return len(self.start)

    def only(self, rows: Bools) -> Cells:
        """These cells with some records left out. The kind must have no inner or enclosing records."""
        blocks = {block: block.only(rows) for block in self.blocks}
        columns = {
            name: ReadColumn(blocks[old.block], old.position, old.states[rows], old.values[rows].view)
            for name, old in self.columns.items()
        }
        start, end, anchor = self.start[rows], self.end[rows], self.anchor[rows]
        return replace(self, start=start, end=end, anchor=anchor, blocks=[*blocks.values()], columns=columns)


@dataclass(frozen=True, eq=False)
class Tree:
    """One text, parsed. An edit makes a new tree, so columns and selections keep what they held."""

    source: Source
    style: Style
    kinds: dict[str, Cells]
    foreign: dict[str, Cells]  # The kinds of other revisions, all empty.

    def cells(self, kind: str) -> Cells:
        return self.kinds[kind] if kind in self.kinds else self.foreign[kind]

    def with_values(self, kind: str, name: str, values: Array) -> Tree:
        cells = self.kinds[kind]
        columns = cells.columns | {name: replace(cells.columns[name], load=values.view)}
        return replace(self, kinds=self.kinds | {kind: replace(cells, columns=columns)})
