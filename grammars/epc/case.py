"""The title, the solution parameters, and the groups that equipment belongs to."""

from pfkit.declare import Record, integer, real, text

from .shared import (
    CIRCUIT,
    GROUP_NUMBER,
    NORMAL_STATUS,
    PROJECT,
    TWO_ENDS,
    group,
    identifier,
    ratings,
    status,
    values,
)

LINE = [text("text", "The line", "", verbatim=True)]
NAME = text("name", "Name", "", width=32)
PARAMETERS = ("tap", "phas", "area", "svd", "dctap", "gcd", "ped", "jump", "toler", "sbase")

PREFACE = [
    Record("title", "A line of the title", LINE, opening="title\n", closing="!\n"),
    Record("comment", "A line of the case's comments", LINE, opening="comments\n", closing="!\n"),
    Record(
        "parameter",
        "A solution parameter",
        [
            text("name", "Which parameter", choices=PARAMETERS, quoted=False),
            real("value", "1 or 0 for a control; pu for jump; MVA for toler and sbase", quoted=False),
            text("remark", "Free text", "", verbatim=True),
        ],
        opening="solution parameters\n",
        closing="!\n",
    ),
]


def _interchange(number, kind, **rules):
    return [
        integer(number, f"{kind} number", **rules),
        NAME,
        integer("swing", "Bus of the plant that holds the export; 0 is none", 0),
        real("pnetdes", "Scheduled net export", 0.0, unit="MW"),
        real("pnettol", "Allowed error of the export", 10.0, unit="MW"),
        *_FLOW,
    ]


def _party(end):
    kinds = ("a", "z", "o", "g", "l")
    return [
        integer(f"{end}_no", f"Number of the {end} party"),
        identifier(f"{end}_id", f"Identifier of the {end} party"),
        text(f"{end}_type", "a area, z zone, o owner, g generator, l load", "a", width=4, choices=kinds),
    ]


_FLOW = [real("pnet", "Actual net flow", 0.0, unit="MW"), real("qnet", "Actual net flow", 0.0, unit="Mvar")]
_SCHEDULE = [
    real("sch_mw", "Scheduled net export", 0.0, unit="MW"),
    real("sch_mvar", "Scheduled net export", 0.0, unit="Mvar"),
]
_FROM, _TO = _party("from"), _party("to")
_TERMS = values(status(), *_SCHEDULE, text("flag", "A flag", "", width=4), NORMAL_STATUS, PROJECT, NAME)
_AREA_CAPTIONS = "swing  desired    tol      pnet     qnet"

GROUPS = [
    *group(
        "substation",
        "Substation",
        [
            integer("number", "Substation number"),
            text("name", "Name", ""),
            values(
                real("latitude", "Latitude", 0.0, unit="deg"), real("longitude", "Longitude", 0.0, unit="deg")
            ),
        ],
        "no  name",
        descriptive=True,
        omit_empty=True,
        key=("number",),
    ),
    *group(
        "area",
        "Area",
        _interchange("arnum", "Area", **GROUP_NUMBER),
        _AREA_CAPTIONS,
        descriptive=("pnet", "qnet"),
        key=("arnum",),
    ),
    *group("ba", "Balancing area", _interchange("banum", "Balancing area"), _AREA_CAPTIONS, omit_empty=True),
    *group(
        "zone",
        "Zone",
        [integer("zonum", "Zone number", **GROUP_NUMBER), NAME, *_FLOW],
        "pnet     qnet",
        descriptive=True,
        key=("zonum",),
    ),
    *group(
        "interface",
        "Interface",
        [integer("ifno", "Interface number"), NAME, *_FLOW, *ratings(1, 8)],
        "pnet     qnet   -rate1- -rate2- -rate3- -rate4-",
    ),
    *group(
        "interface_branch",
        "A branch's part in an interface",
        [
            *TWO_ENDS,
            CIRCUIT,
            values(integer("ifn", "Interface number"), real("pf", "Factor on the flow", 1.0)),
        ],
        "ck      -i_no-  part_fac",
    ),
    *group("transaction", "Transaction", [*_FROM, *_TO, _TERMS], "st    sch_mw   sch_mvar  flag stn pid"),
    Record(
        "transaction_v15",
        "Transaction, with its fields in the order of the version 15.1 description",
        [*_FROM[:2], *_TO[:2], _FROM[2], _TO[2], _TERMS],
        opening="transaction data\n",
        omit_empty=True,
    ),
    *group(
        "owner",
        "Owner",
        [
            integer("owner_no", "Owner number"),
            NAME,
            text("s_name", "Short name", "", width=4),
            real("net_mw", "Actual net export", 0.0, unit="MW"),
            real("net_mvar", "Actual net export", 0.0, unit="Mvar"),
            *_SCHEDULE,
            integer("ar", "Area", 0),
        ],
        "owner name   s name   net_mw   net_mvar   sch_mw   sch_mvar  ar",
        descriptive=True,
        key=("owner_no",),
    ),
    *group("injgroup", "A line of an injection group", LINE, omit_empty=True),
    *group("injgrpelem", "A line of an injection group's elements", LINE, omit_empty=True),
]

FRAMING = [
    Record("unknown_heading", "The keyword of a group that is not declared", LINE, framing=True),
    Record("unknown", "A line of such a group", LINE, framing=True),
    Record("end", "The keyword that ends the case", LINE, framing=True),
    Record("after_end", "A line after the end that is no comment", LINE, framing=True),
]
