import math

import pytest

import pfkit
from tests.formats.ipf.decks import SWING, branch, bus, card, converter, dc_line, errors, read, warnings
from tests.formats.ipf.test_writing import again

STEP_DOWN = branch("T", "DAM", "TOWN", 230, 115, x=0.1, tap1=230, tap2=115)
TOWN = bus("BT", "TOWN", 115, vmax=1.04)


def _tap_changer(**fields):
    return branch("R", "DAM", "TOWN", 230, 115, remote="TOWN", remote_kv=115, **fields)


@pytest.mark.parametrize(
    ("fields", "winding", "ratio"),
    [
        ({"high": 253, "low": 207}, "w1", 1 / 1.04),
        ({"high": 126.5, "low": 103.5}, "w2", 1.04),
        ({"high": 126.5, "low": 103.5, "taps": " 9"}, "w2", 1.05),
        ({"high": 117.3, "low": 103.5}, "w2", 1.02),
    ],
)
def test_the_tap_whose_kv_is_in_the_range_holds_the_voltage(fields, winding, ratio):
    solved = pfkit.solve(read(SWING, TOWN, STEP_DOWN, _tap_changer(**fields))).network
    assert solved.transformers[f"{winding}_ratio_pu"][0] == pytest.approx(ratio, abs=1e-5)


def test_a_tap_that_starts_outside_its_range_is_fixed():
    net = read(SWING, TOWN, STEP_DOWN, _tap_changer(high=126.5, low=118))
    assert (warnings(net), pfkit.solve(net).buses["vm_pu"][1]) == (["ignored"], 1)


@pytest.mark.parametrize("shifter", [("DAM", "TOWN"), ("TOWN", "DAM")])
def test_rp_holds_the_flow_from_its_own_first_bus(shifter):
    control = branch("RP", "DAM", "TOWN", high=30, low=-30, flow_max=40)
    parallel = branch("L", "DAM", "TOWN", circuit=2, x=0.1)
    net = read(SWING, bus("BE", "TOWN", pload=100, vmax=1), branch("TP", *shifter, x=0.1), parallel, control)
    assert pfkit.solve(net).buses["va_deg"][1] == pytest.approx(-math.degrees(math.asin(0.06)), abs=1e-3)


@pytest.mark.parametrize(("high", "low", "ratio"), [(253, 207, 1 / 1.02), (126.5, 103.5, 1 / 0.98)])
def test_rq_holds_the_mvar_at_the_fixed_tap(high, low, ratio):
    """With both buses at 1 pu, 0.2 pu passes the fixed end when the inner voltages differ by 0.02."""
    control = branch("RQ", "DAM", "TOWN", 230, 115, high=high, low=low, flow_max=20)
    solved = pfkit.solve(read(SWING, bus("BE", "TOWN", 115, vmax=1), STEP_DOWN, control)).network.transformers
    assert solved["w1_ratio_pu"][0] * solved["w2_ratio_pu"][0] == pytest.approx(ratio, abs=1e-5)


def test_rz_becomes_a_series_regulator():
    limits = ((35, 39), 30), ((40, 44), -30), ((49, 54), 0.4), ((55, 60), 0.05)
    rz = card(branch("RZ", "DAM", "TOWN"), (34, "1"), *limits)
    lines = [branch("L", "DAM", "TOWN", x=0.1), branch("L", "DAM", "TOWN", circuit=2, x=0.1)]
    net = read(SWING, bus("BE", "TOWN", pload=100, vmax=1), *lines, rz)
    assert pfkit.solve(net).buses["va_deg"][1] == pytest.approx(-math.degrees(math.asin(0.07)), abs=1e-3)


@pytest.mark.parametrize(
    ("law", "column", "setting"),
    [("2", "x_pu", 0.98 * 0.02 / 0.5), ("3", "b_pu", (0.5 - 0.98 * 0.02 / 0.1) / 0.98**2)],
)
def test_rz_keeps_its_first_bus_within_its_limits(law, column, setting):
    ranges = ((49, 54), 0.4), ((55, 60), 0.01), ((61, 66), 0.9), ((67, 72), -0.9)
    rz = card(branch("RZ", "TOWN", "DAM"), (34, law), *ranges)
    net = read(SWING, bus("B", "TOWN", qload=50, vmin=0.98), branch("L", "DAM", "TOWN", x=0.1), rz)
    for each in (net, again(net)):
        solution = pfkit.solve(each)
        assert solution.buses["vm_pu"][1] == pytest.approx(0.98)
        assert solution.series_regulators[column][0] == pytest.approx(setting, rel=1e-5)


def _link(start, line, rectifier=(), inverter=()):
    cards = [SWING, bus("BS", "TOWN", vmax=1), line]
    for ac, schedule in (("DAM", rectifier), ("TOWN", inverter)):
        cards += [
            converter(start, f"{ac} DC", ac, *schedule),
            branch("T", ac, f"{ac} DC", 230, 110, x=0.03, tap1=230, tap2=110),
            branch("R", ac, f"{ac} DC", 230, 110, remote=f"{ac} DC", remote_kv=110, high=280, low=180),
        ]
    return cards


def _ld(control, mw):
    return dc_line(
        "LD",
        "DAM DC",
        "TOWN DC",
        8,
        (56, control),
        ((57, 61), mw),
        ((62, 66), 250),
        ((67, 70), 15),
        ((71, 74), 18),
    )


def test_a_two_terminal_line_follows_the_bridge_equation():
    solution = pfkit.solve(read(*_link("BD", _ld("R", 200))))
    ka, ohm = 200 / 250, 2 * 0.03 * 110**2 / 100
    source_kv = (250 / 2 + 3 / math.pi * ohm * ka + 0.08) / (
        3 * math.sqrt(2) / math.pi * math.cos(math.radians(15))
    )
    assert solution.network.transformers["w1_ratio_pu"][0] == pytest.approx(110 / source_kv)
    assert solution.generators["p_mw"] == pytest.approx([200 + 0.16 * ka, -200 + 8 * ka**2 + 0.16 * ka])


@pytest.mark.parametrize(
    ("control", "mw", "roles", "at"),
    [
        ("I", 200, ["rectifier", "inverter"], "other"),
        ("R", -200, ["inverter", "rectifier"], "own"),
        ("J", 200, ["inverter", "rectifier"], "other"),
        ("S", -200, ["rectifier", "inverter"], "own"),
    ],
)
def test_the_sign_and_column_56_choose_the_rectifier(control, mw, roles, at):
    converters = read(*_link("BD", _ld(control, mw))).converters
    rectifier = converters.row(roles.index("rectifier"))
    assert (converters["role"].tolist(), rectifier["p_set_mw"], rectifier["p_set_at"]) == (roles, 200, at)


def test_a_passive_node_is_a_dc_bus_and_no_ac_bus():
    halves = dc_line("LM", "DAM DC", "MID", 3), dc_line("LM", "MID", "TOWN DC", 5)
    cards = _link("BM", halves[0], [(63, "R"), ((70, 75), 200), ((76, 80), 250)], [(63, "M")])
    net = read(*cards, bus("BM", "MID", 110), halves[1])
    assert (len(net.buses), net.converters["angle_set_deg"].tolist()) == (4, [15, 16])
    assert pfkit.solve(net).network.dc_buses["v_kv"] == pytest.approx([250, 250 - 8 * 0.8, 250 - 3 * 0.8])


def test_a_dc_line_of_the_wrong_kind_is_refused():
    assert {(d.code, d.line) for d in errors(*_link("BM", _ld("R", 200)))} == {("bad-value", 3)}
