"""``write`` and ``update``."""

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
from pfkit.compiler.printer import PARENT_ROW, print_records
from pfkit.compiler.registry.catalogue import GrammarFolder, entries, folder_named
from pfkit.core import sorting
from pfkit.core.diagnostics import (
    BAD_OPTION,
    DROPPED,
    ROUNDED,
    UNWRITABLE,
    Code,
    Diagnostic,
    PfkitError,
    Place,
    Report,
    fail,
)
from pfkit.core.files import write_files
from pfkit.core.table import Table
from pfkit.formats.common.field_values import refusing_overflow
from pfkit.formats.common.left_in_file import report_left_in_file
from pfkit.formats.meaning import Emitted
from pfkit.formats.reading import extension_of, lower, parse
from pfkit.formats.registry import meaning_of
from pfkit.network.comparison import report_edits
from pfkit.network.model import Network, check_network
from pfkit.network.validation import validated_copy
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document, as_one_edit, check_document
from pfkit.syntax.layout import Layout

LOSSY = Code("lossy", "error", "Strict writing was asked for, and the target cannot hold everything.")
COMPANION = Code("companion", "note", "A companion file was written beside the case.")


def write(
    net: Network,
    target: str | os.PathLike[str] | IO[bytes],
    *,
    format: str | None = None,
    revision: RevisionName | None = None,
    strict: bool = False,
) -> list[Diagnostic]:
    """Write a network, and return what the target could not hold.

    The format follows from the extension unless it is given. Companion files are written beside the target
    when the network has their data. With ``strict``, any loss is an error and nothing is written.
    """
    check_network(net)
    path = Path(target) if isinstance(target, str | os.PathLike) else None
    entry = folder_named(format) if format else _in_dialect_of(net, _entry_for(path))
    report = Report()
    net = validated_copy(net, report)
    with refusing_overflow(net.tables.values, report):
        files = _emitted(net, entry, revision, report)
    if path is None:
        files = _without_companions(files, entry, report)
    contents = {_path_of(file, entry, path or Path("case")): _printed(file, entry, report) for file in files}
    if strict and any(diagnostic.severity == "warning" for diagnostic in report.diagnostics):
        report.fail(LOSSY, f"writing {entry.name} would lose or change something, so nothing was written")
    if isinstance(target, str | os.PathLike):
        _write_all(contents, Path(target), report)
    else:
        target.write(*contents.values())
    return report.diagnostics


def update(document: Document, net: Network) -> list[Diagnostic]:
    """Put a solved state into the document that the network was lowered from.

    Only voltages, outputs, taps and shunt settings change. Returns what the document could not hold.
    """
    check_document(document)
    check_network(net)
    put_back = meaning_of(folder_named(document.format)).update
    if put_back is None:
        fail(BAD_OPTION, f"a {document.format} file has no place for a solved state", Place(document.path))
    report = Report()
    with suppress(PfkitError):  # A change file, or one file of several, is no case by itself.
        report_edits(lower(document), net, report)
    earlier = len(document.diagnostics)
    with as_one_edit(document), refusing_overflow(lambda: document.tables.values(), report):
        put_back(document, net, report)
        report.raise_errors()
    return [*report.diagnostics, *document.diagnostics[earlier:]]  # The edits say what they have rounded.


def _entry_for(path: Path | None) -> GrammarFolder:
    extension = extension_of(str(path)) if path else ""
    fitting = [entry for entry in entries().values() if extension in entry.extensions]
    if len(fitting) != 1:
        names = ", ".join(entries())
        fail(
            BAD_OPTION,
            f"the name does not tell the format; give it, one of {names}",
            Place(str(path or "") or None),
        )
    return fitting[0]


def _in_dialect_of(net: Network, entry: GrammarFolder) -> GrammarFolder:
    """A network that was read in a dialect of the target is written in it."""
    own = entries().get(net.format or "")
    return own if own and entry.name in own.lineage else entry


def _emitted(
    net: Network, entry: GrammarFolder, revision: RevisionName | None, report: Report
) -> list[Emitted]:
    meaning = meaning_of(entry)
    if meaning.emit is None:
        fail(BAD_OPTION, f"{entry.name} can be read but not written")
    chosen = entry.revision(revision).name
    emitted = [replace(file, revision=file.revision or chosen) for file in meaning.emit(net, chosen, report)]
    if not emitted:
        report.fail(BAD_OPTION, f"the network has no {entry.name} data")
    if meaning.lower:
        report_left_in_file(net, report)
    for companion in map(folder_named, meaning.companions):
        if emit := meaning_of(companion).emit:
            files = emit(emitted[0].network or net, _revision_beside(companion, chosen), report)
            emitted += [replace(file, format=file.format or companion.name) for file in files]
    return emitted


def _revision_beside(companion: GrammarFolder, case_revision: RevisionName) -> RevisionName:
    """A release reads the companions of its own revision, where they are numbered as its cases are."""
    alike = any(revision.name == case_revision for revision in companion.format.revisions)
    return case_revision if alike else companion.revision(None).name


def _without_companions(files: list[Emitted], entry: GrammarFolder, report: Report) -> list[Emitted]:
    if files[0].file_name:
        fail(BAD_OPTION, f"a {entry.name} case is a folder; give a path")
    for companion in files[1:]:
        report.add(DROPPED, f"the {companion.format} data needs a file of its own; give a path to keep it")
    return files[:1]


def _printed(file: Emitted, entry: GrammarFolder, report: Report) -> bytes:
    entry = folder_named(file.format or entry.name)
    if entry.is_built_in:
        return print_records(file.records, entry.grammar(file.revision), report)
    return _print_and_verify(file, entry, report)


def _path_of(file: Emitted, entry: GrammarFolder, target: Path) -> Path:
    if file.file_name:
        return target / file.file_name
    if file.format in (None, entry.name):
        return target
    plain = target.with_suffix("") if target.suffix.lower() == ".gz" else target
    companion = plain.with_suffix(folder_named(file.format or "").extensions[0])
    if companion == target:
        fail(BAD_OPTION, f"this name is needed for the {file.format} file", Place(str(target)))
    return companion


def _write_all(contents: dict[Path, bytes], target: Path, report: Report) -> None:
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


def _print_and_verify(file: Emitted, entry: GrammarFolder, report: Report) -> bytes:
    """A folder states its printed text apart from its grammar, so the two may disagree."""
    grammar = entry.grammar(file.revision)
    site = entry.format._site if entry.parent else meaning_of(entry)._site
    with entry.locating_exceptions(site):
        _vet_parent_rows(file.records, grammar)
        content = print_records(file.records, grammar, report)
    advice = "see to what emit gives, to the Style, and to the text around each Record"
    try:
        again = parse(content, format=entry.name, revision=grammar.revision.name)
    except PfkitError as error:
        fault = error.diagnostics[0]
        subject = f" ({fault.record}, field {fault.field})" if fault.field else ""
        message = f"line {fault.line} of the written file does not parse{subject}: {fault.message}; {advice}"
        fail(BAD_DECLARATION, message, declared_at(site))
    rounded = {(d.record, d.field) for d in report.diagnostics if d.code == ROUNDED.name}
    for kind in (kind for kind in _own_kinds(entry, grammar) if kind in file.records and kind in again):
        written, read = file.records[kind], again[kind]
        if len(read) != len(written):
            counts = f"{len(written)} {kind} records were written, and {len(read)} read back"
            fail(BAD_DECLARATION, f"{counts}; {advice}", declared_at(site))
        for field in _changed_numbers(written, read, grammar.layouts[kind]):
            if (kind, field) not in rounded:
                fail(
                    BAD_DECLARATION,
                    f"it is read back as another number; {advice}",
                    declared_at(site, kind, field),
                )
    return content


def _changed_numbers(written: Table, read: Table, layout: Layout) -> Iterator[str]:
    """Values are compared in sorted order, since the printer may move records."""
    always_printed = (run for run in layout.runs if not (run.part and run.part.only_if))
    for field in (field for run in always_printed for field in run.fields):
        if field.type != "text" and not (field.counts or field.sequence or field.or_text):
            values = (
                written[field.name].astype(float) if field.name in written else np.full(len(read), np.nan)
            )
            values = np.where(np.isnan(values), field.absent_value, values)
            meant, found = sorting.sort(np.nan_to_num(values)), sorting.sort(np.nan_to_num(read[field.name]))
            if not np.allclose(meant, found, atol=0):
                yield field.name


def _vet_parent_rows(records: Mapping[str, Table], grammar: Grammar) -> None:
    for kind, table in records.items():
        if len(table) and (outer := grammar.compiled.outline.get(kind)):
            rows = len(records[outer]) if outer in records else int(grammar.layouts[outer].record.single)
            if PARENT_ROW not in table or not sorting.isin(table[PARENT_ROW], np.arange(rows)).all():
                raise ValueError(f"{kind} needs a column {PARENT_ROW}, which holds rows of {outer}")


def _own_kinds(entry: GrammarFolder, grammar: Grammar) -> list[str]:
    """Those of which each printed row is a record, less a built-in ancestor's."""
    root = folder_named(entry.lineage[-1])
    built_in = root.grammar().layouts if root.is_built_in else {}
    samples = grammar.format.samples
    return [k for k in grammar.layouts if k not in built_in and not (k in samples and samples[k].closing_row)]
