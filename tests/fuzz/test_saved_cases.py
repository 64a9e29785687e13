"""The files in ``saved`` stand for users' cases, which every later release must open. Never rewrite one."""

import json
import sys
from pathlib import Path

import pytest

from pfkit import PfkitError, fuzz
from pfkit.fuzz.oracles import ORACLES, Defect
from pfkit.fuzz.saved_cases import KEYS, load_case, save_case

SAVED = sorted((Path(__file__).parent / "saved").glob("*.json"))
CASES = [json.loads(path.read_text()) for path in SAVED]
ACCEPTS_ALL = [sys.executable, "-Sc", "", "{}"]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_it_passes(path):
    assert fuzz.replay(path, command=ACCEPTS_ALL, isolated=False) is None


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_opening_it_loses_nothing(path, tmp_path):
    case, trial = json.loads(path.read_text()), load_case(path)
    made = {trial.name: trial.respelt} if trial.respelt else {}
    again = json.loads(save_case(trial, Defect("", case["message"], made), tmp_path).read_text())
    assert again == {"revision": None} | case


def test_every_oracle_and_every_key_has_a_sample():
    assert {case["oracle"] for case in CASES} == ORACLES.keys()
    assert {key for case in CASES for key in case} == KEYS


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pfkit_fuzz_case": 2}, "needs a later pfkit"),
        ({"pfkit_fuzz_case": None}, "not the .json file"),
        ({"weather": "fair"}, "knows no key 'weather'"),
        ({"format": "pcflo", "name": "../x"}, "not the .json file"),
        ({"format": "acme"}, "load it with --grammar"),
        ({"edit": ["bus", 0]}, "not the .json file"),
        ({"oracle": "tea leaves"}, "no oracle"),
        ({"oracle": "survival"}, "give its command again"),
    ],
)
def test_unusable_cases(changes, message, tmp_path):
    case = {"pfkit_fuzz_case": 1, "oracle": "lowering", "format": "raw"} | changes
    (tmp_path / "case.json").write_text(json.dumps(case))
    with pytest.raises(PfkitError, match=message):
        fuzz.replay(tmp_path / "case.json")
