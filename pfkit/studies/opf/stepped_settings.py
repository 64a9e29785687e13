"""Taps, phase shifters and switched shunts as variables of an optimal power flow.

Each *setting* (a ratio, an angle or a susceptance) first varies continuously over its range. That gives the
*relaxed* optimum. The settings that have steps are then rounded and held, and the model is solved again. If
that fails, they are rounded a few at a time, so that the others can make up for them.

A held setting is written into a copy of the network, so the last solution has the power flow's own branches.
That matters for a *coupled* setting: one that changes the impedance through a correction table, or the ratio
of an asymmetric shifter. The model has no derivative for that effect. It takes the effect from the last
setting found, and holds a coupled setting in the end even if it has no steps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints
from pfkit.core.diagnostics import APPROXIMATED, BAD_VALUE, IGNORED, Code, Report
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.columns import Choice
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.solver.controls.switched_shunts import ShuntSteps, live_shunts, shunt_range
from pfkit.solver.controls.taps import ControlledWindings, PhaseShifters
from pfkit.solver.grid import Grid
from pfkit.studies.opf.case import Equipment, OpfCase
from pfkit.studies.opf.method.interior_point import Minimum
from pfkit.studies.opf.method.program import Monomial, Product
from pfkit.studies.opf.model import HELD, Model, Part

ADJUSTED = Code("adjusted", "note", "An optimal power flow chooses settings in place of their controls.")

# What may be adjusted, and the controls of the power flow that each kind replaces.
REPLACED_CONTROLS = {
    "taps": {"voltage_taps", "mvar_taps"},
    "phase_shifters": {"phase_shifters"},
    "switched_shunts": {"switched_shunts", "continuous_shunts"},
}

_LEAST_RATIO_PU = 0.01
_ON_STEP = 1e-7  # A setting within this fraction of a step counts as on that step.
_MOST_COUPLED_ROUNDS, _SETTLED = 5, 1e-4
_MOST_FAILED_ROUNDINGS = 12


class SolvedModel(NamedTuple):
    """A model, the parts that make its constraints, and what the method found for it."""

    model: Model
    constraints: Sequence[Part]
    minimum: Minimum


# Solves the model of a network, with these parts before and after the usual constraints.
TrialSolver: TypeAlias = Callable[[Network, Grid, Sequence[Part], Sequence[Part]], SolvedModel]


class _Settings(ABC):
    """The settings of one kind, per unit or in radians. Arguments named ``chosen`` are indices into them."""

    name: str  # As the result's tables show it.
    unit: str
    per_unit: float
    stored: Floats
    low: Floats
    high: Floats
    stepped: Bools
    coupled: Bools
    winding: Ints  # From 1, or 0 for a shunt.
    equipment: Callable[[Ints], Equipment]

    @abstractmethod
    def steps_around(self, chosen: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The nearest steps at or below, and at or above, these values."""

    @abstractmethod
    def connect(self, model: Model, chosen: Ints, variables: Ints) -> None:
        """Tell the model which variables stand for the chosen settings."""

    @abstractmethod
    def write(self, net: Network, chosen: Ints, values: Floats) -> None:
        """Put values into the network's tables."""


class _WindingSettings(_Settings):
    """The ratios or angles of controlled windings. Their steps are equal, and count from the lower limit."""

    def __init__(self, case: OpfCase, windings: ControlledWindings, column: str, per_unit: float) -> None:
        self._windings, self._column, self.per_unit = windings, f"{column}_{self.unit}", per_unit
        self.stored, self.winding = windings.number(self._column) * per_unit, windings.winding + 1
        self.low, self.high = windings.interval(
            f"{column}_min_{self.unit}", f"{column}_max_{self.unit}", per_unit
        )
        self._step = np.abs(windings.number(f"{column}_step_{self.unit}")) * per_unit
        self._origin = np.where(np.isfinite(self.low), self.low, self.stored)
        self.stepped = self._step > 0
        # A winding's tap may be the one at which the tables of the other windings are read.
        tables = [peek(case.net.transformers, f"{w}_correction_table")[windings.rows] for w in WINDINGS]
        self.coupled = np.any(tables, axis=0)
        self.equipment = lambda chosen: case.branch_equipment(windings.branch[chosen])

    def steps_around(self, chosen: Ints, values: Floats) -> tuple[Floats, Floats]:
        origin, step = self._origin[chosen], self._step[chosen]
        count, last = (values - origin) / step, np.floor((self.high[chosen] - origin) / step + 1e-3)
        below, above = np.minimum([np.floor(count + _ON_STEP), np.ceil(count - _ON_STEP)], last)
        return origin + step * below, origin + step * above

    def write(self, net: Network, chosen: Ints, values: Floats) -> None:
        self._write_column(net, self._column, chosen, np.round(values / self.per_unit, 12))

    def _write_column(self, net: Network, column: str, chosen: Ints, values: Floats) -> None:
        for number, prefix in enumerate(WINDINGS):
            own = self._windings.winding[chosen] == number
            if own.any():
                net.transformers[f"{prefix}_{column}"][self._windings.rows[chosen[own]]] = values[own]


class _Ratios(_WindingSettings):
    """The ratios of the windings that control a voltage or a reactive flow."""

    name, unit = "ratio", "pu"

    def __init__(self, case: OpfCase) -> None:
        super().__init__(case, ControlledWindings(case.state, "voltage", "mvar"), "ratio", 1.0)
        message = "its tap cannot be adjusted, since its range is not one of positive ratios"
        case.report.rows(
            BAD_VALUE, case.net.transformers, self._windings.rows[self.low < _LEAST_RATIO_PU], message
        )

    def connect(self, model: Model, chosen: Ints, variables: Ints) -> None:
        branches, at_to = self._windings.branch[chosen], self._windings.at_to[chosen]
        model.branch_variables.from_ratio[branches[~at_to]] = variables[~at_to]
        model.branch_variables.to_ratio[branches[at_to]] = variables[at_to]


class _Angles(_WindingSettings):
    """The angles of the windings that control an active flow."""

    name, unit = "angle", "deg"

    def __init__(self, case: OpfCase) -> None:
        windings = ControlledWindings(case.state, "mw", "mw_asymmetric")
        super().__init__(case, windings, "angle", np.pi / 180)
        self._shifters, self._parameters = PhaseShifters(case.state), case.state.parameters
        self._asymmetric = windings.column("control") == "mw_asymmetric"
        self.coupled |= self._asymmetric

    def connect(self, model: Model, chosen: Ints, variables: Ints) -> None:
        branches, at_to = self._windings.branch[chosen], self._windings.at_to[chosen]
        model.branch_variables.from_angle[branches[~at_to]] = variables[~at_to]
        model.branch_variables.to_angle[branches[at_to]] = variables[at_to]

    def write(self, net: Network, chosen: Ints, values: Floats) -> None:
        super().write(net, chosen, values)
        parameters, skew = self._parameters.copy(), chosen[self._asymmetric[chosen]]
        self._shifters.set(parameters, self._windings.branch[chosen], chosen, values)
        ratios = self._windings.setting(parameters.from_ratio, parameters.to_ratio)
        self._write_column(net, "ratio_pu", skew, ratios[skew])


class _Susceptances(_Settings):
    """The susceptances of the switched shunts that are not locked."""

    name, unit = "susceptance", "Mvar"

    def __init__(self, case: OpfCase) -> None:
        state, table = case.state, case.net.switched_shunts
        mode = Choice(table, "mode", case.report)
        used = live_shunts(state) & ~mode.among("locked")
        low, high = shunt_range(state, used)
        used &= low < high
        self._rows, self._steps = np.flatnonzero(used), ShuntSteps(state, used)
        self.per_unit, self.low, self.high = 1 / case.base_mva, low[used], high[used]
        self.stored = state.switched_admittance.imag[used]
        self.stepped = ~mode.among("continuous", "with_plant")[used]
        self.coupled, self.winding = np.zeros(len(self._rows), bool), np.zeros(len(self._rows), np.int64)
        self.equipment = lambda chosen: Equipment.at_buses(table, self._rows[chosen])

    def steps_around(self, chosen: Ints, values: Floats) -> tuple[Floats, Floats]:
        return self._steps.around(chosen, values)

    def connect(self, model: Model, chosen: Ints, variables: Ints) -> None:
        model.shunt_variables[self._rows[chosen]] = variables

    def write(self, net: Network, chosen: Ints, values: Floats) -> None:
        if len(chosen):
            net.switched_shunts["b_mvar"][self._rows[chosen]] = np.round(values / self.per_unit, 10)


def _add_variable_shunts(model: Model) -> None:
    """The part that adds -(b - stored) v^2 to the Mvar that leave the node of each variable shunt."""
    state, rows = model.case.state, np.flatnonzero(model.shunt_variables != HELD)
    if len(rows):
        nodes, stored = state.nodes(state.switched_points[rows]), state.switched_admittance.imag[rows]
        balance, vm = model.q_balance[nodes], model.vm[nodes]
        model.program.add_term(Product(balance, model.shunt_variables[rows], vm, -1.0, 1, 2))
        model.program.add_term(Monomial(balance, vm, stored, 2))


_KINDS: dict[str, Callable[[OpfCase], _Settings]] = {
    "taps": _Ratios,
    "phase_shifters": _Angles,
    "switched_shunts": _Susceptances,
}


class Adjustment:
    """The search for the settings of some kinds. Its arrays have those of all the kinds, end to end.

    The diagnostics about the settings go to the report of ``case``.
    """

    def __init__(self, case: OpfCase, kinds: Sequence[str]) -> None:
        self._case, self._kinds = case, [_KINDS[kind](case) for kind in kinds]
        self._starts = np.cumsum([0, *(len(kind.stored) for kind in self._kinds)])
        self._stored, self._stepped, self._coupled = (
            np.concatenate([np.empty(0, dtype), *(getattr(kind, name) for kind in self._kinds)])
            for name, dtype in (("stored", float), ("stepped", bool), ("coupled", bool))
        )
        self._relaxed = self._values = self._stored
        case.report.raise_errors()
        if kinds:
            self._report(case.report, ", ".join(kinds).replace("_", " "))

    def _report(self, report: Report, kinds: str) -> None:
        if not len(self._stored):
            message = f"the case has no {kinds} with a control that is switched on, so nothing is adjusted"
            report.add(IGNORED, message)
            return
        message = (
            f"the {kinds} are set for the optimum, and their controls are switched off in the solved network"
        )
        report.add(ADJUSTED, message, count=len(self._stored))
        message = (
            "its impedance correction or asymmetric ratio follows its setting, but is not weighed in "
            "choosing that setting; the result is a true solution, and a better setting may exist"
        )
        rows = [kind.equipment(own).row for kind, own, _ in self._by_kind(self._coupled)]
        report.rows(APPROXIMATED, self._case.net.transformers, np.concatenate(rows), message)

    def search(self, solve: TrialSolver, earlier: "Adjustment | None" = None) -> tuple[SolvedModel, bool]:
        """The last trial, and whether it has rounded settings. It has not converged if the search failed.

        ``earlier`` is the search for a case whose devices had a slightly different power. Its steps are kept
        if they are feasible, since rounding afresh could keep the devices from settling.
        """
        if earlier and (rounded := self._stepped | self._coupled).any():
            trial, self._values = self._try(solve, rounded, earlier._values)
            self._relaxed = earlier._relaxed
            if trial.minimum.converged:
                return trial, True
        held = np.zeros(len(self._stored), bool)
        trial, values = self._try(solve, held, self._stored)
        for _ in range(_MOST_COUPLED_ROUNDS if trial.minimum.converged and self._coupled.any() else 0):
            again, moved = self._try(solve, held, values)
            if not again.minimum.converged:
                break
            settled = np.abs(moved - values)[self._coupled].max() < _SETTLED
            trial, values = again, moved
            if settled:
                break
        self._relaxed = self._values = values
        if not (trial.minimum.converged and (self._stepped | self._coupled).any()):
            return trial, False
        return self._round(solve), True

    def _round(self, solve: TrialSolver) -> SolvedModel:
        """Hold the settings on steps, all at once if that works.

        After a failure, only the half that are nearest to their steps are tried. A single setting that fails
        on its nearer step is tried on its other one. If the search fails, its first trial is returned.
        """
        wanted, held = self._stepped | self._coupled, np.zeros(len(self._stored), bool)
        count, use_other = int(wanted.sum()), False
        failures: list[SolvedModel] = []
        while len(failures) < _MOST_FAILED_ROUNDINGS:
            nearer, other, distance = self._steps_near(self._values)
            waiting = np.flatnonzero(wanted & ~held)
            chosen = waiting[sorting.argsort(distance[waiting], kind="stable")[:count]]
            values, holding = self._values.copy(), held.copy()
            values[chosen], holding[chosen] = (other if use_other else nearer)[chosen], True
            trial, values = self._try(solve, holding, values)
            if trial.minimum.converged:
                if len(chosen) == len(waiting):
                    self._values = values
                    return trial
                self._values, held, count, use_other = values, holding, len(waiting) - len(chosen), False
                continue
            failures.append(trial)
            if use_other:
                break
            count, use_other = (count + 1) // 2, count == 1
        return failures[0]

    def _steps_near(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The nearer and the farther step beside each value, and the distance to the nearer, in steps."""
        below, above = values.copy(), values.copy()
        for kind, own, at in self._by_kind(self._stepped):
            below[at], above[at] = kind.steps_around(own, values[at])
        up = above - values < values - below
        nearer = np.where(up, above, below)
        distance = np.abs(nearer - values) / np.where(above > below, above - below, np.inf)
        return nearer, np.where(up, below, above), distance

    def _try(self, solve: TrialSolver, held: Bools, values: Floats) -> tuple[SolvedModel, Floats]:
        """Solve with some settings held at ``values``, and the others starting there. Give the new values."""
        net, grid = self._case.net, self._case.grid
        if len(values):
            net = net.copy()
            for kind, own, at in self._by_kind(held | (values != self._stored)):
                kind.write(net, own, values[at])
            grid = Grid(net, grid)
        variables = np.full(len(values), HELD)

        def add_settings(model: Model) -> None:
            for kind, own, at in self._by_kind(~held):
                variables[at] = _add_variables(model, kind, own, values[at])

        trial = solve(net, grid, [add_settings], [_add_variable_shunts])
        return trial, np.where(held, values, trial.minimum.x[variables])

    def _by_kind(self, mask: Bools) -> list[tuple[_Settings, Ints, Ints]]:
        """Each kind, with the indices of its marked settings among its own and among all."""
        owns = [np.flatnonzero(part) for part in np.split(mask, self._starts[1:-1])]
        return [(kind, own, own + at) for kind, own, at in zip(self._kinds, owns, self._starts, strict=False)]

    def table(self) -> Table:
        """The stored, relaxed and final value of each setting."""
        every = self._by_kind(np.ones(len(self._stored), bool))
        return concatenate([self._table_of(*each) for each in every])

    def _table_of(self, kind: _Settings, own: Ints, at: Ints) -> Table:
        owner = kind.equipment(own)
        columns = {
            "setting": np.full(len(own), kind.name, TEXT),
            **owner.columns(),
            "winding": kind.winding[own],
            "stored": kind.stored[own] / kind.per_unit,
            "relaxed": self._relaxed[at] / kind.per_unit,
            "value": np.round(self._values[at] / kind.per_unit, 10),
            "min": kind.low[own] / kind.per_unit,
            "max": kind.high[own] / kind.per_unit,
            "unit": np.full(len(own), kind.unit, TEXT),
        }
        return Table(columns, name="adjusted", _origin=owner.origin)


def _add_variables(model: Model, kind: _Settings, chosen: Ints, start: Floats) -> Ints:
    """Add the variables of some settings, with their limits and the storing of their values."""
    variables = model.program.add_variables(kind.low[chosen], kind.high[chosen], start)
    kind.connect(model, chosen, variables)
    model.name_bounds(kind.name, kind.unit, kind.per_unit, variables, lambda at: kind.equipment(chosen[at]))
    model.stores.append(lambda net, x: kind.write(net, chosen, x[variables]))
    return variables
