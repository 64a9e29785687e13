"""Building blocks of the sequence networks, and the shunts in each sequence.

The first part has the helpers that all equipment uses: scaling with frequency, reading pairs of columns as
complex numbers, and reading phasors from a solved power flow. The second gives the admittances of fixed and
switched shunts, per unit on the system base. A switched shunt states only its total Mvar, so the steps that
are switched in must be worked out from that.

An impedance or admittance of 0 means that the element is absent.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import GUESSED, MISSING_DATA, Report
from pfkit.core.table import Table, peek
from pfkit.network.admittance import shunt_admittances
from pfkit.network.model import Network
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.network.topology import Topology
from pfkit.solver.solution import Solution

ZERO, POSITIVE, NEGATIVE = 0, 1, 2
SEQUENCES = ("zero", "positive", "negative")


_SAME_MVAR = 0.011  # Files store a shunt's setting to 0.01 Mvar.
_MOST_COMBINATIONS = 100_000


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
        zero, given = pair(table, "g0_mw", "b0_mvar") if name == "shunts" else _zero_sequence(table, report)
        message = "the shunt at bus {bus} has no zero-sequence admittance, and is taken as ungrounded"
        report.rows(MISSING_DATA, table, (admittance != 0) & ~given, message)
        admittance = zero * peek(table, "in_service") / net.base_mva
    return topology.node_of_point[points], admittance


def reactors_beside_capacitors(net: Network, sequence: int, report: Report) -> Complexes:
    """The admittance of each switched shunt's reactors, where capacitors are switched in with them.

    The two change with frequency in opposite ways, so their sum at the fundamental is not enough.
    """
    table = net.switched_shunts
    size = _blocks(table, "step_mvar")
    has_both = np.asarray((size > 0).any(axis=0) & (size < 0).any(axis=0))
    value = _blocks(table, "step0_mvar") if sequence == ZERO else size
    steps, certain = _steps_switched_in(table, has_both, size.clip(max=0))
    if sequence != ZERO:
        message = (
            "the {b_mvar:g} Mvar of the switched shunt at bus {bus} do not tell which of its capacitors "
            "and reactors are switched in, so as few as possible are taken"
        )
        report.rows(GUESSED, table, has_both & _in_any_order(table) & ~certain, message, "b_mvar")
    both_in = (steps * size > 0).any(axis=0) & ~((steps > 0) & np.isnan(value)).any(axis=0)
    mvar = np.where((steps > 0) & (size < 0) & both_in, steps * value, 0).sum(axis=0)
    return np.asarray(1j * mvar * peek(table, "in_service") / net.base_mva)


def _zero_sequence(table: Table, report: Report) -> tuple[Complexes, Bools]:
    """The zero-sequence Mvar of each switched shunt, and whether its data gives that.

    The same steps are switched in as in the positive sequence (PSS/E's data formats, 3.9).
    """
    size, zero = _blocks(table, "step_mvar"), _blocks(table, "step0_mvar")
    has_data = np.asarray(~np.isnan(zero).all(axis=0))
    steps, certain = _steps_switched_in(table, has_data, zero)
    used = steps > 1e-9
    given = np.asarray(used.any(axis=0) & ~(used & np.isnan(zero)).any(axis=0))
    # If every block has the same ratio of B0 to B1, it does not matter which of them make up the setting.
    ratio = zero / np.where(size != 0, size, np.nan)
    alike = np.fmax.reduce(ratio) - np.fmin.reduce(ratio) < 1e-9
    reached = np.abs((steps * size).sum(axis=0) - peek(table, "b_mvar")) < _SAME_MVAR
    doubtful = ~reached | (~certain & ~alike & (peek(table, "mode") != "continuous"))
    message = (
        "the {b_mvar:g} Mvar of the switched shunt at bus {bus} do not match exactly one combination of its "
        "steps, so its zero sequence takes the first blocks that give them, as far as they go"
    )
    report.rows(GUESSED, table, peek(table, "in_service") & given & doubtful, message, "b_mvar")
    return 1j * (steps * np.nan_to_num(zero)).sum(axis=0) * given, given


def _blocks(table: Table, column: str) -> Array:
    """One field of every block, with a row for each block and a column for each switched shunt."""
    return np.array([peek(table, f"block{k}_{column}") for k in range(1, SHUNT_BLOCKS + 1)])


def _in_any_order(table: Table) -> Bools:
    switching = (peek(table, "order") == "nearest") & (peek(table, "mode") != "continuous")
    return np.asarray(switching & peek(table, "in_service") & (peek(table, "b_mvar") != 0))


def _steps_switched_in(table: Table, wanted: Bools, effect: Floats) -> tuple[Floats, Bools]:
    """How many steps of each block make up ``b_mvar``, and whether that is certain.

    Normally the blocks of one sign are switched in the order listed. For the ``wanted`` shunts that may
    switch in any order, every combination is tried. ``effect`` is the quantity of interest for one step of
    each block; combinations with the same total of it count as one.
    """
    present, size = peek(table, "b_mvar"), _blocks(table, "step_mvar")
    available = (_blocks(table, "steps") * _blocks(table, "in_service")).clip(min=0) * (size != 0)
    whole = np.maximum(available * size * np.sign(present), 0)
    before = np.cumsum(whole, axis=0) - whole
    steps = available * np.clip((np.abs(present) - before) / np.where(whole > 0, whole, np.inf), 0, 1)
    certain = np.abs((np.round(steps) * size).sum(axis=0) - present) < _SAME_MVAR
    for row in np.flatnonzero(wanted & _in_any_order(table)):
        found = _combinations(present[row], available[:, row], size[:, row], effect[:, row])
        if len(found) and not certain[row]:
            steps[:, row] = found[0]
        certain[row] = len(found) == 1
    return steps, certain


def _combinations(mvar: float, available: Ints, size: Floats, effect: Floats) -> Ints:
    """The combinations of steps that add up to ``mvar``, or none if there are too many to try.

    There is one row for each distinct total of ``effect``, and those with the fewest steps come first.
    """
    counts = np.zeros((1, len(size)), np.int64)
    # NaN becomes a huge value, so that a block with missing data differs from one whose effect is 0.
    totals_of = np.stack([size, np.nan_to_num(effect, nan=1e9)], axis=1)
    for block in np.flatnonzero(available):
        choices = available[block] + 1
        if len(counts) * int(choices) > _MOST_COMBINATIONS:
            return counts[:0]
        counts = np.tile(counts, (choices, 1))
        counts[:, block] = np.repeat(np.arange(choices), len(counts) // choices)
        counts = counts[sorting.argsort(counts.sum(axis=1), kind="stable")]
        counts = counts[
            sorting.sort(sorting.unique(np.round(counts @ totals_of, 4), axis=0, return_index=True)[1])
        ]
    return counts[np.abs(counts @ size - mvar) < _SAME_MVAR]
