"""A hash table of points, with open addressing. A point is known by a 64-bit key."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.random import GAMMA, mix
from raypso.kernels.simd import float_as_bits

EMPTY = -1


@inline
def _bucket(key: int, keys: Integers, buckets: Integers) -> int:
    """Where the key is, or else where it belongs. There is a power of two of buckets."""
    last = buckets.shape[0] - 1
    at = key & last
    while buckets[at] != EMPTY and keys[buckets[at]] != key:
        at = (at + 1) & last
    return at


@kernel
def enter(points: Floats, keys: Integers, count: int, buckets: Integers, rows: Integers) -> int:
    """Find each point's row in `keys`, appending those that are new. Returns the new count."""
    for i in range(points.shape[0]):
        total = np.uint64(0)
        for c in range(points.shape[1]):
            bits = np.uint64(float_as_bits(points[i, c] + 0.0))  # -0.0 is the same point as 0.0
            total += mix(bits + np.uint64(c + 1) * GAMMA)
        key = np.int64(mix(total))
        at = _bucket(key, keys, buckets)
        if buckets[at] == EMPTY:
            buckets[at], keys[count] = count, key
            count += 1
        rows[i] = buckets[at]
    return count


@kernel
def index(keys: Integers, count: int, buckets: Integers) -> None:
    """Fill empty buckets from the first `count` keys."""
    for row in range(count):
        buckets[_bucket(keys[row], keys, buckets)] = row
