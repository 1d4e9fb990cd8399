"""The one iteration loop. Every backend runs `work` on each of its workers."""

import contextlib
import logging
import math
import os
import socket
from collections.abc import Callable

import numpy as np

from raypso.events import Consult, Finished, Link, Log, Part, Progress, State
from raypso.kernels import tally as t
from raypso.kernels.jit import on_first_compile
from raypso.kernels.team import Team
from raypso.logs import LOG_LEVELS
from raypso.objectives.base import Evaluator
from raypso.objectives.evaluator import make_evaluator
from raypso.objectives.journal import Journal
from raypso.objectives.loading import Objective
from raypso.swarm.asynchronous import evaluate_on_demand
from raypso.swarm.course import Course
from raypso.swarm.group import Group
from raypso.swarm.job import Job
from raypso.swarm.search import Search
from raypso.swarm.worker import Worker

_PROGRESS_SECONDS = 0.5
_SUMMARY_ROWS = 4096


def work(job: Job, objective: Objective, group: Group, link: Link) -> None:
    def log(level: int, text: str) -> None:
        if level >= job.log_level:
            link.send(Log(group.rank, level, text))

    settings = job.settings
    with contextlib.ExitStack() as stack:
        team = stack.enter_context(contextlib.closing(Team(settings.threads or 1)))
        worker = Worker(settings, group, team, objective)
        # An asynchronous run's results are journalled by its coordinator.
        journal = Journal(
            link if job.checkpoints and not settings.asynchronous else None, job.journal
        )
        evaluator = make_evaluator(
            objective, settings, worker.space, worker.constraints, team, link, journal
        )
        stack.callback(evaluator.close)
        log(logging.DEBUG, f"process {os.getpid()} on {socket.gethostname()}")
        if settings.asynchronous:
            evaluate_on_demand(evaluator, worker, link)
            return
        notice = "compiling the kernels; later runs take them from the cache"
        with on_first_compile(lambda: log(logging.DEBUG if group.rank else logging.INFO, notice)):
            search: Course
            if settings.device == "cuda":
                from raypso.swarm.cuda.search import CudaSearch

                search = CudaSearch(worker, objective, job.checkpoint)
                log(logging.INFO, f"runs on {search.method.gpu}")
            else:
                search = Search(worker, job.checkpoint)
            search.compile(fused=bool(evaluator.address))
        first, count = search.method.first, search.method.count
        log(logging.DEBUG, f"owns particles {first} to {first + count - 1}")
        _Loop(job, search, link, log).run(evaluator)


class _Loop:
    def __init__(
        self, job: Job, search: Course, link: Link, log: Callable[[int, str], None]
    ) -> None:
        settings = job.settings
        self._job, self._search, self._link, self._log = job, search, link, log
        self._group = search.worker.group
        self._leads = self._group.rank == 0
        self._snapshot_every = settings.record_every if settings.records_swarm else 0
        self._summaries, self._unsent = np.empty((_SUMMARY_ROWS, t.SUMMARY)), 0
        self._sent_at = -math.inf
        self._checkpointed = search.iteration

    def run(self, evaluator: Evaluator) -> None:
        job, search, settings = self._job, self._search, self._job.settings
        tracing = job.log_level <= LOG_LEVELS["trace"]
        search.anyone(False)  # a slower start elsewhere is not part of the loop's time
        search.start_clock()
        self._deadline = search.seconds + (settings.time_limit or math.inf) - job.time_used
        self._checkpoint_at = search.seconds + settings.checkpoint_every
        cut_short = False
        while not search.flags & ~t.CHECKPOINT_DUE:
            if cut_short := not search.whole_iterations_left:
                # A larger budget would finish this iteration, so a resume starts before it.
                self._checkpoint()
            room = self._summaries[self._unsent :]
            if job.has_callback or tracing:
                room = room[:1]
            elif self._snapshot_every:
                room = room[: self._snapshot_every - search.iteration % self._snapshot_every]
            self._unsent += search.step(evaluator, self._own_flags, room)
            if tracing:
                fittest = search.report[t.FITTEST]
                self._log(LOG_LEVELS["trace"], f"iteration {search.iteration}: fittest {fittest}")
            self._report(cut_short)
            search.worker.lap("record")
        if self._snapshot_every and search.iteration % self._snapshot_every:
            self._snapshot()
        if not cut_short:
            self._checkpoint()
        self._send_progress()
        if self._leads:
            self._link.send(Finished(search.flags, search.worker.timings))

    def _own_flags(self) -> int:
        """What only this worker knows. It takes effect once every worker has heard it."""
        now = self._search.seconds
        return (
            t.INTERRUPTED * self._link.stop_requested()
            | t.OUT_OF_TIME * (now >= self._deadline)
            | t.CHECKPOINT_DUE * (self._job.checkpoints and now >= self._checkpoint_at)
        )

    def _report(self, cut_short: bool) -> None:
        search, consult = self._search, self._job.has_callback
        overdue = search.seconds >= self._sent_at + _PROGRESS_SECONDS
        if consult or overdue or self._unsent == _SUMMARY_ROWS:
            self._send_progress()
        if self._snapshot_every and search.iteration % self._snapshot_every == 0:
            self._snapshot()
        if consult and search.iteration:
            if search.anyone(self._leads and self._link.request(Consult(search.iteration))):
                search.flags |= t.CALLED_OFF
        if search.flags & t.CHECKPOINT_DUE and not cut_short:
            self._checkpoint()

    def _send_progress(self) -> None:
        if self._leads and self._unsent:
            summaries = self._summaries[: self._unsent].copy()
            self._link.send(Progress(summaries, self._search.best_position.copy()))
        self._unsent, self._sent_at = 0, self._search.seconds

    def _snapshot(self) -> None:
        self._send_part("snapshot", State(self._search.iteration, self._search.method.snapshot()))

    def _checkpoint(self) -> None:
        search = self._search
        if self._job.checkpoints and search.iteration > self._checkpointed:
            self._send_progress()  # the record must never lag behind its checkpoint
            self._send_part("checkpoint", search.save())
            self._checkpointed = search.iteration
            self._checkpoint_at = search.seconds + self._job.settings.checkpoint_every

    def _send_part(self, kind: str, state: State) -> None:
        self._link.send(Part(kind, self._group.rank, self._group.size, state))
