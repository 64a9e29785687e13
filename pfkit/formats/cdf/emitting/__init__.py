"""From the network to common-format records."""

from __future__ import annotations

import numpy as np

from pfkit.formats.bus_branch import (
    BRANCH_KEY,
    beside_no_regulator,
    branch_list,
    kept_column,
    regulates_alone,
)
from pfkit.formats.cdf.codes import BLANK_HEADING, CONTROLS, RATINGS
from pfkit.formats.cdf.emitting import fitting
from pfkit.formats.cdf.emitting.branches import branch_records, tie_records
from pfkit.formats.cdf.emitting.buses import bus_records, is_type_1
from pfkit.formats.equivalents import (
    Holds,
    numbered_within,
    reduce_to,
    report_dropped,
    report_settings,
    unique_names,
)
from pfkit.formats.lookup import bus_rows
from pfkit.formats.meaning import Emitted
from pfkit.network.model import Network, at_rows
from pfkit.network.settings import Settings
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.fields import RevisionName
from pfkit.syntax.table import Table

_KEPT = {
    "buses": "number name base_kv kind vm_pu va_deg area zone",
    "loads": "bus id p_mw q_mvar",
    "shunts": "bus id g_mw b_mvar",
    "generators": "bus id p_mw q_m* v_set_pu regulated_bus q_control band_m??_pu",
    "lines": "*_bus circuit [rx]_pu charging_pu rate[123]_mva from_loss_share",
    "transformers": "from_bus to_bus circuit [rx]_pu charging_pu from_loss_share w1_ratio_* w1_angle_* "
    "w1_rate[123]_mva w1_control* w1_regulated_bus w1_regulated_side w1_v_m??_pu w1_flow_*",
    "areas": "number name slack_bus export_mw tolerance_mw",
    "zones": "number name",
    "cdf.*": "*",
}


HOLDS = Holds(
    zero_impedance_pu=0.0,
    second_control=False,
    transformer_charging=True,
    remote_regulation=regulates_alone,
    voltage_band=is_type_1,
    fixed_q=beside_no_regulator,
    out_of_service=False,
)


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    net = reduce_to(net, HOLDS, report)
    numbered_within(net, 1, fitting.HIGHEST_BUS, report)
    fitting.renumber_groups(net, "area", net.areas, fitting.HIGHEST_AREA, report)
    fitting.renumber_groups(net, "zone", net.zones, fitting.HIGHEST_ZONE, report)
    report_dropped(net, _KEPT, report)
    report_settings(net, Settings(controls=CONTROLS), report)
    net.buses["name"] = unique_names(net.buses, "name", 12, report, distinct=False)
    columns = [*BRANCH_KEY, "r_pu", "x_pu", "charging_pu", "from_loss_share"]
    branches = branch_list(net, columns, [*RATINGS.values()])
    records = {
        "title": _title(net),
        "bus": bus_records(net, report),
        "branch": branch_records(net, branches, report),
        "loss_zone": Table({"number": net.zones["number"], "name": net.zones["name"]}),
        "interchange": _areas(net),
    }
    records["tie_line"] = tie_records(net, branches, records["branch"]["circuit"], report)
    if revision != "comma":
        for name in RATINGS:
            records["branch"][name] = fitting.whole_where_possible(records["branch"][name])
        _number_records(records, on_cards=revision == "cards")
    return [Emitted(records)]


def _title(net: Network) -> Table:
    kept = net.unmodelled["cdf.title"].row(0) if "cdf.title" in net.unmodelled else {}
    fields = BLANK_HEADING | kept | {"mva_base": net.base_mva, "case": net.title or "0"}
    return Table({name: [value] for name, value in fields.items()})


def _number_records(records: dict[str, Table], *, on_cards: bool) -> None:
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
