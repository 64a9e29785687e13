"""Loads and shunts in the forms that poorer formats have."""

import numpy as np

from pfkit.formats.equivalents.holds import Reduction
from pfkit.formats.lookup import at_buses, in_another_area
from pfkit.formats.values import pair, set_pair
from pfkit.network.model import NumberIndex
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes, Floats
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.table import Table, filled_columns, peek

_SUMMED = {
    "loads": ("p_mw", "q_mvar", "current_p_mw", "current_q_mvar", "admittance_p_mw", "admittance_q_mvar"),
    "shunts": ("g_mw", "b_mvar", "g0_mw", "b0_mvar"),
    "generators": ("p_mw", "q_mvar", "p_max_mw", "p_min_mw", "q_max_mvar", "q_min_mvar", "base_mva"),
}
_CONNECTIONS = ("bus", "from_bus", "to_bus")


def reduce_loads(reduction: Reduction) -> None:
    loads, holds = reduction.net.loads, reduction.holds

    def take(part: str, outcome: str) -> tuple[Table, Bools]:
        rows = pair(loads, f"{part}_p_mw", f"{part}_q_mvar") != 0
        taken = loads[rows]
        if reduction.say(loads, rows, outcome, f"{part}_p_mw"):
            set_pair(loads, f"{part}_p_mw", f"{part}_q_mvar", rows, 0j)
        return taken, rows

    def add_constant(rows: Bools, drawn_mva: Complexes) -> None:
        set_pair(loads, "p_mw", "q_mvar", rows, pair(loads, "p_mw", "q_mvar")[rows] + drawn_mva)

    if not holds.distributed_generation:
        taken, rows = take("distributed", "distributed generation is netted from the load while it is on")
        add_constant(
            rows, -pair(taken, "distributed_p_mw", "distributed_q_mvar") * taken["distributed_in_service"]
        )
        if "distributed_in_service" in filled_columns(loads):
            loads["distributed_in_service"] = False
    if not holds.current_loads:
        taken, rows = take(
            "current", "the constant-current part becomes constant power at the stored voltage"
        )
        add_constant(rows, pair(taken, "current_p_mw", "current_q_mvar") * reduction.vm_pu(taken["bus"]))
    if not holds.admittance_loads:
        taken, _ = take("admittance", "the constant-admittance part becomes a shunt")
        admittance_mva = np.conj(pair(taken, "admittance_p_mw", "admittance_q_mvar"))
        reduction.add_shunts(taken, taken["bus"], admittance_mva, "Y", in_service=taken["in_service"])


def lock_shunts(reduction: Reduction) -> None:
    table = reduction.net.switched_shunts
    rows = reduction.not_held(reduction.holds.switched_shunts, table)
    if reduction.say(table, rows, "the switched shunt becomes a fixed one at its present setting", "mode"):
        locked = table[rows]
        admittance_mva = pair(locked, "g_mw", "b_mvar")
        reduction.add_shunts(locked, locked["bus"], admittance_mva, "S", in_service=locked["in_service"])
        table.remove(rows)


def drop_out_of_service(reduction: Reduction) -> None:
    net = reduction.net
    if reduction.holds.out_of_service:
        return
    isolated = peek(net.buses, "kind") == "isolated"
    gone = peek(net.buses, "number")[isolated]
    _drop(reduction, net.buses, isolated)
    for name, table in net.tables.items():
        if not len(table):
            continue
        off = ~peek(table, "in_service") if "in_service" in table else np.zeros(len(table), bool)
        for column in filled_columns(table):
            if (
                SCHEMA[name][column].refers_to == "buses"
                and (lost := sorting.isin(table[column], gone)).any()
            ):
                off |= lost & (column in _CONNECTIONS)
                table[column][lost] = NO_BUS
        _drop(reduction, table, off)


def _drop(reduction: Reduction, table: Table, rows: Bools) -> None:
    if rows.any():
        reduction.report.rows(DROPPED, table, rows, "the format has no place for what is out of service")
        table.remove(rows)


def merge_at_buses(reduction: Reduction) -> None:
    """The last row at a bus stands for them all, as a plant's last unit gives its set point."""
    if reduction.holds.several_per_bus:
        return
    for name, summed in _SUMMED.items():
        table = reduction.net.tables[name]
        _drop(reduction, table, ~peek(table, "in_service"))
        _, from_end, group = sorting.unique(peek(table, "bus")[::-1], return_index=True, return_inverse=True)
        last, group = len(table) - 1 - from_end, group[::-1]
        merged = last[group] != np.arange(len(table))
        if reduction.say(table, merged, "it is added to the others at bus {bus}"):
            for column in set(summed) & set(filled_columns(table)):
                table[column][last] = np.bincount(group, table[column])
            table.remove(merged)


def reschedule_exports(reduction: Reduction) -> None:
    """Equipment that will count in its bus's area takes its stored power along in both areas' schedules."""
    net = reduction.net
    if not net.settings.exports_count_loads or "area_interchange" not in net.settings.controls:
        return
    areas = NumberIndex(peek(net.areas, "number"))
    for table in (net.loads, net.generators, net.shunts, net.switched_shunts):
        foreign = in_another_area(net, table)
        if table.name in reduction.holds.own_areas or not foreign.any():
            continue
        equipment = table[foreign]
        live = equipment["in_service"] & (at_buses(net, "kind", equipment["bus"], "isolated") != "isolated")
        drawn_mw = _drawn_mw(table.name, equipment, reduction.vm_pu(equipment["bus"])) * live
        for numbers, change_mw in (
            (equipment["area"], drawn_mw),
            (at_buses(net, "area", equipment["bus"]), -drawn_mw),
        ):
            rows = areas.rows(numbers)
            np.add.at(net.areas["export_mw"], rows[rows >= 0], change_mw[rows >= 0])
        message = (
            "it will count in the area of its bus and not in area {area}, "
            "so the scheduled exports of both change by its stored MW"
        )
        reduction.say(table, foreign, message, "area")
        table["area"][foreign] = 0


def _drawn_mw(kind: str, equipment: Table, vm_pu: Floats) -> Floats:
    if kind == "generators":
        return np.asarray(-equipment["p_mw"])
    if kind != "loads":
        return np.asarray(equipment["g_mw"] * vm_pu**2)
    constant_mw = equipment["p_mw"] - equipment["distributed_p_mw"] * equipment["distributed_in_service"]
    return np.asarray(
        constant_mw + equipment["current_p_mw"] * vm_pu + equipment["admittance_p_mw"] * vm_pu**2
    )
