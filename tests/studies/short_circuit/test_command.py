import json

import pytest

from pfkit.cli import main
from tests.studies.short_circuit.cases import CORPUS

SAADAT = [str(CORPUS / "seq" / f"saadat.{extension}") for extension in ("raw", "seq")]


@pytest.mark.parametrize(("bus", "impedance"), [("3", "0.1j"), ("three", "0 + j0.1"), ("3,1", "J.1")])
def test_json_has_the_faults_and_their_details(bus, impedance, capsys):
    assert main(["fault", *SAADAT, "--kind", "SLG", "--bus", bus, "--impedance", impedance, "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    assert results["buses"][0]["current_pu"] == pytest.approx(2.752294, abs=1e-6)
    feeding = [row["ia_pu"] for row in results["contributions"] if row["fault_bus"] == 3]
    assert feeding == pytest.approx([0.6 * 2.752294, 0.4 * 2.752294], abs=1e-6)


def test_text_tables_and_a_page(tmp_path, capsys):
    files = [str(CORPUS / "iec" / f"iec60909_4.{extension}") for extension in ("raw", "seq", "iec")]
    outputs = ["--out", str(tmp_path), "--report", str(tmp_path / "page.html")]
    assert main(["fault", *files, "--method", "iec60909", *outputs]) == 0
    assert "40.645" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"buses.csv", "page.html"}


@pytest.mark.parametrize(("option", "said"), [("--bus=77", "no bus 77"), ("--impedance=ten", "such as")])
def test_unusable_options(option, said, capsys):
    assert main(["fault", *SAADAT, option]) == 2
    assert said in capsys.readouterr().err


def test_a_pcflo_folder_gives_currents_by_either_command(capsys):
    folder = str(CORPUS / "pcflo" / "faults")
    assert main(["solve", folder, "--json"]) == 0
    third = json.loads(capsys.readouterr().out)["faults"][2]
    assert (third["current_3ph_pu"], third["current_slg_pu"]) == pytest.approx((1 / 0.22, 3 / 0.79))
    assert main(["fault", folder, "--bus", "Three", "--base-kv", "220", "--json"]) == 0
    [third] = json.loads(capsys.readouterr().out)["buses"]
    assert third["current_ka"] == pytest.approx(100 / 3**0.5 / 220 / 0.22)
