"""The columns that tell one piece of equipment from another."""

import numpy as np

from pfkit.network.schema import SCHEMA
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Ints
from pfkit.syntax.table import Table, peek

_KEY_COLUMNS = (
    *("system", "interface", "substation", "number", "node", "from_node", "to_node", "from_area", "to_area"),
    *("bus", "from_bus", "to_bus", "tertiary_bus", "from_dc_bus", "to_dc_bus"),
    *("equipment", "id", "circuit", "section"),
)
_BY_NAME = ("dc_systems", "vsc_lines", "facts", "voltage_droops")
# A branch is the same from either end.
BRANCHES = ("lines", "transformers", "switches")


def key_columns(name: str) -> list[str]:
    if name == "buses":
        return ["number"]
    columns = [column for column in _KEY_COLUMNS if column in SCHEMA[name]]
    return ["name"] if name in _BY_NAME or (not columns and "name" in SCHEMA[name]) else columns


def keys_of(table: Table) -> dict[str, Array]:
    """The key columns, with the ends of a branch in rising order."""
    keys = {column: peek(table, column) for column in key_columns(table.name)}
    if table.name in BRANCHES:
        keys["from_bus"], keys["to_bus"] = sorting.sort([keys["from_bus"], keys["to_bus"]], axis=0)
    return keys


def occurrences(codes: Ints) -> Ints:
    """For each row, how many earlier rows have its code."""
    order = sorting.argsort(codes, kind="stable")
    counts = np.empty(len(codes), np.int64)
    counts[order] = np.arange(len(codes)) - sorting.searchsorted(codes[order], codes[order])
    return counts
