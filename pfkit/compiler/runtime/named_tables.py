"""Binds tables whose heading names their columns, as in RAWX and PowerWorld's AUX.

Each table is first read by itself, as a ``NamedTable``: its fields are those of its heading, in that order.
The tables of one kind then become one ``Cells``, with a layout of its own that has the listed fields and
then the unlisted ones. Where a kind has several tables, their tokens are copied into one block, with an
empty token wherever a row's table lacks the column.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bytes, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, UNKNOWN_KEPT, Report
from pfkit.core.jit import kernel
from pfkit.syntax.declaration import Field, NamedTables, Record, Style, real, text
from pfkit.syntax.layout import FieldSequence, Layout
from pfkit.syntax.records import Block, Cells, NamedTable
from pfkit.syntax.source import Source
from pfkit.syntax.values import WHITE_SPACE, read_cell

_NAME = text("name", "The name of a table or of a field", "")
_SAMPLED_ROWS = 20
# Lookup tables, indexed by a byte's value.
_IS_WHITE = sorting.isin(np.arange(256), list(WHITE_SPACE))
_STARTS_NUMBER = sorting.isin(np.arange(256), list(b"+-.0123456789"))


def by_any_name(fields: Sequence[Field]) -> dict[str, Field]:
    return {name.lower(): field for field in fields for name in (*field.aliases, field.name)}


@lru_cache(maxsize=4096)
def name_in(spelling: bytes, style: Style, encoding: str) -> str:
    """Decode a table's or field's name. It is cached, as files repeat the same names."""
    return str(read_cell(spelling, _NAME, style, encoding).value)


@lru_cache(maxsize=4096)
def _undeclared(name: str, is_number: bool) -> Field:
    return (
        real(name, "Not declared", otherwise="unknown", or_text=True)
        if is_number
        else text(name, "Not declared", "")
    )


@lru_cache(maxsize=1024)
def _known_fields(layout: Layout, by_label: bool) -> dict[str, Field]:
    fields = list(layout.declared.values())
    return {field.label.lower(): field for field in fields if field.label and by_label} | by_any_name(fields)


def _last_of_each(names: Sequence[str], known: Mapping[str, Field]) -> list[str]:
    """The names of a heading. Where it lists a field again, the earlier column becomes ``name#position``."""
    fields = [known[name].name if name in known else name for name in names]
    last = {field: position for position, field in enumerate(fields)}
    return [name if last[fields[k]] == k else f"{name}#{k + 1}" for k, name in enumerate(names)]


def _past_white(content: Bytes, starts: Array, ends: Array, step: int = 1) -> Ints:
    """Move each offset towards its end while it is on white space."""
    offsets, limits = starts.astype(np.int64), ends.astype(np.int64)
    _skip_white(content, offsets, limits, step, _IS_WHITE)
    return offsets


@kernel
def _skip_white(content: Bytes, offsets: Ints, limits: Ints, step: int, is_white: Array) -> None:
    for k in range(len(offsets)):
        while offsets[k] != limits[k] and is_white[content[offsets[k]]]:
            offsets[k] += step


@kernel
def _copy_offsets(offsets: Array, first: Ints, count: Ints, columns: Ints, joined: Array) -> None:
    """Copy the offsets of each row's tokens into their columns of ``joined``."""
    for row in range(len(first)):
        for position in range(min(count[row], len(columns))):
            joined[row, columns[position]] = offsets[first[row] + position]


class TableBinder:
    """Binds the named tables of one scan. ``nodes`` are rows of ``binder.NODE``."""

    def __init__(
        self,
        source: Source,
        grammar: Grammar,
        named: NamedTables,
        tokens: tuple[Array, Array],
        nodes: Array,
        report: Report,
        has_syntax_errors: bool,
    ) -> None:
        self.source, self.grammar, self.named, self.nodes, self.report = source, grammar, named, nodes, report
        self.token_start, self.token_end = tokens
        self.has_syntax_errors = has_syntax_errors  # Text was then skipped, so rows only seem to be short.
        self.rule_numbers = {rule: number for number, rule in enumerate(grammar.node_rules)}
        records = [layout.record for layout in grammar.layouts.values() if "." not in layout.record.name]
        self.kind_named = {
            word.lower(): record.name
            for record in records
            for word in (record.label, *record.aliases)
            if word
        } | {record.name: record.name for record in records}

    def bind(self, bound: dict[str, Cells]) -> None:
        """Add the records of every table to ``bound``, which has those that rules of their own match."""
        tables: dict[str, list[NamedTable]] = {}
        for node in np.flatnonzero(self.nodes["rule"] == self.rule_numbers[self.named.table]).tolist():
            self._add_table(node, tables)
        for kind, own in tables.items():
            bound[kind] = self._joined(kind, own)
        for kind in self.grammar.compiled.in_tables:
            self._tie_to_rows(bound[kind], {name: bound[name] for name in tables})

    def _words(self, node: int) -> list[str]:
        first = int(self.nodes[node]["first_token"])
        own = slice(first, first + int(self.nodes[node]["token_count"]))
        content, style, encoding = self.source.text, self.grammar.style, self.source.encoding
        spans = zip(self.token_start[own].tolist(), self.token_end[own].tolist(), strict=True)
        return [name_in(content[start:end], style, encoding).lower() for start, end in spans]

    def _kind_of(self, table: int) -> str:
        name, group = next(iter(self._words(table)), self.named.kind), int(self.nodes[table]["parent"])
        in_group = group >= 0 and self.nodes[group]["rule"] == self.rule_numbers.get(self.named.group)
        group_name = next(iter(self._words(group) if in_group else ()), self.named.main_group)
        return (
            self.kind_named.get(name, name) if group_name == self.named.main_group else f"{group_name}.{name}"
        )

    def _add_table(self, node: int, tables: dict[str, list[NamedTable]]) -> None:
        """Read one table, and add it to those of its kind."""
        inner = np.arange(self.nodes[node]["first_node"], node)
        inner = inner[self.nodes["parent"][inner] == node]
        rules = self.nodes["rule"][inner]
        rows, headings = (inner[rules == self.rule_numbers[r]] for r in (self.named.row, self.named.names))
        if not len(headings) and not len(rows):
            return
        kind, start, end = self._kind_of(node), int(self.nodes[node]["start"]), int(self.nodes[node]["end"])
        earlier = [table for table in tables.get(kind, ()) if self.named.repeats or len(table.row_start)]
        if fault := self._fault(kind, len(headings), bool(earlier)):
            self.report.add(BAD_VALUE, fault, self.source.place(start, kind))
            return
        heading, names = self.nodes[headings], self._words(int(headings[0]))
        block, row_start, row_end = self._rows(kind, self.nodes[rows], len(names))
        listing = self._block(heading["first_token"], heading["token_count"])
        table = NamedTable(listing, names, block, row_start, row_end, start, end, int(heading["start"][0]))
        block.fields = self._listed_fields(kind, table, earlier)
        tables[kind] = [*earlier, table]

    def _fault(self, kind: str, headings: int, is_repeated: bool) -> str:
        if headings != 1:
            return "a table needs one list of field names"
        if kind in self.grammar.layouts and kind in self.grammar.compiled.outline:
            return "these records cannot be written as a table"
        return "the table appears twice in the file" if is_repeated and not self.named.repeats else ""

    def _block(self, first: Array, count: Array) -> Block:
        return Block([], self.token_start, self.token_end, first.astype(np.int64), count.astype(np.int64))

    def _rows(self, kind: str, nodes: Array, width: int) -> tuple[Block, Ints, Ints]:
        """The tokens of a table's rows, and where each row starts and ends."""
        if not self.named.wrapped:
            block = self._block(nodes["first_token"], nodes["token_count"])
            return block, nodes["start"].astype(np.int64), nodes["end"].astype(np.int64)
        first = self._cut_into_rows(kind, nodes[nodes["token_count"] > 0], width)
        last, content = first + width - 1, self.source.array
        start = _past_white(content, self.token_start[first], self.token_end[first] - 1)
        last_byte = _past_white(content, self.token_end[last] - 1, self.token_start[last], -1)
        lines_at = self.source.lines_at
        if len(first) > 1 and len(shared := start[1:][lines_at(start[1:]) == lines_at(last_byte[:-1])]):
            message = f"a row of {width} values starts in the middle of this line; the values may be shifted"
            self.report.add(GUESSED, message, self.source.place(int(shared[0]), kind), len(shared))
        return self._block(first, np.full(len(first), width)), start, last_byte + 1

    def _cut_into_rows(self, kind: str, nodes: Array, width: int) -> Ints:
        """The first token of each row, where a row ends as soon as each column has a value."""
        first, count = nodes["first_token"].astype(np.int64), nodes["token_count"].astype(np.int64)
        if not len(nodes):
            return first
        if len(nodes) == 1 and width and count[0] % width == 0:
            return np.arange(first[0], first[0] + count[0], width)
        # A row may go on in the next node, unless the tokens of another record stand between them.
        stretches = np.flatnonzero(np.append(True, first[1:] != (first + count)[:-1]))
        first, count = first[stretches], np.add.reduceat(count, stretches)
        rows, spare = np.divmod(count, width) if width else (0 * count, count)
        for short in () if self.has_syntax_errors else np.flatnonzero(spare)[:1].tolist():
            token = first[short] + rows[short] * width
            message = (
                f"the heading names {width} columns, and this row has values for {spare[short]}; "
                "it or a row above is too short or too long"
            )
            self.report.add(BAD_VALUE, message, self.source.place(int(self.token_start[token]), kind))
        origins: Ints = np.repeat(first - (np.cumsum(rows) - rows) * width, rows)
        return origins + np.arange(len(origins)) * width

    def _listed_fields(self, kind: str, table: NamedTable, earlier: Sequence[NamedTable]) -> list[Field]:
        """The field of each column. An unknown one is a number if its first rows all hold numbers."""
        layout = self.grammar.layouts.get(kind)
        known = {field.name: field for other in earlier for field in other.block.fields}
        known |= _known_fields(layout, "{label}" in self.named.name_text) if layout else {}
        columns = _last_of_each(table.names, known) if self.named.repeats else table.names
        unknown = [position for position, name in enumerate(columns) if name not in known]
        for position, is_number in zip(unknown, self._hold_numbers(table.block, unknown), strict=True):
            known[columns[position]] = _undeclared(columns[position], is_number)
        count = len(table.row_start) if self.named.wrapped else 1
        if unknown and count and self.report.takes(UNKNOWN_KEPT):
            names = ", ".join(columns[position] for position in unknown[:10])
            subject = f"the fields {names} are" if layout and layout.declared else "the table is"
            place = self.source.place(table.start, kind)
            self.report.add(UNKNOWN_KEPT, f"{subject} not declared", place, count)
        listed: dict[Field, None] = {}
        for position, name in enumerate(columns):
            if known[name] in listed:
                place = self.source.place((table.heading.span(0, position) or (0, 0))[0], kind)
                self.report.fail(BAD_VALUE, f"the field {known[name].name!r} is listed twice", place)
            listed[known[name]] = None
        return list(listed)

    def _hold_numbers(self, block: Block, positions: Sequence[int]) -> list[bool]:
        if not positions or not len(block.first_token):
            return [True] * len(positions)
        present = block.token_count[:_SAMPLED_ROWS, None] > np.array(positions)
        tokens = (block.first_token[:_SAMPLED_ROWS, None] + np.array(positions))[present]
        content, placeholder = self.source.array, self.grammar.style.placeholder.encode()
        starts = _past_white(content, self.token_start[tokens], self.token_end[tokens] - 1)
        is_placeholder = np.full(len(tokens), bool(placeholder))
        for offset, byte in enumerate(placeholder):
            is_placeholder &= content[np.minimum(starts + offset, len(content) - 1)] == byte
        fits = np.ones(present.shape, bool)
        fits[present] = _STARTS_NUMBER[content[starts]] | is_placeholder | _IS_WHITE[content[starts]]
        return list(map(bool, np.asarray(fits.all(axis=0))))

    def _joined(self, kind: str, tables: list[NamedTable]) -> Cells:
        """The records of all the tables of one kind."""
        declared = self.grammar.layouts.get(kind) or Layout(Record(kind, "Not declared"), [], [], {})
        listed = {field.name: field for table in tables for field in table.block.fields}
        others = [field for name, field in declared.fields.items() if name not in listed]
        runs = [FieldSequence(self.named.row, fields=list(listed.values())), FieldSequence("", fields=others)]
        layout = replace(declared, runs=runs, inherited=[], declared=declared.declared | listed)
        start = np.concatenate([table.row_start for table in tables])
        anchor = start.copy()
        if not self.named.wrapped:
            filled = np.concatenate([table.block.token_count > 0 for table in tables])
            anchor[filled] = self.token_start[np.concatenate([t.block.first_token for t in tables])[filled]]
        cells = Cells(
            layout, start, np.concatenate([table.row_end for table in tables]), anchor, tables=tables
        )
        if len(cells):
            cells.blocks = [tables[0].block if len(tables) == 1 else self._one_block(cells)]
        return cells

    def _one_block(self, cells: Cells) -> Block:
        fields = cells.layout.runs[0].fields
        column_of = {field.name: column for column, field in enumerate(fields)}
        starts = np.repeat(cells.anchor.astype(np.uint32)[:, None], len(fields), axis=1)
        ends, done = starts.copy(), 0
        for block in (table.block for table in cells.tables):
            rows = slice(done, done + len(block.first_token))
            columns = np.array([column_of[field.name] for field in block.fields], np.int64)
            for copy, offsets in ((starts, self.token_start), (ends, self.token_end)):
                _copy_offsets(offsets, block.first_token, block.token_count, columns, copy[rows])
            done = rows.stop
        first, count = np.arange(len(cells)) * len(fields), np.full(len(cells), len(fields))
        return Block(fields, starts.ravel(), ends.ravel(), first, count)

    def _tie_to_rows(self, inner: Cells, kinds: Mapping[str, Cells]) -> None:
        """Make each record that stands among a table's rows an inner record of the row before it."""
        if not len(inner):
            return
        parent_row = np.full(len(inner), -1) if inner.parent_row is None else inner.parent_row
        for kind, cells in kinds.items():
            done = 0
            for table in cells.tables:
                first, last = sorting.searchsorted(inner.start, np.array([table.start, table.end])).tolist()
                if first < last and len(table.row_start):
                    rows = sorting.searchsorted(table.row_start, inner.start[first:last]) - 1
                    chosen = (rows >= 0) & (parent_row[first:last] < 0)
                    own = first + np.flatnonzero(chosen)
                    inner.parents.setdefault(kind, np.zeros(len(inner), bool))[own] = True
                    parent_row[own] = done + rows[chosen]
                    np.maximum.at(cells.end, parent_row[own], inner.end[own])
                done += len(table.row_start)
        inner.parent_row = parent_row
