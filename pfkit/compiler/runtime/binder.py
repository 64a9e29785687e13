"""The binder: decides which token of a scan is which field of which record. Both engines use it.

A ``Scan`` has only a flat list of tokens, and a node for each record and
part with the range of its tokens. The binder groups the nodes by rule, so that the n-th node of a rule is
row n of that kind's table. It then matches tokens to fields in one of five ways:

- By position: token k of a node is field k. This needs no loop over records.
- By marks, where the rule has optional items or names its fields; see ``generator.places``.
- On a card: the node has one token, which is cut into a token for each field's columns.
- By key: a token that ends in ``=`` names the field of the next token.
- By a list of names: a table's heading lists its fields, as in RAWX; see ``named_tables``.

The result is a ``Cells`` for each record kind, whose values the engine's ``FieldReader`` converts.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from pfkit.compiler.generator.tables import GAP, name_marks
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.runtime.named_tables import TableBinder, by_any_name, name_in
from pfkit.core import sorting
from pfkit.core.arrays import Array, Ints
from pfkit.core.diagnostics import BAD_VALUE, UNKNOWN_KEPT, Report
from pfkit.syntax.layout import FieldSequence, Layout
from pfkit.syntax.records import Block, Cells, DeferredColumn, ReadColumn
from pfkit.syntax.source import Source
from pfkit.syntax.values import Cell

# Nodes are in postorder: those inside a node run from its ``first_node`` up to the node itself.
# ``token_count`` counts only its own tokens, which are those before its first inner node.
NODE = np.dtype(
    [
        ("rule", np.int32),
        ("parent", np.int32),
        ("first_node", np.int32),
        ("first_token", np.int32),
        ("token_count", np.int32),
        ("start", np.int32),
        ("end", np.int32),
    ],
    align=True,
)

_NO_ROWS = np.zeros(0, np.int64)


class SyntaxFailure(NamedTuple):
    """A syntax error: where the parser stopped, and what it could have accepted there."""

    offset: int
    expected: list[str]  # Terminal names.


@dataclass
class Scan:
    """What either engine makes of a text: the byte offsets of the kept tokens, and the nodes."""

    token_start: Array
    token_end: Array
    nodes: Array
    faults: list[SyntaxFailure] = field(default_factory=list)
    # By parser state, the offset at which it was first entered, or -1. It tells where a record can go.
    entered_at: Array = field(default_factory=lambda: np.zeros(0, np.int64))


class FieldReader(Protocol):
    """Converts tokens to values. Each engine has its own."""

    def slice_cards(self, run: FieldSequence, card_start: Ints, card_end: Ints) -> Block: ...
    def read(self, block: Block) -> list[ReadColumn]: ...
    def cell(self, block: Block, position: int, row: int) -> Cell: ...


def no_cells(layout: Layout) -> Cells:
    return Cells(layout, _NO_ROWS, _NO_ROWS, _NO_ROWS)


def _without_marks(scan: Scan) -> Scan:
    is_token = scan.token_end < GAP
    tokens_before, nodes = np.concatenate([[0], np.cumsum(is_token)]), scan.nodes.copy()
    own_end = tokens_before[nodes["first_token"] + nodes["token_count"]]
    nodes["first_token"] = tokens_before[nodes["first_token"]]
    nodes["token_count"] = own_end - nodes["first_token"]
    return replace(
        scan, token_start=scan.token_start[is_token], token_end=scan.token_end[is_token], nodes=nodes
    )


def _ranges(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Every index of some ranges, and the range that each is in."""
    rows = np.repeat(np.arange(len(count)), count)
    return np.arange(len(rows)) + (first - np.cumsum(count) + count)[rows], rows


class Binder:
    """Binds the scan of one file. ``bind`` does the work."""

    def __init__(
        self, source: Source, grammar: Grammar, scan: Scan, reader: FieldReader, report: Report
    ) -> None:
        self.source, self.grammar, self.scan, self.reader, self.report = source, grammar, scan, reader, report
        self.marked = scan
        if len(grammar.compiled.tables.marks) and scan.token_end.max(initial=0) >= GAP:
            self.scan = _without_marks(scan)
        self.nodes = self.scan.nodes
        self.rules = scan.nodes["rule"].astype(np.int16)
        order = sorting.argsort(self.rules, kind="stable")
        ends = np.cumsum(np.bincount(self.rules, minlength=len(grammar.node_rules))).tolist()
        self.nodes_of = {
            rule: order[a:b] for rule, a, b in zip(grammar.node_rules, [0, *ends], ends, strict=False)
        }
        is_part = np.array([rule not in grammar.layouts for rule in grammar.node_rules])
        self._is_part = np.append(is_part.take(self.rules), False)  # By node. The parent -1 gives False.
        self._parents = self.nodes["parent"].astype(np.int64)
        self.row_of_node = np.empty(len(order), np.int64)
        for members in filter(len, self.nodes_of.values()):
            self.row_of_node[members] = np.arange(len(members))

    def bind(self) -> dict[str, Cells]:
        """The records of every kind, with their fields converted."""
        bound = {kind: self._records(self.grammar.layouts[kind]) for kind in self.grammar.kinds}
        if named := self.grammar.format.named_tables:
            tokens = self.scan.token_start, self.scan.token_end
            faulty = bool(self.scan.faults)
            TableBinder(self.source, self.grammar, named, tokens, self.nodes, self.report, faulty).bind(bound)
        for cells in bound.values():
            for block in cells.blocks:
                cells.columns.update((block.fields[c.position].name, c) for c in self._read(cells, block))
        return bound

    def _read(self, cells: Cells, block: Block) -> list[ReadColumn]:
        """Convert a block's fields. Of wrapped rows, which are all whole, only the declared ones at once."""
        named = self.grammar.format.named_tables
        if not (cells.tables and named and named.wrapped):
            return self.reader.read(block)
        layout = self.grammar.layouts.get(cells.layout.record.name)
        known = [k for k, f in enumerate(block.fields) if layout and f.name in layout.declared]
        if len(known) == len(block.fields):
            return self.reader.read(block)
        columns: list[ReadColumn] = [
            DeferredColumn(block, k, self.reader.read) for k in range(len(block.fields))
        ]
        if known:
            tokens, rows = (block.first_token[:, None] + np.array(known)).ravel(), len(cells)
            fields, starts, ends = (
                [block.fields[k] for k in known],
                block.token_start[tokens],
                block.token_end[tokens],
            )
            own = Block(fields, starts, ends, np.arange(rows) * len(known), np.full(rows, len(known)))
            for position, column in zip(known, self.reader.read(own), strict=True):
                columns[position] = ReadColumn(block, position, column.states, column.load)
        return columns

    def _cells(self, layout: Layout, members: Ints) -> Cells:
        first, last = members[0], members[-1]  # The nodes of one kind often follow one another.
        nodes = self.nodes[first : last + 1] if last - first == len(members) - 1 else self.nodes.take(members)
        start, end = nodes["start"].astype(np.int64), nodes["end"].astype(np.int64)
        anchor = start
        if (has_token := nodes["token_count"] > 0).any():
            anchor = np.where(has_token, self.scan.token_start.take(nodes["first_token"], mode="clip"), start)
        return Cells(layout, start, end, anchor)

    def _records(self, layout: Layout) -> Cells:
        members = self.nodes_of[layout.record.name]
        if not len(members):
            return no_cells(layout)
        cells = self._cells(layout, members)
        if layout.record.keyed:
            cells.blocks = self._keyed_blocks(layout, members)
        else:
            cells.blocks = [self._block(run, self._owning_nodes(run, members)) for run in layout.runs]
        parents = self._enclosing_records(members)
        if (inner := parents >= 0).any():
            rules = np.where(inner, self.rules[parents], -1)
            cells.parent_row = np.where(inner, self.row_of_node[parents], -1)
            cells.parents = {
                self.grammar.node_rules[rule]: rules == rule for rule in sorting.unique(rules[inner]).tolist()
            }
        return cells

    def _enclosing_records(self, members: Ints) -> Ints:
        """For each node, the nearest record node around it, skipping parts, or -1."""
        parents = self._parents.take(members)
        while len(in_part := np.flatnonzero(self._is_part.take(parents))):
            parents[in_part] = self._parents.take(parents[in_part])
        return parents

    def _owning_nodes(self, run: FieldSequence, members: Ints) -> Ints:
        """For each record, the node that holds this run's tokens, or -1."""
        if run.part is None:
            return members
        parts = self.nodes_of[run.rule]
        owners = self._enclosing_records(parts)
        own = (owners >= 0) & (self.rules[owners] == self.rules[members[0]])
        holders = np.full(len(members), -1)
        holders[self.row_of_node[owners[own]]] = parts[own]
        return holders

    def _block(self, run: FieldSequence, holders: Ints) -> Block:
        present = holders >= 0
        first = self.nodes["first_token"][holders].astype(np.int64)
        count = self.nodes["token_count"][holders].astype(np.int64) * present
        if run.key in self.grammar.compiled.companions:
            block = self._marked_block(run, holders)
        elif run.card is None:
            block = Block(run.fields, self.scan.token_start, self.scan.token_end, first, count, run)
        else:
            card_start, card_end = np.full((2, len(holders)), -1)
            has_card = slice(None) if count.all() else count > 0
            card_start[has_card] = self.scan.token_start.take(first[has_card])
            card_end[has_card] = self.scan.token_end.take(first[has_card])
            block = self.reader.slice_cards(run, card_start, card_end)
        block.present = present
        return block

    def _marked_block(self, run: FieldSequence, holders: Ints) -> Block:
        """Bind by marks. The block gets tokens of its own, with an empty one for each skipped field."""
        tokens, rows, positions = self._positions(run, holders)
        count = np.zeros(len(holders), np.int64)
        np.maximum.at(count, rows, positions + 1)
        first = np.cumsum(count) - count
        cells, (starts, ends) = first[rows] + positions, np.zeros((2, int(count.sum())), np.uint32)
        starts[cells], ends[cells] = self.marked.token_start[tokens], self.marked.token_end[tokens]
        for twice in np.flatnonzero(ends[cells] != self.marked.token_end[tokens])[:1].tolist():
            name = run.fields[min(positions[twice], len(run.fields) - 1)].name
            place = self.source.place(int(starts[cells[twice]]), run.rule, name)
            self.report.add(BAD_VALUE, "the record gives this field twice", place)
        # A skipped field stands at the end of the field before it, or else at the start of the record.
        skipped = ends == 0
        reach = np.maximum(ends, np.repeat(self.nodes["start"][holders], count))
        from_cell = ~skipped
        from_cell[first[count > 0]] = True
        before = np.maximum.accumulate(np.where(from_cell, np.arange(len(ends)), 0))
        starts[skipped] = ends[skipped] = reach[before[skipped]]
        block = Block(run.fields, starts, ends, first, count, run)
        block.companions = self.grammar.compiled.companions[run.key]
        return block

    def _positions(self, run: FieldSequence, holders: Ints) -> tuple[Ints, Ints, Ints]:
        """The tokens of some nodes, with the row of each and the position of the field that it fills.

        A token or a gap moves on by one field. A rule's name, or the start of a row, sets the position.
        """
        compiled, nodes = self.grammar.compiled, self.marked.nodes[holders]
        items, rows = _ranges(nodes["first_token"], nodes["token_count"] * (holders >= 0))
        codes = self.marked.token_end[items]
        set_to = np.where(np.diff(rows, prepend=-1) > 0, 0, -1)
        for position, declared in enumerate(run.fields):
            if declared.name in compiled.named_fields.get(run.key, ()):
                opening, closing = name_marks(compiled.field_rules.index(declared.name))
                set_to[codes == opening], set_to[codes == closing] = position, position + 1
        steps: Ints = np.cumsum(codes <= GAP) - (codes <= GAP)
        last_set = np.maximum.accumulate(np.where(set_to >= 0, np.arange(len(items)), 0))
        positions, is_token = set_to[last_set] + steps - steps[last_set], codes < GAP
        return items[is_token], rows[is_token], positions[is_token]

    def _tokens(self, node: int) -> range:
        first = int(self.nodes[node]["first_token"])
        return range(first, first + int(self.nodes[node]["token_count"]))

    def _spelling(self, token: int) -> bytes:
        return self.source.text[self.scan.token_start[token] : self.scan.token_end[token]]

    def _word(self, token: int) -> str:
        return name_in(self._spelling(token), self.grammar.style, self.source.encoding)

    def _keyed_blocks(self, layout: Layout, members: Ints) -> list[Block]:
        """Bind keyed records, with one block for each field.

        A token that ends in ``=`` names the field of the next token. Any other token takes the next field
        by position.
        """
        fields = list(layout.fields.values())
        known = by_any_name(fields)
        tokens = {field: np.full(len(members), -1) for field in fields}
        for row, node in enumerate(members.tolist()):
            unnamed, pending = iter(fields), iter(self._tokens(node))
            for token in pending:
                word = self._word(token)
                keyed = word.endswith("=")
                field = known.get(word.rstrip("= \t").lower()) if keyed else next(unnamed, None)
                value = next(pending, -1) if keyed else token
                if field and word:  # An empty field must not undo a value that was given by name.
                    tokens[field][row] = value
                elif word and self.report.takes(UNKNOWN_KEPT):
                    place = self.source.place(int(self.scan.token_start[token]), layout.record.name)
                    self.report.add(UNKNOWN_KEPT, f"{word.rstrip('= ')!r} is not a known field", place)
        starts, ends = self.scan.token_start, self.scan.token_end
        return [
            Block([field], starts, ends, first, (first >= 0).astype(np.int64))
            for field, first in tokens.items()
        ]
