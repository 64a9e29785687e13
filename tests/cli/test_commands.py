import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import pfkit
from pfkit.cli import COMMANDS, command_parser, main

SAMPLE = Path(__file__).parents[2] / "corpus/raw/five_bus.raw"


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


def changed(folder, old, new):
    text = SAMPLE.read_text()
    assert old in text
    (folder / "changed.raw").write_text(text.replace(old, new, 1))
    return folder / "changed.raw"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_that_parse(run, command):
    status, out, _ = run(command, "--help")
    examples = [shlex.split(line)[2:] for line in out.partition("example:")[2].strip().splitlines()]
    assert (status, bool(examples)) == (0, True)
    for words in examples:
        command_parser(command).parse_args(words)


def test_help_is_a_word_too(run):
    assert run("help", "solve") == run("solve", "--help")


def test_solve_as_json_balances(run):
    status, out, err = run("solve", SAMPLE, "--json")
    result = json.loads(out)
    assert (status, result["converged"]) == (0, True)
    assert "error" not in err
    assert [bus["number"] for bus in result["buses"]] == [1, 2, 3, 4, 5]
    losses = sum(branch["loss_mw"] for branch in result["lines"] + result["transformers"])
    assert sum(unit["p_mw"] for unit in result["generators"]) == pytest.approx(310 + losses)


def test_no_solution_is_status_1_and_shows_no_voltages(run, tmp_path):
    status, out, err = run("solve", changed(tmp_path, " 120.0,", " 92000.0,"), "--json")
    assert (status, json.loads(out)["converged"], "buses" in json.loads(out)) == (1, False, False)
    assert "error[" in err


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["slove"], "'solve'"),
        (["solve", SAMPLE, "--jsn"], "--json"),
        (["solve", SAMPLE, "--controls", "q_limit,dc_taps"], "'q_limits'"),
        (["solve", SAMPLE, "--format", "matpowr"], "'matpower'"),
        (["solve", "absent.raw"], "absent.raw"),
        (["check", "absent.raw"], "absent.raw"),
        (["convert", SAMPLE, "case.xyz"], "give it"),
        (["convert", SAMPLE, "-", "--to", "raw", "--start", "flat"], "without --solve"),
        (["solve", SAMPLE, "--out", ""], "expected a path"),
        (["solve", SAMPLE, "--update", "-"], "expected a path"),
    ],
)
def test_a_mistake_is_status_2_with_advice(run, words, advice):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert advice in err


def test_check_gives_the_line_and_a_caret(run, tmp_path):
    assert run("check", SAMPLE)[0] == 0
    status, _, err = run("check", changed(tmp_path, " 120.0,", " 12O.0,"))
    heading, line, caret = err.splitlines()[-3:]
    assert status == 1
    assert "load, field pl: expected a number" in heading
    assert line[caret.index("^") :].startswith("12O.0")


def test_info_counts(run):
    result = json.loads(run("info", SAMPLE, "--json")[1])
    assert (result["format"], result["revision"], result["load_mw"]) == ("raw", 33, 310)
    assert {"table": "buses", "count": 5, "in_service": 5} in result["equipment"]


def test_a_name_that_looks_like_a_formula_stays_text(run, tmp_path):
    run("solve", changed(tmp_path, "MILL ", "=1+2 "), "--out", tmp_path / "out")
    with (tmp_path / "out/buses.csv").open() as file:
        row = list(csv.DictReader(file))[1]
    assert row["name"] == "'=1+2"
    assert float(row["va_deg"]) < 0


def test_update_changes_only_the_solved_state(run, tmp_path):
    source = changed(tmp_path, " 120.0,", " 140.0,")
    assert run("solve", source, "--update", tmp_path / "solved.raw")[0] == 0
    differences = json.loads(run("diff", source, tmp_path / "solved.raw", "--json")[1])["differences"]
    assert {(row["table"], row["column"]) for row in differences} == {
        *(("buses", "vm_pu"), ("buses", "va_deg"), ("generators", "p_mw"), ("generators", "q_mvar"))
    }
    assert run("check", tmp_path / "solved.raw")[0] == 0


def test_convert_verifies_and_strict_refuses(run, tmp_path):
    status, out, _ = run("convert", SAMPLE, tmp_path / "case.m", "--verify", "--json")
    assert status == 0
    assert json.loads(out)["max_difference_pu"] < 1e-9
    assert run("convert", SAMPLE, tmp_path / "case.cdf", "--strict")[0] == 1
    assert not (tmp_path / "case.cdf").exists()


def test_diff_is_status_0_only_for_equal_cases(run, tmp_path):
    assert run("diff", SAMPLE, SAMPLE)[0] == 0
    status, out, _ = run("diff", SAMPLE, changed(tmp_path, " 120.0,", " 121.0,"))
    assert (status, out.splitlines()[-1].split()) == (
        1,
        ["changed", "loads", "bus=2", "id=1", "p_mw", "120", "121"],
    )


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_no_color(run, monkeypatch, no_color, coloured):
    monkeypatch.setenv("NO_COLOR", no_color)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True)
    assert ("\x1b[" in run("solve", "absent.raw")[2]) is coloured


def test_a_closed_pipe_is_silent():
    command = [sys.executable, "-m", "pfkit", "solve", SAMPLE]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert b"Error" not in process.stderr.read()
    assert process.wait() == 141


@pytest.mark.parametrize(
    "words",
    [
        "solve plant.raw --report plant.raw",
        "convert plant.raw ./plant.raw",
        "convert plant.raw link.raw",
        "convert plant.raw plant.seq plant.rawx",  # Its companion would be plant.seq.
    ],
)
def test_no_output_lands_on_an_input(run, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    inputs = {name: (SAMPLE.parents[1] / "seq" / name).read_bytes() for name in ("plant.raw", "plant.seq")}
    for name, content in inputs.items():
        Path(name).write_bytes(content)
    Path("link.raw").symlink_to("plant.raw")
    status, _, err = run(*words.split())
    assert (status, "one of the inputs" in err) == (2, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir() if not path.is_symlink()} == inputs


def test_update_works_in_place_and_does_not_pose_as_another_format(run, tmp_path):
    case = changed(tmp_path, " 120.0,", " 140.0,")
    before = case.read_bytes()
    status, _, err = run("solve", case, "--update", tmp_path / "solved.epc")
    assert (status, "convert" in err, (tmp_path / "solved.epc").exists()) == (2, True, False)
    assert run("solve", case, "--update", case)[0] == 0
    assert case.read_bytes() != before


def test_a_failed_run_leaves_no_voltages_of_an_earlier_one(run, tmp_path):
    run("solve", SAMPLE, "--out", tmp_path)
    assert len((tmp_path / "buses.csv").read_text().splitlines()) == 6
    assert run("solve", changed(tmp_path, " 120.0,", " 92000.0,"), "--out", tmp_path)[0] == 1
    assert len((tmp_path / "buses.csv").read_text().splitlines()) == 1


def test_a_usage_error_is_json_too(run):
    status, out, _ = run("solve", SAMPLE, "--tolerance", "abc", "--json")
    assert (status, json.loads(out)["diagnostics"][0]["code"]) == (2, "bad-option")


def test_convert_to_standard_output(run, tmp_path):
    run("convert", SAMPLE, tmp_path / "case.raw")
    assert run("convert", SAMPLE, "-", "--to", "raw")[:2] == (0, (tmp_path / "case.raw").read_text())


def test_convert_passes_on_what_the_solver_says(run, tmp_path):
    case = changed(tmp_path, "0 / END OF BUS", "6,'ALONE', 230.0, 1\n0 / END OF BUS")
    case.write_text(case.read_text().replace("0 / END OF LOAD", "6,'1', 1, 1, 1, 5.0\n0 / END OF LOAD"))
    solving = json.loads(run("solve", case, "--json")[1])["diagnostics"]
    converting = json.loads(run("convert", case, tmp_path / "out.raw", "--solve", "--json")[1])["diagnostics"]
    assert solving
    assert converting[: len(solving)] == solving


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_gives_no_traceback():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "pfkit", "info", SAMPLE], stdout=full, stderr=subprocess.PIPE
        )
    assert (done.returncode, b"Traceback" in done.stderr, b"space" in done.stderr) == (2, False, True)


def test_check_as_a_gate(run, tmp_path):
    text = SAMPLE.read_text()
    cut = tmp_path / "cut.raw"
    cut.write_text(text[: text.index("0 / END OF AREA")])
    assert run("check", cut)[0] == 1
    status, out, err = run("check", cut, "--fail-on", "error")
    assert (status, "incomplete" in out + err) == (0, True)
    status, out, err = run("check", cut, "--ignore", "incomplete", "--ignore", "unbalanced")
    assert (status, "incomplete" in out + err) == (0, False)
    assert run("check", cut, "--ignore", "dialect-unsure")[0] == 1
    assert run("check", SAMPLE.with_name("broken_fields.raw"), "--fail-on", "error")[0] == 1


@pytest.mark.parametrize(("code", "advice"), [("unbalance", "'unbalanced'?"), ("syntax", "is an error")])
def test_check_refuses_to_ignore_an_unknown_code_or_an_error(run, code, advice):
    status, _, err = run("check", SAMPLE, "--ignore", code)
    assert (status, advice in err) == (2, True)


@pytest.fixture
def lossy_case(tmp_path):
    net = pfkit.Network()
    net.buses.append(number=[1, 2], kind=["swing", "load"], base_kv=230, owner=7)
    net.generators.append(bus=1)
    net.loads.append(bus=2, p_mw=10, current_p_mw=5)
    net.lines.append(from_bus=1, to_bus=2, x_pu=0.1, length=12, to_b_pu=0.01)
    net.buses.append(number=3, base_kv=230)
    pfkit.write(net, tmp_path / "case.epc")
    return tmp_path / "case.epc"


def test_convert_what_changes_the_solution_comes_first(run, lossy_case):
    _, out, err = run("convert", lossy_case, lossy_case.with_suffix(".m"))
    order = [
        "May change the solution",
        "no path joins bus 3",
        "constant-current part",
        "Left out, and not used",
    ]
    assert sorted(order, key=err.index) == order
    assert "length" in err
    assert "field length" not in err
    assert "losses" not in out
    assert "can change a power flow" in out


def test_convert_all_and_json_give_every_loss(run, lossy_case):
    losses = pfkit.write(pfkit.read(lossy_case), lossy_case.with_suffix(".m"))
    assert (losses[0].record, losses[0].field) == ("buses", "kind")
    err = run("convert", lossy_case, lossy_case.with_suffix(".m"), "--all")[2]
    assert [loss for loss in losses if loss.message not in err] == []
    result = json.loads(run("convert", lossy_case, lossy_case.with_suffix(".m"), "--json")[1])
    assert result["losses"] == len(losses)
    assert [d["message"] for d in result["diagnostics"][-len(losses) :]] == [loss.message for loss in losses]


def test_convert_quiet_leaves_only_the_refusal(run, lossy_case):
    status, _, err = run("convert", lossy_case, lossy_case.with_suffix(".m"), "--strict", "--quiet")
    assert (status, err.count("\n"), "lossy" in err) == (1, 1, True)
