"""Lines, their couplings and transformers in the zero sequence."""

from pfkit.declare import During, Record, integer, real

from .shared import circuit, impedance, psse, section

ENDS = [
    integer("ibus", "Bus at one end", label="I", **psse.BUS_NUMBER),
    integer("jbus", "Bus at another end", label="J", **psse.BUS_NUMBER),
]


def _end_shunt(end):
    return [
        real(f"g{end}", f"Shunt conductance at bus {end.upper()}", 0.0, unit="pu"),
        real(f"b{end}", f"Shunt susceptance at bus {end.upper()}", 0.0, unit="pu"),
    ]


BRANCH = section(
    "branch",
    "ZERO SEQ. NON-TRANSFORMER BRANCH",
    "A line in the zero sequence; with no impedance, it is open",
    [
        ENDS,
        circuit(),
        impedance("rlinz", "xlinz", "in series"),
        real("bchz", "Total charging", 0.0, unit="pu"),
        _end_shunt("i"),
        _end_shunt("j"),
        real("ipr", "Rated current of a series capacitor's varistor", 0.0, unit="kA", since=33),
        integer("sctyp", "Varistor: 0 none, 1 on, 2 off, 3 spark gap", 0, choices=(0, 1, 2, 3), since=33),
    ],
    key=("ibus", "jbus", "ckt"),
)


def _stretch(ends):
    return [
        real(f"b{ends}1", f"Where the coupling starts, as a fraction from bus {ends[0].upper()}", 0.0),
        real(f"b{ends}2", "Where it ends", 1.0),
    ]


MUTUAL = section(
    "mutual",
    "ZERO SEQ. MUTUAL",
    "Coupling of two lines, whose dotted ends are I and K",
    [
        ENDS,
        circuit("ckt1"),
        integer("kbus", "Bus at one end of the second line", label="K", **psse.BUS_NUMBER),
        integer("lbus", "Bus at its other end", label="L", **psse.BUS_NUMBER),
        circuit("ckt2"),
        impedance("rm", "xm", "between the lines", None),
        _stretch("ij"),
        _stretch("kl"),
    ],
)


def _transformer(windings, codes):
    """Revision 33 gave each winding a grounding of its own, and changed the order."""

    def leakage(k):
        otherwise = "that of the positive sequence" if k == 1 or windings == 3 else "0"
        return impedance(f"r0{k}", f"x0{k}", f"number {k} of its code's circuit", None, otherwise=otherwise)

    def grounding(k):
        return impedance(f"rg{k}", f"xg{k}", f"of grounding {k}", unit="pu or ohm")

    each = range(1, windings + 1)
    return [
        ENDS,
        integer("kbus", "Bus at the third end; 0 with two windings", 0, label="K", **psse.BUS_NUMBER),
        circuit(),
        integer("cz0", "Base of the leakage: 1 the system's, 2 the pair's", 1, choices=(1, 2), since=33),
        integer("czg", "Unit of the grounding: 1 and 2 as CZ0, 3 ohm", 1, choices=(1, 2, 3), since=33),
        integer("cc", "Connection code", 14, choices=codes),
        grounding(1),
        leakage(1),
        During([[grounding(k), leakage(k)] for k in each[1:]], since=33),
        During(["r02 x02", "r03 x03" if windings == 3 else leakage(3), "rg2 xg2"], until=32),
        During(impedance("rnutrl", "xnutrl", "of a shared neutral", unit="pu or ohm"), since=33),
    ]


TRANSFORMERS = [
    Record(
        "transformer",
        "A two-winding transformer in the zero sequence",
        _transformer(2, (*range(1, 10), *range(11, 23))),
        heading=", BEGIN ZERO SEQ. TRANSFORMER DATA",
        key=("ibus", "jbus", "ckt"),
    ),
    Record(
        "transformer3",
        "A three-winding transformer in the zero sequence. Its code is 1 to 6, 11 to 18, or a digit from "
        "1 to 7 for each winding",
        _transformer(3, ()),
        closing="0 / END OF ZERO SEQ. TRANSFORMER DATA{next}\n",
        key=("ibus", "jbus", "kbus", "ckt"),
    ),
]
