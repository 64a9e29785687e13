"""Removes records. Also updates count fields and sequence numbers after a record is added or removed."""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Ints
from pfkit.syntax.declaration import Field, Value
from pfkit.syntax.editing.editor import Editor, Patch
from pfkit.syntax.editing.setting import patches_for, set_field
from pfkit.syntax.records import Cells, Records, Tree


def remove_records(editor: Editor, kind: str, rows: Ints) -> None:
    """Delete records with their inner records: their whole lines if possible, or else just their text."""
    tree = editor.flush()
    cells = tree.cells(kind)
    inner, named = inner_kinds(editor, kind), editor.services.named_tables(kind)
    counts = recounts(editor, kind, cells.start[rows], -1)
    lines = [Patch(*lines_of(tree, cells, row, bool(inner or named)), b"") for row in rows.tolist()]
    exact = [Patch(int(cells.start[row]), int(cells.end[row]), b"") for row in rows.tolist()]
    candidates = [_listed_rows(tree, cells, rows)] if named and named.delimiter.strip() else [lines, exact]
    same_counts = editor.same_counts(
        {name: -count for name, count in _removed_with(tree, kind, rows).items()}
    )
    same_fields = editor.same_fields([kind, *inner])
    recounted = ([*patches, *counts] for patches in candidates)
    if not editor.attempt(recounted, lambda new: same_counts(new) and same_fields(new)):
        editor.refuse("removing this record", Records(tree, kind).place(int(rows[0])))
    renumber(editor, kind)


def inner_kinds(editor: Editor, kind: str) -> list[str]:
    """The kinds that may stand inside a kind, at any depth."""
    inner = [kind]
    for outer in inner:
        inner += [
            k
            for k, cells in editor.tree.kinds.items()
            if outer in (*editor.services.enclosing(k), *cells.parents) and k not in inner[1:]
        ]
    return inner[1:]


def _removed_with(tree: Tree, kind: str, rows: Ints) -> dict[str, int]:
    """By kind, how many records go when these rows and all that they enclose are removed."""
    gone = {name: np.zeros(len(cells), bool) for name, cells in tree.kinds.items()}
    gone[kind][rows], pending = True, [kind]
    for outer in pending:
        for name, cells in tree.kinds.items():
            if outer in cells.parents and cells.parent_row is not None:
                inside = np.flatnonzero(cells.parents[outer] & ~gone[name])
                inside = inside[gone[outer][cells.parent_row[inside]]]
                gone[name][inside] = True
                pending += [name] if len(inside) else []
    return {name: int(mask.sum()) for name, mask in gone.items() if mask.any()}


def lines_of(tree: Tree, cells: Cells, row: int, has_inner: bool) -> tuple[int, int]:
    """The extent of a record's whole lines, without any comment lines that its last token includes."""
    source = tree.source
    spans = [span for block in cells.blocks if (span := block.extent(row))]
    last = int(cells.end[row]) if has_inner or not spans else max(end for _, end in spans)
    first_line = int(source.lines_at(np.array(cells.start[row])))
    return int(source.line_starts[first_line - 1]), source.line_end(max(last - 1, int(cells.start[row])))


def row_ends(tree: Tree, cells: Cells) -> list[int]:
    """Where each row of a named table ends, not counting a trailing comma."""
    spans = zip(cells.start.tolist(), cells.end.tolist(), strict=True)
    return [start + len(tree.source.text[start:end].rstrip(b" \t\r\n,")) for start, end in spans]


def _listed_rows(tree: Tree, cells: Cells, rows: Ints) -> list[Patch]:
    """Patches that delete rows of a named table.

    A row is deleted with the comma after it. Rows at the end are deleted with the comma before them.
    """
    starts, ends, gone = cells.start.tolist(), row_ends(tree, cells), set(rows.tolist())
    patches, first = [], 0
    for table in cells.tables:
        own = range(first, first := first + len(table.row_start))
        last_kept = max((row for row in own if row not in gone), default=own.start - 1)
        patches += [
            Patch(starts[row], starts[row + 1], b"") for row in range(own.start, last_kept) if row in gone
        ]
        if last_kept < own.stop - 1:
            patches.append(
                Patch(ends[last_kept] if last_kept in own else starts[own.start], ends[own[-1]], b"")
            )
    return patches


def recounts(editor: Editor, kind: str, offsets: Ints, change: int) -> list[Patch]:
    """Patches for the fields that count this kind, when a record is added or removed at each offset.

    ``change`` is 1 for adding and -1 for removing.
    """
    patches: list[Patch] = []
    for holder, cells in editor.tree.kinds.items():
        for field in cells.layout.fields.values():
            if field.counts == kind and len(cells):
                held = sorting.searchsorted(cells.start, editor.tree.cells(kind).start, "right") - 1
                if holder in editor.services.enclosing(kind) and len(editor.services.enclosing(kind)) > 1:
                    patches += _recount_own(editor, holder, field, offsets, change)
                    continue
                changed = sorting.searchsorted(cells.start, offsets, "left" if change > 0 else "right") - 1
                now, moved = (np.bincount(rows[rows >= 0], minlength=len(cells)) for rows in (held, changed))
                rows = np.flatnonzero((moved > 0) & Records(editor.tree, holder).given(field.name))
                counts = now[rows] + change * moved[rows]
                wanted: dict[int, Value] = dict(zip(rows.tolist(), counts.tolist(), strict=True))
                patches += patches_for(editor, holder, field, wanted)[0].values() if wanted else ()
    return patches


def _recount_own(editor: Editor, holder: str, field: Field, offsets: Ints, change: int) -> list[Patch]:
    """Patches for a count of inner records, whose kind also stands in other places."""
    cells, counts = editor.tree.cells(holder), Records(editor.tree, holder)[field.name]
    moved = ((cells.start[:, None] < offsets) & (offsets < cells.end[:, None] + (change > 0))).sum(axis=1)
    wanted: dict[int, Value] = {
        int(row): int(counts[row] + change * moved[row]) for row in np.flatnonzero(moved)
    }
    return list(patches_for(editor, holder, field, wanted)[0].values()) if wanted else []


def renumber(editor: Editor, kind: str) -> None:
    """Where the records carry sequence numbers, count them again from 1."""
    records = Records(editor.tree, kind)
    layout = editor.tree.cells(kind).layout
    for field in layout.fields.values():
        if field.sequence and (records.given(field.name) & ~records.worded(field.name)).any():
            block = next(block for block in editor.tree.cells(kind).blocks if field in block.fields)
            rows = np.arange(len(records)) if block.present is None else np.flatnonzero(block.present)
            set_field(
                editor, kind, rows, field.name, layout.sequence_numbers(field, len(records))[rows].tolist()
            )
