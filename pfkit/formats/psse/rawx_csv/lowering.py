"""A folder of tables to a network, by RAW's lowering."""

from collections.abc import Sequence
from pathlib import Path

from pfkit.formats.folders import files_in
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.psse.raw import lowering as shared
from pfkit.formats.psse.raw.deck.named_tables import TABLES
from pfkit.formats.psse.rawx_csv.files import MAIN_TABLE, file_of, table_of
from pfkit.formats.reading import NOT_A_CASE
from pfkit.network.model import Network
from pfkit.syntax.codes import IGNORED
from pfkit.syntax.diagnostics import Place
from pfkit.syntax.document import Document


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
