"""Appends records after the others of their kind.

Consecutive records with the same parent are printed from their declaration as one piece of text.
``insertions`` then proposes places for it, the likeliest first, and the editor keeps the first at which it
parses as intended. Finally their fields are aligned with those of the record above.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import Ints
from pfkit.core.diagnostics import BAD_OPTION, DOES_NOT_FIT, MISSING_FIELD, PfkitError, Place, fail
from pfkit.core.table import Table, one_for_each
from pfkit.syntax.declaration import NamedTables, Value
from pfkit.syntax.editing.editor import Check, Editor, Patch, UnfitValue, checked
from pfkit.syntax.editing.removing import inner_kinds, lines_of, recounts, renumber, row_ends
from pfkit.syntax.editing.setting import editable_field, make_room, note_rounding, value_or_zero
from pfkit.syntax.records import Records, Tree, needs_new_table
from pfkit.syntax.values import WHITE_SPACE

_MOST_ATTEMPTS = 60
_OPENING = re.compile(rb"[\[{(]|(?=\r\n?|(?<!\r)\n)")  # Where the rows of an empty table may begin.
_PARENT_KEYS = ("parent_kind", "parent_row")
_Columns = Mapping[str, Sequence[Value]]


class Parent(NamedTuple):
    """The record that is to enclose a new one."""

    kind: str
    row: int


def append_records(editor: Editor, kind: str, fields: Mapping[str, Any]) -> None:
    """Add a record, or one for each value of the fields that are arrays."""
    tree = editor.flush()
    place = Place(tree.source.path, record=kind)
    if kind not in tree.kinds:
        editor.refuse("a record that this revision lacks", place)
    layout, enclosing = tree.cells(kind).layout, editor.services.enclosing(kind)
    naming = [key for key in _PARENT_KEYS if key not in layout.declared]
    naming += [field.name for field in layout.inherited if any(enclosing)]
    families = [list(rows) for _, rows in groupby(_as_rows(fields), lambda row: [*map(row.get, naming)])]
    if len(families) > 1 and kind in enclosing and "parent_row" in fields:
        message = "a new record moves the rows of those around it, so append to one parent_row at a time"
        fail(BAD_OPTION, message, place)
    for rows in families:
        _append_or_split(editor, kind, rows)


def _as_rows(fields: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The fields of each new record. A single value serves them all."""
    arrays = {name: np.asarray(values, object) for name, values in fields.items()}
    count = next((len(values) for values in arrays.values() if values.ndim), 1)
    columns = {name: one_for_each(name, values, count) for name, values in arrays.items()}
    return [{name: values[row] for name, values in columns.items()} for row in range(count)]


def _append_or_split(editor: Editor, kind: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Add records with one proof. If that fails, add each half, so that an error is that of one record."""
    with suppress(PfkitError) if len(rows) > 1 else nullcontext(), editor.all_or_nothing():
        _append_together(editor, kind, rows)
        return
    for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
        _append_or_split(editor, kind, half)


def _append_together(editor: Editor, kind: str, given: Sequence[Mapping[str, Any]]) -> None:
    """Add records of one parent, and update the counts and sequence numbers that depend on them."""
    tree = editor.flush()
    declared, count = tree.cells(kind).layout.declared, len(given)
    chosen = {key: given[0][key] for key in _PARENT_KEYS if key in given[0].keys() - declared}
    valid = [
        _checked_values(tree, kind, {k: v for k, v in each.items() if k not in chosen}) for each in given
    ]
    parent = _parent(editor, kind, valid[0], **chosen)
    named = editor.services.named_tables(kind)
    for name in () if named and named.repeats else valid[0]:
        make_room(editor, kind, editable_field(editor.tree, kind, name))
    values = {name: [value] * count for name, value in _defaults_between(editor, kind, valid[0]).items()}
    values |= {name: [each[name] for each in valid] for name in valid[0]}
    first = _new_row(editor.tree, kind, parent)
    rows = np.arange(first, first + count)
    _insert(editor, kind, values, rows, parent)
    for name in _changed_by_printing(editor.tree, kind, rows, values):
        read = Records(editor.tree, kind)[name][rows].tolist()
        note_rounding(editor, kind, name, dict(enumerate(values[name], first)), dict(enumerate(read, first)))
    with suppress(UnfitValue):
        _align_with_neighbour(editor, kind, rows)
    renumber(editor, kind)


def _insert(editor: Editor, kind: str, values: _Columns, rows: Ints, parent: Parent | None) -> None:
    """Put the new records at the first place where they are read back as these rows of this parent."""
    count = len(rows)
    records = Table(values or {"parent_row": [0] * count})  # A table needs a column in order to have rows.
    places = (
        patch
        for printed in _printings(editor, kind, records)
        for patch in islice(insertions(editor, kind, printed, int(rows[0]), parent, count), _MOST_ATTEMPTS)
    )
    candidates = ([patch, *recounts(editor, kind, np.full(count, patch.start), 1)] for patch in places)
    same_counts, same_fields = editor.same_counts({kind: count}), editor.same_fields([kind])
    # Rows are in the order of their ends, so a record moves down if it encloses some of its own kind.
    moved = parent._replace(row=parent.row + count * (parent.kind == kind)) if parent else Parent("", -1)

    def check(new: Tree) -> bool:
        if not (same_counts(new) and same_fields(new)):
            return False
        added = Records(new, kind)[rows]
        if (added.parent_kinds != moved.kind).any() or (added.parent_rows != moved.row).any():
            return False
        return all(
            _is_number_on_card(new, kind, name) for name in _changed_by_printing(new, kind, rows, values)
        )

    if not editor.attempt(candidates, check):
        editor.refuse("adding this record", Place(editor.tree.source.path, record=kind))


def _printings(editor: Editor, kind: str, records: Table) -> list[bytes]:
    """The records with all their parts, and then without the parts of which they give no field."""
    tree, named = editor.tree, editor.services.named_tables(kind)
    cells = tree.cells(kind)
    empty = tuple(
        run.rule for run in cells.layout.runs if run.part and not any(f.name in records for f in run.fields)
    )
    if named and len(records) > 1 and not needs_new_table(cells, named, records.columns):
        rows = (editor.services.print_record(kind, records[[row]], tree) for row in range(len(records)))
        indent = _indent(tree, int(cells.start[-1])) if len(cells) else b""
        printed = [(named.delimiter.strip().encode() + b"\n" + indent).join(row.strip() for row in rows)]
    else:
        printed = [
            editor.services.print_record(kind, records, tree, without)
            for without in dict.fromkeys([(), empty])
        ]
    return [text.replace(b"\n", tree.source.newline) for text in dict.fromkeys(printed)]


def insertions(
    editor: Editor, kind: str, printed: bytes, row: int, parent: Parent | None, count: int = 1
) -> Iterator[Patch]:
    """Propose patches that insert ``count`` printed records, the likeliest first.

    ``row`` is the row that the first is to have, and ``parent`` is their enclosing record.
    """
    tree = editor.tree
    if named := editor.services.named_tables(kind):
        yield from _in_named_table(tree, kind, named, printed)
        return
    if row and _parent_of(tree, kind, row - 1) == parent:
        offsets = _after_record(editor, kind, row - 1, own_line=printed.endswith(tree.source.newline))
    elif parent is not None:
        offsets = _inside_record(tree, *parent)
        if tree.cells(parent.kind).tables:
            offsets = _after_record(editor, *parent, own_line=True)
    elif row:
        offsets = [*_after_outer_records(tree, int(tree.cells(kind).end[-1])), len(tree.source.text)]
    else:
        offsets = _where_the_kind_may_begin(editor, kind)
    yield from (Patch(offset, offset, printed) for offset in dict.fromkeys(offsets))
    if parent is None and row:  # Something may follow on the last one's line, as a matrix's bracket does.
        cells, newline = tree.cells(kind), tree.source.newline
        end = int(cells.start[-1]) + len(
            tree.source.text[cells.start[-1] : cells.end[-1]].rstrip(WHITE_SPACE)
        )
        yield Patch(end, end, newline + printed.removesuffix(newline))
    elif parent is None:
        yield from _in_new_section(editor, kind, printed, count)


def _parent_of(tree: Tree, kind: str, row: int) -> Parent | None:
    records = Records(tree, kind)[[row]]
    return Parent(records.parent_kinds[0], int(records.parent_rows[0])) if records.parent_kinds[0] else None


def _after_outer_records(tree: Tree, offset: int) -> list[int]:
    """The line after each record that ends at or beyond an offset, the nearest first."""
    ends = sorted({int(end) for cells in tree.kinds.values() for end in cells.end[cells.end >= offset]})
    return [_line_start_from(tree, end) for end in ends[: _MOST_ATTEMPTS // 2]]


def _after_record(editor: Editor, kind: str, row: int, own_line: bool) -> list[int]:
    cells = editor.tree.cells(kind)
    _, next_line = lines_of(editor.tree, cells, row, bool(inner_kinds(editor, kind)))
    start, end = int(cells.start[row]), int(cells.end[row])
    return [next_line, end] if own_line else [_trimmed_end(editor.tree, start, end)]


def _inside_record(tree: Tree, kind: str, row: int) -> list[int]:
    """Offsets at which an inner record might go inside an enclosing one.

    They are after and before each line end, from the last line back, and then after the record's own
    fields.
    """
    cells, starts = tree.cells(kind), tree.source.line_starts
    inside = starts[(starts > cells.start[row]) & (starts <= cells.end[row])]
    offsets = [offset - gap for offset in inside.tolist()[::-1] for gap in (0, len(tree.source.newline))]
    return [
        *offsets,
        *(_trimmed_end(tree, *span) for block in cells.blocks[::-1] if (span := block.extent(row))),
    ]


def _trimmed_end(tree: Tree, start: int, end: int) -> int:
    """The end of a span, without its trailing blanks and its last separator.

    Only one separator is removed, because an earlier one may stand for an empty field.
    """
    text = tree.source.text[start:end].rstrip(WHITE_SPACE)
    if text and text[-1] in tree.style.separators.encode():
        text = text[:-1].rstrip(WHITE_SPACE)
    return start + len(text)


def _where_the_kind_may_begin(editor: Editor, kind: str) -> list[int]:
    """Offsets for the first record of a kind: wherever the parser was ready to read one."""
    tree = editor.tree
    openings = editor.services.openings(tree.source, kind)
    offsets = [at for offset in openings for at in (_line_start_from(tree, offset), offset)]
    # A kind that may begin the file can stand anywhere in the grammar. The program that reads the file
    # may still expect the declared order, so that place is tried first.
    return [*_after_earlier_kinds(tree, kind), *offsets] if openings[:1] == [0] else offsets


def _after_earlier_kinds(tree: Tree, kind: str) -> list[int]:
    """The line after the nearest earlier kind that has records. Cards follow only other cards."""

    def is_card(name: str) -> bool:
        return any(run.card is not None for run in tree.cells(name).layout.runs)

    order = list(tree.kinds)
    alike = [tree.cells(name) for name in order[: order.index(kind)] if is_card(name) == is_card(kind)]
    return [_line_start_from(tree, int(cells.end[-1])) for cells in alike if len(cells)][-1:]


def _line_start_from(tree: Tree, offset: int) -> int:
    """The first line start at or after an offset."""
    return tree.source.line_end(offset - 1) if offset else 0


def _in_new_section(editor: Editor, kind: str, printed: bytes, added: int) -> Iterator[Patch]:
    """Propose the record in a section of its own. Earlier sections may have to be closed first."""
    tree = editor.tree

    def framing(text: str, count: int) -> bytes:
        return text.format(count=count, next="").encode().replace(b"\n", tree.source.newline)

    record = tree.cells(kind).layout.record
    section = framing(record.opening, added) + printed + framing(record.closing, added)
    filled = (cells for cells in tree.kinds.values() if len(cells))
    ends = sorted({_line_start_from(tree, int(cells.end[-1])) for cells in filled}, reverse=True) or [0]
    past_closings = [tree.source.line_end(end) for end in ends[:3]]
    for offset in dict.fromkeys([*ends[:3], *past_closings, *ends]):
        yield Patch(offset, offset, section)

    order = [name for name in tree.kinds if "" in editor.services.enclosing(name)]
    for earlier in reversed(order[: order.index(kind)]):
        if closing := tree.cells(earlier).layout.record.closing:
            section = framing(closing, 0) + section
            yield Patch(ends[0], ends[0], section)


def _in_named_table(tree: Tree, kind: str, named: NamedTables, printed: bytes) -> Iterator[Patch]:
    """Propose a printed row for the last table of its kind, and then a printed table for the file."""
    cells, text, newline = tree.cells(kind), tree.source.text, tree.source.newline
    separator = named.delimiter.strip().encode()
    if cells.tables and len(cells.tables[-1].row_start):
        end, indent = row_ends(tree, cells)[-1], _indent(tree, int(cells.start[-1]))
        if not separator:  # A comment on the last row's line stays with that row.
            below = tree.source.line_end(end - 1)
            yield Patch(below, below, indent + printed.strip() + newline)
        yield Patch(
            end, end, separator + (newline + indent if indent or not separator else b" ") + printed.strip()
        )
    elif cells.tables:
        table, line_end = cells.tables[-1], b"" if separator else newline
        for opening in _OPENING.finditer(text, table.start if separator else table.heading_start, table.end):
            yield Patch(opening.end(), opening.end(), line_end + printed.strip())
    if named.group:
        yield from _as_new_table(tree, kind.rpartition(".")[0], printed.strip())
        return
    ends = [table.end for cells in tree.kinds.values() for table in cells.tables]
    for offset in dict.fromkeys([_line_start_from(tree, max(ends, default=0)), len(text)]):
        yield Patch(offset, offset, printed.strip() + newline)


def _as_new_table(tree: Tree, group: str, table: bytes) -> Iterator[Patch]:
    """Propose a whole table as the first of its group. A group that the file lacks is added last.

    ``group`` is empty for the main group.
    """
    text, newline, name = tree.source.text, tree.source.newline, group.encode()
    starts = [
        table.start
        for kind, cells in tree.kinds.items()
        for table in cells.tables
        if kind.rpartition(".")[0] == group
    ]
    if starts:
        yield Patch(min(starts), min(starts), table + b"," + newline + _indent(tree, min(starts)))
        return
    for opening in re.finditer(rb'"%s"\s*:\s*{\s*' % (re.escape(name) or rb'[^"]*'), text, re.IGNORECASE):
        start = opening.end()
        yield Patch(start, start, table if text.startswith(b"}", start) else table + b", ")
    if group:
        end = len(text[: text.rfind(b"}")].rstrip())
        yield Patch(end, end, newline.join([b",", b'  "%s": {' % name, b"    " + table, b"  }"]))


def _indent(tree: Tree, offset: int) -> bytes:
    source = tree.source
    before = source.text[source.line_starts[source.lines_at(np.array(offset)) - 1] : offset]
    return b"" if before.strip() else before


def _changed_by_printing(tree: Tree, kind: str, rows: Ints, values: _Columns) -> list[str]:
    """The fields that do not come back as they were given, to the 15 digits that are printed."""
    found, fields = Records(tree, kind)[rows], tree.cells(kind).layout.fields

    def same(given: Value, read: Value) -> bool:
        if isinstance(given, str) or isinstance(read, str):
            return given == read
        return math.isclose(given, read, rel_tol=1e-14) or (math.isnan(given) and math.isnan(read))

    maintained = {name for name, field in fields.items() if field.counts or field.sequence}
    return [
        name
        for name, given in values.items()
        if name not in maintained and not all(map(same, given, found[name].tolist()))
    ]


def _is_number_on_card(tree: Tree, kind: str, name: str) -> bool:
    column = tree.cells(kind).columns.get(name)
    return column is not None and column.block.on_card and column.block.fields[column.position].type == "real"


def _checked_values(tree: Tree, kind: str, fields: Mapping[str, Any]) -> dict[str, Value]:
    values = {}
    for name, value in fields.items():
        try:
            plain = value.item() if isinstance(value, np.generic) else value
            values[name] = checked(plain, editable_field(tree, kind, name))
        except UnfitValue as error:
            fail(DOES_NOT_FIT, str(error), Place(tree.source.path, record=kind, field=name))
    for run in tree.cells(kind).layout.runs:
        if not (run.part and run.part.only_if and not values.get(run.part.only_if)):
            for field in run.fields:
                if field.required and not field.counts and field.name not in values:
                    message = f"this field has no default ({field.meaning})"
                    fail(MISSING_FIELD, message, Place(tree.source.path, record=kind, field=field.name))
    return values


def _defaults_between(editor: Editor, kind: str, values: Mapping[str, Value]) -> dict[str, Value]:
    """Defaults to write for omitted fields, so that a free-format record lines up with those above."""
    tree, layout = editor.tree, editor.tree.cells(kind).layout
    defaults: dict[str, Value] = {}
    if not layout.record.keyed and not editor.services.named_tables(kind):
        for run in (r for r in layout.runs if r.card is None and not editor.services.has_marks(r)):
            last = max((k for k, field in enumerate(run.fields) if field.name in values), default=0)
            defaults |= {
                field.name: field.default for field in run.fields[:last] if field.default is not None
            }
    for block in tree.cells(kind).blocks if tree.style.rectangular else ():
        defaults |= {field.name: value_or_zero(field) for field in block.fields[: block.token_count[-1]]}
    return defaults


def _parent(
    editor: Editor, kind: str, values: dict[str, Value], parent_kind: Any = None, parent_row: Any = None
) -> Parent | None:
    """The last record in the file that may enclose the new one and fits all that is said of it.

    Without inherited fields, the first kind that has such a record is taken. Those fields are taken out
    of ``values``. None stands for the top of the file.
    """
    tree, allowed = editor.tree, editor.services.enclosing(kind)
    place = Place(tree.source.path, record=kind)
    if parent_kind in tree.kinds and editor.services.named_tables(parent_kind) and allowed == [""]:
        allowed = [parent_kind]  # A record among a table's rows may follow a row of any kind.
    if parent_kind is not None and parent_kind not in allowed:
        fail(BAD_OPTION, f"parent_kind is one of {', '.join(map(repr, allowed))}, not {parent_kind!r}", place)
    outers = [outer for outer in allowed if outer and parent_kind in (None, outer)]
    inherited = tree.cells(kind).layout.inherited if outers else []
    named = {field.name: values.pop(field.name) for field in inherited if field.name in values}
    may_be_top = "" in allowed and not (named or parent_kind) and parent_row in (None, -1)
    if may_be_top and (parent_kind == "" or parent_row == -1 or not allowed[0]):
        return None
    found: list[tuple[int, Parent]] = []
    for outer in outers:
        parents = Records(tree, outer)
        matches = np.ones(len(parents), bool) if parent_row is None else np.arange(len(parents)) == parent_row
        for name, value in named.items():
            stated = name in tree.cells(outer).layout.declared
            matches &= (parents[name] if stated else parents._inherited(name, tree.cells(kind))) == value
        if found and not named:
            break
        found += [
            (tree.cells(outer).start[row], Parent(outer, int(row))) for row in np.flatnonzero(matches)[-1:]
        ]
    if not (found or may_be_top):
        editor.refuse(f"a record outside any {' or '.join(outers) or 'other'}", place)
    return max(found)[1] if found else None


def _new_row(tree: Tree, kind: str, parent: Parent | None) -> int:
    cells = tree.cells(kind)
    if parent is None:
        return len(cells)
    if parent.kind == kind:
        return parent.row
    return int(np.count_nonzero(cells.end <= tree.cells(parent.kind).end[parent.row]))


def _align_with_neighbour(editor: Editor, kind: str, rows: Ints) -> None:
    """Copy the spacing, decimals and separators of the record above these, unless that changes a value."""
    tree, patches, model = editor.tree, [], int(rows[0]) - 1
    cells, added, text = tree.cells(kind), Records(tree, kind)[rows], tree.source.text
    if model < 0 or cells.layout.record.keyed or len(cells.tables) > 1:
        return
    padding, formatter = b" \t\r\n" + tree.style.separators.encode(), editor.formatter
    for block in (block for block in cells.blocks if not (block.on_card or block.companions)):
        for position, field in enumerate(block.fields[: block.token_count[model]]):
            above, given = block.span(model, position) or (0, 0), added.given(field.name)
            if not text[slice(*above)].strip(padding):
                continue
            given &= block.token_count[rows] > position
            for row, value in zip(rows[given].tolist(), added[field.name][given].tolist(), strict=True):
                start, end = block.span(row, position) or (0, 0)
                alike, token = formatter.in_token(*above, value, field), text[start:end]
                final = position + 1 in (block.token_count[row], block.token_count[model])
                trail = token[len(token.rstrip(padding)) :] if final else text[alike.end : above[1]]
                patches.append(Patch(start, end, text[above[0] : alike.start] + alike.text + trail))
    editor.attempt([patches] if patches else [], _same_records(editor, kind, rows))


def _same_records(editor: Editor, kind: str, rows: Ints) -> Check:
    same_counts, before = editor.same_counts(), repr(Records(editor.tree, kind)[rows].rows())
    return lambda tree: same_counts(tree) and repr(Records(tree, kind)[rows].rows()) == before
