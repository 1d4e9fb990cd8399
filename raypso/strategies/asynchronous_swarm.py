"""A swarm in which each particle moves as soon as its own result arrives."""

from collections import deque
from typing import Any

import numpy as np

from raypso.config import choices
from raypso.events import State
from raypso.strategies import UNASKED
from raypso.swarm.methods.base import Method
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials


class AsynchronousSwarm:
    """A trial's id is steps * particles + particle, where steps counts that particle's moves."""

    may_skip_repeats = False

    def __init__(self, worker: Worker) -> None:
        self._method: Method = choices.load(choices.SWARMS, worker.settings.method)(worker)
        self._method.compile()
        self._method.compile_move()
        self._swarm, self._size = swarm, size = self._method.swarm, self._method.count
        # Each particle's last evaluated point; in the swarm itself it has already moved on.
        self._known_position, self._known_fitness = swarm.position.copy(), swarm.fitness.copy()
        self._known_merit, self._steps = swarm.merit.copy(), np.zeros(size, np.int64)
        self._waiting = deque(range(size))
        self.diverged = False

    def ask(self, count: int) -> Trials:
        taken = [self._waiting.popleft() for _ in range(min(count, len(self._waiting)))]
        particles = np.array(taken, np.int64)
        ids = self._steps[particles] * self._size + particles
        return Trials(ids, self._swarm.position[particles])

    def tell(self, results: Results) -> None:
        for row, trial in enumerate(results.ids.tolist()):
            particle = trial % self._size
            if trial == UNASKED:  # of use only if some particle is about to go there
                there = (self._swarm.position == results.positions[row]).all(axis=1)
                particle = next((i for i in self._waiting if there[i]), UNASKED)
                if particle == UNASKED:
                    continue
                self._waiting.remove(particle)
            self._move(particle, results.fitness[row], results.violation[row])

    def _move(self, i: int, fitness: float, violation: float) -> None:
        method, swarm = self._method, self._swarm
        swarm.fitness[i], swarm.violation[i] = fitness, violation
        method.remember_rows(i, i + 1)
        self._known_position[i], self._known_fitness[i] = swarm.position[i], fitness
        self._known_merit[i] = swarm.merit[i]
        self._steps[i] += 1
        method.topology.inform_one(i, self._known_position, self._known_merit)
        if method.move_rows(int(self._steps[i]), i, i + 1):
            self.diverged |= method.worker.space.has_diverged(swarm.position[i])
        method.worker.confine(swarm.position[i : i + 1])
        self._waiting.append(i)

    def _rows(self) -> dict[str, Any]:
        return {
            "known_position": self._known_position,
            "known_fitness": self._known_fitness,
            "known_merit": self._known_merit,
            "steps": self._steps,
        }

    def state(self) -> State:
        rows = {name: array.copy() for name, array in self._rows().items()}
        state = State(0, rows, {"waiting": np.array(self._waiting, np.int64)})
        self._method.save(state)
        return state

    def restore(self, state: State) -> None:
        self._method.restore(state)
        for name, array in self._rows().items():
            array[:] = state.rows[name]
        # A checkpoint of format 1 has no particle in flight.
        everyone = np.argsort(self._steps, kind="stable")
        self._waiting = deque(state.shared.get("waiting", everyone).tolist())

    def snapshot(self) -> dict[str, Any]:
        known = {"position": self._known_position.copy(), "fitness": self._known_fitness.copy()}
        return self._method.snapshot() | known
