"""Keep every worker busy with the trials of a run."""

import contextlib
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import Protocol

from raypso.engines.job import Job
from raypso.engines.journal import Journal
from raypso.engines.queue.messages import Broke, Done, Joined, Lost, Pool, Retired, Task
from raypso.engines.queue.outage import OutageWatch
from raypso.engines.queue.run import make_queue_run
from raypso.errors import Interrupted, RunError
from raypso.events import Activity, Evaluated, Failure, LineRead, Link, Log
from raypso.kernels import tally as t
from raypso.kernels.jit import COMPILING, on_first_compile
from raypso.kernels.team import Team
from raypso.logs import log
from raypso.objectives.base import SLOW_SECONDS
from raypso.objectives.loading import Objective, calling
from raypso.swarm.group import Group
from raypso.swarm.worker import Worker
from raypso.trials import SLOW, Results, Trials, in_id_order

_GLANCE_SECONDS = 0.25
_PLANNING_SHARE = 0.1  # of the driver's time, in asynchronous mode
_MEMORY = 16  # timings that a running mean covers

Slot = tuple[int, int]  # a worker, and a place in it for one task


class DurableLink(Link, Protocol):
    def settle(self) -> None:
        """Wait until the slow evaluations that were sent are on disk."""


class Dispatcher:
    """In step, the run observes an iteration's results together. Else, each as it arrives."""

    def __init__(
        self,
        job: Job,
        objective: Objective,
        pool: Pool,
        link: DurableLink,
        team: Team | None = None,
    ) -> None:
        settings, self._job, self._pool, self._link = job.settings, job, pool, link
        self._worker = Worker(settings, Group(), team or Team(1), objective)
        self._watch = None
        if settings.on_failure == "worst":
            self._watch = OutageWatch(job, link)
        self._sent_at: dict[Slot, int] = {}
        with on_first_compile(lambda: log.info(COMPILING)):
            self._run = make_queue_run(job, self._worker, self._watch or link)
        self._in_step = not settings.asynchronous
        self._journal = Journal(job.journal if self._in_step and job.inheritance is None else [])
        kind = calling(objective, settings)
        self._whole_shares = kind == "vectorized"
        self._fewest = settings.slots if kind == "compiled" else 1
        self._idle: deque[Slot] = deque()
        self._busy: dict[Slot, Trials] = {}
        self._backlog: deque[Trials] = deque()  # suggested, and not yet with a worker
        self._arrived: list[Results] = []
        self._arrivals = 0  # the evaluations in them
        self._losses: Counter[int] = Counter()  # of workers, by the trial that they had
        self._share = 1  # an even share of the iteration for one slot
        self._seconds_each = SLOW_SECONDS  # until evaluations have been timed
        self._mean_seconds = SLOW_SECONDS  # of an evaluation
        self._busy_seconds = self._planning_seconds = 0.0
        self._unsettled = self._started = self.finished = False

    def run(self) -> None:
        with self.standing_reported():
            while not self.finished:
                self.step()

    @contextlib.contextmanager
    def standing_reported(self) -> Iterator[None]:
        try:
            yield
        except Interrupted:
            self._run.report_standing(self._arrived)
            raise

    def step(self, patience: float = _GLANCE_SECONDS) -> None:
        """Hand out what can be, then take in what has come or comes within `patience` seconds."""
        if self._started:
            if not self._is_checking(at_the_end=False):
                self._plan()
                if not self._backlog and not self._busy:
                    if self._arrived:  # all of them came from the journal
                        return
                    if self._run.is_over and not self._is_checking(at_the_end=True):
                        return self._finish()
                self._hand_out()
        elif self._idle and not self._pool.starting:
            return self._start()
        elif self._link.stop_requested():
            raise Interrupted
        self._show()
        messages = self._pool.receive(patience)
        self._worker.lap("exchange")
        error = None
        for message in messages:
            if isinstance(message, Done):
                self._take_results(message)
            elif isinstance(message, Broke):
                error = error or message.error
            else:
                self._take(message)
        if error:  # only now, so that the good results beside it are stored
            raise error

    def _is_checking(self, at_the_end: bool) -> bool:
        """Whether all waits for the answer of a point that has worked before."""
        if not self._watch or self._link.stop_requested():
            return False
        if self._idle and (check := self._watch.next_check(at_the_end)):
            self._send(check)
        return self._watch.is_checking

    def _send(self, trials: Trials) -> None:
        worker, slot = place = self._idle.popleft()
        self._busy[place] = trials
        if self._watch:
            self._sent_at[place] = self._watch.sent()
        self._show()  # a local worker evaluates within the next call
        self._pool.send(worker, Task(slot, trials))

    def _show(self) -> None:
        if self._job.is_shown and self._started:
            done, busy = self._run.observed + self._arrivals, len(self._busy)
            self._link.send(Activity(done, busy, busy + len(self._idle)))

    def _start(self) -> None:
        self._started = True
        self._run.start_clock()
        self._run.catch_up()
        if self._watch:  # so that even an early outage finds a checkpoint
            self._run.checkpoint_soon()
        if len((pending := self._run.proposals.pending).ids):
            self._backlog.append(pending)

    def _plan(self) -> None:
        run = self._run
        if self._in_step:
            if self._backlog or self._busy:
                return
            if self._arrived:
                arrived, self._arrived, self._arrivals = in_id_order(self._arrived), [], 0
                run.observe(arrived)
        else:
            run.flags |= run.own_flags()
            if run.stopping:
                self._backlog.clear()  # they stay pending, for a resume
        if run.flags & t.CHECKPOINT_DUE:
            run.checkpoint()
        if run.is_over:
            return
        if self._in_step:
            trials = run.suggest_iteration()
            self._share = -(-len(trials.ids) // max(1, len(self._idle)))
            if self._job.journal and self._journal:
                recalled, trials = self._journal.recall(trials)
                self._arrived += [recalled] if recalled else []
                self._arrivals += len(recalled or ())
        else:
            trials = self._suggest_for_idle()
        if len(trials.ids):
            self._backlog.append(trials)

    def _suggest_for_idle(self) -> Trials:
        """Planning for each result alone can hold up the workers, so then a few are planned ahead.

        That makes those trials a little stale, which slow evaluations have no need to put up with.
        """
        wanted = len(self._idle) - sum(len(trials.ids) for trials in self._backlog)
        if wanted <= 0:
            return self._run.suggest(0)
        slots, began = len(self._idle) + len(self._busy), time.perf_counter()
        planning_share = self._planning_seconds * slots / self._mean_seconds
        trials = self._run.suggest(wanted + int(min(planning_share / _PLANNING_SHARE, slots / 4)))
        self._planning_seconds += (time.perf_counter() - began - self._planning_seconds) / _MEMORY
        return trials

    def _hand_out(self) -> None:
        if self._unsettled and self._idle:
            self._worker.lap("update")
            self._link.settle()
            self._worker.lap("record")
            self._unsettled = False
        self._worker.lap("update")
        while self._backlog and self._idle:
            trials, size = self._backlog.popleft(), self._task_size()
            if self._losses and self._losses[int(trials.ids[0])]:
                size = 1  # alone, a trial that ends its worker can be told from the others
            if size < len(trials.ids):
                self._backlog.appendleft(trials.rows(slice(size, None)))
                trials = trials.rows(slice(size))
            self._send(trials)

    def _task_size(self) -> int:
        """Quick evaluations go in chunks, so that handing them out does not take longer."""
        if self._whole_shares or len(self._idle) + len(self._busy) == 1:
            return self._share
        return min(self._share, max(self._fewest, int(SLOW_SECONDS / self._seconds_each)))

    def _take(self, message: Joined | Lost | Retired | Failure | LineRead | Log) -> None:
        match message:
            case Joined(worker, slots):
                self._idle += [(worker, slot) for slot in range(slots)]
                if not self._started:  # so that a narrow iteration is spread over the workers
                    self._idle = deque(sorted(self._idle, key=lambda place: place[::-1]))
            case Lost() if self._link.stop_requested():  # the signal reached the worker too
                raise Interrupted
            case Lost(worker, cause, had_joined=True):
                self._take_back(worker, cause)
            case Lost(_, cause):
                log.warning("%s", cause)
            case Retired(worker):
                self._remove(worker)
            case Failure() if self._link.stop_requested():
                raise Interrupted  # the signal may have been the cause, so it is no failure
            case _:
                (self._watch or self._link).send(message)

    def _take_results(self, done: Done) -> None:
        place, results = (done.worker, done.slot), done.results
        trials, count = self._busy.pop(place), len(results.ids)
        self._idle.append(place)
        if self._watch and not self._watch.note(results, self._sent_at[place]):
            return
        if count < len(trials.ids):
            self._backlog.appendleft(trials.rows(slice(count, None)))
        self._busy_seconds += done.seconds
        if self._run.stopwatch.room:
            self._run.stopwatch.note(done.worker, done.began, done.seconds, results)
        self._seconds_each = max(done.seconds / count, self._seconds_each / 4, 1e-9)
        self._mean_seconds += (max(done.seconds / count, 1e-9) - self._mean_seconds) / _MEMORY
        if not self._in_step:  # repeating the run would not bring these back, so all are stored
            results.pace = SLOW
        if results.pace and self._job.checkpoints:
            self._link.send(Evaluated(results))
            self._unsettled = True
        if self._in_step:
            self._arrived.append(results)
            self._arrivals += count
        else:
            self._run.observe(results)

    def _remove(self, worker: int) -> None:
        self._idle = deque(place for place in self._idle if place[0] != worker)

    def _take_back(self, worker: int, cause: str) -> None:
        self._remove(worker)
        lost = [self._busy.pop(place) for place in list(self._busy) if place[0] == worker]
        self._backlog.extendleft(
            trials for trials in lost if not (self._watch and self._watch.lost(trials))
        )
        most, recoveries = 1, self._job.settings.recoveries
        for trials in lost:
            self._losses.update(trials.ids.tolist())
            if (most := max(most, self._losses[int(trials.ids[0])])) > recoveries:
                point = self._worker.space.describe(trials.positions[0])
                where = "at" if len(trials.ids) == 1 else "at one of the points from"
                cause += f" while it evaluated {where} {point}"
                break
        if most > recoveries:
            raise RunError(f"{cause}; gave up after {recoveries} recoveries")
        count = sum(len(trials.ids) for trials in lost)
        log.warning(
            "%s; recovery %d of %d, evaluations to repeat: %d", cause, most, recoveries, count
        )

    def _finish(self) -> None:
        self.finished = True
        self._run.conclude()
        self._show()
        timings, slots = self._worker.timings, max(1, len(self._idle))
        # The time spent waiting on the workers is their evaluating, as far as that explains it.
        evaluating = min(self._busy_seconds / slots, timings["exchange"])
        if self._job.settings.backend == "local":
            evaluating = timings["exchange"]
        timings["evaluate"], timings["exchange"] = evaluating, timings["exchange"] - evaluating
        self._run.finish()
        if self._watch:
            self._watch.clear()
