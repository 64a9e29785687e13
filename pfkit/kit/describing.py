"""A format's records and fields as tables, for ``pfkit grammar show`` and the reference pages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from pfkit.compiler.field_rules import describe_rules
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import GrammarFolder
from pfkit.core.diagnostics import BAD_OPTION, fail, suggestion
from pfkit.formats.registry import meaning_of
from pfkit.syntax.declaration import Field, RevisionName
from pfkit.syntax.layout import Layout


class FormatRow(NamedTuple):
    """A row of ``pfkit grammar list``."""

    name: str
    title: str
    role: str
    parent: str
    extensions: str
    revisions: str
    source: str


class RecordRow(NamedTuple):
    """A row of ``pfkit grammar show FORMAT``."""

    record: str
    inside: str
    revisions: str
    meaning: str


class FieldRow(NamedTuple):
    """A row of ``pfkit grammar show FORMAT RECORD``."""

    field: str
    label: str  # The name in the vendor's manual, if that differs.
    place: str  # Its position or columns, followed by the revisions if it holds in only some.
    type: str
    unit: str
    default: str
    meaning: str


def format_row(grammar_folder: GrammarFolder) -> FormatRow:
    meaning = meaning_of(grammar_folder)
    role = "case" if meaning.lower else "companion" if meaning.extend else "syntax only"
    names = [revision.name for revision in grammar_folder.format.revisions]
    return FormatRow(
        grammar_folder.name,
        grammar_folder.title,
        role + (", read only" if role != "syntax only" and not meaning.emit else ""),
        grammar_folder.parent.name if grammar_folder.parent else "",
        " ".join(grammar_folder.extensions),
        spans(names, names),
        "built in" if grammar_folder.is_built_in else grammar_folder.package or str(grammar_folder.folder),
    )


def spans(names: Sequence[RevisionName], order: Sequence[RevisionName]) -> str:
    """Revisions as text. Three or more numbered ones in a row become a range, as in ``23-30, 34``."""
    words: list[str] = []
    for included, group in groupby(order, names.__contains__):
        run = list(group)
        numbered = all(isinstance(name, int) for name in run) and len(run) > 2
        if included:
            words += [f"{run[0]}-{run[-1]}"] if numbered else map(str, run)
    return ", ".join(words)


class Description:
    """The records and fields of a format, in one revision or in all."""

    def __init__(self, grammar_folder: GrammarFolder, revision: RevisionName | None = None) -> None:
        names = [each.name for each in grammar_folder.format.revisions] if revision is None else [revision]
        self.grammar_folder, self.grammars = grammar_folder, [grammar_folder.grammar(name) for name in names]
        self.order = [grammar.revision.name for grammar in self.grammars]
        self.grammars_by_kind: dict[str, list[Grammar]] = {}
        for grammar in self.grammars:
            for kind in grammar.kinds:
                self.grammars_by_kind.setdefault(kind, []).append(grammar)

    def records(self, *, framing: bool = False) -> list[RecordRow]:
        """A row for each kind of record, in the order of the latest revision that has it."""
        rows = []
        for kind in dict.fromkeys(kind for grammar in reversed(self.grammars) for kind in grammar.kinds):
            latest, names = (
                self.grammars_by_kind[kind][-1],
                [grammar.revision.name for grammar in self.grammars_by_kind[kind]],
            )
            record, inside = latest.layouts[kind].record, latest.compiled.outline.get(kind)
            if framing or not record.framing:
                revisions = "all" if names == self.order else spans(names, self.order)
                key = [name for name in record.key if name in latest.layouts[kind].fields]
                meaning = record.meaning + (f". Unique key: {', '.join(key)}" if key else "")
                rows.append(RecordRow(kind, inside or "", revisions, meaning))
        return rows

    def fields(self, kind: str) -> list[FieldRow]:
        """A row for each field of a record, or several if its type or default differs between revisions."""
        if kind not in self.grammars_by_kind:
            where = (
                f"revision {self.order[0]} of "
                if len(self.order) < len(self.grammar_folder.format.revisions)
                else ""
            )
            advice = suggestion(kind, self.grammars_by_kind)
            fail(BAD_OPTION, f"{where}{self.grammar_folder.name} has no record {kind!r}; {advice}")
        places: dict[FieldRow, dict[str, list[RevisionName]]] = {}
        for grammar in reversed(self.grammars_by_kind[kind]):
            for field, place in _field_places(grammar.layouts[kind], bool(grammar.format.named_tables)):
                places.setdefault(_field_row(field), {}).setdefault(place, []).append(grammar.revision.name)
        return [row._replace(place=self._place(found, kind)) for row, found in places.items()]

    def _place(self, revisions_by_place: dict[str, list[RevisionName]], kind: str) -> str:
        return "; ".join(
            place
            if len(names) == len(self.grammars_by_kind[kind])
            else f"{place} ({spans(names, self.order)})"
            for place, names in sorted(
                revisions_by_place.items(), key=lambda pair: self.order.index(pair[1][-1])
            )
        )


def _field_places(layout: Layout, by_name: bool) -> Iterator[tuple[Field, str]]:
    for field in layout.inherited:
        yield field, "by name" if by_name else "inherited"
    for run in layout.runs:
        for position, field in enumerate(run.fields):
            place = str(position + 1)
            if run.card is not None:
                first, last = run.columns[position].start + 1, run.columns[position].end
                place = f"col {first}" if first == last else f"col {first}-{last}"
            yield (
                field,
                "by name" if by_name or layout.record.keyed else f"{run.rule} {place}" if run.part else place,
            )


def _field_row(field: Field) -> FieldRow:
    default = field.otherwise or "required" if field.default is None else _default_text(field.default)
    width = f", up to {field.width}" if field.width else ""
    decimals = f", {field.decimals} implied" if field.decimals else ""
    label = field.label if field.label.lower() != field.name else ""
    rules = "".join(
        f", {rule}" for rule in (describe_rules(field), "always written" * field.expected) if rule
    )
    kind = field.type + width + decimals + rules
    return FieldRow(field.name, label, "", kind, field.unit, default, field.meaning)


def _default_text(value: float | str) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.12g}"
