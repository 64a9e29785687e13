"""A case: what differs from the base network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pfkit.network.model import Network, sharing_tables
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.table import peek

BRANCH_TABLES = ("lines", "transformers", "switches", "node_switches")


def inner_buses(net: Network) -> Ints:
    """A row for each multi-section line, with the buses between its sections, and then ``NO_BUS``."""
    columns = [column for column in net.line_groups.columns if column.startswith("via")]
    return np.array([peek(net.line_groups, column) for column in columns]).T


class Element(NamedTuple):
    table: str
    row: int


@dataclass(frozen=True)
class Case:
    outages: tuple[Element, ...] = ()
    columns: Mapping[tuple[str, str], Floats] = field(default_factory=dict)  # By table and column.

    def rows_out(self, table: str) -> list[int]:
        return [element.row for element in self.outages if element.table == table]

    def applied_to(self, net: Network) -> Network:
        """A network for reading only, since it shares the tables that do not change."""
        changed = sharing_tables(net)
        for name in {table for table, _ in (*self.outages, *self.columns)}:
            setattr(changed, name, getattr(net, name).copy())
        for table, row in self.outages:
            getattr(changed, table)["in_service"][row] = False
        for (table, column), values in self.columns.items():
            getattr(changed, table)[column] = values
        return changed
