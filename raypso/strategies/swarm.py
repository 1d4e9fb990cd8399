"""A named method as a strategy. It moves as on the lockstep engine, so it gives the same bits."""

from typing import Any

import numpy as np

from raypso.config import choices
from raypso.events import State
from raypso.swarm.methods.base import Method
from raypso.swarm.tally import Tally
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials


class SynchronousSwarm:
    """A trial's id is iteration * particles + particle."""

    may_skip_repeats = False

    def __init__(self, worker: Worker) -> None:
        self._method: Method = choices.load(choices.SWARMS, worker.settings.method)(worker)
        self._method.compile()
        self._method.compile_move()
        self._swarm, self._size = self._method.swarm, self._method.count
        self._tally = Tally(worker.settings, worker.group)
        self._iteration = 0  # the one that is under way
        self._asked = 0
        self._told = np.zeros(self._size, bool)
        self.diverged = False

    def ask(self, count: int) -> Trials:
        swarm, first = self._swarm, self._asked
        if count and not first:
            tally = self._tally
            self.diverged |= bool(
                self._method.propose(self._iteration, tally.values, tally.best_position)
            )
            swarm.fitness[:] = np.nan
        self._asked = min(first + count, self._size)
        ids = np.arange(first, self._asked) + self._iteration * self._size
        return Trials(ids, swarm.position[first : self._asked].copy())

    def tell(self, results: Results) -> None:
        particles = results.ids - self._iteration * self._size
        if len(results) and particles.min() < 0:  # the method has no use for other points
            results, particles = results.rows(particles >= 0), particles[particles >= 0]
        swarm = self._swarm
        swarm.fitness[particles], swarm.violation[particles] = results.fitness, results.violation
        self._told[particles] = True
        if self._told.all():
            self._method.accept(self._iteration)
            whole = Results.of(Trials(self._told, swarm.position), swarm.fitness)
            whole.violation = swarm.violation
            self._tally.add(whole)
            self._iteration, self._asked, self._told[:] = self._iteration + 1, 0, False

    def state(self) -> State:
        """Between two iterations, this is a checkpoint of the lockstep engine too."""
        state = State(self._iteration - 1, {}, self._tally.state())
        self._method.save(state)
        if self._asked:
            state.shared |= {"asked": np.array(self._asked), "told": np.flatnonzero(self._told)}
        return state

    def restore(self, state: State) -> None:
        self._method.restore(state)
        self._tally.restore(state.shared)
        self._iteration, self._asked = state.iteration + 1, int(state.shared.get("asked", 0))
        self._told[:] = False
        self._told[state.shared.get("told", [])] = True

    def snapshot(self) -> dict[str, Any]:
        return self._method.snapshot()
