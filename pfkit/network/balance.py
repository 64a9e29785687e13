"""The power balance at the voltages that a case stores, found without solving it.

At each node, in MW and Mvar:

    surplus = generation - load - V conj(Y V) * base_mva

Y holds the branches and shunts. In a solved case the surplus is near 0. A file stores voltages only for its
buses, so those of hidden points are worked out from the buses around them.
"""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, peek
from pfkit.network.admittance import (
    SHUNT_EQUIPMENT,
    BranchParameters,
    branch_parameters,
    node_admittance,
    shunt_admittances,
    two_ports,
)
from pfkit.network.model import Network
from pfkit.network.topology import Topology

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Each iteration of _node_voltages multiplies the error by about X S, which is the voltage drop that the
# device's power causes along a section.
_FIXED_POINT_ITERATIONS = 60
# Programs solve with more digits than they save. Most save five decimals of an impedance, or about four
# significant digits where it is converted from another base. The relative uncertainty of an impedance is
# therefore taken as step / |Z|, within these bounds.
_IMPEDANCE_STEP_PU = 1e-5
_IMPEDANCE_UNCERTAINTY = (0.001, 0.01)


class Balance(NamedTuple):
    """The power balance of each node. DC converters, FACTS devices and induction machines are not counted."""

    surplus_mva: Complexes
    self_admittance_mva: Floats  # The surplus that an error of 1 pu in the node's own voltage would make.
    checked: Bools  # The live nodes whose voltages the file holds.
    bus_node: Ints


def stored_voltages(net: Network, topology: Topology) -> Complexes:
    """The voltage at each point. That of a hidden one follows from the buses around it."""
    return _node_voltages(net, topology, _node_admittance(net, topology))[topology.node_of_point]


def facts_voltages(net: Network) -> tuple[Complexes, Complexes]:
    """The stored voltages at the sending and the terminal end of each FACTS device."""
    topology = Topology(net)
    branches, at = topology.branches, topology.branches.span["facts"]
    ends = topology.node_of_point[np.array([branches.from_point[at], branches.to_point[at]])]
    # Only the voltage of a hidden node needs the admittance matrix.
    if (topology.first_point[ends] >= len(net.buses)).any():
        voltages = _node_voltages(net, topology, _node_admittance(net, topology))
    else:
        voltages = _bus_voltages(net, topology)
    return voltages[ends[0]], voltages[ends[1]]


def stored_balance(net: Network) -> Balance:
    """The power balance of each node at the stored voltages and generator outputs."""
    topology = Topology(net)
    size, node_of, ybus = topology.size, topology.node_of_point, _node_admittance(net, topology)
    voltage, is_bus = _node_voltages(net, topology, ybus), topology.first_point < len(net.buses)
    generators = node_of[topology.points.of(net.generators, "generator")]
    loads = node_of[topology.points.of(net.loads, "load")]
    generation = sum_at(generators, _power(net.generators, ""), size)
    demand = sum_at(loads, _demand(net.loads, np.abs(voltage[loads])), size)
    surplus = generation - demand - voltage * np.conj(ybus @ voltage) * net.base_mva
    return Balance(surplus, np.abs(ybus.diagonal()) * net.base_mva, is_bus & topology.live, topology.bus_node)


def impedance_rounding_mva(net: Network) -> Floats:
    """For each node, the surplus that can be explained by the rounding of its branches' impedances.

    At given voltages a flow is proportional to 1 / Z, so it has the same relative uncertainty as Z.
    """
    topology = Topology(net)
    branches, parameters = topology.branches, _conducting_parameters(net, topology)
    voltage = stored_voltages(net, topology)
    flows = two_ports(parameters).flows(voltage[branches.from_point], voltage[branches.to_point])
    least, most = _IMPEDANCE_UNCERTAINTY
    share = np.maximum(
        _IMPEDANCE_STEP_PU / np.maximum(np.abs(parameters.impedance), _IMPEDANCE_STEP_PU / most), least
    )
    uncertainty_pu = np.abs(np.concatenate(flows)) * np.tile(share, 2)
    return np.asarray(
        sum_at(np.concatenate([branches.from_node, branches.to_node]), uncertainty_pu, topology.size)
        * net.base_mva
    )


def _conducting_parameters(net: Network, topology: Topology) -> BranchParameters:
    """The branch parameters, without the series admittances of FACTS devices."""
    parameters = branch_parameters(net, topology.branches, Report())
    parameters.conducts[topology.branches.span["facts"]] = False
    return parameters


def _node_admittance(net: Network, topology: Topology) -> "csr_array":
    report, parameters = Report(), _conducting_parameters(net, topology)
    shunts = np.zeros(topology.size, complex)
    for name in SHUNT_EQUIPMENT:
        points, admittance = shunt_admittances(net, topology, name, report)
        shunts += sum_at(topology.node_of_point[points], admittance, topology.size)
    return node_admittance(topology, two_ports(parameters), shunts)


def _bus_voltages(net: Network, topology: Topology) -> Complexes:
    """For each node, the stored voltage of its bus, or 0 if it is dead."""
    stored = peek(net.buses, "vm_pu") * np.exp(1j * np.radians(peek(net.buses, "va_deg")))
    return np.asarray(np.nan_to_num(stored[topology.bus_row(np.arange(topology.size))]) * topology.live)


def _node_voltages(net: Network, topology: Topology, ybus: "csr_array") -> Complexes:
    """The stored voltage of each node that has a bus, and the voltage that follows for each other node.

    The others come from Yhh Vh = -Yhb Vb - I, where h marks those nodes and b the rest. The current I is 0
    unless a FACTS device that is a section of a branch draws power S there. Then I = conj(S / Vh), and the
    equation is solved by fixed-point iteration.
    """
    from scipy.sparse.linalg import MatrixRankWarning, spsolve

    voltage = _bus_voltages(net, topology)
    hidden = np.flatnonzero((topology.first_point >= len(net.buses)) & topology.live & (ybus.diagonal() != 0))
    if not len(hidden):
        return np.asarray(voltage)
    voltage[hidden] = 0
    among_hidden, from_buses = ybus[hidden][:, hidden].tocsc(), ybus[hidden] @ voltage
    drawn, current = _drawn_by_facts(net, topology)[hidden], np.zeros(len(hidden), complex)
    for _ in range(_FIXED_POINT_ITERATIONS if drawn.any() else 1):
        # A singular system gives NaN, and those nodes then get 0.
        with warnings.catch_warnings(action="ignore", category=MatrixRankWarning):
            inner = np.nan_to_num(spsolve(among_hidden, -from_buses - current))
        current = np.conj(np.divide(drawn, inner, out=np.zeros_like(drawn), where=inner != 0))
    voltage[hidden] = inner
    return np.asarray(voltage)


def _drawn_by_facts(net: Network, topology: Topology) -> Complexes:
    branches, at = topology.branches, topology.branches.span["facts"]
    nodes = np.concatenate([branches.from_node[at], branches.to_node[at]])
    drawn = np.concatenate([_power(net.facts, "from_"), _power(net.facts, "to_")])
    return sum_at(nodes, np.nan_to_num(drawn) / net.base_mva, topology.size)


def _power(table: Table, part: str) -> Complexes:
    return np.where(
        peek(table, "in_service"), peek(table, f"{part}p_mw") + 1j * peek(table, f"{part}q_mvar"), 0
    )


def _demand(loads: Table, vm_pu: Floats) -> Complexes:
    constant = _power(loads, "") - _power(loads, "distributed_") * peek(loads, "distributed_in_service")
    return np.asarray(constant + _power(loads, "current_") * vm_pu + _power(loads, "admittance_") * vm_pu**2)
