"""A decorator that suggests the right name for a misspelt keyword argument, as Python 3.13 does."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pfkit.core.diagnostics import suggestion

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def suggesting_options(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    known = [name for name in inspect.signature(function).parameters if name != "self"]
    called = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def call(*arguments: _Parameters.args, **options: _Parameters.kwargs) -> _Result:
        if unknown := [name for name in options if name not in known]:
            raise TypeError(f"{called}() has no option {unknown[0]!r}; {suggestion(unknown[0], known)}")
        return function(*arguments, **options)

    return call
