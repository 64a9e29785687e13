"""The tables of a network and their columns.

Each module here has a dictionary ``TABLES``, and ``SCHEMA`` merges them. The module of a study, such as
``gic``, adds its columns to the tables of the equipment. ``docs/model.md`` is generated from ``SCHEMA``.
"""

from pfkit.core.table import Column
from pfkit.network.schema import (
    branches,
    contingencies,
    costs,
    devices,
    gic,
    groups,
    harmonics,
    iec,
    injections,
    opf,
    sequence,
)


def _merged() -> dict[str, dict[str, Column]]:
    schema: dict[str, dict[str, Column]] = {}
    for module in (
        injections,
        branches,
        groups,
        devices,
        sequence,
        iec,
        harmonics,
        gic,
        costs,
        opf,
        contingencies,
    ):
        for table, columns in module.TABLES.items():
            schema.setdefault(table, {}).update((column.name, column) for column in columns)
    return schema


SCHEMA = _merged()
