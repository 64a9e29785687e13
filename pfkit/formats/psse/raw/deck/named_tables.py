"""Reads the tables of a RAWX file, or one such table in a CSV file, as ``MergedRecords``.

These formats name their fields, so they may hold user-defined tables and fields. Those are kept, with a
warning if a name looks like a misspelling. A CSV cell is parsed as plain text, and gets its type here from
the field that the heading names.
"""

import difflib
import re
from pathlib import PurePath

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Texts
from pfkit.core.diagnostics import (
    BAD_FIELD,
    BAD_VALUE,
    IGNORED,
    INFERRED,
    MISSING_DATA,
    MISSING_FIELD,
    UNKNOWN_KEPT,
    Report,
)
from pfkit.core.table import Column
from pfkit.formats.common.saved_files import SEPARATORS, check_decimal_marks, from_text_cells
from pfkit.formats.meaning import start_of
from pfkit.formats.psse.raw.merged_records import (
    CUSTOM,
    KEYS,
    PARAMETER_SETS,
    Case,
    MergedRecords,
    declared_fields,
    stacked,
)
from pfkit.syntax.declaration import Field, Style, real, text
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.values import CellState, read_cell

TABLES = ("caseid", *PARAMETER_SETS, *KEYS)
_MISPRINT_FACTOR = 1e7

_IDENTIFIER_WIDTH = 2
_NUMBER_TYPES = re.compile(r":(int|intg|integer|float|flt|real|double)$")

_STYLES = {
    dialect: Style(
        separators=mark, quotes='"', escape="doubled", placeholder="null", decimal_comma=mark != ","
    )
    for dialect, mark in SEPARATORS.items()
}


def rawx_records(document: Document, report: Report) -> Case:
    """The records of a RAWX file by kind. Its harmonics tables are left to ``har``."""
    case: Case = {}
    for name, records in document.tables.items():
        if not len(records) or name.startswith("harmonics."):
            continue
        kind = "iatrans" if name == "iatransfer" else name
        # In revision 35, "interface" is the manual's example of a custom table, and not a record kind.
        if kind not in TABLES or (kind == "interface" and document.revision == 35):
            kind = CUSTOM + name
        table = MergedRecords(kind, records, from_document=True)
        for field in set(table.columns) - declared_fields(kind).keys():
            if records.worded(field).any():
                table.put(field, np.strings.strip(records.spellings(field), '"'), records.given(field))
        report_misspellings(table, report)
        _rescale_integers(table, report)
        case[kind] = stacked(case[kind], table) if kind in case else table
    return case


def csv_records(document: Document, report: Report) -> Case:
    """The one table of a CSV file, with each column converted to the type of its field."""
    cells, style = document["cell"], _STYLES[str(document.revision)]
    if style.decimal_comma:
        check_decimal_marks(document, str(document.revision), report)
    counts = np.bincount(cells.parent_rows, minlength=1)
    starts = np.cumsum(counts) - counts
    # Spreadsheets add empty rows. The first row that is not empty is the heading.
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
    records = MergedRecords(kind, cells[starts[rows]])
    for position, field in fields.items():
        present = counts[rows] > position
        own = cells[starts[rows][present] + position]
        records.put(field.name, *_column(own, present, field, style, report))
    for key in _required_keys(kind):
        report.rows(
            MISSING_FIELD, records, ~records.given(key), "expected a value, as this field is a key", key
        )
    if len(records):
        report_misspellings(records, report)
    return {kind: records}


def _rescale_integers(records: MergedRecords, report: Report) -> None:
    """Restore the integers that some releases of PSS/E 35 write ten million times too small.

    Those releases also write 0 for every VSWLO. That cannot be undone, and gets a warning.
    """
    for name, field in declared_fields(records.name).items():
        if (
            field.type == "integer"
            and records.has_field(name)
            and (values := records[name]).dtype.kind == "f"
        ):
            shrunk = (values != 0) & (np.abs(values) < 0.1)
            message = f"{{{name}}} is a whole number as PSS/E 35 misprints it, and is multiplied by 1e7"
            report.rows(INFERRED, records, shrunk, message, name)
            scaled = np.nan_to_num(values * np.where(shrunk, _MISPRINT_FACTOR, 1))
            broken = (np.abs(scaled - np.rint(scaled)) > 1e-4) | (np.abs(scaled) > 1e15)
            report.rows(BAD_FIELD, records, broken, f"expected a whole number, found {{{name}}}", name)
            records.put(name, np.rint(np.where(broken, 0, scaled)).astype(np.int64), records.given(name))
    if records.name == "swshunt":
        lost = (records["vswlo"] == 0) & sorting.isin(records["modsw"], (1, 2))
        message = "the band has no bottom; some releases of PSS/E 35 write 0 for every VSWLO in RAWX"
        report.rows(MISSING_DATA, records, lost, message, "vswlo")


def report_misspellings(records: MergedRecords, report: Report) -> None:
    """Warn of custom tables and fields that look like mistakes, since their data is left out of the case."""
    if records.name.startswith(CUSTOM):
        name = records.name.removeprefix(CUSTOM)
        if "ibus" in records.columns or (
            name not in TABLES and difflib.get_close_matches(name, TABLES, 1, 0.85)
        ):
            report.add(
                IGNORED, f"RAWX has no table {name!r}, so its rows are not equipment", records.place(0)
            )
        return
    declared = declared_fields(records.name)
    unlisted = [field for field in declared if not records.has_field(field)]
    for field in records.columns:
        untyped = field not in declared and ":" not in field and records.name != "gne"
        if untyped and (nearest := difflib.get_close_matches(field, unlisted, 1, 0.65)):
            message = f"the field {field!r} is not known, and has no effect; did you mean {nearest[0]!r}?"
            report.add(IGNORED, message, records.place(0, field))


def _required_keys(kind: str) -> list[str]:
    return [key for key in KEYS.get(kind, ()) if declared_fields(kind)[key].default is None]


def _fields_named(kind: str, names: list[str], heading: Records, report: Report) -> dict[int, Field]:
    """The field of each named column, by position. A name that is not declared becomes a custom field."""
    declared = (
        folder_named("rawx").grammar().layouts[kind].declared if kind == "gne" else declared_fields(kind)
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
    """Which table a CSV file holds: the one that its name ends in, or else the best match for its heading."""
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
    for row in np.flatnonzero(states >= CellState.WORDED).tolist():
        report.add(
            BAD_FIELD, f"{field.name}: {read[inverse[row]].fault or 'expected a number'}", cells.place(row)
        )
    dtype = Column(field.name, field.absent_value).dtype
    values, given = np.full(len(present), field.absent_value, dtype), np.zeros(len(present), bool)
    distinct = np.array([cell.value for cell in read], dtype)
    values[present] = (_undo_spreadsheet_changes(distinct, field) if field.type == "text" else distinct)[
        inverse
    ]
    given[present] = states == CellState.GIVEN
    return values, given


def _undo_spreadsheet_changes(texts: Texts, field: Field) -> Texts:
    """Remove the apostrophe that keeps a text from being a formula, and the ".0" after an identifier."""
    if field.width == _IDENTIFIER_WIDTH:
        texts = np.array([re.sub(r"(?<=\d)[.,]0+$", "", word) for word in texts.tolist()], TEXT)
    return from_text_cells(texts)
