"""The harmonic currents and voltages of the equipment that names a spectrum, at the solved state."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfkit.network.lookup import Choice, finite, matching_rows
from pfkit.network.spectra import cosine_angles, shift_factors, spectra_in_use
from pfkit.studies.harmonics.equipment import Equipment
from pfkit.studies.harmonics.grid import HarmonicGrid
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, MISSING_DATA, UNMATCHED
from pfkit.syntax.diagnostics import Code
from pfkit.syntax.table import Table, filled_columns, peek

BUILT_IN_SPECTRUM = Code(
    "built-in-spectrum",
    "note",
    "A device uses one of pfkit's idealised spectra, which may differ from PCFLO's.",
)


@dataclass(frozen=True)
class Source:
    """Some rows of one kind of equipment that share a spectrum."""

    equipment: Equipment
    rows: Ints
    is_voltage: bool
    orders: Floats
    phasors: Complexes  # A row for each of ``rows``, and a column for each order. A current is drawn.

    def at(self, order: float) -> Complexes:
        terms: Complexes = self.phasors[:, self.orders == order].sum(axis=1)
        return terms


def find_sources(grid: HarmonicGrid) -> list[Source]:
    spectra, report = spectra_in_use(grid.net), grid.report
    for column in ("order", "magnitude", "angle_deg"):
        finite(spectra, column, report, np.ones(len(spectra), bool))
    report.rows(BAD_VALUE, spectra, peek(spectra, "order") <= 0, "expected an order above 0", "order")
    in_percent = (peek(spectra, "order") == 1) & (peek(spectra, "unit") == "percent")
    message = "spectrum {name!r} has a fundamental of {magnitude:g}%, and its orders are taken as of 100%"
    report.rows(GUESSED, spectra, in_percent & ~np.isclose(peek(spectra, "magnitude"), 100), message)
    for column in ("quantity", "unit", "series"):
        Choice(spectra, column, report)
    keys, unit = [peek(spectra, "name"), peek(spectra, "quantity")], peek(spectra, "unit")
    message = "spectrum {name!r} began in another unit than {unit}"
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


def _transformers(grid: HarmonicGrid) -> Equipment:
    """A transformer's spectrum is that of the current that enters its ``source_winding``."""
    table, branches = grid.net.transformers, grid.topology.branches
    winding, at, three = (
        peek(table, "source_winding"),
        branches.indices("transformers"),
        branches.three_winding,
    )
    count = np.where(peek(table, "tertiary_bus") >= 0, 3, 2)
    grid.report.rows(
        BAD_VALUE, table, (winding < 1) | (winding > count), "it has no such winding", "source_winding"
    )
    grid.report.raise_errors()
    at[three] = branches.legs()[winding[three] - 1, np.arange(len(three))]
    at_to_end = (count == 2) & (winding == 2)
    current = grid.fundamental.currents[at_to_end.astype(int), at]
    points = np.where(at_to_end, branches.to_point[at], branches.from_point[at])
    on = branches.closed[at] & peek(table, "harmonic_active") & grid.topology.live[branches.from_node[at]]
    return Equipment(table, points, on, None, current)


def _sources_of(grid: HarmonicGrid, equipment: Equipment, quantity: str, spectra: Table) -> Iterator[Source]:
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
    grid: HarmonicGrid, equipment: Equipment, rows: Ints, spectrum: Table, *, is_voltage: bool
) -> Source:
    """A waveform keeps its shape as it moves in time, so each order turns by that multiple of the angle."""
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
    return Source(equipment, rows, is_voltage, orders[orders != 1], phasors[:, orders != 1])


def _per_ampere(grid: HarmonicGrid, equipment: Equipment, rows: Ints) -> Floats:
    base_kv = peek(grid.net.buses, "base_kv")[grid.topology.points.bus_row[equipment.points[rows]]]
    message = "its spectrum is in amperes and its bus has no base voltage, so this source is left out"
    grid.report.rows(MISSING_DATA, equipment.table, rows[~(base_kv > 0)], message)
    return np.where(base_kv > 0, np.sqrt(3) * base_kv / (1000 * grid.net.base_mva), 0.0)
