"""The cards that name two buses. Impedances and admittances are on the system base."""

from pfkit.declare import at, integer, text

from .shared import CHANGE, DATE_IN, DATE_OUT, OWNER, bus_name, card, number, remark, subtype


def _ends(column_19):
    first = bus_name(7, "name1", "kv1", "bus 1")
    return (CHANGE, OWNER, *first, at(19, 19, column_19), *bus_name(20, "name2", "kv2", "bus 2"))


def _per_unit(first, name, meaning):
    return number(first, first + 5, name, meaning, "pu", 5)


def _series(rating_unit):
    return (
        *METERED_ENDS,
        *CIRCUIT,
        remark(34, 37, "rating", "Nominal rating", rating_unit),
        remark(38, 38, "parallels", "Circuits that the card stands for, for information"),
        _per_unit(39, "r", "Series resistance"),
        _per_unit(45, "x", "Series reactance"),
    )


METERED_ENDS = _ends(integer("meter", "The metered end of a tie", 0, choices=(0, 1, 2), or_text=True))
TAPPED_ENDS = _ends(integer("side", "The end whose tap moves", 0, choices=(0, 1, 2), or_text=True))
CIRCUIT = (
    at(32, 32, text("circuit", "Tells parallel branches apart; * deletes or restores them all", "")),
    at(
        33,
        33,
        integer("section", "Its place among sections in series; 0 is a whole branch", 0, limits=(0, 9)),
    ),
)
BRANCH_KEY = ("change", "name1", "kv1", "name2", "kv2", "circuit", "section")
LINE_RATINGS = (
    remark(81, 84, "thermal", "Thermal rating", "A"),
    remark(85, 88, "bottleneck", "Bottleneck rating", "A"),
)
DC_LINE = (
    *METERED_ENDS,
    number(34, 37, "rating", "Highest current", "A"),
    number(38, 43, "r", "Resistance", "ohm", 2),
    number(44, 49, "inductance", "Inductance", "mH", 2),
    number(50, 55, "capacitance", "Capacitance", "uF", 2),
)

BRANCHES = [
    card(
        "line",
        "L",
        "A line, a section of one, or a series capacitor",
        *_series("A"),
        _per_unit(51, "g", "Shunt conductance at each end, which is half of the total"),
        _per_unit(57, "b", "Shunt susceptance at each end, which is half of the total"),
        remark(63, 66, "miles", "Length", "mile", 1),
        at(67, 74, text("description", "Free text", "")),
        *(DATE_IN, DATE_OUT, *LINE_RATINGS),
        key=BRANCH_KEY,
    ),
    card(
        "line_shunt",
        "L+",
        "The shunt reactors of a line",
        *(*METERED_ENDS, *CIRCUIT),
        number(34, 38, "mvar1", "Reactor at bus 1, as power drawn at 1 pu", "Mvar"),
        number(44, 48, "mvar2", "Reactor at bus 2, as power drawn at 1 pu", "Mvar"),
    ),
    card(
        "equivalent",
        "E",
        "A branch whose two ends have different shunts",
        *_series("A"),
        _per_unit(51, "g", "Shunt conductance at bus 1"),
        _per_unit(57, "b", "Shunt susceptance at bus 1"),
        _per_unit(63, "g2", "Shunt conductance at bus 2"),
        _per_unit(69, "b2", "Shunt susceptance at bus 2"),
        *(DATE_IN, DATE_OUT, *LINE_RATINGS),
        key=BRANCH_KEY,
    ),
    card(
        "transformer",
        "T",
        "A transformer or a phase shifter",
        subtype("P is a phase shifter, as is any card without tap2", "", "P"),
        *_series("MVA"),
        _per_unit(51, "g", "Conductance of the core"),
        _per_unit(57, "b", "Magnetising susceptance, which is inductive whatever its sign"),
        number(63, 67, "tap1", "Tap at bus 1; on a phase shifter, degrees by which bus 1 leads", "kV", 2),
        number(68, 72, "tap2", "Tap at bus 2", "kV", 2),
        *(DATE_IN, DATE_OUT),
        remark(81, 84, "thermal", "Thermal rating", "MVA"),
        remark(85, 88, "emergency", "Emergency rating", "MVA"),
        remark(89, 92, "bottleneck", "Bottleneck rating", "MVA"),
        key=BRANCH_KEY,
    ),
    card(
        "regulator",
        "R",
        "The control of the transformers between two buses",
        subtype(
            "Blank or V holds a voltage, Q holds Mvar, P holds MW; N and M keep Mvar and MW within limits",
            *("", "V", "Q", "P", "N", "M"),
        ),
        *TAPPED_ENDS,
        *bus_name(34, "remote_name", "remote_kv", "the controlled bus"),
        number(46, 50, "tap_max", "Highest tap; on RP and RM, degrees", "kV", 2),
        number(51, 55, "tap_min", "Lowest tap; on RP and RM, degrees", "kV", 2),
        at(56, 57, integer("taps", "Number of positions; 0 means continuous", 0, limits=(0, 99))),
        number(58, 62, "flow_max", "Scheduled or highest flow from bus 1 to bus 2", "MW or Mvar"),
        number(63, 67, "flow_min", "Lowest flow; on RP and RQ, the tolerance of the flow", "MW or Mvar"),
        *(DATE_IN, DATE_OUT),
    ),
    card(
        "series_regulator",
        "RZ",
        "A thyristor-controlled series reactance",
        *(*TAPPED_ENDS, *CIRCUIT),
        at(
            34,
            34,
            integer(
                "law",
                "1: MW by reactance; 2: voltage by reactance; 3: voltage by shunt",
                0,
                choices=(1, 2, 3),
            ),
        ),
        number(35, 39, "pmax", "Highest flow", "MW"),
        number(40, 44, "pmin", "Lowest flow", "MW"),
        number(45, 48, "rating", "Highest current", "A"),
        _per_unit(49, "xmax", "Highest reactance"),
        _per_unit(55, "xmin", "Lowest reactance"),
        _per_unit(61, "bmax", "Highest shunt susceptance"),
        _per_unit(67, "bmin", "Lowest shunt susceptance"),
    ),
    card(
        "dc_line",
        "LD",
        "A two-terminal DC line between BD buses",
        *DC_LINE,
        at(
            56,
            56,
            text(
                "control",
                "The power is that of the rectifier (R) or inverter (I); S and J also reverse it",
                "",
                choices=("R", "I", "S", "J"),
            ),
        ),
        number(57, 61, "power", "Scheduled DC power from bus 1 to bus 2", "MW", 1),
        number(62, 66, "voltage", "Scheduled DC voltage at the rectifier", "kV", 1),
        number(67, 70, "alpha", "Firing angle of the rectifier", "deg", 1),
        number(71, 74, "gamma", "Extinction angle of the inverter", "deg", 1),
        remark(75, 78, "miles", "Length", "mile"),
        *LINE_RATINGS,
    ),
    card(
        "multi_dc_line",
        "LM",
        "A line of a multi-terminal DC network, between BM buses",
        *DC_LINE,
        remark(71, 74, "miles", "Length", "mile"),
        *(DATE_IN, DATE_OUT),
    ),
]
