"""Descend by the minima of quadratic models, which are fitted to a cloud of nearby points.

Each batch has a few trial steps, and samples around the most likely one. The cloud is about as
wide as a step and takes the shape of the valley, so rounding, noise and ripples average out, and
a point that fails or comes late is not missed.
"""

import math
from typing import Any

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.kernels.quadratic import orthonormalise
from raypso.strategies.auto.quadratic_model import (
    LocalModel,
    count_terms,
    principal_axes,
    steps_within,
)
from raypso.strategies.auto.quadratic_programme import nearest_feasible
from raypso.strategies.auto.search import Context, Descent, Point, Scores

_MEMORY, _MOST_POINTS = 13, 400  # points that are remembered for each dimension, and in all
# Of the trial steps, as shares of the first. Where a batch has room for two, the rows take turns.
_LENGTHS = np.array([[1, *pair, 0.15, 8, 0.65, 1.7, 0.05] for pair in ((3.4, 0.55), (0.55, 3.4))])
_ONE = np.ones(1)
_CLOUD, _AHEAD = 0.9, 1.05  # the radius and the centre of the samples, as shares of the step
_CLOUD_SHRINKS = 0.36  # at most, in one batch
_RESHAPE, _MOST_RESHAPED = 0.85, math.log(10)  # the power and limit of one change of shape
_SIGNAL = 4.0  # the least rise across the cloud, in units of the noise
_INSIDE = 1e-14  # aim this far inside each constraint, so that rounding leaves it satisfied
_STIFFNESS = 10  # of the penalties
_GROW, _KEEP, _SHRINK = 1.6, 0.7, 0.35  # factors of the radius
_STALL = 12  # batches


class TrustRegion(Descent):
    """In its own coordinates y, where the valley is round, a point is base + shape @ y."""

    KEYS = (
        "base", "values", "penalties", "prices", "points", "table", "shape", "inverse_shape",
        "radius", "cloud", "lengths", "promise", "batches", "gained_at", "expected", "misses",
        "centre",
    )  # fmt: skip

    def __init__(self, context: Context, start: Point, radius: float) -> None:
        reals = context.box.reals
        self.context, self.base, self.values = context, start.position.copy(), start.values
        self.penalties, self.prices = np.zeros((2, len(start.excess)))
        self.points, self.table = self.base[None, reals], self.values[None].copy()
        self.shape = np.diag(context.box.fine_lengths(self.base)[reals])
        self.inverse_shape = np.diag(1 / self.shape.diagonal())
        self.radius = radius * len(reals) ** 0.5
        self.cloud = _CLOUD * self.radius
        self.lengths, self.promise = np.empty(0), 0.0  # of the trial steps; the first one's gain
        self.batches = self.gained_at = 0
        self.centre = self.base.copy()  # under noise, a moving average of the models' minima
        self.expected, self.misses = self.values.copy(), np.zeros(len(start.excess))

    def ask(self, room: int) -> Floats:
        box, n = self.context.box, len(self.shape)
        useful = max(3 * n // 2 + 2, 8, self.context.width // 2)
        count = min(max(room, 4), count_terms(n) + 2, useful)
        steps, ahead = np.empty((0, n)), np.zeros(n)
        if len(self.points) > n:
            try:
                steps = self._steps(2 + count // 12)
            except np.linalg.LinAlgError:
                self.radius *= _SHRINK
        self.lengths = np.sqrt((steps * steps).sum(axis=1))
        if len(steps):
            ahead = _AHEAD * steps[0]
        directions = self.context.random.standard_normal((count - len(steps), n))
        orthonormalise(directions)  # then they say the most about the slope
        samples = ahead + self.cloud * directions
        reals = self.base[box.reals] + np.concatenate([steps, samples]) @ self.shape.T
        return self.placed(self._within_walls(reals))

    def _within_walls(self, reals: Floats) -> Floats:
        """Points outside come back along the valley, since straight back would be up its side."""
        (low, high), rows = self.context.box.real_walls, np.arange(len(reals))
        for _ in range(3):
            if not ((reals < low) | (reals > high)).any():
                return reals
            outside = reals - reals.clip(low, high)
            covariance = self.shape @ self.shape.T
            worst = (outside**2 / covariance.diagonal()).argmax(axis=1)
            shares = outside[rows, worst] / covariance[worst, worst]
            reals = reals - covariance[worst] * shares[:, None]
        return reals.clip(low, high)

    def _fit(self) -> LocalModel:
        """To the nearest points, in units of the radius. The others are forgotten."""
        n = len(self.shape)
        y = (self.points - self.base[self.context.box.reals]) @ self.inverse_shape.T
        most = min(_MEMORY * n + max(10, min(self.context.width, count_terms(n))), _MOST_POINTS)
        nearest = (y * y).sum(axis=1).argsort(kind="stable")[:most]
        self.points, self.table = self.points[nearest], self.table[nearest]
        return LocalModel(
            y[nearest] / self.radius, self.table - self.values, self.cloud / self.radius,
            self.context.noise,
        )  # fmt: skip

    def _reshape(self, model: LocalModel) -> tuple[Floats, Floats, Floats]:
        """Turn to the model's axes, and stretch them so that its valley is rounder.

        Returns the way from these coordinates to the model's, and its slope and curvatures in them.
        """
        factors = np.concatenate([_ONE, self.prices])
        curvatures, axes = principal_axes(model.hessian(factors))
        slope, own_slope = model.slopes @ factors, model.slopes[:, 0]
        # A curvature matters only once it outweighs the slope.
        floor = 1.3 * math.sqrt(slope @ slope) + 0.003 * math.sqrt(own_slope @ own_slope) + 1e-300
        if not floor < math.inf:
            raise np.linalg.LinAlgError
        sizes, n = np.log(np.abs(curvatures) + floor), len(slope)
        sizes = np.minimum(np.maximum(sizes - sizes.sum() / n, -_MOST_RESHAPED), _MOST_RESHAPED)
        # Where the constraints fix the point, the curvature is no guide.
        freedom = max(0, 1 - np.count_nonzero(self.prices) / n)
        stretch = np.exp(_RESHAPE * freedom * (sizes.sum() / n - sizes))
        turn = axes * stretch
        self.shape, self.inverse_shape = self.shape @ turn, (axes / stretch).T @ self.inverse_shape
        return turn, slope @ turn, curvatures * stretch * stretch

    def _steps(self, count: int) -> Floats:
        """Also sets the cloud's radius."""
        model, radius = self._fit(), self.radius
        turn, slope, curvatures = self._reshape(model)
        step = steps_within(slope, curvatures, _ONE)[0]
        length = math.sqrt(step @ step)
        shares = _LENGTHS[self.batches % 2, :count]
        radii = shares * (1.0001 * length if curvatures[0] > 0 and length else 1)
        steps = steps_within(slope, curvatures, radii)
        self.promise = -float((slope + curvatures * steps[0] / 2) @ steps[0])
        room, moves = self.room() / radius, steps @ self.shape.T
        if self.prices.size or ((moves < room[0]) | (moves > room[1])).any():
            steps = self._constrained_steps(model, turn, curvatures, shares, room)
        else:
            # A model tends to fall short in a long valley, so a longer step goes past its minimum.
            for step, share in zip(steps, shares.tolist(), strict=True):
                if share > 1:
                    reached = math.sqrt(step @ step) + 1e-300
                    past = min(share * length / reached, 0.4 + 0.6 * share)
                    step *= past if past > 1.25 else 1
        if len(steps):
            length = math.sqrt(steps[0] @ steps[0])
        self.cloud = max(_CLOUD * length * radius, _CLOUD_SHRINKS * self.cloud)
        if noise := self.context.noise:
            steepness = np.abs(curvatures).mean() / 2 + math.sqrt(slope @ slope)
            least = radius * min(2, math.sqrt(_SIGNAL * noise / (steepness + 1e-300)))
            self.cloud, self.radius = max(self.cloud, least), max(radius, least)
            self.table[0, 0] = self.values[0] = self.values[0] + model.smoothed
        return steps * radius

    def _constrained_steps(
        self, model: LocalModel, turn: Floats, curvatures: Floats, shares: Floats, room: Floats
    ) -> Floats:
        """Steps of sequential quadratic programming, corrected for the constraints' curvature."""
        slopes = turn.T @ model.slopes
        gradient, normals = slopes[:, 0], slopes[:, 1:].T
        spans = np.sqrt(((normals @ self.inverse_shape) ** 2).sum(axis=1)) / self.radius
        excess = self.values[1:] + _INSIDE * spans
        curvatures = np.abs(curvatures)
        steepest = math.sqrt(gradient @ gradient) or 1.0
        shift, steps = 1e-4 * steepest, []

        def solve(gaps: Floats) -> tuple[Floats, Floats] | None:
            root = (curvatures + shift) ** -0.5
            found = nearest_feasible(
                -gradient * root, normals * root, gaps, self.shape * root, room
            )
            return found and (found.whitened * root, found.prices)

        for _ in range(5):
            if not (found := solve(excess)):
                return np.empty((0, len(turn)))
            step, prices = found
            length = math.sqrt(step @ step)
            if length <= 1.3 or shift >= steepest:
                break
            shift = min(steepest, float(shift + curvatures @ step**2 / length**2) * length * 1.1)
        cut = min(1, 2 / (length or 1))
        if cut == 1:
            self.prices = prices
        sizes = (normals * normals).sum(axis=1)
        self.penalties = _STIFFNESS * (steepest + curvatures.mean()) / np.where(sizes > 0, sizes, 1)
        for share in shares:
            trial = step * cut * (share if share < 1 else 1 + 0.4 * (share - 1))
            if self.prices.size and share >= 1 and cut == 1:
                for _ in range(2):
                    if found := solve(excess + model.bends(turn @ trial)[1:]):
                        if np.linalg.norm(found[0] - step) < length:
                            trial = found[0]
                if share > 1:
                    continue
            steps.append(trial)
        if self.prices.size and self.misses.any():
            # A step to the limits breaks them as often as not, so another keeps clear of them.
            if found := solve(excess + model.bends(turn @ steps[0])[1:] + 2 * self.misses):
                if np.linalg.norm(found[0] - steps[0]) < 1:
                    steps.append(found[0])
        expected = self.values + steps[0] @ slopes + model.bends(turn @ steps[0])
        self.promise = float(self._penalised(self.values) - self._penalised(expected))
        self.expected = expected
        return np.array(steps)

    def _penalised(self, values: Floats) -> Any:
        """The augmented Lagrangian, by which a small miss of a curved limit is no setback."""
        if not (self.penalties.size and self.penalties.any()):
            return values[..., 0]
        pushed = (self.prices + self.penalties * values[..., 1:]).clip(0)
        excess = np.where(pushed > 0, values[..., 1:], -self.prices / self.penalties)
        return np.fmin(values[..., 0] + (excess * (self.prices + pushed)).sum(axis=-1) / 2, np.inf)

    def suffices(self, arrived: Booleans) -> bool:
        return bool(arrived.mean() >= (0.4 if arrived[0] else 0.6))

    def tell_late(self, points: Floats, scores: Scores) -> None:
        self._remember(points, scores.table())

    def follow(self, position: Floats, values: Floats) -> None:
        if len(values) != len(self.values):
            return
        if self._penalised(values) < self._penalised(self.values):
            y = self.inverse_shape @ (position - self.base)[self.context.box.reals]
            self.radius = max(self.radius, math.sqrt(y @ y) / 2)
            self._remember(position[None], values[None])

    def _remember(self, points: Floats, table: Floats) -> None:
        """Moves to the best of them, if that is better."""
        usable = np.isfinite(table).all(axis=1)
        if table.shape[1] != len(self.values) or not usable.any():
            return
        if not usable.all():
            points, table = points[usable], table[usable]
        self.points = np.concatenate([self.points, points[:, self.context.box.reals]])
        self.table = np.concatenate([self.table, table])
        penalised = self._penalised(table)
        if penalised[best := penalised.argmin()] < self._penalised(self.values):
            self.base, self.values = points[best].copy(), table[best].copy()

    def tell(self, points: Floats, scores: Scores) -> bool:
        table, context = scores.table(), self.context
        if table.shape[1] != len(self.values):
            return True  # the start came from memory, which keeps no excess
        before, penalised = float(self._penalised(self.values)), self._penalised(table)
        if len(self.lengths):
            weight = 0.25 if self.promise < 3 * context.noise else 1
            self.centre = self.centre + weight * (points[0] - self.centre)
            if self.prices.size:
                self.misses = np.nan_to_num(np.abs(table[0] - self.expected)[1:], posinf=0)
            self._resize(before - penalised[: len(self.lengths)])
        elif not np.isfinite(penalised).any():
            self.cloud = self.radius = _SHRINK * self.radius
        self._remember(points, table)
        self.batches += 1
        now = float(self._penalised(self.values))
        if before - now > context.noise:
            self.gained_at = self.batches
        finite = np.sort(penalised[np.isfinite(penalised)])
        spread = max(before, finite[len(finite) // 2]) - now if len(finite) else np.inf
        reach = self.cloud * np.abs(self.shape).max(axis=1)
        unresolved = reach < 1e-15 * np.maximum(np.abs(self.base[context.box.reals]), 1e-2)
        return bool(
            (spread <= 1e-13 * abs(now) and len(self.lengths))
            or context.is_hopeless(spread / 10, now)
            or self.batches - self.gained_at > _STALL
            or unresolved.all()
            or not np.isfinite(reach).all()
        )

    def _resize(self, gains: Floats) -> None:
        best, lengths = gains.argmax(), self.lengths
        if not np.isfinite(gains[0]) and self.context.random.random() < 0.5:
            return  # a failure may say nothing about the place
        ratio = gains[0] / (self.promise + 1e-300)
        if not gains[best] > 0:
            self.radius = max(0.9 * lengths.min(), 0.1 * self.radius)
        elif lengths[best] >= lengths[0]:
            self.radius = max(
                self.radius * (1 if ratio > 0.5 else _KEEP),
                lengths[best] * (_GROW if ratio > 0.6 else 1),
            )
        else:
            self.radius = max(1.7 * lengths[best], _SHRINK * self.radius)
        self.radius = min(self.radius, 1e3 * self.cloud)
