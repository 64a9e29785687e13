"""The header, the system-wide data, and the records that group equipment."""

import math

from pfkit.declare import During, Part, Record, integer, real, text

from .shared import GROUP_NUMBER, bus, identifier, section


def _title(rule, name):
    return Part(rule, text(name, "A line of the title", "", _written_width=60, verbatim=True))


CASEID = Record(
    "caseid",
    "Case identification",
    [
        integer("ic", "0 for a whole case, 1 for changes to one", 0, choices=(0, 1)),
        real("sbase", "System base", 100.0, unit="MVA", limits=(0, math.inf), forbidden=(0,)),
        # Later releases write all six fields when they export to an old revision.
        integer("rev", "Revision", otherwise="told from the records"),
        real("xfrrat", "Above 0, transformer ratings are currents expressed as MVA", 0.0),
        real("nxfrat", "Above 0, line ratings are currents expressed as MVA", 0.0),
        real("basfrq", "Base frequency", unit="Hz", otherwise="unknown", expected=True),
        _title("first_title", "title1"),
        _title("second_title", "title2"),
    ],
    single=True,
)


def _setting(name, meaning, fields):
    return Record(name, meaning, During(fields, since=34), keyed=True, prefix=f"{name.upper()},")


SYSTEM_WIDE = [
    _setting(
        "general",
        "Parameters of every solution method",
        [
            real("thrshz", "Zero-impedance line threshold", 0.0001, unit="pu"),
            real("pqbrak", "Voltage below which constant-power load falls", 0.7, unit="pu"),
            real("blowup", "Largest voltage change before a solution stops", 5.0, unit="pu"),
            integer("maxisollvls", "Levels searched when isolating by breakers", 4),
            integer("camaxreptsln", "Most repeated solutions of a contingency", 20),
            integer(
                "chkdupcntlbl", "1 checks for repeated contingency labels", 0, aliases=("chkdupcntlblr",)
            ),
        ],
    ),
    _setting(
        "gauss",
        "Gauss-Seidel parameters",
        [
            integer("itmx", "Most iterations", 100, aliases=("itmrx",)),
            real("accp", "Acceleration of the real part", 1.6),
            real("accq", "Acceleration of the imaginary part", 1.6),
            real("accm", "Acceleration in the modified method", 1.0),
            real("tol", "Voltage tolerance", 0.0001, unit="pu"),
        ],
    ),
    _setting(
        "newton",
        "Newton-Raphson parameters",
        [
            integer("itmxn", "Most iterations", 20),
            real("accn", "Acceleration of set-point changes", 1.0),
            real("toln", "Mismatch tolerance", 0.1, unit="MVA"),
            real("vctolq", "Reactive tolerance at regulated buses", 0.1, unit="Mvar"),
            real("vctolv", "Voltage tolerance at regulated buses", 0.00001, unit="pu"),
            real("dvlim", "Largest voltage change in an iteration", 0.99, unit="pu", aliases=("dvlm",)),
            real("ndvfct", "Improvement factor of the non-divergent solution", 0.99),
        ],
    ),
    _setting(
        "adjust",
        "Parameters of the automatic adjustments",
        [
            real("adjthr", "Voltage change below which adjustments start", 0.005, unit="pu"),
            real("acctap", "Deceleration of tap movement", 1.0),
            real("taplim", "Largest ratio change in an iteration", 0.05, unit="pu"),
            real("swvbnd", "Share of violating switched shunts moved in an iteration", 100.0, unit="%"),
            integer("mxtpss", "Most tap and shunt adjustment cycles", 99),
            integer("mxswim", "Most state changes of induction machines", 10),
        ],
    ),
    _setting(
        "tysl",
        "Parameters of the switching solution",
        [
            integer("itmxty", "Most iterations", 20, aliases=("itmxtyn",)),
            real("accty", "Acceleration", 1.0),
            real("tolty", "Voltage tolerance", 0.00001, unit="pu"),
        ],
    ),
    _setting(
        "solver",
        "The options of the last solution",
        [
            text(
                "method",
                "Solution method",
                "",
                quoted=False,
                choices=("FDNS", "FNSL", "NSOL", "SOLV", "MSLV"),
            ),
            integer("actaps", "Tap adjustment: 0 locked, 1 stepping, 2 direct", 0),
            integer(
                "areain", "Area interchange: 0 off, 1 by tie lines, 2 with loads", 0, aliases=("areaint",)
            ),
            integer("phshft", "1 adjusts phase shifters", 0, aliases=("phsht",)),
            integer("dctaps", "1 adjusts DC converter taps", 1),
            integer("swshnt", "Switched shunts: 0 locked, 1 all, 2 continuous only", 1),
            integer("flatst", "Above 0, a flat start", 0),
            integer("varlim", "Iteration from which var limits apply; -1 ignores them", 99),
            integer("nondiv", "1 uses the non-divergent solution", 0),
        ],
    ),
    Record(
        "rating",
        "Name of a rating set",
        prefix="RATING,",
        _descriptive=True,
        items=During(
            since=34,
            items=[
                integer("irate", "Rating set", limits=(1, 12)),
                text("name", "Column heading", "", width=6),
                text("desc", "Description", "", width=32),
            ],
        ),
    ),
    Record(
        "swdratnam",
        "Name of a switching device rating",
        prefix="SWDRATNAM,",
        _descriptive=True,
        items=During(
            since=36,
            items=[
                integer("irate", "Rating"),
                text("rnam", "Column heading", "", width=6),
                integer("rtyp", "Type", 0),
                text("unit", "Unit", ""),
                text("desc", "Description", "", width=32),
            ],
        ),
    ),
    section(
        "setting",
        "SYSTEM-WIDE",
        "A system-wide record that is not declared",
        framing=True,
        items=[
            text("line", "The whole record", "", verbatim=True, since=34),
        ],
    ),
]

GROUPS = [
    section(
        "area",
        "AREA",
        "Area interchange",
        [
            integer("iarea", "Area", label="I", **GROUP_NUMBER),
            bus("isw", "Slack bus of the area", 0),
            real("pdes", "Scheduled net export", 0.0, unit="MW"),
            real("ptol", "Tolerance of the export", 10.0, unit="MW"),
            text("arname", "Name", "", width=12),
        ],
        _descriptive=("arname",),
        key=("iarea",),
    ),
    section(
        "zone",
        "ZONE",
        "Zone",
        [
            integer("izone", "Zone", label="I", **GROUP_NUMBER),
            text("zoname", "Name", "", width=12, aliases=("zname",)),
        ],
        _descriptive=True,
        key=("izone",),
    ),
    section(
        "iatrans",
        "INTER-AREA TRANSFER",
        "Scheduled transfer between areas",
        [
            integer("arfrom", "Selling area", **GROUP_NUMBER),
            integer("arto", "Buying area", **GROUP_NUMBER),
            identifier("trid", "Identifier among those of the pair"),
            real("ptran", "Transfer", 0.0, unit="MW"),
        ],
        key=("arfrom", "arto", "trid"),
    ),
    section(
        "owner",
        "OWNER",
        "Owner",
        [integer("iowner", "Owner", label="I", **GROUP_NUMBER), text("owname", "Name", "", width=12)],
        _descriptive=True,
        key=("iowner",),
    ),
    section(
        "loadtype",
        "LOAD TYPE",
        "Load type",
        During(
            since=36,
            items=[
                text("name", "Name", width=12),
                text("desc", "Description", "", width=72),
            ],
        ),
        _descriptive=True,
    ),
    section(
        "interface",
        "INTERFACE",
        "Interface",
        During(
            since=36,
            items=[
                text("name", "Name", width=40),
                integer("inum", "Number", 0, label="I"),
                integer("type", "1 limits MW, 2 limits Mvar", 1, choices=(1, 2)),
                [real(f"ratmax{k}", f"Upper limit {k}", 0.0, unit="MW or Mvar") for k in range(1, 13)],
                [real(f"ratmin{k}", f"Lower limit {k}", 0.0, unit="MW or Mvar") for k in range(1, 13)],
            ],
        ),
        key=("name",),
    ),
    section(
        "itfelmt",
        "INTERFACE ELEMENT",
        "Member of an interface",
        During(
            since=36,
            items=[
                text("name", "The interface", width=40),
                integer(
                    "type",
                    "1 branch, 2 three windings, 3 load, 4 machine, 5 DC line, 6 VSC line, 7 area tie",
                    1,
                ),
                bus("inum", "First bus or area", 0, label="IBUS"),
                bus("jnum", "Second bus or area", 0, label="JBUS"),
                bus("knum", "Third bus", 0, label="KBUS"),
                text("namid", "Circuit, identifier or name", "", label="DEVID"),
                integer("dirctn", "The flow counts 1 from the first bus, 2 towards it", 1, label="DIRECTION"),
                integer("imet", "Metered end", 1, label="METER"),
                real("weight", "Factor on the flow", 1.0, label="WF"),
            ],
        ),
    ),
]

FRAMING = [
    Record("end", "End of a section", text("line", "The zero and its comment", verbatim=True), framing=True),
    Record(
        "end_before_transformers",
        "End of the branches, in a file that leaves out the system switching devices",
        text("line", "The zero and its comment", verbatim=True, since=34),
        framing=True,
    ),
    Record(
        "gne_with_spare_bus",
        "A GNE device with one bus and a 0 in place of a second, as PowSyBl writes it",
        text("lines", "The whole record", verbatim=True, since=32),
        framing=True,
    ),
    Record(
        "stray_remark",
        "A line between records that starts with #, !, % or *",
        text("line", "The line", verbatim=True),
        framing=True,
        _descriptive=True,
    ),
    Record(
        "unknown",
        "A line after the last known section",
        text("line", "The line", "", verbatim=True),
        framing=True,
    ),
]
