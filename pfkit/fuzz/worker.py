"""A session in a process of its own, so that a crash, a hang or a flood of memory is only a failure.

Runs trials in this process, and tells of each before it starts, in case the process does not survive.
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


@dataclass(frozen=True)
class FuzzJob:
    format: str
    runs: int
    seed: int
    revision: RevisionName | None = None
    corpus: tuple[Path, ...] = ()  # Files.


class Started(NamedTuple):
    declared: list[Item]
    corpus_files: int


class Reached(NamedTuple):
    items: set[tuple[str, str]]


# A fault belongs to the trial before it.
Event: TypeAlias = Started | Trial | Defect | Reached


@dataclass
class Session:
    bench: FuzzContext
    judge: Callable[[Trial, FuzzContext], Defect | None] = judge

    def events(self, request: FuzzJob | Trial) -> Iterator[Event]:
        if isinstance(request, Trial):
            yield from self._tried(request)
            return
        entry, corpus = folder_named(request.format), list[Seed]()
        bench = self.bench = FuzzContext(self.bench.scratch, self.bench.command, self.bench.command_seconds)
        declared = declared_items(entry, request.revision)
        for path in request.corpus:
            faults = yield from self._tried(
                Trial(oracle="damage", format=entry.name, content=path.read_bytes())
            )
            corpus += [] if faults else _seeds_of(path, entry, request.revision)
        yield Started(declared, len(corpus))
        drawer, rng = (
            Scheduler(entry, bench, corpus, request.revision),
            Random(f"{entry.name} {request.seed}"),
        )
        told: set[tuple[str, str]] = set()
        for _ in range(request.runs):
            yield from self._tried(drawer.draw(rng))
            if len(bench.reached) > len(told):
                yield Reached(bench.reached - told)
                told |= bench.reached

    def _tried(self, trial: Trial) -> Generator[Event, None, bool]:
        yield trial
        if fault := self.judge(trial, self.bench):
            yield fault
        return fault is not None


def _seeds_of(path: Path, entry: GrammarFolder, revision: RevisionName | None) -> list[Seed]:
    """Empty, if the file is of another format or has errors."""
    try:
        if recognise(load(path, None, Report())) is not entry:
            return []
        document = parse(path, format=entry.name)
    except PfkitError:
        return []
    if revision is not None and document.revision != entry.revision(revision).name:
        return []
    content, locate = bytes(document), meaning_of(entry).locate
    if not (locate and locate(path.parent)):
        return [Seed(content, document)]
    beside = {other.name: other.read_bytes() for other in corpus_files(path.parent, "*") if other != path}
    return [Seed(content, document, path.name, beside)]


def corpus_files(folder: Path, pattern: str = "**/*") -> tuple[Path, ...]:
    paths = (path for path in sorted(folder.glob(pattern)) if path.is_file() and path.suffix != SUFFIX)
    return tuple(
        path for path in paths if os.access(path, os.R_OK) and path.stat().st_size <= LARGEST_SEED_BYTES
    )


FATAL = CRASH, HANG, MEMORY = ("crash", "hang", "memory")  # The signs of faults that end the process.
UNDUE_BYTES = 1 << 28  # By which one trial may raise the process's peak.
_CEILING_BYTES = 1 << 32  # Beyond which an allocation fails.
_COMPILING_SECONDS = 600
_SHOWN_LINES = 12
_ENTRY = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from pfkit.fuzz.worker import serve
serve()
"""


@dataclass(frozen=True)
class _Setup:
    bench: FuzzContext
    seconds: float
    grammar_folders: list[str]


class Worker:
    """The process starts when it is needed, and again after it has died."""

    def __init__(self, bench: FuzzContext, seconds: float) -> None:
        self._setup = _Setup(bench, seconds, list(catalogue.loaded_folders()))
        self._log = bench.scratch / "worker.log"
        self._process: subprocess.Popen[bytes] | None = None

    def events(self, request: FuzzJob | Trial) -> Iterator[Event]:
        """A crash, a hang or undue memory is the last event."""
        process = self._process or self._start()
        assert process.stdin and process.stdout
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            while (event := pickle.load(process.stdout)) is not None:
                if isinstance(event, Exception):
                    raise event
                yield event
                if isinstance(event, Defect) and event.sign == MEMORY:
                    self.close()  # Its peak would hide the next flood.
                    return
        except (EOFError, pickle.UnpicklingError, BrokenPipeError):
            yield self._death(process.wait())

    def close(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(OSError), process:
                if sys.platform == "win32":
                    process.kill()
                else:  # With whatever another program has left running.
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

    def _death(self, status: int) -> Defect:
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
    """The worker's side. Each answer is a run of events, closed by None."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # An extension may print.
    faulthandler.enable()
    _limit_memory()
    setup: _Setup = pickle.load(sys.stdin.buffer)
    for folder in setup.grammar_folders:
        catalogue.load_grammar(folder)
    session = Session(setup.bench, _Watch(setup.seconds).judge)
    with suppress(EOFError, KeyboardInterrupt):
        while True:
            try:
                for event in session.events(pickle.load(sys.stdin.buffer)):
                    answers.write(pickle.dumps(event))
                    answers.flush()
                answers.write(pickle.dumps(None))
            except PfkitError as error:  # The declaration does not compile.
                answers.write(pickle.dumps(error))
            answers.flush()


class _Watch:
    """The watchdog is a thread outside Python, so it stops a kernel too. Compiling one does not count."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.has_compiled = seconds, False
        jit_listeners.listeners.append(self._wait_for_compiler)

    def _wait_for_compiler(self) -> None:
        self.has_compiled = True
        faulthandler.dump_traceback_later(_COMPILING_SECONDS + self.seconds, exit=True)

    def judge(self, trial: Trial, bench: FuzzContext) -> Defect | None:
        self.has_compiled, peak = False, _peak_bytes()
        faulthandler.dump_traceback_later(
            self.seconds + bench.command_seconds * bool(bench.command), exit=True
        )
        fault = judge(trial, bench)
        faulthandler.cancel_dump_traceback_later()
        if (growth := _peak_bytes() - peak) > UNDUE_BYTES and not self.has_compiled:
            return Defect(MEMORY, f"it takes undue memory: {growth >> 20:,} MiB more than any run before it")
        return fault


def _limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_DATA, (_CEILING_BYTES, _CEILING_BYTES))


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return 0
    if sys.platform == "linux":  # There getrusage starts from the peak of the parent.
        with open("/proc/self/status", "rb") as status:
            return int(status.read().partition(b"VmHWM:")[2].split(maxsplit=1)[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
