"""What a method of calculation supplies, and the classical one."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from pfkit.core.arrays import Complexes, Floats, Ints
from pfkit.core.diagnostics import Report
from pfkit.network.model import Network
from pfkit.studies.sequence import NEGATIVE, generator_impedances
from pfkit.studies.sequence.elements import reciprocal
from pfkit.studies.sequence.machines import machine_sizes, motor_impedances
from pfkit.studies.short_circuit.converters import CurveConverters, curve_starts, is_converter
from pfkit.studies.short_circuit.fault_network import FaultGrid, Prefault


class ConverterSources(Protocol):
    def rise(self, nodes: Ints, admittance: Complexes) -> Complexes: ...
    def currents(self, node: int, admittance: complex) -> Complexes: ...


@dataclass(frozen=True)
class Model:
    """The network for faults at some nodes."""

    grid: FaultGrid
    converters: ConverterSources
    voltage_factor: Floats  # By node: the voltage that drives a fault there, over that of the prefault state.

    def peak_r_over_x(self, nodes: Ints, loop: Complexes) -> Floats:
        """The ratio that sets the first peak. ``loop`` is the whole impedance that each fault sees."""
        return np.asarray(loop.real / loop.imag)


class Method(Protocol):
    def apart(self, nodes: Ints) -> Ints:
        """The nodes that need a model of their own."""

    def model(self, node: int | None = None) -> Model:
        """That of one such node, or of all the others."""


class Classical:
    """Superposition on the prefault state, with each machine behind one of its reactances."""

    def __init__(self, state: Prefault, reactance: str, report: Report) -> None:
        net = state.networks.net
        generators = partial(_generator_admittances, net, reactance, report)
        grid = FaultGrid(state, net, generators, partial(motor_admittances, net, reactance, report), report)
        self._model = Model(grid, CurveConverters(grid, report), np.ones(grid.topology.size))

    def apart(self, nodes: Ints) -> Ints:
        return nodes[:0]

    def model(self, node: int | None = None) -> Model:
        return self._model


def motor_admittances(net: Network, reactance: str, report: Report, sequence: int) -> Complexes:
    return reciprocal(motor_impedances(net, sequence, report, reactance))


def converter_admittances(net: Network, sequence: int, report: Report) -> Complexes:
    """The first point of a negative-sequence curve is the current that 1 pu draws."""
    used = is_converter(net.generators) & (sequence == NEGATIVE)
    return curve_starts(net, "negative_fault_curve", used, report) * machine_sizes(net, net.generators)


def _generator_admittances(net: Network, reactance: str, report: Report, sequence: int) -> Complexes:
    machines = reciprocal(generator_impedances(net, sequence, report, reactance))
    return machines + converter_admittances(net, sequence, report)
