"""Every command runs on a large case whose names are in order, which crashes NumPy's default sort of text."""

import subprocess
import sys

import numpy as np

import pfkit
from pfkit.cli import COMMANDS

BUSES = 3000
NOT_FOR_A_CASE = {"grammar", "fuzz"}
# One process runs them all. A crash ends it, and shows as its exit status.
RUNNER = """
import shlex, sys
from pfkit.cli import main
for line in sys.argv[1:]:
    print("running", line, file=sys.stderr, flush=True)
    assert main(shlex.split(line)) == 0
"""


def ladder():
    numbers = np.arange(1, BUSES + 1)
    plants = numbers[::20]
    net = pfkit.Network(base_mva=100)
    net.buses.append(number=numbers, name=[f"BUS {k:04d}" for k in numbers], base_kv=230, vm_pu=1.0)
    net.buses["kind"][plants - 1] = "generator"
    net.buses.set(0, kind="swing")
    net.generators.append(bus=plants, p_mw=20, p_max_mw=100, source_x_pu=0.2)
    net.loads.append(bus=numbers, p_mw=1, q_mvar=0.2)
    for step in (1, 50):
        names = [f"LINE {k:04d}" for k in numbers[:-step]]
        net.lines.append(from_bus=numbers[:-step], to_bus=numbers[step:], r_pu=0.001, x_pu=0.01, name=names)
    net.lines["gic_induced_v"] = 1.0
    return net


def test_every_command_runs(tmp_path):
    (tmp_path / "cases").mkdir()
    case = "cases/case.raw"
    pfkit.write(pfkit.solve(ladder()).network, tmp_path / case)
    targets = ("case.rawx", "case.epc", "case.m", "case.cdf", "case.pfc", "pcflo --to pcflo")
    lines = [
        f"solve {case} --report solve.html --out solved",
        f"info {case}",
        f"check {case}",
        f"diff {case} {case}",
        *(f"convert {case} {target}" for target in targets),
        f"contingency {case} --each generators --report outages.html",
        f"transfer {case} --source 'bus 1-100' --sink 'bus 2900-' --each transformers --report transfer.html",
        f"margin {case} --sink 'bus 2900-' --report margin.html",
        "batch solve cases",
        f"fault {case} --report faults.html",
        f"harmonics {case} --scan 2 --orders 5,7",
        f"gic {case} cases/case.gic --report gic.html",
        f"opf {case} --objective losses --report opf.html",
    ]
    assert {line.split()[0] for line in lines} == set(COMMANDS) - NOT_FOR_A_CASE
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, *lines], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
