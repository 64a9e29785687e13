"""Transfer limits, checked by applying the transfer and solving."""

import json

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from tests.solver.cases import add_plant, codes, grid
from tests.studies.contingency.cases import add_corridor, add_link, rated, ring, without


def triangle():
    """Two thirds of a transfer from bus 2 to bus 3 take the direct line, which carries 20 MW already."""
    net = grid(3, (1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1))
    add_plant(net, 2, p_mw=30, p_max_mw=300)
    net.loads.append(bus=3, p_mw=30)
    net.lines["rate1_mva"], net.lines["rate2_mva"] = 100, [120, 150, 130]
    return net


def applied(net, result, transfer_mw):
    net = net.copy()
    for each in result.dispatch.rows():
        net.tables[each["table"]]["p_mw"][each["row"]] += each["share"] * transfer_mw
    return net


def loading(net):
    solution = pfkit.solve(net, method="dc", controls="none")
    return np.nanmax(np.append(solution.lines["loading_percent"], solution.transformers["loading_percent"]))


def test_a_triangle_by_hand():
    result = pfkit.transfer(triangle(), 2, 3, outage_rating=2)
    assert (result.base_limit_mw, result.limit_mw, result.available_mw) == pytest.approx((120, 90, 270))
    first = result.limits.row(0)
    assert (first["from_bus"], first["to_bus"], first["outage"]) == (1, 2, "line 2 3 '1'")
    assert (first["flow_mw"], first["factor"], first["rating_mva"]) == pytest.approx((-30, -1, 120))
    assert result.outages["limit_mw"] == pytest.approx([120, 90, 120])
    assert result.sink_change == "load" and not codes(result)
    assert pfkit.transfer(triangle(), 2, 3, outages=[], monitored=1).limit_mw == pytest.approx(270)
    assert pfkit.transfer(triangle(), 2, 3, outages=[], min_factor=0.7).limit_mw == np.inf


@pytest.mark.parametrize("sink_change", ["generation", "load"])
def test_at_each_limit_a_dc_solution_has_its_worst_branch_at_its_rating(sink_change):
    net = rated("case39")
    net.lines["rate1_mva"] += 900
    net.transformers["w1_rate1_mva"] += 3000
    outages = [("lines", row) for row in range(len(net.lines))]
    result = pfkit.transfer(net, "bus 30,32", "bus 8,39", outages=outages, sink_change=sink_change)
    assert loading(applied(net, result, result.base_limit_mw)) == pytest.approx(100)
    assert result.limit_mw == result.outages["limit_mw"].min() < result.base_limit_mw
    for outage, limit_mw in zip(outages, result.outages["limit_mw"], strict=True):
        assert loading(without(applied(net, result, limit_mw), outage)) == pytest.approx(100)


def test_an_outage_of_any_kind_equals_a_study_of_the_changed_network():
    net = ring()
    net.lines["rate1_mva"], net.generators["p_max_mw"] = 200, 90
    for winding in ("w1", "w2", "w3"):
        net.transformers[f"{winding}_rate1_mva"] = 120
    outages = [[("transformers", 0)], [("lines", 6)], [("generators", 1)], [("lines", 0), ("lines", 2)]]
    result = pfkit.transfer(net, "bus 6,7", "bus 4,9", outages=outages)
    for outage, limit_mw in zip(outages, result.outages["limit_mw"], strict=True):
        changed = without(net, *outage)
        alone = pfkit.transfer(changed, "bus 6,7", "bus 4,9", outages=[])
        assert alone.limit_mw == pytest.approx(limit_mw)
        assert loading(applied(changed, alone, limit_mw)) == pytest.approx(100)
    lost = pfkit.transfer(net, 6, 4, outages=["line 6 3", "generator 6"])
    assert np.isnan(lost.outages["limit_mw"]).all() and "outage-left-out" in codes(lost)


def test_the_shares_are_those_of_the_base_case_whatever_the_swing_makes_up():
    net = grid(4, (1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1), (3, 4, 0.1))
    net.generators["p_max_mw"] = 200
    add_plant(net, 2, p_mw=30, p_max_mw=130)
    add_plant(net, 4, p_mw=80, p_max_mw=80)
    net.loads.append(bus=3, p_mw=150)
    net.lines["rate1_mva"] = [200, 120, 200, 200]
    result = pfkit.transfer(net, "bus 1,2", 3, outages=["generator 4", "line 3 4"])
    # Line 2-3 carries 60 MW without the unit. Buses 1 and 2 share the transfer as 160 to 100.
    assert result.outages["limit_mw"] == pytest.approx([60 / ((160 / 3 + 200 / 3) / 260)] * 2)
    assert loading(without(applied(net, result, result.limit_mw), ("generators", 2))) == pytest.approx(100)


def test_a_dc_line_that_loses_one_terminal_stops_at_both():
    net = triangle()
    net.buses.append(number=4)
    net.lines.append(from_bus=1, to_bus=4, x_pu=0.1)
    add_link(net, 4, 3, 40.0)
    result = pfkit.transfer(net, 2, 3, outages=["line 1 4"])
    assert (result.base_limit_mw, result.limit_mw) == pytest.approx((140, 120))  # 120 as in the triangle.
    assert loading(without(applied(net, result, result.limit_mw), ("lines", 3))) == pytest.approx(100)


def test_a_dc_line_that_is_out_adds_nothing_to_its_interface():
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, p_mw=100)
    add_corridor(net, 130)
    result = pfkit.transfer(net, 1, 2, outages=["dc_line V", "increase load 2 by 10 mw"])
    assert result.base_limit_mw == pytest.approx(30)
    assert result.outages["flow_mw"] == pytest.approx([100, 110])


@pytest.mark.parametrize("monitored", [1, 2, 3])
def test_a_transformer_is_monitored_whole_from_any_of_its_buses(monitored):
    net = grid(3)
    pairs = {"x_pu": 0.1, "x23_pu": 0.1, "x31_pu": 0.1}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, w1_rate1_mva=90, w3_rate1_mva=40, **pairs)
    net.loads.append(bus=3, p_mw=10)
    assert pfkit.transfer(net, 1, 3, outages=[], monitored=monitored).limit_mw == pytest.approx(30)


@pytest.mark.parametrize("monitored", [1, 2])
def test_a_line_in_sections_is_monitored_whole_from_either_end(monitored):
    net = grid(2)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1, section=[1, 2, 3], rate1_mva=[90, 40, 90])
    net.loads.append(bus=2, p_mw=10)
    assert pfkit.transfer(net, 1, 2, outages=[], monitored=monitored).limit_mw == pytest.approx(30)


def test_an_old_overload_stops_only_a_transfer_that_adds_to_it():
    net = triangle()
    net.buses.append(number=4)
    net.lines.append(from_bus=1, to_bus=4, x_pu=0.1, rate1_mva=5)
    net.loads.append(bus=4, p_mw=9)
    result = pfkit.transfer(net, 2, 3, outages=[])
    assert result.limit_mw == pytest.approx(120) and "overloaded-already" in codes(result)
    assert result.overloads["to_bus"].tolist() == [4]
    result = pfkit.transfer(net, 2, 4, outages=[])
    assert result.limit_mw == 0 and result.base_limits["limit_mw"][0] == pytest.approx(-4)


def test_generators_that_run_out_first_are_reported():
    net = triangle()
    net.generators["p_max_mw"] = 40
    assert "beyond-generation" in codes(pfkit.transfer(net, 2, 3))


def test_an_interface_rated_in_mvar_is_not_passed_over_in_silence():
    net = triangle()
    net.interfaces.append(number=1, rate1_mva=10, quantity="mvar")
    assert "not-modelled" in codes(pfkit.transfer(net, 2, 3))


@pytest.mark.parametrize(
    ("ends", "options", "message"),
    [
        ((3, 2), {}, "the source has no running generator"),
        ((2, 3), {"sink_change": "generation"}, "the sink has no running generator"),
        ((2, "all"), {}, "in both the source and the sink"),
        ((2, 4), {}, "in one island"),
        ((2, 3), {"rating": 0}, "the rating set"),
        ((2, 3), {"min_factor": 3}, "the least factor"),
        ((2, 3), {"sink_change": "loads"}, "did you mean 'load'"),
    ],
)
def test_bad_requests_are_explained(ends, options, message):
    net = triangle()
    net.buses.append(number=4, kind="swing")
    net.loads.append(bus=4, p_mw=1)
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.transfer(net, *ends, **options)


def test_the_command(tmp_path, capsys):
    case, page = str(tmp_path / "case.raw"), tmp_path / "transfer.html"
    pfkit.write(triangle(), case)
    words = ["transfer", case, "--source", "bus 2", "--sink", "B3", "--json", "--report", str(page)]
    assert main([*words, "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["limit_mw"] == pytest.approx(70)
    assert "70.0 MW more can move" in page.read_text() and (tmp_path / "limits.csv").exists()
    assert main([*words, "--no-outages"]) == 0
    assert json.loads(capsys.readouterr().out)["limit_mw"] == pytest.approx(120)
    assert main([*words, "--rating", "3"]) == 0
    assert "No rated branch limits" in page.read_text()
    assert main([*words, "--no-outages", "--each", "lines"]) == 2


def test_an_outage_that_parts_the_source_from_the_sink_is_left_out_though_both_stay_live():
    net = grid(4, (1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1))
    net.buses["kind"][3], net.lines["rate1_mva"] = "swing", 100
    net.generators.append(bus=[2, 4], p_max_mw=500)
    net.loads.append(bus=3, p_mw=10)
    result = pfkit.transfer(net, 2, 3, outages=["line 2 3", "line 1 2"])
    assert np.isnan(result.outages["limit_mw"]).tolist() == [True, False]
    assert "one island" in result.outages["remark"][0]
