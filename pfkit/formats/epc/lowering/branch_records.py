"""Lowers EPC's transformers, impedance correction tables, branch sections and lines.

A transformer has an ideal ratio on each side of its impedance, in per unit of the bus's base voltage:

    primary    (tapp + tapfp - 1) * vnomp / bus kV
    secondary  tapfs * vnoms / bus kV

Its impedance is on its own MVA base or in ohms, and is converted to the system base.

Branch, line and GCD records with the same two buses and circuit are sections in series, which is called a
chain here. A "line" record describes its conductors, and a "branch" record only its impedance.
"""

import math
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, INFERRED, NOT_MODELLED, UNKNOWN_KEPT, Report
from pfkit.core.sorting import key_codes
from pfkit.formats.common.field_values import nonzero, or_else, words_of
from pfkit.formats.common.mapping import (
    lowered_columns,
)
from pfkit.formats.epc import fields
from pfkit.formats.epc.fields import (
    HOLDS_MVAR,
    HOLDS_MW,
    HOLDS_VOLTAGE,
    owner_columns,
)
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.network.model import Network, add_rows
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_BYPASSED = 2


class PrimaryTap(NamedTuple):
    """Converts between the primary's moving tap and its ratio in per unit of the bus's base voltage.

    ratio = (tap + offset) * scale, where the offset is the fixed tap less 1, and the scale is rated kV over
    bus kV.
    """

    offset: Floats
    scale: Floats

    @staticmethod
    def of(records: Records, bus_kv: Floats) -> "PrimaryTap":
        return PrimaryTap(or_else(records["tapfp"], 1.0) - 1, winding_scale(records["vnomp"], bus_kv))

    def ratio(self, tap: Floats) -> Floats:
        return (tap + self.offset) * self.scale

    def tap(self, ratio: Floats) -> Floats:
        return ratio / self.scale - self.offset


def winding_scale(rated_kv: Floats, bus_kv: Floats) -> Floats:
    """Rated over base voltage, and 1 where either is unknown."""
    scale: Floats = np.divide(rated_kv, bus_kv, out=np.ones(len(bus_kv)), where=(rated_kv > 0) & (bus_kv > 0))
    return scale


def check_ohmic(records: Records, kv: Floats, report: Report) -> None:
    """Check that the ``ohms`` flag is 0 or 1, and that impedances in ohms have a base voltage."""
    message = "expected 0 or 1, found {ohms}; if the records have twelve owners, give the revision owners12"
    report.rows(BAD_VALUE, records, ~sorting.isin(records["ohms"], (0, 1)), message, "ohms")
    report.rows(BAD_VALUE, records, (records["ohms"] == 1) & (kv <= 0), "ohms need a base voltage", "ohms")


def report_more_owners(records: Records, report: Report) -> None:
    more = np.any([records[f"o{k}"] != 0 for k in range(9, 13)], axis=0)
    report.rows(UNKNOWN_KEPT, records, more, "the network holds the first eight owners only", "o9")


def lower_transformers(net: Network, document: Document, buses: BusFinder, report: Report) -> None:
    """Add the transformers with two or three windings, and their impedance correction tables."""
    records, tables = document["transformer"], document["z_table"]
    if len(tables):
        _lower_tables(net, tables)
    if not len(records):
        return
    if "o9" in records.columns:
        report_more_owners(records, report)
    primary, secondary = buses.connected(records, "f_"), buses.connected(records, "t_")
    tertiary = buses.optional(records, "tert_")
    three, tap = tertiary >= 0, PrimaryTap.of(records, buses.kv(primary))
    add_rows(
        net.transformers,
        records,
        **lowered_columns(net.transformers, records, [*fields.TRANSFORMER, *fields.NOMINAL_KV], report),
        **fields.owner_columns(records),
        **_impedances(records, buses.kv(primary), buses.kv(tertiary), three, net.base_mva, report),
        **_magnetising(records, three, net.base_mva, report),
        **_control(records, tap, buses, report),
        **(_tertiary(records, buses, tertiary) if three.any() else {}),
        from_bus=buses.numbers(primary),
        to_bus=buses.numbers(secondary),
        in_service=_in_service(records, three, report),
        w1_ratio_pu=tap.ratio(or_else(records["tapp"], 1.0)),
        w2_ratio_pu=or_else(records["tapfs"], 1.0) * winding_scale(records["vnoms"], buses.kv(secondary)),
        w1_correction_table=_tables_by_ratio(net, records["iztabl"].clip(min=0), tap),
    )


def _in_service(records: Records, three: Bools, report: Report) -> Bools:
    status = records["st"]
    unclear = (status > 1) & ~(three & sorting.isin(status, list(fields.OPEN_WINDINGS)))
    report.rows(
        GUESSED, records, unclear, "the status {st} has no meaning here, and is read as in service", "st"
    )
    return status > 0


def _tertiary(records: Records, buses: BusFinder, rows: Ints) -> dict[str, Array]:
    """The columns that only three-winding transformers use. ``rows`` are those of the tertiary buses."""
    three, star = rows >= 0, np.full(len(rows), -1)
    star[three] = buses.referenced(records[three], "int_")
    ratio = or_else(records["tapft"], 1.0) * winding_scale(records["vnomt"], buses.kv(rows))
    return {
        "tertiary_bus": buses.numbers(rows),
        "star_bus": buses.numbers(star),
        "w3_ratio_pu": np.where(three, ratio, 1.0),
        **{f"{w}_in_service": ~three | (records["st"] != code) for code, w in fields.OPEN_WINDINGS.items()},
    }


def _impedances(
    records: Records, from_kv: Floats, third_kv: Floats, three: Bools, base_mva: float, report: Report
) -> dict[str, Array]:
    """The impedance between each pair of windings, in per unit on the system base.

    A value in ohms is taken as referred to the first winding in its field's name: the primary for ``zps`` and
    ``zpt``, and the tertiary for ``zts``.
    """
    ohmic, own_base = records["ohms"] != 0, or_else(records["tbase"], base_mva)
    primary_kv, tertiary_kv = or_else(records["vnomp"], from_kv), or_else(records["vnomt"], third_kv)
    if ohmic.any():
        check_ohmic(records, np.where(three, np.minimum(primary_kv, tertiary_kv), primary_kv), report)
        message = "no description says which winding ohms are referred to; the first of each pair is taken"
        report.rows(GUESSED, records, ohmic, message, "ohms")

    def pair(name: str, r: str, x: str, base: Floats, kv: Floats) -> dict[str, Array]:
        factor = base_mva / np.where(ohmic, or_else(kv, 1.0) ** 2, base)
        return {r: records[f"z{name}r"] * factor, x: records[f"z{name}x"] * factor}

    found = pair("ps", "r_pu", "x_pu", own_base, primary_kv) | {"base12_mva": own_base}
    if three.any():
        base31, base23 = or_else(records["tbasept"], own_base), or_else(records["tbasets"], own_base)
        found |= pair("pt", "r31_pu", "x31_pu", base31, primary_kv) | {"base31_mva": base31 * three}
        found |= pair("ts", "r23_pu", "x23_pu", base23, tertiary_kv) | {"base23_mva": base23 * three}
    return found


def _magnetising(records: Records, three: Bools, base_mva: float, report: Report) -> dict[str, Array]:
    """The magnetising admittance, as end shunts on the system base.

    With two windings, half goes to each bus, which matches PowerWorld's solutions. With three, all is at the
    primary.
    """
    message = (
        "half of the magnetising admittance is put at each bus, as PowerWorld does; "
        "PSLF may place it otherwise, and PSS/E puts it all at winding 1"
    )
    report.rows(INFERRED, records, ~three & nonzero(records, "gmag", "bmag"), message, "bmag")
    found, at_from = {}, np.where(three, 1.0, 0.5)
    for part in "gb":
        if records[f"{part}mag"].any():
            whole = records[f"{part}mag"] * or_else(records["tbase"], base_mva) / base_mva
            found[f"from_{part}_pu"], found[f"to_{part}_pu"] = whole * at_from, whole * (1 - at_from)
    return found


def _control(records: Records, tap: PrimaryTap, buses: BusFinder, report: Report) -> dict[str, Array]:
    """The tap control columns of winding 1.

    By the control type, ``tmax``, ``tmin`` and ``stepp`` are ratios or angles, and ``vtmax`` and ``vtmin``
    are voltages or flows.
    """
    kind = np.where(records["type"] > 10, records["type"] - 10, records["type"])
    unknown = ~sorting.isin(kind, [0, *fields.TAP_CONTROLS])
    report.rows(IGNORED, records, unknown, "the type {type} is not described, so the tap is fixed", "type")
    regulated = buses.referenced(records, "reg_")
    no_regulated_bus = (kind == HOLDS_VOLTAGE) & (regulated < 0)
    report.rows(
        IGNORED, records, no_regulated_bus, "there is no regulated bus, so the tap is fixed", "reg_bus"
    )
    _warn_of_guessed_controls(records, kind, report)
    shifts, by_flow, step = (
        kind == HOLDS_MW,
        (kind == HOLDS_MVAR) | (kind == HOLDS_MW),
        np.abs(records["stepp"]),
    )
    found = {
        "w1_control": words_of(kind, fields.TAP_CONTROLS),
        "w1_control_enabled": ~no_regulated_bus,
        "w1_regulated_bus": buses.numbers(regulated),
        "w1_ratio_max_pu": np.where(shifts, 1.1, tap.ratio(or_else(records["tmax"], 1.1))),
        "w1_ratio_min_pu": np.where(shifts, 0.9, tap.ratio(or_else(records["tmin"], 0.9))),
        "w1_ratio_step_pu": np.where(shifts, 0.0, step * tap.scale),
        "w1_v_max_pu": np.where(by_flow, 1.1, records["vtmax"]),
        "w1_v_min_pu": np.where(by_flow, 0.9, records["vtmin"]),
    }
    if by_flow.any():
        found |= {
            "w1_angle_max_deg": np.where(shifts, records["tmax"], 180.0),
            "w1_angle_min_deg": np.where(shifts, records["tmin"], -180.0),
            "w1_angle_step_deg": step * shifts,
            "w1_flow_max_mva": records["vtmax"] * by_flow,
            "w1_flow_min_mva": records["vtmin"] * by_flow,
        }
    return found


def _warn_of_guessed_controls(records: Records, kind: Ints, report: Report) -> None:
    on = records["st"] > 0
    moves_ratio = on & ((kind == HOLDS_VOLTAGE) | (kind == HOLDS_MVAR))
    for field, usual_pu in (("tmax", 1.1), ("tmin", 0.9)):
        message = f"this limit of a regulating tap is 0, so {usual_pu} is taken"
        report.rows(GUESSED, records, moves_ratio & (records[field] == 0), message, field)
    compensated = on & (kind == HOLDS_VOLTAGE) & nonzero(records, "rcomp", "xcomp")
    message = (
        "the description reserves rcomp and xcomp for future use; they are applied as line drop compensation"
    )
    report.rows(GUESSED, records, compensated, message, "xcomp")


def _lower_tables(net: Network, records: Records) -> None:
    taps, factors = (np.column_stack([records[f"{c}{k}"] for k in range(fields.TABLE_POINTS)]) for c in "tf")
    table, point = np.nonzero(factors)
    add_rows(
        net.impedance_corrections,
        records[table],
        number=records["no"][table],
        tap=taps[table, point],
        factor_real=factors[table, point],
        follows=words_of(records["ta"][table], {0: "ratio", 1: "angle"}),
    )


def _tables_by_ratio(net: Network, numbers: Ints, tap: PrimaryTap) -> Ints:
    """The correction table of each transformer, after rescaling the tables that need it.

    An EPC table is a function of the moving tap, and the network's is a function of the whole ratio. Where
    these differ, the transformer gets a rescaled copy of its table.
    """
    curves = net.impedance_corrections
    by_tap = sorting.isin(numbers, curves["number"][curves["follows"] == "ratio"])
    users = np.flatnonzero(by_tap & ((tap.offset != 0) | (tap.scale != 1)))
    if not len(users):
        return numbers
    keys = np.column_stack([numbers, tap.offset, tap.scale])[users]
    variants, variant = sorting.unique(keys, axis=0, return_inverse=True)
    first_free = max(curves["number"].max(), numbers.max()) + 1
    copy, point = np.nonzero(variants[:, :1] == curves["number"])
    _, offset, scale = variants[copy].T
    points = curves[point]
    add_rows(
        curves,
        points,
        number=first_free + copy,
        tap=PrimaryTap(offset, scale).ratio(points["tap"]),
        factor_real=points["factor_real"],
        follows="ratio",
    )
    numbers[users] = first_free + variant.ravel()
    return numbers


class SectionRecords(NamedTuple):
    """The records of a kind that can be sections of a branch."""

    records: Records
    from_row: Ints  # Of the bus records.
    to_row: Ints
    section: Ints  # The place in its chain, and 0 for a whole branch.


def find_chains(document: Document, buses: BusFinder, report: Report) -> dict[str, SectionRecords]:
    """The buses and section numbers of the branch, line and GCD records, which can share a chain."""
    kinds = {kind: document[kind] for kind in ("branch", "line", "gcd")}
    first = [buses.connected(records, "f_") for records in kinds.values()]
    second = [buses.connected(document[kind], "t_") for kind in ("branch", "line")]
    second.append(buses.optional(document["gcd"], "t_"))  # Without a to bus it is a shunt device.
    ends = np.array([np.concatenate(first), np.concatenate(second)])
    sections = _sections(list(kinds.values()), ends, report)
    return dict(zip(kinds, map(SectionRecords, kinds.values(), first, second, sections), strict=True))


def lower_branches(net: Network, chains: dict[str, SectionRecords], buses: BusFinder, report: Report) -> None:
    _lower_sections(net, chains["branch"], buses, report)
    if len(chains["line"].records):
        _lower_lines(net, chains["line"], buses, report)


def _sections(kinds: list[Records], ends: Ints, report: Report) -> list[Ints]:
    """The section number of each record, by kind, with 0 for a record that is a whole branch."""
    cuts = np.cumsum([len(records) for records in kinds])[:-1]
    section = np.concatenate([records["sec"] for records in kinds])
    if not (section > 1).any():
        return np.split(np.zeros_like(section), cuts)
    circuit, status = (np.concatenate([records[field] for records in kinds]) for field in ("ck", "st"))
    chain = key_codes([ends.min(axis=0), ends.max(axis=0), circuit])
    size = np.bincount(chain)[chain]
    chained = (size > 1) & (ends >= 0).all(axis=0) & (np.bincount(chain, section > 1)[chain] > 0)
    place = key_codes([chain, section])
    unordered = chained & ((np.bincount(place)[place] > 1) | (section < 1))
    partly_open = chained & (status <= 0) & (np.bincount(chain, status > 0)[chain] > 0)

    def in_kinds(mask: Bools) -> list[tuple[Records, Bools]]:
        return list(zip(kinds, np.split(mask, cuts), strict=True))

    for records, rows in in_kinds(unordered):
        report.rows(BAD_VALUE, records, rows, "each section of a branch needs its own number, from 1", "sec")
    for records, rows in in_kinds(partly_open):
        message = "only this section of the branch is out, so the others stay energised from their ends"
        report.rows(GUESSED, records, rows, message, "st")
    return np.split(np.where(chained, section, 0), cuts)


def _shared_columns(
    net: Network, sections: SectionRecords, buses: BusFinder, report: Report
) -> dict[str, Array]:
    records, section = sections.records, sections.section
    return {
        **lowered_columns(net.lines, records, fields.SECTION, report),
        **owner_columns(records),
        **({"section": section} if section.any() else {}),
        "from_bus": buses.numbers(sections.from_row),
        "to_bus": buses.numbers(sections.to_row),
        "in_service": records["st"] > 0,
    }


def _lower_sections(net: Network, sections: SectionRecords, buses: BusFinder, report: Report) -> None:
    """Add the branch records as lines, or as transformers if they have a ratio at either end."""
    records, shared = sections.records, _shared_columns(net, sections, buses, report)
    shared |= _section_impedances(records, buses.kv(sections.from_row), net.base_mva, report)
    if records["gi"].any():
        message = "the description leaves gi unclear; it is read as a conductance at the from bus"
        report.rows(GUESSED, records, records["gi"] != 0, message, "gi")
        shared["from_g_pu"] = records["gi"]
    if "o9" in records.columns:
        report_more_owners(records, report)
    from_ratio, to_ratio = or_else(records["tf"], 1.0), or_else(records["tt"], 1.0)
    if (tapped := (from_ratio != 1) | (to_ratio != 1)).any():
        add_rows(
            net.transformers,
            records[tapped],
            **{column: values[tapped] for column, values in shared.items()},
            **lowered_columns(net.transformers, records[tapped], fields.ratings("w1_"), report),
            w1_ratio_pu=from_ratio[tapped],
            w2_ratio_pu=to_ratio[tapped],
        )
        records, shared = records[~tapped], {column: values[~tapped] for column, values in shared.items()}
    add_rows(net.lines, records, **shared, **lowered_columns(net.lines, records, fields.BRANCH, report))


def _section_impedances(records: Records, kv: Floats, base_mva: float, report: Report) -> dict[str, Array]:
    """The r, x and b of branch records in per unit. A bypassed section has none."""
    r, x, b = records["r"], records["x"], records["b"]
    if (ohmic := records["ohms"] != 0).any():
        check_ohmic(records, kv, report)
        message = "no description gives the unit of b beside ohms; it is read in microsiemens"
        report.rows(GUESSED, records, ohmic & (b != 0), message, "b")
        base_ohm = np.where(ohmic & (kv > 0), kv**2 / base_mva, 1.0)
        r, x, b = r / base_ohm, x / base_ohm, np.where(ohmic, b * 1e-6 * base_ohm, b)
    if (bypassed := records["st"] == _BYPASSED).any():
        report.rows(GUESSED, records, bypassed, "the status 2 is read as a bypassed section", "st")
        r, x, b = (np.where(bypassed, 0.0, values) for values in (r, x, b))
    return {"r_pu": r, "x_pu": x, "charging_pu": b}


def _lower_lines(net: Network, sections: SectionRecords, buses: BusFinder, report: Report) -> None:
    """Add the line records, using their stated impedance. The file has no data to compute it from."""
    records, shared = sections.records, _shared_columns(net, sections, buses, report)
    unknown = (records["r"] == 0) & (records["x"] == 0)
    message = "the line gives its conductors but no impedance, and is put out of service"
    report.rows(NOT_MODELLED, records, unknown & shared["in_service"], message, "x")
    shared["in_service"] &= ~unknown
    add_rows(
        net.lines,
        records,
        **shared,
        r_pu=records["r"],
        x_pu=records["x"],
        charging_pu=records["b"],
        length=records["len"],
        rate1_mva=math.sqrt(3) * buses.kv(sections.from_row) * records["rating"] / 1000,
    )
