"""The harmonic sources, and the solution of the network at one order.

A source is equipment that names a spectrum. ``find_sources`` fits each spectrum to the power flow. For a
spectrum in percent with magnitudes m and angles a, and a fundamental current I1, the current at order h is

    Ih = |I1| (mh / 100) exp(j (ah + h (angle(I1) - a1)))

The factor h is there because the waveform keeps its shape when it is shifted in time. Angles are those of a
cosine series, and a source's current is positive when it is drawn from the bus.

``solve_order`` then solves I = Y V in the sequence network that belongs to the order.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, MISSING_DATA, UNMATCHED, Code
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.columns import Choice, finite
from pfkit.network.spectra import cosine_angles, sequence_of, shift_factors, spectra_in_use
from pfkit.studies.harmonics.admittances import HarmonicEquipment, HarmonicGrid
from pfkit.studies.sequence import POSITIVE

BUILT_IN_SPECTRUM = Code(
    "built-in-spectrum",
    "note",
    "A device uses one of pfkit's idealised spectra, which may differ from PCFLO's.",
)


# The equipment whose current is listed beside that of the branches.
SHUNT_TABLES = ("shunts", "switched_shunts", "filters")


@dataclass(frozen=True)
class HarmonicSource:
    """Some rows of one kind of equipment that share a spectrum."""

    equipment: HarmonicEquipment
    rows: Ints
    is_voltage: bool
    orders: Floats
    phasors: Complexes  # A row for each of ``rows``, and a column for each order. A current is drawn.

    def at(self, order: float) -> Complexes:
        terms: Complexes = self.phasors[:, self.orders == order].sum(axis=1)
        return terms


def find_sources(grid: HarmonicGrid) -> list[HarmonicSource]:
    """Check the spectra, and return the current and voltage sources that are in service."""
    spectra, report = spectra_in_use(grid.net), grid.report
    for column in ("order", "magnitude", "angle_deg"):
        finite(spectra, column, report, np.ones(len(spectra), bool))
    report.rows(BAD_VALUE, spectra, peek(spectra, "order") <= 0, "expected an order above 0", "order")
    in_percent = (peek(spectra, "order") == 1) & (peek(spectra, "unit") == "percent")
    message = (
        "spectrum {name!r} has a fundamental of {magnitude:g}%, "
        "but its other orders are read as if that were 100%"
    )
    report.rows(GUESSED, spectra, in_percent & ~np.isclose(peek(spectra, "magnitude"), 100), message)
    for column in ("quantity", "unit", "series"):
        Choice(spectra, column, report)
    keys, unit = [peek(spectra, "name"), peek(spectra, "quantity")], peek(spectra, "unit")
    message = "this row of spectrum {name!r} is in {unit!r}, but its first row is in another unit"
    report.rows(BAD_VALUE, spectra, unit != unit[matching_rows(keys, keys)], message, "unit")
    report.raise_errors()
    sources = [
        source
        for equipment in (*grid.equipment, _transformers(grid))
        for quantity in ("current", "voltage")
        for source in _sources_of(grid, equipment, quantity, spectra)
    ]
    report.raise_errors()
    return sources


@dataclass(frozen=True)
class OrderState:
    """The solved network at one order."""

    order: float
    voltages: Complexes  # By node.
    source_currents: Complexes  # What the current sources draw, by bus.
    from_currents: Complexes  # What enters each of the topology's branches, and then each shunt.
    to_currents: Complexes


def solve_order(grid: HarmonicGrid, sources: list[HarmonicSource], order: float) -> OrderState:
    """Solve for the voltages and currents at one order."""
    topology, sequence = grid.topology, int(sequence_of(np.array(order)))
    node_of, excitation = topology.node_of_point, _Excitation(grid, sources, sequence, order)
    network = grid.network(sequence, order, mask_of(node_of[excitation.held_points], topology.size))
    blocked = network.floating[node_of] & (excitation.drawn != 0)
    message = (
        "bus {number} has no path to ground in the sequence network of some orders, "
        "so its sources' currents at those orders are left out"
    )
    grid.report.rows(IGNORED, grid.net.buses, sorting.unique(topology.points.bus_row[blocked]), message)
    drawn = np.where(blocked, 0, excitation.drawn)
    injected = excitation.norton - drawn
    voltages = network.voltages(sum_at(node_of, injected, topology.size), excitation.held_at)
    if topology.branches.tie.any():
        for group in grid.equipment:
            np.subtract.at(injected, group.points, _absorbed(grid, group, sequence, order, voltages))
    currents = network.currents(voltages, injected, np.append(topology.swing_points, excitation.held_points))
    return _state(grid, sequence, order, voltages, currents, drawn)


def fundamental_state(grid: HarmonicGrid, sources: list[HarmonicSource]) -> OrderState:
    drawn = np.zeros(len(grid.topology.points), complex)
    for source in sources:
        equipment, rows = source.equipment, source.rows
        if not source.is_voltage and equipment.current is not None:
            np.add.at(drawn, equipment.points[rows], equipment.current[rows])
    return _state(grid, POSITIVE, 1.0, grid.fundamental.voltages, grid.fundamental.currents, drawn)


def _transformers(grid: HarmonicGrid) -> HarmonicEquipment:
    """The transformers as possible sources. A spectrum is that of the current into ``source_winding``."""
    table, branches = grid.net.transformers, grid.topology.branches
    winding, at, three = (
        peek(table, "source_winding"),
        branches.indices("transformers"),
        branches.three_winding,
    )
    count = np.where(peek(table, "tertiary_bus") >= 0, 3, 2)
    message = "transformer {from_bus}-{to_bus} has no winding {source_winding} for its harmonic source"
    grid.report.rows(BAD_VALUE, table, (winding < 1) | (winding > count), message, "source_winding")
    grid.report.raise_errors()
    at[three] = branches.legs()[winding[three] - 1, np.arange(len(three))]
    at_to_end = (count == 2) & (winding == 2)
    current = grid.fundamental.currents[at_to_end.astype(int), at]
    points = np.where(at_to_end, branches.to_point[at], branches.from_point[at])
    on = branches.closed[at] & peek(table, "harmonic_active") & grid.topology.live[branches.from_node[at]]
    return HarmonicEquipment(table, points, on, None, current)


def _sources_of(
    grid: HarmonicGrid, equipment: HarmonicEquipment, quantity: str, spectra: Table
) -> Iterator[HarmonicSource]:
    """Yield a source for each current or voltage spectrum that this equipment names."""
    table, column = equipment.table, f"{equipment.end}{quantity}_spectrum"
    if column not in filled_columns(table):
        return
    defined = np.flatnonzero(peek(spectra, "quantity") == quantity)
    names = peek(spectra, "name")[defined]
    named = np.flatnonzero(equipment.on & (peek(table, column) != ""))
    first = matching_rows([peek(table, column)[named]], [names])
    message = f"there is no {quantity} spectrum {{{column}!r}}, so this source is left out"
    grid.report.rows(UNMATCHED, table, named[first < 0], message, column)
    for row in sorting.unique(first[first >= 0]):
        spectrum, rows = spectra[defined[names == names[row]]], named[first == row]
        if defined[row] >= len(grid.net.spectra):
            message = f"{{{column}}} is derived from an ideal waveform; give a measured spectrum if you can"
            grid.report.rows(BUILT_IN_SPECTRUM, table, rows, message, column)
        yield _source(grid, equipment, rows, spectrum, is_voltage=quantity == "voltage")


def _source(
    grid: HarmonicGrid, equipment: HarmonicEquipment, rows: Ints, spectrum: Table, *, is_voltage: bool
) -> HarmonicSource:
    """Scale and rotate one spectrum to the fundamental of each of these rows."""
    orders, angles, unit = spectrum["order"], np.radians(cosine_angles(spectrum)), spectrum["unit"][0]
    voltage = grid.fundamental.voltages[grid.nodes(equipment)[rows]]
    assert equipment.current is not None
    own = voltage if is_voltage else equipment.direction * equipment.current[rows]
    has_fundamental = (orders == 1).any()
    reference = own if has_fundamental or unit == "percent" else voltage
    turn = np.angle(reference) - (angles[orders == 1][0] if has_fundamental else 0)
    if unit == "percent":
        scale = np.abs(own) / 100
    else:
        scale = _per_ampere(grid, equipment, rows) if unit == "a" else np.ones(len(rows))
    phasors = np.outer(scale, spectrum["magnitude"]) * np.exp(1j * (angles + np.outer(turn, orders)))
    if "device_shift_deg" in filled_columns(equipment.table):
        shifts = finite(equipment.table, "device_shift_deg", grid.report, equipment.on)
        phasors *= shift_factors(orders, shifts[rows, None])
    phasors *= 1 if is_voltage else equipment.direction
    return HarmonicSource(equipment, rows, is_voltage, orders[orders != 1], phasors[:, orders != 1])


def _per_ampere(grid: HarmonicGrid, equipment: HarmonicEquipment, rows: Ints) -> Floats:
    base_kv = peek(grid.net.buses, "base_kv")[grid.topology.points.bus_row[equipment.points[rows]]]
    message = "its spectrum is in amperes and its bus has no base voltage, so this source is left out"
    grid.report.rows(MISSING_DATA, equipment.table, rows[~(base_kv > 0)], message)
    return np.where(base_kv > 0, np.sqrt(3) * base_kv / (1000 * grid.net.base_mva), 0.0)


class _Excitation:
    """What the sources inject at one order, by point.

    A voltage source behind its equipment's impedance becomes a Norton equivalent. One without an impedance
    fixes the voltage of its bus.
    """

    def __init__(
        self, grid: HarmonicGrid, sources: list[HarmonicSource], sequence: int, order: float
    ) -> None:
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

    def _hold(self, source: HarmonicSource, ideal: Bools, phasors: Complexes) -> None:
        rows, topology = source.rows[ideal], self._grid.topology
        self.held_points = np.append(self.held_points, source.equipment.points[rows])
        nodes = self._grid.nodes(source.equipment)[rows]
        self.held_at[nodes] = phasors[ideal]
        holders = np.bincount(topology.node_of_point[self.held_points], minlength=topology.size)
        message = "several ideal voltage sources are at the same bus, and only the last is used"
        self._grid.report.rows(GUESSED, source.equipment.table, rows[holders[nodes] > 1], message)


def _absorbed(
    grid: HarmonicGrid, group: HarmonicEquipment, sequence: int, order: float, voltages: Complexes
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
    """Collect a solution, adding the currents of the shunts to those of the branches."""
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
