"""Names for the array types that pass between modules, and small helpers on arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Complexes: TypeAlias = NDArray[np.complex128]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Texts: TypeAlias = np.ndarray[Any, Any]

# Variable-width strings: a fixed-width array would cut a longer name short in silence.
TEXT = np.dtypes.StringDType()


def mask_of(indices: Ints, size: int) -> Bools:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def sum_at(indices: Ints, values: Array, size: int) -> Array:
    """The sum of the values, real or complex, at each index."""
    total = np.zeros(size, np.result_type(values, float))
    np.add.at(total, indices, values.astype(total.dtype, copy=False))
    return total
