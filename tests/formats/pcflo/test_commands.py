import csv
import json
import shutil

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from tests.formats.pcflo.cases import CORPUS

BENCHMARK = [str(CORPUS.parent / "har" / name) for name in ("ieee14.raw", "ieee14.har")]


def run(capsys, *words, status=0):
    assert main([*map(str, words), "--json"]) == status
    return json.loads(capsys.readouterr().out)


def table(folder, name):
    heading, *rows = csv.reader((folder / f"{name}.CSV").read_text().splitlines())
    assert heading[0].startswith(":") and all(len(row) == len(heading) for row in rows)
    return rows


def test_a_load_flow_and_its_tables(capsys, tmp_path):
    assert run(capsys, "solve", CORPUS / "valley", "--pcflo-out", tmp_path)["converged"]
    buses, first = table(tmp_path, "VSOLN"), table(tmp_path, "ISOLN")[0]
    assert buses[2][:3] == ["3", "Port, east", "1.02"]
    v1, v2 = (float(row[2]) * np.exp(1j * np.radians(float(row[3]))) for row in buses[:2])
    current = (v1 - v2) / (0.02 + 0.08j) + 0.02j * v1
    assert [float(cell) for cell in first[3:5]] == pytest.approx(
        [abs(current), np.angle(current, deg=True)], rel=1e-5
    )
    assert [row[:2] for row in table(tmp_path, "ASOLN")] == [["1", "Uplands"], ["2", "Coast"]]


def test_a_short_circuit_case_gives_saadats_impedances(capsys, tmp_path):
    third = run(capsys, "solve", CORPUS / "faults", "--pcflo-out", tmp_path)["buses"][2]
    assert (third["x1_pu"], third["x2_pu"], third["x0_pu"]) == pytest.approx((0.22, 0.22, 0.35))
    zero = {(row[1], row[2]): row for row in table(tmp_path, "ZBUS0")}
    assert zero["3", "3"] == ["1", "3", "3", "0", "0.35", "Three", "Three"]
    # The published fault current of 2.752294 pu leaves 0.12844037 pu of zero sequence at bus 1.
    assert float(zero["3", "1"][4]) == pytest.approx(0.12844037 * 3 / 2.752294)
    assert ("3", "4") not in zero


def test_a_harmonic_case_gives_its_tables_as_sine_series(capsys, tmp_path):
    answer = run(capsys, "solve", CORPUS / "plant", "--pcflo-out", tmp_path)
    assert [float(row[2]) for row in table(tmp_path, "THDV")] == pytest.approx(
        [b["thd_percent"] for b in answer["buses"]]
    )
    pumps = {int(row[0]): row for row in table(tmp_path, "VSOLN") if row[1] == "6"}
    assert (pumps[1][6], pumps[7][6]) == ("Pumps", "")
    # SPECTRA gives 10 % at 180 degrees, and the device's shift of 30 degrees turns the 7th by 180 more.
    assert float(pumps[7][4]) == pytest.approx(0.1 * float(pumps[1][4]))
    assert np.exp(1j * np.radians(float(pumps[7][5]) - 7 * float(pumps[1][5]))) == pytest.approx(1, abs=1e-5)
    currents = table(tmp_path, "ISOLN")
    assert float(currents[0][8]) == pytest.approx(100 * float(currents[0][4]) / 0.2)
    assert ["4", "0"] in [row[:2] for row in table(tmp_path, "THDI")]


def test_a_scan_case_gives_three_matrices_with_names_as_text(capsys, tmp_path):
    answer = run(capsys, "solve", CORPUS / "semicolons", "--pcflo-out", tmp_path)
    assert [row["order"] for row in answer["resonances"]] == [5]
    first, second, *_ = table(tmp_path, "ZBUS1")
    assert float(first[3]) == pytest.approx(abs(1 / (1 / (0.014 + 0.2j) + 0.2j)))
    assert (first[5], second[5], len(table(tmp_path, "ZBUS0"))) == ("'=Bank", "", 121)


def test_the_power_flow_alone(capsys):
    assert run(capsys, "solve", CORPUS / "plant", "--power-flow", "--start", "flat")["converged"]
    assert main(["solve", str(CORPUS / "plant"), "--start", "flat"]) == 2
    assert "--power-flow" in capsys.readouterr().err


def test_the_harmonics_command(capsys):
    answer = run(capsys, "harmonics", *BENCHMARK, "--no-skin-effect")
    assert answer["buses"][0]["thd_percent"] == pytest.approx(1.7666, rel=0.02)
    scan = run(
        capsys,
        "harmonics",
        *BENCHMARK,
        "--scan",
        "3",
        "--orders",
        "5:7:1",
        "--no-long-lines",
        "--no-skin-effect",
    )
    assert [row["z_pu"] for row in scan["impedances"]][::2] == pytest.approx([0.443, 0.197], abs=0.001)
    assert (
        run(capsys, "harmonics", CORPUS / "plant", "--base-kv", "0.48")["buses"][0]["thd_limit_percent"] == 8
    )


@pytest.mark.parametrize(
    "words",
    [
        "--scan x",
        "--scan 99",
        "--orders 5",
        "--scan 3 --orders 9:1:1",
        "--scan 3 --orders 1:2:1e-9",
        "--highest-order nan",
    ],
)
def test_bad_usage(capsys, words):
    assert main(["harmonics", *BENCHMARK, *words.split()]) == 2
    assert "error" in capsys.readouterr().err


def test_no_power_flow_is_the_answer_no(capsys, tmp_path):
    shutil.copytree(CORPUS / "plant", tmp_path, dirs_exist_ok=True)
    buses = pfkit.parse(tmp_path / "BDAT.CSV")
    buses["bus"].set(1, p_load=9000)
    buses.write(tmp_path / "BDAT.CSV")
    assert main(["harmonics", str(tmp_path)]) == 1
    out = capsys.readouterr().out
    assert out.split()[:2] == ["converged", "False"]
    assert "thd" not in out
