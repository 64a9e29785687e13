"""The change code M: a blank field keeps its value, and a written one replaces it."""

import numpy as np

from pfkit.formats.ipf.deck.cards import BUS_FIELDS, FAMILIES, is_written
from pfkit.formats.ipf.keys import bus_keys
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Ints
from pfkit.syntax.codes import BAD_VALUE, UNSUPPORTED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns

_OWN_BUSES = ("key", "key1", "key2")
_FIXED = {
    "change",
    "type",
    "area1",
    "area2",
    *BUS_FIELDS,
    *(f for key in _OWN_BUSES for f in BUS_FIELDS[key]),
}
# Blanks cannot be written on a change card, so zeros stand for them.
_BLANKING = {"subtype": "0", "zone": "00"}


def modify(cards: Table, rows: Ints, changes: Table, report: Report) -> None:
    """Apply each change to its row. Of two changes to one field, the later stands."""
    if cards.name in ("branch", "dc_line"):
        other_type = cards["type"][rows] != changes["type"]
        report.rows(BAD_VALUE, changes, other_type, "the card that this one modifies is of another type")
    if "key1" in cards:
        _turn_around(changes, cards[rows], report)
    elif cards.name == "intertie":
        _negate(changes, cards["area1"][rows] != changes["area1"], "export")
    for name in filled_columns(changes):
        if name not in _FIXED and name not in FAMILIES[cards.name].identity:
            values, written = changes[name], is_written(changes[name])
            if name in _BLANKING:
                values = np.where(values == _BLANKING[name], "", values)
            cards[name][rows[written]] = values[written]
    for key, fields in BUS_FIELDS.items():
        if key in cards and key not in _OWN_BUSES:
            cards[key] = bus_keys(cards, *fields)


def _turn_around(changes: Table, originals: Table, report: Report) -> None:
    """Restate the changes that name their buses in the other order."""
    turned = changes["key1"] != originals["key1"]
    for end in ("meter", "side"):
        if end in changes:
            changes[end] = np.where(turned & (changes[end] > 0), 3 - changes[end], changes[end])
    if changes.name == "branch":
        shifter = (originals["type"] == "T") & ((originals["subtype"] == "P") | (originals["tap2"] == 0))
        message = "name the buses of a phase shifter in their original order to change its second tap"
        report.rows(UNSUPPORTED, changes, turned & shifter & (changes["tap2"] > 0), message, "tap2")
        _negate(changes, turned & shifter, "tap1")
        _swap(changes, turned & ~shifter, "tap1", "tap2")
        _swap(changes, turned & (originals["type"] == "E"), "g", "g2")
        _swap(changes, turned & (originals["type"] == "E"), "b", "b2")
    elif changes.name == "line_shunt":
        _swap(changes, turned, "mvar1", "mvar2")
    elif changes.name == "dc_line":
        _negate(changes, turned, "power")
    elif changes.name == "series_regulator":
        _negate(changes, turned, "pmax", "pmin")
        _swap(changes, turned, "pmax", "pmin")
    elif changes.name == "regulator":
        subtype = np.where(changes["subtype"] == "", originals["subtype"], changes["subtype"])
        angles, limited = (
            turned & sorting.isin(subtype, ["P", "M"]),
            turned & sorting.isin(subtype, ["N", "M"]),
        )
        _negate(changes, angles, "tap_max", "tap_min")
        _swap(changes, angles, "tap_max", "tap_min")
        _negate(changes, turned, "flow_max", "flow_min")
        _swap(changes, limited, "flow_max", "flow_min")


def _swap(changes: Table, rows: Bools, first: str, second: str) -> None:
    changes[first][rows], changes[second][rows] = changes[second][rows], changes[first][rows]


def _negate(changes: Table, rows: Bools, *columns: str) -> None:
    for column in columns:
        changes[column][rows] *= -1
