"""A folder of tables to a network, by RAW's lowering.

What separates the cells.

Finding the files of a case. Their names may be in any case, and they may be gzipped.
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


def table_of(path: Path) -> str:
    """Blank for a file that is not CSV."""
    stem, _, extension = path.name.lower().removesuffix(".gz").rpartition(".")
    return stem if extension == "csv" else ""


def file_of(table: str, paths: list[Path]) -> Path | None:
    found = [path for path in paths if table_of(path) == table]
    return only_file(found) if found else None


def locate(folder: Path) -> Path | None:
    return file_of(MAIN_TABLE, files_in(folder))


_HEAD_BYTES = 4096


def infer_revision(source: Source, report: Report) -> str:
    """Tabs may also pad the cells of another separator, so they count last."""
    heading = re.split("[\r\n]", source.decode(0, _HEAD_BYTES).lstrip("\r\n "))[0]
    return next(
        (dialect for dialect in ("semicolon", "comma", "tab") if SEPARATORS[dialect] in heading), "comma"
    )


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
