"""A run of a noisy objective: its best so far is an estimate, and never a single evaluation."""

import math

import numpy as np

from raypso.engines.queue.run import QueueRun
from raypso.kernels import tally as t
from raypso.strategies.resampling.race import cautious
from raypso.strategies.resampling.strategy import Estimate, Resampling
from raypso.swarm.tally import Tally
from raypso.trials import Results

_OF_THE_BEST = [t.BEST, t.VIOLATION, t.PROGRESS_AT, t.PROGRESS_VALUE]
# The target is looked at after every iteration, so a bare mean would sooner or later pass by luck.
_TARGET_ERRORS, _TARGET_REPEATS = 2.0, 5


class NoisyTally(Tally):
    size = summary_size = t.NOISY_TALLY

    def add(self, results: Results, flags: int = 0, seconds: float = 0.0) -> int:
        """They are counted, but only `adopt` changes the best."""
        kept, position = self.values[_OF_THE_BEST], self.best_position.copy()
        super().add(results, flags, seconds)
        if self.values[t.ITERATION] == 0:
            self.values[[t.BEST, t.PROGRESS_VALUE, t.REPEATS]] = math.nan, math.nan, 0
        else:
            self.values[_OF_THE_BEST], self.best_position[:] = kept, position
        return flags | self.stop_flags()

    def adopt(self, estimate: Estimate) -> None:
        values = self.values
        if np.array_equal(estimate.position, self.best_position) and values[t.REPEATS]:
            if values[t.PROGRESS_VALUE] == values[t.BEST]:  # known better, but no better a point
                values[t.PROGRESS_VALUE] = estimate.fitness
        elif estimate.repeats and self._is_progress(estimate):
            values[t.PROGRESS_AT], values[t.PROGRESS_VALUE] = values[t.ITERATION], estimate.fitness
        if estimate.is_tested:
            values[t.TESTED_AT] = values[t.ITERATION]
        self.best_position[:] = estimate.position
        values[t.BEST], values[t.VIOLATION] = estimate.fitness, estimate.violation
        values[t.STDERR], values[t.REPEATS] = estimate.stderr, estimate.repeats
        values[t.IS_EXACT] = estimate.is_exact

    def _is_progress(self, estimate: Estimate) -> bool:
        gain = self.rules.sign * (self.values.item(t.PROGRESS_VALUE) - estimate.fitness)
        is_within_noise = gain <= self.rules.stall_tolerance + estimate.stderr
        return not (self.values[t.VIOLATION] == 0 and is_within_noise)

    def stop_flags(self) -> int:
        values, rules, flags = self.values, self.rules, super().stop_flags()
        # Races come ever more seldom, and between two the estimate has no chance to improve.
        if not values[t.TESTED_AT] - values[t.PROGRESS_AT] >= rules.stall:
            flags &= ~t.STALLED
        if flags & t.ON_TARGET and not values[t.IS_EXACT]:
            margin = cautious(_TARGET_ERRORS, values[t.REPEATS] - 1) * values[t.STDERR]
            is_clear = rules.sign * (rules.target - values[t.BEST]) >= margin > 0
            if not is_clear or values[t.REPEATS] < _TARGET_REPEATS:
                flags &= ~t.ON_TARGET
        return flags


class NoisyRun(QueueRun):
    tally: NoisyTally
    _tally_kind = NoisyTally

    def _fold(self, results: Results, raised: int) -> int:
        strategy = self.proposals.strategy
        assert isinstance(strategy, Resampling)
        self.tally.add(results, raised, self.seconds)
        self.tally.adopt(strategy.review())
        return raised | self.tally.stop_flags()

    def _is_on_target(self, results: Results) -> bool:
        return False
