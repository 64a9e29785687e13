"""Choosing the connection code that holds each transformer's zero-sequence circuit.

What each connection code makes of a transformer record. ``docs/formats/seq.md`` lists the circuits.

A transformer's zero-sequence circuit as arrays, with a row for each winding or pair of windings.

What reading and writing a sequence file both need.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import APPROXIMATED, BAD_VALUE, DROPPED, GUESSED, IGNORED, Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import check_codes, codes_of, pair, words_of
from pfkit.formats.common.queries import at_buses, has_tertiary, pair_impedances, pairs_of
from pfkit.formats.psse.companions import join_branches
from pfkit.network.admittance import star_legs
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.sequence import CONNECTIONS, ZERO_PAIRS
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

SETTINGS = ("rptformat", "mov")  # They concern only PSS/E itself, and are kept to be written again.
BLOCKS = range(1, 9)
LOCKED_ROTOR = {"subtransient": "sub", "transient": "trn", "negative": "neg"}
INLINE_POINTS = range(1, 7)
NO_LIMIT_PU = 9999.0  # Stands for a converter without a limit, as a file cannot hold infinity.


UNKNOWN, GROUNDED, WYE, DELTA = range(len(CONNECTIONS))
_COLUMNS = {
    "pairs": ZERO_PAIRS,
    "grounding": [(f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in WINDINGS],
    "earthing": [(f"{w}_earthing_r_pu", f"{w}_earthing_x_pu") for w in WINDINGS],
    "neutral_ohm": [("neutral_r_ohm", "neutral_x_ohm")],
    "core": [("core_r0_pu", "core_x0_pu")],
}


@dataclass
class ZeroSequenceCircuit:
    """The columns of ``schema/sequence.py``. The last two have a single row."""

    connection: Ints
    pairs: Complexes
    grounding: Complexes
    earthing: Complexes
    neutral_ohm: Complexes
    core: Complexes

    @classmethod
    def blank(cls, count: int) -> Self:
        zeros = {name: np.zeros((len(columns), count), complex) for name, columns in _COLUMNS.items()}
        return cls(np.full((3, count), UNKNOWN), **zeros)

    @classmethod
    def of(cls, table: Table) -> Self:
        """A wye with an infinite grounding is an ungrounded one."""
        connection = np.array([codes_of(peek(table, f"{w}_connection"), CONNECTIONS) for w in WINDINGS])
        values = {name: pair_impedances(table, columns) for name, columns in _COLUMNS.items()}
        connection[(connection == GROUNDED) & np.isinf(values["grounding"])] = WYE
        for name in values.keys() - {"pairs"}:
            values[name] = np.where(np.isinf(values[name]), 0, np.nan_to_num(values[name]))
        return cls(connection, **values)

    def columns(self) -> dict[str, Array]:
        columns: dict[str, Array] = {
            f"{w}_connection": words_of(self.connection[k], CONNECTIONS) for k, w in enumerate(WINDINGS)
        }
        for name, pairs in _COLUMNS.items():
            for (real, imaginary), values in zip(pairs, getattr(self, name), strict=True):
                columns[real], columns[imaginary] = values.real, values.imag
        return columns


@dataclass(frozen=True)
class WindingBases:
    """The bases that the file's impedances may be on."""

    positive: Complexes  # The pairs' positive-sequence impedances.
    kv: Floats  # Of the buses; 0 where unknown.
    nominal: Floats  # The windings' rated voltages, per unit of those.
    pair_base: Floats  # Per unit of the system base.
    system_mva: float

    @classmethod
    def of(cls, net: Network, table: Table) -> Self:
        kv = np.array([at_buses(net, "base_kv", peek(table, column)) for column in WINDING_BUSES])
        rated_kv = np.array([peek(table, f"{w}_nominal_kv") for w in WINDINGS])
        known = (kv > 0) & (rated_kv > 0)
        base_mva = np.array([peek(table, f"base{pair}_mva") for pair in (12, 23, 31)])
        return cls(
            pair_impedances(table),
            kv,
            np.where(known, rated_kv / np.where(known, kv, 1), 1.0),
            np.where(base_mva > 0, base_mva / net.base_mva, 1.0),
            net.base_mva,
        )

    @property
    def base_ohm(self) -> Floats:
        """Of the buses, and 1 where it is unknown."""
        return np.where(self.kv > 0, self.kv**2 / self.system_mva, 1.0)

    @property
    def turns(self) -> Floats:
        """The N of an autotransformer: winding 1 over winding 2. It is NaN unless that is above 1."""
        high, low = (self.kv * self.nominal)[:2]
        return np.where((high > low) & (low > 0), high / np.where(low > 0, low, 1), np.nan)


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
    ratings: WindingBases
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
    for kind, circuit_of in (("transformer", _lower_two_windings), ("transformer3", _lower_three_windings)):
        if not len(document[kind]):
            continue
        joined = join_branches(document[kind], net.transformers, report, ("ibus", "jbus", "kbus"))
        given = _Given(joined.records, WindingBases.of(net, net.transformers[joined.rows]), report)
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


def _lower_two_windings(g: _Given) -> ZeroSequenceCircuit:
    c, has, squares = ZeroSequenceCircuit.blank(len(g.code)), g.has, g.ratings.nominal**2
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


def _lower_three_windings(g: _Given) -> ZeroSequenceCircuit:
    """The codes 11 to 18 give the impedances between windings, and the others those of the star's legs."""
    c, has, squares = ZeroSequenceCircuit.blank(len(g.code)), g.has, g.ratings.nominal**2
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


# The three-winding codes that give impedances between windings, by the codes of their legs.
_BY_PAIRS = {113: 12, 313: 13, 333: 14, 111: 16}
_LOST = "no connection code holds all the ground paths of transformer {from_bus}-{to_bus}"
_UNGROUNDED = "the grounded wye of transformer {from_bus}-{to_bus} becomes ungrounded, which matters to GIC"
_FOLDED = "the grounding of transformer {from_bus}-{to_bus} is added to its leakage"


def transformer_records(net: Network, report: Report) -> dict[str, Table]:
    """A transformer whose connections are unknown has no record."""
    table = net.transformers
    known, three = has_connections(table), has_tertiary(table)
    return {
        "transformer": _two_windings(net, table[known & ~three], report),
        "transformer3": _three_windings(net, table[known & three], report),
    }


def has_connections(table: Table) -> Bools:
    known = ZeroSequenceCircuit.of(table).connection != UNKNOWN
    return np.asarray(known[0] & known[1] & (known[2] | ~has_tertiary(table)))


def _records(
    table: Table, codes: Ints, leakage: Complexes, grounding: Complexes, neutral: Complexes
) -> Table:
    ends = {"ibus": table["from_bus"], "jbus": table["to_bus"], "kbus": np.maximum(table["tertiary_bus"], 0)}
    records = Table({**ends, "ckt": table["circuit"], "cz0": 1, "czg": 1, "cc": codes})
    for k, (z, zg) in enumerate(zip(leakage, grounding, strict=True), 1):
        records[f"r0{k}"], records[f"x0{k}"] = z.real + 0.0, np.where(np.isnan(z), np.nan, z.imag + 0.0)
        records[f"rg{k}"], records[f"xg{k}"] = zg.real + 0.0, zg.imag + 0.0
    records["rnutrl"], records["xnutrl"] = neutral.real + 0.0, neutral.imag + 0.0
    return records


def _filled(c: ZeroSequenceCircuit, ratings: WindingBases) -> Complexes:
    """The pairs, with the positive sequence where they are unknown, which is the file's default too."""
    return np.where(
        np.isnan(c.pairs.imag) | (np.nan_to_num(c.pairs) == 0), ratings.positive, np.nan_to_num(c.pairs)
    )


def _in_the_legs(table: Table, c: ZeroSequenceCircuit) -> Complexes:
    ratio: Floats = np.array([peek(table, f"{w}_ratio_pu") for w in WINDINGS])
    return np.asarray(3 * c.grounding / np.where(ratio > 0, ratio, 1) ** 2)


def _two_windings(net: Network, table: Table, report: Report) -> Table:
    c, ratings = ZeroSequenceCircuit.of(table), WindingBases.of(net, table)
    grounded, delta, squares = c.connection == GROUNDED, c.connection == DELTA, ratings.nominal**2
    c.grounding *= grounded
    pairs, n, earthed = _filled(c, ratings), np.nan_to_num(ratings.turns, nan=2.0), c.earthing != 0
    legs, folded = star_legs(pairs), star_legs(pairs) + _in_the_legs(table, c)
    through, first, second = grounded[0] & grounded[1], grounded[0] & delta[1], delta[0] & grounded[1]
    auto = np.isclose(legs[0], legs[1] * (n - 2) / n) & ~np.isnan(ratings.turns) & ~c.grounding.any(axis=0)
    choices: dict[int, Bools] = {
        20: through & delta[2] & np.isclose(legs[0], legs[1]),
        19: through & delta[2] & auto,
        9: through & delta[2],
        8: through & earthed.any(axis=0),
        11: through,
        16: first & earthed[1],
        12: first,
        17: second & earthed[0],
        13: second,
    }
    codes = np.select(list(choices.values()), list(choices), 14)

    def has(*wanted: int) -> Bools:
        return sorting.isin(codes, wanted)

    # The other codes have no use for Z02, and take the groundings as they are.
    zero, earthing, grounding = np.zeros(len(table), complex), c.earthing / squares, c.grounding / squares
    neutral = c.neutral_ohm / (ratings.base_ohm * squares)
    special = {
        20: [pairs[0], legs[2] + legs[0], grounding[0], grounding[1]],
        19: [2 * legs[1], (legs[2] + legs[1]) * (n - 1) / n, zero, neutral[1]],
        9: [folded[0], folded[1], folded[2], zero],
        8: [folded[0] + folded[1], zero, earthing[0], earthing[1]],
        16: [pairs[0], zero, grounding[0], earthing[1] / 3],
        17: [pairs[0], zero, earthing[0] / 3, grounding[1]],
        14: [pairs[0], zero, zero, zero],
    }
    plain = [np.where(np.isnan(c.pairs[0].imag), np.nan, pairs[0]), zero, grounding[0], grounding[1]]
    values = np.select([has(code) for code in special], list(special.values()), plain)
    lost = (earthed[0] & ~has(8, 17)) | (earthed[1] & ~has(8, 16)) | (delta[2] & ~through)
    report.rows(DROPPED, table, lost | ((neutral[0] != 0) & ~has(11, 14, 19, 20)), _LOST, "w1_connection")
    report.rows(APPROXIMATED, table, has(14) & grounded[:2].any(axis=0), _UNGROUNDED, "w1_connection")
    report.rows(APPROXIMATED, table, has(8, 9) & c.grounding.any(axis=0), _FOLDED, "w1_grounding_x_pu")
    return _records(table, codes, values[:2], values[2:], neutral[0] * has(11, 20))


def _three_windings(net: Network, table: Table, report: Report) -> Table:
    c, ratings = ZeroSequenceCircuit.of(table), WindingBases.of(net, table)
    grounded, squares, earthed = c.connection == GROUNDED, ratings.nominal**2, c.earthing != 0
    c.grounding *= grounded
    digits = np.select([grounded, c.connection == WYE], [1, np.where(earthed, 2, 4)], np.where(earthed, 7, 3))
    cored = grounded & (np.cumsum(grounded, axis=0) == 1) & (c.core != 0)
    digits[cored] = 5
    codes = np.array([100, 10, 1]) @ digits
    by_pairs = sorting.isin(codes, list(_BY_PAIRS))
    codes = np.select([codes == legs for legs in _BY_PAIRS], list(_BY_PAIRS.values()), codes)

    pairs, earthing = _filled(c, ratings), c.earthing / squares
    legs = np.where(digits == 2, earthing, star_legs(pairs) + _in_the_legs(table, c))
    paths = np.select([digits == 5, digits == 7], [c.core, earthing]) / 3
    one_path = np.zeros_like(paths)
    one_path[0] = paths[(paths != 0).argmax(axis=0), np.arange(len(table))]
    neutral, shares = c.neutral_ohm[0] / (ratings.base_ohm * squares)[0], sorting.isin(codes, (12, 16))
    lost = ((paths != 0).sum(axis=0) > 1) | (earthed & grounded).any(axis=0) | ((neutral != 0) & ~shares)
    report.rows(DROPPED, table, lost | ((c.core[0] != 0) & ~cored.any(axis=0)), _LOST, "w1_connection")
    report.rows(APPROXIMATED, table, ~by_pairs & c.grounding.any(axis=0), _FOLDED, "w1_grounding_x_pu")
    grounding = np.where(by_pairs, c.grounding / squares, one_path)
    return _records(table, codes, np.where(by_pairs, pairs, legs), grounding, neutral * shares)
