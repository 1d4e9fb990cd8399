"""The search for small k, which estimates each distance once for both of its ends.

The grid has the queries first, and is cut into groups. The first pass keeps, of all the estimates,
only the least from each query to each group. A query's k-th smallest of those bounds its k-th
distance, so the second pass has to look again at hardly more than k groups.
"""

from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Integers, Words
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import fitter
from raypso.kernels.neighbours.grid import BEYOND, Grid, aligned, estimate, padded, surely_farther
from raypso.kernels.neighbours.question import NOBODY, Band, Question, settle
from raypso.kernels.neighbours.tile import BLOCK, PANEL, row_minima
from raypso.kernels.simd import load, lowest_bit, mask_bits, on_stack, splat, store, where

UNDECIDED = -2
BATCH = 16 * BLOCK  # queries that share each group in the second pass
LONGEST_LIST = 127
_MOST_GROUPS = 256  # bounds the memory for each query
_GROUPS_PER_NEIGHBOUR = 6  # with fewer, the second pass costs more than the first has saved
_LARGEST_K = _MOST_GROUPS // _GROUPS_PER_NEIGHBOUR
_KEPT = _LARGEST_K * BLOCK


class Minima(NamedTuple):
    blocks_per_group: int
    places: Integers  # 0, 1, 2, ...
    least: Words  # by block of queries, group, and query in the block


class Shortlists(NamedTuple):
    """A thread's room for the possible neighbours of a batch of queries, a column each."""

    limits: Words  # on their estimates
    sizes: Words
    places: Words
    estimates: Words
    waiting: Integers  # the queries that have to look at a group


def make_shortlists() -> Shortlists:
    places, estimates = aligned(2, LONGEST_LIST + 1, BATCH)
    return Shortlists(aligned(BATCH), aligned(BATCH), places, estimates, np.empty(BATCH, np.int64))


def layout(members: int, queries: int) -> tuple[int, int, int]:
    """The blocks in a group, the groups that hold a query, and all groups."""
    blocks = padded(members) // BLOCK
    size = -(-blocks // _MOST_GROUPS)
    return size, -(-queries // (size * BLOCK)), -(-blocks // size)


def is_suited(members: int, k: int) -> bool:
    return k * _GROUPS_PER_NEIGHBOUR <= layout(members, 0)[2]


@inline
def _lower(least: Words, block: int, group: int, values: Words, is_first: bool) -> None:
    at = (block * least.shape[1] + group) * BLOCK
    if not is_first:
        earlier = load(least, at, BLOCK)
        values = where(earlier < values, earlier, values)
    store(least, at, values)


@kernel
def find_minima(grid: Grid, minima: Minima, square: Words, start: int, stop: int) -> None:
    """The first pass, for some groups of queries. No two groups write to the same place."""
    size, least, blocks = minima.blocks_per_group, minima.least, len(grid.panels) * PANEL // BLOCK
    for mine in range(start, stop):
        for theirs in range(least.shape[1]):
            is_mutual = theirs != mine and theirs * size < least.shape[0]
            # A chequered half of the pairs gives every group the same amount of work.
            if is_mutual and ((mine + theirs) % 2 == 0) == (mine < theirs):
                continue
            for pair in range(size * size):
                a, b = mine * size + pair % size, theirs * size + pair // size
                if a >= blocks or b >= blocks:
                    continue
                rows = minima.places[a * BLOCK : (a + 1) * BLOCK]
                estimate(grid.metric, grid.panels, rows, b * BLOCK, (b + 1) * BLOCK, square)
                _lower(least, a, theirs, row_minima(square), b == theirs * size)
                if is_mutual:
                    columns = load(square, 0, BLOCK)
                    for at in range(BLOCK, BLOCK * BLOCK, BLOCK):
                        line = load(square, at, BLOCK)
                        columns = where(line < columns, line, columns)
                    _lower(least, b, mine, columns, a == mine * size)


@inline
def _kth_smallest(least: Words, k: int) -> Any:
    """Of each column, by an insertion sort in every lane."""
    kept = on_stack(_KEPT, np.int32)
    for at in range(0, k * BLOCK, BLOCK):
        store(kept, at, splat(np.int32(BEYOND), BLOCK))
    for group in range(least.shape[0]):
        values = load(least, group * BLOCK, BLOCK)
        for at in range(0, k * BLOCK, BLOCK):
            held = load(kept, at, BLOCK)
            store(kept, at, where(values < held, values, held))
            values = where(values < held, held, values)
    return load(kept, (k - 1) * BLOCK, BLOCK)


@kernel
def shortlist(
    grid: Grid, minima: Minima, k: int, lists: Shortlists, square: Words, start: int, stop: int
) -> None:
    """The second pass, for at most BATCH queries from `start`, which begins a block."""
    limits, sizes, waiting, least = lists.limits, lists.sizes, lists.waiting, minima.least
    span, end = minima.blocks_per_group * BLOCK, len(grid.panels) * PANEL
    for n in range(0, stop - start, BLOCK):
        store(limits, n, _kth_smallest(least[(start + n) // BLOCK], k))
        for m in range(n, n + BLOCK):
            limits[m] = surely_farther(grid, np.int64(limits[m])) if start + m < stop else 0
            sizes[m] = 0
    for group in range(least.shape[1]):
        count = 0
        for n in range(0, stop - start, BLOCK):
            at = ((start + n) // BLOCK * least.shape[1] + group) * BLOCK
            near = mask_bits(load(least, at, BLOCK) < load(limits, n, BLOCK))
            while near:
                waiting[count] = start + n + lowest_bit(near)
                count += sizes[n + lowest_bit(near)] <= LONGEST_LIST
                near &= near - 1
        right = (group + 1) * span
        for left in range(group * span, right if right < end else end, BLOCK):
            for w in range(count):
                if w % BLOCK == 0:
                    rows = waiting[w : w + BLOCK if w + BLOCK < count else count]
                    estimate(grid.metric, grid.panels, rows, left, left + BLOCK, square)
                n, at = waiting[w] - start, w % BLOCK * BLOCK
                near = mask_bits(load(square, at, BLOCK) < limits[n])
                while near and sizes[n] <= LONGEST_LIST:
                    lists.places[sizes[n], n] = left + lowest_bit(near)
                    lists.estimates[sizes[n], n] = load(square, at + lowest_bit(near), 1)
                    sizes[n] += 1
                    near &= near - 1


@kernel
def choose(
    question: Question, grid: Grid, lists: Shortlists, band: Band, start: int, stop: int
) -> None:
    """Answer the queries of the shortlists. One whose list has overflowed stays UNDECIDED."""
    merits = question.merits
    for n in range(stop - start):
        query, size, fittest = grid.members[start + n], np.int64(lists.sizes[n]), 0
        if size > LONGEST_LIST:
            question.chosen[query] = UNDECIDED
            continue
        for m in range(size):
            band.particles[m] = grid.members[lists.places[m, n]]
            j, best = band.particles[m], band.particles[fittest]
            fittest = m if fitter(merits[j], j, merits[best], best) else fittest
        # Most often the estimates show that the fittest is among the nearest.
        high, rivals = surely_farther(grid, np.int64(lists.estimates[fittest, n])), 0
        for m in range(size):
            rivals += lists.estimates[m, n] < high
        if rivals <= question.k:
            band.particles[0], size = band.particles[fittest], np.int64(1)
        settle(question, query, band, size, question.k, NOBODY)
