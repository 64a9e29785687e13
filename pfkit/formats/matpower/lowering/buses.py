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
from pfkit.network.model import Network, NumberIndex, add_rows, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Floats, Ints
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import Report


def lower_buses(case: Case, types: Ints, net: Network, report: Report) -> None:
    bus = case["bus"]
    number = bus.whole("bus_i", report)
    # A stored voltage is only a starting value, unless a reference bus holds it.
    reference = types == REF
    holds_angle = reference & (np.count_nonzero(reference) > 1)
    holds_magnitude = reference & ~sorting.isin(number, _running_at(case["gen"]))
    add_rows(
        net.buses,
        bus.source,
        number=number,
        kind=words_of(types, BUS_KINDS),
        base_kv=bus.finite("base_kv", report, unused=True),
        vm_pu=bus.finite("vm", report, unused=~holds_magnitude, default=1),
        va_deg=bus.finite("va", report, unused=~holds_angle),
        area=bus.group("bus_area", report),
        zone=bus.group("zone", report),
        v_max_pu=bus.limit("vmax", 1.1, report),
        v_min_pu=bus.limit("vmin", 0.9, report),
    )
    if (names := case.texts("bus_name", "bus", report)) is not None:
        net.buses["name"] = names
    pd, qd, gs, bs = (bus.finite(name, report, unused=types == NONE) for name in ("pd", "qd", "gs", "bs"))
    rows = np.flatnonzero((pd != 0) | (qd != 0))
    add_rows(net.loads, net.buses[["number"]][rows], bus=number[rows], p_mw=pd[rows], q_mvar=qd[rows])
    rows = np.flatnonzero((gs != 0) | (bs != 0))
    add_rows(net.shunts, net.buses[["number"]][rows], bus=number[rows], g_mw=gs[rows], b_mvar=bs[rows])


def _running_at(gen: Matrix) -> Floats:
    """The bus of each generator in service."""
    return gen["gen_bus"][gen["gen_status"] > 0]


def bus_types(case: Case, report: Report) -> Ints:
    """As in MATPOWER's bustypes: with no reference bus that has a generator, the first PV bus is one."""
    bus = case["bus"]
    known = sorting.isin(bus["bus_type"], (PQ, PV, REF, NONE))
    bus.refuse(~known, "bus_type", "1, 2, 3 or 4", report)
    types = np.where(known, bus["bus_type"], PQ).astype(np.int64)
    running = _running_at(case["gen"])
    references = np.flatnonzero(types == REF)
    idle = references[~sorting.isin(bus["bus_i"][references], running)]
    plants = np.flatnonzero((types == PV) & sorting.isin(bus["bus_i"], running))
    if not len(references) and len(plants):
        types[plants[0]] = REF
        message = (
            f"the case has no reference bus, so the first PV bus, {bus['bus_i'][plants[0]]:.0f}, "
            "is the reference, as in MATPOWER; give type 3 to the bus that should be"
        )
        report.rows(GUESSED, bus.source, plants[:1], message, "bus_type")
    elif len(idle):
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


def lower_generators(case: Case, types: Ints, net: Network, report: Report) -> None:
    gen = case["gen"]
    bus = gen.whole("gen_bus", report)
    in_service = gen.finite("gen_status", report) > 0
    bus_type = at_rows(types, NumberIndex(net.buses["number"]).rows(bus), NONE)
    off = ~in_service | (bus_type == NONE)
    add_rows(
        net.generators,
        gen.source,
        bus=bus,
        id=counted(bus),
        in_service=in_service,
        p_mw=gen.finite("pg", report, unused=off | (bus_type == REF)),
        q_mvar=gen.finite("qg", report, unused=off | (bus_type != PQ)),
        v_set_pu=gen.finite("vg", report, unused=off | (bus_type == PQ), default=1),
        q_max_mvar=gen.limit("qmax", math.inf, report),
        q_min_mvar=gen.limit("qmin", -math.inf, report),
        p_max_mw=gen.limit("pmax", math.inf, report),
        p_min_mw=gen.limit("pmin", -math.inf, report),
        base_mva=gen.finite("mbase", report, unused=True),
    )
    if (gen["apf"] > 0).any():
        net.generators["p_share"] = gen.finite("apf", report, unused=True)
    kept: dict[str, Array] = {name: gen[name] for name in DISPATCH_COLUMNS if gen[name].any()}
    for name in ("gentype", "genfuel"):
        if (texts := case.texts(name, "gen", report)) is not None:
            kept[name] = texts
    if kept:
        keep_columns(net, "gen", net.generators[["bus", "id"]], kept)
