"""Building blocks of the sequence networks, and the shunts in each sequence.

The first part has the helpers that all equipment uses: scaling with frequency, reading pairs of columns as
complex numbers, and reading phasors from a solved power flow. The second gives the admittances of fixed and
switched shunts, per unit on the system base. ``network.shunt_steps`` finds which steps of a switched
shunt are switched in.

An impedance or admittance of 0 means that the element is absent.
"""

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Ints
from pfkit.core.diagnostics import GUESSED, MISSING_DATA, Report
from pfkit.core.table import Table, peek
from pfkit.network.admittance import shunt_admittances
from pfkit.network.model import Network
from pfkit.network.shunt_steps import block_values, in_any_order, steps_switched_in, zero_sequence_mva
from pfkit.network.topology import Topology
from pfkit.solver.solution import Solution

ZERO, POSITIVE, NEGATIVE = 0, 1, 2
SEQUENCES = ("zero", "positive", "negative")


def at_order(immittance: Complexes, order: float) -> Complexes:
    """Scale a series impedance, or a parallel admittance, from the fundamental to a harmonic order.

    In both, a positive imaginary part is proportional to frequency, and a negative one inversely so.
    """
    factor = np.where(immittance.imag > 0, order, 1 / order)
    return np.asarray(immittance.real + 1j * immittance.imag * factor)


def inductive_at_order(impedance: Complexes, order: float) -> Complexes:
    """Scale an impedance whose reactance is inductive even when it is negative.

    That is so for a leg of a transformer's star equivalent, and for a mutual impedance.
    """
    return np.asarray(impedance.real + 1j * order * impedance.imag)


def reciprocal(values: Complexes) -> Complexes:
    """``1 / values``, except that 0 stays 0, since it marks an absent element."""
    inverse: Complexes = np.divide(1, values, out=np.zeros(values.shape, complex), where=values != 0)
    return inverse


def pair(table: Table, real: str, imaginary: str) -> tuple[Complexes, Bools]:
    """Two columns as complex numbers, and the rows that give either. What is not given is 0."""
    parts = np.array([peek(table, real), peek(table, imaginary)])
    given = np.isfinite(parts)
    parts[~given] = 0
    return parts[0] + 1j * parts[1], given[0] | given[1]


def given_impedance(table: Table, resistance: str, reactance: str) -> tuple[Complexes, Bools]:
    """Two columns as an impedance, and the rows that give one.

    A row gives none if it has no reactance, or if both parts are 0.
    """
    impedance = pair(table, resistance, reactance)[0] * np.isfinite(peek(table, reactance))
    return impedance, impedance != 0


def is_open(table: Table, real: str, imaginary: str) -> Bools:
    """The rows in which an impedance is infinite."""
    return np.asarray(np.isinf(peek(table, real)) | np.isinf(peek(table, imaginary)))


def psse_defaults(net: Network) -> bool:
    """Whether absent data has the meaning that it has in a PSS/E sequence file."""
    return bool((peek(net.sequence_options, "missing") == "psse").any())


def node_voltages(solution: Solution) -> Complexes:
    """The voltage phasor of each node, or 0 where the node is dead."""
    state = solution._outcome.state
    return np.where(state.topology.live, state.vm * np.exp(1j * state.va), 0)


def branch_currents(solution: Solution) -> Complexes:
    """The current into each branch, ties included. Row 0 has the from ends, and row 1 the to ends."""
    ends = solution._outcome.state.topology.branches
    voltages = node_voltages(solution)[[ends.from_node, ends.to_node]]
    powers = np.array(solution._outcome.flows) / solution.network.base_mva
    currents: Complexes = np.conj(powers * reciprocal(voltages))
    return currents


def shunt_elements(
    net: Network, topology: Topology, name: str, sequence: int, report: Report
) -> tuple[Ints, Complexes]:
    """The node and admittance of each row of ``shunts`` or ``switched_shunts``, at the fundamental."""
    table = net.tables[name]
    points, admittance = shunt_admittances(net, topology, name, report)
    if sequence == ZERO:
        zero, given = (
            pair(table, "g0_mw", "b0_mvar") if name == "shunts" else zero_sequence_mva(table, report)
        )
        message = "the shunt at bus {bus} has no zero-sequence admittance, and is taken as ungrounded"
        report.rows(MISSING_DATA, table, (admittance != 0) & ~given, message)
        admittance = zero * peek(table, "in_service") / net.base_mva
    return topology.node_of_point[points], admittance


def reactors_beside_capacitors(net: Network, sequence: int, report: Report) -> Complexes:
    """The admittance of each switched shunt's reactors, where capacitors are switched in with them.

    The two change with frequency in opposite ways, so their sum at the fundamental is not enough.
    """
    table = net.switched_shunts
    size = block_values(table, "step_mvar")
    has_both = np.asarray((size > 0).any(axis=0) & (size < 0).any(axis=0))
    value = block_values(table, "step0_mvar") if sequence == ZERO else size
    steps, certain = steps_switched_in(table, has_both, size.clip(max=0))
    if sequence != ZERO:
        message = (
            "the {b_mvar:g} Mvar of the switched shunt at bus {bus} do not tell which of its capacitors "
            "and reactors are switched in, so as few as possible are taken"
        )
        report.rows(GUESSED, table, has_both & in_any_order(table) & ~certain, message, "b_mvar")
    both_in = (steps * size > 0).any(axis=0) & ~((steps > 0) & np.isnan(value)).any(axis=0)
    mvar = np.where((steps > 0) & (size < 0) & both_in, steps * value, 0).sum(axis=0)
    return np.asarray(1j * mvar * peek(table, "in_service") / net.base_mva)
