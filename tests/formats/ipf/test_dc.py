import io
from pathlib import Path

from pytest import approx

import pfkit

DECK = Path(__file__).parents[3] / "corpus" / "ipf" / "dc_links.pfc"


def test_a_bm_rectifier_may_give_its_least_angle_after_its_normal_one():
    text = DECK.read_bytes().replace(
        b"5. 140.  80.     EAST    230.R14.   ", b"   140.  80.     EAST    230.R14.9. "
    )
    converters = pfkit.read(io.BytesIO(text), format="ipf").converters
    assert converters["angle_min_deg"][converters["angle_set_deg"] == 14].tolist() == [9]


def test_a_superfluous_power_schedule_gives_way():
    """The 6 kV between the two ends drive 1 kA through 2.5 and 3.5 ohms, when the third draws nothing."""
    text = DECK.read_bytes().replace(b"230.I19.", b"230.I19.          259.").replace(b"  -80.", b"-.0001")
    net = pfkit.read(io.BytesIO(text), format="ipf")
    assert [(each.code, each.field) for each in net.diagnostics] == [("ignored", "power")]
    assert pfkit.solve(net).converters["i_a"][2] == approx(1000, abs=0.01)
