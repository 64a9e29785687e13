"""Scaling, changing controls, comparing solutions, several fault kinds, and reports from Python."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from pfkit.formats.reduction.effects import Effect, effect_of
from pfkit.reports.results import results_of
from tests.solver.cases import grid, receiving_voltage

CORPUS = Path(__file__).parents[2] / "corpus"
SAMPLE = str(CORPUS / "raw/five_bus.raw")


def two_areas():
    net = pfkit.Network(base_mva=100)
    kinds = ["swing", "load", "generator", "generator"]
    net.buses.append(number=[1, 2, 3, 4], base_kv=230, kind=kinds, area=[1, 1, 2, 2])
    net.lines.append(from_bus=1, to_bus=[2, 3, 4], x_pu=0.05)
    net.loads.append(bus=[2, 2, 2, 3], id=list("1231"), p_mw=[60, 20, 500, 50], q_mvar=[30, 5, 0, 0])
    net.loads.set(0, current_p_mw=20)
    net.loads.set(2, in_service=False)
    net.generators.append(bus=[1, 3, 4], p_mw=[30, 40, 80], p_min_mw=[0, 35, 0], p_max_mw=[500, 100, 90])
    return net


@pytest.mark.parametrize("amount", [{"by_mw": 10}, {"by_percent": 10}, {"to_mw": 110}, {"to_percent": 110}])
def test_loads_scale_in_all_parts_at_constant_power_factor(amount):
    net = two_areas()
    loads = pfkit.scale(net, "load", "area 1", **amount).loads
    assert loads["p_mw"] == pytest.approx([66, 22, 500, 50])
    assert (loads["q_mvar"][0], loads["current_p_mw"][0]) == pytest.approx((33, 22))
    assert net.loads["p_mw"][0] == 60


def test_the_scalable_loads_make_the_whole_change():
    net = two_areas()
    net.loads.set(0, scalable=False)
    scaled = pfkit.scale(net, "load", {"area": 1}, by_percent=10)
    assert scaled.loads["p_mw"][:2] == pytest.approx([60, 30])
    assert [each.code for each in scaled.diagnostics] == ["not-scaled"]


@pytest.mark.parametrize(("by_mw", "outputs"), [(6, [42, 84]), (30, [60, 90]), (-30, [35, 55])])
def test_balancing_units_share_by_output_within_their_limits(by_mw, outputs):
    scaled = pfkit.scale(two_areas(), "load", "area 1", by_mw=by_mw, balance="area 2")
    assert scaled.generators["p_mw"] == pytest.approx([30, *outputs])


def test_generation_scales_and_an_idle_unit_moves_last():
    net = two_areas()
    net.generators.append(bus=3, id="2", p_mw=0, p_max_mw=50)
    assert pfkit.scale(net, "generation", "area 2", by_mw=6).generators["p_mw"] == pytest.approx(
        [30, 42, 84, 0], abs=1e-6
    )
    scaled = pfkit.scale(net, "generation", "area 2", to_mw=200)
    assert scaled.generators["p_mw"] == pytest.approx([30, 100, 90, 10])
    shifted = pfkit.scale(net, "generation", 4, by_mw=-20, balance="area 2")
    assert shifted.generators["p_mw"] == pytest.approx([30, 60, 60, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("load",), {"by_mw": 100, "balance": "area 2"}, "rise by 100.0 MW, and their limits allow 70.0 MW"),
        (("load",), {}, "exactly one of"),
        (("load",), {"by_mw": np.nan}, "exactly one of"),
        (("load", 4), {"by_mw": 1}, "no scalable load"),
        (("load",), {"by_percent": -150}, "cannot fall"),
        (("generation", 1), {"by_mw": 1}, "no generator in service that can be moved"),
        (("lod",), {"by_mw": 1}, "did you mean 'load'"),
    ],
)
def test_an_impossible_scaling_is_refused(arguments, options, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.scale(two_areas(), *arguments, **options)


def test_the_command_scales(capsys):
    assert main(["solve", SAMPLE, "--scale", "load bus 2,3 by 10% balance 5", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["load_mw"] == pytest.approx(310 + 27)
    assert found["generators"][1]["p_mw"] == pytest.approx(150 + 27)
    assert main(["solve", SAMPLE, "--scale", "load up a bit"]) == 2


@pytest.mark.parametrize(
    ("controls", "wanted"),
    [
        ("file,voltage_taps", {"q_limits", "dc_taps", "voltage_taps"}),
        (["+voltage_taps", "-dc_taps"], {"q_limits", "voltage_taps"}),
        ("none,mvar_taps", {"mvar_taps"}),
        ("voltage_taps", {"voltage_taps"}),
        (set(), set()),
    ],
)
def test_controls_add_to_and_take_from_the_files(controls, wanted):
    net = two_areas()
    net.settings.controls = {"q_limits", "dc_taps"}
    assert pfkit.solve(net, controls=controls).controls == wanted


def feeder(*ends):
    net = pfkit.Network(base_mva=100)
    net.buses.append(number=[1, 2, 3], name=["SOURCE", "TOWN", "SPUR"], base_kv=230)
    net.buses.set(0, kind="swing")
    net.generators.append(bus=1)
    net.loads.append(bus=2, p_mw=100, q_mvar=20)
    net.lines.append(from_bus=1, to_bus=3, x_pu=0.1)
    for circuit, (start, end) in enumerate(ends, 1):
        net.lines.append(from_bus=start, to_bus=end, circuit=str(circuit), x_pu=0.2, rate1_mva=200)
    return net


def test_the_largest_changes_come_first_whichever_way_a_branch_is_written():
    changes = pfkit.compare(pfkit.solve(feeder((1, 2))), pfkit.solve(feeder((2, 1), (1, 2))))
    rise = receiving_voltage(1.0, 0.2, 0.1) - receiving_voltage(1.0, 0.2, 0.2)
    assert (changes.buses["name"][0], changes.buses["change_vm_pu"][0]) == ("TOWN", pytest.approx(rise))
    flows = changes.flows[:2].sorted("circuit")
    assert flows["change_p_mw"] == pytest.approx([-50, 50])
    assert flows["to_name"].tolist() == ["TOWN", "TOWN"]
    assert changes.loadings["to_bus"][-1] == 3


def test_a_bus_that_dies_stands_first():
    after = feeder((1, 2))
    after.lines.set(0, in_service=False)
    after.loads["p_mw"] *= 1.5
    assert pfkit.compare(pfkit.solve(feeder((1, 2))), pfkit.solve(after)).buses["number"].tolist() == [
        3,
        2,
        1,
    ]


def test_diff_compares_solutions(tmp_path, capsys):
    one, two = str(tmp_path / "one.raw"), str(tmp_path / "two.raw")
    pfkit.write(feeder((1, 2)), one)
    pfkit.write(feeder((1, 2), (1, 2)), two)
    assert main(["diff", one, two, "--solve", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["max_change_p_mw"] == pytest.approx(50)
    assert main(["diff", one, one, "--solve"]) == 0


def test_several_kinds_of_fault():
    """With X1 = X2 = 0.2 and X0 = 0.1 pu, the currents are 1 / X1, 3 / (2 X1 + X0), sqrt(3) / 2 X1."""
    net = feeder((1, 2))
    net.generators.set(0, x1_pu=0.2, x2_pu=0.2, x0_pu=0.1)
    study = pfkit.short_circuit(net, kind=["3ph", "slg", "ll"], buses=1, prefault="flat")
    assert study.buses["kind"].tolist() == ["3ph", "slg", "ll"]
    assert study.buses["current_pu"] == pytest.approx([5, 6, np.sqrt(3) / 0.4])
    assert study.at(1, kind="slg").contributions["current_pu"][0] == pytest.approx(6)
    with pytest.raises(pfkit.PfkitError, match="several kinds"):
        study.at(1)


def test_the_command_takes_several_kinds(tmp_path, capsys):
    files, page = [str(CORPUS / f"seq/saadat.{end}") for end in ("raw", "seq")], tmp_path / "page.html"
    assert main(["fault", *files, "--kind", "3ph,slg", "--bus", "3", "--json", "--report", str(page)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {row["fault_kind"] for row in found["contributions"]} == {"3ph", "slg"}
    assert "Single line-to-ground fault at bus 3" in page.read_text("utf-8")


def test_tables_sort_write_csv_and_find_a_branch_from_either_end(tmp_path):
    table = pfkit.Table({"name": ["b", "=1+1", "a", "c"], "mw": [2.0, np.nan, 2.0, 5.0]})
    assert table.sorted("mw", "name")["name"].tolist() == ["a", "b", "c", "=1+1"]
    assert table.sorted("mw", descending=True)["name"].tolist() == ["c", "b", "a", "=1+1"]
    table[:2].to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines() == ["name,mw", "b,2.0", "'=1+1,"]
    lines = feeder((1, 2), (2, 1)).lines
    assert lines.find(from_bus=3, to_bus=1) == 0
    assert lines.find(from_bus=2, to_bus=1) == 2
    assert lines.find(from_bus=2, to_bus=1, circuit="1") == 1


def read(stem, *extensions):
    return pfkit.read(*(CORPUS / f"{stem}.{extension}" for extension in extensions))


@pytest.mark.parametrize(
    ("study", "title"),
    [
        (lambda: pfkit.solve(pfkit.read(SAMPLE)), "Power flow of five_bus.raw"),
        (lambda: pfkit.contingencies(pfkit.read(SAMPLE)), "Outages of five_bus.raw"),
        (lambda: pfkit.short_circuit(read("seq/saadat", "raw", "seq")), "Short circuits in saadat.raw"),
        (lambda: pfkit.harmonics(read("har/ieee14", "raw", "har")), "Harmonic distortion in ieee14.raw"),
        (lambda: pfkit.impedance_scan(read("har/ieee14", "raw", "har"), [3], [5, 7]), "Impedance scan of"),
        (lambda: pfkit.gic(read("gic/horton", "raw", "gic")), "induced currents in horton.raw"),
        (lambda: pfkit.compare(*[pfkit.solve(feeder((1, 2)))] * 2), "Changes from the network"),
        (lambda: pfkit.scenarios(feeder((1, 2)), loads={"p_mw": [[90.0], [80.0]]}), "Of 2 scenarios:"),
        (lambda: pfkit.lodf(feeder((1, 2))), "split the network have no factors"),
    ],
)
def test_the_library_makes_the_page_of_any_result(study, title, tmp_path):
    pfkit.report(study(), tmp_path / "page.html")
    assert title in (tmp_path / "page.html").read_text("utf-8")


def test_a_headline_and_a_notebook_carry_the_warnings(tmp_path):
    cut = Path(SAMPLE).read_text().partition("0 / END OF AREA DATA")[0]
    pfkit.report(pfkit.solve(pfkit.read(cut.encode(), format="raw")), tmp_path / "page.html")
    assert '<p class="verdict warn">' in (page := (tmp_path / "page.html").read_text("utf-8"))
    assert page.index('class="caveat"') < page.index("<nav")
    net = feeder((1, 2))
    net.buses.set(2, name="<b>")
    net.shunts.append(bus=3, b_mvar=300)
    shown = pfkit.solve(net)._repr_html_()
    assert "load 100.0 MW" in shown and "1.429 pu" in shown and "<b>" not in shown
    with pytest.raises(pfkit.PfkitError, match="not Network"):
        pfkit.report(net, tmp_path / "page.html")


def test_the_command_makes_the_page_of_two_solutions(tmp_path):
    page = tmp_path / "page.html"
    assert main(["diff", str(SAMPLE), str(SAMPLE), "--report", str(page)]) == 2
    assert main(["diff", str(SAMPLE), str(SAMPLE), "--solve", "--report", str(page)]) == 0
    assert "The largest changes are 0.0000 pu" in page.read_text("utf-8")


def test_a_page_can_go_to_a_binary_file():
    pfkit.report(pfkit.solve(feeder((1, 2))), page := io.BytesIO())
    assert page.getvalue().startswith(b"<!DOCTYPE html>")


def test_a_con_file_is_not_taken_for_a_list_of_outages(capsys):
    assert main(["contingency", str(SAMPLE), "--outages", "study.con"]) == 2
    assert "name a .con file after the case" in capsys.readouterr().err


def test_dropped_subsystems_do_not_count_as_changing_the_solution():
    net = feeder((1, 2))
    net.subsystems.append(name="WEST", bus=1)
    losses = [loss for loss in pfkit.write(net, io.BytesIO(), format="raw") if loss.record == "subsystems"]
    assert [effect_of(loss) for loss in losses] == [Effect.STUDY_DATA]


def test_a_load_on_a_dead_section_of_a_live_bus_is_not_in_the_total():
    net = grid(2, (1, 2, 0.1))
    net.substations.append(number=1)
    net.nodes.append(substation=1, node=[1, 2], bus=2)
    net.loads.append(bus=2, id=["1", "2"], p_mw=[50, 30])
    net.terminals.append(substation=1, node=[1, 2], bus=2, equipment="load", id=["1", "2"])
    net.terminals.append(substation=1, node=1, bus=2, equipment="branch", second_bus=1, id="1")
    assert pfkit.solve(pfkit.scale(net, "load", to_mw=100)).loads["p_mw"] == pytest.approx([100, 0])


def two_islands():
    """Each island has a swing bus and a plant of 50 MW. Their loads are 100 and 20 MW."""
    net = grid(4, (1, 2, 0.1), (3, 4, 0.1))
    net.buses["kind"] = ["swing", "generator"] * 2
    net.generators.append(bus=[2, 3, 4], p_mw=[50, 0, 50])
    net.loads.append(bus=[2, 4], p_mw=[100, 20])
    return net


def test_each_island_is_balanced_on_its_own():
    scaled = pfkit.scale(two_islands(), "load", by_percent=10, balance="bus 2,4")
    assert pfkit.solve(scaled).generators["p_mw"] == pytest.approx([50, 60, -30, 52])
    assert not scaled.diagnostics


def test_units_do_not_take_up_the_change_of_another_island():
    scaled = pfkit.scale(two_islands(), "load", by_percent=10, balance=2)
    assert pfkit.solve(scaled).generators["p_mw"] == pytest.approx([50, 60, -28, 50])
    assert ["island of swing bus 3" in each.message for each in scaled.diagnostics] == [True]
    with pytest.raises(pfkit.PfkitError, match="in another island"):
        pfkit.scale(two_islands(), "generation", 2, by_mw=10, balance=4)


def test_a_unit_on_another_section_of_the_swing_bus_is_scaled():
    net = grid(2, (1, 2, 0.1))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1)
    net.generators.append(bus=[1, 2], id="2", p_mw=[30, 10])
    net.substations.append(number=1)
    net.nodes.append(substation=1, node=[1, 2], bus=1)
    for kind, far in (("generator", -1), ("branch", 2)):
        net.terminals.append(substation=1, node=[1, 2], bus=1, equipment=kind, id=["1", "2"], second_bus=far)
    scaled = pfkit.scale(net, "generation", by_mw=20)
    assert pfkit.solve(scaled).generators["p_mw"] == pytest.approx([-60, 45, 15])


def in_sections(ends, r_pu):
    net = grid(2)
    net.lines.append(from_bus=ends[0], to_bus=ends[1], section=[1, 2], r_pu=r_pu, x_pu=0.1)
    net.loads.append(bus=2, p_mw=100)
    return net


def test_the_sections_of_a_reversed_branch_are_paired_by_their_place():
    net, same = in_sections((1, 2), [0.01, 0.03]), in_sections((2, 1), [0.03, 0.01])
    assert pfkit.compare(pfkit.solve(net), pfkit.solve(same)).flows["change_p_mw"] == pytest.approx(
        [0, 0], abs=1e-5
    )
    assert "r_pu" not in pfkit.diff(net, same)["column"].tolist()
    assert pfkit.diff(net, in_sections((2, 1), [0.01, 0.03]))["column"].tolist().count("r_pu") == 2


def test_what_counts_from_one_end_of_a_branch_turns_with_it():
    net, same, other = grid(3, (1, 2, 0.1)), grid(3, (2, 1, 0.1)), grid(3, (2, 1, 0.1))
    for each in (net, other):
        each.lines.set(0, angle_diff_max_deg=30, gic_from_shunt_ohm=2, gic_induced_v=50)
    same.lines.set(0, angle_diff_min_deg=-30, gic_to_shunt_ohm=2, gic_induced_v=-50, from_loss_share=1)
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, unmetered_winding=2)
    same.transformers.append(from_bus=2, to_bus=1, tertiary_bus=3, unmetered_winding=1, source_winding=2)
    other.transformers.append(from_bus=2, to_bus=1, tertiary_bus=3, unmetered_winding=2)
    net.transformers["current_spectrum"] = same.transformers["current_spectrum"] = "CORE"
    assert not len(pfkit.diff(net, same))
    changed = {"angle_diff_max_deg", "gic_from_shunt_ohm", "gic_induced_v", "unmetered_winding"}
    assert changed <= set(pfkit.diff(net, other)["column"].tolist())


@pytest.mark.parametrize("name", ["B2", "BUS 2"])
def test_the_automatic_contingencies_of_a_bus_follow_its_number(name):
    net = grid(3, (1, 2, 0.1), (1, 3, 0.1))
    net.buses["name"][0] = name
    net.contingencies.append(action="single", equipment="ties", selection="bus 3")
    assert not net.renumber_buses({2: 3, 3: 2})
    assert pfkit.contingencies(net).summary["name"].tolist() == ["line 1 2 '1'"]
    net.contingencies["selection"] = "bus 2-3"
    assert ["'bus 2-3'" in each.message for each in net.renumber_buses({2: 9})] == [True]


def test_a_branch_has_no_largest_factor_for_its_own_outage():
    net = grid(2, (1, 2, 0.1), (1, 2, 0.2))
    (shown,) = results_of(net, pfkit.lodf(net, outages=[0]), "case").shown.values()
    assert shown["factor"] == pytest.approx([1])


def test_the_pages_name_the_winding_of_a_three_winding_transformer():
    net = grid(3)
    reactances = {"x_pu": 0.1, "x23_pu": 0.1, "x31_pu": 0.1}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, w3_rate1_mva=30, **reactances)
    net.loads.append(bus=3, p_mw=10)
    pfkit.report(pfkit.transfer(net, 1, 3, outages=[]), page := io.BytesIO())
    assert "20.0 MW more can move" in page.getvalue().decode()
    assert "winding at bus 3." in page.getvalue().decode()
    (shown,) = results_of(net, pfkit.ptdf(net), "case").shown.values()
    assert sorted(shown["winding"].tolist()) == [1, 2, 3]
