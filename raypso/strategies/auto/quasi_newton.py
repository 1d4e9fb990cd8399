"""Descend from one point by BFGS; with constraints, by sequential quadratic programming.

Finite differences and line searches are both whole batches, so every worker takes part.
"""

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.strategies.auto.search import Box, Point, Random, Scores, Search, is_hopeless
from raypso.trials import widened

# Each failed line search moves on: forward differences, central ones, and then wide ones for an
# objective that prints few digits.
_DIFFERENCES = (1e-8, 1e-7, 1e-3)
_MOST_CURVED = 1500  # dimensions for which a full matrix of curvature is kept
_QUORUM = 0.6  # of a line search's points, when the others are slow to come
_INSIDE = 1e-11  # aim this far inside each constraint, so that rounding leaves it satisfied


def _fitted_slopes(moves: Floats, changes: Floats) -> Floats:
    """For difference steps that a repair has turned away from the axes."""
    usable = np.isfinite(changes).all(axis=1)
    return np.ascontiguousarray(np.linalg.lstsq(moves[usable], changes[usable], 1e-4)[0], float)


class QuasiNewton(Search):
    KEYS = (
        "free", "base", "cost", "excess", "inverse", "scale", "slopes", "prices", "penalties",
        "last_step", "direction", "level", "searching", "steps", "recent",
    )  # fmt: skip

    def __init__(self, box: Box, start: Point) -> None:
        self.box, self.free = box, np.flatnonzero(box.grain == 0)
        self.base, self.cost, self.excess = start.position.copy(), start.cost, start.excess.copy()
        n = len(self.free)
        self.inverse = np.eye(n if n <= _MOST_CURVED else 0)  # of the Hessian, divided by `scale`
        self.scale = 0.0
        self.slopes = np.zeros((n, 1 + len(start.excess)))  # of the cost, then of each constraint
        self.prices, self.penalties = np.zeros((2, len(start.excess)))
        self.last_step, self.direction = np.zeros((2, n))
        self.level = self.searching = self.steps = 0
        self.recent = np.full(4, np.inf)

    def ask(self, random: Random) -> Floats:
        box, n = self.box, len(self.free)
        if self.searching:
            moves = self._lengths()[:, None] * self.direction
        else:
            count, h = box.whole_batches(2 * n if self.level else n), _DIFFERENCES[self.level]
            inward = np.diag(np.where(self.base + h > box.high, -h, h)[self.free])
            spare = random.standard_normal((max(0, count - 2 * n), n))
            spare *= 10 ** random.uniform(-4, -1, (len(spare), 1))
            moves = np.concatenate([inward, -inward, spare])[:count]
        points = np.tile(self.base, (len(moves), 1))
        points[:, self.free] += moves
        return points.clip(box.low, box.high)

    def _lengths(self) -> Floats:
        count = self.box.batch
        if not self.scale:
            return np.geomspace(1, 1e-4, count) * (1 if self.excess.size else 4)
        spread = np.linspace(-1, 1, count - 1 + count % 2)
        # Dense near the full step, which is usually about right.
        powers = np.where(spread < 0, 1.5 * spread + 6 * spread**3, 1.5 * spread + 2 * spread**3)
        return np.append(2.0**powers, 1e-4)[:count]

    def tell(self, points: Floats, scores: Scores, incumbent: Point) -> bool:
        if scores.excess.shape[1] > len(self.excess):
            return True  # the start came from memory, which keeps no excess
        self.searching = not self.searching
        # A wall or a repair can send a point back to the base, and a repeat brings no excess.
        excess = widened(scores.excess, len(self.excess))
        if excess.size:
            excess = np.where((points == self.base).all(axis=1)[:, None], self.excess, excess)
        scores = scores._replace(excess=excess)
        return (
            self._aim(points, scores) if self.searching else self._step(points, scores, incumbent)
        )

    def _aim(self, points: Floats, scores: Scores) -> bool:
        n, earlier = len(self.free), self.slopes
        values = np.column_stack([scores.cost, scores.excess])
        moves = (points - self.base)[: 2 * n, self.free]
        if np.count_nonzero(moves) > np.count_nonzero(moves[:n].diagonal()) + np.count_nonzero(
            moves[n:].diagonal()
        ):
            self.slopes = _fitted_slopes(moves, values[: 2 * n] - [self.cost, *self.excess])
        else:
            self.slopes = self._differences(points, values)
        if not np.isfinite(self.slopes).all():
            return True
        return self._turn(self.slopes - earlier)

    def _differences(self, points: Floats, values: Floats) -> Floats:
        """Central where both sides have a value, and else from the base to the one that has."""
        n = len(self.free)
        ends = np.tile([self.cost, *self.excess], (2 * n, 1))
        at = np.tile(self.base[self.free], 2)
        rows = np.flatnonzero(np.isfinite(values[: 2 * n]).all(axis=1))
        ends[rows], at[rows] = values[rows], points[rows, self.free[rows % n]]
        return (ends[:n] - ends[n:]) / (at[:n] - at[n:])[:, None]

    def suffices(self, arrived: Booleans) -> bool:
        n, heard = len(self.free), np.flatnonzero(arrived)
        if self.searching:
            return len(heard) >= _QUORUM * len(arrived)
        return len(np.unique(heard[heard < 2 * n] % n)) == n

    def _turn(self, change_of_slopes: Floats) -> bool:
        self._learn(change_of_slopes @ np.append(1, self.prices))
        self.direction = self._constrained_direction() if self.excess.size else self._direction()
        if np.isfinite(self.direction).all() and self.direction.any():
            return False
        self.searching = False
        return self._try_other_differences()

    def _learn(self, change: Floats) -> None:
        step = self.last_step
        change = np.where(step == 0, 0, change)  # a coordinate that rests on a wall teaches nothing
        curvature = step @ change
        if not curvature > 1e-10 * np.sqrt((step @ step) * (change @ change)):
            return
        if not self.scale or not self.inverse.size:
            self.scale = float((step @ step) / curvature)
        if self.inverse.size:
            change = change * self.scale
            pulled, curvature = self.inverse @ change, curvature * self.scale
            mixed = np.outer(step, pulled)
            gain = (1 + change @ pulled / curvature) * np.outer(step, step)
            self.inverse = self.inverse + (gain - (mixed + mixed.T)) / curvature

    def _scale_now(self) -> float:
        """Before any curvature is known, a step of a third of the box."""
        return self.scale or 0.3 / (np.abs(self.slopes[:, 0]).max() or 1)

    def _direction(self) -> Floats:
        slope, x = self.slopes[:, 0], self.base[self.free]
        held = np.where(slope > 0, x <= self.box.low[self.free], x >= self.box.high[self.free])
        slope = np.where(held, 0, slope)
        downhill = self.inverse @ slope if self.inverse.size else slope
        return np.where(held, 0, -self._scale_now() * downhill)

    def _constrained_direction(self) -> Floats:
        """The quadratic programme as a least-distance problem (Lawson and Hanson, chapter 23)."""
        from scipy.optimize import nnls

        n, x, m = len(self.free), self.base[self.free], len(self.excess)
        try:
            root = np.linalg.cholesky(self.inverse if self.inverse.size else np.eye(n))
        except np.linalg.LinAlgError:
            return np.zeros(n)
        root = root * np.sqrt(self._scale_now())
        normals = np.concatenate([self.slopes[:, 1:].T, np.eye(n), -np.eye(n)])
        walls = np.concatenate([x - self.box.high[self.free], self.box.low[self.free] - x])
        free_step, rows = -root @ (root.T @ self.slopes[:, 0]), normals @ root
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        margins = _INSIDE * np.linalg.norm(normals[:m], axis=1)
        # Where the linearised constraints contradict each other, mend them only in part.
        for share in 1, 0.3, 0.03:
            excess = np.where(self.excess > 0, share * self.excess, self.excess) + margins
            needs = (np.concatenate([excess, walls.clip(-1e3)]) + normals @ free_step) / sizes
            unit = max(needs.max(), 1e-300)
            system = np.vstack([-rows.T / sizes, (needs / unit).clip(-1e12)])
            try:
                weights, distance = nnls(system, np.eye(n + 1)[n], maxiter=30 * len(needs))
            except (RuntimeError, ValueError):
                continue
            if distance > 1e-7:
                prices = weights * unit / (sizes * distance**2)
                self.prices = prices[:m]
                self.penalties = np.maximum(2 * self.prices, (self.penalties + self.prices) / 2)
                return free_step - root @ (rows.T @ prices)
        return np.zeros(n)

    def _step(self, points: Floats, scores: Scores, incumbent: Point) -> bool:
        before = self.cost + self.excess.clip(0) @ self.penalties
        values = np.nan_to_num(scores.cost + scores.excess.clip(0) @ self.penalties, nan=np.inf)
        i = values.argmin()
        if not values[i] < before:
            return self._try_other_differences()
        self.last_step = (points[i] - self.base)[self.free]
        self.base, self.cost, self.excess = (
            points[i].copy(),
            scores.cost[i],
            scores.excess[i].copy(),
        )
        self.recent[self.steps % len(self.recent)] = before - values[i]
        self.steps += 1
        gain = self.recent.sum()
        if is_hopeless(gain, values[i], incumbent) or self.steps > 100 + 20 * len(self.free):
            return True
        return gain <= 1e-12 * abs(values[i]) and self._try_other_differences()

    def _try_other_differences(self) -> bool:
        self.level += 1
        self.last_step = np.zeros_like(self.last_step)
        return self.level >= len(_DIFFERENCES) - (self.steps > 0)
