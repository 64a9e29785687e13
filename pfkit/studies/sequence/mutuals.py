"""Zero-sequence coupling between lines."""

from typing import NamedTuple

import numpy as np

from pfkit.network.graph import components
from pfkit.network.lookup import finite_pair, matching_rows
from pfkit.network.model import Network
from pfkit.network.topology import Branches
from pfkit.studies.sequence.elements import inductive_at_order
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes, Ints
from pfkit.syntax.codes import BAD_VALUE, IGNORED, OVER_LIMIT, UNMATCHED
from pfkit.syntax.diagnostics import Report, fail
from pfkit.syntax.table import Table, peek

# Lines that are coupled, directly or through others, make one dense matrix.
LARGEST_GROUP = 2000


class Couplings(NamedTuple):
    """Each adds ``admittance`` times the voltage along ``other`` to the current along ``branch``."""

    branch: Ints
    other: Ints
    admittance: Complexes


class Mutuals(NamedTuple):
    """Pairs of branches, with the dots at their from ends."""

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
    """The couplings between lines that both conduct."""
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
    """The row of a line, and -1 for the sign where the dot is at its to end."""
    names = ("from_bus", "to_bus", "circuit")
    start, end, circuit = (peek(mutuals, f"{line}_{name}") for name in names)
    held = [peek(lines, name) for name in names]
    forward, backward = matching_rows([start, end, circuit], held), matching_rows([end, start, circuit], held)
    return np.where(forward >= 0, forward, backward), np.where(forward >= 0, 1, -1)
