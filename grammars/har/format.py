"""PSS/E harmonics data: the .har file, and the ``harmonics`` tables that RAWX takes from here."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import Record, Revision, Samples, integer, real

from . import fields

psse = folder_named("raw").module("companions")

# Kind, the manual's heading, meaning and fields.
EQUIPMENT = [
    ("load", "LOAD", "Harmonic model of a load", fields.LOAD),
    ("generator", "GENERATOR", "Harmonic model of a generator", fields.GENERATOR),
    ("ntbranch", "NON-TRANSFORMER BRANCH", "Harmonic model of a line", fields.LINE),
    ("trbranch", "TRANSFORMER", "Harmonic model of a transformer", fields.TRANSFORMER),
    ("twotermdc", "TWO-TERMINAL DC", "Sources of a two-terminal line's converter", fields.CONVERTER),
    ("vscdc", "VSC DC", "Sources of a VSC line's converter", fields.CONVERTER),
    ("facts", "FACTS DEVICE", "Harmonic model of a FACTS device", fields.FACTS),
    ("indmach", "INDUCTION MACHINE", "Harmonic model of an induction machine", fields.INDUCTION_MACHINE),
]
CURVE, CURVE_POINT = "Impedance characteristic", "Point of an impedance characteristic"
VOLTAGE, VOLTAGE_POINT = "Spectrum of a voltage source", "One order of a voltage source"
CURRENT, CURRENT_POINT = "Spectrum of a current source", "One order of a current source"
FILTER = "Series filter that only harmonic studies connect"


def table(name, heading, meaning, items):
    return psse.section(name, heading, meaning, items, suffix="", ending=",0\n", key=("name",))


def points(name, meaning, items):
    return Record(name, meaning, [fields.table_name(inherited=True), *items], prefix=",", suffix="")


def rawx(name, meaning, items, **options):
    return Record(f"harmonics.{name}", meaning, items, **options)


HAR = [
    psse.version_header("HARFILEVRSN", 2, choices=(2,)),
    table("impchr", "IMPEDANCE CHARACTERISTICS", CURVE, [fields.table_name()]),
    points("impchrpts", CURVE_POINT, [real("freq", "Frequency", unit="Hz", forbidden=(0,)), *fields.FACTORS]),
    table("vltsrc", "VOLTAGE SOURCES", VOLTAGE, fields.VOLTAGE_SOURCE),
    points("vltsrcpts", VOLTAGE_POINT, fields.VOLTAGE_POINT),
    table("cursrc", "CURRENT SOURCES", CURRENT, fields.CURRENT_SOURCE),
    points("cursrcpts", CURRENT_POINT, fields.CURRENT_POINT),
    *(psse.section(*kind) for kind in EQUIPMENT),
    psse.section("filter", "PASSIVE FILTER", FILTER, [*fields.FILTER, *fields.FILTER_ELEMENTS]),
]

RAWX = [
    rawx("impchr", CURVE, [fields.table_name()]),
    rawx("impchrpts", CURVE_POINT, [fields.table_name(), fields.ORDER, *fields.FACTORS]),
    rawx("vltsrc", VOLTAGE, fields.VOLTAGE_SOURCE),
    rawx("vltsrcpts", VOLTAGE_POINT, [fields.table_name(), *fields.VOLTAGE_POINT]),
    rawx("cursrc", CURRENT, fields.CURRENT_SOURCE),
    rawx("cursrcpts", CURRENT_POINT, [fields.table_name(), *fields.CURRENT_POINT]),
    *(rawx("2tdc" if name == "twotermdc" else name, meaning, items) for name, _, meaning, items in EQUIPMENT),
    rawx("mtdc", "Sources of a multi-terminal line's converter", fields.CONVERTER),
    rawx(
        "passive filter",
        FILTER,
        [*fields.FILTER, integer("cfg", "Configuration; 0 is in series", 0), *fields.FILTER_ELEMENTS],
        label="Passive Filter",
    ),
]

FORMAT = psse.companion_format(
    records=[*HAR, *RAWX],
    revisions=[Revision(2, ("raw/tokens.lark", "har.lark"))],
    expectations={
        "_LAST_POINT": "the 0 that ends the table",
        "_VERSION_KEY": "HARFILEVRSN=",
    },
    samples=dict.fromkeys(("vltsrc", "cursrc"), Samples(shapes=({"angoptn": 0}, {"angoptn": 1}))),
)
