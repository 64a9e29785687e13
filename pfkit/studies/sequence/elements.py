"""The three sequences, and how a single element follows frequency."""

import numpy as np

from pfkit.network.model import Network
from pfkit.syntax.arrays import Bools, Complexes
from pfkit.syntax.table import Table, peek

ZERO, POSITIVE, NEGATIVE = 0, 1, 2
SEQUENCES = ("zero", "positive", "negative")


def at_order(immittance: Complexes, order: float) -> Complexes:
    """An impedance of elements in series, or an admittance of elements in parallel, at a harmonic order.

    In both, a positive imaginary part grows with frequency and a negative one falls.
    """
    factor = np.where(immittance.imag > 0, order, 1 / order)
    return np.asarray(immittance.real + 1j * immittance.imag * factor)


def inductive_at_order(impedance: Complexes, order: float) -> Complexes:
    """Where the reactance is an inductance even if negative, as that of a star's leg or a coupling may be."""
    return np.asarray(impedance.real + 1j * order * impedance.imag)


def reciprocal(values: Complexes) -> Complexes:
    """``1 / values``, where 0 stands for an element that is absent, before and after."""
    inverse: Complexes = np.divide(1, values, out=np.zeros(values.shape, complex), where=values != 0)
    return inverse


def pair(table: Table, real: str, imaginary: str) -> tuple[Complexes, Bools]:
    """Two columns as complex numbers, and the rows that give either. What is not given is 0."""
    parts = np.array([peek(table, real), peek(table, imaginary)])
    given = np.isfinite(parts)
    parts[~given] = 0
    return parts[0] + 1j * parts[1], given[0] | given[1]


def given_impedance(table: Table, resistance: str, reactance: str) -> tuple[Complexes, Bools]:
    """As ``pair``, but a resistance with no reactance beside it is no impedance, and nor are two zeros."""
    impedance = pair(table, resistance, reactance)[0] * np.isfinite(peek(table, reactance))
    return impedance, impedance != 0


def is_open(table: Table, real: str, imaginary: str) -> Bools:
    """The rows in which an impedance is infinite."""
    return np.asarray(np.isinf(peek(table, real)) | np.isinf(peek(table, imaginary)))


def psse_defaults(net: Network) -> bool:
    """Whether absent data has the meaning that it has in a PSS/E sequence file."""
    return bool((peek(net.sequence_options, "missing") == "psse").any())
