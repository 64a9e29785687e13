import pytest

import pfkit
from tests.solver.cases import codes, grid
from tests.studies.contingency.cases import ring


def names(net, outages):
    return pfkit.contingencies(net, outages, controls="none").summary["name"].tolist()


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("line 2 1", "line 1 2 '1'"),
        ("  BRANCH 1, 2, 1 ", "line 1 2 '1'"),
        ("line 1-2 1", "line 1 2 '1'"),
        ("transformer 9 2 4", "transformer 2 4 9 '1'"),
        ("generator 8 '2 '; line 3 4;", "generator 8 '2'; line 3 4 '1'"),
        (("loads", 1), "load 3 '1'"),
        ([[("lines", 0), "line 1 2", "generator 6"]], "line 1 2 '1'; generator 6 '1'"),
        ({"North": ["line 1 2", "line 1 3"]}, "North"),
    ],
)
def test_ways_to_give_an_outage(given, name):
    assert names(ring(), given) == [name]


def test_the_default_is_every_branch_in_service_and_its_names_read_back():
    net = ring()
    net.lines.set(5, in_service=False)
    net.switches.append(from_bus=2, to_bus=5, x_pu=0.001, circuit="@1")
    listed = names(net, None)
    assert len(listed) == 8 + 1 + 1
    assert names(net, listed) == listed
    assert names(net, []) == []
    assert "already-out" in codes(pfkit.contingencies(net, "line 1 3"))


def test_the_sections_of_a_circuit_go_out_together():
    net = grid(2, (1, 2, 0.1), (1, 2, 0.1), (1, 2, 0.1))
    net.lines["section"], net.lines["circuit"] = [1, 2, 0], ["1", "1", "2"]
    solution = pfkit.contingencies(net, "line 1 2 1").solve(0)
    assert solution.lines["in_service"].tolist() == [False, False, True]
    each = pfkit.contingencies(net)
    assert each.summary["name"].tolist() == ["line 1 2 '1'", "line 1 2 '2'"]
    assert each.solve("line 1 2 '1'").lines["in_service"].tolist() == [False, False, True]
    assert pfkit.contingencies(net, ("lines", 1)).solve(0).lines["in_service"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outages": "line 1 9"}, "has no line 1 9"),
        ({"outages": "line"}, "has no line"),
        ({"outages": "generator 8"}, "could be generator 8 '1', generator 8 '2'"),
        ({"outages": "lien 1 2"}, "did you mean 'line'"),
        ({"outages": "brnches"}, "did you mean 'branches'"),
        ({"outages": [""]}, "names no equipment"),
        ({"outages": ("lines", -1)}, "no row -1"),
        ({"outages": ("line", 0)}, "did you mean 'lines'"),
        ({"outages": [3]}, "an outage is"),
        ({"outages": 3}, "an outage is"),
        ({"rating": 0}, "from 1 to 12"),
        ({"max_violations": -1}, "0 or more"),
        ({"watch": {"buses": [99]}}, "rows of buses"),
        ({"watch": {"bus": [0]}}, "did you mean 'buses'"),
        ({"watch": ["buses"]}, "must be a mapping"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_faults(options, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.contingencies(ring(), **options)
