"""Converter-based generators in a fault: sources of positive-sequence current, with no impedance.

Their currents I raise the Thevenin voltage at a faulted node f by Zfc I, where Z is the positive-sequence
impedance matrix and c are the converters' nodes. ``CurveConverters`` serves the classical method, in which I
depends on the terminal voltage and is found by iteration. ``RatedConverters`` serves IEC 60909, in which the
size of I is fixed.

A curve's current is active - j reactive, per unit on the machine's base. It is added to the current before
the fault.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, Code, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.studies.sequence import SequenceNetwork
from pfkit.studies.sequence.machines import machine_sizes
from pfkit.studies.short_circuit.fault_network import FaultGrid

UNSETTLED = Code("unsettled-converters", "warning", "The converters' fault currents did not converge.")

_ITERATIONS, _TOLERANCE_PU = 200, 1e-7
_SHORTEST_STEP = 0.01
# The most that a step may move a voltage. One that is pushed through zero could converge in reverse phase.
_LARGEST_MOVE_PU = 0.5
_ENTRIES_AT_ONCE = 1 << 18


class CurveConverters:
    """Converters that follow their fault curves, at the angle of their voltage before the fault.

    A curve over time gives a fixed current, that of its first point. A curve over voltage is iterated.
    """

    def __init__(self, grid: FaultGrid, report: Report) -> None:
        net, self._grid, self._report = grid.net, grid, report
        table, nodes = net.generators, grid.generators.nodes
        used = is_converter(table) & grid.fed[nodes]
        self._to_system = machine_sizes(net, table) * np.exp(1j * np.angle(grid.state.voltages[nodes]))
        self._before, self._limit = grid.generators.before / self._to_system, peek(table, "fault_limit_pu")
        points = _sorted_points(net)
        self._points = points[peek(points, "follows") == "voltage"]
        by_voltage = used & sorting.isin(peek(table, "fault_curve"), peek(self._points, "name"))
        starts, timed = curve_starts(net, "fault_curve", used, report), np.flatnonzero(used & ~by_voltage)
        self._fixed = np.zeros(len(table), complex)
        self._fixed[timed] = self._added(timed, starts[timed])
        self._rows, self._nodes = np.flatnonzero(by_voltage), nodes[by_voltage]
        self._rise = grid.positive.voltages(sum_at(nodes, self._fixed, grid.topology.size))

    def voltage_rise(self, nodes: Ints, admittance: Complexes) -> Complexes:
        """What the converters add to the Thevenin voltage of a fault at each node.

        Each fault draws a positive-sequence current of ``admittance`` times that voltage.
        """
        voltage_rise = self._rise[nodes]
        if len(self._rows):
            for part, currents, transfer in self._solve_faults(nodes, admittance):
                voltage_rise[part] += (transfer * currents).sum(axis=1)
        return voltage_rise

    def currents(self, node: int, admittance: complex) -> Complexes:
        """What each generator adds to its current during one fault."""
        currents = self._fixed.copy()
        if len(self._rows):
            currents[self._rows] = next(self._solve_faults(np.array([node]), np.array([admittance])))[1][0]
        return currents

    def _added(self, rows: Ints, wanted: Complexes) -> Complexes:
        before = self._before[rows]
        return np.asarray((limited(before + wanted, self._limit[rows]) - before) * self._to_system[rows])

    def _solve_faults(
        self, nodes: Ints, admittance: Complexes
    ) -> Iterator[tuple[slice, Complexes, Complexes]]:
        """Solve the faults in blocks to bound the memory, and yield the slice, currents and Zfc of each."""
        grid, own = self._grid, self._nodes
        columns = _transfers(grid.positive, own, np.concatenate([own, nodes]))
        z_among, to_faults = columns[: len(own)], columns[len(own) :]
        symmetric = grid.transposed is grid.positive
        from_faults = to_faults if symmetric else _transfers(grid.transposed, own, nodes)
        voltages, step = grid.state.voltages + self._rise, max(_ENTRIES_AT_ONCE // len(own), 1)
        unsettled = np.zeros(len(nodes), bool)
        for part in (slice(start, start + step) for start in range(0, len(nodes), step)):
            drop = from_faults[part] * admittance[part, None]
            v_without = voltages[own] - drop * voltages[nodes[part], None]
            currents, pending = self._iterate(v_without, z_among, drop, to_faults[part])
            unsettled[part][pending] = True
            yield part, currents, to_faults[part]
        message = (
            "the converters' currents for a fault at bus {number} did not converge, "
            "so those of the last iteration are used"
        )
        self._report.rows(UNSETTLED, grid.net.buses, grid.topology.bus_row(nodes[unsettled]), message)

    def _iterate(
        self, v_without: Complexes, z_among: Complexes, drop: Complexes, to_faults: Complexes
    ) -> tuple[Complexes, Ints]:
        """Find the converters' currents I by relaxed fixed-point iteration, with a row for each fault.

        Their voltages are ``v_without + Zcc I - drop Zfc I``. The first term is the voltage during the fault
        without I. The last is there because I raises the Thevenin voltage, so that the fault draws more. A
        converter that has once left its dead band stays on its curve.

        Also returns the faults that did not converge.
        """
        table = self._grid.net.generators
        low, high = (peek(table, f"fault_band_{end}_pu")[self._rows] for end in ("min", "max"))

        def outside_band(vm: Floats) -> Bools:
            return np.asarray((vm < low) | (vm > high) | (low == high))

        currents, active = np.zeros_like(v_without), outside_band(np.abs(v_without))
        pending = np.flatnonzero(active.any(axis=1))
        step, last_error = np.ones(len(pending)), np.zeros_like(v_without[pending])
        reach = np.abs(z_among).sum(axis=0)
        for iteration in range(_ITERATIONS):
            now = currents[pending]
            behind_fault = (to_faults[pending] * now).sum(axis=1, keepdims=True)
            vm = np.abs(v_without[pending] + now @ z_among.T - drop[pending] * behind_fault)
            active[pending] |= outside_band(vm)
            error = active[pending] * self._added(self._rows, self._on_curves(vm)) - now
            if iteration:
                step = _aitken_step(step, last_error, error)
            move = (np.abs(error) * reach).max(axis=1, initial=0)
            step = np.minimum(step, _LARGEST_MOVE_PU / np.maximum(move, _LARGEST_MOVE_PU))
            currents[pending] += step[:, None] * error
            moving = np.abs(error).max(axis=1) > _TOLERANCE_PU
            pending, step, last_error = pending[moving], step[moving], error[moving]
            if not len(pending):
                break
        return currents, pending

    def _on_curves(self, vm: Floats) -> Complexes:
        wanted = np.zeros(vm.shape, complex)
        for users, voltages, currents in self._curves:
            wanted[:, users] = np.interp(vm[:, users], voltages, currents)
        return wanted

    @cached_property
    def _curves(self) -> list[tuple[Bools, Array, Array]]:
        names, points = peek(self._grid.net.generators, "fault_curve")[self._rows], self._points
        curves = [(names == name, points[points["name"] == name]) for name in sorting.unique(names).tolist()]
        return [(users, own["at"], own["active_pu"] - 1j * own["reactive_pu"]) for users, own in curves]


class RatedConverters:
    """Converters as in IEC 60909: each feeds its highest current, at the angle that adds most to a fault."""

    def __init__(self, grid: FaultGrid, current_pu: Floats) -> None:
        self._grid, self._current = grid, current_pu * grid.fed[grid.generators.nodes]

    def voltage_rise(self, nodes: Ints, admittance: Complexes) -> Complexes:
        grid, voltage_rise = self._grid, np.zeros(len(nodes))
        at_nodes = sum_at(grid.generators.nodes, self._current, grid.topology.size)
        for node in np.flatnonzero(at_nodes).tolist():
            voltage_rise += np.abs(grid.positive.impedances(node)[nodes]) * at_nodes[node]
        return np.asarray(voltage_rise * np.exp(1j * np.angle(grid.state.voltages[nodes])))

    def currents(self, node: int, admittance: complex) -> Complexes:
        grid = self._grid
        if not self._current.any():
            return np.zeros(len(self._current), complex)
        transfer = np.nan_to_num(grid.transposed.impedances(node)[grid.generators.nodes])
        turn = np.exp(1j * (np.angle(grid.state.voltages[node]) - np.angle(transfer)))
        return np.asarray(self._current * turn * (transfer != 0))


def is_converter(generators: Table) -> Bools:
    return np.asarray(peek(generators, "in_service") & (peek(generators, "fault_curve") != ""))


def _sorted_points(net: Network) -> Table:
    return net.fault_curves[sorting.argsort(peek(net.fault_curves, "at"), kind="stable")]


def curve_starts(net: Network, column: str, used: Bools, report: Report) -> Complexes:
    """The current at the first point of each generator's curve, in phase with a voltage of 1 pu."""
    names, curves = peek(net.generators, column), _sorted_points(net)
    if not (used := used & (names != "")).any():
        return np.zeros(len(used), complex)
    rows = matching_rows([names], [peek(curves, "name")])
    report.rows(BAD_VALUE, net.generators, used & (rows < 0), f"there is no curve {{{column}!r}}", column)
    report.raise_errors()
    return np.asarray((peek(curves, "active_pu") - 1j * peek(curves, "reactive_pu"))[rows] * used)


def limited(current: Complexes, limit: Floats) -> Complexes:
    """Limit the size of a current, giving priority to its reactive part."""
    reactive = np.clip(current.imag, -limit, limit)
    room = np.sqrt(limit**2 - reactive**2)
    return np.asarray(np.clip(current.real, -room, room) + 1j * reactive)


def _transfers(network: SequenceNetwork, sources: Ints, nodes: Ints) -> Complexes:
    """The voltages at ``nodes``, with a column for a unit current into each of the ``sources``."""
    return np.nan_to_num(np.column_stack([network.impedances(node)[nodes] for node in sources.tolist()]))


def _aitken_step(step: Floats, last_error: Complexes, error: Complexes) -> Floats:
    """The relaxation factor for each fault, by Aitken's method. Full steps overshoot on a steep curve."""
    change = error - last_error
    along, size = ((change.conj() * values).real.sum(axis=1) for values in (last_error, change))
    secant = np.divide(-step * along, size, out=np.ones(len(step)), where=(along < 0) & (size > 0))
    return np.asarray(secant.clip(_SHORTEST_STEP, 1))
