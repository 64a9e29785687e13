"""Two-terminal and multi-terminal DC lines."""

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.psse.raw import device_columns as columns
from pfkit.formats.psse.raw.codes import (
    CURRENT_ORDER,
    SET_APART,
)
from pfkit.formats.psse.raw.device_columns import INVERTER_BUS, RECTIFIER_BUS, SYSTEM
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.psse.raw.sheet import Sheet
from pfkit.network.lookup import matching_rows
from pfkit.network.model import at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array
from pfkit.syntax.codes import BAD_VALUE, INFERRED


def _orders(setting: Array, by_current: Array) -> dict[str, Array]:
    return {
        "control": np.where(by_current, "current", "power"),
        "p_set_mw": np.where(by_current, 0.0, np.abs(setting)),
        "i_set_a": np.where(by_current, np.abs(setting), 0.0),
    }


def lower_two_terminal(lines: Sheet, context: Context) -> None:
    net = context.net
    check_codes(lines, "mdc", range(3), context.report)
    at_rectifier = np.strings.upper(lines["met"]) == "R"
    metered_end = np.where(at_rectifier, "rectifier", "inverter")
    context.add(net.dc_systems, lines, columns.DC_SYSTEM, minimum_kv=lines["dcvmin"], metered_end=metered_end)
    for number in (RECTIFIER_BUS, INVERTER_BUS):
        context.add(net.dc_buses, lines, [SYSTEM], number=number)
    context.add(
        net.dc_lines,
        lines,
        [SYSTEM],
        from_dc_bus=RECTIFIER_BUS,
        to_dc_bus=INVERTER_BUS,
        r_ohm=lines["rdc"],
        from_loss_share=np.where(at_rectifier, 0.0, 1.0),
    )
    by_current = lines["mdc"] == CURRENT_ORDER
    context.add(
        net.converters,
        lines,
        columns.line_converter("r"),
        dc_bus=RECTIFIER_BUS,
        p_set_at=np.where((lines["setvl"] < 0) & ~by_current, "other", "own"),
        margin_pu=lines["delti"],
        **_orders(lines["setvl"], by_current),
    )
    context.add(
        net.converters,
        lines,
        columns.line_converter("i"),
        dc_bus=INVERTER_BUS,
        role="inverter",
        control="voltage",
        v_set_kv=lines["vschd"],
        compounding_ohm=lines["rcomp"],
    )
    tuned = (lines["cccitmx"] != 20) | (lines["cccacc"] != 1)
    context.keep(lines[tuned], ("name", "cccitmx", "cccacc"))


def lower_multi_terminal(systems: Sheet, context: Context) -> None:
    net, report = context.net, context.report
    converters, buses, links = (context.case[f"ntermdc{kind}"] for kind in ("conv", "bus", "link"))
    check_codes(systems, "mdc", range(3), report)
    _set_apart_from_two_terminal(systems, context)
    for part in (converters, buses, links):
        report.rows(
            BAD_VALUE, part, ~sorting.isin(part["name"], systems["name"]), "there is no DC line {name!r}"
        )
    report.raise_errors()
    context.add(net.dc_systems, systems, columns.DC_SYSTEM, kind="multi_terminal")
    context.add(net.dc_lines, links, columns.DC_LINK)

    stations = buses[buses["ib"] != 0]
    is_return = matching_rows([buses["name"], buses["idc"]], [stations["name"], stations["idc2"]]) >= 0
    context.add(net.dc_buses, buses, columns.DC_BUS, ground_ohm=np.where(is_return, buses["rgrnd"], np.inf))

    system = systems[matching_rows([converters["name"]], [systems["name"]])]
    station = matching_rows([converters["name"], converters["ib"]], [stations["name"], stations["ib"]])
    report.rows(
        BAD_VALUE, converters, (station < 0) & (system["mdc"] != 0), "no DC bus names the bus {ib}", "ib"
    )
    holds_voltage = (converters["ib"] == system["vconv"]) | (converters["ib"] == system["vconvn"])
    orders = _orders(np.where(holds_voltage, 0.0, converters["setvl"]), system["mdc"] == CURRENT_ORDER)
    context.add(
        net.converters,
        converters,
        columns.CONVERTER,
        dc_bus=at_rows(stations["idc"], station, 0),
        return_dc_bus=at_rows(stations["idc2"], station, 0),
        role=np.where(holds_voltage | (converters["setvl"] < 0), "inverter", "rectifier"),
        polarity=np.where(converters["cnvcod"] < 0, -1, 1),
        v_set_kv=np.where(holds_voltage, np.abs(converters["setvl"]), 0.0),
        **orders | {"control": np.where(holds_voltage, "voltage", orders["control"])},
    )


def _set_apart_from_two_terminal(systems: Sheet, context: Context) -> None:
    """PSS/E lets the two kinds share a name, as they always do when they are numbered. The model does not."""
    case = context.case
    clash = sorting.isin(systems["name"], case["twotermdc"]["name"])
    if not clash.any():
        return
    message = f"a two-terminal line is called {{name!r}} too, so this one is called '{SET_APART}{{name}}'"
    context.report.rows(INFERRED, systems, clash, message, "name")
    names = systems["name"][clash]
    for sheet in (case[f"ntermdc{kind}"] for kind in ("", "conv", "bus", "link")):
        sheet.put(
            "name", np.where(sorting.isin(sheet["name"], names), SET_APART + sheet["name"], sheet["name"])
        )
    if len(terminals := context.net.terminals):
        renamed = (terminals["equipment"] == "multi_terminal_dc") & sorting.isin(terminals["id"], names)
        terminals["id"][renamed] = SET_APART + terminals["id"][renamed]
