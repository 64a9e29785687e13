"""From a common-format document to the network."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.formats.cdf.codes import BLANK_HEADING, CONTROLS
from pfkit.formats.cdf.lowering.branches import lower_branches
from pfkit.formats.cdf.lowering.buses import lower_buses
from pfkit.formats.cdf.lowering.deviations import check_framing, doubt_long_exports, drifting, system_base
from pfkit.formats.meaning import Lowering
from pfkit.formats.reading import only_document
from pfkit.formats.values import bus_or_none
from pfkit.network.model import Network, add_rows
from pfkit.network.settings import Settings
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    return lower_document(only_document(documents, lowering.report), lowering.report)


def lower_document(document: Document, report: Report) -> Network:
    check_framing(document, report)
    net = Network(base_mva=system_base(document, report), title=_title(document["title"]))
    net.settings = Settings(controls=CONTROLS)
    lower_buses(document["bus"], net, report)
    lower_branches(document, net, report)
    zones = document["loss_zone"]
    add_rows(net.zones, zones, number=zones["number"], name=zones["name"])
    doubt_long_exports(document, report)
    _lower_areas(document["interchange"], net, report)
    _keep_heading(document["title"], net)
    return net


def _keep_heading(title: Records, net: Network) -> None:
    stated = (
        name for name, blank in BLANK_HEADING.items() if len(title) and title[name][0] not in ("", blank)
    )
    if names := list(stated):
        net.unmodelled["cdf.title"] = title[names]


def _title(title: Records) -> str:
    """The paper has a zero entered for an item that is not supplied."""
    return "" if not len(title) or title["case"][0] == "0" else str(title["case"][0])


def _lower_areas(interchange: Records, net: Network, report: Report) -> None:
    schedule = drifting(interchange, ("export", "tolerance"), report)
    name, code = (np.where(interchange[field] == "0", "", interchange[field]) for field in ("name", "code"))
    add_rows(
        net.areas,
        interchange,
        number=interchange["area"],
        name=np.where(name == "", code, name),
        slack_bus=bus_or_none(interchange["swing_bus"]),
        export_mw=schedule["export"],
        tolerance_mw=schedule["tolerance"],
    )
    if (coded := (code != "") & (name != "")).any():
        net.unmodelled["cdf.area_code"] = interchange[coded][["area", "code"]]
