import numpy as np
import pytest

import pfkit
from tests.solver.devices.cases import actions, refusal, stiff_buses

ANGLE = np.radians(10)


def regulated(**fields):
    """A line of 0.1 pu between two stiff buses carries 174 MW."""
    net = stiff_buses(1.0, 1.0)
    net.buses.set(1, va_deg=-10.0)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1)
    net.series_regulators.append(**{"from_bus": 1, "to_bus": 2, "x_min_pu": 0.05, "x_max_pu": 0.2} | fields)
    return net


@pytest.mark.parametrize(
    ("fields", "x_pu"),
    [
        ({"p_max_mw": 200.0}, 0.1),
        ({"p_max_mw": 120.0}, np.sin(ANGLE) / 1.2),
        ({"p_min_mw": 250.0}, np.sin(ANGLE) / 2.5),
        ({"p_max_mw": 50.0}, 0.2),
        ({"from_bus": 2, "to_bus": 1, "p_min_mw": -120.0}, np.sin(ANGLE) / 1.2),
        ({"control": "current", "i_max_a": 700.0}, 2 * np.sin(ANGLE / 2) / (0.7 * np.sqrt(3))),
    ],
)
def test_reactance(fields, x_pu):
    solution = pfkit.solve(regulated(**fields), controls={"series_regulators"})
    assert solution.network.lines["x_pu"][0] == pytest.approx(x_pu)
    assert abs(solution.series_regulators["p_mw"][0]) == pytest.approx(100 * np.sin(ANGLE) / x_pu)
    assert ("moved" in actions(solution, "series_regulators")) == (x_pu != 0.1)


def test_share_of_a_load_between_parallel_lines():
    net = regulated(p_max_mw=40.0)
    net.buses.set(1, kind="generator")
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1, circuit="2")
    net.loads.append(bus=2, p_mw=100.0)
    assert pfkit.solve(net, controls={"series_regulators"}).series_regulators["x_pu"] == pytest.approx([0.15])


def feeder(q_mvar, **fields):
    """A load of Mvar alone behind 0.1 pu, so that V (1 - V) = X Q."""
    net = stiff_buses(1.0)
    net.buses.append(number=2, base_kv=100.0)
    net.loads.append(bus=2, q_mvar=q_mvar)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1)
    limits = {"v_min_pu": 0.97, "v_max_pu": 1.02, "x_min_pu": 0.02, "x_max_pu": 0.3}
    net.series_regulators.append(**{"from_bus": 2, "to_bus": 1, "control": "voltage"} | limits | fields)
    return net


@pytest.mark.parametrize(
    ("q_mvar", "fields", "x_pu"),
    [
        (10.0, {}, 0.1),
        (50.0, {}, 0.97 * 0.03 / 0.5),
        (-50.0, {}, 1.02 * 0.02 / 0.5),
        (-10.0, {"v_min_pu": 1.02, "v_max_pu": 1.05}, 1.02 * 0.02 / 0.1),
        (50.0, {"from_bus": 1, "to_bus": 2, "regulated_bus": 2}, 0.97 * 0.03 / 0.5),
        (200.0, {}, 0.02),
    ],
)
def test_voltage_by_reactance(q_mvar, fields, x_pu):
    solution = pfkit.solve(feeder(q_mvar, **fields), controls={"series_regulators"})
    assert solution.network.lines["x_pu"][0] == pytest.approx(x_pu, rel=1e-5)
    assert solution.buses["vm_pu"][1] == pytest.approx(0.5 + np.sqrt(0.25 - x_pu * q_mvar / 100))
    assert ("at_min" in actions(solution, "series_regulators")) == (x_pu == 0.02)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("q_mvar", "b_pu"), [(10.0, 0.02), (50.0, 0.209 / 0.97**2), (-50.0, -0.296 / 1.02**2), (90.0, 0.4)]
)
def test_voltage_by_susceptance(q_mvar, b_pu, turned):
    """B V^2 supplies what the line does not: Q - V (1 - V) / X. Half the charging is part of B."""
    net = feeder(q_mvar, control="voltage_by_shunt", b_min_pu=-0.4, b_max_pu=0.4)
    net.lines.set(0, charging_pu=0.04, **({"from_bus": 2, "to_bus": 1} if turned else {}))
    solution = pfkit.solve(net, controls={"series_regulators"})
    assert solution.series_regulators["b_pu"][0] == pytest.approx(b_pu, rel=1e-5)
    for solved in (solution, pfkit.solve(solution.network, controls="none", start="flat")):
        vm = solved.buses["vm_pu"][1]
        assert vm * (1 - vm) / 0.1 + b_pu * vm**2 == pytest.approx(q_mvar / 100, abs=1e-5)


def test_a_current_above_the_rating_gives_a_warning():
    amperes = 1000 * 2 * np.sin(ANGLE / 2) / (0.1 * np.sqrt(3))
    for rating, warned in ((amperes - 1, True), (amperes + 1, False)):
        solution = pfkit.solve(regulated(i_max_a=rating), controls={"series_regulators"})
        assert any(d.code == "device-out-of-range" for d in solution.diagnostics) == warned


def test_locked():
    assert pfkit.solve(regulated(p_max_mw=120.0), controls="locked").series_regulators["x_pu"][0] == 0.1


def test_unknown_line():
    assert "no line 1 to 2" in refusal(regulated(circuit="9"))


@pytest.mark.parametrize(
    "fields", [{"x_min_pu": np.nan}, {"x_max_pu": np.nan}, {"p_min_mw": np.nan, "p_max_mw": 0.5}]
)
def test_a_limit_that_is_no_number_is_reported_once(fields):
    with pytest.raises(pfkit.PfkitError) as raised:
        pfkit.solve(regulated(**fields), controls={"series_regulators"})
    assert len(raised.value.diagnostics) == 1
