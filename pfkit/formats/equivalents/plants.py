"""Generators that hold their own bus within fixed limits, which every format has."""

from typing import Any

import numpy as np

from pfkit.formats.equivalents.holds import Reduction
from pfkit.formats.equivalents.names import fresh_ids
from pfkit.formats.equivalents.settings import share_with_a_loaded_plant
from pfkit.formats.lookup import at_buses, bus_rows
from pfkit.network.model import add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools
from pfkit.syntax.table import peek

_ON_LIMIT_PU = 1e-6


def reduce_plants(reduction: Reduction) -> None:
    _give_swings_a_generator(reduction)
    _limits_from_curves(reduction)
    _limits_from_wind_modes(reduction)
    _fix_outputs(reduction)
    _regulate_locally(reduction)
    units = reduction.net.generators
    rows = (peek(units, "q_limits") == "unlimited") & reduction.not_held(reduction.holds.unlimited_q, units)
    if reduction.say(units, rows, "limits that are not enforced become infinite", "q_limits"):
        units["q_max_mvar"][rows], units["q_min_mvar"][rows], units["q_limits"][rows] = (
            np.inf,
            -np.inf,
            "given",
        )


def _give_swings_a_generator(reduction: Reduction) -> None:
    buses, units = reduction.net.buses, reduction.net.generators
    rows = peek(buses, "kind") == "swing"
    rows[rows] = ~sorting.isin(peek(buses, "number")[rows], peek(units, "bus")[peek(units, "in_service")])
    if reduction.say(buses, rows, "the swing bus {number} gets a generator that holds its stored voltage"):
        numbers = buses["number"][rows]
        add_rows(
            units,
            buses[rows],
            bus=numbers,
            id=fresh_ids(units, numbers, "S"),
            v_set_pu=reduction.vm_pu(numbers),
        )


def _limits_from_curves(reduction: Reduction) -> None:
    units, curves = reduction.net.generators, reduction.net.capability_curves
    if reduction.holds.capability_curves or not len(curves):
        return
    rows = peek(units, "q_limits") == "curve"
    reduction.say(units, rows, "the capability curve becomes its limits at the stored output", "q_limits")
    points: dict[tuple[int, str], list[int]] = {}
    for point, unit in enumerate(zip(curves["bus"].tolist(), curves["id"].tolist(), strict=True)):
        points.setdefault(unit, []).append(point)
    for row in np.flatnonzero(rows):
        if curve := points.get((units["bus"][row], units["id"][row])):
            curve.sort(key=curves["p_mw"].__getitem__)
            for limit in ("q_max_mvar", "q_min_mvar"):
                units[limit][row] = np.interp(units["p_mw"][row], curves["p_mw"][curve], curves[limit][curve])
    units["q_limits"][rows] = "given"
    curves.remove(np.ones(len(curves), bool))


def _limits_from_wind_modes(reduction: Reduction) -> None:
    units = reduction.net.generators
    mode = peek(units, "wind_mode").copy()
    if reduction.holds.wind_modes or not reduction.say(
        units, mode != "none", "it gets plain limits", "wind_mode"
    ):
        return
    power_factor = np.where(units["power_factor"] == 0, 1.0, units["power_factor"].clip(-1, 1))
    q_mvar = units["p_mw"] * np.sqrt(1 - power_factor**2) / power_factor
    rows = mode == "power_factor_limits"
    units["q_max_mvar"][rows], units["q_min_mvar"][rows] = np.abs(q_mvar[rows]), -np.abs(q_mvar[rows])
    units["q_mvar"] = np.where(mode == "power_factor", q_mvar, units["q_mvar"])
    units["q_control"][(mode == "power_factor") | (mode == "infeed")] = "fixed"
    units["wind_mode"], units["power_factor"] = "none", 1.0


def _fix_outputs(reduction: Reduction) -> None:
    net, holds, units = reduction.net, reduction.holds, reduction.net.generators
    control = peek(units, "q_control")
    band = (control == "band") & reduction.not_held(holds.voltage_band, units)
    droop = (peek(units, "droop") != "") & (not holds.droop)
    if droop.any():
        active = peek(net.voltage_droops, "name")[peek(net.voltage_droops, "in_service")].tolist()
        droop &= np.array([name in active for name in peek(units, "droop").tolist()])
    if reduction.say(units, band | droop, "its reactive output is fixed as stored", "q_control"):
        units["q_control"][band | droop], units["droop"][droop] = "fixed", ""
        units["band_max_pu"][band], units["band_min_pu"][band] = np.inf, 0.0
    rows = (peek(units, "q_control") == "fixed") & reduction.not_held(holds.fixed_q, units)
    if reduction.say(units, rows, "a fixed reactive output becomes equal limits", "q_control"):
        _share_set_points(reduction, rows)
        units["q_max_mvar"][rows] = units["q_min_mvar"][rows] = units["q_mvar"][rows]
        units["q_control"][rows], units["q_limits"][rows] = "voltage", "given"


def _share_set_points(reduction: Reduction, fixed: Bools) -> None:
    """Whichever unit a reader takes a plant's set point from, it must find the right one."""
    units = reduction.net.generators
    at = bus_rows(reduction.net, units)
    regulating = np.flatnonzero(~fixed & units["in_service"] & (units["q_control"] == "voltage"))
    leader = np.full(len(reduction.net.buses), -1)
    leader[at[regulating]] = regulating
    leaders = leader[at[fixed]]
    alone: dict[str, Any] = {
        "v_set_pu": reduction.vm_pu(units["bus"][fixed]),
        "regulated_bus": NO_BUS,
        "q_share_percent": 100.0,
    }
    for column, own in alone.items():
        units[column][fixed] = np.where(leaders >= 0, units[column][leaders], own)


def _meets_terminal_limit(reduction: Reduction) -> Bools:
    """The units whose solved voltage would move, since only one of the two formats limits it."""
    net, buses = reduction.net, peek(reduction.net.generators, "bus")
    alike = net.settings.terminal_voltage_limits == reduction.holds.terminal_voltage_limits
    angles = peek(net.buses, "va_deg")
    if alike or (angles == angles[:1]).all():  # Equal angles are a flat start, and no solution.
        return np.zeros(len(buses), bool)
    low, vm, high = (at_buses(reduction.net, column, buses) for column in ("v_min_pu", "vm_pu", "v_max_pu"))
    return np.asarray((vm < low + _ON_LIMIT_PU) | ((vm > high - _ON_LIMIT_PU) & (high > 0)))


def _shares_differently(reduction: Reduction) -> Bools:
    """The units whose solved Mvar would move, since only one of the two formats shares them net of load."""
    net, angles = reduction.net, peek(reduction.net.buses, "va_deg")
    if net.settings.share_net_mvar == reduction.holds.share_net_mvar or (angles == angles[:1]).all():
        return np.zeros(len(net.generators), bool)
    return share_with_a_loaded_plant(net)


def _regulate_locally(reduction: Reduction) -> None:
    units = reduction.net.generators
    regulated = peek(units, "regulated_bus")
    rows = reduction.not_held(reduction.holds.remote_regulation, units) | _meets_terminal_limit(reduction)
    rows |= _shares_differently(reduction)
    rows &= regulated != NO_BUS
    remote = rows & (regulated != peek(units, "bus"))
    if reduction.say(
        units, remote, "it holds its own stored voltage, not bus {regulated_bus}", "regulated_bus"
    ):
        units["v_set_pu"][remote] = reduction.vm_pu(units["bus"][remote])
    if rows.any():
        units["regulated_bus"][rows] = NO_BUS
