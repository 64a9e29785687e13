import io

import numpy as np
import powerio
import pytest

import pfkit
from tests.formats.matpower.cases import BUS, CORPUS, STOCK, pypower_voltages, read, text, voltages

FIVE_BUS = CORPUS / "matpower" / "five_bus.m"


def written(net):
    file = io.BytesIO()
    losses = pfkit.write(net, file, format="matpower")
    return file.getvalue(), losses


@pytest.mark.parametrize("name", ["case118", "case1354pegase"])
@pytest.mark.parametrize(("extension", "tolerance_pu"), [("m", 1e-7), ("cdf", 2e-4)])
def test_powerio_gets_the_same_solution(tmp_path, name, extension, tolerance_pu):
    solution, path = pfkit.solve(pfkit.read(STOCK / f"{name}.m")), tmp_path / f"case.{extension}"
    pfkit.write(solution.network, path)
    theirs = pypower_voltages(powerio.parse(path).value.to_ppc())
    assert np.abs(theirs - voltages(solution.network)).max() < tolerance_pu


@pytest.mark.parametrize("path", [FIVE_BUS, STOCK / "case_RTS_GMLC.m", STOCK / "case_ACTIVSg200.m"])
def test_its_own_cases_lose_nothing(path):
    source = path.read_bytes().replace(b"mpc.reserves.req = [40];", b"")
    content, losses = written(pfkit.read(source))
    assert {d.field for d in losses if d.severity != "note"} <= {"lam_p"}  # An earlier solution's prices.
    before, after = pfkit.parse(source), pfkit.parse(content)
    unlimited = (before["branch"]["angmin"] == 0) & (before["branch"]["angmax"] == 0)
    before["branch"].set(unlimited, angmin=-360, angmax=360)  # Two ways to say the same.
    for kind, width in {"bus": 13, "gen": 21, "branch": 13, "dcline": 17, "areas": 2, "gencost": 4}.items():
        for column in before[kind].columns[:width]:
            assert after[kind][column] == pytest.approx(before[kind][column]), (kind, column)
    for kind in ("bus_name", "gentype", "genfuel"):
        assert after[kind].rows() == before[kind].rows()
    assert pfkit.lower(after).costs.rows() == pfkit.lower(before).costs.rows()


def test_names_stay_text():
    net = read()
    net.title = "{\nmpc.baseMVA = 1;"
    net.buses["name"] = ["a'; disp(1); x = {'", "b ... % ü\n};"]
    content, losses = written(net)
    assert b"\t'a''; disp(1); x = {''';\n" in content
    assert not len(pfkit.parse(content)["statement"])
    again = pfkit.read(content)
    assert again.buses["name"].tolist() == ["a'; disp(1); x = {'", "b ... % ü };"]
    assert again.base_mva == 100
    assert {d.code for d in losses} == {"renamed"}


def test_what_it_cannot_hold_is_reported_and_the_solution_survives():
    net = read()
    net.buses.append(number=0)
    net.transformers.append(from_bus=2, to_bus=0, x_pu=0.1, w2_ratio_pu=1.04, from_b_pu=-0.02)
    net.loads.append(bus=0, p_mw=5, admittance_q_mvar=3)
    net.loads.append(bus=2, id="2", p_mw=4)
    net.loads.append(bus=2, id="3", p_mw=400, in_service=False)
    net.generators.append(bus=2, id="W", p_mw=3, q_mvar=1, q_control="fixed")
    net.buses["kind"][1] = "generator"
    content, losses = written(net)
    again = pfkit.read(content)
    assert again.buses["number"].tolist() == [1, 2, 3]
    assert voltages(again) == pytest.approx(voltages(net), abs=1e-8)
    assert {d.code for d in losses} == {"approximated", "dropped", "renamed"}


def test_limits_that_a_reader_will_not_enforce_are_named():
    losses = written(pfkit.read(CORPUS / "cdf" / "six_bus.cdf"))[1]
    assert any("q_limits" in d.message and d.field == "controls" for d in losses)


def test_a_generator_without_a_cost_is_said_to_become_free():
    net = read("mpc.gencost = [2 0 0 2 20 100];")
    net.generators.append(bus=1, id="2", p_min_mw=0, p_max_mw=50)
    said = [each.message for each in written(net)[1]]
    assert ["generator 2 at bus 1" in message for message in said if "no cost" in message] == [True]


def test_part_of_a_cost_is_not_written():
    net = read("mpc.gencost = [2 0 0 2 20 100];")
    net.costs.append(bus=1, exponent=1.5, cost=3)
    content, losses = written(net)
    assert pfkit.read(content).costs["cost"].tolist() == [0]
    assert [(d.code, d.count) for d in losses] == [("dropped", 3)]


def test_update_changes_only_the_state():
    doc = pfkit.parse(FIVE_BUS)
    solved = pfkit.solve(pfkit.lower(doc)).network
    assert pfkit.update(doc, solved) == []
    before, changed = pfkit.parse(FIVE_BUS), set()
    for kind, table in doc.tables.items():
        changed |= {(kind, c) for c in table.columns if table[c].tolist() != before[kind][c].tolist()}
    assert changed - {("dcline", "pt")} == {
        *(("bus", "vm"), ("bus", "va"), ("gen", "pg"), ("gen", "qg"), ("dcline", "qf"), ("dcline", "qt"))
    }
    assert doc["bus"]["va"] == pytest.approx(solved.buses["va_deg"], abs=1e-9)
    assert b"0.95;\t% The town\n" in bytes(doc)


def test_update_refuses_a_column_that_a_statement_changes():
    source = text("mpc.gen(:, 2) = mpc.gen(:, 2) / 1000;")
    doc = pfkit.parse(source)
    with pytest.raises(pfkit.PfkitError, match="a statement changes this column"):
        pfkit.update(doc, pfkit.solve(pfkit.lower(doc)).network)
    assert bytes(doc) == source


def test_edits_keep_a_matrix_rectangular():
    doc = pfkit.parse(text())
    doc["bus"].set(1, pd=31.5)
    fields = dict(zip(doc["bus"].columns, [3, 1, 5, 1, 0, 0, 1, 1, 0, 110], strict=False))
    doc["bus"].append(**fields, zone=1, vmax=1.1, vmin=0.9)
    doc["branch"].append(
        **dict(zip(doc["branch"].columns, [2, 3, 0, 0.1, 0, 0, 0, 0, 0, 0, 1], strict=False))
    )
    assert pfkit.lower(doc).loads["p_mw"].tolist() == [31.5, 5]
    doc["bus"].remove(2)
    doc["branch"].remove(1)
    assert bytes(doc) == text(bus=BUS.replace("30", "31.5"))


def test_append_to_an_empty_and_to_a_missing_matrix():
    doc = pfkit.parse(text("mpc.areas = [\n];"))
    doc["areas"].append(area_i=1, price_ref_bus=2)
    for name in ("North", "South's"):
        doc["bus_name"].append(name=name)
    again = pfkit.parse(bytes(doc))
    assert again["areas"].rows() == [{"area_i": 1, "price_ref_bus": 2}]
    assert pfkit.lower(again).buses["name"].tolist() == ["North", "South's"]
