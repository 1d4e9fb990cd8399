"""The box that particles fly in, and how a position in it becomes the objective's values."""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.coordinates import as_range
from raypso.config.parameters import walls_of
from raypso.config.settings import Settings
from raypso.errors import InputError, first_few

# The walls that stand in for an open side. A search that gets this far has diverged.
DIVERGED_AT = 1e100  # cubes still fit float64
_INTEGERS_DIVERGE_AT = 1e15  # halves still fit float64
_LEAST_OF_EARLIER_BOX = 0.01
_MOST_DESCRIBED = 12
_NOWHERE = np.array([[-np.inf], [np.inf]])


class Space:
    """`low` and `high` are always finite. `box` is the problem's scale, whatever is open."""

    def __init__(self, settings: Settings) -> None:
        width = settings.dimensions
        self._parameters = settings.parameters
        # Until a run begins, x0 may still be the name of a database.
        self._x0 = settings.x0 if isinstance(settings.x0, tuple) else ()
        if settings.parameters:
            described = settings.parameters.values()
            walls = tuple(map(walls_of, described))
            self._integer = np.array([p.get("integer", True) for p in described])
            self.logarithmic = np.array([p.get("scale") == "log" for p in described])
            self.is_choice = np.array(["choices" in p for p in described])
        else:
            walls = settings.bounds or ((None, None),)
            self._integer = np.broadcast_to(settings.integrality or False, width)
            self.logarithmic = self.is_choice = np.zeros(width, bool)
        self.is_plain = not (self._integer.any() or self.logarithmic.any())

        limits = _columns(list(map(as_range, walls)), width)
        open_sides = self.open_sides = np.isinf(limits)
        self.open = open_sides[0] | open_sides[1]  # the coordinates that lack a wall
        self.bounded = not self.open.any()
        low, high = np.where(open_sides, self._stand_ins(limits, settings), limits)
        self._lowest = np.where(self._integer, np.ceil(low), low)
        self._highest = np.where(self._integer, np.floor(high), high)
        self.free = self._lowest < self._highest
        # Half a step more on each side gives the outer integers as much room as the inner.
        self.low, self.high = self._lowest - self._integer / 2, self._highest + self._integer / 2
        for wall in self.low, self.high:
            self._take_logarithms(wall)
        both = np.array([self.low, self.high])
        self._ends = np.where(open_sides, 0.999 * both, _NOWHERE)
        # A low and a high row: any position that reaches either has diverged. On a log scale the
        # stand-in is within one bold step, so there only the best point counts, when the run ends.
        self.horizon = np.where(self.logarithmic, _NOWHERE, self._ends)

        start = self._start(settings)
        speed = np.array([start[0] - start[1], start[1] - start[0]])
        if settings.init_velocity:
            speed = _columns(settings.init_velocity, width)
        self.start_ranges = np.concatenate([start, speed])
        self.box = np.where(self.open, start, both)
        steps = np.ptp(self.unrounded(self.box), axis=0)
        steps = np.where(self.open & self._integer, steps, self._highest - self._lowest + 1)
        # The mean width of one step of an integer coordinate, and 0 for a real one.
        self.grain = self._integer * (self.box[1] - self.box[0]) / steps

    def _stand_ins(self, limits: Floats, settings: Settings) -> Floats:
        """Far beyond the start, and beyond the wall on the other side."""
        reach = max(DIVERGED_AT, np.abs(settings.init_position or 0).max())
        reaches = np.where(self._integer, _INTEGERS_DIVERGE_AT, reach)
        return np.array([np.minimum(-reaches, 10 * limits[1]), np.maximum(reaches, 10 * limits[0])])

    def _take_logarithms(self, row: Floats) -> None:
        row[self.logarithmic] = [math.log(value) for value in row[self.logarithmic]]

    def _start(self, settings: Settings) -> Floats:
        """A low and a high row of positions."""
        walls, halves = np.array([self.low, self.high]), self._integer / 2
        if settings.init_position:
            start = _columns(settings.init_position, len(self.low))
        elif self.bounded:
            return walls
        else:
            start = self._around_x0()
        start = start.clip(self._lowest - halves, self._highest + halves)
        # Even a start on one integer must leave room to move, as the box has no other width.
        room = np.array([np.floor(start[0]) - 1.5, np.ceil(start[1]) + 1.5])
        room = room.clip(self._lowest - halves, self._highest + halves)
        start = np.where(self.open & self._integer, room, start)
        for row in start:
            self._take_logarithms(row)
        return start if settings.init_position else np.where(self.open, start, walls)

    def _around_x0(self) -> Floats:
        """Values as far to each side as x0 is from 0, or a decade on a log scale."""
        nearest_to_zero = np.zeros((1, len(self.low))).clip(self._lowest, self._highest)
        points = self.unrounded(self.start_points()) if self._x0 else nearest_to_zero
        reach = np.abs(points).max(axis=0)
        reach[reach == 0] = 1
        ends = np.array([points.min(axis=0), points.max(axis=0)])
        return np.where(self.logarithmic, ends * [[0.1], [10]], ends + [[-1], [1]] * reach)

    def start_after(self, earlier: "Space") -> Floats:
        """A low and a high row of values, for an x0 that a search of `earlier` has found.

        Such an x0 may be 0 but for rounding, and then its size says nothing about the scale.
        """
        linear = self.open & ~self.logarithmic & ~earlier.logarithmic
        margin = _LEAST_OF_EARLIER_BOX * linear * (earlier.box[1] - earlier.box[0])
        return self.unrounded(self.box + [[-1], [1]] * margin).clip(self._lowest, self._highest)

    def has_diverged(self, positions: Floats) -> bool:
        """Whether any row has reached the stand-in wall of an open side on a linear scale."""
        return not self.bounded and bool(
            ((positions <= self.horizon[0]) | (positions >= self.horizon[1])).any()
        )

    def widths_outside(self, position: Floats) -> Floats:
        """How far each coordinate lies outside the box: infinitely far at a stand-in wall."""
        low, high = self.box
        outside = np.abs(position - position.clip(low, high)) / np.where(high > low, high - low, 1)
        return np.where((position <= self._ends[0]) | (position >= self._ends[1]), np.inf, outside)

    def start_points(self) -> Floats:
        """The positions of `x0`."""
        points = np.empty((len(self._x0), len(self.low)))
        for row, point in zip(points, self._x0, strict=True):
            if len(point) != len(row):
                raise InputError(f"x0: has {len(point)} values for {len(row)} dimensions")
            row[:] = self.from_names(point) if isinstance(point, dict) else point
            for c in np.flatnonzero(~((self._lowest <= row) & (row <= self._highest))):
                raise InputError(f"x0: {self.names[c]} = {row[c]:g} lies outside the bounds")
            self._take_logarithms(row)
        return points

    def from_names(self, named: dict[str, Any]) -> list[float]:
        """Undoes `by_name`."""
        return [self._number(named, name) for name in self.names]

    def _number(self, point: dict[str, Any], name: str) -> float:
        choices = (self._parameters or {}).get(name, {}).get("choices")
        try:
            return choices.index(point[name]) if choices else float(point[name])
        except (KeyError, ValueError, TypeError):
            raise InputError(f"x0: has no valid value for {name}") from None

    @property
    def counts(self) -> list[int] | None:
        """How many values each coordinate can take, or None if any is a real range."""
        if (self.free & ~self._integer).any():
            return None
        return [int(steps) + 1 for steps in self._highest - self._lowest]

    def at_steps(self, steps: Any) -> Floats:
        """The positions that lie so many integer steps above the lowest values."""
        return self.encode(self._lowest + steps)

    @property
    def names(self) -> list[str]:
        return list(self._parameters or (f"x{c + 1}" for c in range(len(self.low))))

    def decode(self, positions: Floats) -> Floats:
        """A fresh array of the values at these positions. A choice is given by its index."""
        values = positions.copy()
        if self.is_plain:
            return values
        exponents = values[..., self.logarithmic]
        # NumPy's exp may round differently from one array length to another.
        powers = np.fromiter(map(math.exp, exponents.flat), float, exponents.size)
        values[..., self.logarithmic] = powers.reshape(exponents.shape)
        values[..., self._integer] = np.rint(values[..., self._integer]) + 0.0
        return values.clip(self._lowest, self._highest, out=values)

    def unrounded(self, positions: Floats) -> Floats:
        """As `decode`, but integers stay between their steps, and the last bit is not kept to."""
        return np.exp(positions, out=positions.copy(), where=self.logarithmic)

    def encode(self, values: Floats) -> Floats:
        """Positions that decode to these values, to within rounding."""
        return np.log(values, out=values.copy(), where=self.logarithmic)

    def by_name(self, values: Floats) -> dict[str, Any]:
        """One decoded point with names, and with ints and choices as such."""
        named = {
            name: int(value) if integer else value
            for name, value, integer in zip(self.names, values.tolist(), self._integer, strict=True)
        }
        for name, parameter in (self._parameters or {}).items():
            if "choices" in parameter:
                named[name] = parameter["choices"][named[name]]
        return named

    def describe(self, position: Floats) -> str:
        """A point for a message, with every digit."""
        named = [
            f"{name} = {value!r}" for name, value in self.by_name(self.decode(position)).items()
        ]
        return first_few(named, _MOST_DESCRIBED)

    def columns_by_name(self, values: Floats) -> dict[str, Any]:
        """Many decoded points as an array per name."""
        columns = {
            name: column.astype(np.int64 if integer else np.float64)
            for name, column, integer in zip(self.names, values.T, self._integer, strict=True)
        }
        for name, parameter in (self._parameters or {}).items():
            if "choices" in parameter:
                columns[name] = np.array([parameter["choices"][n] for n in columns[name].tolist()])
        return columns


def _columns(pairs: Any, width: int) -> Floats:
    return np.ascontiguousarray(np.broadcast_to(np.array(pairs, float), (width, 2)).T)
