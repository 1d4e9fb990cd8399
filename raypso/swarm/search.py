"""One iteration of the search, as one worker sees it: ask for points, tell their fitness."""

import math
import time
from collections.abc import Callable

import numpy as np

from raypso.config import choices
from raypso.config.settings import Settings
from raypso.events import State
from raypso.kernels import tally as t
from raypso.kernels.jit import Floats, Integers, bind
from raypso.objectives.base import Evaluator
from raypso.swarm.methods.classic import Classic
from raypso.swarm.topologies.everyone import Everyone
from raypso.swarm.worker import Worker

# Python gets control back this often from a run of compiled iterations.
_SPRINT_SECONDS = 0.05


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
        self.method: Classic = choices.load(choices.METHODS, settings.method)(worker)
        self.tally = np.full(t.TALLY, math.nan)
        self.tally[[t.ITERATION, t.EVALUATIONS, t.SECONDS, t.PROGRESS_AT]] = -1, 0, 0, 0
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
        self._may_sprint = group.size == 1 and isinstance(self.method.topology, Everyone)
        self.start_clock()

    def compile(self, fused: bool) -> None:
        """Call before iterating: loads or compiles the kernels that this run uses."""
        swarm = self.method.swarm
        self.method.compile(fused)
        t.write_report(swarm.position, swarm.fitness, swarm.merit, 0, 0, self._report)
        shared = self._reports, self.rules, self.tally, self.best_position
        self._fold = bind(t.fold_reports, shared, 0.0)
        if fused and self._may_sprint:
            self._call_sprint(0, np.empty((0, t.SUMMARY)), 0.0)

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
        if self.iteration >= 0:
            method.inform(self.best_position, self.tally.item(t.BEST))
            self._raised = method.move(self.iteration + 1)
        if self.whole_iterations_left:
            return method.swarm.position
        count = max(0, int(self.rules.evaluations - self.tally[t.EVALUATIONS]) - method.first)
        method.swarm.fitness[count:] = math.nan
        return method.swarm.position[:count]

    def tell(self, count: int, flags: int = 0) -> None:
        """End the iteration, now that the first `count` fitness values are in place."""
        swarm = self.method.swarm
        self.method.remember(self.iteration + 1)
        self.conclude(swarm.position, swarm.fitness, swarm.merit, count, flags | self._raised)

    def step(self, objective: Evaluator, own_flags: Callable[[], int], summaries: Floats) -> int:
        """Do at least one iteration and at most one per row of `summaries`; return how many."""
        swarm, whole = self.method.swarm, self.whole_iterations_left
        fitness = swarm.fitness
        if objective.address and self.iteration >= 0 and whole:
            if self._may_sprint and self._is_small() and not own_flags():
                return self._sprint(objective, summaries[: int(min(whole, len(summaries)))])
            self.method.inform(self.best_position, self.tally.item(t.BEST))
            flags = self.method.advance(self.iteration + 1, objective) | own_flags()
            self.conclude(swarm.position, fitness, swarm.merit, len(fitness), flags)
        else:
            positions = self.ask()
            objective(positions, fitness[: len(positions)], self.iteration + 1, self.method.first)
            self.worker.lap("evaluate")
            self.tell(len(positions), own_flags())
        summaries[0] = self.tally[: t.SUMMARY]
        return 1

    def _is_small(self) -> bool:
        return self.worker.team.takes_one_call("advance", len(self.method.swarm.fitness))

    def _sprint(self, objective: Evaluator, summaries: Floats) -> int:
        began = self.seconds
        done, self.flags, raised, spent = self._call_sprint(objective.address, summaries, began)
        if raised >= 0:
            raise objective.explain(self.method.swarm.position[raised])
        self.iteration += done
        self.worker.lap("update", spent / (self.seconds - began))
        return done

    def _call_sprint(
        self, address: int, summaries: Floats, now: float
    ) -> tuple[int, int, int, float]:
        method = self.method
        return t.sprint(
            method.swarm, method.motion, address, method.wall_flag, self.rules, self._reports,
            self.tally, self.best_position, summaries, now, now + _SPRINT_SECONDS,
        )  # fmt: skip

    def conclude(
        self, positions: Floats, fitness: Floats, merits: Integers, count: int, flags: int
    ) -> None:
        """Count these evaluations, and those of the other workers, as one iteration."""
        t.write_report(positions, fitness, merits, count, flags, self._report)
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
        return State(self.iteration, self.method.save(), shared)
