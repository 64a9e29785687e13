import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import pfkit
from tests.solver.cases import codes, grid, receiving_voltage
from tests.solver.devices.cases import actions, exports, refusal


def line(**fields):
    """The from end draws 100 MW at bus 2, and the to end holds 200 kV at bus 3."""
    net = grid(3, (1, 2, 0.1), (1, 3, 0.1))
    usual = {
        "name": "V",
        "from_bus": 2,
        "to_bus": 3,
        "from_p_set_mw": -100.0,
        "to_dc_control": "voltage",
        "to_dc_set_kv": 200.0,
    }
    net.vsc_lines.append(**usual | fields)
    return net


def solved(**fields):
    return pfkit.solve(line(**fields)).vsc_lines.row(0)


def test_the_solved_state_can_be_sent_to_a_process():
    """A study of outages sends it to its workers, if solving the base case again does not repeat it."""
    state = pickle.loads(pickle.dumps(pfkit.solve(line())._outcome)).state
    (injection,) = state.injections
    assert injection.power(injection.arguments(state))[0, 0].real == pytest.approx(-1.0)


def test_losses():
    losses = {"from_loss_kw": 500.0, "from_loss_kw_per_a": 2.0, "to_loss_kw": 100.0, "to_loss_min_kw": 800.0}
    result = solved(r_ohm=4.0, **losses)
    current_ka = max(np.roots([4, 200 + 2, -99.5]))  # (200 + 4 I) I = 100 - 0.5 - 2 I
    assert result["i_a"] == pytest.approx(1000 * current_ka)
    assert result["p_to_mw"] == pytest.approx(0.8 - 200 * current_ka)
    assert result["v_from_kv"] == pytest.approx(200 + 4 * current_ka)


def test_power_towards_the_end_that_orders_it():
    current_ka = min(np.roots([4, -200, 100]))
    assert solved(r_ohm=4.0, from_p_set_mw=100.0)["p_to_mw"] == pytest.approx(200 * current_ka)


def test_simple_line_with_no_dc_voltage():
    result = solved(to_dc_set_kv=0.0, loss_fraction=0.02, to_loss_kw=1000.0)
    assert (result["p_from_mw"], result["p_to_mw"]) == pytest.approx((100, -97))


def test_each_end_holds_its_voltage_within_its_limits():
    net = line(from_v_set_pu=1.01, to_v_set_pu=1.05, to_q_max_mvar=20.0)
    assert pfkit.solve(net).buses["vm_pu"][1:] == pytest.approx([1.01, receiving_voltage(-1, -0.2, 0.1)])
    assert pfkit.solve(net, controls="none").buses["vm_pu"][2] == pytest.approx(1.05)


@pytest.mark.parametrize(("factor", "q_mvar"), [(0.8, 75), (-0.8, -75)])
def test_power_factor(factor, q_mvar):
    solution = pfkit.solve(line(from_ac_control="power_factor", from_power_factor=factor))
    assert solution.buses["vm_pu"][1] == pytest.approx(receiving_voltage(1, q_mvar / 100, 0.1))
    assert solution.network.vsc_lines["from_q_mvar"][0] == pytest.approx(q_mvar)


@pytest.mark.parametrize(
    ("weight", "drawn"), [(1.0, 100 + 1j * np.sqrt(2100)), (0.0, np.sqrt(6475) + 75j), (0.5, 88 + 66j)]
)
def test_rating_reduces_by_the_weight(weight, drawn):
    fields = {"from_ac_control": "mvar", "from_q_set_mvar": -75.0, "from_power_weight": weight}
    solution = pfkit.solve(line(from_rating_mva=110.0, **fields))
    result = solution.vsc_lines.row(0)
    assert result["p_from_mw"] + 1j * result["q_from_mvar"] == pytest.approx(drawn)
    assert actions(solution, "vsc_lines") == {"derated"} and codes(solution) == {"device-limit"}


@pytest.mark.parametrize("weight", [0.0, 0.3, 1.0])
def test_current_rating_of_a_regulating_converter(weight):
    solution = pfkit.solve(line(to_v_set_pu=1.06, to_rating_a=600.0, to_power_weight=weight))
    result, vm = solution.vsc_lines.row(0), solution.buses["vm_pu"][2]
    assert np.hypot(result["p_to_mw"], result["q_to_mvar"]) == pytest.approx(np.sqrt(3) * 100 * vm * 0.6)
    assert (vm == pytest.approx(1.06)) == (weight == 0)
    assert (result["p_from_mw"] == pytest.approx(100)) == (weight == 1)


def test_the_end_that_holds_its_power_is_metered():
    net = line(to_loss_kw=3000.0)
    net.lines.remove(1)
    net.buses["area"] = [1, 1, 2]
    net.buses.set(2, kind="swing")
    assert exports(pfkit.solve(net)) == pytest.approx({1: 100, 2: -100})


def test_with_one_end_dead_the_other_still_holds_its_voltage():
    net = line(from_v_set_pu=1.02, from_loss_kw=400.0)
    net.lines.set(1, in_service=False)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(1.02)
    assert solution.generators["p_mw"][0] == pytest.approx(0.4)
    assert "device-stopped" in codes(solution)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"to_dc_control": "power"}, "exactly one converter"),
        ({"r_ohm": 101.0, "from_p_set_mw": 100.0}, "cannot deliver"),
        ({"r_ohm": 1.0, "to_dc_set_kv": 0.0}, "needs a DC voltage"),
        ({"from_ac_control": "power_factor", "from_power_factor": 1.2}, "-1 to 1"),
    ],
)
def test_impossible_data(fields, cause):
    assert cause in refusal(line(**fields))


def test_power_factor_is_kept_when_the_other_converter_is_derated():
    other = {"to_ac_control": "mvar", "to_rating_mva": 80.0, "to_power_weight": 0.0}
    result = solved(from_ac_control="power_factor", from_power_factor=0.8, **other)
    assert (result["p_from_mw"], result["q_from_mvar"]) == pytest.approx((80, 60))


def test_current_rating_that_leaves_little_room_for_mvar():
    """The Mvar that it absorbs lower its voltage, and with that its rating."""
    solution = pfkit.solve(line(to_v_set_pu=0.9, to_rating_a=1020 / np.sqrt(3)))
    current = 1.02
    q = brentq(lambda q: np.hypot(1, q) - current * receiving_voltage(-1, q, 0.1), 0, 0.3)
    assert solution.vsc_lines["q_to_mvar"][0] == pytest.approx(100 * q, abs=1e-4)


def test_rating_holds_a_converter_that_cannot_reach_its_remote_set_point():
    net = line(to_regulated_bus=4, to_v_set_pu=0.9, to_rating_mva=125.0)
    net.buses.append(number=4, base_kv=100.0)
    net.lines.append(from_bus=1, to_bus=4, x_pu=0.01)
    net.lines.append(from_bus=3, to_bus=4, x_pu=0.5)
    result = pfkit.solve(net).vsc_lines.row(0)
    assert (result["p_to_mw"], result["q_to_mvar"]) == pytest.approx((-100, 75))


def test_area_losses_include_those_of_the_converters():
    net = line(from_loss_kw=1000.0, to_loss_kw=2000.0)
    net.buses["area"] = [1, 1, 2]
    assert pfkit.solve(net).areas["loss_mw"] == pytest.approx([0, 3], abs=1e-6)
