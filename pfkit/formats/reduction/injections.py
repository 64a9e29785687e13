"""Reduction steps for loads and generators, and for all the equipment at a bus.

Voltage-dependent loads become constant power or shunts. Generators are reduced to the model that every format
has: a plant that regulates its own bus within fixed reactive limits.
Further steps drop equipment that is out of service, merge the equipment at a bus, and correct area schedules.
"""

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import not_default, pair, set_pair
from pfkit.formats.common.queries import at_buses, bus_rows, in_another_area, regulated_rows
from pfkit.formats.reduction.capabilities import Reduction
from pfkit.formats.reduction.connections import flattened, live_points
from pfkit.formats.reduction.losses import share_with_a_loaded_plant
from pfkit.formats.reduction.names import fresh_ids, has_added_id, note_added
from pfkit.network.identity import keeping_references
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import SCHEMA, harmonics
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.topology import Points, Topology

_SUMMED = {
    "loads": ("p_mw", "q_mvar", "current_p_mw", "current_q_mvar", "admittance_p_mw", "admittance_q_mvar"),
    "shunts": ("g_mw", "b_mvar", "g0_mw", "b0_mvar"),
    "generators": ("p_mw", "q_mvar", "p_max_mw", "p_min_mw", "q_max_mvar", "q_min_mvar", "base_mva"),
}
_CONNECTIONS = ("bus", "from_bus", "to_bus")

_ON_LIMIT_PU = 1e-6
_TINY_MVAR = 1e-9  # Too little to show in any result.


def reduce_loads(reduction: Reduction) -> None:
    """Convert the parts of loads that the format lacks, at the stored voltage V.

    distributed generation   is subtracted from the constant power, if it is in service
    constant current S_i     adds S_i * |V| to the constant power
    constant admittance S_y  becomes a shunt of conj(S_y)
    """
    loads, capabilities = reduction.net.loads, reduction.capabilities

    def take(part: str, outcome: str) -> tuple[Table, Bools]:
        rows = pair(loads, f"{part}_p_mw", f"{part}_q_mvar") != 0
        taken = loads[rows]
        if reduction.approximate(loads, rows, outcome, f"{part}_p_mw"):
            set_pair(loads, f"{part}_p_mw", f"{part}_q_mvar", rows, 0j)
        return taken, rows

    def add_constant(rows: Bools, drawn_mva: Complexes) -> None:
        set_pair(loads, "p_mw", "q_mvar", rows, pair(loads, "p_mw", "q_mvar")[rows] + drawn_mva)

    if not capabilities.distributed_generation:
        taken, rows = take("distributed", "distributed generation is netted from the load while it is on")
        add_constant(
            rows, -pair(taken, "distributed_p_mw", "distributed_q_mvar") * taken["distributed_in_service"]
        )
        if "distributed_in_service" in filled_columns(loads):
            loads["distributed_in_service"] = False
    if not capabilities.current_loads:
        taken, rows = take(
            "current", "the constant-current part becomes constant power at the stored voltage"
        )
        add_constant(rows, pair(taken, "current_p_mw", "current_q_mvar") * reduction.vm_pu(taken["bus"]))
    if not capabilities.admittance_loads:
        taken, _ = take("admittance", "the constant-admittance part becomes a shunt")
        admittance_mva = np.conj(pair(taken, "admittance_p_mw", "admittance_q_mvar"))
        reduction.add_shunts(taken, "bus", admittance_mva, "Y", in_service=taken["in_service"])


def drop_out_of_service(reduction: Reduction) -> None:
    """Remove isolated buses and out-of-service equipment, if the format has no status.

    Equipment that connects to a removed bus goes too. Other references to that bus are cleared.
    """
    net = reduction.net
    if reduction.capabilities.out_of_service:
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
        reduction.report.rows(
            DROPPED, table, rows, "the format has no place for equipment that is out of service"
        )
        reduction.remove(table, rows)


def merge_at_buses(reduction: Reduction) -> None:
    """Sum the loads, the shunts and the generators at each bus, if the format has one of each.

    The last row at a bus takes the sum, because the last unit of a plant gives its voltage set point.
    """
    if reduction.capabilities.several_per_bus:
        return
    for name in _SUMMED:
        table = reduction.net.tables[name]
        _drop(reduction, table, ~peek(table, "in_service"))
        _, from_end, group = sorting.unique(peek(table, "bus")[::-1], return_index=True, return_inverse=True)
        into = (len(table) - 1 - from_end)[group[::-1]]
        if reduction.approximate(
            table, into != np.arange(len(table)), "it is added to the others at bus {bus}"
        ):
            _merge(reduction, table, into)


def merge_fixed_shunts(reduction: Reduction) -> None:
    """Sum the fixed shunts at each bus, if the format has one there with no status, identifier or name."""
    shunts = reduction.net.shunts
    if reduction.capabilities.several_shunts:
        return
    _drop(reduction, shunts, ~peek(shunts, "in_service"))
    _, first, group = sorting.unique(peek(shunts, "bus"), return_index=True, return_inverse=True)
    merged = first[group] != np.arange(len(shunts))
    has_id, has_name = peek(shunts, "id") != "1", peek(shunts, "name") != ""
    loses_label = (has_id & ~has_added_id(reduction.net, shunts)) | has_name
    message = "the fixed shunt at bus {bus} is added to its bus record, and loses its identifier"
    if reduction.approximate(shunts, merged | loses_label, message) or has_id.any():
        _merge(reduction, shunts, first[group])
        with keeping_references(reduction.net, shunts):
            shunts["id"], shunts["name"] = "1", ""
    # Such a format lists no shunt of 0 Mvar, so the companion files would find none for its ground path.
    grounds = np.isfinite(peek(shunts, "gic_r_ohm")) | (np.nan_to_num(pair(shunts, "g0_mw", "b0_mvar")) != 0)
    if (unlisted := grounds & (pair(shunts, "g_mw", "b_mvar") == 0)).any():
        shunts["b_mvar"][unlisted] = _TINY_MVAR


def _merge(reduction: Reduction, table: Table, into: Ints) -> None:
    """Add each row to the row ``into``, and remove it. Harmonic data that differs is reported as lost.

    Powers and admittances are summed, and DC paths to ground are put in parallel.
    """
    merged, size, filled = into != np.arange(len(table)), len(table), filled_columns(table)
    for column in set(_SUMMED[table.name]) & set(filled):
        given = ~np.isnan(table[column])
        total = np.bincount(into[given], table[column][given], size)
        table[column] = np.where(np.bincount(into[given], minlength=size) > 0, total, np.nan)
    if "gic_r_ohm" in filled:
        # The three phases share the resistance from the neutral to the ground grid.
        path_ohm = table["gic_r_ohm"] + 3 * peek(table, "gic_grounding_ohm")
        joined = sorting.unique(into[merged & np.isfinite(path_ohm)])
        with np.errstate(divide="ignore"):
            table["gic_r_ohm"][joined] = 1 / np.bincount(into, 1 / path_ohm, size)[joined]
        table["gic_grounding_ohm"][joined] = 0.0
    for column in (c.name for c in harmonics.TABLES.get(table.name, ()) if c.name in filled):
        lost = not_default(table, column) & (table[column] != table[column][into]) & merged
        message = "it is lost when the equipment at bus {bus} is added up"
        reduction.report.rows(DROPPED, table, lost, message, column)
    reduction.remove(table, merged)


def reschedule_exports(reduction: Reduction) -> None:
    """Correct the scheduled exports for equipment that belongs to another area than its bus.

    If the format counts such equipment in the area of its bus, both areas' exports change by its stored MW.
    Their schedules are changed by the same amount, so that area interchange control finds the same solution.
    """
    net = reduction.net
    if not net.settings.exports_count_loads or "area_interchange" not in net.settings.controls:
        return
    plain = flattened(reduction)
    topology = Topology(plain.net, Report())
    for table in (net.loads, net.generators, net.shunts, net.switched_shunts):
        in_other_area = in_another_area(net, table)
        if table.name in reduction.capabilities.own_areas or not in_other_area.any():
            continue
        equipment = table[in_other_area]
        connected = plain.net.tables[table.name][in_other_area]
        live = equipment["in_service"] & live_points(topology)[bus_rows(plain.net, connected)]
        drawn_mw = _drawn_mw(table.name, equipment, plain.vm_pu(connected["bus"])) * live
        reduction.move_exports(equipment["area"], equipment["bus"], drawn_mw)
        message = (
            "it will count in the area of its bus and not in area {area}, "
            "so the scheduled exports of both change by its stored MW"
        )
        reduction.approximate(table, in_other_area, message, "area")
        table["area"][in_other_area] = 0


def _drawn_mw(kind: str, equipment: Table, vm_pu: Floats) -> Floats:
    if kind == "generators":
        return np.asarray(-equipment["p_mw"])
    if kind != "loads":
        return np.asarray(equipment["g_mw"] * vm_pu**2)
    constant_mw = equipment["p_mw"] - equipment["distributed_p_mw"] * equipment["distributed_in_service"]
    return np.asarray(
        constant_mw + equipment["current_p_mw"] * vm_pu + equipment["admittance_p_mw"] * vm_pu**2
    )


def reduce_plants(reduction: Reduction) -> None:
    """Replace the reactive controls and limits of generators that the format lacks."""
    _give_swings_a_generator(reduction)
    _limits_from_curves(reduction)
    _limits_from_wind_modes(reduction)
    fixed = _fix_outputs(reduction)
    _regulate_locally(reduction, fixed)
    _align_plants(reduction)
    units = reduction.net.generators
    rows = (peek(units, "q_limits") == "unlimited") & reduction.unsupported(
        reduction.capabilities.unlimited_q, units
    )
    if reduction.approximate(units, rows, "limits that are not enforced become infinite", "q_limits"):
        units["q_max_mvar"][rows], units["q_min_mvar"][rows], units["q_limits"][rows] = (
            np.inf,
            -np.inf,
            "given",
        )


def widen_limits_to_fixed_outputs(net: Network, report: Report) -> None:
    """For a program that enforces the reactive limits of every unit, even of one that holds no voltage."""
    units = net.generators
    if "q_limits" not in net.settings.controls:
        return
    fixed = (peek(units, "q_control") == "fixed") | (at_buses(net, "kind", peek(units, "bus")) == "load")
    message = (
        "the fixed output of the generator at bus {bus} is beyond this limit, so the limit is moved to it"
    )
    for column, sign in (("q_max_mvar", 1), ("q_min_mvar", -1)):
        beyond = (
            fixed & peek(units, "in_service") & (sign * (peek(units, "q_mvar") - peek(units, column)) > 0)
        )
        report.rows(APPROXIMATED, units, beyond, message, column)
        units[column][beyond] = units["q_mvar"][beyond]


def _give_swings_a_generator(reduction: Reduction) -> None:
    buses, units = reduction.net.buses, reduction.net.generators
    rows = peek(buses, "kind") == "swing"
    rows[rows] = ~sorting.isin(peek(buses, "number")[rows], peek(units, "bus")[peek(units, "in_service")])
    if reduction.approximate(
        buses, rows, "the swing bus {number} gets a generator that holds its stored voltage"
    ):
        numbers = buses["number"][rows]
        add_rows(
            units,
            buses[rows],
            bus=numbers,
            id=fresh_ids(units, numbers, "S"),
            v_set_pu=reduction.vm_pu(numbers),
        )
        note_added(reduction.net, units[len(units) - len(numbers) :])


def _limits_from_curves(reduction: Reduction) -> None:
    """Replace each capability curve by its reactive limits, interpolated at the stored MW."""
    units, curves = reduction.net.generators, reduction.net.capability_curves
    if reduction.capabilities.capability_curves or not len(curves):
        return
    rows = peek(units, "q_limits") == "curve"
    reduction.approximate(
        units, rows, "the capability curve becomes its limits at the stored output", "q_limits"
    )
    points: dict[tuple[int, str], list[int]] = {}
    for point, unit in enumerate(zip(curves["bus"].tolist(), curves["id"].tolist(), strict=True)):
        points.setdefault(unit, []).append(point)
    for row in np.flatnonzero(rows):
        if curve := points.get((units["bus"][row], units["id"][row])):
            curve.sort(key=curves["p_mw"].__getitem__)
            for limit in ("q_max_mvar", "q_min_mvar"):
                units[limit][row] = np.interp(units["p_mw"][row], curves["p_mw"][curve], curves[limit][curve])
    units["q_limits"][rows] = "given"
    if not reduction.capabilities.curves_beside:
        # A curve that is not in use stays, so that the writer reports it as dropped.
        in_use = [units["bus"][rows], units["id"][rows]]
        curves.remove(matching_rows([curves["bus"], curves["id"]], in_use) >= 0)


def _limits_from_wind_modes(reduction: Reduction) -> None:
    """Replace wind control modes by limits or a fixed output: Q = P sqrt(1 - pf^2) / pf."""
    units = reduction.net.generators
    mode = peek(units, "wind_mode").copy()
    if reduction.capabilities.wind_modes or not reduction.approximate(
        units, mode != "none", "the wind control mode becomes plain reactive limits", "wind_mode"
    ):
        return
    power_factor = np.where(units["power_factor"] == 0, 1.0, units["power_factor"].clip(-1, 1))
    q_mvar = units["p_mw"] * np.sqrt(1 - power_factor**2) / power_factor
    rows = mode == "power_factor_limits"
    units["q_max_mvar"][rows], units["q_min_mvar"][rows] = np.abs(q_mvar[rows]), -np.abs(q_mvar[rows])
    units["q_mvar"] = np.where(mode == "power_factor", q_mvar, units["q_mvar"])
    units["q_control"][(mode == "power_factor") | (mode == "infeed")] = "fixed"
    units["wind_mode"], units["power_factor"] = "none", 1.0
    _enforce_given_limits(reduction, rows)


def _enforce_given_limits(reduction: Reduction, rows: Bools) -> None:
    """Make these units follow their two reactive limits. A curve in a companion file would replace those."""
    units, curves = reduction.net.generators, reduction.net.capability_curves
    units["q_limits"][rows] = "given"
    if reduction.capabilities.curves_beside and len(curves):
        theirs = matching_rows([curves["bus"], curves["id"]], [units["bus"][rows], units["id"][rows]]) >= 0
        message = "the curve of the generator at bus {bus} is left out, as it would replace its new limits"
        reduction.report.rows(DROPPED, curves, theirs, message)
        curves.remove(theirs)


def _fix_outputs(reduction: Reduction) -> Bools:
    """Turn unsupported band and droop control into a fixed Mvar output, and that into equal limits.

    Returns the units that get equal limits.
    """
    net, capabilities, units = reduction.net, reduction.capabilities, reduction.net.generators
    control = peek(units, "q_control")
    band = (control == "band") & reduction.unsupported(capabilities.voltage_band, units)
    droop = (peek(units, "droop") != "") & (not capabilities.droop)
    if droop.any():
        active = peek(net.voltage_droops, "name")[peek(net.voltage_droops, "in_service")].tolist()
        droop &= np.array([name in active for name in peek(units, "droop").tolist()])
        droop &= at_buses(net, "kind", units["bus"]) != "swing"  # There a unit holds its set point.
    if reduction.approximate(units, band | droop, "its reactive output is fixed as stored", "q_control"):
        units["q_control"][band | droop], units["droop"][droop] = "fixed", ""
        units["band_max_pu"][band], units["band_min_pu"][band] = np.inf, 0.0
    rows = (peek(units, "q_control") == "fixed") & reduction.unsupported(capabilities.fixed_q, units)
    if reduction.approximate(units, rows, "a fixed reactive output becomes equal limits", "q_control"):
        _share_set_points(reduction, rows)
        units["q_max_mvar"][rows] = units["q_min_mvar"][rows] = units["q_mvar"][rows]
        units["q_control"][rows] = "voltage"
        units["wind_mode"][rows & (units["wind_mode"] == "power_factor_limits")] = "limits"
        _enforce_given_limits(reduction, rows)
    return np.asarray(rows)


def _regulating(units: Table) -> Bools:
    """The units in service whose Mvar follow a voltage."""
    regulating = peek(units, "in_service") & (peek(units, "q_control") == "voltage")
    return np.asarray(regulating & ~sorting.isin(peek(units, "wind_mode"), ("power_factor", "infeed")))


def _bus_sections(net: Network, points: Ints) -> Ints:
    """The bus section of each point. The regulating units of one section make a plant."""
    return Topology(net).bus_section[points] if len(net.nodes) else points


def _share_set_points(reduction: Reduction, fixed: Bools) -> None:
    """Give each fixed unit the voltage settings of a regulating unit at its bus, if there is one.

    A reader may take a plant's set point from any of its units, so they must all agree.
    """
    units = reduction.net.generators
    points = Points(reduction.net, reduction.report)
    at = _bus_sections(reduction.net, points.of(units, "generator"))
    regulating = np.flatnonzero(_regulating(units))
    regulating = regulating[sorting.argsort(peek(units, "droop")[regulating] == "", kind="stable")]
    leader = np.full(len(points), -1)
    leader[at[regulating]] = regulating
    leaders = leader[at[fixed]]
    alone: dict[str, Any] = {
        "v_set_pu": _terminal_vm_pu(reduction)[fixed],
        "regulated_bus": NO_BUS,
        "q_share_percent": 100.0,
    }
    for column, own in alone.items():
        units[column][fixed] = np.where(leaders >= 0, units[column][leaders], own)
    nodes = peek(units, "regulated_node").copy()
    nodes[fixed] = np.where(leaders >= 0, nodes[leaders], nodes[fixed])
    message = "the fixed unit at bus {bus} gets the regulated node of its plant"
    if reduction.approximate(units, nodes != peek(units, "regulated_node"), message, "regulated_node"):
        units["regulated_node"] = nodes


def _terminal_vm_pu(reduction: Reduction) -> Floats:
    """The stored voltage of each generator. At a split bus, it is that of the generator's own section."""
    plain = flattened(reduction)
    return plain.vm_pu(peek(plain.net.generators, "bus"))


def _meets_terminal_limit(reduction: Reduction) -> Bools:
    """The units at or beyond a voltage limit of their bus, if only one format enforces it."""
    net, buses = reduction.net, peek(reduction.net.generators, "bus")
    alike = net.settings.terminal_voltage_limits == reduction.capabilities.terminal_voltage_limits
    angles = peek(net.buses, "va_deg")
    if alike or (angles == angles[:1]).all():  # Equal angles mean a flat start, not a solution.
        return np.zeros(len(buses), bool)
    low, vm, high = (at_buses(reduction.net, column, buses) for column in ("v_min_pu", "vm_pu", "v_max_pu"))
    return np.asarray((vm < low + _ON_LIMIT_PU) | ((vm > high - _ON_LIMIT_PU) & (high > 0)))


def _shares_differently(reduction: Reduction) -> Bools:
    """The units whose Mvar would change because only one format shares them net of local load."""
    net, angles = reduction.net, peek(reduction.net.buses, "va_deg")
    if net.settings.share_net_mvar == reduction.capabilities.share_net_mvar or (angles == angles[:1]).all():
        return np.zeros(len(net.generators), bool)
    return share_with_a_loaded_plant(net)


def _shares_with_fixed_output(net: Network, fixed: Bools) -> Bools:
    """The units of plants that regulate one bus together, if a fixed output has become part of one of them.

    That output would count in its plant's share of the Mvar.
    """
    units = net.generators
    if not fixed.any():
        return fixed
    regulating, plant, target = _regulating(units), bus_rows(net, units), regulated_rows(net, units)
    moving = regulating & ~fixed
    targets, plants = sorting.unique(
        sorting.unique([target[moving], plant[moving]], axis=1)[0], return_counts=True
    )
    with_fixed = target[regulating & fixed & sorting.isin(plant, plant[moving])]
    return sorting.isin(target, sorting.intersect1d(targets[plants > 1], with_fixed))


def _regulate_locally(reduction: Reduction, fixed: Bools) -> None:
    """Make units hold their own stored voltage where remote regulation would change the solution."""
    units = reduction.net.generators
    regulated = peek(units, "regulated_bus")
    rows = reduction.unsupported(reduction.capabilities.remote_regulation, units) | _meets_terminal_limit(
        reduction
    )
    rows |= _shares_differently(reduction) | _shares_with_fixed_output(reduction.net, fixed)
    rows &= regulated != NO_BUS
    # A plant that comes to hold its own bus would share it with those that regulate it from elsewhere.
    own, is_remote = peek(units, "bus"), (regulated != NO_BUS) & (regulated != peek(units, "bus"))
    moving = is_remote & _regulating(units)
    while (sharing := is_remote & ~rows & sorting.isin(regulated, own[rows & moving])).any():
        rows |= sharing
    remote = rows & is_remote
    if reduction.approximate(
        units, remote, "the generator holds its own stored voltage, not bus {regulated_bus}", "regulated_bus"
    ):
        units["v_set_pu"][remote] = _terminal_vm_pu(reduction)[remote]
    if rows.any():
        units["regulated_bus"][rows] = NO_BUS


def _align_plants(reduction: Reduction) -> None:
    """Give all the units of a plant the voltage settings that it is solved with, if the format has one set.

    Those are the settings of the last unit that regulates, except that a plant holds its own bus if any of
    its regulating units does. Units on droop control have settings of their own.
    """
    units = reduction.net.generators
    if not reduction.capabilities.one_set_point or not len(units):
        return
    points = Points(reduction.net, reduction.report)
    plant, wanted = points.of(units, "generator"), points.regulated(units)
    plant, wanted = _bus_sections(reduction.net, np.array([plant, np.where(wanted >= 0, wanted, plant)]))
    rows, in_plant = np.arange(len(units)), peek(units, "droop") == ""
    regulating = _regulating(units)

    def leaders(rank: Ints) -> Ints:
        """For each unit, the last of those with the highest rank in its plant."""
        order, leader = sorting.lexsort((rank, in_plant)), np.zeros(len(points), np.int64)
        leader[plant[order]] = order
        return np.where(in_plant, leader[plant], rows)

    last, chooser = leaders(regulating * 1), leaders(regulating * (1 + (wanted == plant)))
    message = "the units at bus {bus} form one plant, so this one gets the setting that the plant follows"
    for column in ("v_set_pu", "q_share_percent"):
        values = peek(units, column)
        if reduction.approximate(units, values != values[last], message, column):
            units[column] = values[last]
    if reduction.approximate(units, differs := wanted != wanted[chooser], message, "regulated_bus"):
        for column in ("regulated_bus", "regulated_node"):
            units[column][differs] = units[column][chooser[differs]]
