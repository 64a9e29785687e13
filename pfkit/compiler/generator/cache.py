"""The disk cache of compiled tables, which spares a run from importing Lark and building them.

The key is a hash of the grammar, its records and the generator's own source. A cached file that is missing,
damaged or unwritable is no error: the tables are just compiled again.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from pfkit.compiler.generator.declared import DeclaredGrammar
from pfkit.compiler.generator.tables import CompiledGrammar, Tables
from pfkit.core.diagnostics import PfkitError
from pfkit.core.files import write_file

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """``PFKIT_CACHE_DIR``, or the user's own cache folder.

    A shared folder is never the default, because other users could plant files in it.
    """
    if chosen := os.environ.get("PFKIT_CACHE_DIR"):
        return Path(chosen)
    root = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(root or os.path.expanduser("~/.cache"), "pfkit")


def bounds_checks() -> dict[str, str]:
    """The environment variables that turn on numba's bounds checks. Set them before importing numba.

    Kernels compiled with the checks need a cache of their own.
    """
    return {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache_folder() / "bounds-checked")}


def cached_tables(grammar: DeclaredGrammar, compile_tables: Callable[[], CompiledGrammar]) -> CompiledGrammar:
    """Load a grammar's tables from the cache, or call ``compile_tables`` and store the result."""
    key = _key(grammar)
    path = cache_folder() / "tables" / f"{key.hex()[:32]}.tables"
    with suppress(OSError, ValueError):
        return _decode(path.read_bytes(), key)
    compiled = compile_tables()
    with suppress(OSError, PfkitError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, _encode(compiled, key))
    return compiled


def _key(grammar: DeclaredGrammar) -> bytes:
    runs = [
        (run.rule, run.card is None, layout.record.keyed, run.part is None, [f.name for f in run.fields])
        for layout in grammar.layouts.values()
        for run in layout.runs
    ]
    sources = (grammar.text, runs, dict(grammar.format.counts))
    return hashlib.sha256(
        _generator_source() + repr((sources, grammar.format.named_tables)).encode()
    ).digest()


@cache
def _generator_source() -> bytes:
    """Every source file of this package, so that any change to the generator makes new tables."""
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[a-z]*.py")))


def _encode(compiled: CompiledGrammar, key: bytes) -> bytes:
    """Serialise tables as a checksum, a line of JSON and the arrays.

    The checksum is needed because the kernel uses the indices in the tables without checking them.
    """
    body = io.BytesIO()
    body.write(json.dumps({k: v for k, v in vars(compiled).items() if k != "tables"}).encode() + b"\n")
    for table in compiled.tables:
        np.save(body, table, allow_pickle=False)
    return hashlib.sha256(key + body.getvalue()).digest() + body.getvalue()


def _decode(content: bytes, key: bytes) -> CompiledGrammar:
    if hashlib.sha256(key + content[_DIGEST_BYTES:]).digest() != content[:_DIGEST_BYTES]:
        raise ValueError("the cached tables are damaged")
    body = io.BytesIO(content[_DIGEST_BYTES:])
    description = json.loads(body.readline())
    arrays = [np.load(body, allow_pickle=False) for _ in Tables._fields]
    return CompiledGrammar(Tables._make(a if a.ndim else int(a) for a in arrays), **description)
