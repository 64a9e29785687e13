import csv

import numpy as np
import pytest

import pfkit
from pfkit.formats.writing import update
from tests.formats.pcflo.cases import CASES, CORPUS, contents
from tests.solver.cases import network


def through(net, folder, **options):
    losses = pfkit.write(net, folder / "case", format="pcflo", **options)
    return pfkit.read(folder / "case"), losses


@pytest.mark.parametrize("revision", ["bdat", "bdat-semicolon"])
@pytest.mark.parametrize("case", CASES)
def test_its_own_cases_lose_nothing(tmp_path, case, revision):
    net = pfkit.read(CORPUS / case)
    again, losses = through(net, tmp_path, revision=revision)
    assert not losses
    assert (again.title, again.settings) == (net.title, net.settings)
    for name, table in net.tables.items():
        if name != "spectra":  # A sine series is written as its cosine series.
            assert again.tables[name].rows() == [pytest.approx(row, nan_ok=True) for row in table.rows()]


def test_the_distortion_survives(tmp_path):
    net = pfkit.read(CORPUS / "plant")
    before, after = (pfkit.harmonics(n).voltages for n in (net, through(net, tmp_path)[0]))
    assert after["vm_pu"] == pytest.approx(before["vm_pu"])


def test_another_base_and_equipment_that_the_format_lacks(tmp_path):
    net = network("case30")
    net.base_mva = 250.0
    net.buses["number"][0] = 0
    for table in (net.lines, net.transformers, net.generators, net.loads, net.shunts):
        for column in {"bus", "from_bus"} & set(table.columns):
            table[column][table[column] == 1] = 0
    net.shunts.append(bus=5, id="2", g_mw=2, b_mvar=-3)
    net.loads.append(bus=7, id="2", current_p_mw=4, admittance_q_mvar=2)
    net.transformers.append(from_bus=6, to_bus=9, circuit="T", x_pu=0.3, w1_ratio_pu=1.02, w2_ratio_pu=0.97)
    net.lines["in_service"][5] = False
    solution = pfkit.solve(net)
    again, losses = through(solution.network, tmp_path)
    solved = pfkit.solve(again)
    assert solved.buses["vm_pu"] == pytest.approx(solution.buses["vm_pu"], abs=1e-7)
    assert solved.losses_mw == pytest.approx(solution.losses_mw)
    assert {"dropped", "approximated", "renamed"} == {d.code for d in losses}


@pytest.mark.parametrize("seed", range(5))
def test_random_networks_keep_their_admittances_in_mva(tmp_path, seed):
    random, net = np.random.default_rng(seed), pfkit.Network(base_mva=[10, 100, 250][seed % 3])
    for bus in range(1, 9):
        net.buses.append(number=bus, kind="swing" if bus == 1 else "load")
        net.shunts.append(
            bus=random.integers(1, 9), id=str(bus), g_mw=random.random(), b_mvar=random.normal()
        )
    for table in (net.lines, net.transformers) * 6:
        first, second = random.choice(8, 2, replace=False) + 1
        values = dict(
            zip(("r_pu", "x_pu", "charging_pu", "from_b_pu", "to_g_pu"), random.random(5) / 5, strict=True)
        )
        table.append(from_bus=first, to_bus=second, **values)
    for winding in ("w1", "w2"):
        net.transformers[f"{winding}_ratio_pu"] = random.uniform(0.9, 1.1, 6)
        net.transformers[f"{winding}_angle_deg"] = random.uniform(-30, 30, 6)
    again, _ = through(net, tmp_path)
    assert again.ybus().toarray() * again.base_mva == pytest.approx(net.ybus().toarray() * net.base_mva)


def test_a_plant_with_no_reactive_range_keeps_it(tmp_path):
    net = pfkit.read(CORPUS / "valley")
    net.generators.set(1, q_max_mvar=0, q_min_mvar=0)
    assert pfkit.solve(through(net, tmp_path)[0]).generators["q_mvar"][1] == pytest.approx(0, abs=1e-6)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    net = pfkit.read(CORPUS / "valley")
    net.buses["name"] = ["=1+1", "+A", "-B", "@SUM(A1)", "'=C", 'a,"=b";']
    net.areas["name"][0], net.title = "=AREA", '=T,"=U'
    again, _ = through(net, tmp_path)
    assert again.buses["name"].tolist() == net.buses["name"].tolist()
    assert (again.areas["name"][0], again.title) == ("=AREA", net.title)
    for path in (tmp_path / "case").iterdir():
        for cell in (cell for row in csv.reader(path.read_text().splitlines()) for cell in row):
            assert not cell.startswith(("=", "+", "-", "@")) or np.isfinite(float(cell))


def test_writing_over_another_case_leaves_none_of_it(tmp_path):
    through(pfkit.read(CORPUS / "valley"), tmp_path)
    net = pfkit.read(CORPUS / "faults")
    assert contents(through(net, tmp_path)[0]).count("Uplands") == 0


def test_edits_keep_the_files_own_spelling():
    path = CORPUS / "semicolons" / "LDAT.CSV"
    document = pfkit.parse(path)
    document["branch"].set(0, x=0.25)
    assert bytes(document) == path.read_bytes().replace(b"0,16", b"0,25")
    document["branch"].set(0, rating=80)
    document["branch"].append(from_bus=2, x=-4.5)
    branches = pfkit.parse(bytes(document))["branch"]
    assert (branches["rating"].tolist(), branches["x"].tolist()) == ([80, 0], [0.25, -4.5])
    document["branch"].remove([0, 1])
    document["branch"].append(to_bus=2, r=1.5)
    assert pfkit.parse(bytes(document))["branch"]["r"].tolist() == [1.5]


def test_a_solved_state_goes_back_into_the_files(tmp_path):
    solution = pfkit.solve(pfkit.read(CORPUS / "valley"))
    buses, branches = (pfkit.parse(CORPUS / "valley" / name) for name in ("BDAT.CSV", "LDAT.CSV"))
    assert any("LDAT" in d.message for d in update(buses, solution.network))
    assert not update(branches, solution.network)
    again = pfkit.solve(pfkit.lower(buses, branches), controls="locked")
    assert again.buses["va_deg"] == pytest.approx(solution.buses["va_deg"], abs=1e-5)
    assert buses["bus"]["p_load"].tolist() == [20, 90, 30, 60, 40, 0]


def bdat_with_a_plant_on_a_pq_bus(folder):
    net = pfkit.Network()
    net.buses.append(number=[1, 2], kind=["swing", "load"])
    net.generators.append(bus=[1, 2], q_mvar=[0, 20])
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1)
    through(net, folder)
    return pfkit.parse(folder / "case" / "BDAT.CSV")


def test_update_of_a_case_that_is_only_solved_loses_only_its_angles(tmp_path):
    document = bdat_with_a_plant_on_a_pq_bus(tmp_path)
    assert [d.field for d in update(document, pfkit.solve(pfkit.lower(document)).network)] == ["va_deg"]


def test_update_names_a_removed_generator_and_an_edited_tap(tmp_path):
    document = bdat_with_a_plant_on_a_pq_bus(tmp_path)
    net = pfkit.lower(document)
    net.generators.remove(1)
    net.transformers["w1_ratio_pu"] = 1.05
    assert {("unmatched", None), ("dropped", "w1_ratio_pu")} <= {
        (d.code, d.field) for d in update(document, net)
    }


def test_the_idle_generation_of_a_nonlinear_load_is_reported_as_lost(tmp_path):
    net = pfkit.read(CORPUS / "plant")
    row = np.flatnonzero(net.loads["current_spectrum"] != "")[0]
    net.loads.set(row, distributed_p_mw=2, distributed_in_service=False)
    assert ("loads", "distributed_p_mw") in {(loss.record, loss.field) for loss in through(net, tmp_path)[1]}
