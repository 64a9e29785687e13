"""What needs a process of its own: start-up, compiling and memory. Memory is measured on Linux only."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from inputs import LARGE
from timing import Row, agree, seconds

IEEE14_LOSSES_MW = 13.393  # As MATPOWER prints them.
COPIES = 10


def _run(*words, **environment):
    """The CPU time and the output of Python with these arguments. Bytecode is cached, as for any user."""
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, *words], env=inherited | environment, capture_output=True, text=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def _solve_14_buses(inputs, **environment):
    spent, printed = _run("-m", "pfkit", "solve", inputs.file("case14", ".raw"), **environment)
    losses = next(line.split()[1] for line in printed.splitlines() if line.startswith("losses_mw"))
    agree("the losses", float(losses), IEEE14_LOSSES_MW, 1e-3)
    return spent


def whole_process(inputs, options):
    _solve_14_buses(inputs)
    turns = [(_solve_14_buses(inputs), _run("-c", "import numba")[0]) for _ in range(options.rounds)]
    ours, numba = map(min, zip(*turns, strict=True))
    against, result = f"importing numba {seconds(numba)}", f"{ours / numba:.1f}x its time"
    yield Row(
        "Whole `pfkit solve` of 14 buses", seconds(ours), against, result, "at most 2.5x", ours <= 2.5 * numba
    )


def first_run(inputs, options):
    with tempfile.TemporaryDirectory() as empty:
        spent = _solve_14_buses(inputs, NUMBA_CACHE_DIR=f"{empty}/numba", PFKIT_CACHE_DIR=f"{empty}/pfkit")
    yield Row("The same with empty caches", seconds(spent), target="20 s", met=spent <= 20)


def _probe(inputs, path, *more):
    small = inputs.file("case1354pegase", path.suffix)
    return json.loads(_run(Path(__file__).with_name("probe.py"), small, path, *more)[1])


def memory(inputs, options):
    for label, extension in (("RAW", ".raw"), ("EPC", ".epc"), ("MATPOWER", ".m")):
        path = inputs.file(LARGE, extension)
        added = _probe(inputs, path)["read"]["bytes"]
        ratio = added / path.stat().st_size
        work = f"Memory added by reading ACTIVSg70k as {label}"
        yield Row(work, f"{added / 1e6:.0f} MB", "", f"{ratio:.1f}x the file", "at most 8x", ratio <= 8)


def scale(inputs, options):
    paths = inputs.copies(1), inputs.copies(COPIES)
    turns = [[_probe(inputs, path, "solve") for path in paths] for _ in range(min(options.rounds, 2))]
    agree("the losses of a copy", turns[0][1]["losses_mw"] / COPIES, turns[0][0]["losses_mw"], 1e-2)
    for step in ("read", "solve"):
        (time, memory), (long_time, much_memory) = (
            [min(turn[size][step][measure] for turn in turns) for measure in ("seconds", "bytes")]
            for size in range(2)
        )
        yield Row(
            f"{step.capitalize()} 700,000 buses",
            f"{seconds(long_time)}, {much_memory / 1e6:,.0f} MB",
            f"70,000 buses {seconds(time)}, {memory / 1e6:,.0f} MB",
            f"{long_time / time:.1f}x the time, {much_memory / memory:.1f}x the memory",
            "at most 15x",
            max(long_time / time, much_memory / memory) <= 1.5 * COPIES,
        )
