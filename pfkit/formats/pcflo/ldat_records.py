"""Makes the records of LDAT, for ``emitting``: lines, transformers, and shunts as branches to neutral."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, RENAMED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.bus_branch import regulated_sides
from pfkit.formats.common.field_values import codes_of, fields_from, pair
from pfkit.formats.common.mapping import (
    emitted_fields,
)
from pfkit.formats.common.queries import (
    SIDES,
    at_buses,
    both_branches,
    continue_numbering,
    pair_keys,
    repeated_rows,
)
from pfkit.formats.pcflo import lowering
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS

Columns = dict[str, Array]

_IMPEDANCES = ("r", "x", "r0", "x0", "grounding_r", "grounding_x")
_LONGEST_CIRCUIT = 9
_OPEN_X_PU = 1e6


def branch_records(net: Network, shunts: Table, report: Report, *, sequence_data: bool) -> Table:
    """The records of LDAT on 100 MVA: lines, then transformers, then ``shunts`` as branches to neutral."""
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
    rebased = lowering.BASE_MVA / net.base_mva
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
        **emitted_fields(table, lowering.BRANCH),
        **fields_from(table, r0="r0_pu", x0="x0_pu"),
        **_doubling(table),
    }


def _circuits(net: Network, report: Report) -> Array:
    """The circuit numbers. An id that is not a number, or is repeated, takes the next free one."""
    branches = both_branches(net)
    labels, label = sorting.unique(np.strings.strip(branches["circuit"]), return_inverse=True)
    numbers = np.array([_as_number(text) for text in labels.tolist()], np.int64)[label]
    pairs = pair_keys(branches["from_bus"], branches["to_bus"])
    changed = (numbers < 0) | repeated_rows(pairs, numbers)
    report.rows(RENAMED, branches, changed, "the circuit {circuit!r} gets a number of its own", "circuit")
    return continue_numbering(pairs, numbers, changed)


def _as_number(circuit: str) -> int:
    return (
        int(circuit) if circuit.isascii() and circuit.isdigit() and len(circuit) <= _LONGEST_CIRCUIT else -1
    )


def tap_uses(net: Network) -> tuple[Bools, Bools, Bools]:
    """The transformers that are written to hold a voltage, to hold a flow, and with a range of ratios."""

    def w1(column: str) -> Array:
        return peek(net.transformers, f"w1_{column}")

    low, high, step = w1("ratio_min_pu"), w1("ratio_max_pu"), w1("ratio_step_pu")
    controls_voltage = (
        (w1("control") == "voltage") & w1("control_enabled") & (w1("regulated_bus") != NO_BUS) & (high > low)
    )
    shifts = (w1("control") == "mw") & w1("control_enabled") & ("phase_shifters" in net.settings.controls)
    shifts &= (w1("angle_max_deg") > w1("angle_min_deg")) & ~lowering.in_tap_range(
        w1("angle_min_deg"), w1("angle_max_deg")
    )
    ranged = controls_voltage | (
        lowering.in_tap_range(low, high) & ((low != 0.9) | (high != 1.1) | (step != 0))
    )
    return controls_voltage, shifts, ranged


def _taps(net: Network, report: Report) -> Columns:
    """The tap, phase shift and control fields of the transformers.

    LDAT has one range, for either the ratio or the angle, and one desired value in place of a band.
    """
    table = net.transformers

    def w1(column: str) -> Array:
        return peek(table, f"w1_{column}")

    low, high, step = w1("ratio_min_pu"), w1("ratio_max_pu"), w1("ratio_step_pu")
    controls_voltage, shifts, ranged = tap_uses(net)
    lost = (w1("control") != "none") & ~controls_voltage & ~shifts
    report.rows(DROPPED, table, lost, "LDAT cannot express this control, so the tap is fixed", "w1_control")
    v_min, v_max = w1("v_min_pu"), w1("v_max_pu")
    wide = controls_voltage & (v_max - v_min > step * (1 + 1e-6) + 1e-12)
    message = "the voltage band becomes one desired voltage, the nearest to the stored one"
    report.rows(APPROXIMATED, table, wide, message, "w1_v_max_pu")
    message = "the phase shifter's MW band becomes one desired flow, at its middle"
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
        "controlled_bus": np.where(controls_voltage, w1("regulated_bus"), np.nan),
        "controlled_side": np.where(controls_voltage, _sides(net, controls_voltage, report), np.nan),
        "desired": np.select(
            [controls_voltage, shifts], [voltage, (w1("flow_min_mva") + w1("flow_max_mva")) / 2], np.nan
        ),
    }


def _sides(net: Network, controls_voltage: Bools, report: Report) -> Array:
    """The controlled side. If the network gives none for a terminal bus, it is that terminal's."""
    table, side = net.transformers, codes_of(regulated_sides(net, 1, controls_voltage, report), SIDES)
    bus = peek(table, "w1_regulated_bus")
    return np.select(
        [side > 0, bus == peek(table, "from_bus"), bus == peek(table, "to_bus")], [side, 1, 2], 0
    )


def _windings(table: Table, report: Report) -> Columns:
    """The connection code and the one grounding impedance.

    The impedance is at the from winding if that is grounded.
    """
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
        "connection": matching_rows(
            [first, second], [lowering.FROM_CONNECTIONS, lowering.TO_CONNECTIONS]
        ).clip(min=1),
        "grounding_r": grounding.real,
        "grounding_x": grounding.imag,
    }


def _to_neutral(net: Network, shunts: Table, report: Report, sequence_data: bool) -> Columns:
    """The fields of shunts that are written as series impedances from their bus to neutral."""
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
        "connection": np.where(zero != 0, 1, lowering.UNGROUNDED),
        "grounding_x": _blank_zero(neutral),
    }
