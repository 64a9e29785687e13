"""Area interchange: a slack plant in each area holds its net export."""

from collections.abc import Sequence

import numpy as np

from pfkit.network.lookup import finite, mask_of
from pfkit.network.model import NumberIndex, at_rows
from pfkit.solver.controls.redispatch import Redispatch
from pfkit.solver.equations import Equations
from pfkit.solver.flows import flows_in, output_weights, swing_outputs
from pfkit.solver.interchange import Metering
from pfkit.solver.protocol import Control, Demand
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.codes import IGNORED
from pfkit.syntax.table import peek


class AreaInterchange(Control):
    """Once an export has been outside its tolerance it is held exactly, so the path does not matter.

    An area that holds the only swing bus of its slack plant's island takes what the others leave.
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
        self._swinging = state.generator_on & sorting.isin(state.generator_points, topology.swing_points)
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
        """The bus row that holds each area's export, or -1."""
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
            output = swing_outputs(state, self._swinging, self._equations.unmet.real)
        drawn = [Demand(state.net.generators, state.generator_points, -output.astype(complex))]
        for table, points, admittance in (
            (state.net.shunts, state.shunt_points, state.shunt_admittance),
            (state.net.switched_shunts, state.switched_points, state.switched_admittance),
        ):
            drawn.append(Demand(table, points, admittance.conj() * state.vm[state.nodes(points)] ** 2))
        return drawn
