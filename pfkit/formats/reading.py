"""Reads a case: ``parse`` makes a syntax tree, ``lower`` makes a network of it, and ``read`` does both.

The format is detected from the content, with the ``certain`` and ``likely`` patterns in each grammar folder's
``format.toml``. The extension decides only where the content does not.

A case may be several files. Change files are lowered together with the first file. Companion files, such as
sequence data, are applied to the finished network. A deck may also name files to include.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

import regex

from pfkit.compiler.parser import Engine, parse_source
from pfkit.compiler.registry.catalogue import GrammarFolder, entries, folder_named, name_clashes
from pfkit.core import limits
from pfkit.core.diagnostics import (
    BAD_OPTION,
    GUESSED,
    OVER_LIMIT,
    UNREADABLE,
    UNSUPPORTED,
    Code,
    Place,
    Report,
    fail,
)
from pfkit.core.table import Table
from pfkit.formats.common.field_values import refusing_overflow
from pfkit.formats.common.left_in_file import leave_unknown
from pfkit.formats.common.saved_files import aligning_encoding
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.registry import meaning_of
from pfkit.network.model import Network
from pfkit.network.validation import validate
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document, check_document
from pfkit.syntax.loading import Input, as_cards, load
from pfkit.syntax.source import Source

UNKNOWN_FORMAT = Code("unknown-format", "error", "The content fits no known format, or fits several.")

_SAMPLE_BYTES = 1 << 16
# A time limit for a pattern that backtracks without end. Sound patterns need under a hundredth of it.
# The `regex` package is used because `re` has no time limit.
_PATTERN_SECONDS = 0.5

OUTSIDE_FOLDER = Code("outside-folder", "error", "A deck includes a file from outside its own folder.")
NOT_A_CASE = Code(
    "not-a-case", "error", "The first file is not a case, or a later file cannot be applied to it."
)


def read(
    source: Input,
    *more: Input,
    format: str | None = None,
    revision: RevisionName | None = None,
    encoding: str | None = None,
    allow_outside: bool = False,
) -> Network:
    """The network of a case in any format. ``more`` are files that change or extend it.

    ``format`` and ``revision`` are those of the first file. See also ``parse`` and ``lower``.
    """
    first = parse(source, format=format, revision=revision, encoding=encoding)
    return _lower([first, *(parse(other, encoding=encoding) for other in more)], allow_outside, encoding)


def parse(
    source: Input,
    *,
    format: str | None = None,
    revision: RevisionName | None = None,
    encoding: str | None = None,
    engine: Engine = "compiled",
) -> Document:
    """The syntax tree of a path, of bytes or of a binary file.

    The format, its revision and the encoding are detected from the content unless they are given.
    ``engine="reference"`` uses Lark and construct directly, which is slow and gives the same tree.
    """
    if engine not in ("compiled", "reference"):
        fail(BAD_OPTION, f"the engine is 'compiled' or 'reference', not {engine!r}")
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        source, format = _main_file(Path(source), format)
    report = Report()
    text = load(source, encoding, report)
    folder = folder_named(format) if format else recognise(text)
    report.diagnostics += name_clashes(folder)
    if not format:
        check_extension(text, folder, report)
    if folder.grammar(revision).has_cards:
        card_lengths = folder.grammar(revision).style.card_lengths
        text = as_cards(text, card_lengths, report, aligning_encoding(text, report))
    if revision is None and (infer_revision := meaning_of(folder).infer_revision):
        revision = infer_revision(text, report)
    return parse_source(text, folder.grammar(revision), report, engine)


def lower(document: Document, *more: Document, allow_outside: bool = False) -> Network:
    """The network of a parsed case. ``more`` are change files and companion files, in any order of kinds.

    A file that a deck names must lie beneath the deck's folder, unless ``allow_outside`` is set.
    """
    for each in (document, *more):
        check_document(each)
    return _lower([document, *more], allow_outside, None)


def lower_onto(network: Network, companion: Document) -> Network:
    """Apply a companion file to a network that is already in memory. This changes the network."""
    report = Report([*network.diagnostics, *companion.diagnostics])
    return _apply_companions(
        network, [companion], Lowering(report, _Includer(companion, report, False, None))
    )


def only_document(documents: Sequence[Document], report: Report) -> Document:
    """The case, for a format that has no change files. A second document is an error."""
    first, *others = documents
    if others:
        report.fail(
            UNSUPPORTED,
            f"a {first.format} file is a whole case, and cannot change another",
            start_of(others[0]),
        )
    return first


def recognise(source: Source) -> GrammarFolder:
    """The format or dialect of a file.

    The first of these tests that any format passes decides:

        1. the file has its extension, and one of its ``certain`` patterns matches
        2. one of its ``certain`` patterns matches
        3. the file has its extension, and one of its ``likely`` patterns matches
        4. one of its ``likely`` patterns matches
        5. the file has its extension
        6. it is a dialect, and the file has its extension or matches one of its ``certain`` patterns

    It is an error if several formats pass that test, or if no format passes any. The tests are first made
    without the built-in formats that may be newer than a user's folder, so that the folder keeps its files.
    """
    place = Place(source.path, 1, 1)
    sample = source.text[:_SAMPLE_BYTES].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if len(source.text) <= _SAMPLE_BYTES and not sample.strip():
        fail(UNKNOWN_FORMAT, "the file is empty", place)
    known = list(entries().values())
    matching = _older_claim(known, source, sample) or _best_matches(known, source, sample)
    if len(matching) != 1:
        names = ", ".join(folder.name for folder in matching or known if matching or not folder.parent)
        problem = "the content fits more than one format" if matching else "the content fits no known format"
        fail(UNKNOWN_FORMAT, f"{problem}; give the format, one of {names}", place)
    return dialect_for(matching[0], source)


def _older_claim(known: list[GrammarFolder], source: Source, sample: bytes) -> list[GrammarFolder]:
    """The user's folder that would read the file if the newer built-in formats did not exist, if any."""
    if all(folder.is_built_in for folder in known):
        return []
    older = [folder for folder in known if not folder_named(folder.lineage[-1]).is_newcomer]
    matching = _best_matches(older, source, sample)
    if len(matching) != 1:
        return []
    chosen = dialect_for(matching[0], source)
    is_claimed = not matching[0].is_built_in or (chosen.parent and _matches_dialect(chosen, source))
    return matching if is_claimed else []


def _best_matches(known: list[GrammarFolder], source: Source, sample: bytes) -> list[GrammarFolder]:
    """The formats that pass the first test of ``recognise`` that any of them passes."""
    formats = [folder for folder in known if folder.parent is None]
    by_extension = [folder for folder in formats if extension_of(source.path or "") in folder.extensions]
    for group, certain in ((by_extension, True), (formats, True), (by_extension, False), (formats, False)):
        if matching := [
            folder for folder in group if _matches_any(folder.certain if certain else folder.likely, sample)
        ]:
            # A user's format with a certain match wins, so that a new built-in format cannot take its files.
            return [folder for folder in matching if certain and not folder.is_built_in] or matching
    return by_extension or [folder for folder in known if folder.parent and _matches_dialect(folder, source)]


def check_extension(source: Source, folder: GrammarFolder, report: Report) -> None:
    """Warn when a companion file's extension names another companion format than its content.

    These formats look alike. An IEC file that is cut short after its first section looks like capability
    curves.
    """
    extension = extension_of(source.path or "")
    named = [each for each in entries().values() if extension in each.extensions]
    if not named or folder in named or folder.parent:
        return
    if all(meaning_of(each).lower is None for each in (folder, *named)):
        message = (
            f"the name says {named[0].name}, but the content looks like {folder.name} and is read so; "
            f"if the file is {named[0].name}, it may be cut short"
        )
        report.add(GUESSED, message, Place(source.path, 1, 1))


def dialect_for(folder: GrammarFolder, source: Source) -> GrammarFolder:
    """The loaded dialect of a format that matches the file, or else the format itself.

    A dialect with no patterns and no extensions matches any file that no other dialect matches.
    """
    dialects = [each for each in entries().values() if each.parent and each.parent.name == folder.name]
    matching = [dialect for dialect in dialects if _matches_dialect(dialect, source)]
    matching = matching or [dialect for dialect in dialects if not (dialect.certain or dialect.extensions)]
    if len(matching) > 1:
        names = ", ".join(each.name for each in (*matching, folder))
        message = f"the content fits more than one dialect; give the format, one of {names}"
        fail(UNKNOWN_FORMAT, message, Place(source.path, 1, 1))
    return dialect_for(matching[0], source) if matching else folder


def _matches_dialect(dialect: GrammarFolder, source: Source) -> bool:
    """Whether a file has the dialect's extension or matches one of its patterns.

    The whole file is searched, because the section that a dialect adds usually comes last.
    """
    if extension_of(source.path or "") in dialect.extensions:
        return True
    return bool(dialect.certain) and _matches_any(
        dialect.certain, source.text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    )


def extension_of(path: str) -> str:
    return PurePath(path.lower().removesuffix(".gz")).suffix


def _matches_any(patterns: list[str], sample: bytes) -> bool:
    flags = regex.MULTILINE | regex.IGNORECASE
    for pattern in patterns:
        with suppress(TimeoutError):
            if regex.search(pattern.encode(), sample, flags, timeout=_PATTERN_SECONDS):
                return True
    return False


def _lower(documents: list[Document], allow_outside: bool, encoding: str | None) -> Network:
    """Lower the case with its change files, validate the network, and then apply the companion files."""
    first, meaning = documents[0], meaning_of(folder_named(documents[0].format))
    if meaning.lower is None:
        message = f"a {first.format} file holds no network; give the case that it describes first"
        fail(NOT_A_CASE, message, start_of(first))
    report = Report(diagnostic for document in documents for diagnostic in document.diagnostics)
    includer = _Includer(first, report, allow_outside, encoding)
    lowering = Lowering(report, includer)
    own = [d for d in documents if d.format in (first.format, *meaning.changes)]
    with refusing_overflow(lambda: _tables_of([*own, *includer.depths]), report):
        network = meaning.lower(own, lowering)
    network.format, network.revision = first.format, first.revision
    _leave_unknown(network, [*own, *includer.depths])
    validate(network, report, start_of(first))
    report.raise_errors()
    return _apply_companions(network, [d for d in documents if d not in own], lowering)


def _apply_companions(network: Network, companions: list[Document], lowering: Lowering) -> Network:
    report = lowering.report
    # Subsystems come first, since the other study files name them.
    for companion in sorted(companions, key=lambda each: "sub" not in folder_named(each.format).lineage):
        extend = meaning_of(folder_named(companion.format)).extend
        if extend is None:
            message = f"a {companion.format} file cannot change or extend a {network.format} case"
            report.fail(NOT_A_CASE, message, start_of(companion))
        with refusing_overflow(lambda: [*_tables_of(companions), *network.tables.values()], report):
            extend(network, companion, lowering)
    report.raise_errors()
    _leave_unknown(network, companions)
    network.diagnostics = report.diagnostics
    return network


def _leave_unknown(network: Network, documents: list[Document]) -> None:
    """List the undeclared data of the documents, so that writing can report its loss.

    RAWX is skipped: its undeclared fields are custom data, which the network keeps.
    """
    for document in documents:
        if folder_named(document.format).lineage[-1] not in ("rawx", "rawx-csv"):
            leave_unknown(network, document)


def _tables_of(documents: list[Document]) -> list[Table]:
    return [table for document in documents for table in document.tables.values()]


def _main_file(directory: Path, format: str | None) -> tuple[Path, str]:
    """The file to parse and its format, for a case that is a folder."""
    for folder in [folder_named(format)] if format else entries().values():
        locate = meaning_of(folder).locate
        if locate and (path := locate(directory)):
            return path, (folder if format else dialect_for(folder, load(path, None, Report()))).name
    fail(UNKNOWN_FORMAT, "this is a folder, and not that of a PCFLO case; give a file", Place(str(directory)))


@dataclass
class _Includer:
    """Parses the files that a deck includes. It is the ``include`` of a ``Lowering``.

    It limits their number and nesting depth, and refuses files outside the first file's folder.
    """

    first: Document
    report: Report
    allow_outside: bool
    encoding: str | None

    def __post_init__(self) -> None:
        self.depths: dict[Document, int] = {}

    def __call__(
        self,
        named_in: Document,
        name: str,
        place: Place,
        *,
        format: str,
        revision: RevisionName | None = None,
    ) -> Document:
        depth = self.depths.get(named_in, 0) + 1
        if depth > limits.INCLUDE_DEPTH:
            self.report.fail(
                OVER_LIMIT, f"included files are nested more than {limits.INCLUDE_DEPTH} deep", place
            )
        if len(self.depths) >= limits.INCLUDED_FILES:
            self.report.fail(OVER_LIMIT, f"the case names more than {limits.INCLUDED_FILES} files", place)
        path = self._find(named_in, name, place)
        document = parse(path, format=format, revision=revision, encoding=self.encoding)
        self.report.diagnostics += document.diagnostics
        self.depths[document] = depth
        return document

    def _find(self, named_in: Document, name: str, place: Place) -> Path:
        """The path of an included file. A name from Windows or VMS may have backslashes and any case."""
        if named_in.path is None or "\0" in name:
            self.report.fail(UNREADABLE, f"{name!r} cannot be found from a case that has no folder", place)
        path = Path(named_in.path).parent / name.replace("\\", "/")
        root = Path((self.first if named_in in self.depths else named_in).path or named_in.path).parent
        self._check_inside(path, root, name, place)
        if not os.path.isfile(path) and os.path.isdir(path.parent):
            path = next(
                (p for p in sorted(path.parent.iterdir()) if p.name.lower() == path.name.lower()), path
            )
            self._check_inside(path, root, name, place)
        if not os.path.isfile(path):
            self.report.fail(UNREADABLE, f"there is no file {name!r} beside the deck", place)
        return path

    def _check_inside(self, path: Path, root: Path, name: str, place: Place) -> None:
        if not self.allow_outside and not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(root)):
            message = f"{name!r} is outside the deck's folder; --allow-outside (allow_outside) permits it"
            self.report.fail(OUTSIDE_FOLDER, message, place)
