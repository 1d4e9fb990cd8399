"""Run the searches side by side, each on its share of the points that are asked for.

The plan never looks at the budget, so any run can be extended.
"""

from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.events import prefixed, under
from raypso.kernels.merit import WORST
from raypso.strategies.auto.coordinate_search import CoordinateSearch
from raypso.strategies.auto.differential_evolution import DifferentialEvolution
from raypso.strategies.auto.evolution_strategy import EvolutionStrategy
from raypso.strategies.auto.lane import Lane
from raypso.strategies.auto.noise import NoiseProbe
from raypso.strategies.auto.pso import Pso
from raypso.strategies.auto.quasi_newton import QuasiNewton
from raypso.strategies.auto.search import (
    Context,
    Descent,
    Scores,
    Search,
    Stateful,
    as_stored,
    as_used,
    best_of,
)
from raypso.strategies.auto.shares import (
    CMA,
    COORDINATES,
    EVOLUTION,
    KINDS,
    NEWTON,
    PROBE,
    SWARM,
    TRUST,
    Shares,
)
from raypso.strategies.auto.starts import Starts
from raypso.strategies.auto.trust_region import TrustRegion

# By kind. CMA-ES has no lane: it never waits, and takes whatever room the others leave.
_SEARCHES: tuple[type[Search], ...] = (
    NoiseProbe, QuasiNewton, TrustRegion, CoordinateSearch, Pso, DifferentialEvolution,
)  # fmt: skip
_STRIDE = 8  # an id is a point's number within its kind times this, plus the kind


class Piece(NamedTuple):
    ids: Integers
    points: Floats
    on_walls: bool


class Portfolio(Stateful):
    KEYS = ("cma_next", "given")
    PARTS = {"shares": Shares, "starts": Starts, "cma": EvolutionStrategy}  # noqa: RUF012

    def __init__(self, context: Context, start: Floats, given: int) -> None:
        """The first `given` points of `start` are the user's."""
        self.context, self.given = context, given
        self.shares, self.starts = Shares(context), Starts(context)
        self.lanes = [Lane(context) for _ in _SEARCHES]
        self.lanes[PROBE].begin(NoiseProbe(context))
        self.lanes[SWARM].begin(Pso(context, start, 0))
        self.lanes[SWARM].open(len(start))
        self.cma: EvolutionStrategy | None = None
        self.cma_next = 0

    @property
    def probe(self) -> NoiseProbe:
        probe = self.lanes[PROBE].search
        assert isinstance(probe, NoiseProbe)
        return probe

    def ask(self, count: int) -> list[Piece]:
        lanes = self.lanes
        for kind, lane in enumerate(lanes):
            if lane.can_close():
                self._close(kind, lane)
        awaits_hint = self.given and not lanes[SWARM].first
        if self.context.incumbent.merit != WORST and not awaits_hint:
            self._begin_searches()
        shares = self.shares.earn(count, [lane.search is not None for lane in lanes] + [True])
        begun = [kind for kind, lane in enumerate(lanes) if lane.unasked]
        due = [kind for kind in self.shares.due() if lanes[kind].is_idle] if self.cma else []
        if self.probe.is_urgent and lanes[PROBE].is_idle and PROBE not in due:
            due.insert(0, PROBE)
        pieces = []
        for kind in begun + due:
            lane = lanes[kind]
            if count and (lane.unasked or self._open(kind, shares[kind], count)):
                first, points = lane.take(count)
                pieces.append(_piece(kind, first, points, _SEARCHES[kind].ON_WALLS))
                count -= len(points)
        if count:
            first, self.cma_next = self.cma_next, self.cma_next + count
            pieces.append(_piece(CMA, first, self._sample(first, count), on_walls=False))
        return pieces

    def _open(self, kind: int, share: float, left: int) -> bool:
        """Have a search plan its next batch. Returns whether it has one."""
        lane, width = self.lanes[kind], self.context.width
        if kind == PROBE and not self.probe.is_due(self.shares.evaluations):
            self.shares.spend(kind, 0, width)
            return False
        room = max(round(share * width), min(width, max(self.context.box.dimensions, 8)))
        lane.open(min(room, left) if 2 * left >= room else room)
        largest = max(width, *(len(other.points) for other in self.lanes))
        self.shares.spend(kind, len(lane.points), largest)
        return True

    def _sample(self, first: int, count: int) -> Floats:
        if self.cma:
            return self.cma.ask(first, count)
        # Nothing has worked yet, so there is nothing to follow.
        box, random = self.context.box, self.context.random
        region = box.home
        if first >= 10 * self.context.width:
            region = box.region(box.home.mean(axis=0), random.random())
        return box.scattered(region, count, random)

    def tell(self, ids: Integers, points: Floats, scores: Scores, fresh: int) -> None:
        """The rows are `in_order`. `fresh` of them were evaluated, and the others known already."""
        context, before = self.context, self.context.incumbent
        for lane in self.lanes:
            if len(lane.points) and not lane.unasked:
                lane.waited += fresh
        numbers, end = ids // _STRIDE, 0
        for kind, count in enumerate(np.bincount(ids % _STRIDE).tolist()):
            if not count:
                continue
            rows, end = slice(end, end + count), end + count
            own, its_points, found = scores.rows(rows), points[rows], None
            if own.merit.min() < before.merit:
                found = best_of(its_points, own)
                if found.merit < context.incumbent.merit:
                    context.incumbent = found
                    context.noise = self.probe.estimate()
            if kind > CMA:  # no search asked for them
                continue
            self.shares.reward(kind, count, found if self.cma else None, before)
            if kind < CMA:
                self.lanes[kind].receive(numbers[rows], its_points, own)
            elif self.cma and self.cma.tell(numbers[rows], its_points, own):
                self.cma = None

    def _close(self, kind: int, lane: Lane) -> None:
        search, context, starts = lane.search, self.context, self.starts
        if kind == SWARM and not lane.first and self.given:
            scores = Scores(lane.merit, lane.cost, lane.excess)
            starts.hint = best_of(lane.points, scores.rows(slice(self.given)))
        is_over = lane.close()
        if kind == PROBE:
            context.noise = self.probe.estimate()
        if isinstance(search, Descent) and starts.leading[kind]:
            other_kind = NEWTON if kind == TRUST else TRUST
            other = self.lanes[other_kind].search
            if isinstance(other, Descent) and starts.leading[other_kind]:
                if (other.base == search.base)[context.box.grain > 0].all():
                    other.follow(search.base, search.values)
            if is_over:
                starts.ended_at[kind] = search.base
        if is_over:
            lane.begin(None)
            if isinstance(search, Pso) and starts.counts[SWARM]:
                starts.waiting = search.best

    def _begin_searches(self) -> None:
        context, lanes, starts = self.context, self.lanes, self.starts
        self.cma = self.cma or starts.evolution_strategy(self.cma_next)
        if not lanes[COORDINATES].search:
            lanes[COORDINATES].begin(CoordinateSearch(context))
        if not lanes[SWARM].search:
            lanes[SWARM].begin(starts.swarm())
        if not lanes[EVOLUTION].search:
            lanes[EVOLUTION].begin(starts.differential_evolution())
        for kind in NEWTON, TRUST:
            if not lanes[kind].search and len(context.box.reals):
                lanes[kind].begin(starts.descent(kind))

    def favourites(self) -> Floats:
        """Under noise the incumbent is partly a lucky draw, while these centres are averages."""
        context, trust = self.context, self.lanes[TRUST].search
        if context.incumbent.merit == WORST:
            return np.empty((0, context.box.dimensions))
        points = [context.incumbent.position]
        if isinstance(trust, TrustRegion) and self.starts.leading[TRUST]:
            points.insert(0, trust.centre)
        if self.cma and self.cma.es.generation:
            is_near = self.cma.typical_cost <= context.incumbent.cost + 9 * context.noise
            points.insert(0 if is_near else len(points), self.cma.centre)
        return np.array(points)

    def state(self) -> dict[str, Any]:
        state = super().state()
        for key in "incumbent", "noise":
            state |= as_stored(key, getattr(self.context, key))
        for kind, lane in enumerate(self.lanes):
            state |= prefixed(f"lane{kind}", lane.state())
            if lane.search:
                state |= prefixed(f"search{kind}", lane.search.state())
        return state

    @classmethod
    def restored(cls, context: Context, state: dict[str, Any]) -> "Portfolio":
        own = super().restored(context, state)
        context.incumbent, context.noise = as_used("incumbent", state), as_used("noise", state)
        own.lanes = [Lane.restored(context, under(f"lane{k}", state)) for k in KINDS[:CMA]]
        for kind, lane in enumerate(own.lanes):
            if saved := under(f"search{kind}", state):
                lane.search = _SEARCHES[kind].restored(context, saved)
        return own


def in_order(ids: Integers) -> Integers:
    """The rows by kind, and then by number."""
    return np.lexsort((ids, ids % _STRIDE))


def _piece(kind: int, first: int, points: Floats, on_walls: bool) -> Piece:
    ids = np.arange(first * _STRIDE + kind, (first + len(points)) * _STRIDE, _STRIDE)
    return Piece(ids, points, on_walls)
