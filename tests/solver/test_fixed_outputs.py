"""Sources with no reactive range keep their output when limits are ignored."""

import pytest

import pfkit
from tests.solver.cases import add_plant, grid, receiving_voltage

LIMITS_IGNORED = {"remote_voltage"}
FIXED = {"q_min_mvar": 10, "q_max_mvar": 10, "v_set_pu": 1.04}


def loaded():
    net = grid(2, (1, 2, 0.2))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.2)
    net.loads.append(bus=2, p_mw=80, q_mvar=40)
    return net


@pytest.mark.parametrize("start", ["flat", "stored"])
@pytest.mark.parametrize(
    ("fields", "q_pu"), [(FIXED, 0.1), ({"wind_mode": "power_factor_limits", "power_factor": 1.0}, 0.0)]
)
def test_a_plant_with_no_range(fields, q_pu, start):
    net = loaded()
    add_plant(net, 2, **fields)
    solution = pfkit.solve(net, controls=LIMITS_IGNORED, start=start)
    assert solution.buses["vm_pu"][1] == pytest.approx(receiving_voltage(0.8, 0.4 - q_pu, 0.1))


def test_plain_newton_holds_every_set_point():
    net = loaded()
    add_plant(net, 2, **FIXED)
    assert pfkit.solve(net, controls="none").buses["vm_pu"][1] == pytest.approx(1.04)


def test_the_other_units_of_a_mixed_plant_pass_their_limits():
    net = loaded()
    add_plant(net, 2, **FIXED)
    net.generators.append(bus=2, id="2", q_min_mvar=-5, q_max_mvar=5, v_set_pu=1.04)
    solution = pfkit.solve(net, controls=LIMITS_IGNORED)
    sent_pu = (1.04**2 - (1.04**2 - 0.08**2) ** 0.5) / 0.1
    assert solution.generators["q_mvar"][1:] == pytest.approx([10, 100 * sent_pu + 40 - 10])


def test_a_converter_with_no_range():
    net = loaded()
    far = {"from_bus": 1, "from_dc_control": "voltage", "from_dc_set_kv": 100, "from_ac_control": "mvar"}
    net.vsc_lines.append(name="X", to_bus=2, to_q_min_mvar=10, to_q_max_mvar=10, **far)
    solution = pfkit.solve(net, controls=LIMITS_IGNORED)
    assert solution.buses["vm_pu"][1] == pytest.approx(receiving_voltage(0.8, 0.3, 0.1))


def test_an_outage_that_leaves_only_a_fixed_output():
    net = loaded()
    add_plant(net, 2, **FIXED)
    net.generators.append(bus=2, id="2", q_min_mvar=-5, q_max_mvar=5, v_set_pu=1.0)
    outages = ["generator 2 2", "generator 2 2; line 1 2 2"]
    summary = pfkit.contingencies(net, outages, controls=LIMITS_IGNORED).summary
    assert summary["min_vm_pu"] == pytest.approx([receiving_voltage(0.8, 0.3, x) for x in (0.1, 0.2)])
