"""Race pfkit against powerio, lightsim2grid, p3s, PYPOWER and CasADi, and print the ratios of CPU time.

It needs the extra "bench". The exit status is 1 if a target is missed, and 2 if the answers disagree.
"""

import argparse
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

# Idle BLAS threads spin, and their time would count.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

import files
import optimal
import outages
import processes
import shift_factors
import solving
from inputs import Inputs
from timing import HEADING, DisagreementError, median_row

RACES = {
    "read": files.read,
    "formats": files.formats,
    "write": files.write,
    "first": solving.first,
    "repeated": solving.repeated,
    "outages": solving.outages,
    "security": outages.against_pypowsybl,
    "limits": outages.with_limits,
    "devices": outages.with_devices,
    "cores": outages.two_cores,
    "controls": solving.controls,
    "factors": shift_factors.factors,
    "screening": shift_factors.screening,
    "opf": optimal.speed,
    "pglib": optimal.library,
    "process": processes.whole_process,
    "cold": processes.first_run,
    "memory": processes.memory,
    "scale": processes.scale,
}
PACKAGES = ("pfkit", "numba", "numpy", "powerio", "lightsim2grid", "p3s-cpp", "casadi", "pypowsybl")


def machine():
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    load = f", load average {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, {platform.system()}{load}"


def main():
    parser = argparse.ArgumentParser(prog="python tools/benchmark", description=__doc__)
    parser.add_argument("races", nargs="*", metavar="RACE", help=f"of {', '.join(RACES)}; by default, all")
    parser.add_argument(
        "--rounds", type=int, default=5, help="the least time of this many counts (default 5)"
    )
    parser.add_argument("--runs", type=int, default=1, help="repeat each race, and print the median run")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth outage")
    parser.add_argument(
        "--raw", type=Path, metavar="FILE", help="a RAW file of revision 33 for the race security"
    )
    add = parser.add_argument_group("the cases of pglib").add_argument
    add("--buses", type=int, nargs=2, default=(0, 3000), metavar=("LEAST", "MOST"), help="default 0 3000")
    add("--sets", nargs="+", choices=optimal.SETS, default=optimal.SETS)
    add("--methods", nargs="+", choices=("ac", "dc"), default=("ac", "dc"))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pfkit-benchmark"
    parser.add_argument("--cache", type=Path, default=cache, help="the folder for the files that it makes")
    options = parser.parse_args()
    if unknown := set(options.races) - set(RACES):
        parser.error(f"there is no race {unknown.pop()!r}")
    if min(options.rounds, options.runs, options.every) < 1:
        parser.error("--rounds, --runs and --every must be 1 or more")
    print(f"{machine()}; Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), HEADING, sep="\n\n", flush=True)
    inputs, status = Inputs(options.cache), 0
    for name in options.races or RACES:
        try:
            runs = [list(RACES[name](inputs, options)) for _ in range(options.runs)]
            for row in map(median_row, zip(*runs, strict=True)):
                print(row, flush=True)
                status = max(status, int(not row.met))
        except DisagreementError as error:
            print(f"{name}: the answers disagree: {error}", file=sys.stderr)
            status = 2
    return status


if __name__ == "__main__":  # Worker processes import this file.
    sys.exit(main())
