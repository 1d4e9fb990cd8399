"""The search for small k, which estimates each distance once for both of its ends.

The grid has the queries first, and is cut into groups. The first pass keeps, of all the estimates,
only the least from each query to each group. A query's k-th smallest of those bounds its k-th
distance, so the second pass has to look again at hardly more than k groups.
"""

from typing import NamedTuple

import numpy as np

from raypso.arrays import Integers, Words
from raypso.kernels.jit import inline, kernel
from raypso.kernels.neighbours.grid import BEYOND, Grid, estimate, padded, surely_farther
from raypso.kernels.neighbours.question import NOBODY, Band, Question, settle
from raypso.kernels.neighbours.tile import BLOCK, PANEL, row_minima
from raypso.kernels.simd import load, lowest_bit, mask_bits, on_stack, splat, store, where

MOST_GROUPS = 256  # bounds the memory for each query
_GROUPS_PER_NEIGHBOUR = 6  # with fewer, the second pass costs more than the first has saved
_LARGEST_K = MOST_GROUPS // _GROUPS_PER_NEIGHBOUR
_KEPT = _LARGEST_K * BLOCK


class Minima(NamedTuple):
    blocks_per_group: int
    places: Integers  # 0, 1, 2, ...
    least: Words  # by block of queries, group, and query in the block


def layout(members: int, queries: int) -> tuple[int, int, int]:
    """The blocks in a group, the groups that hold a query, and all groups."""
    blocks = padded(members) // BLOCK
    size = -(-blocks // MOST_GROUPS)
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
def _keep_smallest(least: Words, k: int, kept: Words) -> None:
    """An insertion sort in every lane: `kept` gets the k smallest of each column, in order."""
    for at in range(0, k * BLOCK, BLOCK):
        store(kept, at, splat(np.int32(BEYOND), BLOCK))
    for group in range(least.shape[0]):
        values = load(least, group * BLOCK, BLOCK)
        for at in range(0, k * BLOCK, BLOCK):
            held = load(kept, at, BLOCK)
            store(kept, at, where(values < held, values, held))
            values = where(values < held, held, values)


@kernel
def search_by_minima(
    question: Question, grid: Grid, minima: Minima, square: Words, band: Band, start: int, stop: int
) -> None:
    """The second pass, for the queries from `start`, which begins a block, to `stop`."""
    k, group_size, end = question.k, minima.blocks_per_group * BLOCK, len(grid.panels) * PANEL
    kept, near = on_stack(_KEPT, np.int32), on_stack(MOST_GROUPS, np.int64)
    for place in range(start, stop):
        least, lane = minima.least[place // BLOCK], place % BLOCK
        if lane == 0:
            _keep_smallest(least, k, kept)
        limit, groups, size = surely_farther(grid, np.int64(kept[(k - 1) * BLOCK + lane])), 0, 0
        for group in range(least.shape[0]):
            near[groups] = group
            groups += load(least, group * BLOCK + lane, 1) < limit
        row = minima.places[place : place + 1]
        for n in range(groups):
            first = near[n] * group_size
            for at in range(first, first + group_size if first + group_size < end else end, BLOCK):
                estimate(grid.metric, grid.panels, row, at, at + BLOCK, square)
                below = mask_bits(load(square, 0, BLOCK) < limit)
                while below:
                    band.particles[size] = grid.members[at + lowest_bit(below)]
                    below &= below - 1
                    size += 1
        settle(question, grid.members[place], band, size, k, NOBODY)
