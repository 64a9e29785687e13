"""Joining a sequence file to the network."""

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.meaning import Lowering
from pfkit.formats.numbering import last_rows
from pfkit.formats.psse.described import forget, has_data
from pfkit.formats.psse.joining import (
    find_branches,
    is_change,
    join_branches,
    report_unknown_lines,
    report_unmatched,
)
from pfkit.formats.psse.seq.codes import SETTINGS
from pfkit.formats.psse.seq.lowering.converters import lower_converters
from pfkit.formats.psse.seq.lowering.fields import Fields
from pfkit.formats.psse.seq.lowering.injections import lower_injections
from pfkit.formats.psse.seq.lowering.transformers import lower_transformers
from pfkit.formats.values import words_of
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import sequence
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array
from pfkit.syntax.codes import BAD_VALUE, DUPLICATE, IGNORED, UNKNOWN_KEPT
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import Table, peek

# Each line of a coupling: its prefix in the network, and its fields.
_COUPLED = (("first", "ibus", "jbus", "ckt1", "bij"), ("second", "kbus", "lbus", "ckt2", "bkl"))


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report = lowering.report
    change = is_change(document["header"], "ic", report) and has_data(net, sequence.TABLES)
    if not change:
        forget(net, sequence.TABLES)
        add_rows(net.sequence_options, document["header"], missing="psse")
    _settings(net, document, change, report)
    lower_injections(net, document, change, report)
    _lines(net, document["branch"], change, report)
    _mutuals(net, document["mutual"], report)
    lower_transformers(net, document, change, report)
    lower_converters(net, document, report)
    report_unknown_lines(document["unknown"], report)


def _settings(net: Network, document: Document, change: bool, report: Report) -> None:
    for kind in SETTINGS:
        if len(document[kind]):
            net.unmodelled[f"seq.{kind}"] = document[kind][-1:].copy()
        elif not change:
            net.unmodelled.pop(f"seq.{kind}", None)
    if len(model := document["scmodel"]):
        check_codes(model, "scnrml", (0, 1), report)
        if not len(net.sequence_options):
            add_rows(net.sequence_options, 1)
        net.sequence_options["three_phase"] = bool(model["scnrml"][-1])
    others = document["setting"]
    report.rows(UNKNOWN_KEPT, others, np.arange(len(others)), "this system-wide record has no effect")


def _lines(net: Network, records: Records, change: bool, report: Report) -> None:
    ends = [records["ibus"], records["jbus"]]
    switches = find_branches(net.switches, ends, records["ckt"]) >= 0
    switches &= find_branches(net.lines, ends, records["ckt"]) < 0
    message = "{ibus}-{jbus} '{ckt}' is a switch, which has the same impedance in every sequence"
    report.rows(IGNORED, records, switches & (np.hypot(records["rlinz"], records["xlinz"]) > 1e-3), message)
    joined = join_branches(records[~switches], net.lines, report)
    fields, records = Fields(joined, change), joined.records
    r, x = fields.put("r0_pu", "rlinz"), fields.put("x0_pu", "xlinz")
    joined.set(x0_pu=np.where((r == 0) & (x == 0), np.inf, x))
    fields.put("charging0_pu", "bchz")
    for part in "gb":
        names = f"{part}i", f"{part}j"
        values, given = joined.by_end(*names), joined.by_end(*map(records.given, names))
        for k, end in enumerate(("from", "to")):
            fields.put_where(f"{end}_{part}0_pu", given[k], values[k])
    check_codes(records, "sctyp", (0, 1, 2, 3), report)
    fields.put("mov_rated_ka", "ipr")
    if change or records["sctyp"].any():
        modes = words_of(records["sctyp"], sequence.MOV_MODES)
        fields.put_where("mov_mode", records.given("sctyp"), modes)


def _mutuals(net: Network, records: Records, report: Report) -> None:
    """A record replaces any earlier one for the same two lines."""
    if not len(records):
        return
    rows = np.array(
        [find_branches(net.lines, [records[i], records[j]], records[c]) for _, i, j, c, _ in _COUPLED]
    )
    report_unmatched(records, rows[0] < 0, report, "line {ibus}-{jbus} '{ckt1}'")
    report_unmatched(records, (rows[1] < 0) & (rows[0] >= 0), report, "line {kbus}-{lbus} '{ckt2}'")
    found = (rows[0] >= 0) & (rows[1] >= 0)
    report.rows(BAD_VALUE, records, found & (rows[0] == rows[1]), "a line is coupled to itself", "kbus")
    records, rows = records[found], rows[:, found]
    columns: dict[str, Array] = {"r_pu": records["rm"], "x_pu": records["xm"]}
    for (line, i, j, _, stretch), row in zip(_COUPLED, rows, strict=True):
        columns[f"{line}_from_bus"], columns[f"{line}_to_bus"] = np.abs(records[i]), np.abs(records[j])
        columns[f"{line}_circuit"] = peek(net.lines, "circuit")[row]
        columns[f"{line}_start"], columns[f"{line}_end"] = records[f"{stretch}1"], records[f"{stretch}2"]
    earlier = len(net.mutuals)
    add_rows(net.mutuals, records, **columns)
    last = last_rows(
        *sorting.sort([_line_rows(net, net.mutuals, line) for line in ("first", "second")], axis=0)
    )
    message = "a later record couples the same two lines, and replaces this one"
    report.rows(DUPLICATE, records, ~last[earlier:], message)
    net.mutuals.remove(~last)


def _line_rows(net: Network, mutuals: Table, line: str) -> Array:
    ends = [peek(mutuals, f"{line}_{end}_bus") for end in ("from", "to")]
    return find_branches(net.lines, ends, peek(mutuals, f"{line}_circuit"))
