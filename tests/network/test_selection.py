"""Choosing sets of buses."""

import pytest

import pfkit
from pfkit.network.model import add_rows
from pfkit.network.selection import at_buses, select_buses


@pytest.fixture
def net():
    net = pfkit.Network()
    add_rows(
        net.buses,
        5,
        number=[10, 20, 30, 40, 50],
        name=["Mill", "Port A", "Twin", "Twin", "Area"],
        base_kv=[13.800000190734863, 138.0, 230.0, 345.0, 500.0],
        area=[1, 1, 2, 2, 3],
        zone=[5, 6, 5, 5, 5],
        owner=[7, 7, 7, 8, 8],
    )
    add_rows(net.areas, 1, number=[2], name=["Coast"])
    add_rows(net.subsystems, 3, name=["West", "West", "1"], bus=[20, 50, 10])
    return net


@pytest.mark.parametrize(
    ("text", "python", "numbers"),
    [
        ("area 1,2", {"area": [1, 2]}, [10, 20, 30, 40]),
        ("Zone 5 kV 100-400", {"zone": 5, "kv": (100, 400)}, [30, 40]),
        ("kv 345-", {"kv": [345, 500]}, [40, 50]),
        ("kv 13.8", {"kv": 13.8}, [10]),
        ("owners 8", {"owners": 8}, [40, 50]),
        ("area coast", {"area": "COAST"}, [30, 40]),
        ("bus 15-30, 'area'", {"bus": [20, 30, "Area"]}, [20, 30, 50]),
        ("subsystem WEST", "west", [20, 50]),
        ("subsystem 1", {"subsystem": "1"}, [10]),
        ("area 3; bus 10", [{"area": 3}, 10], [10, 50]),
        ("10,20", ["mill", "Port A"], [10, 20]),
        ("all", {}, [10, 20, 30, 40, 50]),
    ],
)
def test_both_spellings_choose_the_same_buses(net, text, python, numbers):
    for selection in (text, python):
        assert net.buses["number"][select_buses(net, selection)].tolist() == numbers


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ("area 1,9", "no bus is in area 9"),
        ("area 1 kv 500", "no bus meets"),
        ("kv 400-100", "no bus meets 'kv 400-100'"),
        ("kv high", "expected a voltage"),
        ("zone", "needs a value"),
        ("twin", "2 buses are named"),
        ("subsystem Wets", "did you mean 'West'"),
        ("arae 1", "a selection is such as"),
        ({"aera": 1}, "did you mean 'area'"),
        ([True, False], "expected a number"),
        (None, "expected a number"),
        (11, "there is no bus 11"),
        ("", "no bus meets"),
    ],
)
def test_a_bad_selection_is_explained(net, selection, message):
    with pytest.raises(pfkit.PfkitError, match=message):
        select_buses(net, selection)


def test_equipment_is_chosen_by_its_bus(net):
    add_rows(net.loads, 3, bus=[50, 10, 20])
    assert at_buses(net, select_buses(net, "area 1"), net.loads).tolist() == [False, True, True]
