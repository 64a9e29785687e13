"""Reduction steps for transformers. The equivalents are exact at the present taps.

The model has an ideal transformer t = ratio * exp(j angle) at each winding, with the impedance between them.
Three windings form a star, whose legs follow from the impedances between pairs of windings:

    Z1 = (Z12 + Z31 - Z23) / 2, and likewise for Z2 and Z3

The one approximation is that a leg of almost no impedance gets the format's smallest reactance.
"""

import re
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import not_default, pair, set_pair
from pfkit.formats.common.queries import POSITIVE_PAIRS, at_buses, has_tertiary, pair_impedances, pairs_of
from pfkit.formats.reduction.capabilities import Reduction
from pfkit.network.admittance import correction_factors, star_legs
from pfkit.network.identity import copy_terminals, redirect_to_legs
from pfkit.network.model import add_rows
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.sequence import ZERO_PAIRS

_CARRIED_TO_LEGS = re.compile(
    r"w\d_.*|\w+_bus|star_.*|[rx]\d*_pu|(from|to)_[gb]_pu|in_service|circuit|name|owner.*"
    r"|unmetered_winding"
)


def _by_winding(table: Table, column: str) -> Any:
    return np.array([peek(table, f"{winding}_{column}") for winding in WINDINGS])


def apply_corrections(reduction: Reduction) -> None:
    """Multiply impedances by their correction factors at the present taps, and drop the tables.

    This is done where the format cannot represent a table, for transformers that will be split into three,
    and for those whose second angle will be folded into the first, at which a table would then be read.
    """
    net, table = reduction.net, reduction.net.transformers
    if not any(column.endswith("correction_table") for column in filled_columns(table)):
        return
    three = has_tertiary(table)
    by_pairs = peek(table, "corrected") == "pairs"
    split = three & reduction.unsupported(reduction.capabilities.three_windings, table)
    folded = ~three & (peek(table, "w2_angle_deg") != 0)
    folded &= reduction.unsupported(reduction.capabilities.second_angle, table)
    rows = reduction.unsupported(reduction.capabilities.correction_tables, table) | split | folded
    in_use = _by_winding(table, "correction_table")
    rows &= in_use.any(axis=0)
    if reduction.approximate(
        table, rows, "the impedance is corrected once, for the present tap", "w1_correction_table"
    ):
        ratios, angles = _by_winding(table, "ratio_pu"), _by_winding(table, "angle_deg")
        factors = correction_factors(net, ratios, angles, reduction.report)
        for names in (POSITIVE_PAIRS, ZERO_PAIRS) if "x0_pu" in filled_columns(table) else (POSITIVE_PAIRS,):
            pairs = pair_impedances(table, names)
            legs = star_legs(pairs) * factors
            corrected = np.where(by_pairs, pairs * factors, pairs_of(legs))
            corrected[:, ~three] = (pairs * factors[0] * factors[1])[:, ~three]
            for columns, impedance in zip(names, corrected, strict=True):
                known = rows & ~np.isnan(impedance)
                set_pair(table, *columns, known, impedance[known])
        for winding in WINDINGS:
            table[f"{winding}_correction_table"][rows] = 0
    if reduction.capabilities.correction_tables is False:
        # A table that is not in use stays, so that the writer reports it as dropped.
        points = net.impedance_corrections
        points.remove(sorting.isin(peek(points, "number"), in_use.ravel()))


def list_star_points(reduction: Reduction) -> None:
    """Add a bus for each star point, if the format requires one."""
    if reduction.capabilities.listed_star_points:
        _add_star_buses(reduction, has_tertiary(reduction.net.transformers))


def _add_star_buses(reduction: Reduction, rows: Bools) -> None:
    table = reduction.net.transformers
    rows = rows & (peek(table, "star_bus") == NO_BUS)
    if reduction.approximate(table, rows, "the star point becomes a bus", "star_bus"):
        stars = table[rows]
        isolated = [at_buses(reduction.net, "kind", stars[column]) == "isolated" for column in WINDING_BUSES]
        closed = _by_winding(stars, "in_service") & stars["in_service"] & ~np.array(isolated)
        kind = np.where(closed.any(axis=0), "load", "isolated")
        voltages = _star_voltages(reduction, stars, closed)
        # The legs are metered at their outer ends, so the area of the star bus takes their losses.
        place = {name: at_buses(reduction.net, name, _unmetered_buses(stars)) for name in ("area", "zone")}
        table["star_bus"][rows] = reduction.add_buses(
            stars, stars["from_bus"], voltages, "STAR", kind=kind, **place
        )


def _unmetered_buses(stars: Table) -> Array:
    """The bus of the winding whose area takes each transformer's losses."""
    winding = peek(stars, "unmetered_winding").clip(1, 3)
    return np.asarray(np.choose(winding - 1, [stars[end] for end in WINDING_BUSES]))


def _star_voltages(reduction: Reduction, stars: Table, closed: Bools) -> Complexes:
    """The voltage of each star point, at which the currents of the closed legs sum to zero.

    V = sum(Y_k V_k / t_k) / sum(Y_k)
    """
    taps = _by_winding(stars, "ratio_pu") * np.exp(1j * np.radians(_by_winding(stars, "angle_deg")))
    inner = np.array([reduction.voltages(stars[column]) for column in WINDING_BUSES]) / taps
    admittances = closed / _legs(reduction, stars)
    total = admittances.sum(axis=0)
    weighted = (admittances * inner).sum(axis=0) / np.where(total != 0, total, 1)
    return np.asarray(np.where(total != 0, weighted, inner[0]))


def _legs(reduction: Reduction, stars: Table) -> Complexes:
    """The impedances of the three legs. One smaller than ``tie_x_pu`` is replaced by that reactance."""
    legs, least = star_legs(pair_impedances(stars)), reduction.capabilities.tie_x_pu
    return np.where(np.abs(legs) < least, 1j * least, legs)


def split_three_windings(reduction: Reduction) -> None:
    """Replace each unsupported three-winding transformer by three that meet at a star bus."""
    table = reduction.net.transformers
    rows = has_tertiary(table) & reduction.unsupported(reduction.capabilities.three_windings, table)
    if not reduction.approximate(
        table, rows, "the transformer becomes three with two windings each", "tertiary_bus"
    ):
        return
    _add_star_buses(reduction, rows)
    stars = table[rows]
    redirect_to_legs(reduction.net, stars)
    _report_lost_with_star(stars, reduction.report)
    own, wanted = (at_buses(reduction.net, "area", at) for at in (stars["star_bus"], _unmetered_buses(stars)))
    message = "the losses of the transformer will count in the area of its star bus {star_bus}"
    reduction.report.rows(DROPPED, stars, own != wanted, message, "unmetered_winding")
    end_shunts = (
        pair(stars, "from_g_pu", "from_b_pu"),
        pair(stars, "to_g_pu", "to_b_pu"),
        np.zeros(len(stars)),
    )
    legs, zero_legs = _legs(reduction, stars), _zero_legs(stars)
    for k, winding in enumerate(WINDINGS):
        columns = _leg_columns(stars, winding)
        if not np.isnan(zero_legs[k]).all():
            columns |= {"r0_pu": zero_legs[k].real, "x0_pu": zero_legs[k].imag}
        add_rows(
            table,
            stars,
            from_bus=stars[WINDING_BUSES[k]].copy(),
            to_bus=stars["star_bus"].copy(),
            in_service=stars["in_service"] & stars[f"{winding}_in_service"],
            r_pu=legs[k].real,
            x_pu=legs[k].imag,
            from_g_pu=end_shunts[k].real,
            from_b_pu=end_shunts[k].imag,
            **columns,
        )
        copy_terminals(reduction.net, stars, WINDING_BUSES[k], table[len(table) - len(stars) :], "from_bus")
    reduction.remove(table, np.pad(rows, (0, len(table) - len(rows))))


def _leg_columns(stars: Table, winding: str) -> dict[str, Array]:
    """A winding's own columns as those of winding 1, and the labels that the three legs share."""
    columns = {}
    for name in filled_columns(stars):
        own = name.removeprefix(f"{winding}_")
        if name.startswith(("circuit", "name", "owner")):
            columns[name] = stars[name].copy()
        elif own != name and not own.startswith(("in_service", "w3_")):
            columns[f"w1_{own}"] = stars[name].copy()
    if "w1_connection" in columns:  # A grounded wye at the star bus blocks no zero-sequence current.
        columns["w2_connection"] = np.where(columns["w1_connection"] == "unknown", "unknown", "grounded_wye")
    return columns


def _zero_legs(stars: Table) -> Complexes:
    """The zero-sequence legs. Where only some pairs have that impedance, the others use the positive one."""
    zero = pair_impedances(stars, ZERO_PAIRS)
    lacking = np.isnan(zero)
    return star_legs(np.where(lacking & ~lacking.all(axis=0), pair_impedances(stars), zero))


def _report_lost_with_star(stars: Table, report: Report) -> None:
    for column in filled_columns(stars):
        if not _CARRIED_TO_LEGS.fullmatch(column):
            report.rows(
                DROPPED,
                stars,
                not_default(stars, column),
                "this value is lost when the transformer is split into three",
                column,
            )


def move_charging(reduction: Reduction) -> None:
    """Turn a transformer's charging B into end shunts outside its ratios: B / (2 ratio^2) at each end."""
    table = reduction.net.transformers
    rows = (peek(table, "charging_pu") != 0) & ~has_tertiary(table)  # Three windings have no charging.
    rows &= reduction.unsupported(reduction.capabilities.transformer_charging, table)
    if reduction.approximate(
        table, rows, "the transformer's charging becomes shunts at its two ends", "charging_pu"
    ):
        half = table["charging_pu"][rows] / 2
        table["from_b_pu"][rows] += half / table["w1_ratio_pu"][rows] ** 2
        table["to_b_pu"][rows] += half / table["w2_ratio_pu"][rows] ** 2
        table["charging_pu"][rows] = 0


def fold_second_winding(reduction: Reduction) -> None:
    """Move the angle and ratio of winding 2 into winding 1, for a format with one tap.

        angle1 -> angle1 - angle2     ratio1 -> ratio1 / ratio2
        Z -> Z * ratio2^2             B -> B / ratio2^2

    The tap limits and step move with the tap.
    """
    table, capabilities = reduction.net.transformers, reduction.capabilities
    two = ~has_tertiary(table)
    rows = two & (peek(table, "w2_angle_deg") != 0) & reduction.unsupported(capabilities.second_angle, table)
    if reduction.approximate(
        table, rows, "the angle of winding 2 is taken into that of winding 1", "w2_angle_deg"
    ):
        for column in ("w1_angle_deg", "w1_angle_max_deg", "w1_angle_min_deg", "w2_angle_deg"):
            if column in filled_columns(table) or column == "w1_angle_deg":
                table[column][rows] -= table["w2_angle_deg"][rows]
    rows = two & (peek(table, "w2_ratio_pu") != 1) & reduction.unsupported(capabilities.second_ratio, table)
    if reduction.approximate(
        table, rows, "the ratio of winding 2 is taken into that of winding 1", "w2_ratio_pu"
    ):
        second = table["w2_ratio_pu"][rows]
        powers = {column: 2 for columns in (POSITIVE_PAIRS[0], *ZERO_PAIRS) for column in columns}
        powers |= {"charging_pu": -2, "w2_ratio_pu": -1}
        powers |= {f"w1_ratio{part}_pu": -1 for part in ("", "_max", "_min", "_step")}
        # Default tap limits are not rescaled, unless a tap is under control and so uses them.
        moves = (peek(table, "w1_control")[rows] != "none").any()
        needed = {"w1_ratio_pu", *(("w1_ratio_max_pu", "w1_ratio_min_pu") if moves else ())}
        for column in powers.keys() & {*filled_columns(table), *needed}:
            table[column][rows] *= second ** powers[column]
        table["w2_ratio_pu"][rows] = 1


def put_control_first(reduction: Reduction) -> None:
    """Reverse two-winding transformers whose control is on winding 2, if only winding 1 can have one.

    The control is dropped if winding 1 has one too, or if the transformer is a section of a branch.
    """
    table, report = reduction.net.transformers, reduction.report
    if reduction.capabilities.second_control or "w2_control" not in filled_columns(table):
        return
    second = ~has_tertiary(table) & (table["w2_control"] != "none")
    reverse = second & (peek(table, "w1_control") == "none") & (peek(table, "section") == 0)
    report.rows(
        DROPPED, table, second & ~reverse, "only one of two windings can have a control", "w2_control"
    )
    report.rows(
        APPROXIMATED,
        table,
        reverse,
        "the transformer's ends are exchanged, to put the controlled tap on winding 1",
        "w2_control",
    )
    stems = {name[3:] for name in filled_columns(table) if name[:3] in ("w1_", "w2_") and "_rate" not in name}
    pairs = [
        (f"w1_{stem}", f"w2_{stem}") for stem in stems if f"w1_{stem}" in table and f"w2_{stem}" in table
    ]
    for first, other in (*pairs, *((f"from_{end}", f"to_{end}") for end in ("bus", "g_pu", "b_pu"))):
        table[first][reverse], table[other][reverse] = table[other][reverse], table[first][reverse]
    if {"angle_diff_min_deg", "angle_diff_max_deg"} & set(filled_columns(table)):
        low, high = table["angle_diff_min_deg"], table["angle_diff_max_deg"]
        low[reverse], high[reverse] = -high[reverse], -low[reverse]
    table["from_loss_share"][reverse] = 1 - table["from_loss_share"][reverse]
    sources = reverse & (peek(table, "current_spectrum") != "")
    table["source_winding"][sources] = 3 - table["source_winding"][sources]
    groups, inverse = sorting.unique(table["vector_group"][reverse], return_inverse=True)
    seen_from_other_end = np.array([_seen_from_other_end(g) for g in groups.tolist()], TEXT)
    table["vector_group"][reverse] = seen_from_other_end[inverse]


def _seen_from_other_end(vector_group: str) -> str:
    """The vector group of a reversed transformer: Dyn1 becomes YNd11.

    That of an autotransformer is the same from both ends.
    """
    parts = re.match(r"\s*([DYZ]N?)(\d{0,2})[\s,+]*([DYZ]N?)\s*(\d{0,2})(.*)", vector_group.upper())
    if not parts:
        return vector_group
    first, first_clock, second, clock, buried = parts.groups()
    new_clock = (int(first_clock or 0) - int(clock)) % 12 if clock else ""
    return f"{second}{first.lower()}{new_clock}{buried.lower()}"
