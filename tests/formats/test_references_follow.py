"""Whatever names a piece of equipment follows it when a writer renames, moves, merges or replaces it."""

import numpy as np
import pytest

import pfkit
from pfkit.compiler.printer import print_records
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import Report
from pfkit.formats.reduction import Capabilities, reduce_to
from pfkit.formats.registry import meaning_of


def two_buses():
    net = pfkit.Network()
    net.buses.append(number=[1, 2], kind=["swing", "load"], base_kv=230)
    net.generators.append(bus=1, q_max_mvar=500, q_min_mvar=-500)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1)
    return net


def with_two_busbars(net, *on_second):
    """Split bus 2. Three terminals of loads make node 1 its main section."""
    net.substations.append(number=1)
    net.nodes.append(substation=1, node=[1, 2], bus=2)
    net.node_switches.append(substation=1, from_node=1, to_node=2, in_service=False)
    net.loads.append(bus=2, id=["A", "B", "C"], p_mw=1)
    net.terminals.append(substation=1, node=1, bus=2, equipment="load", id=["A", "B", "C"])
    for terminal in on_second:
        net.terminals.append(substation=1, node=2, bus=2, **terminal)
    return net


@pytest.fixture
def written(tmp_path):
    def write(net, format="raw", revision=None):
        losses = pfkit.write(net, tmp_path / "case", format=format, revision=revision)
        again = pfkit.read(tmp_path / "case", *(loss.path for loss in losses if loss.code == "companion"))
        assert [str(d) for d in again.diagnostics if d.code == "unmatched"] == []
        return again, {(loss.code, loss.record, loss.field) for loss in losses}

    return write


def test_two_loads_with_one_id_both_stay_on_their_node(written):
    net = with_two_busbars(two_buses(), {"equipment": "load", "id": "X"})
    net.loads.append(bus=2, id=["X", "X"], p_mw=50)
    again, _ = written(net)
    assert len(again.terminals[again.terminals["node"] == 2]) == 2
    assert pfkit.solve(again).generators["p_mw"][0] == pytest.approx(3)


def test_curves_and_interfaces_follow_long_identifiers(written):
    net = two_buses()
    net.generators.set(0, id="NORTH", q_limits="curve")
    net.capability_curves.append(bus=1, id="NORTH", p_mw=[0, 90], q_max_mvar=[50, 30], q_min_mvar=-20)
    net.lines.set(0, circuit="EAST")
    net.interfaces.append(number=1, name="CUT")
    net.interface_branches.append(interface=1, from_bus=2, to_bus=1, circuit="EAST")
    again, _ = written(net, revision=36)
    assert again.capability_curves["id"].tolist() == ["NO", "NO"]
    assert again.interface_branches["circuit"].tolist() == ["EA"]


def test_a_multi_section_line_follows_its_end_to_a_new_bus(written):
    net = with_two_busbars(two_buses(), {"equipment": "branch", "id": "1", "second_bus": 3})
    net.buses.append(number=3, base_kv=230)
    net.lines.append(from_bus=[1, 3], to_bus=[3, 2], x_pu=0.1)
    net.line_groups.append(from_bus=1, to_bus=2, circuit="&1", via1_bus=3)
    assert written(net, revision=33)[0].line_groups["to_bus"].tolist() == [4]


def test_merged_shunts_keep_their_ground_paths_in_parallel(written):
    net = two_buses()
    net.substations.append(number=1, grounding_ohm=0.2)
    net.buses["substation"] = 1
    paths = {"gic_r_ohm": [3, 3], "gic_grounding_ohm": [0, 1], "b0_mvar": [np.nan, -4]}
    net.shunts.append(bus=2, id=["1", "2"], b_mvar=[10, -10], **paths)
    shunt = written(net, revision=30)[0].shunts.row(0)
    assert (shunt["gic_r_ohm"], shunt["gic_grounding_ohm"]) == pytest.approx((3 * 6 / (3 + 6), 0))
    assert (shunt["b_mvar"], shunt["b0_mvar"]) == pytest.approx((0, -4), abs=1e-6)


def test_blocks_move_and_split_with_their_zero_sequence(written):
    net = two_buses()
    blocks = {"block1_steps": 20, "block1_step_mvar": 2, "block1_step0_mvar": 1}
    net.switched_shunts.append(bus=2, **blocks, block2_steps=1, block2_step_mvar=-5, block2_step0_mvar=-4)
    shunt = written(net)[0].switched_shunts.row(0)
    found = [
        [shunt[f"block{k}_{name}"] for name in ("steps", "step_mvar", "step0_mvar")] for k in range(1, 5)
    ]
    assert found == [[1, -5, -4], [9, 2, 1], [9, 2, 1], [2, 2, 1]]


@pytest.mark.parametrize(("leader_g_mw", "mode", "device"), [(0, "shunt", "LO"), (1, "locked", "")])
def test_a_shunt_that_follows_another_is_redirected_or_locked(written, leader_g_mw, mode, device):
    net, blocks = two_buses(), {"block1_steps": 1, "block1_step_mvar": 5}
    net.switched_shunts.append(bus=2, id="LONG", mode="continuous", g_mw=leader_g_mw, **blocks)
    net.switched_shunts.append(bus=1, mode="shunt", regulated_bus=2, regulated_device="LONG", **blocks)
    shunts = written(net)[0].switched_shunts
    follower = shunts.row(len(shunts) - 1)
    assert (follower["mode"], follower["regulated_device"]) == (mode, device)


@pytest.mark.parametrize("format", ["raw", "rawx", "matpower", "ipf", "pcflo"])
def test_a_dead_island_is_not_written_live(written, format):
    net = two_buses()
    net.buses.append(number=[3, 4], base_kv=230)
    net.lines.append(from_bus=3, to_bus=4, x_pu=0.1)
    again, losses = written(net, format)
    assert (again.buses["kind"] != "isolated").sum() == 2
    assert again.lines["in_service"].sum() == 1
    assert ("approximated", "buses", "kind") in losses


def test_an_idle_unit_takes_the_set_point_of_its_plant(written):
    net = two_buses()
    net.generators.set(0, v_set_pu=1.03)
    net.generators.append(bus=1, id="2", in_service=False, v_set_pu=1.08)
    again, losses = written(net)
    assert again.generators["v_set_pu"].tolist() == [1.03, 1.03]
    assert ("approximated", "generators", "v_set_pu") in losses


def test_the_ground_path_of_a_device_is_at_its_node():
    net = with_two_busbars(two_buses(), {"equipment": "facts", "id": "SVC"})
    net.substations.set(0, grounding_ohm=1)
    net.substations.append(number=2, grounding_ohm=1)
    net.buses["substation"] = [2, 1]
    net.shunts.append(bus=1, gic_r_ohm=1)
    net.lines.set(0, gic_r_ohm=2, gic_induced_v=100)
    net.facts.append(name="SVC", from_bus=2)
    net.gic_grounds.append(equipment="facts", name="SVC", bus=2, gic_r_ohm=1)
    assert pfkit.gic(net).buses["dc_v"].tolist() == pytest.approx([0, 100], abs=1e-3)
    net.node_switches["in_service"] = True  # 10 A flow, through 1 ohm and 3 times 1 ohm at each end.
    assert pfkit.gic(net).buses["dc_v"].tolist() == pytest.approx([-40, 40], rel=1e-3)


def test_equipment_without_a_terminal_stays_when_another_section_gets_the_most_terminals(written):
    on_second = [{"equipment": "branch", "id": circuit, "second_bus": 3} for circuit in "123"]
    net = with_two_busbars(two_buses(), *on_second)  # The line from bus 1 has no terminal.
    net.buses.append(number=3, base_kv=230)
    net.transformers.append(from_bus=3, to_bus=2, circuit=["1", "2", "3"], x_pu=0.1, to_b_pu=-0.01)
    again, losses = written(net)
    assert ("approximated", "nodes", "bus") in losses
    assert pfkit.solve(again).generators["p_mw"][0] == pytest.approx(3)


def with_converter(net, **columns):
    net.dc_systems.append(name="POLE")
    net.dc_buses.append(system="POLE", number=1)
    net.converters.append(system="POLE", dc_bus=1, **columns)
    return net


def flattened(net):
    return reduce_to(net, Capabilities(dc_systems=True, several_per_bus=True), Report())


def test_a_measuring_bus_follows_its_node_to_a_new_bus():
    net = with_two_busbars(two_buses(), {"equipment": "branch", "id": "1", "second_bus": 1})
    net = flattened(with_converter(net, bus=1, measuring_bus=2, measuring_node=2))
    assert net.converters["measuring_bus"].tolist() == net.lines["to_bus"].tolist() == [3]


@pytest.mark.parametrize(("valve_end", "far_end"), [("from_bus", "to_bus"), ("to_bus", "from_bus")])
def test_a_commutating_bus_follows_the_transformer_to_a_new_bus(valve_end, far_end):
    net = with_two_busbars(two_buses(), {"equipment": "branch", "id": "T", "second_bus": 3})
    net.buses.append(number=3, base_kv=100)
    net.transformers.append(**{valve_end: 3, far_end: 2}, circuit="T", x_pu=0.1)
    net = flattened(with_converter(net, bus=3, commutating_bus=2))
    assert net.converters["commutating_bus"].tolist() == net.transformers[far_end].tolist() == [4]


@pytest.mark.parametrize("format", ["matpower", "cdf", "ipf", "pcflo", "ucte"])
def test_only_the_users_own_ids_are_reported_as_lost(written, format):
    net = two_buses()
    net.buses["name"] = ["ONE", "TWO"]
    net.loads.append(bus=2, p_mw=5, admittance_q_mvar=10)
    net.switched_shunts.append(bus=1, b_mvar=5, g_mw=1)
    assert not [loss for loss in written(net, format)[1] if loss[1:] == ("shunts", "id")]


def test_an_id_of_the_user_is_reported_even_if_it_looks_made_up(written):
    net = two_buses()
    net.loads.append(bus=2, p_mw=5, admittance_q_mvar=10)
    net.shunts.append(bus=1, id="Y1", b_mvar=5)
    assert ("dropped", "shunts", "id") in written(net, "matpower")[1]


def test_a_bus_without_an_owner_gets_a_note_in_raw(written):
    net = two_buses()
    again, losses = written(net)
    assert again.buses["owner"].tolist() == [1, 1]
    assert ("defaulted", "buses", "owner") in losses
    assert ("defaulted", "buses", "owner") not in written(again)[1]


@pytest.mark.parametrize(
    ("format", "kind"),
    [
        ("epc", "transformer"),
        ("epc", "shunt"),
        ("ipf", "line"),
        ("ipf", "equivalent"),
        ("ipf", "transformer"),
    ],
)
def test_records_with_one_key_are_refused(format, kind):
    net, folder, report = two_buses(), folder_named(format), Report()
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.1, to_b_pu=0.1)
    net.transformers.append(from_bus=1, to_bus=2, circuit="3", x_pu=0.1)
    net.shunts.append(bus=2, b_mvar=5)
    records = dict(meaning_of(folder).emit(net, folder.revision(None).name, report)[0].records)
    print_records(records, folder.grammar(), report)
    records[kind] = records[kind][[0, 0]]
    with pytest.raises(pfkit.PfkitError, match="is also that of another record"):
        print_records(records, folder.grammar(), report)
