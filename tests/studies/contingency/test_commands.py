import json
import os
import select
import signal
import subprocess
import sys

import pytest

import pfkit
from pfkit.cli import main
from tests.solver.cases import grid
from tests.studies.contingency.cases import rated, ring


@pytest.fixture
def case(tmp_path):
    pfkit.write(ring(), tmp_path / "ring.raw")
    return str(tmp_path / "ring.raw")


def run_json(capsys, *words, status=0):
    assert main([*map(str, words), "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_contingency_prints_what_the_library_finds(case, capsys, tmp_path):
    found = run_json(capsys, "contingency", case, "--each", "lines,generators", "-j", 1)
    results = pfkit.contingencies(pfkit.read(case), ["lines", "generators"])
    assert (found["outages"], found["islanded"]) == (14, 3)
    assert found["overloads"] == results.overloads.rows() != []
    page = tmp_path / "page.html"
    assert main(["contingency", case, "--out", str(tmp_path / "out"), "--report", str(page)]) == 0
    printed = capsys.readouterr()
    assert "Overloads" in printed.out and "Islanding" in printed.out and not printed.err
    assert len((tmp_path / "out" / "summary.csv").read_text().splitlines()) == 1 + 10
    assert "Ranked outages" in page.read_text()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_list_of_outages(case, capsys, tmp_path, encoding, newline):
    text = "# Summer's list\n\nBoth at Müritz #2: line 1 2; line 1 3  # it's rare\n\tgenerator 8 '2'"
    (tmp_path / "list.txt").write_text(text, encoding, newline=newline)
    found = run_json(capsys, "contingency", case, "--outages", tmp_path / "list.txt", "--outage", "line 4 5")
    names = [row["name"] for row in found["summary"]]
    assert names == ["line 4 5 '1'", "Both at Müritz #2", "generator 8 '2'"]


def test_a_list_from_a_spreadsheet_or_a_word_processor(case, capsys, tmp_path):
    text = '"Both, ""N"": line 1 2; line 1 3",,\ngenerator 8 \u20182\u2019\n'
    (tmp_path / "list.csv").write_text(text, "utf-8")
    found = run_json(capsys, "contingency", case, "--outages", tmp_path / "list.csv")
    assert [row["name"] for row in found["summary"]] == ['Both, "N"', "generator 8 '2'"]


def test_each_fault_of_a_list_has_its_line(case, capsys, tmp_path):
    (tmp_path / "list.txt").write_text("line 1 2\nline 1 7\n\ngenerator 8\nEmpty:\n")
    found = run_json(capsys, "contingency", case, "--outages", tmp_path / "list.txt", status=2)
    assert [(d["code"], d["line"]) for d in found["diagnostics"]] == [("bad-outage", n) for n in (2, 4, 5)]


@pytest.mark.parametrize("words", [["--jobs", "0"], ["--each", "line"], ["--outages", os.devnull]])
def test_bad_usage(case, words):
    assert main(["contingency", case, *words]) == 2


def test_a_base_case_without_a_solution(tmp_path, capsys):
    net = grid(2, (1, 2, 0.4))
    net.loads.append(bus=2, p_mw=150)
    pfkit.write(net, tmp_path / "heavy.raw")
    assert run_json(capsys, "contingency", tmp_path / "heavy.raw", status=1)["converged"] is False


def test_batch(case, capsys, tmp_path):
    assert run_json(capsys, "batch", "solve", tmp_path)["ok"] == 1
    (tmp_path / "bad.raw").write_text("0, 100, 33\n\n\n1, 'A', oops\n")
    assert main(["batch", "convert", str(tmp_path), "--to", "epc", "--out", str(tmp_path / "out")]) == 1
    printed = capsys.readouterr()
    assert "bad.raw:4" in printed.err
    assert [line.split()[1] for line in printed.out.splitlines()[-2:]] == ["failed", "ok"]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["ring.epc"]


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_stops_it(tmp_path):
    pfkit.write(rated("case300"), tmp_path / "case.raw")
    (tmp_path / "list.txt").write_text("load 1\n" * 5000)
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "pfkit", "contingency", "case.raw", "--outages", "list.txt"]
    options = {"stdout": subprocess.PIPE, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    # A background job ignores Ctrl-C.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)

    def read_until(text):
        shown = b""
        while text not in shown:
            ended = process.poll() is not None
            if select.select([ours], [], [], 0.2)[0]:
                shown += os.read(ours, 4096)
            else:
                assert not ended, shown
        return shown

    with subprocess.Popen(command, cwd=tmp_path, **options) as process:
        try:
            read_until(b"/5000")
            process.send_signal(signal.SIGINT)
            assert b"Traceback" not in read_until(b"pfkit: interrupted")
            assert process.communicate(timeout=120) == (b"", None)
            assert process.returncode == 130
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
