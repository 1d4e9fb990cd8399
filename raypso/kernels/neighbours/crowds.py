"""Tight crowds, whose members would all share a few points of the grid.

A crowd's queries have all their neighbours close by, so they are searched on a finer grid that
holds only the crowd. Which crowds are found affects speed alone.
"""

from collections.abc import Iterator

import numpy as np

from raypso.arrays import Booleans, Integers, Words
from raypso.kernels.neighbours.exact import EUCLIDEAN
from raypso.kernels.neighbours.grid import BEYOND, Grid, estimate, padded

_SMALLEST = 64  # float64 deals with a smaller crowd sooner than a grid of its own is made
_FEWEST_QUERIES = 16
_TIGHTNESS = 40  # the distance to the farthest particle, over a crowd's radius


def take_crowds(
    grid: Grid, asks: Booleans, k: int, rows: Words
) -> Iterator[tuple[Integers, Booleans]]:
    """Yield the places in each crowd, and which of them it answers for; clear those in `asks`.

    A few queries are tried at a time, one for each of `rows`, for as long as that finds any.
    """
    count, power, needed = len(asks), 2 if grid.metric == EUCLIDEAN else 1, max(k, _SMALLEST)
    is_hopeful = count > needed
    while is_hopeful and len(queries := asks.nonzero()[0]) >= _FEWEST_QUERIES:
        probes = queries[:: max(_SMALLEST, -(-len(queries) // len(rows)))].copy()
        estimate(grid.metric, grid.panels, probes, 0, padded(count), rows)
        estimates, is_hopeful = rows[: len(probes), :count], False
        for row, limit in zip(estimates, estimates.max(axis=1) // _TIGHTNESS**power, strict=True):
            if np.count_nonzero(close := row <= limit) < needed:
                continue
            # k particles lie within two radii of each of these queries, and so its neighbours
            # within three of the probe.
            answered, reach = asks & close, 3 * int(limit) ** (1 / power) + 2 * grid.margin
            places = (row <= int(min(reach**power, BEYOND))).nonzero()[0]
            if np.count_nonzero(answered) >= _FEWEST_QUERIES and len(places) < count:
                yield places, answered[places]
                asks &= ~answered
                is_hopeful = True
