"""Builds a network from an IEEE Common Data Format document.

A bus record gives a bus and at most one load, shunt and generator. Shunts are in per unit on the system base.
A branch record gives a line or a transformer, whose ratio and angle are at the tap bus. A tie-line record
only sets the metered end of its branch. ``deviations`` reads the numbers that are out of their columns.

The type codes and the other constants here are used for writing too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Texts
from pfkit.core.diagnostics import BAD_VALUE, DEFAULTED, GUESSED, IGNORED, INFERRED, UNMATCHED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.cdf.deviations import (
    check_framing,
    read_in_order,
    shifted_tails,
    system_base,
    warn_of_long_exports,
    warn_of_touching_numbers,
)
from pfkit.formats.common.field_values import bus_or_none, check_range, or_else, words_of
from pfkit.formats.common.mapping import (
    lowered_columns,
    same,
)
from pfkit.formats.common.queries import SIDES, bus_rows, labels, pair_keys, repeated_rows
from pfkit.formats.meaning import Lowering
from pfkit.formats.reading import only_document
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import LOCKED, Network, Settings, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

LOAD, HOLDS_MVAR, GENERATOR, SWING = range(4)
LINE, FIXED_TAP, VOLTAGE_TAP, MVAR_TAP, PHASE_SHIFTER = range(5)

# The model's words, in the order of the codes.
BUS_KINDS = ("load", "load", "generator", "swing")
TAP_CONTROLS = ("none", "none", "voltage", "mvar", "mw")

# The other fields of the title, each with the value that the paper prescribes when it is not supplied.
BLANK_HEADING = {"date": "00/00/00", "sender": "0", "year": 0, "season": "0"}

# The fields that convert on their own. ``emitting.MAPPING`` adds the columns that need more.
BUS = same(number="number", name="name", base_kv="base_kv", area="area", zone="zone")
BUS_LOAD = same(number="bus", load_mw="p_mw", load_mvar="q_mvar")
BUS_PLANT = same(generation_mw="p_mw", generation_mvar="q_mvar")
BRANCH = same(tap_bus="from_bus", z_bus="to_bus", r="r_pu", x="x_pu", b="charging_pu")
ZONE = same(number="number", name="name")
RATINGS = {"rating1": "rate1_mva", "rating2": "rate2_mva", "rating3": "rate3_mva"}
# Area schedules are left out because the paper lets a sender enter dummy values for them.
CONTROLS = LOCKED | {"voltage_taps", "mvar_taps", "phase_shifters"}

_TAP_FIELDS = ("ratio", "angle", "min_tap", "max_tap", "step", "min_limit", "max_limit")
_RATING_FIELDS = (*RATINGS, "control_bus", "side")
_TAIL = (*_RATING_FIELDS, *_TAP_FIELDS)


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    return lower_document(only_document(documents, lowering.report), lowering.report)


def lower_document(document: Document, report: Report) -> Network:
    """Build the network. ``update`` also uses this, to find the state that a document stores."""
    check_framing(document, report)
    net = Network(base_mva=system_base(document, report), title=_title(document["title"]))
    net.settings = Settings(controls=CONTROLS)
    lower_buses(document["bus"], net, report)
    lower_branches(document, net, report)
    zones = document["loss_zone"]
    add_rows(net.zones, zones, **lowered_columns(net.zones, zones, ZONE, report))
    warn_of_long_exports(document, report)
    _lower_areas(document["interchange"], net, report)
    _keep_heading(document["title"], net)
    return net


def is_voltage_band(low: Floats, high: Floats) -> Bools:
    """Whether two limits are plausible per-unit voltages. The type code alone is not reliable."""
    return (low >= 0.1) & (low <= high) & (high <= 2.0)


def lower_buses(bus: Records, net: Network, report: Report) -> None:
    """Add the buses, with their loads, shunts and generators."""
    check_range(bus, "type", LOAD, SWING, report)
    unsolved = bus["voltage"] == 0
    report.rows(DEFAULTED, bus, unsolved, "the final voltage is 0, so 1 pu is stored", "voltage")
    add_rows(
        net.buses,
        bus,
        **lowered_columns(net.buses, bus, BUS, report),
        kind=words_of(bus["type"], BUS_KINDS),
        vm_pu=np.where(unsolved, 1.0, bus["voltage"]),
        va_deg=bus["angle"],
    )
    loads = bus[(bus["load_mw"] != 0) | (bus["load_mvar"] != 0)]
    add_rows(net.loads, loads, **lowered_columns(net.loads, loads, BUS_LOAD, report))
    shunts = bus[(bus["g"] != 0) | (bus["b"] != 0)]
    g_mw, b_mvar = shunts["g"] * net.base_mva, shunts["b"] * net.base_mva
    add_rows(net.shunts, shunts, bus=shunts["number"], g_mw=g_mw, b_mvar=b_mvar)

    limited = (bus["type"] == HOLDS_MVAR) & ((bus["max_limit"] != 0) | (bus["min_limit"] != 0))
    message = "the limits of this type 1 bus are not a voltage band, so it is a load bus"
    report.rows(IGNORED, bus, limited & ~_has_band(bus), message, "max_limit")
    _lower_generators(bus[has_plant(bus)], net, report)


def _has_band(bus: Records) -> Bools:
    """The type 1 buses with a voltage band. Some programs give every load bus type 1, with limits of 0."""
    return np.asarray((bus["type"] == HOLDS_MVAR) & is_voltage_band(bus["min_limit"], bus["max_limit"]))


def has_plant(bus: Records) -> Bools:
    """The buses that get a generator: those that generate, regulate, or have a voltage band."""
    generates = (bus["generation_mw"] != 0) | (bus["generation_mvar"] != 0)
    return np.asarray(generates | (bus["type"] >= GENERATOR) | _has_band(bus))


def _has_mvar_limits(bus: Records, report: Report) -> Bools:
    """The buses whose Mvar limits apply.

    Limits of 0 and 0 fix the output at 0. They mean no limits on a swing bus, and in a file where no
    generator bus has other limits.
    """
    given, plant = (bus["max_limit"] != 0) | (bus["min_limit"] != 0), bus["type"] == GENERATOR
    if not given[plant].any():
        message = "no generator bus has Mvar limits other than 0, so all are taken as unlimited"
        report.rows(GUESSED, bus, plant, message, "max_limit")
    return np.asarray((plant & given[plant].any()) | (given & (bus["type"] == SWING)))


def _lower_generators(bus: Records, net: Network, report: Report) -> None:
    """Add a generator for each of these bus records. Its limits are Mvar, or voltages for type 1."""
    regulates, banded = bus["type"] >= GENERATOR, _has_band(bus)
    no_set_point = bus["desired_voltage"] == 0
    message = "the desired voltage is 0, so the bus holds its final voltage"
    report.rows(DEFAULTED, bus, regulates & no_set_point, message, "desired_voltage")
    final_pu = or_else(bus["voltage"] * regulates, 1.0)
    names_another = (bus["remote_bus"] != 0) & (bus["remote_bus"] != bus["number"])
    remote = regulates & ~no_set_point & names_another
    message = "bus {remote_bus} is not regulated: that needs a bus of type 2 or 3 with a desired voltage"
    report.rows(IGNORED, bus, names_another & ~remote, message, "remote_bus")

    limited = _has_mvar_limits(bus, report)
    add_rows(
        net.generators,
        bus,
        bus=bus["number"],
        **lowered_columns(net.generators, bus, BUS_PLANT, report),
        v_set_pu=np.where(no_set_point, final_pu, bus["desired_voltage"]),
        q_max_mvar=np.where(limited, bus["max_limit"], np.inf),
        q_min_mvar=np.where(limited, bus["min_limit"], -np.inf),
        regulated_bus=np.where(remote, bus["remote_bus"], NO_BUS),
    )
    if banded.any():
        net.generators["q_control"][banded] = "band"
        net.generators["band_max_pu"][banded] = bus["max_limit"][banded]
        net.generators["band_min_pu"][banded] = bus["min_limit"][banded]


def has_shifted_tap(document: Document) -> Bools:
    """The branch records whose tap data is out of its columns, and so cannot be edited in place."""
    shifted = _has_misplaced_tap_field(document["branch"])
    shifted[list(shifted_tails(document, _TAIL))] = True
    return shifted


def _has_misplaced_tap_field(branch: Records) -> Bools:
    """The records with a tap field that is not one number, or with an angle but no ratio.

    A blank ratio beside an angle suggests that the ratio has slipped into the angle's columns.
    """
    in_angle_columns = ~branch.given("ratio") & branch.given("angle")
    return np.asarray(np.any([in_angle_columns, *(branch.worded(name) for name in _TAP_FIELDS)], axis=0))


def tap_fields(document: Document, report: Report) -> dict[str, Floats]:
    """The values of all fields after the charging, with shifted records read in order."""
    branch, tails = document["branch"], shifted_tails(document, _TAIL)
    shifted = np.zeros(len(branch), bool)
    shifted[list(tails)] = True
    message = "the fields after the charging are out of their columns, and are read in order"
    report.rows(INFERRED, branch, shifted, message, "rating1")
    warn_of_touching_numbers(document, _has_misplaced_tap_field(branch) & ~shifted, report)
    rest = branch[~shifted]
    fields = read_in_order(rest, _RATING_FIELDS, report)
    fields |= read_in_order(rest, _TAP_FIELDS, report, doubtful=_has_misplaced_tap_field(rest))
    columns = np.empty((len(_TAIL), len(branch)))
    columns[:, ~shifted] = [fields[name] for name in _TAIL]
    columns[:, shifted] = np.transpose(list(tails.values()))
    return dict(zip(_TAIL, columns, strict=True))


def is_transformer(branch: Records, fields: dict[str, Floats], bus: Records) -> Bools:
    """Which branch records are transformers.

    The type code is not enough, because real files give ratios to type 0 branches and a ratio of 1 to lines.
    A branch is a transformer if it has an angle or an off-nominal ratio. If it has an impedance, it is also
    one if its type is above 0, or if it has a ratio of 1 between different base voltages.
    """
    index = NumberIndex(bus["number"])
    tap_kv, z_kv = (at_rows(bus["base_kv"], index.rows(branch[end]), 0) for end in ("tap_bus", "z_bus"))
    ratio = fields["ratio"]
    off_nominal = ((ratio != 0) & (ratio != 1)) | (fields["angle"] != 0)
    nominal = (branch["type"] != LINE) | ((ratio == 1) & (tap_kv != z_kv) & (np.minimum(tap_kv, z_kv) > 0))
    jumper = (branch["r"] == 0) & (branch["x"] == 0)
    return np.asarray(off_nominal | (nominal & ~jumper))


def lower_branches(document: Document, net: Network, report: Report) -> None:
    """Add each branch record as a line or a transformer."""
    branch = document["branch"]
    fields = tap_fields(document, report)
    check_range(branch, "type", LINE, PHASE_SHIFTER, report)
    report.rows(BAD_VALUE, branch, fields["ratio"] < 0, "a turns ratio cannot be negative", "ratio")
    circuit = circuits(branch, report)
    shared = lowered_columns(net.lines, branch, BRANCH, report) | {"circuit": circuit}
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
    """The circuit id of each branch. Parallel branches are numbered from 1 if any id is blank or repeated."""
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
    """1 for each branch that a tie-line record meters at its Z bus, and 0 for the others."""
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
    """Set the ratio, angle, tap range and control of each transformer.

    By the branch type, the tap limits are ratios or angles, and the control band is in per unit, Mvar or MW.
    A tap that lacks the data for its control is fixed.
    """
    transformers["w1_ratio_pu"] = or_else(taps["ratio"], 1.0)
    transformers["w1_angle_deg"] = taps["angle"]

    def fill(rows: Bools, **columns: Array) -> None:
        for name, values in columns.items() if rows.any() else ():
            transformers[f"w1_{name}"][rows] = values[rows]

    code, control_bus = branch["type"].clip(LINE, PHASE_SHIFTER), taps["control_bus"].astype(int)
    shifts, has_range = code == PHASE_SHIFTER, taps["max_tap"] > taps["min_tap"]
    step = np.abs(taps["step"])
    fill(
        has_range & shifts, angle_min_deg=taps["min_tap"], angle_max_deg=taps["max_tap"], angle_step_deg=step
    )
    fill(has_range & ~shifts, ratio_min_pu=taps["min_tap"], ratio_max_pu=taps["max_tap"], ratio_step_pu=step)

    # Some files give a tap's voltage set point only as the desired voltage of its control bus.
    desired_pu = at_rows(bus["desired_voltage"], NumberIndex(bus["number"]).rows(control_bus), 0)
    no_band = (taps["min_limit"] == 0) & (taps["max_limit"] == 0)
    v_min, v_max = (np.where(no_band, desired_pu, taps[name]) for name in ("min_limit", "max_limit"))
    holds_voltage = has_range & (code == VOLTAGE_TAP) & (control_bus != 0) & is_voltage_band(v_min, v_max)
    message = "the tap has no voltage limits, so it holds the desired voltage of its control bus"
    report.rows(INFERRED, branch, holds_voltage & no_band, message, "min_limit")
    side = words_of(taps["side"], SIDES)
    fill(holds_voltage, v_min_pu=v_min, v_max_pu=v_max, regulated_bus=control_bus, regulated_side=side)

    holds_flow = has_range & (code >= MVAR_TAP) & (taps["min_limit"] <= taps["max_limit"])
    fill(holds_flow, flow_min_mva=taps["min_limit"], flow_max_mva=taps["max_limit"])
    at_z_bus = holds_flow & (control_bus == branch["z_bus"])
    fill(at_z_bus, regulated_side=np.full(len(branch), "other", TEXT))

    regulates = holds_voltage | holds_flow
    fill(regulates, control=words_of(code, TAP_CONTROLS))
    inverted = (code >= VOLTAGE_TAP) & (taps["max_tap"] < taps["min_tap"])
    report.rows(IGNORED, branch, inverted, "the maximum tap is below the minimum, so it is fixed", "max_tap")
    no_range = (code >= VOLTAGE_TAP) & (taps["max_tap"] == taps["min_tap"]) & ~no_band
    report.rows(
        IGNORED, branch, no_range, "the tap has a band to hold but no range, so it is fixed", "max_tap"
    )
    unusable = has_range & (code >= VOLTAGE_TAP) & ~regulates
    report.rows(
        IGNORED, branch, unusable, "the tap lacks a control bus or a band, so it is fixed", "control_bus"
    )


def _keep_groups(branch: Records, circuit: Texts, net: Network) -> None:
    """Keep the area and zone of branches for writing, where they differ from those of the tap bus.

    They go to ``net.unmodelled``, because a branch has neither in the network model.
    """
    rows = bus_rows(net, branch, "tap_bus")
    differs = np.zeros(len(branch), bool)
    for group in ("area", "zone"):
        differs |= (branch[group] != 0) & (branch[group] != at_rows(peek(net.buses, group), rows, 0))
    if differs.any():
        kept = branch[differs][["area", "zone"]]
        kept["from_bus"], kept["to_bus"] = branch["tap_bus"][differs], branch["z_bus"][differs]
        kept["circuit"] = circuit[differs]
        net.unmodelled["cdf.branch_group"] = kept


def _keep_heading(title: Records, net: Network) -> None:
    """Keep the title's date, sender, year and season in ``net.unmodelled``, for writing."""
    stated = (
        name for name, blank in BLANK_HEADING.items() if len(title) and title[name][0] not in ("", blank)
    )
    if names := list(stated):
        net.unmodelled["cdf.title"] = title[names]


def _title(title: Records) -> str:
    """The name of the case. The paper uses "0" for an item that is not supplied."""
    return "" if not len(title) or title["case"][0] == "0" else str(title["case"][0])


def _lower_areas(interchange: Records, net: Network, report: Report) -> None:
    schedule = read_in_order(interchange, ("export", "tolerance"), report)
    name, code = (np.where(interchange[field] == "0", "", interchange[field]) for field in ("name", "code"))
    add_rows(
        net.areas,
        interchange,
        number=interchange["area"],
        name=np.where(name == "", code, name),
        slack_bus=bus_or_none(interchange["swing_bus"]),
        export_mw=schedule["export"],
        tolerance_mw=schedule["tolerance"],
    )
    if (coded := (code != "") & (name != "")).any():
        net.unmodelled["cdf.area_code"] = interchange[coded][["area", "code"]]
