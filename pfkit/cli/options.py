"""The options that several commands share."""

from __future__ import annotations

import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _SubParsersAction
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pfkit.network.model import CONTROLS
from pfkit.syntax.loading import Input

if TYPE_CHECKING:
    from pfkit.network.model import Network
    from pfkit.syntax.document import Document

_SCALING = re.compile(
    r"(?P<quantity>load|generation)\b\s*(?P<where>.*?)\s*\b(?P<how>by|to)\s+"
    r"(?P<amount>[-+]?(?:\d+\.?\d*|\.\d+))\s*(?P<unit>mw|%|percent)(?:\s+balance\s+(?P<balance>.+))?",
    re.IGNORECASE,
)
_SCALING_EXAMPLE = "'load area 1 by 10% balance area 2' or 'generation zone 5 to 800 MW'"


def _subcommands(parser: ArgumentParser) -> list[ArgumentParser]:
    return [
        sub
        for action in parser._actions
        if isinstance(action, _SubParsersAction)
        for sub in action.choices.values()
    ]


def add_common_arguments(parser: ArgumentParser) -> None:
    """Add the options of every command. Subcommands get them instead, so that they may stand last."""
    for each in _subcommands(parser) or [parser]:
        add = each.add_argument
        add("--json", action="store_true", help="print one JSON object")
        add("--quiet", "-q", action="store_true", help="print no warnings or notes")
        add(
            "--grammar",
            action="append",
            default=[],
            metavar="DIR",
            help="load a folder that declares a format",
        )


def parse_arguments(parser: ArgumentParser, words: Sequence[str]) -> Namespace:
    """Parse ``words``. In a command without subcommands, options may stand between the files."""
    return parser.parse_args(words) if _subcommands(parser) else parser.parse_intermixed_args(words)


def load_grammars(arguments: Namespace) -> None:
    for folder in arguments.grammar:
        from pfkit.compiler.registry.catalogue import load_grammar

        load_grammar(folder)


def add_case_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a case, then any change and companion files"
    )
    add_reading_arguments(parser)


def add_reading_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--format", help="the format of the case; by default, recognised from its content")
    add("--revision", help="its revision or dialect")
    add("--encoding", help="its text encoding, such as cp1252 or gbk")
    add("--allow-outside", action="store_true", help="let a deck name files outside its own folder")


def source_named(name: str) -> Input:
    return sys.stdin.buffer if name == "-" else name


def reading_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("format", "revision", "encoding", "allow_outside")}


def read_case(arguments: Namespace, files: Sequence[str] | None = None) -> Network:
    from pfkit.formats.reading import read

    net = read(*map(source_named, files or arguments.files), **reading_options(arguments))
    for scaling in getattr(arguments, "scale", ()):
        from pfkit.studies.scaling import scale

        net = scale(net, **scaling)
    return net


def add_scaling_argument(parser: ArgumentParser) -> None:
    """Add --scale, which ``read_case`` applies."""
    words = f"scale first, as in {_SCALING_EXAMPLE}; may be repeated".replace("%", "%%")
    parser.add_argument("--scale", action="append", default=[], type=_scaling, metavar="TEXT", help=words)


def _scaling(text: str) -> dict[str, Any]:
    """The arguments of ``pfkit.scale`` that the text of --scale stands for."""
    if not (found := _SCALING.fullmatch(text.strip())):
        raise ArgumentTypeError(f"expected words such as {_SCALING_EXAMPLE}, found {text!r}")
    unit = "mw" if found["unit"].lower() == "mw" else "percent"
    return {
        "quantity": found["quantity"].lower(),
        "where": found["where"] or "all",
        f"{found['how'].lower()}_{unit}": float(found["amount"]),
        "balance": found["balance"],
    }


def parse_case(arguments: Namespace) -> Document:
    """The tree of the first file."""
    from pfkit.formats.reading import parse

    source = source_named(arguments.files[0])
    return parse(source, format=arguments.format, revision=arguments.revision, encoding=arguments.encoding)


def add_solving_arguments(
    parser: ArgumentParser, *, method: bool = True, default_controls: str = "file"
) -> None:
    """Add the options of the power flow. ``method`` includes --method and --max-iterations."""
    add = parser.add_argument_group("solving").add_argument
    add(
        "--controls",
        default=default_controls,
        help=f"file, locked, none, or a comma list of exactly these: {', '.join(CONTROLS)}. To add to the "
        "file's or take from them, write file,voltage_taps,-switched_shunts (default %(default)s)",
    )
    add(
        "--start",
        default="auto",
        choices=("auto", "stored", "flat"),
        help="the starting voltages (default auto)",
    )
    add("--tolerance", type=float, default=1e-8, metavar="PU", help="the largest mismatch (default 1e-8)")
    if not method:
        return
    add("--method", default="newton", choices=("newton", "fast_decoupled", "dc"), help="(default newton)")
    add("--max-iterations", type=int, metavar="N", help="the most iterations between moves of the controls")


def solving_options(arguments: Namespace) -> dict[str, Any]:
    given = vars(arguments)
    options = {
        name: given[name] for name in ("start", "tolerance", "method", "max_iterations") if name in given
    }
    return options | {"controls": controls(arguments)}


def controls(arguments: Namespace) -> str | list[str]:
    names: list[str] = [name.strip() for name in arguments.controls.split(",")]
    return names[0] if len(names) == 1 else names


def given_solving_flags(arguments: Namespace) -> list[str]:
    """The flags of the power flow that are not at their defaults."""
    plain = ArgumentParser()
    add_solving_arguments(plain)
    defaults = vars(plain.parse_args([]))
    return [f"--{name.replace('_', '-')}" for name in defaults if getattr(arguments, name) != defaults[name]]


def output_path(name: str) -> str:
    """Check an output's name. An empty one, as from an unset shell variable, would skip the output."""
    if name in ("", "-"):
        raise ArgumentTypeError(f"expected a path, not {name!r}")
    return name


def add_result_arguments(parser: ArgumentParser, *, report: bool = True) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--all", action="store_true", help="print every row of every table")
    add("--out", type=output_path, metavar="DIR", help="write the result tables there as CSV")
    if report:
        add("--report", type=output_path, metavar="FILE.html", help="write one self-contained page")
