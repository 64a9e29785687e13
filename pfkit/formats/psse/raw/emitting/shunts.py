"""Switched shunts as records."""

import numpy as np

from pfkit.formats.lookup import shunt_blocks
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    DISCRETE,
    LOCKED,
)
from pfkit.formats.psse.raw.emitting.fitting import may_regulate
from pfkit.formats.psse.raw.links import Fields, emitted_fields
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import APPROXIMATED, DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek


def switched_shunt_fields(net: Network, revision: int, report: Report) -> Fields:
    shunts = net.switched_shunts
    fields, mode = emitted_fields(shunts, columns.SWITCHED_SHUNT), peek(shunts, "mode")
    smooth, stepped = mode == "continuous", (mode == "discrete") | (mode == "highest")
    has_vernier = (peek(shunts, "vernier_max_mvar") != 0) | (peek(shunts, "vernier_min_mvar") != 0)
    locked = (mode == "with_plant") | ((smooth | stepped) & ~may_regulate(net, shunts))
    report.rows(APPROXIMATED, shunts, locked, "PSS/E has no such control, so it is locked as stored", "mode")
    report.rows(APPROXIMATED, shunts, mode == "highest", "it keeps the voltage anywhere in its band", "mode")
    report.rows(DROPPED, shunts, has_vernier & ~smooth, "it loses its continuous element", "vernier_max_mvar")
    fields["modsw"] = np.select([locked, stepped], [LOCKED, DISCRETE], fields["modsw"])
    return fields | _blocks(shunts, smooth, smooth & has_vernier, revision, report)


def _blocks(shunts: Table, smooth: Bools, summed: Bools, revision: int, report: Report) -> Fields:
    """The first empty block ends the list, and reactors come first."""
    blocks = shunt_blocks(shunts)
    steps, size, on = blocks.steps.T, blocks.step_mvar.T, blocks.in_service.T
    room, used = len(columns.SHUNT_BLOCKS), (steps != 0) & (size != 0)
    if revision < 35:
        report.rows(DROPPED, shunts, (used & ~on).any(axis=0), "a block that is out of service is left out")
        used &= on
    summed = summed | (smooth & (used.sum(axis=0) > room))
    if summed.any():  # Only its range matters to a continuous shunt.
        lowest, highest = blocks.range_mvar()
        lowest, highest = (
            lowest + peek(shunts, "vernier_min_mvar"),
            highest + peek(shunts, "vernier_max_mvar"),
        )
        size[:, summed], steps[:, summed], on[:, summed] = 0.0, 1, True
        size[:2, summed] = lowest[summed], highest[summed]
        used[:, summed] = size[:, summed] != 0
    report.rows(DROPPED, shunts, used.sum(axis=0) > room, f"only {room} of its blocks are written")
    order = sorting.argsort(np.where(used, size > 0, 2), axis=0, kind="stable")
    used = np.take_along_axis(used, order, axis=0)
    fields: Fields = {}
    for letter, values in (("s", on), ("n", steps), ("b", size)):
        listed = np.where(used, np.take_along_axis(values, order, axis=0), np.nan)
        fields |= {f"{letter}{k}": listed[k - 1] for k in columns.SHUNT_BLOCKS}
    return fields
