"""What repeated solutions of one network share: its topology, admittances and ordering.

``snapshot`` makes the solver's private copy of the network. Tables that have not changed are shared with the
last copy, so ``same_structure`` can tell cheaply whether the last ``Grid`` still fits.
"""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from pfkit.core.arrays import Complexes
from pfkit.core.diagnostics import Code, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.admittance import assemble, branch_parameters, system_base, two_ports
from pfkit.network.model import Network, sharing_tables
from pfkit.network.topology import Topology
from pfkit.solver.linear.system import BlockSystem

NO_SWING = Code("no-swing-bus", "error", "The network has no swing bus, so nothing can be solved.")
DEAD_ISLAND = Code(
    "dead-island", "warning", "Buses in service have no path to a swing bus, and are not solved."
)

# An edit to one of these tables may change the topology or a branch admittance.
_STRUCTURE = (
    "lines",
    "transformers",
    "impedance_corrections",
    "switches",
    "nodes",
    "node_switches",
    "terminals",
    "facts",
)


class Grid:
    """The topology, branch admittances and linear system of a network. Only the factors ever change."""

    def __init__(self, net: Network, earlier: Grid | None = None) -> None:
        report = Report()
        system_base(net)
        self.topology = topology = Topology(net, report)
        if not len(topology.swing_points):
            report.fail(NO_SWING, "no bus is a swing bus; set the kind of one bus in each island to 'swing'")
        self.parameters = branch_parameters(net, topology.branches, report)
        self.ports = two_ports(self.parameters)
        dead = ~topology.live[topology.bus_node] & topology.points.in_service[: len(net.buses)]
        report.rows(
            DEAD_ISLAND, net.buses, dead, "bus {number} has no path to a swing bus, so it is not solved"
        )
        self.diagnostics = report.diagnostics
        if earlier and all(map(np.array_equal, topology.pattern[:2], earlier.topology.pattern[:2])):
            self.system = earlier.system

    @cached_property
    def admittance(self) -> Complexes:
        return assemble(self.topology, self.ports)

    @cached_property
    def system(self) -> BlockSystem:
        return BlockSystem(self.topology.pattern)

    def without_factors(self) -> Grid:
        """A copy that shares everything but the LU factors, which take most of the memory."""
        twin = copy.copy(self)
        twin.system = self.system.twin()
        return twin


def snapshot(net: Network, earlier: Network | None) -> Network:
    """A copy that nobody edits. It shares with an earlier one the tables that have not changed."""
    twin = sharing_tables(net)
    twin.settings, twin.diagnostics = copy.copy(net.settings), list(net.diagnostics)
    twin.unmodelled = {name: table.copy() for name, table in net.unmodelled.items()}
    old = earlier.tables if earlier else {}
    for name, table in net.tables.items():
        vars(twin)[name] = old[name] if old and _same(table, old[name]) else table.copy()
    return twin


def same_case(net: Network, earlier: Network) -> bool:
    """Whether nothing has been edited since an earlier snapshot."""
    return (
        all(table is getattr(earlier, name) for name, table in net.tables.items())
        and net.settings == earlier.settings
        and net.base_mva == earlier.base_mva
    )


def same_structure(net: Network, earlier: Network) -> bool:
    """Whether the grid of an earlier snapshot serves this one."""
    return (
        all(getattr(net, name) is getattr(earlier, name) for name in _STRUCTURE)
        and (net.buses is earlier.buses or _same(net.buses, earlier.buses, ("number", "kind")))
        and (not len(net.terminals) or _same(net.generators, earlier.generators, ("bus", "id", "in_service")))
        and net.settings.zero_impedance_pu == earlier.settings.zero_impedance_pu
    )


def _same(table: Table, other: Table, columns: tuple[str, ...] = ()) -> bool:
    if len(table) != len(other) or not len(table):
        return len(table) == len(other)
    for name in columns or {*filled_columns(table), *filled_columns(other)}:
        ours, theirs = peek(table, name), peek(other, name)
        if ours.dtype.kind == "f":  # By their bits, so that NaN equals itself.
            ours, theirs = ours.view(np.int64), theirs.view(np.int64)
        if not (ours == theirs).all():
            return False
    return True
