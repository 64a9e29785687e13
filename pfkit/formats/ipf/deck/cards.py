"""Gathers the cards of a deck into working tables, which change cards can edit before they are lowered.

There is one table for each family. A family is the kinds of card that describe the same equipment, and that a
change card treats alike: it may turn a BQ bus into a BS bus, or delete a line together with its
phase-shifting section. A table has the hash key of its bus in the column ``key``, or those of its two buses
in ``key1`` and ``key2``.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints
from pfkit.core.diagnostics import DUPLICATE, Report
from pfkit.core.table import Column, Origin, Table, filled_columns, origin_of, peek
from pfkit.formats.ipf.keys import bus_keys, either_order, end_keys, keys, repeats, rows_of
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

Cards: TypeAlias = dict[str, Table]


class Family(NamedTuple):
    """The record kinds that share one working table, and the fields that identify a card among them."""

    kinds: dict[str, str]  # Each record kind, with the letter that its rows have in the column ``type``.
    identity: tuple[str, ...] = ()  # What tells two cards apart, beside their buses.


_BRANCH_IDENTITY = ("circuit", "section")
NETWORK = {
    "area": Family({"area": ""}, ("area",)),
    "area_zones": Family({"area_zones": ""}, ("area", "subtype")),
    "area_output": Family({"area_output": ""}, ("area",)),
    "intertie": Family({"intertie": ""}),
    "bus": Family({"bus": "", "swing_bus": "", "dc_bus": "", "multi_dc_bus": ""}),
    "continuation": Family({"continuation": ""}, ("subtype", "owner", "year")),
    "switched_reactance": Family({"switched_reactance": ""}),
    "curve_p": Family({"curve_p": ""}),
    "curve_qmax": Family({"curve_qmax": ""}),
    "curve_qmin": Family({"curve_qmin": ""}),
    "branch": Family({"line": "L", "equivalent": "E", "transformer": "T"}, _BRANCH_IDENTITY),
    "line_shunt": Family({"line_shunt": ""}, _BRANCH_IDENTITY),
    "regulator": Family({"regulator": ""}),
    "series_regulator": Family({"series_regulator": ""}, _BRANCH_IDENTITY),
    "dc_line": Family({"dc_line": "D", "multi_dc_line": "M"}),
}
ONLY_CHANGES = {
    kind: Family({kind: ""})
    for kind in (
        *("zone_rename", "area_rename", "bus_rename"),
        *("area_delete", "zone_delete", "owner_factor", "zone_factor"),
    )
}
FAMILIES = NETWORK | ONLY_CHANGES

# The columns that name a bus, and the column of their key.
BUS_FIELDS = {
    "key": ("name", "kv"),
    "key1": ("name1", "kv1"),
    "key2": ("name2", "kv2"),
    "remote_key": ("remote_name", "remote_kv"),
    "commutating_key": ("commutating_name", "commutating_kv"),
    "slack_key": ("slack_name", "slack_kv"),
}
_SUBTYPES = {"swing_bus": "S", "dc_bus": "D", "multi_dc_bus": "M"}
_LETTERS = ("subtype", "change", "mode", "control", "flag")
_MOST_RUNS = 1000  # Up to this many runs of consecutive cards, each run is copied as a slice.
_NOT_LOWERED = ("date_in", "date_out", "parallels", "unit")
# Several of these at one bus, or for one area, add up.
_CUMULATIVE = ("continuation", "area_zones", "area_output", "line_shunt")


def gather(document: Document, start: int, end: int, *, keep_blanks: bool = False) -> Cards:
    """The cards between two offsets. With ``keep_blanks``, a blank number is NaN or -1, and not 0."""
    return {
        name: _family(document, name, start, end, keep_blanks or name in ONLY_CHANGES) for name in FAMILIES
    }


def identities(family: str, cards: Table) -> Ints:
    """A key for each card, which is equal for two cards that describe the same equipment."""
    columns = [peek(cards, name) for name in FAMILIES[family].identity]
    if family == "intertie":
        columns = [either_order(keys(cards["area1"]), keys(cards["area2"]))]
    elif "key1" in cards:
        columns.insert(0, end_keys(cards))
    elif "key" in cards:
        columns.insert(0, cards["key"])
    return keys(*columns)


def without_repeats(family: str, cards: Table, report: Report) -> Table:
    """Drop every card whose identity an earlier card has, with a warning. IPF keeps the first one too."""
    if family in _CUMULATIVE or len(cards) < 2:
        return cards
    identity = identities(family, cards)
    if not (repeated := repeats(identity)).any():
        return cards
    reported = repeated
    if family == "intertie":  # An intertie may be stated from both areas, if the two cards agree.
        first = cards[rows_of(identity, identity)]
        reported = cards["export"] != np.where(cards["area1"] == first["area1"], 1, -1) * first["export"]
    advice = "; parallel branches need different circuit codes" if family == "branch" else ""
    report.rows(
        DUPLICATE, cards, reported, f"an earlier card has the same identity, so this is ignored{advice}"
    )
    return cards[~repeated]


def numeric_columns(cards: Table, rows: Array) -> Table:
    """Select rows, leaving out all text columns but ``subtype``, because text is slow to copy."""
    columns = {name: cards[name] for name in filled_columns(cards)}
    kept = {
        name: values[rows] for name, values in columns.items() if values.dtype != TEXT or name == "subtype"
    }
    schema = {
        name: column for name, column in cards._schema.items() if column.dtype != TEXT or name == "subtype"
    }
    return Table(kept, name=cards.name, _schema=schema, _origin=origin_of(cards).take(rows))


def numbered(cards: Table, prefix: str) -> Array:
    """The columns prefix1, prefix2 and so on, with a row for each card."""
    names = [name for name in cards.columns if name.removeprefix(prefix).isdigit()]
    return np.stack([peek(cards, name) for name in names], axis=1)


def before_first_blank(codes: Array) -> Array:
    """Mark the codes that count in each row's list. A blank code ends the list, unless it is the first."""
    written = codes != ""
    written[:, 0] = True
    return np.logical_and.accumulate(written, axis=1)


def is_written(values: Array) -> Bools:
    """Whether a field of change cards is other than blank."""
    kind = values.dtype.kind
    return np.asarray(~np.isnan(values) if kind == "f" else values != (-1 if kind == "i" else ""))


def _family(document: Document, name: str, start: int, end: int, keep_blanks: bool) -> Table:
    """Build one family's table from its cards between two offsets, in the order of the file."""
    kinds = {kind: _between(document[kind], start, end) for kind in FAMILIES[name].kinds}
    schema = _schema(list(kinds.values()), keep_blanks)
    parts = [_columns(records, FAMILIES[name], keep_blanks) for records in kinds.values() if len(records)]
    if not parts:
        return Table(name=name, _schema=schema)
    present = [records for records in kinds.values() if len(records)]
    order = sorting.argsort(np.concatenate([records.offsets for records in present]), kind="stable")
    columns = parts[0]
    if len(parts) > 1:
        rows = np.empty_like(order)
        rows[order] = np.arange(len(order))
        places = np.split(rows, np.cumsum([len(records) for records in present])[:-1])
        run_starts = [np.flatnonzero(np.diff(own, prepend=-2) > 1) for own in places]
        names = dict.fromkeys(column for part in parts for column in part)
        columns = {
            n: _interleaved(schema[n], [part.get(n) for part in parts], places, run_starts) for n in names
        }
    origin = Origin.joined([origin_of(records) for records in present]).take(order)
    cards = Table(columns, name=name, _schema=schema, _origin=origin)
    for key, (name_field, kv_field) in BUS_FIELDS.items():
        if name_field in filled_columns(cards) or kv_field in filled_columns(cards):
            cards[key] = bus_keys(cards, name_field, kv_field)
    return cards


def _between(records: Records, start: int, end: int) -> Records:
    first, last = sorting.searchsorted(records.offsets, (start, end))
    return records if last - first == len(records) else records[first:last]


def _schema(kinds: list[Records], keep_blanks: bool) -> dict[str, Column]:
    """The columns of a family. They cover both dialects, as a deck and its change file may differ."""
    schema = {"type": Column("type", "")}
    for records in kinds:
        for name, column in records._schema.items():
            blank = np.nan if keep_blanks else 0.0
            schema[name] = Column(name, blank) if isinstance(column.default, float) else column
            if keep_blanks and isinstance(column.default, int) and name not in _BRANCH_IDENTITY:
                schema[name] = Column(name, -1)
    return schema | {key: Column(key, 0) for key, (name, _) in BUS_FIELDS.items() if name in schema}


def _columns(records: Records, family: Family, keep_blanks: bool) -> dict[str, Array]:
    """The columns of one record kind that are not all blank, with code letters in upper case."""
    columns = {}
    for name in records.columns:
        if name not in _NOT_LOWERED and (given := records.given(name)).any():
            values = records[name]
            if keep_blanks and values.dtype.kind == "f":
                values = np.where(given, values, np.nan)
            elif keep_blanks and values.dtype.kind == "i" and name not in family.identity:
                values = np.where(given, values, -1)
            elif name in _LETTERS and np.strings.islower(values).any():
                values = np.strings.upper(values)
            columns[name] = values
    if records.name in _SUBTYPES:
        columns["subtype"] = np.full(len(records), _SUBTYPES[records.name], TEXT)
    if letter := family.kinds[records.name]:
        columns["type"] = np.broadcast_to(np.array(letter, TEXT), len(records))
    return columns


def _interleaved(
    column: Column, parts: list[Array | None], places: Sequence[Ints], run_starts: Sequence[Ints]
) -> Array:
    """Merge one column of several record kinds.

    ``places`` has the rows that each kind goes to, and ``run_starts`` its cards that follow another kind.
    """
    values = np.zeros(sum(map(len, places)), column.dtype)
    for part, rows, starts in zip(parts, places, run_starts, strict=True):
        if part is None:
            if column.default:
                values[rows] = column.default
        elif len(starts) <= _MOST_RUNS:  # Slices copy text much faster.
            for first, last in itertools.pairwise([*starts.tolist(), len(rows)]):
                values[rows[first] : rows[first] + last - first] = part[first:last]
        else:
            values[rows] = part
    return values
