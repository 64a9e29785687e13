"""What goes to the terminal: results to standard output, diagnostics to standard error."""

from __future__ import annotations

import json
import math
import os
import sys
import unicodedata
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, TextIO

import numpy as np

from pfkit.core.arrays import Array
from pfkit.core.diagnostics import Diagnostic, PfkitError, printable
from pfkit.core.table import Table, cell_text, peek

_STYLES = {"error": "1;31", "warning": "1;33", "note": "36", "heading": "1"}
_DECIMALS_BY_UNIT = {"pu": 5, "deg": 3, "mw": 2, "mvar": 2, "mva": 2, "kv": 2, "percent": 2, "ka": 3}


def styled(text: str, style: str, stream: TextIO) -> str:
    plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb" or not stream.isatty()
    return text if plain else f"\x1b[{_STYLES[style]}m{text}\x1b[0m"


def show_diagnostics(diagnostics: Iterable[Diagnostic], arguments: Namespace) -> None:
    for diagnostic in diagnostics:
        if diagnostic.severity == "error" or not arguments.quiet:
            if diagnostic.severity == "note":
                diagnostic = replace(diagnostic, excerpt=None)
            label = f"{diagnostic.severity}[{diagnostic.code}]"
            coloured = styled(label, diagnostic.severity, sys.stderr)
            print(str(diagnostic).replace(label, coloured, 1), file=sys.stderr)


def show_failure(error: PfkitError, arguments: Namespace) -> None:
    show_diagnostics(error.diagnostics, arguments)
    if arguments.json:
        show_json({"diagnostics": error.diagnostics})


def show_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(content), allow_nan=False))


def _plain(value: Any) -> Any:
    """A value in JSON's types. NaN and infinity become null, and a complex number becomes a pair."""
    if isinstance(value, Table):
        names = value.columns
        columns = [_plain_column(peek(value, name)) for name in names]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Diagnostic):
        return asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item) for item in (sorted(value) if isinstance(value, set | frozenset) else value)]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plain_column(values: Array) -> Any:
    needs_care = values.dtype.kind == "c" or (values.dtype.kind == "f" and not np.isfinite(values).all())
    return _plain(values) if needs_care else values.tolist()


def show_facts(facts: Mapping[str, Any]) -> None:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        print(f"{name.ljust(width)}  {_fact_text(value)}".rstrip())


def _fact_text(value: Any) -> str:
    """A fact as text. Large totals get two decimals, since six digits would round them to whole MW."""
    if isinstance(value, set | frozenset | list):
        return ", ".join(sorted(value)) or "none"
    if isinstance(value, float) and 1e4 <= abs(value) < 1e12:
        return f"{value:.2f}"
    return "-" if value != value else cell_text(value)


def show_table(heading: str, table: Table, most_rows: int | None = None) -> None:
    shown = table if most_rows is None or len(table) <= most_rows else table[:most_rows]
    columns = [_aligned(name, peek(shown, name)) for name in shown.columns]
    head, *body = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    print(f"\n{styled(printable(heading), 'heading', sys.stdout)}", head, *body, sep="\n")
    if len(shown) < len(table):
        print(f"... and {len(table) - len(shown):,} more; --all prints them")


def _aligned(name: str, values: Array) -> list[str]:
    """A column's name and cells, padded to one width: text to the left and numbers to the right."""
    decimals = _DECIMALS_BY_UNIT.get(name.rpartition("_")[2])
    if values.dtype.kind == "f" and decimals is not None and not name.startswith("max_mismatch"):
        cells = ["-" if value != value else f"{value:z.{decimals}f}" for value in values.tolist()]
    elif values.dtype.kind == "i" and name.endswith("bus"):
        cells = ["-" if value < 0 else str(value) for value in values.tolist()]
    else:
        cells = ["-" if value != value else cell_text(value) for value in values.tolist()]
    cells = [name, *cells]
    widths = [_width(cell) for cell in cells]
    widest = max(widths)
    pads = (" " * (widest - width) for width in widths)
    return [
        cell + pad if values.dtype.kind == "T" else pad + cell for cell, pad in zip(cells, pads, strict=True)
    ]


def _width(text: str) -> int:
    """The columns that a text takes on a terminal, where an East Asian character takes two."""
    return len(text) if text.isascii() else sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say once that numba is compiling, which only the first run after an install does."""
    from pfkit.core import jit_listeners

    def announce() -> None:
        jit_listeners.listeners.remove(announce)
        print(
            "pfkit: compiling kernels; they are kept, so later runs start at once",
            file=sys.stderr,
            flush=True,
        )

    jit_listeners.listeners.append(announce)
    try:
        yield
    finally:
        if announce in jit_listeners.listeners:
            jit_listeners.listeners.remove(announce)
