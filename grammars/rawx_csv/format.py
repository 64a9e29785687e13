"""One table of RAWX as comma-separated values. Its heading names its fields, so a cell has no type here."""

from pfkit.declare import Format, Record, Revision, Samples, Style, text

FORMAT = Format(
    records=[
        Record("row", "A line: the first holds the field names", suffix="", ending="\n"),
        Record(
            "cell",
            "A value as it is written",
            text("text", "With its quotes and separator", "", verbatim=True),
            suffix="",
        ),
    ],
    revisions=[
        Revision("comma", "comma.lark"),
        Revision("semicolon", "semicolon.lark", base="comma"),
        Revision("tab", "tab.lark", base="comma"),
    ],
    default_revision="comma",
    style=Style(quotes='"', escape="doubled"),
    expectations={"VALUE": "a value", "_EOL": "the end of the line", "_SEPARATOR_HINT": "a value"},
    samples={"cell": Samples(shapes=({"text": ...},), least=1, most=1)},
    skipped_lines=("",),
)
