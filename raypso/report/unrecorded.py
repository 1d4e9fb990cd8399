"""A run that has no database, as the plots see it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.observations import Observations
from raypso.config.choices import FUNCTIONS
from raypso.driver.memory import Memory
from raypso.events import Calls, Sample
from raypso.objectives.space import Space
from raypso.store.record import Record
from raypso.store.series import HISTORY, Snapshots


class Samples(Snapshots):
    """The first particles of some iterations."""

    def __init__(self, samples: list[Sample], space: Space) -> None:
        self._samples, self._space = samples, space
        self.iterations = np.array([sample.iteration for sample in samples], np.int64)
        self._particles = min((len(sample.fitness) for sample in samples), default=0)
        self._dimensions = len(space.low)

    def read(self, array: str, snapshot: int, most: int | None = None) -> Floats:
        _, positions, fitness = self._samples[snapshot]
        rows = slice(min(most or self._particles, self._particles))
        return fitness[rows] if array == "fitness" else self._space.decode(positions[rows])


class Unrecorded(Record):
    def __init__(self, memory: Memory, result: dict[str, Any]) -> None:
        self._memory, self.settings, self.result = memory, memory.settings, result
        # Only a built-in is known by its name to be the same problem as another run's.
        is_known = self.settings.function in FUNCTIONS and "violation" not in result
        self.row = {"objective": memory.name, "fingerprint": None if is_known else id(memory)}
        self.id, self.name = 1, "1"
        self.space, self.front = Space(self.settings), memory.front
        self.last_iteration = result["nit"]
        self.snapshots = Samples(memory.samples, self.space)

    @property
    def why_no_swarm(self) -> str:
        return "this run has kept no points; give it a db"

    def observations(self) -> Observations:
        return self._memory.observations or Observations()

    def history(self) -> Iterator[Any]:
        yield np.rec.fromarrays(self._memory.history().T, HISTORY)

    def calls(self) -> Calls:
        return Calls(*np.hstack([np.empty((len(Calls._fields), 0)), *self._memory.calls]))
