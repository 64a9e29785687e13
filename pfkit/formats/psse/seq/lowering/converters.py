"""Lowering converters, which PSS/E calls non-conventional sources."""

import numpy as np

from pfkit.formats.numbering import last_rows
from pfkit.formats.psse.joining import join_at_bus
from pfkit.formats.psse.seq.codes import INLINE_POINTS, NO_LIMIT_PU
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Texts
from pfkit.syntax.codes import BAD_VALUE, DUPLICATE, MISSING_FIELD
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import peek


def lower_converters(net: Network, document: Document, report: Report) -> None:
    if len(document["ncs"]):
        _with_own_curves(net, document["ncs"], report)
    if len(document["ncscurve"]):
        _curves(net, document["ncscurve"], document["ncspoint"], report)
    if len(document["ncsgenerator"]):
        _with_named_curves(net, document["ncsgenerator"], report)


def _follows(records: Records) -> Texts:
    return np.where(np.strings.upper(records["chrtyp"]) == "VLT", "voltage", "time").astype(TEXT)


def _forget_curves(net: Network, names: Texts) -> None:
    net.fault_curves.remove(matching_rows([peek(net.fault_curves, "name")], [names]) >= 0)


def _with_own_curves(net: Network, records: Records, report: Report) -> None:
    """Points of zeros pad a record."""
    joined = join_at_bus(records, net.generators, report, id="machid")
    records = joined.records
    names = records["ibus"].astype(TEXT) + "-" + records["machid"]
    t, p, q = (np.array([records[f.format(k)] for k in INLINE_POINTS]).T for f in ("t{}", "c{}p", "c{}q"))
    present = ~np.isnan(t) & ((t != 0) | (p != 0) | (q != 0) | (np.array(INLINE_POINTS) == 1))
    report.rows(MISSING_FIELD, records, ~present.any(axis=1), "expected at least one point", "t1")
    owner = np.nonzero(present)[0]
    falls = sorting.unique(owner[1:][(np.diff(t[present]) < 0) & (np.diff(owner) == 0)])
    report.rows(BAD_VALUE, records, falls, "the points must be in rising order", "t2")
    _forget_curves(net, names)
    points = {"at": t[present], "active_pu": p[present], "reactive_pu": q[present]}
    add_rows(net.fault_curves, records[owner], name=names[owner], **points)
    joined.set(fault_curve=names)


def _curves(net: Network, curves: Records, points: Records, report: Report) -> None:
    names, parent = np.strings.upper(curves["name"]), points.parent_rows
    last = last_rows(names)
    report.rows(DUPLICATE, curves, ~last, "a later curve has the name {name!r} too, and replaces this one")
    empty = np.bincount(parent, minlength=len(curves)) == 0
    report.rows(MISSING_FIELD, curves, empty, "expected at least one point before the three zeros")
    falls = np.flatnonzero((np.diff(points["t"]) < 0) & (np.diff(parent) == 0)) + 1
    report.rows(BAD_VALUE, points, falls, "the points must be in rising order", "t")
    points, parent = points[last[parent]], parent[last[parent]]
    _forget_curves(net, names)
    values = {"at": points["t"], "active_pu": points["cp"], "reactive_pu": points["cq"]}
    add_rows(net.fault_curves, points, name=names[parent], follows=_follows(curves)[parent], **values)


def _with_named_curves(net: Network, records: Records, report: Report) -> None:
    joined = join_at_bus(records, net.generators, report, id="machid")
    records, curves = joined.records, net.fault_curves
    known = sorting.isin(np.strings.upper(records["chrtyp"]), ("TIM", "VLT"))
    report.rows(BAD_VALUE, records, ~known, "expected TIM or VLT, found {chrtyp!r}", "chrtyp")
    for field, column in (("postbl", "fault_curve"), ("negtbl", "negative_fault_curve")):
        names = np.strings.upper(records[field])
        rows = matching_rows([names], [peek(curves, "name")])
        absent = (rows < 0) & ((names != "") | (field == "postbl"))
        report.rows(BAD_VALUE, records, absent, f"there is no curve {{{field}!r}}", field)
        differs = at_rows(peek(curves, "follows"), rows, "") != _follows(records)
        message = f"the curve {{{field}!r}} is not of the type {{chrtyp}}"
        report.rows(BAD_VALUE, records, known & (rows >= 0) & differs, message, field)
        joined.set(**{column: names})
    limit = np.where(records["ifmax"] >= NO_LIMIT_PU, np.inf, records["ifmax"])
    report.rows(BAD_VALUE, records, limit <= 0, "the highest current must be above 0", "ifmax")
    joined.set(fault_limit_pu=limit, fault_band_min_pu=records["dbvmin"], fault_band_max_pu=records["dbvmax"])
