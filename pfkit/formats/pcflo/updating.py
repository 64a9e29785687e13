"""Writes a solved state back into a case's own files: outputs and voltages into BDAT, and taps into LDAT."""

from contextlib import suppress

import numpy as np

from pfkit.core.arrays import Bools, mask_of, sum_at
from pfkit.core.diagnostics import DROPPED, UNMATCHED, PfkitError, Place, Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.bus_branch import BRANCH_KEY
from pfkit.formats.common.field_values import nonzero, or_else
from pfkit.formats.common.queries import bus_rows
from pfkit.formats.common.update import FieldUpdates, paired_rows, report_unpaired
from pfkit.formats.pcflo.files import file_of
from pfkit.formats.pcflo.lowering import PQ, circuits_of, is_transformer
from pfkit.formats.reading import lower
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_DECIMALS = 8
_AT_SET_POINT_PU = 1e-4


def update(document: Document, net: Network, report: Report) -> None:
    edits = FieldUpdates(_DECIMALS)
    if file_of(document) == "bdat":
        _put_buses(document["bus"], net, edits, report)
        report.add(
            DROPPED,
            "the format has no place for angles",
            Place(document.path, record="buses", field="va_deg"),
        )
        report.rows(
            DROPPED,
            net.transformers,
            _may_have_moved(document, net.transformers),
            "the solved tap is not written, because taps are in LDAT, a separate file",
            "w1_ratio_pu",
        )
    elif file_of(document) == "ldat":
        _put_taps(document["branch"], net.transformers, edits, report)
    edits.apply(document, report)


def _may_have_moved(bdat: Document, transformers: Table) -> Bools:
    """The transformers that have a control, or whose tap differs from that in the LDAT beside this file."""
    moved = peek(transformers, "w1_control") != "none"
    with suppress(PfkitError):  # There may be no such LDAT.
        stored = lower(bdat).transformers
        rows = paired_rows(*([peek(table, c) for c in BRANCH_KEY] for table in (transformers, stored)))
        for column in ("w1_ratio_pu", "w1_angle_deg"):
            change = peek(transformers, column) - at_rows(peek(stored, column), rows, np.nan)
            moved |= np.abs(change) > 10.0**-_DECIMALS
    return np.asarray(moved)


def _put_buses(buses: Records, net: Network, edits: FieldUpdates, report: Report) -> None:
    """Set the generation of each bus, and the solved voltage of each PQ bus.

    A PQ bus uses its desired voltage only as a starting value, so that field can take the solved one.
    """
    rows, units = paired_rows([buses["number"]], [peek(net.buses, "number")]), net.generators
    report_unpaired(buses, net.buses, rows, report)
    at, size = bus_rows(net, units), len(net.buses)
    generates = (buses["type"] != PQ) | nonzero(buses, "p_gen", "q_gen")
    message = "the network lacks the generator of bus {number}, so it is left as it was"
    report.rows(UNMATCHED, buses, generates & ~at_rows(mask_of(at, size), rows, True), message)
    for field, column in (("p_gen", "p_mw"), ("q_gen", "q_mvar")):
        total = sum_at(at, peek(units, column) * peek(units, "in_service"), size)
        edits.change(
            "bus", field, at_rows(np.where(mask_of(at, size), total, np.nan), rows, np.nan), buses[field]
        )
    vm_pu = np.where(buses["type"] == PQ, at_rows(peek(net.buses, "vm_pu"), rows, np.nan), np.nan)
    edits.change("bus", "desired_voltage", vm_pu, buses["desired_voltage"])
    solved_pu = at_rows(peek(net.buses, "vm_pu"), rows, np.nan)
    off_set_point = np.abs(solved_pu - buses["desired_voltage"]) > _AT_SET_POINT_PU
    message = "the record of bus {number} holds a set point, so it has no place for the solved voltage"
    report.rows(DROPPED, net.buses, rows[(buses["type"] != PQ) & off_set_point], message, "vm_pu")


def _put_taps(branches: Records, transformers: Table, edits: FieldUpdates, report: Report) -> None:
    tapped = is_transformer(branches) & (branches["from_bus"] != 0) & (branches["to_bus"] != 0)
    keys = [key[tapped] for key in (branches["from_bus"], branches["to_bus"], circuits_of(branches))]
    rows = np.full(len(branches), -1)
    rows[tapped] = paired_rows(keys, [peek(transformers, column) for column in BRANCH_KEY])
    report_unpaired(branches[tapped], transformers, rows[tapped], report)
    ratio, angle = (at_rows(peek(transformers, c), rows, np.nan) for c in ("w1_ratio_pu", "w1_angle_deg"))
    edits.change("branch", "tap", ratio, or_else(branches["tap"], 1.0))
    edits.change("branch", "phase_shift", angle, branches["phase_shift"])
