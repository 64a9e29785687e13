"""Written decks meet the rules that BPA's program has for a whole case, and keep their solution."""

import io

import pytest

import pfkit
from tests.formats.ipf.decks import bus, read
from tests.formats.ipf.test_writing import CORPUS, assert_same_voltages


def chain(areas=(1, 1, 1)):
    net = pfkit.Network(base_mva=100)
    kinds = ["swing", "load", "load"]
    net.buses.append(number=[1, 2, 3], name=["ELM", "FIR", "OAK"], base_kv=230, kind=kinds, area=list(areas))
    net.generators.append(bus=1, v_set_pu=1.03)
    net.loads.append(bus=[2, 3], p_mw=40, q_mvar=12)
    net.lines.append(from_bus=[1, 2], to_bus=[2, 3], r_pu=0.01, x_pu=0.06)
    return net


def add_plant_bus(net, number, **columns):
    net.buses.append(number=number, name=f"GEN{number}", base_kv=230, kind="swing", **columns)
    net.generators.append(bus=number, v_set_pu=1.01)
    net.loads.append(bus=number, p_mw=10)


def write(net):
    """The cards, the diagnostics and the network that is read back."""
    target = io.BytesIO()
    losses = pfkit.write(net, target, format="ipf", revision="ipf")
    cards = target.getvalue().decode("gbk").splitlines()
    return cards, {(d.code, d.field) for d in losses}, pfkit.read(target.getvalue())


def write_solved(net):
    """The cards and diagnostics, after checking that the deck solves to the same voltages."""
    solution = pfkit.solve(net)
    cards, losses, twin = write(solution.network)
    assert_same_voltages(solution, pfkit.solve(twin, start="flat"))
    return cards, losses


def starting(cards, start):
    return [card for card in cards if card.startswith(start)]


def test_a_single_area_gets_no_card():
    net = chain()
    net.areas.append(number=1, name="ALL")
    cards, losses = write_solved(net)
    assert (starting(cards, "A"), ("dropped", None) in losses) == ([], True)


def test_an_area_without_ties_joins_that_of_the_swing_bus():
    net = chain(areas=(2, 1, 1))
    add_plant_bus(net, 4, area=3)
    net.areas.append(number=[1, 2, 3], name=["EAST", "WEST", "ISLE"], export_mw=[-80, 75, 5])
    _, losses, twin = write(net)
    assert twin.areas[["name", "export_mw"]].rows() == [
        {"name": "EAST", "export_mw": -80},
        {"name": "WEST", "export_mw": 80},
    ]
    assert (twin.buses["area"][:4].tolist(), ("dropped", "area") in losses) == ([2, 1, 1, 2], True)


def test_an_island_has_one_swing_bus():
    net = chain()
    add_plant_bus(net, 4, va_deg=-1.0)
    net.lines.append(from_bus=3, to_bus=4, x_pu=0.05)
    cards, losses = write_solved(net)
    assert (len(starting(cards, "BS")), len(starting(cards, "BE"))) == (1, 1)
    assert ("approximated", "kind") in losses


def test_a_bus_without_branches_gets_one():
    net = chain()
    add_plant_bus(net, 4)
    cards, _ = write_solved(net)
    assert any("GEN4" in card for card in starting(cards, "L"))


def test_an_island_without_a_swing_bus_is_dropped():
    net = chain()
    net.buses.append(number=[4, 5], name=["LOST1", "LOST2"], base_kv=230)
    net.lines.append(from_bus=4, to_bus=5, x_pu=0.1)
    cards, losses, _ = write(net)
    assert ("LOST" in "".join(cards), "dropped" in dict(losses)) == (False, True)


@pytest.mark.parametrize("ratios", [(1.5, 1.0), (0.55, 1.0), (2.0, 1.9)])
def test_far_taps_are_rescaled(ratios):
    net = chain()
    net.lines.remove([1])
    net.transformers.append(from_bus=2, to_bus=3, x_pu=0.04, w1_ratio_pu=ratios[0], w2_ratio_pu=ratios[1])
    _, losses, twin = write(net)
    assert all(0.6 < twin.transformers[f"{w}_ratio_pu"][0] < 1.4 for w in ("w1", "w2"))
    assert twin.ybus().toarray() == pytest.approx(net.ybus().toarray(), rel=1e-3)
    assert ("approximated", "w1_ratio_pu") in losses


def test_a_phase_shifter_has_no_line_in_parallel():
    net = chain()
    net.transformers.append(from_bus=2, to_bus=3, circuit="2", x_pu=0.2, w1_angle_deg=12, w2_ratio_pu=1.02)
    cards, _ = write_solved(net)
    assert ["OAK" in card for card in starting(cards, "TP")] == [False]


def test_wide_voltage_limits_are_cut():
    net = chain()
    net.buses.set(1, v_max_pu=9.999, v_min_pu=0.1)
    _, losses, twin = write(net)
    assert (twin.buses["v_min_pu"][1], twin.buses["v_max_pu"][1]) == (0.5, 1.5)
    assert ("approximated", "v_max_pu") in losses


def test_a_plant_beyond_limits_that_are_not_enforced_keeps_its_voltage():
    net = chain()
    net.buses.set(2, kind="generator")
    net.generators.append(bus=3, v_set_pu=1.03, q_min_mvar=-1, q_max_mvar=1)
    net.settings.controls = frozenset()
    assert len(starting(write_solved(net)[0], "BE")) == 1


@pytest.mark.parametrize(("ratio", "positions"), [(1.0, "5"), (1.02, "")])
def test_a_tap_that_is_locked_between_steps_is_continuous(ratio, positions):
    net = chain()
    net.lines.remove([1])
    control = {"w1_control": "voltage", "w1_regulated_bus": 3, "w1_ratio_step_pu": 0.05}
    net.transformers.append(from_bus=2, to_bus=3, x_pu=0.04, w1_ratio_pu=ratio, **control)
    net.settings.controls = frozenset()
    assert starting(write(net)[0], "R")[0][55:57].strip() == positions


@pytest.mark.parametrize(
    ("columns", "field"), [({"w1_angle_deg": 150}, "w1_angle_deg"), ({"w1_ratio_pu": 3}, "w1_ratio_pu")]
)
def test_a_transformer_that_the_program_does_not_take_gets_a_warning(columns, field):
    net = chain()
    net.lines.remove([1])
    net.transformers.append(from_bus=2, to_bus=3, x_pu=0.04, **columns)
    assert ("beyond-program", field) in write(net)[1]


@pytest.mark.parametrize("islands", [10, 11])
def test_more_swing_buses_than_the_program_holds_get_a_warning(islands):
    net = chain()
    for number in range(4, 3 + islands):
        add_plant_bus(net, number)
    assert (("beyond-program", None) in write(net)[1]) == (islands > 10)


def test_the_valve_side_keeps_its_solved_voltage():
    solved = pfkit.solve(pfkit.read(CORPUS / "dc_links.pfc")).network
    assert write(solved)[2].buses["vm_pu"] == pytest.approx(solved.buses["vm_pu"], abs=1e-6)


def test_chinese_names_do_not_change_the_dialect():
    twin = write(read(bus("BS", "水电", zone="N1", vmax=1)))[2]
    assert (twin.revision, twin.buses["name"][0]) == ("ipf", "水电")


def chain_with_a_curve(**columns):
    """The plant at bus 3 makes 30 MW, where its curve allows 4 Mvar."""
    net = chain()
    net.buses["kind"][2] = "generator"
    net.generators.append(bus=3, p_mw=30, v_set_pu=1.05, q_limits="curve", **columns)
    net.capability_curves.append(bus=3, p_mw=[0, 60], q_max_mvar=[6, 2], q_min_mvar=[-6, -4])
    return net


@pytest.mark.parametrize("limits", [{}, {"q_max_mvar": 200, "q_min_mvar": -200}])
def test_the_bus_card_has_the_limits_of_the_curve_at_the_stored_output(limits):
    cards, _ = write_solved(chain_with_a_curve(**limits))
    (card,) = starting(cards, "BQ")
    assert (float(card[47:52]), float(card[52:57])) == (4, -5)


def test_a_band_with_a_curve_is_not_written_as_one_without_limits():
    cards, _ = write_solved(chain_with_a_curve(q_control="band", band_min_pu=1.04, band_max_pu=1.06))
    assert not starting(cards, "BV")


def tied_to_the_swing():
    net = chain()
    net.buses.append(number=4, name="ASH", base_kv=230, kind="generator")
    net.generators.append(bus=4, v_set_pu=1.04, q_max_mvar=50, q_min_mvar=-50)
    net.lines.append(from_bus=1, to_bus=4, r_pu=1e-5, x_pu=5e-4)
    return net


def test_a_plant_that_is_tied_to_the_swing_keeps_its_own_set_point():
    cards, _ = write_solved(tied_to_the_swing())
    assert len(starting(cards, "BG")) == 1 and not starting(cards, "BQ")


def test_the_shunt_of_a_tied_plant_keeps_its_present_setting():
    net = tied_to_the_swing()
    net.generators["v_set_pu"][1] = 1.02
    net.switched_shunts.append(bus=4, mode="with_plant", block1_steps=1, block1_step_mvar=80)
    _, losses, twin = write(pfkit.solve(net).network)
    # The plant absorbs Mvar, so its capacitor is out.
    assert twin.shunts["b_mvar"].sum() == 0 and ("approximated", "mode") in losses


def test_an_area_whose_slack_has_no_generator_is_given_none():
    net = chain(areas=(1, 1, 2))
    net.areas.append(number=[1, 2], slack_bus=[1, 3], export_mw=[-30, 30])
    net.settings.controls |= {"area_interchange"}
    _, losses, twin = write(pfkit.solve(net).network)
    assert pfkit.solve(twin).lines["p_to_mw"][1] == pytest.approx(-40, abs=1e-3)
    assert ("approximated", "area") in losses


def test_stepped_shunts_of_two_modes_are_reported_as_getting_one():
    net = chain()
    net.settings.controls |= {"switched_shunts"}
    steps = {"block1_steps": 4, "block1_step_mvar": 5, "band_min_pu": 0.9, "band_max_pu": 1.1}
    net.switched_shunts.append(bus=[2, 3], mode=["discrete", "highest"], **steps)
    _, losses, twin = write(net)
    assert twin.switched_shunts["mode"].tolist() == ["discrete"] * 2 and ("approximated", "mode") in losses
