import numpy as np
import pytest

from pfkit import short_circuit
from tests.studies.short_circuit.cases import missing, radial

SIN = 0.6  # Of a power factor of 0.8.


def iec(net, **options):
    return short_circuit(net, method="iec60909", **options)


def feeder(kv=100.0):
    net = radial(kv=kv)
    net.generators["iec_kind"] = "feeder"
    return net


@pytest.mark.parametrize(
    ("kv", "choice", "factor"),
    [(100, "max", 1.1), (0.4, "max", 1.05), (100, "min", 1.0), (0.4, "min", 0.95), (0.4, 1.1, 1.1)],
)
def test_voltage_factors(kv, choice, factor):
    assert iec(feeder(kv), voltage_factor=choice).buses["current_pu"] == pytest.approx([10 * factor])


def test_a_transformer_is_corrected_on_its_nameplate_and_at_its_rated_ratio():
    net = feeder()
    net.buses.append(number=2, base_kv=0.4)
    rated = {"w1_nominal_kv": 100.0, "w2_nominal_kv": 0.42, "w1_ratio_pu": 1.05, "w2_ratio_pu": 1.05}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=3.0, **rated)
    assert missing(iec(net)) == {("transformers", "nameplate12_mva")}
    net.transformers["nameplate12_mva"] = 2.0
    k_t = 0.95 * 1.05 / (1 + 0.6 * 0.06)
    assert iec(net).buses["x1_pu"][1] == pytest.approx((0.1 + k_t * 3) * 1.05**2)
    assert net.transformers["x_pu"][0] == 3


@pytest.mark.parametrize(("taps", "raised"), [("on_load", 1.0), ("off_load", 1.05)])
def test_a_power_station_unit_from_outside_and_at_its_terminals(taps, raised):
    net = feeder()
    net.buses.append(number=2, base_kv=20.0)
    rated = {"w1_nominal_kv": 105.0, "w2_nominal_kv": 20.0, "nameplate12_mva": 100.0}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.12, **rated)
    unit = {"unit_taps": taps, "unit_from_bus": 2, "unit_to_bus": 1, "unit_circuit": "1"}
    ranges = {"voltage_range_percent": 5.0, "unit_tap_range_percent": 2.5}
    net.generators.append(bus=2, x1_pu=0.2, rated_power_factor=0.8, **unit, **ranges)
    k_s = 1.1 / 1.05**2 / (1 + 0.08 * SIN) if taps == "on_load" else 0.975 / 1.05**2 * 1.1 / (1 + 0.2 * SIN)
    k_g, k_t = 1.1 / (1 + 0.2 * SIN) / raised, 1.1 / (1 - 0.12 * SIN) / raised
    outside = 1.1 / 0.1 + 1.1 / (k_s * 0.32 * 1.05**2)
    inside = 1.1 / (k_g * 0.2) + 1.1 / (k_t * 0.12 + 0.1 / 1.05**2)
    study = iec(net)
    assert study.buses["current_pu"] == pytest.approx([outside, inside])
    assert study.at(2).contributions["current_pu"].sum() == pytest.approx(inside)


def test_a_unit_with_an_implicit_transformer():
    net = radial()
    net.generators.set(0, x1_pu=0.2, step_up_x_pu=0.12, rated_power_factor=0.8, unit_taps="on_load")
    assert iec(net).buses["x1_pu"] == pytest.approx([0.32 * 1.1 / (1 + 0.08 * SIN)])


@pytest.mark.parametrize(
    ("kind", "added"),
    [("asynchronous", 1.1 * 5), ("doubly_fed", 1.1 * 5 / (1.7 * np.sqrt(2))), ("converter", 5)],
)
def test_wind_and_solar_units_count_only_in_the_maximum(kind, added):
    net = feeder()
    net.generators.append(
        bus=1, id="W", base_mva=20.0, iec_kind=kind, fault1_current_pu=5.0, fault1_r_over_x=0.0
    )
    row = iec(net).buses.row(0)
    assert row["current_pu"] == pytest.approx(11 + 0.2 * added)
    offset = 11 if kind == "converter" else row["current_pu"]
    assert row["peak_ka"] * np.sqrt(3) == pytest.approx(np.sqrt(2) * (row["current_pu"] + offset))
    assert iec(net, voltage_factor="min").buses["current_pu"] == pytest.approx([10])


def test_a_generator_without_iec_data_is_named():
    study = iec(radial())
    assert study.buses["current_pu"] == pytest.approx([10])
    assert missing(study) == {("generators", "rated_power_factor")}


def test_a_step_up_ratio_of_zero_is_taken_as_one():
    net = feeder()
    net.generators["step_up_ratio_pu"] = 0
    assert iec(net).diagnostics == []
    net.generators["step_up_x_pu"] = 0.1
    study = short_circuit(net)
    assert study.buses["x1_pu"] == pytest.approx([0.2])
    assert missing(study) == {("generators", "step_up_ratio_pu")}


def test_generators_that_share_a_unit_transformer_are_named():
    net = feeder()
    net.buses.append(number=2, base_kv=20.0)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.12, nameplate12_mva=100.0)
    unit = {"unit_taps": "on_load", "unit_from_bus": 2, "unit_to_bus": 1, "unit_circuit": "1"}
    for name, said in (("A", []), ("B", ["guessed"])):
        net.generators.append(bus=2, id=name, x1_pu=0.2, rated_power_factor=0.8, **unit)
        assert [d.code for d in iec(net).diagnostics] == said
