"""The solutions in the lanes, in the monitor's terms."""

import numpy as np

from pfkit.network.admittance import TwoPorts
from pfkit.solver.results.violations import voltage_sites
from pfkit.studies.contingency.fast import FastPath, Workspace
from pfkit.studies.contingency.lanes import LANES
from pfkit.studies.contingency.monitor import Solved
from pfkit.studies.contingency.ratings import Ratings, find_loadings
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes, Floats, Ints


class LaneReader:
    """Threads may share it."""

    def __init__(self, path: FastPath, ratings: Ratings) -> None:
        self._path, self._ratings, state = path, ratings, path.state
        # No lane opens a switch in a substation, so its sections are the base's.
        sites = voltage_sites(state)
        self._site_nodes = state.nodes(sites.points)
        self._bus_at = path.base.node_at[self._site_nodes]
        self._left_out = np.flatnonzero(~(sites.monitored & state.topology.live[self._site_nodes]))
        self._swing_at = path.base.node_at[state.swing]
        self._swing_schedule = state.generator_p[path.swinging].sum()

    def read(self, work: Workspace) -> Solved:
        """It holds until the workspace is used again."""
        state, at = self._path.state, work.at
        vm, losses, dead_points = at.magnitude.take(self._bus_at, axis=0), np.empty((1, LANES)), {}
        vm[self._left_out] = np.nan
        np.copyto(work.loading, work.closed)
        for k, lane in work.lanes.items():
            if lane.split:
                dead_points[k] = np.flatnonzero(~lane.split.live[state.topology.node_of_point])
                vm[~lane.split.live[self._site_nodes], k] = np.nan
        first, second = self._path.ends
        find_loadings(first, second, state.ports, self._ratings, at.voltage, work.loading, losses)
        return Solved(
            vm=vm,
            loading=work.loading,
            losses_mw=losses[0] * state.base_mva,
            swing_mw=(at.unmet[self._swing_at, 0].sum(axis=0) + self._swing_schedule) * state.base_mva,
            dead_points=dead_points,
            va_deg=lambda buses: np.where(np.isnan(vm[buses]), np.nan, self._va_deg(work, buses)),
            from_mva=lambda branches: self._from_mva(work, branches),
        )

    def _va_deg(self, work: Workspace, buses: Ints) -> Floats:
        """Within half a turn of the base angle, which may lie beyond 180 degrees."""
        state = self._path.state
        base = state.va[state.topology.bus_node[buses], None]
        turned: Floats = np.angle(_phasors(work, self._bus_at[buses]) * np.exp(-1j * base))
        return np.degrees(base + turned)

    def _from_mva(self, work: Workspace, branches: Ints) -> Complexes:
        state = self._path.state
        ports = TwoPorts(*(values[branches, None] for values in state.ports))
        power = ports.flows(*(_phasors(work, ends[branches]) for ends in self._path.ends))[0]
        for k, lane in work.lanes.items():
            power[sorting.isin(branches, lane.opened), k] = 0
        return state.in_mva(power)


def _phasors(work: Workspace, vertices: Ints) -> Complexes:
    voltage: Complexes = work.at.voltage[vertices, 0] + 1j * work.at.voltage[vertices, 1]
    return voltage
