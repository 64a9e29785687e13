"""Makes a reduced network's numbers and identifiers fit the format's few columns."""

from __future__ import annotations

import numpy as np

from pfkit.formats.numbering import pair_keys, repeated_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, NumberIndex
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Floats, Ints, Texts
from pfkit.syntax.codes import BAD_VALUE, DOES_NOT_FIT, DROPPED, RENAMED, ROUNDED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, origin_of, peek

WIDEST_LIMIT_MVAR = 99_999.0
HIGHEST_BUS, HIGHEST_AREA, HIGHEST_ZONE = 9999, 99, 999
_CIRCUITS = np.array(list("123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"), TEXT)


def renumber_groups(net: Network, column: str, groups: Table, highest: int, report: Report) -> None:
    """Give free numbers to the areas or zones whose own are out of range. Past the last, they get 0."""
    old = sorting.unique(np.concatenate([peek(net.buses, column), peek(groups, "number")]))
    outside = (old < 0) | (old > highest)
    if not outside.any():
        return
    free = sorting.setdiff1d(np.arange(1, highest + 1), old)[: np.count_nonzero(outside)]
    new = np.where(outside, 0, old)
    new[np.flatnonzero(outside)[: len(free)]] = free
    for table, name in ((net.buses, column), (groups, "number")):
        rows = NumberIndex(old).rows(table[name])
        lost = outside[rows] & (new[rows] == 0)
        report.rows(
            RENAMED, table, outside[rows] & ~lost, f"{column} {{{name}}} gets a number up to {highest}", name
        )
        report.rows(DROPPED, table, lost, f"no number up to {highest} is left for {column} {{{name}}}", name)
        table[name] = new[rows]
        if table is groups:
            groups.remove(lost)


def single_digit_circuits(branches: Table, report: Report) -> Texts:
    """Where one of some parallel branches has a longer or a repeated circuit, they all count from 1."""
    pairs, circuit = (
        pair_keys(branches["from_bus"], branches["to_bus"]),
        np.strings.strip(branches["circuit"]),
    )
    unfit = ~sorting.isin(circuit, _CIRCUITS) | repeated_rows(pairs, circuit)
    place = occurrences(pairs)
    message = f"one column cannot tell apart more than {len(_CIRCUITS)} parallel branches"
    report.rows(DOES_NOT_FIT, branches, place == len(_CIRCUITS), message, "circuit")
    fitted = np.where(sorting.isin(pairs, pairs[unfit]), _CIRCUITS.take(place, mode="clip"), circuit)
    report.rows(RENAMED, branches, fitted != circuit, "{circuit!r} is changed to fit one column", "circuit")
    return fitted


def without_exponents(records: Table, decimals: dict[str, int], report: Report) -> None:
    """Round small numbers. In touching fields, an exponent would run into the digits that follow it."""
    for name, places in decimals.items():
        values: Floats = records[name]
        rounded = np.where(np.abs(values) < 1e-3, values.clip(-1, 1).round(places), values)
        lost = np.abs(rounded - values) > 1e-12
        report.rows(ROUNDED, records, lost, f"{{{name}:.10g}} is rounded to fit its columns", name)
        records[name] = rounded


def whole_where_possible(ratings: Floats) -> Floats | Texts:
    """The paper's ratings have no decimal point, and some readers take none."""
    if (ratings != np.rint(ratings)).any() or (np.abs(ratings) > 99_999).any():
        return ratings
    whole: Ints = ratings.astype(np.int64)
    return np.strings.rjust(whole.astype(TEXT), 5)


def numeric_records(source: Table, columns: dict[str, Array], report: Report) -> Table:
    """Records that know their source. A blank would be read as 0, so no number may be left out."""
    for name, values in columns.items():
        report.rows(BAD_VALUE, source, ~np.isfinite(values), f"{name} must be a finite number")
    report.raise_errors()
    return Table(columns, name=source.name, _origin=origin_of(source))
