"""The differences between two networks, piece of equipment by piece of equipment.

The buses and branch sections of the second network first get the numbers that they have in the first. The
rows of each table are then paired by their key columns (see ``identity``), and the values of each pair are
compared.
"""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

import numpy as np

from pfkit.compiler.registry.catalogue import family_of
from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints
from pfkit.core.diagnostics import BAD_OPTION, Code, Place, Report, and_more, fail, suggestion
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.identity import BRANCHES, keeping_references, key_columns, keys_of, occurrences
from pfkit.network.model import Network, check_network, renumber_buses
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS

NOT_UPDATED = Code(
    "not-updated", "warning", "The network was edited, and an update stores only its solved state."
)
_SECTIONED = ("lines", "transformers", "facts")  # The tables whose rows may be sections of a branch.
# The columns that engineers edit, and that neither the solver nor a companion file changes.
_CASE_DATA = {
    "buses": "kind",
    "loads": "*in_service *p_mw *q_mvar",
    "generators": (
        "in_service v_set_pu regulated_bus q_share_percent q_control q_min_mvar q_max_mvar wind_mode "
        "power_factor droop"
    ),
    "shunts": "in_service g_mw b_mvar",
    "lines": "in_service r_pu x_pu charging_pu from_?_pu to_?_pu",
    "transformers": "*in_service [rx]_pu [rx]??_pu charging_pu from_?_pu to_?_pu *correction_table",
    "induction_machines": "in_service p_set_mw",
    "converters": "in_service *_set_*",
    "vsc_lines": "in_service *_set_* *power_factor",
    "facts": "in_service series_mode *_set_*",
    **dict.fromkeys(("switches", "node_switches"), "in_service x_pu"),
    **dict.fromkeys(("switched_shunts", "nodes", "dc_systems"), "in_service"),
}


class _Difference(NamedTuple):
    """One row of the table that ``diff`` returns."""

    change: str
    table: str
    equipment: str
    column: str = ""
    first: str = ""
    second: str = ""


def diff(
    first: Network,
    second: Network,
    *,
    tolerance: float = 1e-6,
    ignore: Iterable[str] = (),
    by: Literal["auto", "number", "name"] = "auto",
) -> Table:
    """A row for each piece of equipment that ``second`` adds or removes, and for each value that it changes.

    ``tolerance`` is relative, and absolute for values below 1. ``ignore`` holds patterns for tables, columns
    or ``table.column``. Buses are matched ``by`` number, or by name and base voltage; "auto" takes numbers,
    unless names match more buses or a case is from a format without numbers.
    """
    check_network(first)
    check_network(second)
    if by not in ("auto", "number", "name"):
        fail(BAD_OPTION, f"buses are matched by 'auto', 'number' or 'name', not {by!r}")
    if not tolerance >= 0:
        fail(BAD_OPTION, f"the tolerance must be 0 or more, not {tolerance}")
    patterns = [ignore] if isinstance(ignore, str) else list(ignore)
    _refuse_unmatched_patterns(patterns)
    own_tables, second = second.tables, with_numbers_of(first, second.copy(), by)
    found = []
    for name in ("base_mva", "frequency_hz"):
        one, other = getattr(first, name), getattr(second, name)
        if abs(one - other) > tolerance * abs(one) and not _ignored(patterns, "case", name):
            found.append(_Difference("changed", "case", "", name, _text(one), _text(other)))
    for name, table in first.tables.items():
        if (len(table) or len(second.tables[name])) and not _ignored(patterns, name, name):
            found += _compare(table, second.tables[name], own_tables[name], tolerance, patterns)
    columns = np.array(found, TEXT).reshape(len(found), len(_Difference._fields)).T
    return Table(dict(zip(_Difference._fields, columns, strict=True)), name="differences")


def report_edits(stored: Network, solved: Network, report: Report) -> None:
    """Warn if the case data of ``solved`` differs from that of ``stored``, the network in the file.

    An update writes only the solved state, which is then not a solution of the file's own data.
    """
    for name, pattern in _CASE_DATA.items():
        if name == "lines" and len(solved.series_regulators):  # Regulators change the X and B.
            pattern = "in_service r_pu"
        if name == "transformers":  # The taps of the later windings are case data too, unless they move.
            for winding in WINDINGS[1:]:
                if (peek(solved.transformers, f"{winding}_control") == "none").all():
                    pattern += f" {winding}_ratio_pu {winding}_angle_deg"
        kept = pattern.split()
        ignored = [c for c in SCHEMA[name] if not any(fnmatchcase(c, each) for each in kept)]
        one, other = stored.tables[name], solved.tables[name]
        edits = list(_compare(one, other, other, 1e-6, ignored))
        if name == "generators":  # Each format's update names the units that only one side has.
            edits = [edit for edit in edits if edit.change == "changed"]
        if edits:
            edit, more = edits[0], and_more(len(edits))
            message = (
                f"{edit.equipment} is {edit.change} in the network and not in the file{more}, so the state "
                "may not solve the file; edit the document, or use write"
            )
            report.add(NOT_UPDATED, message, Place(record=name, field=edit.column or None), len(edits))


def _refuse_unmatched_patterns(patterns: list[str]) -> None:
    """Refuse an ``ignore`` pattern that matches nothing, since it is probably misspelt."""
    known = {"case": ["base_mva", "frequency_hz"]} | {
        name: [name, *columns] for name, columns in SCHEMA.items()
    }
    for pattern in patterns:
        if not any(_ignored([pattern], table, column) for table in known for column in known[table]):
            names = dict.fromkeys(column for columns in known.values() for column in columns)
            fail(BAD_OPTION, f"{pattern!r} matches no table or column; {suggestion(pattern, names)}")


def _ignored(patterns: list[str], table: str, column: str) -> bool:
    return any(
        fnmatchcase(column, pattern) or fnmatchcase(f"{table}.{column}", pattern) for pattern in patterns
    )


def paired_rows(first: Table, second: Table) -> Ints:
    """For each row of ``first``, the row of ``second`` that is the same equipment, or -1."""
    return _matches(*(list(keys_of(table).values()) or [np.zeros(len(table))] for table in (first, second)))


def _matches(wanted: list[Array], held: list[Array]) -> Ints:
    """Like ``matching_rows``, but rows with equal keys are paired in the order in which they stand."""
    return matching_rows(*([*keys, occurrences(key_codes(keys))] for keys in (wanted, held)))


def with_numbers_of(first: Network, second: Network, by: str) -> Network:
    """Give the buses and the branch sections of ``second`` the numbers that they have in ``first``."""
    if by != "number":
        _match_bus_numbers(first, second, by)
    _match_section_numbers(first, second)
    return second


def _match_bus_numbers(first: Network, second: Network, by: str) -> None:
    """Give the buses of ``second`` the numbers of their namesakes in ``first``, if they are matched by name.

    IPF has no bus numbers, so with an IPF case names are preferred even if they match fewer buses.
    """
    numbers, own = peek(first.buses, "number"), peek(second.buses, "number")
    with np.errstate(over="ignore"):  # np.round multiplies by 100, which overflows for a huge value.
        names = [[peek(net.buses, "name"), peek(net.buses, "base_kv").round(2)] for net in (second, first)]
    rows = _matches(*names)
    named = np.count_nonzero((rows >= 0) & (peek(second.buses, "name") != ""))
    numbered = np.count_nonzero(sorting.isin(own, numbers))
    numbers_invented = "ipf" in (family_of(first.format), family_of(second.format))
    if by == "name" or named > numbered or (numbers_invented and named > numbered / 2):
        unmatched = numbers.max(initial=0) + 1 + np.arange(len(own))
        renumber_buses(second, np.where(rows >= 0, numbers[rows], unmatched))


class _Section(NamedTuple):
    """One section of a branch. Sections sort by their number."""

    number: int
    from_bus: int
    table: str
    row: int


def _chains(net: Network) -> dict[tuple[int, int, str], list[_Section]]:
    """The sections of each multi-section branch in order, by its lower bus, higher bus and circuit."""
    chains: dict[tuple[int, int, str], list[_Section]] = {}
    for name in _SECTIONED:
        table = net.tables[name]
        rows = np.flatnonzero(peek(table, "section") > 0)
        columns = (peek(table, c)[rows].tolist() for c in ("from_bus", "to_bus", "circuit", "section"))
        for row, near, far, circuit, number in zip(rows.tolist(), *columns, strict=True):
            key = min(near, far), max(near, far), circuit
            chains.setdefault(key, []).append(_Section(number, near, name, row))
    return {key: sorted(sections) for key, sections in chains.items()}


def _match_section_numbers(first: Network, second: Network) -> None:
    """Reverse the section numbers of each branch that ``second`` counts from the other end than ``first``."""
    theirs = _chains(first)
    turned = [
        sections
        for key, sections in _chains(second).items()
        if key in theirs and theirs[key][0].from_bus != sections[0].from_bus
    ]
    if turned:
        with keeping_references(second, *(second.tables[name] for name in _SECTIONED)):
            for sections in turned:
                for section, opposite in zip(sections, reversed(sections), strict=True):
                    second.tables[section.table]["section"][section.row] = opposite.number


def _compare(
    first: Table, second: Table, as_given: Table, tolerance: float, patterns: list[str]
) -> Iterator[_Difference]:
    """The rows that are removed, added and changed between two versions of a table.

    ``second`` has the bus numbers of the first case. ``as_given`` is the same table with its own numbers, by
    which added equipment is named.
    """
    rows = paired_rows(first, second)
    for change, table, unpaired in (
        ("removed", first, rows < 0),
        ("added", as_given, ~sorting.isin(np.arange(len(second)), rows)),
    ):
        yield from (_Difference(change, first.name, label) for label in _labels(table[unpaired]))
    first, second = first[rows >= 0], second[rows[rows >= 0]]
    if first.name in BRANCHES:
        _swap_ends(second, peek(first, "from_bus") != peek(second, "from_bus"))
    filled = {*filled_columns(first), *filled_columns(second)}
    for column in (c for c in first.columns if c in filled and not _ignored(patterns, first.name, c)):
        one, other = peek(first, column), peek(second, column)
        if one.dtype.kind == "f":
            differs = ~np.isclose(one, other, rtol=tolerance, atol=tolerance, equal_nan=True)
        else:
            differs = one != other
        if differs.any():
            for label, a, b in zip(
                _labels(first[differs]), one[differs].tolist(), other[differs].tolist(), strict=True
            ):
                yield _Difference("changed", first.name, label, column, _text(a), _text(b))


def _swap_ends(branches: Table, rows: Bools) -> None:
    """Swap the from and to ends of these branches, with all the columns that belong to an end."""
    if not rows.any():
        return
    pairs = [("r23_pu", "r31_pu"), ("x23_pu", "x31_pu"), ("base23_mva", "base31_mva")]
    pairs += [("nameplate23_mva", "nameplate31_mva"), ("angle_diff_min_deg", "angle_diff_max_deg")]
    for start, other in (("from_", "to_"), ("w1_", "w2_"), ("gic_from_", "gic_to_")):
        pairs += [(c, other + c.removeprefix(start)) for c in branches.columns if c.startswith(start)]
    for one, other in pairs:
        if one in branches and other in branches:
            branches[one][rows], branches[other][rows] = branches[other][rows], branches[one][rows]
    for column in ("angle_diff_min_deg", "angle_diff_max_deg", "gic_induced_v", "gic_quadrature_v"):
        if column in branches:  # These count from the from end.
            branches[column][rows] = 0 - branches[column][rows]
    # With three windings, ``unmetered_winding`` takes the place of ``from_loss_share``.
    three = rows & ("tertiary_bus" in branches and peek(branches, "tertiary_bus") != NO_BUS)
    branches["from_loss_share"][rows & ~three] = 1 - branches["from_loss_share"][rows & ~three]
    if branches.name == "transformers":
        has_source = rows & (peek(branches, "current_spectrum") != "")
        for column, turned in (("unmetered_winding", three), ("source_winding", has_source)):
            winding = branches[column]
            winding[turned] = np.where(winding < 3, 3 - winding, winding)[turned]


def _labels(table: Table) -> list[str]:
    """A name for each row, made from its key columns, such as ``bus=5 id=1``."""
    columns = key_columns(table.name)
    hidden = {"section": 0, "tertiary_bus": NO_BUS}
    rows = zip(*(peek(table, column).tolist() for column in columns), strict=True)
    labels = [
        " ".join(f"{c}={v}" for c, v in zip(columns, row, strict=True) if hidden.get(c) != v) for row in rows
    ]
    return labels or [""] * len(table)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
