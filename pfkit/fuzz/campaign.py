"""Runs a fuzz campaign, or replays one saved case, and collects the failures and the coverage."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import BAD_OPTION, UNREADABLE, Code, Place, fail
from pfkit.core.table import Table
from pfkit.fuzz.context import (
    ADMITTANCES,
    COLUMNS,
    SAFETY,
    STATE,
    SUBJECTS,
    VOLTAGES,
    FuzzContext,
    columns_table,
    coverage_table,
)
from pfkit.fuzz.oracles import ORACLES, Defect, external
from pfkit.fuzz.saved_cases import check_folder, load_case, offending_files, save_case
from pfkit.fuzz.shrinking import shrunk
from pfkit.fuzz.trial import Trial
from pfkit.fuzz.worker import (
    FATAL,
    Compared,
    Event,
    FuzzJob,
    Reached,
    Started,
    TrialRunner,
    Worker,
    corpus_files,
)
from pfkit.syntax.declaration import RevisionName

NO_WORKER = Code("no-worker", "error", "The fuzzer's worker process ended before its first run.")
NOTHING_COMPARED = Code("nothing-compared", "error", "A fuzz campaign had no values to compare.")

TIMEOUT_SECONDS = 30.0
_LEAST_WRITES = 4  # A writer may rightly refuse fewer generated networks than this in a row.
_MOST_FAILURES = 10  # Further failures are counted, but not shrunk or kept.
_SHARED_WORKER = ContextVar[Worker | TrialRunner | None]("shared worker", default=None)


@dataclass(frozen=True, kw_only=True)
class Failure:
    """One distinct failure, with the smallest input that was found to show it."""

    format: str
    revision: RevisionName | None  # None if it was left for the reader to tell.
    oracle: str
    message: str
    content: bytes = field(repr=False)  # The file that shows it; empty if it arose before there was one.
    path: Path | None = None  # The saved case, which ``replay`` takes.


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The result of a campaign on one format."""

    format: str
    runs: int  # Fewer than were asked for, if a crash, a hang or undue memory ended the campaign.
    runs_by_oracle: Mapping[str, int]
    failed_runs: int
    failures: Sequence[Failure]  # One for each distinct fault.
    corpus_files: int  # How many files of the corpus were used as seeds.
    coverage: Table = field(repr=False)  # Columns: part (rule, record or field), name, reached.
    # For each subject, such as records or voltages, the runs that compared it and passed.
    runs_by_subject: Mapping[str, int]
    empty_runs: int  # The runs that had nothing to compare. They neither passed nor failed.
    columns: Table = field(repr=False)  # The model's columns: table, column, compared.


def comparison_gap(outcome: Outcome) -> str | None:
    """Why a campaign without failures has not passed either, or None if it compared what it set out to.

    Runs that check only safety are not enough. Nor are records alone, if networks were to be written.
    """
    compared = {subject for subject, runs in outcome.runs_by_subject.items() if runs}
    writes = sum(outcome.runs_by_oracle.get(oracle, 0) for oracle in ("network", "columns"))
    if outcome.failures:
        return None
    if not compared - {SAFETY}:
        return f"no run of {outcome.format} compared any value, so it has not passed; make more runs"
    if writes >= _LEAST_WRITES and not compared & {COLUMNS, VOLTAGES, ADMITTANCES, STATE}:
        return (
            f"{writes} networks were to be written as {outcome.format}, and none was compared with its file; "
            "see whether the writer refuses them all, or reports all their data as lost"
        )
    return None


class Interrupted(KeyboardInterrupt):
    """Raised on Ctrl-C, after the failures so far were saved. It carries the outcome so far."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def run(
    format: str,
    *,
    runs: int = 1000,
    seed: int = 0,
    revision: RevisionName | None = None,
    corpus: str | os.PathLike[str] | None = None,
    command: str | Sequence[str] | None = None,
    save: str | os.PathLike[str] | None = None,
    timeout: float = TIMEOUT_SECONDS,
    isolated: bool = True,
    progress: Callable[[int, int], object] | None = None,
) -> Outcome:
    """Fuzz a format, in all its revisions unless one is given. The same arguments give the same runs.

    The files beneath ``corpus`` are seeds too. ``command`` is another program to try in place of pfkit,
    with ``{}`` for the file's name. Failures are written to the folder ``save``. One run may take
    ``timeout`` seconds. Unless ``isolated``, the runs are made in this process, as a debugger needs:
    without bounds checks, and with no guard against a crash, a hang or undue memory. ``progress`` is called
    with the number of each run, and ``runs``.
    """
    grammar_folder = folder_named(format)
    grammar_folder.revision(revision)
    if not isinstance(runs, int) or runs < 1:
        fail(BAD_OPTION, f"the number of runs must be a whole number above 0, not {runs!r}")
    if corpus is not None and not os.path.isdir(corpus):
        fail(UNREADABLE, "there is no such folder", Place(os.fspath(corpus)))
    folder = None if save is None else check_folder(Path(save))
    job = FuzzJob(
        grammar_folder.name, runs, seed, revision, () if corpus is None else corpus_files(Path(corpus))
    )
    totals = _Totals(job, progress)
    with ExitStack() as stack:
        shared = _SHARED_WORKER.get() if isolated else None
        runner = shared or stack.enter_context(_runner(command, timeout, isolated))
        try:
            totals.count(runner.events(job))
            for signature, (trial, defect) in totals.defects.items():
                totals.defects[signature] = shrunk(trial, defect, lambda smaller: _defect_of(smaller, runner))
        except KeyboardInterrupt:
            raise Interrupted(totals.outcome(folder)) from None
    return totals.outcome(folder)


def replay(
    path: str | os.PathLike[str],
    *,
    command: str | Sequence[str] | None = None,
    timeout: float = TIMEOUT_SECONDS,
    isolated: bool = True,
) -> Failure | None:
    """Run a saved case again. None means that it passes now. The options are those of ``run``."""
    trial = load_case(Path(path))
    if trial.oracle in external.ORACLES and command is None:
        fail(BAD_OPTION, "this case tries another program; give its command again", Place(os.fspath(path)))
    with _runner(command, timeout, isolated) as runner:
        defect = _defect_of(trial, runner)
    return _failure(trial, defect, Path(path)) if defect else None


@contextmanager
def one_worker(command: str | None, timeout: float) -> Iterator[None]:
    """Make the campaigns inside this block share a worker, which takes seconds to load its kernels."""
    with _runner(command, timeout, isolated=True) as runner:
        token = _SHARED_WORKER.set(runner)
        try:
            yield
        finally:
            _SHARED_WORKER.reset(token)


@contextmanager
def _runner(
    command: str | Sequence[str] | None, timeout: float, isolated: bool
) -> Iterator[Worker | TrialRunner]:
    """What runs the trials: a worker process if ``isolated``, and otherwise this process."""
    if not 0 < timeout < 1e6:
        fail(BAD_OPTION, f"the timeout must be a positive number of seconds, not {timeout!r}")
    words = [] if command is None else external.command_words(command)
    with tempfile.TemporaryDirectory(prefix="pfkit-fuzz-") as scratch:
        context = FuzzContext(Path(scratch), words, timeout)
        if isolated:
            with closing(Worker(context, timeout)) as worker:
                yield worker
        else:
            yield TrialRunner(context)


def _defect_of(trial: Trial, runner: Worker | TrialRunner) -> Defect | None:
    defects = [event for event in runner.events(trial) if isinstance(event, Defect)]
    return defects[0] if defects else None


@dataclass
class _Totals:
    """Adds up the events of a campaign: its runs, its distinct defects and its coverage."""

    job: FuzzJob
    progress: Callable[[int, int], object] | None
    started: Started | None = None
    runs: Counter[str] = field(default_factory=Counter)
    failed_runs: int = 0
    defects: dict[str, tuple[Trial, Defect]] = field(default_factory=dict)
    reached: set[tuple[str, str]] = field(default_factory=set)
    subjects: Counter[str] = field(default_factory=Counter)
    empty_runs: int = 0
    columns: set[str] = field(default_factory=set)

    def count(self, events: Iterable[Event]) -> None:
        """Take in the events as they arrive. The first trial to show each defect is kept."""
        trial = None
        for event in events:
            if isinstance(event, Trial):
                trial = event
                if self.started:  # The trials that read the corpus are not counted.
                    self.runs[trial.oracle] += 1
                    if self.progress:
                        self.progress(self.runs.total(), self.job.runs)
            elif isinstance(event, Started):
                self.started = event
            elif isinstance(event, Reached):
                self.reached |= event.items
            elif isinstance(event, Compared):
                self.subjects.update(event.subjects)
                self.empty_runs += not event.subjects
                self.columns |= event.columns
            elif trial is None:
                fail(NO_WORKER, event.message.splitlines()[-1])
            else:
                self.failed_runs += 1
                if len(self.defects) < _MOST_FAILURES or event.signature in FATAL:
                    self.defects.setdefault(event.signature, (trial, event))

    def outcome(self, save: Path | None) -> Outcome:
        started = self.started or Started([], 0)
        return Outcome(
            format=self.job.format,
            runs=self.runs.total(),
            runs_by_oracle={oracle: self.runs[oracle] for oracle in ORACLES if self.runs[oracle]},
            failed_runs=self.failed_runs,
            failures=[_failure(*each, save and save_case(*each, save)) for each in self.defects.values()],
            corpus_files=started.corpus_files,
            coverage=coverage_table(started.declared, self.reached),
            runs_by_subject={subject: self.subjects[subject] for subject in SUBJECTS},
            empty_runs=self.empty_runs,
            columns=columns_table(self.columns),
        )


def _failure(trial: Trial, defect: Defect, path: Path | None) -> Failure:
    return Failure(
        format=trial.format,
        revision=trial.revision,
        oracle=trial.oracle,
        message=defect.message,
        content=offending_files(trial, defect).get(trial.name, b""),
        path=path,
    )
