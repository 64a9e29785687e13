"""What OPTIONS asks for."""

import re
from dataclasses import dataclass

import numpy as np

from pfkit.formats.checks import check_range
from pfkit.formats.pcflo import codes
from pfkit.formats.spreadsheets import from_text_cells
from pfkit.formats.values import bus_or_none
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.harmonics import SCAN_BUSES
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_STUDIES = ("loadflow", "short_circuit", "harmonics", "scan")
_FLAGS = {"T": True, "TRUE": True, "F": False, "FALSE": False, "": False}
_RANGES = {
    "load_model": (0, 4),
    "motor_fraction": (0, 1),
    "lowest_order": (1, 1000),
    "highest_order": (1, 1000),
    "steps": (1, 100),
}


@dataclass(frozen=True)
class Options:
    study: str = "loadflow"
    title: str = ""
    row: Records | None = None
    flags: frozenset[str] = frozenset()  # The fields that are true.
    load_model: str = ""  # Blank unless the study is a harmonic one.
    motor_fraction: float = 0.0
    doubling_order: float = 0.0


def read_options(document: Document | None, report: Report) -> Options:
    if document is None:
        return Options()
    study = next(kind for kind in _STUDIES if len(document[kind]))
    row, title = document[study], _title("".join(document["title"]["title"].tolist()))
    words = {name: str(row[name][0]).strip(".").upper() for name in row.columns if row[name].dtype == TEXT}
    for name, word in words.items():
        if word not in _FLAGS:
            report.add(BAD_VALUE, "expected T or F", row.place(0, name))
    for name, (least, most) in _RANGES.items():
        if name in row.columns:
            check_range(row, name, least, most, report)
    if study == "scan" and row["highest_order"][0] < row["lowest_order"][0]:
        report.add(BAD_VALUE, "the highest order is below the lowest", row.place(0, "highest_order"))
    if "doubling" in row.columns:
        check_doubling(row, "doubling", report)
    report.raise_errors()
    flags = frozenset(name for name, word in words.items() if _FLAGS[word])
    if "load_model" not in row.columns:
        return Options(study, title, row, flags)
    load_model = str(codes.LOAD_MODELS[row["load_model"][0]])
    return Options(study, title, row, flags, load_model, row["motor_fraction"][0], row["doubling"][0])


def check_doubling(records: Records, field: str, report: Report) -> None:
    message = f"resistance can double only at an order of 2 or more, not {{{field}}}; 0 means never"
    report.rows(BAD_VALUE, records, (records[field] != 0) & (records[field] < 2), message, field)


def _title(line: str) -> str:
    """The first cell, which a spreadsheet pads with empty ones and may put in quotes."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"[ \t,;"]*', line)
    cell = quoted[1].replace('""', '"') if quoted else line.rstrip(" \t,;")
    return str(from_text_cells(np.array([cell], TEXT))[0])


def lower_options(net: Network, options: Options) -> None:
    net.title, row = options.title, options.row
    net.settings.controls = codes.CONTROLS - {codes.DISABLING_FLAGS.get(flag) for flag in options.flags}
    if row is None or options.study == "loadflow":
        return
    if options.study == "short_circuit":
        add_rows(net.studies, row, kind="short_circuit", diagonal_only="neighbours_only" in options.flags)
    elif options.study == "harmonics":
        add_rows(net.studies, row, kind="harmonics", highest_order=row["highest_order"])
    else:
        add_rows(
            net.studies,
            row,
            kind="impedance_scan",
            lowest_order=row["lowest_order"],
            highest_order=row["highest_order"],
            steps_per_order=row["steps"],
            diagonal_only="diagonal_only" in options.flags,
            **{name: bus_or_none(row[name]) for name in SCAN_BUSES},
        )
