"""The swarm of Bortolotti and Izzo, "Particle Swarm Optimization: a parallelized approach"."""

import functools
import time

import numpy as np

from raypso.arrays import Floats
from raypso.kernels import update
from raypso.kernels.jit import bind
from raypso.kernels.tally import DIVERGED
from raypso.objectives.base import Evaluator
from raypso.swarm.methods.base import Method

_TOO_FEW_TO_SHARE = 10_000  # coordinates, among threads


class Classic(Method):
    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether the kernel alone does the whole move."""
        settings = self.worker.settings
        usual = settings.inertia == "constant" and settings.walls == "clamp"
        return usual and not settings.velocity_limit and not self.worker.constraints

    def compile_moves(self) -> None:
        self._move = bind(update.move, (self.swarm, self.dynamics), 0, 0, 0)
        if not self.is_plain:
            super().compile_moves()

    def compile_fused(self) -> None:
        self._advance = bind(update.advance, (self.swarm, self.dynamics), 0, 0, 0, 0)

    def steer(self, iteration: int) -> Floats:
        far = np.full_like(self.dynamics.low, np.inf)
        unwalled = self.dynamics._replace(w=self.inertia(iteration), low=-far, high=far)
        trial = self.swarm._replace(position=self.swarm.position.copy())
        update.move(trial, unwalled, iteration, 0, self.count)
        return trial.velocity

    def move(self, iteration: int) -> bool:
        if not self.is_plain:
            return super().move(iteration)
        if self.swarm.position.size < _TOO_FEW_TO_SHARE:
            return self.has_diverged(self._move(iteration, 0, self.count))

        def move(_: int, start: int, stop: int) -> bool:
            return self._move(iteration, start, stop)

        return self.has_diverged(any(self.worker.team.run("move", move, self.count)))

    def advance(self, iteration: int, objective: Evaluator) -> int:
        """Move, evaluate and remember in one kernel. Returns the flags that this raises."""

        def advance(_: int, start: int, stop: int) -> tuple[bool, float, float]:
            began = time.perf_counter()
            stopped, raised, evaluating = self._advance(objective.address, iteration, start, stop)
            if raised >= 0:
                raise objective.explain(self.swarm.position[raised])
            return stopped, evaluating, time.perf_counter() - began

        results = self.worker.team.run("advance", advance, self.count)
        stopped, evaluating, total = map(sum, zip(*results, strict=True))
        self.worker.lap("update", evaluating / total)
        return DIVERGED * self.has_diverged(bool(stopped))
