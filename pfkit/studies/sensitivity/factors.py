"""``ptdf`` and ``lodf``: the shift factors of chosen branches, buses and outages, with their labels.

``dc_model`` gives the factors for a slack at the reference. If the buses of an island instead take up an
injection in the shares w, which add up to 1, each of that island's columns becomes

    PTDF[:, bus] - PTDF w

The factors are found a block at a time, so that only the answer itself is ever held in full.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_OPTION, GUESSED, NOT_MODELLED, Code, Report, fail
from pfkit.core.table import Table, peek
from pfkit.network.model import Network, check_network
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.selection import select_buses
from pfkit.solver.controls.active_power import slack_weights
from pfkit.solver.grid import Grid
from pfkit.studies.common import StudyResult, bus_rows, is_number, listed
from pfkit.studies.contingency.limits import branch_table
from pfkit.studies.contingency.outages import OutageResolver, StudyCase
from pfkit.studies.sensitivity.dc_model import DcModel, blocks

SEVERAL_SWINGS = Code(
    "several-swings", "note", "An island has several swing buses, which share a change by their impedances."
)

_BRANCH_TABLES = ("lines", "transformers", "switches")
_REGULATING_DEVICES = ("facts", "series_regulators")


@dataclass(frozen=True, kw_only=True, eq=False)
class TransferFactors(StudyResult):
    """``factors[i, j]`` is the MW in ``branches`` row i for each MW injected at ``buses`` row j."""

    factors: Floats
    branches: Table
    buses: Table
    _network: Network = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class OutageFactors(StudyResult):
    """``factors[i, j]`` is the part of the flow in ``outages`` row j that moves to ``branches`` row i."""

    factors: Floats
    branches: Table
    outages: Table
    _network: Network = field(repr=False)


def ptdf(net: Network, *, branches: Any = None, buses: Any = None, slack: Any = "swing") -> TransferFactors:
    """The power transfer distribution factors of the DC method, by branch and bus.

    ``branches`` are named as outages are, such as "line 1 2 1" or "transformers". ``buses`` are a list of
    numbers or names, or a selection such as "area 1". By default there are all of both. ``slack`` takes up
    the injection: "swing", "distributed" over the generators, a bus, or a mapping from buses to weights.
    The column of a dead bus is NaN.
    """
    check_network(net)
    grid = Grid(net)
    report = Report(grid.diagnostics)
    weights = _slack_weights(net, grid, slack)
    model = DcModel(grid, None if weights is None else _one_swing_each(grid))
    report_simplifications(net, model, report)
    rows, columns = _chosen_branches(net, model, branches), _chosen_buses(net, buses)
    factors = _empty(len(rows), len(columns))
    if len(rows) < len(columns):
        for block in blocks(len(rows)):
            factors[block] = model.ptdf_rows(rows[block])[:, columns]
    else:
        for block in blocks(len(columns)):
            factors[:, block] = model.ptdf_columns(columns[block])[rows]
    if weights is not None:
        to_slack = _flows_of_slack(net, model, weights, report)[rows, None]
        island = model.island[model.branches.from_point[rows], None]
        for block in blocks(len(rows)):
            factors[block] -= to_slack[block] * (island[block] == model.island[columns])
    factors[:, ~model.live[columns]] = np.nan
    return TransferFactors(
        factors=factors,
        branches=branch_table(net, model.topology, rows),
        buses=net.buses[["number", "name", "base_kv"]][columns],
        diagnostics=report.diagnostics,
        _network=net,
    )


def lodf(net: Network, *, branches: Any = None, outages: Any = None) -> OutageFactors:
    """The line outage distribution factors of the DC method, by branch and outage.

    Both are chosen as the ``branches`` of ``ptdf`` are. Each column opens one branch, or one winding of a
    three-winding transformer. It has -1 for the branch itself, and is NaN if the outage splits an island.
    """
    check_network(net)
    grid = Grid(net)
    model, report = DcModel(grid), Report(grid.diagnostics)
    report_simplifications(net, model, report)
    rows, columns = _chosen_branches(net, model, branches), _chosen_branches(net, model, outages)
    factors = _empty(len(rows), len(columns))
    for block in blocks(len(columns)):
        factors[:, block] = model.lodf_columns(columns[block])[rows]
    return OutageFactors(
        factors=factors,
        branches=branch_table(net, model.topology, rows),
        outages=branch_table(net, model.topology, columns),
        diagnostics=report.diagnostics,
        _network=net,
    )


def report_simplifications(net: Network, model: DcModel, report: Report) -> None:
    """Say what holds a flow or an angle in a power flow, and so would make its changes differ."""
    islands = model.island[model.references]
    further = np.ones(len(islands), bool)
    further[sorting.unique(islands, return_index=True)[1]] = False
    message = "bus {number} is a further swing bus of its island; each keeps its angle, and takes a share"
    report.rows(SEVERAL_SWINGS, net.buses, model.topology.points.bus_row[model.references[further]], message)
    for table in (net.tables[name] for name in _REGULATING_DEVICES):
        in_series = peek(table, "in_service") & (peek(table, "to_bus") != NO_BUS)
        message = "the shift factors leave out the control of the series device from bus {from_bus}"
        report.rows(NOT_MODELLED, table, in_series, message)


def _chosen_branches(net: Network, model: DcModel, given: Any) -> Ints:
    """The branches that are named, in that order. A number is a position in the list of all branches."""

    def whole(*names: str) -> Ints:
        found = np.concatenate([model.branches.indices(name) for name in names])
        legs = model.branches.legs()
        if "transformers" not in names:
            return found
        return np.insert(found, np.repeat(sorting.searchsorted(found, legs[0]) + 1, 2), legs[1:].T.ravel())

    every, resolver = whole(*_BRANCH_TABLES), OutageResolver(net, Report())
    items = ["branches"] if given is None else listed(given)
    if len(items) == 2 and isinstance(items[0], str) and items[0] in net.tables and is_number(items[1]):
        items = [tuple(items)]
    found = [every[:0]]
    for item in items:
        if isinstance(item, str) and item in ("branches", "node_switches", *_BRANCH_TABLES):
            found.append(every if item == "branches" else whole(item))
        elif not isinstance(item, str) and is_number(item):
            if item % 1 or not 0 <= item < len(every):
                fail(BAD_OPTION, f"the branches are at the positions 0 to {len(every) - 1}, not {item}")
            found.append(every[[int(item)]])
        else:
            for outage in resolver.outages([item]):
                found.append(model.branches_of(outage.case.outages))
                if not len(found[-1]) or outage.case != StudyCase(outage.case.outages):
                    fail(BAD_OPTION, f"{outage.name} is not a branch")
    return np.concatenate(found)


def _chosen_buses(net: Network, given: Any) -> Ints:
    if given is None or isinstance(given, str | Mapping):
        return np.flatnonzero(select_buses(net, {} if given is None else given))
    return bus_rows(net, given)


def _empty(rows: int, columns: int) -> Floats:
    try:
        return np.empty((rows, columns))
    except MemoryError:
        size = f"{rows:,} by {columns:,} factors take {rows * columns * 8 / 1e9:.0f} GB"
        fail(BAD_OPTION, f"{size}, which is more than there is; choose fewer rows or columns")


def _one_swing_each(grid: Grid) -> Ints:
    swings = grid.topology.swing_points
    islands = grid.topology.island[grid.topology.node_of_point[swings]]
    return np.asarray(swings[sorting.unique(islands, return_index=True)[1]])


def _slack_weights(net: Network, grid: Grid, slack: Any) -> Floats | None:
    """Each point's weight in the slack, or None for the swing buses."""
    topology = grid.topology
    live: Bools = topology.live[topology.node_of_point]
    if isinstance(slack, str) and slack == "swing":
        return None
    if isinstance(slack, str) and slack == "distributed":
        points = topology.points.of(net.generators, "generator")
        weights, running = slack_weights(net.generators), peek(net.generators, "in_service")
        running = running & (peek(net.generators, "dispatch") != "fixed")
        weights = np.where(running & (weights > 0) & np.isfinite(weights), weights, 0)
    elif isinstance(slack, Mapping):
        if not all(is_number(weight) and weight >= 0 for weight in slack.values()):
            fail(BAD_OPTION, "the weights of the slack must be numbers, 0 or more")
        points, weights = bus_rows(net, list(slack)), np.array(list(slack.values()), float)
    elif is_number(slack) or (isinstance(slack, str) and _is_bus_name(net, slack)):
        points, weights = bus_rows(net, slack), np.ones(1)
    else:
        wanted = "'swing', 'distributed', a bus, or a mapping from buses to weights"
        fail(BAD_OPTION, f"the slack is {wanted}, not {slack!r}")
    by_point: Floats = sum_at(points, weights, len(live)) * live
    if not by_point.any():
        fail(BAD_OPTION, "the slack has no weight at any bus that is connected to a swing bus")
    return by_point


def _is_bus_name(net: Network, text: str) -> bool:
    return bool((np.strings.upper(np.strings.strip(peek(net.buses, "name"))) == text.strip().upper()).any())


def _flows_of_slack(net: Network, model: DcModel, weights: Floats, report: Report) -> Floats:
    """The flows when the slack of each island injects 1 in all, and its reference takes that out."""
    totals = sum_at(model.island, weights, len(weights))[model.island]
    bare = model.references[totals[model.references] == 0]
    message = "the slack has no weight in the island of bus {number}, so that swing bus is the slack there"
    report.rows(GUESSED, net.buses, model.topology.points.bus_row[bare], message)
    return model.flows((weights / np.where(totals > 0, totals, 1))[:, None])[:, 0]
