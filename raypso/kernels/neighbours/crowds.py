"""Tight crowds, whose members would all share a few points of the grid.

A crowd's queries have all their neighbours close by, so they are searched on a finer grid that
holds only the crowd. Which crowds are found affects speed alone.
"""

from collections.abc import Iterator

import numpy as np

from raypso.arrays import Booleans, Integers, Words
from raypso.kernels.neighbours.exact import EUCLIDEAN
from raypso.kernels.neighbours.grid import Grid, estimate, padded

_SMALLEST = 64  # float64 deals with a smaller crowd sooner than a grid of its own is made
_FEWEST_QUERIES = 16
_TIGHTNESS = 40  # the distance to the farthest particle, over a crowd's radius


def take_crowds(
    grid: Grid, asks: Booleans, k: int, rows: Words
) -> Iterator[tuple[Integers, Booleans]]:
    """Yield the places in each crowd, and which of them it answers for; clear those in `asks`.

    A few queries are tried at a time, one for each of `rows`, for as long as that finds any.
    """
    count, power, found = len(asks), 2 if grid.metric == EUCLIDEAN else 1, True
    while found and len(queries := np.flatnonzero(asks)) >= _FEWEST_QUERIES:
        probes, found = queries[:: -(-len(queries) // len(rows))].copy(), False
        estimate(grid.metric, grid.panels, probes, 0, padded(count), rows)
        estimates = rows[: len(probes), :count]
        limits = estimates.max(axis=1) // _TIGHTNESS**power
        for row, limit, close in zip(estimates, limits, estimates <= limits[:, None], strict=True):
            if np.count_nonzero(close) < max(k, _SMALLEST):
                continue
            # k particles lie within two radii of each of these queries, and so its neighbours
            # within three of the probe.
            answered, reach = asks & close, 3 * limit ** (1 / power) + 2 * grid.margin
            places = np.flatnonzero(row <= reach**power)
            if np.count_nonzero(answered) >= _FEWEST_QUERIES and len(places) < count:
                yield places, answered[places]
                asks &= ~answered
                found = True
