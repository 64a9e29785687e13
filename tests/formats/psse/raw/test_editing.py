import json

import pytest

import pfkit
from tests.formats.psse.raw.cases import CORPUS, EVERY_RECORD, FIVE_BUS

THREE_BUS = CORPUS / "rawx" / "three_bus.rawx"


def test_set_changes_one_field():
    document = pfkit.parse(FIVE_BUS)
    document["load"].set(1, pl=155.5)
    assert bytes(document) == FIVE_BUS.read_bytes().replace(b"150.0, 60.0", b"155.5, 60.0")


@pytest.mark.parametrize("path", [EVERY_RECORD, THREE_BUS])
def test_set_of_an_absent_field(path):
    document = pfkit.parse(path)
    document["load"].set(1, yq=-3.0)
    document["transformer"].set(0, nomv2=33.0)
    net = pfkit.read(bytes(document))
    assert (net.loads["admittance_q_mvar"][1], net.transformers["w2_nominal_kv"][0]) == (3, 33)


@pytest.mark.parametrize("path", [FIVE_BUS, CORPUS / "raw" / "v30_names.raw", THREE_BUS])
def test_append_to_filled_empty_and_missing_sections(path):
    document = pfkit.parse(path)
    document["load"].append(ibus=1, loadid="9", pl=7.0)
    document["transformer"].append(ibus=1, jbus=3, ckt="9", x1_2=0.3, windv1=1.01)
    document["swshunt"].append(ibus=2, binit=4.0)
    document["iatrans"].append(arfrom=1, arto=2, trid="7")
    net = pfkit.read(bytes(document))
    assert (net.loads["p_mw"][-1], net.transformers["w1_ratio_pu"][-1]) == (7, 1.01)
    assert (net.switched_shunts["b_mvar"].tolist(), net.transfers["id"].tolist()) == ([4], ["7"])


def test_remove_keeps_counts_true():
    document = pfkit.parse(EVERY_RECORD)
    document["ntermdclink"].remove(1)
    document["transformer"].remove(0)
    again = pfkit.parse(bytes(document))
    assert (again["ntermdc"]["ndcln"].tolist(), again["ntermdclink"]["rdc"].tolist()) == ([2], [2, 1])
    assert again["transformer"]["name"].tolist() == ["WIND GSU"]


@pytest.mark.parametrize("row", [0, 1])
def test_edited_rawx_is_still_json(row):
    document = pfkit.parse(THREE_BUS)
    document["load"].remove(row)
    document["zone"].append(izone=1, zoname="ALL")
    document["bus"].set(2, ide=4)
    tables = json.loads(bytes(document))["network"]
    assert ([load[0] for load in tables["load"]["data"]], tables["zone"]["data"]) == ([3 - row], [[1, "ALL"]])
