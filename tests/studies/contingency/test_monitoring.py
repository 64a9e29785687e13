"""What is monitored, the swing buses of islands, and the names of buses in the results."""

import json
import pickle

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from tests.studies.contingency.cases import each_of, ring, without

FIVE_BUS = "corpus/raw/five_bus.raw"


def found(table, *columns):
    return set(zip(*(table[column].tolist() for column in columns), strict=True))


def direct_solutions(results, outages):
    return [pfkit.solve(without(results.base.network, *each), controls="none") for each in outages]


def test_branches_and_outages_have_the_names_of_their_buses():
    net = pfkit.read(FIVE_BUS)
    ends = ("from_name", "from_kv", "to_name", "to_kv")
    assert found(pfkit.solve(net).transformers, *ends) == {("RIVER", 230, "RIVER HYDRO", 13.8)}
    results = pfkit.contingencies(net, {"West": "line 1 2"})
    assert found(results.overloads, *ends) == {("NORTH", 230, "HARBOUR", 230)}
    assert found(results.solve("West").overloads, *ends) == {("NORTH", 230, "HARBOUR", 230)}
    assert results.overloads["case_description"][0] == "West: line 1 (NORTH 230 kV) to 2 (MILL 230 kV) '1'"


@pytest.mark.parametrize(
    ("statement", "branches"),
    [
        ("branches bus 1-3", {(1, 2), (2, 3), (1, 3)}),
        ("ties from bus 1-3", {(3, 4), (5, 1), (6, 3), (7, 3), (2, 4)}),
        ("bus 9", {(2, 4)}),
        ({"bus": 1}, {(1, 2), (1, 3), (5, 1)}),
        (["line 3 1", "transformer 9 4 2"], {(1, 3), (2, 4)}),
    ],
)
def test_only_the_monitored_branches_are_checked(statement, branches):
    net = ring()
    net.lines["rate1_mva"] = net.transformers["w1_rate1_mva"] = 10
    every = pfkit.contingencies(net, controls="none")
    some = pfkit.contingencies(net, controls="none", monitor=statement, watch={"lines": slice(None)})
    for name, columns in (("overloads", ("case",)), ("base_overloads", ())):
        rows = found(every.tables[name], "from_bus", "to_bus", *columns)
        assert found(some.tables[name], "from_bus", "to_bus", *columns) == {
            r for r in rows if r[:2] in branches
        }
    assert 0 < len(some.overloads) < len(every.overloads)
    assert np.isfinite(some.watched["lines"]["loading_percent"]).all()
    assert not len(net.monitored_branches)


def test_voltage_ranges_and_deviations():
    net = ring()
    outages = each_of(net, "lines", "transformers")
    monitor = ["voltages 0.9 1.1", "voltages 0.975 1.2 bus 4", "deviations 0.01 0.002 bus 2-5"]
    results = pfkit.contingencies(net, outages, controls="none", monitor=monitor)
    base, expected = results.base.buses["vm_pu"], {}
    assert not len(results.base_voltage_violations) and not len(results.overloads)
    for case, solution in enumerate(direct_solutions(results, outages)):
        for row, vm in enumerate(solution.buses["vm_pu"]):
            if vm < (low := 0.975 if row == 3 else 0.9):
                expected[case, row, "range"] = low
            elif 1 <= row <= 4 and not -0.01 <= vm - base[row] <= 0.002 and not np.isnan(vm):
                expected[case, row, "deviation"] = base[row] + (0.002 if vm > base[row] else -0.01)
    assert {key[2] for key in expected} == {"range", "deviation"}
    table = results.voltage_violations
    assert {(r["case"], r["row"], r["limit"]): r["limit_pu"] for r in table.rows()} == pytest.approx(expected)
    assert results.summary["fast"].any()


@pytest.mark.parametrize("fast", [True, False])
def test_an_interface_is_the_sum_of_its_members(fast, monkeypatch):
    net = ring()
    if not fast:
        monkeypatch.setattr("pfkit.studies.contingency.worker.why_not_fast", lambda _: "the test says so")
    outages = each_of(net, "lines", "transformers", "generators")
    monitor = "interface EAST 60: line 4 3; transformer 4 2 9"
    results = pfkit.contingencies(net, outages, controls="none", monitor=monitor)
    assert results.summary["fast"].any() == fast

    def flow_mw(solution):
        return solution.lines["p_to_mw"][2] + solution.transformers["p_to_mw"][0]

    least = max(60, abs(flow_mw(results.base)) + 0.6 * len(results.base_interface_violations))
    flows = dict(enumerate(map(flow_mw, direct_solutions(results, outages))))
    expected = {case: flow for case, flow in flows.items() if abs(flow) > least}
    assert 0 < len(expected) < len(outages)
    assert dict(found(results.interface_violations, "case", "flow_mva")) == pytest.approx(expected, abs=1e-4)
    assert np.flatnonzero(results.summary["interface_violations"]).tolist() == sorted(expected)
    assert len(results.overloads)  # An interface alone leaves every branch monitored.


def test_a_monitored_branch_that_the_case_lacks_is_reported():
    net = ring()
    net.monitored_branches.append(from_bus=1, to_bus=4)
    assert any("1 to 4" in each.message for each in pfkit.contingencies(net, ["line 1 2"]).diagnostics)


@pytest.mark.parametrize(
    "statement",
    ["voltages 1.1 0.9", "deviations 0.1", "interface A: line 1 2", "line 1 4", "ties all", "area 77", ""],
)
def test_a_bad_statement_is_refused(statement):
    with pytest.raises(pfkit.PfkitError):
        pfkit.contingencies(ring(), monitor=statement)


def test_a_transfer_respects_monitored_branches_and_interfaces():
    net = pfkit.read(FIVE_BUS)
    net.monitored_branches.append(from_bus=3, to_bus=2)
    assert found(pfkit.transfer(net, 1, 3).limits, "from_bus", "to_bus") == {(2, 3)}
    net.interfaces.append(number=1, name="NORTH", rate1_mva=200)
    net.interface_branches.append(interface=1, from_bus=1, to_bus=2)
    net.interface_branches.append(interface=1, from_bus=1, to_bus=3, metered_end="to")
    result = pfkit.transfer(net, 1, 3, outages=[])
    # All of the transfer leaves NORTH, which already sends 310 MW of load less 150 MW of hydro.
    assert result.limit_mw == pytest.approx(40)
    assert result.base_limits["interface"][0] == "NORTH"


def test_an_island_with_generation_gets_a_swing_bus():
    net = pfkit.read(FIVE_BUS)
    outages = {"North": "line 1 2; line 1 3", "One": "line 2 3"}
    assert pfkit.contingencies(net, outages).summary["dead_load_mw"][0] == pytest.approx(310)
    results = pfkit.contingencies(net, outages, island_swings=True)
    edited = without(results.base.network, ("lines", 0), ("lines", 1))
    edited.buses["kind"][4] = "swing"
    direct, row = pfkit.solve(edited), results.summary.row(0)
    assert (row["status"], row["dead_load_mw"]) == ("islanded", 0)
    assert row["losses_mw"] == pytest.approx(direct.losses_mw)
    assert "generator 5 '1' is the swing unit" in row["remark"]
    assert results.summary["status"][1] == "solved"
    again = pickle.loads(pickle.dumps(results)).solve("North")
    np.testing.assert_allclose(again.buses["vm_pu"], direct.buses["vm_pu"])
    assert results.base.network.buses["kind"][4] != "swing"


def test_the_largest_unit_is_chosen_and_a_dead_island_stays_dead():
    net = ring()
    net.generators["p_max_mw"] = [500, 100, 300, 900, 900]
    net.lines["in_service"][8] = False
    results = pfkit.contingencies(net, ["line 1 2; line 1 3; line 1 5"], controls="none", island_swings=True)
    assert results.solve(0).swing_units["bus"].tolist() == [1, 7]


def test_the_command_and_its_page(tmp_path, capsys):
    page = tmp_path / "page.html"
    monitor = ["--monitor", "kv 230", "--monitor", "interface WEST 100: line 1 3"]
    flags = ["--screen", "2", "--island-swings", *monitor]
    assert main(["contingency", FIVE_BUS, *flags, "--json", "--report", str(page)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["outages"], answer["screened_out"], len(answer["ranking"])) == (3, 3, 6)
    assert answer["interface_violations"][0]["case_name"] == "line 1 2 '1'"
    assert all(text in page.read_text("utf-8") for text in ("WEST", "3 more outages", "(NORTH 230 kV)"))


def test_dc_lines_count_in_an_interface(tmp_path):
    net = pfkit.read("corpus/raw/every_record_v36.raw")
    converter, vsc = net.converters.row(0), net.vsc_lines.row(0)
    net.interfaces.append(number=9, name="DC", rate1_mva=1)
    ends = {"from_bus": converter["bus"], "to_bus": net.converters["bus"][1]}
    net.interface_devices.append(interface=9, name=converter["system"], **ends)
    ends = {"from_bus": vsc["from_bus"], "to_bus": vsc["to_bus"], "metered_end": "to"}
    net.interface_devices.append(interface=9, equipment="vsc", name=vsc["name"], weight=-0.5, **ends)
    pfkit.write(net, tmp_path / "again.raw", revision=36)
    again = pfkit.read(tmp_path / "again.raw")
    assert again.interface_devices.rows() == net.interface_devices.rows()
    results = pfkit.contingencies(again, [("loads", 0)], controls="locked")
    by_converter, by_vsc = results.base.converters["p_mw"][0], results.base.vsc_lines["p_to_mw"][0]
    assert by_converter and by_vsc
    assert results.base.interfaces["p_mw"][1] == pytest.approx(by_converter + by_vsc / 2)
    assert results.base_interface_violations["flow_mva"][0] == pytest.approx(by_converter + by_vsc / 2)
    again.interface_devices["name"][0] = "NONE"
    solution = pfkit.solve(again, controls="locked")
    assert np.isnan(solution.interfaces["p_mw"][1]) and "unmatched" in [d.code for d in solution.diagnostics]
