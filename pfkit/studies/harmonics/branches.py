"""Lines and transformers at a harmonic order: skin effect, named models and long lines."""

import numpy as np

from pfkit.network.impedance import BranchParameters
from pfkit.network.model import Network
from pfkit.network.topology import Branches
from pfkit.studies.harmonics import formulas
from pfkit.studies.harmonics.models import Curves, Models
from pfkit.studies.sequence import ZERO, SequenceBranches
from pfkit.studies.sequence.elements import reciprocal
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import APPROXIMATED, MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, concatenate, peek


class BranchModels:
    """``long_lines`` of None corrects the lines that have a harmonic model, as PSS/E does."""

    def __init__(
        self, net: Network, branches: Branches, report: Report, *, long_lines: bool | None, skin_effect: bool
    ) -> None:
        lines, curves, self._report = net.lines, net.impedance_curves, report
        self._lines, self._at_lines, self._skin_effect = lines, branches.indices("lines"), skin_effect
        active = peek(lines, "harmonic_active") & branches.closed[self._at_lines]
        listed = active & (peek(lines, "harmonic_model") != "default")
        self._line_curves = Curves(lines, curves, active & (peek(lines, "impedance_curve") != ""), report)
        self._overhead = listed & ~self._line_curves.found
        self._long = self._overhead if long_lines is None else ~self._line_curves.found & long_lines
        ends = [peek(lines, f"{end}_{part}_pu") != 0 for end in ("from", "to") for part in "gb"]
        self._shunted = listed & np.any(ends, axis=0)
        self._end_shunts = Models(lines, curves, formulas.SHUNT_MODELS, "parallel", self._shunted, report)

        # A row for each branch that is a transformer or a leg of one.
        stars = net.transformers[branches.three_winding]
        self._windings = windings = concatenate([net.transformers, stars, stars])
        self._at_windings = np.concatenate([branches.indices(span) for span in ("transformers", "w2", "w3")])
        self._modelled = peek(windings, "harmonic_active") & branches.closed[self._at_windings]
        self._transformers = Models(
            windings, curves, formulas.TRANSFORMER_MODELS, "plain", self._modelled, report
        )
        self._rated_mva = _rated_mva(windings, net.base_mva, self._transformers.rated, report)

    def at_order(self, fundamental: SequenceBranches, sequence: int, order: float) -> SequenceBranches:
        model = fundamental.at_order(order)
        self._scale_transformers(fundamental.parameters, model.parameters, order)
        self._scale_lines(fundamental.parameters, model.parameters, order)
        if self._skin_effect:
            for table, at in ((self._lines, self._at_lines), (self._windings, self._at_windings)):
                factor = doubling(table, sequence, order)
                model.parameters.impedance.real[at] *= factor
                model.neutral.real[at] *= factor
            at = self._at_lines[self._overhead & (peek(self._lines, _doubling_column(sequence)) == 0)]
            model.parameters.impedance.real[at] *= formulas.overhead_line_factor(order)
        at = _distribute(model.parameters, self._at_lines, self._long)
        coupled = sorting.isin(
            self._at_lines, sorting.intersect1d(at, [model.mutuals.first, model.mutuals.second])
        )
        message = (
            "line {from_bus}-{to_bus} is corrected as a long line but its coupling is not, which can move "
            "zero-sequence resonances far; split it into short lines"
        )
        self._report.rows(APPROXIMATED, self._lines, coupled, message)
        return model

    def _scale_transformers(self, given: BranchParameters, scaled: BranchParameters, order: float) -> None:
        at = self._at_windings
        z = self._transformers.impedances(given.impedance[at], order, rated_mva=self._rated_mva)
        scaled.impedance[at[self._modelled]] = z[self._modelled]

    def _scale_lines(self, given: BranchParameters, scaled: BranchParameters, order: float) -> None:
        at = self._at_lines
        r_factor, l_factor, c_factor = self._line_curves.factors(order)
        z = scaled.impedance[at]
        scaled.impedance[at] = z.real * r_factor + 1j * z.imag * np.where(z.imag > 0, l_factor, 1 / c_factor)
        scaled.charging[at] *= c_factor
        for before, after in ((given.from_shunt, scaled.from_shunt), (given.to_shunt, scaled.to_shunt)):
            z = self._end_shunts.impedances(reciprocal(before[at]), order)
            after[at[self._shunted]] = reciprocal(z[self._shunted])


def _rated_mva(table: Table, system_mva: float, needed: Bools, report: Report) -> Floats:
    """A winding base that equals the system's is what a file has when it states none."""
    base = peek(table, "base12_mva")
    rating = np.maximum(peek(table, "w1_rate1_mva"), peek(table, "w2_rate1_mva"))
    sizes = [peek(table, "nameplate12_mva"), base * (base != system_mva), rating]
    rated = np.select([size > 0 for size in sizes], sizes)
    message = "transformer {from_bus}-{to_bus} has no rating, and its model takes the system base for one"
    report.rows(MISSING_DATA, table, needed & (rated == 0), message, "nameplate12_mva")
    return np.where(rated > 0, rated, system_mva)


def doubling(table: Table, sequence: int, order: float) -> Floats:
    """The factor on each row's resistance, from the order at which skin effect doubles it."""
    return formulas.doubling_factor(peek(table, _doubling_column(sequence)), order)


def _doubling_column(sequence: int) -> str:
    return "doubling_order0" if sequence == ZERO else "doubling_order"


def _distribute(p: BranchParameters, lines: Ints, long: Bools) -> Ints:
    """The equivalent pi of lines whose impedance and charging are spread along them. Gives those changed."""
    at = lines[long & p.conducts[lines] & (p.charging[lines] > 0) & (p.impedance.imag[lines] > 0)]
    z, y = p.impedance[at], 1j * p.charging[at]
    gamma = np.sqrt(z * y)
    half_shunt = y / 2 * np.tanh(gamma / 2) / (gamma / 2)
    p.impedance[at], p.charging[at] = z * np.sinh(gamma) / gamma, 0
    p.from_shunt[at] += half_shunt
    p.to_shunt[at] += half_shunt
    return at
