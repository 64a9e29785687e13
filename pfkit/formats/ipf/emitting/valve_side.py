"""Two-terminal lines in IPF's form, in which each converter has its own bus behind a real transformer."""

from __future__ import annotations

import numpy as np

from pfkit.formats.equivalents.holds import Holds, Reduction
from pfkit.formats.lookup import at_buses, dc_bus_rows, system_rows
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

_NO_LOAD = 3 * np.sqrt(2) / np.pi  # The DC voltage of a bridge, per unit of its AC voltage.
_TAP_RANGE = (0.62, 1.38)
_REPLACED = (
    "commutating_r_ohm commutating_x_ohm ac_base_kv ratio_pu tap_pu tap_max_pu tap_min_pu tap_step_pu i_set_a"
)


def rebuild_on_valve_side(net: Network, report: Report) -> Network:
    """A copy in which each plain, solved two-terminal line runs at its stored power, voltage and angles."""
    if not len(net.converters):
        return net
    reduction = Reduction(net.copy(), Holds(), report)
    net, table = reduction.net, reduction.net.converters
    v_kv = np.abs(at_rows(peek(net.dc_buses, "v_kv"), dc_bus_rows(net, table, "dc_bus"), np.nan))
    chosen = _rebuildable(reduction, v_kv)
    if not reduction.say(
        table, chosen, "the converter gets a bus and a transformer, and holds its stored state"
    ):
        return net
    old, v_kv = table[chosen], v_kv[chosen]
    rectifies = old["role"] == "rectifier"
    current_ka = _current_ka(old, v_kv, rectifies)
    system = system_rows(net, old)
    line_ohm = np.bincount(system_rows(net, net.dc_lines), peek(net.dc_lines, "r_ohm"))[system]
    rectifier_kv = np.bincount(system, v_kv * rectifies)[system]
    valve_buses, valve_mvar = _add_transformers(reduction, old, current_ka)
    changes = {name: SCHEMA["converters"][name].default for name in _REPLACED.split()} | {
        "bus": valve_buses,
        "commutating_bus": old["bus"],
        "control": np.where(rectifies, "power", "voltage"),
        "p_set_mw": rectifies * v_kv * current_ka,
        "p_set_at": "own",
        "v_set_kv": ~rectifies * rectifier_kv,
        "compounding_ohm": ~rectifies * line_ohm,
        "angle_set_deg": old["angle_deg"],
        "q_mvar": valve_mvar,
    }
    for column, values in changes.items():
        table[column][chosen] = values
    return net


def _rebuildable(reduction: Reduction, v_kv: Floats) -> Bools:
    net, table = reduction.net, reduction.net.converters
    plain = table["in_service"] & (v_kv > 0) & (np.abs(table["p_mw"]) > 0) & (table["angle_deg"] > 0)
    plain &= (
        (table["commutating_x_ohm"] > 0) & (table["capacitor_x_ohm"] == 0) & (table["return_dc_bus"] == 0)
    )
    plain &= (table["tap_pu"] > 0) & (table["ac_base_kv"] > 0)
    for column in ("commutating_bus", "measuring_bus", "tap_from_bus"):
        plain &= table[column] == NO_BUS
    plain &= ~sorting.isin(table["bus"], peek(net.nodes, "bus")) & (
        at_buses(reduction.net, "kind", table["bus"]) != "isolated"
    )
    system, size = system_rows(net, table), len(net.dc_systems) + 1
    whole = (np.bincount(system + 1, plain, size) == 2) & (np.bincount(system + 1, minlength=size) == 2)
    whole &= np.append(
        False, peek(net.dc_systems, "in_service") & (peek(net.dc_systems, "kind") == "two_terminal")
    )
    return np.asarray(whole[system + 1])


def _current_ka(converters: Table, v_kv: Floats, rectifies: Bools) -> Floats:
    """The root of P = (s V + n Vv) I + 2 n R I^2 that has the converter's sign s."""
    sign, bridges = np.where(rectifies, 1, -1), converters["bridges"]
    linear, square = (
        sign * v_kv + bridges * converters["valve_drop_kv"],
        2 * bridges * converters["commutating_r_ohm"],
    )
    root = np.sqrt((linear**2 + 4 * square * converters["p_mw"]).clip(min=0))
    return np.asarray(2 * converters["p_mw"] / (linear + sign * root))


def _add_transformers(reduction: Reduction, old: Table, current_ka: Floats) -> tuple[Ints, Floats]:
    """Give the new buses, and the Mvar that the converters draw there.

    IPF takes the AC current as square blocks and so finds more Mvar. A load at the AC bus makes up for that.
    """
    net, bridges = reduction.net, old["bridges"]
    # IPF refuses a tap far from 1, so such a tap becomes the nominal one.
    nominal = np.where((old["tap_pu"] > _TAP_RANGE[0]) & (old["tap_pu"] < _TAP_RANGE[1]), 1.0, old["tap_pu"])
    tap, winding_kv = old["tap_pu"] / nominal, old["ac_base_kv"] * old["ratio_pu"] / nominal
    base_kv = np.rint(winding_kv).clip(min=1)
    ohm = old["commutating_r_ohm"] * 2 / _NO_LOAD**2 + 1j * old["commutating_x_ohm"]
    impedance = ohm / bridges * net.base_mva / winding_kv**2
    inner = reduction.voltages(old["bus"]) / tap
    apparent_mva = bridges * _NO_LOAD * np.abs(inner) * winding_kv * current_ka
    drawn_mva = old["p_mw"] + 1j * np.sqrt((apparent_mva**2 - old["p_mw"] ** 2).clip(min=0))
    current = np.conj(drawn_mva / net.base_mva / inner)
    valve = inner - impedance * current
    buses = reduction.add_buses(old, old["bus"], valve * winding_kv / base_kv, "DC", base_kv=base_kv)
    add_rows(
        net.transformers,
        old,
        from_bus=old["bus"].copy(),
        to_bus=buses.copy(),
        r_pu=impedance.real,
        x_pu=impedance.imag,
        w1_ratio_pu=tap.copy(),
        w2_ratio_pu=winding_kv / base_kv,
        w1_control=np.where(old["tap_max_pu"] > old["tap_min_pu"], "dc", "none"),
        w1_ratio_max_pu=old["tap_max_pu"] / nominal,
        w1_ratio_min_pu=old["tap_min_pu"] / nominal,
    )
    reduction.add_loads(old, old["bus"], 1j * (old["q_mvar"] - drawn_mva.imag), "D")
    return buses, (valve * np.conj(current)).imag * net.base_mva
