"""A run on either engine: budget, stop rules, best so far, callback, checkpoints, record."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.engines.drift import Drift
from raypso.engines.job import Job
from raypso.engines.stopwatch import Stopwatch
from raypso.events import (
    Consult,
    Details,
    Finished,
    Link,
    Log,
    Part,
    Progress,
    Sample,
    Standing,
    State,
)
from raypso.kernels import tally as t
from raypso.logs import LOG_LEVELS
from raypso.swarm.group import Group, split
from raypso.swarm.tally import Tally
from raypso.swarm.worker import Worker
from raypso.trials import SLOW, Results, joined

_PROGRESS_SECONDS = 0.5
_SUMMARY_ROWS = 4096
# A sample has up to so many coordinates, and a large one waits until the run has grown by a share.
_SAMPLE_SIZE, _SAMPLE_GROWTH = 10_000, 0.25


class Run(ABC):
    """In lockstep every worker has one, and they all agree. The queue has one, in the driver."""

    _tally_kind = Tally
    _least_sample_growth = _SAMPLE_GROWTH

    def __init__(self, job: Job, worker: Worker, link: Link) -> None:
        settings, self.job, self.worker, self.link = job.settings, job, worker, link
        self._ranks, self._leads = list(range(worker.group.size + 1)), worker.group.rank == 0
        self._first_particle = split(settings.particles, worker.group.size)[worker.group.rank]
        self.tally = self._tally_kind(settings, worker.group)
        self._drift = self._make_drift()
        self.iteration, self.flags = -1, 0  # the last one done, and the reasons to stop
        if job.checkpoint:
            self.tally.restore(job.checkpoint.shared)
            self._drift.restore(job.checkpoint.shared)
            self.iteration = job.checkpoint.iteration
            self.flags = self.tally.stop_flags() * (self.iteration >= 0)
        self._snapshot_every = settings.record_every if settings.records_swarm else 0
        self._sample_due = 0 if job.is_sampled and self._leads else math.inf
        self._sampled = -1
        self.stopwatch = Stopwatch(job.is_sampled)
        self._tracing = 0 < job.log_level <= LOG_LEVELS["trace"]
        self._summaries, self._unsent = np.empty((_SUMMARY_ROWS, self.tally.summary_size)), 0
        self._sent_at = -math.inf
        self._checkpointed = self._mark()
        self._cut_short = False  # whether the last iteration lacks some of its evaluations
        self.start_clock()

    def _make_drift(self) -> Drift:
        return Drift(self.worker.space, self.tally)

    @abstractmethod
    def state(self) -> State:
        """A copy of all that a resumed run needs."""

    @abstractmethod
    def _swarm(self) -> tuple[dict[str, Any], Results | None]:
        """The rows of a snapshot, and the last iteration's results."""

    def _mark(self) -> float:
        """Changes whenever there is more to checkpoint."""
        return self.tally.values.item(t.EVALUATIONS)

    def start_clock(self) -> None:
        settings, before = self.job.settings, self.tally.values.item(t.SECONDS)
        self._origin = time.perf_counter() - before
        self._deadline = before + (settings.time_limit or math.inf) - self.job.time_used
        self._checkpoint_at = before + (
            settings.checkpoint_every if self.job.checkpoints else math.inf
        )
        self.worker.restart_clock()

    @property
    def seconds(self) -> float:
        """Time spent iterating, the time before a resume included."""
        return time.perf_counter() - self._origin

    @property
    def stopping(self) -> bool:
        return bool(self.flags & ~t.CHECKPOINT_DUE)

    @property
    def final_flags(self) -> int:
        return self.flags | t.ADRIFT * (self.stopping and self._drift.goes_on)

    def own_flags(self) -> int:
        """What only this worker knows. It takes effect once every worker has heard it."""
        now = time.perf_counter() - self._origin
        return (
            t.INTERRUPTED * self.link.stop_requested()
            | t.OUT_OF_TIME * (now >= self._deadline)
            | t.CHECKPOINT_DUE * (now >= self._checkpoint_at)
        )

    def anyone(self, vote: bool) -> bool:
        """Wait for every worker, and return whether any voted yes."""
        votes = np.full(self.worker.group.size, float(vote))
        self.worker.allgather(votes, self._ranks)
        return bool(votes.any())

    def log(self, level: int, text: str) -> None:
        if level >= self.job.log_level:
            self.link.send(Log(self.worker.group.rank, level, text))

    def _note_iteration(self) -> None:
        """The tally has counted one more."""
        self.iteration += 1
        self._summaries[self._unsent] = self.tally.values[: self.tally.summary_size]
        self._unsent += 1
        if self.iteration >= self._drift.due:
            self._drift.mark()

    def _report(self) -> None:
        """After an iteration: tell the driver, keep a snapshot, and ask the callback."""
        consult = self.job.has_callback
        if self._tracing:
            fittest = self.tally.report[t.FITTEST]
            self.log(LOG_LEVELS["trace"], f"iteration {self.iteration}: fittest {fittest}")
        overdue = self.seconds >= self._sent_at + _PROGRESS_SECONDS
        if consult or overdue or self._unsent == _SUMMARY_ROWS:
            self.send_progress()
        if self._snapshot_every and self.iteration % self._snapshot_every == 0:
            self._snapshot()
        if self.iteration >= self._sample_due:
            self._sample()
        if consult and self.iteration:
            if self.anyone(self._leads and self.link.request(Consult(self.iteration))):
                self.flags |= t.CALLED_OFF

    def send_progress(self) -> None:
        if self._leads and self._unsent:
            summaries = self._summaries[: self._unsent].copy()
            self.link.send(Progress(summaries, self.tally.best_position.copy()))
        self._unsent, self._sent_at = 0, self.seconds

    def _snapshot(self) -> None:
        rows, results = self._swarm()
        self._send_part("snapshot", State(self.iteration, rows))
        if results and results.details.size and results.pace != SLOW:
            details = results.violation.copy(), results.details, results.outputs
            self.link.send(Details(self.iteration, self._first_particle, *details))

    def _first_particles(self, most: int) -> tuple[Floats, Floats]:
        rows = self._swarm()[0]
        return rows["position"][:most], rows["fitness"][:most]

    def _sample(self) -> None:
        most = max(5, _SAMPLE_SIZE // self.job.settings.dimensions)
        positions, fitness = self._first_particles(most)
        self.link.send(Sample(self.iteration, positions.copy(), fitness.copy()))
        growth = max(self._least_sample_growth, _SAMPLE_GROWTH * len(fitness) / most)
        self._sampled, self._sample_due = self.iteration, int(self.iteration * (1 + growth)) + 1

    def checkpoint(self) -> None:
        self.flags &= ~t.CHECKPOINT_DUE
        if self.job.checkpoints and self.iteration >= 0 and not self._cut_short:
            if self._checkpointed != self._mark():
                self.send_progress()  # the record must never lag behind its checkpoint
                self._send_part("checkpoint", self.state())
                self._checkpointed = self._mark()
            self._checkpoint_at = self.seconds + self.job.settings.checkpoint_every

    def checkpoint_soon(self) -> None:
        if self.job.checkpoints and not self.job.checkpoint:
            self._checkpoint_at = 0.0

    def standing(self, uncounted: list[Results]) -> Tally:
        """The tally as it would be if the iteration ended with these results."""
        if not uncounted:
            return self.tally
        tally, results = self._tally_kind(self.job.settings, Group()), joined(uncounted)
        tally.restore(self.tally.state())
        for first in range(0, len(results), self.job.settings.particles):
            tally.add(
                results.rows(slice(first, first + self.job.settings.particles)), 0, self.seconds
            )
        return tally

    def report_standing(self, uncounted: list[Results]) -> None:
        """The run is being cut off, but the user still gets its best so far."""
        if self._leads and (tally := self.standing(uncounted)).values[t.ITERATION] >= 0:
            self.link.send(Standing(tally.values.copy(), tally.best_position.copy()))

    def _cut(self) -> None:
        """A larger budget would finish the coming iteration, so a resume starts before it."""
        self.checkpoint()
        self._cut_short = True

    def _send_part(self, kind: str, state: State) -> None:
        self.link.send(Part(kind, self.worker.group.rank, self.worker.group.size, state))

    def finish(self) -> None:
        if self._snapshot_every and self.iteration % self._snapshot_every and self.iteration > 0:
            self._snapshot()
        if self._sample_due < math.inf and self._sampled < self.iteration:
            self._sample()
        for calls in self.stopwatch.calls():
            self.link.send(calls)
        self.checkpoint()
        self.send_progress()
        if self._leads:
            self.link.send(Finished(self.final_flags, self.worker.timings))
