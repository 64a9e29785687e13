"""Writes EPC: ``emit`` makes the records of a new file, and ``update`` edits a parsed one.

This module states what the format can represent, and writes the title, the solution parameters, and the
areas, zones and other groups. ``bus_records``, ``branch_records`` and ``device_records`` write the equipment.
"""

import numpy as np

from pfkit.core.arrays import TEXT
from pfkit.core.diagnostics import BAD_OPTION, DROPPED, RENAMED, Place, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, origin_of, peek
from pfkit.formats.common.mapping import emitted_fields
from pfkit.formats.common.queries import at_buses, has_tertiary, in_another_area, regulated_rows
from pfkit.formats.common.update import Counterparts, FieldUpdates, Match
from pfkit.formats.epc import fields
from pfkit.formats.epc.emitting import branch_records, bus_records, device_records
from pfkit.formats.epc.emitting.tables import BusFields, joined, place_fields, records, unquoted
from pfkit.formats.epc.lowering import lower_document
from pfkit.formats.epc.lowering.branch_records import PrimaryTap
from pfkit.formats.meaning import Emitted
from pfkit.formats.reduction import (
    Capabilities,
    fit_bus_numbers,
    fit_group_numbers,
    reduce_to,
    report_settings,
    report_unmapped,
    unique_names,
)
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network, Settings
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document

_DECIMALS = 8

_HIGHEST_BUS_NUMBER, _HIGHEST_AREA_OR_ZONE, _HIGHEST_SECTION = 9_999_999, 999, 9
_TITLE_LINES = 5


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """Reduce the network to what EPC can represent, and make a table for each kind of record."""
    if revision == "powerio":
        report.fail(BAD_OPTION, "PSLF would misread the powerio layout, so it is read but not written")
    net = reduce_to(net, _capabilities(net), report)
    fit_bus_numbers(net, 1, _HIGHEST_BUS_NUMBER, report)
    for group in ("area", "zone"):
        fit_group_numbers(net, group, 0, _HIGHEST_AREA_OR_ZONE, report)
    net.buses["name"] = unique_names(net.buses, "name", 12, report, safe=unquoted, distinct=False)
    _keep_exports(net, report)
    buses = BusFields(net.buses)
    tables = {
        **_title_and_parameters(net, report),
        **branch_records.branch_records(net, buses, report),
        **bus_records.injection_records(net, buses, report),
        **device_records.dc_records(net, buses, report),
        **({"gcd": device_records.gcd_records(net, buses)} if len(net.facts) else {}),
        **_groups(net, buses),
    }
    report_unmapped(net, fields.MAPPING, report)
    return [Emitted(tables)]


def update(document: Document, net: Network, report: Report) -> None:
    """Put solved voltages, generation, SVD settings, taps, and DC and GCD states into the document."""
    stored = lower_document(document, Report())
    case, edits = Counterparts(document, stored, net, report), FieldUpdates(_DECIMALS)
    edits.copy(case.match("buses", "bus"), vt="vm_pu", an="va_deg")
    units = case.match("generators", "generator")
    edits.copy(units, pgen="p_mw", qgen="q_mvar")
    _update_set_points(document, stored, units, edits)
    shunts = case.match("switched_shunts", "svd")
    edits.put("svd", shunts.rows, b=shunts.moved("b_mvar") / stored.base_mva)
    taps = case.match("transformers", "transformer")
    primary = PrimaryTap.of(
        document["transformer"][taps.rows], at_buses(stored, "base_kv", taps.stored["from_bus"])
    )
    edits.put("transformer", taps.rows, tapp=primary.tap(taps.moved("w1_ratio_pu")))
    edits.copy(taps, anglp="w1_angle_deg")
    tapped, message = case.match("transformers", "branch"), "the ratio of a branch section is left as it was"
    report.rows(DROPPED, tapped.stored, np.isfinite(tapped.moved("w1_ratio_pu")), message, "w1_ratio_pu")
    _update_dc_state(case.match("dc_buses", "dc_bus"), case.match("converters", "dc_converter"), edits)
    if len(stored.facts):
        _update_gcds(document, net, case.match("facts", "gcd"), edits)
    edits.apply(document, report)


def _update_set_points(document: Document, stored: Network, units: Match, edits: FieldUpdates) -> None:
    """A unit's set point is in its own record if that has one, and otherwise at the bus that it regulates."""
    set_point, own = units.moved("v_set_pu"), document["generator"]["vset_kv"][units.rows] != 0
    set_point_kv = set_point * at_buses(stored, "base_kv", units.stored["bus"])
    edits.put("generator", units.rows[own], vset_kv=set_point_kv[own])
    scheduled = np.full(len(stored.buses), np.nan)
    moved = ~own & np.isfinite(set_point)
    scheduled[regulated_rows(stored, units.stored)[moved]] = set_point[moved]
    records = NumberIndex(origin_of(document["bus"]).line).rows(origin_of(stored.buses).line)
    edits.put("bus", records[records >= 0], vs=scheduled[records >= 0])


def _update_dc_state(nodes: Match, converters: Match, edits: FieldUpdates) -> None:
    edits.copy(nodes, vdc="v_kv")
    edits.copy(converters, tap_ac="tap_pu", pac="p_mw", qac="q_mvar")
    rectifies, angle_deg = converters.stored["role"] == "rectifier", converters.moved("angle_deg")
    pole = NumberIndex(nodes.stored["number"]).rows(converters.stored["dc_bus"])
    edits.put(
        converters.kind,
        converters.rows,
        alpa=np.where(rectifies, angle_deg, np.nan),
        gama=np.where(rectifies, np.nan, angle_deg),
        vdc=at_rows(nodes.moved("v_kv"), pole, np.nan),
    )


def _update_gcds(document: Document, net: Network, gcds: Match, edits: FieldUpdates) -> None:
    """The Mvar of the series element stay as they are, and the shunt element gets the rest."""
    moved = np.isfinite([gcds.moved(column) for column in ("to_p_mw", "to_q_mvar", "from_q_mvar")]).any(
        axis=0
    )
    rows = matching_rows([gcds.solved["name"][moved]], [peek(net.facts, "name")])
    state = {field: values[rows] for field, values in device_records.solved_gcd_fields(net).items()}
    state["qshunt"] -= document["gcd"]["qs"][gcds.rows[moved]]
    edits.put("gcd", gcds.rows[moved], **state)


def _keep_exports(net: Network, report: Report) -> None:
    """Move equipment into the area of its bus, if the scheduled exports count only tie flows.

    EPC counts equipment in the export of its own area, so the same schedules would otherwise give another
    solution.
    """
    settings = net.settings
    if settings.exports_count_loads or "area_interchange" not in settings.controls or not len(net.areas):
        return
    for table in (net.loads, net.generators, net.shunts, net.switched_shunts):
        if (in_other_area := in_another_area(net, table)).any():
            message = "its area {area} becomes that of its bus, as EPC would count it in the area's export"
            report.rows(DROPPED, table, in_other_area, message, "area")
            table["area"][in_other_area] = 0


def _capabilities(net: Network) -> Capabilities:
    """What EPC can represent. Sections are kept only if none is a transformer or has a number above 9."""
    numbers_fit = all((peek(table, "section") <= _HIGHEST_SECTION).all() for table in (net.lines, net.facts))
    return Capabilities(
        dc_systems=device_records.writable_dc_systems,
        facts=device_records.flow_controllers,
        sections=numbers_fit and not peek(net.transformers, "section").any(),
        zero_impedance_pu=None,
        line_end_shunts=True,
        correction_tables=branch_records.has_writable_correction,
        three_windings=branch_records.controlled_on_primary,
        listed_star_points=True,
        second_ratio=True,
        second_control=False,
        from_magnetising=lambda net: (
            branch_records.has_equal_end_shunts(net) | has_tertiary(net.transformers)
        ),
        to_magnetising=branch_records.has_equal_end_shunts,
        current_loads=True,
        admittance_loads=True,
        switched_shunts=True,
        own_areas=("loads", "generators", "shunts", "switched_shunts"),
        remote_regulation=bus_records.can_regulate_remotely,
        fixed_q=bus_records.on_load_buses,
        unlimited_q=bus_records.on_unlimited_buses,
        capability_curves=True,
        dead_islands=True,
        several_per_bus=True,
    )


def _title_and_parameters(net: Network, report: Report) -> dict[str, Table]:
    """The title, comment and solution parameter records. A long title continues as comments."""
    lines = [line.strip() for line in net.title.splitlines()]
    safe = [
        f"> {line}" if line.lower().startswith(("!", "#", "solution parameters")) else line for line in lines
    ]
    if safe != lines:
        report.add(
            RENAMED, "a line that would end the title or be skipped gets a > in front", Place(record="title")
        )
    switches = {name: bool(controls & net.settings.controls) for name, controls in fields.SWITCHES.items()}
    report_settings(net, Settings(controls=fields.controls_of(switches), exports_count_loads=True), report)
    parameters = switches | {"gcd": 1, "jump": max(net.settings.zero_impedance_pu, 0), "toler": 0.1}
    parameters["sbase"] = net.base_mva
    # Programs read the switches as whole numbers, so the values go as text.
    values = np.array([f"{value:.15g}" for value in parameters.values()], TEXT)
    return {
        "title": Table({"text": np.array(safe[:_TITLE_LINES], TEXT)}),
        "comment": Table({"text": np.array(safe[_TITLE_LINES:], TEXT)}),
        "parameter": Table({"name": list(parameters), "value": values}),
    }


def _groups(net: Network, buses: BusFields) -> dict[str, Table]:
    """The substation, area, zone, owner, interface and transaction records, and any kept from an EPC file."""
    areas, stations, members = net.areas, net.substations, net.interface_branches
    kept = {
        kind: net.unmodelled[f"epc.{kind}"] for kind in fields.UNMODELLED if f"epc.{kind}" in net.unmodelled
    }
    return kept | {
        "substation": records(
            stations, **emitted_fields(stations, fields.SUBSTATION), **place_fields(stations)
        ),
        "area": records(
            areas, **emitted_fields(areas, fields.AREA), swing=peek(areas, "slack_bus").clip(min=0), qnet=0.0
        ),
        "zone": records(net.zones, **emitted_fields(net.zones, fields.ZONE), qnet=0.0),
        "owner": records(net.owners, **emitted_fields(net.owners, fields.OWNER), ar=0),
        "interface": records(net.interfaces, **emitted_fields(net.interfaces, fields.INTERFACE)),
        "interface_branch": records(
            members, **buses.ends(members), **emitted_fields(members, fields.INTERFACE_BRANCH)
        ),
        "transaction": _transactions(net.transfers, kept.get("transaction")),
    }


def _transactions(transfers: Table, others: Table | None) -> Table:
    between_areas = records(
        transfers,
        **emitted_fields(transfers, fields.TRANSACTION),
        to_id=peek(transfers, "id"),
        **dict.fromkeys(("from_type", "to_type"), "a"),
        **dict.fromkeys(("st", "nst"), peek(transfers, "in_service").astype(int)),
        sch_mvar=0.0,
        flag="",
        projid=0,
    )
    return between_areas if others is None else joined(between_areas, others)
