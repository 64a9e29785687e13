"""The L, E and T cards."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.formats.equivalents import unique_circuits
from pfkit.formats.ipf.emitting.sheet import Sheet, cards
from pfkit.formats.ipf.lowering.branches import BLANK_CIRCUIT, mva_per_ampere
from pfkit.formats.lookup import both_branches
from pfkit.formats.values import pair
from pfkit.syntax.arrays import Bools, Floats, Texts
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.table import Table, peek

_WIDEST_RATING = 9999


def branch_cards(sheet: Sheet) -> tuple[dict[str, Table], Texts]:
    """The cards, and the circuit code of each line."""
    net = sheet.net
    for table in (net.lines, net.transformers):
        looped = peek(table, "from_bus") == peek(table, "to_bus")
        sheet.report.rows(DROPPED, table, looped, "a card cannot join bus {from_bus} to itself")
        table.remove(looped)
    of_lines, of_transformers = np.split(_circuits(sheet), [len(net.lines)])
    return {
        **_line_cards(sheet, of_lines),
        "transformer": _transformer_cards(sheet, of_transformers),
    }, of_lines


def shifts_phase(transformers: Table) -> Bools:
    controlled = np.strings.startswith(peek(transformers, "w1_control"), "mw")
    return np.asarray(controlled | (peek(transformers, "w1_angle_deg") != 0))


def _circuits(sheet: Sheet) -> Texts:
    branches = both_branches(sheet.net)
    branches["circuit"][branches["circuit"] == BLANK_CIRCUIT] = ""
    return unique_circuits(branches, 1, sheet.report, _last_mark)


def _last_mark(circuit: str) -> str:
    return "".join(mark for mark in circuit if mark.isascii() and mark.isalnum())[-1:]


def _identity(sheet: Sheet, table: Table, circuits: Texts) -> dict[str, Any]:
    first, second = sheet.rows(peek(table, "from_bus")), sheet.rows(peek(table, "to_bus"))
    area = peek(sheet.net.buses, "area")
    return {
        **sheet.ends(first, second),
        "owner": sheet.owner(peek(table, "owner1")),
        "meter": np.where(peek(table, "from_loss_share") > 0.5, 2, area[first] != area[second]),
        "circuit": circuits,
        "section": peek(table, "section"),
    }


def _ratings(sheet: Sheet, table: Table, prefix: str, fields: str, unit: Floats | float) -> dict[str, Floats]:
    columns = {field: f"{prefix}rate{k}_mva" for k, field in enumerate(fields.split(), 1)}
    return {
        field: sheet.within(table, peek(table, column) / unit, _WIDEST_RATING, column)
        for field, column in columns.items()
    }


def _line_cards(sheet: Sheet, circuits: Texts) -> dict[str, Table]:
    lines = sheet.net.lines
    fields = _identity(sheet, lines, circuits)
    first, second = (
        pair(lines, f"{end}_g_pu", f"{end}_b_pu") + 0.5j * peek(lines, "charging_pu")
        for end in ("from", "to")
    )
    fields |= {"r": peek(lines, "r_pu"), "x": peek(lines, "x_pu"), "g": first.real, "b": first.imag}
    fields |= _ratings(sheet, lines, "", "rating thermal bottleneck", mva_per_ampere(fields["kv1"]))
    miles = peek(lines, "length") if sheet.net.format == "ipf" else 0.0  # Other files have their own unit.
    even = first == second
    described = (peek(lines, "name") != "") | (miles != 0)
    sheet.report.rows(
        DROPPED, lines, described & ~even, "an E card has no place for a name or a length", "name"
    )
    return {
        "line": cards(len(lines), miles=miles, description=peek(lines, "name"), **fields)[even],
        "equivalent": cards(len(lines), g2=second.real, b2=second.imag, **fields)[~even],
    }


def _transformer_cards(sheet: Sheet, circuits: Texts) -> Table:
    table = sheet.net.transformers
    fields, shifter = _identity(sheet, table, circuits), shifts_phase(table)
    t1, t2 = peek(table, "w1_ratio_pu"), peek(table, "w2_ratio_pu")
    # A phase shifter has no ratio at bus 1, and moving one across the impedance scales that by its square.
    moved = np.where(shifter, t1, 1.0)
    impedance = pair(table, "r_pu", "x_pu") * moved**2
    magnetising = 2 * pair(table, "from_g_pu", "from_b_pu") * np.where(shifter, 1.0, t1 * t2)
    return cards(
        len(table),
        subtype=np.where(shifter, "P", ""),
        r=impedance.real,
        x=impedance.imag,
        g=magnetising.real,
        b=-magnetising.imag,
        tap1=np.where(shifter, peek(table, "w1_angle_deg"), t1 * fields["kv1"]),
        tap2=np.where(shifter & (t1 == t2), 0, t2 / moved * fields["kv2"]),
        **fields,
        **_ratings(sheet, table, "w1_", "rating thermal emergency bottleneck", 1.0),
    )
