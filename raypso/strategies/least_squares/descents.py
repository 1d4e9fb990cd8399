"""Run descents side by side, the lowest first, and keep the best slopes."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.events import prefixed, under
from raypso.kernels.merit import WORST
from raypso.strategies.auto.search import Point, Stateful, as_stored, as_used
from raypso.strategies.least_squares import starts
from raypso.strategies.least_squares.descent import REMEMBERED, Descent
from raypso.strategies.least_squares.jacobian import Jacobian
from raypso.strategies.least_squares.lane import FitLane
from raypso.strategies.least_squares.precision import PrecisionProbe
from raypso.strategies.least_squares.search import FitContext, Samples
from raypso.trials import Results, Trials

_MOST_DESCENTS, _MOST_NUMBERS = 32, 1 << 24  # at once, and in all their tables
_OLD, _BREAK = 25, 5  # batches of a descent, and rounds
_SAME_PLACE, _BESIDE = 1e-4, 0.05  # of the range
_CONTEXT_KEYS = ("incumbent", "residual_count", "error", "spacing")


class Descents(Stateful):
    KEYS = ("best_values", "next_number", "begun", "ended", "probed_at", "followed")
    PARTS = {"kept": Jacobian}  # noqa: RUF012
    context: FitContext

    def __init__(self, context: FitContext, given: Floats) -> None:
        self.context, self.best_values = context, np.empty(0)  # those of the incumbent
        parts = np.array_split(given, min(len(given), _MOST_DESCENTS)) if len(given) else []
        self.lanes = [FitLane(Descent(context, points)) for points in parts]
        self.probe: FitLane[PrecisionProbe] | None = None
        self.kept: Jacobian | None = None  # of the best descent that has ended
        self.next_number = self.begun = self.ended = 0
        self.probed_at, self.followed = math.inf, WORST  # the incumbent's cost and merit then

    @property
    def _most(self) -> int:
        rows = 2 * len(self.context.ordered) + REMEMBERED
        return min(_MOST_DESCENTS, max(2, _MOST_NUMBERS // (rows * max(1, len(self.best_values)))))

    def ask(self, count: int) -> Iterator[Trials]:
        """Numbers and points. They are fewer if the most descents that fit all wait."""
        self.lanes.sort(key=lambda lane: lane.search.cost)
        del self.lanes[self._most :]
        # Now and then the old ones stand back, lest a slow crawl keep all others from their turn.
        is_break = self.next_number // (_BREAK * self.context.width) % 2
        old = [lane for lane in self.lanes if is_break and lane.search.batches >= _OLD]
        if old and len(old) == len(self.lanes) < self._most:
            self._begin_anew()
        queue: list[FitLane[Any]] = [*filter(None, [self.probe])]
        queue += sorted(self.lanes, key=old.__contains__)
        while count and (queue or len(self.lanes) < self._most):
            lane = queue.pop(0) if queue else self._begin_anew()
            if not len(lane.points) and not self._open(lane, count):
                queue[:0] = self._end(lane)
            elif len((trials := lane.take(count)).ids):
                count -= len(trials.ids)
                yield trials

    def _open(self, lane: FitLane[Any], left: int) -> bool:
        n, width = len(self.context.ordered), self.context.width
        room = min(left if left > n else width, n + max(3, width // 8))
        self.next_number += lane.open(self.next_number, room)
        return len(lane.points) > 0

    def _begin_anew(self) -> FitLane[Descent]:
        self.lanes.append(
            FitLane(Descent(self.context, starts.candidates(self.context, self.begun)))
        )
        self.begun += 1
        return self.lanes[-1]

    def _end(self, lane: FitLane[Any]) -> list[FitLane[Any]]:
        """Returns the lanes that this gives rise to."""
        context = self.context
        if lane is self.probe:
            self.probe = None
        else:
            self.lanes.remove(lane)
            self.ended += 1
            if lane.search.is_final:
                self.kept = self._nearest(context.incumbent.position, [lane.search.jacobian])
        return self._probe_if_below(self.probed_at / 2) + self.follow()

    def _probe_if_below(self, cost: float) -> list[FitLane[Any]]:
        """The error of rounded output changes with the size of the output."""
        context = self.context
        if self.probe or not context.incumbent.cost < cost:
            return []
        self.probed_at, residuals = (
            context.incumbent.cost,
            self.best_values[: context.residual_count],
        )
        self.probe = FitLane(PrecisionProbe(context, context.incumbent.position, residuals))
        return [self.probe]

    def follow(self) -> list[FitLane[Any]]:
        """Descend from the incumbent, unless a descent is there or has been."""
        context, best = self.context, self.context.incumbent
        if best.merit == self.followed:
            return []
        for descent in (lane.search for lane in self.lanes if lane.search.base.size):
            is_beside = context.distance(best.position, descent.base) < _BESIDE
            if context.is_rival(descent.cost) or (is_beside and best.cost > descent.cost / 2):
                return []
        if self.kept and context.distance(best.position, self.kept.anchor) < _SAME_PLACE:
            return []
        descent, self.followed = Descent(context, best.position[None]), best.merit
        columns = 0, best.position, best.merit, best.cost, self.best_values
        descent.begin(Samples(*(np.array([column]) for column in columns)))
        self.lanes.append(FitLane(descent))
        return [self.lanes[-1]]

    def crown(self, best: Samples, residual_count: int) -> None:
        """This one sample is the new incumbent."""
        context, self.best_values = self.context, best.values[0]
        context.residual_count, excess = residual_count, best.values[0, residual_count:]
        context.incumbent = Point(best.points[0], best.merit.item(), best.cost.item(), excess)
        if context.error or self.probed_at == math.inf:
            self._probe_if_below(self.probed_at / 1000)

    def tell(self, results: Results, fresh: int) -> None:
        """In the order of their numbers. Of all results, `fresh` were not known already."""
        error = self.context.error
        if self.probe:
            self.probe.receive(results, fresh)
        for lane in self.lanes:
            lane.receive(results, fresh)
        if self.context.error > 10 * error:  # the slopes so far were mostly noise
            self.kept, self.followed = None, WORST

    def jacobian_near(self, point: Floats) -> Jacobian | None:
        return self._nearest(point, [lane.search.jacobian for lane in self.lanes])

    def _nearest(self, point: Floats, others: list[Jacobian]) -> Jacobian | None:
        def doubt(jacobian: Jacobian) -> float:
            return self.context.distance(point, jacobian.anchor) + min(jacobian.errors.max(), 0.01)

        measured = [j for j in (self.kept, *others) if j and j.slopes.size and doubt(j) < math.inf]
        return min(measured, key=doubt, default=None)

    def state(self) -> dict[str, Any]:
        state = super().state() | prefixed("probe", self.probe.state() if self.probe else {})
        for key in _CONTEXT_KEYS:
            state |= as_stored(key, getattr(self.context, key))
        for number, lane in enumerate(self.lanes):
            state |= prefixed(f"lane{number}", lane.state())
        return state

    @classmethod
    def of(cls, context: FitContext, state: dict[str, Any]) -> "Descents":
        own, saved = cls.restored(context, state), under("probe", state)
        own.probe, own.lanes = FitLane.of(PrecisionProbe, context, saved) if saved else None, []
        for key in _CONTEXT_KEYS:
            setattr(context, key, as_used(key, state))
        while saved := under(f"lane{len(own.lanes)}", state):
            own.lanes.append(FitLane.of(Descent, context, saved))
        return own
