"""The oracle that checks a lowering without the help of a writer.

A declaration's ``respellings`` state the same equipment in another way that the format allows, such as in
other units. Both files must give the same bus admittance matrix and the same load at each bus. A respelling
may move impedances, ratios, loads and shunts from one column to another, and so those columns are compared
only through the totals. Every other column must keep its value.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.arrays import Complexes, sum_at
from pfkit.core.diagnostics import BAD_OPTION, ROUNDED, PfkitError, Report, fail
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import not_default
from pfkit.formats.common.queries import bus_rows
from pfkit.fuzz.context import ADMITTANCES, FuzzContext
from pfkit.fuzz.generators.records import printed
from pfkit.fuzz.oracles.declarations import require_declared_choices
from pfkit.fuzz.oracles.meaning import lowered, read_files
from pfkit.fuzz.trees import known_records
from pfkit.fuzz.trial import Trial, Violation
from pfkit.network.comparison import paired_rows
from pfkit.network.model import Network

# How far a value may move, relative to its size: normally, and if a number was rounded to fit a card.
_EXACT, _ROUNDED = 1e-8, 2e-3
_IN_TOTALS = re.compile(
    r"loads\.(current_|admittance_)?(p_mw|q_mvar)|shunts\.(g_mw|b_mvar)"
    r"|(lines|transformers)\.([rx](23|31)?_pu|charging_pu|(from|to)_[gb]_pu|base\d+_mva|w._ratio_pu)"
)


def admittances_agree(trial: Trial, context: FuzzContext) -> None:
    """A case is the same network after one of its format's respellings."""
    folder = folder_named(trial.format)
    if (respell := folder.format.respellings.get(trial.respelling)) is None:
        fail(BAD_OPTION, f"{folder.name} has no respelling {trial.respelling!r}")
    if (net := lowered(trial, context)) is None or not _has_admittances(net):
        return
    document = context.parse(trial, trial.content)
    earlier, result = len(document.diagnostics), respell(document)
    content, report, revision = bytes(document), Report(document.diagnostics[earlier:]), trial.revision
    if isinstance(result, bytes):
        if content != trial.content:
            net = read_files(trial, {**trial.beside, trial.name: content}, context)
        content, revision = result, None
    elif result is not None:
        grammar, revision = folder.grammar(result), result
        content = printed(known_records(document, grammar), grammar, report)
    if content == trial.content:
        return
    context.produced[trial.name] = content
    again = read_files(replace(trial, revision=revision), {**trial.beside, trial.name: content}, context)
    context.compared.add(ADMITTANCES)
    tolerance = _ROUNDED if any(found.code == ROUNDED.name for found in report.diagnostics) else _EXACT
    _require_same_totals(net, again, tolerance, trial.respelling)
    for name, table in net.tables.items():
        if len(table) and len(again.tables[name]):
            _require_same_values(table, again.tables[name], tolerance, trial, isinstance(result, bytes))
    if result is None:
        require_declared_choices(document, besides=context.original(trial))


def _has_admittances(net: Network) -> bool:
    try:
        return bool(net.ybus().count_nonzero())
    except PfkitError:
        return False


def _require_same_totals(net: Network, again: Network, tolerance: float, way: str) -> None:
    numbers = net.buses["number"]
    if not np.array_equal(numbers, again.buses["number"]):
        raise Violation(f"{way}: the respelt file has other buses")
    expected, found = _admittances(net), _admittances(again)
    excess = (abs(found - expected) - tolerance * abs(expected)).tocoo()
    for entry in np.flatnonzero(~(excess.data <= _EXACT)):
        i, j = excess.row[entry], excess.col[entry]
        values = f"{expected[i, j]:.8g} to {found[i, j]:.8g} pu"
        raise Violation(
            f"{way}: the admittance between buses {numbers[i]} and {numbers[j]} moves from {values}"
        )
    for part in ("", "current_"):
        before, after = _load_pu(net, part), _load_pu(again, part)
        for row in np.flatnonzero(~np.isclose(after, before, tolerance, _EXACT)):
            values = f"{before[row]:.8g} to {after[row]:.8g} pu"
            raise Violation(f"{way}: the load of bus {numbers[row]} moves from {values}")


def _admittances(net: Network) -> Any:
    """The bus admittance matrix, with the loads of constant admittance."""
    from scipy.sparse import diags_array

    return (net.ybus() + diags_array(_load_pu(net, "admittance_").conj())).tocsr()


def _load_pu(net: Network, part: str) -> Complexes:
    """The power that one part of the loads draws at each bus, at 1 pu. An isolated bus draws none."""
    loads = net.loads[peek(net.loads, "in_service")]
    power = (peek(loads, f"{part}p_mw") + 1j * peek(loads, f"{part}q_mvar")) / net.base_mva
    at_buses = sum_at(bus_rows(net, loads), power, len(net.buses))
    return np.where(peek(net.buses, "kind") == "isolated", 0j, at_buses)


def _require_same_values(
    table: Table, other: Table, tolerance: float, trial: Trial, is_partial: bool
) -> None:
    """Compare the rows that both tables have, with their ends in the same order and the same rated voltages.

    If the respelt file ``is_partial``, only the values that it states are compared.
    """
    partners = paired_rows(table, other)
    paired = partners >= 0
    for column in (c for c in ("from_bus", "w1_nominal_kv", "w2_nominal_kv") if c in table):
        paired &= peek(table, column) == peek(other, column)[partners]
    for column in dict.fromkeys((*filled_columns(table), *filled_columns(other))):
        if not _IN_TOTALS.fullmatch(f"{table.name}.{column}"):
            before, after = peek(table, column), peek(other, column)[partners]
            is_real = before.dtype.kind == "f"
            same = np.isclose(after, before, tolerance, _EXACT, True) if is_real else after == before
            stated = not_default(other, column)[partners] if is_partial else True
            for row in np.flatnonzero(paired & stated & ~same):
                values = f"{before.tolist()[row]!r} to {after.tolist()[row]!r}"
                raise Violation(f"{trial.respelling}: {table.name}.{column} of row {row} moves from {values}")
