import cmath
import math

import numpy as np
import pytest

import pfkit
from tests.formats.ipf.decks import PAIR, SWING, area, branch, bus, card, errors, read, warnings

LOW = bus("B", "TOWN", 115, zone="N1")


def test_buses_are_numbered_in_the_order_of_the_file_and_known_by_name_and_kv():
    lines = branch("T", "A", "A", "  69", 230, x=0.1, tap1=69, tap2=230), branch("L", "a", "A", x=0.1)
    net = read(*lines, bus("B", "A", "69.0"), bus("BS", "A", vmax=1), bus("B", "a"))
    assert net.buses[["number", "name", "base_kv", "kind"]].rows() == [
        {"number": 1, "name": "A", "base_kv": 69, "kind": "load"},
        {"number": 2, "name": "A", "base_kv": 230, "kind": "swing"},
        {"number": 3, "name": "a", "base_kv": 230, "kind": "load"},
    ]
    assert (net.transformers["from_bus"][0], net.lines["from_bus"][0], net.lines.place(0).line) == (1, 3, 2)


def test_the_shunts_of_l_and_e_cards_are_those_of_each_end():
    y = 1 / complex(0.02, 0.1)
    even = read(*PAIR[:2], branch("L", "DAM", "TOWN", r=0.02, x=0.1, g=0.001, b=0.03)).ybus().toarray()
    assert even == pytest.approx(np.array([[y + 0.001 + 0.03j, -y], [-y, y + 0.001 + 0.03j]]))
    uneven = read(*PAIR[:2], branch("E", "DAM", "TOWN", r=0.02, x=0.1, b=0.03, g2=0.002, b2=-0.01))
    assert uneven.ybus().diagonal() == pytest.approx([y + 0.03j, y + 0.002 - 0.01j])


def test_a_transformer_lies_between_two_ratios():
    y, t1, t2 = 1 / complex(0.01, 0.1), 241.5 / 230, 112 / 115
    m = complex(0.002, -0.01) / (2 * t1 * t2)
    unit = branch("T", "DAM", "TOWN", 230, 115, r=0.01, x=0.1, g=0.002, b=0.01, tap1="24150", tap2=112)
    wanted = [[y / t1**2 + m, -y / (t1 * t2)], [-y / (t1 * t2), y / t2**2 + m]]
    assert read(SWING, LOW, unit).ybus().toarray() == pytest.approx(np.array(wanted))


@pytest.mark.parametrize(("start", "second"), [("TP", {"tap2": 120}), ("T", {})])
def test_bus_1_of_a_phase_shifter_leads(start, second):
    net = read(SWING, LOW, branch(start, "DAM", "TOWN", 230, 115, x=0.1, tap1=12, **second))
    assert pfkit.solve(net).buses.row(1)["va_deg"] == pytest.approx(-12)
    t = second.get("tap2", 115) / 115
    assert net.ybus()[0, 1] == pytest.approx(10j * cmath.exp(1j * math.radians(12)) / t)


def test_taps_in_the_wrong_order_are_swapped():
    net = read(SWING, LOW, branch("T", "DAM", "TOWN", 230, 115, x=0.1, tap1=115, tap2=253))
    assert (net.transformers["w1_ratio_pu"][0], warnings(net)) == (1.1, ["guessed"])


def test_a_tap_that_is_read_as_an_angle_is_named():
    assert warnings(read(SWING, LOW, branch("T", "DAM", "TOWN", 230, 115, x=0.1, tap1=230))) == ["guessed"]


def test_sections_are_in_series_and_a_lone_one_is_a_line():
    sections = [branch("L", "DAM", "TOWN", section=k, x=x) for k, x in ((4, 0.2), (1, -0.05))]
    net = read(*PAIR[:2], *sections, branch("L", "DAM", "TOWN", circuit=2, section=1, x=0.3))
    assert net.lines["section"].tolist() == [4, 1, 0]
    assert net.ybus()[0, 1] == pytest.approx(1j / 0.15 + 1j / 0.3)


def test_a_repeated_card_is_not_a_parallel():
    net = read(
        *PAIR,
        branch("L", "TOWN", "DAM", x=0.5),
        bus("B", "TOWN", pload=9),
        branch("L", "DAM", "TOWN", circuit=1, x=0.2),
    )
    assert (net.lines["x_pu"].tolist(), net.loads["p_mw"].tolist()) == ([0.1, 0.2], [50])
    assert len(set(net.lines["circuit"].tolist())) == 2
    assert warnings(net) == ["duplicate", "duplicate"]


def test_a_line_rating_is_a_current():
    net = read(*PAIR[:2], branch("L", "DAM", "TOWN", x=0.1, rating=800))
    assert net.lines["rate1_mva"][0] == pytest.approx(math.sqrt(3) * 230 * 0.8)
    assert net.settings.line_ratings_are_currents


def test_every_unknown_bus_is_an_error_at_its_line():
    found = errors(*PAIR, branch("L", "DAM", "TOWN", 230, 115, x=0.1), branch("L", "NONE", "DAM", x=0.1))
    assert sorted((d.code, d.line) for d in found) == [("unknown-bus", 4), ("unknown-bus", 5)]


@pytest.mark.parametrize(
    ("start", "kv", "zone", "held"),
    [("BQ", 230, "N1", 1.052), ("BE", 500, "N1", 1.1), ("BQ", 230, "17", 1.07), ("BS", 230, "N1", 1.0112)],
)
def test_a_blank_voltage_comes_from_the_built_in_limits(start, kv, zone, held):
    net = read(bus(start, "PLANT", kv, zone=zone))
    assert net.generators["v_set_pu"][0] == pytest.approx(held)
    assert [d.code for d in net.diagnostics] == ["defaulted"]


@pytest.mark.parametrize(
    ("limits", "mvar"), [({"qmax": 8}, 8), ({"qmax": -8}, -8), ({"qmax": 8, "qmin": -8}, 0)]
)
def test_generation_on_a_load_bus_is_fixed(limits, mvar):
    solution = pfkit.solve(read(SWING, bus("B", "TOWN", pgen=10, **limits), PAIR[2]))
    assert solution.network.generators["q_mvar"][1] == pytest.approx(mvar)


def _voltage_behind(x_pu, q_pu, b_pu=0):
    """With no active power, V (1 - V) / x = q - b V^2."""
    a = 1 / x_pu - b_pu
    return (1 / x_pu + math.sqrt(1 / x_pu**2 - 4 * a * q_pu)) / (2 * a)


@pytest.mark.parametrize(
    ("start", "fields", "voltage"),
    [
        ("BE", {"vmax": 1.02, "qmax": 5}, 1.02),
        ("BQ", {"vmax": 1.02, "qmax": 5}, _voltage_behind(0.1, 0.35)),
        ("BQ", {"vmax": 1.02, "b": 10}, _voltage_behind(0.1, 0.4, 0.1)),
        ("BQ", {"vmax": 0.9, "b": 10}, _voltage_behind(0.1, 0.4)),
        ("BF", {"vmax": 1.02}, _voltage_behind(0.1, 0.4)),
        ("BV", {"vmax": 1.05, "vmin": 0.98}, 0.98),
        ("BV", {"vmax": 1.05, "vmin": 0.9}, _voltage_behind(0.1, 0.4)),
        ("BG", {"vmax": 1.01, "qmax": 99, "remote": "TOWN", "remote_kv": 230}, 1.01),
    ],
)
def test_the_subtypes_of_a_bus(start, fields, voltage):
    net = read(SWING, bus(start, "TOWN", qload=40, **fields), PAIR[2])
    assert pfkit.solve(net).buses["vm_pu"][1] == pytest.approx(voltage)


def test_a_bx_bus_takes_the_highest_step_below_its_limit():
    steps = card("X", (7, "TOWN"), ((15, 18), 230), (33, "6"), ((34, 38), 10))
    net = read(SWING, bus("BX", "TOWN", qload=40, vmax=0.995, vmin=0.9), steps, PAIR[2])
    assert _voltage_behind(0.1, 0.4, 0.3) < 0.995 < _voltage_behind(0.1, 0.4, 0.4)
    assert pfkit.solve(net).network.switched_shunts["b_mvar"][0] == pytest.approx(30)


def test_bg_buses_share_the_voltage_of_a_bc_bus():
    plants = [
        bus("BG", n, qmax=200, qmin=-99, remote="TOWN", remote_kv=230, percent=p)
        for n, p in (("A", 75), ("B", 25))
    ]
    ties = [branch("L", name, "TOWN", x=0.05) for name in "AB"]
    solution = pfkit.solve(read(SWING, bus("BC", "TOWN", qload=40, vmax=1.01), *plants, PAIR[2], *ties))
    first, second = solution.generators["q_mvar"][1:]
    assert (solution.buses["vm_pu"][1], first / second) == pytest.approx((1.01, 3))


def test_tied_bq_buses_hold_one_voltage():
    plants = bus("BQ", "TOWN", vmax=1.01), bus("BQ", "NEAR", vmax=1.02)
    net = read(SWING, *plants, PAIR[2], branch("L", "TOWN", "NEAR", x=0.0005))
    assert (net.generators["v_set_pu"].tolist(), warnings(net)) == ([1, 1.02, 1.02], ["guessed"])


def test_continuation_cards_add_to_their_bus():
    net = read(
        SWING,
        bus("BQ", "TOWN", pgen=10, qmax=20, qmin=-5, b=7, vmax=1),
        bus("+", "TOWN", year="*I", pload=3, qload=1, b=2),
        bus("+A", "TOWN", year="01", pload=4, b=-6),
        bus("+I", "TOWN", year="*Z", pload=5, pgen=1, qmax=2, qmin=-3, b=-9),
        PAIR[2],
    )
    assert (net.loads["current_p_mw"].tolist(), net.loads["p_mw"].tolist()) == ([3, 4, 0], [0, 0, 5])
    assert [net.generators[c][1] for c in ("p_mw", "q_max_mvar", "q_min_mvar")] == [11, 22, -8]
    assert net.shunts["b_mvar"].tolist() == [2, -6]
    assert [net.switched_shunts[f"block{k}_step_mvar"][0] for k in (1, 2)] == [7 - 9, 0]


def _curve(start, first, *points):
    placed = (((31 + 6 * k, 36 + 6 * k), point) for k, point in enumerate(points))
    return card(start, (7, "TOWN"), ((15, 18), 230), ((21, 25), first), *placed)


@pytest.mark.parametrize(("mw", "mvar"), [(20, 46), (96, 28)])
def test_a_curve_gives_the_limit_by_its_points_and_then_by_its_rating(mw, mvar):
    curve = _curve("QP", 100, 0, 50), _curve("QX", 0.92, 50, 40), _curve("QN", 0.95, -30, -20)
    net = read(SWING, bus("BQ", "TOWN", pgen=mw, qmax=999, vmax=1.3), *curve, PAIR[2])
    assert pfkit.solve(net).generators["q_mvar"][1] == pytest.approx(mvar, abs=0.1)


AREAS = (
    SWING,
    bus("BQ", "TOWN", zone="S1", pload=50, qmax=99, qmin=-99, vmax=1),
    area("NORTH", "DAM", 20, "N1"),
    area("SOUTH", "TOWN", -20, "S1"),
)


def test_an_area_slack_holds_the_export_and_i_cards_replace_it():
    assert pfkit.solve(read(*AREAS, PAIR[2])).generators["p_mw"][1] == pytest.approx(30, abs=0.01)
    intertie = card("I", (4, "SOUTH"), (15, "NORTH"), ((27, 34), 15))
    assert pfkit.solve(read(*AREAS, intertie, PAIR[2])).generators["p_mw"][1] == pytest.approx(65, abs=0.01)
    assert pfkit.solve(read(*AREAS, PAIR[2], "/ AI_CONTROL = MON")).generators["p_mw"][1] == 0


@pytest.mark.parametrize(
    ("tie", "metered"),
    [
        (branch("L", "TOWN", "DAM", x=0.1), "DAM"),
        (branch("L", "DAM", "TOWN", x=0.1), "DAM"),
        (branch("L", "DAM", "TOWN", x=0.1, meter=2), "TOWN"),
        (branch("L", "TOWN", "DAM", x=0.1, meter=1), "TOWN"),
    ],
)
def test_the_metered_end_of_a_tie(tie, metered):
    net = read(*AREAS, tie)
    end = "to_bus" if net.lines["from_loss_share"][0] else "from_bus"
    assert net.buses["name"][net.lines[end][0] - 1] == metered


@pytest.mark.parametrize(
    "south",
    [
        area("SOUTH", "TOWN", -19, "S1"),
        area("SOUTH", "NONE", -20, "S1"),
        area("SOUTH", "TOWN", -20, "S1", "N1"),
    ],
)
def test_areas_that_do_not_fit_are_not_controlled(south):
    net = read(*AREAS[:3], south, PAIR[2])
    assert warnings(net) == ["areas-off"]
    assert "area_interchange" not in net.settings.controls


def _four_areas(*transfers):
    buses = [bus("BS" if k == 1 else "BQ", f"BUS {k}", zone=f"Z{k}", vmax=1) for k in range(1, 5)]
    areas = [area(f"AREA {k}", f"BUS {k}", 0, f"Z{k}") for k in range(1, 5)]
    interties = [card("I", (4, f"AREA {a}"), (15, f"AREA {b}"), ((27, 34), mw)) for a, b, mw in transfers]
    return read(*areas, *interties, *buses)


def test_transfers_between_areas_with_like_names_are_told_apart():
    net = _four_areas((1, 4, 10), (2, 3, 25))
    assert net.areas["export_mw"].tolist() == [10, 25, -25, -10]


def test_a_transfer_may_be_stated_from_both_sides_if_they_agree():
    agreeing, differing = (_four_areas((1, 2, 10), (2, 1, back)) for back in (-10, -30))
    assert agreeing.areas["export_mw"].tolist() == differing.areas["export_mw"].tolist() == [10, -10, 0, 0]
    assert (warnings(agreeing), warnings(differing)) == ([], ["duplicate"])
