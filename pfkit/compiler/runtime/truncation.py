"""Detects a file that is cut short, although what remains of it follows the grammar."""

import re
from collections.abc import Mapping

import numpy as np

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.generator.tables import SHIFT
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.runtime.binder import Scan
from pfkit.compiler.runtime.scanner import scan
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import INCOMPLETE, Report, fail
from pfkit.syntax.declaration import EndMark
from pfkit.syntax.layout import in_force
from pfkit.syntax.records import Cells
from pfkit.syntax.source import Source
from pfkit.syntax.values import CellState

# It takes this many other records to show how long a whole record of the kind should be.
_MIN_COMPARISON_RECORDS = 2


def check_ending(
    source: Source, grammar: Grammar, scanned: Scan, records: Mapping[str, Cells], report: Report
) -> None:
    """Warn if the file lacks its end mark. Otherwise, warn if its last line seems cut off."""
    mark, kind = grammar.format.end_mark, _last_kind(records)
    place = source.place(len(source.text) - 1)
    if mark and _needs_mark(mark, grammar, records):
        # The reference engine does not record the parser's states.
        entered = (scanned if len(scanned.entered_at) else scan(source, grammar.compiled)).entered_at >= 0
        in_section = kind is not None and not records[kind].layout.record.framing
        if not (_has_mark(mark, grammar, entered) or (not in_section and _may_stop(mark, grammar, entered))):
            where = f"among its {kind} records" if in_section else "here"
            message = f"the file ends {where}, and may be cut short; if it is whole, add {mark.spelling!r}"
            report.add(INCOMPLETE, message, place)
            return
    if kind is None or not source.packaging.added_newline:
        return
    if mark and (field := _cut_field(source, records[kind])):  # Cards may follow the mark, as in UCTE.
        message = (
            f"the last line has no line end, and stops inside the columns of {field}, so the file may be "
            "cut short; if it is whole, end the line"
        )
        report.add(INCOMPLETE, message, place)
    elif _stops_early(source, records[kind]):
        message = (
            f"the last line has no line end, and is shorter than every other {kind} record, so the file "
            "may be cut short; if it is whole, end the line"
        )
        report.add(INCOMPLETE, message, place)


def _last_kind(records: Mapping[str, Cells]) -> str | None:
    """The kind of the last record in the file. An inner record counts as part of the one around it."""
    outer = [kind for kind, cells in records.items() if len(cells) and cells.parent_kind is None]
    return max(outer, key=lambda kind: int(records[kind].start[-1]), default=None)


def _needs_mark(mark: EndMark, grammar: Grammar, records: Mapping[str, Cells]) -> bool:
    if mark.terminal not in grammar.compiled.terminal_names:
        if re.search(rf"^{re.escape(mark.terminal)}[.:]", grammar.text, re.MULTILINE):
            return False  # It is defined, but a revision or a dialect has no rule that uses it.
        message = f"end_mark names {mark.terminal!r}, which is no terminal of the grammar"
        fail(BAD_DECLARATION, message, declared_at(grammar.format._site))
    return not mark.required_by or bool(len(records.get(mark.required_by, ())))


def _has_mark(mark: EndMark, grammar: Grammar, entered: Array) -> bool:
    """Whether the parser has been in a state to which only the mark leads."""
    compiled = grammar.compiled
    actions = compiled.tables.actions[:, compiled.terminal_names.index(mark.terminal)]
    return bool(entered[actions["target"][actions["kind"] == SHIFT]].any())


def _may_stop(mark: EndMark, grammar: Grammar, entered: Array) -> bool:
    """Whether the parser has come to the sections that a whole file may leave out."""
    order = [revision.name for revision in grammar.format.revisions]
    kinds = in_force(mark.optional_from, grammar.revision.name, order)
    return any(entered[grammar.compiled.opening_states.get(kind, [])].any() for kind in kinds)


def _cut_field(source: Source, cells: Cells) -> str | None:
    """The number field in whose columns the text stops, if the last line is a card."""
    block = cells.blocks[-1]
    if block.run is None or block.card_start is None or block.card_end is None or block.card_start[-1] < 0:
        return None
    if source.packaging.card_length or source.line_end(int(block.card_start[-1])) < len(source.text):
        return None
    length = block.card_end[-1] - block.card_start[-1]
    placed = zip(block.run.fields, block.run.columns, strict=True)
    return next(
        (f.name for f, column in placed if f.type != "text" and column.start < length < column.end), None
    )


def _stops_early(source: Source, cells: Cells) -> bool:
    """Whether the last record is on the last line, and has fewer fields than any other of its kind."""
    if len(cells) <= _MIN_COMPARISON_RECORDS or source.packaging.card_length or cells.tables:
        return False
    if source.line_end(int(cells.anchor[-1])) < len(source.text):
        return False
    lengths = np.zeros(len(cells), np.int64)
    for count, column in enumerate(cells.columns.values(), 1):
        lengths[column.states != CellState.ABSENT] = count
    return bool(lengths[-1] < lengths[:-1].min())
