"""Branch and tie-line records."""

from __future__ import annotations

import numpy as np

from pfkit.formats.cdf import codes
from pfkit.formats.cdf.codes import RATINGS, is_voltage_band
from pfkit.formats.cdf.lowering.deviations import doubt_touching_numbers, drifting, shifted_tails
from pfkit.formats.checks import check_range
from pfkit.formats.lookup import SIDES, bus_rows
from pfkit.formats.numbering import labels, pair_keys, repeated_rows
from pfkit.formats.values import or_else, words_of
from pfkit.network.identity import occurrences
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network, NumberIndex, add_rows, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Bools, Floats, Texts
from pfkit.syntax.codes import BAD_VALUE, IGNORED, INFERRED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import Table, peek

_TAP_FIELDS = ("ratio", "angle", "min_tap", "max_tap", "step", "min_limit", "max_limit")
_RATING_FIELDS = (*RATINGS, "control_bus", "side")
_TAIL = (*_RATING_FIELDS, *_TAP_FIELDS)


def has_shifted_tap(document: Document) -> Bools:
    shifted = _has_loose_tap(document["branch"])
    shifted[list(shifted_tails(document, _TAIL))] = True
    return shifted


def _has_loose_tap(branch: Records) -> Bools:
    """A ratio that has slid into the angle's columns leaves its own blank."""
    slid = ~branch.given("ratio") & branch.given("angle")
    return np.asarray(np.any([slid, *(branch.worded(name) for name in _TAP_FIELDS)], axis=0))


def tap_fields(document: Document, report: Report) -> dict[str, Floats]:
    """Everything after the charging."""
    branch, tails = document["branch"], shifted_tails(document, _TAIL)
    shifted = np.zeros(len(branch), bool)
    shifted[list(tails)] = True
    message = "the fields after the charging are out of their columns, and are read in order"
    report.rows(INFERRED, branch, shifted, message, "rating1")
    doubt_touching_numbers(document, _has_loose_tap(branch) & ~shifted, report)
    rest = branch[~shifted]
    fields = drifting(rest, _RATING_FIELDS, report)
    fields |= drifting(rest, _TAP_FIELDS, report, doubtful=_has_loose_tap(rest))
    columns = np.empty((len(_TAIL), len(branch)))
    columns[:, ~shifted] = [fields[name] for name in _TAIL]
    columns[:, shifted] = np.transpose(list(tails.values()))
    return dict(zip(_TAIL, columns, strict=True))


def is_transformer(branch: Records, fields: dict[str, Floats], bus: Records) -> Bools:
    """Files put ratios on type 0, and a ratio of 1 on lines, so the type code alone does not settle it."""
    index = NumberIndex(bus["number"])
    tap_kv, z_kv = (at_rows(bus["base_kv"], index.rows(branch[end]), 0) for end in ("tap_bus", "z_bus"))
    ratio = fields["ratio"]
    off_nominal = ((ratio != 0) & (ratio != 1)) | (fields["angle"] != 0)
    nominal = (branch["type"] != codes.LINE) | (
        (ratio == 1) & (tap_kv != z_kv) & (np.minimum(tap_kv, z_kv) > 0)
    )
    jumper = (branch["r"] == 0) & (branch["x"] == 0)
    return np.asarray(off_nominal | (nominal & ~jumper))


def lower_branches(document: Document, net: Network, report: Report) -> None:
    branch = document["branch"]
    fields = tap_fields(document, report)
    check_range(branch, "type", codes.LINE, codes.PHASE_SHIFTER, report)
    report.rows(BAD_VALUE, branch, fields["ratio"] < 0, "a turns ratio cannot be negative", "ratio")
    circuit = circuits(branch, report)
    shared = {"from_bus": branch["tap_bus"], "to_bus": branch["z_bus"], "circuit": circuit}
    shared |= {"r_pu": branch["r"], "x_pu": branch["x"], "charging_pu": branch["b"]}
    if len(document["tie_line"]):
        shared["from_loss_share"] = _metered_at_z_bus(document["tie_line"], branch, circuit, report)

    tapped = is_transformer(branch, fields, document["bus"])
    for table, rows, prefix in ((net.lines, ~tapped, ""), (net.transformers, tapped, "w1_")):
        columns = shared | {prefix + column: fields[name] for name, column in RATINGS.items()}
        add_rows(table, branch[rows], **{name: values[rows] for name, values in columns.items()})
    taps = Table({name: values[tapped] for name, values in fields.items()})
    _lower_taps(branch[tapped], taps, document["bus"], net.transformers, report)
    _keep_groups(branch, circuit, net)


def circuits(branch: Records, report: Report) -> Texts:
    """Where parallel branches repeat a circuit or lack one, all between those buses count from 1."""
    pairs, circuit = pair_keys(branch["tap_bus"], branch["z_bus"]), branch["circuit"].copy()
    place = occurrences(pairs)
    parallel = np.flatnonzero(sorting.isin(pairs, pairs[place > 0]))
    repeated = parallel[repeated_rows(pairs[parallel], circuit[parallel])]
    blank = (circuit == "") | (circuit == "0")
    message = "parallel branches have the same circuit, so they are numbered in order"
    report.rows(INFERRED, branch, repeated[~blank[repeated]], message, "circuit")
    renumbered = sorting.isin(pairs, np.concatenate([pairs[repeated], pairs[blank]]))
    circuit[renumbered] = labels(place[renumbered] + 1)
    return circuit


def _metered_at_z_bus(tie: Records, branch: Records, circuit: Texts, report: Report) -> Floats:
    pairs = pair_keys(branch["tap_bus"], branch["z_bus"])
    tie_pairs = pair_keys(tie["metered_bus"], tie["other_bus"])
    rows = matching_rows([tie_pairs, tie["circuit"]], [pairs, circuit])
    unnamed = (rows < 0) & ((tie["circuit"] == "") | (tie["circuit"] == "0"))
    rows[unnamed] = matching_rows([tie_pairs[unnamed]], [pairs])
    message = "there is no branch from {metered_bus} to {other_bus} with this circuit"
    report.rows(UNMATCHED, tie, rows < 0, message)
    share, found = np.zeros(len(branch)), rows >= 0
    share[rows[found]] = tie["metered_bus"][found] == branch["z_bus"][rows[found]]
    return share


def _lower_taps(branch: Records, taps: Table, bus: Records, transformers: Table, report: Report) -> None:
    transformers["w1_ratio_pu"] = or_else(taps["ratio"], 1.0)
    transformers["w1_angle_deg"] = taps["angle"]

    def fill(rows: Bools, **columns: Array) -> None:
        for name, values in columns.items() if rows.any() else ():
            transformers[f"w1_{name}"][rows] = values[rows]

    code, control_bus = branch["type"].clip(codes.LINE, codes.PHASE_SHIFTER), taps["control_bus"].astype(int)
    shifts, has_range = code == codes.PHASE_SHIFTER, taps["max_tap"] > taps["min_tap"]
    step = np.abs(taps["step"])
    fill(
        has_range & shifts, angle_min_deg=taps["min_tap"], angle_max_deg=taps["max_tap"], angle_step_deg=step
    )
    fill(has_range & ~shifts, ratio_min_pu=taps["min_tap"], ratio_max_pu=taps["max_tap"], ratio_step_pu=step)

    # Some senders put the voltage that a tap holds in the bus list.
    desired_pu = at_rows(bus["desired_voltage"], NumberIndex(bus["number"]).rows(control_bus), 0)
    no_band = (taps["min_limit"] == 0) & (taps["max_limit"] == 0)
    v_min, v_max = (np.where(no_band, desired_pu, taps[name]) for name in ("min_limit", "max_limit"))
    holds_voltage = (
        has_range & (code == codes.VOLTAGE_TAP) & (control_bus != 0) & is_voltage_band(v_min, v_max)
    )
    message = "the tap has no voltage limits, so it holds the desired voltage of its control bus"
    report.rows(INFERRED, branch, holds_voltage & no_band, message, "min_limit")
    side = words_of(taps["side"], SIDES)
    fill(holds_voltage, v_min_pu=v_min, v_max_pu=v_max, regulated_bus=control_bus, regulated_side=side)

    holds_flow = has_range & (code >= codes.MVAR_TAP) & (taps["min_limit"] <= taps["max_limit"])
    fill(holds_flow, flow_min_mva=taps["min_limit"], flow_max_mva=taps["max_limit"])
    at_z_bus = holds_flow & (control_bus == branch["z_bus"])
    fill(at_z_bus, regulated_side=np.full(len(branch), "other", TEXT))

    regulates = holds_voltage | holds_flow
    fill(regulates, control=words_of(code, codes.TAP_CONTROLS))
    inverted = (code >= codes.VOLTAGE_TAP) & (taps["max_tap"] < taps["min_tap"])
    report.rows(IGNORED, branch, inverted, "the maximum tap is below the minimum, so it is fixed", "max_tap")
    stuck = (code >= codes.VOLTAGE_TAP) & (taps["max_tap"] == taps["min_tap"]) & ~no_band
    report.rows(IGNORED, branch, stuck, "the tap has a band to hold but no range, so it is fixed", "max_tap")
    unusable = has_range & (code >= codes.VOLTAGE_TAP) & ~regulates
    report.rows(
        IGNORED, branch, unusable, "the tap lacks a control bus or a band, so it is fixed", "control_bus"
    )


def _keep_groups(branch: Records, circuit: Texts, net: Network) -> None:
    """The model gives a branch no area or zone. Those that are not its tap bus's are kept for writing."""
    rows = bus_rows(net, branch, "tap_bus")
    differs = np.zeros(len(branch), bool)
    for group in ("area", "zone"):
        differs |= (branch[group] != 0) & (branch[group] != at_rows(peek(net.buses, group), rows, 0))
    if differs.any():
        kept = branch[differs][["area", "zone"]]
        kept["from_bus"], kept["to_bus"] = branch["tap_bus"][differs], branch["z_bus"][differs]
        kept["circuit"] = circuit[differs]
        net.unmodelled["cdf.branch_group"] = kept
