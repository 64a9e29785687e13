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
from pypower.idx_bus import PD, QD, VA, VM
from pypower.idx_gen import GEN_BUS, VG
from timing import DisagreementError, Row, agree, faster, race, seconds, timed

import pfkit
from pfkit.network.columns import NumberIndex
from pfkit.network.model import CONTROLS

TOLERANCE_PU, MOST_ITERATIONS = 1e-8, 30
SOLVED = {"case9241pegase": "9241pegase", "case_ACTIVSg25k": "ACTIVSg25k", LARGE: "ACTIVSg70k"}
PLAIN = {"controls": "none", "start": "stored", "tolerance": TOLERANCE_PU}
_OUTAGES_PER_TURN = 2000  # lightsim2grid keeps every voltage and flow of a turn in memory.
_COMPARED_BUSES = 40
_BAND_PU, _MORE_MVAR = 0.01, 1.1  # Half the band of a tap or bank, and the factor on the reactive loads.
_LOAD_MOVE = 0.02  # Before each repeated solve, every load moves by up to this fraction of its stored value.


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
        self._stored_power, self._base_mva = self._power, base
        self._load_mva = bus[:, PD] + 1j * bus[:, QD]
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

    def move_lightsim_loads(self, grid, factors):
        for load in self._grid.get_loads():
            grid.change_p_load(load.id, load.target_p_mw * factors[load.bus_id])
            grid.change_q_load(load.id, load.target_q_mvar * factors[load.bus_id])

    def move_p3s_loads(self, factors):
        self._power = self._stored_power - self._load_mva * (factors - 1) / self._base_mva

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
        yield _solving_race(f"First solve of {label}", entrants, options, 2.5)


def _load_factors(buses):
    """A factor on the load of each bus, for round after round. Every entrant draws the same ones."""
    random = np.random.default_rng(1)
    while True:
        yield 1 + random.uniform(-_LOAD_MOVE, _LOAD_MOVE, buses)


def _with_moving_loads(case):
    """The entrants of the repeated solve. Each is given its new loads off the clock."""
    net, peers = pfkit.read(matpower_file(case)), Peers(case)
    solver, grid, p3s_solver = pfkit.Solver(net, **PLAIN), peers.new_grid(), peers.new_p3s()
    stored, bus_rows = net.loads.copy(), NumberIndex(net.buses["number"]).rows(net.loads["bus"])
    factors = {name: _load_factors(len(net.buses)) for name in ("pfkit", "lightsim2grid", "p3s")}

    def ours():
        of_loads = next(factors["pfkit"])[bus_rows]
        net.loads["p_mw"], net.loads["q_mvar"] = stored["p_mw"] * of_loads, stored["q_mvar"] * of_loads
        return partial(_with_flows, solver)

    def lightsim():
        peers.move_lightsim_loads(grid, next(factors["lightsim2grid"]))
        return partial(peers.lightsim, grid)

    def p3s():
        peers.move_p3s_loads(next(factors["p3s"]))
        return partial(peers.p3s, p3s_solver)

    return {"pfkit": ours, "lightsim2grid": lightsim, "p3s": p3s}


def repeated(inputs, options):
    for case, label in SOLVED.items():
        yield _solving_race(f"Repeated solve of {label}, loads moved", _with_moving_loads(case), options, 2.5)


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
        row = faster(f"{len(chosen):,} branch outages of {case.removeprefix('case')}", times, 5)
        yield row._replace(ours=f"{row.ours}, {len(chosen) / times['pfkit']:,.0f} a second")


def _with_taps_and_banks(net):
    """Give a MATPOWER case tap changers and switched shunts, and raise its reactive load so that they move.

    Each holds a band around the stored voltage. A tap holds the lower-voltage bus of its transformer,
    unless that bus has a generator. Each shunt becomes a bank of eight steps, half of them switched on.
    """
    buses, transformers, shunts = net.buses, net.transformers, net.shunts
    rows_of = NumberIndex(buses["number"]).rows
    first, second = rows_of(transformers["from_bus"]), rows_of(transformers["to_bus"])
    lower = np.where(buses["base_kv"][first] < buses["base_kv"][second], first, second)
    tapped = buses["kind"][lower] == "load"
    vm, ratio = buses["vm_pu"][lower[tapped]], transformers["w1_ratio_pu"][tapped]
    transformers.set(tapped, w1_control="voltage", w1_regulated_bus=buses["number"][lower[tapped]])
    transformers.set(tapped, w1_ratio_min_pu=ratio - 0.1, w1_ratio_max_pu=ratio + 0.1)
    transformers.set(tapped, w1_ratio_step_pu=0.00625, w1_v_min_pu=vm - _BAND_PU, w1_v_max_pu=vm + _BAND_PU)
    banked = (shunts["b_mvar"] != 0) & (shunts["g_mw"] == 0)
    at, mvar = shunts["bus"][banked], shunts["b_mvar"][banked]
    vm = buses["vm_pu"][rows_of(at)]
    band = {"band_min_pu": vm - _BAND_PU, "band_max_pu": vm + _BAND_PU}
    steps = {"block1_steps": 8, "block1_step_mvar": mvar / 4}
    net.switched_shunts.append(bus=at, b_mvar=mvar, mode="discrete", **steps, **band)
    shunts.remove(banked)
    net.loads["q_mvar"] *= _MORE_MVAR
    return net


def controls(inputs, options):
    net = _with_taps_and_banks(pfkit.read(matpower_file(LARGE)))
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
    taps = np.count_nonzero(solution.network.transformers["w1_ratio_pu"] != net.transformers["w1_ratio_pu"])
    banks = np.count_nonzero(~np.isclose(solution.switched_shunts["b_mvar"], net.switched_shunts["b_mvar"]))
    if not (taps and banks):
        raise DisagreementError(f"only {taps} taps and {banks} switched shunts have moved")
    result = f"{solution.iterations} iterations; {taps:,} taps and {banks:,} shunts move"
    yield Row(
        "Solve ACTIVSg70k with all controls", seconds(times["all"]), f"none {seconds(times['none'])}", result
    )
