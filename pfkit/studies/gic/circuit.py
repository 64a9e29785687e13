"""The DC circuit of a GIC study, and the equipment in it other than transformers.

The circuit is one phase: resistors between nodes, some with an induced voltage in series. The three phases
are in parallel, so a resistance that they share, such as a ground grid's, counts three times. Values are in
ohms, volts, amperes and kilometres.

With A the incidence matrix, g the conductances and e the series voltages, nodal analysis gives

    (A' g A) v = -A' g e        i = g (A v + e)

A uniform field E induces e = E_north * km_north + E_east * km_east along a line.

``GicCircuit`` collects and solves the resistors. ``BusLocations`` gives the distances. The ``connect_``
functions add lines, switches, ground grids, and the shunts, loads and converters that lead to those grids.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, INFERRED, MISSING_DATA, Code, Report
from pfkit.core.table import Table, concatenate, origin_of, peek
from pfkit.network.columns import at_rows, finite
from pfkit.network.coordinates import bus_coordinates
from pfkit.network.graph import components
from pfkit.network.model import Network
from pfkit.network.topology import Topology

PHASES = 3
NO_NODE = -1

# Replaces a resistance of 0, so that switches and ties have a current like any other branch.
LEAST_OHM = 1e-6

# The circuit is solved once for each of these, and any field is a weighted sum of the four solutions:
# 1 V/km northward, 1 V/km eastward, and the real and imaginary parts of the voltages that are given.
NORTH, EAST, GIVEN, GIVEN_QUADRATURE = EXCITATIONS = range(4)


NO_GIC_DATA = Code("no-gic-data", "error", "A GIC study has neither coordinates nor induced voltages.")

_NAMED = "the line {from_bus}-{to_bus}"


# PSS/E's conventions, which its RAW and GIC files share.
_USUAL_GRID_OHM = 0.1
_UNGROUNDED_FROM_OHM = 99.0


@dataclass(frozen=True)
class GicResponse:
    """The solved circuit. ``voltage`` and ``current`` have a last axis for the excitations."""

    voltage: Floats  # Of each node.
    current: Floats  # In each resistor, from its first node to its second.
    earthed: Bools  # Whether each node has a path to earth.


class GicCircuit:
    """A resistor network that is built up with ``connect`` and then solved.

    Its nodes are the topology's points, then the earth, the substations' ground grids, and any added later.
    """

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
        self._volts.append(np.zeros((len(first), len(EXCITATIONS))) if volts is None else volts)
        return start + np.arange(len(first))

    def connected(self, nodes: Ints) -> Bools:
        """Whether some resistor ends at each of these nodes."""
        return sorting.isin(nodes, np.concatenate(self._second))

    def solve(self, grid_of_point: Ints) -> GicResponse:
        """Solve the nodal equations for all excitations, with one factorisation.

        The earth is the reference node. Each part that does not reach it has a reference of its own.
        """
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

        voltage = np.zeros((self.size, len(EXCITATIONS)))
        if len(unknown):
            reduced = incidence[:, unknown]
            conductance = (reduced.T @ reduced.multiply(siemens[:, None])).tocsc()
            factors = splu(conductance, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            voltage[unknown] = factors.solve(-(reduced.T @ (siemens[:, None] * volts)))
        current = siemens[:, None] * (incidence @ voltage + volts)
        self._level_floating_parts(voltage, part, grid_of_point)
        return GicResponse(voltage, current, part == part[self.earth])

    def _level_floating_parts(self, voltage: Floats, part: Ints, grid_of_point: Ints) -> None:
        """Shift the voltages of each part with no path to earth to where a slight leakage would put them.

        No current changes. Ground grids are taken to leak to the earth. In a part that has no grid, each bus
        leaks to the grid of its own substation.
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
    """Read a column of resistances, and report negative ones. They may have been edited since reading."""
    ohms = peek(table, column)
    wrong = ohms < 0 if may_be_unknown else ~(ohms >= 0)
    report.rows(BAD_VALUE, table, wrong, f"expected 0 or more, found {{{column}}}", column)
    return ohms


class BusLocations:
    """The latitude and longitude of each bus: those of its substation, or else its own.

    A bus with neither takes those of the nearest bus that has some. In a uniform field that gives the right
    currents for a bus along a line, because the voltages on its two sides still add up to the whole.
    """

    def __init__(self, net: Network, topology: Topology) -> None:
        locations = bus_coordinates(net)
        self.stated: Bools = ~np.isnan(locations)
        if self.stated.any() and not self.stated.all():
            locations = at_rows(locations, _nearest_stated(topology, self.stated), np.nan)
        self.known: Bools = ~np.isnan(locations)
        self._latitude, self._longitude = np.where(self.known, [locations.imag, locations.real], np.nan)

    def kilometres(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """How far north and east the second buses lie from the first, by WGS 84; 0 if unknown."""
        mean = np.radians(self._latitude[first] + self._latitude[second]) / 2
        degrees_north = self._latitude[second] - self._latitude[first]
        degrees_east = (self._longitude[second] - self._longitude[first] + 180) % 360 - 180
        north = (111.133 - 0.56 * np.cos(2 * mean)) * degrees_north
        east = (111.5065 - 0.1872 * np.cos(2 * mean)) * np.cos(mean) * degrees_east
        return np.nan_to_num(north), np.nan_to_num(east)

    def report_guesses(self, buses: Table, needed: Bools, report: Report) -> None:
        message = "bus {number} has no coordinates, so it is placed at the nearest bus that has them"
        report.rows(MISSING_DATA, buses, needed & self.known & ~self.stated, message)
        message = "bus {number} has no coordinates, so the field induces no voltage in its lines"
        report.rows(MISSING_DATA, buses, needed & ~self.known, message)


def _nearest_stated(topology: Topology, stated: Bools) -> Ints:
    """For each bus, the nearest bus with coordinates, or -1. Distance is the number of lines between."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    branches = topology.branches
    length = np.full(len(branches), 1e-6)
    length[branches.span["lines"]] = 1.0
    ends = topology.points.bus_row[np.array([branches.from_point, branches.to_point])]
    # Keep one of each set of parallel lines, since a sparse matrix would add up their lengths.
    _, single = sorting.unique(ends, axis=1, return_index=True)
    graph = sparse.csr_array((length[single], ends[:, single].astype(np.int32)), shape=(len(stated),) * 2)
    *_, sources = dijkstra(graph, False, np.flatnonzero(stated), return_predecessors=True, min_only=True)
    nearest: Ints = np.maximum(sources, -1)
    return nearest


class GicLines(NamedTuple):
    """The number of each line's resistor in the circuit, and the voltage induced in the line."""

    resistors: Ints
    volts: Floats  # With a last axis for the excitations.


def connect_lines(
    net: Network, topology: Topology, circuit: GicCircuit, locations: BusLocations, report: Report
) -> GicLines:
    """Add each line as a resistor in series with its given voltage, or else with that of the field."""
    table, branches = net.lines, topology.branches.indices("lines")
    closed = topology.branches.closed[branches]
    volts = _field_volts(topology, branches, locations)
    given = ~np.isnan(peek(table, "gic_induced_v"))
    if not locations.known.any() and not given.any():
        message = "the case has no substation coordinates and no line voltages; read its GIC file with it"
        report.fail(NO_GIC_DATA, message)
    volts[given] = 0.0
    volts[:, GIVEN] = finite(table, "gic_induced_v", report, given)
    volts[:, GIVEN_QUADRATURE] = finite(table, "gic_quadrature_v", report, given)
    message = f"{_NAMED} has a given voltage, which the field's strength and direction do not change"
    report.rows(INFERRED, table, closed & given, message)
    if (closed & ~given).any():
        _report_earth_models(net, report)

    first, second = topology.branches.from_point[branches], topology.branches.to_point[branches]
    in_field = np.zeros(len(net.buses), bool)
    in_field[topology.points.bus_row[np.array([first, second])[:, closed & ~given]]] = True
    locations.report_guesses(net.buses, in_field, report)
    ohms = _line_ohms(net, topology, closed, report)
    message = f"{_NAMED} has an induced voltage but no resistance, and is taken as a short"
    report.rows(MISSING_DATA, table, (ohms <= 0) & volts.any(axis=1), message, "r_pu")
    return GicLines(circuit.connect(first, second, ohms, volts), volts)


def _report_earth_models(net: Network, report: Report) -> None:
    unused = "scales nothing, since the field is uniform; give the line voltages for one that is not"
    named = peek(net.substations, "earth_model") != ""
    message = f"the earth model {{earth_model!r}} of substation {{number}} {unused}"
    report.rows(IGNORED, net.substations, named, message, "earth_model")
    if not named.any():
        first_layers = sorting.unique(peek(net.earth_layers, "model"), return_index=True)[1]
        report.rows(IGNORED, net.earth_layers, first_layers, f"the earth model {{model!r}} {unused}")


def _line_ohms(net: Network, topology: Topology, closed: Bools, report: Report) -> Floats:
    """Each line's DC resistance per phase, infinite if it is open.

    A line with a negative reactance is a series capacitor, and so open, unless it is given a DC resistance.
    """
    table = net.lines
    given = resistances(table, "gic_r_ohm", report, may_be_unknown=True)
    from_case = closed & np.isnan(given)
    capacitor = (
        from_case & (peek(table, "x_pu") < 0) & ~topology.branches.tie[topology.branches.span["lines"]]
    )
    message = f"{_NAMED} has a negative reactance, so it is a series capacitor and carries no DC"
    report.rows(INFERRED, table, capacitor, message, "x_pu")
    from_case &= ~capacitor
    r_pu = finite(table, "r_pu", report, from_case)
    base_kv = finite(net.buses, "base_kv", report, ~np.isnan(peek(net.buses, "base_kv")))
    kv, far_kv = (base_kv[topology.points.bus_rows(table, end)] for end in ("from_bus", "to_bus"))
    message = f"{_NAMED} joins two base voltages, and its resistance is taken on that of its from bus"
    report.rows(
        GUESSED, table, (r_pu != 0) & (far_kv > 0) & ~np.isclose(kv, far_kv, rtol=0.01), message, "r_pu"
    )
    message = f"{_NAMED} needs a DC resistance, or the base kV of its bus"
    report.rows(BAD_VALUE, table, (r_pu != 0) & ~(kv > 0), message)
    message = f"{_NAMED} has a negative resistance, as an equivalent may; its absolute value is used"
    report.rows(GUESSED, table, r_pu < 0, message, "r_pu")
    ohms = np.where(from_case, np.abs(r_pu) * kv**2 / net.base_mva, given)
    return np.where(closed & ~capacitor, ohms, np.inf)


def connect_switches(
    net: Network, topology: Topology, circuit: GicCircuit, locations: BusLocations, report: Report
) -> None:
    """Add closed switches and bypassed FACTS devices as short circuits."""
    branches = topology.branches
    facts = branches.indices("facts")
    working = peek(net.facts, "in_service") & (peek(net.facts, "to_bus") >= 0) & ~branches.tie[facts]
    report.rows(GUESSED, net.facts, working, "the series element of '{name}' is taken to carry no DC")
    shorts = np.concatenate(
        [branches.indices("switches"), branches.indices("node_switches"), facts[branches.tie[facts]]]
    )
    shorts = shorts[branches.closed[shorts]]
    volts = _field_volts(topology, shorts, locations)
    circuit.connect(branches.from_point[shorts], branches.to_point[shorts], np.zeros(len(shorts)), volts)


def _field_volts(topology: Topology, branches: Ints, locations: BusLocations) -> Floats:
    """The voltage that 1 V/km induces in each branch. In a uniform field only its ends matter."""
    first, second = (
        topology.points.bus_row[end[branches]]
        for end in (topology.branches.from_point, topology.branches.to_point)
    )
    volts = np.zeros((len(branches), len(EXCITATIONS)))
    volts[:, NORTH], volts[:, EAST] = locations.kilometres(first, second)
    return volts


class GroundPaths(NamedTuple):
    """The equipment that leads from a bus to a ground grid, and its resistors in the circuit."""

    equipment: Table  # The paths that exist and are in service.
    resistors: Ints


class _Paths(NamedTuple):
    """The possible paths to ground through the rows of one table."""

    table: Table
    equipment: str | Texts
    ids: Texts
    points: Ints
    ohms: Floats
    in_service: Bools


def connect_grids(net: Network, circuit: GicCircuit, in_use: Bools, report: Report) -> Ints:
    """Join each ground grid to the earth. Only the grids that are ``in_use`` get diagnostics."""
    table = net.substations
    ohms = peek(table, "grounding_ohm")
    message = f"substation {{number}} has no grounding resistance, and is given {_USUAL_GRID_OHM} ohm"
    report.rows(MISSING_DATA, table, in_use & np.isnan(ohms), message, "grounding_ohm")
    message = "substation {number} has a grounding resistance of {grounding_ohm:g}, which means not grounded"
    report.rows(MISSING_DATA, table, in_use & (ohms <= 0), message, "grounding_ohm")
    ohms = np.where(np.isnan(ohms), _USUAL_GRID_OHM, ohms)
    ohms = np.where((ohms <= 0) | (ohms >= _UNGROUNDED_FROM_OHM), np.inf, PHASES * ohms)
    return circuit.connect(circuit.grids, np.full(len(table), circuit.earth), ohms)


def connect_ground_paths(
    net: Network, topology: Topology, circuit: GicCircuit, grid_of_bus: Ints, report: Report
) -> GroundPaths:
    """Add the shunts, loads, converter transformers and line reactors that have a DC path to ground."""
    tables, resistors = [], []
    for paths in _all_paths(net, topology, report):
        used = paths.in_service & np.isfinite(paths.ohms) & topology.points.in_service[paths.points]
        bus = topology.points.bus_row[paths.points]
        columns = {"equipment": paths.equipment, "bus": peek(net.buses, "number")[bus], "id": paths.ids}
        tables.append(Table(columns, name="grounds", _origin=origin_of(paths.table))[used])
        grid = grid_of_bus[bus[used]]
        message = "bus {bus} is in no substation, so its {equipment} is not grounded"
        report.rows(MISSING_DATA, tables[-1], grid == NO_NODE, message)
        resistors.append(circuit.connect(paths.points[used], grid, paths.ohms[used]))
    return GroundPaths(concatenate(tables), np.concatenate(resistors))


def _all_paths(net: Network, topology: Topology, report: Report) -> Iterator[_Paths]:
    """Yield the paths of each kind of equipment. A resistance is infinite where there is no path."""

    def ohms(table: Table) -> Floats:
        return resistances(table, "gic_r_ohm", report) + PHASES * resistances(
            table, "gic_grounding_ohm", report
        )

    for table, equipment in (
        (net.shunts, "shunt"),
        (net.switched_shunts, "switched_shunt"),
        (net.loads, "load"),
    ):
        points = topology.points.of(table, equipment)
        yield _Paths(table, equipment, peek(table, "id"), points, ohms(table), peek(table, "in_service"))

    table = net.switched_shunts
    message = (
        "the switched shunt at bus {bus} is set to {b_mvar:g} Mvar, so its reactors may be switched out, "
        "but its DC resistance is still a path to ground; take it out of service to remove the path"
    )
    grounded = peek(table, "in_service") & np.isfinite(peek(table, "gic_r_ohm"))
    report.rows(GUESSED, table, grounded & (peek(table, "b_mvar") >= 0), message, "b_mvar")

    table = net.gic_grounds  # A converter's transformer stays grounded while the converter is blocked.
    points, always = topology.points.bus_rows(table), np.ones(len(table), bool)
    for equipment in sorting.unique(peek(table, "equipment")).tolist():
        at_device = topology.points.of(table, equipment, label="name")
        points = np.where(peek(table, "equipment") == equipment, at_device, points)
    yield _Paths(table, peek(table, "equipment"), peek(table, "id"), points, ohms(table), always)

    lines, branches, at = net.lines, topology.branches, topology.branches.span["lines"]
    for end, points in (("from", branches.from_point[at]), ("to", branches.to_point[at])):
        shunt = resistances(lines, f"gic_{end}_shunt_ohm", report)
        yield _Paths(lines, "line_shunt", peek(lines, "circuit"), points, shunt, branches.closed[at])
