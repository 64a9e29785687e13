"""Settings, injections, DC and GCDs."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import pfkit
from tests.formats.epc.cases import (
    CORPUS,
    branch,
    converter,
    generator,
    read,
    rewritten,
    svd,
    voltages,
    warnings,
)

DC_LINK = {
    "dc_bus": '1 "R" 250 : 1 1 1 250\n2 "I" 250 : 2 1 1 250',
    "dc_line": '1 ! ! 2 ! ! "1" "" : 1 1 1 5.0',
}


def test_a_case_solves_as_pypower_solves_the_same_grid():
    buses = [(1, 3, 0, 0, 0), (2, 1, 0, 0, 0), (3, 2, 50, 15, 0), (4, 1, 180, 70, 20)]
    lines = [(2, 3, 0.01, 0.08, 0.14, 0), (2, 4, 0.008, 0.06, 0.1, 0), (3, 4, 0.012, 0.09, 0.16, 0)]
    case = {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array([[*b[:4], 0, b[4], 1, 1, 0, 230, 1, 1.1, 0.9] for b in buses], float),
        "gen": np.array(
            [[n, p, 0, 999, -999, v, 100, 1, 999] + [0] * 12 for n, p, v in [(1, 0, 1.03), (3, 80, 1.02)]]
        ),
        "branch": np.array(
            [[*b[:5], 0, 0, 0, b[5], 0, 1, -360, 360] for b in [*lines, (2, 1, 0.001, 0.04, 0, 1.025)]]
        ),
    }
    peer = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"]
    net = pfkit.read(CORPUS / "four_bus.epc")
    assert voltages(pfkit.solve(net).buses) == approx(
        peer[:, 7] * np.exp(1j * np.radians(peer[:, 8])), abs=1e-7
    )
    assert net.diagnostics == []


def test_solution_parameters_become_settings():
    net = read("TAP 0\nphas 1 ps enabled/disabled\narea 1\nsvd 0\ndctap 0\nped 1\njump 0.0005\nsbase 250")
    assert net.settings.controls == {"q_limits", "remote_voltage", "phase_shifters", "area_interchange"}
    assert (net.base_mva, net.settings.zero_impedance_pu, net.diagnostics) == (250, 0.0005, [])


def test_a_system_base_of_zero_is_refused():
    with pytest.raises(pfkit.PfkitError, match="system base"):
        read("sbase 0")


def test_a_generator_takes_the_schedule_of_the_bus_that_it_regulates():
    units = read(
        generator=[generator(3, reg=2), generator(1, reg=1), generator(3, id="2", reg=-1)]
    ).generators
    assert (units["v_set_pu"].tolist(), units["regulated_bus"].tolist()) == ([1.01, 1.02, 1.04], [2, -1, -1])


def test_a_plant_weighs_as_its_running_units():
    units = [
        generator(3, id=id, qrf=qrf, st=st) for id, qrf, st in (("1", 0.2, 1), ("2", 0.3, 1), ("3", 0.4, 0))
    ]
    assert read(generator=units).generators["q_share_percent"][:2] == approx([50, 50])


@pytest.mark.parametrize(("kind", "status", "q_mvar"), [(2, 1, 10), (-2, 1, 52.5), (1, 1, 3), (2, 0, 0)])
def test_the_bus_type_says_whether_a_unit_regulates_and_has_limits(kind, status, q_mvar):
    units = [generator(1), generator(2, st=status, qgen=3, qmax=10)]
    net = read(bus=f'1 "A" 230 : 0 1.0\n2 "B" 230 : {kind} 1.05', branch=branch(1, 2), generator=units)
    assert pfkit.solve(net).network.generators["q_mvar"][1] * status == approx(q_mvar)  # 1.05 * 0.05 / 0.1 pu


@pytest.mark.parametrize(("kind", "limits"), [(2, "given"), (-2, "unlimited")])
def test_only_the_bus_type_frees_a_plant_that_is_stored_beyond_its_limits(kind, limits):
    net = read(
        bus=f'1 "A" 230 : 0\n2 "B" 230 : {kind} 1.05 1.05 -3.0', generator=generator(2, qgen=52, qmax=10)
    )
    assert (net.generators["q_limits"][0], warnings(net.diagnostics)) == (limits, [])


@pytest.mark.parametrize(("qtab", "q_mvar"), [(1, 15), (0, 30)])
def test_a_q_table_limits_only_the_unit_that_asks_for_it(qtab, q_mvar):
    net = read(
        bus='1 "A" 230 : 0 1.0\n2 "B" 230 : 2 1.1',
        branch=branch(1, 2),
        generator=[generator(1), generator(2, pgen=50, qmax=30, qtab=qtab)],
        qtable='2 ! ! "1" : 0 20 -20 100 10 -10 0 0 0',
    )
    assert pfkit.solve(net).network.generators["q_mvar"][1] == approx(q_mvar)


def test_the_parts_of_a_load_are_all_drawn_and_a_motor_is_a_load():
    net = read(load='2 ! ! "1" "" : 1 10 4 3 2 6 1', motor='2 ! ! "M" "" : 1 1 1 1 0 "m" 9 7 5')
    parts = [f"{part}{power}" for part in ("", "current_", "admittance_") for power in ("p_mw", "q_mvar")]
    assert [net.loads[part].tolist() for part in parts] == [[10, 7], [4, 5], [3, 0], [2, 0], [6, 0], [1, 0]]
    assert warnings(net.diagnostics) == [("guessed", "b")]


def test_what_may_be_distributed_generation_is_not_left_out_in_silence():
    record = (
        '2 ! ! "1" "" : 1 10 4 0 0 0 0 1 1 0 0 0 0 1 0 0 0 "" 0.0 0 "" 1 0 0 "" 0.0 "" 0.0 0.0 1 1 2.5 0.0'
    )
    assert warnings(read(load=record).diagnostics) == [("not-modelled", "field32")]


def test_shunts_are_per_unit_and_an_svd_gives_its_present_susceptance_alone():
    shunts = {"shunt": '2 ! ! "b" 0 "" 0 "" 0 "" : 1 1 1 0.01 0.19', "svd": svd(3, b=0.07, n1=4, b1=0.25)}
    net = read("sbase 200", **shunts)
    assert net.ybus().diagonal()[1:3] == approx([0.01 + 0.19j, 0.07j])
    assert (net.shunts["b_mvar"][0], net.switched_shunts["block1_step_mvar"][0]) == (38, 50)


def test_an_svd_keeps_a_band_on_each_side_of_the_schedule():
    row = read(svd=svd(4, ty=1, reg=2, vband=0.02)).switched_shunts.row(0)
    assert (row["mode"], row["band_min_pu"], row["band_max_pu"]) == ("discrete", approx(0.99), approx(1.03))


def test_a_continuous_svd_stops_at_its_stated_total():
    shunt = svd(2, ty=2, befmax=0.2, n1=5, b1=0.25)
    net = read(bus='1 "A" 230 : 0 1.0\n2 "B" 230 : 1 1.1', branch=branch(1, 2), svd=shunt)
    assert pfkit.solve(net).buses["vm_pu"][1] == approx(1 / (1 - 0.1 * 0.2))


def solved_link(rectifier, inverter, **groups):
    converters = [converter(1, 1, ty=1, xcomm=12, **rectifier), converter(2, 2, ty=2, xcomm=12, **inverter)]
    net = read(
        branch=branch(1, 2, x=0.02), generator=generator(1), dc_converter=converters, **DC_LINK | groups
    )
    return pfkit.solve(net).network


@pytest.mark.parametrize(
    ("rectifier", "inverter"),
    [
        ({"md": 0}, {"md": 5, "p_sched": 100, "v_sched": 250}),
        ({"md": 1}, {"md": 4, "i_sched": 400}),
        ({"md": 2, "i_sched": 400}, {"md": 4, "i_sched": 400, "v_sched": 250}),
        ({"md": 3, "p_sched": 100.8}, {"md": 1}),
        ({"md": 2, "i_sched": 400}, {"md": 4, "v_sched": 252, "reg": 1}),
        ({"md": 5, "p_sched": 100.8, "v_sched": 252}, {"md": 1}),
        ({"md": 5, "p_sched": 100.8, "v_sched": 260}, {"md": 4, "i_sched": 400, "v_sched": 250}),
    ],
)
def test_each_pair_of_modes_sends_400_amperes_at_250_kv(rectifier, inverter):
    net = solved_link(rectifier, inverter)
    assert net.converters["p_mw"] == approx([100 + 5 * 0.4**2, -100])
    assert net.dc_buses["v_kv"] == approx([252, 250])


def test_a_converter_transformer_gives_the_ratio_and_the_commutating_impedance():
    fields = {
        "xtran": 0.15,
        "rtran": 0.01,
        "tran_base": 200,
        "tapf_ac": 1.25,
        "tapf_dc": 1.1,
        "vmin_pctl": 0.6,
    }
    net = read(dc_converter=[converter(1, 1, ty=1, md=1, **fields), converter(2, 2, ty=2, md=4)], **DC_LINK)
    row = net.converters.row(0)
    assert (row["commutating_x_ohm"], row["commutating_r_ohm"]) == approx((7.5, 0.5))
    assert row["ac_base_kv"] * row["ratio_pu"] == approx(100 * 1.1 / 1.25)
    assert (net.dc_systems["kind"][0], net.dc_systems["mode_switch_kv"][0]) == ("two_terminal", 150)


def test_a_converter_without_a_partner_is_reported():
    net = read(dc_converter=[converter(1, 1, ty=1, md=4), converter(2, 2, ty=2, md=1, st=0)], **DC_LINK)
    assert (net.dc_systems["in_service"][0], warnings(net.diagnostics)) == (False, [("ignored", "st")])


def test_three_terminals_and_a_negative_pole():
    converters = [
        converter(1, 1, ty=1, md=2, i_sched=300),
        converter(1, 3, ty=1, md=2, i_sched=100),
        converter(2, 2, ty=2, md=4),
    ]
    net = read(
        branch=branch(1, 2, x=0.02),
        generator=generator(1),
        dc_bus=[f'{n} "P{n}" 250 : 1 1 1 -250' for n in (1, 2, 3)],
        dc_line=[f'{n} ! ! 2 ! ! "1" "" : 1 1 1 10.0' for n in (1, 3)],
        dc_converter=converters,
    )
    for case in (net, rewritten(net)[0]):
        assert pfkit.solve(case).network.converters["p_mw"] == approx([0.3 * 253, 0.1 * 251, -0.4 * 250])


def test_groups_and_schedules():
    net = pfkit.read(CORPUS / "every_record.epc")
    assert {d.code for d in net.diagnostics} == {"inferred"}
    assert net.areas[["slack_bus", "export_mw"]].rows()[1] == {"slack_bus": 3, "export_mw": -280}
    assert (net.transfers["to_area"].tolist(), net.transfers["p_mw"].tolist()) == ([2, 2], [200, 80])
    assert net.unmodelled["epc.transaction"]["name"].tolist() == ["WHEELING"]
    assert (net.interfaces["rate2_mva"][0], net.interface_branches["to_bus"][0]) == (500, 3)
    assert (net.buses["substation"][1], net.substations["latitude_deg"][0]) == (7, 46.25)
    assert net.lines["rate1_mva"][-1] == approx(3**0.5 * 69 * 0.34)
