"""PV and QV curves against closed forms, MATPOWER's figures, and power flows on either side of the nose."""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import pfkit
from pfkit.cli import main
from tests.solver.cases import add_plant, codes, grid, network, receiving_voltage
from tests.solver.devices.test_induction import machine, textbook
from tests.studies.contingency.cases import ring

X_PU = 0.2


def two_buses(q_mvar=0.0):
    net = grid(2, (1, 2, X_PU))
    net.loads.append(bus=2, p_mw=50, q_mvar=q_mvar)
    return net


def nose_mw(q_by_p, x_pu=X_PU):
    """The most that a load draws through a reactance from 1 pu: cos(phi) / (2 X (1 + sin(phi)))."""
    angle = np.arctan(q_by_p)
    return 100 * np.cos(angle) / (2 * x_pu * (1 + np.sin(angle)))


@pytest.mark.parametrize("q_mvar", [-20, 0, 25])
def test_the_pv_curve_of_two_buses(q_mvar):
    result = pfkit.pv_curve(two_buses(q_mvar))
    assert result.margin_mw == pytest.approx(nose_mw(q_mvar / 50) - 50, rel=1e-5)
    assert (result.ending, result.load_mw, result.weakest_buses["number"][0]) == ("nose", 50, 2)
    curve = result.curve
    p_pu = (50 + curve["added_mw"]) / 100
    q_pu = p_pu * q_mvar / 50
    upper = receiving_voltage(p_pu, q_pu, X_PU)
    lower = X_PU * np.hypot(p_pu, q_pu) / upper  # From the product of the two roots.
    assert curve["vm_pu"] == pytest.approx(np.where(curve["past_nose"], lower, upper), abs=1e-4)
    assert curve["past_nose"].sum() > 3 and (result.vm_pu[:, 1] == curve["vm_pu"]).all()


def test_the_qv_curve_of_two_buses():
    net = two_buses(10)
    net.settings.constant_power_above_pu = 0.7
    result = pfkit.qv_curve(net, "B2")
    assert result.margin_mvar == pytest.approx(100 * (1 / (4 * X_PU) - X_PU * 0.5**2) - 10, rel=1e-5)
    assert result.buses["nose_vm_pu"][1] == pytest.approx(np.hypot(0.5, X_PU * 0.5), abs=2e-3)
    assert "approximated" in codes(result) and len(net.loads) == 1


@pytest.mark.parametrize(("q_max_pu", "ending"), [(1.0, "nose"), (4.0, "reactive_limit")])
def test_a_reactive_limit_comes_before_the_nose_or_makes_it(q_max_pu, ending):
    net = two_buses()
    add_plant(net, 2, q_max_mvar=100 * q_max_pu)
    smooth = np.sqrt(1 / 4 + q_max_pu * X_PU) / X_PU
    corner = np.sqrt(1 - (1 - q_max_pu * X_PU) ** 2) / X_PU  # Q = (1 - cos(angle)) / X at 1 pu.
    result = pfkit.pv_curve(net)
    assert result.margin_mw == pytest.approx(100 * (smooth if ending == "nose" else corner) - 50, rel=1e-5)
    assert result.ending == ending
    assert result.var_limits["bus"].tolist() == [2]
    assert pfkit.pv_curve(net, controls="none").margin_mw == pytest.approx(100 / X_PU - 50, rel=1e-5)


def test_a_plant_adds_its_range_to_the_margin_of_its_bus():
    net = two_buses()
    add_plant(net, 2, q_max_mvar=30)
    expected = 100 * (1 / (4 * X_PU) - X_PU * 0.5**2) + 30
    assert pfkit.qv_curve(net, 2).margin_mvar == pytest.approx(expected, rel=1e-5)
    for result in (pfkit.qv_curve(net, 2, controls="none"), pfkit.qv_curve(net, 1)):
        assert result.margin_mvar == np.inf and "no-nose" in codes(result)


def test_the_curve_goes_on_when_a_remote_plant_reaches_its_limit():
    net = grid(3, (1, 2, X_PU), (2, 3, X_PU))
    add_plant(net, 3, regulated_bus=2, q_max_mvar=20)
    net.loads.append(bus=2, p_mw=1, q_mvar=3)
    vm = np.linspace(0.3, 0.9, 6001)
    terminal = (vm + np.sqrt(vm**2 + 4 * X_PU * 0.2)) / 2
    arriving = 0.2 * vm / terminal

    def q_load_pu(p_pu):
        """What bus 2 can draw at each voltage, from the swing bus and from the plant at its limit."""
        return (np.sqrt(vm**2 - (p_pu * X_PU) ** 2) - vm**2) / X_PU + arriving

    assert pfkit.qv_curve(net, 2).margin_mvar == pytest.approx(100 * q_load_pu(0.01).max() - 3, rel=1e-5)
    result = pfkit.pv_curve(net)
    p_pu = (1 + result.margin_mw) / 100
    assert 3 * p_pu == pytest.approx(q_load_pu(p_pu).max(), rel=1e-5)
    assert result.ending == "nose" and result.var_limits["bus"].tolist() == [3]


def test_a_remote_droop_curve_is_followed_up_to_the_nose():
    net = grid(3, (1, 2, X_PU), (2, 3, 0.6))
    knees = {"v_low_pu": 0.985, "deadband_low_pu": 0.99, "deadband_high_pu": 1.01, "v_high_pu": 1.015}
    net.voltage_droops.append(name="D", regulated_bus=2, q_max_mvar=15, q_min_mvar=-15, **knees)
    add_plant(net, 3, droop="D")
    result = pfkit.qv_curve(net, 2, controls="q_limits,voltage_droop")
    # The 15 Mvar arrive at bus 2. The Jacobian holds their losses fixed, so the nose comes a little early.
    assert result.margin_mvar == pytest.approx(100 / (4 * X_PU) + 15, rel=1e-3)


def test_the_curve_has_a_nose_before_a_motor_stalls():
    net = machine(two_buses(), p_set_mw=16.0, torque_law="power", torque_d=0.0, se1=0.0)
    slips = np.linspace(0.01, 0.2, 2000)
    drawn, torque = textbook(1.0, slips)
    rated_torque = np.interp(1.6, (torque * (1 - slips))[:500], torque[:500])
    vm = np.sqrt(rated_torque / torque)  # The voltage at which each slip gives the load's constant torque.
    motor = 0.1 * drawn * vm**2
    other_pu = np.sqrt(vm**2 - (motor.imag * X_PU + vm**2).clip(max=vm) ** 2) / X_PU - motor.real
    running = slice(torque.argmax())
    assert pfkit.pv_curve(net).margin_mw == pytest.approx(100 * other_pu[running].max() - 50, rel=1e-4)


def test_a_device_that_reaches_its_limit_along_the_curve_gets_a_warning():
    net = two_buses()
    dc_side = {"from_dc_control": "voltage", "from_dc_set_kv": 200.0, "to_p_set_mw": 50.0}
    ac_side = {"from_ac_control": "power_factor", "to_ac_control": "power_factor"}
    net.vsc_lines.append(name="V", from_bus=1, to_bus=2, to_rating_a=320.0, **dc_side, **ac_side)
    result = pfkit.pv_curve(net)
    assert "device-limit" in codes(result) - codes(pfkit.solve(net))
    # At its current limit the converter gives I V, and the line gives V sqrt(1 - V^2) / X.
    vm, most_mw = np.linspace(0.5, 0.9, 4001), np.sqrt(3) * 100 * 0.32
    supplied_mw = most_mw * vm + 100 * vm * np.sqrt(1 - vm**2) / X_PU
    assert result.margin_mw == pytest.approx(supplied_mw.max() - 50, rel=1e-4)


def test_plants_that_supply_their_own_loads_first_get_a_warning():
    net = grid(4, (1, 2, X_PU), (2, 3, X_PU), (2, 4, X_PU))
    net.loads.append(bus=[2, 3], p_mw=10, q_mvar=5)
    net.settings.share_net_mvar = True
    for bus in (3, 4):
        add_plant(net, bus, regulated_bus=2, q_max_mvar=50)
    assert "approximated" in codes(pfkit.pv_curve(net)) - codes(pfkit.pv_curve(net, sink=2))


def test_a_split_bus_is_as_weak_as_its_weakest_section():
    net = grid(3, (1, 2, X_PU), (1, 3, X_PU))
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=X_PU)
    net.nodes.append(substation=1, node=[1, 2], bus=2)
    net.loads.append(bus=[2, 2, 2, 3], id=["1", "2", "3", "1"], p_mw=[1, 50, 1, 20])
    net.terminals.append(substation=1, node=[1, 2], bus=2, equipment="branch", second_bus=1, id=["1", "2"])
    net.terminals.append(substation=1, node=[1, 2, 1], bus=2, equipment="load", id=["1", "2", "3"])
    weakest = pfkit.pv_curve(net).weakest_buses.row(0)
    assert (weakest["number"], weakest["nose_vm_pu"]) == (2, pytest.approx(np.sqrt(0.5), abs=2e-3))


def test_like_feeders_pass_their_noses_together():
    net = grid(3, (1, 2, X_PU), (1, 3, X_PU))
    net.loads.append(bus=[2, 3], p_mw=50)
    assert pfkit.pv_curve(net).margin_mw == pytest.approx(2 * (nose_mw(0) - 50), rel=1e-5)
    assert pfkit.pv_curve(net, sink=3).margin_mw == pytest.approx(nose_mw(0) - 50, rel=1e-5)


# From runcpf of MATPOWER 8, with the swing units' limits lifted.
@pytest.mark.parametrize(
    ("name", "free_mw", "limited_mw"),
    [("case14", 778.1660, 196.9258), ("case57", 982.5529, 508.7975), ("case300", 847.1800, 575.0572)],
)
def test_the_margins_are_those_of_matpower(name, free_mw, limited_mw):
    net = network(name)
    assert pfkit.pv_curve(net, controls="none").margin_mw == pytest.approx(free_mw, abs=2e-3)
    assert pfkit.pv_curve(net).margin_mw == pytest.approx(limited_mw, abs=2e-3)


def test_a_source_supplies_a_sink_up_to_the_last_solution():
    net = ring()  # It has remote regulation, three windings and loads of all three kinds.
    net.generators["p_max_mw"] = [500, 130, 70, 50, 50]
    result = pfkit.pv_curve(net, source="bus 6,7", sink="bus 4")

    def stressed(added_mw):
        changed = net.copy()
        changed.loads.append(bus=4, id="x", p_mw=added_mw, q_mvar=added_mw * 22 / 65)
        changed.generators["p_mw"][1:3] += added_mw * np.array([100, 50]) / 150
        return changed

    third = result.curve.row(3)
    assert pfkit.solve(stressed(third["added_mw"])).buses["vm_pu"] == pytest.approx(result.vm_pu[3], abs=1e-6)
    assert pfkit.solve(stressed(0.999 * result.margin_mw)).converged
    with pytest.raises(pfkit.ConvergenceError):
        pfkit.solve(stressed(1.001 * result.margin_mw))
    assert "beyond-generation" in codes(result)


@pytest.mark.parametrize("in_processes", [False, True])
def test_each_outage_has_its_margin_or_says_why_not(in_processes):
    net = two_buses()
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=1.5)
    outages, seen = ["line 1 2 2", "line 1 2 1", "line 1 2 1; line 1 2 2"], []
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        executor = pool if in_processes else None
        result = pfkit.pv_curve(net, outages=outages, executor=executor, progress=lambda *n: seen.append(n))
    assert result.margin_mw == pytest.approx(nose_mw(0, 1 / (1 / X_PU + 1 / 1.5)) - 50, rel=1e-5)
    assert result.outages["margin_mw"] == pytest.approx([200, np.nan, np.nan], rel=1e-5, nan_ok=True)
    assert result.outages["ending"].tolist() == ["nose", "diverged", "refused"]
    assert set(result.curves["outage"].tolist()) == {"", "line 1 2 '2'"}
    assert "no-margin" in codes(result) and seen[-1] == (4, 4)


def test_bad_requests_are_explained():
    net = two_buses()
    net.buses.append(number=3)
    for call, message in (
        (lambda: pfkit.pv_curve(net, sink=1), "no active load"),
        (lambda: pfkit.pv_curve(net, source=2), "no running generator"),
        (lambda: pfkit.qv_curve(net, 3), "no path to a swing bus"),
        (lambda: pfkit.qv_curve(net, [1, 2]), "of one bus"),
        (lambda: pfkit.qv_curve(net, 9), "there is no bus 9"),
        (lambda: pfkit.pv_curve("case.raw"), "expected a Network"),
    ):
        with pytest.raises(pfkit.PfkitError, match=message):
            call()


def test_the_command(tmp_path, capsys):
    case, page = str(tmp_path / "case.raw"), tmp_path / "margin.html"
    net = two_buses()
    pfkit.write(net, case)
    assert (
        main(["margin", case, "--json", "--each", "lines", "--report", str(page), "--out", str(tmp_path)])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["margin_mw"] == pytest.approx(200, rel=1e-5)
    assert "200.0 MW" in page.read_text() and "no margin for 1 outage" in page.read_text()
    assert (tmp_path / "curves.csv").exists()
    assert main(["margin", case, "--bus", "1", "--json", "--report", str(page)]) == 0
    assert json.loads(capsys.readouterr().out)["ending"] == "unbounded"
    assert main(["margin", case, "--bus", "2", "--sink", "2"]) == 2
    net.loads["p_mw"] = 5000
    pfkit.write(net, case)
    assert main(["margin", case]) == 1


def test_a_case_that_stands_only_on_frozen_plants_has_no_margin():
    """With one line, the plant cannot hold 1 pu, and at its limit the bus is past the nose."""
    net = grid(2, (1, 2, 0.5), (1, 2, 0.2))
    net.lines["circuit"] = ["1", "2"]
    net.loads.append(bus=2, p_mw=190)
    net.shunts.append(bus=2, b_mvar=120)
    net.buses.set(1, kind="generator")
    net.generators.append(bus=2, v_set_pu=1, q_min_mvar=-300, q_max_mvar=0)
    outage = pfkit.pv_curve(net, outages=[("lines", 1)]).outages.row(0)
    assert np.isnan(outage["margin_mw"]) and "past the nose" in outage["remark"]
    net.lines.set(1, in_service=False)
    with pytest.raises(pfkit.PfkitError, match="past the nose"):
        pfkit.qv_curve(net, 2)


def test_only_buses_that_go_dead_count_as_cut_off():
    net = grid(4, (1, 2, 0.1), (2, 3, 0.1), (2, 4, 0.1))
    net.lines.set(1, in_service=False)
    net.loads.append(bus=2, p_mw=50)
    outages = pfkit.pv_curve(net, outages=["close line 2 3", "close line 2 3; line 2 4"]).outages
    assert outages["remark"].tolist() == ["", "it cuts off 1 bus"]
