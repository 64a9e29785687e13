"""The records of two-terminal and multi-terminal DC lines, VSC lines and FACTS devices.

The network has one general model for DC systems with line-commutated converters. RAW has two narrower
records, so each system is written as the one that it fits. The ``writable`` functions tell ``fitting`` which
equipment RAW can hold; it replaces the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import codes_of, pair
from pfkit.formats.common.mapping import Fields, emitted_fields
from pfkit.formats.common.queries import at_buses
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    AS_IMPEDANCE,
    AS_POLAR_VOLTAGE,
    CURRENT_ORDER,
    POWER_ORDER,
)
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS

_MOST_CONVERTERS, _MOST_DC_BUSES_OR_LINKS = 12, 20  # Of one multi-terminal line.


class _System(NamedTuple):
    """One DC system: its row of ``dc_systems``, and its converters, DC buses and DC lines."""

    row: dict[str, Any]
    converters: Table
    buses: Table
    lines: Table


def dc_records(net: Network) -> dict[str, Fields]:
    records: dict[str, list[Fields]] = {}
    for index, system in enumerate(_systems(net)):
        own = _two_terminal(system) if _is_two_terminal(system) else _multi_terminal(net, system)
        head = next(iter(own.values()))
        head |= emitted_fields(net.dc_systems[[index]], columns.DC_SYSTEM)
        by_current = (system.converters["control"] == "current").any()
        head["mdc"] = head["mdc"] * (CURRENT_ORDER if by_current else POWER_ORDER)
        for kind, fields in own.items():
            records.setdefault(kind, []).append(fields)
    return {kind: _joined(parts) for kind, parts in records.items()}


def writable_dc_systems(net: Network) -> Bools:
    return np.array(
        [
            _has_standard_converters(s) and (_is_two_terminal(s) or _is_multi_terminal(s))
            for s in _systems(net)
        ],
        bool,
    )


def two_terminal_systems(net: Network) -> Bools:
    """The DC systems that are written as two-terminal lines."""
    return np.array([_is_two_terminal(system) for system in _systems(net)], bool)


def _systems(net: Network) -> list[_System]:
    parts = (net.converters, net.dc_buses, net.dc_lines)
    return [
        _System(row, *(part[peek(part, "system") == row["name"]] for part in parts))
        for row in net.dc_systems.rows()
    ]


def _has_standard_converters(system: _System) -> bool:
    """Whether a system meets the conditions that both of RAW's DC records set.

    No converter has a commutating bus, a valve drop or two set points. Those that do not control voltage all
    have a power order, or all a current order. If the system is in service, so are all its parts.
    """
    converters = system.converters
    by_voltage = converters["control"] == "voltage"
    own = (converters["commutating_bus"] == NO_BUS) & (converters["valve_drop_kv"] == 0)
    single = np.where(by_voltage, converters["p_set_mw"], converters["v_set_kv"]) == 0
    whole = converters["in_service"].all() and system.lines["in_service"].all()
    orders = set(converters["control"][~by_voltage].tolist())
    return bool((own & single).all() and (whole or not system.row["in_service"])) and orders in (
        {"power"},
        {"current"},
    )


def _is_two_terminal(system: _System) -> bool:
    """Whether to write the system as a two-terminal line. If both records fit, its own ``kind`` decides."""
    converters = system.converters
    if sorted(converters["role"].tolist()) != ["inverter", "rectifier"] or len(system.lines) != 1:
        return False
    by_voltage = converters["control"] == "voltage"
    compounded_rectifier = (
        by_voltage & (converters["role"] == "rectifier") & (converters["compounding_ohm"] != 0)
    )
    grounded = not converters["return_dc_bus"].any() and np.isinf(system.buses["ground_ohm"]).all()
    fits = by_voltage.sum() == 1 and grounded and not compounded_rectifier.any()
    return bool(fits) and (system.row["kind"] == "two_terminal" or not _is_multi_terminal(system))


def _is_multi_terminal(system: _System) -> bool:
    """Whether a multi-terminal record can hold the system."""
    converters, buses = system.converters, system.buses
    voltage_converters = converters[converters["control"] == "voltage"]
    extras = (converters["capacitor_x_ohm"] != 0) | (converters["compounding_ohm"] != 0)
    extras |= (converters["measuring_bus"] != NO_BUS) | (converters["tap_from_bus"] != NO_BUS)
    extras |= converters["p_set_at"] != "own"
    return bool(
        not extras.any()
        and len(converters) <= _MOST_CONVERTERS
        and max(len(buses), len(system.lines)) <= _MOST_DC_BUSES_OR_LINKS
        and sorted(voltage_converters["polarity"].tolist()) in ([1], [-1, 1])
        and (voltage_converters["role"] == "inverter").all()
        and all(len(sorting.unique(converters[name])) == len(converters) for name in ("bus", "dc_bus"))
        and (
            np.isfinite(buses["ground_ohm"]) == sorting.isin(buses["number"], converters["return_dc_bus"])
        ).all()
    )


def _joined(records: list[Fields]) -> Fields:
    return {name: np.concatenate([np.atleast_1d(fields[name]) for fields in records]) for name in records[0]}


def _order(converters: Table) -> Any:
    """Each converter's current order in A, or its power order in MW."""
    return np.where(converters["control"] == "current", converters["i_set_a"], converters["p_set_mw"])


def _two_terminal(system: _System) -> dict[str, Fields]:
    converters = system.converters
    rectifier, inverter = (converters[converters["role"] == role] for role in ("rectifier", "inverter"))
    at_inverter = inverter["control"][0] == "voltage"
    voltage_end, order_end = (inverter, rectifier) if at_inverter else (rectifier, inverter)
    order_at_inverter = (order_end["control"] == "power") & (
        (order_end["p_set_at"] == "other") == at_inverter
    )
    fields = emitted_fields(rectifier, columns.line_converter("r"))
    fields |= emitted_fields(inverter, columns.line_converter("i"))
    fields |= {
        "rdc": system.lines["r_ohm"],
        "setvl": np.where(order_at_inverter, -_order(order_end), _order(order_end)),
        "vschd": voltage_end["v_set_kv"],
        "rcomp": inverter["compounding_ohm"] if at_inverter else system.lines["r_ohm"],
        "delti": rectifier["margin_pu"],
        "met": np.array(["R" if system.row["metered_end"] == "rectifier" else "I"], TEXT),
        "dcvmin": np.array([system.row["minimum_kv"]]),
    }
    return {"twotermdc": fields}


def _multi_terminal(net: Network, system: _System) -> dict[str, Fields]:
    """The records of a multi-terminal line: its first line, its converters, its DC buses and its DC links."""
    _, converters, buses, lines = system

    def counted_from_one(numbers: Any) -> Any:
        return matching_rows([numbers], [buses["number"]]) + 1

    by_voltage, negative = converters["control"] == "voltage", converters["polarity"] < 0
    order = np.where(converters["role"] == "inverter", -_order(converters), _order(converters))
    station = matching_rows([buses["number"]], [converters["dc_bus"]])
    # A DC bus without an area or zone has that of its converter's AC bus, or else of the last converter's.
    beside = converters["bus"][station]
    groups = {
        name: np.where(buses[name] != 0, buses[name], at_buses(net, name, beside))
        for name in ("area", "zone")
    }
    head = {"nconv": len(converters), "ndcbs": len(buses), "ndcln": len(lines)}
    head |= {"vconv": converters["bus"][by_voltage & ~negative].sum()}
    head |= {"vconvn": converters["bus"][by_voltage & negative].sum()}
    return {
        "ntermdc": {name: np.array([value]) for name, value in head.items()},
        "ntermdcconv": emitted_fields(converters, columns.CONVERTER)
        | {
            "setvl": np.where(by_voltage, converters["v_set_kv"] * converters["polarity"], order),
            "cnvcod": converters["polarity"],
        },
        "ntermdcbus": emitted_fields(buses, columns.DC_BUS)
        | {
            "idc": counted_from_one(buses["number"]),
            "ib": at_rows(converters["bus"], station, 0),
            "idc2": counted_from_one(at_rows(converters["return_dc_bus"], station, 0)),
            "rgrnd": np.nan_to_num(buses["ground_ohm"], posinf=0.0),
            "owner": np.maximum(buses["owner"], 1),
            **groups,
        },
        "ntermdclink": emitted_fields(lines, columns.DC_LINK)
        | {"idc": counted_from_one(lines["from_dc_bus"]), "jdc": counted_from_one(lines["to_dc_bus"])},
    }


def writable_vsc_lines(net: Network) -> Bools:
    """Which VSC lines RAW can hold. It has none that is only a transfer of power, without a DC voltage."""
    lines = net.vsc_lines
    writable = peek(lines, "loss_fraction") == 0
    for end in columns.VSC_ENDS.values():
        writable &= (peek(lines, f"{end}_dc_control") != "voltage") | (peek(lines, f"{end}_dc_set_kv") > 0)
        writable &= peek(lines, f"{end}_ac_control") != "mvar"
    return np.asarray(writable)


def vsc_fields(lines: Table) -> Fields:
    fields = emitted_fields(lines, columns.VSC)
    fields["o1"] = np.maximum(fields["o1"], 1)
    for k, end in columns.VSC_ENDS.items():
        dc, ac = (peek(lines, f"{end}_{side}_control") == "voltage" for side in ("dc", "ac"))
        fields[f"dcset{k}"] = np.where(dc, peek(lines, f"{end}_dc_set_kv"), peek(lines, f"{end}_p_set_mw"))
        fields[f"acset{k}"] = np.where(ac, peek(lines, f"{end}_v_set_pu"), peek(lines, f"{end}_power_factor"))
    return fields


def facts_fields(devices: Table) -> Fields:
    fields = emitted_fields(devices, columns.FACTS)
    mode = np.maximum(codes_of(peek(devices, "series_mode"), columns.SERIES_MODES), 1)
    voltage = pair(devices, "series_vd_pu", "series_vq_pu")
    forms = [mode == AS_IMPEDANCE, mode == AS_POLAR_VOLTAGE]
    return fields | {
        "mode": fields["mode"] * mode,
        "owner": np.maximum(fields["owner"], 1),
        "set1": np.select(forms, [peek(devices, "series_r_pu"), np.abs(voltage)], voltage.real),
        "set2": np.select(forms, [peek(devices, "series_x_pu"), np.degrees(np.angle(voltage))], voltage.imag),
    }
