"""The scale, ends and knee of a front. Costs are the objectives with the maximised ones negated."""

import numpy as np

from raypso.arrays import Floats, Integers

_LEAST_TRADE = 0.01  # what an objective must gain, for a loss of 1 in the others, to be worth it
_VAST = 300  # a jump to the next value, in ranges of all the values below it
_LEAST_BULGE = 0.03
FARTHEST = 1e100  # in spans, so that squares stay finite
_HALF_OF_LARGEST = np.finfo(float).max / 2


def span_of(costs: Floats) -> Floats:
    """The range of each objective, which never overflows."""
    return np.minimum(costs.max(axis=0) / 2 - costs.min(axis=0) / 2, _HALF_OF_LARGEST) * 2


def _in_units(costs: Floats, span: Floats) -> Floats:
    halves = (costs / 2 - costs.min(axis=0) / 2) / np.where(span > 0, span, 1.0)
    return np.minimum(2 * halves, FARTHEST)


def without_penalties(front: Floats) -> Floats:
    """Without the few points that lie vastly beyond all the others in some objective."""
    ordered, half = np.sort(front / 2, axis=0), max(1, (len(front) - 1) // 2)
    below, jumps = ordered[half:-1] - ordered[:1], ordered[half + 1 :] - ordered[half:-1]
    if not (is_vast := (jumps / _VAST > below) & (below > 0)).any():
        return front
    limits = np.where(is_vast, ordered[half:-1], np.inf).min(axis=0)
    return front[kept] if (kept := (front / 2 <= limits).all(axis=1)).any() else front


def useful_span(front: Floats) -> Floats:
    """The ranges, without penalties and points that gain almost nothing at a great cost."""
    import moocore

    span = span_of(front := without_penalties(front))
    for _ in range(2):
        shares = _in_units(front, span)
        tilted = shares + _LEAST_TRADE * shares.sum(axis=1, keepdims=True)
        if (useful := moocore.is_nondominated(tilted)).all():
            break
        front = front[useful]
        span = np.where((narrower := span_of(front)) > 0, narrower, span)
    return span


def normalised(front: Floats) -> Floats:
    """0 at the best value of each objective, and 1 at the worst that is no outlier."""
    with np.errstate(over="ignore"):
        return _in_units(front, useful_span(front))


def ends_of(shares: Floats) -> Integers:
    """The best row of a normalised front in each objective. The others decide a tie."""
    total = shares.sum(axis=1)
    return np.array([np.where(column == 0, total, np.inf).argmin() for column in shares.T])


def knee_of(shares: Floats) -> int:
    """The row that bulges most towards the ideal point, or without a bulge the most balanced."""
    total = shares.sum(axis=1)
    is_bulging = total.min() < (1 - _LEAST_BULGE) * total[ends_of(shares)].min()
    return int(total.argmin() if is_bulging else np.lexsort((total, shares.max(axis=1)))[0])
