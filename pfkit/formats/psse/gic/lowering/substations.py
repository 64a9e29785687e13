"""The substations of a GIC file, their buses and their earth models."""

import numpy as np

from pfkit.formats.checks import check_range
from pfkit.formats.lookup import bus_rows
from pfkit.formats.numbering import repeated_rows
from pfkit.formats.psse.joining import join, report_unmatched
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network, NumberIndex, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import concatenate, peek


def lower_substations(net: Network, document: Document, report: Report) -> None:
    """Up to version 4 the file defines substations. From version 5 it describes those of the case."""
    records, substations = document["substation"], net.substations
    defines = "latitude" in records
    if defines:
        _refuse_other_layout(net, document["bussubstation"], report)
        new = np.flatnonzero(~sorting.isin(records["isub"], peek(substations, "number")))
        new = sorting.sort(new[sorting.unique(records["isub"][new], return_index=True)[1]])
        add_rows(substations, records[new], number=records["isub"][new])
    index = NumberIndex(peek(substations, "number"))
    joined = join(records, substations, index.rows(records["isub"]), report, "substation {isub}")
    records = joined.records
    joined.set(
        grounding_ohm=records["rg"], earth_model=records["earthmdl"], grounding_source=records["rgflag"]
    )
    if defines:
        _check_places(records, report)
        for column, field in (("name", "name"), ("latitude_deg", "latitude"), ("longitude_deg", "longitude")):
            given = records.given(field)
            substations[column][joined.rows[given]] = records[field][given]
        _place_buses(net, document["bussubstation"], index, report)


def _refuse_other_layout(net: Network, records: Records, report: Report) -> None:
    nodes = net.nodes
    if len(nodes):
        rows = matching_rows([records["busnum"]], [peek(nodes, "bus")])
        moved = (rows >= 0) & (peek(nodes, "substation")[rows] != records["subnum"])
        message = "the case has the nodes of bus {busnum} in another substation than {subnum}"
        report.rows(BAD_VALUE, records, moved, message, "subnum")


def _check_places(records: Records, report: Report) -> None:
    message = "the only unit is 0, degrees; found {unit}"
    known = sorting.isin(records["unit"], (0, 1))  # The manual has both.
    report.rows(BAD_VALUE, records, ~known, message, "unit")
    for field, limit in (("latitude", 90), ("longitude", 360)):
        check_range(records, field, -limit, limit, report)


def _place_buses(net: Network, records: Records, substations: NumberIndex, report: Report) -> None:
    unknown = substations.rows(records["subnum"]) < 0
    report_unmatched(records, unknown, report, "substation {subnum}")
    records = records[~unknown]
    rows = bus_rows(net, records, "busnum")
    joined = join(records, net.buses, rows, report, "bus {busnum}")
    joined.set(substation=joined.records["subnum"])


def lower_earth_models(net: Network, document: Document, report: Report) -> None:
    models, layers, bottoms = document["earthmodel"], document["layer"], document["halfspace"]
    if not len(models):
        return
    report.rows(BAD_VALUE, models, repeated_rows(models["name"]), "an earlier model is named {name}", "name")
    for records in (layers, bottoms):
        message = "expected more than 0, found {resistivity:g}; a model ends with a negative thickness"
        report.rows(BAD_VALUE, records, records["resistivity"] <= 0, message, "resistivity")
    net.earth_layers.remove(sorting.isin(peek(net.earth_layers, "model"), models["name"]))
    order = sorting.argsort(np.concatenate([layers.offsets, bottoms.offsets]))
    rows = concatenate([layers, bottoms])[order]
    model = np.concatenate([layers.parent_rows, bottoms.parent_rows])[order]
    add_rows(
        net.earth_layers,
        rows,
        model=models["name"][model],
        resistivity_ohm_m=rows["resistivity"],
        thickness_km=np.where(rows["thickness"] < 0, np.inf, rows["thickness"]),
        beta=models["betaftr"][model],
        description=models["desc"][model],
    )
