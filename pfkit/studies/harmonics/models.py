"""The harmonic model of each row of a table, looked up once and evaluated at any order."""

from collections.abc import Mapping

import numpy as np

from pfkit.network.lookup import Choice, finite, matching_rows
from pfkit.network.schema import SCHEMA
from pfkit.studies.harmonics.formulas import STAND_INS, Element, Formula
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes, Floats
from pfkit.syntax.codes import APPROXIMATED, BAD_VALUE, IGNORED, MISSING_DATA
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.table import Table, peek

ASSUMED_MODEL = Code(
    "assumed-model", "note", "A format names a harmonic model without its formula, and the usual one is used."
)

# The models whose names say all.
_EVIDENT = ("default", "series", "parallel", "resistive", "curve", "none", "ieee_series", "ieee_parallel")
# The model that stands in for a curve that is not there, as in PSS/E. Elsewhere R, L and C stay constant.
_WITHOUT_CURVE = {"generators": "ieee", "transformers": "electra_167"}
_FACTORS = ("r_factor", "l_factor", "c_factor")


class Curves:
    """The impedance curve of each row, interpolated between its points and level beyond them."""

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
        """A row each for R, L and C."""
        factors = np.ones((len(_FACTORS), len(self.found)))
        for rows, (orders, *values) in self._curves:
            factors[:, rows] = [[np.interp(order, orders, column)] for column in values]
        return factors


def _with_fundamental(points: Floats) -> Floats:
    if 1 not in points[0]:
        points = np.column_stack([points, np.ones(len(points))])
    return points[:, sorting.argsort(points[0], kind="stable")]


class Models:
    """``default`` is the formula of the rows that name none. Only the ``used`` rows are evaluated."""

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
                _report_reading(table, name, rows, report)
                self._groups.append(
                    (formulas[default if name == "default" else STAND_INS.get(name, name)], rows)
                )
        self._quality = peek(table, "harmonic_quality")
        bad = used & model.among("series_quality", "parallel_quality") & ~(self._quality > 0)
        report.rows(BAD_VALUE, table, bad, "expected a quality factor above 0", "harmonic_quality")
        unused = used & model.among("default") & (peek(table, "impedance_curve") != "")
        message = "the curve {impedance_curve!r} has no effect unless harmonic_model is 'curve'"
        report.rows(IGNORED, table, unused, message, "impedance_curve")
        curved = used & model.among("curve")
        self._curves = Curves(table, curves, curved, report)
        if (lacking := curved & ~self._curves.found).any():
            self._groups.append((formulas[_WITHOUT_CURVE.get(table.name, "plain")], lacking))
        self.rated: Bools = used & (model.among("electra_167") | lacking)  # Of transformers, size matters.

    def impedances(
        self, z: Complexes, order: float, *, vm_pu: Floats | float = 1.0, rated_mva: Floats | float = 1.0
    ) -> Complexes:
        """From those at the fundamental. 0 stands for none, as it does for the rows that are not used."""
        columns = np.broadcast_arrays(z, self._quality, *self._curves.factors(order), vm_pu, rated_mva)
        result = np.zeros(len(z), complex)
        for formula, rows in self._groups:
            result[rows] = formula(Element(*(column[rows] for column in columns)), order)
        return result


def _report_reading(table: Table, name: str, rows: Bools, report: Report) -> None:
    if name in STAND_INS:
        message = f"the formula of the model {name} is not known, and {STAND_INS[name]} stands in"
        report.rows(APPROXIMATED, table, rows, message, "harmonic_model")
    elif name not in _EVIDENT:
        message = f"the model {name} uses pfkit's formula, which may differ from the vendor's"
        report.rows(ASSUMED_MODEL, table, rows, message, "harmonic_model")
