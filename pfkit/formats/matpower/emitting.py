"""Writes a network as a MATPOWER case of version 2.

``case_of`` reduces the network to what MATPOWER can express and builds its matrices. The PYPOWER bridge uses
it too. ``emit`` turns those matrices into the records of a new file. ``update`` instead puts a solved state
into the text of the file that the case came from.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_OPTION,
    BAD_VALUE,
    DROPPED,
    IGNORED,
    RENAMED,
    UNSUPPORTED,
    Code,
    Report,
)
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.bus_branch import (
    BRANCH_KEY,
    at_unregulated_bus,
    branch_list,
    kept_column,
    regulating_buses,
    report_branches,
    totals_at_buses,
)
from pfkit.formats.common.field_values import codes_of, fields_from, or_else, words_of
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    Entry,
    computed,
    emitted_fields,
    having,
    lacking,
    prefixed,
    same,
)
from pfkit.formats.common.queries import bus_rows, pair_keys, sequential_ids
from pfkit.formats.common.update import Counterparts, FieldUpdates, Match
from pfkit.formats.matpower.case import (
    BRANCH,
    BUS,
    BUS_KINDS,
    CELL_ARRAYS,
    CONTROLS,
    DCLINE,
    DISPATCH_COLUMNS,
    GEN,
    PIECEWISE_LINEAR,
    POLYNOMIAL,
    PQ,
    PV,
    RATINGS,
    REF,
    MatpowerCase,
    Matrix,
    column_of,
    dc_line_names,
    fields_of,
)
from pfkit.formats.matpower.interpreter import evaluate
from pfkit.formats.matpower.lowering import is_transformer, lower_case
from pfkit.formats.meaning import Emitted
from pfkit.formats.reduction import Capabilities, fit_bus_numbers, reduce_to, report_settings, report_unmapped
from pfkit.formats.reduction.injections import widen_limits_to_fixed_outputs
from pfkit.network.columns import at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, Settings
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document

NEEDS_TOGGLE = Code("needs-toggle", "note", "MATPOWER and PYPOWER solve DC lines only after toggle_dcline.")

_HIGHEST_POWER = 20

_DECIMALS = 10  # Finer than the solver's tolerance, and few enough to keep the file readable.

_HIGHEST_BUS = 2**31 - 1


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The records of a case file: its function line, base, matrices and cell arrays."""
    if revision == 1:
        report.fail(BAD_OPTION, "version 1 is read but not written; MATPOWER reads version 2")
    case = case_of(net, report)
    records = {
        # MATLAB calls a function by its file's name, so any name will do but the keyword "case".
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


def mapping(net: Network) -> CaseMapping:
    """All that MATPOWER holds of a reduced network. Loads and shunts are totals at a bus, and have no id."""
    branch: list[Entry] = [*BRANCH, *computed("from_bus to_bus circuit in_service")]
    branch += computed("angle_diff_min_deg angle_diff_max_deg")
    terminals = "bus dc_control ac_control p_mw q_mvar"
    return {
        "buses": [
            *BUS,
            *computed("number name"),
            Computed("kind", read_back=lambda _: words_of(bus_types(net), BUS_KINDS)),
        ],
        "loads": computed("bus in_service p_mw q_mvar"),
        "shunts": computed("bus in_service g_mw b_mvar"),
        "generators": [
            *GEN,
            *computed("bus id in_service q_control p_share"),
            *(computed("startup_cost shutdown_cost") if len(net.costs) else ()),
        ],
        "lines": [*branch, *same(**RATINGS)],
        "transformers": [*branch, *prefixed("w1_", same(**RATINGS)), *computed("w1_ratio_pu w1_angle_deg")],
        "vsc_lines": [
            *DCLINE,
            *computed("name in_service from_p_set_mw from_loss_kw to_loss_kw"),
            *computed(terminals, prefix="from_"),
            *computed(terminals, prefix="to_"),
        ],
        "costs": [
            *computed("bus id quantity kind cost"),
            Computed("exponent", lacking("kind", "point")),
            Computed("output_mva", having("kind", "point")),
        ],
        **{f"matpower.{kind}": [] for kind in ("gen", "branch", "dcline", "areas")},
    }


def case_of(net: Network, report: Report) -> MatpowerCase:
    """Build the matrices of a network, reporting whatever they cannot express."""
    net = reduce_to(net, CAPABILITIES, report)
    widen_limits_to_fixed_outputs(net, report)
    report_unmapped(net, mapping(net), report)
    report_settings(net, Settings(controls=CONTROLS), report)
    case = MatpowerCase(net.base_mva, net.title)
    shared = ["in_service", "r_pu", "x_pu", "charging_pu", "angle_diff_min_deg", "angle_diff_max_deg"]
    branches = branch_list(net, [*BRANCH_KEY, *shared], [*RATINGS.values()])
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


def _add_cell_arrays(net: Network, case: MatpowerCase) -> None:
    kept, blank = net.unmodelled.get("matpower.gen"), np.full(len(net.generators), "", TEXT)
    texts = {
        name: kept_column(kept, name, net.generators, ("bus", "id"), blank) for name in ("gentype", "genfuel")
    }
    for name, values in (texts | {"bus_name": peek(net.buses, "name")}).items():
        if (values != "").any():
            case.cell_arrays[name] = Table({CELL_ARRAYS[name]: values})


def _renumber(net: Network, case: MatpowerCase, report: Report) -> None:
    """Give valid numbers to buses that MATPOWER cannot index, such as bus 0.

    This must come last, because the columns in ``net.unmodelled`` are looked up by the old numbers.
    """
    fit_bus_numbers(net, 1, _HIGHEST_BUS, report)
    old, new = case["bus"]["bus_i"].copy(), peek(net.buses, "number")
    changed = np.flatnonzero(old != new)
    changed = changed[sorting.argsort(old[changed])]
    for kind, matrix in case.matrices.items():
        for name in fields_of(kind).keys() & {"bus_i", "gen_bus", "f_bus", "t_bus"}:
            rows = sorting.isin(matrix[name], old[changed])
            matrix[name][rows] = new[changed][sorting.searchsorted(old[changed], matrix[name][rows])]


def bus_types(net: Network) -> Ints:
    """The type of each bus. A PV bus whose running generators do not regulate is written as PQ."""
    types = codes_of(peek(net.buses, "kind"), BUS_KINDS)
    running = bus_rows(net, net.generators)[peek(net.generators, "in_service")]
    types[running[(types[running] == PV) & ~regulating_buses(net)[running]]] = PQ
    return types


def bus_columns(net: Network, report: Report) -> dict[str, Array]:
    buses, types = net.buses, bus_types(net)
    if not (types == REF).any():
        first_plant = np.flatnonzero((types == PV) & regulating_buses(net))[:1]
        message = "the case has no swing bus, so MATPOWER will take bus {number} as its reference"
        report.rows(APPROXIMATED, buses, first_plant, message, "kind")
    pd, qd = totals_at_buses(net, net.loads, ("p_mw", "q_mvar"), report)
    gs, bs = totals_at_buses(net, net.shunts, ("g_mw", "b_mvar"), report)
    return {
        **emitted_fields(buses, BUS),
        "bus_i": peek(buses, "number"),
        "bus_type": types,
        "pd": pd,
        "qd": qd,
        "gs": gs,
        "bs": bs,
        "vm": np.nan_to_num(peek(buses, "vm_pu"), nan=1.0),
        "va": np.nan_to_num(peek(buses, "va_deg")),
    }


def gen_columns(net: Network, report: Report) -> dict[str, Array]:
    """The columns of the gen matrix, with any optimal power flow columns that were read from MATPOWER."""
    units, kept = net.generators, net.unmodelled.get("matpower.gen")
    renamed = peek(units, "id") != sequential_ids(peek(units, "bus"))
    report.rows(
        RENAMED,
        units,
        renamed,
        "MATPOWER has no generator ids, so they will be read back as 1, 2, ... at each bus",
        "id",
    )
    return {
        **emitted_fields(units, GEN),
        **fields_from(units, gen_bus="bus", gen_status="in_service"),
        **{
            name: kept_column(kept, name, units, ("bus", "id"), np.zeros(len(units)))
            for name in DISPATCH_COLUMNS
        },
        "mbase": or_else(peek(units, "base_mva"), net.base_mva),
        "apf": np.nan_to_num(peek(units, "p_share")),
    }


def is_dcline(net: Network) -> Bools:
    """The DC lines whose loss is linear in their power, and whose ends hold their own AC voltages."""
    wanted: dict[str, object] = {"r_ohm": 0, "from_dc_control": "power", "to_dc_control": "voltage"}
    for end in ("from", "to"):
        wanted |= {f"{end}_ac_control": "voltage", f"{end}_regulated_bus": NO_BUS}
        wanted |= {f"{end}_{name}": 0 for name in ("loss_kw_per_a", "loss_min_kw", "rating_mva", "rating_a")}
    return np.asarray(np.all([peek(net.vsc_lines, name) == value for name, value in wanted.items()], axis=0))


def branch_columns(net: Network, branches: Table, report: Report) -> dict[str, Array]:
    as_read = sequential_ids(pair_keys(branches["from_bus"], branches["to_bus"]))
    message = "MATPOWER has no circuit ids, so parallel branches will be read back as 1, 2, ..."
    report_branches(RENAMED, branches, branches["circuit"] != as_read, message, "circuit", report)
    return {
        **emitted_fields(branches, [*BRANCH, *same(**RATINGS)]),
        **fields_from(branches, f_bus="from_bus", t_bus="to_bus", br_status="in_service"),
        "tap": at_rows(peek(net.transformers, "w1_ratio_pu"), branches["transformer"], 0),
        "shift": at_rows(peek(net.transformers, "w1_angle_deg"), branches["transformer"], 0),
        **fields_from(branches, angmin="angle_diff_min_deg", angmax="angle_diff_max_deg"),
    }


def dcline_columns(net: Network, report: Report) -> dict[str, Array]:
    """The columns of the dcline matrix. MATPOWER's QF, QT and PT are power delivered to the AC buses."""
    lines, kept = net.vsc_lines, net.unmodelled.get("matpower.dcline")
    report.rows(
        NEEDS_TOGGLE,
        lines,
        lines["in_service"],
        "call toggle_dcline before solving, or MATPOWER leaves this DC line out",
    )
    report.rows(RENAMED, lines, lines["name"] != dc_line_names(len(lines)), "DC lines have no names", "name")
    sent_mw, loss_mw = -lines["from_p_set_mw"], (lines["from_loss_kw"] + lines["to_loss_kw"]) / 1000
    return {
        **emitted_fields(lines, DCLINE),
        **fields_from(lines, f_bus="from_bus", t_bus="to_bus", br_status="in_service"),
        "pf": sent_mw,
        "pt": sent_mw - loss_mw - lines["loss_fraction"] * sent_mw,
        "qf": -np.nan_to_num(lines["from_q_mvar"]),
        "qt": -np.nan_to_num(lines["to_q_mvar"]),
        "pmin": kept_column(kept, "pmin", lines, ("name",), sent_mw),
        "pmax": kept_column(kept, "pmax", lines, ("name",), sent_mw),
        "loss0": loss_mw,
    }


def cost_matrix(net: Network, report: Report) -> Matrix:
    """The gencost matrix. A generator that has no cost gets a polynomial of 0."""
    units, costs = net.generators, net.costs
    unit = matching_rows([costs["bus"], costs["id"]], [units["bus"], units["id"]])
    row, point = unit + len(units) * (costs["quantity"] == "mvar"), costs["kind"] == "point"
    rows = len(units) * (1 + int((costs["quantity"] == "mvar").any()))
    known = unit >= 0
    term = (costs["kind"] == "term") & sorting.isin(costs["exponent"], np.arange(_HIGHEST_POWER + 1))
    # A generator's cost must be all points or all polynomial terms. Otherwise all of it is left out, because
    # a part of it would be a wrong cost.
    writable = known & ~(sorting.isin(row, row[known & ~point]) & sorting.isin(row, row[known & ~term]))
    report.rows(DROPPED, costs, ~writable, "this cost is neither piecewise linear nor a polynomial")
    unpriced = ~sorting.isin(np.arange(len(units)), row[known]) & peek(units, "in_service")
    message = "generator {id} at bus {bus} has no cost, and is written with a cost of 0, so its MW are free"
    report.rows(APPROXIMATED, units, unpriced & (peek(units, "p_min_mw") < peek(units, "p_max_mw")), message)
    piecewise = sorting.isin(np.arange(rows), row[writable & point])
    costs, row, point = costs[writable], row[writable], point[writable]

    place = np.where(point, occurrences(row), costs["exponent"]).astype(int)
    count = np.ones(rows, int)
    np.maximum.at(count, row, place + 1)
    parameters = np.zeros((rows, int((count * (1 + piecewise)).max(initial=1))))
    np.add.at(parameters, (row, np.where(point, 2 * place + 1, count[row] - 1 - place)), costs["cost"])
    parameters[row[point], 2 * place[point]] = costs["output_mva"][point]
    startup, shutdown = (
        np.pad(units[name], (0, rows - len(units))) for name in ("startup_cost", "shutdown_cost")
    )
    model = np.where(piecewise, PIECEWISE_LINEAR, POLYNOMIAL)
    return Matrix(
        "gencost", np.column_stack([model, startup, shutdown, count, parameters]), Table({"model": model})
    )


def update(document: Document, net: Network, report: Report) -> None:
    """Edit the document so that it has the solved voltages, outputs, taps and DC line flows of ``net``."""
    matrices = evaluate(document, Report())
    case = Counterparts(document, lower_case(matrices, Report()), net, report)

    def match(name: str, kind: str, among: Bools | bool = True) -> Match:
        matrix = matrices[kind]
        return case.match(name, kind, matrix.first_row + np.flatnonzero(np.broadcast_to(among, len(matrix))))

    edits = FieldUpdates(_DECIMALS)
    edits.copy(match("buses", "bus"), vm="vm_pu", va="va_deg")
    edits.copy(match("generators", "gen"), pg="p_mw", qg="q_mvar", vg="v_set_pu")
    transformers = match("transformers", "branch", is_transformer(matrices["branch"]))
    edits.copy(transformers, tap="w1_ratio_pu", shift="w1_angle_deg")
    links = match("vsc_lines", "dcline")
    edits.copy(links, vf="from_v_set_pu", vt="to_v_set_pu")
    # The network counts what a terminal draws, and MATPOWER what it delivers.
    delivered = {"pt": "to_p_mw", "qf": "from_q_mvar", "qt": "to_q_mvar"}
    for name, column in delivered.items():
        values, present = (
            -peek(links.solved, column),
            matrices["dcline"][name][links.rows - matrices["dcline"].first_row],
        )
        edits.put("dcline", links.rows, **{name: np.where(values != present, values, np.nan)})
    _check_edits(matrices, edits, report)
    edits.apply(document, report)


def _check_edits(matrices: MatpowerCase, edits: FieldUpdates, report: Report) -> None:
    """Refuse to edit a column that a statement changes, and warn of old results that stay in the file."""
    for edit in edits.pending:
        if column_of(edit.kind, edit.field) in matrices[edit.kind].assigned:
            message = "a statement changes this column, and would change the solved values; write a new file"
            report.add(UNSUPPORTED, message, matrices[edit.kind].source.place(0, edit.field))
    if matrices["branch"]["pf"].any():
        message = "the flows and prices of the earlier solution are left as they were"
        report.add(IGNORED, message, matrices["branch"].source.place(0, "pf"))


CAPABILITIES = Capabilities(
    vsc_lines=is_dcline, transformer_charging=True, fixed_q=at_unregulated_bus, several_per_bus=True
)
