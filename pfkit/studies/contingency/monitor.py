"""Reduces each solution to what is kept of it: its extremes, its violations and the watched values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import Report
from pfkit.core.jit import kernel
from pfkit.core.table import peek
from pfkit.network.model import Network
from pfkit.network.topology import Points
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.results.summaries import (
    ON_LIMIT_PU,
    VoltageSites,
    interface_dc_mva,
    losses_mw,
    voltage_sites,
)
from pfkit.solver.state import Loads
from pfkit.studies.contingency.limits import (
    RatedInterfaces,
    VoltageLimits,
    branch_ratings,
    monitored_branches,
    voltage_limits,
)
from pfkit.studies.contingency.outages import BRANCH_TABLES, inner_buses

# What the base case violates already counts again only if it gets worse by this much.
WORSE_BY_PERCENT, WORSE_BY_PU = 1.0, 0.005
WATCHED_COLUMNS = {
    "buses": ("vm_pu", "va_deg"),
    **dict.fromkeys(BRANCH_TABLES, ("p_from_mw", "q_from_mvar", "loading_percent")),
}


@dataclass(frozen=True, kw_only=True)
class Monitoring:
    """The options that say what is monitored and kept."""

    rating: int
    emergency_voltages: bool
    max_violations: int
    watch: Mapping[str, Ints]


class SolvedCases(NamedTuple):
    """One or more solutions, with the cases on the last axis.

    Angles and flows are functions, so that only the watched ones are computed.
    """

    vm: Floats  # By bus and then by substation node. NaN if it is dead, or is not monitored.
    loading: Floats  # By branch.
    losses_mw: Floats
    swing_mw: Floats
    dead_points: Mapping[int, Ints]  # By case. Those that are dead in the base case may be among them.
    va_deg: Callable[[Ints], Floats]
    from_mva: Callable[[Ints], Complexes]
    to_mva: Callable[[Ints], Complexes]
    interface_dc_mva: Complexes | None = None  # By interface. None where no rated one has a DC line.
    # The network and points of each case whose loads, generation or points may differ from the base case's.
    networks: Mapping[int, tuple[Network, Points]] = {}
    bus_vm: Floats | None = None  # By bus, monitored or not. None if ``vm`` has every bus.


class Violations(NamedTuple):
    """Values that are outside their limits, each with its case."""

    case: Ints
    row: Ints  # A branch, a place in ``SolvedCases.vm``, or a rated interface.
    value: Floats


class MonitoredValues(NamedTuple):
    """What is kept of some cases. ``columns`` and ``watched`` have a row for each case."""

    cases: Ints
    columns: dict[str, Array]
    overloads: Violations
    voltage_violations: Violations
    interface_violations: Violations  # The values are signed, in percent of the rating.
    watched: dict[tuple[str, str], Floats]


NO_VIOLATIONS = Violations(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Monitor:
    """Compares solutions with the limits and with the base case.

    Each voltage and loading gets a permitted band. Where the base case is already outside a limit, the band
    is widened to a little beyond the base value, so that only new or worse violations count. The drop and
    rise that a voltage is allowed then narrow its band.
    """

    def __init__(self, base: SolvedQuantities, net: Network, options: Monitoring) -> None:
        """``net`` is the network that holds the solution ``base``."""
        topology = base.state.topology
        self._options, self.topology, self._branches = options, topology, topology.branches
        self._legs = topology.branches.legs()
        self._choose_branches(net)
        self.interfaces = RatedInterfaces(base, options.rating)

        self.sites = sites = voltage_sites(base.state)
        solved = self.solved(base)
        by_winding = solved.loading[self._legs, 0]
        self.base_vm, self.base_loading = base.vm(sites.points), self._by_row(solved.loading)[:, 0]
        self.base_loading[self._only_watched] = 0
        by_bus = voltage_limits(net, options.emergency_voltages)
        self._vm_limits = limits = VoltageLimits(*(values[sites.bus_row] for values in by_bus))
        low, high, vm = limits.low - ON_LIMIT_PU, limits.high + ON_LIMIT_PU, self.base_vm
        self._vm_range = (
            np.where(vm < low, vm - WORSE_BY_PU, low),
            np.where(vm > high, vm + WORSE_BY_PU, high),
        )
        self._vm_band = (
            np.fmax(self._vm_range[0], vm - limits.drop - ON_LIMIT_PU),
            np.fmin(self._vm_range[1], vm + limits.rise + ON_LIMIT_PU),
        )
        top, is_overloaded = _most_loading(self.base_loading), self.base_loading[self._legs[0]] > 100
        self._overloaded_legs = self._legs[:, is_overloaded]
        self._winding_tops = _most_loading(by_winding[:, is_overloaded, None])
        top[self._overloaded_legs[0]] = np.inf  # These are checked winding by winding.
        self._loading_band = np.zeros(len(top)), top
        self.base_overloads = _in_base(self.base_loading, self.base_loading > 100)
        self.base_voltage_violations = _in_base(vm, sites.monitored & ((vm < low) | (vm > high)))
        self.base_interface_percent = percent = self._interface_percent(solved)[:, 0]
        self._interface_band = (
            np.where(percent < -100, percent - WORSE_BY_PERCENT, -100.0),
            np.where(percent > 100, percent + WORSE_BY_PERCENT, 100.0),
        )
        self.base_interface_violations = _in_base(percent, np.abs(percent) > 100)
        self._cut_off = CutOffCounter(base, net)

    def _choose_branches(self, net: Network) -> None:
        """Set ``ratings``, in which a branch that is neither monitored nor watched is unrated."""
        branches, monitored = self._branches, monitored_branches(net, self.topology)
        self._watched_branches = watched = np.zeros(len(branches), bool)
        for table, rows in self._options.watch.items():
            if table != "buses":
                watched[branches.indices(table)[rows]] = True
        watched[self._legs[1:]] = watched[self._legs[0]]
        ratings, used = branch_ratings(net, branches, self._options.rating), monitored | watched
        self.ratings = ratings._replace(at_from=ratings.at_from * used, at_to=ratings.at_to * used)
        self._rated = self._by_row(self.ratings.rated.astype(float)) > 0
        self._any_rated = bool((self._rated & monitored).any())
        self._only_watched = np.flatnonzero(watched & ~monitored)

    def voltage_limit(self, found: Violations) -> tuple[Floats, Bools]:
        """The limit that each of these voltages is beyond, and whether that is a limit on its deviation."""
        limits, at, vm = self._vm_limits, found.row, found.value
        base = self.base_vm[at]
        in_range = (vm >= self._vm_range[0][at]) & (vm <= self._vm_range[1][at])
        deviates = in_range & ((vm < self._vm_band[0][at]) | (vm > self._vm_band[1][at]))
        of_range = np.where(vm < limits.low[at], limits.low[at], limits.high[at])
        of_deviation = np.where(vm < base, base - limits.drop[at], base + limits.rise[at])
        return np.where(deviates, of_deviation, of_range), deviates

    def _interface_percent(self, solved: SolvedCases) -> Floats:
        rated, by_dc = self.interfaces, solved.interface_dc_mva
        dc_mva = rated.base_dc_mva if by_dc is None else by_dc[rated.rows]
        return rated.percent(solved.from_mva(rated.branches), solved.to_mva(rated.branches), dc_mva)

    def with_wanted_flows(self, branches: Ints) -> Ints:
        """Those of some branches that are rated, watched or in a rated interface."""
        members = sorting.isin(branches, self.interfaces.branches)
        return branches[self.ratings.rated[branches] | self._watched_branches[branches] | members]

    def solved(self, outcome: SolvedQuantities) -> SolvedCases:
        """Convert one solution of the ordinary solver to the form that ``findings`` takes."""
        state, topology = outcome.state, outcome.state.topology
        (at_from, at_to), ratings = outcome.flows, self.ratings
        loading = np.zeros(len(at_from))
        for power, nodes, percent in (
            (at_from, topology.branches.from_node, ratings.at_from),
            (at_to, topology.branches.to_node, ratings.at_to),
        ):
            duty = np.abs(power) / np.where(ratings.by_current, state.vm[nodes], 1) / state.base_mva
            np.maximum(loading, duty * percent, out=loading)
        swing_pu = (
            outcome.power_mismatch.real[state.swing].sum() + state.generator_p[outcome.plants.swinging].sum()
        )
        sites = voltage_sites(state)
        vm = outcome.vm(sites.points)
        return SolvedCases(
            vm=np.where(self._checked_sites(sites), vm, np.nan)[:, None],
            loading=loading[:, None],
            losses_mw=np.array([losses_mw(outcome)]),
            swing_mw=np.array([swing_pu * state.base_mva]),
            dead_points={0: np.flatnonzero(~topology.live[topology.node_of_point])},
            va_deg=lambda buses: outcome.va_deg(buses)[:, None],
            from_mva=lambda branches: at_from[branches, None],
            to_mva=lambda branches: at_to[branches, None],
            interface_dc_mva=interface_dc_mva(outcome),
            networks={0: (state.net, topology.points)},
            bus_vm=vm[: len(state.net.buses), None],
        )

    def _checked_sites(self, sites: VoltageSites) -> Bools:
        """Choose the sites of a case so that each voltage is compared with the base value of the same place.

        Switching may split or join bus sections, and may change which of them represents a bus. The nodes
        that share a section both in the base case and in this one make a *part*. Each part is checked once:
        as the bus if it represents the bus in both cases, and otherwise at its first node. A part that was
        dead has no base value, so it is left out if it has joined one that was live.
        """
        before, after = self.sites.section, sites.section
        if np.array_equal(before, after):
            return sites.monitored
        was_live, nodes = ~np.isnan(self.base_vm), np.arange(len(self.topology.bus_node), len(after))
        part = sorting.key_codes([np.where(was_live, before, -1), after])
        wanted = was_live | ~sorting.isin(after, after[nodes[was_live[nodes]]])
        nodes = nodes[wanted[nodes]]
        checked = (after < 0) | sorting.isin(part, part[nodes])
        checked[len(self.topology.bus_node) :] = False
        firsts = nodes[sorting.unique(part[nodes], return_index=True)[1]]
        checked[firsts] = ~sorting.isin(part[firsts], part[checked])
        return checked

    def findings(self, solved: SolvedCases, cases: Ints) -> MonitoredValues:
        """Find the extremes, violations and watched values of some solutions.

        ``cases`` has the number of each one's case, or -1 to leave it out.
        """
        by_winding, kept = solved.loading[self._overloaded_legs], cases >= 0
        loading = self._by_row(solved.loading)
        watched = self._watched(solved, loading)
        loading[self._only_watched] = 0
        beyond = NO_VIOLATIONS
        if len(self.interfaces.rows):
            *_, beyond = _scan(self._interface_percent(solved), *self._interface_band, cases)
        _, most_loading, over = _scan(loading, *self._loading_band, cases)
        if by_winding.size:
            over = joined([over, self._worse_transformers(by_winding, kept)])
        least_vm, most_vm, outside = _scan(solved.vm, *self._vm_band, cases)
        excess = np.abs(outside.value - self.voltage_limit(outside)[0]) if len(outside.row) else outside.value
        columns = {
            "overloads": np.bincount(over.case, minlength=len(cases)),
            "voltage_violations": np.bincount(outside.case, minlength=len(cases)),
            "max_loading_percent": most_loading if self._any_rated else np.full(len(cases), np.nan),
            "min_vm_pu": least_vm,
            "max_vm_pu": most_vm,
            "losses_mw": solved.losses_mw,
            "swing_mw": solved.swing_mw,
            "interface_violations": np.bincount(beyond.case, minlength=len(cases)),
            **self._cut_off.columns(solved),
        }
        return MonitoredValues(
            cases[kept],
            {name: values[kept] for name, values in columns.items()},
            self._worst(over, over.value, cases),
            self._worst(outside, excess, cases),
            self._worst(beyond, np.abs(beyond.value), cases),
            {key: values.T[kept] for key, values in watched.items()},
        )

    def _worse_transformers(self, by_winding: Floats, kept: Bools) -> Violations:
        """The three-winding transformers that the base case overloads, and that get worse in any winding.

        Their worst winding alone would hide a new overload of another. ``by_winding`` has their loadings,
        indexed [winding, transformer, case].
        """
        at, case = np.nonzero((by_winding > self._winding_tops).any(axis=0) & kept)
        return Violations(case, self._overloaded_legs[0, at], by_winding.max(axis=0)[at, case])

    def _by_row(self, loading: Floats) -> Floats:
        """Move the worst of a three-winding transformer's legs to the first, which stands for its row."""
        if self._legs.size:
            loading[self._legs[0]] = loading[self._legs].max(axis=0)
            loading[self._legs[1:]] = 0
        return loading

    def _worst(self, found: Violations, size: Floats, cases: Ints) -> Violations:
        """Keep the ``max_violations`` of each case that have the greatest ``size``."""
        if len(size) <= self._options.max_violations:
            return found._replace(case=cases[found.case])
        order = sorting.lexsort((-size, found.case))
        rank = np.arange(len(order)) - sorting.searchsorted(found.case[order], found.case[order])
        order = order[rank < self._options.max_violations]
        return Violations(cases[found.case[order]], found.row[order], found.value[order])

    def _watched(self, solved: SolvedCases, loading: Floats) -> dict[tuple[str, str], Floats]:
        watched: dict[tuple[str, str], Floats] = {}
        for table, rows in self._options.watch.items():
            if table == "buses":
                vm = solved.vm if solved.bus_vm is None else solved.bus_vm
                values = [vm[rows], solved.va_deg(rows)]
            else:
                branches = self._branches.span[table].start + rows
                power = solved.from_mva(branches)
                values = [
                    power.real,
                    power.imag,
                    np.where(self._rated[branches, None], loading[branches], np.nan),
                ]
            watched |= {(table, name): v for name, v in zip(WATCHED_COLUMNS[table], values, strict=True)}
        return watched


def joined(parts: Sequence[Violations]) -> Violations:
    return Violations(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _most_loading(base_percent: Floats) -> Floats:
    """The highest loadings that are neither a new overload nor a worse one."""
    return np.where(base_percent > 100, base_percent + WORSE_BY_PERCENT, 100.0)


def _in_base(values: Floats, violated: Bools) -> Violations:
    rows = np.flatnonzero(violated)
    return Violations(0 * rows, rows, values[rows])


class CutOffCounter:
    """Adds up the buses, load and generation at a case's dead points, except those that were dead before.

    Loads and generators count at the power that the case gives them, and at the voltages of the base case.
    One that the case also takes out of service counts at its power in the base case. Induction machines are
    load. Star points and the inner buses of multi-section lines do not count as buses.
    """

    def __init__(self, base: SolvedQuantities, net: Network) -> None:
        self._base, topology = base, base.state.topology
        inner = np.append(peek(net.transformers, "star_bus"), inner_buses(net))
        is_inner = sorting.isin(peek(net.buses, "number"), inner)
        self._buses = np.flatnonzero(topology.live[topology.bus_node] & ~is_inner)
        self._in_base = self._by_point(net, topology.points)

    def columns(self, solved: SolvedCases) -> dict[str, Array]:
        """The totals of some cases, by column of the summary."""
        totals = {name: np.zeros(len(solved.losses_mw), each.dtype) for name, each in self._in_base.items()}
        for k, dead in solved.dead_points.items():
            if len(dead):
                by_point = self._by_point(*solved.networks[k]) if k in solved.networks else self._in_base
                for name, values in by_point.items():
                    totals[name][k] = values[dead].sum()
        return totals

    def _by_point(self, net: Network, points: Points) -> dict[str, Array]:
        """What is lost with each point of a case. Switching in a substation may renumber the points."""
        base, state, count = self._base, self._base.state, len(points)
        load_mw = state.in_mva(Loads(net, state.topology, Report()).drawn(state.vm)).real
        out = np.flatnonzero(~peek(net.loads, "in_service")[: len(base.load)])  # A case may add loads.
        load_mw[out] = base.load.real[out]
        load_by_point = np.zeros(count)
        np.add.at(load_by_point, points.of(net.loads, "load"), load_mw)
        for machines in base.demands[1:]:
            np.add.at(load_by_point, points.of(machines.table, "induction_machine"), machines.drawn.real)
        units = net.generators
        running = peek(units, "in_service") & state.topology.live[state.generator_nodes]
        generation_mw = np.where(running, peek(units, "p_mw"), base.generation.real)
        return {
            "dead_buses": mask_of(self._buses, count).astype(np.int64),
            "dead_load_mw": load_by_point,
            "dead_generation_mw": sum_at(points.of(units, "generator"), generation_mw, count),
        }


def unsolved(case: int, status: str, remark: str) -> MonitoredValues:
    """The result of a case that has no solution."""
    columns = {"status": np.array([status], TEXT), "remark": np.array([remark], TEXT)}
    return MonitoredValues(np.array([case]), columns, NO_VIOLATIONS, NO_VIOLATIONS, NO_VIOLATIONS, {})


def _scan(values: Floats, low: Floats, high: Floats, cases: Ints) -> tuple[Floats, Floats, Violations]:
    """The least and greatest value of each case, and the values outside their row's band. NaN is ignored."""
    least, most, flagged = np.full(len(cases), np.inf), np.zeros(len(cases)), np.empty(len(values), np.int64)
    rows = flagged[: _flag_rows(values, low, high, least, most, flagged)]
    most[np.isinf(least)] = least[np.isinf(least)] = np.nan  # Everything is dead.
    some = values[rows]
    at, case = np.nonzero(((some < low[rows, None]) | (some > high[rows, None])) & (cases >= 0))
    return least, most, Violations(case, rows[at], some[at, case])


@kernel
def _flag_rows(values: Floats, low: Floats, high: Floats, least: Floats, most: Floats, rows: Array) -> int:
    """Update ``least`` and ``most``, list the rows with a value outside its band, and return their count."""
    count = 0
    for row in range(len(values)):
        outside = False
        for case in range(len(least)):
            value = values[row, case]
            least[case] = value if value < least[case] else least[case]
            most[case] = value if value > most[case] else most[case]
            outside |= (value < low[row]) | (value > high[row])
        rows[count] = row
        count += outside
    return count
