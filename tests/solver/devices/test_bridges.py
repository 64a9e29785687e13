"""The converter equations against the waveforms of a bridge, integrated in time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import pfkit
from tests.solver.cases import codes
from tests.solver.devices.cases import add_two_terminal, stiff_buses

SOURCE_KV, X_OHM, THIRD = 210.0, 6.0, 2 * np.pi / 3


def simulate(alpha, current_ka, capacitor_ohm):
    """The power that one bridge draws, its overlap, and the margin of the valve that goes out.

    Phase a takes over from phase c, and theta is 0 where their voltages cross.
    """
    swing_kv = capacitor_ohm * current_ka * np.pi / 3

    def slopes(theta, state):
        incoming, capacitor_a, capacitor_c = state
        loop_kv = np.sqrt(2) * SOURCE_KV * np.sin(theta) - capacitor_a + capacitor_c
        return loop_kv / (2 * X_OHM), capacitor_ohm * incoming, capacitor_ohm * (current_ka - incoming)

    def done(theta, state):
        return state[0] - current_ka

    done.terminal = True
    start_c = swing_kv
    # In the steady state the outgoing capacitor ends fully charged.
    for _ in range(8 if capacitor_ohm else 1):
        first = [0, -swing_kv, start_c]
        run = solve_ivp(
            slopes, (alpha, alpha + 1), first, events=done, dense_output=True, rtol=1e-10, atol=1e-12
        )
        start_c -= run.y[2, -1] - swing_kv
    end = run.t[-1]

    def share(theta):
        return run.sol(np.clip(theta, alpha, end))[0]

    theta = np.linspace(alpha, alpha + np.pi, 10_001)
    phase_a = share(theta) - share(theta - THIRD)
    fundamental = 2 / np.pi * np.trapezoid(phase_a * np.exp(-1j * theta), theta)
    voltage_a = np.sqrt(2 / 3) * SOURCE_KV * np.exp(1j * (np.pi / 6 - np.pi / 2))

    def valve_kv(theta):
        capacitor_a = run.y[1, -1] + capacitor_ohm * current_ka * (theta - end)
        return np.sqrt(2) * SOURCE_KV * np.sin(theta) - capacitor_a + swing_kv

    return 1.5 * voltage_a * np.conj(fundamental), end - alpha, brentq(valve_kv, end, 1.3 * np.pi) - end


@pytest.mark.parametrize("capacitor_ohm", [0.0, 2.0, 6.0, 15.0])
def test_power_and_angles_are_those_of_the_waveforms(capacitor_ohm):
    fields = {"capacitor_x_ohm": capacitor_ohm}
    net = add_two_terminal(stiff_buses(1.0, 1.0), rectifier=fields, inverter=fields)
    results = pfkit.solve(net).converters
    current_ka, rectifier, inverter = results["i_a"][0] / 1000, results.row(0), results.row(1)

    power, overlap, _ = simulate(np.radians(rectifier["angle_deg"]), current_ka, capacitor_ohm)
    assert rectifier["p_mw"] + 1j * rectifier["q_mvar"] == pytest.approx(2 * power, abs=2e-3)
    assert rectifier["overlap_deg"] == pytest.approx(np.degrees(overlap), abs=1e-3)

    def surplus(alpha):
        return 2 * simulate(alpha, current_ka, capacitor_ohm)[0].real - inverter["p_mw"]

    alpha = brentq(surplus, np.radians(140), np.radians(155), xtol=1e-7)
    power, _, gamma = simulate(alpha, current_ka, capacitor_ohm)
    assert inverter["q_mvar"] == pytest.approx(2 * power.imag, abs=5e-3)
    assert inverter["angle_deg"] == pytest.approx(np.degrees(gamma), abs=5e-3)


def test_resistance_and_valve_drop_are_losses():
    fields = {"commutating_r_ohm": 0.5, "valve_drop_kv": 0.2}
    order = {"control": "current", "i_set_a": 1000.0}
    net = add_two_terminal(stiff_buses(1.0, 1.0), rectifier=fields | order, inverter=fields)
    loss_mw = 2 * (2 * 0.5 + 0.2)
    assert pfkit.solve(net).converters["p_mw"] == pytest.approx([510 + loss_mw, -500 + loss_mw])


def test_no_commutating_reactance_means_no_mvar_and_a_warning():
    solution = pfkit.solve(add_two_terminal(stiff_buses(1.0, 1.0), rectifier={"commutating_x_ohm": 0.0}))
    assert solution.converters["q_mvar"][0] == 0
    assert codes(solution) == {"guessed"}
