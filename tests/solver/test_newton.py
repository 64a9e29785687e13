"""Plain Newton, the fast-decoupled method and the DC power flow against PYPOWER."""

import numpy as np
import pytest
from pypower.api import ppoption, rundcpf, runpf

import pfkit
from tests.solver.cases import is_transformer, network, phasors, pypower_case

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9)
pytestmark = pytest.mark.filterwarnings("ignore:::pypower")


def reference(name, run=runpf):
    result, converged = run(pypower_case(name), QUIET)
    assert converged
    return result


def voltages(result):
    return result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))


@pytest.mark.parametrize("name", ["case300", "case2383wp", "case9241pegase", "case_ACTIVSg25k"])
def test_voltages_and_flows_agree_with_pypower(name):
    expected, solution = reference(name), pfkit.solve(network(name), controls="none")
    assert np.abs(phasors(solution.buses) - voltages(expected)).max() < 1e-7
    tapped = is_transformer(expected)
    for table, rows in ((solution.lines, ~tapped), (solution.transformers, tapped)):
        flows = np.array([table[column] for column in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")]).T
        assert np.abs(flows - expected["branch"][rows, 13:17]).max() < 1e-4
    assert solution.generators["p_mw"].sum() == pytest.approx(expected["gen"][:, 1].sum(), abs=1e-3)


def test_generator_outputs_agree_with_pypower():
    expected, generators = (
        reference("case118")["gen"],
        pfkit.solve(network("case118"), controls="none").generators,
    )
    assert generators["p_mw"] == pytest.approx(expected[:, 1], abs=1e-5)
    assert generators["q_mvar"] == pytest.approx(expected[:, 2], abs=1e-5)


def test_fast_decoupled_reaches_the_same_solution():
    solution = pfkit.solve(network("case300"), controls="none", method="fast_decoupled", start="flat")
    assert np.abs(phasors(solution.buses) - voltages(reference("case300"))).max() < 1e-7
    assert set(solution.history["step"]) == {"start", "decoupled"}


@pytest.mark.parametrize("name", ["case300", "case1354pegase"])
def test_dc_power_flow_agrees_with_pypower(name):
    expected, solution = reference(name, rundcpf), pfkit.solve(network(name), method="dc")
    assert solution.buses["va_deg"] == pytest.approx(expected["bus"][:, 8], abs=1e-8)
    tapped = is_transformer(expected)
    assert solution.transformers["p_from_mw"] == pytest.approx(expected["branch"][tapped, 13], abs=1e-6)
    assert solution.generators["p_mw"] == pytest.approx(expected["gen"][:, 1], abs=1e-6)
    assert solution.losses_mw == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("controls", ["none", "locked"])
@pytest.mark.parametrize("name", ["case3012wp", "case6515rte", "case13659pegase", "case_ACTIVSg10k"])
def test_a_flat_start_reaches_the_solution_of_the_stored_start(name, controls):
    net = network(name)
    stored, flat = (pfkit.solve(net, controls=controls, start=start).buses for start in ("stored", "flat"))
    assert np.abs(phasors(stored) - phasors(flat)).max() < 1e-6


def many_plants(count, load_mw):
    plants = np.arange(2, count + 2)
    net = pfkit.Network()
    net.buses.append(number=[1, *plants], base_kv=230, kind=["swing", *["generator"] * len(plants)])
    net.generators.append(bus=[1, *plants], p_mw=1, p_min_mw=0, p_max_mw=10)
    net.loads.append(bus=plants, p_mw=load_mw)
    net.lines.append(from_bus=plants // 2, to_bus=plants, r_pu=0.02, x_pu=0.05)
    net.loads.append(bus=2, p_mw=20)
    return net


def test_a_slack_that_many_units_share_settles_although_each_moves_by_less_than_the_tolerance():
    output_mw = pfkit.solve(many_plants(2000, 1.1), controls="distributed_slack").generators["p_mw"]
    assert np.ptp(output_mw) < 1e-4  # The units are alike, so they share equally.


def test_such_a_slack_also_settles_from_a_start_that_is_nearly_a_solution():
    net = pfkit.solve(many_plants(6000, 1.0), controls="distributed_slack", tolerance=1e-10).network
    net.generators["p_mw"][0] += 1.2e-5
    solution = pfkit.solve(net, controls="distributed_slack")
    assert solution.start == "stored" and not solution.diagnostics
    assert solution.generators["p_mw"][0] == pytest.approx(net.generators["p_mw"][0], abs=5e-6)
