"""Run the planner on worker 0, and spread its points over all workers.

Only one worker does linear algebra, so workers on unlike CPUs cannot disagree. A phase's request
may span several iterations, each of exactly `particles` points.
"""

import contextlib
import functools
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.events import State
from raypso.kernels.jit import bind
from raypso.kernels.merit import rate
from raypso.kernels.tally import DIVERGED
from raypso.swarm.methods import Method
from raypso.swarm.methods.auto.phase import Box, Random, Scores, under
from raypso.swarm.methods.auto.planner import Planner
from raypso.swarm.worker import Worker

_ONE_THREAD_BELOW = 4096  # elements, in a matrix that no BLAS would share among threads


class Batch(NamedTuple):
    position: Floats
    velocity: Floats  # the change since this row's last point
    fitness: Floats
    violation: Floats
    merit: Integers


@functools.cache
def _blas() -> Any:
    import scipy.optimize  # noqa: F401 - its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class Auto(Method):
    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        settings, space, count = worker.settings, worker.space, self.count
        self._size, self._leads = settings.particles, worker.group.rank == 0
        self._own = slice(self.first, self.first + count)
        self._points = np.zeros((self._size, settings.dimensions))
        # A row per point: its merit's bits, its fitness, and each constraint's excess.
        self._results = np.zeros((self._size, 2 + worker.constraints.count))
        position = self._points[self._own]
        self.swarm = Batch(
            position, position.copy(), np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
        )

        self._origin, span = space.box[0], space.box[1] - space.box[0]
        self._moving = np.flatnonzero(span > space.grain)
        self._moving = self._moving if self._moving.size else np.arange(1)
        self._span = np.where(span > 0, span, 1.0)[self._moving]
        grain = space.grain[self._moving] / self._span
        self._box = Box(self._size, grain, self._unit(space.low), self._unit(space.high))
        low, high = space.start_ranges[:2]
        start = self._random(0).uniform(low, high, self._points.shape)
        given = space.start_points()
        start[: len(given)] = given
        self._start, self._request = start, self._unit(start)
        self._planner, self._answers = Planner(self._box, self._request), self._results[:0]

    def _unit(self, positions: Floats) -> Floats:
        return np.ascontiguousarray((positions - self._origin)[..., self._moving] / self._span)

    def _random(self, iteration: int) -> Random:
        return Random(np.random.Philox(key=self.worker.settings.seed, counter=iteration << 128))

    def compile(self) -> None:
        swarm, sign = self.swarm, self.worker.settings.sign
        self._rate = bind(rate, (swarm.fitness, swarm.violation, sign, swarm.merit))
        if self._leads and (self.worker.constraints.count or self._is_large()):
            _blas()

    def _is_large(self) -> bool:
        return max(self._request.size, self._box.width**2) >= _ONE_THREAD_BELOW

    def propose(self, iteration: int, tally: Floats, best_position: Floats) -> int:
        space, before = self.worker.space, self.swarm.position.copy()
        if self._leads and not iteration:
            self._points[:] = self._start  # x0 to the last bit, which the unit cube would round
        elif self._leads:
            if len(self._answers) == len(self._request):
                self._plan(iteration)
            unit = self._request[len(self._answers) :][: self._size]
            self._points[:] = self._origin
            self._points[:, self._moving] += unit * self._span
            np.fmin(np.fmax(self._points, space.low), space.high, out=self._points)
        self.worker.lap("update")
        self.worker.allgather(self._points, [0] + [self._size] * self.worker.group.size)
        if iteration:
            np.subtract(self.swarm.position, before, out=self.swarm.velocity)
        diverged = not space.bounded and (np.abs(self._points) >= 0.999 * space.high).any()
        return DIVERGED if diverged else 0

    def _plan(self, iteration: int) -> None:
        answers, random = self._answers, self._random(iteration)
        cost = self.worker.settings.sign * answers[:, 1]
        cost[np.isnan(cost)] = np.inf
        scores = Scores(answers[:, 0].copy().view(np.int64), cost, answers[:, 2:].copy())
        # A threaded BLAS rounds differently for each number of threads.
        threads = _blas().limit(limits=1) if self._is_large() else contextlib.nullcontext()
        with threads, np.errstate(all="ignore"):
            self._planner.tell(self._request, scores, random)
            self._request, self._answers = (
                np.ascontiguousarray(self._planner.ask(random)),
                answers[:0],
            )

    def accept(self, iteration: int, excess: Floats) -> None:
        self._rate()
        own = self._results[self._own]
        own[:, 0], own[:, 1] = self.swarm.merit.view(np.float64), self.swarm.fitness
        if excess.size:
            own[: len(excess), 2:] = excess
        self.worker.lap("update")
        self.worker.allgather(self._results, self.edges)
        if self._leads:
            self._answers = np.concatenate([self._answers, self._results])

    def save(self, state: State) -> None:
        state.rows |= self.snapshot()
        if self._leads:
            state.shared |= {f"auto.{name}": array for name, array in self._planner.save().items()}
            state.shared |= {"request": self._request.copy(), "answers": self._answers.copy()}

    def restore(self, state: State) -> None:
        for name, rows in state.rows.items():
            getattr(self.swarm, name)[:] = rows
        if self._leads:
            self._planner.restore(under("auto.", state.shared))
            self._request, self._answers = (state.shared[n].copy() for n in ("request", "answers"))
