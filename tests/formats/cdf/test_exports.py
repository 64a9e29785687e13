from pathlib import Path

import pfkit

SIX_BUS = (Path(__file__).parents[3] / "corpus/cdf/six_bus.cdf").read_text()


def test_an_export_does_not_take_the_digits_of_the_name_before_it():
    before, heading, rest = SIX_BUS.partition("INTERCHANGE DATA FOLLOWS")
    count, first, later = rest.split("\n", 2)
    net = pfkit.read(
        f"{before}{heading}{count}\n{first[:8]}Glen Lyn 132123.4567{first[28:]}\n{later}".encode()
    )
    assert net.areas["export_mw"][0] == 123.4567
    assert ("guessed", "export") in [(d.code, d.field) for d in net.diagnostics]
