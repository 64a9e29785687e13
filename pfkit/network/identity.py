"""How equipment is identified, and how the rows of one table refer to equipment in another.

The *key* of a row is the set of columns that tell it from the other rows of its table, such as the bus and
id of a load. Some rows refer to equipment by its key: a cost names its generator, and a mutual coupling its
two lines. Such a row is an *orphan* if that equipment has been renamed or removed.

All these references are listed here, and whatever changes equipment goes through this module:

    keeping_references   while identifiers or buses change
    copy_terminals       for equipment that is added in place of other equipment
    redirect_to_legs     when a three-winding transformer is split
    remove_equipment     removes the rows that only describe it too

``report_orphans`` warns of any orphans that are left.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints
from pfkit.core.diagnostics import UNMATCHED, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS

_KEY_COLUMNS = (
    *("system", "interface", "substation", "number", "node", "from_node", "to_node", "from_area", "to_area"),
    *("reserve", "constraint", "variable"),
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
    ordered, place = codes[order], np.arange(len(codes))
    first_equal = place.copy()
    first_equal[1:][ordered[1:] == ordered[:-1]] = 0
    counts[order] = place - np.maximum.accumulate(first_equal)
    return counts


class _Key(NamedTuple):
    """The columns of a table that name a piece of equipment. Its buses may stand in any order."""

    table: str
    buses: tuple[str, ...]
    label: str
    where: tuple[str, str] | None = None  # Only the rows with this value in this column name equipment.

    def bus_numbers(self, table: Table) -> Ints:
        """The buses as three rows, filled up with ``NO_BUS``."""
        buses = np.full((len(WINDING_BUSES), len(table)), NO_BUS)
        for row, column in enumerate(self.buses):
            buses[row] = peek(table, column)
        if self.buses == ("regulated_bus",):
            buses[0] = np.where(buses[0] == NO_BUS, peek(table, "bus"), buses[0])
        return buses

    def values(self, table: Table) -> list[Array]:
        return [*sorting.sort(self.bus_numbers(table), axis=0), np.strings.strip(peek(table, self.label))]

    def applies(self, table: Table) -> Bools:
        if self.where is None:
            return np.ones(len(table), bool)
        return np.asarray(peek(table, self.where[0]) == self.where[1])


def _at_bus(table: str) -> _Key:
    return _Key(table, ("bus",), "id")


def _branch(table: str, prefix: str = "", ends: int = 2) -> _Key:
    return _Key(table, tuple(prefix + column for column in WINDING_BUSES[:ends]), f"{prefix}circuit")


_LINE, _TRANSFORMER, _GENERATOR = _branch("lines"), _branch("transformers", ends=3), _at_bus("generators")
_BRANCHES = [_LINE, _TRANSFORMER, _branch("switches")]
_CONVERTER = _Key("converters", ("bus",), "system")
_OF_GENERATORS = ("dispatch_units", "reserve_units", "reserve_members", "reactive_capabilities")
_SHUNT_TERM = _Key("linear_terms", ("bus",), "id", ("variable", "adjustable_shunt"))

# Each reference: the columns that make it, the noun for messages, and the keys that it may match.
_REFERENCES = (
    (_branch("mutuals", "first_"), "line", [_LINE]),
    (_branch("mutuals", "second_"), "line", [_LINE]),
    (_branch("series_regulators"), "line", [_LINE]),
    (_branch("generators", "unit_", ends=3), "transformer", [_TRANSFORMER]),
    (_branch("converters", "tap_"), "transformer", [_TRANSFORMER]),
    (_branch("interface_branches", ends=3), "branch", _BRANCHES),
    (_branch("monitored_branches", ends=3), "branch", _BRANCHES),
    (_at_bus("capability_curves"), "generator", [_GENERATOR]),
    (_at_bus("costs"), "generator", [_GENERATOR]),
    *((_at_bus(table), "generator", [_GENERATOR]) for table in _OF_GENERATORS),
    (_at_bus("adjustable_loads"), "load", [_at_bus("loads")]),
    (_branch("adjustable_reactances"), "branch", _BRANCHES),
    (_branch("flow_limits", ends=3), "branch", _BRANCHES),
    (_branch("interface_limit_branches", ends=3), "branch", _BRANCHES),
    (_branch("linear_terms", ends=3), "branch", _BRANCHES),
    (_Key("linear_terms", ("bus",), "id", ("variable", "generator_q")), "generator", [_GENERATOR]),
)
_DC_SYSTEM, _VSC_LINE, _FACTS = (_Key(table, (), "name") for table in ("dc_systems", "vsc_lines", "facts"))
# References to devices, and the keys that they may match. The readers and the solver check these themselves.
_DEVICE_REFERENCES = (
    *((_Key(table, (), "system"), [_DC_SYSTEM]) for table in ("converters", "dc_buses", "dc_lines")),
    (_Key("facts", (), "master"), [_FACTS]),
    (_Key("interface_devices", (), "name", ("equipment", "two_terminal_dc")), [_DC_SYSTEM]),
    (_Key("interface_devices", (), "name", ("equipment", "vsc")), [_VSC_LINE]),
    (_at_bus("adjustable_shunts"), [_at_bus("shunts")]),
    (_SHUNT_TERM, [_at_bus("shunts"), _at_bus("adjustable_shunts")]),
    (_Key("switched_shunts", (), "regulated_device", ("mode", "vsc")), [_VSC_LINE]),
    (_Key("switched_shunts", (), "regulated_device", ("mode", "facts")), [_FACTS]),
    (
        _Key("switched_shunts", ("regulated_bus",), "regulated_device", ("mode", "shunt")),
        [_at_bus("switched_shunts")],
    ),
    (_Key("gic_grounds", (), "name", ("equipment", "two_terminal_dc")), [_DC_SYSTEM]),
    (_Key("gic_grounds", (), "name", ("equipment", "multi_terminal_dc")), [_DC_SYSTEM]),
    (_Key("gic_grounds", (), "name", ("equipment", "vsc")), [_VSC_LINE]),
    (_Key("gic_grounds", (), "name", ("equipment", "facts")), [_FACTS]),
)
_ALL_REFERENCES = (*((key, targets) for key, _, targets in _REFERENCES), *_DEVICE_REFERENCES)
# The tables whose rows mean nothing without the equipment that they name.
_DESCRIPTIONS = (
    *("mutuals", "series_regulators", "interface_branches", "interface_devices", "monitored_branches"),
    *("capability_curves", "costs", *_OF_GENERATORS),
    *("adjustable_loads", "adjustable_reactances", "flow_limits", "interface_limit_branches"),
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


class _Link(NamedTuple):
    """The rows of one table that name equipment in another, and the row that each of them names."""

    key: _Key
    rows: Ints
    target: _Key
    named: Ints


def _links_to(net: Network, equipment: Table, only: str | None = None) -> Iterator[_Link]:
    """The references to these rows of a table, except for terminals. ``only`` names one referring table."""
    for key, targets in _ALL_REFERENCES if len(equipment) else ():
        for target in targets if only in (None, key.table) else ():
            if target.table == equipment.name and len(referring := getattr(net, key.table)):
                own, theirs = key.values(referring), target.values(equipment)
                if "section" in referring and "section" in equipment and key.buses:
                    own, theirs = [*own, peek(referring, "section")], [*theirs, peek(equipment, "section")]
                named = matching_rows(own, theirs)
                if len(rows := np.flatnonzero((named >= 0) & key.applies(referring))):
                    yield _Link(key, rows, target, named[rows])


def rows_naming(net: Network, equipment: Table, name: str) -> Bools:
    """Marks the rows of the table ``name`` that name any of this equipment."""
    found = np.zeros(len(getattr(net, name)), bool)
    for link in _links_to(net, equipment, name):
        found[link.rows] = True
    return found


def descriptions_of(net: Network, equipment: Table) -> Iterator[tuple[Table, Bools]]:
    """The costs, curves, couplings and other rows that mean nothing without this equipment."""
    for name in _DESCRIPTIONS:
        if len(table := getattr(net, name)):
            yield table, rows_naming(net, equipment, name)


def remove_equipment(net: Network, name: str, rows: Bools) -> None:
    """Remove rows of a table, with their costs, curves, terminals and whatever else only describes them."""
    table = net.tables[name]
    removed = table[rows]
    table.remove(rows)
    for descriptions, naming in descriptions_of(net, removed):
        descriptions.remove(naming)
    for end in _ends_with_terminals(removed) if len(net.terminals) else ():
        # Another row with the same key, such as a further section of a line, still needs the terminal.
        net.terminals.remove(
            sorting.setdiff1d(_found(terminal_rows(net, removed, end)), terminal_rows(net, table, end))
        )


def _found(rows: Ints) -> Ints:
    return np.asarray(rows[rows >= 0])


def _ends_with_terminals(table: Table) -> list[str]:
    keys = (key for _, targets in _TERMINALS.values() for key in targets if key.table == table.name)
    return list(dict.fromkeys(column for key in keys for column in key.buses))


def _terminal_kinds(table: Table, end: str) -> dict[str, _Key]:
    """The kinds of terminal that this end of a table's equipment may have, and its key in each."""
    return {
        kind: key
        for kind, (_, targets) in _TERMINALS.items()
        for key in targets
        if key.table == table.name and end in key.buses
    }


def _terminal_columns(table: Table, end: str) -> dict[str, Array]:
    """The columns by which a terminal names this end of each row."""
    key = next(iter(_terminal_kinds(table, end).values()))
    far = key._replace(buses=tuple(column for column in key.buses if column != end)).bus_numbers(table)
    label = np.strings.strip(peek(table, key.label))
    return {"bus": peek(table, end).copy(), "id": label, "second_bus": far[0], "third_bus": far[1]}


def terminal_rows(net: Network, table: Table, end: str) -> Ints:
    """For each row, the row of ``net.terminals`` that connects the end in this bus column, or -1."""
    found = np.full(len(table), -1)
    if not len(net.terminals) or not len(table):
        return found
    if table.name == "gic_grounds":  # A ground path is connected where its device is.
        listed = [peek(net.terminals, column) for column in ("bus", "equipment", "id")]
        return matching_rows([peek(table, column) for column in ("bus", "equipment", "name")], listed)
    own = _terminal_columns(table, end)
    wanted = [own["bus"], *sorting.sort([own["bus"], own["second_bus"], own["third_bus"]], axis=0), own["id"]]
    for kind in _terminal_kinds(table, end):
        of_kind = np.flatnonzero(peek(net.terminals, "equipment") == kind)
        terminals = net.terminals[of_kind]
        listed = [peek(terminals, "bus"), *_terminal_key(_TERMINALS[kind][0]).values(terminals)]
        found = np.maximum(found, at_rows(of_kind, matching_rows(wanted, listed), -1))
    return found


def copy_terminals(net: Network, source: Table, source_end: str, added: Table, end: str) -> None:
    """Connect an end of new equipment to the substation nodes of ``source``, row for row."""
    rows = terminal_rows(net, source, source_end)
    if (rows >= 0).any():
        copies, connected = net.terminals[_found(rows)], added[rows >= 0]
        copies["equipment"] = _kinds_of_rows(net, connected, end)
        _add_terminals(net, _moved_terminals(copies, connected, end))


def connect_to_nodes(net: Network, nodes: Table) -> None:
    """Connect the equipment that has no terminal to these rows of ``net.nodes``, of which a bus has one."""
    for name in dict.fromkeys(key.table for _, targets in _TERMINALS.values() for key in targets):
        table = net.tables[name]
        for end in _ends_with_terminals(table):
            node = matching_rows([peek(table, end)], [peek(nodes, "bus")])
            if (loose := (node >= 0) & (terminal_rows(net, table, end) < 0)).any():
                columns = _terminal_columns(table[loose], end)
                columns |= {column: peek(nodes, column)[node[loose]] for column in ("substation", "node")}
                _add_terminals(net, Table(columns | {"equipment": _kinds_of_rows(net, table[loose], end)}))


def _kinds_of_rows(net: Network, table: Table, end: str) -> Array:
    """The kind of terminal that each row has at this end."""
    if table.name == "transformers":
        return np.where(peek(table, "tertiary_bus") == NO_BUS, "branch", "three_winding")
    if table.name == "converters":
        systems = matching_rows([peek(table, "system")], [peek(net.dc_systems, "name")])
        two = at_rows(peek(net.dc_systems, "kind") == "two_terminal", systems, False)
        return np.where(two, "two_terminal_dc", "multi_terminal_dc")
    return np.full(len(table), next(iter(_terminal_kinds(table, end))), TEXT)


def _moved_terminals(terminals: Table, equipment: Table, end: str) -> Table:
    """These terminals as those of this equipment. One whose end has left the bus of its node is left out."""
    at_node: Bools = peek(terminals, "bus") == peek(equipment, end)
    for column, values in _terminal_columns(equipment, end).items():
        terminals[column] = values
    return terminals[at_node]


def _add_terminals(net: Network, terminals: Table) -> None:
    codes = key_codes([peek(terminals, column) for column in terminals.columns])
    distinct = terminals[occurrences(codes) == 0]
    add_rows(net.terminals, distinct, **{column: distinct[column] for column in distinct.columns})


def _follow(net: Network, link: _Link, old: Table, new: Table) -> None:
    """Make the rows of a link name the equipment in ``new`` in place of that in ``old``."""
    referring, key = net.tables[link.key.table], link.key
    old_buses, new_buses = (link.target.bus_numbers(table)[:, link.named] for table in (old, new))
    for column, numbers in zip(key.buses, key.bus_numbers(referring)[:, link.rows], strict=False):
        moved = np.select(list(old_buses == numbers), list(new_buses), numbers)
        referring[column][link.rows[moved != numbers]] = moved[moved != numbers]
    referring[key.label][link.rows] = peek(new, link.target.label)[link.named]
    if "section" in referring and "section" in new and key.buses:
        referring["section"][link.rows] = peek(new, "section")[link.named]


@contextmanager
def keeping_references(net: Network, *tables: Table) -> Iterator[None]:
    """Let the identifiers, names and buses of these tables change, and then update all that names them.

    No rows may be added to the tables or removed from them meanwhile. Where two rows had one key, both keep
    its terminal, and the other references follow the first.
    """
    before = [table[_naming_columns(table)].copy() for table in tables]
    yield
    changed = (
        (peek(old, column) != peek(new, column)).any()
        for old, new in zip(before, tables, strict=True)
        for column in old.columns
    )
    if not any(changed):
        return
    pairs = list(zip(before, tables, strict=True))
    _move_terminals(net, pairs)
    links = [(link, old, new) for old, new in pairs for link in _links_to(net, old)]
    converters = net.converters[_naming_columns(net.converters)].copy()
    for link, old, new in reversed(links):
        _follow(net, link, old, new)
    if any(link.key.label == "system" for link, _, _ in links):  # A converter's terminal names its system.
        _move_terminals(net, [(converters, net.converters)])


def _naming_columns(table: Table) -> list[str]:
    """The columns by which other rows may name those of this table."""
    labels = [label for label in ("system", "id", "circuit", "section") if label in table]
    return [*_ends_with_terminals(table), *labels, *(["name"] if table.name in _BY_NAME else [])]


def _move_terminals(net: Network, pairs: Sequence[tuple[Table, Table]]) -> None:
    """Replace the terminals of the first table in each pair by those of the second, row for row."""
    moved, replaced = [], np.zeros(len(net.terminals), bool)
    for old, new in pairs:
        for end in _ends_with_terminals(old):
            rows = terminal_rows(net, old, end)
            if (rows >= 0).any():
                moved.append(_moved_terminals(net.terminals[_found(rows)], new[rows >= 0], end))
                replaced[_found(rows)] = True
    if moved:
        net.terminals.remove(replaced)
        _add_terminals(net, concatenate(moved))


def redirect_to_legs(net: Network, stars: Table) -> None:
    """Point the references to three-winding transformers at their legs, which end at ``star_bus``.

    Each reference takes the leg at the first bus that it names.
    """
    for link in list(_links_to(net, stars)):
        _, second, third = link.key.buses
        referring = net.tables[link.key.table]
        referring[second][link.rows] = peek(stars, "star_bus")[link.named]
        referring[third][link.rows] = NO_BUS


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
        table = table[(peek(table, key.buses[0]) != NO_BUS) & key.applies(table)]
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
