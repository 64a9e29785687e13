"""The controls that act within the lanes: var sources with their limits, the distributed slack, and devices.

**Var sources** follow the rules of ``pfkit.solver.controls.voltage_control``, whose words these are: a
*group* regulates one node, a *subgroup* has one set point, and its *side* is 0 while it regulates, 1 at its
upper limit and -1 at its lower. A remote group has a vertex in the border. Its second unknown is the output
of the subgroup that regulates, and its second equation is |V| - v_set = 0.

**The distributed slack** gives unit i the change clip(weight[i] x, low[i], high[i]), as in
``pfkit.solver.controls.active_power``. But it does not wait for a solution. Before each step, the units take
up the sum of their island's active mismatches, which is about what the step would leave to the swing bus.

**Devices** inject powers that are polynomials in their voltages, which ``devices`` fits.

Lanes differ in what they do here, so most of these functions take one lane at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bools, Complexes, Floats
from pfkit.core.jit import subroutine
from pfkit.studies.contingency.fast.lu_kernels import LaneMatrix
from pfkit.studies.contingency.fast.network_kernels import LaneVariables
from pfkit.studies.contingency.fast.simd import LANES, broadcast, load, simd_kernel, store

# In the Jacobian only, a remote voltage droops this much with output, so that its pivot is never zero.
_DROOP_PU = 1e-8
# The columns of an array of members, which are var sources or the units that share the slack.
# SCALE is the factor on the limits, SLOPE the part that the member takes of a rise in the total, and
# SCHEDULED what it has in the lane's schedule.
MEMBER_COLUMNS = LOW, HIGH, WEIGHT, OUTPUT, SCALE, SLOPE, SCHEDULED = range(7)
# The kinds of a device's argument. The first two are the parts of an inner unknown.
REAL_PART, IMAGINARY_PART, MAGNITUDE, ANGLE = range(4)


class SourceGroups(NamedTuple):
    """The var sources as all lanes have them. Members are sorted by subgroup, and subgroups by group."""

    every: Array  # The numbers of all groups.
    varying: Array  # Those of the groups whose injections depend on the unknowns.
    # By group.
    first_subgroup: Array
    target: Array  # The vertex that it regulates.
    border: Array  # The vertex of a remote group, or -1.
    target_slot: Array  # In the Jacobian: that of a remote group's equation and its target.
    on_swing: Bools
    # By subgroup.
    first_member: Array
    v_set: Floats
    # By member.
    vertex: Array
    border_slot: Array  # In the Jacobian: that of a member's node and its remote group.
    exponent: Array  # Its limits and its resting output scale with this power of its voltage.
    resting_q: Floats


class SourceStates(NamedTuple):
    """The var sources of each lane. The first index is the lane."""

    side: Array
    releases: Array  # How often each subgroup has left a limit.
    members: Floats  # Indexed [lane, member, column]. One that is out of service has no weight and no range.


class SlackShares(NamedTuple):
    """The units that share the imbalance of each island, sorted by island."""

    first_unit: Array
    vertex: Array  # By unit.
    island: Array  # By vertex, or -1 for one of the border or of a dead island.
    swing: Bools  # By vertex.
    gain: Floats  # By island: the rise in the units' output that relieves the swing bus of 1 pu.
    units: Floats  # Indexed [lane, unit, column]. Outputs and limits are changes from the schedule.
    imbalance: Floats  # Work space, indexed [island, lane].


class DeviceModels(NamedTuple):
    """The devices' injections, as polynomials in the deviations of their arguments from the base case."""

    # By argument.
    kind: Array
    vertex: Array
    reference: Array  # The vertex from which an angle is measured.
    base_value: Floats
    # By monomial. The first is 1, and each other is an earlier one times the deviation of an argument.
    earlier: Array
    argument: Array
    # By term, which is a coefficient times a monomial, and is injected at a vertex.
    term_vertex: Array
    term_monomial: Array
    coefficient: Complexes
    # The derivatives at the base case, which serve in every Jacobian: their rows, places and values.
    entry_vertex: Array
    entry_part: Array
    entry_place: Array
    entry_value: Floats
    # Work space, with the lanes on the last axis.
    deviation: Floats
    monomials: Floats


@subroutine
def _share_out(total: float, members: Floats, first: int, last: int) -> None:
    """Set each member's output to clip(weight x, low, high), so that the outputs add up to the total.

    This is the pegging method of ``pfkit.solver.controls.var_sharing``. Each trial of x narrows the interval
    from ``least`` to ``most`` in which x lies, and a member is pegged if it is at one limit in all of it.
    What lies beyond all limits is shared by weight.
    """
    if last == first + 1:
        members[first, OUTPUT], members[first, SLOPE] = total, 1.0
        return
    least, most, excess, free_weight = -np.inf, np.inf, 0.0, 0.0
    for _ in range(last - first + 1):
        left, free_weight = total, 0.0
        for m in range(first, last):
            low, high, weight = (
                members[m, LOW] * members[m, SCALE],
                members[m, HIGH] * members[m, SCALE],
                members[m, WEIGHT],
            )
            pegged_high, pegged_low = weight * least >= high, weight * most <= low
            members[m, SLOPE] = 0.0 if pegged_high or pegged_low else weight
            members[m, OUTPUT] = high if pegged_high else low if pegged_low else 0.0
            left, free_weight = left - members[m, OUTPUT], free_weight + members[m, SLOPE]
        if free_weight == 0:
            excess = left
            break
        x, violation = left / free_weight, 0.0
        for m in range(first, last):
            if members[m, SLOPE]:
                wanted = members[m, WEIGHT] * x
                members[m, OUTPUT] = min(
                    max(wanted, members[m, LOW] * members[m, SCALE]), members[m, HIGH] * members[m, SCALE]
                )
                violation += wanted - members[m, OUTPUT]
        if not abs(violation) > 0:
            break
        least, most = (x, most) if violation > 0 else (least, x)
    if free_weight == 0:
        for m in range(first, last):
            members[m, SLOPE] = members[m, WEIGHT]
            free_weight += members[m, WEIGHT]
    for m in range(first, last if free_weight else first):
        members[m, SLOPE] /= free_weight
        members[m, OUTPUT] += members[m, SLOPE] * excess


@subroutine
def _scale(groups: SourceGroups, magnitude: Floats, member: int, lane: int) -> float:
    """The factor on a member's limits at its present voltage. The exponent is 0, 1 or 2."""
    if groups.exponent[member] == 0:
        return 1.0
    vm: float = magnitude[groups.vertex[member], lane]
    return vm if groups.exponent[member] == 1 else vm * vm


@subroutine
def schedule_sources(
    groups: SourceGroups, chosen: Array, states: SourceStates, variables: LaneVariables, lane: int
) -> None:
    """Put the Mvar of the chosen groups into the schedule, and the voltage error of those that are remote.

    The subgroup that holds a PV node is left out, so that the node's mismatch is its output.
    """
    members, scheduled = states.members[lane], variables.scheduled
    for group in chosen:
        border = groups.border[group]
        for subgroup in range(groups.first_subgroup[group], groups.first_subgroup[group + 1]):
            side = states.side[lane, subgroup]
            first, last = groups.first_member[subgroup], groups.first_member[subgroup + 1]
            for m in range(first, last):
                members[m, SCALE] = _scale(groups, variables.magnitude, m, lane)
            if side == 0 and border >= 0:
                _share_out(variables.voltage[border, 1, lane], members, first, last)
                scheduled[border, 1, lane] = (
                    groups.v_set[subgroup] - variables.magnitude[groups.target[group], lane]
                )
            for m in range(first, last):
                if side != 0:
                    members[m, OUTPUT] = members[m, HIGH if side > 0 else LOW] * members[m, SCALE]
                elif border < 0:
                    members[m, OUTPUT] = 0.0
                q = members[m, OUTPUT] + groups.resting_q[m] * members[m, SCALE]
                if q != members[m, SCHEDULED]:
                    scheduled[groups.vertex[m], 1, lane] += q - members[m, SCHEDULED]
                    members[m, SCHEDULED] = q


@subroutine
def add_source_derivatives(
    groups: SourceGroups, states: SourceStates, variables: LaneVariables, jacobian: LaneMatrix, lane: int
) -> None:
    """Add the derivatives of what ``schedule_sources`` schedules. They are in the blocks' bottom right."""
    members, values = states.members[lane], jacobian.values
    for group in groups.varying:
        border = groups.border[group]
        for subgroup in range(groups.first_subgroup[group], groups.first_subgroup[group + 1]):
            side = states.side[lane, subgroup]
            if side == 0 and border >= 0:
                values[4 * groups.target_slot[group] + 3, lane] = variables.magnitude[
                    groups.target[group], lane
                ]
                values[4 * jacobian.diagonal[border] + 3, lane] = _DROOP_PU
            for m in range(groups.first_member[subgroup], groups.first_member[subgroup + 1]):
                vertex = groups.vertex[m]
                if side == 0 and border >= 0:
                    values[4 * groups.border_slot[m] + 3, lane] -= (
                        members[m, SLOPE] * variables.free[vertex, 1, lane]
                    )
                if groups.exponent[m] and variables.free[vertex, 1, lane]:
                    scaling = groups.resting_q[m] * members[m, SCALE] + (members[m, OUTPUT] if side else 0.0)
                    values[4 * jacobian.diagonal[vertex] + 3, lane] -= groups.exponent[m] * scaling


@subroutine
def _limit(groups: SourceGroups, members: Floats, subgroup: int, column: int) -> float:
    """A subgroup's lower or upper limit, at the present voltages."""
    total = 0.0
    for m in range(groups.first_member[subgroup], groups.first_member[subgroup + 1]):
        total += members[m, column] * members[m, SCALE]
    return total


@subroutine
def switch_sources(
    groups: SourceGroups, states: SourceStates, variables: LaneVariables, lane: int, margin: float
) -> bool:
    """Switch subgroups between regulating and their limits, and tell whether any switched.

    One whose output is beyond a limit by the margin goes to that limit. One at a limit is released if the
    voltage has passed its set point by the margin, or of several the one that the voltage passed first.
    """
    members, side, switched = states.members[lane], states.side[lane], False
    for group in range(len(groups.target)):
        if groups.on_swing[group]:
            continue
        target, border = groups.target[group], groups.border[group]
        vm, regulating, released = variables.magnitude[target, lane], -1, -1
        subgroups = range(groups.first_subgroup[group], groups.first_subgroup[group + 1])
        for s in subgroups:
            if side[s] == 0:
                vm, regulating = groups.v_set[s], s
        for s in subgroups:
            if (
                (vm - groups.v_set[s]) * side[s] > margin
                and _limit(groups, members, s, HIGH) > _limit(groups, members, s, LOW)
                and (released < 0 or groups.v_set[s] * side[s] < groups.v_set[released] * side[released])
            ):
                released = s
        if released >= 0:
            if regulating >= 0:
                side[regulating] = side[released]
            output = _limit(groups, members, released, HIGH if side[released] > 0 else LOW)
            side[released], switched = 0, True
            states.releases[lane, released] += 1
            _begin_regulating(variables, lane, target, border, groups.v_set[released], output)
        elif regulating >= 0:
            output = variables.mismatch[target, 1, lane] if border < 0 else variables.voltage[border, 1, lane]
            above = output > _limit(groups, members, regulating, HIGH) + margin
            if above or output < _limit(groups, members, regulating, LOW) - margin:
                side[regulating], switched = 1 if above else -1, True
                variables.free[target if border < 0 else border, 1, lane] = border < 0
    return switched


@subroutine
def _begin_regulating(
    variables: LaneVariables, lane: int, target: int, border: int, v_set: float, output: float
) -> None:
    """Make the target a PV node at its set point, or let a remote group's output vary from this value."""
    if border >= 0:
        variables.free[border, 1, lane], variables.voltage[border, 1, lane] = 1, output
        return
    for part in range(2):
        variables.voltage[target, part, lane] *= v_set / variables.magnitude[target, lane]
    variables.free[target, 1, lane], variables.magnitude[target, lane] = 0, v_set


@simd_kernel
def measure_sources(groups: SourceGroups, chosen: Array, states: SourceStates, mismatch: Floats) -> None:
    """At a solution, divide the output of the chosen groups' PV nodes among their members, in all lanes."""
    for lane in range(LANES):
        for group in chosen:
            for subgroup in range(groups.first_subgroup[group], groups.first_subgroup[group + 1]):
                if states.side[lane, subgroup] == 0 and groups.border[group] < 0:
                    first, last = groups.first_member[subgroup], groups.first_member[subgroup + 1]
                    _share_out(mismatch[groups.target[group], 1, lane], states.members[lane], first, last)


@subroutine
def find_imbalances(slack: SlackShares, variables: LaneVariables) -> None:
    """Add up the active mismatches of each island's live nodes, in all lanes."""
    for island in range(len(slack.gain)):
        store(slack.imbalance, (island,), broadcast(0.0))
    for i in range(len(slack.island)):
        if slack.island[i] >= 0:
            p = load(variables.mismatch, (i, 0))
            counted = p if slack.swing[i] else p * load(variables.free, (i, 0))
            store(slack.imbalance, (slack.island[i],), load(slack.imbalance, (slack.island[i],)) + counted)


@subroutine
def share_slack(slack: SlackShares, variables: LaneVariables, lane: int) -> float:
    """Move the units to take up each island's imbalance, and return the largest move of an island."""
    units, largest = slack.units[lane], 0.0
    for island in range(len(slack.gain)):
        first, last = slack.first_unit[island], slack.first_unit[island + 1]
        before = low = high = 0.0
        for unit in range(first, last):
            before, low, high = before + units[unit, OUTPUT], low + units[unit, LOW], high + units[unit, HIGH]
            units[unit, SCHEDULED] = units[unit, OUTPUT]
        total = min(max(before + slack.gain[island] * slack.imbalance[island, lane], low), high)
        _share_out(total, units, first, last)
        for unit in range(first, last):
            move = units[unit, OUTPUT] - units[unit, SCHEDULED]
            variables.scheduled[slack.vertex[unit], 0, lane] += move
            variables.mismatch[slack.vertex[unit], 0, lane] -= move
        largest = max(largest, abs(total - before))
    return largest


@subroutine
def add_devices(devices: DeviceModels, variables: LaneVariables) -> None:
    """Subtract the devices' injections from the mismatch, in all lanes."""
    voltage, monomials = variables.voltage, devices.monomials
    for k in range(len(devices.kind)):
        i, j = devices.vertex[k], devices.reference[k]
        for lane in range(LANES):
            if devices.kind[k] == ANGLE:
                own = complex(voltage[i, 0, lane], voltage[i, 1, lane])
                turned = own * complex(voltage[j, 0, lane], -voltage[j, 1, lane])
                value = math.atan2(turned.imag, turned.real)
            elif devices.kind[k] == MAGNITUDE:
                value = variables.magnitude[i, lane]
            else:
                value = voltage[i, devices.kind[k], lane]
            devices.deviation[k, lane] = value - devices.base_value[k]
    store(monomials, (0,), broadcast(1.0))
    for k in range(1, len(monomials)):
        store(
            monomials,
            (k,),
            load(monomials, (devices.earlier[k],)) * load(devices.deviation, (devices.argument[k],)),
        )
    for k in range(len(devices.coefficient)):
        i, monomial = devices.term_vertex[k], load(monomials, (devices.term_monomial[k],))
        store(
            variables.mismatch,
            (i, 0),
            load(variables.mismatch, (i, 0)) - devices.coefficient[k].real * monomial,
        )
        store(
            variables.mismatch,
            (i, 1),
            load(variables.mismatch, (i, 1)) - devices.coefficient[k].imag * monomial,
        )


@subroutine
def add_device_derivatives(devices: DeviceModels, variables: LaneVariables, jacobian: LaneMatrix) -> None:
    for k in range(len(devices.entry_value)):
        free = load(variables.free, (devices.entry_vertex[k], devices.entry_part[k]))
        place = (devices.entry_place[k],)
        store(jacobian.values, place, load(jacobian.values, place) + devices.entry_value[k] * free)
