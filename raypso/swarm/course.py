"""The course of a run, on which all workers agree: its tally, its best point and when it stops."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.events import State
from raypso.kernels import tally as t
from raypso.kernels.jit import bind
from raypso.objectives.base import Evaluator
from raypso.swarm.methods import Share


def _rules(settings: Settings) -> t.Rules:
    def limit(value: int | None) -> float:
        return math.inf if value is None else float(value)

    target = math.nan if settings.target is None else settings.target
    return t.Rules(
        settings.sign, limit(settings.iterations), limit(settings.max_evals),
        target, limit(settings.stall), settings.stall_tolerance,
    )  # fmt: skip


class Course(ABC):
    """What the loop drives. A subclass makes the iterations, on the CPU or on a GPU."""

    def __init__(self, method: Share, checkpoint: State | None) -> None:
        self.method, self.worker = method, method.worker
        settings, group = self.worker.settings, self.worker.group
        self.rules = _rules(settings)
        self.tally = np.full(t.TALLY, math.nan)
        self.tally[[t.EVALUATIONS, t.SECONDS, t.PROGRESS_AT, t.IDLE_AT]] = 0
        self.tally[t.ITERATION] = -1
        self.best_position = np.full(settings.dimensions, math.nan)
        self.reports = np.zeros((group.size, t.POSITION + settings.dimensions))
        self.report, self._ranks = self.reports[group.rank], list(range(group.size + 1))
        if checkpoint:
            method.restore(checkpoint)
            self.tally[:] = checkpoint.shared["tally"]
            self.best_position[:] = checkpoint.shared["best_position"]
        self.iteration = int(self.tally[t.ITERATION])  # the last one done
        self.flags = t.stop_flags(self.tally, self.rules) if checkpoint else 0
        self.start_clock()

    def compile(self, fused: bool) -> None:
        """Call before iterating: loads or compiles the kernels that this run uses."""
        self.method.compile()
        shared = self.reports, self.rules, self.tally, self.best_position
        self._fold = bind(t.fold_reports, shared, 0.0)

    @abstractmethod
    def step(self, objective: Evaluator, own_flags: Callable[[], int], summaries: Floats) -> int:
        """Do at least one iteration and at most one per row of `summaries`; return how many."""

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

    @property
    def affordable(self) -> int:
        """How many of this worker's particles the budget covers in the next iteration."""
        left = self.rules.evaluations - self.tally.item(t.EVALUATIONS) - self.method.first
        return int(max(0, min(left, self.method.count)))

    def fold(self) -> None:
        """Count this worker's report, and those of the others, as one iteration."""
        self.worker.lap("update")
        self.worker.allgather(self.reports, self._ranks)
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
