"""The load and generation that a case cuts off."""

import pytest

import pfkit
from tests.solver.cases import add_plant, grid


def feeder():
    """Bus 3 is at the end of a feeder. It has 50 MW of load in service, and a plant that holds 1.05 pu."""
    net = grid(3, (1, 2, 0.05), (2, 3, 0.05))
    net.base_mva = 250.0
    net.loads.append(bus=3, p_mw=50)
    net.loads.append(bus=3, id="2", admittance_p_mw=20, in_service=False)
    add_plant(net, 3, p_mw=30, v_set_pu=1.05)
    add_plant(net, 2, p_mw=0, v_set_pu=1.05)
    return net


@pytest.mark.parametrize(
    ("outage", "load_mw", "generation_mw"),
    [
        ("bus 3", 50, 30),
        ("bus 3; move 100 percent load from 3 to 2", 0, 30),
        ("line 2 3; move 20 mw load from 3 to 2", 30, 30),
        ("line 1 2; move 20 mw load from 3 to 2", 50, 30),
        ("line 2 3; increase load 3 by 10 percent", 55, 30),
        ("line 2 3; move 10 mw generation from 3 to 2", 50, 20),
        ("line 2 3; close load 3 2", 50 + 20 * 1.05**2, 30),
        ("line 2 3; load 3 1; generator 3", 50, 30),
    ],
)
def test_what_is_cut_off_counts_after_the_changes(outage, load_mw, generation_mw):
    row = pfkit.contingencies(feeder(), outage).summary.row(0)
    assert (row["dead_load_mw"], row["dead_generation_mw"]) == pytest.approx((load_mw, generation_mw))


def test_the_fast_path_counts_each_case_by_its_own_changes():
    outages = ["line 2 3; set load 3 to 10 mw", "line 2 3", "line 2 3; set generation 3 to 5 mw"]
    summary = pfkit.contingencies(feeder(), outages).summary
    assert summary["fast"].all()
    assert summary["dead_load_mw"] == pytest.approx([10, 50, 50])
    assert summary["dead_generation_mw"] == pytest.approx([30, 30, 5])


def test_an_induction_motor_is_lost_load():
    net, circuit = feeder(), {"ra_pu": 0.02, "xa_pu": 0.1, "xm_pu": 3.0, "r1_pu": 0.02, "x1_pu": 0.1}
    net.induction_machines.append(bus=3, p_set_mw=4.0, base_mva=6.0, design=0, **circuit)
    results = pfkit.contingencies(net, "line 2 3")
    assert results.base.buses["load_mw"][2] > 54
    assert results.summary["dead_load_mw"] == pytest.approx([results.base.buses["load_mw"][2]])
