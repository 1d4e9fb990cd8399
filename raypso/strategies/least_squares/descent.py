"""Descend by Levenberg-Marquardt steps on a tensor model of the residuals.

A batch tries steps of several lengths. In the hope that the first succeeds, it has the differences
there too, so an iteration takes one round and not two.
"""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.least_squares.jacobian import Jacobian
from raypso.strategies.least_squares.search import FitContext, FitSearch, Samples
from raypso.strategies.least_squares.steps import Steps, plan_steps

NOWHERE, AT_BASE, AT_STEP = range(3)  # where a batch measures the slopes

_FIRST_RADIUS = 0.5  # in each coordinate, as a share of its range
_GROW, _KEEP, _SHRINK = 2.5, 0.7, 0.5  # factors of the radius
REMEMBERED = 6  # points for the model
_WILD = 100  # a point that is so many times worse says nothing about the residuals nearby
_NEGLIGIBLE = 1e-10  # of the cost
_FAILURES, _RECENT = 4, 4  # batches
_SAME_VALLEY = 0.01  # of the range
_HOPE, _PACE = 0.2, 0.05  # of what it lacks: what its model must offer, and recent batches gain


class Descent(FitSearch):
    KEYS = (
        "starts", "base", "cost", "values", "points", "table", "radius", "penalties",
        "measures", "lengths", "promises", "expected", "misses", "recent", "batches", "failures",
        "is_final",
    )  # fmt: skip
    PARTS = {"jacobian": Jacobian}  # noqa: RUF012

    def __init__(self, context: FitContext, starts: Floats) -> None:
        """It begins at the best of the `starts`."""
        self.context, self.starts, self.jacobian = context, starts, Jacobian(context)
        self.base, self.cost, self.values = np.empty(0), math.inf, np.empty(0)
        self.points, self.table = starts[:0], np.empty((0, 0))  # what the model interpolates
        self.radius = _FIRST_RADIUS * math.sqrt(len(context.ordered))
        # For each constraint; the last two are about the excess at the first step.
        self.penalties, self.expected, self.misses = np.empty((3, 0))
        self.lengths, self.promises = np.empty((2, 0))  # of the batch's steps
        self.recent = np.full(_RECENT, math.inf)  # the gains of the last batches
        self.measures, self.batches, self.failures = AT_BASE, 0, 0
        self.is_final = False  # whether it has turned to central differences

    @property
    def _is_fresh(self) -> bool:
        return np.array_equal(self.jacobian.anchor, self.base)

    @property
    def _excess(self) -> Floats:
        return self.values[self.context.residual_count :]

    def ask(self, room: int) -> Floats:
        if not self.base.size:
            return self.starts
        trials = nothing = self.starts
        if self.measures != AT_BASE:
            steps = self._plan(room)
            if self._is_hopeless(steps):
                return nothing
            if self._has_settled():
                if self.is_final or not self.context.is_rival(self.cost):
                    return nothing
                # The standard errors need exact slopes, and with those it may get further too.
                self.is_final, self.measures, self.failures = True, AT_BASE, 0
                self.radius, self.recent[:] = max(self.radius, 0.01), math.inf
            elif len(steps.points):
                trials = steps.points
            else:
                self.measures = AT_BASE
        if self.measures == NOWHERE:
            return trials
        centre = trials[0] if self.measures == AT_STEP else self.base
        return np.concatenate([trials, self.jacobian.points_around(centre, self.is_final)])

    def _plan(self, room: int) -> Steps:
        differences = len(self.context.ordered) * (1 + self.is_final)
        if self.failures and differences >= self.context.width:
            self.measures = NOWHERE
        spare = room - differences * (self.measures == AT_STEP)
        fewest = 5 if self.measures == NOWHERE else 1 if 0 <= spare <= 1 else 2
        steps = plan_steps(
            self.jacobian, self.base, self.values, self.points, self.table, self.radius,
            count=max(fewest, spare // 3), after_failure=self.failures > 0,
            margins=np.minimum(self.misses, self.context.tolerance / 2),
        )  # fmt: skip
        if len(steps.points):
            # Each stays above its Lagrange multiplier, and falls only slowly (Powell, 1978).
            self.penalties = np.maximum(1.5 * steps.prices, (self.penalties + steps.prices) / 2)
            self.expected = steps.excess[0]
        mended = (self._excess.clip(0) - steps.excess.clip(0)) @ self.penalties
        self.lengths, self.promises = steps.lengths, steps.gains + mended
        return steps

    def _is_hopeless(self, steps: Steps) -> bool:
        context = self.context
        if context.is_rival(self.cost) or self.batches < 2:
            return False
        # Its model leads to no lower a cost than the incumbent's, and it is all but there.
        if (
            self._is_fresh
            and context.distance(self.base, context.incumbent.position) < _SAME_VALLEY
        ):
            if self.cost - steps.outlook > (1 - 1e-3) * context.incumbent.cost:
                return True
        gap = self.cost - context.incumbent.cost
        latest = self.recent[(self.batches - 1) % _RECENT]
        is_trapped = self._is_fresh and max(steps.outlook, latest) < _HOPE * gap
        return bool(is_trapped or self.recent.sum() < _PACE * gap)

    def _has_settled(self) -> bool:
        negligible = max(_NEGLIGIBLE * self.cost, 0.1 * self.context.noise_in(self.cost))
        is_flat = not len(self.promises) or (
            self.promises.max() <= negligible and (self._excess <= 0).all()
        )
        is_stuck = self.recent.sum() <= negligible or self.failures >= _FAILURES
        return bool((self._is_fresh and is_flat) or is_stuck)

    def begin(self, samples: Samples) -> None:
        self._move(samples, int(samples.merit.argmin()))
        self.table = np.empty((0, len(self.values)))
        self.penalties, self.expected, self.misses = np.zeros((3, len(self._excess)))

    def _move(self, samples: Samples, row: int) -> None:
        self.starts = self.starts[:0]
        self.base = self.context.box.with_whole_integers(samples.points[[row]])[0]
        self.values = samples.values[row].copy()
        self.cost = samples.cost.item(row)

    def tell(self, samples: Samples) -> None:
        if not len(samples.places):
            self.starts = self.starts[:0]
            samples = samples._replace(values=self.table[:0])
        if self.base.size and self.measures == AT_BASE:
            self.jacobian.measure(self.base, self.values, samples)
            self.measures = NOWHERE if self.is_final else AT_STEP
        elif self.base.size:
            self._learn_from_steps(samples)
        elif len(samples.places):
            self.begin(samples)

    def _penalised(self, cost: Any, values: Floats) -> Any:
        """The exact penalty function by which it compares points."""
        return cost + values[..., self.context.residual_count :].clip(0) @ self.penalties

    def _learn_from_steps(self, samples: Samples) -> None:
        count, was_fresh = len(self.lengths), self._is_fresh
        split = int(samples.places.searchsorted(count))
        trials, nearby = samples.rows(slice(split)), samples.rows(slice(split, None))
        before, gains = self._penalised(self.cost, self.values), np.full(count, -np.inf)
        gains[trials.places] = before - self._penalised(trials.cost, trials.values)
        self._remember(trials.rows(gains[trials.places] > -_WILD * before))
        if gains[0] > -np.inf:
            self.misses = np.abs(trials.values[0, self.context.residual_count :] - self.expected)
        best = int(gains.argmax())
        # Even past the valley's floor, the slopes tell where the floor is.
        if self.measures == AT_STEP and gains[0] > (0 if self.is_final else -20 * before):
            nearby = nearby._replace(places=nearby.places - count)
            self.jacobian.measure(trials.points[0].copy(), trials.values[0].copy(), nearby)
            # The differences around the first step are worth more than a slightly better one.
            best = 0 if gains[0] > 0.7 * gains[best] else best
        if gains[best] > 0:
            self._move(trials, int(trials.places.searchsorted(best)))
            ratio = gains[best] / (abs(self.promises[best]) + 1e-300)
            factor = _GROW if ratio > 0.6 else 1 if ratio > 0.2 else _SHRINK
            self.radius = max(factor * self.lengths[best], _KEEP * self.radius * (best == 0))
            self.failures, self.measures = 0, AT_STEP if self._is_fresh or was_fresh else AT_BASE
        elif was_fresh:
            self.radius = _SHRINK * self.lengths.min()
            self.failures, self.measures = self.failures + 1, NOWHERE
        else:
            self.radius, self.measures = min(self.radius, _KEEP * self.lengths[0]), AT_BASE
        self.recent[self.batches % _RECENT] = max(gains[best], 0)
        self.batches += 1

    def _remember(self, trials: Samples) -> None:
        points, table = [trials.points, self.points], [trials.values, self.table]
        if not (self.points == self.base).all(axis=1).any():
            points.insert(1, self.base[None])
            table.insert(1, self.values[None])
        self.points, self.table = (np.concatenate(p)[:REMEMBERED].copy() for p in (points, table))
