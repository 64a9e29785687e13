"""The tap changers that set the converters' commutating voltages.

A converter moves either its own tap, or that of a transformer in the AC network. Raising a ratio may
raise or lower the commutating voltage, depending on the winding that it is on. The code therefore works
with a tap's *level*, its ratio times ``sense`` (1 or -1), with which the voltage always rises.

``DcLinks`` works out the range of levels that keeps each converter's angle within its limits, and
``Taps.move`` brings the tap into that range. A tap that keeps reversing is frozen.
"""

from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import IGNORED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.controls.taps import ControlledWindings
from pfkit.solver.devices.common import MOST_CHANGES, ArrayRecord, CheckedColumns
from pfkit.solver.devices.lcc.converter_equations import Bridges
from pfkit.solver.state import State

_TOLERANCE_PU = 1e-7
_SWING_PU = 1e-4


@dataclass
class Taps(ArrayRecord):
    """The tap of each converter: its limits, its present ratio and its latest moves."""

    own: Floats  # The converter's own ratio, which is fixed if ``branch`` is set.
    branch: Ints  # The AC transformer, or -1.
    at_from: Bools  # Whether the winding that moves is at its from bus.
    converter_at_from: Bools
    ratio: Floats
    sense: Floats
    lowest: Floats
    highest: Floats
    step: Floats
    movable: Bools
    last_request: Floats  # The change of ratio that was asked for in the last round.
    last_move: Floats
    step_factor: Floats  # The move made for each unit of a request.
    last_nonzero_move: Floats  # The last move that was not 0.
    reversals: Floats

    @property
    def frozen(self) -> Bools:
        return self.reversals > MOST_CHANGES * np.where(self.step > 0, 1, 3)

    @property
    def level(self) -> Floats:
        return self.sense * self.ratio

    def can_move(self, direction: int) -> Bools:
        """Whether the tap can still raise the commutating voltage, for 1, or lower it, for -1."""
        left = np.where(self.sense * direction > 0, self.highest - self.ratio, self.ratio - self.lowest)
        return self.movable & ~self.frozen & (left > _TOLERANCE_PU)

    def level_for(self, gain: Floats) -> Floats:
        """The level that multiplies the commutating voltage by ``gain``."""
        return np.asarray(self.level * np.maximum(gain, 1e-3) ** self.sense)

    def on_step(self, level: Floats, direction: int) -> Floats:
        """The nearest position at or above a level, for 1, or at or below it, for -1."""
        stepped, origin = self.step > 0, self.sense * self.lowest
        steps = np.ceil(direction * (level - origin) / np.where(stepped, self.step, 1) - 1e-6)
        return np.where(stepped, origin + direction * steps * self.step, level)

    def move(self, state: State, bottom: Floats, top: Floats, chosen: Bools | bool = True) -> bool:
        """Move the ``chosen`` taps to levels from ``bottom`` to ``top``, and tell whether any moved.

        If no tap position lies in that range, the tap takes the next one above it.
        """
        level, least = self.level, self.on_step(bottom, 1)
        lowered = np.minimum(level, np.maximum(self.on_step(top, -1), least))
        wanted = self.sense * np.where(level < bottom, least, np.where(level > top, lowered, level))
        request = (wanted - self.ratio) * (chosen & self.movable & ~self.frozen)
        # A tap that is stored beyond a limit may stay there, but goes no further.
        limits = np.minimum(self.lowest, self.ratio), np.maximum(self.highest, self.ratio)
        wanted = np.clip(self.ratio + request * self._update_step_factor(request), *limits)
        moves = np.abs(wanted - self.ratio) > _TOLERANCE_PU
        self.last_request, self.last_move = request, (wanted - self.ratio) * moves
        if not moves.any():
            return False
        # A continuous tap that swings by less each time is settling, not hunting.
        swings = (self.step > 0) | (
            np.abs(self.last_move) > np.maximum(np.abs(self.last_nonzero_move) / 2, _SWING_PU)
        )
        self.reversals = self.reversals + (swings & (self.last_move * self.last_nonzero_move < 0))
        self.last_nonzero_move = np.where(moves, self.last_move, self.last_nonzero_move)
        self.ratio = np.where(moves, wanted, self.ratio)
        self.own = np.where(self.branch < 0, self.ratio, self.own)
        if (in_network := moves & (self.branch >= 0)).any():
            parameters = state.parameters.copy()
            for ratios, end in ((parameters.from_ratio, self.at_from), (parameters.to_ratio, ~self.at_from)):
                ratios[self.branch[in_network & end]] = self.ratio[in_network & end]
            state.set_branches(parameters)
        return True

    def voltage_ratio(self, state: State, bridges: Bridges, bus_kv: Floats) -> Floats:
        """The voltage ratio from the commutating bus to the valves, at the present taps.

        For a converter whose bus is on the valve side, this also sets the commutating impedance in
        ``bridges``, from that of the transformer.
        """
        gain, at = 1 / self.own, bridges.valve_side
        if at.any():
            branch, near = state.parameters.take(self.branch[at]), self.converter_at_from[at]
            valve = np.where(near, branch.from_ratio, branch.to_ratio)
            gain[at] = valve / np.where(near, branch.to_ratio, branch.from_ratio)
            ohm = bridges.count[at] * branch.impedance * (valve * bus_kv[at]) ** 2 / state.base_mva
            bridges.r_ohm[at], bridges.x_ohm[at] = ohm.real, ohm.imag
        return gain

    def _update_step_factor(self, request: Floats) -> Floats:
        """Update the factor between a requested move and the move that is made.

        A move changes the AC voltages, and so the next request. A continuous tap allows for that by the
        secant method: the factor is its last move over the fall in its request, kept within 0.5 to 2.
        """
        request_fall = self.last_request - request
        learns = (self.step == 0) & (self.last_move * request_fall > 0) & (request != 0)
        self.step_factor = np.clip(
            np.divide(self.last_move, request_fall, out=self.step_factor.copy(), where=learns), 0.5, 2
        )
        return self.step_factor


def read_taps(state: State, check: CheckedColumns, valve_side: Bools, has_capacitors: Bools) -> Taps:
    """Read each converter's tap, from its own columns or from the AC transformer that it names.

    As in PSS/E, a line with capacitors moves its own taps, whatever transformers it names.
    """
    transformers = state.net.transformers
    rows = _transformer_rows(state, check.where(valve_side | ~has_capacitors), valve_side)
    in_network = rows >= 0

    def of_transformer(column: str) -> Array:
        values = peek(transformers, column)
        return at_rows(values, rows, values.dtype.type())

    at_from = (of_transformer("w1_control") == "dc") | (of_transformer("w2_control") != "dc")

    def of_winding(column: str) -> Array:
        return np.where(at_from, of_transformer(f"w1_{column}"), of_transformer(f"w2_{column}"))

    driven = (of_winding("control") == "dc") & of_winding("control_enabled") & of_transformer("in_service")
    movable = check.used & (driven | ~in_network) & ("dc_taps" in state.controls)
    ranged = check.where(movable & ~valve_side)
    lowest = np.where(valve_side, of_winding("ratio_min_pu"), ranged.positive("tap_min_pu"))
    highest = np.where(valve_side, of_winding("ratio_max_pu"), ranged.positive("tap_max_pu"))
    step = np.where(valve_side, of_winding("ratio_step_pu"), ranged.size("tap_step_pu"))
    ordered = (lowest > 0) & (lowest <= highest)
    check.refuse(movable & ~ordered, "the limits of the converter's tap are not in order", "tap_min_pu")
    shared = in_network & (np.bincount(rows + 1, movable)[rows + 1] > 1)
    check.refuse(movable & shared, "another converter moves the tap of the same transformer", "tap_from_bus")
    own = check.where(~valve_side).positive("tap_pu")
    converter_at_from = of_transformer("from_bus") == peek(check.table, "bus")
    return Taps(
        own=own,
        branch=np.where(in_network, state.topology.branches.span["transformers"].start + rows, -1),
        at_from=at_from,
        converter_at_from=converter_at_from,
        ratio=np.where(in_network, of_winding("ratio_pu"), own),
        sense=np.where(in_network & (at_from == converter_at_from), 1.0, -1.0),
        lowest=lowest,
        highest=highest,
        step=step,
        movable=movable & (highest > lowest),
        last_request=np.zeros(len(rows)),
        last_move=np.zeros(len(rows)),
        step_factor=np.ones(len(rows)),
        last_nonzero_move=np.zeros(len(rows)),
        reversals=np.zeros(len(rows)),
    )


def report_idle_taps(state: State) -> None:
    """Warn of each winding that is set to control a converter, if no converter names its transformer."""
    transformers, converters = state.net.transformers, state.net.converters
    if "dc_taps" not in state.controls or not len(rows := ControlledWindings(state, "dc").rows):
        return
    table = transformers[rows]
    ends = _ends(table, "from_bus", "to_bus")
    by_name = matching_rows(
        [*ends, np.strings.strip(peek(table, "circuit"))],
        [*_ends(converters, "tap_from_bus", "tap_to_bus"), np.strings.strip(peek(converters, "tap_circuit"))],
    )
    by_buses = matching_rows(ends, _ends(converters, "bus", "commutating_bus"))
    named = ((by_name >= 0) | (by_buses >= 0)) & (peek(table, "tertiary_bus") == NO_BUS)
    message = (
        "the tap of transformer {from_bus}-{to_bus} is set to control a DC converter, "
        "but no converter names this transformer, so the tap stays where it is"
    )
    state.report.rows(IGNORED, transformers, rows[~named], message)


def _ends(table: Table, first: str, second: str) -> list[Ints]:
    """Two columns of buses, with the lower number of each row first."""
    return list(sorting.sort([peek(table, first), peek(table, second)], 0))


def _transformer_rows(state: State, check: CheckedColumns, valve_side: Bools) -> Ints:
    """The two-winding transformer that each converter names, or that leads to its commutating bus."""
    table, transformers = check.table, state.net.transformers
    usable = np.flatnonzero(peek(transformers, "tertiary_bus") == NO_BUS)
    usable = usable[sorting.argsort(~peek(transformers, "in_service")[usable], kind="stable")]
    held = list(
        sorting.sort([peek(transformers, "from_bus")[usable], peek(transformers, "to_bus")[usable]], 0)
    )
    named = peek(table, "tap_from_bus") != NO_BUS
    if not (check.used & (named | valve_side)).any():
        return np.full(len(table), -1)
    by_name = matching_rows(
        [
            *_ends(table, "tap_from_bus", "tap_to_bus"),
            np.strings.strip(peek(table, "tap_circuit")),
        ],
        [*held, np.strings.strip(peek(transformers, "circuit")[usable])],
    )
    by_buses = matching_rows(_ends(table, "bus", "commutating_bus"), held)
    message = "there is no two-winding transformer {tap_from_bus} to {tap_to_bus}, circuit {tap_circuit}"
    check.refuse(named & (by_name < 0), message, "tap_from_bus")
    message = "no transformer joins bus {bus} to its commutating bus {commutating_bus}"
    check.refuse(valve_side & (by_buses < 0), message, "commutating_bus")
    return np.where(check.used, at_rows(usable, np.where(named, by_name, by_buses), -1), -1)
