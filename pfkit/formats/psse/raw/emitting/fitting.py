"""Reduces a network to what one revision of RAW or RAWX can hold, and reports what is lost.

* ``fitted`` replaces the equipment that the revision lacks, mostly through ``formats.reduction``.
* ``fit_identifiers`` shortens identifiers and names to the width of their fields, and keeps them distinct.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints, Texts
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, RENAMED, Report
from pfkit.core.table import Origin, Table, filled_columns, origin_of, peek
from pfkit.formats.common.queries import closed_windings, corrected_by_angle, has_tertiary
from pfkit.formats.psse.companions import find_at_bus
from pfkit.formats.psse.gic.lowering import all_substations_have_nodes
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.emitting.devices import writable_dc_systems, writable_vsc_lines
from pfkit.formats.psse.raw.emitting.ranges import fit_ranges
from pfkit.formats.psse.raw.lowering.transformers import tables_of_angles
from pfkit.formats.psse.raw.merged_records import possible_repeats
from pfkit.formats.psse.raw.multi_section import ungroup_partly_open
from pfkit.formats.reduction import (
    Capabilities,
    arrange_blocks,
    fit_bus_numbers,
    reduce_to,
    unique_names,
)
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import keeping_references, occurrences
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS

_ID_WIDTH, _NAME_WIDTH, _LONG_NAME_WIDTH = 2, 12, 40

HIGHEST_BUS = 999_997
DEFAULT_THRESHOLD_PU, _LEAST_THRESHOLD_PU = 1e-4, 1e-7
_OLD_TABLE_POINTS, _TABLE_POINTS = 11, 99
_MOST_STEPS = 9  # In a block of a switched shunt.


@dataclass(frozen=True)
class Target:
    """What is being written. With ``has_companions``, files such as the sequence data go beside the case."""

    revision: int
    is_rawx: bool
    has_companions: bool = True


def fitted(source: Network, target: Target, report: Report) -> Network:
    """A copy of the network that the target can hold. Every approximation is reported."""
    net, revision = source.copy(), target.revision
    _make_generator_buses(net, revision, report)
    threshold_pu = _threshold_pu(net, revision)
    if target.has_companions:
        report_unused_curves(net, report)
    net = reduce_to(net, _capabilities(target, threshold_pu), report)
    net.settings.zero_impedance_pu = threshold_pu
    if (shorted := (peek(net.lines, "r_pu") == 0) & (peek(net.lines, "x_pu") == 0)).any():
        net.lines["x_pu"][shorted] = threshold_pu  # PSS/E refuses X = 0. This is still a zero-impedance line.
    points = net.impedance_corrections
    unwritable = sorting.isin(peek(points, "number"), _unwritable_tables(points, revision))
    report.rows(
        DROPPED, points, unwritable, f"revision {revision} cannot hold the correction table {{number}}"
    )
    points.remove(unwritable)
    off = ~peek(net.transfers, "in_service")
    report.rows(
        DROPPED,
        net.transfers,
        off,
        "a transfer has no status in PSS/E, so one that is out of service is left out",
    )
    net.transfers.remove(off)
    arrange_blocks(
        net.switched_shunts,
        report,
        room=len(columns.SHUNT_BLOCKS),
        most_steps=_MOST_STEPS,
        has_status=revision >= 35,
    )
    if revision < 35:
        shunts = net.switched_shunts
        report.rows(
            RENAMED,
            shunts,
            peek(shunts, "id") != "1",
            "this revision has no identifier for a switched shunt, so the one at bus {bus} becomes '1'",
            "id",
        )
        with keeping_references(net, shunts):
            shunts["id"] = "1"
    fit_bus_numbers(net, 1, HIGHEST_BUS, report)
    fit_ranges(net, report)
    ungroup_partly_open(net, report)
    fit_identifiers(net, revision, report)
    return net


def fit_identifiers(net: Network, revision: int, report: Report) -> None:
    """Make identifiers and device names fit their fields and stay distinct, and update their references."""
    for table in (net.loads, net.shunts, net.generators, net.switched_shunts, net.induction_machines):
        with keeping_references(net, table):
            _fit([table], "id", [peek(table, "bus")], report)
    branches = (net.lines, net.switches, net.transformers)  # They share their circuit identifiers.
    ends = [np.concatenate([peek(table, end) for table in branches]) for end in ("from_bus", "to_bus")]
    tertiary = np.append(
        np.full(len(net.lines) + len(net.switches), NO_BUS), peek(net.transformers, "tertiary_bus")
    )
    with keeping_references(net, *branches):
        for table, marks in zip(branches, ("&", "&", "&@*"), strict=True):
            _replace_first_character(table, marks, report)
        _fit(branches, "circuit", [*ends, tertiary], report)
    if len(groups := net.line_groups):
        within = list(sorting.sort([peek(groups, "from_bus"), peek(groups, "to_bus")], axis=0))
        groups["circuit"] = unique_names(
            groups, "circuit", _ID_WIDTH, report, within=within, safe=lambda id: "&" + (id.strip("& ") or "1")
        )
    with keeping_references(net, net.dc_systems, net.vsc_lines, net.facts):
        _rename(net.dc_systems, "DC", revision < 31, report)
        _rename(net.vsc_lines, "VSC", False, report)
        _rename(net.facts, "FACTS", revision < 31, report)
    if len(net.interfaces):
        net.interfaces["name"] = unique_names(
            net.interfaces,
            "name",
            _LONG_NAME_WIDTH,
            report,
            safe=lambda name: _device_name(name, "INTERFACE"),
        )


def _replace_first_character(branches: Table, marks: str, report: Report) -> None:
    """In PSS/E a circuit that starts with & is a multi-section line, and one with @ or * is a switch."""
    for mark in marks if "circuit" in filled_columns(branches) else "":
        if (marked := np.strings.startswith(peek(branches, "circuit"), mark)).any():
            message = f"{{circuit!r}} gets an X for its {mark}, which marks another kind of branch"
            report.rows(RENAMED, branches, marked, message, "circuit")
            branches["circuit"][marked] = np.strings.replace(branches["circuit"][marked], mark, "X", 1)


def _fit(tables: Sequence[Table], column: str, buses: list[Ints], report: Report) -> None:
    """Make the identifiers in a column valid, and distinct among the equipment at the same buses.

    For speed, only the rows that may be repeats, or whose identifier is empty or too long, are examined.
    Those are put in upper case, as PSS/E does not tell 'a' from 'A'.
    """
    labels = np.concatenate([peek(table, column) for table in tables])
    lengths = np.strings.str_len(labels)
    invalid = (lengths == 0) | (lengths > _ID_WIDTH)
    rows = sorting.union1d(possible_repeats(buses, labels), np.flatnonzero(invalid))
    if not len(rows):
        return
    origin = Origin.joined([origin_of(table) for table in tables]).take(rows)
    candidates = Table({column: labels[rows]}, name=tables[0].name, _origin=origin)
    within = list(sorting.sort([ends[rows] for ends in buses], axis=0))
    fitted = unique_names(
        candidates,
        column,
        _ID_WIDTH,
        report,
        within=within,
        safe=lambda label: label.strip().upper() or "1",
    )
    if (fitted != labels[rows]).any():
        labels[rows] = fitted
        for table, own in zip(tables, np.split(labels, np.cumsum([len(t) for t in tables])), strict=False):
            table[column] = own


def _rename(table: Table, stem: str, numbered: bool, report: Report) -> None:
    """Give each device a name of its own."""
    if not len(table):
        return
    old: Texts = table["name"].copy()
    if numbered:
        new: Array = np.arange(1, len(table) + 1).astype(TEXT)
        report.rows(
            RENAMED, table, new != old, "{name!r} becomes a number, as this revision has no names", "name"
        )
    else:
        new = unique_names(table, "name", _NAME_WIDTH, report, safe=lambda name: _device_name(name, stem))
    table["name"] = new


def _device_name(name: str, stem: str) -> str:
    """A name that does not end its section, as a blank or a 0 would."""
    return stem if name.strip() in ("", "0") else name.strip()


def report_unused_curves(net: Network, report: Report) -> None:
    units, curves = net.generators, net.capability_curves
    if len(curves):
        has_curve = find_at_bus(curves, peek(units, "bus"), peek(units, "id")) >= 0
        message = (
            "the capability curve of the generator at bus {bus} is not in use, but sets its limits if the "
            "GCP file is read"
        )
        report.rows(
            APPROXIMATED, units, has_curve & (peek(units, "q_limits") != "curve"), message, "q_limits"
        )


def _threshold_pu(net: Network, revision: int) -> float:
    """The zero-impedance threshold THRSHZ of the written case. A file states it only from revision 34."""
    if revision < 34:
        return DEFAULT_THRESHOLD_PU
    shorted = (peek(net.lines, "r_pu") == 0) & (peek(net.lines, "x_pu") == 0)
    return max(net.settings.zero_impedance_pu, _LEAST_THRESHOLD_PU if shorted.any() else 0.0)


def _capabilities(target: Target, threshold_pu: float) -> Capabilities:
    """What the target can hold, in the terms of ``reduce_to``."""
    revision = target.revision
    return Capabilities(
        own_areas=("loads",),
        dc_systems=writable_dc_systems,
        vsc_lines=writable_vsc_lines,
        facts=lambda net: _writable_facts(net.facts, revision),
        induction_machines=revision >= 33,
        node_breaker=revision >= 34,
        switches=revision >= 34,
        zero_impedance_pu=threshold_pu,
        line_end_shunts=True,
        correction_tables=lambda net: _writable_corrections(net, revision),
        three_windings=_writable_three_windings,
        second_ratio=True,
        second_control=False,
        # A transformer with charging is written with bus shunts at both ends, on which other readers agree
        # better than on a magnetising admittance.
        from_magnetising=lambda net: np.equal(peek(net.transformers, "to_b_pu"), 0),
        current_loads=True,
        admittance_loads=True,
        distributed_generation=revision >= 34,
        switched_shunts=lambda net: _writable_switched_shunts(net, revision),
        remote_regulation=lambda net: may_regulate(net, net.generators),
        droop=revision >= 36 or target.is_rawx,
        wind_modes=revision >= 31,
        curves_beside=True,
        one_set_point=True,
        gic_data=target.has_companions,
        switched_ground_paths=_named_in_gic_file if target.has_companions else True,
        several_shunts=revision >= 31,
        several_per_bus=True,
    )


def _bus_kinds(net: Network, numbers: Ints, *kinds: str) -> Bools:
    of_kind = np.zeros(len(net.buses), bool)
    for kind in kinds:
        of_kind |= peek(net.buses, "kind") == kind
    return at_rows(of_kind, NumberIndex(peek(net.buses, "number")).rows(numbers), False)


def may_regulate(net: Network, sources: Table) -> Bools:
    """Which sources PSS/E lets regulate as they do.

    It refuses remote regulation of a swing or isolated bus, and any remote regulation from a swing bus.
    """
    own, regulated = peek(sources, "bus"), peek(sources, "regulated_bus")
    remote = (regulated != NO_BUS) & (regulated != own) & peek(sources, "in_service")
    if remote.any():
        remote &= _bus_kinds(net, regulated, "swing", "isolated") | _bus_kinds(net, own, "swing")
    return np.asarray(~remote)


def _make_generator_buses(net: Network, revision: int, report: Report) -> None:
    """Make sure that PSS/E keeps the generators that have a fixed reactive output.

    PSS/E switches off a generator on a load bus, so such a bus becomes type 2 and the output is fixed.
    """
    units = net.generators
    at_load_bus = peek(units, "in_service") & _bus_kinds(net, peek(units, "bus"), "load")
    report.rows(APPROXIMATED, units, at_load_bus, "the load bus {bus} becomes of type 2, with a fixed output")
    if at_load_bus.any():
        units["q_control"][at_load_bus], units["droop"][at_load_bus] = "fixed", ""
        net.buses["kind"][sorting.isin(net.buses["number"], units["bus"][at_load_bus])] = "generator"
    if revision >= 34 and "q_limits" not in net.settings.controls:
        # The file will say to ignore limits, so equal limits alone would not fix an output.
        if (fixed := (peek(units, "q_control") == "fixed") & (peek(units, "wind_mode") == "none")).any():
            units["wind_mode"][fixed] = "infeed"
    elif revision < 34 and (infeed := peek(units, "wind_mode") == "infeed").any():
        units["wind_mode"][infeed], units["q_control"][infeed] = "limits", "fixed"


def _writable_facts(facts: Table, revision: int) -> Bools:
    writable = np.isnan(peek(facts, "to_v_set_pu"))
    if revision < 31:
        regulated = peek(facts, "regulated_bus")
        writable &= (regulated == NO_BUS) | (regulated == peek(facts, "from_bus"))
        writable &= np.strings.find(peek(facts, "series_mode"), "_") < 0  # Not one of an interline pair.
    return np.asarray(writable)


def _writable_three_windings(net: Network) -> Bools:
    """Which three-winding transformers RAW can hold.

    The star point is no bus, and one winding at most is open.
    """
    table = net.transformers
    return np.asarray((peek(table, "star_bus") == NO_BUS) & (closed_windings(table) >= 2))


def _unwritable_tables(points: Table, revision: int) -> Ints:
    """The numbers of the correction tables that this revision cannot hold.

    They have one point or too many, a factor of 0, complex factors before revision 34, or taps that PSS/E
    would take for angles when they are ratios, or the reverse.
    """
    numbers = peek(points, "number")
    distinct, sizes = sorting.unique(numbers, return_counts=True)
    of_angles, follows = tables_of_angles(numbers, peek(points, "tap")), peek(points, "follows")
    unwritable = (follows != "auto") & ((follows == "angle") != of_angles)
    unwritable |= (peek(points, "factor_real") == 0) & (peek(points, "factor_imaginary") == 0)
    if revision < 34:
        unwritable |= peek(points, "factor_imaginary") != 0
    return sorting.union1d(
        numbers[unwritable],
        distinct[(sizes < 2) | (sizes > (_TABLE_POINTS if revision >= 34 else _OLD_TABLE_POINTS))],
    )


def _writable_corrections(net: Network, revision: int) -> Bools:
    """Which transformers have impedance corrections that PSS/E would apply as the network does."""
    table, points = net.transformers, net.impedance_corrections
    index, three = NumberIndex(peek(points, "number")), has_tertiary(table)
    of_angles = tables_of_angles(peek(points, "number"), peek(points, "tap"))
    writable = three | (peek(table, "w2_correction_table") == 0)
    if revision < 34:
        writable &= ~three | (peek(table, "corrected") == "windings")
    for winding in WINDINGS:
        number, shifts = peek(table, f"{winding}_correction_table"), corrected_by_angle(table, winding)
        rows = index.rows(number)
        misread = at_rows(peek(points, "follows") == "auto", rows, False) & (
            at_rows(of_angles, rows, False) != shifts
        )
        # An angle beyond half a turn is written less whole turns, where its table has other factors.
        misread |= (rows >= 0) & shifts & (np.abs(peek(table, f"{winding}_angle_deg")) > 180)
        writable &= ~misread & ~sorting.isin(number, _unwritable_tables(points, revision))
    return np.asarray(writable)


def _named_in_gic_file(net: Network) -> Bools:
    """Which switched shunts the GIC file can name. Before version 5 it knows only the first at a bus."""
    return np.asarray((occurrences(peek(net.switched_shunts, "bus")) == 0) | all_substations_have_nodes(net))


def _writable_switched_shunts(net: Network, revision: int) -> Bools:
    shunts = net.switched_shunts
    writable = (peek(shunts, "g_mw") == 0) & (peek(shunts, "in_service") | (revision >= 32))
    if revision < 35:  # One per bus. Prefer one that is in service and not locked.
        ranked = sorting.lexsort((peek(shunts, "mode") == "locked", ~peek(shunts, "in_service"), ~writable))
        first = np.zeros(len(shunts), bool)
        first[ranked[sorting.unique(peek(shunts, "bus")[ranked], return_index=True)[1]]] = True
        writable &= first
    return np.asarray(writable)
