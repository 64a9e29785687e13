"""Matching companion records to equipment."""

import itertools

import numpy as np
import pytest

import pfkit
from pfkit.core.arrays import TEXT
from pfkit.core.diagnostics import Report
from pfkit.formats.psse.companions import find_at_bus, join_at_bus, join_branches


@pytest.mark.parametrize("buses", list(itertools.permutations((7, 3, 5))))
def test_three_ends_in_any_order(buses):
    net = pfkit.Network()
    net.transformers.append(from_bus=7, to_bus=3)
    net.transformers.append(from_bus=7, to_bus=3, tertiary_bus=5)
    records = pfkit.Table({"i": [buses[0]], "j": [buses[1]], "k": [buses[2]], "ckt": ["1"]})
    joined = join_branches(records, net.transformers, Report(), "ijk")
    assert joined.rows.tolist() == [1]
    assert joined.by_end("i", "j", "k").ravel().tolist() == [7, 3, 5]
    assert joined.reordered.tolist() == [buses != (7, 3, 5)]


def test_case_counts_only_where_it_tells_ids_apart():
    net = pfkit.Network()
    for id in ("a", "A", "b"):
        net.loads.append(bus=1, id=id)
    assert find_at_bus(net.loads, np.ones(4, int), np.array(["A", "a ", "B", "c"], TEXT)).tolist() == [
        1,
        0,
        2,
        -1,
    ]


def test_every_unmatched_record_is_named_or_counted():
    report = Report()
    join_at_bus(pfkit.Table({"ibus": np.arange(25), "id": "1"}), pfkit.Network().loads, report)
    assert [d.count for d in report.diagnostics] == [1] * 10 + [15]
    assert "load '1' at bus 3" in report.diagnostics[3].message
