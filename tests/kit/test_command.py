import cmath
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import pfkit
from pfkit.cli import main
from pfkit.compiler.registry.catalogue import entries
from pfkit.kit.cases import find_cases
from tests.kit.folders import BATTERY_FORMAT, CORPUS, ROOT, WITH_BATTERY, batteries, codes, refusal

COMPANIONS = ("con", "gcp", "gic", "har", "iec", "mon", "rop", "seq", "sub")


def grammar(*words):
    return main(["grammar", *map(str, words)])


def shown(capsys, *words):
    assert grammar(*words, "--json") == 0
    return json.loads(capsys.readouterr().out)


def far_voltages(impedances, loads, source=1.0):
    """A chain of lines with a load at the end of each, by sweeps."""
    voltages = [complex(source)] * len(loads)
    for _ in range(100):
        currents = [(load / voltage).conjugate() for load, voltage in zip(loads, voltages, strict=True)]
        drops = [impedance * sum(currents[k:]) for k, impedance in enumerate(impedances)]
        voltages = [source - sum(drops[: k + 1]) for k in range(len(loads))]
    return voltages


def assert_is_the_two_bus_case(net):
    (town,) = far_voltages([0.01 + 0.08j], [0.4 + 0.1j], 1.02)
    assert codes(net.diagnostics) == []
    assert sorted(pfkit.solve(net).buses["vm_pu"]) == pytest.approx([abs(town), 1.02])


@pytest.mark.parametrize("parent", entries())
def test_a_new_dialect_works(tmp_path, parent):
    path = tmp_path / "My Dialect"
    assert grammar("new", path, "--from", parent) == 0
    assert grammar("test", path) == 0
    (case,) = (case for case in find_cases(path) if "reading=41.5" in case.expectation.read_text())
    assert "[diagnostics]" not in case.expectation.read_text()
    assert pfkit.parse(case.path).format == "my-dialect"
    if parent not in COMPANIONS:
        assert_is_the_two_bus_case(pfkit.read(case.path))
    if parent != "raw":  # The tutorial checks that one, which is the slowest.
        assert grammar("check", path) == 0


@pytest.mark.parametrize("flags", [[], ["--cards"]])
def test_a_new_format_works(tmp_path, flags):
    assert grammar("new", tmp_path, "--name", "grid", *flags) == 0
    assert grammar("check", tmp_path) == grammar("test", tmp_path) == 0
    net = pfkit.read((tmp_path / "cases/two_bus.grid").read_bytes())
    assert_is_the_two_bus_case(net)
    net.buses.set(0, name="Écluse")
    assert pfkit.write(net, tmp_path / "again.grid") == []
    assert_is_the_two_bus_case(pfkit.read(tmp_path / "again.grid"))
    lost = pfkit.write(pfkit.read(CORPUS / "raw/five_bus.raw"), tmp_path / "five.grid")
    assert {("transformers", None), ("lines", "charging_pu")} <= {(d.record, d.field) for d in lost}


def test_new_never_overwrites(tmp_path):
    (tmp_path / "format.py").write_text("mine")
    assert grammar("new", tmp_path, "--name", "grid") == grammar("new", tmp_path / "format.py") == 2
    assert grammar("new", tmp_path / "raw") == grammar("new", tmp_path / "x", "--from", "rwa") == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_changed_reading_fails_until_it_is_updated(tmp_path, capsys):
    grammar("new", tmp_path, "--name", "grid", "--cards")
    declaration = tmp_path / "format.py"
    declaration.write_text(declaration.read_text().replace("at(21, 28", "at(21, 27"))
    assert grammar("test", tmp_path / "cases/two_bus.grid") == 1
    assert "-from=1 to=2 r=0.01 x=0.08\n+from=1 to=2 r=0.01 x=0.0\n" in capsys.readouterr().out
    assert shown(capsys, "test", tmp_path, "--update")["updated"] == 1
    assert grammar("test", tmp_path) == 0


def test_cases_that_would_pass_for_nothing_are_named(tmp_path, capsys):
    grammar("new", tmp_path, "--name", "grid")
    (tmp_path / "cases/stray.txt").write_text("of no format")
    assert grammar("test", tmp_path, "--update") == 0
    assert "stray.txt.expect, which expects errors" in capsys.readouterr().out
    (tmp_path / "cases/stray.txt").unlink()
    assert grammar("test", tmp_path) == 2


def test_exit_statuses(tmp_path):
    assert grammar("test", CORPUS / "gcp") == grammar("check", "gcp") == 0
    assert grammar("test", tmp_path) == grammar("check", tmp_path) == grammar("show", "raw", "buss") == 2
    assert grammar("check", batteries(tmp_path, format="1 / 0")) == 1


def test_list_and_show(tmp_path, capsys):
    listed = {row["name"]: row for row in shown(capsys, "list", "--grammar", batteries(tmp_path))["formats"]}
    assert (listed["acme"]["parent"], listed["acme"]["revisions"], listed["gic"]["role"]) == (
        "raw",
        "23-36",
        "companion",
    )
    records = {row["record"]: row for row in shown(capsys, "show", "raw")["records"]}
    assert (records["sysswd"]["revisions"], records["subnode"]["inside"]) == ("34-36", "sub")
    fields = {row["field"]: row for row in shown(capsys, "show", "raw", "bus")["fields"]}
    assert fields["vm"]["place"] == "8 (23, 31-36); 9 (24-30)"
    assert (fields["nvhi"]["unit"], fields["nvhi"]["default"]) == ("pu", "1.1")
    old = [row["field"] for row in shown(capsys, "show", "raw", "bus", "--revision", 30)["fields"]]
    assert " ".join(old) == "ibus name baskv ide gl bl area zone vm va owner"
    fields = {row["field"]: row for row in shown(capsys, "show", "ipf", "bus")["fields"]}
    assert fields["pload"]["place"] == "col 21-25"


def test_the_tutorials(tmp_path, monkeypatch):
    shutil.copytree(CORPUS / "raw", tmp_path / "corpus/raw")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/extending.md").read_text("utf-8")
    for language, role, name, block in re.findall(
        r"^```(\w+)(?: (\w+)=(\S+))?\n(.*?)^```", page, re.M | re.S
    ):
        if role == "file":
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(block)
        elif role == "append":
            Path(name).write_text(Path(name).read_text() + block)
        elif role == "in":
            assert block in Path(name).read_text()
        elif language == "sh":
            for line in block.splitlines():
                run_line(*shlex.split(line))
    assert pfkit.read("acme/cases/batteries.raw").loads["p_mw"].sum() == 120 + 150 + 40 - 25
    expected = far_voltages([(1.2 + 2.4j) / 121, (0.9 + 1.5j) / 121], [1.5 + 0.5j, 0.8])
    for case in ("feeder/cases/lane.fdr", "lane.raw", "again.fdr"):
        buses = pfkit.solve(pfkit.read(case)).buses
        assert buses["vm_pu"][1:] == pytest.approx([abs(voltage) for voltage in expected])
        assert buses["va_deg"][2] == pytest.approx(cmath.phase(expected[1]) * 180 / cmath.pi)


def run_line(program, *words):
    if program == "python":
        runpy.run_path(words[0])
    elif program == "rm":
        for word in words:
            Path(word).unlink()
    else:
        assert (program, main(words)) == ("pfkit", 0), words


def test_tree_prints_records_in_order_beneath_their_parents(capsys):
    assert grammar("tree", CORPUS / "ucte/every_block.uct") == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] == ['     1  heading version="2003.09.01"', '     3  country code="AT"']
    assert lines[2].startswith('     4    node code="OHILL_11"') and lines[4].startswith(
        "     8  transformer"
    )


def test_page_describes_a_folder(tmp_path):
    assert grammar("page", batteries(tmp_path), tmp_path / "acme.md") == 0
    battery = (tmp_path / "acme.md").read_text().partition("## battery\n")[2]
    assert "| `p` | 2 | real |" in battery and "A battery." in battery


def test_a_file_that_does_not_read_back_is_shown(tmp_path):
    declared = BATTERY_FORMAT.replace("heading=", 'prefix="oops ", heading=')
    pfkit.load_grammar(batteries(tmp_path, format=declared))
    fault = refusal(pfkit.write, pfkit.read(WITH_BATTERY), tmp_path / "out.raw")
    assert "The written text:\n    oops 3" in str(fault)
