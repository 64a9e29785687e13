"""Transformers as records, with ratios and impedances per unit of the bus and system bases."""

import numpy as np

from pfkit.formats.lookup import has_tertiary
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    HOLDS_MVAR,
    HOLDS_MW,
    HOLDS_MW_ASYMMETRIC,
    HOLDS_VOLTAGE,
)
from pfkit.formats.psse.raw.links import Fields, emitted_fields
from pfkit.formats.values import codes_of
from pfkit.network.graph import components
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Array, Bools, Ints
from pfkit.syntax.codes import APPROXIMATED, DROPPED, GUESSED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns, peek

_MOST_POSITIONS, _USUAL_POSITIONS = 9999, 33


def transformer_fields(net: Network, report: Report) -> Fields:
    table = net.transformers
    three = has_tertiary(table)
    fields = emitted_fields(table, columns.TRANSFORMER)
    fields |= {"mag1": peek(table, "from_g_pu"), "mag2": peek(table, "from_b_pu")}
    fields["nmet"] = np.where(three, fields["nmet"], np.where(peek(table, "from_loss_share") > 0.5, 1, 2))
    for w, status in columns.OPEN_WINDING_STATUS.items():
        opened = three & (fields["stat"] != 0) & ~peek(table, f"w{w}_in_service")
        fields["stat"] = np.where(opened, status, fields["stat"])
    fields |= _impedance(table, *columns.PAIRS[0], net.base_mva) | _winding(net, 1, report)
    fields |= {"windv2": peek(table, "w2_ratio_pu"), "nomv2": peek(table, "w2_nominal_kv")}
    rated = [name for name in filled_columns(table) if name.startswith("w2_rate")]
    lost = ~three & np.any([table[name] != 0 for name in rated], axis=0)
    report.rows(DROPPED, table, lost, "with two windings, only the first has ratings", "w2_rate1_mva")
    if three.any():
        further = _winding(net, 2, report) | _winding(net, 3, report) | {"zcod": fields.pop("zcod")}
        for pair in columns.PAIRS[1:]:
            further |= _impedance(table, *pair, net.base_mva)
        further["vmstar"] = np.nan_to_num(peek(table, "star_vm_pu"), nan=1.0)
        further["anstar"] = np.nan_to_num(peek(table, "star_va_deg"))
        fields = {name: np.where(three, values, np.nan) for name, values in further.items()} | fields
    return fields


def _impedance(table: Table, pair: str, suffix: str, base: str, system_mva: float) -> Fields:
    base_mva = peek(table, f"base{base}_mva")
    return {
        f"r{pair}": peek(table, f"r{suffix}_pu"),
        f"x{pair}": peek(table, f"x{suffix}_pu"),
        f"sbase{pair}": np.where(base_mva > 0, base_mva, system_mva),
    }


def _winding(net: Network, w: int, report: Report) -> Fields:
    table = net.transformers

    def own(column: str) -> Array:
        return peek(table, f"w{w}_{column}")

    code = codes_of(own("control"), columns.TAP_CONTROLS)
    shifts = (code == HOLDS_MW) | (code == HOLDS_MW_ASYMMETRIC)
    holds_flow = shifts | (code == HOLDS_MVAR)
    fields = emitted_fields(table, columns.winding(w))
    fields[f"windv{w}"] = own("ratio_pu")
    fields[f"cod{w}"] = np.where(own("control_enabled"), code, -code)
    fields[f"cont{w}"] = np.where(_on_own_side(net, w, code, report), -fields[f"cont{w}"], fields[f"cont{w}"])
    fields[f"ntp{w}"] = _positions(table, w, (code == HOLDS_VOLTAGE) | (code == HOLDS_MVAR), report)
    for end, limit, band in (("max", "rma", "vma"), ("min", "rmi", "vmi")):
        fields[f"{limit}{w}"] = np.where(shifts, own(f"angle_{end}_deg"), own(f"ratio_{end}_pu"))
        fields[f"{band}{w}"] = np.where(holds_flow, own(f"flow_{end}_mva"), own(f"v_{end}_pu"))
    if holds_flow.any():
        message = "the flow that it holds is measured at its own end, not at the other"
        report.rows(
            APPROXIMATED, table, holds_flow & (own("regulated_side") == "other"), message, f"w{w}_control"
        )
    return fields


def _on_own_side(net: Network, w: int, code: Ints, report: Report) -> Bools:
    """Where the side is not stated, a remote bus is on the side of the terminal that lines join it to."""
    table = net.transformers
    side, regulated = peek(table, f"w{w}_regulated_side"), peek(table, f"w{w}_regulated_bus")
    ends = [peek(table, column) for column in WINDING_BUSES]
    remote = (regulated != NO_BUS) & (regulated != ends).all(axis=0)
    own_side: Bools = remote & (side == "own")
    unstated = remote & (side == "auto") & (code == HOLDS_VOLTAGE)
    if not unstated.any():
        return own_side
    index, group = NumberIndex(peek(net.buses, "number")), _joined_by_lines(net)
    regulated_group, *end_groups = (at_rows(group, index.rows(buses), -1) for buses in (regulated, *ends))
    joined = np.equal(regulated_group, end_groups)
    clear = joined.sum(axis=0) == 1
    message = (
        f"the case does not say on which side of transformer {{from_bus}}-{{to_bus}} its regulated bus "
        f"{{w{w}_regulated_bus}} lies, so it is written as lying on the side away from the tap"
    )
    report.rows(GUESSED, table, unstated & ~clear, message, f"w{w}_regulated_side")
    return np.asarray(own_side | (unstated & clear & joined[w - 1]))


def _joined_by_lines(net: Network) -> Ints:
    """A label for each bus, shared by those that closed lines and switches join."""
    index = NumberIndex(peek(net.buses, "number"))
    first, second = (
        index.rows(np.concatenate([peek(t, end)[peek(t, "in_service")] for t in (net.lines, net.switches)]))
        for end in ("from_bus", "to_bus")
    )
    known = (first >= 0) & (second >= 0)
    return components(len(net.buses), first[known], second[known])


def _positions(table: Table, w: int, moves_ratio: Bools, report: Report) -> Ints:
    span = peek(table, f"w{w}_ratio_max_pu") - peek(table, f"w{w}_ratio_min_pu")
    step = peek(table, f"w{w}_ratio_step_pu")
    stepped = (step != 0) & (span != 0)
    exact = np.where(stepped, span / np.where(stepped, step, 1.0) + 1, _USUAL_POSITIONS)
    exact = np.where(moves_ratio & (step == 0) & (span != 0), np.inf, exact)
    positions = np.rint(exact).clip(2, _MOST_POSITIONS)
    message = "the tap gets a whole number of equal steps between its limits"
    report.rows(
        APPROXIMATED, table, moves_ratio & (np.abs(exact - positions) > 0.01), message, f"w{w}_ratio_step_pu"
    )
    return np.asarray(positions, np.int64)
