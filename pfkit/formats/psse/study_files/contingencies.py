"""Lowers a .con file to ``net.contingencies``, which has a row for each event or automatic statement.

A statement that is not understood becomes a row with a ``fault``, so that a study refuses its contingency.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pfkit.core.diagnostics import BAD_VALUE, GUESSED, INFERRED, PfkitError, Report, fail
from pfkit.core.table import Origin, extend, peek
from pfkit.formats.meaning import Lowering, Meaning
from pfkit.formats.psse.study_files.statements import Statement, reason_for, require_end, statements_of
from pfkit.network.equipment import EVERY_ID
from pfkit.network.events import AUTOMATIC, CHANGES, check_contingencies
from pfkit.network.model import Network
from pfkit.network.schema import SCHEMA
from pfkit.syntax.document import Document

_OPENING = dict.fromkeys(("open", "trip", "disconnect"), "open")
# For each kind of event, the verbs that it takes and the action of each.
_ACTIONS = {
    "branch": _OPENING | {"close": "close"},
    "winding": _OPENING | {"close": "close"},
    "bus": _OPENING,
    "device": {"remove": "open", "add": "close"},
    "link": {"block": "open"},
    "change": {
        **dict.fromkeys(("increase", "raise"), "increase"),
        **dict.fromkeys(("decrease", "reduce"), "decrease"),
        "set": "set",
    },
}
_DEVICES = {
    **dict.fromkeys(("machine", "unit"), "generator"),
    **dict.fromkeys(("twotermdc", "multitermdc"), "dc_system"),
    "swshunt": "switched_shunt",
    "vscdc": "vsc_line",
}
_DC_KINDS = {"twotermdc": "two_terminal", "multitermdc": "multi_terminal"}
_ITEMS = {
    **dict.fromkeys(("branch", "line"), "branches"),
    **dict.fromkeys(("machine", "unit"), "generators"),
    "tie": "ties",
    "bus": "buses",
}
_REQUIRED = {
    "branch": "ibus jbus",
    "listed": "ibus jbus",
    "winding": "ibus jbus kbus",
    "bus": "ibus",
    "device": "ibus",
    "link": "name",
    "change": "ibus how amount unit",
    "move": "amount unit quantity ibus jbus",
    "automatic": "items",
}

_Row = dict[str, Any]


def extend_network(net: Network, document: Document, lowering: Lowering) -> None:
    """Add the file's contingencies after any that the network has, and report those that cannot be run."""
    table, report = net.contingencies, lowering.report
    first_row, first_number = len(table), int(peek(table, "number").max(initial=0)) + 1
    rows = [
        (statement.line, row | {"number": number})
        for number, block in enumerate(statements_of(document, net, report), first_number)
        for statement, row in _rows_of(block, net)
    ]
    if rows:
        schema = SCHEMA["contingencies"]
        columns = {name: [row.get(name, schema[name].default) for _, row in rows] for name in schema}
        extend(table, columns, Origin.in_file(document.path, np.array([line for line, _ in rows])))
        check_contingencies(net, report, first_row)
        _report_readings(net, first_row, report)


def _rows_of(block: Statement, net: Network) -> Iterator[tuple[Statement, _Row]]:
    """The rows of a block or of a statement outside the blocks, each with its own statement."""
    if block.kind == "contingency":
        name = {"name": block["label"] or f"line {block.line}"}
        if (heading := _row(block, net)).get("fault") or not block.inner:
            yield block, heading | name
        yield from ((event, _row(event, net) | name) for event in block.inner)
    elif block.kind == "skip":
        if (heading := _row(block, net)).get("fault"):
            # The list has swallowed the statements after it, so their absence must show in the results.
            yield block, heading | {"name": block.text}
        yield from ((listed, _row(listed, net) | {"action": "skip"}) for listed in block.inner)
    elif block.kind in ("automatic", "unknown") or (block.kind == "category" and block["rest"]):
        yield block, _row(block, net) | {"name": block.text.replace("'", "")}


def _row(statement: Statement, net: Network) -> _Row:
    try:
        return _columns(statement, net)
    except PfkitError as error:
        return {"action": "none", "fault": reason_for(error)}


def _columns(statement: Statement, net: Network) -> _Row:
    """The columns that state one statement. A ``PfkitError`` says why there are none."""
    kind = statement.kind
    statement.require(*_REQUIRED.get(kind, "").split())
    if kind in ("contingency", "skip"):
        require_end(statement)
        return {"action": "none"}
    if kind == "automatic":
        return _automatic(statement)
    row: _Row = dict(zip(("bus", "to_bus", "tertiary_bus"), statement.buses(), strict=True))
    if kind in _ACTIONS:
        row["action"] = _ACTIONS[kind].get(statement.word("action")) or statement.refuse()
    if kind in ("change", "move"):
        return row | _change(statement)
    if kind in ("device", "link"):
        return row | _device(statement, net)
    return row | {"equipment": "branch" if kind == "listed" else kind, "id": statement.fields.get("ckt", "")}


def _automatic(statement: Statement) -> _Row:
    return {
        "action": statement.word("grouping"),
        "equipment": _ITEMS[statement.word("items")],
        "selection": statement.selection(),
        "to_selection": statement.selection("to_") if statement["to_scope"] else "",
        "by_lowest_winding": bool(statement["lowest"]),
    }


def _change(statement: Statement) -> _Row:
    row = {
        "equipment": statement.word("quantity"),
        "amount": statement["amount"],
        "unit": statement.word("unit").replace("%", "percent"),
    }
    if statement.kind == "move":
        return row | {"action": "move", "part": statement.word("part") or "both"}
    if (statement.word("action") == "set") != (statement.word("how") == "to"):
        statement.refuse()
    return row


def _device(statement: Statement, net: Network) -> _Row:
    device = statement.word("device")
    equipment = _DEVICES.get(device, device)
    if statement.kind == "device":
        return {
            "equipment": equipment,
            "id": statement["id"] or ("" if equipment == "generator" else EVERY_ID),
        }
    name, systems = statement["name"], net.dc_systems
    named = np.strings.upper(np.strings.strip(peek(systems, "name"))) == name.upper()
    if device in _DC_KINDS and (peek(systems, "kind")[named] != _DC_KINDS[device]).any():
        fail(BAD_VALUE, f"the DC system {name!r} is not {_DC_KINDS[device].replace('_', '-')}")
    return {"equipment": equipment, "id": name}


def _report_readings(net: Network, first_row: int, report: Report) -> None:
    """Say how the statements are read on which the public descriptions disagree, or are silent."""
    table = net.contingencies[first_row:]
    action, equipment = peek(table, "action"), peek(table, "equipment")
    message = (
        "THREEWINDING switches only the winding at its first bus, {bus}, though some programs take out the "
        "whole transformer; for that, write BRANCH with three buses"
    )
    report.rows(GUESSED, table, equipment == "winding", message)
    changes_load = (equipment == "load") & np.any([action == each for each in CHANGES], axis=0)
    follows = changes_load & (peek(table, "unit") != "mvar") & (peek(table, "part") == "both")
    report.rows(INFERRED, table, follows, "the load keeps its power factor, so its Mvar change with its MW")
    is_automatic = np.any([action == each for each in AUTOMATIC], axis=0)
    message = "SKIP also applies to the automatic statements before it; to be clear, put it first"
    report.rows(GUESSED, table, (action == "skip") & (np.cumsum(is_automatic) > 0), message)


MEANING = Meaning(extend=extend_network)
