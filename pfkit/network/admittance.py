"""Admittances of branches and shunts, and the matrices that they make."""

from typing import Any, NamedTuple

import numpy as np

from pfkit.network.graph import components
from pfkit.network.impedance import LEAST_IMPEDANCE_PU, BranchParameters, branch_parameters
from pfkit.network.lookup import finite_pair, sum_at
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes, Ints
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report, fail
from pfkit.syntax.table import peek

SHUNT_EQUIPMENT = {"shunts": "shunt", "switched_shunts": "switched_shunt"}


class TwoPorts(NamedTuple):
    """The currents that enter each branch are ``ff Vf + ft Vt`` and ``tf Vf + tt Vt``."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes

    def flows(self, v_from: Complexes, v_to: Complexes) -> tuple[Complexes, Complexes]:
        """The complex power that enters at each end."""
        return (
            v_from * np.conj(self.ff * v_from + self.ft * v_to),
            v_to * np.conj(self.tf * v_from + self.tt * v_to),
        )

    def take(self, branches: Ints) -> "TwoPorts":
        return TwoPorts(*(values[branches] for values in self))


def two_ports(parameters: BranchParameters) -> TwoPorts:
    """An open branch gives zeros, and a tie only its shunts."""
    p = parameters
    impedance = np.where(np.abs(p.impedance) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, p.impedance)
    series = p.conducts / impedance
    inner = series.copy()
    inner.imag += p.charging / 2
    ft = np.asarray(series * (-1 / (p.from_ratio * p.to_ratio)), complex)
    tf = ft.copy()
    shifted = np.flatnonzero(p.from_angle != p.to_angle)
    shift = np.exp(1j * (p.from_angle[shifted] - p.to_angle[shifted]))
    ft[shifted] *= shift
    tf[shifted] /= shift
    ff, tt = inner * (1 / p.from_ratio**2) + p.from_shunt, inner * (1 / p.to_ratio**2) + p.to_shunt
    return TwoPorts(ff, ft, tf, tt)


def system_base(net: Network) -> float:
    if not 0 < net.base_mva < np.inf:
        fail(BAD_VALUE, f"the system base must be positive, not {net.base_mva} MVA")
    return float(net.base_mva)


def shunt_admittances(net: Network, topology: Topology, name: str, report: Report) -> tuple[Ints, Complexes]:
    """The point and admittance of each row of ``shunts`` or ``switched_shunts``; 0 if out of service."""
    table = net.tables[name]
    points = topology.points.of(table, SHUNT_EQUIPMENT[name])
    used = peek(table, "in_service") & topology.points.in_service[points]
    return points, finite_pair(table, "g_mw", "b_mvar", report, used) / system_base(net)


def assemble(topology: Topology, ports: TwoPorts, node_shunts: Complexes | None = None) -> Complexes:
    """The entries of the node admittance matrix, on the topology's pattern."""
    pattern = topology.pattern
    diagonal = np.zeros(topology.size, complex) if node_shunts is None else node_shunts.astype(complex)
    np.add.at(diagonal, topology.branches.from_node, ports.ff)
    np.add.at(diagonal, topology.branches.to_node, ports.tt)
    values = np.zeros(len(pattern.column), complex)
    values[pattern.diagonal] = diagonal
    np.add.at(values, pattern.forward, ports.ft)
    np.add.at(values, pattern.backward, ports.tf)
    return values


def node_admittance(topology: Topology, ports: TwoPorts, node_shunts: Complexes) -> Any:
    """The node admittance matrix, as a SciPy sparse array."""
    from scipy import sparse

    pattern = topology.pattern
    values = assemble(topology, ports, node_shunts)
    return sparse.coo_array((values, (pattern.rows(), pattern.column)), shape=(topology.size,) * 2).tocsr()


def bus_admittance(net: Network) -> Any:
    """The admittance matrix of the branches and shunts, row for row with the buses. Loads are not in it.

    Hidden points are eliminated. Buses keep their own rows, so a tie between two of them enters with its
    own reactance, or with ``LEAST_IMPEDANCE_PU`` if it has none.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    report = Report()
    topology = Topology(net, report)
    branches, points, buses = topology.branches, topology.points, len(net.buses)
    parameters = branch_parameters(net, branches, report)
    inside = branches.tie & (points.bus_row[branches.from_point] == points.bus_row[branches.to_point])
    parameters.conducts = branches.closed & ~inside
    index = components(len(points), branches.from_point[inside], branches.to_point[inside])
    first, second, size = index[branches.from_point], index[branches.to_point], int(index.max(initial=-1)) + 1
    shunts = np.zeros(size, complex)
    for name in SHUNT_EQUIPMENT:
        at, admittance = shunt_admittances(net, topology, name, report)
        shunts += sum_at(index[at], admittance, size)
    rows = np.concatenate([first, first, second, second, np.arange(size)])
    columns = np.concatenate([first, second, first, second, np.arange(size)])
    whole = sparse.coo_array(
        (np.concatenate([*two_ports(parameters), shunts]), (rows, columns)), (size, size)
    )
    whole = whole.tocsr()
    matrix = whole[:buses, :buses]
    # A hidden point that no closed branch joins to a bus has nothing to eliminate.
    part = components(size, first[branches.closed], second[branches.closed])
    hidden = buses + np.flatnonzero(sorting.isin(part[buses:], part[:buses]))
    if len(hidden):
        inverse = spsolve(whole[hidden][:, hidden].tocsc(), sparse.eye_array(len(hidden), format="csc"))
        inverse = sparse.csr_array(inverse.reshape(len(hidden), -1))
        matrix = (matrix - whole[:buses][:, hidden] @ inverse @ whole[hidden][:, :buses]).tocsr()
    matrix.eliminate_zeros()
    return matrix
