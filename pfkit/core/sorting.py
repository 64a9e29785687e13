"""NumPy's sorting, searching and set functions, made safe for text. The package uses no others.

NumPy 2.4 ends the process with a segmentation fault when its default sort meets a ``StringDType`` array
with long ordered runs, such as the bus names of two cases. ``lexsort`` does the same on a strided array.
Only the stable sort of one array is safe, so here all text goes through that. Numbers go straight to NumPy.

Each replacement has the signature of NumPy's function, and a lint rule in ``pyproject.toml`` bans the
originals. ``key_codes`` and ``matching_rows`` build on them to join tables by several columns.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from pfkit.core.arrays import TEXT, Array, Ints

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's isin compares every text with each candidate in turn. With more candidates, sorting is faster.
_FEW_CANDIDATES = 32


def _typed_like(original: Function) -> Callable[[Callable[..., Any]], Function]:
    """Give a replacement the type signature of the NumPy function that it stands for."""
    return lambda replacement: cast(Function, replacement)


def _is_text(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "T"


def _ranks(*arrays: Any) -> list[Ints]:
    """Replace the texts of some arrays by integers that compare as the texts do, across all the arrays."""
    texts = [np.asarray(array, TEXT) for array in arrays]
    _, ranks = unique(np.concatenate([text.ravel() for text in texts]), return_inverse=True)
    parts = np.split(ranks, np.cumsum([text.size for text in texts])[:-1])
    return [part.reshape(text.shape) for part, text in zip(parts, texts, strict=True)]


@_typed_like(np.sort)
def sort(values: Any, axis: int = -1, kind: Any = None) -> Array:
    return np.sort(values, axis, "stable" if _is_text(values) else kind)


@_typed_like(np.argsort)
def argsort(values: Any, axis: int = -1, kind: Any = None) -> Ints:
    return np.argsort(values, axis, "stable" if _is_text(values) else kind)


@_typed_like(np.lexsort)
def lexsort(keys: Any, axis: int = -1) -> Any:
    return np.lexsort([_ranks(key)[0] if _is_text(key) else key for key in keys], axis)


@_typed_like(np.unique)
def unique(values: Any, return_index: Any = False, **options: Any) -> Any:
    if return_index or not _is_text(values):
        return np.unique(values, return_index, **options)
    # NumPy uses its stable sort when it is asked where each value first stands.
    distinct, _, *more = np.unique(values, True, **options)
    return (distinct, *more) if more else distinct


@_typed_like(np.searchsorted)
def searchsorted(ordered: Any, values: Any, side: Any = "left", sorter: Any = None) -> Any:
    if _is_text(ordered) or _is_text(values):
        ordered, values = _ranks(ordered, values)
    return np.searchsorted(ordered, values, side, sorter)


@_typed_like(np.isin)
def isin(values: Any, candidates: Any, **options: Any) -> Any:
    if _is_text(values) and _is_text(candidates) and candidates.size > _FEW_CANDIDATES:
        values, candidates = _ranks(values, candidates)
    return np.isin(values, candidates, **options)


@_typed_like(np.union1d)
def union1d(first: Any, second: Any) -> Array:
    return unique(np.concatenate((first, second), axis=None))


@_typed_like(np.intersect1d)
def intersect1d(first: Any, second: Any) -> Array:
    distinct: Array = unique(first)
    return distinct[isin(distinct, second)]


@_typed_like(np.setdiff1d)
def setdiff1d(first: Any, second: Any) -> Array:
    distinct: Array = unique(first)
    return distinct[~isin(distinct, second)]


def key_codes(columns: Sequence[Array]) -> Ints:
    """Give each row of some columns an integer. Equal rows get the same one, in the rows' sorted order."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in (column for column in columns if not (column == column[:1]).all()):
        distinct, inverse = unique(column, return_inverse=True)
        codes = unique(codes * len(distinct) + inverse, return_inverse=True)[1]
    return codes


def matching_rows(wanted: Sequence[Array], held: Sequence[Array]) -> Ints:
    """For each row of the ``wanted`` columns, the first equal row of the ``held`` ones, or -1."""
    if not len(wanted[0]):
        return np.empty(0, np.int64)
    count = len(held[0])
    codes = key_codes([np.concatenate(pair) for pair in zip(held, wanted, strict=True)])
    first = np.full(len(codes), -1)
    first[codes[:count][::-1]] = np.arange(count)[::-1]
    return first[codes[count:]]
