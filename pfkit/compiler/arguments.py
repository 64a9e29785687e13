"""Holds the arguments of a folder's declarations to their annotations.

Python checks none of them, and a slip such as ``blanks="zero"`` would misread files in silence.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from pfkit.compiler.blame import declared_at
from pfkit.compiler.grammar import BAD_DECLARATION
from pfkit.syntax.diagnostics import fail
from pfkit.syntax.fields import Site

_WORDS = {str: "a text", int: "a whole number", float: "a number", bool: "True or False", NoneType: "None"}
_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def vet_arguments(declared: Any, site: Site) -> None:
    """``declared`` is one of the dataclasses of ``pfkit.declare`` or ``pfkit.lowering``."""
    for name, hint in _hints(type(declared)).items():
        if name in vars(declared) and not _fits(value := getattr(declared, name), hint):
            found = shown if len(shown := repr(value)) <= 40 else f"this {type(value).__name__}"
            fail(BAD_DECLARATION, f"{name} is {_described(hint)}, not {found}", declared_at(site))


def _fits(value: Any, hint: Any) -> bool:
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Literal:
        return isinstance(value, str) and value in inner
    if origin in (Union, UnionType):
        return any(_fits(value, choice) for choice in inner)
    if origin in (Sequence, tuple):
        return isinstance(value, list | tuple) and all(_fits(item, inner[0]) for item in value)
    if origin is Mapping:
        key, item = inner
        return isinstance(value, Mapping) and all(_fits(k, key) and _fits(v, item) for k, v in value.items())
    if origin is Callable:
        return callable(value)
    return hint is Any or isinstance(value, (int, float) if hint is float else hint)


def _described(hint: Any) -> str:
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Literal:
        return f"one of {', '.join(map(repr, inner))}"
    if origin in (Union, UnionType):
        return " or ".join(map(_described, inner))
    if origin in (Sequence, tuple):
        return f"a list, each item {_described(inner[0])}"
    if origin is Mapping:
        return f"a dict, each value {_described(inner[1])}"
    return "a function" if origin is Callable else _WORDS.get(hint) or f"{hint.__name__}(...)"
