import pytest
from hypothesis import HealthCheck, Phase, find, given, settings

import pfkit
from pfkit import fuzz
from pfkit.compiler.registry.catalogue import entries
from pfkit.fuzz import strategies

QUICK = settings(
    max_examples=15, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
SEARCH = settings(QUICK, max_examples=200, phases=[Phase.generate])


@pytest.mark.parametrize("format", entries())
def test_generated_files_hold_their_known_values(format):
    for seed in range(5):
        sample = fuzz.generate(format, seed=seed, revision=entries()[format].revision(None).name)
        document = pfkit.parse(sample.content, format=format, revision=sample.revision)
        for kind, records in sample.records.items():
            rows = zip(map(document[kind].row, range(len(document[kind]))), records, strict=True)
            assert [{name: row[name] for name in record} for row, record in rows] == records


def test_the_same_seed_gives_the_same_runs():
    first, again, other = (fuzz.run("gcp", runs=40, seed=seed, isolated=False) for seed in (1, 1, 2))
    assert first.runs_by_oracle == again.runs_by_oracle != other.runs_by_oracle
    assert first.coverage.rows() == again.coverage.rows()


@QUICK
@given(strategies.networks())
def test_networks_solve(net):
    assert 0.9 < pfkit.solve(net).buses["vm_pu"].min() < 1.1


def test_hypothesis_finds_a_record_kind():
    sample = find(
        strategies.samples("gic"),
        lambda each: "transformer" in each.records,
        settings=SEARCH,
    )
    assert len(pfkit.parse(sample.content, revision=sample.revision)["transformer"])


def test_hypothesis_finds_damage_that_is_refused():
    def is_refused(content):
        try:
            pfkit.parse(content, format="gcp")
        except pfkit.PfkitError:
            return True
        return False

    assert is_refused(find(strategies.damaged_files("gcp"), is_refused, settings=SEARCH))
