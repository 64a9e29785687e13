"""Lowers EPC's buses and the equipment at them: generators, loads, motors, shunts and SVDs.

An SVD is a switched shunt. Shunts and SVDs are in per unit on the system base, and a shunt may be attached to
the end of a branch. Generators and SVDs take their set point from the scheduled voltage of the bus that they
regulate, unless a generator gives its own in kV.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import GUESSED, IGNORED, NOT_MODELLED, UNMATCHED, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import or_else, words_of
from pfkit.formats.common.mapping import (
    lowered_columns,
)
from pfkit.formats.common.queries import both_branches
from pfkit.formats.epc import fields
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_STEPWISE, _CONTINUOUS = 1, 2
_LATER_STEPWISE_TYPES = (3, 4)

# The decimal fields that later versions append to a load. Some of them are distributed generation.
_UNDESCRIBED_POWERS = ("field28", "field29", "field32", "field33")


def lower_buses(net: Network, records: Records, report: Report) -> None:
    """Add the buses. Voltage limits that are not positive become 1.1 and 0.9 pu."""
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
        **lowered_columns(net.buses, records, fields.BUS, report),
        vm_pu=records["vt"],
        va_deg=records["an"],
        **limits,
        **coordinates(records),
        kind=words_of(records["ty"], fields.BUS_KINDS),
        substation=records["subst"].clip(min=0),
    )


def lower_injections(net: Network, document: Document, buses: BusFinder, report: Report) -> None:
    _lower_generators(net, document["generator"], buses, report)
    _lower_loads(net, document["load"], buses, report)
    for kind, lower in (("motor", _lower_motors), ("shunt", lower_shunts), ("svd", lower_svds)):
        if len(document[kind]):
            lower(net, document[kind], buses, report)
    if len(document["qtable"]):
        _lower_curves(net, document["qtable"], buses)


def lower_shunts(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    """Add the fixed shunts.

    A line shunt in service becomes an end shunt of its branch. One that is out of service, or whose branch is
    not found, becomes a bus shunt.
    """
    near, far = buses.numbers(buses.connected(records, "f_")), buses.numbers(buses.optional(records, "t_"))
    on, at_bus = records["st"] > 0, np.ones(len(records), bool)
    if (on_branch := far != NO_BUS).any():
        ids = np.strings.lower(records["id"])
        at_far = on_branch & np.strings.startswith(ids, "t")
        message = "the id '{id}' starts with neither f nor t, so the line shunt is put at its first bus"
        report.rows(GUESSED, records, on_branch & ~at_far & ~np.strings.startswith(ids, "f"), message, "id")
        near, far = np.where(at_far, far, near), np.where(at_far, near, far)
        rows = np.flatnonzero(on_branch & on)
        at_bus[rows] = ~_join_branches(net, records[rows], near[rows], far[rows])
        message = "there is no such branch or section, so the line shunt stands at its bus"
        report.rows(UNMATCHED, records, on_branch & on & at_bus, message, "t_bus")
    records = records[at_bus]
    add_rows(
        net.shunts,
        records,
        **lowered_columns(net.shunts, records, fields.SHUNT, report),
        bus=near[at_bus],
        in_service=on[at_bus],
        g_mw=records["g"] * net.base_mva,
        b_mvar=records["b"] * net.base_mva,
    )


def _join_branches(net: Network, shunts: Records, near: Ints, far: Ints) -> Bools:
    """Add each line shunt to its section, at the end towards ``near``. Return which found a section."""
    tables = (net.lines, net.transformers)
    existing = both_branches(net)
    first, second, circuit, section = (existing[c] for c in ("from_bus", "to_bus", "circuit", "section"))
    branches = [np.minimum(first, second), np.maximum(first, second), circuit]
    wanted = [np.minimum(near, far), np.maximum(near, far), shunts["ck"]]
    found = matching_rows([*wanted, shunts["sec"]], [*branches, section])
    # On a branch of one section, the number does not matter. Section 0 means the one next to the bus.
    found = np.where(found >= 0, found, matching_rows([*wanted, np.zeros_like(near)], [*branches, section]))
    if (outermost := (found < 0) & (shunts["sec"] == 0)).any() and len(first):
        rising = sorting.lexsort((section, key_codes(branches)))
        for order, outer in ((rising, first), (rising[::-1], second)):
            rows = matching_rows(wanted, [column[order] for column in branches])
            found = np.where(outermost & (rows >= 0) & (outer[order[rows]] == near), order[rows], found)
    for table, rows in zip(tables, (found, found - len(net.lines)), strict=True):
        in_table = np.flatnonzero((rows >= 0) & (rows < len(table)))
        for end in ("from", "to"):
            here = in_table[peek(table, f"{end}_bus")[rows[in_table]] == near[in_table]]
            np.add.at(table[f"{end}_g_pu"], rows[here], shunts["g"][here])
            np.add.at(table[f"{end}_b_pu"], rows[here], shunts["b"][here])
    return found >= 0


def lower_svds(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    """Add the SVDs as switched shunts, with a band of ``vband`` on each side of the scheduled voltage."""
    at, regulated = buses.connected(records), buses.referenced(records, "reg_")
    on, stepwise = records["st"] > 0, sorting.isin(records["ty"], _LATER_STEPWISE_TYPES)
    message = "the type {ty} is not described, and is read as switching in steps"
    report.rows(GUESSED, records, on & stepwise, message, "ty")
    unknown = ~stepwise & ~sorting.isin(records["ty"], list(fields.SVD_MODES))
    report.rows(
        IGNORED, records, on & unknown, "the type {ty} is not described, so the shunt is locked", "ty"
    )
    scheduled, dead_band = (
        buses.scheduled_pu(np.where(regulated >= 0, regulated, at)),
        np.abs(records["vband"]),
    )
    add_rows(
        net.switched_shunts,
        records,
        **lowered_columns(net.switched_shunts, records, fields.SVD, report),
        **_range_columns(records, net.base_mva),
        bus=buses.numbers(at),
        in_service=on,
        g_mw=records["g"] * net.base_mva,
        b_mvar=records["b"] * net.base_mva,
        mode=words_of(np.where(stepwise, _STEPWISE, records["ty"]), fields.SVD_MODES),
        band_max_pu=scheduled + dead_band,
        band_min_pu=scheduled - dead_band,
        regulated_bus=buses.numbers(np.where(regulated == at, -1, regulated)),
    )


def _range_columns(records: Records, base_mva: float) -> dict[str, Array]:
    """The blocks and the continuous range of each SVD.

    A continuous SVD moves between its stated totals, ``befmin`` and ``befmax``, even if its stages do not add
    up to them.
    """
    stages = range(1, SHUNT_BLOCKS + 1)
    whole = np.array([records[f"n{k}"] * records[f"b{k}"] for k in stages])
    least, most = records["befmin"], records["befmax"]
    adds_up = np.isclose(records["bmin"] + whole.clip(max=0).sum(axis=0), least, atol=1e-6)
    adds_up &= np.isclose(records["bmax"] + whole.clip(min=0).sum(axis=0), most, atol=1e-6)
    by_totals = (records["ty"] == _CONTINUOUS) & (most > least) & ~adds_up
    found = {
        "vernier_min_mvar": np.where(by_totals, least, records["bmin"]) * base_mva,
        "vernier_max_mvar": np.where(by_totals, most, records["bmax"]) * base_mva,
    }
    for k in stages:
        if records[f"n{k}"].any():
            found[f"block{k}_steps"] = records[f"n{k}"]
            found[f"block{k}_step_mvar"] = records[f"b{k}"] * base_mva
            found[f"block{k}_in_service"] = ~by_totals
    return found


def coordinates(records: Records) -> dict[str, Array]:
    """The latitude and longitude columns. Two zeros mean that the location is unknown."""
    known = (records["latitude"] != 0) | (records["longitude"] != 0)
    return {f"{f}_deg": np.where(known, records[f], np.nan) for f in ("latitude", "longitude") if known.any()}


def _limit(voltages_pu: Floats, usual_pu: float) -> Floats:
    return np.where(voltages_pu > 0, voltages_pu, usual_pu)


def _lower_generators(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    """Add the generators. Those on a bus of type -2 have no reactive limits."""
    at, regulated = buses.connected(records), buses.referenced(records, "reg_")
    unlimited = at_rows(buses.records["ty"], at, 0) == fields.UNLIMITED_BUS
    limit_codes = np.where(unlimited, 2, records["qtab"] == 1)
    own_set_point = records["vset_kv"] / or_else(buses.kv(at), np.inf)
    add_rows(
        net.generators,
        records,
        **lowered_columns(net.generators, records, fields.GENERATOR, report),
        **fields.owner_columns(records),
        bus=buses.numbers(at),
        in_service=records["st"] > 0,
        v_set_pu=or_else(own_set_point, buses.scheduled_pu(np.where(regulated >= 0, regulated, at))),
        regulated_bus=buses.numbers(np.where(regulated == at, -1, regulated)),
        q_share_percent=plant_shares(records, at),
        q_limits=words_of(limit_codes, {0: "given", 1: "curve", 2: "unlimited"}),
        p_share=records["prf"] if records["prf"].any() else np.nan,
    )


def plant_shares(records: Table, at: Ints) -> Floats:
    """Each plant's share of the Mvar for its regulated bus, in percent.

    EPC gives a share for each unit, so a plant's is the sum over its units in service.
    """
    plants, plant = sorting.unique(at, return_inverse=True)
    total = sum_at(plant, records["qrf"] * (records["st"] > 0), len(plants))[plant]
    return 100 * or_else(total, records["qrf"])


def _lower_curves(net: Network, records: Records, buses: BusFinder) -> None:
    p, high, low = (
        np.column_stack([records[f"{name}{k}"] for k in range(fields.CURVE_POINTS)])
        for name in ("p", "qmx", "qmn")
    )
    stated = (p != 0) | (high != 0) | (low != 0)
    stated[:, 0] |= p[:, 1] > 0  # Zeros fill the unused places, but a curve may also start at the origin.
    curve, point = np.nonzero(stated)
    add_rows(
        net.capability_curves,
        records[curve],
        bus=buses.numbers(buses.referenced(records, ""))[curve],
        id=records["id"][curve],
        p_mw=p[curve, point],
        q_max_mvar=high[curve, point],
        q_min_mvar=low[curve, point],
    )


def _lower_loads(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    """Add the loads, and warn of the fields whose meaning no description gives."""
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
        **lowered_columns(net.loads, records, fields.LOAD, report),
        bus=buses.numbers(buses.connected(records)),
        in_service=on,
    )


def _lower_motors(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    on = records["st"] > 0
    message = "the motor's p and q are taken at its terminals, so its capacitor is not added"
    report.rows(GUESSED, records, on & (records["bcap"] != 0), message, "bcap")
    add_rows(
        net.loads,
        records,
        **lowered_columns(net.loads, records, fields.MOTOR_LOAD, report),
        bus=buses.numbers(buses.connected(records)),
        in_service=on,
        category=fields.MOTOR,
    )
