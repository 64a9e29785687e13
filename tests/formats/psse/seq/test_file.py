import re

import numpy as np
import pytest

import pfkit
from tests.studies.short_circuit.cases import CORPUS, missing, plant, read

PLANT = CORPUS / "seq/plant.raw"


def edited(old, new):
    text = (CORPUS / "seq/plant.seq").read_bytes()
    assert old in text
    return pfkit.read(PLANT, text.replace(old, new))


def currents(net):
    return pfkit.short_circuit(net, kind="llg", prefault="flat").buses["current_pu"]


@pytest.mark.parametrize(
    "path", [*CORPUS.glob("*/[!b]*.seq"), *CORPUS.glob("*/[!b]*.iec")], ids=lambda p: p.name
)
def test_recognised_without_a_name_or_comments(path):
    bare = re.sub(rb"/.*|@!.*", b"", path.read_bytes())
    assert pfkit.parse(bare).format == pfkit.parse(path.read_bytes()).format == path.suffix[1:]


@pytest.mark.parametrize(
    ("name", "header", "revision"),
    [("plant", b"0, 35", 35), ("saadat", b"0, 33", 33), ("plant_v32", b"0, 32", 30)],
)
def test_a_revision_that_is_not_stated_is_inferred(name, header, revision):
    assert (
        pfkit.parse((CORPUS / f"seq/{name}.seq").read_bytes().replace(header, b"0", 1)).revision == revision
    )


def test_values_units_and_defaults():
    net = plant()
    grid, wind = net.generators.row(0), net.generators.row(2)
    assert (grid["grounding_r_pu"], grid["grounding_x_pu"]) == pytest.approx((0.01, 0.05))  # Of 105.8 ohms.
    assert (wind["r2_pu"], wind["synchronous_x_pu"], wind["connection"]) == (0.01, 0.25, "wye")
    assert net.generators["x0_pu"][3] == 0.3  # The source reactance of the case.
    assert (net.loads["q2_mvar"][0], net.loads["q0_mvar"][0]) == (90, 4)
    assert (net.lines["from_b0_pu"][1], net.lines["to_b0_pu"][1]) == (0, -0.02)  # Given from its far end.
    assert net.fault_curves["at"][net.fault_curves["name"] == "RIDE THROUGH"][-1] == 1
    assert net.diagnostics == []


def test_the_old_layout():
    net = read("seq/plant.raw", "seq/plant_v32.seq")
    loads = net.loads[["bus", "p_mw", "p0_mw", "q0_mvar", "connection"]]
    assert tuple(loads.row(0).values()) == (3, 80, 8, 4, "grounded_wye")
    assert tuple(loads.row(2).values()) == (2, 0, 0, 200, "grounded_wye")
    assert (net.shunts["b0_mvar"][0], net.lines["x0_pu"][1]) == (10, np.inf)
    assert net.transformers["w2_w3_x0_pu"][0] == pytest.approx(-0.01 + 0.15 + 3 * 0.01)


def test_a_switched_shunt_has_the_same_steps_in():
    study = pfkit.short_circuit(plant(), kind="slg", prefault="flat")
    fault = study.at(6)
    shunt = fault.contributions.row(fault.contributions.find(table="switched_shunts"))
    assert shunt["i0_pu"] / fault.voltages["v0_pu"][5] == pytest.approx((2 * 9 + 4) / 100)


def test_a_change_keeps_what_it_leaves_out_and_a_new_file_does_not():
    net = plant("seq/plant_change.seq")
    assert (net.generators["r1_pu"][0], net.generators["x1_pu"][0], net.generators["x0_pu"][0]) == (
        0.005,
        0.18,
        0.1,
    )
    assert (net.lines["r0_pu"][2], net.lines["x0_pu"][2], net.lines["mov_mode"][2]) == (
        0.015,
        0.14,
        "disabled",
    )
    assert (len(net.mutuals), net.generators["fault_curve"][3]) == (1, "5-W2")
    net = plant("seq/plant_v32.seq")
    assert (len(net.mutuals), net.generators["fault_curve"][1], len(net.sequence_options)) == (0, "", 1)


def test_equipment_without_a_record_is_open_and_is_named():
    net = edited(b"2, 6, '1', 0.015", b"2, 7, '1', 0.015")
    assert [(d.code, d.line) for d in net.diagnostics] == [("unmatched", 15)]
    net.switched_shunts["in_service"] = False
    study = pfkit.short_circuit(net, kind="slg", buses=6)
    assert study.buses["current_pu"].tolist() == [0]
    assert missing(study) == {("lines", "x0_pu")}


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"'VLT', 'RIDE THROUGH', ", b"'VLT', 'RIDE', ", "no curve 'RIDE'"),
        (b"'PV', 'VLT'", b"'PV', 'TIM'", "not of the type TIM"),
        (b"1.1, 0.2, 0.0", b"1.1, 0.6, 0.0", "rising order"),
        (b"2, 1, '2', -0.02", b"2, 1, '1', -0.02", "coupled to itself"),
        (b"0.1, 2, 1.058", b"0.1, 3, 1.058", "field czg"),
        (b"SCNRML=1", b"SCNRML=0", "two-phase"),
    ],
)
def test_faults_of_meaning(old, new, said):
    with pytest.raises(pfkit.PfkitError, match=said):
        pfkit.short_circuit(edited(old, new))


@pytest.mark.parametrize(
    "files",
    [
        ("seq/plant.raw", "seq/plant.seq", "seq/plant_change.seq"),
        ("seq/plant.raw", "seq/plant_v32.seq"),
        ("pcflo/plant",),
    ],
)
@pytest.mark.parametrize("target", ["case.raw", "case.rawx"])
def test_written_beside_the_case(files, target, tmp_path):
    net = read(*files)
    pfkit.write(net, tmp_path / target)
    again = pfkit.read(tmp_path / target, tmp_path / "case.seq")
    assert currents(again) == pytest.approx(currents(net), rel=1e-9)
    assert [d for d in again.diagnostics if d.severity == "warning"] == []


@pytest.mark.parametrize(("revision", "converters"), [(33, 0), (34, 1), (35, 2)])
def test_an_older_revision_says_which_converters_it_loses(revision, converters, tmp_path):
    losses = pfkit.write(plant("seq/plant_change.seq"), tmp_path / "case.seq", revision=revision)
    again = pfkit.read(PLANT, tmp_path / "case.seq")
    assert np.count_nonzero(again.generators["fault_curve"]) == converters
    assert ("fault_curve" in [d.field for d in losses]) == (converters < 2)


def test_nothing_is_written_without_data(tmp_path):
    pfkit.write(pfkit.read(PLANT), tmp_path / "case.raw")
    assert [path.name for path in tmp_path.iterdir()] == ["case.raw"]


def test_editing():
    document = pfkit.parse(CORPUS / "seq/saadat.seq")
    document["branch"].set(0, xlinz=0.31)
    document["mutual"].append(ibus=1, jbus=2, kbus=1, lbus=3, rm=0.0, xm=0.05)
    document["transformer"].remove(0)
    document["fixshunt"].append(ibus=1, bszero=5.0)
    again = pfkit.parse(bytes(document))
    assert (again["branch"]["xlinz"][0], again["mutual"]["xm"][0], again["fixshunt"]["bszero"][0]) == (
        0.31,
        0.05,
        5,
    )
    assert again["transformer"]["cc"].tolist() == [12]
