"""The points that the search builds on: a few that are spread along the front, or nearest to it."""

import moocore
import numpy as np

from raypso.arrays import Floats, Integers
from raypso.fronts.archive import first_of_each
from raypso.fronts.shape import FARTHEST, span_of, useful_span
from raypso.kernels.fronts import eliminate, measure_leads
from raypso.strategies.auto.search import Context, Stateful
from raypso.trials import stacked

_RESCALE_EVERY = 3  # admissions, since it takes much of their time
_INFEASIBLE_SHARE = 0.25  # beyond the feasible ones


def _columns(shares: Floats) -> Floats:
    return np.ascontiguousarray(shares.T)


def _survivors(shares: Floats, keep: int) -> tuple[Integers, Floats]:
    """Their rows, and the lead of each over its nearest rival."""
    leads, rival = np.empty(len(shares)), np.zeros(len(shares), np.int64)
    eliminate(_columns(shares), keep, np.empty((2, len(shares))), leads, rival)
    return np.flatnonzero(rival >= 0), leads[rival >= 0]


class Leaders(Stateful):
    """The feasible ones come first. The others are ahead of them, or least infeasible."""

    KEYS = ("points", "costs", "violation", "excess", "leads", "feasible", "ideal", "span", "age")

    def __init__(self, context: Context, objectives: int) -> None:
        self.context, self.feasible, self.age = context, 0, 0
        self.points, self.costs = np.empty((0, context.box.dimensions)), np.empty((0, objectives))
        self.violation, self.leads = np.empty(0), np.empty(0)
        self.excess = np.empty((0, 0))
        self.ideal, self.span = np.zeros(objectives), np.ones(objectives)

    def shares(self, costs: Floats) -> Floats:
        return ((costs - self.ideal) / self.span).clip(-FARTHEST, FARTHEST)

    def _leads_of(self, costs: Floats) -> Floats:
        """A row of leads over the nearest feasible leader, and one over those it dominates."""
        rivals, leads = self.shares(self.costs[: self.feasible]), np.empty((2, len(costs)))
        room = np.empty((2, len(rivals)))
        measure_leads(_columns(self.shares(costs)), _columns(rivals), room, *leads)
        return leads

    def gains_of(self, costs: Floats, violation: Floats) -> Floats:
        """Those two rows, from 0 to 1. Until a leader is feasible, a gain is less violation."""
        gains = np.zeros((2, len(costs)))
        if self.feasible:
            rows = violation == 0
            gains[:, rows] = np.sqrt(self._leads_of(costs[rows]).clip(0, 1))
        elif len(self.points):
            gains[:] = violation < self.violation.min()
        return gains

    def admit(
        self, size: int, points: Floats, costs: Floats, violation: Floats, excess: Floats
    ) -> None:
        points, costs = np.concatenate([self.points, points]), np.concatenate([self.costs, costs])
        violation = np.concatenate([self.violation, violation])
        rows, leads = np.flatnonzero(violation == 0), np.empty(0)
        if len(rows):
            rows = rows[first_of_each(costs[rows])]
            if self.age % _RESCALE_EVERY == 0 or self.feasible <= costs.shape[1]:
                self._rescale(costs[rows])
            self.age += 1
            kept, leads = _survivors(self.shares(costs[rows]), size)
            rows = rows[kept]
        self.feasible, self.costs = len(rows), costs[rows]
        if len(others := np.flatnonzero(violation > 0)):
            room = max(size - len(rows), round(_INFEASIBLE_SHARE * size))
            others = others[self._promising(costs[others], violation[others], room)]
            rows, leads = (
                np.append(rows, others),
                np.append(leads, -1e200 * (1 + np.arange(len(others)))),
            )
        order = (-leads).argsort(kind="stable")
        rows, leads = rows[order], leads[order]
        self.points, self.costs, self.violation = points[rows], costs[rows], violation[rows]
        self.leads, self.excess = leads, stacked([self.excess, excess])[rows]

    def _rescale(self, costs: Floats) -> None:
        front = costs[moocore.is_nondominated(costs)]
        span = useful_span(front)
        span = np.where(span > 0, span, span_of(costs))
        self.ideal, self.span = front.min(axis=0), np.where(span > 0, span, self.span)

    def _promising(self, costs: Floats, violation: Floats, room: int) -> Integers:
        """A front often lies on a constraint, and is best found from both sides."""
        order = violation.argsort(kind="stable")
        if self.feasible < 2:
            if not self.feasible:
                self._rescale(costs[order[:room]].clip(-FARTHEST, FARTHEST))
            return order[:room]
        order = order[self._leads_of(costs[order])[0] > 0]
        ranks = np.linspace(0, 1, len(order))
        return order[_survivors(np.column_stack([self.shares(costs[order]), ranks]), room)[0]]
