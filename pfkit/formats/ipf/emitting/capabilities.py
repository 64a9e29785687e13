"""What IPF's cards can express.

The capabilities tell ``reduce_to`` which equipment can be written as it is. It replaces the rest by an
equivalent.
"""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, sum_at
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import pair
from pfkit.formats.common.queries import bus_rows, shunt_blocks
from pfkit.formats.ipf.columns import X_BLOCKS
from pfkit.formats.ipf.emitting.dc_cards import writable_dc_systems
from pfkit.formats.reduction import Capabilities
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS

MOST_STEPS, CURVE_POINTS, MOST_SECTIONS = 9, 15, 9
WIDEST_SHUNT = 9999
# The setting that turns each kind of tap control on.
TAP_SETTINGS = {"voltage_taps": "voltage", "mvar_taps": "mvar", "phase_shifters": "mw", "dc_taps": "dc"}
# BPA's program does not hold a remote voltage from a bus whose branches have more susceptance than this.
_STIFFEST_PLANT_PU = 500.0


def capabilities_for(net: Network) -> Capabilities:
    """What the cards can express of this network. A function in place of a flag decides row by row."""
    return Capabilities(
        dc_systems=writable_dc_systems,
        series_regulators=True,
        sections=all(_sections_fit(table) for table in (net.lines, net.transformers)),
        tie_x_pu=1e-5,
        line_end_shunts=True,
        second_ratio=True,
        from_magnetising=_magnetising_is_even,
        to_magnetising=_magnetising_is_even,
        current_loads=True,
        switched_shunts=_writable_shunts,
        remote_regulation=_writable_remote_regulation,
        terminal_voltage_limits=True,
        share_net_mvar=True,
        voltage_band=_writable_bands,
        fixed_q=True,
        unlimited_q=True,
        capability_curves=_curves_fit(net),
        out_of_service=False,
        several_per_bus=True,
    )


def regulating_units(net: Network) -> Bools:
    units = net.generators
    on_plant_bus = (peek(net.buses, "kind") != "load")[bus_rows(net, units)]
    return np.asarray(peek(units, "in_service") & on_plant_bus & (peek(units, "q_control") == "voltage"))


def blocks(shunts: Table) -> tuple[Ints, Floats]:
    """The steps and sizes of the blocks in use, reactors first, with a row for each shunt."""
    steps, sizes, in_service = shunt_blocks(shunts)
    steps = steps.clip(min=0) * in_service
    sizes = sizes * (steps > 0)
    order = sorting.argsort(np.where(sizes == 0, 2, sizes > 0), axis=1, kind="stable")
    return np.take_along_axis(steps * (sizes != 0), order, 1), np.take_along_axis(sizes, order, 1)


def _count_at_buses(net: Network, table: Table, chosen: Bools) -> Floats:
    return sum_at(bus_rows(net, table), chosen, len(net.buses))


def _has_own_voltage(net: Network) -> Bools:
    return np.asarray(
        (_count_at_buses(net, net.generators, regulating_units(net)) > 0)
        | (peek(net.buses, "kind") == "swing")
    )


def _sections_fit(table: Table) -> bool:
    """Whether all sections can be written as such: at most nine to a branch, and all in service.

    Cards have no status, and leaving out an open section would close its line.
    """
    section = peek(table, "section")
    return bool(((section == 0) | ((section <= MOST_SECTIONS) & peek(table, "in_service"))).all())


def _magnetising_is_even(net: Network) -> Bools:
    first, second = (pair(net.transformers, f"{end}_g_pu", f"{end}_b_pu") for end in ("from", "to"))
    return np.asarray((first == second) & (first.imag <= 0))


def _writable_shunts(net: Network) -> Bools:
    """Mark the switched shunts that the cards can express.

    Each must be alone at a bus that takes no part in remote or band control. It must either work with the
    plant there, or be a stepped shunt that fits an X card.
    """
    shunts, units = net.switched_shunts, net.generators
    at, mode, own_voltage = bus_rows(net, shunts), peek(shunts, "mode"), _has_own_voltage(net)
    remote = (peek(units, "regulated_bus") != NO_BUS) & (peek(units, "regulated_bus") != peek(units, "bus"))
    other_control = _count_at_buses(net, units, remote | (peek(units, "q_control") == "band")) > 0
    other_control |= sorting.isin(peek(net.buses, "number"), peek(units, "regulated_bus")[remote])
    steps, _ = blocks(shunts)
    stored, (lowest, highest) = peek(shunts, "b_mvar"), shunt_blocks(shunts).range_mvar()
    stepped = sorting.isin(mode, ["discrete", "highest"]) & ("switched_shunts" in net.settings.controls)
    fits_x_card = ~steps[:, X_BLOCKS:].any(axis=1) & (steps <= MOST_STEPS).all(axis=1)
    stepped &= ~own_voltage[at] & fits_x_card
    stepped &= (stored >= lowest - 1e-3) & (stored <= highest + 1e-3)
    alone = _count_at_buses(net, shunts, peek(shunts, "in_service"))[at] == 1
    plain = (peek(shunts, "g_mw") == 0) & (
        peek(shunts, "vernier_max_mvar") == peek(shunts, "vernier_min_mvar")
    )
    plain &= (lowest >= -(WIDEST_SHUNT // 10)) & (lowest + highest <= WIDEST_SHUNT)
    # Only a BX bus switches both reactors and capacitors with its plant, and only if that has limits.
    with_plant = (mode == "with_plant") & own_voltage[at]
    with_plant &= (lowest == 0) | (highest == 0) | (fits_x_card & _has_reactive_range(net)[at])
    return np.asarray(alone & plain & ~other_control[at] & (stepped | with_plant))


def _has_reactive_range(net: Network) -> Bools:
    """The buses whose plants regulate between two different, finite limits."""
    units, regulating = net.generators, regulating_units(net)
    low, high = peek(units, "q_min_mvar"), peek(units, "q_max_mvar")
    unlimited = (peek(units, "q_limits") == "unlimited") | np.isinf(low) | np.isinf(high)
    ranged, free = (_count_at_buses(net, units, regulating & kind) > 0 for kind in (low != high, unlimited))
    return np.asarray(ranged & ~free & (peek(net.buses, "kind") != "swing"))


def _writable_remote_regulation(net: Network) -> Bools:
    """Mark the generators whose remote regulation a BG card can express.

    They must regulate a load bus, and agree on a set point of at most three decimals. Rounding the remote set
    point would move the plant's own voltage by much more.
    """
    units, size = net.generators, len(net.buses)
    at, target = (bus_rows(net, units, column) for column in ("bus", "regulated_bus"))
    v_set, regulating = peek(units, "v_set_pu"), regulating_units(net)
    unfit = (peek(net.buses, "kind") == "swing")[at] | at_rows(_has_own_voltage(net), target, True)
    unfit |= (np.abs(v_set - v_set.round(3)) > 2e-5) | (peek(units, "q_limits") == "unlimited") | ~regulating
    if net.format != "ipf":  # A deck keeps the controls that its author gave it.
        unfit |= _susceptance_at_buses(net)[at] > _STIFFEST_PLANT_PU
    last_target, last_v_set = np.full(size, -1), np.zeros(size)
    last_target[at[regulating]], last_v_set[target[regulating]] = target[regulating], v_set[regulating]
    unfit |= (target != last_target[at]) | (v_set != last_v_set[target])
    unfit |= sum_at(at, unfit & regulating, size)[at] > 0
    # The plants that hold one bus are kept or replaced together.
    target_is_unfit = sum_at(target.clip(min=0), unfit & regulating & (target >= 0), size) > 0
    return np.asarray(~unfit & ~target_is_unfit[target])


def _susceptance_at_buses(net: Network) -> Floats:
    """The sum of the series susceptances of the closed branches at each bus, in per unit."""
    total = np.zeros(len(net.buses))
    for table in (net.lines, net.transformers):
        r, x = peek(table, "r_pu"), peek(table, "x_pu")
        susceptance = peek(table, "in_service") * x / (r**2 + x**2).clip(min=1e-20)
        for end in ("from_bus", "to_bus"):
            total += sum_at(bus_rows(net, table, end), susceptance, len(total))
    return total


def _writable_bands(net: Network) -> Bools:
    """Mark the generators that a BV card can express: alone at their bus, and without reactive limits."""
    units = net.generators
    at = bus_rows(net, units)
    alone = (_count_at_buses(net, units, peek(units, "in_service")) == 1) & (
        peek(net.buses, "kind") != "swing"
    )
    alone &= ~sorting.isin(peek(net.buses, "number"), peek(units, "regulated_bus"))
    free = np.isinf(peek(units, "q_max_mvar")) & np.isinf(peek(units, "q_min_mvar"))
    free &= peek(units, "q_limits") != "curve"
    free |= peek(units, "q_limits") == "unlimited"
    bounded = (peek(units, "band_min_pu") > 0) & np.isfinite(peek(units, "band_max_pu"))
    return np.asarray(alone[at] & free & bounded & (peek(units, "regulated_bus") == NO_BUS))


def _curves_fit(net: Network) -> bool:
    """Whether every capability curve fits its cards: one generator at the bus, few points, no negative MW."""
    curves, units = net.capability_curves, net.generators
    at = bus_rows(net, curves)
    points = sum_at(at, peek(curves, "p_mw") > 0, len(net.buses))[at]
    alone = _count_at_buses(net, units, np.ones(len(units), bool))[at] == 1
    return bool((alone & (points < CURVE_POINTS) & (peek(curves, "p_mw") >= 0)).all())
