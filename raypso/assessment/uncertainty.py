"""Standard errors, intervals and correlations, from the model linearised at the best point."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import stdtrit

from raypso.arrays import Booleans, Floats
from raypso.assessment.covariance import Directions, directions
from raypso.calibration.loss import Loss
from raypso.errors import listed
from raypso.objectives.space import Space
from raypso.strategies.least_squares.strategy import Sensitivity
from raypso.strategies.least_squares.tensor_model import triangle_of

_LEVEL = 0.95
_FARTHEST = 0.05  # of the range: slopes from further away say nothing about the best point
_ALIKE, _MOST_PAIRS = 0.99, 5  # a correlation, and how many such pairs are named
_ROUGH = 0.05  # the error of a slope
_TOUCHING = 1e-5  # of a parameter's scale
_SLACK = 3e-7  # in a constraint's value: an equality's usual tolerance, on both sides


class Uncertainty:
    """It holds the integers and choices at their best values, and gives them NaN."""

    def __init__(self, space: Space, position: Floats) -> None:
        self._space, self._position = space, position
        self._reals = np.flatnonzero(space.free & (space.grain == 0))
        self._names = np.array(space.names, object)[self._reals]
        self._span = (space.box[1] - space.box[0])[self._reals]
        # Generous bounds say nothing of a parameter's scale.
        self._scale = np.minimum(self._span, np.abs(position[self._reals]) + 1e-9 * self._span)
        # Of the position, which is the logarithm for a log-scaled parameter.
        self._covariance = np.full((len(self._reals),) * 2, np.nan)
        self.dof, self._has_equalities = 0, False
        self._remarks: list[str] = []

    def estimate(
        self, near: Sensitivity | None, residuals: Floats, count: int, excess: Floats, loss: Loss
    ) -> None:
        """`count` of the residuals are those of real observations."""
        self.dof = count - int(self._space.free.sum())
        if not len(self._reals):
            return
        if not near or near.distance > _FARTHEST:
            self._remarks.append(
                "no slopes have been measured near the best point yet, so there are no standard "
                "errors; resume with a larger budget"
            )
            return
        sizes = np.sqrt(np.einsum("ij,ij->i", near.slopes, near.slopes))
        sizes = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1 / self._span)
        slopes = np.nan_to_num(near.slopes / sizes[:, None], copy=False)
        triangle = triangle_of(slopes)
        active, equalities = self._active(near.normals.T, excess)
        blind = near.blind[near.blind.any(axis=1)]
        active, equalities = np.concatenate([active, blind]), np.concatenate([equalities, blind])
        self._has_equalities = bool(len(equalities))
        seen = directions(triangle, near.errors, equalities / sizes)
        self.dof += len(self._reals) - int(seen.is_seen.sum())
        influence = loss.weights(residuals) * residuals
        variance = self._variance(influence, loss.curvatures(residuals))
        self._covariance = variance * seen.inverse() / np.outer(sizes, sizes)
        self._mark_unseen(seen, near.errors)
        if len(active) > len(equalities):
            self._remarks.append("a constraint is at its limit, which the standard errors ignore")
        walls = np.eye(len(sizes))[self._walls()[:, self._reals].any(axis=0)]
        free = directions(triangle, near.errors, np.concatenate([active, walls]) / sizes)
        self._check_convergence(free, slopes @ influence, sizes, variance)
        self._check_slopes(near, residuals)

    def _variance(self, influence: Floats, curvatures: Floats) -> float:
        """Huber's estimate, which for plain least squares is the sum of squares over `dof`."""
        count, mean = len(influence), float(curvatures.mean())
        if self.dof < 1 or mean <= 0:
            cause = (
                f"{count} observations are too few" if self.dof < 1 else "loss_scale is too small"
            )
            self._remarks.append(f"{cause} to estimate the noise, so there are no standard errors")
            return math.nan
        correction = 1 + (count - self.dof) / count * float(curvatures.var()) / mean**2
        return (correction / mean) ** 2 * float(influence @ influence) / self.dof

    def _active(self, normals: Floats, excess: Floats) -> tuple[Floats, Floats]:
        """The normals of the constraints at their limit, and of the equalities among them."""
        sizes = np.linalg.norm(normals * self._span, axis=1)
        close = _TOUCHING * np.linalg.norm(normals * self._scale, axis=1)
        close += np.minimum(_SLACK, _TOUCHING * sizes)
        is_active = (np.abs(excess) <= close) & (sizes > 0)
        units = (normals * self._span)[is_active] / sizes[is_active, None]
        is_two_sided = (units @ units.T < -1 + 1e-9).any(axis=1)
        return normals[is_active], normals[is_active][is_two_sided]

    def _mark_unseen(self, seen: Directions, errors: Floats) -> None:
        for group in seen.unseen_groups():
            self._covariance[group] = self._covariance[:, group] = np.nan
            self._covariance[group, group] = np.inf
            names = listed(self._names[group].tolist())
            if (errors[group] > 0.1).any():
                remark = f"the model is too rough or noisy for the slopes of {names} to be measured"
            elif len(group) == 1:
                remark = (
                    f"the data do not determine {names}, which has no effect near the best point"
                )
            else:
                remark = f"the data cannot tell {names} apart: they determine only a combination"
            is_doubtful = 1e-4 < float(errors[group].max()) <= 0.1
            self._remarks.append(remark + ", as far as its rough slopes show" * is_doubtful)

    def _check_convergence(
        self, free: Directions, gradient: Floats, sizes: Floats, variance: float
    ) -> None:
        step = free.inverse() @ gradient
        if step @ gradient > variance and (np.abs(step / sizes) > _TOUCHING * self._scale).any():
            self._remarks.append(
                "the fit has not converged: its slopes point to a better fit more than a standard "
                "error away, so all figures are provisional; resume with a larger budget, unless "
                "the model fails there"
            )

    def _check_slopes(self, near: Sensitivity, residuals: Floats) -> None:
        is_rough = (near.errors > _ROUGH) & np.isfinite(self._covariance.diagonal())
        if near.error > 0.3 * np.linalg.norm(residuals):
            self._remarks.append(
                "the model's output is rounded or random by about as much as its residuals, so "
                "the best fitness is partly luck"
            )
        if is_rough.any():
            self._remarks.append(
                f"the model is not smooth in {listed(self._names[is_rough].tolist())}, so the "
                "standard errors are rough"
            )

    def _walls(self) -> Booleans:
        """Whether each parameter is on its lower and its upper bound."""
        space, close = self._space, np.zeros(len(self._position))
        stderr = np.sqrt(self._covariance.diagonal())
        within_error = np.minimum(0.01 * stderr, 10 * _TOUCHING * self._span)
        close[self._reals] = np.where(np.isfinite(stderr), within_error, _TOUCHING * self._scale)
        walls = np.array([space.low, space.high])
        ends, values = space.decode(walls), space.decode(self._position)
        has_inside = ~space.is_choice & ((space.grain == 0) | (ends[1] - ends[0] > 1))
        return (
            space.free & has_inside & ((ends == values) | (np.abs(walls - self._position) <= close))
        )

    def fields(self) -> dict[str, Any]:
        space, reals, n = self._space, self._reals, len(self._position)
        values, stderr = space.decode(self._position), np.sqrt(self._covariance.diagonal())
        # What is fixed is certain.
        covariance = np.where(np.outer(space.free, space.free), np.nan, 0.0)
        stretch = np.where(space.logarithmic, values, 1)[reals]
        covariance[np.ix_(reals, reals)] = self._covariance * np.outer(stretch, stretch)
        correlation = np.full((n, n), np.nan)
        correlation[np.ix_(reals, reals)] = (self._covariance / np.outer(stderr, stderr)).clip(
            -1, 1
        )
        half = stdtrit(max(1, self.dof), (1 + _LEVEL) / 2) * stderr
        ends = np.tile(self._position, (2, 1))
        ends[:, reals] += [[-1], [1]] * half
        intervals = space.unrounded(ends.clip(space.low, space.high))
        intervals[:, space.grain > 0] = np.nan
        intervals[:, ~space.free] = values[~space.free]
        is_open = np.isinf(ends) & space.open_sides
        intervals[is_open] = ends[is_open]
        return {
            "stderr": np.sqrt(covariance.diagonal()),
            "intervals": intervals.T,
            "covariance": covariance,
            "correlation": correlation,
            "dof": self.dof,
            "warnings": [*self._on_walls(values), *self._remarks, *self._weak(half, correlation)],
        }

    def _on_walls(self, values: Floats) -> Iterator[str]:
        for c, side in np.argwhere(self._walls().T):
            yield (
                f"{self._space.names[c]} = {values[c]:.6g} is on its {('lower', 'upper')[side]} "
                "bound, so a better fit may lie beyond it, and its interval is no guide"
            )

    def _weak(self, half: Floats, correlation: Floats) -> Iterator[str]:
        names = self._space.names
        is_wide = np.isfinite(half) & (half > self._span) & ~self._space.open[self._reals]
        if is_wide.any():
            wide = listed(self._names[is_wide].tolist())
            yield f"the data hardly determine {wide}: the interval covers all that the bounds allow"
        pairs = np.argwhere(np.triu(np.abs(correlation) >= _ALIKE, 1)).tolist()
        pairs.sort(key=lambda pair: -abs(correlation[*pair]))
        texts = [f"{names[a]} from {names[b]} ({correlation[a, b]:+.4f})" for a, b in pairs]
        if texts and not self._has_equalities:  # which tie parameters together on purpose
            yield (
                "these are so correlated that the data can hardly tell them apart: "
                + listed(texts, _MOST_PAIRS)
            )
