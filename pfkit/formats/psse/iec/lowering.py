"""Adds the data of an IEC file to the network: the ratings that short circuits by IEC 60909 need.

A file replaces all earlier IEC data. The tables at the top say which field is which column, for both reading
and writing.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.diagnostics import BAD_VALUE, IGNORED, UNMATCHED, UNSUPPORTED, Report
from pfkit.core.table import peek
from pfkit.formats.common.field_values import check_range, words_of
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.companions import (
    find_branches,
    join_at_bus,
    join_branches,
    report_unknown_lines,
    reset_columns,
    version_statement,
)
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema import iec
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.iec import IEC_KINDS
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

# Indexed by MCTYPE. The manual mentions type 7 only together with type 6, so it is read as the same.
MACHINE_TYPES = (*IEC_KINDS, "converter")
GENERATOR = {
    "urg": "rated_kv",
    "pg": "voltage_range_percent",
    "pfactor": "rated_power_factor",
    "polepair": "pole_pairs",
    "pt": "unit_tap_range_percent",
}
UNIT_BUSES = {"ix": "unit_from_bus", "jx": "unit_to_bus", "kx": "unit_tertiary_bus"}
NAMEPLATES = {"sbase1_2": "nameplate12_mva", "sbase2_3": "nameplate23_mva", "sbase3_1": "nameplate31_mva"}
INDUCTION_MACHINE = {
    "polepair": "pole_pairs",
    "pfactor": "rated_power_factor",
    "efficiency": "efficiency_percent",
}


class WindRecord(NamedTuple):
    """The fields of the record for one type of wind or solar unit."""

    iec_kind: str
    current: str  # The prefix of the fields that give fault current over rated current.
    others: dict[str, str]  # Its other fields, each with its column.

    @property
    def columns(self) -> dict[str, str]:
        currents = {f"{self.current}_{s}": f"fault{s}_current_pu" for s in "120"}
        return currents | {f"r2x_{s}": f"fault{s}_r_over_x" for s in "120"} | self.others


def _steady(stem: str) -> dict[str, str]:
    return {f"{stem}{end}": f"steady_{end}_current_pu" for end in ("max", "min")}


WIND = {
    "asynchronous": WindRecord("asynchronous", "ilr2ir", {}),
    "doublyfed": WindRecord("doubly_fed", "imax2ir", {"kwd": "peak_factor", **_steady("ikwd")}),
    "converter": WindRecord("converter", "imax2ir", _steady("ikpf")),
}


def infer_revision(source: Source, report: Report) -> int:
    """The file's version. Version 1 has no header, so a file with one is read as version 2."""
    stated = version_statement(source, "iec", 2)
    if stated and stated.version not in (None, 1, 2):
        message = f"this IEC file is version {stated.version}; versions 1 and 2 can be read"
        report.fail(UNSUPPORTED, message, stated.place)
    return 2 if stated else 1


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report = lowering.report
    reset_columns(net, iec.TABLES)
    _generators(net, document["generator"], report)
    _nameplates(net, document["transformer"], report)
    motors = join_at_bus(document["indmach"], net.induction_machines, report, id="imid")
    check_range(motors.records, "pfactor", 0, 1, report)
    check_range(motors.records, "efficiency", 0, 100, report)
    motors.set(**{column: motors.records[field] for field, column in INDUCTION_MACHINE.items()})
    for kind, wind in WIND.items():
        _wind(net, document[kind], wind, report)
    report_unknown_lines(document["unknown"], report)


def _generators(net: Network, records: Records, report: Report) -> None:
    """Set each generator's type and rating, and the transformer with which it forms a power station unit."""
    joined = join_at_bus(records, net.generators, report, id="machid")
    records = joined.records
    for field, lowest, highest in (("mctype", 1, 7), ("gsutype", 0, 2), ("pfactor", 0, 1), ("pt", 0, 50)):
        check_range(records, field, lowest, highest, report)
    check_range(records, "pg", -50, 50, report)
    joined.set(**{column: records[field] for field, column in GENERATOR.items()})
    joined.set(iec_kind=words_of(records["mctype"], MACHINE_TYPES))

    circuits = np.where(records["ckt"] == "", "1", records["ckt"])
    rows = find_branches(net.transformers, [records[field] for field in UNIT_BUSES], circuits)
    absent = (rows < 0) & (records["ix"] != 0)
    message = "the case has no transformer {ix}-{jx}-{kx} '{ckt}', so the generator is not taken as a unit"
    report.rows(UNMATCHED, records, absent, message, "ix")
    message = (
        "GSUType is 0, so the generator and this transformer get separate correction factors, and are not "
        "a power station unit"
    )
    report.rows(IGNORED, records, (rows >= 0) & (records["gsutype"] == 0), message, "ix")
    joined.set(unit_taps=words_of(records["gsutype"] * ~absent, iec.UNIT_TAPS))
    joined.set(unit_circuit=at_rows(peek(net.transformers, "circuit"), rows, ""))
    for column, end in zip(UNIT_BUSES.values(), WINDING_BUSES, strict=True):
        joined.set(**{column: at_rows(peek(net.transformers, end), rows, NO_BUS)})


def _nameplates(net: Network, records: Records, report: Report) -> None:
    """Set the rated MVA of each pair of windings.

    A record may list its buses in another order than the case. To reorder the pairs, each is identified by
    the winding that is not in it.
    """
    joined = join_branches(records, net.transformers, report, ("ibus", "jbus", "kbus"))
    for field in NAMEPLATES:
        check_range(joined.records, field, 0, np.inf, report)
    without_1, without_2, without_3 = joined.by_end("sbase2_3", "sbase3_1", "sbase1_2")
    joined.set(nameplate12_mva=without_3, nameplate23_mva=without_1, nameplate31_mva=without_2)


def _wind(net: Network, records: Records, wind: WindRecord, report: Report) -> None:
    """Set the fault currents of wind or solar units. A value that is left out is the positive sequence's."""
    joined = join_at_bus(records, net.generators, report, id="machid")
    records, positive = joined.records, f"{wind.current}_1"
    report.rows(BAD_VALUE, records, records[positive] <= 0, "the current must be above 0", positive)
    other = peek(net.generators, "iec_kind")[joined.rows] != wind.iec_kind
    message = (
        "the first section does not give generator '{machid}' at bus {ibus} this type, so it is not used"
    )
    report.rows(IGNORED, records, other, message)
    for field, column in wind.columns.items():
        default = records["r2x_1" if field.startswith("r2x") else positive]
        net.generators[column][joined.rows[~other]] = np.where(
            np.isnan(records[field]), default, records[field]
        )[~other]
