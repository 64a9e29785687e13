"""Reports what a written file loses: columns and tables of the network, and solution settings.

``report_unmapped`` derives the losses from the mapping through which a format is read and written.
``report_dropped`` serves writers that have no such mapping, and takes their word for what they write.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, mask_of
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Code, Place, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import not_default
from pfkit.formats.common.left_in_file import LEFT_IN_FILE
from pfkit.formats.common.mapping import CaseMapping, Computed, Entry
from pfkit.formats.common.queries import bus_rows, in_another_area
from pfkit.formats.reduction.names import ADDED, has_added_id
from pfkit.network.model import CONTROLS, Network, Settings
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS

# Columns that can be computed again from other data, so leaving them out loses nothing.
_DERIVED = {("transformers", "star_vm_pu"), ("transformers", "star_va_deg")}

_LOAD_THRESHOLDS = ("constant_power_above_pu", "constant_current_above_pu")


def report_unmapped(net: Network, mapping: CaseMapping, report: Report) -> None:
    """Report the tables, columns and values that no entry of a format's mapping keeps.

    A column that has only its default value is not reported.
    """
    for name, table in (net.tables | net.unmodelled).items():
        if name not in mapping:
            _report_table(name, table, report)
        elif len(table) and name in SCHEMA:
            entries: dict[str, list[Entry]] = {}
            for entry in mapping[name]:
                entries.setdefault(entry.column, []).append(entry)
            for column in filled_columns(table):
                if column in entries:
                    _report_changed(net, table, entries[column], report)
                else:
                    _report_column(net, table, column, report)


def report_dropped(net: Network, kept: Mapping[str, str], report: Report) -> None:
    """Report the tables and columns that have data and are not listed in ``kept``.

    ``kept`` maps a table to glob patterns of its columns, separated by blanks, such as ``"bus id
    rate[1-3]_mva"``. Its keys are patterns too, and may name the tables of ``net.unmodelled``. A column that
    has only its default value is not reported.
    """
    for name, table in (net.tables | net.unmodelled).items():
        listed = [columns for tables, columns in kept.items() if fnmatchcase(name, tables)]
        if not listed:
            _report_table(name, table, report)
        elif len(table) and name in SCHEMA:
            patterns = " ".join(listed).split()
            for column in filled_columns(table):
                if not any(fnmatchcase(column, pattern) for pattern in patterns):
                    _report_column(net, table, column, report)


def report_settings(net: Network, written: Settings, report: Report, *, has_frequency: bool = False) -> None:
    """Report the solution settings that will differ when the file is read back.

    ``written`` holds the settings that a reader will find. A difference is reported only if the network has
    equipment that it affects.
    """
    own = net.settings

    def add(code: Code, field: str, message: str) -> None:
        report.add(code, message, Place(record="settings", field=field))

    in_use = controls_in_use(net)
    for state, names in (("on", written.controls - own.controls), ("off", own.controls - written.controls)):
        if listed := ", ".join(name for name in CONTROLS if name in names & in_use):
            add(
                APPROXIMATED,
                "controls",
                f"the written file will be solved with {listed} {state}, unless told otherwise",
            )
    lowest_pu = np.fmin.reduce(peek(net.buses, "vm_pu"), initial=np.inf)
    for name in _LOAD_THRESHOLDS:
        before, after = getattr(own, name), getattr(written, name)
        if before != after and (before > 0 or 0 < lowest_pu < after):
            loads = name.removesuffix("_above_pu").replace("_", "-") + " loads"
            message = f"the voltage below which {loads} are reduced changes from {before:g} to {after:g} pu"
            add(APPROXIMATED, name, message)
    for name, ratings in (
        ("line_ratings_are_currents", peek(net.lines, "rate1_mva")),
        ("transformer_ratings_are_currents", peek(net.transformers, "w1_rate1_mva")),
    ):
        if getattr(own, name) != getattr(written, name) and ratings.any():
            meaning = "currents" if getattr(written, name) else "apparent powers"
            add(APPROXIMATED, name, f"the ratings will be read as {meaning}, which is the same only at 1 pu")
    for name, message in _regulation_changes(net, written):
        add(APPROXIMATED, name, message)
    holds_exports = "area_interchange" in written.controls & own.controls & in_use
    if holds_exports and own.area_slack_limits != written.area_slack_limits:
        outcome = "respect" if written.area_slack_limits else "ignore"
        add(APPROXIMATED, "area_slack_limits", f"the slack plant of an area will {outcome} its MW limits")
    if (
        holds_exports
        and own.exports_count_loads
        and not written.exports_count_loads
        and _has_equipment_of_other_areas(net)
    ):
        message = "area exports will count tie lines alone, and not equipment of another area than its bus"
        add(DROPPED, "exports_count_loads", message)
    if net.frequency_hz > 0 and not has_frequency:
        add(DROPPED, "frequency_hz", f"the format has no place for the frequency of {net.frequency_hz:g} Hz")


def _report_table(name: str, table: Table, report: Report) -> None:
    if len(table) and name not in (LEFT_IN_FILE, ADDED):  # `write` reports the first by field.
        message = f"the format has no place for these {len(table)} rows"
        report.add(DROPPED, message, replace(table.place(0), record=name, excerpt=None), len(table))


def _made_up(net: Network, table: Table, column: str) -> Bools:
    return has_added_id(net, table) if column == "id" and "bus" in table else np.zeros(len(table), bool)


def _report_column(net: Network, table: Table, column: str, report: Report) -> None:
    lost = np.flatnonzero(not_default(table, column) & ~_made_up(net, table, column))
    if len(lost) and (table.name, column) not in _DERIVED:
        message = f"the format has no place for it; {len(lost)} rows lose it"
        report.add(DROPPED, message, table.place(int(lost[0]), column), len(lost))


def _report_changed(net: Network, table: Table, entries: list[Entry], report: Report) -> None:
    """Report the rows of one column that none of its entries keeps."""
    column = entries[0].column
    lost = np.logical_and.reduce([entry.lost(table) for entry in entries]) & ~_made_up(net, table, column)
    if all(isinstance(entry, Computed) and not entry.read_back for entry in entries):
        message = f"the format has no place for the value {{{column}}} on this equipment"
        report.rows(DROPPED, table, lost, message, column)
    else:
        message = f"the format cannot hold the value {{{column}}}, so another will be read back"
        report.rows(APPROXIMATED, table, lost, message, column)


def _has_equal_limits(net: Network) -> bool:
    """Whether a plant or a VSC that holds a voltage has no reactive range."""
    units, vsc, size = net.generators, net.vsc_lines, len(net.buses)
    at, regulating = bus_rows(net, units), peek(units, "in_service") & (peek(units, "q_control") == "voltage")
    regulating &= peek(net.buses, "kind")[at] == "generator"
    has_range = regulating & (peek(units, "q_max_mvar") != peek(units, "q_min_mvar"))
    return bool((regulating & ~mask_of(at[has_range], size)[at]).any()) or any(
        (peek(vsc, f"{end}_q_max_mvar") == peek(vsc, f"{end}_q_min_mvar")).any() for end in ("from", "to")
    )


def _has_equipment_of_other_areas(net: Network) -> bool:
    tables = (net.loads, net.generators, net.shunts, net.switched_shunts, net.induction_machines)
    return any(in_another_area(net, table).any() for table in tables)


def _regulation_changes(net: Network, written: Settings) -> Iterator[tuple[str, str]]:
    """Each setting under which the sources that regulate a voltage will act differently, and how."""
    # Without limits, a source whose limits are equal holds its voltage only if no control at all is on.
    before, after = net.settings.controls, written.controls
    if "q_limits" not in before | after and bool(before) != bool(after) and _has_equal_limits(net):
        outcome = "keep that output" if after else "hold its voltage set point"
        yield "controls", f"a source whose two reactive limits are equal will {outcome}"
    if net.settings.terminal_voltage_limits != written.terminal_voltage_limits and _remote_units(net).any():
        outcome = "respect" if written.terminal_voltage_limits else "ignore"
        message = f"a plant that regulates a remote bus will {outcome} the voltage limits of its own bus"
        yield "terminal_voltage_limits", message
    if net.settings.share_net_mvar != written.share_net_mvar and share_with_a_loaded_plant(net).any():
        shared = "net of the load at their own buses" if written.share_net_mvar else "as generated"
        yield "share_net_mvar", f"plants that regulate one bus will share their Mvar {shared}"


def _remote_units(net: Network) -> Bools:
    regulated = peek(net.generators, "regulated_bus")
    return np.asarray((regulated != NO_BUS) & (regulated != peek(net.generators, "bus")))


def share_with_a_loaded_plant(net: Network) -> Bools:
    """The units of plants that regulate a remote bus together, if any has a reactive load at its own bus."""
    own, regulated = peek(net.generators, "bus"), peek(net.generators, "regulated_bus")
    remote = _remote_units(net) & peek(net.generators, "in_service")
    pairs = sorting.unique(np.column_stack([own, regulated])[remote], axis=0)
    targets, plants = sorting.unique(pairs[:, 1], return_counts=True)
    load_buses = peek(net.loads, "bus")[peek(net.loads, "in_service") & (peek(net.loads, "q_mvar") != 0)]
    with_load = regulated[remote & sorting.isin(own, load_buses)]
    return np.asarray(remote & sorting.isin(regulated, sorting.intersect1d(targets[plants > 1], with_load)))


def controls_in_use(net: Network) -> frozenset[str]:
    """The controls for which the network has equipment.

    A control that has no condition here counts as in use, so that it is never lost without a warning.
    """
    units, shunts = net.generators, net.switched_shunts
    taps = set[str]()
    for winding in WINDINGS:
        control = peek(net.transformers, f"{winding}_control")
        taps.update(
            control[(control != "none") & peek(net.transformers, f"{winding}_control_enabled")].tolist()
        )
    modes = set(peek(shunts, "mode").tolist())
    on_plant = (peek(net.buses, "kind") == "generator")[bus_rows(net, units)]
    limited = np.isfinite(peek(units, "q_max_mvar")) | np.isfinite(peek(units, "q_min_mvar"))
    limited = (limited & (peek(units, "q_limits") == "given")) | (peek(units, "q_limits") == "curve")
    regulated = [peek(table, "regulated_bus") for table in (units, shunts, net.facts)]
    regulated += [peek(net.vsc_lines, f"{end}_regulated_bus") for end in ("from", "to")]
    in_use = {
        "q_limits": (limited & on_plant).any() or len(net.vsc_lines) or len(net.facts),
        "remote_voltage": any((buses != NO_BUS).any() for buses in regulated),
        "voltage_droop": not_default(units, "droop").any(),
        "voltage_band": (peek(units, "q_control") == "band").any(),
        "continuous_shunts": "continuous" in modes,
        "switched_shunts": modes - {"locked", "continuous", "with_plant"},
        "voltage_taps": "voltage" in taps,
        "mvar_taps": "mvar" in taps,
        "phase_shifters": taps & {"mw", "mw_asymmetric"},
        "dc_taps": len(net.converters),
        "series_regulators": len(net.series_regulators),
        "area_interchange": (peek(net.areas, "slack_bus") != NO_BUS).any(),
        "distributed_slack": on_plant.any(),
    }
    return frozenset(name for name in CONTROLS if in_use.get(name, True))
