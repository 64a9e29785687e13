"""Lowering the sequence data of machines, loads and shunts."""

import numpy as np

from pfkit.formats.checks import check_codes, check_range
from pfkit.formats.lookup import at_buses, bus_rows
from pfkit.formats.psse.joining import join, join_at_bus
from pfkit.formats.psse.seq.codes import BLOCKS, LOCKED_ROTOR
from pfkit.formats.psse.seq.lowering.fields import Fields
from pfkit.formats.psse.seq.revision import ONE_GENERATOR_RECORD, WITH_CURVES
from pfkit.formats.values import words_of
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Texts
from pfkit.syntax.codes import BAD_VALUE, GUESSED, INFERRED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import peek

_IN_OHMS = 2


def lower_injections(net: Network, document: Document, change: bool, report: Report) -> None:
    def fields(kind: str, table: str, identifier: str | None) -> Fields:
        return Fields(join_at_bus(document[kind], net.tables[table], report, id=identifier), change)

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


def _connections(grounded: Bools) -> Texts:
    return words_of(grounded, ("wye", "grounded_wye"))


def _grounding(net: Network, fields: Fields, report: Report) -> Bools:
    """Gives the machines that have a grounding impedance."""
    records = fields.joined.records
    check_codes(records, "czg", (1, 2), report)
    in_ohms = (fields["czg"] == _IN_OHMS) & ((fields["zrg"] != 0) | (fields["zxg"] != 0))
    kv, base_mva = at_buses(net, "base_kv", records["ibus"]), fields.held("base_mva")
    message = "the grounding is in ohms, and bus {ibus} has no base voltage"
    report.rows(BAD_VALUE, records, in_ohms & (kv <= 0), message, "czg")
    scale = np.where(
        in_ohms, np.where(base_mva > 0, base_mva, net.base_mva) / np.where(kv > 0, kv, 1) ** 2, 1
    )
    r, x = fields.put("grounding_r_pu", "zrg", scale=scale), fields.put("grounding_x_pu", "zxg", scale=scale)
    return np.asarray((r != 0) | (x != 0))


def _generators(net: Network, fields: Fields, report: Report) -> None:
    r = fields.put("r1_pu", "zrpos", fields.held("source_r_pu"))
    x = fields.put("x1_pu", "zxppdv", fields.held("source_x_pu"))
    message = "the subtransient reactance must be above 0"
    report.rows(BAD_VALUE, fields.joined.records, x < 0, message, "zxppdv")
    fields.put("transient_x_pu", "zxpdv", x)
    fields.put("synchronous_x_pu", "zxsdv", x)
    fields.put("r2_pu", "zrneg", r)
    fields.put("x2_pu", "zxnegdv", x)
    r0, x0 = fields.put("r0_pu", "zr0", r), fields.put("x0_pu", "zx0dv", x)
    fields.put("reference_deg", "refdeg")
    fields.joined.set(connection=_connections(_grounding(net, fields, report) | (r0 != 0) | (x0 != 0)))


def _generators_by_sequence(positive: Fields, negative: Fields, zero: Fields) -> None:
    def positive_sequence(fields: Fields, part: str) -> Floats:
        given = fields.held(f"{part}1_pu")
        return np.where(np.isnan(given), fields.held(f"source_{part}_pu"), given)

    for part in "rx":
        positive.put(f"{part}1_pu", f"z{part}pos", positive.held(f"source_{part}_pu"))
        negative.put(f"{part}2_pu", f"z{part}neg", positive_sequence(negative, part))
        zero.put(f"{part}0_pu", f"{part}zero", positive_sequence(zero, part))
    zero.joined.set(connection=_connections((zero.held("r0_pu") != 0) | (zero.held("x0_pu") != 0)))


def _loads(fields: Fields, report: Report) -> None:
    """The file's reactive powers are those of an admittance: negative is inductive."""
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
    """The loads in service at a bus share its admittance equally."""
    g, b = f"g{suffix}", f"b{suffix}"
    records = records[(records[g] != 0) | (records[b] != 0)]
    if not len(records):
        return
    rows = bus_rows(net, records, "ibus")
    records, loads = join(records, net.buses, rows, report, "bus {ibus}").records, net.loads
    bare = records[~sorting.isin(records["ibus"], peek(loads, "bus")[peek(loads, "in_service")])]
    report.rows(INFERRED, bare, np.arange(len(bare)), "bus {ibus} has no load, and gets one of 0 MW for this")
    if len(bare):
        add_rows(loads, bare, bus=bare["ibus"], id="SQ")
    record = matching_rows([peek(loads, "bus")], [records["ibus"]])
    at = np.flatnonzero((record >= 0) & peek(loads, "in_service"))
    share_mva = net.base_mva / np.bincount(record[at])[record[at]]
    loads[f"p{sequence}_mw"][at] = records[g][record[at]] * share_mva
    loads[f"q{sequence}_mvar"][at] = -records[b][record[at]] * share_mva
    if sequence == "0":
        loads["connection"][at] = "grounded_wye"


def _induction_machines(net: Network, fields: Fields, report: Report) -> None:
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


def _shunts(fixed: Fields, switched: Fields, to_mvar: float, report: Report) -> None:
    fixed.put("g0_mw", "gszero", scale=to_mvar)
    fixed.put("b0_mvar", "bszero", scale=to_mvar)
    for k in BLOCKS:
        step = switched.put(f"block{k}_step0_mvar", f"bz{k}", scale=to_mvar)
        opposed = step * switched.held(f"block{k}_step_mvar") < 0
        message = "this block has the other sign in the positive sequence, and is taken as given"
        report.rows(GUESSED, switched.joined.records, opposed, message, f"bz{k}")
    for records in (fixed.joined.records, switched.joined.records) if to_mvar != 1 else ():
        message = "up to revision 32, a zero-sequence shunt is taken to be in per unit and not in Mvar"
        report.rows(GUESSED, records, np.arange(len(records)), message)
