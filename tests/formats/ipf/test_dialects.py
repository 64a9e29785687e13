import gzip
from pathlib import Path

import pytest

import pfkit
from tests.formats.ipf.decks import PAIR, SWING, area, branch, bus, errors, read, text, warnings

CORPUS = Path(__file__).parents[3] / "corpus" / "ipf"
LEFT_JUSTIFIED = (SWING, bus("B", "TOWN", pload="12   "), PAIR[2])


@pytest.mark.parametrize(
    ("columns", "ipf", "psd_bpa"),
    [("   12", 12, 12), ("12   ", 12000, 12), (" 1 2 ", 1020, 12), ("12.  ", 12, 12), ("1.2E1", 12, 12)],
)
def test_each_dialect_has_its_rule_for_blanks(columns, ipf, psd_bpa):
    deck = SWING, bus("B", "TOWN", pload=columns), PAIR[2]
    assert [read(*deck, revision=r).loads["p_mw"][0] for r in ("ipf", "psd-bpa")] == [ipf, psd_bpa]
    assert warnings(read(*deck)) == ["dialect-unsure"] * (ipf != psd_bpa)


def test_the_warning_gives_both_readings_at_their_column():
    (doubt,) = read(*LEFT_JUSTIFIED).diagnostics
    assert (doubt.line, doubt.column, doubt.field) == (2, 21, "pload")
    assert "12000 in ipf" in doubt.message
    assert "12 in psd-bpa" in doubt.message


def test_a_stated_revision_needs_no_warning():
    assert read(*LEFT_JUSTIFIED, revision="ipf").diagnostics == []


@pytest.mark.parametrize(
    "sign",
    [
        "/PF_MAP,FILE=A.MAP\\",
        "/SOL_ITER,NEWTON=9,OPITM=0\\",
        "-999",
        ".中文注释",
        ". PSD-BPA",
        branch("L+", "DAM", "TOWN"),
    ],
)
def test_what_only_psd_bpa_has_settles_the_dialect(sign):
    net = read(sign, *LEFT_JUSTIFIED)
    assert (net.revision, net.loads["p_mw"][0], warnings(net)) == ("psd-bpa", 12, [])


def test_closed_commands_suggest_psd_bpa_but_do_not_settle_it():
    net = read("/NETWORK_DATA\\", *LEFT_JUSTIFIED)
    assert (net.revision, warnings(net)) == ("psd-bpa", ["dialect-unsure"])


def test_an_impossible_voltage_outweighs_the_commands():
    assert read("/NETWORK_DATA\\", bus("BS", "DAM", vmax="103 "), *PAIR[1:]).buses["vm_pu"][0] == 1.03
    assert read(bus("BS", "DAM", "230 ", vmax=1), *PAIR[1:]).buses["base_kv"][0] == 230


def test_implied_decimals_are_those_of_each_field():
    line = branch("L", "DAM", "TOWN", r="   125", x="  5000", b="   250")
    net = read(bus("BS", "DAM", vmax="1025", vmin=" -52"), bus("B", "TOWN", vmin=" 940"), line)
    assert (net.buses["vm_pu"][0], net.buses["va_deg"][0], net.buses["v_min_pu"][1]) == (1.025, -5.2, 0.94)
    assert [net.lines[c][0] for c in ("r_pu", "x_pu", "charging_pu")] == [0.00125, 0.05, 0.005]


@pytest.mark.parametrize("revision", ["ipf", "psd-bpa"])
def test_a_lone_point_or_sign_is_zero(revision):
    net = read(SWING, bus("B", "TOWN", pload=5, qload="    .", b="   -"), PAIR[2], revision=revision)
    assert (net.loads["q_mvar"][0], len(net.shunts)) == (0, 0)


def test_a_tab_is_one_column_only_in_psd_bpa():
    deck = (*PAIR[:2], PAIR[2][:33] + "\t" + PAIR[2][34:])
    assert [d.code for d in errors(*deck)] == ["tab-in-card"]
    assert read(*deck, revision="psd-bpa").lines["x_pu"][0] == 0.1


@pytest.mark.parametrize("encoding", ["gbk", "utf-8", "utf-8-sig", "utf-16"])
def test_chinese_names_take_two_columns_however_they_are_saved(encoding):
    net = pfkit.read((CORPUS / "psd_bpa.dat").read_bytes().decode("gbk").encode(encoding))
    assert net.buses["name"].tolist() == ["水电厂", "城北变", "城南变"]
    assert net.loads["p_mw"].tolist() == pytest.approx([330, 120])
    assert net.title == "SHANGU, 山谷电网"


def test_line_reactors_follow_their_own_card():
    reactors = branch("L+", "TOWN", "DAM", mvar1=30, mvar2=12)
    net = read(*PAIR, reactors)
    assert (net.lines["from_b_pu"][0], net.lines["to_b_pu"][0]) == (-0.12, -0.3)


def test_reactors_without_a_line_stand_at_the_buses():
    net = read(*PAIR, branch("L+", "DAM", "TOWN", circuit=7, mvar2=12))
    assert (net.shunts["bus"].tolist(), net.shunts["b_mvar"].tolist()) == ([2], [-12])
    assert warnings(net) == ["unmatched"]


def test_an_area_has_twenty_zones_a_card_in_psd_bpa():
    zones = [f"Z{letter}" for letter in "ABCDEFGHIJKLMNOPQRS"]
    cards = area("ALL", "DAM", 0, *zones, "N1", start="AC"), area("ALL", "", 0, "N2", start="AC+")
    net = read(*cards, SWING, bus("B", "TOWN", zone="N2"), PAIR[2])
    assert (net.buses["area"].tolist(), warnings(net)) == ([1, 1], [])
    assert read(cards[0], *PAIR).revision == "psd-bpa"


def test_a_change_file_takes_the_dialect_of_its_case():
    net = pfkit.read(text("-999", *PAIR), text(bus("B M", "TOWN", pload="12   ")))
    assert (net.loads["p_mw"][0], warnings(net)) == (12, [])


@pytest.mark.parametrize(
    "save",
    [
        lambda deck: deck.replace(b"\n", b"\r"),
        lambda deck: deck.replace(b"\n", b"   \r\n\r\n") + b"\x1a",
        lambda deck: b"".join(line.ljust(80) for line in deck.splitlines()),
        lambda deck: deck.lower(),
        gzip.compress,
    ],
)
def test_the_way_a_deck_is_saved_changes_nothing(save):
    deck = (CORPUS / "river.pfc").read_bytes()
    clean, saved = (pfkit.solve(pfkit.read(content)).buses for content in (deck, save(deck)))
    assert saved["vm_pu"].tolist() == clean["vm_pu"].tolist()
