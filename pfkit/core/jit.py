"""The decorators that compile functions with numba, and the disk cache of the compiled code.

Two rules hold for every kernel. It returns a status code where Python code would raise an exception, and it
must keep its own indices in range, because numba does not check bounds. It calls only subroutines in its
own file, because numba's cache does not notice an edit to a function in another file.

This module uses private interfaces of numba: the option ``_nrt``, ``FunctionCache`` with its
``_load_overload``, and a dispatcher's ``_cache``. ``pyproject.toml`` therefore bounds numba's version.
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
    """numba's disk cache, changed so that a damaged or unwritable entry only causes a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The public method first imports everything that numba can compile, including SciPy's BLAS. That
        # takes as long as importing numba itself, and pfkit's kernels need none of it.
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
    """Compile a function that is called from Python. It releases the GIL and is cached on disk.

    A kernel must not allocate or return an array, because it is compiled without numba's reference
    counting. That counting would cost two atomic operations for each array that is passed to a subroutine.
    """
    return _cached(function, numba.njit(**_OPTIONS, _nrt=False)(function))


def fused_kernel(function: Function) -> Function:
    """A ``kernel`` that may compute a * b + c in one instruction, as may the subroutines that it calls.

    That is quicker and rounds only once, so the last digit of a result depends on the processor.

    It must not multiply or divide complex numbers with ``*`` or ``/``, nor share a subroutine with a plain
    kernel. numba compiles those once in a process, with the options of the first kernel that needs them. The
    last digit of every kernel's results would then depend on the order of compilation.
    """
    return _cached(function, numba.njit(**_OPTIONS, _nrt=False, fastmath={"contract"})(function))


def _cached(function: Function, dispatcher: Any) -> Function:
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # No folder is writable.
            dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels of the same file call. LLVM inlines it into them."""
    return cast(Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function))
