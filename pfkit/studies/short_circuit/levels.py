"""Faults at many buses: their Thevenin impedances and currents."""

from dataclasses import dataclass

import numpy as np

from pfkit.network.lookup import mask_of
from pfkit.network.model import Network
from pfkit.studies.sequence import POSITIVE, ZERO
from pfkit.studies.short_circuit.faults import KINDS, currents_per_volt, peak_factor, phases
from pfkit.studies.short_circuit.methods import Method, Model
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes, Floats, Ints
from pfkit.syntax.table import Table, peek

_UNKNOWN = complex(np.nan, np.nan)


@dataclass
class Levels:
    """By node, with a row for each sequence where there are three. NaN marks what was not found."""

    source: Complexes  # The voltage that drives the fault.
    thevenin: Complexes
    per_volt: Complexes
    currents: Complexes
    peak: Floats


def fault_levels(method: Method, nodes: Ints, kind: str, impedance: complex) -> Levels:
    grid = method.model().grid
    size, nodes = grid.topology.size, sorting.unique(nodes[grid.fed[nodes]])
    thevenin, per_volt, currents = np.full((3, 3, size), _UNKNOWN)
    levels = Levels(np.full(size, _UNKNOWN), thevenin, per_volt, currents, np.full(size, np.nan))
    apart = method.apart(nodes)
    _fill(levels, method.model(), nodes[~mask_of(apart, size)[nodes]], kind, impedance)
    for node in apart.tolist():
        _fill(levels, method.model(node), np.array([node]), kind, impedance)
    return levels


def _fill(levels: Levels, model: Model, nodes: Ints, kind: str, impedance: complex) -> None:
    for sequence in KINDS[kind]:
        levels.thevenin[sequence, nodes] = model.grid.network(sequence).driving_points(nodes)
    source = model.grid.state.voltages[nodes] * model.voltage_factor[nodes]
    with np.errstate(divide="ignore", invalid="ignore"):  # A loop may have no resistance, or no current.
        per_volt = currents_per_volt(kind, levels.thevenin[:, nodes], impedance)
        kappa = peak_factor(model.peak_r_over_x(nodes, per_volt[POSITIVE].conj()))
    currents = per_volt * (source + model.converters.rise(nodes, per_volt[POSITIVE]))
    whole, of_machines = (np.abs(phases(i)).max(axis=0) for i in (currents, per_volt * source))
    levels.source[nodes], levels.per_volt[:, nodes], levels.currents[:, nodes] = source, per_volt, currents
    # The converters' part has no DC offset.
    levels.peak[nodes] = np.sqrt(2) * (whole + np.nan_to_num(kappa - 1) * of_machines)


def base_ka(net: Network, bus_rows: Ints) -> Floats:
    """NaN where a bus has no base voltage."""
    base_kv = peek(net.buses, "base_kv")[bus_rows]
    return np.asarray(net.base_mva / np.sqrt(3) / np.where(base_kv > 0, base_kv, np.nan))


def phasor_columns(letter: str, sequences: Complexes) -> dict[str, Floats]:
    """Such as ``ia_pu`` and ``ia_deg``, for the three phases and the three sequences."""
    columns = {}
    for name, values in zip("abc120", (*phases(sequences), *sequences[[1, 2, 0]]), strict=True):
        columns[f"{letter}{name}_pu"] = np.abs(values)
        columns[f"{letter}{name}_deg"] = np.where(values == 0, 0, np.angle(values, deg=True))
    return columns


def bus_table(net: Network, rows: Ints, nodes: Ints, levels: Levels) -> Table:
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
