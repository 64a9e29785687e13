"""The ``MEANING`` of a folder that is not built in. Whatever it does wrong is a fault at its own line.

A dialect's meaning: its parent's, which sees the dialect's files as its own, and then its additions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.parser import parse_source
from pfkit.compiler.registry.catalogue import GrammarFolder, entries, folder_named
from pfkit.compiler.registry.validation import validate_arguments
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import Code, Place, Report, fail, suggestion
from pfkit.core.table import Table, concatenate, origin_of
from pfkit.formats.meaning import FUNCTIONS, Emitted, Lowering, Meaning
from pfkit.network.model import Network, sharing_tables
from pfkit.syntax.declaration import Field, RevisionName, Site
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.records import Records

NOT_LOWERED = Code(
    "not-lowered", "note", "A dialect declares this data, and gives it no effect on the network."
)


class _AsParent(Document):
    """A dialect's document under its parent's name, without the dialect's own kinds. Edits go through."""

    def __init__(self, original: Document, parent: GrammarFolder, hidden: frozenset[str]) -> None:
        vars(self).update(vars(original))
        self.original, self.parent, self.hidden, self.format = original, parent, hidden, parent.name

    @property
    def tables(self) -> Mapping[str, Records]:
        return {kind: records for kind, records in self.original.tables.items() if kind not in self.hidden}


def format_read_as(document: Document) -> str:
    """The format that parsed a document, which may be a dialect of ``document.format``."""
    return format_read_as(document.original) if isinstance(document, _AsParent) else document.format


def parse_again(document: Document, revision: RevisionName) -> Document:
    """The same text in another revision. A dialect's own records are then taken from the new reading."""
    if not isinstance(document, _AsParent):
        return parse_source(source_of(document), folder_named(document.format).grammar(revision), Report())
    document.original = parse_again(document.original, revision)
    return _AsParent(document.original, document.parent, document.hidden)


def inherited_meaning(entry: GrammarFolder, parent: Meaning, own: Meaning) -> Meaning:
    """The parent's functions on the dialect's files, with the ``records`` of ``own`` after them."""
    assert entry.parent
    heir = _Heir(entry, entry.parent, parent, own)
    return Meaning(
        lower=heir.lower if parent.lower else None,
        extend=heir.extend if parent.extend else None,
        emit=heir.emit if parent.emit else None,
        update=heir.update if parent.update else None,
        infer_revision=own.infer_revision or parent.infer_revision,
        locate=own.locate or parent.locate,
        companions=(*parent.companions, *own.companions),
        changes=(entry.parent.name, *parent.changes, *own.changes),
    )


@dataclass(frozen=True)
class _Heir:
    entry: GrammarFolder
    parent_entry: GrammarFolder
    parent: Meaning
    own: Meaning

    @property
    def added_kinds(self) -> list[str]:
        return _added_kinds(self.entry)

    def as_parent(self, document: Document) -> Document:
        if document.format != self.entry.name:
            return document
        return _AsParent(document, self.parent_entry, frozenset(self.added_kinds))

    def lower(self, documents: Sequence[Document], lowering: Lowering) -> Network:
        assert self.parent.lower
        seen = [self.as_parent(document) for document in documents]
        net = self.parent.lower(list(seen), self._including(lowering, seen))
        self._lower_additions(net, seen, lowering.report)
        return net

    def extend(self, net: Network, document: Document, lowering: Lowering) -> None:
        assert self.parent.extend
        seen = [self.as_parent(document)]
        self.parent.extend(net, seen[0], self._including(lowering, seen))
        self._lower_additions(net, seen, lowering.report)

    def update(self, document: Document, net: Network, report: Report) -> None:
        assert self.parent.update
        self.parent.update(self.as_parent(document), net, report)

    def emit(self, net: Network, revision: RevisionName, report: Report) -> Sequence[Emitted]:
        """The parent's files, with the dialect's kept records in the first."""
        assert self.parent.emit
        plain = sharing_tables(net)
        plain.unmodelled = dict(net.unmodelled)
        if net.format in entries() and self.entry.name in folder_named(net.format).lineage:
            plain.format = self.parent_entry.name
        kept = {
            kind: plain.unmodelled.pop(key)
            for kind in self._printable(revision)
            if (key := f"{self.entry.name}.{kind}") in plain.unmodelled
        }
        files = [
            replace(file, format=None) if file.format == self.parent_entry.name else file
            for file in self.parent.emit(plain, revision, report)
        ]
        if not files:
            return [Emitted(kept)] if kept else []
        return [replace(files[0], records={**files[0].records, **kept}), *files[1:]]

    def _printable(self, revision: RevisionName) -> list[str]:
        """A record inside one of the parent's is left for the writer to report, as its row is not known."""
        added, outline = self.added_kinds, self.entry.grammar(revision).compiled.outline
        return [kind for kind in added if outline.get(kind) in (None, *added)]

    def _including(self, lowering: Lowering, seen: list[Document]) -> Lowering:
        """The files that a dialect's deck names are in the dialect too."""

        def include(named_in: Document, name: str, place: Place, *, format: str, **options: Any) -> Document:
            format = self.entry.name if format == self.parent_entry.name else format
            named_in = named_in.original if isinstance(named_in, _AsParent) else named_in
            seen.append(self.as_parent(lowering.include(named_in, name, place, format=format, **options)))
            return seen[-1]

        return replace(lowering, include=include)

    def _lower_additions(self, net: Network, seen: list[Document], report: Report) -> None:
        for document in (view.original for view in seen if isinstance(view, _AsParent)):
            for kind, lower_records in self.own.records.items():
                if kind in document and len(document[kind]):
                    lower_records(net, document[kind], report)
            if not (self.own.lower or self.own.extend):
                self._keep(net, document, report)
        self._release(net, report)

    def _release(self, net: Network, report: Report) -> None:
        """Records that a parent only kept and this dialect lowers would be written twice over."""
        for ancestor in map(folder_named, self.entry.lineage[1:-1]):
            for kind in self.own.records.keys() & _added_kinds(ancestor):
                net.unmodelled.pop(f"{ancestor.name}.{kind}", None)
                note = NOT_LOWERED.name, kind
                report.diagnostics[:] = [d for d in report.diagnostics if (d.code, d.record) != note]

    def _keep(self, net: Network, document: Document, report: Report) -> None:
        """What nothing lowers goes to ``unmodelled``, so that a writer prints it or says that it is lost."""
        outline = self.entry.grammar(document.revision).compiled.outline
        earlier = {key: len(table) for key, table in net.unmodelled.items()}
        for kind, fields in self._unlowered(document):
            records, key = document[kind], f"{self.entry.name}.{kind}"
            columns = {field.name: _kept_column(records, field) for field in fields}
            if enclosing := outline.get(kind):
                columns["parent_row"] = records.parent_rows + earlier.get(f"{self.entry.name}.{enclosing}", 0)
            table = Table(columns, name=kind, _origin=origin_of(records))
            net.unmodelled[key] = concatenate([net.unmodelled[key], table]) if key in earlier else table
            what = "these records" if kind in self.added_kinds else ", ".join(f.name for f in fields)
            message = f"{self.entry.name} gives {what} no effect on the network; see unmodelled[{key!r}]"
            report.add(NOT_LOWERED, message, records.place(0), len(records))

    def _unlowered(self, document: Document) -> Iterator[tuple[str, list[Field]]]:
        inherited = self.parent_entry.grammar().layouts
        for kind, layout in self.entry.grammar(document.revision).layouts.items():
            if kind in self.own.records or layout.record.framing or kind not in document:
                continue
            known = inherited[kind].declared if kind in inherited else {}
            fields = [field for name, field in layout.declared.items() if name not in known]
            if len(document[kind]) and (
                kind not in inherited or any(document[kind].given(f.name).any() for f in fields)
            ):
                yield kind, fields


def _added_kinds(dialect: GrammarFolder) -> list[str]:
    assert dialect.parent
    inherited = dialect.parent.grammar().layouts
    return [kind for kind in dialect.grammar().layouts if kind not in inherited]


def _kept_column(records: Records, field: Field) -> Array:
    """A whole number that was left out, and has no default, must not be written again as 0."""
    values, given = records[field.name], records.given(field.name)
    if field.type == "integer" and field.default is None and not field.inherited and not given.all():
        return np.where(given, values, np.nan)
    return values.copy()


def guarded_meaning(entry: GrammarFolder, meaning: Meaning) -> Meaning:
    validate_arguments(meaning, meaning._site)
    _vet_names(entry, meaning)
    vets = {"lower": _vet_network, "emit": _vet_files}
    functions: dict[str, Any] = {
        name: _guarded(entry, meaning._site, getattr(meaning, name), vets.get(name))
        for name in FUNCTIONS
        if getattr(meaning, name)
    }
    records = {kind: _guarded(entry, meaning._site, lower) for kind, lower in meaning.records.items()}
    return replace(meaning, records=records, **functions)


def _vet_names(entry: GrammarFolder, meaning: Meaning) -> None:
    place, kinds = declared_at(meaning._site), [record.name for record in entry.format.records]
    if meaning.records and entry.parent is None:
        fail(BAD_DECLARATION, "only a dialect has records; give lower", place)
    for kind in (kind for kind in meaning.records if kind not in kinds):
        fail(BAD_DECLARATION, f"there is no record {kind!r}; {suggestion(kind, kinds)}", place)


def _guarded(
    entry: GrammarFolder, site: Site, function: Callable[..., Any], vet: Callable[[Any], None] | None = None
) -> Callable[..., Any]:
    @wraps(function)
    def guarded(*arguments: Any) -> Any:
        with entry.locating_exceptions(site):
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
