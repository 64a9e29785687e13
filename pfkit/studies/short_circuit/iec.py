"""The method of IEC 60909-0: one equivalent voltage source at the fault, and corrected impedances."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pfkit.network.lookup import Choice, finite, sum_at
from pfkit.studies.sequence import POSITIVE, ZERO, at_order
from pfkit.studies.sequence.elements import reciprocal
from pfkit.studies.sequence.machines import (
    bus_kv,
    from_ratios,
    machine_sizes,
    own_impedances,
    rated_pu,
    seen_from_bus,
)
from pfkit.studies.short_circuit.converters import RatedConverters, curve_starts, is_converter
from pfkit.studies.short_circuit.grid import FaultGrid
from pfkit.studies.short_circuit.iec_factors import LOW_VOLTAGE_KV, Corrections, Factors, voltage_factors
from pfkit.studies.short_circuit.methods import Model, converter_admittances, motor_admittances
from pfkit.studies.short_circuit.prefault import Prefault
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes, Floats, Ints
from pfkit.syntax.codes import DEFAULTED, GUESSED, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek

# Method C finds R/X at this fraction of the system's frequency: 20 Hz in 50, or 24 in 60.
_EQUIVALENT_FREQUENCY = 0.4
_LARGE_GENERATOR_MVA = 100.0


@dataclass(frozen=True)
class _IecModel(Model):
    peak_generators: Complexes  # Their impedances, with the standard's fictitious resistances.

    def peak_r_over_x(self, nodes: Ints, loop: Complexes) -> Floats:
        """Every kind of fault takes the ratio of the three-phase one, without the fault's own impedance."""
        grid, size = self.grid, self.grid.topology.size
        machines = (
            (grid.generators, self.peak_generators),
            (grid.motors, reciprocal(grid.motors.admittance(POSITIVE))),
        )
        shunts = [sum_at(m.nodes, reciprocal(at_order(z, _EQUIVALENT_FREQUENCY)), size) for m, z in machines]
        branches = grid.branches(POSITIVE).at_order(_EQUIVALENT_FREQUENCY)
        z = grid.state.networks.assembled(branches, np.sum(shunts, axis=0)).driving_points(nodes)
        return np.asarray(z.real / z.imag * _EQUIVALENT_FREQUENCY)


class Iec60909:
    """For the minimum currents there are no corrections, and only synchronous machines and feeders count."""

    def __init__(self, state: Prefault, voltage_factor: str | float, report: Report) -> None:
        self._state, self._report, self._minimum = state, report, voltage_factor == "min"
        self._net = net = state.networks.net
        table, topology = net.generators, state.networks.topology
        self._nodes = topology.node_of_point[topology.points.of(table, "generator")]
        self._sort_generators()
        c = voltage_factors(net, voltage_factor)
        self._c = c[topology.bus_row(np.arange(topology.size))]
        x_pu = own_impedances(net, POSITIVE, self._synchronous, Report()).imag
        self._corrections = Corrections(
            net, c, self._synchronous, x_pu, Report() if self._minimum else report
        )
        if self._minimum:
            report.add(
                DEFAULTED, "resistances are as given, and not raised to the temperature after the fault"
            )

    def _sort_generators(self) -> None:
        table, report = self._net.generators, self._report
        kind, on = Choice(table, "iec_kind", report), peek(table, "in_service")
        wind = on & kind.among("asynchronous", "doubly_fed", "converter")
        self._rated = wind & (peek(table, "fault1_current_pu") > 0)
        self._curved = is_converter(table) & ~self._rated
        message = "the wind or solar unit {id} at bus {bus} has no fault current, and its impedances stand in"
        report.rows(MISSING_DATA, table, wind & ~self._rated & ~self._curved, message, "fault1_current_pu")
        self._full_size, self._doubly_fed = (self._rated & kind.among(k) for k in ("converter", "doubly_fed"))
        machines = on & ~self._rated & ~self._curved
        fixed = machines & kind.among("unknown") & (peek(table, "q_min_mvar") == peek(table, "q_max_mvar"))
        message = "generator {id} at bus {bus} has no reactive range, and is taken for a motor, as in PSS/E"
        report.rows(GUESSED, table, fixed, message, "iec_kind")
        self._synchronous = machines & kind.among("unknown", "generator") & ~fixed
        self._machines = self._synchronous | (machines & kind.among("feeder")) if self._minimum else machines

    def apart(self, nodes: Ints) -> Ints:
        """The generator terminals of power-station units, where other factors apply."""
        return (
            nodes[:0] if self._minimum else sorting.intersect1d(nodes, self._nodes[self._corrections.in_unit])
        )

    def model(self, node: int | None = None) -> Model:
        return self._outside if node is None else self._model(node)

    @cached_property
    def _outside(self) -> Model:
        return self._model(-1)

    def _model(self, node: int) -> Model:
        corrections, report = self._corrections, self._report
        inside = corrections.in_unit & (self._nodes == node)
        factors = corrections.none() if self._minimum else corrections.factors(inside)
        generators = partial(self._generator_admittances, factors)
        grid = FaultGrid(
            self._state, corrections.applied(factors), generators, self._motor_admittances, report
        )
        c = self._c.copy()
        c[self._nodes[inside]] *= corrections.rated[inside]
        peak = self._impedances(factors, POSITIVE, fictitious=True)
        return _IecModel(grid, RatedConverters(grid, self._converter_currents()), c, peak)

    def _motor_admittances(self, sequence: int) -> Complexes:
        if self._minimum:
            return np.zeros(len(self._net.induction_machines), complex)
        return motor_admittances(self._net, "subtransient", self._report, sequence)

    def _generator_admittances(self, factors: Factors, sequence: int) -> Complexes:
        converters = converter_admittances(self._net, sequence, self._report) * self._curved
        return reciprocal(self._impedances(factors, sequence)) + converters * (not self._minimum)

    def _impedances(self, factors: Factors, sequence: int, *, fictitious: bool = False) -> Complexes:
        net, report = self._net, self._report
        own = own_impedances(net, sequence, self._machines, report)
        if fictitious:
            own.real = np.where(self._synchronous, own.imag * self._fictitious_r_over_x(), own.real)
        own *= factors.generators
        if not self._minimum:
            own += self._wind_impedances(sequence)
        return seen_from_bus(net, sequence, own, report, factors.step_ups)

    def _fictitious_r_over_x(self) -> Floats:
        """It allows for the decay of the AC component in the first half cycle."""
        net, table = self._net, self._net.generators
        kv, mva = bus_kv(net, table) * rated_pu(net, table), machine_sizes(net, table) * net.base_mva
        return np.select([(kv > 0) & (kv <= LOW_VOLTAGE_KV), mva >= _LARGE_GENERATOR_MVA], [0.15, 0.05], 0.07)

    def _wind_impedances(self, sequence: int) -> Complexes:
        """A doubly fed unit gives its highest instantaneous current. A converter has no positive sequence."""
        net, table = self._net, self._net.generators
        used = self._rated & ~(self._full_size & (sequence == POSITIVE))
        if sequence == ZERO:
            used &= Choice(table, "connection", self._report).among("grounded_wye", "unknown")
        own, positive = (peek(table, f"fault{s}_current_pu") for s in (sequence, POSITIVE))
        current = np.where(np.isnan(own), positive, own) * used
        current /= np.where(self._doubly_fed, np.sqrt(2) * peek(table, "peak_factor"), 1)
        r_over_x = finite(table, f"fault{sequence}_r_over_x", self._report, used)
        return np.asarray(from_ratios(current, r_over_x) * rated_pu(net, table) ** 2)

    def _converter_currents(self) -> Floats:
        """A converter that only the sequence data describes feeds the first point of its curve."""
        net, table = self._net, self._net.generators
        start = np.abs(curve_starts(net, "fault_curve", self._curved, self._report))
        rated = peek(table, "fault1_current_pu") / rated_pu(net, table)
        current = np.where(self._full_size, rated, np.minimum(start, peek(table, "fault_limit_pu")))
        return np.asarray(current * machine_sizes(net, table) * (not self._minimum))
