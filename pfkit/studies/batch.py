"""``batch``: check, solve or convert many files in parallel. A failure in one does not stop the others.

``find_cases`` makes a job of each file. For a conversion, ``targets_for`` names the outputs so that they
overwrite neither an input nor one another. Each job then gives one row of the summary.
"""

import os
import threading
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from pfkit.compiler.registry.catalogue import (
    GrammarFolder,
    entries,
    folder_named,
    load_grammar,
    loaded_folders,
)
from pfkit.core.arrays import TEXT
from pfkit.core.diagnostics import (
    BAD_OPTION,
    UNREADABLE,
    UNWRITABLE,
    Code,
    Diagnostic,
    PfkitError,
    Place,
    diagnose,
    fail,
    suggestion,
)
from pfkit.core.table import Table
from pfkit.formats.reading import NOT_A_CASE, UNKNOWN_FORMAT, extension_of, read
from pfkit.formats.registry import meaning_of
from pfkit.formats.writing import write
from pfkit.network.checks import check
from pfkit.network.model import Network
from pfkit.solver.api import Solver, solve
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.parallel import Progress, run_tasks
from pfkit.syntax.declaration import RevisionName

INTERNAL = Code("internal-error", "error", "pfkit itself failed on one file of a batch.")

ACTIONS = ("check", "solve", "convert")
STATUSES = ("ok", "faults", "diverged", "failed", "skipped")
# Each is the sum of a column of ``solution.swing_units``.
_SWING_COLUMNS = {
    "swing_mw": "p_mw",
    "swing_min_mw": "p_min_mw",
    "swing_max_mw": "p_max_mw",
    "swing_mvar": "q_mvar",
    "swing_min_mvar": "q_min_mvar",
    "swing_max_mvar": "q_max_mvar",
}
_COLUMNS: dict[str, dict[str, Any]] = {
    "check": {},
    "solve": {"iterations": 0, "losses_mw": np.nan, "min_vm_pu": np.nan, "max_vm_pu": np.nan, "overloads": 0}
    | dict.fromkeys(_SWING_COLUMNS, np.nan),
    "convert": {"output": ""},
}
_loading = threading.Lock()


@dataclass(frozen=True)
class BatchResults:
    """The result of ``batch``. ``summary`` has a row for each file, and ``diagnostics`` a list for each."""

    summary: Table
    diagnostics: list[list[Diagnostic]] = field(repr=False)


def batch(
    sources: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    action: str = "check",
    *,
    recursive: bool = False,
    out: str | os.PathLike[str] | None = None,
    to: str | None = None,
    to_revision: RevisionName | None = None,
    strict: bool = False,
    reading: Mapping[str, Any] | None = None,
    solving: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BatchResults:
    """Check, solve or convert each case in some folders and files.

    "convert" writes them into the folder ``out`` in the format ``to``. ``reading`` and ``solving`` hold
    options of ``read`` and ``solve``. Without an ``executor``, all cores are used. ``progress`` is called
    with the files done and their total.
    """
    writing = {"format": to, "revision": to_revision, "strict": strict}
    plan = _Plan(action, dict(reading or {}), dict(solving or {}), writing, loaded_folders())
    _check_options(plan, out)
    jobs = find_cases([sources] if isinstance(sources, str | os.PathLike) else sources, recursive)
    if out is not None and to is not None:
        jobs = targets_for(jobs, Path(out), folder_named(to))
    done: dict[BatchJob, _JobResult] = {}

    def collect(job: BatchJob, result: _JobResult) -> None:
        done[job] = result
        if progress:
            progress(len(done), len(jobs))

    run_tasks(_run_job, plan, jobs, collect, executor)
    blanks = {"file": "", "status": "", "format": "", "buses": 0, "errors": 0, "warnings": 0}
    columns = {
        name: np.array(
            [done[job].cells.get(name, blank) for job in jobs], TEXT if blank == "" else type(blank)
        )
        for name, blank in (blanks | _COLUMNS[action] | {"message": ""}).items()
    }
    return BatchResults(Table(columns, name="summary"), [done[job].diagnostics for job in jobs])


class BatchJob(NamedTuple):
    """One file of a batch. Its paths are absolute, since a worker may have another working folder."""

    source: Path
    name: str  # As the user would write it.
    within: PurePath  # Its path relative to the folder that was given.
    named: bool  # Whether it was given itself, and not found in a folder.
    target: Path | None = None
    target_name: str = ""


def has_known_extension(path: Path) -> bool:
    """Whether a format uses this extension. Generic ones, such as .txt, do not count."""
    extension = extension_of(str(path))
    return extension not in (".txt", ".csv", ".json") and any(
        extension in grammar.extensions for grammar in entries().values()
    )


def find_cases(sources: Iterable[str | os.PathLike[str]], recursive: bool) -> list[BatchJob]:
    """Make one job for each file, in order of name within a folder. Hidden files are left out."""
    jobs: dict[str, BatchJob] = {}
    for given in map(Path, sources):
        named = not given.is_dir() or _is_case_folder(given)
        for path in [given] if named else _files_in(given, recursive):
            within = PurePath(Path(os.path.abspath(path)).name) if named else path.relative_to(given)
            jobs.setdefault(
                os.path.realpath(path), BatchJob(path.absolute(), _printable(path), within, named)
            )
    if not jobs:
        fail(
            BAD_OPTION, "no files were found" + "; subfolders are searched only on request" * (not recursive)
        )
    return list(jobs.values())


def _files_in(folder: Path, recursive: bool) -> Iterator[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        fail(UNREADABLE, f"the folder cannot be listed: {error.strerror}", Place(str(folder)))
    for path in paths:
        if os.path.isdir(path):
            if _is_case_folder(path):
                yield path
            elif recursive and not path.is_symlink():
                yield from _files_in(path, recursive)
        elif os.path.isfile(path) or not os.path.exists(path):  # Skip pipes, which could block.
            yield path


def _is_case_folder(folder: Path) -> bool:
    locators = (meaning_of(grammar).locate for grammar in entries().values())
    return any(locate and locate(folder) for locate in locators)


def _printable(path: Path) -> str:
    return os.fsencode(path).decode(errors="replace")


def targets_for(jobs: list[BatchJob], out: Path, grammar: GrammarFolder) -> list[BatchJob]:
    """Give each output a stem of its own, which its companion files share, and make the folders."""
    _refuse_overlap(jobs, Path(os.path.realpath(out)))
    extension = "" if meaning_of(grammar).locate else grammar.extensions[0]
    stems = [_stem(job) for job in jobs]
    wanted = Counter(map(_comparable, stems))
    taken, named = {_comparable(folder) for stem in stems for folder in stem.parents}, []
    for job, stem in zip(jobs, stems, strict=True):
        if wanted[_comparable(stem)] > 1 or _comparable(stem) in taken:
            whole, number = job.within.name.replace(".", "_"), 1
            stem = stem.with_name(whole)
            while _comparable(stem) in taken or _comparable(stem) in wanted:
                stem = stem.with_name(f"{whole}_{(number := number + 1)}")
        taken.add(_comparable(stem))
        target = out / stem.with_name(stem.name + extension)
        named.append(job._replace(target=target.absolute(), target_name=_printable(target)))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            fail(UNWRITABLE, f"the folder cannot be made: {error.strerror}", Place(str(target.parent)))
    return named


def _stem(job: BatchJob) -> PurePath:
    name = job.within.with_suffix("") if job.within.suffix.lower() == ".gz" else job.within
    return name if job.source.is_dir() else name.with_suffix("")


def _comparable(path: PurePath) -> str:
    """The path as Windows and macOS compare it, ignoring case and Unicode form."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _refuse_overlap(jobs: list[BatchJob], out: Path) -> None:
    """Refuse an output folder that holds an input, or a symbolic link that could lead to one."""
    if not out.is_dir():
        return
    for job in jobs:
        real = Path(os.path.realpath(job.source))
        if any(path.exists() and path.samefile(out) for path in (real, *real.parents)):
            fail(BAD_OPTION, f"the output folder holds the input {job.name}; give another", Place(str(out)))
    for folder, folders, files in os.walk(out):
        for path in (Path(folder, name) for name in (*folders, *files)):
            if path.is_symlink():
                fail(BAD_OPTION, "the output folder holds a symbolic link; give another", Place(str(path)))


class _Plan(NamedTuple):
    """The action and options that all jobs share."""

    action: str
    reading: Mapping[str, Any]
    solving: Mapping[str, Any]
    writing: Mapping[str, Any]
    grammars: list[str]  # The folders that are loaded here, which a worker process must load too.


class _JobResult(NamedTuple):
    """One file's row of the summary, and its diagnostics."""

    cells: dict[str, Any]
    diagnostics: list[Diagnostic]


def _check_options(plan: _Plan, out: object) -> None:
    """Check the options before any job starts, so that a bad one is not reported for every file."""
    if plan.action not in ACTIONS:
        fail(BAD_OPTION, f"the action cannot be {plan.action!r}; {suggestion(plan.action, ACTIONS)}")
    for given, function in ((plan.reading, read), (plan.solving, solve)):
        known = [p.name for p in signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
        for name in given.keys() - set(known):
            fail(BAD_OPTION, f"there is no option {name!r}; {suggestion(name, known)}")
    Solver(Network(), **plan.solving)
    if plan.reading.get("format"):
        folder_named(plan.reading["format"]).revision(plan.reading.get("revision"))
    if plan.action != "convert":
        if out is not None or any(plan.writing.values()):
            fail(BAD_OPTION, f"'{plan.action}' writes no cases, so it takes no options for writing them")
        return
    if out is None or not plan.writing["format"]:
        fail(BAD_OPTION, "converting needs a folder to write into (out) and a format (to)")
    grammar = folder_named(plan.writing["format"])
    grammar.revision(plan.writing["revision"])
    if meaning_of(grammar).emit is None:
        fail(BAD_OPTION, f"{grammar.name} can be read but not written")


def _run_job(plan: _Plan, job: BatchJob) -> _JobResult:
    """Read one file and apply the action. Any error becomes the status and diagnostics of its row."""
    cells: dict[str, Any] = {"file": job.name, "status": "ok"}
    diagnostics: list[Diagnostic] = []
    try:
        with _loading:
            for folder in plan.grammars if plan.grammars != loaded_folders() else ():
                load_grammar(folder)
        net = read(job.source, **plan.reading)
        cells |= {"format": net.format, "buses": len(net.buses)}
        diagnostics += net.diagnostics
        _apply_action(plan, job, net, cells, diagnostics)
    except PfkitError as error:
        cells["status"] = "diverged" if isinstance(error, ConvergenceError) else "failed"
        if _is_no_case(job, error):
            return _JobResult(cells | {"status": "skipped", "message": error.diagnostics[0].message}, [])
        diagnostics += error.diagnostics
    except Exception as error:
        cells["status"] = "failed"
        diagnostics.append(diagnose(INTERNAL, f"{type(error).__name__}: {error}", Place(str(job.source))))
    counts = Counter(diagnostic.severity for diagnostic in diagnostics)
    cells |= {"errors": counts["error"], "warnings": counts["warning"]}
    if problems := [d for severity in ("error", "warning") for d in diagnostics if d.severity == severity]:
        cells["message"] = (f"line {problems[0].line}: " if problems[0].line else "") + problems[0].message
        if plan.action == "check" and cells["status"] == "ok":
            cells["status"] = "faults"
    return _JobResult(cells, diagnostics)


def _apply_action(
    plan: _Plan, job: BatchJob, net: Network, cells: dict[str, Any], diagnostics: list[Diagnostic]
) -> None:
    """Check, solve or write the network, adding to ``cells`` and ``diagnostics``."""
    if plan.action == "check":
        diagnostics += check(net)
    elif plan.action == "solve":
        solution = solve(net, **plan.solving)
        diagnostics += solution.diagnostics
        cells |= {
            "iterations": solution.iterations,
            "losses_mw": solution.losses_mw,
            "min_vm_pu": np.fmin.reduce(solution.buses["vm_pu"]),
            "max_vm_pu": np.fmax.reduce(solution.buses["vm_pu"]),
            "overloads": len(solution.overloads),
        }
        if len(units := solution.swing_units):
            cells |= {name: units[column].sum() for name, column in _SWING_COLUMNS.items()}
    elif job.target:
        diagnostics += write(net, job.target, **plan.writing)
        cells["output"] = job.target_name


def _is_no_case(job: BatchJob, error: PfkitError) -> bool:
    """Whether to skip a file that could not be read, since a folder may hold other things than cases.

    A file that the user named is never skipped. Nor is one of unknown format that has a case's extension.
    """
    code = error.diagnostics[0].code
    stray = code in (UNKNOWN_FORMAT.name, "binary-file") and not has_known_extension(job.source)
    return not job.named and (stray or code == NOT_A_CASE.name)
