"""A damaged name record cannot change the power flow, so it does not refuse the case."""

import re
from pathlib import Path

import pytest

import pfkit

CORPUS = Path(__file__).parents[2] / "corpus"


@pytest.mark.parametrize("engine", ["compiled", "reference"])
@pytest.mark.parametrize(
    ("file", "heading", "damaged"),
    [
        ("cdf/six_bus.cdf", b"LOSS ZONES", b"  X NORTH"),
        ("cdf/six_bus.cdf", b"LOSS ZONES", b"9\tNORTH"),
        ("epc/every_record.epc", b"zone data", b'x9 "NORTH" 0.0 0.0'),
        ("epc/every_record.epc", b"zone data", b'99 "NORTH 0.0 0.0'),
        ("epc/every_record.epc", b"zone data", b"99 FAR NORTH 0.0 0.0"),
        ("epc/every_record.epc", b"zone data", b"99 NORTH / EAST 0.0 0.0"),
        ("epc/every_record.epc", b"zone data", b"99 A: B: C 0.0 0.0"),
        ("epc/every_record.epc", b"owner data", b'99 "NORTH" "N" ****** 0.0'),
    ],
)
def test_a_damaged_name_record_is_a_warning_at_its_line(file, heading, damaged, engine):
    content = (CORPUS / file).read_bytes()
    start = re.search(rb"(?m)^%b.*\n" % heading, content).end()
    net = pfkit.lower(pfkit.parse(content[:start] + damaged + b"\n" + content[start:], engine=engine))
    line = content[:start].count(b"\n") + 1
    assert ("ignored", line) in [(d.code, d.line) for d in net.diagnostics]
    assert {change["table"] for change in pfkit.diff(pfkit.read(content), net).rows()} <= {"zones", "owners"}
