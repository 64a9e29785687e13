"""Writes the network's data for geomagnetically induced currents as a GIC file."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats
from pfkit.core.diagnostics import DOES_NOT_FIT, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import codes_of
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    computed,
    known,
)
from pfkit.formats.common.queries import last_rows
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import described, only_first_at_bus
from pfkit.formats.psse.gic.lowering import (
    CONVERTER_GROUNDS,
    CORES,
    GROUNDED_EQUIPMENT,
    all_substations_have_nodes,
    common_base_scale,
    has_gic_data,
)
from pfkit.network.model import Network
from pfkit.network.schema import gic
from pfkit.network.schema.branches import WINDINGS
from pfkit.syntax.declaration import RevisionName

_UNGROUNDED_OHM = 99.0
_MOST_EARTH_MODELS, _MOST_LAYERS = 50, 25
_NO_BOTTOM_KM = -999.0

_GROUND_PATH = computed("gic_r_ohm gic_grounding_ohm")
MAPPING: CaseMapping = {
    "buses": computed("substation"),
    "substations": computed(
        "number name latitude_deg longitude_deg grounding_ohm earth_model grounding_source"
    ),
    "transformers": [
        *computed("gic_core gic_mvar_per_a gic_t_model"),
        *(entry for w in WINDINGS for entry in computed("r_ohm grounding_ohm blocked", prefix=f"{w}_gic_")),
    ],
    "lines": [
        *computed("gic_r_ohm gic_induced_v gic_from_shunt_ohm gic_to_shunt_ohm"),
        Computed("gic_quadrature_v", known("gic_induced_v")),
    ],
    "earth_layers": [
        *computed("model resistivity_ohm_m beta description"),
        Computed("thickness_km", lambda layers: ~last_rows(layers["model"])),
    ],
    "gic_grounds": [*computed("equipment name bus id"), *_GROUND_PATH],
    **dict.fromkeys(GROUNDED_EQUIPMENT.values(), _GROUND_PATH),
}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The records of a GIC file, if the network has such data.

    PSS/E reads version 4 only into a case without nodes. So version 5 is written if every substation has
    nodes.
    """
    if not has_gic_data(net):
        return []
    substations, buses = net.substations, net.buses[peek(net.buses, "substation") != 0]
    version = 5 if all_substations_have_nodes(net) else int(revision)
    records = {
        "header": Table({"gicfilevrsn": [version]}),
        "substation": _substations(substations, version),
        "transformer": _transformers(net, version),
        "branch": _branches(net.lines[described(net.lines, gic.LINES)]),
        **_earth_models(net.earth_layers, report),
        **_ground_paths(net, version, report),
    }
    if version < 5:
        records["bussubstation"] = Table({"busnum": buses["number"], "subnum": buses["substation"]})
    return [Emitted(records, revision=version)]


def _zero_if_none(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _substations(table: Table, version: int) -> Table:
    grounding = peek(table, "grounding_ohm")
    records = Table(
        {
            "isub": peek(table, "number"),
            "rg": np.where(np.isinf(grounding), _UNGROUNDED_OHM, grounding),
            "earthmdl": peek(table, "earth_model"),
            "rgflag": peek(table, "grounding_source"),
        }
    )
    if version < 5:
        records["name"], records["unit"] = peek(table, "name"), 0
        records["latitude"], records["longitude"] = peek(table, "latitude_deg"), peek(table, "longitude_deg")
    return records


def _transformers(net: Network, version: int) -> Table:
    """A record for every transformer. A resistance or loss factor that is not given is written as 0."""
    table = net.transformers
    factors = _zero_if_none(peek(table, "gic_mvar_per_a"))
    records = Table(
        {
            "ibus": peek(table, "from_bus"),
            "jbus": peek(table, "to_bus"),
            "kbus": np.maximum(peek(table, "tertiary_bus"), 0),
            "ckt": peek(table, "circuit"),
            "vecgrp": peek(table, "vector_group"),
            "core": codes_of(peek(table, "gic_core"), CORES),
            "kfactor": factors / common_base_scale(net, table) if version == 3 else factors,
            "tmodel": peek(table, "gic_t_model").astype(int),
        }
    )
    for w, end in zip(WINDINGS, "ijk", strict=True):
        records[f"wr{end}"] = _zero_if_none(peek(table, f"{w}_gic_r_ohm"))
        records[f"gicbd{end}"] = peek(table, f"{w}_gic_blocked").astype(int)
        records[f"grdwr{end}"] = peek(table, f"{w}_gic_grounding_ohm")
    return records


def _branches(lines: Table) -> Table:
    induced = peek(lines, "gic_induced_v")
    return Table(
        {
            "ibus": peek(lines, "from_bus"),
            "jbus": peek(lines, "to_bus"),
            "ckt": peek(lines, "circuit"),
            "rbrn": _zero_if_none(peek(lines, "gic_r_ohm")),
            "indvp": induced,
            "indvq": np.where(np.isnan(induced), np.nan, peek(lines, "gic_quadrature_v")),
            "rlnshi": _zero_if_none(peek(lines, "gic_from_shunt_ohm")),
            "rlnshj": _zero_if_none(peek(lines, "gic_to_shunt_ohm")),
        }
    )


def _earth_models(table: Table, report: Report) -> dict[str, Table]:
    """The records of layered earth models. The last layer of each is the half-space, which has no bottom."""
    if not len(table):
        return {}
    bottom = last_rows(table["model"])
    models, layers = table[bottom], table[~bottom]
    parents = matching_rows([layers["model"]], [models["model"]])
    message = f"PSS/E takes {_MOST_EARTH_MODELS} earth models; remove '{{model}}' or another"
    report.rows(DOES_NOT_FIT, models, np.arange(len(models)) >= _MOST_EARTH_MODELS, message)
    message = f"earth model '{{model}}' has more than the {_MOST_LAYERS} layers that PSS/E takes; merge some"
    report.rows(DOES_NOT_FIT, models, np.bincount(parents, minlength=len(models)) >= _MOST_LAYERS, message)
    upper = {
        "parent_row": parents,
        "resistivity": layers["resistivity_ohm_m"],
        "thickness": layers["thickness_km"],
    }
    lowest = {"parent_row": np.arange(len(models)), "resistivity": models["resistivity_ohm_m"]}
    return {
        "earthmodel": Table(
            {"name": models["model"], "betaftr": models["beta"], "desc": models["description"]}
        ),
        "layer": Table(upper)[sorting.argsort(parents, kind="stable")],
        "halfspace": Table({**lowest, "thickness": _NO_BOTTOM_KM}),
    }


def _ground_paths(net: Network, version: int, report: Report) -> dict[str, Table]:
    records = {}
    for kind, name in GROUNDED_EQUIPMENT.items():
        table = net.tables[name]
        kept, has_id = described(table, gic.TABLES[name]), kind != "swshunt" or version >= 5
        if not has_id:
            kept = only_first_at_bus(table, kept, version, "gic_r_ohm", report)
        records[kind] = _paths(table[kept], *(["id"] if has_id else []))
    for kind, equipment in CONVERTER_GROUNDS.items():
        records[kind] = _paths(net.gic_grounds[peek(net.gic_grounds, "equipment") == equipment], "name", "id")
    return records


def _paths(table: Table, *labels: str) -> Table:
    resistances = {"r": _zero_if_none(table["gic_r_ohm"]), "rg": table["gic_grounding_ohm"]}
    return Table({"ibus": table["bus"], **{label: table[label] for label in labels}, **resistances})
