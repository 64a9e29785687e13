"""Topology processing: how the equipment of a network is connected.

The solver and the studies use these terms throughout:

- A *point* is a place where equipment connects: a bus, a substation node of a node-breaker model (a row of
  ``net.nodes``), or a hidden point.
- A *hidden point* is one that no table lists: the star point of a three-winding transformer, or the joint
  between two sections of a branch.
- A *branch* is any two-port between two points.
- A *tie* is a closed branch that counts as having no impedance: a line or switch within
  ``settings.zero_impedance_pu``, or a FACTS series element that is bypassed or has an impedance of 0.
- A *node* is an electrical node: a set of points that ties join. It has one voltage, and one row of the
  admittance matrix. The rows of ``net.nodes`` are always called substation nodes.
- A *bus section* is the points of one bus that lie in one node. A bus has one section, unless switches in
  its substation are open.
- An *island* is a set of nodes that closed branches join. It is *live* if it has a swing bus, and otherwise
  *dead*.

For example, three buses on a three-winding transformer make four points and four nodes. A fourth bus, joined
to one of them by a closed switch of no reactance, adds a point but no node.

``Points`` numbers the points, ``Branches`` lists the branches, and ``Topology`` finds the nodes and islands.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Ints, Texts, mask_of
from pfkit.core.diagnostics import BAD_VALUE, UNKNOWN_BUS, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.columns import Choice, NumberIndex, at_rows
from pfkit.network.graph import Pattern, components, pattern_of
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS

# FACTS series elements that conduct like a branch. In the other modes the device sets the flow.
_CONDUCTING_FACTS = ("bypassed", "impedance", "voltage", "master_voltage", "slave_voltage")


class _TieSettings(Protocol):
    """The one field of ``Settings`` that the topology reads."""

    zero_impedance_pu: float


class NetworkTables(Protocol):
    """The part of ``Network`` that the topology and the admittances read.

    ``Network.ybus`` calls these modules, so they depend on this protocol and not on the class.
    """

    base_mva: float

    @property
    def settings(self) -> _TieSettings: ...

    def __getattr__(self, name: str) -> Table:
        """Each table is an attribute, such as ``buses``."""


class Points:
    """Numbers the points, and finds the point at which each piece of equipment connects.

    The buses come first, so that point ``k`` is bus row ``k``. Substation nodes follow, and then the hidden
    points. A bus that has substation nodes shares its point with one of them, which is chosen from the bus
    section that has the most terminals.
    """

    def __init__(self, net: NetworkTables, report: Report) -> None:
        self._net, self._report = net, report
        numbers = peek(net.buses, "number")
        self._index = NumberIndex(numbers)
        self.bus_row: Ints = np.arange(len(numbers))  # Of each point; a hidden one has a neighbour's.
        repeated = self._index.rows(numbers) != self.bus_row
        report.rows(BAD_VALUE, net.buses, repeated, "another bus has the number {number}", "number")
        self.bus_kind = Choice(net.buses, "kind", report)
        self.in_service: Bools = ~self.bus_kind.among("isolated")
        self.of_substation_nodes: Ints = self._add_substation_nodes() if len(net.nodes) else self.bus_row[:0]
        self.first_hidden = len(self.bus_row)  # The points from here on are hidden.

    def __len__(self) -> int:
        return len(self.bus_row)

    def add(self, bus_rows: Ints, in_service: Bools | bool = True) -> Ints:
        """Make a new point for each of these buses, and return the numbers of the new points."""
        added = np.arange(len(bus_rows)) + len(self)
        self.bus_row = np.concatenate([self.bus_row, bus_rows])
        self.in_service = np.concatenate([self.in_service, np.broadcast_to(in_service, len(added))])
        return added

    def bus_rows(self, table: Table, column: str = "bus", *, optional: bool = False) -> Ints:
        """The bus row that each row names. An optional column gives -1 where it names none."""
        if not len(table):
            return np.empty(0, np.int64)
        numbers = peek(table, column)
        rows = self._index.rows(numbers)
        if (unknown := rows < 0).any():
            if optional:
                unknown &= numbers != NO_BUS
            self._report.rows(UNKNOWN_BUS, table, unknown, f"there is no bus {{{column}}}", column)
            self._report.raise_errors()
        return rows

    def of(self, table: Table, equipment: str, column: str = "bus", label: str = "id") -> Ints:
        """The point of each row, where ``equipment`` is its kind in ``net.terminals``."""
        rows = self.bus_rows(table, column)
        if not len(self._net.terminals) or not len(table):
            return rows
        return self.at_terminals(rows, equipment, peek(table, label))

    def at_terminals(self, bus_rows: Ints, equipment: str, labels: Texts, *far_buses: Ints) -> Ints:
        """The points of equipment at these buses: its substation node in ``net.terminals``, or else the bus.

        ``labels`` are the ids, circuits or names. ``far_buses`` are the bus numbers at a branch's other
        ends.
        """
        terminals = self._net.terminals
        if not len(terminals) or not len(bus_rows):
            return bus_rows
        terminals = terminals[peek(terminals, "equipment") == equipment]
        listed = [peek(terminals, column) for column in ("second_bus", "third_bus")[: len(far_buses)]]
        numbers = at_rows(peek(self._net.buses, "number"), bus_rows, NO_BUS)
        found = matching_rows(
            [numbers, np.strings.strip(labels), *sorting.sort(far_buses, axis=0)],
            [peek(terminals, "bus"), np.strings.strip(peek(terminals, "id")), *sorting.sort(listed, axis=0)],
        )
        points = at_rows(self.of_substation_nodes[self.node_rows(terminals, "node")], found, -1)
        return np.where(found >= 0, points, bus_rows)

    def regulated(self, table: Table, prefix: str = "") -> Ints:
        """The point that ``regulated_bus`` and ``regulated_node`` name, and -1 where they name none."""
        rows = self.bus_rows(table, f"{prefix}regulated_bus", optional=True)
        nodes = self._net.nodes
        if not len(nodes) or f"{prefix}regulated_node" not in table:
            return rows
        buses, wanted = peek(table, f"{prefix}regulated_bus"), peek(table, f"{prefix}regulated_node")
        found = matching_rows([buses, wanted], [peek(nodes, "bus"), peek(nodes, "node")])
        return np.where(found >= 0, self.of_substation_nodes[found], rows)

    def node_rows(self, table: Table, column: str) -> Ints:
        """The row of ``net.nodes`` that each row names by substation and node."""
        nodes = self._net.nodes
        rows = matching_rows(
            [peek(table, "substation"), peek(table, column)], [peek(nodes, "substation"), peek(nodes, "node")]
        )
        message = f"substation {{substation}} has no node {{{column}}}"
        self._report.rows(BAD_VALUE, table, rows < 0, message, column)
        self._report.raise_errors()
        return rows

    def _add_substation_nodes(self) -> Ints:
        """Give every substation node a point. One node of each bus takes the point of the bus itself."""
        nodes, switches = self._net.nodes, self._net.node_switches
        bus_rows, in_service = self.bus_rows(nodes), peek(nodes, "in_service")
        first, second = self.node_rows(switches, "from_node"), self.node_rows(switches, "to_node")
        closed = peek(switches, "in_service") & in_service[first] & in_service[second]
        section = components(len(nodes), first[closed], second[closed])
        terminals = np.bincount(section[self.node_rows(self._net.terminals, "node")], minlength=len(nodes))
        ranked = sorting.lexsort((-terminals[section], ~in_service))
        main = ranked[sorting.unique(bus_rows[ranked], return_index=True)[1]]
        others = np.ones(len(nodes), bool)
        others[main] = ~in_service[main]
        points = bus_rows.copy()
        points[others] = self.add(bus_rows[others], (in_service & self.in_service[bus_rows])[others])
        return points


@dataclass(frozen=True)
class Branches:
    """All the branches of a network, open ones too, in one set of arrays.

    ``span[name]`` is the slice of the arrays that lies row for row with that table. The spans are ``lines``,
    ``transformers``, ``w2``, ``w3``, ``switches``, ``node_switches`` and ``facts``.

    ``three_winding`` lists the rows of the transformers that have three windings. For those, the branch in
    ``transformers`` is the leg of winding 1, and ``w2`` and ``w3`` hold the other two legs, row for row with
    ``three_winding``. A leg runs from its bus to the star point.
    """

    span: dict[str, slice]
    three_winding: Ints
    from_point: Ints
    to_point: Ints
    from_node: Ints
    to_node: Ints
    closed: Bools
    tie: Bools

    def __len__(self) -> int:
        return len(self.closed)

    def indices(self, span: str) -> Ints:
        return np.arange(self.span[span].start, self.span[span].stop)

    def legs(self) -> Ints:
        """The branches of each three-winding transformer, with a row for each winding."""
        return np.array([self.indices("transformers")[self.three_winding], *map(self.indices, WINDINGS[1:])])

    def source(self, branch: int) -> tuple[str, int]:
        """The table and row that a branch came from."""
        name, span = next(item for item in self.span.items() if branch < item[1].stop)
        row = branch - span.start
        return ("transformers", int(self.three_winding[row])) if name in WINDINGS else (name, row)


class _Ends(NamedTuple):
    """The two points and the state of each branch of one span."""

    from_point: Ints
    to_point: Ints
    closed: Bools
    tie: Bools


class Topology:
    """The nodes and islands of a network as it is now. Bad connection data raises ``PfkitError``.

    ``node_of_point`` and ``bus_node`` give the node of each point and of each bus, and ``size`` is the
    number of nodes. ``island`` and ``live`` have an entry for each node. Dead nodes are numbered like the
    others.
    """

    def __init__(self, net: NetworkTables, report: Report | None = None) -> None:
        """List the points and branches, merge tied points into nodes, and group the nodes into islands."""
        report = report or Report()
        self.points = points = Points(net, report)
        three_winding = np.flatnonzero(peek(net.transformers, "tertiary_bus") != NO_BUS)
        parts = _all_ends(net, points, three_winding, report)
        report.raise_errors()
        from_point, to_point, closed, tie = (np.concatenate(c) for c in zip(*parts.values(), strict=True))
        if not points.in_service.all():
            closed &= points.in_service[from_point] & points.in_service[to_point]
        tie &= closed

        self.node_of_point = node = components(len(points), from_point[tie], to_point[tie])
        self.size = int(node.max(initial=-1)) + 1
        self.bus_node = node[: len(net.buses)]
        self.first_point = np.empty(self.size, np.int64)  # Of each node; a bus, if it has one.
        self.first_point[node[::-1]] = np.arange(len(node))[::-1]

        stops = np.cumsum([len(part.closed) for part in parts.values()]).tolist()
        span = {name: slice(a, b) for name, a, b in zip(parts, [0, *stops], stops, strict=False)}
        from_node, to_node = node[from_point], node[to_point]
        self.branches = Branches(span, three_winding, from_point, to_point, from_node, to_node, closed, tie)

        self.island = components(self.size, from_node[closed], to_node[closed])
        self.swing_points = _swing_points(net, points)
        energised = np.zeros(self.size, bool)
        energised[self.island[node[self.swing_points]]] = True
        self.live: Bools = energised[self.island]

    @cached_property
    def pattern(self) -> Pattern:
        """The pattern of the node admittance matrix. An open branch takes a place on the diagonal."""
        branches = self.branches
        far_end = np.where(branches.closed, branches.to_node, branches.from_node)
        return pattern_of(self.size, branches.from_node, far_end)

    @cached_property
    def bus_section(self) -> Ints:
        """The bus section of each point. A section goes by the number of its first point."""
        if not len(self.points.of_substation_nodes):
            return np.arange(len(self.points))
        key = [self.points.bus_row, self.node_of_point]
        return matching_rows(key, key)

    def at_swing(self, points: Ints) -> Bools:
        """Whether each of these points lies in the section of a swing bus that swings."""
        return mask_of(self.bus_section[self.swing_points], len(self.points))[self.bus_section[points]]

    def bus_row(self, nodes: Ints) -> Ints:
        """The row of a bus in each node. A node of hidden points gives a neighbouring bus."""
        return self.points.bus_row[self.first_point[nodes]]


def _swing_points(net: NetworkTables, points: Points) -> Ints:
    """The point of each swing bus. In a node-breaker model it is that of the bus's first running generator.

    Open switches may split such a bus, and the swing must then lie in the part that has the generator.
    """
    swings = np.flatnonzero(points.bus_kind.among("swing"))
    if not len(net.terminals):
        return swings
    at = points.of(net.generators, "generator")
    at = at[peek(net.generators, "in_service") & points.in_service[at]]
    chosen = np.arange(len(net.buses))
    chosen[points.bus_row[at[::-1]]] = at[::-1]
    return chosen[swings]


def _all_ends(net: NetworkTables, points: Points, three_winding: Ints, report: Report) -> dict[str, _Ends]:
    """The ends of all branches, by span. This adds the hidden points to ``points``."""

    def is_tie(table: Table) -> Bools:
        return np.abs(peek(table, "x_pu")) <= max(net.settings.zero_impedance_pu, 0.0)

    lines = _two_ends(net.lines, points, is_tie(net.lines) & (peek(net.lines, "r_pu") == 0))
    transformers = _two_ends(net.transformers, points, np.zeros(len(net.transformers), bool))
    parts = {"lines": lines, "transformers": transformers}
    facts = _facts_ends(net.facts, points, report)
    _chain_sections(net, points, parts | {"facts": facts}, report)
    parts["w2"] = parts["w3"] = _no_ends()
    if len(three_winding):
        first, parts["w2"], parts["w3"] = _star_legs(net.transformers[three_winding], points)
        for whole, leg in zip(transformers, first, strict=True):
            whole[three_winding] = leg
    parts["switches"] = _two_ends(net.switches, points, is_tie(net.switches))
    parts["node_switches"] = _node_switch_ends(net.node_switches, points, is_tie(net.node_switches))
    parts["facts"] = facts
    return parts


def _no_ends() -> _Ends:
    return _Ends(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, bool), np.empty(0, bool))


def _two_ends(table: Table, points: Points, tie: Bools) -> _Ends:
    if not len(table):
        return _no_ends()
    circuit = peek(table, "circuit")
    first = points.at_terminals(points.bus_rows(table, "from_bus"), "branch", circuit, peek(table, "to_bus"))
    second = points.at_terminals(points.bus_rows(table, "to_bus"), "branch", circuit, peek(table, "from_bus"))
    return _Ends(first, second, peek(table, "in_service").copy(), tie)


def _node_switch_ends(table: Table, points: Points, tie: Bools) -> _Ends:
    if not len(table):
        return _no_ends()
    first, second = (points.of_substation_nodes[points.node_rows(table, c)] for c in ("from_node", "to_node"))
    return _Ends(first, second, peek(table, "in_service"), tie)


def _facts_ends(table: Table, points: Points, report: Report) -> _Ends:
    if not len(table):
        return _no_ends()
    mode = Choice(table, "series_mode", report)
    first = points.of(table, "facts", "from_bus", "name")
    second = points.at_terminals(
        points.bus_rows(table, "to_bus", optional=True), "facts", peek(table, "name")
    )
    closed = peek(table, "in_service") & (second >= 0) & mode.among(*_CONDUCTING_FACTS)
    no_impedance = (peek(table, "series_r_pu") == 0) & (peek(table, "series_x_pu") == 0)
    tie = mode.among("bypassed") | (mode.among("impedance") & no_impedance)
    return _Ends(first, np.where(second >= 0, second, first), closed, tie)


def _star_legs(table: Table, points: Points) -> list[_Ends]:
    """The three legs of each three-winding transformer. A star point that is not a bus is a hidden point."""
    star = points.bus_rows(table, "star_bus", optional=True)
    star[star < 0] = points.add(points.bus_rows(table, "from_bus")[star < 0])
    legs = []
    for winding, column in zip(WINDINGS, WINDING_BUSES, strict=True):
        far = (peek(table, other) for other in WINDING_BUSES if other != column)
        own = points.at_terminals(
            points.bus_rows(table, column), "three_winding", peek(table, "circuit"), *far
        )
        closed = peek(table, "in_service") & peek(table, f"{winding}_in_service")
        legs.append(_Ends(own, star, closed, np.zeros(len(table), bool)))
    return legs


def _chain_sections(net: NetworkTables, points: Points, parts: dict[str, _Ends], report: Report) -> None:
    """Connect the sections of each multi-section branch in series, with a hidden point at each joint.

    Sections with the same two buses and circuit form one chain, in the order of their section numbers. The
    first section sets the direction of the chain, and a later one may name the buses in reverse.
    """
    if not any("section" in filled_columns(getattr(net, name)) for name in parts):
        return
    sections = {name: np.flatnonzero(peek(getattr(net, name), "section") > 0) for name in parts}
    if not any(len(rows) for rows in sections.values()):
        return
    transformers, facts = net.transformers[sections["transformers"]], net.facts[sections["facts"]]
    stars, shunts = peek(transformers, "tertiary_bus") != NO_BUS, peek(facts, "to_bus") == NO_BUS
    report.rows(BAD_VALUE, transformers, stars, "a section cannot have three windings", "section")
    report.rows(BAD_VALUE, facts, shunts, "a section needs a terminal bus", "section")

    def joined(column: str) -> Ints:
        return np.concatenate([peek(getattr(net, name), column)[rows] for name, rows in sections.items()])

    from_bus, to_bus = joined("from_bus"), joined("to_bus")
    chain = key_codes([np.minimum(from_bus, to_bus), np.maximum(from_bus, to_bus), joined("circuit")])
    order = sorting.lexsort((joined("section"), chain))
    first_section = order[sorting.unique(chain[order], return_index=True)[1]]
    backward = (from_bus != from_bus[first_section[chain]]).astype(np.int64)
    chained = [(parts[name], rows) for name, rows in sections.items()]
    ends = np.hstack([[part.from_point[rows], part.to_point[rows]] for part, rows in chained])
    follows = chain[order[1:]] == chain[order[:-1]]
    before, after = order[:-1][follows], order[1:][follows]
    inner = points.add(points.bus_row[ends[0, before]])
    ends[1 - backward[before], before] = ends[backward[after], after] = inner
    cuts = np.cumsum([len(rows) for _, rows in chained])[:-1]
    for (part, rows), of_part in zip(chained, np.hsplit(ends, cuts), strict=True):
        part.from_point[rows], part.to_point[rows] = of_part
