import io

import numpy as np
import pytest

import pfkit
from pfkit.network.model import add_rows
from tests.formats.cdf.cards import branch, bus, case, codes, read
from tests.formats.cdf.test_reading import SIX_BUS, SIX_BUS_CARDS, SIX_BUS_COMMAS, contents
from tests.formats.matpower.cases import voltages


def written(net, revision=None):
    file = io.BytesIO()
    losses = pfkit.write(net, file, format="cdf", revision=revision)
    return file.getvalue(), losses


@pytest.mark.parametrize(("revision", "width"), [("tape", 132), ("cards", 80), ("comma", 132)])
def test_its_own_case_loses_nothing(revision, width):
    net = pfkit.read(SIX_BUS)
    content, losses = written(net, revision)
    again = pfkit.read(content)
    assert (losses, again.diagnostics, again.revision) == ([], [], revision)
    assert contents(again) == contents(net)
    assert pfkit.parse(content)["interchange"]["code"].tolist() == ["UP", "CO"]
    assert max(map(len, content.splitlines())) <= width


def test_numbers_and_names_that_do_not_fit():
    net = read()
    net.buses.append(number=123456, name="A VERY LONG NAME\n-999", area=700)
    net.areas.append(number=700, slack_bus=123456)
    for circuit in ("AB", "AC"):
        net.lines.append(from_bus=2, to_bus=123456, circuit=circuit, r_pu=1.2345678e-7, x_pu=1 / 3)
    net.shunts.append(bus=123456, g_mw=-1.2345678e-3, b_mvar=12.345678)
    content, losses = written(net)
    again = pfkit.read(content)
    assert again.buses["number"].tolist() == [1, 2, 3]
    assert again.buses["name"][2] == "A VERY LONG"
    assert (again.buses["area"][2], again.areas["number"][0], again.areas["slack_bus"][0]) == (2, 2, 3)
    assert again.lines["circuit"].tolist() == ["1", "1", "2"]
    assert voltages(again) == pytest.approx(voltages(net), abs=1e-6)
    assert {d.field for d in losses if d.code == "renamed"} == {"number", "name", "area", "circuit"}


def chain(buses, circuits=1):
    net = pfkit.Network()
    add_rows(net.buses, buses, number=np.arange(1, buses + 1))
    for circuit in range(1, circuits + 1):
        ends = np.arange(1, buses)
        add_rows(net.lines, buses - 1, from_bus=ends, to_bus=ends + 1, x_pu=0.1, circuit=str(circuit))
    return net


def test_too_many_buses_is_a_clear_error():
    with pytest.raises(pfkit.PfkitError, match="holds 9,999 buses, and the case has 10,000"):
        written(chain(10_000))


def test_sequence_numbers_start_again_after_9999():
    sequence = pfkit.parse(written(chain(5002, circuits=2))[0])["branch"]["sequence"]
    assert sequence[9998:].tolist() == [9999, 0, 1, 2]


def test_the_solution_survives_merging_and_dropping():
    net = read()
    net.buses["kind"][1] = "generator"
    net.generators.append(bus=2, id="1", p_mw=10, v_set_pu=1.01, q_max_mvar=4, q_min_mvar=-4)
    net.generators.append(bus=2, id="2", p_mw=15, v_set_pu=1.01, q_max_mvar=3, q_min_mvar=-3)
    net.generators.append(bus=2, id="3", p_mw=500, in_service=False)
    net.lines.append(from_bus=1, to_bus=2, circuit="2", x_pu=0.01, in_service=False)
    content, losses = written(net)
    again = pfkit.read(content)
    assert again.generators[["p_mw", "q_max_mvar"]].row(1) == {"p_mw": 25, "q_max_mvar": 7}
    assert voltages(again) == pytest.approx(voltages(net), abs=1e-8)
    assert set(codes(losses)) == {"approximated", "dropped"}


def test_a_lone_plant_with_no_mvar_range_stays_so():
    net = read()
    net.buses["kind"][1] = "generator"
    net.generators.append(bus=2, v_set_pu=1.05, q_max_mvar=0, q_min_mvar=0)
    assert voltages(pfkit.read(written(net)[0])) == pytest.approx(voltages(net), abs=1e-7)


@pytest.mark.parametrize("path", [SIX_BUS, SIX_BUS_CARDS, SIX_BUS_COMMAS], ids=lambda path: path.stem)
def test_update_changes_only_the_state(path):
    doc, before = pfkit.parse(path), pfkit.parse(path)
    net = pfkit.lower(doc)
    net.transformers["w1_v_min_pu"][0] = 1.015
    solved = pfkit.solve(net).network
    pfkit.update(doc, solved)
    changed = {c for k, table in doc.tables.items() for c in table if repr(table[c]) != repr(before[k][c])}
    assert (
        {"voltage", "ratio"} <= changed <= {"voltage", "angle", "generation_mw", "generation_mvar", "ratio"}
    )
    again = pfkit.read(bytes(doc))
    assert again.buses["vm_pu"] == pytest.approx(solved.buses["vm_pu"], abs=5.1e-5)
    assert again.transformers["w1_ratio_pu"] == pytest.approx(solved.transformers["w1_ratio_pu"], abs=5.1e-5)


def test_update_refuses_a_tap_that_is_out_of_its_columns():
    source = case(branches=[branch(1, 2)[:75] + " 0.98 0.0 0.9 1.1 0.01 0.97 1.02"])
    doc = pfkit.parse(source)
    net = pfkit.lower(doc)
    net.transformers["w1_ratio_pu"][0] = 1.0
    with pytest.raises(pfkit.PfkitError, match="out of their columns"):
        pfkit.update(doc, net)
    assert bytes(doc) == source


@pytest.mark.parametrize("path", [SIX_BUS, SIX_BUS_CARDS], ids=lambda path: path.stem)
def test_edits_keep_counts_and_sequence_numbers(path):
    doc = pfkit.parse(path)
    doc["branch"].remove(3)
    doc["bus"].append(number=7, name="NEW", base_kv=115.0, voltage=1.0)
    again = pfkit.parse(bytes(doc))
    assert (again["bus_header"]["items"][0], again["branch_header"]["items"][0]) == (7, 7)
    assert again["bus"]["sequence"].tolist() == again["branch"]["sequence"].tolist() == [*range(1, 8)]
    assert again["bus"]["base_kv"][6] == 115


def test_set_an_absent_field_and_append_to_empty_and_missing_sections():
    doc = pfkit.parse(
        case(branches=[branch(1, 2)[:49]], rest="LOSS ZONES FOLLOWS 0 ITEMS\n-99\nEND OF DATA\n")
    )
    doc["branch"].set(0, ratio=0.95)
    doc["loss_zone"].append(number=1, name="NORTH")
    doc["interchange"].append(area=1, name="ALL")
    net = pfkit.read(bytes(doc))
    assert (net.transformers["w1_ratio_pu"][0], net.zones["name"][0], net.areas["name"][0]) == (
        0.95,
        "NORTH",
        "ALL",
    )
    assert net.diagnostics == []


def test_update_keeps_a_set_point_that_the_final_voltage_gave():
    limited = bus(2, type=2, vm=1.05, most=10.0, least=-10.0)
    doc = pfkit.parse(case([limited, bus(3, pg=20.0, qg=5.0)], [branch(1, 2), branch(1, 3)]))
    assert "not-updated" not in codes(pfkit.update(doc, pfkit.solve(pfkit.lower(doc)).network))
    assert doc["bus"]["voltage"][1] == pytest.approx((1 + 1.04**0.5) / 2, abs=1e-4)  # V (V - 1) = Q X
    assert doc["bus"]["desired_voltage"].tolist() == [1, 1.05, 0]


@pytest.mark.parametrize("revision", ["tape", "cards"])
def test_update_keeps_its_values_in_the_columns_of_the_paper(revision):
    doc = pfkit.parse(written(read(branches=[branch(1, 2, type=1, ratio=1.025)]), revision)[0])
    net = pfkit.lower(doc)
    net.buses["vm_pu"][1], net.transformers["w1_ratio_pu"][0] = 1.03456, 1.01234
    net.transformers["w1_angle_deg"][0] = -2.73456
    assert set(codes(pfkit.update(doc, net))) == {"rounded"}
    lines = bytes(doc).decode().splitlines()
    assert "1.0346" in [line[27:33] for line in lines]
    assert "1.0123" in [line[76:82] if revision == "tape" else line[1:7] for line in lines]
    assert "-2.7346" in [line[83:90] if revision == "tape" else line[8:15] for line in lines]
