"""Ties, bases, groundings and islands, against circuits reduced on paper."""

import pickle

import numpy as np
import pytest

from pfkit import PfkitError, short_circuit
from tests.studies.short_circuit.cases import missing, phasors, plant, radial, thevenin
from tests.studies.short_circuit.test_faults import with_converter


def codes(result):
    return {diagnostic.code for diagnostic in result.diagnostics}


def stepped(**transformer):
    """The machine of 0.1 pu, and a transformer of 0.2 pu to bus 2 at 10 kV."""
    net = radial()
    net.buses.append(number=2, base_kv=10.0)
    net.transformers.append(from_bus=1, to_bus=2, **{"x_pu": 0.2, "x0_pu": 0.2} | transformer)
    return net


def x0(net, bus):
    return short_circuit(net, kind="slg", buses=bus, prefault="flat").buses["x0_pu"][0]


def test_a_tie_carries_what_feeds_the_fault_from_its_side():
    net = radial(0.1, 0.0)
    net.generators.append(bus=3, x1_pu=0.5)
    for bus, expected in ((2, 1 / 0.5), (3, 1 / 0.2)):
        currents = short_circuit(net, prefault="flat").at(bus).currents
        assert currents["current_pu"][currents.find(table="lines", row=1, bus=2)] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["3ph", "llg"])
def test_a_tie_carries_what_a_very_short_line_would(kind):
    def through(x_pu):
        net = plant()
        net.settings.zero_impedance_pu = 0.0
        load_bus = int(net.loads["bus"][0])
        net.buses.append(number=999, base_kv=net.buses["base_kv"][net.buses.find(load_bus)])
        net.loads.set(0, bus=999)
        net.lines.append(from_bus=load_bus, to_bus=999, x_pu=x_pu, x0_pu=x_pu)
        currents = short_circuit(net, kind=kind, buses=[], impedance_pu=0.2).at(999).currents
        row = currents.find(table="lines", bus=999)
        return [phasors(currents, f"i{phase}")[row] for phase in "abc"]

    assert through(0.0) == pytest.approx(through(1e-6), rel=1e-3)


def test_a_tie_with_a_zero_sequence_impedance_is_named():
    net = radial(0.0)
    net.lines["x0_pu"] = 0.3
    assert codes(short_circuit(net, kind="slg")) == {"ignored"}


@pytest.mark.parametrize("base_mva", [10.0, 1000.0])
def test_amperes_do_not_depend_on_the_system_base(base_mva):
    net = radial(5 / (100**2 / base_mva))
    net.base_mva, net.generators["base_mva"] = base_mva, 200.0  # 0.1 pu of 50 ohm.
    net.generators["grounding_x_pu"] = 0.2
    x1, x0 = 5 + 5, 5 + 3 * 10 + 15
    for kind, ohms in (("3ph", x1), ("ll", 2 * x1 / np.sqrt(3)), ("slg", (2 * x1 + x0) / 3)):
        assert short_circuit(net, kind=kind).buses["current_ka"][1] == pytest.approx(100 / np.sqrt(3) / ohms)


def test_a_tap_refers_the_source_and_the_voltage():
    study = short_circuit(stepped(w1_ratio_pu=1.1), buses=2)
    assert study.buses["current_pu"] == pytest.approx([1 / 1.1 / (0.2 + 0.1 / 1.1**2)])


@pytest.mark.parametrize(("angle_deg", "idle"), [(30.0, "b"), (-30.0, "c")])
def test_a_ground_fault_behind_a_delta_is_seen_in_two_lines(angle_deg, idle):
    """When the delta leads, the limb of the wye's phase a lies between its lines A and C."""
    net = stepped(w1_connection="delta", w2_connection="grounded_wye", w1_angle_deg=angle_deg)
    fault = short_circuit(net, kind="slg").at(2)
    machine = fault.currents.row(fault.currents.find(table="generators"))
    expected = [(phase != idle) * 3 / 0.8 / np.sqrt(3) for phase in "abc"]
    assert [machine[f"i{phase}_pu"] for phase in "abc"] == pytest.approx(expected, abs=1e-9)
    assert fault.diagnostics == []
    net.transformers["w1_angle_deg"] = 0.0
    assert codes(short_circuit(net, kind="slg").at(2)) == {"no-phase-shift"}


@pytest.mark.parametrize(
    ("group", "expected"), [("YNa0", 0.3), ("Dyn11", 0.2), ("Dzn0", 0.2), ("Yzn5", 0.2), ("YNd1", np.inf)]
)
def test_a_vector_group_stands_in_for_connections(group, expected):
    assert x0(stepped(vector_group=group), 2) == pytest.approx(expected)


@pytest.mark.parametrize("opened", ["none", "winding", "bus"])
def test_a_delta_tertiary_grounds_an_autotransformer_only_while_in_service(opened):
    pairs = {"x23_pu": 0.3, "x31_pu": 0.3, "w2_w3_x0_pu": 0.3, "w1_w3_x0_pu": 0.3}
    net = stepped(tertiary_bus=3, vector_group="YNa0d1", w3_in_service=opened != "winding", **pairs)
    net.buses.append(number=3, base_kv=1.0, kind="isolated" if opened == "bus" else "load")
    study = short_circuit(net, kind="slg", buses=2)
    # Its own leg, and then 0.2 to the source, with the delta's 0.2 in parallel.
    assert thevenin(study, 0) == pytest.approx([0.1j + (0.1j if opened == "none" else 0.2j)])
    assert ("ignored" in codes(study)) == (opened != "none")


def test_an_infinite_impedance_is_open():
    net = stepped(w1_connection="delta", w2_connection="grounded_wye", w2_grounding_r_pu=np.inf)
    assert x0(net, 2) == np.inf
    for columns in ({"grounding_x_pu": np.inf}, {"r0_pu": 0.01, "x0_pu": np.inf}):
        net = radial(0.1)
        net.generators.set(0, **columns)
        assert x0(net, 1) == np.inf
    with pytest.raises(PfkitError, match="make its connection wye"):
        x0(stepped(r0_pu=0.0, x0_pu=np.inf), 2)


def test_a_negative_sequence_of_zero_is_missing():
    net = radial(0.1)
    net.generators["x2_pu"] = 0.0
    study = short_circuit(net, kind="ll")
    assert study.buses["current_pu"][0] == pytest.approx(np.sqrt(3) / 0.2)
    assert missing(study) == {("generators", "x2_pu")}


def test_an_island_needs_a_swing_bus_and_a_machine_in_service():
    net = radial(0.1)
    net.buses.append(number=3, kind="generator")
    net.generators.append(bus=3, x1_pu=0.25)
    net.generators.append(bus=2, x1_pu=0.01, in_service=False)
    study = short_circuit(net, prefault="flat")
    assert study.buses["current_pu"] == pytest.approx([10, 5, np.nan], nan_ok=True)
    assert codes(study) == {"not-modelled"}
    net.buses.set(2, kind="swing")
    study = short_circuit(net)
    assert study.buses["current_pu"] == pytest.approx([10, 5, 4])
    assert study.at(3).voltages["va_pu"] == pytest.approx([1, 1, 0])


@pytest.mark.parametrize("gain", [2.0, 40.0, 400.0])
def test_a_steep_converter_settles(gain):
    net = with_converter("voltage", [(0, 0, gain), (1, 0, 0), (2, 0, -gain)])
    study = short_circuit(net, prefault="flat", buses=3)
    behind = 5 + gain / 2  # The machine's admittance to bus 2, and the converter's slope.
    assert study.buses["current_pu"] == pytest.approx([1 / (1 / behind + 0.1)])
    assert study.diagnostics == []


def test_a_pickled_study_still_gives_details():
    study = pickle.loads(pickle.dumps(short_circuit(radial(0.3), buses=[])))
    assert study.at(2).voltages["va_pu"] == pytest.approx([0.75, 0])


def test_the_points_of_a_curve_may_come_in_any_order():
    study = short_circuit(with_converter("voltage", [(1, 0, 0), (0, 0, 2)]), prefault="flat", buses=3)
    assert study.buses["current_pu"] == pytest.approx([1 / (1 / 6 + 0.1)])


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("fault_curves", "active_pu", np.nan),
        ("generators", "fault_limit_pu", -1),
        ("buses", "base_kv", np.inf),
    ],
)
def test_values_without_meaning_are_refused(table, column, value):
    net = with_converter("time", [(0, 0, 1)])
    net.tables[table][column] = value
    with pytest.raises(PfkitError, match=column):
        short_circuit(net, prefault="flat")


@pytest.mark.parametrize(("r_pu", "x_pu"), [(0.01, np.nan), (0.0, 0.0)])
def test_a_resistance_alone_or_two_zeros_is_a_missing_impedance(r_pu, x_pu):
    net = stepped(w1_connection="grounded_wye", w2_connection="grounded_wye", r0_pu=r_pu, x0_pu=x_pu)
    net.buses.append(number=3, base_kv=10.0)
    net.lines.append(from_bus=2, to_bus=3, x_pu=0.1, r0_pu=r_pu, x0_pu=x_pu)
    net.generators.set(0, r1_pu=r_pu, x1_pu=x_pu, source_x_pu=0.25)
    net.generators.append(bus=1, id="2", x1_pu=0.25, r2_pu=r_pu, x2_pu=x_pu, r0_pu=r_pu, x0_pu=x_pu)
    study = short_circuit(net, kind="slg", buses=3)
    behind = [0.1 + 0.2 + 3 * 0.1, 0.25 / 2 + 0.3, 1 / (10 + 4) + 0.3]
    assert [thevenin(study, s)[0] for s in range(3)] == pytest.approx(1j * np.array(behind))
    assert missing(study) == {("lines", "x0_pu"), ("transformers", "x0_pu")} | {
        ("generators", f"x{s}_pu") for s in range(3)
    }


def test_a_negative_subtransient_reactance_is_named():
    net = radial(0.3)
    net.generators["x1_pu"] = -0.1
    assert codes(short_circuit(net)) == {"guessed"}
