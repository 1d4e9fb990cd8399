"""Hand out one search's batches in pieces of any size, and gather their results."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.merit import WORST
from raypso.strategies.auto.search import Context, Scores, Search, Stateful
from raypso.trials import widened


class Lane(Stateful):
    """Its points are numbered, through all the searches that it runs one after another."""

    KEYS = (
        "born", "first", "handed", "waited", "points", "merit", "cost", "excess",
        "arrived",
    )  # fmt: skip
    search: Search | None = None

    def __init__(self, context: Context) -> None:
        self.context = context
        self.born = self.first = 0  # the numbers of the search's first point, and of the batch's
        self._hold(np.empty((0, context.box.dimensions)))

    def _hold(self, points: Floats) -> None:
        count = len(points)
        self.points, self.handed, self.waited = points, 0, 0
        self.merit, self.cost = np.full(count, WORST), np.full(count, np.inf)
        self.excess, self.arrived = np.empty((count, 0)), np.zeros(count, np.int64)

    def begin(self, search: Search | None) -> None:
        self.search, self.born = search, self.first

    @property
    def unasked(self) -> int:
        return len(self.points) - self.handed

    @property
    def is_idle(self) -> bool:
        return self.search is not None and not len(self.points)

    def open(self, room: int) -> None:
        assert self.search
        self._hold(np.array(self.search.ask(room), order="C"))

    def take(self, count: int) -> tuple[int, Floats]:
        """The number of the first, and up to `count` points."""
        start, self.handed = self.handed, min(self.handed + count, len(self.points))
        return self.first + start, self.points[start : self.handed]

    def receive(self, numbers: Integers, points: Floats, scores: Scores) -> None:
        """The numbers rise."""
        if numbers[0] < self.first:
            begin, end = numbers.searchsorted([self.born, self.first])
            if self.search and begin < end:
                self.search.tell_late(points[begin:end], scores.rows(slice(begin, end)))
            numbers, points, scores = numbers[end:], points[end:], scores.rows(slice(end, None))
        rows = numbers - self.first
        self.points[rows], self.merit[rows], self.cost[rows] = points, scores.merit, scores.cost
        if sides := scores.excess.shape[1]:
            self.excess = widened(self.excess, sides)
            self.excess[rows] = scores.excess
        self.arrived[rows] = 1

    def can_close(self) -> bool:
        """In step, a batch is never closed before it is whole."""
        if not self.search or self.unasked or not len(self.points):
            return False
        if self.arrived.all() or self.waited > self.context.patience(len(self.points)):
            return True
        return self.waited > 0 and self.search.suffices(self.arrived > 0)

    def close(self) -> bool:
        """Tell the search, and return whether it is over."""
        assert self.search
        points, excess = self.points, widened(self.excess, len(self.context.incumbent.excess))
        self.first, self.points, self.handed = self.first + len(points), points[:0], 0
        return self.search.tell(points, Scores(self.merit, self.cost, excess))
