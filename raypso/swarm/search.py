"""One iteration of the search, as one worker sees it: ask for points, tell their fitness."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config import choices
from raypso.config.settings import Settings
from raypso.events import State
from raypso.kernels import tally as t
from raypso.kernels.jit import bind
from raypso.objectives.base import Evaluator
from raypso.objectives.constraints import violation_of
from raypso.swarm.methods import Method
from raypso.swarm.methods.classic import Classic
from raypso.swarm.topologies.everyone import Everyone
from raypso.swarm.worker import Worker

# Python gets control back this often from a run of compiled iterations.
_SPRINT_SECONDS = 0.05
_UNCONSTRAINED = np.empty((0, 0))


def _rules(settings: Settings) -> t.Rules:
    def limit(value: int | None) -> float:
        return math.inf if value is None else float(value)

    target = math.nan if settings.target is None else settings.target
    return t.Rules(
        settings.sign, limit(settings.iterations), limit(settings.max_evals),
        target, limit(settings.stall), settings.stall_tolerance,
    )  # fmt: skip


class Search:
    def __init__(self, worker: Worker, checkpoint: State | None = None) -> None:
        settings, group = worker.settings, worker.group
        self.worker, self.rules = worker, _rules(settings)
        self.method: Method = choices.load(choices.METHODS, settings.method)(worker)
        self.tally = np.full(t.TALLY, math.nan)
        self.tally[[t.ITERATION, t.EVALUATIONS, t.SECONDS, t.PROGRESS_AT, t.IDLE_AT]] = (
            -1,
            0,
            0,
            0,
            0,
        )
        self.best_position = np.full(settings.dimensions, math.nan)
        self._reports = np.zeros((group.size, t.POSITION + settings.dimensions))
        self._report, self._ranks = self._reports[group.rank], list(range(group.size + 1))
        if checkpoint:
            self.method.restore(checkpoint)
            self.tally[:] = checkpoint.shared["tally"]
            self.best_position[:] = checkpoint.shared["best_position"]
        self.iteration = int(self.tally[t.ITERATION])  # the last one done
        self.flags = t.stop_flags(self.tally, self.rules) if checkpoint else 0
        self._raised = 0
        self._fused: Classic | None = None
        self._may_sprint = False
        self.start_clock()

    def compile(self, fused: bool) -> None:
        """Call before iterating: loads or compiles the kernels that this run uses."""
        method, swarm = self.method, self.method.swarm
        method.compile()
        self.report_on(swarm.position, swarm.fitness, swarm.violation, swarm.merit)
        shared = self._reports, self.rules, self.tally, self.best_position
        self._fold = bind(t.fold_reports, shared, 0.0)
        if fused and isinstance(method, Classic) and method.is_plain:
            self._fused = method
            method.compile_fused()
            self._may_sprint = self.worker.group.size == 1 and isinstance(method.topology, Everyone)
            if self._may_sprint:
                self._call_sprint(method, 0, np.empty((0, t.SUMMARY)), 0.0)

    def report_on(self, *arrays: Any) -> None:
        """Where `conclude` finds the positions, fitness, violation and merit."""
        self._write_report = bind(t.write_report, (*arrays, self._report), 0, 0)

    def start_clock(self) -> None:
        self._origin = time.perf_counter() - float(self.tally[t.SECONDS])
        self.worker.restart_clock()

    @property
    def seconds(self) -> float:
        """Time spent iterating, earlier sessions of a resumed run included."""
        return time.perf_counter() - self._origin

    @property
    def whole_iterations_left(self) -> float:
        """How many more iterations the evaluation budget covers for every particle."""
        left = self.rules.evaluations - self.tally.item(t.EVALUATIONS)
        return left if left == math.inf else left // self.worker.settings.particles

    def ask(self) -> Floats:
        """Move, and return the positions to evaluate: all of them, until the budget runs out."""
        method = self.method
        self._raised = method.propose(self.iteration + 1, self.tally, self.best_position)
        if self.whole_iterations_left:
            return method.swarm.position
        count = max(0, int(self.rules.evaluations - self.tally[t.EVALUATIONS]) - method.first)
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
        """Do at least one iteration and at most one per row of `summaries`; return how many."""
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
            method.swarm, method.motion, address, method.wall_flag, self.rules, self._reports,
            self.tally, self.best_position, summaries, now, now + _SPRINT_SECONDS,
        )  # fmt: skip

    def conclude(self, count: int, flags: int) -> None:
        """Count these evaluations, and those of the other workers, as one iteration."""
        self._write_report(count, flags)
        self.worker.lap("update")
        self.worker.allgather(self._reports, self._ranks)
        self.flags = self._fold(self.seconds)
        self.iteration += 1

    def anyone(self, vote: bool) -> bool:
        """Wait for every worker, and return whether any voted yes."""
        votes = np.full(self.worker.group.size, float(vote))
        self.worker.allgather(votes, self._ranks)
        return bool(votes.any())

    def save(self) -> State:
        shared = {"tally": self.tally.copy(), "best_position": self.best_position.copy()}
        self.method.save(state := State(self.iteration, {}, shared))
        return state
