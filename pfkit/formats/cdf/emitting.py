"""Writes the IEEE Common Data Format: ``emit`` makes a new file, and ``update`` edits a parsed one.

The format has one load, shunt and plant at each bus, no status, and narrow fields. So ``emit`` first reduces
the network, and then fits bus numbers, areas, zones, names and circuit ids to their columns.
"""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_VALUE,
    DOES_NOT_FIT,
    DROPPED,
    RENAMED,
    ROUNDED,
    UNSUPPORTED,
    Report,
)
from pfkit.core.table import Table, origin_of, peek
from pfkit.formats.cdf import lowering
from pfkit.formats.cdf.lowering import (
    BLANK_HEADING,
    CONTROLS,
    RATINGS,
    has_plant,
    has_shifted_tap,
    is_transformer,
    is_voltage_band,
    lower_document,
    tap_fields,
)
from pfkit.formats.common.bus_branch import (
    BRANCH_KEY,
    at_unregulated_bus,
    branch_list,
    kept_column,
    regulated_sides,
    regulates_alone,
    regulating_buses,
    report_branches,
    totals_at_buses,
    written_kinds,
)
from pfkit.formats.common.field_values import codes_of
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    Entry,
    Rows,
    computed,
    emitted_fields,
    having,
    prefixed,
    same,
    tap_limits,
)
from pfkit.formats.common.queries import (
    SIDES,
    at_buses,
    bus_rows,
    pair_keys,
    regulates_remote_bus,
    repeated_rows,
)
from pfkit.formats.common.update import Counterparts, FieldUpdates
from pfkit.formats.meaning import Emitted
from pfkit.formats.reduction import (
    Capabilities,
    fit_bus_numbers,
    reduce_to,
    report_settings,
    report_unmapped,
    unique_names,
)
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, Settings
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document

WIDEST_LIMIT_MVAR = 99_999.0
HIGHEST_BUS, HIGHEST_AREA, HIGHEST_ZONE = 9999, 99, 999
_CIRCUITS = np.array(list("123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"), TEXT)

_BUS_DECIMALS = {"angle": 5, "load_mw": 7, "generation_mw": 6, "max_limit": 6, "min_limit": 6, "g": 6, "b": 6}

_BRANCH_DECIMALS = {"r": 8, "angle": 5, "min_tap": 5, "max_tap": 5, "min_limit": 5}

_DECIMALS = 5  # For `update`. With this many, every field that it sets fits without an exponent.
_WIDTHS = {"voltage": 6, "desired_voltage": 6, "ratio": 6, "angle": 7}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The title, bus, branch, loss zone, interchange and tie-line records of a network."""
    net = reduce_to(net, CAPABILITIES, report)
    fit_bus_numbers(net, 1, HIGHEST_BUS, report)
    renumber_groups(net, "area", net.areas, HIGHEST_AREA, report)
    renumber_groups(net, "zone", net.zones, HIGHEST_ZONE, report)
    report_unmapped(net, mapping(net), report)
    report_settings(net, Settings(controls=CONTROLS), report)
    net.buses["name"] = unique_names(net.buses, "name", 12, report, distinct=False)
    columns = [*BRANCH_KEY, "r_pu", "x_pu", "charging_pu", "from_loss_share"]
    branches = branch_list(net, columns, [*RATINGS.values()])
    records = {
        "title": _title(net),
        "bus": bus_records(net, report),
        "branch": branch_records(net, branches, report),
        "loss_zone": Table(emitted_fields(net.zones, lowering.ZONE)),
        "interchange": _areas(net),
    }
    records["tie_line"] = tie_records(net, branches, records["branch"]["circuit"], report)
    if revision != "comma":
        for name in RATINGS:
            records["branch"][name] = whole_where_possible(records["branch"][name])
        _number_records(records, on_cards=revision == "cards")
    return [Emitted(records)]


def mapping(net: Network) -> CaseMapping:
    """All that CDF holds of a reduced network. A bus has one load, shunt and plant, which have no id."""

    def regulates(units: Table) -> Bools:
        return regulating_buses(net)[bus_rows(net, units)]

    def of_type(*types: int) -> Rows:
        return lambda transformers: sorting.isin(_tap_types(transformers), types)

    def keeps_side(transformers: Table) -> Array:
        return np.asarray(of_type(lowering.VOLTAGE_TAP)(transformers) | ~regulates_remote_bus(transformers))

    branch: list[Entry] = [*lowering.BRANCH, *computed("circuit from_loss_share")]
    return {
        "buses": [*lowering.BUS, written_kinds(net), *computed("vm_pu va_deg")],
        "loads": lowering.BUS_LOAD,
        "shunts": computed("bus g_mw b_mvar"),
        "generators": [
            *lowering.BUS_PLANT,
            *computed("bus q_control"),
            *computed("v_set_pu regulated_bus q_max_mvar q_min_mvar", regulates),
            *computed("band_max_pu band_min_pu", having("q_control", "band")),
        ],
        "lines": [*branch, *same(**RATINGS)],
        "transformers": [
            *branch,
            *prefixed("w1_", same(**RATINGS)),
            *computed("w1_ratio_pu w1_angle_deg w1_control"),
            Computed("w1_regulated_bus", of_type(lowering.VOLTAGE_TAP)),
            Computed("w1_regulated_side", keeps_side),
            *tap_limits(
                "w1_",
                ratio=of_type(lowering.FIXED_TAP, lowering.VOLTAGE_TAP, lowering.MVAR_TAP),
                angle=of_type(lowering.PHASE_SHIFTER),
                voltage=of_type(lowering.VOLTAGE_TAP),
                flow=of_type(lowering.MVAR_TAP, lowering.PHASE_SHIFTER),
            ),
        ],
        "areas": computed("number name slack_bus export_mw tolerance_mw"),
        "zones": lowering.ZONE,
        **{f"cdf.{kind}": [] for kind in ("title", "branch_group", "area_code")},
    }


def update(document: Document, net: Network, report: Report) -> None:
    """Put solved voltages, generation, ratios and phase angles into the document's own records."""
    bus, branch = document["bus"], document["branch"]
    case = Counterparts(document, lower_document(document, Report()), net, report)
    tapped = np.flatnonzero(is_transformer(branch, tap_fields(document, Report()), bus))
    edits = FieldUpdates(_DECIMALS)
    edits.copy(case.match("transformers", "branch", tapped), ratio="w1_ratio_pu", angle="w1_angle_deg")
    _refuse_shifted_taps(document, edits, report)
    edits.copy(case.match("buses", "bus", np.arange(len(bus))), voltage="vm_pu", angle="va_deg")
    plants = case.match("generators", "bus", np.flatnonzero(has_plant(bus)))
    edits.copy(plants, generation_mw="p_mw", generation_mvar="q_mvar", desired_voltage="v_set_pu")
    # Without a desired voltage a plant holds the final one, so its set point must be stated if that moves.
    implied = (bus["desired_voltage"] == 0) & (bus["type"] >= lowering.GENERATOR)
    v_set_pu, final_pu = plants.solved["v_set_pu"], at_buses(net, "vm_pu", plants.solved["bus"])
    leaves = implied[plants.rows] & (np.abs(final_pu - v_set_pu) > 10.0**-_DECIMALS / 2)
    edits.put("bus", plants.rows[leaves], desired_voltage=v_set_pu[leaves])
    _keep_to_columns(document, edits, report)
    edits.apply(document, report)


def renumber_groups(net: Network, column: str, groups: Table, highest: int, report: Report) -> None:
    """Give unused numbers to the areas or zones that are out of range, or 0 if none is left."""
    old = sorting.unique(np.concatenate([peek(net.buses, column), peek(groups, "number")]))
    outside = (old < 0) | (old > highest)
    if not outside.any():
        return
    free = sorting.setdiff1d(np.arange(1, highest + 1), old)[: np.count_nonzero(outside)]
    new = np.where(outside, 0, old)
    new[np.flatnonzero(outside)[: len(free)]] = free
    for table, name in ((net.buses, column), (groups, "number")):
        rows = NumberIndex(old).rows(table[name])
        lost = outside[rows] & (new[rows] == 0)
        report.rows(
            RENAMED, table, outside[rows] & ~lost, f"{column} {{{name}}} gets a number up to {highest}", name
        )
        report.rows(DROPPED, table, lost, f"no number up to {highest} is left for {column} {{{name}}}", name)
        table[name] = new[rows]
        if table is groups:
            groups.remove(lost)


def single_digit_circuits(branches: Table, report: Report) -> Texts:
    """Circuit ids of one character. Parallel branches are renumbered if any id does not fit."""
    pairs, circuit = (
        pair_keys(branches["from_bus"], branches["to_bus"]),
        np.strings.strip(branches["circuit"]),
    )
    unfit = ~sorting.isin(circuit, _CIRCUITS) | repeated_rows(pairs, circuit)
    place = occurrences(pairs)
    message = f"one column cannot tell apart more than {len(_CIRCUITS)} parallel branches"
    report.rows(DOES_NOT_FIT, branches, place == len(_CIRCUITS), message, "circuit")
    fitted = np.where(sorting.isin(pairs, pairs[unfit]), _CIRCUITS.take(place, mode="clip"), circuit)
    message = "{circuit!r} is changed to fit one column"
    report_branches(RENAMED, branches, fitted != circuit, message, "circuit", report)
    return fitted


def without_exponents(records: Table, decimals: dict[str, int], report: Report) -> None:
    """Round small numbers so that they print without an exponent.

    Where fields touch, the digits of the next field would be read as part of an exponent.
    """
    for name, places in decimals.items():
        values: Floats = records[name]
        rounded = np.where(np.abs(values) < 1e-3, values.clip(-1, 1).round(places), values)
        lost = np.abs(rounded - values) > 1e-12
        report.rows(ROUNDED, records, lost, f"{{{name}:.10g}} is rounded to fit its columns", name)
        records[name] = rounded


def whole_where_possible(ratings: Floats) -> Floats | Texts:
    """The ratings as integers, if all are whole and fit. Some readers accept no decimal point."""
    if (ratings != np.rint(ratings)).any() or (np.abs(ratings) > 99_999).any():
        return ratings
    whole: Ints = ratings.astype(np.int64)
    return np.strings.rjust(whole.astype(TEXT), 5)


def numeric_records(source: Table, columns: dict[str, Array], report: Report) -> Table:
    """A table of records with the source lines of ``source``.

    Every value must be finite, because a blank field would be read as 0.
    """
    for name, values in columns.items():
        report.rows(BAD_VALUE, source, ~np.isfinite(values), f"{name} must be a finite number")
    report.raise_errors()
    return Table(columns, name=source.name, _origin=origin_of(source))


def is_type_1(net: Network) -> Bools:
    """The generators whose voltage band a type 1 bus can represent.

    Such a unit is alone at a bus that is not the swing, regulates that bus, and has no Mvar limits.
    """
    units = net.generators
    at = bus_rows(net, units)
    alone = np.bincount(at, peek(units, "in_service"), len(net.buses))[at] == 1
    unlimited = np.isinf(peek(units, "q_max_mvar")) & np.isinf(peek(units, "q_min_mvar"))
    local = (peek(units, "regulated_bus") == NO_BUS) & (peek(net.buses, "kind")[at] != "swing")
    return np.asarray(alone & unlimited & local & is_voltage_band(units["band_min_pu"], units["band_max_pu"]))


def bus_records(net: Network, report: Report) -> Table:
    """A record for each bus, with its total load, shunt admittance and generation."""
    buses = net.buses
    load_mw, load_mvar = totals_at_buses(net, net.loads, ("p_mw", "q_mvar"), report)
    g_mw, b_mvar = totals_at_buses(net, net.shunts, ("g_mw", "b_mvar"), report)
    columns = emitted_fields(buses, lowering.BUS)
    names = columns.pop("name")
    columns |= {"voltage": np.nan_to_num(buses["vm_pu"], nan=1.0), "angle": np.nan_to_num(buses["va_deg"])}
    columns |= {
        "load_mw": load_mw,
        "load_mvar": load_mvar,
        "g": g_mw / net.base_mva,
        "b": b_mvar / net.base_mva,
    }
    records = numeric_records(buses, columns | _plants(net, report), report)
    records["name"] = names
    without_exponents(records, _BUS_DECIMALS, report)
    return records


def _plants(net: Network, report: Report) -> dict[str, Array]:
    """The type and the generation fields of each bus record. A bus without a generator gets zeros."""
    units, at = net.generators, bus_rows(net, net.generators)
    regulates, banded = regulating_buses(net)[at], units["q_control"] == "band"
    swing = net.buses["kind"][at] == "swing"
    limits = np.array([units["q_max_mvar"], units["q_min_mvar"]])
    too_wide = np.abs(limits) > WIDEST_LIMIT_MVAR
    free_swing = swing & too_wide.all(axis=0)  # Written as 0 and 0, by custom.
    message = f"a limit beyond {WIDEST_LIMIT_MVAR:,.0f} Mvar is cut to that value"
    report.rows(APPROXIMATED, units, regulates & ~free_swing & too_wide.any(axis=0), message, "q_max_mvar")
    limits = limits.clip(-WIDEST_LIMIT_MVAR, WIDEST_LIMIT_MVAR) * (regulates & ~free_swing)
    if (plants := regulates & ~swing).any() and not limits[:, plants].any():
        limits[0, plants] = 1e-6  # If all limits were 0, the file would be read as having no limits.
    max_limit, min_limit = np.where(banded, [units["band_max_pu"], units["band_min_pu"]], limits)
    columns = {
        "type": np.select(
            [swing, regulates, banded], [lowering.SWING, lowering.GENERATOR, lowering.HOLDS_MVAR]
        ),
        **emitted_fields(units, lowering.BUS_PLANT),
        "desired_voltage": np.where(regulates, units["v_set_pu"], 0.0),
        "max_limit": max_limit,
        "min_limit": min_limit,
        "remote_bus": np.where(regulates & (units["regulated_bus"] != NO_BUS), units["regulated_bus"], 0),
    }
    unit_of_bus = NumberIndex(units["bus"]).rows(net.buses["number"])
    return {name: at_rows(values, unit_of_bus, 0) for name, values in columns.items()}


def branch_records(net: Network, branches: Table, report: Report) -> Table:
    """A record for each line and transformer in ``branches``."""
    columns = emitted_fields(branches, [*lowering.BRANCH, *same(**RATINGS)])
    columns |= {
        name: at_rows(values, branches["transformer"], 0) for name, values in _taps(net, report).items()
    }
    for group in ("area", "zone"):
        of_tap_bus = net.buses[group][bus_rows(net, branches, "from_bus")]
        columns[group] = kept_column(
            net.unmodelled.get("cdf.branch_group"), group, branches, BRANCH_KEY, of_tap_bus
        )
    records = numeric_records(branches, columns, report)
    records["circuit"] = single_digit_circuits(branches, report)
    without_exponents(records, _BRANCH_DECIMALS, report)
    return records


def _tap_types(transformers: Table) -> Ints:
    """The type of each transformer's record. A control that is off, or that CDF lacks, is a fixed tap."""
    control, regulated = peek(transformers, "w1_control"), peek(transformers, "w1_regulated_bus")
    usable = peek(transformers, "w1_control_enabled") & ((control != "voltage") | (regulated != NO_BUS))
    wanted = [usable & (control == name) for name in lowering.TAP_CONTROLS[lowering.VOLTAGE_TAP :]]
    return np.select(
        wanted, [lowering.VOLTAGE_TAP, lowering.MVAR_TAP, lowering.PHASE_SHIFTER], lowering.FIXED_TAP
    )


def _taps(net: Network, report: Report) -> dict[str, Array]:
    """The type, tap and control fields of each transformer."""

    def w1(column: str) -> Array:
        return peek(net.transformers, f"w1_{column}")

    control, regulated, code = w1("control"), w1("regulated_bus"), _tap_types(net.transformers)
    fixed, by_voltage, shifts = (
        code == c for c in (lowering.FIXED_TAP, lowering.VOLTAGE_TAP, lowering.PHASE_SHIFTER)
    )
    report.rows(DROPPED, net.transformers, fixed & (control != "none"), "the tap becomes fixed", "w1_control")

    tap_bus, z_bus = peek(net.transformers, "from_bus"), peek(net.transformers, "to_bus")
    side = codes_of(regulated_sides(net, 1, by_voltage, report), SIDES)
    remote = by_voltage & (regulated != tap_bus) & (regulated != z_bus)
    metered = np.where(w1("regulated_side") == "other", z_bus, tap_bus)
    has_range = (
        ~fixed | (w1("ratio_min_pu") != 0.9) | (w1("ratio_max_pu") != 1.1) | (w1("ratio_step_pu") != 0)
    )
    columns = {"type": code, "ratio": w1("ratio_pu"), "angle": w1("angle_deg"), "side": side * remote}
    columns["control_bus"] = np.select([fixed, by_voltage], [0, regulated], metered)
    for name, part in (("min_tap", "min"), ("max_tap", "max"), ("step", "step")):
        columns[name] = np.select([shifts, has_range], [w1(f"angle_{part}_deg"), w1(f"ratio_{part}_pu")], 0.0)
    for part in ("min", "max"):
        limit = np.select([fixed, by_voltage], [0.0, w1(f"v_{part}_pu")], w1(f"flow_{part}_mva"))
        columns[f"{part}_limit"] = limit.clip(-WIDEST_LIMIT_MVAR, WIDEST_LIMIT_MVAR)
    return columns


def tie_records(net: Network, branches: Table, circuit: Array, report: Report) -> Table:
    """A tie-line record for each branch between two areas, with its metered end first."""
    buses = np.array([branches["from_bus"], branches["to_bus"]])
    areas = at_buses(net, "area", buses)
    tie, share = areas[0] != areas[1], branches["from_loss_share"]
    message = "only a tie between areas has a metered end, and its losses are not split"
    lost = (share != 0) & ~(tie & (share == 1))
    report_branches(DROPPED, branches, lost, message, "from_loss_share", report)
    (metered_bus, other_bus), (metered_area, other_area) = (
        np.where(share > 0.5, ends[::-1], ends)[:, tie] for ends in (buses, areas)
    )
    columns = {"metered_bus": metered_bus, "metered_area": metered_area, "other_bus": other_bus}
    return Table(columns | {"other_area": other_area, "circuit": circuit[tie]})


def _keep_to_columns(document: Document, edits: FieldUpdates, report: Report) -> None:
    """Round the new values to the widths that the paper gives their fields.

    An edit may also use the column before a field, where other programs would miss a sign or a first digit.
    """
    for edit in edits.pending if document.revision != "comma" else ():
        if width := _WIDTHS.get(edit.field):
            before_point = np.floor(np.log10(np.abs(edit.values).clip(min=0.1))) + 1 + (edit.values < 0)
            scale = 10.0 ** (width - 1 - before_point).clip(0, _DECIMALS)
            fitted = np.rint(edit.values * scale) / scale
            message = "the solved value is rounded to fit its columns"
            report.rows(ROUNDED, document[edit.kind], edit.rows[fitted != edit.values], message, edit.field)
            edit.values[:] = fitted


def _refuse_shifted_taps(document: Document, edits: FieldUpdates, report: Report) -> None:
    branch = document["branch"]
    moved = np.zeros(len(branch), bool)
    for edit in edits.pending:
        moved[edit.rows] = True
    message = "this record's fields are out of their columns, so its tap cannot be set; write a new file"
    report.rows(UNSUPPORTED, branch, moved & has_shifted_tap(document), message, "ratio")


CAPABILITIES = Capabilities(
    zero_impedance_pu=0.0,
    second_control=False,
    transformer_charging=True,
    remote_regulation=regulates_alone,
    voltage_band=is_type_1,
    fixed_q=at_unregulated_bus,
    dead_islands=True,
    out_of_service=False,
)


def _title(net: Network) -> Table:
    kept = net.unmodelled["cdf.title"].row(0) if "cdf.title" in net.unmodelled else {}
    fields = BLANK_HEADING | kept | {"mva_base": net.base_mva, "case": net.title or "0"}
    return Table({name: [value] for name, value in fields.items()})


def _number_records(records: dict[str, Table], *, on_cards: bool) -> None:
    """Fill in the sequence numbers at the ends of the records."""
    for kind, table in records.items():
        if kind != "title":
            table["sequence"] = np.arange(1, len(table) + 1) % 10_000
        if on_cards and kind in ("bus", "branch"):
            table["second_sequence"] = table["sequence"]


def _areas(net: Network) -> Table:
    areas, kept = net.areas, net.unmodelled.get("cdf.area_code")
    records = Table(
        {"area": areas["number"], "export": areas["export_mw"], "tolerance": areas["tolerance_mw"]}
    )
    records["export"] = records["export"].round(6)
    records["swing_bus"] = np.maximum(areas["slack_bus"], 0)
    records["swing_name"] = at_rows(net.buses["name"], bus_rows(net, areas, "slack_bus"), "0")
    records["code"] = kept_column(kept, "code", records, ("area",), np.full(len(areas), "0", TEXT))
    records["name"] = np.where(areas["name"] == "", "0", areas["name"])
    return records
