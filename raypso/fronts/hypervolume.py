"""How much a front dominates, up to a reference point."""

import moocore
import numpy as np

from raypso.arrays import Floats

# By the number of objectives, the most points for which the exact value takes about 0.1 s.
_MOST_EXACT = {4: 10_000, 5: 2000}
_DIRECTIONS = 1024


def hypervolume(costs: Floats, reference: Floats, roughly: bool = False) -> float:
    """Large fronts of four or five objectives get an estimate, and with `roughly` middling ones."""
    if not len(costs := costs[(costs < reference).all(axis=1)]):
        return 0.0
    with np.errstate(over="ignore"):
        halves = reference / 2 - costs.min(axis=0) / 2
        shares, corner = (costs / 2 - reference / 2) / halves, np.zeros(len(halves))
        if len(costs) <= _MOST_EXACT.get(len(halves), np.inf) / (4 if roughly else 1):
            return float(moocore.hypervolume(shares, corner) * np.prod(2 * halves))
        return float(moocore.hv_approx(shares, corner, nsamples=_DIRECTIONS) * np.prod(2 * halves))
