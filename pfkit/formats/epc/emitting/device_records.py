"""Writes EPC's DC bus, DC line, converter and GCD records.

``writable_dc_systems`` and ``flow_controllers`` tell the reduction which devices these records can represent.
The others have become constant loads before the records are made.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, RENAMED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import fields_from, or_else
from pfkit.formats.common.mapping import (
    differs,
    emitted_fields,
)
from pfkit.formats.common.queries import pair_keys, sequential_ids, system_rows
from pfkit.formats.epc import fields
from pfkit.formats.epc.emitting.tables import BusFields, finite, records, status_fields
from pfkit.formats.epc.fields import GCD_HIGHEST_PU
from pfkit.formats.epc.lowering.device_records import converter_orders
from pfkit.formats.reduction.names import fresh_ids
from pfkit.network.balance import facts_voltages
from pfkit.network.model import Network

_GCD_TOLERANCE = 0.001


def writable_dc_systems(net: Network) -> Bools:
    """The DC systems that EPC can represent.

    They have a ground return, and their converters have their own transformers and only the control modes of
    EPC.
    """
    converters, system = net.converters, system_rows(net, net.converters)

    def anywhere(rows: Bools, of: Ints = system) -> Bools:
        return sorting.isin(np.arange(len(net.dc_systems)), of[rows])

    unsupported = (peek(converters, "return_dc_bus") != 0) | (peek(converters, "capacitor_x_ohm") != 0)
    for column in ("measuring_bus", "commutating_bus", "tap_from_bus"):
        unsupported |= peek(converters, column) >= 0
    control = peek(converters, "control")
    grounded = anywhere(np.isfinite(peek(net.dc_buses, "ground_ohm")), system_rows(net, net.dc_buses))
    # A mode that holds the voltage is read as holding an order too if another converter follows.
    unclear = anywhere(control == "voltage") & anywhere(control == "balance")
    return anywhere(peek(converters, "v_set_kv") > 0) & ~anywhere(unsupported) & ~grounded & ~unclear


def dc_records(net: Network, buses: BusFields, report: Report) -> dict[str, Table]:
    """The DC bus, line and converter records. A system's base kV is its highest voltage set point."""
    if not len(net.dc_systems):
        return {}
    nodes, lines, converters = net.dc_buses, net.dc_lines, net.converters
    _number_dc_buses(net, report)
    _order_at_own_end(converters, system_rows(net, converters), report)
    system_kv = np.zeros(len(net.dc_systems))
    np.maximum.at(system_kv, system_rows(net, converters), converters["v_set_kv"])
    base_kv = system_kv[system_rows(net, nodes)]
    dc_buses = BusFields(
        Table({name: nodes[name] for name in ("number", "name", "area", "zone")} | {"base_kv": base_kv})
    )
    inverting = sorting.isin(nodes["number"], converters["dc_bus"][converters["role"] == "inverter"])
    negative = sorting.isin(nodes["number"], converters["dc_bus"][converters["polarity"] < 0])
    written = _converters(net, buses, dc_buses, report)
    _report_changed_converters(net, written, report)
    return {
        "dc_bus": records(
            nodes,
            **emitted_fields(nodes, fields.DC_BUS),
            bkv=base_kv,
            ty=1 + inverting,
            vsch=np.where(negative, -base_kv, base_kv),
            vdc=np.nan_to_num(nodes["v_kv"]),
        ),
        "dc_line": records(
            lines,
            **dc_buses.named(lines["from_dc_bus"], "f_"),
            **dc_buses.named(lines["to_dc_bus"], "t_"),
            **dc_buses.area_zone(lines, "from_dc_bus"),
            **status_fields(lines),
            **emitted_fields(lines, fields.DC_LINE),
            long_id=lines["system"],
            l=lines["inductance_mh"] / 1000,
            aloss=_loss_shares(net, report),
            p8=0.0,
        ),
        "dc_converter": written,
    }


def _report_changed_converters(net: Network, written: Table, report: Report) -> None:
    """Report what will be read back differently from the converter records."""
    table, systems, system = net.converters, net.dc_systems, system_rows(net, net.converters)
    read_back = converter_orders(written, Table({"vsch": written["v_sched"]}), system, Report())
    message = "EPC's modes cannot state these controls, so the converter at bus {bus} gets another"
    report.rows(APPROXIMATED, table, read_back["control"] != table["control"], message, "control")
    rebased = (table["ac_base_kv"] != 0) & differs(table["ac_base_kv"], written["vac_base"])
    message = "the converter's AC base voltage becomes that of bus {bus}, and its ratio changes to match"
    report.rows(APPROXIMATED, table, rebased, message, "ac_base_kv")
    sizes = (np.bincount(system_rows(net, part), minlength=len(systems)) for part in (table, net.dc_buses))
    pairs = np.logical_and(*(size == 2 for size in sizes)) & (systems["kind"] != "two_terminal")
    report.rows(APPROXIMATED, systems, pairs, "{name!r} will be read back as a two-terminal line", "kind")


def _number_dc_buses(net: Network, report: Report) -> None:
    """Make DC bus numbers unique across the case. In the network they are unique within a system."""
    nodes = net.dc_buses
    old = nodes["number"].copy()
    if len(sorting.unique(old)) == len(old) and old.min() > 0:
        return
    nodes["number"] = new = np.arange(1, len(old) + 1)
    report.rows(RENAMED, nodes, old != new, "DC buses are numbered through the whole case", "number")
    for table, column in (
        (net.dc_lines, "from_dc_bus"),
        (net.dc_lines, "to_dc_bus"),
        (net.converters, "dc_bus"),
    ):
        table[column] = matching_rows([table["system"], table[column]], [nodes["system"], old]) + 1


def _order_at_own_end(converters: Table, system: Ints, report: Report) -> None:
    """Give a power order that is measured at the far end of a two-terminal line to the converter there."""
    giving = np.flatnonzero((converters["control"] == "power") & (converters["p_set_at"] == "other"))
    rectifies = converters["role"] == "rectifier"
    taking = matching_rows([system[giving], ~rectifies[giving]], [system, rectifies])
    message = "EPC measures a power order at its own converter, so the order goes to the other end"
    report.rows(APPROXIMATED, converters, giving, message, "p_set_at")
    converters["p_set_at"][giving] = "own"
    giving, taking = giving[taking >= 0], taking[taking >= 0]
    converters["p_set_mw"][taking], converters["p_set_mw"][giving] = converters["p_set_mw"][giving], 0.0
    converters["control"][giving] = np.where(converters["v_set_kv"][giving] > 0, "voltage", "balance")
    converters["control"][taking] = "power"


def _loss_shares(net: Network, report: Report) -> Floats:
    """The ``aloss`` of each DC line. For a two-terminal line it follows from the metered converter."""
    lines, converters = net.dc_lines, net.converters
    systems = net.dc_systems[system_rows(net, lines)]
    from_rectifier = sorting.isin(
        lines["from_dc_bus"], converters["dc_bus"][converters["role"] == "rectifier"]
    )
    metered_at_to = from_rectifier != (systems["metered_end"] == "rectifier")
    shares = np.where(systems["kind"] == "two_terminal", metered_at_to, lines["from_loss_share"])
    changed = (lines["from_loss_share"] != 0) & (lines["from_loss_share"] != shares)
    message = "the losses of a two-terminal line go to the converter that is not metered"
    report.rows(APPROXIMATED, lines, changed, message, "from_loss_share")
    return shares


def _converters(net: Network, buses: BusFields, dc_buses: BusFields, report: Report) -> Table:
    """The converter records, with their transformers, schedules and stored state."""
    table, system = net.converters, system_rows(net, net.converters)
    rectifies, base_kv = table["role"] == "rectifier", dc_buses.of(table["dc_bus"], "base_kv")
    valve_kv = table["ac_base_kv"] * table["ratio_pu"]
    on = table["in_service"] & net.dc_systems["in_service"][system]
    angles: dict[str, Array] = {}
    for name, own in (("alpa", rectifies), ("gama", ~rectifies)):
        angles[name] = np.nan_to_num(table["angle_deg"]) * own
        angles[f"{name}_min"] = table["angle_min_deg"] * own
        angles[f"{name}_max"] = np.where(own, table["angle_max_deg"], 90.0)
    pole_kv, drawn_mw = np.nan_to_num(_pole_voltages(net)), np.nan_to_num(table["p_mw"])
    return records(
        table,
        **buses.named(table["bus"], "ac_"),
        **dc_buses.named(table["dc_bus"], "dc_"),
        **buses.area_zone(table, "bus"),
        **emitted_fields(table, fields.DC_CONVERTER),
        **fields_from(table, tap_ac="tap_pu", tmin="tap_min_pu", tmax="tap_max_pu", tstep="tap_step_pu"),
        **fields_from(table, xcomm="commutating_x_ohm", rcomp="compounding_ohm"),
        **_schedules(table, system, base_kv, report),
        **angles,
        **dict.fromkeys(("st", "nst"), on.astype(np.int64)),
        id=sequential_ids(pair_keys(table["bus"], table["dc_bus"])),
        long_id="",
        ty=2 - rectifies,
        t_kreg=(table["tap_min_pu"] != table["tap_max_pu"]).astype(np.int64),
        idc=1000 * np.abs(drawn_mw) / or_else(np.abs(pole_kv), np.inf),
        vdc=pole_kv,
        pac=drawn_mw,
        qac=np.nan_to_num(table["q_mvar"]),
        vmin_pctl=net.dc_systems["mode_switch_kv"][system] / base_kv,
        vac_base=or_else(buses.of(table["bus"], "base_kv"), table["ac_base_kv"]),
        vdc_base=valve_kv,
        rtran=table["commutating_r_ohm"] * net.base_mva / or_else(valve_kv, 1.0) ** 2,
        tran_base=net.base_mva,
        p8=0.0,
    )


def _pole_voltages(net: Network) -> Floats:
    return BusFields(net.dc_buses).of(net.converters["dc_bus"], "v_kv")


def _schedules(table: Table, system: Ints, base_kv: Floats, report: Report) -> dict[str, Array]:
    """The mode and the scheduled power, current and voltage of each converter.

    A converter without an order is given the current that balances the others, because its current margin is
    a fraction of that.
    """
    by_power, by_current = table["control"] == "power", table["control"] == "current"
    holds_voltage = (table["v_set_kv"] > 0) & (table["control"] != "balance")
    order_a = by_current * table["i_set_a"] + by_power * 1000 * table["p_set_mw"] / base_kv
    fed_a = np.where(table["role"] == "rectifier", order_a, -order_a)
    current_a = np.where(
        by_power | by_current, order_a, np.abs(sum_at(system, fed_a, system.max() + 1))[system]
    )
    voltage_alone = table["control"] == "voltage"
    # If another converter also holds a voltage, a rectifier's current would be read as its order.
    current_a *= ~(
        voltage_alone & (table["role"] == "rectifier") & (np.bincount(system, voltage_alone)[system] > 1)
    )
    message = "EPC states a current margin in amperes, so a converter without a current loses it"
    report.rows(DROPPED, table, (table["margin_pu"] != 0) & (current_a == 0), message, "margin_pu")
    return {
        "md": np.where(holds_voltage, 4 + by_power, 1 + by_current + 2 * by_power),
        "p_sched": table["p_set_mw"] * by_power,
        "i_sched": current_a,
        "v_sched": np.where(holds_voltage, table["v_set_kv"], base_kv) * table["polarity"],
        "i_margin": table["margin_pu"] * current_a,
    }


def flow_controllers(net: Network) -> Bools:
    """The FACTS devices that a GCD can represent.

    They hold a flow and the voltage of their own bus, and are not at a terminal voltage limit, which a GCD
    lacks.
    """
    facts = net.facts
    terminal_pu, regulated = np.abs(facts_voltages(net)[1]), peek(facts, "regulated_bus")
    free = (terminal_pu < peek(facts, "to_v_max_pu") - 1e-4) & (
        terminal_pu > peek(facts, "to_v_min_pu") + 1e-4
    )
    local = (regulated < 0) | (regulated == peek(facts, "from_bus"))
    return np.asarray((peek(facts, "series_mode") == "flow") & (peek(facts, "to_bus") >= 0) & free & local)


def gcd_records(net: Network, buses: BusFields) -> Table:
    """A GCD record for each FACTS device. A negative ``vtol`` says that ``vjset`` is in Mvar."""
    facts = net.facts
    holds_mvar = np.isnan(facts["to_v_set_pu"])
    # Reset limits that can never be reached to their defaults, so that they are not reported as dropped.
    facts["to_v_max_pu"][facts["to_v_max_pu"] >= GCD_HIGHEST_PU] = 1.1
    facts["to_v_min_pu"][facts["to_v_min_pu"] <= 0] = 0.9
    return records(
        facts,
        **buses.ends(facts),
        **buses.area_zone(facts, "from_bus"),
        **status_fields(facts),
        **emitted_fields(facts, fields.GCD),
        **fields_from(facts, long_id="name", x="link_x_pu"),
        vsmax=finite(peek(facts, "series_v_max_pu")),
        ck=np.where(facts["section"] > 0, facts["circuit"], _free_circuits(facts, net.lines)),
        sec=facts["section"].clip(min=1),
        vjset=np.where(holds_mvar, facts["q_set_mvar"], facts["to_v_set_pu"]),
        vtol=np.where(holds_mvar, -_GCD_TOLERANCE, _GCD_TOLERANCE),
        **solved_gcd_fields(net),
        p1=(facts["owner"] != 0).astype(float),
        p4=0.0,
    )


def _free_circuits(facts: Table, lines: Table) -> Texts:
    """Circuit ids that no parallel line has. With the same id, a GCD would be a section of that line."""
    taken = Table({"bus": pair_keys(lines["from_bus"], lines["to_bus"]), "id": lines["circuit"]})
    return fresh_ids(taken, pair_keys(facts["from_bus"], facts["to_bus"]), "G")


def solved_gcd_fields(net: Network) -> dict[str, Array]:
    """The stored state of each GCD. The network has only its total Mvar, which is given to the shunt."""
    facts = net.facts
    solved = np.isfinite(facts["to_p_mw"] + facts["from_q_mvar"])
    v_from, v_to = facts_voltages(net) if solved.any() else np.zeros((2, len(facts)), complex)
    values = {
        "pline": -facts["to_p_mw"],
        "qline": -facts["to_q_mvar"],
        "qshunt": -facts["to_q_mvar"] - facts["from_q_mvar"],
        "vim": np.abs(v_from),
        "vjm": np.abs(v_to),
    }
    return {field: np.where(solved, np.nan_to_num(column), 0.0) for field, column in values.items()}
