"""The columns of the bus and gen matrices."""

from __future__ import annotations

import numpy as np

from pfkit.formats.bus_branch import (
    kept_column,
    regulating_buses,
    totals_at_buses,
)
from pfkit.formats.lookup import bus_rows
from pfkit.formats.matpower.case import (
    BUS_KINDS,
    DISPATCH_COLUMNS,
    PQ,
    PV,
)
from pfkit.formats.numbering import counted
from pfkit.formats.values import codes_of, fields_from, or_else
from pfkit.network.model import Network
from pfkit.syntax.arrays import Array
from pfkit.syntax.codes import RENAMED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek


def bus_columns(net: Network, report: Report) -> dict[str, Array]:
    buses, units = net.buses, net.generators
    types = codes_of(peek(buses, "kind"), BUS_KINDS)
    running = bus_rows(net, units)[peek(units, "in_service")]
    types[running[(types[running] == PV) & ~regulating_buses(net)[running]]] = PQ
    pd, qd = totals_at_buses(net, net.loads, ("p_mw", "q_mvar"), report)
    gs, bs = totals_at_buses(net, net.shunts, ("g_mw", "b_mvar"), report)
    return {
        **fields_from(buses, bus_i="number", bus_area="area", base_kv="base_kv", zone="zone"),
        **fields_from(buses, vmax="v_max_pu", vmin="v_min_pu"),
        "bus_type": types,
        "pd": pd,
        "qd": qd,
        "gs": gs,
        "bs": bs,
        "vm": np.nan_to_num(peek(buses, "vm_pu"), nan=1.0),
        "va": np.nan_to_num(peek(buses, "va_deg")),
    }


def gen_columns(net: Network, report: Report) -> dict[str, Array]:
    units, kept = net.generators, net.unmodelled.get("matpower.gen")
    renamed = peek(units, "id") != counted(peek(units, "bus"))
    report.rows(RENAMED, units, renamed, "generators have no id, and count from 1 at each bus", "id")
    return {
        **fields_from(units, gen_bus="bus", pg="p_mw", qg="q_mvar", qmax="q_max_mvar", qmin="q_min_mvar"),
        **fields_from(units, vg="v_set_pu", gen_status="in_service", pmax="p_max_mw", pmin="p_min_mw"),
        **{
            name: kept_column(kept, name, units, ("bus", "id"), np.zeros(len(units)))
            for name in DISPATCH_COLUMNS
        },
        "mbase": or_else(peek(units, "base_mva"), net.base_mva),
        "apf": np.nan_to_num(peek(units, "p_share")),
    }
