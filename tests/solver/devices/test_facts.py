"""The device sends from bus 2 to bus 3, whose line leads to a second swing bus that lags the first."""

import numpy as np
import pytest

import pfkit
from tests.solver.cases import codes, grid, phasors, receiving_voltage
from tests.solver.devices.cases import actions, exports, refusal

FAR = np.exp(-1j * np.radians(10))
NO_SHUNT = {"shunt_max_mva": 0.0, "bridge_max_mw": 0.0}


def corridor(mode="flow", **fields):
    net = grid(4, (1, 2, 0.05), (3, 4, 0.1))
    net.buses.set(3, kind="swing", va_deg=-10.0)
    net.generators.append(bus=4)
    net.facts.append(name="A", from_bus=2, to_bus=3, series_mode=mode, **fields)
    return net


def measure(solution, bus=3):
    """The series voltage, the current and the power at a terminal bus, from the bus voltages alone."""
    v = phasors(solution.buses)
    current = (v[bus - 1] - FAR) / 0.1j
    return v[bus - 1] - v[1], current, 100 * v[bus - 1] * np.conj(current)


def bridge_mw(solution, bus=3):
    inserted, current, _ = measure(solution, bus)
    return 100 * (inserted * np.conj(current)).real


def test_statcom_at_its_current_limit():
    net = grid(2, (1, 2, 0.1))
    net.facts.append(name="S", from_bus=2, v_set_pu=1.05, shunt_max_mva=30.0)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(1 + 0.1 * 0.3)
    assert solution.network.facts["from_q_mvar"][0] == pytest.approx(-30 * 1.03)
    assert pfkit.solve(net, controls="none").buses["vm_pu"][1] == pytest.approx(1.05)


@pytest.mark.parametrize("method", ["newton", "fast_decoupled"])
def test_upfc(method):
    solution = pfkit.solve(corridor(p_set_mw=150.0, q_set_mvar=30.0, v_set_pu=1.01), method=method)
    assert solution.buses["vm_pu"][1:3] == pytest.approx([1.01, receiving_voltage(-1.5, -0.3, 0.1)])
    assert solution.generators["p_mw"] == pytest.approx([150, -150])
    result = solution.facts.row(0)
    assert result["bridge_mw"] == pytest.approx(bridge_mw(solution))
    assert result["q_from_mvar"] == pytest.approx(-solution.lines["q_to_mvar"][0])
    assert not solution.diagnostics


def test_terminal_voltage_in_place_of_q():
    solution = pfkit.solve(corridor(p_set_mw=150.0, to_v_set_pu=1.03))
    assert (solution.buses["vm_pu"][2], measure(solution)[2].real) == pytest.approx((1.03, 150))


def test_sssc_exchanges_no_active_power():
    solution = pfkit.solve(corridor(p_set_mw=150.0, **NO_SHUNT))
    assert (measure(solution)[2].real, bridge_mw(solution)) == pytest.approx((150, 0), abs=1e-5)
    assert not solution.diagnostics


@pytest.mark.parametrize(
    ("fields", "limit", "held"),
    [
        ({"to_v_max_pu": 1.02}, "terminal_voltage", lambda s: s.buses["vm_pu"][2] / 1.02),
        ({"bridge_max_mw": 2.0}, "bridge_power", lambda s: abs(bridge_mw(s)) / 2),
        ({"series_max_mva": 120.0}, "series_current", lambda s: abs(measure(s)[1]) / 1.2),
        ({"series_v_max_pu": 0.05}, "series_voltage", lambda s: abs(measure(s)[0]) / 0.05),
        ({"series_v_max_pu": 0.05, **NO_SHUNT}, "series_voltage", lambda s: abs(measure(s)[0]) / 0.05),
    ],
)
def test_limits(fields, limit, held):
    solution = pfkit.solve(corridor(p_set_mw=180.0, q_set_mvar=60.0, **fields))
    assert held(solution) == pytest.approx(1)
    assert actions(solution, "facts") == {f"at_{limit}"} and codes(solution) == {"device-limit"}
    assert (measure(solution)[2].real == pytest.approx(180)) == (not limit.startswith("series"))


def test_a_limit_is_released_when_a_tap_relieves_it():
    net = corridor(p_set_mw=50.0, q_set_mvar=10.0, to_v_max_pu=1.04)
    net.lines.remove(1)
    band = {"w1_control": "mvar", "w1_flow_min_mva": 15.0, "w1_flow_max_mva": 20.0}
    net.transformers.append(from_bus=3, to_bus=4, x_pu=0.1, w1_ratio_pu=1.08, **band)
    assert pfkit.solve(net).facts["at_limit"][0] == "terminal_voltage"
    solution = pfkit.solve(net, controls={"mvar_taps"})
    assert solution.facts["q_to_mvar"][0] == pytest.approx(-10)


def test_the_bridge_takes_its_part_of_the_shunt_current():
    solution = pfkit.solve(corridor(p_set_mw=180.0, q_set_mvar=60.0, v_set_pu=1.1, shunt_max_mva=25.0))
    size = np.hypot(bridge_mw(solution), solution.facts["shunt_mvar"][0])
    assert size == pytest.approx(25 * solution.buses["vm_pu"][1])


@pytest.mark.parametrize(("mode", "x_pu"), [("bypassed", 0.0), ("impedance", -0.04)])
def test_passive_modes(mode, x_pu):
    result = pfkit.solve(corridor(mode, series_x_pu=x_pu, **NO_SHUNT)).facts.row(0)
    p_mw = 100 * np.sin(np.radians(10)) / (0.15 + x_pu)
    assert (result["p_from_mw"], result["p_to_mw"]) == pytest.approx((p_mw, -p_mw))


def test_series_voltage_by_the_sending_voltage():
    solution = pfkit.solve(corridor("voltage", series_vd_pu=0.02, series_vq_pu=0.06))
    assert measure(solution)[0] == pytest.approx((0.02 + 0.06j) * phasors(solution.buses)[1])
    assert solution.generators["p_mw"].sum() == pytest.approx(0, abs=1e-5)


def test_series_voltage_by_the_current():
    net = corridor("voltage", series_vq_pu=0.05, series_reference="series_current", **NO_SHUNT)
    # A voltage that leads the current adds to the one across the two reactances.
    assert abs(measure(pfkit.solve(net))[1]) == pytest.approx((abs(1 - FAR) + 0.05) / 0.15)


@pytest.mark.parametrize("master", ["master_flow", "master_voltage"])
@pytest.mark.parametrize("slave", ["slave_flow", "slave_voltage"])
def test_interline_pair(master, slave):
    net = corridor(master, p_set_mw=120.0, q_set_mvar=20.0, series_vd_pu=0.02, series_vq_pu=0.03)
    net.buses.append(number=5, base_kv=100.0)
    net.lines.append(from_bus=5, to_bus=4, x_pu=0.1)
    orders = {"p_set_mw": 80.0, "series_vq_pu": -0.01, "series_reference": "series_current"}
    net.facts.append(name="B", from_bus=2, to_bus=5, series_mode=slave, master="A", **orders, **NO_SHUNT)
    solution = pfkit.solve(net)
    assert abs(bridge_mw(solution)) > 1
    assert bridge_mw(solution, 5) == pytest.approx(-bridge_mw(solution))
    inserted, current, arriving = measure(solution, 5)
    if slave == "slave_flow":
        assert arriving.real == pytest.approx(80)
    else:
        assert (inserted / current).imag * abs(current) == pytest.approx(-0.01)
    assert not solution.diagnostics and not solution.facts["shunt_mvar"].any()


@pytest.mark.parametrize("fields", [{}, {"bridge_max_mw": 2.0}, {"series_v_max_pu": 0.05}])
def test_stacked_trials_give_the_powers_of_single_ones(fields):
    net = corridor("master_flow", p_set_mw=120.0, q_set_mvar=20.0, **fields)
    for bus in (5, 6):
        net.buses.append(number=bus, base_kv=100.0)
        net.lines.append(from_bus=bus, to_bus=4, x_pu=0.1)
    net.facts.append(name="B", from_bus=2, to_bus=5, series_mode="slave_flow", master="A", p_set_mw=80.0)
    net.facts.append(name="C", from_bus=2, to_bus=6, series_mode="flow", p_set_mw=150.0, **fields)
    state = pfkit.solve(net)._outcome.state
    assert len(state.injections) == 2
    for injection in state.injections:
        solved = injection.arguments(state)
        trials = solved * np.random.default_rng(1).uniform(0.9, 1.1, (3, *solved.shape))
        assert injection.powers(trials) == pytest.approx(np.array([injection.power(t) for t in trials]))


def test_a_master_with_no_slave_is_an_sssc():
    solution = pfkit.solve(corridor("master_flow", p_set_mw=150.0, q_set_mvar=40.0))
    assert bridge_mw(solution) == pytest.approx(0, abs=1e-5) and codes(solution) == {"guessed"}


@pytest.mark.parametrize("mode", ["flow", "voltage", "bypassed"])
def test_interchange(mode):
    net = corridor(mode, p_set_mw=150.0, series_vq_pu=0.05)
    net.buses["area"] = [1, 1, 2, 2]
    solution = pfkit.solve(net)
    assert exports(solution)[1] == pytest.approx(measure(solution)[2].real)


def test_dc_method():
    assert pfkit.solve(corridor(p_set_mw=150.0), method="dc").generators["p_mw"] == pytest.approx([150, -150])


def test_dead_terminal_leaves_a_statcom():
    net = corridor(p_set_mw=150.0, v_set_pu=1.02)
    net.lines.set(1, in_service=False)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(1.02) and "device-stopped" in codes(solution)
    assert solution.facts["p_from_mw"][0] == 0


def test_impossible_data():
    assert "p_set_mw" in refusal(corridor(p_set_mw=np.nan))
    net = corridor()
    net.lines.append(from_bus=2, to_bus=3)
    assert "one node" in refusal(net)


@pytest.mark.parametrize(
    ("mode", "fields"),
    [
        ("flow", {"p_set_mw": 80.0, "q_set_mvar": 10.0, "v_set_pu": 1.05, "shunt_max_mva": 20.0}),
        ("flow", {"p_set_mw": 80.0, **NO_SHUNT}),
        ("voltage", {"series_vq_pu": 0.03, "series_reference": "series_current"}),
        ("impedance", {"series_x_pu": 0.02, "v_set_pu": 1.05, "shunt_max_mva": 10.0}),
    ],
)
def test_a_solved_network_takes_no_iterations(mode, fields):
    solved = pfkit.solve(corridor(mode, **fields), tolerance=1e-10).network
    assert pfkit.solve(solved, tolerance=1e-4).iterations == 0


def test_an_impedance_beyond_its_current_limit_gives_a_warning():
    current_mva = 100 * abs(1 - FAR) / 0.2
    for most, expected in ((current_mva - 1, {"device-out-of-range"}), (current_mva + 1, set())):
        net = corridor("impedance", series_x_pu=0.05, series_max_mva=most, **NO_SHUNT)
        assert codes(pfkit.solve(net)) == expected


def test_a_series_voltage_that_no_bridge_feeds_gives_a_warning():
    solution = pfkit.solve(corridor("voltage", series_vd_pu=0.04, **NO_SHUNT))
    assert bridge_mw(solution) == pytest.approx(0, abs=1e-5)
    assert "device-limit" in codes(solution)


def test_dc_method_reports_the_flow_that_it_solved():
    solution = pfkit.solve(corridor("voltage", series_vq_pu=0.1, link_x_pu=0.05), method="dc")
    p_mw = 100 * (np.radians(10) + 0.1) / 0.2
    assert (solution.facts["p_from_mw"][0], solution.facts["p_to_mw"][0]) == pytest.approx((p_mw, -p_mw))


@pytest.mark.parametrize("section", [1, 2, 3])
@pytest.mark.parametrize("mode", ["flow", "bypassed"])
def test_interchange_through_a_section(section, mode):
    net = grid(2)
    net.buses.set(1, kind="swing", area=2, va_deg=-np.degrees(np.arcsin(0.5 * 0.1)))
    net.buses.set(0, area=1)
    net.generators.append(bus=2)
    for other in {1, 2, 3} - {section}:
        net.lines.append(from_bus=1, to_bus=2, section=other, x_pu=0.05)
    fields = {"series_mode": mode, "p_set_mw": 50.0, "shunt_max_mva": 999.0 * (mode == "flow")}
    net.facts.append(name="A", from_bus=1, to_bus=2, section=section, **fields)
    solution = pfkit.solve(net)
    assert exports(solution) == pytest.approx({1: 50, 2: -50})
    assert solution.areas["loss_mw"] == pytest.approx([0, 0], abs=1e-6)
