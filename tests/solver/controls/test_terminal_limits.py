"""Plants that regulate a remote bus within the voltage limits of their own, as IPF's BG buses do."""

import io

import numpy as np
import pytest
from pytest import approx

import pfkit
from tests.formats.ipf.decks import SWING, branch, bus, read
from tests.solver.cases import codes


def deck(*plants, hold=1.02):
    """Each plant is 0.1 pu from the BC bus, which is 0.1 pu from the swing bus and has no load."""
    cards = [SWING, bus("BC", "HUB", vmax=hold), branch("L", "DAM", "HUB", x=0.1)]
    for k, fields in enumerate(plants):
        own = {"qmax": 200, "qmin": -200, "remote": "HUB", "remote_kv": 230, "percent": 50} | fields
        cards += [bus("BG", f"G{k}", **own), branch("L", "HUB", f"G{k}", x=0.1)]
    return read(*cards)


@pytest.mark.parametrize("start", ["flat", "stored"])
@pytest.mark.parametrize(
    ("plants", "hold", "vm_pu"),
    [
        ([{}], 1.02, [1.02, 1.04]),
        ([{}], 1.04, [1.026, 1.052]),  # IPF's own V MAX.
        ([{"vmin": 0.97}], 0.96, [0.985, 0.97]),
        ([{"vmax": "1025"}, {}], 1.02, [1.02, 1.025, 1.035]),
        ([{"vmax": "1025"}, {"vmax": "1029"}], 1.02, [1.018, 1.025, 1.029]),
    ],
)
def test_a_plant_stops_at_the_voltage_limit_of_its_bus(plants, hold, vm_pu, start):
    """With no load, the hub is at the mean of its neighbours' voltages."""
    solution = pfkit.solve(deck(*plants, hold=hold), start=start)
    assert solution.buses["vm_pu"][1:] == approx(vm_pu)
    own = np.array(vm_pu[1:])
    assert solution.generators["q_mvar"][1:] == approx(1000 * own * (own - vm_pu[0]))
    stopped = "at_terminal_voltage" in solution.events["action"]
    assert stopped == ("target-missed" in codes(solution)) == (vm_pu != [1.02, 1.04])


def test_a_plant_that_lacks_the_mvar_stays_at_the_end_of_its_range():
    solution = pfkit.solve(deck({"vmax": 0.97, "vmin": 0.9, "qmin": -10}))
    assert solution.buses["vm_pu"][2] == approx(0.5 + np.sqrt(0.25 - 0.1 * 0.2))
    assert solution.generators["at_limit"][1] == "min"


def test_a_plant_returns_when_a_bank_has_taken_over():
    net = deck({}, hold=1.04)
    hub, plant = net.buses["number"][1:]
    band = {"regulated_bus": plant, "band_min_pu": 0.45, "band_max_pu": 0.52}
    net.switched_shunts.append(bus=hub, mode="plant", block1_steps=1, block1_step_mvar=35, **band)
    solution = pfkit.solve(net)
    assert solution.buses["vm_pu"][1:] == approx([1.04, 1.04 + 0.04 - 0.1 * 0.35 * 1.04])
    assert solution.events["action"].tolist()[:3] == ["at_terminal_voltage", "moved", "released"]


def test_a_solution_at_the_limit_survives_a_format_without_it():
    solution, file = pfkit.solve(deck({"vmax": "1025", "pgen": 20}, {})), io.BytesIO()
    losses = pfkit.write(solution.network, file, format="raw")
    assert "terminal_voltage_limits" in [loss.field for loss in losses]
    assert pfkit.solve(pfkit.read(file.getvalue())).buses["vm_pu"] == approx(solution.buses["vm_pu"])
