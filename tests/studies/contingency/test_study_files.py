"""Studies from .sub, .mon and .con files, and the same events as text.

The expected state of a contingency is that of the ordinary solver, on a network that the test edits by hand.
"""

import json
import re
from itertools import permutations
from pathlib import Path
from random import Random

import numpy as np
import pytest

import pfkit
from pfkit.cli import main

CORPUS = Path(__file__).parents[3] / "corpus"
FIVE, EVERY = CORPUS / "raw/five_bus.raw", CORPUS / "raw/every_record_v36.raw"
STUDY = [CORPUS / name for name in ("sub/five_bus.sub", "mon/five_bus.mon", "contingency/five_bus.con")]
ALL_BUSES = {"buses": slice(None)}


def read(case, *texts):
    return pfkit.read(case, *(text.encode() for text in texts))


def con(*statements):
    return "\n".join(["CONTINGENCY X", *statements, "END", "END", ""])


def lines_of(diagnostics, code):
    return [d.line for d in diagnostics if d.code == code]


def edit(net, edits):
    for table, row, values in edits:
        if row is None:
            net.tables[table].append(**values)
        else:
            net.tables[table].set(row, **values)
    return net


OUT = {"in_service": False}
# The case, the statement, the same as text, and the edits that they stand for.
EVENTS = [
    (FIVE, "TRIP LINE FROM BUS 3 TO BUS 2", "line 2 3", [("lines", 2, OUT)]),
    (FIVE, "open branch from bus 'MILL 230' to 3 circut '1 '", "open branch 2-3", [("lines", 2, OUT)]),
    (FIVE, "REMOVE UNIT 1 FROM BUS 5", "generator 5", [("generators", 1, OUT)]),
    (FIVE, "REMOVE SHUNT FROM BUS 3", "shunt 3 *", [("shunts", 0, OUT)]),
    (FIVE, "REMOVE LOAD 1 FROM BUS 4", "load 4 1", [("loads", 2, OUT)]),
    (FIVE, "DISCONNECT BUS 2", "bus 2", [("lines", [0, 2, 3], OUT)]),
    (
        FIVE,
        "RAISE BUS 2 LOAD BY 30 MW",
        "increase load 2 by 30 mw",
        [("loads", 0, {"p_mw": 150, "q_mvar": 50})],
    ),
    (FIVE, "REDUCE BUS 4 LOAD BY 25%", "decrease load 4 by 25%", [("loads", 2, {"p_mw": 30, "q_mvar": 7.5})]),
    (FIVE, "SET BUS 3 LOAD TO 0 MW", "set load 3 to 0 MW", [("loads", 1, OUT)]),
    (FIVE, "SET BUS 3 LOAD TO 5 MVAR", "set load 3 to 5 mvar", [("loads", 1, {"q_mvar": 5})]),
    (FIVE, "SET BUS 5 LOAD TO 9 MW", "set load 5 to 9 mw", [("loads", None, {"bus": 5, "p_mw": 9})]),
    (
        FIVE,
        "SET BUS 5 GENERATION TO 60 PERCENT",
        "set generation 5 to 60%",
        [("generators", 1, {"p_mw": 90})],
    ),
    (
        FIVE,
        "SET BUS 5 GENERATION TO 10 MVAR",
        "set generation 5 to 10 mvar",
        [("generators", 1, {"q_max_mvar": 10, "q_min_mvar": 10})],
    ),
    (FIVE, "SET BUS 3 SHUNT TO -25 MVAR", "set shunt 3 to -25 mvar", [("shunts", 0, {"b_mvar": -25})]),
    (
        FIVE,
        "MOVE 50 PERCENT LOAD FROM BUS 4 TO BUS 5",
        "move 50 percent load from 4 to 5",
        [("loads", 2, {"p_mw": 20, "q_mvar": 5}), ("loads", None, {"bus": 5, "p_mw": 20, "q_mvar": 5})],
    ),
    (
        FIVE,
        "MOVE 20 MW ACTIVE LOAD FROM BUS 2 TO BUS 3",
        "move 20 mw active load from 2 to 3",
        [("loads", 0, {"p_mw": 100}), ("loads", 1, {"p_mw": 170})],
    ),
    (
        FIVE,
        "MOVE 10 MVAR SHUNT FROM BUS 3 TO BUS 2",
        "move 10 mvar shunt from bus 3 to bus 2",
        [("shunts", 0, {"b_mvar": 20}), ("shunts", None, {"bus": 2, "b_mvar": 10})],
    ),
    (EVERY, "OPEN BRANCH FROM BUS 6 TO BUS 2 TO BUS 5", "transformer 2 5 6", [("transformers", 0, OUT)]),
    (
        EVERY,
        "OPEN THREEWINDING AT BUS 6 TO BUS 2 TO BUS 5 CKT 1",
        "winding 6 2 5",
        [("transformers", 0, {"w3_in_service": False})],
    ),
    (EVERY, "OPEN LINE FROM BUS 2 TO BUS 3 CKT &1", "line 2 3 '&1'", [("lines", [2, 3], OUT)]),
    (EVERY, "REMOVE SWSHUNT FROM BUS 5", "switched_shunt 5", [("switched_shunts", 0, OUT)]),
    (EVERY, "BLOCK TWOTERMDC 'CABLE'", "dc_line cable", [("dc_systems", 0, OUT)]),
    (EVERY, "BLOCK VSCDC LINK", "vsc_line LINK", [("vsc_lines", 0, OUT)]),
    (EVERY, "BLOCK FACTS STATCOM", "facts 'STATCOM'", [("facts", 0, OUT)]),
]


@pytest.mark.parametrize(("case", "statement", "text", "edits"), EVENTS, ids=[each[2] for each in EVENTS])
def test_an_event_equals_the_edit(case, statement, text, edits):
    results = pfkit.contingencies(read(case, con(statement)), ["contingencies", text], watch=ALL_BUSES)
    expected = pfkit.solve(edit(results.base.network.copy(), edits)).buses
    assert not np.allclose(expected["va_deg"], results.base.buses["va_deg"], atol=1e-4, equal_nan=True)
    for column in ("vm_pu", "va_deg"):
        found = results.watched["buses"][column]
        np.testing.assert_allclose(found, [expected[column]] * 2, atol=1e-6)
    again = pfkit.contingencies(results.base.network, [results.summary["name"][1]]).solve(0)
    for solution in (results.solve("X"), again):
        np.testing.assert_allclose(solution.buses["vm_pu"], expected["vm_pu"], atol=1e-6)


def test_closings_come_before_changes():
    net = read(FIVE, con("SET BUS 5 GENERATION TO 75 MW", "ADD MACHINE 1 TO BUS 5", "CLOSE LINE FROM 2 TO 3"))
    whole = edit(net.copy(), [("generators", 1, {"p_mw": 75})])
    edit(net, [("generators", 1, OUT), ("lines", 2, OUT)])
    outages = ["contingencies", "close line 2 3; close generator 5; set generation 5 to 50 percent"]
    found = pfkit.contingencies(net, outages, watch=ALL_BUSES).watched["buses"]["va_deg"]
    np.testing.assert_allclose(found, [pfkit.solve(whole).buses["va_deg"]] * 2, atol=1e-6)


def test_a_change_starts_from_the_solved_dispatch():
    net, controls = read(FIVE, con("DECREASE BUS 5 GENERATION BY 20 MW")), {"distributed_slack"}
    net.loads["p_mw"] *= 1.1
    results = pfkit.contingencies(net, controls=controls, watch=ALL_BUSES)
    edited = results.base.network.copy()
    assert edited.generators["p_mw"][1] > 155
    edited.generators["p_mw"][1] -= 20
    expected = pfkit.solve(edited, controls=controls).buses["va_deg"]
    np.testing.assert_allclose(results.watched["buses"]["va_deg"][0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("STUCK BREAKER 4", "not understood"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT", "not understood"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT 1 DISPATCH", "not understood"),
        ("REMOVE BUS 2", "not understood"),
        ("SET BUS 2 LOAD BY 5 MW", "not understood"),
        ("SET BUS 2 LOAD TO 5", "incomplete"),
        ("OPEN LINE FROM BUS 1", "incomplete"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT 2", "no branch 1 2 '2'"),
        ("OPEN BUS 2x", "expected a bus number"),
        ("REMOVE MACHINE 1 FROM BUS 9", "no generator 9"),
        ("BLOCK TWOTERMDC 1", "no dc_system"),
        ("INCREASE BUS 2 GENERATION BY 5 MW", "no generation"),
        ("CLOSE LINE FROM BUS 2 TO BUS 3", "both opened and closed"),
    ],
)
def test_a_faulty_contingency_is_refused_and_the_others_run(statement, reason):
    text = con("OPEN LINE FROM BUS 2 TO BUS 3", statement, "END", "CONTINGENCY Y", "OPEN BUS 5")
    results = pfkit.contingencies(read(FIVE, text))
    assert results.summary["status"].tolist() == ["refused", "islanded"]
    assert reason in results.summary["remark"][0] and np.isnan(results.summary["min_vm_pu"][0])
    assert lines_of(results.diagnostics, "not-run") == [3]
    with pytest.raises(pfkit.PfkitError, match=reason):
        results.solve("X")


def test_a_file_that_is_cut_anywhere_runs_no_contingency_in_part():
    whole, case = STUDY[2].read_bytes().partition(b"SINGLE")[0], pfkit.parse(FIVE)
    events = {"HYDRO TRIPS": 1, "COLD SNAP": 2}
    for length in range(12, len(whole)):
        net = pfkit.lower(case, pfkit.parse(whole[:length], format="con"))
        assert "incomplete" in {d.code for d in net.diagnostics}
        names, faults = net.contingencies["name"], net.contingencies["fault"]
        for name in set(names) - set(names[faults != ""]):
            assert (names == name).sum() == events[name]


@pytest.mark.parametrize("name", ["contingency/every_statement.con", "mon/five_bus.mon", "sub/five_bus.sub"])
def test_misplaced_words_never_stop_the_reading(name):
    rng, case = Random(1), pfkit.parse(FIVE)
    whole = re.findall(r"\S+|\n", (CORPUS / name).read_text())
    for _ in range(60):
        words = list(whole)
        for place in rng.sample(range(len(words)), 4):
            words[place] = rng.choice([*whole, "", "'"])
        net = pfkit.lower(case, pfkit.parse(" ".join(words).encode(), format=name[-3:]))
        assert all(d.severity != "error" for d in net.diagnostics)


def test_a_missing_end_refuses_only_its_own_contingency():
    text = "CONTINGENCY A\nOPEN BUS 5\nSKIP\n1 2\nEND\nCONTINGENCY B\nCONTINGENCY C\nEND\nEND\n"
    assert pfkit.contingencies(read(FIVE, text)).summary["status"].tolist() == [
        "refused",
        "refused",
        "solved",
    ]


@pytest.mark.parametrize(
    ("statement", "text", "expected"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM TOWNS", "branches in subsystem TOWNS", ["2 3 '1'", "3 2 '2'"]),
        ("SINGLE TIE FROM SYSTEM towns", "each ties from bus 2,3", ["1 2 '1'", "2 4 '1'", "3 4 '1'"]),
        ("SINGLE TIE FROM SUBSYSTEM TOWNS TO BUS 1", "ties from bus 2-3 to bus 1", ["1 2 '1'"]),
        ("DOUBLE TIE FROM BUS 1", "double ties from bus 1", []),
        ("DOUBLE LINE IN SUBSYSTEM TOWNS", "double lines in TOWNS", ["2 3 '1'; line 3 2 '2'"]),
        ("PARALLEL BRANCH IN AREA 1", "parallel branches", ["2 3 '1'; line 3 2 '2'"]),
        ("SINGLE UNIT IN KV 13.8", "generators in kv 10-20", ["5 '1'"]),
        ("SINGLE BUS IN SUBSYSTEM TOWNS", "buses in TOWNS", ["2", "3"]),
    ],
)
def test_automatic_statements(statement, text, expected):
    net = read(FIVE, STUDY[0].read_text(), f"SKIP\n3 TO 1\nEND\n{statement}\nEND\n")
    net.lines.append(from_bus=3, to_bus=2, circuit="2", x_pu=0.1)
    for outages in (None, [text, "skip line 1 3"]):
        names = pfkit.contingencies(net, outages).summary["name"].tolist()
        assert [name.split(maxsplit=1)[1] for name in names] == expected


def test_a_three_winding_transformer_may_count_at_its_lowest_winding():
    net = read(EVERY, "SINGLE BRANCH IN KV 20\nSINGLE BRANCH IN KV 20 3WLOWVOLTAGE\nEND\n")
    names = pfkit.contingencies(net, ["contingencies", "branches in kv 20 by lowest winding"]).summary["name"]
    assert names.tolist() == ["transformer 2 5 6 '1'"] * 2


def members(net, name):
    return net.subsystems["bus"][net.subsystems["name"] == name].tolist()


def test_selectors_add_up_unless_they_are_joined():
    text = "SUBSYSTEM A\nAREA 2\nKVRANGE 10 50\nEND\nSYSTEM B BUS 1 JOIN AREAS 2 9 KV 33 KV 20 END END\nEND\n"
    net = read(EVERY, text)
    assert (members(net, "A"), members(net, "B")) == ([3, 4, 6, 7], [1, 7])
    assert lines_of([d for d in net.diagnostics if "add up" in d.message], "guessed") == [1]


@pytest.mark.parametrize("ending", ["SCALE ALL\nEND\n", "AREA 1 2\nEND\n", "JOIN\nBUS 3\n", "BUSES 3\nEND\n"])
def test_a_faulty_subsystem_is_not_used_in_part(ending):
    net = read(FIVE, f"SUBSYSTEM A\nBUS 2\n{ending}", "SINGLE TIE FROM SUBSYSTEM A\nEND\n")
    assert not len(net.subsystems) and 3 in lines_of(net.diagnostics, "not-used")
    assert pfkit.contingencies(net).summary["status"].tolist() == ["refused"]


def test_what_is_monitored():
    net = read(
        FIVE,
        "MONITOR TIES FROM BUS 5\nMONITOR BRANCHES\n2 1\n1 4\n1 2 1\nEND\n"
        "MONITOR INTERFACE IN RATING 90 MW\n3 1\n3 4 1\nEND\nMONITOR INTERFACE BAD\n1 2\n1 5\nEND\n"
        "MONITOR VOLTAGE RANGE KV 13.8 0.9\nMONITOR VOLTAGE DEVIATION BUS 2 0.03 0.06\n"
        "MONITOR VOLTAGE RANGE AREA 1 1.1 0.9\nEND\n",
    )
    branches, buses = net.monitored_branches, net.monitored_buses
    assert (branches["from_bus"].tolist(), branches["to_bus"].tolist()) == ([4, 1], [5, 2])
    limits = [buses[column] for column in ("bus", "vm_min_pu", "vm_max_pu", "vm_drop_pu", "vm_rise_pu")]
    np.testing.assert_equal(np.transpose(limits), [[5, 0.9, *[np.nan] * 3], [2, np.nan, np.nan, 0.03, 0.06]])
    assert lines_of(net.diagnostics, "not-used") == [4, 13, 17]
    assert net.interfaces["name"].tolist() == ["IN"] and net.interfaces["rate2_mva"].tolist() == [90]
    solution = pfkit.solve(net)
    leaving_mw = solution.lines["p_to_mw"][1] + solution.lines["p_from_mw"][4]
    assert solution.interfaces["p_mw"].tolist() == pytest.approx([leaving_mw])


def test_the_files_serve_any_format_in_any_order(tmp_path, capsys):
    pfkit.write(pfkit.read(FIVE), tmp_path / "case.m")
    ties = ["line 1 2 '1'", "line 1 3 '1'", "line 2 4 '1'", "line 3 4 '1'"]
    for files in permutations(STUDY):
        assert main(["contingency", *map(str, (tmp_path / "case.m", *files)), "--json"]) == 0
        names = [row["name"] for row in json.loads(capsys.readouterr().out)["summary"]]
        assert names == ["HYDRO TRIPS", "COLD SNAP", *ties]


def test_each_takes_a_selection(capsys):
    assert main(["contingency", str(FIVE), "--each", "lines,loads in bus 2,3", "--json"]) == 0
    names = [row["name"] for row in json.loads(capsys.readouterr().out)["summary"]]
    assert names == ["line 2 3 '1'", "load 2 '1'", "load 3 '1'"]


@pytest.mark.parametrize("command", [["margin"], ["transfer", "--source", "bus 5", "--sink", "bus 3"]])
def test_other_studies_take_the_contingencies(tmp_path, capsys, command):
    (tmp_path / "a.con").write_text(con("OPEN BUS 9", "END", "CONTINGENCY Y", "OPEN LINE FROM 1 TO 2"))
    assert main([command[0], str(FIVE), str(tmp_path / "a.con"), *command[1:], "--json"]) == 0
    printed = capsys.readouterr()
    remarks = {row.get("name") or row["outage"]: row["remark"] for row in json.loads(printed.out)["outages"]}
    assert "no bus 9" in remarks["X"] and not remarks["Y"]
    assert printed.err.count("warning[not-run]") == 1


def test_the_table_can_be_edited_and_follows_a_renumbering():
    net = read(FIVE, con("OPEN LINE FROM BUS 1 TO BUS 2"))
    net.contingencies.append(action="increase", equipment="load", bus=2, amount=5)
    net.renumber_buses({2: 20})
    summary = pfkit.contingencies(net).summary
    assert summary["name"].tolist() == ["X", "increase load 20 by 5 mw"]
    assert summary["status"].tolist() == ["solved", "solved"]


def test_a_document_can_be_edited():
    document = pfkit.parse(STUDY[2])
    document["change"].set(0, amount=10)
    document["contingency"].append(label="NEW")
    document["branch"].append(label="NEW", action="OPEN", ibus=2, jbus=4)
    table = pfkit.lower(pfkit.parse(FIVE), document).contingencies
    assert table[table["action"] == "increase"]["amount"].tolist() == [10]
    assert table[table["name"] == "NEW"][["bus", "to_bus", "fault"]].rows() == [
        {"bus": 2, "to_bus": 4, "fault": ""}
    ]


@pytest.mark.parametrize("extension", ["raw", "epc", "m", "cdf"])
def test_writing_a_case_reports_the_study_as_dropped(tmp_path, extension):
    losses = pfkit.write(pfkit.read(FIVE, *STUDY), tmp_path / f"case.{extension}")
    dropped = {loss.record for loss in losses if loss.code == "dropped"}
    assert {"contingencies", "subsystems", "monitored_branches", "monitored_buses"} <= dropped


@pytest.mark.parametrize(
    "text", ["set load 2 by 5 mw", "close bus 2", "ties", "lines in area 9", "winding 4 5", "line 1 2; loads"]
)
def test_bad_text_is_an_error(text):
    with pytest.raises(pfkit.PfkitError, match="bad-outage"):
        pfkit.contingencies(pfkit.read(FIVE), [text])


@pytest.mark.parametrize(("closing", "is_doubtful"), [("", True), ("close line 1 6; ", False)])
def test_load_that_is_moved_to_a_dead_bus_does_not_vanish_in_silence(closing, is_doubtful):
    net = pfkit.read(FIVE)
    net.buses.append(number=6, base_kv=230)
    net.lines.append(from_bus=1, to_bus=6, x_pu=0.1, in_service=False)
    results = pfkit.contingencies(net, [f"{closing}move 10 mw load from 2 to 6"])
    assert any("bus 6 is dead" in each.message for each in results.diagnostics) == is_doubtful


def test_an_area_is_not_taken_for_a_subsystem_of_that_name():
    subsystem = "SUBSYSTEM 'AREA 1'\nBUS 5\nEND\nEND\n"
    net = read(FIVE, subsystem, "MONITOR VOLTAGE RANGE AREA 1 0.9 1.1\nEND\n", "SINGLE BUS IN AREA 1\nEND\n")
    in_area = net.buses["number"][net.buses["area"] == 1].tolist()
    assert len(in_area) > 1
    assert net.monitored_buses["bus"].tolist() == in_area
    assert pfkit.contingencies(net).summary["name"].tolist() == [f"bus {bus}" for bus in in_area]
