"""Faults that the fuzzer found, and that a file with its expected tree cannot show."""

import io
from pathlib import Path

import pytest

import pfkit

CARDS = Path(__file__).parents[2] / "corpus/fuzz/utf8_cards.cdf"


@pytest.mark.parametrize(("name", "read_as"), [("Łódź", "Łódź"), ("É北京", "É??")])
def test_a_name_beyond_ascii_does_not_shift_its_card(name, read_as):
    net, file = pfkit.read(CARDS), io.BytesIO()
    net.buses.set(0, name=name)
    losses = pfkit.write(net, file, format="cdf")
    again = pfkit.read(file.getvalue())
    assert (again.buses["name"][0], again.loads["p_mw"][0], again.buses["base_kv"][0]) == (read_as, 12.5, 230)
    assert ("renamed" in [loss.code for loss in losses]) == (name != read_as)


def test_an_edit_that_would_change_the_width_of_other_names_is_refused():
    """No one-byte encoding has both names, so each byte is a column. Without the second, É would be one."""
    content = (
        CARDS.read_bytes().replace("Łódź  ".encode(), "ÉÉÉ".encode()).replace(b"Column", "北京".encode())
    )
    document = pfkit.parse(content)
    with pytest.raises(pfkit.PfkitError, match="bad-edit"):
        document["title"].set(0, sender="Plain")
    assert bytes(document) == content


def test_writing_a_number_that_overflows_names_it():
    net = pfkit.read(CARDS)
    net.base_mva = 1e-3
    net.shunts.set(0, b_mvar=1e308)
    with pytest.raises(pfkit.PfkitError, match=r"1e\+308 is too large"):
        pfkit.write(net, io.BytesIO(), format="cdf")


def test_update_returns_what_the_columns_have_rounded():
    document = pfkit.parse(CARDS)
    net = pfkit.lower(document)
    net.buses.set(0, va_deg=-123.45678)
    assert [(loss.code, loss.field) for loss in pfkit.update(document, net)] == [("rounded", "angle")]


def test_an_update_that_is_refused_half_way_changes_nothing():
    """The new voltage fits. The new angle would run into the load, which is a bare whole number."""
    content = CARDS.read_bytes().replace(b"     12.5", b"123456789")
    document = pfkit.parse(content)
    net = pfkit.lower(document)
    net.buses.set(0, vm_pu=1.03, va_deg=-123.45678)
    with pytest.raises(pfkit.PfkitError, match="bad-edit"):
        pfkit.update(document, net)
    assert bytes(document) == content


def test_the_layers_of_two_earth_models_with_one_name_are_not_stacked():
    models = b"GICFILEVRSN=4\n" + b"0\n" * 5 + b"'A', 1, 'Rock', 1000, -1\n'A', 1, 'Clay', 10, -1\n"
    with pytest.raises(pfkit.PfkitError, match="an earlier model is named A") as caught:
        pfkit.read(CARDS, models)
    assert caught.value.diagnostics[0].line == 8


def test_a_node_switch_with_reactance_joins_the_other_switches():
    file = io.BytesIO()
    pfkit.write(pfkit.read(CARDS.with_name("node_switch_with_reactance.rawx")), file, format="matpower")
    assert sorted(pfkit.read(file.getvalue()).lines["x_pu"]) == [0.02, 0.05]
