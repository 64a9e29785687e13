"""The grammar of a loaded folder. Lark seldom says where a fault is, and it must not seem the parent's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfkit.compiler.blame import blaming, declared_at
from pfkit.compiler.grammar import BAD_DECLARATION, Grammar
from pfkit.syntax.diagnostics import PfkitError, fail
from pfkit.syntax.fields import Site

if TYPE_CHECKING:
    from pfkit.compiler.tables import CompiledGrammar

_POSITION = re.compile(r",? at line (\d+),? column \d+\.?")
# A comment, a string, or a pattern, which is the group.
_LITERALS = re.compile(r'//.*|"(?:\\.|[^"\\])*"|/((?:\\.|[^/\\])+)/')
# How Lark's messages and the compiler's name a rule, a terminal or a piece of text.
_SUBJECTS = re.compile(
    r"^(\w+) (?:cannot|is used)|'(\w+)'|<_*(\w+?)(?:_(?:plus|star)_\d+)? :"
    r"|(?:rule|token|terminal|defined:) (\w+)|\((\"\")\)|'(\w+)\.lark'|(\\x\w\w)",
)


@dataclass(frozen=True, eq=False)
class FolderGrammar(Grammar):
    folder: Path

    @cached_property
    def lark(self) -> Any:
        with self._locating():
            return super().lark

    @cached_property
    def compiled(self) -> CompiledGrammar:
        self.texts  # noqa: B018 (A file that cannot be read is at its own place already.)
        with self._locating():
            return super().compiled

    @contextmanager
    def _locating(self) -> Iterator[None]:
        try:
            with blaming(self.folder, self.format._site):
                yield
        except PfkitError as error:
            fault = error.diagnostics[0]
            if fault.excerpt and not error.__cause__:
                raise
            cause = str(error.__cause__ or error.__context__ or "")
            message = _POSITION.sub(".", fault.message)
            if position := _POSITION.search(cause):
                place = self.place_of_line(int(position[1]))
                site = Site(place.path or "", place.line or 1)
            elif "Reduce" not in message and (broken := self._broken_pattern()):
                site, message = broken
            else:
                site = self.own_site(["".join(groups) for groups in _SUBJECTS.findall(message)])
            advice = "; 'pfkit grammar check' gives an example" if "Reduce" in message else ""
            fail(BAD_DECLARATION, message + advice, declared_at(site))

    @property
    def _own_lines(self) -> list[tuple[Site, str]]:
        return [
            (Site(str(path), number), line)
            for path, text in zip(self.files, self.texts, strict=True)
            for number, line in enumerate(text.split("\n"), 1)
            if path.is_relative_to(self.folder) and line.strip() and not line.lstrip().startswith("//")
        ]

    def _broken_pattern(self) -> tuple[Site, str] | None:
        for site, line in self._own_lines:
            for pattern in filter(None, _LITERALS.findall(line)):
                try:
                    re.compile(pattern)
                except re.error as error:
                    return site, f"/{pattern}/ is not a regular expression: {error}"
        return None

    def own_site(self, names: list[str]) -> Site:
        """The folder's line that defines one of these names, or else uses one, or else its first line."""
        lines = self._own_lines
        for name in map(re.escape, names):
            for pattern in (rf"^(%\w+ +)?[?!]?{name}[.{{:\s]", rf"(?<!\w){name}(?!\w)"):
                if site := next((site for site, line in lines if re.search(pattern, line)), None):
                    return site
        return lines[0][0] if lines else self.format._site
