"""A result table that lies row for row with one of the network's."""

from typing import Any

import numpy as np

from pfkit.core.table import Table, origin_of, peek


def result_table(source: Table, keys: tuple[str, ...], **columns: Any) -> Table:
    """A table with some columns and the source lines of one of the network's, and then the given ones."""
    copied = {key: peek(source, key).copy() for key in keys}
    own = {name: np.array(values) for name, values in columns.items()}
    return Table(copied | own, name=source.name, _origin=origin_of(source))
