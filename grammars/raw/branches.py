"""Lines, switching devices and transformers."""

from pfkit.declare import During, Part, Record, integer, real, text

from .shared import (
    CIRCUIT,
    FROM_BUS,
    NEEDED,
    SIGNED_BUS_NUMBER,
    TO_BUS,
    bus,
    identifier,
    long_name,
    metered_end,
    node,
    owners,
    ratings,
    section,
    status,
)

LINE = section(
    "acline",
    "BRANCH",
    "Line",
    [
        FROM_BUS,
        TO_BUS,
        CIRCUIT,
        real("rpu", "Resistance", 0.0, unit="pu", label="R"),
        real("xpu", "Reactance", unit="pu", label="X", **NEEDED, forbidden=(0,)),
        real("bpu", "Total charging susceptance", 0.0, unit="pu", label="B"),
        long_name(since=34),
        ratings(),
        real("ratio", "Turns ratio at the from bus; 0 for a line", 0.0, unit="pu", until=27),
        real("angle", "Angle by which the from bus leads", 0.0, unit="deg", until=27),
        real("gi", "Shunt conductance at the from bus", 0.0, unit="pu"),
        real("bi", "Shunt susceptance at the from bus", 0.0, unit="pu"),
        real("gj", "Shunt conductance at the to bus", 0.0, unit="pu"),
        real("bj", "Shunt susceptance at the to bus", 0.0, unit="pu"),
        status(label="ST"),
        integer("bp", "1 if the line is bypassed", 0, choices=(0, 1), since=36),
        metered_end(since=31),
        real("len", "Length, in the user's unit", 0.0),
        owners(),
    ],
    key=("ibus", "jbus", "ckt"),
)

RATING_SET = section(
    "swdratset",
    "SWITCHING DEVICE RATING SET",
    "Ratings of switching devices",
    During(
        since=36,
        items=[
            text("rsetnam", "Name", width=40, label="NAME"),
            text("desc", "Description", "", width=72),
            ratings(),
        ],
    ),
    key=("rsetnam",),
)

SWITCHING_DEVICE = section(
    "sysswd",
    "SYSTEM SWITCHING DEVICE",
    "Switching device between buses",
    During(
        since=34,
        items=[
            FROM_BUS,
            TO_BUS,
            CIRCUIT,
            real("xpu", "Reactance", 0.0001, unit="pu", label="X"),
            During(ratings(), until=35),
            text("rsetnam", "Its rating set", "", width=40, since=36),
            integer("stat", "0 open, 1 closed, 2 stuck closed", 1, choices=(0, 1, 2), label="STATUS"),
            integer("nstat", "Normal state", 1, choices=(0, 1, 2), label="NSTATUS"),
            metered_end(label="METERED"),
            integer("stype", "1 connector, 2 breaker, 3 disconnector", 1, choices=(1, 2, 3)),
            long_name(),
        ],
    ),
    key=("ibus", "jbus", "ckt"),
)


def _impedance(pair, **reactance):
    name, label = pair.replace("-", "_"), pair
    return [
        real(
            f"r{name}", f"Resistance {pair}; with CZ 3, the load loss", 0.0, unit="pu or W", label=f"R{label}"
        ),
        real(
            f"x{name}",
            f"Reactance {pair}; with CZ 3, the impedance",
            unit="pu",
            label=f"X{label}",
            **reactance,
        ),
        real(
            f"sbase{name}",
            f"Base of the pair {pair}",
            unit="MVA",
            label=f"SBASE{label}",
            otherwise="the system base",
        ),
    ]


def _winding(w, **options):
    return Part(
        f"winding{w}",
        **options,
        items=[
            real(
                f"windv{w}",
                "Ratio or voltage, as CW says",
                unit="pu or kV",
                otherwise="1 pu, or the bus's base kV",
            ),
            real(f"nomv{w}", "Rated voltage; 0 is the bus's base", 0.0, unit="kV"),
            real(f"ang{w}", "Angle by which its bus leads", 0.0, unit="deg", limits=(-180, 180), fit="wrap"),
            ratings(f"wdg{w}rate", label=f"RATE{w}-"),
            integer(
                f"cod{w}",
                "Holds 1 voltage, 2 Mvar, 3 MW, 4 a DC line, 5 MW asymmetrically; negative is off",
                0,
                choices=tuple(range(-5, 6)),
            ),
            bus(
                f"cont{w}", "Regulated bus; negative if it is on this winding's side", 0, **SIGNED_BUS_NUMBER
            ),
            node(f"node{w}", "the regulated bus", since=35),
            real(f"rma{w}", "Highest ratio or angle", unit="pu, kV or deg", otherwise="1.1 pu"),
            real(f"rmi{w}", "Lowest ratio or angle", unit="pu, kV or deg", otherwise="0.9 pu"),
            real(f"vma{w}", "Top of the band", 1.1, unit="pu, Mvar or MW"),
            real(f"vmi{w}", "Bottom of the band", 0.9, unit="pu, Mvar or MW"),
            integer(f"ntp{w}", "Number of tap positions", 33, limits=(2, 9999), fit="clip"),
            integer(f"tab{w}", "Impedance correction table", 0),
            real(f"cr{w}", "Load-drop compensation resistance", 0.0, unit="pu"),
            real(f"cx{w}", "Load-drop compensation reactance", 0.0, unit="pu"),
            real(f"cnxa{w}", "Connection angle, for COD 5", 0.0, unit="deg", since=32),
            During(f"node{w}", revisions=(34,)),
        ],
    )


TRANSFORMER = section(
    "transformer",
    "TRANSFORMER",
    "Transformer with two or three windings",
    [
        bus("ibus", "Bus of winding 1", label="I"),
        bus("jbus", "Bus of winding 2", label="J"),
        bus("kbus", "Bus of winding 3, or 0", 0, label="K"),
        identifier("ckt", "Circuit", forbidden_first="&@*"),
        integer("cw", "Ratios are 1 pu of the bus's kV, 2 kV, 3 pu of NOMV", 1, choices=(1, 2, 3)),
        integer(
            "cz",
            "Impedances are 1 on SBASE, 2 on the pair base, 3 loss and magnitude",
            1,
            choices=(1, 2, 3),
        ),
        integer("cm", "Magnetising data is 1 an admittance, 2 loss and exciting current", 1, choices=(1, 2)),
        real("mag1", "Magnetising conductance, or no-load loss", 0.0, unit="pu or W"),
        real("mag2", "Magnetising susceptance, or exciting current", 0.0, unit="pu"),
        integer("nmet", "The winding that is not metered", 2, label="NMETR", choices=(1, 2, 3)),
        long_name(),
        integer(
            "stat", "0 out, 1 in; only winding 2, 3 or 1 is out with 2, 3 or 4", 1, choices=(0, 1, 2, 3, 4)
        ),
        owners(),
        text("vecgrp", "Vector group", "", width=12, since=33),
        integer(
            "zcod", "Correction tables scale 0 winding, 1 bus-to-bus impedances", 0, choices=(0, 1), since=34
        ),
        Part(
            "impedances",
            [
                _impedance("1-2", **NEEDED),
                _impedance("2-3", otherwise="required with three windings"),
                _impedance("3-1", otherwise="required with three windings"),
                real("vmstar", "Voltage of the star point", 1.0, unit="pu"),
                real("anstar", "Angle of the star point", 0.0, unit="deg"),
            ],
        ),
        _winding(1),
        _winding(2),
        _winding(3, only_if="kbus"),
    ],
    key=("ibus", "jbus", "kbus", "ckt"),
)

ADJUSTMENT = section(
    "xfradjust",
    "TRANSFORMER ADJUSTMENT",
    "Control of a branch that is a transformer",
    During(
        until=27,
        items=[
            FROM_BUS,
            TO_BUS,
            CIRCUIT,
            bus("icont", "Regulated bus; negative if it is on the tapped side", 0, **SIGNED_BUS_NUMBER),
            real("rma", "Highest ratio or angle", 1.5, unit="pu or deg"),
            real("rmi", "Lowest ratio or angle", 0.51, unit="pu or deg"),
            real("vma", "Top of the band", 1.5, unit="pu, Mvar or MW"),
            real("vmi", "Bottom of the band", 0.51, unit="pu, Mvar or MW"),
            real("step", "Ratio step", 0.00625, unit="pu"),
            integer("table", "Impedance correction table", 0),
            integer("cntrl", "1 if the control is on", 1, choices=(0, 1)),
            real("cr", "Load-drop compensation resistance", 0.0, unit="pu"),
            real("cx", "Load-drop compensation reactance", 0.0, unit="pu"),
        ],
    ),
)

CORRECTIONS = [
    section(
        "impcortable",
        "IMPEDANCE CORRECTION",
        "Impedance correction table",
        suffix="",
        ending="\n",
        items=[
            integer("itable", "Table number", label="I"),
            During(Part("lone_tap", [], prefix=""), until=33),  # A last tap without a factor is ignored.
        ],
        key=("itable",),
    ),
    Record(
        "impcor",
        "Point of an impedance correction table",
        prefix=",",
        suffix="",
        items=[
            integer("itable", "Table number", inherited=True),
            real("tap", "Ratio or angle", 0.0, unit="pu or deg", label="T"),
            real("refact", "Factor on the impedance, or its real part", 0.0, label="F"),
            real("imfact", "Imaginary part of the factor", 0.0, since=34),
        ],
    ),
]

MULTI_SECTION_LINE = section(
    "msline",
    "MULTI-SECTION LINE",
    "Multi-section line grouping",
    [
        FROM_BUS,
        TO_BUS,
        identifier("mslid", "Identifier, which starts with &", "&1", label="ID"),
        metered_end(since=31),
        [bus(f"dum{k}", f"Inner bus {k}", 0) for k in range(1, 10)],
    ],
    key=("ibus", "jbus", "mslid"),
)

BRANCHES = [LINE, RATING_SET, SWITCHING_DEVICE, TRANSFORMER, ADJUSTMENT, *CORRECTIONS, MULTI_SECTION_LINE]
