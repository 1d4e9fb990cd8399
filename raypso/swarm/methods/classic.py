"""The swarm of Bortolotti and Izzo, "Particle Swarm Optimization: a parallelized approach"."""

import time
from typing import Any

import numpy as np

from raypso.events import State
from raypso.kernels import update
from raypso.kernels.jit import Floats, bind
from raypso.kernels.merit import WORST
from raypso.kernels.tally import DIVERGED
from raypso.objectives.base import Evaluator
from raypso.swarm.group import split
from raypso.swarm.topologies import make_topology
from raypso.swarm.worker import Worker

_SAVED = ("position", "velocity", "fitness", "merit", "personal", "personal_merit", "social_merit")


class Classic:
    """One worker's contiguous share of the particles."""

    def __init__(self, worker: Worker) -> None:
        settings, space, group = worker.settings, worker.space, worker.group
        self.first, stop = split(settings.particles, group.size)[group.rank : group.rank + 2]
        count, width = stop - self.first, settings.dimensions
        self._worker = worker
        self.swarm = update.Particles(
            position=np.empty((count, width)),
            velocity=np.empty((count, width)),
            fitness=np.full(count, np.nan),
            merit=np.full(count, WORST),
            personal=np.empty((count, width)),
            personal_merit=np.full(count, WORST),
            social=np.zeros((count + 1, width)),
            social_merit=np.full(count, WORST),
            social_row=np.arange(count),
        )
        self.motion = update.Motion(
            settings.seed, self.first, settings.sign,
            settings.w, settings.phi_1, settings.phi_2, space.low, space.high,
        )  # fmt: skip
        self.wall_flag = 0 if space.bounded else DIVERGED
        self.topology = make_topology(worker, self.swarm)
        update.place(self.swarm, self.motion, space.start_ranges)
        self.swarm.personal[:] = self.swarm.social[:count] = self.swarm.position

    def compile(self, fused: bool) -> None:
        self.topology.compile()
        self._remember = bind(update.remember, (self.swarm, self.motion.sign), 0, 0)
        self._move = bind(update.move, (self.swarm, self.motion), 0, 0, 0)
        if fused:
            self._advance = bind(update.advance, (self.swarm, self.motion), 0, 0, 0, 0)

    def inform(self, best_position: Floats, best_fitness: float) -> None:
        self.topology.inform(best_position, best_fitness)
        self._worker.lap("neighbours")

    def move(self, iteration: int) -> int:
        """Returns the flags that this raises."""

        def move(_: int, start: int, stop: int) -> bool:
            return self._move(iteration, start, stop)

        stopped = self._worker.team.run("move", move, len(self.swarm.fitness))
        self._worker.lap("update")
        return self.wall_flag * any(stopped)

    def remember(self, iteration: int) -> None:
        self._remember(0, len(self.swarm.fitness))
        if iteration == 0:
            self.swarm.social_merit[:] = self.swarm.merit

    def advance(self, iteration: int, objective: Evaluator) -> int:
        """`move`, evaluate and `remember` in one kernel."""

        def advance(_: int, start: int, stop: int) -> tuple[bool, float, float]:
            began = time.perf_counter()
            stopped, raised, evaluating = self._advance(objective.address, iteration, start, stop)
            if raised >= 0:
                raise objective.explain(self.swarm.position[raised])
            return stopped, evaluating, time.perf_counter() - began

        results = self._worker.team.run("advance", advance, len(self.swarm.fitness))
        stopped, evaluating, total = map(sum, zip(*results, strict=True))
        self._worker.lap("update", evaluating / total)
        return self.wall_flag if stopped else 0

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self.swarm, name).copy() for name in _SAVED[:3]}

    def save(self) -> dict[str, Any]:
        rows = {name: getattr(self.swarm, name).copy() for name in _SAVED}
        return rows | {"social": self.swarm.social[self.swarm.social_row]}

    def restore(self, state: State) -> None:
        for name in _SAVED:
            getattr(self.swarm, name)[:] = state.rows[name]
        self.swarm.social[:-1] = state.rows["social"]
