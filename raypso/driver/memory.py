"""What a result keeps of its run, for its history and its plots. Its size is bounded."""

import copy

import numpy as np

from raypso.arrays import Floats
from raypso.calibration.observations import Observations
from raypso.config.settings import Settings
from raypso.events import Calls, Front, Sample
from raypso.kernels.tally import ITERATION, SUMMARY

_MOST_ITERATIONS, _MOST_PARTS = 100_000, 1000


class Memory:
    def __init__(self, settings: Settings, name: str, observations: Observations | None) -> None:
        self.settings, self.name, self.observations = settings, name, observations
        self.samples: list[Sample] = []
        self.calls: list[Calls] = []
        self.front: Front | None = None
        self._parts, self._stride = [np.empty((0, SUMMARY))], 1
        self._added = 0  # rows since the parts were last joined

    def add_history(self, summaries: Floats) -> None:
        self._parts.append(summaries[:, :SUMMARY])
        self._added += len(summaries)
        if len(self._parts) > _MOST_PARTS or self._added > _MOST_ITERATIONS / 2:
            self._parts, self._added = [self.history()], 0

    def history(self) -> Floats:
        """A row for each iteration; in a very long run, for every so many and for the last."""
        rows = np.concatenate(self._parts)
        while len(rows) and rows[-1, ITERATION] > _MOST_ITERATIONS * self._stride:
            self._stride *= 2
        return np.concatenate([rows[:-1][rows[:-1, ITERATION] % self._stride == 0], rows[-1:]])

    def rewind(self, iteration: int) -> None:
        """Forget what came after a checkpoint, since it will come again."""
        self._parts = [part[part[:, ITERATION] <= iteration] for part in self._parts]
        self.samples = [sample for sample in self.samples if sample.iteration <= iteration]

    def frozen(self) -> "Memory":
        own = copy.copy(self)
        own._parts, own.samples = list(self._parts), list(self.samples)
        return own
