"""Each kind of equipment, in circuits that Ohm's law solves. ``loop`` has 4.5 ohm outside its transformer."""

import math

import numpy as np
import pytest
from pytest import approx

import pfkit
from tests.studies.gic.cases import codes, loop, messages


def transformer(net):
    return pfkit.gic(net).transformers.row(0)


def line_current(net):
    return pfkit.gic(net).lines["current_a"][0]


@pytest.mark.parametrize("group", ["YNd1", "ynD11", "YNy0", "YNyn0", "YN0d1"])
def test_grounded_wye(group):
    row, current = transformer(loop(group, w1_gic_grounding_ohm=0.4)), 100 / (4.5 + 0.3 + 3 * 0.4)
    assert (row["w1_a"], row["effective_a"], row["neutral_a"]) == approx((current, current, 3 * current))
    assert row["loss_mvar"] == approx(0.8 * current)


@pytest.mark.parametrize("group", ["Dyn1", "Yd1", "Yyn0", "Dzn0", "Ya0"])
def test_ungrounded_winding(group):
    assert line_current(loop(group)) == approx(0, abs=1e-9)


def test_zigzag_conducts_without_saturating():
    row = transformer(loop("ZNd0"))
    assert (row["w1_a"], row["effective_a"]) == approx((100 / 4.8, 0))


def test_autotransformer():
    row, current = transformer(loop("YNa0", 100.0, w2_gic_grounding_ohm=0.1)), 100 / (4.5 + 0.3 + 0.2 + 0.3)
    assert (row["w1_a"], row["w2_a"], row["effective_a"]) == approx((current,) * 3)


def test_the_common_winding_is_the_one_at_the_lower_voltage():
    net = loop("YNa0", 800.0)
    row = transformer(net)
    assert (row["w1_a"], row["w2_a"], row["effective_a"]) == approx((100 / 4.8, 0, 100 / 4.8 / 2))


@pytest.mark.parametrize("winding", ["w1", "w2"])
def test_a_blocked_autotransformer_still_passes_current_through_its_series_winding(winding):
    net = loop("YNa0", 100.0, **{f"{winding}_gic_blocked": True})
    net.loads.append(bus=3, gic_r_ohm=0.9, gic_grounding_ohm=0.1)
    row, current = transformer(net), 100 / (4.5 + 0.3 + 0.9 + 0.3)
    assert (row["w1_a"], row["w2_a"], row["neutral_a"]) == approx((current, 0, 0))
    assert row["effective_a"] == approx(current * 300 / 400)


def test_a_blocking_device_stops_only_its_own_winding():
    assert line_current(loop("YNyn0", w1_gic_blocked=True)) == approx(0, abs=1e-9)
    assert line_current(loop("YNyn0", w2_gic_blocked=True)) == approx(100 / 4.8)


def three_windings(group, **columns):
    net = loop(group, 200.0, tertiary_bus=4, x23_pu=0.02, x31_pu=0.02, **columns)
    net.buses.append(number=4, base_kv=20.0, substation=2)
    return net


def test_open_legs():
    assert line_current(three_windings("YNa0d1", w1_in_service=False)) == approx(0, abs=1e-9)
    net = three_windings("YNa0d1", w2_in_service=False)
    net.loads.append(bus=3, gic_r_ohm=0.1)
    assert line_current(net) == approx(100 / 5.0)


def test_phase_shifter_as_a_t():
    net = loop("", 400.0, gic_t_model=True, w3_gic_r_ohm=0.7, w3_gic_grounding_ohm=0.1)
    net.loads.append(bus=3, gic_r_ohm=0.8)  # With winding 2, as much as the exciter: 1 ohm each.
    row, current = transformer(net), 100 / (4.5 + 0.3 + 0.5)
    assert (row["w1_a"], row["w2_a"], row["w3_a"]) == approx((current, -current / 2, current / 2))
    assert row["effective_a"] == approx(current / 2)


UNKNOWN = {"w1_gic_r_ohm": math.nan, "w2_gic_r_ohm": math.nan, "r_pu": 0.001}  # 1.6 ohm at 400 kV.


@pytest.mark.parametrize(
    ("net", "ohms"),
    [
        (loop("YNd1", **UNKNOWN), 0.8),
        (loop("YNa0", 100.0, **UNKNOWN), 0.8 + 0.8 / 3**2),
        (three_windings("YNyn0d1", **UNKNOWN, r23_pu=0.0015, r31_pu=0.002), 1.2),
    ],
)
def test_winding_resistances_from_the_case(net, ohms):
    result = pfkit.gic(net)
    assert result.lines["current_a"][0] == approx(100 / (4.5 + ohms))
    assert "defaulted" in codes(result)


@pytest.mark.parametrize("group", ["", "star/star", "aYN"])
def test_a_missing_vector_group_is_named(group):
    result = pfkit.gic(loop(group))
    assert result.lines["current_a"][0] == approx(100 / 4.8)
    assert "vector group" in messages(result)


@pytest.mark.parametrize(("core", "factor"), [("single_phase", 1.18), ("three_leg", 0.29), ("unknown", 0.6)])
def test_customary_loss_factors_scale_with_voltage(core, factor):
    net = loop(gic_mvar_per_a=math.nan, gic_core=core)
    net.buses["vm_pu"] = 1.05
    result = pfkit.gic(net)
    assert result.loss_mvar == approx(factor * 400 / 500 * 1.05 * 100 / 4.8)
    assert "no loss factor" in messages(result)


def test_line_resistance_from_the_case():
    net = loop()
    net.lines.set(0, gic_r_ohm=math.nan, r_pu=0.002)
    assert line_current(net) == approx(100 / (2.8 + 3.2))


def test_series_capacitor():
    net = loop()
    net.lines.set(0, x_pu=-0.01)
    assert line_current(net) == approx(100 / 4.8)
    net.lines.set(0, gic_r_ohm=math.nan, r_pu=0.002)
    result = pfkit.gic(net)
    assert result.lines["current_a"][0] == 0
    assert "series capacitor" in messages(result)


@pytest.mark.parametrize("table", ["lines", "transformers", "shunts"])
def test_equipment_out_of_service_carries_nothing(table):
    net = loop()
    net.tables[table]["in_service"] = False
    assert line_current(net) == approx(0, abs=1e-9)


def test_paths_to_ground_share_the_current():
    net = loop()
    net.lines.set(0, gic_to_shunt_ohm=0.3)
    net.switched_shunts.append(bus=2, gic_r_ohm=0.3)
    net.gic_grounds.append(bus=2, gic_r_ohm=0.15, gic_grounding_ohm=0.05)
    net.loads.append(bus=2, gic_r_ohm=0.3, in_service=False)
    grounds, current = pfkit.gic(net).grounds, 100 / (4.5 + 0.3 / 4)
    assert grounds["equipment"].tolist() == ["shunt", "switched_shunt", "two_terminal_dc", "line_shunt"]
    assert grounds["current_a"] == approx([-current, *[current / 4] * 3])


def test_a_switch_conducts_only_while_closed():
    net = loop()
    net.buses.append(number=4, base_kv=400.0, substation=2)
    net.lines.set(0, to_bus=4)
    net.switches.append(from_bus=4, to_bus=2)
    assert line_current(net) == approx(100 / 4.8)
    net.switches.set(0, in_service=False)
    assert line_current(net) == approx(0, abs=1e-9)


def test_a_bus_with_no_dc_path_takes_the_neutral_voltage():
    result = pfkit.gic(loop())
    assert result.buses["dc_v"] == approx(np.array([-1.0, 1.8, 1.5]) * 100 / 4.8)
    assert result.buses["earthed"].tolist() == [True, True, False]


@pytest.mark.parametrize("ohms", [0.0, 99.0, math.inf])
def test_ungrounded_substations(ohms):
    net = loop()
    net.substations["grounding_ohm"] = ohms
    result = pfkit.gic(net)
    assert result.substations["ground_a"].tolist() == [0, 0]
    assert result.buses["dc_v"] == approx([-50, 50, 50])
    assert "not-earthed" in codes(result)


def test_missing_grounding_is_named():
    net = loop()
    net.substations.set(1, grounding_ohm=math.nan)
    result = pfkit.gic(net)
    assert result.lines["current_a"][0] == approx(100 / 3.6)
    assert "substation 2 has no grounding resistance" in messages(result)
    net.buses["substation"][1:] = 0
    assert "in no substation" in messages(pfkit.gic(net))


@pytest.mark.parametrize(
    ("table", "fields"),
    [
        ("lines", {"gic_r_ohm": -1.0}),
        ("lines", {"gic_induced_v": math.inf}),
        ("shunts", {"gic_r_ohm": math.nan}),
        ("transformers", {"w1_gic_grounding_ohm": -0.1}),
        ("transformers", {"gic_t_model": True}),
        ("transformers", {"gic_mvar_per_a": -1.0}),
        ("buses", {"base_kv": 0.0}),
    ],
)
def test_unusable_data_is_refused(table, fields):
    net = loop()
    net.tables[table].set(-1, **fields)
    with pytest.raises(pfkit.PfkitError, match="bad-value"):
        pfkit.gic(net)


def test_sequence_connections_stand_in_for_a_vector_group():
    grounded = pfkit.gic(loop("", w1_connection="grounded_wye", w2_connection="delta"))
    assert grounded.lines["current_a"] == pytest.approx([100 / (1 + 2 + 0.3 + 3 * 0.5)])
    opened = pfkit.gic(loop("", w1_connection="delta", w2_connection="grounded_wye"))
    assert opened.lines["current_a"] == pytest.approx([0], abs=1e-9)
    assert "as its sequence data says" in messages(opened)


def test_an_earth_model_is_said_to_scale_nothing():
    net = loop()
    net.substations.set(0, earth_model="PB1", latitude_deg=10.0, longitude_deg=10.0)
    assert "earth model" not in messages(pfkit.gic(net))  # Every line has its voltage given.
    net.lines["gic_induced_v"] = float("nan")
    assert "'PB1' of substation 1 scales nothing" in messages(pfkit.gic(net))


def test_an_open_neutral_in_the_sequence_data_carries_nothing():
    net = loop("", w1_connection="grounded_wye", w2_connection="delta", w1_grounding_r_pu=float("inf"))
    assert line_current(net) == pytest.approx(0, abs=1e-9)


def test_a_line_between_two_base_voltages_is_named():
    net = loop()
    net.lines.set(0, r_pu=0.001, gic_r_ohm=float("nan"))
    assert "two base voltages" not in messages(pfkit.gic(net))
    net.buses.set(0, base_kv=345.0)
    assert "two base voltages" in messages(pfkit.gic(net))


@pytest.mark.parametrize(("b_mvar", "warned"), [(0.0, True), (-50.0, False)])
def test_a_switched_shunt_is_a_path_even_if_its_reactors_may_be_out(b_mvar, warned):
    net = loop()
    net.shunts["in_service"] = False
    net.switched_shunts.append(bus=1, b_mvar=b_mvar, gic_r_ohm=0.7)
    result = pfkit.gic(net)
    assert abs(result.lines["current_a"][0]) == approx(100 / (4.5 + 0.3))
    assert any("may be switched out" in found.message for found in result.diagnostics) == warned
