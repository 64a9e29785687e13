"""``Grammar``: one revision of a format, ready to parse. Its tables are built or loaded on first use."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pfkit.compiler.generator.declared import DeclaredGrammar

if TYPE_CHECKING:
    from pfkit.compiler.generator.tables import CompiledGrammar
    from pfkit.syntax.declaration import NamedTables


@dataclass(frozen=True, eq=False)
class Grammar(DeclaredGrammar):
    """A declared grammar, with its compiled tables and Lark's parser for it."""

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """The record kinds that a file of this revision can hold, in the grammar's order."""
        reached = tuple(kind for kind in self.compiled.outline if kind in self.layouts)
        if self.format.named_tables:
            return (
                *reached,
                *(k for k, layout in self.layouts.items() if k not in reached and layout.fields),
            )
        return reached

    def tables_of(self, kind: str) -> NamedTables | None:
        """How a kind's tables are written, or None if a rule of its own matches its records."""
        return None if kind in self.layouts and kind in self.compiled.outline else self.format.named_tables

    @cached_property
    def has_cards(self) -> bool:
        return any(run.card is not None for layout in self.layouts.values() for run in layout.runs)

    @cached_property
    def lark(self) -> Any:
        from pfkit.compiler.generator.lalr import build_lark  # Lark is not imported while the cache is warm.

        return build_lark(self)

    @cached_property
    def compiled(self) -> CompiledGrammar:
        from pfkit.compiler.generator.cache import cached_tables

        return cached_tables(self, self._compile)

    def _compile(self) -> CompiledGrammar:
        from pfkit.compiler.generator.lalr import compile_grammar

        return compile_grammar(self, self.lark)

    def terminal(self, name: str) -> re.Pattern[bytes]:
        """A terminal of the grammar as a regular expression. It comes from the cache, without Lark."""
        return re.compile(self.compiled.patterns[name].encode("latin-1"))
