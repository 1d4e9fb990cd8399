"""Where to centre the swarm before it goes to float32.

The filter's error grows with a query's distance from the centre. Inside a large, tight cluster far
from it, every member would need the exact check, so each such cluster gets a centre of its own.
The choice affects speed alone.
"""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.neighbours.exact import EUCLIDEAN, measure

_SAMPLE = 40
_PARTICLES_PER_SAMPLE = 16
_TIGHT = 1e-3  # a cluster's squared width, as a share of its squared distance from a centre


def _table(positions: Floats, rows: Integers, columns: Integers) -> Floats:
    table = np.empty((len(rows), len(columns)))
    for row, distances in zip(rows.tolist(), table, strict=True):
        measure(EUCLIDEAN, positions, row, columns, len(columns), distances)
    return table


def group_by_centre(positions: Floats, queries: Integers) -> list[tuple[int, Integers]]:
    """Pairs of a particle to centre on, and the places in `queries` that it serves."""
    count, centres = len(positions), [0]
    sample = np.arange(0, count, max(count // _SAMPLE, _PARTICLES_PER_SAMPLE))
    if len(sample) > 3:
        between = _table(positions, sample, sample)
        widths = np.partition(between, 2, axis=1)[:, 2]
        centres = [int(widths.argmin())]
        while (tight := widths < _TIGHT * between[centres].min(axis=0)).any():
            centres.append(int(np.where(tight, widths, np.inf).argmin()))
    if len(centres) == 1:
        return [(sample.item(centres[0]), np.arange(len(queries)))]
    nearest = _table(positions, sample[centres], queries).argmin(axis=0)
    return [(sample.item(centres[n]), np.flatnonzero(nearest == n)) for n in np.unique(nearest)]
