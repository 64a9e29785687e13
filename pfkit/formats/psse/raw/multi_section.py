"""The status of multi-section lines.

A multi-section line is a chain of branches joined by dummy buses. In PSS/E it has one status, which all its
sections and dummy buses share (manual 1.20.2). ``join_sections`` applies that rule when reading, and
``ungroup_partly_open`` keeps it from changing a network that is written.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Ints, mask_of
from pfkit.core.diagnostics import DROPPED, GUESSED, IGNORED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import peek
from pfkit.formats.psse.raw.codes import DUMMY_BUSES, ISOLATED_BUS, LOAD_BUS, PLANT_BUS
from pfkit.formats.psse.raw.merged_records import (
    BRANCH_KINDS,
    Case,
    MergedRecords,
    branch_ends,
    rows_in,
    split_by_kind,
)
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import BRANCHES
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES

_LINE = "the multi-section line {mslid!r} from bus {ibus} to bus {jbus}"


class _Membership:
    """The multi-section line that each branch (``of_branch``) and each bus (``of_bus``) belongs to, or -1.

    ``dummies`` has a row for each line, and ``ends`` has the three buses of each branch. In both, 0 is no
    bus. ``is_chain`` marks the lines whose sections all exist, and whose dummy buses each join exactly two
    branches.
    """

    def __init__(self, first: Ints, last: Ints, dummies: Ints, ends: Ints, buses: Ints) -> None:
        self._count = len(first)
        dummies = dummies * np.cumprod(dummies != 0, axis=1)  # The first 0 ends the list.
        lengths = np.count_nonzero(dummies, axis=1)
        paths = np.column_stack([first, dummies, np.zeros_like(last)])
        paths[np.arange(self._count), lengths + 1] = last
        line, step = np.nonzero((paths[:, 1:] != 0) & (lengths > 0)[:, None])
        sections = sorting.sort([paths[line, step], paths[line, step + 1], np.zeros_like(line)], axis=0)
        branch = matching_rows(list(sections), list(sorting.sort(ends, axis=0)))
        self.of_branch = np.full(ends.shape[1], -1)
        self.of_branch[branch[branch >= 0]] = line[branch >= 0]
        self.of_bus = NumberIndex(dummies.ravel()).rows(buses) // len(DUMMY_BUSES)

        numbers, degrees = sorting.unique(ends, return_counts=True)
        branches_at = at_rows(degrees, NumberIndex(numbers).rows(dummies.ravel()), 0).reshape(dummies.shape)
        complete = ~mask_of(line[branch < 0], self._count)
        self.is_chain: Bools = complete & ((branches_at == 2) | (dummies == 0)).all(axis=1)

    def lines_with(self, branches: Bools, buses: Bools | bool = False) -> Bools:
        """The lines that have one of these branches or buses."""
        lines = np.concatenate([self.of_branch[branches], np.where(buses, self.of_bus, -1)])
        return mask_of(lines[lines >= 0], self._count)

    def partly_open(self, closed: Bools, isolated: Bools) -> Bools:
        return self.lines_with(closed) & self.lines_with(~closed, isolated)


def join_sections(case: Case, change: Case | None, report: Report) -> None:
    """Open the whole of a line that is partly open, or close it if ``change`` has just closed a section."""
    lines, buses, branches = case["msline"], case["bus"], [case[kind] for kind in BRANCH_KINDS]
    if not len(lines):
        return
    dummies = np.column_stack([np.abs(lines[f"dum{k}"]) for k in DUMMY_BUSES])
    members = _Membership(lines["ibus"], lines["jbus"], dummies, branch_ends(branches), buses["ibus"])
    closed = np.concatenate([records["stat"] != 0 for records in branches])
    isolated = np.abs(buses["ide"]) == ISOLATED_BUS
    partly_open = members.partly_open(closed, isolated)
    if not partly_open.any():
        return
    closing = np.zeros(len(lines), bool)
    if change is not None:
        switched = np.concatenate([_stated(records, change[records.name], "stat") for records in branches])
        opened = members.lines_with(switched & ~closed, _stated(buses, change["bus"], "ide") & isolated)
        closing = partly_open & members.is_chain & members.lines_with(switched & closed) & ~opened
    opening = partly_open & members.is_chain & ~closing
    _set_status(case, members, opening, closing)

    message = f"{_LINE} is left partly open, as its dummy buses do not each join exactly two of its sections"
    report.rows(IGNORED, lines, partly_open & ~members.is_chain, message)
    message = f"part of {_LINE} is out of service, so all its sections and dummy buses are, as in PSS/E"
    report.rows(GUESSED, lines, opening, message)
    message = f"a change closes a section of {_LINE}, so the whole line is put in service, as in PSS/E"
    report.rows(GUESSED, lines, closing, message)


def _stated(records: MergedRecords, change: MergedRecords, field: str) -> Bools:
    """The records for which the change states a field."""
    rows = rows_in(records, change[change.given(field)])
    return mask_of(rows[rows >= 0], len(records))


def _set_status(case: Case, members: _Membership, opening: Bools, closing: Bools) -> None:
    buses, branches = case["bus"], [case[kind] for kind in BRANCH_KINDS]
    for records, line in zip(branches, split_by_kind(members.of_branch, branches), strict=True):
        opens, closes = at_rows(opening, line, False), at_rows(closing, line, False) & (records["stat"] == 0)
        records.put("stat", np.select([opens, closes], [0, 1], records["stat"]))
    opens = at_rows(opening, members.of_bus, False)
    closes = at_rows(closing, members.of_bus, False) & (buses["ide"] == ISOLATED_BUS)
    live_type = np.where(sorting.isin(buses["ibus"], case["generator"]["ibus"]), PLANT_BUS, LOAD_BUS)
    buses.put("ide", np.select([opens, closes], [ISOLATED_BUS, live_type], buses["ide"]))


def ungroup_partly_open(net: Network, report: Report) -> None:
    """Before writing, remove the grouping of each line that is partly open.

    Otherwise a reader of the file would open the rest of the line. Bus numbers must be above 0.
    """
    groups, tables = net.line_groups, [net.tables[name] for name in BRANCHES]
    if not len(groups):
        return
    ends = np.hstack(
        [
            [peek(table, end) if end in table else np.zeros(len(table), np.int64) for end in WINDING_BUSES]
            for table in tables
        ]
    )
    dummies = np.column_stack([peek(groups, f"via{k}_bus") for k in DUMMY_BUSES])
    members = _Membership(
        groups["from_bus"], groups["to_bus"], dummies.clip(min=0), ends.clip(min=0), net.buses["number"]
    )
    closed = np.concatenate([peek(table, "in_service") for table in tables])
    partly_open = members.partly_open(closed, peek(net.buses, "kind") == "isolated") & members.is_chain
    message = (
        "the multi-section line from bus {from_bus} to bus {to_bus} is partly open, which PSS/E does not "
        "allow, so its sections are written without their grouping"
    )
    report.rows(DROPPED, groups, partly_open, message)
    groups.remove(partly_open)
