"""What companion files share: the columns that they fill."""

from collections.abc import Mapping, Sequence

import numpy as np

from pfkit.formats.numbering import repeated_rows
from pfkit.formats.values import not_default
from pfkit.network.model import Network
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Column, Table, filled_columns, peek


def described(table: Table, columns: Sequence[Column]) -> Bools:
    """The rows in which one of these columns is not at its default."""
    return np.asarray(np.any([not_default(table, column.name) for column in columns], axis=0))


def has_data(net: Network, schema: Mapping[str, Sequence[Column]]) -> bool:
    return any(described(net.tables[name], columns).any() for name, columns in schema.items())


def forget(net: Network, schema: Mapping[str, Sequence[Column]]) -> None:
    """Put the columns back to their defaults, and empty the tables that have no others."""
    for name, columns in schema.items():
        table = net.tables[name]
        if len(columns) == len(table.columns):
            table.remove(np.arange(len(table)))
        for column in (column for column in columns if column.name in filled_columns(table)):
            table[column.name] = column.default


def only_first_at_bus(shunts: Table, kept: Bools, revision: int, column: str, report: Report) -> Bools:
    """Of the ``kept`` switched shunts, those that a record without an identifier can describe."""
    later = repeated_rows(peek(shunts, "bus"))
    message = f"revision {revision} describes only the first switched shunt at bus {{bus}}"
    report.rows(DROPPED, shunts, kept & later, message, column)
    return kept & ~later
