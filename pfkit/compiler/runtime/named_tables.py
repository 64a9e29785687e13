"""Binds tables whose heading names their columns, as in RAWX and PowerWorld's AUX.

Each table is first read by itself, as a ``NamedTable``: its fields are those of its heading, in that order.
The tables of one kind then become one ``Cells``, with a layout of its own that has the listed fields and
then the unlisted ones. Where a kind has several tables, their tokens are copied into one block, with an
empty token wherever a row's table lacks the column.

A real file has many small tables of many columns, and files repeat the same headings. So whatever follows
from a heading alone is cached.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.runtime.field_kernels import Tokens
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
# Lookup tables, indexed by a byte's value.
_IS_WHITE = sorting.isin(np.arange(256), list(WHITE_SPACE))
_STARTS_NUMBER = sorting.isin(np.arange(256), list(b"+-.0123456789")) | _IS_WHITE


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


@lru_cache(maxsize=64)
def _kinds_by_name(grammar: Grammar) -> dict[str, str]:
    """The kind that each name, label or alias stands for."""
    records = [layout.record for layout in grammar.layouts.values() if "." not in layout.record.name]
    by_alias = {word.lower(): each.name for each in records for word in (each.label, *each.aliases) if word}
    return by_alias | {record.name: record.name for record in records}


@lru_cache(maxsize=1024)
def _names_in(spellings: bytes, spans: bytes, style: Style, encoding: str) -> list[str]:
    """Some names in lower case. ``spans`` is an array of their starts and then their ends, as bytes."""
    starts, ends = np.frombuffer(spans, np.uint32).reshape(2, -1).tolist()
    return [
        name_in(spellings[start:end], style, encoding).lower()
        for start, end in zip(starts, ends, strict=True)
    ]


class _Heading(NamedTuple):
    """The columns of a heading."""

    names: list[str]
    fields: list[Field | None]  # None for a column that no declaration knows.
    unknown: Ints  # The positions of those.


@lru_cache(maxsize=1024)
def _heading(names: tuple[str, ...], layout: Layout | None, by_label: bool, repeats: bool) -> _Heading:
    known = _known_fields(layout, by_label) if layout else {}
    columns = _last_of_each(names, known) if repeats else list(names)
    unknown = [position for position, name in enumerate(columns) if name not in known]
    return _Heading(columns, [known.get(name) for name in columns], np.array(unknown, np.int64))


@lru_cache(maxsize=1024)
def _layout_with(kind: str, declared: Layout | None, rule: str, fields: tuple[Field, ...]) -> Layout:
    """The layout of a kind whose tables list these fields."""
    declared = declared or Layout(Record(kind, "Not declared"), [], [], {})
    listed = {field.name: field for field in fields}
    others = [field for name, field in declared.fields.items() if name not in listed]
    runs = [FieldSequence(rule, fields=list(listed.values())), FieldSequence("", fields=others)]
    return replace(declared, runs=runs, inherited=[], declared=declared.declared | listed)


def _last_of_each(names: Sequence[str], known: Mapping[str, Field]) -> list[str]:
    """The names of a heading. Where it lists a field again, the earlier column becomes ``name#position``."""
    fields = [known[name].name if name in known else name for name in names]
    last = {field: position for position, field in enumerate(fields)}
    return [name if last[fields[k]] == k else f"{name}#{k + 1}" for k, name in enumerate(names)]


@kernel
def _measure_rows(
    content: Bytes, starts: Array, ends: Array, first: Ints, width: int, is_white: Array, extents: Ints
) -> int:
    """Find where each wrapped row starts and ends, without white space, and whether it starts a line.

    These are the three rows of ``extents``. The result counts the rows that start on the line of another.
    """
    shared = 0
    for row in range(len(first)):
        last = first[row] + width - 1
        start, end = np.int64(starts[first[row]]), np.int64(ends[last])
        while start < ends[first[row]] - 1 and is_white[content[start]]:
            start += 1
        while end - 1 > starts[last] and is_white[content[end - 1]]:
            end -= 1
        starts_line = row == 0
        for offset in range(extents[1, row - 1] - 1 if row else start, start):
            if content[offset] == ord("\n") or content[offset] == ord("\r"):
                starts_line = True
                break
        extents[0, row], extents[1, row], extents[2, row] = start, end, starts_line
        shared += not starts_line
    return shared


@kernel
def _find_texts(
    content: Bytes,
    tokens: Tokens,
    positions: Ints,
    placeholder: Bytes,
    is_white: Array,
    is_numeric: Array,
    has_text: Array,
) -> None:
    """Mark each of some columns that has a value which does not start like a number."""
    for row in range(len(tokens.first)):
        for k in range(len(positions)):
            if not has_text[k] and positions[k] < tokens.per_row[row]:
                token = tokens.first[row] + positions[k]
                start = np.int64(tokens.start[token])
                while start < tokens.end[token] - 1 and is_white[content[start]]:
                    start += 1
                is_placeholder = len(placeholder) > 0
                for offset in range(len(placeholder)):
                    is_placeholder &= (
                        content[min(int(start) + offset, len(content) - 1)] == placeholder[offset]
                    )
                has_text[k] |= not (is_placeholder or is_numeric[content[start]])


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
        self.placeholder = np.array(list(grammar.style.placeholder.encode()), np.uint8)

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
        first, count = int(self.nodes["first_token"][node]), int(self.nodes["token_count"][node])
        if not count:
            return []
        spans = np.array(
            [self.token_start[first : first + count], self.token_end[first : first + count]], np.uint32
        )
        start, end = spans[0, 0], spans[1, -1]
        spellings, style = self.source.text[start:end], self.grammar.style
        return _names_in(spellings, (spans - start).tobytes(), style, self.source.encoding)

    def _kind_of(self, table: int) -> str:
        name, group = next(iter(self._words(table)), self.named.kind), int(self.nodes["parent"][table])
        in_group = group >= 0 and self.nodes[group]["rule"] == self.rule_numbers.get(self.named.group)
        group_name = next(iter(self._words(group) if in_group else ()), self.named.main_group)
        return (
            _kinds_by_name(self.grammar).get(name, name)
            if group_name == self.named.main_group
            else f"{group_name}.{name}"
        )

    def _add_table(self, node: int, tables: dict[str, list[NamedTable]]) -> None:
        """Read one table, and add it to those of its kind."""
        first_node, start, end = (int(self.nodes[name][node]) for name in ("first_node", "start", "end"))
        inner = self.nodes[first_node:node]
        rules = np.where(inner["parent"] == node, inner["rule"], -1)
        rows, headings = (
            (rules == self.rule_numbers[r]).nonzero()[0] for r in (self.named.row, self.named.names)
        )
        if not len(headings) and not len(rows):
            return
        kind = self._kind_of(node)
        earlier = [table for table in tables.get(kind, ()) if self.named.repeats or len(table.row_start)]
        if fault := self._fault(kind, len(headings), bool(earlier)):
            self.report.add(BAD_VALUE, fault, self.source.place(start, kind))
            return
        heading, names = inner.take(headings), self._words(first_node + int(headings[0]))
        block, row_start, row_end = self._rows(kind, inner.take(rows), len(names))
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
        first = self._cut_into_rows(kind, nodes, width)
        extents, content = np.empty((3, len(first)), np.int64), self.source.array
        shared = _measure_rows(content, self.token_start, self.token_end, first, width, _IS_WHITE, extents)
        start, end, starts_line = extents
        if shared:
            message = f"a row of {width} values starts in the middle of this line; the values may be shifted"
            self.report.add(
                GUESSED, message, self.source.place(int(start[starts_line.argmin()]), kind), shared
            )
        return Block([], self.token_start, self.token_end, first, np.full(len(first), width)), start, end

    def _cut_into_rows(self, kind: str, nodes: Array, width: int) -> Ints:
        """The first token of each row, where a row ends as soon as each column has a value."""
        first, count = nodes["first_token"].astype(np.int64), nodes["token_count"].astype(np.int64)
        if len(nodes) == 1 and width and count[0] % width == 0:
            return np.arange(first[0], first[0] + count[0], width)
        first, count = first[count > 0], count[count > 0]
        if not len(first):
            return first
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
        """The field of each column. An unknown one holds numbers, unless a row of its kind has a text."""
        layout = self.grammar.layouts.get(kind)
        heading = _heading(tuple(table.names), layout, "{label}" in self.named.name_text, self.named.repeats)
        fields, unknown = list(heading.fields), list[str]()
        met = {field.name: field for other in earlier for field in other.block.fields}
        for position, has_text in zip(
            heading.unknown.tolist(), self._texts(table.block, heading.unknown), strict=True
        ):
            name = heading.names[position]
            if name not in met:
                met[name] = _undeclared(name, not has_text)
                unknown.append(name)
            elif has_text and met[name].type != "text":
                as_number, met[name] = met[name], _undeclared(name, False)
                for block in (other.block for other in earlier):
                    block.fields = [met[name] if field is as_number else field for field in block.fields]
            fields[position] = met[name]
        count = len(table.row_start) if self.named.wrapped else 1
        if unknown and count and self.report.takes(UNKNOWN_KEPT):
            subject = (
                f"the fields {', '.join(unknown[:10])} are" if layout and layout.declared else "the table is"
            )
            self.report.add(
                UNKNOWN_KEPT, f"{subject} not declared", self.source.place(table.start, kind), count
            )
        listed = list(filter(None, fields))
        if len(set(listed)) < len(listed):
            position = next(k for k, field in enumerate(listed) if field in listed[:k])
            place = self.source.place((table.heading.span(0, position) or (0, 0))[0], kind)
            self.report.fail(BAD_VALUE, f"the field {listed[position].name!r} is listed twice", place)
        return listed

    def _texts(self, block: Block, positions: Ints) -> list[bool]:
        """Which of some columns hold texts, and not numbers."""
        has_text = np.zeros(len(positions), bool)
        tokens = Tokens(block.token_start, block.token_end, block.first_token, block.token_count)
        _find_texts(
            self.source.array, tokens, positions, self.placeholder, _IS_WHITE, _STARTS_NUMBER, has_text
        )
        return list(has_text.tolist())

    def _joined(self, kind: str, tables: list[NamedTable]) -> Cells:
        """The records of all the tables of one kind."""
        listed = tuple(chain.from_iterable(table.block.fields for table in tables))
        layout = _layout_with(kind, self.grammar.layouts.get(kind), self.named.row, listed)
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
                first, last = (bisect_left(inner.start, offset) for offset in (table.start, table.end))
                if first < last and len(table.row_start):
                    rows = sorting.searchsorted(table.row_start, inner.start[first:last]) - 1
                    chosen = (rows >= 0) & (parent_row[first:last] < 0)
                    own = first + np.flatnonzero(chosen)
                    inner.parents.setdefault(kind, np.zeros(len(inner), bool))[own] = True
                    parent_row[own] = done + rows[chosen]
                    np.maximum.at(cells.end, parent_row[own], inner.end[own])
                done += len(table.row_start)
        inner.parent_row = parent_row
