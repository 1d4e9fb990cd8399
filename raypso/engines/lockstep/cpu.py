"""An iteration on the CPU: fused into one kernel where it can be, and else stage by stage."""

import math
import time

import numpy as np

from raypso.arrays import Floats
from raypso.config import choices
from raypso.engines.job import Job
from raypso.engines.journal import Journal
from raypso.engines.lockstep.run import LockstepRun
from raypso.engines.lockstep.sprinter import Sprinter
from raypso.errors import Interrupted, needs_the_main_thread
from raypso.events import Evaluated, Event, Failure, Link
from raypso.kernels import tally as t
from raypso.kernels.jit import bind
from raypso.objectives.base import Evaluator
from raypso.swarm.methods.base import Method
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials, in_id_order


class CpuRun(LockstepRun):
    method: Method

    def __init__(self, job: Job, worker: Worker, evaluator: Evaluator, link: Link) -> None:
        method = choices.load(choices.SWARMS, worker.settings.method)(worker)
        super().__init__(job, method, evaluator, link)
        swarm = method.swarm
        arrays = swarm.position, swarm.fitness, swarm.violation, swarm.merit, self.tally.report
        self._write_report = bind(t.write_report, arrays, 0, 0)
        self._journal = Journal(job.journal)
        # The evaluator writes straight into the swarm.
        self._own = Results.of(Trials(np.arange(method.count), swarm.position), swarm.fitness)
        self._own.violation = swarm.violation
        self._is_fused = bool(evaluator.address) and not worker.constraints
        self._sprinter: Sprinter | None = None
        if self._is_fused:
            method.compile_fused()
            alone = worker.group.size == 1 and not (job.has_callback or self._tracing)
            if alone and Sprinter.can_run(method):
                self._sprinter = Sprinter(method, self.tally, evaluator)
        else:
            method.compile_move()

    def step(self) -> None:
        method, tally, whole = self.method, self.tally, self._last_whole - self.iteration
        if self._is_fused and self.iteration >= 0 and whole > 0:
            self._evaluated = None
            method.inform(tally.values, tally.best_position)
            sprinter, unmarked = self._sprinter, self._drift.due - self.iteration - 1
            if sprinter and sprinter.is_quick and unmarked > 0 and not self.own_flags():
                return self._sprint(sprinter, min(whole, unmarked))
            count, raised = method.count, method.advance(self.iteration + 1, self._evaluator)
        else:
            raised = method.propose(self.iteration + 1, tally.values, tally.best_position)
            count = method.count if whole > 0 else self.affordable
            self._evaluate(count)
            self.worker.lap("evaluate")
            method.accept(self.iteration + 1)
        self._write_report(count, raised | self.own_flags())
        self._fold()

    def _evaluate(self, count: int) -> None:
        own = self._own
        first = (self.iteration + 1) * self.job.settings.particles + self.method.first
        own.ids = np.arange(first, first + self.method.count)
        if count < len(own.ids):
            own.fitness[count:] = own.violation[count:] = math.nan
            own = own.rows(slice(count))
        parts, left = self._parts, own
        if self.job.journal and self._journal:
            recalled, trials = self._journal.recall(Trials(own.ids, own.positions))
            parts += [recalled] if recalled else []
            left = Results.of(trials)
        while size := len(left.ids):
            began = time.time()
            self._evaluated = done = self._evaluator(left, 0, self._report_failure)
            if self.stopwatch.room:
                self.stopwatch.note(self.worker.group.rank, began, time.time() - began, done)
            if done.pace and self.job.checkpoints:
                self.link.request(Evaluated(done.copy()))
            if done is own:
                return
            parts.append(done)
            self._show(count - size + len(done.ids))
            left = left.rows(slice(len(done.ids), size))
        self._evaluated = whole = in_id_order(parts) if parts else None
        self._parts = []
        if whole:
            own.fitness[:], own.violation[:] = whole.fitness, whole.violation

    def _first_particles(self, most: int) -> tuple[Floats, Floats]:
        return self.method.swarm.position[:most], self.method.swarm.fitness[:most]

    def _report_failure(self, failure: Event) -> None:
        if self.link.stop_requested():  # the signal may have been the cause
            raise Interrupted
        if not (
            isinstance(failure, Failure)
            and needs_the_main_thread(failure.detail)
            and self.job.settings.backend == "ray"
        ):
            self.link.send(failure)

    def _sprint(self, sprinter: Sprinter, most: float) -> None:
        if self._snapshot_every:
            most = min(most, self._snapshot_every - self.iteration % self._snapshot_every)
        most = min(most, self._sample_due - self.iteration)
        room = self._summaries[self._unsent :]
        done, self.flags = sprinter.run(room[: int(min(most, len(room)))], self.seconds)
        self.iteration += done
        self._unsent += done
