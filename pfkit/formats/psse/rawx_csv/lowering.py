"""Reads a folder of CSV tables as a case, through RAW's lowering.

``caseid.csv`` is the main file, and the other tables beside it are applied to it as changes. File names may
be in upper or lower case, and files may be gzipped.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import IGNORED, Place, Report
from pfkit.formats.common.saved_files import files_in, only_file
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
    """The first revision whose grammar splits the first line. Tabs come last, as they may be mere padding."""
    heading = re.split(rb"[\r\n]", source.text[:_HEAD_BYTES].lstrip(b"\r\n "))[0]
    for revision in ("semicolon", "comma", "tab"):
        grammar = folder_named("rawx-csv").grammar(revision)
        # The line may be a hint such as "sep=;". So quotes are dropped, and a cell is put after it.
        cells = heading.translate(None, grammar.style.quotes.encode()) + b"name"
        if not grammar.terminal("VALUE").fullmatch(cells):
            return revision
    return "comma"


def locate(folder: Path) -> Path | None:
    return file_of(MAIN_TABLE, files_in(folder))


def table_of(path: Path) -> str:
    """The table that a file is named after, or "" if it is not a CSV file."""
    stem, _, extension = path.name.lower().removesuffix(".gz").rpartition(".")
    return stem if extension == "csv" else ""


def file_of(table: str, paths: list[Path]) -> Path | None:
    found = [path for path in paths if table_of(path) == table]
    return only_file(found) if found else None
