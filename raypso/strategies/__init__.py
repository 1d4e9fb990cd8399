"""Optimisers that are asked for points and told their results: a file or folder each."""

from typing import Any, Protocol

from raypso.config import choices
from raypso.events import State
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

UNASKED = -1  # the id of a result for a point that the strategy did not propose


class Strategy(Protocol):
    """It knows no worker, thread, file or clock: the same calls always give the same points."""

    diverged: bool  # whether a point has run off to infinity
    may_skip_repeats: bool  # whether a known result may stand in for a second evaluation

    def ask(self, count: int) -> Trials:
        """Up to `count` points within the bounds, with ids that were never given before.

        There may be none only while results are outstanding. The caller must not change them.
        """

    def tell(self, results: Results) -> None:
        """Any of the outstanding results, in any order. The strategy may keep the arrays."""

    def state(self) -> State:
        """A copy of all that decides the points to come, under keys that are spelt out."""

    def restore(self, state: State) -> None: ...

    def snapshot(self) -> dict[str, Any] | None:
        """The particles' position, velocity and fitness, if the strategy has lasting ones."""


def make_strategy(worker: Worker) -> Strategy:
    settings = worker.settings
    swarm = "asynchronous swarm" if settings.asynchronous else "swarm"
    name = settings.method if settings.method in choices.STRATEGIES else swarm
    name = "least squares" if settings.least_squares else "resampling" if settings.noisy else name
    return choices.load(choices.STRATEGIES, "pareto" if settings.objectives else name)(worker)
