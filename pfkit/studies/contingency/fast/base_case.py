"""The solved base case in the form that ``compensation`` takes, with the factors of its Jacobian.

The solver's nodes and remote groups become vertices, numbered in the elimination order of the factors. Each
injection is sorted by how it depends on the voltage magnitude: a square goes into the admittance matrix, a
linear dependence into the linear terms, and a constant into the schedule.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints, sum_at
from pfkit.network.graph import INDEX
from pfkit.solver.controls.voltage_control import VoltageControl
from pfkit.solver.linear.system import Entries, SingularError
from pfkit.solver.outer_loop import Attempt
from pfkit.studies.contingency.fast.compensation import SINGLE, BaseCaseFactors, CsrMatrix

# A tiny droop, so that a remote group with no effect on its voltage still has a nonzero pivot.
# It is in the factors only, and so does not change the solution.
_DROOP_PU = 1e-8


class LinearisedBaseCase:
    """The base case's matrices, factors and starting values. All cases share it, and none changes it.

    ``node_at`` and ``group_at`` give the vertex of each node and each remote group. Raises ``SingularError``
    if the Jacobian needs pivoting.
    """

    def __init__(self, attempt: Attempt) -> None:
        self.state, self.voltage_control, equations = (
            attempt.state,
            attempt.voltage_control,
            attempt.equations,
        )
        state, nodes = self.state, np.arange(equations.size)
        self.remote = remote = RemoteGroups(self.voltage_control)
        v_set, totals = remote_targets(self.voltage_control, remote)
        position = self._factorise(attempt, v_set > 0)
        self.size = len(position)
        self.node_at, self.group_at = position[: len(nodes)], position[len(nodes) :]

        # A source at a limit that scales with the square of its voltage is a susceptance.
        q, slope = self.voltage_control.injection()
        self.susceptance: Floats = slope / (2 * state.vm)
        pattern, admittance = state.topology.pattern, equations.admittance.copy()
        admittance[pattern.diagonal] += 1j * self.susceptance
        self.admittance = self._matrix(position[pattern.rows()], position[pattern.column], admittance)

        # Below this voltage loads are reduced, which these equations do not model.
        self.least_vm = max(
            state.net.settings.constant_power_above_pu, state.net.settings.constant_current_above_pu
        )
        above_knees = np.full(len(nodes), max(self.least_vm, 1.0))
        drawn, current = state.loads.at_nodes(above_knees)
        current = np.zeros_like(drawn) if current is None else current
        self.power_load: Complexes = drawn - current * above_knees
        loaded = np.flatnonzero(current)
        # Constant-current loads, each member's share of its group's Mvar, and each group's regulated voltage.
        self.linear_terms = self._matrix(
            np.concatenate([self.node_at[loaded], self.node_at[remote.node], self.group_at]),
            np.concatenate([self.node_at[loaded], self.group_at[remote.group], self.node_at[remote.target]]),
            np.concatenate([current[loaded], -1j * remote.share, np.full(len(totals), 1j)]),
        )

        self.generation = state.generation()
        self.base_constant_q = self.constant_q(q, state.vm, totals)
        scheduled = self.generation - self.power_load + 1j * self.base_constant_q
        free = equations.free[: len(nodes)].view(complex)[:, 0]
        self.voltage = self._by_vertex(state.vm * np.exp(1j * state.va) * state.topology.live, 0 * totals)
        self.magnitude = self._by_vertex(state.vm, totals)[:, 0].copy()
        self.scheduled = self._by_vertex(scheduled, 1j * v_set)
        self.free = self._by_vertex(free, 1j * (v_set > 0)).astype(SINGLE)

    def constant_q(self, q: Floats, vm: Floats, totals: Floats) -> Floats:
        """The part of the sources' Mvar, ``q``, that must go into the schedule at each node.

        It is what is left after the linear terms and the admittance matrix have given their parts.
        """
        remote = self.remote
        linear: Floats = sum_at(remote.node, remote.share * totals[remote.group], len(q))
        return q - linear - self.susceptance * vm**2

    def _factorise(self, attempt: Attempt, regulates: Array) -> Ints:
        """Factorise the Jacobian, bordered by the remote groups, and return the elimination order.

        The factors are kept in single precision. The result has the position of each node, and then of each
        group.
        """
        equations, remote = attempt.equations, self.remote
        output = 2 * (equations.size + np.arange(len(remote.target))) + 1
        shares = -remote.share * equations.free[remote.node, 1]
        entries = [
            Entries.of(2 * remote.node + 1, output[remote.group], shares),
            Entries.of(output, 2 * remote.target + 1, regulates * 1.0),
            Entries.of(output, output, np.where(regulates, _DROOP_PU, 1.0)),
            Entries.of(output - 1, output - 1, 1.0),
        ]
        system = equations.system
        system.factorise(equations.node_blocks(), Entries.joined(entries), len(output))
        if system.pivoted is not None or system.layout is None:
            raise SingularError
        fill, factors = system.layout.fill, system.layout.factors
        self.factors = BaseCaseFactors(
            CsrMatrix(fill.lower_start, fill.lower_column, factors.lower.astype(SINGLE)),
            CsrMatrix(fill.upper_start, fill.upper_column, factors.upper.astype(SINGLE)),
            factors.inverse_pivot.astype(SINGLE),
        )
        return fill.position.astype(np.int64)

    def _matrix(self, rows: Ints, columns: Ints, values: Complexes) -> CsrMatrix:
        order = sorting.argsort(rows, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(rows, minlength=self.size)))
        return CsrMatrix(start.astype(INDEX), columns[order].astype(INDEX), values[order])

    def _by_vertex(self, at_nodes: Array, at_groups: Array) -> Floats:
        """Arrange complex values by vertex, with their real and imaginary parts on a second axis."""
        values = np.empty(self.size, complex)
        values[self.node_at], values[self.group_at] = at_nodes, at_groups
        return values.view(float).reshape(-1, 2)


class RemoteGroups:
    """The groups that regulate a remote voltage, and the part of its group's Mvar that each member takes."""

    def __init__(self, voltage_control: VoltageControl) -> None:
        set_points = voltage_control.set_points
        members = set_points.remote_group[set_points.group[set_points.subgroup]]
        self.target: Ints = set_points.group_target[set_points.remote_group]  # By group, and rising.
        self.node: Ints = set_points.node[members]
        self.group: Ints = sorting.searchsorted(self.target, set_points.target[set_points.subgroup[members]])
        weight = set_points.weight[members]
        self.share: Floats = weight / sum_at(self.group, weight, len(self.target))[self.group]


def active_remote_subgroups(voltage_control: VoltageControl, remote: RemoteGroups) -> tuple[Ints, Ints]:
    """The subgroups that regulate a remote voltage, and the remote group of each."""
    set_points = voltage_control.set_points
    active = np.flatnonzero((voltage_control.side == 0) & set_points.remote_group[set_points.group])
    return active, sorting.searchsorted(remote.target, set_points.target[active])


def remote_targets(voltage_control: VoltageControl, remote: RemoteGroups) -> tuple[Floats, Floats]:
    """The set point and output of each remote group; both are 0 if it does not regulate."""
    active, groups = active_remote_subgroups(voltage_control, remote)
    v_set, totals = np.zeros((2, len(remote.target)))
    v_set[groups], totals[groups] = voltage_control.set_points.v_set[active], voltage_control.total[active]
    return v_set, totals
