"""The rules that BPA's program has for a whole case, beyond the layout of its cards.

The program aborts unless every AC island has exactly one BS bus, every bus has an AC branch, every area has
an AC tie line, and every tap is within 40% of its base voltage. ``follow_program_rules`` changes a reduced
network so that it meets these rules and keeps its stored solution. ``report_program_limits`` warns of what
cannot be changed, such as a case that is larger than the program's arrays.

The rules and sizes are those of the program's source. They are not applied to PSD-BPA, whose own are unknown.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.core.diagnostics import DROPPED, Code, Place, Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import pair
from pfkit.formats.common.queries import bus_rows, pair_keys, system_rows
from pfkit.formats.ipf.columns import shifts_phase
from pfkit.formats.ipf.emitting.capabilities import regulating_units
from pfkit.formats.ipf.lowering.branch_cards import HIGHEST_RATIO, LOWEST_RATIO, is_bus_tie
from pfkit.formats.reduction.capabilities import Capabilities, Reduction
from pfkit.network.graph import components
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import SCHEMA

BEYOND_PROGRAM = Code(
    "beyond-program", "warning", "A written deck is valid, but BPA's program will refuse or misread it."
)

_RATIO_MARGIN = 1e-3  # Keeps a ratio inside its range after it is rounded to five digits.
_STUB_X_PU = 0.1
# From this angle on, the program starts its iteration with the phase shifter as an ideal bus tie.
_IDEAL_SHIFT_DEG = 10.0
_WIDEST_SHIFT_DEG = 120.0


def follow_program_rules(net: Network, report: Report) -> None:
    """Change a network that has been reduced to IPF's cards, so that BPA's program accepts it."""
    reduction = Reduction(net, Capabilities(), report)
    for step in (
        _keep_one_swing_per_island,
        _merge_areas_without_ties,
        _connect_lone_buses,
        _separate_phase_shifters,
        _centre_ratios,
        _state_limits_of_curves,
    ):
        step(reduction)


def _branch_ends(net: Network) -> tuple[Ints, Ints]:
    """The bus rows at the two ends of the lines and transformers that join different buses."""
    first, second = (
        np.concatenate([bus_rows(net, table, end) for table in (net.lines, net.transformers)])
        for end in ("from_bus", "to_bus")
    )
    return first[first != second], second[first != second]


def _islands(net: Network) -> Ints:
    return components(len(net.buses), *_branch_ends(net))


def _in_dead_island(net: Network) -> Bools:
    island = _islands(net)
    return ~sorting.isin(island, island[peek(net.buses, "kind") == "swing"])


def _keep_one_swing_per_island(reduction: Reduction) -> None:
    """Turn every swing bus after the first of its island into a plant without reactive limits."""
    net, units = reduction.net, reduction.net.generators
    extra = peek(net.buses, "kind") == "swing"
    extra[extra] = occurrences(_islands(net)[extra]) > 0
    message = "BPA's program takes one swing bus in an island, so bus {number} holds its MW and not its angle"
    if reduction.approximate(net.buses, extra, message, "kind"):
        net.buses["kind"][extra] = "generator"
        rows = extra[bus_rows(net, units)]
        units["q_limits"][rows], units["q_control"][rows] = "unlimited", "voltage"


def _merge_areas_without_ties(reduction: Reduction) -> None:
    """Join each area that has no AC tie line to another, or drop all the areas if none has one.

    Every zone must be in an area, so such an area cannot just be left out. It joins the area of a swing bus
    if it can, because the export of that area is whatever the others leave over.
    """
    net, areas, area = reduction.net, reduction.net.areas, peek(reduction.net.buses, "area")
    first, second = _branch_ends(net)
    ties = area[first] != area[second]
    tied = sorting.isin(area, area[np.append(first[ties], second[ties])])
    if tied.all():
        return
    gone = sorting.unique(area[~tied])
    merged = sorting.isin(peek(areas, "number"), gone)
    reason = "area {number} has no AC tie line, which BPA's program refuses"
    if tied.any():
        host = area[np.argmax(tied * (1 + (peek(net.buses, "kind") == "swing")))]
        reduction.approximate(areas, merged, f"{reason}, so it becomes part of area {host}")
        areas["export_mw"][areas["number"] == host] += areas["export_mw"][merged].sum()
    else:
        host = SCHEMA["buses"]["area"].default
        merged[:] = True
        reduction.report.rows(DROPPED, areas, merged, f"{reason}, so it gets no A card")
    message = f"the area of bus {{number}} has no AC tie line, so the bus will be read as in area {host}"
    reduction.report.rows(DROPPED, net.buses, ~tied & (area != host), message, "area")
    net.buses["area"][~tied] = host
    areas.remove(merged)
    transfers = net.transfers
    for end in ("from_area", "to_area"):
        transfers[end][sorting.isin(transfers[end], gone)] = host
    inside = transfers["from_area"] == transfers["to_area"]
    reduction.report.rows(DROPPED, transfers, inside, "both ends of the transfer are in one written area")
    transfers.remove(inside)


def _connect_lone_buses(reduction: Reduction) -> None:
    """Give each bus without an AC branch a line to a new, empty bus. No current flows in that line."""
    net = reduction.net
    lone = ~sorting.isin(np.arange(len(net.buses)), np.concatenate(_branch_ends(net)))
    message = "BPA's program refuses a bus without an AC branch, so bus {number} gets a line to an empty bus"
    if reduction.approximate(net.buses, lone, message):
        buses = net.buses[lone]
        ends = reduction.add_buses(buses, buses["number"], reduction.voltages(buses["number"]), "END")
        add_rows(net.lines, buses, from_bus=buses["number"].copy(), to_bus=ends, x_pu=_STUB_X_PU)


def _beside_other_branches(net: Network) -> Bools:
    """Mark the phase shifters that the program starts as bus ties, and that have an L, E or T in parallel."""
    table, shifter = net.transformers, shifts_phase(net.transformers)
    of_lines, of_transformers = (
        pair_keys(bus_rows(net, branches, "from_bus"), bus_rows(net, branches, "to_bus"))
        for branches in (net.lines, table)
    )
    ideal = (np.abs(peek(table, "w1_angle_deg")) >= _IDEAL_SHIFT_DEG) | (peek(table, "w1_control") != "none")
    ideal &= peek(table, "section") == 0
    parallel = sorting.isin(of_transformers, np.append(of_lines, of_transformers[~shifter]))
    return np.asarray(shifter & ideal & parallel)


def _separate_phase_shifters(reduction: Reduction) -> None:
    """Add a bus in the middle of each phase shifter that has another kind of branch in parallel.

    Each half has half of the impedance, so the voltage there is the mean of those behind the two ratios. The
    first half keeps the angle and the control, and the second takes the ratio of winding 2.
    """
    net, table = reduction.net, reduction.net.transformers
    rows = _beside_other_branches(net)
    message = (
        "BPA's program refuses a branch in parallel with a phase shifter, so the shifter gets a middle bus"
    )
    if not reduction.approximate(table, rows, message):
        return
    old = table[rows]
    tap = old["w1_ratio_pu"] * np.exp(1j * np.radians(old["w1_angle_deg"]))
    inner = reduction.voltages(old["from_bus"]) / tap, reduction.voltages(old["to_bus"]) / old["w2_ratio_pu"]
    middle = reduction.add_buses(old, old["from_bus"], (inner[0] + inner[1]) / 2, "MID")
    for end in ("from", "to"):
        shunt_mva = pair(old, f"{end}_g_pu", f"{end}_b_pu") * net.base_mva
        used = shunt_mva != 0
        reduction.add_shunts(old[used], f"{end}_bus", shunt_mva[used], "M")
        table[f"{end}_g_pu"][rows] = table[f"{end}_b_pu"][rows] = 0
    halves = {name: old[name] / 2 for name in ("r_pu", "x_pu")}
    for name, values in (halves | {"to_bus": middle, "w2_ratio_pu": 1.0}).items():
        table[name][rows] = values
    kept = {
        name: old[name].copy() for name in ("to_bus", "circuit", "w2_ratio_pu", "from_loss_share", "owner1")
    }
    add_rows(table, old, from_bus=middle, **halves, **kept)


def _ratio_is_refused(ratio: Floats) -> Bools:
    return (ratio < LOWEST_RATIO + _RATIO_MARGIN) | (ratio > HIGHEST_RATIO - _RATIO_MARGIN)


def _centre_ratios(reduction: Reduction) -> None:
    """Scale both ratios of a transformer so that their mean is 1, if either is too far from 1.

    The admittances depend on z t1^2, z t1 t2 and z t2^2. They stay the same when both ratios are multiplied
    by k and the impedance z is divided by k^2.
    """
    table = reduction.net.transformers
    t1, t2 = peek(table, "w1_ratio_pu"), peek(table, "w2_ratio_pu")
    k = 2 / (t1 + t2)
    rows = (_ratio_is_refused(t1) | _ratio_is_refused(t2)) & ~_ratio_is_refused(k * t1) & ~shifts_phase(table)
    message = "BPA's program refuses a tap 40% from its base kV, so both taps and the impedance are rescaled"
    if reduction.approximate(table, rows, message, "w1_ratio_pu"):
        for winding in ("w1", "w2"):
            for name in ("ratio_pu", "ratio_min_pu", "ratio_max_pu", "ratio_step_pu"):
                if name == "ratio_pu" or (peek(table, f"{winding}_control")[rows] != "none").any():
                    table[f"{winding}_{name}"][rows] *= k[rows]
        for name in ("r_pu", "x_pu"):
            table[name][rows] /= k[rows] ** 2


def _state_limits_of_curves(reduction: Reduction) -> None:
    """Put the limits of each capability curve at the stored MW on the bus card, as the program uses those.

    A plant that has a curve is alone at its bus. A deck keeps the limits that its author gave it.
    """
    net, units, curves = reduction.net, reduction.net.generators, reduction.net.capability_curves
    rows = (peek(units, "q_limits") == "curve") & sorting.isin(peek(units, "bus"), peek(curves, "bus"))
    message = "BPA's program does not interpolate a curve, so the bus card gets its limits at the stored MW"
    if net.format == "ipf" or not reduction.approximate(units, rows, message, "q_limits"):
        return
    curves = curves[sorting.argsort(curves["p_mw"], kind="stable")]
    for row in np.flatnonzero(rows):
        own = curves["bus"] == units["bus"][row]
        for limit in ("q_max_mvar", "q_min_mvar"):
            units[limit][row] = np.interp(units["p_mw"][row], curves["p_mw"][own], curves[limit][own])


def report_program_limits(net: Network, cards: Mapping[str, Table], report: Report) -> None:
    """Warn of whatever in the written cards BPA's program will refuse or misread."""
    for what, count, most in _sizes(net, cards):
        if count > most:
            message = f"the deck has {count} {what}, and BPA's program takes at most {most}"
            report.add(BEYOND_PROGRAM, message, Place())
    table, shifter = net.transformers, shifts_phase(net.transformers)
    t1, t2 = peek(table, "w1_ratio_pu"), peek(table, "w2_ratio_pu")
    far = np.where(shifter, _ratio_is_refused(t2 / t1), _ratio_is_refused(t1) | _ratio_is_refused(t2))
    message = "BPA's program does not take a tap 40% from its base kV; check the base voltages of the buses"
    report.rows(BEYOND_PROGRAM, table, far, message, "w1_ratio_pu")
    wide = np.abs(peek(table, "w1_angle_deg")) > _WIDEST_SHIFT_DEG
    message = (
        "BPA's program may not converge with a phase shift of {w1_angle_deg:g} degrees; its limit is 120"
    )
    report.rows(BEYOND_PROGRAM, table, wide, message, "w1_angle_deg")
    message = (
        "BPA's program may leave this shunt on a wrong step, because a bus tie joins bus {bus} to a plant"
    )
    report.rows(BEYOND_PROGRAM, net.switched_shunts, _steps_beside_a_plant(net), message)
    message = "bus {number} is in an island without a swing bus, which BPA's program refuses; give it one"
    report.rows(BEYOND_PROGRAM, net.buses, _in_dead_island(net), message, "kind")


def _steps_beside_a_plant(net: Network) -> Bools:
    """Mark the stepped shunts that bus ties join to a plant which holds a voltage."""
    tables, shunts = (net.lines, net.transformers), net.switched_shunts
    ties = np.concatenate([is_bus_tie(peek(table, "r_pu"), peek(table, "x_pu")) for table in tables])
    first, second = (
        np.concatenate([bus_rows(net, table, end) for table in tables])[ties]
        for end in ("from_bus", "to_bus")
    )
    group = components(len(net.buses), first, second)
    held = group[bus_rows(net, net.generators)[regulating_units(net)]]
    return np.asarray(
        (peek(shunts, "mode") != "with_plant") & sorting.isin(group[bus_rows(net, shunts)], held)
    )


def _sizes(net: Network, cards: Mapping[str, Table]) -> list[tuple[str, int, int]]:
    """Each thing that the program has an array for: its name, its count in the deck, and the array's size."""

    def count(*kinds: str) -> int:
        return sum(len(cards[kind]) for kind in kinds if kind in cards)

    def buses_of(subtypes: str) -> int:
        return int(sorting.isin(cards["bus"]["subtype"], list(subtypes)).sum())

    first, second = _branch_ends(net)
    area = peek(net.buses, "area")
    in_dc_systems = np.bincount(system_rows(net, net.dc_buses), minlength=1)
    return [
        ("buses", count("bus", "swing_bus", "dc_bus", "multi_dc_bus"), 13000),
        ("BS buses", count("swing_bus"), 10),
        ("BG, BQ, BV and BX buses", buses_of("GQVX"), 2600),
        ("BG and BX buses", buses_of("GX"), 1300),
        ("X cards", count("switched_reactance"), 812),
        ("+ cards", count("continuation"), 8666),
        ("branch cards", count("line", "equivalent", "transformer", "regulator", "series_regulator"), 32500),
        ("R cards", count("regulator"), 3250),
        ("phase shifters", int(shifts_phase(net.transformers).sum()), 325),
        ("areas", count("area"), 100),
        ("tie lines between areas", int((area[first] != area[second]).sum()) * bool(count("area")), 3250),
        ("DC systems", len(net.dc_systems), 15),
        ("buses in one DC system", int(in_dc_systems.max()), 10),
        ("BM buses", count("multi_dc_bus"), 50),
    ]
