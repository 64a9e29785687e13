"""Transformers in the zero sequence.

Each transformer is a star equivalent with one leg for each winding. The winding's connection decides where
the outer end of its leg goes:

- grounded wye: to its bus, through three times the neutral impedance;
- delta: to ground, since the current circulates inside the winding;
- ungrounded wye: nowhere, so the leg is open.

The stars are then mapped onto the branches of the topology. Arrays have a row for each winding and a column
for each transformer.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats
from pfkit.core.diagnostics import BAD_VALUE, IGNORED, MISSING_DATA, Code, Report
from pfkit.core.table import Table, peek
from pfkit.network.admittance import LEAST_IMPEDANCE_PU, BranchParameters, correction_factors, star_legs
from pfkit.network.columns import Choice
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.sequence import ZERO_PAIRS
from pfkit.network.topology import Branches
from pfkit.studies.sequence.elements import given_impedance, is_open, pair, psse_defaults, reciprocal
from pfkit.studies.sequence.machines import bus_kv
from pfkit.studies.vector_groups import winding_letters

NO_PHASE_SHIFT = Code(
    "no-phase-shift", "note", "A transformer between a delta and a wye has no angle, and is not given one."
)

_LETTERS = {"grounded_wye": "YN", "wye": "Y", "delta": "D"}


POSITIVE_PAIRS = (("r_pu", "x_pu"), ("r23_pu", "x23_pu"), ("r31_pu", "x31_pu"))
_SUBJECT = "transformer {from_bus}-{to_bus} has no "


class ZeroSequenceEnds(NamedTuple):
    """What the zero sequence adds to each branch's parameters."""

    neutral: Complexes
    from_connected: Bools
    to_connected: Bools


def zero_transformers(
    net: Network, branches: Branches, p: BranchParameters, report: Report
) -> ZeroSequenceEnds:
    """Replace the transformers' positive-sequence parameters in ``p`` by their zero-sequence ones."""
    stars = _Stars(net, branches, p, report)
    count = len(branches)
    ends = ZeroSequenceEnds(np.zeros(count, complex), np.ones(count, bool), np.ones(count, bool))
    p.charging[branches.span["transformers"]] = 0
    stars.set_three_windings(p, ends)
    stars.set_two_windings(p, ends)
    stars.set_buried_deltas(p, ends)
    return ends


class _Stars:
    """The star equivalent of every transformer. The ``set_`` methods write it into the branches."""

    def __init__(self, net: Network, branches: Branches, p: BranchParameters, report: Report) -> None:
        self._table = table = net.transformers
        self._three, self._legs = branches.three_winding, branches.legs()
        self._two = np.flatnonzero(peek(table, "tertiary_bus") == NO_BUS)
        self._first = branches.indices("transformers")
        closed = self._at_windings(branches.closed, branches.closed, False)
        energised = closed.copy()
        energised[:, self._three] = closed[:, self._three].any(axis=0)
        grounded_wye, delta = read_connections(net, energised, report)
        # A winding that is out of service is left out with all its data (PSS/E's data formats, 3.8).
        open_delta = delta & ~closed & (peek(table, "tertiary_bus") != NO_BUS)
        self._w = w = _Windings(
            closed,
            grounded_wye,
            delta & ~open_delta,
            self._at_windings(p.from_ratio, p.to_ratio, 1.0),
            self._at_windings(p.from_angle, p.to_angle, 0.0),
        )
        self._leakage, self._grounding = _leakage(net, w, report), _neutrals(net, w, report)
        self._earthing = closed * reciprocal(_by_winding(table, "earthing_r_pu", "earthing_x_pu"))
        self._conducts = (w.grounded_wye | w.delta) & closed
        message = (
            "the delta winding of transformer {from_bus}-{to_bus} is out of service, so it does not ground "
            "the star point; if only its terminals are open, keep the winding and its bus in service"
        )
        report.rows(IGNORED, table, open_delta.any(axis=0) & (grounded_wye & closed).any(axis=0), message)

    def _at_windings(self, at_from: Array, at_to: Array, absent: bool | float) -> Array:
        """Values at the ends of the branches, as a row for each winding."""
        values, plain = np.full((3, len(self._table)), absent), self._first[self._two]
        values[:2, self._two] = at_from[plain], at_to[plain]
        values[:, self._three] = at_from[self._legs]
        return values

    def set_three_windings(self, p: BranchParameters, ends: ZeroSequenceEnds) -> None:
        """Make each leg a branch. The core's admittance goes at the star point, on the first closed leg."""
        rows, legs, w = self._three, self._legs, self._w
        p.impedance[legs], p.conducts[legs] = self._leakage[:, rows], self._conducts[:, rows]
        p.from_angle[legs] = _reversal(
            w.angle[:, rows] - w.angle[w.grounded_wye[:, rows].argmax(axis=0), rows]
        )
        p.from_shunt[legs], p.to_shunt[legs] = self._earthing[:, rows], 0
        ends.neutral[legs], ends.from_connected[legs] = self._grounding[:, rows], w.grounded_wye[:, rows]
        closed, core = w.closed[:, rows], reciprocal(pair(self._table, "core_r0_pu", "core_x0_pu")[0][rows])
        p.to_shunt[legs[closed.argmax(axis=0), np.arange(len(rows))]] = core * closed.any(axis=0)

    def set_two_windings(self, p: BranchParameters, ends: ZeroSequenceEnds) -> None:
        """Put the two legs in series, as one branch."""
        rows, at, w = self._two, self._first[self._two], self._w
        p.impedance[at] = self._leakage[:2, rows].sum(axis=0)
        p.conducts[at] = self._conducts[:2, rows].all(axis=0) & w.grounded_wye[:2, rows].any(axis=0)
        p.from_angle[at], p.to_angle[at] = _reversal(w.angle[0, rows] - w.angle[1, rows]), 0
        p.from_shunt[at], p.to_shunt[at] = self._earthing[:2, rows]
        ends.neutral[at] = self._grounding[:2, rows].sum(axis=0)
        ends.from_connected[at], ends.to_connected[at] = w.grounded_wye[:2, rows]

    def set_buried_deltas(self, p: BranchParameters, ends: ZeroSequenceEnds) -> None:
        """Turn the star into a pi where the tertiary has no terminals, as the topology has no star point."""
        w = self._w
        rows = self._two[w.delta[2, self._two] & w.closed[0, self._two]]
        at, legs = self._first[rows], (self._leakage + self._grounding)[:, rows]
        series, to_ground = _star_to_pi(legs, w.grounded_wye[:, rows], w.delta[:, rows])
        p.impedance[at], p.conducts[at], ends.neutral[at] = reciprocal(series), series != 0, 0
        p.from_shunt[at] += to_ground[0] / w.ratio[0, rows] ** 2
        p.to_shunt[at] += to_ground[1] / w.ratio[1, rows] ** 2


class WindingConnections(NamedTuple):
    """How each winding is connected. One that is neither of these is open."""

    grounded_wye: Bools
    delta: Bools


def stated_letters(table: Table, report: Report) -> Array:
    """The columns ``w1_connection`` to ``w3_connection`` as vector group letters; blank if unknown."""
    choices = [Choice(table, f"{winding}_connection", report) for winding in WINDINGS]
    letters = np.zeros((3, len(table)), "U2")
    for name, spelling in _LETTERS.items():
        letters[np.array([choice.among(name) for choice in choices])] = spelling
    return _without_open_neutrals(table, letters)


def _without_open_neutrals(table: Table, letters: Array) -> Array:
    opened = np.array([is_open(table, f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in WINDINGS])
    return np.where(opened & (letters == "YN"), "Y", letters)


def read_connections(net: Network, energised: Bools, report: Report) -> WindingConnections:
    """Each winding's connection, with a default and a warning where the sequence data has none."""
    table = net.transformers
    letters = stated_letters(table, report)
    unknown = (letters == "") & energised
    if psse_defaults(net):
        fallback = "is open in the zero sequence, as in PSS/E"
    else:
        fallback = "is taken as its vector group says, or else as grounded wye"
        letters = np.where(unknown, _without_open_neutrals(table, _by_vector_group(table)), letters)
    message = f"transformer {{from_bus}}-{{to_bus}} has no winding connections, and {fallback}"
    report.rows(MISSING_DATA, table, np.asarray(unknown.any(axis=0)), message, "w1_connection")
    return WindingConnections(letters == "YN", letters == "D")


def _by_vector_group(table: Table) -> Array:
    """The connections that the vector groups imply.

    A grounded zigzag grounds its own side and passes nothing on, so it is modelled as a grounded wye that
    faces a delta.
    """
    letters = winding_letters(table)[0]
    zigzag = letters == "ZN"
    facing = zigzag.any(axis=0) & (peek(table, "tertiary_bus") == NO_BUS)
    return np.select([zigzag | (letters == ""), facing], ["YN", "D"], letters)


def report_unshifted(net: Network, report: Report) -> None:
    """Add a note for each delta-wye transformer that has no phase shift.

    The 30 degrees turn the positive and negative sequences opposite ways, so phase quantities depend on them.
    """
    table = net.transformers
    stated = stated_letters(table, report)
    letters = np.where(stated == "", winding_letters(table)[0], stated)
    letters[2, peek(table, "tertiary_bus") == NO_BUS] = ""
    mixed = (letters == "D").any(axis=0) & sorting.isin(letters, ("Y", "YN")).any(axis=0)
    shifted = np.any([peek(table, f"{winding}_angle_deg") for winding in WINDINGS], axis=0)
    message = (
        "transformer {from_bus}-{to_bus} joins a delta and a wye but has no angle, "
        "so phase quantities and harmonics beyond it lack the shift of 30 degrees"
    )
    report.rows(NO_PHASE_SHIFT, table, peek(table, "in_service") & mixed & ~shifted, message, "w1_angle_deg")


class _Windings(NamedTuple):
    """The state of each winding. Ratios are per unit, and angles in radians."""

    closed: Bools  # Connected to its bus.
    grounded_wye: Bools
    delta: Bools
    ratio: Floats
    angle: Floats


def _by_winding(table: Table, real: str, imaginary: str) -> Complexes:
    return np.array([pair(table, f"{w}_{real}", f"{w}_{imaginary}")[0] for w in WINDINGS])


def _reversal(angle: Floats) -> Floats:
    """The zero-sequence phase shift, 0 or pi, for a positive-sequence one.

    Relabelling phases does not shift the zero sequence, but reversing a winding does (clock 2, 6 and 10).
    """
    return np.where(np.abs(np.cos(3 * angle) + 1) < 1e-9, np.pi, 0.0)


def _leakage(net: Network, w: _Windings, report: Report) -> Complexes:
    """The leakage impedance of each leg, after impedance correction.

    For a transformer with two windings, the two legs add up to its whole impedance.
    """
    table = net.transformers
    zero, given = map(np.array, zip(*(given_impedance(table, *names) for names in ZERO_PAIRS), strict=True))
    pairs = np.where(given, zero, [pair(table, *names)[0] for names in POSITIVE_PAIRS])
    three, conducts = peek(table, "tertiary_bus") != NO_BUS, w.grounded_wye | w.delta
    needed = conducts & np.roll(conducts, -1, axis=0) & (w.grounded_wye & w.closed).any(axis=0)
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
    """The impedance that neutral grounding adds to each leg.

    An autotransformer's shared neutral carries the currents of both windings, so it adds to all three legs.
    """
    table = net.transformers
    added: Complexes = (
        3 * _by_winding(table, "grounding_r_pu", "grounding_x_pu") * w.grounded_wye / w.ratio**2
    )
    ohms = pair(table, "neutral_r_ohm", "neutral_x_ohm")[0] * w.closed.any(axis=0)
    if ohms.any():
        kv = np.array([bus_kv(net, table, column) for column in WINDING_BUSES[:2]])
        message = _SUBJECT + "base voltages, which its shared neutral needs"
        report.rows(BAD_VALUE, table, (ohms != 0) & ~(kv > 0).all(axis=0), message, "neutral_x_ohm")
        a, b = w.grounded_wye[:2] / (np.where(kv > 0, kv, 1) * w.ratio[:2])
        b *= np.cos(_reversal(w.angle[0] - w.angle[1]))
        # The drop is 3 Zn (a I1 + b I2), in which a and b turn each winding's current into amperes.
        added += 3 * ohms * net.base_mva * np.array([a * (a - b), b * (b - a), a * b])
    return added


def _star_to_pi(legs: Complexes, grounded_wye: Bools, delta: Bools) -> tuple[Complexes, Complexes]:
    """The pi of a star whose third leg is grounded: its series admittance, and those to ground."""
    y = (grounded_wye | delta) / np.where(np.abs(legs) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, legs)
    to_buses, star = (y * grounded_wye)[:2], reciprocal(y.sum(axis=0))
    return to_buses[0] * to_buses[1] * star, to_buses * (y * delta).sum(axis=0) * star
