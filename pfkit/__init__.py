"""Read, edit, convert and solve power-flow cases.

The names in ``__all__`` are the supported interface. Each is imported when first used, because numba
alone takes a third of a second to import.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pfkit._version import __version__

if TYPE_CHECKING:
    from pfkit.bridges import ConversionWarning, from_ppc, to_networkx, to_pandapower, to_ppc
    from pfkit.compiler.registry.catalogue import load_grammar
    from pfkit.core.diagnostics import Diagnostic, PfkitError
    from pfkit.core.table import Table
    from pfkit.formats.reading import lower, parse, read
    from pfkit.formats.writing import update, write
    from pfkit.network.checks import check
    from pfkit.network.comparison import diff
    from pfkit.network.model import Network
    from pfkit.reports.page import report
    from pfkit.solver.api import Solver, solve
    from pfkit.solver.solution import ConvergenceError, Solution
    from pfkit.studies.batch import batch
    from pfkit.studies.contingency import contingencies, scenarios
    from pfkit.studies.gic import gic
    from pfkit.studies.harmonics import harmonics, impedance_scan
    from pfkit.studies.margins import pv_curve, qv_curve
    from pfkit.studies.opf import opf
    from pfkit.studies.scaling import scale
    from pfkit.studies.sensitivity.factors import lodf, ptdf
    from pfkit.studies.sensitivity.transfer import transfer
    from pfkit.studies.short_circuit import short_circuit
    from pfkit.studies.solution_changes import compare
    from pfkit.syntax.document import Document

_HOMES = {
    "bridges": ("ConversionWarning", "from_ppc", "to_networkx", "to_pandapower", "to_ppc"),
    "compiler.registry.catalogue": ("load_grammar",),
    "formats.reading": ("lower", "parse", "read"),
    "formats.writing": ("update", "write"),
    "network.checks": ("check",),
    "network.comparison": ("diff",),
    "network.model": ("Network",),
    "solver.solution": ("ConvergenceError", "Solution"),
    "solver.api": ("Solver", "solve"),
    "studies.batch": ("batch",),
    "studies.contingency": ("contingencies", "scenarios"),
    "studies.gic": ("gic",),
    "studies.harmonics": ("harmonics", "impedance_scan"),
    "studies.opf": ("opf",),
    "studies.short_circuit": ("short_circuit",),
    "studies.sensitivity.factors": ("lodf", "ptdf"),
    "studies.margins": ("pv_curve", "qv_curve"),
    "studies.sensitivity.transfer": ("transfer",),
    "core.diagnostics": ("Diagnostic", "PfkitError"),
    "studies.scaling": ("scale",),
    "studies.solution_changes": ("compare",),
    "reports.page": ("report",),
    "syntax.document": ("Document",),
    "core.table": ("Table",),
}

__all__ = [
    "ConvergenceError",
    "ConversionWarning",
    "Diagnostic",
    "Document",
    "Network",
    "PfkitError",
    "Solution",
    "Solver",
    "Table",
    "__version__",
    "batch",
    "check",
    "compare",
    "contingencies",
    "diff",
    "from_ppc",
    "gic",
    "harmonics",
    "impedance_scan",
    "load_grammar",
    "lodf",
    "lower",
    "opf",
    "parse",
    "ptdf",
    "pv_curve",
    "qv_curve",
    "read",
    "report",
    "scale",
    "scenarios",
    "short_circuit",
    "solve",
    "to_networkx",
    "to_pandapower",
    "to_ppc",
    "transfer",
    "update",
    "write",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = _exported(getattr(importlib.import_module(f"pfkit.{home}"), name))
            return globals()[name]
    raise AttributeError(f"module 'pfkit' has no attribute {name!r}")


def _exported(member: Any) -> Any:
    from pfkit.core.keywords import suggesting_options

    if getattr(member, "__kwdefaults__", None):
        member = suggesting_options(member)
        member.__module__ = __name__  # Where pickle will look for it.
    return member


def __dir__() -> list[str]:
    return __all__
