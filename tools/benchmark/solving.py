"""Plain Newton from the stored voltages, to 1e-8 pu."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from inputs import LARGE, matpower_file, ppc_of
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower
from p3s import nr_klu
from pypower.api import bustypes, ext2int, makeSbus, makeYbus
from pypower.idx_bus import VA, VM
from pypower.idx_gen import GEN_BUS, VG
from timing import Row, agree, faster, race, seconds, timed

import pfkit
from pfkit.network.model import CONTROLS

TOLERANCE_PU, MOST_ITERATIONS = 1e-8, 30
SOLVED = {"case9241pegase": "9241pegase", "case_ACTIVSg25k": "ACTIVSg25k", LARGE: "ACTIVSg70k"}
PLAIN = {"controls": "none", "start": "stored", "tolerance": TOLERANCE_PU}
_OUTAGES_PER_TURN = 2000  # lightsim2grid keeps every voltage and flow of a turn in memory.
_COMPARED_BUSES = 40


class Peers:
    """Their inputs are made off the clock: lightsim2grid's model, and p3s's admittance matrix."""

    def __init__(self, case):
        ppc = ppc_of(case)
        with warnings.catch_warnings(action="ignore"):
            self._grid = init_from_matpower(ppc)
        self.tolerance_mva = TOLERANCE_PU * ppc["baseMVA"]
        inner = ext2int({key: value for key, value in ppc.items() if key != "gencost"})
        base, bus, gen = inner["baseMVA"], inner["bus"], inner["gen"]
        _, pv, pq = bustypes(bus, gen)
        self._y, self._power = makeYbus(base, bus, inner["branch"])[0].tocsr(), makeSbus(base, bus, gen)
        self._y.sort_indices()
        self._kinds, vm = (pv, pq), bus[:, VM].copy()
        regulating = gen[~np.isin(gen[:, GEN_BUS], pq)]
        vm[regulating[:, GEN_BUS].astype(int)] = regulating[:, VG]
        self._start = vm * np.exp(1j * np.radians(bus[:, VA]))

    def new_grid(self):
        grid = self._grid.copy()
        grid.change_algorithm(AlgorithmType.NRSing_KLU)
        return grid

    def lightsim(self, grid):
        voltages = grid.ac_pf(self._start.copy(), MOST_ITERATIONS, self.tolerance_mva)
        grid.unset_changes()
        return voltages

    def new_p3s(self):
        return nr_klu.Solver(self._y.indptr, self._y.indices, self._y.data, *self._kinds)

    def p3s(self, solver):
        return solver.solve(self._power, self._start, max_iter=MOST_ITERATIONS, tol=TOLERANCE_PU)["V"]


def _with_flows(solver):
    solution = solver.solve()
    assert solution.losses_mw > 0  # It is the sum of the flows at both ends of every branch.
    return solution


def phasors(columns):
    return columns["vm_pu"] * np.exp(1j * np.radians(columns["va_deg"]))


def _solving_race(work, entrants, options, target):
    times, answers = race(entrants, options.rounds)
    for peer in ("lightsim2grid", "p3s"):
        agree(f"the voltages of {peer}", phasors(answers["pfkit"].buses), answers[peer], 1e-6)
    return faster(work, times, target)


def first(inputs, options):
    for case, label in SOLVED.items():
        net, peers = pfkit.read(matpower_file(case)), Peers(case)
        entrants = {
            "pfkit": lambda net=net: lambda: _with_flows(pfkit.Solver(net, **PLAIN)),
            "lightsim2grid": lambda peers=peers: partial(peers.lightsim, peers.new_grid()),
            "p3s": lambda peers=peers: lambda: peers.p3s(peers.new_p3s()),
        }
        yield _solving_race(f"First solve of {label}", entrants, options, 1.5)


def repeated(inputs, options):
    for case, label in SOLVED.items():
        solver, peers = pfkit.Solver(pfkit.read(matpower_file(case)), **PLAIN), Peers(case)
        entrants = {
            "pfkit": partial(partial, _with_flows, solver),
            "lightsim2grid": partial(partial, peers.lightsim, peers.new_grid()),
            "p3s": partial(partial, peers.p3s, peers.new_p3s()),
        }
        yield _solving_race(f"Repeated solve of {label}", entrants, options, 2)


def _lightsim_outages(grid, start, branches, tolerance):
    study = ContingencyAnalysisCPP(grid)
    study.change_algorithm(AlgorithmType.NRSing_KLU)
    study.add_multiple_n1(branches)
    study.compute(start, MOST_ITERATIONS, tolerance)
    study.compute_flows()
    return study


def _our_outages(net, chosen, buses):
    with ThreadPoolExecutor(1) as one_core:
        return pfkit.contingencies(net, chosen, watch={"buses": buses}, executor=one_core, **PLAIN)


def outages(inputs, options):
    """Each outage is solved once. The two take turns at slices of the list, and their times add up."""
    for case in ("case2869pegase", "case9241pegase"):
        net, peers = pfkit.read(matpower_file(case)), Peers(case)
        grid = peers.new_grid()
        start, buses = peers.lightsim(grid), np.arange(0, len(net.buses), len(net.buses) // _COMPARED_BUSES)
        every = [(table, row) for table in ("lines", "transformers") for row in range(len(net.tables[table]))]
        _our_outages(net, every[:1], buses)
        chosen, times = range(0, len(every), options.every), {"pfkit": 0.0, "lightsim2grid": 0.0}
        turns = -(-len(chosen) // _OUTAGES_PER_TURN)
        for branches in (list(chosen[turn::turns]) for turn in range(turns)):
            spent, ours = timed(partial(_our_outages, net, [every[k] for k in branches], buses))
            times["pfkit"] += spent
            spent, theirs = timed(partial(_lightsim_outages, grid, start, branches, peers.tolerance_mva))
            times["lightsim2grid"] += spent
            solved = np.asarray(theirs.converged_mask(), bool)
            agree(
                "the voltages",
                phasors(ours.watched["buses"])[solved],
                theirs.get_voltages()[:, buses][solved],
                1e-5,
            )
            del theirs
        row = faster(f"{len(chosen):,} branch outages of {case.removeprefix('case')}", times, 3)
        yield row._replace(ours=f"{row.ours}, {len(chosen) / times['pfkit']:,.0f} a second")


def controls(inputs, options):
    net = pfkit.read(matpower_file(LARGE))
    entrants = {
        name: partial(partial, pfkit.solve, net, controls=chosen)
        for name, chosen in (("all", set(CONTROLS)), ("none", "none"))
    }
    times, solutions = race(entrants, options.rounds)
    solution = solutions["all"]
    units = solution.generators[solution.generators["in_service"]]
    units = units[~np.isin(units["bus"], net.buses["number"][net.buses["kind"] != "generator"])]
    agree(
        "outputs and their limits",
        units["q_mvar"],
        units["q_mvar"].clip(units["q_min_mvar"], units["q_max_mvar"]),
        1e-3,
    )
    result = f"{solution.iterations} iterations, {len(solution.events):,} events"
    yield Row(
        "Solve ACTIVSg70k with all controls", seconds(times["all"]), f"none {seconds(times['none'])}", result
    )
