"""The sections of split buses, and multi-section lines."""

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
