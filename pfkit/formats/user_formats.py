"""Adapts the ``Meaning`` of a format or dialect that a user supplies in a grammar folder.

- ``inherited_meaning`` lets a dialect use its parent's functions. They see the dialect's documents under the
  parent's name and without the added record kinds. The dialect's own ``records`` functions run afterwards.
  Added data that nothing lowers is kept in ``net.unmodelled``.
- ``guarded_meaning`` wraps a user's functions, so that an exception or a wrong result is reported at a line
  of the user's own file.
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
from pfkit.compiler.registry.clashes import Clashes
from pfkit.compiler.registry.validation import validate_arguments
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import IGNORED, Code, Place, Report, fail, suggestion
from pfkit.core.table import Table, concatenate, origin_of
from pfkit.formats.meaning import FUNCTIONS, Emitted, Lowering, Meaning
from pfkit.network.model import Network, sharing_tables
from pfkit.syntax.declaration import Field, RevisionName, Site
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.layout import Layout
from pfkit.syntax.records import Records, Tree

NOT_LOWERED = Code(
    "not-lowered", "note", "A dialect declares this data, and gives it no effect on the network."
)


def inherited_meaning(folder: GrammarFolder, parent: Meaning, own: Meaning) -> Meaning:
    """The parent's functions on the dialect's files, with the ``records`` of ``own`` after them."""
    assert folder.parent
    dialect = _DialectFunctions(folder, folder.parent, parent, own)
    return Meaning(
        lower=dialect.lower if parent.lower else None,
        extend=dialect.extend if parent.extend else None,
        emit=dialect.emit if parent.emit else None,
        update=dialect.update if parent.update else None,
        infer_revision=own.infer_revision or parent.infer_revision,
        locate=own.locate or parent.locate,
        companions=(*parent.companions, *own.companions),
        changes=(folder.parent.name, *parent.changes, *own.changes),
    )


def guarded_meaning(folder: GrammarFolder, meaning: Meaning) -> Meaning:
    """Check a user's ``Meaning``, and wrap its functions to report faults in the user's file."""
    validate_arguments(meaning, meaning._site)
    _check_record_names(folder, meaning)
    checks = {"lower": _check_lower_result, "emit": _check_emit_result}
    functions: dict[str, Any] = {
        name: _guarded(folder, meaning._site, getattr(meaning, name), checks.get(name))
        for name in FUNCTIONS
        if getattr(meaning, name)
    }
    records = {kind: _guarded(folder, meaning._site, lower) for kind, lower in meaning.records.items()}
    return replace(meaning, records=records, **functions)


class _AsParent(Document):
    """A view of a dialect's document under its parent's name, without the added record kinds.

    Records and fields whose names the dialect has taken have their own names again. An edit to the view
    changes the original document.
    """

    def __init__(self, original: Document, dialect: GrammarFolder) -> None:
        assert dialect.parent
        vars(self).update(vars(original))
        self.original, self.dialect, self.format = original, dialect, dialect.parent.name
        self.parent_layouts = dialect.parent.grammar(original.revision).layouts

    @property
    def tables(self) -> Mapping[str, Records]:
        hidden = _added_kinds(self.dialect)
        names = {self.dialect.clashes.rule(kind): kind for kind in self.parent_layouts}
        kinds = (names.get(kind, kind) for kind in self.original.tables if kind not in hidden)
        return {kind: self[kind] for kind in kinds}

    def __getitem__(self, kind: str) -> Records:
        clashes = self.dialect.clashes
        if kind in self.parent_layouts and (kind in clashes.rules or kind in clashes.fields):
            return _ParentRecords(self.original[clashes.rule(kind)], self.parent_layouts[kind], clashes)
        return self.original[kind]

    def __contains__(self, kind: object) -> bool:
        return self.dialect.clashes.rule(str(kind)) in self.original


class _ParentRecords(Records):
    """A parent's records in a dialect's document, under the parent's own names."""

    def __init__(self, original: Records, layout: Layout, clashes: Clashes) -> None:
        self.name, self._original, self._layout, self._clashes = layout.record.name, original, layout, clashes

    @property
    def _tree(self) -> Tree:  # type: ignore[override]
        tree, cells = self._original._tree, self._original._cells
        names = {name: self._clashes.field(self.name, name) for name in self._layout.declared}
        columns = {name: cells.columns[own] for name, own in names.items() if own in cells.columns}
        return replace(
            tree, kinds=tree.kinds | {self.name: replace(cells, layout=self._layout, columns=columns)}
        )

    def set(self, row: int | Array, /, **fields: Any) -> None:
        self._original.set(row, **self._clashes.in_columns(self.name, fields))

    def append(self, **fields: Any) -> None:
        self._original.append(**self._clashes.in_columns(self.name, fields))

    def remove(self, row: int | Array, /) -> None:
        self._original.remove(row)


def format_read_as(document: Document) -> str:
    """The format that parsed a document, which may be a dialect of ``document.format``."""
    return format_read_as(document.original) if isinstance(document, _AsParent) else document.format


def parse_again(document: Document, revision: RevisionName) -> Document:
    """The same text in another revision. A dialect's own records are then taken from the new reading."""
    if not isinstance(document, _AsParent):
        return parse_source(source_of(document), folder_named(document.format).grammar(revision), Report())
    document.original = parse_again(document.original, revision)
    return _AsParent(document.original, document.dialect)


@dataclass(frozen=True)
class _DialectFunctions:
    """The ``lower``, ``extend``, ``update`` and ``emit`` that a dialect inherits."""

    folder: GrammarFolder
    parent_folder: GrammarFolder
    parent: Meaning
    own: Meaning

    @property
    def added_kinds(self) -> list[str]:
        return _added_kinds(self.folder)

    def as_parent(self, document: Document) -> Document:
        if document.format != self.folder.name:
            return document
        return _AsParent(document, self.folder)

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
        """Emit the parent's files, and add the dialect's unmodelled records to the first."""
        assert self.parent.emit
        plain = sharing_tables(net)
        plain.unmodelled = dict(net.unmodelled)
        if net.format in entries() and self.folder.name in folder_named(net.format).lineage:
            plain.format = self.parent_folder.name
        kept = {
            kind: plain.unmodelled.pop(key)
            for kind in self._printable(revision)
            if (key := f"{self.folder.name}.{kind}") in plain.unmodelled
        }
        files = [
            self._in_dialect(file) if file.format in (None, self.parent_folder.name) else file
            for file in self.parent.emit(plain, revision, report)
        ]
        if not files:
            return [Emitted(kept)] if kept else []
        return [replace(files[0], records={**files[0].records, **kept}), *files[1:]]

    def _in_dialect(self, file: Emitted) -> Emitted:
        """A file of the parent's emitter, with the dialect's names for its records and fields."""
        clashes, records = self.folder.clashes, {}
        for kind, table in file.records.items():
            if kind in clashes.fields:
                table = Table(clashes.in_columns(kind, {name: table[name] for name in table.columns}))
            records[clashes.rule(kind)] = table
        return replace(file, records=records, format=None)

    def _printable(self, revision: RevisionName) -> list[str]:
        """The added record kinds that can be written from ``net.unmodelled``.

        A kind that is nested in one of the parent's records cannot, because the row that encloses it is not
        known. The writer reports it as dropped.
        """
        added, outline = self.added_kinds, self.folder.grammar(revision).compiled.outline
        return [kind for kind in added if outline.get(kind) in (None, *added)]

    def _including(self, lowering: Lowering, seen: list[Document]) -> Lowering:
        """A context that parses the files which a dialect's deck includes in the same dialect."""

        def include(named_in: Document, name: str, place: Place, *, format: str, **options: Any) -> Document:
            format = self.folder.name if format == self.parent_folder.name else format
            named_in = named_in.original if isinstance(named_in, _AsParent) else named_in
            seen.append(self.as_parent(lowering.include(named_in, name, place, format=format, **options)))
            return seen[-1]

        return replace(lowering, include=include)

    def _lower_additions(self, net: Network, seen: list[Document], report: Report) -> None:
        """Run the dialect's ``records`` functions, and keep the data that they leave."""
        for document in (view.original for view in seen if isinstance(view, _AsParent)):
            self._report_hidden(document, report)
            for kind, lower_records in self.own.records.items():
                if kind in document and len(document[kind]):
                    lower_records(net, document[kind], report)
            if not (self.own.lower or self.own.extend):
                self._keep_unlowered(net, document, report)
        self._remove_lowered(net, report)

    def _report_hidden(self, document: Document, report: Report) -> None:
        """Where a file names its tables and fields, the parent cannot read those that the dialect takes."""
        if not self.folder.format.named_tables:
            return
        clashes, message = self.folder.clashes, f"only {self.folder.name} reads this, and not its parent"
        for kind in (kind for kind in sorted(clashes.rules) if kind in document):
            report.rows(IGNORED, document[kind], np.arange(len(document[kind])), message)
        for kind, name in (
            (k, n) for k in clashes.fields if k in document for n in sorted(clashes.fields[k])
        ):
            report.rows(IGNORED, document[kind], document[kind].given(name), message, name)

    def _remove_lowered(self, net: Network, report: Report) -> None:
        """Remove from ``net.unmodelled`` what a parent dialect kept and this one lowers.

        Those records would otherwise be written twice.
        """
        for ancestor in map(folder_named, self.folder.lineage[1:-1]):
            for kind in self.own.records.keys() & _added_kinds(ancestor):
                net.unmodelled.pop(f"{ancestor.name}.{kind}", None)
                note = NOT_LOWERED.name, kind
                report.diagnostics[:] = [d for d in report.diagnostics if (d.code, d.record) != note]

    def _keep_unlowered(self, net: Network, document: Document, report: Report) -> None:
        """Put unlowered data in ``net.unmodelled``, so that a writer prints it or reports it."""
        enclosing = self.folder.grammar(document.revision).compiled.enclosing
        earlier = {key: len(table) for key, table in net.unmodelled.items()}
        for kind, fields in self._unlowered(document):
            records, key = document[kind], f"{self.folder.name}.{kind}"
            columns = {field.name: _kept_column(records, field) for field in fields}
            if outers := list(filter(None, enclosing.get(kind, ()))):
                shifts = (
                    earlier.get(f"{self.folder.name}.{k}", 0) * (records.parent_kinds == k) for k in outers
                )
                columns["parent_row"] = records.parent_rows + sum(shifts)
            if len(outers) > 1:
                columns.setdefault("parent_kind", records.parent_kinds)
            table = Table(columns, name=kind, _origin=origin_of(records))
            net.unmodelled[key] = concatenate([net.unmodelled[key], table]) if key in earlier else table
            what = "these records" if kind in self.added_kinds else ", ".join(f.name for f in fields)
            message = f"{self.folder.name} gives {what} no effect on the network; see unmodelled[{key!r}]"
            report.add(NOT_LOWERED, message, records.place(0), len(records))

    def _unlowered(self, document: Document) -> Iterator[tuple[str, list[Field]]]:
        """Each record kind with added data that no function lowers, and its added fields."""
        inherited = _inherited_fields(self.folder)
        for kind, layout in self.folder.grammar(document.revision).layouts.items():
            if kind in self.own.records or layout.record.framing or kind not in document:
                continue
            known = inherited.get(kind, set())
            fields = [field for name, field in layout.declared.items() if name not in known]
            if len(document[kind]) and (
                kind not in inherited or any(document[kind].given(f.name).any() for f in fields)
            ):
                yield kind, fields


def _inherited_fields(dialect: GrammarFolder) -> dict[str, set[str]]:
    """The fields of each of the parent's record kinds, by the names that they have in the dialect."""
    assert dialect.parent
    clashes, layouts = dialect.clashes, dialect.parent.grammar().layouts
    return {clashes.rule(k): {clashes.field(k, name) for name in layouts[k].declared} for k in layouts}


def _added_kinds(dialect: GrammarFolder) -> list[str]:
    inherited = _inherited_fields(dialect)
    return [kind for kind in dialect.grammar().layouts if kind not in inherited]


def _kept_column(records: Records, field: Field) -> Array:
    """A copy of a field's values, with NaN for an omitted integer that has no default.

    Such an integer would otherwise be written back as 0.
    """
    values, given = records[field.name], records.given(field.name)
    if field.type == "integer" and field.default is None and not field.inherited and not given.all():
        return np.where(given, values, np.nan)
    return values.copy()


def _check_record_names(folder: GrammarFolder, meaning: Meaning) -> None:
    place, kinds = declared_at(meaning._site), [record.name for record in folder.format.records]
    if meaning.records and folder.parent is None:
        fail(BAD_DECLARATION, "only a dialect has records; give lower", place)
    for kind in (kind for kind in meaning.records if kind not in kinds):
        fail(BAD_DECLARATION, f"there is no record {kind!r}; {suggestion(kind, kinds)}", place)


def _guarded(
    folder: GrammarFolder,
    site: Site,
    function: Callable[..., Any],
    check: Callable[[Any], None] | None = None,
) -> Callable[..., Any]:
    @wraps(function)
    def guarded(*arguments: Any) -> Any:
        with folder.locating_exceptions(site):
            result = function(*arguments)
            if check:
                check(result)
            return result

    return guarded


def _check_lower_result(result: Any) -> None:
    if not isinstance(result, Network):
        raise TypeError(f"lower must return a Network, not {type(result).__name__}")


def _check_emit_result(result: Any) -> None:
    if not (isinstance(result, list | tuple) and all(isinstance(file, Emitted) for file in result)):
        raise TypeError(f"emit must return a list of Emitted(...), not {type(result).__name__}")
    for file in result:
        if not isinstance(file.records, Mapping) or not all(
            isinstance(t, Table) for t in file.records.values()
        ):
            raise TypeError("Emitted takes a dict with a Table(...) for each record kind")
