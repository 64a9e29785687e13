"""Converts between a sequence file's transformer records and the network's zero-sequence circuits.

A record has a connection code CC, leakage impedances Z01 to Z03 and grounding impedances Zg1 to Zg3. The code
says where each impedance stands; ``docs/formats/seq.md`` lists the circuits. The network has no codes. It has
each winding's connection and impedances, which ``ZeroSequenceCircuit`` holds as arrays.

``lower_transformers`` builds the circuit of each record's code. ``transformer_records`` chooses a code that
holds each circuit, and reports what no code can hold.

A neutral carries the zero-sequence current of all three phases, so a grounding Zg counts as 3 Zg. A
two-winding transformer with a T circuit is given a third, delta winding for the T's branch to ground.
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

UNKNOWN, GROUNDED, WYE, DELTA = range(len(CONNECTIONS))
_COLUMNS = {
    "pairs": ZERO_PAIRS,
    "grounding": [(f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in WINDINGS],
    "earthing": [(f"{w}_earthing_r_pu", f"{w}_earthing_x_pu") for w in WINDINGS],
    "neutral_ohm": [("neutral_r_ohm", "neutral_x_ohm")],
    "core": [("core_r0_pu", "core_x0_pu")],
}

_ON_PAIR_BASE, _IN_OHMS = 2, 3  # CZ0 and CZG.
_TWO_WINDING_CODES = (*range(1, 10), *range(11, 24))
# A three-winding code as the two-winding codes of its legs, each from its bus to the star point.
_LEG_DIGITS = {1: 511, 2: 113, 3: 313, 4: 333, 5: 121, 6: 111}
_LEG_DIGITS |= {code + 10: digits for code, digits in _LEG_DIGITS.items()} | {17: 113, 18: 114}
_LEG_CONNECTIONS = np.array([UNKNOWN, GROUNDED, WYE, DELTA, WYE, GROUNDED, WYE, DELTA])

# The three-winding codes that give impedances between windings, by the codes of their legs.
_BY_PAIRS = {113: 12, 313: 13, 333: 14, 111: 16}
_LOST = "no connection code holds all the ground paths of transformer {from_bus}-{to_bus}"
_UNGROUNDED = "the grounded wye of transformer {from_bus}-{to_bus} becomes ungrounded, which matters to GIC"
_ADDED_TO_LEAKAGE = "the grounding of transformer {from_bus}-{to_bus} is added to its leakage"


@dataclass
class ZeroSequenceCircuit:
    """The transformer columns of ``schema/sequence.py``, as arrays with a column for each transformer.

    There is a row for each winding, or for each pair of windings. ``neutral_ohm`` and ``core`` have one row.
    """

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
        """The circuits of these transformers. A wye with an infinite grounding counts as ungrounded."""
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

    positive: Complexes  # The positive-sequence impedance of each pair of windings.
    kv: Floats  # The base voltage of each winding's bus, or 0 if it is unknown.
    nominal: Floats  # Each winding's rated voltage, per unit of its bus's base voltage.
    pair_base: Floats  # The MVA base of each pair of windings, per unit of the system base.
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
        """The base impedance of each winding's bus, or 1 if the bus has no base voltage."""
        return np.where(self.kv > 0, self.kv**2 / self.system_mva, 1.0)

    @property
    def turns(self) -> Floats:
        """An autotransformer's N: the rated voltage of winding 1 over that of 2. NaN unless it is above 1."""
        high, low = (self.kv * self.nominal)[:2]
        return np.where((high > low) & (low > 0), high / np.where(low > 0, low, 1), np.nan)


def lower_transformers(net: Network, document: Document, change: bool, report: Report) -> None:
    """Set the zero-sequence circuit of each transformer that has a record."""
    for kind, circuit_of in (("transformer", _lower_two_windings), ("transformer3", _lower_three_windings)):
        if not len(document[kind]):
            continue
        joined = join_branches(document[kind], net.transformers, report, ("ibus", "jbus", "kbus"))
        given = _RecordImpedances(joined.records, WindingBases.of(net, net.transformers[joined.rows]), report)
        message = "the case names these buses in another order, and the windings are numbered as it has them"
        given.warn(joined.reordered, message, "cc")
        partial = ~(joined.records.given("cc") & joined.records.given("x01"))
        message = "a change restates a transformer in whole, so the fields left out take their defaults"
        given.warn(partial & change, message, "cc")
        with np.errstate(invalid="ignore"):
            circuit = circuit_of(given)
        undefined = np.isnan(circuit.pairs[0])
        message = (
            "the code {cc} is of an autotransformer whose winding 1 has the higher voltage; it is left out"
        )
        report.rows(IGNORED, joined.records, undefined, message, "cc")
        circuit.connection[:, undefined] = UNKNOWN
        circuit.pairs[circuit.pairs == 0] = complex(np.nan, np.nan)
        given.report_unused()
        joined.set(**circuit.columns())


@dataclass
class _RecordImpedances:
    """The impedances of transformer records, converted to the system base.

    It tracks which groundings have been asked for, so that those which a code does not use can be reported.
    """

    records: Records
    bases: WindingBases
    report: Report

    def __post_init__(self) -> None:
        records, bases, self.code = self.records, self.bases, self.records["cc"]
        check_codes(records, "cz0", (1, 2), self.report)
        check_codes(records, "czg", (1, 2, 3), self.report)
        three = records.name == "transformer3"
        mva_base = bases.pair_base if three else bases.pair_base[[0, 0, 0]]
        self._leakage_base = np.where(records["cz0"] == _ON_PAIR_BASE, mva_base, 1.0)
        self._fields = ["1", "2", "3" if three else "", "nutrl"]
        given = [pair(records, *_grounding_fields(k)) if k else 0j * self.code for k in self._fields]
        winding = [0, 1, 2, 0]  # A shared neutral is on the bases of winding 1.
        scale = bases.nominal**2 / np.where(records["czg"] == _ON_PAIR_BASE, mva_base, 1.0)
        scale = np.where(records["czg"] == _IN_OHMS, 1 / bases.base_ohm, scale)
        self._grounding = np.array(given) * scale[winding]
        self._unused = self._grounding != 0
        in_ohms = (records["czg"] == _IN_OHMS) & self._unused
        message = "the grounding is in ohms, and its bus has no base voltage"
        self.report.rows(BAD_VALUE, records, (in_ohms & (bases.kv[winding] <= 0)).any(axis=0), message, "czg")

    def has(self, *codes: int) -> Bools:
        """Which records have one of these connection codes."""
        return sorting.isin(self.code, codes)

    def leakage(self, k: int, default: Complexes) -> Complexes:
        """Z01, Z02 or Z03. A part that is left out comes from ``default``."""
        values = pair(self.records, f"r0{k}", f"x0{k}")
        r, x = values.real / self._leakage_base[k - 1], values.imag / self._leakage_base[k - 1]
        return np.asarray(
            np.where(np.isnan(r), default.real, r) + 1j * np.where(np.isnan(x), default.imag, x)
        )

    def grounding(self, k: int, rows: Bools) -> Complexes:
        """Zg1 to Zg3, or the shared neutral for k = 4, per unit on its bus's base.

        It is 0 outside ``rows``.
        """
        self._unused[k - 1] &= ~rows
        return np.asarray(self._grounding[k - 1] * rows)

    def first_grounding(self, rows: Bools) -> Complexes:
        """Zg1 per unit of the rated voltages.

        In the codes from before revision 33 it may be any winding's.
        """
        return np.asarray(self.grounding(1, rows) / self.bases.nominal[0] ** 2)

    def neutral_ohm(self, shared: Bools, auto: Bools) -> Complexes:
        """The impedance of a common neutral, in ohms. An autotransformer's record gives it as Zg2."""
        base_ohm = self.bases.base_ohm
        return np.asarray(self.grounding(4, shared) * base_ohm[0] + self.grounding(2, auto) * base_ohm[1])

    def warn(self, rows: Bools, message: str, field: str) -> None:
        self.report.rows(GUESSED, self.records, rows, message, field)

    def report_unused(self) -> None:
        for k, unused in zip(self._fields, self._unused, strict=True):
            message = "the connection code {cc} has no place for this grounding"
            self.report.rows(IGNORED, self.records, unused, message, _grounding_fields(k)[1])


def _grounding_fields(k: str) -> tuple[str, str]:
    return ("rnutrl", "xnutrl") if k == "nutrl" else (f"rg{k}", f"xg{k}")


def _lower_two_windings(given: _RecordImpedances) -> ZeroSequenceCircuit:
    """The circuits of two-winding records. Each statement fills one element, for the codes that have it."""
    circuit, has, squares = ZeroSequenceCircuit.blank(len(given.code)), given.has, given.bases.nominal**2
    message = "expected 1 to 9 or 11 to 22 for two windings, found {cc}"
    given.report.rows(BAD_VALUE, given.records, ~has(*_TWO_WINDING_CODES), message, "cc")
    given.report.rows(IGNORED, given.records, has(23), "the manual gives no circuit for the code 23", "cc")
    z1, z2 = given.leakage(1, given.bases.positive[0]), given.leakage(2, np.zeros(len(given.code), complex))
    circuit.connection[:2] = GROUNDED
    circuit.connection[0, has(3, 7, 13, 17)] = circuit.connection[1, has(2, 6, 12, 16)] = DELTA
    circuit.connection[:2, has(4, 14)], circuit.connection[:, has(23)] = WYE, UNKNOWN
    circuit.grounding[0] = given.grounding(1, has(2, 11, 12, 15, 16, 20))
    circuit.grounding[1] = (
        given.grounding(2, has(11, 13, 17, 20)) + given.first_grounding(has(3)) * squares[1]
    )
    circuit.neutral_ohm[0] = given.neutral_ohm(has(11, 20), has(18, 19, 21))
    circuit.earthing[0] = (
        3 * given.grounding(1, has(7, 17)) + given.grounding(1, has(8)) + z2 * has(17) * squares[0]
    )
    circuit.earthing[1] = (3 * given.first_grounding(has(5, 6)) + z2 * has(16)) * squares[1]
    circuit.earthing[1] += 3 * given.grounding(2, has(15, 16)) + given.grounding(2, has(8))
    given.warn(
        has(16, 17) & (z2 != 0), "Z01 is taken as the leakage, and Z02 as the earthing transformer", "x02"
    )

    n = given.bases.turns
    legs = np.select(
        [has(9), has(18, 19), has(20), has(21, 22)],
        [
            [z1, z2, given.first_grounding(has(9))],
            [z1 * (n - 2) / (2 * n), z1 / 2, z2 * n / (n - 1) - z1 / 2],
            [z1 / 2, z1 / 2, z2 - z1 / 2],
            [z1 * (n - 1) / n, 0 * z1, 0 * z1],
        ],
        [z1, 0 * z1, 0 * z1],
    )
    tee = (has(9) & (legs[2] != 0)) | (has(18, 19, 20) & (z2 != 0))
    absent = (has(5, 6, 7, 15, 16, 17) & ~circuit.earthing.any(axis=0)) | (has(9, 18, 19, 20) & ~tee)
    given.warn(absent, "a ground path of the code {cc} has no impedance, and is taken as open", "cc")
    circuit.connection[2, tee] = DELTA
    circuit.pairs = pairs_of(legs)
    circuit.pairs[1:, ~tee] = 0
    return circuit


def _leg_codes(given: _RecordImpedances) -> Ints:
    """The two-winding code, 1 to 7, of each leg of three-winding records, as three rows."""
    digits = np.select([given.has(code) for code in _LEG_DIGITS], list(_LEG_DIGITS.values()), given.code)
    codes = np.array([digits // 100, digits // 10 % 10, digits % 10])
    message = "expected 1 to 6, 11 to 18, or three digits from 1 to 7 for three windings, found {cc}"
    given.report.rows(
        BAD_VALUE, given.records, np.flatnonzero(((codes < 1) | (codes > 7)).any(axis=0)), message, "cc"
    )
    return np.asarray(np.clip(codes, 1, 7))


def _lower_three_windings(given: _RecordImpedances) -> ZeroSequenceCircuit:
    """The circuits of three-winding records.

    The codes 11 to 18 give the impedances between windings, and the others those of the star's legs.
    """
    circuit, has, squares = ZeroSequenceCircuit.blank(len(given.code)), given.has, given.bases.nominal**2
    codes, by_pairs = _leg_codes(given), has(*range(11, 19))
    defaults = np.where(by_pairs, given.bases.positive, star_legs(given.bases.positive))
    z = np.array([given.leakage(k + 1, defaults[k]) for k in range(3)])
    legs = np.where(by_pairs, star_legs(z), z)
    circuit.connection = _LEG_CONNECTIONS[codes]
    for k, taken_by in enumerate([(12, 16), (12, 13, 16), (16,)]):
        circuit.grounding[k] = given.grounding(k + 1, has(*taken_by))
    circuit.neutral_ohm[0] = given.neutral_ohm(has(12, 16), has(17))

    # The other codes have one grounding. It goes to the first leg with a code of 5 to 7, which needs one, or
    # else to the first with 2 or 3.
    need = np.select([codes >= 5, (codes == 2) | (codes == 3)], [2, 1])
    owner = (np.arange(3)[:, None] == need.argmax(axis=0)) & (need > 0)
    second = given.grounding(2, codes[1] == 2) / squares[1]
    path = (
        3
        * given.first_grounding(owner.any(axis=0) & (~by_pairs | has(11)) & ~(owner[1] & (second != 0)))
        * owner
    )
    path[1] += 3 * second
    circuit.earthing = np.select([codes == 2, codes == 6, codes == 7], [legs + path, legs, path]) * squares
    circuit.core[0] = (path * ((codes == 5) | (codes == 6))).sum(axis=0)
    absent = ((codes >= 5) & (path == 0)).any(axis=0)
    given.warn(absent, "a ground path of the code {cc} has no impedance, and is taken as open", "cc")
    circuit.pairs = pairs_of(legs + path * (codes == 3))
    (z12, z23, z31), n = z, given.bases.turns
    circuit.pairs[0] = np.where(has(18), z31 * (n - 1) / n - z23 * (n - 1) / n**2 + z12 / n, circuit.pairs[0])
    return circuit


def transformer_records(net: Network, report: Report) -> dict[str, Table]:
    """The records of two- and three-winding transformers. One whose connections are unknown gets none."""
    table = net.transformers
    known, three = has_connections(table), has_tertiary(table)
    return {
        "transformer": _two_winding_records(net, table[known & ~three], report),
        "transformer3": _three_winding_records(net, table[known & three], report),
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


def _pairs_or_positive(circuit: ZeroSequenceCircuit, bases: WindingBases) -> Complexes:
    """The impedances between windings. Unknown ones are the positive sequence's, as in the file's default."""
    return np.where(
        np.isnan(circuit.pairs.imag) | (np.nan_to_num(circuit.pairs) == 0),
        bases.positive,
        np.nan_to_num(circuit.pairs),
    )


def _grounding_in_legs(table: Table, circuit: ZeroSequenceCircuit) -> Complexes:
    """3 Zg of each winding, referred through its ratio so that it can be added to its leg of the star."""
    ratio: Floats = np.array([peek(table, f"{w}_ratio_pu") for w in WINDINGS])
    return np.asarray(3 * circuit.grounding / np.where(ratio > 0, ratio, 1) ** 2)


def _two_winding_records(net: Network, table: Table, report: Report) -> Table:
    """Choose a code for each two-winding transformer, and compute that code's impedances from its circuit.

    The first code in ``choices`` that fits is taken. If none does, it is 14, which passes no zero sequence.
    """
    circuit, bases = ZeroSequenceCircuit.of(table), WindingBases.of(net, table)
    grounded, delta, squares = circuit.connection == GROUNDED, circuit.connection == DELTA, bases.nominal**2
    circuit.grounding *= grounded
    pairs, n, earthed = (
        _pairs_or_positive(circuit, bases),
        np.nan_to_num(bases.turns, nan=2.0),
        circuit.earthing != 0,
    )
    legs, legs_with_grounding = star_legs(pairs), star_legs(pairs) + _grounding_in_legs(table, circuit)
    through, first, second = grounded[0] & grounded[1], grounded[0] & delta[1], delta[0] & grounded[1]
    auto = (
        np.isclose(legs[0], legs[1] * (n - 2) / n) & ~np.isnan(bases.turns) & ~circuit.grounding.any(axis=0)
    )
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

    # ``special`` has Z01, Z02, Zg1 and Zg2 by code. The other codes have no Z02, and take the groundings
    # unchanged.
    zero, earthing, grounding = (
        np.zeros(len(table), complex),
        circuit.earthing / squares,
        circuit.grounding / squares,
    )
    neutral = circuit.neutral_ohm / (bases.base_ohm * squares)
    special = {
        20: [pairs[0], legs[2] + legs[0], grounding[0], grounding[1]],
        19: [2 * legs[1], (legs[2] + legs[1]) * (n - 1) / n, zero, neutral[1]],
        9: [legs_with_grounding[0], legs_with_grounding[1], legs_with_grounding[2], zero],
        8: [legs_with_grounding[0] + legs_with_grounding[1], zero, earthing[0], earthing[1]],
        16: [pairs[0], zero, grounding[0], earthing[1] / 3],
        17: [pairs[0], zero, earthing[0] / 3, grounding[1]],
        14: [pairs[0], zero, zero, zero],
    }
    plain = [np.where(np.isnan(circuit.pairs[0].imag), np.nan, pairs[0]), zero, grounding[0], grounding[1]]
    values = np.select([has(code) for code in special], list(special.values()), plain)
    lost = (earthed[0] & ~has(8, 17)) | (earthed[1] & ~has(8, 16)) | (delta[2] & ~through)
    report.rows(DROPPED, table, lost | ((neutral[0] != 0) & ~has(11, 14, 19, 20)), _LOST, "w1_connection")
    report.rows(APPROXIMATED, table, has(14) & grounded[:2].any(axis=0), _UNGROUNDED, "w1_connection")
    report.rows(
        APPROXIMATED, table, has(8, 9) & circuit.grounding.any(axis=0), _ADDED_TO_LEAKAGE, "w1_grounding_x_pu"
    )
    return _records(table, codes, values[:2], values[2:], neutral[0] * has(11, 20))


def _three_winding_records(net: Network, table: Table, report: Report) -> Table:
    """Choose a code for each three-winding transformer, and compute that code's impedances.

    Each leg gets a digit. If a code for impedances between windings has those legs, that code is used.
    Otherwise the code is the three digits, which leaves room for only one grounding.
    """
    circuit, bases = ZeroSequenceCircuit.of(table), WindingBases.of(net, table)
    grounded, squares, earthed = circuit.connection == GROUNDED, bases.nominal**2, circuit.earthing != 0
    circuit.grounding *= grounded
    digits = np.select(
        [grounded, circuit.connection == WYE], [1, np.where(earthed, 2, 4)], np.where(earthed, 7, 3)
    )
    has_core_path = grounded & (np.cumsum(grounded, axis=0) == 1) & (circuit.core != 0)
    digits[has_core_path] = 5
    codes = np.array([100, 10, 1]) @ digits
    by_pairs = sorting.isin(codes, list(_BY_PAIRS))
    codes = np.select([codes == legs for legs in _BY_PAIRS], list(_BY_PAIRS.values()), codes)

    pairs, earthing = _pairs_or_positive(circuit, bases), circuit.earthing / squares
    legs = np.where(digits == 2, earthing, star_legs(pairs) + _grounding_in_legs(table, circuit))
    message = (
        "the leakage impedance of an ungrounded winding gives way to its earthing; it carries no current"
    )
    report.rows(
        APPROXIMATED,
        table,
        ((digits == 2) & ~np.isclose(star_legs(pairs), earthing)).any(axis=0),
        message,
        "x0_pu",
    )
    paths = np.select([digits == 5, digits == 7], [circuit.core, earthing]) / 3
    one_path = np.zeros_like(paths)
    one_path[0] = paths[(paths != 0).argmax(axis=0), np.arange(len(table))]
    neutral, shares = circuit.neutral_ohm[0] / (bases.base_ohm * squares)[0], sorting.isin(codes, (12, 16))
    lost = ((paths != 0).sum(axis=0) > 1) | (earthed & grounded).any(axis=0) | ((neutral != 0) & ~shares)
    report.rows(
        DROPPED, table, lost | ((circuit.core[0] != 0) & ~has_core_path.any(axis=0)), _LOST, "w1_connection"
    )
    report.rows(
        APPROXIMATED, table, ~by_pairs & circuit.grounding.any(axis=0), _ADDED_TO_LEAKAGE, "w1_grounding_x_pu"
    )
    grounding = np.where(by_pairs, circuit.grounding / squares, one_path)
    return _records(table, codes, np.where(by_pairs, pairs, legs), grounding, neutral * shares)
