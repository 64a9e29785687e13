"""The Jacobian against finite differences, and the block factorisation against dense algebra."""

import numpy as np
import pytest

from pfkit.network.graph import components, pattern_of
from pfkit.network.model import LOCKED
from pfkit.solver import outer_loop
from pfkit.solver.grid import Grid
from pfkit.solver.jacobian_kernels import to_rectangular
from pfkit.solver.linear.ordering import eliminate, fill_of, minimum_degree
from pfkit.solver.linear.system import BlockSystem, Entries, SingularError
from pfkit.solver.protocol import Control
from pfkit.solver.state import Injection, State
from tests.solver.cases import network


def dense(pattern, blocks, added, vertices):
    matrix = np.zeros((vertices, 2, vertices, 2))
    matrix[pattern.rows(), :, pattern.column, :] = blocks.reshape(-1, 2, 2)
    matrix = matrix.reshape(2 * vertices, -1)
    np.add.at(matrix, (added.row, added.column), added.value)
    return matrix


def test_the_jacobian_agrees_with_finite_differences(monkeypatch):
    net = network("case14")
    net.settings.constant_power_above_pu, net.settings.constant_current_above_pu = 1.0, 0.98
    net.loads["current_p_mw"], net.loads["current_q_mvar"], net.loads["admittance_q_mvar"] = 3, 2, 1
    net.transformers.set(0, w1_angle_deg=7, w2_ratio_pu=1.03)
    net.generators["regulated_bus"] = [-1, 4, 4, -1, -1]
    net.generators["q_max_mvar"], net.generators["q_min_mvar"] = 999, -999
    net.generators.set(4, droop="D")
    net.voltage_droops.append(name="D", regulated_bus=9, q_max_mvar=50, q_min_mvar=-50)
    net.switched_shunts.append(bus=14, mode="continuous", b_mvar=5, vernier_max_mvar=9, band_max_pu=1.2)
    device = Control()
    device.injections = [
        Injection(np.array([[9, 11]]), lambda v: v * np.conj(v[:, ::-1] + v[:, :1]), np.array([[0.3j]]))
    ]
    monkeypatch.setattr(outer_loop, "devices", lambda state: [device])
    grid = Grid(net)
    attempt = outer_loop.Attempt(
        State(net, grid, LOCKED | {"continuous_shunts"}, 1e-8),
        grid.system,
        outer_loop.Plan("newton", False, False, 9),
    )
    attempt.start()
    equations = attempt.equations
    vertices = len(equations.mismatch)
    equations.subtract_step(np.random.default_rng(0).uniform(0, 0.1, (vertices, 2)))
    equations.evaluate()
    assert vertices == 16 and equations.state.vm.min() < 0.98
    jacobian = dense(grid.system.pattern, equations.node_blocks(), equations.added_entries(), vertices)
    unknowns = np.setdiff1d(np.flatnonzero(equations.free), 28)  # 28 is the idle half of the remote group.
    for unknown in unknowns:
        ends = []
        for step in (-1e-6, 2e-6, -1e-6):
            equations.subtract_step(step * np.eye(2 * vertices)[unknown].reshape(-1, 2))
            equations.evaluate()
            ends.append(equations.mismatch.ravel().copy())
        assert jacobian[unknowns, unknown] == pytest.approx((ends[0] - ends[1])[unknowns] / 2e-6, abs=1e-6)


def random_system(seed, size):
    random = np.random.default_rng(seed)
    pattern = pattern_of(size, *random.integers(size, size=(2, random.integers(4 * size))))
    blocks = random.normal(size=(len(pattern.column), 4))
    blocks[pattern.diagonal] += [8, 0, 0, 8]
    return random, pattern, blocks


@pytest.mark.parametrize(("seed", "size"), list(enumerate([1, 2, 5, 30, 30, 90, 200])))
def test_the_factors_solve_a_bordered_system(seed, size):
    random, pattern, blocks = random_system(seed, size)
    border, inner = 2 * size + np.arange(4), random.integers(2 * size, size=(3, 4))
    added = Entries.joined(
        [
            Entries.of(*ends, random.normal(size=4))
            for ends in ((border, inner[0]), (inner[1], border), inner[1:], (border, border))
        ]
    )
    system, right = BlockSystem(pattern), random.normal(size=(size + 2, 2))
    for _ in range(2):
        system.factorise(blocks, added, 2)
        assert system.pivoted is None
        expected = np.linalg.solve(dense(pattern, blocks, added, size + 2), right.ravel())
        assert system.solve(right).ravel() == pytest.approx(expected)


def test_a_zero_pivot_falls_back_on_pivoting():
    pattern = pattern_of(2, np.array([0]), np.array([1]))
    blocks = np.zeros((4, 4))
    blocks[pattern.forward], blocks[pattern.backward] = [2, 0, 0, 2], [4, 0, 0, 4]
    system = BlockSystem(pattern)
    system.factorise(blocks)
    assert system.solve(np.array([[2.0, 4], [12, 16]])).tolist() == [[3, 4], [1, 2]]
    with pytest.raises(SingularError):
        system.factorise(0 * blocks)


@pytest.mark.parametrize("parents", ["random", "hub"])
def test_a_tree_is_ordered_without_fill(parents):
    children = np.arange(1, 2000)
    parent = np.random.default_rng(0).integers(children) * (parents == "random")
    elimination = minimum_degree(pattern_of(2000, children, parent))
    assert sorted(elimination.order) == list(range(2000))
    assert elimination.upper_count.sum() == 1999


def test_a_mesh_has_far_less_fill_than_a_band():
    index = np.arange(60 * 60).reshape(60, 60)
    first, second = np.append(index[1:], index[:, 1:]), np.append(index[:-1], index[:, :-1])
    assert minimum_degree(pattern_of(3600, first, second)).upper_count.sum() < 3600 * 60 / 3


@pytest.mark.parametrize("hub", [False, True])
@pytest.mark.parametrize("chosen", [False, True])
def test_the_fill_is_that_of_dense_elimination(hub, chosen):
    rng, size = np.random.default_rng(3), 200
    first, second = rng.integers(size, size=(2, 300))
    if hub:  # So many neighbours that the ordering leaves the vertex out.
        first, second = np.append(first, np.full(size, 7)), np.append(second, np.arange(size))
    pattern = pattern_of(size, first, second)
    elimination = minimum_degree(pattern) if chosen else eliminate(pattern, rng.permutation(size))
    fill, filled = fill_of(elimination), np.zeros((size, size), bool)
    filled[fill.position[first], fill.position[second]] = True
    filled |= filled.T
    for step in range(size):
        later = step + 1 + np.flatnonzero(filled[step, step + 1 :])
        filled[np.ix_(later, later)] = True
        earlier = np.flatnonzero(filled[step, :step])
        assert fill.upper_column[slice(*fill.upper_start[step : step + 2])].tolist() == later.tolist()
        assert fill.lower_column[slice(*fill.lower_start[step : step + 2])].tolist() == earlier.tolist()
        assert elimination.parent[step] == (later[0] if len(later) else -1)


def test_components_are_numbered_by_their_lowest_vertices():
    assert components(6, np.array([5, 4, 3]), np.array([1, 2, 5])).tolist() == [0, 1, 2, 1, 2, 1]


def test_voltages_in_rectangular_form_agree_with_numpy_to_rounding():
    va = np.concatenate([np.random.default_rng(1).uniform(-50, 50, 5000), np.arange(-16, 17) * np.pi / 4])
    voltage = np.empty(len(va), complex)
    to_rectangular(np.ones(len(va)), va, voltage)
    assert np.abs(voltage - np.exp(1j * va)).max() < 4e-16
    to_rectangular(np.ones(2), np.array([np.nan, np.inf]), voltage)
    assert np.isnan(voltage[:2]).all()
