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
from pfkit.fuzz.context import FuzzContext
from pfkit.fuzz.generators.records import data_kinds, is_derived, samples_of
from pfkit.fuzz.trees import Values, first_difference, grammar_of, tree_of, written_values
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
    (kind, values), grammar, before = trial.appended, grammar_of(document), document.copy()
    expected, parent = _rows_of(document), _parent_row(document, kind, values)
    in_table = kind in grammar.compiled.in_tables
    if in_table:
        last_row = _last_row_of_tables(document)
        values, parent = {**values, **last_row}, last_row.get(PARENT_ROW)
    may_refuse = parent is None or not _allows_another(document, kind, parent)
    if not _try_edit(lambda doc: doc[kind].append(**values), document, may_refuse):
        return
    if parent is None:
        raise Violation(f"{kind}: it is appended, though the file has no record to hold it")
    row = sum(in_table or record[PARENT_ROW] <= parent for record in expected[kind])
    expected[kind].insert(row, {PARENT_ROW: parent, **values})
    for inner in _kinds_inside(grammar, kind):
        for record in expected[inner]:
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
    _remove(expected := _rows_of(before), grammar, kind, set(rows))
    may_refuse = samples_of(grammar, kind).least > 0 or not any(expected.values())
    if not _try_edit(lambda doc: doc[kind].remove(np.array(rows)), document, may_refuse):
        return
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


def _kinds_inside(grammar: Grammar, kind: str) -> list[str]:
    return [inner for inner in data_kinds(grammar) if grammar.compiled.outline.get(inner) == kind]


def _parent_row(document: Document, kind: str, values: dict[str, Any]) -> int | None:
    """The row of the record that will enclose a new one: -1 at the top level, and None if there is none."""
    grammar = grammar_of(document)
    if (enclosing := grammar.compiled.outline.get(kind)) is None:
        return -1
    key = {f.name: values[f.name] for f in grammar.layouts[kind].inherited if f.name in values}
    parents = document[enclosing]
    return max((row for row in range(len(parents)) if key.items() <= parents.row(row).items()), default=None)


def _last_row_of_tables(document: Document) -> dict[str, Any]:
    """The last row of a file's named tables, as the arguments that make it a parent. There may be none."""
    filled = {kind: cells for kind, cells in tree_of(document).kinds.items() if cells.tables and len(cells)}
    last = max(filled, key=lambda kind: filled[kind].start[-1], default=None)
    return {PARENT_KIND: last, PARENT_ROW: len(filled[last]) - 1} if last else {}


def _allows_another(document: Document, kind: str, parent: int) -> bool:
    """Whether the declaration promises that the file is valid with one more record, and none inside it."""
    grammar = grammar_of(document)
    samples, siblings = samples_of(grammar, kind), np.count_nonzero(document[kind].parent_rows == parent)
    needs_inner = any(samples_of(grammar, inner).least for inner in _kinds_inside(grammar, kind))
    return not (samples.one_of or needs_inner or (samples.most == 1 and siblings))


def _remove(rows: Rows, grammar: Grammar, kind: str, gone: Collection[int]) -> None:
    kept = [row for row in range(len(rows[kind])) if row not in gone]
    rows[kind], new_row = [rows[kind][row] for row in kept], {row: k for k, row in enumerate(kept)}
    for inner in _kinds_inside(grammar, kind):
        _remove(rows, grammar, inner, {k for k, each in enumerate(rows[inner]) if each[PARENT_ROW] in gone})
        for record in rows[inner]:
            record[PARENT_ROW] = new_row[record[PARENT_ROW]]
    for inner in grammar.compiled.in_tables:
        rows[inner] = [r for r in rows[inner] if r[PARENT_KIND] != kind or r[PARENT_ROW] not in gone]
        for record in (record for record in rows[inner] if record[PARENT_KIND] == kind):
            record[PARENT_ROW] = new_row[record[PARENT_ROW]]


def _rows_of(document: Document) -> Rows:
    rows: Rows = {kind: [] for kind in data_kinds(grammar_of(document))}
    for kind, columns in written_values(document).items():
        rows[kind] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for kind in grammar_of(document).compiled.in_tables:
        for record, parent_kind in zip(rows[kind], document[kind].parent_kinds.tolist(), strict=True):
            record[PARENT_KIND] = parent_kind
    return rows


def _explicit_values(rows: Rows, tree: Tree) -> Values:
    """The values without what an edit may add by itself: defaults, zeros that fill a matrix, and counts."""
    values: Values = {}
    for kind, records in rows.items():
        values[kind] = {PARENT_ROW: [record[PARENT_ROW] for record in records]}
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
