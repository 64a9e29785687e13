"""Shift factors against PYPOWER, and against DC power flows of the changed network."""

import itertools
import tracemalloc

import numpy as np
import pytest
from pypower.makeLODF import makeLODF
from pypower.makePTDF import makePTDF

import pfkit
from pfkit.solver.grid import Grid
from pfkit.studies.sensitivity.dc_model import DcModel
from tests.solver.cases import codes, grid, is_transformer, network, pypower_case
from tests.studies.contingency.cases import ring


def pypower_factors(name, slack=None):
    """PYPOWER's PTDF and branches, with the lines first."""
    case = pypower_case(name)
    bus, branch = case["bus"], case["branch"][np.argsort(is_transformer(case), kind="stable")]
    row = {number: k for k, number in enumerate(bus[:, 0])}
    branch[:, :2], bus[:, 0] = np.vectorize(row.get)(branch[:, :2]), np.arange(len(bus))
    return makePTDF(case["baseMVA"], bus, branch, slack), branch


def awkward():
    """Three windings, a phase shift, a loop of ties, a tie that leads on, a second island and a dead bus."""
    net = ring()
    for number in range(10, 16):
        net.buses.append(number=number, kind="swing" if number == 13 else "load")
    net.settings.zero_impedance_pu = 1e-4
    for first, second, x_pu in ((4, 10, 1e-5), (10, 11, 2e-5), (11, 4, 3e-5), (1, 12, 0)):
        net.switches.append(from_bus=first, to_bus=second, x_pu=x_pu)
    for first, second in ((11, 2), (12, 10), (13, 14), (14, 13)):
        net.lines.append(from_bus=first, to_bus=second, x_pu=0.09, circuit=str(first))
    net.lines.append(from_bus=2, to_bus=5, x_pu=0.1, in_service=False)
    net.loads.append(bus=[10, 14], p_mw=[12.0, 7.0])
    return net


def dc_flows(net):
    """The MW of every branch of the topology."""
    return pfkit.solve(net, method="dc", controls="none")._outcome.flows[0].real


def labelled(net, labels):
    """The MW of the branches that a table names, from the tables of a DC solution."""
    solution = pfkit.solve(net, method="dc", controls="none")
    columns = ["p_from_mw", "p_from_mw", "p_to_mw", "p_tertiary_mw"]
    return np.nan_to_num(
        [getattr(solution, each["table"])[columns[each["winding"]]][each["row"]] for each in labels.rows()]
    )


@pytest.mark.parametrize("name", ["case14", "case89pegase", "case300"])
def test_the_factors_are_those_of_pypower(name):
    net, (expected, branch) = network(name), pypower_factors(name)
    assert pfkit.ptdf(net).factors == pytest.approx(expected, abs=1e-8)
    found = pfkit.lodf(net).factors
    with np.errstate(all="ignore"):
        wanted = makeLODF(branch, expected)
    rows, ends = np.arange(len(branch)), branch[:, :2].astype(int).T
    splits = np.abs(expected[rows, ends[0]] - expected[rows, ends[1]] - 1) < 1e-9
    assert splits.any() and (np.isnan(found) == splits).all()
    assert np.abs(found - wanted)[:, ~splits].max() < 1e-8


def test_other_slacks_are_those_of_pypower():
    net = network("case30")
    weights = np.bincount(net.generators["bus"] - 1, net.generators["p_max_mw"], 30)
    for slack, theirs in (("distributed", weights), (dict(enumerate(weights, 1)), weights), (7, 6)):
        expected = pypower_factors("case30", theirs)[0]
        assert pfkit.ptdf(net, slack=slack).factors == pytest.approx(expected, abs=1e-8)


def test_each_column_is_the_change_that_an_injection_makes():
    net = awkward()
    result = pfkit.ptdf(net)
    before = labelled(net, result.branches)
    for column, bus in enumerate(result.buses["number"][:-1]):
        changed = net.copy()
        changed.loads.append(bus=bus, id="x", p_mw=-1)
        assert result.factors[:, column] == pytest.approx(
            labelled(changed, result.branches) - before, abs=1e-9
        )
    assert np.isnan(result.factors[:, -1]).all() and "dead-island" in codes(result)
    for row in range(len(result.branches)):
        alone = pfkit.ptdf(net, branches=[row]).factors[0]
        assert alone == pytest.approx(result.factors[row], abs=1e-12, nan_ok=True)


def test_each_column_is_the_change_that_an_outage_makes():
    net = awkward()
    result = pfkit.lodf(net)
    before, splitting = labelled(net, result.branches), []
    for column, outage in enumerate(result.outages.rows()):
        changed = net.copy()
        status = f"w{outage['winding']}_in_service" if outage["winding"] else "in_service"
        changed.tables[outage["table"]][status][outage["row"]] = False
        if np.isnan(result.factors[:, column]).all():
            splitting.append((outage["from_bus"], outage["winding"]))
        else:
            after = before + result.factors[:, column] * before[column]
            assert after == pytest.approx(labelled(changed, result.branches), abs=1e-8)
    assert splitting == [(6, 0), (7, 0), (8, 0), (2, 3)]


def test_every_pair_of_outages_gives_the_flows_of_a_dc_solution():
    net = awkward()
    model, before = DcModel(Grid(net)), dc_flows(net)
    elements = [
        (name, row) for name in ("lines", "transformers", "switches") for row in range(len(net.tables[name]))
    ]
    for pair in itertools.combinations(elements, 2):
        changed = net.copy()
        for table, row in pair:
            changed.tables[table]["in_service"][row] = False
        after = model.after_outage(before[:, None], model.branches_of(pair))
        assert after.flows[:, 0] == pytest.approx(dc_flows(changed), abs=1e-8), pair


def test_a_slack_takes_up_only_the_injections_of_its_own_island():
    net = awkward()
    swing, moved = pfkit.ptdf(net), pfkit.ptdf(net, slack=3)
    assert moved.factors[:, :12] == pytest.approx(swing.factors[:, :12] - swing.factors[:, [2]])
    assert moved.factors[:, 12:14] == pytest.approx(swing.factors[:, 12:14])
    assert "guessed" in codes(moved)


def test_two_swing_buses_share_and_a_branch_between_them_still_splits():
    net = grid(3, (1, 2, 0.1), (2, 3, 0.3))
    net.buses.set(2, kind="swing")
    result = pfkit.ptdf(net, buses=[2])
    assert result.factors[:, 0] == pytest.approx([-0.75, 0.25]) and "several-swings" in codes(result)
    assert pfkit.ptdf(net, buses=[2], slack=1).factors[:, 0] == pytest.approx([-1, 0])
    assert np.isnan(pfkit.lodf(net).factors).all()


def test_chosen_rows_and_columns_keep_their_order():
    net = network("case14")
    whole = pfkit.ptdf(net).factors
    part = pfkit.ptdf(net, branches=["line 5 1", ("lines", 0), "transformers"], buses=[9, 3])
    assert part.factors == pytest.approx(whole[np.ix_([1, 0, 17, 18, 19], [8, 2])])
    assert part.branches["to_bus"].tolist() == [5, 2, 7, 9, 6]
    assert pfkit.ptdf(net, branches=("lines", 3), buses="bus 2-4").factors == pytest.approx(whole[3:4, 1:4])
    assert pfkit.lodf(net, outages=[]).factors.shape == (20, 0)


def test_memory_follows_the_answer():
    net = network("case2869pegase")
    pfkit.ptdf(net, branches=[0])
    tracemalloc.start()
    pfkit.ptdf(net, branches=range(5)), pfkit.ptdf(net, buses=net.buses["number"][:5])
    pfkit.lodf(net, branches=range(5), outages=range(1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6  # The whole PTDF takes 105 MB.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"branches": "generator 2"}, "is not a branch"),
        ({"branches": [20]}, "positions 0 to 19"),
        ({"branches": "line 1 9"}, "the case has no line 1 9"),
        ({"buses": [99]}, "there is no bus 99"),
        ({"slack": "swng"}, "the slack is 'swing'"),
        ({"slack": {1: -1}}, "0 or more"),
        ({"slack": {1: 0}}, "has no weight"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.ptdf(network("case14"), **options)


def test_the_factors_have_a_page(tmp_path):
    net = grid(3, (1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.2))
    for result, largest in ((pfkit.ptdf(net), "-0.75"), (pfkit.lodf(net), ">1<")):
        pfkit.report(result, tmp_path / "factors.html")
        assert largest in (tmp_path / "factors.html").read_text()


def test_a_unit_that_may_not_be_redispatched_has_no_part_in_the_slack():
    net = grid(3, (1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1))
    net.generators.append(bus=2, dispatch="fixed")
    net.generators["p_max_mw"] = 300
    factors = pfkit.ptdf(net, buses=[3], slack="distributed").factors
    assert factors[:, 0] == pytest.approx([-1 / 3, -1 / 3, -2 / 3])
