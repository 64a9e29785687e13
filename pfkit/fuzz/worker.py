"""Runs trials, either in this process (``TrialRunner``) or in a child process (``Worker``).

Both give a stream of events. A trial is announced before it starts, so the parent knows the input if the
child then crashes, hangs or takes too much memory. The child runs ``serve``, and exchanges pickles with the
parent over its standard input and output.
"""

from __future__ import annotations

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from random import Random
from typing import NamedTuple, TypeAlias

from pfkit.compiler.generator.cache import bounds_checks
from pfkit.compiler.registry import catalogue
from pfkit.compiler.registry.catalogue import GrammarFolder, folder_named
from pfkit.core import jit_listeners
from pfkit.core.diagnostics import PfkitError, Report
from pfkit.formats.reading import parse, recognise
from pfkit.formats.registry import meaning_of
from pfkit.fuzz.context import FuzzContext, Item, Seed, declared_items
from pfkit.fuzz.oracles import Defect, judge
from pfkit.fuzz.scheduler import Scheduler
from pfkit.fuzz.trial import Trial
from pfkit.kit.cases import SUFFIX
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.loading import load

LARGEST_SEED_BYTES = 1 << 20


FATAL = CRASH, HANG, MEMORY = ("crash", "hang", "memory")  # Signatures of defects that end the worker.
EXCESSIVE_BYTES = 1 << 28  # One trial may raise the process's peak memory by this much.
_CEILING_BYTES = 1 << 32  # The limit on the worker's data. An allocation beyond it fails.
_COMPILING_SECONDS = 600
_SHOWN_LINES = 12
_ENTRY = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from pfkit.fuzz.worker import serve
serve()
"""


@dataclass(frozen=True)
class FuzzJob:
    """A request for a whole campaign."""

    format: str
    runs: int
    seed: int
    revision: RevisionName | None = None
    corpus: tuple[Path, ...] = ()  # Files.


class Started(NamedTuple):
    """The event before the first counted run. The corpus has been read, and the writable revisions found."""

    declared: list[Item]
    corpus_files: int


class Reached(NamedTuple):
    """An event with the rules, record kinds and fields that were newly covered."""

    items: set[tuple[str, str]]


class Compared(NamedTuple):
    """The event that ends a counted run that did not fail. It says what the run compared."""

    subjects: set[str]
    columns: set[str]


# A defect belongs to the trial that was sent just before it.
Event: TypeAlias = Started | Trial | Defect | Reached | Compared


@dataclass
class TrialRunner:
    """Runs trials in this process."""

    context: FuzzContext
    judge: Callable[[Trial, FuzzContext], Defect | None] = judge

    def events(self, request: FuzzJob | Trial) -> Iterator[Event]:
        """Run one trial, or a campaign. A campaign first tries the format's corpus files as seeds."""
        if isinstance(request, Trial):
            yield from self._run_trial(request)
            return
        grammar_folder, corpus = folder_named(request.format), list[Seed]()
        context = self.context = FuzzContext(
            self.context.scratch, self.context.command, self.context.command_seconds
        )
        declared = declared_items(grammar_folder, request.revision)
        for path in (path for path in request.corpus if _format_of(path) is grammar_folder):
            defects = yield from self._run_trial(
                Trial(oracle="damage", format=grammar_folder.name, content=path.read_bytes())
            )
            corpus += [] if defects else _seeds_of(path, grammar_folder, request.revision)
        scheduler = Scheduler(grammar_folder, context, corpus, request.revision)
        for probe in scheduler.probes():
            yield from self._run_trial(probe)
        yield Started(declared, len(corpus))
        rng = Random(f"{grammar_folder.name} {request.seed}")
        reported: set[tuple[str, str]] = set()
        for trial in islice(scheduler.trials(rng), request.runs):
            if not (yield from self._run_trial(trial)):
                yield Compared(context.compared, context.compared_columns)
            if len(context.reached) > len(reported):
                yield Reached(context.reached - reported)
                reported |= context.reached

    def _run_trial(self, trial: Trial) -> Generator[Event, None, bool]:
        yield trial
        if defect := self.judge(trial, self.context):
            yield defect
        return defect is not None


def _format_of(path: Path) -> GrammarFolder | None:
    try:
        return recognise(load(path, None, Report()))
    except PfkitError:
        return None


def _seeds_of(path: Path, grammar_folder: GrammarFolder, revision: RevisionName | None) -> list[Seed]:
    """A corpus file as a seed. The list is empty if the file has errors."""
    try:
        document = parse(path, format=grammar_folder.name)
    except PfkitError:
        return []
    if revision is not None and document.revision != grammar_folder.revision(revision).name:
        return []
    content, locate = bytes(document), meaning_of(grammar_folder).locate
    if not (locate and locate(path.parent)):
        return [Seed(content, document)]
    beside = {other.name: other.read_bytes() for other in corpus_files(path.parent, "*") if other != path}
    return [Seed(content, document, path.name, beside)]


def corpus_files(folder: Path, pattern: str = "**/*") -> tuple[Path, ...]:
    paths = (path for path in sorted(folder.glob(pattern)) if path.is_file() and path.suffix != SUFFIX)
    return tuple(
        path for path in paths if os.access(path, os.R_OK) and path.stat().st_size <= LARGEST_SEED_BYTES
    )


@dataclass(frozen=True)
class _Setup:
    """What the child process is sent when it starts."""

    context: FuzzContext
    seconds: float
    grammar_folders: list[str]


class Worker:
    """Runs trials in a child process, which is started when needed and again after it has died."""

    def __init__(self, context: FuzzContext, seconds: float) -> None:
        self._setup = _Setup(context, seconds, list(catalogue.loaded_folders()))
        self._log = context.scratch / "worker.log"
        self._process: subprocess.Popen[bytes] | None = None

    def events(self, request: FuzzJob | Trial) -> Iterator[Event]:
        """Send a request and yield its events. A crash, a hang or excessive memory ends the stream."""
        process = self._process or self._start()
        assert process.stdin and process.stdout
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            while (event := pickle.load(process.stdout)) is not None:
                if isinstance(event, Exception):
                    raise event
                yield event
                if isinstance(event, Defect) and event.signature == MEMORY:
                    self.close()  # Its raised peak would hide the next excessive use of memory.
                    return
        except (EOFError, pickle.UnpicklingError, BrokenPipeError):
            yield self._diagnose_exit(process.wait())

    def close(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(OSError), process:
                if sys.platform == "win32":
                    process.kill()
                else:  # Kill the process group, with anything that an external program left running.
                    os.killpg(process.pid, signal.SIGKILL)

    def _start(self) -> subprocess.Popen[bytes]:
        with self._log.open("wb") as log:
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _ENTRY],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # So that a signal to the campaign is not taken for a crash.
                env={**os.environ, **bounds_checks(), "OPENBLAS_NUM_THREADS": "1"},
            )
        assert process.stdin
        process.stdin.write(pickle.dumps(sys.path) + pickle.dumps(self._setup))
        return process

    def _diagnose_exit(self, status: int) -> Defect:
        """Tell a hang from a crash, by what ``faulthandler`` wrote to the dead child's log."""
        self.close()
        log = self._log.read_text(errors="replace")
        _, hung, where = log.rpartition("Timeout (")
        if hung:
            lines = [f"it hangs: no answer in {self._setup.seconds:g} s", *where.splitlines()[2:]]
            return Defect(HANG, "\n".join(lines[:_SHOWN_LINES]))
        _, fatal, where = log.rpartition("Fatal Python error")
        lines = (fatal + where).splitlines()[:_SHOWN_LINES] if fatal else log.splitlines()[-_SHOWN_LINES:]
        return Defect(CRASH, "\n".join([f"the process dies: exit status {status}", *lines]))


def serve() -> None:
    """The main loop of the child process. It answers each request with its events, and then None."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What an extension prints must not get into the stream of events.
    faulthandler.enable()
    _limit_memory()
    setup: _Setup = pickle.load(sys.stdin.buffer)
    for folder in setup.grammar_folders:
        catalogue.load_grammar(folder)
    runner = TrialRunner(setup.context, _Watchdog(setup.seconds).judge)
    with suppress(EOFError, KeyboardInterrupt):
        while True:
            try:
                for event in runner.events(pickle.load(sys.stdin.buffer)):
                    answers.write(pickle.dumps(event))
                    answers.flush()
                answers.write(pickle.dumps(None))
            except PfkitError as error:  # The declaration does not compile.
                answers.write(pickle.dumps(error))
            answers.flush()


class _Watchdog:
    """Judges trials under limits of time and memory, which are relaxed while numba compiles.

    The timer is ``faulthandler``'s thread, which runs outside Python and so can stop a compiled kernel too.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds, self.has_compiled = seconds, False
        jit_listeners.listeners.append(self._wait_for_compiler)

    def _wait_for_compiler(self) -> None:
        self.has_compiled = True
        faulthandler.dump_traceback_later(_COMPILING_SECONDS + self.seconds, exit=True)

    def judge(self, trial: Trial, context: FuzzContext) -> Defect | None:
        self.has_compiled, peak = False, _peak_bytes()
        faulthandler.dump_traceback_later(
            self.seconds + context.command_seconds * bool(context.command), exit=True
        )
        defect = judge(trial, context)
        faulthandler.cancel_dump_traceback_later()
        if (growth := _peak_bytes() - peak) > EXCESSIVE_BYTES and not self.has_compiled:
            return Defect(MEMORY, f"it takes undue memory: {growth >> 20:,} MiB more than any run before it")
        return defect


def _limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_DATA, (_CEILING_BYTES, _CEILING_BYTES))


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return 0
    if sys.platform == "linux":  # On Linux, getrusage includes the parent's peak.
        with open("/proc/self/status", "rb") as status:
            return int(status.read().partition(b"VmHWM:")[2].split(maxsplit=1)[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
