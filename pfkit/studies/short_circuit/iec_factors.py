"""The voltage factors and the impedance correction factors of IEC 60909-0."""

from dataclasses import dataclass

import numpy as np

from pfkit.network.lookup import Choice, matching_rows
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.sequence import ZERO_PAIRS
from pfkit.studies.sequence.machines import bus_kv, has_step_up, rated_pu, step_up_ratios
from pfkit.studies.sequence.transformers import POSITIVE_PAIRS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns, peek

LOW_VOLTAGE_KV = 1.0
# At low voltage, with a tolerance of 6%, and above it.
VOLTAGE_FACTORS = {"max": (1.05, 1.1), "min": (0.95, 1.0)}


def voltage_factors(net: Network, choice: str | float) -> Floats:
    """For each bus. One without a base voltage is taken to be of high voltage."""
    if not isinstance(choice, str):
        return np.full(len(net.buses), float(choice))
    base_kv = peek(net.buses, "base_kv")
    return np.where((base_kv > 0) & (base_kv <= LOW_VOLTAGE_KV), *VOLTAGE_FACTORS[choice])


@dataclass(frozen=True)
class Factors:
    generators: Floats
    step_ups: Floats  # Of the implicit step-up transformers.
    transformers: Floats  # A row for each pair of windings.


class Corrections:
    """The ``synchronous`` generators take a factor. ``x_pu`` is their subtransient reactance."""

    def __init__(self, net: Network, c_max: Floats, synchronous: Bools, x_pu: Floats, report: Report) -> None:
        self._net, self._c_max, self._synchronous = net, c_max, synchronous
        table, self.ratios = net.generators, _rated_ratios(net)
        self._x_transformers = _rated_reactances(net, report)
        self.rated = rated_pu(net, table)
        self._x, self._sin = x_pu / self.rated**2, _sines(table, synchronous, report)
        self._raised = 1 + peek(table, "voltage_range_percent") / 100
        taps = Choice(table, "unit_taps", report)
        self._on_load = taps.among("on_load")
        self._units = _unit_transformers(net, synchronous & ~taps.among("none"), report)
        self._implicit = synchronous & ~taps.among("none") & (self._units < 0) & has_step_up(table)
        self.in_unit: Bools = self._units >= 0

    def none(self) -> Factors:
        ones = np.ones(len(self._x))
        return Factors(ones, ones, np.ones(self.ratios.shape))

    def factors(self, inside: Bools) -> Factors:
        """``inside`` marks the units whose generator terminals are faulted."""
        table, c = self._net.generators, self._c_at(self._net.generators, "bus")
        machine = c / (1 + self._x * self._sin)
        k_g = machine / (self.rated * self._raised)
        high_over_low, x_unit, c_high = self._unit_data()
        to_network = 1 / (self.rated * high_over_low)
        off_load = (1 - peek(table, "unit_tap_range_percent") / 100) / self._raised
        k_s = to_network**2 * c_high / (1 + np.abs(self._x - x_unit) * self._sin)
        k_unit = np.where(self._on_load, k_s, to_network * off_load * machine * c_high / c)
        regulation = np.where(self._on_load, 1, self._raised)
        k_generator = np.where(inside, machine / regulation, k_unit)
        k_transformer = np.where(inside, c / (1 - x_unit * self._sin) / regulation, k_unit)

        transformers = 0.95 * self._c_of_pairs() / (1 + 0.6 * self._x_transformers)
        transformers[:, self._units[self.in_unit]] = k_transformer[self.in_unit]
        step_ups = np.where(self._implicit, k_unit, 0.95 * c / (1 + 0.6 * peek(table, "step_up_x_pu")))
        generators = np.where(self.in_unit | self._implicit, k_generator, k_g)
        return Factors(np.where(self._synchronous, generators, 1.0), step_ups, transformers)

    def applied(self, factors: Factors) -> Network:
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
        """That of the side with the lower voltage."""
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
    """Where a winding has no rated voltage, its present ratio is taken for it."""
    table = net.transformers
    kv = np.array([bus_kv(net, table, column) for column in WINDING_BUSES])
    rated_kv, present = (
        np.array([peek(table, f"{w}_{c}") for w in WINDINGS]) for c in ("nominal_kv", "ratio_pu")
    )
    return np.where((kv > 0) & (rated_kv > 0), rated_kv / np.where(kv > 0, kv, 1), present)


def _rated_reactances(net: Network, report: Report) -> Floats:
    """Of each pair of windings, on its own rating."""
    table = net.transformers
    plate, base = (
        np.array([peek(table, f"{c}{p}_mva") for p in (12, 23, 31)]) for c in ("nameplate", "base")
    )
    rating = np.select([plate > 0, base > 0], [plate, base], net.base_mva)
    x = np.abs([peek(table, reactance) for _, reactance in POSITIVE_PAIRS]) * rating / net.base_mva
    doubtful = peek(table, "in_service") & (plate[0] <= 0) & (rating[0] == net.base_mva)
    message = (
        "transformer {from_bus}-{to_bus} has no nameplate rating, and is corrected as one of the system base"
    )
    report.rows(MISSING_DATA, table, doubtful, message, "nameplate12_mva")
    return np.asarray(x)


def _sines(table: Table, synchronous: Bools, report: Report) -> Floats:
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
    held = sorting.sort([peek(transformers, column) for column in WINDING_BUSES], axis=0)
    rows = matching_rows([*ends, peek(table, "unit_circuit")], [*held, peek(transformers, "circuit")])
    found = wanted & (rows >= 0) & (ends == peek(table, "bus")).any(axis=0)
    found &= at_rows(peek(transformers, "in_service"), rows, False)
    message = (
        "generator {id} at bus {bus} has no unit transformer in service at its bus, and is corrected alone"
    )
    report.rows(MISSING_DATA, table, wanted & ~found & ~has_step_up(table), message, "unit_circuit")
    shared = found & (np.bincount(rows[found], minlength=len(transformers) + 1)[rows] > 1)
    message = "generator {id} at bus {bus} shares its unit transformer, which takes the factor of the last"
    report.rows(GUESSED, table, shared, message, "unit_circuit")
    return np.where(found, rows, -1)
