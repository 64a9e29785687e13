"""The branch ends at which interfaces are measured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfkit.network.identity import BRANCHES
from pfkit.network.lookup import matching_rows
from pfkit.network.model import NumberIndex, at_rows
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Ints, Texts
from pfkit.syntax.codes import UNMATCHED
from pfkit.syntax.table import peek


class _Ends(NamedTuple):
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


def member_ends(state: State) -> tuple[Ints, Ints]:
    """The end at which each row of ``interface_branches`` is measured, or -1, and the sign of its power.

    The from ends of all branches are numbered first, and then the to ends.
    """
    members = state.net.interface_branches
    first, second, third = (peek(members, column) for column in WINDING_BUSES)
    beyond = (peek(members, "metered_end") == "to") & (third == NO_BUS)
    wanted = _Ends(
        np.where(beyond, second, first), np.where(beyond, first, second), third, peek(members, "circuit")
    )
    found = np.full(len(members), -1)
    for ends, numbers in _all_ends(state) if len(members) else ():
        near = np.flatnonzero(sorting.isin(ends.bus, wanted.bus) & (numbers >= 0))
        rows = matching_rows(wanted.key(), _Ends(*(column[near] for column in ends)).key())
        found = np.where(found >= 0, found, at_rows(numbers[near], rows, -1))
    return found, np.where(beyond, -1, 1)


def report_unmatched_members(state: State) -> None:
    members = state.net.interface_branches
    listed = NumberIndex(peek(state.net.interfaces, "number")).rows(peek(members, "interface")) >= 0
    state.report.rows(UNMATCHED, members, ~listed, "there is no interface {interface}", "interface")
    message = (
        "there is no branch {from_bus} to {to_bus}, circuit {circuit}, so interface {interface} has no flow"
    )
    state.report.rows(UNMATCHED, members, listed & (member_ends(state)[0] < 0), message)


def _all_ends(state: State) -> Iterator[tuple[_Ends, Ints]]:
    """Some branch ends at a time, with their numbers. One at a hidden point has -1."""
    net, branches = state.net, state.topology.branches
    points = np.concatenate([branches.from_point, branches.to_point])
    number = np.where(points < state.topology.points.listed, np.arange(len(points)), -1)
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
