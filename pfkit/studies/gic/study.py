"""The GIC study: quasi-DC currents from a geoelectric field, and the reactive losses that they cause.

The DC circuit (``circuit`` and ``windings``) is linear. It is solved once for each of four excitations, and
the result for a field of strength E in the direction d, clockwise from north, is their sum:

    x = E cos(d) x_north + E sin(d) x_east + x_given + j x_given_quadrature

The last two terms come from line voltages that the user or the GIC file gives. So the sweep over all
directions needs no further solution.
"""

from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pfkit.core.arrays import Floats
from pfkit.core.diagnostics import BAD_OPTION, Code, Report, fail
from pfkit.core.table import Table, peek
from pfkit.network.columns import at_rows
from pfkit.network.coordinates import substation_rows
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.topology import Topology
from pfkit.network.validation import check_for_study
from pfkit.studies.common import StudyResult, is_number
from pfkit.studies.gic.circuit import (
    EAST,
    EXCITATIONS,
    GIVEN,
    GIVEN_QUADRATURE,
    NORTH,
    PHASES,
    BusLocations,
    GicCircuit,
    connect_grids,
    connect_ground_paths,
    connect_lines,
    connect_switches,
)
from pfkit.studies.gic.windings import GicWindings, ReactiveLosses

NOT_EARTHED = Code("not-earthed", "warning", "No bus has a DC path to earth, so no current enters it.")

# Far above any storm, and far below what would overflow.
_STRONGEST_V_PER_KM = 1e6


@dataclass(frozen=True, kw_only=True, eq=False)
class InducedCurrents(StudyResult):
    """The result of a GIC study.

    ``buses``, ``substations``, ``transformers`` and ``lines`` lie row for row with the network's tables.

    Currents are per phase, except those of neutrals and ground grids. ``docs/gic.md`` lists the columns.
    """

    v_per_km: float
    direction_deg: float
    worst_direction_deg: float
    loss_mvar: float
    buses: Table = field(repr=False)
    substations: Table = field(repr=False)
    transformers: Table = field(repr=False)
    lines: Table = field(repr=False)
    grounds: Table = field(repr=False)
    directions: Table = field(repr=False)
    network: Network = field(repr=False)  # A copy with the reactive losses as loads, ready to solve.


def gic(
    net: Network,
    *,
    v_per_km: float = 1.0,
    direction_deg: float | Literal["worst"] = 90.0,
    line_voltages: ArrayLike | None = None,
) -> InducedCurrents:
    """The currents that a uniform geoelectric field drives, and the reactive losses that they cause.

    ``direction_deg`` runs clockwise from north; ``"worst"`` is the direction of the greatest total loss.
    ``line_voltages`` has the volts, real or complex, induced in each of ``net.lines`` and positive at its
    to bus. Where it has NaN, the voltage that the GIC file gives applies, or failing that the field.
    """
    check_for_study(net)
    _check_options(v_per_km, direction_deg)
    report = Report()
    if line_voltages is not None:
        net = _with_line_voltages(net, line_voltages)
    dc = _DcNetwork(net, report)
    effective = np.einsum("wt,wtd->td", dc.windings.turns, dc.current[dc.windings.resistors])
    losses = ReactiveLosses(net, dc.topology, dc.windings, effective.any(axis=1), report)
    report.raise_errors()

    sweep = DirectionSweep(v_per_km, effective, losses.mvar_per_a * losses.vm_pu)
    directions = sweep.table(np.arange(float(sweep.period_deg)))
    worst_deg = sweep.worst_direction_deg(directions)
    efield = GeoelectricField(
        float(v_per_km), worst_deg if isinstance(direction_deg, str) else float(direction_deg)
    )
    effective_a = efield.magnitude(effective)
    loss_mvar = sweep.mvar_per_a * effective_a
    tables = dc.tables(efield)
    for name, values in {"effective_a": effective_a, "loss_mvar": loss_mvar, **sweep.worst_of_each()}.items():
        tables["transformers"][name] = values
    return InducedCurrents(
        v_per_km=efield.v_per_km,
        direction_deg=efield.direction_deg,
        worst_direction_deg=worst_deg,
        loss_mvar=float(loss_mvar.sum()),
        directions=directions,
        network=losses.as_loads(effective_a),
        diagnostics=report.diagnostics,
        **tables,
    )


@dataclass(frozen=True)
class GeoelectricField:
    """A uniform field, which combines the responses to the excitations into one result."""

    v_per_km: float
    direction_deg: float

    def in_phase(self, by_excitation: Floats) -> Floats:
        """The in-phase part of quantities whose last axis holds their response to each excitation."""
        weights, angle = np.zeros(len(EXCITATIONS)), np.radians(self.direction_deg)
        # Rounding makes cos(90 degrees) exactly 0.
        weights[[NORTH, EAST]] = self.v_per_km * np.round([np.cos(angle), np.sin(angle)], 15)
        weights[GIVEN] = 1.0
        return by_excitation @ weights

    def magnitude(self, by_excitation: Floats) -> Floats:
        size: Floats = np.hypot(self.in_phase(by_excitation), by_excitation[..., GIVEN_QUADRATURE])
        return size


@dataclass(frozen=True)
class DirectionSweep:
    """The effective currents and losses as functions of the field's direction."""

    v_per_km: float
    effective: Floats  # Each transformer's signed effective current for each excitation.
    mvar_per_a: Floats

    @property
    def period_deg(self) -> int:
        """180, since reversing the field only reverses the currents; but 360 if any voltage is given."""
        return 360 if self.effective[:, GIVEN].any() else 180

    def table(self, directions_deg: Floats) -> Table:
        losses, largest = np.zeros((2, len(directions_deg)))
        for k, direction in enumerate(directions_deg):
            effective_a = GeoelectricField(self.v_per_km, direction).magnitude(self.effective)
            losses[k] = np.sum(effective_a * self.mvar_per_a)  # A dot product would wake BLAS's threads.
            largest[k] = effective_a.max(initial=0.0)
        columns = {"direction_deg": directions_deg, "loss_mvar": losses, "largest_effective_a": largest}
        return Table(columns, name="directions")

    def worst_direction_deg(self, by_degree: Table) -> float:
        """The direction of the greatest total loss, to a hundredth of a degree."""
        if not np.ptp(by_degree["loss_mvar"]):
            return 0.0
        near = self.table(
            by_degree["direction_deg"][by_degree["loss_mvar"].argmax()] + np.linspace(-1, 1, 201)
        )
        return round(float(near["direction_deg"][near["loss_mvar"].argmax()]), 2) % self.period_deg

    def worst_of_each(self) -> dict[str, Floats]:
        """Each transformer's greatest effective current, and the direction that causes it.

        The current is n cos(d) + e sin(d) + g. Its size is greatest where the field's part peaks with the
        sign of g.
        """
        north, east, given = (self.effective[:, excitation] for excitation in (NORTH, EAST, GIVEN))
        in_phase = self.v_per_km * np.hypot(north, east) + np.abs(given)
        direction = np.degrees(np.arctan2(east, north)) + 180 * (given < 0)
        return {
            "worst_effective_a": np.hypot(in_phase, self.effective[:, GIVEN_QUADRATURE]),
            "worst_direction_deg": direction % self.period_deg,
        }


def _check_options(v_per_km: object, direction_deg: object) -> None:
    if not (
        isinstance(v_per_km, Real) and is_number(v_per_km) and 0 <= float(v_per_km) <= _STRONGEST_V_PER_KM
    ):
        fail(BAD_OPTION, f"the field is from 0 to {_STRONGEST_V_PER_KM:,.0f} V/km, not {v_per_km!r}")
    if not (is_number(direction_deg) or (isinstance(direction_deg, str) and direction_deg == "worst")):
        fail(BAD_OPTION, f"the direction is in degrees from north, or 'worst', not {direction_deg!r}")


def _with_line_voltages(net: Network, line_voltages: ArrayLike) -> Network:
    try:
        volts = np.asarray(line_voltages, complex).reshape(len(net.lines))
    except (TypeError, ValueError, OverflowError):
        fail(BAD_OPTION, f"line_voltages needs a number for each of the {len(net.lines)} lines")
    net, given = net.copy(), ~np.isnan(volts)
    net.lines["gic_induced_v"][given] = volts.real[given]
    net.lines["gic_quadrature_v"][given] = volts.imag[given]
    return net


class _DcNetwork:
    """The network's DC circuit, built and solved for each excitation."""

    def __init__(self, net: Network, report: Report) -> None:
        self._net = net
        self.topology = topology = Topology(net, report)
        circuit = GicCircuit(len(topology.points), len(net.substations))
        self._substation = substation_rows(net)
        grid_of_bus, places = circuit.grids_of(self._substation), BusLocations(net, topology)

        self._lines = connect_lines(net, topology, circuit, places, report)
        connect_switches(net, topology, circuit, places, report)
        self.windings = GicWindings(net, topology, circuit, grid_of_bus, report)
        self._grounds = connect_ground_paths(net, topology, circuit, grid_of_bus, report)
        self._earthing = connect_grids(net, circuit, circuit.connected(circuit.grids), report)
        report.raise_errors()

        response = circuit.solve(grid_of_bus[topology.points.bus_row])
        self.current = response.current
        self._bus_voltage, self._grid_voltage = (
            response.voltage[: len(net.buses)],
            response.voltage[circuit.grids],
        )
        self._earthed = response.earthed[: len(net.buses)]
        if not self._earthed.any():
            report.add(NOT_EARTHED, "no bus has a DC path to earth; look at the substations' grounding")

    def tables(self, efield: GeoelectricField) -> dict[str, Table]:
        """The result tables of voltages and currents for one field."""
        net, current = self._net, self.current
        has_quadrature = self._lines.volts[:, GIVEN_QUADRATURE].any()

        def filled(table: Table, **quantities: Floats) -> Table:
            for name, by_excitation in quantities.items():
                table[name] = efield.in_phase(by_excitation)
                if has_quadrature:
                    table[f"quadrature_{name}"] = by_excitation[:, GIVEN_QUADRATURE]
            return table

        buses = net.buses[["number", "name", "base_kv"]]
        buses["substation"] = at_rows(peek(net.substations, "number"), self._substation, 0)
        buses["earthed"] = self._earthed
        in_windings = current[self.windings.resistors]
        return {
            "buses": filled(buses, dc_v=self._bus_voltage),
            "substations": filled(
                net.substations[["number", "name"]],
                neutral_v=self._grid_voltage,
                ground_a=PHASES * current[self._earthing],
            ),
            "transformers": filled(
                net.transformers[[*WINDING_BUSES, "circuit"]],
                **{f"{w}_a": values for w, values in zip(WINDINGS, in_windings, strict=True)},
                neutral_a=PHASES * (in_windings * self.windings.to_ground[:, :, None]).sum(axis=0),
            ),
            "lines": filled(
                net.lines[["from_bus", "to_bus", "circuit"]],
                induced_v=self._lines.volts,
                current_a=current[self._lines.resistors],
            ),
            "grounds": filled(self._grounds.equipment.copy(), current_a=current[self._grounds.resistors]),
        }
