"""The solved base case in the form that the kernels take.

The solver's nodes and border become vertices, numbered in the elimination order of its factors.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints
from pfkit.network.admittance import TwoPorts
from pfkit.network.graph import INDEX
from pfkit.solver.linear.system import SingularError
from pfkit.solver.outer_loop import Attempt
from pfkit.studies.contingency.fast.lu_kernels import LaneMatrix
from pfkit.studies.contingency.fast.network_kernels import AdmittanceChanges, LaneVariables, NodeEquations
from pfkit.studies.contingency.fast.simd import LANES, empty_lanes

SINGLE = np.float32


class BaseCase:
    """The base case's equations and starting values. All cases share it, and none changes it.

    ``vertex_at`` gives the vertex of each of the solver's own, and ``node_at`` that of each node. ``ends``
    has the vertices at the ends of each branch. Raises ``SingularError`` if the Jacobian needs pivoting.
    """

    def __init__(self, attempt: Attempt) -> None:
        self.state = state = attempt.state
        equations, topology = attempt.equations, state.topology
        equations.factorise()
        if equations.system.pivoted is not None or equations.system.layout is None:
            raise SingularError
        fill = equations.system.layout.fill
        self.vertex_at: Ints = fill.position.astype(np.int64)
        self.size, self.node_at = len(self.vertex_at), self.vertex_at[: topology.size]
        self.ends: Ints = self.node_at[np.array([topology.branches.from_node, topology.branches.to_node])]

        every = np.arange(self.size)
        rows = [
            np.repeat(every, np.diff(fill.lower_start)),
            every,
            np.repeat(every, np.diff(fill.upper_start)),
        ]
        columns = [fill.lower_column, every, fill.upper_column]
        self._keys = sorting.sort(self._key(np.concatenate(rows), np.concatenate(columns)))
        starts = sorting.searchsorted(self._keys, np.arange(2 * self.size + 1) * self.size)
        pattern = (
            starts[: self.size + 1],
            starts[self.size :],
            self._keys % self.size,
            self.slots(every, every),
        )
        self._pattern = [indices.astype(INDEX) for indices in pattern]

        # Below this voltage loads are reduced, which these equations do not model.
        settings = state.net.settings
        self.least_vm = max(settings.constant_power_above_pu, settings.constant_current_above_pu)
        power_load, current_load = state.loads.node_parts()
        self.network = self._node_equations(equations.admittance, current_load)
        self.generation = state.generation()
        self._start = self._starting_values(attempt, self.generation - power_load)

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """The places of some blocks in the Jacobian."""
        slots: Ints = sorting.searchsorted(self._keys, self._key(rows, columns))
        return slots

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        """A number for each block, which rises with its slot in a ``LaneMatrix``."""
        keys: Ints = (rows + self.size * (columns > rows)) * self.size + columns
        return keys

    def new_jacobian(self) -> LaneMatrix:
        lower_start, upper_start, column, diagonal = self._pattern
        values = empty_lanes(4 * len(self._keys), dtype=SINGLE)
        return LaneMatrix(lower_start, upper_start, column, diagonal, values, np.empty(self.size, INDEX))

    def new_variables(self) -> LaneVariables:
        voltage, scheduled, mismatch = empty_lanes(3, self.size, 2)
        free, step = empty_lanes(2, self.size, 2, dtype=SINGLE)
        return LaneVariables(voltage, empty_lanes(self.size), scheduled, free, mismatch, step)

    def start(self, variables: LaneVariables) -> None:
        """Put the base solution into every lane."""
        for array, start in zip(variables, self._start, strict=False):
            np.copyto(array, start)

    def opening(self, branches: Ints, lanes: Ints) -> AdmittanceChanges:
        """The four entries for each branch that cancel it in the admittance matrix of its lane."""
        rows, entries, values = (table[branches].ravel() for table in self._openings)
        return AdmittanceChanges(lanes.repeat(4), rows, entries, values)

    def _node_equations(self, admittance: Complexes, current_load: Complexes) -> NodeEquations:
        """Renumber the admittance matrix, and note the entries to which each branch adds."""
        pattern, branches = self.state.topology.pattern, self.state.topology.branches
        rows, columns = self.node_at[pattern.rows()], self.node_at[pattern.column]
        order = sorting.argsort(rows * self.size + columns)
        entry_at = np.empty_like(order)
        entry_at[order] = np.arange(len(order))
        at_from, at_to = pattern.diagonal[branches.from_node], pattern.diagonal[branches.to_node]
        entries = np.stack([at_from, pattern.forward, pattern.backward, at_to], axis=1)
        self._openings = rows[entries], entry_at[entries], -np.stack(self.state.ports, axis=1)
        return NodeEquations(
            start=sorting.searchsorted(rows[order], np.arange(self.size + 1)).astype(INDEX),
            column=columns[order].astype(INDEX),
            admittance=admittance[order],
            slot=self.slots(rows[order], columns[order]).astype(INDEX),
            current_load=self.by_vertex(current_load),
        )

    def _starting_values(self, attempt: Attempt, scheduled: Complexes) -> list[Array]:
        """The voltage, magnitude, schedule and ``free`` of ``LaneVariables`` at the base solution."""
        state, control = self.state, attempt.voltage_control
        voltage = self.by_vertex(state.vm * np.exp(1j * state.va) * state.topology.live)
        free = self.by_vertex(attempt.equations.free[: len(state.vm)].view(complex)[:, 0])
        remote, group = control.set_points.remote_group, control.set_points.group
        regulating = (control.side == 0) & remote[group]
        border = self.vertex_at[len(state.vm) + (np.cumsum(remote) - 1)[group[regulating]]]
        voltage[border], free[border] = 1j * control.total[regulating], 1j
        for injection, vertices in attempt.equations.injection_vertices():
            if injection.inner is not None:
                inner = self.vertex_at[vertices[:, injection.points.shape[1] :]]
                voltage[inner], free[inner] = injection.inner, 1 + 1j
        self.voltage: Complexes = voltage
        self.magnitude: Floats = self.by_vertex(state.vm, 1.0)
        values = (
            in_parts(voltage),
            self.magnitude,
            in_parts(self.by_vertex(scheduled)),
            in_parts(free).astype(SINGLE),
        )
        return [np.repeat(each[..., None], LANES, axis=-1) for each in values]

    def by_vertex(self, at_nodes: Array, in_border: float = 0) -> Array:
        values = np.full(self.size, in_border, at_nodes.dtype)
        values[self.node_at] = at_nodes
        return values


def in_parts(values: Complexes) -> Floats:
    """The real and imaginary parts, on a second axis."""
    return values.view(float).reshape(-1, 2)


def phasors(variables: LaneVariables, vertices: Ints) -> Complexes:
    """The voltages of some vertices, with the lanes on the last axis."""
    voltage: Complexes = variables.voltage[vertices, 0] + 1j * variables.voltage[vertices, 1]
    return voltage


def branch_flows(base: BaseCase, variables: LaneVariables, branches: Ints) -> Complexes:
    """The power that enters closed branches, indexed [end, branch, lane]. A tie has that of its shunts."""
    ports = TwoPorts(*(values[branches, None] for values in base.state.ports))
    return np.array(ports.flows(*phasors(variables, base.ends[:, branches])))
