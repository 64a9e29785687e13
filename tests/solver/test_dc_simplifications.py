"""The DC method says what it replaces or leaves out."""

import pytest

import pfkit
from tests.solver.cases import codes, grid


def test_a_line_without_reactance_has_no_angle_across_it():
    net = grid(3, (1, 2, 0.1), (2, 3, 0.0), (1, 3, 0.1))
    net.lines.set(1, r_pu=0.05)
    net.loads.append(bus=3, p_mw=100)
    solution = pfkit.solve(net, method="dc")
    assert solution.lines["p_from_mw"] == pytest.approx([50, 50, 50], abs=1e-3)
    assert codes(solution) == {"guessed"}


def test_the_shunt_conductance_of_a_branch_is_reported():
    net = grid(2, (1, 2, 0.1))
    assert not codes(pfkit.solve(net, method="dc"))
    net.lines["to_g_pu"] = 0.1
    assert codes(pfkit.solve(net, method="dc")) == {"not-modelled"}


def test_a_converter_above_its_rating_is_reported():
    net = grid(2, (1, 2, 0.1))
    far = {"from_bus": 1, "from_dc_control": "voltage", "from_dc_set_kv": 100}
    net.vsc_lines.append(name="X", to_bus=2, to_p_set_mw=80, to_rating_mva=50, **far)
    assert codes(pfkit.solve(net, method="dc")) == {"device-out-of-range"}


def test_a_series_device_above_its_rating_is_reported():
    net = grid(2, (1, 2, 0.1))
    net.facts.append(name="X", from_bus=1, to_bus=2, series_mode="flow", p_set_mw=80, series_max_mva=50)
    assert codes(pfkit.solve(net, method="dc")) == {"device-out-of-range"}


def test_a_transformer_without_reactance_is_reported():
    net = grid(2)
    net.transformers.append(from_bus=1, to_bus=2, r_pu=0.05)
    net.loads.append(bus=2, p_mw=100)
    solution = pfkit.solve(net, method="dc")
    assert solution.buses["va_deg"] == pytest.approx([0, 0], abs=1e-3)
    assert [(found.code, found.record) for found in solution.diagnostics] == [("guessed", "transformers")]
