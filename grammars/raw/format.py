"""PSS/E power flow raw data."""

from pfkit.declare import During, EndMark, Format, Revision, Samples, Style

from .branches import BRANCHES
from .case import CASEID, FRAMING, GROUPS, SYSTEM_WIDE
from .devices import DEVICES
from .injections import INJECTIONS
from .respellings import RESPELLINGS, as_revision_26, in_a_later_revision
from .substations import SUBSTATIONS

# Files without a Q often leave out the last sections of their revision, which were new at the time.
OPTIONAL_SECTIONS = [
    During("iatrans", until=24),
    During("facts", until=27),
    During("gne", since=32, until=33),
    "unknown",
]

FORMAT = Format(
    records=[CASEID, *SYSTEM_WIDE, *INJECTIONS, *BRANCHES, *DEVICES, *GROUPS, *SUBSTATIONS, *FRAMING],
    revisions=[
        Revision(23, "v23.lark", base=24),
        Revision(24, base=25),
        Revision(25, base=26),
        Revision(26, base=27),
        Revision(27, "v27.lark", base=28),
        Revision(28, "v28.lark", base=30),
        Revision(29, "v29.lark", base=30),
        Revision(30, "v30.lark", base=31),
        Revision(31, "v31.lark", base=32),
        Revision(32, "v32.lark", base=33),
        Revision(33, ("tokens.lark", "v33.lark")),
        Revision(34, "v34.lark", base=33),
        Revision(35, base=34),
        Revision(36, "v36.lark", base=35),
    ],
    default_revision=35,
    style=Style(separators=",", quotes="'\"", encodings=("cp1252", "utf-8")),
    counts={
        "NCONV": "_NEXT_CONVERTER",
        "NDCBS": "_NEXT_DC_BUS",
        "NDCLN": "_NEXT_LINK",
        "NTERM": "_NEXT_TERMINAL",
        "NREAL": "_NEXT_REAL",
        "NINTG": "_NEXT_INTEGER",
        "NCHAR": "_NEXT_TEXT",
    },
    expectations={
        "FIELD": "a field",
        "NO_BUS": "a field",
        "DEVICE_NAME": "the quoted name of a device",
        "BEGIN_TRANSFORMERS": "the 0 that ends the section",
        "_PREAMBLE": "a comment line",
        "TITLE": "a title line",
        "SECTION_END": "the 0 that ends the section",
        "_INNER_END": "the 0 that ends this part of the substation",
        "_EOL": "the end of the line",
        "_PADDED_EOL": "the end of the line",
        "STRAY_REMARK": "a field",
        "SPARE_BUS_GNE": "a field",
        "_QUIT": "Q",
        "_LAST_POINT": "three zeros to end the table",
        "_NEXT_CONVERTER": "a converter",
        "_NEXT_DC_BUS": "a DC bus",
        "_NEXT_LINK": "a DC link",
    },
    closing="Q\n",
    end_mark=EndMark("_QUIT", "Q", optional_from=OPTIONAL_SECTIONS),
    samples={
        "transformer": Samples(shapes=({"kbus": 0}, {"kbus": None}, {"kbus": ...})),
        "impcor": Samples(
            shapes=({"refact": ..., "imfact": ...},), closing_row={"tap": 0, "refact": 0, "imfact": 0}
        ),
        "swshunt": Samples(shapes=({"swreg": ..., "rmidnt": ...},)),
        "subterm": Samples(
            shapes=(
                *({"type": letter, "jbus": None, "kbus": None} for letter in "LFMSIDVNA"),
                *({"type": letter, "jbus": ..., "kbus": None} for letter in "B2"),
                {"type": "3", "jbus": ..., "kbus": ...},
            )
        ),
    },
    skipped_lines=("", "@! a comment", "  / another"),
    respellings=RESPELLINGS | {"later revision": in_a_later_revision, "revision 26": as_revision_26},
)
