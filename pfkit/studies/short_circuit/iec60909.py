"""The method of IEC 60909-0: one equivalent voltage source at the fault, and corrected impedances.

The source is c Un / sqrt(3), where c is the voltage factor, and the network is in a flat state. Correction
factors on the impedances make up for the neglected power flow:

    transformer                   KT = 0.95 c / (1 + 0.6 xT)
    generator                     KG = c / (uG (1 + pG) (1 + xd sin(phi)))
    unit with on-load taps        KS = c / ((uG t)^2 (1 + |xd - xT| sin(phi)))
    unit without on-load taps    KSO = c (1 - pT) / (uG t (1 + pG) (1 + xd sin(phi)))

A unit is a generator together with its own transformer. xd is the subtransient reactance and xT the
transformer's, each on its own rating. uG is the generator's rated voltage and t the transformer's rated
ratio, both per unit of the buses' bases. cos(phi) is the rated power factor, pG the range of voltage
regulation, and pT that of the taps. A fault at a unit's generator terminals has other factors, and so needs a
network of its own.

The text of the standard was not at hand. ``docs/short-circuit.md`` says what has been checked.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, DEFAULTED, GUESSED, MISSING_DATA, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.columns import Choice, NumberIndex, at_rows, finite
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.sequence import ZERO_PAIRS
from pfkit.studies.sequence import POSITIVE, ZERO, at_order
from pfkit.studies.sequence.elements import reciprocal
from pfkit.studies.sequence.machines import (
    bus_kv,
    from_ratios,
    has_step_up,
    machine_sizes,
    own_impedances,
    rated_pu,
    seen_from_bus,
    step_up_ratios,
)
from pfkit.studies.sequence.transformers import POSITIVE_PAIRS
from pfkit.studies.short_circuit.converters import RatedConverters, curve_starts, is_converter
from pfkit.studies.short_circuit.fault_network import FaultGrid, Prefault
from pfkit.studies.short_circuit.methods import FaultModel, converter_admittances, motor_admittances

LOW_VOLTAGE_KV = 1.0
# The factor c at low voltage (with a tolerance of 6%), and at higher voltages.
VOLTAGE_FACTORS = {"max": (1.05, 1.1), "min": (0.95, 1.0)}


# Method C finds R/X at this fraction of the system's frequency: 20 Hz in 50, or 24 in 60.
_EQUIVALENT_FREQUENCY = 0.4
_LARGE_GENERATOR_MVA = 100.0


@dataclass(frozen=True)
class CorrectionFactors:
    """The factors by which impedances are multiplied."""

    generators: Floats
    step_ups: Floats  # Of the implicit step-up transformers.
    transformers: Floats  # A row for each pair of windings.


class Iec60909:
    """The IEC 60909 method, as a ``FaultMethod``.

    For the minimum currents there are no corrections, and only synchronous machines and feeders count.
    """

    def __init__(self, state: Prefault, voltage_factor: str | float, report: Report) -> None:
        self._state, self._report, self._minimum = state, report, voltage_factor == "min"
        self._net = net = state.networks.net
        table, topology = net.generators, state.networks.topology
        self._nodes = topology.node_of_point[topology.points.of(table, "generator")]
        self._classify_generators()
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

    def _classify_generators(self) -> None:
        """Decide which generators are synchronous, and which are given by a rated current or a curve."""
        table, report = self._net.generators, self._report
        kind, on = Choice(table, "iec_kind", report), peek(table, "in_service")
        wind = on & kind.among("asynchronous", "doubly_fed", "converter")
        self._rated = wind & (peek(table, "fault1_current_pu") > 0)
        self._curved = is_converter(table) & ~self._rated
        message = "the wind or solar unit {id} at bus {bus} has no fault current, so its impedances are used"
        report.rows(MISSING_DATA, table, wind & ~self._rated & ~self._curved, message, "fault1_current_pu")
        self._full_size, self._doubly_fed = (self._rated & kind.among(k) for k in ("converter", "doubly_fed"))
        machines = on & ~self._rated & ~self._curved
        fixed = machines & kind.among("unknown") & (peek(table, "q_min_mvar") == peek(table, "q_max_mvar"))
        message = "generator {id} at bus {bus} has no reactive range, and is taken for a motor, as in PSS/E"
        report.rows(GUESSED, table, fixed, message, "iec_kind")
        self._synchronous = machines & kind.among("unknown", "generator") & ~fixed
        self._machines = self._synchronous | (machines & kind.among("feeder")) if self._minimum else machines

    def special_nodes(self, nodes: Ints) -> Ints:
        """The generator terminals of power-station units, where other factors apply."""
        return (
            nodes[:0] if self._minimum else sorting.intersect1d(nodes, self._nodes[self._corrections.in_unit])
        )

    def model(self, node: int | None = None) -> FaultModel:
        return self._common_model if node is None else self._model(node)

    @cached_property
    def _common_model(self) -> FaultModel:
        return self._model(-1)

    def _model(self, node: int) -> FaultModel:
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

    def _generator_admittances(self, factors: CorrectionFactors, sequence: int) -> Complexes:
        converters = converter_admittances(self._net, sequence, self._report) * self._curved
        return reciprocal(self._impedances(factors, sequence)) + converters * (not self._minimum)

    def _impedances(
        self, factors: CorrectionFactors, sequence: int, *, fictitious: bool = False
    ) -> Complexes:
        net, report = self._net, self._report
        own = own_impedances(net, sequence, self._machines, report)
        if fictitious:
            own.real = np.where(self._synchronous, own.imag * self._fictitious_r_over_x(), own.real)
        own *= factors.generators
        if not self._minimum:
            own += self._wind_impedances(sequence)
        return seen_from_bus(net, sequence, own, report, factors.step_ups)

    def _fictitious_r_over_x(self) -> Floats:
        """The generators' R/X for the peak current.

        It allows for the decay of the AC part in the first half cycle.
        """
        net, table = self._net, self._net.generators
        kv, mva = bus_kv(net, table) * rated_pu(net, table), machine_sizes(net, table) * net.base_mva
        return np.select([(kv > 0) & (kv <= LOW_VOLTAGE_KV), mva >= _LARGE_GENERATOR_MVA], [0.15, 0.05], 0.07)

    def _wind_impedances(self, sequence: int) -> Complexes:
        """The impedances of wind and solar units, from their stated fault currents.

        For a doubly fed unit, the stated current is the highest instantaneous one. A full-size converter is a
        current source in the positive sequence, and has no impedance there.
        """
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
        """The size of each converter's current. One with only a fault curve feeds its first point."""
        net, table = self._net, self._net.generators
        start = np.abs(curve_starts(net, "fault_curve", self._curved, self._report))
        rated = peek(table, "fault1_current_pu") / rated_pu(net, table)
        current = np.where(self._full_size, rated, np.minimum(start, peek(table, "fault_limit_pu")))
        return np.asarray(current * machine_sizes(net, table) * (not self._minimum))


def voltage_factors(net: Network, choice: str | float) -> Floats:
    """The factor c of each bus. A bus without a base voltage counts as high voltage."""
    if not isinstance(choice, str):
        return np.full(len(net.buses), float(choice))
    base_kv = peek(net.buses, "base_kv")
    return np.where((base_kv > 0) & (base_kv <= LOW_VOLTAGE_KV), *VOLTAGE_FACTORS[choice])


class Corrections:
    """Computes the correction factors, and applies those of the transformers.

    Of the generators, only the ``synchronous`` ones are corrected. ``x_pu`` is their subtransient reactance.
    """

    def __init__(self, net: Network, c_max: Floats, synchronous: Bools, x_pu: Floats, report: Report) -> None:
        self._net, self._c_max, self._synchronous = net, c_max, synchronous
        table, self.ratios = net.generators, _rated_ratios(net)
        self._x_transformers = _rated_reactances(net, report)
        self.rated = rated_pu(net, table)
        self._x, self._sin = x_pu / self.rated**2, _rated_sin_phi(table, synchronous, report)
        self._regulation_factor = 1 + peek(table, "voltage_range_percent") / 100
        taps = Choice(table, "unit_taps", report)
        self._on_load = taps.among("on_load")
        self._units = _unit_transformers(net, synchronous & ~taps.among("none"), report)
        self._implicit = synchronous & ~taps.among("none") & (self._units < 0) & has_step_up(table)
        self.in_unit: Bools = self._units >= 0

    def none(self) -> CorrectionFactors:
        ones = np.ones(len(self._x))
        return CorrectionFactors(ones, ones, np.ones(self.ratios.shape))

    def factors(self, inside: Bools) -> CorrectionFactors:
        """The factors for one fault. ``inside`` marks the units whose generator terminals are faulted."""
        table, c = self._net.generators, self._c_at(self._net.generators, "bus")
        machine = c / (1 + self._x * self._sin)
        k_g = machine / (self.rated * self._regulation_factor)
        high_over_low, x_unit, c_high = self._unit_data()
        to_network = 1 / (self.rated * high_over_low)
        off_load = (1 - peek(table, "unit_tap_range_percent") / 100) / self._regulation_factor
        k_s = to_network**2 * c_high / (1 + np.abs(self._x - x_unit) * self._sin)
        k_unit = np.where(self._on_load, k_s, to_network * off_load * machine * c_high / c)
        regulation = np.where(self._on_load, 1, self._regulation_factor)
        k_generator = np.where(inside, machine / regulation, k_unit)
        k_transformer = np.where(inside, c / (1 - x_unit * self._sin) / regulation, k_unit)

        transformers = 0.95 * self._c_of_pairs() / (1 + 0.6 * self._x_transformers)
        transformers[:, self._units[self.in_unit]] = k_transformer[self.in_unit]
        step_ups = np.where(self._implicit, k_unit, 0.95 * c / (1 + 0.6 * peek(table, "step_up_x_pu")))
        generators = np.where(self.in_unit | self._implicit, k_generator, k_g)
        return CorrectionFactors(np.where(self._synchronous, generators, 1.0), step_ups, transformers)

    def applied(self, factors: CorrectionFactors) -> Network:
        """The network with its transformers corrected, and at their rated ratios."""
        net = self._net.copy()
        table = net.transformers
        for k, winding in enumerate(WINDINGS):
            table[f"{winding}_ratio_pu"], table[f"{winding}_correction_table"] = self.ratios[k], 0
            for column in {*POSITIVE_PAIRS[k], *ZERO_PAIRS[k]} & set(filled_columns(table)):
                table[column] *= factors.transformers[k]
        return net

    def _c_at(self, table: Table, column: str) -> Floats:
        rows = NumberIndex(peek(self._net.buses, "number")).rows(peek(table, column))
        return at_rows(self._c_max, rows, np.inf)

    def _c_of_pairs(self) -> Floats:
        """The voltage factor for each pair of windings: that of the side with the lower voltage."""
        c = np.array([self._c_at(self._net.transformers, column) for column in WINDING_BUSES])
        return np.asarray(np.minimum(c, np.roll(c, -1, axis=0)))

    def _unit_data(self) -> tuple[Floats, Floats, Floats]:
        """The unit transformer's ratio in per unit, its reactance, and the factor of its high side."""
        table, transformers, rows = self._net.generators, self._net.transformers, self._units[self.in_unit]
        ratio, x = step_up_ratios(table), peek(table, "step_up_x_pu").copy()
        c = self._c_at(table, "bus")
        buses = np.array([peek(transformers, column)[rows] for column in WINDING_BUSES])
        own = buses == peek(table, "bus")[self.in_unit]
        kv = np.array([bus_kv(self._net, transformers, column)[rows] for column in WINDING_BUSES])
        low, high = own.argmax(axis=0), np.where(own | (buses == NO_BUS), -1, kv).argmax(axis=0)
        ratio[self.in_unit] = self.ratios[high, rows] / self.ratios[low, rows]
        x[self.in_unit] = self._x_transformers[(4 - low - high) % 3, rows]  # The pair of these two windings.
        c[self.in_unit] = np.array([self._c_at(transformers, column) for column in WINDING_BUSES])[high, rows]
        return ratio, x, c


def _rated_ratios(net: Network) -> Floats:
    """Each winding's rated voltage per unit of its bus's base, or its present ratio if it has no rating."""
    table = net.transformers
    kv = np.array([bus_kv(net, table, column) for column in WINDING_BUSES])
    rated_kv, present = (
        np.array([peek(table, f"{w}_{c}") for w in WINDINGS]) for c in ("nominal_kv", "ratio_pu")
    )
    return np.where((kv > 0) & (rated_kv > 0), rated_kv / np.where(kv > 0, kv, 1), present)


def _rated_reactances(net: Network, report: Report) -> Floats:
    """The reactance of each pair of windings, per unit on its own rating."""
    table = net.transformers
    plate, base = (
        np.array([peek(table, f"{c}{p}_mva") for p in (12, 23, 31)]) for c in ("nameplate", "base")
    )
    rating = np.select([plate > 0, base > 0], [plate, base], net.base_mva)
    x = np.abs([peek(table, reactance) for _, reactance in POSITIVE_PAIRS]) * rating / net.base_mva
    doubtful = peek(table, "in_service") & (plate[0] <= 0) & (rating[0] == net.base_mva)
    message = (
        "transformer {from_bus}-{to_bus} has no nameplate rating, "
        "so its correction factor takes the system base as its rating"
    )
    report.rows(MISSING_DATA, table, doubtful, message, "nameplate12_mva")
    return np.asarray(x)


def _rated_sin_phi(table: Table, synchronous: Bools, report: Report) -> Floats:
    cosine, subject = peek(table, "rated_power_factor"), "generator {id} at bus {bus} "
    message = subject + "has no rated power factor, and is corrected as if it were 1"
    report.rows(MISSING_DATA, table, synchronous & np.isnan(cosine), message, "rated_power_factor")
    message = subject + "has a power factor above 1"
    report.rows(BAD_VALUE, table, synchronous & (np.abs(cosine) > 1), message, "rated_power_factor")
    return np.asarray(np.sqrt(1 - np.fmin(cosine**2, 1)))


def _unit_transformers(net: Network, wanted: Bools, report: Report) -> Ints:
    """The row of each generator's unit transformer, or -1."""
    table, transformers = net.generators, net.transformers
    if not wanted.any():
        return np.full(len(table), -1)
    ends = sorting.sort([peek(table, f"unit_{column}") for column in WINDING_BUSES], axis=0)
    transformer_buses = sorting.sort([peek(transformers, column) for column in WINDING_BUSES], axis=0)
    rows = matching_rows(
        [*ends, peek(table, "unit_circuit")], [*transformer_buses, peek(transformers, "circuit")]
    )
    found = wanted & (rows >= 0) & (ends == peek(table, "bus")).any(axis=0)
    found &= at_rows(peek(transformers, "in_service"), rows, False)
    message = (
        "generator {id} at bus {bus} has no unit transformer in service at its bus, "
        "so it gets the correction factor of a generator, and not of a power-station unit"
    )
    report.rows(MISSING_DATA, table, wanted & ~found & ~has_step_up(table), message, "unit_circuit")
    shared = found & (np.bincount(rows[found], minlength=len(transformers) + 1)[rows] > 1)
    message = (
        "generator {id} at bus {bus} shares its unit transformer with others, "
        "and the transformer gets the correction factor of the last of them"
    )
    report.rows(GUESSED, table, shared, message, "unit_circuit")
    return np.where(found, rows, -1)


@dataclass(frozen=True)
class _IecModel(FaultModel):
    """A fault model that finds R/X for the peak current by method C, the equivalent frequency."""

    peak_generators: Complexes  # Their impedances, with the standard's fictitious resistances.

    def peak_r_over_x(self, nodes: Ints, loop: Complexes) -> Floats:
        """R/X of a solid three-phase fault, which is used for every kind of fault."""
        grid, size = self.grid, self.grid.topology.size
        machines = (
            (grid.generators, self.peak_generators),
            (grid.motors, reciprocal(grid.motors.admittance(POSITIVE))),
        )
        shunts = [sum_at(m.nodes, reciprocal(at_order(z, _EQUIVALENT_FREQUENCY)), size) for m, z in machines]
        branches = grid.branches(POSITIVE).at_order(_EQUIVALENT_FREQUENCY)
        z = grid.state.networks.assembled(branches, np.sum(shunts, axis=0)).driving_points(nodes)
        return np.asarray(z.real / z.imag * _EQUIVALENT_FREQUENCY)
