"""PSS/E's lists of monitored elements."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import Record, Revision, text

psse = folder_named("sub").module("shared")
keyword, number, forms, REST = psse.keyword, psse.number, psse.forms, psse.REST

_ITEMS = ("BRANCHES", "LINES")
_GRAMMAR = ("sub/words.lark", "sub/branches.lark", "monitored.lark")

BRANCHES = Record(
    "branches",
    "A list of monitored branches",
    [keyword("items", "Either word means any branch", *_ITEMS)],
    prefix="MONITOR ",
    ending="END\n",
)
INTERFACE = Record(
    "interface",
    "A list of branches whose MW flows are added, each from its first bus",
    [
        text("label", "Name", ""),
        number("rate1", "Rating; if it is alone, it serves in every set", " RATING ", unit="MW"),
        number("rate2", "Rating in set 2", unit="MW"),
        number("rate3", "Rating in set 3", unit="MW"),
        REST,
    ],
    prefix="MONITOR INTERFACE ",
    ending="END\n",
)
LISTED = Record("listed", "A branch in a list", [psse.ends("", " ", " "), REST])
BRANCH = Record("branch", "One monitored branch", [psse.ends(""), REST], prefix="MONITOR BRANCH FROM BUS ")
FLOWS = Record(
    "flows",
    "The branches within a part of the network, or its ties",
    [keyword("items", "Which of the two", *_ITEMS, "TIES"), psse.scope(" IN "), REST],
    prefix="MONITOR ",
)
VOLTAGES = Record(
    "voltages",
    "Limits on the voltages in a part of the network",
    [
        keyword("check", "A band, or a change from the base case", "RANGE", "DEVIATION"),
        keyword("scope", "What the next field names", *psse.SCOPES, "ALL"),
        text("name", "The subsystem's name, a number, or BUSES after ALL", "", before=" "),
        number("low", "Lowest voltage, or largest drop", unit="pu"),
        number("high", "Highest voltage, or largest rise", unit="pu"),
        REST,
    ],
    prefix="MONITOR VOLTAGE ",
)

FORMAT = psse.study_format(
    records=[BRANCHES, INTERFACE, LISTED, BRANCH, FLOWS, VOLTAGES],
    revisions=[Revision(35, _GRAMMAR, meaning="Every revision has this layout")],
    samples={
        "interface": forms("label", "label rate1", "label rate1 rate2 rate3"),
        "listed": psse.BRANCH_FORMS,
        "branch": psse.BRANCH_FORMS,
        "flows": forms("scope name", "scope name to_scope to_name"),
        "voltages": forms("scope name low", "scope name low high"),
    },
)
