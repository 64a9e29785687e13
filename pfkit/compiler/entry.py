"""One format: a folder with a ``format.toml``, a ``format.py`` and Lark grammars."""

from __future__ import annotations

import importlib
import itertools
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType

from pfkit.compiler.blame import blaming, declared_at
from pfkit.compiler.dialect import Dialect, derive
from pfkit.compiler.folder_grammar import FolderGrammar
from pfkit.compiler.grammar import BAD_DECLARATION, Grammar
from pfkit.compiler.manifest import Manifest
from pfkit.syntax.codes import BAD_OPTION
from pfkit.syntax.declaration import Format, Revision
from pfkit.syntax.diagnostics import fail
from pfkit.syntax.fields import RevisionName, Site
from pfkit.syntax.layout import in_force

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the grammars inside the package; a checkout holds them beside it.
BUILT_IN = _PACKAGE / "_grammars" if (_PACKAGE / "_grammars").is_dir() else _PACKAGE.parent / "grammars"

_loads = itertools.count(1)


@dataclass(frozen=True, eq=False)
class Entry:
    """The fields from ``name`` to ``likely`` are the keys of its ``format.toml``."""

    manifest: Manifest
    name: str
    title: str
    parent: Entry | None = None
    meaning: str = ""  # The folder's file with its MEANING; for a built-in format, the module.
    extensions: list[str] = field(default_factory=list)
    certain: list[str] = field(default_factory=list)  # Patterns that only this format's files hold.
    likely: list[str] = field(default_factory=list)  # Patterns that others' files may hold too.
    package: str = ""  # The installed package that supplies it, if one does.
    _grammars: dict[RevisionName, Grammar] = field(default_factory=dict, init=False, repr=False)

    @property
    def folder(self) -> Path:
        return self.manifest.path.parent

    @property
    def is_built_in(self) -> bool:
        return self.folder.parent == BUILT_IN

    @property
    def lineage(self) -> tuple[str, ...]:
        """Its name, its parent's, and so on."""
        return (self.name, *(self.parent.lineage if self.parent else ()))

    def blamed(self, site: Site) -> AbstractContextManager[None]:
        """An exception in a built-in format is a bug in pfkit, and keeps its traceback."""
        return nullcontext() if self.is_built_in else blaming(self.folder, site)

    @cached_property
    def _python_package(self) -> str:
        """Each load has a package of its own, so that a folder that was edited is read afresh."""
        name = f"_pfkit_grammar_{self.name.replace('-', '_')}{'' if self.is_built_in else f'_{next(_loads)}'}"
        if name not in sys.modules:
            sys.modules[name] = ModuleType(name)
            sys.modules[name].__path__ = [str(self.folder)]
            sys.path_importer_cache.pop(str(self.folder), None)
        return name

    def module(self, name: str) -> ModuleType:
        """Import a file of the folder. The folder is a package, so its files can import one another."""
        module = f"{self._python_package}.{name}"
        if self.is_built_in:
            return importlib.import_module(module)
        if not (self.folder / f"{name}.py").is_file():
            self.manifest.refuse("name" if name == "format" else "meaning", f"the folder has no {name}.py")
        # Bytecode would litter the folder, and would hide an edit made within the same second.
        previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            with self.blamed(Site(str(self.folder / f"{name}.py"), 1)):
                return importlib.import_module(module)
        finally:
            sys.dont_write_bytecode = previous

    @cached_property
    def declaration(self) -> Format | Dialect:
        declared: Format | Dialect | None = getattr(self.module("format"), "FORMAT", None)
        if declared is None or not isinstance(declared, Dialect if self.parent else Format):
            needed = "Dialect(...), as format.toml names a" if self.parent else "Format(...), as there is no"
            site = getattr(declared, "_site", Site(str(self.folder / "format.py"), 1))
            fail(BAD_DECLARATION, f"expected FORMAT = {needed} parent", declared_at(site))
        if not self.is_built_in:
            from pfkit.compiler.vetting import vet_structure

            with self.blamed(declared._site):
                vet_structure(declared, self.parent.format if self.parent else None)
        return declared

    @cached_property
    def format(self) -> Format:
        if isinstance(self.declaration, Format):
            return self.declaration
        assert self.parent
        with self.blamed(self.declaration._site):
            return derive(self.parent.format, self.declaration)

    def revision(self, name: RevisionName | None) -> Revision:
        revisions = {str(revision.name).lower(): revision for revision in self.format.revisions}
        name = self.format.default_revision if name is None else name
        if name is None:
            return self.format.revisions[-1]
        if str(name).lower() not in revisions:
            fail(BAD_OPTION, f"{self.name} has no revision {name!r}; choose from {', '.join(revisions)}")
        return revisions[str(name).lower()]

    def grammar(self, revision_name: RevisionName | None = None) -> Grammar:
        revision = self.revision(revision_name)
        if not self._grammars and not self.is_built_in:
            from pfkit.compiler.vetting import vet_fields

            vet_fields(self).raise_errors()
        if revision.name not in self._grammars:
            self._grammars[revision.name] = self._grammar(revision)
        return self._grammars[revision.name]

    def unvetted_grammars(self) -> list[Grammar]:
        """Every revision's grammar, though its fields may be at fault."""
        return [self._grammars.get(r.name) or self._grammar(r) for r in self.format.revisions]

    def _grammar(self, revision: Revision) -> Grammar:
        parts = self.name, self.format, revision, tuple(self._files(revision))
        return Grammar(*parts) if self.is_built_in else FolderGrammar(*parts, self.folder)

    def _files(self, revision: Revision) -> Iterator[Path]:
        if self.parent and isinstance(self.declaration, Dialect):
            yield from self.parent._files(revision)
            order = [each.name for each in self.format.revisions]
            for name in in_force(self.declaration.grammar, revision.name, order):
                yield self._file(name, self.declaration._site)
            return
        if revision.base is not None:
            yield from self._files(self.revision(revision.base))
        for name in (revision.grammar,) if isinstance(revision.grammar, str) else revision.grammar:
            yield self._file(name, revision._site)

    def _file(self, name: str, site: Site) -> Path:
        if self.is_built_in:  # It may name another's file, such as raw/tokens.lark.
            return (BUILT_IN if "/" in name else self.folder) / name
        if not (path := self.folder / str(name)).is_file():
            fail(BAD_DECLARATION, f"the folder has no grammar file {name!r}", declared_at(site))
        _vet_lark_text(path)
        return path


def _vet_lark_text(path: Path) -> None:
    """Lark does not say where a character is not ASCII, and looks for a relative import beside the script."""
    with suppress(OSError):  # The grammar reports a file that cannot be read.
        for number, line in enumerate(path.read_text("utf-8-sig", "replace").split("\n"), 1):
            if not line.isascii():
                message = r"a grammar is ASCII, comments too; in a pattern, write any other byte as \xNN"
            elif re.match(r"\s*%import\s+\.", line):
                message = 'in place of a relative %import, list the files in format.py: ("a.lark", "b.lark")'
            else:
                continue
            fail(BAD_DECLARATION, message, declared_at(Site(str(path), number)))
