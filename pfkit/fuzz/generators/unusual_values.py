"""Networks in which every column of the model has an unusual value, to show what a writer loses.

Each network is one small case that has every kind of equipment, with a random choice of its values changed.
The values are plausible for their units and short enough for a card, but the networks need not solve.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from functools import partial
from random import Random
from typing import Any, NamedTuple

from pfkit.core.table import Column
from pfkit.fuzz.generators.networks import CASE, Equipment, network_of
from pfkit.fuzz.generators.plain_cases import dc_system
from pfkit.network.model import Network
from pfkit.network.schema import SCHEMA

_SPUR_BUS = 23  # Nothing refers to it, so it can be isolated without other changes.
_DEVICE_BUSES = 4  # The most that one copy of a device has.
# Some formats hold a device only if its control is on.
_DEVICE_CONTROLS = ["series_regulators", "switched_shunts", "voltage_taps", "voltage_band", "phase_shifters"]
_OWN_NAME = "?"  # Stands for the name that each copy gets.
# The columns that hold the case together, besides those that name a bus. The case sets them consistently.
_STRUCTURE = {
    *("number", "id", "circuit", "section", "system", "substation", "node", "from_node", "to_node"),
    *(
        "dc_bus",
        "return_dc_bus",
        "from_dc_bus",
        "to_dc_bus",
        "interface",
        "from_area",
        "to_area",
        "equipment",
        "model",
    ),
    *("first_circuit", "second_circuit", "role", "order", "exponent"),
    *("dispatch_table", "load_table", "reserve", "constraint", "variable"),
}
_REFERRED_TO_BY_NAME = {
    *("dc_systems", "vsc_lines", "facts", "voltage_droops"),
    *("fault_curves", "spectra", "impedance_curves", "gic_grounds", "interface_devices"),
}
# The tables whose rows are the points of one curve. A word or a flag is the same for all its points.
_CURVES = {"impedance_corrections", "fault_curves", "spectra", "earth_layers", "costs"}
# Values by the end of a column's name, where any other would name nothing or be out of range.
_FIXED_VALUES: dict[str, Any] = {
    "regulated_bus": 3,
    "regulated_node": 1,
    "measuring_bus": 3,
    "measuring_node": 1,
    "commutating_bus": 3,
    "correction_table": 1,
    "droop": "DROOP",
    "fault_curve": "FAULT",
    "impedance_curve": "CURVE",
    "current_spectrum": "AMPS",
    "voltage_spectrum": "VOLTS",
    "earth_model": "EARTH",
    "regulated_device": "VSC",
    "master": "UPFC",
    "vector_group": "YNyn0",
    "loss_share": 0.5,
    "polarity": -1,
    "angle_diff_max_deg": 60.0,
    "power_factor": 0.93,
    "area": 2,
    "zone": 2,
}
# The size of a typical value, by the end of a column's name.
_TYPICAL = {"_pu": 0.01, "_mva": 100.0, "_mw": 10.0, "_mvar": 10.0, "_kv": 100.0, "_fraction": 0.01}
_TYPICAL |= {"_start": 0.1, "_share": 0.1}
_SIGNED = re.compile(r"(\w+_)?([qb]\d?_mvar|b0?_pu|va_deg|angle_deg|export_mw|longitude_deg)")


def unusual_networks(seed: int, count: int) -> Iterator[Network]:
    return map(network_of, unusual_cases(seed, count))


def with_unusual_numbers(rng: Random, case: Equipment, columns: Collection[str] | None = None) -> Equipment:
    """A copy of a case with other real numbers in these columns ("table.column"), or in all of them."""
    changed = [(table, dict(given)) for table, given in case]
    for row, (table, given) in enumerate(case):
        for name, column in SCHEMA.get(table, {}).items():
            if isinstance(column.default, float) and (columns is None or f"{table}.{name}" in columns):
                for value in _unusual_values(rng, table, column, given.get(name, column.default)):
                    _change(changed, row, column, value)
    return changed


def unusual_cases(seed: int, count: int) -> list[Equipment]:
    """``count`` networks that share out the changes, so that each column and each choice is in one of them.

    A change is made once for every row of its table, since what a format keeps often depends on the row. Each
    has random numbers of its own, so a new column of the model does not move the other changes.
    """
    cases = [whole_case("17"[k % 2]) for k in range(count)]
    for row, (table, given) in enumerate(whole_case("1")):
        for column in SCHEMA[table].values():
            rng = Random(f"{seed} {row} {column.name}")
            values = _unusual_values(rng, table, column, given.get(column.name, column.default))
            for place, value in enumerate(values, rng.randrange(count)):
                if value != "isolated" or given["number"] == _SPUR_BUS:
                    _change(cases[place % count], row, column, value)
    # Some formats keep no sections at all if one is a transformer, so only one case has that.
    chain = {"from_bus": 2, "to_bus": 7, "x_pu": 0.1}
    cases[0] += [
        ("lines", chain | {"section": 1}),
        ("transformers", chain | {"section": 2, "w1_ratio_pu": 1.02}),
    ]
    return cases


def device_cases(rng: Random) -> list[Equipment]:
    """Networks with many copies of each device, of which each has one unusual value and buses of its own.

    A writer replaces a whole device if its format lacks one of the values. With many values changed at once,
    no device would be left to show the columns that the format does hold.
    """
    cases = []
    for devices in (_dc_devices(), _ac_devices()):
        case: Equipment = [*_around_devices(), (CASE, {"controls": _DEVICE_CONTROLS})]
        copies = (copy for device in devices for copy in _with_one_change(rng, device))
        for number, copy in enumerate(copies, 1):
            case += _placed(copy, number)
        cases.append(case)
    return cases


def _around_devices() -> Equipment:
    """The swing bus, and the curves and groups that a device may name."""
    named = ("impedance_corrections", "spectra", "impedance_curves", "areas", "zones", "owners")
    return [
        (table, row)
        for table, row in whole_case("1")
        if table in named or (table, row.get("number", row.get("bus"))) in (("buses", 1), ("generators", 1))
    ]


class _Device(NamedTuple):
    """Equipment at the buses 1 to 4, and the pattern of the columns to change, as "table.column"."""

    rows: Equipment
    varied: str


def _with_one_change(rng: Random, device: _Device) -> Iterator[Equipment]:
    """The device as it is, and then a copy of it for each unusual value."""
    yield device.rows
    for row, (table, given) in enumerate(device.rows):
        for column in (c for c in SCHEMA[table].values() if re.fullmatch(device.varied, f"{table}.{c.name}")):
            for value in _unusual_values(rng, table, column, given.get(column.name, column.default)):
                copy = [(name, dict(values)) for name, values in device.rows]
                _change(copy, row, column, value)
                yield copy


def _placed(device: Equipment, number: int) -> Equipment:
    """A copy of a device with its own name, and with new buses that are joined to the swing bus."""
    placed: Equipment = []
    buses: dict[int, dict[str, Any]] = {}
    for table, given in device:
        row: dict[str, Any] = given | {
            key: f"D{number}" for key in ("name", "system") if given.get(key) == _OWN_NAME
        }
        for column in (c for c in given if SCHEMA[table][c].refers_to == "buses"):
            bus = row[column] = _SPUR_BUS + _DEVICE_BUSES * number + given[column]
            buses.setdefault(bus, {"number": bus, "name": f"BUS{bus}", "base_kv": 230.0})
        if table == "generators":
            buses[row["bus"]]["kind"] = "generator"
        placed.append((table, row))
    feeders = [("lines", {"from_bus": 1, "to_bus": bus, "x_pu": 0.1}) for bus in buses]
    return [*(("buses", row) for row in buses.values()), *feeders, *placed]


def _dc_devices() -> Iterator[_Device]:
    """DC systems in the forms that the formats know, and VSC lines with each kind of control."""
    system = partial(dc_system, _OWN_NAME)
    yield _Device(system("two_terminal", {}, {}), r"(dc_systems|dc_lines|converters)\..*")
    yield _Device(system("two_terminal", {"control": "current", "i_set_a": 8.0}, {}), "")
    yield _Device(system("multi_terminal", {}, {}), r"dc_.*|converters\.(participation|margin_pu|polarity)")
    valves = system("two_terminal", {"commutating_bus": 3}, {"commutating_bus": 4, "compounding_ohm": 5.0})
    valves += [("transformers", {"from_bus": bus + 2, "to_bus": bus, "x_pu": 0.1}) for bus in (1, 2)]
    yield _Device(
        valves, r"dc_(lines|buses)\..*|converters\.(angle_.*|bridges|valve.*|rating_a|.*_mh|p_set_at)"
    )
    drawn = {"from_p_mw": 2.0, "from_q_mvar": 1.0, "to_p_mw": -2.0, "to_q_mvar": 1.0}
    link = {"name": _OWN_NAME, "from_bus": 1, "to_bus": 2, **drawn}
    forward = link | {"from_p_set_mw": -2.0, "to_dc_control": "voltage"}
    yield _Device([("vsc_lines", forward)], r".*(loss_kw|fraction|v_set_pu|q_m.._mvar|in_service)")
    yield _Device([("vsc_lines", forward | {"to_dc_set_kv": 150.0})], r".*")
    backward = {
        "from_dc_control": "voltage",
        "from_dc_set_kv": 150.0,
        "to_dc_control": "power",
        "to_p_set_mw": 2.0,
    }
    fixed = {
        f"{end}_{name}": v
        for end in ("from", "to")
        for name, v in (("ac_control", "power_factor"), ("power_factor", 0.95))
    }
    yield _Device([("vsc_lines", link | backward | fixed)], "")


def _ac_devices() -> Iterator[_Device]:
    """Plants, shunts, switches, FACTS devices, series regulators, and transformers with each tap control."""
    plant = {"bus": 1, "p_mw": 2.0, "v_set_pu": 1.02, "q_max_mvar": 90.0, "q_min_mvar": -80.0}
    curve = [
        ("capability_curves", {"bus": 1, "p_mw": p, "q_max_mvar": 9.0, "q_min_mvar": -8.0})
        for p in (0.0, 9.0)
    ]
    band = {"band_min_pu": 0.95, "band_max_pu": 1.05}
    yield _Device([("generators", plant)], r".*\.(regulated_bus|q_control|q_limits|q_share_percent)")
    yield _Device([("generators", plant | {"q_control": "fixed", "q_mvar": 3.0})], "")
    yield _Device([("generators", {"bus": 1, "q_control": "band", "q_mvar": 3.0, **band})], r".*\.band_.*")
    yield _Device([("generators", plant | {"q_limits": "curve"}), *curve], "")
    blocks = {"bus": 1, "b_mvar": 5.0, "mode": "discrete", "block1_steps": 2, "block1_step_mvar": 5.0}
    yield _Device([("switched_shunts", blocks | band)], r".*")
    yield _Device([("switched_shunts", blocks | band | {"mode": "highest"})], r".*(_step_mvar|regulated_bus)")
    yield _Device([("loads", {"bus": 1, "p_mw": 2.0, "q_mvar": 1.0})], r".*")
    ends = {"from_bus": 1, "to_bus": 2}
    yield _Device([("switches", ends)], r"(?!.*rate\d\d).*")
    yield _Device([("switches", ends | {"x_pu": 0.0, "name": "COUPLER", "rate1_mva": 400.0})], "")
    stored = {"from_p_mw": 0.0, "from_q_mvar": 1.0, "to_p_mw": 0.0, "to_q_mvar": 0.0}
    yield _Device([("facts", {"name": _OWN_NAME, "from_bus": 1, **stored})], r"(?!.*series).*")
    series = {"name": _OWN_NAME, **ends, **stored, "series_mode": "flow", "p_set_mw": 1.0}
    yield _Device([("facts", series)], r".*(series.*|_set_.*|to_v_.*|link_x_pu)")
    for mode, names in (("impedance", "[rx]"), ("voltage", "v[dq]")):
        yield _Device([("facts", series | {"series_mode": mode})], rf".*series_{names}_pu")
    line = ends | {"r_pu": 0.01, "x_pu": 0.1}
    regulator = ends | {"x_max_pu": 0.2, "x_min_pu": 0.05}
    yield _Device([("lines", line), ("series_regulators", regulator)], r"series_regulators\..*")
    yield _Device(
        [("lines", line), ("series_regulators", regulator | {"control": "voltage"})], r".*\.v_m.._pu"
    )
    core = {f"{end}_{name}": v for end in ("from", "to") for name, v in (("g_pu", 0.002), ("b_pu", -0.01))}
    yield _Device([("transformers", line | core)], "")
    three = line | {"tertiary_bus": 3, "x23_pu": 0.12, "x31_pu": 0.14}
    grounded = {
        "w1_connection": "grounded_wye",
        "w2_connection": "grounded_wye",
        "r0_pu": 0.008,
        "x0_pu": 0.09,
    }
    tertiary = {"w3_connection": "grounded_wye", "w2_w3_x0_pu": 0.11, "w1_w3_x0_pu": 0.13}
    bank: dict[str, Any]
    for bank in (line | grounded, three | grounded | tertiary):
        yield _Device([("transformers", bank)], r".*\.(w._(grounding|earthing)|neutral|core)_.*")
    for w, bank in (("w1", line), ("w2", line), ("w2", three), ("w3", three)):
        own = rf"{w}_(ratio|angle|v_|flow|regulated_side|in_service).*"
        varied = rf"transformers\.({own}|(from|to)_(._pu|loss_share)|unmetered_winding)"
        voltage = {
            "control": "voltage",
            "regulated_bus": 2,
            "ratio_step_pu": 0.01,
            "v_max_pu": 1.03,
            "v_min_pu": 1.01,
        }
        flow = {"control": "mw", "flow_max_mva": 20.0, "flow_min_mva": 10.0, "angle_deg": 2.0}
        flow |= {"angle_max_deg": 30.0, "angle_min_deg": -30.0, "angle_step_deg": 2.0}
        for control in (voltage, flow, voltage | {"regulated_bus": 4, "regulated_side": "own"}):
            tap = {f"{w}_{name}": value for name, value in control.items()}
            yield _Device([("transformers", bank | tap)], varied if control is voltage else "")


def _change(case: Equipment, row: int, column: Column, value: Any) -> None:
    """Set one value, and any others that it needs to have a meaning."""
    table, given = case[row]
    if share := re.fullmatch(r"(owner\d)_share", column.name):
        given[share[1]] = 2
    if column.name == "distributed_in_service":
        given.setdefault("distributed_p_mw", 2.0)
    if block := re.match(r"block(\d+)_", column.name):
        for k in range(1, int(block[1]) + 1):
            given.setdefault(f"block{k}_steps", 1)
            given.setdefault(f"block{k}_step_mvar", float(k))
    whole_curve = table in _CURVES and (isinstance(value, str | bool) or column.name == "beta")
    for name, other in case:
        if other is given or (whole_curve and name == table and other.get("name") == given.get("name")):
            other[column.name] = value


def _unusual_values(rng: Random, table: str, column: Column, usual: Any) -> list[Any]:
    """The values to try in place of the usual one: every other choice, or else one value."""
    name = column.name
    if (name in _STRUCTURE and table != "switched_shunts") or name == "id":
        return []
    if name == "name" and table in _REFERRED_TO_BY_NAME:
        return []
    if column.choices:
        return [choice for choice in column.choices if choice != usual]
    if fixed := [value for ending, value in _FIXED_VALUES.items() if name.endswith(ending)]:
        return fixed[:1]
    if column.refers_to or name.endswith("_circuit"):
        return []
    if isinstance(column.default, bool):
        return [not usual]
    if isinstance(column.default, str):
        return [f"T{rng.randint(11, 99)}"]
    if isinstance(column.default, int):
        return [usual + 1 if usual else 2]
    return [_unusual_number(rng, name, usual)]


def _unusual_number(rng: Random, name: str, usual: float) -> float:
    if math.isfinite(usual) and usual:
        return float(f"{usual * (1.03 if '_max' in name else 0.97):.3g}")
    if name.endswith(("vm_pu", "v_set_pu", "band_max_pu", "band_min_pu")):
        return 0.96 if "_min" in name else 1.04
    typical = next((size for ending, size in _TYPICAL.items() if name.endswith(ending)), 1.0)
    sign = -1 if "_min_m" in name else rng.choice((-1, 1)) if _SIGNED.fullmatch(name) else 1
    return round(sign * typical * rng.randint(21, 49) / 10, 3)


def whole_case(label: str) -> Equipment:
    """A case with rows in every table. ``label`` is the id or circuit of its equipment."""
    case: Equipment = []
    for part in (_buses, _injections, _branches, _devices, _groups, _study_data, _opf_data):
        for table, row in part(label):
            keys = {key: label for key in ("id", "circuit") if key in SCHEMA[table]}
            case.append((table, keys | row))
    listed = {table for table, _ in case}
    return case + [(table, _plain_row(table, label)) for table in SCHEMA if table not in listed]


def _plain_row(table: str, label: str) -> dict[str, Any]:
    """A row for a table that needs no more than its keys. They name a transformer, or the plant at bus 2."""
    ends = {"from_bus": 8, "to_bus": 10, "tertiary_bus": 12}
    row: dict[str, Any] = {}
    for name, column in SCHEMA[table].items():
        if column.refers_to == "buses":
            row[name] = ends.get(name, 2)
        elif name in _STRUCTURE and not column.choices:
            row[name] = label if isinstance(column.default, str) else 2
    return row


def _buses(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Buses 1 to 12, and a substation that divides bus 12 into two nodes."""
    for number in range(1, 13):
        kind = "swing" if number == 1 else "generator" if number in (2, 4) else "load"
        place = {"area": 1 + (number > 6), "substation": int(number == 12)}
        yield "buses", {"number": number, "name": f"BUS{number}", "base_kv": 230.0, "kind": kind, **place}
    yield "substations", {"number": 1}
    for node in (1, 2):
        yield "nodes", {"substation": 1, "node": node, "bus": 12}
    yield "node_switches", {"substation": 1, "from_node": 1, "to_node": 2}
    terminal = {"substation": 1, "bus": 12}
    yield "terminals", terminal | {"node": 1, "second_bus": 11}
    yield "terminals", terminal | {"node": 2, "equipment": "load"}
    yield "terminals", terminal | {"node": 1, "equipment": "three_winding", "second_bus": 8, "third_bus": 10}


def _injections(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    limits = {"q_max_mvar": 90.0, "q_min_mvar": -80.0}
    yield "generators", {"bus": 1, "p_mw": 50.0, "v_set_pu": 1.02, **limits}
    step_up = {"unit_from_bus": 8, "unit_to_bus": 10, "unit_tertiary_bus": 12, "unit_circuit": label}
    sequence = {"x1_pu": 0.2, "x2_pu": 0.21, "x0_pu": 0.1, "connection": "grounded_wye"}
    yield "generators", {"bus": 2, "p_mw": 40.0, "iec_kind": "generator", **limits, **step_up, **sequence}
    yield "generators", {"bus": 4, "p_mw": 30.0, "fault_curve": "FAULT", **limits}
    for p_mw in (10.0, 60.0):
        yield "capability_curves", {"bus": 2, "p_mw": p_mw, **limits}
    yield "voltage_droops", {"name": "DROOP", **limits}
    yield "loads", {"bus": 12, "p_mw": 20.0, "q_mvar": 5.0}
    yield "loads", {"bus": _SPUR_BUS, "p_mw": 25.0, "q_mvar": 6.0, "connection": "grounded_wye"}
    yield "shunts", {"bus": 6, "b_mvar": 12.0}
    blocks = {"block1_steps": 2, "block1_step_mvar": 5.0, "band_min_pu": 0.95, "band_max_pu": 1.05}
    yield "switched_shunts", {"bus": 7, "b_mvar": 5.0, "mode": "discrete", **blocks}
    yield "induction_machines", {"bus": 9, "p_set_mw": 1.0, "base_mva": 2.0, "r1_pu": 0.02, "x1_pu": 0.1}


def _branches(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """A chain through all buses, with a transformer for each kind of tap control."""

    def branch(from_bus: int, to_bus: int, **more: Any) -> dict[str, Any]:
        return {"from_bus": from_bus, "to_bus": to_bus, "r_pu": 0.01, "x_pu": 0.1, **more}

    for bus in (1, 2, 6, 7, 8, 9, 10, 11):
        zero_sequence = {"r0_pu": 0.03, "x0_pu": 0.3} if bus < 7 else {}
        yield "lines", branch(bus, bus + 1, charging_pu=0.02, **zero_sequence)
    for section in (1, 2):
        yield "lines", branch(1, 5, section=section)
    grounded = {
        "w1_connection": "grounded_wye",
        "w2_connection": "grounded_wye",
        "r0_pu": 0.008,
        "x0_pu": 0.09,
    }
    yield "transformers", branch(3, 4, w1_ratio_pu=1.02, **grounded)
    voltage = {"w1_control": "voltage", "w1_regulated_bus": 5, "w1_ratio_step_pu": 0.01}
    yield "transformers", branch(4, 5, w1_ratio_pu=1.01, **voltage, **grounded)
    flow = {"w1_control": "mw", "w1_flow_max_mva": 20.0, "w1_flow_min_mva": 10.0}
    yield (
        "transformers",
        branch(5, 6, w1_angle_deg=2.0, w1_angle_max_deg=30.0, w1_angle_min_deg=-30.0, **flow, **grounded),
    )
    three = {"w2_w3_r0_pu": 0.007, "w1_w3_r0_pu": 0.006}
    three |= {"x23_pu": 0.12, "x31_pu": 0.14, "w2_w3_x0_pu": 0.11, "w1_w3_x0_pu": 0.13}
    yield "transformers", branch(8, 10, tertiary_bus=12, w3_connection="delta", **three, **grounded)
    yield "transformers", branch(2, 6, tertiary_bus=9, star_bus=13, w3_connection="wye", **three, **grounded)
    yield "buses", {"number": 13, "name": "STAR", "base_kv": 230.0}
    for tap, factor in ((0.9, 1.1), (1.1, 0.8)):
        yield "impedance_corrections", {"number": 1, "tap": tap, "factor_real": factor}
    yield "switches", {"from_bus": 3, "to_bus": 11}
    for ends in ((1, 14), *((bus, bus + 1) for bus in range(14, 22)), (22, 7), (5, _SPUR_BUS)):
        yield "lines", branch(*ends)
    for number in range(14, _SPUR_BUS + 1):
        yield "buses", {"number": number, "name": f"BUS{number}", "base_kv": 230.0}
    via = {f"via{k}_bus": 13 + k for k in range(1, 10)}
    yield "line_groups", {"from_bus": 1, "to_bus": 7, "circuit": f"&{label}", **via}
    yield "series_regulators", {"from_bus": 1, "to_bus": 5, "section": 1, "x_max_pu": 0.2, "x_min_pu": 0.05}


def _devices(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Three DC systems, a VSC line of each of the two usual kinds, and two FACTS devices."""
    bridge = {"ac_base_kv": 230.0, "commutating_x_ohm": 5.0}
    tapped = {"tap_from_bus": 3, "tap_to_bus": 4, "tap_circuit": label}
    for system, kind, buses, rectifier, inverter in (
        ("DC", "two_terminal", (3, 9), {}, {}),
        ("TAPPED", "two_terminal", (5, 10), tapped, {}),
        ("MTDC", "multi_terminal", (6, 11), {}, {"return_dc_bus": 3}),
    ):
        part = {"system": system}
        yield "dc_systems", {"name": system, "kind": kind}
        for number in (1, 2):
            yield "dc_buses", part | {"number": number}
        yield "dc_lines", part | {"from_dc_bus": 1, "to_dc_bus": 2, "r_ohm": 5.0}
        yield "converters", part | bridge | rectifier | {"bus": buses[0], "dc_bus": 1, "p_set_mw": 20.0}
        holds_voltage = {"role": "inverter", "control": "voltage", "v_set_kv": 250.0}
        yield "converters", part | bridge | inverter | holds_voltage | {"bus": buses[1], "dc_bus": 2}
    yield "dc_buses", {"system": "MTDC", "number": 3, "ground_ohm": 1.0}
    link = {"from_p_set_mw": -10.0, "to_dc_control": "voltage"}
    yield "vsc_lines", {"name": "VSC", "from_bus": 7, "to_bus": 10, "to_dc_set_kv": 150.0, **link}
    yield "vsc_lines", {"name": "LINK", "from_bus": 8, "to_bus": 11, **link}
    yield "facts", {"name": "STATCOM", "from_bus": 6, "circuit": "1"}
    series = {"series_mode": "flow", "p_set_mw": 10.0, "section": 3}
    yield "facts", {"name": "UPFC", "from_bus": 1, "to_bus": 5, **series}


def _groups(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for number in (1, 2):
        slack = {"slack_bus": 1} if number == 1 else {}
        yield "areas", {"number": number, "name": f"AREA{number}", **slack}
        yield "zones", {"number": number, "name": f"Z{number}"}
        yield "owners", {"number": number, "name": f"O{number}"}
    yield "transfers", {"from_area": 1, "to_area": 2, "p_mw": 15.0}
    yield "interfaces", {"number": 1, "name": "CUT"}
    yield "interface_branches", {"interface": 1, "from_bus": 6, "to_bus": 7}
    yield "interface_branches", {"interface": 1, "from_bus": 8, "to_bus": 10, "tertiary_bus": 12}
    yield "interface_devices", {"interface": 1, "name": "DC", "from_bus": 3, "to_bus": 9}
    yield (
        "interface_devices",
        {"interface": 1, "equipment": "vsc", "name": "VSC", "from_bus": 7, "to_bus": 10},
    )


def _study_data(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    first = {"first_from_bus": 1, "first_to_bus": 2, "first_circuit": label}
    yield "mutuals", first | {"second_from_bus": 2, "second_to_bus": 3, "second_circuit": label, "x_pu": 0.05}
    yield "sequence_options", {}
    yield "filters", {"bus": 8, "inductor_x_pu": 0.1, "capacitor_x_pu": 2.5}
    for order in (5.0, 7.0):
        yield "fault_curves", {"name": "FAULT", "at": order / 10, "reactive_pu": 1.1}
        yield "spectra", {"name": "AMPS", "order": order, "magnitude": 12.0}
        yield "spectra", {"name": "VOLTS", "quantity": "voltage", "order": order, "magnitude": 2.0}
        yield "impedance_curves", {"name": "CURVE", "order": order}
    yield "studies", {"highest_order": 25} | {f"bus{k}": k for k in range(1, 6)}
    yield "gic_grounds", {"equipment": "vsc", "name": "VSC", "bus": 7, "gic_r_ohm": 0.4}
    yield "earth_layers", {"model": "EARTH", "resistivity_ohm_m": 100.0, "thickness_km": 10.0}
    yield "earth_layers", {"model": "EARTH", "resistivity_ohm_m": 10.0}
    for exponent in (1.0, 2.0):
        yield "costs", {"bus": 2, "exponent": exponent, "cost": 5.0 / exponent}


def _opf_data(label: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The rows that ``_plain_row`` cannot make, with a term for each kind of variable."""
    yield "adjustable_loads", {"bus": 12, "load_table": 2}
    yield "adjustable_reactances", {"from_bus": 6, "to_bus": 7}
    branch = {"from_bus": 8, "to_bus": 10, "tertiary_bus": 12}
    for variables, names in (
        (("voltage", "angle", "switched_shunt"), {"bus": 7, "id": "1", "circuit": "1"}),
        (("dispatch_table", "interface", "load_table"), {"number": 2, "id": "1", "circuit": "1"}),
        (("generator_q", "adjustable_shunt"), {"bus": 2, "circuit": "1"}),
        (("tap",), branch | {"id": "1"}),
        (("flow",), branch),
    ):
        for variable in variables:
            yield "linear_terms", {"constraint": 2, "variable": variable, **names}
