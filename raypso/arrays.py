"""Names for the array types, apart from the kernels so that readers of a record need no numba."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Words = NDArray[np.int32]
Booleans = NDArray[np.bool_]
Integers = NDArray[np.int64]


def find(wanted: Integers, rising: Integers) -> tuple[Integers, Booleans]:
    """The row of each in a sorted array, and whether it is there at all."""
    rows = rising.searchsorted(wanted)
    return rows, rows < rising.searchsorted(wanted, "right")
