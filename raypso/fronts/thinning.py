"""An even choice among the points of a front."""

import numpy as np
from scipy.spatial import KDTree

from raypso.arrays import Floats, Integers
from raypso.kernels.fronts import BLOCK, choose_farthest


def thinned(shares: Floats, size: int, first: Integers) -> Integers:
    """`size` rows of a normalised front: `first`, then always the farthest from those so far."""
    order = KDTree(shares, BLOCK // 4).indices  # near points come to lie in one block
    points, starts = shares[order], np.arange(0, len(order), BLOCK)
    boxes = np.array([side.reduceat(points, starts) for side in (np.minimum, np.maximum)])
    given = list(dict.fromkeys(order.argsort()[first].tolist()))[:size]
    chosen = np.array(given + [0] * (size - len(given)))
    gaps, widest = np.full(len(order), np.inf), np.full(len(starts), np.inf)
    choose_farthest(np.ascontiguousarray(points.T), boxes, len(given), gaps, widest, chosen)
    return np.sort(order[chosen])
