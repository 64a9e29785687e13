"""Cards that an editor has saved as Unicode, in which a letter may have taken one column or two."""

from pathlib import Path

import pytest

import pfkit
from tests.formats.ipf.decks import branch, bus, text, warnings

CORPUS = Path(__file__).parents[2] / "corpus"


def saved_as_unicode(path, name, letter, encoding):
    """The deck with a letter in place of a name's first columns: in its own encoding, and in UTF-8."""
    own = path.read_bytes()
    assert name in own
    own = own.replace(name, letter.encode(encoding) + name[len(letter.encode(encoding)) :])
    return own, own.decode(encoding).encode()


@pytest.mark.parametrize(
    ("letter", "encoding", "warned"),
    [("é", "cp1252", False), ("Ж", "cp1251", False), ("华", "gbk", False), ("é", "gbk", True)],
)
def test_the_other_cards_show_how_wide_a_letter_was(letter, encoding, warned):
    own, unicode = saved_as_unicode(CORPUS / "cdf" / "six_bus.cdf", b"TOWN ", letter, encoding)
    clean, net = pfkit.read(own, encoding=encoding), pfkit.read(unicode)
    assert net.loads[["bus", "p_mw", "q_mvar"]].rows() == clean.loads[["bus", "p_mw", "q_mvar"]].rows()
    assert net.buses["name"].tolist() == clean.buses["name"].tolist()
    assert any("saved as Unicode" in d.message for d in net.diagnostics if d.severity == "warning") == warned
    assert bytes(pfkit.parse(unicode)) == unicode


def test_a_chinese_deck_with_pinyin_keeps_its_numbers():
    buses = [bus("B", name, zone="N1", pload=50, qload=20) for name in ("TOWN", "Héféi")]
    lines = [branch("L", "DAM", name, r=0.01, x=0.1) for name in ("TOWN", "Héféi")]
    net = pfkit.read(text(bus("BS", "DAM", zone="N1", vmax=1), *buses, *lines).decode("gbk").encode())
    assert net.buses["base_kv"].tolist() == [230] * 3
    assert (net.loads["p_mw"].tolist(), net.lines["x_pu"].tolist()) == ([50, 50], [0.1, 0.1])


def test_a_deck_with_no_plain_card_to_compare_gets_a_warning():
    net = pfkit.read("BS    Orléans 230.N1".encode(), format="ipf")
    assert any("may shift the numbers" in d.message for d in net.diagnostics if d.severity == "warning")


def test_prose_is_no_doubt():
    deck = ". Réseau de 2020\n" + bus("BS", "DAM", zone="N1", vmax=1)
    assert warnings(pfkit.read(deck.encode(), format="ipf")) == []
