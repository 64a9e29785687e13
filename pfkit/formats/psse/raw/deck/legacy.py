"""Records of earlier revisions, restated as the later revisions have them."""

import numpy as np

from pfkit.formats.psse.raw.codes import (
    SIGNED_ENDS,
)
from pfkit.formats.psse.raw.keys import key_columns
from pfkit.formats.psse.raw.sheet import Case, Sheet, stacked
from pfkit.network.lookup import matching_rows
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import UNMATCHED
from pfkit.syntax.diagnostics import Report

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


def upgrade(case: Case, base: Case | None, revision: int, report: Report) -> None:
    """Give bus loads, bus shunts and transformer branches records of their own, and signs their field."""
    for kind, field in SIGNED_ENDS.items():
        sheet = case[kind]
        if (metered := sheet[field] < 0).any():
            sheet.put("met", np.where(metered, 2, sheet["met"]), metered | sheet.given("met"))
            sheet.put(field, np.abs(sheet[field]))
    for kind, fields in (("load", ("pl", "ql")), ("fixshunt", ("gl", "bl"))):
        if case["bus"].holds(fields[0]):
            case[kind] = stacked(case[kind], _part_of_bus(case["bus"], kind, fields, base is not None))
    if revision <= _LAST_WITHOUT_SHUNT_ID and len(terminals := case["subterm"]):
        # A bus has only one switched shunt, whatever identifier another program gives its terminal.
        terminals.put("eqid", np.where(np.strings.upper(terminals["type"]) == "S", "1", terminals["eqid"]))
    adjustments, branches = case.pop("xfradjust"), case["acline"]
    if revision <= _LAST_WITH_RATIO:
        is_transformer = (branches["ratio"] != 0) | (branches["angle"] != 0)
        if base:  # A change need not repeat the ratio.
            known = matching_rows(key_columns("acline", branches), key_columns("acline", base["transformer"]))
            is_transformer |= (known >= 0) & ~branches.given("ratio")
        case["acline"] = branches[~is_transformer]
        case["transformer"] = _transformers(branches[is_transformer], adjustments, report)


def _part_of_bus(buses: Sheet, kind: str, fields: tuple[str, str], is_change: bool) -> Sheet:
    # In a change, a stated zero takes away what the bus had.
    stated = [buses.given(field) if is_change else buses[field] != 0 for field in fields]
    return _restated(kind, buses[stated[0] | stated[1]], {field: field for field in ("ibus", *fields)})


def _restated(kind: str, source: Sheet, fields: dict[str, str]) -> Sheet:
    sheet = Sheet(kind, source)
    for old, new in fields.items():
        sheet.put(new, source[old], source.given(old))
    return sheet


def _transformers(branches: Sheet, adjustments: Sheet, report: Report) -> Sheet:
    sheet = _restated("transformer", branches, _TRANSFORMER_FIELDS)
    sheet.put("windv1", np.where(branches["ratio"] == 0, 1.0, branches["ratio"]), branches.given("ratio"))
    sheet.put("nmet", np.where(branches["met"] == 2, 1, 2), branches.given("met"))
    adjustments.put("jbus", np.abs(adjustments["jbus"]))
    own, wanted = key_columns("acline", branches), key_columns("acline", adjustments)
    message = "there is no transformer from bus {ibus} to bus {jbus} with circuit {ckt!r}"
    report.rows(UNMATCHED, adjustments, matching_rows(wanted, own) < 0, message)
    rows = matching_rows(own, wanted)
    if (adjusted := rows >= 0).any():
        _attach_controls(sheet, adjustments[rows], adjusted)
    return sheet


def _attach_controls(sheet: Sheet, controls: Sheet, adjusted: Bools) -> None:
    """The record has no control code. Its angle, its regulated bus and its band tell what the tap holds."""
    for old, new in _CONTROL_FIELDS.items():
        absent = 0.0 if old == "step" else sheet[new]
        sheet.put(new, np.where(adjusted, controls[old], absent), adjusted & controls.given(old))
    lowest, highest = _WIDEST_VOLTAGE_BAND
    holds_voltage = (controls["icont"] != 0) & (controls["vmi"] >= lowest) & (controls["vma"] <= highest)
    shifts = (controls["rmi"] <= 0) | (controls["rma"] > highest)
    holds_mvar = (controls["vmi"] < lowest) | (controls["vma"] > highest)
    code = np.select([shifts & (controls["rma"] > controls["rmi"]), holds_voltage, holds_mvar], [3, 1, 2])
    sheet.put("cod1", adjusted * np.where(controls["cntrl"] == 0, -code, code), adjusted)
    sheet.put("cont1", adjusted * controls["icont"], adjusted)
