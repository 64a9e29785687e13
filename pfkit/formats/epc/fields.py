"""The mapping between EPC's fields and codes and the network's columns, for both reading and writing.

In EPC's terms, an SVD (static var device) is a switched shunt, and a GCD is a unified power flow controller.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Ints
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import codes_of, or_else, words_of
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    Converted,
    Entry,
    Limit,
    Link,
    Rows,
    computed,
    having,
    lacking,
    only,
    same,
    tap_limits,
)
from pfkit.formats.common.queries import has_tertiary, regulates_remote_bus
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.syntax.records import Records

BUS_KINDS = {1: "load", 2: "generator", -2: "generator", 0: "swing", -4: "isolated"}
UNLIMITED_BUS = -2
FIXED_TAP, HOLDS_VOLTAGE, HOLDS_MVAR, HOLDS_MW = 1, 2, 3, 4
TAP_CONTROLS = {FIXED_TAP: "none", HOLDS_VOLTAGE: "voltage", HOLDS_MVAR: "mvar", HOLDS_MW: "mw"}
OPEN_WINDINGS = {4: "w1", 2: "w2", 3: "w3"}  # By the status of a three-winding transformer.
SVD_MODES = {0: "locked", 1: "discrete", 2: "continuous"}
DISPATCH = {0: "free", 1: "down", 2: "fixed"}
CURVE_POINTS = 20
TABLE_POINTS = 11
GCD_HIGHEST_PU = 2.0  # A GCD has no terminal voltage limit, so it gets one that is never reached.
MOTOR = "motor"  # The category of a load that is a motor record.

# The controls that each solution parameter switches.
SWITCHES = {
    "tap": frozenset({"voltage_taps", "mvar_taps"}),
    "phas": frozenset({"phase_shifters"}),
    "area": frozenset({"area_interchange"}),
    "svd": frozenset({"switched_shunts", "continuous_shunts"}),
    "dctap": frozenset({"dc_taps"}),
}
_ALWAYS_ON = frozenset({"q_limits", "remote_voltage"})
# The record kinds that pass from reading to writing in ``net.unmodelled``.
UNMODELLED = ("ba", "transaction", "vs_converter", "injgroup", "injgrpelem")

NO_LIMIT = 99999.0


def ratings(winding: str = "", prefix: str = "r", count: int = 8) -> list[Link]:
    """The links of the ratings of a line, an interface or one winding."""
    return [Link(f"{prefix}{k}", f"{winding}rate{k}_mva") for k in range(1, count + 1)]


def _limits(**columns: str) -> list[Link]:
    return [Limit(field, column, NO_LIMIT) for field, column in columns.items()]


AREA_ZONE = same(ar="area", z="zone")
_LABELS = same(id="id", long_id="name")
_BRANCH = same(ck="circuit", long_id="name")
_OWNERS = computed(f"owner{k}{part}" for k in range(1, 9) for part in ("", "_share"))
_AT_BUS: list[Entry] = [*_LABELS, *AREA_ZONE, *computed("bus in_service")]
_BETWEEN_BUSES = [
    *computed("from_bus to_bus in_service r_pu x_pu from_g_pu from_b_pu to_g_pu to_b_pu"),
    *_OWNERS,
]
_LOCATION = computed("latitude_deg longitude_deg")

BUS: list[Entry] = [
    *same(bus="number", name="name", bkv="base_kv", owner="owner"),
    *AREA_ZONE,
    *_LOCATION,
    *computed("kind vm_pu va_deg v_max_pu v_min_pu emergency_v_max_pu emergency_v_min_pu substation"),
]
GENERATOR: list[Entry] = [
    *_AT_BUS,
    *same(pgen="p_mw", qgen="q_mvar", mbase="base_mva", zgenr="source_r_pu", zgenx="source_x_pu"),
    *same(rtr="step_up_r_pu", xtr="step_up_x_pu"),
    *_limits(pmax="p_max_mw", pmin="p_min_mw", qmax="q_max_mvar", qmin="q_min_mvar"),
    Converted("gtap", "step_up_ratio_pu", read=lambda ratios: or_else(ratios, 1.0)),
    Converted(
        "baseload_flag",
        "dispatch",
        partial(words_of, meanings=DISPATCH),
        partial(codes_of, meanings=DISPATCH),
    ),
    *computed("v_set_pu regulated_bus q_share_percent q_control q_limits p_share"),
    *_OWNERS,
]
VARYING_LOAD = same(ip="current_p_mw", iq="current_q_mvar", g="admittance_p_mw", b="admittance_q_mvar")
MOTOR_LOAD: list[Entry] = [*_AT_BUS, *same(p="p_mw", q="q_mvar", owner="owner")]
LOAD = [*MOTOR_LOAD, *VARYING_LOAD]
SHUNT: list[Entry] = [*_AT_BUS, Link("o1", "owner"), *computed("g_mw b_mvar")]
SVD = [
    *SHUNT,
    *computed("mode band_max_pu band_min_pu regulated_bus vernier_max_mvar vernier_min_mvar"),
    *computed(f"block{k}_{name}" for k in range(1, SHUNT_BLOCKS + 1) for name in ("steps", "step_mvar")),
]

SECTION = [*_BRANCH, Link("al", "from_loss_share")]  # The fields that branch and line records share.
BRANCH = [Link("l", "length"), *ratings()]
TRANSFORMER = [
    *_BRANCH,
    *same(aloss="from_loss_share", rcomp="w1_compensation_r_pu", xcomp="w1_compensation_x_pu"),
    *same(anglp="w1_angle_deg", angls="w2_angle_deg", anglt="w3_angle_deg"),
    *ratings("w1_"),
    *ratings("w2_", "rs", 3),
    *ratings("w3_", "rt", 3),
]
NOMINAL_KV = same(vnomp="w1_nominal_kv", vnoms="w2_nominal_kv", vnomt="w3_nominal_kv")

AREA = [*same(arnum="number", name="name", pnetdes="export_mw", pnettol="tolerance_mw")]
ZONE = same(zonum="number", name="name")
OWNER = same(owner_no="number", name="name")
SUBSTATION = same(number="number", name="name")
INTERFACE = [*same(ifno="number", name="name"), *ratings()]
INTERFACE_BRANCH = same(ifn="interface", ck="circuit", pf="weight")
TRANSACTION = same(from_no="from_area", to_no="to_area", from_id="id", sch_mw="p_mw", name="name")

DC_BUS = [*same(bus="number", name="name", owner="owner"), *AREA_ZONE]
DC_LINE = same(ck="circuit", r="r_ohm")
DC_CONVERTER = same(nbridge="bridges", vdiode="valve_drop_kv", i_rate="rating_a")
GCD = [
    *same(pset="p_set_mw", viset="v_set_pu", o1="owner"),
    *_limits(ismax="series_max_mva", ishmax="shunt_max_mva", pdcmax="bridge_max_mw"),
]


def tap_types(transformers: Table) -> Ints:
    """The control type that is written. A control that is off, or that EPC lacks, becomes a fixed tap."""
    control = peek(transformers, "w1_control")
    types = np.where(control == "mw_asymmetric", HOLDS_MW, codes_of(control, TAP_CONTROLS))
    no_bus = (types == HOLDS_VOLTAGE) & (peek(transformers, "w1_regulated_bus") < 0)
    return np.where(~peek(transformers, "w1_control_enabled") | no_bus, FIXED_TAP, types)


def _of_type(*types: int) -> Rows:
    return lambda transformers: sorting.isin(tap_types(transformers), types)


def _needs_no_side(transformers: Table) -> Array:
    """The record has no side. A regulated terminal tells its own, and a flow is held at the tap."""
    return _of_type(FIXED_TAP, HOLDS_VOLTAGE)(transformers) & ~regulates_remote_bus(transformers)


_TERTIARY = "r23_pu x23_pu base23_mva r31_pu x31_pu base31_mva star_bus w3_ratio_pu"
# All that EPC holds. The losses of a write are derived from it.
MAPPING: CaseMapping = {
    "buses": BUS,
    "generators": GENERATOR,
    "capability_curves": computed("bus id p_mw q_max_mvar q_min_mvar"),
    "loads": LOAD,
    "shunts": SHUNT,
    "switched_shunts": SVD,
    "lines": [*SECTION, *BRANCH, *_BETWEEN_BUSES, *computed("charging_pu section")],
    "transformers": [
        *TRANSFORMER,
        *_BETWEEN_BUSES,
        *computed("tertiary_bus base12_mva w1_ratio_pu w2_ratio_pu w1_correction_table"),
        *computed(_TERTIARY, has_tertiary),
        *only(
            has_tertiary, computed("w1_in_service w2_in_service w3_in_service", having("in_service", True))
        ),
        *NOMINAL_KV,
        *computed("w1_control w1_regulated_bus"),
        Computed("w1_regulated_side", _needs_no_side),
        *tap_limits(
            "w1_",
            ratio=_of_type(FIXED_TAP, HOLDS_VOLTAGE, HOLDS_MVAR),
            angle=_of_type(HOLDS_MW),
            voltage=_of_type(FIXED_TAP, HOLDS_VOLTAGE),
            flow=_of_type(HOLDS_MVAR, HOLDS_MW),
        ),
    ],
    "impedance_corrections": computed("number tap factor_real factor_imaginary follows"),
    "dc_systems": computed("name in_service kind mode_switch_kv metered_end"),
    "dc_buses": [*DC_BUS, *computed("system v_kv")],
    "dc_lines": [
        *DC_LINE,
        *computed("system from_dc_bus to_dc_bus in_service inductance_mh from_loss_share"),
    ],
    "converters": [
        *DC_CONVERTER,
        *computed("system bus dc_bus in_service role polarity control compounding_ohm margin_pu"),
        Computed("p_set_mw", having("control", "power")),
        Computed("i_set_a", having("control", "current")),
        Computed("v_set_kv", lacking("control", "balance")),
        *computed("angle_min_deg angle_max_deg commutating_r_ohm commutating_x_ohm ac_base_kv ratio_pu"),
        *computed("tap_pu tap_max_pu tap_min_pu tap_step_pu angle_deg p_mw q_mvar"),
    ],
    "facts": [
        *GCD,
        *computed(
            "name from_bus to_bus section in_service series_mode to_v_set_pu series_v_max_pu link_x_pu"
        ),
        *computed("from_p_mw from_q_mvar to_p_mw to_q_mvar"),
        Computed("circuit", lacking("section", 0)),
        Computed("q_set_mvar", lambda facts: np.isnan(peek(facts, "to_v_set_pu"))),
    ],
    "areas": [*AREA, Computed("slack_bus")],
    "zones": ZONE,
    "owners": OWNER,
    "substations": [*SUBSTATION, *_LOCATION],
    "transfers": [*TRANSACTION, Computed("in_service")],
    "interfaces": INTERFACE,
    "interface_branches": [*INTERFACE_BRANCH, *computed("from_bus to_bus")],
    **{f"epc.{kind}": [] for kind in UNMODELLED},
}


def controls_of(parameters: Mapping[str, float]) -> frozenset[str]:
    """The controls that a case's solution parameters turn on."""
    return _ALWAYS_ON.union(*(controls for name, controls in SWITCHES.items() if parameters[name]))


def owner_columns(records: Records) -> dict[str, Array]:
    found = {}
    for k in range(1, 9):
        if (owner := records[f"o{k}"]).any():
            found[f"owner{k}"], found[f"owner{k}_share"] = owner, np.where(owner != 0, records[f"p{k}"], 1.0)
    return found
