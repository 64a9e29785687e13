"""What an auxiliary file means. This folder uses only pfkit's public names, as a user's folder must.

The folder is not named after the format, because Windows allows no folder called ``aux``.
"""

import re
from typing import Any

from pfkit.lowering import IGNORED, UNSUPPORTED, Meaning

from .lowering import lower
from .updating import update

# The end of a DATA heading.
NO_CREATION = re.compile(rb'\]\s*,\s*(?:[\w"]+\s*)?,\s*"?(NO)"?\s*\)', re.IGNORECASE)


def infer_revision(source: Any, report: Any) -> int:
    """There is one revision. This is the only look at the bare text, so it makes the checks that need one."""
    if command := re.match(rb"(?:\s|%[^\r\n]*[\r\n])*+(\\[A-Za-z@])", source.text):
        message = "this is an .aux file of LaTeX, not one of PowerWorld, and holds no network"
        report.fail(UNSUPPORTED, message, source.place(command.start(1)))
    bracket = -1
    while (bracket := source.text.find(b"]", bracket + 1)) >= 0:
        if option := NO_CREATION.match(source.text, bracket):
            message = "create_if_not_found is taken as YES, so a row with a new key creates an object"
            report.add(IGNORED, message, source.place(option.start(1)))
            break
    return 1


MEANING = Meaning(lower=lower, update=update, infer_revision=infer_revision)
