"""Edits that engineers make to a network, none of which may give a wrong number in silence."""

import io
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.network.identity import _TERMINALS
from pfkit.network.schema import SCHEMA

CORPUS = Path(__file__).parents[2] / "corpus"
SAMPLE = "raw/five_bus.raw"


def read(*names):
    return pfkit.read(*(CORPUS / name for name in names))


def write(net):
    return pfkit.write(net, io.BytesIO(), format="raw")


def found(diagnostics, code):
    return {(d.record, d.field) for d in diagnostics if d.code == code}


@pytest.mark.parametrize("look", [pfkit.check, write])
@pytest.mark.parametrize(
    ("files", "table", "column", "orphan"),
    [
        ("seq/plant.raw seq/plant.seq", "lines", "circuit", ("mutuals", "first_circuit")),
        ("iec/iec60909_4.raw iec/iec60909_4.iec", "transformers", "circuit", ("generators", "unit_circuit")),
        ("raw/every_record_v36.raw", "lines", "circuit", ("interface_branches", "circuit")),
        ("ipf/every_card.pfc", "lines", "circuit", ("series_regulators", "circuit")),
        ("matpower/five_bus.m", "generators", "id", ("costs", "id")),
    ],
)
def test_what_names_renamed_equipment_is_reported(look, files, table, column, orphan):
    net = read(*files.split())
    assert orphan not in found(look(net), "unmatched")
    net.tables[table][column] += "X"
    assert orphan in found(look(net), "unmatched")


def test_a_renamed_load_does_not_pass_an_open_breaker_in_silence():
    net = read(SAMPLE)
    for node in (1, 2):
        net.nodes.append(substation=1, node=node, bus=4)
    net.node_switches.append(substation=1, from_node=1, to_node=2, in_service=False)
    for far_bus in (2, 3, 5):
        net.terminals.append(substation=1, node=1, bus=4, second_bus=far_bus)
    net.terminals.append(substation=1, node=2, bus=4, equipment="load")
    before = pfkit.solve(net)
    net.loads.set(2, id="7")
    after = pfkit.solve(net)
    assert (before.loads["p_mw"][2], found(before.diagnostics, "unmatched")) == (0, set())
    assert (after.loads["p_mw"][2], found(after.diagnostics, "unmatched")) == (40, {("terminals", "id")})


def test_every_kind_of_terminal_is_looked_for():
    assert set(_TERMINALS) == set(SCHEMA["terminals"]["equipment"].choices)


def test_renumbering_follows_every_column_that_names_a_bus():
    net = read(SAMPLE)
    net.generators.set(1, regulated_bus=4)
    before = pfkit.solve(net).buses["vm_pu"]
    assert net.renumber_buses({1: 4, 4: 1, 5: 500}) == []
    assert net.buses["number"].tolist() == [4, 2, 3, 1, 500]
    assert (net.generators["regulated_bus"].tolist(), net.areas["slack_bus"][0]) == ([-1, 1], 4)
    assert pfkit.solve(net).buses["vm_pu"] == pytest.approx(before)


@pytest.mark.parametrize(
    ("numbers", "message"), [({9: 10}, "no bus 9"), ({1: 2}, "two buses"), ({1: -1}, "negative")]
)
def test_a_bad_renumbering_changes_nothing(numbers, message):
    net = read(SAMPLE)
    with pytest.raises(pfkit.PfkitError, match=message):
        net.renumber_buses(numbers)
    assert not len(pfkit.diff(net, read(SAMPLE), by="number"))


def test_renumbering_names_the_records_that_it_cannot_follow():
    net = read("rop/three_bus.raw", "rop/every_record.rop")
    assert any("rop." in d.message for d in net.renumber_buses({int(net.buses["number"][0]): 9000}))


@pytest.mark.parametrize("use", [write, pfkit.to_ppc, pfkit.short_circuit, pfkit.harmonics, pfkit.gic])
def test_a_word_that_was_misspelt_in_place_is_refused(use):
    net = read(SAMPLE)
    net.loads["connection"][0] = "grounded"
    with pytest.raises(pfkit.PfkitError, match="'grounded' is not one of"):
        use(net)


@pytest.mark.parametrize("look", [pfkit.check, write])
def test_nan_is_reported(look):
    net = read(SAMPLE)
    net.loads["p_mw"][1] = np.nan
    assert found(look(net), "not-a-number") == {("loads", "p_mw")}


def test_an_infinite_output_is_not_written_in_silence(tmp_path):
    net = read(SAMPLE)
    net.generators["p_mw"][1] = np.inf
    with pytest.raises(pfkit.PfkitError, match="field pgen: inf cannot be written"):
        pfkit.write(net, tmp_path / "case.epc")


def test_check_finds_a_load_on_an_unknown_bus():
    net = read(SAMPLE)
    net.loads.set(0, bus=77)
    assert found(pfkit.check(net), "unknown-bus") == {("loads", "bus")}


def test_a_generator_that_is_added_to_a_load_bus_says_that_it_does_not_regulate():
    net = read(SAMPLE)
    net.generators.append(bus=3, p_mw=50, v_set_pu=1.03)
    assert found(pfkit.solve(net).diagnostics, "ignored") == {("generators", "v_set_pu")}
    net.buses.set(2, kind="generator")
    solution = pfkit.solve(net)
    assert (solution.diagnostics, solution.buses["vm_pu"][2]) == ([], pytest.approx(1.03))


@pytest.mark.parametrize(
    ("edit", "lost"),
    [
        (lambda net: net.generators.set(1, p_mw=100), set()),
        (lambda net: net.loads.set(0, p_mw=140), {("loads", "p_mw")}),
        (lambda net: net.lines.set(2, in_service=False), {("lines", "in_service")}),
        (lambda net: net.generators.set(1, q_max_mvar=1), {("generators", "q_max_mvar")}),
        (lambda net: net.lines.set(2, to_b_pu=0.1), {("lines", "to_b_pu")}),
        (lambda net: net.transformers.set(0, from_b_pu=-0.1), {("transformers", "from_b_pu")}),
        (lambda net: net.shunts.append(bus=2, b_mvar=10), {("shunts", None)}),
    ],
)
def test_update_says_which_edits_the_file_does_not_get(edit, lost):
    document = pfkit.parse(CORPUS / SAMPLE)
    edit(net := pfkit.lower(document))
    assert found(pfkit.update(document, pfkit.solve(net).network), "not-updated") == lost
