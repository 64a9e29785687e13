"""A RAWX table in a CSV file, as the sheet that RAW's lowering takes."""

import re
from pathlib import PurePath

import numpy as np

from pfkit.compiler.catalogue import entry_named
from pfkit.formats.meaning import start_of
from pfkit.formats.psse.raw.deck.named_tables import TABLES, report_misspellings
from pfkit.formats.psse.raw.keys import KEYS
from pfkit.formats.psse.raw.sheet import CUSTOM, Case, Sheet, declared_fields
from pfkit.formats.spreadsheets import SEPARATORS, check_decimal_marks, from_text_cells
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Bools, Texts
from pfkit.syntax.codes import (
    BAD_FIELD,
    BAD_VALUE,
    MISSING_FIELD,
    UNKNOWN_KEPT,
)
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.fields import Field, real, text
from pfkit.syntax.records import Records
from pfkit.syntax.style import Style
from pfkit.syntax.table import Column
from pfkit.syntax.values import State, read_cell

_IDENTIFIER_WIDTH = 2
_NUMBER_TYPES = re.compile(r":(int|intg|integer|float|flt|real|double)$")


_STYLES = {
    dialect: Style(
        separators=mark, quotes='"', escape="doubled", placeholder="null", decimal_comma=mark != ","
    )
    for dialect, mark in SEPARATORS.items()
}


def csv_sheets(document: Document, report: Report) -> Case:
    """The one table of a CSV file."""
    cells, style = document["cell"], _STYLES[str(document.revision)]
    if style.decimal_comma:
        check_decimal_marks(document, str(document.revision), report)
    counts = np.bincount(cells.parent_rows, minlength=1)
    starts = np.cumsum(counts) - counts
    # Spreadsheets add empty rows, and the first of the others is the heading.
    filled = np.strings.strip(cells["text"], style.separators + ' \t"') != ""
    rows = np.flatnonzero(np.bincount(cells.parent_rows, filled, minlength=1))
    if not len(rows):
        report.fail(
            MISSING_FIELD, "expected a line of field names, and the file is empty", start_of(document)
        )
    heading, rows = cells[cells.parent_rows == rows[0]], rows[1:]
    words = (
        read_cell(word.encode(), text("", ""), style, "utf-8").value for word in heading["text"].tolist()
    )
    names = [str(word).lower() for word in words]
    kind = _kind_of(document, [name for name in names if name], report)
    fields = _fields_named(kind, names, heading, report)
    surplus = filled & (np.arange(len(cells)) - starts[cells.parent_rows] >= len(names))
    report.rows(BAD_VALUE, cells, surplus, "the heading has no name for this value")
    sheet = Sheet(kind, cells[starts[rows]])
    for position, field in fields.items():
        present = counts[rows] > position
        own = cells[starts[rows][present] + position]
        sheet.put(field.name, *_column(own, present, field, style, report))
    for key in _required_keys(kind):
        report.rows(MISSING_FIELD, sheet, ~sheet.given(key), "expected a value, as this field is a key", key)
    if len(sheet):
        report_misspellings(sheet, report)
    return {kind: sheet}


def _required_keys(kind: str) -> list[str]:
    return [key for key in KEYS.get(kind, ()) if declared_fields(kind)[key].default is None]


def _fields_named(kind: str, names: list[str], heading: Records, report: Report) -> dict[int, Field]:
    """The field at each position that has a name. One that is not declared is the user's own."""
    declared = (
        entry_named("rawx").grammar().layouts[kind].declared if kind == "gne" else declared_fields(kind)
    )
    known = {alias: field for field in declared.values() for alias in (*field.aliases, field.name)}
    if kind in KEYS and not known.keys() & names:
        message = f"expected field names such as {next(iter(declared))} on the first line; remove any title"
        report.fail(BAD_VALUE, message, heading.place(0))
    fields: dict[int, Field] = {}
    listed = set[str]()
    for position, name in enumerate(names):
        field = known.get(name) or (real if _NUMBER_TYPES.search(name) else text)(
            name, "Custom", otherwise="null"
        )
        if field.name in listed:
            report.fail(BAD_VALUE, f"the field {name!r} is listed twice", heading.place(position))
        if name:
            fields[position] = field
            listed.add(field.name)
    if custom := [name for name in names if name and name not in known]:
        report.add(UNKNOWN_KEPT, f"the fields {', '.join(custom[:10])} are not declared", heading.place(0))
    return fields


def _kind_of(document: Document, names: list[str], report: Report) -> str:
    """The table that the file's name ends in, or else the one that has most of its fields."""
    stem = PurePath((document.path or "").lower().removesuffix(".gz")).stem
    if (last_word := re.split(r"[^a-z]", stem)[-1]) in TABLES:
        return last_word
    scores = {
        kind: sum(name in declared_fields(kind) for name in names)
        for kind in TABLES
        if all(key in names for key in _required_keys(kind))
    }
    best = [kind for kind, score in scores.items() if score == max(scores.values()) > 0]
    if stem and all(":" in name or name == "name" for name in names):
        return CUSTOM + stem
    if len(best) != 1:
        choices = ", ".join(best or TABLES)
        message = f"the heading does not tell the table; name the file after it, one of {choices}"
        report.fail(BAD_VALUE, message, start_of(document))
    return best[0]


def _column(
    cells: Records, present: Bools, field: Field, style: Style, report: Report
) -> tuple[Array, Bools]:
    """The values of a field, and which rows state it. Each distinct spelling is read once."""
    spellings, inverse = sorting.unique(cells["text"], return_inverse=True)
    read = [read_cell(word.encode(), field, style, "utf-8") for word in spellings.tolist()]
    states = np.array([cell.state for cell in read], int)[inverse]
    for row in np.flatnonzero(states >= State.WORDED).tolist():
        report.add(
            BAD_FIELD, f"{field.name}: {read[inverse[row]].fault or 'expected a number'}", cells.place(row)
        )
    dtype = Column(field.name, field.absent_value).dtype
    values, given = np.full(len(present), field.absent_value, dtype), np.zeros(len(present), bool)
    distinct = np.array([cell.value for cell in read], dtype)
    values[present] = (_as_meant(distinct, field) if field.type == "text" else distinct)[inverse]
    given[present] = states == State.GIVEN
    return values, given


def _as_meant(texts: Texts, field: Field) -> Texts:
    """Without the apostrophe that guards a text in a spreadsheet, or the decimals of an identifier."""
    if field.width == _IDENTIFIER_WIDTH:
        texts = np.array([re.sub(r"(?<=\d)[.,]0+$", "", word) for word in texts.tolist()], TEXT)
    return from_text_cells(texts)
