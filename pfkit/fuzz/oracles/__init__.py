"""The oracles by name, and ``judge``, which runs one on a trial.

An oracle checks one property of the trial's input, and raises ``Violation`` if it does not hold. Saved cases
hold these names, so they never change.
"""

from __future__ import annotations

import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import NamedTuple

from pfkit.core.diagnostics import PfkitError
from pfkit.fuzz.context import SAFETY, FuzzContext
from pfkit.fuzz.oracles import declarations, editing, equivalence, external, meaning, parsing
from pfkit.fuzz.trial import Trial, Violation

ORACLES: dict[str, Callable[[Trial, FuzzContext], None]] = {
    "values": parsing.values_come_back,
    "engines": parsing.engines_agree,
    "respelling": parsing.respelling_changes_nothing,
    "printing": editing.printing_is_exact,
    "appending": editing.appending_adds_one_record,
    "removing": editing.removing_keeps_the_rest,
    "damage": parsing.damage_is_refused,
    "network": meaning.solution_survives,
    "columns": meaning.columns_survive,
    "defaults": declarations.defaults_agree,
    "equivalence": equivalence.admittances_agree,
    "rewriting": meaning.rewriting_keeps_the_network,
    "lowering": meaning.lowering_is_safe,
    "solving": meaning.solving_is_safe,
    "writing": meaning.writing_is_safe,
    "updating": meaning.updating_stores_the_state,
    **external.ORACLES,
}
_SAFETY_ORACLES = {"damage", "lowering", "solving", "writing", "survival"}
_SHOWN_FRAMES = 5


class Defect(NamedTuple):
    """What went wrong in a trial."""

    signature: str  # Defects with the same signature count as one. Shrinking preserves it.
    message: str
    produced: Mapping[str, bytes] = {}  # The files that the trial printed or wrote.


def judge(trial: Trial, context: FuzzContext) -> Defect | None:
    """Run the trial's oracle. A violation, any other exception or a numpy warning becomes a defect."""
    context.produced, context.compared_columns = {}, set()
    context.compared = {SAFETY} if trial.oracle in _SAFETY_ORACLES else set()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # numpy's warnings are of this kind.
            ORACLES[trial.oracle](trial, context)
    except Violation as violation:
        return Defect(f"{trial.oracle} {violation.signature}", str(violation), context.produced)
    except PfkitError as error:
        first = error.diagnostics[0]
        signature = f"{trial.oracle} {first.code} {first.record} {first.field}"
        return Defect(signature, f"valid input is refused:\n{first}", context.produced)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[-_SHOWN_FRAMES:]
        path = " ".join(f"{PurePath(frame.filename).name}:{frame.lineno}" for frame in frames[-2:])
        message = f"{type(error).__name__}: {error}\n{''.join(traceback.format_list(frames))}".rstrip()
        return Defect(f"{type(error).__name__} {path}", message, context.produced)
    return None
