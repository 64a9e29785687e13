"""PSS/E's data for geomagnetically induced currents."""

import math

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import During, Record, Revision, Samples, integer, real, text

psse = folder_named("raw").module("companions")


def _windings(declare, name, meaning, default, **options):
    return [
        declare(f"{name}{letter}", f"{meaning} of the winding at bus {letter.upper()}", default, **options)
        for letter in "ijk"
    ]


def _ground_path(name, heading, meaning, *owner, id_since=None):
    fields = [
        *owner,
        integer("ibus", "Bus", label="I", **psse.BUS_NUMBER),
        text("id", "Identifier among those at the bus", "1", width=2, since=id_since),
        real("r", "DC resistance of each phase; 0 means no path", 0.0, unit="ohm"),
        real("rg", "DC resistance from the neutral to the ground grid", 0.0, unit="ohm"),
    ]
    return psse.section(name, heading, meaning, fields)


DEVICE = text("name", "Name of the DC line or FACTS device", width=12)
CIRCUIT = text("ckt", "Circuit", "1", width=2)
MODEL = text("name", "The earth model", inherited=True)
RESISTIVITY = real("resistivity", "Resistivity", unit="ohm m")


HEADER = psse.version_header("GICFILEVRSN", choices=(3, 4, 5))

SUBSTATION = psse.section(
    "substation",
    "SUBSTATION",
    "Substation and its ground grid",
    [
        integer("isub", "Substation", label="I", limits=(1, 999_997)),
        During(
            until=4,
            items=[
                text("name", "Name", "", width=40, forbidden_first="-"),
                integer("unit", "Unit of the place; 0 is degrees", 0, choices=(0,)),
                real("latitude", "Latitude, north positive", unit="deg", otherwise="unknown"),
                real("longitude", "Longitude, east positive", unit="deg", otherwise="unknown"),
            ],
        ),
        real("rg", "DC resistance to earth; up to 0 and from 99, not grounded", 0.1, unit="ohm"),
        text("earthmdl", "Name of its earth model", "", width=32),
        text("rgflag", "How the resistance was found", "Assumed", width=40),
    ],
    key=("isub",),
)

BUS_SUBSTATION = psse.section(
    "bussubstation",
    "BUS SUBSTATION",
    "The substation of a bus",
    During(
        [integer("busnum", "Bus", **psse.BUS_NUMBER), integer("subnum", "Substation", limits=(1, 999_997))],
        until=4,
    ),
    key=("busnum",),
)

TRANSFORMER = psse.section(
    "transformer",
    "TRANSFORMER",
    "Windings and core of a transformer",
    [
        integer("ibus", "Bus of winding 1", label="I", **psse.BUS_NUMBER),
        integer("jbus", "Bus of winding 2", label="J", **psse.BUS_NUMBER),
        integer("kbus", "Bus of winding 3; 0 with two windings", 0, label="K", **psse.BUS_NUMBER),
        CIRCUIT,
        _windings(real, "wr", "DC resistance per phase, or 0 for that of the case,", 0.0, unit="ohm"),
        _windings(integer, "gicbd", "1 for a blocking device in the neutral", 0, choices=(0, 1)),
        text("vecgrp", "Vector group, in the case's order of windings", "", width=12),
        integer(
            "core",
            "Core: -1 shell, 0 unknown, 1 single-phase, 3 three-legged, 5 five-legged",
            0,
            choices=(-1, 0, 1, 3, 5),
        ),
        real("kfactor", "Reactive loss per effective ampere; 0 means by its core", 0.0, unit="Mvar/A"),
        _windings(real, "grdwr", "DC resistance in the neutral", 0.0, unit="ohm"),
        integer("tmodel", "1 for a phase shifter that is a T, with WRK as its exciter", 0, choices=(0, 1)),
    ],
    key=("ibus", "jbus", "kbus", "ckt"),
)

BRANCH = psse.section(
    "branch",
    "BRANCH",
    "DC resistance and induced voltage of a line",
    [
        integer("ibus", "From bus", label="I", **psse.BUS_NUMBER),
        integer("jbus", "To bus", label="J", **psse.BUS_NUMBER),
        CIRCUIT,
        real("rbrn", "DC resistance of each phase; 0 means that of the case", 0.0, unit="ohm"),
        real("indvp", "Induced voltage, positive at the to bus", unit="V", otherwise="from the field"),
        real("indvq", "Imaginary part of the induced voltage", unit="V", otherwise="from the field"),
        real("rlnshi", "DC resistance per phase of the shunt at bus I; 0 means no path", 0.0, unit="ohm"),
        real("rlnshj", "DC resistance per phase of the shunt at bus J; 0 means no path", 0.0, unit="ohm"),
    ],
    key=("ibus", "jbus", "ckt"),
)

EARTH_MODELS = [
    psse.section(
        "earthmodel",
        "USER EARTH MODEL",
        "Layered model of the earth",
        [
            text("name", "Name", width=32),
            real("betaftr", "Factor on the benchmark storm's field", 1.0),
            text("desc", "Description", "", width=72),
        ],
        suffix="",
        ending="\n",
        key=("name",),
    ),
    Record(
        "layer",
        "Layer of an earth model",
        [
            MODEL,
            RESISTIVITY,
            real(
                "thickness", "Thickness; a negative one would end the model", unit="km", limits=(0, math.inf)
            ),
        ],
        prefix=",\n    ",
        suffix="",
    ),
    Record(
        "halfspace",
        "The last layer of an earth model, which has no bottom",
        [MODEL, RESISTIVITY, real("thickness", "Any negative number", choices=(-999.0,))],
        prefix=",\n    ",
        suffix="",
        single=True,
    ),
]

GROUND_PATHS = [
    _ground_path("fixshunt", "FIXED SHUNT", "Grounded fixed shunt"),
    _ground_path("swshunt", "SWITCHED SHUNT", "Grounded switched shunt", id_since=5),
    _ground_path("twotermdc", "TWO-TERMINAL DC", "Converter transformer of a two-terminal line", DEVICE),
    _ground_path("vscdc", "VSC DC", "Converter transformer of a VSC line", DEVICE),
    _ground_path("ntermdc", "MULTI-TERMINAL DC", "Converter transformer of a multi-terminal line", DEVICE),
    _ground_path("facts", "FACTS DEVICE", "Converter transformer of a FACTS device", DEVICE),
    _ground_path("load", "LOAD", "Grounded load"),
]


FORMAT = psse.companion_format(
    records=[HEADER, SUBSTATION, BUS_SUBSTATION, TRANSFORMER, BRANCH, *EARTH_MODELS, *GROUND_PATHS],
    revisions=[
        Revision(3, base=4),
        Revision(4, ("raw/tokens.lark", "v4.lark")),
        Revision(5, "v5.lark", base=4),
    ],
    default_revision=4,
    expectations={
        "_KEYWORD": "GICFILEVRSN= and the version",
        "NEGATIVE": "a negative thickness to end the earth model",
    },
    samples={
        "earthmodel": Samples(shapes=({"desc": ...},)),
        "halfspace": Samples(least=1, most=1),
        "layer": Samples(shapes=({"thickness": ...},)),
    },
)
