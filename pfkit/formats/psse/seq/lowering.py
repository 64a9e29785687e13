"""Adds the data of a sequence file to the network: the negative and zero sequences of its equipment.

``extend`` matches each section's records to equipment: machines, loads and shunts, then lines and their
mutual couplings, transformers (in ``transformers``), and converters, which PSS/E calls non-conventional
sources. A file replaces all earlier sequence data, unless IC = 1 makes it a change to that data.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Texts
from pfkit.core.diagnostics import (
    BAD_VALUE,
    DUPLICATE,
    GUESSED,
    IGNORED,
    INFERRED,
    MISSING_FIELD,
    UNKNOWN_KEPT,
    Report,
)
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import check_codes, check_range, words_of
from pfkit.formats.common.queries import at_buses, bus_rows, last_rows
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.companions import (
    OLDEST,
    WITH_SETTINGS,
    Joined,
    find_branches,
    has_data,
    is_change,
    join,
    join_at_bus,
    join_branches,
    opening_of,
    report_unknown_lines,
    report_unmatched,
    reset_columns,
)
from pfkit.formats.psse.seq.transformers import lower_transformers
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import sequence
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

# The first revisions with one record for all sequences of a generator, and with named converter curves.
ONE_GENERATOR_RECORD, WITH_CURVES = 33, 35
SETTINGS = ("rptformat", "mov")  # These records concern only PSS/E itself, and are kept for writing.
BLOCKS = range(1, 9)  # The blocks of a switched shunt.
# For each locked-rotor current of an induction machine: the prefix of its columns and its fields' suffix.
LOCKED_ROTOR = {"subtransient": "sub", "transient": "trn", "negative": "neg"}
INLINE_POINTS = range(1, 7)  # The points in a converter record of revision 34.
NO_LIMIT_PU = 9999.0  # Stands for a converter without a limit, as a file cannot hold infinity.

_IN_OHMS = 2  # CZG of a machine.

# Each line of a coupling: its prefix in the network, and its fields.
_COUPLED = (("first", "ibus", "jbus", "ckt1", "bij"), ("second", "kbus", "lbus", "ckt2", "bkl"))


def infer_revision(source: Source, report: Report) -> int:
    """The header's revision, or a later one if the first record needs that.

    The header may state none, or may give the program's release and not that of the layout.
    """
    opening = opening_of(source, "seq")
    stated, fields = opening.stated, len(opening.fields)
    if opening.has_settings or (not stated and fields <= 1):
        least, evidence = WITH_SETTINGS if stated else WITH_CURVES, "it opens with system-wide data"
    elif fields > len(folder_named("seq").grammar(OLDEST).layouts["posgenerator"].fields):
        least, evidence = ONE_GENERATOR_RECORD, "its first generator has all three sequences"
    else:
        least, evidence = OLDEST, "its first generator has one impedance"
    if not stated or max(stated, OLDEST) < least:
        report.add(INFERRED, f"{evidence}, so it is read as revision {least}", opening.place)
        return least
    return opening.known_revision(report)


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report = lowering.report
    change = is_change(document["header"], "ic", report) and has_data(net, sequence.TABLES)
    if not change:
        reset_columns(net, sequence.TABLES)
        add_rows(net.sequence_options, document["header"], missing="psse")
    _settings(net, document, change, report)
    lower_injections(net, document, change, report)
    _lines(net, document["branch"], change, report)
    _mutuals(net, document["mutual"], report)
    lower_transformers(net, document, change, report)
    lower_converters(net, document, report)
    report_unknown_lines(document["unknown"], report)


@dataclass(frozen=True)
class JoinedFields:
    """Copies the fields of matched records into the columns of their equipment.

    In a ``change``, a field that a record leaves out keeps the value that the equipment has.
    """

    joined: Joined
    change: bool

    def __getitem__(self, field: str) -> Array:
        return self.joined.records[field]

    def current(self, column: str) -> Array:
        return peek(self.joined.equipment, column)[self.joined.rows]

    def put(self, column: str, field: str, otherwise: Any = None, *, scale: Any = 1.0) -> Array:
        """Copy a field times ``scale`` to a column, and return the column's new values.

        ``otherwise`` is the default of a field whose default depends on other data.
        """
        given = self.joined.records.given(field)
        values = self[field] * scale
        return self.put_where(
            column, given, values if otherwise is None else np.where(given, values, otherwise)
        )

    def put_where(self, column: str, given: Bools, values: Array) -> Array:
        """Set a column. In a change, a row that is not ``given`` keeps its value, if it has one."""
        if self.change:
            current = self.current(column)
            unknown = current == "unknown" if current.dtype == TEXT else current != current
            values = np.where(given | unknown, values, current)
        self.joined.set(**{column: values})
        return values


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


def lower_injections(net: Network, document: Document, change: bool, report: Report) -> None:
    def fields(kind: str, table: str, identifier: str | None) -> JoinedFields:
        return JoinedFields(join_at_bus(document[kind], net.tables[table], report, id=identifier), change)

    revision = int(document.revision)
    if revision < ONE_GENERATOR_RECORD:
        kinds = ("posgenerator", "neggenerator", "zerogenerator")
        _generators_by_sequence(*(fields(kind, "generators", "machid") for kind in kinds))
        _bus_loads(net, document["negload"], "2", "neg", report)
        _bus_loads(net, document["zeroload"], "0", "zero", report)
    else:
        _generators(net, fields("generator", "generators", "machid"), report)
        _loads(fields("load", "loads", "loadid"), report)
        _induction_machines(net, fields("indmach", "induction_machines", "imid"), report)
    fixed = fields("fixshunt", "shunts", "shntid" if "shntid" in document["fixshunt"] else None)
    switched = fields("swshunt", "switched_shunts", "shntid" if revision >= WITH_CURVES else None)
    _shunts(fixed, switched, net.base_mva if revision < ONE_GENERATOR_RECORD else 1.0, report)


def lower_converters(net: Network, document: Document, report: Report) -> None:
    if len(document["ncs"]):
        _with_own_curves(net, document["ncs"], report)
    if len(document["ncscurve"]):
        _curves(net, document["ncscurve"], document["ncspoint"], report)
    if len(document["ncsgenerator"]):
        _with_named_curves(net, document["ncsgenerator"], report)


def _follows(records: Records) -> Texts:
    return np.where(np.strings.upper(records["chrtyp"]) == "VLT", "voltage", "time").astype(TEXT)


def _remove_curves(net: Network, names: Texts) -> None:
    net.fault_curves.remove(matching_rows([peek(net.fault_curves, "name")], [names]) >= 0)


def _with_own_curves(net: Network, records: Records, report: Report) -> None:
    """Add converters whose record holds its own curve over time, as in revision 34. Zeros are padding."""
    joined = join_at_bus(records, net.generators, report, id="machid")
    records = joined.records
    names = records["ibus"].astype(TEXT) + "-" + records["machid"]
    t, p, q = (np.array([records[f.format(k)] for k in INLINE_POINTS]).T for f in ("t{}", "c{}p", "c{}q"))
    present = ~np.isnan(t) & ((t != 0) | (p != 0) | (q != 0) | (np.array(INLINE_POINTS) == 1))
    report.rows(MISSING_FIELD, records, ~present.any(axis=1), "expected at least one point", "t1")
    owner = np.nonzero(present)[0]
    falls = sorting.unique(owner[1:][(np.diff(t[present]) < 0) & (np.diff(owner) == 0)])
    report.rows(BAD_VALUE, records, falls, "the points must be in rising order", "t2")
    _remove_curves(net, names)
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
    _remove_curves(net, names)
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


def _connections(grounded: Bools) -> Texts:
    return words_of(grounded, ("wye", "grounded_wye"))


def _grounding(net: Network, fields: JoinedFields, report: Report) -> Bools:
    """Set the machines' grounding impedances, in per unit on their own bases. Return which are not 0."""
    records = fields.joined.records
    check_codes(records, "czg", (1, 2), report)
    in_ohms = (fields["czg"] == _IN_OHMS) & ((fields["zrg"] != 0) | (fields["zxg"] != 0))
    kv, base_mva = at_buses(net, "base_kv", records["ibus"]), fields.current("base_mva")
    message = "the grounding is in ohms, and bus {ibus} has no base voltage"
    report.rows(BAD_VALUE, records, in_ohms & (kv <= 0), message, "czg")
    scale = np.where(
        in_ohms, np.where(base_mva > 0, base_mva, net.base_mva) / np.where(kv > 0, kv, 1) ** 2, 1
    )
    r, x = fields.put("grounding_r_pu", "zrg", scale=scale), fields.put("grounding_x_pu", "zxg", scale=scale)
    return np.asarray((r != 0) | (x != 0))


def _generators(net: Network, fields: JoinedFields, report: Report) -> None:
    r = fields.put("r1_pu", "zrpos", fields.current("source_r_pu"))
    x = fields.put("x1_pu", "zxppdv", fields.current("source_x_pu"))
    message = "the subtransient reactance must be above 0"
    report.rows(BAD_VALUE, fields.joined.records, x < 0, message, "zxppdv")
    fields.put("transient_x_pu", "zxpdv", x)
    fields.put("synchronous_x_pu", "zxsdv", x)
    fields.put("r2_pu", "zrneg", r)
    fields.put("x2_pu", "zxnegdv", x)
    r0, x0 = fields.put("r0_pu", "zr0", r), fields.put("x0_pu", "zx0dv", x)
    fields.put("reference_deg", "refdeg")
    fields.joined.set(connection=_connections(_grounding(net, fields, report) | (r0 != 0) | (x0 != 0)))


def _generators_by_sequence(positive: JoinedFields, negative: JoinedFields, zero: JoinedFields) -> None:
    """Set the generators' impedances up to revision 32, which has a section for each sequence."""

    def positive_sequence(fields: JoinedFields, part: str) -> Floats:
        given = fields.current(f"{part}1_pu")
        return np.where(np.isnan(given), fields.current(f"source_{part}_pu"), given)

    for part in "rx":
        positive.put(f"{part}1_pu", f"z{part}pos", positive.current(f"source_{part}_pu"))
        negative.put(f"{part}2_pu", f"z{part}neg", positive_sequence(negative, part))
        zero.put(f"{part}0_pu", f"{part}zero", positive_sequence(zero, part))
    zero.joined.set(connection=_connections((zero.current("r0_pu") != 0) | (zero.current("x0_pu") != 0)))


def _loads(fields: JoinedFields, report: Report) -> None:
    """Set the loads' sequence powers. The file's Mvar are negative when inductive, so their sign changes."""
    records = fields.joined.records
    check_codes(records, "grdflg", (0, 1), report)
    for column, field, sign in (("p2_mw", "pneg", 1), ("q2_mvar", "qneg", -1)):
        fields.put_where(
            column, records.given(field), np.where(fields[field] != 0, sign * fields[field], np.nan)
        )
    fields.put("p0_mw", "pzero")
    fields.put("q0_mvar", "qzero", scale=-1.0)
    fields.put_where("connection", records.given("grdflg"), _connections(fields["grdflg"] == 1))


def _bus_loads(net: Network, records: Records, sequence: str, suffix: str, report: Report) -> None:
    """Share each bus's admittance equally among its loads in service. Up to revision 32, loads are by bus."""
    g, b = f"g{suffix}", f"b{suffix}"
    records = records[(records[g] != 0) | (records[b] != 0)]
    if not len(records):
        return
    rows = bus_rows(net, records, "ibus")
    records, loads = join(records, net.buses, rows, report, "bus {ibus}").records, net.loads
    without_load = records[~sorting.isin(records["ibus"], peek(loads, "bus")[peek(loads, "in_service")])]
    report.rows(
        INFERRED,
        without_load,
        np.arange(len(without_load)),
        "bus {ibus} has no load, and gets one of 0 MW for this",
    )
    if len(without_load):
        add_rows(loads, without_load, bus=without_load["ibus"], id="SQ")
    record = matching_rows([peek(loads, "bus")], [records["ibus"]])
    at = np.flatnonzero((record >= 0) & peek(loads, "in_service"))
    share_mva = net.base_mva / np.bincount(record[at])[record[at]]
    loads[f"p{sequence}_mw"][at] = records[g][record[at]] * share_mva
    loads[f"q{sequence}_mvar"][at] = -records[b][record[at]] * share_mva
    if sequence == "0":
        loads["connection"][at] = "grounded_wye"


def _induction_machines(net: Network, fields: JoinedFields, report: Report) -> None:
    records = fields.joined.records
    check_codes(records, "grdflg", (0, 1), report)
    for state, suffix in LOCKED_ROTOR.items():
        ratio = f"ilr2ir_{suffix}"
        check_range(records, ratio, 0, np.inf, report)
        current = np.where(fields[ratio] > 0, fields[ratio], np.nan)
        fields.put_where(f"{state}_current_pu", records.given(ratio), current)
        fields.put(f"{state}_r_over_x", f"r2x_{suffix}")
    fields.put("r0_pu", "zr0")
    fields.put("x0_pu", "zx0")
    _grounding(net, fields, report)
    fields.put_where("connection", records.given("grdflg"), _connections(fields["grdflg"] == 1))


def _shunts(fixed: JoinedFields, switched: JoinedFields, to_mvar: float, report: Report) -> None:
    fixed.put("g0_mw", "gszero", scale=to_mvar)
    fixed.put("b0_mvar", "bszero", scale=to_mvar)
    for k in BLOCKS:
        step = switched.put(f"block{k}_step0_mvar", f"bz{k}", scale=to_mvar)
        opposed = step * switched.current(f"block{k}_step_mvar") < 0
        message = "this block has the other sign in the positive sequence, and is taken as given"
        report.rows(GUESSED, switched.joined.records, opposed, message, f"bz{k}")
    for records in (fixed.joined.records, switched.joined.records) if to_mvar != 1 else ():
        message = "up to revision 32, a zero-sequence shunt is taken to be in per unit and not in Mvar"
        report.rows(GUESSED, records, np.arange(len(records)), message)


def _lines(net: Network, records: Records, change: bool, report: Report) -> None:
    """Set the lines' zero-sequence data. An impedance of 0 means that the line is open in that sequence."""
    ends = [records["ibus"], records["jbus"]]
    switches = find_branches(net.switches, ends, records["ckt"]) >= 0
    switches &= find_branches(net.lines, ends, records["ckt"]) < 0
    message = "{ibus}-{jbus} '{ckt}' is a switch, which has the same impedance in every sequence"
    report.rows(IGNORED, records, switches & (np.hypot(records["rlinz"], records["xlinz"]) > 1e-3), message)
    joined = join_branches(records[~switches], net.lines, report)
    fields, records = JoinedFields(joined, change), joined.records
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
    """Add the zero-sequence couplings between lines. A record replaces an earlier one for the same two."""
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
