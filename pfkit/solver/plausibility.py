"""Whether a converged solution is believable, and the warnings about it.

The equations often have several solutions, of which the engineer wants the operable one. The strategy asks
two questions:

- ``implausibility``: is a voltage collapsed or very high, or is an angle across a branch above 90 degrees?
- ``is_doubtful``: may the order in which reactive limits were applied have led to a worse solution than there
  is?

``report_warnings`` adds the warnings for the solution that is chosen. Among them is the output of the swing
units against their limits, which the power flow does not enforce.
"""

import math
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats, Ints, mask_of
from pfkit.core.diagnostics import IGNORED, Code, and_more
from pfkit.core.table import origin_of, peek
from pfkit.network.identity import report_orphan_terminals
from pfkit.solver.controls.actuators import HUNTING
from pfkit.solver.controls.plants import Plants
from pfkit.solver.controls.taps import ControlledWindings
from pfkit.solver.equations import Equations
from pfkit.solver.linear.system import REACTIVE, SingularError
from pfkit.solver.metering import report_unmatched_members
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.pseudo_transient import PseudoTransientResult
from pfkit.solver.state import State

SWING_LIMIT = Code(
    "swing-beyond-limits", "warning", "The units at a swing bus supply more or less than their limits allow."
)

_NO_LIMIT = 9999.0  # What files hold, in MW or Mvar, in place of an infinite limit.
_MARGIN_PU = 1e-3  # Files round outputs and limits to about this.

LOW_VOLTAGE = Code(
    "low-voltage", "warning", "A voltage is so low that the solution may not be an operable one."
)
HIGH_VOLTAGE = Code("high-voltage", "warning", "A voltage is so high that no grid could be operated there.")
LARGE_ANGLE = Code(
    "large-angle", "warning", "The angle across a branch is so large that no grid could be operated there."
)
BARE_SWING = Code(
    "bare-swing", "warning", "A swing bus has no generator in service, and holds its stored voltage."
)
RESTARTED = Code("restarted", "note", "The first attempt failed, and the solution comes from another.")

LOW_VOLTAGE_PU = 0.7
COLLAPSED_PU = 0.5  # Below this, the other start is tried for a better solution.
HIGH_VOLTAGE_PU = 1.3
LARGE_ANGLE_DEG = 90.0  # Beyond this, a greater angle carries less power, so the state is unstable.
_SUSPECT_PU = 0.85  # Below this, the lowest bus is tested for being on the lower half of its PV curve.
# A low voltage is not blamed on the limits if it is this near to the stored one, or to that without limits.
_SAME_LOW_PU = 0.02


def bus_voltages(state: State) -> Floats:
    nodes = state.topology.bus_node
    return np.where(state.topology.live[nodes], state.vm[nodes], np.inf)


def is_collapsed(state: State) -> bool:
    return bool(state.vm.min() < COLLAPSED_PU and bus_voltages(state).min() < COLLAPSED_PU)


def _across_branches(state: State) -> Floats:
    branches, parameters = state.topology.branches, state.parameters
    across: Floats = state.va.take(branches.from_node) - state.va.take(branches.to_node)
    across -= parameters.from_angle
    across += parameters.to_angle
    return across


def branch_angles_deg(state: State) -> Floats:
    """The size of the angle across each branch, net of its phase shift. It is 0 for an open or dead one."""
    branches, parameters = state.topology.branches, state.parameters
    across = _across_branches(state)
    if not state.lossless:  # The angles of the DC method are not periodic.
        across -= 2 * np.pi * np.rint(across / (2 * np.pi))
    return np.asarray(
        np.degrees(np.abs(across)) * (parameters.conducts & state.topology.live[branches.from_node])
    )


def has_large_angle(state: State) -> bool:
    if np.abs(_across_branches(state)).max(initial=0) <= np.radians(LARGE_ANGLE_DEG):
        return False  # The usual answer, found without taking out whole turns and open branches.
    return bool(branch_angles_deg(state).max(initial=0) > LARGE_ANGLE_DEG)


def _high_buses(state: State) -> Ints:
    """The rows of the buses with a very high voltage, the highest first."""
    if state.vm.max() <= HIGH_VOLTAGE_PU:
        return np.empty(0, np.int64)
    vm = bus_voltages(state)
    rows = np.flatnonzero((vm > HIGH_VOLTAGE_PU) & (vm < np.inf))
    return rows[sorting.argsort(-vm[rows], kind="stable")]


def implausibility(state: State) -> int:
    """How many signs of a false solution there are. A collapsed voltage outweighs the other two."""
    return 3 * is_collapsed(state) + has_large_angle(state) + bool(len(_high_buses(state)))


def is_doubtful(attempt: Attempt) -> bool:
    """Whether the way in which the limits were applied may have led to a worse solution than there is."""
    voltage_control, state = attempt.voltage_control, attempt.state
    if voltage_control.has_frozen or not (attempt.limits_moved or voltage_control.limited_within_step):
        return voltage_control.has_frozen
    if state.vm.min() >= _SUSPECT_PU or state.vm.min() > attempt.unlimited_vm_pu - _SAME_LOW_PU:
        return False
    vm = bus_voltages(state)
    row = int(vm.argmin())
    as_stored = not attempt.plan.flat and abs(vm[row] - peek(state.net.buses, "vm_pu")[row]) < _SAME_LOW_PU
    return not as_stored and bool(_lowest_voltage_remark(attempt))


def report_warnings(
    attempt: Attempt, first: Attempt, transient: PseudoTransientResult, *, plausible: bool
) -> None:
    """Add the warnings and notes for the chosen solution to its report.

    ``first`` is the first attempt that was made. ``transient`` tells how pseudo-transient continuation ended,
    if it was tried. ``plausible`` skips the tests that the solution has already passed.
    """
    state = attempt.state
    buses, topology = state.net.buses, state.topology
    if state.vm.min() < _SUSPECT_PU and (remark := _lowest_voltage_remark(attempt)):
        row = int(bus_voltages(state).argmin())
        message = f"{bus_name(state, row)} is at {state.vm[topology.bus_node[row]]:.3f} pu, {remark}"
        state.report.add(LOW_VOLTAGE, message, buses.place(row))
    if not plausible:
        _report_high_voltage(state)
        _report_large_angle(state)
    report_swing_limits(attempt)
    if attempt.voltage_control.has_frozen:
        report_runaway(state, transient, HUNTING, "with no plant frozen")
    if len(state.net.interface_branches) or len(state.net.interface_devices):
        report_unmatched_members(state)
    report_orphan_terminals(state.net, state.report)
    _report_added_plants(state)
    supplied = mask_of(state.generator_nodes[attempt.plants.swinging], topology.size)
    bare = ~supplied[state.nodes(topology.swing_points)]
    message = "swing bus {number} has no generator; it holds its stored voltage and supplies the balance"
    state.report.rows(BARE_SWING, buses, topology.points.bus_row[topology.swing_points[bare]], message)
    if attempt.plan.flat != first.plan.flat:
        tried, used = ("a flat start" if each.plan.flat else "stored voltages" for each in (first, attempt))
        state.report.add(RESTARTED, f"no sound solution was found from {tried}; this one is from {used}")
    if attempt.plan.pseudo_transient or attempt.plan.restart_at_limits or attempt.near:
        way = "in small steps" if attempt.plan.pseudo_transient else "with var sources at their limits"
        way = "from a lighter load" if attempt.near else way
        state.report.add(
            RESTARTED, f"the plain iteration found no sound solution; this one was approached {way}"
        )


def _report_high_voltage(state: State) -> None:
    if len(rows := _high_buses(state)):
        message = (
            f"{bus_name(state, rows[0])} is at {bus_voltages(state)[rows[0]]:.3f} pu, the highest of "
            f"{len(rows)} above {HIGH_VOLTAGE_PU} pu; check the ratios, shunts and set points near it"
        )
        state.report.add(HIGH_VOLTAGE, message, state.net.buses.place(rows[0]), len(rows))


def _report_large_angle(state: State) -> None:
    angles = branch_angles_deg(state)
    if count := int((angles > LARGE_ANGLE_DEG).sum()):
        branch = int(angles.argmax())
        table, row = state.topology.branches.source(branch)
        message = (
            f"there are {angles[branch]:.0f} degrees across {branch_name(state, branch)}, net of any phase "
            f"shift, the largest of {count} above {LARGE_ANGLE_DEG:.0f}; check its impedance and phase "
            "shift, and the stored angles"
        )
        state.report.add(LARGE_ANGLE, message, state.net.tables[table].place(row), count)


def report_runaway(state: State, transient: PseudoTransientResult, code: Code, condition: str) -> None:
    """Report the bus whose voltage ran away in pseudo-transient continuation, if there is one."""
    if transient.bus_row is not None:
        way, mvar = ("rising", "absorb") if transient.rising else ("falling", "supply")
        message = (
            f"{condition}, the voltages keep {way}, most at {bus_name(state, transient.bus_row)}; "
            f"look for what could {mvar} Mvar there"
        )
        state.report.add(code, message, state.net.buses.place(transient.bus_row))


def _report_added_plants(state: State) -> None:
    """Warn of a regulating generator that was added in code at a load bus, where it cannot regulate.

    One that comes from a file gets no warning, since the file may intend it.
    """
    units, points = state.net.generators, state.topology.points
    added = origin_of(units).line == 0
    if added.any():
        on_load_bus = points.bus_kind.among("load")[points.bus_rows(units)]
        idle = added & on_load_bus & state.generator_on & (peek(units, "q_control") == "voltage")
        message = (
            "bus {bus} is a load bus, so its generator holds q_mvar and not v_set_pu; "
            "make the bus's kind 'generator', or q_control 'fixed'"
        )
        state.report.rows(IGNORED, units, idle, message, "v_set_pu")


def report_idle_controls(state: State, wanted: frozenset[str]) -> None:
    """Name the equipment that would hold an active flow, and that the DC method leaves as stored."""
    net, message = state.net, "the DC method leaves it as stored, so its flow is not held"
    if "phase_shifters" in wanted and len(net.transformers):
        state.report.rows(
            IGNORED, net.transformers, ControlledWindings(state, "mw", "mw_asymmetric").rows, message
        )
    if "series_regulators" in wanted:
        table = net.series_regulators
        state.report.rows(
            IGNORED, table, peek(table, "in_service") & (peek(table, "control") != "none"), message
        )


def _lowest_voltage_remark(attempt: Attempt) -> str:
    """A clause that says what is wrong with the lowest voltage, or blank."""
    state, vm = attempt.state, bus_voltages(attempt.state)
    row = int(vm.argmin())
    if vm[row] < _SUSPECT_PU and _falls_with_more_mvar(attempt.equations, int(state.topology.bus_node[row])):
        return "and more Mvar there would lower it: this solution is on the underside of the nose curve"
    if vm[row] < LOW_VOLTAGE_PU:
        return f"the lowest of {(vm < LOW_VOLTAGE_PU).sum()} below {LOW_VOLTAGE_PU} pu"
    return ""


def _falls_with_more_mvar(equations: Equations, node: int) -> bool:
    """Whether dV/dQ is negative at a node, which marks the lower half of the PV curve.

    Beside a series capacitor it is negative at any load, so the answer there is False.
    """
    if equations.admittance[equations.system.pattern.diagonal[node]].imag > 0:
        return False
    injected = np.zeros_like(equations.mismatch)
    injected[node, REACTIVE] = equations.free[node, REACTIVE]
    try:
        # Factors on which the iteration has just converged are near enough to give the sign.
        if not (equations.has_factors and equations.state.history[-1].kind in ("newton", "chord")):
            equations.factorise()
    except SingularError:
        return False
    return bool(equations.system.solve(injected)[node, REACTIVE] < -1e-9)


def branch_name(state: State, branch: int) -> str:
    branches, bus_row = state.topology.branches, state.topology.points.bus_row
    first, second = bus_row[branches.from_point[branch]], bus_row[branches.to_point[branch]]
    if first == second or branch in branches.legs():  # One of its ends is a hidden point.
        return f"a branch at {bus_name(state, first)}"
    return f"the branch from {bus_name(state, first)} to {bus_name(state, second)}"


def bus_name(state: State, row: int) -> str:
    buses = state.net.buses
    name = str(peek(buses, "name")[row]).strip()
    return f"bus {peek(buses, 'number')[row]}" + f" {name!r}" * bool(name)


class Limits(NamedTuple):
    """The lower and upper limit of an output, in MW or Mvar. A limit that is not stated is NaN."""

    low: float
    high: float


class _SwingOutput(NamedTuple):
    """What the units at one swing bus supply, and their limits together. ``row`` is the first unit."""

    row: int
    output: float
    limits: Limits


def report_swing_limits(attempt: Attempt) -> None:
    """Warn if the units at a swing bus are beyond their MW or Mvar limits.

    They are judged together, since only a convention splits the balance among them. They are so few that
    plain numbers are quicker than arrays.
    """
    state, plants = attempt.state, attempt.plants
    units_at: dict[int, list[int]] = {}
    for unit in np.flatnonzero(plants.swinging).tolist():
        units_at.setdefault(int(state.generator_nodes[unit]), []).append(unit)
    regulating = plants.sources[0]
    own = plants.swinging[regulating.rows]
    regulated_q = dict(zip(regulating.rows[own].tolist(), regulating.q[own].tolist(), strict=True))
    active, reactive = [], []
    for node, units in units_at.items():
        p_pu = attempt.equations.power_mismatch[node].real + sum(state.generator_p[unit] for unit in units)
        q_pu = sum(state.generator_q[unit] + regulated_q.get(unit, 0.0) for unit in units)
        p_limits = _together([active_limits_mw(state, unit) for unit in units])
        q_limits = _together([reactive_limits_mvar(state, plants, unit) for unit in units])
        active.append(_SwingOutput(units[0], p_pu * state.base_mva, p_limits))
        reactive.append(_SwingOutput(units[0], q_pu * state.base_mva, q_limits))
    _report_beyond_limits(state, active, "MW", "redispatch other units, or apply distributed_slack")
    if not state.lossless:
        _report_beyond_limits(state, reactive, "Mvar", "check its voltage set point")


def active_limits_mw(state: State, unit: int) -> Limits:
    table = state.net.generators
    return _stated(float(peek(table, "p_min_mw")[unit]), float(peek(table, "p_max_mw")[unit]))


def reactive_limits_mvar(state: State, plants: Plants, unit: int) -> Limits:
    return _stated(float(plants.q_min[unit]) * state.base_mva, float(plants.q_max[unit]) * state.base_mva)


def _stated(low: float, high: float) -> Limits:
    """The limits, with NaN for one that is infinite or 9999, and for a pair that is reversed or zero."""
    if low > high or (high == 0 and low in (0, -math.inf)):
        return Limits(math.nan, math.nan)
    return Limits(*(math.nan if math.isinf(x) or math.isclose(abs(x), _NO_LIMIT) else x for x in (low, high)))


def _together(limits: list[Limits]) -> Limits:
    return Limits(sum(each.low for each in limits), sum(each.high for each in limits))


def _report_beyond_limits(state: State, outputs: list[_SwingOutput], unit: str, advice: str) -> None:
    margin = _MARGIN_PU * state.base_mva
    beyond = [d for d in outputs if d.output > d.limits.high + margin or d.output < d.limits.low - margin]
    if not beyond:
        return
    row, output, (low, high) = beyond[0]
    limit = f"above the maximum of {high:z.1f}" if output > high else f"below the minimum of {low:z.1f}"
    more = and_more(len(beyond))
    message = (
        f"swing bus {peek(state.net.generators, 'bus')[row]} supplies {output:z.1f} {unit}, "
        f"{limit} {unit} of its units; {advice}{more}"
    )
    state.report.add(SWING_LIMIT, message, state.net.generators.place(row), len(beyond))
