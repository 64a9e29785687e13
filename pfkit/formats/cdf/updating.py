"""A solved state, put back into the document that it came from."""

import numpy as np

from pfkit.formats.cdf.lowering import lower_document
from pfkit.formats.cdf.lowering.branches import has_shifted_tap, is_transformer, tap_fields
from pfkit.formats.cdf.lowering.buses import has_plant
from pfkit.formats.state import Counterparts, Edits
from pfkit.network.model import Network
from pfkit.syntax.codes import UNSUPPORTED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document

_DECIMALS = 5  # They fit every one of these fields without an exponent.


def update(document: Document, net: Network, report: Report) -> None:
    bus, branch = document["bus"], document["branch"]
    case = Counterparts(document, lower_document(document, Report()), net, report)
    tapped = np.flatnonzero(is_transformer(branch, tap_fields(document, Report()), bus))
    edits = Edits(_DECIMALS)
    edits.copy(case.match("transformers", "branch", tapped), ratio="w1_ratio_pu", angle="w1_angle_deg")
    _refuse_shifted_taps(document, edits, report)
    edits.copy(case.match("buses", "bus", np.arange(len(bus))), voltage="vm_pu", angle="va_deg")
    plants = case.match("generators", "bus", np.flatnonzero(has_plant(bus)))
    edits.copy(plants, generation_mw="p_mw", generation_mvar="q_mvar")
    edits.apply(document, report)


def _refuse_shifted_taps(document: Document, edits: Edits, report: Report) -> None:
    branch = document["branch"]
    moved = np.zeros(len(branch), bool)
    for edit in edits.pending:
        moved[edit.rows] = True
    message = "this record's fields are out of their columns, so its tap cannot be set; write a new file"
    report.rows(UNSUPPORTED, branch, moved & has_shifted_tap(document), message, "ratio")
