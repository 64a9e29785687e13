"""The Z, ZA and ZB cards. Each renaming acts on the result of those before it."""

from collections.abc import Iterator

import numpy as np

from pfkit.formats.ipf.deck.cards import BUS_FIELDS, Cards, leading, numbered
from pfkit.formats.ipf.keys import bus_keys, keys, rows_of
from pfkit.syntax.arrays import TEXT, Bools, Ints, Texts
from pfkit.syntax.codes import IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, concatenate


def zones_of_areas(cards: Cards) -> Table:
    """A row with ``area`` and ``zone`` for each zone that an area's cards list."""
    parts = []
    for table in (cards["area"], cards["area_zones"]):
        zones = numbered(table, "zone")
        listed = leading(zones) & ((zones != "") | (table.name == "area"))
        part = table[np.nonzero(listed)[0]][["area"]]
        part["zone"] = zones[listed]
        parts.append(part)
    return concatenate(parts)


def rename(changes: Cards, stores: list[Cards], report: Report) -> None:
    """Rename throughout the stores, of which the first holds the cards in force."""
    tables = [table for store in stores for table in store.values() if len(table)]
    if len(zones := changes["zone_rename"]):
        old, new = numbered(zones, "old"), numbered(zones, "new")
        listed = leading(old)
        old, new = _final_zones(old[listed], new[listed])
        for table, column in _columns(tables, "zone"):
            # The blanks after the first zone of a list are not zones.
            used = (table[column] != "") | (column == "zone") | ((column, table.name) == ("zone1", "area"))
            _replace(table[column], old, new, used)
    if len(areas := changes["area_rename"]):
        held = keys(stores[0]["area"]["area"])
        first, last = _chains(areas, keys(areas["area"]), keys(areas["new_area"]), held, report)
        for table, column in _columns(tables, "area"):
            _replace(table[column], areas["area"][first], areas["new_area"][last], True)
    if len(buses := changes["bus_rename"]):
        _rename_buses(buses, stores[0]["bus"], tables, report)


def _rename_buses(renames: Table, buses: Table, tables: list[Table], report: Report) -> None:
    renames["new_kv"] = np.where(renames["new_kv"] > 0, renames["new_kv"], renames["kv"])
    new_keys = bus_keys(renames, "new_name", "new_kv")
    first, last = _chains(renames, renames["key"], new_keys, buses["key"], report)
    old_keys, renames, new_keys = renames["key"][first], renames[last], new_keys[last]
    for table in tables:
        for key, (name, kv) in BUS_FIELDS.items():
            if key in table:
                rows = rows_of(table[key], old_keys)
                for column, new in ((key, new_keys), (name, renames["new_name"]), (kv, renames["new_kv"])):
                    table[column][rows >= 0] = new[rows[rows >= 0]]


def _final_zones(old: Texts, new: Texts) -> tuple[Texts, Texts]:
    """Each zone that is renamed, and the code that it has after all the renamings."""
    final: dict[str, str] = {}
    for before, after in zip(old[::-1].tolist(), new[::-1].tolist(), strict=True):
        final[before] = final.get(after, after)
    return np.array(list(final), TEXT), np.array(list(final.values()), TEXT)


def _chains(renames: Table, old: Ints, new: Ints, held: Ints, report: Report) -> tuple[Ints, Ints]:
    """For each bus or area that is renamed, the rows of the first and the last card that do so."""
    in_use = set(held.tolist())
    chains: dict[int, tuple[int, int]] = {}  # By the name that it has so far.
    unknown, taken = np.zeros((2, len(renames)), bool)
    for row, (before, after) in enumerate(zip(old.tolist(), new.tolist(), strict=True)):
        if before not in in_use:
            unknown[row] = True
        elif after in in_use:
            taken[row] = True
        else:
            in_use ^= {before, after}
            first_row, _ = chains.pop(before, (row, row))
            chains[after] = first_row, row
    report.rows(UNMATCHED, renames, unknown, "the case holds nothing of this name to rename")
    report.rows(IGNORED, renames, taken, "the new name is in use, so the old one stays")
    first, last = np.array(list(chains.values()), np.int64).reshape(-1, 2).T
    return first, last


def _columns(tables: list[Table], prefix: str) -> Iterator[tuple[Table, str]]:
    for table in tables:
        yield from ((table, column) for column in table.columns if column.rstrip("0123456789") == prefix)


def _replace(column: Texts, old: Texts, new: Texts, used: Bools | bool) -> None:
    rows = np.where(used, rows_of(keys(column), keys(old)), -1)
    column[rows >= 0] = new[rows[rows >= 0]]
