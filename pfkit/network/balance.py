"""The stored voltages of all points, and the power balance at them, found without solving."""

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

# Each gains about the factor X S, the voltage drop of a device's power along a section.
_SUBSTITUTIONS = 60
# Programs solve with more digits than they save. Most save five decimals of an impedance, or about four
# significant digits where it is converted from another base. The share in doubt is held within these bounds.
_IMPEDANCE_STEP_PU = 1e-5
_IMPEDANCE_DOUBT = (0.001, 0.01)


class Balance(NamedTuple):
    """By node: generation less loads, shunts and branch flows. DC, FACTS and motors are not counted."""

    surplus_mva: Complexes
    stiffness_mva: Floats  # The surplus that an error of 1 pu in the node's own voltage would make.
    checked: Bools  # The live nodes whose voltages the file holds.
    bus_node: Ints


def stored_voltages(net: Network, topology: Topology) -> Complexes:
    """The voltage at each point. That of a hidden one follows from the buses around it."""
    return _node_voltages(net, topology, _node_admittance(net, topology))[topology.node_of_point]


def facts_voltages(net: Network) -> tuple[Complexes, Complexes]:
    """The stored voltages at the sending and the terminal end of each FACTS device."""
    topology = Topology(net)
    voltages, branches = stored_voltages(net, topology), topology.branches
    at = branches.span["facts"]
    return voltages[branches.from_point[at]], voltages[branches.to_point[at]]


def stored_balance(net: Network) -> Balance:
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
    """By node: the surplus that the rounding of its branches' impedances can make.

    At given voltages a flow goes as 1 / Z, so it is uncertain by the same share as the impedance.
    """
    topology = Topology(net)
    branches, parameters = topology.branches, _conducting_parameters(net, topology)
    voltage = stored_voltages(net, topology)
    flows = two_ports(parameters).flows(voltage[branches.from_point], voltage[branches.to_point])
    least, most = _IMPEDANCE_DOUBT
    share = np.maximum(
        _IMPEDANCE_STEP_PU / np.maximum(np.abs(parameters.impedance), _IMPEDANCE_STEP_PU / most), least
    )
    doubt_pu = np.abs(np.concatenate(flows)) * np.tile(share, 2)
    return np.asarray(
        sum_at(np.concatenate([branches.from_node, branches.to_node]), doubt_pu, topology.size) * net.base_mva
    )


def _conducting_parameters(net: Network, topology: Topology) -> BranchParameters:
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


def _node_voltages(net: Network, topology: Topology, ybus: "csr_array") -> Complexes:
    """No current enters a hidden node, but for that of a FACTS device which is a section."""
    from scipy.sparse.linalg import spsolve

    stored = peek(net.buses, "vm_pu") * np.exp(1j * np.radians(peek(net.buses, "va_deg")))
    voltage = np.nan_to_num(stored[topology.bus_row(np.arange(topology.size))]) * topology.live
    hidden = np.flatnonzero((topology.first_point >= len(net.buses)) & topology.live & (ybus.diagonal() != 0))
    if not len(hidden):
        return np.asarray(voltage)
    voltage[hidden] = 0
    among_hidden, from_buses = ybus[hidden][:, hidden].tocsc(), ybus[hidden] @ voltage
    drawn, current = _drawn_by_facts(net, topology)[hidden], np.zeros(len(hidden), complex)
    for _ in range(_SUBSTITUTIONS if drawn.any() else 1):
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
