"""Measures the fuzzer: plants each fault in a scratch copy of the source, and runs a campaign on it.

    python -m tools.planted_faults [--runs 200] [--seed 1] [WORD ...]

With words, only the faults whose names hold one are tried. The campaigns use no corpus, and stop at their
first failure. A format's campaign must first pass without a fault. The copy keeps numba's cache, so only a
fault in a kernel causes a compilation. The exit status is 1 if fewer than nine in ten are caught.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tools.planted_faults.faults import FAULTS, Fault

ROOT = Path(__file__).parents[2]
_LEAST_SHARE = 0.9
_TIMEOUT_SECONDS = 900
_CAMPAIGN = """
import sys
from pathlib import Path
from pfkit.fuzz.context import FuzzContext
from pfkit.fuzz.oracles import Defect
from pfkit.fuzz.trial import Trial
from pfkit.fuzz.worker import FuzzJob, Started, TrialRunner

job, runs = FuzzJob(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])), 0
for event in TrialRunner(FuzzContext(Path.cwd())).events(job):
    if isinstance(event, Started):
        runs = 0
    elif isinstance(event, Trial):
        runs, oracle = runs + 1, event.oracle
    elif isinstance(event, Defect):
        print(f"run {runs}, {oracle}: {' '.join(event.message.split())[:100]}")
        break
"""


def first_failure(copy: Path, format: str, runs: int, seed: int) -> str:
    """What a campaign on the copy finds first, or a blank if it passes."""
    command = [sys.executable, "-c", _CAMPAIGN, format, str(runs), str(seed)]
    environment = os.environ | {"PYTHONPATH": str(copy)}
    try:
        ended = subprocess.run(
            command, cwd=copy, env=environment, capture_output=True, text=True, timeout=_TIMEOUT_SECONDS
        )
    except subprocess.TimeoutExpired:
        return "it hangs"
    if ended.returncode > 0:  # The fault never reached an oracle, so it says nothing of the fuzzer.
        raise RuntimeError(f"the campaign did not run:\n{ended.stderr}")
    return "it crashes" if ended.returncode else ended.stdout.strip()


@contextmanager
def planted(fault: Fault, copy: Path) -> Iterator[None]:
    """Change the copy's file. It is restored with its old time, by which the caches know it."""
    path = copy / fault.path
    text, status = path.read_text(encoding="utf-8"), path.stat()
    if fault.old not in text:
        raise ValueError(f"the fault {fault.name!r} does not apply to {fault.path}")
    path.write_text(text.replace(fault.old, fault.new, 1), encoding="utf-8")
    try:
        yield
    finally:
        path.write_text(text, encoding="utf-8")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments, caught = parser.parse_args(), dict[str, list[bool]]()
    with tempfile.TemporaryDirectory(prefix="pfkit-faults-") as scratch:
        copy = Path(scratch)
        for folder in ("pfkit", "grammars"):
            shutil.copytree(ROOT / folder, copy / folder)
        chosen = {
            group: [f for f in faults if any(word in f.name for word in arguments.words or [""])]
            for group, faults in FAULTS.items()
        }
        for format in dict.fromkeys(fault.format for faults in chosen.values() for fault in faults):
            if failure := first_failure(copy, format, arguments.runs, arguments.seed):
                raise RuntimeError(f"{format} fails without a fault: {failure}")
        for group, faults in chosen.items():
            for fault in faults:
                with planted(fault, copy):
                    failure = first_failure(copy, fault.format, arguments.runs, arguments.seed)
                caught.setdefault(group, []).append(bool(failure))
                print(f"{fault.name}\n    {failure or 'ESCAPED'}", flush=True)
    caught["all"] = [each for results in caught.values() for each in results]
    for group, results in caught.items():
        print(f"{group}: {sum(results)} of {len(results)}")
    return int(not caught["all"] or sum(caught["all"]) < _LEAST_SHARE * len(caught["all"]))


if __name__ == "__main__":
    sys.exit(main())
