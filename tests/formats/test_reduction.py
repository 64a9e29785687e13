"""Equivalents where two features meet. The expected results follow from a power balance."""

import numpy as np
import pytest

import pfkit
from pfkit.lowering import Report, reduce_network
from pfkit.network.model import LOCKED


def chain(*kinds):
    """Buses 1, 2, ... joined in a row by 0.1 pu. Bus 1 is the swing. All but load buses have a unit."""
    net = pfkit.Network(frequency_hz=60)
    for number, kind in enumerate(("swing", *kinds), 1):
        net.buses.append(number=number, name=f"B{number}", base_kv=230, kind=kind)
        if kind != "load":
            net.generators.append(bus=number)
        if number > 1:
            net.lines.append(from_bus=number - 1, to_bus=number, x_pu=0.1)
    return net


def split(net, bus, *equipment, x_pu=0.1):
    """Put this equipment on node 2, behind a reactance. The bus stands for node 1."""
    net.substations.append(number=bus)
    net.nodes.append(substation=bus, node=[1, 2], bus=bus)
    net.node_switches.append(substation=bus, from_node=1, to_node=2, x_pu=x_pu)
    for kind, id in equipment:
        net.terminals.append(substation=bus, node=2, bus=bus, equipment=kind, id=id)


def hold_exports(net, areas, slack_bus, export_mw):
    net.buses["area"] = areas
    net.areas.append(number=[1, 2], slack_bus=[1, slack_bus], export_mw=[-export_mw, export_mw])
    net.areas["tolerance_mw"] = 0.01
    net.settings.controls = LOCKED | {"area_interchange"}


@pytest.fixture
def convert(tmp_path):
    """Write a network, and return what is read back with the losses."""

    def convert(net, format, revision=None):
        losses = pfkit.write(net, tmp_path / "case", format=format, revision=revision)
        companions = [loss.path for loss in losses if loss.code == "companion"]
        return pfkit.read(tmp_path / "case", *companions), losses

    return convert


def outputs_mw(net):
    return pfkit.solve(net, controls=LOCKED | {"area_interchange"}).generators["p_mw"]


def vsc_line(net):
    net.vsc_lines.append(
        name="V", from_bus=2, to_bus=1, from_p_set_mw=-30, to_dc_control="voltage", loss_fraction=0.1
    )


def dc_line(net):
    net.dc_systems.append(name="P", metered_end="rectifier")
    net.dc_buses.append(system="P", number=[1, 2])
    net.dc_lines.append(system="P", from_dc_bus=1, to_dc_bus=2, r_ohm=20)
    alike = {"system": "P", "commutating_x_ohm": 5, "ac_base_kv": 230, "ratio_pu": 0.45, "valve_drop_kv": 0.1}
    net.converters.append(bus=2, dc_bus=1, role="rectifier", control="power", p_set_mw=30, **alike)
    net.converters.append(bus=1, dc_bus=2, role="inverter", control="voltage", v_set_kv=110, **alike)


def flow_controller(net):
    net.buses.append(number=3, base_kv=230, area=1)
    net.lines.append(from_bus=3, to_bus=1, x_pu=0.1)
    net.facts.append(name="U", from_bus=2, to_bus=3, series_mode="flow", p_set_mw=30, to_v_set_pu=1.0)


@pytest.mark.parametrize("device", [vsc_line, dc_line, flow_controller])
def test_an_area_does_not_export_again_what_a_replaced_device_carried(device, convert):
    net = chain("generator")
    hold_exports(net, [1, 2], slack_bus=2, export_mw=50)
    device(net)
    again, losses = convert(pfkit.solve(net).network, "raw", 35)
    assert outputs_mw(again)[1] == pytest.approx(50, abs=0.02)
    assert ("areas", "export_mw") in [(loss.record, loss.field) for loss in losses]


def test_a_replaced_motor_of_another_area_is_still_supplied_by_that_area(convert):
    net = chain("generator")
    hold_exports(net, [1, 2], slack_bus=2, export_mw=50)
    net.settings.exports_count_loads = True
    net.induction_machines.append(bus=1, area=2, p_set_mw=8, p_set_kind="electrical", base_mva=10)
    again, _ = convert(pfkit.solve(net).network, "epc")
    assert outputs_mw(again)[1] == pytest.approx(58, abs=0.02)


def test_a_dead_load_of_another_area_changes_no_schedule(convert):
    net = chain("generator", "load")
    hold_exports(net, [1, 2, 1], slack_bus=2, export_mw=50)
    net.settings.exports_count_loads = True
    net.lines.set(1, in_service=False)
    net.loads.append(bus=3, area=2, p_mw=20)
    assert convert(net, "cdf")[0].areas["export_mw"] == pytest.approx([-50, 50])


@pytest.mark.parametrize("share", [0, 1])
def test_the_sections_of_a_tie_line_are_metered_at_its_end(share, convert):
    net = chain("generator")
    net.lines.remove(0)
    net.lines.append(from_bus=2, to_bus=1, section=[1, 2, 3], r_pu=0.02, x_pu=0.05, from_loss_share=share)
    hold_exports(net, [1, 2], slack_bus=2, export_mw=100)
    assert outputs_mw(convert(net, "raw", 35)[0])[1 - share] == pytest.approx(100 - 200 * share, abs=0.02)


def test_an_area_slack_follows_its_plant_to_a_section_of_the_bus(convert):
    net = chain("generator")
    hold_exports(net, [1, 2], slack_bus=2, export_mw=50)
    split(net, 2, ("generator", "1"))
    assert outputs_mw(convert(net, "raw", 33)[0])[1] == pytest.approx(50, abs=0.02)


@pytest.mark.parametrize("format", ["raw", "matpower"])
def test_the_swing_stays_with_the_first_unit_of_a_split_bus(format, convert):
    net = chain("load")
    net.generators.append(bus=1, id="2", p_mw=10)
    net.loads.append(bus=2, p_mw=70)
    split(net, 1, ("generator", "1"))
    assert outputs_mw(convert(net, format)[0]) == pytest.approx([60, 10], abs=1e-4)


def test_a_unit_that_may_not_regulate_remotely_holds_the_voltage_of_its_own_section(convert):
    net = chain("generator")
    net.generators.set(1, regulated_bus=1, v_set_pu=1.04)  # It cannot hold a swing bus, so it holds itself.
    split(net, 2, ("generator", "1"))
    again, _ = convert(pfkit.solve(net).network, "raw", 35)
    assert again.generators["v_set_pu"][1] == pytest.approx(1.04)


def test_sections_stay_connected_in_a_case_without_a_swing_bus(convert):
    net = chain()
    net.buses["kind"] = "generator"
    net.buses.append(number=2, base_kv=230)
    net.lines.append(from_bus=1, to_bus=2, section=[1, 2], x_pu=0.05)
    net.loads.append(bus=2, p_mw=40)
    assert outputs_mw(convert(net, "matpower")[0]) == pytest.approx([40], abs=1e-4)


@pytest.mark.parametrize("angle_deg", [0, -30])
def test_the_flat_start_of_a_small_case_is_not_taken_for_a_solution(angle_deg, convert):
    net = chain()
    net.buses.append(number=[2, 3], base_kv=11, va_deg=angle_deg)
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w1_angle_deg=-angle_deg)
    net.lines.append(from_bus=2, to_bus=3, x_pu=0.1)
    net.loads.append(bus=[2, 3], p_mw=5)
    net.induction_machines.append(bus=3, p_set_mw=3, base_mva=5)
    again, losses = convert(net, "matpower")
    assert again.loads["p_mw"].sum() == pytest.approx(13)
    assert "guessed" in [loss.code for loss in losses]


def test_the_line_for_a_series_device_to_an_isolated_bus_carries_nothing(convert):
    net = chain("load")
    net.buses.append(number=3, base_kv=230, kind="isolated", va_deg=-5)
    net.facts.append(
        name="S", from_bus=2, to_bus=3, series_mode="impedance", series_x_pu=0.1, shunt_max_mva=0
    )
    again, _ = convert(pfkit.solve(net).network, "matpower")
    assert outputs_mw(again) == pytest.approx([0], abs=1e-6)


def test_a_table_of_angles_is_read_before_the_second_angle_is_folded(convert):
    net = chain("load")
    net.impedance_corrections.append(number=1, tap=[-20, 0, 20], factor_real=[2, 1, 2], follows="angle")
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w1_correction_table=1)
    net.transformers.set(0, circuit="T", w1_angle_deg=10, w2_angle_deg=10)
    assert convert(net, "raw")[0].ybus()[0, 1] == pytest.approx(1j / 0.1 + 1j / 0.15)


def test_three_windings_get_no_shunts_for_a_charging_that_they_do_not_have(convert):
    net = chain("load", "load")
    pairs = {"x_pu": 0.1, "x23_pu": 0.15, "x31_pu": 0.2}
    net.transformers.append(from_bus=1, to_bus=2, tertiary_bus=3, charging_pu=0.2, **pairs)
    assert np.abs(convert(net, "raw")[0].ybus().sum(axis=1)).max() < 1e-9


def with_reactive_load():
    """A plant that cannot hold its voltage within any of the limits below."""
    net = chain("generator")
    net.generators.set(1, p_mw=40)
    net.loads.append(bus=2, p_mw=40, q_mvar=80)
    return net


@pytest.mark.parametrize(("format", "revision"), [("raw", 30), ("epc", None), ("matpower", None)])
@pytest.mark.parametrize("q_limits", ["unlimited", "curve"])
def test_the_limits_of_a_wind_mode_prevail(format, revision, q_limits, convert):
    net = with_reactive_load()
    net.generators.set(1, wind_mode="power_factor_limits", power_factor=0.8, q_limits=q_limits)
    net.capability_curves.append(bus=2, p_mw=[0, 100], q_max_mvar=60, q_min_mvar=-60)
    solution = pfkit.solve(convert(net, format, revision)[0], controls="locked")
    assert solution.generators["q_mvar"][1] == pytest.approx(30)


def test_a_curve_beside_the_case_does_not_free_a_fixed_output(convert):
    net = with_reactive_load()
    net.generators.set(1, q_control="fixed", q_mvar=10, q_limits="curve")
    net.capability_curves.append(bus=2, p_mw=[0, 100], q_max_mvar=60, q_min_mvar=-60)
    assert pfkit.solve(convert(net, "raw")[0]).generators["q_mvar"][1] == pytest.approx(10)


@pytest.mark.parametrize(
    ("controls", "format", "revision", "outcome"),
    [((), "raw", 35, "keep that output"), (["remote_voltage"], "matpower", None, "hold its voltage")],
)
def test_equal_limits_that_will_act_differently_are_reported(controls, format, revision, outcome, convert):
    net = with_reactive_load()
    net.settings.controls = controls
    net.generators.set(1, q_max_mvar=0, q_min_mvar=0)
    again, losses = convert(net, format, revision)
    assert pfkit.solve(again).generators["q_mvar"][1] == pytest.approx(0 if format == "raw" else 80)
    assert any(outcome in loss.message for loss in losses)


def test_remote_regulation_by_a_device_that_is_switched_on_is_reported(convert):
    net = chain("load", "load")
    net.settings.controls = {"q_limits"}
    net.facts.append(name="S", from_bus=2, regulated_bus=3)
    assert any("remote_voltage on" in loss.message for loss in convert(net, "raw", 35)[1])


def test_a_swing_unit_with_a_droop_curve_keeps_its_set_point(convert):
    net = chain("load")
    net.voltage_droops.append(name="D")
    net.generators.append(bus=1, id="2", droop="D", v_set_pu=1.03)
    assert pfkit.solve(convert(net, "matpower")[0]).buses["vm_pu"][0] == pytest.approx(1.03)


def test_a_wind_mode_does_not_free_the_output_of_a_unit_at_a_load_bus(convert):
    net = with_reactive_load()
    net.buses.set(1, kind="load")
    net.generators.set(1, q_mvar=10, wind_mode="power_factor_limits", power_factor=0.8)
    assert pfkit.solve(convert(net, "raw", 35)[0]).generators["q_mvar"][1] == pytest.approx(10)


def test_a_fixed_unit_takes_no_set_point_from_an_infeed(convert):
    net = chain("generator")
    net.generators.set(1, v_set_pu=1.03)
    net.generators.append(bus=2, id=["2", "3"], q_control=["fixed", "voltage"], wind_mode=["none", "infeed"])
    assert pfkit.solve(convert(net, "raw", 35)[0]).buses["vm_pu"][1] == pytest.approx(1.03)


def test_a_fixed_output_does_not_count_in_the_share_of_its_plant(convert):
    net = chain("generator", "load", "generator")
    net.loads.append(bus=3, q_mvar=40)
    net.generators["regulated_bus"][1:] = 3
    net.generators.append(bus=2, id="2", q_control="fixed", q_mvar=15)
    q_mvar = pfkit.solve(convert(pfkit.solve(net).network, "raw")[0]).generators["q_mvar"]
    assert q_mvar[1] == pytest.approx(q_mvar[2], abs=1e-4)


@pytest.mark.parametrize("q_control", ["voltage", "fixed"])
def test_plants_that_a_bypassed_device_joins_keep_one_voltage(q_control, convert):
    net = chain("generator")
    net.generators.set(0, q_control=q_control)
    net.generators.set(1, v_set_pu=1.03)
    net.facts.append(name="S", from_bus=1, to_bus=2, series_mode="bypassed", shunt_max_mva=0)
    again, _ = convert(pfkit.solve(net).network, "matpower")
    assert pfkit.solve(again).buses["vm_pu"] == pytest.approx([1, 1])


def test_a_program_that_enforces_all_limits_keeps_a_fixed_output():
    pandapower = pytest.importorskip("pandapower")
    net = chain("generator")
    net.generators.set(1, q_control="fixed", q_mvar=20, q_max_mvar=0, q_min_mvar=0)
    with pytest.warns(pfkit.ConversionWarning, match="the limit is moved"):
        case, grid = pfkit.to_ppc(net), pfkit.to_pandapower(net)
    assert case["gen"][1, 2:5] == pytest.approx([20, 20, 0])  # QG, QMAX and QMIN.
    pandapower.runpp(grid, numba=False)
    assert grid.res_bus["vm_pu"][2] == pytest.approx((1 + np.sqrt(1 + 4 * 0.2 * 0.1)) / 2)  # V (V - 1) = Q X


def test_a_plant_that_comes_to_hold_its_own_bus_does_not_share_it(convert):
    net = chain("generator", "generator", "generator")
    net.generators["regulated_bus"], net.generators["v_set_pu"] = [-1, 3, 4, -1], [1, 1.02, 1, 1]
    net.generators.append(bus=3, id="2", q_control="fixed", q_mvar=15)
    again, _ = convert(pfkit.solve(net).network, "raw")
    q_mvar = pfkit.solve(again).generators["q_mvar"]
    # Buses 3 and 4 are held at 1.02 and 1 pu, so bus 4 takes up 20 Mvar. The plants that hold it are alike.
    assert q_mvar[2:4] == pytest.approx([-20, -20], abs=1e-4)


def test_pypower_gets_the_set_point_of_the_last_unit_for_the_whole_plant():
    net = chain("generator")
    net.generators.append(bus=2, id=["2", "3"], v_set_pu=[1.03, 1.05], in_service=[True, False])
    with pytest.warns(pfkit.ConversionWarning, match="form one plant"):
        assert pfkit.to_ppc(net)["gen"][:, 5] == pytest.approx([1, 1.03, 1.03, 1.05])


def test_the_branches_at_a_node_that_is_out_of_service_are_written_open(convert):
    net = chain("load", "load")
    net.transformers.append(from_bus=1, to_bus=3, tertiary_bus=2, x_pu=0.1, x23_pu=0.15, x31_pu=0.2)
    split(net, 2)
    net.nodes.set(1, in_service=False)
    ends = {"equipment": ["branch", "three_winding"], "second_bus": 1, "third_bus": [-1, 3]}
    net.terminals.append(substation=2, node=2, bus=2, **ends)
    again, _ = convert(net, "raw", 33)
    assert again.lines["in_service"].tolist() == [False, True]
    assert [again.transformers[f"{w}in_service"][0] for w in ("", "w2_", "w3_")] == [True, True, False]


def test_a_closed_line_to_an_isolated_bus_is_reported_for_powsybl(convert):
    net = chain("load")
    net.buses.set(1, kind="isolated")
    assert [loss.record for loss in convert(net, "raw", 33)[1] if loss.code == "other-reader"] == ["lines"]


def test_a_reversed_transformer_keeps_the_meaning_of_its_angle_limits():
    net = chain("load")
    limits = {"angle_diff_min_deg": -5, "angle_diff_max_deg": 20}
    net.transformers.append(from_bus=1, to_bus=2, x_pu=0.1, w2_control="voltage", **limits)
    turned = reduce_network(net, Report()).transformers
    assert [turned[column][0] for column in ("from_bus", *limits)] == [2, -20, 5]


def test_a_fixed_unit_leaves_its_plant_regulating_the_same_node(convert):
    net = chain("generator", "load")
    split(net, 3, ("load", "1"), ("load", "2"))
    net.node_switches.set(0, in_service=False)
    net.lines.append(from_bus=2, to_bus=3, circuit="2", x_pu=0.1)
    for node, circuit in ((1, "1"), (2, "2")):
        net.terminals.append(substation=3, node=node, bus=3, id=circuit, second_bus=2)
    net.loads.append(bus=3, id=["1", "2"], q_mvar=10)
    net.generators.set(1, regulated_bus=3, regulated_node=1, v_set_pu=1.02)
    net.generators.append(bus=2, id="2", q_control="fixed")
    assert pfkit.solve(convert(net, "raw", 35)[0]).nodes["vm_pu"][0] == pytest.approx(1.02)


def test_a_dc_bus_without_an_area_is_written_in_that_of_its_converter(convert):
    net = chain("generator")
    net.buses["area"] = [4, 5]
    dc_line(net)
    net.dc_systems["kind"], net.converters["valve_drop_kv"] = "multi_terminal", 0.0
    assert convert(net, "raw", 35)[0].dc_buses["area"].tolist() == [5, 4]


def test_a_fixed_unit_behind_a_closed_breaker_leaves_its_plant_the_set_point(convert):
    net = chain("generator")
    net.generators.set(1, v_set_pu=1.03)
    net.generators.append(bus=2, id="2", q_control="fixed")
    split(net, 2, ("generator", "2"), x_pu=0.0)
    assert pfkit.solve(convert(net, "raw", 35)[0]).buses["vm_pu"][1] == pytest.approx(1.03)
