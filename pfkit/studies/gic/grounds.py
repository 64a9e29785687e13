"""Ground grids, and the paths into them other than transformers: reactors, loads and converters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.studies.gic.circuit import NO_NODE, PHASES, Circuit, resistances
from pfkit.syntax.arrays import Bools, Floats, Ints, Texts
from pfkit.syntax.codes import GUESSED, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, concatenate, origin_of, peek

# PSS/E's conventions, which its RAW and GIC files share.
_USUAL_GRID_OHM = 0.1
_UNGROUNDED_FROM_OHM = 99.0


class Grounds(NamedTuple):
    equipment: Table  # The paths that exist and are in service.
    resistors: Ints


class _Paths(NamedTuple):
    table: Table
    equipment: str | Texts
    ids: Texts
    points: Ints
    ohms: Floats
    in_service: Bools


def connect_grids(net: Network, circuit: Circuit, in_use: Bools, report: Report) -> Ints:
    """``in_use`` marks the substations with something connected to their grid."""
    table = net.substations
    ohms = peek(table, "grounding_ohm")
    message = f"substation {{number}} has no grounding resistance, and is given {_USUAL_GRID_OHM} ohm"
    report.rows(MISSING_DATA, table, in_use & np.isnan(ohms), message, "grounding_ohm")
    message = "substation {number} has a grounding resistance of {grounding_ohm:g}, which means not grounded"
    report.rows(MISSING_DATA, table, in_use & (ohms <= 0), message, "grounding_ohm")
    ohms = np.where(np.isnan(ohms), _USUAL_GRID_OHM, ohms)
    ohms = np.where((ohms <= 0) | (ohms >= _UNGROUNDED_FROM_OHM), np.inf, PHASES * ohms)
    return circuit.connect(circuit.grids, np.full(len(table), circuit.earth), ohms)


def connect_ground_paths(
    net: Network, topology: Topology, circuit: Circuit, grid_of_bus: Ints, report: Report
) -> Grounds:
    tables, resistors = [], []
    for paths in _all_paths(net, topology, report):
        used = paths.in_service & np.isfinite(paths.ohms) & topology.points.in_service[paths.points]
        bus = topology.points.bus_row[paths.points]
        columns = {"equipment": paths.equipment, "bus": peek(net.buses, "number")[bus], "id": paths.ids}
        tables.append(Table(columns, name="grounds", _origin=origin_of(paths.table))[used])
        grid = grid_of_bus[bus[used]]
        message = "bus {bus} is in no substation, so its {equipment} is not grounded"
        report.rows(MISSING_DATA, tables[-1], grid == NO_NODE, message)
        resistors.append(circuit.connect(paths.points[used], grid, paths.ohms[used]))
    return Grounds(concatenate(tables), np.concatenate(resistors))


def _all_paths(net: Network, topology: Topology, report: Report) -> Iterator[_Paths]:
    def ohms(table: Table) -> Floats:
        return resistances(table, "gic_r_ohm", report) + PHASES * resistances(
            table, "gic_grounding_ohm", report
        )

    for table, equipment in (
        (net.shunts, "shunt"),
        (net.switched_shunts, "switched_shunt"),
        (net.loads, "load"),
    ):
        points = topology.points.of(table, equipment)
        yield _Paths(table, equipment, peek(table, "id"), points, ohms(table), peek(table, "in_service"))

    table = net.switched_shunts
    message = (
        "the switched shunt at bus {bus} stands at {b_mvar:g} Mvar, so its reactors may be switched out, "
        "but its DC resistance is still a path to ground; take it out of service to remove the path"
    )
    grounded = peek(table, "in_service") & np.isfinite(peek(table, "gic_r_ohm"))
    report.rows(GUESSED, table, grounded & (peek(table, "b_mvar") >= 0), message, "b_mvar")

    table = net.gic_grounds  # A converter's transformer stays grounded while the converter is blocked.
    points, always = topology.points.bus_rows(table), np.ones(len(table), bool)
    yield _Paths(table, peek(table, "equipment"), peek(table, "id"), points, ohms(table), always)

    lines, branches, at = net.lines, topology.branches, topology.branches.span["lines"]
    for end, points in (("from", branches.from_point[at]), ("to", branches.to_point[at])):
        shunt = resistances(lines, f"gic_{end}_shunt_ohm", report)
        yield _Paths(lines, "line_shunt", peek(lines, "circuit"), points, shunt, branches.closed[at])
