"""The columns of the branch and dcline matrices."""

from __future__ import annotations

import numpy as np

from pfkit.formats.bus_branch import (
    BRANCH_KEY,
    kept_column,
)
from pfkit.formats.matpower.case import (
    RATINGS,
    dc_line_names,
)
from pfkit.formats.numbering import counted, pair_keys
from pfkit.formats.values import fields_from
from pfkit.network.model import Network, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Array, Bools
from pfkit.syntax.codes import RENAMED
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.table import Table, peek

NEEDS_TOGGLE = Code("needs-toggle", "note", "MATPOWER and PYPOWER solve DC lines only after toggle_dcline.")


def is_dcline(net: Network) -> Bools:
    """The DC lines whose loss is linear in their power, and whose ends hold their own AC voltages."""
    wanted: dict[str, object] = {"r_ohm": 0, "from_dc_control": "power", "to_dc_control": "voltage"}
    for end in ("from", "to"):
        wanted |= {f"{end}_ac_control": "voltage", f"{end}_regulated_bus": NO_BUS}
        wanted |= {f"{end}_{name}": 0 for name in ("loss_kw_per_a", "loss_min_kw", "rating_mva", "rating_a")}
    return np.asarray(np.all([peek(net.vsc_lines, name) == value for name, value in wanted.items()], axis=0))


def branch_columns(net: Network, branches: Table, report: Report) -> dict[str, Array]:
    kept, full_turn = net.unmodelled.get("matpower.branch"), np.full(len(branches), 360.0)
    as_read = counted(pair_keys(branches["from_bus"], branches["to_bus"]))
    message = "branches have no circuit, and count from 1 between each two buses"
    report.rows(RENAMED, branches, branches["circuit"] != as_read, message, "circuit")
    return {
        **fields_from(branches, f_bus="from_bus", t_bus="to_bus", br_r="r_pu", br_x="x_pu"),
        **fields_from(branches, br_b="charging_pu", br_status="in_service", **RATINGS),
        "tap": at_rows(peek(net.transformers, "w1_ratio_pu"), branches["transformer"], 0),
        "shift": at_rows(peek(net.transformers, "w1_angle_deg"), branches["transformer"], 0),
        "angmin": kept_column(kept, "angmin", branches, BRANCH_KEY, -full_turn),
        "angmax": kept_column(kept, "angmax", branches, BRANCH_KEY, full_turn),
    }


def dcline_columns(net: Network, report: Report) -> dict[str, Array]:
    lines, kept = net.vsc_lines, net.unmodelled.get("matpower.dcline")
    report.rows(
        NEEDS_TOGGLE, lines, lines["in_service"], "call toggle_dcline before solving, or it is left out"
    )
    report.rows(RENAMED, lines, lines["name"] != dc_line_names(len(lines)), "DC lines have no names", "name")
    sent_mw, loss_mw = -lines["from_p_set_mw"], (lines["from_loss_kw"] + lines["to_loss_kw"]) / 1000
    return {
        **fields_from(lines, f_bus="from_bus", t_bus="to_bus", br_status="in_service", loss1="loss_fraction"),
        **fields_from(lines, vf="from_v_set_pu", qminf="from_q_min_mvar", qmaxf="from_q_max_mvar"),
        **fields_from(lines, vt="to_v_set_pu", qmint="to_q_min_mvar", qmaxt="to_q_max_mvar"),
        "pf": sent_mw,
        "pt": sent_mw - loss_mw - lines["loss_fraction"] * sent_mw,
        "qf": -np.nan_to_num(lines["from_q_mvar"]),
        "qt": -np.nan_to_num(lines["to_q_mvar"]),
        "pmin": kept_column(kept, "pmin", lines, ("name",), sent_mw),
        "pmax": kept_column(kept, "pmax", lines, ("name",), sent_mw),
        "loss0": loss_mw,
    }
