"""Write a case in another format. What that cannot hold is replaced by an equivalent, and reported.

The exit status is 1 if --strict refuses, or if --verify finds another solution.
"""

import itertools
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options, terminal
from pfkit.compiler.registry.catalogue import family_of
from pfkit.core.arrays import Floats
from pfkit.core.diagnostics import BAD_OPTION, Code, Diagnostic, PfkitError, diagnose, fail, printable
from pfkit.formats.reading import read
from pfkit.formats.reduction.effects import Effect, effect_of
from pfkit.formats.writing import LOSSY, write
from pfkit.network.model import LOCKED, Network
from pfkit.solver.api import solve
from pfkit.solver.solution import ConvergenceError, Solution

EXAMPLE = """pfkit convert case.epc case.raw --to-revision 33 --solve --verify
pfkit convert case.raw case.seq folder --to pcflo"""

SOLUTIONS_DIFFER = Code("solutions-differ", "error", "A converted case does not solve to the same voltages.")
# Cards hold four or five digits, which moves a solution by about this much.
_SAME_WITHIN_PU, _SAME_WITHIN_DEG = 5e-3, 0.5

_HEADINGS = {
    Effect.SOLUTION: "May change the solution",
    Effect.OTHER_STATES: "The same at the stored operating point, but not after a change",
    Effect.CONTROL_DATA: "Left out, and used by tap, droop, area or slack control",
    Effect.ROUNDING: "Rounded to fit the format's columns",
    Effect.STUDY_DATA: "Left out or changed, and used only for ratings and other studies",
    Effect.FORM: "The same circuit in another form",
    Effect.NAMES: "Renamed",
    Effect.UNUSED_DATA: "Left out, and not used by the power flow",
}
_MOST_NAMED, _LINE_WIDTH = 3, 110  # The columns that are named for one table, and the characters in a line.


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    parser.add_argument(
        "target", metavar="OUT", help="the file to write, for PCFLO the folder, or - for standard output"
    )
    add_writing_arguments(parser)
    parser.add_argument("--solve", action="store_true", help="solve first, and write the solved state")
    parser.add_argument(
        "--verify", action="store_true", help="solve both cases, and print the largest difference"
    )
    parser.add_argument("--all", action="store_true", help="print every loss, with its place in the file")
    options.add_scaling_argument(parser)
    options.add_solving_arguments(parser)


def add_writing_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("writing").add_argument
    add("--to", metavar="FORMAT", help="the format to write; by default, that of the extension")
    add("--to-revision", metavar="REVISION", help="its revision or dialect")
    add("--strict", action="store_true", help="write nothing if anything would be lost")


def run(arguments: Namespace) -> int:
    """Convert the case. A refusal under --strict, or a power flow that fails, gives the status 1."""
    if arguments.target == "-" and (arguments.json or arguments.verify):
        fail(BAD_OPTION, "--json and --verify need a file to write, and not standard output")
    if (flags := options.given_solving_flags(arguments)) and not (arguments.solve or arguments.verify):
        fail(BAD_OPTION, f"{flags[0]} has no effect without --solve or --verify")
    net = options.read_case(arguments)
    diagnostics = list(net.diagnostics)
    if arguments.solve:
        try:
            solution = solve(net, **options.solving_options(arguments))
        except ConvergenceError as error:
            terminal.show_failure(PfkitError([*diagnostics, *error.diagnostics]), arguments)
            return ANSWER_IS_NO
        net = solution.network
        diagnostics += solution.diagnostics
    losses, differences, errors = _write_and_verify(net, arguments)
    terminal.show_diagnostics(diagnostics, arguments)
    _show_losses(losses, arguments)
    terminal.show_diagnostics(errors, arguments)
    everything = [*diagnostics, *losses, *errors]
    if differences is None:
        if arguments.json:
            terminal.show_json({"diagnostics": PfkitError(everything).diagnostics})
    elif arguments.json:
        count = sum(loss.severity != "note" for loss in losses)
        facts = {"written": arguments.target, "losses": count, **differences}
        terminal.show_json(facts | {"diagnostics": everything})
    elif arguments.target != "-":
        terminal.show_facts({"written": arguments.target, "warnings": _counted(losses), **differences})
    return ANSWER_IS_NO if errors else SUCCESS


class _Outcome(NamedTuple):
    losses: list[Diagnostic]
    differences: dict[str, float] | None  # What --verify measured. None if the command could not finish.
    errors: list[Diagnostic]


def _write_and_verify(net: Network, arguments: Namespace) -> _Outcome:
    """Write the case, and solve it again for --verify. Bad input is raised, and other failures returned."""
    target = sys.stdout.buffer if arguments.target == "-" else arguments.target
    try:
        losses = write(
            net, target, format=arguments.to, revision=arguments.to_revision, strict=arguments.strict
        )
    except PfkitError as error:
        if not (refusal := [d for d in error.diagnostics if d.code == LOSSY.name]):
            raise
        return _Outcome([d for d in error.diagnostics if d.code != LOSSY.name], None, refusal)
    if not arguments.verify:
        return _Outcome(losses, {}, [])
    try:
        pu, degrees = _largest_differences(net, arguments)
    except ConvergenceError as error:
        return _Outcome(losses, None, error.diagnostics)
    errors = []
    if not (pu <= _SAME_WITHIN_PU and degrees <= _SAME_WITHIN_DEG):
        advice = "" if arguments.solve else "; equivalents hold at the stored state, so try --solve"
        errors.append(diagnose(SOLUTIONS_DIFFER, f"the two solutions differ{advice}"))
    return _Outcome(losses, {"max_difference_pu": pu, "max_difference_deg": degrees}, errors)


def _counted(losses: list[Diagnostic]) -> str:
    effects = [effect_of(loss) for loss in losses if loss.severity != "note"]
    weighty = sum(effect <= Effect.ROUNDING for effect in effects)
    return f"{len(effects)} on writing, of which {weighty} can change a power flow" if effects else "none"


def _show_losses(losses: list[Diagnostic], arguments: Namespace) -> None:
    """Print the losses under a heading for each effect. Without --all, the lighter ones are only named."""
    if arguments.quiet:
        return
    folded = False
    for effect, group in itertools.groupby(losses, effect_of):
        alike = list(group)
        if effect in _HEADINGS:
            print(terminal.styled(f"{_HEADINGS[effect]}:", "heading", sys.stderr), file=sys.stderr)
        if arguments.all or effect == Effect.NONE:
            terminal.show_diagnostics(alike, arguments)
        elif effect <= Effect.OTHER_STATES:
            terminal.show_diagnostics((replace(loss, excerpt=None) for loss in alike), arguments)
        else:
            print(_named(alike), file=sys.stderr)
            folded = True
    if folded:
        print("--all prints each of these with its reason and its place in the file.", file=sys.stderr)


def _named(losses: list[Diagnostic]) -> str:
    """The tables and columns of these losses in a few lines, such as ``buses (owner, zone), transfers``."""
    fields: dict[str, list[str]] = {}
    for loss in losses:
        fields.setdefault(loss.record or "the case", []).extend([loss.field] if loss.field else [])
    names = []
    for record, repeated in fields.items():
        listed = list(dict.fromkeys(repeated))
        if len(listed) > _MOST_NAMED + 1:
            listed[_MOST_NAMED:] = [f"{len(listed) - _MOST_NAMED} more"]
        names.append(f"{record} ({', '.join(listed)})" if listed else record)
    return textwrap.fill(
        printable(", ".join(names)), _LINE_WIDTH, initial_indent="  ", subsequent_indent="  "
    )


def _largest_differences(net: Network, arguments: Namespace) -> tuple[float, float]:
    """Solve the case and its written copy, and return the largest differences in pu and degrees.

    Both get the same controls. By default taps and shunts stay as stored, since not every format moves them.
    """
    solving = options.solving_options(arguments)
    if solving["controls"] == "file":
        solving["controls"] = net.settings.controls & LOCKED
    again = read(arguments.target, format=arguments.to, revision=arguments.to_revision)
    (vm, va), (other_vm, other_va) = (_live_voltages(solve(case, **solving)) for case in (net, again))
    if len(other_vm) < len(vm):
        return np.inf, np.inf
    # Buses keep their order, and added ones come last.
    degrees = (other_va[: len(va)] - va + 180) % 360 - 180
    if family_of(again.format) == "pcflo":  # PCFLO cannot store the swing bus's angle.
        degrees -= np.median(degrees)
    return float(np.abs(other_vm[: len(vm)] - vm).max()), float(np.abs(degrees).max())


def _live_voltages(solution: Solution) -> tuple[Floats, Floats]:
    live = solution.buses[~np.isnan(solution.buses["vm_pu"])]
    return live["vm_pu"], live["va_deg"]
