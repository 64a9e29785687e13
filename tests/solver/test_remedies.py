"""What is tried when the plain iteration fails or ends badly."""

import pytest
from pytest import approx

import pfkit
from pfkit.solver.strategy import Strategy
from tests.solver.cases import add_plant, codes, grid, receiving_voltage
from tests.solver.test_random_networks import check_balance, random_network


def without_remedies(monkeypatch, net, **options):
    monkeypatch.setattr(Strategy, "_remedies", lambda *_: ())
    try:
        return pfkit.solve(net, **options)
    except pfkit.ConvergenceError as error:
        return error.solution


def test_a_plant_that_a_wild_first_step_pinned_is_not_left_frozen(monkeypatch):
    net = random_network(585, 6)
    net.loads["p_mw"] *= 4
    net.generators["q_min_mvar"] *= 20
    net.generators["q_max_mvar"] *= 20
    net.buses["va_deg"][1:] = 30
    solution = pfkit.solve(net, controls="locked", start="stored")
    check_balance(solution)
    assert solution.buses["vm_pu"][3] == approx(net.generators["v_set_pu"][-1])
    assert not codes(solution) & {"control-frozen", "restarted"}
    assert "control-frozen" in codes(without_remedies(monkeypatch, net, controls="locked", start="stored"))


def weak_feeder():
    """The line alone can carry 125 MW."""
    net = grid(2, (1, 2, 0.4))
    net.loads.append(bus=2, p_mw=140)
    return net


@pytest.mark.parametrize("start", ["stored", "flat"])
def test_banks_switch_in_where_the_case_has_no_solution_without_them(monkeypatch, start):
    net = weak_feeder()
    band = {"band_min_pu": 0.97, "band_max_pu": 1.03}
    net.switched_shunts.append(bus=2, mode="discrete", block1_steps=2, block1_step_mvar=22, **band)
    solution = pfkit.solve(net, controls="switched_shunts", start=start)
    gain = 1 / (1 - 0.4 * 0.44)
    assert solution.buses["vm_pu"][1] == approx(receiving_voltage(1.4, 0, 0.4 * gain, gain))
    assert codes(solution) == {"restarted"}
    with pytest.raises(pfkit.ConvergenceError):  # Small steps do not get round the user's limit.
        pfkit.solve(net, controls="switched_shunts", start=start, max_iterations=20)
    assert not without_remedies(monkeypatch, net, controls="switched_shunts", start=start).converged


def test_a_failure_says_where_the_voltages_collapse():
    with pytest.raises(pfkit.ConvergenceError, match="keep falling, most at bus 2 'B2'"):
        pfkit.solve(weak_feeder())


def test_a_surplus_of_mvar_is_told_from_a_lack():
    """The capacitor is past resonance with the line, so the plant at its limit cannot hold it down."""
    net = grid(2, (1, 2, 0.5))
    net.shunts.append(bus=2, b_mvar=210)
    add_plant(net, 2, q_min_mvar=-100, q_max_mvar=100)
    frozen = [d.message for d in pfkit.solve(net).diagnostics if d.code == "control-frozen"]
    assert "keep rising, most at bus 2" in frozen[-1]


def test_a_set_point_that_no_mvar_can_hold_across_a_resistance():
    """No power can flow through a resistance to a higher voltage."""
    net = grid(2)
    net.lines.append(from_bus=1, to_bus=2, r_pu=0.04, x_pu=0.004)
    net.loads.append(bus=2, p_mw=100)
    add_plant(net, 2, v_set_pu=1.02, q_max_mvar=0.0, q_min_mvar=-50.0)
    solution = pfkit.solve(net, controls="locked", start="flat")
    half = 0.5 - 0.04
    assert solution.buses["vm_pu"][1] ** 2 == approx(half + (half**2 - 0.04**2 - 0.004**2) ** 0.5)
    assert codes(solution) == {"restarted"}
