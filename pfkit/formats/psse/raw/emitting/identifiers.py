"""Identifiers and device names that fit their fields and stay distinct."""

from collections.abc import Sequence

import numpy as np

from pfkit.formats.equivalents import unique_names
from pfkit.formats.psse.raw.keys import possible_repeats
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Bools, Ints, Texts
from pfkit.syntax.codes import RENAMED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Origin, Table, origin_of, peek

_Reference = tuple[Table, str, Bools | bool]  # A column of names, and the rows in which it counts.
_ID_WIDTH, _NAME_WIDTH, _LONG_NAME_WIDTH = 2, 12, 40


def fit_identifiers(net: Network, revision: int, report: Report) -> None:
    old_ids = peek(net.generators, "id").copy()
    for table in (net.loads, net.shunts, net.generators, net.switched_shunts, net.induction_machines):
        _fit([table], "id", [peek(table, "bus")], report)
    renamed = (peek(net.generators, "id") != old_ids).any()
    for table in (net.costs, net.capability_curves) if renamed else ():
        rows = matching_rows([table["bus"], table["id"]], [peek(net.generators, "bus"), old_ids])
        table["id"][rows >= 0] = peek(net.generators, "id")[rows[rows >= 0]]
    branches = (net.lines, net.switches, net.transformers)  # They share their circuit identifiers.
    ends = [np.concatenate([peek(table, end) for table in branches]) for end in ("from_bus", "to_bus")]
    tertiary = np.append(
        np.full(len(net.lines) + len(net.switches), NO_BUS), peek(net.transformers, "tertiary_bus")
    )
    _fit(branches, "circuit", [*ends, tertiary], report)

    shunts, terminals = net.switched_shunts, net.terminals
    parts: list[_Reference] = [
        (table, "system", True) for table in (net.converters, net.dc_buses, net.dc_lines)
    ]
    on_dc = np.strings.endswith(peek(terminals, "equipment"), "terminal_dc")
    grounds = net.gic_grounds
    parts += [
        (terminals, "id", on_dc),
        (grounds, "name", np.strings.endswith(peek(grounds, "equipment"), "_dc")),
    ]
    _rename(net.dc_systems, "DC", revision < 31, parts, report)
    for table, kind, users in (
        (net.vsc_lines, "vsc", []),
        (net.facts, "facts", [(net.facts, "master", True)]),
    ):
        followers = (shunts, "regulated_device", peek(shunts, "mode") == kind)
        earthed = (grounds, "name", peek(grounds, "equipment") == kind)
        at_nodes = (terminals, "id", peek(terminals, "equipment") == kind)
        _rename(
            table,
            kind.upper(),
            revision < 31 and kind == "facts",
            [*users, followers, at_nodes, earthed],
            report,
        )
    if len(net.interfaces):
        net.interfaces["name"] = unique_names(
            net.interfaces, "name", _LONG_NAME_WIDTH, report, safe=lambda name: name.strip() or "INTERFACE"
        )


def _fit(tables: Sequence[Table], column: str, buses: list[Ints], report: Report) -> None:
    """Only the rows that may be repeats, or whose identifier does not fit, need a closer look."""
    labels = np.concatenate([peek(table, column) for table in tables])
    lengths = np.strings.str_len(labels)
    rows = sorting.union1d(
        possible_repeats(buses, labels), np.flatnonzero((lengths == 0) | (lengths > _ID_WIDTH))
    )
    if not len(rows):
        return
    origin = Origin.joined([origin_of(table) for table in tables]).take(rows)
    suspects = Table({column: labels[rows]}, name=tables[0].name, _origin=origin)
    within = list(sorting.sort([ends[rows] for ends in buses], axis=0))
    fitted = unique_names(
        suspects, column, _ID_WIDTH, report, within=within, safe=lambda label: label.strip() or "1"
    )
    if (fitted != labels[rows]).any():
        labels[rows] = fitted
        for table, own in zip(tables, np.split(labels, np.cumsum([len(t) for t in tables])), strict=False):
            table[column] = own


def _rename(table: Table, stem: str, numbered: bool, users: Sequence[_Reference], report: Report) -> None:
    """Give each device a name of its own, in its table and in the rows that refer to it."""
    if not len(table):
        return
    old: Texts = table["name"].copy()
    if numbered:
        new: Array = np.arange(1, len(table) + 1).astype(TEXT)
        report.rows(
            RENAMED, table, new != old, "{name!r} becomes a number, as this revision has no names", "name"
        )
    else:
        new = unique_names(table, "name", _NAME_WIDTH, report, safe=lambda name: name.strip() or stem)
    table["name"] = new
    for user, column, among in users:
        rows = matching_rows([peek(user, column)], [old])
        user[column] = np.where((rows >= 0) & among, new[rows], peek(user, column))
