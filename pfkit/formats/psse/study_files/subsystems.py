"""Lowers a .sub file to ``net.subsystems``.

The selectors of a subsystem add up. Within a JOIN, those of one kind add up, and the kinds are intersected.
"""

import numpy as np

from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import BAD_VALUE, DUPLICATE, GUESSED, UNMATCHED, PfkitError, Report, fail
from pfkit.core.table import peek
from pfkit.formats.meaning import Lowering, Meaning
from pfkit.formats.psse.study_files.statements import (
    Statement,
    add_at,
    report_not_used,
    require_end,
    statements_of,
)
from pfkit.network.model import Network
from pfkit.network.selection import KV_TOLERANCE
from pfkit.syntax.document import Document

# The criteria that take a range, and the kind of each.
_RANGES = {"buses": "bus", "areas": "area", "zones": "zone", "owners": "owner", "kvrange": "kv"}
_COLUMNS = {"bus": "number", "kv": "base_kv"}


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    """Add each subsystem. One with a faulty statement is left out, so that no study covers only a part."""
    report = lowering.report
    known = {name.strip().upper() for name in peek(net.subsystems, "name").tolist()}
    for block in statements_of(document, net, report):
        name = block.fields.get("label", "")
        outcome = f"the subsystem {name!r} is left out" if name else "the statement is left out"
        if not _is_sound(block, outcome, report):
            continue
        if name.upper() in known:
            report.add(DUPLICATE, f"{outcome}: an earlier one has that name", block.place)
        elif len(buses := peek(net.buses, "number")[_members(net, block, report)]):
            add_at(net.subsystems, block, len(buses), name=name, bus=buses)
            known.add(name.upper())
        else:
            report.add(UNMATCHED, f"{outcome}: it has no bus in this case", block.place)


def _is_sound(statement: Statement, outcome: str, report: Report) -> bool:
    """Report the faults of a statement and of those in it, and say whether there are none."""
    sound = [_is_sound(each, outcome, report) for each in statement.inner]
    try:
        if statement.kind == "selector":
            _range_of(statement)
        else:
            statement.require(*(["label"] if statement.kind == "subsystem" else []))
            require_end(statement)
    except PfkitError as error:
        report_not_used(statement, outcome, error, report)
        return False
    return all(sound)


def _range_of(selector: Statement) -> tuple[str, float, float]:
    """The kind of a selector, and the first and last value that it takes."""
    criterion = selector.word("criterion")
    selector.require("first", *(["last"] if criterion in _RANGES else []))
    kind, last = _RANGES.get(criterion, criterion), selector["last"]
    first = selector.bus("first") if kind == "bus" else selector["first"]
    if isinstance(first, str) or isinstance(last, str) or (last is not None and criterion not in _RANGES):
        selector.refuse()
    if last is not None and last < first:
        fail(BAD_VALUE, f"the range of {selector.text!r} runs backwards")
    return kind, first, first if last is None else last


def _members(net: Network, subsystem: Statement, report: Report) -> Bools:
    by_kind = _by_kind(net, subsystem, report)
    if len(by_kind) > 1:
        message = (
            f"the selectors by {' and '.join(by_kind)} add up, so the subsystem has the buses that meet any "
            "of them; some programs take those that meet all, and for that you need a JOIN"
        )
        report.add(GUESSED, message, subsystem.place)
    parts = [np.zeros(len(net.buses), bool), *by_kind.values()]
    for join in (each for each in subsystem.inner if each.kind == "join" and each.inner):
        parts.append(np.logical_and.reduce(list(_by_kind(net, join, report).values())))
    return np.asarray(np.logical_or.reduce(parts))


def _by_kind(net: Network, block: Statement, report: Report) -> dict[str, Bools]:
    """The buses that the selectors of each kind choose, directly within a subsystem or a JOIN."""
    chosen: dict[str, Bools] = {}
    for selector in (each for each in block.inner if each.kind == "selector"):
        kind, first, last = _range_of(selector)
        values, slack = peek(net.buses, _COLUMNS.get(kind, kind)), KV_TOLERANCE if kind == "kv" else 0
        within = (values >= first * (1 - slack)) & (values <= last * (1 + slack))
        if not within.any():
            report.add(UNMATCHED, f"no bus of the case meets {selector.text!r}", selector.place)
        chosen[kind] = chosen[kind] | within if kind in chosen else within
    return chosen


MEANING = Meaning(extend=extend)
