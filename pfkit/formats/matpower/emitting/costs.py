"""The network's costs as the gencost matrix."""

from __future__ import annotations

import numpy as np

from pfkit.formats.matpower.case import PIECEWISE_LINEAR, POLYNOMIAL, Matrix
from pfkit.network.identity import occurrences
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table

_HIGHEST_POWER = 20


def cost_matrix(net: Network, report: Report) -> Matrix:
    """A generator with no cost gets a polynomial of 0."""
    units, costs = net.generators, net.costs
    unit = matching_rows([costs["bus"], costs["id"]], [units["bus"], units["id"]])
    row, point = unit + len(units) * (costs["quantity"] == "mvar"), costs["kind"] == "point"
    rows = len(units) * (1 + int((costs["quantity"] == "mvar").any()))
    known = unit >= 0
    term = (costs["kind"] == "term") & sorting.isin(costs["exponent"], np.arange(_HIGHEST_POWER + 1))
    # Part of a cost would be a wrong cost, so one that is not all points or all terms is left out whole.
    held = known & ~(sorting.isin(row, row[known & ~point]) & sorting.isin(row, row[known & ~term]))
    report.rows(DROPPED, costs, ~held, "this cost is neither piecewise linear nor a polynomial")
    piecewise = sorting.isin(np.arange(rows), row[held & point])
    costs, row, point = costs[held], row[held], point[held]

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
