"""The IEEE Common Format for Exchange of Solved Load Flow Data (1973)."""

from pfkit.declare import EndMark, Format, Record, Revision, Style, integer, text

from . import records
from .forms import Columns, forms, single_line

_KEYS = {"bus": ("number",), "loss_zone": ("number",), "interchange": ("area",)}


def section(
    kind: str, meaning: str, columns: list[Columns], header: str, delimiter: str, **options: str
) -> list[Record]:
    items = integer("items", "How many records follow; often wrong", otherwise="unknown", counts=kind)
    return [
        Record(f"{kind}_header", header, [items], framing=True),
        Record(
            kind,
            meaning,
            forms(columns, **options),
            opening=f"{header:<40}{{count}} ITEMS\n",
            closing=f"{delimiter}\n",
            key=_KEYS.get(kind, ()),
            _descriptive=kind == "loss_zone",
        ),
    ]


def line(kind: str, meaning: str) -> Record:
    return Record(kind, meaning, [text("text", "The line as it is written", "", verbatim=True)], framing=True)


def _other_end_first(document):
    """For the fuzzer: a line is the same from either end."""
    for row, branch in enumerate(document["branch"].rows()):
        if not (branch["type"] or branch["ratio"] or branch["angle"]):
            document["branch"].set(row, tap_bus=branch["z_bus"], z_bus=branch["tap_bus"])


def _charging_at_buses(document):
    """For the fuzzer: half of a line's charging is a shunt at each end. Both are in per unit."""
    buses = document["bus"]
    for row, branch in enumerate(document["branch"].rows()):
        if not (branch["type"] or branch["ratio"] or branch["angle"]):
            for end in ("tap_bus", "z_bus"):
                at_end = buses["number"] == branch[end]
                buses.set(at_end, b=(buses["b"][at_end] + branch["b"] / 2).round(10))
            document["branch"].set(row, b=0.0)


# The order of the fields in the paper. It is stated again here, so that it checks the order in ``records``.
_FIELD_ORDER = {
    "bus": "number name area zone type voltage angle load_mw load_mvar generation_mw generation_mvar base_kv "
    "desired_voltage max_limit min_limit g b remote_bus",
    "branch": "tap_bus z_bus area zone circuit type r x b rating1 rating2 rating3 control_bus side ratio "
    "angle min_tap max_tap step min_limit max_limit",
}


def _with_commas(document):
    """For the fuzzer: the buses and branches, with their fields between commas and in the paper's order."""

    def cell(value):
        return '"' + value.replace('"', '""') + '"' if isinstance(value, str) else repr(value)

    title, branches = document["title"], document["branch"]
    if not len(title) or not title["mva_base"][0] > 0 or any(w.any() for w in map(branches.worded, branches)):
        return None  # It has numbers that are out of their columns.
    lines = [f"00/00/00, 0, {title['mva_base'][0]}, 0, 0, 0"]
    for kind, names in _FIELD_ORDER.items():
        records = [", ".join(cell(row[name]) for name in names.split()) for row in document[kind].rows()]
        lines += [f"{kind.upper()} DATA FOLLOWS {len(records)} ITEMS", *records, "-999"]
    return "\n".join([*lines, "END OF DATA", ""]).encode()


FORMAT = Format(
    records=[
        line("comment", "A line before the title, such as TAPE"),
        Record("title", "Identifies the case", single_line(records.TITLE), single=True),
        *section(
            "bus",
            "A bus with its load, generation and shunt",
            records.BUS,
            "BUS DATA FOLLOWS",
            "-999",
            second_card="bus_second_card",
        ),
        *section(
            "branch",
            "A line, a transformer or a phase shifter",
            records.BRANCH,
            "BRANCH DATA FOLLOWS",
            "-999",
            second_card="branch_second_card",
            only_if="type",
        ),
        *section("loss_zone", "The name of a loss zone", records.LOSS_ZONE, "LOSS ZONES FOLLOWS", "-99"),
        *section(
            "interchange", "An area and its schedule", records.INTERCHANGE, "INTERCHANGE DATA FOLLOWS", "-9"
        ),
        *section("tie_line", "The metered end of a tie", records.TIE_LINE, "TIE LINES FOLLOWS", "-999"),
        line("delimiter", "Ends a section"),
        line("unknown", "A line outside the five sections"),
        line("end_of_data", "Ends the case"),
        line("trailer", "A line after the end of the case"),
    ],
    revisions=[
        Revision("tape", "tape.lark", meaning="One line of up to 132 columns for each record"),
        Revision(
            "cards", "cards.lark", base="tape", meaning="One or two cards of 80 columns for each record"
        ),
        Revision(
            "comma",
            "comma.lark",
            base="tape",
            style=Style(quotes='"', escape="doubled", delimiter=", ", empty=None),
            meaning="Fields between commas, as InterPSS has them",
        ),
    ],
    default_revision="tape",
    style=Style(card_lengths=(132, 80), encodings=("cp1252", "gbk", "utf-8")),
    expectations={
        "CARD": "a record",
        "LINE": "a record",
        "FIELD": "a field",
        "PREAMBLE_LINE": "a title",
        "RATIO_CARD": "a second card",
        "DELIMITER": "-999",
        "END_OF_DATA": "END OF DATA",
        "_EOL": "the end of the line",
        **dict.fromkeys(
            ("_BUS", "_BRANCH", "_LOSS_ZONES", "_INTERCHANGE", "_TIE_LINES", "OTHER_HEADER"),
            "a header such as BUS DATA FOLLOWS",
        ),
    },
    closing="END OF DATA\n",
    end_mark=EndMark("END_OF_DATA", "END OF DATA"),
    skipped_lines=("", "C a comment"),
    respellings={
        "other end first": _other_end_first,
        "charging at the buses": _charging_at_buses,
        "commas": _with_commas,
    },
)
