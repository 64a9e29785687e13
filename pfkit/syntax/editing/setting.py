"""Sets one field in some records of a kind."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from pfkit.core.arrays import Array, Ints
from pfkit.core.diagnostics import DOES_NOT_FIT, ROUNDED, diagnose, fail
from pfkit.core.table import Table
from pfkit.syntax.declaration import CardColumn, Field, NamedTables, Value
from pfkit.syntax.editing.editor import Check, Editor, Patch, UnfitValue, checked
from pfkit.syntax.formatting import heading_word
from pfkit.syntax.layout import Layout
from pfkit.syntax.records import Block, Cells, NamedTable, Records, Tree
from pfkit.syntax.values import WHITE_SPACE, CellState


def set_field(editor: Editor, kind: str, rows: Ints, name: str, values: Sequence[Any]) -> None:
    """Write a value into each of the rows. Rows that already have their value are not touched."""
    field = editable_field(editor.tree, kind, name)
    wanted = _changes(Records(editor.tree, kind), rows, field, values)
    if not wanted:
        return
    if editor.defers and _can_defer(editor.tree, kind, field, np.array(list(wanted))):
        _set_later(editor, kind, field, wanted)
        return
    editor.flush()
    make_room(editor, kind, field, wanted)
    _add_optional_items(editor, kind, field, wanted)
    patches, expected = patches_for(editor, kind, field, wanted)
    checks = [editor.same_counts(), _reads_back(kind, name, expected), _keeps_others(editor.tree, kind, name)]
    if not editor.attempt([list(patches.values())], lambda tree: all(check(tree) for check in checks)):
        row, value = next(iter(wanted.items()))
        editor.refuse(f"setting it to {value!r}", Records(editor.tree, kind).place(row, name))
    note_rounding(editor, kind, name, wanted, expected)


def add_parts(editor: Editor, kind: str, rows: Ints, columns: Mapping[str, Sequence[Any]]) -> None:
    """Add each part that some of the rows lack, where one of its fields is to get a new value.

    The part is printed with all its fields that are in ``columns``, so a required one must be among them.
    """
    for index, block in enumerate(editor.tree.cells(kind).blocks):
        if block.run is None or block.present is None or (lacking := ~block.present[rows]).sum() == 0:
            continue
        records, wanted = Records(editor.tree, kind), dict[int, dict[str, Value]]()
        for field in (field for field in block.fields if field.name in columns):
            values = list(compress(columns[field.name], lacking))
            for row, value in _changes(records, rows[lacking], field, values).items():
                wanted.setdefault(row, {})[field.name] = value
        if wanted:
            editor.flush()
            _add_part(editor, kind, index, wanted)


def _add_part(editor: Editor, kind: str, index: int, wanted: Mapping[int, Mapping[str, Value]]) -> None:
    """Add the part of one block to some rows. If that fails, add the absent parts before it too."""
    tree, cells = editor.tree, editor.tree.cells(kind)
    choices = []
    for row, values in wanted.items():
        before = max(k for k in range(index) if _has_part(cells.blocks[k], row))
        earlier, own = cells.blocks[before + 1 : index], cells.blocks[index]
        texts = [_printed_part(editor, kind, row, own, values, whole) for whole in (False, True)]
        leads = [b"", b""]
        if not any(field.required for block in earlier for field in block.fields):
            leads[1] = b"".join(_printed_part(editor, kind, row, block, {}, whole=True) for block in earlier)
        places = _places_for_part(tree, cells, row, before)
        choices.append([Patch(at, at, lead + text) for lead in leads for text in texts for at in places])
    block = cells.blocks[index]
    checks = [editor.same_counts(), editor.same_fields([kind]), _keeps_others(tree, kind, "")]
    checks.append(lambda new: all(_has_part(new.cells(kind).blocks[index], row) for row in wanted))
    if editor.attempt(
        dict.fromkeys(zip(*choices, strict=True)), lambda new: all(check(new) for check in checks)
    ):
        return
    if len(wanted) == 1:
        place = Records(tree, kind).place(min(wanted), min(*wanted.values()))
        editor.refuse(f"adding the part {block.run.rule if block.run else ''}", place)
    for row, values in wanted.items():  # The rows need different places.
        _add_part(editor, kind, index, {row: values})


def _has_part(block: Block, row: int) -> bool:
    return block.present is None or bool(block.present[row])


def _printed_part(
    editor: Editor, kind: str, row: int, block: Block, values: Mapping[str, Value], whole: bool
) -> bytes:
    """A part with some values, and the defaults before them. If ``whole``, also the defaults after them."""
    assert block.run is not None
    for field in block.fields:
        if field.required and field.name not in values:
            message = "this record lacks the line that holds the field; to add the line, set this field too"
            fail(DOES_NOT_FIT, message, Records(editor.tree, kind).place(row, field.name))
    last = (
        len(block.fields) if whole else max(k for k, field in enumerate(block.fields) if field.name in values)
    )
    filled = () if block.on_card or block.companions else block.fields[:last]
    defaults = {field.name: field.default for field in filled if field.default is not None}
    record = Table({name: [value] for name, value in {**defaults, **values}.items()})
    return editor.services.print_part(kind, block.run, record, editor.tree).replace(
        b"\n", editor.tree.source.newline
    )


def _places_for_part(tree: Tree, cells: Cells, row: int, before: int) -> list[int]:
    """Offsets for a part that follows the block ``before``.

    They are the end of that block's line, the end of its last field, and the same for the whole record.
    """
    source, start = tree.source, int(cells.start[row])
    block = cells.blocks[before]
    own_end = (block.extent(row) or (start, start + 1))[1]
    places = []
    for end in (own_end, int(cells.end[row])):
        trimmed = start + len(source.text[start:end].rstrip(WHITE_SPACE))
        line = source.text[start : source.line_end(max(trimmed - 1, start))]
        places += [start + len(line.rstrip(b"\r\n")), trimmed]
    return places


def _add_optional_items(editor: Editor, kind: str, field: Field, wanted: Mapping[int, Value]) -> None:
    """Write the field with its keyword, in the rows that leave out the optional item that holds it.

    The item is tried after the field before it, after the record's last field, and at the end of that line.
    """
    tree, cells = editor.tree, editor.tree.cells(kind)
    block = next((block for block in cells.blocks if field in block.fields), None)
    if block is None or block.companions is None:
        return
    position, text = list(block.fields).index(field), tree.source.text
    choices, added = [], {}
    for row, value in wanted.items():
        written = {
            k: span for k in range(len(block.fields)) if (span := block.span(row, k)) and span[0] < span[1]
        }
        if position in written:
            continue
        missing = [
            block.fields[k] for k in block.companions[position] if k not in written and k < len(block.fields)
        ]
        item = _optional_item(editor, kind, row, missing, {field: value})
        first, last = block.extent(row) or (int(cells.anchor[row]),) * 2
        before = max((end for k, (_, end) in written.items() if k < position), default=first)
        ends = [before, last, tree.source.line_end(max(last - 1, first))]
        ends = [
            first + len(text[first:end].rstrip(WHITE_SPACE + tree.style.separators.encode())) for end in ends
        ]
        patches = [Patch(end, end, item) for end in ends]
        starts = [start for k, (start, _) in written.items() if k > position]
        following = min(starts, default=last)
        leading = Patch(following, following, item.lstrip() + tree.style.delimiter.encode())
        choices.append([*patches, leading])
        added[row] = value
    checks = [
        editor.same_counts(),
        _reads_back(kind, field.name, added),
        _keeps_others(tree, kind, field.name),
    ]
    if added and not editor.attempt(
        zip(*choices, strict=True), lambda new: all(check(new) for check in checks)
    ):
        row, value = next(iter(added.items()))
        if len(added) == 1:
            editor.refuse(f"setting it to {value!r}", Records(tree, kind).place(row, field.name))
        for row, value in added.items():  # The rows need different places.
            _add_optional_items(editor, kind, field, {row: value})


def _optional_item(
    editor: Editor, kind: str, row: int, fields: Sequence[Field], values: Mapping[Field, Value]
) -> bytes:
    """The text of some fields, each after its keyword. Those without a value take their default."""
    item = b""
    for field in fields:
        try:
            word = editor.formatter.word(values.get(field, value_or_zero(field)), field)
        except UnfitValue as error:
            fail(DOES_NOT_FIT, str(error), Records(editor.tree, kind).place(row, field.name))
        item += (field.before or editor.tree.style.delimiter).encode() + word
    return item.replace(b"\n", editor.tree.source.newline)


def editable_field(tree: Tree, kind: str, name: str) -> Field:
    layout, records = tree.cells(kind).layout, Records(tree, kind)
    if name not in layout.fields:
        raise records._unknown(name)
    return layout.fields[name]


def _changes(records: Records, rows: Ints, field: Field, values: Sequence[Any]) -> dict[int, Value]:
    """The new value of each row that does not hold it already."""
    present = records[field.name][rows].tolist()
    stated = records.given(field.name)[rows] | (field.default is not None)
    comparable = stated & ~records.worded(field.name)[rows]
    changes = {}
    for row, value, old, same_if_equal in zip(
        rows.tolist(), values, present, comparable.tolist(), strict=True
    ):
        try:
            if value != value and old != old:
                continue
            if (new := checked(value, field)) != old or not same_if_equal:
                changes[row] = new
        except UnfitValue as error:
            fail(DOES_NOT_FIT, str(error), records.place(row, field.name))
    return changes


def _can_defer(tree: Tree, kind: str, field: Field, rows: Ints) -> bool:
    """Whether the edit only replaces numbers that are already written, so that its check can wait."""
    cells = tree.cells(kind)
    plain = field.type == "real" or (field.type == "integer" and bool(field.choices))
    if not plain or field.name not in cells.columns or has_loose_edge(cells.layout, field.name):
        return False
    if any(condition.field is field for run in cells.layout.runs for condition in run.conditions):
        return False  # It decides which other fields the card has.
    return bool((cells.columns[field.name].states[rows] == CellState.GIVEN).all())


def has_loose_edge(layout: Layout, name: str) -> bool:
    """Whether a number on a card may run into its neighbour, so that an edit of it can be refused."""
    placed = (pair for run in layout.runs for pair in zip(run.fields, run.columns, strict=False))
    return any(field.name == name and (column.loose_start or column.loose_end) for field, column in placed)


def _set_later(editor: Editor, kind: str, field: Field, wanted: dict[int, Value]) -> None:
    patches, expected = patches_for(editor, kind, field, wanted)
    values = Records(editor.tree, kind)[field.name].copy()
    values[list(expected)] = list(expected.values())
    editor.defer(kind, field.name, values, patches)
    note_rounding(editor, kind, field.name, wanted, expected)


def _reads_back(kind: str, name: str, expected: dict[int, Value]) -> Check:
    def check(tree: Tree) -> bool:
        found: Array = Records(tree, kind)[name][list(expected)]
        return all(
            a == b or (a != a and b != b) for a, b in zip(found.tolist(), expected.values(), strict=True)
        )

    return check


def _keeps_others(before: Tree, kind: str, name: str) -> Check:
    """A check that the other numbers of these records are unchanged.

    On a card, neighbouring fields may be read from the same column.
    """
    old = Records(before, kind)
    fields = before.cells(kind).layout.fields
    others = [
        other
        for other, column in before.cells(kind).columns.items()
        if other != name and (fields[other].type != "text" or column.block.companions)
    ]

    def is_kept(new: Records, other: str) -> bool:
        given = old.given(other)
        same_values = np.array_equal(
            old[other][given], new[other][given], equal_nan=fields[other].type == "real"
        )
        return same_values and bool(new.given(other)[given].all())

    # A new value in a deciding field must not hand the text of one branch to another.
    placed = (
        pair for run in before.cells(kind).layout.runs for pair in zip(run.fields, run.columns, strict=False)
    )
    in_branches = [field.name for field, column in placed if column.conditions and field.name != name]

    def check(tree: Tree) -> bool:
        new = Records(tree, kind)
        same_branches = all(np.array_equal(old.given(other), new.given(other)) for other in in_branches)
        return same_branches and all(is_kept(new, other) for other in others)

    return check


def note_rounding(
    editor: Editor, kind: str, name: str, wanted: dict[int, Value], read: dict[int, Value]
) -> None:
    if rounded := [row for row, value in wanted.items() if read[row] != value and value == value]:
        message = f"{wanted[rounded[0]]!r} is written as {read[rounded[0]]!r}, which is what its columns hold"
        place = Records(editor.tree, kind).place(rounded[0], name)
        editor.diagnostics.append(diagnose(ROUNDED, message, place, len(rounded)))


def patches_for(
    editor: Editor, kind: str, field: Field, wanted: dict[int, Value]
) -> tuple[dict[int, Patch], dict[int, Value]]:
    """Make the patches that set a field to the ``wanted`` value in each row.

    Returns the patches, keyed by the offset of their token, and the value that each row will read back,
    which a card may have rounded. A record that omits the field is lengthened.
    """
    cells, formatter = editor.tree.cells(kind), editor.formatter
    block = next((block for block in cells.blocks if field in block.fields), None)
    patches, expected, row = {}, dict(wanted), next(iter(wanted))
    try:
        if block is None:
            raise UnfitValue("it repeats a field of the enclosing record; set it there")
        position = list(block.fields).index(field)
        for row, value in wanted.items():
            span = block.span(row, position)
            if len(cells.tables) > 1:
                patch = _in_own_table(editor, cells, row, field, value)
                patches[span[0] if span and span[0] < span[1] else patch.start] = patch
                continue
            if block.present is not None and not block.present[row]:
                raise UnfitValue("this record lacks the line that holds the field")
            if span and block.run and block.card_start is not None and block.card_end is not None:
                _require_branch(cells, block.run.columns[position], row)
                card = int(block.card_start[row]), int(block.card_end[row])
                patch, expected[row] = formatter.on_card(
                    card, span, block.run.columns[position], value, field
                )
            elif span:
                patch = formatter.in_token(*span, value, field)
            elif cells.layout.record.keyed and not cells.tables:
                patch = _added_pair(editor, cells, row, field, value)
            else:
                patch = added_fields(
                    editor, block, row, position, formatter.word(value, field), int(cells.anchor[row])
                )
            patches[span[0] if span else patch.start] = patch
    except UnfitValue as error:
        fail(DOES_NOT_FIT, str(error), Records(editor.tree, kind).place(row, field.name))
    return patches, expected


def _in_own_table(editor: Editor, cells: Cells, row: int, field: Field, value: Value) -> Patch:
    """The patch that sets a field in a row of one of several tables of a kind."""
    table, own_row = cells.table_of(row)
    position = list(table.block.fields).index(field)
    if span := table.block.span(own_row, position):
        return editor.formatter.in_token(*span, value, field)
    word = editor.formatter.word(value, field)
    return added_fields(editor, table.block, own_row, position, word, int(cells.anchor[row]))


def _require_branch(cells: Cells, column: CardColumn, row: int) -> None:
    for condition in column.conditions:
        (value,) = cells.columns[condition.field.name].values[[row]].tolist()
        if not condition.holds(value):
            raise UnfitValue(f"a card whose {condition.field.name} is {value!r} has no columns for the field")


def _added_pair(editor: Editor, cells: Cells, row: int, field: Field, value: Value) -> Patch:
    """The patch that adds ``NAME=value`` to the end of a keyed record."""
    source, style = editor.tree.source, editor.tree.style
    spans = [span for block in cells.blocks if (span := block.span(row, 0))]
    end = max(end for _, end in spans) if spans else source.line_end(int(cells.start[row]))
    start = int(cells.start[row])
    end = start + len(source.text[start:end].rstrip(WHITE_SPACE + style.separators.encode()))
    key = f"{style.delimiter} {field.label or field.name.upper()}=".encode()
    return Patch(end, end, key + editor.formatter.word(value, field))


def added_fields(editor: Editor, block: Block, row: int, position: int, word: bytes, anchor: int) -> Patch:
    """The patch that lengthens a record to put ``word`` at ``position``, with the record's own separator."""
    text, style, count = editor.tree.source.text, editor.tree.style, int(block.token_count[row])
    start, end = block.extent(row) or (anchor, anchor)
    written = text[start:end].rstrip(WHITE_SPACE)
    gaps = [
        style.empty.encode()
        if style.empty is not None
        else editor.formatter.word(value_or_zero(field), field)
        for field in block.fields[count:position]
    ]
    delimiter = editor.tree.delimiter_of(block, row).encode()
    if delimiter.strip() and delimiter.strip() + b" " in written:
        delimiter = delimiter.strip() + b" "
    elif count > 1 and delimiter.strip() not in written and b"" not in gaps:
        delimiter = b"\t" if b"\t" in written else b" "
    separated = not count or (delimiter.strip() and written.endswith(delimiter.strip()))
    end = start + len(written)
    return Patch(end, end, (b"" if separated else delimiter) + delimiter.join([*gaps, word]))


def value_or_zero(field: Field) -> Value:
    return 0.0 if field.absent_value != field.absent_value else field.absent_value


def make_room(editor: Editor, kind: str, field: Field, rows: Collection[int] = ()) -> None:
    """If all records of a kind must have the same fields, as in a matrix, add this field to them all.

    ``rows`` are about to get a value. Without any, the room is for a new last row.
    """
    if editor.tree.style.rectangular:
        _widen_matrix(editor, kind, field)
    if named := editor.services.named_tables(kind):
        _list_field(editor, kind, named, field, rows)


def _widen_matrix(editor: Editor, kind: str, field: Field) -> None:
    cells = editor.tree.cells(kind)
    for block in (block for block in cells.blocks if field in block.fields):
        position, word = list(block.fields).index(field), editor.formatter.word(value_or_zero(field), field)
        if block.token_count.max() > position:
            continue
        anchors = enumerate(cells.anchor.tolist())
        patches = [added_fields(editor, block, row, position, word, anchor) for row, anchor in anchors]
        if not editor.attempt([patches], editor.same_counts()):
            editor.refuse(f"a column for {field.name!r}", Records(editor.tree, kind).place(0))


def _list_field(editor: Editor, kind: str, named: NamedTables, field: Field, rows: Collection[int]) -> None:
    """Add a column to the tables that hold these rows. Each whole row gets a placeholder or the default."""
    cells, style, patches = editor.tree.cells(kind), editor.tree.style, []
    if all(field in table.block.fields for table in cells.tables):
        return
    wanted = Counter(cells.table_of(row)[0] for row in rows or [len(cells)])
    for table in (table for table in wanted if field not in table.block.fields):
        if (
            not style.placeholder
            and field.default is None
            and wanted[table] * bool(rows) < len(table.row_start)
        ):
            message = (
                "the table lacks this column, which has no default for its other rows; set it in them all"
            )
            fail(DOES_NOT_FIT, message, editor.tree.source.place(table.start, kind, field.name))
        filler = style.placeholder.encode() or editor.formatter.word(value_or_zero(field), field)
        patches.append(
            _added_name(editor, table, named, heading_word(field, named, style, _alias_in_use(table)))
        )
        block, listed = table.block, len(table.names)
        whole = np.flatnonzero(block.token_count == listed).tolist()
        patches += [added_fields(editor, block, row, listed, filler, 0) for row in whole]
    if patches and not editor.attempt([patches], editor.same_counts()):
        editor.refuse(f"listing the field {field.name!r}", editor.tree.source.place(patches[0].start, kind))


def _alias_in_use(table: NamedTable) -> int | None:
    """Which of its fields' aliases a heading mostly uses, or None for their names and labels."""
    votes: Counter[int | None] = Counter()
    for field, name in zip(table.block.fields, table.names, strict=True):
        aliases = [alias.lower() for alias in field.aliases]
        if aliases and (name in aliases) != (name == (field.label or field.name).lower()):
            votes[aliases.index(name) if name in aliases else None] += 1
    return votes.most_common(1)[0][0] if votes else None


def _added_name(editor: Editor, table: NamedTable, named: NamedTables, name: str) -> Patch:
    """The patch that puts a name at the end of a heading."""
    source, style = editor.tree.source, editor.tree.style
    if (extent := table.heading.extent(0)) is None:
        opening = re.compile(rb"[\[{(<]|$", re.MULTILINE).search(source.text, table.heading_start)
        start = opening.end() if opening else table.heading_start
        return Patch(start, start, name.encode(source.encoding))
    written, delimiter = source.text[slice(*extent)], named.name_delimiter or style.delimiter
    if delimiter.strip() and len(table.names) > 1 and delimiter.encode() not in written:
        delimiter = delimiter.strip()
    end = extent[0] + len(written.rstrip(WHITE_SPACE + style.separators.encode()))
    return Patch(end, end, (delimiter + name).encode(source.encoding))
