"""Prints tables of records as a file, from the same declaration that the parser uses.

The grammar gives the order and nesting of the record kinds. Each record's declaration gives its fields and
the text around them. ``_Printer`` arranges sections and inner records. ``RowPrinter`` prints one run of
fields for all the records of a kind at once, as matrices of bytes, which ``syntax.formatting`` describes.
Before a whole file is printed, ``field_rules`` holds its records to the rules that the format declares.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter

import numpy as np

from pfkit.compiler.field_rules import within_rules
from pfkit.compiler.grammar import Grammar
from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Bytes, Ints
from pfkit.core.diagnostics import (
    DOES_NOT_FIT,
    DROPPED,
    RENAMED,
    ROUNDED,
    Place,
    Report,
    and_more,
    fail,
    suggestion,
)
from pfkit.core.table import Table, filled_columns, peek
from pfkit.syntax.declaration import CardColumn, Field, NamedTables, Record, Style, Value, integer, real, text
from pfkit.syntax.formatting import (
    escaped_name,
    fit_numbers,
    heading_word,
    spell_numbers,
    spell_texts,
    with_rows,
    words_of,
)
from pfkit.syntax.layout import FieldSequence, Layout, rows_that_meet
from pfkit.syntax.loading import column_encoding, detect_encoding
from pfkit.syntax.records import Tree, needs_new_table

Columns = Mapping[str, Array]

# Columns that direct the printer, and are not fields.
PARENT_ROW, LINE_BREAK, PRINT_ORDER = DIRECTIVE_COLUMNS = ("parent_row", "line_break", "print_order")
PARENT_KIND = "parent_kind"  # It directs the printer unless the record has a field of this name.


def print_records(records: Mapping[str, Table], grammar: Grammar, report: Report) -> bytes:
    """Print a whole file. ``records`` has a table for each kind; see ``Emitted`` in ``pfkit.lowering``."""
    records = within_rules(records, grammar.layouts, report)
    sample = _beyond_ascii(records)
    encoding = _encoding_for(sample, grammar)
    columns = _card_encoding(sample) if sample and encoding == "utf-8" and grammar.has_cards else encoding
    printer = _Printer(records, grammar, RowPrinter(grammar.style, columns, report), report)
    printer.report_foreign()
    named = grammar.format.named_tables
    body = [*([printer.named_groups(named)] if named else []), *printer.sections()]
    report.raise_errors()
    content = b"".join([grammar.format.opening.encode(), *body, grammar.format.closing.encode()])
    return content if columns == encoding else content.decode(columns).encode(encoding)


def print_record(
    kind: str, record: Table, grammar: Grammar, tree: Tree, without: Collection[str] = ()
) -> bytes:
    """Print one record for insertion into a parsed file. A text that does not fit is an error."""
    report, cells, named = Report(), tree.cells(kind), grammar.tables_of(kind)
    records = _closing_rows(kind, grammar)
    printer = _Printer(records, grammar, RowPrinter(grammar.style, tree.source.encoding, report), report)
    if named is None:
        printed = b"".join(replace(printer, skipped_parts=without).printed_rows(kind, record))
    elif needs_new_table(cells, named, record.columns):
        printer = replace(printer, records={kind: record})
        printed = printer.named_table(named, kind, kind.rpartition(".")[2]).encode(tree.source.encoding)
    else:
        above, style = cells.tables[-1].block, grammar.style
        if len(above.first_token):
            style = replace(style, delimiter=tree.delimiter_of(above, -1))
        words = RowPrinter(style, tree.source.encoding, report).listed(
            kind,
            FieldSequence(kind, fields=list(above.fields)),
            {name: record[name] for name in record},
            1,
        )
        printed = joined_rows([constant(named.row_prefix, 1), *words, constant(named.row_suffix, 1)])
    _refuse_changes(kind, record, report, tree)
    return printed


def print_part(kind: str, part: FieldSequence, record: Table, grammar: Grammar, tree: Tree) -> bytes:
    """Print one part of a record with its prefix, whatever its ``only_if`` says."""
    rows = RowPrinter(grammar.style, tree.source.encoding, Report())
    run = replace(part, part=part.part and replace(part.part, only_if=""))
    columns, companions = {name: record[name] for name in record}, grammar.compiled.companions.get(run.key)
    printed = joined_rows(rows.run(grammar.layouts[kind].record, run, columns, 1, companions))
    _refuse_changes(kind, record, rows.report, tree)
    return printed


def _refuse_changes(kind: str, record: Table, report: Report, tree: Tree) -> None:
    for changed in (d for d in report.diagnostics if d.code == RENAMED.name):
        place = Place(tree.source.path, record=kind, field=changed.field)
        report.fail(DOES_NOT_FIT, f"{record[changed.field or ''][0]!r} does not fit the field", place)
    report.raise_errors()


def rows_inside(kind: str, table: Table, enclosing: str, grammar: Grammar) -> Ints:
    """The rows of a table that are to stand directly inside a kind, or at the top if that is ""."""
    allowed = grammar.compiled.enclosing[kind]
    if kind in grammar.compiled.in_tables and len(table):
        if PARENT_KIND not in table or PARENT_ROW not in table:
            fail(DOES_NOT_FIT, "these records need parent_kind and parent_row", Place(record=kind))
        return np.flatnonzero(table[PARENT_KIND] == enclosing)
    if PARENT_KIND in table and PARENT_KIND not in grammar.layouts[kind].declared:
        if strange := set(table[PARENT_KIND].tolist()) - set(allowed):
            message = f"parent_kind is one of {', '.join(map(repr, allowed))}, not {min(strange)!r}"
            fail(DOES_NOT_FIT, message, Place(record=kind))
        return np.flatnonzero(table[PARENT_KIND] == enclosing)
    if "" in allowed and len(allowed) > 1:
        at_top = table[PARENT_ROW] < 0 if PARENT_ROW in table else np.ones(len(table), bool)
        return np.flatnonzero(~at_top & (enclosing == next(filter(None, allowed))) if enclosing else at_top)
    return np.arange(len(table) if enclosing == allowed[0] else 0)


def constant(text: str, rows: int, where: Bools | None = None) -> Bytes:
    """A matrix with the same text in every row, or only in the rows of ``where``."""
    word = np.ndarray((rows, len(text.encode())), np.uint8, text.encode(), strides=(0, 1))
    return word if where is None or where.all() else word * where[:, None]


def joined_rows(matrices: Sequence[Bytes]) -> bytes:
    """Put matrices side by side, and return all their rows as one text without the padding."""
    return np.hstack(matrices).tobytes().translate(None, b"\0")


def split_rows(matrices: Sequence[Bytes]) -> list[bytes]:
    """Like ``joined_rows``, but return each row's text separately."""
    ends = np.cumsum(sum(np.count_nonzero(matrix, axis=1) for matrix in matrices)).tolist()
    joined = joined_rows(matrices)
    return [joined[start:end] for start, end in pairwise([0, *ends])]


@dataclass(frozen=True)
class RowPrinter:
    """Formats the fields of many records at once, and reports values that do not fit."""

    style: Style
    encoding: str
    report: Report

    def run(
        self,
        record: Record,
        run: FieldSequence,
        columns: Columns,
        rows: int,
        companions: list[list[int]] | None = None,
    ) -> list[Bytes]:
        """Print one run of fields with its prefix, as matrices to be put side by side."""
        wanted = None
        if run.part and run.part.only_if:
            deciding = columns.get(run.part.only_if, np.zeros(rows))
            wanted = deciding != "" if deciding.dtype == TEXT else np.nan_to_num(deciding) != 0
            if not wanted.any():
                return []
        prefix = run.part.prefix if run.part else record.prefix
        if run.card is not None:
            card = self._card(record.name, run, columns, rows, "" if run.part else prefix)
            matrices = [constant(prefix if run.part else "", rows), card]
        elif record.keyed:
            matrices = [constant(prefix, rows), self._keyed(record.name, run, columns, rows)]
        elif companions:
            matrices = [constant(prefix, rows), *self._optional(record.name, run, columns, rows, companions)]
        else:
            matrices = [constant(prefix, rows), *self.listed(record.name, run, columns, rows, trim=True)]
        return matrices if wanted is None else [matrix * wanted[:, None] for matrix in matrices]

    def listed(
        self, kind: str, run: FieldSequence, columns: Columns, rows: int, trim: bool = False
    ) -> list[Bytes]:
        """Print fields with delimiters between them. With ``trim``, a row ends after its last given field.

        The fields are visited from the last to the first, so that ``needed`` marks the rows with a later
        field.
        """
        matrices: list[Bytes] = []
        needed = np.full(rows, not trim)
        last = max((k for k, field in enumerate(run.fields) if field.name in columns or not trim), default=0)
        for position, field in reversed(list(enumerate(run.fields[: last + 1]))):
            words, given = np.zeros((rows, 0), np.uint8), np.zeros(rows, bool)
            if field.name in columns:
                values = columns[field.name]
                words = self._spell(kind, field, values)
                given = ~np.isnan(values) if values.dtype.kind == "f" else np.ones(rows, bool)
                if values.dtype == TEXT and not field.quoted:
                    given = values != ""
            # A row with no field at all would be a blank line, which readers skip.
            if position == 0 and (lone := ~needed & ~given).any():
                words = with_rows(words, lone, [self._default(kind, field)])
            if (gaps := needed & ~given).any():
                empty = self._default(kind, field) if self.style.empty is None else self.style.empty.encode()
                words = with_rows(words, gaps, [empty])
            needed = needed | given
            matrices += [
                words,
                constant((field.before or self.style.delimiter) if position else "", rows, needed),
            ]
        return matrices[::-1]

    def _optional(
        self, kind: str, run: FieldSequence, columns: Columns, rows: int, companions: list[list[int]]
    ) -> list[Bytes]:
        """Print the fields that a row gives and those that must go with them, each after its keyword.

        NaN is left out, and so is an empty text whose field is empty by default.
        """
        given = np.zeros((len(run.fields) + 1, rows), bool)
        given[-1] = True  # The last list of companions is that of every record.
        for position, field in enumerate(run.fields):
            if (values := columns.get(field.name)) is not None:
                blank = "" if field.absent_value == "" or not field.quoted else None
                given[position] = values != blank if values.dtype == TEXT else values == values
        matrices, started = [], np.zeros(rows, bool)
        for position, field in enumerate(run.fields):
            needed = np.asarray(given[[position in others for others in companions]].any(axis=0))
            words = np.zeros((rows, 0), np.uint8)
            if field.name in columns:
                words = self._spell(kind, field, columns[field.name]) * given[position][:, None]
            if (gaps := needed & ~given[position]).any():
                words = with_rows(words, gaps, [self._default(kind, field)])
            lead = needed if field.before else needed & started
            matrices += [constant(field.before or self.style.delimiter, rows, lead), words]
            started = started | needed
        return matrices

    def _default(self, kind: str, field: Field) -> bytes:
        value = field.absent_value if field.type == "text" else np.nan_to_num(field.absent_value)
        return words_of(self._spell(kind, field, np.array([value], TEXT if field.type == "text" else float)))[
            0
        ]

    def _keyed(self, kind: str, run: FieldSequence, columns: Columns, rows: int) -> Bytes:
        items: list[list[bytes]] = [[] for _ in range(rows)]
        for field in (field for field in run.fields if field.name in columns):
            key = b" " if field.type == "text" else f" {field.label or field.name.upper()}=".encode()
            for item, word in zip(
                items, words_of(self._spell(kind, field, columns[field.name])), strict=True
            ):
                item += [key + word] if word else []
        lines = [self.style.delimiter.encode().join(item) for item in items]
        return with_rows(np.zeros((rows, 0), np.uint8), np.ones(rows, bool), lines)

    def _card(self, kind: str, run: FieldSequence, columns: Columns, rows: int, prefix: str) -> Bytes:
        width = max(len(prefix), *(column.end for column in run.columns), *(fixed.end for fixed in run.texts))
        card = constant(prefix.ljust(width), rows).copy()

        def values_of(field: Field) -> Array:
            values = columns.get(field.name, np.full(rows, field.absent_value))
            return np.where(_is_blank(values), field.absent_value, values)

        for fixed in (fixed for fixed in run.texts if fixed.text):
            card[rows_that_meet(fixed.conditions, values_of, rows), fixed.start : fixed.end] = list(
                fixed.text
            )
        for field, column in zip(run.fields, run.columns, strict=True):
            if field.name in columns:
                values, has_field = columns[field.name], rows_that_meet(column.conditions, values_of, rows)
                if column.conditions or column.codes:
                    values = self._as_coded(kind, field, column, values, has_field)
                    field = replace(column.member.field, name=field.name)
                words = self._spell(kind, field, values, column.end - column.start)
                slot = card[:, column.start : column.start + words.shape[1]]
                np.copyto(slot, words, where=(words > ord(" ")) & has_field[:, None])
        trailing = np.logical_and.accumulate(card[:, ::-1] == ord(" "), axis=1)[:, ::-1]
        card[trailing] = 0
        return card

    def _as_coded(
        self, kind: str, field: Field, column: CardColumn, values: Array, has_field: Bools
    ) -> Array:
        """The values as a card writes them. One that its branch, OneOf or Enum does not allow is an error."""
        given, place = ~_is_blank(values), Place(record=kind, field=field.name)
        if (misplaced := given & ~has_field & (values != field.absent_value)).any():
            message = f"a card with this {column.conditions[-1].field.name} has no columns for the field"
            self.report.add(DOES_NOT_FIT, message, place, int(misplaced.sum()))
        if column.codes is None:
            return values
        is_text = column.member.field.type == "text"
        coded = np.full(len(values), "", TEXT) if is_text else np.full(len(values), np.nan)
        for code, value in column.codes.items():
            coded[values == value] = code
        if (unknown := given & has_field & _is_blank(coded)).any():
            message = f"{values[unknown].tolist()[0]!r} is not one of {', '.join(map(repr, field.choices))}"
            self.report.add(DOES_NOT_FIT, message, place, int(unknown.sum()))
        return coded

    def _spell(self, kind: str, field: Field, values: Array, card_width: int = 0) -> Bytes:
        """Format one column, and report values that were rounded, changed or impossible to write."""
        is_text = field.type == "text" or values.dtype == TEXT
        field = replace(field, type="integer") if field.whole else field
        if is_text:
            formatted = spell_texts(values.astype(TEXT), field, self.style, self.encoding, card_width)
        elif card_width:
            formatted = fit_numbers(values.astype(float), field, card_width)
        else:
            whole = values.dtype.kind in "iub" and not field.decimals
            written_as = replace(field, type="integer") if whole and field.type == "real" else field
            formatted = spell_numbers(values, written_as, self.style)
        if not (np.count_nonzero(formatted.unfit) or np.count_nonzero(formatted.altered)):
            return formatted.words
        place = Place(record=kind, field=field.name)
        room = f"its {card_width} columns" if card_width else "the field"
        if count := int(np.count_nonzero(formatted.unfit)):
            message = f"{values[formatted.unfit][0]:g} cannot be written in {room}{and_more(count)}"
            self.report.add(DOES_NOT_FIT, message, place, count)
        elif count := int(np.count_nonzero(formatted.altered)):
            first = values[formatted.altered][0]
            if is_text:
                self.report.add(
                    RENAMED, f"{first[:60]!r} is changed to fit {room}{and_more(count)}", place, count
                )
            else:
                self.report.add(
                    ROUNDED, f"{first:.10g} is rounded to fit {room}{and_more(count)}", place, count
                )
        return formatted.words


def _is_blank(values: Array) -> Bools:
    return np.asarray(np.isnan(values) if values.dtype.kind in "fiub" else values == "")


def _closing_rows(kind: str, grammar: Grammar) -> dict[str, Table]:
    """The inner records that must end a record of this kind, as zeros end a table of points."""
    inner_kinds = (inner for inner in grammar.kinds if kind in grammar.compiled.enclosing.get(inner, ()))
    rows = {inner: row for inner in inner_kinds if (row := closing_row(inner, grammar))}
    return {
        k: Table({PARENT_ROW: [0], PARENT_KIND: [kind]} | {name: [row[name]] for name in row})
        for k, row in rows.items()
    }


def closing_row(kind: str, grammar: Grammar) -> Mapping[str, Value]:
    """The values of a kind's closing row. Empty if it has none, or this revision lacks its fields."""
    row = samples.closing_row if (samples := grammar.format.samples.get(kind)) else {}
    return row if row.keys() <= grammar.layouts[kind].fields.keys() else {}


def _card_encoding(sample: str) -> str:
    """The encoding whose bytes count the columns of UTF-8 cards, as a text editor shows them.

    A text that mixes scripts has no such encoding, and falls back to Windows-1252.
    """
    encoding = column_encoding(sample)
    return "cp1252" if encoding == "utf-8" else encoding


def _beyond_ascii(records: Mapping[str, Table]) -> str:
    columns = (peek(table, name) for table in records.values() for name in filled_columns(table))
    joined = (" ".join(column.tolist()) for column in columns if column.dtype == TEXT)
    return " ".join(words for words in joined if not words.isascii())


def _encoding_for(sample: str, grammar: Grammar) -> str:
    """The first of the format's encodings that holds the text and will be detected on reading."""
    for encoding in grammar.style.encodings:
        encoded = sample.encode(encoding, "replace")
        if encoded.decode(detect_encoding(encoded), "replace") == sample:
            return encoding
    return grammar.style.encodings[0]


@dataclass(frozen=True)
class _Printer:
    """Arranges printed records into sections, inner records or named tables."""

    records: Mapping[str, Table]
    grammar: Grammar
    rows: RowPrinter
    report: Report
    skipped_parts: Collection[str] = ()

    def report_foreign(self) -> None:
        """Warn of records and fields that are lost because only other revisions have them."""
        revision = f"revision {self.grammar.revision.name}"
        for kind, table in self.records.items():
            layout = self.grammar.layouts.get(kind)
            if layout is None and not self.grammar.format.named_tables:
                raise KeyError(
                    f"{self.grammar.name} has no record {kind!r}; {suggestion(kind, self.grammar.kinds)}"
                )
            if layout is None or not len(table):
                continue
            if kind not in self.grammar.kinds:
                self.report.add(DROPPED, f"{revision} has no such records", Place(record=kind), len(table))
                continue
            for name in filled_columns(table):
                field, values = layout.declared.get(name), peek(table, name)
                if not field or name in layout.fields or field.default is None:
                    continue
                if lost := int(np.count_nonzero((values != field.default) & (values == values))):
                    message = f"{revision} has no such field; {lost} records lose it"
                    self.report.add(DROPPED, message, Place(record=kind, field=name), lost)

    def sections(self) -> Iterator[bytes]:
        kinds = self._inner_kinds("")
        rows = {kind: self._rows_inside(kind, "") for kind in kinds}
        interleaved = [kind for kind in kinds if PRINT_ORDER in self._table(kind) and len(rows[kind])]
        for index, kind in enumerate(kinds):
            record = self.grammar.layouts[kind].record
            headings = (self.grammar.layouts[later].record.heading for later in kinds[index + 1 :])
            if kind in interleaved:
                body = self._interleaved({k: rows[k] for k in interleaved}) if kind == interleaved[0] else b""
            else:
                body = b"".join(self.printed_rows(kind, self._table(kind), rows[kind]))
            yield _framed(record, body, len(rows[kind]), next(filter(None, headings), ""))

    def _interleaved(self, rows: Mapping[str, Ints]) -> bytes:
        texts = [
            text
            for kind in rows
            for text in self.printed_rows(kind, self.records[kind], rows[kind], apart=True)
        ]
        order = sorting.argsort(
            np.concatenate([self.records[kind][PRINT_ORDER][rows[kind]] for kind in rows]), kind="stable"
        )
        return b"".join(texts[row] for row in order.tolist())

    def _inner_kinds(self, enclosing: str) -> list[str]:
        compiled = self.grammar.compiled
        if enclosing:
            return [name for name in compiled.contents.get(enclosing, ()) if name in self.grammar.layouts]
        kinds = (kind for kind in self.grammar.kinds if kind not in compiled.in_tables)
        return [kind for kind in kinds if "" in compiled.enclosing.get(kind, ())]

    def _rows_inside(self, kind: str, enclosing: str) -> Ints:
        return rows_inside(kind, self._table(kind), enclosing, self.grammar)

    def _table(self, kind: str) -> Table:
        if kind in self.records:
            return self.records[kind]
        return Table({PARENT_ROW: [0] if self.grammar.layouts[kind].record.single else []})

    def printed_rows(
        self, kind: str, table: Table, rows: Ints | None = None, apart: bool = False
    ) -> list[bytes]:
        """The text of some rows, or all, with inner records. Unless ``apart``, rows may be joined."""
        rows = np.arange(len(table)) if rows is None else rows
        if not len(rows):
            return []
        layout, inner_kinds = self.grammar.layouts[kind], self._inner_kinds(kind)
        columns = self._columns(layout, table)
        if len(rows) < len(table):
            columns = {name: values[rows] for name, values in columns.items()}
        order = self.grammar.compiled.contents.get(kind, [])
        pieces: list[list[bytes]] = []
        pending: list[Bytes] = []
        for run in (run for run in layout.runs if run.rule not in self.skipped_parts):
            # An inner record that the grammar puts before this part, as a GNE device's buses are.
            while run.part and inner_kinds and run.rule in order[order.index(inner_kinds[0]) :]:
                pieces += [split_rows(pending), self._inner([inner_kinds.pop(0)], kind, rows)]
                pending = [constant("", len(rows))]
            pending += self.rows.run(
                layout.record, run, columns, len(rows), self.grammar.compiled.companions.get(run.key)
            )
        pending.append(constant(layout.record.suffix, len(rows)))
        if not (pieces or inner_kinds or apart):
            return [joined_rows([*pending, constant(layout.record.ending, len(rows))])]
        pieces.append(split_rows(pending))
        interleaved = [inner for inner in inner_kinds if PRINT_ORDER in self._table(inner)]
        for inner in (inner for inner in inner_kinds if inner not in interleaved[1:]):
            pieces.append(self._inner(interleaved if inner in interleaved else [inner], kind, rows))
        return [b"".join([*row, layout.record.ending.encode()]) for row in zip(*pieces, strict=True)]

    def _inner(self, kinds: list[str], enclosing: str, parents: Ints) -> list[bytes]:
        """For each of some enclosing rows, the text of its inner records of these kinds."""
        groups: dict[int, list[tuple[float, bytes]]] = {parent: [] for parent in parents.tolist()}
        for kind in kinds:
            table, rows = self._table(kind), self._rows_inside(kind, enclosing)
            if not len(rows):
                continue
            rows = rows[sorting.isin(table[PARENT_ROW][rows], parents)]
            texts, prefix = (
                self.printed_rows(kind, table, rows, apart=True),
                self.grammar.layouts[kind].record.prefix,
            )
            for row in np.flatnonzero(table[LINE_BREAK][rows]) if LINE_BREAK in table else ():
                texts[row] = b"\n" + texts[row].removeprefix(prefix.encode())
            order = table[PRINT_ORDER][rows] if PRINT_ORDER in table else rows
            for parent, key, printed in zip(
                table[PARENT_ROW][rows].tolist(), order.tolist(), texts, strict=True
            ):
                groups[parent].append((key, printed))
        record = self.grammar.layouts[kinds[0]].record
        ordered = (sorted(group, key=itemgetter(0)) for group in groups.values())
        return [_framed(record, b"".join(map(itemgetter(1), group)), len(group), "") for group in ordered]

    def _columns(self, layout: Layout, table: Table) -> dict[str, Array]:
        """The table's columns, with the counts and sequence numbers that follow from the records."""
        columns = {name: peek(table, name) for name in table.columns if name not in DIRECTIVE_COLUMNS}
        if unknown := columns.keys() - layout.declared.keys() - {PARENT_KIND}:
            name = min(unknown)
            raise KeyError(f"{layout.record.name} has no field {name!r}; {suggestion(name, layout.declared)}")
        for field in layout.fields.values():
            if field.counts and layout.record.name in self.grammar.compiled.enclosing.get(field.counts, ()):
                inner, own = self._table(field.counts), self._rows_inside(field.counts, layout.record.name)
                parents = inner[PARENT_ROW][own].astype(int) if len(own) else np.zeros(0, int)
                columns[field.name] = np.bincount(parents, minlength=len(table))
            elif field.counts:
                columns[field.name] = np.full(len(table), len(self._table(field.counts)))
            elif field.sequence and field.name in columns:
                columns[field.name] = layout.sequence_numbers(field, len(table))
        return columns

    def named_groups(self, named: NamedTables) -> bytes:
        groups: dict[str, list[str]] = {}
        known = [kind for kind in self.grammar.kinds if kind in self.records and self.grammar.tables_of(kind)]
        for kind in [*known, *(kind for kind in self.records if kind not in self.grammar.layouts)]:
            group, _, name = (
                kind.partition(".") if "." in kind and named.group else (named.main_group, "", kind)
            )
            groups.setdefault(group, []).append(self.named_table(named, kind, name))
        if not named.group:
            return "".join(table + "\n" for table in groups.get(named.main_group, ())).encode(
                self.rows.encoding
            )
        texts = [
            named.group_text.format(name=self._bare(group), tables=named.delimiter.join(tables))
            for group, tables in groups.items()
        ]
        return named.delimiter.join(texts).encode(self.rows.encoding)

    def named_table(self, named: NamedTables, kind: str, name: str) -> str:
        """Print one table with its name and its list of field names, as in RAWX."""
        table, layout = self.records[kind], self.grammar.layouts.get(kind)
        record, declared = (layout.record, layout.declared) if layout else (Record(kind, ""), {})
        columns = {column: peek(table, column) for column in table.columns if column != PARENT_ROW}
        fields = [field for field in layout.fields.values() if field.name in columns] if layout else []
        fields += [_custom(column, values) for column, values in columns.items() if column not in declared]
        words = self.rows.listed(kind, FieldSequence(kind, fields=fields), columns, len(table))
        prefix, suffix = (
            constant(part, len(table)) for part in (named.row_prefix, named.row_suffix + named.delimiter)
        )
        printed = self._with_inner_records(kind, [prefix, *words, suffix], len(table))
        rows = printed.decode(self.rows.encoding).removesuffix(named.delimiter)
        names = (named.name_delimiter or self.grammar.style.delimiter).join(
            heading_word(f, named, self.grammar.style) for f in fields
        )
        heading = record.label or name
        if named.single_text and (record.single or record.keyed) and len(table) == 1:
            return named.single_text.format(name=self._bare(heading), names=names, rows=rows.lstrip())
        return named.table_text.format(name=self._bare(heading), names=names, rows=rows)

    def _bare(self, name: str) -> str:
        return escaped_name(name, self.grammar.style)

    def _with_inner_records(self, kind: str, matrices: Sequence[Bytes], count: int) -> bytes:
        """The rows of a named table, each followed by the records whose parent it is."""
        inner_kinds = [inner for inner in self.grammar.compiled.in_tables if len(self._table(inner))]
        if not inner_kinds:
            return joined_rows(matrices)
        pieces = [split_rows(matrices), *(self._inner([k], kind, np.arange(count)) for k in inner_kinds)]
        return b"".join(piece for row in zip(*pieces, strict=True) for piece in row)


def _custom(name: str, values: Array) -> Field:
    """Declare a field that the format does not know. RAWX states its type after a colon in its name."""
    stated = name.partition(":")[2].lower()
    if values.dtype == TEXT:
        return text(name, "", "", quoted=not stated.startswith(("bool", "logical")))
    return (integer if stated.startswith("int") else real)(name, "", otherwise="unknown")


def _framed(record: Record, body: bytes, count: int, next_heading: str) -> bytes:
    if record.omit_empty and not count:
        return b""
    opening, closing = (
        part.format(count=count, next=next_heading) for part in (record.opening, record.closing)
    )
    return opening.encode() + body + closing.encode()
