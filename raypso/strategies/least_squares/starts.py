"""The points among which a new descent chooses its start."""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.merit import WORST
from raypso.strategies.least_squares.search import FitContext

_COUNT = 8
_HOP_EVERY, _HOP_SHARE = 3, 0.4  # of the descents, and of the incumbent's coordinates
_MOST_DECADES = 10
_AT_HOME = 10  # descents, while no evaluation has worked


def candidates(context: FitContext, number: int) -> Floats:
    box, random, best = context.box, context.random, context.incumbent
    region = box.home
    if best.merit != WORST or number > _AT_HOME:
        region = box.region(best.position, random.random() if number % 2 else 0)
    points = _scattered(context, *region)
    if number and (from_zero := (region[0] * region[1] == 0) & (box.grain == 0)).any():
        # A range from 0 often hides a rate that is decades smaller, with level ground above it.
        shrunk = from_zero & (random.random(points.shape) < 1 / (1 + from_zero.sum() ** 0.5))
        points[shrunk] *= 0.1 ** random.uniform(0, min(2 + number, _MOST_DECADES), shrunk.sum())
    if best.merit != WORST and number % _HOP_EVERY == _HOP_EVERY - 1:
        # A local minimum often has one part of the model right, and another stuck at a wall.
        x, redrawn = best.position, random.random(points.shape) < _HOP_SHARE
        redrawn[np.arange(_COUNT), random.integers(box.dimensions, size=_COUNT)] = True
        points = np.where(redrawn | (x <= box.low) | (x >= box.high), points, x)
    # The best of mixed choices would always be the one that is best when far from its optimum.
    points[:, box.is_choice] = box.scattered(region, 1, random)[:, box.is_choice]
    return box.with_whole_integers(points)


def _scattered(context: FitContext, low: Floats, high: Floats) -> Floats:
    """Some lie near the middle, and half are spread by magnitude where a range has one sign."""
    random = context.random
    shares = 0.5 + random.uniform(0.5, 1, (_COUNT, 1)) * random.uniform(
        -0.5, 0.5, (_COUNT, len(low))
    )
    by_magnitude = (low * high > 0) & (random.random((_COUNT, 1)) < 0.5)
    return np.where(by_magnitude, low * (high / low) ** shares, low + shares * (high - low))
