"""The state before the fault."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pfkit.network.lookup import mask_of
from pfkit.network.model import Network
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.solver import solve
from pfkit.studies.sequence import POSITIVE, SequenceBranches, SequenceNetworks, sequence_branches
from pfkit.studies.sequence.power_flow import branch_currents, node_voltages
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes
from pfkit.syntax.diagnostics import Code, Report, diagnose

NO_PREFAULT = Code("no-prefault", "error", "The power flow before the fault has no solution.")


@dataclass(frozen=True)
class Prefault:
    networks: SequenceNetworks
    voltages: Complexes  # By node; 0 where dead.
    solution: Solution | None = None  # None for a flat state, in which nothing flows.
    currents: Complexes | complex = 0  # What enters the branches, with a row for each end.


def solved_state(net: Network, controls: str | Iterable[str], report: Report) -> Prefault:
    try:
        solution = solve(net, controls=controls)
    except ConvergenceError as error:
        advice = diagnose(NO_PREFAULT, "the power flow does not converge; a flat prefault state needs none")
        raise ConvergenceError([*error.diagnostics, advice], error.solution) from None
    report.diagnostics += solution.diagnostics
    return Prefault(
        SequenceNetworks(solution.network, report),
        node_voltages(solution),
        solution,
        branch_currents(solution),
    )


def flat_state(net: Network, report: Report) -> Prefault:
    """1 pu everywhere, at the angles that the transformers give without load."""
    networks = SequenceNetworks(net.copy(), report)
    topology = networks.topology
    branches = series_only(sequence_branches(net, topology.branches, POSITIVE, report))
    p, angles = branches.parameters, np.zeros(topology.size)
    if (p.from_angle != p.to_angle).any():
        p.from_ratio[:] = p.to_ratio[:] = 1
        swings = topology.node_of_point[topology.swing_points]
        held = mask_of(swings[sorting.unique(topology.island[swings], return_index=True)[1]], topology.size)
        nothing = np.zeros(topology.size, complex)
        angles = np.angle(networks.assembled(branches, nothing, held).voltages(nothing, 1))
    return Prefault(networks, np.exp(1j * angles) * topology.live)


def series_only(branches: SequenceBranches) -> SequenceBranches:
    """Without charging and shunts, which would draw current in a flat state."""
    p = branches.parameters.copy()
    p.charging[:] = p.from_shunt[:] = p.to_shunt[:] = 0
    return replace(branches, parameters=p)
