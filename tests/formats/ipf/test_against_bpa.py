"""Small decks, and the voltages that BPA's open-source IPF program finds for them with tolerances of 1e-5."""

import pytest

import pfkit
from tests.formats.ipf.decks import branch, bus, card, factor, read, warnings

GRID = (
    bus("BS", "DAM", zone="N1", vmax=1.02),
    bus("B", "TOWN", zone="N2", pload=80, qload=30),
    branch("L", "DAM", "TOWN", r=0.01, x=0.09),
    branch("L", "DAM", "MILL", r=0.02, x=0.12),
)
MILL = bus("B", "MILL", zone="N3", pload=40, qload=15)
LINE = branch("L", "TOWN", "MILL", r=0.01, x=0.07)
SHIFTERS = (
    branch("TP", "TOWN", "MILL", circuit=1, x=0.05, tap1=2),
    branch("TP", "MILL", "TOWN", circuit=2, x=0.15, tap1=-2),
)
BANKS = (
    branch("T", "TOWN", "MILL", circuit=1, x=0.08, tap1=230, tap2=230),
    branch("T", "MILL", "TOWN", circuit=2, x=0.2, tap1=230, tap2=230),
)


def _steps(controlled):
    blocks = (33, "1"), ((34, 38), -10), (39, "4"), ((40, 44), 15)
    return card("X", (7, "MILL"), ((15, 18), 230), (21, controlled), ((29, 32), 230), *blocks)


def _plant(name, **fields):
    own = bus("BG", name, qmax=90, qmin=-60, vmax=1.1, remote="MILL", remote_kv=230, **fields)
    return own, branch("L", name, "MILL", x=0.06)


def _control(start, **flows):
    limits = {"high": 20, "low": -20} if start in ("RP", "RM") else {"high": 253, "low": 207}
    return branch(start, "TOWN", "MILL", meter=1, remote="TOWN", remote_kv=230, **limits, **flows)


def _rename(old, new):
    return card("ZB", (7, old), ((15, 18), 230), (21, new), ((29, 32), 230))


DECKS = {
    "shunts of a BQ bus cancel": (
        bus("BQ", "MILL", pload=40, b=30, qmax=5, qmin=-5, vmax=1.08),
        bus("+C", "MILL", b=-18),
        LINE,
    ),
    "a BX bus with Q MAX alone": (bus("BX", "MILL", qmax=50, vmax=1.04, vmin=0.96), _steps("MILL"), LINE),
    "a BX bus at its Q MIN": (
        bus("BX", "MILL", qmax=9, qmin=-6, vmax=0.96, vmin=0.9),
        _steps("MILL"),
        LINE,
    ),
    "a remote BX bus keeps its own V MAX": (bus("BX", "MILL", vmax=1.02, vmin=0.9), _steps("TOWN"), LINE),
    "reversed voltage limits": (bus("BV", "MILL", pload=40, vmax=1.01, vmin=1.03), LINE),
    "Q MIN on a + card": (MILL, bus("+", "MILL", pgen=10, qmax=20, qmin=-8), LINE),
    "BG buses share by MW": (
        bus("BC", "MILL", pload=40, vmax=1.03),
        *_plant("EAST", pgen=10, percent=70),
        *_plant("WEST", pgen=30),
        LINE,
    ),
    "BG buses share net of their loads": (
        bus("BC", "MILL", pload=40, vmax=1.03),
        *_plant("EAST", pgen=10, qload=19),
        *_plant("WEST", pgen=30),
        LINE,
    ),
    "a BG bus raises a load bus": (bus("B", "MILL", qload=60, vmax=1.05, vmin=0.9), *_plant("EAST"), LINE),
    "RP over unequal banks": (MILL, *SHIFTERS, _control("RP", flow_max=-40)),
    "RP with a tolerance": (MILL, *SHIFTERS, _control("RP", flow_max=60, flow_min=15)),
    "RM over unequal banks": (MILL, *SHIFTERS, _control("RM", flow_max=70, flow_min=50)),
    "RQ with a tolerance": (MILL, *BANKS, _control("RQ", flow_max=25, flow_min=5)),
    "RQ over unequal banks": (MILL, *BANKS, _control("RQ", flow_max=-20)),
    "repeated PZ cards": (MILL, LINE, "/ CHANGES", factor("PZ", "N3", 1.5), factor("PZ", "N3", 2)),
    "chained Z renames": (MILL, LINE, "/ CHANGES", "Z  N3N4 N4N2", factor("PZ", "N2", 1.4)),
    "chained ZB renames": (
        *(MILL, LINE, "/ CHANGES"),
        *(_rename("MILL", "MINE"), _rename("MINE", "PIT"), bus("B M", "PIT", pload=70)),
    ),
}
# Voltage in pu and angle in degrees, of each bus after DAM in the order of the cards.
SOLVED = {
    "shunts of a BQ bus cancel": [(0.99813, -3.53), (1.01011, -3.272)],
    "a BX bus with Q MAX alone": [(1.01529, -2.717), (1.04, -1.915)],
    "a BX bus at its Q MIN": [(0.98798, -2.608), (0.9922, -1.559)],
    "a remote BX bus keeps its own V MAX": [(1.0003, -2.655), (1.01376, -1.719)],
    "reversed voltage limits": [(0.99807, -3.53), (1.01, -3.271)],
    "Q MIN on a + card": [(0.99414, -3.296), (1.00305, -2.832)],
    "BG buses share by MW": [(1.00958, -2.693), (1.03, -1.84), (1.03592, -1.518), (1.04746, -0.884)],
    "BG buses share net of their loads": [
        (1.00958, -2.693),
        (1.03, -1.84),
        (1.03592, -1.518),
        (1.04746, -0.884),
    ],
    "a BG bus raises a load bus": [(1.00427, -2.671), (1.0207, -1.771), (1.07111, -1.771)],
    "RP over unequal banks": [(0.98514, -1.864), (0.98407, -5.345)],
    "RP with a tolerance": [(0.98382, -6.328), (0.98821, 0.648)],
    "RM over unequal banks": [(0.98338, -6.594), (0.98807, 0.999)],
    "RQ with a tolerance": [(0.96369, -3.49), (1.01484, -3.241)],
    "RQ over unequal banks": [(1.00191, -3.466), (0.96455, -3.102)],
    "repeated PZ cards": [(0.98058, -3.932), (0.97956, -3.911)],
    "chained Z renames": [(0.96967, -4.973), (0.97313, -4.465)],
    "chained ZB renames": [(0.98272, -4.163), (0.98343, -4.338)],
}


def _assert_voltages(net, name):
    buses = pfkit.solve(net).buses
    vm_pu, va_deg = zip(*SOLVED[name], strict=True)
    assert buses["vm_pu"][1:] == pytest.approx(vm_pu, abs=1e-4)
    assert buses["va_deg"][1:] == pytest.approx(va_deg, abs=5e-3)


@pytest.mark.parametrize("name", DECKS)
def test_a_deck_solves_as_in_bpa_s_program(name, tmp_path):
    net = read(*GRID, *DECKS[name])
    _assert_voltages(net, name)
    pfkit.write(net, tmp_path / "again.pfc")
    _assert_voltages(pfkit.read(tmp_path / "again.pfc"), name)


def test_a_format_that_shares_generated_mvar_keeps_the_solved_voltages(tmp_path):
    name = "BG buses share net of their loads"
    net = read(*GRID, *DECKS[name])
    assert "share_net_mvar" in [loss.field for loss in pfkit.write(net, tmp_path / "unsolved.raw")]
    pfkit.write(pfkit.solve(net).network, tmp_path / "solved.raw")
    _assert_voltages(pfkit.read(tmp_path / "solved.raw"), name)


def test_the_bx_card_names_the_controlled_bus(tmp_path):
    only_on_x = read(*GRID, bus("BX", "MILL"), _steps("TOWN"), LINE)
    unlike = read(*GRID, bus("BX", "MILL", remote="TOWN", remote_kv=230), _steps("MILL"), LINE)
    pfkit.write(only_on_x, tmp_path / "both.pfc")
    for net, codes in (
        (only_on_x, ["guessed"]),
        (unlike, ["ignored"]),
        (pfkit.read(tmp_path / "both.pfc"), []),
    ):
        assert (list(net.switched_shunts["regulated_bus"]), warnings(net)) == ([2], codes)


def test_a_known_difference_from_bpa_s_program_gets_a_warning():
    unlike = branch("TP", "TOWN", "MILL", circuit=2, x=0.1, tap1=4)
    assert warnings(read(*GRID, MILL, SHIFTERS[0], unlike, _control("RP"))) == ["approximated"]


@pytest.mark.parametrize(
    ("before", "after", "base_mva", "codes"),
    [
        (["/ MVA_BASE 50"], [], 50, []),
        (["/ MVA_BASE = 50"], ["/ MVA_BASE = 200"], 50, ["ignored"]),
        (["/ P_INPUT_LIST, NONE / MVA_BASE = 50"], [], 100, ["ignored"]),
        ([], ["/ MVA_BASE = 50"], 50, ["guessed"]),  # BPA's program solves this one on 100 MVA.
    ],
)
def test_a_stated_base_is_used_or_gets_a_warning(before, after, base_mva, codes):
    net = read(*before, "/ NETWORK_DATA, FILE = *", *GRID, MILL, *after)
    assert (net.base_mva, warnings(net)) == (base_mva, codes)
