"""Tables of records to text, from the same declarations as the parser.

The grammar gives the order and nesting of the kinds; each record's declaration gives the text around it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.rows import RowPrinter, constant, joined_rows, split_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Bytes
from pfkit.syntax.cells import Tree
from pfkit.syntax.codes import DOES_NOT_FIT, DROPPED, RENAMED
from pfkit.syntax.declaration import NamedTables, Record
from pfkit.syntax.diagnostics import Place, Report, suggestion
from pfkit.syntax.fields import Field, Value, integer, real, text
from pfkit.syntax.layout import Layout, Run
from pfkit.syntax.loading import column_encoding, told_encoding
from pfkit.syntax.spelling import quote
from pfkit.syntax.table import Table, filled_columns, peek

PARENT_ROW, LINE_BREAK, PRINT_ORDER = DIRECTIONS = ("parent_row", "line_break", "print_order")


def print_records(records: Mapping[str, Table], grammar: Grammar, report: Report) -> bytes:
    """See ``formats.meaning.Emitted`` for the tables."""
    sample = _beyond_ascii(records)
    encoding = _encoding_for(sample, grammar)
    columns = _card_encoding(sample) if sample and encoding == "utf-8" and grammar.has_cards else encoding
    printer = _Printer(records, grammar, RowPrinter(grammar.style, columns, report), report)
    printer.report_foreign()
    named = grammar.format._named_tables
    body = [printer.named_groups(named)] if named else list(printer.sections())
    report.raise_errors()
    content = b"".join([grammar.format.opening.encode(), *body, grammar.format.closing.encode()])
    return content if columns == encoding else content.decode(columns).encode(encoding)


def print_record(kind: str, record: Table, grammar: Grammar, tree: Tree) -> bytes:
    """One record to go into a parsed file. A text that would have to be changed is refused."""
    report, cells, named = Report(), tree.cells(kind), grammar.format._named_tables
    records = {kind: record, **_closing_rows(kind, grammar)}
    printer = _Printer(records, grammar, RowPrinter(grammar.style, tree.source.encoding, report), report)
    if named is None:
        printed = b"".join(printer.printed_rows(kind, record))
    elif cells.heading is None:
        printed = printer.named_table(named, kind, kind.rpartition(".")[2]).encode(tree.source.encoding)
    else:
        words = printer.rows.listed(kind, cells.layout.runs[0], {name: record[name] for name in record}, 1)
        printed = joined_rows([constant(named.row_prefix, 1), *words, constant(named.row_suffix, 1)])
    for changed in (d for d in report.diagnostics if d.code == RENAMED.name):
        place = Place(tree.source.path, record=kind, field=changed.field)
        report.fail(DOES_NOT_FIT, f"{record[changed.field or ''][0]!r} does not fit the field", place)
    report.raise_errors()
    return printed


def _closing_rows(kind: str, grammar: Grammar) -> dict[str, Table]:
    """What ends one record of this kind, as zeros end a table of points."""
    inner_kinds = (inner for inner in grammar.kinds if grammar.compiled.outline.get(inner) == kind)
    rows = {inner: row for inner in inner_kinds if (row := closing_row(inner, grammar))}
    return {k: Table({PARENT_ROW: [0]} | {name: [row[name]] for name in row}) for k, row in rows.items()}


def closing_row(kind: str, grammar: Grammar) -> Mapping[str, Value]:
    """Empty, unless the kind has one and this revision has all its fields."""
    row = samples.closing_row if (samples := grammar.format.samples.get(kind)) else {}
    return row if row.keys() <= grammar.layouts[kind].fields.keys() else {}


def _card_encoding(sample: str) -> str:
    """A reader counts the columns of UTF-8 cards as an editor shows them. It cannot where scripts mix."""
    encoding = column_encoding(sample)
    return "cp1252" if encoding == "utf-8" else encoding


def _beyond_ascii(records: Mapping[str, Table]) -> str:
    columns = (peek(table, name) for table in records.values() for name in filled_columns(table))
    joined = (" ".join(column.tolist()) for column in columns if column.dtype == TEXT)
    return " ".join(words for words in joined if not words.isascii())


def _encoding_for(sample: str, grammar: Grammar) -> str:
    """The first of the format's encodings that holds the text, and that a reader will tell again."""
    for encoding in grammar.style.encodings:
        encoded = sample.encode(encoding, "replace")
        if encoded.decode(told_encoding(encoded), "replace") == sample:
            return encoding
    return grammar.style.encodings[0]


@dataclass(frozen=True)
class _Printer:
    records: Mapping[str, Table]
    grammar: Grammar
    rows: RowPrinter
    report: Report

    def report_foreign(self) -> None:
        """Say what the tables hold that only other revisions have a place for."""
        revision = f"revision {self.grammar.revision.name}"
        for kind, table in self.records.items():
            layout = self.grammar.layouts.get(kind)
            if layout is None and not self.grammar.format._named_tables:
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
        kinds = self._inner_kinds(None)
        mingled = [kind for kind in kinds if PRINT_ORDER in self._table(kind) and len(self._table(kind))]
        for index, kind in enumerate(kinds):
            record, table = self.grammar.layouts[kind].record, self._table(kind)
            headings = (self.grammar.layouts[later].record.heading for later in kinds[index + 1 :])
            if kind in mingled:
                body = self._mingled(mingled) if kind == mingled[0] else b""
            else:
                body = b"".join(self.printed_rows(kind, table)) if len(table) else b""
            yield _framed(record, body, len(table), next(filter(None, headings), ""))

    def _mingled(self, kinds: list[str]) -> bytes:
        rows = [row for kind in kinds for row in self.printed_rows(kind, self.records[kind], apart=True)]
        order = sorting.argsort(
            np.concatenate([self.records[kind][PRINT_ORDER] for kind in kinds]), kind="stable"
        )
        return b"".join(rows[row] for row in order.tolist())

    def _inner_kinds(self, enclosing: str | None) -> list[str]:
        return [kind for kind in self.grammar.kinds if self.grammar.compiled.outline[kind] == enclosing]

    def _table(self, kind: str) -> Table:
        if kind in self.records:
            return self.records[kind]
        return Table({PARENT_ROW: [0] if self.grammar.layouts[kind].record.single else []})

    def printed_rows(self, kind: str, table: Table, apart: bool = False) -> list[bytes]:
        """The text of each record with its inner records. Unless ``apart``, rows may come already joined."""
        layout, inner_kinds = self.grammar.layouts[kind], self._inner_kinds(kind)
        columns = self._columns(layout, table)
        order = list(self.grammar.compiled.outline)
        pieces: list[list[bytes]] = []
        pending: list[Bytes] = []
        for run in layout.runs:
            # An inner record that the grammar puts before this part, as a GNE device's buses are.
            while run.part and inner_kinds and run.rule in order[order.index(inner_kinds[0]) :]:
                pieces += [split_rows(pending), self._inner(inner_kinds.pop(0), len(table))]
                pending = []
            pending += self.rows.run(layout.record, run, columns, len(table))
        pending.append(constant(layout.record.suffix, len(table)))
        if not (pieces or inner_kinds or apart):
            return [joined_rows([*pending, constant(layout.record.ending, len(table))])]
        pieces += [split_rows(pending), *(self._inner(inner, len(table)) for inner in inner_kinds)]
        return [b"".join([*row, layout.record.ending.encode()]) for row in zip(*pieces, strict=True)]

    def _inner(self, kind: str, parents: int) -> list[bytes]:
        table, record = self._table(kind), self.grammar.layouts[kind].record
        groups: list[list[bytes]] = [[] for _ in range(parents)]
        if len(table):
            rows = self.printed_rows(kind, table, apart=True)
            for row in np.flatnonzero(table[LINE_BREAK]) if LINE_BREAK in table else ():
                rows[row] = b"\n" + rows[row].removeprefix(record.prefix.encode())
            for parent, printed in zip(table[PARENT_ROW].tolist(), rows, strict=True):
                groups[parent].append(printed)
        return [_framed(record, b"".join(group), len(group), "") for group in groups]

    def _columns(self, layout: Layout, table: Table) -> dict[str, Array]:
        """The table's columns, with the counts and sequence numbers that follow from the records."""
        columns = {name: peek(table, name) for name in table.columns if name not in DIRECTIONS}
        if unknown := columns.keys() - layout.declared.keys():
            name = min(unknown)
            raise KeyError(f"{layout.record.name} has no field {name!r}; {suggestion(name, layout.declared)}")
        for field in layout.fields.values():
            if field.counts and self.grammar.compiled.outline.get(field.counts) == layout.record.name:
                inner = self._table(field.counts)
                parents = inner[PARENT_ROW].astype(int) if len(inner) else np.zeros(0, int)
                columns[field.name] = np.bincount(parents, minlength=len(table))
            elif field.counts:
                columns[field.name] = np.full(len(table), len(self._table(field.counts)))
            elif field.sequence and field.name in columns:
                columns[field.name] = layout.sequence_numbers(field, len(table))
        return columns

    def named_groups(self, named: NamedTables) -> bytes:
        groups: dict[str, list[str]] = {}
        known = [kind for kind in self.grammar.kinds if kind in self.records]
        for kind in [*known, *(kind for kind in self.records if kind not in self.grammar.layouts)]:
            group, _, name = kind.partition(".") if "." in kind else (named.main_group, "", kind)
            groups.setdefault(group, []).append(self.named_table(named, kind, name))
        texts = [
            named.group_text.format(name=self._bare(group), tables=named.delimiter.join(tables))
            for group, tables in groups.items()
        ]
        return named.delimiter.join(texts).encode(self.rows.encoding)

    def named_table(self, named: NamedTables, kind: str, name: str) -> str:
        table, layout = self.records[kind], self.grammar.layouts.get(kind)
        record, declared = (layout.record, layout.declared) if layout else (Record(kind, ""), {})
        columns = {column: peek(table, column) for column in table.columns if column != PARENT_ROW}
        fields = [field for field in layout.fields.values() if field.name in columns] if layout else []
        fields += [_custom(column, values) for column, values in columns.items() if column not in declared]
        words = self.rows.listed(kind, Run(kind, fields=fields), columns, len(table))
        prefix, suffix = (
            constant(part, len(table)) for part in (named.row_prefix, named.row_suffix + named.delimiter)
        )
        rows = joined_rows([prefix, *words, suffix]).decode(self.rows.encoding).removesuffix(named.delimiter)
        names = self.grammar.style.delimiter.join(
            quote(f.name, text("", ""), self.grammar.style) for f in fields
        )
        heading = record.label or name
        if (record.single or record.keyed) and len(table) == 1:
            return named.single_text.format(name=self._bare(heading), names=names, rows=rows.lstrip())
        return named.table_text.format(name=self._bare(heading), names=names, rows=rows)

    def _bare(self, name: str) -> str:
        return quote(name, text("", ""), self.grammar.style)[1:-1]


def _custom(name: str, values: Array) -> Field:
    """RAWX gives the type of a custom field after a colon in its name."""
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
