"""Builds the network from a MATPOWER case.

The bus matrix gives buses, loads and shunts, gen gives generators, branch gives lines and transformers,
dcline gives VSC lines, and gencost gives costs. Columns and fields that the model has no place for are kept
in ``net.unmodelled``. NaN and Inf are errors only where the solution depends on them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, NOT_MODELLED, UNKNOWN_KEPT, Report
from pfkit.core.table import Table
from pfkit.formats.common.field_values import or_else, words_of
from pfkit.formats.common.left_in_file import leave_fields
from pfkit.formats.common.queries import labels, pair_keys, sequential_ids
from pfkit.formats.matpower.case import (
    BRANCH,
    BUS,
    BUS_KINDS,
    CONTROLS,
    DCLINE,
    DISPATCH_COLUMNS,
    GEN,
    NONE,
    PIECEWISE_LINEAR,
    POLYNOMIAL,
    PQ,
    PV,
    RATINGS,
    REF,
    MatpowerCase,
    Matrix,
    dc_line_names,
    fields_of,
    keep_columns,
    optional_matrix,
)
from pfkit.formats.matpower.interpreter import evaluate
from pfkit.formats.meaning import Lowering
from pfkit.formats.reading import only_document
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, Settings, add_rows
from pfkit.syntax.document import Document

# The prices of an earlier solution are not read. Its flows are not listed here, as solving gives them again.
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


def lower_case(case: MatpowerCase, report: Report) -> Network:
    """Build the network of a case that came from a file or from a PYPOWER dictionary."""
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


def _keep_others(case: MatpowerCase, net: Network, report: Report) -> None:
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


def bus_types(case: MatpowerCase, report: Report) -> Ints:
    """The type of each bus, corrected as MATPOWER's bustypes does.

    A reference bus with no generator in service becomes a PQ bus. If that leaves no reference, the first PV
    bus with a generator in service takes its place.
    """
    bus = case["bus"]
    known = sorting.isin(bus["bus_type"], (PQ, PV, REF, NONE))
    bus.refuse(~known, "bus_type", "1, 2, 3 or 4", report)
    types = np.where(known, bus["bus_type"], PQ).astype(np.int64)
    running = _running_at(case["gen"])
    references = np.flatnonzero(types == REF)
    without_generator = references[~sorting.isin(bus["bus_i"][references], running)]
    if len(references) and not len(without_generator):
        return types
    plants = np.flatnonzero((types == PV) & sorting.isin(bus["bus_i"], running))
    if not len(references) and len(plants):
        types[plants[0]] = REF
        message = (
            f"the case has no reference bus, so the first PV bus, {bus['bus_i'][plants[0]]:.0f}, "
            "is the reference, as in MATPOWER; give type 3 to the bus that should be"
        )
        report.rows(GUESSED, bus.source, plants[:1], message, "bus_type")
    elif len(without_generator):
        outcome = "it is a load bus, as in MATPOWER"
        if len(without_generator) < len(references):
            types[without_generator] = PQ
        elif len(plants):
            types[without_generator], types[plants[0]] = PQ, REF
            outcome = f"bus {bus['bus_i'][plants[0]]:.0f} takes its place, as in MATPOWER"
        else:
            outcome = "it holds its stored voltage"
        message = f"the reference bus has no generator in service, so {outcome}"
        report.rows(GUESSED, bus.source, without_generator, message, "bus_type")
    return types


def lower_buses(case: MatpowerCase, types: Ints, net: Network, report: Report) -> None:
    """Add the buses, and a load and a shunt at each bus that has one."""
    bus = case["bus"]
    number = bus.whole("bus_i", report)
    # A stored voltage is only a starting value, unless a reference bus holds it.
    reference = types == REF
    angle_is_fixed = reference & (np.count_nonzero(reference) > 1)
    magnitude_is_fixed = reference.copy()
    magnitude_is_fixed[reference] = ~sorting.isin(number[reference], _running_at(case["gen"]))
    add_rows(
        net.buses,
        bus.source,
        number=number,
        kind=words_of(types, BUS_KINDS),
        **bus.lowered(net.buses, BUS, report, base_kv=True, vm=~magnitude_is_fixed, va=~angle_is_fixed),
    )
    if (names := case.texts("bus_name", "bus", report)) is not None:
        net.buses["name"] = names
    pd, qd, gs, bs = (bus.finite(name, report, unused=types == NONE) for name in ("pd", "qd", "gs", "bs"))
    rows = np.flatnonzero((pd != 0) | (qd != 0))
    add_rows(net.loads, net.buses[["number"]][rows], bus=number[rows], p_mw=pd[rows], q_mvar=qd[rows])
    rows = np.flatnonzero((gs != 0) | (bs != 0))
    add_rows(net.shunts, net.buses[["number"]][rows], bus=number[rows], g_mw=gs[rows], b_mvar=bs[rows])


def _running_at(gen: Matrix) -> Floats:
    """The bus of each generator in service."""
    return gen["gen_bus"][gen["gen_status"] > 0]


def lower_generators(case: MatpowerCase, types: Ints, net: Network, report: Report) -> None:
    """Add the generators, with ids that count from 1 at each bus."""
    gen = case["gen"]
    bus = gen.whole("gen_bus", report)
    in_service = gen.finite("gen_status", report) > 0
    bus_type = at_rows(types, NumberIndex(net.buses["number"]).rows(bus), NONE)
    off = ~in_service | (bus_type == NONE)
    unused = {"pg": off | (bus_type == REF), "qg": off | (bus_type != PQ), "vg": off | (bus_type == PQ)}
    add_rows(
        net.generators,
        gen.source,
        bus=bus,
        id=sequential_ids(bus),
        in_service=in_service,
        **gen.lowered(net.generators, GEN, report, mbase=True, **unused),
    )
    if (gen["apf"] > 0).any():
        net.generators["p_share"] = gen.finite("apf", report, unused=True)
    kept: dict[str, Array] = {name: gen[name] for name in DISPATCH_COLUMNS if gen[name].any()}
    for name in ("gentype", "genfuel"):
        if (texts := case.texts(name, "gen", report)) is not None:
            kept[name] = texts
    if kept:
        keep_columns(net, "gen", net.generators[["bus", "id"]], kept)


def _status(matrix: Matrix, report: Report) -> Bools:
    """Whether each row is in service. Only 0 and 1 are allowed: MATPOWER multiplies admittances by it."""
    status = matrix["br_status"]
    matrix.refuse((status != 0) & (status != 1), "br_status", "0 or 1", report)
    return np.not_equal(status, 0)


def is_transformer(branch: Matrix) -> Bools:
    return np.asarray((branch["tap"] != 0) | (branch["shift"] != 0))


def lower_branches(branch: Matrix, isolated_buses: Floats, net: Network, report: Report) -> None:
    """Add each branch as a transformer if its TAP or SHIFT is not 0, and otherwise as a line."""
    from_bus, to_bus = branch.whole("f_bus", report), branch.whole("t_bus", report)
    in_service = _status(branch, report)
    off = ~in_service | sorting.isin(from_bus, isolated_buses) | sorting.isin(to_bus, isolated_buses)
    tap, shift = branch.finite("tap", report, unused=off), branch.finite("shift", report, unused=off)
    branch.refuse(tap < 0, "tap", "a ratio above 0, or 0 for a line", report)
    circuit = occurrences(pair_keys(from_bus, to_bus)) + 1
    shared = {
        "from_bus": from_bus,
        "to_bus": to_bus,
        "in_service": in_service,
        **branch.lowered(net.lines, BRANCH, report, br_r=off, br_x=off, br_b=off),
    }
    low, high = branch["angmin"], branch["angmax"]
    limited = ((low > -360) | (high < 360)) & ((low != 0) | (high != 0))  # 0 and 0 is no limit.
    if limited.any():
        shared["angle_diff_min_deg"] = np.where(limited & (low > -360), low, -360.0)
        shared["angle_diff_max_deg"] = np.where(limited & (high < 360), high, 360.0)
    ratings = {column: branch.limit(name, 0.0, report) for name, column in RATINGS.items()}
    tapped = is_transformer(branch)
    windings = {"w1_ratio_pu": or_else(tap, 1.0), "w1_angle_deg": shift}
    windings |= {f"w1_{column}": values for column, values in ratings.items()}
    for table, mask, own in ((net.lines, ~tapped, ratings), (net.transformers, tapped, windings)):
        rows = np.flatnonzero(mask)
        columns = {name: values[rows] for name, values in (shared | own).items()}
        add_rows(table, branch.source[rows], circuit=labels(circuit[rows]), **columns)

    # Users' programs also look for the limits in net.unmodelled. pfkit itself reads only the columns.
    if len(rows := np.flatnonzero(limited)):
        keys = Table({"from_bus": from_bus[rows], "to_bus": to_bus[rows], "circuit": labels(circuit[rows])})
        keep_columns(net, "branch", keys, {"angmin": low[rows], "angmax": high[rows]})


def lower_dc_lines(dcline: Matrix, net: Network, report: Report) -> None:
    """Add the DC lines as VSC lines whose two ends hold their AC voltages.

    The from end draws PF, and the to end delivers PF - (LOSS0 + LOSS1 * PF).
    """
    off = ~_status(dcline, report)
    sent_mw = dcline.finite("pf", report, unused=off)
    loss_mw = dcline.finite("loss0", report, unused=off)
    linked = dcline.lowered(net.vsc_lines, DCLINE, report, loss1=off, vf=off, vt=off)
    add_rows(
        net.vsc_lines,
        dcline.source,
        name=dc_line_names(len(dcline)),
        in_service=~off,
        **linked,
        to_loss_kw=loss_mw * 1000,
        from_bus=dcline.whole("f_bus", report),
        from_p_set_mw=-sent_mw,
        from_p_mw=sent_mw,
        from_q_mvar=-dcline.finite("qf", report, unused=True),
        to_bus=dcline.whole("t_bus", report),
        to_dc_control="voltage",
        to_p_mw=loss_mw + (linked["loss_fraction"] - 1) * sent_mw,
        to_q_mvar=-dcline.finite("qt", report, unused=True),
    )
    keep_columns(net, "dcline", net.vsc_lines[["name"]], {"pmin": dcline["pmin"], "pmax": dcline["pmax"]})


def lower_costs(gencost: Matrix, net: Network, report: Report) -> None:
    """Add the generator costs, with a row for each polynomial term or piecewise-linear point.

    If gencost has two rows for each generator, its second half is the cost of reactive power.
    """
    units = len(net.generators)
    if not len(gencost):
        return
    if len(gencost) not in (units, 2 * units):
        message = f"it has {len(gencost)} rows for {units} generators"
        report.add(BAD_VALUE, message, gencost.source.place(0))
        return
    parameters = gencost.values[:, len(fields_of("gencost")) :]
    count, piecewise = gencost.whole("ncost", report), gencost["model"] == PIECEWISE_LINEAR
    gencost.refuse(~piecewise & (gencost["model"] != POLYNOMIAL), "model", "1 or 2", report)
    overrun = (count < 0) | (count * (1 + piecewise) > parameters.shape[1])
    gencost.refuse(
        overrun, "ncost", f"a count that the {parameters.shape[1]} numbers after it can fill", report
    )
    report.raise_errors()

    # One row of costs for each term or point.
    row = np.repeat(np.arange(len(gencost)), count)
    place = occurrences(row)
    unit, point = row % units, piecewise[row]
    add_rows(
        net.costs,
        gencost.source[row],
        bus=net.generators["bus"][unit],
        id=labels((occurrences(net.generators["bus"]) + 1)[unit]),
        exponent=np.where(point, 0.0, count[row] - 1 - place),
        cost=parameters[row, np.where(point, 2 * place + 1, place)],
    )
    if point.any():
        net.costs["kind"] = words_of(point, ("term", "point"))
        net.costs["output_mva"][point] = parameters[row[point], 2 * place[point]]
    if len(gencost) > units:
        net.costs["quantity"] = words_of(row // units, ("mw", "mvar"))
    net.generators["startup_cost"] = gencost["startup"][:units]
    net.generators["shutdown_cost"] = gencost["shutdown"][:units]
