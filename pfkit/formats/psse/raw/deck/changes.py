"""Applying a change (IC = 1) to a case. A field that the change leaves out keeps its value."""

import numpy as np

from pfkit.formats.psse.raw.codes import DUMMY_BUSES, IN_KV
from pfkit.formats.psse.raw.columns import WINDING_BUS_FIELDS
from pfkit.formats.psse.raw.deck.units import check_units
from pfkit.formats.psse.raw.keys import KEYS, PARAMETER_SETS, key_columns, rows_in
from pfkit.formats.psse.raw.sheet import Case, Sheet, stacked
from pfkit.network.lookup import mask_of, matching_rows
from pfkit.network.model import NumberIndex, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Ints
from pfkit.syntax.codes import BAD_VALUE, INFERRED
from pfkit.syntax.diagnostics import Report

# The fields that trade places when a change names a branch from its other end.
_END_FIELDS = {
    "acline": (("ibus", "jbus"), ("gi", "gj"), ("bi", "bj")),
    "sysswd": (("ibus", "jbus"),),
    "ntermdclink": (("idc", "jdc"),),
}
# The fields whose default is that of the record's first bus, and the field of the bus that gives it.
_GROUPS = {"area": "area", "zone": "zone", "owner": "owner"}
_DEFAULTS_OF_BUS = {
    **dict.fromkeys(("load", "indmach"), _GROUPS),
    **{kind: {"o1": "owner"} for kind in ("generator", "acline", "transformer")},
    "gne": {"owner": "owner"},
}


def apply_change(base: Case, change: Case, report: Report) -> Case:
    _check_system_base(base["caseid"], change["caseid"], report)
    _check_winding_order(base["transformer"], change["transformer"], report)
    report.raise_errors()
    base = base | _without_replaced(base, change, report)
    _fix_defaults(base, change["bus"])
    for kind, pairs in _END_FIELDS.items():
        _turn_to_base(base[kind], change[kind], pairs)
    _replace_paths(base["msline"], change["msline"])
    case = base | {kind: sheet for kind, sheet in change.items() if len(sheet)}
    for kind in ("caseid", *PARAMETER_SETS, "impcor"):
        case[kind] = stacked(base[kind], change[kind])
    case |= {kind: merged(base[kind], change[kind]) for kind in KEYS if kind != "impcor"}
    check_units(base, change, case, report)
    return case


def _fix_defaults(base: Case, changed_buses: Sheet) -> None:
    """A default is set when its equipment is introduced (manual 1.14). Changing the bus leaves it."""
    if not len(changed_buses):
        return
    buses = base["bus"]
    index = NumberIndex(buses["ibus"])
    for kind, fields in _DEFAULTS_OF_BUS.items():
        sheet, first_bus = base[kind], "bus1" if kind == "gne" else "ibus"
        if not sheet.holds(first_bus):
            continue
        rows = index.rows(sheet[first_bus])
        for field, bus_field in fields.items():
            values = sheet.otherwise(field, at_rows(buses[bus_field], rows, 0))
            sheet.put(field, values, sheet.given(field) | (rows >= 0))
    transformers, rebased = base["transformer"], changed_buses["ibus"][changed_buses.given("baskv")]
    for w, end in WINDING_BUS_FIELDS.items():
        field, base_kv = f"windv{w}", at_rows(buses["baskv"], index.rows(transformers[end]), 0.0)
        stated = transformers.given(field)
        fixed = (
            ~stated & (transformers["cw"] == IN_KV) & (base_kv > 0) & sorting.isin(transformers[end], rebased)
        )
        transformers.put(field, np.where(fixed, base_kv, transformers[field]), stated | fixed)


def merged(base: Sheet, change: Sheet) -> Sheet:
    """Each piece of equipment in its first place, with the last stated value of each field."""
    if not len(change):
        return base
    both = stacked(base, change)
    rows = np.arange(len(both))
    first = rows_in(both, both)
    first[: len(base)] = rows[: len(base)]
    kept = first == rows

    def last_of(candidates: Ints) -> Ints:
        last = rows.copy()
        np.maximum.at(last, first[candidates], candidates)
        return np.asarray(last[kept])

    sheet = Sheet(both.name, both[last_of(rows)])
    for field in both.columns:
        stating = last_of(rows[both.given(field)])
        sheet.put(field, both[field][stating], both.given(field)[stating])
    return sheet


def _check_system_base(base: Sheet, change: Sheet, report: Report) -> None:
    base_mva = base["sbase"][0] if len(base) else 100.0
    message = f"the change is on {{sbase}} MVA, and the case on {base_mva:g} MVA"
    report.rows(BAD_VALUE, change, change.given("sbase") & (change["sbase"] != base_mva), message, "sbase")


def _check_winding_order(base: Sheet, change: Sheet, report: Report) -> None:
    rows = rows_in(base, change)
    if not (rows >= 0).any():
        return
    old, new = base[rows[rows >= 0]], change[rows >= 0]
    turned = (old["ibus"] != new["ibus"]) | (old["jbus"] != new["jbus"])
    report.rows(BAD_VALUE, new, turned, "the case has this transformer's buses in another order; use that")


def _without_replaced(base: Case, change: Case, report: Report) -> Case:
    """A line replaces a transformer with its key, and the reverse. A table replaces all its points."""
    kept = {"impcor": base["impcor"][~sorting.isin(base["impcor"]["itable"], change["impcor"]["itable"])]}
    for kind, other in (("acline", "transformer"), ("transformer", "acline")):
        old, new = base[kind], change[other]
        if len(old) and len(new):
            new = new[rows_in(base[other], new) < 0]
            new = new[new["kbus"] == 0] if other == "transformer" else new
            replaced = matching_rows(key_columns("acline", old), key_columns("acline", new)) >= 0
            if kind == "transformer":
                replaced &= old["kbus"] == 0
            report.rows(INFERRED, old, replaced, "a change replaces this branch by one of the other kind")
            kept[kind] = old[~replaced]
    return kept


def _replace_paths(base: Sheet, change: Sheet) -> None:
    """The dummy buses of a multi-section line are one path from its first bus, which is replaced whole."""
    if not len(change):
        return
    fields = [f"dum{k}" for k in DUMMY_BUSES]
    has_path = np.any([change.given(field) for field in fields], axis=0)
    rows = rows_in(base, change)
    turned = (rows >= 0) & (at_rows(base["ibus"], rows, 0) != change["ibus"])
    for field in fields:
        change.put(field, change.otherwise(field, 0), has_path)
    # The line takes the direction of the record that gives its path, and MET is counted in that direction.
    for sheet, flipped in (
        (change, turned & ~has_path),
        (base, mask_of(rows[turned & has_path], len(base))),
    ):
        first, second, met = sheet["ibus"], sheet["jbus"], sheet["met"]
        sheet.put("ibus", np.where(flipped, second, first))
        sheet.put("jbus", np.where(flipped, first, second))
        stated = sheet.given("met") | (sheet is base)
        sheet.put("met", np.where(flipped & stated, np.where(met >= 2, 1, 2), met), stated)


def _turn_to_base(base: Sheet, change: Sheet, pairs: tuple[tuple[str, str], ...]) -> None:
    rows, first_end = rows_in(base, change), pairs[0][0]
    turned = (rows >= 0) & (at_rows(base[first_end], rows, 0) != change[first_end])
    if not turned.any():
        return
    for pair in pairs:
        values, given = [change[field] for field in pair], [change.given(field) for field in pair]
        for field, value, stated in zip(
            pair, np.where(turned, values[::-1], values), np.where(turned, given[::-1], given), strict=True
        ):
            change.put(field, value, stated)
    stated = change.given("met")
    change.put("met", np.where(turned & stated, np.where(change["met"] >= 2, 1, 2), change["met"]), stated)
