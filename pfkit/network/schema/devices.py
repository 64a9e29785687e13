"""DC systems, FACTS devices and induction machines.

``p_mw`` and ``q_mvar`` are the stored power that a device draws from its AC bus, and NaN where the file
does not hold it. The solver finds them from the device's equations; writers use them for equivalents.

Every line-commutated system is one row of ``dc_systems`` with its ``dc_buses``, ``dc_lines`` and
``converters``. A two-terminal line has two buses, one line and two converters.
"""

import math

from pfkit.core.table import Column
from pfkit.network.schema.columns import (
    AREA,
    CIRCUIT,
    ID,
    IN_SERVICE,
    NAME,
    OWNER,
    Q_SHARE,
    REGULATED_BUS,
    REGULATED_NODE,
    UNKNOWN,
    ZONE,
    bus,
    choice,
    owners,
)

SYSTEM = Column("system", "", "Name of its DC system")
DRAWN = [
    Column("p_mw", UNKNOWN, "Stored active power drawn from the AC bus"),
    Column("q_mvar", UNKNOWN, "Stored reactive power drawn from the AC bus"),
]

DC_SYSTEMS = [
    NAME,
    IN_SERVICE,
    choice("kind", "How its file describes it", "two_terminal", "multi_terminal"),
    Column("mode_switch_kv", 0.0, "Below this inverter voltage, power orders become current orders"),
    Column("minimum_kv", 0.0, "Lowest compounded voltage at constant gamma"),
    choice("metered_end", "The metered end of a two-terminal line", "inverter", "rectifier"),
]

DC_BUSES = [
    SYSTEM,
    Column("number", 0, "Number within its system"),
    NAME,
    Column("ground_ohm", math.inf, "Resistance to ground; infinite means not grounded"),
    Column("v_kv", UNKNOWN, "Stored DC voltage"),
    AREA,
    ZONE,
    OWNER,
]

DC_LINES = [
    SYSTEM,
    Column("from_dc_bus", 0, "The DC bus at its first end"),
    Column("to_dc_bus", 0, "The DC bus at its second end"),
    CIRCUIT,
    IN_SERVICE,
    Column("r_ohm", 0.0, "Resistance"),
    Column("inductance_mh", 0.0, "Inductance; not in the power flow"),
    Column("from_loss_share", 0.0, "0 is metered at the first end, 1 at the second"),
]

CONVERTERS = [
    SYSTEM,
    bus("bus", "Its AC bus"),
    Column("dc_bus", 0, "The DC bus of its pole"),
    Column("return_dc_bus", 0, "The DC bus of its other terminal; 0 means ground"),
    IN_SERVICE,
    choice("role", "A rectifier draws active power from its AC bus", "rectifier", "inverter"),
    Column("polarity", 1, "1 on the positive pole, -1 on the negative"),
    choice(
        "control",
        "What it holds; balance takes what the others leave",
        "power",
        "current",
        "voltage",
        "balance",
    ),
    Column("p_set_mw", 0.0, "Magnitude of the DC power order"),
    choice("p_set_at", "Where a two-terminal order is measured", "own", "other"),
    Column("i_set_a", 0.0, "Magnitude of the current order"),
    Column("v_set_kv", 0.0, "Magnitude of the scheduled compounded voltage"),
    Column("compounding_ohm", 0.0, "It holds its DC voltage plus current times this resistance"),
    Column("margin_pu", 0.0, "Fraction by which the order falls when a rectifier is at minimum alpha"),
    Column("participation", 1.0, "Its weight when orders are reduced"),
    Column("bridges", 1, "Six-pulse bridges in series"),
    Column("angle_min_deg", 5.0, "Minimum alpha of a rectifier, or gamma of an inverter"),
    Column("angle_max_deg", 90.0, "Top of the range that the tap keeps the angle in"),
    Column("angle_set_deg", UNKNOWN, "The angle that a continuous tap holds; NaN means any in the range"),
    Column("commutating_r_ohm", 0.0, "Commutating resistance per bridge"),
    Column("commutating_x_ohm", 0.0, "Commutating reactance per bridge"),
    Column("capacitor_x_ohm", 0.0, "Commutating capacitor per bridge"),
    Column("valve_drop_kv", 0.0, "Forward voltage drop per bridge"),
    Column("ac_base_kv", 0.0, "Primary base voltage: the valve side has vm * ac_base_kv * ratio / tap"),
    Column("ratio_pu", 1.0, "Fixed ratio of its transformer, valve side to primary"),
    Column("tap_pu", 1.0, "Tap of its transformer"),
    Column("tap_max_pu", 1.5, "Highest tap"),
    Column("tap_min_pu", 0.51, "Lowest tap"),
    Column("tap_step_pu", 0.0, "Tap step; 0 means continuous"),
    bus("measuring_bus", "The bus at which its angle limits apply; -1 means its own"),
    Column("measuring_node", 0, "The substation node of that bus; 0 means any"),
    bus(
        "commutating_bus",
        "If set, its AC bus is the valve side of an ordinary transformer to this bus, which commutates it",
    ),
    bus("tap_from_bus", "First bus of the AC transformer whose tap it moves in place of its own"),
    bus("tap_to_bus", "Second bus of that transformer"),
    Column("tap_circuit", "1", "Circuit of that transformer"),
    Column("rating_a", 0.0, "Current rating; 0 means none"),
    Column("angle_deg", UNKNOWN, "Stored alpha or gamma"),
    *DRAWN,
]


def _vsc_converter(end: str) -> list[Column]:
    """The columns of the converter at the from or the to end of a VSC line."""
    return [
        bus(f"{end}_bus", "The AC bus of this converter"),
        choice(f"{end}_dc_control", "What it holds on the DC side", "power", "voltage", "off"),
        choice(f"{end}_ac_control", "What it holds on the AC side", "voltage", "power_factor", "mvar"),
        Column(f"{end}_p_set_mw", 0.0, "Power that it feeds into its AC bus"),
        Column(f"{end}_dc_set_kv", 0.0, "Scheduled DC voltage"),
        Column(f"{end}_v_set_pu", 1.0, "Scheduled AC voltage"),
        Column(f"{end}_power_factor", 1.0, "Scheduled power factor"),
        Column(f"{end}_q_set_mvar", 0.0, "Reactive power that it feeds into its AC bus"),
        Column(f"{end}_loss_kw", 0.0, "Loss at no current"),
        Column(f"{end}_loss_kw_per_a", 0.0, "Loss per ampere of DC current"),
        Column(f"{end}_loss_min_kw", 0.0, "Minimum loss"),
        Column(f"{end}_rating_mva", 0.0, "Power rating; 0 means none"),
        Column(f"{end}_rating_a", 0.0, "AC current rating; 0 means none"),
        Column(f"{end}_power_weight", 1.0, "At a rating, 0 reduces only P, and 1 only Q"),
        Column(f"{end}_q_max_mvar", math.inf, "Maximum reactive power fed into its AC bus"),
        Column(f"{end}_q_min_mvar", -math.inf, "Minimum reactive power fed into its AC bus"),
        bus(f"{end}_regulated_bus", REGULATED_BUS.meaning),
        Column(f"{end}_regulated_node", 0, REGULATED_NODE.meaning),
        Column(f"{end}_q_share_percent", 100.0, Q_SHARE.meaning),
        *(Column(f"{end}_{c.name}", c.default, c.meaning) for c in DRAWN),
    ]


VSC_LINES = [
    NAME,
    IN_SERVICE,
    Column("r_ohm", 0.0, "Resistance of the DC line"),
    Column("loss_fraction", 0.0, "Further loss, as a fraction of the power that the from end draws"),
    *_vsc_converter("from"),
    *_vsc_converter("to"),
    *owners(),
]

FACTS = [
    NAME,
    bus("from_bus", "The sending bus, where the shunt element stands"),
    bus("to_bus", "The terminal bus; -1 for a STATCOM"),
    Column("circuit", "1", "The circuit of the branch that it is a section of"),
    Column(
        "section",
        0,
        "Its place in that chain of sections, whose inner points are then its ends; 0 means none",
    ),
    IN_SERVICE,
    choice(
        "series_mode",
        "What the series element holds. The last four are the master and slave of an interline pair",
        "none",
        "flow",
        "bypassed",
        "impedance",
        "voltage",
        "master_flow",
        "slave_flow",
        "master_voltage",
        "slave_voltage",
    ),
    Column("p_set_mw", 0.0, "Active power that arrives at the terminal bus"),
    Column("q_set_mvar", 0.0, "Reactive power that arrives at the terminal bus"),
    Column("to_v_set_pu", UNKNOWN, "Terminal voltage, held in place of q_set_mvar; NaN means that Q is held"),
    Column("v_set_pu", 1.0, "Voltage that the shunt element holds"),
    REGULATED_BUS,
    REGULATED_NODE,
    Q_SHARE,
    Column("shunt_max_mva", math.inf, "Largest shunt current, at 1 pu; 0 means no shunt element"),
    Column("bridge_max_mw", math.inf, "Largest power between the shunt and series elements"),
    Column("to_v_max_pu", 1.1, "Highest terminal voltage"),
    Column("to_v_min_pu", 0.9, "Lowest terminal voltage"),
    Column("series_v_max_pu", 1.0, "Largest series voltage"),
    Column("series_max_mva", 0.0, "Largest series current, at 1 pu; 0 means no limit"),
    Column("link_x_pu", 0.05, "Reactance of the dummy series element"),
    Column("series_r_pu", 0.0, "Resistance in the impedance mode"),
    Column("series_x_pu", 0.0, "Reactance in the impedance mode"),
    Column("series_vd_pu", 0.0, "Series voltage in phase with its reference, in the voltage modes"),
    Column("series_vq_pu", 0.0, "Series voltage in quadrature with its reference"),
    choice("series_reference", "The reference of the series voltage", "sending_voltage", "series_current"),
    Column("master", "", "Name of the master of an interline pair"),
    OWNER,
    *(Column(f"{end}_{c.name}", c.default, c.meaning) for end in ("from", "to") for c in DRAWN),
]

SERIES_REGULATORS = [
    bus("from_bus", "First bus of the line that it varies"),
    bus("to_bus", "Second bus of that line"),
    CIRCUIT,
    Column("section", 0, "Section of that line"),
    IN_SERVICE,
    choice(
        "control",
        "What it keeps within limits: by the line's reactance, or by its susceptance at the first end",
        "mw",
        "current",
        "voltage",
        "voltage_by_shunt",
        "none",
    ),
    Column("p_max_mw", math.inf, "Maximum power from the first bus"),
    Column("p_min_mw", -math.inf, "Minimum power from the first bus"),
    Column("i_max_a", math.inf, "Maximum current. Under another control, exceeding it gives a warning"),
    bus("regulated_bus", "The bus whose voltage it keeps; -1 means its first bus"),
    Column("v_max_pu", 1.1, "Highest voltage there"),
    Column("v_min_pu", 0.9, "Lowest voltage there"),
    Column("x_max_pu", 0.0, "Highest reactance of the line"),
    Column("x_min_pu", 0.0, "Lowest reactance of the line"),
    Column("b_max_pu", 0.0, "Highest susceptance at the line's first end, with half of its charging"),
    Column("b_min_pu", 0.0, "Lowest susceptance there"),
]

INDUCTION_MACHINES = [
    bus(),
    ID,
    IN_SERVICE,
    Column("p_set_mw", 0.0, "Scheduled power at rated voltage; negative generates"),
    choice("p_set_kind", "Whether that is shaft power or electrical input", "mechanical", "electrical"),
    Column("base_mva", 0.0, "Machine base, in MW if it is mechanical; 0 means the system base"),
    choice("base_kind", "Whether that is shaft power or apparent input", "mechanical", "electrical"),
    Column("rated_kv", 0.0, "Rated voltage; 0 means the bus's base"),
    choice("standard", "The standard of its design class", "nema", "iec"),
    Column("design", 2, "Design class; 0 uses the circuit below"),
    choice("torque_law", "How the load's torque follows speed", "power", "wecc"),
    *(Column(f"torque_{c}", 1.0, f"Constant {c.upper()} of the torque law") for c in "abde"),
    Column("inertia_s", 1.0, "Inertia constant"),
    Column("ra_pu", 0.0, "Armature resistance, on the machine base"),
    Column("xa_pu", 0.0, "Armature leakage reactance"),
    Column("xm_pu", 2.5, "Unsaturated magnetising reactance"),
    Column("r1_pu", 999.0, "Resistance of the first cage"),
    Column("x1_pu", 999.0, "Reactance of the first cage"),
    Column("r2_pu", 999.0, "Resistance of the second cage"),
    Column("x2_pu", 999.0, "Reactance of the second cage"),
    Column("x3_pu", 0.0, "Reactance common to both cages"),
    Column("e1_pu", 1.0, "First voltage of the saturation curve"),
    Column("se1", 0.0, "Saturation factor at e1_pu"),
    Column("e2_pu", 1.2, "Second voltage of the saturation curve"),
    Column("se2", 0.0, "Saturation factor at e2_pu"),
    Column("ia1_pu", 0.0, "Stator current at which the leakage starts to saturate"),
    Column("ia2_pu", 0.0, "Stator current at which it is saturated"),
    Column("xa_multiplier", 1.0, "Factor on the saturated leakage reactance"),
    NAME,
    AREA,
    ZONE,
    OWNER,
    *DRAWN,
]

TABLES = {
    "dc_systems": DC_SYSTEMS,
    "dc_buses": DC_BUSES,
    "dc_lines": DC_LINES,
    "converters": CONVERTERS,
    "vsc_lines": VSC_LINES,
    "facts": FACTS,
    "series_regulators": SERIES_REGULATORS,
    "induction_machines": INDUCTION_MACHINES,
}
