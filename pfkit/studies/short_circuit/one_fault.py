"""The voltages and currents all over the network during one fault."""

from collections.abc import Iterator

import numpy as np

from pfkit.network.lookup import mask_of, sum_at
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.studies.sequence import NEGATIVE, POSITIVE, ZERO
from pfkit.studies.short_circuit.equipment import Equipment
from pfkit.studies.short_circuit.faults import KINDS, neutral_displacement, phases
from pfkit.studies.short_circuit.levels import Levels, base_ka, phasor_columns
from pfkit.studies.short_circuit.methods import Model
from pfkit.syntax.arrays import TEXT, Array, Bools, Complexes, Ints
from pfkit.syntax.table import Table, concatenate, peek


class OneFault:
    """The change that the fault makes is added to the state before it."""

    def __init__(self, model: Model, levels: Levels, bus_row: int, kind: str) -> None:
        self._grid = grid = model.grid
        node = int(grid.topology.bus_node[bus_row])
        self._bus_row, self._into_fault = bus_row, levels.currents[:, node]
        self._node, self._sequences, topology = node, KINDS[kind], grid.topology
        self._before = grid.state.voltages * model.voltage_factor[node]
        self._of_converters = model.converters.currents(node, levels.per_volt[POSITIVE, node])
        injected = np.zeros((3, topology.size), complex)
        injected[POSITIVE] = sum_at(grid.generators.nodes, self._of_converters, topology.size)
        injected[:, node] -= self._into_fault
        self._change = change = np.zeros_like(injected)
        for sequence in self._sequences:
            change[sequence] = grid.network(sequence).voltages(injected[sequence])
        if ZERO in self._sequences and grid.network(ZERO).floating[node]:
            v1, v2 = self._before[node] + change[POSITIVE, node], change[NEGATIVE, node]
            change[ZERO] = grid.network(ZERO).displacement(node) * neutral_displacement(kind, v1, v2)

    def voltages(self) -> Table:
        topology, during = self._grid.topology, self._change.copy()
        during[POSITIVE] += self._before
        during[np.abs(during) < 1e-12] = 0
        during[:, ~topology.live] = np.nan
        buses = {name: peek(self._grid.net.buses, name).copy() for name in ("number", "name", "base_kv")}
        return Table(buses | phasor_columns("v", during[:, topology.bus_node]), name="voltages")

    def currents(self) -> tuple[Table, Bools]:
        """Each terminal in service, and whether it feeds the faulted bus."""
        parts = [*self._branch_ends(), *self._equipment()]
        return concatenate([table for table, _ in parts]), np.concatenate([feeds for _, feeds in parts])

    def _added_by(self, group: Equipment) -> Complexes:
        """The change in what each row delivers, with a row for each sequence."""
        added = np.zeros((3, len(group.nodes)), complex)
        for sequence in self._sequences:
            added[sequence] = -group.admittance(sequence) * self._change[sequence, group.nodes]
        if group is self._grid.generators:
            added[POSITIVE] += self._of_converters
        return added

    def _entering(self) -> Complexes:
        """What enters the branches, by sequence, end and branch."""
        grid, topology = self._grid, self._grid.topology
        injected = np.zeros((3, len(topology.points)), complex)
        for group in grid.equipment:
            np.add.at(injected.T, group.points, self._added_by(group).T)
        injected[:, self._bus_row] -= self._into_fault
        entering = np.zeros((3, 2, len(topology.branches)), complex)
        for sequence in self._sequences:
            network = grid.network(sequence)
            entering[sequence] = network.currents(
                self._change[sequence], injected[sequence], topology.swing_points
            )
        entering[POSITIVE] += grid.state.currents
        return entering

    def _branch_ends(self) -> Iterator[tuple[Table, Bools]]:
        grid, net, entering = self._grid, self._grid.net, self._entering()
        branches, points = grid.topology.branches, grid.topology.points
        listed = mask_of(np.append(np.arange(len(net.buses)), points.of_substation_nodes), len(points))
        for span in branches.span:
            name, at = "transformers" if span in WINDINGS else span, branches.indices(span)
            table, rows = net.tables[name], branches.three_winding if span in WINDINGS else np.arange(len(at))
            if not len(rows):
                continue
            for end, own in enumerate((branches.from_point[at], branches.to_point[at])):
                kept = branches.closed[at] & listed[own]
                far = _far_buses(table, rows, peek(net.buses, "number")[points.bus_row[own]])
                labels = peek(table, "circuit" if "circuit" in table else "name")[rows]
                part = self._terminals(
                    name, rows[kept], own[kept], far[kept], labels[kept], -entering[:, end, at[kept]]
                )
                yield part, (grid.topology.node_of_point[own] == self._node)[kept] & ~branches.tie[at[kept]]

    def _equipment(self) -> Iterator[tuple[Table, Bools]]:
        for group in self._grid.equipment:
            table, delivered = group.table, self._added_by(group)
            delivered[POSITIVE] += group.before
            rows = np.flatnonzero(peek(table, "in_service") & self._grid.topology.live[group.nodes])
            labels, none = peek(table, "id")[rows], np.full(len(rows), NO_BUS)
            part = self._terminals(table.name, rows, group.points[rows], none, labels, delivered[:, rows])
            yield part, (group.nodes[rows] == self._node) & delivered[:, rows].any(axis=0)

    def _terminals(
        self, name: str, rows: Ints, points: Ints, far: Ints, labels: Array, currents: Complexes
    ) -> Table:
        net, bus_rows = self._grid.net, self._grid.topology.points.bus_row[points]
        currents = np.where(np.abs(currents) < 1e-12, 0, currents)
        largest = np.abs(phases(currents)).max(axis=0)
        columns = {
            "bus": peek(net.buses, "number")[bus_rows],
            "table": np.full(len(rows), name, TEXT),
            "row": rows,
            "far_bus": far,
            "id": labels,
            "current_pu": largest,
            "current_ka": largest * base_ka(net, bus_rows),
        }
        return Table(columns | phasor_columns("i", currents), name="currents")


def _far_buses(table: Table, rows: Ints, own: Ints) -> Ints:
    """The first of a branch's buses that is not its own end's."""
    if "from_bus" not in table:
        return own
    first = peek(table, "from_bus")[rows]
    return np.where(first == own, peek(table, "to_bus")[rows], first)
