"""Where a new record may go. These are only guesses, likeliest first: the editor tries each by parsing."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from pfkit.syntax.cells import Tree
from pfkit.syntax.editing.editor import Editor
from pfkit.syntax.editing.removing import inner_kinds, lines_of, row_ends
from pfkit.syntax.editing.respelling import Patch
from pfkit.syntax.records import Records
from pfkit.syntax.values import WHITE_SPACE


def insertions(editor: Editor, kind: str, printed: bytes, row: int, parent: int | None) -> Iterator[Patch]:
    """``row`` is the row that the record is to have, and ``parent`` that of its enclosing record."""
    tree = editor.tree
    if editor.tools.has_named_tables():
        yield from _in_named_table(tree, kind, printed)
        return
    if row and (parent is None or Records(tree, kind).parent_rows[row - 1] == parent):
        offsets = _after_record(editor, kind, row - 1, own_line=printed.endswith(tree.source.newline))
    elif parent is not None:
        offsets = _inside_record(tree, editor.tools.enclosing(kind) or "", parent)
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


def _after_record(editor: Editor, kind: str, row: int, own_line: bool) -> list[int]:
    cells = editor.tree.cells(kind)
    _, next_line = lines_of(editor.tree, cells, row, bool(inner_kinds(editor, kind)))
    start, end = int(cells.start[row]), int(cells.end[row])
    return [next_line, end] if own_line else [_trimmed_end(editor.tree, start, end)]


def _inside_record(tree: Tree, kind: str, row: int) -> list[int]:
    """After and before each line end of a record, from its last line back, and then after its own fields."""
    cells, starts = tree.cells(kind), tree.source.line_starts
    inside = starts[(starts > cells.start[row]) & (starts <= cells.end[row])]
    offsets = [offset - gap for offset in inside.tolist()[::-1] for gap in (0, len(tree.source.newline))]
    return [
        *offsets,
        *(_trimmed_end(tree, *span) for block in cells.blocks[::-1] if (span := block.extent(row))),
    ]


def _trimmed_end(tree: Tree, start: int, end: int) -> int:
    """Before the separator that a last token takes in. An earlier one may stand for a blank field."""
    text = tree.source.text[start:end].rstrip(WHITE_SPACE)
    if text and text[-1] in tree.style.separators.encode():
        text = text[:-1].rstrip(WHITE_SPACE)
    return start + len(text)


def _where_the_kind_may_begin(editor: Editor, kind: str) -> list[int]:
    tree = editor.tree
    openings = editor.tools.openings(tree.source, kind)
    offsets = [at for offset in openings for at in (_line_start_from(tree, offset), offset)]
    # If it may begin the file, the kinds come in any order; but the file's own program may expect one.
    return [*_after_earlier_kinds(tree, kind), *offsets] if openings[:1] == [0] else offsets


def _after_earlier_kinds(tree: Tree, kind: str) -> list[int]:
    """The line after the last record of the nearest earlier kind of the same build, card or not."""

    def is_card(name: str) -> bool:
        return any(run.card is not None for run in tree.cells(name).layout.runs)

    order = list(tree.kinds)
    alike = [tree.cells(name) for name in order[: order.index(kind)] if is_card(name) == is_card(kind)]
    return [_line_start_from(tree, int(cells.end[-1])) for cells in alike if len(cells)][-1:]


def _line_start_from(tree: Tree, offset: int) -> int:
    """The first line start at or after an offset."""
    return tree.source.line_end(offset - 1) if offset else 0


def _in_new_section(editor: Editor, kind: str, printed: bytes) -> Iterator[Patch]:
    """With its own opening and closing, after other kinds, whose sections may have to be closed first."""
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

    order = [name for name in tree.kinds if editor.tools.enclosing(name) is None]
    for earlier in reversed(order[: order.index(kind)]):
        if closing := tree.cells(earlier).layout.record.closing:
            section = framing(closing, 0) + section
            yield Patch(ends[0], ends[0], section)


def _in_named_table(tree: Tree, kind: str, printed: bytes) -> Iterator[Patch]:
    cells, text, newline = tree.cells(kind), tree.source.text, tree.source.newline
    if cells.heading is None:
        yield from _as_new_table(tree, kind.rpartition(".")[0], printed.strip())
    elif len(cells):
        end, indent = row_ends(tree, cells)[-1], _indent(tree, int(cells.start[-1]))
        yield Patch(end, end, b"," + (newline + indent if indent else b" ") + printed.strip())
    else:
        offset = cells.table_start
        while (offset := text.find(b"[", offset) + 1) and offset < cells.table_end:
            yield Patch(offset, offset, printed.strip())


def _as_new_table(tree: Tree, group: str, table: bytes) -> Iterator[Patch]:
    """First in its group, which is blank for the main one. A group that the file lacks goes last."""
    text, newline, name = tree.source.text, tree.source.newline, group.encode()
    starts = [
        c.table_start for kind, c in tree.kinds.items() if c.heading and kind.rpartition(".")[0] == group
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
