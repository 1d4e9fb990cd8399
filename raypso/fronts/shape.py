"""The scale, ends and knee of a front. Costs are the objectives with the maximised ones negated."""

import numpy as np

from raypso.arrays import Floats, Integers

_LEAST_TRADE = 0.01  # what an objective must gain, for a loss of 1 in the others, to be worth it
FARTHEST = 1e100  # in spans, so that squares stay finite
_HALF_OF_LARGEST = np.finfo(float).max / 2


def span_of(costs: Floats) -> Floats:
    """The range of each objective, which never overflows."""
    return np.minimum(costs.max(axis=0) / 2 - costs.min(axis=0) / 2, _HALF_OF_LARGEST) * 2


def _in_units(costs: Floats, span: Floats) -> Floats:
    halves = (costs / 2 - costs.min(axis=0) / 2) / np.where(span > 0, span, 1.0)
    return np.minimum(2 * halves, FARTHEST)


def useful_span(front: Floats, span: Floats) -> Floats:
    """The ranges, without outliers that gain almost nothing in one objective at a vast cost.

    `span` is the first guess at them.
    """
    import moocore

    for _ in range(2):
        shares = _in_units(front, span)
        tilted = shares + _LEAST_TRADE * shares.sum(axis=1, keepdims=True)
        if (useful := moocore.is_nondominated(tilted)).all():
            return np.where((whole := span_of(front)) > 0, whole, span)
        front = front[useful]
        span = np.where((narrower := span_of(front)) > 0, narrower, span)
    return span


def normalised(front: Floats) -> Floats:
    """0 at the best value of each objective, and 1 at the worst that is no outlier."""
    quarter, whole = len(front) // 4, span_of(front)
    middle = span_of(np.sort(front, axis=0)[[quarter, -1 - quarter]])
    with np.errstate(over="ignore"):
        # On the scale of a vast outlier, all the other points would look like outliers.
        guess = np.where((middle > 0) & (middle < _LEAST_TRADE * whole), 4 * middle, whole)
        return _in_units(front, useful_span(front, guess))


def ends_of(shares: Floats) -> Integers:
    """The best row of a normalised front in each objective. The others decide a tie."""
    total = shares.sum(axis=1)
    return np.array([np.where(column == 0, total, np.inf).argmin() for column in shares.T])


def knee_of(shares: Floats) -> int:
    """The row that bulges most towards the ideal point, or without a bulge the most balanced."""
    total = shares.sum(axis=1)
    is_bulging = total.min() < 0.9 * total[ends_of(shares)].min()
    return int(total.argmin() if is_bulging else np.lexsort((total, shares.max(axis=1)))[0])
