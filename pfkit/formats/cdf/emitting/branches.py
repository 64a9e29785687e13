"""Branch and tie-line records."""

from __future__ import annotations

import numpy as np

from pfkit.formats.bus_branch import (
    BRANCH_KEY,
    kept_column,
)
from pfkit.formats.cdf import codes
from pfkit.formats.cdf.codes import RATINGS
from pfkit.formats.cdf.emitting import fitting
from pfkit.formats.cdf.emitting.fitting import WIDEST_LIMIT_MVAR
from pfkit.formats.lookup import SIDES, at_buses, bus_rows
from pfkit.formats.values import codes_of, fields_from
from pfkit.network.model import Network, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Array
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

_BRANCH_DECIMALS = {"r": 8, "angle": 5, "min_tap": 5, "max_tap": 5, "min_limit": 5}


def branch_records(net: Network, branches: Table, report: Report) -> Table:
    columns = fields_from(
        branches, tap_bus="from_bus", z_bus="to_bus", r="r_pu", x="x_pu", b="charging_pu", **RATINGS
    )
    columns |= {
        name: at_rows(values, branches["transformer"], 0) for name, values in _taps(net, report).items()
    }
    for group in ("area", "zone"):
        of_tap_bus = net.buses[group][bus_rows(net, branches, "from_bus")]
        columns[group] = kept_column(
            net.unmodelled.get("cdf.branch_group"), group, branches, BRANCH_KEY, of_tap_bus
        )
    records = fitting.numeric_records(branches, columns, report)
    records["circuit"] = fitting.single_digit_circuits(branches, report)
    fitting.without_exponents(records, _BRANCH_DECIMALS, report)
    return records


def _taps(net: Network, report: Report) -> dict[str, Array]:
    """Row for row with the transformers."""

    def w1(column: str) -> Array:
        return peek(net.transformers, f"w1_{column}")

    control, regulated = w1("control"), w1("regulated_bus")
    usable = w1("control_enabled") & ((control != "voltage") | (regulated != NO_BUS))
    wanted = [usable & (control == name) for name in codes.TAP_CONTROLS[codes.VOLTAGE_TAP :]]
    code = np.select(wanted, [codes.VOLTAGE_TAP, codes.MVAR_TAP, codes.PHASE_SHIFTER], codes.FIXED_TAP)
    fixed, by_voltage, shifts = (code == c for c in (codes.FIXED_TAP, codes.VOLTAGE_TAP, codes.PHASE_SHIFTER))
    report.rows(DROPPED, net.transformers, fixed & (control != "none"), "the tap becomes fixed", "w1_control")

    tap_bus, z_bus = peek(net.transformers, "from_bus"), peek(net.transformers, "to_bus")
    side = codes_of(w1("regulated_side"), SIDES)
    remote = by_voltage & (regulated != tap_bus) & (regulated != z_bus)
    metered = np.where(w1("regulated_side") == "other", z_bus, tap_bus)
    has_range = (
        ~fixed | (w1("ratio_min_pu") != 0.9) | (w1("ratio_max_pu") != 1.1) | (w1("ratio_step_pu") != 0)
    )
    columns = {"type": code, "ratio": w1("ratio_pu"), "angle": w1("angle_deg"), "side": side * remote}
    columns["control_bus"] = np.select([fixed, by_voltage], [0, regulated], metered)
    for name, part in (("min_tap", "min"), ("max_tap", "max"), ("step", "step")):
        columns[name] = np.select([shifts, has_range], [w1(f"angle_{part}_deg"), w1(f"ratio_{part}_pu")], 0.0)
    for part in ("min", "max"):
        limit = np.select([fixed, by_voltage], [0.0, w1(f"v_{part}_pu")], w1(f"flow_{part}_mva"))
        columns[f"{part}_limit"] = limit.clip(-WIDEST_LIMIT_MVAR, WIDEST_LIMIT_MVAR)
    return columns


def tie_records(net: Network, branches: Table, circuit: Array, report: Report) -> Table:
    buses = np.array([branches["from_bus"], branches["to_bus"]])
    areas = at_buses(net, "area", buses)
    tie, share = areas[0] != areas[1], branches["from_loss_share"]
    message = "only a tie between areas has a metered end, and its losses are not split"
    report.rows(DROPPED, branches, (share != 0) & ~(tie & (share == 1)), message, "from_loss_share")
    (metered_bus, other_bus), (metered_area, other_area) = (
        np.where(share > 0.5, ends[::-1], ends)[:, tie] for ends in (buses, areas)
    )
    columns = {"metered_bus": metered_bus, "metered_area": metered_area, "other_bus": other_bus}
    return Table(columns | {"other_area": other_area, "circuit": circuit[tie]})
