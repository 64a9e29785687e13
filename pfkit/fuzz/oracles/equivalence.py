"""The oracle that checks a lowering without the help of a writer.

A declaration's ``respellings`` state the same equipment in another way that the format allows, such as in
other units. Both files must give the same bus admittance matrix.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import BAD_OPTION, ROUNDED, PfkitError, Report, fail
from pfkit.fuzz.context import ADMITTANCES, FuzzContext
from pfkit.fuzz.generators.records import printed
from pfkit.fuzz.oracles.meaning import lowered, read_files
from pfkit.fuzz.trees import known_records
from pfkit.fuzz.trial import Trial, Violation
from pfkit.network.model import Network

# How far an admittance may move, relative to its size: normally, and if a number was rounded to fit a card.
_EXACT, _ROUNDED = 1e-8, 2e-3


def admittances_agree(trial: Trial, context: FuzzContext) -> None:
    """A case has the same admittances after one of its format's respellings."""
    folder = folder_named(trial.format)
    if (respell := folder.format.respellings.get(trial.respelling)) is None:
        fail(BAD_OPTION, f"{folder.name} has no respelling {trial.respelling!r}")
    if (net := lowered(trial, context)) is None or not _has_admittances(net):
        return
    document = context.parse(trial, trial.content)
    earlier, revision = len(document.diagnostics), respell(document)
    content, report = bytes(document), Report(document.diagnostics[earlier:])
    if revision is not None:
        grammar = folder.grammar(revision)
        content, trial = (
            printed(known_records(document, grammar), grammar, report),
            replace(trial, revision=revision),
        )
    if content == trial.content:
        return
    context.produced[trial.name] = content
    again = read_files(trial, {**trial.beside, trial.name: content}, context)
    context.compared.add(ADMITTANCES)
    rounded = any(found.code == ROUNDED.name for found in report.diagnostics)
    _require_same_admittances(net, again, _ROUNDED if rounded else _EXACT, trial.respelling)


def _has_admittances(net: Network) -> bool:
    try:
        return bool(net.ybus().count_nonzero())
    except PfkitError:
        return False


def _require_same_admittances(net: Network, again: Network, tolerance: float, way: str) -> None:
    numbers = net.buses["number"]
    if not np.array_equal(numbers, again.buses["number"]):
        raise Violation(f"{way}: the respelt file has other buses")
    expected, found = net.ybus().tocsr(), again.ybus().tocsr()
    excess = (abs(found - expected) - tolerance * abs(expected)).tocoo()
    for entry in np.flatnonzero(~(excess.data <= _EXACT)):
        i, j = excess.row[entry], excess.col[entry]
        values = f"{expected[i, j]:.8g} to {found[i, j]:.8g} pu"
        raise Violation(
            f"{way}: the admittance between buses {numbers[i]} and {numbers[j]} moves from {values}"
        )
