"""Reactive limits, remote regulation, droop, bands and continuous shunts, against closed forms.

With no active power, a lossless line carries Q = V (V - E) / X out of the end at V towards the end at E.
"""

import numpy as np
import pytest
from scipy.optimize import brentq

import pfkit
from pfkit.solver.controls.var_sharing import share_out
from tests.solver.cases import add_plant, codes, grid, network, phasors, receiving_voltage


def plant_behind_line(load_mvar, **plant):
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=load_mvar)
    add_plant(net, 2, **plant)
    return net


@pytest.mark.parametrize(("load", "limit", "side"), [(80, 30, "max"), (-80, -20, "min")])
def test_a_plant_stops_at_its_limit(load, limit, side):
    net = plant_behind_line(load, q_max_mvar=30, q_min_mvar=-20)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(receiving_voltage(0, (load - limit) / 100, 0.1))
    assert solution.generators.row(1)["at_limit"] == side
    event = solution.events.row(0)
    assert (event["control"], event["action"], event["row"], event["bus"]) == ("q_limits", f"at_{side}", 1, 2)
    assert (event["before"], event["after"]) == pytest.approx((load, limit))
    assert pfkit.solve(net, controls="none").generators["q_mvar"][1] == pytest.approx(load)


def test_a_plant_is_released_when_the_plant_that_it_fought_gives_up():
    net = grid(3, (1, 2, 0.1), (2, 3, 0.01))
    add_plant(net, 2, v_set_pu=1.0, q_min_mvar=-50)
    add_plant(net, 3, v_set_pu=1.05, q_max_mvar=10)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1:] == pytest.approx([1, receiving_voltage(0, -0.1, 0.01)])
    assert list(solution.events[solution.events["bus"] == 2]["action"]) == ["at_min", "released"]


def test_limits_hold_and_voltages_are_on_the_right_side_in_a_large_case():
    net = network("case2383wp")
    generators = pfkit.solve(net, controls="locked").generators
    error = generators["vm_pu"] - net.generators["v_set_pu"]
    q, low, high = generators["q_mvar"], net.generators["q_min_mvar"], net.generators["q_max_mvar"]
    assert (error < -1e-4).sum() > 50 and (error > 1e-4).sum() > 10
    assert q[error < -1e-6] == pytest.approx(high[error < -1e-6])
    assert q[error > 1e-6] == pytest.approx(low[error > 1e-6])
    assert ((q > low - 1e-4) & (q < high + 1e-4))[net.generators["bus"] != 18].all()  # 18 is the swing bus.


@pytest.mark.parametrize("start", ["stored", "flat"])
def test_a_solved_network_with_plants_at_limits_stays_where_it_is(start):
    first = pfkit.solve(network("case2383wp"), controls="locked")
    again = pfkit.solve(first.network, controls="locked", start=start)
    assert np.abs(phasors(again.buses) - phasors(first.buses)).max() < 1e-7
    assert start == "flat" or again.iterations == 0


@pytest.mark.parametrize(("kind", "fields"), [("load", {}), ("generator", {"q_control": "fixed"})])
def test_a_unit_that_does_not_regulate_holds_its_mvar(kind, fields):
    net = plant_behind_line(50, q_mvar=20, v_set_pu=1.05, **fields)
    net.buses.set(1, kind=kind)
    assert pfkit.solve(net).buses["vm_pu"][1] == pytest.approx(receiving_voltage(0, 0.3, 0.1))


def test_a_generator_bus_with_its_units_off_is_a_load_bus():
    net = plant_behind_line(50, q_mvar=20, in_service=False)
    assert pfkit.solve(net).buses["vm_pu"][1] == pytest.approx(receiving_voltage(0, 0.5, 0.1))


@pytest.mark.parametrize(("limit", "expected"), [(99, [45, 15]), (40, [40, 20])])
def test_units_of_a_plant_run_at_one_power_factor_within_their_limits(limit, expected):
    net = plant_behind_line(60, p_mw=30, q_max_mvar=limit)
    net.generators.append(bus=2, id="2", p_mw=10)
    net.loads.set(0, p_mw=40)
    assert pfkit.solve(net).generators["q_mvar"][1:] == pytest.approx(expected)


def two_remote_plants(**second):
    net = grid(4, (1, 2, 0.1), (3, 2, 0.05), (4, 2, 0.08))
    net.loads.append(bus=2, q_mvar=60)
    add_plant(net, 3, regulated_bus=2, v_set_pu=1.02, q_share_percent=25)
    add_plant(net, 4, regulated_bus=2, v_set_pu=1.02, q_share_percent=75, **second)
    return net


def arriving(q_pu, x_pu):
    """What reaches a bus at 1.02 pu of the output of a plant behind a reactance."""
    return 1.02 * (receiving_voltage(0, -q_pu, x_pu, 1.02) - 1.02) / x_pu


@pytest.mark.parametrize("options", [{"start": "stored"}, {"start": "flat"}, {"method": "fast_decoupled"}])
@pytest.mark.parametrize("limit", [np.inf, 0.3])
def test_remote_plants_share_by_their_percentages(options, limit):
    needed = 0.6 + 1.02 * 0.02 / 0.1
    first = brentq(lambda q: arriving(q, 0.05) + arriving(min(3 * q, limit), 0.08) - needed, 0, 2)
    solution = pfkit.solve(two_remote_plants(q_max_mvar=100 * limit), **options)
    assert solution.buses["vm_pu"][1] == pytest.approx(1.02)
    assert solution.generators["q_mvar"][1:] == pytest.approx([100 * first, 100 * min(3 * first, limit)])
    assert list(solution.generators["at_limit"]) == ["", "", "max" if limit < 1 else ""]


def test_without_remote_regulation_each_plant_holds_its_own_bus():
    assert pfkit.solve(two_remote_plants(), controls={"q_limits"}).buses["vm_pu"][2:] == pytest.approx(1.02)


def test_a_plant_with_no_effect_on_its_remote_bus_goes_to_its_limit():
    net = grid(3, (1, 2, 0.1), (1, 3, 0.1))
    add_plant(net, 3, regulated_bus=2, v_set_pu=1.02, q_max_mvar=40, q_min_mvar=-40)
    assert pfkit.solve(net).buses["vm_pu"] == pytest.approx([1, 1, receiving_voltage(0, -0.4, 0.1)])


def test_a_small_remote_plant_stops_at_its_limit_before_its_terminal_collapses():
    """The set point needs 20 Mvar absorbed, and no more than 12.5 can pass the transformer's 2 pu."""
    net = grid(3, (1, 2, 0.1), (2, 3, 2.0))
    add_plant(net, 3, regulated_bus=2, v_set_pu=0.98, q_max_mvar=3, q_min_mvar=-2)
    assert pfkit.solve(net).buses["vm_pu"][2] == pytest.approx(receiving_voltage(0, 0.02, 2.1))


def test_a_plant_cannot_regulate_a_swing_bus():
    solution = pfkit.solve(plant_behind_line(0, regulated_bus=1, v_set_pu=1.03))
    assert solution.buses["vm_pu"] == pytest.approx([1, 1.03])
    assert codes(solution) == {"guessed"}


@pytest.mark.parametrize(
    ("fields", "q_mvar"),
    [
        ({"q_limits": "curve"}, 45),  # Halfway from 60 Mvar at 20 MW to 30 Mvar at 60 MW.
        ({"q_limits": "unlimited"}, 200),
        ({"wind_mode": "limits"}, 10),
        ({"wind_mode": "power_factor_limits", "power_factor": 0.8}, 30),
        ({"wind_mode": "power_factor", "power_factor": -0.8}, -30),
        ({"wind_mode": "infeed", "q_mvar": 17}, 17),
    ],
)
def test_the_limit_that_applies(fields, q_mvar):
    net = plant_behind_line(200, p_mw=40, q_max_mvar=10, **fields)
    net.loads.set(0, p_mw=40)
    for p_mw, q_max in ((0, 70), (20, 60), (60, 30)):
        net.capability_curves.append(bus=2, p_mw=p_mw, q_max_mvar=q_max, q_min_mvar=-10)
    solution = pfkit.solve(net)
    assert solution.generators["q_mvar"][1] == pytest.approx(q_mvar)
    assert solution.buses["vm_pu"][1] == pytest.approx(receiving_voltage(0, 2 - q_mvar / 100, 0.1))


@pytest.mark.parametrize("unit_limit", [np.inf, 25])
@pytest.mark.parametrize("load", [-150, -40, 5, 60, 150])
def test_droop_follows_its_curve(load, unit_limit):
    net = plant_behind_line(load, droop="D", q_max_mvar=unit_limit)
    knees = {"v_low_pu": 0.97, "deadband_low_pu": 0.99, "deadband_high_pu": 1.01, "v_high_pu": 1.03}
    net.voltage_droops.append(name="D", q_deadband_mvar=4, q_max_mvar=70, q_min_mvar=-50, **knees)

    def output(v):
        return min(np.interp(v, list(knees.values()), [70, 4, 4, -50]), unit_limit)

    v = brentq(lambda v: output(v) - load - 1000 * v * (v - 1), 0.7, 1.3)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(v)
    assert solution.generators["q_mvar"][1] == pytest.approx(output(v), abs=1e-5)


@pytest.mark.parametrize(
    ("load", "vm"),
    [
        (20, receiving_voltage(0, 0.15, 0.1)),
        (70, 0.97),
        (-60, 1.02),
        (150, receiving_voltage(0, 0.9, 0.1)),
    ],
)
def test_a_band_source_holds_its_mvar_until_the_voltage_leaves_the_band(load, vm):
    band = {"q_control": "band", "band_min_pu": 0.97, "band_max_pu": 1.02}
    net = plant_behind_line(load, q_mvar=5, q_max_mvar=60, **band)
    assert pfkit.solve(net).buses["vm_pu"][1] == pytest.approx(vm)


def with_shunt(net, **fields):
    net.settings.controls |= {"continuous_shunts"}
    blocks = {"block1_steps": 1, "block1_step_mvar": -20, "block2_steps": 2, "block2_step_mvar": 25}
    net.switched_shunts.append(**{"bus": 2, "mode": "continuous"} | blocks | fields)
    return net


def loaded_line(load_mvar):
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=load_mvar)
    return net


def test_a_continuous_shunt_holds_its_set_point():
    solution = pfkit.solve(with_shunt(loaded_line(10), band_min_pu=1.02, band_max_pu=1.02))
    assert solution.network.switched_shunts["b_mvar"] == pytest.approx([(10 + 1020 * 0.02) / 1.02**2])


def test_a_continuous_shunt_stays_as_stored_when_locked():
    solution = pfkit.solve(with_shunt(loaded_line(0), b_mvar=10), controls="locked")
    assert solution.buses["vm_pu"][1] == pytest.approx(1 / (1 - 0.1 * 0.1))


def test_a_continuous_shunt_at_its_limit_is_an_admittance():
    v = brentq(lambda v: 50 * v**2 - 120 - 1000 * v * (v - 1), 0.7, 1)
    solution = pfkit.solve(with_shunt(loaded_line(120)))
    assert solution.buses["vm_pu"][1] == pytest.approx(v)
    assert solution.switched_shunts["b_mvar"] == pytest.approx([50])


def test_a_continuous_shunt_stays_while_inside_its_band():
    solution = pfkit.solve(with_shunt(loaded_line(0), b_mvar=10, band_min_pu=0.95, band_max_pu=1.05))
    assert solution.buses["vm_pu"][1] == pytest.approx(1 / (1 - 0.1 * 0.1))


@pytest.mark.parametrize(("load", "shunt", "plant"), [(30, 30, 0), (65, 50, 15), (-28, -20, -8)])
def test_a_shunt_beside_a_plant_is_used_first(load, shunt, plant):
    net = with_shunt(plant_behind_line(load, q_max_mvar=20, q_min_mvar=-20), mode="with_plant", b_mvar=50)
    solution = pfkit.solve(net)
    assert solution.switched_shunts["q_mvar"] == pytest.approx([shunt], abs=1e-5)
    assert solution.generators["q_mvar"][1] == pytest.approx(plant, abs=1e-5)


def test_a_shunt_with_a_lower_set_point_waits_for_the_plant_to_run_out():
    net = with_shunt(plant_behind_line(60, q_max_mvar=20), band_min_pu=0.98, band_max_pu=0.98)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(0.98)
    assert solution.switched_shunts["q_mvar"] == pytest.approx([60 - 20 - 980 * 0.02])


def test_sharing_recovers_the_common_level():
    random = np.random.default_rng(1)
    group, weight = np.repeat(np.arange(40), 5), random.uniform(0.1, 3, 200)
    low, high = np.sort(random.normal(size=(2, 200)), axis=0)
    level = random.normal(size=40)
    expected = np.clip(weight * level[group], low, high)
    assert share_out(np.bincount(group, expected), group, weight, low, high).value == pytest.approx(expected)


def remote_droop(*lines, **plant):
    """The curve is 1000 (1 - V) Mvar at bus 2, which has a load of 80 Mvar."""
    net = grid(3, (1, 2, 0.1), (2, 3, 0.2), *lines)
    net.loads.append(bus=2, q_mvar=80)
    net.voltage_droops.append(name="D", regulated_bus=2, q_max_mvar=100, q_min_mvar=-100)
    add_plant(net, 3, droop="D", **plant)
    return net


def test_a_droop_curve_gives_the_mvar_that_arrive_at_its_bus():
    v = brentq(lambda v: 1000 * (1 - v) - 80 - 1000 * v * (v - 1), 0.9, 1)
    arriving = 10 * (1 - v)
    solution = pfkit.solve(remote_droop())
    assert solution.buses["vm_pu"][1] == pytest.approx(v)
    assert solution.generators["q_mvar"][1] == pytest.approx(100 * (arriving + 0.2 * (arriving / v) ** 2))
    assert not codes(solution)


def test_a_remote_droop_keeps_to_the_limits_of_its_units():
    units = pfkit.solve(remote_droop(q_max_mvar=42)).generators
    assert units["q_mvar"][1] == pytest.approx(42) and units["at_limit"][1] == "max"


def test_a_droop_in_a_mesh_says_that_it_holds_its_terminals():
    solution = pfkit.solve(remote_droop((1, 3, 0.5)))
    assert solution.generators["q_mvar"][1] == pytest.approx(1000 * (1 - solution.buses["vm_pu"][1]))
    assert codes(solution) == {"guessed"}


def test_a_plant_holds_its_own_bus_if_any_of_its_units_does():
    net = grid(3, (1, 2, 0.1), (2, 3, 0.1))
    add_plant(net, 3, v_set_pu=1.04)
    add_plant(net, 3, id="2", v_set_pu=1.04, regulated_bus=2)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"] == pytest.approx([1, 1.02, 1.04]) and codes(solution) == {"guessed"}


def test_a_plant_is_not_pinned_for_making_room_for_another():
    """Unlimited, the small plant at bus 4 would drive that at bus 5 far below its lower limit."""
    net = grid(5, (1, 2, 0.5), (2, 3, 0.01), (3, 4, 0.05), (2, 5, 0.05))
    net.loads.append(bus=2, q_mvar=90)
    add_plant(net, 4, regulated_bus=3, v_set_pu=1.05, q_min_mvar=0, q_max_mvar=0.001)
    add_plant(net, 5, regulated_bus=2, v_set_pu=1.0, q_min_mvar=-20, q_max_mvar=200)
    solution = pfkit.solve(net, start="flat")
    assert solution.buses["vm_pu"][1] == pytest.approx(1) and solution.events["bus"].tolist() == [4]
