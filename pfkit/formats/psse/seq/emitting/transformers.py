"""Choosing the connection code that holds each transformer's zero-sequence circuit."""

import numpy as np

from pfkit.formats.lookup import has_tertiary
from pfkit.formats.psse.seq.windings import DELTA, GROUNDED, UNKNOWN, WYE, Circuit, Ratings
from pfkit.network.impedance import star_legs
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes, Floats, Ints
from pfkit.syntax.codes import APPROXIMATED, DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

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
    known = Circuit.of(table).connection != UNKNOWN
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


def _filled(c: Circuit, ratings: Ratings) -> Complexes:
    """The pairs, with the positive sequence where they are unknown, which is the file's default too."""
    return np.where(
        np.isnan(c.pairs.imag) | (np.nan_to_num(c.pairs) == 0), ratings.positive, np.nan_to_num(c.pairs)
    )


def _in_the_legs(table: Table, c: Circuit) -> Complexes:
    ratio: Floats = np.array([peek(table, f"{w}_ratio_pu") for w in WINDINGS])
    return np.asarray(3 * c.grounding / np.where(ratio > 0, ratio, 1) ** 2)


def _two_windings(net: Network, table: Table, report: Report) -> Table:
    c, ratings = Circuit.of(table), Ratings.of(net, table)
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
    c, ratings = Circuit.of(table), Ratings.of(net, table)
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
