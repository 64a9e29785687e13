"""The cards of UCTE-DEF, the exchange format of the continental European transmission operators."""

from construct import Struct

from pfkit.declare import EndMark, Format, Record, Revision, Samples, Style, at, integer, real, text

NODE = Struct(
    at(1, 8, text("code", "Node code: country, place, voltage level in the seventh column, and busbar")),
    at(10, 21, text("name", "Geographical name", "")),
    at(23, 23, integer("status", "0 for a real node, 1 for an equivalent", 0, choices=(0, 1))),
    at(
        25, 25, integer("type", "0 holds P and Q, 1 Q and angle, 2 P and V; 3 is slack", choices=(0, 1, 2, 3))
    ),
    at(27, 32, real("voltage", "Reference voltage; 0 means none", 0.0, unit="kV")),
    at(34, 40, real("p_load", "Load", 0.0, unit="MW")),
    at(42, 48, real("q_load", "Reactive load", 0.0, unit="Mvar")),
    at(50, 56, real("p_gen", "Generation, which is negative", 0.0, unit="MW")),
    at(58, 64, real("q_gen", "Reactive generation, which is negative", 0.0, unit="Mvar")),
    at(66, 72, real("p_min", "Least generation, signed as p_gen", otherwise="no limit", unit="MW")),
    at(74, 80, real("p_max", "Most generation, signed as p_gen", otherwise="no limit", unit="MW")),
    at(
        82, 88, real("q_min", "Least reactive generation, signed as q_gen", otherwise="no limit", unit="Mvar")
    ),
    at(90, 96, real("q_max", "Most reactive generation, signed as q_gen", otherwise="no limit", unit="Mvar")),
    at(98, 102, real("droop", "Static of the primary control", otherwise="unknown", unit="%")),
    at(104, 110, real("primary", "Nominal power for primary control", otherwise="unknown", unit="MW")),
    at(112, 118, real("fault", "Three-phase short-circuit power", otherwise="unknown", unit="MVA")),
    at(120, 126, real("x_over_r", "X/R of the short circuit", otherwise="unknown")),
    at(128, 128, text("plant", "Type of power plant, such as N for nuclear", "")),
)
BRANCH = (
    at(1, 8, text("node1", "Code of the first node; of a transformer, the winding without taps")),
    at(10, 17, text("node2", "Code of the second node; of a transformer, the regulated winding")),
    at(19, 19, text("order", "Tells apart parallel branches", "")),
)
STATUS = "0 is in service and 8 is out; 1 and 9 are the same for an equivalent"
LINE = Struct(
    *BRANCH,
    at(21, 21, integer("status", f"{STATUS}, and 2 and 7 for a coupler", choices=(0, 1, 2, 7, 8, 9))),
    at(23, 28, real("r", "Resistance", 0.0, unit="ohm")),
    at(30, 35, real("x", "Reactance", otherwise="0 in a coupler, and required in a line", unit="ohm")),
    at(37, 44, real("b", "Total charging susceptance", 0.0, unit="uS")),
    at(46, 51, integer("limit", "Current limit; 0 means none", 0, unit="A")),
    at(53, 64, text("name", "Name", "")),
)
TRANSFORMER = Struct(
    *BRANCH,
    at(21, 21, integer("status", STATUS, choices=(0, 1, 8, 9))),
    at(23, 27, real("u1", "Rated voltage of winding 1", unit="kV")),
    at(29, 33, real("u2", "Rated voltage of winding 2", unit="kV")),
    at(35, 39, real("rating", "Rated power", 0.0, unit="MVA")),
    at(41, 46, real("r", "Resistance, at winding 1", 0.0, unit="ohm")),
    at(48, 53, real("x", "Reactance, at winding 1", unit="ohm")),
    at(55, 62, real("b", "Magnetising susceptance, at winding 1", 0.0, unit="uS")),
    at(64, 69, real("g", "Magnetising conductance, at winding 1", 0.0, unit="uS")),
    at(71, 76, integer("limit", "Current limit of winding 1; 0 means none", 0, unit="A")),
    at(78, 89, text("name", "Name", "")),
)
REGULATION = Struct(
    *BRANCH,
    at(21, 25, real("ratio_step", "Voltage change for each tap of the ratio regulation", 0.0, unit="%")),
    at(27, 28, integer("ratio_taps", "Its taps on each side of the middle", 0)),
    at(30, 32, integer("ratio_tap", "Its present tap", 0)),
    at(34, 38, real("voltage", "The voltage that it holds at node 2; 0 means none", 0.0, unit="kV")),
    at(40, 44, real("angle_step", "Added voltage for each tap of the angle regulation", 0.0, unit="%")),
    at(46, 50, real("theta", "Angle of that added voltage", 0.0, unit="deg")),
    at(52, 53, integer("angle_taps", "Its taps on each side of the middle", 0)),
    at(55, 57, integer("angle_tap", "Its present tap", 0)),
    at(59, 63, real("p", "The power that it holds, from node 1 to node 2", otherwise="none", unit="MW")),
    at(
        65, 68, text("type", "ASYM, or SYMM where the ratio stays constant", "ASYM", choices=("ASYM", "SYMM"))
    ),
)
TAP = Struct(
    *BRANCH,
    at(23, 25, integer("tap", "Tap position", 0)),
    at(27, 32, real("r", "Resistance at this tap", 0.0, unit="ohm")),
    at(34, 39, real("x", "Reactance at this tap", 0.0, unit="ohm")),
    at(41, 45, real("deviation", "Voltage deviation at this tap", 0.0, unit="%")),
    at(47, 51, real("angle", "Phase shift at this tap", 0.0, unit="deg")),
)
EXCHANGE = Struct(
    at(1, 2, text("country1", "The exporting country")),
    at(4, 5, text("country2", "The importing country")),
    at(7, 13, real("p", "Scheduled exchange", 0.0, unit="MW")),
    at(15, 26, text("comment", "Comment", "")),
)
HEADING = Struct(at(5, 14, text("version", "Version of the format, as a date", "")))
COUNTRY = Struct(at(4, 5, text("code", "ISO code of the country; XX holds the X-nodes"), read=(4, 8)))
BLOCKS = "HEADING COUNTRY _COMMENTS _NODES _LINES _TRANSFORMERS _REGULATIONS _TAPS _EXCHANGES"


def _other_end_first(document):
    """For the fuzzer: a line is the same from either end."""
    for row, branch in enumerate(document["line"].rows()):
        document["line"].set(row, node1=branch["node2"], node2=branch["node1"])


FORMAT = Format(
    records=[
        Record("heading", "The first line", HEADING, prefix="##C"),
        Record("remark", "A line of the first comment block", [text("text", "Free text", verbatim=True)]),
        Record("country", "The start of a country's nodes", COUNTRY, opening="##N\n", prefix="##Z"),
        Record("node", "A node with its load and generation", NODE),
        Record("line", "A line or a busbar coupler", LINE, opening="##L\n"),
        Record("transformer", "A two-winding transformer", TRANSFORMER, opening="##T\n"),
        Record("regulation", "The tap changers of a transformer", REGULATION, opening="##R\n"),
        Record("tap", "A transformer's data at one tap", TAP, opening="##TT\n", omit_empty=True),
        Record("exchange", "A scheduled exchange", EXCHANGE, opening="##E\n", omit_empty=True),
    ],
    revisions=[
        Revision(2007, "ucte.lark", meaning="Version 2007.05.01, and 2003.09.01, whose columns it has")
    ],
    style=Style(tabs="one_column", encodings=("cp1252", "utf-8")),
    expectations={"CARD": "a card", "_COMMENT": "a comment", "_EOL": "the end of the line"}
    | dict.fromkeys(BLOCKS.split(), "the start of a block (##C, ##N, ##Z, ##L, ##T, ##R, ##TT or ##E)"),
    end_mark=EndMark("_REGULATIONS", "##R"),
    samples={"heading": Samples(least=1, most=1)},
    skipped_lines=("",),
    respellings={"other end first": _other_end_first},
)
