"""Shift factors, and the screening of outages with them. The peers are lightsim2grid and PYPOWER."""

from functools import partial

import numpy as np
from inputs import matpower_file, ppc_of
from lightsim2grid.algorithm import AlgorithmType
from pypower.api import ext2int, makePTDF
from pypower.idx_brch import SHIFT, TAP
from solving import PLAIN, Peers
from timing import agree, faster, race

import pfkit

CASE = "case2869pegase"
_WORSE_BY_PERCENT = 1.0  # A branch counts in an outage's score if its loading rises by this much.


def _dc_grid(peers):
    """A model of lightsim2grid's with its DC solution, which it needs before it gives shift factors."""
    grid = peers.new_grid()
    grid.change_algorithm(AlgorithmType.DC_KLU)
    grid.dc_pf(np.ones(grid.total_bus(), complex), 1, 1e-8)
    return grid


def _pypower_case():
    """PYPOWER's branches, put in the order of the others: lines first, and then transformers."""
    case = ext2int({key: value for key, value in ppc_of(CASE).items() if key != "gencost"})
    tapped = (case["branch"][:, TAP] != 0) | (case["branch"][:, SHIFT] != 0)
    return case["baseMVA"], case["bus"], np.vstack([case["branch"][~tapped], case["branch"][tapped]])


def factors(inputs, options):
    """The whole matrices. Only the columns of outages that split nothing have a meaning to compare."""
    net, peers, (base_mva, bus, branch) = pfkit.read(matpower_file(CASE)), Peers(CASE), _pypower_case()
    work = {
        "PTDF": {
            "pfkit": lambda: pfkit.ptdf(net).factors,
            "lightsim2grid": lambda: _dc_grid(peers).get_ptdf(),
            "PYPOWER": lambda: makePTDF(base_mva, bus, branch),
        },
        "LODF": {
            "pfkit": lambda: pfkit.lodf(net).factors,
            "lightsim2grid": lambda: _dc_grid(peers).get_lodf(),
        },
    }
    for name, entrants in work.items():
        times, answers = race({who: partial(partial, f) for who, f in entrants.items()}, options.rounds)
        ours = answers.pop("pfkit")
        defined = ~np.isnan(ours).any(axis=0)
        for peer, theirs in answers.items():
            agree(f"the factors of {peer}", ours[:, defined], theirs[:, defined], 1e-6)
        yield faster(f"{name} of {CASE.removeprefix('case')}, {len(ours):,} by {ours.shape[1]:,}", times, 1)


def _lightsim_scores(peers, outages, rating_mva):
    """Each outage's highest loading in percent, among the rated branches that it makes worse."""
    grid, rated = _dc_grid(peers), np.flatnonzero(rating_mva > 0)
    flow_mw = np.concatenate([grid.get_line_res1_full()[0], grid.get_trafo_res1_full()[0]])
    after_mw = flow_mw[rated, None] + grid.get_lodf()[np.ix_(rated, outages)] * flow_mw[outages]
    before, after = (100 * np.abs(mw) / rating_mva[rated, None] for mw in (flow_mw[rated, None], after_mw))
    return after.max(axis=0, where=after >= before + _WORSE_BY_PERCENT, initial=0)


def screening(inputs, options):
    """The outages that split nothing are ranked, and none is solved in AC."""
    net, peers = pfkit.read(matpower_file(CASE)), Peers(CASE)
    every = [(table, row) for table in ("lines", "transformers") for row in range(len(net.tables[table]))]
    outages = np.flatnonzero(~np.isnan(pfkit.lodf(net).factors).any(axis=0))
    named = {str(place): every[branch] for place, branch in enumerate(outages)}
    rating_mva = np.concatenate([net.lines["rate1_mva"], net.transformers["w1_rate1_mva"]])
    entrants = {
        "pfkit": lambda: partial(pfkit.contingencies, net, named, screen=0, **PLAIN),
        "lightsim2grid": lambda: partial(_lightsim_scores, peers, outages, rating_mva),
    }
    times, answers = race(entrants, options.rounds)
    ranking = answers["pfkit"].ranking
    theirs = answers["lightsim2grid"][ranking["name"].astype(int)]
    agree("the loadings", ranking["loading_percent"], theirs, 1e-3)
    yield faster(f"DC screening of {len(outages):,} outages of {CASE.removeprefix('case')}", times, 1)
