"""Naming the data that a writer leaves behind."""

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from pfkit.formats.left_in_file import LEFT_IN_FILE
from pfkit.formats.values import not_default
from pfkit.network.model import Network
from pfkit.network.schema import SCHEMA
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns

# They are found again from the rest, so nothing is lost with them.
_DERIVED = {"transformers": "star_v*"}


def report_dropped(net: Network, kept: Mapping[str, str], report: Report) -> None:
    """Report each column that holds more than its default and is not ``kept``, and each such table.

    ``kept`` maps a table to its columns as patterns between blanks, such as ``"bus id rate[1-3]_mva"``.
    Its keys are patterns too, and may name the tables of ``net.unmodelled``.
    """
    for name, table in (net.tables | net.unmodelled).items():
        listed = [columns for tables, columns in kept.items() if fnmatchcase(name, tables)]
        if len(table) and not listed and name != LEFT_IN_FILE:  # `write` reports that one by field.
            message = f"the format has no place for these {len(table)} rows"
            report.add(DROPPED, message, replace(table.place(0), record=name, excerpt=None), len(table))
        elif len(table) and name in SCHEMA:
            _report_columns(table, " ".join([*listed, _DERIVED.get(name, "")]).split(), report)


def _report_columns(table: Table, patterns: list[str], report: Report) -> None:
    for column in filled_columns(table):
        if not any(fnmatchcase(column, pattern) for pattern in patterns):
            lost = np.flatnonzero(not_default(table, column))
            if len(lost):
                message = f"the format has no place for it; {len(lost)} rows lose it"
                report.add(DROPPED, message, table.place(int(lost[0]), column), len(lost))
