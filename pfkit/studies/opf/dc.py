"""The parts of the DC model: every voltage is 1 pu, and there are no losses and no Mvar.

A branch carries  P = b (va_from - va_to - shift).  There are two conventions:

    matpower    b = 1 / (x * ratio), with the phase shift. This is the power flow's own DC method.
    pglib       b = x / (r^2 + x^2), with neither ratio nor shift, as in the baselines of PGLib-OPF.
"""

import numpy as np

from pfkit.core.arrays import Complexes, Floats, Ints
from pfkit.network.admittance import LEAST_IMPEDANCE_PU
from pfkit.solver.methods import dc_susceptances, report_simplifications
from pfkit.studies.opf.case import OpfCase
from pfkit.studies.opf.model import HELD, LimitSet, Model
from pfkit.studies.opf.variable_branches import parameters_at

DC_MODELS = ("matpower", "pglib")


class DcBranches:
    """The susceptance and the shift of each branch, under one of the two conventions."""

    def __init__(self, case: OpfCase, convention: str) -> None:
        parameters = case.state.parameters
        if convention == "matpower":
            report_simplifications(case.state)
            self.susceptance = dc_susceptances(parameters) * case.conducts
            self.shift = parameters.from_angle - parameters.to_angle
        else:
            z = parameters.impedance
            z = np.where(np.abs(z) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, z)
            self.susceptance, self.shift = -(1 / z).imag * case.conducts, np.zeros(len(z))

    def add_flows(self, model: Model, rows: Ints, branches: Ints, factor: Floats | float) -> None:
        """Add ``factor`` times the flow of each branch to its row."""
        ends, program, slope = model.case.branches, model.program, factor * self.susceptance[branches]
        program.add_linear(rows, model.va[ends.from_node[branches]], slope)
        program.add_linear(rows, model.va[ends.to_node[branches]], -slope)
        program.add_constant(rows, -slope * self.shift[branches])
        variables, stored = model.branch_variables, model.case.state.parameters
        # A variable angle adds its change from the stored one.
        for sign, variable, angle in (
            (-1, variables.from_angle, stored.from_angle),
            (1, variables.to_angle, stored.to_angle),
        ):
            at = np.flatnonzero(variable[branches] != HELD)
            own_rows = np.broadcast_to(rows, len(branches))[at]
            program.add_linear(own_rows, variable[branches[at]], sign * slope[at])
            program.add_constant(own_rows, -sign * slope[at] * angle[branches[at]])

    def add_balance(self, model: Model) -> None:
        """The demand at 1 pu and the flows, in the balance of each node."""
        case, ends = model.case, model.case.branches
        model.program.add_constant(model.p_balance, np.sum(case.demand(), axis=0).real)
        branches = np.flatnonzero(case.conducts)
        self.add_flows(model, model.p_balance[ends.from_node[branches]], branches, 1.0)
        self.add_flows(model, model.p_balance[ends.to_node[branches]], branches, -1.0)

        def flows(x: Floats) -> tuple[Complexes, Complexes]:
            va, shift = x[model.va], self.shift
            if model.has_variable_branches:
                parameters = parameters_at(model, x)
                shift = parameters.from_angle - parameters.to_angle
            flow = self.susceptance * (va[ends.from_node] - va[ends.to_node] - shift)
            return flow.astype(complex), (-flow).astype(complex)

        model.flows = flows

    def add_ratings(self, model: Model) -> None:
        """-rating <= P <= rating, with the lower of the ratings at the two ends."""
        case = model.case
        rating = case.dc_ratings()
        branches = np.flatnonzero(rating < np.inf)
        rows = model.program.add_rows(-rating[branches], rating[branches])
        self.add_flows(model, rows, branches, 1.0)
        model.limits += [
            LimitSet(
                name="rating",
                unit="MVA",
                side=side,
                on_rows=True,
                indices=rows,
                values=rating[branches] * case.base_mva,
                per_unit=1 / case.base_mva,
                equipment=lambda at: case.branch_equipment(branches[at]),
            )
            for side in (-1, 1)
        ]
