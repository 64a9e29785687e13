"""How a solution is started and judged, and how the lack of one is explained."""

import json
import pickle
import re

import numpy as np
import pytest
from pytest import approx

import pfkit
from pfkit.cli import main
from pfkit.solver.strategy import Strategy
from tests.solver.cases import add_plant, codes, grid, network, phasors, receiving_voltage


def message(result, code):
    (found,) = [d.message for d in result.diagnostics if d.code == code]
    return found


def failure(net, **options):
    with pytest.raises(pfkit.ConvergenceError) as raised:
        pfkit.solve(net, **options)
    return raised.value


@pytest.mark.parametrize("leg_pu", [0, 3e-4, 1e-6j, 2e-4 - 1e-5j, -0.004j])
@pytest.mark.parametrize("shift_deg", [0, 30, -150, 180])
@pytest.mark.parametrize("units", [1, 2])
def test_a_flat_start_crosses_any_vector_group_and_star_leg(leg_pu, shift_deg, units):
    """With one load, the units are a single series impedance behind ideal transformers."""
    high, low, ratios = 0.05j, 0.09j, (0.96, 1.09, 1.03)
    z12, z23, z31 = complex(high + leg_pu), complex(leg_pu + low), complex(low + high)
    net = grid(3)
    for circuit in "12"[:units]:
        net.transformers.append(
            from_bus=1,
            to_bus=2,
            tertiary_bus=3,
            circuit=circuit,
            r_pu=z12.real,
            x_pu=z12.imag,
            r23_pu=z23.real,
            x23_pu=z23.imag,
            x31_pu=z31.imag,
            w3_angle_deg=shift_deg,
            **{f"w{k + 1}_ratio_pu": ratio for k, ratio in enumerate(ratios)},
        )
    net.loads.append(bus=3, p_mw=40, q_mvar=10)
    wanted = ratios[2] * receiving_voltage(0.4, 0.1, z31.imag / units, 1 / ratios[0])
    solution = pfkit.solve(net, start="flat")
    assert solution.buses["vm_pu"][2] == approx(wanted)
    assert not codes(solution)


def test_stale_angles_give_way_to_the_other_start_or_get_a_warning():
    net = grid(2)
    net.transformers.append(from_bus=2, to_bus=1, x_pu=0.2, w1_angle_deg=-150)
    add_plant(net, 2, p_mw=100)
    net.buses.set(1, va_deg=11.5)
    angle_deg = np.degrees(np.arcsin(0.2))
    auto, stored = pfkit.solve(net), pfkit.solve(net, start="stored")
    assert (auto.buses["va_deg"][1], codes(auto)) == (approx(angle_deg - 150), {"restarted"})
    assert f"{180 - angle_deg:.0f} degrees across the branch from bus 2" in message(stored, "large-angle")


def test_a_very_high_voltage_gets_a_warning_and_no_note_of_a_restart():
    net = grid(2, (1, 2, 0.5))
    net.shunts.append(bus=2, b_mvar=60)
    solution = pfkit.solve(net)
    assert codes(solution) == {"high-voltage"}
    assert f"bus 2 'B2' is at {1 / (1 - 0.5 * 0.6):.3f} pu" in message(solution, "high-voltage")


def loaded_swing(**limits):
    """The load is at the swing bus, which so supplies exactly 120 MW and 30 Mvar."""
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=1, p_mw=120, q_mvar=30)
    net.generators.set(0, **limits)
    return net


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({"p_max_mw": 100}, "120.0 MW, above the maximum of 100.0 MW"),
        ({"p_min_mw": 150, "p_max_mw": 300}, "120.0 MW, below the minimum of 150.0 MW"),
        ({"q_min_mvar": -20, "q_max_mvar": 20}, "30.0 Mvar, above the maximum of 20.0 Mvar"),
        ({"q_min_mvar": 35}, "30.0 Mvar, below the minimum of 35.0 Mvar"),
    ],
)
def test_a_swing_unit_beyond_a_limit_gets_a_warning(limits, said):
    assert said in message(pfkit.solve(loaded_swing(**limits)), "swing-beyond-limits")


@pytest.mark.parametrize(
    "limits",
    [
        {"p_min_mw": 0, "p_max_mw": 0, "q_min_mvar": 0, "q_max_mvar": 0},
        {"p_max_mw": 120, "q_max_mvar": 30},
        {"p_max_mw": 0},
    ],
)
def test_limits_that_are_met_or_unstated_give_no_warning(limits):
    assert not codes(pfkit.solve(loaded_swing(**limits)))


def test_the_units_of_a_swing_bus_are_judged_together():
    net = loaded_swing(p_mw=50, p_max_mw=70)
    net.generators.append(bus=1, id="2", p_mw=1, p_max_mw=70)
    assert not codes(pfkit.solve(net))


def test_every_summary_shows_the_swing_units(tmp_path, capsys):
    net = loaded_swing(p_min_mw=10, p_max_mw=100, q_min_mvar=-40, q_max_mvar=50)
    assert "swing 120.0 MW (min 10.0, max 100.0) and 30.0 Mvar (min -40.0, max 50.0)" in repr(
        pfkit.solve(net)
    )
    case, page = str(tmp_path / "case.raw"), tmp_path / "page.html"
    pfkit.write(net, case)
    main(["solve", case, "--report", str(page)])
    assert re.search(r"Swing units\n.*p_max_mw.*\n.*120\.0+ +10\.0+ +100\.0+", capsys.readouterr().out)
    assert "Swing units" in page.read_text(encoding="utf-8")
    assert "1 swing unit is beyond a limit" in page.read_text(encoding="utf-8")
    main(["solve", case, "--json"])
    (unit,) = json.loads(capsys.readouterr().out)["swing_units"]
    assert (unit["q_mvar"], unit["q_min_mvar"], unit["q_max_mvar"]) == approx((30, -40, 50))
    row = pfkit.batch(case, "solve").summary.row(0)
    assert (row["swing_mw"], row["swing_max_mw"], row["swing_min_mvar"]) == approx((120, 100, -40))


def solved_with_free_plant():
    net = grid(3, (1, 2, 0.2), (2, 3, 0.02))
    net.loads.append(bus=3, p_mw=60, q_mvar=40)
    add_plant(net, 2, v_set_pu=1.0)
    return pfkit.solve(net).network


@pytest.mark.parametrize("start", ["stored", "flat"])
def test_a_limit_that_the_stored_state_exceeds_is_named_with_the_controls_that_keep_it(start):
    net = solved_with_free_plant()
    net.generators.set(1, q_max_mvar=10)
    solution = pfkit.solve(net, start=start)
    said = message(solution, "left-stored-state")
    assert f"{np.abs(solution.buses['vm_pu'] - net.buses['vm_pu']).max():.3f} pu" in said
    assert "moved by q_limits (most at bus 2)" in said
    kept = pfkit.solve(net, controls=re.findall(r"'(\w+)'", said.partition("controls=")[2]))
    assert phasors(kept.buses) == approx(phasors(net.buses))
    assert not codes(kept)


def test_a_control_that_is_lacking_or_a_new_set_point_is_named():
    net = solved_with_free_plant()
    net.generators.set(1, q_max_mvar=10)
    limited = pfkit.solve(net).network
    assert "the lack of q_limits" in message(pfkit.solve(limited, controls="none"), "left-stored-state")
    net.generators.set(1, q_max_mvar=500, v_set_pu=1.04)
    assert "set point of 1.040 pu at bus 2" in message(pfkit.solve(net), "left-stored-state")


def test_a_switched_shunt_that_was_locked_is_named():
    net = grid(2, (1, 2, 0.2))
    net.loads.append(bus=2, p_mw=50, q_mvar=30)
    band = {"band_min_pu": 0.99, "band_max_pu": 1.03}
    net.switched_shunts.append(bus=2, mode="discrete", block1_steps=4, block1_step_mvar=10, **band)
    net = pfkit.solve(net, controls="locked").network
    said = message(pfkit.solve(net, controls="switched_shunts"), "left-stored-state")
    assert "moved by switched_shunts (most at bus 2)" in said


@pytest.mark.parametrize("start", ["stored", "flat"])
@pytest.mark.parametrize("column", ["p_mw", "q_mvar"])
def test_a_change_of_load_is_no_departure_and_costs_no_further_solution(monkeypatch, start, column):
    net = pfkit.solve(network("case118")).network
    net.loads[column] *= 1.8 if column == "q_mvar" else 1.02
    monkeypatch.setattr("pfkit.solver.stored_state.Departure", None)
    solution = pfkit.solve(net, start=start)
    assert np.abs(phasors(solution.buses) - phasors(net.buses)).max() > 0.02
    assert "left-stored-state" not in codes(solution)


def test_a_solver_looks_for_the_cause_again_only_after_an_edit(monkeypatch):
    net = solved_with_free_plant()
    net.generators.set(1, q_max_mvar=10)
    solver = pfkit.Solver(net)
    first = message(solver.solve(), "left-stored-state")
    monkeypatch.setattr(Strategy, "from_stored", None)
    assert message(solver.solve(), "left-stored-state") == first
    net.generators.set(1, q_max_mvar=500)
    assert not codes(solver.solve())


def share_of(error):
    return float(re.search(r"([\d.]+)% of the load solves", error.diagnostics[0].message)[1]) / 100


@pytest.mark.parametrize("load_mw", [130, 200, 900])
@pytest.mark.parametrize("method", ["newton", "fast_decoupled"])
def test_the_share_that_solves_is_that_of_the_nose(load_mw, method):
    """At unity power factor a reactance carries E^2 / 2X, which is 125 MW here."""
    net = grid(4, (1, 2, 0.1), (2, 3, 0.3), (1, 4, 0.1))
    net.loads.append(bus=3, p_mw=load_mw)
    error = failure(net, method=method)
    assert 0.985 * 125 / load_mw < share_of(error) <= 125 / load_mw
    assert f"swing bus 1 'B1' would have to supply {load_mw} MW" in error.diagnostics[0].message
    assert "the voltage gives way at bus 3 'B3'" in error.diagnostics[0].message


def test_a_shortfall_that_the_swing_cannot_pass_is_met_by_shedding_load_alone():
    """The tie carries V1 V2 / X = 250 MW, so 1,250 MW of the 1,400 can be served."""
    net = grid(2, (1, 2, 0.4))
    add_plant(net, 2, p_mw=1000)
    net.loads.append(bus=2, p_mw=1400)
    error = failure(net)
    assert share_of(error) == approx(1250 / 1400, abs=0.006)
    assert "would have to supply 400 MW" in error.diagnostics[0].message
    assert "across the branch from bus 1 'B1' to bus 2 'B2'" in error.diagnostics[0].message
    assert "1000 MW from other units" in message(error, "load-limit")


def test_a_diverged_outage_has_the_short_account_as_its_remark():
    net = grid(2, (1, 2, 0.4))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.4)
    net.loads.append(bus=2, p_mw=200)
    remark = pfkit.contingencies(net).summary["remark"][0]
    assert re.search(
        r"supply 200 MW.*; 62(\.\d)?% of the load solves; the voltage gives way at bus 2", remark
    )


def test_the_cause_of_a_departure_is_sought_when_the_diagnostics_are_read(monkeypatch):
    net = solved_with_free_plant()
    net.generators.set(1, q_max_mvar=10)
    net, trials, from_stored = pfkit.solve(net).network, [], Strategy.from_stored
    monkeypatch.setattr(Strategy, "from_stored", lambda *given: trials.append(1) or from_stored(*given))
    solution = pfkit.solve(net, controls="none")
    assert not trials
    net.loads["p_mw"] *= 3  # A later edit is no part of that solution.
    assert "the lack of q_limits" in message(pickle.loads(pickle.dumps(solution)), "left-stored-state")
    assert trials
