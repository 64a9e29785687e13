import numpy as np
import pytest

import pfkit
from pfkit import PfkitError, short_circuit
from tests.studies.short_circuit.cases import missing, phasors, plant, radial, thevenin

KINDS = ["3ph", "slg", "ll", "llg"]
A = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])


def in_phases(z0, z1, z2):
    return TO_PHASES @ np.diag([z0, z1, z2]) @ np.linalg.inv(TO_PHASES)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_against_a_solution_in_phase_quantities(kind):
    net, zf = radial(0.2), 0.03 + 0.02j
    net.generators.set(0, r1_pu=0.01, r2_pu=0.02, x2_pu=0.13, x0_pu=0.05, grounding_r_pu=0.04)
    machine, line = in_phases(0.12 + 0.05j, 0.01 + 0.1j, 0.02 + 0.13j), in_phases(0.6j, 0.2j, 0.2j)
    # Three conditions on (Va, Vb, Vc, Ia, Ib, Ic) at the fault.
    conditions = {
        "3ph": [[1, 0, 0, -zf, 0, 0], [0, 1, 0, 0, -zf, 0], [0, 0, 1, 0, 0, -zf]],
        "slg": [[1, 0, 0, -zf, 0, 0], [0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 1]],
        "ll": [[0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 1, 1], [0, 1, -1, 0, -zf, 0]],
        "llg": [[0, 0, 0, 1, 0, 0], [0, 1, -1, 0, 0, 0], [0, 1, 0, 0, -zf, -zf]],
    }[kind]
    source = TO_PHASES[:, 1]
    matrix = np.vstack([np.hstack([np.eye(3), machine + line]), conditions])
    v, i = np.split(np.linalg.solve(matrix, [*source, 0, 0, 0]), 2)
    study = short_circuit(net, kind=kind, buses=2, impedance_pu=zf)
    assert [phasors(study.buses, f"i{p}")[0] for p in "abc"] == pytest.approx(i, abs=1e-9)
    assert study.buses["current_ka"] == pytest.approx([abs(i).max() / np.sqrt(3)])
    assert study.buses["ground_ka"] == pytest.approx([abs(i.sum()) / np.sqrt(3)], abs=1e-9)
    voltages = np.array([phasors(study.at(2).voltages, f"v{p}") for p in "abc"])
    assert voltages == pytest.approx(np.array([source - machine @ i, v]).T, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"prefault": "flat"}, {"method": "iec60909"}])
def test_currents_balance_at_every_bus(kind, options):
    net = plant("iec/plant.iec")
    net.transformers["w1_angle_deg"][1] = 30
    study = short_circuit(net, kind=kind, buses=3, impedance_pu=0.01, **options)
    fault = study.at(3)
    for name in ("ia", "ib", "ic"):
        sums = [phasors(fault.currents, name)[fault.currents["bus"] == bus].sum() for bus in range(1, 7)]
        expected = phasors(study.buses, name)[0]
        assert sums == pytest.approx([0, 0, expected, 0, 0, 0], abs=1e-6)
        assert phasors(fault.contributions, name).sum() == pytest.approx(expected, abs=1e-6)


def test_the_sparse_diagonal_is_that_of_the_dense_inverse():
    random, size = np.random.default_rng(1), 60
    net = radial(*random.uniform(0.05, 0.2, size - 1))
    for first, second in (random.choice(size, 2, replace=False) + 1 for _ in range(50)):
        angle = random.uniform(-20, 20)  # The shifts make the matrix unsymmetric.
        net.transformers.append(from_bus=first, to_bus=second, r_pu=0.05, x_pu=0.2, w1_angle_deg=angle)
    y = net.ybus().toarray()
    y[0, 0] += 1 / 0.1j
    study = short_circuit(net, kind="ll", prefault="flat")
    assert thevenin(study, 1) == pytest.approx(np.diag(np.linalg.inv(y)), rel=1e-9)
    assert thevenin(study, 2) == pytest.approx(np.diag(np.linalg.inv(y.T)), rel=1e-9)


def test_a_capacitor_that_cancels_a_pivot_falls_back_on_pivoting():
    reactances = [0.1, -0.1] * 6
    study = short_circuit(radial(*reactances), prefault="flat")
    assert study.buses["x1_pu"] == pytest.approx(0.1 + np.cumsum([0, *reactances]))


def test_x_over_r_and_the_peak():
    net = radial(0.2)
    net.lines["r_pu"] = 0.03
    row = short_circuit(net, buses=2).buses.row(0)
    assert row["x_over_r"] == pytest.approx(10)
    assert row["peak_ka"] / row["current_ka"] == pytest.approx(np.sqrt(2) * 1.746, rel=1e-4)


def test_a_ground_fault_on_an_ungrounded_system_raises_the_other_phases():
    net = radial(0.2, 0.1)
    net.generators["connection"] = "wye"
    study = short_circuit(net, kind="slg")
    assert study.buses["current_pu"].tolist() == [0, 0, 0]
    assert np.isinf(study.buses["x0_pu"]).all()
    voltages = study.at(2).voltages
    assert voltages["va_pu"] == pytest.approx(0, abs=1e-9)
    assert voltages["vb_pu"] == pytest.approx(np.sqrt(3))
    assert short_circuit(net, kind="llg").buses["current_pu"][0] == pytest.approx(np.sqrt(3) / 0.2)


@pytest.mark.parametrize("prefault", ["flat", "solved"])
def test_a_ground_fault_beyond_a_delta_wye_shows_in_two_phases(prefault):
    net = radial()
    net.buses.append(number=2, base_kv=20.0)
    connections = {"w1_connection": "delta", "w2_connection": "grounded_wye"}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, x0_pu=0.1, w1_angle_deg=30, **connections)
    currents = short_circuit(net, kind="slg", prefault=prefault).at(2).currents
    machine = currents.row(currents.find(table="generators"))
    assert [machine[f"i{p}_pu"] for p in "abc"] == pytest.approx(
        [6 / np.sqrt(3), 0, 6 / np.sqrt(3)], abs=1e-6
    )


@pytest.mark.parametrize(("dot", "expected"), [((1, 2), (0.6 + 0.2) / 2), ((2, 1), (0.6 - 0.2) / 2)])
def test_a_mutual_impedance_follows_its_dots(dot, expected):
    net = radial(0.2)
    net.lines.append(from_bus=2, to_bus=1, circuit="2", x_pu=0.2, x0_pu=0.6)
    second = {"second_from_bus": dot[0], "second_to_bus": dot[1], "second_circuit": "2"}
    net.mutuals.append(first_from_bus=1, first_to_bus=2, x_pu=0.2, **second)
    assert short_circuit(net, kind="slg").buses["x0_pu"][1] == pytest.approx(0.1 + expected)
    net.lines["in_service"][1] = False
    assert short_circuit(net, kind="slg").buses["x0_pu"][1] == pytest.approx(0.7)


def test_coupled_lines_that_share_no_bus():
    net = radial(*[0.1] * 11)
    for first, second in ((1, 5), (5, 9), (2, 11)):
        ends = {"first_from_bus": first, "first_to_bus": first + 1}
        net.mutuals.append(**ends, second_from_bus=second, second_to_bus=second + 1, x_pu=0.05)
    # Each counts twice once both carry the current.
    couplings = np.cumsum(np.isin(np.arange(12), (5, 9, 11)))
    assert short_circuit(net, kind="slg").buses["x0_pu"] == pytest.approx(
        0.1 + 0.3 * np.arange(12) + 0.1 * couplings
    )


def test_a_solved_state_has_its_loads_as_admittances():
    net = radial(0.2)
    net.loads.append(bus=2, admittance_p_mw=100.0, p2_mw=50.0, q2_mvar=200.0)
    study = short_circuit(net, kind="ll", buses=2)
    z1, z2 = 1 / (1 / 0.3j + 1), 1 / (1 / 0.3j + 0.5 - 2j)
    assert study.buses["i1_pu"] == pytest.approx([abs(1 / (1 + 0.2j) / (z1 + z2))])
    assert short_circuit(net, kind="ll", buses=2, prefault="flat").buses["i1_pu"] == pytest.approx([1 / 0.6])


def test_reactances_bases_and_an_implicit_step_up():
    net = radial()
    net.generators.set(0, base_mva=200.0, transient_x_pu=0.3, step_up_x_pu=0.12, step_up_ratio_pu=1.05)
    study = short_circuit(net, kind="slg", reactance="transient")
    assert [study.buses[f"x{s}_pu"][0] for s in "120"] == pytest.approx(
        np.array([0.42, 0.22, 0.12]) * 1.05**2 / 2
    )
    assert missing(short_circuit(net, reactance="synchronous")) == {("generators", "synchronous_x_pu")}


def test_a_motor_by_its_current_or_by_its_circuit():
    net = radial()
    circuit = {"design": 0, "xa_pu": 0.1, "xm_pu": 3.0, "r1_pu": 0.02, "x1_pu": 0.15}
    net.induction_machines.append(bus=1, base_mva=10.0, base_kind="electrical", **circuit)
    study = short_circuit(net, prefault="flat")
    assert study.buses["current_pu"] == pytest.approx([10 + 0.1 / (0.1 + 3 * 0.15 / 3.15)])
    assert missing(study) == {("induction_machines", "subtransient_current_pu")}
    net.induction_machines["subtransient_current_pu"] = 6.0
    assert short_circuit(net, prefault="flat").buses["current_pu"] == pytest.approx([10.6])
    assert short_circuit(net, prefault="flat", reactance="synchronous").buses["current_pu"] == pytest.approx(
        [10]
    )


def with_converter(follows, points, **columns):
    net = radial(0.1, 0.1)
    net.generators.append(bus=2, base_mva=50.0, fault_curve="C", **columns)
    for at, active, reactive in points:
        net.fault_curves.append(name="C", follows=follows, at=at, active_pu=active, reactive_pu=reactive)
    return net


def test_a_converter_that_follows_time_feeds_its_first_point_within_its_limit():
    net = with_converter("time", [(0, 0.9, 1.2), (0.1, 0, 0.5)], fault_limit_pu=1.3)
    current = phasors(short_circuit(net, prefault="flat").buses, "ia")
    fed = 0.5 * (0.5 - 1.2j)
    assert current == pytest.approx([-10j + fed, -5j + fed, (1 + 0.2j * fed) / 0.3j])


def test_a_converter_that_follows_voltage_settles_on_its_curve():
    net = with_converter("voltage", [(0, 0, 2), (1, 0, 0)])
    study = short_circuit(net, prefault="flat", buses=3)
    # Its current is 1 - V, and (1 - V) / 0.2 + (1 - V) = V / 0.1.
    assert study.at(3).voltages["v1_pu"][1] == pytest.approx(0.375, abs=1e-6)
    assert study.buses["current_pu"] == pytest.approx([3.75], abs=1e-5)
    within_band = short_circuit(net, prefault="flat", buses=3, impedance_pu=3j)
    assert within_band.buses["current_pu"] == pytest.approx([1 / 3.3])
    assert study.diagnostics == []


def test_only_the_missing_data_that_matters_is_named():
    net = radial(0.2)
    net.lines["x0_pu"] = net.generators["x2_pu"] = np.nan
    assert missing(short_circuit(net)) == set()
    assert missing(short_circuit(net, kind="ll")) == {("generators", "x2_pu")}
    assert missing(short_circuit(net, kind="slg")) == {("generators", "x2_pu"), ("lines", "x0_pu")}


def test_dead_buses_and_islands_without_a_source_have_no_result():
    net = radial(0.2)
    net.buses.append(number=3, kind="isolated")
    net.buses.append(number=4, kind="swing")
    study = short_circuit(net, kind="llg", prefault="flat")
    assert np.isnan(study.buses["current_pu"]).tolist() == [False, False, True, True]
    assert any("bus 4" in d.message for d in study.diagnostics)
    with pytest.raises(PfkitError, match="no-source"):
        study.at(3)


def test_a_case_without_impedances_is_refused():
    net = radial(0.2)
    net.generators["x1_pu"] = np.nan
    with pytest.raises(PfkitError, match="no generator has an impedance"):
        short_circuit(net)


def test_a_power_flow_that_fails_points_to_the_flat_state():
    net = radial(0.2)
    net.loads.append(bus=2, p_mw=1e4)
    with pytest.raises(pfkit.ConvergenceError, match="flat prefault"):
        short_circuit(net)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "lg"},
        {"method": "ansi"},
        {"buses": [9]},
        {"buses": [1.5]},
        {"buses": "NOWHERE"},
        {"impedance_pu": float("nan")},
        {"impedance_pu": "0.1"},
        {"voltage_factor": 1.1},
        {"method": "iec60909", "voltage_factor": 110},
        {"method": "iec60909", "prefault": "solved"},
    ],
)
def test_bad_options(options):
    with pytest.raises(PfkitError, match="bad-option"):
        short_circuit(radial(0.2), **options)


def test_later_edits_do_not_reach_a_result():
    net = radial(0.2)
    study = short_circuit(net, prefault="flat", buses=[])
    net.lines["x_pu"] = 5.0
    assert study.at(2).voltages["v1_pu"] == pytest.approx([2 / 3, 0])


def test_unequal_taps_in_a_loop_are_a_path_to_ground():
    net = radial()
    net.generators["connection"] = "wye"
    net.buses.append(number=2)
    for circuit, ratio in (("1", 1.0), ("2", 1.1)):
        connections = {"w1_connection": "grounded_wye", "w2_connection": "grounded_wye"}
        net.transformers.append(
            from_bus=1, to_bus=2, circuit=circuit, x_pu=0.1, w1_ratio_pu=ratio, **connections
        )
    # The difference of the two ratios drives a current through both leakages.
    assert short_circuit(net, kind="slg").buses["x0_pu"][0] == pytest.approx(0.2 / (1 - 1 / 1.1) ** 2)


def test_a_grounded_motor_without_a_zero_sequence_reactance_is_reported():
    net = radial()
    net.induction_machines.append(
        bus=1, base_mva=10.0, subtransient_current_pu=6.0, connection="grounded_wye"
    )
    assert ("induction_machines", "x0_pu") in missing(short_circuit(net, kind="slg"))
    net.induction_machines["x0_pu"] = 0.1
    assert ("induction_machines", "x0_pu") not in missing(short_circuit(net, kind="slg"))
