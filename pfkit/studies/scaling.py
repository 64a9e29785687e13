"""``scale``: change the load or generation of a set of buses, and let chosen units take up the change.

Loads are multiplied by one factor, in all three parts and at constant power factor. Generators share a change
in proportion to their outputs, each as far as its MW limits and its ``dispatch`` column allow. Each island is
balanced on its own. Losses are not estimated: the swing bus makes up their change when the case is solved.
"""

import numpy as np

from pfkit.core.arrays import Bools, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import BAD_OPTION, GUESSED, Code, Report, fail
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.model import Network
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.network.selection import Selection, select_buses
from pfkit.network.topology import Topology
from pfkit.network.validation import check_for_study
from pfkit.solver.controls.var_sharing import share_out
from pfkit.studies.common import check_choice, is_number

NOT_SCALED = Code("not-scaled", "note", "Some of the chosen equipment is left out of a scaling.")

# A unit at 0 MW gets this weight, so that it moves only when all the others are at their limits.
_IDLE_WEIGHT_MW = 1e-9
_TOLERANCE_MW = 1e-6


def scale(
    net: Network,
    quantity: str,
    where: Selection = "all",
    *,
    by_mw: float | None = None,
    by_percent: float | None = None,
    to_mw: float | None = None,
    to_percent: float | None = None,
    balance: Selection | None = None,
) -> Network:
    """A copy of ``net`` with the ``"load"`` or ``"generation"`` at the buses ``where`` scaled.

    Give one of the four amounts. They refer to the live total at those buses, with loads at 1 pu.
    The units at the buses ``balance`` take up the change within their limits; without it, the swing bus does.
    """
    check_for_study(net)
    check_choice("quantity to scale", quantity, ("load", "generation"))
    amounts = {"by_mw": by_mw, "by_percent": by_percent, "to_mw": to_mw, "to_percent": to_percent}
    given = [(name, value) for name, value in amounts.items() if value is not None]
    if len(given) != 1 or not is_number(given[0][1]):
        fail(BAD_OPTION, f"give a number for exactly one of {', '.join(amounts)}")
    net, report = net.copy(), Report()
    topology, chosen = Topology(net, Report()), select_buses(net, where)
    units = _Equipment(topology, net.generators, "generator")
    scaled_units = np.zeros(len(net.generators), bool)
    if quantity == "load":
        loads = _Equipment(topology, net.loads, "load")
        rise_mw = _scale_loads(net, loads.running_at(chosen), *given[0], report)
        shortfall_mw = sum_at(loads.island, rise_mw, topology.size)
    else:
        scaled_units, swing = units.running_at(chosen), topology.at_swing(units.points)
        rise_mw = _scale_generation(net, scaled_units, swing, *given[0], report)
        shortfall_mw = -sum_at(units.island, rise_mw, topology.size)
    if balance is not None:
        balancing = units.running_at(select_buses(net, balance)) & ~scaled_units
        left = _balance_islands(net, balancing, units.island, shortfall_mw)
        swings = topology.swing_points[left[topology.island[topology.node_of_point[topology.swing_points]]]]
        message = "no balancing unit is in the island of swing bus {number}, so that bus takes up its change"
        report.rows(GUESSED, net.buses, topology.points.bus_row[swings], message)
    net.diagnostics = [*net.diagnostics, *report.diagnostics]
    return net


class _Equipment:
    """The point and the island of each load or generator."""

    def __init__(self, topology: Topology, table: Table, kind: str) -> None:
        self.points = topology.points.of(table, kind)
        nodes, self._bus_row = topology.node_of_point[self.points], topology.points.bus_row[self.points]
        self.island: Ints = topology.island[nodes]
        self._running = topology.live[nodes] & peek(table, "in_service")

    def running_at(self, buses: Bools) -> Bools:
        """The rows that are in service and live at some buses. A split bus may have a dead section."""
        return np.asarray(self._running & buses[self._bus_row])


def _change_mw(total_mw: float, option: str, amount: float) -> float:
    """The change of a total that an option of ``scale`` asks for."""
    wanted_mw = amount if option.endswith("_mw") else total_mw * amount / 100
    return wanted_mw - total_mw if option.startswith("to_") else wanted_mw


def _scale_loads(net: Network, chosen: Bools, option: str, amount: float, report: Report) -> Floats:
    """Scale some loads, and return each one's change in MW. The scalable ones make all of it."""
    loads = net.loads
    scalable = chosen & peek(loads, "scalable")
    p_mw = sum(peek(loads, f"{part}p_mw") for part in LOAD_PARTS) + np.zeros(len(loads))
    change_mw, scalable_mw = _change_mw(p_mw[chosen].sum(), option, amount), p_mw[scalable].sum()
    if not scalable_mw > 0:
        fail(BAD_OPTION, "the chosen buses have no scalable load in service")
    if change_mw < -scalable_mw - _TOLERANCE_MW:
        message = f"the load cannot fall by {-change_mw:.1f} MW, as only {scalable_mw:.1f} MW are scalable"
        fail(BAD_OPTION, message)
    for column in (f"{part}{power}" for part in LOAD_PARTS for power in ("p_mw", "q_mvar")):
        if column in filled_columns(loads):
            loads[column][scalable] *= 1 + change_mw / scalable_mw
    message = "load {id} at bus {bus} is not scalable, so the other loads make its part of the change"
    report.rows(NOT_SCALED, loads, chosen & ~scalable, message)
    return np.where(scalable, p_mw * change_mw / scalable_mw, 0.0)


def _scale_generation(
    net: Network, units: Bools, swing: Bools, option: str, amount: float, report: Report
) -> Floats:
    """Scale some units, and return each one's change in MW. Swing units count in the total, but stay."""
    before_mw = peek(net.generators, "p_mw").copy()
    _redispatch(net, units & ~swing, _change_mw(before_mw[units].sum(), option, amount), "chosen")
    message = (
        "generator {id} at swing bus {bus} is not scaled, since the power flow sets its output; "
        "the other units make its part of the change"
    )
    report.rows(NOT_SCALED, net.generators, units & swing, message)
    return np.where(units, peek(net.generators, "p_mw") - before_mw, 0.0)


def _balance_islands(net: Network, units: Bools, island: Ints, shortfall_mw: Floats) -> Bools:
    """Let some units make up the shortfall of their own ``island``. Return the islands that have none."""
    changed, served = shortfall_mw != 0, mask_of(island[units], len(shortfall_mw))
    if not units.any():
        fail(BAD_OPTION, "the balancing buses have no generator in service that can be moved")
    if changed.any() and not (changed & served).any():
        fail(BAD_OPTION, "the balancing units are in another island, so they cannot take up the change")
    for each in np.flatnonzero(changed & served):
        _redispatch(net, units & (island == each), shortfall_mw[each], "balancing")
    return np.asarray(changed & ~served)


def _redispatch(net: Network, units: Bools, change_mw: float, role: str) -> None:
    """Share a change among some units. It is an error if their limits do not allow all of it."""
    if not units.any():
        fail(BAD_OPTION, f"the {role} buses have no generator in service that can be moved")
    p_mw = peek(net.generators, "p_mw")[units]
    room_mw = _room_mw(net, rising=change_mw > 0)[units]
    if abs(change_mw) > room_mw.sum() + _TOLERANCE_MW:
        way = "rise" if change_mw > 0 else "fall"
        fail(
            BAD_OPTION,
            f"the {role} units would have to {way} by {abs(change_mw):.1f} MW, and their limits allow "
            f"{room_mw.sum():.1f} MW; choose more units, or a smaller change",
        )
    one_group, weight = np.zeros(len(p_mw), np.int64), np.maximum(np.abs(p_mw), _IDLE_WEIGHT_MW)
    moves = share_out(np.array([abs(change_mw)]), one_group, weight, np.zeros(len(p_mw)), room_mw)
    net.generators["p_mw"][units] = p_mw + np.sign(change_mw) * moves.value


def _room_mw(net: Network, *, rising: bool) -> Floats:
    """How far each unit can move in one direction. One that is already beyond that limit cannot move."""
    p_mw, dispatch = peek(net.generators, "p_mw"), peek(net.generators, "dispatch")
    room_mw = peek(net.generators, "p_max_mw") - p_mw if rising else p_mw - peek(net.generators, "p_min_mw")
    allowed = (dispatch == "free") | (dispatch == ("up" if rising else "down"))
    return np.where(allowed & (room_mw > 0), room_mw, 0.0)
