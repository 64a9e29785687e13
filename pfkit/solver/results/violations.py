"""Result tables that select what is beyond its limits."""

import numpy as np

from pfkit.solver.results import equipment
from pfkit.solver.results.outcome import Outcome
from pfkit.solver.results.table import result_table
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.table import Table, concatenate, origin_of, peek

_RATED = ("lines", "transformers", "switches", "node_switches")
ON_LIMIT_PU = 1e-7  # A voltage that is held at its limit is no violation.


def overloads(outcome: Outcome) -> Table:
    """The branches above their first rating, the worst first."""
    state, parts = outcome.state, []
    branches = state.topology.branches
    numbers = peek(state.net.buses, "number")[state.topology.points.bus_row]
    for name in _RATED:
        results = getattr(equipment, name)(outcome)
        rows = np.flatnonzero(results["loading_percent"] > 100)
        over = results[rows]
        at = numbers[branches.from_point[branches.span[name]][rows]]
        columns = {
            "table": np.full(len(rows), name, TEXT),
            "row": rows,
            **{end: over[end] if end in over else at.copy() for end in ("from_bus", "to_bus")},
            **{column: over[column] for column in ("circuit", "loading_percent", "rating_mva")},
        }
        parts.append(Table(columns, name="overloads", _origin=origin_of(over)))
    table = concatenate(parts)
    return table[np.argsort(-table["loading_percent"], kind="stable")]


def voltage_violations(outcome: Outcome) -> Table:
    """The buses outside their normal limits, the worst first. A limit of 0 or less is none."""
    buses = outcome.state.net.buses
    vm, low, high = outcome.vm(np.arange(len(buses))), peek(buses, "v_min_pu"), peek(buses, "v_max_pu")
    limit = np.where(vm < low, low, np.where((vm > high) & (high > 0), high, vm))
    beyond = np.abs(vm - limit)
    rows = np.flatnonzero((beyond > ON_LIMIT_PU) & (not outcome.lossless))
    rows = rows[np.argsort(-beyond[rows], kind="stable")]
    table = result_table(
        buses[rows], ("number", "name", "base_kv"), vm_pu=vm[rows], limit_pu=limit[rows], row=rows
    )
    table.name = "voltage_violations"
    return table
