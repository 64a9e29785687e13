"""Generators behind converters: sources of positive-sequence current, with no impedance of their own."""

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

UNSETTLED = Code("unsettled-converters", "warning", "The converters' currents and voltages did not settle.")

_ITERATIONS, _TOLERANCE_PU = 200, 1e-7
_SHORTEST_STEP = 0.01
# The most that a step may move a voltage. One thrown through zero could settle there, reversed.
_LARGEST_MOVE_PU = 0.5
_ENTRIES_AT_ONCE = 1 << 18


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
    """The reactive part comes first."""
    reactive = np.clip(current.imag, -limit, limit)
    room = np.sqrt(limit**2 - reactive**2)
    return np.asarray(np.clip(current.real, -room, room) + 1j * reactive)


def _transfers(network: SequenceNetwork, sources: Ints, nodes: Ints) -> Complexes:
    """The voltages at ``nodes``, with a column for a unit current into each of the ``sources``."""
    return np.nan_to_num(np.column_stack([network.impedances(node)[nodes] for node in sources.tolist()]))


def _aitken_step(step: Floats, last_error: Complexes, error: Complexes) -> Floats:
    """The share of each row's error to correct, by the secant rule. A steep curve would overshoot."""
    change = error - last_error
    along, size = ((change.conj() * values).real.sum(axis=1) for values in (last_error, change))
    secant = np.divide(-step * along, size, out=np.ones(len(step)), where=(along < 0) & (size > 0))
    return np.asarray(secant.clip(_SHORTEST_STEP, 1))


class CurveConverters:
    """Each follows its curve, and keeps the angle of its voltage before the fault as its reference."""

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

    def rise(self, nodes: Ints, admittance: Complexes) -> Complexes:
        """What they add to the voltage behind each fault, which draws ``admittance`` times that voltage."""
        rise = self._rise[nodes]
        if len(self._rows):
            for part, currents, transfer in self._settled(nodes, admittance):
                rise[part] += (transfer * currents).sum(axis=1)
        return rise

    def currents(self, node: int, admittance: complex) -> Complexes:
        """What each generator adds to its current during one fault."""
        currents = self._fixed.copy()
        if len(self._rows):
            currents[self._rows] = next(self._settled(np.array([node]), np.array([admittance])))[1][0]
        return currents

    def _added(self, rows: Ints, wanted: Complexes) -> Complexes:
        before = self._before[rows]
        return np.asarray((limited(before + wanted, self._limit[rows]) - before) * self._to_system[rows])

    def _settled(self, nodes: Ints, admittance: Complexes) -> Iterator[tuple[slice, Complexes, Complexes]]:
        """Some faults at a time: the currents, and the impedances from the converters to each fault."""
        grid, own = self._grid, self._nodes
        columns = _transfers(grid.positive, own, np.concatenate([own, nodes]))
        among, to_faults = columns[: len(own)], columns[len(own) :]
        symmetric = grid.transposed is grid.positive
        from_faults = to_faults if symmetric else _transfers(grid.transposed, own, nodes)
        voltages, step = grid.state.voltages + self._rise, max(_ENTRIES_AT_ONCE // len(own), 1)
        unsettled = np.zeros(len(nodes), bool)
        for part in (slice(start, start + step) for start in range(0, len(nodes), step)):
            drop = from_faults[part] * admittance[part, None]
            alone = voltages[own] - drop * voltages[nodes[part], None]
            currents, left = self._iterate(alone, among, drop, to_faults[part])
            unsettled[part][left] = True
            yield part, currents, to_faults[part]
        message = "the converters' currents for a fault at bus {number} did not settle, and are the last ones"
        self._report.rows(UNSETTLED, grid.net.buses, grid.topology.bus_row(nodes[unsettled]), message)

    def _iterate(
        self, alone: Complexes, among: Complexes, drop: Complexes, to_faults: Complexes
    ) -> tuple[Complexes, Ints]:
        """The currents I, with a row for each fault f, and the faults that did not settle.

        A converter c has the voltage ``alone + Zcc I - drop Zfc I``: its currents raise the voltage behind
        the fault, which then draws more. One that has left its dead band stays on its curve.
        """
        table = self._grid.net.generators
        low, high = (peek(table, f"fault_band_{end}_pu")[self._rows] for end in ("min", "max"))

        def outside_band(vm: Floats) -> Bools:
            return np.asarray((vm < low) | (vm > high) | (low == high))

        currents, acts = np.zeros_like(alone), outside_band(np.abs(alone))
        left = np.flatnonzero(acts.any(axis=1))
        step, last_error = np.ones(len(left)), np.zeros_like(alone[left])
        reach = np.abs(among).sum(axis=0)
        for iteration in range(_ITERATIONS):
            now = currents[left]
            behind_fault = (to_faults[left] * now).sum(axis=1, keepdims=True)
            vm = np.abs(alone[left] + now @ among.T - drop[left] * behind_fault)
            acts[left] |= outside_band(vm)
            error = acts[left] * self._added(self._rows, self._on_curves(vm)) - now
            if iteration:
                step = _aitken_step(step, last_error, error)
            move = (np.abs(error) * reach).max(axis=1, initial=0)
            step = np.minimum(step, _LARGEST_MOVE_PU / np.maximum(move, _LARGEST_MOVE_PU))
            currents[left] += step[:, None] * error
            moving = np.abs(error).max(axis=1) > _TOLERANCE_PU
            left, step, last_error = left[moving], step[moving], error[moving]
            if not len(left):
                break
        return currents, left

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
    """As in IEC 60909: each feeds its highest current, at the angle at which it adds most to the fault."""

    def __init__(self, grid: FaultGrid, current_pu: Floats) -> None:
        self._grid, self._current = grid, current_pu * grid.fed[grid.generators.nodes]

    def rise(self, nodes: Ints, admittance: Complexes) -> Complexes:
        grid, rise = self._grid, np.zeros(len(nodes))
        at_nodes = sum_at(grid.generators.nodes, self._current, grid.topology.size)
        for node in np.flatnonzero(at_nodes).tolist():
            rise += np.abs(grid.positive.impedances(node)[nodes]) * at_nodes[node]
        return np.asarray(rise * np.exp(1j * np.angle(grid.state.voltages[nodes])))

    def currents(self, node: int, admittance: complex) -> Complexes:
        grid = self._grid
        if not self._current.any():
            return np.zeros(len(self._current), complex)
        transfer = np.nan_to_num(grid.transposed.impedances(node)[grid.generators.nodes])
        turn = np.exp(1j * (np.angle(grid.state.voltages[node]) - np.angle(transfer)))
        return np.asarray(self._current * turn * (transfer != 0))
