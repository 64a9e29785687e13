"""Choosing a set of buses by area, zone, owner, voltage level, number, name or subsystem.

A *selection* is a set of criteria, and chooses the buses that meet all of them. It has two spellings:

    {"area": [1, 2], "kv": (100, 400)}      in Python
    "area 1,2 kv 100-400"                   on the command line, and in Python too

In text, ``;`` joins selections, so "area 1; bus 205" is that area and that bus. A list of selections does the
same. A number alone is a bus, and a text alone is the name of a subsystem or a bus.
"""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Texts
from pfkit.core.diagnostics import BAD_OPTION, fail, suggestion
from pfkit.core.table import Table, peek
from pfkit.network.model import Network

Selection: TypeAlias = int | str | Mapping[str, Any] | Iterable[Any]

CRITERIA = ("area", "zone", "owner", "kv", "bus", "subsystem")
SELECTION_HELP = "such as 'area 1,2', 'zone 5 kv 100-400', 'bus 101-108' or 'subsystem WEST'"

_PLURALS = {"areas": "area", "zones": "zone", "owners": "owner", "buses": "bus", "subsystems": "subsystem"}
_TOKEN = re.compile(r"""'([^']*)'|"([^"]*)"|(;|[^\s,;]+)""")
_NUMBER = r"\d+\.?\d*|\.\d+"
_RANGE = re.compile(rf"({_NUMBER})?-({_NUMBER})?")
KV_TOLERANCE = 1e-6  # As a part of the voltage. Some files store 13.8 kV in single precision.


class _Range(NamedTuple):
    """The numbers from ``low`` to ``high``, both included."""

    low: float
    high: float


def select_buses(net: Network, selection: Selection) -> Bools:
    """A mask of the rows of ``net.buses`` that a selection chooses, whether in service or not.

    A value that matches no bus is an error, and so is a selection that leaves none.
    """
    chosen = _union(net, selection)
    if not chosen.any():
        fail(BAD_OPTION, f"no bus meets the selection {selection!r}")
    return chosen


def at_buses(net: Network, chosen: Bools, table: Table, column: str = "bus") -> Bools:
    """Which rows of a table name one of the chosen buses in a column."""
    return sorting.isin(peek(table, column), peek(net.buses, "number")[chosen])


def _union(net: Network, selection: Any) -> Bools:
    if isinstance(selection, Mapping):
        return _meeting_all(net, selection)
    if isinstance(selection, str):
        return _union(net, _parsed(net, selection))
    if not np.iterable(selection) or isinstance(selection, bytes):
        return _matching(net, "bus", [selection])
    parts = list(selection)
    chosen = _matching(net, "bus", [part for part in parts if isinstance(part, Real)])
    for part in parts:
        if not isinstance(part, Real):
            chosen |= _union(net, part)
    return chosen


def _meeting_all(net: Network, criteria: Mapping[str, Any]) -> Bools:
    chosen = np.ones(len(net.buses), bool)
    for word, given in criteria.items():
        criterion = _PLURALS.get(word, word)
        if criterion not in CRITERIA:
            fail(BAD_OPTION, f"buses cannot be chosen by {word!r}; {suggestion(word, CRITERIA)}")
        if criterion == "kv" and isinstance(given, tuple) and len(given) == 2:
            given = [_Range(*(_number(criterion, end) for end in given))]
        values = list(given) if np.iterable(given) and not isinstance(given, str | bytes) else [given]
        if not values:
            fail(BAD_OPTION, f"{word!r} needs a value; a selection is {SELECTION_HELP}")
        chosen &= _matching(net, criterion, values)
    return chosen


def _parsed(net: Network, text: str) -> list[dict[str, list[Any]]]:
    """The criteria of each part of a text. A word in quotes is always a name."""
    if text.strip().lower() == "all":
        return [{}]
    for criterion, table in (("subsystem", net.subsystems), ("bus", net.buses)):
        if text.strip() and not text.strip().isdecimal() and _is_named(table, text).any():
            return [{criterion: [text]}]
    parts: list[dict[str, list[Any]]] = [{}]
    values: list[Any] | None = None
    for token in _TOKEN.finditer(text):
        word, is_bare = "".join(token.groups("")), bool(token[3])
        criterion = _PLURALS.get(word.lower(), word.lower())
        if is_bare and word == ";":
            parts.append({})
            values = None
        elif is_bare and criterion in CRITERIA:
            values = parts[-1].setdefault(criterion, [])
        else:
            value = _value(word) if is_bare else word
            if values is None and isinstance(value, str):
                fail(BAD_OPTION, f"no subsystem or bus is named {text!r}; a selection is {SELECTION_HELP}")
            values = parts[-1].setdefault("bus", []) if values is None else values
            values.append(value)
    return [criteria for criteria in parts if criteria]


def _value(word: str) -> float | _Range | str:
    if re.fullmatch(_NUMBER, word):
        return float(word)
    if (ends := _RANGE.fullmatch(word)) and word != "-":
        return _Range(float(ends[1] or 0), float(ends[2] or np.inf))
    return word


def _matching(net: Network, criterion: str, values: list[Any]) -> Bools:
    """The buses that have any of these values, which are numbers, ranges or names."""
    if criterion == "subsystem":
        return _in_subsystems(net, values)
    column = peek(net.buses, {"bus": "number", "kv": "base_kv"}.get(criterion, criterion))
    chosen = np.zeros(len(column), bool)
    numbers: list[float] = []
    for value in values:
        if isinstance(value, str):
            numbers.append(number_named(net, criterion, value))
        elif isinstance(value, _Range) or criterion == "kv":
            low, high = value if isinstance(value, _Range) else (_number(criterion, value),) * 2
            slack = KV_TOLERANCE if criterion == "kv" else 0.0
            within = (column >= low * (1 - slack)) & (column <= high * (1 + slack))
            if not within.any():
                span = f"{low:.15g}" if low == high else f"{low:.15g}-{high:.15g}"
                fail(BAD_OPTION, f"no bus meets '{criterion} {span}'")
            chosen |= within
        else:
            numbers.append(_number(criterion, value))
    wanted = np.array(numbers, float)
    if len(missing := wanted[~sorting.isin(wanted, column)]):
        where = "there is no" if criterion == "bus" else "no bus is in"
        fail(BAD_OPTION, f"{where} {criterion} {missing[0]:.15g}")
    return chosen | sorting.isin(column, wanted)


def _number(criterion: str, value: Any) -> float:
    """True and False are refused, so that a mask is not mistaken for a list of numbers."""
    if not isinstance(value, Real) or isinstance(value, bool):
        fail(BAD_OPTION, f"expected a number for {criterion!r}, found {value!r}")
    return float(min(max(value, -1e300), 1e300))  # type: ignore[arg-type]


def number_named(net: Network, criterion: str, name: str) -> int:
    """The number of the one bus, area, zone or owner that has this name."""
    if criterion == "kv":
        fail(BAD_OPTION, f"expected a voltage or a range such as 100-400 after 'kv', found {name!r}")
    plural = "buses" if criterion == "bus" else f"{criterion}s"
    table = getattr(net, plural)
    found = peek(table, "number")[_is_named(table, name)]
    if len(found) != 1 or not name.strip():
        fail(BAD_OPTION, f"{len(found) or 'no'} {plural} are named {name!r}; give a number")
    return int(found[0])


def _in_subsystems(net: Network, names: list[Any]) -> Bools:
    table = net.subsystems
    members = np.zeros(len(table), bool)
    for name in (f"{name:.15g}" if isinstance(name, float) else str(name) for name in names):
        if not (named := _is_named(table, name)).any():
            known = dict.fromkeys(peek(table, "name").tolist())
            advice = suggestion(name, known) if known else "the case has none; read a .sub file with it"
            fail(BAD_OPTION, f"there is no subsystem {name!r}; {advice}")
        members |= named
    return sorting.isin(peek(net.buses, "number"), peek(table, "bus")[members])


def _is_named(table: Table, name: str) -> Bools:
    names: Texts = np.strings.upper(np.strings.strip(peek(table, "name")))
    return np.asarray(names == name.strip().upper())
