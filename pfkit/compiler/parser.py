"""Parses a text into a ``Document``.

There are two engines, which must give the same tree. The compiled engine runs the grammar's tables in numba
kernels. The reference engine uses Lark and construct directly, and serves to test the other.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.compiler.runtime.binder import Binder, FieldReader, no_cells
from pfkit.compiler.runtime.converter import Converter
from pfkit.compiler.runtime.errors import ErrorFinder
from pfkit.compiler.runtime.scanner import scan
from pfkit.compiler.runtime.truncation import check_ending
from pfkit.core.diagnostics import Place, Report, fail
from pfkit.core.table import Table
from pfkit.syntax.declaration import NamedTables, RevisionName
from pfkit.syntax.document import Document
from pfkit.syntax.editing.editor import BAD_EDIT
from pfkit.syntax.layout import FieldSequence
from pfkit.syntax.loading import keeps_its_columns, refuse_long_lines
from pfkit.syntax.records import Tree
from pfkit.syntax.source import Source

Engine = Literal["compiled", "reference"]


def parse_source(source: Source, grammar: Grammar, report: Report, engine: Engine = "compiled") -> Document:
    tree = _parse_tree(source, grammar, report, engine)
    return Document(grammar.name, grammar.revision.name, tree, report.diagnostics, _ParserServices(grammar))


def _parse_tree(source: Source, grammar: Grammar, report: Report, engine: Engine) -> Tree:
    """Scan the text into tokens, bind the tokens to fields, and report any errors or truncation."""
    if not grammar.style.long_lines:
        refuse_long_lines(source)
    reader: FieldReader
    if engine == "reference":
        from pfkit.compiler.runtime.reference import ReferenceConverter, scan_with_lark

        scanned, reader = scan_with_lark(source, grammar), ReferenceConverter(source, grammar.style)
    else:
        scanned, reader = scan(source, grammar.compiled), Converter(source, grammar.style)
    binder = Binder(source, grammar, scanned, reader, report)
    bound, scanned = binder.bind(), binder.scan
    ErrorFinder(source, grammar, reader).report(scanned, bound, report)
    report.raise_errors()
    check_ending(source, grammar, scanned, bound, report)
    foreign = {kind: no_cells(layout) for kind, layout in grammar.layouts.items() if kind not in bound}
    return Tree(source, grammar.style, bound, foreign)


@dataclass(frozen=True)
class _ParserServices:
    """What a document needs from the compiler in order to be edited."""

    grammar: Grammar

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the grammar by its name, because it may hold Lark's parser, which cannot be pickled."""
        return _services_named, (self.grammar.name, self.grammar.revision.name)

    def parse(self, source: Source) -> Tree:
        if self.grammar.has_cards and not keeps_its_columns(source):
            fail(BAD_EDIT, "the edit would change the column widths of non-ASCII text", Place(source.path))
        length = source.packaging.card_length
        if length and max(map(len, source.text.splitlines())) > length:
            fail(BAD_EDIT, f"a card would be longer than the file's {length} columns", Place(source.path))
        return _parse_tree(source, self.grammar, Report(), "compiled")

    def print_record(self, kind: str, record: Table, tree: Tree, without: Collection[str] = ()) -> bytes:
        from pfkit.compiler.printer import print_record

        return print_record(kind, record, self.grammar, tree, without)

    def openings(self, source: Source, kind: str) -> list[int]:
        compiled = self.grammar.compiled
        offsets = scan(source, compiled).entered_at[compiled.opening_states.get(kind, [])]
        return sorted(set(offsets[offsets >= 0].tolist()))

    def enclosing(self, kind: str) -> list[str]:
        return self.grammar.compiled.enclosing.get(kind, [""])

    def has_marks(self, run: FieldSequence) -> bool:
        return run.key in self.grammar.compiled.companions

    def named_tables(self, kind: str) -> NamedTables | None:
        return self.grammar.tables_of(kind)

    def print_part(self, kind: str, part: FieldSequence, record: Table, tree: Tree) -> bytes:
        from pfkit.compiler.printer import print_part

        return print_part(kind, part, record, self.grammar, tree)


def _services_named(format: str, revision: RevisionName) -> _ParserServices:
    return _ParserServices(folder_named(format).grammar(revision))
