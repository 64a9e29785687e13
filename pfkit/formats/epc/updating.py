"""A solved state, put back into the document that it came from."""

import numpy as np

from pfkit.formats.epc.lowering import lower_document
from pfkit.formats.epc.lowering.transformers import PrimaryTap
from pfkit.formats.lookup import at_buses
from pfkit.formats.state import Counterparts, Edits, Match
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document

_DECIMALS = 8


def update(document: Document, net: Network, report: Report) -> None:
    stored = lower_document(document, Report())
    case, edits = Counterparts(document, stored, net, report), Edits(_DECIMALS)
    edits.copy(case.match("buses", "bus"), vt="vm_pu", an="va_deg")
    edits.copy(case.match("generators", "generator"), pgen="p_mw", qgen="q_mvar")
    shunts = case.match("switched_shunts", "svd")
    edits.put("svd", shunts.rows, b=shunts.moved("b_mvar") / stored.base_mva)
    taps = case.match("transformers", "transformer")
    primary = PrimaryTap.of(
        document["transformer"][taps.rows], at_buses(stored, "base_kv", taps.stored["from_bus"])
    )
    edits.put("transformer", taps.rows, tapp=primary.tap(taps.moved("w1_ratio_pu")))
    edits.copy(taps, anglp="w1_angle_deg")
    tapped, message = case.match("transformers", "branch"), "the ratio of a branch section is left as it was"
    report.rows(DROPPED, tapped.stored, np.isfinite(tapped.moved("w1_ratio_pu")), message, "w1_ratio_pu")
    _put_dc_state(case.match("dc_buses", "dc_bus"), case.match("converters", "dc_converter"), edits)
    edits.apply(document, report)


def _put_dc_state(nodes: Match, converters: Match, edits: Edits) -> None:
    edits.copy(nodes, vdc="v_kv")
    edits.copy(converters, tap_ac="tap_pu", pac="p_mw", qac="q_mvar")
    rectifies, angle_deg = converters.stored["role"] == "rectifier", converters.moved("angle_deg")
    pole = NumberIndex(nodes.stored["number"]).rows(converters.stored["dc_bus"])
    edits.put(
        converters.kind,
        converters.rows,
        alpa=np.where(rectifies, angle_deg, np.nan),
        gama=np.where(rectifies, np.nan, angle_deg),
        vdc=at_rows(nodes.moved("v_kv"), pole, np.nan),
    )
