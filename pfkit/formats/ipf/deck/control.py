"""Follows the statements of a control file.

The statements divide the cards into network data and changes, name other files to include, and set the
solution options. ``Deck`` walks through them and collects the groups of cards, and ``IpfOptions`` keeps the
options. A command that would change the network, and that pfkit does not carry out, is an error. One that
only controls listings is passed over.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pfkit.core import limits, sorting
from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import (
    BAD_VALUE,
    GUESSED,
    IGNORED,
    NOT_MODELLED,
    OVER_LIMIT,
    UNKNOWN_KEPT,
    UNSUPPORTED,
    Place,
    Report,
    fail,
)
from pfkit.formats.ipf.deck.cards import FAMILIES, Cards, gather
from pfkit.formats.ipf.revision import DIALECT, DIALECT_UNSURE, IPF
from pfkit.formats.meaning import Lowering
from pfkit.network.model import LOCKED, Settings
from pfkit.syntax.declaration import Style, real
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.records import Records
from pfkit.syntax.values import CellState, read_cell

# The controls that each value of LTC leaves on.
TAP_CONTROLS = {
    "ON": {"voltage_taps", "mvar_taps", "phase_shifters", "dc_taps"},
    "ON_NV": {"mvar_taps", "phase_shifters", "dc_taps"},
    "ON_NPS": {"voltage_taps", "mvar_taps", "dc_taps"},
    "ON_DCONLY": {"dc_taps"},
    "OFF": set(),
}
# These tune IPF's iteration, and do not change the solution.
_ITERATION_COMMANDS = ("SOLITER", "TOLERANCE", "LIMITS")
_ITERATION_OPTIONS = ("VFLATSTART", "TSTART", "DCLP", "ITERSUM")
_BASE = real("mva_base", "The system base")

Role = Literal["network", "changes", "arguments"]

MOST_GROUPS = 1000

# Commands that only control listings, or introduce subcommands.
_WITHOUT_EFFECT = re.compile(
    r"[PF](INPUT|OUTPUT|ANALYSIS)(LIST|RPT)?|(AI|OI)LIST|(OVERLOAD|P?ANALYSIS)RPT|RPTSORT|SORTANALYSIS|NEWBASE"
    r"|PFMAP|TRACE|COMMENTS?|HEADER|REBUILD|SAVEFILE|LINEEFF|TXEFF|ANALYSISSELECT|USERANALYSIS"
    r"|SOLUTION|DEBUG|LOADSOLUTION"
)
# Studies on the solved case. The cards that follow them are their arguments.
_STUDIES = re.compile(r"OUTAGESIM\w*|COMMONMODE\w*|(BUS|LINE|LOSS|TRANSFER)SEN\w*")
# Commands that would change the network or its solution.
_NOT_CARRIED_OUT = re.compile(
    r"OLDBASE|MERGE\w*|REDUCTION|BRANCHDATA|CHANGE(BUS|PARAM)\w*|%LOADDIST\w*|GENDROP|AGC|BASESOLUTION"
)
_SHIFTED_CARD = re.compile(r"(?:[B+XLTER][A-Z+ ]) .{11}[\d. ]{3}[\d.]")
_SECOND_COMMAND = re.compile(r".\s*[/>]\s*\w")
_BASE_WITHOUT_SIGN = re.compile(r"(MVABASE)([\d.].*)")
_HARMLESS_LINE = re.compile(r"-999\s*$|[HS] |[HS]$|[\[,]")


@dataclass(frozen=True)
class ControlStatement:
    """One statement. Its ``mark`` is ( for a case, / for a command, and > for a subcommand."""

    mark: str
    name: str
    value: str
    options: dict[str, str]
    records: Records
    row: int

    @property
    def offset(self) -> int:
        return int(self.records.offsets[self.row])

    def place(self) -> Place:
        return self.records.place(self.row)


@dataclass
class IpfOptions:
    """The solution options, with IPF's defaults. A value stays in force for the cases that follow."""

    base_mva: float = 100.0
    ltc: str = "ON"
    ai_control: str = "CON"
    x_bus: str = "VMAX"
    base_is_stated: bool = False
    # Whether the present case has network data yet. IPF puts impedances on the base in force as it reads
    # them.
    cards_are_read: bool = False

    def take(self, statement: ControlStatement, report: Report) -> bool:
        """Apply a statement if it is a solution option, and return whether it is one."""
        if statement.name == "MISCCNTRL":
            for name, value in statement.options.items():
                if not self._set(name, value, statement, report) and name not in _ITERATION_OPTIONS:
                    report.add(IGNORED, f"the option {name!r} has no effect", statement.place())
            return True
        if statement.name in _ITERATION_COMMANDS:
            message = "pfkit has its own iteration and tolerance, so this has no effect"
            report.add(UNKNOWN_KEPT, message, statement.place())
            return True
        return self._set(
            statement.name, statement.value or next(iter(statement.options), ""), statement, report
        )

    def settings(self, areas_are_valid: bool) -> Settings:
        """The solver settings that these options amount to."""
        controls = (
            LOCKED | TAP_CONTROLS[self.ltc] | {"continuous_shunts", "switched_shunts", "series_regulators"}
        )
        if areas_are_valid and self.ai_control == "CON":
            controls |= {"area_interchange"}
        return Settings(
            controls=controls,
            terminal_voltage_limits=True,
            share_net_mvar=True,
            line_ratings_are_currents=True,
            area_slack_limits=False,
        )

    def _set(self, name: str, value: str, statement: ControlStatement, report: Report) -> bool:
        """Set one option by name, and return whether the name is known."""

        def one_of(choices: Collection[str], present: str) -> str:
            """Match the value to one of the choices. It may be abbreviated, as in ON_DCONL."""
            word = keyword(value)
            found = [choice for choice in choices if word and keyword(choice).startswith(word)]
            found += [choice for choice in choices if len(choice) > 2 and word.startswith(keyword(choice))]
            if not found:
                report.add(
                    BAD_VALUE, f"{name} is one of {', '.join(choices)}, not {value!r}", statement.place()
                )
            return found[0] if found else present

        if name == "MVABASE":
            self._set_base(value, statement.place(), report)
        elif name == "LTC":
            self.ltc = one_of(TAP_CONTROLS, self.ltc)
        elif name == "AICONTROL":
            self.ai_control = one_of(("CON", "MON", "OFF"), self.ai_control)
        elif name == "XBUS":
            self.x_bus = one_of(("VMAX", "BPA", "WSCC"), self.x_bus)
        return name in ("MVABASE", "LTC", "AICONTROL", "XBUS")

    def _set_base(self, value: str, place: Place, report: Report) -> None:
        """Set the system base. After the network data, MVA_BASE counts only if none came before."""
        cell = read_cell(value.encode(), _BASE, Style(), "utf-8")
        if cell.state != CellState.GIVEN or not float(cell.value) > 0:
            report.add(BAD_VALUE, f"expected a base above 0 MVA, found {value!r}", place)
            return
        if self.cards_are_read and float(cell.value) != self.base_mva:
            if self.base_is_stated:
                message = f"the base of {self.base_mva:g} MVA stated before the network data is kept"
                report.add(IGNORED, message, place)
                return
            message = (
                "this MVA base is used, but IPF would solve the case on 100 MVA; "
                "put MVA_BASE before the network data"
            )
            report.add(GUESSED, message, place)
        self.base_mva, self.base_is_stated = float(cell.value), True


@dataclass
class Deck:
    """The last case of a control file: its groups of network cards and change cards, and its options."""

    lowering: Lowering
    network: list[Cards] = field(default_factory=list)
    changes: list[Cards] = field(default_factory=list)
    options: IpfOptions = field(default_factory=IpfOptions)
    title: str = ""
    documents: list[Document] = field(default_factory=list)

    def read(self, document: Document, role: Role) -> None:
        """Follow one file's statements. ``role`` applies to its cards until a command says otherwise."""
        self.documents.append(document)
        self._report_stray_lines(document)
        kinds = [kind for family in FAMILIES.values() for kind in family.kinds]
        offsets = sorting.sort(np.concatenate([document[kind].offsets for kind in kinds]), kind="stable")
        start, command = 0, ""
        for statement in _statements(document):
            if sorting.searchsorted(offsets, start) < sorting.searchsorted(offsets, statement.offset):
                self._add_cards(document, start, statement.offset, role)
            start = statement.offset
            if statement.name != "MISCCNTRL" and any("MVABASE" in name for name in statement.options):
                message = "MVA_BASE has no effect inside another statement; give it a line of its own"
                self.lowering.report.add(IGNORED, message, statement.place())
            if statement.mark == ">":
                self._subcommand(statement, command)
            else:
                role, command = self._command(document, statement, role), statement.name
        if sorting.searchsorted(offsets, start) < len(offsets):
            self._add_cards(document, start, len(source_of(document).text), role)

    def _add_cards(self, document: Document, start: int, end: int, role: Role) -> None:
        if len(self.network) + len(self.changes) >= MOST_GROUPS:
            message = f"commands divide the cards into more than {MOST_GROUPS} groups"
            self.lowering.report.fail(OVER_LIMIT, message, source_of(document).place(start))
        if role == "network":
            self.network.append(gather(document, start, end))
            self.options.cards_are_read = True
        elif role == "changes":
            self.changes.append(gather(document, start, end, keep_blanks=True))

    def _command(self, document: Document, statement: ControlStatement, role: Role) -> Role:
        """Carry out a command, and give the role of the cards that follow it."""
        report, name = self.lowering.report, statement.name
        if statement.mark == "(":
            return self._open_case(statement, role)
        if name in ("NETWORKDATA", "CHANGES", "CHANGE", "INCLUDECONTROL", "INCLUDECONTROLS"):
            role = "network" if name == "NETWORKDATA" else "changes" if name.startswith("CHANGE") else role
            if statement.options.get("FILE", "*") != "*":
                self.read(self._include(document, statement), role)
        elif _STUDIES.fullmatch(name):
            report.add(IGNORED, "this study is not carried out, and its cards are skipped", statement.place())
            return "arguments"
        elif _NOT_CARRIED_OUT.fullmatch(name):
            _refuse(statement, self.lowering)
        elif not self.options.take(statement, report) and not _WITHOUT_EFFECT.fullmatch(name):
            report.add(IGNORED, f"the command {name!r} is not known, and has no effect", statement.place())
        return role

    def _subcommand(self, statement: ControlStatement, command: str) -> None:
        if _STUDIES.fullmatch(command) or command in ("USERANALYSIS", "ANALYSISSELECT"):
            return
        if _NOT_CARRIED_OUT.fullmatch(statement.name) and not _NOT_CARRIED_OUT.fullmatch(command):
            _refuse(statement, self.lowering)
        known = self.options.take(statement, self.lowering.report) or _WITHOUT_EFFECT.fullmatch(
            statement.name
        )
        if not known and command == "SOLUTION":
            message = f"the subcommand {statement.name!r} is not known, and has no effect"
            self.lowering.report.add(IGNORED, message, statement.place())

    def _open_case(self, statement: ControlStatement, role: Role) -> Role:
        """Handle ( POWERFLOW ) or ( NEXTCASE ), and return the role of the cards that follow."""
        self.title = ", ".join(filter(None, statement.options.values())) or self.title
        if statement.name.startswith("NEXT"):
            return "changes"
        if not statement.name.startswith("POWER"):
            self.lowering.report.add(UNKNOWN_KEPT, "this statement has no effect", statement.place())
            return role
        if self.network and statement.row > 0:
            message = "a new case starts here, so the cards before it are not read"
            self.lowering.report.add(IGNORED, message, statement.place())
            self.network, self.changes = [], []
            self.options.cards_are_read = False
        return "network"

    def _include(self, document: Document, statement: ControlStatement) -> Document:
        """Parse the file that a command names, in the deck's dialect.

        If the deck was only assumed to be IPF, the file's dialect is inferred from its own content.
        """
        assumed = any(d.code in (DIALECT.name, DIALECT_UNSURE.name) for d in document.diagnostics)
        revision = None if assumed and document.revision == IPF else document.revision
        name = statement.options["FILE"].strip("'\"")
        return self.lowering.include(document, name, statement.place(), format="ipf", revision=revision)

    def _report_stray_lines(self, document: Document) -> None:
        """Report the lines that are not read as cards or commands, so that none is lost in silence."""
        report, unknown, indented = self.lowering.report, document["unknown"], document["indented"]
        opening = int(document["case"].offsets[0]) if len(document["case"]) else 0
        harmless = _matching(_HARMLESS_LINE, unknown["text"].tolist()) | (unknown.offsets < opening)
        report.rows(UNKNOWN_KEPT, unknown, harmless, "this line is not a card, and is skipped")
        message = "this is not a known card, so any equipment on it is left out"
        report.rows(NOT_MODELLED, unknown, ~harmless, message)
        shifted = _matching(_SHIFTED_CARD, indented["text"].tolist())
        report.rows(IGNORED, indented, shifted, "a card that does not start in column 1 is a comment")
        unread = document["unread"]
        remarks = sorting.isin(np.strings.slice(unread["text"], 1), list(".Cc*!("))
        report.rows(IGNORED, unread, ~remarks, "the deck has ended, so this line is not read")
        commands = document["command"]
        hidden = _matching(_SECOND_COMMAND, commands["closer"].tolist())
        report.rows(IGNORED, commands, hidden, "only the first command on a line is read", "closer")


def keyword(word: str) -> str:
    """Normalise a keyword. IPF ignores its case, blanks and underscores."""
    return "".join(word.upper().replace("_", "").split())


def _matching(pattern: re.Pattern[str], lines: list[str]) -> Bools:
    return np.array([bool(pattern.match(line)) for line in lines], bool)


def _refuse(statement: ControlStatement, lowering: Lowering) -> None:
    message = "pfkit does not carry out this command; remove it, or export the resulting case as network data"
    if statement.name == "OLDBASE":
        message = "a base file is binary; export it from IPF as network data, and name that in NETWORK_DATA"
    lowering.report.add(UNSUPPORTED, message, statement.place())


def _statements(document: Document) -> list[ControlStatement]:
    """The case statements, commands and subcommands of a file, with their options, in the file's order."""
    cases, commands = document["case"], document["command"]
    if (
        len(cases) + len(commands) + len(document["option"]) + len(document["case_option"])
        > limits.DECLARED_COUNT
    ):
        last = source_of(document).place(int(np.append(cases.offsets, commands.offsets).max()))
        fail(OVER_LIMIT, f"the deck has more than {limits.DECLARED_COUNT:,} commands and options", last)
    statements = [
        ControlStatement("(", keyword(kind), "", options, cases, row)
        for row, (kind, options) in enumerate(
            zip(cases["kind"], _options(document["case_option"], len(cases)), strict=True)
        )
    ]
    for row, (command, options) in enumerate(
        zip(commands.rows(), _options(document["option"], len(commands)), strict=True)
    ):
        name, value = keyword(command["name"]), command["value"]
        if name.endswith("FILE") and value and name != "SAVEFILE":  # The comma before FILE is left out.
            name, options["FILE"] = name.removesuffix("FILE"), value
        if not value and (base := _BASE_WITHOUT_SIGN.fullmatch(name)):
            name, value = base.groups()
        statements.append(ControlStatement(command["mark"], name, value, options, commands, row))
    return sorted(statements, key=lambda statement: statement.offset)


def _options(records: Records, statements: int) -> list[dict[str, str]]:
    options: list[dict[str, str]] = [{} for _ in range(statements)]
    for parent, option in zip(records.parent_rows.tolist(), records.rows(), strict=True):
        options[parent][keyword(option["name"])] = option["value"]
    return options
