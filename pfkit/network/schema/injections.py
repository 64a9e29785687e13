"""Buses, and the equipment at one bus. Shunts are given at 1 pu, and positive Mvar is capacitive."""

import math

from pfkit.core.table import Column
from pfkit.network.schema.columns import (
    AREA,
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

SHUNT_BLOCKS = 10
# The prefixes of the columns for a load's constant power, current and admittance, in that order.
LOAD_PARTS = ("", "current_", "admittance_")

BUSES = [
    Column("number", 0, "Bus number"),
    NAME,
    Column("base_kv", 0.0, "Base voltage; 0 means unknown"),
    choice(
        "kind",
        "Generators regulate only on a generator or swing bus; an isolated bus is out of service",
        "load",
        "generator",
        "swing",
        "isolated",
    ),
    Column("vm_pu", 1.0, "Stored voltage magnitude"),
    Column("va_deg", 0.0, "Stored voltage angle"),
    Column("area", 1, "Area"),
    Column("zone", 1, "Zone"),
    OWNER,
    Column("v_max_pu", 1.1, "Highest normal voltage"),
    Column("v_min_pu", 0.9, "Lowest normal voltage"),
    Column("emergency_v_max_pu", 1.1, "Highest emergency voltage"),
    Column("emergency_v_min_pu", 0.9, "Lowest emergency voltage"),
    Column("substation", 0, "Substation number; 0 means none"),
    Column("latitude_deg", UNKNOWN, "Latitude, north positive"),
    Column("longitude_deg", UNKNOWN, "Longitude, east positive"),
]

LOADS = [
    bus(),
    ID,
    IN_SERVICE,
    Column("p_mw", 0.0, "Constant power drawn"),
    Column("q_mvar", 0.0, "Constant reactive power drawn; positive is inductive"),
    Column("current_p_mw", 0.0, "Constant-current part, drawn at 1 pu"),
    Column("current_q_mvar", 0.0, "Constant-current part, drawn at 1 pu; positive is inductive"),
    Column("admittance_p_mw", 0.0, "Constant-admittance part, drawn at 1 pu"),
    Column("admittance_q_mvar", 0.0, "Constant-admittance part, drawn at 1 pu; positive is inductive"),
    Column("distributed_p_mw", 0.0, "Distributed generation behind the load"),
    Column("distributed_q_mvar", 0.0, "Reactive distributed generation"),
    Column("distributed_in_service", False, "Whether the distributed generation nets from the load"),
    NAME,
    AREA,
    ZONE,
    OWNER,
    Column("scalable", True, "Whether load scaling applies to it"),
    Column("interruptible", False, "Whether it may be shed"),
    Column("category", "", "The user's type of load"),
]

GENERATORS = [
    bus(),
    ID,
    IN_SERVICE,
    Column("p_mw", 0.0, "Active output"),
    Column("q_mvar", 0.0, "Reactive output: stored, or scheduled where it does not regulate"),
    Column("v_set_pu", 1.0, "Voltage set point of the regulated bus"),
    Column("q_max_mvar", math.inf, "Highest reactive output"),
    Column("q_min_mvar", -math.inf, "Lowest reactive output"),
    Column("p_max_mw", math.inf, "Highest active output"),
    Column("p_min_mw", -math.inf, "Lowest active output"),
    REGULATED_BUS,
    REGULATED_NODE,
    Q_SHARE,
    choice(
        "q_control",
        "voltage: holds v_set_pu; fixed: holds q_mvar; band: holds q_mvar while the voltage is in its band",
        "voltage",
        "fixed",
        "band",
    ),
    choice(
        "q_limits",
        "given: q_max_mvar and q_min_mvar; unlimited: they are not enforced; curve: its capability_curves",
        "given",
        "unlimited",
        "curve",
    ),
    Column("band_max_pu", math.inf, "Top of the voltage band"),
    Column("band_min_pu", 0.0, "Bottom of the voltage band"),
    choice(
        "wind_mode",
        "A non-conventional machine: limits as given, limits from power_factor, output from power_factor, "
        "or output fixed at q_mvar",
        "none",
        "limits",
        "power_factor_limits",
        "power_factor",
        "infeed",
    ),
    Column("power_factor", 1.0, "For wind_mode; negative means that Q opposes P"),
    Column("droop", "", "Name of its row in voltage_droops; blank means none"),
    Column("p_share", UNKNOWN, "Its weight in a distributed slack; NaN means by p_max_mw"),
    choice("dispatch", "The directions in which it may be redispatched", "free", "down", "fixed", "up"),
    Column("base_mva", 0.0, "Machine base; 0 means the system base"),
    Column("source_r_pu", 0.0, "Source resistance, on the machine base"),
    Column("source_x_pu", 1.0, "Source reactance, on the machine base"),
    Column("step_up_r_pu", 0.0, "Implicit step-up transformer, on the machine base; not in the power flow"),
    Column("step_up_x_pu", 0.0, "Implicit step-up transformer, on the machine base; not in the power flow"),
    Column("step_up_ratio_pu", 1.0, "Ratio of the implicit step-up transformer"),
    NAME,
    AREA,
    ZONE,
    *owners(),
]

CAPABILITY_CURVES = [
    bus(),
    Column("id", "1", "The generator; its points are rows in order of rising p_mw"),
    Column("p_mw", 0.0, "Active output"),
    Column("q_max_mvar", 0.0, "Highest reactive output at that point"),
    Column("q_min_mvar", 0.0, "Lowest reactive output at that point"),
]

VOLTAGE_DROOPS = [
    NAME,
    IN_SERVICE,
    REGULATED_BUS,
    Column("q_deadband_mvar", 0.0, "Output inside the dead band"),
    Column("q_max_mvar", math.inf, "Output at and below v_low_pu"),
    Column("q_min_mvar", -math.inf, "Output at and above v_high_pu"),
    Column("deadband_low_pu", 1.0, "Bottom of the dead band"),
    Column("deadband_high_pu", 1.0, "Top of the dead band"),
    Column("v_low_pu", 0.9, "Voltage at which the output reaches q_max_mvar"),
    Column("v_high_pu", 1.1, "Voltage at which the output reaches q_min_mvar"),
]

SHUNTS = [
    bus(),
    ID,
    IN_SERVICE,
    Column("g_mw", 0.0, "Active power drawn at 1 pu"),
    Column("b_mvar", 0.0, "Reactive power supplied at 1 pu"),
    NAME,
    AREA,
    ZONE,
    OWNER,
]

SWITCHED_SHUNTS = [
    bus(),
    ID,
    IN_SERVICE,
    Column("b_mvar", 0.0, "Present reactive power supplied at 1 pu; the blocks are not added to it"),
    Column("g_mw", 0.0, "Active power drawn at 1 pu"),
    choice(
        "mode",
        "discrete, continuous: keeps a voltage in the band; highest: takes the step with the highest voltage "
        "not above the band; with_plant: varies from 0 to its rating, and is switched out before the plant "
        "at its bus moves the opposite way; the others keep the output of a device in the band",
        "locked",
        "discrete",
        "continuous",
        "highest",
        "with_plant",
        "plant",
        "vsc",
        "shunt",
        "facts",
    ),
    Column("band_max_pu", 1.0, "Top of the band: a voltage, or a fraction of the device's reactive range"),
    Column("band_min_pu", 1.0, "Bottom of the band"),
    REGULATED_BUS,
    REGULATED_NODE,
    Column("regulated_device", "", "Name or id of the VSC line, shunt or FACTS device that it follows"),
    Q_SHARE,
    choice("order", "Blocks switch in the order given, or to the nearest total", "given", "nearest"),
    Column("vernier_max_mvar", 0.0, "Top of a continuous element beside the blocks"),
    Column("vernier_min_mvar", 0.0, "Bottom of that element"),
    *(
        column
        for k in range(1, SHUNT_BLOCKS + 1)
        for column in (
            Column(f"block{k}_steps", 0, f"Number of steps in block {k}"),
            Column(f"block{k}_step_mvar", 0.0, f"Size of each step in block {k}"),
            Column(f"block{k}_in_service", True, f"Whether block {k} is available"),
        )
    ),
    NAME,
    AREA,
    ZONE,
    OWNER,
]

TABLES = {
    "buses": BUSES,
    "loads": LOADS,
    "generators": GENERATORS,
    "capability_curves": CAPABILITY_CURVES,
    "voltage_droops": VOLTAGE_DROOPS,
    "shunts": SHUNTS,
    "switched_shunts": SWITCHED_SHUNTS,
}
