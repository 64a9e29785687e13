import pickle

import numpy as np
import pytest

import pfkit
from tests.solver.cases import add_plant, grid, receiving_voltage
from tests.studies.contingency.cases import EVERYTHING, assert_equals_solve, rated, ring


def compare(net, controls, **arrays):
    results = pfkit.scenarios(net, controls=controls, watch=EVERYTHING, **arrays)
    for case in range(len(results.summary)):
        changed = results.base.network.copy()
        for table, columns in arrays.items():
            for column, values in columns.items():
                changed.tables[table][column] = values[case]
        assert_equals_solve(results, case, changed, controls)
    return results.summary


def around(values, count=11, spread=0.1):
    return values * np.random.default_rng(0).normal(1, spread, (count, len(values)))


@pytest.mark.parametrize("controls", ["none", "locked"])
@pytest.mark.parametrize("make", [ring, lambda: rated("case118")])
def test_random_injections(make, controls):
    net = make()
    net.loads.set(1, in_service=False)
    net.generators.set(3, in_service=False)
    loads = {column: around(net.loads[column]) for column in ("p_mw", "q_mvar")}
    assert compare(net, controls, loads=loads, generators={"p_mw": around(net.generators["p_mw"])})[
        "fast"
    ].all()


def test_a_machine_at_a_fixed_power_factor_follows_its_output():
    net = ring()
    net.generators.append(bus=4, p_mw=20, wind_mode="power_factor", power_factor=0.9)
    assert compare(net, "locked", generators={"p_mw": around(net.generators["p_mw"], 3, 0.3)})["fast"].all()


def test_another_column_leaves_the_lanes():
    net = ring()
    assert not compare(net, "none", loads={"current_p_mw": around(net.loads["current_p_mw"], 2)})[
        "fast"
    ].any()


def test_a_nose_curve():
    net = grid(2, (1, 2, 0.2))
    net.loads.append(bus=2, p_mw=10)
    p_mw = np.array([0, 100, 200, 249, 251])
    summary = pfkit.scenarios(net, loads={"p_mw": p_mw[:, None]}).summary
    assert summary["status"].tolist() == ["solved"] * 4 + ["diverged"]
    assert summary["min_vm_pu"][:4] == pytest.approx(receiving_voltage(p_mw[:4] / 100, 0, 0.2))


def test_a_plant_that_is_tied_to_the_swing_bus_is_no_part_of_its_output():
    net = grid(3, (1, 2, 0.1), (1, 2, 0.1))  # They have no losses.
    net.switches.append(from_bus=1, to_bus=3, x_pu=0.0)
    add_plant(net, 3, p_mw=30, v_set_pu=1.0)
    net.loads.append(bus=2, p_mw=100)
    summary = pfkit.scenarios(net, generators={"p_mw": [[5, 40]]}).summary
    assert summary["fast"].all()
    assert summary["swing_mw"] == pytest.approx([60])
    summary = pfkit.contingencies(net, [("lines", 0), "load 2"]).summary
    assert summary["swing_mw"] == pytest.approx([70, -30])


def test_results_outlive_the_callers_array_and_a_pickle():
    net, p_mw = grid(2, (1, 2, 0.2)), np.array([[100.0]])
    net.loads.append(bus=2, p_mw=10)
    results = pfkit.scenarios(net, loads={"p_mw": p_mw})
    p_mw[:] = 200
    solution = pickle.loads(pickle.dumps(results)).solve(0)
    assert solution.buses["vm_pu"][1] == pytest.approx(receiving_voltage(1, 0, 0.2))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({}, "none is given"),
        ({"loads": {"p": np.ones((2, 5))}}, "did you mean 'p_mw'"),
        ({"loads": {"p_mw": np.ones(5)}}, r"its shape is \(5,\)"),
        ({"loads": {"p_mw": np.ones((2, 5)) * 1j}}, "real numbers"),
        ({"loads": {"p_mw": np.ones((2, 5)), "q_mvar": np.ones((3, 5))}}, "2 and 3 rows"),
        ({"loads": {"p_mw": [[1, 1, np.nan, 1, 1]]}}, "nan in scenario 0, for row 2"),
        ({"loads": np.ones((2, 5))}, "must be a mapping"),
    ],
)
def test_faults(arrays, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.scenarios(ring(), **arrays)
