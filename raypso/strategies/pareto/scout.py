"""`auto` on one weighted sum of the costs after another. It brings the leaders to the front."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.choices import usual_population
from raypso.events import State
from raypso.strategies import UNASKED
from raypso.strategies.auto.search import Context, Stateful
from raypso.strategies.auto.strategy import Auto
from raypso.strategies.pareto.leaders import Leaders
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

_TIE_BREAK = 0.01  # the weight of the other objectives, in the search for an end of the front
_LEAST_GAIN = 3e-3  # of the front's span
_PATIENCE, _PATIENCE_A_DIMENSION, _LIFE = 40, 16, 5  # evaluations without a gain; in patiences


class Scout(Stateful):
    """Scouts seek the middle of the front, then each end, then as many random places, and so on."""

    KEYS = (
        "number", "weights", "origin", "first_id", "next_id", "spent", "gained_at", "mark", "best",
    )  # fmt: skip

    def __init__(
        self, context: Context, worker: Worker, leaders: Leaders, before: "Scout | None"
    ) -> None:
        self.context, count = context, len(leaders.span)
        self.number: int = before.number + 1 if before else 0
        self.first_id: int = before.next_id if before else 0
        self.next_id: int = self.first_id
        cycle, place = divmod(self.number, count + 1)
        shares = np.where(np.arange(count) == place - 1, 1, _TIE_BREAK)
        if cycle % 2:
            shares = context.random.dirichlet(np.ones(count))
        self.origin, self.weights = leaders.ideal.copy(), shares / shares.sum() / leaders.span
        self.spent = self.gained_at = 0
        self.mark = self.best = np.inf  # the sum at the last gain that counted, and the least
        self._begin(worker)

    def _begin(self, worker: Worker) -> None:
        own, settings = copy.copy(worker), worker.settings
        usual = usual_population(self.context.box.dimensions)
        width = max(8, usual, settings.particles // 2, len(settings.x0 or ()))
        seed = (settings.seed + (self.number + 1) * 0x9E3779B97F4A7C15) % 2**63
        own.settings = replace(settings, objectives=None, particles=width, seed=seed)
        self.auto = Auto(own, quiet=True)

    def _sums(self, costs: Floats) -> Floats:
        return ((costs - self.origin) * self.weights).sum(axis=1)

    def _follow(self, leaders: Leaders) -> None:
        """Take over the best leader, if it is better than all that the scout has found."""
        sums = self._sums(leaders.costs[: leaders.feasible])
        if len(sums) and sums[row := sums.argmin()] < self.best:
            trials = Trials(np.array([UNASKED]), self.context.box.positions(leaders.points[[row]]))
            results = Results.of(trials, sums[[row]])
            results.excess = leaders.excess[[row]]
            self.auto.tell(results)
            self.best = float(sums[row])

    def ask(self, count: int, leaders: Leaders) -> Trials:
        self._follow(leaders)
        ids, positions = self.auto.ask(count)
        self.next_id = max(self.next_id, self.first_id + int(ids.max()) + 1)
        self.spent += count
        return Trials(self.first_id + ids, positions)

    def tell(self, results: Results, costs: Floats, leaders: Leaders) -> None:
        rows = results.ids >= self.first_id  # the others are late ones of an earlier scout
        own = results.rows(rows).named(results.ids[rows] - self.first_id)
        own.fitness, own.objectives = self._sums(costs[rows]), None
        self.auto.tell(own)
        found = np.fmin.reduce(own.fitness[own.violation == 0], initial=np.inf)
        if found < self.best:
            self.best = float(found)
            if found < self.mark - _LEAST_GAIN * (self.weights * leaders.span).sum():
                self.mark, self.gained_at = self.best, self.spent

    @property
    def is_over(self) -> bool:
        patience = _PATIENCE + _PATIENCE_A_DIMENSION * self.context.box.dimensions
        patience *= 2 ** (self.number // (len(self.weights) + 1))
        return self.spent - self.gained_at > patience or self.spent > _LIFE * patience

    def state(self) -> dict[str, Any]:
        return super().state() | self.auto.state().shared

    @classmethod
    def of(cls, context: Context, worker: Worker, state: dict[str, Any]) -> "Scout":
        scout = cls.restored(context, state)
        scout._begin(worker)
        scout.auto.restore(State(0, {}, state))
        return scout
