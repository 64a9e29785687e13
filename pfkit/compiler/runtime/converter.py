"""Converts tokens to columns of values, for the compiled engine.

A kernel in ``field_kernels`` converts the ordinary numbers of a whole block in one pass. NumPy converts
long columns of numbers with too many digits for the kernel. Anything else goes to
``syntax.values.read_cell``, one field at a time. Text is decoded only when its column is first used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from pfkit.compiler.runtime import field_kernels as kernels
from pfkit.compiler.runtime.field_kernels import Punctuation, Tokens
from pfkit.core import limits, sorting
from pfkit.core.arrays import TEXT, Array, Bools, Bytes, Floats, Ints
from pfkit.syntax.declaration import Field, Style
from pfkit.syntax.layout import FieldSequence, rows_that_meet
from pfkit.syntax.records import Block, ReadColumn
from pfkit.syntax.source import Source
from pfkit.syntax.values import WHITE_SPACE, Cell, CellState, read_cell, read_column

_WIDEST_GATHERED = 64


@dataclass(frozen=True)
class Converter:
    """The compiled engine's ``FieldReader``."""

    source: Source
    style: Style

    def slice_cards(self, run: FieldSequence, card_start: Ints, card_end: Ints) -> Block:
        rows, width = len(card_start), len(run.fields)
        starts, ends = np.empty(rows * width, np.uint32), np.empty(rows * width, np.uint32)
        present_start, present_end = np.maximum(card_start, 0), np.maximum(card_end, 0)
        kernels.slice_cards(self.source.array, present_start, present_end, _card_table(run), starts, ends)
        counts = np.where(card_start >= 0, width, 0)
        block = Block(run.fields, starts, ends, np.arange(rows) * width, counts, run, card_start, card_end)
        if run.conditions:
            self._empty_other_branches(block, run)
        return block

    def _empty_other_branches(self, block: Block, run: FieldSequence) -> None:
        """Give an empty token to each field in a branch that its card does not take."""
        values_of = cache(lambda field: self._by_distinct_text(block, run.fields.index(field))[1])
        for position, column in enumerate(run.columns):
            absent = ~rows_that_meet(column.conditions, values_of, len(block.first_token))
            tokens = block.first_token[absent] + position
            block.token_end[tokens] = block.token_start[tokens]

    def _by_distinct_text(self, block: Block, position: int) -> tuple[Bytes, Array]:
        """The states and values of a code on a card. Each distinct text is converted once."""
        _, starts, ends = block.spans(position)
        offsets = starts[:, None] + np.arange((ends - starts).max(initial=1))
        texts = np.where(offsets < ends[:, None], self.source.array.take(offsets, mode="clip"), ord(" "))
        words = texts.astype(np.uint8).view(f"V{texts.shape[1]}")[:, 0]
        _, first_rows, inverse = sorting.unique(words, return_index=True, return_inverse=True)
        cells = [self.cell(block, position, row) for row in first_rows.tolist()]
        dtype: Any = {"integer": np.int64, "real": np.float64, "text": TEXT}[block.fields[position].type]
        states, values = [cell.state for cell in cells], [cell.value for cell in cells]
        return np.array(states, np.uint8)[inverse], np.array(values, dtype)[inverse]

    def read(self, block: Block) -> list[ReadColumn]:
        """Convert the fields of a block, up to the last one that any row has."""
        fields = block.fields[: int(block.token_count.max())]
        table = _field_table(block, self.style)[: _fields_reached(block, len(fields))]
        rows = len(block.first_token)
        numbers = np.empty((int(table["number_row"].max(initial=-1)) + 2, rows))  # The last row is spare.
        states = np.zeros((len(fields), rows), np.uint8)  # Fields that no card reaches stay absent.
        tokens = Tokens(block.token_start, block.token_end, block.first_token, block.token_count)
        left = kernels.convert_fields(
            self.source.array, tokens, table, _punctuation(self.style), numbers, states
        )
        unfinished = (states.max(axis=1) >= kernels.LONG).tolist() if left else [False] * len(fields)
        columns = []
        number_rows = table["number_row"].tolist()
        for position, field in enumerate(fields):
            if block.on_card and block.run and block.run.columns[position].codes:
                coded_states, coded = self._by_distinct_text(block, position)
                columns.append(ReadColumn(block, position, coded_states, coded.view))
                continue
            dtype = np.int64 if field.type == "integer" else np.float64
            if unfinished[position]:
                self._finish(block, position, states[position], numbers[number_rows[position]])
            load: Callable[[], Array]
            if field.type == "text":
                load = partial(self._texts, block, position, states[position])
            elif position < len(table):
                load = partial(numbers[number_rows[position]].astype, dtype, copy=False)
            else:
                load = partial(np.full, rows, field.absent_value, dtype)
            columns.append(ReadColumn(block, position, states[position], load))
        return columns

    def cell(self, block: Block, position: int, row: int) -> Cell:
        start, end = block.span(row, position) or (0, 0)
        token = self.source.text[start:end]
        if not (block.on_card and block.run):
            return read_cell(token, block.fields[position], self.style, self.source.encoding)
        column = block.run.columns[position]
        token = token.ljust(column.read_end - column.read_start)
        return read_column(token, block.fields[position], column, self.style, self.source.encoding)

    def _finish(self, block: Block, position: int, states: Bytes, values: Floats) -> None:
        """Convert the values that the kernel left. Stop at the limit on errors, as no more are reported."""
        if not block.on_card and not block.fields[position].decimals:
            self._convert_long_numbers(block, position, states, values)
        faults = 0
        for row in np.flatnonzero(states >= kernels.LONG):
            cell = self.cell(block, position, int(row))
            states[row] = cell.state
            if block.fields[position].type != "text":
                values[row] = cell.value
            faults += cell.state is CellState.FAULTY
            if faults >= limits.ERRORS:
                break

    def _convert_long_numbers(self, block: Block, position: int, states: Bytes, values: Floats) -> None:
        rows = np.flatnonzero(states == kernels.LONG)
        if len(rows) > 8:
            words, irregular = self._gather(block, position, rows)
            digits = np.frombuffer(words.tobytes().translate(bytes.maketrans(b"dD,", b"ee.")), words.dtype)
            with np.errstate(over="ignore"):
                numbers = digits[~irregular].astype(np.float64)
            rows = rows[~irregular][np.isfinite(numbers)]
            values[rows], states[rows] = numbers[np.isfinite(numbers)], CellState.GIVEN

    def _gather(self, block: Block, position: int, rows: Ints) -> tuple[Array, Bools]:
        """The trimmed tokens of some rows as a byte-string array, and a mask of those it cannot hold."""
        tokens = (
            block.first_token if len(rows) == len(block.first_token) else block.first_token[rows]
        ) + position
        starts, ends = block.token_start.take(tokens), block.token_end.take(tokens)
        width = min(int((ends - starts).max(initial=1)), _WIDEST_GATHERED)
        words, irregular = np.zeros((len(rows), width), np.uint8), np.empty(len(rows), bool)
        trims = _trims(block.fields[position], block.on_card)
        kernels.gather_words(
            self.source.array, starts, ends, _punctuation(self.style).roles, trims, words, irregular
        )
        if block.fields[position].verbatim:
            irregular |= ((words == ord("\n")) | (words == ord("\r"))).any(axis=1)
        return words.view(f"S{width}")[:, 0], irregular

    def _texts(self, block: Block, position: int, states: Bytes) -> Array:
        rows = np.flatnonzero(states == CellState.GIVEN.value)
        words, irregular = self._gather(block, position, rows)
        if len(rows) == len(states):
            texts = words.astype(TEXT)
        else:
            absent = block.fields[position].absent_value
            texts = np.full(len(states), absent, TEXT) if absent else np.zeros(len(states), TEXT)
            texts[rows] = words.astype(TEXT)
        for row in rows[irregular]:
            texts[row] = self.cell(block, position, int(row)).value
        return texts


def _fields_reached(block: Block, count: int) -> int:
    """How many of the first ``count`` fields to convert. On cards, the rest lie beyond the longest card."""
    if block.run is None or block.card_start is None or block.card_end is None:
        return count
    longest = (block.card_end - block.card_start).max()
    return max((k + 1 for k in range(count) if block.run.columns[k].read_start < longest), default=0)


def _trims(field: Field, on_card: bool) -> int:
    return kernels.WHITE if on_card or field.verbatim else kernels.SEPARATOR


@cache
def _punctuation(style: Style) -> Punctuation:
    roles = np.zeros(256, np.uint8)
    roles[list(b".," if style.decimal_comma else b".")] = kernels.POINT
    roles[list(style.separators.encode())] = kernels.SEPARATOR
    roles[list(style.quotes.encode())] = kernels.QUOTE
    roles[list(WHITE_SPACE)] = kernels.WHITE
    roles[ord("\\")] = kernels.ESCAPE if style.escape == "json" else kernels.ORDINARY
    return Punctuation(roles, np.array(list(style.placeholder.encode()), np.uint8))


@cache
def _card_table(run: FieldSequence) -> Array:
    columns = [(c.read_start, c.read_end, c.loose_start, c.loose_end) for c in run.columns]
    return np.array(columns, kernels.CARD_COLUMN)


def _field_table(block: Block, style: Style) -> Array:
    return _table_of(block.run or _run_of(tuple(block.fields)), style)


@lru_cache(maxsize=1024)
def _run_of(fields: tuple[Field, ...]) -> FieldSequence:
    return FieldSequence("", fields=list(fields))


@lru_cache(maxsize=4096)
def _table_of(run: FieldSequence, style: Style) -> Array:
    """Describe a run's fields to the kernel, as an array of ``field_kernels.FIELD``."""
    table, number_rows = [], 0
    for position, field in enumerate(run.fields):
        column = run.columns[position] if run.card is not None else None
        zero_fill = column.read_end - column.read_start if column and style.blanks == "zeros" else 0
        default, number_row = (0.0, -1) if field.type == "text" else (field.absent_value, number_rows)
        trims = _trims(field, on_card=column is not None)
        table.append((default, number_row, field.decimals, zero_fill, trims, field.type == "integer"))
        number_rows += field.type != "text"
    return np.array(table, kernels.FIELD)
