"""``scale``: change the load or generation of a set of buses, and let chosen units take up the change.

Loads are multiplied by one factor, in all three parts and at constant power factor. Generators share a change
in proportion to their outputs, each as far as its MW limits and its ``dispatch`` column allow. Losses are not
estimated: the swing bus makes up their change when the case is solved.
"""

import numpy as np

from pfkit.core.arrays import Bools, Floats
from pfkit.core.diagnostics import BAD_OPTION, Code, Report, fail
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.model import Network
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.network.selection import Selection, at_buses, select_buses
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
    scaled_units = np.zeros(len(net.generators), bool)
    if quantity == "load":
        shortfall_mw = _scale_loads(net, _running_at(topology, chosen, net.loads, "load"), *given[0], report)
    else:
        scaled_units = _running_at(topology, chosen, net.generators, "generator")
        shortfall_mw = -_scale_generation(net, scaled_units, *given[0], report)
    if balance is not None:
        units = _running_at(topology, select_buses(net, balance), net.generators, "generator") & ~scaled_units
        _redispatch(net, units, shortfall_mw, "balancing")
    net.diagnostics = [*net.diagnostics, *report.diagnostics]
    return net


def _change_mw(total_mw: float, option: str, amount: float) -> float:
    """The change of a total that an option of ``scale`` asks for."""
    wanted_mw = amount if option.endswith("_mw") else total_mw * amount / 100
    return wanted_mw - total_mw if option.startswith("to_") else wanted_mw


def _scale_loads(net: Network, chosen: Bools, option: str, amount: float, report: Report) -> float:
    """Scale some loads, and return their change in MW. The scalable ones make all of it."""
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
    return float(change_mw)


def _running_at(topology: Topology, buses: Bools, table: Table, equipment: str) -> Bools:
    """The rows that are in service and live at some buses. A split bus may have a dead section."""
    points = topology.points.of(table, equipment)
    live = topology.live[topology.node_of_point[points]]
    return np.asarray(buses[topology.points.bus_row[points]] & live & peek(table, "in_service"))


def _scale_generation(net: Network, units: Bools, option: str, amount: float, report: Report) -> float:
    """Scale some units, and return their change in MW. Swing units count in the total, but do not move."""
    change_mw = _change_mw(peek(net.generators, "p_mw")[units].sum(), option, amount)
    swing = units & at_buses(net, peek(net.buses, "kind") == "swing", net.generators)
    _redispatch(net, units & ~swing, change_mw, "chosen")
    message = (
        "generator {id} at swing bus {bus} is not scaled, since the power flow sets its output; "
        "the other units make its part of the change"
    )
    report.rows(NOT_SCALED, net.generators, swing, message)
    return change_mw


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
