"""Start runs of compiled iterations, on as many threads as the work pays for."""

import math
import time

import numpy as np

from raypso.arrays import Floats
from raypso.kernels import sprint as s
from raypso.kernels.jit import bind
from raypso.kernels.tally import DIVERGED, SUMMARY
from raypso.objectives.base import Evaluator
from raypso.swarm.methods.base import Method
from raypso.swarm.tally import Tally
from raypso.swarm.topologies.everyone import Everyone

_SPRINT_SECONDS = 0.05  # Python gets control back this often
_LONGEST_ITERATION = 0.01  # beside a longer one, Python's share is too small to matter
_SECONDS_PER_THREAD = 25e-6  # of an iteration; with less, moving rows between cores eats the gain
_SHORTEST_BLOCK = 5e-6
_BLOCKS_PER_THREAD = 32


class Sprinter:
    @staticmethod
    def can_run(method: Method) -> bool:
        return method.reads_bests or isinstance(method.topology, Everyone)

    def __init__(self, method: Method, tally: Tally, evaluator: Evaluator) -> None:
        self._method, self._evaluator, self._team = method, evaluator, method.worker.team
        self._plan = s.Sprint(
            np.zeros(s.BOARD, np.int64), 0, 0 if method.worker.space.bounded else DIVERGED,
            tally.rules, tally.reports, tally.values, tally.best_position, np.empty((0, SUMMARY)),
            0.0, 0.0,
        )  # fmt: skip
        self._sprint = bind(s.sprint, (*method.fused, evaluator.address), self._plan)
        self._is_timed = False

    @property
    def _iteration_seconds(self) -> float:
        return self._team.seconds_for("advance", self._method.count)

    @property
    def is_quick(self) -> bool:
        return self._iteration_seconds < _LONGEST_ITERATION

    def run(self, summaries: Floats, now: float) -> tuple[int, int]:
        """At most a row of `summaries` for each iteration. Returns their number, and the flags."""
        method, count, work = self._method, self._method.count, self._iteration_seconds
        threads, block = min(self._team.threads, count, int(work / _SECONDS_PER_THREAD)), count
        if threads > 1:
            shortest = math.ceil(count * _SHORTEST_BLOCK / work)
            block = max(shortest, count // (_BLOCKS_PER_THREAD * threads))
        # A timing from Python includes its own cost, so the first sprint is only for a better one.
        until = now + _SPRINT_SECONDS * self._is_timed
        plan = self._plan._replace(
            board=(board := np.zeros(s.BOARD, np.int64)), block=block, summaries=summaries,
            origin=time.clock_gettime(time.CLOCK_MONOTONIC) - now, until=until,
        )  # fmt: skip
        if threads > 1 and self._is_timed:
            seconds = self._team.run("sprint", lambda *_: self._sprint(plan), threads)
        else:
            seconds = [self._sprint(plan._replace(block=count))]
        done, flags, raised_at = board[[s.ITERATIONS, s.FLAGS, s.RAISED_AT]].tolist()
        if raised_at:
            raise self._evaluator.explain(method.swarm.position[raised_at - 1])
        working, evaluating = map(sum, zip(*seconds, strict=True))
        self._team.note_cost("advance", done * count, working)
        self._is_timed = True
        method.worker.lap("update", evaluating / working if working else 0.0)
        if not method.has_diverged(bool(flags & DIVERGED)):  # it may have been a real wall
            flags &= ~DIVERGED
        return done, flags
