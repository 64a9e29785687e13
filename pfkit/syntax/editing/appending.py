"""Adding a record after the others of its kind, in their manner."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from pfkit.syntax.cells import Tree
from pfkit.syntax.codes import DOES_NOT_FIT, MISSING_FIELD
from pfkit.syntax.diagnostics import Place, fail
from pfkit.syntax.editing.editor import Check, Editor
from pfkit.syntax.editing.placing import insertions
from pfkit.syntax.editing.removing import recounts, renumber
from pfkit.syntax.editing.respelling import Patch, Unfit, checked
from pfkit.syntax.editing.setting import editable_field, make_room, note_rounding, value_or_zero
from pfkit.syntax.fields import Value
from pfkit.syntax.records import Records
from pfkit.syntax.table import Table

_MOST_ATTEMPTS = 60


def append_record(editor: Editor, kind: str, fields: Mapping[str, Any]) -> None:
    tree = editor.settle()
    place = Place(tree.source.path, record=kind)
    if kind not in tree.kinds:
        editor.refuse("a record that this revision lacks", place)
    values = _checked_values(tree, kind, fields)
    parent = _parent_row(editor, kind, values)
    for name in values:
        make_room(editor, kind, editable_field(editor.tree, kind, name))
    tree = editor.tree
    values = _defaults_between(editor, kind, values) | values
    printed = editor.tools.print_record(kind, Table({k: [v] for k, v in values.items()}), tree)
    printed = printed.replace(b"\n", tree.source.newline)
    row = _new_row(tree, kind, parent)
    places = islice(insertions(editor, kind, printed, row, parent), _MOST_ATTEMPTS)
    candidates = ([patch, *recounts(editor, kind, np.array([patch.start]), 1)] for patch in places)
    same_counts, same_fields = editor.same_counts({kind: 1}), editor.same_fields([kind])

    def check(new: Tree) -> bool:
        if not (same_counts(new) and same_fields(new)):
            return False
        if parent is not None and Records(new, kind).parent_rows[row] != parent:
            return False
        return all(_is_number_on_card(new, kind, name) for name in _misread(new, kind, row, values))

    if not editor.attempt(candidates, check):
        editor.refuse("adding this record", place)
    for name in _misread(editor.tree, kind, row, values):
        read = Records(editor.tree, kind)[name][row].item()
        note_rounding(editor, kind, name, {row: values[name]}, {row: read})
    with suppress(Unfit):
        _align_with_neighbour(editor, kind, row)
    renumber(editor, kind)


def _misread(tree: Tree, kind: str, row: int, values: Mapping[str, Value]) -> list[str]:
    """The fields that do not come back as they were given, to the 15 digits that are printed."""
    found, fields = Records(tree, kind)[[row]].row(0), tree.cells(kind).layout.fields

    def same(given: Value, read: Value) -> bool:
        if isinstance(given, str) or isinstance(read, str):
            return given == read
        return math.isclose(given, read, rel_tol=1e-14) or (math.isnan(given) and math.isnan(read))

    kept_true = {name for name, field in fields.items() if field.counts or field.sequence}
    return [name for name, value in values.items() if name not in kept_true and not same(value, found[name])]


def _is_number_on_card(tree: Tree, kind: str, name: str) -> bool:
    column = tree.cells(kind).columns.get(name)
    return column is not None and column.block.on_card and column.block.fields[column.position].type == "real"


def _checked_values(tree: Tree, kind: str, fields: Mapping[str, Any]) -> dict[str, Value]:
    values = {}
    for name, value in fields.items():
        try:
            plain = value.item() if isinstance(value, np.generic) else value
            values[name] = checked(plain, editable_field(tree, kind, name))
        except Unfit as error:
            fail(DOES_NOT_FIT, str(error), Place(tree.source.path, record=kind, field=name))
    for run in tree.cells(kind).layout.runs:
        if not (run.part and run.part.only_if and not values.get(run.part.only_if)):
            for field in run.fields:
                if field.required and not field.counts and field.name not in values:
                    message = f"this field has no default ({field.meaning})"
                    fail(MISSING_FIELD, message, Place(tree.source.path, record=kind, field=field.name))
    return values


def _defaults_between(editor: Editor, kind: str, values: Mapping[str, Value]) -> dict[str, Value]:
    """Written out, so that the fields of a free-format record line up with those above."""
    tree, layout = editor.tree, editor.tree.cells(kind).layout
    defaults: dict[str, Value] = {}
    if not layout.record.keyed and not editor.tools.has_named_tables():
        for run in (run for run in layout.runs if run.card is None):
            last = max((k for k, field in enumerate(run.fields) if field.name in values), default=0)
            defaults |= {
                field.name: field.default for field in run.fields[:last] if field.default is not None
            }
    for block in tree.cells(kind).blocks if tree.style.rectangular else ():
        defaults |= {field.name: value_or_zero(field) for field in block.fields[: block.token_count[-1]]}
    return defaults


def _parent_row(editor: Editor, kind: str, values: dict[str, Value]) -> int | None:
    """The enclosing record that the inherited fields name; without them, the last one."""
    enclosing = editor.tools.enclosing(kind)
    if enclosing is None:
        return None
    parents = Records(editor.tree, enclosing)
    matches = np.ones(len(parents), bool)
    for field in editor.tree.cells(kind).layout.inherited:
        if field.name in values:
            matches &= parents[field.name] == values.pop(field.name)
    if not matches.any():
        editor.refuse(f"a record outside any {enclosing}", Place(editor.tree.source.path, record=kind))
    return int(np.flatnonzero(matches)[-1])


def _new_row(tree: Tree, kind: str, parent: int | None) -> int:
    records = Records(tree, kind)
    return len(records) if parent is None else int(np.count_nonzero(records.parent_rows <= parent))


def _align_with_neighbour(editor: Editor, kind: str, row: int) -> None:
    """Give each field the blanks, digits and separator of the record above. If that fails, it stays plain."""
    tree, patches = editor.tree, []
    cells, records, text = tree.cells(kind), Records(tree, kind), tree.source.text
    if not row or cells.layout.record.keyed:
        return
    padding = b" \t\r\n" + tree.style.separators.encode()
    for block in (block for block in cells.blocks if not block.on_card):
        count = int(block.token_count[row])
        for position, field in enumerate(block.fields[: min(count, int(block.token_count[row - 1]))]):
            (start, end), above = block.span(row, position) or (0, 0), block.span(row - 1, position) or (0, 0)
            if not records.given(field.name)[row] or not text[slice(*above)].strip(padding):
                continue
            alike = editor.respeller.in_token(*above, records[field.name][[row]].tolist()[0], field)
            lead = text[above[0] : alike.start]
            final = position in (count - 1, block.token_count[row - 1] - 1)
            token = text[start:end]
            trail = token[len(token.rstrip(padding)) :] if final else text[alike.end : above[1]]
            patches.append(Patch(start, end, lead + alike.text + trail))
    editor.attempt([patches] if patches else [], _same_record(editor, kind, row))


def _same_record(editor: Editor, kind: str, row: int) -> Check:
    same_counts, before = editor.same_counts(), repr(Records(editor.tree, kind)[[row]].row(0))
    return lambda tree: same_counts(tree) and repr(Records(tree, kind)[[row]].row(0)) == before
