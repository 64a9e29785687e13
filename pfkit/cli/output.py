"""Presents a command's ``Results`` as its options ask: as text, JSON, CSV files or an HTML page."""

from __future__ import annotations

import csv
import io
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pfkit.cli import terminal
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import UNWRITABLE, Place, fail
from pfkit.core.files import write_file, write_files
from pfkit.core.table import Table, peek
from pfkit.reports.results import SHOWN_ROWS, Results

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def present(results: Results, arguments: Namespace) -> None:
    """Print the results and write their files. Files come first, so that a closed pipe does not lose them."""
    terminal.show_diagnostics(results.diagnostics, arguments)
    if folder := getattr(arguments, "out", None):
        emptied = {name: table[:0] for name, table in results.failed_tables().items()}
        write_tables({**emptied, **results.tables()}, Path(folder))
    if page := getattr(arguments, "report", None):
        from pfkit.reports.page import report_page

        write_file(page, report_page(results).encode())
    if arguments.json:
        terminal.show_json({**results.facts, **results.tables(), "diagnostics": results.diagnostics})
        return
    terminal.show_facts(results.facts)
    everything = getattr(arguments, "all", False)
    for heading, table in (results.tables() if everything else results.shown).items():
        if len(table):
            terminal.show_table(heading, table, None if everything else SHOWN_ROWS)


def write_tables(tables: Mapping[str, Table], folder: Path) -> None:
    """Write each table as CSV. An empty one is written only to replace the file of an earlier run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        fail(UNWRITABLE, f"the folder cannot be made: {error.strerror}", Place(str(folder)))
    paths = {folder / f"{name}.csv": table for name, table in tables.items()}
    write_files({path: as_csv(table) for path, table in paths.items() if len(table) or path.exists()})


def as_csv(table: Table) -> bytes:
    """A table as UTF-8 CSV. If it is not ASCII it gets a byte-order mark, which Excel needs."""
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(table.columns)
    writer.writerows(zip(*(_csv_cells(peek(table, name)) for name in table.columns), strict=True))
    return content.getvalue().encode("utf-8" if content.getvalue().isascii() else "utf-8-sig")


def _csv_cells(values: Array) -> list[Any]:
    """A column's cells. NaN is blank, and text that a spreadsheet would run as a formula gets a quote."""
    if values.dtype.kind == "T":
        return [
            "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text for text in values.tolist()
        ]
    return ["" if value != value else value for value in values.tolist()]
