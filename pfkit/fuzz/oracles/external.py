"""The oracles that judge another program's parser."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import BAD_OPTION, fail, printable
from pfkit.fuzz.context import SAFETY, FuzzContext
from pfkit.fuzz.generators.networks import network_of
from pfkit.fuzz.oracles.meaning import keep_seeds, written_files
from pfkit.fuzz.trial import Trial, Violation

FILE_MARK = "{}"
_WINDOWS_FAULTS = 0xC0000000  # Exit statuses from here on are those of a crash.
# How a shell passes on SIGILL, SIGABRT, SIGBUS, SIGFPE and SIGSEGV.
_SHELL_FAULTS = (132, 134, 135, 136, 139)
# What Python, Java, .NET, Rust, Go and the sanitizers print at a fault that the program did not catch.
_UNCAUGHT = re.compile(
    r"^Traceback \(most recent call last\)|^Exception in thread |^Unhandled [Ee]xception"
    r"|^thread .* panicked at |^panic: |^SUMMARY: \w+Sanitizer",
    re.MULTILINE,
)
_READ_BYTES, _SHOWN_LINES, _SHOWN_COLUMNS = 1 << 16, 8, 200


def command_words(command: str | Sequence[str]) -> list[str]:
    """Split the command of ``--run`` into words, and check that it can be run."""
    try:
        words = shlex.split(command, posix=os.name != "nt") if isinstance(command, str) else list(command)
    except ValueError as error:
        fail(BAD_OPTION, f"the command cannot be split into words: {str(error).lower()}")
    if not any(FILE_MARK in word for word in words[1:]):
        fail(BAD_OPTION, f"the command needs {FILE_MARK} where the file's name goes")
    if shutil.which(words[0]) is None:
        advice = "; to run that file, name its interpreter first, or its path if it is executable"
        fail(BAD_OPTION, f"there is no program {words[0]!r}{advice if os.path.isfile(words[0]) else ''}")
    return words


def program_accepts(trial: Trial, context: FuzzContext) -> None:
    """The program must exit with status 0 on a valid case."""
    files, _ = written_files(network_of(trial.network), trial, context)
    if files:
        keep_seeds(files, trial, context)
        context.compared.add(SAFETY)
        status, output_tail = _run(files, trial, context)
        if status:
            raise Violation(f"the program refuses a valid case: exit status {status}\n{output_tail}")


def program_survives(trial: Trial, context: FuzzContext) -> None:
    """The program may refuse a damaged file, but must not crash or hang."""
    _run(trial.files, trial, context)


ORACLES = {"acceptance": program_accepts, "survival": program_survives}


def _run(files: Mapping[str, bytes], trial: Trial, context: FuzzContext) -> tuple[int, str]:
    """Run the program on ``files``, and return its exit status and the last lines of its output.

    A hang, a crash or an uncaught exception raises ``Violation``.
    """
    single_name = "case" + "".join(folder_named(trial.format).extensions[:1])
    folder = context.folder({name or single_name: content for name, content in files.items()})
    words = [
        word.replace(FILE_MARK, str(folder / single_name if "" in files else folder))
        for word in context.command
    ]
    with (context.scratch / "output").open("w+b") as output:
        try:
            status = subprocess.call(
                words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=context.command_seconds
            )
        except subprocess.TimeoutExpired:
            raise Violation(f"the program hangs: no answer in {context.command_seconds:g} s") from None
        output.seek(max(output.seek(0, os.SEEK_END) - _READ_BYTES, 0))
        text = output.read().decode(errors="replace")
    output_tail = "\n".join(printable(line[:_SHOWN_COLUMNS]) for line in text.splitlines()[-_SHOWN_LINES:])
    if status < 0 or status >= _WINDOWS_FAULTS or status in _SHELL_FAULTS:
        raise Violation(f"the program crashes: exit status {status}\n{output_tail}")
    if status and _UNCAUGHT.search(text):
        exception = re.sub(
            r"\d", "", output_tail.rpartition("\n")[2].partition(":")[0]
        )  # Python names it last.
        message = f"the program ends in an uncaught exception: exit status {status}\n{output_tail}"
        raise Violation(message, signature=f"uncaught {exception}")
    return status, output_tail
