"""Fault currents by symmetrical components, and the state of the network during one fault.

With V the voltage before the fault, Z0, Z1 and Z2 the Thevenin impedances and Zf the fault's impedance:

    3ph   I1 = V / (Z1 + Zf)
    slg   I1 = I2 = I0 = V / (Z1 + Z2 + Z0 + 3 Zf)             phase a to ground
    ll    I1 = -I2 = V / (Z1 + Z2 + Zf)                        phase b to phase c
    llg   I1 = V / (Z1 + (Z2 in parallel with Z0 + 3 Zf))      phases b and c to ground

These currents are per unit, and flow from the bus into the fault. Arrays have a row for each of the sequences
0, 1 and 2.

``fault_levels`` applies the formulas at many buses. ``OneFault`` injects the currents of one fault into the
sequence networks, to find every voltage and branch current.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.studies.sequence import NEGATIVE, POSITIVE, ZERO
from pfkit.studies.sequence.elements import reciprocal
from pfkit.studies.short_circuit.fault_network import FaultEquipment
from pfkit.studies.short_circuit.methods import FaultMethod, FaultModel

# The sequences that carry current.
KINDS = {
    "3ph": (POSITIVE,),
    "slg": (POSITIVE, NEGATIVE, ZERO),
    "ll": (POSITIVE, NEGATIVE),
    "llg": (POSITIVE, NEGATIVE, ZERO),
}

_A = np.exp(2j * np.pi / 3)
_TO_PHASES = np.array([[1, 1, 1], [1, _A**2, _A], [1, _A, _A**2]])


_UNKNOWN = complex(np.nan, np.nan)


@dataclass
class FaultLevels:
    """The result of a fault at each node, by sequence where that applies. NaN where none was computed."""

    source: Complexes  # The voltage that drives the fault.
    thevenin: Complexes
    per_volt: Complexes  # The currents for a driving voltage of 1 pu.
    currents: Complexes
    peak: Floats


def fault_levels(method: FaultMethod, nodes: Ints, kind: str, impedance: complex) -> FaultLevels:
    """Compute a fault at each of ``nodes`` in turn, leaving out those that no machine feeds."""
    grid = method.model().grid
    size, nodes = grid.topology.size, sorting.unique(nodes[grid.fed[nodes]])
    thevenin, per_volt, currents = np.full((3, 3, size), _UNKNOWN)
    levels = FaultLevels(np.full(size, _UNKNOWN), thevenin, per_volt, currents, np.full(size, np.nan))
    special_nodes = method.special_nodes(nodes)
    _fill(levels, method.model(), nodes[~mask_of(special_nodes, size)[nodes]], kind, impedance)
    for node in special_nodes.tolist():
        _fill(levels, method.model(node), np.array([node]), kind, impedance)
    return levels


def phases(sequences: Complexes) -> Complexes:
    """Convert sequence components to phases a, b and c. Rounding errors around zero become exactly 0."""
    values = _TO_PHASES @ sequences
    return np.where(np.abs(values) < 1e-12 * np.abs(sequences).sum(axis=0), 0, values)


def currents_per_volt(kind: str, thevenin: Complexes, fault_impedance: complex) -> Complexes:
    """The sequence currents that leave the bus for 1 pu behind its Thevenin impedances."""
    z0, z1, z2 = thevenin
    none = np.zeros_like(z1)
    if kind == "3ph":
        return np.array([none, 1 / (z1 + fault_impedance), none])
    if kind == "ll":
        i1 = 1 / (z1 + z2 + fault_impedance)
        return np.array([none, i1, -i1])
    y0 = reciprocal(np.where(np.isinf(z0), 0, z0 + 3 * fault_impedance))
    if kind == "slg":
        return np.array([y0 / (1 + (z1 + z2) * y0)] * 3)
    negative_share = 1 / (1 + z2 * y0)  # The negative and zero networks are in parallel.
    i1 = 1 / (z1 + z2 * negative_share)
    return np.array([-i1 * z2 * y0 * negative_share, i1, -i1 * negative_share])


def neutral_displacement(kind: str, v1: complex, v2: complex) -> complex:
    """The zero-sequence voltage at a fault to ground in an ungrounded system."""
    return -(v1 + v2) if kind == "slg" else v1


def peak_factor(r_over_x: Floats) -> Floats:
    """The kappa of IEC 60909: the first peak of the current, over the peak of its symmetrical part."""
    return np.asarray(1.02 + 0.98 * np.exp(-3 * np.abs(r_over_x)))


def _fill(levels: FaultLevels, model: FaultModel, nodes: Ints, kind: str, impedance: complex) -> None:
    """Compute the faults at nodes that share one model, and store them in ``levels``."""
    for sequence in KINDS[kind]:
        levels.thevenin[sequence, nodes] = model.grid.network(sequence).driving_points(nodes)
    source = model.grid.state.voltages[nodes] * model.voltage_factor[nodes]
    with np.errstate(divide="ignore", invalid="ignore"):  # A loop may have no resistance, or no current.
        per_volt = currents_per_volt(kind, levels.thevenin[:, nodes], impedance)
        kappa = peak_factor(model.peak_r_over_x(nodes, per_volt[POSITIVE].conj()))
    currents = per_volt * (source + model.converters.voltage_rise(nodes, per_volt[POSITIVE]))
    whole, of_machines = (np.abs(phases(i)).max(axis=0) for i in (currents, per_volt * source))
    levels.source[nodes], levels.per_volt[:, nodes], levels.currents[:, nodes] = source, per_volt, currents
    # The converters' part has no DC offset.
    levels.peak[nodes] = np.sqrt(2) * (whole + np.nan_to_num(kappa - 1) * of_machines)


def base_ka(net: Network, bus_rows: Ints) -> Floats:
    """The base current of each bus in kA, or NaN where it has no base voltage."""
    base_kv = peek(net.buses, "base_kv")[bus_rows]
    return np.asarray(net.base_mva / np.sqrt(3) / np.where(base_kv > 0, base_kv, np.nan))


def phasor_columns(letter: str, sequences: Complexes) -> dict[str, Floats]:
    """Columns of magnitude and angle, such as ``ia_pu`` and ``ia_deg``, for each phase and sequence."""
    columns = {}
    for name, values in zip("abc120", (*phases(sequences), *sequences[[1, 2, 0]]), strict=True):
        columns[f"{letter}{name}_pu"] = np.abs(values)
        columns[f"{letter}{name}_deg"] = np.where(values == 0, 0, np.angle(values, deg=True))
    return columns


def bus_table(net: Network, rows: Ints, nodes: Ints, levels: FaultLevels) -> Table:
    """The table ``ShortCircuit.buses``, with a row for each faulted bus."""
    currents, to_ka = levels.currents[:, nodes], base_ka(net, rows)
    largest, admittance = np.abs(phases(currents)).max(axis=0), levels.per_volt[POSITIVE, nodes]
    with np.errstate(divide="ignore", invalid="ignore"):
        resistive = np.abs(admittance.real) > 1e-12 * np.abs(admittance.imag)
        x_over_r = -admittance.imag / np.where(resistive, admittance.real, 0.0)
    columns = {
        **{name: peek(net.buses, name)[rows] for name in ("number", "name", "base_kv")},
        "prefault_pu": np.abs(levels.source[nodes]),
        "current_pu": largest,
        "current_ka": largest * to_ka,
        "power_mva": largest * net.base_mva,
        "peak_ka": levels.peak[nodes] * to_ka,
        "ground_ka": 3 * np.abs(currents[ZERO]) * to_ka,
        "x_over_r": x_over_r,
    }
    for sequence in (1, 2, 0):
        z = levels.thevenin[sequence, nodes]
        columns[f"r{sequence}_pu"], columns[f"x{sequence}_pu"] = (
            z.real + 0.0,
            np.where(np.isinf(z), np.inf, z.imag),
        )
    return Table(columns | phasor_columns("i", currents), name="buses")


class OneFault:
    """The whole network during one fault: the state before it, plus the change that the fault causes."""

    def __init__(self, model: FaultModel, levels: FaultLevels, bus_row: int, kind: str) -> None:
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
        """The current at each terminal in service, and a mask of those that feed the faulted bus."""
        parts = [*self._branch_ends(), *self._equipment()]
        return concatenate([table for table, _ in parts]), np.concatenate([feeds for _, feeds in parts])

    def _added_by(self, group: FaultEquipment) -> Complexes:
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
        """Yield the part of ``currents`` for each end of each kind of branch."""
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
    """The bus at the other end of each branch: the first of its buses that is not ``own``."""
    if "from_bus" not in table:
        return own
    first = peek(table, "from_bus")[rows]
    return np.where(first == own, peek(table, "to_bus")[rows], first)
