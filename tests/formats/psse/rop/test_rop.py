"""Reading and writing the OPF file."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pfkit
from pfkit.network.identity import keeping_references
from pfkit.network.schema.opf import TABLES
from tests.studies.gic.companions import assert_same_tables, warnings_of, written

CORPUS = Path(__file__).parents[4] / "corpus" / "rop"
CASE, OPF = CORPUS / "three_bus.raw", CORPUS / "every_record.rop"


def changed(old, new):
    text = OPF.read_text()
    assert text.count(old) == 1
    return pfkit.read(CASE, text.replace(old, new).encode())


def cost(net, bus, id, p_mw):
    """The cost per hour, by the meaning that the schema gives to each kind of row."""
    own = net.costs[(net.costs["bus"] == bus) & (net.costs["id"] == id)]
    terms, points, steps, growth = (
        own[own["kind"] == k] for k in ("term", "point", "increment", "exponential")
    )
    total = terms["cost"] @ p_mw ** terms["exponent"] + growth["cost"] @ np.exp(growth["exponent"] * p_mw)
    if len(points):
        total += np.interp(p_mw, points["output_mva"], points["cost"])
    if len(steps):
        outputs = np.linspace(steps["output_mva"][0], p_mw, 101)
        total += np.trapezoid(np.interp(outputs, steps["output_mva"], steps["cost"]), outputs)
    return total


def all_costs(net):
    return [cost(net, *unit) for unit in ((1, "1", 100), (2, "A", 40), (2, "B", 120), (3, "1", 60))]


# Fuel cost times the curve. The machines at bus 2 share 160 MW and its cost as 1 to 3.
EXPECTED = [2 * (100 + 800 + 200 + 5 * math.e), 1.5 * 1800 / 4, 1.5 * 1800 * 3 / 4, 3 * (300 + 40 * 12)]


def test_costs():
    net = pfkit.read(CASE, OPF)
    assert all_costs(net) == approx(EXPECTED)
    assert net.diagnostics == []


@pytest.mark.parametrize(
    ("curve", "at_160_mw"), [(1, 100 + 1280 + 512 + 5 * math.exp(1.6)), (3, 300 + 1040 + 900)]
)
def test_machines_share_any_type_of_curve(curve, at_160_mw):
    net = changed("1.5 2 1 1", f"1.5 {curve} 1 1")
    assert all_costs(net)[1:3] == approx([1.5 * at_160_mw / 4, 1.5 * at_160_mw * 3 / 4], rel=1e-4)


def test_a_fraction_of_zero_for_the_only_machine():
    net = changed("1 1 1.0 10", "1 1 0 10")
    assert (all_costs(net), warnings_of(net)) == (approx(EXPECTED), [("guessed", 12)])


def test_a_change_keeps_what_it_leaves_out():
    net = pfkit.read(CASE, OPF, CORPUS / "change_v30.rop")
    assert all_costs(net) == approx([2 * EXPECTED[0], 1.5 * 800 / 4, 1.5 * 800 * 3 / 4, EXPECTED[3]])
    tables = net.unmodelled["rop.dispatchtable"]
    assert tables["pmax"][tables.find(tbl=10)] == 180
    assert len(net.unmodelled["rop.voltage"]) == 2


def test_a_whole_file_replaces_the_data_before_it():
    net = pfkit.read(CASE, OPF, b"0\n1, 1.02, 0.98\n0\n")
    assert (len(net.costs), list(net.unmodelled)) == (0, ["rop.voltage"])


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("3 1.04", "4 1.04", 4),
        ("3 1 7\n", "3 2 7\n", 8),
        ("3 1 1.0 30", "3 1 1.0 31", 15),
        ("3.0 3 1 1", "3.0 3 1 2", 19),
        ("2 1 1 1.0", "3 1 1 1.0", 26),
        ("    2 B\n", "    2 C\n", 40),
        ("    7 5\n", "    7 6\n", 60),
    ],
)
def test_a_record_that_matches_nothing_is_named(old, new, line):
    assert warnings_of(changed(old, new)) == [("unmatched", line)]


@pytest.mark.parametrize(
    ("header", "has_settings", "revision"), [("0", False, 30), ("0", True, 34), ("0, 35", False, 33)]
)
def test_the_records_tell_whether_system_wide_data_comes_first(header, has_settings, revision):
    lines = OPF.read_text().splitlines(keepends=True)
    document = pfkit.parse(f"{header}\n{''.join(lines[1 if has_settings else 2 :])}".encode())
    assert (document.revision, len(document["voltage"])) == (revision, 2)


def test_recognised_without_comments():
    assert pfkit.parse(re.sub(rb" /.*", b"", OPF.read_bytes())).format == "rop"


@pytest.mark.parametrize("revision", [30, 35])
def test_written_file_reads_back(revision):
    net = pfkit.read(CASE, OPF)
    text, losses = written(net, "rop", revision=revision)
    again = pfkit.read(CASE, text)
    assert losses == again.diagnostics == []
    assert_same_tables(again.unmodelled, net.unmodelled)


def test_edited_costs_are_written(tmp_path):
    net = pfkit.read(CASE, OPF)
    net.costs["cost"] *= 2
    losses = pfkit.write(net, tmp_path / "out.raw")
    again = pfkit.read(tmp_path / "out.raw", tmp_path / "out.rop")
    assert all_costs(again) == approx(2 * np.array(EXPECTED))
    assert again.unmodelled["rop.equation"]["eqid"].tolist() == [1, 2]
    assert again.dispatch_units.rows() == net.dispatch_units.rows()
    assert again.dispatch_tables.rows() == net.dispatch_tables.rows()
    assert "dropped" not in [d.code for d in losses]


def test_a_shared_table_is_split_if_its_generators_have_different_curves():
    net = pfkit.read(CASE, OPF)
    net.costs["cost"][net.costs["id"] == "A"] *= 2
    text, losses = written(net, "rop")
    again = pfkit.read(CASE, text)
    assert all_costs(again) == approx(np.array(EXPECTED) * [1, 2, 1, 1])
    assert again.dispatch_tables["p_max_mw"].tolist() == [180, 100, 50, 150]
    assert [d.record for d in losses] == ["dispatchtable", "term"]


def test_the_records_become_tables():
    net = pfkit.read(CASE, OPF)
    assert list(net.voltage_limits.row(0).values()) == [1, 1.05, 0.95, 1.1, 0.9, "linear", 40]
    assert list(net.adjustable_shunts.row(0).values()) == [3, "C", 5, 60, -20, 2.5, True]
    assert list(net.load_tables.row(0).values()) == [7, 1, 1, 0.8, 900, True]
    assert list(net.reactive_capabilities.row(0).values()) == [1, "1", 1.8, 1.05, 0.85, 0.95, 0.45, "free"]
    assert list(net.flow_limits.row(0).values())[5:] == ["mw", 150, -150, 180, -180, "quadratic", 25]
    terms = net.linear_terms
    assert terms["bus"][terms["variable"] == "voltage"].tolist() == [2, 3]
    assert terms["number"][terms.find(variable="load_table")] == 7
    assert net.voltage_limits.place(1).line == 4


@pytest.mark.parametrize(
    ("table", "record", "expected"), [(1.02, None, 1.02), (None, 1.03, 1.03), (1.02, 1.03, 1.02)]
)
def test_whichever_was_edited_is_written_and_the_table_comes_first(table, record, expected):
    net = pfkit.read(CASE, OPF).copy()
    if table:
        net.voltage_limits.set(0, v_max_pu=table)
    if record:
        net.unmodelled["rop.voltage"].set(0, vnmax=record)
    text, losses = written(net, "rop")
    assert pfkit.read(CASE, text).voltage_limits["v_max_pu"][0] == expected
    assert [d.code for d in losses] == (["ignored"] if table and record else [])


def test_the_tables_follow_new_numbers_and_ids(tmp_path):
    net = pfkit.read(CASE, OPF)
    net.renumber_buses({1: 11, 2: 12, 3: 13})
    with keeping_references(net, net.generators, net.lines, net.loads):
        net.generators["id"][1], net.lines["circuit"][0], net.loads["id"][0] = "Z", "7", "L"
    pfkit.write(net, tmp_path / "out.raw")
    again = pfkit.read(tmp_path / "out.raw", tmp_path / "out.rop")
    assert again.diagnostics == []
    assert all(again.tables[name].rows() == net.tables[name].rows() for name in TABLES)
    assert again.linear_terms.find(variable="generator_q", bus=12, id="Z") >= 0
    assert again.flow_limits.find(from_bus=11, to_bus=12, circuit="7") == 0
    assert again.adjustable_loads.find(bus=13, id="L") == 0


def test_a_cost_that_does_not_fit_is_left_out_whole():
    net = pfkit.read(CASE)
    net.costs.append(bus=1, exponent=1, cost=20.0)
    net.costs.append(bus=1, exponent=3, cost=0.001)
    net.costs.append(bus=3, exponent=1, cost=30.0)
    net.costs.append(bus=3, exponent=1, cost=2.0, quantity="mvar")
    text, losses = written(net, "rop")
    assert all_costs(pfkit.read(CASE, text)) == [0, 0, 0, 1800]
    assert [d.code for d in losses] == ["dropped", "dropped"]


def test_records_of_removed_equipment_are_not_written():
    net = pfkit.read(CASE, OPF)
    net.lines.remove(0)
    text, losses = written(net, "rop")
    assert {d.record for d in losses} >= {"adjreactance", "flow", "flowterm"}
    assert pfkit.lower(pfkit.parse(CASE), document := pfkit.parse(text)).diagnostics == []
    assert [len(document[kind]) for kind in ("flow", "flowterm", "tapterm")] == [0, 0, 1]


def test_editing_keeps_the_number_of_points_true():
    document = pfkit.parse(OPF)
    document["linearpoint"].append(ltbl=1, x=300.0, y=5000.0)
    document["quadraticpoint"].remove(0)
    document["reserveunit"].append(rsvid=2, bus=3)
    again = pfkit.parse(bytes(document))
    assert (again["linearcost"]["npairs"][0], again["quadraticcost"]["npairs"][0]) == (4, 1)
    assert again["reserveunit"]["rsvid"].tolist() == [1, 1, 2]


def test_an_id_in_another_case_names_the_same_machine():
    assert changed("2 B 4.0", "2 b 4.0").reserve_units["id"].tolist() == ["1", "B"]
