"""The factorisation, the derivatives and the interior-point method, each against something independent."""

import subprocess
import sys

import numpy as np
import pytest

from pfkit.network.graph import pattern_of
from pfkit.studies.opf.ac import BranchEnds, EndPower
from pfkit.studies.opf.method import interior_point
from pfkit.studies.opf.method.interior_point import minimise
from pfkit.studies.opf.method.ldl import SINGULAR, BlockLdl
from pfkit.studies.opf.method.program import OBJECTIVE, Functions, Monomial, Program
from tests.studies.opf.cases import by_ipopt, dense, meshed, model_of

FORMULATIONS = [{}, {"objective": "losses"}, {"method": "dc"}, {"method": "dc", "dc_model": "pglib"}]


@pytest.mark.parametrize("seed", range(5))
def test_the_factors_solve_and_count_negative_eigenvalues(seed):
    random, size = np.random.default_rng(seed), 12
    first, second = random.integers(size, size=(2, 20))
    ldl = BlockLdl(pattern_of(size, first, second), random.permutation(size))
    joined = np.eye(size)
    joined[ldl.position[first], ldl.position[second]] = 1
    matrix = np.kron(joined, np.ones((4, 4))) * random.normal(size=(4 * size, 4 * size))
    matrix += matrix.T
    if seed % 2:  # This calls for 2x2 pivots.
        np.fill_diagonal(matrix, 0)
    rows, columns = np.array(np.nonzero(matrix), np.int32)
    ldl.values[ldl.places(rows, columns)] = matrix[rows, columns]
    assert ldl.factorise() == (np.linalg.eigvalsh(matrix) < 0).sum()
    right = random.normal(size=4 * size)
    ldl.solve(solution := right.copy())
    assert solution == pytest.approx(np.linalg.solve(matrix, right), abs=1e-7)


def test_a_singular_block_is_reported():
    assert BlockLdl(pattern_of(1, *np.empty((2, 0), int)), np.arange(1)).factorise() == SINGULAR


@pytest.mark.parametrize("options", FORMULATIONS[:3], ids=str)
def test_derivatives_match_finite_differences(options):
    net = meshed()
    net.lines.append(
        from_bus=3, to_bus=7, circuit="2", r_pu=0.1, x_pu=0.3, rate1_mva=50
    )  # Both ends on one node.
    program, random = model_of(net, **options).program, np.random.default_rng(1)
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
    assert np.count_nonzero(hessian) >= 3


def agrees_with_ipopt(model):
    found, (objective, x, y) = minimise(model.program), by_ipopt(model.program)
    assert found.converged
    assert found.objective == pytest.approx(objective, rel=1e-6)
    assert found.x[model.p] == pytest.approx(x[model.p], abs=5e-4)
    assert found.row_multipliers == pytest.approx(y, rel=1e-3, abs=1e-2)
    return found


@pytest.mark.parametrize("options", FORMULATIONS, ids=str)
def test_ipopt_finds_the_same_optimum(options):
    agrees_with_ipopt(model_of(meshed(), **options))


def test_the_line_search_takes_over(monkeypatch):
    monkeypatch.setattr(interior_point._PredictorCorrector, "most_iterations", 1)
    agrees_with_ipopt(model_of(meshed()))


def test_wide_rows_and_variables_and_a_leaf_on_two_buses():
    model = model_of(meshed())
    program = model.program
    # An equality without a block.
    shared = program.add_rows(0.0, 0.0)
    program.add_linear(shared, model.p[1:], [1.0, -1.1])
    # One priced variable supplies Mvar at every node, and another moves MW between two of them.
    everywhere, between = program.add_variables(-1.0, 1.0, [0.0, 0.0])
    program.add_linear(model.q_balance, everywhere, -0.1)
    program.add_linear(model.p_balance[[0, 3]], between, [1.0, -1.0])
    program.add_term(Monomial(OBJECTIVE, np.array([everywhere, between]), [500.0, 5000.0], 2))
    # A nonlinear sum of flows, which touches every node, is held below its free value.
    branches = np.flatnonzero(model.case.conducts)
    ends = BranchEnds.of(model, branches, np.zeros(len(branches), bool))
    free = model.flows(minimise(program).x)[0].real[branches].sum()
    interface = program.add_rows(-np.inf, free - 0.1)
    program.add_term(EndPower(np.full((len(branches), 1), interface), ends))
    found = agrees_with_ipopt(model)
    assert found.row_multipliers[interface] > 1
    assert np.abs(found.x[[everywhere, between]]).min() > 1e-3


def test_a_program_that_is_no_power_flow():
    """The nearest point to (1, ..., 40) whose sum is at most 20 has 20 taken from each coordinate."""
    program, target = Program(), np.arange(1.0, 41)
    x = program.add_variables(-np.inf, np.inf, np.zeros(40))
    program.add_term(Monomial(OBJECTIVE, x, 0.5, 2))
    program.add_linear(OBJECTIVE, x, -target)
    program.add_linear(program.add_rows(-np.inf, 20.0), x, 1.0)
    found = minimise(program)
    assert found.x == pytest.approx(target - 20, abs=1e-5)
    assert found.row_multipliers == pytest.approx([20], abs=1e-4)


def test_a_power_flow_loads_none_of_it():
    script = "import sys, pfkit.cli, pfkit.reports.page; pfkit.solve; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "pfkit.solver.api" in loaded
    assert "pfkit.studies.opf" not in loaded
