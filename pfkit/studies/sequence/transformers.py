"""Transformers in the zero sequence. Arrays have a row for each winding and a column for each transformer.

Each winding is a leg of a star. A grounded wye joins its leg to its bus, a delta joins it to ground, and an
ungrounded wye leaves it open.
"""

from typing import NamedTuple

import numpy as np

from pfkit.network.impedance import LEAST_IMPEDANCE_PU, BranchParameters, correction_factors, star_legs
from pfkit.network.lookup import Choice
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.sequence import ZERO_PAIRS
from pfkit.network.topology import Branches
from pfkit.studies.sequence.connections import read_connections
from pfkit.studies.sequence.elements import given_impedance, is_open, pair, reciprocal
from pfkit.studies.sequence.machines import bus_kv
from pfkit.syntax.arrays import Array, Bools, Complexes, Floats
from pfkit.syntax.codes import BAD_VALUE, IGNORED, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

POSITIVE_PAIRS = (("r_pu", "x_pu"), ("r23_pu", "x23_pu"), ("r31_pu", "x31_pu"))
_SUBJECT = "transformer {from_bus}-{to_bus} has no "


class _Windings(NamedTuple):
    closed: Bools  # Connected to its bus.
    passes: Bools  # A grounded wye.
    delta: Bools
    ratio: Floats
    angle: Floats


class Ends(NamedTuple):
    """What the zero sequence adds to each branch's parameters."""

    neutral: Complexes
    from_passes: Bools
    to_passes: Bools


def zero_transformers(net: Network, branches: Branches, p: BranchParameters, report: Report) -> Ends:
    """Turn their positive-sequence parameters, in ``p``, into those of the zero sequence."""
    stars = _Stars(net, branches, p, report)
    count = len(branches)
    ends = Ends(np.zeros(count, complex), np.ones(count, bool), np.ones(count, bool))
    p.charging[branches.span["transformers"]] = 0
    stars.set_three_windings(p, ends)
    stars.set_two_windings(p, ends)
    stars.set_buried_deltas(p, ends)
    return ends


class _Stars:
    """Every transformer as a star, and how that becomes the branches of the topology."""

    def __init__(self, net: Network, branches: Branches, p: BranchParameters, report: Report) -> None:
        self._table = table = net.transformers
        self._three, self._legs = branches.three_winding, branches.legs()
        self._two = np.flatnonzero(peek(table, "tertiary_bus") == NO_BUS)
        self._first = branches.indices("transformers")
        closed = self._at_windings(branches.closed, branches.closed, False)
        energised = closed.copy()
        energised[:, self._three] = closed[:, self._three].any(axis=0)
        passes, delta = read_connections(net, energised, report)
        # A winding that is out of service is left out with all its data (PSS/E's data formats, 3.8).
        open_delta = delta & ~closed & (peek(table, "tertiary_bus") != NO_BUS)
        self._w = w = _Windings(
            closed,
            passes,
            delta & ~open_delta,
            self._at_windings(p.from_ratio, p.to_ratio, 1.0),
            self._at_windings(p.from_angle, p.to_angle, 0.0),
        )
        self._leakage, self._grounding = _leakage(net, w, report), _neutrals(net, w, report)
        self._earthing = closed * reciprocal(_by_winding(table, "earthing_r_pu", "earthing_x_pu"))
        self._conducts = (w.passes | w.delta) & closed
        message = (
            "the delta winding of transformer {from_bus}-{to_bus} is out of service, so it does not ground "
            "the star point; if only its terminals are open, keep the winding and its bus in service"
        )
        report.rows(IGNORED, table, open_delta.any(axis=0) & (passes & closed).any(axis=0), message)

    def _at_windings(self, at_from: Array, at_to: Array, absent: bool | float) -> Array:
        """Values at the ends of the branches, as a row for each winding."""
        values, plain = np.full((3, len(self._table)), absent), self._first[self._two]
        values[:2, self._two] = at_from[plain], at_to[plain]
        values[:, self._three] = at_from[self._legs]
        return values

    def set_three_windings(self, p: BranchParameters, ends: Ends) -> None:
        """Each leg is a branch. The core stands at the star point, on the first leg that is closed."""
        rows, legs, w = self._three, self._legs, self._w
        p.impedance[legs], p.conducts[legs] = self._leakage[:, rows], self._conducts[:, rows]
        p.from_angle[legs] = _reversal(w.angle[:, rows] - w.angle[w.passes[:, rows].argmax(axis=0), rows])
        p.from_shunt[legs], p.to_shunt[legs] = self._earthing[:, rows], 0
        ends.neutral[legs], ends.from_passes[legs] = self._grounding[:, rows], w.passes[:, rows]
        closed, core = w.closed[:, rows], reciprocal(pair(self._table, "core_r0_pu", "core_x0_pu")[0][rows])
        p.to_shunt[legs[closed.argmax(axis=0), np.arange(len(rows))]] = core * closed.any(axis=0)

    def set_two_windings(self, p: BranchParameters, ends: Ends) -> None:
        """The two legs are in series."""
        rows, at, w = self._two, self._first[self._two], self._w
        p.impedance[at] = self._leakage[:2, rows].sum(axis=0)
        p.conducts[at] = self._conducts[:2, rows].all(axis=0) & w.passes[:2, rows].any(axis=0)
        p.from_angle[at], p.to_angle[at] = _reversal(w.angle[0, rows] - w.angle[1, rows]), 0
        p.from_shunt[at], p.to_shunt[at] = self._earthing[:2, rows]
        ends.neutral[at] = self._grounding[:2, rows].sum(axis=0)
        ends.from_passes[at], ends.to_passes[at] = w.passes[:2, rows]

    def set_buried_deltas(self, p: BranchParameters, ends: Ends) -> None:
        """A third winding without terminals has no star point in the topology, so its star becomes a pi."""
        w = self._w
        rows = self._two[w.delta[2, self._two] & w.closed[0, self._two]]
        at, legs = self._first[rows], (self._leakage + self._grounding)[:, rows]
        series, to_ground = _without_star(legs, w.passes[:, rows], w.delta[:, rows])
        p.impedance[at], p.conducts[at], ends.neutral[at] = reciprocal(series), series != 0, 0
        p.from_shunt[at] += to_ground[0] / w.ratio[0, rows] ** 2
        p.to_shunt[at] += to_ground[1] / w.ratio[1, rows] ** 2


def _by_winding(table: Table, real: str, imaginary: str) -> Complexes:
    return np.array([pair(table, f"{w}_{real}", f"{w}_{imaginary}")[0] for w in WINDINGS])


def _reversal(angle: Floats) -> Floats:
    """Exchanging phases does not turn the zero sequence, but reversing a winding does: clock 2, 6 and 10."""
    return np.where(np.abs(np.cos(3 * angle) + 1) < 1e-9, np.pi, 0.0)


def _leakage(net: Network, w: _Windings, report: Report) -> Complexes:
    """The legs of the star, after impedance correction. Those of two windings add up to the whole."""
    table = net.transformers
    zero, given = map(np.array, zip(*(given_impedance(table, *names) for names in ZERO_PAIRS), strict=True))
    pairs = np.where(given, zero, [pair(table, *names)[0] for names in POSITIVE_PAIRS])
    three, conducts = peek(table, "tertiary_bus") != NO_BUS, w.passes | w.delta
    needed = conducts & np.roll(conducts, -1, axis=0) & (w.passes & w.closed).any(axis=0)
    message = _SUBJECT + "zero-sequence impedance, and is given its positive-sequence one"
    report.rows(MISSING_DATA, table, (needed & ~given).any(axis=0), message, "x0_pu")
    infinite = np.any([is_open(table, *names) for names in ZERO_PAIRS] & needed, axis=0)
    message = _SUBJECT + "finite zero-sequence impedance; to open a winding, make its connection wye"
    report.rows(BAD_VALUE, table, infinite, message, "x0_pu")
    lacking = ~three & w.delta[2] & w.closed[0] & ~given[1:].all(axis=0)
    report.rows(BAD_VALUE, table, lacking, _SUBJECT + "impedances to its buried delta", "w1_w3_x0_pu")
    if not any(peek(table, f"{winding}_correction_table").any() for winding in WINDINGS):
        return star_legs(pairs)
    factors = correction_factors(net, w.ratio, np.degrees(w.angle), Report())
    factors = np.where(three, factors, factors[0] * factors[1])
    by_pairs = Choice(table, "corrected", report).among("pairs")
    return np.where(by_pairs, star_legs(pairs * factors), star_legs(pairs) * factors)


def _neutrals(net: Network, w: _Windings, report: Report) -> Complexes:
    """What the grounding adds to each leg. A shared neutral carries the amperes of both windings."""
    table = net.transformers
    added: Complexes = 3 * _by_winding(table, "grounding_r_pu", "grounding_x_pu") * w.passes / w.ratio**2
    ohms = pair(table, "neutral_r_ohm", "neutral_x_ohm")[0] * w.closed.any(axis=0)
    if ohms.any():
        kv = np.array([bus_kv(net, table, column) for column in WINDING_BUSES[:2]])
        message = _SUBJECT + "base voltages, which its shared neutral needs"
        report.rows(BAD_VALUE, table, (ohms != 0) & ~(kv > 0).all(axis=0), message, "neutral_x_ohm")
        a, b = w.passes[:2] / (np.where(kv > 0, kv, 1) * w.ratio[:2])
        b *= np.cos(_reversal(w.angle[0] - w.angle[1]))
        # The drop is 3 Zn (a I1 + b I2), in which a and b turn each winding's current into amperes.
        added += 3 * ohms * net.base_mva * np.array([a * (a - b), b * (b - a), a * b])
    return added


def _without_star(legs: Complexes, passes: Bools, delta: Bools) -> tuple[Complexes, Complexes]:
    """The pi of a star whose third leg is grounded: its series admittance, and those to ground."""
    y = (passes | delta) / np.where(np.abs(legs) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, legs)
    to_buses, star = (y * passes)[:2], reciprocal(y.sum(axis=0))
    return to_buses[0] * to_buses[1] * star, to_buses * (y * delta).sum(axis=0) * star
