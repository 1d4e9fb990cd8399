"""The count of iterations and evaluations, the best point so far, and the rules for stopping."""

import math
from typing import Any

import numpy as np

from raypso.config.settings import Settings
from raypso.kernels import tally as t
from raypso.kernels.jit import bind
from raypso.swarm.group import Group
from raypso.trials import Results


def _rules(settings: Settings) -> t.StopRules:
    def limit(value: int | None) -> float:
        return math.inf if value is None else float(value)

    target = math.nan if settings.target is None else settings.target
    return t.StopRules(
        settings.sign, limit(settings.iterations), limit(settings.max_evals),
        target, limit(settings.stall), settings.stall_tolerance,
    )  # fmt: skip


class Tally:
    """kernels/tally.py names the fields of `values` and of a report."""

    size, summary_size = t.TALLY, t.SUMMARY  # the driver gets the summary of each iteration

    def __init__(self, settings: Settings, group: Group) -> None:
        self.rules = _rules(settings)
        self.values = np.full(self.size, math.nan)
        self.values[[t.EVALUATIONS, t.SECONDS, t.PROGRESS_AT, t.IDLE_AT]] = 0
        self.values[t.ITERATION] = -1
        self.best_position = np.full(settings.dimensions, math.nan)
        self.reports = np.zeros((group.size, t.POSITION + settings.dimensions))
        self._merit = np.empty(settings.particles if group.size == 1 else 0, np.int64)
        self.report = self.reports[group.rank]
        # Given the run's seconds, counts all the reports as one iteration and returns the flags.
        self.fold = bind(
            t.fold_reports, (self.reports, self.rules, self.values, self.best_position), 0.0
        )

    def add(self, results: Results, flags: int = 0, seconds: float = 0.0) -> int:
        """Count these as one iteration of a lone worker. Returns the flags."""
        fitness, violation = results.fitness, results.violation
        t.report_on(
            results.positions, fitness, violation, self.rules.sign, self._merit, self.report, flags
        )
        return self.fold(seconds)

    def stop_flags(self) -> int:
        return t.stop_flags(self.values, self.rules)

    def state(self) -> dict[str, Any]:
        return {"tally": self.values.copy(), "best_position": self.best_position.copy()}

    def restore(self, state: dict[str, Any]) -> None:
        self.values[:], self.best_position[:] = state["tally"], state["best_position"]
