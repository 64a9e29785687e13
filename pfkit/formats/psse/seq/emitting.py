"""Writes the network's sequence data as a sequence file of revision 33 or later.

Impedances are per unit on the system base, or on the machine's own. Transformers are in ``transformers``.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints
from pfkit.core.diagnostics import APPROXIMATED, DOES_NOT_FIT, DROPPED, Report
from pfkit.core.sorting import key_codes, matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import codes_of, fields_from
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    Entry,
    computed,
    emitted_fields,
    having,
    known,
    lacking,
    only,
    same,
)
from pfkit.formats.common.queries import has_tertiary, last_rows
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import WITH_SETTINGS, described, has_data, nested_points, only_first_at_bus
from pfkit.formats.psse.seq.lowering import (
    BLOCKS,
    INLINE_POINTS,
    LOCKED_ROTOR,
    NO_LIMIT_PU,
    ONE_GENERATOR_RECORD,
    SETTINGS,
    WITH_CURVES,
)
from pfkit.formats.psse.seq.transformers import (
    has_connections,
    transformer_records,
)
from pfkit.network.columns import at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.network.schema import sequence
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.syntax.declaration import RevisionName

_POINTS_PER_LINE = 6

_LINE = same(
    bchz="charging0_pu", gi="from_g0_pu", bi="from_b0_pu", gj="to_g0_pu", bj="to_b0_pu", ipr="mov_rated_ka"
)
_MUTUAL = [
    *same(ibus="first_from_bus", jbus="first_to_bus", ckt1="first_circuit", rm="r_pu"),
    *same(kbus="second_from_bus", lbus="second_to_bus", ckt2="second_circuit", xm="x_pu"),
    *same(bij1="first_start", bij2="first_end", bkl1="second_start", bkl2="second_end"),
]
# The file says only whether a load or a machine is grounded, so a delta is read back as a wye.
_MOST_CURVE_POINTS = 20
_CONNECTION = Computed("connection", lacking("connection", "delta"))


def mapping(net: Network, revision: int) -> CaseMapping:
    """The sequence data that a file of this revision holds."""
    locked_rotor = (f"{state}_{name}" for state in LOCKED_ROTOR for name in ("current_pu", "r_over_x"))
    return {
        "generators": _generator_entries(revision),
        "loads": [_CONNECTION, *computed("p2_mw q2_mvar p0_mw q0_mvar")],
        "lines": only(known("x0_pu"), [*_LINE, *computed("r0_pu x0_pu mov_mode")]),
        "mutuals": _MUTUAL,
        "transformers": only(has_connections, _transformer_entries()),
        "shunts": computed("g0_mw b0_mvar"),
        "switched_shunts": computed(f"block{k}_step0_mvar" for k in BLOCKS),
        "induction_machines": [
            _CONNECTION,
            *computed(locked_rotor),
            *computed("r0_pu x0_pu grounding_r_pu grounding_x_pu"),
        ],
        "sequence_options": computed("missing three_phase" if revision >= WITH_SETTINGS else "missing"),
        **(_curve_mapping(net, revision) if revision >= WITH_SETTINGS else {}),
    }


def _curve_mapping(net: Network, revision: int) -> CaseMapping:
    """Revision 34 has each curve in its converter's record, and the reader names it after that converter."""

    def keeps_name(points: Table) -> Bools:
        units = net.generators
        as_read = units["bus"].astype(TEXT) + "-" + units["id"]
        return sorting.isin(points["name"], as_read[as_read == units["fault_curve"]])

    name = Computed("name", keeps_name if revision < WITH_CURVES else None)
    return {"fault_curves": [name, *computed("follows at active_pu reactive_pu")]}


def _generator_entries(revision: int) -> list[Entry]:
    """A resistance is written only beside its reactance, and zero-sequence data only if it is grounded."""
    converter = "negative_fault_curve fault_limit_pu fault_band_min_pu fault_band_max_pu"
    return [
        _CONNECTION,
        *computed("x1_pu x2_pu transient_x_pu synchronous_x_pu reference_deg fault_curve"),
        *(Computed(f"r{k}_pu", known(f"x{k}_pu")) for k in "12"),
        *only(
            _may_be_grounded,
            [Computed("r0_pu", known("x0_pu")), *computed("x0_pu grounding_r_pu grounding_x_pu")],
        ),
        *(Computed(column, having(column, 0)) for column in ("r0_pu", "x0_pu")),  # As if ungrounded.
        *(computed(converter, lacking("fault_curve", "")) if revision >= WITH_CURVES else ()),
    ]


def _transformer_entries() -> list[Entry]:
    """The zero-sequence circuit. ``transformers`` reports the parts that a connection code cannot hold."""

    def has_third(table: Table) -> Bools:
        return np.asarray(has_tertiary(table) | (peek(table, "w3_connection") == "delta"))

    own = [
        *computed("r0_pu x0_pu neutral_r_ohm neutral_x_ohm"),
        *computed("core_r0_pu core_x0_pu", has_tertiary),
    ]
    third = computed("w3_connection w2_w3_r0_pu w2_w3_x0_pu w1_w3_r0_pu w1_w3_x0_pu", has_third)
    entries: list[Entry] = [*own, *third, *computed("w1_connection w2_connection")]
    for w in WINDINGS:
        paths = [
            *computed("grounding_r_pu grounding_x_pu", having(f"{w}_connection", "grounded_wye"), f"{w}_"),
            *computed("earthing_r_pu earthing_x_pu", prefix=f"{w}_"),
        ]
        entries += only(has_tertiary, paths) if w == "w3" else paths
    return entries


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The records of a sequence file. There is no file if the network has no sequence data."""
    if not has_data(net, sequence.TABLES):
        return []
    if int(revision) < ONE_GENERATOR_RECORD:
        message = (
            f"sequence data is written from revision {ONE_GENERATOR_RECORD} on, so the file has that revision"
        )
        report.add(APPROXIMATED, message)
    revision = max(int(revision), ONE_GENERATOR_RECORD)
    _report_missing(net, report)
    records = {
        "header": Table({"ic": [0], "rev": [revision]}),
        **_settings(net, revision),
        "generator": _generators(_described(net.generators)),
        "load": _loads(_described(net.loads), report),
        "branch": _lines(net.lines[~np.isnan(_pair(net.lines, "r0_pu", "x0_pu")[0])]),
        "mutual": Table(emitted_fields(net.mutuals, _MUTUAL)),
        **transformer_records(net, report),
        "swshunt": _switched_shunts(net.switched_shunts, revision, report),
        "fixshunt": _fixed_shunts(_described(net.shunts)),
        "indmach": _induction_machines(_described(net.induction_machines)),
        **converter_records(net, revision, report),
    }
    return [Emitted({kind: table for kind, table in records.items() if len(table)}, revision=revision)]


def converter_records(net: Network, revision: int, report: Report) -> dict[str, Table]:
    """The records of converters (PSS/E's non-conventional sources) and their fault current curves.

    Revision 33 has none, revision 34 has a short curve in each record, and later ones have named curves.
    """
    units, points = net.generators[peek(net.generators, "fault_curve") != ""], net.fault_curves
    if not len(points):
        return {}
    if revision < WITH_SETTINGS:
        message = f"revision {revision} has no converters, so the one at bus {{bus}} is taken for a machine"
        report.rows(DROPPED, units, np.arange(len(units)), message, "fault_curve")
        return {}
    message = f"curve '{{name}}' has more than the {_MOST_CURVE_POINTS} points that PSS/E takes; remove some"
    report.rows(DOES_NOT_FIT, points, occurrences(key_codes([points["name"]])) == _MOST_CURVE_POINTS, message)
    if revision < WITH_CURVES:
        return {"ncs": _inline_records(units, points, report)}
    curves = points[last_rows(points["name"])]
    kinds = np.where(curves["follows"] == "voltage", "VLT", "TIM")
    parent = matching_rows([points["name"]], [curves["name"]])
    point_fields = fields_from(points, t="at", cp="active_pu", cq="reactive_pu")
    generators = {
        "ibus": units["bus"],
        "machid": units["id"],
        "chrtyp": at_rows(kinds, matching_rows([units["fault_curve"]], [curves["name"]]), "TIM"),
        "postbl": units["fault_curve"],
        "negtbl": units["negative_fault_curve"],
        "ifmax": np.minimum(units["fault_limit_pu"], NO_LIMIT_PU),
        "dbvmin": units["fault_band_min_pu"],
        "dbvmax": units["fault_band_max_pu"],
    }
    return {
        "ncscurve": Table({"name": curves["name"], "chrtyp": kinds}),
        "ncspoint": Table(nested_points(point_fields, parent, _POINTS_PER_LINE)),
        "ncsgenerator": Table(generators),
    }


def _inline_records(units: Table, points: Table, report: Report) -> Table:
    timed = points[points["follows"] == "time"]
    place = occurrences(key_codes([timed["name"]])) + 1

    def point(k: int) -> Ints:
        return matching_rows([units["fault_curve"], np.full(len(units), k)], [timed["name"], place])

    more = (units["negative_fault_curve"] != "") | np.isfinite(units["fault_limit_pu"])
    message = "revision 34 holds only six points of a converter's curve over time, and no limit"
    report.rows(DROPPED, units, more | (point(1) < 0) | (point(7) >= 0), message, "fault_curve")
    records = Table({"ibus": units["bus"], "machid": units["id"]})
    for k in INLINE_POINTS:
        for field, column in ((f"t{k}", "at"), (f"c{k}p", "active_pu"), (f"c{k}q", "reactive_pu")):
            records[field] = at_rows(timed[column], point(k), np.nan)
    return records[point(1) >= 0]


def _described(table: Table) -> Table:
    """The rows that have sequence data. A converter's curves do not count: they have records of their own."""
    return table[described(table, [c for c in sequence.TABLES[table.name] if "fault_" not in c.name])]


def _report_missing(net: Network, report: Report) -> None:
    """Warn of equipment without zero-sequence data.

    pfkit would estimate that data, but in a sequence file its absence means an open branch or a grounded
    machine.
    """
    if (peek(net.sequence_options, "missing") == "psse").any():
        return
    units, lines = net.generators, net.lines
    groundable, zeros = _may_be_grounded(units), ~_pair(lines, "r0_pu", "x0_pu").any(axis=0)
    lacking = np.isnan(peek(lines, "x0_pu")) | (zeros & (peek(lines, "x_pu") != 0))
    for table, missing, column, meaning in (
        (lines, lacking, "x0_pu", "open"),
        (net.transformers, ~has_connections(net.transformers), "w1_connection", "open"),
        (units, groundable & np.isnan(peek(units, "x0_pu")), "x0_pu", "grounded"),
    ):
        message = f"it has no zero-sequence data, which in a sequence file means that it is {meaning}"
        report.rows(APPROXIMATED, table, missing, message, column)


def _settings(net: Network, revision: int) -> dict[str, Table]:
    three_phase = peek(net.sequence_options, "three_phase").all()
    if revision < WITH_SETTINGS:
        return {}
    kept = {kind: net.unmodelled[f"seq.{kind}"] for kind in SETTINGS if f"seq.{kind}" in net.unmodelled}
    return kept | {"scmodel": Table({"scnrml": [int(three_phase)]})}


def _pair(table: Table, real: str, imaginary: str) -> Floats:
    """R and X as two rows. A missing R is 0, and both are NaN if X is missing."""
    r, x = peek(table, real), peek(table, imaginary)
    return np.where(np.isnan(x), np.nan, [np.where(np.isnan(r), 0, r), x])


def _grounded(table: Table) -> Bools:
    return _may_be_grounded(table) & np.equal(peek(table, "connection"), "grounded_wye")


def _may_be_grounded(table: Table) -> Bools:
    paths = [peek(table, c) for c in ("r0_pu", "x0_pu", "grounding_r_pu", "grounding_x_pu") if c in table]
    wye = sorting.isin(peek(table, "connection"), ("grounded_wye", "unknown"))
    return np.asarray(wye & ~np.isinf(paths).any(axis=0))


def _generators(table: Table) -> Table:
    """The generator records. An ungrounded machine has zeros for all its zero-sequence impedances."""
    records = fields_from(table, ibus="bus", machid="id", zxpdv="transient_x_pu", zxsdv="synchronous_x_pu")
    records["zrpos"], records["zxppdv"] = _pair(table, "r1_pu", "x1_pu")
    records["zrneg"], records["zxnegdv"] = _pair(table, "r2_pu", "x2_pu")
    passes = _may_be_grounded(table)
    records["zr0"], records["zx0dv"] = np.where(passes, _pair(table, "r0_pu", "x0_pu"), 0.0)
    records["zrg"], records["zxg"] = np.where(passes, _pair(table, "grounding_r_pu", "grounding_x_pu"), 0.0)
    return Table({**records, "czg": 1, "refdeg": peek(table, "reference_deg")})


def _loads(table: Table, report: Report) -> Table:
    grounded, records = _grounded(table), fields_from(table, ibus="bus", loadid="id")
    unstated = grounded & np.isnan(peek(table, "p0_mw")) & np.isnan(peek(table, "q0_mvar"))
    message = "its zero-sequence admittance is written as its power at 1 pu, not at the solved voltage"
    report.rows(APPROXIMATED, table, unstated, message, "p0_mw")
    for quantity, unit, sign in (("p", "mw", 1), ("q", "mvar", -1)):
        whole = sum(peek(table, f"{part}{quantity}_{unit}") for part in LOAD_PARTS)
        zero, negative = (peek(table, f"{quantity}{s}_{unit}") for s in "02")
        records[f"{quantity}zero"] = sign * np.where(np.isnan(zero), whole * grounded, zero) + 0.0
        # In the file, 0 means "as in the positive sequence", so a true 0 is written as a tiny number.
        records[f"{quantity}neg"] = sign * np.where(negative == 0, 1e-9, np.nan_to_num(negative)) + 0.0
    return Table({**records, "grdflg": grounded.astype(int)})


def _lines(table: Table) -> Table:
    records = fields_from(table, ibus="from_bus", jbus="to_bus", ckt="circuit") | emitted_fields(table, _LINE)
    opened = np.isinf(_pair(table, "r0_pu", "x0_pu")).any(axis=0)
    records["rlinz"], records["xlinz"] = np.where(opened, 0.0, _pair(table, "r0_pu", "x0_pu"))
    return Table({**records, "sctyp": codes_of(peek(table, "mov_mode"), sequence.MOV_MODES)})


def _switched_shunts(table: Table, revision: int, report: Report) -> Table:
    kept = described(table, sequence.TABLES[table.name])
    if revision < WITH_CURVES:
        kept = only_first_at_bus(table, kept, revision, "block1_step0_mvar", report)
    records = fields_from(table, ibus="bus", **({"shntid": "id"} if revision >= WITH_CURVES else {}))
    records |= {f"bz{k}": np.nan_to_num(peek(table, f"block{k}_step0_mvar")) for k in BLOCKS}
    return Table(records)[kept]


def _fixed_shunts(table: Table) -> Table:
    parts = {"gszero": np.nan_to_num(peek(table, "g0_mw")), "bszero": np.nan_to_num(peek(table, "b0_mvar"))}
    return Table(fields_from(table, ibus="bus", shntid="id") | parts)


def _induction_machines(table: Table) -> Table:
    paths = fields_from(table, zr0="r0_pu", zx0="x0_pu", zrg="grounding_r_pu", zxg="grounding_x_pu")
    records = fields_from(table, ibus="bus", imid="id")
    records |= {field: np.where(np.isinf(values), 0.0, values) for field, values in paths.items()}
    for state, suffix in LOCKED_ROTOR.items():
        records[f"ilr2ir_{suffix}"] = np.nan_to_num(peek(table, f"{state}_current_pu"))
        records[f"r2x_{suffix}"] = peek(table, f"{state}_r_over_x")
    return Table({**records, "czg": 1, "grdflg": _grounded(table).astype(int)})
