"""A result table that lies row for row with one of the network's, and the names of a branch's ends."""

from typing import Any

import numpy as np

from pfkit.core.table import Table, origin_of, peek
from pfkit.network.columns import NumberIndex, at_rows


def result_table(source: Table, keys: tuple[str, ...], **columns: Any) -> Table:
    """A table with some columns and the source lines of one of the network's, and then the given ones."""
    copied = {key: peek(source, key).copy() for key in keys}
    own = {name: np.array(values) for name, values in columns.items()}
    return Table(copied | own, name=source.name, _origin=origin_of(source))


def with_end_names(branches: Table, buses: Table) -> Table:
    """Add ``from_name``, ``from_kv``, ``to_name`` and ``to_kv`` to a table of branches, and return it."""
    index = NumberIndex(peek(buses, "number"))
    for end in ("from", "to"):
        rows = index.rows(peek(branches, f"{end}_bus"))
        branches[f"{end}_name"] = at_rows(peek(buses, "name"), rows, "")
        branches[f"{end}_kv"] = at_rows(peek(buses, "base_kv"), rows, np.nan)
    return branches
