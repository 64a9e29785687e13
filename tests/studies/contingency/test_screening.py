"""The DC screening, against a DC power flow of each changed network."""

from itertools import combinations

import numpy as np
import pytest

import pfkit
from pfkit.studies.contingency import screening
from tests.studies.contingency.cases import each_of, rated, ring, without


def dc_loadings(net):
    """The loading of each line and winding, and whether each bus is dead."""
    solution = pfkit.solve(net, method="dc", controls="none")
    lines, transformers = solution.lines, solution.transformers
    percent = [lines["loading_percent"]]
    for end, winding in (("from", "w1"), ("to", "w2"), ("tertiary", "w3")):
        rating = net.transformers[f"{winding}_rate1_mva"]
        percent.append(100 * np.abs(transformers[f"p_{end}_mw"]) / np.where(rating > 0, rating, np.inf))
    return np.concatenate(percent), np.isnan(solution.buses["va_deg"])


def dc_score(net, before, elements):
    after, dead = dc_loadings(without(net, *elements))
    return after[after >= before + 1].max(initial=0), set(np.flatnonzero(dead))


@pytest.mark.parametrize("make", [ring, lambda: rated("case14")])
def test_the_worst_by_dc_and_all_that_cut_off_buses_are_solved_in_ac(make):
    net = make()
    outages = each_of(net, "lines", "transformers", "generators", "loads")
    results = pfkit.contingencies(net, dict(enumerate(outages)), controls="none", screen=3)
    ranking, solved = results.ranking, results.base.network
    before = dc_loadings(solved)[0]
    assert len(ranking) == len(outages) > 15
    for row in ranking.rows():
        percent, dead = dc_score(solved, before, outages[int(row["name"])])
        assert (row["remark"] == "it cuts off buses") == bool(dead)
        if "cannot rank" in row["remark"]:
            assert percent == 0
        else:
            assert row["loading_percent"] == pytest.approx(percent, abs=1e-6)
    ranked = ranking[ranking["remark"] == ""]
    assert (np.diff(ranked["loading_percent"]) <= 0).all()
    assert (ranked["case"] >= 0).tolist() == [True] * 3 + [False] * (len(ranked) - 3)
    assert (ranking["case"][ranking["remark"] != ""] >= 0).all()
    assert results.screened_out == len(ranked) - 3 == len(outages) - len(results.summary)
    assert "screened-out" in [each.code for each in results.diagnostics]
    chosen = ranking[ranking["case"] >= 0]
    assert results.summary["name"][chosen["case"]].tolist() == chosen["name"].tolist()
    every = pfkit.contingencies(net, dict(enumerate(outages)), controls="none").summary
    expected = every["max_loading_percent"][[int(name) for name in results.summary["name"]]]
    np.testing.assert_allclose(results.summary["max_loading_percent"], expected, atol=1e-4)


def test_every_pair_has_the_score_of_its_dc_solution():
    net = ring()
    outages = [*each_of(net, "lines", "transformers"), [("generators", 1)], [("loads", 2)]]
    results = pfkit.contingencies(net, dict(enumerate(outages)), controls="none", screen=4, pairs=True)
    solved, ranking = results.base.network, results.ranking
    before = dc_loadings(solved)[0]
    alone = [dc_score(solved, before, outage)[1] for outage in outages]
    for first, second in combinations(range(len(outages)), 2):
        row = ranking.row(ranking.find(f"{first}; {second}"))
        percent, dead = dc_score(solved, before, outages[first] + outages[second])
        assert row["loading_percent"] == pytest.approx(percent, abs=1e-6)
        assert bool(row["remark"]) == bool(dead - alone[first] - alone[second])
        assert row["case"] >= 0 or not row["remark"]
    assert all(str(k) in results.summary["name"] for k, dead in enumerate(alone) if dead)
    assert results.screened_out + len(results.summary) == 66 + sum(map(bool, alone))
    worst = results.summary.row(0)
    elements = [element for k in worst["name"].split("; ") for element in outages[int(k)]]
    direct = pfkit.solve(without(solved, *elements), controls="none")
    assert worst["losses_mw"] == pytest.approx(direct.losses_mw, abs=1e-4)


def test_only_the_worst_pairs_are_kept(monkeypatch):
    whole = pfkit.contingencies(ring(), controls="none", screen=2, pairs=True)
    monkeypatch.setattr(screening, "LISTED_PAIRS", 5)
    cut = pfkit.contingencies(ring(), controls="none", screen=2, pairs=True)
    first, second = (each.ranking[each.ranking["remark"] == ""]["name"].tolist() for each in (whole, cut))
    assert len(first) > 30 and second == first[:5]
    assert cut.screened_out == whole.screened_out


def test_an_outage_that_changes_only_mvar_is_solved():
    net = ring()
    net.shunts.append(bus=4, b_mvar=20)
    results = pfkit.contingencies(net, ["shunts", "line 1 2"], screen=0)
    assert results.summary["name"].tolist() == ["shunt 4 '1'"]
    assert results.screened_out == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": True}, "must be screened"),
        ({"screen": -1}, "0 or more"),
        ({"screen": True}, "0 or more"),
        ({"screen": 3, "rating": 5}, "cannot be ranked"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        pfkit.contingencies(ring(), **options)


def test_a_pair_is_ranked_with_the_swing_bus_of_its_island():
    net = ring()
    outages = {"Swing": "line 1 2; line 1 3; line 1 5", "Line": "line 3 4"}
    results = pfkit.contingencies(net, outages, controls="none", screen=0, pairs=True, island_swings=True)
    solved = results.base.network.copy()
    before = dc_loadings(solved)[0]
    solved.buses["kind"][5] = "swing"
    percent = dc_score(solved, before, [("lines", row) for row in (0, 2, 4, 5)])[0]
    assert percent > 100
    assert results.ranking["loading_percent"][results.ranking.find("Swing; Line")] == pytest.approx(percent)


def test_the_only_outage_that_can_be_ranked_is_not_dropped_from_the_pairs_in_silence():
    with pytest.raises(pfkit.PfkitError, match="can rank, and the study has 1"):
        pfkit.contingencies(ring(), ["line 3 4", "bus 4"], screen=1, pairs=True)
