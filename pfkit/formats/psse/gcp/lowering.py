"""Adds the capability curves of a .gcp file to the network's generators.

The file has one record of up to twenty points for each machine, and the network has one row for each point.
Both reading and writing go through ``as_rows``, which arranges the network's points as the file has them.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, INFERRED, Report
from pfkit.core.table import Table, peek
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.companions import Joined, find_at_bus, is_change, join_at_bus, report_unknown_lines
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

MOST_POINTS = 20


class Quantity(NamedTuple):
    """One of the three values of a point: its column in the network, and the prefix of its fields."""

    column: str
    prefix: str

    @property
    def fields(self) -> list[str]:
        return [f"{self.prefix}{k}" for k in range(1, MOST_POINTS + 1)]


QUANTITIES = (Quantity("p_mw", "p"), Quantity("q_max_mvar", "qt"), Quantity("q_min_mvar", "qb"))


def as_rows(curves: Table, machine: Ints, machines: int) -> dict[str, Floats]:
    """For each column, a matrix with a row for each machine and a column for each point, padded with NaN.

    ``machine`` gives the matrix row of each point, or -1. Points are in ascending order of active power,
    except that a motor's run down from 0.
    """
    p_mw = peek(curves, "p_mw")
    motor = np.bincount(machine + 1, p_mw > 0, machines + 1)[machine + 1] == 0
    order = sorting.argsort(np.where(motor, -p_mw, p_mw), kind="stable")
    place = occurrences(machine[order])
    fits = (machine[order] >= 0) & (place < MOST_POINTS)
    rows = {quantity.column: np.full((machines, MOST_POINTS), np.nan) for quantity in QUANTITIES}
    for column, values in rows.items():
        values[machine[order[fits]], place[fits]] = peek(curves, column)[order[fits]]
    return rows


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    """Add the curves, and make each machine that has one take its reactive limits from it."""
    report, curves, generators = lowering.report, net.capability_curves, net.generators
    if not is_change(document["header"], "ic", report):
        curves.remove(np.arange(len(curves)))
        generators["q_limits"][generators["q_limits"] == "curve"] = "given"
    joined = join_at_bus(document["curve"], generators, report, id="machid")
    records = joined.records
    machines = generators[joined.rows]
    machine = find_at_bus(machines, peek(curves, "bus"), peek(curves, "id"))
    points = _points(joined, as_rows(curves, machine, len(records)))
    _check(records, points, report)

    record, place = np.nonzero(~np.isnan(points["p_mw"]))
    order = sorting.lexsort((points["p_mw"][record, place], record))
    record, place = record[order], place[order]
    curves.remove(machine >= 0)
    columns = {column: values[record, place] for column, values in points.items()}
    add_rows(curves, records[record], bus=machines["bus"][record], id=machines["id"][record], **columns)
    joined.set(q_limits="curve")
    message = "the machine at bus {ibus} takes its reactive limits from this curve"
    report.rows(INFERRED, records, np.arange(len(records)), message)
    report_unknown_lines(document["unknown"], report)


def _points(joined: Joined, existing: dict[str, Floats]) -> dict[str, Floats]:
    """A field that is left out keeps the value of the machine's present curve, if it has one."""
    points, records = {}, joined.records
    for quantity in QUANTITIES:
        values = np.column_stack([records[field] for field in quantity.fields])
        given = np.column_stack([records.given(field) for field in quantity.fields])
        before = existing[quantity.column]
        points[quantity.column] = np.where(given | np.isnan(before), values, before)
    return points


def _check(records: Records, points: dict[str, Floats], report: Report) -> None:
    """Report points without an active power, points out of order, and limits that are reversed."""
    p_mw, q_max, q_min = points["p_mw"], points["q_max_mvar"], points["q_min_mvar"]
    absent = np.isnan(p_mw)
    used = ~absent | (q_max != 0) | (q_min != 0)
    used[:, 0] = True
    lacking = absent & np.logical_or.accumulate(used[:, ::-1], axis=1)[:, ::-1]
    for place in np.flatnonzero(lacking.any(axis=0)):
        message = f"point {place + 1} has no active power"
        report.rows(BAD_VALUE, records, lacking[:, place], message, f"p{place + 1}")
    steps = np.diff(p_mw, axis=1)
    unordered = np.logical_and((steps > 0).any(axis=1), (steps < 0).any(axis=1))
    report.rows(GUESSED, records, unordered, "the points are not in order of active power, and are sorted")
    message = "a point's upper limit is below its lower one; a solution swaps them"
    report.rows(GUESSED, records, np.logical_or.reduce(q_max < q_min, axis=1), message)
