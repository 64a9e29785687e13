"""A solved state, put back into the document that it came from."""

import numpy as np

from pfkit.formats.matpower.case import Case, column_of
from pfkit.formats.matpower.lowering import lower_case
from pfkit.formats.matpower.lowering.branches import is_transformer
from pfkit.formats.matpower.lowering.evaluation import evaluate
from pfkit.formats.state import Counterparts, Edits, Match
from pfkit.network.model import Network
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import IGNORED, UNSUPPORTED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.table import peek

_DECIMALS = 10  # They are past the solver's tolerance, and keep the file readable.


def update(document: Document, net: Network, report: Report) -> None:
    matrices = evaluate(document, Report())
    case = Counterparts(document, lower_case(matrices, Report()), net, report)

    def match(name: str, kind: str, among: Bools | bool = True) -> Match:
        matrix = matrices[kind]
        return case.match(name, kind, matrix.first_row + np.flatnonzero(np.broadcast_to(among, len(matrix))))

    edits = Edits(_DECIMALS)
    edits.copy(match("buses", "bus"), vm="vm_pu", va="va_deg")
    edits.copy(match("generators", "gen"), pg="p_mw", qg="q_mvar")
    transformers = match("transformers", "branch", is_transformer(matrices["branch"]))
    edits.copy(transformers, tap="w1_ratio_pu", shift="w1_angle_deg")
    links = match("vsc_lines", "dcline")
    # The network counts what a terminal draws, and MATPOWER what it delivers.
    delivered = {"pt": "to_p_mw", "qf": "from_q_mvar", "qt": "to_q_mvar"}
    for name, column in delivered.items():
        values, present = (
            -peek(links.solved, column),
            matrices["dcline"][name][links.rows - matrices["dcline"].first_row],
        )
        edits.put("dcline", links.rows, **{name: np.where(values != present, values, np.nan)})
    _check(matrices, edits, report)
    edits.apply(document, report)


def _check(matrices: Case, edits: Edits, report: Report) -> None:
    for edit in edits.pending:
        if column_of(edit.kind, edit.field) in matrices[edit.kind].assigned:
            message = "a statement changes this column, and would change the solved values; write a new file"
            report.add(UNSUPPORTED, message, matrices[edit.kind].source.place(0, edit.field))
    if matrices["branch"]["pf"].any():
        message = "the flows and prices of the earlier solution are left as they were"
        report.add(IGNORED, message, matrices["branch"].source.place(0, "pf"))
