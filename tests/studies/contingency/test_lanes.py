"""Each control and device that the lanes take must give what ``pfkit.solve`` gives."""

import numpy as np
import pytest

import pfkit
from tests.solver.cases import add_plant, codes, grid
from tests.solver.devices.cases import add_two_terminal
from tests.solver.test_random_networks import random_network
from tests.studies.contingency.cases import EVERYTHING, assert_equals_solve, compare, each_of, rated, ring

SLACK = "locked,distributed_slack"


def compare_with_remarks(net, controls, every=1):
    """Compare all single outages, and check that the solver has no new warning for those in the lanes."""
    results = compare(net, each_of(net, "lines", "transformers", "generators")[::every], controls)
    known = codes(results) | {"dead-island", "swing-beyond-limits"}
    for case in np.flatnonzero(results.summary["fast"]).tolist():
        assert {d.code for d in results.solve(case).diagnostics if d.severity == "warning"} <= known
    return results


def moved(results, case):
    events = results.solve(case).events
    return "moved" in events["action"][events["control"] != "distributed_slack"]


def test_a_hundred_plants_reach_their_limits_in_one_outage():
    count = 100
    net = grid(count + 2, (1, 2, 0.02), (1, 2, 0.02), *((2, 3 + k, 0.1) for k in range(count)))
    net.loads.append(bus=2, p_mw=400, q_mvar=50)
    for k in range(count):
        add_plant(net, 3 + k, p_mw=0, v_set_pu=1.0, q_min_mvar=-1, q_max_mvar=0.58 + k / 2000)
    results = compare(net, [[("lines", 0)]], "locked")
    assert results.summary["fast"].all()
    assert (results.base.generators["at_limit"] == "").all()
    assert (results.solve(0).generators["at_limit"] != "").sum() == count


@pytest.mark.parametrize("name", ["case30", "case39"])
def test_distributed_slack(name):
    net = rated(name)
    net.generators["p_max_mw"][2] = net.generators["p_mw"][2] + 0.5  # Most outages take it to this limit.
    net.generators.set(3, dispatch="down")
    results = compare_with_remarks(net, SLACK)
    assert results.summary["fast"].mean() > 0.75
    assert results.summary["fast"][-3:].any()  # Generators.


def test_distributed_slack_in_two_islands_of_which_one_runs_out_of_reserve():
    net = grid(6, (1, 2, 0.1), (1, 2, 0.1), (2, 3, 0.1), (4, 5, 0.1), (4, 5, 0.1), (5, 6, 0.1))
    net.lines["r_pu"] = 0.02
    net.buses.set(3, kind="swing")
    net.generators.append(bus=4)
    for bus in (3, 6):
        add_plant(net, bus, p_mw=30)
        net.loads.append(bus=bus - 1, p_mw=60)
    net.generators["p_mw"], net.generators["p_max_mw"] = 30, [100, 40, 100, 40]
    assert compare_with_remarks(net, SLACK).summary["fast"].sum() == 8


def test_scenarios_with_distributed_slack_and_a_watched_tie():
    net, random = tied_ring(), np.random.default_rng(2)
    net.generators["p_max_mw"] = (
        1.1 * np.maximum(net.generators["p_mw"], 10) + np.eye(len(net.generators))[0] * 200
    )
    loads = net.loads["p_mw"] * random.uniform(0.9, 1.1, (10, len(net.loads)))
    outputs = net.generators["p_mw"] * random.uniform(0.8, 1.1, (10, len(net.generators)))
    watch = EVERYTHING | {"switches": slice(None)}
    results = pfkit.scenarios(
        net, loads={"p_mw": loads}, generators={"p_mw": outputs}, controls=SLACK, watch=watch
    )
    assert results.summary["fast"].all()
    for case in range(10):
        changed = results.base.network.copy()
        changed.loads["p_mw"], changed.generators["p_mw"] = loads[case], outputs[case]
        assert_equals_solve(results, case, changed, SLACK)


def tied_ring():
    """Buses 5, 10 and 11 are tied in a loop, with a plant, a load and a shunt among them."""
    net = ring()
    for bus in (10, 11):
        net.buses.append(number=bus, base_kv=net.buses["base_kv"][0])
    for first, second in ((5, 10), (10, 11), (11, 5), (1, 12)):
        net.switches.append(from_bus=first, to_bus=second, x_pu=0.0, rate1_mva=20)
    net.buses.append(number=12, base_kv=net.buses["base_kv"][0])
    net.lines.set(3, to_bus=10)
    net.lines.set(0, from_bus=12)
    add_plant(net, 11, p_mw=8, v_set_pu=0.99, q_min_mvar=-15, q_max_mvar=15)
    net.loads.append(bus=10, p_mw=12, q_mvar=3, current_q_mvar=2, admittance_p_mw=1)
    net.shunts.append(bus=11, b_mvar=4.0)
    return net


@pytest.mark.parametrize("controls", ["none", "locked", SLACK])
def test_flows_in_ties(controls):
    net = tied_ring()
    net.generators["p_max_mw"] = 300
    net.settings.line_ratings_are_currents = controls == "locked"
    outages = each_of(net, "lines", "generators")
    results = pfkit.contingencies(net, outages, controls=controls, watch={"switches": slice(None)})
    assert results.summary["fast"].sum() >= 10
    for case in np.flatnonzero(results.summary["fast"]).tolist():
        for column, values in results.watched["switches"].items():
            assert values[case] == pytest.approx(results.solve(case).switches[column], abs=1e-4)


def add_dc_line(net):
    taps = {
        "tap_min_pu": 0.7,
        "tap_max_pu": 1.3,
        "tap_step_pu": 0.0125,
        "angle_min_deg": 14,
        "angle_max_deg": 20,
    }
    add_two_terminal(net, (2, 28), rectifier={"p_set_mw": 20.0} | taps, inverter=taps)


def add_vsc_line(net):
    ends = {
        "from_bus": 4,
        "to_bus": 21,
        "from_p_set_mw": -15.0,
        "to_dc_control": "voltage",
        "to_dc_set_kv": 50.0,
    }
    regulating = {"to_ac_control": "voltage", "to_v_set_pu": 1.0, "to_q_min_mvar": -30, "to_q_max_mvar": 30}
    net.vsc_lines.append(name="V", r_ohm=2.0, to_rating_mva=22.0, **ends, **regulating)


def add_upfc(net):
    orders = {"p_set_mw": 5.0, "q_set_mvar": 1.0, "v_set_pu": 0.98, "shunt_max_mva": 20.0}
    net.facts.append(name="U", from_bus=4, to_bus=15, series_mode="flow", **orders)


def add_series_impedance(net):
    net.facts.append(
        name="X",
        from_bus=4,
        to_bus=15,
        series_mode="impedance",
        series_x_pu=0.3,
        series_max_mva=6.0,
        shunt_max_mva=0.0,
    )


def add_statcom(net):
    net.facts.append(name="S", from_bus=19, v_set_pu=0.99, shunt_max_mva=14.0)


def add_motor(net):
    circuit = {"ra_pu": 0.02, "xa_pu": 0.1, "xm_pu": 3.0, "r1_pu": 0.02, "x1_pu": 0.1}
    net.induction_machines.append(bus=19, p_set_mw=4.0, base_mva=6.0, design=0, **circuit)


@pytest.mark.parametrize(
    "add", [add_dc_line, add_vsc_line, add_upfc, add_series_impedance, add_statcom, add_motor]
)
def test_devices(add):
    net = rated("case30")
    add(net)
    results = compare_with_remarks(net, "locked,dc_taps")
    assert results.summary["fast"].mean() > 0.3
    assert "one-at-a-time" not in codes(results)


def add_voltage_tap(net, vm):
    band = {"w1_v_min_pu": vm[8] - 0.01, "w1_v_max_pu": vm[8] + 0.01, "w1_regulated_bus": 9}
    net.transformers.set(1, w1_control="voltage", w1_ratio_step_pu=0.00625, **band)


def add_compensated_tap(net, vm):
    add_voltage_tap(net, vm)
    net.transformers.set(1, w1_compensation_x_pu=0.02)


def add_phase_shifter(net, _):
    band = {"w1_flow_min_mva": 10.0, "w1_flow_max_mva": 20.0, "w1_angle_min_deg": -20, "w1_angle_max_deg": 20}
    net.transformers.append(from_bus=1, to_bus=4, x_pu=0.3, w1_control="mw", w1_angle_step_deg=0.5, **band)


def add_bank(net, vm):
    band = {"band_min_pu": vm[3] - 0.01, "band_max_pu": vm[3] + 0.01}
    net.switched_shunts.append(bus=4, mode="discrete", block1_steps=6, block1_step_mvar=5.0, **band)


def add_follower(net, _):
    band = {"band_min_pu": 0.6, "band_max_pu": 0.6}  # No step meets it.
    net.switched_shunts.append(
        bus=3, mode="plant", regulated_bus=7, block1_steps=6, block1_step_mvar=12.0, **band
    )


@pytest.mark.parametrize(
    "add", [add_voltage_tap, add_compensated_tap, add_phase_shifter, add_bank, add_follower]
)
def test_only_the_outages_that_move_a_tap_or_shunt_leave_the_lanes(add):
    net = ring()
    net.transformers.set(0, in_service=False)
    net.transformers.append(from_bus=4, to_bus=9, x_pu=0.1)
    add(net, pfkit.solve(net, controls="locked").buses["vm_pu"])
    results = compare_with_remarks(net, "locked,voltage_taps,phase_shifters,switched_shunts")
    fast = results.summary["fast"]
    moves = np.array([moved(results, case) for case in range(len(fast))])
    assert moves.any()
    assert not (fast & moves).any()
    assert fast[~moves].mean() >= 0.5


@pytest.mark.parametrize("controls", ["q_limits", "q_limits,distributed_slack"])
def test_random_networks_with_remote_plants_bands_and_continuous_shunts(controls):
    controls += ",remote_voltage,voltage_band,continuous_shunts"
    fast = [
        compare_with_remarks(random_network(seed), controls, every=2).summary["fast"] for seed in range(6)
    ]
    assert np.concatenate(fast).mean() > 0.6


def test_droop_keeps_every_case_out_of_the_lanes():
    net = ring()
    net.voltage_droops.append(name="D", regulated_bus=5, q_max_mvar=10, q_min_mvar=-10)
    net.generators["droop"][-2:] = "D"
    assert "one-at-a-time" in codes(compare(net, [[("lines", 0)]], "locked"))
