"""A model of the residuals: their Jacobian, and the least curvature that explains nearby points.

This is the tensor model of Bouaricha and Schnabel. With it, a step follows a curved valley, and a
step that failed still teaches how the residuals bend.
"""

import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.quadratic_programme import nearest_feasible
from raypso.strategies.least_squares.jacobian import Jacobian

_INSIDE = 1e-12  # aim this far inside each constraint, so that rounding leaves it satisfied
_RIDGE = 0.03
_LONGEST_SECANT = 0.6
_BLOCK = 1024  # residuals
_PASSES = 4  # of Gauss-Newton steps on the model
_STIFFENINGS = 6  # of the damping, while walls and constraints keep a step too long


def triangle_of(rows: Floats) -> Floats:
    """The R of the QR decomposition that has these rows as its columns."""
    if rows.shape[1] > 2 * _BLOCK:  # blocks that fit in the cache are several times as quick
        starts = range(0, rows.shape[1], _BLOCK)
        rows = np.concatenate([triangle_of(rows[:, at : at + _BLOCK]) for at in starts]).T
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


class Step(NamedTuple):
    y: Floats
    gain: float  # in the cost, as the model expects it
    excess: Floats
    prices: Floats  # the constraints' Lagrange multipliers


class TensorModel:
    """A point is base + lengths * y. The residuals are a sum of rows, each times a term in y."""

    def __init__(
        self, jacobian: Jacobian, base: Floats, values: Floats, lengths: Floats, points: Floats,
        table: Floats, margins: Floats,
    ) -> None:  # fmt: skip
        """`table` has the values at the `points`. Steps keep `margins` clear of the constraints."""
        context = self._context = jacobian.context
        self._base, self._lengths, self._margins = base, lengths, margins
        box, ordered, count = context.box, context.ordered, context.residual_count
        self._offset = (base - jacobian.anchor)[ordered] / lengths
        self.room = (np.array([box.low, box.high]) - base)[:, ordered] / lengths
        moves = (points - jacobian.anchor)[:, ordered] / lengths
        slopes = jacobian.slopes * lengths[:, None]
        self._back, twists = self._twists(jacobian, lengths)
        bends = table - jacobian.values - moves @ slopes - self._twist_terms(moves) @ twists
        self._axes = moves / (moves * moves).sum(axis=1)[:, None]
        kernel = (moves @ self._axes.T) ** 2
        # Points in almost one direction are not told apart, and far ones count for less.
        sizes = (moves * moves).sum(axis=1)
        ridge = _RIDGE * np.sqrt(sizes / sizes.min(initial=np.inf))
        self._mix = np.linalg.inv(kernel + np.diag(ridge))
        rows = np.concatenate([slopes, bends, twists, values[None]])
        self._constraints, residuals = rows[:, count:].T, rows[:, :count]
        if context.loss.is_robust:
            residuals = residuals * np.sqrt(context.loss.weights(values[:count]))
        # Only the sum of squares matters, and the triangle keeps that in a few rows.
        self._triangle = triangle_of(residuals)
        self._at_base = (self._axes @ self._offset) ** 2
        self._twist_at_base = self._twist_terms(self._offset[None])[0]
        self._cost = float(self._triangle[:, -1] @ self._triangle[:, -1])
        self._unit = np.eye(len(lengths))

    def _twists(self, jacobian: Jacobian, lengths: Floats) -> tuple[Floats, Floats]:
        """The way back to the Jacobian before, and how that differed: a secant of the Hessian."""
        if jacobian.earlier_anchor.size:
            back = (jacobian.earlier_anchor - jacobian.anchor)[self._context.ordered] / lengths
            if max(1e-3, 20 * self._context.spacing) < np.linalg.norm(back) < _LONGEST_SECANT:
                return back, (jacobian.earlier_slopes - jacobian.slopes) * lengths[:, None]
        return np.empty(0), jacobian.slopes[:0]

    def _twist_terms(self, moves: Floats) -> Floats:
        """Their slopes are 0 at the anchor, and the unit matrix at the one before."""
        if not (back := self._back).size:
            return moves[:, :0]
        shares = (moves @ back / (back @ back))[:, None]
        return shares * (moves - shares / 2 * back)

    def _terms(self, y: Floats) -> tuple[Floats, Floats]:
        """The factor of each row, and its slopes."""
        move, back = self._offset + y, self._back
        along = self._axes @ move
        terms = [y, (along * along - self._at_base) @ self._mix]
        slopes = [self._unit, self._mix.T @ (2 * along[:, None] * self._axes)]
        if back.size:
            share = move @ (per_share := back / (back @ back))
            terms.append(self._twist_terms(move[None])[0] - self._twist_at_base)
            slopes.append(share * self._unit + (move - share * back)[:, None] * per_share)
        return np.concatenate([*terms, [1.0]]), np.concatenate([*slopes, self._unit[:1] * 0])

    def at(self, y: Floats, prices: Floats) -> Step:
        terms = self._terms(y)[0]
        residuals = self._triangle @ terms
        return Step(y, self._cost - float(residuals @ residuals), self._constraints @ terms, prices)

    def point_at(self, y: Floats) -> Floats:
        box, point = self._context.box, self._base.copy()
        point[self._context.ordered] += self._lengths * y
        return box.with_whole_integers(box.clipped(point[None]))[0]

    def rounded_step(self, radius: float, room: Floats) -> Step | None:
        """With whole integers, for whose rounding the real coordinates make up."""
        ordered, step = self._context.ordered, self.step(radius, room)
        if step and (integer := self._context.box.grain[ordered] > 0).any():
            y = (self.point_at(step.y) - self._base)[ordered] / self._lengths
            return self.step(radius, np.where(integer, y, room))
        return step

    def step(self, radius: float, room: Floats, passes: int = _PASSES) -> Step | None:
        """The model's minimum within about `radius`, by Gauss-Newton steps on the model itself."""
        best, y = None, np.zeros(len(self._offset))
        for _ in range(passes):
            if not (found := self._damped(y, radius, room)):
                break
            if best and not self._constraints.size and found.gain <= best.gain * 1.001:
                shorter = (self.at(y + s * (found.y - y), found.prices) for s in (0.5, 0.2, 0.06))
                found = max(best, found, *shorter, key=lambda step: step.gain)
                if found.gain <= best.gain * 1.001:
                    return found
            best, y = found, found.y
            if not (len(self._axes) or self._back.size):
                break
        return best

    def _damped(self, around: Floats, radius: float, room: Floats) -> Step | None:
        terms, slopes = self._terms(around)
        terms = terms - slopes @ around
        matrix, residuals = self._triangle @ slopes, self._triangle @ terms
        normals, excess = self._constraints @ slopes, self._constraints @ terms
        y = room[0] * (room[0] == room[1])
        pull = residuals @ matrix
        # A coordinate that rests on a wall must not use up the radius.
        rests = ((room[0] >= 0) & (pull > 0)) | ((room[1] <= 0) & (pull < 0))
        free = (room[0] < room[1]) & ~(rests & (not len(excess)))
        if not free.any():
            return self.at(y, np.zeros(len(excess)))
        residuals, excess = residuals + matrix @ y, excess + normals @ y
        left, singular, axes = np.linalg.svd(
            matrix[:, free], full_matrices=len(matrix) < free.sum()
        )
        squares, pull = np.zeros((2, len(axes)))
        squares[: len(singular)], pull[: len(singular)] = singular**2, singular * (residuals @ left)
        damping = _damping(squares, pull, radius)
        excess = excess + self._margins + _INSIDE * np.sqrt((normals * normals).sum(axis=1))
        prices = excess
        for _ in range(_STIFFENINGS):
            scale = (squares + damping) ** -0.5
            root = axes.T * scale
            found = nearest_feasible(
                -pull * scale, normals[:, free] @ root, excess, root, room[:, free]
            )
            if not found:
                return None
            y[free], prices = root @ found.whitened, found.prices
            if (length := math.sqrt(y[free] @ y[free])) < 1.5 * radius or damping > squares[0]:
                break
            damping = max(10 * damping, 1e-8 * squares[0])
        y[free] *= min(1, 2 * radius / (length or 1))
        return self.at(y.clip(*room), 2 * prices)


def _damping(squares: Floats, pull: Floats, radius: float) -> float:
    """Levenberg's parameter for a step of this length, by Hebden's iteration."""
    damping = 1e-22 * squares.item(0) + 1e-280
    for _ in range(20):
        step = pull / (squares + damping)
        if not (length := math.sqrt(step @ step)) > 1.05 * radius:
            break
        step /= length
        damping += (length / radius - 1) / float(step @ (step / (squares + damping)))
    return damping
