"""The cards and control files of BPA's Interactive Power Flow, and of its descendant PSD-BPA."""

from dataclasses import replace

from pfkit.declare import EndMark, Format, Revision, Samples, Style

from .areas import AREAS
from .branches import BRANCHES
from .buses import BUSES
from .changes import CHANGES
from .control import CONTROL
from .shared import IPF, PSD_BPA

STYLE = Style(
    fortran_numbers=True,
    blanks="zeros",
    quotes="",
    card_lengths=(80,),
    delimiter=", ",
    encodings=("cp1252", "gbk"),
)


def _other_end_first(document):
    """For the fuzzer: a transformer's card has a tap for each end, and a shunt that both ends share."""
    for row, branch in enumerate(document["transformer"].rows()):
        if branch["tap2"] > 0 and branch["subtype"] != "P" and not branch["section"]:
            ends = {
                f"{name}{a}": branch[f"{name}{b}"] for name in ("name", "kv", "tap") for a, b in ("12", "21")
            }
            document["transformer"].set(row, **ends)


FORMAT = Format(
    records=[*CONTROL, *AREAS, *BUSES, *BRANCHES, *CHANGES],
    revisions=[
        Revision(IPF, ("cards.lark", "control.lark"), meaning="Blanks in and after a number are zeros"),
        Revision(
            PSD_BPA,
            "psd.lark",
            base=IPF,
            style=replace(STYLE, blanks="ignored", tabs="one_column", encodings=("gbk",)),
            meaning="Blanks in a number are ignored, and a tab is one column",
        ),
    ],
    default_revision=IPF,
    style=STYLE,
    expectations={
        "_EOL": "the end of the line",
        "_SEPARATOR": "a comma",
        "_EQUALS": "=",
        "CASE_KIND": "POWERFLOW, NEXTCASE, END or STOP",
        "CLOSER": "a closing \\ or <",
        "NAME": "a keyword",
    },
    closing="( END )\n",
    end_mark=EndMark("END", "( END )", required_by="case"),
    skipped_lines=("",),
    samples={
        "comment": Samples(shapes=({"text": ". a remark"}, {"text": "C another"})),
        "zone_factor": Samples(shapes=({"zone": ...},)),
        "owner_factor": Samples(shapes=({"owner": ...},)),
        "case": Samples(shapes=({"closer": None},)),
        "command": Samples(shapes=({"closer": None},)),
    },
    respellings={"other end first": _other_end_first},
)
