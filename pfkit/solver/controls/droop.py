"""Voltage droop: plants whose total Mvar is a piecewise linear function of a voltage.

    piece 0    below v_low          Q = q_max
    piece 1    up to the dead band  Q falls to q_deadband
    piece 2    in the dead band     Q = q_deadband
    piece 3    up to v_high         Q falls to q_min
    piece 4    above v_high         Q = q_min

The curve gives the Mvar that arrive at the regulated bus. If that bus is remote, the units must also supply
what is lost on the way, which ``Collectors`` estimates in the outer loop.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, UNMATCHED
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import filled_columns, peek
from pfkit.network.columns import finite
from pfkit.network.graph import components
from pfkit.solver.controls.actuators import HUNTING
from pfkit.solver.controls.var_sharing import share_out
from pfkit.solver.protocol import Control
from pfkit.solver.state import Injection, State

_MOST_CORRECTIONS = 40  # Between two moves of taps or shunts.
_GAINS = 0.5, 20.0  # The range of the factor from an error to its correction.


_KNEES = ("v_low_pu", "deadband_low_pu", "deadband_high_pu", "v_high_pu")
_OUTPUTS = ("q_max_mvar", "q_deadband_mvar", "q_deadband_mvar", "q_min_mvar")
_LEAST_WIDTH_PU = 1e-5  # A vertical piece is given this width.
_WIDEST_PU = 1e4  # An output without a limit gets this one.
# The pieces of a curve go from 0, below the first knee, to 4, above the last.
_DEAD_BAND = 2


class Droop(Control):
    """The generators that follow droop curves, as an injection in the equations.

    The units that follow one curve at one regulated node make a group, and share its output. Newton's method
    sees only one straight piece of each curve, extended both ways, since it could otherwise cycle between the
    flat pieces. The outer loop moves to the next piece when the voltage is outside the present one.
    """

    label = "voltage droop"

    def __init__(self, state: State, rows: Ints, q_min: Floats, q_max: Floats, weight: Floats) -> None:
        self.units = units = np.flatnonzero(rows >= 0)
        if not len(units):
            return
        droops, own = state.net.voltage_droops, state.generator_points[units]
        regulated = state.topology.points.regulated(droops)[rows[units]]
        regulated, island = np.where(regulated >= 0, regulated, own), state.topology.island
        cut_off = island[state.nodes(regulated)] != island[state.nodes(own)]
        message = "it follows the voltage of its own bus, since that of its droop is cut off from it"
        state.report.rows(GUESSED, state.net.generators, units[cut_off], message, "droop")
        regulated[cut_off] = own[cut_off]
        # A group is the units that have the same curve and the same regulated node.
        self._group = key_codes([rows[units], state.nodes(regulated)])
        self._first = sorting.unique(self._group, return_index=True)[1]
        self._rows, self._regulated = rows[units][self._first], regulated[self._first]
        self._weight = weight[units]
        # Read the four corners of each curve, and check that it never rises.
        used = sorting.isin(np.arange(len(droops)), self._rows)
        knees = np.array([finite(droops, c, state.report, used) for c in _KNEES])
        outputs = np.array(
            [np.clip(peek(droops, c) / state.base_mva, -_WIDEST_PU, _WIDEST_PU) for c in _OUTPUTS]
        )
        sound = (np.diff(knees, axis=0) >= 0).all(axis=0) & (np.diff(outputs, axis=0) <= 0).all(axis=0)
        state.report.rows(BAD_VALUE, droops, used & ~sound, "the output must fall as the voltage rises")
        state.report.raise_errors()
        self._given_knees, self._given_outputs = knees[:, self._rows], outputs[:, self._rows]
        self._given_knees[0] = np.minimum(self._given_knees[0], self._given_knees[1] - _LEAST_WIDTH_PU)
        self._given_knees[3] = np.maximum(self._given_knees[3], self._given_knees[2] + _LEAST_WIDTH_PU)
        self._piece = np.full(len(self._rows), _DEAD_BAND)
        self._collectors: Collectors | None = None
        if (state.nodes(own) != state.nodes(regulated)).any():
            self._collectors = Collectors(state, self._group, state.nodes(own), state.nodes(self._regulated))
            message = (
                "the units of droop '{name}' have no path of their own to bus {regulated_bus}, so its curve "
                "gives the Mvar at their terminals"
            )
            state.report.rows(GUESSED, droops, self._rows[self._collectors.meshed], message, "regulated_bus")
        self.set_limits(q_min, q_max)
        self.injections = [Injection(np.stack([own, regulated], axis=1), self._power, by_angle=False)]

    def set_limits(self, q_min: Floats, q_max: Floats) -> None:
        if len(self.units):
            self._low, self._high = q_min[self.units], q_max[self.units]
            self._draw_curves()

    def _draw_curves(self) -> None:
        """Raise each curve by its losses, and cut it off at the total limits of its units."""
        low, high = (sum_at(self._group, limit, len(self._rows)) for limit in (self._low, self._high))
        v, q = self._given_knees, self._given_outputs + (self._collectors.losses if self._collectors else 0)
        self._outputs, self._knees = np.clip(q, low, high), v.copy()
        for left in (0, 2):
            rise, piece = q[left + 1] - q[left], slice(left, left + 2)
            part = np.divide(
                self._outputs[piece] - q[left], rise, out=np.zeros((2, len(rise))), where=rise != 0
            )
            self._knees[piece] = v[left] + part.clip(0, 1) * (v[left + 1] - v[left])

    def start(self, state: State, flat: bool) -> None:
        if len(self.units) and not flat:
            self._piece = (state.vm[state.nodes(self._regulated)] > self._knees).sum(axis=0)

    def adjust(self, state: State) -> bool:
        return bool(len(self.units)) and (self._change_pieces(state) or self._correct_losses(state))

    def finish(self, state: State) -> None:
        if len(self.units) and self._collectors:
            off = self._collectors.unsettled(state, self.outputs(state))
            message = (
                "the Mvar that arrive at bus {regulated_bus} do not settle on the curve of droop '{name}'"
            )
            state.report.rows(HUNTING, state.net.voltage_droops, self._rows[off], message)

    def _correct_losses(self, state: State) -> bool:
        if not (self._collectors and self._collectors.correct(state, self.outputs(state))):
            return False
        self._draw_curves()
        return True

    def _change_pieces(self, state: State) -> bool:
        """Move each group one piece towards the piece that holds its voltage, and tell whether any moved."""
        vm, margin = state.vm[state.nodes(self._regulated)], state.tolerance
        lowest, highest = (vm > self._knees + margin).sum(axis=0), (vm > self._knees - margin).sum(axis=0)
        move = np.sign(np.clip(self._piece, lowest, highest) - self._piece)
        self._piece += move
        at = move != 0
        table, pieces = state.net.voltage_droops, (self._piece[at] - move[at], self._piece[at])
        state.log("voltage_droop", "moved", table, self._rows[at], self._regulated[at], *pieces, "piece")
        return bool(at.any())

    def outputs(self, state: State) -> Floats:
        if not len(self.units):
            return np.empty(0)
        return self._power(self.injections[0].arguments(state))[:, 0].imag

    def _power(self, voltages: Complexes) -> Complexes:
        groups = np.arange(len(self._rows))
        left, right = (np.maximum(self._piece - 1, 0), groups), (np.minimum(self._piece, 3), groups)
        width, rise = self._knees[right] - self._knees[left], self._outputs[right] - self._outputs[left]
        slope = np.divide(rise, width, out=np.zeros(len(groups)), where=width > 0)
        total = self._outputs[left] + slope * (np.abs(voltages[self._first, 1]) - self._knees[left])
        power = np.zeros_like(voltages)
        power[:, 0] = 1j * share_out(total, self._group, self._weight, self._low, self._high).value
        return power


class Collectors:
    """Estimates the Mvar lost between the units of each droop group and its remote regulated node.

    A group's *collector* network is what its units can reach without passing a regulated node. It must lead
    to that group's node alone. A group is ``meshed`` if its units have another path into the grid, or share
    their path with another group. Its part of the Mvar at the node is then undefined, and its losses count as
    zero.
    """

    def __init__(self, state: State, group: Ints, own: Ints, target: Ints) -> None:
        """``group`` and ``own``, a node, go by unit. ``target`` is the node that each group regulates."""
        size, branches = state.topology.size, state.topology.branches
        self._group, self._remote = group, own != target[group]
        group, own = group[self._remote], own[self._remote]
        is_target = mask_of(target[group], size)
        first, second = branches.from_node, branches.to_node
        inner = state.parameters.conducts & ~is_target[first] & ~is_target[second]
        part = components(size, first[inner], second[inner])
        part_owner = np.full(size, -1)
        part_owner[part[own]] = group
        owner = part_owner[part]

        # Each branch is seen from both ends, and arrives if it leads from a regulated node into a collector.
        near, far = np.concatenate([first, second]), np.concatenate([second, first])
        arrives = np.flatnonzero(np.tile(state.parameters.conducts, 2) & is_target[near] & (owner[far] >= 0))
        self._at_to, self._branches = np.divmod(arrives, len(branches))
        self._owner = owner[far[arrives]]

        shared = (owner[own] != group) | is_target[own]
        to_other_target = self._owner[near[arrives] != target[self._owner]]
        meshed = np.concatenate([group[shared], owner[own[shared]], owner[state.swing], to_other_target])
        self.meshed = mask_of(meshed[meshed >= 0], len(target))
        # The losses are estimates.
        self.losses, self._last_error, self._last_move = np.zeros((3, len(target)))
        self._corrections = self._actuator_rounds = 0

    def correct(self, state: State, outputs: Floats) -> bool:
        """Improve ``losses``, and tell whether they changed.

        It takes a secant step, because another var source on the path may absorb most of a change.
        """
        if self._actuator_rounds != state.actuator_rounds:
            self._actuator_rounds, self._corrections, self._last_move[:] = state.actuator_rounds, 0, 0
        error = self._errors(state, outputs)
        if self._corrections == _MOST_CORRECTIONS or np.abs(error).max() <= state.tolerance:
            return False
        gained = self._last_error - error
        gain = np.divide(self._last_move, gained, out=np.ones(len(error)), where=gained * self._last_move > 0)
        self._last_error, self._last_move = error, error * gain.clip(*_GAINS)
        self.losses, self._corrections = self.losses + self._last_move, self._corrections + 1
        return True

    def unsettled(self, state: State, outputs: Floats) -> Bools:
        return np.abs(self._errors(state, outputs)) > 100 * state.tolerance

    def _errors(self, state: State, outputs: Floats) -> Floats:
        """The Mvar that each group's units supply, less those that arrive and the estimated losses."""
        at_from, at_to = state.flows(self._branches)
        arriving = -np.where(self._at_to, at_to, at_from).imag
        count = len(self.meshed)
        lost = sum_at(self._group, outputs * self._remote, count) - sum_at(self._owner, arriving, count)
        return np.where(self.meshed, 0.0, lost - self.losses)


def droop_rows(state: State, candidates: Bools) -> Ints:
    """The row of ``voltage_droops`` that each generator follows, or -1."""
    table, droops = state.net.generators, state.net.voltage_droops
    rows = np.full(len(table), -1)
    if "voltage_droop" in state.controls and "droop" in filled_columns(table):
        units = np.flatnonzero(candidates & (peek(table, "droop") != ""))
        found = matching_rows([peek(table, "droop")[units]], [peek(droops, "name")])
        message = "there is no droop named '{droop}', so the generator at bus {bus} holds its set point"
        state.report.rows(UNMATCHED, table, units[found < 0], message, "droop")
        rows[units] = np.where(np.append(peek(droops, "in_service"), False)[found], found, -1)
    return rows
