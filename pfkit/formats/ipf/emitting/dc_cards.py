"""Makes the cards of DC systems: BD and LD for two-terminal lines, and BM and LM for the others.

In IPF each converter has a bus of its own, on the valve side of a transformer that is an ordinary branch.
Other formats keep the transformer inside the converter, as a ratio and a commutating impedance.
``rebuild_on_valve_side`` turns their two-terminal lines into IPF's form before the cards are made.
"""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.mapping import emitted_fields
from pfkit.formats.common.queries import at_buses, bus_rows, dc_bus_rows, pair_keys, system_rows
from pfkit.formats.ipf.columns import CONVERTER, DC_LINE
from pfkit.formats.ipf.emitting.deck_names import DeckNames, cards
from pfkit.formats.reduction.capabilities import Capabilities, Reduction
from pfkit.network.columns import at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

_NO_LOAD_RATIO = 3 * np.sqrt(2) / np.pi  # The DC voltage of a bridge, per unit of its AC voltage.
_TAP_RANGE = (0.62, 1.38)
_REPLACED = (
    "commutating_r_ohm commutating_x_ohm ac_base_kv ratio_pu tap_pu tap_max_pu tap_min_pu tap_step_pu i_set_a"
)

_WIDEST_AMPERES = 9999


def dc_cards(deck: DeckNames, zones: Texts, solved: dict[str, Floats]) -> dict[str, Table]:
    """The BD, BM, LD and LM cards of all the DC systems. ``solved`` has the voltage fields of every bus."""
    net, table = deck.net, deck.net.converters
    if not len(table):
        return {}
    rows, system = deck.rows(table["bus"]), system_rows(net, table)
    two_terminal, rectifies = _fits_an_ld_card(net)[system], table["role"] == "rectifier"
    angle = np.where(
        np.isnan(table["angle_set_deg"]),
        np.fmax(table["angle_deg"], table["angle_min_deg"]),
        table["angle_set_deg"],
    )
    converters = {
        "print_order": rows,
        "owner": deck.owner(peek(net.buses, "owner")[rows]),
        "zone": zones[rows],
        **emitted_fields(table, CONVERTER),
        "alpha_min": table["angle_min_deg"] * rectifies,
        "rating": deck.within(table, table["rating_a"], _WIDEST_AMPERES, "rating_a"),
        **deck.bus(rows),
        **{field: values[rows] for field, values in solved.items()},
        **deck.bus(deck.rows(table["commutating_bus"]), "commutating_name", "commutating_kv"),
    }
    schedules = {
        "mode": np.where(rectifies, "R", "I"),
        "angle": angle,
        "angle_min": table["angle_min_deg"],
        "power": np.where(rectifies, 1, -1) * table["p_set_mw"] * (table["control"] != "balance"),
        "voltage": table["v_set_kv"],
    }
    nodes = _nodes(deck, zones)
    multi_terminal = cards(len(table), **converters, **schedules)[~two_terminal]
    for row in nodes[nodes["print_order"] < 0].rows():
        multi_terminal.append(**_blank(multi_terminal) | row | {"print_order": len(net.buses) - 1})
    return {
        "dc_bus": cards(len(table), **converters)[two_terminal],
        "multi_dc_bus": multi_terminal,
        **_line_cards(deck, nodes, angle),
    }


def _blank(table: Table) -> dict[str, float | str]:
    return {name: np.nan if table[name].dtype.kind == "f" else "" for name in table.columns}


def _nodes(deck: DeckNames, zones: Texts) -> Table:
    """The name, base kV and zone of each DC bus.

    One card stands for a converter's AC bus and its DC bus. A bus without a converter has ``print_order``
    -1, and takes its kV and zone from a converter of its system.
    """
    net, converters = deck.net, deck.net.converters
    own, beside = np.full(len(net.dc_buses), -1), np.zeros(len(net.dc_systems), np.int64)
    own[dc_bus_rows(net, converters, "dc_bus")] = bus_rows(net, converters)
    beside[system_rows(net, converters)] = bus_rows(net, converters)
    like, passive = np.where(own >= 0, own, beside[system_rows(net, net.dc_buses)]), own < 0
    names = at_rows(deck.name, own, "")
    if passive.any():
        wanted = np.where(net.dc_buses["name"] == "", "DC NODE", net.dc_buses["name"])[passive]
        everything = Table({"name": np.append(deck.name, wanted)}, name="dc_buses")
        names[passive] = deck.names(everything, "name", 8, np.append(deck.kv, deck.kv[like[passive]]))[
            len(deck.name) :
        ]
    deck.report_changed(net.dc_buses, "name", names)
    for group in ("area", "zone"):
        deck.report_changed(net.dc_buses, group, peek(net.buses, group)[like])
    deck.report_changed(net.dc_buses, "owner", at_rows(peek(net.buses, "owner"), own, 0))
    return Table({"print_order": own, "name": names, "kv": deck.kv[like], "zone": zones[like]})


def _line_cards(deck: DeckNames, nodes: Table, angle: Floats) -> dict[str, Table]:
    """An LD card, with the schedules of both converters, or else an LM card for each DC line."""
    net, lines, table = deck.net, deck.net.dc_lines, deck.net.converters
    first, second = dc_bus_rows(net, lines, "from_dc_bus"), dc_bus_rows(net, lines, "to_dc_bus")
    system, rectifies = system_rows(net, lines), table["role"] == "rectifier"

    def of_system(values: Floats | Bools) -> Floats:
        return _in_systems(net, table, values)[system]

    forward = of_system(rectifies * dc_bus_rows(net, table, "dc_bus")) == first
    fields = {
        **{f"{field}1": nodes[field][first] for field in ("name", "kv")},
        **{f"{field}2": nodes[field][second] for field in ("name", "kv")},
        **emitted_fields(lines, DC_LINE),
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


def rebuild_on_valve_side(net: Network, report: Report) -> Network:
    """Return a copy of the network in which two-terminal lines have valve-side buses and transformers.

    Each rebuilt line is scheduled at its stored power, voltage and angles.
    """
    if not len(net.converters):
        return net
    reduction = Reduction(net.copy(), Capabilities(), report)
    net, table = reduction.net, reduction.net.converters
    v_kv = np.abs(at_rows(peek(net.dc_buses, "v_kv"), dc_bus_rows(net, table, "dc_bus"), np.nan))
    chosen = _rebuildable(reduction, v_kv)
    if not reduction.approximate(
        table, chosen, "the converter gets a bus and a transformer, and is scheduled at its stored state"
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
    """Mark the converters of the two-terminal lines that can be rebuilt.

    Both ends must be in service and solved, with a commutating reactance, no capacitor, and no commutating,
    measuring or tap bus in the AC network.
    """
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
    """The DC current of each converter, from its stored AC power P and DC voltage V.

        P = (s V + n Vv) I + 2 n R I^2

    Here s is 1 for a rectifier and -1 for an inverter, n the number of bridges, Vv the valve drop and R the
    commutating resistance. The root taken is the one that tends to P / (s V + n Vv) as R tends to 0.
    """
    sign, bridges = np.where(rectifies, 1, -1), converters["bridges"]
    linear, square = (
        sign * v_kv + bridges * converters["valve_drop_kv"],
        2 * bridges * converters["commutating_r_ohm"],
    )
    root = np.sqrt((linear**2 + 4 * square * converters["p_mw"]).clip(min=0))
    return np.asarray(2 * converters["p_mw"] / (linear + sign * root))


def _add_transformers(reduction: Reduction, old: Table, current_ka: Floats) -> tuple[Ints, Floats]:
    """Add a valve-side bus and a transformer for each converter. Return the buses and the Mvar drawn there.

    IPF treats the AC current as square blocks, and so finds that a converter draws more Mvar than are stored.
    A load at the AC bus makes up the difference.
    """
    net, bridges = reduction.net, old["bridges"]
    # IPF refuses a tap far from 1, so such a tap becomes the nominal one.
    nominal = np.where((old["tap_pu"] > _TAP_RANGE[0]) & (old["tap_pu"] < _TAP_RANGE[1]), 1.0, old["tap_pu"])
    tap, winding_kv = old["tap_pu"] / nominal, old["ac_base_kv"] * old["ratio_pu"] / nominal
    base_kv = np.rint(winding_kv).clip(min=1)
    ohm = old["commutating_r_ohm"] * 2 / _NO_LOAD_RATIO**2 + 1j * old["commutating_x_ohm"]
    impedance = ohm / bridges * net.base_mva / winding_kv**2
    inner = reduction.voltages(old["bus"]) / tap
    apparent_mva = bridges * _NO_LOAD_RATIO * np.abs(inner) * winding_kv * current_ka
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
        w1_ratio_max_pu=np.maximum(old["tap_max_pu"] / nominal, tap),  # IPF needs the tap within its range.
        w1_ratio_min_pu=np.minimum(old["tap_min_pu"] / nominal, tap),
    )
    reduction.add_loads(old, "bus", 1j * (old["q_mvar"] - drawn_mva.imag), "D")
    return buses, (valve * np.conj(current)).imag * net.base_mva


def writable_dc_systems(net: Network) -> Bools:
    """Mark the DC systems that the cards can express.

    All their parts must be in service, and each converter must have a valve-side bus to itself, which a
    transformer joins to its commutating bus.
    """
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
    unfit |= ~_has_transformer(net)
    as_ld = (peek(table, "compounding_ohm") != 0) | (peek(table, "p_set_at") == "other")
    unfit |= as_ld & ~_fits_an_ld_card(net)[system_rows(net, table)]
    ends = pair_keys(dc_bus_rows(net, lines, "from_dc_bus"), dc_bus_rows(net, lines, "to_dc_bus"))
    unfit_lines = ~peek(lines, "in_service") | (occurrences(ends) > 0)
    whole = (_in_systems(net, table, unfit) + _in_systems(net, lines, unfit_lines)) == 0
    return np.asarray(peek(net.dc_systems, "in_service") & whole & (_in_systems(net, lines, True) > 0))


def _has_transformer(net: Network) -> Bools:
    """Mark the converters whose bus and commutating bus are the ends of a transformer."""
    wanted = sorting.sort([peek(net.converters, end) for end in ("bus", "commutating_bus")], axis=0)
    ends = sorting.sort([peek(net.transformers, end) for end in ("from_bus", "to_bus")], axis=0)
    return sorting.matching_rows(list(wanted), list(ends)) >= 0


def _in_systems(net: Network, table: Table, values: Floats | Bools | bool) -> Floats:
    """Add up the values of a table's rows by DC system."""
    rows = system_rows(net, table) + 1
    return sum_at(rows, np.broadcast_to(values, len(table)), len(net.dc_systems) + 1)[1:]


def _fits_an_ld_card(net: Network) -> Bools:
    """Mark the systems of one line, whose rectifier holds the power and whose inverter holds the voltage.

    The voltage must be held at the rectifier's end of the line.
    """
    table, lines = net.converters, net.dc_lines
    rectifies, control = peek(table, "role") == "rectifier", peek(table, "control")
    fits = (_in_systems(net, table, True) == 2) & (_in_systems(net, lines, True) == 1)
    fits &= _in_systems(net, table, rectifies & (control == "power")) == 1
    fits &= _in_systems(net, table, ~rectifies & (control == "voltage")) == 1
    compounding = _in_systems(net, table, peek(table, "compounding_ohm"))
    return np.asarray(fits & np.isclose(compounding, _in_systems(net, lines, peek(lines, "r_ohm"))))
