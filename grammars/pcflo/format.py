"""PCFLO version 6: a folder of CSV files. A revision names the kind of file, and its separator."""

from pfkit.declare import Format, Revision, Samples, Style

from .case import AREA, BRANCH, BUS, HARMONIC
from .options import OPTIONS


def separated_by(separator):
    return Style(
        separators=separator,
        delimiter=separator,
        quotes='"',
        escape="doubled",
        decimal_comma=True,
        encodings=("cp1252", "utf-8"),
    )


def _other_end_first(document):
    """For the fuzzer: a line is the same from either end."""
    for row, branch in enumerate(document["branch"].rows() if "branch" in document else ()):
        if branch["from_bus"] and branch["to_bus"] and not (branch["tap"] or branch["phase_shift"]):
            document["branch"].set(row, from_bus=branch["to_bus"], to_bus=branch["from_bus"])


FORMAT = Format(
    records=[BUS, BRANCH, AREA, HARMONIC, *OPTIONS],
    revisions=[
        Revision(
            file if dialect == "comma" else f"{file}-{dialect}",
            (f"{dialect}.lark", "rows.lark", f"{file}.lark"),
            style=separated_by(separator),
            meaning=f"{file.upper()}, with a {dialect} between cells",
        )
        for dialect, separator in (("comma", ","), ("semicolon", ";"), ("tab", "\t"))
        for file in ("bdat", "ldat", "adat", "spectra", "options")
    ],
    default_revision="bdat",
    style=separated_by(","),
    expectations={
        "FIELD": "a cell",
        "FLAG": "T or F",
        "TITLE": "a title line",
        "_EOL": "the end of the row",
        "_SKIPPED": "a comment",
        "_COMMENTS": "a comment",
        "LATE_TITLE": "a title line",
        "_BEFORE_TITLE": "an empty row",
    },
    samples={
        "title": Samples(least=1, most=1),
        **{
            study: Samples(shapes=({last: ...},), least=1, most=1, one_of="study")
            for study, last in (
                ("loadflow", "no_remote_regulation"),
                ("short_circuit", "ordering"),
                ("harmonics", "highest_order"),
                ("scan", "diagonal_only"),
            )
        },
    },
    skipped_lines=("", ":a comment"),
    respellings={"other end first": _other_end_first},
)
