"""What the log says of continuous var sources."""

import pfkit
from tests.solver.cases import add_plant, grid


def test_a_source_that_starts_at_its_limit_leaves_an_event():
    net = grid(2, (1, 2, 0.1))
    add_plant(net, 2)
    band = {"band_min_pu": 1.03, "band_max_pu": 1.03}
    net.switched_shunts.append(bus=2, mode="continuous", block1_steps=1, block1_step_mvar=50, **band)
    solution = pfkit.solve(net)
    assert solution.events[["control", "action", "after"]].rows() == [
        {"control": "continuous_shunts", "action": "at_max", "after": 50}
    ]


def test_a_reactor_that_is_already_off_says_that_it_cannot_reach_its_band():
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=30)
    band = {"band_min_pu": 0.99, "band_max_pu": 1.01}
    net.switched_shunts.append(bus=2, mode="continuous", block1_steps=1, block1_step_mvar=-50, **band)
    assert pfkit.solve(net).events["action"].tolist() == ["at_max"]


def test_a_band_source_that_returns_to_its_stored_output_is_at_no_limit():
    net = grid(3, (1, 2, 0.1), (2, 3, 0.01))
    net.loads.append(bus=2, q_mvar=30)
    add_plant(net, 2, q_control="band", band_min_pu=0.98, band_max_pu=1.02, q_min_mvar=-99, q_max_mvar=99)
    band = {"band_min_pu": 0.982, "band_max_pu": 1.02}
    net.switched_shunts.append(bus=3, mode="discrete", block1_steps=1, block1_step_mvar=30, **band)
    solution = pfkit.solve(net, controls={"q_limits", "voltage_band", "switched_shunts"})
    assert solution.generators["q_mvar"][1] == 0
    assert solution.events["action"][solution.events["table"] == "generators"].tolist() == [
        "released",
        "moved",
    ]
