"""Bus records, with their loads, shunts and plants."""

from __future__ import annotations

import numpy as np

from pfkit.formats.bus_branch import (
    regulating_buses,
    totals_at_buses,
)
from pfkit.formats.cdf import codes
from pfkit.formats.cdf.codes import is_voltage_band
from pfkit.formats.cdf.emitting import fitting
from pfkit.formats.cdf.emitting.fitting import WIDEST_LIMIT_MVAR
from pfkit.formats.lookup import bus_rows
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Array, Bools
from pfkit.syntax.codes import APPROXIMATED, DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

_BUS_DECIMALS = {"angle": 5, "load_mw": 7, "generation_mw": 6, "max_limit": 6, "min_limit": 6, "g": 6, "b": 6}


def is_type_1(net: Network) -> Bools:
    """The only unit at its bus, which holds its own voltage in a band with no limit on its Mvar."""
    units = net.generators
    at = bus_rows(net, units)
    alone = np.bincount(at, peek(units, "in_service"), len(net.buses))[at] == 1
    unlimited = np.isinf(peek(units, "q_max_mvar")) & np.isinf(peek(units, "q_min_mvar"))
    local = (peek(units, "regulated_bus") == NO_BUS) & (peek(net.buses, "kind")[at] != "swing")
    return np.asarray(alone & unlimited & local & is_voltage_band(units["band_min_pu"], units["band_max_pu"]))


def bus_records(net: Network, report: Report) -> Table:
    buses = net.buses
    load_mw, load_mvar = totals_at_buses(net, net.loads, ("p_mw", "q_mvar"), report)
    g_mw, b_mvar = totals_at_buses(net, net.shunts, ("g_mw", "b_mvar"), report)
    columns = {name: buses[name] for name in ("number", "area", "zone", "base_kv")}
    columns |= {"voltage": np.nan_to_num(buses["vm_pu"], nan=1.0), "angle": np.nan_to_num(buses["va_deg"])}
    columns |= {
        "load_mw": load_mw,
        "load_mvar": load_mvar,
        "g": g_mw / net.base_mva,
        "b": b_mvar / net.base_mva,
    }
    records = fitting.numeric_records(buses, columns | _plants(net, report), report)
    records["name"] = buses["name"]
    fitting.without_exponents(records, _BUS_DECIMALS, report)
    return records


def _plants(net: Network, report: Report) -> dict[str, Array]:
    units, at = net.generators, bus_rows(net, net.generators)
    regulates, banded = regulating_buses(net)[at], units["q_control"] == "band"
    swing = net.buses["kind"][at] == "swing"
    limits = np.array([units["q_max_mvar"], units["q_min_mvar"]])
    too_wide = np.abs(limits) > WIDEST_LIMIT_MVAR
    free_swing = swing & too_wide.all(axis=0)  # Written as 0 and 0, by custom.
    message = f"a limit beyond {WIDEST_LIMIT_MVAR:,.0f} Mvar is written as that"
    report.rows(APPROXIMATED, units, regulates & ~free_swing & too_wide.any(axis=0), message, "q_max_mvar")
    unused = ~regulates & ~too_wide.all(axis=0)
    report.rows(DROPPED, units, unused, "generation that does not regulate has no limits", "q_max_mvar")
    limits = limits.clip(-WIDEST_LIMIT_MVAR, WIDEST_LIMIT_MVAR) * (regulates & ~free_swing)
    if (plants := regulates & ~swing).any() and not limits[:, plants].any():
        limits[0, plants] = 1e-6  # A file whose limits are all 0 would be read as having none.
    max_limit, min_limit = np.where(banded, [units["band_max_pu"], units["band_min_pu"]], limits)
    columns = {
        "type": np.select([swing, regulates, banded], [codes.SWING, codes.GENERATOR, codes.HOLDS_MVAR]),
        "generation_mw": units["p_mw"],
        "generation_mvar": units["q_mvar"],
        "desired_voltage": np.where(regulates, units["v_set_pu"], 0.0),
        "max_limit": max_limit,
        "min_limit": min_limit,
        "remote_bus": np.where(regulates & (units["regulated_bus"] != NO_BUS), units["regulated_bus"], 0),
    }
    unit_of_bus = NumberIndex(units["bus"]).rows(net.buses["number"])
    return {name: at_rows(values, unit_of_bus, 0) for name, values in columns.items()}
