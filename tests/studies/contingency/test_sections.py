"""The sections of split buses, and multi-section lines."""

import io

import pytest

import pfkit
from pfkit.cli import main
from tests.solver.cases import grid, receiving_voltage

FAR_SECTION_PU = receiving_voltage(1.5, 0.9, 0.1)


def substation(coupler_closed=True):
    """Two lines feed two busbars of bus 2. The heavy load is on the second, which has fewer terminals."""
    net = grid(2, (1, 2, 0.1))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1)
    net.buses["v_min_pu"] = 0.9
    net.substations.append(number=1)
    for node in (1, 2):
        net.nodes.append(substation=1, node=node, bus=2)
        net.terminals.append(substation=1, node=node, bus=2, equipment="branch", id=str(node), second_bus=1)
    net.node_switches.append(substation=1, from_node=1, to_node=2, in_service=coupler_closed)
    for label, node, p_mw in (("1", 1, 0), ("2", 2, 150), ("3", 1, 0)):
        net.loads.append(bus=2, id=label, p_mw=p_mw, q_mvar=0.6 * p_mw)
        net.terminals.append(substation=1, node=node, bus=2, equipment="load", id=label)
    return net


def assert_lists_the_far_section(violations):
    assert [
        (row["number"], row["node"], row["row"]) for row in map(violations.row, range(len(violations)))
    ] == [(2, 2, 1)]
    assert violations["vm_pu"] == pytest.approx([FAR_SECTION_PU])


def test_an_open_coupler_leaves_a_section_below_its_limit():
    results = pfkit.contingencies(substation(), "node_switches")
    assert results.summary["min_vm_pu"] == pytest.approx([FAR_SECTION_PU])
    assert_lists_the_far_section(results.voltage_violations)


def test_a_bus_that_is_split_in_the_base_case():
    net = substation(coupler_closed=False)
    assert_lists_the_far_section(pfkit.solve(net).voltage_violations)
    results = pfkit.contingencies(net, ["line 1 2 1", "line 1 2 2"])
    assert_lists_the_far_section(results.base_voltage_violations)
    assert results.summary["fast"].all()
    assert results.summary["min_vm_pu"] == pytest.approx([FAR_SECTION_PU, 1.0])
    assert not len(results.voltage_violations)


def test_a_bus_that_is_whole_counts_once():
    results = pfkit.contingencies(substation(), "line 1 2 1")
    assert results.voltage_violations["node"].tolist() == [0]


def multi_section():
    net = grid(4, (1, 2, 0.1), (1, 3, 0.03), (4, 3, 0.03), (4, 2, 0.04))
    net.lines["charging_pu"] = [0, 0.3, 0.3, 0.3]
    net.line_groups.append(from_bus=1, to_bus=2, circuit="&1", via1_bus=3, via2_bus=4)
    net.loads.append(bus=2, p_mw=80, q_mvar=40)
    return net


@pytest.mark.parametrize("outage", ["line 1 2 '&1'", "branch 2-1 &1", "line 3 4"])
def test_a_multi_section_line_goes_out_whole(outage):
    row = pfkit.contingencies(multi_section(), outage).summary.row(0)
    assert (row["name"], row["status"]) == ("line 1 2 '&1'", "solved")
    assert row["min_vm_pu"] == pytest.approx(receiving_voltage(0.8, 0.4, 0.1))


def test_a_multi_section_line_is_one_of_the_branches():
    assert pfkit.contingencies(multi_section()).summary["name"].tolist() == ["line 1 2 '1'", "line 1 2 '&1'"]
    with pytest.raises(pfkit.PfkitError, match="the case has no"):
        pfkit.contingencies(multi_section(), "line 1 2 '&2'")


def test_the_report_counts_a_section_outside_its_limits(tmp_path):
    case, page = tmp_path / "case.raw", tmp_path / "page.html"
    pfkit.write(substation(coupler_closed=False), case, revision=35)
    assert main(["solve", str(case), "--report", str(page)]) == 0
    assert "Voltage is outside its limits at 1 bus section." in page.read_text("utf-8")


@pytest.mark.parametrize(("near", "far", "sign"), [(3, 4, 1), (4, 3, -1), (4, 2, 1), (3, 1, -1), (2, 4, -1)])
def test_an_interface_takes_the_section_that_it_names(near, far, sign, tmp_path):
    """The two lossless paths have equal reactances, so each carries 40 MW from bus 1 to bus 2."""
    net, case = multi_section(), tmp_path / "case.raw"
    net.lines["charging_pu"] = 0
    pfkit.write(net, case)
    from_file = pfkit.read(case, f"MONITOR INTERFACE X RATING 1 MW\n{near} {far}\nEND\nEND\n".encode())
    for results in (
        pfkit.contingencies(from_file, []),
        pfkit.contingencies(net, [], monitor=f"interface X 1: line {near} {far}"),
    ):
        assert results.base_interface_violations["flow_mva"] == pytest.approx([sign * 40], abs=1e-4)


def test_a_star_stands_for_every_circuit_and_multi_section_line():
    results = pfkit.contingencies(multi_section(), "line 1 2 *", monitor="interface X 1: line 1 2 *")
    assert results.base_interface_violations["flow_mva"] == pytest.approx([80], abs=1e-4)
    assert results.summary["dead_load_mw"].tolist() == [80]


def test_an_interface_refuses_a_member_that_its_table_cannot_tell_apart():
    net = grid(2, (1, 2, 0.1))
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.2)
    with pytest.raises(pfkit.PfkitError, match="could be line 1 2 '1', transformer 1 2 '1'"):
        pfkit.contingencies(net, [], monitor="interface X 1: transformer 1 2")


def test_closing_a_line_whose_inner_bus_is_isolated_gets_a_warning():
    net = multi_section()
    net.lines["in_service"][1:], net.buses["kind"][2] = False, "isolated"
    messages = [each.message for each in pfkit.contingencies(net, "close line 1 2 '&1'").diagnostics]
    assert "line 1 2 '&1' is closed, but its bus 3 stays isolated" in messages


def loads_on_the_second_busbar():
    """When the coupler opens, the second busbar has more terminals, and so comes to represent bus 2."""
    net = substation()
    net.terminals["node"][net.terminals["equipment"] == "load"] = 2
    net.lines["x_pu"][0] = 0.2
    return net


def test_a_case_that_renumbers_the_nodes_of_a_substation():
    summary = pfkit.contingencies(loads_on_the_second_busbar(), "node_switches").summary
    assert summary["min_vm_pu"] == pytest.approx([FAR_SECTION_PU])


@pytest.mark.parametrize(("circuit", "dead_load_mw"), [(1, 0), (2, 150)])
def test_the_load_of_a_renumbered_section_is_lost_with_it(circuit, dead_load_mw):
    outage = f"node_switch 1 1 2; line 1 2 {circuit}"
    summary = pfkit.contingencies(loads_on_the_second_busbar(), outage).summary
    assert summary["dead_load_mw"] == pytest.approx([dead_load_mw])


def three_busbars():
    """Bus 2 is split. Nodes 1 and 3 represent it, until their coupler opens and node 2 takes over."""
    net = substation(coupler_closed=False)
    net.nodes.append(substation=1, node=3, bus=2)
    net.node_switches.append(substation=1, from_node=1, to_node=3, x_pu=0)
    net.terminals["node"][net.terminals["id"] == "3"] = 3
    net.loads.append(bus=2, id=["4", "5"])
    net.terminals.append(substation=1, node=[2, 3], bus=2, equipment="load", id=["4", "5"])
    return net


def test_a_section_that_comes_to_represent_its_bus_keeps_its_own_base_voltage():
    results = pfkit.contingencies(three_busbars(), "node_switch 1 1 3", watch={"buses": [1]})
    assert_lists_the_far_section(results.base_voltage_violations)
    assert not len(results.voltage_violations)
    assert results.watched["buses"]["vm_pu"].item() == pytest.approx(FAR_SECTION_PU)
    assert results.summary["min_vm_pu"] == pytest.approx([FAR_SECTION_PU])
    assert results.summary["max_vm_pu"] == pytest.approx([1])


def test_such_a_section_is_listed_by_its_node_if_it_gets_worse():
    outage = "node_switch 1 1 3; increase load 2 by 10 percent"
    (row,) = pfkit.contingencies(three_busbars(), outage).voltage_violations.rows()
    assert (row["node"], row["base_vm_pu"]) == (2, pytest.approx(FAR_SECTION_PU))
    assert row["vm_pu"] == pytest.approx(receiving_voltage(1.65, 0.99, 0.1))


def test_a_healthy_section_that_is_joined_to_a_low_one_has_a_new_violation():
    net = substation(coupler_closed=False)
    net.loads.append(bus=2, id=["4", "5"])
    net.terminals.append(substation=1, node=2, bus=2, equipment="load", id=["4", "5"])
    net.node_switches["x_pu"], net.buses["emergency_v_min_pu"], net.buses["v_min_pu"] = 0, 0.97, 0.97
    (row,) = pfkit.contingencies(net, "close node_switch 1 1 2").voltage_violations.rows()
    assert (row["node"], row["base_vm_pu"]) == (1, pytest.approx(1))
    assert row["vm_pu"] == pytest.approx(receiving_voltage(1.5, 0.9, 0.05))


def test_a_spare_busbar_that_is_switched_in_does_not_count_again():
    net = substation()
    net.nodes.append(substation=1, node=3, bus=2)
    net.node_switches.append(substation=1, from_node=1, to_node=3, in_service=False)
    results = pfkit.contingencies(net, "close node_switch 1 1 3; line 1 2 1")
    assert results.voltage_violations["node"].tolist() == [0]


def test_the_headlines_of_a_power_flow_look_inside_substations():
    solution = pfkit.solve(substation(coupler_closed=False))
    pfkit.report(solution, page := io.BytesIO())
    headlines = page.getvalue().decode().partition("Lowest voltage")[2].partition("Highest voltage")[0]
    assert f"{FAR_SECTION_PU:.4f} pu" in headlines and "node 2" in headlines
    assert f"Voltages {FAR_SECTION_PU:.4f} to" in solution._repr_html_()
    net = substation()
    net.lines["rate1_mva"], net.node_switches["rate1_mva"], net.node_switches["x_pu"] = 500, 50, 0
    pfkit.report(pfkit.solve(net, method="dc"), page := io.BytesIO())
    assert "150.0%" in page.getvalue().decode().partition("Highest loading")[2][:100]
