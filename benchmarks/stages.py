"""Swarms as real runs pass through them, and the time of a whole iteration from there."""

import functools

import numpy as np
from raypso.swarm.search import Search

from benchmarks.measure import Timed, stopwatch
from raypso.arrays import Floats
from raypso.backends.machine import usable_cores
from raypso.config.build import build_settings, from_keywords
from raypso.events import State
from raypso.kernels.tally import SUMMARY
from raypso.kernels.team import Team
from raypso.objectives.compiled import Compiled
from raypso.objectives.loading import Objective
from raypso.swarm.group import Group
from raypso.swarm.worker import Worker

# With these, a swarm on Rastrigin has split into clusters by iteration 20, and by 150 the
# clusters have shrunk to points.
_CONTRACTING = {"function": "rastrigin", "w": 0.4, "phi_1": 0.8, "phi_2": 0.8}
STAGES = {"spread": 1, "clustered": 30, "collapsed": 150}
_TIMED_ITERATIONS = 2


class Run:
    def __init__(self, particles: int, dimensions: int, neighbors: int) -> None:
        size = {"particles": particles, "dimensions": dimensions, "neighbors": neighbors}
        given = from_keywords({"method": "classic", "seed": 1, **_CONTRACTING, **size})
        self._settings = build_settings(given)
        self._state: State | None = None

    def _stepper(self, state: State | None, threads: int) -> tuple[Search, functools.partial[int]]:
        worker = Worker(self._settings, Group(), Team(threads), Objective())
        objective = Compiled(Objective(), self._settings, worker.space, worker.team)
        search = Search(worker, state)
        search.compile(fused=True)
        return search, functools.partial(search.step, objective, int, np.empty((1, SUMMARY)))

    def reach(self, iteration: int) -> Floats:
        """Go on to this iteration, and return the positions there."""
        search, step = self._stepper(self._state, usable_cores())
        while search.iteration < iteration:
            step()
        search.worker.team.close()
        self._state = search.save()
        return self._state.rows["position"]

    def iteration(self) -> Timed:
        def timed() -> float:
            _, step = self._stepper(self._state, 1)
            step()  # touches the scratch memory, as the iterations before would have
            return stopwatch(
                lambda: [step() for _ in range(_TIMED_ITERATIONS)], _TIMED_ITERATIONS
            )()

        return timed
