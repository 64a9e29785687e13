"""The oracles that check what is done with a parsed file: lowering, solving, writing and ``update``.

Those named ``..._is_safe`` take damaged files, which may be refused with a ``PfkitError`` but must cause no
other exception. The others check that a network survives being written and read again.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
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
    Report,
)
from pfkit.core.table import Table, filled_columns
from pfkit.formats.reading import lower, lower_onto, parse, recognise
from pfkit.formats.registry import meaning_of
from pfkit.formats.writing import update
from pfkit.fuzz.comparison import Comparison, Excuses, compare, unexcused_columns
from pfkit.fuzz.context import STATE, VOLTAGES, FuzzContext, Seed
from pfkit.fuzz.generators.networks import network_of
from pfkit.fuzz.oracles.balance import require_balance
from pfkit.fuzz.oracles.declarations import require_declared_choices
from pfkit.fuzz.oracles.parsing import require_input_at_fault, require_positions
from pfkit.fuzz.trial import Trial, Violation
from pfkit.network.checks import check
from pfkit.network.columns import NumberIndex
from pfkit.network.comparison import diff
from pfkit.network.identity import key_columns
from pfkit.network.model import Network, add_rows
from pfkit.network.schema import SCHEMA
from pfkit.network.spectra import cosine_angles
from pfkit.solver.api import solve
from pfkit.syntax.document import Document
from pfkit.syntax.loading import load

# How far a voltage may move when a case is written and read: normally, and if rounding was reported.
_EXACT_PU, _ROUNDED_PU = 1e-6, 5e-4
# The data whose loss cannot change a solution without controls. The patterns are of "table.column".
_WITHOUT_EFFECT = re.compile(
    r"(settings|areas|zones|owners)\..*|buses\.(base_kv|vm_pu|va_deg)|generators\.(base_mva|[pq]_m(ax|in)_.*)"
    r"|.*\.(name|id|circuit|area|zone|(w._)?rate\d+_mva|w._nominal_kv|base\d+_mva)"
)
_MARK = 1.001  # A factor that changes a number, and leaves it plausible.

# The state that every format must store or report as lost, with tolerances. The coarsest cards have
# three decimals, or 0.1 MW.
_STATE = {
    "buses": {"vm_pu": 1e-3, "va_deg": 0.01},
    "generators": {"p_mw": 0.06, "q_mvar": 0.06},
    "transformers": {"w1_ratio_pu": 1e-3, "w1_angle_deg": 0.01},
    "switched_shunts": {"b_mvar": 0.06},
}
_RELATIVE = 1e-3
_TAP_STEP = 1.0125
# In some formats these follow from the state: a set point that is left out, and admittances behind a tap.
_DEPENDENT_COLUMNS = ("generators.v_set_pu", "transformers.from_[gb]_pu", "transformers.to_[gb]_pu")


def read_files(trial: Trial, files: Mapping[str, bytes], context: FuzzContext) -> Network:
    """The network in ``files``. A companion file is lowered onto the trial's base case."""
    if "" not in files:
        return lower(parse(context.folder(files), format=trial.format))
    document = context.parse(trial, files[""])
    if trial.network and meaning_of(folder_named(document.format)).extend:
        return lower_onto(network_of(trial.network), document)
    if trial.oracle == "columns":
        folder = context.folder({name: content for name, content in files.items() if name})
        return lower(document, *map(parse, sorted(folder.iterdir())))
    return lower(document)


def lowered(trial: Trial, context: FuzzContext) -> Network | None:
    """The trial's network, or None if its files are refused with errors that have proper positions."""
    try:
        return read_files(trial, trial.files, context)
    except PfkitError as error:
        require_positions(error, trial, trial.files)
        return None


def lowering_is_safe(trial: Trial, context: FuzzContext) -> None:
    lowered(trial, context)


def solving_is_safe(trial: Trial, context: FuzzContext) -> None:
    if (net := lowered(trial, context)) is not None:
        try:
            check(net)
            solution = solve(net)
        except PfkitError:
            return
        if not np.isfinite(voltages(solution.buses)[solution.buses["island"] > 0]).all():
            raise Violation("the solution: it has converged to a voltage that is not finite")


def writing_is_safe(trial: Trial, context: FuzzContext) -> None:
    """Whatever the network, a file that pfkit agrees to write must parse.

    A trial without a file has its own network written. A refusal then shows that the revision is read-only.
    """
    is_probe = bool(trial.network) and meaning_of(folder_named(trial.format)).lower is not None
    if (net := network_of(trial.network) if is_probe else lowered(trial, context)) is None:
        return
    target = replace(trial, format=trial.target, revision=None) if trial.target else trial
    try:
        files, _ = context.write(net, target)
    except PfkitError as error:
        require_input_at_fault(error)
        if is_probe and error.diagnostics[0].code == BAD_OPTION.name:
            context.read_only.add(trial.revision)
        return
    for content in files.values():
        parse(content, format=target.format)


def written_files(
    net: Network, trial: Trial, context: FuzzContext
) -> tuple[dict[str, bytes], list[Diagnostic]]:
    """Write ``net``, and return its files and the losses. There are no files if it is rightly refused.

    That is so if the revision is read-only, or the network has no data for this companion file. A user's
    format may also refuse it as unsupported; the built-in formats must take every generated network.
    """
    refusals = (BAD_OPTION.name,) if _is_built_in(trial) else (BAD_OPTION.name, UNSUPPORTED.name)
    try:
        return context.write(net, trial)
    except PfkitError as error:
        if error.diagnostics[0].code not in refusals:
            raise
        return {}, []


def _is_built_in(trial: Trial) -> bool:
    """Whether the trial's format is built in, or a dialect of a built-in format."""
    return folder_named(folder_named(trial.format).lineage[-1]).is_built_in


def keep_seeds(files: Mapping[str, bytes], trial: Trial, context: FuzzContext) -> None:
    base_case = [] if meaning_of(folder_named(trial.format)).lower else trial.network
    for name, content in files.items():
        document = parse(content, format=trial.format)
        require_declared_choices(document)
        beside = {other: text for other, text in files.items() if other != name}
        context.keep(context.written, Seed(content, document, name, beside, base_case))


def solution_survives(trial: Trial, context: FuzzContext) -> None:
    """A solved network that is written and read again solves to the same voltages, and has the same values.

    The file is read as a user would read it, without giving its format or revision, if its text tells them.
    """
    net = network_of(trial.network)
    solution = solve(net, controls="none")
    require_balance(net, solution)
    files, losses = written_files(solution.network, trial, context)
    if not files:
        return
    recognised = folder_named(trial.format).is_built_in or _is_recognised(files, trial)
    again, excuses = read_files(replace(trial, recognised=recognised), files, context), Excuses(losses)
    keep_seeds(files, trial, context)
    if _is_built_in(trial) or not any(map(_may_move_voltages, losses)):
        context.compared.add(VOLTAGES)
        _require_voltages(again, voltages(solution.buses), excuses.rounded)
    _require_no_silent_loss(compare(solution.network, again, excuses), context)


def _is_recognised(files: Mapping[str, bytes], trial: Trial) -> bool:
    """Whether the text tells its format. A user's format need not have patterns for that."""
    with suppress(PfkitError):
        return "" in files and recognise(load(files[""], None, Report())).name == trial.format
    return False


def _may_move_voltages(loss: Diagnostic) -> bool:
    if loss.code not in (DROPPED.name, APPROXIMATED.name):
        return False
    return not _WITHOUT_EFFECT.fullmatch(f"{loss.record}.{loss.field}")


def _require_no_silent_loss(comparison: Comparison, context: FuzzContext) -> None:
    context.note_columns(comparison.compared)
    for loss in comparison.silent_losses:
        raise Violation(loss)


def columns_survive(trial: Trial, context: FuzzContext) -> None:
    """Each value of a network is read back, unless a warning names its column. Then it comes back again."""
    net = network_of(trial.network)
    files, losses = written_files(net, trial, context)
    if not files:
        return
    folder = folder_named(trial.format)
    if meaning_of(folder).lower is None and _is_built_in(trial) and not folder.is_built_in:
        # What a dialect of a built-in companion cannot hold is reported only by the writer of its case.
        again = lower_onto(net, parse(files[""], format=trial.format))
    else:
        again = _require_values(net, files, Excuses(losses, counted=_is_built_in(trial)), trial, context)
    for name, content in files.items():
        if not name or "" not in files:  # The others are companions, which have campaigns of their own.
            require_declared_choices(document := parse(content, format=trial.format))
            context.cover(document, trial.format)
    if meaning_of(folder).lower is None:
        keep_seeds(files, trial, context)
    if "swing" not in net.buses["kind"] and "swing" in again.buses["kind"]:
        return  # The reader chose a swing bus, so only a second write would meet the dead islands.
    files, losses = written_files(again, trial, context)
    if files:
        # A user's format may read a field that it cannot write.
        excuses = Excuses.of_second_write(losses) if _is_built_in(trial) else Excuses(losses)
        try:
            third = _require_values(again, files, excuses, trial, context)
        except Violation as violation:
            message = str(violation).replace("without a warning", "when it is written a second time")
            raise Violation(message) from None
        for name, table in again.tables.items() if _is_built_in(trial) else ():
            if len(third.tables[name]) > len(table):
                raise Violation(f"{name}: it gains rows when it is written a second time")


def _require_values(
    net: Network, files: Mapping[str, bytes], excuses: Excuses, trial: Trial, context: FuzzContext
) -> Network:
    """Read the files that ``net`` was written to, compare the values, and return what was read.

    A companion file is lowered onto a copy of ``net``. Only the columns that it sets count as compared.
    """
    if meaning_of(folder_named(trial.format)).lower:
        again = read_files(trial, files, context)
        comparison = compare(net, again.copy(), excuses)
    else:
        companion = parse(files[""], format=trial.format)
        again = lower_onto(net.copy(), companion)
        comparison = compare(net, again, excuses)
        comparison.compared &= _columns_set_by(companion, net)
    _require_no_silent_loss(comparison, context)
    return again


def _columns_set_by(companion: Document, net: Network) -> set[str]:
    """The columns that change when the file is lowered onto a case that has other values in all of them.

    The columns that name equipment must stay as they are. They count if the file sets another of the table.
    """
    marked = net.copy()
    for name, table in marked.tables.items():
        for column in (c for c in filled_columns(table) if c not in key_columns(name)):
            if table[column].dtype.kind == "f":
                table[column] *= _MARK
            elif not column.endswith(("bus", "circuit")):
                table[column] = SCHEMA[name][column].default
    changes = list(diff(marked, lower_onto(marked.copy(), companion)).rows())
    keys = {f"{table}.{key}" for table in {row["table"] for row in changes} for key in key_columns(table)}
    added = {row["table"] for row in changes if row["change"] == "added"}
    whole_rows = {f"{table}.{column}" for table in added for column in SCHEMA[table]}
    return keys | whole_rows | {f"{row['table']}.{row['column']}" for row in changes}


def _require_voltages(net: Network, expected: Complexes, rounded: bool) -> None:
    found = voltages(solve(net, controls="none").buses)
    if len(found) < len(expected):
        raise Violation(f"the buses: {len(expected)} were written, and {len(found)} are read")
    turned = found[: len(expected)] * np.exp(1j * np.angle(expected[0] / found[0]))  # It may keep no angles.
    moved = float(np.abs(turned - expected).max())
    if not moved <= (_ROUNDED_PU if rounded else _EXACT_PU):
        raise Violation(f"the solution: a voltage moves by {moved:.2g} pu when the case is written and read")


def rewriting_keeps_the_network(trial: Trial, context: FuzzContext) -> None:
    """A network that is written in its own format comes back with every value that no warning names."""
    if (net := lowered(trial, context)) is None:
        return
    revision = None if trial.revision in context.read_only else trial.revision
    files, losses = written_files(net, replace(trial, revision=revision), context)
    if not files:
        return
    again, excuses = read_files(replace(trial, revision=None), files, context), Excuses(losses)
    if excuses.named:  # An equivalent may add rows and change defaults, so only stated values are compared.
        comparison = compare(_normalised(net), _normalised(again), excuses)
    else:
        comparison = Comparison(list(_changes(_normalised(net), _normalised(again))))
        comparison.compared = set(unexcused_columns(net, excuses))
    if meaning_of(folder_named(trial.format)).lower is None:
        comparison.compared &= _columns_set_by(parse(files[""], format=trial.format), net)
    _require_no_silent_loss(comparison, context)


def _changes(net: Network, again: Network) -> Iterator[str]:
    for row in diff(net, again).rows():
        if (row["column"], row["first"]) != ("name", ""):  # A writer may name unnamed equipment.
            message = "{table}.{column}: {equipment} is {change} without a warning, {first!r} to {second!r}"
            yield message.format_map(row)


def _normalised(net: Network) -> Network:
    """A copy in one standard form, where the model allows two and a writer may choose either."""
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


def updating_stores_the_state(trial: Trial, context: FuzzContext) -> None:
    """After ``update`` the file holds the solved state, but for reported columns, and no other change.

    A trial without a file has its own network written first. A built-in format must then store all the state
    that its writer can, and must not count the equipment that the network has gained out of service.
    """
    is_strict = bool(trial.network) and _is_built_in(trial)
    if trial.network:
        files, _ = written_files(network_of(trial.network), trial, context)
        if not files:
            return
        name = min(files)
        trial = replace(trial, network=[], name=name, content=files[name], beside=dict(files))
    if (stored := lowered(trial, context)) is None or (solved := _solved(stored)) is None:
        return
    files, losses = {}, list[Diagnostic]()
    for name, content in trial.files.items():
        document = parse(content, format=trial.format, revision=None if name else trial.revision)
        try:
            losses += update(document, _with_spares(solved) if is_strict else solved)
        except PfkitError as error:
            require_input_at_fault(error)
            if bytes(document) != content:
                raise Violation(f"a refusal: the document is changed all the same\n{error}") from None
            return
        files[name] = bytes(document)
    again = read_files(trial, files, context)
    _require_only_state(stored, solved, again)
    excuses = Excuses(loss for loss in losses if loss.code != ROUNDED.name)
    if is_strict:
        excuses.named &= _not_written(solved, trial, context)
    _require_state(stored, solved, again, excuses, context)


def _with_spares(solved: Network) -> Network:
    """A copy with a second piece beside each piece of equipment. It is out of service, so the state holds.

    A network need not come from the file that it updates, and so may have what the format cannot state.
    """
    net = solved.copy()
    for table in (net.generators, net.loads, net.shunts, net.switched_shunts, net.lines, net.transformers):
        spares = {column: table[column].copy() for column in filled_columns(table)}
        label = "circuit" if "circuit" in table else "id"
        add_rows(table, len(table), **spares | {label: "SP", "in_service": False})
    return net


def _not_written(solved: Network, trial: Trial, context: FuzzContext) -> set[tuple[str | None, str | None]]:
    """The columns of the state that the writer loses too."""
    excuses = Excuses(written_files(solved, trial, context)[1])
    return {
        (table, c) for table, columns in _STATE.items() for c in columns if excuses.cover_column(table, c)
    }


def _require_state(
    stored: Network, solved: Network, again: Network, excuses: Excuses, context: FuzzContext
) -> None:
    """The state read ``again`` must be the solved one. A column that a loss names may remain as stored."""
    for table, columns in _STATE.items():
        for column, tolerance in columns.items():
            before, wanted, found = (net.tables[table][column] for net in (stored, solved, again))
            agrees = np.isclose(found, wanted, _RELATIVE, tolerance) | ~np.isfinite(wanted)
            if (table, column) in excuses.named:
                agrees |= np.isclose(found, before, _RELATIVE, tolerance, equal_nan=True)
            elif not np.allclose(before, wanted, _RELATIVE, tolerance):
                context.compared.add(STATE)
                context.compared_columns.add(f"{table}.{column}")
            if table == "buses":
                # A converter's bus may have no place for a voltage, and take its neighbour's.
                agrees |= sorting.isin(voltages(again.buses), voltages(again.buses)[agrees])
            for row in np.flatnonzero(~agrees):
                message = f"row {row} is solved as {wanted[row]:.8g}, and is read again as {found[row]:.8g}"
                raise Violation(f"{table}.{column}: {message}")


def _solved(stored: Network) -> Network | None:
    """Solve with the taps moved, so that even a solved case has something to update. None if that fails."""
    net = stored.copy()
    try:
        with np.errstate(over="ignore"):
            net.transformers["w1_ratio_pu"] *= _TAP_STEP
        return solve(net).network
    except PfkitError:
        return None


def _require_only_state(stored: Network, solved: Network, again: Network) -> None:
    """The update may change only the columns that hold the state, or that solving changed."""
    moved = {(row["table"], row["column"]) for row in diff(stored, solved, tolerance=0).rows()}
    for row in diff(stored, again, ignore=_DEPENDENT_COLUMNS).rows():
        if (row["table"], row["column"]) not in moved and row["column"] not in _STATE.get(row["table"], ()):
            message = "{table}.{column}: {equipment} is {change} by the update, {first!r} to {second!r}"
            raise Violation(message.format_map(row))
