"""Applying a change (IC = 1) to a case. A field that the change leaves out keeps its value.

Fields whose unit depends on another field, which a change may alter while it leaves them out.

Where a code changes the unit, as CW does from kV to per unit, the old number would be misread, and the
change is refused. Where only a base changes, such as SBASE1-2, the number stands on the new base, with a
warning.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, INFERRED, Report
from pfkit.core.sorting import matching_rows
from pfkit.formats.psse.raw import codes
from pfkit.formats.psse.raw.codes import DUMMY_BUSES, IN_KV
from pfkit.formats.psse.raw.columns import WINDING_BUS_FIELDS
from pfkit.formats.psse.raw.merged_records import (
    KEYS,
    PARAMETER_SETS,
    Case,
    MergedRecords,
    key_columns,
    rows_in,
    stacked,
)
from pfkit.network.columns import NumberIndex, at_rows

_UNUSED = 0  # The unit or base of a field that has no effect. Any other number only tells units apart.
_PER_UNIT, _DEGREES, _MVAR, _MW, _AMPERES, _KV = range(1, 7)
_HIGHEST_PU = 2.0  # A limit that is not in use is taken for per unit if it lies between 0 and this.
_PAIRS = ("1_2", "2_3", "3_1")
_MACHINE_CIRCUIT = (
    *("ra", "xa", "xm", "r1", "x1", "r2", "x2", "x3"),
    *("e1", "se1", "e2", "se2", "ia1", "ia2", "xamult"),
)
_REGULATED_NODES = (
    *(("generator", "nreg", "ireg"), ("swshunt", "nreg", "swreg"), ("facts", "nreg", "fcreg")),
    *(("vscdc", f"nreg{k}", f"vsreg{k}") for k in (1, 2)),
    *(("transformer", f"node{w}", f"cont{w}") for w in WINDING_BUS_FIELDS),
)


class _Dependence(NamedTuple):
    """``unit`` gives the unit or the base of ``fields`` in each record of a case. ``cause`` alters it."""

    kind: str
    fields: tuple[str, ...]
    cause: str
    unit: Callable[[Case], Array]


def check_units(base: Case, change: Case, case: Case, report: Report) -> None:
    """``case`` is ``base`` with the change applied, and has the records of the base in their rows."""
    for rule, field, rows in _left_in_another_unit(_units(), base, change, case):
        message = f"the new {rule.cause} changes the meaning of {field.upper()}, so give that too"
        report.rows(BAD_VALUE, case[rule.kind], rows, message)
    report.raise_errors()
    for rule, field, rows in _left_in_another_unit(_bases(), base, change, case):
        message = (
            f"{field.upper()} keeps its number under the new {rule.cause}, which changes the transformer "
            "from bus {ibus} to bus {jbus} in per unit; give that field too if this is not meant"
        )
        report.rows(GUESSED, case[rule.kind], rows, message)
    _check_custom_designs(base["indmach"], change["indmach"], report)


def _check_custom_designs(base: MergedRecords, change: MergedRecords, report: Report) -> None:
    """When DCODE becomes 0, PSS/E keeps the circuit of the old class (manual 1.27.1), which pfkit lacks."""
    if not len(base) or not len(change):
        return
    had_class = at_rows(base["dc"], rows_in(base, change), 0) != 0
    restated = np.all([change.given(field) for field in _MACHINE_CIRCUIT], axis=0)
    message = (
        "DCODE becomes 0, so the circuit data that this change leaves out come from the machine's earlier "
        "record or the defaults, while PSS/E keeps those of the old design class; give RA to XAMULT too"
    )
    report.rows(
        GUESSED, change, had_class & change.given("dc") & (change["dc"] == 0) & ~restated, message, "dc"
    )


def _left_in_another_unit(
    rules: Iterator[_Dependence], base: Case, change: Case, case: Case
) -> Iterator[tuple[_Dependence, str, Ints]]:
    """The rows of the base in which a field that is not 0 gets another unit, and is not restated."""
    for rule in rules:
        old, new = base[rule.kind], change[rule.kind]
        if not len(old) or not any(len(change[kind]) for kind in (rule.kind, "bus", "ntermdc")):
            continue
        before, after = rule.unit(base), rule.unit(case)[: len(old)]
        altered = (before != after) & (before != _UNUSED) & (after != _UNUSED)
        if altered.any():
            rows = rows_in(old, new)
            for field in rule.fields:
                restated = mask_of(rows[(rows >= 0) & new.given(field)], len(old))
                matters = _exists(old, field) & (old[field] != 0)
                yield rule, field, np.flatnonzero(altered & matters & ~restated)


def _exists(records: MergedRecords, field: str) -> Bools:
    """A two-winding transformer has only the first pair of windings."""
    if field.endswith(_PAIRS[1:]):
        return np.asarray(records["kbus"] != 0)
    return np.ones(len(records), bool)


def _units() -> Iterator[_Dependence]:
    impedances = tuple(f"{part}{pair}" for pair in _PAIRS for part in "rx")
    yield _Dependence("transformer", impedances, "CZ", partial(_transformer_code, "cz"))
    yield _Dependence("transformer", ("mag1", "mag2"), "CM", partial(_transformer_code, "cm"))
    for w in WINDING_BUS_FIELDS:
        for field in _ratio_fields(w):
            yield _Dependence("transformer", (field,), f"CW or COD{w}", partial(_ratio_unit, field, w))
        yield _Dependence("transformer", (f"rma{w}", f"rmi{w}"), f"COD{w}", partial(_tap_limit_unit, w))
        yield _Dependence("transformer", (f"vma{w}", f"vmi{w}"), f"COD{w}", partial(_band_unit, w))
    yield _Dependence("twotermdc", ("setvl",), "MDC", lambda case: case["twotermdc"]["mdc"])
    yield _Dependence("ntermdcconv", ("setvl",), "MDC, VCONV or VCONVN", _converter_order_unit)
    for k in (1, 2):
        yield _Dependence("vscdc", (f"dcset{k}",), f"TYPE{k}", partial(_vsc_code, f"type{k}"))
        yield _Dependence("vscdc", (f"acset{k}",), f"MODE{k}", partial(_vsc_code, f"mode{k}"))
    yield _Dependence("facts", ("set1", "set2"), "MODE", _series_setting_unit)
    yield _Dependence("swshunt", ("vswhi", "vswlo"), "MODSW", _shunt_band_unit)
    for kind, node, bus in _REGULATED_NODES:
        yield _Dependence(kind, (node,), bus.upper(), partial(_regulated_bus, kind, bus))


def _bases() -> Iterator[_Dependence]:
    for pair in _PAIRS:
        cause = f"SBASE{pair.replace('_', '-')}"
        yield _Dependence("transformer", (f"r{pair}", f"x{pair}"), cause, partial(_impedance_base_mva, pair))
    yield _Dependence("transformer", ("mag2",), "SBASE1-2", _exciting_current_base_mva)
    yield _Dependence("transformer", ("mag1", "mag2"), "NOMV1 or base kV", _magnetising_base_pu)
    for w in WINDING_BUS_FIELDS:
        for field in _ratio_fields(w):
            yield _Dependence("transformer", (field,), f"NOMV{w} or base kV", partial(_ratio_base, field, w))


def _ratio_fields(w: int) -> tuple[str, ...]:
    return f"windv{w}", f"rma{w}", f"rmi{w}"


def _transformer_code(field: str, case: Case) -> Ints:
    return np.asarray(np.maximum(case["transformer"][field], 1))


def _vsc_code(field: str, case: Case) -> Ints:
    return case["vscdc"][field]


def _controls(sheet: MergedRecords, w: int, *control_codes: int) -> Bools:
    return sorting.isin(np.abs(sheet[f"cod{w}"]), control_codes)


def _shifts_phase(sheet: MergedRecords, w: int) -> Bools:
    return _controls(sheet, w, codes.HOLDS_MW, codes.HOLDS_MW_ASYMMETRIC)


def _moves_ratio(sheet: MergedRecords, w: int) -> Bools:
    return _controls(sheet, w, codes.HOLDS_VOLTAGE, codes.HOLDS_MVAR)


def _ratio_unit(field: str, w: int, case: Case) -> Ints:
    """The CW that a winding's ratio, or a limit of it, is read with."""
    sheet, cw = case["transformer"], _transformer_code("cw", case)
    of_bus_base = (cw == codes.OF_NOMINAL) & (sheet[f"nomv{w}"] == 0) & ~sheet.given(field)
    of_bus_base |= (cw == codes.IN_KV) & ~sheet.given(field)
    used = sheet[WINDING_BUS_FIELDS[w]] != 0
    if not field.startswith("windv"):
        idle = ~_moves_ratio(sheet, w)
        of_bus_base |= (cw == codes.IN_KV) & idle & (np.abs(sheet[field]) < _HIGHEST_PU)
        used &= ~_shifts_phase(sheet, w) & (~idle | sheet.given(field))
    return np.where(used, np.where(of_bus_base, codes.OF_BUS_BASE, cw), _UNUSED)


def _in_per_unit(sheet: MergedRecords, upper: str, lower: str) -> Bools:
    return np.asarray(~sheet.given(upper) | ((sheet[lower] > 0) & (sheet[upper] < _HIGHEST_PU)))


def _tap_limit_unit(w: int, case: Case) -> Ints:
    sheet = case["transformer"]
    ratios = _moves_ratio(sheet, w) | _in_per_unit(sheet, f"rma{w}", f"rmi{w}")
    return np.select([_shifts_phase(sheet, w), ratios], [_DEGREES, _PER_UNIT], _UNUSED)


def _band_unit(w: int, case: Case) -> Ints:
    sheet = case["transformer"]
    voltages = _controls(sheet, w, codes.HOLDS_VOLTAGE) | _in_per_unit(sheet, f"vma{w}", f"vmi{w}")
    conditions = [_shifts_phase(sheet, w), _controls(sheet, w, codes.HOLDS_MVAR), voltages]
    return np.select(conditions, [_MW, _MVAR, _PER_UNIT], _UNUSED)


def _converter_order_unit(case: Case) -> Ints:
    converters, systems = case["ntermdcconv"], case["ntermdc"]
    rows = matching_rows([converters["name"]], [systems["name"]])
    mdc, positive, negative = (at_rows(systems[field], rows, 0) for field in ("mdc", "vconv", "vconvn"))
    holds_voltage = (converters["ib"] == positive) | (converters["ib"] == negative)
    conditions = [holds_voltage, mdc == codes.POWER_ORDER, mdc == codes.CURRENT_ORDER]
    return np.select(conditions, [_KV, _MW, _AMPERES], _UNUSED)


def _series_setting_unit(case: Case) -> Ints:
    mode = case["facts"]["mode"]
    rectangular = sorting.isin(mode, codes.AS_RECTANGULAR_VOLTAGE)
    own_unit = sorting.isin(mode, (codes.AS_IMPEDANCE, codes.AS_POLAR_VOLTAGE))
    return np.select([rectangular, own_unit], [codes.AS_RECTANGULAR_VOLTAGE[0], mode], _UNUSED)


def _shunt_band_unit(case: Case) -> Ints:
    """The band is a voltage, or else a share of another device's reactive range."""
    mode = case["swshunt"]["modsw"]
    return np.select([mode > codes.CONTINUOUS, mode != codes.LOCKED], [_MVAR, _PER_UNIT], _UNUSED)


def _regulated_bus(kind: str, field: str, case: Case) -> Ints:
    """A node is numbered within its bus's substation. A regulated bus of 0 is the record's own."""
    sheet = case[kind]
    own = sheet[f"ibus{field[-1]}" if kind == "vscdc" else "ibus"]
    return np.where(sheet[field] == 0, own, np.abs(sheet[field]))


def _pair_base_mva(pair: str, case: Case) -> Floats:
    system_mva = case["caseid"]["sbase"][0] if len(case["caseid"]) else 100.0
    return case["transformer"].otherwise(f"sbase{pair}", system_mva)


def _impedance_base_mva(pair: str, case: Case) -> Floats:
    return np.where(case["transformer"]["cz"] > codes.ON_SYSTEM_BASE, _pair_base_mva(pair, case), _UNUSED)


def _exciting_current_base_mva(case: Case) -> Floats:
    return np.where(case["transformer"]["cm"] == codes.AS_NO_LOAD_LOSS, _pair_base_mva("1_2", case), _UNUSED)


def _bus_base_kv(w: int, case: Case) -> Floats:
    buses, numbers = case["bus"], case["transformer"][WINDING_BUS_FIELDS[w]]
    return at_rows(buses["baskv"], NumberIndex(buses["ibus"]).rows(numbers), 0.0)


def _nominal_pu(w: int, case: Case) -> Floats:
    nominal_kv, base_kv = case["transformer"][f"nomv{w}"], _bus_base_kv(w, case)
    known = (nominal_kv > 0) & (base_kv > 0)
    return np.asarray(np.divide(nominal_kv, base_kv, out=np.ones(len(known)), where=known))


def _magnetising_base_pu(case: Case) -> Floats:
    return np.where(case["transformer"]["cm"] == codes.AS_NO_LOAD_LOSS, _nominal_pu(1, case), _UNUSED)


def _ratio_base(field: str, w: int, case: Case) -> Floats:
    """The ratio, in per unit of the bus's base, that a 1 in the field stands for."""
    unit, base_kv = _ratio_unit(field, w, case), _bus_base_kv(w, case)
    per_kv = np.divide(1.0, base_kv, out=np.zeros(len(unit)), where=base_kv > 0)
    conditions = [unit == codes.IN_KV, unit == codes.OF_NOMINAL, unit == codes.OF_BUS_BASE]
    return np.select(conditions, [per_kv, _nominal_pu(w, case), 1.0], _UNUSED)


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


def _fix_defaults(base: Case, changed_buses: MergedRecords) -> None:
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


def merged(base: MergedRecords, change: MergedRecords) -> MergedRecords:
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

    sheet = MergedRecords(both.name, both[last_of(rows)])
    for field in both.columns:
        stating = last_of(rows[both.given(field)])
        sheet.put(field, both[field][stating], both.given(field)[stating])
    return sheet


def _check_system_base(base: MergedRecords, change: MergedRecords, report: Report) -> None:
    base_mva = base["sbase"][0] if len(base) else 100.0
    message = f"the change is on {{sbase}} MVA, and the case on {base_mva:g} MVA"
    report.rows(BAD_VALUE, change, change.given("sbase") & (change["sbase"] != base_mva), message, "sbase")


def _check_winding_order(base: MergedRecords, change: MergedRecords, report: Report) -> None:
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


def _replace_paths(base: MergedRecords, change: MergedRecords) -> None:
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


def _turn_to_base(base: MergedRecords, change: MergedRecords, pairs: tuple[tuple[str, str], ...]) -> None:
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
