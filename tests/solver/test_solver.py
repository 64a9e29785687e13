"""Loads, repeated solutions, failures and bad input."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import brentq

import pfkit
from pfkit.solver.grid import Grid
from pfkit.solver.start import unwind_angles
from pfkit.solver.state import State
from tests.solver.cases import add_plant, codes, grid, network, phasors, receiving_voltage


def feeder(**load):
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, **load)
    return net


@pytest.mark.parametrize("on", [False, True])
def test_the_three_parts_of_a_load_and_its_generation(on):
    parts = {"current_p_mw": 30, "current_q_mvar": 20, "admittance_p_mw": 25, "admittance_q_mvar": 15}
    net = feeder(
        p_mw=40, q_mvar=10, distributed_p_mw=12, distributed_q_mvar=5, distributed_in_service=on, **parts
    )

    def drawn(v):
        return (40 + 10j) - on * (12 + 5j) + (30 + 20j) * v + (25 + 15j) * v**2

    v = brentq(lambda v: receiving_voltage(drawn(v).real / 100, drawn(v).imag / 100, 0.1) - v, 0.8, 1)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(v)
    assert complex(solution.loads["p_mw"][0], solution.loads["q_mvar"][0]) == pytest.approx(drawn(v))


def test_a_load_falls_away_at_low_voltage_and_the_solution_warns():
    net = feeder(q_mvar=300)  # The line can bring 250 Mvar at most.
    net.settings.constant_power_above_pu = 0.7
    v = brentq(lambda v: 3 / 0.7 * np.sqrt(1 - (1 - v / 0.7) ** 2) - (1 - v) / 0.1, 0.3, 0.7)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(v)
    assert codes(solution) == {"low-voltage"}


def test_auto_leaves_a_stored_low_voltage_solution():
    net = feeder(q_mvar=90)  # V (1 - V) = 0.09 has the roots 0.1 and 0.9.
    net.buses.append(number=3, va_deg=1)
    net.lines.append(from_bus=1, to_bus=3, x_pu=0.1)
    net.buses.set(1, vm_pu=0.11)
    stored, auto = pfkit.solve(net, start="stored"), pfkit.solve(net)
    assert (stored.buses["vm_pu"][1], auto.buses["vm_pu"][1]) == pytest.approx((0.1, 0.9))
    assert (codes(stored), codes(auto)) == ({"low-voltage"}, {"restarted"})


@pytest.mark.parametrize(("stored", "root", "warned"), [(0.7, 0.72, True), (0.85, 0.82, False)])
def test_only_the_underside_of_the_nose_gets_a_warning(stored, root, warned):
    """Both 0.72 and 0.82 solve V (E - V) / X = Q with E = 1.54."""
    net = feeder(q_mvar=1000 * 0.72 * 0.82)
    net.generators.set(0, v_set_pu=1.54)
    net.buses.set(1, vm_pu=stored)
    solution = pfkit.solve(net, start="stored")
    assert solution.buses["vm_pu"][1] == pytest.approx(root)
    assert ["underside" in d.message for d in solution.diagnostics if d.code == "low-voltage"] == [
        True
    ] * warned


def test_a_case_with_no_solution_says_where_to_look():
    net = grid(4, (1, 2, 0.01), (2, 3, 0.3), (1, 4, 0.1))
    net.loads.append(bus=3, p_mw=150, q_mvar=80)
    add_plant(net, 3, q_max_mvar=10)
    with pytest.raises(pfkit.ConvergenceError) as raised:
        pfkit.solve(net)
    error = pickle.loads(pickle.dumps(raised.value))
    messages = {d.code: d.message for d in reversed(error.diagnostics)}
    assert messages["largest-mismatch"].startswith("bus 3 'B3'")
    assert "bus 3 'B3'" in messages["lowest-voltages"].split(",")[0]
    assert "bus 3 'B3' at its upper limit" in messages["sources-at-limits"]
    assert "after reactive limits acted" in messages["not-converged"]
    assert not error.solution.converged and error.solution.max_mismatch_mva > 1
    assert np.isfinite(error.solution.buses["vm_pu"]).all()


def test_results_ignore_later_edits_and_the_network_is_unchanged():
    net = network("case14")
    before = {name: table.rows() for name, table in net.tables.items()}
    wanted, late = pfkit.solve(net).tables, pfkit.solve(net)
    assert repr(before) == repr({name: table.rows() for name, table in net.tables.items()})
    net.loads["p_mw"] *= 2
    net.lines["x_pu"] *= 2
    net.buses["number"] += 100
    late.network.lines["rate1_mva"] = 1
    assert repr({k: v.rows() for k, v in late.tables.items()}) == repr(
        {k: v.rows() for k, v in wanted.items()}
    )


def test_a_solver_follows_every_edit():
    net = network("case118")
    solver = pfkit.Solver(net)
    last = solver.solve()
    for table, row, fields in [
        ("loads", 5, {"p_mw": 90}),
        ("generators", 4, {"v_set_pu": 1.0}),
        ("lines", 3, {"x_pu": 0.3}),
        ("lines", 20, {"in_service": False}),
        ("transformers", 0, {"w1_ratio_pu": 1.02}),
        ("buses", 9, {"kind": "load"}),
        ("shunts", 0, {"in_service": False}),
    ]:
        net.tables[table].set(row, **fields)
        solution = solver.solve()
        assert np.abs(phasors(solution.buses) - phasors(pfkit.solve(net).buses)).max() < 1e-8
        assert np.abs(phasors(solution.buses) - phasors(last.buses)).max() > 1e-5
        last = solution


def test_the_history_ends_at_the_reported_mismatch():
    solution = pfkit.solve(network("case118"), start="flat")
    history = solution.history
    assert (history["iteration"][0], history["iteration"][-1]) == (0, solution.iterations)
    assert (
        history["max_mismatch_mva"][0] > 100
        and history["max_mismatch_mva"][-1] == solution.max_mismatch_mva < 1e-6
    )


@pytest.mark.parametrize(
    ("table", "column", "value", "code"),
    [
        ("loads", "bus", 99, "unknown-bus"),
        ("lines", "to_bus", 99, "unknown-bus"),
        ("generators", "regulated_bus", 99, "unknown-bus"),
        ("loads", "p_mw", np.nan, "bad-value"),
        ("lines", "x_pu", np.inf, "bad-value"),
        ("transformers", "w1_ratio_pu", 0, "bad-value"),
        ("generators", "v_set_pu", 0, "bad-value"),
        ("generators", "q_max_mvar", np.nan, "bad-value"),
        ("buses", "number", 2, "bad-value"),
        ("buses", "kind", "slack", "bad-value"),
        ("buses", "va_deg", np.nan, "bad-value"),
        ("buses", "kind", "load", "no-swing-bus"),
    ],
)
def test_a_bad_network_is_refused(table, column, value, code):
    net = network("case14")
    net.tables[table][column][0] = value
    with pytest.raises(pfkit.PfkitError) as raised:
        pfkit.solve(net)
    assert raised.value.diagnostics[0].code == code


@pytest.mark.parametrize(
    "options",
    [
        {"controls": "lock"},
        {"controls": {"taps"}},
        {"controls": None},
        {"start": "cold"},
        {"tolerance": 0},
        {"method": "gs"},
        {"max_iterations": 0},
    ],
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(pfkit.PfkitError, match="bad-option"):
        pfkit.solve(feeder(), **options)


def test_an_empty_network_is_refused_and_one_bus_is_solved():
    with pytest.raises(pfkit.PfkitError, match="no-swing-bus"):
        pfkit.solve(pfkit.Network())
    net = grid(1)
    net.loads.append(bus=1, p_mw=7, q_mvar=3)
    tables = pfkit.solve(net).tables
    assert (tables["generators"]["p_mw"][0], tables["generators"]["q_mvar"][0]) == pytest.approx((7, 3))


def test_an_ordinary_solution_does_not_import_scipy_sparse():
    script = (
        "import sys, pfkit; from tests.solver.cases import network; "
        "pfkit.solve(network('case14'), start='flat').tables; sys.exit('scipy.sparse' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_failure_names_a_large_imbalance():
    with pytest.raises(pfkit.ConvergenceError, match="0 MW are scheduled for 900 MW of load"):
        pfkit.solve(feeder(p_mw=900))


def test_absent_devices_have_tables_with_columns():
    solution = pfkit.solve(feeder())
    assert all(table.columns for table in solution.tables.values())
    assert solution.converters["p_mw"].sum() == 0


def test_whole_turns_across_a_branch_are_taken_out():
    net = grid(4, (1, 2, 0.1), (3, 2, 0.1), (3, 4, 0.1))
    state = State(net, Grid(net), frozenset(), 1e-8)
    angles = np.array([0, 0.1, 0.2, 0.3])
    state.va[:] = angles + 2 * np.pi * np.array([0, 1, -1, -1])
    unwind_angles(state)
    assert state.va == pytest.approx(angles)


def test_a_solver_forgets_an_error_that_is_mended():
    net = feeder(p_mw=10)
    solver = pfkit.Solver(net)
    net.loads["bus"] = 9
    with pytest.raises(pfkit.PfkitError, match="there is no bus 9"):
        solver.solve()
    net.loads["bus"] = 2
    assert not solver.solve().diagnostics
