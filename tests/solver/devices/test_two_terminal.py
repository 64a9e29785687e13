import numpy as np
import pytest
from scipy.optimize import brentq

import pfkit
from tests.solver.cases import codes, grid, receiving_voltage
from tests.solver.devices.cases import (
    K,
    actions,
    add_two_terminal,
    angle_deg,
    bridge_kv,
    exports,
    refusal,
    stiff_buses,
    tan_phi,
)

CURRENT_KA = (-500 + np.sqrt(500**2 + 4 * 10 * 500)) / (2 * 10)  # (500 + 10 I) I = 500
TAPS = {"dc_taps"}


def link(*voltages, controls="locked", **fields):
    return pfkit.solve(add_two_terminal(stiff_buses(*voltages), **fields), controls=controls)


def test_schedule():
    solution = link(1.0, 1.0)
    results, sending_kv = solution.converters, 500 + 10 * CURRENT_KA
    assert results["v_kv"] == pytest.approx([sending_kv, 500])
    assert results["angle_deg"] == pytest.approx(angle_deg(1, np.array([sending_kv, 500]), CURRENT_KA))
    assert solution.dc_systems["loss_mw"] == pytest.approx([10 * CURRENT_KA**2])
    assert solution.generators["p_mw"] == pytest.approx([500, -500 * CURRENT_KA])
    assert not solution.diagnostics and not len(solution.events)


def test_order_at_the_inverter():
    results = link(1.0, 1.0, rectifier={"p_set_at": "other"}).converters
    assert results["p_mw"] == pytest.approx([510, -500])


def test_compounding_holds_the_middle_of_the_line():
    results = link(1.0, 1.0, inverter={"compounding_ohm": 5.0}).converters
    assert results["v_kv"].mean() == pytest.approx(500)


def test_back_to_back():
    assert link(1.0, 1.0, r_ohm=0.0).converters["i_a"] == pytest.approx([1000, 1000])


@pytest.mark.parametrize("method", ["newton", "fast_decoupled"])
def test_weak_ac_system(method):
    solution = pfkit.solve(add_two_terminal(grid(2, (1, 2, 0.015)), buses=(2, 1)), method=method)

    def error(vm):
        q_pu = 5 * tan_phi(vm, angle_deg(vm, 500 + 10 * CURRENT_KA, CURRENT_KA), CURRENT_KA)
        return receiving_voltage(5, q_pu, 0.015) - vm

    assert solution.buses["vm_pu"][1] == pytest.approx(brentq(error, 0.93, 1), abs=1e-8)


def test_low_inverter_voltage_lowers_the_dc_voltage():
    solution = link(1.0, 0.85)
    current_ka = brentq(lambda i: (bridge_kv(0.85, 15, i) + 10 * i) * i - 500, 0.5, 2)
    assert solution.converters["i_a"] == pytest.approx([1000 * current_ka] * 2)
    assert solution.converters["mode"].tolist() == ["scheduled", "min_angle"]
    assert actions(solution, "dc_systems") == {"at_min_angle"} and codes(solution) == {"device-limit"}


def test_low_rectifier_voltage_gives_up_the_margin():
    solution = link(0.85, 1.0, rectifier={"margin_pu": 0.1})
    current_ka = brentq(lambda i: bridge_kv(0.85, 5, i) * i - 450, 0.5, 2)
    assert solution.converters["i_a"][0] == pytest.approx(1000 * current_ka)
    assert solution.converters["angle_deg"][0] == pytest.approx(5)
    assert "margin" in actions(solution, "dc_systems")


def test_mode_switch():
    solution = link(1.0, 0.7, mode_switch_kv=400.0)
    assert solution.converters["i_a"][0] == pytest.approx(1000)  # 500 MW at 500 kV.
    assert solution.converters["v_kv"][1] == pytest.approx(bridge_kv(0.7, 15, 1))
    assert "current_mode" in actions(solution, "dc_systems")


def test_constant_gamma_lets_the_voltage_rise():
    results = link(1.05, 1.0, inverter={"angle_max_deg": 15.0}).converters
    assert results["v_kv"][1] == pytest.approx(bridge_kv(1, 15, results["i_a"][1] / 1000))
    assert results["v_kv"][1] > 530


def test_constant_gamma_takes_the_last_step_below_the_schedule():
    inverter = {"angle_max_deg": 15.0, "tap_min_pu": 0.9, "tap_step_pu": 0.02}
    order = {"control": "current", "i_set_a": 1000.0}
    solution = link(1.0, 1.0, rectifier=order, inverter=inverter, controls=TAPS)
    tap = min(t for t in np.arange(0.9, 1.5, 0.02) if bridge_kv(1, 15, 1, t) <= 500)
    assert solution.converters["v_kv"][1] == pytest.approx(bridge_kv(1, 15, 1, tap))
    assert not solution.diagnostics


@pytest.mark.parametrize(("vm", "pick"), [(1.0, min), (0.88, max)])
def test_stepped_tap_stops_at_the_first_position_in_range(vm, pick):
    band = {"angle_min_deg": 10.0, "angle_max_deg": 18.0, "tap_min_pu": 0.8, "tap_step_pu": 0.01}
    solution = link(vm, 1.0, rectifier=band, controls=TAPS)
    with np.errstate(invalid="ignore"):
        positions = np.arange(0.8, 1.5, 0.01)
        angles = angle_deg(vm, 500 + 10 * CURRENT_KA, CURRENT_KA, positions)
    tap = pick(positions[(angles >= 10) & (angles <= 18)])
    assert solution.network.converters["tap_pu"] == pytest.approx([tap, 1])
    assert actions(solution, "dc_taps") == {"moved"} and not solution.diagnostics
    assert not len(pfkit.solve(solution.network, controls=TAPS).events)


def test_tap_at_its_limit_leaves_the_rest_to_the_dc_voltage():
    results = link(1.0, 0.8, inverter={"tap_min_pu": 0.95}, controls=TAPS).converters
    assert results["v_kv"][1] == pytest.approx(bridge_kv(0.8, 15, results["i_a"][1] / 1000, 0.95))


def with_transformer(**fields):
    net = stiff_buses(1.0, 1.0)
    net.buses.append(number=3, base_kv=100.0)
    net.transformers.append(from_bus=1, to_bus=3, x_pu=0.005, w1_control="dc", **fields)
    return net


@pytest.mark.parametrize("enabled", [True, False])
def test_ac_transformer_moves_in_place_of_the_own_tap(enabled):
    rectifier = {"tap_from_bus": 1, "tap_to_bus": 3, "angle_set_deg": 12.0}
    net = add_two_terminal(with_transformer(w1_control_enabled=enabled), buses=(3, 2), rectifier=rectifier)
    solved = pfkit.solve(net, controls=TAPS).network
    vm = brentq(lambda vm: bridge_kv(vm, 12, CURRENT_KA) - 500 - 10 * CURRENT_KA, 0.5, 1.5)
    source = abs(vm + 0.005j * 5 * (1 - 1j * tan_phi(vm, 12, CURRENT_KA)) / vm)
    assert solved.transformers["w1_ratio_pu"][0] == pytest.approx(1 / source if enabled else 1, abs=1e-6)
    assert solved.converters["tap_pu"][0] == 1


def test_converter_on_the_valve_side_of_its_transformer():
    net = with_transformer(r_pu=0.0004, w1_ratio_min_pu=0.8, w1_ratio_max_pu=1.2)
    net.buses.set(2, base_kv=210.0)
    rectifier = {"commutating_bus": 1, "angle_set_deg": 15.0, "control": "current", "i_set_a": 1000.0}
    solution = pfkit.solve(add_two_terminal(net, buses=(3, 2), rectifier=rectifier), controls=TAPS)
    r_ohm, x_ohm = 2 * np.array([0.0004, 0.005]) * 210**2 / 100
    source_kv = (255 + 3 / np.pi * x_ohm + 18 / np.pi**2 * r_ohm) / (K * np.cos(np.radians(15)))
    assert solution.converters["tap_pu"][0] == pytest.approx(210 / source_kv, abs=1e-6)
    apparent = 2 * K * solution.buses["v_kv"][2]
    assert solution.converters["q_mvar"][0] == pytest.approx(np.sqrt(apparent**2 - 510**2))


def test_angle_limit_applies_at_the_measuring_bus():
    net = add_two_terminal(with_transformer(), buses=(3, 2), rectifier={"measuring_bus": 1})
    net.generators.set(0, v_set_pu=0.85)
    solution = pfkit.solve(net)
    results, (_, _, lag), vm = solution.converters, -solution.buses["va_deg"], solution.buses["vm_pu"][2]
    assert results["v_kv"][0] == pytest.approx(bridge_kv(vm, 5 - lag, results["i_a"][0] / 1000))
    assert results["angle_deg"][0] == pytest.approx(5)


@pytest.mark.parametrize(("end", "export_mw"), [("rectifier", 500), ("inverter", 500 * CURRENT_KA)])
def test_metered_end(end, export_mw):
    net = add_two_terminal(stiff_buses(1.0, 1.0), metered_end=end)
    net.buses["area"] = [1, 2]
    assert exports(pfkit.solve(net)) == pytest.approx({1: export_mw, 2: -export_mw})


def test_dc_method_carries_the_schedule():
    results = pfkit.solve(add_two_terminal(stiff_buses(0.8, 0.8)), method="dc").converters
    assert results["p_mw"] == pytest.approx([500, -500 * CURRENT_KA])
    assert not results["q_mvar"].any()


def test_dead_bus_blocks_the_line():
    solution = pfkit.solve(add_two_terminal(grid(2)))
    assert solution.converters["mode"].tolist() == ["blocked"] * 2
    assert solution.generators["p_mw"][0] == 0 and "device-stopped" in codes(solution)


def test_collapsed_ac_voltage_blocks_the_line():
    solution = link(1.0, 0.06)
    assert not solution.converters["p_mw"].any() and actions(solution, "dc_systems") == {"blocked"}


def test_a_converter_without_bridges_is_blocked():
    solution = link(1.0, 1.0, rectifier={"bridges": 0})
    assert codes(solution) == {"device-stopped"} and not solution.converters["p_mw"].any()


def test_blocked_line_is_not_checked():
    solution = link(1.0, 1.0, rectifier={"bridges": 0}, in_service=False)
    assert not solution.diagnostics and not solution.network.converters["p_mw"].any()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"rectifier": {"bridges": -1}}, "bridges: expected a positive number"),
        ({"rectifier": {"tap_pu": np.nan}}, "tap_pu"),
        ({"rectifier": {"p_set_at": "other", "role": "inverter"}}, "both a rectifier and an inverter"),
        ({"inverter": {"control": "power"}}, "must hold its voltage"),
        ({"inverter": {"v_set_kv": 0.0}}, "DC voltage of 0"),
        ({"inverter": {"compounding_ohm": 900.0}}, "meet its orders"),
        ({"inverter": {"tap_from_bus": 1, "tap_to_bus": 2}}, "no two-winding transformer"),
        ({"inverter": {"return_dc_bus": 7}}, "no DC bus 7"),
    ],
)
def test_impossible_data(fields, cause):
    assert cause in refusal(add_two_terminal(stiff_buses(1.0, 1.0), **fields))


def test_a_line_with_capacitors_leaves_the_ac_transformer_alone():
    rectifier = {"tap_from_bus": 1, "tap_to_bus": 3, "angle_set_deg": 12.0}
    net = add_two_terminal(with_transformer(), (3, 2), rectifier, inverter={"capacitor_x_ohm": 2.0})
    solution = pfkit.solve(net, controls=TAPS)
    vm, tap = solution.buses["vm_pu"][2], solution.network.converters["tap_pu"][0]
    assert solution.network.transformers["w1_ratio_pu"][0] == 1
    assert bridge_kv(vm, 12, CURRENT_KA, tap) == pytest.approx(500 + 10 * CURRENT_KA)


@pytest.mark.parametrize("start", ["stored", "flat"])
def test_the_rectifier_tap_waits_for_that_of_a_constant_gamma_inverter(start):
    steps = {"tap_step_pu": 0.0125, "tap_min_pu": 0.8, "tap_max_pu": 1.3}
    rectifier = {"control": "current", "i_set_a": 1000.0, "angle_min_deg": 5.0, "angle_max_deg": 20.0}
    inverter = {"angle_max_deg": 15.0, "tap_pu": 1.2}
    net = add_two_terminal(stiff_buses(1, 1), rectifier=rectifier | steps, inverter=inverter | steps)
    positions = np.arange(1, 1.3, 0.0125)
    second = next(tap for tap in positions if bridge_kv(1, 15, 1, tap) <= 500)
    first = next(tap for tap in positions if angle_deg(1, bridge_kv(1, 15, 1, second) + 10, 1, tap) <= 20)
    solution = pfkit.solve(net, controls=TAPS, start=start)
    assert solution.converters["tap_pu"] == pytest.approx([first, second])


def test_the_losses_of_a_solution_include_the_dc_line():
    """500 MW enter 10 ohms that end at 500 kV, so that (500 + 10 I) I = 500."""
    solution = pfkit.solve(add_two_terminal(stiff_buses(1.0, 1.0)))
    assert solution.losses_mw == pytest.approx(10 * (np.sqrt(675) - 25) ** 2)
