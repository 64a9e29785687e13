"""Text is sorted as Python sorts it, on the ordered runs that crash NumPy's default sort."""

import ast
import bisect
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.core import sorting
from pfkit.core.arrays import TEXT

NAMES = [f"A RATHER LONG BUS NAME {number:03d}" for number in range(300)]
TWICE = NAMES + NAMES


def texts(words):
    return np.array(words, TEXT)


def test_sorting_two_ordered_runs():
    assert sorting.sort(texts(TWICE)).tolist() == sorted(TWICE)
    assert sorting.argsort(texts(TWICE)).tolist() == sorted(range(600), key=TWICE.__getitem__)


def test_lexsort_takes_strided_text_and_sorts_by_the_last_key_first():
    order = sorting.lexsort((-np.arange(300), texts(TWICE)[::2]))
    assert order.tolist() == sorted(range(300), key=lambda row: (TWICE[2 * row], -row))


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("counts", [False, True])
def test_unique_gives_what_numpy_gives_for_fixed_width_text(index, inverse, counts):
    options = {"return_index": index, "return_inverse": inverse, "return_counts": counts}
    found, right = sorting.unique(texts(TWICE), **options), np.unique(np.array(TWICE), **options)
    assert [np.asarray(part).tolist() for part in found] == [np.asarray(part).tolist() for part in right]


def test_searching():
    wanted = [*TWICE, "", "ZZ"]
    found = sorting.searchsorted(texts(NAMES), texts(wanted), side="right")
    assert found.tolist() == [bisect.bisect_right(NAMES, word) for word in wanted]
    assert sorting.searchsorted(texts(NAMES), NAMES[7]) == 7


@pytest.mark.parametrize("others", [[], NAMES[:3], [*NAMES[100:], "ZZ"]])
def test_set_functions(others):
    first, second = texts(TWICE), texts(others)
    assert sorting.isin(first, second).tolist() == [word in others for word in TWICE]
    assert sorting.union1d(first, second).tolist() == sorted({*TWICE, *others})
    assert sorting.intersect1d(first, second).tolist() == sorted({*TWICE} & {*others})
    assert sorting.setdiff1d(first, second).tolist() == sorted({*TWICE} - {*others})


def test_no_array_is_sorted_by_its_own_method():
    """The lint rule sees np.sort(array) but not array.sort(). Only a list's sort takes a key."""
    calls = [
        (path.name, node.func.attr, ast.unparse(node.func.value), [word.arg for word in node.keywords])
        for path in Path(pfkit.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
        if node.func.attr in ("sort", "argsort", "searchsorted", "argpartition")
    ]
    assert len(calls) > 50
    assert not [call for call in calls if call[2] not in ("np", "sorting") and "key" not in call[3]]
