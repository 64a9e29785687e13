"""Joining a GIC file to the network."""

import numpy as np

from pfkit.formats.checks import check_codes, check_range
from pfkit.formats.meaning import Lowering
from pfkit.formats.numbering import last_rows
from pfkit.formats.psse.gic.codes import CONVERTER_GROUNDS, CORES, GROUNDED_EQUIPMENT, common_base_scale
from pfkit.formats.psse.gic.lowering.substations import lower_earth_models, lower_substations
from pfkit.formats.psse.joining import (
    Joined,
    find_branches,
    find_labelled,
    join_at_bus,
    join_branches,
    report_unknown_lines,
    report_unmatched,
)
from pfkit.formats.values import or_else, words_of
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.branches import WINDINGS
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.codes import DUPLICATE, IGNORED, INFERRED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import peek


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report = lowering.report
    lower_substations(net, document, report)
    lower_earth_models(net, document, report)
    _lower_transformers(net, document, report)
    _lower_branches(net, document["branch"], report)
    for kind, name in GROUNDED_EQUIPMENT.items():
        records = document[kind]
        joined = join_at_bus(records, net.tables[name], report, id="id" if "id" in records else None)
        joined.set(**_ground_path(joined.records, report))
    for kind, equipment in CONVERTER_GROUNDS.items():
        _lower_converter_grounds(net, document[kind], equipment, report)
    report_unknown_lines(document["unknown"], report)


def _not_negative(records: Records, field: str, report: Report, zero: float = 0.0) -> Floats:
    """A field that cannot be negative, with ``zero`` in place of 0."""
    check_range(records, field, 0, np.inf, report)
    return or_else(records[field], zero)


def _flag(records: Records, field: str, report: Report) -> Bools:
    check_codes(records, field, (0, 1), report)
    return np.equal(records[field], 1)


def _ground_path(records: Records, report: Report) -> dict[str, Floats]:
    return {
        "gic_r_ohm": _not_negative(records, "r", report, zero=np.inf),
        "gic_grounding_ohm": _not_negative(records, "rg", report),
    }


def _lower_transformers(net: Network, document: Document, report: Report) -> None:
    joined = join_branches(document["transformer"], net.transformers, report, ("ibus", "jbus", "kbus"))
    records = joined.records
    if not len(records):
        return
    resistance = joined.by_end(*(_not_negative(records, f"wr{end}", report, zero=np.nan) for end in "ijk"))
    grounding = joined.by_end(*(_not_negative(records, f"grdwr{end}", report) for end in "ijk"))
    blocked = joined.by_end(*(_flag(records, f"gicbd{end}", report) for end in "ijk"))
    for k, w in enumerate(WINDINGS):
        joined.set(
            **{
                f"{w}_gic_r_ohm": resistance[k],
                f"{w}_gic_grounding_ohm": grounding[k],
                f"{w}_gic_blocked": blocked[k],
            }
        )
    check_codes(records, "core", CORES, report)
    joined.set(
        gic_core=words_of(records["core"], CORES),
        gic_t_model=_flag(records, "tmodel", report),
        gic_mvar_per_a=_loss_factors(net, joined, document.revision == 3, report),
    )
    _lower_vector_groups(joined, report)


def _loss_factors(net: Network, joined: Joined, on_common_base: bool, report: Report) -> Floats:
    records = joined.records
    factors = _not_negative(records, "kfactor", report, zero=np.nan)
    if not on_common_base:
        return factors
    message = (
        "in version 3 the loss factor is taken as PowerWorld writes it, on a base of 500 kV, so it is "
        "multiplied by the highest winding's kV / 500; if it is in Mvar per ampere, set gic_mvar_per_a to it"
    )
    report.rows(INFERRED, records, factors > 0, message, "kfactor")
    return factors * common_base_scale(net, net.transformers[joined.rows])


def _lower_vector_groups(joined: Joined, report: Report) -> None:
    """The power flow case has the last word, and either file spells it in the case's order of windings."""
    records = joined.records
    given, held = records["vecgrp"], peek(joined.equipment, "vector_group")[joined.rows]
    differs = (held != "") & (given != "") & (np.strings.upper(held) != np.strings.upper(given))
    report.rows(
        IGNORED,
        records,
        differs,
        "the case has another vector group than '{vecgrp}', and its own is used",
        "vecgrp",
    )
    message = "the case lists the buses in another order, and '{vecgrp}' is read in the case's order"
    report.rows(INFERRED, records, joined.reordered & (held == "") & (given != ""), message, "vecgrp")
    joined.set(vector_group=np.where(held == "", given, held))


def _lower_branches(net: Network, records: Records, report: Report) -> None:
    ends, circuits = [records["ibus"], records["jbus"]], records["ckt"]
    switch = find_branches(net.switches, ends, circuits) >= 0
    if switch.any():
        switch &= find_branches(net.lines, ends, circuits) < 0
        values = np.nan_to_num([records[f] for f in ("rbrn", "indvp", "indvq", "rlnshi", "rlnshj")])
        message = "{ibus}-{jbus} is a switch, which takes no GIC data"
        report.rows(IGNORED, records, switch & values.any(axis=0), message)
    joined = join_branches(records[~switch], net.lines, report)
    records = joined.records
    sign = np.where(joined.reordered, -1.0, 1.0)
    given = records.given("indvp") | records.given("indvq")
    shunts = joined.by_end(*(_not_negative(records, f"rlnsh{end}", report, zero=np.inf) for end in "ij"))
    joined.set(
        gic_r_ohm=_not_negative(records, "rbrn", report, zero=np.nan),
        gic_induced_v=np.where(given, sign * np.nan_to_num(records["indvp"]), np.nan),
        gic_quadrature_v=sign * np.nan_to_num(records["indvq"]) + 0.0,  # Adding 0 turns -0 into 0.
        gic_from_shunt_ohm=shunts[0],
        gic_to_shunt_ohm=shunts[1],
    )


def _lower_converter_grounds(net: Network, records: Records, equipment: str, report: Report) -> None:
    if not len(records):
        return
    table, name, buses = {
        "vsc": (net.vsc_lines, "name", ("from_bus", "to_bus")),
        "facts": (net.facts, "name", ("from_bus", "to_bus")),
    }.get(equipment, (net.converters, "system", ("bus",)))
    found = [
        find_labelled([records["ibus"]], records["name"], [peek(table, b)], peek(table, name)) for b in buses
    ]
    rows = np.max(found, axis=0)
    report_unmatched(records, rows < 0, report, "converter of '{name}' at bus {ibus}")
    records, grounds = records[rows >= 0], net.gic_grounds
    columns = {"name": peek(table, name)[rows[rows >= 0]], "bus": records["ibus"], "id": records["id"]}
    add_rows(grounds, records, equipment=equipment, **columns, **_ground_path(records, report))
    replaced = ~last_rows(*(peek(grounds, column) for column in ("equipment", *columns)))
    report.rows(DUPLICATE, grounds, replaced, "a later record replaces the path '{id}' at bus {bus}")
    grounds.remove(replaced)
