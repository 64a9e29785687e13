"""Helpers for writing simple bus-branch formats, such as CDF and MATPOWER.

These formats give load and shunt admittance as totals at each bus, and have one list for lines and
transformers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, GUESSED, Code, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, origin_of, peek
from pfkit.formats.common.mapping import (
    Computed,
)
from pfkit.formats.common.queries import bus_rows, regulated_rows, regulates_remote_bus, repeated_rows
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.graph import components
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES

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


def written_kinds(net: Network) -> Computed:
    """The entry for the kind of a bus, in a format where a generator bus must have a unit that regulates."""
    return Computed("kind", lambda buses: (peek(buses, "kind") != "generator") | regulating_buses(net))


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


def regulated_sides(net: Network, winding: int, holds_voltage: Bools, report: Report) -> Texts:
    """The side of its transformer on which each winding's regulated bus lies: "own", "other" or "auto".

    A tap that holds a remote voltage needs a side, to know which way to move. If the network does not state
    it, it is that of the one terminal that lines join the bus to.
    """
    table, w = net.transformers, f"w{winding}_"
    side = peek(table, f"{w}regulated_side")
    unstated = holds_voltage & regulates_remote_bus(table, w) & (side == "auto")
    if not unstated.any():
        return side
    index, group = NumberIndex(peek(net.buses, "number")), _joined_by_lines(net)
    regulated_group, *end_groups = (
        at_rows(group, index.rows(peek(table, column)), -1)
        for column in (f"{w}regulated_bus", *WINDING_BUSES)
    )
    joined = np.equal(regulated_group, end_groups)
    clear = joined.sum(axis=0) == 1
    message = (
        f"the case does not say on which side of transformer {{from_bus}}-{{to_bus}} its regulated bus "
        f"{{{w}regulated_bus}} lies, so it is written as lying on the side away from the tap"
    )
    report.rows(GUESSED, table, unstated & ~clear, message, f"{w}regulated_side")
    return np.where(unstated, np.where(clear & joined[winding - 1], "own", "other"), side)


def _joined_by_lines(net: Network) -> Ints:
    """A label for each bus, shared by those that closed lines and switches join."""
    index = NumberIndex(peek(net.buses, "number"))
    first, second = (
        index.rows(np.concatenate([peek(t, end)[peek(t, "in_service")] for t in (net.lines, net.switches)]))
        for end in ("from_bus", "to_bus")
    )
    known = (first >= 0) & (second >= 0)
    return components(len(net.buses), first[known], second[known])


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


def report_branches(
    code: Code, branches: Table, rows: Bools, message: str, column: str, report: Report
) -> None:
    """Report rows of a ``branch_list``, naming the table of the network that each came from."""
    tapped = branches["transformer"] >= 0
    for name, own in (("lines", rows & ~tapped), ("transformers", rows & tapped)):
        if own.any():
            part = branches[own]
            named = Table({c: peek(part, c) for c in part.columns}, name=name, _origin=origin_of(part))
            report.rows(code, named, np.arange(len(named)), message, column)


def kept_column(kept: Table | None, name: str, owners: Table, key: Sequence[str], absent: Array) -> Array:
    """A column of a table in ``net.unmodelled``, row for row with the equipment that ``key`` names."""
    if kept is None or name not in kept or not len(kept):
        return absent
    rows = matching_rows([peek(owners, c) for c in key], [peek(kept, c) for c in key])
    return np.where(rows >= 0, peek(kept, name)[rows], absent)
