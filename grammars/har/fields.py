"""The fields that a harmonics file and RAWX's harmonics tables share. Names are RAWX's keys."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import integer, real, text

psse = folder_named("raw").module("companions")

TABLE_NAME = {
    "width": 40,
    "forbidden_first": "-",
}  # A reference is fitted as the name is, so it still agrees.


def table_name(**options):
    return text("name", "Name of the table", **TABLE_NAME, **options)


def model(default, *choices, of="its impedance"):
    return [
        integer("htype", f"How {of} follows frequency", default, choices=choices),
        real("hquality", "Quality factor", 1.0),
    ]


def default_angles(default):
    return integer("angoptn", "1 asks for default angles", default, label="ANGLE", choices=(0, 1))


BUS = integer("ibus", "Bus", label="I", **psse.BUS_NUMBER)
ENDS = [
    integer("ibus", "From bus", label="I", **psse.BUS_NUMBER),
    integer("jbus", "To bus", label="J", **psse.BUS_NUMBER),
]
ID = text("id", "Identifier among those at the bus", "1", width=2)
CIRCUIT = text("ckt", "Circuit", "1", width=2)
DEVICE = text("name", "Name of the device", width=40)
STATE = integer("hstate", "1 takes part in harmonic studies, 0 does not", 1, choices=(0, 1))
ZHARM = text("zharm", "Name of its impedance characteristic", "", **TABLE_NAME, label="ZHARM_TABLE")
VHARM = text("vharm", "Name of its voltage source table", "", **TABLE_NAME, label="VHARM_TABLE")
IHARM = text("iharm", "Name of its current source table", "", **TABLE_NAME, label="IHARM_TABLE")

ORDER = real("hn", "Harmonic order", forbidden=(0,))  # A 0 ends the table.
ANGLE = real("angn", "Angle at that order", unit="deg")
FACTORS = [
    real("rn_r0", "Resistance over that at the fundamental", label="RN/R0", aliases=("rn/r0",)),
    real("ln_l0", "Inductance over that at the fundamental", label="LN/L0", aliases=("ln/l0",)),
    real("cn_c0", "Capacitance over that at the fundamental", label="CN/C0", aliases=("cn/c0",)),
]
VOLTAGE_SOURCE = [table_name(), default_angles(0)]
VOLTAGE_POINT = [ORDER, real("vn/v0", "Voltage, against the fundamental", aliases=("vn_v0",)), ANGLE]
CURRENT_SOURCE = [
    table_name(),
    integer("curtyp", "1 amperes; 2 percent, which RAWX writes as 0", 2, choices=(0, 1, 2)),
    default_angles(1),
]
CURRENT_POINT = [ORDER, real("in_i0", "Current", unit="A or %", label="IN/I0", aliases=("in/i0",)), ANGLE]

LOAD = [
    BUS,
    ID,
    STATE,
    *model(13, *range(17)),
    real("hireg", "Control current", 0.0),
    real("hpk", "Reference compensation power", 0.0),
    ZHARM,
    VHARM,
    IHARM,
]
GENERATOR = [BUS, ID, STATE, *model(4, *range(7), 9), ZHARM, VHARM, IHARM]
LINE = [*ENDS, CIRCUIT, STATE, *model(1, *range(5), of="each end shunt"), ZHARM]
TRANSFORMER = [
    *ENDS,
    integer("kbus", "Bus of winding 3; 0 with two windings", 0, label="K", **psse.BUS_NUMBER),
    CIRCUIT,
    STATE,
    *model(1, *range(7)),
    ZHARM,
    IHARM,
]
CONVERTER = [
    DEVICE,
    integer("acbus", "AC bus of one of its converters", **psse.BUS_NUMBER),
    STATE,
    VHARM,
    IHARM,
]
FACTS = [
    DEVICE,
    integer("sendbus", "Sending bus", **psse.BUS_NUMBER),
    integer("termbus", "Terminal bus; 0 for a shunt device", 0, **psse.BUS_NUMBER),
    STATE,
    *model(1, *range(7), 9),
    ZHARM,
    VHARM,
    IHARM,
]
INDUCTION_MACHINE = [BUS, ID, STATE, *model(1, 0, 1, 2, 3, 9), ZHARM, VHARM, IHARM]
FILTER = [
    BUS,
    text("id", "Identifier, which no fixed shunt at the bus may have", width=2),
    STATE,
    integer(
        "czy",
        "Units: 0 impedances, 1 admittances, 2 MW and Mvar, 3 R, inductive X and capacitive B (4 in RAWX)",
        0,
        choices=(0, 1, 2, 3, 4),
    ),
]
FILTER_ELEMENTS = [
    real("rg", "Resistance, conductance or MW", 0.0),
    real("xb1", "First reactance, susceptance or Mvar", 0.0),
    real("xb2", "Second reactance, susceptance or Mvar", 0.0),
]
