"""GE PSLF load flow export and import file."""

from pfkit.declare import EndMark, Format, Revision, Style

from .branches import BRANCHES
from .case import FRAMING, GROUPS, PREFACE
from .devices import DEVICES
from .injections import INJECTIONS
from .respellings import RESPELLINGS

RECORDS = [*PREFACE, *INJECTIONS, *BRANCHES, *DEVICES, *GROUPS, *FRAMING]
KEYWORDS = [
    *("_TITLE", "_COMMENTS", "_PARAMETERS", "END", "UNKNOWN_KEYWORD"),
    *(f"_{r.name.upper()}" for r in RECORDS if " data " in r.opening),
]

FORMAT = Format(
    records=RECORDS,
    revisions=[
        Revision("standard", ("tokens.lark", "epc.lark"), meaning="Every layout that only appends fields"),
        Revision(
            "owners12", base="standard", meaning="Twelve owners, not eight, on branches and transformers"
        ),
        Revision("powerio", base="standard", meaning="Exports of the powerio library; it is only read"),
    ],
    default_revision="standard",
    style=Style(
        separators="", quotes='"', placeholder="!", delimiter=" ", empty=None, encodings=("cp1252", "utf-8")
    ),
    expectations={
        **dict.fromkeys(KEYWORDS, "a keyword such as 'bus data'"),
        "_PREAMBLE": "a # comment",
        "_STRAY_END": "a field",
        "FIELD": "a field",
        "DAMAGED_REST": "a field",
        "PARTY_TYPE": "a field",
        "REMARK": "a remark",
        "TEXT_LINE": "a line of text",
        "WHOLE_LINE": "a record",
        "_COLON": "the colon after the fields that identify the record",
        "_COMMENT_LINE": "a line of text",
        "_CONTINUATION": "a / that continues the record",
        "_EOL": "the end of the line",
        "_TEXT_END": "the ! that ends the group",
    },
    closing="end\n",
    end_mark=EndMark("END", "end"),
    skipped_lines=("", "# a comment"),
    respellings=RESPELLINGS,
)
