"""Dispatch tables: groups of generators that move together, within the limits of their table.

A table has one power P, from ``p_min_mw`` to ``p_max_mw``. Each of its generators gives a fraction d of it:

    p = d P

P is not a variable. The table's first generator, its *leader*, has the limits d P_min and d P_max, and each
*follower* has a row that ties it to the leader. The share of a generator that is not dispatched is missing.
"""

import numpy as np

from pfkit.core.arrays import Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, IGNORED, UNMATCHED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import peek
from pfkit.network.columns import at_rows
from pfkit.studies.opf.case import Equipment
from pfkit.studies.opf.model import Model

# A follower's own bounds are wider than its share by this much, so that only the leader's can bind.
_FOLLOWER_MARGIN_PU = 0.01
_SAME_LIMIT_PU = 1e-4


class DispatchTables:
    """The table and fraction of each running generator. The arrays go by ``model.units``.

    ``table`` is a row of ``net.dispatch_tables``, or -1. ``idle`` marks the generators that have a row in
    ``net.dispatch_units`` which does not let them move.
    """

    def __init__(self, model: Model) -> None:
        net, self._model = model.case.net, model
        records, tables = net.dispatch_units, net.dispatch_tables
        table = matching_rows([peek(records, "dispatch_table")], [peek(tables, "number")])
        given = peek(records, "fraction")
        total, count = (
            sum_at(table + 1, each, len(tables) + 1)[table + 1] for each in (given, np.ones(len(given)))
        )
        fraction = np.divide(given, total, out=1 / count, where=total > 0)
        keys = [peek(net.generators, column)[model.units] for column in ("bus", "id")]
        self._record = matching_rows(keys, [peek(records, "bus"), peek(records, "id")])
        self.table, self.fraction = at_rows(table, self._record, -1), at_rows(fraction, self._record, 0.0)
        active = at_rows(peek(tables, "in_service"), self.table, False) & (self.fraction > 0)
        self.idle: Bools = (self._record >= 0) & ~active
        self._members = self._leaders = np.empty(0, np.int64)

    def limits(self, held: Bools, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The units' limits ``low`` and ``high``, with those of a table's members replaced."""
        case = self._model.case
        tables = case.net.dispatch_tables
        self._members = members = np.flatnonzero((self.table >= 0) & ~held)
        rows = self.table[members]
        self._leaders = members[matching_rows([rows], [rows])]
        least, most = (
            peek(tables, column)[rows] * self.fraction[members] / case.base_mva
            for column in ("p_min_mw", "p_max_mw")
        )
        self._check(rows[~(least <= most) & (members == self._leaders)])
        wider = (least < low[members] - _SAME_LIMIT_PU) | (most > high[members] + _SAME_LIMIT_PU)
        message = (
            "generator {id} at bus {bus} may leave its own limits of {p_min_mw:g} and {p_max_mw:g} MW, "
            "because those in net.dispatch_tables replace them"
        )
        case.report.rows(IGNORED, case.net.generators, self._model.units[members[wider]], message)
        margin = np.where(members == self._leaders, 0.0, _FOLLOWER_MARGIN_PU)
        low, high = low.copy(), high.copy()
        low[members], high[members] = least - margin, most + margin
        return low, high

    def _check(self, reversed_tables: Ints) -> None:
        net, report = self._model.case.net, self._model.case.report
        records, used = net.dispatch_units, self._record[self._record >= 0]
        negative = ~(peek(records, "fraction") >= 0)
        report.rows(BAD_VALUE, records, negative, "expected 0 or more, found {fraction}", "fraction")
        lost = (self.table[self._record >= 0] < 0) & (peek(records, "dispatch_table")[used] != 0)
        message = "there is no dispatch table {dispatch_table}, so generator {id} at bus {bus} keeps its MW"
        report.rows(UNMATCHED, records, used[lost], message)
        message = "no output lies between the limits of {p_min_mw:g} and {p_max_mw:g} MW"
        report.rows(BAD_VALUE, net.dispatch_tables, reversed_tables, message, "p_max_mw")
        report.raise_errors()

    def add_rows_and_limits(self) -> None:
        """Tie each follower to its leader, and name the bounds of all outputs. ``limits`` comes first."""
        model, program, base = self._model, self._model.program, self._model.case.base_mva
        follows = self._members != self._leaders
        followers, their_leaders = self._members[follows], self._leaders[follows]
        rows = program.add_rows(0.0, 0.0, model.unit_blocks[followers], tolerance=1e-8)
        program.add_linear(rows, model.p[followers], 1.0)
        program.add_linear(
            rows, model.p[their_leaders], -self.fraction[followers] / self.fraction[their_leaders]
        )

        leaders = self._members[~follows]
        others = np.delete(np.arange(len(model.units)), leaders)
        model.name_bounds("p", "MW", 1 / base, model.p[others], lambda at: model.unit_equipment(others[at]))

        def tables(at: Ints) -> Equipment:
            owner = Equipment.of_records(model.case.net.dispatch_tables, self.table[leaders[at]])
            return owner._replace(bus=model.unit_equipment(leaders[at]).bus)

        model.name_bounds("dispatch", "MW", self.fraction[leaders] / base, model.p[leaders], tables)
