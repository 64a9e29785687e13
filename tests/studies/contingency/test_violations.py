import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pfkit
from tests.solver.cases import codes, grid, network, receiving_voltage
from tests.solver.test_random_networks import controls_of, random_network
from tests.studies.contingency.cases import each_of, rated, without


def test_violations_are_those_of_single_solutions_and_are_ranked():
    net = rated("case57")
    net.buses["v_min_pu"] = 0.93
    outages = each_of(net, "lines", "transformers")[::2]
    results = pfkit.contingencies(net, outages, controls="none", max_violations=100)
    assert not len(results.base.overloads) + len(results.base.voltage_violations)
    overloads, voltages = {}, {}
    for case in np.flatnonzero(results.summary["status"] != "diverged"):
        solution = pfkit.solve(without(net, *outages[case]), controls="none")
        overloads |= {(case, r["table"], r["row"]): r["loading_percent"] for r in solution.overloads.rows()}
        voltages |= {
            (case, r["number"], r["limit_pu"]): r["vm_pu"] for r in solution.voltage_violations.rows()
        }
    assert len(overloads) > 20 and len(voltages) > 20
    found = {(r["case"], r["table"], r["row"]): r["loading_percent"] for r in results.overloads.rows()}
    assert found == pytest.approx(overloads)
    found = {(r["case"], r["number"], r["limit_pu"]): r["vm_pu"] for r in results.voltage_violations.rows()}
    assert found == pytest.approx(voltages)
    assert (np.diff(results.overloads["loading_percent"]) <= 0).all()
    assert (
        np.diff(abs(results.voltage_violations["vm_pu"] - results.voltage_violations["limit_pu"])) <= 0
    ).all()

    few = pfkit.contingencies(net, outages, controls="none", max_violations=1)
    assert few.summary["overloads"].sum() == len(overloads)
    worst = np.sort(np.unique(results.overloads["case"], return_index=True)[1])
    assert few.overloads.rows() == results.overloads[worst].rows()


def two_feeders():
    net = grid(3, (1, 2, 0.01), (1, 2, 0.01), (1, 3, 0.01), (1, 3, 0.01))
    net.loads.append(bus=2, p_mw=60)
    net.loads.append(bus=3, p_mw=60)
    net.lines["rate1_mva"], net.lines["rate2_mva"] = [20, 20, 100, 100], [80, 80, 50, 50]
    return net


def test_a_violation_of_the_base_case_counts_only_if_it_gets_worse():
    results = pfkit.contingencies(two_feeders())
    assert results.summary["overloads"].tolist() == [1, 1, 0, 0]
    assert results.summary["max_loading_percent"] == pytest.approx([300, 300, 150, 150], rel=1e-3)
    assert results.overloads["base_loading_percent"] == pytest.approx([150, 150], rel=1e-3)
    assert results.base_overloads["row"].tolist() == [0, 1]
    assert results.base_overloads["loading_percent"] == pytest.approx([150, 150], rel=1e-3)


def test_rating_sets_and_emergency_voltages():
    net = two_feeders()
    net.lines["x_pu"] = 0.3
    net.buses["v_min_pu"], net.buses["emergency_v_min_pu"] = 0.99, 0.9
    normal = pfkit.contingencies(net)
    assert normal.summary["voltage_violations"].tolist() == [1] * 4
    emergency = pfkit.contingencies(net, rating=2, emergency_voltages=True)
    assert emergency.summary["overloads"].tolist() == [0, 0, 1, 1]
    assert not emergency.summary["voltage_violations"].any()
    assert not len(emergency.base_overloads) + len(emergency.diagnostics)
    net.buses["v_min_pu"] = 0.999
    in_base = pfkit.contingencies(net).base_voltage_violations
    assert in_base["vm_pu"] == pytest.approx([receiving_voltage(0.6, 0, 0.15)] * 2)


def test_what_has_no_rating_is_reported():
    net = two_feeders()
    results = pfkit.contingencies(net, rating=3)
    assert np.isnan(results.summary["max_loading_percent"]).all()
    assert [(d.code, d.count) for d in results.diagnostics] == [("missing-data", 4)]
    net.lines["rate1_mva"] = 0.0
    assert codes(pfkit.contingencies(net)) == {"no-ratings"}


def test_memory_does_not_grow_with_outages_times_buses():
    net = network("case1354pegase")

    def peak(count):
        tracemalloc.start()
        with ThreadPoolExecutor(1) as thread:
            pfkit.contingencies(net, [("lines", 500)] * count, controls="none", executor=thread)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    pfkit.contingencies(net, ("lines", 500), controls="none")  # The kernels are loaded.
    assert (peak(900) - peak(400)) / 500 < 2000  # Bytes an outage. Its voltages alone take 21,664.


def test_an_outage_that_leaves_a_very_high_voltage_gets_a_remark():
    """A capacitor B behind a reactance X stands at 1 / (1 - X B): 1.14 pu with both lines, 1.33 with one."""
    net = pfkit.Network(base_mva=100)
    net.buses.append(number=[1, 2], base_kv=230, kind=["swing", "load"])
    net.generators.append(bus=1)
    net.shunts.append(bus=2, b_mvar=100)
    net.lines.append(from_bus=1, to_bus=2, circuit=["1", "2"], x_pu=0.25)
    row = pfkit.contingencies(net).summary.row(0)
    assert row["max_vm_pu"] == pytest.approx(4 / 3)
    assert "1.333 pu" in row["remark"]


@pytest.mark.parametrize("shift_deg", [0, 60])
def test_an_outage_that_leaves_a_very_large_angle_gets_a_remark(shift_deg):
    """Bus 3 is fed through bus 2, with sin(angle) = P X on each step. The weak direct path spans both."""
    net = pfkit.Network(base_mva=100)
    net.buses.append(number=[1, 2, 3], base_kv=230, kind=["swing", "generator", "generator"])
    net.generators.append(bus=[1, 2, 3], p_mw=0)
    net.loads.append(bus=3, p_mw=100)
    net.lines.append(from_bus=[1, 2, 1], to_bus=[2, 3, 3], x_pu=[0.72, 0.72, 30])
    net.transformers.append(from_bus=1, to_bus=3, circuit="T", x_pu=1e4, w1_angle_deg=shift_deg)
    results = pfkit.contingencies(net, ["line 1 3 1"], controls="none")
    assert not any(each.code == "large-angle" for each in results.base.diagnostics)
    across_deg = 2 * np.degrees(np.arcsin(0.72)) - shift_deg
    assert ("degrees across" in results.summary["remark"][0]) == (across_deg > 90)


def test_an_overloaded_winding_does_not_hide_a_new_overload_of_another():
    """Winding 2 always carries 150% of its rating. Without the line, winding 3 carries 120%."""
    net = grid(3, (1, 3, 0.01))
    windings = {"x_pu": 0.02, "x23_pu": 0.04, "x31_pu": 0.02, "w2_rate1_mva": 20, "w3_rate1_mva": 25}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, **windings)
    for bus in (2, 3):
        net.loads.append(bus=bus, p_mw=30)
    results = pfkit.contingencies(net, ["line 1 3", "increase load 3 by 1 mw"])
    assert results.summary["overloads"].tolist() == [1, 0]
    assert results.overloads["loading_percent"] == pytest.approx([150])


@pytest.mark.parametrize("seed", [3, 9])
def test_the_base_values_are_those_of_the_base_solution_where_taps_move_on(seed):
    net, controls = random_network(seed), controls_of(seed)
    net.buses["v_min_pu"] = 2.0  # Every bus is then listed.
    base = pfkit.solve(net, controls=controls)
    again = pfkit.solve(base.network, controls=controls)
    assert np.nanmax(np.abs(again.buses["vm_pu"] - base.buses["vm_pu"])) > 1e-3
    results = pickle.loads(pickle.dumps(pfkit.contingencies(net, [], controls=controls)))
    listed = results.base_voltage_violations
    assert len(listed) > 1
    assert listed["vm_pu"] == pytest.approx(base.buses["vm_pu"][listed["row"]])
