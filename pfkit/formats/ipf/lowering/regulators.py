"""Tap changers, phase shifters and series regulators, from the R and RZ cards."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.formats.ipf.deck.cards import identities
from pfkit.formats.ipf.keys import end_keys, rows_of
from pfkit.formats.ipf.lowering.branches import Branches, is_phase_shifter
from pfkit.formats.ipf.lowering.buses import Buses
from pfkit.formats.values import or_else, words_of
from pfkit.network.model import Network, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import APPROXIMATED, IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

RZ_CONTROLS = {1: "mw", 2: "voltage", 3: "voltage_by_shunt"}
# The digits of a tap on a card may leave it this far outside its range.
_RANGE_SLACK = 1e-3
_LEAST_IMPEDANCE_PU = 1e-9


def lower_regulators(net: Network, buses: Buses, branches: Branches, cards: Table, report: Report) -> None:
    """One R card controls all the transformers between its buses, and its flow is their total."""
    if not len(cards):
        return
    banks = branches.cards[branches.transformers]
    found = rows_of(end_keys(banks), end_keys(cards))
    shifts = sorting.isin(cards["subtype"], ["P", "M"])
    rows = np.flatnonzero((found >= 0) & (shifts[found] == is_phase_shifter(banks)))
    unused = ~sorting.isin(np.arange(len(cards)), found[rows])
    message = "no transformer of the kind that this card controls joins '{name1}' and '{name2}'"
    report.rows(UNMATCHED, cards, unused, message)
    cards, shifts = cards[found[rows]], shifts[found[rows]]
    no_range = cards["tap_max"] == cards["tap_min"]
    no_range |= ~shifts & (np.minimum(cards["tap_max"], cards["tap_min"]) <= 0)
    report.rows(IGNORED, cards, no_range, "the card gives no range, so the tap is fixed", "tap_max")
    turned = cards["key1"] != banks["key1"][rows]
    _report_unequal_taps(net.transformers, rows, cards, turned, report)
    share = flow_shares(banks["r"][rows], banks["x"][rows], found[rows])
    cards["flow_max"], cards["flow_min"] = cards["flow_max"] * share, cards["flow_min"] * share
    for chosen, lower in ((shifts & ~no_range, _lower_shifters), (~shifts & ~no_range, _lower_tap_changers)):
        lower(net.transformers, rows[chosen], cards[chosen], turned[chosen], buses, report)


def flow_shares(r_pu: Floats, x_pu: Floats, group: Ints) -> Floats:
    """The part of its group's flow that each parallel bank carries when all are on the same tap."""
    admittance = 1 / np.hypot(r_pu, x_pu).clip(min=_LEAST_IMPEDANCE_PU)
    return np.asarray(admittance / np.bincount(group, admittance)[group])


def _report_unequal_taps(table: Table, rows: Ints, cards: Table, turned: Bools, report: Report) -> None:
    first, second, angle = (
        peek(table, name)[rows] for name in ("w1_ratio_pu", "w2_ratio_pu", "w1_angle_deg")
    )
    taps = np.where(turned, [second, first, -angle], [first, second, angle])
    leader = rows_of(end_keys(cards), end_keys(cards))
    message = (
        "the transformers between '{name1}' and '{name2}' have different taps, which are kept; "
        "IPF would give them all the taps of the first"
    )
    alike = np.asarray(np.isclose(taps, taps[:, leader]).all(axis=0))
    report.rows(APPROXIMATED, cards, ~alike, message)


def _lower_shifters(table: Table, rows: Ints, cards: Table, turned: Bools, _: Buses, report: Report) -> None:
    sign = np.where(turned, -1.0, 1.0)
    low, high = sorting.sort([sign * cards["tap_min"], sign * cards["tap_max"]], axis=0)
    _set(
        table,
        rows,
        "w1",
        control="mw",
        control_enabled=_in_range(table["w1_angle_deg"][rows], low, high, cards, report),
        regulated_side=np.where(turned, "other", "own"),
        angle_min_deg=low,
        angle_max_deg=high,
        angle_step_deg=_step(low, high, cards),
        **_flow_band(cards, sign),
    )


def _lower_tap_changers(
    table: Table, rows: Ints, cards: Table, turned: Bools, buses: Buses, report: Report
) -> None:
    first, second = buses.rows(cards, "key1"), buses.rows(cards, "key2")
    moves_second = _moves_second(cards)
    kv = np.where(moves_second, cards["kv2"], cards["kv1"])
    low, high = sorting.sort([cards["tap_min"] / kv, cards["tap_max"] / kv], axis=0)
    on_w2 = moves_second != turned
    ratio = np.where(on_w2, table["w2_ratio_pu"][rows], table["w1_ratio_pu"][rows])
    for_mvar, for_dc = (
        sorting.isin(cards["subtype"], ["Q", "N"]),
        buses.are("DM")[[first, second]].any(axis=0),
    )
    for_voltage = ~for_mvar & ~for_dc
    regulated = buses.ac_rows(cards, "remote_key")
    buses.report_unknown(
        UNMATCHED, cards, for_voltage & (regulated < 0), "remote_key", ", so the tap is fixed"
    )
    held = for_voltage & (regulated >= 0) & buses.are("ES")[regulated]
    report.rows(IGNORED, cards, held, "'{remote_name}' controls its own voltage, so the tap is fixed")
    enabled = ~held & (~for_voltage | (regulated >= 0))
    enabled &= for_dc | _in_range(np.where(for_dc, low, ratio), low, high, cards, report)
    v_min, v_max = buses.band(regulated)
    columns = {
        "control": np.where(for_dc, "dc", np.where(for_mvar, "mvar", "voltage")),
        "control_enabled": enabled,
        "regulated_bus": np.where(for_voltage & (regulated >= 0), buses.number[regulated], -1),
        "regulated_side": np.where(for_mvar, "other", "auto"),  # Mvar are measured at the fixed tap.
        "ratio_min_pu": low,
        "ratio_max_pu": high,
        "ratio_step_pu": _step(low, high, cards),
        "v_min_pu": np.where(for_voltage, v_min, 0.9),
        "v_max_pu": np.where(for_voltage, v_max, 1.1),
        **_flow_band(cards, np.where(moves_second, -1.0, 1.0) * for_mvar),
    }
    for winding, chosen in (("w1", ~on_w2), ("w2", on_w2)):
        _set(table, rows[chosen], winding, **{name: values[chosen] for name, values in columns.items()})


def _moves_second(cards: Table) -> Bools:
    """Unless the card says, it is the end whose base voltage is in the range, or the last in the alphabet."""
    low, high = sorting.sort([cards["tap_min"], cards["tap_max"]], axis=0)
    off1, off2 = (np.abs(np.log(kv.clip(low, high) / kv)) for kv in (cards["kv1"], cards["kv2"]))
    same_name = cards["name1"] == cards["name2"]
    later = np.where(same_name, cards["kv2"] > cards["kv1"], cards["name2"] > cards["name1"])
    assumed = np.where(off1 == off2, later, off2 < off1)
    return np.where(sorting.isin(cards["side"], [1, 2]), cards["side"] == 2, assumed)


def _in_range(setting: Floats, low: Floats, high: Floats, cards: Table, report: Report) -> Bools:
    inside = (setting >= low - _RANGE_SLACK) & (setting <= high + _RANGE_SLACK)
    message = "the tap on the T card is outside this range, so it is fixed"
    report.rows(IGNORED, cards, ~inside, message, "tap_max")
    return inside


def _step(low: Floats, high: Floats, cards: Table) -> Floats:
    return np.where(cards["taps"] > 1, (high - low) / (cards["taps"] - 1).clip(min=1), 0.0)


def _flow_band(cards: Table, sign: Floats) -> dict[str, Floats]:
    """RN and RM give two limits; RQ and RP give a flow and a tolerance on either side of it.

    ``sign`` turns a flow from bus 1 into one from the winding's own bus.
    """
    first, second = cards["flow_max"], cards["flow_min"]
    limits = np.where(
        sorting.isin(cards["subtype"], ["N", "M"]), [first, second], [first + second, first - second]
    )
    low, high = sorting.sort(sign * limits, axis=0) + 0.0
    return {"flow_min_mva": low, "flow_max_mva": high}


def _set(table: Table, rows: Ints, winding: str, **columns: Any) -> None:
    for name, values in columns.items() if len(rows) else ():
        table[f"{winding}_{name}"][rows] = values


def lower_series_regulators(
    net: Network, buses: Buses, branches: Branches, cards: Table, report: Report
) -> None:
    if not len(cards):
        return
    lines = rows_of(
        identities("series_regulator", cards), identities("branch", branches.cards)[branches.lines]
    )
    report.rows(UNMATCHED, cards, lines < 0, "no line has this identity, so the card is ignored")
    cards, lines = cards[lines >= 0], lines[lines >= 0]
    first, second, for_voltage = buses.rows(cards, "key1"), buses.rows(cards, "key2"), cards["law"] > 1
    has_flows = (cards["pmax"] != 0) | (cards["pmin"] != 0)
    message = "the card keeps the voltage of '{name1}' within that bus's limits, and not its MW"
    report.rows(IGNORED, cards, for_voltage & has_flows, message, "pmax")
    v_min, v_max = buses.band(first)
    add_rows(
        net.series_regulators,
        cards,
        from_bus=buses.number[first],
        to_bus=buses.number[second],
        circuit=net.lines["circuit"][lines],
        section=branches.section[branches.lines[lines]],
        control=words_of(cards["law"], RZ_CONTROLS),
        p_max_mw=np.where(for_voltage, np.inf, cards["pmax"]),
        p_min_mw=np.where(for_voltage, -np.inf, cards["pmin"]),
        i_max_a=or_else(cards["rating"], np.inf),
        v_max_pu=np.where(for_voltage, v_max, 1.1),
        v_min_pu=np.where(for_voltage, v_min, 0.9),
        x_max_pu=cards["xmax"],
        x_min_pu=cards["xmin"],
        b_max_pu=cards["bmax"],
        b_min_pu=cards["bmin"],
    )
