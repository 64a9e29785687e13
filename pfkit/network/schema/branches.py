"""Lines, transformers and switches. Impedances are per unit on the system base.

A two-winding transformer is

    from bus -- t1:1 -- r + jx -- 1:t2 -- to bus        t = ratio * exp(j angle)

with half of ``charging_pu`` at each side of the impedance, inside the ratios. The end shunts of lines
and transformers stand at the buses, outside the ratios. With a tertiary bus, each winding has its
ratio on the outer side of one leg of a star, whose legs follow from the three pairwise impedances.

Rows of ``lines`` and ``transformers`` that share ends and circuit, and have a ``section`` above 0, are
in series, in rising order from the from bus. The joints between them are hidden points, not buses.
"""

from pfkit.core.table import Column
from pfkit.network.schema.columns import (
    CIRCUIT,
    IN_SERVICE,
    NAME,
    UNKNOWN,
    bus,
    choice,
    owners,
    ratings,
)

WINDINGS = ("w1", "w2", "w3")
WINDING_BUSES = ("from_bus", "to_bus", "tertiary_bus")

FROM_BUS = bus("from_bus", "The bus at its first end")
TO_BUS = bus("to_bus", "The bus at its second end")
SECTION = Column("section", 0, "Its place in a chain of sections; 0 means a whole branch")
FROM_LOSS_SHARE = Column(
    "from_loss_share",
    0.0,
    "Share of its losses in the area of the from bus: 0 is metered there, 1 at the to bus",
)
END_SHUNTS = [
    Column("from_g_pu", 0.0, "Shunt conductance at the from bus"),
    Column("from_b_pu", 0.0, "Shunt susceptance at the from bus; positive is capacitive"),
    Column("to_g_pu", 0.0, "Shunt conductance at the to bus"),
    Column("to_b_pu", 0.0, "Shunt susceptance at the to bus; positive is capacitive"),
]
# Only an optimal power flow reads these. With three windings, the far end is the star point.
ANGLE_LIMITS = [
    Column("angle_diff_min_deg", -360.0, "Lowest angle of the from bus less the to bus; -360 means no limit"),
    Column("angle_diff_max_deg", 360.0, "Highest angle of the from bus less the to bus; 360 means no limit"),
]

LINES = [
    FROM_BUS,
    TO_BUS,
    CIRCUIT,
    IN_SERVICE,
    Column("r_pu", 0.0, "Series resistance"),
    Column("x_pu", 0.0, "Series reactance"),
    Column("charging_pu", 0.0, "Total charging susceptance"),
    *ratings(),
    *END_SHUNTS,
    SECTION,
    FROM_LOSS_SHARE,
    Column("length", 0.0, "Length, in the file's own unit"),
    NAME,
    *owners(),
    *ANGLE_LIMITS,
]


def _winding(w: str) -> list[Column]:
    """The rating and control columns of one transformer winding."""
    return [
        Column(f"{w}_in_service", True, "Whether this leg of a three-winding transformer is closed"),
        Column(f"{w}_nominal_kv", 0.0, "Rated voltage, not in the power flow; 0 means the bus's base"),
        *ratings(f"{w}_"),
        choice(
            f"{w}_control",
            "What its tap holds: a voltage, the Mvar or MW that enter at its bus, or a DC converter's angle",
            "none",
            "voltage",
            "mvar",
            "mw",
            "mw_asymmetric",
            "dc",
        ),
        Column(f"{w}_control_enabled", True, "False keeps the tap where it is"),
        bus(f"{w}_regulated_bus", "The bus whose voltage the tap holds"),
        Column(f"{w}_regulated_node", 0, "The substation node of that bus; 0 means any"),
        choice(
            f"{w}_regulated_side",
            "Whether the regulated bus lies on this winding's side; for Mvar and MW, 'other' means that the "
            "flow is measured as it leaves the other end",
            "auto",
            "own",
            "other",
        ),
        Column(f"{w}_ratio_max_pu", 1.1, "Highest ratio"),
        Column(f"{w}_ratio_min_pu", 0.9, "Lowest ratio"),
        Column(f"{w}_ratio_step_pu", 0.0, "Ratio step, counted from the lowest; 0 means continuous"),
        Column(f"{w}_angle_max_deg", 180.0, "Highest angle"),
        Column(f"{w}_angle_min_deg", -180.0, "Lowest angle"),
        Column(f"{w}_angle_step_deg", 0.0, "Angle step, counted from the lowest; 0 means continuous"),
        Column(f"{w}_v_max_pu", 1.1, "Top of the voltage band"),
        Column(f"{w}_v_min_pu", 0.9, "Bottom of the voltage band"),
        Column(f"{w}_flow_max_mva", 0.0, "Top of the MW or Mvar band"),
        Column(f"{w}_flow_min_mva", 0.0, "Bottom of the MW or Mvar band"),
        Column(f"{w}_compensation_r_pu", 0.0, "Load-drop compensation resistance"),
        Column(f"{w}_compensation_x_pu", 0.0, "Load-drop compensation reactance"),
        Column(f"{w}_connection_deg", 0.0, "Winding connection angle of an asymmetric phase shifter"),
        Column(f"{w}_correction_table", 0, "Its number in impedance_corrections; 0 means none"),
    ]


TRANSFORMERS = [
    FROM_BUS,
    TO_BUS,
    bus("tertiary_bus", "The bus of winding 3; -1 with two windings"),
    CIRCUIT,
    IN_SERVICE,
    Column("r_pu", 0.0, "Resistance between windings 1 and 2, before any correction"),
    Column("x_pu", 0.0, "Reactance between windings 1 and 2, before any correction"),
    *(
        column
        for w in WINDINGS
        for column in (
            Column(f"{w}_ratio_pu", 1.0, "Turns ratio, per unit of its bus's base voltage"),
            Column(f"{w}_angle_deg", 0.0, "Angle by which its bus leads the inner side"),
        )
    ),
    Column("r23_pu", 0.0, "Resistance between windings 2 and 3"),
    Column("x23_pu", 0.0, "Reactance between windings 2 and 3"),
    Column("r31_pu", 0.0, "Resistance between windings 3 and 1"),
    Column("x31_pu", 0.0, "Reactance between windings 3 and 1"),
    *END_SHUNTS,
    Column("charging_pu", 0.0, "Total susceptance inside the ratios of a two-winding transformer"),
    bus("star_bus", "The star point, where the file lists it as a bus"),
    Column("star_vm_pu", UNKNOWN, "Stored voltage of a star point that is not a bus"),
    Column("star_va_deg", UNKNOWN, "Stored angle of that star point"),
    *(Column(f"base{p}_mva", 0.0, f"Rated power of the pair {p}; 0 means unknown") for p in (12, 23, 31)),
    choice("corrected", "The impedances that correction tables scale", "windings", "pairs"),
    Column("vector_group", "", "Vector group, winding 1 first; not in the power flow"),
    SECTION,
    FROM_LOSS_SHARE,
    Column("unmetered_winding", 2, "With three windings, the one whose area takes the losses"),
    NAME,
    *(column for w in WINDINGS for column in _winding(w)),
    *owners(),
    *ANGLE_LIMITS,
]

IMPEDANCE_CORRECTIONS = [
    Column("number", 0, "The table; its points are rows in rising order"),
    Column("tap", 1.0, "Ratio in pu or angle in degrees"),
    Column("factor_real", 1.0, "Real part of the factor on the impedance"),
    Column("factor_imaginary", 0.0, "Imaginary part of that factor"),
    choice(
        "follows",
        "What tap is; auto means the angle on a phase shifter, else the ratio",
        "auto",
        "ratio",
        "angle",
    ),
]

_SWITCH = [
    CIRCUIT,
    Column("in_service", True, "Whether it is closed"),
    Column("normally_closed", True, "Its normal state"),
    choice("kind", "Kind of device", "breaker", "connector", "disconnector"),
    Column("x_pu", 1e-4, "Reactance; up to settings.zero_impedance_pu, its ends are one node"),
    NAME,
    Column("rating_set", "", "Name of the rating set that its ratings came from"),
    *ratings(),
]

SWITCHES = [FROM_BUS, TO_BUS, *_SWITCH, FROM_LOSS_SHARE]

LINE_GROUPS = [
    FROM_BUS,
    TO_BUS,
    Column("circuit", "&1", "Names a multi-section line, whose sections are rows of lines"),
    FROM_LOSS_SHARE,
    *(bus(f"via{k}_bus", f"Inner bus {k}") for k in range(1, 10)),
]

SUBSTATIONS = [
    Column("number", 0, "Substation number"),
    NAME,
    Column("latitude_deg", UNKNOWN, "Latitude, north positive"),
    Column("longitude_deg", UNKNOWN, "Longitude, east positive"),
    Column("grounding_ohm", UNKNOWN, "DC resistance of its ground grid"),
]

_SUBSTATION = Column("substation", 0, "Substation number")

NODES = [
    _SUBSTATION,
    Column("node", 0, "Node number within the substation"),
    bus("bus", "The bus that it is part of"),
    IN_SERVICE,
    NAME,
    Column("vm_pu", UNKNOWN, "Stored voltage; NaN means that of its bus"),
    Column("va_deg", UNKNOWN, "Stored angle; NaN means that of its bus"),
]

NODE_SWITCHES = [
    _SUBSTATION,
    Column("from_node", 0, "The node at its first end"),
    Column("to_node", 0, "The node at its second end"),
    *_SWITCH,
]

TERMINALS = [
    _SUBSTATION,
    Column("node", 0, "The node that the equipment connects to"),
    bus(),
    choice(
        "equipment",
        "Kind of equipment; a branch is a line, a switch or a two-winding transformer",
        "branch",
        "three_winding",
        "load",
        "generator",
        "shunt",
        "switched_shunt",
        "induction_machine",
        "two_terminal_dc",
        "vsc",
        "multi_terminal_dc",
        "facts",
    ),
    Column("id", "1", "Its id, circuit or name"),
    bus("second_bus", "The far end of a branch"),
    bus("third_bus", "The other far end of a three-winding transformer"),
]

TABLES = {
    "lines": LINES,
    "transformers": TRANSFORMERS,
    "impedance_corrections": IMPEDANCE_CORRECTIONS,
    "switches": SWITCHES,
    "line_groups": LINE_GROUPS,
    "substations": SUBSTATIONS,
    "nodes": NODES,
    "node_switches": NODE_SWITCHES,
    "terminals": TERMINALS,
}
