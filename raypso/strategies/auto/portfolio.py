"""Which search runs next. The plan never looks at the budget, so any run can be extended."""

from typing import Any

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.events import prefixed, under
from raypso.kernels.merit import WORST
from raypso.strategies.auto.cma_es import CmaEs
from raypso.strategies.auto.coordinate_search import CoordinateSearch
from raypso.strategies.auto.pso import Pso
from raypso.strategies.auto.quasi_newton import QuasiNewton
from raypso.strategies.auto.search import (
    Box,
    Point,
    Random,
    Scores,
    Search,
    as_stored,
    as_used,
    best_of,
)

_SEARCHES: list[type[Search]] = [Pso, CmaEs, CoordinateSearch, QuasiNewton]

# A round is one search and the polish of its best point. Each kind has a share of the evaluations.
_SWARMS, _COORDINATES, _GAUSSIANS, _HOPS = range(4)
_SHARES = np.array([0.25, 0.08, 0.67, 0.2])


def _first_search(box: Box, start: Floats) -> Search:
    return Pso(box, start, max(2, 3 * box.dimensions // len(start)))


class Portfolio:
    def __init__(self, box: Box, start: Floats) -> None:
        self._box = box
        self._spent, self._rounds = np.zeros((2, len(_SHARES)), np.int64)
        self._kind = _SWARMS
        nowhere = Point(start[0], WORST, np.inf, np.empty(0))
        self.incumbent = self._round_best = self._before = self._offered = nowhere
        self._search: Search = _first_search(box, start)

    @property
    def is_polishing(self) -> bool:
        return isinstance(self._search, QuasiNewton)

    def suffices(self, arrived: Booleans) -> bool:
        return self._search.suffices(arrived)

    def offer(self, point: Point) -> None:
        """A point that was found elsewhere. If it leads, the next polish starts from it."""
        if point.merit < self.incumbent.merit:
            self.incumbent = self._offered = point

    def ask(self, random: Random) -> Floats:
        return self._search.ask(random)

    def tell(self, points: Floats, scores: Scores, random: Random) -> None:
        if scores.merit[scores.merit.argmin()] < self._round_best.merit:
            self._round_best = best_of(points, scores)
            if self._round_best.merit < self.incumbent.merit:
                self.incumbent = self._round_best
        if self.incumbent.merit == WORST:  # nothing has worked, so there is nothing to follow
            self._search = _first_search(self._box, random.random(points.shape))
            return
        self._spent[self._kind] += len(points)
        if not self._search.tell(points, scores, self.incumbent):
            return
        start = self._round_best
        if not self.is_polishing:
            start = self._offered if self._offered.merit < start.merit else start
            self._offered = self._offered._replace(merit=WORST)
        can_polish = np.isfinite([start.cost, *start.excess]).all() and not self._box.grain.all()
        if can_polish and start.merit != self._before.merit and not self.is_polishing:
            self._search = QuasiNewton(self._box, start)
        else:
            self._next_round(random)

    def _next_round(self, random: Random) -> None:
        box, incumbent = self._box, self.incumbent
        self._rounds[self._kind] += 1
        leapt = np.abs(incumbent.position - self._before.position).max() > 0.02
        if self._kind == _COORDINATES and leapt:
            self._spent[_COORDINATES] = 0  # coordinate searches that pay are not rationed
        mixed = box.grain.any() and not box.grain.all()
        self._kind = int((self._spent / _SHARES)[: None if mixed else _HOPS].argmin())
        self._before, number = incumbent, int(self._rounds[self._kind])
        self._round_best = incumbent._replace(merit=WORST, cost=np.inf)
        if self._kind == _COORDINATES:
            self._search, self._round_best = (
                CoordinateSearch(box, incumbent, 30 * min(1 + number, 4), random),
                incumbent,
            )
        elif self._kind == _HOPS:
            # A neighbouring integer often wins only once the real coordinates have followed it.
            hop = box.grain * random.integers(-1, 2, box.dimensions)
            hop *= random.random(box.dimensions) < 3 / np.count_nonzero(box.grain)
            jitter = random.normal(0, 0.02, (box.batch, box.dimensions)) * (box.grain == 0)
            self._search = Pso(box, (incumbent.position + hop + jitter).clip(box.low, box.high), 0)
        elif self._kind == _SWARMS:
            # Mostly brief, to give the polish new starts; now and then larger and longer.
            stamina = number & -number
            size = box.whole_batches(box.batch * min(stamina, 8))
            moves = 2 * stamina * max(1, box.dimensions // 10)
            self._search = Pso(box, random.random((size, box.dimensions)), moves)
        else:
            size = box.whole_batches(2 * box.batch * 2.5 ** (number % 7))
            centre = incumbent.position if number == 0 else random.uniform(0.3, 0.7, box.dimensions)
            self._search = CmaEs(box, centre, 0.15 if number == 0 else 0.2, size)

    def _points(self) -> dict[str, Point]:
        return {
            "incumbent": self.incumbent,
            "round_best": self._round_best,
            "before": self._before,
            "offered": self._offered,
        }

    def state(self) -> dict[str, Any]:
        state = {"spent": self._spent, "rounds": self._rounds, "kind": self._kind}
        state["search"] = _SEARCHES.index(type(self._search))
        for key, point in self._points().items():
            state |= prefixed(key, point._asdict())
        stored = {key: as_stored(value) for key, value in state.items()}
        return stored | prefixed("search", self._search.state())

    def restore(self, state: dict[str, Any]) -> None:
        self._spent, self._rounds, self._kind = (
            as_used(state[key]) for key in ("spent", "rounds", "kind")
        )
        self.incumbent, self._round_best, self._before, self._offered = (
            Point(**{field: as_used(value) for field, value in under(key, state).items()})
            for key in self._points()
        )
        kind = _SEARCHES[state["search"].item()]
        self._search = kind.restored(self._box, under("search", state))
