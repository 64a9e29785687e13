"""Adds the data of a GIC file (geomagnetically induced currents) to the network.

The file gives the DC network: substations with their grounding, layered earth models, and the DC resistances
of transformers, lines and whatever else has a path to ground. In the file, a resistance of 0 means "not
given" or "no path". In the network those are NaN and infinity.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats
from pfkit.core.diagnostics import BAD_VALUE, DUPLICATE, IGNORED, INFERRED, UNSUPPORTED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.field_values import check_codes, check_range, or_else, words_of
from pfkit.formats.common.queries import at_buses, bus_rows, last_rows, repeated_rows
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.companions import (
    Joined,
    find_branches,
    find_labelled,
    has_data,
    join,
    join_at_bus,
    join_branches,
    report_unknown_lines,
    report_unmatched,
    version_statement,
)
from pfkit.network.columns import NumberIndex
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import gic
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

CORES = {0: "unknown", -1: "shell", 1: "single_phase", 3: "three_leg", 5: "five_leg"}

# The record kinds that give equipment at a bus a path to ground, and their tables.
GROUNDED_EQUIPMENT = {"fixshunt": "shunts", "swshunt": "switched_shunts", "load": "loads"}

# The record kinds of converter transformers, and their ``equipment`` in ``net.gic_grounds``.
CONVERTER_GROUNDS = {
    "twotermdc": "two_terminal_dc",
    "vscdc": "vsc",
    "ntermdc": "multi_terminal_dc",
    "facts": "facts",
}


def infer_revision(source: Source, report: Report) -> int:
    stated = version_statement(source, "gic", 4)
    version = (stated.version or 0) if stated else 0
    if version in (3, 4, 5):
        return version
    found = f"is version {version}" if version else "has no GICFILEVRSN= record, as in version 1"
    place = stated.place if stated else source.place(0)
    report.fail(UNSUPPORTED, f"this GIC file {found}; versions 3 to 5 can be read", place)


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


def common_base_scale(net: Network, transformers: Table) -> Floats:
    """The multiplier from a loss factor on a 500 kV base, as PowerWorld writes it, to Mvar per ampere."""
    highest_kv = np.max([at_buses(net, "base_kv", peek(transformers, bus)) for bus in WINDING_BUSES], axis=0)
    return np.where(highest_kv > 0, highest_kv / 500.0, 1.0)


def has_gic_data(net: Network) -> bool:
    """Whether a GIC file is written for the network."""
    return bool(len(net.gic_grounds) or len(net.earth_layers)) or has_data(net, gic.TABLES)


def all_substations_have_nodes(net: Network) -> bool:
    """Whether the case defines every substation itself, so that its GIC file is written as version 5."""
    listed = sorting.isin(peek(net.substations, "number"), peek(net.nodes, "substation"))
    return bool(len(net.nodes) and listed.all())


def lower_substations(net: Network, document: Document, report: Report) -> None:
    """Add each substation's grounding and earth model.

    Up to version 4 the file also defines the substations and their buses. From version 5 the case does.
    """
    records, substations = document["substation"], net.substations
    defines = "latitude" in records
    if defines:
        _check_node_substations(net, document["bussubstation"], report)
        new = np.flatnonzero(~sorting.isin(records["isub"], peek(substations, "number")))
        new = sorting.sort(new[sorting.unique(records["isub"][new], return_index=True)[1]])
        add_rows(substations, records[new], number=records["isub"][new])
    index = NumberIndex(peek(substations, "number"))
    joined = join(records, substations, index.rows(records["isub"]), report, "substation {isub}")
    records = joined.records
    joined.set(
        grounding_ohm=records["rg"], earth_model=records["earthmdl"], grounding_source=records["rgflag"]
    )
    if defines:
        _check_coordinates(records, report)
        for column, field in (("name", "name"), ("latitude_deg", "latitude"), ("longitude_deg", "longitude")):
            given = records.given(field)
            substations[column][joined.rows[given]] = records[field][given]
        _assign_buses(net, document["bussubstation"], index, report)


def _check_node_substations(net: Network, records: Records, report: Report) -> None:
    """Refuse a bus that the file puts in another substation than the one that has its nodes in the case."""
    nodes = net.nodes
    if len(nodes):
        rows = matching_rows([records["busnum"]], [peek(nodes, "bus")])
        moved = (rows >= 0) & (peek(nodes, "substation")[rows] != records["subnum"])
        message = "the case has the nodes of bus {busnum} in another substation than {subnum}"
        report.rows(BAD_VALUE, records, moved, message, "subnum")


def _check_coordinates(records: Records, report: Report) -> None:
    message = "the only unit is 0, degrees; found {unit}"
    known = sorting.isin(records["unit"], (0, 1))  # The manual uses both codes for degrees.
    report.rows(BAD_VALUE, records, ~known, message, "unit")
    for field, limit in (("latitude", 90), ("longitude", 360)):
        check_range(records, field, -limit, limit, report)


def _assign_buses(net: Network, records: Records, substations: NumberIndex, report: Report) -> None:
    unknown = substations.rows(records["subnum"]) < 0
    report_unmatched(records, unknown, report, "substation {subnum}")
    records = records[~unknown]
    rows = bus_rows(net, records, "busnum")
    joined = join(records, net.buses, rows, report, "bus {busnum}")
    joined.set(substation=joined.records["subnum"])


def lower_earth_models(net: Network, document: Document, report: Report) -> None:
    """Add a row for each layer. A model replaces an earlier file's model of the same name."""
    models, layers, bottoms = document["earthmodel"], document["layer"], document["halfspace"]
    if not len(models):
        return
    report.rows(BAD_VALUE, models, repeated_rows(models["name"]), "an earlier model is named {name}", "name")
    for records in (layers, bottoms):
        message = "expected more than 0, found {resistivity:g}; a model ends with a negative thickness"
        report.rows(BAD_VALUE, records, records["resistivity"] <= 0, message, "resistivity")
    net.earth_layers.remove(sorting.isin(peek(net.earth_layers, "model"), models["name"]))
    order = sorting.argsort(np.concatenate([layers.offsets, bottoms.offsets]))
    rows = concatenate([layers, bottoms])[order]
    model = np.concatenate([layers.parent_rows, bottoms.parent_rows])[order]
    add_rows(
        net.earth_layers,
        rows,
        model=models["name"][model],
        resistivity_ohm_m=rows["resistivity"],
        thickness_km=np.where(rows["thickness"] < 0, np.inf, rows["thickness"]),
        beta=models["betaftr"][model],
        description=models["desc"][model],
    )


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
    """Set each winding's DC resistance, grounding and blocking device, and the transformer's core data."""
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
    """Take the file's vector group where the case has none. It follows the case's order of windings."""
    records = joined.records
    given, in_case = records["vecgrp"], peek(joined.equipment, "vector_group")[joined.rows]
    differs = (in_case != "") & (given != "") & (np.strings.upper(in_case) != np.strings.upper(given))
    report.rows(
        IGNORED,
        records,
        differs,
        "the case has another vector group than '{vecgrp}', and its own is used",
        "vecgrp",
    )
    message = "the case lists the buses in another order, and '{vecgrp}' is read in the case's order"
    report.rows(INFERRED, records, joined.reordered & (in_case == "") & (given != ""), message, "vecgrp")
    joined.set(vector_group=np.where(in_case == "", given, in_case))


def _lower_branches(net: Network, records: Records, report: Report) -> None:
    """Set each line's DC resistance, induced voltage and line reactors.

    The induced voltage changes sign if the record names the buses in the opposite order to the case.
    """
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
    """Add the paths to ground through the transformers of DC converters or FACTS devices."""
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
