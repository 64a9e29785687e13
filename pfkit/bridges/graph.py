"""The network as a NetworkX graph, connected as the solver sees it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from pfkit.core.diagnostics import Report
from pfkit.core.table import optional_module, peek
from pfkit.network.admittance import branch_parameters
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.topology import Topology
from pfkit.network.validation import validated_copy

_BUS_COLUMNS = ["name", "base_kv", "kind", "vm_pu", "va_deg", "area", "zone"]

Edge = tuple[Hashable, Hashable, tuple[str, int], dict[str, Any]]


def to_networkx(net: Network, *, out_of_service: bool = False, dc: bool = True) -> Any:
    """A ``MultiGraph`` whose nodes are the bus numbers and whose edge keys are ``(table, row)``.

    A star point, a point between sections and a substation node are nodes too, named ``("point", k)``.
    ``out_of_service`` adds open branches. ``dc=False`` leaves out DC links.
    """
    networkx = optional_module("networkx")
    net = validated_copy(net, Report())  # Its warnings concern nothing that a graph holds.
    topology = Topology(net)
    graph = networkx.MultiGraph(name=net.title, base_mva=net.base_mva)
    numbers = net.buses["number"].tolist()
    graph.add_nodes_from(zip(numbers, net.buses[_BUS_COLUMNS].rows(), strict=True))
    beside = topology.points.bus_row[len(numbers) :].tolist()
    nodes: list[Hashable] = [*numbers, *(("point", k) for k in range(len(beside)))]
    graph.add_nodes_from(
        (("point", k), {"kind": "point", "bus": numbers[row]}) for k, row in enumerate(beside)
    )

    edges = [*_ac_edges(net, topology, nodes), *(_dc_edges(net) if dc else ())]
    graph.add_edges_from(edge for edge in edges if out_of_service or edge[-1]["in_service"])
    return graph


def _edge(ends: tuple[Hashable, Hashable], table: str, row: int, closed: bool, **more: Any) -> Edge:
    return *ends, (table, row), {"table": table, "row": row, "in_service": closed, **more}


def _ac_edges(net: Network, topology: Topology, nodes: list[Hashable]) -> list[Edge]:
    """An edge for each AC branch. A three-winding transformer has one from each winding to its star point."""
    branches = topology.branches
    impedance = np.where(branches.closed, branch_parameters(net, branches).impedance, complex(np.nan, np.nan))
    edges = []
    for name, span in branches.span.items():
        table = "transformers" if name in WINDINGS else name
        rows = branches.three_winding if name in WINDINGS else np.arange(span.stop - span.start)
        closed = branches.closed[span]
        if name == "facts":  # In the flow modes the solver opens the branch, but power still passes.
            closed = peek(net.facts, "in_service")
        present = peek(net.facts, "to_bus") != NO_BUS if name == "facts" else np.ones(len(rows), bool)
        columns = (rows, branches.from_point[span], branches.to_point[span], closed, impedance[span])
        for row, start, end, on, z_pu in zip(*(column[present].tolist() for column in columns), strict=True):
            edges.append(_edge((nodes[start], nodes[end]), table, row, on, r_pu=z_pu.real, x_pu=z_pu.imag))
    return edges


def _dc_edges(net: Network) -> list[Edge]:
    """An edge for each VSC line, and from the first converter of each DC system to each of the others."""
    live = set(net.buses["number"][net.buses["kind"] != "isolated"].tolist())
    edges = []
    for row, line in enumerate(net.vsc_lines[["from_bus", "to_bus", "in_service"]].rows()):
        ends = line["from_bus"], line["to_bus"]
        edges.append(_edge(ends, "vsc_lines", row, line["in_service"] and live.issuperset(ends)))
    converters = net.converters[["system", "bus", "in_service"]].rows()
    by_system: dict[str, list[tuple[bool, int]]] = {}
    for converter in converters:
        on = converter["in_service"] and converter["bus"] in live
        by_system.setdefault(converter["system"], []).append((on, converter["bus"]))
    for row, system in enumerate(net.dc_systems[["name", "in_service"]].rows()):
        terminals = sorted(by_system.get(system["name"], []), key=lambda terminal: not terminal[0])
        for on, bus in terminals[1:]:
            edges.append(_edge((terminals[0][1], bus), "dc_systems", row, system["in_service"] and on))
    return edges
