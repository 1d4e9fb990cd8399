"""One iteration on the CPU, as one worker sees it: ask for points, tell their fitness."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config import choices
from raypso.events import State
from raypso.kernels import tally as t
from raypso.kernels.jit import bind
from raypso.objectives.base import Evaluator
from raypso.objectives.constraints import violation_of
from raypso.swarm.course import Course
from raypso.swarm.methods import Method
from raypso.swarm.methods.classic import Classic
from raypso.swarm.topologies.everyone import Everyone
from raypso.swarm.worker import Worker

# Python gets control back this often from a run of compiled iterations.
_SPRINT_SECONDS = 0.05
_UNCONSTRAINED = np.empty((0, 0))


class Search(Course):
    method: Method

    def __init__(self, worker: Worker, checkpoint: State | None = None) -> None:
        super().__init__(choices.load(choices.METHODS, worker.settings.method)(worker), checkpoint)
        self._raised = 0
        self._fused: Classic | None = None
        self._may_sprint = False

    def compile(self, fused: bool) -> None:
        super().compile(fused)
        method, swarm = self.method, self.method.swarm
        self.report_on(swarm.position, swarm.fitness, swarm.violation, swarm.merit)
        if fused and isinstance(method, Classic) and method.is_plain:
            self._fused = method
            method.compile_fused()
            self._may_sprint = self.worker.group.size == 1 and isinstance(method.topology, Everyone)
            if self._may_sprint:
                self._call_sprint(method, 0, np.empty((0, t.SUMMARY)), 0.0)

    def report_on(self, *arrays: Any) -> None:
        """Where `conclude` finds the positions, fitness, violation and merit."""
        self._write_report = bind(t.write_report, (*arrays, self.report), 0, 0)

    def ask(self) -> Floats:
        """Move, and return the positions to evaluate: all of them, until the budget runs out."""
        method = self.method
        self._raised = method.propose(self.iteration + 1, self.tally, self.best_position)
        if self.whole_iterations_left:
            return method.swarm.position
        count = self.affordable
        method.swarm.fitness[count:] = method.swarm.violation[count:] = math.nan
        return method.swarm.position[:count]

    def tell(self, count: int, outputs: Floats, own_flags: Callable[[], int] = int) -> None:
        """End the iteration, now that the first `count` fitness values are in place."""
        swarm, excess = self.method.swarm, _UNCONSTRAINED
        if self.worker.constraints.count:
            excess = self.worker.constraints.excess(swarm.position[:count], outputs)
            swarm.violation[:count] = violation_of(excess)
            self.worker.lap("evaluate")
        self.method.accept(self.iteration + 1, excess)
        self.conclude(count, own_flags() | self._raised)

    def step(self, objective: Evaluator, own_flags: Callable[[], int], summaries: Floats) -> int:
        method, whole = self._fused, self.whole_iterations_left
        if method and self.iteration >= 0 and whole:
            small = self._may_sprint and self.worker.team.takes_one_call("advance", method.count)
            if small and not own_flags():
                return self._sprint(method, objective, summaries[: int(min(whole, len(summaries)))])
            method.inform(self.tally, self.best_position)
            self.conclude(method.count, method.advance(self.iteration + 1, objective) | own_flags())
        else:
            positions = self.ask()
            fitness = self.method.swarm.fitness[: len(positions)]
            objective(positions, fitness, self.iteration + 1, self.method.first)
            self.worker.lap("evaluate")
            self.tell(len(positions), objective.outputs, own_flags)
        summaries[0] = self.tally[: t.SUMMARY]
        return 1

    def _sprint(self, method: Classic, objective: Evaluator, summaries: Floats) -> int:
        began = self.seconds
        done, self.flags, raised, spent = self._call_sprint(
            method, objective.address, summaries, began
        )
        if raised >= 0:
            raise objective.explain(method.swarm.position[raised])
        self.iteration += done
        self.worker.lap("update", spent / (self.seconds - began))
        return done

    def _call_sprint(
        self, method: Classic, address: int, summaries: Floats, now: float
    ) -> tuple[int, int, int, float]:
        return t.sprint(
            method.swarm, method.motion, address, method.wall_flag, self.rules, self.reports,
            self.tally, self.best_position, summaries, now, now + _SPRINT_SECONDS,
        )  # fmt: skip

    def conclude(self, count: int, flags: int) -> None:
        """Count these evaluations, and those of the other workers, as one iteration."""
        self._write_report(count, flags)
        self.fold()
