"""Writes the network's capability curves as a .gcp file, with one record for each machine."""

import numpy as np

from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.mapping import (
    CaseMapping,
    computed,
)
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import find_at_bus
from pfkit.formats.psse.gcp.lowering import MOST_POINTS, QUANTITIES, as_rows
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

MAPPING: CaseMapping = {"capability_curves": computed("bus id p_mw q_max_mvar q_min_mvar")}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    curves, generators = net.capability_curves, net.generators
    owner = find_at_bus(generators, peek(curves, "bus"), peek(curves, "id"))
    report.rows(DROPPED, curves, owner < 0, "the case has no generator '{id}' at bus {bus} for this point")
    counts = np.bincount(owner[owner >= 0], minlength=len(generators))
    message = f"the curve of the generator at bus {{bus}} has more than {MOST_POINTS} points, and is left out"
    report.rows(DROPPED, generators, counts > MOST_POINTS, message)
    message = "the curve of the generator at bus {bus} has one point, and is left out, as PSS/E needs two"
    report.rows(DROPPED, generators, counts == 1, message)
    written = np.flatnonzero((counts > 1) & (counts <= MOST_POINTS))
    if not len(written):
        return []
    lacking = (peek(generators, "q_limits") == "curve") & (counts == 0)
    message = "the generator at bus {bus} has no capability curve, so it is read back with its given limits"
    report.rows(APPROXIMATED, generators, lacking, message, "q_limits")
    machines = generators[written]
    points = as_rows(curves, find_at_bus(machines, peek(curves, "bus"), peek(curves, "id")), len(machines))
    records = Table({"ibus": machines["bus"], "machid": machines["id"]})
    for quantity in QUANTITIES:
        for field, values in zip(quantity.fields, points[quantity.column].T, strict=True):
            records[field] = values
    return [Emitted({"header": Table({"ic": [0], "rev": [int(revision)]}), "curve": records})]
