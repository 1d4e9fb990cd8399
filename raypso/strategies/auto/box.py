"""The space as the searches see it: only the coordinates that can move, each in units of its own.

Coordinates are divided by a power of two and never shifted, so no digit of a point is lost,
however wide the bounds are.
"""

from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.bounds import mirror, scale_within
from raypso.objectives.space import Space

# Bounds that are this many times wider than the start's size stand for "no limit".
_GENEROUS = 1e4
_OPEN_REACH = 1e3  # how much wider than the start range a restart may look on an open side
_NOTHING = 1e-100  # an x0 this small says no more of the scale than 0 does
_SIDES = np.array([[-1], [1]])


class Box:
    def __init__(self, space: Space, has_start_range: bool) -> None:
        self._space, span = space, space.box[1] - space.box[0]
        moving = np.flatnonzero((span > space.grain) | space.open)
        moving = moving if moving.size else np.arange(1)
        self._moving: Any = slice(None) if len(moving) == len(span) else moving
        self.dimensions = len(moving)

        home, generous = _home(space, has_start_range)
        unit = np.where(generous, home[1] - home[0], span)[moving]
        unit = np.where(unit > 0, unit, 1.0)
        fine = np.fmin(unit, _small_sizes(space, span)[moving])
        self.scale = 2.0 ** np.rint(np.log2(fine.clip(1e-150)))  # lest a wall overflow
        self._unit, self._fine = unit / self.scale, fine / self.scale
        self._has_small = bool((fine < unit).any())
        self.low, self.high = self.points(space.low), self.points(space.high)
        self._walls = space.low[moving], space.high[moving]
        self.home = self.points(home)  # a low and a high row: where the run begins
        self._generous = generous[moving]
        self._widest = np.where(
            np.asarray(space.open)[moving], _OPEN_REACH * self._unit, span[moving] / self.scale
        )
        self.is_generous = bool(self._generous.any())
        # The width of one step of each integer coordinate, and 0 for a real one.
        self.grain = space.grain[moving] / self.scale
        self.reals = np.flatnonzero(self.grain == 0)
        self.is_choice = space.is_choice[moving]
        self.has_integers = len(self.reals) < self.dimensions
        self.real_walls = np.array([self.low, self.high])[:, self.reals]

    def points(self, positions: Floats, rows: Integers | None = None) -> Floats:
        moving = positions[..., self._moving]
        points = np.array(moving, float, order="C") if rows is None else moving.take(rows, axis=0)
        points *= 1 / self.scale
        return points

    def positions(self, points: Floats) -> Floats:
        """Always within the bounds, whatever a search has come up with."""
        moved = np.empty(points.shape)
        scale_within(np.ascontiguousarray(points), self.scale, *self._walls, moved)
        if isinstance(self._moving, slice):
            return moved
        positions = np.tile(self._space.box[0], (len(points), 1))
        positions[:, self._moving] = moved
        return positions

    def rounded(self, points: Floats) -> Floats:
        """With each integer coordinate at the value that the objective sees."""
        if not self.has_integers:
            return points
        return self.points(self._space.encode(self._space.decode(self.positions(points))))

    def with_whole_integers(self, points: Floats) -> Floats:
        """As `rounded`, but the real coordinates keep their last bits."""
        return np.where(self.grain > 0, self.rounded(points), points)

    def next_integers(self, point: Floats, side: int) -> Floats:
        """Each integer coordinate at the value that is one lower, or higher, if there is one."""
        values = self._space.decode(self.positions(point[None]))[0]
        positions = self._space.encode(values + side * (self._space.grain > 0))
        return self.rounded(self.points(positions[None]))[0]

    def lengths(self, point: Floats) -> Floats:
        """How long a bold step from here is, in each coordinate."""
        if not self.is_generous:
            return self._unit
        return np.maximum(self._unit, np.minimum(2 * np.abs(point), self.high - self.low))

    def fine_lengths(self, point: Floats) -> Floats:
        """The same for a descent, which also heeds an x0 that is tiny beside its range."""
        lengths = self.lengths(point)
        if not self._has_small:
            return lengths
        return np.minimum(lengths, np.maximum(self._fine, 2 * np.abs(point)))

    def rescaled(self, point: Floats, coordinates: Integers, shares: Floats) -> Floats:
        """Other magnitudes, for shares from -1 to 1. NaN where the bounds tell the size."""
        x, lengths = point[coordinates], self.lengths(point)[coordinates]
        reach = np.maximum(1, self._widest[coordinates] / lengths)
        larger = x + np.copysign(lengths, x) * reach**shares
        values = np.where(shares > 0, larger, x * _GENEROUS ** (2 * shares))
        return np.where(self._generous[coordinates], values, np.nan)

    def region(self, point: Floats, boldness: float) -> Floats:
        """A low and a high row for a fresh start: the bounds, unless they are generous.

        Then it lies around `point`, and a `boldness` from 0 to 1 widens it to all of them.
        """
        walls = np.array([self.low, self.high])
        if not self.is_generous:
            return walls
        lengths = self.lengths(point)
        reach = lengths * np.maximum(1, self._widest / lengths) ** boldness
        return np.where(self._generous, (point + _SIDES * reach).clip(*walls), walls)

    def clipped(self, points: Floats) -> Floats:
        return np.minimum(np.maximum(points, self.low), self.high)

    def mirror(self, points: Floats) -> None:
        mirror(points, self.low, self.high)

    def scattered(self, region: Floats, count: int, random: np.random.Generator) -> Floats:
        return random.uniform(region[0], region[1], (count, self.dimensions))


def _small_sizes(space: Space, span: Floats) -> Floats:
    """Twice x0 where that is tiny, and elsewhere NaN.

    It may as well stand for 0, so the other searches still look at the whole range.
    """
    given = space.start_points()
    size = np.abs(given[0]) if len(given) else span
    is_small = (size > 1e-16 * span) & (size * _GENEROUS < span) & (space.grain == 0)
    return np.where(is_small, 2 * size, np.nan)


def _home(space: Space, has_start_range: bool) -> tuple[Floats, Any]:
    """The range in which to begin, and which coordinates have bounds that say nothing of scale."""
    start, span = space.start_ranges[:2], space.box[1] - space.box[0]
    if has_start_range:
        width = start[1] - start[0]
        return start, space.open | ((width > 0) & (span >= _GENEROUS * width / 2))
    given = space.start_points()
    anchor = given[0] if len(given) else np.zeros(len(span)).clip(space.low, space.high)
    size = np.maximum(np.abs(anchor), 3 * space.grain)
    generous = ~space.open & (span >= _GENEROUS * np.maximum(size, 1))
    near = (anchor + _SIDES * np.where(size > _NOTHING, size, 1)).clip(space.low, space.high)
    return np.where(generous, near, start), generous | space.open
