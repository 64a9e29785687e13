"""Saves a network: ``write`` makes new files, and ``update`` puts a solved state into a parsed document.

To write, the format's ``emit`` turns a validated copy of the network into tables of records, and the printer
turns those into text. Nothing is saved until every file has been printed. The text of a user's format is also
parsed again, to check that its grammar reads what was printed.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from gzip import compress
from pathlib import Path
from typing import IO

import numpy as np

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.printer import PARENT_ROW, print_records, rows_inside
from pfkit.compiler.registry.catalogue import GrammarFolder, entries, folder_named, name_clashes
from pfkit.core import sorting
from pfkit.core.diagnostics import (
    BAD_OPTION,
    DROPPED,
    OTHER_READER,
    OUT_OF_RANGE,
    ROUNDED,
    UNWRITABLE,
    Code,
    Diagnostic,
    PfkitError,
    Place,
    Report,
    fail,
    printable,
)
from pfkit.core.files import check_target, write_files
from pfkit.core.table import Table
from pfkit.formats.common.field_values import refusing_overflow
from pfkit.formats.common.left_in_file import report_left_in_file
from pfkit.formats.meaning import Emitted
from pfkit.formats.reading import extension_of, lower, parse
from pfkit.formats.reduction.effects import weightiest_first
from pfkit.formats.registry import meaning_of
from pfkit.network.comparison import report_edits
from pfkit.network.model import Network, check_network
from pfkit.network.validation import validated_copy
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document, as_one_edit, check_document
from pfkit.syntax.layout import Layout

LOSSY = Code("lossy", "error", "Strict writing was asked for, and the target cannot hold everything.")
COMPANION = Code("companion", "note", "A companion file was written beside the case.")

_SHOWN_LINES = 12


def write(
    net: Network,
    target: str | os.PathLike[str] | IO[bytes],
    *,
    format: str | None = None,
    revision: RevisionName | None = None,
    strict: bool = False,
) -> list[Diagnostic]:
    """Write a network, and return what the target could not hold, the weightiest first.

    The format follows from the extension unless it is given. Companion files are written beside the target
    when the network has their data. With ``strict``, any loss is an error and nothing is written.
    """
    check_network(net)
    check_target(target)
    path = Path(target) if isinstance(target, str | os.PathLike) else None
    folder = folder_named(format) if format else _in_dialect_of(net, _format_from_extension(path))
    report = Report(name_clashes(folder))
    net = validated_copy(net, report)
    with refusing_overflow(net.tables.values, report):
        files = _emit_files(net, folder, revision, report)
    if path is None:
        files = _without_companions(files, folder, report)
    contents = {
        _path_of(file, folder, path or Path("case")): _print_file(file, folder, report) for file in files
    }
    if strict and any(d.severity == "warning" and d.code != OTHER_READER.name for d in report.diagnostics):
        report.diagnostics = weightiest_first(report.diagnostics)
        report.fail(LOSSY, f"writing {folder.name} would lose or change something, so nothing was written")
    if isinstance(target, str | os.PathLike):
        _write_all(contents, Path(target), report)
    else:
        target.write(*contents.values())
    return weightiest_first(report.diagnostics)


def update(document: Document, net: Network) -> list[Diagnostic]:
    """Put a solved state into the document that the network was lowered from.

    Only voltages, outputs, set points, taps and shunts change. Returns what the document could not hold.
    """
    check_document(document)
    check_network(net)
    update_document = meaning_of(folder_named(document.format)).update
    if update_document is None:
        fail(BAD_OPTION, f"a {document.format} file has no place for a solved state", Place(document.path))
    report = Report()
    earlier = len(document.diagnostics)
    with as_one_edit(document), refusing_overflow(lambda: document.tables.values(), report):
        update_document(document, net, report)
        report.raise_errors()
    with suppress(PfkitError):  # A change file, or one file of several, cannot be lowered alone.
        report_edits(lower(document), net, report)
    return [*report.diagnostics, *document.diagnostics[earlier:]]  # Edits report their own rounding.


def _format_from_extension(path: Path | None) -> GrammarFolder:
    extension = extension_of(str(path)) if path else ""
    matching = [folder for folder in entries().values() if extension in folder.extensions]
    matching = [folder for folder in matching if not folder.is_built_in] or matching
    if len(matching) != 1:
        names = ", ".join(entries())
        fail(
            BAD_OPTION,
            f"the file name does not tell the format; give it, one of {names}",
            Place(str(path or "") or None),
        )
    return matching[0]


def _in_dialect_of(net: Network, folder: GrammarFolder) -> GrammarFolder:
    """A network that was read in a dialect of the target is written in it."""
    own = entries().get(net.format or "")
    return own if own and folder.name in own.lineage else folder


def _emit_files(
    net: Network, folder: GrammarFolder, revision: RevisionName | None, report: Report
) -> list[Emitted]:
    """The records of the case, followed by those of each companion file that has data."""
    meaning = meaning_of(folder)
    if meaning.emit is None:
        fail(BAD_OPTION, f"{folder.name} can be read but not written")
    chosen = folder.revision(revision).name
    emitted = [replace(file, revision=file.revision or chosen) for file in meaning.emit(net, chosen, report)]
    if not emitted:
        report.fail(BAD_OPTION, f"the network has no {folder.name} data")
    root = folder_named(folder.lineage[-1])  # A dialect loses what the format that it extends does.
    if meaning.lower:
        report_left_in_file(net, report)
    elif report_alone := meaning_of(root)._report_alone:
        report_alone(net, root.name, chosen, report)
    for companion in map(folder_named, meaning.companions):
        if emit := meaning_of(companion).emit:
            files = emit(emitted[0].network or net, _revision_beside(companion, chosen), report)
            emitted += [replace(file, format=file.format or companion.name) for file in files]
    return emitted


def _revision_beside(companion: GrammarFolder, case_revision: RevisionName) -> RevisionName:
    """The revision for a companion file: the case's, if it has that one, or else its default."""
    alike = any(revision.name == case_revision for revision in companion.format.revisions)
    return case_revision if alike else companion.revision(None).name


def _without_companions(files: list[Emitted], folder: GrammarFolder, report: Report) -> list[Emitted]:
    """Only the case's own file, for writing to a stream. The companions are reported as lost."""
    if files[0].file_name:
        fail(BAD_OPTION, f"a {folder.name} case is a folder; give a path")
    for companion in files[1:]:
        report.add(DROPPED, f"the {companion.format} data needs a file of its own; give a path to keep it")
    return files[:1]


def _print_file(file: Emitted, folder: GrammarFolder, report: Report) -> bytes:
    folder = folder_named(file.format or folder.name)
    if folder.is_built_in:
        return print_records(file.records, folder.grammar(file.revision), report)
    return _print_and_verify(file, folder, report)


def _path_of(file: Emitted, folder: GrammarFolder, target: Path) -> Path:
    if file.file_name:
        return target / file.file_name
    if file.format in (None, folder.name):
        return target
    plain = target.with_suffix("") if target.suffix.lower() == ".gz" else target
    companion = plain.with_suffix(folder_named(file.format or "").extensions[0])
    if companion == target:
        fail(BAD_OPTION, f"this name is needed for the {file.format} file", Place(str(target)))
    return companion


def _write_all(contents: dict[Path, bytes], target: Path, report: Report) -> None:
    """Save the printed files. The target is one of them, or else the folder that holds them."""
    if target not in contents:
        try:
            target.mkdir(exist_ok=True)
        except OSError as error:
            fail(UNWRITABLE, f"the case needs a folder: {error.strerror}", Place(str(target)))
    elif target.suffix.lower() == ".gz":
        contents[target] = compress(contents[target], mtime=0)
    write_files(contents)
    for path in contents if target in contents else ():
        if path != target:
            report.add(COMPANION, "written beside the case; read the two together", Place(str(path)))


def _print_and_verify(file: Emitted, folder: GrammarFolder, report: Report) -> bytes:
    """Print a file in a user's format, and check that it parses to the same records and numbers.

    A grammar folder declares how records are printed apart from how they are parsed, so the two may disagree.
    """
    grammar = folder.grammar(file.revision)
    site = folder.format._site if folder.parent else meaning_of(folder)._site
    with folder.locating_exceptions(site):
        _check_parent_rows(file.records, grammar)
        content = print_records(file.records, grammar, report)
    advice = "check what emit returns, the Style, and the text around each Record"
    try:
        again = parse(content, format=folder.name, revision=grammar.revision.name)
    except PfkitError as error:
        fault = error.diagnostics[0]
        subject = f" ({fault.record}, field {fault.field})" if fault.field else ""
        message = f"line {fault.line} of the written file does not parse{subject}: {fault.message}; {advice}"
        fail(BAD_DECLARATION, message, _showing(declared_at(site), fault.excerpt))
    rounded = {(d.record, d.field) for d in report.diagnostics if d.code in (ROUNDED.name, OUT_OF_RANGE.name)}
    for kind in (kind for kind in _own_kinds(folder, grammar) if kind in file.records and kind in again):
        written, read = file.records[kind], again[kind]
        if len(read) != len(written):
            counts = f"{len(written)} {kind} records were written, and {len(read)} read back"
            lines = content.decode("utf-8", "replace").splitlines()
            first = max((read.place(0).line or 1) - 2, 0) if len(read) else 0
            text = "\n".join(f"    {printable(line[:140])}" for line in lines[first : first + _SHOWN_LINES])
            fail(BAD_DECLARATION, f"{counts}; {advice}", _showing(declared_at(site), text))
        for field, row in _changed_numbers(written, read, grammar.layouts[kind]):
            if (kind, field) not in rounded:
                fail(
                    BAD_DECLARATION,
                    f"it is read back as another number; {advice}",
                    _showing(declared_at(site, kind, field), read.place(row, field).excerpt),
                )
    return content


def _showing(place: Place, written: str | None) -> Place:
    """A declaration's place, with some of the written text beneath its line. No file holds that text."""
    parts = (place.excerpt, "  The written text:", written or "    (nothing)")
    return replace(place, excerpt="\n".join(filter(None, parts)))


def _changed_numbers(written: Table, read: Table, layout: Layout) -> Iterator[tuple[str, int]]:
    """The numeric fields that read back with other values than were written, each with such a row.

    Values are compared in sorted order, because the printer may reorder records.
    """
    always_printed = (run for run in layout.runs if not (run.part and run.part.only_if))
    for field in (field for run in always_printed for field in run.fields):
        if field.type != "text" and not (field.counts or field.sequence or field.or_text):
            values = (
                written[field.name].astype(float) if field.name in written else np.full(len(read), np.nan)
            )
            values = np.where(np.isnan(values), field.absent_value, values)
            meant, found = sorting.sort(np.nan_to_num(values)), sorting.sort(np.nan_to_num(read[field.name]))
            if not np.allclose(meant, found, atol=0):
                unwritten = ~sorting.isin(np.nan_to_num(read[field.name]), meant)
                yield field.name, int(unwritten.argmax())


def _check_parent_rows(records: Mapping[str, Table], grammar: Grammar) -> None:
    """Check that each nested record refers to an existing row of the record that encloses it."""
    for kind, table in records.items():
        for outer in filter(
            None, grammar.compiled.enclosing.get(kind, ()) if kind in grammar.layouts else ()
        ):
            own = rows_inside(kind, table, outer, grammar)
            rows = len(records[outer]) if outer in records else int(grammar.layouts[outer].record.single)
            if len(own) and not (
                PARENT_ROW in table and sorting.isin(table[PARENT_ROW][own], np.arange(rows)).all()
            ):
                raise ValueError(f"{kind} needs a column {PARENT_ROW}, which holds rows of {outer}")


def _own_kinds(folder: GrammarFolder, grammar: Grammar) -> list[str]:
    """The record kinds to verify: those that the user's folder adds, except any with a closing row."""
    root = folder_named(folder.lineage[-1])
    built_in = set(map(folder.clashes.rule, root.grammar().layouts)) if root.is_built_in else set()
    samples = grammar.format.samples
    return [k for k in grammar.layouts if k not in built_in and not (k in samples and samples[k].closing_row)]
