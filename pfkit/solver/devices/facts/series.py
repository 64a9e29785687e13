"""Series elements that hold a flow or a voltage, per unit.

The element inserts the voltage V_to - V_from in the path of the current I. The active power that this
takes crosses the *bridge* from the shunt element or, in an interline pair, from the other series element.

The current is an unknown of Newton's method, with two equations. The *active* one holds P, or the
quadrature voltage, or the size of the voltage at its limit. The *reactive* one follows a ``Rule``.
In the voltage modes the topology holds a dummy reactance, and the unknown is the current that bypasses it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pfkit.solver.devices.common import MOST_CHANGES, Arrays
from pfkit.solver.protocol import Injection
from pfkit.solver.state import State
from pfkit.syntax.arrays import Bools, Complexes, Floats, Ints

_MARGIN_PU = 1e-6


class Rule(IntEnum):
    SCHEDULE = 0  # Q, the terminal voltage or the in-phase voltage, as scheduled.
    TERMINAL_LIMIT = 1
    BRIDGE = 2


@dataclass
class Elements(Arrays):
    row: Ints
    from_point: Ints
    to_point: Ints
    link: Complexes  # The admittance of the dummy reactance, and 0 in the flow modes.
    holds_voltage: Bools
    follows_current: Bools
    power_set: Complexes
    voltage_set: Complexes
    to_v_set: Floats  # NaN where Q is held.
    to_v_min: Floats
    to_v_max: Floats
    voltage_max: Floats
    current_max: Floats
    bridge_max: Floats
    shunt_max: Floats  # The current that can feed the bridge.


class Flow(NamedTuple):
    v_from: Complexes
    v_to: Complexes
    current: Complexes
    bypassing: Complexes  # The part of the current that is not in the dummy reactance.

    @property
    def inserted(self) -> Complexes:
        return self.v_to - self.v_from

    @property
    def arriving(self) -> Complexes:
        return self.v_to * self.current.conj()

    @property
    def bridge(self) -> Floats:
        return (self.inserted * self.current.conj()).real


class Series:
    """Arrays have one column for single elements, and for interline pairs a master's and a slave's."""

    def __init__(self, elements: Elements, lossless: bool) -> None:
        self.elements, shape = elements, elements.row.shape
        self.paired = shape[1] == 2
        self.feeds_itself = lossless or not self.paired  # The DC method passes no power within a pair.
        self.rule = np.full(shape, Rule.SCHEDULE)
        self.capped = np.zeros(shape, bool)  # At its largest series voltage.
        self.changes = np.zeros(shape, np.int64)
        self._bound = np.zeros(shape)  # The terminal voltage that a rule holds, or the bridge power's sign.
        self._heading = np.ones(shape, complex)  # Of the series voltage that the schedule asks for.
        self._short: Complexes = np.zeros(shape, complex)  # The signs of what a limit keeps from P and Q.
        # A voltage that follows the current has no direction until the first solution gives a current.
        self._waiting = elements.holds_voltage & elements.follows_current
        self._slave = np.broadcast_to(np.arange(shape[1]) == 1, shape)
        start = np.where(
            elements.holds_voltage, elements.voltage_set * elements.link, elements.power_set.conj()
        )
        points = np.hstack([elements.from_point, elements.to_point])
        self.injection = Injection(points, self._power, np.where(self._waiting, 0, start))

    def resume(self, state: State, current: Complexes) -> None:
        """Start single elements from their stored currents, where they are not 0."""
        known, (v_from, v_to, _, _) = current != 0, self.flow(state)
        bypassing = (current - (v_from - v_to) * self.elements.link) / _unit(v_to)
        self.injection.inner = np.where(known, bypassing, self.injection.arguments(state)[:, -1:])
        self._waiting = self._waiting & ~known
        self.rule = np.where(known & self._forced(self.flow(state)), Rule.BRIDGE, self.rule)

    def flow(self, state: State) -> Flow:
        return self._flow(self.injection.arguments(state))

    def shortfall(self, flow: Flow) -> Complexes:
        """What the two equations lack of their schedules, as the real and the imaginary part."""
        elements = self.elements
        power = self._power_wanted(flow) - flow.arriving
        reactive = np.where(np.isnan(elements.to_v_set), power.imag, elements.to_v_set - np.abs(flow.v_to))
        reference = _unit(np.where(elements.follows_current, flow.current, flow.v_from))
        voltage = elements.voltage_set - flow.inserted / reference
        return np.where(elements.holds_voltage, voltage.imag + 1j * voltage.real, power.real + 1j * reactive)

    def adjust(self, state: State) -> bool:
        if self._waiting.any():
            self._waiting = np.zeros_like(self._waiting)
            return True
        flow, rule, capped = self.flow(state), self.rule, self.capped
        if not self._release(flow):
            self._restrain(flow)
        changed = (self.rule != rule) | (self.capped != capped)
        self.changes += changed
        return bool(changed.any())

    def _release(self, flow: Flow) -> bool:
        """A limit is let go once it gives more than the schedule asks, where at first it gave less."""
        short, free = self.shortfall(flow), self.changes < 2 * MOST_CHANGES
        by_rule = free & (self.rule != Rule.SCHEDULE) & ~self._forced(flow)
        by_rule &= short.imag * self._short.imag < -_MARGIN_PU
        by_cap = free & self.capped & ((short * self._short.conj()).real < -_MARGIN_PU)
        by_cap &= short.real * self._short.real <= 0
        active = np.where(self._short.real == 0, _sign(short.real), self._short.real) * (
            self.capped & ~by_cap
        )
        limited = ((self.rule != Rule.SCHEDULE) | self.capped) & ~by_rule & ~by_cap
        self._short = (
            active + 1j * np.where(self._short.imag == 0, _sign(short.imag), self._short.imag) * limited
        )
        self.rule, self.capped = np.where(by_rule, Rule.SCHEDULE, self.rule), self.capped & ~by_cap
        return bool((by_rule | by_cap).any())

    def _restrain(self, flow: Flow) -> None:
        """The bridge comes first, then the series voltage, and the terminal voltage last."""
        elements, vm, limit = self.elements, np.abs(flow.v_to), self._bridge_limit(flow)
        by_bridge = (self.rule != Rule.BRIDGE) & (self._slave | (np.abs(flow.bridge) > limit + _MARGIN_PU))
        by_flow = ~elements.holds_voltage & ~by_bridge
        by_cap = by_flow & ~self.capped & (np.abs(flow.inserted) > elements.voltage_max + _MARGIN_PU)
        allowed = np.clip(vm, elements.to_v_min, elements.to_v_max)
        by_terminal = by_flow & ~by_cap & (self.rule == Rule.SCHEDULE) & (np.abs(vm - allowed) > _MARGIN_PU)
        by_terminal &= ~self.capped
        self._bound = np.select([by_bridge, by_terminal], [np.sign(flow.bridge), allowed], self._bound)
        self._heading = np.where(by_cap, _unit(flow.inserted / flow.v_from), self._heading)
        # At its largest voltage it has too little reach to be sure of a terminal voltage as well.
        gives_way = by_cap & (self.rule == Rule.TERMINAL_LIMIT)
        self.rule = np.select(
            [by_bridge, by_terminal, gives_way], [Rule.BRIDGE, Rule.TERMINAL_LIMIT, Rule.SCHEDULE], self.rule
        )
        self.capped = self.capped | by_cap
        self._short = np.where(by_bridge | by_terminal | by_cap, 0, self._short)

    def _flow(self, arguments: Complexes) -> Flow:
        v_from, v_to, unknown = np.hsplit(arguments, 3)
        bypassing = unknown * _unit(v_to)
        return Flow(v_from, v_to, bypassing + (v_from - v_to) * self.elements.link, bypassing)

    def _power(self, arguments: Complexes) -> Complexes:
        flow = self._flow(arguments)
        short, inserted = self.shortfall(flow), flow.inserted / _unit(flow.v_from)
        bridge = np.where(self._slave, -flow.bridge[:, :1], self._bound * self._finite_bridge_limit(flow))
        reactive = np.select(
            [self.rule == Rule.BRIDGE, self.rule == Rule.TERMINAL_LIMIT, self.capped],
            [bridge - flow.bridge, self._bound - np.abs(flow.v_to), (inserted / self._heading).imag],
            short.imag,
        )
        size = np.where(self.rule == Rule.SCHEDULE, (inserted / self._heading).real, np.abs(inserted))
        active = np.where(self.capped, self.elements.voltage_max - size, short.real)
        residual = np.where(self._waiting, flow.bypassing / _unit(flow.v_to), active + 1j * reactive)
        sent = flow.v_from * flow.bypassing.conj() + flow.bridge * self.feeds_itself
        return np.hstack([-sent, flow.v_to * flow.bypassing.conj(), residual])

    def _power_wanted(self, flow: Flow) -> Complexes:
        """The schedule within the current limit. Where Q is not free to give way, P does so alone."""
        wanted, most = self.elements.power_set, self.elements.current_max * np.abs(flow.v_to)
        both = wanted * np.minimum(1, most / np.maximum(np.abs(wanted), 1e-12))
        most_p = np.sqrt(np.maximum(most**2 - flow.arriving.imag**2, 0))
        holds_q = (self.rule == Rule.SCHEDULE) & np.isnan(self.elements.to_v_set)
        return np.where(holds_q, both, np.clip(wanted.real, -most_p, most_p) + 1j * wanted.imag)

    def _forced(self, flow: Flow) -> Bools:
        """Those that have no say in their bridge power."""
        return np.asarray(self._slave | (self._bridge_limit(flow) == 0))

    def _bridge_limit(self, flow: Flow) -> Floats:
        elements = self.elements
        if self.paired:
            return elements.bridge_max
        return np.minimum(elements.bridge_max, elements.shunt_max * np.abs(flow.v_from))

    def _finite_bridge_limit(self, flow: Flow) -> Floats:
        return np.where(self.rule == Rule.BRIDGE, np.nan_to_num(self._bridge_limit(flow)), 0)


def _unit(values: Complexes) -> Complexes:
    return np.asarray(np.exp(1j * np.angle(values)))


def _sign(values: Floats) -> Floats:
    return np.sign(values) * (np.abs(values) > _MARGIN_PU)
