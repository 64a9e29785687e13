"""LDAT to lines, transformers, and the shunts that branches to neutral are."""

from typing import Any

import numpy as np

from pfkit.formats.checks import check_codes, check_range
from pfkit.formats.lookup import SIDES
from pfkit.formats.numbering import counted, numbered_on, pair_keys
from pfkit.formats.pcflo import codes
from pfkit.formats.pcflo.lowering.buses import impedance_columns
from pfkit.formats.pcflo.lowering.options import Options, check_doubling
from pfkit.formats.values import nonzero, or_else, pair, words_of
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Bools, Ints, Texts
from pfkit.syntax.codes import BAD_VALUE, GUESSED, IGNORED, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.records import Records
from pfkit.syntax.table import peek

_HIGHEST_RATIO_PU, _HIGHEST_VOLTAGE_PU = 3.0, 2.0


def lower_branches(
    net: Network, branches: Records, options: Options, report: Report, *, sequence_data: bool
) -> None:
    ends = (branches["from_bus"] != 0).astype(int) + (branches["to_bus"] != 0)
    _check(branches, ends, report)
    _report_idle_controls(branches, ends, report)
    circuits, transformer = circuits_of(branches), is_transformer(branches)
    for table, rows in (
        (net.lines, (ends == 2) & ~transformer),
        (net.transformers, (ends == 2) & transformer),
    ):
        records = branches[rows]
        columns = (
            _transformer(records, report) if table is net.transformers else {"rate1_mva": records["rating"]}
        )
        if sequence_data:
            columns |= impedance_columns(records, "0")
            columns |= (
                _windings(records, report)
                if table is net.transformers
                else {"charging0_pu": records["charging0"] / 100}
            )
        add_rows(
            table,
            records,
            from_bus=records["from_bus"],
            to_bus=records["to_bus"],
            circuit=circuits[rows],
            r_pu=records["r"],
            x_pu=records["x"],
            charging_pu=records["charging"] / 100,
            **columns,
            **_doubling(records, options),
        )
    if (ends == 1).any():
        _lower_to_neutral(net, branches[ends == 1], options, report, sequence_data)


def _check(branches: Records, ends: Ints, report: Report) -> None:
    report.rows(BAD_VALUE, branches, ends == 0, "both ends are neutral", "from_bus")
    short = (ends == 1) & ~nonzero(branches, "r", "x")
    report.rows(BAD_VALUE, branches, short, "a branch to neutral with no impedance is a short circuit", "x")
    check_range(branches[ends == 2], "connection", 0, len(codes.FROM_CONNECTIONS) - 1, report)
    check_codes(branches, "controlled_side", range(len(SIDES)), report)
    check_range(branches, "tap", 0, np.inf, report)
    for field in ("doubling", "doubling0"):
        check_doubling(branches, field, report)
    report.raise_errors()


def _report_idle_controls(branches: Records, ends: Ints, report: Report) -> None:
    moves, controls = (
        branches["tap_max"] > branches["tap_min"],
        nonzero(branches, "controlled_bus", "desired"),
    )
    inverted = branches["tap_max"] < branches["tap_min"]
    message = "the maximum tap or phase shift is not above the minimum, so the branch controls nothing"
    report.rows(IGNORED, branches, (ends == 2) & ~moves & (controls | inverted), message, "tap_max")
    message = "a branch to neutral is a fixed shunt, so its tap does not move"
    report.rows(IGNORED, branches, (ends == 1) & moves & controls, message, "tap_max")


def circuits_of(branches: Records) -> Texts:
    """A blank circuit is numbered on from the highest one between the same buses."""
    pairs = pair_keys(branches["from_bus"], branches["to_bus"])
    numbers = numbered_on(pairs, branches["circuit"], ~branches.given("circuit"))
    distinct, inverse = sorting.unique(numbers, return_inverse=True)
    return distinct.astype(TEXT)[inverse]


def is_transformer(branches: Records) -> Bools:
    """A tap of 1 alone makes a transformer, unless the branch has charging as lines do."""
    tap, charged = branches["tap"], nonzero(branches, "charging", "charging0")
    found: Bools = (
        ((tap != 0) & ((tap != 1) | ~charged))
        | nonzero(branches, "phase_shift", "controlled_bus", "grounding_r", "grounding_x")
        | (branches["tap_max"] > branches["tap_min"])
        | ~sorting.isin(branches["connection"], codes.GROUNDED)
    )
    return found


def _transformer(records: Records, report: Report) -> dict[str, Any]:
    columns = {
        "w1_rate1_mva": records["rating"],
        "w1_ratio_pu": or_else(records["tap"], 1.0),
        "w1_angle_deg": records["phase_shift"],
    }
    moves = records["tap_max"] > records["tap_min"]
    return columns | _controls(records, moves, report) if moves.any() else columns


def _limits_are_ratios(records: Records) -> Bools:
    """No field says whether the limits are a tap's or a phase shifter's, so their size must tell."""
    low, high, desired = records["tap_min"], records["tap_max"], records["desired"]
    wide_tap = (low >= 0) & (high <= _HIGHEST_RATIO_PU) & (desired >= 0) & (desired <= _HIGHEST_VOLTAGE_PU)
    return np.asarray(codes.like_taps(low, high) | (wide_tap & (records["controlled_bus"] != 0)))


def _report_shifters(shifters: Records, report: Report) -> None:
    reading = "the limits {tap_min:g} to {tap_max:g} are read as the degrees of a phase shifter"
    named = shifters["controlled_bus"] != 0
    message = reading + ", which holds a flow of {desired:g} MW and not the voltage of bus {controlled_bus}"
    report.rows(IGNORED, shifters, named, message, "controlled_bus")
    could_be_ratios = (shifters["tap_min"] >= 0) & (shifters["tap_max"] <= _HIGHEST_RATIO_PU)
    message = reading + "; if they are those of a tap, name its controlled bus"
    report.rows(GUESSED, shifters, could_be_ratios & ~named, message, "tap_min")
    message = "the phase shifter has no desired flow, so it holds 0 MW"
    report.rows(GUESSED, shifters, ~shifters.given("desired"), message, "desired")


def _controls(records: Records, moves: Bools, report: Report) -> dict[str, Any]:
    """The same three fields limit a tap or a phase shift. Each band reaches half a step to either side."""
    low, high, desired = records["tap_min"], records["tap_max"], records["desired"]
    step, named = np.abs(records["tap_step"]), records["controlled_bus"] != 0
    taps = moves & _limits_are_ratios(records)
    shifts = moves & ~taps
    _report_shifters(records[shifts], report)
    no_minimum = taps & (low == 0)
    report.rows(IGNORED, records, no_minimum, "the tap has no minimum, so it stays", "tap_min")
    taps &= ~no_minimum
    holds = taps & (desired > 0) & (desired <= _HIGHEST_VOLTAGE_PU)
    message = "the tap names no controlled bus, and is taken to hold the end on its controlled side"
    report.rows(GUESSED, records, holds & ~named, message, "controlled_bus")
    message = "the desired value {desired:g} is not a voltage in per unit, so the tap stays"
    report.rows(IGNORED, records, taps & ~holds & (named | (desired != 0)), message, "desired")
    own_end = np.where(records["controlled_side"] == 1, records["from_bus"], records["to_bus"])
    # One step of a phase shifter moves at most the flow that its own reactance allows.
    half_step_mw = codes.BASE_MVA * np.radians(step) / np.maximum(np.abs(records["x"]), 1e-4) / 2
    return {
        "w1_control": np.select([holds, shifts], ["voltage", "mw"], "none"),
        "w1_regulated_bus": np.where(holds, np.where(named, records["controlled_bus"], own_end), NO_BUS),
        "w1_regulated_side": words_of(records["controlled_side"] * holds, SIDES),
        "w1_ratio_min_pu": np.where(taps, low, 0.9),
        "w1_ratio_max_pu": np.where(taps, high, 1.1),
        "w1_ratio_step_pu": step * taps,
        "w1_v_min_pu": np.where(holds, desired - step / 2, 0.9),
        "w1_v_max_pu": np.where(holds, desired + step / 2, 1.1),
        "w1_angle_min_deg": np.where(shifts, low, -180.0),
        "w1_angle_max_deg": np.where(shifts, high, 180.0),
        "w1_angle_step_deg": step * shifts,
        "w1_flow_min_mva": np.where(shifts, desired - half_step_mw, 0.0),
        "w1_flow_max_mva": np.where(shifts, desired + half_step_mw, 0.0),
    }


def _windings(records: Records, report: Report) -> dict[str, Any]:
    """There is one grounding impedance. It goes to the from winding if that is grounded."""
    message = "a transformer has no charging in the zero sequence"
    report.rows(IGNORED, records, records["charging0"] != 0, message, "charging0")
    first, second = codes.FROM_CONNECTIONS[records["connection"]], codes.TO_CONNECTIONS[records["connection"]]
    at_first = first == "grounded_wye"
    columns = {"w1_connection": first, "w2_connection": second}
    for part in "rx":
        grounding = records[f"grounding_{part}"]
        columns[f"w1_grounding_{part}_pu"] = grounding * at_first
        columns[f"w2_grounding_{part}_pu"] = grounding * ~at_first
    return columns


def _doubling(records: Records, options: Options) -> dict[str, Any]:
    if not options.doubling_order and not nonzero(records, "doubling", "doubling0").any():
        return {}
    return {f"doubling_order{k}": or_else(records[f"doubling{k}"], options.doubling_order) for k in ("", "0")}


def _lower_to_neutral(
    net: Network, records: Records, options: Options, report: Report, sequence_data: bool
) -> None:
    """The series impedance is one shunt. The half of any charging that is not shorted is another."""
    bus = records["from_bus"] + records["to_bus"]
    tap = np.where((records["from_bus"] != 0) & (records["tap"] != 0), records["tap"], 1.0)
    to_mva = codes.BASE_MVA / tap**2
    impedance, own_zero = pair(records, "r", "x"), pair(records, "r0", "x0")
    grounding = pair(records, "grounding_r", "grounding_x")
    grounded = sorting.isin(records["connection"], codes.GROUNDED)
    columns = _doubling(records, options)
    if sequence_data:
        message = (
            "the grounded branch to neutral has no zero-sequence impedance, and is given its positive one"
        )
        report.rows(MISSING_DATA, records, grounded & (own_zero == 0), message, "x0")
        zero = np.where(own_zero != 0, own_zero, impedance) + 3 * grounding
        report.rows(BAD_VALUE, records, grounded & (zero == 0), "the zero sequence is a short circuit", "x0")
        zero = np.divide(to_mva, zero, out=np.zeros(len(zero), complex), where=grounded & (zero != 0))
        columns |= {
            "g0_mw": zero.real,
            "b0_mvar": zero.imag,
            "neutral_x_pu": grounding.imag * tap**2 * grounded,
        }
    admittance = to_mva / impedance
    add_rows(
        net.shunts,
        records,
        bus=bus,
        g_mw=admittance.real,
        b_mvar=admittance.imag,
        harmonic_model="series",
        **columns,
    )
    charged = nonzero(records, "charging", "charging0")
    half = (to_mva / 100 / 2)[charged]
    columns = (
        {"g0_mw": 0.0, "b0_mvar": (records["charging0"] * grounded)[charged] * half} if sequence_data else {}
    )
    add_rows(
        net.shunts, records[charged], bus=bus[charged], b_mvar=records["charging"][charged] * half, **columns
    )
    net.shunts["id"] = counted(peek(net.shunts, "bus"))
