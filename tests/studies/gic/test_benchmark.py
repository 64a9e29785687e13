"""The benchmark of Horton et al. (2012) at 1 V/km eastward.

Ground, line and winding currents are OpenDSS's, from EPRI's example. Effective currents are PowerWorld's.
"""

import numpy as np
import pytest
from pytest import approx

import pfkit
from tests.studies.gic.cases import read


@pytest.fixture(scope="module")
def net():
    return read("horton")


@pytest.fixture(scope="module")
def result(net):
    return pfkit.gic(net)


def test_ground_currents(result):
    published = [0, -189.29, -109.49, -124.58, -65.458, 354.52, 0, 134.3]
    assert result.substations["ground_a"] == approx(published, abs=0.01)


def test_line_currents(result):
    published = [15.849, -15.849, -13.944, 29.483, 5.5375, 5.5375, 46.861, 0, 44.766, 32.357]
    published += [41.862, 41.862, 44.766, -3.7987, 17.765, 0]
    assert result.lines["current_a"] == approx(published, abs=0.002)


@pytest.mark.parametrize(
    ("circuit", "first_a", "second_a", "effective_a"),
    [
        ("1", 0, 0, 0),
        ("2", -6.9411, -5.1834, 10.518),
        ("3", -31.548, 0, 31.548),
        ("5", -34.889, -18.249, 23.398),
        ("6", 59.087, 0, 59.090),
        ("8", -17.893, 6.9831, 13.073),
        ("10", 22.383, 0, 22.373),
        ("12", -21.747, -8.639, 12.703),
    ],
)
def test_transformer_currents(result, circuit, first_a, second_a, effective_a):
    row = result.transformers.row(result.transformers.find(circuit=circuit))
    assert (row["w1_a"], row["w2_a"]) == approx((first_a, second_a), abs=0.001)
    assert row["effective_a"] == approx(effective_a, abs=0.011)


def test_northward_field(net):
    """No published figures: these come from a separate nodal calculation of the same data."""
    ground_a = pfkit.gic(net, v_per_km=2, direction_deg=0).substations["ground_a"]
    assert ground_a / 2 == approx([0, 115.63, 139.85, 19.98, -279.08, -57.29, 0, 60.90], abs=0.01)


def test_no_direction_is_worse_than_the_worst(net):
    worst = pfkit.gic(net, direction_deg="worst")
    around = worst.direction_deg + np.array([-0.1, 0.1])
    others = [pfkit.gic(net, direction_deg=d) for d in (*around, *range(0, 360, 30))]
    assert all(other.loss_mvar < worst.loss_mvar for other in others)
    assert all(
        (o.transformers["effective_a"] <= worst.transformers["worst_effective_a"]).all() for o in others
    )


def test_a_transformer_reaches_its_own_worst(net, result):
    row = result.transformers.row(7)
    turned = pfkit.gic(net, direction_deg=row["worst_direction_deg"])
    assert turned.transformers["effective_a"][7] == approx(row["worst_effective_a"])


def test_losses_enter_the_power_flow_in_proportion_to_voltage(net, result):
    before, after = pfkit.solve(net), pfkit.solve(result.network)
    assert after.buses["vm_pu"].min() < before.buses["vm_pu"].min() - 0.01
    # Bus 12 has no other load, and its two transformers lose 1.1 Mvar for each of 22.383 A.
    buses, bus = after.buses, after.buses.find(12)
    voltage = buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"]))
    drawn = -100 * voltage[bus] * np.conj(net.ybus() @ voltage)[bus]
    assert drawn == approx(2j * 1.1 * 22.383 * buses["vm_pu"][bus], abs=0.01)


def test_a_second_study_replaces_the_losses_of_the_first(net, result):
    again = pfkit.gic(result.network, v_per_km=2)
    assert again.network.loads["current_q_mvar"] == approx(2 * result.network.loads["current_q_mvar"])
    assert len(net.loads) == 6
