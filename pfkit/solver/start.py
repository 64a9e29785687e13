"""Starting voltages: flat, stored, or those at no load.

``set_flat`` and ``set_stored`` give the two ordinary starts. A flat start is then improved, either by a few
fast-decoupled iterations (``decoupled_start``) or by the transformers' ratios (``set_no_load``).
``StoredState`` keeps the stored start, so that ``stored_state`` can tell later whether it was a solution.
"""

import copy
from collections.abc import Sequence

import numpy as np

from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import BAD_VALUE
from pfkit.core.sorting import matching_rows
from pfkit.core.table import peek
from pfkit.network.admittance import LEAST_IMPEDANCE_PU
from pfkit.network.columns import at_rows, finite
from pfkit.solver.controls.plants import Plants
from pfkit.solver.equations import Equations
from pfkit.solver.jacobian_kernels import node_power
from pfkit.solver.linear.system import ACTIVE, REACTIVE
from pfkit.solver.methods import fast_decoupled, laplacian, solve_angles
from pfkit.solver.protocol import Control
from pfkit.solver.state import State

# From a flat start, fast-decoupled iterations run to this mismatch, or this many times, before Newton's.
DECOUPLED_TOLERANCE_PU = 0.05
DECOUPLED_ITERATIONS = 15
# A phase shift or a difference between swing angles of this size is carried into the flat angles.
_LARGE_ANGLE = np.radians(15)
LEAST_START_PU, MOST_STORED_PU = 0.05, 5.0
_SAME_START_PU = 1e-4  # Files round a stored voltage and its set point differently.
_MOST_HIDDEN_PU = 1000.0  # Odd ratios can put a star point far from 1 pu.


def has_stored_state(state: State) -> bool:
    """Whether any stored angle is neither 0 nor that of the first swing bus, as in a solved case."""
    topology, angles = state.topology, peek(state.net.buses, "va_deg")
    swing_angle = angles[topology.points.bus_row[topology.swing_points[0]]]
    return bool(
        ((angles != 0) & (angles != swing_angle) & (topology.live & ~state.swing)[topology.bus_node]).any()
    )


def set_flat(equations: Equations) -> None:
    """Give every node the angle of its island's first swing bus. Magnitudes stay at 1 pu.

    If phase shifts or the differences between swing angles are large, the angles are those of the DC method
    with no injections.
    """
    state = equations.state
    topology, nodes = state.topology, _set_swings(state)
    angle = np.zeros(topology.size)
    angle[topology.island[nodes[::-1]]] = state.va[nodes[::-1]]
    spread = np.abs(state.va[nodes] - angle[topology.island[nodes]]).max()
    state.va[~state.swing] = angle[topology.island[~state.swing]]
    shift = np.abs(state.parameters.from_angle - state.parameters.to_angle).max(initial=0)
    if max(spread, shift) > _LARGE_ANGLE:
        solve_angles(state, equations.system, np.zeros(topology.size))


def set_no_load(equations: Equations) -> None:
    """From a flat start, carry every ratio and phase shift into the voltages, as they would be at no load.

    With equal voltages at its ends, a transformer of small impedance and off-nominal ratio starts with an
    enormous current. No current flows if ln V_from - ln V_to = ln t, where t is the complex ratio. Round a
    loop or between PV nodes that cannot hold everywhere, so it is solved by least squares, weighted by |y|.
    """
    state = equations.state
    branches, parameters, size = state.topology.branches, state.parameters, state.topology.size
    weight = parameters.conducts / np.maximum(np.abs(parameters.impedance), LEAST_IMPEDANCE_PU)
    matrix = laplacian(state, weight).astype(complex)

    def correction(values: Floats, across: Floats, half: int) -> Floats:
        error = weight * (values[branches.from_node] - values[branches.to_node] - across)
        gradient = sum_at(branches.from_node, error, size) - sum_at(branches.to_node, error, size)
        free = equations.free[:size, half] > 0
        return equations.system.spare.solve_complex(matrix, (gradient * free).astype(complex), ~free).real

    log_ratio = np.log(np.abs(parameters.from_ratio / parameters.to_ratio))
    state.vm *= np.exp(-correction(np.log(state.vm), log_ratio, REACTIVE))
    state.va -= correction(state.va, parameters.from_angle - parameters.to_angle, ACTIVE)
    equations.evaluate()


def set_stored(equations: Equations) -> None:
    """Take the stored voltages. A node with no usable one takes what its neighbours give it at no load."""
    state = equations.state
    topology, buses, nodes = state.topology, state.net.buses, state.net.nodes
    known = ~topology.live
    for table, at in ((nodes, state.nodes(topology.points.of_substation_nodes)), (buses, topology.bus_node)):
        if not len(table):
            continue
        vm, va = peek(table, "vm_pu"), peek(table, "va_deg")
        usable = (vm > LEAST_START_PU) & (vm < MOST_STORED_PU) & np.isfinite(va) & topology.live[at]
        if not usable.all():
            at, vm, va = at[usable], vm[usable], va[usable]
        given = at[::-1]  # Of the buses in one node, the first is written last.
        state.vm[given], state.va[given], known[given] = vm[::-1], np.radians(va)[::-1], True
    known[_set_swings(state)] = True
    if not known.all():
        _interpolate(equations, known)


def decoupled_start(equations: Equations) -> bool:
    """Bring a flat start near the solution by fast-decoupled iterations, and tell whether that worked.

    Meanwhile every plant holds its own terminal voltage, also if it regulates a remote bus.
    """
    voltage_control = equations.voltage_control
    voltage_control.at_terminals = True
    equations.refresh_voltage_control()
    arrived = fast_decoupled(equations, DECOUPLED_TOLERANCE_PU, DECOUPLED_ITERATIONS)
    voltage_control.measure(equations.power_mismatch.imag)
    voltage_control.at_terminals = False
    equations.refresh_voltage_control()
    return arrived


def unwind_angles(state: State) -> None:
    """Remove the multiples of 360 degrees that long steps from a flat start may leave across a branch."""
    branches, parameters = state.topology.branches, state.parameters
    if np.ptp(state.va) < np.pi:
        return
    live = parameters.conducts & state.topology.live[branches.from_node]
    first, second = branches.from_node[live], branches.to_node[live]
    shift = (parameters.from_angle - parameters.to_angle)[live]

    def turns() -> Floats:
        return 2 * np.pi * np.round((state.va[first] - state.va[second] - shift) / (2 * np.pi))

    settled = state.swing.copy()
    while (wound := turns()).any() and (edge := settled[first] != settled[second]).any():
        outward = settled[first[edge]]
        nodes = np.where(outward, second[edge], first[edge])
        state.va[nodes] += np.where(outward, wound[edge], -wound[edge])
        settled[nodes] = True


def _set_swings(state: State) -> Ints:
    """Give the swing nodes their stored voltages. A plant there will replace the magnitude."""
    buses, points = state.net.buses, state.topology.swing_points
    rows, nodes = state.topology.points.bus_row[points], state.nodes(points)
    va_deg = finite(buses, "va_deg", state.report, mask_of(rows, len(buses)))[rows]
    if (apart := nodes != state.topology.bus_node[rows]).any():  # The bus has the angle of another section.
        own = matching_rows([points], [state.topology.points.of_substation_nodes])
        own_deg = at_rows(peek(state.net.nodes, "va_deg"), own, np.nan)
        va_deg = np.where(apart & np.isfinite(own_deg), own_deg, va_deg)
    state.va[nodes[::-1]] = np.radians(va_deg[::-1])
    vm = peek(buses, "vm_pu")[rows]
    usable = (vm > 0) & (vm < np.inf)
    bare = ~mask_of(state.generator_nodes[state.generator_on], len(state.vm))[nodes]
    message = "swing bus {number} has no generator, and cannot hold {vm_pu} pu"
    state.report.rows(BAD_VALUE, buses, rows[bare & ~usable], message, "vm_pu")
    state.report.raise_errors()
    state.vm[nodes[::-1]] = np.where(usable, vm, 1.0)[::-1]
    return nodes


def _interpolate(equations: Equations, known: Bools) -> None:
    """Solve Y V = 0 at the nodes whose voltages are not known."""
    state = equations.state
    right = np.where(known, state.vm * np.exp(1j * state.va), 0)
    voltage = equations.system.spare.solve_complex(state.admittance(), right, known)
    # Stored angles may lie beyond 180 degrees, so keep each new one within half a turn of a neighbour's.
    near = state.va[state.topology.bus_node[state.topology.bus_row(np.flatnonzero(~known))]]
    state.vm[~known] = np.abs(voltage[~known]).clip(LEAST_START_PU, _MOST_HIDDEN_PU)
    state.va[~known] = near + np.angle(voltage[~known] * np.exp(-1j * near))


class StoredState:
    """The stored voltages and outputs, kept before any set point or control changes them."""

    def __init__(self, state: State, plants: Plants, shunts: Control, devices: Sequence[Control]) -> None:
        self._state = copy.copy(state)
        self._state.vm, self._state.va = state.vm.copy(), state.va.copy()
        self._state.generator_p, self._state.generator_q = (
            state.generator_p.copy(),
            plants.capability.stored_q,
        )
        self._state.switched_admittance = state.switched_admittance.copy()
        self._network_power: Complexes | None = None
        self._injected: list[tuple[Ints, Array]] = []  # Points, and the power at each.
        for family in shunts.sources:
            self._injected.append((family.points, 1j * family.q * state.vm[state.nodes(family.points)] ** 2))
        # Files do not store the Mvar of a device that regulates, or the inner unknowns of a series device.
        self._unknown_q = [family.points for device in devices for family in device.sources]
        self._unknown_power: list[Ints] = []
        for injection in (each for device in devices for each in device.injections if len(each.points)):
            if injection.inner is None:
                self._injected.append((injection.points, injection.power(injection.arguments(state))))
            else:
                self._unknown_power.append(injection.points)

    def reuse(self, equations: Equations) -> None:
        """Keep the flows of the start, if the set points have left its voltages as stored."""
        if np.abs(equations.state.vm - self._state.vm).max() < _SAME_START_PU:
            self._network_power = equations.network_power.copy()

    def mismatch(self) -> Complexes:
        """The power mismatch of each node in the stored state. It is 0 where files do not store enough."""
        state, taken = self._state, self._network_power
        if taken is None:
            voltage, taken = np.empty((2, state.topology.size), complex)
            node_power(*state.topology.pattern[:2], state.admittance(), state.vm, state.va, voltage, taken)
        mismatch = taken + state.loads.at_nodes(state.vm)[0] - state.generation()
        for points, power in self._injected:
            np.subtract.at(mismatch, state.nodes(points), power)
        for points in self._unknown_q:
            mismatch.imag[state.nodes(points)] = 0
        for points in self._unknown_power:
            mismatch[state.nodes(points)] = 0
        return np.asarray(mismatch)
