"""Builds the network from the files of a PCFLO case.

- BDAT gives buses, generators, loads, nonlinear devices and shunts (``lower_buses``).
- LDAT gives lines and transformers. A branch to bus 0, the neutral, is a shunt (``lower_branches``).
- ADAT gives areas, and SPECTRA the harmonic spectra of the user's own device types.
- OPTIONS gives the title, the controls and the study to run (``read_options`` and ``lower_options``).

Powers and charging are in percent, and impedances in per unit. No file states the system base, so it is taken
as 100 MVA, which makes 1 percent equal to 1 MW.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import BAD_VALUE, DUPLICATE, GUESSED, IGNORED, MISSING_DATA, Report
from pfkit.core.table import peek
from pfkit.formats.common.field_values import (
    bus_or_none,
    check_codes,
    check_range,
    nonzero,
    or_else,
    pair,
    words_of,
)
from pfkit.formats.common.left_in_file import leave_fields
from pfkit.formats.common.mapping import (
    Converted,
    lowered_columns,
    same,
)
from pfkit.formats.common.queries import (
    SIDES,
    at_buses,
    continue_numbering,
    pair_keys,
    repeated_rows,
    sequential_ids,
)
from pfkit.formats.common.saved_files import check_decimal_marks, from_text_cells
from pfkit.formats.meaning import Lowering
from pfkit.formats.pcflo.files import case_files
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.harmonics import BUILT_IN_SPECTRA, SCAN_BUSES
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

# No file states a base, so percent is taken as MW.
BASE_MVA = 100.0

# The meanings of PCFLO's numeric codes. The arrays are indexed by the code.
SWING, PV, PQ = 1, 2, 3
BUS_KINDS = {SWING: "swing", PV: "generator", PQ: "load"}
LOAD_MODELS = np.array(["resistive", "resistive", "parallel", "series", "none"], TEXT)

_GY, _Y, _D = "grounded_wye", "wye", "delta"
FROM_CONNECTIONS = np.array([_GY, _GY, _GY, _Y, _Y, _D, _GY, _Y, _D, _D], TEXT)
TO_CONNECTIONS = np.array([_GY, _GY, _Y, _GY, _Y, _D, _D, _D, _GY, _Y], TEXT)
GROUNDED, UNGROUNDED = (0, 1), 2

# The fields that convert on their own. ``emitting.mapping`` adds the columns that need more.
BUS = same(number="number", area="area")
BRANCH = [
    *same(from_bus="from_bus", to_bus="to_bus", r="r_pu", x="x_pu"),
    Converted("charging", "charging_pu", read=lambda percent: percent / 100, write=lambda pu: pu * 100),
]
AREA = same(number="number", export="export_mw")

USER_TYPES = range(14, 34)
SPECTRUM_NAMES = np.array(["", *BUILT_IN_SPECTRA, *(f"type {number}" for number in USER_TYPES)], TEXT)

# Each flag of a load flow's options, and the control that it turns off.
DISABLING_FLAGS = {
    "no_remote_regulation": "remote_voltage",
    "no_interchange": "area_interchange",
    "no_q_limits": "q_limits",
    "no_taps": "voltage_taps",
}
CONTROLS = frozenset({*DISABLING_FLAGS.values(), "phase_shifters"})

_STUDIES = ("loadflow", "short_circuit", "harmonics", "scan")
_FLAGS = {"T": True, "TRUE": True, "F": False, "FALSE": False, "": False}
_RANGES = {
    "load_model": (0, 4),
    "motor_fraction": (0, 1),
    "lowest_order": (1, 1000),
    "highest_order": (1, 1000),
    "steps": (1, 100),
}

DEVICE_ID = "NL"  # The id of the load that a nonlinear device becomes.
_HIGHEST_VOLTAGE_PU = 5.0  # A desired voltage above this is in percent, as in PCFLO 5.

# The largest limit that can be a tap ratio, and the largest desired value that can be a voltage.
_HIGHEST_RATIO_PU, _HIGHEST_TARGET_PU = 3.0, 2.0

# The options of PCFLO's own iteration and listings.
_LEFT_IN_FILE = dict.fromkeys(
    ("loadflow", "short_circuit", "harmonics", "scan"),
    "ordering gauss_* acceleration update_cap tolerance output_area*",
)
# ADAT may ask for an exact export, which no iteration reaches.
_LEAST_TOLERANCE_MW = 0.001


@dataclass(frozen=True)
class PcfloOptions:
    """What OPTIONS asks for. ``row`` is its one row of settings, or None if the case has no such file."""

    study: str = "loadflow"
    title: str = ""
    row: Records | None = None
    flags: frozenset[str] = frozenset()  # The fields that are true.
    load_model: str = ""  # Blank unless the study is a harmonic one.
    motor_fraction: float = 0.0
    doubling_order: float = 0.0


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    """Build the network from a BDAT document and the other files of its case."""
    report, files = lowering.report, case_files(documents, lowering)
    for document in files.values():
        check_decimal_marks(document, str(document.revision).partition("-")[2] or "comma", report)
    net = Network(base_mva=BASE_MVA)
    options = read_options(files.get("options"), report)
    buses = files["bdat"]["bus"]
    branches = files.get("ldat", files["bdat"])["branch"]
    sequence_data = _has_sequence_data(buses, branches, options)
    lower_buses(net, buses, options, report, sequence_data=sequence_data)
    lower_branches(net, branches, options, report, sequence_data=sequence_data)
    if "adat" in files:
        _lower_areas(net, files["adat"]["area"], report)
    _lower_spectra(net, files.get("spectra", files["bdat"])["harmonic"], buses, report)
    lower_options(net, options)
    if "options" in files:
        leave_fields(net, files["options"], _LEFT_IN_FILE)
    return net


def _has_sequence_data(buses: Records, branches: Records, options: PcfloOptions) -> bool:
    """Whether the case gives sequence data at all.

    A plain load flow leaves these fields at 0, which would otherwise be read as everything being grounded.
    """
    bus_fields = ("x1", "x2", "x0", "r1", "r2", "r0", "device_type", "shunt_connection", "load_connection")
    return (
        options.study != "loadflow"
        or any(buses[field].any() for field in bus_fields)
        or any(branches[field].any() for field in ("r0", "x0", "charging0", "connection"))
    )


def in_tap_range(low: Floats, high: Floats) -> Bools:
    """Mark the limits that lie in the usual range of a tap ratio, and so are not read as degrees."""
    return (low >= 0.5) & (high <= 1.5)


def wrapped(angle_deg: Floats) -> Floats:
    """Wrap angles into the range above -180 and up to 180 degrees."""
    return 180 - (180 - angle_deg) % 360


def read_options(document: Document | None, report: Report) -> PcfloOptions:
    """Check the row of OPTIONS, and collect the settings that the other files depend on."""
    if document is None:
        return PcfloOptions()
    study = next(kind for kind in _STUDIES if len(document[kind]))
    row, title = document[study], _title("".join(document["title"]["title"].tolist()))
    words = {name: str(row[name][0]).strip(".").upper() for name in row.columns if row[name].dtype == TEXT}
    for name, word in words.items():
        if word not in _FLAGS:
            report.add(BAD_VALUE, "expected T or F", row.place(0, name))
    for name, (least, most) in _RANGES.items():
        if name in row.columns:
            check_range(row, name, least, most, report)
    if study == "scan" and row["highest_order"][0] < row["lowest_order"][0]:
        report.add(BAD_VALUE, "the highest order is below the lowest", row.place(0, "highest_order"))
    if "doubling" in row.columns:
        check_doubling(row, "doubling", report)
    report.raise_errors()
    flags = frozenset(name for name, word in words.items() if _FLAGS[word])
    if "load_model" not in row.columns:
        return PcfloOptions(study, title, row, flags)
    load_model = str(LOAD_MODELS[row["load_model"][0]])
    return PcfloOptions(study, title, row, flags, load_model, row["motor_fraction"][0], row["doubling"][0])


def check_doubling(records: Records, field: str, report: Report) -> None:
    message = f"resistance can double only at an order of 2 or more, not {{{field}}}; 0 means never"
    report.rows(BAD_VALUE, records, (records[field] != 0) & (records[field] < 2), message, field)


def _title(line: str) -> str:
    """The title is the line's first cell. A spreadsheet may quote it, and add empty cells after it."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"[ \t,;"]*', line)
    cell = quoted[1].replace('""', '"') if quoted else line.rstrip(" \t,;")
    return str(from_text_cells(np.array([cell], TEXT))[0])


def lower_options(net: Network, options: PcfloOptions) -> None:
    """Set the title and the controls, and add the study that OPTIONS asks for."""
    net.title, row = options.title, options.row
    net.settings.controls = CONTROLS - {DISABLING_FLAGS.get(flag) for flag in options.flags}
    if row is None or options.study == "loadflow":
        return
    if options.study == "short_circuit":
        add_rows(net.studies, row, kind="short_circuit", diagonal_only="neighbours_only" in options.flags)
    elif options.study == "harmonics":
        add_rows(net.studies, row, kind="harmonics", highest_order=row["highest_order"])
    else:
        add_rows(
            net.studies,
            row,
            kind="impedance_scan",
            lowest_order=row["lowest_order"],
            highest_order=row["highest_order"],
            steps_per_order=row["steps"],
            diagonal_only="diagonal_only" in options.flags,
            **{name: bus_or_none(row[name]) for name in SCAN_BUSES},
        )


def lower_buses(
    net: Network, buses: Records, options: PcfloOptions, report: Report, *, sequence_data: bool
) -> None:
    """Add the buses of BDAT, and the generator, load, nonlinear device and shunt at each."""
    _check_buses(buses, report)
    unused = (buses["type"] == PQ) & (buses["remote_bus"] != 0) & (buses["remote_bus"] != buses["number"])
    message = "bus {number} is a PQ bus, so it does not hold the voltage of bus {remote_bus}"
    report.rows(IGNORED, buses, unused, message, "remote_bus")
    own_voltage = (buses["desired_voltage"] > 0) & ~_is_remote(buses)
    add_rows(
        net.buses,
        buses,
        **lowered_columns(net.buses, buses, BUS, report),
        name=from_text_cells(buses["name"]),
        kind=words_of(buses["type"], BUS_KINDS),
        vm_pu=np.where(own_voltage, buses["desired_voltage"], 1.0),
    )
    machine = (buses["type"] != PQ) | nonzero(buses, "p_gen", "q_gen", "r1", "x1", "r2", "x2", "r0", "x0")
    _lower_generators(net, buses[machine], report, sequence_data)
    _lower_loads(net, buses[nonzero(buses, "p_load", "q_load")], options, sequence_data)
    _lower_devices(net, buses[nonzero(buses, "nonlinear_p_gen", "nonlinear_p_load", "device_type")], report)
    shunts = buses[nonzero(buses, "shunt_q_load")]
    grounded = sorting.isin(shunts["shunt_connection"], GROUNDED)
    zero = {"g0_mw": 0.0, "b0_mvar": 0 - shunts["shunt_q_load"] * grounded} if sequence_data else {}
    add_rows(net.shunts, shunts, bus=shunts["number"], b_mvar=-shunts["shunt_q_load"], **zero)


def impedance_columns(records: Records, *sequences: str) -> dict[str, Any]:
    """The r and x columns of some sequences. An impedance of 0 counts as not given, and becomes NaN."""
    return {
        f"{part}{k}_pu": np.where(nonzero(records, f"r{k}", f"x{k}"), records[f"{part}{k}"], np.nan)
        for k in sequences
        for part in "rx"
    }


def _check_buses(buses: Records, report: Report) -> None:
    report.rows(BAD_VALUE, buses, buses["number"] == 0, "0 stands for neutral, and cannot be a bus", "number")
    check_codes(buses, "type", (SWING, PV, PQ), report)
    message = "{desired_voltage} is not per unit; percent is the unit of PCFLO 5, whose files are not read"
    report.rows(BAD_VALUE, buses, buses["desired_voltage"] > _HIGHEST_VOLTAGE_PU, message, "desired_voltage")
    check_range(buses, "power_factor", -1, 1, report)
    check_range(buses, "device_type", 0, USER_TYPES[-1], report)
    report.raise_errors()


def _is_remote(buses: Records) -> Bools:
    remote: Bools = (buses["remote_bus"] != 0) & (buses["remote_bus"] != buses["number"])
    remote &= buses["type"] != PQ
    return remote


def _connections(records: Records, field: str) -> Texts:
    return np.where(sorting.isin(records[field], GROUNDED), "grounded_wye", "wye")


def _lower_generators(net: Network, buses: Records, report: Report, sequence_data: bool) -> None:
    """Add a generator for each of these buses. On a PQ bus its output is constant."""
    regulates, voltage = buses["type"] != PQ, buses["desired_voltage"]
    message = "bus {number} has no desired voltage, and holds 1 pu"
    report.rows(GUESSED, buses, regulates & (voltage <= 0), message, "desired_voltage")
    no_range = (buses["q_max"] == 0) & (buses["q_min"] == 0)
    message = "both reactive limits of PV bus {number} are 0, which is taken as no limits"
    report.rows(GUESSED, buses, no_range & (buses["type"] == PV), message, "q_max")
    sequence = impedance_columns(buses, "1", "2", "0") | {
        "connection": _connections(buses, "machine_connection"),
        "grounding_r_pu": buses["grounding_r"],
        "grounding_x_pu": buses["grounding_x"],
    }
    add_rows(
        net.generators,
        buses,
        bus=buses["number"],
        p_mw=buses["p_gen"],
        q_mvar=buses["q_gen"],
        v_set_pu=np.where(regulates & (voltage > 0), voltage, 1.0),
        q_max_mvar=np.where(buses.given("q_max") & ~no_range, buses["q_max"], np.inf),
        q_min_mvar=np.where(buses.given("q_min") & ~no_range, buses["q_min"], -np.inf),
        regulated_bus=np.where(_is_remote(buses), buses["remote_bus"], NO_BUS),
        **(sequence if sequence_data else {}),
    )


def _lower_loads(net: Network, buses: Records, options: PcfloOptions, sequence_data: bool) -> None:
    columns: dict[str, Any] = {"connection": _connections(buses, "load_connection")} if sequence_data else {}
    if options.load_model:
        columns |= {"harmonic_model": options.load_model, "motor_fraction": options.motor_fraction}
    add_rows(net.loads, buses, bus=buses["number"], p_mw=buses["p_load"], q_mvar=buses["q_load"], **columns)


def _lower_devices(net: Network, buses: Records, report: Report) -> None:
    """Add each nonlinear device as a load that has a current spectrum, and no impedance at harmonics.

    The device's generation becomes the distributed generation of that load.
    """
    if not len(buses):
        return
    factor, powered = buses["power_factor"], nonzero(buses, "nonlinear_p_gen", "nonlinear_p_load")
    message = "the nonlinear device at bus {number} has no "
    report.rows(GUESSED, buses, powered & (factor == 0), message + "power factor; 1 is taken", "power_factor")
    untyped = buses["device_type"] == 0
    report.rows(IGNORED, buses, untyped, message + "type, and causes no harmonics", "device_type")
    q_per_p = np.sign(factor) * np.tan(np.arccos(np.where(factor != 0, np.abs(factor), 1)))
    add_rows(
        net.loads,
        buses,
        bus=buses["number"],
        id=DEVICE_ID,
        p_mw=buses["nonlinear_p_load"],
        q_mvar=buses["nonlinear_p_load"] * q_per_p,
        distributed_p_mw=buses["nonlinear_p_gen"],
        distributed_q_mvar=buses["nonlinear_p_gen"] * q_per_p,
        distributed_in_service=buses["nonlinear_p_gen"] != 0,
        harmonic_model="none",
        current_spectrum=SPECTRUM_NAMES[buses["device_type"]],
        device_shift_deg=buses["device_shift"],
    )


def lower_branches(
    net: Network, branches: Records, options: PcfloOptions, report: Report, *, sequence_data: bool
) -> None:
    """Add the lines and transformers of LDAT, and a shunt for each branch to neutral."""
    ends = (branches["from_bus"] != 0).astype(int) + (branches["to_bus"] != 0)
    _check_branches(branches, ends, report)
    _report_unused_controls(branches, ends, report)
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
            **lowered_columns(table, records, BRANCH, report),
            circuit=circuits[rows],
            **columns,
            **_doubling(records, options),
        )
    if (ends == 1).any():
        _lower_to_neutral(net, branches[ends == 1], options, report, sequence_data)


def _check_branches(branches: Records, ends: Ints, report: Report) -> None:
    report.rows(BAD_VALUE, branches, ends == 0, "both ends are neutral", "from_bus")
    short = (ends == 1) & ~nonzero(branches, "r", "x")
    report.rows(BAD_VALUE, branches, short, "a branch to neutral with no impedance is a short circuit", "x")
    check_range(branches[ends == 2], "connection", 0, len(FROM_CONNECTIONS) - 1, report)
    check_codes(branches, "controlled_side", range(len(SIDES)), report)
    check_range(branches, "tap", 0, np.inf, report)
    for field in ("doubling", "doubling0"):
        check_doubling(branches, field, report)
    report.raise_errors()


def _report_unused_controls(branches: Records, ends: Ints, report: Report) -> None:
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
    """The circuit of each branch. A blank one takes the next number after the highest between its buses."""
    pairs = pair_keys(branches["from_bus"], branches["to_bus"])
    numbers = continue_numbering(pairs, branches["circuit"], ~branches.given("circuit"))
    distinct, inverse = sorting.unique(numbers, return_inverse=True)
    return distinct.astype(TEXT)[inverse]


def is_transformer(branches: Records) -> Bools:
    """Mark the branches that have a tap, a shift, a control, or a transformer's connection or grounding.

    A tap of exactly 1 does not count on a branch that has charging, which is taken to be a line.
    """
    tap, charged = branches["tap"], nonzero(branches, "charging", "charging0")
    found: Bools = (
        ((tap != 0) & ((tap != 1) | ~charged))
        | nonzero(branches, "phase_shift", "controlled_bus", "grounding_r", "grounding_x")
        | (branches["tap_max"] > branches["tap_min"])
        | ~sorting.isin(branches["connection"], GROUNDED)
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
    """Mark the branches whose limits are tap ratios. No field tells them from degrees, so their size must."""
    low, high, desired = records["tap_min"], records["tap_max"], records["desired"]
    wide_tap = (low >= 0) & (high <= _HIGHEST_RATIO_PU) & (desired >= 0) & (desired <= _HIGHEST_TARGET_PU)
    return np.asarray(in_tap_range(low, high) | (wide_tap & (records["controlled_bus"] != 0)))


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
    """The control columns of tap changers and phase shifters.

    LDAT uses the same fields for the minimum, maximum and step of both. It gives one desired voltage or flow,
    which becomes a band that reaches half a step to either side.
    """
    low, high, desired = records["tap_min"], records["tap_max"], records["desired"]
    step, named = np.abs(records["tap_step"]), records["controlled_bus"] != 0
    taps = moves & _limits_are_ratios(records)
    shifts = moves & ~taps
    _report_shifters(records[shifts], report)
    no_minimum = taps & (low == 0)
    report.rows(IGNORED, records, no_minimum, "the tap has no minimum, so it is fixed", "tap_min")
    taps &= ~no_minimum
    controls_voltage = taps & (desired > 0) & (desired <= _HIGHEST_TARGET_PU)
    message = "the tap names no controlled bus, and is taken to hold the end on its controlled side"
    report.rows(GUESSED, records, controls_voltage & ~named, message, "controlled_bus")
    message = "the desired value {desired:g} is not a voltage in per unit, so the tap is fixed"
    report.rows(IGNORED, records, taps & ~controls_voltage & (named | (desired != 0)), message, "desired")
    own_end = np.where(records["controlled_side"] == 1, records["from_bus"], records["to_bus"])
    # One step changes the flow by at most step / x, which is its effect between two infinite buses.
    half_step_mw = BASE_MVA * np.radians(step) / np.maximum(np.abs(records["x"]), 1e-4) / 2
    return {
        "w1_control": np.select([controls_voltage, shifts], ["voltage", "mw"], "none"),
        "w1_regulated_bus": np.where(
            controls_voltage, np.where(named, records["controlled_bus"], own_end), NO_BUS
        ),
        "w1_regulated_side": words_of(records["controlled_side"] * controls_voltage, SIDES),
        "w1_ratio_min_pu": np.where(taps, low, 0.9),
        "w1_ratio_max_pu": np.where(taps, high, 1.1),
        "w1_ratio_step_pu": step * taps,
        "w1_v_min_pu": np.where(controls_voltage, desired - step / 2, 0.9),
        "w1_v_max_pu": np.where(controls_voltage, desired + step / 2, 1.1),
        "w1_angle_min_deg": np.where(shifts, low, -180.0),
        "w1_angle_max_deg": np.where(shifts, high, 180.0),
        "w1_angle_step_deg": step * shifts,
        "w1_flow_min_mva": np.where(shifts, desired - half_step_mw, 0.0),
        "w1_flow_max_mva": np.where(shifts, desired + half_step_mw, 0.0),
    }


def _windings(records: Records, report: Report) -> dict[str, Any]:
    """The connection and grounding of both windings.

    LDAT has one grounding impedance. It goes to the from winding if that is grounded, and otherwise to the
    other.
    """
    message = "a transformer has no charging in the zero sequence"
    report.rows(IGNORED, records, records["charging0"] != 0, message, "charging0")
    first, second = FROM_CONNECTIONS[records["connection"]], TO_CONNECTIONS[records["connection"]]
    at_first = first == "grounded_wye"
    columns = {"w1_connection": first, "w2_connection": second}
    for part in "rx":
        grounding = records[f"grounding_{part}"]
        columns[f"w1_grounding_{part}_pu"] = grounding * at_first
        columns[f"w2_grounding_{part}_pu"] = grounding * ~at_first
    return columns


def _doubling(records: Records, options: PcfloOptions) -> dict[str, Any]:
    """The harmonic orders at which skin effect doubles the resistance.

    Each is the branch's own, or else the case's.
    """
    if not options.doubling_order and not nonzero(records, "doubling", "doubling0").any():
        return {}
    return {f"doubling_order{k}": or_else(records[f"doubling{k}"], options.doubling_order) for k in ("", "0")}


def _lower_to_neutral(
    net: Network, records: Records, options: PcfloOptions, report: Report, sequence_data: bool
) -> None:
    """Add the branches to neutral as shunts.

    The series impedance becomes one shunt. Half of any charging is at the bus, and becomes a second shunt.
    The other half is shorted by the neutral.
    """
    bus = records["from_bus"] + records["to_bus"]
    tap = np.where((records["from_bus"] != 0) & (records["tap"] != 0), records["tap"], 1.0)
    to_mva = BASE_MVA / tap**2
    impedance, own_zero = pair(records, "r", "x"), pair(records, "r0", "x0")
    grounding = pair(records, "grounding_r", "grounding_x")
    grounded = sorting.isin(records["connection"], GROUNDED)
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
    net.shunts["id"] = sequential_ids(peek(net.shunts, "bus"))


def _lower_areas(net: Network, areas: Records, report: Report) -> None:
    """Add the areas. A tie line's losses are split equally if either of its areas asks for that."""
    add_rows(
        net.areas,
        areas,
        **lowered_columns(net.areas, areas, AREA, report),
        name=from_text_cells(areas["name"]),
        slack_bus=bus_or_none(areas["control_bus"]),
        tolerance_mw=np.maximum(areas["tolerance"], _LEAST_TOLERANCE_MW),
    )
    splitting = areas["number"][areas["split_losses"] != 0]
    for table in (net.lines, net.transformers) if len(splitting) else ():
        ends = np.array([at_buses(net, "area", table[c]) for c in ("from_bus", "to_bus")])
        table["from_loss_share"] = 0.5 * ((ends[0] != ends[1]) & sorting.isin(ends, splitting).any(axis=0))


def _lower_spectra(net: Network, terms: Records, buses: Records, report: Report) -> None:
    """Add the spectra of the user's device types.

    One that lists the fundamental is relative to it, and is stored in percent. Any other is in per unit.
    """
    device, order, series = terms["device_type"], terms["order"], np.strings.upper(terms["series"])
    report.rows(BAD_VALUE, terms, ~sorting.isin(series, ("SIN", "COS")), "expected SIN or COS", "series")
    check_range(terms, "device_type", USER_TYPES[0], USER_TYPES[-1], report)
    check_range(terms, "order", 1, np.inf, report)
    undefined = sorting.isin(buses["device_type"], sorting.setdiff1d(USER_TYPES, device))
    report.rows(BAD_VALUE, buses, undefined, "SPECTRA does not define type {device_type}", "device_type")
    fundamental = order == 1
    message = "the fundamental must have the magnitude 1, not {magnitude}"
    report.rows(BAD_VALUE, terms, fundamental & (terms["magnitude"] != 1), message, "magnitude")
    report.raise_errors()
    repeated = repeated_rows(device, order)
    report.rows(DUPLICATE, terms, repeated, "type {device_type} has order {order} again; the terms add up")
    relative = sorting.isin(device, device[fundamental])
    add_rows(
        net.spectra,
        terms,
        name=SPECTRUM_NAMES[device],
        order=order,
        magnitude=terms["magnitude"] * np.where(relative, 100, 1),
        angle_deg=terms["angle"],
        unit=np.where(relative, "percent", "pu"),
        series=np.where(series == "SIN", "sine", "cosine"),
    )
