"""From the documents of a case to one sheet of each kind, in the shape of the latest revision."""

from collections.abc import Sequence

from pfkit.formats.meaning import start_of
from pfkit.formats.numbering import last_rows, repeated_rows
from pfkit.formats.psse.bus_names import BusNames
from pfkit.formats.psse.raw import gne
from pfkit.formats.psse.raw.codes import SWING_BUS
from pfkit.formats.psse.raw.deck.changes import apply_change, merged
from pfkit.formats.psse.raw.deck.csv_tables import csv_sheets
from pfkit.formats.psse.raw.deck.legacy import upgrade
from pfkit.formats.psse.raw.deck.named_tables import rawx_sheets
from pfkit.formats.psse.raw.keys import KEYS, PARAMETER_SETS, report_repeats
from pfkit.formats.psse.raw.multi_section import join_sections
from pfkit.formats.psse.raw.revision.framing import at_revision_of, check_framing, check_identifiers
from pfkit.formats.psse.raw.sheet import Case, Sheet, declared_fields, empty_sheet
from pfkit.formats.reading import NOT_A_CASE
from pfkit.syntax.codes import DUPLICATE, INFERRED, MISSING_FIELD
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document

KINDS = ("caseid", *PARAMETER_SETS, *KEYS, "xfradjust")
_NEEDED = "required, except in a change"


def gather(documents: Sequence[Document], report: Report) -> Case:
    first, *changes = documents
    case = _read(first, None, report)
    if case["caseid"]["ic"].any():
        if not (case["bus"]["ide"] == SWING_BUS).any():
            message = "IC is 1 and there is no swing bus, so these are changes; give their case first"
            report.fail(NOT_A_CASE, message, case["caseid"].place(0, "ic"))
        report.add(
            INFERRED, "IC is 1, but no case stands before it; it is read as a whole case", start_of(first)
        )
    join_sections(case, None, report)
    for document in changes:
        change = _read(at_revision_of(first, document, report), case, report)
        if document.format != "rawx-csv" and not change["caseid"]["ic"].any():
            message = "IC is not 1, so this is a whole case; set IC to 1 to apply it to the case before it"
            report.fail(NOT_A_CASE, message, start_of(document))
        case = apply_change(case, change, report)
        join_sections(case, change, report)
    report_repeats(case, report)
    _require_fields(case, report)
    report.raise_errors()
    return case


def _read(document: Document, base: Case | None, report: Report) -> Case:
    if document.format == "raw":
        check_framing(document, report)
        sheets = {kind: Sheet(kind, document[kind], reads=True) for kind in KINDS if kind in document}
    else:
        sheets = (rawx_sheets if document.format == "rawx" else csv_sheets)(document, report)
    case = {kind: empty_sheet(kind) for kind in KINDS} | sheets
    case["impcor"] = _last_correction_tables(case["impcor"], document, report)
    check_identifiers(case, report)
    buses = merged(base["bus"], case["bus"]) if base else case["bus"]
    names = BusNames(buses["ibus"], buses["name"], buses["baskv"])
    for kind, sheet in case.items():
        if (unconnected := sheet.resolve_names(names, report)).any():
            case[kind] = sheet[~unconnected]
    if document.format == "raw" and len(case["gne"]):
        gne.widen(case["gne"], document, names, report)
    report.raise_errors()
    upgrade(case, base, int(document.revision) if document.format == "raw" else 36, report)
    return case


def _last_correction_tables(points: Sheet, document: Document, report: Report) -> Sheet:
    """Two tables with one number cannot both be kept, as their points would be mixed."""
    if "impcortable" not in document:  # RAWX has no record for a table, but only its points.
        used = points[(points["refact"] != 0) | (points["imfact"] != 0)]
        message = "the correction table {itable} has a second point at {tap:g}; both are kept"
        report.rows(DUPLICATE, used, repeated_rows(used["itable"], used["tap"]), message)
        return points
    tables = document["impcortable"]
    last = last_rows(tables["itable"])
    if last.all():
        return points
    report.rows(
        DUPLICATE, tables, ~last, "a later correction table has the number {itable}, and replaces this"
    )
    return points[last[document["impcor"].parent_rows]]


def _require_fields(case: Case, report: Report) -> None:
    for kind, sheet in case.items():
        for field in declared_fields(kind).values() if len(sheet) else ():
            if field.otherwise == _NEEDED:
                message = f"expected a value, as this field has no default ({field.meaning})"
                report.rows(MISSING_FIELD, sheet, ~sheet.given(field.name), message, field.name)
