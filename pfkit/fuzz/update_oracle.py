"""The oracle that judges ``update``."""

from __future__ import annotations

import numpy as np

from pfkit.formats.reading import parse
from pfkit.formats.writing import update
from pfkit.fuzz.bench import Bench
from pfkit.fuzz.network_oracles import lowered, read_files, voltages
from pfkit.fuzz.syntax_oracles import require_input_at_fault
from pfkit.fuzz.trial import Trial, Violation
from pfkit.network.comparison import diff
from pfkit.network.model import Network
from pfkit.solver.solver import solve
from pfkit.syntax import sorting
from pfkit.syntax.codes import ROUNDED
from pfkit.syntax.diagnostics import Diagnostic, PfkitError

# What every format must hold or report, and how near: the coarsest cards have three decimals, or 0.1 MW.
_STATE = {
    "buses": {"vm_pu": 1e-3, "va_deg": 0.01},
    "generators": {"p_mw": 0.06, "q_mvar": 0.06},
    "transformers": {"w1_ratio_pu": 1e-3, "w1_angle_deg": 0.01},
    "switched_shunts": {"b_mvar": 0.06},
}
_RELATIVE = 1e-3
_TAP_STEP = 1.0125
# In some formats these follow from the state: a set point that is left out, and admittances behind a tap.
_FOLLOWING = ("generators.v_set_pu", "transformers.from_[gb]_pu", "transformers.to_[gb]_pu")


def updating_stores_the_state(trial: Trial, bench: Bench) -> None:
    """The file must read as the solved network, or say that it does not. Nothing else may change."""
    if (stored := lowered(trial, bench)) is None or (solved := _solved(stored)) is None:
        return
    files, losses = {}, list[Diagnostic]()
    for name, content in trial.files.items():
        document = parse(content, format=trial.format, revision=None if name else trial.revision)
        try:
            losses += update(document, solved)
        except PfkitError as error:
            require_input_at_fault(error)
            if bytes(document) != content:
                raise Violation(f"a refusal: the document is changed all the same\n{error}") from None
            return
        files[name] = bytes(document)
    again = read_files(trial, files, bench)
    _require_only_state(stored, solved, again)
    _require_state(stored, solved, again, excused=any(loss.code != ROUNDED.name for loss in losses))


def _require_state(stored: Network, solved: Network, again: Network, excused: bool) -> None:
    """Where a loss was reported, a value may stay as it was stored."""
    for table, columns in _STATE.items():
        for column, tolerance in columns.items():
            before, wanted, found = (net.tables[table][column] for net in (stored, solved, again))
            held = np.isclose(found, wanted, _RELATIVE, tolerance) | ~np.isfinite(wanted)
            if excused:
                held |= np.isclose(found, before, _RELATIVE, tolerance, equal_nan=True)
            if table == "buses":
                # A converter's bus may have no place for a voltage, and take its neighbour's.
                held |= sorting.isin(voltages(again.buses), voltages(again.buses)[held])
            for row in np.flatnonzero(~held):
                message = f"row {row} is solved as {wanted[row]:.8g}, and is read again as {found[row]:.8g}"
                raise Violation(f"{table}.{column}: {message}")


def _solved(stored: Network) -> Network | None:
    """With the taps moved, so that there is something to write into a case that was solved already."""
    net = stored.copy()
    try:
        with np.errstate(over="ignore"):
            net.transformers["w1_ratio_pu"] *= _TAP_STEP
        return solve(net).network
    except PfkitError:
        return None


def _require_only_state(stored: Network, solved: Network, again: Network) -> None:
    moved = {(row["table"], row["column"]) for row in diff(stored, solved, tolerance=0).rows()}
    for row in diff(stored, again, ignore=_FOLLOWING).rows():
        if (row["table"], row["column"]) not in moved and row["column"] not in _STATE.get(row["table"], ()):
            message = "{table}.{column}: {equipment} is {change} by the update, {first!r} to {second!r}"
            raise Violation(message.format_map(row))
