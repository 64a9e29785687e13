import numpy as np
import pytest

import pfkit
from tests.formats.psse.raw.cases import EVERY_RECORD, errors, raw33, read33, voltages, warnings

LINE = "1,2,'1',0,0.1"


@pytest.fixture(scope="module")
def every():
    return pfkit.read(EVERY_RECORD)


def fields(table, row, *names):
    return tuple(table.row(row)[name] for name in names)


def test_the_case_with_every_record_solves_without_warnings(every):
    assert not every.diagnostics
    assert pfkit.solve(every).converged


def test_settings(every):
    settings = every.settings
    assert (settings.zero_impedance_pu, settings.constant_power_above_pu, every.frequency_hz) == (
        2e-4,
        0.6,
        50,
    )
    assert (settings.line_ratings_are_currents, settings.transformer_ratings_are_currents) == (True, False)
    assert {"voltage_taps", "continuous_shunts", "q_limits", "dc_taps"} <= settings.controls
    assert not {"switched_shunts", "phase_shifters", "area_interchange"} & settings.controls


def test_a_silent_file_moves_shunts_and_not_taps():
    assert read33().settings.controls & {"switched_shunts", "voltage_taps"} == {"switched_shunts"}


def test_loads(every):
    assert fields(every.loads, 0, "admittance_q_mvar", "current_q_mvar", "distributed_p_mw") == (4, 5, 12)
    net = read33(bus="1,'A',230.0,3,7,8,9", load="1,'1',1.000,,,10")
    assert fields(net.loads, 0, "area", "zone", "owner", "in_service") == (7, 8, 9, True)


def test_a_negative_yq_is_a_reactor():
    net = read33(generator="1", branch=LINE, load="2,'1',1,1,1,0,0,0,0,0,-50")
    assert abs(voltages(net)[1]) == pytest.approx(2 / (2 + 0.1))


def test_a_switched_shunt_gives_binit_and_not_its_blocks():
    net = read33(generator="1", branch=LINE, switched="2,0,0,1,1.1,0.9,0,100,'',20,4,10")
    assert abs(voltages(net)[1]) == pytest.approx(5 / (5 - 0.1))


def test_an_empty_block_ends_the_list():
    net = read33(switched="2,1,0,1,1.1,0.9,0,100,'',0,1,10,0,0,2,5")
    assert fields(net.switched_shunts, 0, "block1_steps", "block3_steps") == (1, 0)
    assert warnings(net) == ["ignored"]


def test_a_generator_on_a_load_bus_is_off_unless_the_stored_state_needs_it():
    flat = read33(generator="1\n2,'1',50,0,99,-99,1.05", branch=LINE)
    assert flat.generators["in_service"].tolist() == [True, False]
    assert warnings(flat) == ["ignored"]
    angle = np.arcsin(0.1) / 2  # 50 MW through j0.1 pu with no Mvar.
    buses = f"1,'A',230.0,3\n2,'B',230.0,1,1,1,1,{np.cos(angle)},{np.degrees(angle)}"
    solved = read33(bus=buses, generator="1\n2,'1',50,0,99,-99,1.05", branch=LINE)
    assert abs(voltages(solved)[1]) == pytest.approx(np.cos(angle))
    assert warnings(solved) == ["guessed"]


def test_a_swing_bus_is_not_regulated_from_afar():
    net = read33(bus="1,'A',230.0,3\n2,'B',230.0,2", generator="1\n2,'1',0,0,99,-99,1.02,1", branch=LINE)
    assert abs(voltages(net)[1]) == pytest.approx(1.02)
    assert warnings(net) == ["ignored"]


def test_a_plant_that_is_stored_beyond_its_limits_keeps_them():
    buses = "1,'A',230.0,3\n2,'B',230.0,2,1,1,1,1.05,0.546"
    net = read33(bus=buses, generator="1\n2,'1',10,52.5,20,-20,1.05", branch=LINE)
    assert pfkit.solve(net).generators["q_mvar"][1] == pytest.approx(20)
    assert not warnings(net)


def test_plants_regulate_the_buses_that_they_name_however_close_those_are():
    net = read33(
        bus="1,'A',230,3\n2,'B',230\n3,'C',230\n4,'D',230,2\n5,'E',230,2",
        generator="1\n4,'1',0,20,99,-99,1.02,2\n5,'1',0,20,99,-99,1.02,3",
        branch="1,2,'1',0,0.1\n2,3,'1',0,0.00015\n2,4,'1',0,0.1\n3,5,'1',0,0.1",
    )
    assert net.generators["regulated_bus"][1:].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("1,5,100", ("power", 100, 0, "own")),
        ("1,5,-100", ("power", 100, 0, "other")),
        ("2,5,400", ("current", 0, 400, "own")),
    ],
)
def test_the_order_of_a_dc_line(order, expected):
    net = read33(dc=f"'DC',{order},250\n1,2,20,5,0,6,230\n2,2,25,17,0,6,115")
    assert fields(net.converters, 0, "control", "p_set_mw", "i_set_a", "p_set_at") == expected
    assert fields(net.converters, 1, "role", "control", "v_set_kv") == ("inverter", "voltage", 250)


def test_multi_terminal_and_vsc_lines(every):
    star = every.converters[every.converters["system"] == "STAR"]
    assert star["role"].tolist() == ["rectifier", "rectifier", "inverter"]
    assert (star["dc_bus"].tolist(), star["p_set_mw"].tolist()) == ([1, 2, 3], [30, 20, 0])
    assert fields(every.vsc_lines, 0, "from_dc_set_kv", "to_p_set_mw", "to_power_factor") == (150, 20, 0.98)


def test_a_series_voltage_in_polar_form():
    facts = read33(facts="'F',1,2,4,0,0,1,0,0,0.9,1.1,1,0,0.05,100,1,0.2,30").facts
    assert fields(facts, 0, "series_vd_pu", "series_vq_pu") == pytest.approx((0.1 * 3**0.5, 0.1))


def test_substations_ratings_and_interfaces(every):
    assert every.terminals["equipment"].tolist() == ["load", "switched_shunt", "vsc", "three_winding"]
    assert every.buses["substation"].nonzero()[0].tolist() == [4]
    assert every.switches["rate4_mva"][0] == every.node_switches["rate4_mva"][0] == 1000
    assert every.interface_branches["weight"].tolist() == [1, -0.5]
    assert fields(every.line_groups, 0, "via1_bus", "via2_bus") == (4, -1)


@pytest.mark.parametrize("status", ["\n1,1,2", ",1,1,2"])
def test_a_gne_device_is_kept_and_warned_about(status):
    net = read33(gne=f"'G','model',1,2,2,0,0{status}\n1.5,2.5")
    assert fields(net.unmodelled["psse.gne"], 0, "bus1", "real2") == (2, 2.5)
    assert warnings(net) == ["not-modelled"]


def test_repeated_equipment_is_kept_and_warned_about():
    net = read33(branch="1,2,'a',0,0.1\n1,2,'B',0,0.1\n2,1,'A ',0,0.1")
    assert [(d.code, d.line) for d in net.diagnostics] == [("duplicate", 13)]
    assert len(net.lines) == 3


@pytest.mark.parametrize(
    ("sections", "code", "field"),
    [
        ({"branch": "1,2,'1',0.01"}, "missing-field", "xpu"),
        ({"bus": "1,'A',230.0,7"}, "bad-value", "ide"),
        ({"load": "1,'1',5"}, "bad-value", "stat"),
        ({"load": "'NOWHERE     230','1'"}, "unknown-bus", "ibus"),
        ({"bus": "1,'A',230.0,3\n2,'A',230.0", "load": "'A           230','1'"}, "unknown-bus", "ibus"),
        ({"transformer": "1,2,3\n0,0.1,100,0,0.1\n1\n1\n1"}, "missing-field", "x3_1"),
        ({"header": "0,0.0,33"}, "bad-value", "sbase"),
    ],
)
def test_faults_name_their_field(sections, code, field):
    assert [(d.code, d.field) for d in errors(raw33(**sections), format="raw")] == [(code, field)]


def test_shunts_that_are_stored_off_their_set_points_still_move():
    numbers = range(2, 8)
    net = read33(
        bus="1,'A',230.0,3\n" + "\n".join(f"{k},'B',230.0,1,1,1,1,1.01,-1.0" for k in numbers),
        generator="1",
        branch="\n".join(f"1,{k},'1',0.0,0.1" for k in numbers),
        switched="\n".join(f"{k},2,0,1,1.03,1.03,0,100,' ',10.0,1,50.0" for k in numbers),
    )
    assert abs(voltages(net)[1]) == pytest.approx(1.03)
    assert not warnings(net)


@pytest.mark.parametrize(
    "sections",
    [
        {"branch": LINE, "transformer": "2,1,0,'1'\n0,0.1\n1\n1"},
        {"area": "1,0,10\n1,0,20"},
        {"facts": "'F',2\n'F',3"},
    ],
)
def test_records_that_share_a_key_get_a_warning(sections):
    assert warnings(read33(**sections)) == ["duplicate"]


def test_check_finds_a_line_and_a_transformer_with_one_key():
    for circuit, expected in (("1", 1), ("2", 0)):
        net = read33(branch=LINE, transformer=f"2,1,0,'{circuit}'\n0,0.1\n1\n1")
        assert [found.code for found in pfkit.check(net)].count("duplicate") == expected


def test_the_terminal_of_a_switched_shunt_needs_no_identifier_in_revision_34(every, tmp_path):
    pfkit.write(every, tmp_path / "case.raw", revision=34)
    document = pfkit.parse(tmp_path / "case.raw")
    document["subterm"].set(document["subterm"]["type"] == "S", eqid="7")
    terminals = pfkit.lower(document).terminals
    assert terminals["id"][terminals["equipment"] == "switched_shunt"].tolist() == ["1"]


def test_a_repeated_correction_table_replaces_the_first():
    net = read33(correction="1,0.9,1.1,1.1,0.9\n2,0.9,3,1.1,3\n1,0.8,2,1.2,2")
    points = net.impedance_corrections
    assert (points["tap"][points["number"] == 1].tolist(), warnings(net)) == ([0.8, 1.2], ["duplicate"])


def test_two_kinds_of_dc_line_may_share_a_name_without_a_warning():
    two_terminal = "'1',0,5,100,250\n1,2,20,5,0,6,230\n2,2,25,17,0,6,115"
    net = read33(dc=two_terminal, mtdc="'1',1,1,0,0,1\n1,2,20,5,0,6,230,,,,,,250\n1,1")
    assert (net.dc_systems["name"].tolist(), warnings(net)) == (["1", "MT 1"], [])
    assert "inferred" in [found.code for found in net.diagnostics]
