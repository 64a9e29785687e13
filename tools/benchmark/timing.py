"""Interleaved timing, the check that answers agree, and the rows of the table."""

import gc
import math
import re
import time
from typing import NamedTuple

import numpy as np

HEADING = "| Work | pfkit | Against | Result | Target |\n|---|---|---|---|---|"


class DisagreementError(Exception):
    pass


class Row(NamedTuple):
    work: str
    ours: str
    against: str = ""
    result: str = ""
    target: str = ""
    met: bool = True

    def __str__(self):
        target = self.target if self.met else f"{self.target}, **missed**"
        return f"| {self.work} | {self.ours} | {self.against} | {self.result} | {target} |"


def median_row(runs):
    """Of the rows that several runs give for one work, that with the median result, and the range of all."""
    figures = [re.match(r"[\d.]+", row.result) for row in runs]
    if len(runs) == 1 or not all(figures):
        return runs[0]
    ranked = sorted(zip(figures, runs, strict=True), key=lambda pair: (float(pair[0][0]), pair[1].met))
    (least, _), (_, median), (most, _) = ranked[0], ranked[len(ranked) // 2], ranked[-1]
    return median._replace(result=f"{median.result} ({least[0]} to {most[0]})")


def seconds(value):
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def faster(work, times, target):
    """pfkit against the fastest of the others."""
    peers = {name: value for name, value in times.items() if name != "pfkit"}
    ratio = min(peers.values()) / times["pfkit"]
    against = ", ".join(f"{name} {seconds(value)}" for name, value in peers.items())
    return Row(
        work, seconds(times["pfkit"]), against, f"{ratio:.1f}x as fast", f"{target:g}x", ratio >= target
    )


def timed(work):
    gc.collect()
    start = time.process_time()
    answer = work()
    return time.process_time() - start, answer


def race(entrants, rounds):
    """The least CPU time and the last answer of each. They take turns, so that noise falls on all alike.

    An entrant prepares, off the clock, and returns the work to time. A first round warms the caches.
    """
    times, answers = dict.fromkeys(entrants, math.inf), {}
    for turn in range(rounds + 1):
        for name, prepare in entrants.items():
            answers[name] = None
            spent, answers[name] = timed(prepare())
            times[name] = min(times[name], spent) if turn else math.inf
    return times, answers


def agree(what, ours, theirs, within):
    if np.shape(ours) != np.shape(theirs) or not np.size(ours):
        raise DisagreementError(f"{what}: {np.shape(ours)} values against {np.shape(theirs)}")
    if not (worst := np.abs(np.subtract(ours, theirs)).max()) <= within:
        raise DisagreementError(f"{what} differ by {worst:.3g}")
