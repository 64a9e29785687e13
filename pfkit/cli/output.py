"""Presents a command's ``Results`` as its options ask: as text, JSON, CSV files or an HTML page."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from pfkit.cli import terminal
from pfkit.core.diagnostics import UNWRITABLE, Place, fail
from pfkit.core.files import write_file, write_files
from pfkit.core.table import Table, as_csv
from pfkit.reports.results import SHOWN_ROWS, Results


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
