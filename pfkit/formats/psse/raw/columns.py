"""Which field of a RAW record is which column of the network. Reading and writing share these lists.

A field is linked only if it converts on its own. Those whose meaning depends on another field, such as WINDV
on CW, are converted in ``lowering`` and ``emitting``. ``record_mappings`` declares both kinds, and the losses
of a write are derived from it. ``common.mapping`` defines the entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bools
from pfkit.core.table import Table, peek
from pfkit.formats.common.mapping import (
    Coded,
    Computed,
    Entry,
    Flag,
    Limit,
    Link,
    Negated,
    OptionalBus,
    Rows,
    coded,
    computed,
    having,
    lacking,
    only,
    same,
)
from pfkit.formats.common.queries import has_tertiary, regulates_remote_bus
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.injections import SHUNT_BLOCKS as MODEL_BLOCKS


class Metered(Link):
    """MET and the from end's share of the losses. The losses belong to the end that is not metered."""

    def lowered(self, values: Array) -> Array:
        return (values >= 2).astype(float)

    def emitted(self, values: Array) -> Array:
        return np.where(values > 0.5, 2, 1)


IN_SERVICE = Flag("stat", "in_service")
METERED = Metered("met", "from_loss_share")
NAME = Link("name", "name")
GROUPS = same(area="area", zone="zone", owner="owner")
ENDS = same(ibus="from_bus", jbus="to_bus")
OWNERS = [
    link for k in range(1, 5) for link in (Link(f"o{k}", f"owner{k}"), Link(f"f{k}", f"owner{k}_share"))
]
SHUNT_BLOCKS = range(1, 9)
_BLOCK_COLUMNS = ("steps", "step_mvar", "in_service")


def ratings(field: str = "rate", column: str = "") -> list[Link]:
    return [Link(f"{field}{k}", f"{column}rate{k}_mva") for k in range(1, 13)]


def remote_regulation(field: str, suffix: str = "", prefix: str = "") -> list[Link]:
    """The links of a regulated bus, its node, and the device's share of the reactive power."""
    return [
        OptionalBus(f"{field}{suffix}", f"{prefix}regulated_bus"),
        Link(f"nreg{suffix}", f"{prefix}regulated_node"),
        Link(f"rmpct{suffix}", f"{prefix}q_share_percent"),
    ]


BUS = [
    *same(ibus="number", name="name", baskv="base_kv", vm="vm_pu", va="va_deg"),
    coded("ide", "kind", "load", "generator", "swing", "isolated", first=1),
    *GROUPS,
    *same(nvhi="v_max_pu", nvlo="v_min_pu", evhi="emergency_v_max_pu", evlo="emergency_v_min_pu"),
]

LOAD = [
    *same(ibus="bus", loadid="id", pl="p_mw", ql="q_mvar", ip="current_p_mw", iq="current_q_mvar"),
    *same(yp="admittance_p_mw", dgenp="distributed_p_mw", dgenq="distributed_q_mvar", loadtype="category"),
    Negated("yq", "admittance_q_mvar"),
    Flag("dgenm", "distributed_in_service"),
    Flag("scale", "scalable"),
    Flag("intrpt", "interruptible"),
    IN_SERVICE,
    NAME,
    *GROUPS,
]

FIXED_SHUNT = [*same(ibus="bus", shntid="id", gl="g_mw", bl="b_mvar"), IN_SERVICE, NAME]

GENERATOR = [
    *same(ibus="bus", machid="id", pg="p_mw", qg="q_mvar", vs="v_set_pu", mbase="base_mva"),
    Limit("qt", "q_max_mvar"),
    Limit("qb", "q_min_mvar"),
    Limit("pt", "p_max_mw"),
    Limit("pb", "p_min_mw"),
    *remote_regulation("ireg"),
    *same(zr="source_r_pu", zx="source_x_pu", rt="step_up_r_pu", xt="step_up_x_pu", gtap="step_up_ratio_pu"),
    coded("baslod", "dispatch", "free", "down", "fixed", "up"),
    coded("wmod", "wind_mode", "none", "limits", "power_factor_limits", "power_factor", "infeed"),
    *same(wpf="power_factor", droopname="droop"),
    IN_SERVICE,
    NAME,
    *OWNERS,
]

VOLTAGE_DROOP = [
    NAME,
    Flag("status", "in_service"),
    OptionalBus("regbus", "regulated_bus"),
    Limit("qmax", "q_max_mvar"),
    Limit("qmin", "q_min_mvar"),
    *same(qdb="q_deadband_mvar", vdblow="deadband_low_pu", vdbhigh="deadband_high_pu"),
    *same(vlow="v_low_pu", vhigh="v_high_pu"),
]

SWITCHED_SHUNT = [
    *same(ibus="bus", shntid="id", binit="b_mvar", vswhi="band_max_pu", vswlo="band_min_pu"),
    coded("modsw", "mode", "locked", "discrete", "continuous", "plant", "vsc", "shunt", "facts"),
    coded("adjm", "order", "given", "nearest"),
    *remote_regulation("swreg"),
    Link("rmidnt", "regulated_device"),
    *(Flag(f"s{k}", f"block{k}_in_service") for k in SHUNT_BLOCKS),
    *(Link(f"n{k}", f"block{k}_steps") for k in SHUNT_BLOCKS),
    *(Link(f"b{k}", f"block{k}_step_mvar") for k in SHUNT_BLOCKS),
    IN_SERVICE,
    NAME,
]

LINE = [
    *ENDS,
    *same(ckt="circuit", rpu="r_pu", xpu="x_pu", bpu="charging_pu", len="length"),
    *same(gi="from_g_pu", bi="from_b_pu", gj="to_g_pu", bj="to_b_pu"),
    *ratings(),
    IN_SERVICE,
    METERED,
    NAME,
    *OWNERS,
]

_SWITCH = [*same(xpu="x_pu", rsetnam="rating_set"), IN_SERVICE, Flag("nstat", "normally_closed"), NAME]
_SWITCH_KINDS = {1: "connector", 2: "breaker", 3: "disconnector"}
SWITCH = [*ENDS, Link("ckt", "circuit"), Coded("stype", "kind", _SWITCH_KINDS), METERED, *_SWITCH, *ratings()]
NODE_SWITCH = [
    *same(isub="substation", inode="from_node", jnode="to_node", swdid="circuit"),
    Coded("type", "kind", _SWITCH_KINDS),
    *_SWITCH,
    *ratings(),
]

TRANSFORMER = [
    *ENDS,
    OptionalBus("kbus", "tertiary_bus"),
    *same(ckt="circuit", nmet="unmetered_winding", vecgrp="vector_group"),
    coded("zcod", "corrected", "windings", "pairs"),
    IN_SERVICE,
    NAME,
    *OWNERS,
]
WINDING_BUS_FIELDS = {1: "ibus", 2: "jbus", 3: "kbus"}
TAP_CONTROLS = ("none", "voltage", "mvar", "mw", "dc", "mw_asymmetric")
OPEN_WINDING_STATUS = {1: 4, 2: 2, 3: 3}  # For each winding, the STAT that opens it alone.
# For each pair of windings: the suffix of its fields, of its impedance columns and of its base column.
PAIRS = (("1_2", "", "12"), ("2_3", "23", "23"), ("3_1", "31", "31"))


def winding(w: int) -> list[Link]:
    columns = same(
        nomv="nominal_kv",
        ang="angle_deg",
        node="regulated_node",
        tab="correction_table",
        cr="compensation_r_pu",
        cx="compensation_x_pu",
        cnxa="connection_deg",
    )
    own = [Link(f"{link.field}{w}", f"w{w}_{link.column}") for link in columns]
    return [*own, OptionalBus(f"cont{w}", f"w{w}_regulated_bus"), *ratings(f"wdg{w}rate", f"w{w}_")]


CORRECTION = same(itable="number", tap="tap", refact="factor_real", imfact="factor_imaginary")
LINE_GROUP = [
    *ENDS,
    Link("mslid", "circuit"),
    METERED,
    *(OptionalBus(f"dum{k}", f"via{k}_bus") for k in range(1, 10)),
]

AREA = [
    *same(iarea="number", pdes="export_mw", ptol="tolerance_mw", arname="name"),
    OptionalBus("isw", "slack_bus"),
]
ZONE = same(izone="number", zoname="name")
OWNER = same(iowner="number", owname="name")
TRANSFER = same(arfrom="from_area", arto="to_area", trid="id", ptran="p_mw")
INTERFACE = [
    NAME,
    Link("inum", "number"),
    coded("type", "quantity", "mw", "mvar", first=1),
    *ratings("ratmax"),
]
INTERFACE_BRANCH = [
    *same(inum="from_bus", jnum="to_bus", namid="circuit"),
    OptionalBus("knum", "tertiary_bus"),
]
INTERFACE_DEVICE = same(inum="from_bus", jnum="to_bus", namid="name")

SUBSTATION = same(isub="number", name="name", lati="latitude_deg", long="longitude_deg", srg="grounding_ohm")
NODE = [*same(isub="substation", inode="node", ibus="bus", vm="vm_pu", va="va_deg"), IN_SERVICE, NAME]
TERMINAL = [
    *same(isub="substation", inode="node", ibus="bus", eqid="id"),
    OptionalBus("jbus", "second_bus"),
    OptionalBus("kbus", "third_bus"),
]
TERMINAL_TYPES = {
    "B": "branch",
    "2": "branch",
    "3": "three_winding",
    "L": "load",
    "M": "generator",
    "F": "shunt",
    "S": "switched_shunt",
    "I": "induction_machine",
    "D": "two_terminal_dc",
    "V": "vsc",
    "N": "multi_terminal_dc",
    "A": "facts",
}


RECTIFIER_BUS, INVERTER_BUS = 1, 2  # The DC buses of a two-terminal line.
SYSTEM = Link("name", "system")
DC_SYSTEM = [NAME, Flag("mdc", "in_service"), Link("vcmod", "mode_switch_kv")]
VSC_ENDS = {1: "from", 2: "to"}


def line_converter(end: str) -> list[Link]:
    """The links of one converter of a two-terminal DC line. ``end`` is "r" (rectifier) or "i" (inverter)."""
    numbers = [
        *same(ip="bus", nb="bridges", anmx="angle_max_deg", anmn="angle_min_deg", ebas="ac_base_kv"),
        *same(rc="commutating_r_ohm", xc="commutating_x_ohm", xcap="capacitor_x_ohm", tr="ratio_pu"),
        *same(tap="tap_pu", tmx="tap_max_pu", tmn="tap_min_pu", stp="tap_step_pu"),
        *same(nd="measuring_node", id="tap_circuit"),
    ]
    buses = {"ic": "measuring_bus", "if": "tap_from_bus", "it": "tap_to_bus"}
    return [
        SYSTEM,
        *(Link(link.field + end, link.column) for link in numbers),
        *(OptionalBus(field + end, column) for field, column in buses.items()),
    ]


CONVERTER = [
    SYSTEM,
    *same(ib="bus", nbrdg="bridges", angmx="angle_max_deg", angmn="angle_min_deg", ebas="ac_base_kv"),
    *same(rc="commutating_r_ohm", xc="commutating_x_ohm", tr="ratio_pu", tap="tap_pu"),
    *same(tpmx="tap_max_pu", tpmn="tap_min_pu", tstp="tap_step_pu", dcpf="participation", marg="margin_pu"),
]
DC_BUS = [SYSTEM, *same(idc="number", dcname="name"), *GROUPS]
DC_LINK = [
    SYSTEM,
    *same(idc="from_dc_bus", jdc="to_dc_bus", dcckt="circuit", rdc="r_ohm", ldc="inductance_mh"),
    METERED,
]


def _vsc_converter(k: int, end: str) -> list[Link]:
    numbers = [
        *same(ibus="bus", aloss="loss_kw", bloss="loss_kw_per_a", minloss="loss_min_kw"),
        *same(smax="rating_mva", imax="rating_a", pwf="power_weight"),
    ]
    return [
        *(Link(f"{link.field}{k}", f"{end}_{link.column}") for link in numbers),
        coded(f"type{k}", f"{end}_dc_control", "off", "voltage", "power"),
        coded(f"mode{k}", f"{end}_ac_control", "voltage", "power_factor", first=1),
        Limit(f"maxq{k}", f"{end}_q_max_mvar"),
        Limit(f"minq{k}", f"{end}_q_min_mvar"),
        *remote_regulation("vsreg", str(k), f"{end}_"),
    ]


VSC = [
    NAME,
    Flag("mdc", "in_service"),
    Link("rdc", "r_ohm"),
    *OWNERS,
    *(link for k, end in VSC_ENDS.items() for link in _vsc_converter(k, end)),
]

# Indexed by MODE. MODE 0 is out of service and names no control, so it is read as "flow".
SERIES_MODES = (
    *("flow", "flow", "bypassed", "impedance", "voltage"),
    *("master_flow", "slave_flow", "master_voltage", "slave_voltage"),
)
FACTS = [
    *same(name="name", ibus="from_bus", pdes="p_set_mw", qdes="q_set_mvar", vset="v_set_pu", owner="owner"),
    OptionalBus("jbus", "to_bus"),
    Flag("mode", "in_service"),
    Limit("shmx", "shunt_max_mva"),
    Limit("trmx", "bridge_max_mw"),
    *same(vtmn="to_v_min_pu", vtmx="to_v_max_pu", vsmx="series_v_max_pu", imx="series_max_mva"),
    *same(linx="link_x_pu", mname="master"),
    coded("vsref", "series_reference", "sending_voltage", "series_current"),
    *remote_regulation("fcreg"),
]

INDUCTION_MACHINE = [
    *same(ibus="bus", imid="id", dc="design", mbase="base_mva", ratekv="rated_kv", pset="p_set_mw"),
    coded("sc", "standard", "nema", "iec", first=1),
    coded("tc", "torque_law", "power", "wecc", first=1),
    coded("bc", "base_kind", "mechanical", "electrical", first=1),
    coded("pcode", "p_set_kind", "mechanical", "electrical", first=1),
    *(Link(f"{c}const", f"torque_{c}") for c in "abde"),
    *(Link(f, f"{f}_pu") for f in ("ra", "xa", "xm", "r1", "x1", "r2", "x2", "x3", "e1", "e2", "ia1", "ia2")),
    *same(hconst="inertia_s", se1="se1", se2="se2", xamult="xa_multiplier"),
    IN_SERVICE,
    NAME,
    *GROUPS,
]


class RecordMapping(NamedTuple):
    """The columns of one table of the network that one kind of record holds."""

    kind: str
    table: str
    entries: Sequence[Entry]
    where: Rows | None = None  # The rows that have this record, if not all do.


def record_mappings(two_terminal: Rows, unblocked: Rows) -> list[RecordMapping]:
    """All that RAW holds.

    The arguments mark the parts of the DC systems that take a two-terminal record, and that are in service.
    """
    blocks = (f"block{k}_{name}" for k in range(1, MODEL_BLOCKS + 1) for name in _BLOCK_COLUMNS)
    vernier = computed("vernier_max_mvar vernier_min_mvar", having("mode", "continuous"))
    members = computed("interface metered_end weight")
    return [
        RecordMapping("bus", "buses", BUS),
        RecordMapping("load", "loads", LOAD),
        RecordMapping("fixshunt", "shunts", FIXED_SHUNT),
        RecordMapping("generator", "generators", [*GENERATOR, Computed("q_limits")]),
        RecordMapping("voltagedroop", "voltage_droops", VOLTAGE_DROOP),
        RecordMapping(
            "swshunt", "switched_shunts", [*SWITCHED_SHUNT, Computed("mode"), *computed(blocks), *vernier]
        ),
        RecordMapping("indmach", "induction_machines", [*INDUCTION_MACHINE, *computed("p_mw q_mvar")]),
        RecordMapping("acline", "lines", LINE),
        RecordMapping("sysswd", "switches", SWITCH),
        *_transformer_mappings(),
        RecordMapping("impcor", "impedance_corrections", [*CORRECTION, Computed("follows")]),
        RecordMapping("msline", "line_groups", LINE_GROUP),
        RecordMapping("area", "areas", AREA),
        RecordMapping("zone", "zones", ZONE),
        RecordMapping("owner", "owners", OWNER),
        RecordMapping("iatrans", "transfers", TRANSFER),
        RecordMapping("interface", "interfaces", INTERFACE),
        RecordMapping("itfelmt", "interface_branches", [*INTERFACE_BRANCH, *members]),
        RecordMapping("itfelmt", "interface_devices", [*INTERFACE_DEVICE, *members, Computed("equipment")]),
        RecordMapping("sub", "substations", SUBSTATION),
        RecordMapping("subnode", "nodes", NODE),
        RecordMapping("subswd", "node_switches", NODE_SWITCH),
        RecordMapping("subterm", "terminals", [*TERMINAL, Computed("equipment")]),
        *_dc_mappings(two_terminal, unblocked),
        RecordMapping("vscdc", "vsc_lines", [*VSC, *_vsc_settings("from_"), *_vsc_settings("to_")]),
        RecordMapping("facts", "facts", [*FACTS, *_series_settings()]),
    ]


def _transformer_mappings() -> list[RecordMapping]:
    """With two windings, the record has one impedance, and only a ratio and a voltage for winding 2."""
    every: list[Entry] = [
        *(link for link in TRANSFORMER if link.field not in ("nmet", "zcod")),
        *computed("r_pu x_pu base12_mva from_g_pu from_b_pu w2_ratio_pu w2_nominal_kv"),
        Computed("from_loss_share", read_back=lambda table: (unmetered_winding(table) == 1).astype(float)),
        Computed("unmetered_winding", read_back=unmetered_winding),
        *winding(1),
        *_tap_control("w1_"),
    ]
    three: list[Entry] = [
        *(link for link in TRANSFORMER if link.field == "zcod"),
        *computed("r23_pu x23_pu base23_mva r31_pu x31_pu base31_mva"),
        *computed("w1_in_service w2_in_service w3_in_service", having("in_service", True)),
        *winding(2),
        *_tap_control("w2_"),
        *winding(3),
        *_tap_control("w3_"),
    ]
    return [
        RecordMapping("transformer", "transformers", every),
        RecordMapping("transformer", "transformers", three, has_tertiary),
    ]


def unmetered_winding(transformers: Table) -> Array:
    """NMETR. With two windings, it is the end that takes the losses."""
    by_share = np.where(peek(transformers, "from_loss_share") > 0.5, 1, 2)
    return np.where(has_tertiary(transformers), peek(transformers, "unmetered_winding"), by_share)


def _tap_control(w: str) -> list[Computed]:
    """By COD, the limits of a winding are ratios or angles, and its band is a voltage or a flow."""
    shifters, flows = ("mw", "mw_asymmetric"), ("mw", "mw_asymmetric", "mvar")

    def keeps_step(table: Table) -> Bools:
        """NTP holds a whole number of steps. The writer reports the change itself if the tap moves."""
        span, step = (
            peek(table, f"{w}ratio_max_pu") - peek(table, f"{w}ratio_min_pu"),
            table[f"{w}ratio_step_pu"],
        )
        steps = span / np.where(step != 0, step, np.inf)
        whole = (np.abs(steps - np.rint(steps)) <= 0.01) & (steps > 0.5)
        return np.asarray(whole | having(f"{w}control", "voltage", "mvar")(table))

    def keeps_side(table: Table) -> Bools:
        """The sign of CONT gives the side of a remote bus. Any other control needs none."""
        return np.asarray(lacking(f"{w}control", *flows)(table) | ~regulates_remote_bus(table, w))

    return [
        *computed("ratio_pu control", prefix=w),
        Computed(f"{w}control_enabled", lacking(f"{w}control", "none")),
        Computed(f"{w}regulated_side", keeps_side),
        Computed(f"{w}ratio_step_pu", keeps_step),
        *computed("ratio_max_pu ratio_min_pu", lacking(f"{w}control", *shifters), w),
        *computed("angle_max_deg angle_min_deg", having(f"{w}control", *shifters), w),
        *computed("v_max_pu v_min_pu", lacking(f"{w}control", *flows), w),
        *computed("flow_max_mva flow_min_mva", having(f"{w}control", *flows), w),
    ]


def _dc_mappings(two_terminal: Rows, unblocked: Rows) -> list[RecordMapping]:
    """A two-terminal record has no fields for its DC buses, and few for its DC line."""

    def multi_terminal(table: Table) -> Array:
        return ~two_terminal(table)

    every_converter = [
        *computed("dc_bus role v_set_kv angle_deg p_mw q_mvar"),
        # MDC is both the status and the kind of order.
        Computed("control", lambda table: unblocked(table) | (table["control"] != "current")),
        Computed("p_set_mw", having("control", "power")),
        *only(unblocked, [Computed("i_set_a", having("control", "current"))]),
    ]
    line_converters: list[Entry] = [
        *line_converter("r"),
        Computed("p_set_at", having("control", "power")),
        Computed("margin_pu", having("role", "rectifier")),
        Computed("compounding_ohm", having("role", "inverter")),
    ]
    line = [
        *computed("system from_dc_bus to_dc_bus r_ohm"),
        Computed("from_loss_share", having("from_loss_share", 1)),
    ]
    return [
        RecordMapping("twotermdc", "dc_systems", [*DC_SYSTEM, Computed("kind", multi_terminal)]),
        RecordMapping("twotermdc", "dc_systems", computed("minimum_kv metered_end"), two_terminal),
        RecordMapping("twotermdc", "dc_buses", computed("system number v_kv")),
        RecordMapping("twotermdc", "dc_lines", line, two_terminal),
        RecordMapping("twotermdc", "converters", every_converter),
        RecordMapping("twotermdc", "converters", line_converters, two_terminal),
        RecordMapping("ntermdcbus", "dc_buses", [*DC_BUS, Computed("ground_ohm")], multi_terminal),
        RecordMapping("ntermdclink", "dc_lines", DC_LINK, multi_terminal),
        RecordMapping(
            "ntermdcconv", "converters", [*CONVERTER, *computed("return_dc_bus polarity")], multi_terminal
        ),
    ]


def _vsc_settings(end: str) -> list[Computed]:
    """DCSET and ACSET each hold the one set point that the converter's control uses."""
    return [
        *computed("p_mw q_mvar", prefix=end),
        Computed(f"{end}dc_set_kv", having(f"{end}dc_control", "voltage")),
        Computed(f"{end}p_set_mw", lacking(f"{end}dc_control", "voltage")),
        Computed(f"{end}v_set_pu", having(f"{end}ac_control", "voltage")),
        Computed(f"{end}power_factor", lacking(f"{end}ac_control", "voltage")),
    ]


def _series_settings() -> list[Computed]:
    """MODE is both the status and the series mode, and says what SET1 and SET2 are."""

    def keeps_mode(table: Table) -> Array:
        stated = peek(table, "in_service") | (peek(table, "series_mode") == "flow")
        return np.asarray(stated & (peek(table, "to_bus") != NO_BUS))

    def in_modes(*modes: str) -> Rows:
        return lambda table: keeps_mode(table) & having("series_mode", *modes)(table)

    return [
        *computed("from_p_mw from_q_mvar to_p_mw to_q_mvar"),
        Computed("series_mode", keeps_mode),
        *computed("series_r_pu series_x_pu", in_modes("impedance")),
        *computed("series_vd_pu series_vq_pu", in_modes("voltage", "master_voltage", "slave_voltage")),
    ]
