"""From the network to a MATPOWER case, and from that to records."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pfkit.formats.bus_branch import (
    BRANCH_KEY,
    beside_no_regulator,
    branch_list,
    kept_column,
)
from pfkit.formats.equivalents import Holds, numbered_within, reduce_to, report_dropped, report_settings
from pfkit.formats.matpower.case import (
    CELL_ARRAYS,
    CONTROLS,
    RATINGS,
    Case,
    Matrix,
    fields_of,
)
from pfkit.formats.matpower.emitting.branches import branch_columns, dcline_columns, is_dcline
from pfkit.formats.matpower.emitting.buses import bus_columns, gen_columns
from pfkit.formats.matpower.emitting.costs import cost_matrix
from pfkit.formats.meaning import Emitted
from pfkit.network.model import Network
from pfkit.network.settings import Settings
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array
from pfkit.syntax.codes import BAD_OPTION, BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.fields import RevisionName
from pfkit.syntax.table import Table, peek

_HIGHEST_BUS = 2**31 - 1
_KEPT = {
    "buses": "number name base_kv kind vm_pu va_deg area zone v_m??_pu",
    "loads": "bus id in_service p_mw q_mvar",
    "shunts": "bus id in_service g_mw b_mvar",
    "generators": "bus id in_service [pq]_m* v_set_pu q_control base_mva p_share startup_cost shutdown_cost",
    "lines": "*_bus circuit in_service [rx]_pu charging_pu rate[123]_mva",
    "transformers": "from_bus to_bus circuit in_service [rx]_pu charging_pu w1_ratio_pu w1_angle_deg "
    "w1_rate[123]_mva",
    "vsc_lines": "name in_service loss_fraction from_bus to_bus *_control from_p_set_mw *_v_set_pu *_loss_kw "
    "*_q_m??_mvar *_p_mw *_q_mvar",
    "costs": "*",
    **{f"matpower.{kind}": "*" for kind in ("gen", "branch", "dcline", "areas")},
}


HOLDS = Holds(
    vsc_lines=is_dcline, transformer_charging=True, fixed_q=beside_no_regulator, several_per_bus=True
)


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    if revision == 1:
        report.fail(BAD_OPTION, "version 1 is read but not written; MATPOWER reads version 2")
    case = case_of(net, report)
    records = {
        # MATLAB goes by the name of the file, and case is one of its keywords.
        "function": Table({"output": ["mpc"], "name": ["power_flow_case"], "title": [case.title]}),
        "version": Table({"version": ["2"]}),
        "base": Table({"basemva": [case.base_mva]}),
        **case.cell_arrays,
    }
    for kind, matrix in case.matrices.items():
        records[kind] = Table(dict(zip(fields_of(kind), matrix.values.T, strict=False)))
    costs = case["gencost"].values[:, len(fields_of("gencost")) :]
    records["cost"] = Table(
        {"value": costs.ravel(), "parent_row": np.arange(len(costs)).repeat(costs.shape[1])}
    )
    return [Emitted(records)]


def case_of(net: Network, report: Report) -> Case:
    net = reduce_to(net, HOLDS, report)
    report_dropped(net, _KEPT, report)
    report_settings(net, Settings(controls=CONTROLS), report)
    case = Case(net.base_mva, net.title)
    branches = branch_list(
        net, [*BRANCH_KEY, "in_service", "r_pu", "x_pu", "charging_pu"], [*RATINGS.values()]
    )
    tables = {
        "bus": (net.buses, bus_columns(net, report)),
        "gen": (net.generators, gen_columns(net, report)),
        "branch": (branches, branch_columns(net, branches, report)),
    }
    if len(net.vsc_lines):
        tables["dcline"] = net.vsc_lines, dcline_columns(net, report)
    if areas := net.unmodelled.get("matpower.areas"):
        tables["areas"] = areas, {name: areas[name] for name in areas}
    for kind, (source, columns) in tables.items():
        case.matrices[kind] = _matrix(kind, source, columns, report)
    if len(net.costs):
        case.matrices["gencost"] = cost_matrix(net, report)
    _add_cell_arrays(net, case)
    _renumber(net, case, report)
    report.raise_errors()
    return case


def _matrix(kind: str, source: Table, columns: Mapping[str, Array], report: Report) -> Matrix:
    names = [name for name in fields_of(kind) if name in columns]
    matrix = Matrix(kind, np.array([columns[name] for name in names], float).T, source)
    for name in names:
        report.rows(BAD_VALUE, source, np.isnan(matrix[name]), f"{name.upper()} cannot be NaN")
    return matrix


def _add_cell_arrays(net: Network, case: Case) -> None:
    kept, blank = net.unmodelled.get("matpower.gen"), np.full(len(net.generators), "", TEXT)
    texts = {
        name: kept_column(kept, name, net.generators, ("bus", "id"), blank) for name in ("gentype", "genfuel")
    }
    for name, values in (texts | {"bus_name": peek(net.buses, "name")}).items():
        if (values != "").any():
            case.cell_arrays[name] = Table({CELL_ARRAYS[name]: values})


def _renumber(net: Network, case: Case, report: Report) -> None:
    """MATLAB indexes by bus number, so none may be 0. It comes last: the kept columns go by the old ones."""
    numbered_within(net, 1, _HIGHEST_BUS, report)
    old, new = case["bus"]["bus_i"].copy(), peek(net.buses, "number")
    changed = np.flatnonzero(old != new)
    changed = changed[sorting.argsort(old[changed])]
    for kind, matrix in case.matrices.items():
        for name in fields_of(kind).keys() & {"bus_i", "gen_bus", "f_bus", "t_bus"}:
            rows = sorting.isin(matrix[name], old[changed])
            matrix[name][rows] = new[changed][sorting.searchsorted(old[changed], matrix[name][rows])]
