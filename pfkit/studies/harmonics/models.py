"""The named harmonic models of equipment, and the choice of a model for each row of a table.

Each formula takes the data at the fundamental, ``e``, and returns the impedance at the order ``h``. The
tables ``SHUNT_MODELS``, ``GENERATOR_MODELS`` and ``TRANSFORMER_MODELS`` map the values of the column
``harmonic_model`` to them. ``docs/harmonics.md`` lists the formulas, and says which have been checked.

``HarmonicModels`` groups a table's rows by formula once, and then evaluates them at any order.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats
from pfkit.core.diagnostics import APPROXIMATED, BAD_VALUE, IGNORED, MISSING_DATA, Code, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice, finite
from pfkit.network.schema import SCHEMA
from pfkit.studies.sequence.elements import at_order, reciprocal

# A motor at harmonics is its locked-rotor reactance, per unit of its own power.
LOCKED_ROTOR_X_PU = 0.2
# PSS/E names these models, and neither its formula nor the data that one would need is known.
SUBSTITUTE_MODELS = {
    "ieee_motor": "cigre",
    "ieee_two_branch": "cigre",
    "cigre_motive": "cigre",
    "area_motor": "cigre",
    "psse_16": "cigre",
    "hydro_quebec": "ieee",
}


ASSUMED_MODEL = Code(
    "assumed-model", "note", "A format names a harmonic model without its formula, and the usual one is used."
)

# The name of each of these defines its formula, so it gets no note.
_UNAMBIGUOUS_MODELS = (
    "default",
    "series",
    "parallel",
    "resistive",
    "curve",
    "none",
    "ieee_series",
    "ieee_parallel",
)
# The model that replaces a missing curve, as in PSS/E. In other tables R, L and C stay constant.
_WITHOUT_CURVE = {"generators": "ieee", "transformers": "electra_167"}
_FACTORS = ("r_factor", "l_factor", "c_factor")


class ModelInputs(NamedTuple):
    """Some rows of equipment at the fundamental, with their curves' factors at the order in hand."""

    z: Complexes  # 0 where there is none.
    quality: Floats
    r_factor: Floats
    l_factor: Floats
    c_factor: Floats
    vm_pu: Floats
    rated_mva: Floats


Formula: TypeAlias = Callable[[ModelInputs, float], Complexes]


def series(e: ModelInputs, h: float) -> Complexes:
    return at_order(e.z, h)


def series_quality(e: ModelInputs, h: float) -> Complexes:
    x = at_order(e.z, h).imag
    return np.where(x != 0, np.abs(x) / e.quality + 1j * x, e.z)


def curve(e: ModelInputs, h: float) -> Complexes:
    x = at_order(e.z, h).imag
    z: Complexes = e.z.real * e.r_factor + 1j * x * np.where(x > 0, e.l_factor, 1 / e.c_factor)
    return z


def root_resistance(e: ModelInputs, h: float) -> Complexes:
    z: Complexes = e.z.real * np.sqrt(h) + 1j * at_order(e.z, h).imag
    return z


def parallel(e: ModelInputs, h: float) -> Complexes:
    return reciprocal(at_order(reciprocal(e.z), h))


def parallel_quality(e: ModelInputs, h: float) -> Complexes:
    b = at_order(reciprocal(e.z), h).imag
    return np.where(b != 0, reciprocal(np.abs(b) / e.quality + 1j * b), e.z)


def resistive(e: ModelInputs, h: float) -> Complexes:
    return reciprocal(reciprocal(e.z).real.astype(complex))


def skin_load(e: ModelInputs, h: float) -> Complexes:
    return parallel(e, h) / (0.1 * h + 0.9)


def cigre_load(e: ModelInputs, h: float) -> Complexes:
    """CIGRE's load model: (R + jh Xs) in parallel with jh Xp, defined at the rated voltage.

    Its constants are fitted to measurements.
    """
    power = np.conj(reciprocal(e.z)) * e.vm_pu**2
    y = power.real / (1 + 0.073j * h) + (6.7 * power.imag - 0.74 * power.real) / (1j * h)
    return np.where(power.real > 0, reciprocal(y), parallel(e, h))


def cigre_generator(e: ModelInputs, h: float) -> Complexes:
    z: Complexes = e.z.imag * (0.1 * np.sqrt(h) + 1j * h)
    return z


def absent(e: ModelInputs, h: float) -> Complexes:
    return np.zeros(len(e.z), complex)


def _leakage(resistance_factor: Callable[[float], float]) -> Formula:
    return lambda e, h: e.z.real * resistance_factor(h) + 1j * h * e.z.imag


def _damped(x: Floats, h: float, damping: Floats | float) -> Complexes:
    """The leakage reactance in parallel with ``damping`` times its size."""
    z: Complexes = 1j * h * x / (1 + 1j * h * np.sign(x) / damping)
    return z


def transformer_curve(e: ModelInputs, h: float) -> Complexes:
    return np.asarray(e.z.real * e.r_factor + 1j * h * e.z.imag * e.l_factor, complex)


def electra_167(e: ModelInputs, h: float) -> Complexes:
    size = np.log(e.rated_mva)
    tan_psi = np.exp(0.693 + 0.796 * size - 0.0421 * size**2)
    z: Complexes = np.abs(e.z.imag) / tan_psi + _damped(e.z.imag, h, 10 * tan_psi)
    return z


SHUNT_MODELS: Mapping[str, Formula] = {
    "plain": series,
    "series": series,
    "series_quality": series_quality,
    "curve": curve,
    "parallel": parallel,
    "parallel_quality": parallel_quality,
    "resistive": resistive,
    "cigre": cigre_load,
    "cigre_passive": root_resistance,
    "ieee_series": series,
    "ieee_parallel": parallel,
    "ieee_skin": skin_load,
    "none": absent,
}
GENERATOR_MODELS = {**SHUNT_MODELS, "ieee": root_resistance, "cigre": cigre_generator}
TRANSFORMER_MODELS: Mapping[str, Formula] = {
    "plain": _leakage(lambda h: 1.0),
    "curve": transformer_curve,
    "electra_167": electra_167,
    "electra_164": lambda e, h: e.z.real + _damped(e.z.imag, h, 80.0),
    "ieee_399": _leakage(lambda h: h**1.15),
    "arrillaga": _leakage(lambda h: h**0.5),
    "funk": _leakage(lambda h: 1 + 0.2 * max(h - 1, 0) ** 1.5),
}


def doubling_factor(doubling_order: Floats, h: float) -> Floats:
    """The factor on a resistance for skin effect: h^k, with k such that it is 2 at ``doubling_order``."""
    given = doubling_order > 1
    exponent = given * np.log(2) / np.log(np.where(given, doubling_order, 2))
    factor: Floats = max(h, 1) ** exponent
    return factor


def overhead_line_factor(h: float) -> float:
    """Skin effect in an overhead line for which nothing more is known, as a factor that is 1 at order 1."""

    def growth(order: float) -> float:
        return 1 + 0.646 * order**2 / (192 + 0.518 * order**2)

    return growth(h) / growth(1)


class ImpedanceCurves:
    """The impedance curve of each row, interpolated between its points and constant beyond them."""

    def __init__(self, table: Table, curves: Table, used: Bools, report: Report) -> None:
        names = peek(curves, "name")
        own = matching_rows([names], [names])
        wanted = np.full(len(table), -1)
        wanted[used] = matching_rows([peek(table, "impedance_curve")[used]], [names])
        self.found: Bools = wanted >= 0
        model = _WITHOUT_CURVE.get(table.name, "plain")
        message = f"there is no impedance curve {{impedance_curve!r}}, so the model {model} is used"
        report.rows(MISSING_DATA, table, used & ~self.found, message, "impedance_curve")
        every = np.ones(len(curves), bool)
        points = np.array([finite(curves, column, report, every) for column in ("order", *_FACTORS)])
        report.rows(BAD_VALUE, curves, points[2:].min(axis=0) <= 0, "expected factors on L and C above 0")
        self._curves = [
            (wanted == first, _with_fundamental(points[:, own == first]))
            for first in sorting.unique(wanted[self.found])
        ]

    def factors(self, order: float) -> Floats:
        """The factors at this order, with a row each for R, L and C."""
        factors = np.ones((len(_FACTORS), len(self.found)))
        for rows, (orders, *values) in self._curves:
            factors[:, rows] = [[np.interp(order, orders, column)] for column in values]
        return factors


def _with_fundamental(points: Floats) -> Floats:
    if 1 not in points[0]:
        points = np.column_stack([points, np.ones(len(points))])
    return points[:, sorting.argsort(points[0], kind="stable")]


class HarmonicModels:
    """The harmonic model of each row of a table.

    ``default`` is the model of the rows that name none. Only the ``used`` rows are evaluated.
    """

    def __init__(
        self,
        table: Table,
        curves: Table,
        formulas: Mapping[str, Formula],
        default: str,
        used: Bools,
        report: Report,
    ) -> None:
        model = Choice(table, "harmonic_model", report)
        self._groups: list[tuple[Formula, Bools]] = []
        for name in SCHEMA[table.name]["harmonic_model"].choices:
            if (rows := model.among(name) & used).any():
                _report_assumed_formula(table, name, rows, report)
                self._groups.append(
                    (formulas[default if name == "default" else SUBSTITUTE_MODELS.get(name, name)], rows)
                )
        self._quality = peek(table, "harmonic_quality")
        bad = used & model.among("series_quality", "parallel_quality") & ~(self._quality > 0)
        report.rows(BAD_VALUE, table, bad, "expected a quality factor above 0", "harmonic_quality")
        unused = used & model.among("default") & (peek(table, "impedance_curve") != "")
        message = "the curve {impedance_curve!r} has no effect unless harmonic_model is 'curve'"
        report.rows(IGNORED, table, unused, message, "impedance_curve")
        curved = used & model.among("curve")
        self._curves = ImpedanceCurves(table, curves, curved, report)
        if (lacking := curved & ~self._curves.found).any():
            self._groups.append((formulas[_WITHOUT_CURVE.get(table.name, "plain")], lacking))
        self.rated: Bools = used & (model.among("electra_167") | lacking)  # These need an MVA rating.

    def impedances(
        self, z: Complexes, order: float, *, vm_pu: Floats | float = 1.0, rated_mva: Floats | float = 1.0
    ) -> Complexes:
        """The impedances at this order, from ``z`` at the fundamental. They are 0 if open or not used."""
        columns = np.broadcast_arrays(z, self._quality, *self._curves.factors(order), vm_pu, rated_mva)
        result = np.zeros(len(z), complex)
        for formula, rows in self._groups:
            result[rows] = formula(ModelInputs(*(column[rows] for column in columns)), order)
        return result


def _report_assumed_formula(table: Table, name: str, rows: Bools, report: Report) -> None:
    if name in SUBSTITUTE_MODELS:
        message = f"the formula of the model {name} is not known, and {SUBSTITUTE_MODELS[name]} is used"
        report.rows(APPROXIMATED, table, rows, message, "harmonic_model")
    elif name not in _UNAMBIGUOUS_MODELS:
        message = f"the model {name} uses pfkit's formula, which may differ from the vendor's"
        report.rows(ASSUMED_MODEL, table, rows, message, "harmonic_model")
