"""Callbacks that run just before numba compiles a kernel.

The command uses one to explain the delay. They are kept apart from ``jit`` so that it can register one
without importing numba.
"""

from collections.abc import Callable

listeners: list[Callable[[], None]] = []
