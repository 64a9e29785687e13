"""Presents the solved lanes to the monitor, with the flows in the ties that are rated or watched."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints, mask_of
from pfkit.solver.flows import through_ties
from pfkit.solver.results.summaries import voltage_sites
from pfkit.studies.contingency.fast.base_case import branch_flows, phasors
from pfkit.studies.contingency.fast.flow_kernels import find_loadings
from pfkit.studies.contingency.fast.path import FastPath, ThreadArrays
from pfkit.studies.contingency.fast.simd import LANES
from pfkit.studies.contingency.limits import Ratings
from pfkit.studies.contingency.monitor import SolvedCases

MOST_TIED_POINTS = 200  # In one node. The factors of its ties grow with the square of this.


def why_no_tie_flows(path: FastPath, ties: Ints) -> str:
    """The reason why the lanes cannot give the flows in these ties, or "" if there is none."""
    topology = path.state.topology
    nodes = topology.branches.from_node[ties]
    swing_points = np.bincount(path.state.nodes(topology.swing_points), minlength=topology.size)
    if sorting.isin(nodes, path.devices.nodes).any() or (swing_points[nodes] > 1).any():
        return "a branch of zero impedance is rated or watched, and is tied to a device or to two swing buses"
    if sorting.isin(nodes, path.spread_plant_nodes).any():
        return "a branch of zero impedance is rated or watched, and is tied to a plant on several nodes"
    if (np.bincount(topology.node_of_point)[nodes] > MOST_TIED_POINTS).any():
        return f"a branch of zero impedance is rated or watched among over {MOST_TIED_POINTS} tied buses"
    return ""


class LaneReader:
    """Converts solved lanes to the form that the monitor takes. Threads may share it.

    ``ties`` are the closed branches of zero impedance whose flows are wanted.
    """

    def __init__(self, path: FastPath, ratings: Ratings, ties: Ints) -> None:
        self._path, self._ratings, state = path, ratings, path.state
        # No lane opens a switch in a substation, so its sections are the base's.
        sites = voltage_sites(state)
        self._site_nodes = state.nodes(sites.points)
        self._bus_at = path.base.node_at[self._site_nodes]
        self._left_out = np.flatnonzero(~(sites.monitored & state.topology.live[self._site_nodes]))
        self._swing_at = path.base.node_at[state.swing]
        self._swing_units = _Outputs(path, np.flatnonzero(path.swinging))
        self._ties = _TieFlows(path, ties) if len(ties) else None

    def read(self, work: ThreadArrays) -> SolvedCases:
        """The results of all lanes. They are valid only until the arrays are used again."""
        state, variables = self._path.state, work.variables
        vm, losses, dead_points = variables.magnitude.take(self._bus_at, axis=0), np.empty((1, LANES)), {}
        vm[self._left_out] = np.nan
        np.copyto(work.loading, work.closed)
        for k, lane in work.lanes.items():
            if lane.split:
                dead_points[k] = np.flatnonzero(~lane.split.live[state.topology.node_of_point])
                vm[~lane.split.live[self._site_nodes], k] = np.nan
        first, second = self._path.base.ends
        find_loadings(first, second, state.ports, self._ratings, variables.voltage, work.loading, losses)
        tie_flows = self._ties.flows(work) if self._ties else None
        if self._ties and tie_flows is not None:
            self._load_ties(work, self._ties.ties, tie_flows)
        swing_pu = variables.mismatch[self._swing_at, 0].sum(axis=0) + self._swing_units.of(work).real.sum(
            axis=0
        )
        return SolvedCases(
            vm=vm,
            loading=work.loading,
            losses_mw=(losses[0] + self._path.devices.losses(work.devices)) * state.base_mva,
            swing_mw=swing_pu * state.base_mva,
            dead_points=dead_points,
            va_deg=lambda buses: np.where(np.isnan(vm[buses]), np.nan, self._va_deg(work, buses)),
            from_mva=lambda branches: self._entering_mva(work, branches, tie_flows)[0],
            to_mva=lambda branches: self._entering_mva(work, branches, tie_flows)[1],
        )

    def _load_ties(self, work: ThreadArrays, ties: Ints, flows: Complexes) -> None:
        ratings, vm = self._ratings, work.variables.magnitude[self._path.base.ends[0, ties]]
        percent = np.maximum(
            np.abs(flows[0]) * ratings.at_from[ties, None], np.abs(flows[1]) * ratings.at_to[ties, None]
        )
        work.loading[ties] = np.where(ratings.by_current[ties, None], percent / vm, percent)

    def _va_deg(self, work: ThreadArrays, buses: Ints) -> Floats:
        """The buses' angles, taken within 180 degrees of their base angles, which may be of any size."""
        state = self._path.state
        base = state.va[state.topology.bus_node[buses], None]
        turned: Floats = np.angle(phasors(work.variables, self._bus_at[buses]) * np.exp(-1j * base))
        return np.degrees(base + turned)

    def _entering_mva(self, work: ThreadArrays, branches: Ints, tie_flows: Complexes | None) -> Complexes:
        power = branch_flows(self._path.base, work.variables, branches) * work.closed[branches]
        if self._ties and tie_flows is not None:
            at = sorting.isin(branches, self._ties.ties)
            power[:, at] = tie_flows[:, sorting.searchsorted(self._ties.ties, branches[at])]
        return self._path.state.in_mva(power)


class _Outputs:
    """The active power and held Mvar of some generators, without the balance that a swing bus supplies."""

    def __init__(self, path: FastPath, units: Ints) -> None:
        state, self._units, self._slack = path.state, units, path.slack
        self._scheduled = np.where(state.generator_on, path.scheduled_p + 1j * state.generator_q, 0)[
            units, None
        ]
        self._in_slack = np.flatnonzero(sorting.isin(path.slack.units, units))
        self._rows = sorting.searchsorted(units, path.slack.units[self._in_slack])

    def of(self, work: ThreadArrays) -> Complexes:
        outputs = self._scheduled.repeat(LANES, axis=1)
        for k, lane in work.lanes.items():
            if lane.generation is not None:
                outputs[:, k] = lane.generation[self._units]
        if len(self._rows):
            outputs[self._rows] += self._slack.moves(work.slack)[self._in_slack]
        return outputs


class _TieFlows:
    """The flows in some ties, which follow from the power balance at each point of their nodes.

    What passes through a tie is linear in the surplus of each point. The factors are found once, by giving
    ``through_ties`` a surplus of 1 at the first point of every node, then at the second, and so on.
    """

    def __init__(self, path: FastPath, ties: Ints) -> None:
        self._path, self.ties, state = path, ties, path.state
        topology, branches, loads = state.topology, state.topology.branches, state.loads
        tied = mask_of(branches.from_node[ties], topology.size)[topology.node_of_point]
        points = np.flatnonzero(tied)
        points = points[sorting.argsort(state.nodes(points), kind="stable")]
        self._vertices, self._place = path.base.node_at[state.nodes(points)], np.full(len(tied), -1)
        self._place[points] = np.arange(len(points))
        self._find_factors(points)

        self._branches = np.flatnonzero(tied[branches.from_point] | tied[branches.to_point])
        self._own_rows = sorting.searchsorted(self._branches, ties)
        units = np.flatnonzero(tied[state.generator_points])
        self._units, self._loads = _Outputs(path, units), np.flatnonzero(tied[loads.points])
        source_points = np.concatenate([family.points for family in state.sources])
        self._sources = np.flatnonzero(tied[source_points])
        ends = branches.from_point[self._branches], branches.to_point[self._branches]
        self._places = self._place[
            np.concatenate([*ends, state.generator_points[units], source_points[self._sources]])
        ]

        # What the loads and shunts of each point draw is a + b V + c V^2.
        self._drawn = np.zeros((3, len(tied)), complex)
        for total, part in zip(self._drawn, loads.parts(), strict=True):
            np.add.at(total, loads.points, part)
        np.add.at(self._drawn[2], state.shunt_points, state.shunt_admittance.conj())
        np.add.at(self._drawn[2], state.switched_points, state.switched_admittance.conj())
        self._drawn = self._drawn[:, points, None]

    def flows(self, work: ThreadArrays) -> Complexes:
        """The power that enters the ties, indexed [end, tie, lane]."""
        path, vm = self._path, work.variables.magnitude[self._vertices]
        entering = branch_flows(path.base, work.variables, self._branches) * work.closed[self._branches]
        injected = [-entering[0], -entering[1], self._units.of(work)]
        if len(self._sources):
            injected.append(1j * path.sources.outputs(work.sources, work.variables, self._sources))
        surplus = np.zeros((len(vm) + 1, LANES), complex)  # The last row takes what is at other points.
        surplus[:-1] = -(self._drawn[0] + vm * (self._drawn[1] + vm * self._drawn[2]))
        np.add.at(surplus, self._places, np.concatenate(injected))
        for k, lane in work.lanes.items():
            if lane.load_change is not None:
                places = self._place[path.state.loads.points[self._loads]]
                np.subtract.at(surplus[:, k], places, lane.load_change[self._loads])
        surplus[:-1] *= work.variables.voltage[self._vertices].any(axis=1)  # Dead points have none.
        through = np.add.reduceat(self._factors * surplus[self._factor_points], self._first_factor)
        flows: Complexes = entering[:, self._own_rows] + [through, -through]
        return flows

    def _find_factors(self, points: Ints) -> None:
        """List for each tie the points of its node, and the part of their surplus that it carries."""
        state, topology = self._path.state, self._path.state.topology
        nodes, tie_nodes = state.nodes(points), topology.branches.from_node[self.ties]
        rank = np.arange(len(points)) - sorting.searchsorted(nodes, nodes)  # Of each point within its node.
        nothing, by_rank = np.zeros(len(topology.branches), complex), []
        for k in range(rank.max() + 1):
            surplus: Array = mask_of(points[rank == k], len(topology.points))
            through = through_ties(
                topology, state.parameters.impedance, surplus, (nothing, nothing), topology.swing_points
            )
            by_rank.append(through[self.ties].real)
        tie, own_rank = np.nonzero(np.arange(len(by_rank)) < np.bincount(nodes)[tie_nodes, None])
        self._factors = np.array(by_rank)[own_rank, tie, None]
        self._factor_points = sorting.searchsorted(nodes, tie_nodes)[tie] + own_rank
        self._first_factor = np.flatnonzero(own_rank == 0)
