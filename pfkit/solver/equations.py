"""The power flow equations in polar form: their mismatch, their Jacobian, and steps in their unknowns.

At each node i, per unit, with V = vm exp(j va):

    power_mismatch[i] = V[i] conj((Y V)[i]) + load(vm[i]) - generation[i] - injections(V)[i]

It is positive where more power leaves the node than is supplied. Its real part must be zero except at a swing
node, and its imaginary part except at a swing or PV node. There it is the power that the node's sources
supply on top of their schedule.

The system is made of *vertices*, each with two equations and two unknowns, so the Jacobian has 2x2 blocks.
The nodes come first, with equations for P and Q and the unknowns va and vm. Where va or vm is fixed, ``free``
is 0 and the equation is an identity row. So the sparsity pattern stays the same when a node switches between
PV and PQ. The other vertices make the *border*:

    [ J  B ] [ step in va and vm       ]   [ power mismatch       ]
    [ C  D ] [ step in border unknowns ] = [ residuals of border  ]

- A group of sources that regulates a remote node has one vertex. Its unknown is the group's Mvar, and its
  equation is vm[regulated] - v_set = 0. The other half of the vertex is an identity row.
- Each complex inner unknown of a device has one vertex, whose equations the device supplies.

The step is subtracted from the unknowns. J is analytic (``jacobian_kernels``), and the injections of devices
are differentiated numerically.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Complexes, Floats, Ints
from pfkit.solver.controls.voltage_control import VoltageControl
from pfkit.solver.jacobian_kernels import jacobian, node_power, power_balance, subtract_free
from pfkit.solver.linear.system import ACTIVE, NO_ENTRIES, REACTIVE, BlockSystem, Entries, active, reactive
from pfkit.solver.state import HistoryEntry, Injection, State

_DIFFERENCE = 1e-6  # The step of the central differences.
_LEAST_VM_PU = 1e-3
# The rounding error of a node's mismatch, as a fraction of its self-admittance.
_ROUNDING = 8 * np.finfo(float).eps


class Unknowns(NamedTuple):
    """A saved copy of the unknowns. ``totals`` is ``VoltageControl.total``."""

    vm: Floats
    va: Floats
    totals: Floats
    inner: list[Complexes | None]


class VoltageSupport(NamedTuple):
    """A temporary var source at every node, which injects Q = stiffness * (``vm`` - present voltage)."""

    stiffness: float
    vm: Floats


class Equations:
    """The equations of one attempt, evaluated at its present state.

    ``power_mismatch`` is complex and by node, and includes what swing and PV nodes supply. ``mismatch`` has a
    row for each vertex, and holds only what must become zero.
    """

    def __init__(self, state: State, system: BlockSystem, voltage_control: VoltageControl) -> None:
        self.state, self.system, self.voltage_control = state, system, voltage_control
        self.injections = state.injections
        self.size = size = state.topology.size
        self.border = voltage_control.border + sum(
            i.inner.size for i in self.injections if i.inner is not None
        )
        self.mismatch = np.zeros((size + self.border, 2))
        self.free = np.ones((size + self.border, 2))
        self.voltage, self.network_power, self.power_mismatch = np.zeros((3, size), complex)
        self.worst = self.excess = np.inf  # The largest mismatch, and the largest beyond rounding.
        self.worst_vertex = 0
        self._support: VoltageSupport | None = None
        self._blocks = np.empty((len(system.pattern.column), 4))

    def refresh(self) -> None:
        """Read the admittances, schedules and limits again after a control has moved, and evaluate."""
        self.admittance = self.state.admittance()
        self._generation = self.state.generation()
        self.voltage_control.set_points.read_limits()
        self._rounding = None
        parts = self.admittance.view(float)
        if max(parts.max(), -parts.min()) * _ROUNDING > self.state.tolerance / 10:
            self._rounding = np.zeros((len(self.free), 1))
            self._rounding[: self.size, 0] = np.abs(self.admittance[self.system.pattern.diagonal]) * _ROUNDING
        self.refresh_voltage_control()

    def refresh_voltage_control(self) -> None:
        """Read again which nodes are PV, put them at their set points, and evaluate."""
        state = self.state
        nodes, v_set = self.voltage_control.held()
        state.vm[nodes] = v_set
        self.free[: self.size, ACTIVE] = self.free[: self.size, REACTIVE] = state.topology.live & ~state.swing
        self.free[nodes, REACTIVE] = 0
        self._label = b"%d %b" % (len(self.free), self.voltage_control.side.tobytes()) + nodes.tobytes()
        self._scheduled = self._generation
        if not self.voltage_control.varies:
            self._scheduled = self._generation + 1j * self.voltage_control.injection()[0]
        self.evaluate()

    def set_support(self, support: VoltageSupport | None) -> None:
        self._support = support
        self.evaluate()

    def evaluate(self) -> None:
        """Compute the mismatch at the present unknowns, and find its largest entry."""
        state = self.state
        node_power(
            *self.system.pattern[:2], self.admittance, state.vm, state.va, self.voltage, self.network_power
        )
        drawn, self._slope = state.loads.at_nodes(state.vm)
        if self.voltage_control.varies or self._support or self.injections:
            drawn = drawn.copy()
            self._subtract_injected(drawn)
        taken, scheduled = self.network_power.view(float), self._scheduled.view(float)
        results = self.power_mismatch.view(float), self.mismatch.ravel()
        power_balance(taken, scheduled, drawn.view(float), self.free.ravel(), *results)
        self._find_worst()

    def _subtract_injected(self, drawn: Complexes) -> None:
        """Subtract the injections that vary with the unknowns, and set the residuals of the border."""
        state, size = self.state, self.size
        if self.voltage_control.varies:
            q, slope = self.voltage_control.injection()
            drawn.imag -= q
            self._slope = -1j * slope + (0 if self._slope is None else self._slope)
            self.mismatch[size : size + self.voltage_control.border, REACTIVE] = (
                self.voltage_control.residuals()
            )
        if support := self._support:
            drawn.imag += support.stiffness * (state.vm - support.vm)
            self._slope = np.full(size, 1j * support.stiffness) + (0 if self._slope is None else self._slope)
        for injection, vertices in self.injection_vertices():
            power, outer = injection.power(injection.arguments(state)), vertices < size
            np.subtract.at(drawn, vertices[outer], power[outer])
            self.mismatch.view(complex)[vertices[~outer], 0] = -power[~outer]

    def adopt_active(self, power_mismatch: Floats) -> None:
        """Take the active mismatch from the DC method, and set all other mismatches to zero."""
        self.power_mismatch[:], self.mismatch[:] = power_mismatch, 0
        self.mismatch[: self.size, ACTIVE] = power_mismatch * self.free[: self.size, ACTIVE]
        self._find_worst()

    def _find_worst(self) -> None:
        errors = self.mismatch.ravel()
        highest, lowest = int(errors.argmax()), int(errors.argmin())  # The first NaN, if there is one.
        where = lowest if -errors[lowest] > errors[highest] else highest
        self.worst_vertex, self.worst = where // 2, abs(float(errors[where]))
        self.excess = self.worst
        if self._rounding is not None:
            self.excess = float((np.abs(self.mismatch) - self._rounding).max())

    def node_blocks(self) -> Floats:
        """The Jacobian on the pattern of the admittance matrix."""
        pattern, blocks = self.system.pattern, self._blocks
        jacobian(
            *pattern[:2], self.admittance, self.state.vm, self.voltage, self.network_power, self.free, blocks
        )
        if self._slope is not None:
            at = np.flatnonzero(self._slope)
            blocks[pattern.diagonal[at], 1::2] += self._slope[at, None].view(float) * self.free[at]
        return blocks

    def added_entries(self, *more: Entries) -> Entries:
        """The Jacobian's entries for the border and the injections. Identity rows get none."""
        if not (self.border or self.injections or more):
            return NO_ENTRIES
        parts = [self.voltage_control.entries(self.size), *more]
        for injection, vertices in self.injection_vertices():
            parts.extend(self._differentiate(injection, vertices))
        entries = Entries.joined(parts)
        at_nodes = entries.row < 2 * self.size
        entries.value[at_nodes] *= self.free.ravel()[entries.row[at_nodes]]
        return entries

    def factorise(self) -> None:
        self.system.factorise(self.node_blocks(), self.added_entries(), self.border)
        self.system.label = self._label

    @property
    def has_factors(self) -> bool:
        """Whether the system holds the factors of an earlier Jacobian with the same PV nodes."""
        return self.system.label == self._label

    def response(self, extra_load: Complexes) -> tuple[Floats, Floats]:
        """The first-order change of each node's magnitude and angle if it drew this much more power."""
        if not self.has_factors:
            self.factorise()
        right = np.zeros_like(self.mismatch)
        right[: self.size] = extra_load.view(float).reshape(-1, 2) * self.free[: self.size]
        change = -self.system.solve(right)[: self.size] * self.free[: self.size]
        return change[:, REACTIVE], change[:, ACTIVE]

    def subtract_step(self, step: Floats) -> None:
        """Subtract a step from the unknowns. Magnitudes stay positive."""
        state, size = self.state, self.size
        subtract_free(step, self.free, _LEAST_VM_PU, state.va, state.vm)
        if self.voltage_control.border:
            self.voltage_control.move(-step[size:, REACTIVE])
        for injection, vertices in self.injection_vertices():
            if injection.inner is not None:
                inner = vertices[:, injection.points.shape[1] :]
                injection.inner = injection.inner - step.view(complex)[inner, 0]

    def save(self) -> Unknowns:
        inner = [injection.inner for injection in self.injections]
        return Unknowns(self.state.vm.copy(), self.state.va.copy(), self.voltage_control.total.copy(), inner)

    def restore(self, saved: Unknowns) -> None:
        self.state.vm[:], self.state.va[:], self.voltage_control.total[:] = saved.vm, saved.va, saved.totals
        for injection, inner in zip(self.injections, saved.inner, strict=True):
            injection.inner = inner
        self.refresh_voltage_control()

    def record(self, kind: str) -> None:
        """Add the mismatch to the history. Every kind but "start" and "controls" counts as an iteration."""
        self.state.iterations += kind not in ("start", "controls")
        self.state.history.append(HistoryEntry(kind, self.worst, self.worst_vertex, self.state.iterations))

    def injection_vertices(self) -> Iterator[tuple[Injection, Ints]]:
        """Each injection with the vertex of each of its arguments."""
        first = self.size + self.voltage_control.border
        for injection in self.injections:
            vertices = self.state.nodes(injection.points)
            if (inner := injection.inner) is not None:
                vertices = np.hstack([vertices, first + np.arange(inner.size).reshape(inner.shape)])
                first += inner.size
            yield injection, vertices

    def _differentiate(self, injection: Injection, vertices: Ints) -> list[Entries]:
        """The Jacobian's entries for an injection, by central differences on all its devices at once."""
        arguments, columns, changes = injection.arguments(self.state), [], []
        for k, value in enumerate(arguments.T):
            if k >= injection.points.shape[1]:
                directions = [(active, 1.0), (reactive, 1j)]  # The two parts of an inner unknown.
            else:
                directions = [(active, 1j * value)] * injection.by_angle + [(reactive, value / np.abs(value))]
            for column_of, direction in directions:
                change = np.zeros_like(arguments)
                change[:, k] = direction * _DIFFERENCE
                changes.append(change)
                columns.append(column_of(vertices[:, [k]]))
        trials = np.concatenate([arguments - changes, arguments + changes])
        below, above = np.split(injection.powers(trials), 2)
        return Entries.of_power(vertices, np.array(columns), (below - above) / (2 * _DIFFERENCE))
