import json
import os
import shlex
import sys

import pytest

import pfkit
from pfkit import fuzz
from pfkit.cli import main
from pfkit.compiler.registry.catalogue import restoring_catalogue
from pfkit.fuzz import shrinking
from tests.fuzz.planted import END_OF_LOWERING, plant


@pytest.fixture
def in_process(monkeypatch):
    """Starting a worker takes most of a second, and has its own tests."""
    for name in ("run", "replay"):
        sound = getattr(fuzz, name)
        monkeypatch.setattr(
            fuzz, name, lambda *a, sound=sound, **options: sound(*a, isolated=False, **options)
        )


def test_the_printed_command_replays_a_failure_until_it_is_mended(tmp_path, capsys, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    with restoring_catalogue():
        folder = plant(tmp_path, END_OF_LOWERING, "raise ValueError('planted')")
    with restoring_catalogue():
        assert main(["fuzz", "limits", "--runs", "40", "--grammar", str(folder)]) == 1
    command = next(line for line in capsys.readouterr().out.splitlines() if "replay:" in line)
    words = shlex.split(command)[2:]
    with restoring_catalogue():
        assert main(words) == 1
    assert "ValueError: planted" in capsys.readouterr().out
    with restoring_catalogue():
        plant(tmp_path)
    assert main(words) == 0


def test_json_has_the_runs_and_the_coverage(tmp_path, capsys, in_process):
    plant(tmp_path)
    assert main(["fuzz", "limits", "--runs", "30", "--json"]) == 0
    (outcome,) = json.loads(capsys.readouterr().out)["formats"]
    assert sum(outcome["runs_by_oracle"].values()) == outcome["runs"] == 30
    reached = {(row["part"], row["name"]) for row in outcome["coverage"] if row["reached"]}
    fields = {("field", f"limit.{name}") for name in ("bus", "highest", "lowest")}
    assert reached == {("rule", "start"), ("rule", "limit"), ("record", "limit"), *fields}


def test_what_no_file_reaches_is_listed(tmp_path, capsys, in_process):
    plant(tmp_path, "limit*\n", 'limit* trailer?\ntrailer: "THAT IS ALL" _EOL\n')
    assert main(["fuzz", "limits", "--runs", "30", "--all"]) == 0
    assert capsys.readouterr().out.split()[-2:] == ["rule", "trailer"]


def test_corpus_files_are_seeds(tmp_path):
    plant(tmp_path, END_OF_LOWERING, "assert b'   4321' not in bytes(document)")
    (corpus := tmp_path / "corpus").mkdir()
    (corpus / "mine.lim").write_text("LIMITS\n" + "V    1   4321\n" * 9)
    (corpus / "broken.lim").write_text("LIMITS\n?\n")
    (corpus / "notes.txt").write_text("Of no format")
    outcome = fuzz.run("limits", runs=150, corpus=corpus, isolated=False)
    assert outcome.corpus_files == 1
    assert b"4321" in outcome.failures[0].content


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("grep -q mpc.bus $0 || true", None),
        ("exit 3", "the program refuses a valid case: exit status 3"),
        ("kill -SEGV $$", "the program crashes"),
        ("exit 139", "the program crashes"),
        ("echo 'Traceback (most recent call last):'; exit 1", "the program ends in an uncaught exception"),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in program is a shell script")
def test_another_program(script, message, monkeypatch):
    monkeypatch.setattr(shrinking, "_MOST_ATTEMPTS", 2)
    outcome = fuzz.run("matpower", revision=2, runs=4, command=["sh", "-c", script, "{}"], isolated=False)
    assert outcome.runs_by_oracle.keys() == {"values", "acceptance", "survival"}
    assert outcome.failures[0].message.startswith(message) if message else not outcome.failures


def test_a_command_goes_through_no_shell(tmp_path):
    words = [sys.executable, "-Sc", "import sys; sys.exit(sys.argv[2:] != ['>', sys.argv[3]])"]
    command = f"{shlex.join(words)} {{}} > {shlex.quote(str(tmp_path / 'out'))}"
    assert not fuzz.run("matpower", revision=2, runs=2, command=command, isolated=False).failures
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give either"),
        (["rwa"], "did you mean 'raw'"),
        (["raw", "--runs", "0"], "above 0"),
        (["raw", "--revision", "99"], "no revision"),
        (["raw", "--timeout", "nan"], "positive number"),
        (["raw", "--corpus", "no-such-folder"], "no such folder"),
        (["all", "--revision", "33"], "needs one format"),
        (["raw", "--save", f"{__file__}/failures"], "a folder that can be written"),
        (["raw", "--run", "cat"], "needs {}"),
        (["raw", "--run", "no-such-program {}"], "no program"),
        (["--replay", "no-such-case.json"], "unreadable"),
    ],
)
def test_unusable_arguments(words, message, capsys):
    assert main(["fuzz", *words]) == 2
    assert message in capsys.readouterr().err


def test_interruption_keeps_the_failures_so_far(tmp_path, capsys, in_process):
    plant(tmp_path, END_OF_LOWERING, "assert 3 not in document['limit']['bus']")
    with pytest.raises(KeyboardInterrupt):
        fuzz.run("limits", save=tmp_path / "saved", progress=lambda done, _: done < 100 or _interrupt())
    assert main(["fuzz", "--replay", str(tmp_path / "saved"), "--json"]) == 1
    assert "AssertionError" in json.loads(capsys.readouterr().out)["failures"][0]["message"]


def _interrupt():
    raise KeyboardInterrupt


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in program is a shell script")
def test_termination_shows_what_was_found(tmp_path, capsys, in_process):
    """The program refuses its first file, and at the second it stops this process as CI would."""
    script = f"mkdir {shlex.quote(str(tmp_path / 'seen'))} || kill -TERM {os.getpid()}; exit 3"
    words = [
        "fuzz",
        "matpower",
        "--revision",
        "2",
        "--run",
        shlex.join(["sh", "-c", script, "{}"]),
        "--save",
        str(tmp_path),
    ]
    assert main(words) == 130
    assert "fails the acceptance oracle" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.json"))) == 1


def test_a_folder_is_saved_whole(tmp_path):
    command = [sys.executable, "-Sc", "raise SystemExit(1)", "{}"]
    (failure,) = fuzz.run("pcflo", runs=2, command=command, save=tmp_path, isolated=False).failures
    assert len(pfkit.read(failure.path.with_suffix("")).buses) >= 2
