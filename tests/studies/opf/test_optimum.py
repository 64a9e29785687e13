"""Optima against closed forms and PYPOWER, and the solved network against the power flow."""

import json
import math

import numpy as np
import pypower.api as pypower
import pytest

import pfkit
from pfkit.cli import main
from tests.studies.opf.cases import CORPUS, meshed, two_buses

BOTH = pytest.mark.parametrize("method", ["ac", "dc"])
FIVE_BUS = CORPUS / "matpower/five_bus.m"


def near(expected, within=1e-3):
    return pytest.approx(expected, abs=within)


def said(result, code):
    return " | ".join(found.message for found in result.diagnostics if found.code == code)


def binding(optimum, name):
    return optimum.binding[optimum.binding["limit"] == name]


def refusal(net, code, **options):
    with pytest.raises(pfkit.PfkitError) as caught:
        pfkit.opf(net, **options)
    assert caught.value.diagnostics[0].code == code
    return caught.value


def stays(optimum, net=None):
    """Check that a power flow of the solved network, or of a copy of it, is the optimum."""
    solution = pfkit.solve(optimum.network if net is None else net)
    for column in ("vm_pu", "va_deg"):
        assert solution.buses[column] == pytest.approx(optimum.buses[column], abs=1e-4, nan_ok=True)
    assert solution.generators["p_mw"] == near(optimum.generators["p_mw"], 0.01)
    assert not said(optimum, "not-reproduced")
    return solution


# Costs


@BOTH
def test_quadratic_costs_meet_at_equal_incremental_cost(method):
    net = two_buses(prices=(10, 12))
    net.costs.append(bus=[1, 2, 2], exponent=[2, 2, 0], cost=[0.05, 0.05, 7])
    optimum = pfkit.opf(net, method=method)  # 10 + 0.1 P1 = 12 + 0.1 P2
    assert optimum.generators["p_mw"] == near([60, 40])
    assert optimum.buses["price_per_mwh"] == near([16, 16])
    assert optimum.objective == near(600 + 180 + 480 + 80 + 7)


@BOTH
@pytest.mark.parametrize(
    ("curve", "output_mw", "cost"),
    [
        ({"kind": "point", "output_mva": [10, 40, 90], "cost": [100, 400, 2400]}, 40, 400),
        ({"kind": "point", "output_mva": [10, 20, 30], "cost": [100, 200, 400]}, 100, 1800),  # Past its end.
        ({"kind": "point", "output_mva": [10, 20], "cost": [500, 900]}, 0, 100),  # Before its start.
        ({"kind": "increment", "output_mva": [0, 20, 100], "cost": [10, 20, 60]}, 40, 300 + 500),
        ({"kind": "exponential", "exponent": 0.05, "cost": 100}, 20 * math.log(6), 600),
        ({"kind": "exponential", "exponent": 1.0, "cost": 1}, math.log(30), 30),  # 1e21 at the start.
        ({"exponent": 3, "cost": 0.004}, 50, 500),
    ],
)
def test_each_kind_of_cost_runs_up_to_the_price_of_the_other_unit(method, curve, output_mw, cost):
    net = two_buses(prices=())
    net.costs.append(bus=1, **curve)
    net.costs.append(bus=2, exponent=1, cost=30)
    optimum = pfkit.opf(net, method=method)
    assert optimum.generators["p_mw"][0] == near(output_mw)
    assert optimum.objective == near(cost + 30 * (100 - output_mw), 0.01)


def test_mvar_costs():
    net = two_buses()
    net.generators["bus"], net.generators["id"], net.costs["bus"], net.costs["id"] = (
        2,
        ["1", "2"],
        2,
        ["1", "2"],
    )
    net.loads["q_mvar"] = 40
    net.costs.append(bus=2, id=["1", "2"], quantity="mvar", exponent=2, cost=[0.1, 0.3])
    optimum = pfkit.opf(net)
    assert optimum.generators["q_mvar"] == near([30, 10])
    assert optimum.buses["price_per_mvarh"][1] == near(6)
    assert "swing bus 1 has no generator" in said(optimum, "not-modelled")
    assert "Mvar" in said(pfkit.opf(net, method="dc"), "not-modelled")


def test_costs_that_are_absent_or_not_convex():
    refusal(two_buses(prices=()), "no-costs")
    net = two_buses(prices=(10,))
    net.generators.set(1, p_mw=25)
    optimum = pfkit.opf(net)
    assert optimum.generators["p_mw"] == near([75, 25])
    assert "bus 2 has no cost" in said(optimum, "missing-data")
    net.costs.append(bus=1, exponent=2, cost=-0.001)
    assert "bus 1" in said(pfkit.opf(net), "doubtful-cost")
    net.costs.append(bus=2, kind="point", output_mva=[0, 50, 100], cost=[0, 1000, 1500])
    assert "bus 2 falls at 50" in str(refusal(net, "cost-not-convex"))


def test_a_cost_that_falls_by_rounding_is_kept_level():
    net = two_buses(prices=())
    net.generators.set(0, p_min_mw=-9999, p_max_mw=9999)
    net.costs.append(bus=1, kind="point", output_mva=[0, 50, 200], cost=[0, 1000, 3998])
    optimum = pfkit.opf(net, method="dc")
    assert optimum.objective == near(100 * 20) and "falls at 50" in said(optimum, "doubtful-cost")


# Limits


def test_the_mvar_of_a_pinned_unit_follow_its_optimal_mw():
    net = two_buses()
    net.generators.set(1, p_mw=0, p_min_mw=40, p_max_mw=40, wind_mode="power_factor", power_factor=0.8)
    assert pfkit.opf(net).generators["q_mvar"][1] == near(30)


def test_a_dispatchable_load_that_may_only_be_shed_keeps_its_power_factor():
    net = two_buses(prices=(10, 30))
    net.generators.set(1, p_mw=-20, p_min_mw=-40, p_max_mw=0, q_min_mvar=-10, q_max_mvar=0, dispatch="up")
    load = pfkit.opf(net).generators.row(1)
    assert [load["p_mw"], load["q_mvar"]] == near([-20, -5])


def test_the_angle_limit_of_three_windings_is_between_the_first_two():
    net = two_buses()
    net.lines.set(0, in_service=False)
    net.buses.append(number=3, base_kv=13.8)
    pairs = {"x_pu": 0.1, "x23_pu": 0.12, "x31_pu": 0.14}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, angle_diff_max_deg=3, **pairs)
    assert pfkit.opf(net, method="dc").generators["p_mw"][0] == near(100 * np.radians(3) / 0.1)


def test_a_rating_splits_the_prices():
    optimum = pfkit.opf(two_buses(rate1_mva=60), method="dc")
    assert optimum.buses["price_per_mwh"] == near([10, 30])
    (limit,) = optimum.binding.rows()
    assert (limit["limit"], limit["bus"], limit["to_bus"], limit["value"]) == ("rating", 1, 2, 60)
    assert limit["shadow_price"] == near(20)


@pytest.mark.parametrize(("as_current", "mva"), [(False, 60), (True, 66)])
def test_an_ac_rating_in_mva_or_as_a_current(as_current, mva):
    net = two_buses(rate1_mva=60)
    net.settings.line_ratings_are_currents = as_current
    mvar = 0.1 * (mva / 1.1) ** 2 / 100 / 2  # Each end supplies half of I^2 X.
    optimum = pfkit.opf(net)
    assert optimum.generators["p_mw"][0] == near(math.sqrt(mva**2 - mvar**2))
    assert optimum.branches["loading_percent"] == near([100])


def test_an_angle_limit():
    net = two_buses(angle_diff_max_deg=3)
    assert pfkit.opf(net).generators["p_mw"][0] == near(1000 * 1.1**2 * math.sin(math.radians(3)))
    optimum = pfkit.opf(net, method="dc")
    assert optimum.generators["p_mw"][0] == near(1000 * math.radians(3))
    assert binding(optimum, "angle_diff_max")["shadow_price"] == near([20 * 1000 * math.radians(1)])


@pytest.mark.parametrize(("model", "angle"), [("matpower", 0.1 * 1.05 + math.radians(4)), ("pglib", 0.125)])
def test_the_two_dc_models(model, angle):
    net = two_buses(in_service=False)
    net.transformers.append(from_bus=1, to_bus=2, r_pu=0.05, x_pu=0.1, w1_ratio_pu=1.05, w1_angle_deg=4)
    assert pfkit.opf(net, method="dc", dc_model=model).buses["va_deg"] == near([0, -math.degrees(angle)])


def test_shadow_prices_are_what_a_wider_limit_saves():
    columns = {"v_min": "v_min_pu", "lines": "rate1_mva", "transformers": "w2_rate1_mva"}
    optimum, compared = pfkit.opf(meshed()), set()
    for limit in optimum.binding.rows():
        if column := columns.get(limit["limit"], columns.get(limit["table"])):
            net, step = meshed(), 2e-4 * limit["value"]
            net.tables[limit["table"]][column][limit["row"]] += -step if column == "v_min_pu" else step
            twins = (optimum.binding["table"] == limit["table"]) & (optimum.binding["row"] == limit["row"])
            saved = (optimum.objective - pfkit.opf(net).objective) / step
            assert optimum.binding["shadow_price"][twins].sum() == pytest.approx(saved, rel=0.05)
            compared.add(column)
    assert compared == set(columns.values())


def test_least_losses():
    net = two_buses(r_pu=0.05, prices=())
    net.generators.set(1, p_max_mw=40)
    # The current is in phase with the 1.1 pu at bus 1, so 1.1 I - r I^2 = 0.6.
    current = (1.1 - math.sqrt(1.1**2 - 4 * 0.05 * 0.6)) / (2 * 0.05)
    optimum = pfkit.opf(net, objective="losses")
    assert [optimum.objective, optimum.losses_mw] == near([100 * 0.05 * current**2] * 2, 1e-4)


@pytest.mark.parametrize(
    ("direction", "outputs"), [("fixed", [70, 30]), ("up", [70, 30]), ("down", [100, 0])]
)
def test_the_direction_of_dispatch(direction, outputs):
    net = two_buses()
    net.generators.set(1, p_mw=30, dispatch=direction)
    assert pfkit.opf(net).generators["p_mw"] == near(outputs)


def one_bus_needing_mvar():
    """The cheap unit alone supplies 30 Mvar, so its capability sets its MW."""
    net = two_buses(in_service=False)
    net.loads.set(0, bus=1, q_mvar=30)
    net.generators.set(1, bus=1, id="2", q_control="fixed", q_mvar=0)
    net.costs.set(1, bus=1, id="2")
    return net


def test_reactive_capability():
    net = one_bus_needing_mvar()
    net.generators.set(0, q_limits="curve")
    net.capability_curves.append(bus=1, p_mw=[0, 50, 100], q_max_mvar=[60, 50, 0], q_min_mvar=-20)
    net.generators.set(0, p_max_mw=100)
    optimum = pfkit.opf(net)
    assert optimum.generators["p_mw"] == near([70, 30])
    assert binding(optimum, "capability_max")["value"] == near([30])
    assert not said(optimum, "approximated")
    net.capability_curves.set(1, q_max_mvar=25)
    assert "not convex" in said(pfkit.opf(net), "approximated")

    net = one_bus_needing_mvar()
    points = {"pc1": 50.0, "pc2": 100.0, "qc1max": 50.0, "qc1min": -20.0, "qc2min": -20.0}
    net.unmodelled["matpower.gen"] = pfkit.Table({"bus": [1], "id": ["1"], **points})
    assert pfkit.opf(net).generators["p_mw"] == near([70, 30])


@pytest.mark.parametrize(("mode", "prices"), [("power_factor", [10, 30]), ("power_factor_limits", [30, 10])])
def test_a_wind_machine_at_its_power_factor(mode, prices):
    net = one_bus_needing_mvar()
    net.costs["cost"] = prices
    net.generators.set(0, wind_mode=mode, power_factor=0.8)
    assert pfkit.opf(net).generators["p_mw"] == near([40, 60])


def test_a_dispatchable_load_keeps_its_power_factor():
    net = two_buses(load_mw=0, rate1_mva=0)
    net.generators.set(0, p_max_mw=30)
    net.generators.set(1, p_min_mw=-50, p_max_mw=0, q_min_mvar=-20, q_max_mvar=0)
    optimum = pfkit.opf(net)
    assert [optimum.generators[column][1] for column in ("p_mw", "q_mvar")] == near([-30, -12])


# Peers


@BOTH
@pytest.mark.parametrize("name", ["case9", "case30", "case24_ieee_rts", "case118"])
@pytest.mark.filterwarnings("ignore")
def test_pypower_agrees(name, method):
    case = getattr(pypower, name)()
    optimum = pfkit.opf(pfkit.from_ppc(case), method=method)
    tight = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-8)
    peer = pypower.opf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_DC=method == "dc", **tight))
    assert peer["success"]
    assert optimum.objective == pytest.approx(peer["f"], rel=1e-6)
    assert optimum.buses["price_per_mwh"] == near(peer["bus"][:, 13], 5e-3)
    assert optimum.generators["p_mw"] == near(peer["gen"][:, 1], 0.05)


# The solved network


def test_the_power_flow_stays_at_the_optimum_and_within_the_limits():
    net = meshed()
    optimum = pfkit.opf(net)
    solution = stays(optimum)
    assert not len(pfkit.diff(net, meshed()))
    assert optimum.buses["va_deg"][0] == 12
    assert optimum.losses_mw == near(solution.losses_mw)
    assert [
        np.nanmax(solution.lines["loading_percent"]),
        solution.transformers["loading_percent"][0],
    ] == near([100, 100])
    assert solution.buses["vm_pu"].min() == near(0.95, 1e-5)


def test_islands_have_their_own_prices_and_a_dead_bus_has_none():
    net = two_buses()
    net.buses.append(number=[3, 4], kind=["swing", "load"], va_deg=5)
    net.generators.append(bus=3, p_min_mw=0, p_max_mw=50)
    net.loads.append(bus=[3, 4], p_mw=20)
    net.costs.append(bus=3, exponent=1, cost=77)
    optimum = pfkit.opf(net)
    assert optimum.buses["price_per_mwh"] == pytest.approx([10, 10, 77, np.nan], abs=1e-3, nan_ok=True)
    assert said(optimum, "dead-island")
    stays(optimum)


def test_a_tie_shares_voltage_limits():
    net = meshed()
    net.buses.set(6, v_min_pu=0.98)
    optimum = pfkit.opf(net)
    assert optimum.buses["vm_pu"][2] == near(0.98, 1e-5)
    assert 7 in binding(optimum, "v_min")["bus"]


@BOTH
@pytest.mark.parametrize("ratings", [[60], [30, 500], [500]])
def test_the_rating_of_a_tie_is_kept(method, ratings):
    """Equal ties in parallel share equally, so the first two cases let 60 MW of the cheap power through."""
    net = two_buses()
    net.buses.append(number=3, base_kv=230)
    net.lines.set(0, to_bus=3)
    net.switches.append(from_bus=3, to_bus=2, circuit=["1", "2"][: len(ratings)], x_pu=0, rate1_mva=ratings)
    optimum, cheap_mw = pfkit.opf(net, method=method), 100 if ratings == [500] else 60
    assert optimum.generators["p_mw"] == near([cheap_mw, 100 - cheap_mw], 0.01)
    assert set(binding(optimum, "rating")["table"]) == ({"switches"} if cheap_mw == 60 else set())
    assert bool(said(optimum, "approximated")) == (cheap_mw == 60)
    assert not optimum.network.switches["x_pu"].any()
    assert not said(optimum, "not-enforced") + said(optimum, "not-reproduced")


@pytest.mark.parametrize(("targets", "kept"), [([-1, 3, 5], [-1, 3, 5]), ([-1, 4, 4], [-1, -1, -1])])
def test_remote_regulation_is_kept_unless_it_is_shared(targets, kept):
    net = meshed()
    net.generators["regulated_bus"] = targets
    optimum = pfkit.opf(net)
    assert optimum.network.generators["regulated_bus"].tolist() == kept
    assert bool(said(optimum, "holds-own-bus")) == (kept != targets)
    stays(optimum)


def test_controls_that_would_leave_the_optimum_are_switched_off():
    net = meshed()
    net.settings.controls |= {"voltage_taps"}
    net.transformers.set(1, w1_control="voltage", w1_regulated_bus=4, w1_v_min_pu=0.9, w1_v_max_pu=0.92)
    optimum = pfkit.opf(net)
    assert "voltage_taps" in said(optimum, "not-optimised")
    stays(optimum)


def test_a_dc_line_is_held_and_unused_data_are_named():
    optimum = pfkit.opf(pfkit.read(FIVE_BUS))
    assert stays(optimum).vsc_lines["p_from_mw"] == near([15])
    assert "held" in said(optimum, "not-optimised")
    assert "reserves" in said(optimum, "not-enforced")
    assert FIVE_BUS.read_text().splitlines()[binding(optimum, "v_max")["line"][0] - 1].split()[0] == "5"


def test_substations_and_every_family_of_devices():
    net = pfkit.solve(pfkit.read(CORPUS / "raw/every_record_v36.raw")).network
    net.buses["v_min_pu"], net.buses["v_max_pu"] = 0.7, 1.3
    units = net.generators
    units["p_min_mw"], units["p_max_mw"] = np.minimum(units["p_mw"], 0), units["p_mw"] + 100
    for table, columns in ((net.lines, [""]), (net.transformers, ["w1_", "w2_", "w3_"])):
        for prefix in columns:
            table[f"{prefix}rate1_mva"] = 0
    optimum = pfkit.opf(net, objective="losses")
    held = {found.record for found in optimum.diagnostics if found.code == "not-optimised"}
    assert held >= {"converters", "vsc_lines", "facts", "induction_machines"}
    assert len(stays(optimum).nodes)


@pytest.mark.parametrize("extension", ["m", "raw", "epc", "cdf"])
def test_write_and_update_store_it(extension, tmp_path):
    pfkit.write(two_buses(r_pu=0.05), path := tmp_path / f"case.{extension}")
    document = pfkit.parse(path)
    net = pfkit.lower(document)
    net.generators["p_min_mw"], net.generators["p_max_mw"] = 0, [200, 40]
    optimum = pfkit.opf(net, objective="losses")
    pfkit.write(optimum.network, written := tmp_path / f"optimum.{extension}")
    lost = pfkit.update(document, optimum.network)
    assert extension == "cdf" or not lost
    for stored in (pfkit.read(written), pfkit.lower(document)):
        assert pfkit.solve(stored).buses["vm_pu"] == near(optimum.buses["vm_pu"], 1e-4)


# No optimum


@BOTH
def test_a_shortage_is_measured_and_placed(method):
    net = two_buses(load_mw=300, rate1_mva=60)
    error = refusal(net, "infeasible", method=method)
    assert "40.0 MW lacking (40.0 at bus 2)" in str(error)
    assert "rating of branch 1-2" in said(error, "limit-in-the-way")
    assert "p_max of generator 1 at bus 2" in str(error)


def test_a_surplus_and_a_lack_of_mvar():
    net = one_bus_needing_mvar()
    net.generators.set(0, p_min_mw=120, q_max_mvar=25)
    message = str(refusal(net, "infeasible"))
    assert "20.0 MW in excess (20.0 at bus 1)" in message
    assert "5.0 Mvar lacking (5.0 at bus 1)" in message


def test_an_unbounded_cost_and_contradictory_angles():
    net = two_buses()
    net.generators["p_min_mw"], net.generators["p_max_mw"] = -np.inf, np.inf
    assert "without limits" in str(refusal(net, "no-optimum", method="dc"))
    net = two_buses(angle_diff_min_deg=2)
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, angle_diff_max_deg=1)
    assert "contradict" in str(refusal(net, "no-optimum"))


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("generators", "p_min_mw", 300),
        ("generators", "p_max_mw", np.nan),
        ("buses", "v_min_pu", 1.2),
        ("buses", "v_max_pu", np.nan),
        ("lines", "rate1_mva", np.nan),
        ("lines", "angle_diff_min_deg", 400),
        ("costs", "cost", np.inf),
        ("costs", "exponent", -1),
    ],
)
def test_bad_data(table, column, value):
    net = two_buses()
    net.tables[table][column][0] = value
    assert refusal(net, "bad-value").diagnostics[0].record == table


@pytest.mark.parametrize(
    "options",
    [{"method": "AC"}, {"objective": 1}, {"dc_model": "pglib"}, {"method": "dc", "objective": "losses"}],
)
def test_bad_options(options):
    refusal(two_buses(), "bad-option", **options)


def test_the_command(tmp_path, capsys):
    pfkit.write(two_buses(rate1_mva=60), case := tmp_path / "case.m")
    files = ["--write", str(tmp_path / "best.m"), "--report", str(page := tmp_path / "best.html")]
    assert main(["opf", str(case), "--method", "dc", "--json", *files]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["optimal"], answer["objective"]) == (True, near(600 + 1200))
    assert pfkit.read(tmp_path / "best.m").generators["p_mw"] == near([60, 40])
    assert "1,800.00 per hour" in page.read_text()
    assert "Binding limits" in page.read_text()

    pfkit.write(two_buses(load_mw=500), case)
    assert main(["opf", str(case), "--json", *files]) == 1
    assert json.loads(capsys.readouterr().out)["optimal"] is False
    assert "100.0 MW lacking" in page.read_text()
    pfkit.write(two_buses(prices=()), case)
    assert main(["opf", str(case)]) == 2
