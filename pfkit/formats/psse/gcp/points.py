"""Capability curves as the file lays them out: a row of up to twenty points for each machine."""

from typing import NamedTuple

import numpy as np

from pfkit.network.identity import occurrences
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.table import Table, peek

MOST_POINTS = 20


class Quantity(NamedTuple):
    column: str
    prefix: str

    @property
    def fields(self) -> list[str]:
        return [f"{self.prefix}{k}" for k in range(1, MOST_POINTS + 1)]


QUANTITIES = (Quantity("p_mw", "p"), Quantity("q_max_mvar", "qt"), Quantity("q_min_mvar", "qb"))


def as_rows(curves: Table, machine: Ints, machines: int) -> dict[str, Floats]:
    """For each column, a row for each machine and a place for each point. NaN fills the rest.

    ``machine`` tells the row of each point, or is -1. A motor's points run down from 0.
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
