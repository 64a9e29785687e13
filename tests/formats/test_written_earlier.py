"""Files that the first release wrote must open whole for good. Never edit ``written`` to make these pass."""

from pathlib import Path

import pytest

import pfkit

CORPUS, WRITTEN = Path(__file__).parents[2] / "corpus", Path(__file__).with_name("written")
SOURCES = {
    "seq_iec": "iec/iec60909_4.raw iec/iec60909_4.seq iec/iec60909_4.iec",
    "gic": "gic/pair.raw gic/pair_v5.gic",
    "har": "har/every_record.raw har/every_record.har",
    "rop_gcp": "rop/three_bus.raw rop/every_record.rop gcp/three_bus.gcp",
}


@pytest.mark.parametrize("path", sorted((WRITTEN / "five_bus").iterdir()), ids=lambda path: path.name)
def test_a_case_keeps_its_solution(path):
    net, expected = pfkit.read(path), pfkit.solve(pfkit.read(CORPUS / "raw/five_bus.raw")).buses
    assert [d for d in net.diagnostics if d.severity == "warning"] == []
    buses = pfkit.solve(net, controls="locked", start="flat").buses
    assert buses["vm_pu"] == pytest.approx(expected["vm_pu"], abs=5e-4)
    assert buses["va_deg"] == pytest.approx(expected["va_deg"], abs=0.02)


@pytest.mark.parametrize("folder", SOURCES)
def test_companions_keep_their_data(folder):
    case = WRITTEN / folder / "case.raw"
    net = pfkit.read(case, *sorted(set(case.parent.iterdir()) - {case}))
    source = pfkit.read(*(CORPUS / name for name in SOURCES[folder].split()))
    # RAW is written with the limits that a machine's capability curve gives.
    ignored = ["q_m??_mvar"] if len(source.capability_curves) else []
    assert list(pfkit.diff(source, net, ignore=ignored).rows()) == []
