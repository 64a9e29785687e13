"""Assemble, factorise and solve the nodal equations I = Y V of one sequence network at one frequency.

Currents are positive into a node. Each complex admittance is stored as a real 2x2 block, so that the power
flow's sparse block solver can be used. ``SequenceNetworks`` builds the networks of one case.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Ints, sum_at
from pfkit.core.diagnostics import Code, Report, fail
from pfkit.network.admittance import SHUNT_EQUIPMENT, assemble
from pfkit.network.graph import components, pattern_of
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.solver.flows import through_ties
from pfkit.solver.linear.system import BlockSystem, SingularError
from pfkit.studies.sequence.elements import at_order, reciprocal, shunt_elements
from pfkit.studies.sequence.inverse import as_blocks, inverse_diagonal
from pfkit.studies.sequence.lines import SequenceBranches, sequence_branches
from pfkit.studies.sequence.machines import generator_impedances

SINGULAR = Code("singular-network", "error", "A network without losses is exactly at resonance.")

# Up to this many, solving for each column is as quick as finding the whole diagonal.
_FEW_NODES = 8
# Less current than this, at 1 pu, cannot be told from rounding.
_LEAST_LEAK_PU = 1e-6


class SequenceNetwork:
    """The factorised admittance matrix of one sequence, on the topology's nodes.

    ``held`` marks the nodes whose voltage is given, as by an ideal source. ``floating`` marks those with no
    path to ground, whose impedance is infinite. One node of each floating part is fixed as its reference.
    That keeps the matrix regular, and still lets a coupled line drive a current round a loop in that part.
    """

    def __init__(
        self,
        topology: Topology,
        system: BlockSystem,
        branches: SequenceBranches,
        node_shunts: Complexes,
        held: Bools | None = None,
    ) -> None:
        self.topology, self._ports = topology, branches.ports()
        self._impedance = branches.parameters.impedance
        self._held = np.zeros(topology.size, bool) if held is None else held
        self._couplings = branches.mutuals.couplings(branches.parameters.impedance)
        self._system, y = self._matrix(system, assemble(topology, self._ports, node_shunts))
        ends, joins = topology.branches, self._ports.ft != 0
        self._part = components(topology.size, ends.from_node[joins], ends.to_node[joins])
        self.floating = ~self._grounded(branches, node_shunts) & topology.live
        self._reference = sorting.unique(self._part, return_index=True)[1][self._part]
        self._factorise(y)
        if self.floating.any() and (leaking := self._leaking(y)).any():
            self.floating &= ~leaking
            self._factorise(y)

    def voltages(self, injected: Complexes, held_at: Complexes | complex = 0) -> Complexes:
        """The node voltages that these currents cause. No current enters a dead or floating node."""
        return self._refined(np.where(self._known | self.floating, self._held * held_at, injected))

    def impedances(self, node: int) -> Complexes:
        """A column of the impedance matrix: the voltages for a unit current into this node."""
        column = self.voltages(self._unit(node))
        if self.floating[node]:
            column[node] = np.inf
        return np.where(self.topology.live & self.topology.live[node], column, np.nan)

    def driving_points(self, nodes: Ints) -> Complexes:
        """The diagonal of the impedance matrix at these nodes: infinite where floating, NaN where dead."""
        many = len(nodes) > _FEW_NODES
        whole = (
            inverse_diagonal(self._system.pattern, self._system.elimination, self._values) if many else None
        )
        if whole is None:
            return np.array([self.impedances(node)[node] for node in nodes.tolist()], complex)
        whole[self._held], whole[self.floating], whole[~self.topology.live] = 0, np.inf, np.nan
        return whole[nodes]

    def displacement(self, node: int) -> Complexes:
        """The voltages when this floating node is raised to 1 pu, and its part of the network with it."""
        raised = self._refined(self._unit(self._reference[node]))
        return np.asarray(raised / raised[node])

    def currents(self, voltages: Complexes, injected: Complexes, held_points: Ints) -> Complexes:
        """The current into each branch. Row 0 has the from ends, and row 1 the to ends.

        The currents in ties (branches without impedance) follow from Kirchhoff's current law: ``injected`` is
        what the equipment delivers at each point, and the ``held_points`` absorb any imbalance.
        """
        ends, ports, (branch, other, admittance) = self.topology.branches, self._ports, self._couplings
        v_from, v_to = voltages[ends.from_node], voltages[ends.to_node]
        induced = sum_at(branch, admittance * (v_from[other] - v_to[other]), len(ends))
        at_from = ports.ff * v_from + ports.ft * v_to + induced
        at_to = ports.tf * v_from + ports.tt * v_to - induced
        through = through_ties(self.topology, self._impedance, injected, (at_from, at_to), held_points)
        return np.array([at_from + through, at_to - through])

    def _matrix(self, system: BlockSystem, values: Complexes) -> tuple[BlockSystem, Complexes]:
        """Add the mutual couplings to the matrix.

        A coupling joins the ends of two lines, so it may need entries that the topology's pattern lacks.
        """
        ends, (branch, other, y) = self.topology.branches, self._couplings
        if not len(branch):
            return system, values
        rows = [system.pattern.rows(), *[ends.from_node[branch]] * 2, *[ends.to_node[branch]] * 2]
        columns = [system.pattern.column, *[ends.from_node[other], ends.to_node[other]] * 2]
        wider = pattern_of(self.topology.size, np.concatenate(rows), np.concatenate(columns))
        entries = np.concatenate([values, y, -y, -y, y])
        return BlockSystem(wider), sum_at(wider.forward, entries, len(wider.column))

    def _grounded(self, branches: SequenceBranches, node_shunts: Complexes) -> Bools:
        ends, (at_from, at_to) = self.topology.branches, branches.grounded_ends()
        grounded = np.zeros(self.topology.size, bool)
        for nodes in (ends.from_node[at_from], ends.to_node[at_to], (node_shunts != 0) | self._held):
            grounded[self._part[nodes]] = True
        return grounded[self._part]

    def _factorise(self, y: Complexes) -> None:
        pattern, is_reference = self._system.pattern, self._reference == np.arange(self.topology.size)
        self._known = self._held | ~self.topology.live | (self.floating & is_reference)
        self._values = np.where(self._known[pattern.rows()], 0, y)
        self._values[pattern.diagonal[self._known]] = 1
        try:
            self._system.factorise(as_blocks(self._values))
        except SingularError:
            fail(SINGULAR, "the network has no losses and is exactly at resonance; give it some resistance")

    def _leaking(self, y: Complexes) -> Bools:
        """The nodes that seem to float, but draw current when their voltage is raised.

        Unequal transformer ratios round a loop pass current to ground through the neutrals, without any
        shunt.
        """
        raised = self._refined((self.floating & self._known).astype(complex))
        return np.asarray(
            self.floating & (np.abs(self._product(y, raised))[self._reference] > _LEAST_LEAK_PU)
        )

    def _product(self, y: Complexes, voltages: Complexes) -> Complexes:
        pattern = self._system.pattern
        return np.add.reduceat(y * voltages[pattern.column], pattern.diagonal.astype(np.int64))

    def _unit(self, node: int) -> Complexes:
        unit = np.zeros(self.topology.size, complex)
        unit[node] = 1
        return unit

    def _refined(self, right: Complexes) -> Complexes:
        """Solve with one step of iterative refinement, which regains digits lost near a series resonance."""
        voltages = self._solve(right)
        return voltages + self._solve(right - self._product(self._values, voltages))

    def _solve(self, right: Complexes) -> Complexes:
        return self._system.solve(np.stack([right.real, right.imag], axis=1)).view(complex).ravel()


class SequenceNetworks:
    """The sequence networks of one case, which share its topology and ordering."""

    def __init__(self, net: Network, report: Report) -> None:
        self.net, self.report = net, report
        self.topology = Topology(net, report)
        self._system = BlockSystem(self.topology.pattern)

    def assembled(
        self, branches: SequenceBranches, node_shunts: Complexes, held: Bools | None = None
    ) -> SequenceNetwork:
        """Factorise a network of the given branches and shunts."""
        return SequenceNetwork(self.topology, self._system.twin(), branches, node_shunts, held)

    def passive(self, sequence: int, order: float = 1.0) -> SequenceNetwork:
        """The network of branches, shunts and generators, with constant R, L and C, and without loads."""
        net, topology, report = self.net, self.topology, self.report
        nodes = topology.node_of_point[topology.points.of(net.generators, "generator")]
        machines = reciprocal(at_order(generator_impedances(net, sequence, report), order))
        node_shunts = sum_at(nodes, machines, topology.size)
        for name in SHUNT_EQUIPMENT:
            nodes, admittance = shunt_elements(net, topology, name, sequence, report)
            node_shunts += sum_at(nodes, at_order(admittance, order), topology.size)
        branches = sequence_branches(net, topology.branches, sequence, report)
        report.raise_errors()
        return self.assembled(branches.at_order(order), node_shunts)
