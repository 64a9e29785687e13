"""FACTS devices (STATCOM, SSSC, UPFC and interline pairs), per unit on the system base.

A device has a shunt element at its sending bus, a series element to its terminal bus, or both. The shunt
element is a var source that holds a voltage within a current limit. The series element carries a current
I from the sending bus to the terminal bus:

    inserted voltage    Vs = V_to - V_from
    arriving power      S = V_to conj(I)
    bridge power        Pb = Re(Vs conj(I))
    shunt's Mvar limit  |Q| <= |V_from| sqrt(I_shunt_max^2 - (Pb / |V_from|)^2)

The *bridge* is the DC link that brings Pb from the shunt element or, in an interline pair, from the other
series element.

I is a complex unknown of Newton's method, and so has two equations:

- The *active* one holds Re(S) in the flow modes, and the quadrature part of Vs in the voltage modes. At
  the limit of the series voltage it holds the size of Vs.
- The *reactive* one holds Im(S), the terminal voltage or the in-phase part of Vs. At a limit it holds the
  terminal voltage or the bridge power there instead. ``ReactiveEquation`` says which.

In the voltage modes the admittance matrix holds a dummy reactance between the two buses, and the unknown
is the part of I that bypasses it. ``Facts`` is the control that the solver calls, and ``SeriesEquations``
holds the equations and switches between them.

The modes, set points and limits are those of section 1.24 of PSS/E 35's data formats.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import GUESSED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice, at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.controls.actuators import HUNTING
from pfkit.solver.devices.common import (
    AT_LIMIT,
    MOST_CHANGES,
    OUT_OF_RANGE,
    STOPPED,
    ArrayRecord,
    CheckedColumns,
    is_live,
    store_ends,
)
from pfkit.solver.flows import flows_in
from pfkit.solver.protocol import Control, Transfers
from pfkit.solver.results.table import result_table
from pfkit.solver.state import Injection, State, VarSources

_MARGIN_PU = 1e-6

_MASTERS, _SLAVES = ("master_flow", "master_voltage"), ("slave_flow", "slave_voltage")
_FLOW_MODES = ("flow", "master_flow", "slave_flow")
_VOLTAGE_MODES = ("voltage", "master_voltage", "slave_voltage")
_SETTLED_PU = 1e-8
_NOTICEABLE_PU = 1e-4


class ReactiveEquation(IntEnum):
    """What the reactive equation of a series element holds."""

    SCHEDULE = 0  # Q, the terminal voltage or the in-phase voltage, as scheduled.
    TERMINAL_LIMIT = 1
    BRIDGE = 2


@dataclass
class SeriesElements(ArrayRecord):
    """The set points and limits of series elements."""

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


class SeriesFlow(NamedTuple):
    """The end voltages and the current of series elements."""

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


class SeriesEquations:
    """The equations of a batch of series elements, and the limits that each is at.

    Arrays have one column for single elements. For interline pairs they have two: master and slave.
    """

    def __init__(self, elements: SeriesElements, lossless: bool) -> None:
        self.elements, shape = elements, elements.row.shape
        self.paired = shape[1] == 2
        self.feeds_itself = lossless or not self.paired  # The DC method passes no power within a pair.
        self.rule = np.full(shape, ReactiveEquation.SCHEDULE)
        self.capped = np.zeros(shape, bool)  # At its largest series voltage.
        self.changes = np.zeros(shape, np.int64)
        self._bound = np.zeros(shape)  # The terminal voltage that a rule holds, or the bridge power's sign.
        self._direction = np.ones(shape, complex)  # Of the series voltage, kept at its limit.
        self._shortfall_sign: Complexes = np.zeros(shape, complex)  # Noted on reaching a limit.
        # A voltage that follows the current has no direction until the first solution gives a current.
        self._waiting = elements.holds_voltage & elements.follows_current
        self._slave = np.broadcast_to(np.arange(shape[1]) == 1, shape)
        start = np.where(
            elements.holds_voltage, elements.voltage_set * elements.link, elements.power_set.conj()
        )
        points = np.hstack([elements.from_point, elements.to_point])
        self.injection = Injection(points, self._power, np.where(self._waiting, 0, start), broadcasts=True)

    def resume(self, state: State, current: Complexes) -> None:
        """Start single elements from their stored currents, where they are not 0."""
        known, (v_from, v_to, _, _) = current != 0, self.flow(state)
        bypassing = (current - (v_from - v_to) * self.elements.link) / _unit(v_to)
        self.injection.inner = np.where(known, bypassing, self.injection.arguments(state)[:, -1:])
        self._waiting = self._waiting & ~known
        self.rule = np.where(known & self._forced(self.flow(state)), ReactiveEquation.BRIDGE, self.rule)

    def flow(self, state: State) -> SeriesFlow:
        return self._flow(self.injection.arguments(state))

    def shortfall(self, flow: SeriesFlow) -> Complexes:
        """Schedule less actual value.

        The real part is that of the active equation, and the imaginary part that of the reactive one.
        """
        elements = self.elements
        power = self._power_wanted(flow) - flow.arriving
        reactive = np.where(np.isnan(elements.to_v_set), power.imag, elements.to_v_set - np.abs(flow.v_to))
        if not elements.holds_voltage.any():
            return np.asarray(power.real + 1j * reactive)
        reference = _unit(np.where(elements.follows_current, flow.current, flow.v_from))
        voltage = elements.voltage_set - flow.inserted / reference
        return np.where(elements.holds_voltage, voltage.imag + 1j * voltage.real, power.real + 1j * reactive)

    def adjust(self, state: State) -> bool:
        """Release or apply limits after a solution, and tell whether any equation has changed."""
        if self._waiting.any():
            self._waiting = np.zeros_like(self._waiting)
            return True
        flow, rule, capped = self.flow(state), self.rule, self.capped
        if not self._release_limits(flow):
            self._apply_limits(flow)
        changed = (self.rule != rule) | (self.capped != capped)
        self.changes += changed
        return bool(changed.any())

    def _release_limits(self, flow: SeriesFlow) -> bool:
        """Return elements from their limits to their schedules, and tell whether any returned.

        An element returns when its shortfall changes sign: the limit then gives more than the schedule
        asks.
        """
        shortfall, free = self.shortfall(flow), self.changes < 2 * MOST_CHANGES
        by_rule = free & (self.rule != ReactiveEquation.SCHEDULE) & ~self._forced(flow)
        by_rule &= shortfall.imag * self._shortfall_sign.imag < -_MARGIN_PU
        by_cap = free & self.capped & ((shortfall * self._shortfall_sign.conj()).real < -_MARGIN_PU)
        by_cap &= shortfall.real * self._shortfall_sign.real <= 0
        active = np.where(
            self._shortfall_sign.real == 0, _sign(shortfall.real), self._shortfall_sign.real
        ) * (self.capped & ~by_cap)
        limited = ((self.rule != ReactiveEquation.SCHEDULE) | self.capped) & ~by_rule & ~by_cap
        self._shortfall_sign = (
            active
            + 1j
            * np.where(self._shortfall_sign.imag == 0, _sign(shortfall.imag), self._shortfall_sign.imag)
            * limited
        )
        self.rule, self.capped = (
            np.where(by_rule, ReactiveEquation.SCHEDULE, self.rule),
            self.capped & ~by_cap,
        )
        return bool((by_rule | by_cap).any())

    def _apply_limits(self, flow: SeriesFlow) -> None:
        """Apply one exceeded limit to each element.

        Bridge power comes first, then series voltage, then terminal voltage.
        """
        elements, vm, limit = self.elements, np.abs(flow.v_to), self._bridge_limit(flow)
        by_bridge = (self.rule != ReactiveEquation.BRIDGE) & (
            self._slave | (np.abs(flow.bridge) > limit + _MARGIN_PU)
        )
        by_flow = ~elements.holds_voltage & ~by_bridge
        by_cap = by_flow & ~self.capped & (np.abs(flow.inserted) > elements.voltage_max + _MARGIN_PU)
        allowed = np.clip(vm, elements.to_v_min, elements.to_v_max)
        by_terminal = (
            by_flow & ~by_cap & (self.rule == ReactiveEquation.SCHEDULE) & (np.abs(vm - allowed) > _MARGIN_PU)
        )
        by_terminal &= ~self.capped
        self._bound = np.select([by_bridge, by_terminal], [np.sign(flow.bridge), allowed], self._bound)
        self._direction = np.where(by_cap, _unit(flow.inserted / flow.v_from), self._direction)
        # At its largest series voltage, an element may be unable to hold the terminal voltage as well.
        gives_way = by_cap & (self.rule == ReactiveEquation.TERMINAL_LIMIT)
        self.rule = np.select(
            [by_bridge, by_terminal, gives_way],
            [ReactiveEquation.BRIDGE, ReactiveEquation.TERMINAL_LIMIT, ReactiveEquation.SCHEDULE],
            self.rule,
        )
        self.capped = self.capped | by_cap
        self._shortfall_sign = np.where(by_bridge | by_terminal | by_cap, 0, self._shortfall_sign)

    def _flow(self, arguments: Complexes) -> SeriesFlow:
        count = self.elements.row.shape[1]
        v_from, v_to, unknown = (arguments[..., k * count : (k + 1) * count] for k in range(3))
        bypassing = unknown * _unit(v_to)
        return SeriesFlow(v_from, v_to, bypassing + (v_from - v_to) * self.elements.link, bypassing)

    def _power(self, arguments: Complexes) -> Complexes:
        """The power injected at the two ends, and the residuals of the two equations, for ``Injection``."""
        flow = self._flow(arguments)
        residual = self.shortfall(flow)
        if self.capped.any() or (self.rule != ReactiveEquation.SCHEDULE).any():
            residual = self._residual_at_limits(flow, residual)
        if self._waiting.any():
            residual = np.where(self._waiting, flow.bypassing / _unit(flow.v_to), residual)
        sent = flow.v_from * flow.bypassing.conj() + flow.bridge * self.feeds_itself
        return np.concatenate([-sent, flow.v_to * flow.bypassing.conj(), residual], axis=-1)

    def _residual_at_limits(self, flow: SeriesFlow, shortfall: Complexes) -> Complexes:
        """The shortfall, with the residual of a limit in the place of each schedule that has given way."""
        inserted = flow.inserted / _unit(flow.v_from)
        bridge = np.where(self._slave, -flow.bridge[..., :1], self._bound * self._finite_bridge_limit(flow))
        reactive = np.select(
            [self.rule == ReactiveEquation.BRIDGE, self.rule == ReactiveEquation.TERMINAL_LIMIT, self.capped],
            [bridge - flow.bridge, self._bound - np.abs(flow.v_to), (inserted / self._direction).imag],
            shortfall.imag,
        )
        size = np.where(
            self.rule == ReactiveEquation.SCHEDULE, (inserted / self._direction).real, np.abs(inserted)
        )
        return np.where(self.capped, self.elements.voltage_max - size, shortfall.real) + 1j * reactive

    def _power_wanted(self, flow: SeriesFlow) -> Complexes:
        """The scheduled power, reduced to the current limit.

        If Q is held, P and Q fall in proportion. Otherwise P falls alone.
        """
        wanted, most = self.elements.power_set, self.elements.current_max * np.abs(flow.v_to)
        both = wanted * np.minimum(1, most / np.maximum(np.abs(wanted), 1e-12))
        most_p = np.sqrt(np.maximum(most**2 - flow.arriving.imag**2, 0))
        holds_q = (self.rule == ReactiveEquation.SCHEDULE) & np.isnan(self.elements.to_v_set)
        return np.where(holds_q, both, np.clip(wanted.real, -most_p, most_p) + 1j * wanted.imag)

    def _forced(self, flow: SeriesFlow) -> Bools:
        """Marks the elements whose bridge power is dictated: slaves, and those with a bridge limit of 0."""
        return np.asarray(self._slave | (self._bridge_limit(flow) == 0))

    def _bridge_limit(self, flow: SeriesFlow) -> Floats:
        elements = self.elements
        if self.paired:
            return elements.bridge_max
        return np.minimum(elements.bridge_max, elements.shunt_max * np.abs(flow.v_from))

    def _finite_bridge_limit(self, flow: SeriesFlow) -> Floats:
        return np.where(self.rule == ReactiveEquation.BRIDGE, np.nan_to_num(self._bridge_limit(flow)), 0)


def _unit(values: Complexes) -> Complexes:
    return np.asarray(np.exp(1j * np.angle(values)))


def _sign(values: Floats) -> Floats:
    return np.sign(values) * (np.abs(values) > _MARGIN_PU)


class _Through(NamedTuple):
    """What passes through each series element."""

    sent: Complexes
    arriving: Complexes
    bridge: Floats
    from_shunt: Floats  # The part of the bridge power that the shunt element draws.


class Facts(Control):
    """All the FACTS devices of a network, as one control."""

    def __init__(self, state: State) -> None:
        """Read the devices, and set up their shunt elements, single series elements and interline pairs."""
        self._table = table = state.net.facts
        branches, report = state.topology.branches, state.report
        self._branches = at = branches.indices("facts")
        self._from, self._to = branches.from_point[at], branches.to_point[at]
        mode, in_service = Choice(table, "series_mode", report), peek(table, "in_service")
        check = CheckedColumns(table, in_service & is_live(state, self._from), report)
        has_series = (peek(table, "to_bus") != NO_BUS) & ~mode.among("none")
        reaches = has_series & check.used & is_live(state, self._to)
        stopped = in_service & (~check.used | (has_series & ~reaches))
        report.rows(
            STOPPED, table, stopped, "FACTS device {name} carries no power, because one of its buses is dead"
        )
        self._inserts = reaches & ~mode.among("bypassed")
        active = check.where(reaches & mode.among(*_FLOW_MODES, *_VOLTAGE_MODES))
        message = (
            "both ends of FACTS device {name} are one node, so it cannot hold a flow or a series voltage"
        )
        active.refuse(state.nodes(self._from) == state.nodes(self._to), message, "to_bus")

        shunt_max = check.within("shunt_max_mva", 0) / state.base_mva
        self._has_shunt = check.used & (shunt_max > 0) & ~(has_series & mode.among(*_MASTERS, *_SLAVES))
        self._shunt_max = np.where(self._has_shunt, shunt_max, 0)
        self.sources = [self._shunt_elements(state, check.where(self._has_shunt))]
        elements, pairs = self._series_elements(state, active, mode), _pairs(active, mode)
        singles = sorting.setdiff1d(np.flatnonzero(active.used), pairs)[:, None]
        message = "the DC method takes FACTS device {name} as a phase shift behind its dummy reactance"
        report.rows(GUESSED, table, active.used & elements.holds_voltage & state.lossless, message)
        above_rating = (
            active.used & ~elements.holds_voltage & (abs(elements.power_set.real) > elements.current_max)
        )
        message = "the DC method applies no ratings, so FACTS device {name} carries more than its rating"
        report.rows(OUT_OF_RANGE, table, above_rating & state.lossless, message)
        report.raise_errors()
        self._series = [
            SeriesEquations(elements.take(rows), state.lossless) for rows in (singles, pairs) if len(rows)
        ]
        self.injections = [series.injection for series in self._series]

    def start(self, state: State, flat: bool) -> None:
        """Start the series currents and the shunt outputs from the power that is stored for the two ends."""
        if flat:
            return
        table, v_from, v_to = self._table, state.voltage(self._from), state.voltage(self._to)
        arriving = -(peek(table, "to_p_mw") + 1j * peek(table, "to_q_mvar")) / state.base_mva
        current = np.where(np.isfinite(arriving) & (self._from != self._to), (arriving / v_to).conj(), 0)
        shunt_q = (v_from * current.conj()).imag - peek(table, "from_q_mvar") / state.base_mva
        for series in self._series:
            # A pair may have several solutions. It ignores its stored state, to always reach the same one.
            if not series.paired:
                series.resume(state, current[series.elements.row])
        shunts, most = self.sources[0], self._reactive_current(state)
        shunts.q = np.nan_to_num(shunt_q / np.abs(v_from), posinf=0, neginf=0)[shunts.rows]
        shunts.q_max, shunts.q_min = most, -most

    def adjust(self, state: State) -> bool:
        """Switch the series elements' limits, and fit the shunts' Mvar limits to the bridge power."""
        moved = [series.adjust(state) for series in self._series]
        if "q_limits" not in state.controls:
            return any(moved)
        shunts, most = self.sources[0], self._reactive_current(state)
        matters = (shunts.at_limit != 0) | (np.abs(shunts.q) > most * state.vm[state.nodes(shunts.points)])
        if np.isclose(most**2, shunts.q_max**2, 0, _SETTLED_PU)[matters].all():
            return any(moved)
        shunts.q_max, shunts.q_min = most, -most
        return True

    def transfers(self, state: State) -> Transfers:
        """The power that the series elements carry in addition to the flows in their branches."""
        power = np.zeros(len(self._table), complex)
        for series in self._series:
            flow = series.flow(state)
            power[series.elements.row] = flow.v_to * flow.bypassing.conj()
        return Transfers(self._from, self._to, power, self._branches)

    def finish(self, state: State) -> None:
        for series in self._series:
            _log_and_warn(state, series)
        table, v_from, v_to = self._table, state.voltage(self._from), state.voltage(self._to)
        vm, most = np.abs(v_to), peek(table, "series_max_mva") / state.base_mva
        for name, excess in (
            ("series current", (np.abs(self._through(state).arriving) / vm - most) * (most > 0)),
            ("series voltage", np.abs(v_to - v_from) - peek(table, "series_v_max_pu")),
            (
                "terminal voltage",
                np.maximum(vm - peek(table, "to_v_max_pu"), peek(table, "to_v_min_pu") - vm),
            ),
        ):
            message = f"FACTS device {{name}} cannot keep its {name} within its limit"
            state.report.rows(OUT_OF_RANGE, table, self._inserts & (excess > _NOTICEABLE_PU), message)

    def tables(self, state: State) -> dict[str, Table]:
        """The result table ``facts``. The power at each end counts as drawn from the bus."""
        through, shunt_q = self._through(state), np.zeros(len(self._table))
        shunt_q[self.sources[0].rows] = self.sources[0].q
        at_from = state.in_mva(through.sent + through.from_shunt - 1j * shunt_q)
        at_to = state.in_mva(-through.arriving)
        carries = through.arriving != 0
        inserted = np.where(carries, state.voltage(self._to) / state.voltage(self._from) - 1, 0)
        limit = np.full(len(self._table), "", TEXT)
        limit[self.sources[0].rows[self.sources[0].at_limit != 0]] = "shunt_current"
        for series in self._series:
            for name, at in _limits_met(state, series).items():
                limit[series.elements.row[at]] = name
        table = result_table(
            self._table,
            ("name", "from_bus", "to_bus", "in_service"),
            p_from_mw=at_from.real,
            q_from_mvar=at_from.imag,
            p_to_mw=at_to.real,
            q_to_mvar=at_to.imag,
            shunt_mvar=state.in_mva(1j * shunt_q).imag,
            bridge_mw=through.bridge * state.base_mva,
            series_v_pu=np.abs(inserted) * state.vm[state.nodes(self._from)],
            series_angle_deg=np.degrees(np.angle(inserted)),
            at_limit=limit,
        )
        return {"facts": table}

    def write_back(self, state: State, net: Network) -> None:
        store_ends(net.facts, self.tables(state)["facts"])

    def fixed_series_ends(self) -> Ints:
        """The two points of each series element that is a fixed impedance, and so has no injection."""
        fixed = self._inserts.copy()
        for series in self._series:
            fixed[series.elements.row] = False
        return np.stack([self._from[fixed], self._to[fixed]], axis=1)

    def _reactive_current(self, state: State) -> Floats:
        """The reactive current that each shunt element can supply, beside its bridge's active one."""
        active = np.zeros(len(self._table))
        for series in self._series:
            flow = series.flow(state)
            active[series.elements.row] = flow.bridge / np.abs(flow.v_from)
        return np.asarray(np.sqrt(np.maximum(self._shunt_max**2 - active**2, 0))[self.sources[0].rows])

    def _through(self, state: State) -> _Through:
        sent, leaving = flows_in(state, self._branches)
        through = _Through(sent, -leaving, np.zeros(len(sent)), np.zeros(len(sent)))
        for series in self._series:
            flow, rows = series.flow(state), series.elements.row
            through.sent[rows] += flow.v_from * flow.bypassing.conj()
            through.arriving[rows] += flow.v_to * flow.bypassing.conj()
            through.bridge[rows], through.from_shunt[rows] = flow.bridge, flow.bridge * series.feeds_itself
        return through

    def _shunt_elements(self, state: State, check: CheckedColumns) -> VarSources:
        rows, most = np.flatnonzero(check.used), self._shunt_max[check.used]
        return VarSources(
            self._table,
            rows,
            self._from[rows],
            regulated=state.topology.points.regulated(self._table)[rows],
            v_set=check.positive("v_set_pu")[rows],
            q_min=-most,
            q_max=most,
            share=check.size("q_share_percent")[rows],
            q=np.zeros(len(rows)),
            exponent=1,
        )

    def _series_elements(self, state: State, check: CheckedColumns, mode: Choice) -> SeriesElements:
        """Read and check the set points and limits of the series elements."""
        table, base_mva, holds_voltage = self._table, state.base_mva, mode.among(*_VOLTAGE_MODES)
        by_flow, by_voltage = check.where(~holds_voltage), check.where(holds_voltage)
        holds_terminal = by_flow.where(~np.isnan(peek(table, "to_v_set_pu")))
        by_voltage.refuse(peek(table, "link_x_pu") == 0, "the dummy reactance cannot be 0", "link_x_pu")
        lowest, highest = check.number("to_v_min_pu"), check.number("to_v_max_pu")
        by_flow.refuse(lowest > highest, "the lowest terminal voltage is above the highest", "to_v_min_pu")
        return SeriesElements(
            row=np.arange(len(table)),
            from_point=self._from,
            to_point=self._to,
            link=state.ports.ff[self._branches],
            holds_voltage=holds_voltage,
            follows_current=Choice(table, "series_reference", state.report).among("series_current"),
            power_set=np.asarray(by_flow.finite("p_set_mw") + 1j * by_flow.finite("q_set_mvar")) / base_mva,
            voltage_set=by_voltage.finite("series_vd_pu") + 1j * by_voltage.finite("series_vq_pu"),
            to_v_set=np.where(holds_terminal.used, holds_terminal.positive("to_v_set_pu"), np.nan),
            to_v_min=lowest,
            to_v_max=highest,
            voltage_max=check.within("series_v_max_pu", 0),
            current_max=check.rating("series_max_mva") / base_mva,
            bridge_max=check.within("bridge_max_mw", 0) / base_mva,
            shunt_max=self._shunt_max,
        )


def _pairs(check: CheckedColumns, mode: Choice) -> Ints:
    """The rows of each master and its slave. A device without its partner gets a warning."""
    table, masters = check.table, np.flatnonzero(check.used & mode.among(*_MASTERS))
    names = [np.strings.strip(peek(table, "master"))], [np.strings.strip(peek(table, "name")[masters])]
    master = np.where(check.used & mode.among(*_SLAVES), at_rows(masters, matching_rows(*names), -1), -1)
    shared = (master >= 0) & (np.bincount(master + 1)[master + 1] > 1)
    check.refuse(shared, "another slave has the master {master}", "master")
    slaves = np.flatnonzero(master >= 0)
    pairs = np.stack([master[slaves], slaves], axis=1)
    alone = check.used & mode.among(*_MASTERS, *_SLAVES) & ~sorting.isin(np.arange(len(table)), pairs)
    message = "interline device {name} has no partner in operation, and so exchanges no active power"
    check.report.rows(GUESSED, table, alone, message)
    return pairs


def _limits_met(state: State, series: SeriesEquations) -> dict[str, Bools]:
    elements, flow = series.elements, series.flow(state)
    # A slave, or an SSSC that holds a flow, always has its bridge power fixed. That is not reported.
    held_back = (elements.bridge_max > 0) & ((elements.shunt_max > 0) | series.paired)
    held_back |= elements.holds_voltage & (np.abs(series.shortfall(flow)) > _NOTICEABLE_PU)
    held_back[:, 1:] = False
    return {
        "series_current": ~elements.holds_voltage & (np.abs(flow.current) > elements.current_max - 1e-6),
        "terminal_voltage": series.rule == ReactiveEquation.TERMINAL_LIMIT,
        "bridge_power": (series.rule == ReactiveEquation.BRIDGE) & held_back,
        "series_voltage": series.capped,
    }


def _log_and_warn(state: State, series: SeriesEquations) -> None:
    """Log the limits that series elements have met, and warn of those that they pass."""
    table, elements, flow = state.net.facts, series.elements, series.flow(state)
    wanted = np.where(elements.holds_voltage, flow.arriving, elements.power_set) * state.base_mva
    for name, at in _limits_met(state, series).items():
        values = np.abs(wanted[at]), np.abs(flow.arriving[at]) * state.base_mva
        state.log("facts", f"at_{name}", table, elements.row[at], elements.to_point[at], *values, "MVA")
        message = f"FACTS device {{name}} is at the limit of its {name.replace('_', ' ')}"
        state.report.rows(AT_LIMIT, table, elements.row[at], message)
    message = "FACTS device {name} kept moving on and off a limit, and is left at that limit"
    state.report.rows(HUNTING, table, elements.row[series.changes >= 2 * MOST_CHANGES], message)
