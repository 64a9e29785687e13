"""What an auxiliary file means. This folder uses only pfkit's public names, as a user's folder must.

The folder is not named after the format, because Windows allows no folder called ``aux``.
"""

import re
from typing import Any

from pfkit.lowering import UNSUPPORTED, Meaning

from .lowering import lower
from .updating import update


def infer_revision(source: Any, report: Any) -> int:
    """There is one revision. This is the only look at the text before it is parsed, so it refuses LaTeX."""
    if command := re.match(rb"(?:\s|%[^\r\n]*[\r\n])*+(\\[A-Za-z@])", source.text):
        message = "this is an .aux file of LaTeX, not one of PowerWorld, and holds no network"
        report.fail(UNSUPPORTED, message, source.place(command.start(1)))
    return 1


MEANING = Meaning(lower=lower, update=update, infer_revision=infer_revision)
