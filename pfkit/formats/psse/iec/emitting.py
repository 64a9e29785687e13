"""Writes the network's data for short circuits by IEC 60909 as an IEC file."""

import numpy as np

from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import codes_of, fields_from
from pfkit.formats.common.mapping import (
    CaseMapping,
    Rows,
    computed,
    only,
    same,
)
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import described, has_data
from pfkit.formats.psse.iec import lowering
from pfkit.network.model import Network
from pfkit.network.schema import iec
from pfkit.syntax.declaration import RevisionName


def _has_wind_record(wind: lowering.WindRecord) -> Rows:
    return lambda units: (peek(units, "iec_kind") == wind.iec_kind) & (peek(units, "fault1_current_pu") > 0)


MAPPING: CaseMapping = {
    "generators": [
        *same(**lowering.GENERATOR),
        *computed(["iec_kind", "unit_taps", "unit_circuit", *lowering.UNIT_BUSES.values()]),
        *(
            entry
            for wind in lowering.WIND.values()
            for entry in only(_has_wind_record(wind), same(**wind.columns))
        ),
    ],
    "transformers": same(**lowering.NAMEPLATES),
    "induction_machines": same(**lowering.INDUCTION_MACHINE),
}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The records of an IEC file, for the equipment that has such data. There is no file if none has."""
    if not has_data(net, iec.TABLES):
        return []
    units, transformers, motors = (
        table[described(table, iec.TABLES[table.name])]
        for table in (net.generators, net.transformers, net.induction_machines)
    )
    generators = Table(fields_from(units, ibus="bus", machid="id", ckt="unit_circuit", **lowering.GENERATOR))
    generators["mctype"] = np.maximum(codes_of(peek(units, "iec_kind"), iec.IEC_KINDS), 1)
    generators["gsutype"] = codes_of(peek(units, "unit_taps"), iec.UNIT_TAPS)
    for field, column in lowering.UNIT_BUSES.items():
        generators[field] = np.maximum(peek(units, column), 0)
    ratings = Table(
        fields_from(transformers, ibus="from_bus", jbus="to_bus", ckt="circuit", **lowering.NAMEPLATES)
    )
    ratings["kbus"] = np.maximum(peek(transformers, "tertiary_bus"), 0)
    records = {
        "generator": generators,
        "transformer": ratings,
        "indmach": Table(fields_from(motors, ibus="bus", imid="id", **lowering.INDUCTION_MACHINE)),
    }
    for kind, wind in lowering.WIND.items():
        own = units[_has_wind_record(wind)(units)]
        records[kind] = Table(fields_from(own, ibus="bus", machid="id", **wind.columns))
    if int(revision) > 1:
        records["header"] = Table({"iecfilevrsn": [int(revision)]})
    return [Emitted(records)]
