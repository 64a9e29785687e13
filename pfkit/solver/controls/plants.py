"""Generators as var sources: which ones regulate, within which limits, and how they share a plant's Mvar.

``Plants`` gives each generator in service one of four roles: it holds a set point as a unit of a plant, keeps
a voltage within a band, follows a droop curve, or has a fixed output. ``ReactiveCapability`` gives its
limits: as stated, from a capability curve, or from a wind machine's power factor.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, MISSING_DATA
from pfkit.core.sorting import matching_rows
from pfkit.core.table import peek
from pfkit.network.columns import Choice, finite
from pfkit.solver.controls.droop import Droop, droop_rows
from pfkit.solver.controls.set_point_groups import SAME_SET_POINT_PU, ignores_limits
from pfkit.solver.controls.var_sharing import share_out
from pfkit.solver.flows import output_weights
from pfkit.solver.protocol import Control
from pfkit.solver.state import State, VarSources


class Plants(Control):
    """The reactive output of all generators.

    The regulating units of one bus section make a *plant*, which has the point and settings of the last of
    them. ``sources`` holds the plants first, and then the generators with a voltage band. ``units`` has the
    rows of the units that make up the plants.
    """

    label = "the capability curves"

    def __init__(self, state: State) -> None:
        table, report, points = state.net.generators, state.report, state.topology.points
        self.capability = capability = ReactiveCapability(state)
        self.q_min, self.q_max = capability.limits()
        self._unlimited = capability.unlimited | ignores_limits(state, self.q_max > self.q_min)
        mode, bus_rows = Choice(table, "q_control", report), points.bus_row[state.generator_points]
        free = state.generator_on & ~capability.fixed
        regulating = free & mode.among("voltage") & points.bus_kind.among("generator", "swing")[bus_rows]
        # A swing bus needs some unit to supply its Mvar, whatever the units' modes.
        section = state.topology.bus_section[state.generator_points]
        self.swinging = state.generator_on & state.topology.at_swing(state.generator_points)
        regulating |= self.swinging & ~mask_of(section[regulating], len(points))[section]
        off_swing = ~state.swing[state.generator_nodes]
        banded = free & mode.among("band") & off_swing & ("voltage_band" in state.controls)
        self.droop = Droop(
            state, droop_rows(state, regulating & off_swing), *self._enforced(), output_weights(state)
        )
        regulating[self.droop.units] = False
        self._held = state.generator_on & ~regulating & ~banded
        self._held[self.droop.units] = False
        self.units = np.flatnonzero(regulating)
        self._plants = self._plant_sources(state, regulating)
        self._banded = self._band_sources(state, banded)
        self.sources = [self._plants, self._banded]
        self._set_limits(state)

    def adjust(self, state: State) -> bool:
        """Update the limits that depend on active power, which a slack plant changes."""
        if not self.capability.follows_output:
            return False
        low, high = self.capability.limits()
        if np.allclose([low, high], [self.q_min, self.q_max], rtol=0, atol=state.tolerance):
            return False
        self.q_min, self.q_max = low, high
        self._set_limits(state)
        self.droop.set_limits(*self._enforced())
        return True

    def outputs(self, state: State) -> tuple[Floats, Array]:
        """Each unit's reactive output, and 1 or -1 where a limit holds it.

        The units of a plant run at one power factor, as far as their limits allow.
        """
        q, units, at_limit = state.generator_q.copy(), self.units, np.zeros(len(self.q_min), np.int8)
        low, high = self._enforced()
        shares = share_out(
            self._plants.q, self.plant_of_unit, output_weights(state)[units], low[units], high[units]
        )
        q[units], q[self._banded.rows] = shares.value, self._banded.q
        q[self.droop.units] = self.droop.outputs(state)
        limited = np.concatenate([units[shares.slope == 0], self.droop.units])
        at_limit[limited] = (q >= high)[limited].astype(np.int8) - (q <= low)[limited]
        pinned = self._plants.at_limit[self.plant_of_unit]
        at_limit[units] = np.where(pinned != 0, pinned, at_limit[units])
        at_limit[self._banded.rows] = self._banded.at_limit
        return q, at_limit

    def away_from_plant(self, state: State) -> Bools:
        """Which of ``units`` are at another substation node than the last unit of their plant."""
        return np.not_equal(state.generator_points[self.units], self._plants.points[self.plant_of_unit])

    def shifted_q(self, state: State) -> Floats | float:
        """The Mvar to add at each point, to move each unit's output from its plant's point to its own."""
        if not (away := self.away_from_plant(state)).any():
            return 0.0
        units, size = self.units[away], len(state.topology.points)
        q, plant_points = self.outputs(state)[0][units], self._plants.points[self.plant_of_unit[away]]
        return sum_at(state.generator_points[units], q, size) - sum_at(plant_points, q, size)

    def totals(self) -> tuple[Floats, Floats]:
        """The limits of each plant, whether or not they are enforced."""
        return self._by_plant(self.q_min), self._by_plant(self.q_max)

    def with_units(self, on: Bools, p: Floats) -> tuple[Floats, Floats, Floats]:
        """Each plant's enforced limits and each held unit's Mvar, with only these units on, at ``p``."""
        low, high = self.capability.limits(p)
        held_q = np.where(self.capability.fixed, high, self.capability.stored_q) * (self._held & on)
        low, high = np.where(self._unlimited, -np.inf, low), np.where(self._unlimited, np.inf, high)
        return self._by_plant(np.where(on, low, 0.0)), self._by_plant(np.where(on, high, 0.0)), held_q

    def _by_plant(self, values: Floats) -> Floats:
        return sum_at(self.plant_of_unit, values[self.units], len(self._plants.rows))

    def _enforced(self) -> tuple[Floats, Floats]:
        unlimited = self._unlimited
        return np.where(unlimited, -np.inf, self.q_min), np.where(unlimited, np.inf, self.q_max)

    def _set_limits(self, state: State) -> None:
        low, high = self._enforced()
        self._plants.q_min, self._plants.q_max = self._by_plant(low), self._by_plant(high)
        self._banded.q_min, self._banded.q_max = low[self._banded.rows], high[self._banded.rows]
        held_q = np.where(self.capability.fixed, self.q_max, self.capability.stored_q)
        state.generator_q = np.where(self._held, held_q, 0.0)

    def _plant_sources(self, state: State, regulating: Bools) -> VarSources:
        """Combine the regulating units into plants. ``_set_limits`` fills in their limits afterwards."""
        table, report, units = state.net.generators, state.report, self.units
        v_set = finite(table, "v_set_pu", report, regulating)
        report.rows(
            BAD_VALUE,
            table,
            regulating & (v_set <= 0),
            "the voltage set point must be positive, not {v_set_pu}",
            "v_set_pu",
        )
        share = finite(table, "q_share_percent", report, regulating)
        section = state.topology.bus_section
        sections, self.plant_of_unit = sorting.unique(
            section[state.generator_points[units]], return_inverse=True
        )
        last: Ints = np.zeros(len(sections), np.int64)
        last[self.plant_of_unit] = units
        points = state.generator_points[last]
        differs = np.abs(v_set[units] - v_set[last][self.plant_of_unit]) > SAME_SET_POINT_PU
        message = "the units at bus {bus} have different set points, and that of the last is used"
        report.rows(GUESSED, table, units[differs], message, "v_set_pu")
        regulated = self._regulated_points(state, points, last)
        q = sum_at(self.plant_of_unit, self.capability.stored_q[units], len(points))
        plants = VarSources(table, last, points, regulated, v_set[last], q, q, share[last], q)
        if state.net.settings.share_net_mvar:
            plants.own_load = sum_at(section[state.loads.points], state.loads.constant_q, len(section))[
                sections
            ]
        return plants

    def _regulated_points(self, state: State, points: Ints, last: Ints) -> Ints:
        """What each plant holds: its own bus if any of its units does, and else that of the last."""
        table, units, plant = state.net.generators, self.units, self.plant_of_unit
        wanted = state.topology.points.regulated(table)
        wanted = np.where(wanted >= 0, wanted, state.generator_points)
        section = state.topology.bus_section
        local = section[wanted[units]] == section[points[plant]]
        regulated = np.where(mask_of(plant[local], len(points)), points, wanted[last])
        if "remote_voltage" in state.controls:
            overruled = state.nodes(wanted[units]) != state.nodes(regulated[plant])
            message = (
                "another unit at bus {bus} regulates a different bus, so this one regulates that bus too"
            )
            state.report.rows(GUESSED, table, units[overruled], message, "regulated_bus")
        return regulated

    def _band_sources(self, state: State, banded: Bools) -> VarSources:
        table, rows = state.net.generators, np.flatnonzero(banded)
        low, high = peek(table, "band_min_pu")[rows], peek(table, "band_max_pu")[rows]
        message = "the band from {band_min_pu} to {band_max_pu} pu is empty"
        state.report.rows(BAD_VALUE, table, rows[~(low <= high)], message, "band_max_pu")
        regulated = state.topology.points.regulated(table)[rows] if len(rows) else rows
        q = self.capability.stored_q[rows]
        share = finite(table, "q_share_percent", state.report, banded)[rows]
        points = state.generator_points[rows]
        return VarSources(
            table, rows, points, regulated, low, q, q, share, q, band_top=high, control="voltage_band"
        )


class ReactiveCapability:
    """The reactive limits of the generators, which may depend on their active output.

    ``fixed`` marks the wind machines whose mode sets their output. Both of their limits equal that output.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        table, report, on = state.net.generators, state.report, state.generator_on
        self.stored_q = finite(table, "q_mvar", report, on) / state.base_mva
        low, high = (np.where(on, peek(table, c), 0) / state.base_mva for c in ("q_min_mvar", "q_max_mvar"))
        report.rows(
            BAD_VALUE, table, ~(low < np.inf), "{q_min_mvar} is not a valid lower limit", "q_min_mvar"
        )
        report.rows(
            BAD_VALUE, table, ~(high > -np.inf), "{q_max_mvar} is not a valid upper limit", "q_max_mvar"
        )
        kind, self._wind = Choice(table, "q_limits", report), Choice(table, "wind_mode", report)
        self.fixed = on & self._wind.among("power_factor", "infeed")
        self._by_factor = on & self._wind.among("power_factor_limits", "power_factor")
        self.unlimited = kind.among("unlimited") & ~self.fixed & ~self._by_factor
        given = ~self.unlimited & ~self.fixed & ~self._by_factor
        if "q_limits" in state.controls:
            message = "the reactive limits of the generator at bus {bus} are reversed, and are swapped"
            report.rows(GUESSED, table, given & (low > high), message, "q_max_mvar")
        self._low, self._high = np.minimum(low, high), np.maximum(low, high)
        self._factor = finite(table, "power_factor", report, self._by_factor)
        wrong = self._by_factor & ((self._factor == 0) | (np.abs(self._factor) > 1))
        report.rows(BAD_VALUE, table, wrong, "{power_factor} is not a valid power factor", "power_factor")
        report.raise_errors()
        self._curve_owner = self._curve_owners(np.flatnonzero(on & given & kind.among("curve")))
        self.follows_output = bool(self._by_factor.any() or (self._curve_owner >= 0).any())

    def limits(self, p: Floats | None = None) -> tuple[Floats, Floats]:
        """The lowest and highest output of each generator, at the active power ``p`` or its present one."""
        low, high, p = self._low.copy(), self._high.copy(), self._state.generator_p if p is None else p
        if (self._curve_owner >= 0).any():
            self._read_curves(p, low, high)
        if (rows := self._by_factor).any():
            q = p[rows] * np.sqrt(1 - self._factor[rows] ** 2) / self._factor[rows]
            low[rows] = np.where(self.fixed[rows], q, -np.abs(q))
            high[rows] = np.where(self.fixed[rows], q, np.abs(q))
        infeed = self.fixed & ~self._by_factor
        low[infeed] = high[infeed] = self.stored_q[infeed]
        return low, high

    def _curve_owners(self, users: Ints) -> Ints:
        """The generator of each point of the curves, or -1 if it is not in use."""
        if not len(users):
            return users
        table, curves = self._state.net.generators, self._state.net.capability_curves
        found = matching_rows(
            [peek(curves, "bus"), peek(curves, "id")], [peek(table, "bus")[users], peek(table, "id")[users]]
        )
        owner = np.where(found >= 0, users[found], -1)
        for column in ("p_mw", "q_min_mvar", "q_max_mvar"):
            finite(curves, column, self._state.report, owner >= 0)
        message = "the generator at bus {bus} has no capability curve, so its given limits apply"
        self._state.report.rows(MISSING_DATA, table, sorting.setdiff1d(users, owner), message, "q_limits")
        return owner

    def _read_curves(self, p: Floats, low: Floats, high: Floats) -> None:
        """Interpolate each curve, and hold its end values beyond its ends."""
        curves, base = self._state.net.capability_curves, self._state.base_mva
        rows = sorting.lexsort((peek(curves, "p_mw"), self._curve_owner))
        rows = rows[self._curve_owner[rows] >= 0]
        owner, knots = self._curve_owner[rows], peek(curves, "p_mw")[rows] / base
        users, first, count = sorting.unique(owner, return_index=True, return_counts=True)
        passed = np.bincount(owner, knots <= p[owner])[users].astype(np.int64)
        left, right = first + np.maximum(passed - 1, 0), first + np.minimum(passed, count - 1)
        width = knots[right] - knots[left]
        part = np.divide(p[users] - knots[left], width, out=np.zeros(len(users)), where=width > 0)
        values = np.array([peek(curves, column)[rows] for column in ("q_min_mvar", "q_max_mvar")]) / base
        low[users], high[users] = sorting.sort(values[:, left] * (1 - part) + values[:, right] * part, axis=0)
