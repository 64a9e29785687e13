"""Lowers transformers, converting every choice of units to per unit on the system and bus bases.

With S the system base and Sw the MVA base of a pair of windings:

    CW 1   ratio = WINDV
    CW 2   ratio = WINDV / bus base kV
    CW 3   ratio = WINDV * NOMV / bus base kV
    CZ 1   z = R + jX
    CZ 2   z = (R + jX) * S / Sw
    CZ 3   R is the load loss in W and X is |z|: r = R / 1e6 / Sw and x = sqrt(X^2 - r^2), then as CZ 2
    CM 1   y = MAG1 + j MAG2
    CM 2   MAG1 is the no-load loss in W and MAG2 the exciting current in pu on Sw:
           g = MAG1 / 1e6 / S and b = -sqrt((MAG2 * Sw / S)^2 - g^2), both times (bus base kV / NOMV1)^2

A NOMV of 0 stands for the bus base voltage.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, MISSING_FIELD, Report
from pfkit.formats.common.field_values import check_codes, words_of
from pfkit.formats.common.mapping import lowered_columns
from pfkit.formats.common.queries import SIDES
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    AS_LOAD_LOSS,
    AS_NO_LOAD_LOSS,
    HOLDS_MVAR,
    HOLDS_MW,
    HOLDS_MW_ASYMMETRIC,
    HOLDS_VOLTAGE,
    IN_KV,
    OF_NOMINAL,
    ON_SYSTEM_BASE,
)
from pfkit.formats.psse.raw.lowering.equipment import Context
from pfkit.formats.psse.raw.merged_records import MergedRecords
from pfkit.network.schema import SCHEMA

Columns = dict[str, Array]

_WATTS_PER_MW = 1e6
_RATIO_TABLE_RANGE = (0.5, 1.5)  # A correction table that reaches beyond this is one of angles.
# Up to revision 27 a transformer is a branch record, and so has these fields too.
_OLD_BRANCH_COLUMNS = {"bpu": "charging_pu", "gj": "to_g_pu", "bj": "to_b_pu"}


def lower_transformers(context: Context) -> None:
    _corrections(context)
    records = context.case["transformer"]
    if not len(records):
        return
    three = records["kbus"] != 0
    _check(records, three, context.report)
    values = _impedances(records, three, context) | _magnetising(records, context)
    for w in (1, 2, 3) if three.any() else (1, 2):
        values |= _winding(records, w, three, context)
    if three.any():
        values["star_vm_pu"], values["star_va_deg"] = np.where(
            three, [records["vmstar"], records["anstar"]], np.nan
        )
    values |= {
        column: records.given_or(f, 0.0) for f, column in _OLD_BRANCH_COLUMNS.items() if records.has_field(f)
    }
    values["from_loss_share"] = (records["nmet"] == 1).astype(float)
    values["owner1"] = context.given_or_of_bus(records, "o1", "owner")
    context.add(context.net.transformers, records, columns.TRANSFORMER, **values)


def _check(records: MergedRecords, three: Bools, report: Report) -> None:
    for field, codes in (("cw", (1, 2, 3)), ("cz", (1, 2, 3)), ("cm", (1, 2))):
        if (zero := records[field] == 0).any():
            report.rows(GUESSED, records, zero, "the code 0 has no meaning, and is taken as 1", field)
            records.put(field, np.where(zero, 1, records[field]))
        check_codes(records, field, codes, report)
    check_codes(records, "stat", range(5), report)
    message = "the status {stat} opens one of three windings, and this transformer has two"
    report.rows(BAD_VALUE, records, ~three & (records["stat"] > 1) & (records["stat"] < 5), message, "stat")
    for w in (1, 2, 3):
        check_codes(records, f"cod{w}", range(-5, 6), report)
    for field in ("x2_3", "x3_1"):
        message = "expected a reactance, which has no default with three windings"
        report.rows(MISSING_FIELD, records, three & ~records.given(field), message, field)
    report.raise_errors()


def _pair_base_mva(records: MergedRecords, pair: str, needed: Bools, context: Context) -> Floats:
    field, system_mva = f"sbase{pair}", context.net.base_mva
    base_mva = records.given_or(field, system_mva)
    message = f"the base {{{field}}} MVA is not above 0, and the system base is taken"
    context.report.rows(GUESSED, records, needed & (base_mva <= 0), message, field)
    return np.where(base_mva > 0, base_mva, system_mva)


def _quadrature(
    magnitude: Floats, real: Floats, records: MergedRecords, used: Bools, field: str, report: Report
) -> Floats:
    """The imaginary part that goes with a magnitude and a real part."""
    message = (
        "the loss of transformer {ibus}-{jbus} is more than this magnitude allows, so the imaginary part "
        "is taken as 0; check the loss, which is in watts"
    )
    report.rows(GUESSED, records, used & (np.abs(magnitude) < np.abs(real) * (1 - 1e-6)), message, field)
    return np.sqrt(np.maximum(magnitude**2 - real**2, 0))


def _impedances(records: MergedRecords, three: Bools, context: Context) -> Columns:
    """The series impedance of each pair of windings, on the system base.

    The file's values are per unit of the winding voltages, which the ratios already account for. So only the
    MVA base is converted.
    """
    values = {}
    for pair, suffix, base in columns.PAIRS if three.any() else columns.PAIRS[:1]:
        present = three if suffix else np.ones_like(three)
        own_base, as_loss = records["cz"] != ON_SYSTEM_BASE, present & (records["cz"] == AS_LOAD_LOSS)
        base_mva = _pair_base_mva(records, pair, present & own_base, context)
        r, x = np.where(present, [records[f"r{pair}"], records[f"x{pair}"]], 0.0)
        if as_loss.any():
            r = np.where(as_loss, r / _WATTS_PER_MW / base_mva, r)
            x = np.where(
                as_loss, np.copysign(_quadrature(x, r, records, as_loss, f"x{pair}", context.report), x), x
            )
        to_system = np.where(own_base, context.net.base_mva / base_mva, 1.0)
        values[f"r{suffix}_pu"], values[f"x{suffix}_pu"] = r * to_system, x * to_system
        values[f"base{base}_mva"] = base_mva * present
    return values


def _magnetising(records: MergedRecords, context: Context) -> Columns:
    g, b, as_loss = records["mag1"], records["mag2"], records["cm"] == AS_NO_LOAD_LOSS
    if as_loss.any():
        system_mva = context.net.base_mva
        conductance = g / _WATTS_PER_MW / system_mva
        base_mva = _pair_base_mva(records, "1_2", as_loss & (records["cz"] == ON_SYSTEM_BASE), context)
        susceptance = _quadrature(
            b * base_mva / system_mva, conductance, records, as_loss, "mag2", context.report
        )
        to_bus_base = _nominal_pu(records, 1, as_loss & ((g != 0) | (b != 0)), context) ** -2
        g, b = np.where(as_loss, [conductance * to_bus_base, 0.0 - susceptance * to_bus_base], [g, b])
    return {"from_g_pu": g, "from_b_pu": b}


def _base_kv(records: MergedRecords, w: int, needed: Bools, context: Context) -> Floats:
    """The base voltage of a winding's bus, and 1 where it is unknown."""
    field = columns.WINDING_BUS_FIELDS[w]
    base_kv = context.of_bus("baskv", records[field])
    unknown = needed & (base_kv <= 0) & (context.of_bus("ide", records[field]) != 0)
    message = f"the winding is given in kV, and bus {{{field}}} has no base voltage to refer it to"
    context.report.rows(BAD_VALUE, records, unknown, message, field)
    return np.where(base_kv > 0, base_kv, 1.0)


def _nominal_pu(records: MergedRecords, w: int, needed: Bools, context: Context) -> Floats:
    nominal_kv = records[f"nomv{w}"]
    needed = needed & (nominal_kv > 0)
    return np.where(needed, nominal_kv / _base_kv(records, w, needed, context), 1.0)


def _winding(records: MergedRecords, w: int, three: Bools, context: Context) -> Columns:
    """The columns of winding ``w``: its ratio in per unit, its status, its ratings and its tap control."""
    present = three if w == 3 else np.ones_like(three)
    stated = present & records.given(f"windv{w}")
    in_kv, of_nominal = present & (records["cw"] == IN_KV), present & (records["cw"] == OF_NOMINAL)
    to_pu = np.ones(len(records))
    if in_kv.any() or of_nominal.any():
        base_kv = _base_kv(records, w, in_kv & stated, context)
        to_pu = np.where(in_kv, 1 / base_kv, _nominal_pu(records, w, of_nominal, context))
    ratio = np.where(stated, records[f"windv{w}"] * to_pu, np.where(in_kv, 1.0, to_pu))
    message = "a winding voltage of 0 has no meaning, and the ratio is taken as 1"
    context.report.rows(GUESSED, records, ratio == 0, message, f"windv{w}")

    values = lowered_columns(
        context.net.transformers, records, columns.winding(w), context.report, records.has_field
    )
    values[f"w{w}_ratio_pu"] = np.where(ratio == 0, 1.0, ratio)
    if three.any():
        values[f"w{w}_in_service"] = records["stat"] != columns.OPEN_WINDING_STATUS[w]
    if w > 1 and not three.any():
        return {name: values[name] for name in ("w2_ratio_pu", "w2_nominal_kv") if name in values}
    values |= {f"w{w}_{name}": column for name, column in _tap_control(records, w, to_pu).items()}
    if w > 1:  # Winding 2 of a two-winding transformer has only a ratio and a nominal voltage.
        for name in values.keys() - {"w2_ratio_pu", "w2_nominal_kv"}:
            values[name] = np.where(three, values[name], SCHEMA["transformers"][name].default)
    return values


def _tap_control(records: MergedRecords, w: int, to_pu: Floats) -> Columns:
    """The tap control columns of winding ``w``, without their prefix.

    COD decides whether RMA and RMI are ratios or angles, and whether VMA and VMI are voltages or flows.
    ``to_pu`` converts the file's ratios to per unit.
    """
    code = np.abs(records[f"cod{w}"])
    shifts = (code == HOLDS_MW) | (code == HOLDS_MW_ASYMMETRIC)
    holds_flow, moves_ratio = shifts | (code == HOLDS_MVAR), (code == HOLDS_VOLTAGE) | (code == HOLDS_MVAR)
    values = {"control_enabled": records[f"cod{w}"] >= 0}
    if code.any():
        values["control"] = words_of(code, columns.TAP_CONTROLS)
    for end, limit, band, default in (("max", "rma", "vma", 1.1), ("min", "rmi", "vmi", 0.9)):
        limits, stated = records.given_or(f"{limit}{w}", default), records.given(f"{limit}{w}")
        # Limits that are not in use are often left at 1.1 and 0.9, whatever CW says.
        in_pu = (records["cw"] == IN_KV) & (~stated | (~moves_ratio & (np.abs(limits) < 2)))
        values[f"ratio_{end}_pu"] = np.where(shifts, default, limits * np.where(in_pu, 1.0, to_pu))
        values[f"v_{end}_pu"] = np.where(holds_flow, default, records[f"{band}{w}"])
        if holds_flow.any():
            values[f"angle_{end}_deg"] = np.where(shifts, limits, 180.0 if end == "max" else -180.0)
            values[f"flow_{end}_mva"] = np.where(holds_flow, records[f"{band}{w}"], 0.0)
    steps = records[f"ntp{w}"] - 1
    step = (values["ratio_max_pu"] - values["ratio_min_pu"]) / np.maximum(steps, 1) * (steps > 0)
    values["ratio_step_pu"] = np.where(shifts, step, records.given_or(f"step{w}", step))

    regulated = records[f"cont{w}"]
    remote = (regulated != 0) & ~holds_flow
    for field in columns.WINDING_BUS_FIELDS.values():  # The sign matters only away from the terminals.
        remote &= np.abs(regulated) != records[field]
    if remote.any():
        values["regulated_side"] = words_of(remote * np.where(regulated < 0, 1, 2), SIDES)
    return values


def _corrections(context: Context) -> None:
    points = context.case["impcor"]
    points = points[(points["refact"] != 0) | (points["imfact"] != 0)]  # Zeros pad and end a table.
    follows = np.where(tables_of_angles(points["itable"], points["tap"]), "angle", "ratio")
    context.add(context.net.impedance_corrections, points, columns.CORRECTION, follows=follows)


def tables_of_angles(numbers: Ints, taps: Floats) -> Bools:
    """For each point, whether PSS/E takes the taps of its table for angles."""
    lowest, highest = _RATIO_TABLE_RANGE
    return sorting.isin(numbers, numbers[(taps < lowest) | (taps > highest)])
