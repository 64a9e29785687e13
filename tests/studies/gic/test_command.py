"""``pfkit gic``."""

import csv
import json

import pytest
from pytest import approx

from pfkit.cli import main
from tests.studies.gic.cases import CORPUS

HORTON = ["gic", str(CORPUS / "horton.raw"), str(CORPUS / "horton.gic")]


def test_json(capsys):
    assert main([*HORTON, "--v-per-km", "2", "--direction", "-90", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["substations"][5]["ground_a"] == approx(-2 * 354.52, abs=0.02)
    assert {"number", "dc_v"} <= answer["buses"][0].keys()


def test_text_and_csv(capsys, tmp_path):
    assert main([*HORTON, "--solve", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "354.5" in printed.out and "Lowest voltages" in printed.out
    assert "series capacitor" in printed.err
    with (tmp_path / "lines.csv").open() as file:
        assert float(next(csv.DictReader(file))["current_a"]) == approx(15.849, abs=0.001)
    assert (tmp_path / "voltages.csv").exists()


def test_a_storm_that_collapses_the_voltage(capsys):
    assert main([*HORTON, "--v-per-km", "100", "--direction", "worst", "--solve", "--json"]) == 1
    answer = json.loads(capsys.readouterr().out)
    assert not answer["converged"] and "voltages" not in answer
    assert answer["direction_deg"] == answer["worst_direction_deg"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (HORTON[:2], "GIC file"),
        ([*HORTON, "--direction", "east"], "degrees from north"),
        ([*HORTON, "--v-per-km", "nan"], "V/km"),
    ],
)
def test_unusable_input(capsys, words, cause):
    assert main(words) == 2
    assert cause in capsys.readouterr().err
