"""Move points, before they are evaluated, to where cheap constraints hold."""

import functools

import numpy as np

from raypso.arrays import Booleans, Floats, Integers
from raypso.config.constraints import limits
from raypso.config.settings import Settings
from raypso.errors import InputError, ObjectiveError
from raypso.objectives.constraints import Constraints
from raypso.objectives.loading import Objective
from raypso.objectives.space import Space

_PROJECTIONS = 20
_NEWTON_STEPS = 24
_DIFFERENCE = 1e-7  # of the box
_INSIDE = 1e-13  # of the box: how far past a limit the first step aims, against rounding
_HALVINGS = 24
_ANCHOR_BATCHES, _ANCHOR_BATCH = 200, 500


class Repair:
    """Each point's fate depends on that point alone, so the split among workers does not show."""

    def __init__(self, objective: Objective, settings: Settings, space: Space) -> None:
        self._settings, self._space = settings, space
        self._kept = Constraints(objective, settings, space, only_kept=True)
        self.keeps_feasible = bool(self._kept)
        self._span = np.where(space.free, space.box[1] - space.box[0], 0.0)
        self._span[space.free & (self._span == 0)] = 1.0
        self._planes = [
            (np.array(entry["coefficients"]), entry["low"])
            for entry in settings.constraints
            if any(entry.get("coefficients", ()))
            and len(set(limits(entry))) == 1
            and space.is_plain
        ]
        self._inverse = np.linalg.pinv([row for row, _ in self._planes]).T if self._planes else ()

    def project(self, positions: Floats) -> None:
        """Move points onto the linear equalities, which a swarm would not hit by chance."""
        for _ in range(_PROJECTIONS if self._planes else 0):
            gaps = np.array([(positions * row).sum(axis=1) - level for row, level in self._planes])
            off = np.abs(gaps).max(axis=0) > self._settings.constraint_tolerance
            if not off.any():
                return
            for gap, direction in zip(gaps, self._inverse, strict=True):
                positions -= (off * gap)[:, None] * direction
            positions.clip(self._space.low, self._space.high, out=positions)

    def make_feasible(self, positions: Floats, mirror: bool = False) -> None:
        """Replace each point that breaks a `keep_feasible` constraint by a near one that does not.

        That lies on the boundary; with `mirror`, where possible, as far inside as it was outside.
        """
        for i in np.flatnonzero(~self.are_feasible(positions)) if self.keeps_feasible else ():
            outside = positions[i]
            inside = self._newton(outside)
            if inside is None:
                inside = self._bisect(outside)
            if mirror:
                image = (2 * inside - outside).clip(self._space.low, self._space.high)
                inside = image if self.are_feasible(image[None])[0] else inside
            positions[i] = inside

    def are_feasible(self, positions: Floats) -> Booleans:
        if not self.keeps_feasible:
            return np.ones(len(positions), bool)
        return np.asarray((self._excess(positions) <= 0).all(axis=1))

    def _excess(self, positions: Floats) -> Floats:
        values = self._space.decode(positions)
        called = list(map(self._call, values, positions))
        excess = self._kept.excess(self._kept.measure(values, called))
        return excess if self._kept.sides else np.full((len(values), 1), np.nan)

    def _call(self, values: Floats, position: Floats) -> list[Floats] | None:
        try:
            return self._kept.call_functions(values)
        except ObjectiveError as error:
            if self._settings.on_failure == "worst":
                return None
            raise error.at(self._space.describe(position)) from None

    def _newton(self, position: Floats) -> Floats | None:
        """The shortest steps that mend, to first order, every constraint seen broken so far."""
        space, x = self._space, position.copy()
        integer, movable = space.grain > 0, space.free.copy()
        excess = self._excess(x[None])[0]
        active = excess > 0
        for step in range(_NEWTON_STEPS):
            if not self._kept.sides or not np.isfinite(excess[active]).all() or not active.any():
                return None
            # Rounding undoes part of each step, so the reals get turns at finishing alone.
            turn = movable & ~integer if step % 8 >= 3 and (movable & ~integer).any() else movable
            slopes = self._slopes(x, excess, np.flatnonzero(turn))[active]
            sizes = np.linalg.norm(slopes, axis=1)
            if not np.isfinite(sizes).all() or not sizes.any():
                return None
            sizes[sizes == 0] = np.inf
            slack = self._kept.sides.slack[active]
            gaps = (excess[active] + slack) / sizes + (slack == 0) * _INSIDE * 2.0**step
            x[turn] -= np.linalg.lstsq(slopes / sizes[:, None], gaps)[0] * self._span[turn]
            walled = (x < space.low) | (x > space.high)
            movable = movable & ~walled if (movable & ~walled).any() else space.free.copy()
            excess = self._excess(x.clip(space.low, space.high, out=x)[None])[0]
            if (excess <= 0).all():
                return x
            active |= excess > 0
        return None

    def _slopes(self, x: Floats, excess: Floats, coordinates: Integers) -> Floats:
        """A row for each constraint, by finite differences, in units of the box."""
        steps = np.maximum(_DIFFERENCE * self._span, self._space.grain)[coordinates]
        steps[x[coordinates] + steps >= self._space.high[coordinates]] *= -1
        points = np.tile(x, (len(steps), 1))
        points[np.arange(len(steps)), coordinates] += steps
        points.clip(self._space.low, self._space.high, out=points)
        with np.errstate(invalid="ignore"):
            return (self._excess(points) - excess).T * (self._span[coordinates] / steps)

    def _bisect(self, outside: Floats) -> Floats:
        """For a constraint without a useful slope, such as one that only says yes or no."""
        inside = self._anchor
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if self.are_feasible(middle[None])[0]:
                inside = middle
            else:
                outside = middle
        return inside

    @functools.cached_property
    def _anchor(self) -> Floats:
        """Some feasible point."""
        random = np.random.default_rng(self._settings.seed)
        points, (low, high) = self._space.start_points(), self._space.start_ranges[:2]
        for _ in range(_ANCHOR_BATCHES):
            for i in np.flatnonzero(self.are_feasible(points)) if len(points) else ():
                return points[i]
            if len(points) and (found := self._newton(points[0])) is not None:
                return found
            points = random.uniform(low, high, (_ANCHOR_BATCH, len(self._span)))
        raise InputError(
            "constraints: no point was found within the bounds that satisfies all that have "
            "keep_feasible; check that they can hold together, or give such a point as x0"
        )
