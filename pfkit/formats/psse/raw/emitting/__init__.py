"""Writes a network as the records of one revision of RAW.

``fitting`` first reduces the network to what the revision can hold. ``tables`` and ``devices`` then turn it
into the flat tables of RAWX. This module arranges those as RAW records, some of which enclose others.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import sum_at
from pfkit.core.diagnostics import BAD_OPTION, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table
from pfkit.formats.common.mapping import Fields
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import nested_points
from pfkit.formats.psse.raw import codes
from pfkit.formats.psse.raw.codes import SIGNED_ENDS
from pfkit.formats.psse.raw.emitting.fitting import Target, fitted
from pfkit.formats.psse.raw.emitting.tables import case_tables
from pfkit.formats.psse.raw.merged_records import declared_fields
from pfkit.network.columns import NumberIndex
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName, Value

OLDEST_WRITTEN = 30
_POINTS_PER_LINE = 6
_PARENTS = {
    **dict.fromkeys(("ntermdcconv", "ntermdcbus", "ntermdclink"), ("ntermdc", "name")),
    **dict.fromkeys(("subnode", "subswd", "subterm"), ("sub", "isub")),
}
_SPARE_OWNERS = [f"{letter}{k}" for k in (2, 3, 4) for letter in "of"]


def emit(net: Network, revision: RevisionName, report: Report) -> Sequence[Emitted]:
    """The records of a RAW file for this network."""
    revision = int(revision)
    if revision < OLDEST_WRITTEN:
        report.fail(
            BAD_OPTION, f"revision {revision} is only read; RAW is written as {OLDEST_WRITTEN} or later"
        )
    target = Target(revision, is_rawx=False)
    net = fitted(net, target, report)
    records = case_tables(net, target, report)
    for kind in records.keys() - {"gne"}:  # Only RAWX has custom fields.
        records[kind] = {
            name: values for name, values in records[kind].items() if name in declared_fields(kind)
        }
    if revision < 31:
        _as_revision_30(records)
    if "acline" in records and not any(records["acline"][f"o{k}"].any() for k in (2, 3, 4)):
        records["acline"] = {
            name: values for name, values in records["acline"].items() if name not in _SPARE_OWNERS
        }
    if "subterm" in records:
        terminals = records["subterm"]
        for far, types in (("jbus", ["B", "2", "3"]), ("kbus", ["3"])):
            terminals[far] = np.where(sorting.isin(terminals["type"], types), terminals[far], np.nan)
    if "impcor" in records:
        records |= _correction_tables(records["impcor"], revision)
    _link_to_parents(records)
    devices = records.pop("gne", None)
    tables = {kind: Table(with_leading_defaults(kind, fields, revision)) for kind, fields in records.items()}
    return [Emitted(tables | (codes.gne_records(Table(devices)) if devices else {}), network=net)]


def with_leading_defaults(kind: str, fields: Fields, revision: int) -> Fields:
    """Add the default of each absent field before the last given one, as many readers apply no defaults."""
    layout = folder_named("raw").grammar(revision).layouts.get(kind)
    rows, defaults = len(next(iter(fields.values()))), dict[str, Value]()
    for run in layout.runs if layout and not layout.record.keyed else ():
        last = max((at for at, field in enumerate(run.fields) if field.name in fields), default=0)
        defaults |= {
            f.name: f.default for f in run.fields[:last] if f.name not in fields and f.default is not None
        }
    return fields | {name: np.full(rows, default) for name, default in defaults.items()}


def _link_to_parents(records: dict[str, Fields]) -> None:
    """Give each inner record the row of the DC line or substation that encloses it.

    Add any that is missing.
    """
    for kind, (parent, key) in _PARENTS.items():
        if kind in records:
            parents = records.setdefault(parent, {key: records[kind][key][:0]})
            if len(unlisted := sorting.setdiff1d(records[kind][key], parents[key])):
                for name, values in parents.items():
                    absent = np.full(len(unlisted), declared_fields(parent)[name].absent_value, values.dtype)
                    parents[name] = np.concatenate([values, unlisted if name == key else absent])
            records[kind]["parent_row"] = matching_rows([records[kind][key]], [parents[key]])


def _correction_tables(points: Fields, revision: int) -> dict[str, Fields]:
    """Group the points of the impedance correction tables under one record for each table."""
    numbers, parent = sorting.unique(points.pop("itable"), return_inverse=True)
    if revision >= 34:  # A point of zeros ends each table.
        points = {name: np.append(values, np.zeros(len(numbers))) for name, values in points.items()}
        points = nested_points(points, np.append(parent, np.arange(len(numbers))), _POINTS_PER_LINE)
    else:
        points["parent_row"] = parent
    return {"impcortable": {"itable": numbers}, "impcor": points}


def _as_revision_30(records: dict[str, Fields]) -> None:
    """Move fixed shunts onto their bus records, and mark a metered second end with a minus sign."""
    for kind, field in SIGNED_ENDS.items():
        if fields := records.get(kind):
            fields[field] = np.where(fields.pop("met") == 2, -fields[field], fields[field])
    buses = records["bus"]
    if shunts := records.pop("fixshunt", None):
        rows = NumberIndex(buses["ibus"]).rows(shunts["ibus"])
        buses |= {field: sum_at(rows, shunts[field], len(buses["ibus"])) for field in ("gl", "bl")}
