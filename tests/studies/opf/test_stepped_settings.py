"""Taps, phase shifters and switched shunts as variables, against closed forms and a search of every step."""

import itertools
import json

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from pfkit.studies.opf.method.interior_point import minimise
from pfkit.studies.opf.method.program import Functions
from pfkit.studies.opf.stepped_settings import Adjustment, SolvedModel
from pfkit.studies.opf.study import Formulation
from tests.studies.opf.cases import by_ipopt, dense, meshed, model_of, two_buses
from tests.studies.opf.test_optimum import binding, near, refusal, said, stays


def with_shifter(winding="w1", **columns):
    """A line rated 30 MW beside a shifter of the same reactance. An angle a moves 500 a MW to the line."""
    net = two_buses(rate1_mva=30)
    columns = {"control": "mw", "angle_min_deg": -2, "angle_max_deg": 2} | columns
    net.transformers.append(
        from_bus=1, to_bus=2, x_pu=0.1, **{f"{winding}_{k}": v for k, v in columns.items()}
    )
    return net


@pytest.mark.parametrize(("winding", "sign"), [("w1", -1), ("w2", 1)])
def test_a_shifter_relieves_a_line_in_the_dc_model(winding, sign):
    optimum = pfkit.opf(with_shifter(winding), method="dc", adjust="all")
    assert optimum.generators["p_mw"][0] == near(60 + 1000 * np.radians(2))
    assert optimum.adjusted["value"] == near([sign * 2])
    assert optimum.network.transformers[f"{winding}_angle_deg"] == near([sign * 2])
    limit = binding(optimum, "angle_max" if sign > 0 else "angle_min")
    assert limit["shadow_price"] == near([20 * 1000 * np.radians(1)], 0.01)
    assert not said(optimum, "not-reproduced") + said(optimum, "not-optimised")


def test_steps_count_from_the_lower_limit_and_stay_in_range():
    net = with_shifter("w2", angle_step_deg=1.5)
    optimum = pfkit.opf(net, method="dc", adjust="phase_shifters")
    assert (optimum.adjusted["relaxed"], optimum.adjusted["value"]) == (near([2]), near([1]))
    assert optimum.generators["p_mw"][0] == near(60 + 1000 * np.radians(1))


def test_the_farther_step_is_taken_if_the_nearer_is_infeasible():
    """The line needs -2.29 degrees or less, and the shifter's own rating allows -2.52 or more."""
    net = with_shifter(angle_min_deg=-2.5, angle_step_deg=0.22, rate1_mva=72)
    net.generators.set(1, p_max_mw=0)
    net.transformers.append(
        from_bus=1,
        to_bus=2,
        circuit="2",
        x_pu=1e3,
        w1_control="mw",
        w1_angle_step_deg=1,
        w1_angle_min_deg=-1,
        w1_angle_max_deg=1,
    )
    net.lines.set(0, rate1_mva=30.05)
    optimum = pfkit.opf(net, method="dc", adjust="all")
    assert optimum.adjusted["relaxed"][0] > -2.39
    assert optimum.adjusted["value"][0] == near(-2.5)


def test_no_feasible_step_is_said_to_be_the_cause():
    net = with_shifter(angle_min_deg=-4, angle_step_deg=1, rate1_mva=72)
    net.generators.set(1, p_max_mw=0)
    message = refusal(net, "infeasible", method="dc", adjust="all").diagnostics[0].message
    assert "between their steps" in message
    assert f"{40 - 1000 * np.radians(2):.1f} MW lacking" in message


def adjustable():
    """A tap on the second of three windings, a shifter, and a switched shunt."""
    net = meshed()
    net.transformers.set(0, w2_control="voltage", w2_regulated_bus=4, w2_ratio_step_pu=0.02)
    net.transformers.set(0, w2_ratio_min_pu=0.96, w2_ratio_max_pu=1.04)
    net.transformers.set(1, w1_control="mw", w1_angle_min_deg=-6, w1_angle_max_deg=6)
    net.switched_shunts.append(bus=7, mode="discrete", b_mvar=10, block1_steps=2, block1_step_mvar=10)
    net.switched_shunts.append(bus=5, mode="locked", block1_steps=2, block1_step_mvar=10)
    return net


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_rounding_comes_close_to_the_best_of_all_steps(objective):
    net = adjustable()
    optimum = pfkit.opf(net, objective=objective, adjust="all")
    assert optimum.adjusted["setting"].tolist() == ["ratio", "angle", "susceptance"]
    assert optimum.adjusted["winding"].tolist() == [2, 1, 0]
    ratio, angle, mvar = optimum.adjusted["value"]
    held = optimum.network
    assert held.transformers["w2_ratio_pu"][0] == ratio
    assert held.transformers["w1_angle_deg"][1] == near(angle, 1e-9)
    assert held.switched_shunts["b_mvar"].tolist() == [mvar, 0]
    assert net.transformers["w1_angle_deg"][1] == -2
    stays(optimum)
    found = {}
    for steps in itertools.product([0.96, 0.98, 1.0, 1.02, 1.04], [0, 10, 20]):
        net.transformers["w2_ratio_pu"][0], net.switched_shunts["b_mvar"][0] = steps
        found[steps] = pfkit.opf(net, objective=objective, adjust="phase_shifters").objective
    assert optimum.objective == pytest.approx(found[ratio, mvar], rel=1e-6)
    assert optimum.objective < min(min(found.values()) * 1.002, found[1.0, 10])
    assert (np.abs(optimum.adjusted["relaxed"] - [ratio, angle, mvar])[::2] <= [0.01, 5]).all()


def test_the_relaxed_model_has_true_derivatives_and_the_optimum_of_ipopt():
    case, programs = model_of(adjustable()).case, []

    def solve(net, grid, first, last):
        model = Formulation().model(case, [*first, *Formulation().constraints(case), *last])
        programs.append(model.program)
        return SolvedModel(model, [], minimise(model.program))

    with np.errstate(all="ignore"):
        Adjustment(case, ["taps", "phase_shifters", "switched_shunts"]).search(solve)
    program, random = programs[0], np.random.default_rng(0)
    assert minimise(program).objective == pytest.approx(by_ipopt(program)[0], rel=1e-6)
    functions = Functions(program)
    n, m = functions.variable_count, functions.row_count
    x, y, step = program.start + random.normal(0, 0.05, n), random.normal(0, 1, m), random.normal(0, 1e-6, n)
    here, ahead, behind = (functions.evaluate(x + k * step) for k in (0, 1, -1))
    assert functions.row_changes(here, 2 * step) == pytest.approx(ahead.rows - behind.rows, rel=1e-6)
    change = functions.gradient(ahead, y, 0.0) - functions.gradient(behind, y, 0.0)
    hessian = dense(functions.hessian, functions.second_derivatives(x, y, 0.0), (n, n))
    assert hessian @ (2 * step) == pytest.approx(change, rel=1e-5)


def test_a_continuous_shunt_supplies_the_mvar_of_the_load_and_the_line():
    """At the least losses, no Mvar leave the sending end, whose voltage is at its limit."""
    net = two_buses(r_pu=0.02)
    net.generators.set(1, in_service=False)
    net.buses.set(1, kind="load")
    net.loads["q_mvar"] = 30
    net.switched_shunts.append(bus=2, mode="continuous", block1_steps=1, block1_step_mvar=100)
    optimum = pfkit.opf(net, objective="losses", adjust="switched_shunts")
    supplied = optimum.adjusted["value"] * optimum.buses["vm_pu"][1] ** 2
    assert supplied == near([30 + 5 * optimum.losses_mw], 0.05)
    stays(optimum)


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize(
    "columns", [{"correction_table": 1}, {"control": "mw_asymmetric", "connection_deg": 60}]
)
def test_an_impedance_or_ratio_that_follows_the_angle_is_that_of_the_power_flow(method, columns):
    net = with_shifter(**columns)
    net.loads["p_mw"] = 150
    net.impedance_corrections.append(number=1, tap=[-5, 0, 5], factor_real=[1.5, 1, 1.5])
    optimum = pfkit.opf(net, method=method, adjust="all")
    assert optimum.adjusted["value"] == near([-2])
    ratio = 1 if "correction_table" in columns else np.sin(np.radians(60)) / np.sin(np.radians(62))
    assert optimum.network.transformers["w1_ratio_pu"] == near([ratio], 1e-6)
    if method == "dc":
        reactance = 0.12 if ratio == 1 else 0.1 * ratio
        assert optimum.generators["p_mw"][0] == near(30 + 100 * (0.03 + np.radians(2)) / reactance)
    assert "better setting may exist" in said(optimum, "approximated")
    assert not said(optimum, "not-reproduced")


def test_nothing_to_adjust_and_bad_options():
    assert pfkit.opf(two_buses()).adjusted is None
    optimum = pfkit.opf(two_buses(), adjust="all")
    assert not len(optimum.adjusted)
    assert "nothing is adjusted" in said(optimum, "ignored")
    for options in ({"adjust": "tap"}, {"adjust": 3}, {"adjust": "taps", "method": "dc"}):
        refusal(two_buses(), "bad-option", **options)


def test_the_command_writes_and_shows_the_settings(tmp_path, capsys):
    case, solved, page = (str(tmp_path / name) for name in ("case.raw", "solved.raw", "page.html"))
    pfkit.write(adjustable(), case)
    options = ["--objective", "losses", "--adjust", "taps,switched_shunts", "--json"]
    assert main(["opf", case, *options, "--write", solved, "--report", page]) == 0
    ratio, mvar = (row["value"] for row in json.loads(capsys.readouterr().out)["adjusted"])
    written = pfkit.read(solved)
    assert ratio in written.transformers["w2_ratio_pu"]
    assert mvar in written.switched_shunts["b_mvar"]
    assert "Taps, phase shifters" in (tmp_path / "page.html").read_text()
