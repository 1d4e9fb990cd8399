"""A run that suggests trials and observes their results, whoever evaluates them."""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.engines.job import Job
from raypso.engines.queue.proposals import Proposals
from raypso.engines.run import Run
from raypso.events import Link, State, prefixed, under
from raypso.kernels import tally as t
from raypso.swarm.tally import Tally
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials, joined


class QueueRun(Run):
    """For the record and the stop rules, every `particles` results are an iteration."""

    _least_sample_growth = 0.005

    def __init__(self, job: Job, worker: Worker, link: Link) -> None:
        self._uncounted: list[Results] = []  # since the last whole iteration
        self._uncounted_size = self._observed = 0
        super().__init__(job, worker, link)
        settings = job.settings
        self._width = settings.particles
        self._budget = settings.budget
        self.proposals = Proposals(worker)
        self.proposals.next_id = self._observed = int(self.tally.values[t.EVALUATIONS])
        self._latest: Results | None = None  # the last iteration, and the positions before it
        self._before: Floats | None = None
        if job.checkpoint:
            self._restore(job.checkpoint)

    def _restore(self, checkpoint: State) -> None:
        if self.job.inheritance is None:
            self.proposals.restore(checkpoint)
        if arrays := under("uncounted", checkpoint.shared):
            self._uncounted = [Results.from_arrays(arrays)]
            self._uncounted_size = len(self._uncounted[0])
            self._observed += self._uncounted_size
        if arrays := under("latest", checkpoint.shared):
            self._latest, self._before = Results.from_arrays(arrays), arrays.get("before")
        self._checkpointed = self._mark()

    def catch_up(self) -> None:
        """Take in what the record holds beyond the checkpoint, where no trial will ask for it."""
        proposals, inheritance = self.proposals, self.job.inheritance
        for results in inheritance or ():
            proposals.adopt(results)
        if inheritance is None and not self.job.settings.asynchronous:
            return
        for results in self.job.journal:
            for row, number in enumerate(results.ids.tolist()):
                one = results.rows([row])
                if proposals.is_pending(number, one.positions[0]):
                    proposals.settle(one)
                else:
                    proposals.adopt(one)
                    proposals.next_id = max(proposals.next_id, number + 1)
                self._count(one)
        if inheritance is not None:
            if not self.job.settings.asynchronous:
                proposals.next_id = self._observed
            self._checkpointed = math.nan
            self.checkpoint()

    def _mark(self) -> float:
        return self._observed

    @property
    def observed(self) -> int:
        return self._observed

    @property
    def _affordable(self) -> float:
        """How many more trials the budget covers."""
        return self._budget - self._observed - len(self.proposals.pending.ids)

    @property
    def is_over(self) -> bool:
        """Whether nothing more will be suggested."""
        return self.stopping or self.proposals.used_up or self._affordable <= 0

    @property
    def awaits_results(self) -> bool:
        return len(self.proposals.pending.ids) > 0 and self._observed < self._budget

    def suggest(self, count: int) -> Trials:
        count = 0 if self.is_over else int(min(count, self._affordable))
        if not count:
            return self.proposals.pending.rows(slice(0))
        return self.proposals.propose(count, self.tally.best_position)

    def suggest_iteration(self) -> Trials:
        """All that the iteration lacks. Its first trials do not depend on where the budget ends."""
        count, affordable = self._width - self._uncounted_size, self._affordable
        if affordable >= count:
            return self.proposals.propose(count, self.tally.best_position)
        self._cut()
        return self.proposals.propose(count, self.tally.best_position).rows(slice(int(affordable)))

    def observe(self, results: Results) -> None:
        """Results of pending trials, in the order of their ids."""
        self.proposals.settle(results)
        self._count(results)

    def _count(self, results: Results) -> None:
        self._observed += len(results.ids)
        if len(results.ids) == self._width and not self._uncounted:
            return self._end_iteration(results)
        self._uncounted.append(results)
        self._uncounted_size += len(results.ids)
        while self._uncounted_size >= self._width:
            whole, self._uncounted = joined(self._uncounted), []
            self._uncounted_size -= self._width
            if self._uncounted_size:
                self._uncounted = [whole.rows(slice(self._width, None))]
                whole = whole.rows(slice(self._width))
            self._end_iteration(whole)
        if self._uncounted and self._is_on_target(results):
            self.flags |= t.ON_TARGET

    def _is_on_target(self, results: Results) -> bool:
        sign, target = self.tally.rules.sign, self.tally.rules.target
        return bool(((sign * results.fitness <= sign * target) & (results.violation == 0)).any())

    def _fold(self, results: Results, raised: int) -> int:
        return self.tally.add(results, raised, self.seconds)

    def _end_iteration(self, results: Results) -> None:
        self._before, self._latest = self._latest.positions if self._latest else None, results
        raised = self.own_flags() | t.DIVERGED * self.proposals.strategy.diverged
        self.flags |= self._fold(results, raised)
        self._note_iteration()
        if self.job.checkpoints or self.job.has_callback:
            self.worker.lap("update")
            self._report()
            self.worker.lap("record")
        else:
            self._report()

    def conclude(self) -> None:
        """Nothing is pending, and nothing more will be: count the results that are left over."""
        self.flags |= t.USED_UP * (self.proposals.used_up and not len(self.proposals.pending.ids))
        if self._uncounted:
            # In step, a checkpoint lies between iterations, and the journal has the rest.
            if self.job.settings.asynchronous:
                self.checkpoint()
            self._cut_short = True
            rest, self._uncounted, self._uncounted_size = joined(self._uncounted), [], 0
            self._end_iteration(rest)

    def standing(self, uncounted: list[Results]) -> Tally:
        return super().standing([*self._uncounted, *uncounted])

    def state(self) -> State:
        state = self.proposals.state()
        state.iteration = self.iteration
        state.shared |= self.tally.state() | self._drift.state()
        if self._uncounted:
            state.shared |= prefixed("uncounted", joined(self._uncounted).as_arrays())
        if self._latest and self.proposals.strategy.snapshot() is None:
            before = {} if self._before is None else {"before": self._before.copy()}
            state.shared |= prefixed("latest", self._latest.as_arrays() | before)
        return state

    def _swarm(self) -> tuple[dict[str, Any], Results | None]:
        rows, latest = self.proposals.strategy.snapshot(), self._latest
        if rows is None and latest:
            # Without lasting particles, a row is a place in the iteration.
            position, fitness = latest.positions, latest.fitness
            if missing := self._width - len(fitness):
                position = np.resize(position, (self._width, position.shape[1]))
                fitness = np.append(fitness, np.full(missing, np.nan))
            before = position if self._before is None else self._before
            rows = {"position": position, "velocity": position - before, "fitness": fitness}
        # An asynchronous run's evaluations all have a row of their own.
        return rows or {}, None if self.job.settings.asynchronous else latest


def make_queue_run(job: Job, worker: Worker, link: Link) -> QueueRun:
    if job.settings.least_squares:
        from raypso.engines.queue.fit import FitRun

        return FitRun(job, worker, link)
    if job.settings.objectives:
        from raypso.engines.queue.front import FrontRun

        return FrontRun(job, worker, link)
    if not job.settings.noisy:
        return QueueRun(job, worker, link)
    from raypso.engines.queue.noisy import NoisyRun  # with `auto` and SciPy

    return NoisyRun(job, worker, link)
