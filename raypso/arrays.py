"""Names for the array types, apart from the kernels so that readers of a record need no numba."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Booleans = NDArray[np.bool_]
Integers = NDArray[np.int64]
