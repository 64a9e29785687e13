"""The oracles by name, and the judging of one trial."""

from __future__ import annotations

import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import NamedTuple

from pfkit.fuzz import edit_oracles, external, network_oracles, syntax_oracles, update_oracle
from pfkit.fuzz.bench import Bench
from pfkit.fuzz.trial import Trial, Violation
from pfkit.syntax.diagnostics import PfkitError

ORACLES: dict[str, Callable[[Trial, Bench], None]] = {
    "values": syntax_oracles.values_come_back,
    "engines": syntax_oracles.engines_agree,
    "respelling": syntax_oracles.respelling_changes_nothing,
    "printing": edit_oracles.printing_is_exact,
    "appending": edit_oracles.appending_adds_one_record,
    "removing": edit_oracles.removing_keeps_the_rest,
    "damage": syntax_oracles.damage_is_refused,
    "network": network_oracles.solution_survives,
    "rewriting": network_oracles.rewriting_keeps_the_network,
    "lowering": network_oracles.lowering_is_safe,
    "solving": network_oracles.solving_is_safe,
    "writing": network_oracles.writing_is_safe,
    "updating": update_oracle.updating_stores_the_state,
    **external.ORACLES,
}
_SHOWN_FRAMES = 5


class Fault(NamedTuple):
    sign: str  # Faults with the same sign are taken for one. Shrinking keeps it.
    message: str
    made: Mapping[str, bytes] = {}  # The files that the trial printed or wrote.


def judge(trial: Trial, bench: Bench) -> Fault | None:
    bench.made = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # numpy's warnings are of this kind.
            ORACLES[trial.oracle](trial, bench)
    except Violation as violation:
        return Fault(f"{trial.oracle} {violation.sign}", str(violation), bench.made)
    except PfkitError as error:
        first = error.diagnostics[0]
        sign = f"{trial.oracle} {first.code} {first.record} {first.field}"
        return Fault(sign, f"valid input is refused:\n{first}", bench.made)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[-_SHOWN_FRAMES:]
        path = " ".join(f"{PurePath(frame.filename).name}:{frame.lineno}" for frame in frames[-2:])
        message = f"{type(error).__name__}: {error}\n{''.join(traceback.format_list(frames))}".rstrip()
        return Fault(f"{type(error).__name__} {path}", message, bench.made)
    return None
