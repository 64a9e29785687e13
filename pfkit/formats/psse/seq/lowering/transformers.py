"""What each connection code makes of a transformer record. ``docs/formats/seq.md`` lists the circuits."""

from dataclasses import dataclass

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.lookup import pairs_of
from pfkit.formats.psse.joining import join_branches
from pfkit.formats.psse.seq.windings import (
    DELTA,
    GROUNDED,
    UNKNOWN,
    WYE,
    Circuit,
    Ratings,
)
from pfkit.formats.values import pair
from pfkit.network.impedance import star_legs
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, IGNORED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_ON_PAIR_BASE, _IN_OHMS = 2, 3
_TWO_WINDING_CODES = (*range(1, 10), *range(11, 24))
# A three-winding code as the two-winding codes of its legs, each from its bus to the star point.
_DIGITS = {1: 511, 2: 113, 3: 313, 4: 333, 5: 121, 6: 111}
_DIGITS |= {code + 10: digits for code, digits in _DIGITS.items()} | {17: 113, 18: 114}
_LEG_CONNECTIONS = np.array([UNKNOWN, GROUNDED, WYE, DELTA, WYE, GROUNDED, WYE, DELTA])


@dataclass
class _Given:
    """A record's impedances on the system base. It notes which groundings the codes take."""

    records: Records
    ratings: Ratings
    report: Report

    def __post_init__(self) -> None:
        records, ratings, self.code = self.records, self.ratings, self.records["cc"]
        check_codes(records, "cz0", (1, 2), self.report)
        check_codes(records, "czg", (1, 2, 3), self.report)
        three = records.name == "transformer3"
        bases = ratings.pair_base if three else ratings.pair_base[[0, 0, 0]]
        self._leakage_base = np.where(records["cz0"] == _ON_PAIR_BASE, bases, 1.0)
        self._fields = ["1", "2", "3" if three else "", "nutrl"]
        given = [pair(records, *_grounding_fields(k)) if k else 0j * self.code for k in self._fields]
        winding = [0, 1, 2, 0]  # A shared neutral is on the bases of winding 1.
        scale = ratings.nominal**2 / np.where(records["czg"] == _ON_PAIR_BASE, bases, 1.0)
        scale = np.where(records["czg"] == _IN_OHMS, 1 / ratings.base_ohm, scale)
        self._grounding = np.array(given) * scale[winding]
        self._unused = self._grounding != 0
        in_ohms = (records["czg"] == _IN_OHMS) & self._unused
        message = "the grounding is in ohms, and its bus has no base voltage"
        self.report.rows(
            BAD_VALUE, records, (in_ohms & (ratings.kv[winding] <= 0)).any(axis=0), message, "czg"
        )

    def has(self, *codes: int) -> Bools:
        return sorting.isin(self.code, codes)

    def leakage(self, k: int, default: Complexes) -> Complexes:
        values = pair(self.records, f"r0{k}", f"x0{k}")
        r, x = values.real / self._leakage_base[k - 1], values.imag / self._leakage_base[k - 1]
        return np.asarray(
            np.where(np.isnan(r), default.real, r) + 1j * np.where(np.isnan(x), default.imag, x)
        )

    def grounding(self, k: int, rows: Bools) -> Complexes:
        """Zg1 to Zg3, per unit on the base of the winding's bus, in these rows. It is 0 in the others."""
        self._unused[k - 1] &= ~rows
        return np.asarray(self._grounding[k - 1] * rows)

    def first_grounding(self, rows: Bools) -> Complexes:
        """Zg1 of a code from before revision 33, which may belong to any winding: on the rated voltages."""
        return np.asarray(self.grounding(1, rows) / self.ratings.nominal[0] ** 2)

    def neutral_ohm(self, shared: Bools, auto: Bools) -> Complexes:
        """An autotransformer gives its neutral as the grounding of winding 2."""
        base_ohm = self.ratings.base_ohm
        return np.asarray(self.grounding(4, shared) * base_ohm[0] + self.grounding(2, auto) * base_ohm[1])

    def warn(self, rows: Bools, message: str, field: str) -> None:
        self.report.rows(GUESSED, self.records, rows, message, field)

    def report_unused(self) -> None:
        for k, unused in zip(self._fields, self._unused, strict=True):
            message = "the connection code {cc} has no place for this grounding"
            self.report.rows(IGNORED, self.records, unused, message, _grounding_fields(k)[1])


def _grounding_fields(k: str) -> tuple[str, str]:
    return ("rnutrl", "xnutrl") if k == "nutrl" else (f"rg{k}", f"xg{k}")


def lower_transformers(net: Network, document: Document, change: bool, report: Report) -> None:
    for kind, circuit_of in (("transformer", _two_windings), ("transformer3", _three_windings)):
        if not len(document[kind]):
            continue
        joined = join_branches(document[kind], net.transformers, report, ("ibus", "jbus", "kbus"))
        given = _Given(joined.records, Ratings.of(net, net.transformers[joined.rows]), report)
        message = "the case names these buses in another order, and the windings are numbered as it has them"
        given.warn(joined.reordered, message, "cc")
        partial = ~(joined.records.given("cc") & joined.records.given("x01"))
        message = "a change restates a transformer in whole, so the fields left out take their defaults"
        given.warn(partial & change, message, "cc")
        with np.errstate(invalid="ignore"):
            circuit = circuit_of(given)
        unsettled = np.isnan(circuit.pairs[0])
        message = (
            "the code {cc} is of an autotransformer whose winding 1 has the higher voltage; it is left out"
        )
        report.rows(IGNORED, joined.records, unsettled, message, "cc")
        circuit.connection[:, unsettled] = UNKNOWN
        circuit.pairs[circuit.pairs == 0] = complex(np.nan, np.nan)
        given.report_unused()
        joined.set(**circuit.columns())


def _two_windings(g: _Given) -> Circuit:
    c, has, squares = Circuit.blank(len(g.code)), g.has, g.ratings.nominal**2
    message = "expected 1 to 9 or 11 to 22 for two windings, found {cc}"
    g.report.rows(BAD_VALUE, g.records, ~has(*_TWO_WINDING_CODES), message, "cc")
    g.report.rows(IGNORED, g.records, has(23), "the manual gives no circuit for the code 23", "cc")
    z1, z2 = g.leakage(1, g.ratings.positive[0]), g.leakage(2, np.zeros(len(g.code), complex))
    c.connection[:2] = GROUNDED
    c.connection[0, has(3, 7, 13, 17)] = c.connection[1, has(2, 6, 12, 16)] = DELTA
    c.connection[:2, has(4, 14)], c.connection[:, has(23)] = WYE, UNKNOWN
    c.grounding[0] = g.grounding(1, has(2, 11, 12, 15, 16, 20))
    c.grounding[1] = g.grounding(2, has(11, 13, 17, 20)) + g.first_grounding(has(3)) * squares[1]
    c.neutral_ohm[0] = g.neutral_ohm(has(11, 20), has(18, 19, 21))
    c.earthing[0] = 3 * g.grounding(1, has(7, 17)) + g.grounding(1, has(8)) + z2 * has(17) * squares[0]
    c.earthing[1] = (3 * g.first_grounding(has(5, 6)) + z2 * has(16)) * squares[1]
    c.earthing[1] += 3 * g.grounding(2, has(15, 16)) + g.grounding(2, has(8))
    g.warn(has(16, 17) & (z2 != 0), "Z01 is taken as the leakage, and Z02 as the earthing transformer", "x02")

    n = g.ratings.turns
    legs = np.select(
        [has(9), has(18, 19), has(20), has(21, 22)],
        [
            [z1, z2, g.first_grounding(has(9))],
            [z1 * (n - 2) / (2 * n), z1 / 2, z2 * n / (n - 1) - z1 / 2],
            [z1 / 2, z1 / 2, z2 - z1 / 2],
            [z1 * (n - 1) / n, 0 * z1, 0 * z1],
        ],
        [z1, 0 * z1, 0 * z1],
    )
    tee = (has(9) & (legs[2] != 0)) | (has(18, 19, 20) & (z2 != 0))
    absent = (has(5, 6, 7, 15, 16, 17) & ~c.earthing.any(axis=0)) | (has(9, 18, 19, 20) & ~tee)
    g.warn(absent, "a ground path of the code {cc} has no impedance, and is taken as open", "cc")
    c.connection[2, tee] = DELTA
    c.pairs = pairs_of(legs)
    c.pairs[1:, ~tee] = 0
    return c


def _leg_codes(g: _Given) -> Ints:
    digits = np.select([g.has(code) for code in _DIGITS], list(_DIGITS.values()), g.code)
    codes = np.array([digits // 100, digits // 10 % 10, digits % 10])
    message = "expected 1 to 6, 11 to 18, or three digits from 1 to 7 for three windings, found {cc}"
    g.report.rows(
        BAD_VALUE, g.records, np.flatnonzero(((codes < 1) | (codes > 7)).any(axis=0)), message, "cc"
    )
    return np.asarray(np.clip(codes, 1, 7))


def _three_windings(g: _Given) -> Circuit:
    """The codes 11 to 18 give the impedances between windings, and the others those of the star's legs."""
    c, has, squares = Circuit.blank(len(g.code)), g.has, g.ratings.nominal**2
    codes, by_pairs = _leg_codes(g), has(*range(11, 19))
    defaults = np.where(by_pairs, g.ratings.positive, star_legs(g.ratings.positive))
    z = np.array([g.leakage(k + 1, defaults[k]) for k in range(3)])
    legs = np.where(by_pairs, star_legs(z), z)
    c.connection = _LEG_CONNECTIONS[codes]
    for k, taken_by in enumerate([(12, 16), (12, 13, 16), (16,)]):
        c.grounding[k] = g.grounding(k + 1, has(*taken_by))
    c.neutral_ohm[0] = g.neutral_ohm(has(12, 16), has(17))

    # The one grounding of the other codes goes to the first leg that needs one, or else that can take one.
    need = np.select([codes >= 5, (codes == 2) | (codes == 3)], [2, 1])
    owner = (np.arange(3)[:, None] == need.argmax(axis=0)) & (need > 0)
    second = g.grounding(2, codes[1] == 2) / squares[1]
    path = (
        3 * g.first_grounding(owner.any(axis=0) & (~by_pairs | has(11)) & ~(owner[1] & (second != 0))) * owner
    )
    path[1] += 3 * second
    c.earthing = np.select([codes == 2, codes == 6, codes == 7], [legs + path, legs, path]) * squares
    c.core[0] = (path * ((codes == 5) | (codes == 6))).sum(axis=0)
    absent = ((codes >= 5) & (path == 0)).any(axis=0)
    g.warn(absent, "a ground path of the code {cc} has no impedance, and is taken as open", "cc")
    c.pairs = pairs_of(legs + path * (codes == 3))
    (z12, z23, z31), n = z, g.ratings.turns
    c.pairs[0] = np.where(has(18), z31 * (n - 1) / n - z23 * (n - 1) / n**2 + z12 / n, c.pairs[0])
    return c
