"""Bracket the k-th smallest of a row of estimates by counting, without moving any of them."""

from typing import Any

import numpy as np

from raypso.arrays import Singles
from raypso.kernels.jit import inline, kernel
from raypso.kernels.neighbours.tile import PANEL
from raypso.kernels.simd import (
    SINGLE_LANES,
    count_bits,
    lane,
    load,
    lowest_bit,
    mask_bits,
    splat,
    store,
    where,
)

LARGEST: Any = np.finfo(np.float32).max
_NARROW_ENOUGH = 12


@inline
def _count_up_to(row: Singles, limit: float) -> int:
    left = right = splat(np.int32(0), SINGLE_LANES)
    for at in range(0, row.shape[0], PANEL):
        left = left + where(load(row, at, SINGLE_LANES) <= limit, 1, left ^ left)
        right = right + where(load(row, at + SINGLE_LANES, SINGLE_LANES) <= limit, 1, left ^ left)
    total = 0
    for n in range(SINGLE_LANES):
        total += lane(left + right, n)
    return total


@inline
def _next_between(row: Singles, start: int, low: float, high: float) -> int:
    for at in range(start - start % SINGLE_LANES, row.shape[0], SINGLE_LANES):
        values = load(row, at, SINGLE_LANES)
        between = mask_bits((low < values) & (values < high))
        if between:
            return at + lowest_bit(between)
    return -1


@inline
def _kth_of_column_minima(row: Singles, k: int, minima: Singles) -> float:
    """At least k values are this small, and for small k hardly any more."""
    least = load(row, 0, PANEL)
    for at in range(PANEL, row.shape[0], PANEL):
        values = load(row, at, PANEL)
        least = where(least < values, least, values)
    store(minima, 0, least)
    kth = LARGEST
    for n in range(PANEL):
        if minima[n] < kth and count_bits(mask_bits(least <= minima[n])) >= k:
            kth = minima[n]
    return kth


@kernel
def bracket(row: Singles, count: int, k: int, minima: Singles) -> tuple[float, float]:
    """Return low and high such that low < the k-th smallest <= high, with few values between.

    Past `count` the row is padded with infinities to whole panels.
    """
    low, high = -LARGEST, LARGEST
    if 2 * k <= PANEL:
        return low, _kth_of_column_minima(row, k, minima)
    up_to_low, up_to_high, at = 0, count, 0
    while up_to_high - up_to_low > _NARROW_ENOUGH:
        at = _next_between(row, at, low, high)
        if at < 0:
            break
        counted = _count_up_to(row, row[at])
        if counted < k:
            low, up_to_low = row[at], counted
        else:
            high, up_to_high = row[at], counted
    return low, high
