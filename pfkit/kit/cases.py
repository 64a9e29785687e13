"""Text cases: an input file, and beside it ``NAME.expect`` with its tree or its diagnostics.

    expectation 1
    options: revision=33
    read as: raw 33

    [bus]
    ibus=1 name="NORTH" baskv=230.0

    [diagnostics]
    warning guessed 7:12 load.pl

Only the fields that the file writes are listed. ``options`` is optional, and is passed to ``parse``.
Lines that start with ``#`` are comments. Notes are not compared, since a later release may add some.
"""

from __future__ import annotations

import difflib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

from pfkit.compiler.folder_errors import BAD_DECLARATION
from pfkit.compiler.parser import Engine
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.compiler.registry.folder import MANIFEST
from pfkit.core.diagnostics import BAD_VALUE, UNREADABLE, Diagnostic, PfkitError, Place, fail
from pfkit.core.files import write_file
from pfkit.core.table import origin_of
from pfkit.formats.reading import lower, parse
from pfkit.formats.registry import meaning_of
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

VERSION_LINE = "expectation 1"
SUFFIX = ".expect"
_OPTIONS = ("format", "revision", "encoding")


@dataclass(frozen=True)
class TextCase:
    """An input file, with its expectation in a file beside it."""

    path: Path

    @property
    def expectation(self) -> Path:
        return self.path.with_name(self.path.name + SUFFIX)

    def differences(self) -> list[str]:
        """A unified diff from what is expected to what is read. The reference engine must agree too."""
        stored = self._stored_lines()
        expected = [line for line in stored if line and not line.startswith(("#", "options:"))]
        engines: tuple[Engine, ...] = ("compiled", "reference")
        for engine in engines:
            found = [line for line in self._outcome(stored, engine) if line]
            if engine == "reference" and any(line.startswith("error syntax") for line in expected):
                break  # The reference engine stops at the first syntax error.
            if found != expected:
                names = str(self.expectation), f"{self.path} ({engine} engine)"
                return list(difflib.unified_diff(expected, found, *names, n=1, lineterm=""))
        return []

    def update(self) -> bool:
        """Write the expectation anew, and say if it changed. Its options and comments stay, at the top."""
        stored = self._stored_lines() if self.expectation.exists() else []
        kept = [line for line in stored if line.startswith(("#", "options:"))]
        version, *outcome = self._outcome(stored, "compiled")
        lines = [version, *kept, *outcome, ""]
        if lines != stored:
            write_file(self.expectation, "\n".join(lines).encode())
        return lines != stored

    def expects_errors(self) -> bool:
        return any(line.startswith("error ") for line in self._stored_lines())

    def _stored_lines(self) -> list[str]:
        try:
            lines = [line.strip() for line in self.expectation.read_text("utf-8-sig").split("\n")]
        except (OSError, UnicodeDecodeError) as error:
            fail(UNREADABLE, str(getattr(error, "strerror", None) or error), Place(str(self.expectation)))
        first = next((line for line in lines if line and not line.startswith("#")), VERSION_LINE)
        if first != VERSION_LINE:
            fail(
                BAD_VALUE,
                f"expected {VERSION_LINE!r}, found {first[:40]!r}",
                Place(str(self.expectation), 1, 1),
            )
        return lines

    def _options(self, stored: list[str]) -> dict[str, Any]:
        options = {}
        for number, line in enumerate(stored, 1):
            for word in line.removeprefix("options:").split() if line.startswith("options:") else ():
                name, _, options[name] = word.partition("=")
                if name not in _OPTIONS:
                    fail(
                        BAD_VALUE,
                        f"the options are {', '.join(_OPTIONS)}",
                        Place(str(self.expectation), number, 1),
                    )
        return options

    def _outcome(self, stored: list[str], engine: Engine) -> list[str]:
        """What ``engine`` reads from the case, as the lines of an expectation."""
        lines, options = [VERSION_LINE], self._options(stored)
        try:
            document = parse(self.path, engine=engine, **options)
            lines += [f"read as: {document.format} {document.revision}", *_tree_lines(document)]
            is_case = meaning_of(folder_named(document.format)).lower is not None
            diagnostics = lower(document).diagnostics if is_case else document.diagnostics
        except PfkitError as error:
            if any(diagnostic.code == BAD_DECLARATION.name for diagnostic in error.diagnostics):
                raise  # A fault of the declaration must not be stored as the outcome of a case.
            diagnostics = error.diagnostics
        listed = [_diagnostic_line(d) for d in diagnostics if d.severity != "note"]
        return [*lines, "", "[diagnostics]", *listed] if listed else lines


def find_cases(target: Path, *, new_too: bool = False) -> list[TextCase]:
    """The cases beneath a folder, or in a grammar folder's ``cases``. New ones have no expectation yet."""
    if target.is_file():
        return [TextCase(target.with_name(target.name.removesuffix(SUFFIX)))]
    folder = target / "cases" if (target / MANIFEST).exists() else target
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith(".")]
    for orphan in (path for path in files if path.suffix == SUFFIX and not path.with_suffix("").exists()):
        fail(UNREADABLE, f"its case {orphan.stem} is gone; restore that, or remove this", Place(str(orphan)))
    cases = (
        TextCase(path)
        for path in files
        if path.suffix not in (SUFFIX, ".md", ".py", ".pyc", ".toml", ".lark")
    )
    return [case for case in cases if new_too or case.expectation.exists()]


def outline_lines(document: Document) -> Iterator[str]:
    """The records in the file's order, with their line numbers. Inner records are indented."""
    found: list[tuple[int, int, int, str, str]] = []
    for kind, records in document.tables.items():
        cells = records._cells
        lines = origin_of(records).line.tolist() if len(records) else []
        found += zip(cells.start.tolist(), (-cells.end).tolist(), lines, repeat(kind), _record_lines(records))
    open_ends: list[int] = []
    for start, negative_end, line, kind, fields in sorted(found):
        open_ends = [end for end in open_ends if start < end]
        yield f"{line:>6}  {'  ' * len(open_ends)}{kind} {fields}"
        open_ends.append(-negative_end)


def _tree_lines(document: Document) -> Iterator[str]:
    for kind, records in document.tables.items():
        if len(records):
            yield from ("", f"[{kind}]", *_record_lines(records))


def _record_lines(records: Records) -> list[str]:
    items: list[list[str]] = [[] for _ in range(len(records))]
    for name in records.columns:
        given, worded = records.given(name), records.worded(name)
        if given.any():
            values = records[name].tolist()
            spellings = records.spellings(name).tolist() if worded.any() else []
            for row in given.nonzero()[0].tolist():
                value = spellings[row] if worded[row] else values[row]
                items[row].append(f"{name}={json.dumps(value, ensure_ascii=False)}")
    return [" ".join(row) or "-" for row in items]


def _diagnostic_line(diagnostic: Diagnostic) -> str:
    position = f"{diagnostic.line}:{diagnostic.column}" if diagnostic.line else ""
    subject = ".".join(filter(None, (diagnostic.record, diagnostic.field)))
    return " ".join(filter(None, (diagnostic.severity, diagnostic.code, position, subject)))
