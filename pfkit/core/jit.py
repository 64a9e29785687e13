"""The decorator for numba kernels.

numba checks no bounds, and its cache misses an edit to a callee in another file. So a kernel calls
only kernels of its own file, and returns a status where Python code would raise.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from pfkit.core import jit_listeners

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel is never passed as a C callback, and leaving that wrapper out shortens compilation.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, except that a damaged or unwritable entry costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The public method first imports all that numba could compile, SciPy's BLAS too. That takes as long
        # as importing numba itself, and these kernels need none of it.
        load: Any = getattr(self, "_load_overload", super().load_overload)
        try:
            if (compiled := load(sig, target_context)) is not None:
                return compiled
        except Exception:
            with suppress(OSError):
                self.flush()
        for listener in list(jit_listeners.listeners):
            listener()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    It may allocate nothing and return no array, since it does without numba's reference counts. Those cost
    two atomic operations for each array that is passed to a subroutine.
    """
    dispatcher = numba.njit(**_OPTIONS, _nrt=False)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # No folder is writable.
            dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels of the same file call. LLVM inlines it into them."""
    return cast(Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function))
