"""The ``MEANING`` of a folder that is not built in. Whatever it does wrong is a fault at its own line."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from pfkit.compiler.arguments import vet_arguments
from pfkit.compiler.blame import declared_at
from pfkit.compiler.catalogue import Entry, entry_named
from pfkit.compiler.grammar import BAD_DECLARATION, Grammar
from pfkit.compiler.printer import PARENT_ROW, print_records
from pfkit.formats.meaning import FUNCTIONS, Emitted, Meaning, meaning_of
from pfkit.formats.reading import parse
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.codes import ROUNDED
from pfkit.syntax.diagnostics import PfkitError, Report, fail, suggestion
from pfkit.syntax.fields import Site
from pfkit.syntax.layout import Layout
from pfkit.syntax.table import Table


def guarded_meaning(entry: Entry, meaning: Meaning) -> Meaning:
    vet_arguments(meaning, meaning._site)
    _vet_names(entry, meaning)
    vets = {"lower": _vet_network, "emit": _vet_files}
    functions: dict[str, Any] = {
        name: _guarded(entry, meaning._site, getattr(meaning, name), vets.get(name))
        for name in FUNCTIONS
        if getattr(meaning, name)
    }
    records = {kind: _guarded(entry, meaning._site, lower) for kind, lower in meaning.records.items()}
    return replace(meaning, records=records, **functions)


def _vet_names(entry: Entry, meaning: Meaning) -> None:
    place, kinds = declared_at(meaning._site), [record.name for record in entry.format.records]
    if meaning.records and entry.parent is None:
        fail(BAD_DECLARATION, "only a dialect has records; give lower", place)
    for kind in (kind for kind in meaning.records if kind not in kinds):
        fail(BAD_DECLARATION, f"there is no record {kind!r}; {suggestion(kind, kinds)}", place)


def _guarded(
    entry: Entry, site: Site, function: Callable[..., Any], vet: Callable[[Any], None] | None = None
) -> Callable[..., Any]:
    @wraps(function)
    def guarded(*arguments: Any) -> Any:
        with entry.blamed(site):
            result = function(*arguments)
            if vet:
                vet(result)
            return result

    return guarded


def _vet_network(result: Any) -> None:
    if not isinstance(result, Network):
        raise TypeError(f"lower must return a Network, not {type(result).__name__}")


def _vet_files(result: Any) -> None:
    if not (isinstance(result, list | tuple) and all(isinstance(file, Emitted) for file in result)):
        raise TypeError(f"emit must return a list of Emitted(...), not {type(result).__name__}")
    for file in result:
        if not isinstance(file.records, Mapping) or not all(
            isinstance(t, Table) for t in file.records.values()
        ):
            raise TypeError("Emitted takes a dict with a Table(...) for each record kind")


def print_and_verify(file: Emitted, entry: Entry, report: Report) -> bytes:
    """A folder states its printed text apart from its grammar, so the two may disagree."""
    grammar = entry.grammar(file.revision)
    site = entry.format._site if entry.parent else meaning_of(entry)._site
    with entry.blamed(site):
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


def _own_kinds(entry: Entry, grammar: Grammar) -> list[str]:
    """Those of which each printed row is a record, less a built-in ancestor's."""
    root = entry_named(entry.lineage[-1])
    built_in = root.grammar().layouts if root.is_built_in else {}
    samples = grammar.format.samples
    return [k for k in grammar.layouts if k not in built_in and not (k in samples and samples[k].closing_row)]
