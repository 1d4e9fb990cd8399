"""A run of a fit: it keeps the best point's residuals, and has the fit assessed."""

import numpy as np

from raypso.arrays import Floats
from raypso.assessment.assess import assess
from raypso.engines.job import Job
from raypso.engines.queue.run import QueueRun
from raypso.errors import InvalidValueError
from raypso.events import Failure, Link, State, Withdrawn, prefixed, under
from raypso.kernels import tally as t
from raypso.strategies.least_squares.strategy import LeastSquares
from raypso.swarm.tally import Tally
from raypso.swarm.worker import Worker
from raypso.trials import Results, joined

_MOST_JOURNAL_BYTES = 64 << 20  # of residuals, which only a checkpoint frees


class FitRun(QueueRun):
    def __init__(self, job: Job, worker: Worker, link: Link) -> None:
        super().__init__(job, worker, link)
        saved = under("best", job.checkpoint.shared) if job.checkpoint else {}
        self._best = Results.from_arrays(saved) if saved else None
        self._journal_bytes = 0

    def observe(self, results: Results) -> None:
        if results.residuals is not None:
            self._journal_bytes += results.residuals.nbytes * bool(results.pace)
            self._fail_the_short(results, results.residuals)
        super().observe(results)
        if self.job.checkpoints and self._journal_bytes > _MOST_JOURNAL_BYTES:
            self.flags |= t.CHECKPOINT_DUE

    def _fail_the_short(self, results: Results, residuals: Floats) -> None:
        """Without observations, only the other evaluations can show that one is incomplete."""
        earlier = [r.residuals for r in (self._best, *self._uncounted) if r]
        before = max((table.shape[1] for table in earlier if table is not None), default=0)
        if 0 < before < residuals.shape[1]:
            raise InvalidValueError(
                f"the model's output has {residuals.shape[1]} residuals, but had only {before} "
                "before; give observed, or have it return NaN when it cannot finish"
            )
        is_short = np.isnan(residuals[:, -1]) if residuals.shape[1] >= before else True
        for row in np.flatnonzero(is_short & ~np.isnan(results.fitness)).tolist():
            count, due = np.isfinite(residuals[row]).sum(), max(before, residuals.shape[1])
            reason = f"the model's output has {count} residuals where {due} are due"
            position, number = results.positions[row], results.ids.item(row)
            if self.job.settings.on_failure == "abort":
                raise InvalidValueError(reason).at(self.worker.space.describe(position))
            self.link.send(Withdrawn([number]))
            self.link.send(Failure(number, 1, position, reason, "", None, True))
            results.fitness[row] = np.nan

    def _fold(self, results: Results, raised: int) -> int:
        flags = super()._fold(results, raised)
        self._best = self._best_among(results, self.tally)
        return flags

    def _best_among(self, results: Results, tally: Tally) -> Results | None:
        """The evaluation that the tally holds as its best, if that has residuals."""
        for candidates in filter(None, (self._best, results)):
            is_best = candidates.fitness == tally.values[t.BEST]
            is_best &= (candidates.positions == tally.best_position).all(axis=1)
            if candidates.residuals is not None and is_best.any():
                return (
                    candidates if candidates is self._best else candidates.rows([is_best.argmax()])
                )
        return None

    def _end_iteration(self, results: Results) -> None:
        super()._end_iteration(results)
        self._latest = results.without_residuals()

    def checkpoint(self) -> None:
        if self.job.checkpoints and not self._cut_short and self._checkpointed != self._mark():
            self._send_assessment(self._best)
        super().checkpoint()
        self._journal_bytes = 0

    def state(self) -> State:
        state = super().state()
        state.shared |= prefixed("best", self._best.as_arrays() if self._best else {})
        return state

    def report_standing(self, uncounted: list[Results]) -> None:
        super().report_standing(uncounted)
        rest = [*self._uncounted, *uncounted]
        self._send_assessment(
            self._best_among(joined(rest), self.standing(uncounted)) if rest else self._best
        )

    def finish(self) -> None:
        self._send_assessment(self._best)
        super().finish()

    def _send_assessment(self, best: Results | None) -> None:
        strategy = self.proposals.strategy
        assert isinstance(strategy, LeastSquares)
        if best and best.residuals is not None and np.isfinite(best.fitness[0]):
            self.link.send(assess(self.worker, best, strategy.sensitivity_near(best.positions[0])))
