"""Machines, loads and shunts. A machine's impedances are on its MBASE and its bus's base voltage."""

from pfkit.declare import During, Record, integer, real, text

from .shared import BUS, identifier, impedance, section

MACHINE = [BUS, identifier("machid")]
UNITS = integer("czg", "Unit of the grounding: 1 pu, 2 ohm", 1, choices=(1, 2))
GROUNDING = impedance("zrg", "zxg", "from the neutral to ground", unit="pu or ohm")
GROUNDED = integer("grdflg", "1 if it is grounded", 0, choices=(0, 1))


def _one_sequence(name, sequence, resistance, reactance, otherwise):
    fields = impedance(resistance, reactance, f"in the {sequence} sequence", None, otherwise=otherwise)
    heading = f"{sequence.upper()} SEQ. MACHINE"
    return section(
        name, heading, f"Generator in the {sequence} sequence", During([MACHINE, fields], until=32)
    )


GENERATORS = [
    _one_sequence("posgenerator", "positive", "zrpos", "zxpos", "that of the case's source impedance"),
    _one_sequence("neggenerator", "negative", "zrneg", "zxneg", "that of the positive sequence"),
    _one_sequence("zerogenerator", "zero", "rzero", "xzero", "that of the positive sequence"),
    section(
        "generator",
        "GENERATOR",
        "Sequence impedances of a generator",
        During(
            since=33,
            items=[
                MACHINE,
                real("zrpos", "Positive-sequence resistance", unit="pu", otherwise="ZR of the case"),
                real("zxppdv", "Subtransient reactance", unit="pu", otherwise="ZX of the case"),
                real("zxpdv", "Transient reactance", unit="pu", otherwise="ZXPPDV"),
                real("zxsdv", "Synchronous reactance", unit="pu", otherwise="ZXPPDV"),
                real("zrneg", "Negative-sequence resistance", unit="pu", otherwise="ZRPOS"),
                real("zxnegdv", "Negative-sequence reactance", unit="pu", otherwise="ZXPPDV"),
                real("zr0", "Zero-sequence resistance", unit="pu", otherwise="ZRPOS"),
                real("zx0dv", "Zero-sequence reactance", unit="pu", otherwise="ZXPPDV"),
                UNITS,
                GROUNDING,
                real("refdeg", "Angle of its voltage in a flat profile", 0.0, unit="deg"),
            ],
        ),
        key=("ibus", "machid"),
    ),
]


def _bus_load(name, sequence, suffix):
    fields = [
        BUS,
        real(f"g{suffix}", "Conductance", 0.0, unit="pu"),
        real(f"b{suffix}", "Susceptance; positive is capacitive", 0.0, unit="pu"),
    ]
    meaning = f"All the load of a bus in the {sequence} sequence"
    return section(name, f"{sequence.upper()} SEQ. SHUNT LOAD", meaning, During(fields, until=32))


BUS_LOADS = [_bus_load("negload", "negative", "neg"), _bus_load("zeroload", "zero", "zero")]

LOAD = section(
    "load",
    "LOAD",
    "A load in the negative and zero sequences, at 1 pu",
    During(
        since=33,
        items=[
            BUS,
            identifier("loadid"),
            real("pneg", "Negative-sequence power; 0 means as in the positive", 0.0, unit="MW"),
            real("qneg", "Its reactive part, negative if inductive; 0 as for PNEG", 0.0, unit="Mvar"),
            GROUNDED,
            real("pzero", "Zero-sequence power", 0.0, unit="MW"),
            real("qzero", "Its reactive part, negative if inductive", 0.0, unit="Mvar"),
        ],
    ),
    key=("ibus", "loadid"),
)

SHUNTS = [
    section(
        "swshunt",
        "ZERO SEQ. SWITCHED SHUNT",
        "Steps of a switched shunt in the zero sequence, in per unit up to revision 32",
        [
            BUS,
            identifier("shntid", since=35),
            [real(f"bz{k}", f"Size of each step in block {k}", 0.0, unit="Mvar") for k in range(1, 9)],
        ],
    ),
    section(
        "fixshunt",
        "ZERO SEQ. FIXED SHUNT",
        "A fixed shunt in the zero sequence, in per unit up to revision 32",
        [
            BUS,
            identifier("shntid", since=31),
            real("gszero", "Power drawn at 1 pu", 0.0, unit="MW"),
            real("bszero", "Reactive power supplied at 1 pu", 0.0, unit="Mvar"),
        ],
    ),
]


def _locked_rotor(suffix, state):
    return [
        real(f"ilr2ir_{suffix}", f"Locked-rotor over rated current, {state}", otherwise="from its circuit"),
        real(f"r2x_{suffix}", "R/X that goes with it", 0.0),
    ]


INDUCTION_MACHINE = section(
    "indmach",
    "INDUCTION MACHINE",
    "Sequence impedances of an induction machine",
    During(
        since=33,
        items=[
            BUS,
            identifier("imid"),
            UNITS,
            GROUNDED,
            _locked_rotor("sub", "subtransient"),
            real("zr0", "Zero-sequence resistance", 0.0, unit="pu"),
            real("zx0", "Zero-sequence reactance", unit="pu", otherwise="the subtransient one"),
            GROUNDING,
            _locked_rotor("trn", "transient"),
            _locked_rotor("neg", "in the negative sequence"),
        ],
    ),
    key=("ibus", "imid"),
)


def _inline_point(k):
    return [
        real(f"t{k}", f"Time of point {k}", unit="s", otherwise="no such point"),
        real(f"c{k}p", "Active current", 0.0, unit="pu"),
        real(f"c{k}q", "Reactive current; positive supplies Mvar", 0.0, unit="pu"),
    ]


def _curve_type(default=None):
    return text("chrtyp", "Whether the current follows time or voltage", default, choices=("TIM", "VLT"))


CONVERTERS = [
    Record(
        "ncscurve",
        "Fault current of converters, from revision 35.2",
        During(
            [text("name", "Name", width=12, forbidden=("", "0"), forbidden_first="-"), _curve_type()],
            since=35,
        ),
        suffix="",
        ending=", 0.0, 0.0, 0.0\n",
        key=("name",),
    ),
    Record(
        "ncspoint",
        "Point of such a curve",
        During(
            since=35,
            items=[
                text("name", "The curve", inherited=True),
                real("t", "Time from the fault, or terminal voltage", unit="s or pu"),
                real("cp", "Active current, beyond that before the fault", unit="pu"),
                real("cq", "Reactive current; positive supplies Mvar", unit="pu"),
            ],
        ),
        prefix=", ",
        suffix="",
    ),
    section(
        "ncs",
        "NON CONVENTIONAL SOURCE FAULT CONTRIBUTION",
        "A converter with its own curve over time, up to revision 35.1",
        During([MACHINE, [_inline_point(k) for k in range(1, 7)]], since=34),
    ),
    section(
        "ncsgenerator",
        "NON CONVENTIONAL SOURCE GENERATOR",
        "A generator that is a converter",
        During(
            since=35,
            items=[
                MACHINE,
                _curve_type("TIM"),
                text("postbl", "Its curve in the positive sequence", width=12, forbidden_first="-"),
                text(
                    "negtbl",
                    "Its curve in the negative sequence; blank means open",
                    "",
                    width=12,
                    forbidden_first="-",
                ),
                real("ifmax", "Highest total current", 1.3, unit="pu"),
                real("dbvmin", "Bottom of the voltage band in which it runs as before", 0.9, unit="pu"),
                real("dbvmax", "Top of that band", 1.1, unit="pu"),
            ],
        ),
    ),
]
