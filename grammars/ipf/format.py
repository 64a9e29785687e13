"""The cards and control files of BPA's Interactive Power Flow, and of its descendant PSD-BPA."""

import re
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
# By the start of a card: the first and last column of some fields, and their decimals in the manual.
_PER_UNIT = [(first, first + 5, 5) for first in (39, 45, 51, 57)]
_FORTRAN_FORMATS = {
    b"L ": [*_PER_UNIT, (63, 66, 1)],
    b"E ": [*_PER_UNIT, (63, 68, 5), (69, 74, 5)],
    **dict.fromkeys((b"T ", b"TP"), (*_PER_UNIT, (63, 67, 2), (68, 72, 2))),
    b"R ": [(46, 50, 2), (51, 55, 2)],
    b"B ": [(58, 61, 3), (62, 65, 3)],
    **dict.fromkeys((b"BE", b"BQ"), ((58, 61, 3),)),
    b"BS": [(58, 61, 3), (62, 65, 1)],
}


def _other_end_first(document):
    """For the fuzzer: a transformer's card has a tap for each end, and a shunt that both ends share."""
    for row, branch in enumerate(document["transformer"].rows()):
        if branch["tap2"] > 0 and branch["subtype"] != "P" and not branch["section"]:
            ends = {
                f"{name}{a}": branch[f"{name}{b}"] for name in ("name", "kv", "tap") for a, b in ("12", "21")
            }
            document["transformer"].set(row, **ends)


def _with_implied_points(document):
    """For the fuzzer: in Fortran's Fw.d, the last d digits of a number without a point are decimals."""
    cards = bytes(document).split(b"\n")
    for row, card in enumerate(cards):
        for first, last, decimals in _FORTRAN_FORMATS.get(card[:2], ()) if card.isascii() else ():
            if number := re.fullmatch(
                rb" *(-?)(\d*)\.(\d*) *", card[first - 1 : last].ljust(last - first + 1)
            ):
                digits = number[1] + (number[2] + number[3].ljust(decimals, b"0")).lstrip(b"0")
                if len(number[3]) <= decimals and len(digits) <= last - first + 1:
                    card = card[: first - 1] + digits.rjust(last - first + 1) + card[last:]
        cards[row] = card
    return b"\n".join(cards)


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
    respellings={"other end first": _other_end_first, "implied decimal points": _with_implied_points},
)
