"""The reactive limits of generators: as given, from a capability curve, or from a wind machine's mode."""

import numpy as np

from pfkit.network.lookup import Choice, finite, matching_rows
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, MISSING_DATA
from pfkit.syntax.table import peek


class Capability:
    """``fixed`` marks the machines whose mode sets their output, which is then both of their limits."""

    def __init__(self, state: State) -> None:
        self._state = state
        table, report, on = state.net.generators, state.report, state.generator_on
        self.stored_q = finite(table, "q_mvar", report, on) / state.base_mva
        low, high = (np.where(on, peek(table, c), 0) / state.base_mva for c in ("q_min_mvar", "q_max_mvar"))
        report.rows(BAD_VALUE, table, ~(low < np.inf), "{q_min_mvar} is no lower limit", "q_min_mvar")
        report.rows(BAD_VALUE, table, ~(high > -np.inf), "{q_max_mvar} is no upper limit", "q_max_mvar")
        kind, self._wind = Choice(table, "q_limits", report), Choice(table, "wind_mode", report)
        self.fixed = on & self._wind.among("power_factor", "infeed")
        self._by_factor = on & self._wind.among("power_factor_limits", "power_factor")
        self.unlimited = kind.among("unlimited") & ~self.fixed & ~self._by_factor
        given = ~self.unlimited & ~self.fixed & ~self._by_factor
        if "q_limits" in state.controls:
            message = "the reactive limits of the generator at bus {bus} are reversed, and are swapped"
            report.rows(GUESSED, table, given & (low > high), message, "q_max_mvar")
        self._low, self._high = np.minimum(low, high), np.maximum(low, high)
        self._factor = finite(table, "power_factor", report, self._by_factor)
        wrong = self._by_factor & ((self._factor == 0) | (np.abs(self._factor) > 1))
        report.rows(BAD_VALUE, table, wrong, "{power_factor} is no power factor", "power_factor")
        report.raise_errors()
        self._curve_owner = self._curve_owners(np.flatnonzero(on & given & kind.among("curve")))
        self.follows_output = bool(self._by_factor.any() or (self._curve_owner >= 0).any())

    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and highest output of each generator at its present active power."""
        low, high, p = self._low.copy(), self._high.copy(), self._state.generator_p
        if (self._curve_owner >= 0).any():
            self._read_curves(p, low, high)
        if (rows := self._by_factor).any():
            q = p[rows] * np.sqrt(1 - self._factor[rows] ** 2) / self._factor[rows]
            low[rows] = np.where(self.fixed[rows], q, -np.abs(q))
            high[rows] = np.where(self.fixed[rows], q, np.abs(q))
        infeed = self.fixed & ~self._by_factor
        low[infeed] = high[infeed] = self.stored_q[infeed]
        return low, high

    def _curve_owners(self, users: Ints) -> Ints:
        """The generator of each point of the curves, or -1 if it is not in use."""
        if not len(users):
            return users
        table, curves = self._state.net.generators, self._state.net.capability_curves
        found = matching_rows(
            [peek(curves, "bus"), peek(curves, "id")], [peek(table, "bus")[users], peek(table, "id")[users]]
        )
        owner = np.where(found >= 0, users[found], -1)
        for column in ("p_mw", "q_min_mvar", "q_max_mvar"):
            finite(curves, column, self._state.report, owner >= 0)
        message = "the generator at bus {bus} has no capability curve, so its given limits apply"
        self._state.report.rows(MISSING_DATA, table, sorting.setdiff1d(users, owner), message, "q_limits")
        return owner

    def _read_curves(self, p: Floats, low: Floats, high: Floats) -> None:
        """Interpolate each curve, and hold its end values beyond its ends."""
        curves, base = self._state.net.capability_curves, self._state.base_mva
        rows = sorting.lexsort((peek(curves, "p_mw"), self._curve_owner))
        rows = rows[self._curve_owner[rows] >= 0]
        owner, knots = self._curve_owner[rows], peek(curves, "p_mw")[rows] / base
        users, first, count = sorting.unique(owner, return_index=True, return_counts=True)
        passed = np.bincount(owner, knots <= p[owner])[users].astype(np.int64)
        left, right = first + np.maximum(passed - 1, 0), first + np.minimum(passed, count - 1)
        width = knots[right] - knots[left]
        part = np.divide(p[users] - knots[left], width, out=np.zeros(len(users)), where=width > 0)
        values = np.array([peek(curves, column)[rows] for column in ("q_min_mvar", "q_max_mvar")]) / base
        low[users], high[users] = sorting.sort(values[:, left] * (1 - part) + values[:, right] * part, axis=0)
