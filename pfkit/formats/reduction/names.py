"""Fits names, identifiers and bus numbers to the fields of a format, and keeps them distinct."""

from __future__ import annotations

import functools
import itertools
import re
import string
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints, Texts
from pfkit.core.diagnostics import DOES_NOT_FIT, RENAMED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, filled_columns, peek
from pfkit.formats.common.queries import pair_keys
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, renumber_buses
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

ADDED = "added_by_reduction"  # The table of ``net.unmodelled`` that ``note_added`` fills.

_SUFFIX_CHARACTERS = string.digits[1:] + string.ascii_uppercase


def _suffixes(longest: int) -> Iterator[str]:
    for length in range(1, longest + 1):
        yield from map("".join, itertools.product(_SUFFIX_CHARACTERS, repeat=length))


def fresh_ids(table: Table, buses: Ints, letter: str) -> Texts:
    """Identifiers for new rows, which no row of the table has at the same bus."""
    near = sorting.isin(peek(table, "bus"), buses)
    taken = set(zip(peek(table, "bus")[near].tolist(), peek(table, "id")[near].tolist(), strict=True))
    ids = []
    for bus in buses.tolist():
        ids.append(next(letter + suffix for suffix in _suffixes(4) if (bus, letter + suffix) not in taken))
        taken.add((bus, ids[-1]))
    return np.array(ids, TEXT)


def note_added(net: Network, rows: Table) -> None:
    """Remember the buses and ids of equipment that a reduction has added."""
    if len(rows):
        added = Table({column: peek(rows, column).copy() for column in ("bus", "id")})
        added["table"] = np.full(len(rows), rows.name, TEXT)
        earlier = [net.unmodelled[ADDED]] if ADDED in net.unmodelled else []
        net.unmodelled[ADDED] = concatenate([*earlier, added])


def has_added_id(net: Network, table: Table) -> Bools:
    """The rows whose id a reduction made up. Such an id is not the user's data, so its loss is no loss."""
    if ADDED not in net.unmodelled:
        return np.zeros(len(table), bool)
    added = net.unmodelled[ADDED]
    added = added[added["table"] == table.name]
    return matching_rows([peek(table, "bus"), peek(table, "id")], [added["bus"], added["id"]]) >= 0


def unique_names(
    table: Table,
    column: str,
    width: int,
    report: Report,
    *,
    within: Sequence[Array] = (),
    safe: Callable[[str], str] | None = None,
    encoding: str | None = None,
    distinct: bool = True,
) -> Texts:
    """A column of names cut to ``width``, and distinct among the rows that agree in ``within``.

    ``safe`` removes forbidden characters. With an ``encoding``, the width counts its bytes. With
    ``distinct=False``, names that were equal may stay so, but the cut makes no new pair of equals.
    """

    def cut(name: str, room: int) -> str:
        return (
            name.encode(encoding, "replace")[:room].decode(encoding, "ignore") if encoding else name[:room]
        ).strip()

    names = peek(table, column).tolist()
    groups = list(zip(*(values.tolist() for values in within), strict=True)) if within else [()] * len(names)
    fitted = [cut(safe(name) if safe else name, width) for name in names]
    # A name that fits as it is keeps its spelling. The names that were cut give way to it.
    owners = {
        (groups[row], fitted[row]): row for row in reversed(range(len(names))) if fitted[row] == names[row]
    }
    suffixes: dict[tuple[object, str], Iterator[str]] = {}
    for row, (group, stem) in enumerate(zip(groups, fitted, strict=True)):
        while (owner := owners.setdefault((group, fitted[row]), row)) != row:
            if not distinct and names[owner] == names[row]:
                break
            suffix = next(suffixes.setdefault((group, stem), _suffixes(width)), None)
            if suffix is None:
                report.fail(
                    DOES_NOT_FIT,
                    f"{width} characters are too few to make these names distinct",
                    table.place(row, column),
                )
            fitted[row] = cut(stem, width - len(suffix)) + suffix
    result = np.array(fitted, TEXT)
    changed = result != np.strings.strip(peek(table, column))
    report.rows(RENAMED, table, changed, f"{{{column}!r}} is changed to fit and to be unique", column)
    return result


def fit_bus_numbers(net: Network, lowest: int, highest: int, report: Report) -> None:
    """Give unused numbers to the buses that are out of range, and update all references to them."""
    old = peek(net.buses, "number").copy()
    if len(old) > highest - lowest + 1:
        report.fail(
            DOES_NOT_FIT, f"the format holds {highest - lowest + 1:,} buses, and the case has {len(old):,}"
        )
    outside = (old < lowest) | (old > highest)
    if not outside.any():
        return
    report.rows(
        RENAMED, net.buses, outside, f"bus {{number}} gets a number from {lowest} to {highest}", "number"
    )
    new = old.copy()
    new[outside] = sorting.setdiff1d(np.arange(lowest, lowest + len(old)), old)[: np.count_nonzero(outside)]
    renumber_buses(net, new)
    if (added := net.unmodelled.get(ADDED)) is not None:
        added["bus"] = at_rows(new, matching_rows([added["bus"]], [old]), NO_BUS)


def fit_group_numbers(net: Network, group: str, lowest: int, highest: int, report: Report) -> None:
    """Give unused numbers to the groups of one kind that are out of range, and update all references to them.

    ``group`` is "area", "zone", "owner", "substation" or "correction_table". In most references 0 means
    "none" or "that of its bus", and stays.
    """
    references = list(_group_references(net, group))
    outside = [
        ((values < lowest) | (values > highest)) & (counts_zero | (values != 0))
        for table, column, counts_zero in references
        for values in [peek(table, column)]
    ]
    if not any(rows.any() for rows in outside):
        return
    numbers = np.concatenate([peek(table, column) for table, column, _ in references])
    old = sorting.unique(numbers[np.concatenate(outside)])
    new = sorting.setdiff1d(np.arange(max(lowest, 1), highest + 1), numbers)[: len(old)]
    noun = group.replace("_", " ")
    if len(new) < len(old):
        report.fail(DOES_NOT_FIT, f"the case has more {noun}s than the format's {highest:,}")
    for (table, column, _), rows in zip(references, outside, strict=True):
        if rows.any():
            renumbered = new[sorting.searchsorted(old, peek(table, column)[rows])]
            message = f"{noun} {{{column}}} becomes {renumbered[0]}, as the format has {lowest} to {highest}"
            report.rows(RENAMED, table, rows, message, column)
            table[column][rows] = renumbered


def _group_references(net: Network, group: str) -> Iterator[tuple[Table, str, bool]]:
    """The columns that hold numbers of one kind of group, each with whether its 0 is such a number."""
    own_table = net.impedance_corrections if group == "correction_table" else net.tables[f"{group}s"]
    yield own_table, "number", True
    has_zero = bool((peek(own_table, "number") == 0).any())
    for name, table in net.tables.items():
        for column in _columns_naming(name, group) if len(table) else ():
            if name == "buses":
                yield table, column, group in ("area", "zone") or (group == "owner" and has_zero)
            elif column in filled_columns(table) or name == "transfers" or group == "substation":
                yield table, column, name in ("transfers", "nodes", "node_switches", "terminals")


@functools.cache
def _columns_naming(table: str, group: str) -> list[str]:
    return [column for column in SCHEMA[table] if re.fullmatch(rf"((from|to|w\d)_)?{group}\d?", column)]


def unique_circuits(branches: Table, width: int, report: Report, safe: Callable[[str], str]) -> Texts:
    """Distinct circuit ids for the rows of ``both_branches``. The sections of a branch share one."""
    ends, circuit = pair_keys(branches["from_bus"], branches["to_bus"]), branches["circuit"]
    leader = np.arange(len(branches))
    chained = np.flatnonzero(branches["section"])
    chains = [ends[chained], circuit[chained]]
    leader[chained] = chained[matching_rows(chains, chains)]
    leaders, branch = sorting.unique(leader, return_inverse=True)
    within = [ends[leaders], branches["tertiary_bus"][leaders]]
    return unique_names(branches[leaders], "circuit", width, report, within=within, safe=safe)[branch]
