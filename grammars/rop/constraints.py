"""The constraints of an optimal power flow."""

from pfkit.declare import Record, integer, real, text

from .shared import BRANCH, BUS, LIMIT_TYPE, MACHINE, STATUS, THIRD_BUS, identifier, label, penalty, section

FLOW_ID = text("bfid", "Identifier among the constraints of the branch", "1", width=1)
FLOW_UNIT = "MW, Mvar or MVA"

VOLTAGE = section(
    "voltage",
    "BUS VOLTAGE CONSTRAINT",
    "Voltage limits of a bus",
    [
        BUS,
        real("vnmax", "Highest normal voltage", 9999.0, unit="pu"),
        real("vnmin", "Lowest normal voltage", -9999.0, unit="pu"),
        real("vemax", "Highest emergency voltage", 9999.0, unit="pu"),
        real("vemin", "Lowest emergency voltage", -9999.0, unit="pu"),
        LIMIT_TYPE,
        penalty("slpen"),
    ],
)

MACHINES = [
    section(
        "reserve",
        "GENERATION RESERVE",
        "The reserve that a machine can give",
        [
            MACHINE,
            real("ramp", "Ramp rate", 9999.0, unit="MW/min"),
            real("rtmwmax", "Largest contribution", 9999.0, unit="MW"),
        ],
    ),
    section(
        "capability",
        "GENERATION REACTIVE CAPABILITY",
        "Field and stator limits of a machine",
        [
            MACHINE,
            real("xd", "Synchronous reactance, on the machine base", 1.0, unit="pu"),
            real("ismax", "Largest stator current, on the machine base", 1.0, unit="pu"),
            real("pflag", "Rated lagging power factor", 1.0),
            real("pflead", "Rated leading power factor", 1.0),
            real("qlimit", "Most reactive power absorbed at no load, on the machine base", 1.0, unit="pu"),
            integer(
                "status",
                "0 out; the field voltage is 1 free, 2 kept from rising, 3 kept from falling, 4 fixed",
                4,
                choices=(0, 1, 2, 3, 4),
            ),
        ],
    ),
    section(
        "periodreserve",
        "PERIOD RESERVE",
        "Reserve that must be reached in a given time",
        [
            integer("rsvid", "Number"),
            real("mwlimit", "Reserve needed", 0.0, unit="MW"),
            real("t", "Time allowed", 9999.0, unit="min"),
            STATUS,
        ],
        ending="0 / END OF PARTICIPATING UNITS\n",
        key=("rsvid",),
    ),
    Record("reserveunit", "Machine in a reserve", [integer("rsvid", "Its reserve", inherited=True), MACHINE]),
]

FLOWS = [
    section(
        "flow",
        "BRANCH FLOW CONSTRAINT",
        "Flow limits of a branch",
        [
            BRANCH,
            FLOW_ID,
            real("fmax", "Highest normal flow", 0.0, unit=FLOW_UNIT),
            real("fmin", "Lowest normal flow", 0.0, unit=FLOW_UNIT),
            real("efmax", "Highest emergency flow", 0.0, unit=FLOW_UNIT),
            real("efmin", "Lowest emergency flow", 0.0, unit=FLOW_UNIT),
            integer("ftyp", "Flow: 1 MW, 2 Mvar, 3 MVA, 4 current expressed as MVA", 4, choices=(1, 2, 3, 4)),
            LIMIT_TYPE,
            penalty("lpen"),
            THIRD_BUS,
        ],
    ),
    section(
        "interface",
        "INTERFACE FLOW",
        "Flow limits of a group of branches",
        [
            integer("iflwid", "Number"),
            label(32),
            real("fmax", "Highest flow", 0.0, unit="MW or Mvar"),
            real("fmin", "Lowest flow", 0.0, unit="MW or Mvar"),
            integer("ftyp", "Flow: 1 MW, 2 Mvar", 1, choices=(1, 2)),
            LIMIT_TYPE,
            penalty("lpen"),
        ],
        ending="0 / END OF PARTICIPATING BRANCHES\n",
        key=("iflwid",),
    ),
    Record(
        "interfacebranch",
        "Branch in an interface",
        [integer("iflwid", "Its interface", inherited=True), BRANCH, THIRD_BUS],
    ),
]


def _term(name, variable, types, meaning, identity, *after):
    fields = [
        integer("eqid", "Its equation", inherited=True),
        integer("vtyp", meaning, choices=types, limits=(1, 10)),
        identity,
        real("coeff", "Coefficient", 1.0),
        *after,
    ]
    return Record(name, f"Term of an equation in {variable}", fields)


EQUATIONS = [
    section(
        "equation",
        "LINEAR CONSTRAINT DEPENDENCY",
        "Limits on a linear combination of variables",
        [
            integer("eqid", "Number"),
            label(32),
            real("slkmax", "Upper limit", 0.0),
            real("slkmin", "Lower limit", 0.0),
        ],
        ending="0 / END OF PARTICIPATING VARIABLES\n",
        key=("eqid",),
    ),
    _term(
        "term",
        "a variable that one number identifies",
        (1, 2, 3, 7, 9, 10),
        "1 voltage, 2 angle, 3 dispatch table, 7 interface flow, 9 switched shunt, 10 load table",
        integer("number", "The bus, table or interface"),
    ),
    _term(
        "deviceterm",
        "the reactive power of a device",
        (4, 8),
        "4 machine, 8 adjustable shunt",
        [BUS, identifier("id", "Identifier among those at the bus")],
    ),
    _term("tapterm", "a transformer's tap", (5,), "5, an inverse ratio or an angle", BRANCH, THIRD_BUS),
    _term("flowterm", "a constrained flow", (6,), "6, a branch flow", [BRANCH, FLOW_ID], THIRD_BUS),
]
