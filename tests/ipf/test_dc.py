import io
from pathlib import Path

import pfkit

DECK = Path(__file__).parents[2] / "corpus" / "ipf" / "dc_links.pfc"


def test_a_bm_rectifier_may_give_its_least_angle_after_its_normal_one():
    text = DECK.read_bytes().replace(
        b"5. 140.  80.     EAST    230.R14.   ", b"   140.  80.     EAST    230.R14.9. "
    )
    converters = pfkit.read(io.BytesIO(text), format="ipf").converters
    assert converters["angle_min_deg"][converters["angle_set_deg"] == 14].tolist() == [9]
