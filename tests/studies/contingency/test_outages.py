"""Every outage must give what one solution of the changed network gives."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import pfkit
from tests.solver.cases import codes, grid, is_transformer, network, pypower_case, receiving_voltage
from tests.studies.contingency.cases import compare, each_of, rated, ring, without


@pytest.mark.parametrize(("name", "controls"), [("case30", "none"), ("case39", "locked")])
def test_every_branch_and_generator(name, controls):
    net = rated(name)
    summary = compare(net, each_of(net, "lines", "transformers", "generators"), controls).summary
    assert summary["fast"].mean() > 0.7
    assert (summary["fast"] & (summary["status"] == "islanded")).any()


def test_phase_shifters_and_a_negative_reactance():
    net = rated("case300")
    net.transformers["w1_angle_deg"][::20] = 2.0
    outages = [*each_of(net, "transformers")[::20], [("lines", int(net.lines["x_pu"].argmin()))]]
    assert compare(net, outages, "none").summary["fast"].sum() > 4


def test_limits_bind_and_release_in_the_lanes():
    net = rated("case118")
    results = compare(net, each_of(net, "lines")[::5], "locked")
    at_limit = results.base.generators["at_limit"]
    after = np.array(
        [results.solve(int(k)).generators["at_limit"] for k in np.flatnonzero(results.summary["fast"])]
    )
    assert ((after != "") & (at_limit == "")).any()
    assert ((after == "") & (at_limit != "")).any()


@pytest.mark.parametrize("controls", ["none", "locked", {"remote_voltage"}])
@pytest.mark.parametrize("by_current", [False, True])
def test_remote_regulation_three_windings_and_voltage_dependent_loads(controls, by_current):
    net = ring()
    net.settings.line_ratings_are_currents = net.settings.transformer_ratings_are_currents = by_current
    summary = compare(net, each_of(net, "lines", "transformers", "generators"), controls).summary
    assert summary["fast"].sum() >= 9
    assert summary["fast"][summary.find("transformer 2 4 9 '1'")]


def test_a_continuous_shunt():
    net = ring()
    shunt = {"band_min_pu": 0.985, "band_max_pu": 0.99, "block1_steps": 1, "block1_step_mvar": 25.0}
    net.switched_shunts.append(bus=4, mode="continuous", **shunt)
    controls = {"q_limits", "remote_voltage", "continuous_shunts"}
    results = compare(net, each_of(net, "lines", "generators"), controls)
    settings = [
        results.solve(int(k)).switched_shunts["b_mvar"][0] for k in np.flatnonzero(results.summary["fast"])
    ]
    assert max(settings) == pytest.approx(25)
    assert min(settings) < 24


def test_multiple_outages():
    net, random = rated("case30"), np.random.default_rng(1)
    singles = each_of(net, "lines") + each_of(net, "generators")[1:]
    outages = [[singles[k][0] for k in random.choice(len(singles), 4, replace=False)] for _ in range(30)]
    summary = compare(net, outages, "none").summary
    assert summary["fast"].sum() > 24
    assert (summary["status"] == "islanded").any()


def test_two_circuits_and_an_island_with_its_own_swing_bus():
    net = grid(4, (1, 2, 0.1), (1, 2, 0.2), (2, 3, 0.1), (3, 4, 0.1))
    net.buses.set(3, kind="swing")
    net.generators.append(bus=4)
    net.loads.append(bus=2, p_mw=50, q_mvar=20)
    outages = [[("lines", 2)], [("lines", 0), ("lines", 2)], [("lines", 0), ("lines", 1), ("lines", 2)]]
    results = compare(net, outages, "none")
    assert results.summary["fast"].all()
    expected = [receiving_voltage(0.5, 0.2, 0.2 / 3), receiving_voltage(0.5, 0.2, 0.2), np.nan]
    assert results.watched["buses"]["vm_pu"][:, 1] == pytest.approx(expected, nan_ok=True)


def test_against_pypower():
    case = pypower_case("case57")
    results = pfkit.contingencies(
        network("case57"), [("lines", 7)], controls="none", watch={"buses": slice(None)}
    )
    case["branch"][np.flatnonzero(~is_transformer(case))[7], 10] = 0
    solved, _ = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert results.summary["fast"][0]
    assert results.watched["buses"]["vm_pu"][0] == pytest.approx(solved["bus"][:, 7], abs=1e-7)


def test_divergence_is_a_result():
    net = grid(2, (1, 2, 0.4), (1, 2, 0.4))
    net.loads.append(bus=2, p_mw=150)  # One circuit can carry 125 MW.
    results = pfkit.contingencies(net)
    assert results.summary["status"].tolist() == ["diverged"] * 2
    assert np.isnan(results.summary["min_vm_pu"]).all()
    with pytest.raises(pfkit.ConvergenceError):
        results.solve(0)
    with pytest.raises(pfkit.ConvergenceError):
        pfkit.contingencies(without(net, ("lines", 0)))


def test_loads_below_their_knee_leave_the_lanes():
    net = grid(2, (1, 2, 0.3), (1, 2, 0.3))
    net.loads.append(bus=2, p_mw=100, q_mvar=20)
    net.settings.constant_power_above_pu = 0.9
    assert not compare(net, each_of(net, "lines"), "none").summary["fast"].any()


def test_ties_and_other_equipment_leave_the_lanes():
    net = ring()
    net.switches.append(from_bus=2, to_bus=5, x_pu=0.0)
    outages = [[("switches", 0)], [("loads", 1)], [("generators", 0)], [("lines", 1)]]
    results = compare(net, outages, "locked")
    assert results.summary["fast"].tolist() == [False, False, False, True]
    assert "has no generator" in results.summary["remark"][2]
    assert "one-at-a-time" not in codes(results)


def test_a_rated_tie_is_monitored():
    net = ring()
    net.switches.append(from_bus=2, to_bus=5, x_pu=0.0, rate1_mva=20)
    results = compare(net, [[("lines", 4)]], "none")
    found = results.overloads.row(results.overloads.find(table="switches"))
    assert found["loading_percent"] == pytest.approx(results.solve(0).switches["loading_percent"][0])
    assert results.summary["fast"].all()


def test_taps_act_when_the_controls_say_so():
    net = ring()
    band = {"w1_v_min_pu": 0.975, "w1_v_max_pu": 0.976, "w1_regulated_bus": 9, "w1_control": "voltage"}
    net.transformers.set(0, in_service=False)
    net.transformers.append(from_bus=4, to_bus=9, x_pu=0.1, **band)
    outages = each_of(net, "lines")[:4]
    moving, locked = compare(net, outages, {"voltage_taps"}), compare(net, outages, "none")
    assert any("voltage_taps" in moving.solve(case).events["control"] for case in range(4))
    assert not moving.summary["fast"].any()
    assert locked.summary["fast"].all()


def test_devices_and_node_breaker_substations():
    net = pfkit.read("corpus/raw/every_record_v36.raw")
    results = compare(net, each_of(net, "lines", "transformers", "switches", "node_switches")[::2], "file")
    assert not results.summary["fast"].any()


def behind_a_breaker(bus, equipment):
    """Two circuits feed a load at bus 2. The load, or the swing unit, has a node of its own."""
    net = grid(2, (1, 2, 0.1), (1, 2, 0.1))
    net.lines["circuit"] = ["1", "2"]
    net.loads.append(bus=2, p_mw=50)
    for node in (1, 2):
        net.nodes.append(substation=9, node=node, bus=bus)
    net.node_switches.append(substation=9, from_node=1, to_node=2)
    net.terminals.append(substation=9, node=2, bus=bus, equipment=equipment)
    for circuit in "12":
        net.terminals.append(substation=9, node=1, bus=bus, id=circuit, second_bus=3 - bus)
    return net


def test_a_load_that_is_cut_off_from_a_live_bus():
    summary = pfkit.contingencies(behind_a_breaker(2, "load"), "node_switches").summary.row(0)
    assert (summary["status"], summary["dead_buses"], summary["dead_load_mw"]) == ("islanded", 0, 50)


def test_a_blackout_leaves_only_the_voltage_of_the_generator_s_own_section():
    summary = pfkit.contingencies(behind_a_breaker(1, "generator"), "node_switches").summary.row(0)
    assert (summary["status"], summary["dead_buses"], summary["dead_load_mw"]) == ("islanded", 2, 50)
    assert (summary["min_vm_pu"], summary["max_vm_pu"]) == (1.0, 1.0)


def test_a_warning_on_the_base_case_is_no_remark_on_an_outage():
    net = without(ring(), ("generators", 0))
    results = pfkit.contingencies(net, "load 3")
    assert "bare-swing" in codes(results)
    assert results.summary["remark"].tolist() == [""]


def test_the_network_is_left_unchanged():
    net = ring()
    pfkit.contingencies(net, ["branches", "generators", "loads"])
    assert not len(pfkit.diff(net, ring()))
