"""The branch and dcline matrices."""

from __future__ import annotations

import math

import numpy as np

from pfkit.formats.matpower.case import (
    RATINGS,
    Matrix,
    dc_line_names,
    keep_columns,
)
from pfkit.formats.numbering import labels, pair_keys
from pfkit.formats.values import or_else
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table


def _status(matrix: Matrix, report: Report) -> Bools:
    """MATPOWER multiplies admittances by the status, so no other number simply means in service."""
    status = matrix["br_status"]
    matrix.refuse((status != 0) & (status != 1), "br_status", "0 or 1", report)
    return np.not_equal(status, 0)


def is_transformer(branch: Matrix) -> Bools:
    return np.asarray((branch["tap"] != 0) | (branch["shift"] != 0))


def lower_branches(branch: Matrix, isolated_buses: Floats, net: Network, report: Report) -> None:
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
        "r_pu": branch.finite("br_r", report, unused=off),
        "x_pu": branch.finite("br_x", report, unused=off),
        "charging_pu": branch.finite("br_b", report, unused=off),
    }
    ratings = {column: branch.limit(name, 0.0, report) for name, column in RATINGS.items()}
    tapped = is_transformer(branch)
    windings = {"w1_ratio_pu": or_else(tap, 1.0), "w1_angle_deg": shift}
    windings |= {f"w1_{column}": values for column, values in ratings.items()}
    for table, mask, own in ((net.lines, ~tapped, ratings), (net.transformers, tapped, windings)):
        rows = np.flatnonzero(mask)
        columns = {name: values[rows] for name, values in (shared | own).items()}
        add_rows(table, branch.source[rows], circuit=labels(circuit[rows]), **columns)

    low, high = branch["angmin"], branch["angmax"]
    rows = np.flatnonzero(((low > -360) | (high < 360)) & ((low != 0) | (high != 0)))  # 0 and 0 is no limit.
    if len(rows):
        keys = Table({"from_bus": from_bus[rows], "to_bus": to_bus[rows], "circuit": labels(circuit[rows])})
        keep_columns(net, "branch", keys, {"angmin": low[rows], "angmax": high[rows]})


def lower_dc_lines(dcline: Matrix, net: Network, report: Report) -> None:
    """Each end holds its AC voltage, and the to end delivers PF less LOSS0 + LOSS1 * PF."""
    off = ~_status(dcline, report)
    sent_mw = dcline.finite("pf", report, unused=off)
    loss_mw, loss_fraction = (
        dcline.finite("loss0", report, unused=off),
        dcline.finite("loss1", report, unused=off),
    )
    add_rows(
        net.vsc_lines,
        dcline.source,
        name=dc_line_names(len(dcline)),
        in_service=~off,
        loss_fraction=loss_fraction,
        to_loss_kw=loss_mw * 1000,
        from_bus=dcline.whole("f_bus", report),
        from_p_set_mw=-sent_mw,
        from_v_set_pu=dcline.finite("vf", report, unused=off, default=1),
        from_q_max_mvar=dcline.limit("qmaxf", math.inf, report),
        from_q_min_mvar=dcline.limit("qminf", -math.inf, report),
        from_p_mw=sent_mw,
        from_q_mvar=-dcline.finite("qf", report, unused=True),
        to_bus=dcline.whole("t_bus", report),
        to_dc_control="voltage",
        to_v_set_pu=dcline.finite("vt", report, unused=off, default=1),
        to_q_max_mvar=dcline.limit("qmaxt", math.inf, report),
        to_q_min_mvar=dcline.limit("qmint", -math.inf, report),
        to_p_mw=loss_mw + (loss_fraction - 1) * sent_mw,
        to_q_mvar=-dcline.finite("qt", report, unused=True),
    )
    keep_columns(net, "dcline", net.vsc_lines[["name"]], {"pmin": dcline["pmin"], "pmax": dcline["pmax"]})
