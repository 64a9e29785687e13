"""Lines and switches in the DC network, with the voltages induced in them."""

from typing import NamedTuple

import numpy as np

from pfkit.network.lookup import finite
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.studies.gic.circuit import DRIVES, EAST, GIVEN, GIVEN_QUADRATURE, NORTH, Circuit, resistances
from pfkit.studies.gic.sites import Places
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, IGNORED, INFERRED, MISSING_DATA
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.table import peek

NO_GIC_DATA = Code("no-gic-data", "error", "A GIC study has neither coordinates nor induced voltages.")

_NAMED = "the line {from_bus}-{to_bus}"


class Lines(NamedTuple):
    resistors: Ints
    volts: Floats  # With a last axis for the drives.


def connect_lines(
    net: Network, topology: Topology, circuit: Circuit, places: Places, report: Report
) -> Lines:
    table, branches = net.lines, topology.branches.indices("lines")
    closed = topology.branches.closed[branches]
    volts = _field_volts(topology, branches, places)
    given = ~np.isnan(peek(table, "gic_induced_v"))
    if not places.known.any() and not given.any():
        message = "the case has no substation coordinates and no line voltages; read its GIC file with it"
        report.fail(NO_GIC_DATA, message)
    volts[given] = 0.0
    volts[:, GIVEN] = finite(table, "gic_induced_v", report, given)
    volts[:, GIVEN_QUADRATURE] = finite(table, "gic_quadrature_v", report, given)
    message = f"{_NAMED} has a given voltage, which the field's strength and direction do not change"
    report.rows(INFERRED, table, closed & given, message)
    if (closed & ~given).any():
        _report_earth_models(net, report)

    first, second = topology.branches.from_point[branches], topology.branches.to_point[branches]
    in_field = np.zeros(len(net.buses), bool)
    in_field[topology.points.bus_row[np.array([first, second])[:, closed & ~given]]] = True
    places.report_guesses(net.buses, in_field, report)
    ohms = _line_ohms(net, topology, closed, report)
    message = f"{_NAMED} has an induced voltage but no resistance, and is taken as a short"
    report.rows(MISSING_DATA, table, (ohms <= 0) & volts.any(axis=1), message, "r_pu")
    return Lines(circuit.connect(first, second, ohms, volts), volts)


def _report_earth_models(net: Network, report: Report) -> None:
    unused = "scales nothing, since the field is uniform; give the line voltages for one that is not"
    named = peek(net.substations, "earth_model") != ""
    message = f"the earth model {{earth_model!r}} of substation {{number}} {unused}"
    report.rows(IGNORED, net.substations, named, message, "earth_model")
    if not named.any():
        first_layers = sorting.unique(peek(net.earth_layers, "model"), return_index=True)[1]
        report.rows(IGNORED, net.earth_layers, first_layers, f"the earth model {{model!r}} {unused}")


def _line_ohms(net: Network, topology: Topology, closed: Bools, report: Report) -> Floats:
    """A negative reactance is a series capacitor, unless a DC resistance says that the line conducts."""
    table = net.lines
    given = resistances(table, "gic_r_ohm", report, may_be_unknown=True)
    from_case = closed & np.isnan(given)
    capacitor = (
        from_case & (peek(table, "x_pu") < 0) & ~topology.branches.tie[topology.branches.span["lines"]]
    )
    message = f"{_NAMED} has a negative reactance, so it is a series capacitor and carries no DC"
    report.rows(INFERRED, table, capacitor, message, "x_pu")
    from_case &= ~capacitor
    r_pu = finite(table, "r_pu", report, from_case)
    base_kv = finite(net.buses, "base_kv", report, ~np.isnan(peek(net.buses, "base_kv")))
    kv, far_kv = (base_kv[topology.points.bus_rows(table, end)] for end in ("from_bus", "to_bus"))
    message = f"{_NAMED} joins two base voltages, and its resistance is taken on that of its from bus"
    report.rows(
        GUESSED, table, (r_pu != 0) & (far_kv > 0) & ~np.isclose(kv, far_kv, rtol=0.01), message, "r_pu"
    )
    message = f"{_NAMED} needs a DC resistance, or the base kV of its bus"
    report.rows(BAD_VALUE, table, (r_pu != 0) & ~(kv > 0), message)
    message = f"{_NAMED} has a negative resistance, as an equivalent may, and its size is used"
    report.rows(GUESSED, table, r_pu < 0, message, "r_pu")
    ohms = np.where(from_case, np.abs(r_pu) * kv**2 / net.base_mva, given)
    return np.where(closed & ~capacitor, ohms, np.inf)


def connect_switches(
    net: Network, topology: Topology, circuit: Circuit, places: Places, report: Report
) -> None:
    """Closed switches and bypassed FACTS devices are shorts."""
    branches = topology.branches
    facts = branches.indices("facts")
    working = peek(net.facts, "in_service") & (peek(net.facts, "to_bus") >= 0) & ~branches.tie[facts]
    report.rows(GUESSED, net.facts, working, "the series element of '{name}' is taken to carry no DC")
    shorts = np.concatenate(
        [branches.indices("switches"), branches.indices("node_switches"), facts[branches.tie[facts]]]
    )
    shorts = shorts[branches.closed[shorts]]
    volts = _field_volts(topology, shorts, places)
    circuit.connect(branches.from_point[shorts], branches.to_point[shorts], np.zeros(len(shorts)), volts)


def _field_volts(topology: Topology, branches: Ints, places: Places) -> Floats:
    """A uniform field induces the same voltage along any route between two places."""
    first, second = (
        topology.points.bus_row[end[branches]]
        for end in (topology.branches.from_point, topology.branches.to_point)
    )
    volts = np.zeros((len(branches), len(DRIVES)))
    volts[:, NORTH], volts[:, EAST] = places.kilometres(first, second)
    return volts
