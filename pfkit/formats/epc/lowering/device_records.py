"""Lowers EPC's DC networks and GCDs.

DC buses that DC lines join form one line-commutated system, with the ground as its return. A GCD is PSLF's
unified power flow controller, and becomes a FACTS device that holds the flow through its series element.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, INFERRED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table
from pfkit.formats.common.field_values import check_range, or_else, set_pair, words_of
from pfkit.formats.common.mapping import (
    lowered_columns,
)
from pfkit.formats.common.queries import pair_keys, system_rows
from pfkit.formats.epc import fields
from pfkit.formats.epc.fields import GCD_HIGHEST_PU
from pfkit.formats.epc.lowering.branch_records import SectionRecords, winding_scale
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.network.balance import facts_voltages
from pfkit.network.columns import NumberIndex
from pfkit.network.graph import components
from pfkit.network.model import Network, add_rows
from pfkit.network.topology import Topology
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_RECTIFIER, _INVERTER = 1, 2
_CURRENT_MODES, _POWER_MODES, _VOLTAGE_MODES = (2, 4), (3, 5), (4, 5)
_HIGHEST_PER_UNIT = 2.0  # PowerWorld writes vmin_pctl in kV, where the description has per unit.


def lower_dc(net: Network, document: Document, buses: BusFinder, report: Report) -> None:
    """Add the DC systems, with their buses, lines and converters."""
    nodes, lines, converters = document["dc_bus"], document["dc_line"], document["dc_converter"]
    if not len(nodes) + len(lines) + len(converters):
        return
    repeated = NumberIndex(nodes["bus"]).rows(nodes["bus"]) != np.arange(len(nodes))
    report.rows(BAD_VALUE, nodes, repeated, "DC bus {bus} is given twice", "bus")
    report.rows(BAD_VALUE, nodes, nodes["bus"] < 1, "DC buses are numbered from 1", "bus")
    dc_buses = BusFinder(nodes, report, "DC bus")
    first, second = dc_buses.connected(lines, "f_"), dc_buses.connected(lines, "t_")
    pole, ac = dc_buses.connected(converters, "dc_"), buses.connected(converters, "ac_")
    _check_converters(converters, report)
    report.raise_errors()
    # Any record that still lacks a bus is out of service, and has already been reported.
    joined, connected = (first >= 0) & (second >= 0), (pole >= 0) & (ac >= 0)
    lines, first, second = lines[joined], first[joined], second[joined]
    converters, pole, ac = converters[connected], pole[connected], ac[connected]
    system = components(len(nodes), first, second)
    names = _add_systems(net, nodes, lines, converters, system, system[first], pole, report)
    add_rows(
        net.dc_buses,
        nodes,
        **lowered_columns(net.dc_buses, nodes, fields.DC_BUS, report),
        system=names[system],
        v_kv=np.where(nodes["vdc"] != 0, nodes["vdc"], np.nan),
    )
    add_rows(
        net.dc_lines,
        lines,
        **lowered_columns(net.dc_lines, lines, fields.DC_LINE, report),
        from_loss_share=lines["aloss"],
        system=names[system[first]],
        from_dc_bus=nodes["bus"][first],
        to_dc_bus=nodes["bus"][second],
        in_service=lines["st"] > 0,
        inductance_mh=1000 * lines["l"],
    )
    add_rows(
        net.converters,
        converters,
        **lowered_columns(net.converters, converters, fields.DC_CONVERTER, report),
        **_bridges(converters, buses.kv(ac), net.base_mva),
        **converter_orders(converters, nodes[pole], system[pole], report),
        system=names[system[pole]],
        bus=buses.numbers(ac),
        dc_bus=nodes["bus"][pole],
    )
    _compound_to_far_bus(net, converters, dc_buses.referenced(converters, "reg_"), pole, system, report)


def _check_converters(records: Records, report: Report) -> None:
    wrong = ~sorting.isin(records["ty"], (_RECTIFIER, _INVERTER))
    report.rows(
        BAD_VALUE, records, wrong, "expected 1 for a rectifier or 2 for an inverter, found {ty}", "ty"
    )
    check_range(records, "md", 0, 5, report)


def _add_systems(
    net: Network,
    nodes: Records,
    lines: Records,
    converters: Records,
    system: Ints,
    of_lines: Ints,
    pole: Ints,
    report: Report,
) -> Texts:
    """Add a DC system for each connected set of DC buses, and return the systems' names.

    ``system`` and ``of_lines`` give the system of each DC bus and line, and ``pole`` the DC bus of each
    converter. A system is named by the long id of its first line. If that is blank or repeated, it is named
    by its first bus.
    """
    leaders = sorting.unique(system, return_index=True)[1]
    count, of_converters, on = len(leaders), system[pole], converters["st"] > 0
    names: Texts = np.full(count, "", TEXT)
    names[of_lines[::-1]] = lines["long_id"][::-1]
    numbered = np.strings.add("DC ", nodes["bus"][leaders].astype(TEXT))
    _, inverse, repeats = sorting.unique(names, return_inverse=True, return_counts=True)
    taken = sorting.isin(names, numbered)
    names = np.where((names == "") | (repeats[inverse] > 1) | taken, numbered, names)

    def total(groups: Ints, weights: Array | None = None) -> Array:
        return np.bincount(groups, weights, minlength=count)

    rectifies = converters["ty"] == _RECTIFIER
    two_terminal = (total(system) == 2) & (total(of_lines) == 1) & (total(of_converters) == 2)
    two_terminal &= (total(of_converters, rectifies) == 1) & (total(system[sorting.unique(pole)]) == 2)
    metered_from = np.zeros(count, bool)
    metered_bus = np.where(lines["aloss"] < 0.5, lines["f_bus"], lines["t_bus"])
    metered_from[of_lines] = sorting.isin(metered_bus, nodes["bus"][pole[rectifies]])
    lowest = converters["vmin_pctl"]
    mode_switch_kv = np.zeros(count)
    in_kv = lowest > _HIGHEST_PER_UNIT
    message = "{vmin_pctl:g} is too high to be per unit, so it is read in kV, as PowerWorld writes it"
    report.rows(INFERRED, converters, in_kv, message, "vmin_pctl")
    lowest_kv = np.where(in_kv, lowest, lowest * np.abs(nodes["bkv"][pole]))
    np.maximum.at(mode_switch_kv, of_converters, lowest_kv)
    has_both = (total(of_converters, on & rectifies) > 0) & (total(of_converters, on & ~rectifies) > 0)
    message = "its DC system lacks a rectifier or an inverter in service, so it carries nothing"
    report.rows(IGNORED, converters, on & ~has_both[of_converters], message, "st")
    add_rows(
        net.dc_systems,
        nodes[leaders],
        name=names,
        in_service=has_both & ~(two_terminal & (total(of_lines, lines["st"] > 0) == 0)),
        kind=words_of(two_terminal, {0: "multi_terminal", 1: "two_terminal"}),
        mode_switch_kv=mode_switch_kv,
        metered_end=words_of(metered_from & two_terminal, {0: "inverter", 1: "rectifier"}),
    )
    return names


def _bridges(records: Records, bus_kv: Floats, base_mva: float) -> dict[str, Array]:
    """The columns that describe each converter's bridges, its transformer and its stored state."""
    rectifies, tap = records["ty"] == _RECTIFIER, or_else(records["tap_ac"], 1.0)
    fixed = (
        or_else(records["tapf_dc"], 1.0) * or_else(records["tap_dc"], 1.0) / or_else(records["tapf_ac"], 1.0)
    )
    base_ohm = records["vdc_base"] ** 2 / or_else(records["tran_base"], base_mva)
    angle, moves = np.where(rectifies, records["alpa"], records["gama"]), records["t_kreg"] != 0
    solved = (records["pac"] != 0) | (records["qac"] != 0)
    return {
        "in_service": records["st"] > 0,
        "role": words_of(records["ty"], {_RECTIFIER: "rectifier", _INVERTER: "inverter"}),
        "angle_min_deg": np.where(rectifies, records["alpa_min"], records["gama_min"]),
        "angle_max_deg": np.where(rectifies, records["alpa_max"], records["gama_max"]),
        "commutating_r_ohm": records["rtran"] * base_ohm,
        "commutating_x_ohm": or_else(records["xcomm"], records["xtran"] * base_ohm),
        "ac_base_kv": or_else(bus_kv, records["vac_base"]),
        "ratio_pu": fixed * winding_scale(records["vdc_base"], or_else(records["vac_base"], bus_kv)),
        "tap_pu": tap,
        "tap_max_pu": np.where(moves, records["tmax"], tap),
        "tap_min_pu": np.where(moves, records["tmin"], tap),
        "tap_step_pu": np.abs(records["tstep"]),
        "angle_deg": np.where(angle != 0, angle, np.nan),
        "p_mw": np.where(solved, records["pac"], np.nan),
        "q_mvar": np.where(solved, records["qac"], np.nan),
    }


def converter_orders(records: Table, poles: Table, system: Ints, report: Report) -> dict[str, Array]:
    """The control mode and set points of each converter.

    The field ``md`` gives an order: none (0 or 1), current (2 or 4) or power (3 or 5). Modes 4 and 5 also
    hold the DC voltage. A converter without an order is a follower, and takes the balance of its system.

    Each system needs one converter that sets the voltage, and one that takes the balance. If none holds the
    voltage, a follower does. If there is no follower, the converter that holds the voltage gives up its
    order.
    """
    mode, on = records["md"], records["st"] > 0
    by_current, by_power = sorting.isin(mode, _CURRENT_MODES), sorting.isin(mode, _POWER_MODES)
    scheduled_kv = np.where(records["v_sched"] != 0, records["v_sched"], poles["vsch"])
    holds_voltage, follows = sorting.isin(mode, _VOLTAGE_MODES), ~by_current & ~by_power

    def any_in_system(mask: Bools) -> Bools:
        found: Bools = np.bincount(system, mask & on)[system] > 0
        return found

    # Something must set the voltage, and something must be free to take what the orders leave.
    takes_voltage = follows & ~any_in_system(holds_voltage)
    message = "no converter of this system holds the voltage, so this one holds its scheduled voltage"
    report.rows(GUESSED, records, takes_voltage & on, message, "md")
    only_voltage = takes_voltage | (holds_voltage & ~any_in_system(follows))
    # Two converters that both held a voltage would fix the current, whatever the orders are.
    conflicting = only_voltage & holds_voltage & (np.bincount(system, only_voltage & on)[system] > 1)
    conflicting &= np.where(by_power, records["p_sched"], records["i_sched"]) != 0
    message = "another converter holds a voltage too, so rectifiers keep their order, inverters their voltage"
    report.rows(GUESSED, records, conflicting & on, message, "md")
    rectifies = records["ty"] == _RECTIFIER
    only_voltage &= ~(conflicting & rectifies & any_in_system(only_voltage & ~rectifies))
    control = np.select([only_voltage, by_power, by_current], ["voltage", "power", "current"], "balance")
    order_a = np.abs(records["i_sched"])
    margin_a = np.abs(records["i_margin"])
    order_a_or_derived = or_else(
        order_a, 1000 * np.abs(records["p_sched"]) / or_else(np.abs(scheduled_kv), np.inf)
    )
    return {
        "control": control,
        "polarity": np.where(scheduled_kv < 0, -1, 1),
        "p_set_mw": np.abs(records["p_sched"]) * (control == "power"),
        "i_set_a": order_a * (control == "current"),
        "v_set_kv": np.abs(scheduled_kv) * (holds_voltage | takes_voltage),
        "compounding_ohm": records["rcomp"].copy(),
        "margin_pu": margin_a / or_else(order_a_or_derived, np.inf),
    }


def _compound_to_far_bus(
    net: Network, records: Records, regulated: Ints, pole: Ints, system: Ints, report: Report
) -> None:
    """Represent the control of a remote DC voltage by compounding with the line's resistance.

    This works only on a two-terminal line. Elsewhere the converter holds the voltage of its own DC bus.
    """
    remote = (regulated >= 0) & (regulated != pole) & (net.converters["v_set_kv"] > 0)
    if not remote.any():
        return
    two_terminal = (net.dc_systems["kind"] == "two_terminal")[system[pole]] & (
        system[regulated] == system[pole]
    )
    message = "the converter holds the voltage of its own DC bus, not of this one"
    report.rows(IGNORED, records, remote & ~two_terminal, message, "reg_bus")
    line_ohm = np.zeros(len(net.dc_systems))
    line_ohm[system_rows(net, net.dc_lines)] = net.dc_lines["r_ohm"]
    towards_far_end = np.where(records["ty"] == _INVERTER, 1, -1)
    net.converters["compounding_ohm"] += (remote & two_terminal) * towards_far_end * line_ohm[system[pole]]


def lower_gcds(
    net: Network, sections: SectionRecords, buses: BusFinder, report: Report, *, controlled: bool
) -> None:
    """Add the GCDs as FACTS devices. ``controlled`` is the solution parameter ``gcd``.

    If ``vtol`` is negative, ``vjset`` is a Mvar flow. Otherwise it is the terminal voltage if it is above
    0.5, and else the drop from ``viset``.
    """
    records, sending, terminal, section = sections
    if not len(records):
        return
    on, series, holds_mvar = records["st"] > 0, terminal >= 0, records["vtol"] < 0
    to_voltage = np.where(records["vjset"] > 0.5, records["vjset"], records["viset"] - records["vjset"])
    solved = np.where(records["vim"] > 0, 1.0, np.nan)
    numbered = np.strings.add("GCD ", np.arange(1, len(records) + 1).astype(TEXT))
    named = len(sorting.unique(records["long_id"])) == len(records) and (records["long_id"] != "").all()
    add_rows(
        net.facts,
        records,
        **lowered_columns(net.facts, records, fields.GCD, report),
        name=records["long_id"] if named else numbered,
        from_bus=buses.numbers(sending),
        to_bus=buses.numbers(terminal),
        circuit=np.where(section > 0, records["ck"], "1"),
        section=section,
        in_service=on,
        series_mode=words_of(series, {0: "none", 1: "flow"}),
        q_set_mvar=records["vjset"] * holds_mvar,
        to_v_set_pu=np.where(series & ~holds_mvar, to_voltage, np.nan),
        to_v_max_pu=GCD_HIGHEST_PU,
        to_v_min_pu=0.0,
        series_v_max_pu=or_else(records["vsmax"], 1.0),
        link_x_pu=or_else(records["x"], 0.05),
        from_p_mw=solved * records["pline"],
        from_q_mvar=solved * (records["qline"] - records["qs"] - records["qshunt"]),
        to_p_mw=solved * -records["pline"],
        to_q_mvar=solved * -records["qline"],
    )
    _warn_of_gcd_assumptions(net, records, report)
    report.raise_errors()
    _add_static_shunts(net, records)
    if not controlled:
        _hold_stored_voltages(net, records, report)


def _add_static_shunts(net: Network, records: Records) -> None:
    """Add each GCD's fixed susceptance at its sending end.

    If that end is between two sections, the susceptance becomes an end shunt of the neighbouring section.
    """
    facts, at_bus = net.facts, records["b"] != 0
    if (chained := at_bus & facts["in_service"] & (facts["section"] > 0)).any():
        topology = Topology(net)
        branches = topology.branches
        sending = branches.from_point[branches.span["facts"]]
        chained &= sending >= topology.points.first_hidden
        for table in (net.lines, net.transformers):
            for column, points in (("from_b_pu", branches.from_point), ("to_b_pu", branches.to_point)):
                neighbour = matching_rows([sending], [points[branches.span[table.name]]])
                found = chained & (neighbour >= 0)
                table[column][neighbour[found]] += records["b"][found]
                at_bus &= ~found
    add_rows(
        net.shunts,
        records[at_bus],
        bus=facts["from_bus"][at_bus],
        id="gc",
        in_service=facts["in_service"][at_bus],
        b_mvar=records["b"][at_bus] * net.base_mva,
    )


def _hold_stored_voltages(net: Network, records: Records, report: Report) -> None:
    """Make each GCD insert the series voltage of the stored state, in place of holding a flow."""
    facts, (v_from, v_to) = net.facts, facts_voltages(net)
    by_flow = facts["series_mode"] == "flow"
    inserted = (v_to - v_from) * np.exp(-1j * np.angle(v_from)) * (v_from * v_to != 0)
    facts["series_mode"][by_flow] = "voltage"
    set_pair(facts, "series_vd_pu", "series_vq_pu", by_flow, inserted[by_flow])
    message = (
        "the gcd parameter is 0, so the device keeps the series voltage of the stored state, not its flow"
    )
    report.rows(GUESSED, records, by_flow & facts["in_service"], message, "pset")


def _warn_of_gcd_assumptions(net: Network, records: Records, report: Report) -> None:
    facts, lines, on = net.facts, net.lines, records["st"] > 0
    ends, line_ends = (pair_keys(table["from_bus"], table["to_bus"]) for table in (facts, lines))
    beside = (facts["section"] == 0) & (
        matching_rows([ends, records["ck"]], [line_ends, lines["circuit"]]) >= 0
    )
    message = "a branch has the same circuit and section, so the GCD is taken to be in parallel with it"
    report.rows(GUESSED, records, on & beside, message, "sec")
    message = "if the file also lists the transformer or generator of this GCD, the device is there twice"
    report.rows(GUESSED, records, on & ((records["itran"] > 0) | (records["igen"] > 0)), message, "itran")
    message = "the series element is solved without losses, so its resistance has no effect"
    report.rows(IGNORED, records, on & (records["r"] != 0), message, "r")
