import pytest

import pfkit
from tests.formats.ipf.decks import area, branch, bus, card, errors, factor, read, text, warnings

BASE = (
    area("NORTH", "DAM", 0, "N1", "N2"),
    area("SOUTH", "FARM", 0, "S1"),
    bus("BS", "DAM", zone="N1", vmax=1),
    bus("BQ", "TOWN", owner="CTY", zone="N2", pload=50, qload=20, b=8, pgen=10, qmax=40, qmin=-20, vmax=1),
    bus("B", "FARM", owner="AGR", zone="S1", pload=30, qload=10),
    bus("B", "MILL", 115, zone="N2"),
    branch("L", "DAM", "TOWN", circuit=1, r=0.01, x=0.1),
    branch("L", "DAM", "TOWN", circuit=2, x=0.2),
    branch("L", "TOWN", "FARM", section=1, x=0.3),
    branch("L", "TOWN", "FARM", section=2, x=0.4),
    branch("T", "TOWN", "MILL", 230, 115, x=0.1, tap1=230, tap2=115),
    branch("R", "TOWN", "MILL", 230, 115, remote="MILL", remote_kv=115, high=250, low=210),
)


def changed(*changes):
    return read(*BASE, "/ AI_CONTROL = OFF", "/ CHANGES", *changes)


def test_a_blank_keeps_and_a_zero_sets():
    net = changed(bus("B M", "TOWN", qload=0), bus("B M", "FARM", pload=1), bus("B M", "FARM", pload=2))
    assert (net.loads["p_mw"].tolist(), net.loads["q_mvar"].tolist()) == ([50, 2], [0, 10])
    assert net.buses["kind"][1] == "generator"


def test_a_blank_whole_number_keeps_its_value_too():
    stepped = branch("R M", "TOWN", "MILL", 230, 115, taps="11")
    net = changed(stepped, branch("R M", "MILL", "TOWN", 115, 230, high=260))
    assert net.transformers["w1_ratio_step_pu"][0] == pytest.approx(5 / 230)


def test_a_factor_card_among_the_network_data_is_applied_with_a_warning():
    net = read(*BASE, factor("PZ", "N2", 2))
    assert (net.loads["p_mw"][0], net.generators["p_mw"][1], warnings(net)) == (100, 10, ["guessed"])


def test_a_subtype_and_a_zone_can_change_or_be_blanked():
    net = changed(bus("B0M", "TOWN", zone="00"), bus("BSM", "FARM", vmax=1.01, vmin="  35"))
    assert net.buses["kind"].tolist() == ["swing", "load", "swing", "load"]
    assert net.buses["va_deg"][2] == 3.5
    assert net.zones["name"][net.zones.find(net.buses["zone"][1])] == ""


def test_taps_follow_the_order_on_the_change_card():
    net = changed(branch("T M", "MILL", "TOWN", 115, 230, tap1=126.5))
    assert [net.transformers[f"{w}_ratio_pu"][0] for w in ("w1", "w2")] == [1, 1.1]


@pytest.mark.parametrize(
    ("deletion", "left"),
    [
        (branch("L D", "TOWN", "DAM", circuit=2), [0.1, 0.3, 0.4]),
        (branch("L D", "DAM", "TOWN", circuit="*"), [0.3, 0.4]),
        (branch("L D", "TOWN", "FARM", section=1), [0.1, 0.2, 0.4]),
        (branch("L D", "TOWN", "FARM"), [0.1, 0.2]),
        (bus("B D", "FARM"), [0.1, 0.2]),
        (card("DZ", (4, "S1")), [0.1, 0.2]),
        (card("DA", (4, "SOUTH")), [0.1, 0.2]),
    ],
)
def test_deletions(deletion, left):
    net = changed(deletion)
    assert (net.lines["x_pu"].tolist(), warnings(net)) == (left, [])


def test_a_regulator_goes_with_its_transformer_and_does_not_return_with_it():
    deletion, restoration = (branch(f"T {code}", "TOWN", "MILL", 230, 115) for code in "DR")
    net = changed(deletion, "( NEXTCASE )", "/ CHANGES", restoration, "( END )")
    assert (net.transformers["w1_control"].tolist(), warnings(net)) == (["none"], [])


def test_a_restored_bus_brings_back_only_its_branches_to_live_buses():
    net = changed(
        bus("B D", "TOWN"), bus("B D", "FARM"), "( NEXTCASE )", "/ CHANGES", bus("B R", "TOWN", pload=1)
    )
    assert (net.lines["x_pu"].tolist(), net.loads["p_mw"].tolist()) == ([0.1, 0.2], [50])
    assert net.transformers["w1_control"].tolist() == ["voltage"]


def test_additions_follow_deletions_whatever_their_order():
    net = changed(branch("L", "DAM", "TOWN", circuit=1, x=0.7), branch("L D", "DAM", "TOWN", circuit=1))
    assert (net.lines["x_pu"].tolist(), net.lines["r_pu"][3], warnings(net)) == ([0.2, 0.3, 0.4, 0.7], 0, [])


def test_e_removes_every_area():
    net = changed("A E", area("ALL", "DAM", 0, "N1", "N2", "S1"))
    assert (net.areas["name"].tolist(), net.buses["area"].tolist()) == (["ALL"], [1, 1, 1, 1])


def test_renaming():
    to_new = card("ZB", (7, "MILL"), ((15, 18), 115), (21, "WORKS"), ((29, 32), 110))
    net = changed(card("Z", (4, "N2N1 N1N2")), card("ZA", (4, "SOUTH"), (16, "COAST")), to_new)
    assert net.zones["name"][net.buses["zone"] - 1].tolist() == ["N2", "N2", "S1", "N2"]
    assert net.areas["name"].tolist() == ["NORTH", "COAST"]
    assert (net.buses["name"][3], net.transformers["w1_regulated_bus"][0]) == ("WORKS", 4)
    assert net.transformers["w2_ratio_pu"][0] == 115 / 110


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (bus("B M", "NONE", pload=1), "unmatched"),
        (branch("L D", "DAM", "FARM"), "unmatched"),
        (bus("B R", "NONE"), "unmatched"),
        (bus("B", "FARM", pload=1), "duplicate"),
        (factor("PZ", "Q9", 2), "unmatched"),
        (card("ZA", (4, "SOUTH"), (16, "NORTH")), "ignored"),
    ],
)
def test_a_change_that_does_nothing_is_named(change, code):
    net = changed(change)
    assert (warnings(net), net.loads["p_mw"].tolist()) == ([code], [50, 30])


def test_an_unknown_change_code_is_an_error():
    assert [d.field for d in errors(*BASE, "/ CHANGES", bus("B Q", "FARM"))] == ["change"]


def test_factors_scale_load_generation_and_limits_but_no_shunt():
    net = changed(bus("B M", "FARM", pload=7), factor("PA", "", 2, None, 3, 0.5))
    assert (net.loads["p_mw"].tolist(), net.loads["q_mvar"].tolist()) == ([100, 7], [40, 20])
    assert [net.generators[c][1] for c in ("p_mw", "q_max_mvar", "q_min_mvar")] == [30, 20, -10]
    assert net.switched_shunts["b_mvar"][0] == 8


CONTINUED = [
    ("+", ""),
    ("+N", ""),
    ("+A", ""),
    ("+A", "01"),
    ("+A", "02"),
    ("+", "*I"),
    ("+", "*P"),
    ("+N", "*I"),
]


@pytest.mark.parametrize(
    ("change", "loads", "shunts"),
    [
        (factor("PZ", "S1", 2, 2, 3), [2, 2, 2, 1, 2, 1, 1, 2, 1], [1] * 8),
        (factor("PZ", "S1", 2, only="XXX AGR"), [2] + [1] * 8, [1] * 8),
        (factor("PO", "MIL", 2, only="N1 S1"), [1, 2, 2, 1, 2, 1, 1, 2, 1], [1] * 8),
        (factor("PN", "00", 2), [2, 2, 2, 1, 1, 1, 2, 2, 2], [1] * 8),
        (factor("PN", "S1", 2), [2, 1, 2, 1, 1, 1, 1, 1, 2], [1] * 8),
        (factor("PB", "MIL", 2, 2, 3), [1, 1, 1, 1, 2, 1, 2, 1, 2], [1, 1, 1, 3, 3, 3, 3, 3]),
        (factor("PC", "S1", 2, 2, 3), [1, 1, 1, 1, 2, 1, 2, 1, 2], [1, 1, 1, 3, 3, 3, 3, 3]),
        (factor("PD", "S1", 2, 2, 3), [1] * 8 + [2], [1] * 7 + [3]),
    ],
)
def test_each_factor_card_has_its_own_continuation_cards(change, loads, shunts):
    more = [bus(start, "FARM", owner="MIL", year=year, pload=1, g=1) for start, year in CONTINUED]
    net = read(bus("BS", "FARM", owner="AGR", zone="S1", pload=1), *more, "/ CHANGES", change)
    assert (net.loads["p_mw"] + net.loads["current_p_mw"]).tolist() == loads
    assert net.shunts["g_mw"].tolist() == shunts


def test_further_files_are_changes_in_their_order_and_the_documents_stay_as_they_were():
    documents = [
        pfkit.parse(text(*lines)) for lines in (BASE, [bus("B M", "FARM", pload=7)], [factor("PZ", "S1", 2)])
    ]
    assert [pfkit.lower(*documents).loads["p_mw"][1] for _ in range(2)] == [14, 14]
    assert pfkit.lower(documents[0]).loads["p_mw"][1] == 30
