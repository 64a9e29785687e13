"""The input of the parser generator: the Lark text and the record layouts of one revision of a format."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pfkit.compiler.folder_errors import BAD_DECLARATION
from pfkit.core.diagnostics import Place, fail
from pfkit.syntax.declaration import Format, Revision, Style
from pfkit.syntax.layout import Layout, lay_out


@dataclass(frozen=True, eq=False)
class DeclaredGrammar:
    """One revision of a format as it is declared, before anything is compiled."""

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
        """The revision's Lark files, joined. Lark's ``%import`` is not used, as it renames imported rules."""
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
        """The rules that become nodes of the tree. A node stores its rule as an index into this list."""
        rules = [run.rule for layout in self.layouts.values() for run in layout.runs]
        if named := self.format.named_tables:
            rules += [named.table, named.names, named.row, named.group]
        return tuple(dict.fromkeys(filter(None, rules)))
