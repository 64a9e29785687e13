"""How equipment is identified, and how the rows of one table refer to equipment in another.

The *key* of a row is the set of columns that tell it from the other rows of its table, such as the bus and
id of a load. Some rows refer to equipment by its key: a cost names its generator, and a mutual coupling its
two lines. Such a row is an *orphan* if that equipment has been renamed or removed. ``remove_equipment``
removes these rows with their equipment, and ``report_orphans`` warns of any that are left.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Ints
from pfkit.core.diagnostics import UNMATCHED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS

_KEY_COLUMNS = (
    *("system", "interface", "substation", "number", "node", "from_node", "to_node", "from_area", "to_area"),
    *("bus", "from_bus", "to_bus", "tertiary_bus", "from_dc_bus", "to_dc_bus"),
    *("equipment", "id", "circuit", "section"),
)
_BY_NAME = ("dc_systems", "vsc_lines", "facts", "voltage_droops")
# The tables in which the order of the two buses does not matter to a row's identity.
BRANCHES = ("lines", "transformers", "switches")


def key_columns(name: str) -> list[str]:
    """The names of the columns that identify a row of this table."""
    if name == "buses":
        return ["number"]
    columns = [column for column in _KEY_COLUMNS if column in SCHEMA[name]]
    return ["name"] if name in _BY_NAME or (not columns and "name" in SCHEMA[name]) else columns


def keys_of(table: Table) -> dict[str, Array]:
    """The key columns, with the ends of a branch in rising order."""
    keys = {column: peek(table, column) for column in key_columns(table.name)}
    if table.name in BRANCHES:
        keys["from_bus"], keys["to_bus"] = sorting.sort([keys["from_bus"], keys["to_bus"]], axis=0)
    return keys


def occurrences(codes: Ints) -> Ints:
    """For each row, how many earlier rows have its code."""
    order = sorting.argsort(codes, kind="stable")
    counts = np.empty(len(codes), np.int64)
    counts[order] = np.arange(len(codes)) - sorting.searchsorted(codes[order], codes[order])
    return counts


class _Key(NamedTuple):
    """The columns of a table that name a piece of equipment. Its buses may stand in any order."""

    table: str
    buses: tuple[str, ...]
    label: str

    def values(self, table: Table) -> list[Array]:
        buses = np.full((len(WINDING_BUSES), len(table)), NO_BUS)
        buses[: len(self.buses)] = [peek(table, column) for column in self.buses]
        return [*sorting.sort(buses, axis=0), np.strings.strip(peek(table, self.label))]


def _at_bus(table: str) -> _Key:
    return _Key(table, ("bus",), "id")


def _branch(table: str, prefix: str = "", ends: int = 2) -> _Key:
    return _Key(table, tuple(prefix + column for column in WINDING_BUSES[:ends]), f"{prefix}circuit")


_LINE, _TRANSFORMER, _GENERATOR = _branch("lines"), _branch("transformers", ends=3), _at_bus("generators")
_BRANCHES = [_LINE, _TRANSFORMER, _branch("switches")]
_CONVERTER = _Key("converters", ("bus",), "system")

# Each reference: the columns that make it, the noun for messages, and the keys that it may match.
_REFERENCES = (
    (_branch("mutuals", "first_"), "line", [_LINE]),
    (_branch("mutuals", "second_"), "line", [_LINE]),
    (_branch("series_regulators"), "line", [_LINE]),
    (_branch("generators", "unit_", ends=3), "transformer", [_TRANSFORMER]),
    (_branch("converters", "tap_"), "transformer", [_TRANSFORMER]),
    (_branch("interface_branches", ends=3), "branch", _BRANCHES),
    (_at_bus("capability_curves"), "generator", [_GENERATOR]),
    (_at_bus("costs"), "generator", [_GENERATOR]),
)
# For each kind of terminal: the number of buses that identify its equipment, and the keys that it may match.
_TERMINALS = {
    "branch": (2, _BRANCHES),
    "three_winding": (3, [_TRANSFORMER]),
    "load": (1, [_at_bus("loads")]),
    "generator": (1, [_GENERATOR]),
    "shunt": (1, [_at_bus("shunts")]),
    "switched_shunt": (1, [_at_bus("switched_shunts")]),
    "induction_machine": (1, [_at_bus("induction_machines")]),
    "two_terminal_dc": (1, [_CONVERTER]),
    "multi_terminal_dc": (1, [_CONVERTER]),
    "vsc": (1, [_Key("vsc_lines", (end,), "name") for end in WINDING_BUSES[:2]]),
    "facts": (1, [_Key("facts", (end,), "name") for end in WINDING_BUSES[:2]]),
}


def remove_equipment(net: Network, name: str, rows: Bools) -> None:
    """Remove rows of a table, with their costs, curves, terminals and whatever else only describes them."""
    table = net.tables[name]
    removed = table[rows]
    table.remove(rows)

    def naming_removed(key: _Key, targets: Sequence[_Key]) -> Bools:
        referring = net.tables[key.table]
        found = np.zeros(len(referring), bool)
        for target in (target for target in targets if target.table == name):
            found |= matching_rows(key.values(referring), target.values(removed)) >= 0
        return found

    for key, _, targets in _REFERENCES:
        if key.table not in ("generators", "converters"):  # These work without their transformers.
            net.tables[key.table].remove(naming_removed(key, targets))
    for kind, (ends, targets) in _TERMINALS.items():
        of_kind = peek(net.terminals, "equipment") == kind
        net.terminals.remove(of_kind & naming_removed(_terminal_key(ends), targets))


def repeated_branches(net: Network) -> Iterator[tuple[Table, Bools]]:
    """The transformers and switches with the buses, circuit and section of a branch of another kind."""
    tables = [net.tables[key.table] for key in _BRANCHES]
    keys = [
        [*key.values(table), peek(table, "section") if "section" in table else np.zeros(len(table), int)]
        for key, table in zip(_BRANCHES, tables, strict=True)
    ]
    for later in range(1, len(tables)):
        earlier = [np.concatenate(columns) for columns in zip(*keys[:later], strict=True)]
        yield tables[later], matching_rows(keys[later], earlier) >= 0


def _terminal_key(ends: int) -> _Key:
    return _Key("terminals", ("bus", "second_bus", "third_bus")[:ends], "id")


def report_orphans(net: Network, report: Report) -> None:
    """Warn of each row that names equipment which the network lacks."""
    for key, noun, targets in _REFERENCES:
        table = net.tables[key.table]
        table = table[peek(table, key.buses[0]) != NO_BUS]
        message = f"there is no {noun} {_described(key)}"
        report.rows(UNMATCHED, table, _lacking(net, key, table, targets), message, key.label)
    report_orphan_terminals(net, report)


def report_orphan_terminals(net: Network, report: Report) -> None:
    """Warn of each row of ``net.terminals`` that names equipment which the network lacks.

    This matters because equipment without a terminal connects straight to its bus, past any open switch.
    """
    for kind, (ends, targets) in _TERMINALS.items() if len(net.terminals) else ():
        table = net.terminals[peek(net.terminals, "equipment") == kind]
        key = _terminal_key(ends)
        message = (
            f"there is no {kind.replace('_', ' ')} {_described(key)}; "
            "if it was renamed or moved, it is no longer on node {node}"
        )
        report.rows(UNMATCHED, table, _lacking(net, key, table, targets), message, key.label)


def _described(key: _Key) -> str:
    """The words that name a piece of equipment, as a message template for ``Report.rows``."""
    buses = [f"{{{column}}}" for column in key.buses]
    place = f"at bus {buses[0]}" if len(buses) == 1 else f"from {buses[0]} to {buses[1]}"
    return f"'{{{key.label}}}' {place}"


def _lacking(net: Network, key: _Key, table: Table, targets: Sequence[_Key]) -> Bools:
    """Marks the rows of ``table`` that name equipment which is in none of the target tables."""
    lacking = np.ones(len(table), bool)
    for target in targets if len(table) else ():
        lacking &= matching_rows(key.values(table), target.values(net.tables[target.table])) < 0
    return lacking
