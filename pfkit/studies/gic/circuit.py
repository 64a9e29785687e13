"""One phase of the DC network: resistors between nodes, some with a voltage in series.

The three phases are in parallel, so a resistance that they share counts three times.
"""

from dataclasses import dataclass

import numpy as np

from pfkit.network.graph import components
from pfkit.network.model import at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

PHASES = 3
NO_NODE = -1

# Stands for a resistance of 0, so that switches and ties have a current like any other branch.
LEAST_OHM = 1e-6

# The circuit is solved once for each of these, and any storm is a weighted sum of the four solutions:
# 1 V/km northward, 1 V/km eastward, and the real and imaginary parts of the voltages that are given.
NORTH, EAST, GIVEN, GIVEN_QUADRATURE = DRIVES = range(4)


@dataclass(frozen=True)
class Response:
    """Both have a last axis for the drives."""

    voltage: Floats  # Of each node.
    current: Floats  # In each resistor, from its first node to its second.
    earthed: Bools  # Whether each node has a path to earth.


class Circuit:
    """The first nodes are the network's points. The earth and the substations' ground grids follow."""

    def __init__(self, points: int, substations: int) -> None:
        self.earth = points
        self.size = points + 1
        self.grids = self.add_nodes(substations)
        self._first: list[Ints] = []
        self._second: list[Ints] = []
        self._siemens: list[Floats] = []
        self._volts: list[Floats] = []

    def add_nodes(self, count: int) -> Ints:
        self.size += count
        return np.arange(self.size - count, self.size)

    def grids_of(self, substation_rows: Ints) -> Ints:
        return at_rows(self.grids, substation_rows, NO_NODE)

    def connect(self, first: Ints, second: Ints, ohms: Floats, volts: Floats | None = None) -> Ints:
        """Add resistors and return their numbers. ``volts`` drive current from the first node to the second.

        An infinite resistance, or ``NO_NODE`` as the second node, leaves the resistor open.
        """
        start = sum(map(len, self._first))
        self._first.append(first)
        self._second.append(np.where(second == NO_NODE, first, second))
        self._siemens.append(np.where(second == NO_NODE, 0.0, 1 / np.maximum(ohms, LEAST_OHM)))
        self._volts.append(np.zeros((len(first), len(DRIVES))) if volts is None else volts)
        return start + np.arange(len(first))

    def connected(self, nodes: Ints) -> Bools:
        """Whether some resistor ends at each of these nodes."""
        return sorting.isin(nodes, np.concatenate(self._second))

    def solve(self, grid_of_point: Ints) -> Response:
        """Solve G v = j by nodes, with each series voltage as its Norton equivalent."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        first, second = np.concatenate(self._first), np.concatenate(self._second)
        siemens, volts = np.concatenate(self._siemens), np.concatenate(self._volts)
        resistors = np.tile(np.arange(len(first)), 2)
        incidence = sparse.csc_array(
            (np.repeat([1.0, -1.0], len(first)), (resistors, np.concatenate([first, second]))),
            shape=(len(first), self.size),
        )
        part = components(self.size, first[siemens > 0], second[siemens > 0])
        reference = sorting.unique(part, return_index=True)[1]
        reference[part[self.earth]] = self.earth
        unknown = np.delete(np.arange(self.size), reference)

        voltage = np.zeros((self.size, len(DRIVES)))
        if len(unknown):
            reduced = incidence[:, unknown]
            conductance = (reduced.T @ reduced.multiply(siemens[:, None])).tocsc()
            factors = splu(conductance, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            voltage[unknown] = factors.solve(-(reduced.T @ (siemens[:, None] * volts)))
        current = siemens[:, None] * (incidence @ voltage + volts)
        self._level_floating_parts(voltage, part, grid_of_point)
        return Response(voltage, current, part == part[self.earth])

    def _level_floating_parts(self, voltage: Floats, part: Ints, grid_of_point: Ints) -> None:
        """Give each part with no path to earth the level that a slight leakage would. No current changes.

        Ground grids leak to the earth. In a part that has none, each bus leaks to its own substation's grid.
        """
        floating = part != part[self.earth]
        grids = self.grids[floating[self.grids]]
        voltage -= _means(part, grids, voltage[grids])
        points = np.flatnonzero((floating & ~sorting.isin(part, part[grids]))[: self.earth])
        leaks_to = np.where(grid_of_point[points] == NO_NODE, self.earth, grid_of_point[points])
        voltage -= _means(part, points, voltage[points] - voltage[leaks_to])


def _means(part: Ints, nodes: Ints, values: Floats) -> Floats:
    """For every node, the mean of the values at those of ``nodes`` that are in its part, or 0."""
    totals = np.zeros((len(part), values.shape[1]))
    np.add.at(totals, part[nodes], values)
    means: Floats = totals / np.maximum(np.bincount(part[nodes], minlength=len(part)), 1)[:, None]
    return means[part]


def resistances(table: Table, column: str, report: Report, *, may_be_unknown: bool = False) -> Floats:
    """A column that must not be negative. Users edit these, so reading a file is not check enough."""
    ohms = peek(table, column)
    wrong = ohms < 0 if may_be_unknown else ~(ohms >= 0)
    report.rows(BAD_VALUE, table, wrong, f"expected 0 or more, found {{{column}}}", column)
    return ohms
