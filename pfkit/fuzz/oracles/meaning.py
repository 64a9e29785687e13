"""The oracle that judges ``update``.

The oracles that judge lowering, solving and writing.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Complexes
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_OPTION,
    DROPPED,
    ROUNDED,
    UNSUPPORTED,
    Diagnostic,
    PfkitError,
)
from pfkit.core.table import Table
from pfkit.formats.reading import lower, lower_onto, parse
from pfkit.formats.registry import meaning_of
from pfkit.formats.writing import update
from pfkit.fuzz.context import FuzzContext, Seed
from pfkit.fuzz.generators.networks import network_of
from pfkit.fuzz.oracles.parsing import require_input_at_fault, require_positions
from pfkit.fuzz.trial import Trial, Violation
from pfkit.network.checks import check
from pfkit.network.columns import NumberIndex
from pfkit.network.comparison import diff
from pfkit.network.model import Network
from pfkit.network.spectra import cosine_angles
from pfkit.solver.api import solve

# How far a voltage may move on the way through a file, and where the writer says that it has rounded.
_EXACT_PU, _ROUNDED_PU = 1e-6, 5e-4


def read_files(trial: Trial, files: Mapping[str, bytes], bench: FuzzContext) -> Network:
    if "" not in files:
        return lower(parse(bench.folder(files), format=trial.format))
    document = bench.parse(trial, files[""])
    if trial.network and meaning_of(folder_named(document.format)).extend:
        return lower_onto(network_of(trial.network), document)
    return lower(document)


def lowered(trial: Trial, bench: FuzzContext) -> Network | None:
    try:
        return read_files(trial, trial.files, bench)
    except PfkitError as error:
        require_positions(error, trial, trial.files)
        return None


def lowering_is_safe(trial: Trial, bench: FuzzContext) -> None:
    lowered(trial, bench)


def solving_is_safe(trial: Trial, bench: FuzzContext) -> None:
    if (net := lowered(trial, bench)) is not None:
        try:
            check(net)
            solution = solve(net)
        except PfkitError:
            return
        if not np.isfinite(voltages(solution.buses)[solution.buses["island"] > 0]).all():
            raise Violation("the solution: it has converged to a voltage that is not finite")


def writing_is_safe(trial: Trial, bench: FuzzContext) -> None:
    """Whatever the network, a file that pfkit agrees to write must parse."""
    if (net := lowered(trial, bench)) is None:
        return
    target = replace(trial, format=trial.target, revision=None) if trial.target else trial
    try:
        files, _ = bench.write(net, target)
    except PfkitError as error:
        require_input_at_fault(error)
        return
    for content in files.values():
        parse(content, format=target.format)


def written_files(
    net: Network, trial: Trial, bench: FuzzContext
) -> tuple[dict[str, bytes], list[Diagnostic]]:
    """No files if the revision is only read, or if the network has no data of this companion.

    Nor if a new format refuses it: only the built-in ones must take every generated network.
    """
    refusals = (BAD_OPTION.name,) if _is_built_in(trial) else (BAD_OPTION.name, UNSUPPORTED.name)
    try:
        return bench.write(net, trial)
    except PfkitError as error:
        if error.diagnostics[0].code not in refusals:
            raise
        return {}, []


def _is_built_in(trial: Trial) -> bool:
    """Or a dialect of one."""
    return folder_named(folder_named(trial.format).lineage[-1]).is_built_in


def keep_seeds(files: Mapping[str, bytes], trial: Trial, bench: FuzzContext) -> None:
    for name, content in files.items():
        document = parse(content, format=trial.format)
        beside = {other: text for other, text in files.items() if other != name}
        bench.keep(bench.written, Seed(content, document, name, beside))


def solution_survives(trial: Trial, bench: FuzzContext) -> None:
    """The file is read back as a user would, without being told its format or revision."""
    solution = solve(network_of(trial.network), controls="none")
    files, losses = written_files(solution.network, trial, bench)
    if not files:
        return
    if _is_built_in(trial) or not any(loss.code in (DROPPED.name, APPROXIMATED.name) for loss in losses):
        again = read_files(replace(trial, recognised=True), files, bench)
        _require_voltages(again, voltages(solution.buses), any(loss.code == ROUNDED.name for loss in losses))
    keep_seeds(files, trial, bench)


def _require_voltages(net: Network, expected: Complexes, rounded: bool) -> None:
    found = voltages(solve(net, controls="none").buses)
    if len(found) < len(expected):
        raise Violation(f"the buses: {len(expected)} were written, and {len(found)} are read")
    moved = float(np.abs(found[: len(expected)] - expected).max())
    if not moved <= (_ROUNDED_PU if rounded else _EXACT_PU):
        raise Violation(f"the solution: a voltage moves by {moved:.2g} pu when the case is written and read")


def rewriting_keeps_the_network(trial: Trial, bench: FuzzContext) -> None:
    """A network that is written in its own format without a warning must come back with every value."""
    if (net := lowered(trial, bench)) is None:
        return
    files, losses = written_files(net, trial, bench)
    if not files:
        return
    again = read_files(replace(trial, revision=None), files, bench)
    if any(loss.severity == "warning" for loss in losses):
        return
    for row in diff(_spelt_out(net), _spelt_out(again)).rows():
        if (row["column"], row["first"]) != ("name", ""):  # To be given a name is no loss.
            message = "{table}.{column}: {equipment} is {change} without a warning, {first!r} to {second!r}"
            raise Violation(message.format_map(row))


def _spelt_out(net: Network) -> Network:
    """The model has two ways to say some things, and a writer may take either."""
    net, buses = net.copy(), NumberIndex(net.buses["number"])
    for table in (t for t in net.tables.values() if len(t) and "bus" in t and "zone" in t):
        for group in ("area", "zone"):
            table[group] = np.where(table[group], table[group], net.buses[group][buses.rows(table["bus"])])
    for end in ("from_b_pu", "to_b_pu"):
        net.lines[end] += net.lines["charging_pu"] / 2
    net.lines["charging_pu"] = 0.0
    net.spectra["angle_deg"], net.spectra["series"] = cosine_angles(net.spectra).round(6) % 360, "cosine"
    return net


def voltages(buses: Table) -> Complexes:
    return np.asarray(buses["vm_pu"] * np.exp(1j * np.radians(buses["va_deg"])))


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


def updating_stores_the_state(trial: Trial, bench: FuzzContext) -> None:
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
