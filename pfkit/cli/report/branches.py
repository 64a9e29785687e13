"""Everything that is drawn as a line between two buses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.network.model import Network, NumberIndex
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.table import peek

_AC_ENDS = (
    ("lines", "to_bus"),
    ("transformers", "to_bus"),
    ("transformers", "tertiary_bus"),
    ("switches", "to_bus"),
    ("facts", "to_bus"),
)


@dataclass(frozen=True)
class Branches:
    first: Ints  # Rows of the buses.
    second: Ints
    closed: Bools
    is_dc: Bools
    loading_percent: Floats
    kv: Floats  # Of the lower end.


class _Links(NamedTuple):
    table: str
    from_bus: Ints
    to_bus: Ints
    is_dc: bool


def branches_of(net: Network, loadings: Mapping[str, Floats]) -> Branches:
    """``loadings`` are percentages, by table and row for row with it."""
    index, parts = NumberIndex(peek(net.buses, "number")), []
    for links in _links(net):
        first, second = index.rows(links.from_bus), index.rows(links.to_bus)
        closed, is_dc = peek(net.tables[links.table], "in_service"), np.full(len(first), links.is_dc)
        loading = loadings.get(links.table, np.full(len(first), np.nan))
        joins = (first >= 0) & (second >= 0) & (first != second)
        parts.append([column[joins] for column in (first, second, closed, is_dc, loading)])
    first, second, closed, is_dc, loading = map(np.concatenate, zip(*parts, strict=True))
    kv = peek(net.buses, "base_kv")
    return Branches(first, second, closed, is_dc, loading, np.minimum(kv[first], kv[second]))


def _links(net: Network) -> Iterator[_Links]:
    for name, far_end in _AC_ENDS:
        yield _Links(name, peek(net.tables[name], "from_bus"), peek(net.tables[name], far_end), is_dc=False)
    yield _Links("vsc_lines", peek(net.vsc_lines, "from_bus"), peek(net.vsc_lines, "to_bus"), is_dc=True)
    # A DC system is drawn as a star from its first converter.
    buses = peek(net.converters, "bus")
    _, first, system = sorting.unique(peek(net.converters, "system"), return_index=True, return_inverse=True)
    yield _Links("converters", buses[first[system]], buses, is_dc=True)
