"""Switched shunts: continuous ones, stepped ones that hold a voltage, and those that follow a var source.

A shunt with susceptance B injects Q = B V^2, so B is positive for a capacitor.

- ``ContinuousShunts`` are var sources, which ``VoltageControl`` operates together with the plants.
- ``VoltageShunts`` are actuators, which the outer loop moves in steps to hold a voltage.
- ``FollowingShunts`` are actuators that keep the output of another source within a band.

The functions at the end read the blocks, range and band of each shunt. A *vernier* is a continuous range on
top of the steps.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, OVER_LIMIT, fail
from pfkit.core.sorting import matching_rows
from pfkit.core.table import peek
from pfkit.network.columns import Choice, finite
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.solver.controls.actuators import ActuatorDerivatives, Actuators, Bounds
from pfkit.solver.controls.set_point_groups import LEAST_SHARE
from pfkit.solver.linear.system import NO_ENTRIES, Entries, reactive
from pfkit.solver.protocol import Control
from pfkit.solver.state import State, VarSources

MOST_TOTALS = 1_000_000  # The most combinations of the blocks of one shunt, if they switch in any order.
_ON_STEP = 1e-9
_SAME_VOLTAGE_PU = 1e-4
_MOST_TURNS = 20  # A bank that shares its node crosses its whole range in at most this many turns.
# The table of the sources that each mode follows, and its column that ``regulated_device`` names.
_FOLLOWED = {
    "plant": ("generators", None),
    "vsc": ("vsc_lines", "name"),
    "shunt": ("switched_shunts", "id"),
    "facts": ("facts", "name"),
}


class ContinuousShunts(Control):
    """Shunts that vary continuously to hold a voltage, alone or together with the plant at their bus.

    While one regulates, its susceptance is taken out of ``state.switched_admittance``.
    """

    def __init__(self, state: State, plants: VarSources) -> None:
        table = state.net.switched_shunts
        if not len(table) or not state.controls & {"continuous_shunts", "q_limits"}:
            return
        mode, on, points = Choice(table, "mode", state.report), live_shunts(state), state.switched_points
        continuous = on & mode.among("continuous") & ("continuous_shunts" in state.controls)
        at_swing = continuous & state.swing[state.nodes(points)]
        continuous &= ~at_swing
        if at_swing.any():
            wanted = state.topology.points.regulated(table)
            remote = at_swing & (wanted >= 0) & (state.nodes(wanted) != state.nodes(points))
            message = (
                "the shunt at swing bus {bus} cannot regulate bus {regulated_bus}, and stays where it is"
            )
            state.report.rows(IGNORED, table, remote, message, "regulated_bus")
        # A shunt beside a plant is a part of that plant's range, so it also moves wherever limits apply.
        section = state.topology.bus_section
        beside_plant = on & mode.among("with_plant")
        beside_plant &= sorting.isin(section[points], section[self._local_plants(state, plants)])
        if not (used := continuous | beside_plant).any():
            return
        low, high = shunt_range(state, used)
        bottom, top = shunt_band(state, continuous)
        share = finite(table, "q_share_percent", state.report, used)
        # Two families: the shunts that regulate by themselves, and those that move before their plant does.
        stored, regulated = state.switched_admittance.imag.copy(), state.topology.points.regulated(table)
        regulated[beside_plant] = -1
        self.sources = [
            VarSources(
                table,
                rows,
                points=points[rows],
                regulated=regulated[rows],
                v_set=bottom[rows],
                q_min=low[rows],
                q_max=high[rows],
                share=share[rows],
                q=stored[rows],
                exponent=2,
                band_top=None if first else top[rows],
                control="continuous_shunts",
                goes_first=first,
            )
            for first, chosen in ((False, continuous), (True, beside_plant))
            if len(rows := np.flatnonzero(chosen & (high > low)))
        ]
        for family in self.sources:
            state.switched_admittance.imag[family.rows] = 0

    @staticmethod
    def _local_plants(state: State, plants: VarSources) -> Ints:
        own = (plants.regulated < 0) | (state.nodes(plants.regulated) == state.nodes(plants.points))
        return np.compress(own | ("remote_voltage" not in state.controls), plants.points)

    def susceptances(self, state: State) -> Floats:
        """The present susceptance of every switched shunt."""
        susceptance = state.switched_admittance.imag.copy()
        for family in self.sources:
            susceptance[family.rows] += family.q / state.vm[state.nodes(family.points)] ** 2
        return susceptance


class ShuntSteps:
    """The susceptances that the blocks of some shunts can add up to. ``chosen`` counts among those shunts."""

    def __init__(self, state: State, used: Bools) -> None:
        self.table, self.rows = table, rows = state.net.switched_shunts, np.flatnonzero(used)
        self._steps, self._sizes = (values[rows] for values in shunt_blocks(state, used))
        in_use = self._steps.any(axis=0)  # Most shunts have one or two blocks.
        self._steps, self._sizes = self._steps[:, in_use], self._sizes[:, in_use]
        self._vernier_low, self._vernier_high = (limit[rows] for limit in vernier_range(state, used))
        self._any_order = Choice(table, "order", state.report).among("nearest")[rows]

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and greatest susceptance, with blocks and vernier together."""
        whole = self._steps * self._sizes
        reactors, capacitors = whole.clip(max=0).sum(axis=1), whole.clip(min=0).sum(axis=1)
        return self._vernier_low + reactors, self._vernier_high + capacitors

    def around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        """The nearest reachable susceptances below and above. A vernier widens each step into an interval."""
        low, high = self._vernier_low[chosen], self._vernier_high[chosen]
        if not (low.any() or high.any()):
            return self._totals_around(chosen, value)
        below = self._totals_around(chosen, value - low)[0] + high
        above = self._totals_around(chosen, value - high)[1] + low
        return np.minimum(below, value), np.maximum(above, value)

    def _totals_around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        """The nearest sums of blocks below and above these susceptances.

        In the given order, capacitors and reactors each switch block by block, and are never on together.
        """
        sign, size = np.where(value < 0, -1, 1), np.abs(value)
        inner, outer, filling = np.zeros(len(value)), np.zeros(len(value)), np.ones(len(value), bool)
        for steps, step in zip(self._steps[chosen].T, self._sizes[chosen].T * sign, strict=True):
            at = np.flatnonzero(filling & (step > 0) & (steps > 0))
            count = np.minimum(np.floor((size[at] - inner[at] + _ON_STEP) / step[at]), steps[at])
            inner[at] += count * step[at]
            filling[at] = count == steps[at]
            outer[at] = inner[at] + step[at] * ~filling[at]
        outer = np.where(size - inner < _ON_STEP, inner, outer)
        below, above = np.where(sign > 0, inner, 0 - outer), np.where(sign > 0, outer, 0 - inner)
        for k in np.flatnonzero(self._any_order[chosen]):
            totals = self._all_totals(int(chosen[k]))
            below[k] = totals[max(int(sorting.searchsorted(totals, value[k] + _ON_STEP)) - 1, 0)]
            above[k] = totals[min(int(sorting.searchsorted(totals, value[k] - _ON_STEP)), len(totals) - 1)]
        return below, above

    def _all_totals(self, actuator: int) -> Floats:
        """Every susceptance that one shunt's blocks can add up to in any order, sorted."""
        totals = np.zeros(1)
        for steps, step in zip(self._steps[actuator].tolist(), self._sizes[actuator], strict=True):
            if len(totals) * (steps + 1) > MOST_TOTALS:
                message = f"its blocks switch in more than {MOST_TOTALS} combinations"
                fail(OVER_LIMIT, message, self.table.place(int(self.rows[actuator])))
            totals = sorting.unique(np.round(totals[:, None] + step * np.arange(steps + 1), 12))
        return totals


class _Banks(Actuators):
    """The base of the controls of stepped shunts."""

    def __init__(self, state: State, used: Bools, typical_sensitivity: float, measured_node: Ints) -> None:
        table, rows = state.net.switched_shunts, np.flatnonzero(used)
        self._steps = ShuntSteps(state, used)
        (low, high), (bottom, top) = self._steps.extremes(), shunt_band(state, used)
        self._highest = Choice(table, "mode", state.report).among("highest")[rows]
        bottom = np.where(self._highest, top[rows], bottom[rows])
        effect = np.full(len(rows), typical_sensitivity)
        bounds = Bounds(low, high, bottom, top[rows], np.ones(len(rows), bool), effect, measured_node, np.inf)
        value, unit = state.switched_admittance.imag[rows], ("Mvar", state.base_mva)
        super().__init__("switched_shunts", table, rows, state.switched_points[rows], value, bounds, unit)
        self.stays_below = self._highest

    def steps_around(self, chosen: Ints, value: Floats) -> tuple[Floats, Floats]:
        return self._steps.around(chosen, value)

    def apply(self, state: State) -> None:
        state.switched_admittance.imag[self.rows] = self.value


class VoltageShunts(_Banks):
    """Stepped shunts that keep a voltage within a band, or in mode "highest" just below its top."""

    TYPICAL_SENSITIVITY_PU = 0.01

    def __init__(self, state: State) -> None:
        table, topology = state.net.switched_shunts, state.topology
        used = live_shunts(state) & Choice(table, "mode", state.report).among("discrete", "highest")
        own, wanted = state.nodes(state.switched_points), topology.points.regulated(table)
        remote = state.nodes(wanted)
        reached = (wanted >= 0) & (topology.island[remote] == topology.island[own]) & ~state.swing[remote]
        message = "it holds its own bus, since bus {regulated_bus} is a swing bus or cut off from it"
        state.report.rows(GUESSED, table, used & (wanted >= 0) & (remote != own) & ~reached, message)
        self._regulated = np.where(reached, remote, own)[used]
        super().__init__(state, used, self.TYPICAL_SENSITIVITY_PU, self._regulated)
        self._share = np.maximum(finite(table, "q_share_percent", state.report, used)[used], LEAST_SHARE)
        self._shares_node = (np.bincount(self._regulated)[self._regulated] > 1) & ~self._highest
        # The error at which it last had a turn and did not move.
        self._tried_at = np.full(len(self.rows), np.inf)
        self._own = own[used]
        own_top = peek(state.net.buses, "v_max_pu")[topology.points.bus_row[self.points]]
        keeps_own_limit = self._highest & (self._own != self._regulated) & (own_top > 0)
        keeps_own_limit &= state.net.settings.terminal_voltage_limits
        # Added to the voltage of its own bus, this puts the limit of that bus at the top of the band.
        self.own_offset = np.where(keeps_own_limit, self.bounds.band_high - own_top, -np.inf)

    def measure(self, state: State) -> Floats:
        """The regulated voltage, or that of the bank's own bus if it is nearer to its upper limit."""
        return np.maximum(state.vm[self._regulated], state.vm[self._own] + self.own_offset)

    def as_sources(self, state: State) -> VarSources:
        """The banks' ranges and present outputs, for the shunts that follow them."""
        return VarSources(
            self.table,
            self.rows,
            self.points,
            regulated=np.full(len(self.rows), -1),
            v_set=self.bounds.band_low,
            q_min=self.bounds.low,
            q_max=self.bounds.high,
            share=self._share,
            q=self.value * state.vm[state.nodes(self.points)] ** 2,
            exponent=2,
        )

    def room(self, errors: Floats) -> tuple[Floats, Floats]:
        """The allowed moves. A bank that shares its node moves little, so that the others get turns."""
        low, high = super().room(errors)
        if not len(at := np.flatnonzero(self._shares_node & (errors != 0))):
            return low, high
        turn = np.maximum(
            self._next_steps(at, errors[at]), (self.bounds.high - self.bounds.low)[at] / _MOST_TURNS
        )
        low[at], high[at] = np.maximum(low[at], -turn), np.minimum(high[at], turn)
        return low, high

    def take_turns(self, chosen: Ints, errors: Floats) -> Ints:
        """Choose one of the banks that regulate each node, since all together would overshoot.

        It is the one that would be furthest behind its share halfway through its next step. Banks of mode
        "highest" have no shares, and the one with the smallest step is chosen.
        """
        fresh = np.abs(errors - self._tried_at[chosen]) > _SAME_VOLTAGE_PU
        chosen, errors = chosen[fresh], errors[fresh]
        step = self._next_steps(chosen, errors)
        lead = (np.sign(errors) * self.value[chosen] + step / 2) / self._share[chosen]
        ranked = chosen[sorting.argsort(np.where(self._highest[chosen], step, lead), kind="stable")]
        return sorting.sort(ranked[sorting.unique(self._regulated[ranked], return_index=True)[1]])

    def move(self, state: State, chosen: Ints, moves: Floats, errors: Floats, least: float) -> bool:
        """Move the banks. One whose step is too large passes its turn, until the voltage has changed."""
        before = self.value.copy()
        moved = super().move(state, chosen, moves, errors, least)
        passes = chosen[(self._shares_node & (self.value == before))[chosen]]
        self._tried_at[chosen] = np.inf
        self._tried_at[passes] = self.errors(state)[passes]
        return moved or bool(len(passes))

    def linearise(self, state: State, chosen: Ints) -> ActuatorDerivatives:
        own, actuators = state.nodes(self.points[chosen]), np.arange(len(chosen))
        effect = Entries.of(reactive(own), actuators, -(state.vm[own] ** 2))
        measured = np.where(self.measure(state) > state.vm[self._regulated], self._own, self._regulated)
        return ActuatorDerivatives(
            effect, Entries.of(actuators, reactive(measured[chosen]), 1.0), np.zeros(len(chosen))
        )

    def _next_steps(self, chosen: Ints, errors: Floats) -> Floats:
        """The size of each bank's next step towards its band."""
        below, above = self.steps_around(chosen, self.value[chosen] + np.sign(errors) * 10 * _ON_STEP)
        return np.asarray(np.abs(np.where(errors > 0, above, below) - self.value[chosen]))


class Followed(NamedTuple):
    """Var sources that shunts follow. They are numbered over all families, and then over the banks."""

    source: Ints
    node: Ints
    exponent: Ints  # Its limits are at 1 pu, and scale with this power of its voltage.
    q_min: Floats
    q_max: Floats


class FollowingShunts(_Banks):
    """Keeps the output of a plant, converter, shunt or FACTS device within a part of its range.

    Each Mvar that the shunt supplies is taken to relieve that source of one. A stepped shunt that is
    followed gives way only once its voltage leaves its band, so its follower may move several times.
    """

    def __init__(self, state: State, plant_limits: tuple[Floats, Floats], banks: VoltageShunts) -> None:
        table, mode = state.net.switched_shunts, Choice(state.net.switched_shunts, "mode", state.report)
        self._plant_limits, self._banks = plant_limits, banks
        following = live_shunts(state) & mode.among(*_FOLLOWED)
        self._source = np.full(len(table), -1)  # Among the sources of all families, end to end.
        first = 0
        for family in self._families(state):
            for name, (kind, label) in _FOLLOWED.items():
                if kind == family.table.name and len(rows := np.flatnonzero(following & mode.among(name))):
                    found = self._find(state, rows, family, label)
                    new = (found >= 0) & (self._source[rows] < 0)
                    self._source[rows[new]] = first + found[new]
            first += len(family.rows)
        low, high = self._limits(state)
        used = np.append((high > low) & np.isfinite(high - low), False)[self._source]
        message = "the source that it follows does not regulate within finite limits, so it stays where it is"
        state.report.rows(IGNORED, table, following & ~used, message, "mode")
        self._source = self._source[used]
        super().__init__(state, used, -1.0, np.full(len(self._source), -1))

    def _families(self, state: State) -> list[VarSources]:
        return [*state.sources, self._banks.as_sources(state)]

    @staticmethod
    def _find(state: State, rows: Ints, family: VarSources, label: str | None) -> Ints:
        """For these shunts, the index in ``family`` of the source that each follows, or -1."""
        table, points = state.net.switched_shunts[rows], state.topology.points
        bus = points.bus_rows(table, "regulated_bus", optional=True)
        bus = np.where(bus >= 0, bus, points.bus_row[state.switched_points[rows]])
        by_bus = matching_rows([bus], [points.bus_row[family.points]])
        if label is None:
            return by_bus
        name = np.strings.strip(peek(table, "regulated_device"))
        names = np.strings.strip(peek(family.table, label))
        if family.table.name == "facts":
            return matching_rows([name], [names[family.rows]])
        return np.where(
            name == "",
            by_bus,
            matching_rows([bus, name], [points.bus_row[family.points], names[family.rows]]),
        )

    def followed(self, state: State) -> Followed:
        """The source that each shunt follows."""
        families = self._families(state)
        limits = [self._plant_limits, *((family.q_min, family.q_max) for family in families[1:])]
        columns = (
            [state.nodes(family.points) for family in families],
            [np.full(len(family.rows), family.exponent) for family in families],
            *zip(*limits, strict=True),
        )
        return Followed(self._source, *(np.concatenate(parts)[self._source] for parts in columns))

    def _limits(self, state: State) -> tuple[Floats, Floats]:
        """The range of every source at its present voltage. That of the plants counts even if unenforced."""
        families = self._families(state)
        limits = [self._plant_limits, *((family.q_min, family.q_max) for family in families[1:])]
        scale = np.concatenate([state.vm[state.nodes(f.points)] ** f.exponent for f in families])
        low, high = (np.concatenate(side) * scale for side in zip(*limits, strict=True))
        return low, high

    def measure(self, state: State) -> Floats:
        low, high = (limit[self._source] for limit in self._limits(state))
        q = np.concatenate([family.q for family in self._families(state)])[self._source]
        return np.asarray((q - low) / (high - low))

    def linearise(self, state: State, chosen: Ints) -> ActuatorDerivatives:
        low, high = (limit[self._source[chosen]] for limit in self._limits(state))
        together = np.bincount(self._source[chosen])[self._source[chosen]]
        relief = together * state.vm[state.nodes(self.points[chosen])] ** 2
        return ActuatorDerivatives(NO_ENTRIES, NO_ENTRIES, -relief / (high - low))


def stepped_shunts(state: State, plant_limits: tuple[Floats, Floats]) -> list[Actuators]:
    """The controls of stepped shunts, in the order in which they act.

    A shunt that follows another one waits until that one has settled.
    """
    banks = VoltageShunts(state)
    if not Choice(state.net.switched_shunts, "mode", state.report).among(*_FOLLOWED).any():
        return [banks]
    return [banks, FollowingShunts(state, plant_limits, banks)]


def live_shunts(state: State) -> Bools:
    on: Bools = (
        peek(state.net.switched_shunts, "in_service")
        & state.topology.live[state.nodes(state.switched_points)]
    )
    return on


def shunt_blocks(state: State, used: Bools) -> tuple[Ints, Floats]:
    """The number of steps and the step of each block, with a row for each switched shunt."""
    table, blocks = state.net.switched_shunts, [f"block{k}" for k in range(1, SHUNT_BLOCKS + 1)]
    steps = np.array([peek(table, f"{b}_steps") * peek(table, f"{b}_in_service") for b in blocks]).T
    sizes = np.array([finite(table, f"{b}_step_mvar", state.report, used) for b in blocks]).T
    return np.where(sizes != 0, steps.clip(min=0), 0), sizes / state.base_mva


def shunt_band(state: State, used: Bools) -> tuple[Floats, Floats]:
    """The bottom and top of each band, in whichever order they are given."""
    table = state.net.switched_shunts
    first, second = peek(table, "band_min_pu"), peek(table, "band_max_pu")
    state.report.rows(
        BAD_VALUE, table, used & np.isnan(first + second), "the band is not a number", "band_max_pu"
    )
    return np.minimum(first, second), np.maximum(first, second)


def vernier_range(state: State, used: Bools) -> tuple[Floats, Floats]:
    table, report = state.net.switched_shunts, state.report
    first, second = (finite(table, f"vernier_{end}_mvar", report, used) for end in ("min", "max"))
    return np.minimum(first, second) / state.base_mva, np.maximum(first, second) / state.base_mva


def shunt_range(state: State, used: Bools) -> tuple[Floats, Floats]:
    """The least and greatest susceptance of every switched shunt. Both are 0 for one that is not ``used``."""
    low, high = np.zeros((2, len(used)))
    low[used], high[used] = ShuntSteps(state, used).extremes()
    return low, high
