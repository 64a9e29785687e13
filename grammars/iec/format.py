"""PSS/E's data for short circuits by IEC 60909."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import During, EndMark, Revision, integer, real, text

psse = folder_named("raw").module("companions")


def _machine(identifier):
    return [
        integer("ibus", "Bus", label="I", **psse.BUS_NUMBER),
        text(identifier, "Identifier among the machines at the bus", "1", width=2, label="ID"),
    ]


def _currents(stem, current):
    """The other sequences default to the positive one."""
    fields = [
        real(f"{stem}_1", f"{current} over rated current, in the positive sequence"),
        real("r2x_1", "R/X in that sequence", 0.1),
    ]
    for number, sequence in ((2, "negative"), (0, "zero")):
        fields += [
            real(f"{stem}_{number}", f"The same in the {sequence} sequence", otherwise=f"{stem.upper()}_1"),
            real(f"r2x_{number}", "R/X in that sequence", otherwise="R2X_1"),
        ]
    return fields


def _steady(stem):
    return [
        real(f"{stem}{end}", f"{word} steady fault current over rated current", otherwise="IMAX2IR_1")
        for end, word in (("max", "Highest"), ("min", "Lowest"))
    ]


POWER_FACTOR = real("pfactor", "Rated power factor", 1.0)
POLE_PAIRS = integer("polepair", "Pairs of poles of a motor", 0)


HEADER = psse.version_header("IECFILEVRSN", choices=(2,), since=2)

GENERATOR = psse.section(
    "generator",
    "GSU, EQV, GEN, AND MOTOR",
    "What a generator of the case stands for, and its power-station unit",
    [
        _machine("machid"),
        integer(
            "mctype",
            "1 generator, 2 network feeder, 3 motor; wind or solar: 4 asynchronous, 5 doubly fed, 6 and 7 "
            "with a full-size converter",
            1,
            choices=tuple(range(1, 8)),
        ),
        real("urg", "Rated voltage; 0 means the bus's base", 0.0, unit="kV"),
        real("pg", "Range of its voltage regulation", 0.0, unit="%"),
        POWER_FACTOR,
        POLE_PAIRS,
        integer("gsutype", "Unit transformer: 0 none, 1 with on-load taps, 2 without", 0, choices=(0, 1, 2)),
        [integer(f"{end}x", f"Bus {end.upper()} of the unit transformer", 0) for end in "ijk"],
        text("ckt", "Its circuit", "", width=2),
        real("pt", "Range of its off-load taps", 0.0, unit="%"),
    ],
)

TRANSFORMER = psse.section(
    "transformer",
    "TRANSFORMER",
    "Nameplate ratings of a transformer",
    [
        integer("ibus", "Bus of winding 1", label="I", **psse.BUS_NUMBER),
        integer("jbus", "Bus of winding 2", label="J", **psse.BUS_NUMBER),
        integer("kbus", "Bus of winding 3; 0 with two windings", 0, label="K", **psse.BUS_NUMBER),
        text("ckt", "Circuit", "1", width=2),
        [
            real(f"sbase{a}_{b}", f"Rating of windings {a} and {b}; 0 means the case's", 0.0, unit="MVA")
            for a, b in ("12", "23", "31")
        ],
    ],
)

INDUCTION_MACHINE = psse.section(
    "indmach",
    "INDUCTION MACHINE",
    "Rating of an induction machine",
    [_machine("imid"), POLE_PAIRS, POWER_FACTOR, real("efficiency", "Efficiency", 100.0, unit="%")],
)

WIND = [
    psse.section(
        "asynchronous",
        "WIND POWER STATION ASYNCHRONOUS GENERATOR",
        "A generator of type 4",
        [_machine("machid"), _currents("ilr2ir", "Locked-rotor")],
    ),
    psse.section(
        "doublyfed",
        "WIND POWER STATION DOUBLY FED ASYNCHRONOUS GENERATOR",
        "A generator of type 5",
        [
            _machine("machid"),
            _currents("imax2ir", "Highest instantaneous"),
            real("kwd", "Factor of the peak current", 1.7),
            _steady("ikwd"),
        ],
    ),
    psse.section(
        "converter",
        "WIND AND PHOTOVOLTAIC POWER STATION GENERATOR WITH FULL SIZE CONVERTER",
        "A generator of type 6 or 7",
        [_machine("machid"), _currents("imax2ir", "Fault"), _steady("ikpf")],
    ),
]


FORMAT = psse.companion_format(
    records=[HEADER, GENERATOR, TRANSFORMER, INDUCTION_MACHINE, *WIND],
    revisions=[Revision(1, ("raw/tokens.lark", "v1.lark")), Revision(2, "v2.lark", base=1)],
    expectations={"_KEYWORD": "IECFILEVRSN= and the version"},
    # Version 1 had only three sections at first.
    end_mark=EndMark("_QUIT", "Q", optional_from=["unknown", During("asynchronous", until=1)]),
)
