"""Reads a folder of CSV tables as a case, through RAW's lowering.

``caseid.csv`` is the main file, and the other tables beside it are applied to it as changes. File names may
be in upper or lower case, and files may be gzipped.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from pfkit.core.diagnostics import IGNORED, Place, Report
from pfkit.formats.common.saved_files import SEPARATORS, files_in, only_file
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.psse.raw import lowering as shared
from pfkit.formats.psse.raw.deck.named_tables import TABLES
from pfkit.formats.reading import NOT_A_CASE
from pfkit.network.model import Network
from pfkit.syntax.document import Document
from pfkit.syntax.source import Source

MAIN_TABLE = "caseid"

_HEAD_BYTES = 4096


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    main, *changes = documents
    path, report = Path(main.path or ""), lowering.report
    if table_of(path) != MAIN_TABLE:
        message = f"this is one table; give the case that it changes first, or a folder with {MAIN_TABLE}.csv"
        report.fail(NOT_A_CASE, message, start_of(main))
    beside, given = files_in(path.parent), {Path(change.path).resolve() for change in changes if change.path}
    for stray in (p for p in beside if table_of(p) not in ("", *TABLES) and p.resolve() not in given):
        report.add(IGNORED, "no table has this file's name, so it is not read", Place(str(stray)))
    files = filter(None, (file_of(table, beside) for table in TABLES if table != MAIN_TABLE))
    tables = [lowering.include(main, file.name, start_of(main), format=main.format) for file in files]
    return shared.lower([main, *tables, *changes], lowering)


def infer_revision(source: Source, report: Report) -> str:
    """The separator in the first line. Tabs are tried last, since they may also be mere padding."""
    heading = re.split("[\r\n]", source.decode(0, _HEAD_BYTES).lstrip("\r\n "))[0]
    return next(
        (dialect for dialect in ("semicolon", "comma", "tab") if SEPARATORS[dialect] in heading), "comma"
    )


def locate(folder: Path) -> Path | None:
    return file_of(MAIN_TABLE, files_in(folder))


def table_of(path: Path) -> str:
    """The table that a file is named after, or "" if it is not a CSV file."""
    stem, _, extension = path.name.lower().removesuffix(".gz").rpartition(".")
    return stem if extension == "csv" else ""


def file_of(table: str, paths: list[Path]) -> Path | None:
    found = [path for path in paths if table_of(path) == table]
    return only_file(found) if found else None
