"""BDAT to buses, generators, loads and shunts."""

from typing import Any

import numpy as np

from pfkit.formats.checks import check_codes, check_range
from pfkit.formats.pcflo import codes
from pfkit.formats.pcflo.codes import PQ, PV, SWING
from pfkit.formats.pcflo.lowering.options import Options
from pfkit.formats.spreadsheets import from_text_cells
from pfkit.formats.values import nonzero, words_of
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Texts
from pfkit.syntax.codes import BAD_VALUE, GUESSED, IGNORED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.records import Records

_DEVICE_ID = "NL"
_HIGHEST_VOLTAGE_PU = 5.0


def lower_buses(
    net: Network, buses: Records, options: Options, report: Report, *, sequence_data: bool
) -> None:
    _check(buses, report)
    idle = (buses["type"] == PQ) & (buses["remote_bus"] != 0) & (buses["remote_bus"] != buses["number"])
    message = "bus {number} is a PQ bus, so it does not hold the voltage of bus {remote_bus}"
    report.rows(IGNORED, buses, idle, message, "remote_bus")
    own_voltage = (buses["desired_voltage"] > 0) & ~_is_remote(buses)
    add_rows(
        net.buses,
        buses,
        number=buses["number"],
        name=from_text_cells(buses["name"]),
        kind=words_of(buses["type"], codes.BUS_KINDS),
        vm_pu=np.where(own_voltage, buses["desired_voltage"], 1.0),
        area=buses["area"],
    )
    machine = (buses["type"] != PQ) | nonzero(buses, "p_gen", "q_gen", "r1", "x1", "r2", "x2", "r0", "x0")
    _lower_generators(net, buses[machine], report, sequence_data)
    _lower_loads(net, buses[nonzero(buses, "p_load", "q_load")], options, sequence_data)
    _lower_devices(net, buses[nonzero(buses, "nonlinear_p_gen", "nonlinear_p_load", "device_type")], report)
    shunts = buses[nonzero(buses, "shunt_q_load")]
    grounded = sorting.isin(shunts["shunt_connection"], codes.GROUNDED)
    zero = {"g0_mw": 0.0, "b0_mvar": 0 - shunts["shunt_q_load"] * grounded} if sequence_data else {}
    add_rows(net.shunts, shunts, bus=shunts["number"], b_mvar=-shunts["shunt_q_load"], **zero)


def impedance_columns(records: Records, *sequences: str) -> dict[str, Any]:
    """An impedance of 0 is one that the file does not give."""
    return {
        f"{part}{k}_pu": np.where(nonzero(records, f"r{k}", f"x{k}"), records[f"{part}{k}"], np.nan)
        for k in sequences
        for part in "rx"
    }


def _check(buses: Records, report: Report) -> None:
    report.rows(BAD_VALUE, buses, buses["number"] == 0, "0 stands for neutral, and cannot be a bus", "number")
    check_codes(buses, "type", (SWING, PV, PQ), report)
    message = "{desired_voltage} is not per unit; percent is the unit of PCFLO 5, whose files are not read"
    report.rows(BAD_VALUE, buses, buses["desired_voltage"] > _HIGHEST_VOLTAGE_PU, message, "desired_voltage")
    check_range(buses, "power_factor", -1, 1, report)
    check_range(buses, "device_type", 0, codes.USER_TYPES[-1], report)
    report.raise_errors()


def _is_remote(buses: Records) -> Bools:
    remote: Bools = (buses["remote_bus"] != 0) & (buses["remote_bus"] != buses["number"])
    remote &= buses["type"] != PQ
    return remote


def _connections(records: Records, field: str) -> Texts:
    return np.where(sorting.isin(records[field], codes.GROUNDED), "grounded_wye", "wye")


def _lower_generators(net: Network, buses: Records, report: Report, sequence_data: bool) -> None:
    regulates, voltage = buses["type"] != PQ, buses["desired_voltage"]
    message = "bus {number} has no desired voltage, and holds 1 pu"
    report.rows(GUESSED, buses, regulates & (voltage <= 0), message, "desired_voltage")
    no_range = (buses["q_max"] == 0) & (buses["q_min"] == 0)
    message = "both reactive limits of PV bus {number} are 0, which is taken as no limits"
    report.rows(GUESSED, buses, no_range & (buses["type"] == PV), message, "q_max")
    sequence = impedance_columns(buses, "1", "2", "0") | {
        "connection": _connections(buses, "machine_connection"),
        "grounding_r_pu": buses["grounding_r"],
        "grounding_x_pu": buses["grounding_x"],
    }
    add_rows(
        net.generators,
        buses,
        bus=buses["number"],
        p_mw=buses["p_gen"],
        q_mvar=buses["q_gen"],
        v_set_pu=np.where(voltage > 0, voltage, 1.0),
        q_max_mvar=np.where(buses.given("q_max") & ~no_range, buses["q_max"], np.inf),
        q_min_mvar=np.where(buses.given("q_min") & ~no_range, buses["q_min"], -np.inf),
        regulated_bus=np.where(_is_remote(buses), buses["remote_bus"], NO_BUS),
        **(sequence if sequence_data else {}),
    )


def _lower_loads(net: Network, buses: Records, options: Options, sequence_data: bool) -> None:
    columns: dict[str, Any] = {"connection": _connections(buses, "load_connection")} if sequence_data else {}
    if options.load_model:
        columns |= {"harmonic_model": options.load_model, "motor_fraction": options.motor_fraction}
    add_rows(net.loads, buses, bus=buses["number"], p_mw=buses["p_load"], q_mvar=buses["q_load"], **columns)


def _lower_devices(net: Network, buses: Records, report: Report) -> None:
    """A nonlinear device is a load with no impedance at harmonics, and its generation stands behind it."""
    if not len(buses):
        return
    factor, powered = buses["power_factor"], nonzero(buses, "nonlinear_p_gen", "nonlinear_p_load")
    message = "the nonlinear device at bus {number} has no "
    report.rows(GUESSED, buses, powered & (factor == 0), message + "power factor; 1 is taken", "power_factor")
    untyped = buses["device_type"] == 0
    report.rows(IGNORED, buses, untyped, message + "type, and causes no harmonics", "device_type")
    q_per_p = np.sign(factor) * np.tan(np.arccos(np.where(factor != 0, np.abs(factor), 1)))
    add_rows(
        net.loads,
        buses,
        bus=buses["number"],
        id=_DEVICE_ID,
        p_mw=buses["nonlinear_p_load"],
        q_mvar=buses["nonlinear_p_load"] * q_per_p,
        distributed_p_mw=buses["nonlinear_p_gen"],
        distributed_q_mvar=buses["nonlinear_p_gen"] * q_per_p,
        distributed_in_service=buses["nonlinear_p_gen"] != 0,
        harmonic_model="none",
        current_spectrum=codes.SPECTRUM_NAMES[buses["device_type"]],
        device_shift_deg=buses["device_shift"],
    )
