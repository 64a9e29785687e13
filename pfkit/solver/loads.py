"""Loads of constant power, current and admittance, with their characteristic at low voltage."""

import numpy as np

from pfkit.network.lookup import finite_pair, sum_at
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.syntax.arrays import Array, Complexes, Floats, Ints
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek


class Loads:
    """The three parts of each load at 1 pu. Distributed generation is netted from the constant power."""

    def __init__(self, net: Network, topology: Topology, report: Report) -> None:
        table, per_unit = net.loads, 1 / net.base_mva
        self.points = topology.points.of(table, "load")
        self.nodes = topology.node_of_point[self.points]
        used = peek(table, "in_service") & topology.live[self.nodes]

        def part(prefix: str) -> Complexes:
            rows = used & peek(table, "distributed_in_service") if prefix == "distributed_" else used
            values = finite_pair(table, f"{prefix}p_mw", f"{prefix}q_mvar", report, rows)
            values *= per_unit
            return values

        self._power = part("") - part("distributed_")
        self._current, self._admittance = part("current_"), part("admittance_")
        self._power_knee = net.settings.constant_power_above_pu
        self._current_knee = net.settings.constant_current_above_pu
        self._has_current = bool(self._current.any())
        self._node_power = sum_at(self.nodes, self._power, topology.size)
        self._node_current = sum_at(self.nodes, self._current, topology.size) if self._has_current else 0.0
        self.node_admittance = sum_at(self.nodes, self._admittance.conj(), topology.size)

    def at_nodes(self, vm: Floats) -> tuple[Complexes, Complexes | None]:
        """What the first two parts draw at each node, and its derivative unless that is zero."""
        if not self._has_current and vm.min() >= self._power_knee:
            return self._node_power, None
        (power, power_slope), (current, current_slope) = self._factors(vm)
        drawn: Array = self._node_power * power + self._node_current * current
        slope: Array = self._node_power * power_slope + self._node_current * current_slope
        return drawn, slope

    def constant_q_at(self, points: Ints) -> Floats:
        """The reactive load of constant power at each of these points."""
        count = max(points.max(initial=0), self.points.max(initial=0)) + 1
        return sum_at(self.points, self._power.imag, count)[points]

    def drawn(self, vm: Floats) -> Complexes:
        """What each load draws at these node voltages."""
        vm = vm[self.nodes]
        (power, _), (current, _) = self._factors(vm)
        return self._power * power + self._current * current + self._admittance * vm**2

    def _factors(self, vm: Floats) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The factors on constant power and on constant current, each with its derivative."""
        power, power_slope = np.ones(len(vm)), np.zeros(len(vm))
        current, current_slope = vm.copy(), np.ones(len(vm))
        if (low := vm < self._power_knee).any():
            power[low], power_slope[low] = _below_knee(vm[low] / self._power_knee)
            power_slope[low] /= self._power_knee
        if (low := vm < self._current_knee).any():
            current[low], current_slope[low] = _below_knee(vm[low] / self._current_knee)
            current[low] *= self._current_knee
        return (power, power_slope), (current, current_slope)


def _below_knee(v: Floats) -> tuple[Floats, Floats]:
    """Power and its derivative, per unit of their values at the knee, where the current is on an ellipse."""
    v = np.maximum(v, 1e-9)
    current = np.sqrt(v * (2 - v))
    return v * current, current + v * (1 - v) / current
