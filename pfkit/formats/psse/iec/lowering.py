"""Joining an IEC file to the network. It replaces all earlier IEC data."""

import numpy as np

from pfkit.formats.checks import check_range
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.described import forget
from pfkit.formats.psse.iec import fields
from pfkit.formats.psse.joining import (
    find_branches,
    join_at_bus,
    join_branches,
    report_unknown_lines,
)
from pfkit.formats.values import words_of
from pfkit.network.model import Network, at_rows
from pfkit.network.schema import iec
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.codes import BAD_VALUE, IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import peek


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report = lowering.report
    forget(net, iec.TABLES)
    _generators(net, document["generator"], report)
    _nameplates(net, document["transformer"], report)
    motors = join_at_bus(document["indmach"], net.induction_machines, report, id="imid")
    check_range(motors.records, "pfactor", 0, 1, report)
    check_range(motors.records, "efficiency", 0, 100, report)
    motors.set(**{column: motors.records[field] for field, column in fields.INDUCTION_MACHINE.items()})
    for kind, wind in fields.WIND.items():
        _wind(net, document[kind], wind, report)
    report_unknown_lines(document["unknown"], report)


def _generators(net: Network, records: Records, report: Report) -> None:
    joined = join_at_bus(records, net.generators, report, id="machid")
    records = joined.records
    for field, lowest, highest in (("mctype", 1, 7), ("gsutype", 0, 2), ("pfactor", 0, 1), ("pt", 0, 50)):
        check_range(records, field, lowest, highest, report)
    check_range(records, "pg", -50, 50, report)
    joined.set(**{column: records[field] for field, column in fields.GENERATOR.items()})
    joined.set(iec_kind=words_of(records["mctype"], fields.MACHINE_TYPES))

    circuits = np.where(records["ckt"] == "", "1", records["ckt"])
    rows = find_branches(net.transformers, [records[field] for field in fields.UNIT_BUSES], circuits)
    absent = (rows < 0) & (records["ix"] != 0)
    message = "the case has no transformer {ix}-{jx}-{kx} '{ckt}', so the generator is not taken as a unit"
    report.rows(UNMATCHED, records, absent, message, "ix")
    message = "GSUType is 0, so the generator and this transformer are corrected apart"
    report.rows(IGNORED, records, (rows >= 0) & (records["gsutype"] == 0), message, "ix")
    joined.set(unit_taps=words_of(records["gsutype"] * ~absent, iec.UNIT_TAPS))
    joined.set(unit_circuit=at_rows(peek(net.transformers, "circuit"), rows, ""))
    for column, end in zip(fields.UNIT_BUSES.values(), WINDING_BUSES, strict=True):
        joined.set(**{column: at_rows(peek(net.transformers, end), rows, NO_BUS)})


def _nameplates(net: Network, records: Records, report: Report) -> None:
    """A record's pairs follow its own order of buses. A pair is known by the winding that it leaves out."""
    joined = join_branches(records, net.transformers, report, ("ibus", "jbus", "kbus"))
    for field in fields.NAMEPLATES:
        check_range(joined.records, field, 0, np.inf, report)
    without_1, without_2, without_3 = joined.by_end("sbase2_3", "sbase3_1", "sbase1_2")
    joined.set(nameplate12_mva=without_3, nameplate23_mva=without_1, nameplate31_mva=without_2)


def _wind(net: Network, records: Records, wind: fields.WindRecord, report: Report) -> None:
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
