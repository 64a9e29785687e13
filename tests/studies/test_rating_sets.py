"""Every study that takes a rating set checks it in the same way."""

from pathlib import Path

import numpy as np
import pytest

import pfkit

CASE = Path(__file__).parents[2] / "corpus" / "raw" / "five_bus.raw"
STUDIES = {
    "contingencies": lambda net, rating: pfkit.contingencies(net, rating=rating),
    "transfer": lambda net, rating: pfkit.transfer(net, 5, 2, rating=rating),
    "opf": lambda net, rating: pfkit.opf(net, method="dc", secure=True, outage_rating=rating),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("rating", [0, 13, 1.0, "1", False])
def test_only_the_number_of_a_rating_set_is_accepted(study, rating):
    with pytest.raises(pfkit.PfkitError, match="the rating set is a whole number from 1 to 12"):
        STUDIES[study](pfkit.read(CASE), rating)


@pytest.mark.parametrize("rating", [True, np.int8(1)])
def test_a_contingency_study_takes_any_integer_one_for_the_first_set(rating):
    net = pfkit.read(CASE)
    net.lines["rate1_mva"], net.lines["rate2_mva"] = 1.0, 9000.0
    assert len(pfkit.contingencies(net, rating=rating).base_overloads) == len(net.lines)
