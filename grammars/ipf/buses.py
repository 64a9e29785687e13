"""Buses, and the cards that add to one bus."""

from pfkit.declare import at, integer, text

from .shared import (
    BUS,
    CHANGE,
    DATE_IN,
    OWNER,
    ZONE,
    bus_name,
    card,
    card_by_dialect,
    number,
    remark,
    subtype,
)

DEMAND = (
    number(21, 25, "pload", "Active load", "MW"),
    number(26, 30, "qload", "Reactive load; positive is inductive", "Mvar"),
    number(31, 34, "gshunt", "Shunt conductance, as power drawn at 1 pu", "MW"),
    number(35, 38, "bshunt", "Shunt susceptance, as power supplied at 1 pu", "Mvar"),
)
GENERATION = (
    number(43, 47, "pgen", "Active generation", "MW"),
    number(48, 52, "qmax", "Highest reactive generation; on a load bus, the scheduled generation", "Mvar"),
    number(53, 57, "qmin", "Lowest reactive generation; on a load bus, below 0 it cancels qmax", "Mvar"),
)
AC_BUS = (CHANGE, OWNER, *BUS, ZONE, *DEMAND, number(39, 42, "pmax", "Highest generation", "MW"), *GENERATION)
REMOTE = (
    at(66, 73, text("remote_name", "Name of the bus that a BG or BX bus controls", "")),
    remark(74, 77, "remote_kv", "Base voltage of that bus", "kV"),
    remark(78, 80, "percent", "Share of the Mvar among the BG buses that control one bus", "%"),
)
# IPF's own export of a solved case puts these fields after column 80.
SOLVED = (
    remark(82, 91, "solved_vm", "Solved voltage", "pu"),
    remark(92, 103, "solved_va", "Solved angle", "deg"),
    remark(104, 111, "solved_pgen", "Solved active generation", "MW"),
    remark(112, 119, "solved_qgen", "Solved reactive generation", "Mvar"),
)
# pfkit uses the same columns for the valve side of a converter. IPF does not read them.
SOLVED_VOLTAGE = SOLVED[:2]
CONVERTER = (
    *(CHANGE, OWNER, *BUS, ZONE),
    at(24, 25, integer("bridges", "Bridges in series", 0, limits=(0, 99))),
    number(26, 30, "reactor", "Smoothing reactor", "mH", 1),
    number(31, 35, "alpha_min", "Least firing angle", "deg", 1),
    number(36, 40, "alpha_stop", "Greatest firing angle", "deg", 1),
    number(41, 45, "valve_drop", "Voltage drop of each bridge", "V", 1),
    number(46, 50, "rating", "Current rating of a bridge", "A", 1),
    *bus_name(51, "commutating_name", "commutating_kv", "the AC bus across the converter's transformer"),
)


def _steps(k):
    first = 27 + 6 * k
    return (
        at(first, first, integer(f"steps{k}", f"Number of steps in block {k}", 0, limits=(0, 9))),
        number(first + 1, first + 5, f"mvar{k}", f"Size of each step in block {k}, at 1 pu", "Mvar"),
    )


def _curve(name, prefix, meaning, unit, *limits):
    return card(
        name,
        prefix,
        f"{meaning} at each point of a reactive capability curve",
        CHANGE,
        at(4, 5, text("unit", "Unit, for information", "")),
        at(6, 6, text("flag", "On QP, * turns the curve off and A on", "", choices=("", "*", "A"))),
        *BUS,
        at(19, 20, integer("units", "On QP, the number of like units", 0)),
        *limits,
        *(
            number(25 + 6 * k, 30 + 6 * k, f"point{k}", f"{meaning} at point {k}", unit, 2)
            for k in range(1, 16)
        ),
    )


_PMAX = number(26, 30, "pmax", "Highest output of one unit", "MW", 1)
_POWER_FACTOR = number(21, 25, "power_factor", "Power factor above which the MVA rating is the limit", "", 3)

BUSES = [
    card_by_dialect(
        "bus",
        "B",
        "An AC bus, other than a swing bus",
        (
            subtype(
                "Blank or F: load; C: held by a BG bus; E: holds its voltage; G: holds another bus; "
                "Q: holds its voltage within limits; T: held by a tap; V: keeps within a band; "
                "X: has switched shunts; 0 changes it to blank",
                *("", "C", "E", "F", "G", "Q", "T", "V", "X"),
            ),
            *AC_BUS,
            number(58, 61, "vmax", "Voltage to hold; or the highest voltage, on B, BG, BV and BX", "pu", 3),
            number(62, 65, "vmin", "Lowest voltage", "pu", 3),
            *REMOTE,
        ),
        ipf=SOLVED,
        psd_bpa=(),
        key=("change", "name", "kv"),
    ),
    card_by_dialect(
        "swing_bus",
        "BS",
        "A swing bus",
        (
            *AC_BUS,
            number(58, 61, "vmax", "Voltage to hold", "pu", 3),
            number(62, 65, "angle", "Angle to hold", "deg", 1),
            *REMOTE,
        ),
        ipf=SOLVED,
        psd_bpa=(),
        key=("change", "name", "kv"),
    ),
    card_by_dialect(
        "dc_bus",
        "BD",
        "The valve side of a converter of a two-terminal DC line",
        CONVERTER,
        ipf=SOLVED_VOLTAGE,
        psd_bpa=(),
    ),
    card_by_dialect(
        "multi_dc_bus",
        "BM",
        "The valve side of a converter of a multi-terminal DC network, or a passive DC node",
        (
            *CONVERTER,
            at(
                63,
                63,
                text(
                    "mode",
                    "R: rectifier; I: inverter; M: inverter with margin",
                    "",
                    choices=("", "R", "I", "M"),
                ),
            ),
            number(64, 66, "angle", "Normal firing or extinction angle", "deg", 1),
            number(67, 69, "angle_min", "Least firing or extinction angle", "deg", 1),
            number(70, 75, "power", "Scheduled DC power, positive at a rectifier; 0 means free", "MW", 1),
            number(76, 80, "voltage", "Scheduled DC voltage; 0 means free", "kV", 1),
        ),
        ipf=SOLVED_VOLTAGE,
        psd_bpa=(),
    ),
    card(
        "continuation",
        "+",
        "More load, shunt or generation at a bus",
        subtype(
            "A: equivalent; C: shunt; F, I, P: firm, interruptible, potential industrial load; "
            "blank, N, S: other load",
            *("", "A", "C", "F", "I", "N", "P", "S"),
        ),
        *(CHANGE, OWNER, *BUS),
        at(
            19,
            20,
            text("year", "Tells the cards apart; *I, and 01 on +A, make the load constant current", ""),
        ),
        *(*DEMAND, *GENERATION, DATE_IN),
    ),
    card(
        "switched_reactance",
        "X",
        "The switched shunts of a BX bus, reactors first",
        *(CHANGE, OWNER, *BUS),
        *bus_name(21, "remote_name", "remote_kv", "the controlled bus"),
        *(field for k in range(1, 9) for field in _steps(k)),
    ),
    _curve(
        "curve_p", "QP", "Active output", "MW", number(21, 25, "mva", "Rating of a unit", "MVA", 1), _PMAX
    ),
    _curve("curve_qmax", "QX", "Highest reactive output", "Mvar", _POWER_FACTOR, _PMAX),
    _curve("curve_qmin", "QN", "Lowest reactive output", "Mvar", _POWER_FACTOR, _PMAX),
]
