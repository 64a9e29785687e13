"""Loads one grammar folder: its ``format.toml``, its ``format.py`` and its Lark files.

- ``GrammarFolder`` is the format. It imports the declaration on first use, and gives a grammar for each
  revision.
- ``Manifest`` reads and checks ``format.toml``, whose keys are a supported interface.
- ``FolderGrammar`` is the grammar of a user's folder. Lark seldom says where an error is, so this class
  finds the line in the user's files, rather than in those of the parent format.
"""

from __future__ import annotations

import importlib
import itertools
import re
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NoReturn

from pfkit._version import __version__
from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at, locating_exceptions
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.clashes import Clashes, find_clashes
from pfkit.compiler.registry.dialect import Dialect, derive
from pfkit.core.diagnostics import BAD_OPTION, PfkitError, Place, Report, fail, suggestion
from pfkit.syntax.declaration import Format, Revision, RevisionName, Site
from pfkit.syntax.layout import in_force

if TYPE_CHECKING:
    from pfkit.compiler.generator.tables import CompiledGrammar

DECLARATION_VERSION = 1
MANIFEST = "format.toml"
FORMAT_NAME = re.compile(r"[a-z][a-z0-9_-]*")
# Windows cannot hold a file or folder with one of these names, whatever its extension.
WINDOWS_DEVICE = re.compile(r"(?:aux|con|nul|prn|com\d|lpt\d)(?:\..*)?", re.IGNORECASE)
# The formats that are as old as declaration version 1. A user's folder may be older than any other.
_FIRST_FORMATS = "cdf epc gcp gic har iec ipf matpower pcflo raw rawx rawx-csv rop seq"

_TEXTS = ("name", "title", "parent", "meaning")
_LISTS = ("extensions", "certain", "likely")

_POSITION = re.compile(r",? at line (\d+),? column \d+\.?")
# Matches a comment, a string or a pattern in a Lark file. Only a pattern is captured.
_LITERALS = re.compile(r'//.*|"(?:\\.|[^"\\])*"|/((?:\\.|[^/\\])+)/')
# How Lark's messages and the compiler's name a rule, a terminal or a piece of text.
_SUBJECTS = re.compile(
    r"^(\w+) (?:cannot|is used)|'(\w+)'|<_*(\w+?)(?:_(?:plus|star)_\d+)? :"
    r"|(?:rule|token|terminal|defined:) (\w+)|\((\"\")\)|'(\w+)\.lark'|(\\x\w\w)",
)
_PACKAGE = Path(__file__).parents[2]
# A wheel holds the grammars inside the package; a checkout holds them beside it.
BUILT_IN = _PACKAGE / "_grammars" if (_PACKAGE / "_grammars").is_dir() else _PACKAGE.parent / "grammars"
_loads = itertools.count(1)


@dataclass(frozen=True)
class Manifest:
    """A folder's ``format.toml``. The text is kept so that an error can point at its line."""

    path: Path
    text: str

    @staticmethod
    def of(folder: Path) -> Manifest:
        path = folder / MANIFEST
        try:
            return Manifest(path, path.read_text("utf-8-sig"))
        except (OSError, ValueError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            fail(BAD_DECLARATION, f"a grammar folder needs a readable {MANIFEST}: {reason}", Place(str(path)))

    def site(self, key: str) -> Site:
        found = re.search(rf"^[ \t\[]*\"?{re.escape(key)}\b", self.text, re.MULTILINE)
        return Site(str(self.path), self.text.count("\n", 0, found.start() if found else 0) + 1)

    def refuse(self, key: str, message: str) -> NoReturn:
        fail(BAD_DECLARATION, message, declared_at(self.site(key)))

    def keys(self) -> dict[str, Any]:
        """Parse and check the keys. The version is checked first, since a later one may have other keys."""
        keys = self._parsed()
        version = keys.pop("declaration_version", None)
        if type(version) is not int or version < 1:
            self.refuse("declaration_version", f"state declaration_version = {DECLARATION_VERSION}")
        if version > DECLARATION_VERSION:
            self.refuse(
                "declaration_version",
                f"the folder is written in declaration version {version}, and pfkit {__version__} reads "
                f"up to version {DECLARATION_VERSION}; upgrade pfkit",
            )
        for key, value in keys.items():
            self._check_type(key, value)
        if not FORMAT_NAME.fullmatch(keys.get("name", "")):
            self.refuse("name", "give a name that starts with a letter, of lower case, digits, - and _")
        if not all(re.fullmatch(r"\.[^.\s/]+", extension) for extension in keys.get("extensions", ())):
            self.refuse("extensions", 'write each extension with its point, such as ".raw"')
        keys["extensions"] = [extension.lower() for extension in keys.get("extensions", ())]
        return {"title": keys["name"], **keys}

    def check_patterns(self, key: str, patterns: list[str]) -> None:
        import regex

        for number, pattern in enumerate(patterns, 1):
            try:
                regex.compile(pattern.encode())
            except (regex.error, ValueError) as error:
                self.refuse(key, f"pattern {number} is not a regular expression: {error}")

    def _parsed(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            message, _, position = str(error).partition(" (at ")
            line = re.search(r"line (\d+)", position)
            site = Site(str(self.path), int(line[1]) if line else self.text.rstrip().count("\n") + 1)
            fail(BAD_DECLARATION, f"this is not TOML: {message}", declared_at(site))

    def _check_type(self, key: str, value: Any) -> None:
        if key not in (*_TEXTS, *_LISTS):
            self.refuse(key, f"there is no key {key!r}; {suggestion(key, (*_TEXTS, *_LISTS))}")
        if key in _TEXTS and not isinstance(value, str):
            self.refuse(key, f"{key} is a text in quotes")
        if key in _LISTS and not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
            self.refuse(key, f"{key} is a list of texts in quotes")


@dataclass(frozen=True, eq=False)
class FolderGrammar(Grammar):
    """The grammar of a user's folder, which reports errors at the folder's own lines."""

    folder: Path
    lark_texts: Callable[[], tuple[str, ...]]

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return self.lark_texts()

    @cached_property
    def lark(self) -> Any:
        with self._locating():
            return super().lark

    @cached_property
    def compiled(self) -> CompiledGrammar:
        self.texts  # noqa: B018 (An unreadable file has its own error, which needs no locating.)
        with self._locating():
            return super().compiled

    @contextmanager
    def _locating(self) -> Iterator[None]:
        """Re-raise an error from Lark or the generator at the line of the folder that best explains it."""
        try:
            with locating_exceptions(self.folder, self.format._site):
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


@dataclass(frozen=True, eq=False)
class GrammarFolder:
    """One format and its folder. The fields from ``name`` to ``likely`` are keys of ``format.toml``."""

    manifest: Manifest
    name: str
    title: str
    parent: GrammarFolder | None = None
    meaning: str = ""  # The folder's file with its MEANING. A built-in format may name a module instead.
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
    def is_newcomer(self) -> bool:
        """Whether it is a built-in format that a user's folder may predate, so that it must give way."""
        return self.is_built_in and self.name not in _FIRST_FORMATS.split()

    @property
    def file_stem(self) -> str:
        """The name of its pages and its corpus folder: the format's name, unless Windows reserves that."""
        return self.folder.name if WINDOWS_DEVICE.fullmatch(self.name) else self.name

    @property
    def lineage(self) -> tuple[str, ...]:
        """Its name, its parent's, and so on."""
        return (self.name, *(self.parent.lineage if self.parent else ()))

    def locating_exceptions(self, site: Site) -> AbstractContextManager[None]:
        """Report an exception in a user's folder at its line there.

        An exception in a built-in format is a bug in pfkit, so it keeps its traceback.
        """
        return nullcontext() if self.is_built_in else locating_exceptions(self.folder, site)

    @cached_property
    def _python_package(self) -> str:
        """Create a Python package for the folder. Each load gets a new one, so that edits take effect."""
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
            with self.locating_exceptions(Site(str(self.folder / f"{name}.py"), 1)):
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
            from pfkit.compiler.registry.validation import validate_structure

            with self.locating_exceptions(declared._site):
                validate_structure(declared, self.parent.format if self.parent else None)
        return declared

    @cached_property
    def format(self) -> Format:
        if isinstance(self.declaration, Format):
            return self.declaration
        assert self.inherited_format
        with self.locating_exceptions(self.declaration._site):
            return derive(self.inherited_format, self.declaration)

    @cached_property
    def inherited_format(self) -> Format | None:
        """The parent's declaration, without the names that this dialect takes over."""
        return self.clashes.in_format(self.parent.format) if self.parent else None

    @cached_property
    def clashes(self) -> Clashes:
        """The rules, records and fields that both a dialect and its parent define."""
        if not (self.parent and isinstance(self.declaration, Dialect)):
            return Clashes(frozenset(), {})
        with self.locating_exceptions(self.declaration._site):
            grammars = [
                ("".join(self.parent._texts(revision)), "".join(self._own_texts(revision)))
                for revision in self.parent.format.revisions
            ]
            return find_clashes(self.parent.format, self.declaration, grammars)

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
            self.field_report().raise_errors()
        if revision.name not in self._grammars:
            self._grammars[revision.name] = self._grammar(revision)
        return self._grammars[revision.name]

    def field_report(self) -> Report:
        """The errors in the declared fields of every revision."""
        from pfkit.compiler.registry.validation import validate_fields

        return validate_fields(self.format, self.inherited_format, self.folder)

    def unvalidated_grammars(self) -> list[Grammar]:
        """Every revision's grammar, without first checking the declared fields."""
        return [self._grammars.get(r.name) or self._grammar(r) for r in self.format.revisions]

    def _grammar(self, revision: Revision) -> Grammar:
        parts = self.name, self.format, revision, tuple(self._files(revision))
        if self.is_built_in:
            return Grammar(*parts)
        return FolderGrammar(*parts, self.folder, partial(self._texts, revision))

    def _texts(self, revision: Revision) -> tuple[str, ...]:
        """The text of each of ``_files``. In the parent's, the names that this dialect takes are changed."""
        inherited = self.parent._texts(revision) if self.parent else ()
        return (*map(self.clashes.in_grammar, inherited), *self._own_texts(revision))

    def _own_texts(self, revision: Revision) -> tuple[str, ...]:
        inherited = len(list(self.parent._files(revision))) if self.parent else 0
        declared = self.parent.format if self.parent else self.format
        return Grammar(self.name, declared, revision, tuple(self._files(revision))[inherited:]).texts

    def _files(self, revision: Revision) -> Iterator[Path]:
        if self.parent and isinstance(self.declaration, Dialect):
            yield from self.parent._files(revision)
            order = [each.name for each in self.parent.format.revisions]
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
        _validate_lark_text(path)
        return path


def _validate_lark_text(path: Path) -> None:
    """Refuse non-ASCII characters and relative imports in a Lark file.

    Lark would not say where such a character is, and would look for the import beside the running script.
    """
    with suppress(OSError):  # The grammar reports a file that cannot be read.
        for number, line in enumerate(path.read_text("utf-8-sig", "replace").split("\n"), 1):
            if not line.isascii():
                message = r"a grammar is ASCII, comments too; in a pattern, write any other byte as \xNN"
            elif re.match(r"\s*%import\s+\.", line):
                message = 'in place of a relative %import, list the files in format.py: ("a.lark", "b.lark")'
            else:
                continue
            fail(BAD_DECLARATION, message, declared_at(Site(str(path), number)))
