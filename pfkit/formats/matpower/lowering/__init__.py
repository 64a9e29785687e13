"""From a MATPOWER case to the network."""

from __future__ import annotations

from collections.abc import Sequence

from pfkit.formats.left_in_file import leave_fields
from pfkit.formats.matpower.case import (
    CONTROLS,
    NONE,
    Case,
    fields_of,
    optional_matrix,
)
from pfkit.formats.matpower.lowering.branches import lower_branches, lower_dc_lines
from pfkit.formats.matpower.lowering.buses import bus_types, lower_buses, lower_generators
from pfkit.formats.matpower.lowering.costs import lower_costs
from pfkit.formats.matpower.lowering.evaluation import evaluate
from pfkit.formats.meaning import Lowering
from pfkit.formats.reading import only_document
from pfkit.network.model import Network
from pfkit.network.settings import Settings
from pfkit.syntax.codes import NOT_MODELLED, UNKNOWN_KEPT
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.table import Table

# The prices of an earlier solution. Its flows are found again.
_LEFT_IN_FILE = dict.fromkeys(("bus", "gen", "branch", "dcline"), "lam_* mu_*")
# Fields in which MATPOWER's three-phase prototype, MatACDC and PowerModels keep equipment.
_EXTRA_EQUIPMENT = {
    *("bus3p", "gen3p", "load3p", "shunt3p", "line3p", "xfmr3p", "buslink"),
    *("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "storage", "switch"),
}


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    document = only_document(documents, lowering.report)
    net = lower_case(evaluate(document, lowering.report), lowering.report)
    leave_fields(net, document, _LEFT_IN_FILE)
    return net


def lower_case(case: Case, report: Report) -> Network:
    net = Network(base_mva=case.base_mva, title=case.title)
    net.settings = Settings(controls=CONTROLS)
    types = bus_types(case, report)
    lower_buses(case, types, net, report)
    lower_generators(case, types, net, report)
    lower_branches(case["branch"], case["bus"]["bus_i"][types == NONE], net, report)
    if len(case["dcline"]):
        lower_dc_lines(case["dcline"], net, report)
    with optional_matrix("gencost", report) as costs_report:
        lower_costs(case["gencost"], net, costs_report)
    _keep_others(case, net, report)
    report.raise_errors()
    return net


def _keep_others(case: Case, net: Network, report: Report) -> None:
    if len(areas := case["areas"]):
        with optional_matrix("areas", report) as areas_report:
            columns = {name: areas.whole(name, areas_report) for name in fields_of("areas")}
            areas_report.raise_errors()
            net.unmodelled["matpower.areas"] = Table(columns)
    for name, rows in case.others.items():
        if len(rows):
            net.unmodelled[f"matpower.{name}"] = rows.copy()
            if name in _EXTRA_EQUIPMENT:
                report.add(NOT_MODELLED, f"the equipment in {name} is left out", rows.place(0), len(rows))
            else:
                report.add(UNKNOWN_KEPT, f"{name} is not part of the case format", rows.place(0), len(rows))
