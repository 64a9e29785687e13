"""One revision of a declared format: its Lark text, its record layouts and its style."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfkit.core.diagnostics import Code, Place, fail
from pfkit.syntax.declaration import Format, Revision, Style
from pfkit.syntax.layout import Layout, lay_out

if TYPE_CHECKING:
    from pfkit.compiler.generator.tables import CompiledGrammar

BAD_DECLARATION = Code("bad-declaration", "error", "A format's declaration cannot be loaded or compiled.")


@dataclass(frozen=True, eq=False)
class Grammar:
    name: str
    format: Format
    revision: Revision
    files: tuple[Path, ...]

    @property
    def style(self) -> Style:
        return self.revision.style or self.format.style

    @cached_property
    def texts(self) -> tuple[str, ...]:
        try:
            return tuple(path.read_text("utf-8-sig").rstrip("\n") + "\n" for path in self.files)
        except (OSError, UnicodeDecodeError) as error:
            fail(BAD_DECLARATION, f"a grammar cannot be read: {error}", Place(*self.revision._site))

    @property
    def text(self) -> str:
        """The files are joined, because ``%import`` would rename every rule that it is not told to keep."""
        return "".join(self.texts)

    def place_of_line(self, line: int, column: int = 1) -> Place:
        """The file and line of a line of ``text``."""
        for path, text in zip(self.files, self.texts, strict=True):
            if line <= text.count("\n"):
                return Place(str(path), line, column)
            line -= text.count("\n")
        return Place(str(self.files[-1]))

    @cached_property
    def layouts(self) -> dict[str, Layout]:
        """Every declared record kind, whether or not this revision's grammar reaches it."""
        order = [revision.name for revision in self.format.revisions]
        return {record.name: lay_out(record, self.revision.name, order) for record in self.format.records}

    @cached_property
    def node_rules(self) -> tuple[str, ...]:
        """The rules that become nodes of the tree. A node holds its rule's place in this list."""
        rules = [run.rule for layout in self.layouts.values() for run in layout.runs]
        if named := self.format._named_tables:
            rules += [named.table, named.names, named.row, named.group]
        return tuple(dict.fromkeys(filter(None, rules)))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The record kinds that a file of this revision can hold, in the grammar's order."""
        reached = tuple(kind for kind in self.compiled.outline if kind in self.layouts)
        if self.format._named_tables:
            return (
                *reached,
                *(k for k, layout in self.layouts.items() if k not in reached and layout.fields),
            )
        return reached

    @cached_property
    def has_cards(self) -> bool:
        return any(run.card is not None for layout in self.layouts.values() for run in layout.runs)

    @cached_property
    def lark(self) -> Any:
        from pfkit.compiler.generator.lalr import build_lark  # Lark is not imported while the cache is warm.

        return build_lark(self)

    @cached_property
    def compiled(self) -> CompiledGrammar:
        from pfkit.compiler.generator.cache import compiled_grammar

        return compiled_grammar(self)

    def terminal(self, name: str) -> re.Pattern[bytes]:
        """A terminal of the grammar as a regular expression. It comes from the cache, without Lark."""
        return re.compile(self.compiled.patterns[name].encode("latin-1"))
