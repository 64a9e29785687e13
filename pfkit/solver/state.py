"""The state of one attempt at a solution, which Newton's method and the controls change.

``State`` holds the voltages, outputs, taps and shunts, per unit on the system base. Its parts follow it: the
loads, the injections and var sources that controls and devices add, and the logs of iterations and events.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import TEXT, Array, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import Report
from pfkit.core.table import Origin, Table, origin_of, peek
from pfkit.network.admittance import (
    BranchParameters,
    assemble,
    set_transformer_impedances,
    shunt_admittances,
    system_base,
    two_ports,
)
from pfkit.network.columns import finite, finite_pair
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.solver.grid import Grid


class State:
    """The voltages and settings of one attempt, with its diagnostics and logs.

    ``net`` is the solver's own copy, for reading only. ``vm`` and ``va`` are indexed by node, and angles are
    in radians.
    """

    def __init__(self, net: Network, grid: Grid, controls: frozenset[str], tolerance: float) -> None:
        self.net, self.controls, self.tolerance = net, controls, tolerance
        self.base_mva = system_base(net)
        self.report = report = Report(grid.diagnostics)
        self.topology = topology = grid.topology
        self.parameters, self.ports, self._branch_admittance = grid.parameters, grid.ports, grid.admittance
        self.vm: Floats = np.ones(topology.size)
        self.va: Floats = np.zeros(topology.size)
        self.swing = np.zeros(topology.size, bool)
        self.swing[self.nodes(topology.swing_points)] = True

        self.loads = Loads(net, topology, report)
        self.shunt_points, self.shunt_admittance = shunt_admittances(net, topology, "shunts", report)
        self.switched_points, self.switched_admittance = shunt_admittances(
            net, topology, "switched_shunts", report
        )
        self.generator_points = topology.points.of(net.generators, "generator")
        self.generator_nodes = self.nodes(self.generator_points)
        self.generator_on = peek(net.generators, "in_service") & topology.live[self.generator_nodes]
        self.generator_p = finite(net.generators, "p_mw", report, self.generator_on) / self.base_mva
        self.generator_q = np.zeros(len(net.generators))  # Of the units that hold their output.
        self.lossless = False  # Whether the DC method made it, which gives no Mvar.
        self.sources: list[VarSources] = []
        self.injections: list[Injection] = []

        self.history: list[HistoryEntry] = []
        self.iterations = 0
        # Counts the rounds in which taps or shunts moved. When it rises, other controls are allowed to
        # reverse again without being frozen for hunting.
        self.actuator_rounds = 0
        self.events: list[EventBatch] = []

    def nodes(self, points: Ints) -> Ints:
        return self.topology.node_of_point[points]

    def voltage(self, points: Ints) -> Complexes:
        nodes = self.nodes(points)
        voltage: Complexes = self.vm[nodes] * np.exp(1j * self.va[nodes])
        return voltage

    def flows(self, branches: Ints) -> tuple[Complexes, Complexes]:
        """The power that enters some branches at each end. For a tie it is that of its shunts alone."""
        ends = self.topology.branches
        v_from, v_to = self.voltage(ends.from_point[branches]), self.voltage(ends.to_point[branches])
        return self.ports.take(branches).flows(v_from, v_to)

    def set_branches(self, parameters: BranchParameters) -> None:
        """Adopt an edited ``parameters.copy()``. Transformer impedances follow from the taps."""
        set_transformer_impedances(self.net, self.topology.branches, parameters, Report())
        self.parameters, self.ports = parameters, two_ports(parameters)
        self._branch_admittance = assemble(self.topology, self.ports)

    def node_shunts(self) -> Complexes:
        """The admittance to ground at each node, of shunts and constant-admittance loads."""
        shunts = self.loads.node_admittance.copy()
        np.add.at(shunts, self.nodes(self.shunt_points), self.shunt_admittance)
        np.add.at(shunts, self.nodes(self.switched_points), self.switched_admittance)
        return shunts

    def admittance(self) -> Complexes:
        """The node admittance matrix, on the topology's pattern."""
        values = self._branch_admittance.copy()
        shunts = self.node_shunts()
        np.add.at(values, self.topology.pattern.diagonal.astype(np.intp), shunts)
        return values

    def generation(self) -> Complexes:
        """The scheduled output at each node, without the Mvar of the units that regulate."""
        return sum_at(self.generator_nodes, self.generator_p + 1j * self.generator_q, self.topology.size)

    def in_mva(self, power: Array) -> Complexes:
        """Convert from per unit to MW and Mvar. The Mvar are zero with the DC method."""
        return np.asarray((power.real if self.lossless else power) * self.base_mva, complex)

    def log(
        self,
        control: str,
        action: str,
        table: Table,
        rows: Ints,
        points: Ints,
        before: Any,
        after: Any,
        unit: str,
    ) -> None:
        """Record in ``solution.events`` what a control did to some rows of a table, at these points.

        ``control`` is its name in ``CONTROLS``. ``before`` and ``after`` are in ``unit``, and each is one
        number or has one for each of the rows.
        """
        if len(rows):
            buses = peek(self.net.buses, "number")[self.topology.points.bus_row[points]]
            values = np.array(before, float), np.array(after, float)
            self.events.append(
                EventBatch(control, action, table.name, rows, buses, *values, unit, self.iterations)
            )


class Loads:
    """The loads, each with parts of constant power, constant current and constant admittance (the ZIP model).

        S(V) = S_power + S_current V + S_admittance V^2

    Each part is given at 1 pu, and distributed generation is subtracted from the first. Below a threshold
    voltage, the *knee*, the first two are reduced so that their current falls to zero at 0 pu.

    The totals at the nodes are computed once. To change a load, make a new ``Loads`` from an edited network.
    """

    def __init__(self, net: Network, topology: Topology, report: Report) -> None:
        table, per_unit = net.loads, 1 / net.base_mva
        self.points = topology.points.of(table, "load")
        self.nodes = topology.node_of_point[self.points]
        used = peek(table, "in_service") & topology.live[self.nodes]

        def part(prefix: str) -> Complexes:
            rows = used & peek(table, "distributed_in_service") if prefix == "distributed_" else used
            values = finite_pair(table, f"{prefix}p_mw", f"{prefix}q_mvar", report, rows)
            values *= per_unit
            return values

        self._power = part("") - part("distributed_")
        self._current, self._admittance = part("current_"), part("admittance_")
        self._power_knee = net.settings.constant_power_above_pu
        self._current_knee = net.settings.constant_current_above_pu
        self._has_current = bool(self._current.any())
        self._node_power = sum_at(self.nodes, self._power, topology.size)
        self._node_current = sum_at(self.nodes, self._current, topology.size) if self._has_current else 0.0
        self.node_admittance = sum_at(self.nodes, self._admittance.conj(), topology.size)

    def with_more(self, power: Complexes) -> Loads:
        """A copy in which each load draws this much more constant power."""
        loads = copy.copy(self)
        loads._power = self._power + power
        loads._node_power = sum_at(self.nodes, loads._power, len(self._node_power))
        return loads

    def at_nodes(self, vm: Floats) -> tuple[Complexes, Complexes | None]:
        """The constant-power and constant-current load at each node, and its derivative by voltage.

        The derivative is None if it is zero everywhere. Constant admittance is a part of the admittance
        matrix.
        """
        if not self._has_current and (self._power_knee <= 0 or vm.min() >= self._power_knee):
            return self._node_power, None
        (power, power_slope), (current, current_slope) = self._factors(vm)
        drawn: Array = self._node_power * power + self._node_current * current
        slope: Array = self._node_power * power_slope + self._node_current * current_slope
        return drawn, slope

    def parts(self) -> tuple[Complexes, Complexes, Complexes]:
        """What each load draws at 1 pu as constant power, as constant current and as constant admittance."""
        return self._power, self._current, self._admittance

    def node_parts(self) -> tuple[Complexes, Complexes]:
        """The constant-power and the constant-current load of each node, at 1 pu and above the knee."""
        current: Array = np.zeros_like(self._node_power) + self._node_current
        return self._node_power, current

    @property
    def constant_q(self) -> Floats:
        """The reactive part of each load's constant power."""
        return self._power.imag

    def drawn(self, vm: Floats) -> Complexes:
        """What each load draws at these node voltages."""
        vm = vm[self.nodes]
        (power, _), (current, _) = self._factors(vm)
        return self._power * power + self._current * current + self._admittance * vm**2

    def _factors(self, vm: Floats) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The factors on constant power and on constant current, each with its derivative."""
        power, power_slope = np.ones(len(vm)), np.zeros(len(vm))
        current, current_slope = vm.copy(), np.ones(len(vm))
        if (low := vm < self._power_knee).any():
            power[low], power_slope[low] = _below_knee(vm[low] / self._power_knee)
            power_slope[low] /= self._power_knee
        if (low := vm < self._current_knee).any():
            current[low], current_slope[low] = _below_knee(vm[low] / self._current_knee)
            current[low] *= self._current_knee
        return (power, power_slope), (current, current_slope)


def _below_knee(v: Floats) -> tuple[Floats, Floats]:
    """The power of a load below its knee and its derivative, with voltage and power relative to the knee.

    The current follows a quarter of an ellipse, i = sqrt(v (2 - v)), and the power is v i.
    """
    v = np.maximum(v, 1e-9)
    current = np.sqrt(v * (2 - v))
    return v * current, current + v * (1 - v) / current


@dataclass
class Injection:
    """Power that depends on voltages, for a batch of devices that do not depend on one another.

    ``points`` has a row for each device and a column for each terminal. ``power`` maps the complex
    voltages there to the power injected there. Newton's method differentiates it numerically, so it must
    be continuous, accurate to about 1e-12, and free of side effects. A terminal that is only measured gets 0.

    ``inner`` may hold complex unknowns of the devices' own, a row for each. They are then passed as further
    columns, and ``power`` returns in those columns the residuals that Newton's method brings to zero.

    ``broadcasts`` says that ``power`` also takes many trials at once, stacked on a first axis. All its
    derivatives then cost one call.
    """

    points: Ints
    power: Callable[[Complexes], Complexes]
    inner: Complexes | None = None
    by_angle: bool = True  # False if the power depends on voltage magnitudes alone.
    broadcasts: bool = False

    def powers(self, trials: Complexes) -> Complexes:
        """The ``power`` of each of some trial arguments, which are indexed [trial, device, column]."""
        return self.power(trials) if self.broadcasts else np.array([self.power(each) for each in trials])

    def arguments(self, state: State) -> Complexes:
        voltages = state.voltage(self.points)
        return voltages if self.inner is None else np.hstack([voltages, self.inner])


@dataclass
class VarSources:
    """A family of continuous var sources that regulate voltages. All are in service and at live points.

    They share the Mvar with all other sources that regulate the same node, in proportion to ``share``. The
    solver keeps ``q`` and ``at_limit`` up to date, and reads the limits again whenever a control has moved.
    """

    table: Table
    rows: Ints
    points: Ints
    regulated: Ints  # Points; -1 means its own.
    v_set: Floats
    q_min: Floats
    q_max: Floats
    share: Floats
    q: Floats  # The stored output (at 1 pu) at first, and from then on the present one.
    exponent: int = 0  # The limits are at 1 pu, and scale with this power of the source's own voltage.
    # With a band from v_set up to this, a source keeps its stored output (at 1 pu) while inside it.
    band_top: Floats | None = None
    # The name in events. If it is "q_limits", the limits apply only when that control is on.
    control: str = "q_limits"
    goes_first: bool = False  # It is used up before the others of its set point move.
    own_load: Floats | None = None  # The Mvar that each supplies first. Only its output beyond it is shared.
    at_limit: Array = field(init=False)  # 1 at q_max, -1 at q_min, else 0.

    def __post_init__(self) -> None:
        self.at_limit = np.zeros(len(self.rows), np.int8)


class HistoryEntry(NamedTuple):
    """An entry of the history, with the largest mismatch and the vertex that has it."""

    kind: str
    mismatch: float
    vertex: int
    iteration: int


class EventBatch(NamedTuple):
    """One action of one control on some rows of a table. Its fields are the columns of the log."""

    control: Any
    action: Any
    table: Any
    row: Any
    bus: Any
    before: Any
    after: Any
    unit: Any
    iteration: Any


_TYPES = EventBatch(TEXT, TEXT, TEXT, int, int, float, float, TEXT, int)


def event_table(batches: list[EventBatch], tables: dict[str, Table]) -> Table:
    """Build ``solution.events``. Each event has the source line of its equipment."""

    def column(name: str) -> Array:
        dtype = getattr(_TYPES, name)
        parts = [np.broadcast_to(np.asarray(getattr(b, name), dtype), len(b.row)) for b in batches]
        return np.concatenate([np.empty(0, dtype), *parts])

    origin = Origin.joined([Origin.unknown(0), *(origin_of(tables[b.table]).take(b.row) for b in batches)])
    return Table({name: column(name) for name in EventBatch._fields}, name="events", _origin=origin)
