import gzip

import numpy as np
import pytest

import pfkit
from tests.formats.matpower.cases import BUS, CORPUS, GEN, read, refusal, text, voltages

FIVE_BUS = CORPUS / "matpower" / "five_bus.m"


def test_equipment():
    net = pfkit.read(FIVE_BUS)
    assert net.title == "Five buses, with every field of the case format"
    assert net.buses["name"].tolist() == ["Dam", "King's Mill", "Ring 50% [north]", "Town; east", "Quay"]
    assert net.buses["kind"].tolist() == ["swing", "generator", "load", "load", "load"]
    assert net.shunts[["bus", "g_mw", "b_mvar"]].rows() == [
        {"bus": 3, "g_mw": 0, "b_mvar": 12},
        {"bus": 4, "g_mw": 1.5, "b_mvar": 0},
    ]
    assert net.generators["id"].tolist() == ["1", "1", "2"]
    assert net.generators["in_service"].tolist() == [True, True, False]
    assert net.generators["q_min_mvar"].tolist() == [-np.inf, -20, -10]
    assert net.lines["circuit"].tolist() == ["1", "1", "2", "1", "1"]
    assert net.transformers["w1_ratio_pu"].tolist() == [0.975, 1]
    assert net.transformers["w1_angle_deg"].tolist() == [0, -2]
    assert net.transformers.place(1).line == 30
    assert [d.code for d in net.diagnostics] == ["unknown-kept"]


def test_costs():
    net = pfkit.read(FIVE_BUS)
    costs = [
        tuple(row.values())
        for row in net.costs[["bus", "id", "kind", "exponent", "output_mva", "cost"]].rows()
    ]
    assert costs == [
        (1, "1", "term", 2, 0, 0.02),
        (1, "1", "term", 1, 0, 14),
        (1, "1", "term", 0, 0, 120),
        (2, "1", "point", 0, 10, 200),
        (2, "1", "point", 0, 70, 1400),
        (2, "2", "term", 1, 0, 31),
        (2, "2", "term", 0, 0, 0),
    ]
    assert net.generators["startup_cost"].tolist() == [1500, 400, 0]
    assert read("mpc.gencost = [2 0 0 1 5; 2 0 0 1 7];").costs["quantity"].tolist() == ["mw", "mvar"]


def test_a_dc_line_loses_power_and_holds_both_voltages():
    solved = pfkit.solve(pfkit.read(FIVE_BUS)).network
    assert solved.vsc_lines["from_p_mw"][0] == pytest.approx(15)
    assert solved.vsc_lines["to_p_mw"][0] == pytest.approx(-(15 - 0.5 - 0.02 * 15))
    assert solved.buses["vm_pu"][[2, 4]] == pytest.approx([1, 1.005])


def test_a_tap_stands_at_the_from_bus_and_its_angle_leads():
    net = read(bus=BUS.replace("30 10", "0 0"), branch="1 2 0 0.1 0 0 0 0 1.05 10 1")
    assert voltages(net)[1] == pytest.approx(np.exp(-1j * np.radians(10)) / 1.05)


def test_a_generator_on_a_load_bus_does_not_regulate():
    net = read(gen=GEN + "\n2 30 10 50 -50 1.08 100 1 100 0")
    assert voltages(net)[1] == pytest.approx(1)


def test_a_reference_bus_without_a_generator_gives_way():
    net = read(bus=BUS.replace("2 1 30", "2 2 30"), gen="1 0 0 9 -9 1 100 0 99 0; 2 0 0 9 -9 1 100 1 99 0")
    assert net.buses["kind"].tolist() == ["load", "swing"]
    assert [d.code for d in net.diagnostics] == ["guessed"]


@pytest.mark.parametrize(
    "save",
    [
        lambda s: s.replace("\n", "\r\n").encode("utf-16"),
        lambda s: s.replace("\n", "\r").encode("utf-8-sig"),
        lambda s: s.replace("\n", "  \n\n").rstrip().encode() + b"\x1a",
        lambda s: s.replace("\t", "  ").replace("0.06", "6D-2").encode(),
        lambda s: s.replace("mpc", "grid").encode(),
        lambda s: gzip.compress(s.encode()),
    ],
)
def test_as_people_save_it(save):
    clean, saved = pfkit.read(FIVE_BUS), pfkit.read(save(FIVE_BUS.read_text()))
    for name in ("buses", "generators", "lines", "costs", "vsc_lines"):
        assert repr(saved.tables[name].rows()) == repr(clean.tables[name].rows())


@pytest.mark.parametrize("path", sorted((CORPUS / "matpower").glob("*.m")), ids=lambda path: path.name)
def test_both_engines_give_one_tree(path):
    compiled, reference = (pfkit.parse(path, engine=engine).tables for engine in ("compiled", "reference"))
    assert repr({k: t.rows() for k, t in compiled.items()}) == repr(
        {k: t.rows() for k, t in reference.items()}
    )


@pytest.mark.parametrize(
    ("source", "code", "line"),
    [
        (text(bus=BUS.replace("30", "3O")), "bad-field", 6),
        (text(bus=BUS.replace("30", "NaN")), "bad-value", 6),
        (text(bus=BUS.replace("2 1 30", "2 5 30")), "bad-value", 6),
        (text(bus=BUS + "\n3 1 0 0 0 1 1 0 110 1 1.1 0.9"), "bad-value", 7),
        (text(bus=BUS + "\n3 1 0 0 0 0 0 1 1 0 110 1 1.1 0.9"), "bad-value", 7),
        (text(branch="1 2 0.01 0.1 0 0 0 0 0 0 2"), "bad-value", 12),
        (text(branch="1 7 0.01 0.1 0 0 0 0 0 0 1"), "unknown-bus", 12),
        (text(branch="1 2 0.01 0.1 0"), "missing-field", 12),
        (text("mpc.gen = [1 0 0 50 -50 1 100 1 100 0] * 2;"), "unsupported", 14),
        (text("3 1 0 0 0 0 1 1 0 1 1 1 1;\n];"), "syntax", 14),
        (text("names = {\n'a'"), "syntax", 14),
        (text("%{\n%{\n%}\nmpc.baseMVA = 5;\n%}"), "syntax", 14),
        (text().replace(b"'2'", b"'3'"), "unsupported", 1),
        (b"function [baseMVA, gen] = old\nbaseMVA = 100;\n", "unsupported", 1),
        (text(bus=BUS.replace("2 1 30", "2 1 Inf")), "bad-value", 6),
        (text(gen="1 0 0 50 -50 NaN 100 1 100 0"), "bad-value", 9),
        (text(branch="1 2 0.01 NaN 0 0 0 0 0 0 1"), "bad-value", 12),
        (text().replace(b"mpc.baseMVA = 100;", b""), "missing-field", 1),
    ],
)
def test_faults_are_found_at_their_line(source, code, line):
    found = refusal(source)
    assert (found.code, found.line) == (code, line)


def test_unknown_equipment_is_not_left_out_in_silence():
    net = read("mpc.storage = [2 0.5 0.1];")
    assert [(d.code, d.line) for d in net.diagnostics] == [("not-modelled", 14)]


def test_names_in_a_transposed_row():
    assert read("""mpc.bus_name = {'a', "b"}';""").buses["name"].tolist() == ["a", "b"]


def test_names_that_do_not_match_the_buses_are_not_used():
    net = read("mpc.bus_name = {'only one'};")
    assert net.buses["name"].tolist() == ["", ""]
    assert [d.code for d in net.diagnostics] == ["ignored"]


# 45 Mvar arrive through x = 0.2, so V (1 - V) / 0.2 = 0.45 and bus 2 is at 0.9 pu.
REACTIVE_BUS = "1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;\n2 1 0 45 0 0 1 1 0 110 1 1.1 0.9;"
REACTIVE_BRANCH = "1 2 0 0.2 0 0 0 0 0 0 1;"


def test_the_first_pv_bus_is_the_reference_if_there_is_none():
    net = read(bus=REACTIVE_BUS.replace("1 3", "1 2"), branch=REACTIVE_BRANCH)
    assert [(d.code, d.line) for d in net.diagnostics] == [("guessed", 5)]
    assert voltages(net) == pytest.approx([1, 0.9])


@pytest.mark.parametrize("word", ["NaN", "Inf", "-Inf"])
def test_a_value_that_no_power_flow_uses_need_not_be_finite(word):
    bus = "1 3 0 0 0 0 1 ? ? ? 1 1.1 0.9;\n2 1 0 45 0 0 ? ? ? 110 ? 1.1 0.9;\n3 4 ? ? ? ? 1 ? ? 110 1 ? ?"
    gen = "1 ? ? 99 -99 1 ? 1 100 0;\n2 ? ? 9 -9 ? 100 0 9 0;\n2 0 0 9 -9 ? 100 1 9 0"
    branch = REACTIVE_BRANCH + "\n1 2 ? ? ? 0 0 0 ? ? 0;\n2 3 ? ? ? 0 0 0 0 0 1"
    net = pfkit.read(text(bus=bus, gen=gen, branch=branch).replace(b"?", word.encode()))
    assert {d.code for d in net.diagnostics} == {"guessed"}
    assert voltages(net)[:2] == pytest.approx([1, 0.9])


def version_1(rest=""):
    """Columns 12 to 15 of its branch are flows, where version 2 has the angle limits."""
    struct = text(rest, bus=REACTIVE_BUS, branch="1 2 0 0.2 0 0 0 0 0 0 1 5 6 -5 -6;")
    separate = struct.replace(b"mpc.version = '2';", b"").replace(b"mpc.", b"")
    return struct.replace(b"'2'", b"'1'"), separate.replace(b"mpc", b"[baseMVA, bus, ...\n gen, branch]")


@pytest.mark.parametrize("source", version_1(), ids=["struct", "separate"])
def test_version_1_is_read_edited_and_updated(source):
    document = pfkit.parse(source)
    net = pfkit.lower(document)
    assert "matpower.branch" not in net.unmodelled
    assert voltages(net) == pytest.approx([1, 0.9])
    document["bus"].set(1, qd=80)  # V (1 - V) / 0.2 = 0.8
    pfkit.update(document, pfkit.solve(pfkit.lower(document)).network)
    assert document["bus"]["vm"][1] == pytest.approx(0.8)


@pytest.mark.parametrize("form", [0, 1])
def test_statements_act_on_version_1(form):
    source = version_1("columns = [3 4]; mpc.bus(2, columns) = 7;")[form]
    assert pfkit.read(source).loads["p_mw"].tolist() == [7]
    assert refusal(version_1("mpc.bus(2, 3) = rand(1);")[form]).code == "unsupported"


def test_a_bus_name_may_be_a_number():
    assert read("mpc.bus_name = {'North'; 42};").buses["name"].tolist() == ["North", "42"]
