"""Writes EPC's bus, generator, Q table, load, motor, shunt and SVD records.

In EPC a bus has one scheduled voltage, which every generator and SVD (switched shunt) that regulates it uses.
In the network each device has its own set point. ``scheduled_voltages`` chooses among them, and reports the
devices whose control changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import codes_of, fields_from, or_else
from pfkit.formats.common.mapping import (
    Entry,
    Fields,
    differs,
    emitted_fields,
)
from pfkit.formats.common.queries import bus_rows, regulated_rows, shunt_blocks, stored_vm_pu
from pfkit.formats.epc import fields
from pfkit.formats.epc.emitting.tables import (
    BusFields,
    finite,
    joined,
    owner_fields,
    place_fields,
    records,
    status_fields,
    unquoted,
)
from pfkit.formats.epc.lowering.bus_records import plant_shares
from pfkit.formats.reduction import unique_names
from pfkit.network.columns import at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.network.schema.injections import SHUNT_BLOCKS

_SAME_PU = 1e-9
_TINY_MVAR = 1e-9  # Too little to show in any result.


class RegulatedBuses(NamedTuple):
    """For each generator: its bus row, its regulated bus row, its set point, and whether it regulates."""

    at: Ints
    target: Ints
    set_point: Floats
    active: Bools


def injection_records(net: Network, buses: BusFields, report: Report) -> dict[str, Table]:
    """The records of the buses and of all the equipment at them."""
    _simplify_modes(net.switched_shunts, report)
    scheduled, curves = scheduled_voltages(net, report), net.capability_curves
    units = net.generators
    unit_of_point = matching_rows([curves["bus"], curves["id"]], [peek(units, "bus"), peek(units, "id")])
    for table in (units, net.loads, net.shunts, net.switched_shunts):
        table["id"] = unique_names(table, "id", 2, report, within=[table["bus"]], safe=unquoted)
    loads, motors = _split_motors(net.loads)
    return {
        "bus": _buses(net, scheduled),
        "generator": _generators(net, buses, report),
        "qtable": _curves(net, unit_of_point, buses, report),
        "load": records(loads, **_at_bus(loads, fields.LOAD, buses)),
        "motor": records(motors, **_at_bus(motors, fields.MOTOR_LOAD, buses)),
        "shunt": joined(_bus_shunts(net, buses), *(_line_shunts(net, buses, end) for end in ("from", "to"))),
        "svd": _svds(net, buses),
    }


def _bus_kinds(net: Network) -> Texts:
    return peek(net.buses, "kind")[bus_rows(net, net.generators)]


def on_load_buses(net: Network) -> Bools:
    """The generators whose output is fixed by the type of their bus."""
    return np.equal(_bus_kinds(net), "load")


def on_unlimited_buses(net: Network) -> Bools:
    """The generators whose bus can have the type -2, as none of its units has limits."""
    at, limited = bus_rows(net, net.generators), peek(net.generators, "q_limits") != "unlimited"
    return np.equal(_bus_kinds(net), "generator") & ~sorting.isin(at, at[limited])


def leading_units(net: Network) -> tuple[Ints, Bools]:
    """For each generator, the unit whose voltage settings it uses, and whether it regulates.

    The regulating units at a bus all use the settings of the last one.
    """
    units, kinds = net.generators, _bus_kinds(net)
    at = bus_rows(net, units)
    active = peek(units, "in_service") & ((kinds == "generator") | (kinds == "swing"))
    last = np.zeros(len(net.buses), np.int64)
    last[at[active]] = np.flatnonzero(active)
    return np.where(active, last[at], np.arange(len(units))), active


def plant_regulation(net: Network) -> RegulatedBuses:
    """What each plant holds. As in the solver, that is its own bus if any of its units regulates that."""
    at, target = bus_rows(net, net.generators), regulated_rows(net, net.generators)
    leader, active = leading_units(net)
    holds_own = active & sorting.isin(at, at[active & (target == at)])
    set_point = peek(net.generators, "v_set_pu")[leader]
    return RegulatedBuses(at, np.where(holds_own, at, target[leader]), set_point, active)


def can_regulate_remotely(net: Network) -> Bools:
    """The generators that can keep their regulated bus, given one scheduled voltage for each bus.

    Where set points for a bus differ, the plant at that bus wins, or else the set point nearest the stored
    voltage. A plant that loses regulates its own bus. That may cause a new conflict, so the choice is
    repeated.
    """
    at, target, set_point, active = plant_regulation(net)
    stored, keeps_target = stored_vm_pu(net), np.ones(len(at), bool)
    while True:
        order = sorting.lexsort((-np.abs(set_point - stored[target]), target == at, active))
        scheduled = np.zeros(len(net.buses))
        scheduled[target[order]] = set_point[order]
        overridden = active & (target != at) & (np.abs(scheduled[target] - set_point) > _SAME_PU)
        if not overridden.any():
            return keeps_target
        keeps_target &= ~overridden
        target, set_point = np.where(overridden, at, target), np.where(overridden, stored[at], set_point)


def scheduled_voltages(net: Network, report: Report) -> Floats:
    """The scheduled voltage of each bus.

    A regulating plant's set point comes first, then the centre of a switched shunt's band, and last the
    stored voltage. A continuous shunt that cannot keep its band or its share of the Mvar is locked.
    """
    units, shunts, plants = net.generators, net.switched_shunts, plant_regulation(net)
    mode, top, bottom = shunts["mode"], peek(shunts, "band_max_pu"), peek(shunts, "band_min_pu")
    moves = peek(shunts, "in_service") & (mode != "locked")
    continuous, centre = moves & (mode == "continuous"), (top + bottom) / 2
    target = regulated_rows(net, shunts)
    has_band = np.isfinite(centre) & (centre > 0) & ((top != 1) | (bottom != 1) | moves)
    scheduled = stored_vm_pu(net)
    # In rising order of priority: each assignment overwrites the ones before it.
    scheduled[target[has_band]] = centre[has_band]
    idle = ~plants.active & (plants.set_point > 0)
    scheduled[plants.target[idle]] = plants.set_point[idle]
    for claiming in (moves & has_band, continuous & has_band):
        scheduled[target[claiming]] = centre[claiming]
    scheduled[plants.target[plants.active]] = plants.set_point[plants.active]

    changed = np.abs(scheduled[plants.target] - peek(units, "v_set_pu")) > _SAME_PU
    report.rows(
        APPROXIMATED,
        units,
        changed,
        "EPC has one scheduled voltage per bus, so the generator's set point changes",
        "v_set_pu",
    )
    shifted = ~(np.abs(scheduled[target] - centre) <= _SAME_PU)
    sharers = np.bincount(
        np.append(plants.target[plants.active], target[continuous]), minlength=len(scheduled)
    )
    reweighted = (sharers[target] > 1) & (peek(shunts, "q_share_percent") != 100)
    locked = continuous & (shifted | reweighted)
    message = "its band or Mvar share conflicts with another regulator of the bus, so the shunt is locked"
    report.rows(APPROXIMATED, shunts, locked, message, "mode")
    mode[locked] = "locked"
    message = "EPC has one scheduled voltage for each bus, so the shunt's band is centred on it"
    report.rows(APPROXIMATED, shunts, shifted & has_band & ~locked, message, "band_max_pu")
    return scheduled


def _at_bus(table: Table, entries: Sequence[Entry], buses: BusFields, prefix: str = "") -> Fields:
    """The linked fields of equipment at a bus, with its bus, status, area and zone."""
    found = emitted_fields(table, entries) | buses.named(peek(table, "bus"), prefix)
    return found | buses.area_zone(table, "bus") | status_fields(table)


def _buses(net: Network, scheduled: Floats) -> Table:
    """The bus records. The longer layout is used only for substations or emergency voltage limits."""
    table, kinds = net.buses, codes_of(peek(net.buses, "kind"), fields.BUS_KINDS)
    unlimited = peek(net.generators, "bus")[on_unlimited_buses(net)]
    limits = {column: peek(table, column) for column in table.columns if "v_m" in column and "_pu" in column}
    limits = {column: np.where(np.isfinite(values), values, -1.0) for column, values in limits.items()}
    later: dict[str, Array | float | str] = {}
    usual = (limits["emergency_v_max_pu"] == 1.1).all() and (limits["emergency_v_min_pu"] == 0.9).all()
    if peek(table, "substation").any() or not usual:
        station = matching_rows([peek(table, "substation")], [peek(net.substations, "number")])
        later = {
            "key5": 0,
            "vmax1": limits["emergency_v_max_pu"],
            "vmin1": limits["emergency_v_min_pu"],
            "subst": peek(table, "substation"),
            "subst_name": at_rows(peek(net.substations, "name"), station, ""),
        }
    return records(
        table,
        **emitted_fields(table, fields.BUS),
        **place_fields(table),
        **later,
        ty=np.where(sorting.isin(peek(table, "number"), unlimited), fields.UNLIMITED_BUS, kinds),
        vs=scheduled,
        vt=np.nan_to_num(peek(table, "vm_pu"), nan=1.0),
        an=np.nan_to_num(peek(table, "va_deg")),
        vma=limits["v_max_pu"],
        vmi=limits["v_min_pu"],
        islnum=0,
    )


def _generators(net: Network, buses: BusFields, report: Report) -> Table:
    """The generator records. A plant's share of Mvar is divided equally among its units in service."""
    units, plants = net.generators, plant_regulation(net)
    on = peek(units, "in_service")
    units["base_mva"] = or_else(peek(units, "base_mva"), net.base_mva)
    running = np.bincount(plants.at, on, len(net.buses))[plants.at].clip(min=1)
    share = peek(units, "q_share_percent")[leading_units(net)[0]]
    qrf = share / 100 / running
    changed = differs(peek(units, "q_share_percent"), plant_shares(Table({"qrf": qrf, "st": on}), plants.at))
    message = "a plant has one share of the Mvar, so the generator gets that of the others at bus {bus}"
    report.rows(APPROXIMATED, units, changed, message, "q_share_percent")
    message = "another unit at bus {bus} regulates a different bus, so this one regulates that bus too"
    report.rows(APPROXIMATED, units, plants.target != regulated_rows(net, units), message, "regulated_bus")
    return records(
        units,
        **_at_bus(units, fields.GENERATOR, buses),
        **owner_fields(units),
        **buses.named(peek(net.buses, "number")[plants.target], "reg_"),
        prf=np.nan_to_num(peek(units, "p_share")),
        qrf=qrf,
        qtab=(peek(units, "q_limits") == "curve").astype(int),
        pmax2=0.0,
    )


def _curves(net: Network, unit_of_point: Array, buses: BusFields, report: Report) -> Table:
    """A Q table record for each generator that has a capability curve."""
    points, units = net.capability_curves, net.generators
    place = occurrences(unit_of_point)
    report.rows(DROPPED, points, unit_of_point < 0, "bus {bus} has no such generator")
    beyond = (unit_of_point >= 0) & (place >= fields.CURVE_POINTS)
    report.rows(DROPPED, points, beyond, f"a Q table holds {fields.CURVE_POINTS} points")
    kept = (unit_of_point >= 0) & ~beyond
    owners, row = sorting.unique(unit_of_point[kept], return_inverse=True)
    at_origin = (points["p_mw"] == 0) & (points["q_max_mvar"] == 0) & (points["q_min_mvar"] == 0)
    points["q_max_mvar"][at_origin] = _TINY_MVAR  # Three zeros could be read as an unused place.
    columns: dict[str, Array] = {}
    for column, name in (("p_mw", "p"), ("q_max_mvar", "qmx"), ("q_min_mvar", "qmn")):
        grid = np.zeros((fields.CURVE_POINTS, len(owners)))
        grid[place[kept], row] = points[column][kept]
        columns |= {f"{name}{k}": values for k, values in enumerate(grid)}
    return records(units[owners], **buses.named(units["bus"][owners]), id=units["id"][owners], **columns)


def _split_motors(loads: Table) -> tuple[Table, Table]:
    """The ordinary loads, and the constant-power loads of the motor category."""
    if "category" not in filled_columns(loads):
        return loads, loads[:0]
    varying = np.any([peek(loads, link.column) != 0 for link in fields.VARYING_LOAD], axis=0)
    motor = (loads["category"] == fields.MOTOR) & ~varying
    loads["category"][motor] = ""  # A motor record keeps the category, so it is not a loss.
    return loads[~motor], loads[motor]


def _owner_share(table: Table) -> Floats:
    return np.not_equal(peek(table, "owner"), 0).astype(float)


def _per_unit(table: Table, base_mva: float) -> dict[str, Array]:
    return {"g": peek(table, "g_mw") / base_mva, "b": peek(table, "b_mvar") / base_mva}


def _bus_shunts(net: Network, buses: BusFields) -> Table:
    table = net.shunts
    return records(
        table,
        **_at_bus(table, fields.SHUNT, buses, "f_"),
        **buses.named(np.zeros(len(table), np.int64), "t_"),
        **_per_unit(table, net.base_mva),
        p1=_owner_share(table),
        ck="",
        sec=0,
        reg_bkv=0.0,
    )


def _line_shunts(net: Network, buses: BusFields, end: str) -> Table:
    lines = net.lines[(peek(net.lines, f"{end}_g_pu") != 0) | (peek(net.lines, f"{end}_b_pu") != 0)]
    return records(
        lines,
        **buses.ends(lines),
        **buses.area_zone(lines, f"{end}_bus"),
        **fields_from(lines, ck="circuit", g=f"{end}_g_pu", b=f"{end}_b_pu"),
        id=end[0],
        sec=peek(lines, "section").clip(min=1),
        long_id="",
        st=1,
        nst=1,
        o1=0,
        p1=0.0,
        reg_bkv=0.0,
    )


def _simplify_modes(shunts: Table, report: Report) -> None:
    """Change the switched shunt modes that EPC lacks to discrete or locked."""
    mode = shunts["mode"]
    highest = mode == "highest"
    report.rows(
        APPROXIMATED,
        shunts,
        highest,
        "EPC has no mode 'highest', so the shunt takes any step that keeps the voltage in its band",
        "mode",
    )
    mode[highest] = "discrete"
    unsupported = (codes_of(mode, fields.SVD_MODES) == 0) & (mode != "locked")
    report.rows(APPROXIMATED, shunts, unsupported, "EPC has no mode '{mode}', so the shunt is locked", "mode")
    mode[unsupported] = "locked"
    shunts["band_max_pu"][unsupported] = shunts["band_min_pu"][unsupported] = 1.0


def _svds(net: Network, buses: BusFields) -> Table:
    """An SVD record for each switched shunt, in per unit on the system base."""
    table, stages = net.switched_shunts, dict[str, Array]()
    blocks = shunt_blocks(table)
    least, most = (peek(table, f"vernier_{end}_mvar") / net.base_mva for end in ("min", "max"))
    reactors_mvar, capacitors_mvar = blocks.range_mvar()
    for k in range(SHUNT_BLOCKS):
        stages[f"n{k + 1}"] = blocks.steps[:, k] * blocks.in_service[:, k]
        stages[f"b{k + 1}"] = blocks.step_mvar[:, k] / net.base_mva
    return records(
        table,
        **_at_bus(table, fields.SVD, buses),
        **buses.named(peek(net.buses, "number")[regulated_rows(net, table)], "reg_"),
        **_per_unit(table, net.base_mva),
        p1=_owner_share(table),
        **stages,
        befmin=least + reactors_mvar / net.base_mva,
        befmax=most + capacitors_mvar / net.base_mva,
        ty=codes_of(peek(table, "mode"), fields.SVD_MODES),
        bmin=least,
        bmax=most,
        vband=finite(np.abs(peek(table, "band_max_pu") - peek(table, "band_min_pu")) / 2).round(12),
    )
