"""The distances between buses, over which the field induces its voltages."""

import numpy as np

from pfkit.network.coordinates import bus_coordinates
from pfkit.network.model import Network, at_rows
from pfkit.network.topology import Topology
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table


class Places:
    """A bus is where its substation is, or failing that at its own coordinates.

    A bus with neither is put with the nearest bus that has a place. In a uniform field that gives the right
    currents for a bus along a line, because the voltages on its two sides still add up to the whole.
    """

    def __init__(self, net: Network, topology: Topology) -> None:
        places = bus_coordinates(net)
        self.stated: Bools = ~np.isnan(places)
        if self.stated.any() and not self.stated.all():
            places = at_rows(places, _nearest_stated(topology, self.stated), np.nan)
        self.known: Bools = ~np.isnan(places)
        self._latitude, self._longitude = np.where(self.known, [places.imag, places.real], np.nan)

    def kilometres(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """How far north and east the second buses lie from the first, by WGS 84; 0 if unknown."""
        mean = np.radians(self._latitude[first] + self._latitude[second]) / 2
        degrees_north = self._latitude[second] - self._latitude[first]
        degrees_east = (self._longitude[second] - self._longitude[first] + 180) % 360 - 180
        north = (111.133 - 0.56 * np.cos(2 * mean)) * degrees_north
        east = (111.5065 - 0.1872 * np.cos(2 * mean)) * np.cos(mean) * degrees_east
        return np.nan_to_num(north), np.nan_to_num(east)

    def report_guesses(self, buses: Table, needed: Bools, report: Report) -> None:
        message = "bus {number} has no coordinates, and is put with the nearest bus that has"
        report.rows(MISSING_DATA, buses, needed & self.known & ~self.stated, message)
        message = "bus {number} has no coordinates, so the field induces no voltage in its lines"
        report.rows(MISSING_DATA, buses, needed & ~self.known, message)


def _nearest_stated(topology: Topology, stated: Bools) -> Ints:
    """For each bus, the nearest one that has a place, or -1. Only a line has any length."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    branches = topology.branches
    length = np.full(len(branches), 1e-6)
    length[branches.span["lines"]] = 1.0
    ends = topology.points.bus_row[np.array([branches.from_point, branches.to_point])]
    single = sorting.unique(ends, axis=1, return_index=True)[
        1
    ]  # A sparse matrix would add parallel lines up.
    graph = sparse.csr_array((length[single], ends[:, single].astype(np.int32)), shape=(len(stated),) * 2)
    *_, sources = dijkstra(graph, False, np.flatnonzero(stated), return_predecessors=True, min_only=True)
    nearest: Ints = np.maximum(sources, -1)
    return nearest
