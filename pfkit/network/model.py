"""The network model that every format is lowered to, and its solution settings.

A ``Network`` holds one ``Table`` for each kind of equipment, with the columns that ``schema/`` declares. Its
``Settings`` hold what the case says about how it is to be solved.
"""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Ints
from pfkit.core.diagnostics import BAD_OPTION, IGNORED, UNKNOWN_BUS, Diagnostic, diagnose, fail, suggestion
from pfkit.core.keywords import suggesting_options
from pfkit.core.table import Origin, Table, cast, extend, filled_columns, has_schema, origin_of, peek
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

CONTROLS = {
    "q_limits": "Reactive limits of plants and other continuous var sources",
    "remote_voltage": "Regulation of a remote bus; without it a source holds its own bus",
    "voltage_droop": "Plants that follow a droop curve",
    "voltage_band": "Sources that hold their Mvar while the voltage is within a band",
    "continuous_shunts": "Switched shunts that vary continuously",
    "switched_shunts": "Switched shunts that move in steps",
    "voltage_taps": "Tap changers that hold a voltage",
    "mvar_taps": "Tap changers that hold a reactive flow",
    "phase_shifters": "Phase shifters that hold an active flow",
    "dc_taps": "Taps of DC converter transformers",
    "series_regulators": "Regulators that vary the reactance or the susceptance of a line",
    "area_interchange": "Area slack plants that hold their area's export",
    "distributed_slack": "All plants of an island share its imbalance",
}

# The controls that controls="locked" applies. Continuous shunts are not among them, because other programs
# lock them together with the stepped ones, and store the result.
LOCKED = frozenset({"q_limits", "remote_voltage", "voltage_droop", "voltage_band"})
# Other programs' names for tables. They differ too much from ours for a spelling suggestion to find them.
_FOREIGN_NAMES = {
    **dict.fromkeys(("branch", "branches"), "lines, transformers and switches"),
    **dict.fromkeys(("gen", "gens", "sgen", "machines", "ext_grid"), "generators"),
    **dict.fromkeys(("trafo", "trafos", "trafo3w"), "transformers"),
}
# A selection of buses that is one bus number, and one that has any.
_ONE_BUS = re.compile(r"(?:bus\s+)?(\d+)(?:-\1)?", re.IGNORECASE)
_BUS_NUMBERS = re.compile(r"(?:^|;)\s*-?\d|\bbus(?:es)?\b[^;]*\d", re.IGNORECASE)


@dataclass(slots=True, kw_only=True)
class Settings:
    """How a case is to be solved. ``controls`` is what ``solve(net, controls="file")`` applies."""

    controls: frozenset[str] = LOCKED | {"continuous_shunts"}
    # A line or switch with no resistance and at most this reactance joins its buses into one node.
    zero_impedance_pu: float = 0.0
    # Below this voltage a constant-power load falls along an ellipse; 0 keeps it constant.
    constant_power_above_pu: float = 0.0
    # The same for a constant-current load.
    constant_current_above_pu: float = 0.0
    # Whether a plant that regulates a remote bus keeps its own bus within that bus's normal voltage limits.
    terminal_voltage_limits: bool = False
    # Whether plants that regulate one remote bus share their Mvar net of the load at their own buses.
    share_net_mvar: bool = False
    # Whether an area's slack plant stays within its active power limits.
    area_slack_limits: bool = True
    # Whether a load, generator or shunt in another area or zone than its bus is a tie between the two.
    exports_count_loads: bool = False
    # Whether ratings are currents expressed as MVA at 1 pu.
    line_ratings_are_currents: bool = False
    transformer_ratings_are_currents: bool = False

    if not TYPE_CHECKING:  # A type checker would take this to allow any attribute.

        def __setattr__(self, name, value):
            if name not in self.__slots__:
                raise AttributeError(f"there is no setting {name!r}; {suggestion(name, self.__slots__)}")
            if isinstance(value, str):
                raise TypeError(f"{name} takes {'a set of names' if name == 'controls' else 'no text'}")
            # The set is frozen, because the copies of a network share it.
            object.__setattr__(self, name, frozenset(value) if name == "controls" else value)


# The attributes of a network other than its tables, and the type of each.
_ATTRIBUTES: dict[str, type] = {
    "base_mva": Real,
    "frequency_hz": Real,
    "title": str,
    "format": object,
    "revision": object,
    "settings": Settings,
    "diagnostics": list,
    "unmodelled": dict,
    "_as_read": dict,
}


class Network:
    """A grid in engineering units, with a table for each kind of equipment, such as ``net.buses``.

    Equipment names its buses by number. ``docs/model.md`` lists the tables and their columns.
    """

    @suggesting_options
    def __init__(self, *, base_mva: float = 100.0, frequency_hz: float = math.nan, title: str = "") -> None:
        self.base_mva = base_mva
        self.frequency_hz = frequency_hz
        self.title = title
        self.format: str | None = None
        self.revision: int | str | None = None
        self.settings = Settings()
        self.diagnostics: list[Diagnostic] = []
        # Records that the model has no place for, by "family.kind", so that their format can write them.
        self.unmodelled: dict[str, Table] = {}
        # Copies of the data that stands both there and in a table. They show which of the two was edited.
        self._as_read: dict[str, Table] = {}
        for name, columns in SCHEMA.items():
            setattr(self, name, Table(name=name, _schema=columns))

    def __getattr__(self, name: str) -> Table:
        advice = f"see {_FOREIGN_NAMES[name]}" if name in _FOREIGN_NAMES else suggestion(name, vars(self))
        raise AttributeError(f"a network has no {name!r}; {advice}")

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a misspelt name or a table that has lost columns, which would otherwise go unnoticed."""
        if name in SCHEMA and not has_schema(value, SCHEMA[name]):
            raise TypeError(
                f"net.{name} takes a table of {name} with all its columns, such as net.{name}[mask]; "
                f"set one column as net.{name}[column] = values"
            )
        if name not in SCHEMA and name not in _ATTRIBUTES:
            raise AttributeError(f"a network has no {name!r}; {suggestion(name, vars(self))}")
        if not isinstance(value, _ATTRIBUTES.get(name, Table)):
            raise TypeError(f"net.{name} cannot be a {type(value).__name__}")
        super().__setattr__(name, value)

    @property
    def tables(self) -> dict[str, Table]:
        """Every table by name, empty ones too."""
        return {name: getattr(self, name) for name in SCHEMA}

    def copy(self) -> Network:
        """An independent copy: editing it does not change this network."""
        duplicate = sharing_tables(self)
        duplicate.settings = copy.copy(self.settings)
        duplicate.diagnostics = list(self.diagnostics)
        duplicate.unmodelled = {name: table.copy() for name, table in self.unmodelled.items()}
        for name, table in self.tables.items():
            setattr(duplicate, name, table.copy())
        return duplicate

    __copy__ = copy

    def renumber_buses(self, numbers: Mapping[int, int]) -> list[Diagnostic]:
        """Give buses new numbers, as ``{old: new}``, in ``buses`` and in every column that names a bus.

        Returns a warning for each table of ``unmodelled``, and each selection of a contingency, that may
        still hold the old ones.
        """
        old, new = (
            cast("number", np.array([*side]), np.dtype(np.int64)) for side in (numbers, numbers.values())
        )
        renumbered = self.buses["number"].copy()
        rows = NumberIndex(renumbered).rows(old)
        if (rows < 0).any():
            fail(UNKNOWN_BUS, f"there is no bus {old[rows < 0][0]}")
        if (new < 0).any():
            fail(BAD_OPTION, f"the bus number {new.min()} is negative")
        renumbered[rows] = new
        distinct, counts = sorting.unique(renumbered, return_counts=True)
        if (counts > 1).any():
            fail(BAD_OPTION, f"two buses would have the number {distinct[counts > 1][0]}")
        warnings = renumber_buses(self, renumbered)
        return warnings + [
            diagnose(IGNORED, f"the buses in unmodelled[{kind!r}] are not renumbered", table.place(0))
            for kind, table in self.unmodelled.items()
            if len(table) and any("bus" in column for column in table.columns)
        ]

    def ybus(self) -> Any:
        """The bus admittance matrix in per unit, as a SciPy sparse array, row for row with ``buses``."""
        from pfkit.network.admittance import bus_admittance

        return bus_admittance(self)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(table)} {name}" for name, table in self.tables.items() if len(table))
        return f"<Network on {self.base_mva:g} MVA: {counts or 'empty'}>"


def sharing_tables(net: Network) -> Network:
    """A shallow copy. It shares the tables and settings of ``net``, but each can be replaced on its own."""
    duplicate = Network.__new__(Network)
    vars(duplicate).update(vars(net))
    return duplicate


def check_network(net: object) -> None:
    if not isinstance(net, Network):
        wanted = "a Network, such as pfkit.read(...) or solution.network"
        fail(BAD_OPTION, f"expected {wanted}, not {type(net).__name__}")


def add_rows(table: Table, source: Table | int, /, **columns: Any) -> None:
    """Add rows to a table, with the given values in the named columns.

    If ``source`` is a table, one row is added for each of its rows, and remembers that row's file and line.
    If it is a number, that many rows are added, with no file.

    The table takes over a writable array without a copy, so do not pass one array for two columns.
    """
    extend(table, columns, Origin.unknown(source) if isinstance(source, int) else origin_of(source))


def renumber_buses(net: Network, numbers: Ints) -> list[Diagnostic]:
    """Give the buses these numbers, in every column that names a bus. An unknown bus stays as it is.

    Returns a warning for each selection of a contingency that cannot follow.
    """
    warnings = _renumber_selections(net, numbers) if len(net.contingencies) else []
    index = NumberIndex(net.buses["number"])
    net.buses["number"] = numbers
    for name, table in net.tables.items():
        for column in filled_columns(table):
            if SCHEMA[name][column].refers_to == "buses":
                rows = index.rows(table[column])
                table[column] = np.where(rows >= 0, at_rows(numbers, rows, NO_BUS), table[column])
    return warnings


def _renumber_selections(net: Network, numbers: Ints) -> list[Diagnostic]:
    """Rewrite each selection in ``net.contingencies`` that is one bus, as those of a .con file are.

    Any other that has bus numbers gets a warning. A text that is the name of a bus or subsystem means that
    one, so "bus 5" is then left alone, and the number 5 is written as the range "bus 5-5".
    """
    table, warnings = net.contingencies, []
    new_number = dict(zip(peek(net.buses, "number").tolist(), numbers.tolist(), strict=True))
    names = {
        name.strip().upper() for each in (net.buses, net.subsystems) for name in peek(each, "name").tolist()
    }
    for column in ("selection", "to_selection"):
        for row, text in enumerate(np.strings.strip(peek(table, column)).tolist()):
            if text.upper() in names:
                continue
            if found := _ONE_BUS.fullmatch(text):
                old = int(found[1])
                if (new := new_number.get(old, old)) != old:
                    table[column][row] = f"bus {new}-{new}" if f"BUS {new}" in names else f"bus {new}"
            elif _BUS_NUMBERS.search(text):
                message = f"the buses in the selection {text!r} of a contingency are not renumbered"
                warnings.append(diagnose(IGNORED, message, table.place(row)))
    return warnings
