"""The BD, BM, LD and LM cards."""

from __future__ import annotations

import numpy as np

from pfkit.formats.ipf.emitting.sheet import Sheet, cards
from pfkit.formats.lookup import bus_rows, dc_bus_rows, system_rows
from pfkit.formats.numbering import pair_keys
from pfkit.network.identity import occurrences
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Texts
from pfkit.syntax.table import Table, peek

_WIDEST_AMPERES = 9999


def systems_held(net: Network) -> Bools:
    """Those that are all in service, and whose converters each have a bus on the valve side to themselves."""
    table, lines = net.converters, net.dc_lines
    others = [
        peek(equipment, "bus") for equipment in (net.loads, net.shunts, net.switched_shunts, net.generators)
    ]
    others.append(peek(net.buses, "number")[peek(net.buses, "kind") != "load"])
    unfit = ~peek(table, "in_service") | (peek(table, "commutating_bus") == NO_BUS)
    unfit |= (
        (peek(table, "control") == "current")
        | (peek(table, "return_dc_bus") != 0)
        | (peek(table, "polarity") != 1)
    )
    unfit |= sorting.isin(peek(table, "bus"), np.concatenate(others)) | (occurrences(peek(table, "bus")) > 0)
    unfit |= occurrences(dc_bus_rows(net, table, "dc_bus")) > 0
    as_ld = (peek(table, "compounding_ohm") != 0) | (peek(table, "p_set_at") == "other")
    unfit |= as_ld & ~_fits_an_ld_card(net)[system_rows(net, table)]
    ends = pair_keys(dc_bus_rows(net, lines, "from_dc_bus"), dc_bus_rows(net, lines, "to_dc_bus"))
    unfit_lines = ~peek(lines, "in_service") | (occurrences(ends) > 0)
    whole = (_in_systems(net, table, unfit) + _in_systems(net, lines, unfit_lines)) == 0
    return np.asarray(peek(net.dc_systems, "in_service") & whole & (_in_systems(net, lines, True) > 0))


def _in_systems(net: Network, table: Table, values: Floats | Bools | bool) -> Floats:
    rows = system_rows(net, table) + 1
    return sum_at(rows, np.broadcast_to(values, len(table)), len(net.dc_systems) + 1)[1:]


def _fits_an_ld_card(net: Network) -> Bools:
    """A rectifier holds the power, and an inverter the voltage at the rectifier."""
    table, lines = net.converters, net.dc_lines
    rectifies, control = peek(table, "role") == "rectifier", peek(table, "control")
    fits = (_in_systems(net, table, True) == 2) & (_in_systems(net, lines, True) == 1)
    fits &= _in_systems(net, table, rectifies & (control == "power")) == 1
    fits &= _in_systems(net, table, ~rectifies & (control == "voltage")) == 1
    compounding = _in_systems(net, table, peek(table, "compounding_ohm"))
    return np.asarray(fits & np.isclose(compounding, _in_systems(net, lines, peek(lines, "r_ohm"))))


def dc_cards(sheet: Sheet, zones: Texts) -> dict[str, Table]:
    net, table = sheet.net, sheet.net.converters
    if not len(table):
        return {}
    rows, system = sheet.rows(table["bus"]), system_rows(net, table)
    two_terminal, rectifies = _fits_an_ld_card(net)[system], table["role"] == "rectifier"
    angle = np.where(
        np.isnan(table["angle_set_deg"]),
        np.fmax(table["angle_deg"], table["angle_min_deg"]),
        table["angle_set_deg"],
    )
    converters = {
        "print_order": rows,
        "owner": sheet.owner(peek(net.buses, "owner")[rows]),
        "zone": zones[rows],
        "bridges": table["bridges"],
        "alpha_min": table["angle_min_deg"] * rectifies,
        "alpha_stop": table["angle_max_deg"],
        "valve_drop": 1000 * table["valve_drop_kv"],
        "rating": sheet.within(table, table["rating_a"], _WIDEST_AMPERES, "rating_a"),
        **sheet.bus(rows),
        **sheet.bus(sheet.rows(table["commutating_bus"]), "commutating_name", "commutating_kv"),
    }
    schedules = {
        "mode": np.where(rectifies, "R", "I"),
        "angle": angle,
        "angle_min": table["angle_min_deg"],
        "power": np.where(rectifies, 1, -1) * table["p_set_mw"] * (table["control"] != "balance"),
        "voltage": table["v_set_kv"],
    }
    nodes = _nodes(sheet, zones)
    multi_terminal = cards(len(table), **converters, **schedules)[~two_terminal]
    for row in nodes[nodes["print_order"] < 0].rows():
        multi_terminal.append(**_blank(multi_terminal) | row | {"print_order": len(net.buses) - 1})
    return {
        "dc_bus": cards(len(table), **converters)[two_terminal],
        "multi_dc_bus": multi_terminal,
        **_line_cards(sheet, nodes, angle),
    }


def _blank(table: Table) -> dict[str, float | str]:
    return {name: np.nan if table[name].dtype.kind == "f" else "" for name in table.columns}


def _nodes(sheet: Sheet, zones: Texts) -> Table:
    """The name of each DC bus. A passive one, whose ``print_order`` is -1, is like a converter near it."""
    net, converters = sheet.net, sheet.net.converters
    own, beside = np.full(len(net.dc_buses), -1), np.zeros(len(net.dc_systems), np.int64)
    own[dc_bus_rows(net, converters, "dc_bus")] = bus_rows(net, converters)
    beside[system_rows(net, converters)] = bus_rows(net, converters)
    like, passive = np.where(own >= 0, own, beside[system_rows(net, net.dc_buses)]), own < 0
    names = at_rows(sheet.name, own, "")
    if passive.any():
        wanted = np.where(net.dc_buses["name"] == "", "DC NODE", net.dc_buses["name"])[passive]
        everything = Table({"name": np.append(sheet.name, wanted)}, name="dc_buses")
        names[passive] = sheet.names(everything, "name", 8, np.append(sheet.kv, sheet.kv[like[passive]]))[
            len(sheet.name) :
        ]
    return Table({"print_order": own, "name": names, "kv": sheet.kv[like], "zone": zones[like]})


def _line_cards(sheet: Sheet, nodes: Table, angle: Floats) -> dict[str, Table]:
    net, lines, table = sheet.net, sheet.net.dc_lines, sheet.net.converters
    first, second = dc_bus_rows(net, lines, "from_dc_bus"), dc_bus_rows(net, lines, "to_dc_bus")
    system, rectifies = system_rows(net, lines), table["role"] == "rectifier"

    def of_system(values: Floats | Bools) -> Floats:
        return _in_systems(net, table, values)[system]

    forward = of_system(rectifies * dc_bus_rows(net, table, "dc_bus")) == first
    fields = {
        **{f"{field}1": nodes[field][first] for field in ("name", "kv")},
        **{f"{field}2": nodes[field][second] for field in ("name", "kv")},
        "r": lines["r_ohm"],
        "inductance": lines["inductance_mh"],
    }
    two_terminal = _fits_an_ld_card(net)[system]
    ld = cards(
        len(lines),
        meter=1 + (forward == (net.dc_systems["metered_end"][system] == "inverter")),
        control=np.where(of_system(rectifies & (table["p_set_at"] == "other")) > 0, "I", "R"),
        power=np.where(forward, 1, -1) * of_system(rectifies * table["p_set_mw"]),
        voltage=of_system(~rectifies * table["v_set_kv"]),
        alpha=of_system(rectifies * angle),
        gamma=of_system(~rectifies * angle),
        **fields,
    )
    lm = cards(len(lines), meter=1 + (lines["from_loss_share"] > 0.5), **fields)
    return {"dc_line": ld[two_terminal], "multi_dc_line": lm[~two_terminal]}
