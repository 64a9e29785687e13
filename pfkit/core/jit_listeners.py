"""Tells the command that a kernel is about to be compiled, without the command importing numba."""

from collections.abc import Callable

listeners: list[Callable[[], None]] = []
