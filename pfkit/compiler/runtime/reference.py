"""The reference engine: parses with Lark and construct, and converts each field in Python.

It is slow and simple. The tests and the fuzzer require the compiled engine to give the same tree. It stops
at the first syntax error.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import lark
import numpy as np

from pfkit.compiler.generator.tables import GAP, name_marks
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.runtime import scan_kernel
from pfkit.compiler.runtime.binder import NODE, Scan, SyntaxFailure
from pfkit.compiler.runtime.scanner import LIMIT_MESSAGES
from pfkit.core import limits
from pfkit.core.arrays import TEXT, Ints
from pfkit.core.diagnostics import OVER_LIMIT, fail
from pfkit.syntax.declaration import Field, Style
from pfkit.syntax.layout import FieldSequence
from pfkit.syntax.records import Block, ReadColumn
from pfkit.syntax.source import Source
from pfkit.syntax.values import Cell, CellState, read_cell, read_column

_COUNT = re.compile(rb"[^\d-]*0*(\d{1,9})")


def scan_with_lark(source: Source, grammar: Grammar) -> Scan:
    tree = _parse(source, grammar)
    flat = _FlatTree(grammar.node_rules, grammar.compiled.field_rules)
    if isinstance(tree, lark.Tree):
        flat.add(tree)
    spans = np.array(flat.tokens, np.uint32).reshape(-1, 2)
    nodes = np.array([tuple(vars(node).values()) for node in flat.nodes], NODE)
    faults = [tree] if isinstance(tree, SyntaxFailure) else []
    return Scan(spans[:, 0].copy(), spans[:, 1].copy(), nodes, faults)


def _parse(source: Source, grammar: Grammar) -> Any:
    """Run Lark's parser token by token, supplying the terminals of counted groups.

    Returns Lark's tree, or a ``SyntaxFailure``.
    """
    interactive = grammar.lark.parse_interactive(source.text)
    parser, lexing = interactive.parser_state, interactive.lexer_thread.state
    lexers, counts = grammar.lark.parser.lexer.lexers, grammar.format.counts
    repeats_left = dict.fromkeys(counts.values(), 0)
    while True:
        offset, choices = lexing.line_ctr.char_pos, parser.parse_conf.states[parser.position]
        try:
            if repeater := next(
                (name for name, left in repeats_left.items() if left and name in choices), None
            ):
                repeats_left[repeater] -= 1
                token = lark.Token(repeater, b"", offset, 0, 0, 0, 0, offset)
            else:
                token = lexers[parser.position].next_token(lexing, parser)
            offset = token.start_pos or 0
            parser.feed_token(token)
        except EOFError:
            return _finish(parser, len(source.text))
        except lark.UnexpectedInput as error:
            expected = parser.parse_conf.states[parser.position]
            return SyntaxFailure(error.pos_in_stream or offset, [name for name in expected if name.isupper()])
        if token.type in counts:
            repeats_left[counts[token.type]] = int(count[1]) if (count := _COUNT.match(token.value)) else 0
        if max(repeats_left.values(), default=0) > limits.DECLARED_COUNT:
            fail(OVER_LIMIT, LIMIT_MESSAGES[scan_kernel.COUNT_TOO_LARGE], source.place(offset))
        if len(parser.state_stack) >= limits.PARSER_DEPTH:
            fail(OVER_LIMIT, LIMIT_MESSAGES[scan_kernel.TOO_DEEP], source.place(lexing.line_ctr.char_pos))


def _finish(parser: Any, length: int) -> Any:
    try:
        return parser.feed_token(lark.Token("$END", b"", length, 0, 0, 0, 0, length), True)
    except lark.UnexpectedToken as error:
        return SyntaxFailure(length, list(error.expected))


@dataclass
class _Node:
    """One row of ``binder.NODE``."""

    rule: int
    parent: int
    first_node: int
    first_token: int
    token_count: int
    start: int
    end: int


@dataclass
class _FlatTree:
    """Flattens Lark's tree into the arrays of tokens and nodes that the compiled scanner gives."""

    node_rules: tuple[str, ...]
    field_rules: list[str]
    tokens: list[tuple[int, int]] = field(default_factory=list)
    nodes: list[_Node] = field(default_factory=list)

    def add(self, tree: lark.Tree[Any]) -> None:
        first_token, first_node = len(self.tokens), len(self.nodes)
        marks = name_marks(self.field_rules.index(tree.data)) if tree.data in self.field_rules else ()
        self.tokens += [(0, code) for code in marks[:1]]
        for child in tree.children:
            if isinstance(child, lark.Tree):
                self.add(child)
            else:
                self.tokens.append((0, GAP) if child is None else (child.start_pos, child.end_pos))
        self.tokens += [(0, code) for code in marks[1:]]
        if tree.data not in self.node_rules:
            return
        children = [node for node in self.nodes[first_node:] if node.parent < 0]
        for node in children:
            node.parent = len(self.nodes)
        own_end = children[0].first_token if children else len(self.tokens)
        last_end = next((end for _, end in reversed(self.tokens) if end < GAP), 0)
        start, end = (last_end, last_end) if tree.meta.empty else (tree.meta.start_pos, tree.meta.end_pos)
        rule = self.node_rules.index(tree.data)
        self.nodes.append(_Node(rule, -1, first_node, first_token, own_end - first_token, start, end))


@dataclass
class ReferenceConverter:
    """The reference engine's ``FieldReader``. It converts one field at a time."""

    source: Source
    style: Style
    _card_cells: dict[Block, list[list[Cell]]] = field(default_factory=dict)

    def slice_cards(self, run: FieldSequence, card_start: Ints, card_end: Ints) -> Block:
        """Parse each card with its construct Struct, and keep the cells for ``cell``."""
        cells, spans = [], []
        for start, end in zip(
            np.maximum(card_start, 0).tolist(), np.maximum(card_end, 0).tolist(), strict=True
        ):
            readings = self._read_card(run, self.source.text[start:end])
            cells.append([cell for cell, _, _ in readings])
            spans += [(min(start + first, end), min(start + last, end)) for _, first, last in readings]
        starts, ends = np.array(spans, np.uint32).reshape(-1, 2).T
        width = len(run.fields)
        counts = np.where(card_start >= 0, width, 0)
        block = Block(
            run.fields, starts, ends, np.arange(len(cells)) * width, counts, run, card_start, card_end
        )
        self._card_cells[block] = cells
        return block

    def _read_card(self, run: FieldSequence, card: bytes) -> list[tuple[Cell, int, int]]:
        """Each field's cell, start and end. A field in a branch that construct did not take is empty."""
        from construct import ConstructError

        from pfkit.syntax.cards import CardReading, read_span

        reading, is_whole = CardReading(self.style, self.source.encoding), True
        try:
            run.card.parse(card.ljust(max((text.end for text in run.texts), default=0)), reading=reading)
        except ConstructError:
            is_whole = False  # construct stops at a wrong Const or OneOf, but every error must be reported.
        found: dict[Field, tuple[Cell, int, int]] = {}
        for declared, column in zip(run.fields, run.columns, strict=True):
            start, end = read_span(card, column)
            if is_whole:
                start, end = reading.spans.get((column.member, column.start), (start, start))
            elif not all(condition.holds(found[condition.field][0].value) for condition in column.conditions):
                end = start
            token = card[start:end].ljust(end - start)
            found[declared] = (
                read_column(token, declared, column, self.style, self.source.encoding),
                start,
                end,
            )
        return list(found.values())

    def read(self, block: Block) -> list[ReadColumn]:
        columns = []
        for position, declared in enumerate(block.fields[: int(block.token_count.max())]):
            cells = [self.cell(block, position, row) for row in range(len(block.first_token))]
            dtype: Any = {"integer": np.int64, "real": np.float64, "text": TEXT}[declared.type]
            values = np.array([cell.value for cell in cells], dtype)
            columns.append(
                ReadColumn(block, position, np.array([c.state for c in cells], np.uint8), values.copy)
            )
        return columns

    def cell(self, block: Block, position: int, row: int) -> Cell:
        declared, span = block.fields[position], block.span(row, position)
        if span is None:
            return Cell(CellState.ABSENT, declared.absent_value)
        if block.on_card:
            return self._card_cells[block][row][position]
        return read_cell(self.source.text[slice(*span)], declared, self.style, self.source.encoding)
