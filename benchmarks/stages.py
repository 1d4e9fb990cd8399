"""Swarms as real runs pass through them, and the time of a whole iteration from there."""

from benchmarks.measure import Timed, stopwatch
from raypso.arrays import Floats
from raypso.backends.machine import usable_cores
from raypso.config.build import build_settings, from_keywords
from raypso.engines.job import Job
from raypso.engines.lockstep.cpu import CpuRun
from raypso.events import NoDriver, State
from raypso.kernels.team import Team
from raypso.objectives.evaluator import make_evaluator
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

    def _resumed(self, threads: int) -> CpuRun:
        worker = Worker(self._settings, Group(), Team(threads), Objective())
        evaluator = make_evaluator(Objective(), self._settings, worker.team, 0)
        return CpuRun(Job(self._settings, checkpoint=self._state), worker, evaluator, NoDriver())

    def reach(self, iteration: int) -> Floats:
        """Go on to this iteration, and return the positions there."""
        run = self._resumed(usable_cores())
        while run.iteration < iteration:
            run.step()
        run.worker.team.close()
        self._state = run.state()
        return self._state.rows["position"]

    def iteration(self) -> Timed:
        def timed() -> float:
            step = self._resumed(1).step
            step()  # touches the scratch memory, as the iterations before would have
            return stopwatch(
                lambda: [step() for _ in range(_TIMED_ITERATIONS)], _TIMED_ITERATIONS
            )()

        return timed
