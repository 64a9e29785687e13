"""The interface of a short-circuit method, and the classical method.

A ``FaultMethod`` supplies a ``FaultModel``: the sequence networks, the converters and the driving voltage.
``Classical`` is here, and the other method is in ``iec60909``.
"""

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
    """The converter-based generators, as the classes in ``converters`` model them."""

    def voltage_rise(self, nodes: Ints, admittance: Complexes) -> Complexes: ...
    def currents(self, node: int, admittance: complex) -> Complexes: ...


@dataclass(frozen=True)
class FaultModel:
    """Everything that is needed to compute faults at some nodes."""

    grid: FaultGrid
    converters: ConverterSources
    voltage_factor: Floats  # By node: the voltage that drives a fault there, over that of the prefault state.

    def peak_r_over_x(self, nodes: Ints, loop: Complexes) -> Floats:
        """The ratio that sets the first peak. ``loop`` is the whole impedance that each fault sees."""
        return np.asarray(loop.real / loop.imag)


class FaultMethod(Protocol):
    """A method of calculation, which chooses the model for a fault at each node."""

    def special_nodes(self, nodes: Ints) -> Ints:
        """The nodes that need a model of their own."""

    def model(self, node: int | None = None) -> FaultModel:
        """The model for one of the special nodes, or without ``node``, the model for all the others."""


class Classical:
    """Superposition on the prefault state, with each machine behind one of its reactances."""

    def __init__(self, state: Prefault, reactance: str, report: Report) -> None:
        net = state.networks.net
        generators = partial(_generator_admittances, net, reactance, report)
        grid = FaultGrid(state, net, generators, partial(motor_admittances, net, reactance, report), report)
        self._model = FaultModel(grid, CurveConverters(grid, report), np.ones(grid.topology.size))

    def special_nodes(self, nodes: Ints) -> Ints:
        return nodes[:0]

    def model(self, node: int | None = None) -> FaultModel:
        return self._model


def motor_admittances(net: Network, reactance: str, report: Report, sequence: int) -> Complexes:
    return reciprocal(motor_impedances(net, sequence, report, reactance))


def converter_admittances(net: Network, sequence: int, report: Report) -> Complexes:
    """The converters' admittances, which are 0 except in the negative sequence.

    There, the first point of the negative-sequence curve is taken as the current drawn at 1 pu.
    """
    used = is_converter(net.generators) & (sequence == NEGATIVE)
    return curve_starts(net, "negative_fault_curve", used, report) * machine_sizes(net, net.generators)


def _generator_admittances(net: Network, reactance: str, report: Report, sequence: int) -> Complexes:
    machines = reciprocal(generator_impedances(net, sequence, report, reactance))
    return machines + converter_admittances(net, sequence, report)
