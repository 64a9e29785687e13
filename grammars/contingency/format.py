"""PSS/E's contingency descriptions. The folder is not called con, since Windows forbids that name."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import Record, Revision, text

psse = folder_named("sub").module("shared")
bus, keyword, number, forms, REST = psse.bus, psse.keyword, psse.number, psse.forms, psse.REST

_GRAMMAR = ("sub/words.lark", "sub/branches.lark", "contingencies.lark")
_OPENING = ("OPEN", "TRIP", "DISCONNECT")
_LABEL = text("label", "Name of its contingency", "", inherited=True)
_AMOUNT = [number("amount", "How much"), keyword("unit", "Unit of the amount", "MW", "MVAR", "PERCENT")]
_QUANTITY = keyword("quantity", "What changes", "LOAD", "GENERATION", "SHUNT")


def _event(name, meaning, actions, fields):
    return Record(
        name, meaning, [_LABEL, keyword("action", "What happens", *actions, before=""), fields, REST]
    )


CONTINGENCY = Record(
    "contingency",
    "Events that happen together",
    [text("label", "Name", ""), text("category", "The user's class for it", "", before=" CATEGORY "), REST],
    prefix="CONTINGENCY ",
    ending="END\n",
)

EVENTS = [
    _event("branch", "A line, transformer or switch", (*_OPENING, "CLOSE"), psse.ends(" BRANCH FROM BUS ")),
    _event(
        "winding",
        "The winding of a three-winding transformer at the first bus",
        (*_OPENING, "CLOSE"),
        psse.ends(" THREEWINDING AT BUS "),
    ),
    _event("bus", "A bus with all that is joined to it", _OPENING, bus("ibus", "Bus", " BUS ")),
    _event(
        "device",
        "A machine, load or shunt",
        ("REMOVE", "ADD"),
        [
            keyword("device", "Its kind", "MACHINE", "UNIT", "LOAD", "SHUNT", "SWSHUNT"),
            text("id", "Identifier; without one, all loads or shunts at the bus", "", width=2, before=" "),
            bus("ibus", "Bus", " FROM BUS "),
        ],
    ),
    _event(
        "link",
        "A DC line or FACTS device",
        ("BLOCK",),
        [
            keyword("device", "Its kind", "TWOTERMDC", "MULTITERMDC", "VSCDC", "FACTS"),
            text("name", "Its name or number", "", before=" "),
        ],
    ),
    _event(
        "change",
        "A change of the load, generation or fixed shunts at a bus",
        ("INCREASE", "RAISE", "DECREASE", "REDUCE", "SET"),
        [
            bus("ibus", "Bus", " BUS "),
            _QUANTITY,
            keyword("how", "TO after SET, else BY", "BY", "TO"),
            _AMOUNT,
        ],
    ),
    Record(
        "move",
        "A move of load, generation or fixed shunts between buses",
        [
            _LABEL,
            _AMOUNT,
            keyword("part", "Only this part moves", "ACTIVE", "REACTIVE"),
            _QUANTITY,
            bus("ibus", "The bus that loses it", " FROM BUS "),
            bus("jbus", "The bus that gains it", " TO BUS "),
            REST,
        ],
        prefix="MOVE ",
    ),
]

AUTOMATIC = Record(
    "automatic",
    "A contingency for each item, pair or set of parallel circuits in a part of the network",
    [
        keyword("grouping", "How many go out together", "SINGLE", "DOUBLE", "PARALLEL", before=""),
        keyword("items", "What goes out", "BRANCH", "LINE", "TIE", "MACHINE", "UNIT", "BUS"),
        psse.scope(" IN "),
        keyword("lowest", "A three-winding transformer counts at its lowest voltage", "3WLOWVOLTAGE"),
        REST,
    ],
)
SKIP = Record(
    "skip",
    "A list of branches that the automatic statements leave out",
    [keyword("word", "The word SKIP", "SKIP", before=""), REST],
    ending="END\n",
)
LISTED = Record("listed", "A branch in that list", [psse.ends("", " TO ", " CKT "), REST])
CATEGORY = Record(
    "category",
    "A class of contingencies, which changes no result",
    [
        keyword("word", "Either word", "CATEGORY", "VALUE", before=""),
        text("name", "Name", "", before=" "),
        REST,
    ],
)

_MOVE = "amount unit quantity ibus jbus"
FORMAT = psse.study_format(
    records=[CONTINGENCY, *EVENTS, SKIP, LISTED, AUTOMATIC, CATEGORY],
    revisions=[Revision(35, _GRAMMAR, meaning="Every revision has this layout")],
    samples={
        "contingency": forms("label", "label category"),
        "branch": psse.BRANCH_FORMS,
        "winding": forms("ibus jbus kbus", "ibus jbus kbus ckt"),
        "bus": forms("ibus"),
        "device": forms("device ibus", "device id ibus"),
        "link": forms("device name"),
        "change": forms("ibus quantity how amount unit"),
        "move": forms(_MOVE, f"{_MOVE} part"),
        "automatic": forms(
            "items scope name", "items scope name lowest", "items scope name to_scope to_name"
        ),
        "skip": forms(""),
        "listed": psse.BRANCH_FORMS,
        "category": forms("name"),
    },
)
