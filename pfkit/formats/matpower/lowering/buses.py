"""The bus and gen matrices."""

from __future__ import annotations

import math

import numpy as np

from pfkit.formats.matpower.case import (
    BUS_KINDS,
    DISPATCH_COLUMNS,
    NONE,
    PQ,
    PV,
    REF,
    Case,
    Matrix,
    keep_columns,
)
from pfkit.formats.numbering import counted
from pfkit.formats.values import words_of
from pfkit.network.model import Network, add_rows
from pfkit.syntax.arrays import Array, Ints
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import Report


def lower_buses(case: Case, net: Network, report: Report) -> None:
    bus = case["bus"]
    number = bus.whole("bus_i", report)
    add_rows(
        net.buses,
        bus.source,
        number=number,
        kind=words_of(_bus_types(bus, case["gen"], report), BUS_KINDS),
        base_kv=bus.limit("base_kv", 0.0, report),
        vm_pu=bus.finite("vm", report),
        va_deg=bus.finite("va", report),
        area=bus.whole("bus_area", report),
        zone=bus.whole("zone", report),
        v_max_pu=bus.limit("vmax", 1.1, report),
        v_min_pu=bus.limit("vmin", 0.9, report),
    )
    if (names := case.texts("bus_name", "bus", report)) is not None:
        net.buses["name"] = names
    pd, qd, gs, bs = (bus.finite(name, report) for name in ("pd", "qd", "gs", "bs"))
    rows = np.flatnonzero((pd != 0) | (qd != 0))
    add_rows(net.loads, net.buses[["number"]][rows], bus=number[rows], p_mw=pd[rows], q_mvar=qd[rows])
    rows = np.flatnonzero((gs != 0) | (bs != 0))
    add_rows(net.shunts, net.buses[["number"]][rows], bus=number[rows], g_mw=gs[rows], b_mvar=bs[rows])


def _bus_types(bus: Matrix, gen: Matrix, report: Report) -> Ints:
    """As MATPOWER's bustypes has them: a reference bus needs a generator in service."""
    known = np.isin(bus["bus_type"], (PQ, PV, REF, NONE))
    bus.refuse(~known, "bus_type", "1, 2, 3 or 4", report)
    types = np.where(known, bus["bus_type"], PQ).astype(np.int64)
    running = gen["gen_bus"][gen["gen_status"] > 0]
    references = np.flatnonzero(types == REF)
    idle = references[~np.isin(bus["bus_i"][references], running)]
    if len(idle):
        plants = np.flatnonzero((types == PV) & np.isin(bus["bus_i"], running))
        outcome = "it is a load bus, as in MATPOWER"
        if len(idle) < len(references):
            types[idle] = PQ
        elif len(plants):
            types[idle], types[plants[0]] = PQ, REF
            outcome = f"bus {bus['bus_i'][plants[0]]:.0f} takes its place, as in MATPOWER"
        else:
            outcome = "it holds its stored voltage"
        message = f"the reference bus has no generator in service, so {outcome}"
        report.rows(GUESSED, bus.source, idle, message, "bus_type")
    return types


def lower_generators(case: Case, net: Network, report: Report) -> None:
    gen = case["gen"]
    bus = gen.whole("gen_bus", report)
    add_rows(
        net.generators,
        gen.source,
        bus=bus,
        id=counted(bus),
        in_service=gen.finite("gen_status", report) > 0,
        p_mw=gen.finite("pg", report),
        q_mvar=gen.finite("qg", report),
        v_set_pu=gen.finite("vg", report),
        q_max_mvar=gen.limit("qmax", math.inf, report),
        q_min_mvar=gen.limit("qmin", -math.inf, report),
        p_max_mw=gen.limit("pmax", math.inf, report),
        p_min_mw=gen.limit("pmin", -math.inf, report),
        base_mva=gen.limit("mbase", 0.0, report),
    )
    if (gen["apf"] > 0).any():
        net.generators["p_share"] = gen.limit("apf", 0.0, report)
    kept: dict[str, Array] = {name: gen[name] for name in DISPATCH_COLUMNS if gen[name].any()}
    for name in ("gentype", "genfuel"):
        if (texts := case.texts(name, "gen", report)) is not None:
            kept[name] = texts
    if kept:
        keep_columns(net, "gen", net.generators[["bus", "id"]], kept)
