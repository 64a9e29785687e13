"""Each solved value goes back into its own record, and no other."""

from pathlib import Path

import pytest

import pfkit
from tests.formats.ipf import decks

CORPUS = Path(__file__).parents[2] / "corpus"


def test_transformers_that_are_sections_of_one_branch_keep_their_own_taps():
    sections = [
        decks.branch("T", "DAM", "TOWN", section=str(k), x=0.05, tap1=tap, tap2=230)
        for k, tap in ((1, 230), (2, 241.5))
    ]
    document = pfkit.parse(decks.text(*decks.PAIR[:2], *sections), format="ipf")
    net = pfkit.lower(document)
    net.transformers.set(0, w1_ratio_pu=0.95)
    pfkit.update(document, net)
    assert document["transformer"]["tap1"] == pytest.approx([218.5, 241.5])


def test_pcflo_taps_are_found_by_their_buses_and_not_by_their_line():
    net = pfkit.read(CORPUS / "pcflo" / "valley")
    net.transformers["w1_ratio_pu"] = 1.0375
    path = next(path for path in (CORPUS / "pcflo" / "valley").iterdir() if path.name.lower() == "ldat.csv")
    document = pfkit.parse(b": One more comment moves every record down.\n" + path.read_bytes())
    pfkit.update(document, net)
    changed = document["branch"][document["branch"]["tap"] == 1.0375]
    assert changed[["from_bus", "to_bus"]].rows() == net.transformers[["from_bus", "to_bus"]].rows()


@pytest.mark.parametrize(
    "case",
    ["raw/five_bus.raw", "rawx/three_bus.rawx", "epc/four_bus.epc", "cdf/six_bus.cdf", "matpower/five_bus.m"],
)
def test_equipment_on_one_side_only_is_named_and_nothing_else_changes(case):
    document = pfkit.parse(CORPUS / case)
    net = pfkit.lower(document)
    net.generators.remove(0)
    net.generators.append(bus=int(net.buses["number"][-1]), id="NW")
    assert [d.code for d in pfkit.update(document, net)] == ["unmatched", "dropped"]
    assert bytes(document) == (CORPUS / case).read_bytes()
