"""Tap changers, phase shifters and stepped shunts, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pfkit
from tests.solver.cases import add_plant, codes, grid, receiving_voltage

BAND = {"w1_control": "voltage", "w1_regulated_bus": 2, "w1_v_min_pu": 1.0, "w1_v_max_pu": 1.0}


def step_down(**fields):
    """A load behind a transformer, which sees a source of 1 / ratio."""
    net = grid(2)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, **fields)
    net.loads.append(bus=2, p_mw=80, q_mvar=40)
    return net


def load_voltage(ratio):
    return receiving_voltage(0.8, 0.4, 0.1, 1 / ratio)


def tap_solution(net, **options):
    return pfkit.solve(net, controls={"voltage_taps", "mvar_taps", "phase_shifters"}, **options)


@pytest.mark.parametrize("method", ["newton", "fast_decoupled"])
def test_a_continuous_tap_holds_its_voltage(method):
    solution = tap_solution(step_down(**BAND), method=method)
    assert solution.network.transformers["w1_ratio_pu"] == pytest.approx([1 / abs(1.04 + 0.08j)])
    assert set(solution.events["control"]) == {"voltage_taps"}


def test_a_tap_on_the_second_winding():
    fields = {name.replace("w1", "w2"): value for name, value in BAND.items()}
    assert tap_solution(step_down(**fields)).transformers["w2_ratio_pu"] == pytest.approx(
        [1 / load_voltage(1)]
    )


@pytest.mark.parametrize(
    ("low", "high"), [(0.99, 1.03), (1.0, 1.0), (0.9, 1.1), (0.90, 0.93), (1.001, 1.002)]
)
def test_a_stepped_tap_takes_the_nearest_position_in_the_band_or_to_it(low, high):
    positions = 0.9 + 0.0125 * np.arange(17)
    misses = np.abs(load_voltage(positions) - np.clip(load_voltage(positions), low, high))
    expected = positions[np.lexsort((np.abs(positions - 1), misses))[0]]
    net = step_down(**BAND | {"w1_v_min_pu": low, "w1_v_max_pu": high, "w1_ratio_step_pu": 0.0125})
    solution = tap_solution(net)
    assert solution.transformers["w1_ratio_pu"] == pytest.approx([expected])
    assert not codes(solution)


def test_a_tap_stops_at_its_limit_and_says_so():
    solution = tap_solution(step_down(**BAND, w1_ratio_min_pu=0.98))
    assert solution.buses["vm_pu"][1] == pytest.approx(load_voltage(0.98))
    assert solution.events["action"][-1] == "at_min"
    assert codes(solution) == {"target-missed"}


def test_locked_and_disabled_taps_stay():
    assert pfkit.solve(step_down(**BAND), controls="locked").transformers["w1_ratio_pu"] == [1]
    assert tap_solution(step_down(**BAND, w1_control_enabled=False)).transformers["w1_ratio_pu"] == [1]


def test_a_tap_leaves_a_voltage_to_the_plant_that_holds_it():
    net = step_down(**BAND)
    add_plant(net, 2, v_set_pu=0.97)
    assert tap_solution(net).transformers["w1_ratio_pu"] == [1]


def test_parallel_taps_move_together():
    net = step_down(**BAND)
    net.transformers.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, **BAND)
    assert tap_solution(net).transformers["w1_ratio_pu"] == pytest.approx(1 / abs(1.02 + 0.04j))


def test_load_drop_compensation():
    solution = tap_solution(step_down(**BAND, w1_compensation_r_pu=0.01, w1_compensation_x_pu=0.04))
    v = brentq(lambda v: abs(v - (0.01 + 0.04j) * (0.8 - 0.4j) / v) - 1, 0.9, 1.2)
    assert solution.buses["vm_pu"][1] == pytest.approx(v)


def test_the_correction_table_follows_the_tap():
    net = step_down(**BAND, w1_correction_table=7)
    net.impedance_corrections.append(number=7, tap=0.9, factor_real=1.4)
    net.impedance_corrections.append(number=7, tap=1.1, factor_real=0.6)
    ratio = brentq(lambda t: receiving_voltage(0.8, 0.4, 0.1 * (1 + 4 * (1 - t)), 1 / t) - 1, 0.9, 1.1)
    assert tap_solution(net).transformers["w1_ratio_pu"] == pytest.approx([ratio])


def test_a_tap_on_a_third_winding():
    net = grid(3)
    band = {"w3_control": "voltage", "w3_regulated_bus": 3, "w3_v_min_pu": 1.0, "w3_v_max_pu": 1.0}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, x_pu=0.08, x23_pu=0.12, x31_pu=0.1, **band)
    net.loads.append(bus=3, p_mw=80, q_mvar=40)
    assert tap_solution(net).network.transformers["w3_ratio_pu"] == pytest.approx([1 / load_voltage(1)])


@pytest.mark.parametrize("side", ["auto", "other"])
def test_a_tap_holds_mvar_at_either_end(side):
    net = grid(2)
    add_plant(net, 2)
    band = {"w1_flow_min_mva": 30, "w1_flow_max_mva": 40, "w1_regulated_side": side}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w1_control="mvar", **band)
    inner = receiving_voltage(0, -0.3, 0.1) if side == "auto" else 1.03
    assert tap_solution(net).transformers["w1_ratio_pu"] == pytest.approx([1 / inner])


def loop(**fields):
    """A phase shifter beside a line, between buses at 1 pu, with 100 MW to carry."""
    net = grid(2, (1, 2, 0.2))
    add_plant(net, 2, p_mw=-100)
    band = {"w1_control": "mw", "w1_flow_min_mva": 20, "w1_flow_max_mva": 30}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, **band | fields)
    return net


def test_a_phase_shifter_sits_on_the_edge_that_it_crossed():
    expected = np.degrees(np.arcsin(0.7 * 0.2) - np.arcsin(0.3 * 0.1))
    assert tap_solution(loop()).transformers["w1_angle_deg"] == pytest.approx([expected])


def test_a_stepped_phase_shifter():
    net = loop(w1_angle_min_deg=-30, w1_angle_max_deg=30, w1_angle_step_deg=1.5)
    assert tap_solution(net).transformers["w1_angle_deg"] == pytest.approx([7.5])  # The band: 6.3 to 8.1.


def test_an_asymmetric_phase_shifter_changes_its_ratio():
    transformers = tap_solution(loop(w1_control="mw_asymmetric", w1_connection_deg=90)).transformers
    angle = brentq(lambda a: np.cos(a) * np.sin(np.arcsin(0.14) - a) / 0.1 - 0.3, 0, 0.5)
    assert transformers["w1_angle_deg"] == pytest.approx([np.degrees(angle)])
    assert transformers["w1_ratio_pu"] == pytest.approx([1 / np.cos(angle)])


def test_a_radial_phase_shifter_stays_and_says_so():
    solution = tap_solution(step_down(w1_control="mw", w1_flow_min_mva=10, w1_flow_max_mva=20))
    assert solution.transformers["w1_angle_deg"] == [0]
    assert codes(solution) == {"target-missed"}


def bank(load_mvar, **fields):
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=load_mvar)
    blocks = {"block1_steps": 2, "block1_step_mvar": -15, "block2_steps": 1, "block2_step_mvar": 40}
    band = {"bus": 2, "mode": "discrete", "band_min_pu": 0.99, "band_max_pu": 1.03}
    net.switched_shunts.append(block3_steps=3, block3_step_mvar=10, **blocks | band | fields)
    return net


def shunt_solution(net):
    return pfkit.solve(net, controls={"switched_shunts", "continuous_shunts", "q_limits"})


# At 0.99 pu the line brings 9.9 Mvar, and at 1.03 pu it takes 30.9.
@pytest.mark.parametrize(
    ("load", "fields", "b_mvar"),
    [
        (5, {}, 0),
        (25, {}, 40),
        (25, {"order": "nearest"}, 20),
        (25, {"block2_in_service": False}, 20),
        (65, {}, 60),
        (200, {}, 70),
        (-40, {}, -15),
        (-40, {"b_mvar": 70}, -15),
        (25, {"mode": "highest"}, 50),  # 1.03 pu needs 55.9 / 1.03^2 = 52.7.
        (-40, {"mode": "highest"}, -15),
        (25, {"mode": "locked", "b_mvar": 3}, 3),
    ],
)
def test_a_stepped_shunt(load, fields, b_mvar):
    solution = shunt_solution(bank(load, **fields))
    assert solution.network.switched_shunts["b_mvar"] == pytest.approx([b_mvar], abs=1e-4)
    v = brentq(lambda v: b_mvar * v**2 - load - 1000 * v * (v - 1), 0.7, 1.3)
    assert solution.buses["vm_pu"][1] == pytest.approx(v)


def test_a_shunt_keeps_a_plant_within_a_part_of_its_range():
    net = bank(75, mode="plant", band_min_pu=0.4, band_max_pu=0.6)
    add_plant(net, 2, q_min_mvar=-100, q_max_mvar=100)
    assert shunt_solution(net).switched_shunts["b_mvar"] == pytest.approx([60])  # The plant gives 15.


def test_a_shunt_keeps_a_continuous_shunt_within_a_part_of_its_range():
    net = bank(75, mode="shunt", regulated_device="C", band_min_pu=0.0, band_max_pu=0.3)
    net.switched_shunts.append(bus=2, id="C", mode="continuous", block1_steps=1, block1_step_mvar=100)
    assert shunt_solution(net).switched_shunts["b_mvar"] == pytest.approx([50, 25])


@pytest.mark.parametrize("mode", ["vsc", "facts"])
def test_a_shunt_keeps_a_converter_within_a_part_of_its_range(mode):
    net = bank(75, mode=mode, regulated_device="X", band_min_pu=0.4, band_max_pu=0.6)
    if mode == "facts":
        net.facts.append(name="X", from_bus=2, shunt_max_mva=100)
    else:
        far = {"from_bus": 1, "from_dc_control": "voltage", "from_dc_set_kv": 100, "from_ac_control": "mvar"}
        net.vsc_lines.append(name="X", to_bus=2, to_q_min_mvar=-100, to_q_max_mvar=100, **far)
    assert shunt_solution(net).switched_shunts["b_mvar"] == pytest.approx([60])


def test_a_vernier_spares_the_first_step():
    solution = shunt_solution(bank(25, vernier_max_mvar=20))
    assert (25 - 9.9) / 0.99**2 <= solution.switched_shunts["b_mvar"][0] < 20


def test_banks_that_watch_one_bus_take_turns():
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=25)
    for step in (26, 24):
        band = {"band_min_pu": 0.995, "band_max_pu": 1.02}
        net.switched_shunts.append(bus=2, mode="discrete", block1_steps=1, block1_step_mvar=step, **band)
    assert shunt_solution(net).switched_shunts["b_mvar"] == pytest.approx([0, 24])


def test_a_hunting_shunt_is_frozen_and_named():
    """The step lifts the bus by 0.02 pu, and by 0.04 pu once the tap has restored its own Mvar."""
    net = bank(15, band_min_pu=0.995, band_max_pu=1.01)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w1_control="mvar")
    solution = pfkit.solve(net, controls={"switched_shunts", "mvar_taps"})
    assert [(d.code, d.record) for d in solution.diagnostics] == [("control-frozen", "switched_shunts")]
    assert solution.events["action"][-1] == "frozen"
    assert solution.transformers["q_from_mvar"] == pytest.approx([0], abs=1e-4)


@pytest.mark.parametrize(("shares", "b_mvar"), [((100, 100), [40, 40]), ((75, 25), [60, 20])])
def test_stepped_banks_keep_their_shares(shares, b_mvar):
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=85)  # 0.99 pu takes 76.6 Mvar of capacitors.
    bank = {"mode": "discrete", "band_min_pu": 0.99, "band_max_pu": 1.03, "block1_steps": 9}
    for share in shares:
        net.switched_shunts.append(bus=2, q_share_percent=share, block1_step_mvar=10, **bank)
    assert shunt_solution(net).switched_shunts["b_mvar"] == pytest.approx(b_mvar)


def test_a_bank_whose_step_is_too_large_passes_its_turn():
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=14)
    bank = {"bus": 2, "mode": "discrete", "band_min_pu": 0.99, "band_max_pu": 1.0, "block1_steps": 1}
    net.switched_shunts.append(q_share_percent=99, block1_step_mvar=100, **bank)
    net.switched_shunts.append(q_share_percent=1, block1_step_mvar=10, **bank)
    assert shunt_solution(net).switched_shunts["b_mvar"] == pytest.approx([0, 10])


def test_the_dc_method_names_the_phase_shifters_that_it_leaves():
    solution = pfkit.solve(loop(), method="dc", controls={"phase_shifters"})
    assert codes(solution) == {"ignored"} and not solution.transformers["w1_angle_deg"].any()


@pytest.mark.parametrize("base_kv", [(138, 138, 138), (230, 115, 230), (230, 115, 115), (0, 0, 0)])
@pytest.mark.parametrize("winding", ["w1", "w2"])
def test_a_tap_finds_the_side_of_a_remote_bus_whatever_the_base_voltages(base_kv, winding):
    net = grid(3, (2, 3, 0.04))
    net.buses["base_kv"] = base_kv
    fields = {name.replace("w1", winding): value for name, value in (BAND | {"w1_regulated_bus": 3}).items()}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.06, **fields)
    net.loads.append(bus=3, p_mw=80, q_mvar=40)
    solution = tap_solution(net)
    assert solution.buses["vm_pu"][2] == pytest.approx(1)
    assert not codes(solution)


@pytest.mark.parametrize("regulated", [2, 3])
def test_a_tap_holds_another_terminal_of_three_that_has_its_own_base_voltage(regulated):
    net = grid(3)
    band = BAND | {"w1_regulated_bus": regulated}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, x_pu=0.1, x23_pu=0.12, x31_pu=0.1, **band)
    net.loads.append(bus=regulated, p_mw=80, q_mvar=40)
    assert tap_solution(net).network.transformers["w1_ratio_pu"] == pytest.approx([1 / abs(1.04 + 0.08j)])


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"w1_regulated_bus": 3, "w1_regulated_side": "own", "w1_v_max_pu": 1.02}, "moving it does not help"),
        ({"w1_regulated_bus": 4}, "moving it does not help"),
        ({"w1_regulated_bus": 1, "w1_v_min_pu": 1.02, "w1_v_max_pu": 1.04}, "another source holds"),
    ],
)
def test_a_stepped_tap_that_cannot_act_says_why(fields, reason):
    net = grid(4, (2, 3, 0.04), (1, 4, 0.1))
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.06, w1_ratio_step_pu=0.01, **BAND | fields)
    for bus in (3, 4):
        net.loads.append(bus=bus, p_mw=80, q_mvar=40)
    solution = tap_solution(net)
    assert solution.transformers["w1_ratio_pu"] == [1]
    assert [reason in diagnostic.message for diagnostic in solution.diagnostics] == [True]


def test_taps_whose_bands_do_not_meet_say_so():
    net = step_down(**BAND | {"w1_v_min_pu": 0.98, "w1_v_max_pu": 0.99})
    band = BAND | {"w1_v_min_pu": 1.01, "w1_v_max_pu": 1.02}
    net.transformers.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, **band)
    solution = tap_solution(net)
    assert solution.buses["vm_pu"][1] == pytest.approx(1)
    assert codes(solution) == {"target-missed"}


def test_a_shunt_keeps_a_stepped_shunt_within_a_part_of_its_range():
    """The band needs 66 to 80 Mvar in all. Bank A may give at most 25, so B must give 60 or more."""
    net = grid(2, (1, 2, 0.1))
    net.loads.append(bus=2, q_mvar=75)
    voltage = {"mode": "discrete", "band_min_pu": 0.99, "band_max_pu": 1.005}
    net.switched_shunts.append(bus=2, id="A", block1_steps=10, block1_step_mvar=10, **voltage)
    follows = {"mode": "shunt", "regulated_device": "A", "band_min_pu": 0.0, "band_max_pu": 0.25}
    net.switched_shunts.append(bus=2, id="B", block1_steps=5, block1_step_mvar=20, **follows)
    solution = shunt_solution(net)
    followed, follower = solution.switched_shunts["b_mvar"]
    assert followed <= 25 and follower >= 60 - 1e-9
    assert 0.99 <= solution.buses["vm_pu"][1] <= 1.005
    assert not codes(solution)


def test_a_continuous_shunt_at_the_swing_bus_says_that_it_cannot_regulate_another():
    assert "ignored" in codes(shunt_solution(bank(25, bus=1, regulated_bus=2, mode="continuous")))


@pytest.mark.parametrize(("winding", "side"), [("w1", "other"), ("w2", "own")])
def test_a_raw_file_is_given_the_side_that_the_lines_show(tmp_path, winding, side):
    net = grid(3, (2, 3, 0.04))
    net.buses["base_kv"] = [230, 115, 230]
    fields = {name.replace("w1", winding): value for name, value in (BAND | {"w1_regulated_bus": 3}).items()}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.06, **fields)
    pfkit.write(net, tmp_path / "case.raw")
    assert pfkit.read(tmp_path / "case.raw").transformers["w1_regulated_side"].tolist() == [side]


def test_a_dc_tap_that_no_converter_names_is_reported():
    net = grid(2)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w1_control="dc")
    assert codes(pfkit.solve(net, controls=["dc_taps"])) == {"ignored"}
    assert not codes(pfkit.solve(net, controls=[]))
    net.transformers["w1_control_enabled"] = False
    assert not codes(pfkit.solve(net, controls=["dc_taps"]))
