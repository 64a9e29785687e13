"""Extracts a document's values as plain lists, and describes the first difference between two such sets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.printer import PARENT_ROW
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.fuzz.generators.records import KnownRecord, by_kind, data_kinds, is_derived, parents_of
from pfkit.syntax.declaration import Field, Value
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records, Tree
from pfkit.syntax.values import CellState

# The key of the enclosing records' kinds. No field can have this name.
ENCLOSING_KIND = "(enclosing kind)"

Values: TypeAlias = dict[str, dict[str, list[Any]]]  # By kind, field and row. None marks a field left out.


def tree_of(document: Document) -> Tree:
    return document._editor.flush()


def grammar_of(document: Document) -> Grammar:
    return folder_named(document.format).grammar(document.revision)


def written_values(document: Document, *, framing: bool = False) -> Values:
    """The values that the file states. ``PARENT_ROW`` and ``ENCLOSING_KIND`` give each record's parent."""
    found: Values = {}
    for kind, cells in tree_of(document).kinds.items():
        if len(cells.start) and (framing or not cells.layout.record.framing):
            records = document[kind]
            found[kind] = _parents(records)
            for name, column in cells.columns.items():
                if any(states := column.states.tolist()):
                    values = column.values.tolist()
                    if CellState.WORDED in states:
                        values = [
                            word if state == CellState.WORDED else value
                            for state, value, word in zip(
                                states, values, records.spellings(name), strict=True
                            )
                        ]
                    found[kind][name] = [
                        v if state else None for v, state in zip(values, states, strict=True)
                    ]
    return found


def stated_fields(document: Document) -> Iterator[tuple[str, Field, list[Value | None]]]:
    """Each declared field that the file states, with its record kind and its value in each record."""
    layouts = grammar_of(document).layouts
    for kind, columns in written_values(document).items():
        fields = layouts[kind].fields if kind in layouts else {}
        yield from ((kind, fields[name], values) for name, values in columns.items() if name in fields)


def _parents(records: Records) -> dict[str, list[Any]]:
    return {PARENT_ROW: records.parent_rows.tolist(), ENCLOSING_KIND: records.parent_kinds.tolist()}


def known_records(document: Document, grammar: Grammar) -> list[KnownRecord]:
    """The document's records, with the kinds and fields that ``grammar`` has, ready to be printed in it."""
    stated = {kind: columns for kind, columns in written_values(document).items() if kind in grammar.kinds}
    inside: dict[tuple[str, int], list[KnownRecord]] = {}
    for kind, columns in stated.items():
        fields = [f for f in grammar.layouts[kind].fields.values() if f.name in columns and not is_derived(f)]
        parents = zip(columns[ENCLOSING_KIND], columns[PARENT_ROW], strict=True)
        for row, parent in enumerate(parents):
            values = {
                f.name: f.absent_value if columns[f.name][row] is None else columns[f.name][row]
                for f in fields
            }
            inside.setdefault(parent, []).append(
                KnownRecord(kind, values, inside.setdefault((kind, row), []))
            )
    return inside.get(("", -1), [])


def first_difference(expected: Values, found: Values) -> str | None:
    """Describe the first difference, if any. The text starts with "kind.field:", which is its signature."""
    if expected == found:
        return None
    for kind in dict.fromkeys([*expected, *found]):
        one, other = expected.get(kind, {PARENT_ROW: []}), found.get(kind, {PARENT_ROW: []})
        rows = len(one[PARENT_ROW])
        if rows != len(other[PARENT_ROW]):
            return f"{kind}: expected {rows} records, found {len(other[PARENT_ROW])}"
        for name in dict.fromkeys([*one, *other]):
            pairs = zip(one.get(name, [None] * rows), other.get(name, [None] * rows), strict=True)
            for row, (wanted, got) in enumerate(pairs):
                if wanted != got:
                    return f"{kind}.{name}: expected {_shown(wanted)} in row {row}, found {_shown(got)}"
    return None


def _shown(value: object) -> str:
    return "nothing" if value is None else repr(value)


def known_difference(records: Sequence[KnownRecord], document: Document, grammar: Grammar) -> str | None:
    """Compare a parsed document with the records that it was printed from, and describe a difference.

    Each field must hold the value that was written, or its declared default if none was.
    """
    expected: Values = {}
    found: Values = {}
    known, tree = by_kind(records), tree_of(document)
    for kind in data_kinds(grammar):
        rows, cells = known.get(kind, []), tree.kinds[kind]
        if not rows and not len(cells):
            continue
        expected[kind] = {
            PARENT_ROW: [parent.row for _, parent in rows],
            ENCLOSING_KIND: [parent.kind for _, parent in rows],
        }
        found[kind] = _parents(document[kind])
        for name, declared in grammar.layouts[kind].fields.items():
            if declared.counts and kind in parents_of(grammar, declared.counts):
                values: list[Any] = [
                    sum(r.kind == declared.counts for r in record.inner) for record, _ in rows
                ]
            elif not is_derived(declared) and (name in cells.columns or (rows and name in rows[0][0].values)):
                values = [record.values.get(name, declared.absent_value) for record, _ in rows]
            else:
                continue
            for side, column in ((expected, values), (found, document[kind][name].tolist())):
                side[kind][name] = [value if value == value else None for value in column]
    return first_difference(expected, found)
