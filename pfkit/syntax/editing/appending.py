"""Appends a record after the others of its kind.

The record is printed from its declaration. ``insertions`` then proposes places for it, the likeliest first,
and the editor keeps the first at which it parses as intended. Finally its fields are aligned with those of
the record above.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.diagnostics import BAD_OPTION, DOES_NOT_FIT, MISSING_FIELD, Place, fail
from pfkit.core.table import Table
from pfkit.syntax.declaration import NamedTables, Value
from pfkit.syntax.editing.editor import Check, Editor, Patch, UnfitValue, checked
from pfkit.syntax.editing.removing import inner_kinds, lines_of, recounts, renumber, row_ends
from pfkit.syntax.editing.setting import editable_field, make_room, note_rounding, value_or_zero
from pfkit.syntax.records import Records, Tree
from pfkit.syntax.values import WHITE_SPACE

_MOST_ATTEMPTS = 60
_OPENING = re.compile(rb"[\[{(]|(?=\r\n?|(?<!\r)\n)")  # Where the rows of an empty table may begin.


class Parent(NamedTuple):
    """The record that is to enclose a new one."""

    kind: str
    row: int


def append_record(editor: Editor, kind: str, fields: Mapping[str, Any]) -> None:
    """Add one record, and update the counts and sequence numbers that depend on it."""
    tree = editor.flush()
    place = Place(tree.source.path, record=kind)
    if kind not in tree.kinds:
        editor.refuse("a record that this revision lacks", place)
    fields, declared = dict(fields), tree.cells(kind).layout.declared
    chosen = {
        key: fields.pop(key) for key in ("parent_kind", "parent_row") if key in fields.keys() - declared
    }
    values = _checked_values(tree, kind, fields)
    parent = _parent(editor, kind, values, **chosen)
    named = editor.services.named_tables(kind)
    for name in () if named and named.repeats else values:
        make_room(editor, kind, editable_field(editor.tree, kind, name))
    tree = editor.tree
    values = _defaults_between(editor, kind, values) | values
    # A table needs a column in order to have a row.
    record = Table({name: [value] for name, value in values.items()} or {"parent_row": [0]})
    row = _new_row(tree, kind, parent)
    places = (
        patch
        for printed in _printings(editor, kind, record)
        for patch in islice(insertions(editor, kind, printed, row, parent), _MOST_ATTEMPTS)
    )
    candidates = ([patch, *recounts(editor, kind, np.array([patch.start]), 1)] for patch in places)
    same_counts, same_fields = editor.same_counts({kind: 1}), editor.same_fields([kind])

    def check(new: Tree) -> bool:
        if not (same_counts(new) and same_fields(new)):
            return False
        # Rows are in the order of their ends, so a record moves down if it encloses one of its own kind.
        moved = parent and parent._replace(row=parent.row + (parent.kind == kind))
        if _parent_of(new, kind, row) != moved:
            return False
        return all(
            _is_number_on_card(new, kind, name) for name in _changed_by_printing(new, kind, row, values)
        )

    if not editor.attempt(candidates, check):
        editor.refuse("adding this record", place)
    for name in _changed_by_printing(editor.tree, kind, row, values):
        read = Records(editor.tree, kind)[name][row].item()
        note_rounding(editor, kind, name, {row: values[name]}, {row: read})
    with suppress(UnfitValue):
        _align_with_neighbour(editor, kind, row)
    renumber(editor, kind)


def _printings(editor: Editor, kind: str, record: Table) -> list[bytes]:
    """A record with all its parts, and then without the parts of which it gives no field."""
    runs = editor.tree.cells(kind).layout.runs
    empty = tuple(
        run.rule for run in runs if run.part and not any(field.name in record for field in run.fields)
    )
    printed = (
        editor.services.print_record(kind, record, editor.tree, without)
        for without in dict.fromkeys([(), empty])
    )
    return [text.replace(b"\n", editor.tree.source.newline) for text in dict.fromkeys(printed)]


def insertions(editor: Editor, kind: str, printed: bytes, row: int, parent: Parent | None) -> Iterator[Patch]:
    """Propose patches that insert the printed record, the likeliest first.

    ``row`` is the row that the record is to have, and ``parent`` is its enclosing record.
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
        yield from _in_new_section(editor, kind, printed)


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


def _in_new_section(editor: Editor, kind: str, printed: bytes) -> Iterator[Patch]:
    """Propose the record in a section of its own. Earlier sections may have to be closed first."""
    tree = editor.tree

    def framing(text: str, count: int) -> bytes:
        return text.format(count=count, next="").encode().replace(b"\n", tree.source.newline)

    record = tree.cells(kind).layout.record
    section = framing(record.opening, 1) + printed + framing(record.closing, 1)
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


def _changed_by_printing(tree: Tree, kind: str, row: int, values: Mapping[str, Value]) -> list[str]:
    """The fields that do not come back as they were given, to the 15 digits that are printed."""
    found, fields = Records(tree, kind)[[row]].row(0), tree.cells(kind).layout.fields

    def same(given: Value, read: Value) -> bool:
        if isinstance(given, str) or isinstance(read, str):
            return given == read
        return math.isclose(given, read, rel_tol=1e-14) or (math.isnan(given) and math.isnan(read))

    maintained = {name for name, field in fields.items() if field.counts or field.sequence}
    return [name for name, value in values.items() if name not in maintained and not same(value, found[name])]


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


def _align_with_neighbour(editor: Editor, kind: str, row: int) -> None:
    """Copy the spacing, decimals and separators of the record above, unless that changes a value."""
    tree, patches = editor.tree, []
    cells, records, text = tree.cells(kind), Records(tree, kind), tree.source.text
    if not row or cells.layout.record.keyed or len(cells.tables) > 1:
        return
    padding = b" \t\r\n" + tree.style.separators.encode()
    for block in (block for block in cells.blocks if not (block.on_card or block.companions)):
        count = int(block.token_count[row])
        for position, field in enumerate(block.fields[: min(count, int(block.token_count[row - 1]))]):
            (start, end), above = block.span(row, position) or (0, 0), block.span(row - 1, position) or (0, 0)
            if not records.given(field.name)[row] or not text[slice(*above)].strip(padding):
                continue
            alike = editor.formatter.in_token(*above, records[field.name][[row]].tolist()[0], field)
            lead = text[above[0] : alike.start]
            final = position in (count - 1, block.token_count[row - 1] - 1)
            token = text[start:end]
            trail = token[len(token.rstrip(padding)) :] if final else text[alike.end : above[1]]
            patches.append(Patch(start, end, lead + alike.text + trail))
    editor.attempt([patches] if patches else [], _same_record(editor, kind, row))


def _same_record(editor: Editor, kind: str, row: int) -> Check:
    same_counts, before = editor.same_counts(), repr(Records(editor.tree, kind)[[row]].row(0))
    return lambda tree: same_counts(tree) and repr(Records(tree, kind)[[row]].row(0)) == before
