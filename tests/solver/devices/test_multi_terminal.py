import numpy as np
import pytest
from scipy.optimize import fsolve

import pfkit
from tests.solver.cases import codes
from tests.solver.devices.cases import BRIDGE, add_two_terminal, bridge_kv, exports, stiff_buses

HOLDS_VOLTAGE = {"role": "inverter", "control": "voltage", "v_set_kv": 500.0}


def system(net, converters, lines):
    """Converter k stands at AC bus k and DC bus k. Lines are (from, to, ohms)."""
    net.dc_systems.append(name="M", kind="multi_terminal")
    for number in range(1, 7):
        net.dc_buses.append(system="M", number=number)
    for number, fields in enumerate(converters, 1):
        net.converters.append(system="M", bus=number, dc_bus=number, **BRIDGE | fields)
    for first, second, r_ohm in lines:
        net.dc_lines.append(system="M", from_dc_bus=first, to_dc_bus=second, r_ohm=r_ohm)
    return net


def star(first, second, third, vm=1.0):
    return system(stiff_buses(vm, 1.0, 1.0), [first, second, third], [(1, 4, 5.0), (4, 2, 8.0), (4, 3, 4.0)])


def test_power_orders():
    net = star({"p_set_mw": 600.0}, {"role": "inverter", "p_set_mw": 200.0}, HOLDS_VOLTAGE)

    def errors(currents):
        sent, taken = currents
        centre = 500 + 4 * (sent - taken)
        return (centre + 5 * sent) * sent - 600, (centre - 8 * taken) * taken - 200

    sent, taken = fsolve(errors, [1, 0.4], xtol=1e-12)
    solution = pfkit.solve(net)
    assert solution.converters["i_a"] == pytest.approx(1000 * np.array([sent, taken, sent - taken]))
    assert solution.network.dc_buses["v_kv"][3] == pytest.approx(500 + 4 * (sent - taken))


def test_one_converter_holds_both_and_another_balances():
    both = {"p_set_mw": 500.0, "v_set_kv": 500.0}
    inverter = {"role": "inverter", "control": "current", "i_set_a": 400.0}
    for control in ("power", "voltage"):
        net = star(both | {"control": control}, inverter, {"role": "inverter", "control": "balance"})
        assert pfkit.solve(net).converters["v_kv"] == pytest.approx([500, 495 - 8 * 0.4, 495 - 4 * 0.6])


def test_margin_is_shared_by_participation():
    rectifier = {"control": "current", "i_set_a": 1000.0, "margin_pu": 0.2}
    inverter = {"role": "inverter", "control": "current", "i_set_a": 400.0, "participation": 3.0}
    results = pfkit.solve(star(rectifier, inverter, HOLDS_VOLTAGE, vm=0.85)).converters
    assert results["i_a"] == pytest.approx([800, 400 - 150, 600 - 50])
    assert results["v_kv"][0] == pytest.approx(bridge_kv(0.85, 5, 0.8))


@pytest.mark.parametrize("grounded", [True, False])
def test_bipole_with_a_metallic_return(grounded):
    sending, receiving = {"control": "current", "return_dc_bus": 5}, HOLDS_VOLTAGE | {"return_dc_bus": 6}
    converters = [
        sending | {"i_set_a": 1000.0},
        receiving,
        sending | {"i_set_a": 600.0, "polarity": -1},
        receiving | {"polarity": -1},
    ]
    net = system(stiff_buses(*[1.0] * 4), converters, [(1, 2, 10.0), (3, 4, 10.0), (5, 6, 5.0)])
    if grounded:
        net.dc_buses.set(5, ground_ohm=0.0)
    solution = pfkit.solve(net)
    assert solution.dc_lines["i_a"] == pytest.approx([1000, -600, -400])
    assert solution.converters["v_kv"] == pytest.approx([500 + 10 + 2, 500, 500 + 6 - 2, 500])


def test_the_rest_runs_on_when_a_terminal_is_dead():
    net = star(
        {"control": "current", "i_set_a": 1000.0}, {"role": "inverter", "p_set_mw": 200.0}, HOLDS_VOLTAGE
    )
    net.buses.set(1, kind="isolated")
    solution = pfkit.solve(net)
    assert solution.converters["p_mw"] == pytest.approx([509, 0, -500])
    assert "device-stopped" in codes(solution)


def test_interchange_follows_the_areas_of_dc_buses_and_the_metered_ends():
    inverter = {"role": "inverter", "control": "current", "i_set_a": 400.0}
    net = star({"control": "current", "i_set_a": 1000.0}, inverter, HOLDS_VOLTAGE)
    net.buses["area"], net.dc_buses["area"] = [1, 2, 3], [1, 2, 3, 3, 3, 3]
    net.dc_lines["from_loss_share"] = [1.0, 0.0, 0.0]  # Both ties are metered at the centre, at 502.4 kV.
    assert exports(pfkit.solve(net)) == pytest.approx({1: 502.4, 2: -0.4 * 502.4, 3: -0.6 * 502.4})


def test_systems_of_different_sizes_together():
    net = star({"p_set_mw": 600.0}, {"role": "inverter", "p_set_mw": 200.0}, HOLDS_VOLTAGE)
    add_two_terminal(net, name="A", r_ohm=0.0)
    add_two_terminal(net, name="B", buses=(3, 1), r_ohm=0.0, rectifier={"p_set_mw": 100.0})
    assert pfkit.solve(net).generators["p_mw"][:2] == pytest.approx([600 + 500 - 100, -200 - 500])
