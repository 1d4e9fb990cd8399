"""Hand out one search's batches in pieces of any size, and gather their results."""

from typing import Any, Generic, TypeVar

import numpy as np

from raypso.events import prefixed, under
from raypso.kernels.merit import merits
from raypso.strategies.auto.search import Stateful
from raypso.strategies.least_squares.search import FitContext, FitSearch, Samples
from raypso.trials import Results, Trials, joined, widened

S = TypeVar("S", bound=FitSearch)


def samples_of(results: Results, first: int, context: FitContext) -> Samples:
    """A point that was answered from memory has no residuals, so it is of no more use."""
    residuals = results.residuals
    if residuals is None or not residuals.shape[1]:
        residuals = np.full((len(results), 1), np.nan)
    excess = widened(results.excess, len(context.incumbent.excess))
    usable = np.isfinite(results.fitness + residuals[:, 0]) & np.isfinite(excess).all(axis=1)
    samples = Samples(
        results.ids - first,
        context.box.points(results.positions),
        merits(results.fitness, results.violation, 1.0),
        results.fitness,
        np.hstack([residuals, excess]) if excess.size else residuals,
    )
    return samples if usable.all() else samples.rows(usable)


class FitLane(Stateful, Generic[S]):
    KEYS = ("first", "points", "handed", "waited")
    context: FitContext

    def __init__(self, search: S) -> None:
        self.context, self.search = search.context, search
        self.first = self.handed = self.waited = 0  # the number of the batch's first point
        self.points = np.empty((0, self.context.box.dimensions))
        self._arrived: list[Results] = []

    @property
    def unasked(self) -> int:
        return len(self.points) - self.handed

    def open(self, first: int, room: int) -> int:
        """Returns the size of the batch."""
        self.first, self.points = first, self.search.ask(room).copy()
        return len(self.points)

    def take(self, count: int) -> Trials:
        start, self.handed = self.handed, min(self.handed + count, len(self.points))
        return Trials(self.first + np.arange(start, self.handed), self.points[start : self.handed])

    def receive(self, results: Results, fresh: int) -> None:
        """The results of all lanes, in the order of their numbers."""
        if len(self.points) and not self.unasked:
            self.waited += fresh
        begin, end = results.ids.searchsorted([self.first, self.first + self.handed])
        if begin < end:
            self._arrived.append(results.rows(np.arange(begin, end)))
        # In step, a batch is never closed before it is whole.
        size, patience = len(self.points), self.context.patience(len(self.points))
        if size and (sum(map(len, self._arrived)) == size or self.waited > patience):
            self._close()

    def _close(self) -> None:
        arrived, self._arrived = self._arrived, []
        self.points, self.handed, self.waited = self.points[:0], 0, 0
        results = joined(
            arrived or [Results.of(Trials(np.arange(0), self.context.box.positions(self.points)))]
        )
        if (np.diff(results.ids) < 0).any():
            results = results.rows(results.ids.argsort())
        self.search.tell(samples_of(results, self.first, self.context))

    def state(self) -> dict[str, Any]:
        arrived = joined(self._arrived).as_arrays() if self._arrived else {}
        return super().state() | prefixed("arrived", arrived) | prefixed("own", self.search.state())

    @classmethod
    def of(cls, kind: type[S], context: FitContext, state: dict[str, Any]) -> "FitLane[S]":
        lane, arrived = cls.restored(context, state), under("arrived", state)
        lane.search = kind.restored(context, under("own", state))
        lane._arrived = [Results.from_arrays(arrived)] if arrived else []
        return lane
