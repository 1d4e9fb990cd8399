"""The search for any k: go through the particles from the fittest, until one is near enough.

The grid is in order of merit, and each query gets a row of estimates. Only a particle that is
nearer than all fitter ones can be the answer. There are few of those, and counting the estimates
below its own tells whether one is among the k nearest.
"""

import numpy as np

from raypso.arrays import Integers, Words
from raypso.kernels.jit import inline, kernel
from raypso.kernels.neighbours.grid import BEYOND, Grid, estimate, surely_farther, surely_nearer
from raypso.kernels.neighbours.question import NOBODY, Band, Question, settle
from raypso.kernels.neighbours.tile import BLOCK, PANEL
from raypso.kernels.simd import count_bits, lane_sum, load, lowest_bit, mask_bits, splat, where

BATCH = 16  # queries that share each panel while it is in the first-level cache
_STRETCH = 16 * BLOCK  # estimates counted between two looks at the total
# Where fitness falls smoothly towards the query, every particle on the way is a candidate. After
# this many have been refused, a bisection for the k-th estimate goes along.
_PATIENCE = 5


@inline
def _has_below(row: Words, start: int, stop: int, limit: int, wanted: int) -> bool:
    """Whether at least `wanted` estimates are below the limit."""
    for first in range(start - start % BLOCK, stop, _STRETCH):
        counts = splat(np.int32(0), BLOCK)
        for at in range(first, first + _STRETCH if first + _STRETCH < stop else stop, BLOCK):
            counts = where(load(row, at, BLOCK) < limit, counts + 1, counts)
        wanted -= lane_sum(counts)
        if wanted <= 0:
            return True
    return False


@inline
def _next_candidate(row: Words, start: int, limit: int) -> int:
    """The first place with an estimate below the limit. There is one, and none before `start`."""
    at = start - start % BLOCK
    while True:
        below = mask_bits(load(row, at, BLOCK) < limit)
        if below:
            return at + lowest_bit(below)
        at += BLOCK


@inline
def _decide_exactly(
    question: Question,
    grid: Grid,
    query: int,
    row: Words,
    stop: int,
    low: int,
    high: int,
    band: Band,
) -> None:
    """For a k-th smallest estimate that is at least low, and below high."""
    low, high = surely_nearer(grid, low), surely_farther(grid, high - 1)
    places, fittest, size = question.k, NOBODY, np.int64(0)
    for at in range(0, stop, BLOCK):
        estimates = load(row, at, BLOCK)
        sure = mask_bits(estimates < low)
        places -= count_bits(sure)
        if sure and fittest < 0:
            fittest = grid.members[at + lowest_bit(sure)]
        unsure = mask_bits(estimates < high) ^ sure
        while unsure:
            band.particles[size] = grid.members[at + lowest_bit(unsure)]
            unsure &= unsure - 1
            size += 1
    settle(question, query, band, size, places, fittest)


@kernel
def search_by_rank(
    question: Question, grid: Grid, queries: Integers, rows: Words, band: Band
) -> None:
    """`queries` are places in the grid. `rows` is room for BATCH of them."""
    k, stop, zero = question.k, grid.panels.shape[0] * PANEL, np.int64(0)
    for n in range(queries.shape[0]):
        if n % BATCH == 0:
            estimate(grid.metric, grid.panels, queries[n : n + BATCH], zero, stop, rows)
        query, row = grid.members[queries[n]], rows[n % BATCH]
        # No particle with an estimate from `limit` on is a neighbour, and fewer than k lie below
        # `floor`.
        place, floor, limit, refused = zero, zero, np.int64(BEYOND), 0
        while True:
            place = _next_candidate(row, place, limit)
            if question.merits[grid.members[place]] >= question.to_beat[query]:
                break
            limit = np.int64(row[place])
            low, high = surely_nearer(grid, limit), surely_farther(grid, limit)
            if not _has_below(row, place, stop, low, k):
                if _has_below(row, zero, stop, high, k + 1):
                    _decide_exactly(question, grid, query, row, stop, low, high, band)
                else:
                    question.chosen[query] = grid.members[place]
                break
            refused += 1
            if refused > _PATIENCE:
                middle = (floor + low) // 2
                if _has_below(row, place, stop, middle, k):
                    limit = surely_farther(grid, middle - 1)
                else:
                    floor = middle
