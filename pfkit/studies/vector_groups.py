"""The letters of transformers' vector groups, such as YNd11 or YNa0d1."""

import re

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array
from pfkit.core.table import Table, filled_columns, peek

_WINDING = r"(?:(YN|ZN|[YZDA])[\d\s,+]*)"
_GROUP = re.compile(rf"(?!A|.*A.*A){_WINDING}{_WINDING}{_WINDING}?")
_LONGEST = 40


def winding_letters(transformers: Table) -> tuple[Array, Array]:
    """Split each transformer's vector group into the letters of its windings.

    Returns two arrays with a row for each winding: its letters in capitals, and whether it is the second
    winding of an autotransformer (the "a" of YNa0). That winding shares the neutral of the one before it, and
    so gets the same letters. A winding that the group leaves out is blank, as are all windings of an unusable
    group. Clock numbers are ignored.
    """
    letters = np.zeros((3, len(transformers)), "U2")
    if "vector_group" in filled_columns(transformers):
        groups, inverse = sorting.unique(peek(transformers, "vector_group"), return_inverse=True)
        matches = [_GROUP.fullmatch(group.strip().upper()[:_LONGEST]) for group in groups.tolist()]
        found = [match.groups("") if match else ("", "", "") for match in matches]
        letters = np.array(found, "U2").reshape(-1, 3)[inverse].T
    auto = letters == "A"
    return np.where(auto, np.roll(letters, 1, axis=0), letters), auto
