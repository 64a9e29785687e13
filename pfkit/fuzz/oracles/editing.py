"""The oracles that check the editing of a document.

Each makes the same edit on the document and on a plain copy of its values. It then parses the edited bytes,
and compares the values with the copy.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.printer import PARENT_KIND, PARENT_ROW
from pfkit.core.diagnostics import PfkitError
from pfkit.fuzz.context import RECORDS, FuzzContext
from pfkit.fuzz.generators.records import (
    TOP,
    ParentRecord,
    data_kinds,
    is_derived,
    kinds_inside,
    parents_of,
    samples_of,
)
from pfkit.fuzz.trees import ENCLOSING_KIND, Values, first_difference, grammar_of, tree_of, written_values
from pfkit.fuzz.trial import Trial, Violation, require_same
from pfkit.syntax.document import Document
from pfkit.syntax.editing.setting import has_loose_edge, value_or_zero
from pfkit.syntax.records import Tree

Rows: TypeAlias = dict[str, list[dict[str, Any]]]  # By kind, the fields that each record writes.


def printing_is_exact(trial: Trial, context: FuzzContext) -> None:
    """A document prints as it was read, and ``set`` changes one value and no byte outside its record.

    The edit is tried both at once and deferred, as it is in a large file.
    """
    if (document := _parsed(trial, context)) is None:
        return
    context.compared.add(RECORDS)
    tree = tree_of(document)
    rebuilt = trial.content if tree.source.packaging.gzipped else bytes(tree.source.edited(tree.source.text))
    if bytes(document) != trial.content or rebuilt != trial.content:
        raise Violation("the bytes: the document does not print as it was read")
    if trial.edit is None or trial.edit.row >= len(document[trial.edit.kind]):
        return
    kind, row, name, value = trial.edit
    expected, cells, deferring = written_values(document), tree.kinds[kind], document.copy()
    deferring._editor.defers = True
    # An edit may be refused if the number could run into its neighbour on the card.
    may_refuse = has_loose_edge(cells.layout, name)
    for each in (document, deferring):
        if _try_edit(lambda doc: doc[kind].set(row, **{name: value}), each, may_refuse):
            expected[kind][name][row] = value
            require_same(first_difference(expected, written_values(context.parse(trial, bytes(each)))))
            _require_untouched(tree.source.text, cells.start[row], cells.end[row], each, f"{kind}.{name}")


def appending_adds_one_record(trial: Trial, context: FuzzContext) -> None:
    """``append`` adds the record under the right parent, and every other record keeps its values."""
    if (document := _parsed(trial, context)) is None or trial.appended is None:
        return
    (kind, values), before = trial.appended, document.copy()
    expected, parent = _rows_of(document), _parent(document, kind, values)
    if parent and kind in grammar_of(document).compiled.in_tables:
        values = {**values, PARENT_KIND: parent.kind, PARENT_ROW: parent.row}
    may_refuse = parent is None or not _allows_another(document, kind, parent)
    if not _try_edit(lambda doc: doc[kind].append(**values), document, may_refuse):
        return
    if parent is None:
        raise Violation(f"{kind}: it is appended, though the file has no record to hold it")
    context.compared.add(RECORDS)
    row = _new_row(before, kind, parent)
    expected[kind].insert(row, {PARENT_ROW: parent.row, ENCLOSING_KIND: parent.kind, **values})
    for record in _children(expected, kind):
        record[PARENT_ROW] += record[PARENT_ROW] >= row
    _require_rows(expected, before, context.parse(trial, bytes(document)), kind)
    if _is_independent(before, kind) and not _is_one_insertion(_text(before), _text(document)):
        raise Violation(f"{kind}: appending one changes bytes outside it")


def removing_keeps_the_rest(trial: Trial, context: FuzzContext) -> None:
    """``remove`` takes out the records and those inside them, and every other record keeps its values."""
    if (document := _parsed(trial, context)) is None or trial.removed is None:
        return
    (kind, rows), grammar, before = trial.removed, grammar_of(document), document.copy()
    if rows[-1] >= len(document[kind]):
        return
    _remove(expected := _rows_of(before), kind, set(rows))
    may_refuse = samples_of(grammar, kind).least > 0 or not any(expected.values())
    if not _try_edit(lambda doc: doc[kind].remove(np.array(rows)), document, may_refuse):
        return
    context.compared.add(RECORDS)
    _require_rows(expected, before, context.parse(trial, bytes(document)), kind)
    if _is_independent(before, kind):
        source, cells = tree_of(before).source, tree_of(before).kinds[kind]
        first_line = source.line_starts[source.lines_at(cells.start[rows[:1]])[0] - 1]
        _require_untouched(source.text, first_line, source.line_end(cells.end[rows[-1]] - 1), document, kind)


def _parsed(trial: Trial, context: FuzzContext) -> Document | None:
    try:
        return context.parse(trial, trial.content)
    except PfkitError:
        return None  # That is for the respelling oracle to judge.


def _text(document: Document) -> bytes:
    return tree_of(document).source.text


def _try_edit(edit: Callable[[Document], None], document: Document, may_refuse: bool) -> bool:
    """Apply ``edit``, and return whether it was accepted. A refusal must leave the document unchanged."""
    content = bytes(document)
    try:
        edit(document)
    except PfkitError as error:
        if bytes(document) != content:
            raise Violation(f"a refusal: the document is changed all the same\n{error}") from None
        if not (may_refuse or tree_of(document).source.packaging.card_length):
            raise
        return False
    return True


def _parent(document: Document, kind: str, values: dict[str, Any]) -> ParentRecord | None:
    """The record that will enclose a new one, or None if there is none.

    Given inherited fields, it is the last in the file that has them. Otherwise it is the last record of the
    first kind of parent that the file has.
    """
    grammar, tree = grammar_of(document), tree_of(document)
    if kind in grammar.compiled.in_tables:  # It may follow any row of a table, and is put after the last.
        ends = [
            ParentRecord(name, len(cells) - 1)
            for name, cells in tree.kinds.items()
            if cells.tables and len(cells)
        ]
        return max(ends, key=lambda each: tree.kinds[each.kind].start[each.row], default=None)
    key = {f.name: values[f.name] for f in grammar.layouts[kind].inherited if f.name in values}
    outers = parents_of(grammar, kind)
    if not (key or outers[0]):
        return TOP
    matches = [
        ParentRecord(outer, row)
        for outer in filter(None, outers)
        for row, record in enumerate(document[outer].rows())
        if key.items() <= record.items()
    ]
    if not matches:
        return TOP if "" in outers and not key else None
    candidates = [each for each in matches if key or each.kind == matches[0].kind]
    return max(candidates, key=lambda each: tree.kinds[each.kind].start[each.row])


def _new_row(document: Document, kind: str, parent: ParentRecord) -> int:
    """The row that a record takes when it is added after the others of its parent."""
    records, tree = document[kind], tree_of(document)
    if parent == TOP or kind in grammar_of(document).compiled.in_tables:
        return len(records)
    if len(parents_of(grammar_of(document), kind)) == 1:
        return int(np.count_nonzero(records.parent_rows <= parent.row))
    ended = tree.kinds[kind].end <= tree.kinds[parent.kind].end[parent.row]
    return int(np.count_nonzero(ended)) - (kind == parent.kind)


def _allows_another(document: Document, kind: str, parent: ParentRecord) -> bool:
    """Whether the declaration promises that the file is valid with one more record, and none inside it."""
    grammar, records = grammar_of(document), document[kind]
    has_siblings = ((records.parent_rows == parent.row) & (records.parent_kinds == parent.kind)).any()
    samples = samples_of(grammar, kind)
    needs_inner = any(samples_of(grammar, inner).least for inner in kinds_inside(grammar, kind))
    return not (samples.one_of or needs_inner or (samples.most == 1 and has_siblings))


def _children(rows: Rows, kind: str) -> list[dict[str, Any]]:
    return [record for records in rows.values() for record in records if record[ENCLOSING_KIND] == kind]


def _remove(rows: Rows, kind: str, gone: Collection[int]) -> None:
    """Take out some rows of a kind with all that they enclose, and renumber the parents of the others."""
    removed = [ParentRecord(kind, row) for row in gone]
    for parent in removed:  # The list grows as the inner records are found.
        for inner, records in rows.items():
            inside = (k for k, r in enumerate(records) if (r[ENCLOSING_KIND], r[PARENT_ROW]) == parent)
            removed += [ParentRecord(inner, k) for k in inside]
    for each in {parent.kind for parent in removed}:
        lost = {parent.row for parent in removed if parent.kind == each}
        rows[each] = [record for row, record in enumerate(rows[each]) if row not in lost]
        for record in _children(rows, each):
            record[PARENT_ROW] -= sum(row < record[PARENT_ROW] for row in lost)


def _rows_of(document: Document) -> Rows:
    rows: Rows = {kind: [] for kind in data_kinds(grammar_of(document))}
    for kind, columns in written_values(document).items():
        rows[kind] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return rows


def _explicit_values(rows: Rows, tree: Tree) -> Values:
    """The values without what an edit may add by itself: defaults, zeros that fill a matrix, and counts."""
    values: Values = {}
    for kind, records in rows.items():
        values[kind] = {key: [record[key] for record in records] for key in (PARENT_ROW, ENCLOSING_KIND)}
        for name, field in tree.kinds[kind].layout.fields.items() if records else ():
            filler = value_or_zero(field) if tree.style.rectangular else field.default
            if not is_derived(field):
                values[kind][name] = [None if r.get(name) == filler else r.get(name) for r in records]
    return values


def _require_rows(expected: Rows, before: Document, after: Document, kind: str) -> None:
    """The edited document must hold the ``expected`` rows, and counts that were right must stay right."""
    tree = tree_of(after)
    wanted, found = _explicit_values(expected, tree), _explicit_values(_rows_of(after), tree)
    for other, cells in tree.kinds.items():  # An edit can leave a comment after a heading, as its title.
        for field in cells.layout.fields.values() if other != kind and other in found else ():
            if field.verbatim and not before[other].given(field.name).any():
                found[other].pop(field.name, None)
    require_same(first_difference(wanted, found))
    for holder, name in _counting_fields(grammar_of(before), kind):
        was_true = before[holder].given(name).all() and before[holder][name].sum() == len(before[kind])
        if was_true and len(before[holder]) and (count := after[holder][name].sum()) != len(after[kind]):
            raise Violation(f"{holder}.{name}: it counts {count} of {len(after[kind])} records")


def _counting_fields(grammar: Grammar, kind: str) -> list[tuple[str, str]]:
    layouts = ((holder, grammar.layouts[holder]) for holder in grammar.kinds)
    return [
        (holder, f.name) for holder, layout in layouts for f in layout.fields.values() if f.counts == kind
    ]


def _is_independent(document: Document, kind: str) -> bool:
    """Whether these records can change without changing a count, numbering, name list or matrix width."""
    grammar = grammar_of(document)
    numbered = any(field.sequence for field in grammar.layouts[kind].fields.values())
    tabular = grammar.style.rectangular or grammar.format.named_tables
    return not (numbered or tabular or _counting_fields(grammar, kind))


def _require_untouched(text: bytes, start: int, end: int, edited: Document, subject: str) -> None:
    if not (_text(edited).startswith(text[:start]) and _text(edited).endswith(text[end:])):
        raise Violation(f"{subject}: the edit changes bytes outside its record")


def _is_one_insertion(old: bytes, new: bytes) -> bool:
    start = next((k for k, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), len(old))
    return new.endswith(old[start:])
