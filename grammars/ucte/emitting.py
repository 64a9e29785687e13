"""Makes the cards of UCTE-DEF from a network. It reverses ``lowering``, which gives the conventions.

The format has ten voltage levels, and no shunts, bus numbers or angles. Each bus takes the nearest level, and
the per-unit data is converted at that level, so the per-unit solution is kept.
"""

import re
from typing import Any

import numpy as np

from pfkit.lowering import (
    APPROXIMATED,
    DROPPED,
    RENAMED,
    ROUNDED,
    UNSUPPORTED,
    Emitted,
    Network,
    Table,
    matching_rows,
    reduce_network,
    report_dropped,
)

from .lowering import (
    BASE_MVA,
    BRANCH_KEY,
    CLOSED_COUPLER,
    IN_SERVICE,
    LEVELS_KV,
    NODE_DETAILS,
    OPEN_COUPLER,
    OUT_OF_SERVICE,
    PQ,
    PV,
    SLACK,
    Array,
    connected_groups,
    empty_network,
    first_alike,
    is_repeat,
    levels_of,
)

BRANCH = "from_bus to_bus circuit name in_service"
WRITTEN = {
    "buses": "number name base_kv kind vm_pu area",
    "areas": "number name",
    "loads": "bus p_mw q_mvar",
    "shunts": "*",  # They are reported as they become loads.
    "generators": "bus p_mw q_mvar v_set_pu p_m??_mw q_m??_mvar",
    "lines": f"{BRANCH} r_pu x_pu charging_pu rate1_mva",
    "switches": f"{BRANCH} x_pu rate1_mva",
    "transformers": f"{BRANCH} r_pu x_pu from_[gb]_pu base12_mva w1_rate1_mva w2_ratio_pu w1_ratio_* "
    "w1_angle_deg w1_angle_m??_deg w1_control w1_regulated_bus w1_v_m??_pu w1_flow_m??_mva",
    "ucte.node": "*",
}
ORDER_CODES = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
MOST_TAPS, MOST_AMPERES = 99, 999_999


def emit(net: Network, revision: Any, report: Any) -> list[Emitted]:
    net = reduce_network(net, report, switches=True, magnetising=True, second_ratio=True)
    report_dropped(net, WRITTEN, report, settings=empty_network().settings)
    if net.base_mva != BASE_MVA:
        report.add(APPROXIMATED, f"the format has no system base, and is read on {BASE_MVA:g} MVA")
    _open_isolated_buses(net, report)
    _keep_one_slack_angle(net, report)
    _move_to_levels(net, report)
    _fit_circuits(net, report)
    countries, country_row = _countries(net, report)
    nodes = _nodes(net, report) | {"parent_row": country_row}
    transformers, regulations = _transformers(net, report)
    title = " ".join(net.title.split()).lstrip("# ")  # A line that starts with ## would start a block.
    if title != net.title:
        report.add(RENAMED, f"the title is written as {title!r}")
    records = {
        "heading": {"version": ["2007.05.01"]},
        "remark": {"text": [title] if title else []},
        "country": {"code": countries},
        "node": nodes,
        "line": _lines(net, report),
        "transformer": transformers,
        "regulation": regulations,
    }
    return [Emitted({kind: Table(columns) for kind, columns in records.items()})]


def _bus_rows(net: Network, numbers: Array) -> Array:
    return matching_rows([numbers], [net.buses["number"]])


def _at(net: Network, column: str, numbers: Array) -> Array:
    return np.asarray(net.buses[column][_bus_rows(net, numbers)])


def _change(table: Table, column: str, values: Any, code: Any, message: str, report: Any) -> None:
    """Give a column the values that the file will hold, and report the rows in which they are new."""
    old = table[column]
    same = np.isclose(old, values, rtol=1e-9, atol=1e-12) if old.dtype.kind == "f" else old == values
    report.rows(code, table, ~same, message, column)
    table[column] = values


def _open_isolated_buses(net: Network, report: Any) -> None:
    """The format cannot switch off a node, so its branches are opened and its equipment is left out."""
    isolated = net.buses["kind"] == "isolated"
    for table in (net.lines, net.switches, net.transformers):
        dead = isolated[_bus_rows(net, table["from_bus"])] | isolated[_bus_rows(net, table["to_bus"])]
        message = "it is opened, as it ends at an isolated bus"
        _change(table, "in_service", table["in_service"] & ~dead, APPROXIMATED, message, report)
    for table in (net.loads, net.shunts, net.generators):
        dead = isolated[_bus_rows(net, table["bus"])] | ~table["in_service"]
        report.rows(DROPPED, table, dead, "the format has no place for equipment that is out of service")
        table.remove(dead)


def _keep_one_slack_angle(net: Network, report: Any) -> None:
    """Every slack is read back at 0 degrees, so one at another angle than its island's first holds its MW."""
    buses, units = net.buses, net.generators
    swings = np.flatnonzero(buses["kind"] == "swing")
    closed = [table[table["in_service"]] for table in (net.lines, net.switches, net.transformers)]
    angle = buses["va_deg"][swings]
    others = swings[angle != angle[first_alike(connected_groups(net, closed)[swings])]]
    message = "the format has no angles, so swing bus {number} holds its stored MW and not its angle"
    report.rows(APPROXIMATED, buses, others, message, "kind")
    buses["kind"][others] = "generator"
    freed = matching_rows([units["bus"]], [buses["number"][others]]) >= 0
    units["q_max_mvar"][freed], units["q_min_mvar"][freed] = np.inf, -np.inf  # A swing bus has no limits.


def _move_to_levels(net: Network, report: Any) -> None:
    """Give each bus the nearest voltage level. Buses that lines join take that of the first of them."""
    kv = np.where(net.buses["base_kv"] > 0, net.buses["base_kv"], 380.0)
    nearest = LEVELS_KV[np.abs(np.log(kv)[:, None] - np.log(LEVELS_KV)).argmin(axis=1)]
    level_kv = nearest[first_alike(connected_groups(net, [net.lines, net.switches]))]
    message = "{base_kv:g} kV becomes the nearest UCTE level; per-unit values are kept, so kV and ohms change"
    _change(net.buses, "base_kv", level_kv, APPROXIMATED, message, report)


def _fit_circuits(net: Network, report: Any) -> None:
    """Give each branch an order code of one character, which no other branch between its buses has."""
    taken: set[tuple[int, int, str]] = set()
    for table in (net.lines, net.switches, net.transformers):
        ends = (table["to_bus"], table["from_bus"]) if table is net.transformers else ()
        codes = []
        for row, (first, second, circuit) in enumerate(
            zip(*(ends or (table["from_bus"], table["to_bus"])), table["circuit"].tolist(), strict=True)
        ):
            choices = (circuit if re.fullmatch("[0-9A-Z_.-]", circuit) else "") + ORDER_CODES
            code = next((code for code in choices if (first, second, code) not in taken), None)
            if code is None:
                message = f"one column cannot tell apart more than {len(ORDER_CODES)} parallel branches"
                report.fail(UNSUPPORTED, message, table.place(row))
            taken.add((first, second, code or ""))
            codes.append(code)
        message = "{circuit!r} is changed to a free order code"
        _change(table, "circuit", np.array(codes, table["circuit"].dtype), RENAMED, message, report)


def _countries(net: Network, report: Any) -> tuple[list[str], Array]:
    """The code of each ##Z line, and each bus's row among them. A line starts wherever the area changes."""
    buses, areas = net.buses, net.areas
    names = dict(zip(areas["number"].tolist(), areas["name"].tolist(), strict=True))
    codes: dict[int, str] = {}
    spare = (code for number in range(1, 36**2) if (code := np.base_repr(number, 36)) not in names.values())
    for area in dict.fromkeys(buses["area"].tolist()):
        fits = re.fullmatch("[!-~]{1,2}", names.get(area, "")) and names[area] not in codes.values()
        codes[area] = names[area] if fits else next(spare, "0")
    used = matching_rows([areas["number"]], [buses["area"]]) >= 0
    report.rows(DROPPED, areas, ~used, "the format has no place for an area without buses")
    renamed = np.array([codes.get(number, name) != name for number, name in names.items()], bool)
    report.rows(RENAMED, areas, renamed, "{name!r} is changed to a country code of two characters", "name")
    starts = np.append(True, buses["area"][1:] != buses["area"][:-1])
    countries = [codes[area] for area in buses["area"][starts].tolist()]
    in_order = np.cumsum(~is_repeat(buses["area"]))[first_alike(buses["area"])]
    _change(buses, "area", in_order, RENAMED, "area {area} is read back with its place as its number", report)
    return countries, np.cumsum(starts) - 1


def _node_codes(net: Network) -> Array:
    """A bus's name if that is a node code of its level, and otherwise a new code."""
    names, level = net.buses["name"], matching_rows([net.buses["base_kv"]], [LEVELS_KV])
    is_code = np.array([bool(re.fullmatch("[A-Z0-9_][ -~]{5}[0-9][!-~]?", name)) for name in names.tolist()])
    is_code &= (levels_of(names) == level) & ~is_repeat(names)
    taken = set(np.strings.slice(names[is_code], 1, 6).tolist())
    places = (place for n in range(1, 36**5) if (place := _place_code(n)) not in taken)
    codes = names.copy()
    codes[~is_code] = [f"D{next(places)}{digit}1" for digit in level[~is_code].tolist()]
    return codes


def _place_code(number: int) -> str:
    """Five characters: the number itself, or beyond 99,999 a code that starts with a letter."""
    return f"{number:05}" if number < 100_000 else np.base_repr(10 * 36**4 + number, 36)


def _nodes(net: Network, report: Any) -> dict[str, Array]:
    """The node cards, with the shunts as loads at the stored voltage. Buses are renamed to their codes."""
    buses, shunts, codes = net.buses, net.shunts, _node_codes(net)
    nodes = {"name": np.where(codes == buses["name"], "", buses["name"]), "status": np.zeros(len(buses), int)}
    if (kept := net.unmodelled.get("ucte.node")) is not None and len(kept):
        rows = matching_rows([buses["name"]], [kept["code"]])
        for name in NODE_DETAILS:
            nodes[name] = np.where(
                rows >= 0, kept[name][rows], nodes.get(name, "" if name == "plant" else np.nan)
            )
    _change(buses, "name", codes, RENAMED, "{name!r} gets a node code, and is kept as its place name", report)
    moved = buses["number"] != np.arange(1, len(buses) + 1)
    report.rows(RENAMED, buses, moved, "bus {number} is read back with its place as its number", "number")

    def total(table: Table, column: str) -> Array:
        return np.bincount(_bus_rows(net, table["bus"]), table[column], len(buses))

    vm_pu = np.where(buses["vm_pu"] > 0, buses["vm_pu"], 1.0)
    message = "the format has no shunts, so it is added to the load at the stored voltage"
    report.rows(APPROXIMATED, shunts, np.arange(len(shunts)), message)
    for part, column in (("g_mw", "p_mw"), ("b_mvar", "q_mvar")):
        beside_shunt = matching_rows([net.loads["bus"]], [shunts["bus"][shunts[part] != 0]]) >= 0
        report.rows(APPROXIMATED, net.loads, beside_shunt, "the shunt at bus {bus} is added to it", column)
    nodes["p_load"] = total(net.loads, "p_mw") + total(shunts, "g_mw") * vm_pu**2
    nodes["q_load"] = total(net.loads, "q_mvar") - total(shunts, "b_mvar") * vm_pu**2
    idle = (net.loads["p_mw"] == 0) & (net.loads["q_mvar"] == 0)
    report.rows(DROPPED, net.loads, idle, "a load of 0 cannot be told from no load")
    return nodes | {"code": codes} | _plants(net, vm_pu, report)


def _plants(net: Network, vm_pu: Array, report: Any) -> dict[str, Array]:
    """Each node's type, voltage and generation. A node that regulates has its set point as its voltage."""
    buses, units = net.buses, net.generators
    at = _bus_rows(net, units["bus"])
    regulates = (units["q_control"] == "voltage") & (buses["kind"][at] != "load") | (
        buses["kind"][at] == "swing"
    )
    node_type, vm_pu = np.full(len(buses), PQ), vm_pu.copy()
    node_type[at[regulates]], vm_pu[at[regulates]] = PV, units["v_set_pu"][regulates]
    node_type[buses["kind"] == "swing"] = SLACK
    kind = np.select([node_type == SLACK, node_type == PV], ["swing", "generator"], "load")
    _change(buses, "kind", kind, APPROXIMATED, "this {kind} bus becomes a node that holds P and Q", report)
    _change(buses, "vm_pu", vm_pu, DROPPED, "a node has one voltage, which is its set point", report)
    unused = ~regulates & (units["v_set_pu"] != 1)
    report.rows(DROPPED, units, unused, "a node that holds P and Q has no set point", "v_set_pu")
    if not (node_type == SLACK).any():
        report.rows(
            APPROXIMATED, buses, np.array([0]), "there is no slack, so a reader will choose one", "kind"
        )

    columns = {"type": node_type, "voltage": vm_pu * buses["base_kv"]}
    for field, column in (("p_gen", "p_mw"), ("q_gen", "q_mvar")):
        columns[field] = 0.0 - np.bincount(at, units[column], len(buses))
    for least, most in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        closed = (units[least] == 0) & (units[most] == 0)
        message = "two limits of 0 would be read as none, so the upper one is raised a little"
        _change(units, most, np.where(closed, 1e-5, units[most]), ROUNDED, message, report)
        for column in (least, most):
            limit = columns[column.rpartition("_")[0]] = np.full(len(buses), np.nan)
            limit[at] = np.where(np.isfinite(units[column]), 0.0 - units[column], np.nan)
    return columns


def _branch_cards(
    net: Network, table: Table, ends: tuple[str, str], rating: str, report: Any
) -> dict[str, Array]:
    """The fields that lines, couplers and transformers share. The current limit is at the first end."""
    mva_per_a = np.sqrt(3) * _at(net, "base_kv", table[ends[0]]) / 1000
    amperes = np.where(table[rating] > 0, np.rint(table[rating] / mva_per_a).clip(1, MOST_AMPERES), 0)
    _change(table, rating, amperes * mva_per_a, ROUNDED, "the rating is rounded to whole amperes", report)
    return {
        "node1": _at(net, "name", table[ends[0]]),
        "node2": _at(net, "name", table[ends[1]]),
        "order": table["circuit"],
        "status": np.where(table["in_service"], IN_SERVICE, OUT_OF_SERVICE),
        "limit": np.where(amperes > 0, amperes, np.nan),
        "name": table["name"],
    }


def _lines(net: Network, report: Any) -> dict[str, Array]:
    """The lines, and then the switches. A switch with a reactance that counts is written as a line."""
    cards = []
    for table in (net.lines, net.switches):
        base_ohm = _at(net, "base_kv", table["from_bus"]) ** 2 / net.base_mva
        r_pu, b_pu = (table["r_pu"], table["charging_pu"]) if table is net.lines else (0.0, 0.0)
        fields = _branch_cards(net, table, ("from_bus", "to_bus"), "rate1_mva", report)
        if table is net.switches:
            is_coupler = np.abs(table["x_pu"]) <= net.settings.zero_impedance_pu
            report.rows(APPROXIMATED, table, ~is_coupler, "a switch with a reactance is written as a line")
            message = "a coupler has no reactance"
            _change(table, "x_pu", np.where(is_coupler, 0.0, table["x_pu"]), DROPPED, message, report)
            fields["status"][is_coupler] = np.where(table["in_service"], CLOSED_COUPLER, OPEN_COUPLER)[
                is_coupler
            ]
        cards.append(
            fields | {"r": r_pu * base_ohm, "x": table["x_pu"] * base_ohm, "b": b_pu / base_ohm * 1e6}
        )
    return {name: np.concatenate([fields[name] for fields in cards]) for name in cards[0]}


def _transformers(net: Network, report: Any) -> tuple[dict[str, Array], dict[str, Array]]:
    """The transformer cards, and the regulation cards of those that have taps or a phase shift."""
    table = net.transformers
    kv1, kv2 = _at(net, "base_kv", table["to_bus"]), _at(net, "base_kv", table["from_bus"])
    cards = _branch_cards(net, table, ("to_bus", "from_bus"), "w1_rate1_mva", report)
    middle_pu, ratio_taps = _ratio_regulation(table, report)
    taps = ratio_taps | _angle_regulation(table, report)
    taps |= _targets(table, taps, kv2, report)
    u1 = table["w2_ratio_pu"] * kv1
    base_ohm = u1**2 / net.base_mva
    microsiemens = 1e6 / base_ohm * table["w1_ratio_pu"] ** 2
    cards |= {"u1": u1, "u2": middle_pu * kv2, "rating": table["base12_mva"]}
    cards |= {"r": table["r_pu"] * base_ohm, "x": table["x_pu"] * base_ohm}
    cards |= {"g": table["from_g_pu"] * microsiemens, "b": table["from_b_pu"] * microsiemens}
    regulated = ~np.isnan(taps["ratio_tap"]) | ~np.isnan(taps["angle_tap"])
    taps |= {name: cards[name] for name in BRANCH_KEY}
    return cards, {name: values[regulated] for name, values in taps.items()}


def _ratio_regulation(table: Table, report: Any) -> tuple[Array, dict[str, Array]]:
    """The ratio at the middle tap, and the fields of the ratio regulation.

    The format has as many taps above the middle as below. A ratio that is not on a tap is written as fixed.
    """
    ratio, step = table["w1_ratio_pu"], table["w1_ratio_step_pu"]
    with np.errstate(all="ignore"):
        below, above = (ratio - table["w1_ratio_min_pu"]) / step, (table["w1_ratio_max_pu"] - ratio) / step
        count = np.floor((below + above) / 2 + 1e-6)
        tap = np.minimum(np.rint(below) - count, count)
        middle_pu = ratio - tap * step
        fits = (np.abs(below - np.rint(below)) < 0.01) & (np.minimum(below, above) > -0.01)
        fits &= (step > 0) & (count >= 1) & (count <= MOST_TAPS) & (middle_pu > 0)
        fields = {"ratio_step": 100 * step / middle_pu, "ratio_taps": count, "ratio_tap": tap}
        message = (
            "the format needs the ratio on one of an odd number of taps, so the range is cut or left out"
        )
        for column, written, default in (
            ("w1_ratio_max_pu", middle_pu + count * step, 1.1),
            ("w1_ratio_min_pu", middle_pu - count * step, 0.9),
            ("w1_ratio_step_pu", step, 0.0),
        ):
            _change(table, column, np.where(fits, written, default), APPROXIMATED, message, report)
    return np.where(fits, middle_pu, ratio), {k: np.where(fits, v, np.nan) for k, v in fields.items()}


def _angle_regulation(table: Table, report: Any) -> dict[str, Array]:
    """The fields of a symmetrical angle regulation, which adds the voltage 2 tan(angle / 2).

    The model's angle need not be on a tap. So taps are chosen such that one of them gives it exactly, and the
    last comes close to the limit. Without limits, the present angle is the last tap.
    """

    def added_percent(angle_deg: Array) -> Array:
        # The most that 99 steps of five digits add is within 0.003 degrees of half a turn.
        return np.asarray(200 * np.tan(np.radians(angle_deg) / 2)).clip(-9e6, 9e6)

    present = added_percent(table["w1_angle_deg"])
    widest_deg = np.maximum(np.abs(table["w1_angle_max_deg"]), np.abs(table["w1_angle_min_deg"]))
    reach = np.maximum(added_percent(np.where(widest_deg < 180, widest_deg, 0)), np.abs(present))
    shifts = reach > 0
    with np.errstate(all="ignore"):
        # A step near 1 percent uses the five columns best.
        tap = np.sign(present) * np.ceil(np.abs(present) / np.maximum(reach / MOST_TAPS, 0.99)).clip(
            0, MOST_TAPS
        )
        step = np.where(tap != 0, present / tap, reach / np.ceil(reach).clip(1, MOST_TAPS))
        count = np.rint(reach / step).clip(1, MOST_TAPS)
    limit_deg = np.where(shifts, np.degrees(2 * np.arctan(count * step / 200)), 180.0)
    message = "the limit is moved to the angle of the last tap, which is the same in both directions"
    _change(table, "w1_angle_max_deg", limit_deg, APPROXIMATED, message, report)
    _change(table, "w1_angle_min_deg", -limit_deg, APPROXIMATED, message, report)
    within_a_turn = table["w1_angle_deg"] - 360 * np.rint(table["w1_angle_deg"] / 360)
    _change(table, "w1_angle_deg", within_a_turn, APPROXIMATED, "whole turns are taken out", report)
    fields = {"angle_step": step, "theta": 90.0, "angle_taps": count, "angle_tap": tap}
    return {k: np.where(shifts, v, np.nan) for k, v in fields.items()} | {
        "type": np.where(shifts, "SYMM", "")
    }


def _targets(table: Table, taps: dict[str, Array], kv: Array, report: Any) -> dict[str, Array]:
    """The voltage or power that each regulation holds, which is the middle of the model's band."""
    control, enabled = table["w1_control"], table["w1_control_enabled"]
    v_pu = (table["w1_v_max_pu"] + table["w1_v_min_pu"]) / 2
    mw = (table["w1_flow_max_mva"] + table["w1_flow_min_mva"]) / 2
    holds_voltage = enabled & (control == "voltage") & (table["w1_regulated_bus"] == table["from_bus"])
    holds_voltage &= ~np.isnan(taps["ratio_tap"]) & np.isfinite(v_pu) & (v_pu > 0)
    holds_mw = enabled & (control == "mw") & ~np.isnan(taps["angle_tap"]) & (np.abs(mw) < 1e4)
    message = "a UCTE tap holds only its own node's voltage or the MW through it, and has no band"
    for column, written in (
        ("w1_control", np.select([holds_voltage, holds_mw], ["voltage", "mw"], "none")),
        ("w1_regulated_bus", np.where(holds_voltage, table["from_bus"], -1)),
        ("w1_v_max_pu", np.where(holds_voltage, v_pu + taps["ratio_step"] / 200, 1.1)),
        ("w1_v_min_pu", np.where(holds_voltage, v_pu - taps["ratio_step"] / 200, 0.9)),
        ("w1_flow_max_mva", np.where(holds_mw, mw, 0.0)),
        ("w1_flow_min_mva", np.where(holds_mw, mw, 0.0)),
    ):
        _change(table, column, written, APPROXIMATED, message, report)
    return {"voltage": np.where(holds_voltage, v_pu * kv, np.nan), "p": np.where(holds_mw, 0.0 - mw, np.nan)}
