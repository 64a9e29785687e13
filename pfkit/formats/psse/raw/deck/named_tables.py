"""The tables of a RAWX file, as the sheets that RAW's lowering takes."""

import difflib

import numpy as np

from pfkit.formats.psse.raw.keys import KEYS, PARAMETER_SETS
from pfkit.formats.psse.raw.sheet import CUSTOM, Case, Sheet, declared_fields, stacked
from pfkit.syntax import sorting
from pfkit.syntax.codes import (
    BAD_FIELD,
    IGNORED,
    INFERRED,
    MISSING_DATA,
)
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document

TABLES = ("caseid", *PARAMETER_SETS, *KEYS)
_MISPRINT_FACTOR = 1e7


def rawx_sheets(document: Document, report: Report) -> Case:
    case: Case = {}
    for name, records in document.tables.items():
        if not len(records) or name.startswith("harmonics."):
            continue
        kind = "iatrans" if name == "iatransfer" else name
        # Before revision 36 had interfaces, the manual gave that name to its example of a custom table.
        if kind not in TABLES or (kind == "interface" and document.revision == 35):
            kind = CUSTOM + name
        sheet = Sheet(kind, records, reads=True)
        for field in set(sheet.columns) - declared_fields(kind).keys():
            if records.worded(field).any():
                sheet.put(field, np.strings.strip(records.spellings(field), '"'), records.given(field))
        report_misspellings(sheet, report)
        _mend_whole_numbers(sheet, report)
        case[kind] = stacked(case[kind], sheet) if kind in case else sheet
    return case


def _mend_whole_numbers(sheet: Sheet, report: Report) -> None:
    """Undo what some releases of PSS/E 35 do to the fields that they have down with the wrong type."""
    for name, field in declared_fields(sheet.name).items():
        if field.type == "integer" and sheet.holds(name) and (values := sheet[name]).dtype.kind == "f":
            shrunk = (values != 0) & (np.abs(values) < 0.1)
            message = f"{{{name}}} is a whole number as PSS/E 35 misprints it, and is multiplied by 1e7"
            report.rows(INFERRED, sheet, shrunk, message, name)
            scaled = np.nan_to_num(values * np.where(shrunk, _MISPRINT_FACTOR, 1))
            broken = (np.abs(scaled - np.rint(scaled)) > 1e-4) | (np.abs(scaled) > 1e15)
            report.rows(BAD_FIELD, sheet, broken, f"expected a whole number, found {{{name}}}", name)
            sheet.put(name, np.rint(np.where(broken, 0, scaled)).astype(np.int64), sheet.given(name))
    if sheet.name == "swshunt":
        lost = (sheet["vswlo"] == 0) & sorting.isin(sheet["modsw"], (1, 2))
        message = "the band has no bottom; some releases of PSS/E 35 write 0 for every VSWLO in RAWX"
        report.rows(MISSING_DATA, sheet, lost, message, "vswlo")


def report_misspellings(sheet: Sheet, report: Report) -> None:
    """A custom name is legal, but one that is nearly a known name leaves that data out of the case."""
    if sheet.name.startswith(CUSTOM):
        name = sheet.name.removeprefix(CUSTOM)
        if "ibus" in sheet.columns or (
            name not in TABLES and difflib.get_close_matches(name, TABLES, 1, 0.85)
        ):
            report.add(IGNORED, f"RAWX has no table {name!r}, so its rows are not equipment", sheet.place(0))
        return
    declared = declared_fields(sheet.name)
    unlisted = [field for field in declared if not sheet.holds(field)]
    for field in sheet.columns:
        untyped = field not in declared and ":" not in field and sheet.name != "gne"
        if untyped and (nearest := difflib.get_close_matches(field, unlisted, 1, 0.65)):
            message = f"the field {field!r} is not known, and has no effect; did you mean {nearest[0]!r}?"
            report.add(IGNORED, message, sheet.place(0, field))
