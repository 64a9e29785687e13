"""A case's files to a network."""

from collections.abc import Sequence

import numpy as np

from pfkit.formats.checks import check_range
from pfkit.formats.left_in_file import leave_fields
from pfkit.formats.lookup import at_buses
from pfkit.formats.meaning import Lowering
from pfkit.formats.numbering import repeated_rows
from pfkit.formats.pcflo import codes
from pfkit.formats.pcflo.files import case_files
from pfkit.formats.pcflo.lowering.branches import lower_branches
from pfkit.formats.pcflo.lowering.buses import lower_buses
from pfkit.formats.pcflo.lowering.options import Options, lower_options, read_options
from pfkit.formats.spreadsheets import check_decimal_marks, from_text_cells
from pfkit.formats.values import bus_or_none
from pfkit.network.model import Network, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.codes import BAD_VALUE, DUPLICATE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

# The options of PCFLO's own iteration and listings.
_LEFT_IN_FILE = dict.fromkeys(
    ("loadflow", "short_circuit", "harmonics", "scan"),
    "ordering gauss_* acceleration update_cap tolerance output_area*",
)
# ADAT may ask for an exact export, which no iteration reaches.
_LEAST_TOLERANCE_MW = 0.001


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    report, files = lowering.report, case_files(documents, lowering)
    for document in files.values():
        check_decimal_marks(document, str(document.revision).partition("-")[2] or "comma", report)
    net = Network(base_mva=codes.BASE_MVA)
    options = read_options(files.get("options"), report)
    buses = files["bdat"]["bus"]
    branches = files.get("ldat", files["bdat"])["branch"]
    sequence_data = _has_sequence_data(buses, branches, options)
    lower_buses(net, buses, options, report, sequence_data=sequence_data)
    lower_branches(net, branches, options, report, sequence_data=sequence_data)
    if "adat" in files:
        _lower_areas(net, files["adat"]["area"])
    _lower_spectra(net, files.get("spectra", files["bdat"])["harmonic"], buses, report)
    lower_options(net, options)
    if "options" in files:
        leave_fields(net, files["options"], _LEFT_IN_FILE)
    return net


def _has_sequence_data(buses: Records, branches: Records, options: Options) -> bool:
    """A plain load flow leaves these fields at 0, which would otherwise mean that all is grounded."""
    bus_fields = ("x1", "x2", "x0", "r1", "r2", "r0", "device_type", "shunt_connection", "load_connection")
    return (
        options.study != "loadflow"
        or any(buses[field].any() for field in bus_fields)
        or any(branches[field].any() for field in ("r0", "x0", "charging0", "connection"))
    )


def _lower_areas(net: Network, areas: Records) -> None:
    add_rows(
        net.areas,
        areas,
        number=areas["number"],
        name=from_text_cells(areas["name"]),
        slack_bus=bus_or_none(areas["control_bus"]),
        export_mw=areas["export"],
        tolerance_mw=np.maximum(areas["tolerance"], _LEAST_TOLERANCE_MW),
    )
    splitting = areas["number"][areas["split_losses"] != 0]
    for table in (net.lines, net.transformers) if len(splitting) else ():
        ends = np.array([at_buses(net, "area", table[c]) for c in ("from_bus", "to_bus")])
        table["from_loss_share"] = 0.5 * ((ends[0] != ends[1]) & sorting.isin(ends, splitting).any(axis=0))


def _lower_spectra(net: Network, terms: Records, buses: Records, report: Report) -> None:
    device, order, series = terms["device_type"], terms["order"], np.strings.upper(terms["series"])
    report.rows(BAD_VALUE, terms, ~sorting.isin(series, ("SIN", "COS")), "expected SIN or COS", "series")
    check_range(terms, "device_type", codes.USER_TYPES[0], codes.USER_TYPES[-1], report)
    check_range(terms, "order", 1, np.inf, report)
    undefined = sorting.isin(buses["device_type"], sorting.setdiff1d(codes.USER_TYPES, device))
    report.rows(BAD_VALUE, buses, undefined, "SPECTRA does not define type {device_type}", "device_type")
    fundamental = order == 1
    message = "the fundamental must have the magnitude 1, not {magnitude}"
    report.rows(BAD_VALUE, terms, fundamental & (terms["magnitude"] != 1), message, "magnitude")
    report.raise_errors()
    repeated = repeated_rows(device, order)
    report.rows(DUPLICATE, terms, repeated, "type {device_type} has order {order} again; the terms add up")
    relative = sorting.isin(device, device[fundamental])
    add_rows(
        net.spectra,
        terms,
        name=codes.SPECTRUM_NAMES[device],
        order=order,
        magnitude=terms["magnitude"] * np.where(relative, 100, 1),
        angle_deg=terms["angle"],
        unit=np.where(relative, "percent", "pu"),
        series=np.where(series == "SIN", "sine", "cosine"),
    )
