"""Branches with a variable ratio, shift or reactance, against constant ones, differences and Ipopt."""

import numpy as np
import pytest

from pfkit.studies.opf import ac
from pfkit.studies.opf.costs import add_costs
from pfkit.studies.opf.method.interior_point import minimise
from pfkit.studies.opf.method.program import Functions
from pfkit.studies.opf.model import Model
from pfkit.studies.opf.study import Formulation
from tests.studies.opf.cases import by_ipopt, dense, meshed, model_of


def network():
    net = meshed()
    net.transformers.set(1, r_pu=0.01, charging_pu=0.03, from_b_pu=-0.01, to_g_pu=0.004, w2_ratio_pu=0.99)
    return net


def free_parameters(model):
    """Free every parameter of the shifter, the reactance of a line, and the ratio of a leg."""
    span, add, variables = model.case.branches.span, model.program.add_variables, model.branch_variables
    shifter = span["transformers"].start + 1
    variables.from_ratio[[shifter, span["w2"].start]] = add(0.95, 1.05, [1.0, 1.0])
    variables.to_ratio[[shifter]] = add(0.98, 1.0, 0.99)
    variables.from_angle[[shifter]] = add(-0.1, 0.1, 0.0)
    variables.to_angle[[shifter]] = add(-0.02, 0.02, 0.0)
    variables.reactance_multiplier[[shifter, 1]] = add(0.7, 1.3, [1.0, 1.0])


def variable_model(objective=add_costs, method="ac"):
    case = model_of(network()).case
    with np.errstate(all="ignore"):
        parts = [free_parameters, *Formulation(method).constraints(case), objective]
        return Model(case, parts, is_ac=method == "ac")


@pytest.mark.parametrize("objective", [add_costs, ac.add_losses])
def test_derivatives_match_finite_differences(objective):
    program, random = variable_model(objective).program, np.random.default_rng(1)
    functions = Functions(program)
    n, m = functions.variable_count, functions.row_count
    x, y = program.start + random.normal(0, 0.05, n), random.normal(0, 100, m)

    def differences(function):
        return np.transpose([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(n)])

    def values(x):
        at = functions.evaluate(x)
        return np.append(at.rows, at.objective)

    jacobian = dense(functions.jacobian, functions.evaluate(x).jacobian, (m + 1, n))
    assert jacobian == pytest.approx(differences(values), rel=1e-6, abs=1e-5)
    hessian = dense(functions.hessian, functions.second_derivatives(x, y, 0.7), (n, n))
    expected = differences(lambda x: functions.gradient(functions.evaluate(x), y, 0.7))
    assert hessian == pytest.approx(expected, rel=1e-6, abs=1e-3)
    assert hessian.diagonal()[:7].all()


def test_the_rows_are_those_of_a_network_that_stores_the_same_parameters():
    net = network()
    net.transformers.set(0, w2_ratio_pu=0.97)
    net.transformers.set(1, w1_ratio_pu=1.03, w2_ratio_pu=0.98, w1_angle_deg=np.degrees(0.05), x_pu=0.2 * 1.2)
    net.lines.set(1, x_pu=0.1 * 0.8)
    stored, variable = model_of(net), variable_model()
    x = stored.program.start + np.random.default_rng(2).normal(0, 0.05, len(stored.program.start))
    with_parameters = np.append([1.03, 0.97, 0.98, 0.07, 0.02, 1.2, 0.8], x)
    expected = Functions(stored.program).evaluate(x).rows
    assert Functions(variable.program).evaluate(with_parameters).rows == pytest.approx(expected)
    assert np.array(variable.flows(with_parameters)) == pytest.approx(np.array(stored.flows(x)))


@pytest.mark.parametrize("options", [{}, {"objective": ac.add_losses}, {"method": "dc"}])
def test_the_optimum_is_that_of_ipopt(options):
    program = variable_model(**options).program
    found = minimise(program)
    assert found.converged
    assert found.objective == pytest.approx(by_ipopt(program)[0], rel=1e-5)
