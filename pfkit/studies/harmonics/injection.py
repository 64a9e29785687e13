"""The network solved at one order."""

from dataclasses import dataclass

import numpy as np

from pfkit.network.lookup import mask_of, sum_at
from pfkit.network.spectra import sequence_of
from pfkit.studies.harmonics.equipment import Equipment
from pfkit.studies.harmonics.grid import HarmonicGrid
from pfkit.studies.harmonics.sources import Source
from pfkit.studies.sequence import POSITIVE
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes
from pfkit.syntax.codes import GUESSED, IGNORED

# The equipment whose current is listed beside that of the branches.
SHUNT_TABLES = ("shunts", "switched_shunts", "filters")


@dataclass(frozen=True)
class OrderState:
    order: float
    voltages: Complexes  # By node.
    source_currents: Complexes  # What the current sources draw, by bus.
    from_currents: Complexes  # What enters each of the topology's branches, and then each shunt.
    to_currents: Complexes


class _Drive:
    """What the sources do at one order, by point.

    A voltage source stands behind its equipment's impedance. With none, it holds its bus.
    """

    def __init__(self, grid: HarmonicGrid, sources: list[Source], sequence: int, order: float) -> None:
        self._grid, size = grid, len(grid.topology.points)
        self.drawn = np.zeros(size, complex)  # By the current sources.
        self.norton = np.zeros(size, complex)  # The voltage sources' currents into a short circuit.
        self.held_points = np.empty(0, np.int64)
        self.held_at = np.zeros(grid.topology.size, complex)  # By node.
        for source in (source for source in sources if order in source.orders):
            equipment, rows, phasors = source.equipment, source.rows, source.at(order)
            if source.is_voltage:
                y = equipment.admittance(sequence, order)[rows] if equipment.admittance else 0 * phasors
                np.add.at(self.norton, equipment.points[rows], y * phasors)
                self._hold(source, y == 0, phasors)
            else:
                np.add.at(self.drawn, equipment.points[rows], phasors)

    def _hold(self, source: Source, ideal: Bools, phasors: Complexes) -> None:
        rows, topology = source.rows[ideal], self._grid.topology
        self.held_points = np.append(self.held_points, source.equipment.points[rows])
        nodes = self._grid.nodes(source.equipment)[rows]
        self.held_at[nodes] = phasors[ideal]
        holders = np.bincount(topology.node_of_point[self.held_points], minlength=topology.size)
        message = "several ideal voltage sources hold one bus, and only the last counts"
        self._grid.report.rows(GUESSED, source.equipment.table, rows[holders[nodes] > 1], message)


def fundamental_state(grid: HarmonicGrid, sources: list[Source]) -> OrderState:
    drawn = np.zeros(len(grid.topology.points), complex)
    for source in sources:
        equipment, rows = source.equipment, source.rows
        if not source.is_voltage and equipment.current is not None:
            np.add.at(drawn, equipment.points[rows], equipment.current[rows])
    return _state(grid, POSITIVE, 1.0, grid.fundamental.voltages, grid.fundamental.currents, drawn)


def solve_order(grid: HarmonicGrid, sources: list[Source], order: float) -> OrderState:
    topology, sequence = grid.topology, int(sequence_of(np.array(order)))
    node_of, drive = topology.node_of_point, _Drive(grid, sources, sequence, order)
    network = grid.network(sequence, order, mask_of(node_of[drive.held_points], topology.size))
    blocked = network.floating[node_of] & (drive.drawn != 0)
    message = (
        "bus {number} has no path to ground in the sequence of some orders, so its sources drive none of them"
    )
    grid.report.rows(IGNORED, grid.net.buses, sorting.unique(topology.points.bus_row[blocked]), message)
    drawn = np.where(blocked, 0, drive.drawn)
    injected = drive.norton - drawn
    voltages = network.voltages(sum_at(node_of, injected, topology.size), drive.held_at)
    if topology.branches.tie.any():
        for group in grid.equipment:
            np.subtract.at(injected, group.points, _absorbed(grid, group, sequence, order, voltages))
    currents = network.currents(voltages, injected, np.append(topology.swing_points, drive.held_points))
    return _state(grid, sequence, order, voltages, currents, drawn)


def _absorbed(
    grid: HarmonicGrid, group: Equipment, sequence: int, order: float, voltages: Complexes
) -> Complexes:
    admittance = group.admittance(sequence, order) if group.admittance else 0
    return np.asarray(admittance * voltages[grid.nodes(group)])


def _state(
    grid: HarmonicGrid,
    sequence: int,
    order: float,
    voltages: Complexes,
    currents: Complexes,
    drawn: Complexes,
) -> OrderState:
    listed = [group for group in grid.equipment if group.table.name in SHUNT_TABLES]
    shunts = [_absorbed(grid, group, sequence, order, voltages) for group in listed]
    at_from, at_to = currents
    return OrderState(
        order,
        voltages,
        source_currents=sum_at(grid.topology.points.bus_row, drawn, len(grid.net.buses)),
        from_currents=np.concatenate([at_from, *shunts]),
        to_currents=np.concatenate([at_to, *(-current for current in shunts)]),
    )
