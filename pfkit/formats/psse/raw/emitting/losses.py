"""Reports the data that neither a case file nor its companion files take.

The losses are derived from the mappings of RAW and of the companions, less the records and fields that the
revision lacks.
"""

from functools import cache

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import APPROXIMATED, RENAMED, Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import fields_from
from pfkit.formats.common.mapping import CaseMapping, Computed, Entry, Fields, Link, Rows, joined, only
from pfkit.formats.common.queries import system_rows
from pfkit.formats.psse import COMPANIONS
from pfkit.formats.psse.gcp import emitting as gcp
from pfkit.formats.psse.gic import emitting as gic
from pfkit.formats.psse.gic.lowering import has_gic_data
from pfkit.formats.psse.har import emitting as har
from pfkit.formats.psse.iec import emitting as iec
from pfkit.formats.psse.raw.codes import FAMILY
from pfkit.formats.psse.raw.columns import record_mappings
from pfkit.formats.psse.raw.emitting.devices import two_terminal_systems
from pfkit.formats.psse.raw.emitting.fitting import Target, may_regulate, report_unused_curves
from pfkit.formats.psse.raw.merged_records import KEYS, PARAMETER_SETS
from pfkit.formats.psse.rop import emitting as rop
from pfkit.formats.psse.seq import emitting as seq
from pfkit.formats.reduction import report_unmapped
from pfkit.network import schema
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import RATING_SETS
from pfkit.syntax.declaration import RevisionName

_RATES = frozenset(f"rate{k}" for k in range(1, RATING_SETS + 1))


def report_losses(net: Network, target: Target, report: Report) -> None:
    """Report what is lost of a network that is already fitted to the target."""
    mappings = [*_case_mappings(net, target), _stored_tables(net, target)]
    if target.has_companions:
        mappings += [seq.mapping(net, target.revision), iec.MAPPING, rop.MAPPING, gcp.MAPPING]
        mappings += [har.mapping(net, is_rawx=target.is_rawx), gic.MAPPING if has_gic_data(net) else {}]
    if len(net.nodes):
        mappings.append({"buses": [Computed("substation")]})
    report_unmapped(net, joined(*mappings), report)
    _report_refused_regulation(net, report)


def report_companion_losses(net: Network, name: str, revision: RevisionName, report: Report) -> None:
    """Report what a companion file that is written alone drops of its own study's data.

    The rest of the network belongs in the case file, so it does not count as lost.
    """
    mapping, study_tables = {
        "seq": (seq.mapping(net, int(revision)), schema.sequence.TABLES),
        "iec": (iec.MAPPING, schema.iec.TABLES),
        "gic": (gic.MAPPING, schema.gic.TABLES),
        "har": (har.mapping(net, is_rawx=False), schema.harmonics.TABLES),
        "rop": (rop.MAPPING, {**schema.costs.TABLES, **schema.opf.TABLES}),
        "gcp": (gcp.MAPPING, {}),
    }[name]
    elsewhere: dict[str, list[Computed]] = {table: [] for table in net.unmodelled}
    for table, columns in schema.SCHEMA.items():
        own = {column.name for column in study_tables.get(table, ())}
        elsewhere[table] = [Computed(column) for column in columns if column not in own]
    report_unmapped(net, joined(mapping, elsewhere), report)
    if name == "gcp":
        report_unused_curves(net, report)


def _report_refused_regulation(net: Network, report: Report) -> None:
    """Report the converters and FACTS devices whose remote bus PSS/E does not let them regulate."""
    for table, end, prefix in (
        (net.vsc_lines, "from_", "from_"),
        (net.vsc_lines, "to_", "to_"),
        (net.facts, "from_", ""),
    ):
        if len(table):
            column = f"{prefix}regulated_bus"
            sources = Table(
                fields_from(table, bus=f"{end}bus", regulated_bus=column, in_service="in_service")
            )
            message = f"PSS/E does not let it regulate bus {{{column}}}, so it will hold its own voltage"
            report.rows(APPROXIMATED, table, ~may_regulate(net, sources), message, column)


def report_rating_sets(net: Network, records: dict[str, Fields], target: Target, report: Report) -> None:
    """Report the switching devices whose rating set is not written under its name."""
    for kind, table in (("sysswd", net.switches), ("subswd", net.node_switches)):
        if kind in records and target.revision >= 36:
            names = peek(table, "rating_set")
            message = (
                "the case has no rating set {rating_set!r} with this device's ratings, so the name changes"
            )
            report.rows(
                RENAMED, table, (names != "") & (names != records[kind]["rsetnam"]), message, "rating_set"
            )


def without_reported(records: dict[str, Fields], target: Target) -> dict[str, Fields]:
    """The records without what ``report_losses`` has named, so that the printer does not report it again."""
    records = dict(records)
    for mapped in record_mappings(_no_rows, _no_rows):
        if _lacks_record(mapped.kind, target):
            records.pop(mapped.kind, None)
        elif mapped.kind in records:
            linked = {entry.field for entry in mapped.entries if isinstance(entry, Link)}
            reported = linked & _missing_fields(mapped.kind, target)
            records[mapped.kind] = {
                name: v for name, v in records[mapped.kind].items() if name not in reported
            }
    return records


def _no_rows(table: Table) -> Bools:
    return np.zeros(len(table), bool)


def _parts_of(net: Network, systems: Bools) -> Rows:
    """Marks these DC systems in their own table, and their parts in any other."""
    return lambda table: (
        systems if table is net.dc_systems else at_rows(systems, system_rows(net, table), False)
    )


def _case_mappings(net: Network, target: Target) -> list[CaseMapping]:
    """A mapping for each kind of record that the revision has."""
    two_terminal = _parts_of(net, two_terminal_systems(net))
    unblocked = _parts_of(net, peek(net.dc_systems, "in_service"))
    mappings: list[CaseMapping] = []
    for kind, table, entries, where in record_mappings(two_terminal, unblocked):
        if not _lacks_record(kind, target):
            missing = _missing_fields(kind, target)
            held: list[Entry] = [e for e in entries if not (isinstance(e, Link) and e.field in missing)]
            mappings.append({table: only(where, held) if where else held})
    return mappings


def _stored_tables(net: Network, target: Target) -> CaseMapping:
    """The tables of ``net.unmodelled`` that are written again. RAWX takes custom ones too."""
    families = [
        *([FAMILY] if target.is_rawx else []),
        *((*COMPANIONS, "har") if target.has_companions else ()),
    ]
    own = [f"{FAMILY}.{kind}" for kind in (*PARAMETER_SETS, *KEYS, "bypassed")]
    return {name: [] for name in net.unmodelled if name in own or name.partition(".")[0] in families}


@cache
def _lacks_record(kind: str, target: Target) -> bool:
    """Whether the revision has no such record. Revision 30 has its fixed shunts on the bus records."""
    return kind != "fixshunt" and kind not in _grammar(target).kinds


@cache
def _missing_fields(kind: str, target: Target) -> frozenset[str]:
    """The fields of a record that the revision lacks, and for which it has no other means.

    Revision 30 marks a metered end by a sign, and revision 36 has a switch's ratings in a rating set.
    """
    grammar = _grammar(target)
    if kind not in grammar.kinds:
        return frozenset()
    layout = grammar.layouts[kind]
    missing = frozenset(layout.declared) - set(layout.fields) - {"met"}
    if kind in ("sysswd", "subswd"):
        return missing - _RATES if target.revision >= 36 else missing | (_RATES - set(layout.fields))
    return missing


def _grammar(target: Target) -> Grammar:
    return folder_named("rawx" if target.is_rawx else "raw").grammar(target.revision)
