"""Helpers for writing simple bus-branch formats, such as CDF and MATPOWER.

These formats give load and shunt admittance as totals at each bus, and have one list for lines and
transformers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, origin_of, peek
from pfkit.formats.common.queries import bus_rows, regulated_rows, repeated_rows
from pfkit.network.model import Network

BRANCH_KEY = ("from_bus", "to_bus", "circuit")


def totals_at_buses(net: Network, table: Table, columns: Sequence[str], report: Report) -> list[Floats]:
    """For each column, its sum over the rows in service at each bus."""
    on, at = peek(table, "in_service"), bus_rows(net, table)
    report.rows(DROPPED, table, ~on, "the format has no place for equipment that is out of service")
    shared = on & (sum_at(at, on, len(net.buses))[at] > 1)
    report.rows(APPROXIMATED, table, shared, "it is added to the others at bus {bus}")
    return [sum_at(at[on], peek(table, column)[on], len(net.buses)) for column in columns]


def regulating_buses(net: Network) -> Bools:
    """The swing buses, and the generator buses with a unit in service that holds a voltage."""
    units, kind = net.generators, peek(net.buses, "kind")
    regulating = peek(units, "in_service") & (peek(units, "q_control") == "voltage")
    has_unit = sum_at(bus_rows(net, units), regulating, len(net.buses)) > 0
    return np.asarray((kind == "swing") | ((kind == "generator") & has_unit))


def at_unregulated_bus(net: Network) -> Bools:
    """The generators whose bus holds no voltage. Their fixed output can be written exactly."""
    return ~regulating_buses(net)[bus_rows(net, net.generators)]


def regulates_alone(net: Network) -> Bools:
    """The generators whose plant is the only one that regulates its target bus.

    These formats cannot say how plants share the control of a bus, so only such a plant can keep a remote
    target. A plant whose units regulate different buses does not qualify.
    """
    units = net.generators
    own, target = bus_rows(net, units), regulated_rows(net, units)
    regulating = peek(units, "in_service") & ~at_unregulated_bus(net)
    targets, plants = sorting.unique([target[regulating], own[regulating]], axis=1)
    # Each plant also counts at its own bus, which it will regulate if it cannot keep its remote target.
    claimed, _ = sorting.unique([np.append(targets, plants), np.tile(plants, 2)], axis=1)
    shared, split_plants = claimed[repeated_rows(claimed)], plants[repeated_rows(plants)]
    return np.asarray(regulating & ~sorting.isin(target, shared) & ~sorting.isin(own, split_plants))


def branch_list(net: Network, columns: Sequence[str], winding_columns: Sequence[str]) -> Table:
    """Lines and transformers together, in the order of their file if they all come from one.

    A transformer has the ``winding_columns``, such as its ratings, with the prefix ``w1_``. The column
    ``transformer`` is its row in ``net.transformers``, and -1 for a line.
    """
    lines = net.lines[[*columns, *winding_columns]]
    transformers = net.transformers[list(columns)]
    for column in winding_columns:
        transformers[column] = peek(net.transformers, f"w1_{column}")
    lines["transformer"], transformers["transformer"] = -1, np.arange(len(transformers))
    branches = concatenate([lines, transformers])
    origin = origin_of(branches)
    if len(sorting.unique(origin.path_index[origin.line > 0])) != 1:
        return branches
    return branches[sorting.argsort(np.where(origin.line > 0, origin.line, np.inf), kind="stable")]


def kept_column(kept: Table | None, name: str, owners: Table, key: Sequence[str], absent: Array) -> Array:
    """A column of a table in ``net.unmodelled``, row for row with the equipment that ``key`` names."""
    if kept is None or name not in kept or not len(kept):
        return absent
    rows = matching_rows([peek(owners, c) for c in key], [peek(kept, c) for c in key])
    return np.where(rows >= 0, peek(kept, name)[rows], absent)
