"""The commands that say how a case is solved."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from pfkit.network.settings import LOCKED, Settings
from pfkit.syntax.codes import BAD_VALUE, GUESSED, IGNORED, UNKNOWN_KEPT
from pfkit.syntax.diagnostics import Place, Report
from pfkit.syntax.fields import real
from pfkit.syntax.records import Records
from pfkit.syntax.style import Style
from pfkit.syntax.values import State, read_cell

# The controls that each value of LTC leaves on.
TAP_CONTROLS = {
    "ON": {"voltage_taps", "mvar_taps", "phase_shifters", "dc_taps"},
    "ON_NV": {"mvar_taps", "phase_shifters", "dc_taps"},
    "ON_NPS": {"voltage_taps", "mvar_taps", "dc_taps"},
    "ON_DCONLY": {"dc_taps"},
    "OFF": set(),
}
# These steer the way to a solution, and do not change it.
_ITERATION_COMMANDS = ("SOLITER", "TOLERANCE", "LIMITS")
_ITERATION_OPTIONS = ("VFLATSTART", "TSTART", "DCLP", "ITERSUM")
_BASE = real("mva_base", "The system base")


def keyword(word: str) -> str:
    """Case, blanks and underscores do not count in a keyword."""
    return "".join(word.upper().replace("_", "").split())


@dataclass(frozen=True)
class Statement:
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
class Options:
    """The defaults are IPF's. A value stays in force through the cases that follow."""

    base_mva: float = 100.0
    ltc: str = "ON"
    ai_control: str = "CON"
    x_bus: str = "VMAX"
    base_is_stated: bool = False
    cards_are_read: bool = False  # Of the present case. Their impedances are on the base then in force.

    def take(self, statement: Statement, report: Report) -> bool:
        """Apply a statement, and say whether it is one of these."""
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

    def settings(self, areas_hold: bool) -> Settings:
        controls = (
            LOCKED | TAP_CONTROLS[self.ltc] | {"continuous_shunts", "switched_shunts", "series_regulators"}
        )
        if areas_hold and self.ai_control == "CON":
            controls |= {"area_interchange"}
        return Settings(
            controls=controls,
            terminal_voltage_limits=True,
            share_net_mvar=True,
            line_ratings_are_currents=True,
            area_slack_limits=False,
        )

    def _set(self, name: str, value: str, statement: Statement, report: Report) -> bool:
        def one_of(choices: Collection[str], present: str) -> str:
            """A value may be cut short, as in ON_DCONL."""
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
        cell = read_cell(value.encode(), _BASE, Style(), "utf-8")
        if cell.state != State.GIVEN or not float(cell.value) > 0:
            report.add(BAD_VALUE, f"expected a base above 0 MVA, found {value!r}", place)
            return
        if self.cards_are_read and float(cell.value) != self.base_mva:
            if self.base_is_stated:
                message = f"the base of {self.base_mva:g} MVA stated before the network data is kept"
                report.add(IGNORED, message, place)
                return
            message = (
                "this base is used, but IPF would solve the case on 100 MVA; "
                "put MVA_BASE before the network data"
            )
            report.add(GUESSED, message, place)
        self.base_mva, self.base_is_stated = float(cell.value), True
