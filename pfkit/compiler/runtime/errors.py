"""Finds the errors in a parsed file, and reports each at its line and column.

The scanner gives only the offsets of syntax errors, and the converter only marks invalid fields. This
module turns those into messages. It also looks for input that parses but is probably misread: surplus
fields, typographic quotes, and tabs or misaligned numbers on cards.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.runtime.binder import FieldReader, Scan, SyntaxFailure
from pfkit.core import limits, sorting
from pfkit.core.arrays import Bools, Ints
from pfkit.core.diagnostics import (
    BAD_FIELD,
    GUESSED,
    IGNORED,
    INFERRED,
    MISSING_FIELD,
    SYNTAX,
    UNKNOWN_KEPT,
    Code,
    Report,
)
from pfkit.syntax.declaration import Condition, Field, Record
from pfkit.syntax.layout import FieldSequence, rows_that_meet
from pfkit.syntax.records import Block, Cells, DeferredColumn
from pfkit.syntax.source import Source
from pfkit.syntax.values import WHITE_SPACE, CellState

TAB_IN_CARD = Code("tab-in-card", "error", "A tab in a card leaves its columns unknown.")

# Mail programs and word processors put these in place of ' and ".
_TYPOGRAPHIC_QUOTES = "\u2018\u2019\u201a\u201b\u201c\u201d\u201e\u201f\u2039\u203a\u2032\u2033\xab\xbb\xb4"
# A descriptive record with this many surplus numbers is taken for equipment in the wrong section.
_NUMBERS_OF_EQUIPMENT = 3
_NUMBER = re.compile(rb"(?<![^ \t,])[-+]?\.?\d")
_NOT_BLANK = re.compile(rb"[^ \t]")
# Lookup tables, indexed by a byte's value.
_IN_NUMBER = sorting.isin(np.arange(256), list(b"0123456789."))
_STARTS_NUMBER = sorting.isin(np.arange(256), list(b"0123456789.-"))


class ParseFinding(NamedTuple):
    """A diagnostic at a byte offset. Its line and column are worked out when it is reported."""

    offset: int
    code: Code
    message: str
    record: str | None = None
    field: str | None = None
    records: int = 1
    row: int | None = None  # For an error in one record.


@dataclass(frozen=True)
class ErrorFinder:
    """Checks the records of one parsed file."""

    source: Source
    grammar: Grammar
    reader: FieldReader

    def report(self, scan: Scan, bound: dict[str, Cells], report: Report) -> None:
        """Report every finding in file order. Invalid descriptive data is removed from ``bound``."""
        findings = [self._syntax(fault, bound) for fault in scan.faults]
        # After a syntax error the rest of the line was skipped, so the fields there only seem to be missing.
        skipped = {self.source.line_end(fault.offset) for fault in scan.faults}
        for kind, cells in bound.items():
            if len(cells):
                tabs = [finding for block in cells.blocks for finding in self._tabs(kind, block)]
                skipped.update(self.source.line_end(finding.offset) for finding in tabs)
                own = [f for f in self._fields(kind, cells) if self.source.line_end(f.offset) not in skipped]
                bound[kind], own = self._downgrade_descriptive(cells, tabs + own)
                findings += own
        for finding in sorted(findings, key=lambda finding: finding.offset):
            place = self.source.place(finding.offset, finding.record, finding.field)
            report.add(finding.code, finding.message, place, finding.records)

    def _downgrade_descriptive(
        self, cells: Cells, findings: list[ParseFinding]
    ) -> tuple[Cells, list[ParseFinding]]:
        """Turn errors in descriptive data, which cannot change the power flow, into warnings.

        The invalid field takes its default. If it has none, its record is left out.
        """
        descriptive = cells.layout.record._descriptive
        # Reading stops at the limit of errors, so beyond it the other records have not been checked.
        if not descriptive or len(findings) >= limits.ERRORS:
            return cells, findings
        kept, remaining = np.ones(len(cells), bool), []
        for finding in findings:
            in_descriptive_field = descriptive is True or finding.field in descriptive
            if finding.row is None or not in_descriptive_field or self._is_equipment(cells, finding.row):
                remaining.append(finding)
                continue
            if finding.field is None or cells.layout.fields[finding.field].required:
                kept[finding.row], left_out = False, "record"
            else:
                column, left_out = cells.columns[finding.field], "field"
                column.values[finding.row] = cells.layout.fields[finding.field].absent_value
                column.states[finding.row] = CellState.ABSENT
            message = f"{finding.message}; this {left_out} cannot change the power flow, and is left out"
            remaining.append(finding._replace(code=IGNORED, message=message))
        return cells if kept.all() else cells.only(kept), remaining

    def _is_equipment(self, cells: Cells, row: int) -> bool:
        """Whether a record has so many surplus numbers that it is probably misplaced equipment."""
        block = cells.blocks[-1]
        first_surplus, extent = block.span(row, len(block.fields)), block.extent(row)
        if first_surplus is None or extent is None:
            return False
        return len(_NUMBER.findall(self.source.text[first_surplus[0] : extent[1]])) >= _NUMBERS_OF_EQUIPMENT

    def _syntax(self, fault: SyntaxFailure, bound: Mapping[str, Cells]) -> ParseFinding:
        words = {"$END": "the end of the file", **self.grammar.format.expectations}
        expected = list(
            dict.fromkeys(words.get(name, name.strip("_").replace("_", " ")) for name in fault.expected)
        )
        listing = " or ".join(expected) if len(expected) <= 6 else ", ".join(expected[:6]) + " or the like"
        offset = self._past_blanks(fault.offset)
        rest = self.source.decode(offset, offset + 24).partition("\n")[0].partition("\r")[0].rstrip()
        found = (
            repr(rest) if rest else "the end of the " + ("line" if offset < len(self.source.text) else "file")
        )
        message = f"expected {listing}, found {found}"
        if self.grammar.format.named_tables and self._is_at_open_end(offset):
            message += "; the file may be cut short"
        return ParseFinding(offset, SYNTAX, message, *_subject(fault.offset, bound))

    def _is_at_open_end(self, offset: int) -> bool:
        """Whether an offset is the end of the file, or on a last line that has no line end."""
        source, size = self.source, len(self.source.text)
        return offset >= size or (source.packaging.added_newline and source.line_end(offset) >= size)

    def _past_blanks(self, offset: int) -> int:
        found = _NOT_BLANK.search(self.source.text, offset)
        return found.start() if found else offset

    def _fields(self, kind: str, cells: Cells) -> Iterator[ParseFinding]:
        """Find the invalid, missing, surplus and misaligned fields in the records of one kind."""
        if cells.layout.record.framing and cells.layout.record._descriptive:
            message = "this line is not a record; it is taken as a remark, and is not read"
            yield ParseFinding(
                self._past_blanks(int(cells.start[0])), IGNORED, message, kind, records=len(cells)
            )
        for block in [table.block for table in cells.tables] or cells.blocks:
            yield from self._surplus(kind, block, named=bool(cells.tables))
        for block in cells.blocks:
            yield from self._overruns(kind, block)
            yield from self._misquoted(kind, block)
            yield from self._unmet_on_card(kind, cells, block)
            yield from self._cut_numbers(cells.layout.record, block)
            for position, field in _converted_fields(cells, block):
                column = cells.columns.get(field.name)
                if column is not None and CellState.FAULTY in column.states.tobytes():
                    for row in _first_rows(column.states == CellState.FAULTY):
                        fault = self.reader.cell(block, position, row).fault
                        offset = self._offset(cells, block, position, row)
                        yield ParseFinding(offset, BAD_FIELD, fault, kind, field.name, row=row)
                if field.required and (column is None or CellState.ABSENT in column.states.tobytes()):
                    absent = (
                        np.ones(len(cells), bool) if column is None else column.states == CellState.ABSENT
                    )
                    for row in _first_rows(absent if block.present is None else absent & block.present):
                        offset = self._offset(cells, block, position, row)
                        message = _expected(field.meaning)
                        yield ParseFinding(offset, MISSING_FIELD, message, kind, field.name, row=row)
        if cells.tables:
            for field in cells.layout.runs[-1].fields:
                if field.required:
                    yield ParseFinding(
                        int(cells.start[0]), MISSING_FIELD, _expected(field.meaning), kind, field.name
                    )

    def _unmet_on_card(self, kind: str, cells: Cells, block: Block) -> Iterator[ParseFinding]:
        """Find the cards that lack the text of a Const, or a field that their branch requires."""
        run, starts, ends = block.run, block.card_start, block.card_end
        if run is None or starts is None or ends is None or not (run.texts or run.conditions):
            return

        def cards_with(conditions: Sequence[Condition]) -> Bools:
            if not (starts >= 0).any():
                return starts >= 0
            met = rows_that_meet(conditions, lambda field: cells.columns[field.name].values, len(cells))
            return met & (starts >= 0)

        for fixed in (fixed for fixed in run.texts if fixed.text):
            offsets = starts[:, None] + np.arange(fixed.start, fixed.end)
            found = np.where(offsets < ends[:, None], self.source.array.take(offsets, mode="clip"), ord(" "))
            for row in _first_rows((found != list(fixed.text)).any(axis=1) & cards_with(fixed.conditions)):
                message = f"expected {fixed.text.decode()!r} in column {fixed.start + 1}"
                yield ParseFinding(int(min(offsets[row, 0], ends[row])), BAD_FIELD, message, kind, row=row)
        for position, (field, column) in enumerate(zip(run.fields, run.columns, strict=True)):
            if column.is_required and field.name in cells.columns:
                absent = cells.columns[field.name].states == CellState.ABSENT
                for row in _first_rows(absent & cards_with(column.conditions)):
                    offset, message = self._offset(cells, block, position, row), _expected(field.meaning)
                    yield ParseFinding(offset, MISSING_FIELD, message, kind, field.name, row=row)

    @cached_property
    def _typographic_quotes(self) -> Ints:
        """The offsets of typographic quotes. None are listed for CSV, where texts need no quotes."""
        text, style = self.source.text, self.grammar.style
        if not style.quotes or style.escape == "doubled" or text.isascii():
            return np.zeros(0, np.int64)
        spellings = filter(None, (q.encode(self.source.encoding, "ignore") for q in _TYPOGRAPHIC_QUOTES))
        found = re.finditer(b"|".join(map(re.escape, spellings)) or b"(?!)", text)
        return np.array([match.start() for match in found], np.int64)

    def _misquoted(self, kind: str, block: Block) -> Iterator[ParseFinding]:
        """Find texts in typographic quotes, which would be read as part of the text."""
        quotes, style = self._typographic_quotes, self.grammar.style
        if not len(quotes) or block.on_card:
            return
        for position, field in enumerate(block.fields):
            if field.type != "text" or field.verbatim:
                continue
            _, starts, ends = block.spans(position)
            for row in np.flatnonzero(
                sorting.searchsorted(quotes, starts) < sorting.searchsorted(quotes, ends)
            ).tolist():
                spelling = self.source.decode(starts[row], ends[row]).strip(" \t\r\n" + style.separators)
                is_bare = spelling[0] not in style.quotes
                if is_bare and (spelling[0] in _TYPOGRAPHIC_QUOTES or spelling[-1] in _TYPOGRAPHIC_QUOTES):
                    message = f"{spelling[:40]} has a typographic quote; replace it with {style.quotes[0]}"
                    yield ParseFinding(
                        self._past_blanks(starts[row]), BAD_FIELD, message, kind, field.name, row=row
                    )

    def _overruns(self, kind: str, block: Block) -> Iterator[ParseFinding]:
        """Report numbers that were read across a loose edge of their columns.

        This is a note, or a warning if the number is longer than its field, since it may then be two
        numbers.
        """
        if block.run is None or block.card_start is None:
            return
        for position, column in enumerate(block.run.columns):
            if not (column.loose_start or column.loose_end):
                continue
            present, starts, ends = block.spans(position)
            first, last = block.card_start + column.read_start, block.card_start + column.read_end
            over = present & (starts < ends) & ((starts < first) | (ends > last))
            spans = zip(starts[over].tolist(), ends[over].tolist(), strict=True)
            words = {start: self.source.text[start:end].split() for start, end in spans}
            if numbers := {start: found[0] for start, found in words.items() if len(found) == 1}:
                start, longest = max(numbers.items(), key=lambda item: len(item[1]))
                code = GUESSED if len(longest) > column.read_end - column.read_start else INFERRED
                message = f"{longest.decode('latin-1')} runs past its columns, and is read as one number"
                field = block.fields[position].name
                yield ParseFinding(self._past_blanks(start), code, message, kind, field, len(numbers))

    def _cut_numbers(self, record: Record, block: Block) -> Iterator[ParseFinding]:
        """Numbers with a sign or a digit just outside their columns, in a column that no field has."""
        if block.run is None or block.card_start is None or block.card_end is None:
            return
        text = self.source.array
        for field, edge, is_left in _open_edges(block.run, "" if block.run.part else record.prefix):
            offsets = block.card_start + edge
            offsets = offsets[offsets < block.card_end]
            before = _STARTS_NUMBER if is_left else _IN_NUMBER
            offsets = offsets[_IN_NUMBER.take(text.take(offsets))]
            if len(cut := offsets[before[text[offsets - 1]]]):
                column = edge if is_left else edge + 1
                message = f"the number runs into column {column}, which is outside the field and is not read"
                yield ParseFinding(int(cut[0]) - is_left, GUESSED, message, record.name, field, len(cut))

    def _offset(self, cells: Cells, block: Block, position: int, row: int) -> int:
        if span := block.span(row, position):
            return min(self._past_blanks(span[0]), max(span[0], span[1] - 1))
        last = block.span(row, int(block.token_count[row]) - 1) if block.token_count[row] else None
        return last[1] if last else int(cells.anchor[row])

    def _tabs(self, kind: str, block: Block) -> Iterator[ParseFinding]:
        text = self.source.text
        if block.card_start is None or block.card_end is None or self.grammar.style.tabs != "refused":
            return
        if text.find(b"\t", max(int(block.card_start.min()), 0), int(block.card_end.max())) < 0:
            return
        cards = zip(block.card_start.tolist(), block.card_end.tolist(), strict=True)
        for row, (start, end) in enumerate(cards):
            if start >= 0 and (tab := text[start:end].rstrip().find(b"\t")) >= 0:
                message = "a tab has no fixed width in a card; replace it with blanks"
                yield ParseFinding(start + tab, TAB_IN_CARD, message, kind, row=row)

    def _surplus(self, kind: str, block: Block, named: bool) -> Iterator[ParseFinding]:
        """Report values after the last declared field.

        This is a note, because a later release of the format may have added fields. In a table that lists
        its own field names it is a warning, because the values are probably shifted.
        """
        starts, ends = _surplus_spans(block)
        padding = WHITE_SPACE + (b"" if block.on_card else self.grammar.style.separators.encode())
        text = self.source.text
        offsets = [a for a, b in zip(starts.tolist(), ends.tolist(), strict=True) if text[a:b].strip(padding)]
        if offsets:
            subject = "1 record holds" if len(offsets) == 1 else f"{len(offsets)} records hold"
            code, message = (
                UNKNOWN_KEPT,
                f"{subject} more than the declared fields; the rest is kept but not read",
            )
            if named:
                code, message = (
                    IGNORED,
                    f"{subject} more values than the table has names; they may be shifted",
                )
            yield ParseFinding(self._past_blanks(offsets[0]), code, message, kind, None, len(offsets))


@cache
def _open_edges(run: FieldSequence, prefix: str) -> list[tuple[str, int, bool]]:
    """The edges of a card's number fields that border on an unused column.

    Each is the field's name, the offset of the edge, and whether it is the left edge.
    """
    taken = {offset for column in run.columns for offset in range(column.read_start, column.read_end)}
    taken.update(
        offset for fixed in run.texts for offset in range(fixed.start, fixed.start + len(fixed.text))
    )
    taken.update(range(-1, len(prefix.rstrip())))
    edges = []
    for field, column in zip(run.fields, run.columns, strict=True):
        if field.type != "text" and not column.loose_start and column.read_start - 1 not in taken:
            edges.append((field.name, column.read_start, True))
        if field.type != "text" and not column.loose_end and column.read_end not in taken:
            edges.append((field.name, column.read_end, False))
    return edges


def _converted_fields(cells: Cells, block: Block) -> list[tuple[int, Field]]:
    """A block's fields with their positions, except those that are not converted until they are used."""
    fields = enumerate(block.fields)
    return [
        (k, field) for k, field in fields if not isinstance(cells.columns.get(field.name), DeferredColumn)
    ]


def _expected(meaning: str) -> str:
    return f"expected a value, as this field has no default ({meaning})"


def _first_rows(mask: Bools) -> list[int]:
    return list(map(int, np.flatnonzero(mask)[: limits.ERRORS]))


def _surplus_spans(block: Block) -> tuple[Ints, Ints]:
    """The text after the last declared field, in the rows that have any."""
    if block.card_end is not None:
        ends = block.token_end.reshape(len(block.card_end), -1)
        last_end = ends[:, -1:].max(axis=1, initial=0)  # Most cards end within their last field.
        unsure = np.flatnonzero(block.card_end > last_end)
        last_end[unsure] = ends[unsure].max(axis=1, initial=0)
        if block.run and block.run.texts and block.card_start is not None:
            last_end = np.maximum(last_end, block.card_start + max(fixed.end for fixed in block.run.texts))
        longer = block.card_end > last_end
        return last_end[longer], block.card_end[longer]
    longer = block.token_count > len(block.fields)
    first = block.first_token[longer]
    last = first + block.token_count[longer] - 1
    return block.token_start[first + len(block.fields)], block.token_end[last]


def _subject(offset: int, bound: Mapping[str, Cells]) -> tuple[str | None, str | None]:
    """The innermost record that holds an offset, and the field that would start there."""
    holders = [
        (int(cells.start[row]), kind, row)
        for kind, cells in bound.items()
        if len(cells) and (row := int(sorting.searchsorted(cells.start, offset, "right")) - 1) >= 0
        if offset < cells.end[row]
    ]
    if not holders:
        return None, None
    _, kind, row = max(holders)
    for block in bound[kind].blocks:
        count = int(block.token_count[row])
        if 0 < count < len(block.fields) and (last := block.span(row, count - 1)) and last[1] == offset:
            return kind, block.fields[count].name
    return kind, None
