import pytest

import pfkit
from tests.studies.short_circuit.cases import CORPUS, plant, read

PLANT = CORPUS / "seq/plant.raw"


def test_values_and_defaults():
    net = plant("iec/plant.iec")
    assert net.generators["iec_kind"].tolist() == ["feeder", "converter", "asynchronous", "doubly_fed"]
    assert net.generators["fault2_current_pu"][1:].tolist() == [2, 5, 5]
    assert net.generators["fault0_r_over_x"][1:].tolist() == [0.1, 0.12, 0.2]
    # The record names the buses 4, 2, 3, and the case 2, 3, 4.
    assert [net.transformers[f"nameplate{pair}_mva"][0] for pair in (12, 23, 31)] == [250, 60, 40]
    assert net.induction_machines["efficiency_percent"].tolist() == [96]
    assert net.diagnostics == []


def test_a_later_file_replaces_an_earlier_one():
    net = plant("iec/plant.iec", "iec/plant_v1.iec")
    assert net.generators["iec_kind"].tolist() == ["generator", "unknown", "motor", "unknown"]
    assert net.transformers["nameplate12_mva"].tolist() == [0, 90]


@pytest.mark.parametrize(
    ("records", "code"),
    [
        (b"9 1 1\n0\n", "unmatched"),
        (b"1 1 1 230 0 0.85 0 1 1 2 0 T\n0\n", "unmatched"),
        (b"0\n0\n0\n5 W1 5.0\n0\n", "ignored"),
    ],
)
def test_records_without_effect_are_named(records, code):
    assert [d.code for d in pfkit.read(PLANT, b"IECFILEVRSN=2\n" + records + b"Q\n").diagnostics] == [code]


@pytest.mark.parametrize(
    ("text", "said"), [(b"=2\n1 1 1 230 0 85\n0\n", "pfactor"), (b"=3\n0\n", "version 3")]
)
def test_refusals(text, said):
    with pytest.raises(pfkit.PfkitError, match=said):
        pfkit.read(PLANT, b"IECFILEVRSN" + text)


@pytest.mark.parametrize(
    "files",
    [
        ("seq/plant.raw", "seq/plant.seq", "iec/plant.iec"),
        [f"iec/iec60909_4.{e}" for e in ("raw", "seq", "iec")],
    ],
)
def test_written_beside_a_raw_file(files, tmp_path):
    net = read(*files)
    assert {d.code for d in pfkit.write(net, tmp_path / "case.raw")} == {"companion"}
    again = pfkit.read(*(tmp_path / f"case.{extension}" for extension in ("raw", "seq", "iec")))
    before, after = (pfkit.short_circuit(n, kind="llg", method="iec60909").buses for n in (net, again))
    assert after["peak_ka"] == pytest.approx(before["peak_ka"], rel=1e-9)
