"""Converters and their curves as records."""

import numpy as np

from pfkit.formats.numbering import last_rows
from pfkit.formats.psse.nesting import nested_points
from pfkit.formats.psse.opening import WITH_SETTINGS
from pfkit.formats.psse.seq.codes import INLINE_POINTS, NO_LIMIT_PU
from pfkit.formats.psse.seq.revision import WITH_CURVES
from pfkit.formats.values import fields_from
from pfkit.network.identity import occurrences
from pfkit.network.lookup import key_codes, matching_rows
from pfkit.network.model import Network, at_rows
from pfkit.syntax.arrays import Ints
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

_POINTS_PER_LINE = 6


def converter_records(net: Network, revision: int, report: Report) -> dict[str, Table]:
    units, points = net.generators[peek(net.generators, "fault_curve") != ""], net.fault_curves
    if not len(points):
        return {}
    if revision < WITH_SETTINGS:
        message = f"revision {revision} has no converters, so the one at bus {{bus}} is taken for a machine"
        report.rows(DROPPED, units, np.arange(len(units)), message, "fault_curve")
        return {}
    if revision < WITH_CURVES:
        return {"ncs": _inline_records(units, points, report)}
    curves = points[last_rows(points["name"])]
    kinds = np.where(curves["follows"] == "voltage", "VLT", "TIM")
    parent = matching_rows([points["name"]], [curves["name"]])
    point_fields = fields_from(points, t="at", cp="active_pu", cq="reactive_pu")
    generators = {
        "ibus": units["bus"],
        "machid": units["id"],
        "chrtyp": at_rows(kinds, matching_rows([units["fault_curve"]], [curves["name"]]), "TIM"),
        "postbl": units["fault_curve"],
        "negtbl": units["negative_fault_curve"],
        "ifmax": np.minimum(units["fault_limit_pu"], NO_LIMIT_PU),
        "dbvmin": units["fault_band_min_pu"],
        "dbvmax": units["fault_band_max_pu"],
    }
    return {
        "ncscurve": Table({"name": curves["name"], "chrtyp": kinds}),
        "ncspoint": Table(nested_points(point_fields, parent, _POINTS_PER_LINE)),
        "ncsgenerator": Table(generators),
    }


def _inline_records(units: Table, points: Table, report: Report) -> Table:
    timed = points[points["follows"] == "time"]
    place = occurrences(key_codes([timed["name"]])) + 1

    def point(k: int) -> Ints:
        return matching_rows([units["fault_curve"], np.full(len(units), k)], [timed["name"], place])

    more = (units["negative_fault_curve"] != "") | np.isfinite(units["fault_limit_pu"])
    message = "revision 34 holds only six points of a converter's curve over time, and no limit"
    report.rows(DROPPED, units, more | (point(1) < 0) | (point(7) >= 0), message, "fault_curve")
    records = Table({"ibus": units["bus"], "machid": units["id"]})
    for k in INLINE_POINTS:
        for field, column in ((f"t{k}", "at"), (f"c{k}p", "active_pu"), (f"c{k}q", "reactive_pu")):
            records[field] = at_rows(timed[column], point(k), np.nan)
    return records[point(1) >= 0]
