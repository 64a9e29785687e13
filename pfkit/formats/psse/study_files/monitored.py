"""Lowers a .mon file to ``net.monitored_branches``, ``net.monitored_buses`` and the tables of interfaces."""

import math

import numpy as np

from pfkit.core.diagnostics import BAD_VALUE, IGNORED, INCOMPLETE, PfkitError, Report, fail
from pfkit.core.table import Origin, Table, extend, peek
from pfkit.formats.meaning import Lowering, Meaning, start_of
from pfkit.formats.psse.study_files.statements import (
    Statement,
    add_at,
    report_not_used,
    require_end,
    statements_of,
)
from pfkit.network.equipment import BranchKey, Element, EquipmentFinder, words_for
from pfkit.network.identity import BRANCHES
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS, RATING_SETS
from pfkit.network.selection import at_buses, select_buses
from pfkit.syntax.document import Document

_LIMIT_COLUMNS = {"range": ("vm_min_pu", "vm_max_pu"), "deviation": ("vm_drop_pu", "vm_rise_pu")}
_BRANCH_KEY = (*WINDING_BUSES, "circuit")


def extend_network(net: Network, document: Document, lowering: Lowering) -> None:
    """Add what the file monitors. A faulty statement is left out, and so is an interface that has one."""
    report = lowering.report
    monitored = _Monitored(net, report)
    for statement in statements_of(document, net, report):
        try:
            monitored.add(statement)
        except PfkitError as error:
            report_not_used(statement, "the statement is left out", error, report)
    _add_branches(net.monitored_branches, monitored.branches, document.path)
    if not len(net.monitored_branches) and not len(net.monitored_buses):
        message = "no branch or bus of the case is listed, so a study monitors all of them"
        report.add(IGNORED, message, start_of(document))


class _Monitored:
    """Lowers the statements of one file. ``branches`` gathers each monitored branch once, with its line."""

    def __init__(self, net: Network, report: Report) -> None:
        self._net, self._report, self._finder = net, report, EquipmentFinder(net)
        self.branches: dict[BranchKey, int] = {}

    def add(self, statement: Statement) -> None:
        if statement.kind == "voltages":
            self._add_voltages(statement)
        elif statement.kind == "flows":
            self._watch(self._covered(statement), statement)
        elif statement.kind == "branches":
            self._add_list(statement)
        elif statement.kind == "interface":
            self._add_interface(statement)
        elif statement.kind in ("branch", "unknown"):
            self._watch(self._named(statement), statement)

    def _watch(self, elements: list[Element], statement: Statement) -> None:
        for element in elements:
            self.branches.setdefault(self._key(element), statement.line)

    def _key(self, element: Element) -> BranchKey:
        first, second, third, *_ = *self._finder.buses_of([element]), NO_BUS
        return first, second, third, peek(getattr(self._net, element.table), "circuit")[element.row]

    def _named(self, statement: Statement) -> list[Element]:
        statement.require("ibus", "jbus")
        return self._finder.find("branch", words_for(statement.buses(), statement["ckt"]))

    def _add_list(self, block: Statement) -> None:
        if block.word("items") == "ties":
            block.refuse()
        if not block.is_closed:
            self._report.add(INCOMPLETE, "the list has no END, so it may be cut short", block.place)
        for listed in block.inner:
            try:
                self._watch(self._named(listed), listed)
            except PfkitError as error:
                report_not_used(listed, "the branch is not monitored", error, self._report)

    def _covered(self, statement: Statement) -> list[Element]:
        """The branches with all their ends in a part of the network, or its ties, in service or not."""
        net, are_ties = self._net, statement.word("items") == "ties"
        inside = select_buses(net, statement.selection())
        if statement["to_scope"] and not are_ties:
            statement.refuse()
        beyond = ~inside & select_buses(net, statement.selection("to_") if statement["to_scope"] else "all")
        found = []
        for name in BRANCHES:
            table = getattr(net, name)
            ends = [end for end in WINDING_BUSES if end in table]
            near, far = (
                np.any([at_buses(net, side, table, end) for end in ends], 0) for side in (inside, beyond)
            )
            found += [Element(name, row) for row in np.flatnonzero(near & (far == are_ties)).tolist()]
        return found

    def _add_voltages(self, statement: Statement) -> None:
        statement.require("check", "scope", "name", "low")
        check, low, high = statement.word("check"), statement["low"], statement["high"]
        high = math.nan if high is None else high
        if low < 0 or high < (low if check == "range" else 0):
            wanted = "a low and then a high voltage" if check == "range" else "a drop and a rise of 0 or more"
            fail(BAD_VALUE, f"expected {wanted}, in pu, found {statement.text!r}")
        buses = peek(self._net.buses, "number")[select_buses(self._net, statement.selection())]
        limits = dict(zip(_LIMIT_COLUMNS[check], (low, high), strict=True))
        add_at(self._net.monitored_buses, statement, len(buses), bus=buses, **limits)

    def _add_interface(self, block: Statement) -> None:
        """Add an interface, unless any of its lines is faulty: the sum of the rest would be a wrong flow."""
        block.require("label")
        require_end(block)
        members, is_sound = dict[BranchKey, int](), True
        for listed in block.inner:
            try:
                branches, (near, far, _) = self._named(listed), listed.buses()
                for key in self._finder.metered_ends(branches, near, far):
                    if key in members or (key[1], key[0], *key[2:]) in members:
                        fail(BAD_VALUE, f"{listed.text!r} names a branch that it has already")
                    members[key] = listed.line
            except PfkitError as error:
                report_not_used(listed, f"the interface {block['label']!r} is left out", error, self._report)
                is_sound = False
        if not block.inner:
            fail(BAD_VALUE, f"the interface {block['label']!r} has no branch")
        if is_sound:
            number = int(peek(self._net.interfaces, "number").max(initial=0)) + 1
            add_at(self._net.interfaces, block, 1, number=number, name=block["label"], **_ratings(block))
            _add_branches(self._net.interface_branches, members, block.source.path, interface=number)


def _ratings(interface: Statement) -> dict[str, float]:
    given = [rating for k in (1, 2, 3) if (rating := interface[f"rate{k}"]) is not None]
    if any(rating < 0 for rating in given):
        fail(BAD_VALUE, f"the interface {interface['label']!r} has a negative rating")
    return {f"rate{k}_mva": mw for k, mw in enumerate(given * RATING_SETS if len(given) == 1 else given, 1)}


def _add_branches(table: Table, lines: dict[BranchKey, int], path: str | None, **columns: int) -> None:
    if lines:
        keys = {
            name: list(values) for name, values in zip(_BRANCH_KEY, zip(*lines, strict=True), strict=True)
        }
        extend(table, keys | columns, Origin.in_file(path, np.array(list(lines.values()))))


MEANING = Meaning(extend=extend_network)
