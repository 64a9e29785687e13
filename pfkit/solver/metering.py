"""Where flows are metered: between areas or zones, and in interfaces.

``Metering`` gives the power that crosses from one area or zone to another, for area interchange and for the
result tables. With S_from and S_to the power that enters a branch at its ends, and a its ``from_loss_share``:

    metered flow = S_from - a (S_from + S_to)

So a = 0 meters at the from end, and a = 1 at the to end. ``member_ends`` and ``device_ends`` find
the ends at which interfaces are measured.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import UNMATCHED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import NumberIndex, at_rows, finite
from pfkit.network.identity import BRANCHES
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.protocol import Control, Demand
from pfkit.solver.state import State


class Crossings(NamedTuple):
    """Metered power from one area or zone to another, which go by their numbers."""

    first: Ints
    second: Ints
    power: Complexes

    def exports(self, numbers: Ints) -> Complexes:
        """The net export of each of these areas or zones."""
        index, size = NumberIndex(numbers), len(numbers) + 1  # The first place takes those not listed.
        sent, received = (sum_at(index.rows(end) + 1, self.power, size) for end in (self.first, self.second))
        return np.asarray(sent - received)[1:]


class Metering:
    """The two areas or zones between which each branch counts, and the share of its losses in the first.

    ``kind`` is "area" or "zone". A section of a multi-section line counts between the two ends of the whole
    line. A leg of a three-winding transformer counts between its own winding and the unmetered one.
    """

    def __init__(self, state: State, kind: str) -> None:
        self._state, self._kind, self.of_bus = state, kind, peek(state.net.buses, kind)
        net, points, branches = state.net, state.topology.points, state.topology.branches
        first, second = points.bus_row[branches.from_point], points.bus_row[branches.to_point]
        self.share = np.zeros(len(branches))
        for name in BRANCHES:
            table, at = net.tables[name], branches.span[name]
            first[at], second[at] = points.bus_rows(table, "from_bus"), points.bus_rows(table, "to_bus")
            self.share[at] = finite(table, "from_loss_share", state.report, branches.closed[at])
        sections = peek(net.facts, "section") > 0
        for ends, column in ((first, "from_bus"), (second, "to_bus")):
            ends[branches.indices("facts")[sections]] = points.bus_rows(net.facts[sections], column)
        stars, legs = net.transformers[branches.three_winding], branches.legs()
        buses = np.array([points.bus_rows(stars, column) for column in WINDING_BUSES])
        second[legs] = buses[peek(stars, "unmetered_winding").clip(1, 3) - 1, np.arange(len(stars))]
        self.first, self.second, self.share[legs] = self.of_bus[first], self.of_bus[second], 0
        # The flow at a point between two sections cancels, and is left out.
        visible = np.arange(len(points)) < points.first_hidden
        visible[branches.to_point[legs[0]]] = True
        self._from_weight = (visible[branches.from_point] + 1) / 2 - self.share
        self._to_weight = (1 - visible[branches.to_point]) / 2 - self.share

    def crossings(
        self,
        devices: Sequence[Control],
        branches: Ints,
        flows: Sequence[Complexes],
        generators_and_shunts: Callable[[], Sequence[Demand]],
    ) -> Crossings:
        """The power that crosses borders in these branches and in all devices.

        ``flows`` is the power that enters the two ends of the branches. With
        ``settings.exports_count_loads``, equipment that belongs to another area than its bus counts as a tie
        between the two. Only then is ``generators_and_shunts`` called, for the power that they draw.
        """
        at_from, at_to = flows
        state, bus_row = self._state, self._state.topology.points.bus_row
        metered = self._from_weight[branches] * at_from + self._to_weight[branches] * at_to
        parts = [Crossings(self.first[branches], self.second[branches], metered)]
        for carried in filter(None, (family.transfers(state) for family in devices)):
            ends = self.of_bus[bus_row[carried.from_points]], self.of_bus[bus_row[carried.to_points]]
            weight: Floats | float = 1.0
            if (at := carried.branches) is not None:
                ends, weight = (self.first[at], self.second[at]), self._from_weight[at] - self._to_weight[at]
            parts.append(Crossings(*ends, weight * carried.power.astype(complex)))
        if state.net.settings.exports_count_loads:
            loads = Demand(state.net.loads, state.loads.points, state.loads.drawn(state.vm))
            machines = filter(None, (family.demand(state) for family in devices))
            for table, points, drawn in (loads, *machines, *generators_and_shunts()):
                parts.append(Crossings(self.of_bus[bus_row[points]], self.group_of(table, points), drawn))
        first, second, power = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        crosses = first != second
        return Crossings(first[crosses], second[crosses], power[crosses])

    def group_of(self, table: Table, points: Ints) -> Ints:
        """The area or zone of some equipment: its own, or else that of its bus."""
        own = peek(table, self._kind)
        return np.where(own != 0, own, self.of_bus[self._state.topology.points.bus_row[points]])


def member_ends(state: State, members: Table | None = None) -> tuple[Ints, Ints]:
    """The end at which each row of ``interface_branches`` is measured, or -1, and the sign of its power.

    The from ends of all branches are numbered first, and then the to ends. ``members`` may be another table
    that names branches. Without a column ``metered_end``, its rows are measured at ``from_bus``.
    """
    members = state.net.interface_branches if members is None else members
    absent = np.full(len(members), NO_BUS)
    first, second, third = (peek(members, end) if end in members else absent for end in WINDING_BUSES)
    beyond = (third == NO_BUS) & ("metered_end" in members and peek(members, "metered_end") == "to")
    wanted = _Ends(
        np.where(beyond, second, first), np.where(beyond, first, second), third, peek(members, "circuit")
    )
    found = np.full(len(members), -1)
    for ends, numbers in _all_ends(state) if len(members) else ():
        near = np.flatnonzero(sorting.isin(ends.bus, wanted.bus) & (numbers >= 0))
        rows = matching_rows(wanted.key(), _Ends(*(column[near] for column in ends)).key())
        found = np.where(found >= 0, found, at_rows(numbers[near], rows, -1))
    return found, np.where(beyond, -1, 1)


def device_ends(net: Network) -> tuple[Ints, Ints]:
    """The end at which each row of ``interface_devices`` is measured, or -1, and the sign of its power.

    The converters are numbered first, then the from ends of the VSC lines, and then their to ends.
    """
    members, converters, vsc = net.interface_devices, net.converters, net.vsc_lines
    beyond = peek(members, "metered_end") == "to"
    bus = np.where(beyond, peek(members, "to_bus"), peek(members, "from_bus"))
    names = np.concatenate([peek(converters, "system"), peek(vsc, "name"), peek(vsc, "name")])
    buses = np.concatenate([peek(converters, "bus"), peek(vsc, "from_bus"), peek(vsc, "to_bus")])
    found = matching_rows(
        [bus, np.strings.strip(peek(members, "name")), peek(members, "equipment") == "vsc"],
        [buses, np.strings.strip(names), np.arange(len(buses)) >= len(converters)],
    )
    return found, np.where(beyond, -1, 1)


def report_unmatched_members(state: State) -> None:
    devices = state.net.interface_devices
    message = "there is no DC line {name!r} from {from_bus} to {to_bus}, so interface {interface} has no flow"
    state.report.rows(UNMATCHED, devices, device_ends(state.net)[0] < 0, message)
    members = state.net.interface_branches
    listed = NumberIndex(peek(state.net.interfaces, "number")).rows(peek(members, "interface")) >= 0
    state.report.rows(UNMATCHED, members, ~listed, "there is no interface {interface}", "interface")
    message = (
        "there is no branch {from_bus} to {to_bus}, circuit {circuit}, so interface {interface} has no flow"
    )
    state.report.rows(UNMATCHED, members, listed & (member_ends(state)[0] < 0), message)


class _Ends(NamedTuple):
    """Branch ends, each named by its own bus, the other buses of its branch, and the circuit."""

    bus: Ints
    far_bus: Ints
    third_bus: Ints
    circuit: Texts

    def key(self) -> list[Array]:
        return [
            self.bus,
            *sorting.sort([self.far_bus, self.third_bus], axis=0),
            np.strings.strip(self.circuit),
        ]


def _all_ends(state: State) -> Iterator[tuple[_Ends, Ints]]:
    """Yield all branch ends in batches, with their numbers. An end at a hidden point has -1."""
    net, branches = state.net, state.topology.branches
    points = np.concatenate([branches.from_point, branches.to_point])
    number = np.where(points < state.topology.points.first_hidden, np.arange(len(points)), -1)
    for name in BRANCHES:
        table, at = net.tables[name], branches.indices(name)
        third = peek(table, "tertiary_bus") if name == "transformers" else np.full(len(table), NO_BUS)
        first, second, circuit = peek(table, "from_bus"), peek(table, "to_bus"), peek(table, "circuit")
        yield _Ends(first, second, third, circuit), number[at]
        yield _Ends(second, first, third, circuit), np.where(third == NO_BUS, number[len(branches) + at], -1)
    stars, (_, second_legs, third_legs) = net.transformers[branches.three_winding], branches.legs()
    first, second, third = (peek(stars, column) for column in WINDING_BUSES)
    yield _Ends(second, first, third, peek(stars, "circuit")), second_legs
    yield _Ends(third, first, second, peek(stars, "circuit")), third_legs
