"""Distributed slack and area interchange: the outer loops that change the generators' active output.

Each brings one error to zero for each group of generators:

    distributed slack    an island's units        error = what its swing buses supply beyond their schedule
    area interchange     an area's slack plant    error = scheduled export - metered export

One more MW from the group reduces its error by about one MW, so ``Redispatch`` repeats

    total += gain * error
    P[i] = scheduled[i] + clip(weight[i] x, low[i], high[i]), with x such that the changes add up to total

with a solution of the equations in between, which accounts for the change in losses. The gain is 1 for areas.
For islands it is the secant estimate: the last move divided by the fall in the error that it brought.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import IGNORED
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice, NumberIndex, at_rows, finite
from pfkit.solver.controls.actuators import HUNTING, OUT_OF_BAND
from pfkit.solver.controls.var_sharing import share_out
from pfkit.solver.equations import Equations
from pfkit.solver.flows import flows_in, output_weights, swing_outputs
from pfkit.solver.metering import Metering
from pfkit.solver.protocol import Control, Demand
from pfkit.solver.state import State

# A group is frozen once its error has failed to shrink this many times.
MOST_SETBACKS = 8
# An error has failed to shrink if it is above this fraction of the last, and is not small.
_LEAST_PROGRESS, _SMALL_ERROR_PU = 0.95, 1e-4
_GAINS = 0.2, 2.0  # The range of the factor from an error to its move.


# Before the first iteration, generation is brought to between the load and this multiple of it.
_MOST_GENERATION = 1.1


def slack_weights(generators: Table) -> Floats:
    """Each unit's ``p_share``, or else its ``p_max_mw``, or its scheduled output if that is not finite."""
    share, p_max = peek(generators, "p_share"), peek(generators, "p_max_mw")
    size = np.where(np.isfinite(p_max), p_max, np.abs(peek(generators, "p_mw")))
    return np.where(np.isnan(share), size, share)


class DistributedSlack(Control):
    """The generators of each island share its imbalance, so that its swing bus keeps to its schedule.

    They share by ``slack_weights``. The swing bus supplies what is left once all are at their limits.
    """

    label = "the distributed slack"

    def __init__(self, equations: Equations, allowed: Bools) -> None:
        self._equations, state = equations, equations.state
        weight, topology = slack_weights(state.net.generators), state.topology
        units = np.flatnonzero(state.generator_on & allowed & (weight > 0) & np.isfinite(weight))
        self.islands, first = sorting.unique(
            topology.island[state.nodes(topology.swing_points)], return_index=True
        )
        self._swing_rows = topology.points.bus_row[topology.swing_points[first]]
        group = sorting.searchsorted(self.islands, topology.island[state.generator_nodes[units]])
        count = len(self.islands)
        self.redispatch = Redispatch(
            state, "distributed_slack", units, group, count, weight[units], limited=True
        )
        self.redispatch.respect_dispatch(state)

    def start(self, state: State, flat: bool) -> None:
        """Bring generation near to the load, as the network may not carry a large imbalance to the swing."""
        if state.injections:
            return  # DC links move power between islands.
        load = self._by_island(state, state.loads.at_nodes(state.vm)[0].real + state.node_shunts().real)
        generation = self._by_island(state, state.generation().real)
        self.redispatch.move(
            state, np.clip(generation, load, np.maximum(load, _MOST_GENERATION * load)) - generation
        )

    def adjust(self, state: State) -> bool:
        return self.redispatch.correct(state, self._imbalance(state), self._equations.excess)

    def finish(self, state: State) -> None:
        message = "swing bus {number} supplies a part of its island's imbalance alone"
        self.redispatch.finish(state, self._imbalance(state), state.net.buses, self._swing_rows, message)

    def _imbalance(self, state: State) -> Floats:
        return self._by_island(state, self._equations.power_mismatch.real * state.swing)

    def _by_island(self, state: State, values: Floats) -> Floats:
        return sum_at(state.topology.island, values, state.topology.size)[self.islands]


class AreaInterchange(Control):
    """The slack plant of each area holds the area's net export at its schedule.

    Once an export has been outside its tolerance it is held exactly, so the result does not depend on the
    path. An area that has all the swing buses of its slack plant's island is not held: it takes what the
    others leave. ``held`` marks the areas that are.
    """

    label = "area interchange"

    def __init__(self, equations: Equations, devices: Sequence[Control]) -> None:
        self._equations, self._devices, state = equations, devices, equations.state
        areas, topology = state.net.areas, state.topology
        self._metering = metering = Metering(state, "area")
        index = NumberIndex(peek(areas, "number"))
        self._bus_area = index.rows(peek(state.net.buses, "area"))
        bus = topology.points.bus_row[state.generator_points]
        area = self._bus_area[bus]  # For each unit, the area whose export its output changes.
        if state.net.settings.exports_count_loads:
            area = index.rows(metering.group_of(state.net.generators, state.generator_points))
        self.generator_area = area
        self._swinging = state.generator_on & topology.at_swing(state.generator_points)
        self._swings_abroad = (self._swinging & (area != self._bus_area[bus])).any()
        slack = self._slack_buses(state, bus, area)
        units = np.flatnonzero(state.generator_on & (at_rows(slack, area, -1) == bus))
        self.held = mask_of(area[units], len(areas))
        message = "area {number} has no generator in service at its slack bus, so its export is not held"
        state.report.rows(IGNORED, areas, (slack >= 0) & ~self.held, message, "slack_bus")
        self._schedule = finite(areas, "export_mw", state.report, self.held) / state.base_mva
        self._allowed = np.abs(peek(areas, "tolerance_mw")) / state.base_mva
        self._acting = np.zeros(len(areas), bool)
        weight, limited = output_weights(state)[units], state.net.settings.area_slack_limits
        self._plants = Redispatch(
            state, "area_interchange", units, area[units], len(areas), weight, limited=limited
        )
        live = topology.branches.closed & topology.live[topology.branches.from_node]
        self._ties = np.flatnonzero(live & (metering.first != metering.second))

    def _slack_buses(self, state: State, unit_bus: Ints, unit_area: Ints) -> Ints:
        """The row of the bus that holds each area's export, or -1. Unusable slack buses get a warning."""
        areas, topology = state.net.areas, state.topology
        slack = topology.points.bus_rows(areas, "slack_bus", optional=True)
        inside = (slack >= 0) & (self._bus_area[slack] == np.arange(len(areas)))
        inside[unit_area[at_rows(slack, unit_area, -1) == unit_bus]] = True
        message = "the slack bus of area {number} lies outside it, so its export is not held"
        state.report.rows(IGNORED, areas, (slack >= 0) & ~inside, message, "slack_bus")
        node = topology.bus_node[slack]
        supplied_area = self._bus_area.copy()  # A swing bus supplies the area of its units.
        supplied_area[unit_bus[self._swinging]] = unit_area[self._swinging]
        swing_area = supplied_area[topology.points.bus_row[topology.swing_points]]
        swing_island = topology.island[state.nodes(topology.swing_points)]
        is_own = at_rows(topology.island[node], swing_area, -1) == swing_island
        own_swings = np.bincount(swing_area[is_own], minlength=len(areas))
        message = (
            "the slack bus of area {number} is tied to another area's swing bus, so its export is not held"
        )
        state.report.rows(
            IGNORED, areas, inside & state.swing[node] & (own_swings == 0), message, "slack_bus"
        )
        all_swings = np.bincount(swing_island, minlength=topology.size)[topology.island[node]]
        return np.where(inside & ~state.swing[node] & (own_swings < all_swings), slack, -1)

    def adjust(self, state: State) -> bool:
        if not self.held.any():
            return False
        return self._plants.correct(state, self._errors(state), self._equations.excess)

    def finish(self, state: State) -> None:
        if self.held.any():
            errors, areas = self._errors(state), state.net.areas
            errors[np.abs(errors) <= self._allowed] = 0
            message = "the export of area {number} is off its schedule"
            self._plants.finish(state, errors, areas, np.arange(len(areas)), message)

    def _errors(self, state: State) -> Floats:
        errors = self._schedule - self._exports(state)
        self._acting |= self.held & (np.abs(errors) > self._allowed)
        return errors * self._acting

    def _exports(self, state: State) -> Floats:
        flows = flows_in(state, self._ties)
        crossings = self._metering.crossings(self._devices, self._ties, flows, lambda: self._drawn(state))
        return crossings.exports(peek(state.net.areas, "number")).real

    def _drawn(self, state: State) -> list[Demand]:
        """The active power that generators and shunts draw."""
        output = state.generator_p
        if self._swings_abroad:
            output = swing_outputs(state, self._swinging, self._equations.power_mismatch.real)
        drawn = [Demand(state.net.generators, state.generator_points, -output.astype(complex))]
        for table, points, admittance in (
            (state.net.shunts, state.shunt_points, state.shunt_admittance),
            (state.net.switched_shunts, state.switched_points, state.switched_admittance),
        ):
            vm = (state.vm * state.topology.live)[state.nodes(points)]
            drawn.append(Demand(table, points, admittance.conj() * vm**2))
        return drawn


class Redispatch:
    """Groups of generators that change their active output together, to bring an error to zero.

    ``total`` is each group's change from its schedule. A unit that is scheduled outside its limits goes no
    further out.
    """

    def __init__(
        self,
        state: State,
        control: str,
        units: Ints,
        group: Ints,
        groups: int,
        weight: Floats,
        *,
        limited: bool,
    ) -> None:
        self._control, self.units, self.group, self.weight = control, units, group, weight
        table, self.scheduled = state.net.generators, state.generator_p[units]
        self._p_min, self._p_max = np.full(len(units), -np.inf), np.full(len(units), np.inf)
        if limited:
            self._p_min = peek(table, "p_min_mw")[units] / state.base_mva
            self._p_max = peek(table, "p_max_mw")[units] / state.base_mva
        self._low, self._high = self.room(self.scheduled)
        # Islands do not act on one another, so the effect of each one's last move can be measured.
        self._independent = control == "distributed_slack"
        self.total, self._last_error, self._last_move, self._setbacks = np.zeros((4, groups))
        self._actuator_rounds = 0

    def respect_dispatch(self, state: State) -> None:
        """Keep each unit to the directions in which it may be redispatched."""
        dispatch = Choice(state.net.generators, "dispatch", state.report)
        self._p_min[dispatch.among("fixed", "up")[self.units]] = np.inf
        self._p_max[dispatch.among("fixed", "down")[self.units]] = -np.inf
        self._low, self._high = self.room(self.scheduled)

    def room(self, scheduled: Floats) -> tuple[Floats, Floats]:
        """The largest changes down and up that the units may make from these outputs."""
        return np.fmin(self._p_min - scheduled, 0), np.fmax(self._p_max - scheduled, 0)

    def correct(self, state: State, errors: Floats, mismatch: float) -> bool:
        """Change each group's output by its error times the gain, and tell whether any changed."""
        margin = 10 * max(state.tolerance, mismatch)
        gained = self._last_error - errors
        seen = (gained * self._last_move > 0) & (np.abs(gained) > 100 * margin) & self._independent
        gain = np.divide(self._last_move, gained, out=np.ones(len(errors)), where=seen).clip(*_GAINS)
        moves = errors * gain * (self._setbacks < MOST_SETBACKS)
        moves = self._within_limits(self.total + moves) - self.total
        if not (np.abs(moves) > margin).any():
            return False
        if state.actuator_rounds == self._actuator_rounds:
            allowed = np.maximum(_LEAST_PROGRESS * np.abs(self._last_error), _SMALL_ERROR_PU)
            self._setbacks += (np.abs(errors) > allowed) & (self._last_move != 0)
        self._last_error, self._last_move, self._actuator_rounds = errors, moves, state.actuator_rounds
        self.move(state, moves)
        return True

    def move(self, state: State, moves: Floats) -> None:
        self.total = self._within_limits(self.total + moves)
        shares = share_out(self.total, self.group, self.weight, self._low, self._high)
        state.generator_p[self.units] = self.scheduled + shares.value

    def finish(self, state: State, errors: Floats, table: Table, rows: Ints, message: str) -> None:
        """Log each unit's whole move, and report at these rows of a table the groups that have an error."""
        missed = np.abs(errors) > max(1e-5, 100 * state.tolerance)
        frozen = missed & (self._setbacks >= MOST_SETBACKS)
        state.report.rows(HUNTING, table, rows[frozen], f"{message}: the control does not settle")
        state.report.rows(
            OUT_OF_BAND, table, rows[missed & ~frozen], f"{message}: the generators are at their limits"
        )
        before, after = self.scheduled * state.base_mva, state.generator_p[self.units] * state.base_mva
        stuck = (missed & ~frozen)[self.group]
        for action, at in (
            ("moved", before != after),
            ("frozen", frozen[self.group]),
            ("at_max", stuck & (errors > 0)[self.group]),
            ("at_min", stuck & (errors < 0)[self.group]),
        ):
            units = self.units[at]
            points = state.generator_points[units]
            state.log(self._control, action, state.net.generators, units, points, before[at], after[at], "MW")

    def _within_limits(self, total: Floats) -> Floats:
        low, high = (sum_at(self.group, limit, len(total)) for limit in (self._low, self._high))
        clipped: Floats = np.clip(total, low, high)
        return clipped
