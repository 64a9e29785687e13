"""Buses, generators, loads, motors, and fixed and controlled shunts."""

import numpy as np

from pfkit.formats.epc import fields
from pfkit.formats.epc.fields import columns, nonzero_columns
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.formats.epc.lowering.shunts import lower_shunts, lower_svds
from pfkit.formats.values import or_else, words_of
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Floats, Ints
from pfkit.syntax.codes import GUESSED, NOT_MODELLED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

# The decimal fields among those that later versions add to a load. Distributed generation is among them.
_UNDESCRIBED_POWERS = ("field28", "field29", "field32", "field33")


def coordinates(records: Records) -> dict[str, Array]:
    """Two zeros stand for an unknown place."""
    known = (records["latitude"] != 0) | (records["longitude"] != 0)
    return {f"{f}_deg": np.where(known, records[f], np.nan) for f in ("latitude", "longitude") if known.any()}


def lower_buses(net: Network, records: Records, report: Report) -> None:
    unknown = ~sorting.isin(records["ty"], list(fields.BUS_KINDS))
    report.rows(GUESSED, records, unknown, "the bus type {ty} is not known, and is read as a load bus", "ty")
    limits = {"v_max_pu": _limit(records["vma"], 1.1), "v_min_pu": _limit(records["vmi"], 0.9)}
    # The layouts without dvmax have one field less before it, so their emergency limits are out of place.
    if (complete := records.given("dvmax")).any():
        limits["emergency_v_max_pu"] = _limit(records["vmax1"] * complete, 1.1)
        limits["emergency_v_min_pu"] = _limit(records["vmin1"] * complete, 0.9)
    add_rows(
        net.buses,
        records,
        **columns(
            records, {"number": "bus", "name": "name", "base_kv": "bkv", "vm_pu": "vt", "va_deg": "an"}
        ),
        **columns(records, fields.AREA_ZONE),
        **nonzero_columns(records, {"owner": "owner"}),
        **limits,
        **coordinates(records),
        kind=words_of(records["ty"], fields.BUS_KINDS),
        substation=records["subst"].clip(min=0),
    )


def _limit(voltages_pu: Floats, usual_pu: float) -> Floats:
    return np.where(voltages_pu > 0, voltages_pu, usual_pu)


def lower_injections(net: Network, document: Document, buses: BusFinder, report: Report) -> None:
    _lower_generators(net, document["generator"], buses)
    _lower_loads(net, document["load"], buses, report)
    for kind, lower in (("motor", _lower_motors), ("shunt", lower_shunts), ("svd", lower_svds)):
        if len(document[kind]):
            lower(net, document[kind], buses, report)
    if len(document["qtable"]):
        _lower_curves(net, document["qtable"], buses)


def _lower_generators(net: Network, records: Records, buses: BusFinder) -> None:
    at, watched = buses.connected(records), buses.pointed_at(records, "reg_")
    unlimited = at_rows(buses.records["ty"], at, 0) == fields.UNLIMITED_BUS
    limit_codes = np.where(unlimited, 2, records["qtab"] == 1)
    own_set_point = records["vset_kv"] / or_else(buses.kv(at), np.inf)
    add_rows(
        net.generators,
        records,
        **columns(records, {"id": "id", "name": "long_id", **fields.GENERATOR, **fields.AREA_ZONE}),
        **fields.owner_columns(records),
        bus=buses.numbers(at),
        in_service=records["st"] > 0,
        v_set_pu=or_else(own_set_point, buses.scheduled_pu(np.where(watched >= 0, watched, at))),
        regulated_bus=buses.numbers(np.where(watched == at, -1, watched)),
        q_share_percent=_plant_shares(records, at),
        q_limits=words_of(limit_codes, {0: "given", 1: "curve", 2: "unlimited"}),
        p_share=records["prf"] if records["prf"].any() else np.nan,
        dispatch=words_of(records["baseload_flag"], fields.DISPATCH),
        step_up_ratio_pu=or_else(records["gtap"], 1.0),
    )


def _plant_shares(records: Records, at: Ints) -> Floats:
    """EPC weighs each unit, and the network each plant: the sum of its units in service."""
    plants, plant = sorting.unique(at, return_inverse=True)
    total = sum_at(plant, records["qrf"] * (records["st"] > 0), len(plants))[plant]
    return 100 * or_else(total, records["qrf"])


def _lower_curves(net: Network, records: Records, buses: BusFinder) -> None:
    p, high, low = (
        np.column_stack([records[f"{name}{k}"] for k in range(fields.CURVE_POINTS)])
        for name in ("p", "qmx", "qmn")
    )
    curve, point = np.nonzero((p != 0) | (high != 0) | (low != 0))
    add_rows(
        net.capability_curves,
        records[curve],
        bus=buses.numbers(buses.pointed_at(records, ""))[curve],
        id=records["id"][curve],
        p_mw=p[curve, point],
        q_max_mvar=high[curve, point],
        q_min_mvar=low[curve, point],
    )


def _lower_loads(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    on = records["st"] > 0
    message = (
        "no description gives the sign of this field; {b:g} Mvar is read as drawn, like the constant part"
    )
    report.rows(GUESSED, records, on & (records["b"] != 0), message, "b")
    for field in _UNDESCRIBED_POWERS:
        message = (
            f"{{{field}:g}} may be distributed generation, which is left out: this field is not described"
        )
        report.rows(NOT_MODELLED, records, on & (records[field] != 0), message, field)
    add_rows(
        net.loads,
        records,
        **nonzero_columns(records, {**fields.LOAD_PARTS, **fields.AREA_ZONE, "owner": "owner"}),
        bus=buses.numbers(buses.connected(records)),
        id=records["id"],
        name=records["long_id"],
        in_service=on,
    )


def _lower_motors(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    on = records["st"] > 0
    message = "the motor's p and q are taken at its terminals, so its capacitor is not added"
    report.rows(GUESSED, records, on & (records["bcap"] != 0), message, "bcap")
    add_rows(
        net.loads,
        records,
        **columns(records, {"id": "id", "name": "long_id", "p_mw": "p", "q_mvar": "q", "owner": "owner"}),
        **columns(records, fields.AREA_ZONE),
        bus=buses.numbers(buses.connected(records)),
        in_service=on,
        category=fields.MOTOR,
    )
