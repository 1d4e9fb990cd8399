"""The slopes of the residuals and constraints at a point, by finite differences."""

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.search import Stateful
from raypso.strategies.least_squares.search import FitContext, Samples

_FINEST = 1e-7, 1e-5  # of a coordinate's size, for forward and central differences
_WIDE, _WIDEST = 1e-2, 5e-2  # of the range
_STRIKES = 2
_MOST_KEPT_TWICE = 1 << 18  # numbers
_FLAT = 1e-2  # a singular value of the differences' directions, as a share of the largest


class Jacobian(Stateful):
    """It has a row for each ordered coordinate."""

    KEYS = (
        "anchor",
        "values",
        "slopes",
        "errors",
        "strikes",
        "is_wide",
        "asked",
        "blind",
        "earlier_anchor",
        "earlier_slopes",
    )
    context: FitContext

    def __init__(self, context: FitContext) -> None:
        n = len(context.ordered)
        self.context = context
        self.anchor, self.values, self.slopes = np.empty(0), np.empty(0), np.empty((n, 0))
        self.earlier_anchor, self.earlier_slopes = self.anchor, self.slopes
        self.errors = np.full(n, np.inf)  # of each row, as a share of its length
        # A coordinate that a template rounds shows no slope until the difference is wide.
        self.strikes, self.is_wide = np.zeros((2, n), np.int64)
        self.blind = np.empty((0, n))  # directions that kept equalities allow no difference in
        self.asked = np.empty(0, np.int64)  # the coordinate of each point of the last batch

    @property
    def sizes(self) -> Floats:
        """The length of each row's slopes of the residuals."""
        return _lengths(self.slopes[:, : self.context.residual_count])

    def _spacings(self, x: Floats, central: bool) -> Floats:
        context, ranges = self.context, self.context.box.fine_lengths(x)[self.context.ordered]
        lengths = np.where(self.is_wide, ranges, context.lengths(x)[context.ordered])
        if self.slopes.size:  # one that is tiny by chance, as near a wall at 0, has little effect
            effective = 10 * _lengths(self.values[: context.residual_count]) / self.sizes
            lengths = np.fmin(np.fmax(lengths, effective), ranges)
        size = np.abs(x[context.ordered])
        finest = np.maximum(_FINEST[central] * size.clip(1e-3 * lengths, lengths), 1e-12 * size)
        shares = np.full(len(size), context.spacing)
        if context.error and self.slopes.size:  # so that it weighs as much as the curvature's
            lengths = np.where(self.is_wide, lengths, (3 * size).clip(0.1 * lengths, lengths))
            rises = self.sizes * lengths
            shares = np.where(rises > 0, 0.8 * np.sqrt(context.error / rises), shares)
        shares = shares ** (2 / 3) / 2 if central else shares
        shares = np.maximum(shares, _WIDE * self.is_wide).clip(0, _WIDEST)
        return np.maximum(finest, shares * lengths)

    def points_around(self, x: Floats, central: bool) -> Floats:
        """At a wall, both points of a central difference lie on the inner side."""
        box, ordered, random = self.context.box, self.context.ordered, self.context.random
        # No two are quite the same, or the second would be answered from memory.
        h = self._spacings(x, central) * random.uniform(0.8, 1, len(ordered))
        own, low, high = x[ordered], box.low[ordered], box.high[ordered]
        h = np.where((own + 2 * h > high) | ((own - 2 * h >= low) & (random.random() < 0.5)), -h, h)
        ends = np.array(
            [own + h, np.where((own - h < low) | (own - h > high), own + 2 * h, own - h)]
        )
        if (integer := box.grain[ordered] > 0).any():
            below, above = (box.next_integers(x, side)[ordered] for side in (-1, 1))
            upwards = (above != own) & ((h > 0) | (below == own))
            ends[:, integer] = np.where(upwards, [above, below], [below, above])[:, integer]
        ends = ends[: 1 + central].ravel()
        self.asked = np.tile(np.arange(len(ordered)), 1 + central)
        points = np.tile(x, (len(ends), 1))
        points[np.arange(len(ends)), ordered[self.asked]] = ends
        return box.clipped(points)

    def measure(self, anchor: Floats, values: Floats, samples: Samples) -> None:
        """From the results of `points_around`. A row without any keeps its earlier slopes."""
        ordered = self.context.ordered
        if 0 < self.slopes.size <= _MOST_KEPT_TWICE:
            self.earlier_anchor, self.earlier_slopes = self.anchor, self.slopes.copy()
        if self.slopes.size:
            self.errors = self.errors + self.context.distance(anchor, self.anchor)
        else:
            self.slopes = np.zeros((len(ordered), len(values)))
        self.anchor, self.values, self.blind = anchor, values, self.blind[:0]
        lengths = self.context.lengths(anchor)[ordered]
        moves = self.context.box.with_whole_integers(np.vstack([samples.points, anchor]))
        moves, asked = (moves[:-1] - moves[-1])[:, ordered], self.asked[samples.places]
        h = moves[np.arange(len(asked)), asked]
        if np.count_nonzero(moves) > np.count_nonzero(h):
            self._fit(moves / lengths, samples.values - values - moves @ self.slopes, lengths)
            return
        for c in np.unique(asked[h != 0]).tolist():
            rows = np.flatnonzero((asked == c) & (h != 0))
            self._differentiate(c, h[rows], samples.values[rows] - values, lengths[c])

    def _fit(self, moves: Floats, misses: Floats, lengths: Floats) -> None:
        """A repair has turned the differences off the axes, so only least squares can part them."""
        sizes = _lengths(moves)[:, None] + 1e-300
        if np.isfinite(sizes).all():
            self.slopes += (
                np.linalg.pinv(moves / sizes, _FLAT) @ (misses / sizes) / lengths[:, None]
            )
            self.errors = np.full(len(lengths), sizes.max())
            _, spans, axes = np.linalg.svd(moves / sizes)
            is_whole = len(moves) == len(self.asked)
            self.blind = (
                axes[np.count_nonzero(spans > _FLAT * spans[0]) :][: len(axes) * is_whole] / lengths
            )

    def _differentiate(self, c: int, h: Floats, changes: Floats, length: float) -> None:
        count, quotients = self.context.residual_count, changes / h[:, None]
        slope, error = quotients[0], abs(h[0]) / length
        if h[0] != h[-1]:
            slope = (h[1] * quotients[0] - h[0] * quotients[1]) / (h[1] - h[0])
            bend = _lengths((quotients[0] - quotients[1])[:count])
            error = (bend / (2 * _lengths(slope[:count]))) ** 2
        if not np.isfinite(slope).all():
            return
        if not (rise := _lengths(slope[:count]) * np.abs(h).sum()) and not self.is_wide[c]:
            self.strikes[c], self.is_wide[c] = self.strikes[c] + 1, True
            self.slopes[c, count:] = slope[count:]
            return
        self.is_wide[c] &= not rise or self.strikes[c] >= _STRIKES
        self.slopes[c] = slope
        self.errors[c] = error + 2**0.5 * self.context.error / rise if rise else 0


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i", rows, rows))
