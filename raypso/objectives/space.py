"""The box that particles fly in, and how a position in it becomes the objective's values."""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError

# Where there are no bounds, a particle that gets this far has diverged. Cubes still fit float64.
DIVERGED_AT = 1e100
_MOST_DESCRIBED = 12


class Space:
    def __init__(self, settings: Settings) -> None:
        width = settings.dimensions
        self._parameters, self._x0 = settings.parameters, settings.x0 or ()
        self.bounded = bool(settings.bounds or settings.parameters)
        if settings.parameters:
            described = settings.parameters.values()
            limits = [
                (0, len(p["choices"]) - 1) if "choices" in p else (p["low"], p["high"])
                for p in described
            ]
            self._integer = np.array([p.get("integer", True) for p in described])
            self._logarithmic = np.array([p.get("scale") == "log" for p in described])
        else:
            reach = max(DIVERGED_AT, np.abs(settings.init_position or 0).max())
            limits = list(settings.bounds or [(-reach, reach)])
            self._integer = np.broadcast_to(settings.integrality or False, width)
            self._logarithmic = np.zeros(width, bool)
        self.is_plain = not (self._integer.any() or self._logarithmic.any())

        low, high = _columns(limits, width)
        self._lowest = np.where(self._integer, np.ceil(low), low)
        self._highest = np.where(self._integer, np.floor(high), high)
        self.free = self._lowest < self._highest
        # Half a step more on each side gives the outer integers as much room as the inner.
        self.low, self.high = self._lowest - self._integer / 2, self._highest + self._integer / 2
        for wall in self.low, self.high:
            wall[self._logarithmic] = [math.log(value) for value in wall[self._logarithmic]]

        start = np.array([self.low, self.high])
        if settings.init_position:
            start = _columns(settings.init_position, width).clip(self.low, self.high)
        speed = np.array([start[0] - start[1], start[1] - start[0]])
        if settings.init_velocity:
            speed = _columns(settings.init_velocity, width)
        self.start_ranges = np.concatenate([start, speed])
        self.box = np.array([self.low, self.high]) if self.bounded else start  # the problem's scale
        # The mean width of one step of an integer coordinate, and 0 for a real one.
        self.grain = self._integer * (self.high - self.low) / (self._highest - self._lowest + 1)

    def start_points(self) -> Floats:
        """The positions of `x0`."""
        points = np.empty((len(self._x0), len(self.low)))
        for row, point in zip(points, self._x0, strict=True):
            if len(point) != len(row):
                raise InputError(f"x0: has {len(point)} values for {len(row)} dimensions")
            row[:] = self.from_names(point) if isinstance(point, dict) else point
            for c in np.flatnonzero(~((self._lowest <= row) & (row <= self._highest))):
                raise InputError(f"x0: {self.names[c]} = {row[c]:g} lies outside the bounds")
            row[self._logarithmic] = [math.log(value) for value in row[self._logarithmic]]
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
        exponents = values[..., self._logarithmic]
        # NumPy's exp may round differently from one array length to another.
        powers = np.fromiter(map(math.exp, exponents.flat), float, exponents.size)
        values[..., self._logarithmic] = powers.reshape(exponents.shape)
        values[..., self._integer] = np.rint(values[..., self._integer]) + 0.0
        return values.clip(self._lowest, self._highest, out=values)

    def unrounded(self, positions: Floats) -> Floats:
        """As `decode`, but integers stay between their steps, and the last bit is not kept to."""
        return np.exp(positions, out=positions.copy(), where=self._logarithmic)

    def encode(self, values: Floats) -> Floats:
        """Positions that decode to these values, to within rounding."""
        return np.log(values, out=values.copy(), where=self._logarithmic)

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
        more = len(named) - _MOST_DESCRIBED
        return ", ".join(named[:_MOST_DESCRIBED]) + f" and {more} more" * (more > 0)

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
