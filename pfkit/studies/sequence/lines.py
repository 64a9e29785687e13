"""The branches of a sequence network, and the zero-sequence coupling between lines.

``sequence_branches`` starts from the branch parameters of the power flow. In the negative sequence it
reverses the phase shifts. In the zero sequence it puts in the lines' own data, and ``transformers`` does the
same for the windings.

Coupled lines obey V = Zp I, where V is the voltage along each line and the primitive impedance matrix Zp has
the lines' own impedances on its diagonal and the mutual impedances off it. ``Mutuals.couplings`` inverts Zp
for each group of coupled lines.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Ints
from pfkit.core.diagnostics import BAD_VALUE, IGNORED, MISSING_DATA, OVER_LIMIT, UNMATCHED, Report, fail
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.admittance import BranchParameters, TwoPorts, branch_parameters, two_ports
from pfkit.network.columns import finite, finite_pair
from pfkit.network.graph import components
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.topology import Branches
from pfkit.studies.sequence.elements import (
    NEGATIVE,
    ZERO,
    at_order,
    given_impedance,
    inductive_at_order,
    is_open,
    psse_defaults,
    reciprocal,
)
from pfkit.studies.sequence.transformers import zero_transformers

# Lines that are coupled, directly or through others, make one dense matrix.
LARGEST_GROUP = 2000


# The usual ratio of an overhead line's zero-sequence impedance to its positive-sequence one.
LINE_ZERO_RATIO = 3.0
# A tie's zero-sequence impedance is dropped. Below about this size, that gets no warning.
_SMALL_PU = 1e-4


class Couplings(NamedTuple):
    """Terms of the inverse primitive matrix.

    Each adds ``admittance`` times the voltage along ``other`` to the current along ``branch``.
    """

    branch: Ints
    other: Ints
    admittance: Complexes


class Mutuals(NamedTuple):
    """Pairs of coupled branches and their mutual impedances, with the polarity dots at the from ends."""

    first: Ints
    second: Ints
    impedance: Complexes

    def at_order(self, order: float) -> "Mutuals":
        return self._replace(impedance=inductive_at_order(self.impedance, order))

    def couplings(self, series: Complexes) -> Couplings:
        """The inverse of the primitive impedance matrix, less the admittance that each line has alone."""
        lines, ends = sorting.unique([self.first, self.second], return_inverse=True)
        first, second = ends.reshape(2, -1)
        group = components(len(lines), first, second)
        sizes, by_group = np.bincount(group)[group], sorting.argsort(group, kind="stable")
        parts = [Couplings(self.first[:0], self.first[:0], self.impedance[:0])]
        for size in sorting.unique(sizes).tolist():  # Groups of one size are inverted together.
            if size > LARGEST_GROUP:
                fail(OVER_LIMIT, f"{size} lines are coupled to one another, and the limit is {LARGEST_GROUP}")
            members = by_group[sizes[by_group] == size]
            slot = np.zeros(len(lines), np.int64)
            slot[members] = np.arange(len(members))
            here, branches = sizes[first] == size, lines[members].reshape(-1, size)
            mutual = np.zeros((len(members), size), complex)
            for row, column in ((first, second), (second, first)):
                np.add.at(mutual, (slot[row[here]], slot[column[here]] % size), self.impedance[here])
            parts.append(_inverted(branches, series[branches], mutual.reshape(-1, size, size)))
        return Couplings(*map(np.concatenate, zip(*parts, strict=True)))


NO_MUTUALS = Mutuals(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, complex))


@dataclass
class SequenceBranches:
    """The branches in one sequence, row for row with ``Topology.branches``.

    An end that is not connected is a winding that blocks zero-sequence current. For a delta, the series
    impedance goes to ground there, and not to the bus.
    """

    parameters: BranchParameters
    neutral: Complexes  # Three times the grounding impedances, in series with the branch.
    from_connected: Bools
    to_connected: Bools
    winding: Bools  # A transformer, or a leg of one.
    earthing: Bools  # Its shunts are windings too, with R and L in series.
    mutuals: Mutuals = NO_MUTUALS

    def at_order(self, order: float) -> Self:
        """The branches at a harmonic order, with constant resistances, inductances and capacitances."""
        p = self.parameters.copy()
        leakage = inductive_at_order(p.impedance, order)
        p.impedance = np.where(self.winding, leakage, at_order(p.impedance, order))
        p.charging = p.charging * np.where(p.charging > 0, order, 1 / order)
        for shunt in (p.from_shunt, p.to_shunt):
            in_series = reciprocal(inductive_at_order(reciprocal(shunt[self.earthing]), order))
            shunt[:] = at_order(shunt, order)
            shunt[self.earthing] = in_series
        mutuals = self.mutuals.at_order(order)
        return replace(self, parameters=p, neutral=at_order(self.neutral, order), mutuals=mutuals)

    def ports(self) -> TwoPorts:
        """The two-port admittances without mutual coupling, which ``mutuals.couplings`` adds."""
        p = self.parameters
        ports = two_ports(replace(p, impedance=p.impedance + self.neutral))
        through = self.from_connected & self.to_connected
        return TwoPorts(
            np.where(self.from_connected, ports.ff, p.from_shunt),
            ports.ft * through,
            ports.tf * through,
            np.where(self.to_connected, ports.tt, p.to_shunt),
        )

    def grounded_ends(self) -> tuple[Bools, Bools]:
        """Whether each branch gives its from node, and its to node, a path to ground."""
        p = self.parameters
        inner = (p.charging != 0) | (p.conducts & (self.from_connected != self.to_connected))
        return (p.from_shunt != 0) | (inner & self.from_connected), (p.to_shunt != 0) | (
            inner & self.to_connected
        )


def sequence_branches(net: Network, branches: Branches, sequence: int, report: Report) -> SequenceBranches:
    """The branches of one sequence at the fundamental frequency."""
    count, parameters = len(branches), branch_parameters(net, branches)
    winding = np.zeros(count, bool)
    for span in ("transformers", *WINDINGS[1:]):
        winding[branches.span[span]] = True
    if sequence == ZERO:
        _zero_lines(net, branches, parameters, report)
        neutral, from_connected, to_connected = zero_transformers(net, branches, parameters, report)
        mutuals = read_mutuals(net, branches, parameters.conducts, report)
        return SequenceBranches(parameters, neutral, from_connected, to_connected, winding, winding, mutuals)
    if sequence == NEGATIVE:
        parameters.from_angle, parameters.to_angle = -parameters.from_angle, -parameters.to_angle
    connected = np.ones(count, bool)
    return SequenceBranches(parameters, np.zeros(count, complex), connected, connected, winding, ~connected)


def _inverted(branches: Ints, own: Complexes, mutual: Complexes) -> Couplings:
    identity = np.eye(branches.shape[1])
    try:
        added = np.linalg.inv(mutual + identity * own[:, None]) - identity / own[:, None]
    except np.linalg.LinAlgError:
        fail(
            BAD_VALUE, "a mutual impedance is as large as the lines' own, so their currents have no solution"
        )
    branch, other = np.broadcast_arrays(branches[:, :, None], branches[:, None, :])
    return Couplings(branch.ravel(), other.ravel(), added.ravel())


def read_mutuals(net: Network, branches: Branches, conducts: Bools, report: Report) -> Mutuals:
    """Read ``net.mutuals``, keeping the pairs in which both lines conduct."""
    table = net.mutuals
    if not len(table):
        return NO_MUTUALS
    (first, sign), (second, other_sign) = (_find(net.lines, table, line) for line in ("first", "second"))
    found = (first >= 0) & (second >= 0) & (first != second)
    subject = "the coupling of {first_from_bus}-{first_to_bus} and {second_from_bus}-{second_to_bus}"
    report.rows(UNMATCHED, table, ~found, subject + " does not name two lines of the case, and is left out")
    impedance = finite_pair(table, "r_pu", "x_pu", report, found) * sign * other_sign
    rows = np.flatnonzero(found)
    ends = branches.indices("lines")[[first[rows], second[rows]]]
    tied = branches.tie[ends].any(axis=0)
    report.rows(IGNORED, table, rows[tied], subject + " has a line without impedance, and is left out")
    used = conducts[ends].all(axis=0)
    return Mutuals(ends[0, used], ends[1, used], impedance[rows[used]])


def _find(lines: Table, mutuals: Table, line: str) -> tuple[Ints, Ints]:
    """The row of the first or second line of each coupling, and a sign: -1 if it is named in reverse."""
    names = ("from_bus", "to_bus", "circuit")
    start, end, circuit = (peek(mutuals, f"{line}_{name}") for name in names)
    line_keys = [peek(lines, name) for name in names]
    forward, backward = (
        matching_rows([start, end, circuit], line_keys),
        matching_rows([end, start, circuit], line_keys),
    )
    return np.where(forward >= 0, forward, backward), np.where(forward >= 0, 1, -1)


def _zero_lines(net: Network, branches: Branches, p: BranchParameters, report: Report) -> None:
    """Replace the lines' positive-sequence parameters in ``p`` by their zero-sequence ones."""
    lines, at = net.lines, branches.span["lines"]
    impedance, given = given_impedance(lines, "r0_pu", "x0_pu")
    opened, closed = is_open(lines, "r0_pu", "x0_pu"), branches.closed[at]
    missing = ~given & ~opened
    if psse_defaults(net):
        opened, fallback = opened | missing, "is open in that sequence, as in PSS/E"
    else:
        fallback = "is given three times its positive-sequence one (or once, for a series capacitor)"
    message = f"line {{from_bus}}-{{to_bus}} has no zero-sequence impedance, and {fallback}"
    report.rows(MISSING_DATA, lines, p.conducts[at] & missing, message, "x0_pu")
    # A sequence file gives a tie zeros, which are read as open.
    not_a_tie = np.abs(impedance) > LINE_ZERO_RATIO * max(net.settings.zero_impedance_pu, _SMALL_PU)
    not_a_tie |= opened & (not psse_defaults(net))
    message = "line {from_bus}-{to_bus} has no impedance, so it joins its buses in the zero sequence too"
    report.rows(IGNORED, lines, branches.tie[at] & not_a_tie, message, "x0_pu")
    estimate = p.impedance[at] * np.where(p.impedance[at].imag > 0, LINE_ZERO_RATIO, 1)
    p.impedance[at] = np.where(given, impedance, estimate)
    p.conducts[at] &= ~opened
    p.charging[at] = finite(lines, "charging0_pu", report, closed)
    for end, shunt in (("from", p.from_shunt), ("to", p.to_shunt)):
        own = finite_pair(lines, f"{end}_g0_pu", f"{end}_b0_pu", report, closed)
        shunt[at] = np.where(opened | ~np.isnan(peek(lines, "x0_pu")), own, shunt[at])
