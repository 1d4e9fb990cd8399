"""`auto` as a strategy: the portfolio's points come first, and a steady-state search fills up."""

import contextlib
import functools
from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.events import State, prefixed, under
from raypso.kernels.merit import WORST, merits
from raypso.strategies.auto.cma_es import CmaEs
from raypso.strategies.auto.portfolio import Portfolio
from raypso.strategies.auto.search import Box, Random, Scores, best_of
from raypso.strategies.auto.steady_state import SteadyStateCmaEs
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials, joined, widened

VERSION = 2  # of the state. A run that another version began starts afresh from its record.

_ONE_THREAD_BELOW = 4096  # elements, in a matrix that no BLAS would share among threads
_PATIENCE = 20  # widths of other results, after which the missing ones count as failed


@functools.cache
def _blas() -> Any:
    import scipy.optimize  # noqa: F401 - its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _same(ids: Integers, others: Integers) -> bool:
    return ids.tobytes() == others.tobytes()  # np.array_equal takes ten times as long on a few


def can_restore(state: State) -> bool:
    return state.shared.get("auto.version") == VERSION


class Auto:
    """The portfolio makes one request at a time, whose points have consecutive ids."""

    may_skip_repeats = True

    def __init__(self, worker: Worker) -> None:
        settings, space = worker.settings, worker.space
        self._space, self._repair, self._sign = space, worker.repair, settings.sign
        self._origin, span = space.box[0], space.box[1] - space.box[0]
        moving = np.flatnonzero(span > space.grain)
        moving = moving if moving.size else np.arange(1)
        self._moving: Any = slice(None) if len(moving) == len(span) else moving
        self._span = np.where(span > 0, span, 1.0)[moving]
        grain = space.grain[moving] / self._span
        self._box = Box(settings.particles, grain, self._unit(space.low), self._unit(space.high))
        self._random = Random(np.random.PCG64(settings.seed))
        low, high = space.start_ranges[:2]
        start = self._random.uniform(low, high, (settings.particles, settings.dimensions))
        given = space.start_points()
        start[: len(given)] = given  # to the last bit, which the unit cube would round
        self._repair.make_feasible(start, mirror=True)
        self._portfolio = Portfolio(self._box, self._unit(start))
        self._filler = SteadyStateCmaEs(self._box)
        self._inbox: list[Results] = []
        self._next_id = 0
        self.diverged = False
        self._open_request(self._unit(start), start)
        if worker.constraints or self._is_large():
            _blas()

    def _unit(self, positions: Floats) -> Floats:
        return np.ascontiguousarray((positions - self._origin)[..., self._moving] / self._span)

    def _placed(self, points: Floats, mirror: bool) -> tuple[Floats, Floats]:
        """Points of the unit cube, moved to where they may be evaluated; and their positions."""
        space = self._space
        if isinstance(self._moving, slice):
            positions = self._origin + points * self._span
        else:
            positions = np.tile(self._origin, (len(points), 1))
            positions[:, self._moving] += points * self._span
        np.fmin(np.fmax(positions, space.low, out=positions), space.high, out=positions)
        if self._repair.keeps_feasible:
            before = positions.copy()
            self._repair.make_feasible(positions, mirror)
            points = np.where(
                (positions != before).any(axis=1)[:, None], self._unit(positions), points
            )
        if space.has_diverged(positions):
            self.diverged = True
        return points, positions

    def _open_request(self, points: Floats, positions: Floats) -> None:
        self._points, self._positions = points, positions
        self._first_id, self._asked, self._waited = self._next_id, 0, 0
        self._next_id += len(points)
        self._ids = np.arange(self._first_id, self._next_id)
        self._answers: list[Results] = []
        self._missing = len(points)

    def _is_large(self) -> bool:
        return max(self._points.size, self._box.dimensions**2) >= _ONE_THREAD_BELOW

    def ask(self, count: int) -> Trials:
        if self._asked + count <= len(self._points):
            return self._more_of_the_request(count)
        # A threaded BLAS rounds differently for each number of threads.
        threads = _blas().limit(limits=1) if self._is_large() else contextlib.nullcontext()
        with threads, np.errstate(all="ignore"):
            self._read_inbox()
            if self._asked == len(self._points) and (not self._missing or self._can_go_without()):
                self._close_request()
            ids, positions = trials = self._more_of_the_request(
                min(count, len(self._points) - self._asked)
            )
            if len(ids) == count:
                return trials
            more = np.arange(self._next_id, self._next_id + count - len(ids))
            self._next_id += len(more)
            points = self._filler.ask(more, self._portfolio.incumbent, self._random)
            filling = self._placed(points, mirror=True)[1]
            return Trials(np.concatenate([ids, more]), np.concatenate([positions, filling]))

    def _more_of_the_request(self, count: int) -> Trials:
        rows = slice(self._asked, self._asked + count)
        self._asked += count
        return Trials(self._ids[rows], self._positions[rows])

    def favourites(self) -> Floats:
        """Where the searches now believe the optimum to be, the most trusted first."""
        means = [
            s.mean for s in (self._portfolio._search, self._filler._es) if isinstance(s, CmaEs)
        ]
        points = np.array([*means, self._portfolio.incumbent.position])
        return self._placed(points, mirror=False)[1]

    def tell(self, results: Results) -> None:
        """They are read only when they are needed, and then in the order of their ids."""
        if len(results.ids):
            self._inbox.append(results)
            if not results.repeated and self._asked == len(self._points):
                self._waited += len(results.ids)

    def _read_inbox(self) -> None:
        if not self._inbox:
            return
        results, self._inbox = joined(self._inbox), []
        end = self._first_id + len(self._points)
        if not _same(results.ids, self._ids):
            requested = (self._first_id <= results.ids) & (results.ids < end)
            others = np.flatnonzero(~requested)
            if len(others):
                self._learn_aside(results.rows(others[results.ids[others].argsort(kind="stable")]))
                results = results.rows(requested)
        if len(results.ids):
            self._answers.append(results)
            self._missing -= len(results.ids)

    def _scores(self, results: Results) -> Scores:
        merit = merits(results.fitness, results.violation, self._sign)
        return Scores(merit, np.fmin(self._sign * results.fitness, np.inf), results.excess)

    def _learn_aside(self, results: Results) -> None:
        scores = self._scores(results)
        self._portfolio.offer(best_of(self._unit(results.positions), scores))
        self._filler.tell(results.ids, scores, self._portfolio.incumbent)

    def _can_go_without(self) -> bool:
        """Whether to leave the request's stragglers behind. In step there never are any."""
        if not self._waited:
            return False
        if self._waited > _PATIENCE * max(self._box.batch, self._filler.outstanding):
            return True
        arrived = np.zeros(len(self._points), bool)
        for results in self._answers:
            arrived[results.ids - self._first_id] = True
        return self._portfolio.suffices(arrived)

    def _close_request(self) -> None:
        size = len(self._points)
        answers = joined(self._answers or [Results.of(Trials(np.arange(0), self._positions[:0]))])
        scores = self._scores(answers)
        if not _same(answers.ids, self._ids):
            empty = np.empty((size, 0))
            whole = Scores(
                np.full(size, WORST), np.full(size, np.inf), widened(empty, scores.excess.shape[1])
            )
            for column, values in zip(whole, scores, strict=True):
                column[answers.ids - self._first_id] = values
            scores = whole
        self._portfolio.tell(self._points, scores, self._random)
        points = np.ascontiguousarray(self._portfolio.ask(self._random))
        self._open_request(*self._placed(points, mirror=not self._portfolio.is_polishing))

    def state(self) -> State:
        generator = self._random.bit_generator.state
        words = (
            *divmod(generator["state"]["state"], 1 << 64),
            generator["has_uint32"],
            generator["uinteger"],
        )
        own = {
            "version": np.array(VERSION),
            "random": np.array(words, np.uint64).view(np.int64),
            "counters": np.array([self._next_id, self._first_id, self._asked, self._waited]),
            "points": self._points.copy(),
            "positions": self._positions.copy(),
        }
        for key, parts in ("inbox", self._inbox), ("answers", self._answers):
            own |= prefixed(key, joined(parts).as_arrays() if parts else {})
        own |= prefixed("portfolio", self._portfolio.state())
        own |= prefixed("filler", self._filler.state())
        return State(0, {}, prefixed("auto", own))

    def restore(self, state: State) -> None:
        own, generator = under("auto", state.shared), dict(self._random.bit_generator.state)
        high, low, generator["has_uint32"], generator["uinteger"] = (
            own["random"].view(np.uint64).tolist()
        )
        generator["state"]["state"] = high << 64 | low
        self._random.bit_generator.state = generator
        self._next_id, self._first_id, self._asked, self._waited = own["counters"].tolist()
        self._points, self._positions = own["points"].copy(), own["positions"].copy()
        self._inbox, self._answers = (
            [Results.from_arrays(arrays)] if (arrays := under(key, own)) else []
            for key in ("inbox", "answers")
        )
        self._ids = np.arange(self._first_id, self._first_id + len(self._points))
        self._missing = len(self._points) - sum(map(len, self._answers))
        self._portfolio.restore(under("portfolio", own))
        self._filler.restore(under("filler", own))

    def snapshot(self) -> None:
        return None
