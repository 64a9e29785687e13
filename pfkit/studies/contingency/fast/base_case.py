"""The base case in the form that ``chord`` takes, with the factors of its Jacobian."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints, sum_at
from pfkit.network.graph import INDEX
from pfkit.solver.controls.voltage_control import VoltageControl
from pfkit.solver.linear.system import Entries, SingularError
from pfkit.solver.outer_loop import Attempt
from pfkit.studies.contingency.fast.compensation import SINGLE, BaseCaseFactors, CsrMatrix

# In the factors only. It gives a pivot to a remote group that has no effect on its voltage.
_DROOP_PU = 1e-8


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


class LinearisedBaseCase:
    """``node_at`` and ``group_at`` give the vertex of each node and remote group. Nothing here changes.

    Raises ``SingularError`` if the Jacobian needs pivoting.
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

        self.least_vm = max(
            state.net.settings.constant_power_above_pu, state.net.settings.constant_current_above_pu
        )
        above_knees = np.full(len(nodes), max(self.least_vm, 1.0))
        drawn, current = state.loads.at_nodes(above_knees)
        current = np.zeros_like(drawn) if current is None else current
        self.power_load: Complexes = drawn - current * above_knees
        loaded = np.flatnonzero(current)
        self.links = self._matrix(
            np.concatenate([self.node_at[loaded], self.node_at[remote.node], self.group_at]),
            np.concatenate([self.node_at[loaded], self.group_at[remote.group], self.node_at[remote.target]]),
            np.concatenate([current[loaded], -1j * remote.share, np.full(len(totals), 1j)]),
        )

        self.generation = state.generation()
        self.unlinked_base_q = self.unlinked_q(q, state.vm, totals)
        scheduled = self.generation - self.power_load + 1j * self.unlinked_base_q
        free = equations.free[: len(nodes)].view(complex)[:, 0]
        self.voltage = self._pairs(state.vm * np.exp(1j * state.va) * state.topology.live, 0 * totals)
        self.magnitude = self._pairs(state.vm, totals)[:, 0].copy()
        self.scheduled = self._pairs(scheduled, 1j * v_set)
        self.free = self._pairs(free, 1j * (v_set > 0)).astype(SINGLE)

    def unlinked_q(self, q: Floats, vm: Floats, totals: Floats) -> Floats:
        """The part of the sources' Mvar at each node that the links and the admittances do not give."""
        remote = self.remote
        linked: Floats = sum_at(remote.node, remote.share * totals[remote.group], len(q))
        return q - linked - self.susceptance * vm**2

    def _factorise(self, attempt: Attempt, regulates: Array) -> Ints:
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

    def _pairs(self, at_nodes: Array, at_groups: Array) -> Floats:
        values = np.empty(self.size, complex)
        values[self.node_at], values[self.group_at] = at_nodes, at_groups
        return values.view(float).reshape(-1, 2)


def active_remote_levels(voltage_control: VoltageControl, remote: RemoteGroups) -> tuple[Ints, Ints]:
    """The remote levels that regulate, and the group of each."""
    set_points = voltage_control.set_points
    active = np.flatnonzero((voltage_control.side == 0) & set_points.remote_group[set_points.group])
    return active, sorting.searchsorted(remote.target, set_points.target[active])


def remote_targets(voltage_control: VoltageControl, remote: RemoteGroups) -> tuple[Floats, Floats]:
    """The set point and output of each remote group; both are 0 if it does not regulate."""
    active, groups = active_remote_levels(voltage_control, remote)
    v_set, totals = np.zeros((2, len(remote.target)))
    v_set[groups], totals[groups] = voltage_control.set_points.v_set[active], voltage_control.total[active]
    return v_set, totals
