"""Asynchronous mode: the driver holds the swarm, and workers only evaluate.

A particle moves as soon as its result arrives, then queues for the next idle worker. For the
record and the stop rules, each run of as many results as there are particles is an iteration.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.events import Consult, Evaluated, Event, Finished, Link, Part, Progress, Ready, State
from raypso.kernels import tally as t
from raypso.kernels import update
from raypso.kernels.merit import WORST
from raypso.kernels.team import Team
from raypso.objectives.base import Evaluator
from raypso.objectives.constraints import violation_of
from raypso.objectives.loading import Objective
from raypso.swarm.group import Group
from raypso.swarm.job import Job
from raypso.swarm.methods.classic import Classic
from raypso.swarm.search import Search
from raypso.swarm.worker import Worker


class Assignment(NamedTuple):
    step: int  # how often this particle has moved
    particle: int
    position: Floats


def evaluate_on_demand(evaluator: Evaluator, worker: Worker, link: Link) -> None:
    worker.allgather(np.zeros(worker.group.size), list(range(worker.group.size + 1)))
    ready, fitness = Ready(None, 0.0), np.empty(1)
    while assignment := link.request(ready):
        step, particle, position = assignment
        began = time.perf_counter()
        evaluator(position[None], fitness, step, particle)
        violation = violation_of(worker.constraints.excess(position[None], evaluator.outputs))
        result = Evaluated(step, particle, position, fitness.item(), (violation.item(),))
        ready = Ready(result, time.perf_counter() - began)


class Coordinator:
    def __init__(
        self, job: Job, emit: Callable[[Event], object], stop_requested: Callable[[], bool]
    ) -> None:
        settings = job.settings
        self._job, self._emit, self._stop_requested = job, emit, stop_requested
        worker = Worker(settings, Group(), Team(1), Objective())
        self._search = search = Search(worker, job.checkpoint)
        assert isinstance(search.method, Classic)
        self._method = search.method
        self._swarm = swarm = search.method.swarm
        search.compile(fused=False)
        count = settings.particles
        iterations = math.inf if settings.iterations is None else settings.iterations + 1
        self._budget = min(settings.max_evals or math.inf, iterations * count)
        # Each particle's last evaluated point; in the swarm itself it has already moved on.
        self._known: dict[str, Any] = {
            "known_position": swarm.position.copy(),
            "known_fitness": swarm.fitness.copy(),
            "known_merit": swarm.merit.copy(),
            "steps": np.zeros(count, np.int64),
        }
        if job.checkpoint:
            self._known = {name: job.checkpoint.rows[name].copy() for name in self._known}
        self._recent = np.empty_like(swarm.position), *np.empty((2, count)), np.full(count, WORST)
        search.report_on(*self._recent)
        self._received = self._flags = self._in_flight = 0
        self._busy = 0.0
        self._began: float | None = None
        self._checkpoint_at = self._deadline = math.inf
        self._finished = False
        self._waiting: deque[int] = deque()
        for entry in job.journal:
            if entry.iteration == self._known["steps"][entry.particle]:
                if np.array_equal(entry.position, swarm.position[entry.particle]):
                    self._absorb(entry)
        self._waiting = deque(np.argsort(self._known["steps"], kind="stable").tolist())

    def serve(self, ready: Ready) -> Assignment | None:
        """Take a worker's result, and give it the next point, or None when there are no more."""
        search, settings = self._search, self._job.settings
        if self._began is None:
            search.start_clock()
            self._began = search.seconds
            self._deadline = self._began + (settings.time_limit or math.inf) - self._job.time_used
            self._checkpoint_at = self._began + settings.checkpoint_every
        if ready.result:
            self._in_flight -= 1
            self._busy += ready.seconds
            if self._job.checkpoints:
                self._emit([ready.result])
            self._absorb(ready.result)
        self._flags |= t.INTERRUPTED * self._stop_requested()
        self._flags |= t.OUT_OF_TIME * (search.seconds >= self._deadline)
        issued = search.tally[t.EVALUATIONS] + self._received + self._in_flight
        if not (self._flags or search.flags) and issued < self._budget:
            self._in_flight += 1
            particle = self._waiting.popleft()
            step = int(self._known["steps"][particle])
            return Assignment(step, particle, self._swarm.position[particle].copy())
        if not self._in_flight and not self._finished:
            self._finish(self._began)
        return None

    def _absorb(self, result: Evaluated) -> None:
        method, swarm, i = self._method, self._swarm, result.particle
        swarm.fitness[i], swarm.violation[i] = result.fitness, *result.outputs
        update.remember(swarm, method.motion.sign, i, i + 1)
        positions, fitness, merits, steps = self._known.values()
        latest = swarm.position[i], result.fitness, swarm.violation[i], swarm.merit[i]
        positions[i], fitness[i], _, merits[i] = latest
        for recent, value in zip(self._recent, latest, strict=True):
            recent[self._received] = value
        self._received += 1
        steps[i] += 1
        method.topology.inform_one(i, positions, merits)
        if update.move(swarm, method.motion, int(steps[i]), i, i + 1):
            self._flags |= method.wall_flag
        method.worker.constraints.project(swarm.position[i : i + 1])
        sign, target = method.motion.sign, self._search.rules.target
        if sign * result.fitness <= sign * target and not swarm.violation[i]:
            self._flags |= t.ON_TARGET
        self._waiting.append(i)
        if self._received == len(steps):
            self._end_iteration()
            if self._search.seconds >= self._checkpoint_at:
                self._checkpoint()

    def _end_iteration(self) -> None:
        search, settings = self._search, self._job.settings
        self._flags |= search.flags
        search.conclude(self._received, 0)
        self._received = 0
        self._emit(Progress(search.tally[None, : t.SUMMARY].copy(), search.best_position.copy()))
        if settings.records_swarm and search.iteration % settings.record_every == 0:
            self._snapshot()
        if self._job.has_callback and search.iteration and self._emit(Consult(search.iteration)):
            self._flags |= t.CALLED_OFF

    def _snapshot(self) -> None:
        rows = self._search.method.snapshot()
        rows |= {name: self._known[f"known_{name}"].copy() for name in ("position", "fitness")}
        self._emit(Part("snapshot", 0, 1, State(self._search.iteration, rows)))

    def _checkpoint(self) -> None:
        if self._job.checkpoints and self._search.iteration >= 0:
            state = self._search.save()
            state.rows |= {name: array.copy() for name, array in self._known.items()}
            self._emit(Part("checkpoint", 0, 1, state))
            self._checkpoint_at = self._search.seconds + self._job.settings.checkpoint_every

    def _finish(self, began: float) -> None:
        search, settings = self._search, self._job.settings
        self._finished = True
        # An unfinished iteration stays in the journal, from which a resume completes it.
        if self._received:
            self._end_iteration()
        else:
            self._checkpoint()
        if settings.records_swarm and search.iteration > 0:
            if search.iteration % settings.record_every:
                self._snapshot()
        evaluating = self._busy / (settings.workers or 1)
        timings = dict.fromkeys(search.worker.timings, 0.0)
        timings |= {"evaluate": evaluating, "exchange": search.seconds - began - evaluating}
        self._emit(Finished(self._flags | search.flags, timings))
