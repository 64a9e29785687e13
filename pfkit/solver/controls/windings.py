"""The transformer windings that a control moves, with their columns."""

import numpy as np

from pfkit.network.lookup import Choice
from pfkit.network.schema.branches import WINDINGS
from pfkit.solver.state import State
from pfkit.syntax.arrays import Array, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.table import peek


class Windings:
    """The live windings whose control is enabled and of a given kind."""

    def __init__(self, state: State, *kinds: str) -> None:
        self._state, self._table, branches = state, state.net.transformers, state.topology.branches
        table = self._table
        branch = np.tile(branches.indices("transformers"), (3, 1))
        branch[2] = -1
        branch[:, branches.three_winding] = branches.legs()
        used = np.array([Choice(table, f"{w}_control", state.report).among(*kinds) for w in WINDINGS])
        used &= np.array([peek(table, f"{w}_control_enabled") for w in WINDINGS])
        used &= (branch >= 0) & (branches.closed & state.topology.live[branches.from_node])[branch]
        self.winding, self.rows = np.nonzero(used)
        self.branch, self._legs = branch[used], branch
        self.at_to = (self.winding == 1) & (self.branch == branch[0, self.rows])  # Which end has the tap.
        self.own = np.where(self.at_to, branches.to_point[self.branch], branches.from_point[self.branch])

    def keep(self, kept: Array) -> None:
        self.winding, self.rows, self.branch = self.winding[kept], self.rows[kept], self.branch[kept]
        self.at_to, self.own = self.at_to[kept], self.own[kept]

    def column(self, name: str) -> Array:
        return np.array([peek(self._table, f"{w}_{name}")[self.rows] for w in WINDINGS])[self._each()]

    def number(self, name: str) -> Floats:
        values = self.column(name)
        self._state.report.rows(
            BAD_VALUE, self._table, self.rows[np.isnan(values)], f"its {name} is not a number"
        )
        return values

    def interval(self, low: str, high: str, scale: float = 1.0) -> tuple[Floats, Floats]:
        """Two limits, in whichever order they are given."""
        first, second = self.number(low) * scale, self.number(high) * scale
        return np.minimum(first, second), np.maximum(first, second)

    def regulated(self) -> Ints:
        points, table = self._state.topology.points, self._table[self.rows]
        return np.array([points.regulated(table, f"{w}_") for w in WINDINGS])[self._each()]

    def terminals(self) -> Ints:
        """The points at the terminals of each one's transformer, as three rows. Two windings repeat one."""
        branches, (first, second, third) = self._state.topology.branches, self._legs[:, self.rows]
        at_second = np.where(third >= 0, branches.from_point[second], branches.to_point[first])
        at_third = np.where(third >= 0, branches.from_point[third], at_second)
        return np.array([branches.from_point[first], at_second, at_third])

    def setting(self, at_from: Floats, at_to: Floats) -> Floats:
        return np.where(self.at_to, at_to[self.branch], at_from[self.branch])

    def _each(self) -> tuple[Ints, Ints]:
        return self.winding, np.arange(len(self.rows))
