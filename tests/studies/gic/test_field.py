"""What drives the currents: the field, the places of the buses, and voltages that are given."""

import math

import pytest
from pytest import approx

import pfkit
from tests.studies.gic.cases import CORPUS, DEGREE_KM, loop, messages, read


def in_field(west=10.0, east=11.0):
    net = loop()
    net.lines["gic_induced_v"] = math.nan
    net.substations["latitude_deg"], net.substations["longitude_deg"] = 0.0, [west, east]
    return net


@pytest.mark.parametrize(("direction", "share"), [(90, 1), (270, -1), (30, 0.5), (0, 0), (-90, -1)])
def test_direction_runs_clockwise_from_north(direction, share):
    lines = pfkit.gic(in_field(), v_per_km=3, direction_deg=direction).lines
    assert lines["induced_v"][0] == approx(3 * share * DEGREE_KM, rel=1e-5)


def test_a_line_across_the_date_line():
    assert pfkit.gic(in_field(179.5, -179.5)).lines["induced_v"][0] == approx(DEGREE_KM, rel=1e-5)


def test_a_bus_without_a_place_loses_no_voltage():
    net = in_field()
    net.buses.append(number=9, base_kv=400.0)
    net.lines.set(0, to_bus=9, gic_r_ohm=0.5)
    net.lines.append(from_bus=2, to_bus=9, x_pu=0.01, gic_r_ohm=1.5)
    result = pfkit.gic(net)
    assert result.lines["current_a"] == approx([DEGREE_KM / 4.8, -DEGREE_KM / 4.8], rel=1e-5)
    assert "bus 9 has no coordinates" in messages(result)


def test_buses_may_carry_the_coordinates():
    net = in_field(math.nan, math.nan)
    net.buses["latitude_deg"], net.buses["longitude_deg"] = 0.0, [5.0, 7.0, 7.0]
    assert pfkit.gic(net).lines["induced_v"][0] == approx(2 * DEGREE_KM, rel=1e-5)


def test_a_latitude_off_the_globe_is_no_place():
    net = in_field()
    net.substations["latitude_deg"][1] = -97.0  # As when latitude and longitude are swapped.
    result = pfkit.gic(net)
    assert result.lines["induced_v"][0] == 0
    assert "has no coordinates" in messages(result)


def test_given_voltages_replace_the_field():
    net = in_field()
    assert pfkit.gic(net, v_per_km=5, line_voltages=[48]).lines["current_a"][0] == approx(10)
    assert pfkit.gic(net, line_voltages=[0]).lines["current_a"][0] == 0
    assert pfkit.gic(net, line_voltages=[math.nan]).lines["induced_v"][0] == approx(DEGREE_KM, rel=1e-5)


def test_complex_voltages():
    result = pfkit.gic(in_field(), line_voltages=[4.8 * (3 + 4j)])
    assert (result.lines["current_a"][0], result.lines["quadrature_current_a"][0]) == approx((3, 4))
    assert result.transformers["effective_a"][0] == approx(5)


def test_a_given_voltage_makes_opposite_directions_differ():
    net = in_field()
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.02, gic_r_ohm=2.0, gic_induced_v=-50.0)
    result = pfkit.gic(net, direction_deg="worst")
    row = result.transformers.row(0)
    assert (result.direction_deg, row["worst_direction_deg"]) == approx((270, 270))
    assert (row["effective_a"], row["worst_effective_a"]) == approx(
        [(DEGREE_KM + 50) / 2 / 3.8] * 2, rel=1e-5
    )


def test_nodes_and_version_5():
    net = read("pair", "pair_v5")
    ohms = 2.0 + 0.3 + 3 * 0.2 + 3 * 0.3 + 1 / (1 / 0.6 + 1 / 1.2)
    assert pfkit.gic(net).lines["current_a"][0] == approx(DEGREE_KM / ohms, rel=1e-5)
    net.node_switches["in_service"] = False
    assert pfkit.gic(net).lines["current_a"][0] == approx(0, abs=1e-6)


def test_current_is_conserved_with_every_kind_of_equipment():
    result = pfkit.gic(read("every_record"), direction_deg=20)
    ground_a = result.substations["ground_a"]
    into_grids = result.transformers["neutral_a"].sum() + 3 * result.grounds["current_a"].sum()
    assert abs(ground_a[0]) > 10
    assert (ground_a.sum(), into_grids) == approx((0, 0), abs=1e-8)


def test_a_case_without_gic_data_is_refused():
    with pytest.raises(pfkit.PfkitError, match="read its GIC file"):
        pfkit.gic(pfkit.read(CORPUS / "horton.raw"))


@pytest.mark.parametrize(
    "options",
    [
        {"v_per_km": -1},
        {"v_per_km": math.nan},
        {"v_per_km": "1"},
        {"direction_deg": "east"},
        {"direction_deg": math.inf},
        {"line_voltages": [1, 2]},
        {"line_voltages": ["high"]},
    ],
)
def test_bad_options(options):
    with pytest.raises(pfkit.PfkitError, match="bad-option"):
        pfkit.gic(loop(), **options)
