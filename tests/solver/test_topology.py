"""Ties, islands, star points, sections and node-breaker substations."""

import numpy as np
import pytest
from pypower.ext2int import ext2int
from pypower.makeYbus import makeYbus

import pfkit
from tests.solver.cases import add_plant, codes, grid, network, phasors, pypower_case, receiving_voltage


def loaded(net, bus):
    net.loads.append(bus=bus, p_mw=60, q_mvar=30)
    return net


def expected(x_pu, source_pu=1.0):
    return pytest.approx(receiving_voltage(0.6, 0.3, x_pu, source_pu), abs=2e-7)


def test_ybus_agrees_with_pypower():
    case = ext2int(pypower_case("case1354pegase"))
    theirs = makeYbus(case["baseMVA"], case["bus"], case["branch"])[0]
    assert abs(network("case1354pegase").ybus() - theirs).max() < 1e-9


def test_ybus_eliminates_the_star_point():
    net = grid(3)
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, x_pu=0.3, x23_pu=0.5, x31_pu=0.4)
    legs = 1 / np.array([0.1j, 0.2j, 0.3j])
    assert net.ybus().toarray() == pytest.approx(np.diag(legs) - np.outer(legs, legs) / legs.sum())


def test_ties_in_a_loop_share_the_flow_by_their_reactances():
    net = loaded(grid(3, (1, 2, 0.1), (2, 3, 1e-5), (3, 2, 3e-5)), 3)
    net.settings.zero_impedance_pu = 1e-4
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1] == solution.buses["vm_pu"][2] == expected(0.1)
    assert solution.lines["p_from_mw"] == pytest.approx([60, 45, -15])
    assert solution.lines["q_to_mvar"][1:] == pytest.approx([-22.5, 7.5])


def test_zero_impedance_needs_no_resistance_and_is_never_a_transformer():
    net = loaded(grid(3), 3)
    net.settings.zero_impedance_pu = 0.06
    net.lines.append(from_bus=1, to_bus=2, r_pu=1e-12, x_pu=0.05)
    net.transformers.append(from_bus=2, to_bus=3, x_pu=0.05)
    assert pfkit.solve(net).buses["vm_pu"][2] == expected(0.1)


def test_both_ratios_and_the_angle_of_a_transformer():
    net = loaded(grid(2), 2)
    net.transformers.append(
        from_bus=1, to_bus=2, x_pu=0.1, w1_ratio_pu=1.05, w2_ratio_pu=0.9, w1_angle_deg=150
    )
    buses = pfkit.solve(net).buses
    inner = receiving_voltage(0.6, 0.3, 0.1, 1 / 1.05)
    assert buses["vm_pu"][1] == pytest.approx(0.9 * inner)
    assert buses["va_deg"][1] == pytest.approx(-150 - np.degrees(np.arcsin(0.06 * 1.05 / inner)))


@pytest.mark.parametrize("start", ["stored", "flat"])
@pytest.mark.parametrize("x23", [0.2, 0.25, 0.3])  # Leg 1 is positive, exactly zero and negative.
def test_three_windings(x23, start):
    net = loaded(grid(3), 2)
    ratios = {"w1_ratio_pu": 1.02, "w2_ratio_pu": 0.97, "w3_ratio_pu": 1.1}
    net.transformers.append(
        from_bus=1, to_bus=2, tertiary_bus=3, x_pu=0.125, x23_pu=x23, x31_pu=0.125, **ratios
    )
    solution = pfkit.solve(net, start=start)
    assert solution.buses["vm_pu"][1] / 0.97 == expected(0.125, 1 / 1.02)
    flows = solution.transformers.row(0)
    assert [flows[f"p_{end}_mw"] for end in ("from", "to", "tertiary")] == pytest.approx(
        [60, -60, 0], abs=1e-4
    )
    assert solution.network.transformers["star_vm_pu"] == pytest.approx(solution.buses["vm_pu"][2] / 1.1)


def test_an_open_leg_leaves_its_bus_dead():
    net = loaded(grid(3), 3)
    net.transformers.append(
        from_bus=1, to_bus=2, tertiary_bus=3, x_pu=0.1, x23_pu=0.2, x31_pu=0.15, w2_in_service=False
    )
    vm = pfkit.solve(net).buses["vm_pu"]
    assert np.isnan(vm[1]) and vm[2] == expected(0.15)


@pytest.mark.parametrize(("corrected", "x12"), [("windings", 0.1 * 1.5 + 0.05), ("pairs", 0.15 * 1.5)])
def test_correction_of_three_windings(corrected, x12):
    net = loaded(grid(3), 2)
    pairs = {"x_pu": 0.15, "x23_pu": 0.25, "x31_pu": 0.3}
    net.transformers.append(
        from_bus=1, to_bus=2, tertiary_bus=3, corrected=corrected, w1_correction_table=1, **pairs
    )
    net.impedance_corrections.append(number=1, tap=0.9, factor_real=1)
    net.impedance_corrections.append(number=1, tap=1.1, factor_real=2)
    assert pfkit.solve(net).buses["vm_pu"][1] == expected(x12)


def test_an_open_winding_still_governs_the_correction_of_the_pairs():
    net = loaded(grid(3), 2)
    pairs = {"x_pu": 0.15, "x23_pu": 0.25, "x31_pu": 0.3, "corrected": "pairs", "w1_correction_table": 1}
    third = {"w3_control": "voltage", "w3_ratio_pu": 1.05, "w3_in_service": False}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, **pairs, **third)
    net.impedance_corrections.append(number=1, tap=[0.9, 1.1], factor_real=[1, 2])
    assert pfkit.solve(net, controls="none").buses["vm_pu"][1] == expected(0.15 * 1.75)


@pytest.mark.parametrize("start", ["stored", "flat"])
def test_sections_are_in_series_in_their_order(start):
    net = loaded(grid(2), 2)
    net.lines.append(from_bus=2, to_bus=1, x_pu=-0.05, section=3)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.08, section=1)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w1_ratio_pu=0.95, section=2)
    solution = pfkit.solve(net, start=start)
    assert solution.buses["vm_pu"][1] == expected(0.08 / 0.95**2 + 0.05, 1 / 0.95)
    assert solution.lines["p_from_mw"] == pytest.approx([-60, 60])


def test_islands_dead_buses_and_a_swing_bus_without_a_generator():
    net = loaded(loaded(loaded(grid(7, (1, 2, 0.1), (3, 4, 0.2), (5, 6, 0.1), (2, 7, 0.1)), 2), 4), 6)
    net.buses.set(2, kind="swing", vm_pu=1.04, va_deg=20)
    net.buses.set(6, kind="isolated")
    add_plant(net, 5, p_mw=60)
    solution = pfkit.solve(net)
    buses = solution.buses
    assert (buses["vm_pu"][1], buses["vm_pu"][3]) == (expected(0.1), expected(0.2, 1.04))
    assert np.isnan(buses["vm_pu"][4:]).all() and list(buses["island"]) == [1, 1, 2, 2, 0, 0, 0]
    assert (buses["va_deg"][2], buses["generation_mw"][2]) == pytest.approx((20, 60))
    assert solution.loads["p_mw"][2] == solution.generators["p_mw"][1] == solution.lines["p_from_mw"][2] == 0
    assert {d.code: d.count for d in solution.diagnostics} == {"dead-island": 2, "bare-swing": 1}
    assert solution.network.generators["p_mw"][1] == 60


def test_two_swing_buses_in_one_island():
    net = grid(2, (1, 2, 0.1))
    net.buses.set(1, kind="swing", va_deg=-3)
    net.generators.append(bus=2)
    flow = 1000 * np.sin(np.radians(3))
    assert pfkit.solve(net, start="flat").generators["p_mw"] == pytest.approx([flow, -flow])


def substation(coupler_closed):
    """Bus 2 has two bars, each fed by one circuit, and each with a load."""
    net = grid(2, (1, 2, 0.1))
    net.lines.append(from_bus=2, to_bus=1, circuit="2", x_pu=0.1)
    net.loads.append(bus=2, p_mw=120, q_mvar=60)
    net.loads.append(bus=2, id="2")
    net.settings.zero_impedance_pu = 1e-4
    for node in (1, 2, 3):
        net.nodes.append(substation=9, node=node, bus=2)
    net.node_switches.append(substation=9, from_node=1, to_node=2, in_service=coupler_closed)
    net.node_switches.append(substation=9, from_node=1, to_node=3)
    for node, name in ((1, "1"), (2, "2")):
        net.terminals.append(substation=9, node=node, bus=2, equipment="branch", id=name, second_bus=1)
    net.terminals.append(substation=9, node=3, bus=2, equipment="load", id="1")
    net.terminals.append(substation=9, node=2, bus=2, equipment="load", id="2")
    return net


def test_closed_breakers_carry_flows():
    solution = pfkit.solve(substation(True))
    assert solution.nodes["vm_pu"] == expected(0.1)
    assert solution.node_switches["p_from_mw"] == pytest.approx([-60, 120])
    assert solution.node_switches["q_from_mvar"] == pytest.approx([-30, 60])


def test_an_open_coupler_splits_the_bus():
    solution = pfkit.solve(substation(False))
    low = receiving_voltage(1.2, 0.6, 0.1)
    assert solution.nodes["vm_pu"] == pytest.approx([low, 1, low])
    again = pfkit.solve(solution.network)
    assert again.iterations == 0 and not codes(again)
    assert phasors(again.nodes) == pytest.approx(phasors(solution.nodes))


def with_units_on_their_own_nodes(net, bus, second_closed=True):
    """Give the bus a substation, in which a breaker joins each of its units to the bar at node 1."""
    net = net.copy()
    net.settings.zero_impedance_pu = 1e-4
    net.nodes.append(substation=bus, node=1, bus=bus)
    for node, unit in enumerate(net.generators[net.generators["bus"] == bus]["id"].tolist(), 2):
        net.nodes.append(substation=bus, node=node, bus=bus)
        net.node_switches.append(
            substation=bus, from_node=node, to_node=1, in_service=second_closed or node != 3
        )
        net.terminals.append(substation=bus, node=node, bus=bus, equipment="generator", id=unit)
    for line in net.lines.rows():
        if bus in (line["from_bus"], line["to_bus"]):
            far = line["from_bus"] + line["to_bus"] - bus
            net.terminals.append(substation=bus, node=1, bus=bus, id=line["circuit"], second_bus=far)
    return net


def two_swing_units():
    """Units scheduled at 10 and 30 MW feed 120 MW and 60 Mvar over two lossless circuits."""
    net = grid(2, (1, 2, 0.2))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.2)
    net.loads.append(bus=2, p_mw=120, q_mvar=60)
    net.generators.set(0, p_mw=10)
    net.generators.append(bus=1, id="2", p_mw=30)
    return net


def test_all_units_of_a_swing_bus_swing_and_each_breaker_carries_its_own_unit():
    solution = pfkit.solve(with_units_on_their_own_nodes(two_swing_units(), 1))
    q_mvar = 60 + 100 * 0.1 * (1.2**2 + 0.6**2) / receiving_voltage(1.2, 0.6, 0.1) ** 2
    assert solution.swing_units["p_mw"] == pytest.approx([30, 90])
    assert solution.node_switches["p_from_mw"] == pytest.approx([30, 90])
    assert solution.generators["q_mvar"] == pytest.approx([q_mvar / 4, 3 * q_mvar / 4])
    assert solution.node_switches["q_from_mvar"] == pytest.approx([q_mvar / 4, 3 * q_mvar / 4])


def test_a_unit_behind_an_open_breaker_does_not_swing():
    solution = pfkit.solve(with_units_on_their_own_nodes(two_swing_units(), 1, second_closed=False))
    assert solution.generators["p_mw"] == pytest.approx([120, 0])


def test_an_outage_study_gives_each_breaker_the_flow_of_its_own_unit():
    net = with_units_on_their_own_nodes(two_swing_units(), 1)
    flows = pfkit.contingencies(net, ("lines", 1), watch={"node_switches": slice(None)}).watched
    q_mvar = 60 + 100 * 0.2 * (1.2**2 + 0.6**2) / receiving_voltage(1.2, 0.6, 0.2) ** 2
    assert flows["node_switches"]["p_from_mw"][0] == pytest.approx([30, 90])
    assert flows["node_switches"]["q_from_mvar"][0] == pytest.approx([q_mvar / 4, 3 * q_mvar / 4])


def test_a_plant_on_two_nodes_has_one_share_of_a_remote_bus():
    net = grid(4, (1, 2, 0.1), (2, 3, 0.1), (2, 4, 0.1))
    net.loads.append(bus=2, p_mw=100, q_mvar=80)
    for bus, unit in ((3, "1"), (3, "2"), (4, "1")):
        net.buses.set(bus - 1, kind="generator")
        net.generators.append(bus=bus, id=unit, p_mw=10, regulated_bus=2)
    solution = pfkit.solve(with_units_on_their_own_nodes(net, 3), controls="remote_voltage")
    _, first, second, other = solution.generators["q_mvar"]
    assert other > 10 and first + second == pytest.approx(other)


def test_a_split_swing_bus_holds_the_angle_of_its_own_section():
    """The unit and one circuit are on node 2. The bus stands for node 1, which has more terminals."""
    net = grid(2, (1, 2, 0.1))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1)
    net.loads.append(bus=1, id=["1", "2"], p_mw=30)
    net.nodes.append(substation=1, node=[1, 2], bus=1)
    net.terminals.append(substation=1, node=[1, 2], bus=1, id=["1", "2"], second_bus=2)
    net.terminals.append(substation=1, node=1, bus=1, equipment="load", id=["1", "2"])
    net.terminals.append(substation=1, node=2, bus=1, equipment="generator")
    solved = pfkit.solve(net).network
    assert solved.buses["va_deg"][0] < -5
    assert pfkit.solve(solved).nodes["va_deg"][1] == 0
