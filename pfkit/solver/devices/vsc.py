"""DC lines between voltage source converters (VSC), in kV, kA, MW and Mvar.

One converter holds the DC voltage Vd, and the other the power P_set that it feeds into its AC bus. With
the current I from the first to the second, and the line's resistance R:

    loss of a converter         L = max(fixed loss + k |I|, minimum loss)
    end that holds the power    (Vd - R I) I - L = P_set, which is solved for I
    end that holds the voltage  P = -Vd I - L

A ``loss_fraction`` of the power that the from end draws is lost as well. None of this depends on the AC
voltages, so Newton's method sees constant injections. On the AC side a converter holds its Mvar or its
power factor, or regulates a voltage as a var source. Between solutions, ``VscLines.adjust`` reduces P and
Q where a converter exceeds its MVA or current rating.

Arrays of the converters have a row for the from ends and a row for the to ends. Power counts as fed into
the AC bus.

The controls, losses and ratings are those of section 1.17 of PSS/E 35's data formats.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bools, Floats
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice
from pfkit.network.model import Network
from pfkit.solver.devices.common import (
    AT_LIMIT,
    OUT_OF_RANGE,
    STOPPED,
    CheckedColumns,
    base_kv,
    is_live,
    root,
    store_ends,
)
from pfkit.solver.protocol import Control, Transfers
from pfkit.solver.results.table import result_table
from pfkit.solver.state import Injection, State, VarSources

_ENDS = ("from", "to")
_SETTLED_MVA = 1e-6
# A converter that regulates is asked for no more Mvar than this multiple of its rating.
_MAX_MVAR_OVER_RATING = 2.0


class _DcState(NamedTuple):
    """The solution of the DC side of each line."""

    p_mw: Floats
    current_ka: Floats  # From the end that holds the voltage to the other.
    deliverable: Bools


class VscLines(Control):
    """All the VSC lines of a network, as one control."""

    def __init__(self, state: State) -> None:
        """Read the lines, and solve their DC sides at the full orders."""
        self._table = table = state.net.vsc_lines
        self._points = np.array([state.topology.points.of(table, "vsc", f"{e}_bus", "name") for e in _ENDS])
        self._rows = np.broadcast_to(np.arange(len(table)), self._points.shape)
        wanted = peek(table, "in_service") & ~self._among(state, "dc_control", "off")
        self._on = on = wanted & is_live(state, self._points)
        message = "VSC line {name} carries no power, because one of its buses is dead"
        state.report.rows(STOPPED, table, np.logical_or(*(wanted & ~on)), message)
        self._linked: Bools = on[0] & on[1]
        self._read_dc_side(state)
        self._read_ac_side(state)
        state.report.raise_errors()
        self._order_mw = self._full_order_mw
        self._dc = self._solve_dc(self._order_mw)
        message = "the DC line of {name} cannot deliver its order at its scheduled voltage"
        CheckedColumns(table, self._linked, state.report).refuse(~self._dc.deliverable, message, "r_ohm")
        self._full_p_mw = self._dc.p_mw
        if state.lossless:
            over = (np.abs(self._full_p_mw) > np.minimum(self._rating_mva, self._current_mva)).any(axis=0)
            message = "the DC method applies no ratings, so VSC line {name} carries more than its rating"
            state.report.rows(OUT_OF_RANGE, table, over, message)
        self._wanted_mvar = self._tan_phi * self._full_p_mw + self._q_set_mvar
        self._held_mvar = self._wanted_mvar
        self._most_mvar = np.full(on.shape, np.inf)  # What its ratings leave to a converter that regulates.
        self._vm, self._last_error = np.ones(on.shape), np.zeros(on.shape)  # For the current ratings.
        self._relaxation = np.ones(on.shape)
        self._base_mva = state.base_mva
        self.injections = [Injection(self._points[on][:, None], self._power, by_angle=False)]

    def adjust(self, state: State) -> bool:
        """Keep each converter within its ratings, at its present voltage."""
        if "q_limits" not in state.controls or not np.isfinite(rating := self._next_rating(state)).any():
            return False
        q_mvar = self._fed(state).imag
        # At its rating, a regulating converter's output is less than it needs, so the last need is kept.
        shows_need = (np.abs(q_mvar) < self._most_mvar - 10 * _SETTLED_MVA) | (self._weight == 0)
        self._wanted_mvar = np.where(self._regulates & shows_need, q_mvar, self._wanted_mvar)
        over = np.hypot(self._full_p_mw, self._wanted_mvar) > rating
        p_mw, most_mvar = _derated(np.abs(self._full_p_mw), np.abs(self._wanted_mvar), self._weight, rating)
        spare_mw = np.where(over & self._linked, p_mw - np.abs(self._dc.p_mw), np.inf).min(axis=0)
        order_mw = np.clip(np.abs(self._order_mw) + spare_mw, 0, np.abs(self._full_order_mw))
        order_mw *= np.sign(self._full_order_mw)
        most_mvar = np.where(over, np.where(self._weight == 0, rating, most_mvar), np.inf)
        if np.allclose(order_mw, self._order_mw, 0, _SETTLED_MVA) and np.allclose(
            most_mvar, self._most_mvar, 0, _SETTLED_MVA
        ):
            return False
        self._order_mw, self._most_mvar, self._dc = order_mw, most_mvar, self._solve_dc(order_mw)
        # A converter keeps its power factor as the other one's rating takes its power down.
        part = np.minimum(np.abs(self._dc.p_mw) / np.maximum(p_mw, _SETTLED_MVA), 1)
        held_mvar = np.clip(self._tan_phi * self._full_p_mw * part + self._q_set_mvar, -most_mvar, most_mvar)
        self._held_mvar = np.where(self._regulates, 0, held_mvar)
        limits = np.clip([self._q_min_mvar, self._q_max_mvar], -most_mvar, most_mvar) / state.base_mva
        self.sources[0].q_min, self.sources[0].q_max = limits[:, self._regulates]
        return True

    def transfers(self, state: State) -> Transfers:
        """The power that each line carries, metered at the end that holds its power."""
        at_from = np.where(self._holds_voltage[0], self._dc.p_mw[1], -self._dc.p_mw[0])
        first, second = self._points[:, self._linked]
        return Transfers(first, second, at_from[self._linked] / state.base_mva)

    def finish(self, state: State) -> None:
        """Log and warn of the converters whose P or Q was reduced to meet a rating."""
        fed = self._fed(state)
        less_p = ~self._holds_voltage & self._linked & (self._order_mw != self._full_order_mw)
        less_q = np.abs(fed.imag) >= self._most_mvar - 10 * _SETTLED_MVA
        for at, before, after, unit in (
            (less_p, self._full_p_mw, fed.real, "MW"),
            (less_q, self._wanted_mvar, fed.imag, "Mvar"),
        ):
            state.log(
                "vsc_lines",
                "derated",
                self._table,
                self._rows[at],
                self._points[at],
                before[at],
                after[at],
                unit,
            )
        message = "a converter of VSC line {name} is held to its MVA or current rating"
        state.report.rows(AT_LIMIT, self._table, (less_p | less_q).any(axis=0), message)

    def tables(self, state: State) -> dict[str, Table]:
        drawn, dc = state.in_mva(-self._fed(state) / state.base_mva), self._dc
        known = self._linked & (self._dc_kv > 0)
        current_ka = np.where(self._holds_voltage[0], dc.current_ka, -dc.current_ka) * known
        dc_kv = (self._dc_kv - ~self._holds_voltage * self._r_ohm * dc.current_ka) * known
        columns: dict[str, Array] = {}
        for k, end in enumerate(_ENDS):
            columns |= {
                f"p_{end}_mw": drawn.real[k],
                f"q_{end}_mvar": drawn.imag[k],
                f"v_{end}_kv": dc_kv[k],
            }
        keys = ("name", "from_bus", "to_bus", "in_service")
        table = result_table(
            self._table, keys, **columns, i_a=1000 * current_ka + 0.0, loss_mw=drawn.real.sum(axis=0)
        )
        return {"vsc_lines": table}

    def write_back(self, state: State, net: Network) -> None:
        store_ends(net.vsc_lines, self.tables(state)["vsc_lines"])

    def _among(self, state: State, column: str, choice: str) -> Bools:
        return np.array([Choice(self._table, f"{e}_{column}", state.report).among(choice) for e in _ENDS])

    def _read(
        self, state: State, how: Callable[[CheckedColumns, str], Floats], column: str, used: Bools
    ) -> Floats:
        """A column of both ends, with 0 where it is not used."""
        checks = [CheckedColumns(self._table, rows, state.report) for rows in used]
        return np.where(used, [how(c, f"{e}_{column}") for c, e in zip(checks, _ENDS, strict=True)], 0.0)

    def _read_dc_side(self, state: State) -> None:
        on, line = self._on, CheckedColumns(self._table, self._linked, state.report)
        self._holds_voltage = holds = self._among(state, "dc_control", "voltage")
        message = "exactly one converter of VSC line {name} must hold the DC voltage"
        line.refuse(holds[0] == holds[1], message, "from_dc_control")
        self._full_order_mw = self._read(state, CheckedColumns.finite, "p_set_mw", ~holds & line.used).sum(
            axis=0
        )
        self._dc_kv = self._read(state, CheckedColumns.size, "dc_set_kv", holds & line.used).sum(axis=0)
        self._r_ohm = line.size("r_ohm") * line.used
        self._fraction = line.within("loss_fraction", -0.5, 0.99) * line.used
        self._fixed_loss_mw = self._read(state, CheckedColumns.finite, "loss_kw", on) / 1000
        self._loss_kv = self._read(state, CheckedColumns.size, "loss_kw_per_a", on)
        least_mw = self._read(state, CheckedColumns.finite, "loss_min_kw", on) / 1000
        self._least_loss_mw = np.where(least_mw > 0, least_mw, -np.inf)
        needs_current = (self._r_ohm > 0) | (self._loss_kv > 0).any(axis=0)
        message = "VSC line {name} has losses that follow its current, and so needs a DC voltage"
        line.refuse(needs_current & (self._dc_kv == 0) & holds.any(axis=0), message)

    def _read_ac_side(self, state: State) -> None:
        """Read the converters' AC controls and ratings.

        Those that regulate a voltage become var sources.
        """
        on, base_mva = self._on, state.base_mva
        self._regulates = at = on & self._among(state, "ac_control", "voltage")
        by_factor = on & self._among(state, "ac_control", "power_factor")
        factor = self._read(state, lambda c, name: c.within(name, -1, 1), "power_factor", by_factor)
        self._tan_phi = np.sqrt(1 - factor**2) / np.where(factor == 0, np.inf, factor)
        self._q_set_mvar = self._read(state, CheckedColumns.finite, "q_set_mvar", on & ~at & ~by_factor)
        limits = np.array(
            [self._read(state, CheckedColumns.number, f"q_{end}_mvar", at) for end in ("min", "max")]
        )
        self._weight = self._read(state, lambda c, name: c.within(name, 0, 1), "power_weight", on)
        self._rating_mva = np.where(on, self._read(state, CheckedColumns.rating, "rating_mva", on), np.inf)
        rating_a = np.where(on, self._read(state, CheckedColumns.rating, "rating_a", on), np.inf)
        bus_kv = base_kv(state, self._points)
        self._current_mva = np.sqrt(3) * np.where(bus_kv > 0, bus_kv, 1) * rating_a / 1000
        most_mvar = _MAX_MVAR_OVER_RATING * np.minimum(self._rating_mva, self._current_mva)
        self._q_min_mvar, self._q_max_mvar = np.clip(limits, -most_mvar, most_mvar)
        for k, end in enumerate(_ENDS):
            check = CheckedColumns(self._table, on[k], state.report)
            check.refuse((by_factor & (factor == 0))[k], "the power factor is 0", f"{end}_power_factor")
            disordered = np.greater(*limits)[k]
            check.refuse(disordered, "the minimum Mvar is above the maximum", f"{end}_q_min_mvar")
            message = f"a current rating needs the base voltage of bus {{{end}_bus}}"
            check.refuse(((bus_kv == 0) & (rating_a < np.inf))[k], message, f"{end}_rating_a")
        stored_mvar = np.nan_to_num(
            [-peek(self._table, f"{end}_q_mvar") for end in _ENDS], posinf=0, neginf=0
        )
        regulated = np.array([state.topology.points.regulated(self._table, f"{end}_") for end in _ENDS])
        self.sources = [
            VarSources(
                self._table,
                self._rows[at],
                self._points[at],
                regulated=regulated[at],
                v_set=self._read(state, CheckedColumns.positive, "v_set_pu", at)[at],
                q_min=self._q_min_mvar[at] / base_mva,
                q_max=self._q_max_mvar[at] / base_mva,
                share=self._read(state, CheckedColumns.size, "q_share_percent", at)[at],
                q=stored_mvar[at] / base_mva,
            )
        ]

    def _solve_dc(self, order_mw: Floats) -> _DcState:
        """Find the DC current and the AC powers for these orders.

        A converter alone draws only its own loss.
        """
        holds, dc_kv = self._holds_voltage, np.where(self._dc_kv > 0, self._dc_kv, 1.0)

        def losses(current_ka: Floats) -> Floats:
            return np.maximum(self._fixed_loss_mw + self._loss_kv * np.abs(current_ka), self._least_loss_mw)

        def surplus(current_ka: Floats) -> Floats:
            arriving = (dc_kv - self._r_ohm * current_ka) * current_ka
            return np.asarray(arriving - order_mw - (losses(current_ka) * ~holds).sum(axis=0))

        # The line delivers most when it loses half the voltage.
        bracket_ka = 10 * (np.abs(surplus(np.zeros_like(dc_kv))) + 1) / dc_kv
        most_ka = np.minimum(bracket_ka, dc_kv / np.maximum(2 * self._r_ohm, 1e-30))
        current_ka = root(surplus, -bracket_ka, most_ka) * self._linked
        loss_mw = losses(current_ka)
        p_mw = np.where(holds, -dc_kv * current_ka - loss_mw, order_mw)
        p_mw[1] += holds[1] * self._fraction * p_mw[0]
        p_mw[0] /= 1 - holds[0] * self._fraction
        p_mw = np.where(self._linked, p_mw, -loss_mw) * self._on
        return _DcState(p_mw, current_ka, surplus(most_ka) >= 0)

    def _power(self, _: Array) -> Array:
        """The injection of the converters that are on. It changes only between solutions."""
        return np.asarray(self._injected()[self._on][:, None])

    def _injected(self) -> Array:
        return np.asarray((self._dc.p_mw + 1j * self._held_mvar) / self._base_mva)

    def _fed(self, state: State) -> Array:
        fed = self._injected()
        fed[self._regulates] += 1j * self.sources[0].q
        return fed * state.base_mva

    def _next_rating(self, state: State) -> Floats:
        """The MVA that each converter may carry in the next solution.

        A current rating allows MVA in proportion to the voltage, which in turn depends on the converter's
        output. If the voltage oscillates between solutions, the value used here is under-relaxed.
        """
        error = state.vm[state.nodes(self._points)] - self._vm
        self._relaxation[error * self._last_error < -(self._last_error**2) / 2] /= 2
        self._vm, self._last_error = self._vm + self._relaxation * error, error
        return np.asarray(np.minimum(self._rating_mva, self._current_mva * self._vm))


def _derated(p_mw: Floats, q_mvar: Floats, weight: Floats, rating_mva: Floats) -> tuple[Floats, Floats]:
    """Reduce P and Q to the rating.

    They become P (1 - (1 - weight) t) and Q (1 - weight t), with the least t that meets it.
    """

    def reduced(by: Floats) -> tuple[Floats, Floats]:
        return p_mw * np.maximum(1 - (1 - weight) * by, 0), q_mvar * np.maximum(1 - weight * by, 0)

    rating_mva = np.minimum(rating_mva, 2 * np.hypot(p_mw, q_mvar))
    longest = 1 / np.maximum(weight, 1 - weight)
    p_left, q_left = reduced(root(lambda by: rating_mva - np.hypot(*reduced(by)), 0 * longest, longest))
    # If one of the two is used up, the other gives the rest.
    return np.minimum(p_left, rating_mva), np.minimum(q_left, rating_mva)
