"""The DC approximation: active power follows the angles alone, and nothing is lost."""

import numpy as np

from pfkit.network.admittance import TwoPorts, assemble
from pfkit.network.impedance import LEAST_IMPEDANCE_PU
from pfkit.network.lookup import sum_at
from pfkit.solver.linear.system import BlockSystem
from pfkit.solver.state import State
from pfkit.syntax.arrays import Floats
from pfkit.syntax.codes import GUESSED, NOT_MODELLED

# The controls that the DC method applies. Most of the others act only on Mvar and voltage magnitudes.
DC_CONTROLS = frozenset({"area_interchange", "distributed_slack"})
_SUBJECTS = {
    "lines": "line {from_bus}-{to_bus}",
    "transformers": "transformer {from_bus}-{to_bus}",
    "facts": "FACTS device {name}",
}


def susceptances(state: State) -> Floats:
    """The weights of the fast-decoupled matrix B'. A branch without reactance counts by its resistance."""
    r, x = state.parameters.impedance.real, state.parameters.impedance.imag
    x = np.where(np.abs(x) < LEAST_IMPEDANCE_PU, np.maximum(np.abs(r), LEAST_IMPEDANCE_PU), x)
    return state.parameters.conducts / x


def laplacian(state: State, weight: Floats) -> Floats:
    """The entries, on the topology's pattern, of the matrix that these branch weights make."""
    own = weight.astype(complex)
    return assemble(state.topology, TwoPorts(own, -own, -own, own)).real


def dc_flows(state: State) -> Floats:
    """The active power through each branch, at the present angles."""
    branches, parameters = state.topology.branches, state.parameters
    shift = parameters.from_angle - parameters.to_angle
    return _tapped_susceptances(state) * (state.va[branches.from_node] - state.va[branches.to_node] - shift)


def solve_angles(state: State, system: BlockSystem, injected: Floats) -> Floats:
    """Set the angles, and return the active power that each node then lacks."""
    size, branches = state.topology.size, state.topology.branches

    def unmet() -> Floats:
        flow = dc_flows(state)
        leaving: Floats = sum_at(branches.from_node, flow, size) - sum_at(branches.to_node, flow, size)
        return leaving - injected

    free = state.topology.live & ~state.swing
    matrix = laplacian(state, _tapped_susceptances(state)).astype(complex)
    state.va -= system.spare.solve_complex(matrix, (unmet() * free).astype(complex), ~free).real
    return unmet()


def report_simplifications(state: State) -> None:
    """Warn of the branches whose data the DC method replaces or leaves out."""
    branches, parameters = state.topology.branches, state.parameters
    live = branches.closed & state.topology.live[branches.from_node]
    r, x = np.abs(parameters.impedance.real), np.abs(parameters.impedance.imag)
    resistive = live & parameters.conducts & (x < LEAST_IMPEDANCE_PU) & (r >= LEAST_IMPEDANCE_PU)
    conductance = live & ((parameters.from_shunt.real != 0) | (parameters.to_shunt.real != 0))
    for name, subject in _SUBJECTS.items():
        table, at = state.net.tables[name], branches.span[name]
        message = f"{subject} has resistance but no reactance, so the DC method gives it no angle difference"
        state.report.rows(GUESSED, table, resistive[at], message)
        message = f"the DC method leaves out the MW that the shunt conductance of {subject} draws"
        state.report.rows(NOT_MODELLED, table, conductance[at], message)


def _tapped_susceptances(state: State) -> Floats:
    parameters, x = state.parameters, state.parameters.impedance.imag
    x = np.where(np.abs(x) < LEAST_IMPEDANCE_PU, LEAST_IMPEDANCE_PU, x)
    return parameters.conducts / (x * parameters.from_ratio * parameters.to_ratio)
