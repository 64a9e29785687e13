"""The fields of each record, in the tape's columns. A number that is left blank is 0.

Where the 1973 paper and the University of Washington's description differ by a column, a field is
written in the columns that they share. ``or_text`` marks those that edited files push out of place.
"""

from functools import partial

from pfkit.declare import integer, real, text

from .forms import on_tape as at

name = partial(text, default="")
word = partial(text, default="", quoted=False)
number = partial(real, default=0.0)
drifting = partial(real, default=0.0, or_text=True)
drifting_integer = partial(integer, default=0, or_text=True)

# The paper's ranges. They also keep a record from starting with the negative number that ends its section.
BUS_NUMBER, AREA_NUMBER, ZONE_NUMBER = ({"limits": limits} for limits in ((1, 9999), (0, 99), (0, 999)))

TITLE = [
    at(2, 9, name("date", "Date of the file, with day and month in either order"), read=(1, 10)),
    at(11, 30, name("sender", "Who made the file")),
    at(
        32,
        37,
        real("mva_base", "System base", unit="MVA", otherwise="sought in the line, else 100", or_text=True),
        read=(31, 38),
        loose="both",
    ),
    at(39, 42, drifting_integer("year", "Year that the case describes")),
    at(44, 44, word("season", "S for summer, W for winter"), read=(43, 44)),
    at(46, 75, name("case", "Name of the case"), read=(45, 132)),
]

BUS = [
    at(1, 4, integer("number", "Bus number", **BUS_NUMBER), read=(1, 5)),
    at(6, 17, name("name", "Bus name", width=12)),
    at(19, 20, integer("area", "Area; 0 means unknown", 0, **AREA_NUMBER)),
    at(21, 23, integer("zone", "Loss zone; 0 means none", 0, **ZONE_NUMBER)),
    at(
        26,
        26,
        integer(
            "type",
            "0 load, 1 holds Mvar within voltage limits, 2 generator, 3 swing",
            0,
            choices=(0, 1, 2, 3),
        ),
        read=(24, 26),
    ),
    at(28, 33, number("voltage", "Final voltage", unit="pu"), read=(27, 33), loose="end"),
    at(34, 40, number("angle", "Final angle", unit="deg"), loose="both"),
    at(41, 49, number("load_mw", "Active load", unit="MW"), loose="both"),
    at(50, 58, number("load_mvar", "Reactive load", unit="Mvar"), read=(50, 59), loose="both"),
    at(60, 67, number("generation_mw", "Active generation", unit="MW"), loose="both"),
    at(68, 75, number("generation_mvar", "Reactive generation", unit="Mvar"), read=(68, 76), loose="both"),
    at(77, 83, number("base_kv", "Base voltage; 0 means unknown", unit="kV"), loose="both"),
    at(
        85,
        90,
        number("desired_voltage", "Set point of this bus, or of the remote one", unit="pu"),
        read=(84, 90),
        loose="both",
    ),
    at(91, 98, number("max_limit", "Most Mvar; on type 1, highest voltage in pu"), loose="both"),
    at(99, 106, number("min_limit", "Least Mvar; on type 1, lowest voltage in pu"), loose="both"),
    at(107, 114, number("g", "Shunt conductance", unit="pu"), loose="both"),
    at(115, 122, number("b", "Shunt susceptance; positive is capacitive", unit="pu"), loose="both"),
    at(
        124,
        127,
        integer("remote_bus", "The bus whose voltage it holds; 0 means its own", 0, **BUS_NUMBER),
        read=(123, 128),
        loose="both",
    ),
]

BRANCH = [
    at(1, 4, integer("tap_bus", "First bus, at which a transformer's ratio stands", **BUS_NUMBER)),
    at(6, 9, integer("z_bus", "Second bus, on the side of the impedance", **BUS_NUMBER), read=(5, 10)),
    at(11, 12, drifting_integer("area", "Area", **AREA_NUMBER)),
    at(13, 15, drifting_integer("zone", "Loss zone", **ZONE_NUMBER), read=(13, 16)),
    at(17, 17, word("circuit", "Tells apart parallel branches", width=1), read=(17, 18)),
    at(
        19,
        19,
        integer(
            "type",
            "0 line, 1 fixed transformer; its tap holds 2 a voltage, 3 Mvar; 4 its angle holds MW",
            0,
            choices=(0, 1, 2, 3, 4),
        ),
    ),
    at(20, 29, number("r", "Series resistance", unit="pu"), loose="end"),
    at(30, 39, real("x", "Series reactance", unit="pu"), read=(30, 40), loose="both"),
    at(41, 49, number("b", "Total charging susceptance", unit="pu"), read=(41, 50), loose="both"),
    at(51, 55, drifting("rating1", "First rating; 0 means none", unit="MVA"), loose="both"),
    at(57, 61, drifting("rating2", "Second rating", unit="MVA"), read=(56, 61), loose="both"),
    at(63, 67, drifting("rating3", "Third rating", unit="MVA"), read=(62, 67), loose="both"),
    at(
        69,
        72,
        drifting_integer("control_bus", "The bus at which the tap acts", **BUS_NUMBER),
        read=(68, 72),
        loose="start",
    ),
    at(
        74,
        74,
        drifting_integer(
            "side", "That bus is 0 a terminal, 1 near the tap bus, 2 near the Z bus", choices=(0, 1, 2)
        ),
        read=(73, 75),
        loose="end",
    ),
    at(77, 82, drifting("ratio", "Final turns ratio; 0 means 1", unit="pu"), read=(76, 82), loose="both"),
    at(
        84,
        90,
        drifting("angle", "Final angle by which the tap bus leads", unit="deg"),
        read=(83, 90),
        loose="both",
    ),
    at(91, 97, drifting("min_tap", "Lowest ratio; on type 4, lowest angle"), loose="both"),
    at(98, 104, drifting("max_tap", "Highest ratio; on type 4, highest angle"), loose="both"),
    at(
        106,
        111,
        drifting("step", "Step of the ratio or angle; 0 is continuous"),
        read=(105, 111),
        loose="both",
    ),
    at(
        113,
        119,
        drifting("min_limit", "Bottom of the band, in pu, Mvar or MW"),
        read=(112, 119),
        loose="both",
    ),
    at(120, 126, drifting("max_limit", "Top of the band"), read=(120, 128), loose="both"),
]

LOSS_ZONE = [
    at(1, 3, integer("number", "Zone number", **ZONE_NUMBER)),
    at(5, 16, name("name", "Zone name"), read=(4, 128)),
]

INTERCHANGE = [
    at(1, 2, integer("area", "Area number", **AREA_NUMBER)),
    at(
        4,
        7,
        integer("swing_bus", "The generator bus that holds the export; 0 means none", 0, **BUS_NUMBER),
        read=(3, 8),
    ),
    at(9, 20, name("swing_name", "Name of that bus")),
    # It is never read from earlier columns, as the name before it usually ends in the digits of a voltage.
    at(21, 28, drifting("export", "Scheduled net export", unit="MW"), loose="end"),
    at(29, 35, drifting("tolerance", "Allowed error of the export", unit="MW"), loose="both"),
    at(38, 43, name("code", "Short name of the area"), read=(36, 45), loose="start"),
    at(46, 75, name("name", "Name of the area"), read=(46, 128)),
]

TIE_LINE = [
    at(1, 4, integer("metered_bus", "The end at which the flow is measured", **BUS_NUMBER), read=(1, 5)),
    at(7, 8, integer("metered_area", "Area of that bus", 0), read=(6, 9)),
    at(11, 14, integer("other_bus", "The other end", **BUS_NUMBER), read=(10, 15)),
    at(17, 18, integer("other_area", "Area of that bus", 0), read=(16, 19)),
    at(21, 21, word("circuit", "Circuit of the branch", width=1), read=(20, 24)),
]
