"""DC circuits as the AC network sees them: the power that their converters draw at given AC voltages.

Within each Newton iteration, the AC voltages give the commutating voltages, these give the DC operating
point, and that gives each converter's P and Q. Taps and control modes stay fixed meanwhile. The outer
loop changes them between solutions, by calling ``DcLinks.adjust``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats
from pfkit.solver.devices.common import MOST_CHANGES
from pfkit.solver.devices.lcc.converter_equations import Bridges, Firing
from pfkit.solver.devices.lcc.converter_taps import Taps
from pfkit.solver.devices.lcc.converters import WIDEST_ANGLE_DEG, CircuitResponse, Converters
from pfkit.solver.devices.lcc.operating_point import DcOperatingPoint, Mode, OperatingPointSolver
from pfkit.solver.state import Injection, State


class Supply(NamedTuple):
    """The AC side of each converter: its commutating voltage, bus voltage and angle limit."""

    source_kv: Floats
    bus_kv: Floats
    shift: Floats  # Alpha or gamma at its measuring bus, less that at its valves.
    least_angle: Floats  # At its valves.


class Operation(NamedTuple):
    """The whole state of the converters at one set of AC voltages."""

    supply: Supply
    operating_point: DcOperatingPoint
    firing: Firing
    drawn_mva: Complexes


class DcLinks:
    """A batch of circuits of equal size.

    Arrays have a row for each circuit and a column for each converter.

    The angle limit is applied only to converters that are ``limited``. The others are assumed to reach
    their schedule, either because their taps can still move, or because the AC voltages are only a first
    guess.
    """

    def __init__(
        self,
        state: State,
        converters: Converters,
        bridges: Bridges,
        taps: Taps,
        responses: list[CircuitResponse],
    ) -> None:
        """Start every circuit in its normal mode, with the stored taps and no angle limits."""
        self.converters, self.bridges, self.taps, self.responses = converters, bridges, taps, responses
        self.dc_solver = operating_point_solver(converters, bridges, responses)
        self.mode, self.limited = self.dc_solver.normal, np.zeros(converters.row.shape, bool)
        self.stored_ratio = taps.ratio.copy()
        self.running = np.ones(len(responses), bool)
        self.changes = np.zeros(len(responses), np.int64)
        self._base_mva = state.base_mva
        self._gain = taps.voltage_ratio(state, bridges, converters.bus_kv)
        points = converters.point
        if (converters.reference != points).any():
            points = np.hstack([points, converters.reference])
        measures = (converters.reference != converters.point) & ~bridges.valve_side
        self.injection = Injection(points, self._power, by_angle=bool(measures.any()))

    def operation(self, state: State) -> Operation:
        return self._operate(self.injection.arguments(state))

    def start(self, state: State, flat: bool) -> None:
        """Set the taps that hold an exact angle, and choose the modes unless the start is flat."""
        self._move_taps(state, ~np.isnan(self.converters.angle_set))
        if not flat:
            self._choose_mode(state, may_block=False)

    def adjust(self, state: State) -> bool:
        """Move the taps and choose the modes. True means that the AC network must be solved again."""
        before = self.operation(state).drawn_mva
        moved = self._move_taps(state, True)
        # The tap of an AC transformer shows in the voltages only once they are solved again.
        self._choose_mode(state, may_block=not moved)
        change = np.abs(self.operation(state).drawn_mva - before).max()
        return moved or bool(change > state.tolerance * self._base_mva / 10)

    def _power(self, voltages: Complexes) -> Complexes:
        power = np.zeros_like(voltages)
        power[:, : self.converters.row.shape[1]] = -self._operate(voltages).drawn_mva / self._base_mva
        return power

    def _supply(self, voltages: Complexes) -> Supply:
        converters, valve_side, count = self.converters, self.bridges.valve_side, self.converters.row.shape[1]
        own, reference = voltages[:, :count], voltages[:, -count:]
        source_kv = np.abs(np.where(valve_side, reference, own)) * converters.winding_kv * self._gain
        shift = np.where(valve_side, 0, self.bridges.sign * np.angle(reference / own))
        least = np.maximum(converters.angle_min - shift, 0)
        return Supply(source_kv, np.abs(own) * converters.bus_kv, shift, least)

    def _ceiling(self, supply: Supply) -> Callable[[Floats], Floats]:
        def ceiling(current_ka: Floats) -> Floats:
            highest = self.bridges.dc_voltage(supply.source_kv, current_ka, supply.least_angle)
            return np.where(self.limited & self.running[:, None], highest, np.inf)

        return ceiling

    def _operate(self, voltages: Complexes) -> Operation:
        bridges, supply = self.bridges, self._supply(voltages)
        operating_point = self.dc_solver.solve(
            self.mode, self._ceiling(supply) if self.limited.any() else None
        )
        voltage, current = operating_point.voltage_kv, operating_point.current_ka
        firing = bridges.firing(supply.source_kv, voltage, current, supply.least_angle)
        p_mw = bridges.active_mw(voltage, current)
        q_mvar = np.where(
            bridges.valve_side, bridges.valve_side_mvar(supply.bus_kv, current, p_mw), firing.q_mvar
        )
        return Operation(
            supply, operating_point, firing, np.where(self.running[:, None], p_mw + 1j * q_mvar, 0)
        )

    def _choose_mode(self, state: State, may_block: bool) -> None:
        """Choose the control modes at the present voltages.

        With ``may_block``, a circuit that cannot run is blocked.

        A circuit that keeps changing its mode stays at the lower order.
        """
        taps = self.taps
        # At constant gamma, only a continuous tap can also hold the scheduled voltage.
        pinned = self.converters.constant_gamma & ~((taps.step == 0) & taps.can_move(1) & taps.can_move(-1))
        self.limited = ~taps.can_move(1) | pinned
        ceiling = self._ceiling(self._supply(self.injection.arguments(state)))
        old, new = self.mode, self.dc_solver.choose_mode(pinned, ceiling)
        self.changes += ((new.switched != old.switched) | (new.reduced != old.reduced)).any(axis=1)
        kept = (self.changes >= MOST_CHANGES)[:, None]
        reduced = new.reduced | (old.reduced & kept)
        self.mode = Mode(new.switched | (old.switched & kept), reduced, pinned | reduced)
        infeasible = ~self.dc_solver.solve(self.mode, ceiling).feasible
        if may_block:
            self.running &= ~infeasible
        else:
            self.limited &= ~infeasible[:, None]

    def _move_taps(self, state: State, chosen: Bools | bool) -> bool:
        """Move the ``chosen`` taps to bring the angles within range, and tell whether any moved."""
        converters, taps = self.converters, self.taps
        if not (taps.movable & chosen).any():
            return False
        supply, operating_point, _, _ = self.operation(state)

        def level_for(voltage_kv: Floats, angle: Floats) -> Floats:
            at_valves = np.clip(angle - supply.shift, 0, np.radians(WIDEST_ANGLE_DEG))
            needed_kv = self.bridges.source_for(voltage_kv, operating_point.current_ka, at_valves)
            return taps.level_for(needed_kv / supply.source_kv)

        aimed = ~np.isnan(converters.angle_set)
        bottom = level_for(
            operating_point.voltage_kv, np.where(aimed, converters.angle_set, converters.angle_min)
        )
        top = level_for(
            operating_point.voltage_kv, np.where(aimed, converters.angle_set, converters.angle_max)
        )
        if (fixed := converters.constant_gamma).any():
            # The tap holds the compounded voltage at its schedule, or as little below as its steps allow.
            drop_kv = converters.compounding_ohm * operating_point.current_ka
            top = np.where(fixed, level_for(self.dc_solver.scheduled_kv - drop_kv, converters.angle_min), top)
            allowed = level_for(converters.minimum_kv - drop_kv, converters.angle_min)
            allowed = np.where((converters.minimum_kv > 0) & (taps.branch >= 0), allowed, np.inf)
            bottom = np.where(fixed, np.minimum(allowed, taps.on_step(top, -1)), bottom)
            # Its steps change the DC voltage, so the other tap waits for them.
            steps = taps.can_move(1) & (taps.level < bottom - 1e-6)
            steps |= taps.can_move(-1) & (taps.level > top + 1e-6)
            chosen = chosen & (fixed | ~(fixed & steps & (taps.step > 0)).any(axis=1, keepdims=True))
        moved = taps.move(state, bottom, top, chosen & self.running[:, None])
        self._gain = taps.voltage_ratio(state, self.bridges, converters.bus_kv)
        return moved


def operating_point_solver(
    converters: Converters, bridges: Bridges, responses: list[CircuitResponse]
) -> OperatingPointSolver:
    to_kv = np.array([response.converter_kv for response in responses])
    to_ka = np.array([response.converter_ka for response in responses])
    return OperatingPointSolver(converters, bridges.sign, to_kv, to_ka)
