"""Lowers DC lines, VSC lines, FACTS devices and induction machines. GNE devices are only kept for writing.

Two-terminal and multi-terminal DC lines both become DC systems, with converters, DC buses and DC lines.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import BAD_VALUE, INFERRED, NOT_MODELLED
from pfkit.core.sorting import matching_rows
from pfkit.formats.common.field_values import check_codes, words_of
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    AC_VOLTAGE,
    AS_IMPEDANCE,
    AS_POLAR_VOLTAGE,
    AS_RECTANGULAR_VOLTAGE,
    CURRENT_ORDER,
    DC_VOLTAGE,
    MULTI_TERMINAL_PREFIX,
)
from pfkit.formats.psse.raw.columns import INVERTER_BUS, RECTIFIER_BUS, SYSTEM
from pfkit.formats.psse.raw.lowering.equipment import Context
from pfkit.formats.psse.raw.merged_records import MergedRecords
from pfkit.network.columns import at_rows


def lower_devices(context: Context) -> None:
    case = context.case
    steps = {"twotermdc": lower_two_terminal, "ntermdc": lower_multi_terminal, "vscdc": _vsc, "facts": _facts}
    for kind, step in steps.items():
        if len(case[kind]):
            step(case[kind], context)
    motors = case["indmach"]
    base_mva = motors.given_or("mbase", context.net.base_mva)
    table = context.net.induction_machines
    context.add(table, motors, columns.INDUCTION_MACHINE, base_mva=base_mva, **context.groups(motors))
    message = "the GNE device {name!r} needs its own model {model!r}, and is left out of the solution"
    context.report.rows(NOT_MODELLED, case["gne"], case["gne"]["stat"] != 0, message)
    context.keep(case["gne"])


def _orders(setting: Array, by_current: Array) -> dict[str, Array]:
    """The control columns of converters whose SETVL is a current order in A, or a power order in MW."""
    return {
        "control": np.where(by_current, "current", "power"),
        "p_set_mw": np.where(by_current, 0.0, np.abs(setting)),
        "i_set_a": np.where(by_current, np.abs(setting), 0.0),
    }


def lower_two_terminal(lines: MergedRecords, context: Context) -> None:
    """Add each two-terminal line as a DC system with two converters, two DC buses and one DC line.

    The rectifier follows the power or current order, and the inverter controls the DC voltage. A negative
    power order is measured at the inverter.
    """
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


def lower_multi_terminal(systems: MergedRecords, context: Context) -> None:
    """Add each multi-terminal line as a DC system.

    The converters at VCONV and VCONVN control the DC voltage. The others follow their SETVL, which is
    negative for an inverter.
    """
    net, report = context.net, context.report
    converters, buses, links = (context.case[f"ntermdc{kind}"] for kind in ("conv", "bus", "link"))
    check_codes(systems, "mdc", range(3), report)
    _prefix_clashing_names(systems, context)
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


def _prefix_clashing_names(systems: MergedRecords, context: Context) -> None:
    """Rename each multi-terminal line that has the name of a two-terminal line.

    PSS/E lets the two kinds share a name, which is usual when they are numbered. The network does not.
    """
    case = context.case
    clash = sorting.isin(systems["name"], case["twotermdc"]["name"])
    if not clash.any():
        return
    message = (
        f"a two-terminal line is called {{name!r}} too, so this one is called "
        f"'{MULTI_TERMINAL_PREFIX}{{name}}'"
    )
    context.report.rows(INFERRED, systems, clash, message, "name")
    names = systems["name"][clash]
    for records in (case[f"ntermdc{kind}"] for kind in ("", "conv", "bus", "link")):
        records.put(
            "name",
            np.where(
                sorting.isin(records["name"], names), MULTI_TERMINAL_PREFIX + records["name"], records["name"]
            ),
        )
    if len(terminals := context.net.terminals):
        renamed = (terminals["equipment"] == "multi_terminal_dc") & sorting.isin(terminals["id"], names)
        terminals["id"][renamed] = MULTI_TERMINAL_PREFIX + terminals["id"][renamed]


def _vsc(lines: MergedRecords, context: Context) -> None:
    values = {"owner1": lines.given_or("o1", 1)}
    for k, end in columns.VSC_ENDS.items():
        dc_setting, ac_setting = lines[f"dcset{k}"], lines[f"acset{k}"]
        holds_dc_voltage, holds_ac_voltage = lines[f"type{k}"] == DC_VOLTAGE, lines[f"mode{k}"] == AC_VOLTAGE
        values |= {
            f"{end}_dc_set_kv": np.where(holds_dc_voltage, dc_setting, 0.0),
            f"{end}_p_set_mw": np.where(holds_dc_voltage, 0.0, dc_setting),
            f"{end}_v_set_pu": np.where(holds_ac_voltage, ac_setting, 1.0),
            f"{end}_power_factor": np.where(holds_ac_voltage, 1.0, ac_setting),
            f"{end}_regulated_bus": context.regulated_bus(
                lines, f"vsreg{k}", f"ibus{k}", f"nreg{k}", holds_ac_voltage & (lines["mdc"] != 0)
            ),
        }
    context.add(context.net.vsc_lines, lines, columns.VSC, **values)


def _facts(devices: MergedRecords, context: Context) -> None:
    """Add the FACTS devices. By MODE, SET1 and SET2 are a series impedance or a series voltage."""
    check_codes(devices, "mode", range(len(columns.SERIES_MODES)), context.report)
    mode, has_series = devices["mode"], devices["jbus"] != 0
    first, second = devices["set1"] * has_series, devices["set2"] * has_series
    voltage = np.select(
        [mode == AS_POLAR_VOLTAGE, sorting.isin(mode, AS_RECTANGULAR_VOLTAGE)],
        [first * np.exp(1j * np.radians(second)), first + 1j * second],
    )
    series_mode = words_of(mode, columns.SERIES_MODES)
    context.add(
        context.net.facts,
        devices,
        columns.FACTS,
        series_mode=np.where(has_series, series_mode, "none"),
        series_r_pu=np.where(mode == AS_IMPEDANCE, first, 0.0),
        series_x_pu=np.where(mode == AS_IMPEDANCE, second, 0.0),
        series_vd_pu=voltage.real,
        series_vq_pu=voltage.imag,
        regulated_bus=context.regulated_bus(devices, "fcreg", "ibus", "nreg", mode != 0),
    )
