"""Induction motors and generators, whose slip balances their torque with that of the load or turbine.

The equivalent circuit, per unit on the machine's own base, has one rotor cage or two:

    terminal -- ra + j xa --+-- j x3 --+-- r1 / s + j x1
                          j xm         +-- r2 / s + j x2

With the slip s, the air-gap voltage e across xm, and the admittance Yr(s) of the rotor branches:

    torque              T = e^2 Re(Yr)
    stator current      I = e Yr - j e (1 + S(e)) / xm, where S is the saturation factor
    terminal voltage    V = e + (ra + j xa) I, where xa falls as |I| rises
    power drawn         V conj(I)

The slip and torque at rated voltage follow from the scheduled power, and fix the load's torque curve. For
any other slip, that curve gives T, and so e and V, without iteration. The model finds the slip for a
terminal voltage by inverting this function V(s). Its minimum is the *pull-out* voltage, below which the
machine cannot run. Slip and torque are positive for a motor, and negative for a generator.

The circuit and its parameters are those of section 1.27 of PSS/E 35's data formats.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Complexes, Floats
from pfkit.core.diagnostics import DEFAULTED, GUESSED, Code
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice
from pfkit.network.model import Network
from pfkit.solver.devices.common import STOPPED, ArrayRecord, CheckedColumns, base_kv, is_live, root, store
from pfkit.solver.protocol import Control, Demand
from pfkit.solver.results.table import result_table
from pfkit.solver.state import Injection, State

_NO_CAGE_PU = 999.0

STALLED = Code("machine-stalled", "warning", "The voltage is too low for an induction machine to run.")

# The magnitudes of slip that are searched for the pull-out point.
_SLIPS = np.geomspace(1e-4, 0.9, 150)[:, None]
_LEAST_SLIP = 1e-10  # An idle machine runs at this, so that e = sqrt(T / Re(Yr)) is not 0 / 0.
_HIGHEST_VOLTAGE = 4.0


class Design(NamedTuple):
    """The columns of the network's table that a design class replaces."""

    ra_pu: float
    xa_pu: float
    xm_pu: float
    r1_pu: float
    x1_pu: float
    r2_pu: float
    x2_pu: float
    x3_pu: float = 0.0
    e1_pu: float = 1.0
    se1: float = 0.06
    e2_pu: float = 1.2
    se2: float = 0.15
    ia1_pu: float = 0.0
    ia2_pu: float = 0.0
    xa_multiplier: float = 1.0


# NEMA A to E; IEC N is B, and H is C. B is fitted to the power that PSS/E's own machines of that class
# draw near their rating. The others are typical circuits.
DESIGNS = (
    Design(0.03, 0.08, 2.8, 0.015, 0.11, 0.07, 0.06),
    Design(0.0134, 0.09, 2.72, 0.04, 0.129, 0.15, 0.04),
    Design(0.04, 0.08, 3.0, 0.04, 0.18, 0.10, 0.01),
    Design(0.04, 0.05, 2.8, 0.115, 0.05, _NO_CAGE_PU, _NO_CAGE_PU),
    Design(0.03, 0.10, 2.8, 0.01, 0.15, 0.10, 0.03),
)


@dataclass
class EquivalentCircuit(ArrayRecord):
    """The parameters of each machine's equivalent circuit."""

    ra: Floats
    xa: Floats
    xm: Floats
    r1: Floats
    x1: Floats
    r2: Floats
    x2: Floats
    second_cage: Floats  # 1 if there is one, else 0.
    x3: Floats
    knee: Floats  # The saturation factor at an air-gap voltage e is steepness * (e - knee)^2 / e.
    steepness: Floats
    leakage_from: Floats  # The stator currents between which xa falls, and the part of it that it loses.
    leakage_to: Floats
    leakage_lost: Floats

    def rotor(self, slip: Floats) -> Complexes:
        """The admittance Yr of the rotor. Its real part is the torque at an air-gap voltage of 1 pu."""
        first, second = slip / (self.r1 + 1j * self.x1 * slip), slip / (self.r2 + 1j * self.x2 * slip)
        cages = first + self.second_cage * second
        return np.asarray(cages / (1 + 1j * self.x3 * cages))

    def terminal(self, slip: Floats, air_gap: Floats) -> tuple[Floats, Complexes]:
        """The terminal voltage, and the power drawn there."""
        magnetising = (air_gap + self.steepness * np.maximum(air_gap - self.knee, 0) ** 2) / self.xm
        current = air_gap * self.rotor(slip) - 1j * magnetising
        saturated = np.clip(
            (np.abs(current) - self.leakage_from) / (self.leakage_to - self.leakage_from), 0, 1
        )
        voltage = air_gap + (self.ra + 1j * self.xa * (1 - self.leakage_lost * saturated)) * current
        return np.abs(voltage), voltage * current.conj()

    def air_gap(self, slip: Floats, vm: Floats) -> Floats:
        """The air-gap voltage at a given slip and terminal voltage."""
        highest = 2 * vm + 0 * slip
        return root(lambda air_gap: self.terminal(slip, air_gap)[0] - vm, 0 * highest, highest)


def read_circuits(check: CheckedColumns) -> EquivalentCircuit:
    """Read each machine's circuit from its columns or its design class, and fit its saturation curve."""
    design = check.within("design", 0, len(DESIGNS)).astype(np.int64)
    table = check.table.copy()
    for column, values in zip(Design._fields, np.array(DESIGNS).T, strict=True):
        table[column] = np.where(design > 0, values[design - 1], peek(table, column))
    check = CheckedColumns(table, check.used, check.report)
    e1, se1 = check.size("e1_pu"), check.size("se1")
    curve = check.where(e1 * se1 > 0)
    e2, se2 = curve.positive("e2_pu"), curve.positive("se2")
    rises = curve.used & ((e2 - e1) * (se2 * e2 - se1 * e1) > 0)
    curve.refuse(~rises, "the saturation must rise with the voltage", "se2")
    first, second = np.sqrt(se1 * e1), np.sqrt(se2 * e2)
    slope = np.where(rises, (second - first) / np.where(rises, e2 - e1, 1), 1)
    knee = e1 - first / slope
    r2, x2 = check.positive("r2_pu"), check.size("x2_pu")
    ia1, ia2 = check.size("ia1_pu"), check.size("ia2_pu")
    return EquivalentCircuit(
        ra=check.size("ra_pu"),
        xa=check.size("xa_pu"),
        xm=check.positive("xm_pu"),
        r1=check.positive("r1_pu"),
        x1=check.size("x1_pu"),
        r2=r2,
        x2=x2,
        second_cage=((r2 != _NO_CAGE_PU) | (x2 != _NO_CAGE_PU)).astype(float),
        x3=check.size("x3_pu"),
        knee=knee,
        steepness=slope**2 * rises,
        leakage_from=ia1,
        leakage_to=np.maximum(ia2, ia1 + 1e-3),
        leakage_lost=(1 - check.within("xa_multiplier", 0, 1)) * (ia2 > 0),
    )


@dataclass
class Shaft(ArrayRecord):
    """The torque of the load as a function of the speed w = 1 - s.

    T0 and w0 are the values at rated voltage.

        power law:  T = T0 (w / w0)^d
        WECC law:   T = T0 max(0, 1 + a (w^2 - w0^2) + b (w - w0) + d (w^e - w0^e))
    """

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
    """The operating point of each machine."""

    slip: Floats
    torque: Floats
    drawn: Complexes  # On the machine's base.


class InductionMachines(Control):
    """All the induction machines of a network, as one control.

    Below its pull-out voltage a motor stalls and draws its locked-rotor current, and a generator trips.
    """

    def __init__(self, state: State) -> None:
        """Read the machines at live buses, and find the rated point and the pull-out point of each."""
        self._table = table = state.net.induction_machines
        points, in_service = state.topology.points.of(table, "induction_machine"), peek(table, "in_service")
        check = CheckedColumns(table, in_service & is_live(state, points), state.report)
        state.report.rows(
            STOPPED,
            table,
            in_service & ~check.used,
            "the induction machine at bus {bus} is off, because the bus is dead",
        )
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
        self.stalled = np.zeros(len(rows), bool)
        self.injections = [Injection(self._points[:, None], self._power, by_angle=False)]

    def adjust(self, state: State) -> bool:
        """Stall or trip the machine that is furthest below its pull-out voltage.

        The others may then recover.
        """
        lacking = np.where(self.stalled, 0, self._pull_out_vm - self._vm(state))
        stalls = (lacking > 0) & (lacking >= lacking.max(initial=0) - 1e-9)
        self.stalled |= stalls
        return bool(stalls.any())

    def demand(self, state: State) -> Demand:
        return Demand(
            self._table[self._rows], self._points, self._running(self._vm(state)).drawn * self._size
        )

    def finish(self, state: State) -> None:
        slip = self._running(self._vm(state)).slip
        for sense, action, message in (
            (1, "stalled", "the motor at bus {bus} stalls, and draws its locked-rotor current"),
            (-1, "tripped", "the generator at bus {bus} is below its pull-out voltage, and is tripped"),
        ):
            at = self.stalled & (self._sense == sense)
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
        status[rows] = np.where(self.stalled, np.where(self._sense > 0, "stalled", "tripped"), "running")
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
        """The pull-out slip and voltage of each machine: the first minimum of V(s) beyond the rated slip."""
        slips = np.maximum(_SLIPS, np.abs(self._shaft.rated_slip)) * self._sense
        vm = self._in_balance(slips)[0]
        turns = np.vstack([vm[1:] > vm[:-1], np.ones(len(self._rows), bool)]).argmax(axis=0)
        machines = np.arange(len(self._rows))
        return slips[turns, machines], vm[turns, machines]

    def _running(self, vm: Floats) -> _Running:
        """The slip, torque and power of each machine at these terminal voltages.

        Below its pull-out voltage a machine keeps the impedance that it has there, until ``adjust``
        stalls it.
        """
        rated, reached = self._shaft.rated_slip, np.clip(vm, self._pull_out_vm, _HIGHEST_VOLTAGE)

        # Slip goes nearly as 1 / V^2, so the equation is nearly linear in this unknown.
        def excess(unknown: Floats) -> Floats:
            return self._in_balance(rated / unknown**2)[0] - reached

        lowest = np.sqrt(rated / self._pull_out_slip)
        slip = rated / root(excess, lowest, np.full_like(lowest, 2 * _HIGHEST_VOLTAGE)) ** 2
        balanced_vm, drawn = self._in_balance(slip)
        scale = (vm / balanced_vm) ** 2
        running = _Running(slip, self._shaft.torque(slip) * scale, drawn * scale)
        if (at := self.stalled).any():
            circuit, motor = self._circuit.take(at), self._sense[at] > 0
            standing = np.ones(len(motor))
            running.slip[at], running.torque[at] = motor, 0
            running.drawn[at] = circuit.terminal(standing, circuit.air_gap(standing, vm[at]))[1] * motor
        return running


def _rated_point(
    circuit: EquivalentCircuit, scheduled: Floats, electrical: Bools
) -> tuple[Floats, Floats, Bools]:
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
