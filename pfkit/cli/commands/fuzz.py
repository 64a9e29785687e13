"""Test a format's reader and writer on generated, respelt and damaged files. Each failure is shrunk and
saved, with the command that replays it.

The exit status is 1 if any run fails, or if a campaign compared nothing. Ctrl-C saves and shows what has been
found so far.
"""

from __future__ import annotations

import os
import shlex
import signal
import subprocess
import sys
import textwrap
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pfkit import fuzz
from pfkit.cli import ANSWER_IS_NO, SUCCESS, terminal
from pfkit.cli.progress import progress_bar
from pfkit.compiler.registry.catalogue import entries
from pfkit.core.diagnostics import BAD_OPTION, IGNORED, UNREADABLE, Place, diagnose, fail, printable
from pfkit.core.table import Table
from pfkit.fuzz import Failure, Outcome
from pfkit.fuzz.campaign import NOTHING_COMPARED, TIMEOUT_SECONDS, Interrupted, comparison_gap, one_worker
from pfkit.fuzz.context import SUBJECTS

EXAMPLE = """pfkit fuzz raw --runs 5000 --seed 1
pfkit fuzz all --runs 200 --corpus cases/
pfkit fuzz acme --grammar acme
pfkit fuzz epc --run 'their-parser {}'
pfkit fuzz --replay fuzz-failures"""

_PARTS = {"rules": "rule", "records": "record", "fields": "field"}


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("format", nargs="?", metavar="FORMAT", help="a format, or all")
    add("--runs", type=int, default=1000, metavar="N", help="for each format (default 1000)")
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same runs (default 0)")
    add("--revision", help="only this revision; by default, all")
    add("--corpus", metavar="DIR", help="respell and damage the files beneath this folder too")
    add("--run", metavar="COMMAND", help="try this program in place of pfkit; {} stands for the file")
    add("--timeout", type=float, default=TIMEOUT_SECONDS, metavar="SECONDS", help="for one run (default 30)")
    add("--save", default="fuzz-failures", metavar="DIR", help="where failures go (default fuzz-failures)")
    add("--replay", nargs="+", metavar="CASE", help="run saved cases or folders of them, in place of FORMAT")
    add(
        "--all",
        action="store_true",
        help="list the rules, records and fields not reached, and the columns not compared",
    )


def run(arguments: Namespace) -> int:
    if bool(arguments.format) == bool(arguments.replay):
        fail(BAD_OPTION, f"give either --replay or a format: all, {', '.join(entries())}")
    with _interrupted_by_termination():
        if arguments.replay:
            return _replay(arguments)
        with one_worker(arguments.run, arguments.timeout):
            return _campaigns(arguments)


@contextmanager
def _interrupted_by_termination() -> Iterator[None]:
    """Treat the first SIGTERM as Ctrl-C. A CI job that is out of time may send it twice."""

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()  # Only it may set a handler.
    previous = signal.signal(signal.SIGTERM, interrupt) if is_main else None
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)


def _campaigns(arguments: Namespace) -> int:
    """Fuzz each format in turn. Failures are shown as each ends, and also after an interrupt."""
    names = ("runs", "seed", "revision", "corpus", "save", "timeout")
    options, outcomes = {name: getattr(arguments, name) for name in names}, list[Outcome]()
    for name in _formats(arguments):
        try:
            with progress_bar(name, arguments) as progress:
                outcomes.append(fuzz.run(name, command=arguments.run, progress=progress, **options))
        except Interrupted as stop:
            _show_failures(stop.outcome.failures, arguments)
            _show_summary([*outcomes, stop.outcome], arguments)
            raise
        _show_failures(outcomes[-1].failures, arguments)
    if arguments.corpus and not any(outcome.corpus_files for outcome in outcomes):
        message = "no file here is of the format, without errors and at most 1 MiB, so none was a seed"
        terminal.show_diagnostics([diagnose(IGNORED, message, Place(arguments.corpus))], arguments)
    _show_summary(outcomes, arguments)
    gaps = [gap for outcome in outcomes if (gap := comparison_gap(outcome))]
    terminal.show_diagnostics([diagnose(NOTHING_COMPARED, gap) for gap in gaps], arguments)
    return ANSWER_IS_NO if gaps or any(outcome.failures for outcome in outcomes) else SUCCESS


def _formats(arguments: Namespace) -> list[str]:
    name = arguments.format
    if name == "all":
        if arguments.revision:
            fail(BAD_OPTION, "each format has its own revisions, so --revision needs one format")
        return list(entries())
    if name.lower() not in entries() and os.path.exists(name):
        option = "--grammar" if Path(name, "format.toml").exists() else "--corpus"
        fail(BAD_OPTION, f"there is no format {name!r}; give a format's name, and the folder with {option}")
    return [name]


def _replay(arguments: Namespace) -> int:
    cases = [case for name in arguments.replay for case in _cases_at(Path(name))]
    replayed = (fuzz.replay(case, command=arguments.run, timeout=arguments.timeout) for case in cases)
    failures = [failure for failure in replayed if failure]
    _show_failures(failures, arguments)
    if arguments.json:
        terminal.show_json(
            {"cases": len(cases), "failures": [_failure_facts(f, arguments) for f in failures]}
        )
    else:
        terminal.show_facts({"cases": len(cases), "failures": len(failures)})
    return ANSWER_IS_NO if failures else SUCCESS


def _cases_at(path: Path) -> list[Path]:
    if not (cases := sorted(path.glob("*.json")) if path.is_dir() else [path]):
        fail(UNREADABLE, "this folder holds no saved case", Place(str(path)))
    return cases


def _replay_command(failure: Failure, arguments: Namespace) -> str:
    """The command that replays a failure.

    It repeats --grammar and --run. A saved case holds neither, so that opening one never runs any code.
    """
    words = ["pfkit", "fuzz", "--replay", str(failure.path)]
    words += [word for folder in arguments.grammar for word in ("--grammar", folder)]
    words += ["--run", arguments.run] if arguments.run else []
    words += ["--timeout", f"{arguments.timeout:g}"] if arguments.timeout != TIMEOUT_SECONDS else []
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _show_failures(failures: Sequence[Failure], arguments: Namespace) -> None:
    for failure in () if arguments.json else failures:
        revision = "" if failure.revision is None else f" (revision {failure.revision})"
        heading = f"{failure.format}{revision} fails the {failure.oracle} oracle"
        print(terminal.styled(heading, "error", sys.stdout))
        for line in failure.message.splitlines():
            print(f"  {printable(line)}")
        print(f"  replay: {_replay_command(failure, arguments)}\n", flush=True)


def _failure_facts(failure: Failure, arguments: Namespace) -> dict[str, Any]:
    facts = {name: getattr(failure, name) for name in ("format", "revision", "oracle", "message")}
    return facts | {"path": str(failure.path), "replay": _replay_command(failure, arguments)}


def _facts(outcome: Outcome, arguments: Namespace) -> dict[str, Any]:
    return vars(outcome) | {"failures": [_failure_facts(failure, arguments) for failure in outcome.failures]}


def _comparisons(outcomes: list[Outcome]) -> Table:
    columns: dict[str, list[Any]] = {"format": [outcome.format for outcome in outcomes]}
    columns |= {subject: [o.runs_by_subject[subject] for o in outcomes] for subject in SUBJECTS}
    columns["nothing"] = [outcome.empty_runs for outcome in outcomes]
    columns["model_columns"] = [
        f"{np.count_nonzero(o.columns['compared'])}/{len(o.columns)}" for o in outcomes
    ]
    return Table(columns)


def _show_uncompared(outcome: Outcome) -> None:
    print(f"\nNever compared in {outcome.format}")
    for table in dict.fromkeys(outcome.columns["table"].tolist()):
        own = outcome.columns[outcome.columns["table"] == table]
        if missed := own["column"][~own["compared"]].tolist():
            listed = "every column" if len(missed) == len(own) else " ".join(missed)
            print(textwrap.fill(f"{table}: {listed}", 110, initial_indent="  ", subsequent_indent="    "))


def _show_summary(outcomes: list[Outcome], arguments: Namespace) -> None:
    if arguments.json:
        terminal.show_json({"seed": arguments.seed, "formats": [_facts(o, arguments) for o in outcomes]})
        return
    names = ["format", "runs", "failed_runs", *(["corpus_files"] if arguments.corpus else [])]
    columns = {name: [getattr(outcome, name) for outcome in outcomes] for name in names}
    for heading, part in _PARTS.items():
        reached = (o.coverage["reached"][o.coverage["part"] == part] for o in outcomes)
        columns[heading] = [f"{np.count_nonzero(each)}/{len(each)}" for each in reached]
    terminal.show_table(f"Runs with seed {arguments.seed}, and what they reached", Table(columns))
    terminal.show_table("Runs that did not fail, by what they compared", _comparisons(outcomes))
    if not arguments.all:
        print("--all lists what was not reached, and the model's columns that were never compared")
    for outcome in outcomes if arguments.all else ():
        _show_uncompared(outcome)
        if len(missed := outcome.coverage[~outcome.coverage["reached"]]):
            terminal.show_table(f"Not reached in {outcome.format}", missed[["part", "name"]])
