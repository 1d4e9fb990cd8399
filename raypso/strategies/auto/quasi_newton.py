"""Descend by BFGS on finite differences; with constraints, by sequential quadratic programming.

A batch tries a step, and in the hope that it succeeds has the differences there too (Schnabel's
speculative gradient). So an iteration takes one round, not two.
"""

from typing import Any

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.strategies.auto.curvature import Curvature
from raypso.strategies.auto.quadratic_model import MOST_MODELLED
from raypso.strategies.auto.quadratic_programme import nearest_feasible
from raypso.strategies.auto.search import Context, Descent, Point, Scores

# Each failed line search moves on: forward differences, central ones, and then wide ones for an
# objective that is noisy or prints few digits.
_DIFFERENCES = (1e-8, 1e-6, 1e-3)
_LENGTHS = np.array([1, 0.35, 2.5, 0.1, 7, 0.6, 0.02, 1.6, 1e-3])  # of the trial steps
_FIRST_LENGTHS = np.array([1, 0.2, 4, 0.04, 0.005, 0.5, 2, 3e-4, 0.1])
_MOST_TRIALS = 5  # in a batch without differences
_ATTEMPTS = 3  # at a difference that keeps failing
_LARGEST_BATCH = 1 << 18  # numbers, unless a round has more
_INSIDE = 1e-12  # aim this far inside each constraint, so that rounding leaves it satisfied


class QuasiNewton(Descent):
    KEYS = (
        "base", "values", "penalties", "prices", "slopes", "attempts", "asked", "lengths",
        "earlier_base", "earlier_slopes", "direction", "reach", "hopeful", "level", "steps",
        "recent", "leader",
    )  # fmt: skip
    PARTS = {"curvature": Curvature}  # noqa: RUF012

    def __init__(self, context: Context, start: Point) -> None:
        self.context, self.base, self.values = context, start.position.copy(), start.values
        n = len(context.box.reals)
        self.penalties, self.prices = np.zeros((2, len(start.excess)))
        self.curvature = Curvature(n)
        self.earlier_base, self.earlier_slopes = np.empty(0), np.empty(0)
        self.direction, self.reach = np.zeros(n), 1.0  # `reach` is the share of it to try next
        self.asked, self.lengths = np.empty(0, np.int64), np.empty(0)  # the batch's two parts
        self.hopeful, self.steps, self.recent = False, 0, np.full(3, np.inf)
        self.level = 2 if context.noise > 1e-9 * abs(start.cost) else 0
        self.leader = np.empty(0)  # the position and values of another descent
        self._forget_slopes()

    def _forget_slopes(self) -> None:
        self.slopes: Floats = np.full((len(self.direction), len(self.values)), np.nan)
        self.attempts = np.zeros(len(self.direction), np.int64)

    def ask(self, room: int) -> Floats:
        box, n = self.context.box, len(self.direction)
        x, (low, high) = self.base[box.reals], box.real_walls
        wanted = np.flatnonzero(np.isnan(self.slopes[:, 0]))
        most, sides = max(self.context.width, _LARGEST_BATCH // n), 1 + (self.level > 0)
        trials, self.lengths = np.empty((0, n)), np.empty(0)
        if not len(wanted):
            speculates = n <= most and (self.hopeful or room >= 2 * sides * n)
            wanted = np.arange(n if speculates else 0)
            count = max(room - sides * len(wanted), 1 if speculates else 3)
            if not self.curvature.scale or self.reach < 1:
                self.lengths = self.reach * _FIRST_LENGTHS[:count]
            else:
                self.lengths = _LENGTHS[: count if speculates else min(count, _MOST_TRIALS)]
            trials = (x + self.lengths[:, None] * self.direction).clip(low, high)
            x = trials[0]
        wanted = wanted[:most]
        self.asked = np.tile(wanted, sides)
        h = self._differences(x)[wanted] * (-1.5) ** self.attempts[wanted]
        h = np.where((x[wanted] + h > high[wanted]) | (x[wanted] + h < low[wanted]), -h, h)
        nearby = np.tile(x, (len(self.asked), 1))
        nearby[np.arange(len(nearby)), self.asked] += np.concatenate([h, -h][:sides])
        return self.placed(np.concatenate([trials, nearby.clip(low, high)]))

    def _differences(self, x: Floats) -> Floats:
        """Their size follows the point's, so it does not depend on how wide the bounds are."""
        box = self.context.box
        lengths = box.fine_lengths(self.base)[box.reals]
        size = np.abs(x).clip(0.03 * lengths, lengths)
        return np.maximum(_DIFFERENCES[self.level] * size, 1e-13 * np.abs(x))

    def _penalised(self, values: Floats) -> Any:
        """The exact penalty function by which it compares points."""
        if not self.penalties.size:
            return values[..., 0]
        return np.fmin(values[..., 0] + values[..., 1:].clip(0) @ self.penalties, np.inf)

    def suffices(self, arrived: Booleans) -> bool:
        trials, nearby = arrived[: len(self.lengths)], arrived[len(self.lengths) :]
        if len(nearby):
            sides = nearby.reshape(1 + (self.level > 0), -1)
            return bool(trials[:1].all() and sides.any(axis=0).all())
        return bool(trials.mean() >= 0.6)

    def follow(self, position: Floats, values: Floats) -> None:
        self.leader = np.concatenate([position, values])

    def tell(self, points: Floats, scores: Scores) -> bool:
        table, count = scores.table(), len(self.lengths)
        if table.shape[1] != len(self.values):
            return True  # the start came from memory, which keeps no excess
        if count:
            before = float(self._penalised(self.values))
            gains = before - self._penalised(table[:count])
            best = int(gains.argmax())
            # The differences around the first step are worth more than a slightly better one.
            best = 0 if len(self.asked) and gains[0] > gains[best] / 2 > 0 else best
            if not gains[best] > 0:
                self.hopeful = False
                self.reach = 0.3 * self.lengths.min()
                return bool(self.reach < 1e-4) and self._try_other_differences()
            self.hopeful = best == 0 and self.reach == 1
            jumped = self._move(points[best], table[best])
            if self._has_settled(before):
                return True
            if best or jumped or np.isfinite(self.slopes).any():
                return False
        self._measure_slopes(points[count:], table[count:])
        return not np.isnan(self.slopes[:, 0]).any() and self._aim()

    def _move(self, position: Floats, values: Floats) -> bool:
        """Returns whether it went to where another descent has got, which is much lower."""
        self.earlier_base, self.earlier_slopes = self.base, self.slopes
        before, self.base, self.values = (
            self._penalised(self.values),
            position.copy(),
            values.copy(),
        )
        self._forget_slopes()
        if len(self.leader) != len(position) + len(values):
            return False
        position, values = np.split(self.leader, [len(position)])
        now = self._penalised(self.values)
        if jumps := now - self._penalised(values) > 3 * (before - now):
            self.base, self.values = position.copy(), values.copy()
        return bool(jumps)

    def _has_settled(self, before: float) -> bool:
        now = float(self._penalised(self.values))
        self.recent[self.steps % len(self.recent)] = before - now
        self.steps += 1
        gain = self.recent.sum()
        return bool(
            gain <= 1e-12 * abs(now)
            or self.context.is_hopeless(0.03 * gain, now)
            or self.steps > 100 + 20 * len(self.direction)
        )

    def _measure_slopes(self, points: Floats, table: Floats) -> None:
        """Least squares gives a central difference where both sides have a value."""
        usable = np.isfinite(table).all(axis=1)
        moves = (points[usable] - self.base)[:, self.context.box.reals]
        changes, asked = table[usable] - self.values, self.asked[usable]
        h = moves[np.arange(len(asked)), asked]
        wanted = np.unique(self.asked)
        if np.count_nonzero(moves) > np.count_nonzero(h):  # a repair has turned them off the axes
            self.slopes[wanted] = np.linalg.lstsq(moves, changes, 1e-4)[0][wanted]
            return
        products = np.zeros_like(self.slopes)
        np.add.at(products, asked, h[:, None] * changes)
        self.slopes[wanted] = (products / np.bincount(asked, h * h, len(products))[:, None])[wanted]
        self.attempts[wanted] += 1
        self.slopes[(self.attempts >= _ATTEMPTS) & np.isnan(self.slopes[:, 0])] = 0

    def _aim(self) -> bool:
        box, gradient = self.context.box, self.slopes[:, 0]
        if not np.isfinite(self.slopes).all():
            return True
        # Before any curvature is known, a step of a third of the range.
        guess = float(np.abs(gradient / box.fine_lengths(self.base)[box.reals]).max() or 1) / 0.3
        if self.earlier_base.size:
            step = (self.base - self.earlier_base)[box.reals]
            change = (self.slopes - self.earlier_slopes) @ np.append(1, self.prices)
            # A coordinate that rests on a wall teaches nothing.
            self.curvature.learn(step, np.where(step == 0, 0, change), self.prices.size > 0, guess)
        self.direction, self.reach = self._direction(self.room(), guess), 1.0
        if np.isfinite(self.direction).all() and self.direction.any():
            return False
        return self._try_other_differences()

    def _direction(self, room: Floats, guess: float) -> Floats:
        gradient, normals = self.slopes[:, 0], self.slopes[:, 1:].T
        excess = self.values[1:] + _INSIDE * np.sqrt((normals * normals).sum(axis=1))
        if self.curvature.matrix.size:
            root = self.curvature.inverse_root(guess)
            step = nearest_feasible(-gradient @ root, normals @ root, excess, root, room)
            direction = step and root @ step.whitened
        else:
            pull = self.slopes @ np.append(1, self.prices)
            free = np.where(pull > 0, room[0] < 0, room[1] > 0)
            if not len(excess):
                return -self.curvature.inverse_times(gradient * free, guess) * free
            scale = free / np.sqrt(self.curvature.scale or guess)
            step = nearest_feasible(-gradient * scale, normals * scale, excess)
            direction = step and scale * step.whitened
        if step is None or direction is None:
            return np.zeros(len(gradient))
        self.prices = step.prices
        # Each stays above its Lagrange multiplier, and falls only slowly (Powell, 1978).
        self.penalties = np.maximum(1.5 * step.prices, (self.penalties + step.prices) / 2)
        return direction

    def _try_other_differences(self) -> bool:
        """Returns whether none are left."""
        self.level += 1
        self.earlier_base = np.empty(0)
        self._forget_slopes()
        modelled = len(self.direction) <= MOST_MODELLED
        return self.level >= len(_DIFFERENCES) - (self.steps > 0 or modelled)
