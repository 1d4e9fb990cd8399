"""Kernels for a GPU. Importing any module in here needs numba-cuda.

A thread is a particle, and arrays are dimension x particle, so a warp reads adjacent numbers.
"""

import contextlib
import importlib

import numpy as np
from numba import cuda

# numba-cuda 0.30 cannot compile without this name, which NumPy 2.5 lacks (NVIDIA/numba-cuda#907).
if not cuda.config.ENABLE_CUDASIM and "row_stack" not in vars(np):
    vars(np)["row_stack"] = lambda arrays: np.vstack(arrays)
    with contextlib.suppress(ImportError):
        importlib.import_module("numba.cuda.np.arrayobj")
    del vars(np)["row_stack"]
