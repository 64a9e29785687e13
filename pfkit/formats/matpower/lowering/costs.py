"""The gencost matrix, as the network's costs."""

from __future__ import annotations

import numpy as np

from pfkit.formats.matpower.case import PIECEWISE_LINEAR, POLYNOMIAL, Matrix, fields_of
from pfkit.formats.values import words_of
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report


def lower_costs(gencost: Matrix, net: Network, report: Report) -> None:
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
        id=net.generators["id"][unit],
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
