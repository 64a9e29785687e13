"""Area interchange, distributed slack, and the totals of a solution."""

import numpy as np
import pytest

import pfkit
from tests.solver.cases import add_plant, codes, grid, network


def two_areas(share=0.0, **plant):
    """Bus 2 exports over a resistance between buses at 1 pu, so each end feeds in half of the loss."""
    net = grid(2)
    net.lines.append(from_bus=2, to_bus=1, r_pu=0.05, x_pu=0.1, from_loss_share=share, rate1_mva=40)
    net.buses["area"] = [1, 2]
    net.loads.append(bus=2, p_mw=20)
    add_plant(net, 2, **plant)
    net.areas.append(number=1, slack_bus=1, export_mw=-50)
    net.areas.append(number=2, name="EAST", slack_bus=2, export_mw=50, tolerance_mw=1)
    return net


def loss_mw(solution):
    return 100 * 2 * (1 / (0.05 + 0.1j)).real * (1 - np.cos(np.radians(solution.buses["va_deg"][1])))


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_the_slack_plant_holds_the_export_at_the_metered_end(share):
    solution = pfkit.solve(two_areas(share), controls={"area_interchange"})
    loss = loss_mw(solution)
    assert loss > 1
    assert solution.generators["p_mw"][1] == pytest.approx(70 + share * loss)
    assert solution.areas["export_mw"] == pytest.approx([-50, 50])
    assert solution.areas["loss_mw"] == pytest.approx([(1 - share) * loss, share * loss], abs=1e-9)
    assert solution.interchange["p_mw"] == pytest.approx([-50])
    assert not codes(solution)


def test_an_export_within_its_tolerance_is_left():
    assert pfkit.solve(two_areas(p_mw=70.5), controls={"area_interchange"}).generators["p_mw"][1] == 70.5


def test_a_slack_plant_stops_at_its_limit():
    solution = pfkit.solve(two_areas(p_max_mw=45), controls={"area_interchange"})
    assert solution.areas["export_mw"][1] == pytest.approx(25)
    assert codes(solution) == {"target-missed"}


def test_an_export_through_a_tie():
    net = two_areas()
    net.buses.append(number=3, area=2)
    net.lines.set(0, to_bus=3, r_pu=0)
    net.switches.append(from_bus=3, to_bus=1, x_pu=0)
    assert pfkit.solve(net, controls={"area_interchange"}).generators["p_mw"] == pytest.approx([-50, 70])


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_a_tie_line_in_sections_is_metered_like_a_whole_one(share):
    net = two_areas(share)
    net.lines.set(0, r_pu=0.02, x_pu=0.06, section=1)
    net.lines.append(from_bus=1, to_bus=2, r_pu=0.03, x_pu=0.04, section=2, from_loss_share=1 - share)
    solution = pfkit.solve(net, controls={"area_interchange"})
    assert solution.generators["p_mw"][1] == pytest.approx(70 + share * loss_mw(solution))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, [10, 20, 30]),
        ({"p_share": 700}, [6, 12, 42]),
        ({"p_share": 700, "p_max_mw": 15}, [15, 30, 15]),
        ({"dispatch": "down"}, [20, 40, 0]),
    ],
)
def test_distributed_slack(fields, expected):
    net = grid(3, (1, 2, 0.1), (2, 3, 0.1))
    net.generators.set(0, p_max_mw=100)
    add_plant(net, 2, p_max_mw=200)
    add_plant(net, 3, **{"p_max_mw": 300} | fields)
    net.loads.append(bus=2, p_mw=60)
    assert pfkit.solve(net, controls={"distributed_slack"}).generators["p_mw"] == pytest.approx(expected)


def test_distributed_slack_shares_the_losses():
    net = network("case118")
    net.loads["p_mw"] *= 1.05
    change = pfkit.solve(net, controls={"distributed_slack"}).generators["p_mw"] - net.generators["p_mw"]
    assert change.sum() > 200
    assert change == pytest.approx(
        change.sum() * net.generators["p_max_mw"] / net.generators["p_max_mw"].sum(), abs=1e-4
    )


def test_each_area_balances():
    areas = pfkit.solve(network("case_ACTIVSg2000")).areas
    assert len(areas) == 8
    for unit, shunt in (("mw", -1), ("mvar", 1)):
        left = (
            areas[f"generation_{unit}"]
            - areas[f"load_{unit}"]
            + shunt * areas[f"shunt_{unit}"]
            - areas[f"loss_{unit}"]
        )
        assert areas[f"export_{unit}"] == pytest.approx(left, abs=1e-4)


def test_interfaces_overloads_and_voltage_violations():
    net = two_areas(p_mw=70)
    net.buses.set(1, v_max_pu=0.99)
    for number, (first, second, end) in enumerate([(2, 1, "from"), (2, 1, "to"), (1, 2, "from")]):
        net.interfaces.append(number=number, rate1_mva=200)
        net.interface_branches.append(
            interface=number, from_bus=first, to_bus=second, metered_end=end, weight=2
        )
    solution = pfkit.solve(net)
    arriving = 50 - loss_mw(solution)
    assert solution.interfaces["p_mw"] == pytest.approx([100, 2 * arriving, -2 * arriving])
    assert solution.interfaces["loading_percent"][0] == pytest.approx(50)
    current = abs((np.exp(1j * np.radians(solution.buses["va_deg"][1])) - 1) / (0.05 + 0.1j))
    assert solution.overloads["loading_percent"] == pytest.approx([100 * current / 0.4])
    assert solution.voltage_violations[["number", "limit_pu"]].rows() == [{"number": 2, "limit_pu": 0.99}]


@pytest.mark.parametrize(("counted", "p_mw"), [(False, 70), (True, 50)])
def test_a_load_of_another_area_may_count_as_an_export(counted, p_mw):
    net = two_areas()
    net.loads["area"], net.settings.exports_count_loads = 1, counted
    solution = pfkit.solve(net, controls={"area_interchange"})
    assert solution.generators["p_mw"][1] == pytest.approx(p_mw)
    assert solution.areas["export_mw"] == pytest.approx([-50, 50])
    assert solution.interchange["p_mw"] == pytest.approx([-50])


def test_a_motor_counts_like_a_load():
    net = two_areas()
    net.settings.exports_count_loads = True
    net.induction_machines.append(bus=2, area=1, base_mva=10, p_set_mw=8, p_set_kind="electrical")
    assert pfkit.solve(net, controls={"area_interchange"}).generators["p_mw"][1] == pytest.approx(70)


def test_a_dead_shunt_of_another_area_is_no_export():
    net = two_areas()
    net.settings.exports_count_loads = True
    net.buses.append(number=3, area=2)
    net.shunts.append(bus=3, area=1, g_mw=10)
    assert pfkit.solve(net, controls={"area_interchange"}).generators["p_mw"][1] == pytest.approx(70)


def test_the_dc_method_holds_exports():
    solution = pfkit.solve(two_areas(), method="dc", controls={"area_interchange", "q_limits"})
    assert solution.generators["p_mw"] == pytest.approx([-50, 70])
    assert solution.buses["va_deg"][1] == pytest.approx(np.degrees(0.5 * 0.1))
    assert solution.controls == {"area_interchange"}


def test_the_dc_method_distributes_the_slack():
    net = two_areas(p_max_mw=300)
    net.generators["p_max_mw"][0] = 100
    solution = pfkit.solve(net, method="dc", controls={"distributed_slack"})
    assert solution.generators["p_mw"] == pytest.approx([5, 15])


def test_an_interface_that_names_no_branch_says_so():
    net = two_areas()
    net.interfaces.append(number=7)
    net.interface_branches.append(interface=7, from_bus=1, to_bus=2, circuit="9")
    solution = pfkit.solve(net)
    assert np.isnan(solution.interfaces["p_mw"][0]) and codes(solution) == {"unmatched"}


@pytest.mark.parametrize("name", ["case.raw", "case.epc"])
def test_a_writer_keeps_the_counting_of_loads(tmp_path, name):
    net = two_areas()
    net.settings.controls |= {"area_interchange"}
    net.settings.exports_count_loads = True
    losses = pfkit.write(net, tmp_path / name)
    assert pfkit.read(tmp_path / name).settings.exports_count_loads
    assert not any(loss.field == "exports_count_loads" for loss in losses)
