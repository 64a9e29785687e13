"""The ``pfkit`` command. Private: its flags are the supported interface.

Each command is a module with a docstring, an ``EXAMPLE``, ``configure(parser)`` and ``run(arguments)``,
which returns the exit status. Only the module of the chosen command is imported.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NoReturn

from pfkit._version import __version__

SUCCESS, ANSWER_IS_NO, UNUSABLE = 0, 1, 2
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # As a shell reports SIGINT and SIGPIPE.

COMMANDS = {
    "solve": "solve the power flow of a case",
    "info": "say what a file holds",
    "check": "find the faults in a case",
    "convert": "write a case in another format",
    "diff": "compare two cases by equipment",
    "contingency": "solve a case with each outage in turn",
    "transfer": "find the MW that can move between two subsystems",
    "margin": "find the margin to voltage collapse, by a PV or QV curve",
    "batch": "check, solve or convert a folder of cases",
    "fault": "find short-circuit currents",
    "harmonics": "find harmonic distortion, or scan impedances",
    "gic": "find geomagnetically induced currents",
    "opf": "find the dispatch of least cost or losses",
    "grammar": "list, show, create, check and test format declarations",
    "fuzz": "test a format's reader on generated files",
}
# Other commands may not overwrite a file that they read. These do so by design, or check for themselves.
_MAY_WRITE_ON_INPUTS = ("batch", "grammar", "fuzz")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that ``argv`` gives, by default that of this process, and return the exit status."""
    if argv is None:
        # Garbage collection over the imported modules would take a fifth of the time of a small run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A bus's name may be outside the terminal's encoding.
    try:
        try:
            return _run(list(sys.argv[1:] if argv is None else argv))
        except SystemExit as stop:
            return int(stop.code or 0)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:  # Such as a full disk behind standard output.
        print(f"pfkit: error: {error}", file=sys.stderr)
        _discard_output()
        return UNUSABLE
    except KeyboardInterrupt:
        print("pfkit: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _discard_output() -> None:
    """Redirect standard output to the null device, or Python's flush at exit would fail again."""
    with suppress(io.UnsupportedOperation), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _run(words: list[str]) -> int:
    """Parse the arguments and run the command. A ``PfkitError`` is printed, and gives the status 2."""
    if words[:1] == ["help"]:
        words = [*words[1:], "--help"]
    if not words or words[0] not in COMMANDS:
        return _without_command(words)
    from pfkit.cli import options, terminal
    from pfkit.core.diagnostics import BAD_OPTION, PfkitError, diagnose
    from pfkit.core.files import sparing_inputs

    name = words[0]
    try:
        arguments = options.parse_arguments(command_parser(name), words[1:])
    except _UsageError as error:
        if "--json" in words:
            terminal.show_json({"diagnostics": [diagnose(BAD_OPTION, error.message)]})
        raise
    command = importlib.import_module(f"pfkit.cli.commands.{name}")
    guard = nullcontext() if name in _MAY_WRITE_ON_INPUTS else sparing_inputs()
    try:
        with terminal.announcing_compilation(), guard:
            options.load_grammars(arguments)
            return int(command.run(arguments))
    except PfkitError as error:
        terminal.show_failure(error, arguments)
        return UNUSABLE


def command_parser(name: str) -> argparse.ArgumentParser:
    """The parser of one command, with the options that all commands share."""
    from pfkit.cli import options

    command = importlib.import_module(f"pfkit.cli.commands.{name}")
    parser = _Parser(
        prog=f"pfkit {name}",
        description=command.__doc__,
        epilog="example:\n" + "\n".join(f"  {line}" for line in command.EXAMPLE.splitlines()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # An abbreviation would break when a later release adds a similar flag.
    )
    command.configure(parser)
    options.add_common_arguments(parser)
    return parser


def _without_command(words: list[str]) -> int:
    """Handle ``--help``, ``--version``, and a first word that is no command."""
    listing = "\n".join(f"  {name:13}{summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        prog="pfkit",
        usage="pfkit COMMAND [options]",
        description=f"Read, convert and solve power-flow cases.\n\ncommands:\n{listing}",
        epilog="example:\n  pfkit solve case.raw\n\n'pfkit COMMAND --help' describes a command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pfkit {__version__}")
    if words and not words[0].startswith("-"):
        from pfkit.core.diagnostics import suggestion

        is_file = os.path.isfile(words[0])
        advice = f"try 'pfkit solve {words[0]}'" if is_file else suggestion(words[0], COMMANDS)
        parser.exit(UNUSABLE, f"pfkit: error: there is no command {words[0]!r}; {advice}\n")
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return UNUSABLE


class _UsageError(SystemExit):
    """Wrong arguments. It keeps the message, so that ``--json`` can give it as a diagnostic."""

    def __init__(self, message: str) -> None:
        super().__init__(UNUSABLE)
        self.message = message


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line long."""

    def error(self, message: str) -> NoReturn:
        """Suggest the nearest option, in place of the whole usage."""
        import difflib

        unknown = message.partition("unrecognized arguments:")[2].split()
        flags = (word.partition("=")[0] for word in unknown if word.startswith("-"))
        near = [m for flag in flags for m in difflib.get_close_matches(flag, self._option_string_actions, 1)]
        advice = f"did you mean {near[0]}?" if near else f"see '{self.prog} --help'"
        print(f"{self.prog}: error: {message}; {advice}", file=sys.stderr)
        raise _UsageError(f"{message}; {advice}")
