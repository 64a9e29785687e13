"""The secure DC optimum, against a linear program with every constraint, and a power flow of each outage."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

import pfkit
from pfkit.cli import main
from tests.studies.opf.cases import meshed, two_buses
from tests.studies.opf.test_optimum import binding, near, refusal, said

BUSES, UNITS = 12, 6


def ring(seed):
    """A ring with chords, a unit at every other bus, and a load at each."""
    random, net = np.random.default_rng(seed), pfkit.Network(base_mva=100)
    buses = np.arange(1, BUSES + 1)
    net.buses.append(number=buses, kind=["swing"] + ["load"] * (BUSES - 1), base_kv=230)
    first, second = np.append(buses, buses[:6]), np.append(np.roll(buses, 1), buses[6:])
    rating = random.uniform(50, 80, len(first))
    x_pu = random.uniform(0.05, 0.2, len(first))
    net.lines.append(from_bus=first, to_bus=second, x_pu=x_pu, rate1_mva=rating, rate2_mva=1.2 * rating)
    net.loads.append(bus=buses, p_mw=random.uniform(10, 30, BUSES))
    net.generators.append(bus=buses[::2], p_min_mw=0, p_max_mw=random.uniform(100, 250, UNITS))
    net.costs.append(bus=buses[::2], exponent=1, cost=random.uniform(10, 50, UNITS))
    return net


def rows_out(outage, table):
    return [row for name, row in outage if name == table]


def made_up(net, outage):
    """The matrix that turns the outputs before an outage into those after it."""
    lost, size = rows_out(outage, "generators"), np.array(net.generators["p_max_mw"])
    size[lost] = 0
    matrix = np.eye(len(size))
    matrix[:, lost] = (size / size.sum())[:, None]
    return matrix


def by_linprog(net, outages):
    """The least cost, from the shift factors of each network by a dense inverse."""
    lines, load = net.lines, np.array(net.loads["p_mw"])
    incidence = np.eye(BUSES)[lines["from_bus"] - 1] - np.eye(BUSES)[lines["to_bus"] - 1]
    left, right = [], []
    for outage in [[], *outages]:
        weighted = incidence / np.array(lines["x_pu"])[:, None]
        weighted[rows_out(outage, "lines")] = 0
        factors = weighted @ np.linalg.pinv(incidence.T @ weighted)
        by_unit, rating = (
            factors[:, ::2] @ made_up(net, outage),
            lines["rate2_mva" if outage else "rate1_mva"],
        )
        left += [by_unit, -by_unit]
        right += [rating + factors @ load, rating - factors @ load]
    bounds = [(0, most) for most in net.generators["p_max_mw"]]
    return linprog(
        net.costs["cost"], np.vstack(left), np.hstack(right), np.ones((1, UNITS)), load.sum(), bounds
    )


def highest_loading(optimum, outage, rating):
    net = optimum.network.copy()
    net.generators["p_mw"] = made_up(net, outage) @ net.generators["p_mw"]
    for table, row in outage:
        if table != "generators":
            getattr(net, table).set(row, in_service=False)
    flows, rated = pfkit.solve(net, method="dc").lines["p_from_mw"], net.lines[rating] > 0
    return 100 * np.nanmax(np.abs(flows[rated]) / net.lines[rating][rated])


OUTAGES = {
    "branches": [[("lines", k)] for k in range(18)],
    "pairs": [[("lines", k), ("lines", 12 + (k + 3) % 6)] for k in range(12)],
    "units": [[("generators", k)] for k in range(UNITS)] + [[("generators", 0), ("generators", 3)]],
    "mixed": [[("generators", k), ("lines", 2 * k + 3)] for k in range(UNITS)],
}


@pytest.mark.parametrize("kind", OUTAGES)
def test_the_optimum_is_that_of_the_whole_linear_program(kind):
    outages, costlier = OUTAGES[kind], 0
    for seed in range(6):
        net, options = ring(seed), {"method": "dc", "outages": outages, "outage_rating": 2}
        if kind in ("units", "mixed"):
            net.lines["rate2_mva"] *= 0.7
        expected = by_linprog(net, outages)
        if not expected.success:
            refusal(net, "infeasible", **options)
            continue
        optimum = pfkit.opf(net, **options)
        assert optimum.objective == pytest.approx(expected.fun, rel=1e-6)
        loadings = [highest_loading(optimum, outage, "rate2_mva") for outage in outages]
        assert optimum.outages["max_loading_percent"] == near(loadings)
        assert max(loadings) < 100.001
        at_limit = optimum.outages["name"][np.array(loadings) > 99.999]
        assert set(optimum.binding["outage"]) - {""} == set(at_limit)
        costlier += expected.fun > by_linprog(net, []).fun + 1
    assert costlier >= 2


def double_circuit():
    net = two_buses(rate1_mva=60)
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, rate1_mva=80)
    return net


def test_the_binding_pair_and_its_price():
    optimum = pfkit.opf(double_circuit(), method="dc", secure=True)
    assert optimum.generators["p_mw"] == near([60, 40])
    assert optimum.buses["price_per_mwh"] == near([10, 30])
    (limit,) = binding(optimum, "rating").rows()
    assert (limit["id"], limit["outage"], limit["shadow_price"]) == ("1", "line 1 2 '2'", near(20))


def test_an_insecure_case_names_the_outage_and_what_is_lacking():
    net = double_circuit()
    net.generators.set(1, p_max_mw=10)
    message = refusal(net, "infeasible", method="dc", secure=True).diagnostics[0].message
    assert "30.0 MW lacking" in message
    assert "after the outage of line 1 2 '2'" in message


def test_the_outage_of_a_tie():
    net = two_buses(rate1_mva=60)
    net.switches.append(from_bus=1, to_bus=2, x_pu=0)
    optimum = pfkit.opf(net, method="dc", secure=True)
    assert optimum.generators["p_mw"] == near([60, 40], 0.01)
    assert optimum.outages["status"].tolist() == ["secured"] * 2


def test_three_windings_and_a_variable_shifter_agree_with_the_power_flow():
    net = meshed()
    net.transformers.set(1, w1_control="mw", w1_angle_min_deg=-6, w1_angle_max_deg=6, w1_angle_step_deg=1)
    net.transformers["w1_rate1_mva"] = net.transformers["w2_rate1_mva"] = 0
    net.lines.set(1, rate1_mva=90)
    outages = [[("transformers", 0)], [("transformers", 1)], [("lines", 0)], [("lines", 2)]]
    optimum = pfkit.opf(net, method="dc", outages=outages, adjust="all")
    loadings = [highest_loading(optimum, outage, "rate1_mva") for outage in outages]
    assert optimum.outages["max_loading_percent"] == near(loadings, 0.01)
    assert max(loadings) == near(100, 0.01)


def test_outages_that_cannot_be_secured_are_listed():
    net = double_circuit()
    net.buses.append(number=3, base_kv=230)
    net.lines.append(from_bus=2, to_bus=3, x_pu=0.1)
    net.generators.append(bus=3, p_mw=5, p_max_mw=5)
    expected = {
        "line 2 3": "splits",
        "line 1 2 1; line 1 2 2": "splits",
        "line 2 3; generator 3": "secured",
        "generator 1; generator 2; generator 3": "no_reserve",
        "load 2": "not_modelled",
    }
    optimum = pfkit.opf(net, method="dc", outages={text: text for text in expected})
    assert optimum.outages["status"].tolist() == list(expected.values())
    for name, status in expected.items():
        assert (name in said(optimum, "not-secured")) == (status != "secured")


def test_an_empty_rating_set_and_bad_options():
    net = double_circuit()
    assert "set 2" in said(pfkit.opf(net, method="dc", secure=True, outage_rating=2), "missing-data")
    assert not len(pfkit.opf(net, method="dc", outages=[]).outages)
    refusal(net, "bad-outage", method="dc", outages="line 1 9")
    refusal(net, "bad-option", secure=True)
    refusal(net, "bad-option", method="dc", outage_rating=2)
    refusal(net, "bad-option", method="dc", secure=True, outage_rating=0)
    refusal(net, "bad-option", method="dc", secure=True, dc_model="pglib")


def test_the_command_takes_the_outage_options(tmp_path, capsys):
    case, page = str(tmp_path / "case.m"), tmp_path / "page.html"
    pfkit.write(double_circuit(), case)
    assert (
        main(["opf", case, "--method", "dc", "--outage", "line 1 2 1", "--json", "--report", str(page)]) == 0
    )
    assert json.loads(capsys.readouterr().out)["objective"] == near(80 * 10 + 20 * 30, 0.01)
    assert "secure against 1 of 1 outage" in page.read_text()
    assert main(["opf", case, "--method", "dc", "--secure"]) == 0
    assert "line 1 2 '2'" in capsys.readouterr().out


def test_the_default_list_is_that_of_a_con_file(tmp_path):
    net = meshed()
    net.transformers["w1_rate1_mva"] = net.transformers["w2_rate1_mva"] = 0
    net.lines.set(1, rate1_mva=90)
    pfkit.write(net, tmp_path / "case.raw")
    events = {
        "LINE": "OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1",
        "LEG": "OPEN THREEWINDING AT BUS 4 TO BUS 3 TO BUS 5 CIRCUIT 1",
        "MORE": "INCREASE BUS 4 LOAD BY 10 MW",
        "WRONG": "OPEN BRANCH FROM BUS 1 TO BUS 6 CIRCUIT 1",
    }
    text = "".join(f"CONTINGENCY {name}\n{event}\nEND\n" for name, event in events.items())
    (tmp_path / "case.con").write_text(text + "END\n")
    read = pfkit.read(tmp_path / "case.raw", tmp_path / "case.con")
    read.costs = net.costs
    optimum = pfkit.opf(read, method="dc", secure=True)
    assert optimum.outages["name"].tolist() == list(events)
    assert optimum.outages["status"].tolist() == ["secured", "secured", "not_modelled", "refused"]
    optimum.network.transformers.set(0, w2_in_service=False)
    assert optimum.outages["max_loading_percent"][1] == near(highest_loading(optimum, [], "rate1_mva"), 0.01)


def test_what_a_monitor_file_asks_and_the_model_lacks_is_said():
    net = ring(1)
    net.interfaces.append(number=7, rate1_mva=500)
    net.interface_branches.append(interface=7, from_bus=1, to_bus=2)
    net.monitored_buses.append(bus=2, vm_min_pu=1.05)

    def messages(**options):
        return " | ".join(each.message for each in pfkit.opf(net, **options).diagnostics)

    assert "interface 7 is not kept after an outage" in messages(method="dc", outages=["line 3 4"])
    assert "not kept" not in messages(method="dc")
    assert "monitored buses are not kept" in messages()


def test_the_command_scales_and_empties_the_tables_of_an_earlier_run(tmp_path, capsys):
    pfkit.write(net := ring(1), case := tmp_path / "ring.m")
    command = ["opf", str(case), "--method", "dc", "--json", "--out", str(tmp_path)]
    assert main([*command, "--outage", "line 3 4"]) == 0
    assert "secured" in (tmp_path / "outages.csv").read_text()
    capsys.readouterr()
    assert main([*command, "--scale", "load by -10%"]) == 0
    outputs = [unit["p_mw"] for unit in json.loads(capsys.readouterr().out)["generators"]]
    assert sum(outputs) == pytest.approx(0.9 * net.loads["p_mw"].sum(), abs=1e-3)
    assert "secured" not in (tmp_path / "outages.csv").read_text()
