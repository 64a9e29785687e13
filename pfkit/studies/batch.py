"""Check, solve or convert many files. What happens to one does not stop the others."""

import os
import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pfkit.compiler.catalogue import entry_named, load_grammar, loaded_folders
from pfkit.formats.meaning import meaning_of
from pfkit.formats.reading import NOT_A_CASE, read
from pfkit.formats.recognition import UNKNOWN_FORMAT
from pfkit.formats.writing import write
from pfkit.network.checks import check
from pfkit.network.model import Network
from pfkit.solver.solution import ConvergenceError
from pfkit.solver.solver import Solver, solve
from pfkit.studies.batch_files import Job, find_cases, has_known_extension, targets_for
from pfkit.studies.parallel import Progress, run_tasks
from pfkit.syntax.arrays import TEXT
from pfkit.syntax.codes import BAD_OPTION
from pfkit.syntax.diagnostics import Code, Diagnostic, PfkitError, Place, diagnose, fail, suggestion
from pfkit.syntax.fields import RevisionName
from pfkit.syntax.table import Table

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
    """``summary`` has a row for each file, and ``diagnostics`` a list for each row."""

    summary: Table
    diagnostics: list[list[Diagnostic]] = field(repr=False)


class _Plan(NamedTuple):
    action: str
    reading: Mapping[str, Any]
    solving: Mapping[str, Any]
    writing: Mapping[str, Any]
    grammars: list[str]  # The folders that are loaded here, which a worker process must load too.


class _Done(NamedTuple):
    cells: dict[str, Any]
    diagnostics: list[Diagnostic]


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
        jobs = targets_for(jobs, Path(out), entry_named(to))
    done: dict[Job, _Done] = {}

    def collect(job: Job, result: _Done) -> None:
        done[job] = result
        if progress:
            progress(len(done), len(jobs))

    run_tasks(_do, plan, jobs, collect, executor)
    blanks = {"file": "", "status": "", "format": "", "buses": 0, "errors": 0, "warnings": 0}
    columns = {
        name: np.array(
            [done[job].cells.get(name, blank) for job in jobs], TEXT if blank == "" else type(blank)
        )
        for name, blank in (blanks | _COLUMNS[action] | {"message": ""}).items()
    }
    return BatchResults(Table(columns, name="summary"), [done[job].diagnostics for job in jobs])


def _check_options(plan: _Plan, out: object) -> None:
    """A fault in an option is reported once, and not for every file."""
    if plan.action not in ACTIONS:
        fail(BAD_OPTION, f"the action cannot be {plan.action!r}; {suggestion(plan.action, ACTIONS)}")
    for given, function in ((plan.reading, read), (plan.solving, solve)):
        known = [p.name for p in signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY]
        for name in given.keys() - set(known):
            fail(BAD_OPTION, f"there is no option {name!r}; {suggestion(name, known)}")
    Solver(Network(), **plan.solving)
    if plan.reading.get("format"):
        entry_named(plan.reading["format"]).revision(plan.reading.get("revision"))
    if plan.action != "convert":
        if out is not None or any(plan.writing.values()):
            fail(BAD_OPTION, f"'{plan.action}' writes no cases, so it takes no options for writing them")
        return
    if out is None or not plan.writing["format"]:
        fail(BAD_OPTION, "converting needs a folder to write into (out) and a format (to)")
    entry = entry_named(plan.writing["format"])
    entry.revision(plan.writing["revision"])
    if meaning_of(entry).emit is None:
        fail(BAD_OPTION, f"{entry.name} can be read but not written")


def _do(plan: _Plan, job: Job) -> _Done:
    cells: dict[str, Any] = {"file": job.name, "status": "ok"}
    diagnostics: list[Diagnostic] = []
    try:
        with _loading:
            for folder in plan.grammars if plan.grammars != loaded_folders() else ():
                load_grammar(folder)
        net = read(job.source, **plan.reading)
        cells |= {"format": net.format, "buses": len(net.buses)}
        diagnostics += net.diagnostics
        _act(plan, job, net, cells, diagnostics)
    except PfkitError as error:
        cells["status"] = "diverged" if isinstance(error, ConvergenceError) else "failed"
        if _is_no_case(job, error):
            return _Done(cells | {"status": "skipped", "message": error.diagnostics[0].message}, [])
        diagnostics += error.diagnostics
    except Exception as error:
        cells["status"] = "failed"
        diagnostics.append(diagnose(INTERNAL, f"{type(error).__name__}: {error}", Place(str(job.source))))
    counts = Counter(diagnostic.severity for diagnostic in diagnostics)
    cells |= {"errors": counts["error"], "warnings": counts["warning"]}
    if faults := [d for severity in ("error", "warning") for d in diagnostics if d.severity == severity]:
        cells["message"] = (f"line {faults[0].line}: " if faults[0].line else "") + faults[0].message
        if plan.action == "check" and cells["status"] == "ok":
            cells["status"] = "faults"
    return _Done(cells, diagnostics)


def _act(plan: _Plan, job: Job, net: Network, cells: dict[str, Any], diagnostics: list[Diagnostic]) -> None:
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


def _is_no_case(job: Job, error: PfkitError) -> bool:
    """A folder may hold other things. A file that was named, or that is named like a case, must be one."""
    code = error.diagnostics[0].code
    stray = code in (UNKNOWN_FORMAT.name, "binary-file") and not has_known_extension(job.source)
    return not job.named and (stray or code == NOT_A_CASE.name)
