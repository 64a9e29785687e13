"""Reads a case and its change files into one ``Case``, in the layout of the latest revision.

``gather`` reads each document, resolves its extended bus names, and applies the changes in order. ``upgrade``
restates the records of old revisions, so that the lowering knows only one layout.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import DUPLICATE, INFERRED, MISSING_FIELD, UNMATCHED, Report
from pfkit.core.sorting import matching_rows
from pfkit.formats.common.queries import last_rows, repeated_rows
from pfkit.formats.meaning import start_of
from pfkit.formats.psse.bus_names import BusNames
from pfkit.formats.psse.raw import codes
from pfkit.formats.psse.raw.codes import (
    SIGNED_ENDS,
    SWING_BUS,
)
from pfkit.formats.psse.raw.deck.changes import apply_change, merged
from pfkit.formats.psse.raw.deck.named_tables import csv_records, rawx_records
from pfkit.formats.psse.raw.merged_records import (
    KEYS,
    PARAMETER_SETS,
    Case,
    MergedRecords,
    declared_fields,
    key_columns,
    no_records,
    report_repeats,
    stacked,
)
from pfkit.formats.psse.raw.multi_section import join_sections
from pfkit.formats.psse.raw.revision.framing import at_revision_of, check_framing, check_identifiers
from pfkit.formats.reading import NOT_A_CASE
from pfkit.syntax.document import Document

# Up to revision 27: the fields of a branch, and then of an adjustment record, as those of a transformer.
_TRANSFORMER_FIELDS = {
    **{field: field for field in ("ibus", "jbus", "ckt", "stat", "bpu", "gj", "bj")},
    **{f"{letter}{k}": f"{letter}{k}" for letter in "of" for k in range(1, 5)},
    **{f"rate{k}": f"wdg1rate{k}" for k in (1, 2, 3)},
    "rpu": "r1_2",
    "xpu": "x1_2",
    "ratio": "windv1",
    "angle": "ang1",
    "gi": "mag1",
    "bi": "mag2",
}
_CONTROL_FIELDS = {
    "table": "tab1",
    **{field: f"{field}1" for field in ("rma", "rmi", "vma", "vmi", "step", "cr", "cx")},
}
_LAST_WITH_RATIO = 27
_LAST_WITHOUT_SHUNT_ID = 34
_WIDEST_VOLTAGE_BAND = (0.0, 2.0)

KINDS = ("caseid", *PARAMETER_SETS, *KEYS, "xfradjust")
_REQUIRED = "required, except in a change"  # How the grammar marks a field that has no default.


def gather(documents: Sequence[Document], report: Report) -> Case:
    """Merge the documents into one case. The first is a whole case, and the others are changes to it."""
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
    """One document's records by kind, with bus names resolved and old layouts upgraded."""
    if document.format == "raw":
        check_framing(document, report)
        tables = {
            kind: MergedRecords(kind, document[kind], from_document=True)
            for kind in KINDS
            if kind in document
        }
    else:
        tables = (rawx_records if document.format == "rawx" else csv_records)(document, report)
    case = {kind: no_records(kind) for kind in KINDS} | tables
    case["impcor"] = _last_correction_tables(case["impcor"], document, report)
    check_identifiers(case, report)
    buses = merged(base["bus"], case["bus"]) if base else case["bus"]
    names = BusNames(buses["ibus"], buses["name"], buses["baskv"])
    for kind, records in case.items():
        if (unconnected := records.resolve_names(names, report)).any():
            case[kind] = records[~unconnected]
    if document.format == "raw" and len(case["gne"]):
        codes.add_gne_columns(case["gne"], document, names, report)
    report.raise_errors()
    upgrade(case, base, int(document.revision) if document.format == "raw" else 36, report)
    return case


def upgrade(case: Case, base: Case | None, revision: int, report: Report) -> None:
    """Restate the records of an old revision in the latest layout, in place.

    Loads and shunts on bus records, and transformers among the branches, get records of their own. A minus
    sign that marks the metered end becomes MET. ``base`` is the case so far, if these records are a change to
    it.
    """
    for kind, field in SIGNED_ENDS.items():
        records = case[kind]
        if (metered := records[field] < 0).any():
            records.put("met", np.where(metered, 2, records["met"]), metered | records.given("met"))
            records.put(field, np.abs(records[field]))
    for kind, fields in (("load", ("pl", "ql")), ("fixshunt", ("gl", "bl"))):
        if case["bus"].has_field(fields[0]):
            case[kind] = stacked(case[kind], _part_of_bus(case["bus"], kind, fields, base is not None))
    if revision <= _LAST_WITHOUT_SHUNT_ID and len(terminals := case["subterm"]):
        # These revisions have one switched shunt per bus. Its identifier is 1, whatever its terminal says.
        terminals.put("eqid", np.where(np.strings.upper(terminals["type"]) == "S", "1", terminals["eqid"]))
    adjustments, branches = case.pop("xfradjust"), case["acline"]
    if revision <= _LAST_WITH_RATIO:
        is_transformer = (branches["ratio"] != 0) | (branches["angle"] != 0)
        if base:  # A change need not repeat the ratio.
            known = matching_rows(key_columns("acline", branches), key_columns("acline", base["transformer"]))
            is_transformer |= (known >= 0) & ~branches.given("ratio")
        case["acline"] = branches[~is_transformer]
        case["transformer"] = _transformers(branches[is_transformer], adjustments, report)


def _part_of_bus(buses: MergedRecords, kind: str, fields: tuple[str, str], is_change: bool) -> MergedRecords:
    """The load or fixed shunt records for what old bus records state themselves."""
    # In a change, a stated zero counts too: it removes the load or shunt that the bus had.
    stated = [buses.given(field) if is_change else buses[field] != 0 for field in fields]
    return _restated(kind, buses[stated[0] | stated[1]], {field: field for field in ("ibus", *fields)})


def _restated(kind: str, source: MergedRecords, fields: dict[str, str]) -> MergedRecords:
    records = MergedRecords(kind, source)
    for old, new in fields.items():
        records.put(new, source[old], source.given(old))
    return records


def _transformers(branches: MergedRecords, adjustments: MergedRecords, report: Report) -> MergedRecords:
    """Transformer records made from the branch and adjustment records of revision 27 or earlier."""
    records = _restated("transformer", branches, _TRANSFORMER_FIELDS)
    records.put("windv1", np.where(branches["ratio"] == 0, 1.0, branches["ratio"]), branches.given("ratio"))
    records.put("nmet", np.where(branches["met"] == 2, 1, 2), branches.given("met"))
    adjustments.put("jbus", np.abs(adjustments["jbus"]))
    own, wanted = key_columns("acline", branches), key_columns("acline", adjustments)
    message = "there is no transformer from bus {ibus} to bus {jbus} with circuit {ckt!r}"
    report.rows(UNMATCHED, adjustments, matching_rows(wanted, own) < 0, message)
    rows = matching_rows(own, wanted)
    if (adjusted := rows >= 0).any():
        _attach_controls(records, adjustments[rows], adjusted)
    return records


def _attach_controls(records: MergedRecords, controls: MergedRecords, adjusted: Bools) -> None:
    """Give transformers the tap controls of their adjustment records.

    Such a record has no control code. COD is inferred from its tap limits, its regulated bus and its band.
    """
    for old, new in _CONTROL_FIELDS.items():
        absent = 0.0 if old == "step" else records[new]
        records.put(new, np.where(adjusted, controls[old], absent), adjusted & controls.given(old))
    lowest, highest = _WIDEST_VOLTAGE_BAND
    holds_voltage = (controls["icont"] != 0) & (controls["vmi"] >= lowest) & (controls["vma"] <= highest)
    shifts = (controls["rmi"] <= 0) | (controls["rma"] > highest)
    holds_mvar = (controls["vmi"] < lowest) | (controls["vma"] > highest)
    code = np.select(
        [shifts & (controls["rma"] > controls["rmi"]), holds_voltage, holds_mvar],
        [codes.HOLDS_MW, codes.HOLDS_VOLTAGE, codes.HOLDS_MVAR],
    )
    records.put("cod1", adjusted * np.where(controls["cntrl"] == 0, -code, code), adjusted)
    records.put("cont1", adjusted * controls["icont"], adjusted)


def _last_correction_tables(points: MergedRecords, document: Document, report: Report) -> MergedRecords:
    """Keep only the last correction table with each number, since the points of two would be mixed."""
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
    for kind, records in case.items():
        for field in declared_fields(kind).values() if len(records) else ():
            if field.otherwise == _REQUIRED:
                message = f"expected a value, as this field has no default ({field.meaning})"
                report.rows(MISSING_FIELD, records, ~records.given(field.name), message, field.name)
