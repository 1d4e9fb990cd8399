"""The loop that every worker runs."""

import math
from abc import abstractmethod
from typing import Any

from raypso.engines.job import Job
from raypso.engines.run import Run
from raypso.errors import Interrupted
from raypso.events import Activity, Link, State
from raypso.kernels import tally as t
from raypso.objectives.base import Evaluator
from raypso.swarm.methods import Subswarm
from raypso.trials import Results


class LockstepRun(Run):
    """A subclass makes the iterations, on the CPU or on a GPU."""

    def __init__(self, job: Job, method: Subswarm, evaluator: Evaluator, link: Link) -> None:
        super().__init__(job, method.worker, link)
        self.method, self._evaluator = method, evaluator
        self._evaluated: Results | None = None
        self._parts: list[Results] = []  # of an iteration that is under way
        settings = job.settings
        # The last iteration in which the evaluation budget covers every particle.
        self._last_whole = (
            settings.max_evals // settings.particles - 1 if settings.max_evals else math.inf
        )
        if job.checkpoint:
            method.restore(job.checkpoint)
        method.compile()

    @abstractmethod
    def step(self) -> None:
        """Do at least one iteration."""

    def run(self) -> None:
        self.anyone(False)  # a slower start elsewhere is not part of the loop's time
        self.start_clock()
        self._show()
        try:
            self._iterate()
        except Interrupted:
            self.report_standing(self._parts)
            raise
        self.finish()

    def _show(self, more: int = 0) -> None:
        """`more` are this worker's evaluations in the iteration that is under way."""
        if self.job.is_shown and self._leads:
            done, workers = int(self.tally.values[t.EVALUATIONS]), self.worker.group.size
            self.link.send(Activity(done + more, workers, workers))

    def send_progress(self) -> None:
        self._show()
        super().send_progress()

    def _iterate(self) -> None:
        while not self.flags & ~t.CHECKPOINT_DUE:
            if self.iteration >= self._last_whole:
                self._cut()
            self.step()
            self._report()
            if self.flags & t.CHECKPOINT_DUE:
                self.checkpoint()
            self.worker.lap("record")

    @property
    def affordable(self) -> int:
        """How many of this worker's particles the budget covers in the next iteration."""
        left = self.tally.rules.evaluations - self.tally.values.item(t.EVALUATIONS)
        return int(max(0, min(left - self.method.first, self.method.count)))

    def _fold(self) -> None:
        """Count this worker's report, and those of the others, as one iteration."""
        self.worker.lap("update")
        self.worker.allgather(self.tally.reports, self._ranks)
        self.flags = self.tally.fold(self.seconds)
        self._note_iteration()

    def state(self) -> State:
        self.method.save(
            state := State(self.iteration, {}, self.tally.state() | self._drift.state())
        )
        return state

    def _swarm(self) -> tuple[dict[str, Any], Results | None]:
        return self.method.snapshot(), self._evaluated
