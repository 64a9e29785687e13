"""Series regulators, which vary a line's reactance or susceptance to keep a flow or a voltage in a band.

``SeriesRegulators`` reads the data and offers the solver two sets of actuators, ``Reactances`` and
``Susceptances``. The outer loop moves them together with the transformer taps, using sensitivities. All
values are per unit on the system base.
"""

from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import IGNORED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.admittance import BranchParameters
from pfkit.network.columns import Choice, at_rows
from pfkit.network.model import Network
from pfkit.solver.controls.actuators import REGULATED, Bounds, BranchActuators
from pfkit.solver.devices.common import OUT_OF_RANGE, ArrayRecord, CheckedColumns, base_kv, is_live
from pfkit.solver.flows import flows_in
from pfkit.solver.protocol import Control
from pfkit.solver.results.table import result_table
from pfkit.solver.state import State

_OVER_RATING = 1.0001


@dataclass
class Regulators(ArrayRecord):
    """What each regulator measures, the band that it keeps, and the range of what it varies."""

    row: Ints
    branch: Ints
    at_to: Bools  # Whether the regulator's first bus is at the line's to end.
    regulated: Ints  # The point whose voltage it holds, or else that of its first end.
    by_current: Bools
    by_voltage: Bools
    low: Floats  # The range of the parameter.
    high: Floats
    band_low: Floats
    band_high: Floats


class _LineActuators(BranchActuators):
    """A parameter of lines that regulators vary.

    Flows are measured into the line, at the first bus named.
    """

    TYPICAL_SENSITIVITY: float
    LONGEST_MOVE_PU: float

    def __init__(self, state: State, regulators: Regulators, value: Floats) -> None:
        self._regulators, self.branches, ends = regulators, regulators.branch, state.topology.branches
        self.terminals = np.stack(
            [ends.from_point[self.branches], ends.to_point[self.branches], regulators.regulated], axis=1
        )
        bounds = Bounds(
            regulators.low,
            regulators.high,
            regulators.band_low,
            regulators.band_high,
            stepped=np.zeros(len(value), bool),
            typical_sensitivity=np.full(len(value), self.TYPICAL_SENSITIVITY),
            measured_node=np.where(regulators.by_voltage, state.nodes(regulators.regulated), -1),
            longest_move=self.LONGEST_MOVE_PU,
        )
        table, points = state.net.series_regulators, regulators.regulated
        super().__init__("series_regulators", table, regulators.row, points, value, bounds, ("pu", 1.0))

    def steps_around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        return value, value

    def measurement(self, chosen: Ints, voltage: Complexes, power: Complexes) -> Floats:
        regulators = self._regulators.take(chosen)
        end = np.arange(len(chosen)), regulators.at_to.astype(np.int64)
        return np.select(
            [regulators.by_voltage, regulators.by_current],
            [np.abs(voltage[:, REGULATED]), np.abs(power[end] / voltage[end])],
            power[end].real,
        )


class Reactances(_LineActuators):
    """The series reactances of regulated lines."""

    TYPICAL_SENSITIVITY, LONGEST_MOVE_PU = -1.0, 0.05

    def __init__(self, state: State, regulators: Regulators) -> None:
        super().__init__(state, regulators, state.parameters.impedance[regulators.branch].imag)

    def needs_direction(self, off_band: Bools) -> Bools:
        """More reactance raises or lowers a flow or a voltage, according to the way that power goes."""
        return off_band

    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        parameters.impedance.imag[at] = value


class Susceptances(_LineActuators):
    """The shunt susceptances at the first ends of regulated lines."""

    TYPICAL_SENSITIVITY, LONGEST_MOVE_PU = 0.05, 1.0

    def __init__(self, state: State, regulators: Regulators) -> None:
        value = end_susceptance(state.parameters, regulators.branch, regulators.at_to)
        super().__init__(state, regulators, value)

    def set(self, parameters: BranchParameters, at: Ints, chosen: Ints, value: Floats) -> None:
        at_to, shunt = self._regulators.at_to[chosen], value - parameters.charging[at] / 2
        parameters.from_shunt.imag[at[~at_to]] = shunt[~at_to]
        parameters.to_shunt.imag[at[at_to]] = shunt[at_to]


def end_susceptance(parameters: BranchParameters, branches: Ints, at_to: Bools) -> Floats:
    """The total susceptance at one end of each line: its shunt there, and half of its charging."""
    shunt = np.where(at_to, parameters.to_shunt[branches], parameters.from_shunt[branches])
    return np.asarray(shunt.imag + parameters.charging[branches] / 2)


class SeriesRegulators(Control):
    """All the series regulators of a network, as one control."""

    def __init__(self, state: State) -> None:
        """Find each regulator's line, check its data, and make actuators of those that can act."""
        self._table = table = state.net.series_regulators
        lines, branches = state.net.lines, state.topology.branches
        self._line = matching_rows(_keys(table), _keys(lines))
        check = CheckedColumns(table, peek(table, "in_service"), state.report)
        message = "there is no line {from_bus} to {to_bus} with circuit {circuit} and section {section}"
        check.refuse(self._line < 0, message, "from_bus")
        state.report.raise_errors()
        self._branch = at_rows(branches.indices("lines"), self._line, -1)
        self._at_to = at_rows(peek(lines, "from_bus"), self._line, -1) != peek(table, "from_bus")
        self._first_point = np.where(
            self._at_to,
            at_rows(branches.to_point, self._branch, 0),
            at_rows(branches.from_point, self._branch, 0),
        )
        self._live = at_rows(branches.closed, self._branch, False) & is_live(state, self._first_point)
        kv = base_kv(state, self._first_point)
        self._base_a = np.divide(1000 * state.base_mva, np.sqrt(3) * kv, out=np.zeros(len(kv)), where=kv > 0)

        control = Choice(table, "control", state.report)
        check = check.where(self._live & ~control.among("none") & ("series_regulators" in state.controls))
        shared = np.bincount(self._line + 1, check.used)[self._line + 1] > 1
        check.refuse(shared, "another regulator varies the same line")
        regulators, island = self._regulators(state, check, control), state.topology.island
        reaches = island[state.nodes(regulators.regulated)] == island[state.nodes(self._first_point)]
        message = "the bus that it regulates is not in the island of its line, which stays as it is"
        state.report.rows(IGNORED, table, check.used & ~reaches, message, "regulated_bus")
        acts, by_shunt = check.used & reaches, control.among("voltage_by_shunt")
        self._reactances = Reactances(state, regulators.take(acts & ~by_shunt))
        self._susceptances = Susceptances(state, regulators.take(acts & by_shunt))
        self.actuators = [self._reactances, self._susceptances]

    def finish(self, state: State) -> None:
        table, current_a = self._table, self._current_a(state, self._entering(state))
        over = peek(table, "in_service") & (current_a > _OVER_RATING * peek(table, "i_max_a"))
        state.report.rows(OUT_OF_RANGE, table, over, "its line carries more than {i_max_a:g} A", "i_max_a")

    def tables(self, state: State) -> dict[str, Table]:
        known, entering = self._line >= 0, self._entering(state)
        x_pu, b_pu = np.zeros((2, len(self._table)))
        x_pu[known] = state.parameters.impedance[self._branch[known]].imag
        b_pu[known] = end_susceptance(state.parameters, self._branch[known], self._at_to[known])
        table = result_table(
            self._table,
            ("from_bus", "to_bus", "circuit", "section", "in_service"),
            x_pu=x_pu,
            b_pu=b_pu,
            p_mw=entering.real * state.base_mva,
            i_a=self._current_a(state, entering),
        )
        return {"series_regulators": table}

    def write_back(self, state: State, net: Network) -> None:
        net.lines["x_pu"][self._line[self._reactances.rows]] = self._reactances.value
        rows, change = self._susceptances.rows, self._susceptances.value - self._susceptances.stored
        for column, here in (("from_b_pu", ~self._at_to[rows]), ("to_b_pu", self._at_to[rows])):
            net.lines[column][self._line[rows[here]]] += change[here]

    def _entering(self, state: State) -> Complexes:
        """The power that enters each line at the regulator's first end."""
        power, live = np.zeros(len(self._table), complex), self._live
        at_from, at_to = flows_in(state, self._branch[live])
        power[live] = np.where(self._at_to[live], at_to, at_from)
        return power

    def _current_a(self, state: State, entering: Complexes) -> Floats:
        current_pu = np.abs(entering) / state.vm[state.nodes(self._first_point)]
        return np.asarray(current_pu * self._base_a)

    def _regulators(self, state: State, check: CheckedColumns, control: Choice) -> Regulators:
        """Read and check each regulator's range and band."""
        of_shunt = check.where(control.among("voltage_by_shunt"))
        of_reactance = check.where(~of_shunt.used)
        tie = at_rows(state.topology.branches.tie, self._branch, False)
        of_reactance.refuse(tie, "its line has no impedance to vary")
        low, high = np.where(
            of_shunt.used,
            _range(of_shunt, "b_min_pu", "b_max_pu"),
            _range(of_reactance, "x_min_pu", "x_max_pu"),
        )
        by_voltage, by_current = control.among("voltage", "voltage_by_shunt"), control.among("current")
        band_low, band_high = np.select(
            [by_voltage, by_current],
            [
                _band(check.where(by_voltage), "v_min_pu", "v_max_pu"),
                self._current_band(check.where(by_current)),
            ],
            _band(check.where(control.among("mw")), "p_min_mw", "p_max_mw") / state.base_mva,
        )
        return Regulators(
            row=np.arange(len(self._table)),
            branch=self._branch,
            at_to=self._at_to,
            regulated=np.where(by_voltage, self._regulated(state), self._first_point),
            by_current=by_current,
            by_voltage=by_voltage,
            low=low,
            high=high,
            band_low=band_low,
            band_high=band_high,
        )

    def _current_band(self, check: CheckedColumns) -> Floats:
        check.refuse(self._base_a == 0, "a current limit needs the base voltage of bus {from_bus}")
        most = check.within("i_max_a", 0) / np.where(self._base_a > 0, self._base_a, 1.0)
        return np.array([np.zeros(len(most)), most])

    def _regulated(self, state: State) -> Ints:
        """The point whose voltage each regulator holds: the one it names, or else its line's first end.

        If that end is a hidden point between two sections, the regulator's first bus is taken.
        """
        points = state.topology.points
        own = np.where(
            self._first_point < points.first_hidden,
            self._first_point,
            points.bus_rows(self._table, "from_bus"),
        )
        named = points.regulated(self._table)
        return np.where(named >= 0, named, own)


def _keys(table: Table) -> list[Array]:
    ends = sorting.sort([peek(table, "from_bus"), peek(table, "to_bus")], axis=0)
    return [*ends, np.strings.strip(peek(table, "circuit")), peek(table, "section")]


def _range(check: CheckedColumns, lowest: str, highest: str) -> Floats:
    check.finite(lowest)
    check.finite(highest)
    finite = np.isfinite(peek(check.table, lowest)) & np.isfinite(peek(check.table, highest))
    return _band(check.where(finite), lowest, highest)


def _band(check: CheckedColumns, lowest: str, highest: str) -> Floats:
    low, high = check.number(lowest), check.number(highest)
    reversed_limits = peek(check.table, lowest) > peek(check.table, highest)  # False if either is NaN.
    check.refuse(reversed_limits, f"{{{lowest}:g}} is above {highest}, {{{highest}:g}}", lowest)
    return np.array([low, high])
