"""Lookups on a network that the readers and writers of several formats need. They work on whole columns.

They find the rows that equipment refers to, describe transformers and switched shunts, and number equipment
whose format gives it no identifier: 1, 2, 3 at each bus, or between each pair of buses.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, Texts
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.field_values import pair
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.injections import SHUNT_BLOCKS

POSITIVE_PAIRS = (("r_pu", "x_pu"), ("r23_pu", "x23_pu"), ("r31_pu", "x31_pu"))
# Where a tap's regulated bus lies, in the order of the codes that CDF and PCFLO use for it.
SIDES = ("auto", "own", "other")

_SMALL_LABELS = np.arange(100).astype("S2")


def bus_rows(net: Network, table: Table, column: str = "bus") -> Ints:
    """The row of the bus that each row names, or -1."""
    return NumberIndex(peek(net.buses, "number")).rows(peek(table, column))


def at_buses(net: Network, column: str, numbers: Ints, absent: Any = 0) -> Array:
    """A column of the buses with these numbers."""
    return at_rows(peek(net.buses, column), NumberIndex(peek(net.buses, "number")).rows(numbers), absent)


def regulated_rows(net: Network, sources: Table) -> Ints:
    """The row of the bus whose voltage each generator or shunt holds: the remote one, or else its own."""
    remote = bus_rows(net, sources, "regulated_bus")
    return np.where(remote >= 0, remote, bus_rows(net, sources))


def stored_vm_pu(net: Network) -> Floats:
    """The voltage of each bus, and 1 where it has none."""
    stored = peek(net.buses, "vm_pu")
    return np.where(stored > 0, stored, 1.0)


def system_rows(net: Network, table: Table) -> Ints:
    """The DC system of each converter, DC bus or DC line."""
    return matching_rows([peek(table, "system")], [peek(net.dc_systems, "name")])


def dc_bus_rows(net: Network, table: Table, column: str) -> Ints:
    """The row in ``net.dc_buses`` of the DC bus that each row names in ``column``."""
    dc_buses = [peek(net.dc_buses, "system"), peek(net.dc_buses, "number")]
    return matching_rows([peek(table, "system"), peek(table, column)], dc_buses)


def both_branches(net: Network) -> Table:
    """What identifies each line, and then each transformer."""
    identity = ["from_bus", "to_bus", "circuit", "section"]
    lines = net.lines[identity]
    lines["tertiary_bus"] = NO_BUS
    return concatenate([lines, net.transformers[[*identity, "tertiary_bus"]]])


def has_tertiary(transformers: Table) -> Bools:
    return np.not_equal(peek(transformers, "tertiary_bus"), NO_BUS)


def regulates_remote_bus(transformers: Table, prefix: str = "w1_") -> Bools:
    """Whether a winding's regulated bus is none of the transformer's own."""
    regulated = peek(transformers, f"{prefix}regulated_bus")
    ends = [peek(transformers, column) for column in WINDING_BUSES]
    return np.asarray((regulated != NO_BUS) & (regulated != ends).all(axis=0))


def pair_impedances(transformers: Table, pairs: Sequence[tuple[str, str]] = POSITIVE_PAIRS) -> Complexes:
    """A row for each pair of windings: 1-2, 2-3 and 3-1."""
    return np.array([pair(transformers, *columns) for columns in pairs])


def pairs_of(legs: Complexes) -> Complexes:
    """The impedances 1-2, 2-3 and 3-1 of a star."""
    return legs + np.roll(legs, -1, axis=0)


def closed_windings(transformers: Table) -> Ints:
    """How many windings of each transformer are in service."""
    return np.asarray(np.sum([peek(transformers, f"{winding}_in_service") for winding in WINDINGS], axis=0))


def corrected_by_angle(transformers: Table, winding: str = "w1") -> Bools:
    """Whether this winding's correction table is a function of its angle and not of its ratio.

    This applies to a table that does not itself say which it is.
    """
    control, shifted = (
        peek(transformers, f"{winding}_control"),
        peek(transformers, f"{winding}_angle_deg") != 0,
    )
    return np.asarray(np.strings.startswith(control, "mw") | ((control == "none") & shifted))


class Blocks(NamedTuple):
    """The blocks of switched shunts. Each array has a row for each shunt and a column for each block."""

    steps: Ints
    step_mvar: Floats
    in_service: Bools

    def range_mvar(self) -> tuple[Floats, Floats]:
        """The total of the reactors, and that of the capacitors, of the blocks in service."""
        whole = self.steps * self.step_mvar * self.in_service
        return whole.clip(max=0).sum(axis=1), whole.clip(min=0).sum(axis=1)


def shunt_blocks(shunts: Table) -> Blocks:
    blocks = range(1, SHUNT_BLOCKS + 1)
    return Blocks(
        *(np.column_stack([peek(shunts, f"block{k}_{name}") for k in blocks]) for name in Blocks._fields)
    )


def in_another_area(net: Network, table: Table) -> Bools:
    """Whether each load, generator or shunt names another area than that of its bus."""
    own = peek(table, "area")
    return np.asarray((own != 0) & (own != at_buses(net, "area", peek(table, "bus"))))


def pair_keys(first: Ints, second: Ints) -> Ints:
    """One key for two bus numbers in either order."""
    return np.asarray(np.minimum(first, second) * 2_147_483_659 + np.maximum(first, second))


def labels(numbers: Ints) -> Texts:
    """Numbers as text. Nearly all are small, and are picked from a list of bytes, which is much quicker."""
    texts: Texts = _SMALL_LABELS.take(numbers, mode="clip").astype(TEXT)
    others = np.flatnonzero((numbers < 0) | (numbers >= len(_SMALL_LABELS)))
    texts[others] = numbers[others].astype(TEXT)
    return texts


def sequential_ids(keys: Ints) -> Texts:
    """The identifiers 1, 2, 3 among the rows that have one key."""
    return labels(occurrences(keys) + 1)


def continue_numbering(keys: Ints, numbers: Ints, lacking: Bools) -> Ints:
    """Number the rows that are ``lacking`` one, from the highest number with the same key."""
    group = sorting.unique(keys, return_inverse=True)[1]
    highest, numbers = np.zeros(len(keys), np.int64), numbers.copy()
    np.maximum.at(highest, group, numbers)
    numbers[lacking] = highest[group[lacking]] + 1 + occurrences(group[lacking])
    return numbers


def repeated_rows(*keys: Array) -> Bools:
    """The rows whose values in these columns an earlier row has."""
    return np.greater(occurrences(key_codes(keys)), 0)


def last_rows(*keys: Array) -> Bools:
    """The rows whose values in these columns no later row has."""
    return ~repeated_rows(*(key[::-1] for key in keys))[::-1]
