"""PSS/E's subsystem descriptions."""

from pfkit.declare import Record, Revision, text

from .shared import forms, keyword, number, study_format

_CRITERIA = ("BUS", "BUSES", "AREA", "AREAS", "ZONE", "ZONES", "OWNER", "OWNERS", "KV", "KVRANGE")

SUBSYSTEM = Record(
    "subsystem", "A named set of buses", [text("label", "Name", "")], prefix="SUBSYSTEM ", ending="END\n"
)
JOIN = Record(
    "join",
    "The buses that meet each kind of selector in it",
    [keyword("word", "The word JOIN", "JOIN", before=""), text("label", "Name", "", before=" ")],
    ending="END\n",
)
SELECTOR = Record(
    "selector",
    "Buses by number, area, zone, owner or base voltage",
    [
        keyword("criterion", "What chooses them; a plural and KVRANGE take a range", *_CRITERIA, before=""),
        number("first", "The value, or the start of the range"),
        number("last", "The end of the range, which is included"),
    ],
)

FORMAT = study_format(
    records=[SUBSYSTEM, SELECTOR, JOIN],
    revisions=[Revision(35, ("words.lark", "subsystems.lark"), meaning="Every revision has this layout")],
    samples={"selector": forms("first", "first last")},
)
