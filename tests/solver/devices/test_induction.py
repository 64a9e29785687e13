import numpy as np
import pytest
from scipy.optimize import brentq

import pfkit
from tests.solver.cases import codes, grid, receiving_voltage
from tests.solver.devices.cases import actions, refusal, stiff_buses

CIRCUIT = {
    "design": 0,
    "base_mva": 10.0,
    "ra_pu": 0.02,
    "xa_pu": 0.1,
    "xm_pu": 3.0,
    "r1_pu": 0.02,
    "x1_pu": 0.1,
}
DOUBLE_CAGE = {"r2_pu": 0.15, "x2_pu": 0.05, "x3_pu": 0.02}


def machine(net, **fields):
    net.induction_machines.append(bus=len(net.buses), **CIRCUIT | {"p_set_mw": 8.0} | fields)
    return net


def textbook(vm, slip, double=False):
    """The power drawn and the torque, by impedances."""
    rotor = 0.02 / slip + 0.1j
    if double:
        rotor = 0.02j + 1 / (1 / rotor + 1 / (0.15 / slip + 0.05j))
    current = vm / (0.02 + 0.1j + 1 / (1 / 3j + 1 / rotor))
    return vm * np.conj(current), abs(current * 3j / (3j + rotor)) ** 2 * rotor.real


def running(vm, law, double=False):
    rated = brentq(lambda s: textbook(1, s, double)[1] * (1 - s) - 0.8, 1e-6, 0.08, xtol=1e-14)
    torque = textbook(1, rated, double)[1]
    slip = brentq(
        lambda s: textbook(vm, s, double)[1] - torque * law(1 - s, 1 - rated), 1e-6, 0.09, xtol=1e-14
    )
    return 10 * textbook(vm, slip, double)[0], slip


def drawn(solution):
    return solution.induction_machines["p_mw"][0] + 1j * solution.induction_machines["q_mvar"][0]


@pytest.mark.parametrize(
    ("fields", "law"),
    [
        ({"torque_d": 0.0}, lambda w, w0: 1),
        ({"torque_d": 2.0, **DOUBLE_CAGE}, lambda w, w0: (w / w0) ** 2),
        (
            {"torque_law": "wecc", "torque_a": 0.5, "torque_b": 0.2, "torque_d": 0.3, "torque_e": 3.0},
            lambda w, w0: 1 + 0.5 * (w**2 - w0**2) + 0.2 * (w - w0) + 0.3 * (w**3 - w0**3),
        ),
    ],
)
def test_slip_balances_the_torques(fields, law):
    solution = pfkit.solve(machine(stiff_buses(0.85), **fields))
    power, slip = running(0.85, law, "r2_pu" in fields)
    assert drawn(solution) == pytest.approx(power)
    assert solution.induction_machines["slip_percent"][0] == pytest.approx(100 * slip)
    assert not solution.diagnostics


def test_behind_a_line_and_off_its_rated_voltage():
    solution = pfkit.solve(machine(grid(2, (1, 2, 1.0)), rated_kv=95.0))

    def error(vm):
        power = running(vm / 0.95, lambda w, w0: w / w0)[0] / 100
        return receiving_voltage(power.real, power.imag, 1.0) - vm

    assert solution.buses["vm_pu"][1] == pytest.approx(brentq(error, 0.8, 1))


@pytest.mark.parametrize("p_mw", [8.0, 0.0, -8.0])
def test_schedule_at_rated_voltage(p_mw):
    electrical = pfkit.solve(machine(stiff_buses(1.0), p_set_mw=p_mw, p_set_kind="electrical"))
    mechanical = pfkit.solve(machine(stiff_buses(1.0), p_set_mw=p_mw))
    assert electrical.network.induction_machines["p_mw"][0] == pytest.approx(p_mw, abs=1e-6)
    assert mechanical.induction_machines["shaft_mw"][0] == pytest.approx(p_mw, abs=1e-6)


@pytest.mark.parametrize(("vm", "factor"), [(1.0, 0.05), (1.2, 0.3)])
def test_saturation_passes_through_both_points(vm, factor):
    net = machine(stiff_buses(vm), p_set_mw=0.0, ra_pu=0.0, xa_pu=0.0, se1=0.05, se2=0.3)
    assert drawn(pfkit.solve(net)).imag == pytest.approx(10 * vm**2 / 3 * (1 + factor))


def test_motor_stalls():
    solution = pfkit.solve(machine(stiff_buses(0.55), torque_d=0.0))
    assert drawn(solution) == pytest.approx(10 * textbook(0.55, 1.0)[0])
    assert actions(solution, "induction_machines") == {"stalled"} and "machine-stalled" in codes(solution)


def test_leakage_saturates_in_a_stalled_motor():
    net = machine(stiff_buses(0.5), torque_d=0.0, ia1_pu=1.8, ia2_pu=2.2, xa_multiplier=0.8)
    impedance = 0.02 + 0.08j + 1 / (1 / 3j + 1 / (0.02 + 0.1j))
    assert drawn(pfkit.solve(net)) == pytest.approx(10 * 0.25 / np.conj(impedance))


def test_generator_trips():
    solution = pfkit.solve(machine(stiff_buses(0.4), p_set_mw=-8.0, torque_d=-1.0))
    assert drawn(solution) == 0 and solution.induction_machines["status"][0] == "tripped"


@pytest.mark.parametrize(
    ("vm", "fields", "expected"),
    [
        (0.98153, {"p_set_mw": 10.0}, 10.577 + 5.611j),
        (0.9551, {"p_set_mw": -8.897, "p_set_kind": "electrical", "torque_d": -1.0}, -8.860 + 5.057j),
    ],
)
def test_design_b_stays_at_the_psse_results_that_it_was_fitted_to(vm, fields, expected):
    solution = pfkit.solve(machine(stiff_buses(vm), design=2, **fields))
    assert drawn(solution) == pytest.approx(expected, abs=0.01)
    assert codes(solution) == {"defaulted"}


@pytest.mark.parametrize("design", [1, 2, 3, 4, 5])
def test_only_design_d_slips_more_than_five_percent(design):
    solution = pfkit.solve(machine(stiff_buses(1.0), design=design, p_set_mw=10.0))
    assert (solution.induction_machines["slip_percent"][0] > 5) == (design == 4)


def test_dead_bus():
    solution = pfkit.solve(machine(grid(2)))
    assert drawn(solution) == 0 and "device-stopped" in codes(solution)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"p_set_mw": 40.0}, "pull-out"), ({"xm_pu": 0.0}, "xm_pu"), ({"se1": 0.2, "se2": 0.1}, "must rise")],
)
def test_impossible_data(fields, cause):
    assert cause in refusal(machine(stiff_buses(1.0), **fields))


def test_a_machine_counts_as_load():
    net = grid(1)
    net.buses["area"] = [1]
    net.induction_machines.append(bus=1, area=2, p_set_mw=5.0, p_set_kind="electrical", base_mva=6.0)
    solution = pfkit.solve(net)
    assert solution.buses["load_mw"] == pytest.approx([5])
    assert solution.areas["load_mw"] == pytest.approx([0, 5])
