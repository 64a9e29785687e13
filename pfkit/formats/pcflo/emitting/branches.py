"""LDAT: lines, transformers, and the shunts that BDAT has no place for."""

import numpy as np

from pfkit.formats.lookup import SIDES, at_buses, both_branches
from pfkit.formats.numbering import numbered_on, pair_keys, repeated_rows
from pfkit.formats.pcflo import codes
from pfkit.formats.values import codes_of, pair
from pfkit.network.identity import occurrences
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Floats
from pfkit.syntax.codes import APPROXIMATED, DROPPED, RENAMED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, concatenate, peek

Columns = dict[str, Array]

_IMPEDANCES = ("r", "x", "r0", "x0", "grounding_r", "grounding_x")
_LONGEST_CIRCUIT = 9
_OPEN_X_PU = 1e6


def split_shunts(shunts: Table) -> tuple[Table, Table]:
    """One plain susceptance a bus for BDAT, and the rest as impedances in series for LDAT."""
    in_parallel = peek(shunts, "harmonic_model") == "parallel"
    conductances, susceptances = shunts[in_parallel].copy(), shunts[in_parallel].copy()
    conductances["b_mvar"], conductances["b0_mvar"] = 0.0, 0 * conductances["b0_mvar"]
    susceptances["g_mw"], susceptances["g0_mw"] = 0.0, 0 * susceptances["g0_mw"]
    zero = np.nan_to_num(susceptances["b0_mvar"])
    plain = (susceptances["b_mvar"] != 0) & ((zero == 0) | (zero == susceptances["b_mvar"]))
    plain[plain] = occurrences(susceptances["bus"][plain]) == 0
    rest = concatenate([shunts[~in_parallel], conductances, susceptances[~plain]])
    return susceptances[plain], rest


def branch_records(net: Network, shunts: Table, report: Report, *, sequence_data: bool) -> Table:
    lines = _series(net.lines) | {"rating": peek(net.lines, "rate1_mva")}
    transformers = _series(net.transformers) | _taps(net, report)
    to_neutral = _to_neutral(net, shunts, report, sequence_data)
    if sequence_data:
        lines |= _zero_sequence_of_lines(net.lines, report)
        transformers |= _windings(net.transformers, report)
    parts = (lines, transformers, to_neutral)
    columns = {
        field: np.concatenate([part.get(field, np.full(len(part["r"]), np.nan)) for part in parts])
        for field in dict.fromkeys(field for part in parts for field in part)
    }
    rebased = codes.BASE_MVA / net.base_mva
    for field, values in columns.items():
        if field in _IMPEDANCES or field.startswith("charging"):
            columns[field] = values * (rebased if field in _IMPEDANCES else 1 / rebased)
    columns["circuit"] = np.concatenate([_circuits(net, report), occurrences(to_neutral["from_bus"]) + 1])
    return Table(columns)


def _zero_sequence_of_lines(lines: Table, report: Report) -> Columns:
    is_open = np.isinf(peek(lines, "x0_pu"))
    message = f"a line that is open in the zero sequence gets a reactance of {_OPEN_X_PU:g} pu there"
    report.rows(APPROXIMATED, lines, is_open, message, "x0_pu")
    return {
        "r0": np.where(is_open, 0.0, peek(lines, "r0_pu")),
        "x0": np.where(is_open, _OPEN_X_PU, peek(lines, "x0_pu")),
        "charging0": peek(lines, "charging0_pu") * 100,
    }


def _blank_zero(values: Array) -> Floats:
    return np.where(values != 0, values, np.nan)


def _doubling(table: Table) -> Columns:
    return {f"doubling{k}": _blank_zero(peek(table, f"doubling_order{k}")) for k in ("", "0")}


def _series(table: Table) -> Columns:
    return {
        "from_bus": peek(table, "from_bus"),
        "to_bus": peek(table, "to_bus"),
        **{field: peek(table, f"{field}_pu") for field in ("r", "x", "r0", "x0")},
        "charging": peek(table, "charging_pu") * 100,
        **_doubling(table),
    }


def _circuits(net: Network, report: Report) -> Array:
    """A circuit that is no number, or that repeats one, is numbered on from the highest between its buses."""
    branches = both_branches(net)
    labels, label = sorting.unique(np.strings.strip(branches["circuit"]), return_inverse=True)
    numbers = np.array([_as_number(text) for text in labels.tolist()], np.int64)[label]
    pairs = pair_keys(branches["from_bus"], branches["to_bus"])
    changed = (numbers < 0) | repeated_rows(pairs, numbers)
    report.rows(RENAMED, branches, changed, "the circuit {circuit!r} gets a number of its own", "circuit")
    return numbered_on(pairs, numbers, changed)


def _as_number(circuit: str) -> int:
    return (
        int(circuit) if circuit.isascii() and circuit.isdigit() and len(circuit) <= _LONGEST_CIRCUIT else -1
    )


def _taps(net: Network, report: Report) -> Columns:
    table = net.transformers

    def w1(column: str) -> Array:
        return peek(table, f"w1_{column}")

    low, high, step = w1("ratio_min_pu"), w1("ratio_max_pu"), w1("ratio_step_pu")
    holds = (
        (w1("control") == "voltage") & w1("control_enabled") & (w1("regulated_bus") != NO_BUS) & (high > low)
    )
    shifts = (w1("control") == "mw") & w1("control_enabled") & ("phase_shifters" in net.settings.controls)
    shifts &= (w1("angle_max_deg") > w1("angle_min_deg")) & ~codes.like_taps(
        w1("angle_min_deg"), w1("angle_max_deg")
    )
    lost = (w1("control") != "none") & ~holds & ~shifts
    report.rows(DROPPED, table, lost, "the format cannot hold this control, so the tap stays", "w1_control")
    ranged = holds | (codes.like_taps(low, high) & ((low != 0.9) | (high != 1.1) | (step != 0)))
    v_min, v_max = w1("v_min_pu"), w1("v_max_pu")
    wide = holds & (v_max - v_min > step * (1 + 1e-6) + 1e-12)
    message = "the voltage band becomes one desired voltage, the nearest to the stored one"
    report.rows(APPROXIMATED, table, wide, message, "w1_v_max_pu")
    message = "the band of the flow becomes its middle"
    stepless = shifts & (w1("angle_step_deg") == 0) & (w1("flow_max_mva") > w1("flow_min_mva"))
    report.rows(APPROXIMATED, table, stepless, message, "w1_flow_max_mva")
    stored = at_buses(net, "vm_pu", w1("regulated_bus"), 1.0)
    voltage = np.where(wide, np.clip(stored, v_min, v_max), (v_min + v_max) / 2)
    return {
        "rating": w1("rate1_mva"),
        "tap_min": np.select([shifts, ranged], [w1("angle_min_deg"), low], np.nan),
        "tap_max": np.select([shifts, ranged], [w1("angle_max_deg"), high], np.nan),
        "tap_step": np.select([shifts, ranged], [w1("angle_step_deg"), step], np.nan),
        "tap": w1("ratio_pu"),
        "phase_shift": w1("angle_deg"),
        "controlled_bus": np.where(holds, w1("regulated_bus"), np.nan),
        "controlled_side": np.where(holds, _sides(table), np.nan),
        "desired": np.select(
            [holds, shifts], [voltage, (w1("flow_min_mva") + w1("flow_max_mva")) / 2], np.nan
        ),
    }


def _sides(table: Table) -> Array:
    """A side that the case leaves open is stated where the controlled bus is one of the ends."""
    side, bus = codes_of(peek(table, "w1_regulated_side"), SIDES), peek(table, "w1_regulated_bus")
    return np.select(
        [side > 0, bus == peek(table, "from_bus"), bus == peek(table, "to_bus")], [side, 1, 2], 0
    )


def _windings(table: Table, report: Report) -> Columns:
    """The one grounding impedance stands at the from winding if that is grounded."""
    first, second = (
        np.where(peek(table, column) == "unknown", "grounded_wye", peek(table, column))
        for column in ("w1_connection", "w2_connection")
    )
    at_first, at_second = first == "grounded_wye", second == "grounded_wye"
    own, other = (pair(table, f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in ("w1", "w2"))
    message = "the grounding of winding 2 is referred to winding 1"
    report.rows(APPROXIMATED, table, at_first & at_second & (other != 0), message, "w2_grounding_x_pu")
    grounding = own * at_first + other * at_second * np.where(at_first, peek(table, "w1_ratio_pu") ** 2, 1)
    return {
        "connection": matching_rows([first, second], [codes.FROM_CONNECTIONS, codes.TO_CONNECTIONS]).clip(
            min=1
        ),
        "grounding_r": grounding.real,
        "grounding_x": grounding.imag,
    }


def _to_neutral(net: Network, shunts: Table, report: Report, sequence_data: bool) -> Columns:
    zero = np.nan_to_num(peek(shunts, "g0_mw")) + 1j * np.nan_to_num(peek(shunts, "b0_mvar"))
    present = pair(shunts, "g_mw", "b_mvar") != 0
    report.rows(
        DROPPED, shunts, ~present & (zero != 0), "a shunt cannot be in the zero sequence only", "b0_mvar"
    )
    shunts, zero = shunts[present], zero[present]
    z = net.base_mva / pair(shunts, "g_mw", "b_mvar")
    columns = {"from_bus": shunts["bus"], "r": z.real + 0.0, "x": z.imag + 0.0, **_doubling(shunts)}
    if not sequence_data:
        return columns
    neutral = shunts["neutral_x_pu"]
    z0 = np.divide(net.base_mva, zero, out=np.full(len(zero), complex(np.nan, np.nan)), where=zero != 0)
    return columns | {
        "r0": z0.real + 0.0,
        "x0": z0.imag - 3 * neutral,
        "connection": np.where(zero != 0, 1, codes.UNGROUNDED),
        "grounding_x": _blank_zero(neutral),
    }
