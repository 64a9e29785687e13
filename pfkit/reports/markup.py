"""HTML and SVG elements. Every text and attribute is escaped here, so no other module needs to."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import TypeAlias

from pfkit.core.diagnostics import printable

Content: TypeAlias = "str | Iterable[Content] | None"


class Markup(str):
    """Text that is already HTML. Formatting or adding to it gives a plain ``str``, which is escaped again."""


def markup(content: Content) -> Markup:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup("\n".join(html.escape(printable(line)) for line in content.split("\n")))
    return Markup("".join(map(markup, content or ())))


def tag(name: str, /, *content: Content, style: str = "", **attributes: str | float) -> Markup:
    """``style`` names classes of the style sheet. An underscore in an attribute's name is a hyphen."""
    words = {"class": style} if style else {}
    words |= {key.replace("_", "-"): _attribute(value) for key, value in attributes.items()}
    opening = "".join(f' {key}="{markup(value)}"' for key, value in words.items())
    return Markup(f"<{name}{opening}>{markup(content)}</{name}>")


def _attribute(value: str | float) -> str:
    return value if isinstance(value, str) else f"{round(value, 1):g}"
