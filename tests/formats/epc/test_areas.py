"""An area's export counts its own equipment, wherever that stands. The cases have no losses."""

import pytest

import pfkit
from tests.formats.epc.cases import branch, generator, read, rewritten

BUSES = """\
1 "A" 230.0 : 2 1.0 1.0 0.0 1 1
2 "B" 230.0 : 2 1.0 1.0 0.0 1 1
3 "C" 230.0 : 0 1.0 1.0 0.0 2 2"""


def two_areas(load=1, unit=1, shunt=1, slack=1, swing=2, slack_bus=1):
    """Area 1 exports 50 MW. Bus 2 has a load of 40 MW, a unit of 25 MW and a shunt of 10 MW."""
    return read(
        "area 1\nsbase 100",
        BUSES,
        branch=[branch(1, 2), branch(2, 3)],
        generator=[generator(1, ar=slack), generator(2, ar=unit, pgen=25), generator(3, ar=swing)],
        load=[f'2 ! ! "1" "" : 1 40 0 0 0 0 0 {load} 1', '3 ! ! "1" "" : 1 200 0 0 0 0 0 2 2'],
        shunt=f'2 ! ! "1" 0 "" 0 "" 0 "" : 1 {shunt} 1 0.1 0',
        area=[f'1 "W" {slack_bus} 50 0.01', '2 "E" 0 -50 0.01'],
    )


@pytest.mark.parametrize("method", ["newton", "dc"])
@pytest.mark.parametrize(
    ("areas", "slack_mw"),
    [({}, 75), ({"load": 2}, 35), ({"unit": 2}, 100), ({"shunt": 2}, 65)],
)
def test_the_slack_plant_supplies_its_own_area(areas, slack_mw, method):
    solution = pfkit.solve(two_areas(**areas), method=method)
    assert solution.generators["p_mw"][0] == pytest.approx(slack_mw, abs=0.02)
    assert solution.areas["export_mw"] == pytest.approx([50, -50], abs=0.02)


def test_a_swing_unit_counts_in_its_own_area():
    """The swing unit is area 1's, so area 2's unit at bus 1 must make its 200 MW less the import of 50."""
    net = two_areas(slack=2, swing=1, slack_bus=0)
    net.areas["slack_bus"][1] = 1
    solution = pfkit.solve(net)
    assert solution.generators["p_mw"] == pytest.approx([150, 25, 75], abs=0.02)
    assert solution.areas["export_mw"] == pytest.approx([50, -50], abs=0.02)


@pytest.mark.parametrize(("counts_loads", "slack_mw", "dropped"), [(True, 35, False), (False, 75, True)])
def test_the_dispatch_survives_writing(counts_loads, slack_mw, dropped):
    net = two_areas(load=2)
    net.settings.exports_count_loads = counts_loads
    again, losses = rewritten(net)
    assert pfkit.solve(again).generators["p_mw"][0] == pytest.approx(slack_mw, abs=0.02)
    assert any(d.field == "area" for d in losses) == dropped
    assert net.loads["area"][0] == 2


@pytest.mark.parametrize("target", ["raw", "pcflo", "ipf"])
def test_the_dispatch_survives_in_a_format_that_counts_otherwise(tmp_path, target):
    """Area 1 is left with no load, no shunt and one unit, which makes just the export."""
    pfkit.write(pfkit.solve(two_areas(load=2, unit=2, shunt=2)).network, tmp_path / "case", format=target)
    solution = pfkit.solve(pfkit.read(tmp_path / "case", format=target))
    assert solution.generators["p_mw"][0] == pytest.approx(50, abs=0.1)
