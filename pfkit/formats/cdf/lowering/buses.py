"""Bus records, with their loads, shunts and plants."""

from __future__ import annotations

import numpy as np

from pfkit.formats.cdf import codes
from pfkit.formats.cdf.codes import is_voltage_band
from pfkit.formats.checks import check_range
from pfkit.formats.values import or_else, words_of
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import DEFAULTED, GUESSED, IGNORED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.records import Records


def lower_buses(bus: Records, net: Network, report: Report) -> None:
    check_range(bus, "type", codes.LOAD, codes.SWING, report)
    unsolved = bus["voltage"] == 0
    report.rows(DEFAULTED, bus, unsolved, "the final voltage is 0, so 1 pu is stored", "voltage")
    add_rows(
        net.buses,
        bus,
        number=bus["number"],
        name=bus["name"],
        base_kv=bus["base_kv"],
        kind=words_of(bus["type"], codes.BUS_KINDS),
        vm_pu=np.where(unsolved, 1.0, bus["voltage"]),
        va_deg=bus["angle"],
        area=bus["area"],
        zone=bus["zone"],
    )
    loads = bus[(bus["load_mw"] != 0) | (bus["load_mvar"] != 0)]
    add_rows(net.loads, loads, bus=loads["number"], p_mw=loads["load_mw"], q_mvar=loads["load_mvar"])
    shunts = bus[(bus["g"] != 0) | (bus["b"] != 0)]
    g_mw, b_mvar = shunts["g"] * net.base_mva, shunts["b"] * net.base_mva
    add_rows(net.shunts, shunts, bus=shunts["number"], g_mw=g_mw, b_mvar=b_mvar)

    limited = (bus["type"] == codes.HOLDS_MVAR) & ((bus["max_limit"] != 0) | (bus["min_limit"] != 0))
    message = "the limits of this type 1 bus are not a voltage band, so it is a load bus"
    report.rows(IGNORED, bus, limited & ~_has_band(bus), message, "max_limit")
    _lower_generators(bus[has_plant(bus)], net, report)


def _has_band(bus: Records) -> Bools:
    """Some writers give type 1, with limits of 0, to every load bus."""
    return np.asarray((bus["type"] == codes.HOLDS_MVAR) & is_voltage_band(bus["min_limit"], bus["max_limit"]))


def has_plant(bus: Records) -> Bools:
    generates = (bus["generation_mw"] != 0) | (bus["generation_mvar"] != 0)
    return np.asarray(generates | (bus["type"] >= codes.GENERATOR) | _has_band(bus))


def _has_mvar_limits(bus: Records, report: Report) -> Bools:
    """Limits of 0 and 0 fix the output at 0, except on a swing bus or in a file that gives no others."""
    given, plant = (bus["max_limit"] != 0) | (bus["min_limit"] != 0), bus["type"] == codes.GENERATOR
    if not given[plant].any():
        message = "no generator bus has Mvar limits other than 0, so all are taken as unlimited"
        report.rows(GUESSED, bus, plant, message, "max_limit")
    return np.asarray((plant & given[plant].any()) | (given & (bus["type"] == codes.SWING)))


def _lower_generators(bus: Records, net: Network, report: Report) -> None:
    regulates, banded = bus["type"] >= codes.GENERATOR, _has_band(bus)
    no_set_point = bus["desired_voltage"] == 0
    message = "the desired voltage is 0, so the bus holds its final voltage"
    report.rows(DEFAULTED, bus, regulates & no_set_point, message, "desired_voltage")
    final_pu = or_else(bus["voltage"], 1.0)
    names_another = (bus["remote_bus"] != 0) & (bus["remote_bus"] != bus["number"])
    remote = regulates & ~no_set_point & names_another
    message = "bus {remote_bus} is not regulated: that needs a bus of type 2 or 3 with a desired voltage"
    report.rows(IGNORED, bus, names_another & ~remote, message, "remote_bus")

    limited = _has_mvar_limits(bus, report)
    add_rows(
        net.generators,
        bus,
        bus=bus["number"],
        p_mw=bus["generation_mw"],
        q_mvar=bus["generation_mvar"],
        v_set_pu=np.where(no_set_point, final_pu, bus["desired_voltage"]),
        q_max_mvar=np.where(limited, bus["max_limit"], np.inf),
        q_min_mvar=np.where(limited, bus["min_limit"], -np.inf),
        regulated_bus=np.where(remote, bus["remote_bus"], NO_BUS),
    )
    if banded.any():
        net.generators["q_control"][banded] = "band"
        net.generators["band_max_pu"][banded] = bus["max_limit"][banded]
        net.generators["band_min_pu"][banded] = bus["min_limit"][banded]
