import shutil

import numpy as np
import pytest

import pfkit
from pfkit.compiler.registry.catalogue import register
from tests.kit.folders import (
    BATTERY_MEANING,
    CORPUS,
    FIVE_BUS,
    ROOT,
    WITH_BATTERY,
    batteries,
    codes,
    folder,
    refusal,
    where,
)

METER_CARD = {
    "keys": 'parent = "ipf"',
    "grammar": "%extend _bus_card: meter\nmeter: METER\nMETER.1: /M/ _PLAIN\n",
    "format": """\
        METER = Record("meter", "Meter", Struct(at(3, 8, real("p", "Load"))), prefix="M")
        FORMAT = Dialect(grammar="g.lark", records=[METER])
    """,
}


def test_a_lowered_section_solves_like_the_load_that_it_stands_for(tmp_path):
    plain = pfkit.solve(pfkit.read(FIVE_BUS.replace(b"150.0, 60.0", b"125.0, 60.0")))
    pfkit.load_grammar(batteries(tmp_path, meaning=BATTERY_MEANING))
    net = pfkit.read(WITH_BATTERY)
    assert (net.format, net.revision, net.diagnostics) == ("acme", 33, [])
    pfkit.write(net, tmp_path / "again.raw")
    for case in (net, pfkit.read(tmp_path / "again.raw")):
        assert pfkit.solve(case).buses["va_deg"] == pytest.approx(plain.buses["va_deg"], abs=1e-7)
    fault = refusal(pfkit.read, WITH_BATTERY.replace(b"3, 25.0", b"9, 25.0"))
    assert (fault.code, fault.line) == ("unknown-bus", FIVE_BUS.count(b"\n"))


def test_a_dialect_of_a_companion_that_is_written_alone_reports_what_it_drops(tmp_path):
    pfkit.load_grammar(ROOT / "tests/kit/version1/my-seq")
    net = pfkit.Network()
    net.buses.append(number=1, base_kv=230, kind="swing")
    net.generators.append(bus=1, x1_pu=0.2, r2_pu=0.01)  # The file has no resistance without its reactance.
    losses = pfkit.write(net, tmp_path / "case.seq", format="my-seq")
    assert [loss.field for loss in losses if loss.code == "dropped"] == ["r2_pu"]


@pytest.mark.parametrize("revision", [30, 33, 35, 36])
def test_kept_records_are_written_in_the_dialect_and_reported_elsewhere(tmp_path, revision):
    pfkit.load_grammar(batteries(tmp_path))
    net = pfkit.read(WITH_BATTERY)
    assert codes(net.diagnostics, "note") == ["not-lowered"]
    lost = pfkit.write(net, tmp_path / "out.raw", revision=revision)
    again = pfkit.parse(tmp_path / "out.raw")
    assert again.revision == revision and again["battery"]["p"].tolist() == [25.0]
    assert not again["battery"].given("cells").any()
    assert "acme.battery" not in [diagnostic.record for diagnostic in lost]
    assert "acme.battery" in [d.record for d in pfkit.write(net, tmp_path / "out.raw", format="raw")]


@pytest.mark.parametrize("name", ["v23_blanks.raw", "v30_names.raw", "every_record_v36.raw"])
def test_the_parents_files_read_the_same(tmp_path, name):
    plain = pfkit.read(CORPUS / "raw" / name)
    pfkit.load_grammar(batteries(tmp_path))
    net = pfkit.read(CORPUS / "raw" / name)
    assert (net.format, net.revision, net.diagnostics) == ("acme", plain.revision, plain.diagnostics)
    assert len(pfkit.diff(plain, net)) == 0


def test_change_files_and_companions(tmp_path):
    others = CORPUS / "raw/five_bus_change.raw", CORPUS / "rawx-csv/peak_load.csv"
    gic = CORPUS / "gic/horton.raw", CORPUS / "gic/horton.gic"
    changed, described = pfkit.read(FIVE_BUS, *others), pfkit.read(*gic)
    pfkit.load_grammar(batteries(tmp_path, keys='certain = ["BATTERY|HORTON"]'))
    net = pfkit.read(WITH_BATTERY, *others)
    assert net.format == "acme" and net.loads["p_mw"].tolist() == changed.loads["p_mw"].tolist()
    pfkit.write(pfkit.read(*gic, format="acme"), tmp_path / "h.raw")
    again = pfkit.read(tmp_path / "h.raw", tmp_path / "h.gic")
    assert len(again.substations) == len(described.substations) > 0


def test_a_change_without_a_revision_is_read_again_in_the_dialect(tmp_path):
    pfkit.load_grammar(batteries(tmp_path, meaning=BATTERY_MEANING))
    pfkit.write(pfkit.read(FIVE_BUS), tmp_path / "v32.raw", revision=32)
    change = b"1, 100.0\n\n\n" + b"0\n" * 18 + b"4, 7.0\n0\nQ\n"
    net = pfkit.lower(pfkit.parse(tmp_path / "v32.raw"), pfkit.parse(change, format="acme"))
    assert net.loads["p_mw"][-1] == -7.0


def test_editing_and_updating_keep_the_additions(tmp_path):
    pfkit.load_grammar(batteries(tmp_path, meaning=BATTERY_MEANING))
    document = pfkit.parse(WITH_BATTERY)
    document["battery"].append(bus=2, p=5.0)
    solution = pfkit.solve(pfkit.lower(document))
    pfkit.update(document, solution.network)
    again = pfkit.parse(bytes(document))
    assert again["battery"]["p"].tolist() == [25.0, 5.0]
    assert again["bus"]["vm"] == pytest.approx(solution.buses["vm_pu"], abs=1e-5)


def test_marks_choose_among_dialects(tmp_path):
    pfkit.load_grammar(batteries(tmp_path, "marked", keys='certain = ["END OF BATTERY"]'))
    long_case = WITH_BATTERY.replace(b"LOAD DATA\n", b"LOAD DATA\n" + b"@! remark\n" * 10_000, 1)
    assert [pfkit.parse(case).format for case in (FIVE_BUS, long_case)] == ["raw", "marked"]
    pfkit.load_grammar(batteries(tmp_path, "any"))
    assert [pfkit.parse(case).format for case in (FIVE_BUS, WITH_BATTERY)] == ["any", "marked"]
    pfkit.load_grammar(batteries(tmp_path, "rival"))
    assert "any, rival, raw" in refusal(pfkit.parse, FIVE_BUS).message
    assert pfkit.parse(FIVE_BUS, format="raw").format == "raw"


def test_a_section_in_the_middle_draws_no_warning(tmp_path):
    grammar = (
        "%override _areas: _section{area, _b}\n_b: _section{battery, _two_terminal_dc}\nbattery: FIELD+ _EOL"
    )
    pfkit.load_grammar(batteries(tmp_path, grammar=grammar, meaning=BATTERY_MEANING))
    case = FIVE_BUS.replace(b"0 / END OF TWO", b"3, 25.0\n0 / END OF LOAD BANK DATA\n0 / END OF TWO")
    net = pfkit.read(case)
    assert (net.diagnostics, net.loads["p_mw"][-1], len(net.zones)) == ([], -25.0, 1)


def test_added_fields_end_the_line_that_they_name(tmp_path):
    declared = """\
        FORMAT = Dialect(fields=[
            AddedFields("load", [real("growth", "Growth", 1.0)], revisions=(33,)),
            AddedFields("transformer", [real("age", "Age", 0.0)], part="impedances"),
            AddedFields("transformer", [text("maker", "Maker", "")], part="transformer"),
        ])
    """
    meaning = """\
        def lower(documents, lowering):
            net = inherited("acme").lower(documents, lowering)
            net.loads["p_mw"] *= documents[0]["load"]["growth"]
            return net
        MEANING = Meaning(lower=lower)
    """
    pfkit.load_grammar(folder(tmp_path, format=declared, meaning=meaning, keys='parent = "raw"'))
    case = FIVE_BUS.replace(b"1, 1, 0\n3,", b"1, 1, 0, 1.5\n3,")
    case = case.replace(b"0.12, 200.0", b"0.12, 200.0" + b"," * 9 + b"41")
    case = case.replace(b"GSU   ', 1, 1, 1.0", b"GSU   ', 1, 1, 1.0" + b"," * 8 + b"'WORKS'")
    document = pfkit.parse(case)
    assert (document["transformer"]["age"][0], document["transformer"]["maker"][0]) == (41, "WORKS")
    assert pfkit.lower(document).loads["p_mw"].tolist() == [180.0, 150.0, 40.0]
    assert "growth" not in pfkit.parse(CORPUS / "raw/v30_names.raw")["load"].columns


def test_a_field_in_free_columns_of_a_card(tmp_path):
    declared = 'FORMAT = Dialect(fields=[AddedFields("line", [at(101, 104, integer("year", "Built", 0))])])'
    pfkit.load_grammar(folder(tmp_path, format=declared, keys='parent = "ipf"'))
    document = pfkit.parse(CORPUS / "ipf/river.pfc")
    document["line"].set(1, year=1974)
    assert [card[100:] for card in bytes(document).splitlines() if len(card) > 100] == [b"1974"]
    assert pfkit.lower(document).unmodelled["acme.line"]["year"].tolist() == [0, 1974, 0, 0]


def test_the_files_that_a_deck_names_are_in_the_dialect(tmp_path):
    shutil.copytree(CORPUS / "ipf", tmp_path / "ipf")
    with (tmp_path / "ipf/every_card.net").open("r+b") as network:
        network.write(b"M   12.5\n" + (CORPUS / "ipf/every_card.net").read_bytes())
    pfkit.load_grammar(folder(tmp_path, **METER_CARD))
    assert pfkit.read(tmp_path / "ipf/every_card.pfc").unmodelled["acme.meter"]["p"].tolist() == [12.5]


def test_a_dialect_of_a_dialect(tmp_path):
    pfkit.load_grammar(batteries(tmp_path, meaning=BATTERY_MEANING))
    declared = 'FORMAT = Dialect(fields=[AddedFields("battery", [real("mwh", "Energy", 0.0)])])'
    pfkit.load_grammar(folder(tmp_path, "later", format=declared, keys='parent = "acme"'))
    net = pfkit.read(WITH_BATTERY.replace(b"3, 25.0", b"3, 25.0, 8, 100.0"))
    assert (net.format, net.loads["p_mw"][-1]) == ("later", -25.0)
    assert np.array_equal(net.unmodelled["later.battery"]["mwh"], [100.0])


def test_a_lowering_that_returns_nothing_is_blamed(tmp_path):
    pfkit.load_grammar(batteries(tmp_path, meaning="MEANING = Meaning(lower=lambda *_: None)"))
    fault = refusal(pfkit.read, FIVE_BUS)
    assert where(fault) == "meaning.py:2" and "must return a Network" in fault.message


def test_records_that_only_a_later_dialect_lowers_are_written_once(tmp_path):
    pfkit.load_grammar(batteries(tmp_path))
    files = {"format": "FORMAT = Dialect()", "meaning": BATTERY_MEANING}
    pfkit.load_grammar(folder(tmp_path, "later", keys='parent = "acme"', **files))
    net = pfkit.read(WITH_BATTERY)
    assert net.diagnostics == []
    pfkit.write(net, tmp_path / "again.raw")
    assert pfkit.read(tmp_path / "again.raw").loads["p_mw"].tolist() == [120, 150, 40, -25]


def test_a_card_field_is_read_only_in_its_revisions(tmp_path):
    year = 'at(101, 104, integer("year", "Built", 0, since="psd-bpa"))'
    declared = f'FORMAT = Dialect(fields=[AddedFields("line", [{year}])])'
    entry = register(folder(tmp_path, format=declared, keys='parent = "ipf"'))
    assert ["year" in entry.grammar(name).layouts["line"].fields for name in ("ipf", "psd-bpa")] == [
        False,
        True,
    ]
