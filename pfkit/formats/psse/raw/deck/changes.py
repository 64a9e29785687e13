"""Applies a change file (IC = 1) to a case.

A record with a new key adds equipment. Otherwise only the fields that the record states change.

The unit of some fields depends on another field, so a change can alter the meaning of a number that it leaves
out. ``check_units`` looks for that:

* If a code changes the unit, as CW does from kV to per unit, the old number would be misread. The change is
  refused.
* If only a base changes, such as SBASE1-2, the old number is read on the new base, with a warning.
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

# Labels for units, which are only compared for equality. _UNUSED marks a field that has no effect.
_UNUSED = 0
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

# The fields that trade places when a change names a branch from its other end.
_END_FIELDS = {
    "acline": (("ibus", "jbus"), ("gi", "gj"), ("bi", "bj")),
    "sysswd": (("ibus", "jbus"),),
    "ntermdclink": (("idc", "jdc"),),
}
# The fields that default to a field of the record's first bus, each with that field of the bus.
_GROUPS = {"area": "area", "zone": "zone", "owner": "owner"}
_DEFAULTS_OF_BUS = {
    **dict.fromkeys(("load", "indmach"), _GROUPS),
    **{kind: {"o1": "owner"} for kind in ("generator", "acline", "transformer")},
    "gne": {"owner": "owner"},
}


class _UnitRule(NamedTuple):
    """Says that the unit or base of some fields depends on other fields.

    ``unit`` gives that unit or base for each record of a case. ``cause`` names the deciding fields, for
    messages.
    """

    kind: str
    fields: tuple[str, ...]
    cause: str
    unit: Callable[[Case], Array]


def apply_change(base: Case, change: Case, report: Report) -> Case:
    """The case that results from applying ``change`` to ``base``. The records of both may be modified."""
    _check_system_base(base["caseid"], change["caseid"], report)
    _check_winding_order(base["transformer"], change["transformer"], report)
    report.raise_errors()
    base = base | _without_replaced(base, change, report)
    _freeze_defaults(base, change["bus"])
    for kind, pairs in _END_FIELDS.items():
        _orient_like_base(base[kind], change[kind], pairs)
    _replace_paths(base["msline"], change["msline"])
    case = base | {kind: records for kind, records in change.items() if len(records)}
    for kind in ("caseid", *PARAMETER_SETS, "impcor"):
        case[kind] = stacked(base[kind], change[kind])
    case |= {kind: merged(base[kind], change[kind]) for kind in KEYS if kind != "impcor"}
    check_units(base, change, case, report)
    return case


def merged(base: MergedRecords, change: MergedRecords) -> MergedRecords:
    """Merge records by key. Equipment keeps its first row, and each field takes its last stated value."""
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

    records = MergedRecords(both.name, both[last_of(rows)])
    for field in both.columns:
        stating = last_of(rows[both.given(field)])
        records.put(field, both[field][stating], both.given(field)[stating])
    return records


def check_units(base: Case, change: Case, case: Case, report: Report) -> None:
    """Report the fields that a change leaves out although it alters their unit or base.

    ``case`` is ``base`` with the change applied. The records of the base keep their row numbers in it.
    """
    for rule, field, rows in _left_in_another_unit(_unit_rules(), base, change, case):
        message = f"the new {rule.cause} changes the meaning of {field.upper()}, so give that too"
        report.rows(BAD_VALUE, case[rule.kind], rows, message)
    report.raise_errors()
    for rule, field, rows in _left_in_another_unit(_base_rules(), base, change, case):
        message = (
            f"{field.upper()} keeps its number under the new {rule.cause}, which changes the transformer "
            "from bus {ibus} to bus {jbus} in per unit; give that field too if this is not meant"
        )
        report.rows(GUESSED, case[rule.kind], rows, message)
    _check_custom_designs(base["indmach"], change["indmach"], report)


def _check_custom_designs(base: MergedRecords, change: MergedRecords, report: Report) -> None:
    """Warn when an induction machine's DCODE becomes 0 and its circuit is not restated.

    PSS/E then keeps the circuit of the old design class (manual 1.27.1), which pfkit does not have.
    """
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
    rules: Iterator[_UnitRule], base: Case, change: Case, case: Case
) -> Iterator[tuple[_UnitRule, str, Ints]]:
    """For each rule and field, the base's rows where a nonzero value gets a new unit and is not restated."""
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
    """Which records have this field. A two-winding transformer has only the first pair of windings."""
    if field.endswith(_PAIRS[1:]):
        return np.asarray(records["kbus"] != 0)
    return np.ones(len(records), bool)


def _unit_rules() -> Iterator[_UnitRule]:
    impedances = tuple(f"{part}{pair}" for pair in _PAIRS for part in "rx")
    yield _UnitRule("transformer", impedances, "CZ", partial(_transformer_code, "cz"))
    yield _UnitRule("transformer", ("mag1", "mag2"), "CM", partial(_transformer_code, "cm"))
    for w in WINDING_BUS_FIELDS:
        for field in _ratio_fields(w):
            yield _UnitRule("transformer", (field,), f"CW or COD{w}", partial(_ratio_unit, field, w))
        yield _UnitRule("transformer", (f"rma{w}", f"rmi{w}"), f"COD{w}", partial(_tap_limit_unit, w))
        yield _UnitRule("transformer", (f"vma{w}", f"vmi{w}"), f"COD{w}", partial(_band_unit, w))
    yield _UnitRule("twotermdc", ("setvl",), "MDC", lambda case: case["twotermdc"]["mdc"])
    yield _UnitRule("ntermdcconv", ("setvl",), "MDC, VCONV or VCONVN", _converter_order_unit)
    for k in (1, 2):
        yield _UnitRule("vscdc", (f"dcset{k}",), f"TYPE{k}", partial(_vsc_code, f"type{k}"))
        yield _UnitRule("vscdc", (f"acset{k}",), f"MODE{k}", partial(_vsc_code, f"mode{k}"))
    yield _UnitRule("facts", ("set1", "set2"), "MODE", _series_setting_unit)
    yield _UnitRule("swshunt", ("vswhi", "vswlo"), "MODSW", _shunt_band_unit)
    for kind, node, bus in _REGULATED_NODES:
        yield _UnitRule(kind, (node,), bus.upper(), partial(_regulated_bus, kind, bus))


def _base_rules() -> Iterator[_UnitRule]:
    for pair in _PAIRS:
        cause = f"SBASE{pair.replace('_', '-')}"
        yield _UnitRule("transformer", (f"r{pair}", f"x{pair}"), cause, partial(_impedance_base_mva, pair))
    yield _UnitRule("transformer", ("mag2",), "SBASE1-2", _exciting_current_base_mva)
    yield _UnitRule("transformer", ("mag1", "mag2"), "NOMV1 or base kV", _magnetising_base_pu)
    for w in WINDING_BUS_FIELDS:
        for field in _ratio_fields(w):
            yield _UnitRule("transformer", (field,), f"NOMV{w} or base kV", partial(_ratio_base, field, w))


def _ratio_fields(w: int) -> tuple[str, ...]:
    return f"windv{w}", f"rma{w}", f"rmi{w}"


def _transformer_code(field: str, case: Case) -> Ints:
    return np.asarray(np.maximum(case["transformer"][field], 1))


def _vsc_code(field: str, case: Case) -> Ints:
    return case["vscdc"][field]


def _controls(records: MergedRecords, w: int, *control_codes: int) -> Bools:
    return sorting.isin(np.abs(records[f"cod{w}"]), control_codes)


def _shifts_phase(records: MergedRecords, w: int) -> Bools:
    return _controls(records, w, codes.HOLDS_MW, codes.HOLDS_MW_ASYMMETRIC)


def _moves_ratio(records: MergedRecords, w: int) -> Bools:
    return _controls(records, w, codes.HOLDS_VOLTAGE, codes.HOLDS_MVAR)


def _ratio_unit(field: str, w: int, case: Case) -> Ints:
    """The CW code that applies to a winding's ratio or ratio limit, or ``_UNUSED`` if it has no effect."""
    records, cw = case["transformer"], _transformer_code("cw", case)
    of_bus_base = (cw == codes.OF_NOMINAL) & (records[f"nomv{w}"] == 0) & ~records.given(field)
    of_bus_base |= (cw == codes.IN_KV) & ~records.given(field)
    used = records[WINDING_BUS_FIELDS[w]] != 0
    if not field.startswith("windv"):
        idle = ~_moves_ratio(records, w)
        of_bus_base |= (cw == codes.IN_KV) & idle & (np.abs(records[field]) < _HIGHEST_PU)
        used &= ~_shifts_phase(records, w) & (~idle | records.given(field))
    return np.where(used, np.where(of_bus_base, codes.OF_BUS_BASE, cw), _UNUSED)


def _in_per_unit(records: MergedRecords, upper: str, lower: str) -> Bools:
    return np.asarray(~records.given(upper) | ((records[lower] > 0) & (records[upper] < _HIGHEST_PU)))


def _tap_limit_unit(w: int, case: Case) -> Ints:
    records = case["transformer"]
    ratios = _moves_ratio(records, w) | _in_per_unit(records, f"rma{w}", f"rmi{w}")
    return np.select([_shifts_phase(records, w), ratios], [_DEGREES, _PER_UNIT], _UNUSED)


def _band_unit(w: int, case: Case) -> Ints:
    records = case["transformer"]
    voltages = _controls(records, w, codes.HOLDS_VOLTAGE) | _in_per_unit(records, f"vma{w}", f"vmi{w}")
    conditions = [_shifts_phase(records, w), _controls(records, w, codes.HOLDS_MVAR), voltages]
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
    """The unit of VSWHI and VSWLO: a voltage, or a share of another device's reactive range."""
    mode = case["swshunt"]["modsw"]
    return np.select([mode > codes.CONTINUOUS, mode != codes.LOCKED], [_MVAR, _PER_UNIT], _UNUSED)


def _regulated_bus(kind: str, field: str, case: Case) -> Ints:
    """The regulated bus, with 0 replaced by the record's own bus.

    It acts as the unit of the regulated node, because nodes are numbered within a substation.
    """
    records = case[kind]
    own = records[f"ibus{field[-1]}" if kind == "vscdc" else "ibus"]
    return np.where(records[field] == 0, own, np.abs(records[field]))


def _pair_base_mva(pair: str, case: Case) -> Floats:
    system_mva = case["caseid"]["sbase"][0] if len(case["caseid"]) else 100.0
    return case["transformer"].given_or(f"sbase{pair}", system_mva)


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


def _freeze_defaults(base: Case, changed_buses: MergedRecords) -> None:
    """Store the defaults that equipment takes from its bus, before a change alters that bus.

    PSS/E sets a default once, when the equipment is introduced (manual 1.14).
    """
    if not len(changed_buses):
        return
    buses = base["bus"]
    index = NumberIndex(buses["ibus"])
    for kind, fields in _DEFAULTS_OF_BUS.items():
        records, first_bus = base[kind], "bus1" if kind == "gne" else "ibus"
        if not records.has_field(first_bus):
            continue
        rows = index.rows(records[first_bus])
        for field, bus_field in fields.items():
            values = records.given_or(field, at_rows(buses[bus_field], rows, 0))
            records.put(field, values, records.given(field) | (rows >= 0))
    transformers, rebased = base["transformer"], changed_buses["ibus"][changed_buses.given("baskv")]
    for w, end in WINDING_BUS_FIELDS.items():
        field, base_kv = f"windv{w}", at_rows(buses["baskv"], index.rows(transformers[end]), 0.0)
        stated = transformers.given(field)
        fixed = (
            ~stated & (transformers["cw"] == IN_KV) & (base_kv > 0) & sorting.isin(transformers[end], rebased)
        )
        transformers.put(field, np.where(fixed, base_kv, transformers[field]), stated | fixed)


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
    """The base's branches and correction points, without those that the change replaces whole.

    A line replaces a two-winding transformer with the same key, and the reverse. A correction table replaces
    all the points of the table with its number.
    """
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
    """Make a change that states any dummy bus of a multi-section line replace all of them.

    The dummy buses form a path from the line's first bus, so old and new ones cannot be mixed.
    """
    if not len(change):
        return
    fields = [f"dum{k}" for k in DUMMY_BUSES]
    has_path = np.any([change.given(field) for field in fields], axis=0)
    rows = rows_in(base, change)
    turned = (rows >= 0) & (at_rows(base["ibus"], rows, 0) != change["ibus"])
    for field in fields:
        change.put(field, change.given_or(field, 0), has_path)
    # The line takes the direction of the record that gives its path, and MET is counted in that direction.
    for records, flipped in (
        (change, turned & ~has_path),
        (base, mask_of(rows[turned & has_path], len(base))),
    ):
        first, second, met = records["ibus"], records["jbus"], records["met"]
        records.put("ibus", np.where(flipped, second, first))
        records.put("jbus", np.where(flipped, first, second))
        stated = records.given("met") | (records is base)
        records.put("met", np.where(flipped & stated, np.where(met >= 2, 1, 2), met), stated)


def _orient_like_base(base: MergedRecords, change: MergedRecords, pairs: tuple[tuple[str, str], ...]) -> None:
    """Swap the ends of the change's branches that the base names in the opposite direction."""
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
