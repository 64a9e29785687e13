"""Find the faults in a case, each at its line: bad syntax, unknown buses, duplicates, islands without a swing
bus, inverted limits, implausible values, and a stored solution that does not balance.

The exit status is 1 if there is any error or warning. --fail-on and --ignore change what counts.
"""

import importlib
import pkgutil
from argparse import ArgumentParser, Namespace

import pfkit
from pfkit.cli import ANSWER_IS_NO, SUCCESS, options
from pfkit.cli.output import present
from pfkit.compiler.registry.catalogue import entries
from pfkit.core.diagnostics import BAD_OPTION, DEFINED_CODES, Diagnostic, PfkitError, fail, suggestion
from pfkit.formats.registry import meaning_of
from pfkit.network.checks import check
from pfkit.reports.results import Results

EXAMPLE = "pfkit check case.raw case.seq"

_SEVERITIES = ("note", "warning", "error")  # From the least to the most severe.

# These errors mean that there is no case to check, so the exit status is 2.
UNUSABLE_CODES = (
    "bad-option",
    "bad-declaration",
    "binary-file",
    "not-a-case",
    "unknown-format",
    "unreadable",
)


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    parser.add_argument(
        "--fail-on",
        choices=_SEVERITIES,
        default="warning",
        help="the least severity that makes the exit status 1 (default: warning)",
    )
    parser.add_argument(
        "--ignore",
        action="append",
        default=[],
        metavar="CODE",
        help="leave out the warnings or notes with this code, such as unbalanced; may be repeated",
    )


def run(arguments: Namespace) -> int:
    """Read and check the case. Errors in reading count as its faults, unless there is no case at all."""
    try:
        net = options.read_case(arguments)
        diagnostics = [*net.diagnostics, *check(net)]
    except PfkitError as error:
        if any(map(_leaves_no_case, error.diagnostics)):
            raise
        diagnostics = error.diagnostics
    for code in arguments.ignore:
        _check_can_be_ignored(code)
    kept = [d for d in diagnostics if d.code not in arguments.ignore or d.severity == "error"]
    facts = counts_of(kept)
    if arguments.ignore:
        facts["ignored"] = len(diagnostics) - len(kept)
    present(Results(title=arguments.files[0], facts=facts, diagnostics=kept), arguments)
    failing = _SEVERITIES[_SEVERITIES.index(arguments.fail_on) :]
    return ANSWER_IS_NO if any(d.severity in failing for d in kept) else SUCCESS


def _check_can_be_ignored(code: str) -> None:
    if code not in DEFINED_CODES:
        _define_all_codes()
    if code not in DEFINED_CODES:
        fail(BAD_OPTION, f"--ignore: there is no code {code!r}; {suggestion(code, sorted(DEFINED_CODES))}")
    if DEFINED_CODES[code] == "error":
        fail(BAD_OPTION, f"--ignore: {code!r} is an error, which cannot be ignored as it stops the checking")


def _define_all_codes() -> None:
    """Import every module and format, since a code is known only once its module is imported."""
    for module in pkgutil.walk_packages(pfkit.__path__, "pfkit."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    for grammar_folder in entries().values():
        meaning_of(grammar_folder)


def _leaves_no_case(diagnostic: Diagnostic) -> bool:
    """Whether nothing could be checked. If a deck names an unreadable file, that is a fault of the deck."""
    in_deck = diagnostic.code == "unreadable" and bool(diagnostic.excerpt)
    return diagnostic.code in UNUSABLE_CODES and not in_deck


def counts_of(diagnostics: list[Diagnostic]) -> dict[str, int]:
    return {
        f"{level}s": sum(d.severity == level for d in diagnostics) for level in ("error", "warning", "note")
    }
