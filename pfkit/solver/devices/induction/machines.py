"""Induction machines, whose slip balances their torque with that of the load or the turbine."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.network.lookup import Choice
from pfkit.network.model import Network
from pfkit.solver.devices.common import STOPPED, Arrays, Checked, base_kv, is_live, store
from pfkit.solver.devices.induction.circuit import Circuit, read_circuits
from pfkit.solver.devices.roots import root
from pfkit.solver.protocol import Control, Demand, Injection
from pfkit.solver.results.table import result_table
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Bools, Complexes, Floats
from pfkit.syntax.codes import DEFAULTED, GUESSED
from pfkit.syntax.diagnostics import Code
from pfkit.syntax.table import Table, peek

STALLED = Code("machine-stalled", "warning", "The voltage is too low for an induction machine to run.")

# The sizes of slip among which the pull-out is looked for.
_SLIPS = np.geomspace(1e-4, 0.9, 150)[:, None]
_LEAST_SLIP = 1e-10  # An idle machine runs at this, so that its torque still tells its flux.
_HIGHEST_VOLTAGE = 4.0


@dataclass
class Shaft(Arrays):
    """The torque of the load, as a + b + d terms in the speed about its value at rated voltage."""

    rated_slip: Floats
    rated_torque: Floats
    by_power_law: Bools
    a: Floats
    b: Floats
    d: Floats
    e: Floats

    def torque(self, slip: Floats) -> Floats:
        speed, rated = 1 - slip, 1 - self.rated_slip
        wecc = 1 + self.a * (speed**2 - rated**2) + self.b * (speed - rated)
        wecc += self.d * (speed**self.e - rated**self.e)
        return self.rated_torque * np.where(self.by_power_law, (speed / rated) ** self.d, np.maximum(wecc, 0))


class _Running(NamedTuple):
    slip: Floats
    torque: Floats
    drawn: Complexes  # On the machine's base.


class InductionMachines(Control):
    """A motor that cannot carry its load stalls, and draws its locked-rotor current. A generator trips."""

    def __init__(self, state: State) -> None:
        self._table = table = state.net.induction_machines
        points, in_service = state.topology.points.of(table, "induction_machine"), peek(table, "in_service")
        check = Checked(table, in_service & is_live(state, points), state.report)
        state.report.rows(STOPPED, table, in_service & ~check.used, "the machine stands at dead bus {bus}")
        self._rows = rows = np.flatnonzero(check.used)
        self._points = points[rows]
        circuits, base_mva, rated_kv = read_circuits(check), check.size("base_mva"), check.size("rated_kv")
        self._size = np.where(base_mva > 0, base_mva / state.base_mva, 1)[rows]
        bus_kv = base_kv(state, points)
        message = "bus {bus} has no base voltage, so the machine's rated voltage is taken as 1 pu"
        state.report.rows(GUESSED, table, check.used & (rated_kv > 0) & (bus_kv == 0), message, "rated_kv")
        known = (rated_kv > 0) & (bus_kv > 0)
        self._to_rated = np.divide(bus_kv, rated_kv, out=np.ones(len(table)), where=known)[rows]
        message = "the circuit of design class {design} is pfkit's own typical one"
        state.report.rows(DEFAULTED, table, check.used & (peek(table, "design") > 0), message, "design")
        scheduled = check.finite("p_set_mw")[rows] / state.base_mva / self._size
        constants = [check.within(f"torque_{name}", -100, 100)[rows] for name in "abde"]
        electrical = Choice(table, "p_set_kind", state.report).among("electrical")[rows]
        by_power_law = Choice(table, "torque_law", state.report).among("power")[rows]
        state.report.raise_errors()

        self._circuit = circuit = circuits.take(rows)
        slip, torque, able = _rated_point(circuit, scheduled, electrical)
        message = "the machine cannot run at {p_set_mw:g} MW: that is beyond its pull-out at rated voltage"
        check.refuse(sorting.isin(np.arange(len(table)), rows[~able]), message, "p_set_mw")
        state.report.raise_errors()
        self._shaft = Shaft(slip, torque, by_power_law, *constants)
        self._sense = np.sign(slip)
        self._pull_out_slip, self._pull_out_vm = self._pull_out()
        self._stalled = np.zeros(len(rows), bool)
        self.injections = [Injection(self._points[:, None], self._power, by_angle=False)]

    def adjust(self, state: State) -> bool:
        """The machine that is furthest below its pull-out voltage goes first, as it may save others."""
        lacking = np.where(self._stalled, 0, self._pull_out_vm - self._vm(state))
        stalls = (lacking > 0) & (lacking >= lacking.max(initial=0) - 1e-9)
        self._stalled |= stalls
        return bool(stalls.any())

    def demand(self, state: State) -> Demand:
        return Demand(
            self._table[self._rows], self._points, self._running(self._vm(state)).drawn * self._size
        )

    def finish(self, state: State) -> None:
        slip = self._running(self._vm(state)).slip
        for sense, action, message in (
            (1, "stalled", "the motor at bus {bus} stalls, and draws its locked-rotor current"),
            (-1, "tripped", "the generator at bus {bus} cannot hold its turbine, and is tripped"),
        ):
            at = self._stalled & (self._sense == sense)
            slips = 100 * self._shaft.rated_slip[at], 100 * slip[at]
            state.log(
                "induction_machines", action, self._table, self._rows[at], self._points[at], *slips, "%"
            )
            state.report.rows(STALLED, self._table, self._rows[at], message)

    def tables(self, state: State) -> dict[str, Table]:
        count, rows, running = len(self._table), self._rows, self._running(self._vm(state))
        drawn, status = np.zeros(count, complex), np.full(count, "off", TEXT)
        slip, shaft = np.zeros((2, count))
        drawn[rows], slip[rows] = state.in_mva(running.drawn * self._size), running.slip
        shaft[rows] = running.torque * (1 - running.slip) * self._size * state.base_mva
        status[rows] = np.where(self._stalled, np.where(self._sense > 0, "stalled", "tripped"), "running")
        columns = {"p_mw": drawn.real, "q_mvar": drawn.imag, "shaft_mw": shaft, "slip_percent": 100 * slip}
        table = result_table(self._table, ("bus", "id", "in_service"), status=status, **columns)
        return {"induction_machines": table}

    def write_back(self, state: State, net: Network) -> None:
        store(
            net.induction_machines, self.tables(state)["induction_machines"], ("p_mw", "q_mvar"), self._rows
        )

    def _vm(self, state: State) -> Floats:
        return state.vm[state.nodes(self._points)] * self._to_rated

    def _power(self, voltages: Complexes) -> Complexes:
        return -(self._running(np.abs(voltages[:, 0]) * self._to_rated).drawn * self._size)[:, None]

    def _in_balance(self, slip: Floats) -> tuple[Floats, Complexes]:
        """The terminal voltage at which a machine runs at this slip, and the power that it then draws."""
        return self._circuit.terminal(
            slip, np.sqrt(self._shaft.torque(slip) / self._circuit.rotor(slip).real)
        )

    def _pull_out(self) -> tuple[Floats, Floats]:
        """The voltage that a machine needs falls as its slip grows, until it pulls out."""
        slips = np.maximum(_SLIPS, np.abs(self._shaft.rated_slip)) * self._sense
        vm = self._in_balance(slips)[0]
        turns = np.vstack([vm[1:] > vm[:-1], np.ones(len(self._rows), bool)]).argmax(axis=0)
        machines = np.arange(len(self._rows))
        return slips[turns, machines], vm[turns, machines]

    def _running(self, vm: Floats) -> _Running:
        """Below its pull-out voltage a machine keeps that impedance, until ``adjust`` finds it there."""
        rated, reached = self._shaft.rated_slip, np.clip(vm, self._pull_out_vm, _HIGHEST_VOLTAGE)

        # Slip goes nearly as 1 / V^2, so the equation is nearly linear in this unknown.
        def excess(unknown: Floats) -> Floats:
            return self._in_balance(rated / unknown**2)[0] - reached

        lowest = np.sqrt(rated / self._pull_out_slip)
        slip = rated / root(excess, lowest, np.full_like(lowest, 2 * _HIGHEST_VOLTAGE)) ** 2
        balanced_vm, drawn = self._in_balance(slip)
        scale = (vm / balanced_vm) ** 2
        running = _Running(slip, self._shaft.torque(slip) * scale, drawn * scale)
        if (at := self._stalled).any():
            circuit, motor = self._circuit.take(at), self._sense[at] > 0
            standing = np.ones(len(motor))
            running.slip[at], running.torque[at] = motor, 0
            running.drawn[at] = circuit.terminal(standing, circuit.air_gap(standing, vm[at]))[1] * motor
        return running


def _rated_point(circuit: Circuit, scheduled: Floats, electrical: Bools) -> tuple[Floats, Floats, Bools]:
    """The slip and torque that give the scheduled power at rated voltage, and whether any do."""
    ones = np.ones(len(scheduled))

    def power_and_torque(slip: Floats) -> tuple[Floats, Floats]:
        air_gap = circuit.air_gap(slip, ones)
        torque = air_gap**2 * circuit.rotor(slip).real
        return np.where(electrical, circuit.terminal(slip, air_gap)[1].real, torque * (1 - slip)), torque

    sense = np.where(scheduled >= power_and_torque(0 * ones)[0], 1.0, -1.0)
    enough = (power_and_torque(_SLIPS * sense)[0] - scheduled) * sense >= 0
    beyond = _SLIPS[enough.argmax(axis=0), 0]
    size = root(lambda size: (power_and_torque(size * sense)[0] - scheduled) * sense, 0 * ones, beyond)
    slip = np.maximum(size, _LEAST_SLIP) * sense
    return slip, power_and_torque(slip)[1], np.asarray(enough.any(axis=0))
