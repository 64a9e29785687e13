"""The points that equipment connects to: buses, substation nodes, and the hidden points of branches."""

import numpy as np

from pfkit.network.graph import components
from pfkit.network.lookup import Choice, matching_rows
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Ints, Texts
from pfkit.syntax.codes import BAD_VALUE, UNKNOWN_BUS
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek


class Points:
    """Point ``k`` is bus row ``k``. Substation nodes follow, and then the hidden points.

    Each bus with nodes is the same point as one of them, in the section that has most terminals.
    """

    def __init__(self, net: Network, report: Report) -> None:
        self._net, self._report = net, report
        numbers = peek(net.buses, "number")
        self._index = NumberIndex(numbers)
        self.bus_row: Ints = np.arange(len(numbers))  # For a hidden point, a bus beside it.
        repeated = self._index.rows(numbers) != self.bus_row
        report.rows(BAD_VALUE, net.buses, repeated, "another bus has the number {number}", "number")
        self.bus_kind = Choice(net.buses, "kind", report)
        self.in_service: Bools = ~self.bus_kind.among("isolated")
        self.of_substation_nodes: Ints = self._add_substation_nodes() if len(net.nodes) else self.bus_row[:0]
        self.listed = len(self.bus_row)  # The points from here on are hidden.

    def __len__(self) -> int:
        return len(self.bus_row)

    def add(self, bus_rows: Ints, in_service: Bools | bool = True) -> Ints:
        """Make a point beside each of these buses."""
        added = np.arange(len(bus_rows)) + len(self)
        self.bus_row = np.concatenate([self.bus_row, bus_rows])
        self.in_service = np.concatenate([self.in_service, np.broadcast_to(in_service, len(added))])
        return added

    def bus_rows(self, table: Table, column: str = "bus", *, optional: bool = False) -> Ints:
        """The bus row that each row names. An optional column gives -1 where it names none."""
        numbers = peek(table, column)
        rows = self._index.rows(numbers)
        if (unknown := rows < 0).any():
            if optional:
                unknown &= numbers != NO_BUS
            self._report.rows(UNKNOWN_BUS, table, unknown, f"there is no bus {{{column}}}", column)
            self._report.raise_errors()
        return rows

    def of(self, table: Table, equipment: str, column: str = "bus", label: str = "id") -> Ints:
        """The point of each row, where ``equipment`` is its kind in ``net.terminals``."""
        rows = self.bus_rows(table, column)
        if not len(self._net.terminals) or not len(table):
            return rows
        return self.at_terminals(rows, equipment, peek(table, label))

    def at_terminals(self, bus_rows: Ints, equipment: str, labels: Texts, *far_buses: Ints) -> Ints:
        """Move equipment from its bus to the substation node that ``net.terminals`` gives it."""
        terminals = self._net.terminals
        if not len(terminals) or not len(bus_rows):
            return bus_rows
        terminals = terminals[peek(terminals, "equipment") == equipment]
        listed = [peek(terminals, column) for column in ("second_bus", "third_bus")[: len(far_buses)]]
        numbers = at_rows(peek(self._net.buses, "number"), bus_rows, NO_BUS)
        found = matching_rows(
            [numbers, np.strings.strip(labels), *sorting.sort(far_buses, axis=0)],
            [peek(terminals, "bus"), np.strings.strip(peek(terminals, "id")), *sorting.sort(listed, axis=0)],
        )
        points = at_rows(self.of_substation_nodes[self.node_rows(terminals, "node")], found, -1)
        return np.where(found >= 0, points, bus_rows)

    def regulated(self, table: Table, prefix: str = "") -> Ints:
        """The point that ``regulated_bus`` and ``regulated_node`` name, and -1 where they name none."""
        rows = self.bus_rows(table, f"{prefix}regulated_bus", optional=True)
        nodes = self._net.nodes
        if not len(nodes) or f"{prefix}regulated_node" not in table:
            return rows
        buses, wanted = peek(table, f"{prefix}regulated_bus"), peek(table, f"{prefix}regulated_node")
        found = matching_rows([buses, wanted], [peek(nodes, "bus"), peek(nodes, "node")])
        return np.where(found >= 0, self.of_substation_nodes[found], rows)

    def node_rows(self, table: Table, column: str) -> Ints:
        """The row of ``net.nodes`` that each row names by substation and node."""
        nodes = self._net.nodes
        rows = matching_rows(
            [peek(table, "substation"), peek(table, column)], [peek(nodes, "substation"), peek(nodes, "node")]
        )
        message = f"substation {{substation}} has no node {{{column}}}"
        self._report.rows(BAD_VALUE, table, rows < 0, message, column)
        self._report.raise_errors()
        return rows

    def _add_substation_nodes(self) -> Ints:
        nodes, switches = self._net.nodes, self._net.node_switches
        bus_rows, in_service = self.bus_rows(nodes), peek(nodes, "in_service")
        first, second = self.node_rows(switches, "from_node"), self.node_rows(switches, "to_node")
        closed = peek(switches, "in_service") & in_service[first] & in_service[second]
        section = components(len(nodes), first[closed], second[closed])
        terminals = np.bincount(section[self.node_rows(self._net.terminals, "node")], minlength=len(nodes))
        ranked = sorting.lexsort((-terminals[section], ~in_service))
        main = ranked[sorting.unique(bus_rows[ranked], return_index=True)[1]]
        others = np.ones(len(nodes), bool)
        others[main] = ~in_service[main]
        points = bus_rows.copy()
        points[others] = self.add(bus_rows[others], (in_service & self.in_service[bus_rows])[others])
        return points
