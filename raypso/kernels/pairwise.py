"""Sums in NumPy's pairwise order, which fixes the bits of `spso2011`."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline
from raypso.kernels.simd import lane, load, on_stack, splat

_LANES, _LONGEST_RUN, _DEEPEST = 8, 128, 64


def plan(size: int) -> Integers:
    """For each run of terms: its length, and how many earlier sums then join its own."""
    if size <= _LONGEST_RUN:
        return np.array([[size, 0]])
    half = size // 2 - size // 2 % _LANES
    runs = np.concatenate([plan(half), plan(size - half)])
    runs[-1, 1] += 1
    return runs


@inline
def sum_of_squares(terms: Floats, runs: Integers) -> float:
    pending, depth, start = on_stack(_DEEPEST, np.float64), 0, 0
    for run in range(runs.shape[0]):
        stop = start + runs[run, 0]
        whole, sums = stop - runs[run, 0] % _LANES, splat(0.0, _LANES)
        for c in range(start, whole, _LANES):
            sums = sums + load(terms, c, _LANES) * load(terms, c, _LANES)
        total = (lane(sums, 0) + lane(sums, 1)) + (lane(sums, 2) + lane(sums, 3))
        total += (lane(sums, 4) + lane(sums, 5)) + (lane(sums, 6) + lane(sums, 7))
        for c in range(whole, stop):
            total += terms[c] * terms[c]
        for _ in range(runs[run, 1]):
            depth -= 1
            total += pending[depth]
        pending[depth], depth, start = total, depth + 1, stop
    return pending[0]
